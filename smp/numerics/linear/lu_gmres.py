"""A x = b for A = diag(d + N·1) − N, where elimination would fill in or N has entries of both signs.

LU or GMRES is used, with two safeguards.

- If d is tiny, A is nearly singular. An extra loss ℓ at one busy unknown p makes B = A + ℓ e_p e_pᵀ well
  conditioned, and the Sherman–Morrison formula takes the loss out again. Its denominator is (B⁻¹d)_p, the
  chance of a true loss before a return to p, which is formed without subtraction.
- Iterative refinement restores the small components, and its last step measures the error that is left.
"""

from collections.abc import Callable
from contextlib import suppress
from functools import cache, cached_property

import numpy as np

from smp._types import Array, Sparse
from smp.errors import SolveError
from smp.numerics.answer import Answer
from smp.numerics.graphs import adjacency
from smp.numerics.linear.passes import Hints, Pass, by_gmres, by_lu, by_sparse_lu
from smp.numerics.piecewise import TINY

# From right sides as (unknowns, batch, columns), and whether A is transposed, to solutions of that shape.
Solve = Callable[[Array, bool], Answer]

# The relative rounding of a solution that no subtraction has harmed: about ten units in the last place.
SOLUTION_ROUNDING = 2e-15

# Up to this many unknowns an LU, at some 10 ms if dense, beats GMRES.
MAX_LU_SIZE = 700

# With deficits of this share of the outflows, A loses only three digits and needs no pin.
SAFE_DEFICIT = 1e-3

# Refinement is dropped, where only the norm matters, once three solves have erred by less than this share.
ONE_PASS_ERROR = 1e-13


class LuOrGmres:
    """One pattern of entries off the diagonal."""

    def __init__(self, row: Array, col: Array, size: int, hints: Hints) -> None:
        self._row, self._col, self._size, self._hints = row, col, size, hints
        dense = size <= MAX_LU_SIZE
        # With nearly triangular blocks, a sparse LU soon beats the dense one.
        self._is_sparse = not dense or (size >= 200 and hints.blocks is not None)
        # In multiplications, as measured.
        self.work = size**3 / 3 + 3e6 if dense else 3e3 * len(row)
        self.storage = size**2 if dense else 10 * len(row)  # the matrix and its factors, up to three times

    def factor(self, off: Array, deficit: Array, normwise: bool = False) -> Solve:
        """As for a `LinearSystem`."""
        solvers = [self._factor_one(*matrix, normwise) for matrix in zip(off.T, deficit.T, strict=True)]

        def solve(right: Array, transposed: bool) -> Answer:
            if len(solvers) == 1:
                return solvers[0](right[:, 0], transposed).reshape(*right.shape)
            solutions = [solver(right[:, k], transposed) for k, solver in enumerate(solvers)]
            values, errors = zip(*solutions, strict=True)
            return Answer(np.stack(values, axis=1), np.stack(errors, axis=1))

        return solve

    def _matrix(self, entries: Array, diagonal: Array) -> Sparse:
        """A, with this diagonal."""
        if self._is_sparse:
            unknowns = np.arange(self._size)
            row, col = np.concatenate([self._row, unknowns]), np.concatenate([self._col, unknowns])
            return adjacency(row, col, self._size, np.concatenate([-entries, diagonal]))
        matrix = np.diag(diagonal)
        matrix[self._row, self._col] = -entries
        return matrix

    def _first_pass(self, matrix: Sparse) -> Pass:
        if not self._is_sparse:
            return by_lu(matrix)
        if self._hints.blocks is not None and self._size <= MAX_LU_SIZE:
            return by_sparse_lu(matrix, self._hints.blocks, self._hints.rank)
        return by_gmres(matrix, self._hints)

    def _factor_one(self, entries: Array, deficit: Array, normwise: bool) -> Solve:
        """The solver for one matrix, whose right sides are (unknowns, columns)."""
        row_sums = np.zeros(self._size, entries.dtype)
        np.add.at(row_sums, self._row, entries)
        outflow = np.abs(row_sums)

        def with_loss(extra: Array | float, normwise: bool = False) -> Solve:
            matrix = self._matrix(entries, deficit + row_sums + extra)
            return _Refined(matrix, self._first_pass(matrix), self._hints, normwise)

        is_safe = np.abs(deficit) >= SAFE_DEFICIT * outflow
        lossy = deficit.nonzero()[0]
        if is_safe.all() or (len(lossy) == 1 and np.isclose(deficit[lossy], outflow[lossy], atol=0)):
            return with_loss(0, normwise)  # the second kind is pinned already
        if self._hints.blocks is not None:  # these are costly to factor three times, and seldom need it
            plain = with_loss(0, normwise)
            with np.errstate(all="ignore"), suppress(SolveError):
                # A⁻¹d is a vector of ones. If it comes out so, d survived in the diagonal.
                if np.abs(plain(deficit[:, None], False).value - 1).max() < 1e-12:
                    return plain
        # This loss at every unknown ends a walk after 1e4 steps, enough to tell where it is busy.
        trial = with_loss(1e-4 * outflow)
        visits = np.abs(trial(np.ones((self._size, 1)), True).value[:, 0]) * outflow
        pin = int(np.argmax(visits))
        loss = np.eye(1, self._size, pin)[0] * outflow[pin]
        return _unpinned(with_loss(loss), deficit, loss, pin)


def _unpinned(pinned: Solve, deficit: Array, loss: Array, pin: int) -> Solve:
    """The solver for A, from that for A with an extra loss at one unknown (Sherman–Morrison)."""

    @cache
    def correction(transposed: bool) -> tuple[Answer, Answer]:
        """The nearly singular vector, and the chance of a true loss before a return to the pin."""
        if transposed:
            visits = pinned(loss[:, None], True)
            return visits, Answer(deficit @ visits.value, np.abs(deficit) @ visits.error).times(1 / loss[pin])
        lost = pinned(deficit[:, None], False)
        return Answer(1 - lost.value, lost.error), lost.at(pin)

    def solve(right: Array, transposed: bool) -> Answer:
        solution = pinned(right, transposed)
        vector, escape = correction(transposed)
        return solution.plus(vector.times(solution.at(pin).over(escape)))

    return solve


class _Refined:
    """A solver with iterative refinement. With `normwise`, that ends once one pass is seen to do."""

    def __init__(self, matrix: Sparse, one_pass: Pass, hints: Hints, normwise: bool) -> None:
        self._matrix, self._one_pass, self._blocks = matrix, one_pass, hints.blocks
        # Three digits inside the default tol, and three more on time grids, whose values are extrapolated.
        self._enough = 1e-11 if hints.rank is None else 1e-14
        self._trials_left = 3 if normwise else np.inf
        self._pass_error = 0.0  # the worst in those trials, relative to the solution's norm

    @cached_property
    def _transpose(self) -> Sparse:
        return self._matrix.T

    def __call__(self, right: Array, transposed: bool) -> Answer:
        # GMRES gains 11 digits here and 6 in a refinement, which together reach rounding.
        first = self._one_pass(right, transposed, 1e-11)
        if self._trials_left <= 0 and self._pass_error < ONE_PASS_ERROR:
            # This right side may fare worse than those of the trials.
            return Answer(first, (4 * self._pass_error + SOLUTION_ROUNDING) * np.abs(first))
        solution = self._improved(first, right, transposed)
        if 0 < self._trials_left < np.inf:
            self._trials_left -= 1
            missed = np.linalg.norm(solution.value - first) / (np.linalg.norm(first) + TINY)
            self._pass_error = np.maximum(self._pass_error, missed)  # which keeps a NaN
        return solution

    def _improved(self, x: Array, right: Array, transposed: bool) -> Answer:
        operator = self._transpose if transposed else self._matrix
        change = np.abs(x)
        for _ in range(4):
            step = self._one_pass(right - operator @ x, transposed, 1e-6)
            x = x + step
            last_change, change = change, np.abs(step)
            # Within a signed block only the sum means anything, so its small members need no digits.
            size = np.abs(x) if self._blocks is None else _largest_in_block(self._blocks, np.abs(x))
            # A step that has hardly shrunk is only noise.
            if (change <= self._enough * size).all() or not change.sum() < last_change.sum() / 4:
                break
        change[np.isnan(change)] = np.inf
        return Answer(x, change + SOLUTION_ROUNDING * np.abs(x))


def _largest_in_block(blocks: Array, values: Array) -> Array:
    largest = np.zeros((values.shape[1], blocks.max() + 1))
    for each, column in zip(largest, values.T, strict=True):
        np.maximum.at(each, blocks, column)
    return np.asarray(largest.T[blocks])
