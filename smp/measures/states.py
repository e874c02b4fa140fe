"""Where the process is, for how long, and how old its clocks are there."""

from contextlib import suppress
from dataclasses import dataclass, replace

import numpy as np
from scipy import sparse

from smp._types import Array
from smp.engines.engine import Ability, Engine, HeldClock, Needs
from smp.errors import SolveError
from smp.measures.expectations import Total, integrals, probabilities, scaled
from smp.numerics.answer import Accuracy, Answer
from smp.solver.question import Question, TimeShift
from smp.solver.solver import Solver
from smp.statespace.process import Process
from smp.statespace.quantities import InEachState, InStates, StayingIn
from smp.statespace.variants import forgetful


def probability(solver: Solver, name: str, states: Array, times: Array, rare: bool = False) -> Array:
    accuracy = solver.rare if rare else solver.at_a_time
    return probabilities(solver, name, InStates(states), times, accuracy)[..., 0]


def state_probabilities(solver: Solver, times: Array) -> Array:
    return probabilities(
        solver, "state_probabilities", InEachState(solver.structure.size), times, solver.at_a_time
    )


def occupancy(solver: Solver, times: Array) -> Array:
    spent = integrals(solver, "occupancy", InEachState(solver.structure.size), times)
    return np.asarray(np.minimum(spent, times[..., None]))  # the true value is no more, so this only helps


def mean_sojourn(solver: Solver) -> Array:
    """The time to the first transition from each state, in a copy of the model that carries no clock."""
    structure = solver.structure
    declaration = replace(solver.declaration, structure=forgetful(structure))
    from_each = Solver(declaration, solver.tol, sparse.eye_array(structure.size), executor=solver.executor)
    first_stay = StayingIn(np.ones(structure.size, bool), structure.live)
    return from_each.value("mean_sojourn", Total(first_stay), solver.relative)[:, 0]


def age_density(solver: Solver, state: int, clock: int, age: Array, t: Array) -> Array:
    law = solver.structure.law_of(clock)
    t = solver.since_the_start(t)
    possible = np.isfinite(age) & (age <= t)
    values = np.zeros(age.shape)
    if not possible.any():
        return values
    if law.never:
        raise SolveError("the age of a clock that may never end is not solved; use simulate")
    held = HeldClock(solver.structure, state, clock, clock in solver.declaration.ages)
    aim = scaled(solver.at_a_time, np.array([law.mesh.scale]), -1)
    answer = solver.answer(_AgeDensity(held, age[possible], t[possible]), aim)
    values[possible] = solver.report("age_density", answer.clipped(0, np.inf), solver.at_a_time)
    return values


@dataclass(frozen=True, eq=False)
class _AgeDensity(Question):
    """For (pairs,) of an age and a time."""

    held: HeldClock
    ages: Array
    times: Array

    depends_on_ages = False  # its times count from the declared start

    @property
    def needs(self) -> Needs:
        return Needs(Ability.CURVES | Ability.AGE_DENSITY, self.times - self.ages, clock=self.held.clock)

    def at_other_times(self, shift: TimeShift) -> Question:
        return replace(self, ages=shift(self.ages), times=shift(self.times))

    def ask(self, engine: Engine, process: Process, accuracy: Accuracy) -> Answer:
        return engine.age_density(process, self.held, self.ages, self.times, accuracy)


class _HasEquilibrium(Question):
    depends_on_ages = False

    @property
    def needs(self) -> Needs:
        return Needs(Ability.EQUILIBRIUM)

    def ask(self, engine: Engine, process: Process, accuracy: Accuracy) -> Answer:
        with suppress(SolveError):  # a limit matters only to the questions that meet it
            engine.in_equilibrium(process)
        return Answer.exact(0.0)


def require_equilibrium(solver: Solver) -> None:
    """Raise `ModelError` if a recurring stay has an infinite mean, which takes a heavy tail."""
    if any(law.phases is None and law.ends and law.mesh.endless for law in solver.structure.laws):
        solver.answer(_HasEquilibrium(), solver.relative)
