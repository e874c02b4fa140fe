"""A question about what follows a time, from the law of the state and the ages then."""

from dataclasses import dataclass, replace

import numpy as np

from smp.engines.engine import Ability, Engine, Needs
from smp.graph.selection import Amounts
from smp.numerics.answer import Accuracy, Answer, distance
from smp.solver.question import Question, TimeShift
from smp.statespace.process import Process

# The law at that time is found to this share of the tolerance, as the errors of its states add up.
START_TOLERANCE_SHARE = 1e-2


@dataclass(frozen=True, eq=False)
class After(Question):
    """The time counts from the declared start. It is inf for the equilibrium."""

    question: Question
    time: float
    tol: float  # the model's

    depends_on_ages = False  # it makes its own

    def ask(self, engine: Engine, process: Process, accuracy: Accuracy) -> Answer:
        if not self.time:
            return self.question.ask(engine, process, accuracy)
        if np.isinf(self.time):
            return self.question.ask(engine, engine.in_equilibrium(process), accuracy)
        aim = Accuracy(START_TOLERANCE_SHARE * self.tol, 1.0)
        # An answer may rest on a state that is rare at that time, whose probability then needs its digits.
        for each in (aim, aim._replace(digits=aim.tol)):
            start, error, disturbed = engine.after(process, self.time, each)
            answer = best = self.question.ask(engine, start, accuracy).loosened(error)
            if disturbed is not None:
                change = distance(best.value, self.question.ask(engine, disturbed, accuracy).value)
                answer = Answer(best.value, best.error + change)
            if not (accuracy.missed(answer) & ~accuracy.missed(best)).any():
                break
        return answer

    @property
    def needs(self) -> Needs:
        needs = self.question.needs
        if np.isinf(self.time):
            return needs._replace(abilities=needs.abilities | Ability.EQUILIBRIUM)
        abilities = needs.abilities | Ability.CURVES | Ability.AFTER
        return needs._replace(abilities=abilities, times=np.append(needs.times, self.time))

    @property
    def rewards(self) -> tuple[Amounts, ...]:
        return self.question.rewards

    @property
    def highest_moment(self) -> int:
        return self.question.highest_moment + bool(np.isinf(self.time))

    def followed(self, process: Process) -> Process:
        return self.question.followed(process)

    def proof_of_infinity(self) -> Question | None:
        proof = self.question.proof_of_infinity()
        return proof and replace(self, question=proof)

    def at_other_times(self, shift: TimeShift) -> Question:
        question = self.question.at_other_times(shift) or self.question
        return replace(self, question=question, time=float(shift(self.time)))
