"""Two-time measures: an event at one time, and a quantity a gap later.

The process is stopped at the first time, weighted by the event, and goes on from there with its clocks'
ages. For a Markov chain that is a vector between two matrix exponentials. A race carries its age by
`renewal.ages`, and timers carry theirs on the grid.
"""

from collections.abc import Callable
from dataclasses import dataclass, replace
from typing import NamedTuple

import numpy as np

from smp._types import Array, Sparse, Values
from smp.graph.selection import Amounts
from smp.grid.curves import TwoTimesOnGrids
from smp.measures.quantities import InStates, StayingIn
from smp.numerics.answer import Accuracy, Answer
from smp.numerics.indexing import groups_of
from smp.renewal.ages import Event, after
from smp.solver.choice import Needs, Transient
from smp.solver.limits import long_run_rate
from smp.solver.question import Quantity, Question
from smp.solver.solver import Solver
from smp.statespace.derived import layered
from smp.statespace.process import Process

# The errors of the two times add up, and those of the first are summed over the states.
STAGES = 4
# A Markov chain takes this many pairs at once, each first time with every gap. Cost only.
PAIRS_AT_ONCE = 1000


class Transitions(NamedTuple):
    """The rate of transitions, with an amount for each edge."""

    amounts: Amounts

    def observe(self, process: Process, layer: int = 0) -> tuple[Process, Sparse]:
        return process, process.earning(self.amounts, layer)


@dataclass(frozen=True, eq=False)
class TwoTimes(Question):
    """For (pairs,) of a first time and a gap."""

    first: InStates | Transitions
    second: Quantity
    times: Array
    gaps: Array

    depends_on_ages = False  # in equilibrium every first time is inf

    @property
    def time_scales(self) -> Array:
        return np.append(self.times, self.gaps)

    @property
    def needs(self) -> Needs:
        return Needs(at_times=True, first_times=len(np.unique(self.times)))

    def at_scaled_times(self, factor: float) -> Question:
        return replace(self, times=factor * self.times, gaps=factor * self.gaps)

    def ask(self, process: Process, accuracy: Accuracy) -> Answer:
        if process.timing is not None:
            return self._on_grids(process)(self.times, self.gaps, accuracy)
        if isinstance(self.first, InStates):
            event = Event.being(process, self.first.states[process.declared_state])
        else:
            event = Event.jumping(process, process.on_jumps(self.first.amounts.edges))
        solve = self._by_vectors if process.memoryless and np.isfinite(self.gaps).all() else self._with_ages
        with np.errstate(invalid="ignore"):  # an infinite density leaves NaN, which counts as a miss
            return solve(process, event, accuracy.tightened(STAGES))

    def _on_grids(self, process: Process) -> TwoTimesOnGrids:
        if isinstance(self.first, InStates):
            return TwoTimesOnGrids(
                process, self.first.states[process.declared_state], *self.second.observe(process)
            )
        assert isinstance(self.second, Transitions)
        both = layered(process, self.first.amounts)
        return TwoTimesOnGrids(both, None, *self.second.observe(both, layer=1))

    def _by_vectors(self, process: Process, event: Event, accuracy: Accuracy) -> Answer:
        answer = Answer.unknown(self.times.shape)
        for pairs in np.array_split(np.argsort(self.times), 1 + len(self.times) // PAIRS_AT_ONCE):
            times, index = np.unique(self.times[pairs], return_inverse=True)
            weights, errors = _renewing(process, event, times, accuracy)
            start_error = errors.sum(axis=1)[index]
            if not weights.any():
                answer.put(pairs, Answer(np.zeros(len(pairs)), start_error))
                continue
            later = Transient(*self.second.observe(process.starting(weights)), accuracy)(self.gaps[pairs])
            value, error = later.at((np.arange(len(pairs)), index, 0))
            mass = np.abs(weights.sum(axis=1))[index]
            per_unit_mass = np.divide(np.abs(value), mass, out=np.zeros(len(mass)), where=mass > 0)
            answer.put(pairs, Answer(value, error + start_error * per_unit_mass))
        return answer

    def _with_ages(self, process: Process, event: Event, accuracy: Accuracy) -> Answer:
        answer, times = Answer.unknown(self.times.shape), np.unique(self.times)
        renewing = _renewing(process, event, times, accuracy)
        restarts = after(process, event, times, renewing, accuracy.tol, later=self.times + self.gaps)
        for pairs, restarted in zip(groups_of(self.times), restarts, strict=True):
            if not restarted.start.nnz and not restarted.aged:
                answer.put(pairs, Answer(np.array(0.0), np.array(restarted.error)))
                continue
            followed, observable = self.second.observe(restarted)
            gaps = self.gaps[pairs]
            finite = np.isfinite(gaps)
            answer.put(pairs[finite], Transient(followed, observable, accuracy)(gaps[finite]).reshape(-1))
            if not finite.all():
                answer.put(pairs[~finite], long_run_rate(followed, observable))
        return answer


def _renewing(process: Process, event: Event, times: Array, accuracy: Accuracy) -> Answer:
    """The weight of going on from each state with a new race, just after an event: (times, states)."""
    weights, finite = Answer.exact(np.zeros((len(times), process.size))), np.isfinite(times)
    used = np.unique(event.renewing.indices[event.renewing.data != 0])
    if len(used) and finite.any():
        at_times = Transient(process, event.renewing[:, used], accuracy)(times[finite])
        weights.put(np.ix_(finite, used), at_times.at(np.s_[:, 0]))
    if not finite.all():
        weights.put(~finite, long_run_rate(process, event.renewing))
    return weights


def _answer(
    solver: Solver, first: InStates | Transitions, second: Quantity, times: Array, gaps: Array
) -> Answer:
    if not times.size:
        return Answer.exact(np.zeros(times.shape))
    first_times = np.full(times.size, np.inf) if solver.stationary else times.ravel()
    return solver.answer(TwoTimes(first, second, first_times, gaps.ravel()), solver.at_a_time).reshape(
        *times.shape
    )


def _ordered(t1: Array, t2: Array) -> tuple[Array, Array]:
    """The earlier time, and the gap. Two infinite times are one instant of the long run."""
    first, last = np.minimum(t1, t2), np.maximum(t1, t2)
    return first, np.subtract(last, first, out=np.zeros(first.shape), where=last > first)


def interval_reliability(
    solver: Solver, up: Array, t: Array, duration: Array, reliability: Callable[[Array], Values]
) -> Array:
    # Delays of zero may pass through a down state at time 0 itself, which only `reliability` would see.
    from_the_start = (t == 0) & (not solver.stationary)
    if from_the_start.any() and not any(law.cdf(0) for law in solver.structure.laws):
        from_the_start = np.zeros(t.shape, bool)
    values, later = np.empty(t.shape), ~from_the_start
    answer = _answer(
        solver, InStates(up), StayingIn(up, ~up[solver.structure.target]), t[later], duration[later]
    )
    values[later] = solver.report("interval_reliability", answer.clipped(0, 1), solver.at_a_time)
    if from_the_start.any():
        values[from_the_start] = reliability(duration[from_the_start])
    return values


def joint_availability(solver: Solver, up: Array, t1: Array, t2: Array) -> Array:
    answer = _answer(solver, InStates(up), InStates(up), *_ordered(t1, t2))
    return solver.report("joint_availability", answer.clipped(0, 1), solver.at_a_time)


def product_density(solver: Solver, one: Amounts, other: Amounts, t1: Array, t2: Array) -> Answer:
    answer = Answer.exact(np.zeros(t1.shape))
    for chosen, early, late in ((t1 <= t2, one, other), (t1 > t2, other, one)):
        answer.put(
            chosen, _answer(solver, Transitions(early), Transitions(late), *_ordered(t1[chosen], t2[chosen]))
        )
    return answer
