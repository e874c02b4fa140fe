"""The varying factors of one process. Times run from its start, and stays from the last transition."""

from functools import partial, reduce
from typing import NamedTuple

import numpy as np

from smp._cache import Cache
from smp._times import SAME_TIME
from smp._types import Array
from smp.engines.varying.features import GRADING, find_features, graded_edges
from smp.errors import ModelError
from smp.graph.varying.shapes import (
    ConstantShape,
    FunctionShape,
    HazardShape,
    Shape,
    StepShape,
    common_period,
)
from smp.laws.adapters.frozen import Frozen
from smp.laws.tables.formulas import NO_TIMES
from smp.statespace.process import Timeline

# Times that are this close, relatively, are one instant. It allows for the sums of 100,000 fixed delays.
SAME_INSTANT = 4096 * SAME_TIME
# A function of two arguments is searched along one, with the other at these shares of the span. They are
# irrational, so that they fall on no break.
SLICES = np.exp([-5.0, -2.0, -0.3])
# Pulses are sought from this share of the last time on; in a function of two arguments, from the second.
PROBED = 1e-6
PROBED_WITH_STAY = 1e-3
# A function that needs an edge below this share of the span is singular at 0. Cost only.
SINGULAR = 1e-8
# A greater value is left out of the search, whose sums it would overflow.
LARGEST = 1e200
# SciPy's families whose hazard has no feature inside the support. Cost only.
SMOOTH_HAZARDS = frozenset({"weibull_min", "expon", "gompertz", "rayleigh", "lomax"})


class Cycle(NamedTuple):
    """From `start` on, some profiles repeat with a `period`; with None they are constant."""

    start: float
    period: float | None


class Profiles:
    """Some of a timeline's profiles, numbered anew. The first is the constant 1."""

    def __init__(self, timeline: Timeline, used: list[int], cache: Cache) -> None:
        self._profiles = [timeline.profiles[number] for number in used]
        self.time, self._cache = timeline.time, cache
        self.stay = timeline.stay
        self._shapes = [
            [shape for factor in profile for shape in factor.shapes] for profile in self._profiles
        ]
        self._all_shapes = list(dict.fromkeys(shape for shapes in self._shapes for shape in shapes))
        self.of_stay = np.array([any(shape.stay for shape in shapes) for shapes in self._shapes])
        # Whether a profile ends up periodic or constant.
        self.settles = np.array([all(shape.settles for shape in shapes) for shapes in self._shapes])
        self.are_steps = all(isinstance(shape, StepShape | ConstantShape) for shape in self._all_shapes)

        settling = [shape for shape in self._all_shapes if shape.settles]
        periods = [shape.period for shape in settling if shape.period is not None]
        period = common_period(periods) if periods else None
        if periods and period is None:
            self.settles &= [all(shape.period is None for shape in shapes) for shapes in self._shapes]
        last_steps = (shape.breaks.max(initial=0) for shape in settling if shape.period is None)
        self.cycle = Cycle(max(max(last_steps, default=0.0) - self.time, 0.0), period)

    def __len__(self) -> int:
        return len(self._profiles)

    def place(self, number: int) -> str:
        """Where the first factor of a profile that does not settle stands, for a message."""
        factors = self._profiles[number]
        return next((f for f in factors if not all(shape.settles for shape in f.shapes)), factors[0]).place

    def at(
        self, number: int, t: Array, stay: Array, counts: Array | bool = True
    ) -> tuple[Array, ModelError | None]:
        """One profile, with 0 where it is faulty; and the error for the first such point that `counts`."""
        t, stay = np.broadcast_arrays(t + self.time, stay)
        factors, fault = [], None
        for factor in self._profiles[number]:
            values = factor(t, stay)
            if (faulty := factor.is_faulty(values)).any():
                values = np.where(faulty, 0, values)
                if (faulty := faulty & counts).any():
                    first = np.where(faulty, t, np.inf).argmin()
                    fault = factor.fault(t.flat[first], stay.flat[first])
            factors.append(values)
        return reduce(np.multiply, factors) if factors else np.ones(t.shape), fault

    def in_time(self, t: Array) -> tuple[Array, dict[int, ModelError]]:
        """All at (times,), as (times, profiles), and their faults by number. One of the stay is left at 1."""
        values, faults = np.ones((len(t), len(self))), {}
        for number in range(1, len(self)):
            if not self.of_stay[number]:
                values[:, number], fault = self.at(number, t, np.zeros(len(t)))
                if fault is not None:
                    faults[number] = fault
        return values, faults

    def breaks_in(self, start: float, end: float) -> tuple[Array, Array]:
        """The jumps and kinks in [start, end], and the edges of panels that resolve every shape."""
        start, end = start + self.time, end + self.time
        breaks, edges = [NO_TIMES], [NO_TIMES]
        for shape in self._all_shapes:
            breaks.append(shape.breaks_in(start * (1 - SAME_INSTANT), end * (1 + SAME_INSTANT)))
            if _may_hide_features(shape):
                span = (start, end) if shape.period is None else (0.0, shape.period)
                corners, smooth = self._cache.get((shape, span), partial(_features_in_time, shape, *span))
                if shape.period is not None:
                    repeats = shape.period * np.arange(start // shape.period, end // shape.period + 1)
                    corners, smooth = (np.add.outer(repeats, each).ravel() for each in (corners, smooth))
                breaks.append(corners)
                edges.append(smooth)
        return np.unique(np.concatenate(breaks)) - self.time, np.unique(np.concatenate(edges)) - self.time

    def stay_breaks(self, numbers: Array, end: float) -> tuple[Array, Array]:
        """The same along the stay, for some profiles and any path up to the time `end`."""
        breaks, edges = [NO_TIMES], [NO_TIMES]
        for shape in {shape for number in numbers for shape in self._shapes[number] if shape.stay}:
            search = partial(_features_in_stay, shape, self.time + SLICES * end, self.stay + end)
            corners, smooth = self._cache.get((shape, end), search)
            breaks += [shape.stay_breaks, corners]
            edges.append(smooth)
        return np.unique(np.concatenate(breaks)), np.unique(np.concatenate(edges))


def _may_hide_features(shape: Shape) -> bool:
    if isinstance(shape, HazardShape):
        return not (isinstance(shape.delay, Frozen) and shape.delay.family in SMOOTH_HAZARDS)
    return isinstance(shape, FunctionShape)


def _finite(shape: Shape, t: Array | float, stay: Array | float) -> Array:
    """With 0 where it has no value. Whether that matters shows only when the process is followed."""
    with np.errstate(all="ignore"):
        values = shape(*np.broadcast_arrays(t, stay))
    return np.where(np.abs(values) < LARGEST, values, 0.0)


def _features_in_time(shape: Shape, start: float, end: float) -> tuple[Array, Array]:
    stays = SLICES * (end - start) if shape.stay else np.zeros(1)
    return find_features(
        lambda t: _finite(shape, t[..., None], stays).sum(axis=-1),
        start,
        end,
        shape.breaks,
        PROBED_WITH_STAY if shape.stay else PROBED,
    )


def _features_in_stay(shape: Shape, times: Array, longest: float) -> tuple[Array, Array]:
    def function(stay: Array) -> Array:
        return np.asarray(_finite(shape, times, stay[..., None]).sum(axis=-1))

    corners, edges = find_features(function, 0.0, longest, shape.stay_breaks, PROBED_WITH_STAY)
    if len(edges) and edges[0] < SINGULAR * longest and not (corners < longest / GRADING**3).any():
        edges = edges[edges > longest / GRADING**3]  # the grading takes their place, with fewer
    first = min(np.concatenate([edges, corners, shape.stay_breaks[shape.stay_breaks > 0], [longest]]))
    return corners, np.union1d(graded_edges(function, first), edges)
