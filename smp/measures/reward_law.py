"""The law of a reward Y(t). The method depends on what is earned.

- *Lumps alone*, such as a count: see `count_law`.
- *Two rates*, such as downtime: Y is the lower rate times t, plus the difference times the time D(t) at the
  higher.
- Anything else: the transform of the law is inverted. That is slow to converge near an atom, and then warns.
"""

from collections.abc import Callable
from contextlib import suppress
from dataclasses import dataclass, replace
from typing import NamedTuple

import numpy as np

from smp._times import SAME_TIME
from smp._types import Array, Sparse
from smp.engines.engine import Ability, Engine, Needs, RewardCdf
from smp.errors import SolveError
from smp.graph.selection import Amounts
from smp.measures.count_law import CountLaw, TooManyTotals
from smp.measures.expectations import AtTimes, LongRunRate
from smp.measures.reward_range import greatest
from smp.numerics.answer import Accuracy, Answer, distance
from smp.numerics.indexing import mask_of
from smp.numerics.lattice import common_step
from smp.numerics.quantiles import FLAT_ROUNDING, JUMP_ACCURACY, at_jumps, first_crossing
from smp.solver.question import Question, TimeShift
from smp.solver.solver import Solver
from smp.statespace.process import Process
from smp.statespace.quantities import Earnings

# A quantile needs the cdf to this share of the tolerance, times the level's distance from 0 or 1: the slope
# of a cdf in log y is seldom far below that distance.
QUANTILE_SHARE = 0.1
# No cdf is asked for to a smaller share of the tolerance than this, which is near rounding.
LEAST_SHARE = 1e-4
# Where timing may narrow a reward's range, its ends are sought at this level from 0 and from 1.
NEAR_THE_END = 1e-9


class _DoneEarning(NamedTuple):
    """Being where nothing more can be earned."""

    amounts: Amounts

    def observe(self, process: Process) -> tuple[Process, Sparse]:
        jumps = process.jumps
        earns = mask_of(jumps.source[process.on_jumps(self.amounts.edges) != 0], process.size)
        earns |= process.on_states(self.amounts.states) != 0
        return process, process.dwelling(~process.leading_to(earns))


@dataclass(frozen=True, eq=False)
class _RateLaw(Question):
    """P(Y(t) ≤ y) for (arguments,) of y, or the quantiles at those levels if `inverse`.

    No rate is negative, and the largest amount is about 1. The time may be inf.
    """

    amounts: Amounts
    t: float
    arguments: Array
    inverse: bool
    typical: float = 1.0  # a value of Y, from which a quantile is sought

    def ask(self, engine: Engine, process: Process, accuracy: Accuracy) -> Answer:
        law = self._law(engine, process)
        if self.inverse:
            return self._quantiles(law, self.arguments, accuracy.tol)
        return law.cdf(self.arguments - law.least, accuracy)

    @property
    def _is_time_in_states(self) -> bool:
        return not self.amounts.edges.any() and bool(np.isin(self.amounts.states, (0, 1)).all())

    @property
    def _greatest(self) -> float:
        return np.inf if self.amounts.edges.any() else self.amounts.states.max() * self.t

    @property
    def needs(self) -> Needs:
        # A small amount is earned in a short time, and so is the last of a large one.
        amounts = np.empty(0) if self.inverse else self.arguments[self.arguments > 0]
        if not self._is_time_in_states:
            return Needs(Ability.REWARD_LAW, np.append(self.t, amounts))
        left = self.t - amounts
        return Needs(Ability.TIME_IN_STATES, np.concatenate([[self.t], amounts, left[left > 0]]))

    def at_other_times(self, shift: TimeShift) -> Question:
        return replace(
            self, t=float(shift(self.t)), arguments=self.arguments if self.inverse else shift(self.arguments)
        )

    def _law(self, engine: Engine, process: Process) -> RewardCdf:
        within_range = engine.reward_law(process, self.amounts, self.t)

        def cdf(y: Array, accuracy: Accuracy) -> Answer:
            answer = Answer.exact(1.0 * (y >= 0))
            if (inside := (y >= 0) & (y < self._greatest * (1 - SAME_TIME))).any():
                answer.put(inside, within_range.cdf(y[inside], accuracy))
            return answer

        return within_range._replace(cdf=cdf)

    def _quantiles(self, law: RewardCdf, levels: Array, tol: float) -> Answer:
        """For levels between 0 and P(Y < ∞)."""

        def roughly(y: Array) -> Answer:
            return law.cdf(y, JUMP_ACCURACY)

        typical = self.typical - law.least
        atoms = None
        if law.atoms is not None:
            low, high = self._bracket(roughly, levels)
            atoms = law.atoms(low, high)
        if atoms is not None and high == self._greatest:
            atoms = np.append(atoms, high)
        answer = at_jumps(roughly, levels, np.empty(0) if atoms is None else atoms, tol)
        if np.isinf(answer.error).any():
            at_zero = law.cdf(np.zeros(1), Accuracy(tol * QUANTILE_SHARE, 1.0)).value
            answer.put(levels <= at_zero * (1 + FLAT_ROUNDING), Answer.exact(0.0))
        if (left := np.isinf(answer.error)).any():
            nearest_end = np.minimum(levels, 1 - levels)[left].min()
            accuracy = Accuracy(tol * max(QUANTILE_SHARE * nearest_end, LEAST_SHARE), 1.0)
            guesses = np.full(left.sum(), typical)
            crossings = first_crossing(
                lambda y: law.cdf(y, accuracy), levels[left], guesses, tol, atoms is None
            )
            answer.put(left, crossings)
        return answer.plus(Answer.exact(law.least))

    def _bracket(self, cdf: Callable[[Array], Answer], levels: Array) -> tuple[float, float]:
        """A range about the typical value that holds the quantiles. Far from there the cdf is dear."""
        width = min(self.typical, self._greatest - self.typical) or self.typical
        while True:
            low, high = max(self.typical - width, 0), min(self.typical + width, self._greatest)
            value, error = cdf(np.array([low, high]))
            if (not low or value[0] - error[0] < levels.min()) and not value[1] + error[1] < levels.max():
                return low, high
            width *= 2


def reward_quantiles(solver: Solver, amounts: Amounts, levels: Array, t: float) -> Answer:
    """At (levels,). Those at 0 and 1 are the ends of the range."""
    start, negated = solver.declaration.start > 0, Amounts(-amounts.states, -amounts.edges)
    if solver.has_run:
        start = solver.structure.reachable(start, solver.structure.live)
    low, high = (greatest(solver.structure, start, each, t) for each in (negated, amounts))
    bounds = np.where(levels == 0, 0.0 - low.value, high.value)
    at_an_end = (levels == 0) | (levels == 1)
    answer = Answer.exact(bounds.copy())
    solved = ~at_an_end | ~np.where(levels == 0, low.is_sharp, high.is_sharp) | solver.stationary
    if solved.any():
        inner = np.where(at_an_end, np.clip(levels, NEAR_THE_END, 1 - NEAR_THE_END), levels)
        answer.put(solved, reward_law(solver, amounts, inner[solved], t, inverse=True))
    # Such an end lies between that quantile and the bound.
    return Answer(answer.value, answer.error + np.where(at_an_end, distance(answer.value, bounds), 0))


def reward_law(solver: Solver, amounts: Amounts, arguments: Array, t: float, inverse: bool = False) -> Answer:
    """P(Y(t) ≤ y) at (arguments,) of y, or the quantiles at those levels if `inverse`."""
    structure = solver.structure
    reached = structure.reachable(solver.declaration.start > 0, structure.live)
    lumps = amounts.edges * (structure.live & reached[structure.source])
    if not t:  # only delays of zero can earn
        lumps = lumps * any(law.cdf(0) for law in structure.laws)
    least_rate = amounts.states[reached].min()
    if np.isinf(t) and least_rate < 0:
        raise SolveError("the law of a total is not solved for negative rates; give a finite t, or simulate")
    # Y is an offset, plus a unit times a simpler reward.
    offset_rate = least_rate if np.isfinite(t) else 0.0
    offset, rates = (
        offset_rate * t if offset_rate else 0.0,
        (amounts.states - offset_rate) * reached * (t > 0),
    )
    simpler = Amounts(rates, lumps)
    if not (lumps.any() or rates.any()):  # nothing is random
        if inverse:
            return Answer.exact(np.full(arguments.shape, offset))
        return Answer.exact(1.0 * (arguments >= offset - SAME_TIME * abs(offset)))
    finite = Answer.exact(1.0)  # P(Y < ∞)
    if np.isinf(t) and (inverse or (lumps < 0).any()):
        finite = solver.answer(LongRunRate(_DoneEarning(simpler)), solver.relative).reshape()
        if structure.varying:  # a rate may die away, and so end the earning where the graph does not
            finite = finite._replace(error=finite.error + abs(1 - finite.value))
    if (lumps < 0).any() and finite.value < 1 - NEAR_THE_END:
        raise SolveError(
            "the law of a total is not solved for losses that may go on for ever; give a finite t"
        )
    if inverse:
        answer = Answer.exact(np.full(arguments.shape, np.inf))
        answer.error[np.abs(arguments - finite.value) <= finite.error] = np.inf
        if (within := arguments < finite.value - finite.error).any():
            answer.put(
                within, _solved(solver, simpler, arguments[within], t, True).plus(Answer.exact(offset))
            )
        return answer
    above = np.where(np.abs(arguments - offset) <= SAME_TIME * abs(offset), 0, arguments - offset)
    answer = Answer.exact(1.0 * (above > 0))
    if (within := np.isfinite(above)).any():
        answer.put(within, _solved(solver, simpler, above[within], t, False))
    return answer


def _solved(solver: Solver, amounts: Amounts, arguments: Array, t: float, inverse: bool) -> Answer:
    """As `reward_law`, for rates that are not negative, at finite amounts or levels below P(Y < ∞)."""
    rates, lumps = amounts.states, amounts.edges
    has_losses = bool((lumps < 0).any())
    if not rates.any():
        has_step = common_step(np.unique(np.abs(lumps[lumps != 0]))) is not None
        # With no common step, several sizes of lump make so many totals that their law is nearly smooth.
        with suppress(*() if has_step else (TooManyTotals,)):
            if has_step or not has_losses:
                law = CountLaw(solver, lumps, t)
                if inverse:
                    return Answer(*np.transpose([law.quantile(level) for level in arguments.tolist()]))
                return law.cdf(arguments, solver.at_a_time)
    if has_losses and not 0 < t < np.inf:
        raise SolveError(
            "the law of a total is not solved for losses beside other amounts; give a finite t > 0"
        )
    unit = max(rates.max(), np.abs(lumps).max(initial=0))
    scaled = Amounts(rates / unit, lumps / unit)
    if not inverse:
        return solver.answer(_RateLaw(scaled, t, arguments / unit, False), solver.at_a_time)
    typical = 1.0
    if np.isfinite(t) and not has_losses:
        mean = solver.answer(AtTimes(Earnings((scaled,)), np.array([t]), integral=True), JUMP_ACCURACY)
        typical = float(np.clip(mean.value.item(), NEAR_THE_END * t, np.inf if lumps.any() else t))
    return solver.answer(_RateLaw(scaled, t, arguments, True, typical), solver.relative).times(unit)
