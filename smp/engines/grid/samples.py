"""The limit of values on finer and finer grids as the step goes to 0, and its error."""

from functools import lru_cache

import numpy as np

from smp._types import Array
from smp.numerics.answer import Answer, distance
from smp.numerics.extrapolation import Extrapolation, remaining_error

# An error estimate takes this many grids.
LEAST_GRIDS = 4
# Changes within this factor of the rounding that was expected are rounding too.
ROUNDING_MARGIN = 10


class Samples:
    """Values on the grids so far, each (positions, points, quantities), for several positions at once.

    They are `fractional` if some timer's law has a fractional power.
    """

    def __init__(self, fractional: bool) -> None:
        self._fractional = fractional
        self._step_numbers: list[int] = []
        self._points: list[tuple[tuple[int, ...], ...]] = []  # as a key
        self._values: list[Answer] = []

    def add(self, substeps: int, points: Array, values: Answer) -> None:
        if len(points):
            self._step_numbers.append(substeps)
            self._points.append(tuple(map(tuple, points.tolist())))
            self._values.append(values)

    @property
    def enough(self) -> bool:
        return len(self._step_numbers) >= LEAST_GRIDS

    def _slow_error(self, limits: list[Array], between_ticks: bool) -> Array:
        """The error of the last of some limits, if it falls only as a power of the step."""
        # A term that is not extrapolated away may show only once the others have gone. It is taken to fall as
        # h³, or as h if a law has a fractional power.
        power = 1 if self._fractional else 3
        # Between ticks a fractional term changes sign from grid to grid, so neighbours often agree by chance.
        reach = len(limits) - 1 if self._fractional and between_ticks else 1
        errors = (
            distance(limits[-1], limits[-1 - back])
            / ((self._step_numbers[-1] / self._step_numbers[-1 - back]) ** power - 1)
            for back in range(1, reach + 1)
        )
        return np.asarray(np.max(list(errors), axis=0))

    def limit(self, x: Array) -> Answer:
        """The limit at the (positions, dimensions) x within their pieces: (positions, quantities)."""
        count = len(self._step_numbers)
        best = None
        # The coarsest grids may not show what can happen, so the limit is also tried without them.
        for first in (first for first in (0, 2, 4) if count - first >= LEAST_GRIDS):
            estimates = [self._estimate(first, last, x) for last in range(count - LEAST_GRIDS + 1, count + 1)]
            value, rounding = estimates[-1]
            limits = [each.value for each in estimates]
            to_come = remaining_error(limits, ROUNDING_MARGIN * rounding)
            answer = Answer(value, rounding + np.fmax(to_come, self._slow_error(limits, bool(x.shape[1]))))
            best = answer if best is None else best.or_better(answer)
        assert best is not None
        return best

    def agree(self, x: Array) -> Array:
        """Mark the (positions, quantities) limits that the second grid, or the last, did not change."""

        def is_unchanged(count: int) -> Array:
            before, after = (self._estimate(0, last, x) for last in (count - 1, count))
            return np.asarray(distance(before.value, after.value) <= ROUNDING_MARGIN * after.error)

        return np.asarray(is_unchanged(2) | is_unchanged(len(self._step_numbers)))

    def _estimate(self, first: int, last: int, x: Array) -> Answer:
        """From the grids first, ..., last − 1. A value is inf if it is so on the finest of them."""
        points = tuple(self._points[first:last])
        weights = _extrapolation(tuple(self._step_numbers[first:last]), points).weights(x)[:, None]
        value, error = (np.concatenate(part, axis=1) for part in zip(*self._values[first:last], strict=True))
        finest = value[:, -1]
        with np.errstate(invalid="ignore"):
            limit = finest + (weights @ (value - finest[:, None]))[:, 0]  # a constant is then met exactly
            rounding = np.sqrt((weights**2 @ error**2)[:, 0])
        usable = np.isfinite(limit)
        return Answer(np.where(usable, limit, finest), np.where(usable | np.isinf(finest), rounding, np.inf))


@lru_cache(maxsize=512)  # by its arguments, which recur for every model
def _extrapolation(
    step_numbers: tuple[int, ...], points: tuple[tuple[tuple[int, ...], ...], ...]
) -> Extrapolation:
    return Extrapolation(step_numbers, [np.array(each, int).reshape(len(each), -1) for each in points])
