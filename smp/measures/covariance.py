"""Second moments of rewards. Split the product of two by which was earned first:

    E[Y(t) Z(t)] = E ∫∫_{u<v} dY(u) dZ(v) + E ∫∫_{u<v} dZ(u) dY(v) + E Σ_jumps ΔY ΔZ.

Each double integral is the mean of one reward in the process that the other has `layered`. With discounts α
and β the first has the weight exp(−αu − βv), so the first layer is discounted at α + β and the second at β.

A reward's average rate is taken off first. That shifts it by a constant, and keeps its variance from
drowning in its squared mean.
"""

from dataclasses import dataclass, replace
from typing import NamedTuple

import numpy as np

from smp._types import Array, Sparse
from smp.engines.engine import Ability, Engine, Needs
from smp.errors import ModelError
from smp.graph.selection import Amounts
from smp.numerics.answer import Accuracy, Answer
from smp.numerics.linear.lu_gmres import SOLUTION_ROUNDING
from smp.solver.question import Question, TimeShift
from smp.statespace.derived import discounted, layered
from smp.statespace.process import Process
from smp.statespace.quantities import Earnings

# A variance that grows without bound grows at least as 1 / discount. It is tried at these shares of the
# model's slowest rate.
TRIAL_DISCOUNTS = (1e-3, 1e-6)


class Earning(NamedTuple):
    amounts: Amounts
    discount: float

    def observe(self, process: Process) -> tuple[Process, Sparse]:
        return Earnings((self.amounts,), self.discount).observe(process)

    def gross(self) -> "Earning":
        """With its losses counted as gains."""
        return self._replace(amounts=self.amounts.gross())

    def less(self, rate: float) -> "Earning":
        return self._replace(amounts=self.amounts._replace(states=self.amounts.states - rate))

    def duration(self, time: Array | float) -> Array | float:
        """What a rate of 1 earns by a time."""
        return -np.expm1(-self.discount * time) / self.discount if self.discount else time


Pair = tuple[Earning, ...]  # for a variance it has one member


def _halves(process: Process, pair: Pair) -> list[tuple[Process, Sparse]]:
    """For each order of the two: the process, and the observable for its integral and half of the sum."""
    halves = []
    for first, second in zip(pair, reversed(pair), strict=True):
        rates = np.array([first.discount + second.discount, second.discount])
        both = discounted(layered(process, first.amounts), rates)
        together = first.amounts.lumps_times(second.amounts)
        both = both.for_earning(second.amounts).for_earning(together)
        halves.append((both, both.earning(second.amounts, layer=1) + both.earning(together) / 2))
    return halves


def _combined(halves: list[Answer], means: list[Answer]) -> Answer:
    return halves[0].plus(halves[-1]).minus(means[0].times(means[-1]))


@dataclass(frozen=True, eq=False)
class _OfPair(Question):
    pair: Pair

    @property
    def rewards(self) -> tuple[Amounts, ...]:
        return tuple(each.amounts for each in self.pair)


@dataclass(frozen=True, eq=False)
class Covariance(_OfPair):
    """At (times,), which are finite."""

    times: Array

    @property
    def needs(self) -> Needs:
        return Needs(Ability.CURVES, self.times)

    def at_other_times(self, shift: TimeShift) -> Question:
        return replace(self, times=shift(self.times))

    def ask(self, engine: Engine, process: Process, accuracy: Accuracy) -> Answer:
        answer, pending = Answer.unknown(self.times.shape), np.arange(len(self.times))
        # The two halves and the product of the means each get a share of the tolerance, with some to spare.
        aim = accuracy.tightened(8)
        while len(pending):
            times = self.times[pending]
            last = times.max()
            centred = tuple(each.less(_average_rate(engine, process, each, last)) for each in self.pair)
            halves = [
                engine.curve(*half, aim, integral=True)(times).reshape(-1)
                for half in _halves(process, centred)
            ]
            means = [
                engine.curve(*each.observe(process), aim, integral=True)(times).reshape(-1)
                for each in centred
            ]
            value, error = _combined(halves, means)
            # The centred gains and losses still cancel, within the solution.
            gross = max(_average_rate(engine, process, each.gross(), last) for each in centred)
            rounding = SOLUTION_ROUNDING * gross * centred[0].duration(times) * np.sqrt(1 + np.abs(value))
            answer.improve(pending, Answer(value, error + rounding))
            # The rate that suits the last time may not suit a much earlier one, which is solved again.
            pending = np.flatnonzero(accuracy.missed(answer) & (self.times < last / 4))
        return answer


def _average_rate(engine: Engine, process: Process, earning: Earning, time: float) -> float:
    # It need only be rough: what is left of the mean is taken off again, exactly.
    curve = engine.curve(*earning.observe(process), Accuracy(1e-6, 1.0), integral=True)
    mean = curve(np.array([time])).value.item()
    return float(mean / (earning.duration(time) or 1))


@dataclass(frozen=True, eq=False)
class CovarianceOfTotals(_OfPair):
    @property
    def needs(self) -> Needs:
        return Needs(Ability.ANY_TOTAL)

    @property
    def highest_moment(self) -> int:
        return 2

    def ask(self, engine: Engine, process: Process, accuracy: Accuracy) -> Answer:
        if all(np.isfinite(engine.total(*each.gross().observe(process)).value) for each in self.pair):
            answer = _of_finite_totals(engine, process, self.pair)
            if np.isfinite(answer.value) or len(self.pair) == 1:
                return answer
        if len(self.pair) > 1:
            raise ModelError(
                "these totals have no covariance, as one is infinite or heavy-tailed; give a finite t"
            )
        if not _Growth(self.pair).ask(engine, process, accuracy).value > 0:
            raise ModelError(
                "the earning never stops, yet its variance is bounded and need not settle; give a finite t"
            )
        return Answer.exact(np.inf)

    def proof_of_infinity(self) -> Question:
        return _Growth(self.pair)


def _of_finite_totals(engine: Engine, process: Process, pair: Pair) -> Answer:
    # With no discount the total of a constant rate would be infinite, and nothing can be taken off.
    centred = tuple(
        each.less(each.discount * engine.total(*each.observe(process)).value.item()) for each in pair
    )
    halves = [engine.total(*half).reshape() for half in _halves(process, centred)]
    if any(np.isinf(half.value) for half in halves):
        return Answer.exact(np.inf)
    return _combined(halves, [engine.total(*each.observe(process)).reshape() for each in centred])


@dataclass(frozen=True, eq=False)
class _Growth(_OfPair):
    """1 if the variance of one reward grows without bound, and otherwise 0."""

    def ask(self, engine: Engine, process: Process, accuracy: Accuracy) -> Answer:
        slowest = engine.time_scale(process)
        early, late = (
            _of_finite_totals(engine, process, (self.pair[0]._replace(discount=share / slowest),))
            for share in TRIAL_DISCOUNTS
        )
        gross = self.pair[0].gross()._replace(discount=TRIAL_DISCOUNTS[1] / slowest)
        # Growth by a tiny share of the squared mean, over the model's slowest time, is rounding.
        rounding = 1e-13 * TRIAL_DISCOUNTS[1] * engine.total(*gross.observe(process)).value.item() ** 2
        # A tenth of the growth that the discounts should make is taken for proof.
        grows = late.value - late.error - rounding > 100 * (abs(early.value) + early.error)
        return Answer.exact(1.0 * grows)
