"""The moments of a passage time T.

With φ_k = E[T^k; T < ∞] in each regeneration state, and H the measure of ending within one interval,
differentiating φ*(s) = H*(s) + Q*(s) φ*(s) at s = 0 gives

    (I − Q_0) φ_k = H_k + Σ_{j=1..k} C(k, j) Q_j φ_{k−j},

where Q_j and H_j are the j-th moments. Every term is non-negative. In a memoryless row, whose entries are
rates, the right side is k φ_{k−1}.
"""

from math import comb

import numpy as np
from scipy import sparse

from smp._types import Array, Sparse
from smp.engines.renewal.long_run import EmbeddedChain
from smp.numerics.answer import Answer
from smp.numerics.measure import Measure
from smp.numerics.piecewise import TINY

# A relative error that is below this in every state is not worth a solution of its own.
SMALL_ERROR = 1e-12


class PassageMoments:
    """The time T until a process is in one of its `ended` states, which are absorbing.

    Nothing here is conditional: a path that never ends adds nothing to a moment.

    Parameters
    ----------
    chain : EmbeddedChain
        With one start.
    ended : mask over the process's states
    ending : observable
        The count of jumps into them.
    """

    def __init__(self, chain: EmbeddedChain, ended: Array, ending: Sparse) -> None:
        self._chain, kernel = chain, chain.kernel
        self._ended = np.concatenate([ended, [False]])[kernel.states]
        self._start = kernel.start.toarray()[0]
        self.at_once = float(self._start @ self._ended)  # P(T = 0) by starting there
        ending_entries = kernel.entries(ending)
        self.may_end = chain.leading_to(ending_entries.row) & chain.reached
        self.certain = not (chain.reached & ~self.may_end & ~self._ended).any()
        self._ending = ending_entries.where(self.may_end[ending_entries.row])  # H
        self._steps = kernel.jumps.where(self.may_end[kernel.jumps.row] & self.may_end[kernel.jumps.col])  # Q
        # φ_0, φ_1, ...
        self._by_state: list[Answer] = [Answer.exact(1.0 * self.may_end)] if self.certain else []

    def _phi(self, k: int) -> Answer:
        while len(self._by_state) <= k:
            self._by_state.append(self._next(len(self._by_state)))
        return self._by_state[k]

    def _next(self, k: int) -> Answer:
        kernel, steps, size = self._chain.kernel, self._steps, self._chain.size
        ending = self._ending.with_errors(kernel.moments(k))
        step_moments = [steps.with_errors(kernel.moments(j)) for j in range(1, k + 1)]
        parts = [ending, *step_moments, *self._by_state]
        if any(np.isinf(part.value).any() for part in parts):
            return Answer.exact(np.full(size, np.inf))
        undecided = any(np.isinf(part.error).any() for part in parts)  # whether a tail's moment is finite

        right = ending.sum_by(self._ending.row, size)
        with np.errstate(over="ignore", invalid="ignore"):  # the solver reports a moment that is out of range
            for j, moment in enumerate(step_moments, 1):
                terms = moment.times(self._by_state[k - j].at(steps.col)).times(float(comb(k, j)))
                right = right.plus(terms.sum_by(steps.row, size))
            if k:
                right.put(kernel.memoryless, self._by_state[k - 1].at(kernel.memoryless).times(k))
        solution = self._solved(Answer.exact(right.value) if undecided else right)
        return Answer(solution.value, np.where(undecided, np.inf, solution.error))

    def _solved(self, right: Answer) -> Answer:
        """(I − Q_0)⁻¹ of a right side and its error."""
        chain = self._chain
        if chain.kernel.blocks is None and (right.error <= SMALL_ERROR * right.value).all():
            # The inverse has no negative entry, so a bound on the relative error passes through it.
            relative = np.max(right.error / np.maximum(right.value, TINY), initial=0)
            return chain.solve(self.may_end, right.value[:, None, None]).reshape(-1).loosened(relative)
        solution = chain.solve(self.may_end, np.array(right).T[:, None]).reshape(chain.size, 2)
        return Answer(solution.value[:, 0], solution.error[:, 0] + np.abs(solution.value[:, 1]))

    def probability(self) -> Answer:
        """P(T < ∞)."""
        if self.certain:
            return Answer.exact(1.0)
        return self.moment(0).plus(Answer.exact(self.at_once)).clipped(0, 1)

    def moment(self, k: int) -> Answer:
        """E[T^k; 0 < T < ∞]."""
        phi = self._phi(k)
        if np.isinf(phi.value).any():
            return Answer.exact(np.inf)
        origins = self._start.nonzero()[0]
        return phi.at(origins).times(self._start[origins]).sum(axis=0)

    def spread(self) -> Answer:
        """E[(T − m)²; T < ∞] about the conditional mean m."""
        second = self.moment(2)
        if np.isinf(second.value):
            return second
        first = self.moment(1)
        mean = first.over(self.probability())
        plain = second.minus(first.times(mean))
        # The subtraction then loses about one digit at most.
        if plain.value > 0.05 * second.value or self._chain.kernel.blocks is not None:
            return plain
        value, error = self._sum_of_squares(float(mean.value))
        # Sums of fixed delays round to 1e-13, and this is the square of that.
        if np.abs(value) < 1e-26 * mean.value**2:
            value, error = 0 * value, 0 * error
        # The rounding of the mean enters each of the squares.
        rounding = 1e-16 * mean.value * np.sqrt(np.abs(value))
        return Answer(value + self.at_once * mean.value**2, error + rounding)

    def _sum_of_squares(self, centre: float) -> Answer:
        """E[(T − centre)²; 0 < T < ∞] without a subtraction, for a T that is nearly fixed.

        With m the mean time still to go, each interval of length a adds the square of a + m(next) − m(now).
        """
        kernel, size = self._chain.kernel, self._chain.size
        ends = self._phi(0).value
        to_go = np.divide(self._phi(1).value, ends, out=np.zeros(size), where=self.may_end)
        visits = self._chain.solve(self.may_end, self._start[:, None, None], transposed=True).reshape(-1)

        # One term for each function in each entry of Q and of H.
        terms = sparse.coo_array(sparse.vstack([self._steps.weights, self._ending.weights]))
        endings = len(self._ending.row)
        row = np.append(self._steps.row, self._ending.row)[terms.row]
        ends_after = np.append(ends[self._steps.col], np.ones(endings))[terms.row]
        change = np.append(to_go[self._steps.col], np.zeros(endings))[terms.row] - to_go[row]
        constant = [[1], [0], [0]]
        mass, mean, square = np.hstack([constant, *map(_centred, kernel.measures)])[:, terms.col]
        # The constant function marks a memoryless state, whose stay is exponential.
        total_rate = kernel.row_sums(kernel.jumps, kernel.integrals)[row]
        wait = np.divide(1, total_rate, out=np.zeros(len(row)), where=terms.col == 0)
        squares = terms.data * ends_after * (mass * ((mean + wait + change) ** 2 + wait**2) + square)

        at_start = (self._start * ends) @ (to_go - centre) ** 2
        return visits.at(row).times(squares).sum(axis=0).plus(Answer.exact(at_start))

    def latest(self) -> Answer:
        """The end of the support of a finite T: the longest way through, if there is no cycle on the way."""
        chain, kernel = self._chain, self._chain.kernel
        on_the_way = self.may_end | (self._ended & chain.reached)
        steps = kernel.jumps.where(self.may_end[kernel.jumps.row] & on_the_way[kernel.jumps.col])
        if (chain.classes[steps.row] == chain.classes[steps.col]).any():
            return Answer.exact(np.inf)
        if not len(steps.row):
            return Answer.exact(0.0)
        lengths = np.zeros(len(steps.row))
        np.maximum.at(lengths, steps.entry, kernel.longest_ages()[steps.function])
        longest, before = np.zeros(kernel.size), None
        while before is None or (longest != before).any():
            before = longest.copy()
            np.maximum.at(longest, steps.row, lengths + before[steps.col])
        return Answer.exact(longest[self._start != 0].max())


def _centred(measure: Measure) -> Array:
    """Each component's mass, its mean, and its second moment about that: (3, components)."""
    points, weights = measure.rule
    mass = weights.sum(axis=0)
    mean = np.divide(points @ weights, mass, out=np.zeros_like(mass), where=mass != 0)
    return np.array([mass, mean, ((points[:, None] - mean) ** 2 * weights).sum(axis=0)])
