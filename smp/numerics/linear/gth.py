"""Gaussian elimination without subtraction (Grassmann, Taksar and Heyman 1985).

For A = diag(d + N·1) − N, the plain algorithm solves A x = b by sums and products alone:

    for k = 1, ..., n:
        p_k = d_k + Σ_{j>k} N_kj
        for i > k, with m = N_ik / p_k:
            d_i += m d_k,   b_i += m b_k,   N_ij += m N_kj for j > k
    for k = n, ..., 1:
        x_k = (b_k + Σ_{j>k} N_kj x_j) / p_k

So a deficit of 1e-18 beside entries of 1 keeps all its digits. This carries over to complex entries.

Here only the order differs. Unknowns that cause little fill go first, a whole independent set in each round.
The rest are ordered into a band and eliminated in dense blocks (`frontal`).
"""

from functools import partial
from typing import NamedTuple

import numpy as np

from smp._types import Array, Sparse
from smp.numerics.indexing import rank_among, summing_matrix
from smp.numerics.linear.frontal import SMALLEST_BLOCK, DirectSolve, Frontal, Whole

# All the constants here affect only the cost, never the answer.

# An unknown is cheap if its in-degree times its out-degree, the fill that it can cause, is at most this.
MAX_FILL = 36


class Elimination:
    """The order of work for one pattern of distinct entries off the diagonal.

    Attributes
    ----------
    work, storage
        The multiplications, and the numbers held, for one matrix.
    """

    def __init__(self, row: Array, col: Array, size: int) -> None:
        rounds: list[_Round] = []
        entries = 0  # handled in the rounds so far
        self.work = np.inf
        # Each round widens the band that is left, so keep the number of rounds that costs least in all.
        while True:
            rest = Whole(row, col, size) if size <= SMALLEST_BLOCK else Frontal(row, col, size)
            # In multiplications within a dense block, a sparse entry costs about 5 and an unknown 100.
            work = 5 * entries + rest.work + 100 * size
            if work < self.work:
                self._rounds, self._rest = rounds.copy(), rest
                self.work, self.storage = work, entries + rest.storage
            # No round is worth its overhead on a few unknowns, or if it takes a small share of them.
            if size <= 24 or work > 2 * self.work:
                break
            pivots = _independent_set(row, col, size)
            if pivots.sum() < size / 16:
                break
            latest = _Round(row, col, pivots)
            rounds.append(latest)
            entries += len(latest.fill_in) + 2 * len(latest.row) + len(latest.pivots)
            row, col, size = latest.row, latest.col, len(latest.rest)

    def factor(self, off: Array, deficit: Array) -> DirectSolve:
        """Factor the matrices with (entries, batch) off the diagonal and (unknowns, batch) deficits."""
        factored = []
        for each in self._rounds:
            factors, off, deficit = each.eliminate(off, deficit)
            factored.append((each, factors))
        solve = self._rest.factor(off, deficit)
        for each, factors in reversed(factored):
            solve = partial(each.solve, factors, solve)
        return solve


def _independent_set(row: Array, col: Array, size: int) -> Array:
    """Mark cheap unknowns, no two of them neighbours."""
    out_degree = np.maximum(np.bincount(row, minlength=size), 1)
    in_degree = np.maximum(np.bincount(col, minlength=size), 1)
    fill = out_degree * in_degree
    chosen = fill <= MAX_FILL
    # Of two neighbours the costlier gives way. Ties are broken at random, or a long path would yield only
    # one.
    rank = fill + np.random.default_rng(0).random(size)
    clash = chosen[row] & chosen[col]
    chosen[np.where(rank[row[clash]] > rank[col[clash]], row[clash], col[clash])] = False
    return np.asarray(chosen)


def _summed(matrix: Sparse, items: Array) -> Array:
    """A summing matrix applied to (items, batch, columns)."""
    _, batch, columns = items.shape
    total = matrix @ items.reshape(len(items), batch * columns)
    return np.asarray(total).reshape(matrix.shape[0], batch, columns)


class _Side(NamedTuple):
    """The entries that lead into a round's pivots, or those that lead out of them."""

    entries: Array  # positions in the pattern
    pivot: Array  # of each entry, numbered among the pivots
    other: Array  # its other end, numbered among the rest
    by_pivot: Sparse  # sums entries by pivot
    by_other: Sparse


class _RoundFactors(NamedTuple):
    pivots: Array  # (pivots, batch)
    inward: Array  # (entries, batch)
    outward: Array


class _Round:
    """The elimination of an independent set. `row` and `col` are the pattern that it leaves on the rest."""

    def __init__(self, row: Array, col: Array, is_pivot: Array) -> None:
        self.pivots, self.rest = np.flatnonzero(is_pivot), np.flatnonzero(~is_pivot)
        rank = np.where(is_pivot, rank_among(is_pivot), rank_among(~is_pivot))
        size = len(self.rest)

        def side(pivot_end: Array, other_end: Array) -> _Side:
            entries = np.flatnonzero(is_pivot[pivot_end])
            pivot, other = rank[pivot_end[entries]], rank[other_end[entries]]
            by_pivot = summing_matrix(pivot, len(self.pivots))
            return _Side(entries, pivot, other, by_pivot, summing_matrix(other, size))

        self.inward, self.outward = side(col, row), side(row, col)
        # A way in and a way out of one pivot make a new entry, unless they make a loop: no diagonal is kept.
        pairs = (self.inward.by_pivot.T @ self.outward.by_pivot).tocoo()
        no_loop = self.inward.other[pairs.row] != self.outward.other[pairs.col]
        self.fill_in, self.fill_out = pairs.row[no_loop], pairs.col[no_loop]
        self.untouched = np.flatnonzero(~is_pivot[row] & ~is_pivot[col])
        rows = np.append(rank[row[self.untouched]], self.inward.other[self.fill_in])
        cols = np.append(rank[col[self.untouched]], self.outward.other[self.fill_out])
        keys, entry = np.unique(rows * size + cols, return_inverse=True)
        self.row, self.col = np.divmod(keys, max(size, 1))
        self.merge = summing_matrix(entry, len(keys))

    def eliminate(self, off: Array, deficit: Array) -> tuple[_RoundFactors, Array, Array]:
        """The factors, and the entries and deficits that are left."""
        inward, outward = off[self.inward.entries], off[self.outward.entries]
        pivots = deficit[self.pivots] + self.outward.by_pivot @ outward
        onward = outward / pivots[self.outward.pivot]
        fill = inward[self.fill_in] * onward[self.fill_out]
        lost = inward * (deficit[self.pivots] / pivots)[self.inward.pivot]
        return (
            _RoundFactors(pivots, inward, outward),
            self.merge @ np.concatenate([off[self.untouched], fill]),
            deficit[self.rest] + self.inward.by_other @ lost,
        )

    def solve(self, factors: _RoundFactors, solve_rest: DirectSolve, right: Array, transposed: bool) -> Array:
        """Forward substitution, the solution of the rest, and back substitution."""
        pivots = factors.pivots[..., None]
        sides = [(self.inward, factors.inward[..., None]), (self.outward, factors.outward[..., None])]
        (forward, forward_entries), (back, back_entries) = sides[::-1] if transposed else sides
        at_pivots = right[self.pivots] / pivots
        passed_on = _summed(forward.by_other, forward_entries * at_pivots[forward.pivot])
        at_rest = solve_rest(right[self.rest] + passed_on, transposed)
        solution = np.empty((len(right), *at_pivots.shape[1:]), at_pivots.dtype)
        solution[self.rest] = at_rest
        solution[self.pivots] = (
            at_pivots + _summed(back.by_pivot, back_entries * at_rest[back.other]) / pivots
        )
        return solution
