"""What every route is given, and what it must say of itself."""

from abc import ABC, abstractmethod
from typing import ClassVar

import numpy as np

from smp._types import Array
from smp.engines.curve import Expectation
from smp.numerics.answer import Answer
from smp.statespace.process import Process


class Route(ABC):
    """One method, for one expectation. It may keep what it has worked out for later calls.

    Times are flat, sorted and distinct.
    """

    name: ClassVar[str]  # for `Model.explain`
    # Whether, when it answers at all, no other route would do better.
    final: ClassVar[bool] = False

    def __init__(self, expectation: Expectation) -> None:
        self.expectation = expectation

    @staticmethod
    def applies_to(process: Process) -> bool:
        """Whether the route can take this kind of process."""
        return True

    def takes(self, times: Array) -> Array:
        """Mark the times that it can take. This is asked only when its turn has come."""
        return np.asarray(times > 0)

    @abstractmethod
    def cost(self, times: Array) -> float:
        """Its place in the order, as roughly the nanoseconds that it would need; inf not to be tried.

        This must be quick. A route that should come last, whatever its time, says so by a large cost.
        """

    @abstractmethod
    def solve(self, times: Array) -> Answer:
        """The values as (times, starts, columns). Those that it cannot find have an infinite error."""
