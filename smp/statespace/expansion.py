"""From a plan to a process: the expanded states and the jumps between them.

Edges of one shape share a pattern of jumps (`patterns`), which is worked out once.
"""

from collections import defaultdict
from collections.abc import Callable, Iterator
from math import prod
from typing import NamedTuple

import numpy as np
from scipy import sparse

from smp._types import Array, Sparse
from smp.errors import SolveError
from smp.graph.structure import NONE
from smp.laws import Delay
from smp.laws.race import Race
from smp.statespace.fitting import PhaseFit
from smp.statespace.patterns import ANY, NEW, ClockPhases, EdgeShape, Layout
from smp.statespace.planning import Branches, Plan
from smp.statespace.process import KEEP_ALL, KEPT_TYPE, MAX_TIMERS, NO_RACE, Jumps, Process, Timer, Timing
from smp.statespace.semi_markov import semi_markov_process


class _Edge(NamedTuple):
    number: int
    weight: float
    outcome: int
    kept: int


def expanded(plan: Plan, fit_of: Callable[[Delay], PhaseFit], tol: float) -> Process:
    """The process for a plan, given the fit of each of its fitted laws."""
    return semi_markov_process(plan.variant) if plan.is_semi_markov else _Expansion(plan, fit_of).process(tol)


class _Expansion:
    def __init__(self, plan: Plan, fit_of: Callable[[Delay], PhaseFit]) -> None:
        self._fit_of = fit_of
        self._plan, self._variant, self._structure = plan, plan.variant, plan.variant.structure
        structure = self._structure

        for state, timers in plan.timers.items():
            if len(timers) > MAX_TIMERS:
                raise SolveError(
                    f"state {structure.states[state]!r} holds {len(timers)} such delays at once, "
                    f"and the limit is {MAX_TIMERS}. Use simulate, or rates for some clocks"
                )
        self._clock_phases: dict[Branches, ClockPhases] = {}
        self._layouts: dict[int, Layout] = defaultdict(Layout)  # by state
        # The states where an axis runs.
        self._running: dict[tuple[Layout, int], list[int]] = defaultdict(list)
        self._sizes = sizes = np.ones(structure.size, int)
        for state in plan.exact.keys() | plan.phased.keys():
            phased = plan.phased.get(state, ())
            branches = prod(len(plan.branches[state, clock]) for clock in plan.exact.get(state, ()))
            layout = Layout(branches, tuple(self._phases_of(plan.branches[state, clock]) for clock in phased))
            self._layouts[state], sizes[state] = layout, layout.size
            for axis, clock in enumerate(phased):
                if clock in structure.running.get(state, ()):
                    self._running[layout, axis].append(state)
        self._edges: dict[EdgeShape, list[_Edge]] = defaultdict(list)
        for edge in structure.live.nonzero()[0].tolist() if plan.branches else ():
            self._classify(edge)
        self._first = self._sizes.cumsum() - self._sizes  # of each state's expanded states
        self.size = int(sizes.sum())

    def _phases_of(self, branches: Branches) -> ClockPhases:
        if branches not in self._clock_phases:
            phases = [(share, law.phases or self._fit_of(law).phases()) for share, law in branches]
            self._clock_phases[branches] = ClockPhases.of(phases)
        return self._clock_phases[branches]

    def _classify(self, edge: int) -> None:
        structure, plan, blocked = self._structure, self._plan, self._variant.blocked
        source, target = structure.source.item(edge), structure.target.item(edge)
        clock = structure.clock.item(edge)
        racing, timers = plan.exact.get(source, ()), plan.timers.get(source, ())
        phased = plan.phased.get(source, ())
        weight, outcome, fired, branch = structure.rate.item(edge), 0, None, ANY
        if clock >= 0:
            shares, laws = zip(*plan.branches[source, clock], strict=True)
            drawn = laws.index(structure.laws[structure.law.item(edge)])
            weight = structure.prob.item(edge) / shares[drawn]
            if clock in racing:
                outcome = 1 + racing.index(clock)
                branch = drawn if len(laws) > 1 else ANY
            elif clock in timers:
                if blocked is not None and blocked[edge]:
                    return  # if rounding to the grid makes the timer due here, it waits
                earlier = timers[: timers.index(clock)]
                outcome = 1 + sum(len(plan.branches[source, other]) for other in earlier) + drawn
            else:
                fired, branch = phased.index(clock), drawn
        carried = structure.carried.get(edge, NONE)
        axes = tuple(
            phased.index(other) if other in carried else NEW for other in plan.phased.get(target, ())
        )
        kept = sum(1 << bit for bit, other in enumerate(timers or racing[:1]) if other in carried)
        shape = EdgeShape(self._layouts[source], self._layouts[target], axes, fired, branch)
        self._edges[shape].append(_Edge(edge, weight, outcome, kept))

    def process(self, tol: float) -> Process:
        plan = self._plan
        race, entry, share, races = self._races()
        jumps = Jumps.joined(*self._along_edges(), *self._phase_changes()) if self._edges else self._rates()
        of_laws = (law.error.in_bulk for law in plan.fitted + plan.laws(plan.timers))
        return Process(
            declared_state=self._variant.declared_state.repeat(self._sizes),
            race=race,
            entry=entry,
            share=share,
            layer=np.zeros(self.size, int),
            races=races,
            jumps=jumps,
            start=self._start(),
            signed=plan.signed,
            phase_offsets=self._phase_offsets,
            timing=self._timing(tol) if plan.timers else None,
            error=max([0.0, *(race.error for race in races), *of_laws]),
        )

    def _rates(self) -> Jumps:
        """With no clock anywhere, the edges are the jumps."""
        structure, count = self._structure, len(self._structure.rate)
        outcome, kept = np.zeros(count, np.int32), np.zeros(count, KEPT_TYPE)
        edge = self._variant.declared_edge
        jumps = Jumps(structure.source, structure.target, structure.rate, edge, outcome, kept)
        return jumps if structure.live.all() else jumps.where(structure.live)

    def _along_edges(self) -> Iterator[Jumps]:
        for shape, rows in self._edges.items():
            edges, weights, outcomes, kept = map(np.array, zip(*rows, strict=True))
            pattern = shape.pattern()
            each = len(pattern.source)
            yield Jumps(
                (self._first[self._structure.source[edges], None] + pattern.source).ravel(),
                (self._first[self._structure.target[edges], None] + pattern.target).ravel(),
                (weights[:, None] * pattern.weight).ravel(),
                self._variant.declared_edge[edges].repeat(each),
                outcomes.repeat(each),
                kept.astype(KEPT_TYPE).repeat(each),
            )

    def _phase_changes(self) -> Iterator[Jumps]:
        for (layout, axis), states in self._running.items():
            pattern = layout.phase_changes(axis)
            has_clocks = np.array(
                [state in self._plan.exact or state in self._plan.timers for state in states]
            )
            yield Jumps.internal(
                np.add.outer(self._first[states], pattern.source).ravel(),
                np.add.outer(self._first[states], pattern.target).ravel(),
                np.tile(pattern.weight, len(states)),
                np.repeat(KEEP_ALL * has_clocks, len(pattern.source)),
            )

    def _races(self) -> tuple[Array, Array, Array, tuple[Race, ...]]:
        """Each expanded state's race, entry and share, and the races."""
        race, entry, share = np.full(self.size, NO_RACE), np.arange(self.size), np.ones(self.size)
        numbers: dict[Race, int] = {}
        for state, clocks in self._plan.exact.items():
            by_clock = [self._plan.branches[state, clock] for clock in clocks]
            layout, first = self._layouts[state], self._first.item(state)
            stride = layout.stride(-1)
            wins_ties = frozenset(k for k, clock in enumerate(clocks) if clock in self._structure.wins_ties)
            for branch in range(layout.branches):  # only one clock of a race can have branches
                drawn = [each[branch % len(each)] for each in by_clock]
                shares, laws = [share for share, _ in drawn], tuple(law for _, law in drawn)
                states = slice(first + branch * stride, first + (branch + 1) * stride)
                race[states] = numbers.setdefault(Race(laws, wins_ties), len(numbers))
                share[states] = prod(shares)
                entry[states] -= branch * stride
        return race, entry, share, tuple(numbers)

    def _timing(self, tol: float) -> Timing:
        plan, structure = self._plan, self._structure

        def timer(state: int, clock: int) -> Timer:
            running = clock in structure.running.get(state, ())
            return Timer(clock, plan.branches[state, clock], running, clock in structure.wins_ties)

        states = range(structure.size)
        timers = tuple(tuple(timer(state, clock) for clock in plan.timers.get(state, ())) for state in states)
        location = np.repeat(np.arange(structure.size), self._sizes)
        return Timing(location, timers, plan.fastest_rate, tol, self._fit_of)

    def _start(self) -> Sparse:
        start = self._variant.start
        if self.size == self._structure.size:
            return start
        layouts = [self._layouts[state] for state in start.indices.tolist()]
        entering = {layout: layout.entering() for layout in set(layouts)}
        offsets, probabilities = zip(*map(entering.__getitem__, layouts), strict=True)
        counts = list(map(len, offsets))
        states = np.repeat(self._first[start.indices], counts) + np.concatenate(offsets)
        masses = np.repeat(start.data, counts) * np.concatenate(probabilities)
        row_starts = np.append(0, np.cumsum(counts))[start.indptr]
        return sparse.csr_array((masses, states, row_starts), (start.shape[0], self.size))

    def _phase_offsets(self, clock: int) -> Array:
        offsets = np.zeros(self.size, int)
        for state, clocks in self._plan.phased.items():
            if clock in clocks:
                layout, axis, first = self._layouts[state], clocks.index(clock), self._first[state]
                offsets[first : first + layout.size] = layout.coordinates()[1 + axis] * layout.stride(axis)
        return offsets
