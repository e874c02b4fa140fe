"""Elimination without subtraction in dense blocks.

This is the plain algorithm of `gth`, many pivots at a time. With the unknowns split in two, and V = A₁₁⁻¹ the
expected visits within the first part, eliminating that part is

    N₂₂ += N₂₁ V N₁₂,      d₂ += N₂₁ V d₁.

In the frontal method (Irons 1970) a dense window slides along an ordering that keeps neighbours close.
"""

from collections.abc import Callable
from typing import NamedTuple

import numpy as np
from scipy.sparse.csgraph import reverse_cuthill_mckee

from smp._types import Array
from smp.numerics.graphs import adjacency

# From right sides as (unknowns, batch, columns), and whether A is transposed, to solutions of that shape.
DirectSolve = Callable[[Array, bool], Array]

# All the constants here affect only the cost, never the answer.

# The fewest pivots in a block. A smaller one would be all overhead.
SMALLEST_BLOCK = 12
# The most pivots in a block, however wide the band. Cost only.
LARGEST_BLOCK = 64


def inverse(off: Array, deficit: Array) -> Array:
    """A⁻¹ for dense (batch, n, n) entries, whose diagonal is ignored, and (batch, n, 1) deficits."""
    # A small matrix is inverted row by row; a larger one by halves, which uses matrix products.
    if off.shape[1] <= 13:
        table = np.concatenate([off, deficit], axis=2).transpose(1, 2, 0).copy()
        return np.ascontiguousarray(_gauss_jordan(table).transpose(2, 0, 1))
    half = off.shape[1] // 2
    onward, back = off[:, :half, half:], off[:, half:, :half]
    first = inverse(off[:, :half, :half], deficit[:, :half] + onward.sum(axis=2, keepdims=True))
    exits = first @ onward
    returns = back @ first
    second = inverse(off[:, half:, half:] + back @ exits, deficit[:, half:] + returns @ deficit[:, :half])
    whole = np.empty(off.shape, second.dtype)
    whole[:, half:, half:] = second
    whole[:, half:, :half] = second @ returns
    whole[:, :half, half:] = exits @ second
    whole[:, :half, :half] = first + whole[:, :half, half:] @ returns
    return whole


def _gauss_jordan(table: Array) -> Array:
    """From (n, n + 1, batch), with the deficits as a last column, to the (n, n, batch) inverse, in place."""
    for k in range(len(table)):
        row, column = table[k].copy(), table[:, k].copy()
        row[k] = 1
        table[:, k] = 0
        row /= row[k + 1 :].sum(axis=0)  # the pivot, as a sum
        table += column[:, None] * row
        table[k] = row
    return table[:, :-1]


class Whole:
    """A matrix that is small enough to be one block. It offers what `Frontal` does."""

    def __init__(self, row: Array, col: Array, size: int) -> None:
        self._row, self._col, self._size = row, col, size
        self.work, self.storage = float(size**3), 5 * size**2

    def factor(self, off: Array, deficit: Array) -> DirectSolve:
        table = np.zeros((self._size, self._size + 1, deficit.shape[1]), np.result_type(off, deficit))
        table[self._row, self._col], table[:, -1] = off, deficit
        visits = _gauss_jordan(table)
        return lambda right, transposed: np.einsum(
            "jib,jbc->ibc" if transposed else "ijb,jbc->ibc", visits, right
        )


class _Front(NamedTuple):
    """One eliminated block. The matrices have the batch as their first axis."""

    pivots: Array
    rest: Array  # the other unknowns in the window
    visits: Array  # the inverse on the pivots
    onward: Array  # from the pivots to the rest
    back: Array

    def transposed(self) -> "_Front":
        return _Front(self.pivots, self.rest, self.visits.mT, self.back.mT, self.onward.mT)


class Frontal:
    """The order of work for one pattern, with its `work` in multiplications and its `storage` in numbers."""

    def __init__(self, row: Array, col: Array, size: int) -> None:
        self._order = _band_order(row, col, size) if size > LARGEST_BLOCK else np.arange(size)
        self._position = np.argsort(self._order)
        self._row, self._col = self._position[row], self._position[col]
        self._entry_joins = np.minimum(self._row, self._col)  # the first pivot that needs each entry
        self._unknown_joins = np.arange(size)  # and each unknown
        np.minimum.at(self._unknown_joins, np.maximum(self._row, self._col), self._entry_joins)

        bandwidth = (np.arange(size) - self._unknown_joins).sum() / max(size, 1)
        self._block = int(min(max(bandwidth, SMALLEST_BLOCK), LARGEST_BLOCK))
        self._starts = np.arange(0, size, self._block)
        joined = np.cumsum(np.bincount(self._unknown_joins // self._block, minlength=len(self._starts)))
        window = joined - self._starts  # (blocks,)
        pivots = np.minimum(self._block, size - self._starts)
        self.work = float(pivots @ window.astype(float) ** 2)
        self.storage = int(2 * pivots @ window + 3 * window.max(initial=0) ** 2)

    def _by_block(self, joins: Array) -> list[Array]:
        order = np.argsort(joins, kind="stable")
        return np.split(order, np.searchsorted(joins[order], self._starts[1:]))[: len(self._starts)]

    def factor(self, off: Array, deficit: Array) -> DirectSolve:
        """Factor the matrices with (entries, batch) off the diagonal and (unknowns, batch) deficits."""
        dtype = np.result_type(off, deficit)
        deficit = deficit[self._order].T[..., None].astype(dtype)  # (batch, unknowns, 1)
        batch, m = len(deficit), self._block
        blocks = []
        rest, schur = np.empty(0, int), np.empty((batch, 0, 0))
        joining = zip(self._by_block(self._unknown_joins), self._by_block(self._entry_joins), strict=True)
        for unknowns, entries in joining:
            window = np.union1d(rest, unknowns)
            matrix = np.zeros((batch, len(window), len(window)), dtype)
            old = window.searchsorted(rest)
            matrix[:, old[:, None], old] = schur
            row, col = window.searchsorted(self._row[entries]), window.searchsorted(self._col[entries])
            matrix[:, row, col] += off[entries].T

            pivots, rest = window[:m], window[m:]
            onward, back = matrix[:, :m, m:].copy(), matrix[:, m:, :m].copy()
            visits = inverse(matrix[:, :m, :m], deficit[:, pivots] + onward.sum(axis=2, keepdims=True))
            schur = matrix[:, m:, m:] + back @ (visits @ onward)
            deficit[:, rest] += back @ (visits @ deficit[:, pivots])
            blocks.append(_Front(pivots, rest, visits, onward, back))

        def solve(right: Array, transposed: bool) -> Array:
            x = right[self._order].transpose(1, 0, 2).astype(np.result_type(right, dtype))
            steps = [block.transposed() for block in blocks] if transposed else blocks
            for block in steps:
                x[:, block.pivots] = block.visits @ x[:, block.pivots]
                x[:, block.rest] += block.back @ x[:, block.pivots]
            for block in reversed(steps[:-1]):
                x[:, block.pivots] += block.visits @ (block.onward @ x[:, block.rest])
            return np.asarray(x.transpose(1, 0, 2)[self._position])

        return solve


def _band_order(row: Array, col: Array, size: int) -> Array:
    """Reverse Cuthill–McKee, with the hubs, which would make every unknown a neighbour, put last."""
    degree = np.bincount(row, minlength=size) + np.bincount(col, minlength=size)
    is_hub = degree > 3 * degree.mean() + 4  # well clear of the spread of degrees in a grid or a band
    plain = ~is_hub[row] & ~is_hub[col]
    order = reverse_cuthill_mckee(adjacency(row[plain], col[plain], size))
    return np.append(order[~is_hub[order]], np.flatnonzero(is_hub))
