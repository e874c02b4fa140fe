"""The law of a reward that comes only in lumps, such as a count.

The process is copied for each total that can occur, and the law is the probability of being in each copy.
"""

from typing import NamedTuple

import numpy as np

from smp._types import Array, Sparse
from smp.errors import SolveError
from smp.graph.selection import Amounts
from smp.measures.expectations import AtTimes, LongRunRate
from smp.numerics.answer import Accuracy, Answer
from smp.numerics.lattice import ON_LATTICE, common_step
from smp.numerics.piecewise import distinct
from smp.numerics.quantiles import FLAT_ROUNDING
from smp.solver.solver import Solver
from smp.statespace.derived import counting_to
from smp.statespace.process import Process, side_by_side
from smp.statespace.quantities import Earnings

# The states in all the copies of a process that counts.
MAX_COUNTING_STATES = 2_000_000
# The range first reaches this many standard deviations of a Poisson count past the mean. Cost only.
FIRST_DEVIATIONS = 4
# It is wide enough when it is left with this share of the tolerance.
ESCAPE_SHARE = 1e-4
# So many totals are tried at once in the search for a quantile. Cost only.
TOTALS_AT_ONCE = 32
# The cdf is solved to each of these in turn, until it is clear on which side of the level a total lies.
QUANTILE_TOLS = (1e-6, 1e-9, 1e-13)


class TooManyTotals(SolveError):
    pass


class _AtMost(NamedTuple):
    """A column for the total's being at most each bound, and a last one for its having left the `totals`."""

    lumps: Array  # (edges,)
    totals: Array  # sorted, as are the bounds
    bounds: Array
    in_bins: bool  # each column then leaves out the earlier ones, which is quicker but adds up their errors

    def observe(self, process: Process) -> tuple[Process, Sparse]:
        if process.size * len(self.totals) > MAX_COUNTING_STATES:
            raise _too_many(len(self.totals))
        counting, total = counting_to(process, self.lumps, self.totals)
        if self.in_bins:
            column = np.where(
                np.isinf(total), len(self.bounds), np.searchsorted(_just_above(self.bounds), total)
            )
            is_counted = (column < len(self.bounds)) | np.isinf(total)
            return counting, counting.dwelling(is_counted, column, len(self.bounds) + 1)
        masks = *(total <= _just_above(bound) for bound in self.bounds), np.isinf(total)
        return counting, side_by_side([counting.dwelling(mask) for mask in masks])


class CountLaw:
    """That of the (edges,) lumps earned by a time, which may be inf. Losses need a common step."""

    def __init__(self, solver: Solver, lumps: Array, t: float) -> None:
        self._solver, self._lumps, self._t = solver, lumps, t
        self._sizes = distinct(np.abs(lumps[lumps != 0]))
        self._step, self._has_losses = common_step(self._sizes), bool(lumps.min() < 0)
        mean = 0.0  # of gains plus losses
        if np.isfinite(t):
            gross = Earnings((Amounts(np.zeros(solver.structure.size), np.abs(lumps)),))
            question = AtTimes(gross, np.array([t]), integral=True)
            mean = max(solver.answer(question, Accuracy(QUANTILE_TOLS[0], 1.0)).value.item(), 0)
        self._mean, self._spread = (
            mean,
            FIRST_DEVIATIONS * np.sqrt((mean + self._sizes[-1]) * self._sizes[-1]),
        )

    def _totals(self, reach: float) -> Array:
        """Every sum of lumps that is within a reach of 0, in order."""
        if self._step is not None:
            if (last := float(_just_above(reach) // self._step)) > MAX_COUNTING_STATES:
                raise _too_many(last)
            return np.asarray(self._step * np.arange(-last * self._has_losses, last + 1))
        totals = np.zeros(1)
        for size in self._sizes:
            if (count := len(totals) * (reach / size + 1)) > MAX_COUNTING_STATES:
                raise _too_many(count)
            sums = np.add.outer(totals, size * np.arange(reach // size + 2)).ravel()
            totals = distinct(sums[sums <= _just_above(reach)], ON_LATTICE)
        return totals

    def cdf(self, y: Array, accuracy: Accuracy, in_bins: bool = False) -> Answer:
        """P(Y ≤ y), for finite (y,)."""
        bounds, index = np.unique(y, return_inverse=True)
        spread = self._spread
        while True:
            # A total that only rises never comes back from above the last bound.
            is_enough = not self._has_losses and bounds[-1] <= self._mean + spread
            totals = self._totals(max(bounds[-1], 0) if is_enough else self._mean + spread)
            quantity = _AtMost(self._lumps, totals, bounds, in_bins)
            question = (
                AtTimes(quantity, np.array([self._t])) if np.isfinite(self._t) else LongRunRate(quantity)
            )
            answer = self._solver.answer(question, accuracy).reshape(-1)
            if in_bins:
                answer.put(np.s_[:-1], Answer(*np.cumsum(answer.at(np.s_[:-1]), axis=1)))
            if is_enough:
                return answer.at(index)
            escaped = answer.at(-1)
            if escaped.value <= max(ESCAPE_SHARE * accuracy.tol, escaped.error):
                return Answer(answer.value[index], answer.error[index] + abs(escaped.value) + escaped.error)
            spread *= FIRST_DEVIATIONS

    def quantile(self, level: float) -> tuple[float, float]:
        """The least total with a cdf of at least the level, and how far off it may be."""
        for tol in QUANTILE_TOLS:
            total, error = self._search(level, Accuracy(tol, 1.0))
            if not error or tol < ESCAPE_SHARE * self._solver.tol:
                break
        return total, error

    def _search(self, level: float, accuracy: Accuracy) -> tuple[float, float]:
        threshold, spread = level * (1 - FLAT_ROUNDING), self._spread
        low, high = (-self._mean if self._has_losses else self._mean) - spread, self._mean + spread
        while True:
            totals = self._totals(max(-low * self._has_losses, high))
            totals = np.append(low, totals[(totals > _just_above(low)) & (totals <= _just_above(high))])
            tried = totals[np.unique(np.linspace(0, len(totals) - 1, TOTALS_AT_ONCE + 1).astype(int))]
            value, error = self.cdf(tried, accuracy, in_bins=True)
            reached = value >= threshold
            if reached[0] or not reached[-1]:
                spread *= FIRST_DEVIATIONS
                low, high = (low - spread, low) if reached[0] else (tried[-1], high + spread)
                continue
            first = int(np.argmax(reached))
            low, high = tried[first - 1], tried[first]
            if not ((totals > low) & (totals < high)).any():
                break
        # A cdf that is at the level but for rounding has reached it. Any other near it leaves a doubt.
        is_clear = (np.abs(value - level) > error) | (error <= FLAT_ROUNDING)
        if is_clear[first - 1] and is_clear[first]:
            return float(high), 0.0
        below, above = tried[is_clear & ~reached], tried[is_clear & reached]
        return float(high), float(max(high - below.max(initial=-np.inf), above.min(initial=np.inf) - high))


def _just_above(total: Array | float) -> Array:
    """Past the rounding of a sum of lumps."""
    return np.asarray(total + ON_LATTICE * np.abs(total))


def _too_many(count: float) -> TooManyTotals:
    return TooManyTotals(
        f"the law would follow about {count:,.0f} totals in each state, which is too many; use the mean and "
        "the variance, or simulate"
    )
