"""The chain on a time grid from one tick to the next, x_{k+1} = x_k T, and the powers of T.

T is a step followed by all the firings of that tick: with A the matrix of one firing, T = M (I + A + A² +
...), read on the tangible grid states.
"""

from collections.abc import Callable, Iterator
from itertools import islice
from typing import NamedTuple

import numpy as np
from scipy import sparse

from smp._progress import heartbeat
from smp._types import Array, Sparse
from smp.engines.grid.chain import GridChain, Links
from smp.errors import SolveError
from smp.numerics.indexing import ranges

# The nanoseconds for each entry of a sparse product, as measured.
SPARSE_ENTRY = 1.0
# The nanoseconds for each multiplication in a dense product, as measured.
DENSE_ENTRY = 0.06
# The most grid states whose powers are formed as dense matrices: 32 MB each.
MAX_SQUARED_STATES = 2000
# The places from which a walk can be taken up again.
MAX_CHECKPOINTS = 24


class Tick:
    """T for one grid. Vectors are columns: (grid states, vectors).

    With many phases, the blocks of exp(C h) are applied as dense products, location by location, and are
    never written out for each configuration. If some `moves` are marked, this is only the part of T that
    takes them.

    Attributes
    ----------
    visits : sparse, (grid states, grid states)
        I + A + A² + ...
    """

    def __init__(self, grid: GridChain, moves: Array | None = None) -> None:
        self._grid, self.size = grid, grid.size
        self._steps = (
            grid.steps if moves is None else Links(*(part[moves[grid.steps.move]] for part in grid.steps))
        )
        self.visits = _visits(grid.matrix(grid.firings, grid.locations.firings))
        self.to_tangible = self.visits.copy()
        self.to_tangible.data[grid.vanishing[self.to_tangible.indices]] = 0
        self.to_tangible.eliminate_zeros()
        entries = grid.entry_count(self._steps, grid.moves)
        spread_entries = grid.locations.size[grid.moves.target[self._steps.move]].sum()
        as_sparse = SPARSE_ENTRY * entries
        # Each location's dense product has a fixed cost of 4 µs.
        by_locations = (
            4e3 * len(grid.locations.size) + DENSE_ENTRY * entries + 2 * SPARSE_ENTRY * spread_entries
        )
        self._work = min(as_sparse, by_locations)
        self._squares: list[Array] = []  # T, T², T⁴, ..., as far as they have been needed
        self._blocks: list[_LocationBlock] = []
        # M is the locations' blocks, if they are used, and then this.
        self._spread = (
            self._by_locations() if by_locations < as_sparse else grid.matrix(self._steps, grid.moves)
        )
        self._onward = self._spread @ self.to_tangible
        self._backward = self._onward.T

    def _by_locations(self) -> Sparse:
        """Set the blocks, and give the matrix from all their products to the grid states."""
        grid, moves, locations = self._grid, self._grid.moves, self._grid.locations
        widths = locations.size[moves.target]
        column = np.cumsum(widths) - widths  # where each move's block begins, with all side by side
        first_move = np.searchsorted(moves.key, np.arange(len(locations.size) + 1))
        first_config = np.searchsorted(grid.configs.location, np.arange(len(locations.size) + 1))
        # Where each configuration's product begins, less its location's column.
        product_of = np.zeros(len(grid.first), int)
        length = 0
        for location in np.unique(grid.configs.location).tolist():
            own_moves = np.arange(first_move[location], first_move[location + 1])
            left = column[own_moves[0]]
            block = np.zeros((locations.size[location], widths[own_moves].sum()))
            move, entry = moves.entries_of(own_moves)
            target = column[own_moves[move]] - left + moves.target_phase[entry]
            block[moves.source_phase[entry], target] = moves.weight[entry]
            configs = np.arange(first_config[location], first_config[location + 1])
            product_of[configs] = length + np.arange(len(configs)) * block.shape[1] - left
            first, end = grid.first[configs[0]], length + len(configs) * block.shape[1]
            self._blocks.append(
                _LocationBlock(slice(first, first + len(configs) * len(block)), slice(length, end), block)
            )
            length = end
        links = self._steps
        link, phase = ranges(np.zeros(len(links.move), int), widths[links.move])
        row = (product_of[links.source] + column[links.move])[link] + phase
        return sparse.csr_array(
            (links.weight[link], (row, grid.first[links.target[link]] + phase)), (length, self.size)
        )

    def work_for(self, vectors: int) -> float:
        """The nanoseconds for one product."""
        return float(1e4 + vectors * (self._work + SPARSE_ENTRY * self.size))

    def matrix(self) -> Sparse:
        grid = self._grid
        return grid.matrix(self._steps, grid.moves) @ self.to_tangible

    def forward(self, x: Array) -> Array:
        """The probabilities one tick later."""
        if self._blocks:
            products = np.empty((x.shape[1], self._onward.shape[0]))
            for states, results, block in self._blocks:
                by_config = x[states].T.reshape(-1, len(block)) @ block
                products[:, results] = by_config.reshape(products[:, results].shape)
            x = products.T
        return np.asarray(self._backward @ x)

    def backward(self, y: Array) -> Array:
        """The expectation one tick earlier."""
        return self._through_blocks(self._onward @ y)

    def before_firings(self, y: Array) -> Array:
        """M y."""
        return self._through_blocks(self._spread @ y)

    def _through_blocks(self, y: Array) -> Array:
        if not self._blocks:
            return y
        result = np.empty((self.size, y.shape[1]))
        for states, results, block in self._blocks:
            result[states] = (y[results].T.reshape(-1, block.shape[1]) @ block.T).reshape(y.shape[1], -1).T
        return result

    def square(self, level: int) -> Array:
        """T^(2^level), dense. Its rows are rescaled to sum to 1 in each layer, as in `Squaring`."""
        layer = self._grid.process.layer[self._grid.state]
        self._squares = self._squares or [self.backward(np.eye(self.size))]
        while len(self._squares) <= level:
            heartbeat()
            matrix = self._squares[-1] @ self._squares[-1]
            same_layer = layer[:, None] == layer
            sums = (matrix * same_layer).sum(axis=1, keepdims=True)
            self._squares.append(matrix / np.where(same_layer & ~self._grid.vanishing[:, None], sums, 1))
        return self._squares[level]


class _LocationBlock(NamedTuple):
    states: slice  # the location's grid states
    results: slice  # their place among the products
    block: Array  # (phases, the phases of all the location's moves)


def _visits(firing: Sparse) -> Sparse:
    total, term = sparse.eye_array(firing.shape[0], format="csr"), firing
    # Delays of zero can fire in a cycle. Their series is summed until a term is below rounding.
    for _ in range(10_000):
        term.data[np.abs(term.data) < 1e-18] = 0
        term.eliminate_zeros()
        if not term.nnz:
            return total
        total, term = total + term, term @ firing
    raise SolveError("delays of zero follow one another too often for a time grid; use simulate")


class Walk:
    """Vectors moved on by powers of T, and the sum of what they earn on the way.

    Parameters
    ----------
    tick : Tick
    vectors : (grid states, vectors)
    backward : bool
        Whether the vectors are expectations, and not probabilities.
    earned : (grid states, columns), optional
        What a step from each grid state earns. Only going forward.
    """

    def __init__(
        self, tick: Tick, vectors: Array, backward: bool = False, earned: Array | None = None
    ) -> None:
        self._tick, self._backward = tick, backward
        self._earned = np.empty((tick.size, 0)) if earned is None else earned
        self._sums = [self._earned]  # over 1, 2, 4, ... steps
        self._width = vectors.shape[1]
        # The vectors and their (vectors, columns) earnings so far, by the number of ticks.
        self._checkpoints = {0: (vectors, np.zeros((self._width, self._earned.shape[1])))}

    def _work_by_steps(self, ticks: float) -> float:
        return float(
            ticks * (self._tick.work_for(self._width) + DENSE_ENTRY * self._earned.size * self._width)
        )

    def _work_by_squares(self, ticks: float) -> float:
        size = self._tick.size
        return float(DENSE_ENTRY * size**3 * np.log2(2 + ticks)) if size <= MAX_SQUARED_STATES else np.inf

    def work(self, firsts: Array, count: int) -> float:
        """The time that `windows` would take on a new walk."""
        last = float(firsts.max())
        return min(
            self._work_by_steps(last), self._work_by_squares(last) + self._work_by_steps(len(firsts) * count)
        )

    def windows(self, firsts: Array, count: int, read: Callable[[Array, Array], Array]) -> Array:
        """`read(vectors, earnings)` at `count` ticks from each of the rising `firsts`.

        `read` takes several ticks at once, along a first axis. The result is (firsts, count, ...).
        """
        at_once = max(30_000 // (self._tick.size * self._width), 1)
        ticks, readings = self._visit(firsts, count), []
        while batch := list(islice(ticks, at_once)):
            readings.append(read(*map(np.array, zip(*batch, strict=True))))
        return np.concatenate(readings).reshape(len(firsts), count, *readings[0].shape[1:])

    def _visit(self, firsts: Array, count: int) -> Iterator[tuple[Array, Array]]:
        """The vectors and their earnings at each of those ticks."""
        last = float(firsts.max())
        by_squares = self._work_by_squares(last) < self._work_by_steps(last - len(firsts) * count)
        advance = self._leap if by_squares else self._step
        now, state = 0, self._checkpoints[0]
        for first in map(int, firsts):
            known = max(ticks for ticks in self._checkpoints if ticks <= first)
            if not known <= now <= first:
                now, state = known, self._checkpoints[known]
            state = self._checkpoints[first] = advance(*state, first - now)
            if len(self._checkpoints) > MAX_CHECKPOINTS:
                del self._checkpoints[list(self._checkpoints)[1]]
            yield state
            for _ in range(count - 1):
                yield (state := self._step(*state, 1))
            now = first + count - 1

    def _step(self, x: Array, earnings: Array, ticks: int) -> tuple[Array, Array]:
        move = self._tick.backward if self._backward else self._tick.forward
        for _ in range(ticks):
            heartbeat()
            if self._earned.size:
                earnings = earnings + x.T @ self._earned
            x = move(x)
        return x, earnings

    def _leap(self, x: Array, earnings: Array, ticks: int) -> tuple[Array, Array]:
        for level in range(ticks.bit_length()):
            square = self._tick.square(level)
            if len(self._sums) == level + 1:
                self._sums.append(self._sums[level] + square @ self._sums[level])
            if ticks >> level & 1:
                earnings = earnings + x.T @ self._sums[level]
                x = (square if self._backward else square.T) @ x
        return x, earnings
