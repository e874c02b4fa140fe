"""How fast the variance of a reward grows in the long run: the constant of the central limit theorem."""

from dataclasses import dataclass

import numpy as np

from smp.engines.engine import Ability, Engine, Needs
from smp.errors import SolveError
from smp.graph.selection import Amounts
from smp.measures.covariance import Pair
from smp.measures.expectations import LongRunRate
from smp.numerics.answer import LEAST_NET_SHARE, UNSETTLED, Accuracy, Answer
from smp.solver.question import Question
from smp.solver.solver import Solver
from smp.statespace.process import Process
from smp.statespace.quantities import Earnings


def _centred(engine: Engine, process: Process, amounts: Amounts) -> Amounts:
    """Less its long-run rate. The nearest rate of a state goes first, so that a tiny difference is exact."""

    def rate(amounts: Amounts) -> Answer:
        both = engine.long_run(*Earnings((amounts.signed(1), amounts.signed(-1))).observe(process))
        return both.at((0, 0)).minus(both.at((0, 1)))

    nearest = amounts.states[np.argmin(np.abs(amounts.states - rate(amounts).value))]
    shifted = amounts._replace(states=amounts.states - nearest)
    rest, error = rate(shifted)
    return shifted if abs(rest) <= error < np.inf else shifted._replace(states=shifted.states - rest)


@dataclass(frozen=True, eq=False)
class _VarianceRate(Question):
    rewards: tuple[Amounts, ...] = ()  # one for a variance

    depends_on_ages = False

    @property
    def needs(self) -> Needs:
        return Needs(Ability.VARIANCE_RATE)

    @property
    def highest_moment(self) -> int:
        return 2

    def ask(self, engine: Engine, process: Process, accuracy: Accuracy) -> Answer:
        return engine.variance_rate(process, tuple(_centred(engine, process, each) for each in self.rewards))


def _natural_size(solver: Solver, rewards: tuple[Amounts, ...]) -> float:
    """The rate of transitions, times what each reward earns off its long-run rate from one to the next."""
    structure, rough = solver.structure, Accuracy(UNSETTLED)

    def rates(*parts: Amounts) -> list[float]:
        return list(solver.answer(LongRunRate(Earnings(parts)), rough).value[0])

    centred = (each._replace(states=each.states - rates(each)[0]).gross() for each in rewards)
    transitions, *gross = rates(Amounts(np.zeros(structure.size), 1.0 * structure.live), *centred)
    return gross[0] * gross[-1] / transitions if transitions > 0 else 0.0


def variance_rate(solver: Solver, pair: Pair) -> float:
    lasting = tuple(each.amounts for each in pair if not each.discount)
    if solver.structure.varying or any(each.amounts.varying for each in pair):
        raise SolveError("the variance rate is not solved for rates that vary; ask for var at a finite t")
    if not lasting:
        return 0.0
    # Its terms may cancel, as they do wholly if the earning is periodic.
    accuracy = Accuracy(solver.tol, LEAST_NET_SHARE * _natural_size(solver, lasting))
    answer = solver.answer(_VarianceRate(lasting), accuracy)
    if len(lasting) < len(pair):  # a bounded variance, beside one that grows as t
        if np.isinf(answer.value):
            raise SolveError("the covariance rate of a discounted reward is not solved here; give cov a t")
        return 0.0
    if abs(answer.value) <= answer.error <= accuracy.allowed(answer.value) / 2:
        return 0.0
    name = "the variance rate" if len(pair) == 1 else "the covariance rate"
    return float(solver.report(name, answer.clipped(0, np.inf) if len(pair) == 1 else answer, accuracy))
