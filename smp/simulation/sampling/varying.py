"""Integrals of a `Varying` along stays, and their inverses, which draw the edges whose rates vary.

An edge of rate r fires when ∫ r first reaches an exponential draw. The integrand is held as a Chebyshev
polynomial on segments that end at its known breaks, and are halved until the last coefficients are small. A
function of time alone has one table of segments for all paths. One of the stay is followed path by path.
"""

from collections.abc import Iterator
from typing import NamedTuple

import numpy as np
from numpy.polynomial import chebyshev

from smp._types import Array
from smp.errors import ModelError, SolveError
from smp.graph.varying import Factor
from smp.graph.varying.shapes import ONE, common_period

# The error of a segment's integral, relative to that integral plus a hundredth of a typical one. No
# affordable number of paths could show it.
TOLERANCE = 1e-7
TYPICAL_SHARE = 1e-2
# A segment that is this narrow, relative to its time or else absolutely, is accepted as it is.
NARROWEST = 1e-12
NARROWEST_AT_ZERO = 1e-200
# Where a function turns faulty is known to within this share of the time.
FAULT_MARGIN = 1e-9
# What has not happened by this time never does.
LATEST = 1e30
# A function that takes more segments than this, about half a minute's worth, is refused.
MAX_SEGMENTS = 100_000
# Bisections find a root to 1e-4 of its segment, and two steps of Newton's method then to rounding.
BISECTIONS = 13

# Chebyshev's extreme points, moved just inside so that a jump on an end is not felt, but any other is.
_POINTS = -np.cos(np.pi * np.arange(9) / 8) * (1 - 1e-9)
_TO_COEFFICIENTS = np.linalg.inv(chebyshev.chebvander(_POINTS, len(_POINTS) - 1)).T
_TO_INTEGRAL = chebyshev.chebint(_TO_COEFFICIENTS, lbnd=-1, axis=1) / 2


class _Segments(NamedTuple):
    start: Array  # (segments,), as are the next two
    width: Array
    is_faulty: Array  # the function has no valid value there, and counts as 0
    integral: Array  # (segments, coefficients): from its start, as a polynomial on [−1, 1]

    @property
    def total(self) -> Array:
        return np.asarray(self.integral.sum(axis=1))

    def take(self, positions: Array) -> "_Segments":
        return _Segments(*(part[positions] for part in self))

    def up_to(self, x: Array) -> Array:
        """The integral from each one's start to a point in it."""
        return np.asarray(chebyshev.chebval(2 * (x - self.start) / self.width - 1, self.integral.T, False))

    def reaching(self, level: Array) -> Array:
        """The inverse of `up_to`."""
        integral, x = np.ascontiguousarray(self.integral.T), np.zeros(len(level))
        for step in 0.5 ** np.arange(1, BISECTIONS + 1):
            x += np.where(chebyshev.chebval(x, integral, False) < level, step, -step)
        for _ in range(2):
            slope = np.maximum(chebyshev.chebval(x, chebyshev.chebder(integral), False), NARROWEST_AT_ZERO)
            x -= np.clip(chebyshev.chebval(x, integral, False) - level, -step * slope, step * slope) / slope
        return np.asarray(self.start + self.width * (x + 1) / 2)


class Integrand:
    """A factor times exp(−discount · t), where t runs from a start at the model's `time`."""

    def __init__(self, factor: Factor, time: float, discount: float = 0.0) -> None:
        self.factor, self._time, self._discount = factor, time, discount
        shapes = [shape for shape in factor.shapes if shape is not ONE]
        self._stay_breaks = np.unique(np.concatenate([[np.inf], *(shape.stay_breaks for shape in shapes)]))
        periods = [shape.period for shape in shapes]
        repeats = shapes and None not in periods and not discount
        self._period = common_period(filter(None, periods)) if repeats else None
        # The table: its segments, and the integral before each and after the last.
        none = _Segments(np.empty(0), np.empty(0), np.empty(0, bool), np.empty((0, len(_POINTS) + 1)))
        self._table = none, np.zeros(1)

    def __call__(self, t: Array, stay: Array) -> Array:
        """The factor alone, at points that paths have reached."""
        values = self.factor(t + self._time, stay)
        for point in np.flatnonzero(self.factor.is_faulty(values))[:1]:
            raise self.fault(t[point], stay[point])
        return values

    def fault(self, t: float, stay: float) -> ModelError:
        """The error for a point at which a faulty stretch begins."""
        return self.factor.fault(self._time + t * (1 + FAULT_MARGIN), stay + FAULT_MARGIN * t)

    def _values(self, t: Array, stay: Array) -> Array:
        """With NaN wherever it is faulty. A path may never get there."""
        try:
            values = self.factor(t + self._time, stay)
        except ModelError:  # the user's function has raised an error, perhaps only past some time
            if t.size == 1:
                return np.full(t.shape, np.nan)
            if self.factor.stay:
                raise
            return np.array([self._values(each, each) for each in t.reshape(-1, 1)]).reshape(t.shape)
        values = np.where(self.factor.is_faulty(values), np.nan, values)
        return values * np.exp(-self._discount * t) if self._discount else values

    def _to_next_break(self, t: Array, stay: Array) -> Array:
        now = (t + self._time) * (1 + NARROWEST)
        left = (
            self._stay_breaks[self._stay_breaks.searchsorted(stay + NARROWEST * (stay + t), "right")] - stay
        )
        for shape in self.factor.shapes:
            periods, after = (0.0, np.inf) if shape.period is None else (now // shape.period, shape.period)
            breaks = np.append(shape.breaks, after + shape.breaks[:1].sum())
            passed = periods * (shape.period or 0.0)
            left = np.minimum(
                left, passed + breaks[breaks[:-1].searchsorted(now - passed, "right")] - (t + self._time)
            )
        return np.asarray(left)

    def _walk(
        self, t: Array, stay: Array, length: Array, typical: Array
    ) -> Iterator[tuple[Array, _Segments]]:
        """Again and again, some paths and their next segments, from 0 on. A `length` of 0 stops a path."""
        paths, done = np.arange(len(t)), np.zeros(len(t))
        widths = np.minimum(length, np.maximum(t, 1.0))
        for _ in range(MAX_SEGMENTS):
            if not len(paths := paths[done[paths] < np.minimum(length[paths], LATEST) * (1 - NARROWEST)]):
                return
            x = done[paths]
            now, stays = t[paths] + x, stay[paths] + x
            width = np.minimum(np.minimum(widths[paths], length[paths] - x), self._to_next_break(now, stays))
            offsets = width[:, None] * (_POINTS + 1) / 2
            values = self._values(now[:, None] + offsets, stays[:, None] + offsets)
            faults = np.isnan(values).sum(axis=1)
            values = np.where(faults[:, None], 0, values) * width[:, None]
            segments = _Segments(x, width, faults > 0, values @ _TO_INTEGRAL)
            error = np.abs(values @ _TO_COEFFICIENTS[:, -2:]).sum(axis=1)
            allowed = TOLERANCE * (np.abs(values).mean(axis=1) + TYPICAL_SHARE * typical[paths])
            is_narrowest = width <= np.maximum(NARROWEST * x, NARROWEST_AT_ZERO)
            passes = ((error <= allowed) & (faults % len(_POINTS) == 0)) | is_narrowest
            growth = np.clip(0.8 * (allowed / (error + NARROWEST_AT_ZERO)) ** (1 / len(_POINTS)), 0.1, 4)
            widths[paths] = np.where(
                passes,
                np.maximum(width * np.maximum(growth, 1), widths[paths]),
                width * np.minimum(growth, 0.5),
            )
            done[paths[passes]] += width[passes]
            if passes.any():
                yield paths[passes], segments.take(passes)
        raise SolveError(
            f"{self.factor.place} changes too often to be followed past t = {now.min():.3g}; "
            "give it its period, or ask at an earlier time"
        )

    # A function of time alone

    def _tabulated(self, t: float, level: float = np.inf) -> tuple[_Segments, Array]:
        """The table, up to a time or until its integral passes a level. It is the same whoever extends it."""
        table, before = self._table
        end = self._period or LATEST
        reached = float(table.start[-1] + table.width[-1]) if len(table.start) else 0.0
        while reached < end * (1 - 2 * NARROWEST) and (
            self._period or (reached <= t and before[-1] <= level)
        ):
            length = min(end - reached, self._period or reached or 1.0)
            typical = (
                1.0
                if self.factor.is_rate
                else self._roughly(np.array([reached]), np.zeros(1), np.array([length]))
            )
            walk = self._walk(np.array([reached]), np.zeros(1), np.array([length]), np.full(1, typical))
            parts = [table, *(new._replace(start=new.start + reached) for _, new in walk)]
            table = _Segments(*map(np.concatenate, zip(*parts, strict=True)))
            before, reached = np.append(0, np.cumsum(table.total)), reached + length
        self._table = table, before
        return table, before

    def _cumulative(self, t: Array) -> Array:
        table, before = self._tabulated(t.max())
        periods, t = (0, t) if self._period is None else np.divmod(t, self._period)
        position = table.start.searchsorted(t, "right") - 1
        return np.asarray(periods * before[-1] + before[position] + table.take(position).up_to(t))

    def _to_fault(self, table: _Segments, t: Array) -> Array:
        """The wait until the table is next faulty."""
        period = self._period or np.inf
        starts, ends = table.start[table.is_faulty], (table.start + table.width)[table.is_faulty]
        again = period + starts[0] if len(starts) else np.inf
        return np.asarray(
            np.maximum(np.append(starts, again)[ends.searchsorted(t % period, "right")] - t % period, 0)
        )

    # Along stays, which begin at (paths,) times and stays

    def _roughly(self, t: Array, stay: Array, length: Array) -> Array:
        offsets = length[:, None] * (_POINTS[1:-1] + 1) / 2
        values = self._values(t[:, None] + offsets, stay[:, None] + offsets)
        return np.asarray(np.nan_to_num(np.abs(values)).mean(axis=1) * length)

    def integral(self, t: Array, stay: Array, length: Array) -> Array:
        """Over some finite lengths of time."""
        total, to_fault = np.zeros(len(t)), np.full(len(t), np.inf)
        if self.factor.stay:
            for paths, segments in self._walk(t, stay, length, self._roughly(t, stay, length)):
                total[paths] += segments.total
                to_fault[paths] = np.minimum(
                    to_fault[paths], np.where(segments.is_faulty, segments.start, np.inf)
                )
        elif len(t):
            total = self._cumulative(t + length) - self._cumulative(t)
            to_fault = self._to_fault(self._tabulated((t + length).max())[0], t)
        for path in np.flatnonzero(t + to_fault < (t + length) * (1 - FAULT_MARGIN))[:1]:
            raise self.fault(t[path] + to_fault[path], stay[path] + to_fault[path])
        return total

    def waits(self, t: Array, stay: Array, level: Array, longest: Array) -> tuple[Array, Array]:
        """The wait until the integral reaches each level or meets a fault, and which do the latter.

        A wait that is past the `longest` may be given as inf.
        """
        wait, to_fault = np.full(len(t), np.inf), np.full(len(t), np.inf)
        if self.factor.stay:
            level, length = level.copy(), longest.copy()
            for paths, segments in self._walk(t, stay, length, np.ones(len(t))):
                ends = segments.total >= level[paths]
                wait[paths[ends]] = segments.take(ends).reaching(level[paths[ends]])
                to_fault[paths[segments.is_faulty]] = segments.start[segments.is_faulty]
                length[paths[ends | segments.is_faulty]] = 0
                level[paths] -= segments.total
        else:
            level = level + self._cumulative(t)
            table, before = self._tabulated((t + longest).max(), level.max())
            periods, level = (
                np.divmod(level, before[-1]) if self._period and before[-1] else (0 * level, level)
            )
            ends = level < before[-1]
            position = before.searchsorted(level[ends], "right") - 1
            times = table.take(position).reaching(level[ends] - before[position])
            wait[ends] = np.maximum(periods[ends] * (self._period or 0) + times - t[ends], 0)
            to_fault = self._to_fault(table, t)
        # A question may end just where a fault begins.
        is_faulty = (to_fault < wait) & (t + to_fault < (t + longest) * (1 - FAULT_MARGIN))
        return np.asarray(np.where(is_faulty, to_fault, wait)), is_faulty
