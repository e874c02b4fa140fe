"""Sums, masks and groups by integer index."""

from itertools import pairwise
from typing import NamedTuple

import numpy as np
from scipy import sparse

from smp._types import Array, Sparse

# A matrix with up to this many entries is kept dense, since a sparse one has a high fixed cost. Cost only.
MAX_DENSE_ENTRIES = 20_000


def sum_by(index: Array, values: Array, size: int) -> Array:
    """The sum of the real values that have each index: (items,) to (size,)."""
    return np.bincount(index, values, size).astype(float, copy=False)


def summing_matrix(index: Array, size: int) -> Sparse:
    """The (size, items) matrix that does what `sum_by` does, for complex values or many columns."""
    items = len(index)
    return sparse.csc_array((np.ones(items), index, np.arange(items + 1)), (size, items))


def matrix_of(value: Array, row: Array, col: Array, shape: tuple[int, int]) -> Sparse:
    """The matrix with the sums of these real entries: an array if it is small, and otherwise sparse."""
    if shape[0] * shape[1] > MAX_DENSE_ENTRIES:
        return sparse.csr_array((value, (row, col)), shape)
    return sum_by(row * shape[1] + col, value, shape[0] * shape[1]).reshape(shape)


class Nonzeros(NamedTuple):
    row: Array
    col: Array
    data: Array


def nonzeros(matrix: Sparse) -> Nonzeros:
    """The entries of a matrix, sparse or not. For an array, SciPy's own conversion takes twice as long."""
    if sparse.issparse(matrix):
        entries = matrix.tocoo()
        return Nonzeros(entries.row, entries.col, entries.data)
    is_entry = matrix != 0
    return Nonzeros(*np.divmod(np.flatnonzero(is_entry), matrix.shape[1]), matrix[is_entry])


def sparse_row(values: Array) -> Sparse:
    """A (1, items) matrix."""
    nonzero = values.nonzero()[0]
    return sparse.csr_array((values[nonzero], nonzero, np.array([0, len(nonzero)])), (1, len(values)))


def mask_of(index: Array, size: int) -> Array:
    """A mask that is true at each index."""
    mask = np.zeros(size, bool)
    mask[index] = True
    return mask


def rank_among(mask: Array) -> Array:
    """The position of each true item among the true ones."""
    return np.asarray(mask.cumsum() - 1)


def starts_a_run(keys: Array) -> Array:
    """Mark each key that differs from the one before it."""
    starts = np.empty(len(keys), bool)
    starts[:1] = True
    np.not_equal(keys[1:], keys[:-1], out=starts[1:])
    return starts


def distinct_keys(keys: Array) -> tuple[Array, Array]:
    """The distinct values of some natural numbers, in order, and the position of each key among them."""
    extent = int(keys.max(initial=0)) + 1
    # Marking keys is quicker than sorting them, unless their range is far more than their number.
    if extent > len(keys) + 2000:
        return np.unique(keys, return_inverse=True)
    occurs = mask_of(keys, extent)
    return occurs.nonzero()[0], rank_among(occurs)[keys]


def groups_of(labels: Array) -> list[Array]:
    """The positions that hold each distinct label, in order of label."""
    order = labels.argsort(kind="stable")
    firsts = starts_a_run(labels[order]).nonzero()[0].tolist()
    return [order[first:last] for first, last in pairwise([*firsts, len(order)])]


def ranges(first: Array, counts: Array) -> tuple[Array, Array]:
    """The ranges first[i], ..., first[i] + counts[i] − 1 end to end, as each member's i and its value."""
    owner = np.arange(len(counts)).repeat(counts)
    offsets = counts.cumsum() - counts
    return owner, (first - offsets).repeat(counts) + np.arange(len(owner))
