"""Howard's policy iteration, with any number of closed classes (Puterman, *Markov Decision Processes*, 11.5).

A policy picks one row of P, with its mean duration τ and reward r, in each state. Its gain g and its relative
values h solve

    (P − I) g = 0,        r − g τ + (P − I) h = 0.

A row that makes the first left side positive is better. Failing any, so is one that keeps it 0 and makes the
second positive. A total is the h of a policy whose closed classes earn nothing.

Where failures are rare, neighbouring values agree in more digits than a float has, and yet their differences
decide. So (P − I) x is always formed as Σ P_ij (x_j − x_i), and x is held as the sum of two floats.
"""

from contextlib import suppress
from functools import cached_property
from typing import NamedTuple

import numpy as np

from smp._progress import heartbeat
from smp._types import Array
from smp.errors import SolveError
from smp.numerics.answer import LEAST_NET_SHARE, Answer, distance
from smp.numerics.graphs import components, reachable
from smp.numerics.indexing import mask_of, sum_by
from smp.numerics.linear.system import LinearSystem
from smp.numerics.piecewise import EPS

# A row must gain this share of its terms' sizes to count as better. Less could be their rounding.
LEAST_IMPROVEMENT = 64 * EPS
# A pin will do if no state is left more than this many times as often. Each factor of ten costs a digit.
MOST_VISITS = 100
# Otherwise, a walk that is lost with this chance at each step shows where a closed class is busy.
WALK_LOSS = 1e-7
# Many policies are solved, so the states are eliminated only within this many multiplications. Cost only.
MAX_POLICY_WORK = 5e8
# Each policy is improved by up to this many times as many sweeps as the one before. Cost only.
SWEEP_GROWTH = 3
# A row's equation is known to this share of its terms at best, under any policy.
ROW_ROUNDING = 1e-12
# Breaking ties may cost this share of the tolerance.
TIE_SHARE = 1 / 2


class DecisionProcess(NamedTuple):
    """The reward is to be made as large as possible."""

    state: Array  # (rows,), in rising order
    row: Array  # (entries,) of P off its diagonal, which the row sums of 1 stand in for
    col: Array
    chance: Answer
    left_out: Array  # (rows,), as are the rest: a bound on the entries that were taken for 0
    duration: Answer
    reward: Answer
    gross: Array  # the gains plus the losses
    is_cut: Array  # whether the duration and the reward leave out the start of a stay that never ends

    def first(self, marked: Array) -> Array:
        """The first marked row of each state, or −1."""
        first = np.full(self.state[-1] + 1, -1)
        rows = np.flatnonzero(marked)[::-1]
        first[self.state[rows]] = rows
        return first


class TimeStandsStill(Exception):
    """Some states can be left only for one another, in no time. It `pays` if a policy gains by that."""

    def __init__(self, states: Array, pays: bool) -> None:
        self.states, self.pays = states, pays


class _Split(NamedTuple):
    """Values by state, each as a float and the correction to it."""

    high: Array
    low: Array
    noise: Array  # of their sum, apart from what neighbours share


class Evaluation:
    """One policy, which has these (states,) rows. Each closed class is *pinned* at a busy state.

    If eliminating an earlier policy's states would have filled in, `iterate` spares finding that out again.
    """

    def __init__(self, process: DecisionProcess, rows: Array, iterate: bool = False) -> None:
        self.process, self.rows, self.size = process, rows, len(rows)
        used = mask_of(rows, len(process.state))[process.row]
        self._source, self._target = process.state[process.row[used]], process.col[used]
        self._chance = process.chance.value[used]
        self.classes = components(self._source, self._target, self.size)
        leaves = self.classes[self._source] != self.classes[self._target]
        self.recurrent = ~mask_of(self.classes[self._source[leaves]], self.size)[self.classes]
        if (timeless := self.recurrent & (self._in_class(process.duration.value[rows]) == 0)).any():
            raise TimeStandsStill(self.classes == self.classes[np.argmax(timeless)], pays=True)
        pattern = self._source, self._target, np.zeros(self.size, int)
        system = None if iterate else LinearSystem(*pattern)
        self.iterate = system is None or system.work > MAX_POLICY_WORK
        if system is None or self.iterate:
            system = LinearSystem(*pattern, rank=np.arange(self.size))
        self._outflow = sum_by(self._source, self._chance, self.size)
        with suppress(SolveError), np.errstate(all="ignore"):
            self._pin(system, sum_by(self._target, self._chance * self.recurrent[self._source], self.size))
            at_pins = self._in_class(self._pins * self._outflow)
            if (self._visits * self._outflow <= MOST_VISITS * at_pins).all():
                return
        loss = np.where(self._outflow > 0, WALK_LOSS * self._outflow, 1)
        walk = system.factor(self._chance[:, None], loss[:, None])
        self._pin(system, walk(1.0 * self.recurrent[:, None, None], True).value.ravel() * self._outflow)

    def _pin(self, system: LinearSystem, score: Array) -> None:
        """Factor I − P with the best state of each closed class held, and find the visits for each to it."""
        self._pins = pins = self._one_of_each_class(score)
        free = self._chance * ~pins[self._source]
        self._factors = system.factor(free[:, None], 1.0 * pins[:, None])
        from_pins = sum_by(self._target, self._chance - free, self.size)
        visits = self._factors(from_pins[:, None, None], True).value.ravel()
        self._visits = np.where(pins, 1, np.where(self.recurrent, visits, 0))

    def _in_class(self, values: Array) -> Array:
        """In each state, the sum over its class."""
        return sum_by(self.classes, values, self.size)[self.classes]

    def _one_of_each_class(self, score: Array) -> Array:
        """Mark the state of each closed class that has the highest score."""
        order = np.lexsort((-score, self.classes))
        return np.asarray(
            mask_of(order[np.diff(self.classes[order], prepend=-1) > 0], self.size) & self.recurrent
        )

    def leading_to(self, marked: Array) -> Array:
        return reachable(self._target, self._source, marked)

    def _solve(self, right: Array, pinned: Array | float = 0.0) -> Answer:
        """x with (I − P) x = right, but for the pins, where it has the given values."""
        right = np.where(self._pins, pinned, right)
        if not right.any():
            return Answer.exact(right)
        return self._factors(right[:, None, None], False).reshape(-1)

    def _bound(self, errors: Array, pinned: Array | float = 0.0) -> Array:
        """The same for errors, which may be infinite."""
        errors = np.where(self._pins, pinned, errors)
        unknown = ~np.isfinite(errors)
        bound = np.abs(self._solve(np.where(unknown, 0, errors), np.where(unknown, 0, errors)).value)
        return np.where(self.leading_to(unknown), np.inf, bound)

    def _refined(self, right: Array, pinned: Array | float = 0.0) -> _Split:
        high = self._solve(right, pinned).value
        steps = self._chance * (high[self._target] - high[self._source])
        low, error = self._solve(right + sum_by(self._source, steps, self.size))
        return _Split(high, low, error + LEAST_IMPROVEMENT * (np.abs(low) + EPS * np.abs(high)))

    @cached_property
    def _frequency(self) -> Array:
        """The long-run rate of entering each recurrent state, given its class."""
        cycle = self._in_class(self._visits * self.process.duration.value[self.rows])
        return np.asarray(self._visits / np.where(self.recurrent, cycle, 1))

    def _average(self, by_row: Array) -> Array:
        """The long-run rate of something in each closed class."""
        return self._in_class(self._frequency * np.where(self.recurrent, by_row[self.rows], 0))

    def _spread(self, by_class: Array) -> _Split:
        """From values in the closed classes, their means over where each state ends."""
        if np.ptp(ends := by_class[self._pins]) == 0:
            return _Split(np.full(self.size, ends[0]), *np.zeros((2, self.size)))
        high, low, noise = self._refined(np.zeros(self.size), by_class)
        return _Split(
            np.where(self.recurrent, by_class, high), low * ~self.recurrent, noise * ~self.recurrent
        )

    @cached_property
    def gain(self) -> _Split:
        return self._spread(self._average(self.process.reward.value))

    @cached_property
    def _surplus(self) -> Array:
        """r − g τ, by row."""
        process = self.process
        return np.asarray(process.reward.value - self.gain.high[process.state] * process.duration.value)

    @cached_property
    def _sizes(self) -> Array:
        """Those of its terms."""
        return np.asarray(self.process.gross + np.abs(self._surplus - self.process.reward.value))

    @cached_property
    def relative(self) -> _Split:
        return self._refined(self._surplus[self.rows])

    # Improving

    def _differences(self, x: _Split) -> Array:
        """x_j − x_i for each entry."""
        source, target = self.process.state[self.process.row], self.process.col
        return np.asarray((x.high[target] - x.high[source]) + (x.low[target] - x.low[source]))

    def _advantage(self, x: _Split, earned: Array | float = 0.0, size: Array | float = 0.0) -> Answer:
        """By row, how far earned + (P − I) x is above that of the policy's own row; and its rounding."""
        process, rows = self.process, len(self.process.state)
        steps = process.chance.value * self._differences(x)
        noise = process.chance.value * (x.noise[process.col] + x.noise[process.state[process.row]])
        rounding = LEAST_IMPROVEMENT * size + sum_by(
            process.row, LEAST_IMPROVEMENT * abs(steps) + noise, rows
        )
        test = Answer(earned + sum_by(process.row, steps, rows), rounding)
        return test.minus(test.at(self.rows[process.state]))

    @cached_property
    def _in_gain(self) -> Answer:
        return self._advantage(self.gain)

    @cached_property
    def _in_value(self) -> Answer:
        """Rows that lose gain get −inf."""
        value, error = self._advantage(self.relative, self._surplus, self._sizes)
        return Answer(np.where(self._in_gain.value >= -self._in_gain.error, value, -np.inf), error)

    def _in_delay(self) -> Answer:
        """Of the rows that earn nothing and tie, which put a loss off for longer.

        No single step shows that it is better to circle for ever at no cost than to end with a loss. This is
        the next term of Veinott's expansion in a small discount, which does.
        """
        process = self.process
        put_off = -self.relative.high[process.state] * process.duration.value
        is_free = (process.gross == 0) & (put_off >= 0) & (self._in_value.value >= -self._in_value.error)
        is_free &= (self.gain.high == 0)[process.state] & (self.relative.high < 0)[process.state]
        is_free[self.rows] = True
        value, error = self._advantage(self._refined(put_off[self.rows]), put_off, np.abs(put_off))
        return Answer(np.where(is_free, value, -np.inf), error)

    def improved(self, for_a_rate: bool, sweeps: int) -> Array:
        """The rows of a better policy; or the same, if there is none."""
        tests = [lambda: self._in_gain, lambda: self._in_value, *([] if for_a_rate else [self._in_delay])]
        found = (self._looking_ahead(test(), sweeps) for test in tests)
        return next((rows for rows in found if (rows != self.rows).any()), self.rows)

    def _looking_ahead(self, advantage: Answer, sweeps: int) -> Array:
        """The best rows, by sweeps of value iteration from this policy while any state changes its row.

        One sweep is Howard's step. Alone, it would pass news along a chain by one state for each policy.
        """
        process, rows, gained = self.process, self.rows, np.zeros(self.size)
        first_rows = np.searchsorted(process.state, np.arange(self.size))
        source = process.state[process.row]
        for _ in range(sweeps):
            steps = process.chance.value * (gained[process.col] - gained[source])
            value = advantage.value + sum_by(process.row, steps, len(process.state))
            own, best = value[rows], np.maximum.reduceat(value, first_rows)
            error = advantage.error + LEAST_IMPROVEMENT * (gained + np.abs(best))[process.state]
            is_better = value - error > np.maximum(own, 0)[process.state]
            chosen = process.first(is_better & (value + error >= best[process.state]))
            if (chosen < 0).all():
                break
            heartbeat()
            rows = np.where(chosen >= 0, chosen, rows)
            gained += np.maximum(value[rows], 0)
        return rows

    def tied(self, tol: float, for_a_rate: bool) -> Array:
        """The first row of each state that, for one step, is within the tolerance of the policy's own."""
        process = self.process
        size = np.abs(self._surplus - process.reward.value)
        if not for_a_rate:
            size = size + np.abs(self.relative.high[process.state])
        return process.first(self._in_value.value >= -self._in_value.error - tol * size)

    # Values and their errors

    def _row_errors(self, x: _Split) -> Array:
        """What the errors of P make of (P − I) x."""
        process = self.process
        with np.errstate(invalid="ignore"):  # an unknown chance between equal values does no harm
            terms = np.nan_to_num(process.chance.error * np.abs(self._differences(x)), posinf=np.inf)
            missing = np.nan_to_num(process.left_out * np.ptp(x.high), posinf=np.inf)
        return np.asarray(sum_by(process.row, terms, len(missing)) + missing)

    @cached_property
    def _step_errors(self) -> Array:
        """By row, the error of its equation, and what the state's other rows may yet gain on it."""
        process, gain = self.process, np.abs(self.gain.high[self.process.state])
        errors = self._row_errors(self.relative) + process.reward.error + EPS * process.gross
        errors += gain * np.where(gain > 0, process.duration.error, 0)
        value, rounding = self._in_value
        is_rival = np.isfinite(value) & ~mask_of(self.rows, len(errors))
        regret = np.zeros(self.size)
        steps = sum_by(
            process.row, process.chance.value * np.abs(self._differences(self.relative)), len(errors)
        )
        doubt = rounding + errors - ROW_ROUNDING * (self._sizes + steps)
        np.maximum.at(regret, process.state[is_rival], value[is_rival] + doubt[is_rival])
        return np.asarray(errors + regret[process.state])

    @cached_property
    def rates(self) -> tuple[Answer, Array]:
        """The gains, and the size to which their errors are held."""
        error = self._bound(self._row_errors(self.gain)[self.rows], self._average(self._step_errors))
        gross = self._spread(self._average(self.process.gross)).high
        value = self.gain.high + self.gain.low
        return Answer(value, error), np.maximum(np.abs(value), LEAST_NET_SHARE * gross)

    def relative_values(self) -> tuple[Answer, Array]:
        """With 0 in the first state of each closed class. They are held to the largest of them."""
        process, first = self.process, self._one_of_each_class(-np.arange(self.size))
        drift = self.rates[0].error * process.duration.value[self.rows]
        h = Answer(self.relative.high + self.relative.low, self._bound(self._step_errors[self.rows] + drift))
        at_first, its_error = (self._in_class(np.where(first, part, 0)) for part in h)
        value, error = h.minus(Answer(self._spread(at_first).high, self._bound(0 * drift, its_error)))
        earned = LEAST_NET_SHARE * self._solve(process.gross[self.rows]).value
        size = np.full(self.size, max(np.abs(value).max(), earned.max()))
        return Answer(np.where(self.leading_to(process.is_cut[self.rows]), np.nan, value), error), size

    def totals(self) -> tuple[Answer, Array]:
        """NaN where gains and losses may both go on for ever, in one closed class or in two."""
        (gain, gain_error), gross = self.rates[0], self.process.gross[self.rows]
        earns = self.recurrent & (self._in_class(gross) > 0)
        rises, falls = (self.leading_to(earns & (sign * gain >= -gain_error)) for sign in (1, -1))
        value = np.select(
            [rises & falls, rises, falls], [np.nan, np.inf, -np.inf], self.relative.high + self.relative.low
        )
        error = self._bound(self._step_errors[self.rows])
        size = np.maximum(np.abs(value), LEAST_NET_SHARE * self._solve(gross).value)
        is_finite = np.isfinite(value)
        return Answer(value, np.where(is_finite | np.isinf(error), error, 0)), np.where(is_finite, size, 0)


class Optimum(NamedTuple):
    """Each part is (states,)."""

    rows: Array
    objective: Answer  # the gains, or the totals
    objective_size: Array  # to which the errors are held
    values: Answer  # the relative values, or the totals again
    values_size: Array


def optimum(process: DecisionProcess, for_a_rate: bool, tol: float) -> Optimum:
    """The best policy. Of rows that tie within the tolerance it takes the first, unless that adds up."""
    policy = Evaluation(process, _taking_time(process))
    seen = {policy.rows.tobytes()}
    # Rounding may bring a policy back. What it could still gain is then in its errors.
    while (rows := policy.improved(for_a_rate, SWEEP_GROWTH ** (len(seen) - 1))).tobytes() not in seen:
        seen.add(rows.tobytes())
        heartbeat(f"policy {len(seen)}")
        policy = Evaluation(process, rows, policy.iterate)
    best, rows = _outcome(policy, for_a_rate), policy.tied(TIE_SHARE * tol, for_a_rate)
    while (changed := rows != best.rows).any():
        try:
            tied = _outcome(Evaluation(process, rows, policy.iterate), for_a_rate)
        except TimeStandsStill as cycle:
            is_worse = cycle.states
        else:
            loss, change = (
                _change(*pair) for pair in ((tied.objective, best.objective), (tied.values, best.values))
            )
            is_worse = (loss > TIE_SHARE * tol * best.objective_size) | (
                change > TIE_SHARE * tol * best.values_size
            )
            if not is_worse.any():
                return best._replace(
                    rows=rows,
                    objective=Answer(tied.objective.value, best.objective.error + loss),
                    values=Answer(tied.values.value, best.values.error + change),
                )
        rows = np.where(is_worse | ~(is_worse & changed).any(), best.rows, rows)
    return best


def _change(one: Answer, other: Answer) -> Array:
    change = np.nan_to_num(distance(one.value, other.value), nan=np.inf, posinf=np.inf)
    return np.where(np.isnan(one.value) & np.isnan(other.value), 0, change)


def _outcome(policy: Evaluation, for_a_rate: bool) -> Optimum:
    if for_a_rate:
        return Optimum(policy.rows, *policy.rates, *policy.relative_values())
    totals = policy.totals()
    return Optimum(policy.rows, *totals, *totals)


def _taking_time(process: DecisionProcess) -> Array:
    """A policy under which time passes. Improving it closes a cycle of no time only if that cycle pays."""
    rows = process.first(process.duration.value > 0)
    while (is_stuck := rows < 0).any():
        found = process.first(mask_of(process.row[~is_stuck[process.col]], len(process.state)))
        if (found[is_stuck] < 0).all():
            raise TimeStandsStill(is_stuck, pays=False)
        rows = np.where(is_stuck, found, rows)
    return rows
