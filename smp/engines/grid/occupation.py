"""The law of the time D(t) spent in some states, on time grids.

The chain carries a count of the steps that began in those states.

With x = t − y the time spent in the others, P(D(t) ≤ y) has its kinks and jumps where x, y or t is at the end
of a piece, just as a quantity of two times has.
"""

from collections.abc import Iterator

import numpy as np
from scipy import sparse
from scipy.sparse.linalg import splu

from smp._cache import Cache
from smp._progress import heartbeat
from smp._types import Array
from smp.engines.grid.interpolation import Ticks, limits, place, rounding
from smp.engines.grid.refinement import STEP_NUMBERS, Grid, Spacing, afford, grids_of
from smp.engines.grid.walk import Tick
from smp.numerics.answer import Accuracy, Answer
from smp.numerics.graphs import reachable
from smp.numerics.piecewise import distinct
from smp.statespace.process import Process

# A sparse factorisation subtracts, so its solutions keep only about this relative accuracy.
LU_ROUNDING = 1e-14


class TimeInStatesOnGrids:
    """For a process with one start, and a mask over its states."""

    def __init__(self, process: Process, inside: Array) -> None:
        assert process.timing is not None
        self._process = process
        self._inside = np.unique(process.timing.location[inside])  # as locations
        self._grids = grids_of(process)
        # Tables of the law, by the grid's step, the side that is counted, the ticks and the highest count.
        self._tables = Cache(4 * len(STEP_NUMBERS))

    def cdf(self, y: Array, t: float, accuracy: Accuracy) -> Answer:
        """P(D(t) ≤ y), for (y,) with 0 ≤ y < t. The time may be inf."""
        horizons = np.full(len(y), t)

        def attempt(grids: Iterator[tuple[int, Grid]], spacing: Spacing) -> Iterator[Answer]:
            length = spacing.length / spacing.pieces
            inside = place(y, length)
            places = [inside] if np.isinf(t) else [place(t - y, length, rounded_at=t), inside]

            def read(substeps: int, grid: Grid) -> Ticks:
                if np.isinf(t):
                    return self._for_ever(substeps, grid, inside.piece)
                return self._by_time(t, substeps, grid, places[0].piece, inside.piece)

            return limits(self._grids, grids, places, read, spacing, horizons)

        return self._grids.limit(attempt, accuracy).reshape(-1).loosened(self._process.error)

    def atoms(self, t: float, low: float, high: float) -> Array | None:
        """Where the law can jump in a range; None if there are too many such places."""
        jumps = self._grids.jumps_between(low, high)
        if jumps is None or np.isinf(t):
            return jumps
        from_the_end = self._grids.jumps_between(t - high, t - low)
        return (
            None if from_the_end is None else distinct(np.append(jumps, t - from_the_end[from_the_end < t]))
        )

    def _split(self, grid: Grid, counts_inside: bool) -> tuple[Tick, Tick]:
        """The steps that are counted, and the others."""
        chain = grid.chain
        is_inside = np.isin(chain.moves.key, self._inside)
        return Tick(chain, is_inside == counts_inside), Tick(chain, is_inside != counts_inside)

    def _by_time(self, t: float, substeps: int, grid: Grid, x_pieces: Array, y_pieces: Array) -> Ticks:
        steps = np.arange(substeps)
        outside = x_pieces[:, None, None] * substeps + steps[:, None]  # (positions, ticks, 1)
        inside = y_pieces[:, None, None] * substeps + steps  # (positions, 1, ticks)
        ticks = outside + inside
        # The shorter of the two times is counted. D ≤ y if the time outside is not below x.
        counts_inside = y_pieces.max() <= x_pieces.max()
        pieces = int((y_pieces if counts_inside else x_pieces).max())
        highest = substeps << pieces.bit_length()  # rounded up, so that the search for a quantile shares it
        # Every y needs the ticks near t, so all share one table.
        pieces_by_t = int(t / (substeps * grid.chain.step))
        first, last = max(pieces_by_t - 2, 0) * substeps, (pieces_by_t + 3) * substeps

        def make() -> Array:
            afford(2 * last * grid.tick.work_for(highest))
            return _counts_by_tick(grid, *self._split(grid, counts_inside), first, last, highest)

        table = self._tables.get((grid.chain.step, counts_inside, first, last, highest), make)
        values = table[ticks - first, inside + 1] if counts_inside else 1 - table[ticks - first, outside]
        return Ticks(
            Answer(values[..., None], np.full((*values.shape, 1), rounding(grid.chain, last))), substeps
        )

    def _for_ever(self, substeps: int, grid: Grid, pieces: Array) -> Ticks:
        highest = substeps << int(pieces.max()).bit_length()
        afford(grid.solve_work + highest * grid.tick.work_for(1))
        table = self._tables.get(
            (grid.chain.step, highest), lambda: _final_counts(grid, *self._split(grid, True), highest)
        )
        values = table[pieces[:, None] * substeps + np.arange(substeps), None]
        return Ticks(Answer(values, np.full(values.shape, LU_ROUNDING)), substeps)


def _counts_by_tick(grid: Grid, counted: Tick, other: Tick, first: int, last: int, highest: int) -> Array:
    """P(count < k) at each tick from `first` to `last`, for k = 0, ..., highest: (ticks, highest + 1)."""
    x = np.zeros((grid.chain.size, highest))  # by grid state and count; higher counts are dropped
    x[:, :1] = grid.started()
    table = np.zeros((last - first + 1, highest + 1))
    for tick in range(last + 1):
        heartbeat()
        if tick >= first:
            table[tick - first, 1:] = np.cumsum(x.sum(axis=0))
        x, before = other.forward(x), x
        x[:, 1:] += counted.forward(before[:, :-1])
    return table


def _final_counts(grid: Grid, counted: Tick, other: Tick, highest: int) -> Array:
    """P(the count never passes k), for k = 0, ..., highest − 1."""
    counting, idle = counted.matrix(), other.matrix().tocoo()
    may_count = reachable(idle.col, idle.row, counting.sum(axis=1) != 0)
    if not may_count.any():
        return np.ones(highest)
    onward = counting[may_count]
    visits = splu(sparse.csc_array(sparse.eye_array(may_count.sum()) - idle.tocsr()[may_count][:, may_count]))
    x, passes = grid.started()[:, 0], []
    for _ in range(highest):
        heartbeat()
        x = visits.solve(x[may_count], "T") @ onward
        passes.append(x.sum())
    return np.asarray(1 - np.array(passes))
