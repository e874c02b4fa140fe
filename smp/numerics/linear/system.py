"""Solving A x = b for A = diag(d + N·1) − N, by whichever method the matrix allows.

Elimination without subtraction (`gth`) keeps the digits of every component, so it comes first. Where it
would fill in, or N has both signs, `lu_gmres` takes over. For a large matrix whose elimination looks dear,
`sweeps` are tried before either, and their answer is taken if its error is proved to be small.

The unknowns may lie in *layers*. An entry that leads to a higher layer stands outside the row sums, so A is
block triangular, and the layers are solved in turn.
"""

from functools import cache, cached_property
from typing import NamedTuple

import numpy as np

from smp._types import Array
from smp.numerics.answer import Answer
from smp.numerics.graphs import adjacency
from smp.numerics.indexing import rank_among, summing_matrix
from smp.numerics.linear.gth import Elimination
from smp.numerics.linear.lu_gmres import MAX_LU_SIZE, SOLUTION_ROUNDING, LuOrGmres, Solve
from smp.numerics.linear.passes import Hints
from smp.numerics.linear.sweeps import Sweeps

# Multiplications in one elimination, some ten seconds. Beyond it GMRES is quicker.
MAX_ELIMINATION_WORK = 3e10
# Up to this many in all, a fifth of a second, elimination is preferred for its digits.
CHEAP_WORK = 5e8

# Without cancellation |diag(A)·x| is about |b| over the deficit. If it is within this factor of |b|, the
# nearly singular part of x has cancelled.
CANCELLED = 1e3


class _Layer(NamedTuple):
    unknowns: Array
    entries: Array | slice  # those within the layer
    method: "_Method"


class LinearSystem:
    """One pattern of distinct entries off the diagonal, to be factored for any numbers.

    Parameters
    ----------
    row, col : (entries,)
    layer : (unknowns,)
    blocks : (unknowns,), optional
        Given if entries may be negative. The unknowns with one label should make a nearly triangular block.
    rank : (unknowns,), optional
        Given if most entries lead to a higher rank, so that Gauss–Seidel sweeps in that order do well.
    matrices : int, optional
        About how many will be factored.

    Attributes
    ----------
    work, storage
        Roughly the multiplications, and the numbers held, for one matrix.
    """

    def __init__(
        self,
        row: Array,
        col: Array,
        layer: Array,
        blocks: Array | None = None,
        rank: Array | None = None,
        matrices: int = 1,
    ) -> None:
        self._row, self._col, self._matrices = row, col, matrices
        hints = Hints(blocks, rank)
        if len(layer) and not layer.any():
            self._layers = [
                _Layer(np.arange(len(layer)), slice(None), _method(row, col, len(layer), hints, matrices))
            ]
            self._across = np.empty(0, int)
        else:
            self._layers = [self._layer(layer == level, hints) for level in np.unique(layer)]
            self._across = np.flatnonzero(layer[row] != layer[col])
        methods = [each.method for each in self._layers]
        self.work = sum(method.work for method in methods)
        self.storage = sum(method.storage for method in methods) + len(row) + len(layer)

    @property
    def direct(self) -> bool:
        """Whether every layer is eliminated without subtraction."""
        return all(isinstance(method, Elimination) for method in self._in_use)

    @property
    def can_be_eliminated(self) -> bool:
        """Whether it would be `direct` if the sweeps failed."""
        methods = (each.fallback if isinstance(each, _SweepsFirst) else each for each in self._in_use)
        return all(isinstance(method, Elimination) for method in methods)

    @property
    def iterates(self) -> bool:
        """Whether some layer is solved by sweeps, which have not failed so far."""
        return any(isinstance(method, _SweepsFirst) for method in self._in_use)

    @property
    def _in_use(self) -> list["_Method"]:
        methods = (layer.method for layer in self._layers)
        return [each.in_use if isinstance(each, _SweepsFirst) else each for each in methods]

    def _layer(self, inside: Array, hints: Hints) -> _Layer:
        unknowns, entries = np.flatnonzero(inside), np.flatnonzero(inside[self._row] & inside[self._col])
        number = rank_among(inside)
        row, col = number[self._row[entries]], number[self._col[entries]]
        method = _method(
            row,
            col,
            len(unknowns),
            Hints(*(None if h is None else h[unknowns] for h in hints)),
            self._matrices,
        )
        return _Layer(unknowns, entries, method)

    def factor(self, off: Array, deficit: Array, normwise: bool = False) -> Solve:
        """Factor the matrices with (entries, batch) off the diagonal and (unknowns, batch) deficits.

        With `normwise`, a solution's small components need no digits of their own, which may be quicker.
        """
        solvers = [
            _factor(layer.method, off[layer.entries], deficit[layer.unknowns], normwise)
            for layer in self._layers
        ]
        if len(solvers) == 1:
            return solvers[0]
        if self.direct or self.iterates:
            solvers = [self._refined(*pair, off, deficit) for pair in zip(solvers, self._layers, strict=True)]
        steps = list(zip(self._layers, solvers, strict=True))
        row, col, across = self._row[self._across], self._col[self._across], off[self._across, :, None]

        def solve(right: Array, transposed: bool) -> Answer:
            dtype = np.result_type(right, off, deficit)
            solution = Answer(np.zeros(right.shape, dtype), np.zeros(right.shape))
            equation, unknown = (col, row) if transposed else (row, col)
            for layer, solver in steps if transposed else reversed(steps):
                known = right.astype(dtype)
                np.add.at(known, equation, across * solution.value[unknown])
                solution.put(layer.unknowns, solver(known[layer.unknowns], transposed))
            return solution

        return solve

    def _refined(self, solver: Solve, layer: _Layer, off: Array, deficit: Array) -> Solve:
        """One layer's solver, with two steps of iterative refinement.

        Between layers a right side has both signs, and may cancel the nearly singular part of the solution.
        The rounding of that part would then swamp the rest. Where it does not cancel, refining would harm.
        """
        row = np.searchsorted(layer.unknowns, self._row[layer.entries])
        col = np.searchsorted(layer.unknowns, self._col[layer.entries])
        off = off[layer.entries]
        diagonal = (deficit[layer.unknowns] + summing_matrix(row, len(layer.unknowns)) @ off)[..., None]

        def solve(right: Array, transposed: bool) -> Answer:
            solution = solver(right, transposed)
            equation, unknown = (col, row) if transposed else (row, col)
            cancelled = np.abs(diagonal * solution.value).max(axis=0) < CANCELLED * np.abs(right).max(axis=0)
            for _ in range(2):
                residual = right - diagonal * solution.value
                np.add.at(residual, equation, off[..., None] * solution.value[unknown])
                solution = solution.plus(solver(residual * cancelled, transposed))
            return solution

        return solve


class _SweepsFirst:
    """Sweeps, until they fail or the right sides are too many for them."""

    def __init__(self, row: Array, col: Array, size: int, sweeps: Sweeps) -> None:
        self._pattern, self._sweeps, self._has_failed = (row, col, size), sweeps, False
        self.work, self.storage = sweeps.work, sweeps.storage

    @property
    def in_use(self) -> "_Method":
        return self.fallback if self._has_failed else self

    @cached_property
    def fallback(self) -> Elimination | LuOrGmres:
        return _robust_method(*self._pattern, Hints(None, None))

    def factor(self, off: Array, deficit: Array, normwise: bool) -> Solve:
        @cache
        def other(k: int) -> Solve:
            return _factor(self.fallback, off[:, [k]], deficit[:, [k]], normwise)

        def solve(right: Array, transposed: bool) -> Answer:
            if not self._has_failed and right.shape[2] * self.work < self._sweeps.band_work:
                with np.errstate(all="ignore"):
                    if (answer := self._sweeps.solve(off, deficit, right, transposed)) is not None:
                        return answer
                self._has_failed = True
            if off.shape[1] == 1:
                return other(0)(right, transposed)
            # The batch was sized for the sweeps, so the factors of all its matrices might not fit.
            parts = (other.__wrapped__(k)(right[:, [k]], transposed) for k in range(off.shape[1]))
            return Answer(*(np.concatenate(each, axis=1) for each in zip(*parts, strict=True)))

        return solve


_Method = Elimination | LuOrGmres | _SweepsFirst


def _method(row: Array, col: Array, size: int, hints: Hints, matrices: int) -> _Method:
    if size > MAX_LU_SIZE and hints.blocks is None and hints.rank is None:
        sweeps = Sweeps(row, col, size)
        if sweeps.band_work > max(sweeps.work, CHEAP_WORK / matrices):
            return _SweepsFirst(row, col, size, sweeps)
    return _robust_method(row, col, size, hints)


def _robust_method(row: Array, col: Array, size: int, hints: Hints) -> Elimination | LuOrGmres:
    sweeps_are_quicker = hints.rank is not None and size > MAX_LU_SIZE
    if hints.blocks is None and not sweeps_are_quicker and not _would_fill_in(row, col, size):
        elimination = Elimination(row, col, size)
        if elimination.work < MAX_ELIMINATION_WORK:
            return elimination
    return LuOrGmres(row, col, size, hints)


def _would_fill_in(row: Array, col: Array, size: int) -> bool:
    """Many unknowns, many entries each, no hub, and a large ball: this spares a second of planning."""
    if size < 20_000 or len(row) < 8 * size or np.bincount(row).max() > 1000:
        return False
    step = adjacency(row, col, size).T
    ball = np.eye(1, size, size // 2)[0]
    for _ in range(6):
        ball = ball + step @ ball
    return bool(np.count_nonzero(ball) > 8000)


def _factor(method: _Method, off: Array, deficit: Array, normwise: bool) -> Solve:
    if not isinstance(method, Elimination):
        return method.factor(off, deficit, normwise)
    solve = method.factor(off, deficit)
    return lambda right, transposed: Answer.within(solve(right, transposed), SOLUTION_ROUNDING)
