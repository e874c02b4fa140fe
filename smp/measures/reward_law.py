"""The law of a reward Y(t). The method depends on what is earned.

- *Lumps with a common step*, such as a count: the process is copied for each value of the count, and the law
  is the probability of being in each copy.
- *Two rates*, such as downtime: Y is the lower rate times t, plus the difference times the time D(t) at the
  higher.
- Anything else: the transform of the law is inverted. That is slow to converge near an atom, and then warns.
"""

from abc import abstractmethod
from collections.abc import Callable
from dataclasses import dataclass, replace

import numpy as np

from smp._times import SAME_TIME
from smp._types import Array
from smp.engines.engine import Ability, Engine, Needs, RewardCdf
from smp.errors import SolveError
from smp.graph.selection import Amounts
from smp.measures.reward_range import greatest
from smp.numerics.answer import Accuracy, Answer, distance
from smp.numerics.graphs import reachable
from smp.numerics.indexing import mask_of
from smp.numerics.lattice import ON_LATTICE, common_step
from smp.numerics.quantiles import FLAT_ROUNDING, JUMP_ACCURACY, at_jumps, first_crossing
from smp.solver.question import Question, TimeShift
from smp.solver.solver import Solver
from smp.statespace.derived import counting_to
from smp.statespace.process import Process, side_by_side

# The states in all the copies of a process that counts.
MAX_COUNTING_STATES = 2_000_000
# A count's range is first taken to reach this far, and is then widened by this factor until it is wide
# enough.
FIRST_RANGE, WIDENING = 16, 4
# The values of a count that are tried at once in the search for a quantile. Cost only.
COUNTS_AT_ONCE = 16
# A quantile needs the cdf to this share of the tolerance, times the level's distance from 0 or 1: the slope
# of a cdf in log y is seldom far below that distance.
QUANTILE_SHARE = 0.1
# No cdf is asked for to a smaller share of the tolerance than this, which is near rounding.
LEAST_SHARE = 1e-4
# A count's range is wide enough when it is left with this share of the tolerance.
ESCAPE_SHARE = 1e-4
# Where timing may narrow a reward's range, its ends are sought at this level from 0 and from 1.
NEAR_THE_END = 1e-9

Cdf = Callable[[Array, Accuracy], Answer]  # from (y,) to (y,)


@dataclass(frozen=True, eq=False)
class _LawQuestion(Question):
    """P(Y(t) ≤ y) for (arguments,) of y, or the quantiles at those levels if `inverse`.

    The time may be inf.
    """

    amounts: Amounts
    t: float
    arguments: Array
    inverse: bool

    @abstractmethod
    def law(self, engine: Engine, process: Process) -> RewardCdf: ...

    @abstractmethod
    def quantiles(self, law: RewardCdf, levels: Array, tol: float) -> Answer:
        """For levels between 0 and P(Y < ∞)."""

    def ask(self, engine: Engine, process: Process, accuracy: Accuracy) -> Answer:
        if (
            self.amounts.edges.min(initial=0) < 0
            and self._probability_of_finite(engine, process).value < 1 - NEAR_THE_END
        ):
            raise SolveError(
                "the law of a total is not solved for losses that may go on for ever; give a finite t"
            )
        if not self.inverse:
            law = self.law(engine, process)
            return law.cdf(self.arguments - law.least, accuracy)
        finite = self._probability_of_finite(engine, process)
        answer = Answer.exact(np.full(self.arguments.shape, np.inf))
        answer.error[np.abs(self.arguments - finite.value) <= finite.error] = np.inf
        if (within := self.arguments < finite.value - finite.error).any():
            answer.put(
                within, self.quantiles(self.law(engine, process), self.arguments[within], accuracy.tol)
            )
        return answer

    def _probability_of_finite(self, engine: Engine, process: Process) -> Answer:
        """That of reaching a state from which nothing more can be earned."""
        if np.isfinite(self.t):
            return Answer.exact(1.0)
        jumps = process.jumps
        earns = mask_of(jumps.source[process.on_jumps(self.amounts.edges) != 0], process.size)
        may_earn = reachable(
            jumps.target, jumps.source, earns | (process.on_states(self.amounts.states) != 0)
        )
        return engine.long_run(process, process.dwelling(~may_earn)).reshape()

    def at_other_times(self, shift: TimeShift) -> Question:
        return replace(self, t=float(shift(self.t)))


class _CountLaw(_LawQuestion):
    """The amounts are whole numbers, on edges only."""

    @property
    def needs(self) -> Needs:
        return Needs(Ability.CURVES, np.array([self.t])) if np.isfinite(self.t) else Needs()

    def law(self, engine: Engine, process: Process) -> RewardCdf:
        falls = self.amounts.edges.min() < 0

        def within(bounds: Array, lowest: int, highest: int, accuracy: Accuracy) -> Answer:
            """The cdf, and last the probability of having left the range."""
            if process.size * (highest - lowest) > MAX_COUNTING_STATES:
                raise SolveError(
                    f"the law would follow {highest - lowest:,} values of the count in each of "
                    f"{process.size:,} states, which is too many; use the mean and the variance, or simulate"
                )
            counting, count = counting_to(process, self.amounts.edges.astype(int), lowest, highest)
            outside = (count < lowest) | (count > highest)
            observable = side_by_side(
                [counting.dwelling(mask) for mask in (*(count <= bounds[:, None]), outside)]
            )
            if np.isinf(self.t):
                return engine.long_run(counting, observable).at(0)
            return engine.curve(counting, observable, accuracy)(np.array([self.t])).reshape(-1)

        def cdf(y: Array, accuracy: Accuracy) -> Answer:
            bounds, index = np.unique(np.floor(y + ON_LATTICE * np.abs(y)), return_inverse=True)
            # A count that only rises never comes back from above the last bound, and is seldom that high.
            reach = FIRST_RANGE
            while True:
                highest = reach if falls else int(min(reach, max(bounds[-1], 0)))
                answer = within(np.minimum(bounds, highest), -reach * falls, highest, accuracy)
                escaped = answer.at(-1)
                if not falls and highest >= bounds[-1]:
                    return answer.at(index)
                if escaped.value <= max(ESCAPE_SHARE * accuracy.tol, escaped.error):
                    return Answer(
                        answer.value[index], answer.error[index] + abs(escaped.value) + escaped.error
                    )
                reach *= WIDENING

        return RewardCdf(cdf)

    def quantiles(self, law: RewardCdf, levels: Array, tol: float) -> Answer:
        answers = [self._quantile(law.cdf, level, _needed_for(level, tol)) for level in levels]
        return Answer(*np.array(answers).T.reshape(2, -1))

    def _quantile(self, cdf: Cdf, level: float, accuracy: Accuracy) -> tuple[float, float]:
        """The least whole y with cdf(y) ≥ level, and how far off it may be."""
        threshold = level * (1 - FLAT_ROUNDING)
        low, high = (-FIRST_RANGE if self.amounts.edges.min() < 0 else -1), FIRST_RANGE - 1
        while True:
            candidates = np.unique(np.linspace(low, high, COUNTS_AT_ONCE + 1).astype(int))
            value, error = cdf(candidates.astype(float), accuracy)
            reached = value >= threshold
            if reached[0]:
                low, high = low * WIDENING, low
            elif not reached[-1]:
                low, high = high, (high + 1) * WIDENING
            else:
                first = int(np.argmax(reached))
                low, high = candidates[first - 1], candidates[first]
                if high - low == 1:
                    unclear = np.abs(value - level)[first - 1 : first + 1] <= error[first - 1 : first + 1]
                    tied = error[first] <= FLAT_ROUNDING  # a cdf that is exactly at the level has reached it
                    # If either neighbour is within its error of the level, the result may be off by one.
                    return float(high), float(unclear.any() and not tied)


class _RateLaw(_LawQuestion):
    """The rates are not negative."""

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

    def law(self, engine: Engine, process: Process) -> RewardCdf:
        within_range = engine.reward_law(process, self.amounts, self.t)

        def cdf(y: Array, accuracy: Accuracy) -> Answer:
            answer = Answer.exact(1.0 * (y >= 0))
            if (inside := (y >= 0) & (y < self._greatest * (1 - SAME_TIME))).any():
                answer.put(inside, within_range.cdf(y[inside], accuracy))
            return answer

        atoms = within_range.atoms
        if atoms is not None and np.isfinite(self._greatest):
            atoms = np.append(atoms, self._greatest)
        return RewardCdf(cdf, within_range.least, atoms)

    def quantiles(self, law: RewardCdf, levels: Array, tol: float) -> Answer:
        answer = at_jumps(
            lambda y: law.cdf(y, JUMP_ACCURACY), levels, np.empty(0) if law.atoms is None else law.atoms, tol
        )
        at_zero = law.cdf(np.zeros(1), Accuracy(tol * QUANTILE_SHARE, 1.0)).value
        answer.put(levels <= at_zero * (1 + FLAT_ROUNDING), Answer.exact(0.0))
        if (left := np.isinf(answer.error)).any():
            accuracy = _needed_for(levels[left], tol)
            # The amounts have been scaled to about 1.
            guess = self._greatest / 2 if np.isfinite(self._greatest) else 1 - law.least
            crossings = first_crossing(
                lambda y: law.cdf(y, accuracy),
                levels[left],
                np.full(left.sum(), guess),
                tol,
                may_jump=law.atoms is None,
            )
            answer.put(left, crossings)
        return answer.plus(Answer.exact(law.least))


def _needed_for(levels: Array | float, tol: float) -> Accuracy:
    """The accuracy of the cdf for quantiles at some levels."""
    nearest_end = float(np.min(np.minimum(levels, 1 - levels)))
    return Accuracy(tol * max(QUANTILE_SHARE * nearest_end, LEAST_SHARE), 1.0)


def reward_quantiles(solver: Solver, amounts: Amounts, levels: Array, t: float) -> Answer:
    """At (levels,). Those at 0 and 1 are the ends of the range."""
    start, negated = solver.declaration.start > 0, Amounts(-amounts.states, -amounts.edges)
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
    step = common_step(np.unique(np.abs(lumps[lumps != 0]))) if lumps.any() and not rates.any() else None
    kind: type[_LawQuestion]
    if step is not None:
        kind, unit, simpler = _CountLaw, step, Amounts(rates, np.rint(lumps / step))
    elif not 0 < t < np.inf and (lumps < 0).any():
        raise SolveError(
            "the law of a total is not solved for losses beside other amounts; give a finite t > 0"
        )
    else:
        unit = max(rates.max(), np.abs(lumps).max(initial=0)) or 1.0
        kind, simpler = _RateLaw, Amounts(rates / unit, lumps / unit)
        if not (lumps.any() or rates.any()):  # nothing is random
            return Answer.exact(
                np.full(arguments.shape, offset)
                if inverse
                else 1.0 * (arguments >= offset - SAME_TIME * abs(offset))
            )
    if inverse:
        value, error = solver.answer(kind(simpler, t, arguments, True), solver.relative)
        return Answer(offset + unit * value, unit * error)
    above = np.where(np.abs(arguments - offset) <= SAME_TIME * abs(offset), 0, arguments - offset)
    answer = Answer.exact(1.0 * (above > 0))
    if (finite := np.isfinite(above)).any():
        answer.put(finite, solver.answer(kind(simpler, t, above[finite] / unit, False), solver.at_a_time))
    return answer
