"""What the search needs of a likelihood, whatever the kind of table."""

from abc import ABC, abstractmethod
from collections.abc import Callable, Iterable
from typing import Any, NamedTuple

import numpy as np

from smp._types import Array

# The step of the central differences that give a gradient. Near the cube root of the rounding unit it
# balances rounding against truncation, and leaves about ten digits.
_GRADIENT_STEP = 1e-5


class RoughCounts(NamedTuple):
    """A rough count from the data, for starting values. Each array has an entry for each edge."""

    events: Array  # how often it fired
    exposure: Array  # for how long its delay ran
    reach: Array  # an age at which its hazard is needed, however short the exposure
    is_seen: Array  # whether it can have fired at all


class LikelihoodTerm(ABC):
    """A term of the log-likelihood that shares no coordinate with the others, and so is maximised alone."""

    coordinates: list[int]

    @abstractmethod
    def value(self, point: Array) -> float:
        """The term at a point, or −inf if the data are impossible there."""

    def value_and_gradient(self, point: Array, is_nearby: bool = False) -> tuple[float, Array]:
        """The term, and its derivative in each of `coordinates`.

        `is_nearby` says that the point differs from the last only for a difference quotient, so that any
        approximation must stay as it is.
        """
        return self.value(point), gradient_of(lambda at, _: self.value(at), point, self.coordinates)

    @abstractmethod
    def impossible_rows(self, point: Array) -> Array:
        """The positions in the table of rows that have probability 0 at a point."""

    def is_reliable(self, point: Array) -> bool:
        """Whether the data are possible at a point, and not just by the error of an approximation."""
        return bool(np.isfinite(self.value(point)))

    def refine(self) -> bool:
        """Go over to a finer approximation, if there is one."""
        return False

    @property
    def shortcoming(self) -> str:
        """For a warning: what is known to be wrong with the approximation, if anything."""
        return ""


def moved(point: Array, coordinate: int, step: float) -> Array:
    """A copy of a point with one coordinate changed."""
    return np.asarray(point + step * np.eye(1, len(point), coordinate)[0])


def gradient_of(function: Callable[[Array, int], Any], point: Array, coordinates: Iterable[int]) -> Array:
    """Central differences, (coordinates, ...). `function` takes a point and the coordinate that was moved."""
    rises = [
        function(moved(point, k, _GRADIENT_STEP), k) - function(moved(point, k, -_GRADIENT_STEP), k)
        for k in coordinates
    ]
    return np.asarray(np.array(rises) / (2 * _GRADIENT_STEP))
