"""A x = b by iteration, for a large A = diag(d + N·1) − N that is cheap to multiply and dear to eliminate.

Divided by its diagonal, the equation is x = c + J x. With the unknowns in their order of discovery, most of
J lies in its upper triangle U. One Gauss–Seidel sweep, (I − U)⁻¹, then preconditions BiCGSTAB.

A small residual r does not make a small error, so the error is bounded. If |J| ≤ J̄, and v > 0 is any vector
with (I − J̄) v ≥ |r|, then |error| ≤ v in every component (Varga, *Matrix Iterative Analysis*, chapter 3).
A rough solution for v is enough, as the inequality is checked. The unknowns are scaled by (I − J̄)⁻¹ |c|,
which no |x| exceeds, so tiny components keep their digits.

Where failures are very rare the bound is useless, and the caller turns to a method that suits them.
"""

import numpy as np
from scipy import sparse
from scipy.sparse import csgraph
from scipy.sparse.linalg import LinearOperator, bicgstab, splu

from smp._progress import heartbeat
from smp._types import Array, Sparse
from smp.numerics.answer import SMALLEST, Answer
from smp.numerics.graphs import adjacency
from smp.numerics.indexing import summing_matrix
from smp.numerics.piecewise import EPS

# An answer is given only if its error is within this share of each component's scale.
USEFUL_ERROR = 1e-10
# The mean relative residual to aim for. The error is about this times the number of steps that a path takes.
FINE_RESIDUAL = 4 * EPS
# For a scale or a bound, no component's residual may be above this share of what it is compared with.
ROUGH_RESIDUAL = 0.1
# BiCGSTAB gives up after this many steps, of two sweeps each ...
MAX_STEPS = 300
# ... and is started again from the true residual at most this often.
MAX_STARTS = 4
# The sweeps in a typical solution with its scale and its bound, for estimates.
TYPICAL_SWEEPS = 100
# An elimination takes 2 to 6 times the multiplications of one that keeps within the band of the search.
FILL = 4
# Where the envelope is lopsided it makes less of that, and takes up to this many times the envelope's.
ENVELOPE_FILL = 40


class Sweeps:
    """One pattern of distinct entries off the diagonal.

    Attributes
    ----------
    work, storage
        Roughly the multiplications, and the numbers held, for one matrix.
    band_work
        Roughly the multiplications that an elimination would take, going by the width of the search.
    """

    def __init__(self, row: Array, col: Array, size: int) -> None:
        self._order, self.band_work = _order_of_discovery(row, col, size)
        self._row, self._size = row, size
        self._position = position = np.empty(size, np.int32)
        position[self._order] = np.arange(size)
        row, col = position[row], position[col]
        self.band_work = min(self.band_work, ENVELOPE_FILL * _envelope_work(row, col, size))
        # The patterns of I − U and of L. Their values say which entry goes where; the last is the diagonal's.
        entry, upper, shape = np.arange(1, len(row) + 1), col > row, (size, size)
        diagonal = (len(row) + 1) * sparse.eye_array(size, format="csc", dtype=int)
        self._triangle = sparse.csc_array((entry[upper], (row[upper], col[upper])), shape) + diagonal
        self._lower = sparse.csr_array((entry[~upper], (row[~upper], col[~upper])), shape)
        # In multiplications of an elimination, as measured.
        sweep_work = 3 * len(row) + 7 * size + 1.5e4
        self.work, self.storage = TYPICAL_SWEEPS * sweep_work, len(row) + size

    def solve(self, off: Array, deficit: Array, right: Array, transposed: bool) -> Answer | None:
        """As a `LinearSystem` would; None if some error cannot be shown to be small."""
        try:
            return self._solve(off, deficit, right, transposed)
        except _Stalled:
            return None

    def _solve(self, off: Array, deficit: Array, right: Array, transposed: bool) -> Answer | None:
        diagonal = deficit + summing_matrix(self._row, self._size) @ off  # (unknowns, batch)
        if not diagonal.all():
            return None
        steps = np.ascontiguousarray((off * (1 / diagonal)[self._row]).T)  # J, (batch, entries)
        # Transposed, the unknowns are the flows diag(A) x.
        sources = (right if transposed else right / diagonal[..., None])[self._order].T  # c
        bounding = self._splitting(np.abs(steps).max(axis=0), transposed)  # J̄
        is_own_bound = len(steps) == 1 and np.isrealobj(steps) and steps.min(initial=0) >= 0
        values = np.zeros(sources.shape, np.result_type(steps, right))  # (columns, batch, unknowns)
        errors = np.zeros((len(sources), 1, self._size))
        for column in np.flatnonzero(sources.any(axis=(1, 2))).tolist():
            if (scale := bounding.scale_for(np.abs(sources[column]).max(axis=0))) is None:
                return None
            residuals = np.zeros(self._size)  # the greatest in the batch
            for k, source in enumerate(sources[column]):
                matrix = bounding if is_own_bound else self._splitting(steps[k], transposed)
                guess = scale if is_own_bound and np.isrealobj(source) and source.min() >= 0 else None
                values[column, k], residual = matrix.solved(source, guess, scale)
                residuals = np.maximum(residuals, np.abs(residual))
            error = bounding.bound_for(residuals + 2 * EPS * scale, scale)  # the residual is rounded too
            if error is None or not (error <= USEFUL_ERROR * scale).all():
                return None
            errors[column] = error
        value, error = values.T[self._position], errors.T[self._position]
        unit = 1 / diagonal[..., None] if transposed else np.ones((*diagonal.shape, 1))
        return Answer(value * unit, error * np.abs(unit))

    def _splitting(self, steps: Array, transposed: bool) -> "_Splitting":
        def filled(pattern: Sparse, values: Array) -> Sparse:
            return type(pattern)((values[pattern.data - 1], pattern.indices, pattern.indptr), pattern.shape)

        triangle, lower = filled(self._triangle, np.append(-steps, 1)), filled(self._lower, steps)
        return _Splitting(triangle, lower, transposed)


def _order_of_discovery(row: Array, col: Array, size: int) -> tuple[Array, float]:
    """Class by class, and breadth first within each; and the work of an elimination that wide."""
    graph = adjacency(row, col, size)
    # SciPy numbers the classes so that edges lead to lower numbers. Any other order would only be slower.
    classes = csgraph.connected_components(graph, connection="strong")[1]
    found, parent = csgraph.breadth_first_order(graph, int(np.argmax(classes)))
    position = np.full(size, size)
    position[found] = np.arange(len(found))
    widths = (position[found[1:]] - position[parent[found[1:]]]).astype(float)
    return np.lexsort((position, -classes)), FILL * float(widths @ widths) * size / len(found)


def _envelope_work(row: Array, col: Array, size: int) -> float:
    """The multiplications of an elimination in this order, at most. It is small if one triangle is narrow."""

    def open_at_each_pivot(line: Array, other: Array) -> Array:
        first = np.arange(size, dtype=other.dtype)
        np.minimum.at(first, line, other)
        return np.asarray(np.bincount(first, minlength=size).cumsum() - np.arange(1.0, size + 1))

    return float(open_at_each_pivot(row, col) @ open_at_each_pivot(col, row))


class _Stalled(Exception):
    """BiCGSTAB did not converge."""


class _Splitting:
    """I − J = (I − U) − L, or its transpose. Vectors are (unknowns,), in the order of discovery."""

    def __init__(self, triangle: Sparse, lower: Sparse, transposed: bool) -> None:
        self._factors = splu(triangle, "NATURAL", 0, relax=1, panel_size=1, options={"Equil": False})
        self._triangle, self._lower = (triangle.T, lower.T) if transposed else (triangle, lower)
        self._side = "T" if transposed else "N"

    def _sweep(self, source: Array) -> Array:
        heartbeat()
        return np.asarray(self._factors.solve(source, self._side))

    def _residual(self, source: Array, x: Array) -> Array:
        return np.asarray(source + self._lower @ x - self._triangle @ x)

    def _step(self, residual: Array, scale: Array, aim: float) -> Array:
        """The correction that leaves a residual of `aim`, in the root mean square over the scale."""
        inverse = 1 / scale
        first = self._sweep(residual) * inverse
        if not 0 < (norm := np.linalg.norm(first)) < np.inf:
            return 0 * residual
        operator = LinearOperator(
            self._lower.shape,
            lambda z: z - self._sweep(self._lower @ (scale * z)) * inverse,
            dtype=first.dtype,
        )
        rtol = float(np.clip(aim * np.sqrt(len(scale)) / norm, 10 * EPS, ROUGH_RESIDUAL))
        step, outcome = bicgstab(operator, first / norm, rtol=rtol, maxiter=MAX_STEPS)
        if outcome == MAX_STEPS:  # after a breakdown, a new start may do
            raise _Stalled
        return np.asarray(norm * scale * step)

    def solved(self, source: Array, guess: Array | None, scale: Array) -> tuple[Array, Array]:
        """The solution and its true residual, from which BiCGSTAB's own may have drifted."""
        x = np.zeros(len(source), self._lower.dtype) if guess is None else guess
        residual = source + x if guess is None else self._residual(source, x)
        for _ in range(MAX_STARTS):
            x = x + self._step(residual, scale, FINE_RESIDUAL)
            residual = self._residual(source, x)
            if not np.linalg.norm(residual / scale) > 10 * FINE_RESIDUAL * np.sqrt(len(scale)):
                break
        return x, residual

    def scale_for(self, source: Array) -> Array | None:
        """(I − J)⁻¹ source to about a digit in each component, where neither has a negative entry."""
        # Plain sweeps subtract nothing and rise to the solution, so they give each component a first size.
        least = self._sweep(source)
        for _ in range(MAX_STEPS):
            before, least = least, self._sweep(source + self._lower @ least)
            if np.count_nonzero(least) == np.count_nonzero(before):
                break
        x = least = np.maximum(least, SMALLEST**2 * least.max())
        for _ in range(2 * MAX_STARTS):
            # A residual adds up over the steps of a path, which may be as many as the useful error allows.
            step = self._step(
                self._residual(source, x), x, np.sqrt(FINE_RESIDUAL / USEFUL_ERROR) * ROUGH_RESIDUAL
            )
            before, x = x, np.maximum(x + step, least)
            if not np.isfinite(x).all():
                return None
            if (np.abs(x - before) <= np.minimum(x, before)).all():
                return np.asarray(x)
        return None

    def bound_for(self, residuals: Array, scale: Array) -> Array | None:
        """A v > 0 with (I − J) v ≥ the residuals, where J has no negative entry; None if none is found."""
        typical = float(np.mean(residuals / scale))
        source = residuals / typical + scale  # so that no component asks for more digits than the rest
        v = 0 * scale
        for _ in range(MAX_STARTS):
            v = v + self._step(self._residual(source, v), scale, ROUGH_RESIDUAL / 10)
            image = source - self._residual(source, v)  # (I − J) v
            if (image > source / 2).all() and (v > 0).all():
                return np.asarray(v * np.max(residuals / image))
        return None
