"""How each clock is represented: exactly in a race, by phases, or as a timer.

Clocks that are carried by the same edges always have the same age, so they make one *race*. A state can have
one exact race. Every other clock in it gets phases, which are exact for a phase-type law and fitted for any
other. In place of races a plan may have *timers*, whose ages its engine keeps beside the state.
"""

from collections import defaultdict
from collections.abc import Callable, Iterator
from dataclasses import dataclass
from enum import IntEnum
from functools import cached_property
from math import prod
from typing import NamedTuple

import numpy as np

from smp._types import Array
from smp.graph.structure import NONE, Structure
from smp.laws import Delay
from smp.statespace.unfolding import Variant

Branches = tuple[tuple[float, Delay], ...]  # a clock draws one of these laws when it starts
ClocksByState = dict[int, tuple[int, ...]]

# The constants here choose between methods that all report their error. They affect only the cost.

# Exact phases are quicker than quadrature up to about this many in a race. Cost only.
FEW_PHASES = 32
# To plan and expand this many states one by one takes a third of a second.
MANY_STATES = 2000


class Difficulty(IntEnum):
    """How hard a law is to represent by phases."""

    PHASE_TYPE = 0
    EASY = 1
    SMOOTH = 2  # but narrow, singular or heavy-tailed
    CORNERS = 3
    ATOMS = 4


def has_breaks(law: Delay) -> bool:
    """Whether a law has an atom, or a corner or a spike after time 0."""
    return law.phases is None and bool(len(law.atoms[0]) or len(law.mesh.breaks))


def _is_signed(law: Delay) -> bool:
    """Whether it has phases with a negative rate between them, and so only stands for a true law."""
    return law.phases is not None and bool((np.tril(law.phases.generator, -1) < 0).any())


def difficulty(law: Delay) -> Difficulty:
    if law.phases is not None:
        return Difficulty.PHASE_TYPE
    if has_breaks(law):
        return Difficulty.ATOMS if len(law.atoms[0]) else Difficulty.CORNERS
    median = law.mesh.scale
    narrow = law.mesh.peak > 3  # of t · pdf(t), which is a coefficient of variation below about 0.13
    singular = law.cdf(1e-9 * median) > 1e-3  # like a Weibull shape under 1/3
    heavy = law.sf(1e4 * median) > 1e-12
    return Difficulty.SMOOTH if narrow or singular or heavy else Difficulty.EASY


@dataclass(frozen=True, eq=False)
class Plan:
    variant: Variant
    branches: dict[tuple[int, int], Branches]  # by state and clock
    exact: ClocksByState  # in the state's race
    timers: ClocksByState  # a plan has either these or races
    phased: ClocksByState
    fits_timers: bool = False
    is_semi_markov: bool = False  # if so every state is a race of all its clocks, and none of them is listed

    def laws(self, clocks: ClocksByState) -> tuple[Delay, ...]:
        """The distinct laws of some clocks."""
        branches = (self.branches[state, clock] for state, held in clocks.items() for clock in held)
        return tuple(dict.fromkeys(law for each in branches for _, law in each))

    @cached_property
    def racing(self) -> tuple[Delay, ...]:
        """The distinct laws of its races."""
        return tuple(self.variant.laws) if self.is_semi_markov else self.laws(self.exact)

    @cached_property
    def fitted(self) -> tuple[Delay, ...]:
        timed = self.laws(self.timers) if self.fits_timers else ()
        return (*timed, *(law for law in self.laws(self.phased) if law.phases is None))

    @cached_property
    def approximated(self) -> frozenset[Delay]:
        """The laws for which the answer is a limit, of rising orders or of finer steps."""
        return frozenset((*self.fitted, *self.laws(self.timers), *filter(_is_signed, self.laws(self.phased))))

    @property
    def signed(self) -> bool:
        """Whether some phases have weights of both signs."""
        return bool(self.fitted) or any(map(_is_signed, self.laws(self.phased)))

    @property
    def approximate(self) -> bool:
        return bool(self.approximated)

    @property
    def fits_breaks(self) -> bool:
        return any(map(has_breaks, self.fitted))

    @property
    def most_phased(self) -> int:
        """The most clocks with phases in any one state."""
        return max(map(len, (self.timers if self.fits_timers else self.phased).values()), default=0)

    @property
    def most_ages(self) -> int:
        """The most different ages that a state with phases must hold, for want of exact phases."""
        counts = (
            sum(_phase_count(self.branches[state, clock]) == np.inf for clock in clocks)
            + bool(self.exact.get(state))
            for state, clocks in self.phased.items()
        )
        return max(counts, default=0)

    @property
    def fastest_rate(self) -> float:
        """The greatest rate at which the model changes state, but for its races and timers."""
        structure = self.variant.structure
        outflow = np.bincount(structure.source, structure.rate, structure.size).max()
        return max([float(outflow), *(1 / law.mesh.scale for law in self.laws(self.phased))])

    def phase_counts(self, clocks: ClocksByState, order: int) -> Array:
        """By state, the combinations of some clocks' phases, with so many to a fit, as floats."""
        counts = np.ones(self.variant.structure.size)
        for state, held in clocks.items():
            counts[state] = prod(float(_phase_count(self.branches[state, clock], order)) for clock in held)
        return counts

    def jump_count(self, order: int) -> float:
        """About how many jumps the process has, with so many phases to a fit."""
        structure = self.variant.structure
        sizes = self.phase_counts(self.phased, order)
        count = sizes[structure.source[structure.live]].sum()
        for edge in np.flatnonzero(structure.live).tolist() if self.phased else ():
            source, target = structure.source.item(edge), structure.target.item(edge)
            starting = set(self.phased.get(target, ())) - structure.carried.get(edge, NONE)
            first_phases = prod(float(_first_phases(self.branches[target, c], order)) for c in starting)
            count += sizes[source] * (first_phases - 1)
        for state, clocks in self.phased.items():  # a fit's generator is a full triangle
            starts = (_first_phases(self.branches[state, clock], order) for clock in clocks)
            count += sizes[state] * sum((1 + each) / 2 for each in starts)
        return float(count)


class _PossibleRace(NamedTuple):
    """Clocks that always have the same age, and so could make a race."""

    states: frozenset[int]
    clocks: tuple[int, ...]
    laws: tuple[Delay, ...]
    phases: float  # of all its clocks together; inf if some would have to be fitted
    pauses: bool

    @property
    def difficulty(self) -> Difficulty:
        return max(map(difficulty, self.laws))


def with_races(variant: Variant, prefer_fits: bool = False, focus: int | None = None) -> Plan:
    """The plan that keeps exact the races that are hardest to fit.

    Once one law must be fitted, so are all that are easy to fit: a process with no race is a Markov chain,
    and far quicker to solve. `prefer_fits` asks for that in any case, and for any smooth law alone.
    The clock in `focus` shares its states with no race but its own.
    """
    branches, races = _races(variant.structure)
    exact = _without_clashes(races, focus)
    must_fit = sum(race.phases == np.inf for race in exact) < sum(race.phases == np.inf for race in races)
    if prefer_fits or must_fit:
        exact = [race for race in exact if not _fits_well(race, prefer_fits)]
    racing = {
        # An exponential clock has no age to keep.
        state: tuple(c for c in race.clocks if c == focus or _phase_count(branches[state, c]) > 1)
        for race in exact
        for state in race.states
    }
    return Plan(variant, branches, racing, {}, _others(branches, racing))


def as_semi_markov(variant: Variant) -> Plan | None:
    """For a large graph that carries no clock, the plan that needs no look at any one state."""
    structure = variant.structure
    if structure.size < MANY_STATES or structure.paused or structure.wins_ties or structure.carried:
        return None
    has_races = bool(variant.laws) and not any(map(_is_signed, variant.laws))
    return Plan(variant, {}, {}, {}, {}, is_semi_markov=True) if has_races else None


def with_timers(variant: Variant, needs_timer: Callable[[Delay], bool]) -> Plan:
    """The plan with a timer for each clock that may draw such a law, and with phases for the others."""
    branches, _ = _races(variant.structure)
    timers: ClocksByState = defaultdict(tuple)
    for (state, clock), laws in sorted(branches.items()):
        if any(needs_timer(law) for _, law in laws):
            timers[state] += (clock,)
    return Plan(variant, branches, {}, dict(timers), _others(branches, timers))


def with_phases(variant: Variant) -> Plan:
    """The plan that gives every clock phases, and so makes a Markov chain."""
    branches, _ = _races(variant.structure)
    return Plan(variant, branches, {}, {}, _others(branches, {}))


def with_stays(plan: Plan, stays: frozenset[int]) -> Plan:
    """The plan in which some declared states keep the time since the last transition as their race's age.

    That race has their clocks that are never carried, and may have none. Any other clock there gets phases.
    """
    if not stays:
        return plan
    states = frozenset(np.flatnonzero(np.isin(plan.variant.declared_state, list(stays))).tolist())
    exact, own = dict(plan.exact), dict.fromkeys(states, NONE)
    for clock, holders, edges in carriers(plan.variant.structure):
        for state in holders if holders & states else ():
            if not edges:
                own[state] |= {clock}
            elif clock in exact.get(state, ()):
                del exact[state]
    exact |= {state: tuple(sorted(clocks)) for state, clocks in own.items()}
    return Plan(plan.variant, plan.branches, exact, {}, _others(plan.branches, exact))


def _others(branches: dict[tuple[int, int], Branches], taken: ClocksByState) -> ClocksByState:
    others: ClocksByState = defaultdict(tuple)
    for state, clock in sorted(branches):
        if clock not in taken.get(state, ()):
            others[state] += (clock,)
    return dict(others)


def _without_clashes(races: list[_PossibleRace], focus: int | None) -> list[_PossibleRace]:
    """Of the races with many phases or none, those that can be exact with no two in one state."""

    def wanted(race: _PossibleRace) -> bool:
        if race.pauses or any(map(_is_signed, race.laws)):
            return False
        return race.phases > FEW_PHASES or (focus in race.clocks and len(race.clocks) > 1)

    def priority(race: _PossibleRace) -> tuple[bool, int, int]:
        return focus in race.clocks, race.difficulty, len(race.states) * len(race.clocks)

    candidates = list(filter(wanted, races))
    states = [state for race in candidates for state in race.states]
    if len(states) > len(set(states)):
        candidates.sort(key=priority, reverse=True)
    taken = {state for race in races if focus in race.clocks and not wanted(race) for state in race.states}
    chosen = []
    for race in candidates:
        if taken.isdisjoint(race.states):
            chosen.append(race)
            taken |= race.states
    return chosen


def _fits_well(race: _PossibleRace, prefer_fits: bool) -> bool:
    hardest = Difficulty.SMOOTH if prefer_fits and len(race.laws) == 1 else Difficulty.EASY
    # Phases multiply, so a race of more clocks is never fitted by choice.
    return len(race.clocks) <= 2 and race.difficulty <= hardest


def _phase_count(branches: Branches, order: float = np.inf) -> float:
    """With `order` phases for each law that has no exact ones."""
    return sum(order if law.phases is None else len(law.phases.initial) for _, law in branches)


def _first_phases(branches: Branches, order: int) -> int:
    """In how many phases a clock may start."""
    return sum(
        order if law.phases is None else int(np.count_nonzero(law.phases.initial)) for _, law in branches
    )


def _races(structure: Structure) -> tuple[dict[tuple[int, int], Branches], list[_PossibleRace]]:
    """The branches of every clock in each state that holds it to some purpose, and the races."""
    branches: dict[tuple[int, int], Branches] = {}
    together: dict[tuple[frozenset[int], frozenset[int]], list[int]] = defaultdict(list)
    for clock, states, edges in carriers(structure):
        running = next(state for state in states if clock in structure.running.get(state, ()))
        laws = _branches(structure, structure.running[running][clock])
        branches.update({(state, clock): laws for state in states})
        together[states, edges].append(clock)
    races = []
    for (states, _), clocks in together.items():
        by_clock = [branches[min(states), clock] for clock in clocks]
        all_laws = tuple(law for each in by_clock for _, law in each)
        pauses = any(not structure.paused.get(state, NONE).isdisjoint(clocks) for state in states)
        phases = prod(map(_phase_count, by_clock))
        races.append(_PossibleRace(states, tuple(sorted(clocks)), all_laws, phases, pauses))
    return branches, races


def carriers(structure: Structure) -> Iterator[tuple[int, frozenset[int], frozenset[int]]]:
    """Each clock with each set of states that it is carried among, and the edges that carry it there."""
    neighbours: dict[tuple[int, int], list[tuple[int, int]]] = defaultdict(list)  # by state and clock
    for edge, clocks in structure.carried.items():
        source, target = structure.source.item(edge), structure.target.item(edge)
        for clock in clocks:
            neighbours[source, clock].append((target, edge))
            neighbours[target, clock].append((source, edge))
    seen = set()
    for first, running in structure.running.items():
        for clock in (clock for clock in running if (first, clock) not in seen):
            states, edges = [first], set()
            seen.add((first, clock))
            for state in states:  # the list grows on the way
                for other, edge in neighbours.get((state, clock), ()):
                    edges.add(edge)
                    if (other, clock) not in seen:
                        seen.add((other, clock))
                        states.append(other)
            yield clock, frozenset(states), frozenset(edges)


def _branches(structure: Structure, edges: list[int]) -> Branches:
    shares: dict[int, float] = defaultdict(float)
    for edge in edges:
        shares[structure.law.item(edge)] += structure.prob.item(edge)
    return tuple((share if len(shares) > 1 else 1.0, structure.laws[law]) for law, share in shares.items())
