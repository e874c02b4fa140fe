"""Measures of a system that is up in some states and down in the others."""

from dataclasses import dataclass

import numpy as np

from smp._types import Array
from smp.engines.engine import Engine
from smp.errors import ModelError
from smp.graph import Structure
from smp.graph.selection import Amounts
from smp.measures.expectations import LongRunRate
from smp.numerics.answer import Accuracy, Answer
from smp.solver.question import Question
from smp.solver.solver import Solver
from smp.statespace.process import Process
from smp.statespace.quantities import Earnings


def crossings(structure: Structure, before: Array, after: Array) -> Amounts:
    """One for each edge from some states into others."""
    return Amounts(np.zeros(structure.size), 1.0 * (before[structure.source] & after[structure.target]))


@dataclass(frozen=True, eq=False)
class _MeanStay(Question):
    """The long-run share of time in some states, over the rate of leaving them."""

    name: str
    time_in: Amounts
    exits: Amounts

    depends_on_ages = False

    def ask(self, engine: Engine, process: Process, accuracy: Accuracy) -> Answer:
        _, observable = Earnings((self.time_in, self.exits)).observe(process)
        rates = engine.long_run(process, observable).at(0)
        if not rates.value.any():  # both are 0 if the other states have an infinite mean stay
            rates = engine.per_endless_cycle(process, observable)
        if not rates.value.any():
            raise ModelError(
                f"{self.name} is a long-run mean, but in the long run the model is never in those states; "
                "for a single stay use mttf or first_passage"
            )
        return rates.at(0).over(rates.at(1))

    def proof_of_infinity(self) -> Question:
        return LongRunRate(Earnings((self.time_in,)))


def mean_stay(solver: Solver, name: str, states: Array) -> float:
    structure = solver.structure
    time_in = Amounts(1.0 * states, np.zeros(len(structure.rate)))
    question = _MeanStay(name, time_in, crossings(structure, states, ~states))
    answer = solver.answer(question, solver.relative).clipped(0, np.inf)
    return float(solver.report(name, answer, solver.relative))
