"""Two-time measures: an event at one time, and a quantity a gap later."""

from collections.abc import Callable
from dataclasses import dataclass, replace

import numpy as np

from smp._types import Array, Values
from smp.engines.engine import Ability, Engine, Needs
from smp.graph.selection import Amounts
from smp.numerics.answer import Accuracy, Answer
from smp.solver.question import Question, TimeShift
from smp.solver.solver import Solver
from smp.statespace.process import Process
from smp.statespace.quantities import InStates, Quantity, StayingIn, Transitions


@dataclass(frozen=True, eq=False)
class TwoTimes(Question):
    """For (pairs,) of a first time and a gap."""

    first: InStates | Transitions
    second: Quantity
    times: Array
    gaps: Array

    depends_on_ages = False  # its first times count from the declared start

    @property
    def needs(self) -> Needs:
        times = np.append(self.times, self.gaps)
        return Needs(Ability.CURVES | Ability.TWO_TIMES, times, first_times=len(np.unique(self.times)))

    def at_other_times(self, shift: TimeShift) -> Question:
        return replace(self, times=shift(self.times), gaps=shift(self.gaps))

    def ask(self, engine: Engine, process: Process, accuracy: Accuracy) -> Answer:
        return engine.two_times(process, self.first, self.second, self.times, self.gaps, accuracy)


def _answer(
    solver: Solver, first: InStates | Transitions, second: Quantity, times: Array, gaps: Array
) -> Answer:
    if not times.size:
        return Answer.exact(np.zeros(times.shape))
    first_times = solver.since_the_start(times.ravel())
    question = TwoTimes(first, second, first_times, gaps.ravel())
    return solver.answer(question, solver.at_a_time).reshape(*times.shape)


def _ordered(t1: Array, t2: Array) -> tuple[Array, Array]:
    """The earlier time, and the gap. Two infinite times are one instant of the long run."""
    first, last = np.minimum(t1, t2), np.maximum(t1, t2)
    return first, np.subtract(last, first, out=np.zeros(first.shape), where=last > first)


def interval_reliability(
    solver: Solver, up: Array, t: Array, duration: Array, reliability: Callable[[Array], Values]
) -> Array:
    # Delays of zero may pass through a down state at time 0 itself, which only `reliability` would see.
    from_the_start = (t == 0) & (not solver.has_run)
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
