"""One pass at A x = b, with no safeguards: by dense LU, sparse LU or GMRES. `lu_gmres` refines it."""

from collections.abc import Callable
from typing import NamedTuple

import numpy as np
from scipy import linalg, sparse
from scipy.sparse.linalg import splu

from smp._types import Array, Sparse
from smp.errors import SolveError
from smp.numerics.indexing import ranges
from smp.numerics.linear.gmres import gmres

# From (unknowns, columns), whether A is transposed, and the residual to reach, to solutions of that shape.
Pass = Callable[[Array, bool, float], Array]

# A pass of GMRES that has not gained three digits has failed.
USELESS_RESIDUAL = 1e-3


class Hints(NamedTuple):
    """What is known of the unknowns, as for a `LinearSystem`."""

    blocks: Array | None
    rank: Array | None


def by_lu(matrix: Array) -> Pass:
    row_scale = 1 / np.abs(matrix).max(axis=1, keepdims=True)
    factor, substitute = linalg.get_lapack_funcs(("getrf", "getrs"), (matrix,))
    factors = factor(matrix * row_scale)[:2]  # a singular matrix shows as NaN in the solution

    def solve(right: Array, transposed: bool, _: float) -> Array:
        if transposed:
            return np.asarray(substitute(*factors, right, trans=1)[0] * row_scale)
        return np.asarray(substitute(*factors, right * row_scale)[0])

    return solve


def by_sparse_lu(matrix: Sparse, blocks: Array, rank: Array | None) -> Pass:
    """With the highest rank first, or else the largest of the nearly triangular blocks.

    Then only the few entries that lead back, or into the smaller blocks, cause fill.
    """
    order = np.argsort(np.bincount(blocks)[blocks] if rank is None else rank, kind="stable")[::-1]
    position = np.argsort(order).astype(np.int32)
    counts = np.diff(matrix.indptr)[order]
    _, entries = ranges(matrix.indptr[order], counts)
    row_starts = np.append(0, counts.cumsum())
    # The transpose is factored, so that pivots are chosen within rows, whose scales may differ widely.
    # Pivoting causes fill, so its threshold is low. Refinement mends what the smaller pivots lose.
    transpose = sparse.csr_array(
        (matrix.data[entries], position[matrix.indices[entries]], row_starts), matrix.shape
    ).T
    try:
        factors = splu(transpose, "NATURAL", 0.01, relax=1, panel_size=1, options={"SymmetricMode": True})
    except RuntimeError:  # it is singular
        return by_lu(matrix.toarray())
    return lambda right, transposed, _: factors.solve(right[order], "N" if transposed else "T")[position]


def _preconditioner(matrix: Sparse, hints: Hints) -> Callable[[Array, bool], Array]:
    """The solver for the entries that do not lead to a lower rank, or the blocks, or else the diagonal."""
    entries = matrix.tocoo()
    if hints.rank is not None:
        kept = hints.rank[entries.row] <= hints.rank[entries.col]
        order = np.argsort(hints.rank, kind="stable")
    elif hints.blocks is not None:
        kept = hints.blocks[entries.row] == hints.blocks[entries.col]
        order = np.arange(matrix.shape[0])
    else:
        diagonal = matrix.diagonal()
        return lambda x, _: np.asarray(x / diagonal)
    position = np.argsort(order)
    index = position[entries.row[kept]], position[entries.col[kept]]
    # In that order the matrix is nearly triangular, so its factors hardly fill in.
    part = sparse.csc_array((entries.data[kept], index), matrix.shape)
    factors = splu(part, permc_spec="NATURAL", diag_pivot_thresh=0, relax=1, panel_size=1)
    return lambda x, transposed: np.asarray(factors.solve(x[order], "T" if transposed else "N")[position])


def by_gmres(matrix: Sparse, hints: Hints) -> Pass:
    precondition = _preconditioner(matrix, hints)
    transpose = matrix.T

    def solve_column(right: Array, transposed: bool, rtol: float) -> Array:
        # The side is chosen so that the residual is a flow of probability, or else an error in x.
        def apply(x: Array) -> Array:
            if transposed:
                return np.asarray(transpose @ precondition(x, True))
            return precondition(matrix @ x, False)

        wanted = right if transposed else precondition(right, False)
        x, residual = gmres(apply, wanted, rtol)
        if not residual <= USELESS_RESIDUAL:
            raise SolveError(
                f"a linear system of {len(x):,} unknowns is too dense to eliminate, and its iterative "
                "solution does not converge; use a smaller model, or simulate"
            )
        return precondition(x, True) if transposed else np.asarray(x)

    def solve(right: Array, transposed: bool, rtol: float) -> Array:
        columns = right.T.astype(np.result_type(right, matrix.dtype))
        return np.column_stack([solve_column(column, transposed, rtol) for column in columns])

    return solve
