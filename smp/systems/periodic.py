"""The long run of parts that are tested, which is periodic.

Parts on one calendar are independent at each time, but they all worsen between tests. So the time average
of a product is not the product of the averages. With P the common period and p_i(u) the limit of part i's
probabilities at the times u + nP, a measure F has the long-run value

    (1 / P) ∫₀ᴾ F(p_1(u), p_2(u), ...) du.

A state of a tested part holds the time t₀ of the calendar's last event, and the calendar's clock has the
age u − t₀. So the state's probability at u is the part's period times the long-run density of that age.
"""

from collections.abc import Callable, Mapping, Sequence
from itertools import combinations
from typing import NamedTuple

import numpy as np

from smp._types import Array
from smp.laws.parameters import SILENT_MISS
from smp.numerics.piecewise import distinct
from smp.systems.decision_diagram import Pair
from smp.systems.dynamics import PlantDynamics, PlantEvent
from smp.systems.kinds import kinds_of
from smp.systems.parts import Part
from smp.systems.plant import Plant
from smp.systems.quadrature import tabulate
from smp.systems.structure import UnitSet, numbers, set_of
from smp.systems.timetable import ProofTests, as_fraction, calendars, common_period, common_step
from smp.systems.units import Behaviour

# Functions whose periods are as p to q have a covariance of at most V₁V₂ / (12 pq), by Parseval's identity,
# where V is the variation over a period. For an unavailability that rises like t^k and drops at each test,
# V is 2(k + 1) times the mean. This covers k up to 4.
_COVARIANCE = 10

# A lattice whose step is this share of a repair changes a long-run value by about as little, and is ignored.
_DENSE = 1e-11

_TIMES_AT_ONCE = 8192  # bounds the memory that a formula takes


class Grouping(NamedTuple):
    """How to take the long run of a plant."""

    together: list[UnitSet]  # units that must be solved in one graph
    averaged: UnitSet  # tested units whose parts are averaged over their common period
    error: float  # relative, from taking calendars with no short common period to be independent


def long_run_grouping(plant: Plant, with_frequencies: bool) -> Grouping:
    """Tested parts are averaged over their calendar where that is exact, and otherwise share a graph."""
    parts = plant.independent_sets()
    sets = sorted(calendars(plant.behaviours), key=int.bit_count)
    unknown_period = _may_keep_time(plant, parts, with_frequencies)
    on_two_calendars = any(sum(bool(part & units) for units in sets) > 1 for part in parts)
    # The densities give the rate of a failure only if it is exponential.
    ageing = plant.where(lambda behaviour: behaviour.ages)
    unknown_rates = with_frequencies and any(part & ageing and part & plant.tested for part in parts)
    if not sets or unknown_period or on_two_calendars or unknown_rates or _has_rough_clocks(plant, parts):
        return Grouping([unknown_period | plant.tested], 0, 0.0)

    intervals = [
        {ProofTests.of(plant.behaviours[unit]).interval for unit in numbers(units)} for units in sets
    ]
    ratios = [a / b for one, other in combinations(intervals, 2) for a in one for b in other]
    error = sum(_COVARIANCE / (ratio.numerator * ratio.denominator) for ratio in ratios)
    *smaller, largest = sets
    return Grouping(smaller, largest if sum(bool(part & largest) for part in parts) > 1 else 0, error)


def _has_rough_clocks(plant: Plant, parts: list[UnitSet]) -> bool:
    """Whether a law with atoms or corners runs beside a calendar, whose age density is then inexact."""
    tested = plant.only(sum(part for part in parts if part & plant.tested))
    dynamics = PlantDynamics(tested, kinds_of(tested))
    durations = [kind.behaviour.life for kind in dynamics.kinds]
    durations += [
        kind.behaviour.repair for i, kind in enumerate(dynamics.kinds) if i not in dynamics.scheduled
    ]
    return any(duration is not None and duration.has_breaks for duration in durations)


def periodic_units(plant: Plant) -> UnitSet:
    """The units whose parts may have no limit but a time average."""
    return plant.tested | _may_keep_time(plant, plant.independent_sets(), with_frequencies=True)


def _may_keep_time(plant: Plant, parts: list[UnitSet], with_frequencies: bool) -> UnitSet:
    """The units that may fail with a period of their own or, if frequencies matter, at the same instant."""
    tested_parts = sum(part for part in parts if part & plant.tested)
    alone = sum(part for part in parts if part.bit_count() == 1) & ~plant.tested
    fixed_life = plant.where(lambda each: each.fails_at_set_times)
    bounded_life = plant.where(lambda each: each.life is not None and each.life.is_bounded)
    fixed_repair = plant.where(lambda each: each.repair is not None and each.repair.has_atoms)
    suspects = plant.repaired & (fixed_life & (fixed_repair | plant.in_standby) | bounded_life & tested_parts)
    cleared = (
        unit for unit in numbers(suspects & alone) if _settles(plant.behaviours[unit], with_frequencies)
    )
    # Seasons make units fail together. Beside a calendar, any rate that varies needs the whole graph.
    seasonal = plant.where(lambda each: any(shape.period or tested_parts for shape in each.shapes))
    return suspects & ~set_of(cleared) | seasonal


def _settles(behaviour: Behaviour, with_frequencies: bool) -> bool:
    """Whether an alternating renewal process, both of whose laws have atoms, has a limit.

    It has if a law has a density too. Otherwise all events lie on a lattice. The probabilities then have a
    limit if the cycles lie on no coarser one (Feller's theorem), but failures coincide with other units'.
    """
    atoms = [duration.law.atoms for duration in (behaviour.life, behaviour.repair) if duration is not None]
    if any(masses.sum() < 1 - SILENT_MISS for _, masses in atoms):
        return True
    lives, repairs = ([as_fraction(time) for time in times] for times, _ in atoms)
    cycles = [life + repairs[0] for life in lives] + [lives[0] + repair for repair in repairs]
    step = common_step(lives + repairs)
    return step < _DENSE * max(repairs) or (not with_frequencies and common_step(cycles) == step)


class PeriodicLimit:
    """The probabilities of a tested part's states over one period, in the long run."""

    def __init__(self, part: Part) -> None:
        self.part = part
        (timetable,) = part.built.dynamics.timetables
        self.period = timetable.period
        period = float(self.period)
        self._stays = []  # by state: its clock, when in the period that starts, and how long it runs
        for name, state in part.built.states.items():
            (position,) = state.positions
            step = timetable.step(position)
            clock = part.built.naming.clock(PlantEvent("timetable", 0, step))
            self._stays.append((name, clock, float(position.now % self.period), float(step.wait)))
        edges = distinct(np.array([0, period, *(begins for _, _, begins, _ in self._stays)]))
        self.table, (errors,) = tabulate(self._probabilities, edges, part.tol)

        # Summed by outcome, the table must give the part's own long-run probabilities.
        self.by_outcome = np.equal.outer(range(len(part.states)), list(part.outcome.values())) * 1.0
        averages = self.by_outcome @ self.table.integrals.sum(axis=0) / period
        exact = np.array([part.model.probability(states) if states else 0 for states in part.states])
        misses = np.abs(averages - exact) + self.by_outcome @ errors / period
        self.error = float((misses[exact > 0] / exact[exact > 0]).max())  # relative

    def _probabilities(self, times: Array) -> Array:
        """As (states, times), from the density of the age of the calendar clock."""
        period = float(self.period)
        values = np.zeros((len(self._stays), len(times)))
        for row, (state, clock, begins, length) in zip(values, self._stays, strict=True):
            ages = (times - begins) % period
            if (running := ages < length).any():
                row[running] = period * self.part.model.age_density(state, clock, ages[running])
        return values


class PartInPeriod:
    """A tested part in the long run, at times counted from a whole number of its periods."""

    def __init__(self, cycle: PeriodicLimit, times: Array) -> None:
        self.cycle, self.part = cycle, cycle.part
        self._by_state = np.maximum(cycle.table(times % float(cycle.period)).T, 0)  # (states, times)

    @property
    def probabilities(self) -> Array:
        return np.asarray(self.cycle.by_outcome @ self._by_state)

    rough_probabilities = probabilities

    def mean(self, values: Mapping[str, float]) -> Array:
        return np.asarray(np.array([values.get(state, 0) for state in self.part.outcome]) @ self._by_state)

    def frequency(self, change: Pair) -> Array:
        graph, outcome = self.part.built.graph, self.part.outcome
        before, after = change
        rates = {
            state: sum(rate for _, target, rate in graph.out_edges(state, "rate") if outcome[target] == after)
            for state in self.part.states[before]
        }
        return self.mean(rates)


def time_average(
    function: Callable[[Array], Array], cycles: Sequence[PeriodicLimit], tol: float
) -> tuple[Array, float]:
    """The mean of a function over the cycles' common period, as (components, 1), and its relative error."""
    period = common_period(cycle.period for cycle in cycles)
    edges = [
        np.add.outer(np.arange(period // cycle.period) * float(cycle.period), cycle.table.edges).ravel()
        for cycle in set(cycles)
    ]

    def in_batches(times: Array) -> Array:
        return np.hstack(
            [function(times[i : i + _TIMES_AT_ONCE]) for i in range(0, len(times), _TIMES_AT_ONCE)]
        )

    table, (errors,) = tabulate(in_batches, distinct(np.concatenate(edges)), tol)
    integrals = table.integrals.sum(axis=0)
    relative = (errors[integrals > 0] / integrals[integrals > 0]).max(initial=0)
    return integrals[:, None] / float(period), float(relative) + sum(cycle.error for cycle in cycles)
