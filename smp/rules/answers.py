"""Whatever a question returns, as numbers with errors, so that two truncations can be compared."""

from collections.abc import Hashable, Iterator, Mapping, Sequence
from numbers import Number
from typing import Any, NamedTuple

import numpy as np

from smp._types import Array
from smp.errors import ModelError
from smp.graph.by_state import is_pandas
from smp.numerics.answer import Answer, distance
from smp.results import ByState
from smp.simulation.estimate import Estimate, EstimatesByState


class NotNumbers(ModelError):
    """A question has returned something else."""


class Numbers(NamedTuple):
    """The numbers in a result. Arrays are (numbers,)."""

    places: list[Hashable]  # where each is in the result
    value: Array
    error: Array  # that of solving or simulating the one truncation
    size: Array  # what the tolerance is relative to: the value, or the sum of a result by state

    @classmethod
    def of(cls, result: Any, reported: Sequence[Answer]) -> "Numbers":
        """`reported` are the answers that the solver gave on the way.

        A number that is not among those comes of the question's own arithmetic, and gets the least error.
        """
        error_of = {
            value: error
            for answer in reported
            for value, error in zip(
                np.ravel(answer.value).tolist(), np.ravel(answer.error).tolist(), strict=False
            )
        }
        least = min((np.max(answer.error, initial=0) for answer in reported), default=0.0)
        rows = list(_numbers(result, ()))
        value, size = (np.array([row[column] for row in rows]) + 0.0 for column in (1, 3))
        error = [error_of.get(value, least) if stderr is None else stderr for _, value, stderr, _ in rows]
        return cls([row[0] for row in rows], value, np.abs(np.array(error, complex)), np.abs(size))

    def beside(self, other: "Numbers") -> Answer:
        """Another's numbers in the places of these. One that it lacks is 0, as for a state not yet kept."""
        position = {place: number for number, place in enumerate(other.places)}
        where = np.array([position.get(place, -1) for place in self.places], int)
        return Answer(np.append(other.value, 0)[where], np.append(other.error, 0)[where])

    def gap(self, other: "Numbers") -> Answer:
        """The distance of each number from another's, with the error of that distance."""
        value, error = self.beside(other)
        gap = np.where(np.isnan(self.value) & np.isnan(value), 0, distance(self.value, value))
        return Answer(gap, self.error + error)


def _numbers(result: Any, place: tuple[Hashable, ...]) -> Iterator[tuple[Hashable, Any, Any, Any]]:
    """Each number's place, its value, its standard error or None, and its size."""
    if isinstance(result, ByState):
        values = np.asarray(result).reshape(-1, len(result))  # (times, states)
        errors = (
            np.asarray(result.stderr) if isinstance(result, EstimatesByState) else np.full(values.shape, None)
        )
        for time, (row, stderrs) in enumerate(zip(values, errors.reshape(values.shape), strict=True)):
            total = np.abs(row[np.isfinite(row)]).sum()
            for state, value, stderr in zip(result, row.tolist(), stderrs, strict=True):
                yield (*place, time, state), value, stderr, total
    elif isinstance(result, Estimate):
        pairs = zip(np.ravel(result.value), np.ravel(result.stderr), strict=True)
        yield from (((*place, i), value, stderr, value) for i, (value, stderr) in enumerate(pairs))
    elif isinstance(result, Number | np.bool_):
        yield place, result, None, result
    elif is_pandas(result, "Series") or is_pandas(result, "DataFrame") or isinstance(result, Mapping):
        for key, member in result.items():
            yield from _numbers(member, (*place, key))
    elif isinstance(result, list | tuple | np.ndarray):
        for key, member in enumerate(result.ravel().tolist() if isinstance(result, np.ndarray) else result):
            yield from _numbers(member, (*place, key))
    else:
        raise NotNumbers(
            "the question must return numbers, such as lambda m: m.first_passage(0).mean(): one, an array, "
            f"results by state, or a list or a dict of those. It returned a {type(result).__name__}."
        )
