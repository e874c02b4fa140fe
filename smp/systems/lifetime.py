"""The time to a system's first failure.

A series of independent systems has the product of their reliabilities. A system in which nothing is
repaired stays down, so its reliability is its availability, which comes from its parts. Any other needs the
graph of its up states. The mean is

    MTTF = ∫₀^∞ R(t) dt,

unless one small graph gives it directly. With proof tests it always comes from one graph, because R has a
corner at each of what may be thousands of tests.
"""

from collections.abc import Callable
from functools import cached_property

import numpy as np

from smp._types import Array, Values
from smp.graph.varying import Varying
from smp.laws import Delay
from smp.model import Model
from smp.numerics.piecewise import distinct
from smp.systems.combination import LONG_RUN, Combination
from smp.systems.graphs import state_graph
from smp.systems.kinds import kinds_of
from smp.systems.parts import with_progress
from smp.systems.plant import Plant
from smp.systems.quadrature import tabulate
from smp.systems.size import least_size
from smp.systems.units import Scalar

# With one general clock at a time, a graph of this size gives the mean sooner than quadrature does. The
# value affects only the cost.
_FEW_STATES = 500

_NEGLIGIBLE = 1e-3  # the share of `tol` that the tail of the integral may take
_OCTAVES_AT_ONCE = 3  # few, since a model is dearer to solve at later times
_MOST_OCTAVES = 300  # a power tail is summed as a geometric series from there on


class Lifetime:
    """The reliability of a plant, and its integral."""

    def __init__(self, plant: Plant, tol: float) -> None:
        self.plant, self.tol = plant.until_failure(), tol
        self._factors = self.plant.series_factors()

    @cached_property
    def _whole(self) -> Model:
        return Model(state_graph(self.plant, until_failure=True).graph, tol=self.tol)

    @property
    def _is_indivisible(self) -> bool:
        return len(self._factors) == 1 and _needs_graph(self.plant)

    @cached_property
    def _reliabilities(self) -> list[Callable[[Array], Values]]:
        if self._is_indivisible:
            return [self._whole.reliability]
        share = self.tol / (2 * len(self._factors))  # the other half is for the quadrature
        return [_reliability_of(factor, share) for factor in self._factors]

    def reliability(self, times: Array) -> Array:
        """At times that are all finite, or at the single time inf."""
        factors = [np.asarray(reliability(times)) for reliability in with_progress(self._reliabilities)]
        return np.asarray(np.prod(factors, axis=0))

    def mean(self) -> tuple[float, float]:
        """The mean and its error, but for that of the models, which warn for themselves."""
        if self._is_indivisible or self.plant.tested or _is_quick_to_solve(self.plant):
            return self._whole.mttf(), 0.0
        if self.reliability(LONG_RUN)[0] > 0:
            return np.inf, 0.0
        scales, breaks = _scales_and_breaks(self.plant)
        octaves, tail, tail_error = self._octaves(min(scales) / len(self.plant.behaviours))
        if np.isinf(tail):
            return np.inf, 0.0
        steps = (
            shape.breaks_in(0, octaves[-1])
            for each in self.plant.behaviours.values()
            for shape in each.shapes
        )
        edges = distinct(np.concatenate([[0], octaves, breaks[breaks < octaves[-1]], *steps]))
        table, (errors,) = tabulate(lambda times: self.reliability(times)[None], edges, self.tol / 4)
        return float(table.integrals.sum()) + tail, float(errors[0]) + tail_error

    def _octaves(self, first: float) -> tuple[Array, float, float]:
        """Times that double from `first` until R is negligible; the integral beyond them, and its error."""
        times, areas = np.empty(0), np.empty(0)  # each area is t R(t)
        while len(times) < _MOST_OCTAVES:
            later = first * 2.0 ** np.arange(len(times), len(times) + _OCTAVES_AT_ONCE)
            times, areas = np.append(times, later), np.append(areas, later * self.reliability(later))
            negligible = areas <= _NEGLIGIBLE * self.tol * np.maximum.accumulate(areas)
            if negligible.any():
                last = int(negligible.argmax())
                return times[: last + 1], 0.0, self._beyond(areas[: last + 1])
        # Where R(t) is c t^(−1 − a), the area falls by 2^(−a) an octave, and the integral beyond is area / a.
        powers = -np.diff(np.log2(areas[-3:]))
        if powers[-1] <= self.tol:
            return times, np.inf, 0.0
        tails = areas[-1] / powers
        return times, float(tails[-1]), float(_MOST_OCTAVES * abs(tails[-1] - tails[0]))

    @staticmethod
    def _beyond(areas: Array) -> float:
        """The sum of the later areas, if they go on falling as the last one did."""
        return float(areas[-1] / (1 - areas[-1] / areas[-2])) if areas[-1] else 0.0


def _needs_graph(plant: Plant) -> bool:
    sets = plant.independent_sets()
    return bool(plant.repaired) or (len(sets) == 1 and plant.units.bit_count() > 1)


def _reliability_of(plant: Plant, tol: float) -> Callable[[Array], Values]:
    if _needs_graph(plant):
        return Model(state_graph(plant, until_failure=True).graph, tol=tol).reliability
    combination = Combination(plant, plant.independent_sets(), tol)
    return lambda times: combination.at(Combination.availability, times)[0]


def _is_quick_to_solve(plant: Plant) -> bool:
    """Whether the graph of the up states is small, and has at most one general clock in each."""
    kinds = kinds_of(plant)
    repairs: dict[int | None, int] = {}  # by crew, how many general repairs may be under way
    for kind in kinds:
        repair = kind.behaviour.repair
        if repair is not None and repair.is_general:
            repairs[kind.crew] = repairs.get(kind.crew, 0) + kind.size
    clocks = sum(kind.size for kind in kinds if kind.behaviour.ages)
    clocks += sum(n if crew is None else min(n, plant.crews[crew].repairers) for crew, n in repairs.items())
    uncounted = len(plant.standbys) > 1  # `least_size` leaves out how their failures combine
    return clocks <= 1 and not uncounted and least_size(plant, kinds, stops_when_down=True) <= _FEW_STATES


def _scales_and_breaks(plant: Plant) -> tuple[list[float], Array]:
    """Typical times to a unit's failure, and the times at which the reliability is known not to be smooth."""
    rates = [shock.rate for shock in plant.shocks] + [load.rate(0) for load in plant.loads.values()]
    scales, breaks = [], [np.empty(0)]
    for behaviour in plant.behaviours.values():
        rates += [behaviour.standby_rate, behaviour.life and behaviour.life.rate]
        if behaviour.life is not None and isinstance(law := behaviour.life.law, Delay):
            scales.append(law.mesh.scale)
            breaks.append(law.mesh.breaks)
    return scales + [_typical_wait(rate) for rate in rates if rate], np.concatenate(breaks)


def _typical_wait(rate: Scalar) -> float:
    if not isinstance(rate, Varying):
        return 1 / float(rate)
    # The first octave in which an event is likely, if there is one.
    times = 2.0 ** np.arange(-_MOST_OCTAVES // 10, _MOST_OCTAVES // 10)
    return float(times[np.argmax(times * rate(times) >= 1)])
