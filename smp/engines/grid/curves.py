"""Expectations at one time, or at two, on time grids.

A rate is what fires in the next step, over the step. The last ticks of a piece would see the atoms at its
end, which have no rate, so they are left out.
"""

from collections.abc import Callable, Iterator
from functools import cached_property
from typing import NamedTuple

import numpy as np
from scipy import sparse

from smp._cache import Cache
from smp._types import Array, Sparse
from smp.engines.curve import Curve, Expectation
from smp.engines.grid.chain import GridChain
from smp.engines.grid.interpolation import Ticks, limits, place, rounding
from smp.engines.grid.refinement import STEP_NUMBERS, Grid, Spacing, afford, grids_of
from smp.engines.grid.walk import MAX_SQUARED_STATES, Walk
from smp.numerics.answer import Accuracy, Answer
from smp.numerics.exponential.generator import SIGNED_SQUARING_ROUNDING, Generator
from smp.numerics.indexing import summing_matrix
from smp.statespace.process import Process


def _has_firings(process: Process, observable: Sparse) -> bool:
    return bool(observable.indptr[-1] > observable.indptr[process.size])


def _fired(grid: Grid, observable: Sparse) -> tuple[Array, Array]:
    """What the firings earn in the next step from each grid state, and at time 0 from each start."""
    on_arrival = (grid.tick.visits @ grid.chain.on_firing(observable)).toarray()
    return grid.tick.before_firings(on_arrival), grid.start @ on_arrival


def _rate(grid: Grid, observable: Sparse) -> Array:
    """The observable at a tick, (grid states, columns)."""
    now = grid.chain.at_an_instant(observable).toarray()
    if not _has_firings(grid.chain.process, observable):
        return np.asarray(now)
    return np.asarray(now + _fired(grid, observable)[0] / grid.chain.step)


class _Reader:
    """One observable on one grid."""

    def __init__(self, grid: Grid, observable: Sparse, integral: bool) -> None:
        self._chain = chain = grid.chain
        start = grid.started()
        self._counted = 1.0 * (chain.process.layer[chain.state] == 0)
        self._mass = self._counted @ start  # (starts,)
        self._at_zero = np.zeros(1)
        self._now, earned = None, None
        if integral:
            fired, self._at_zero = _fired(grid, observable)
            earned = fired + chain.over_a_step(observable).toarray()
        else:
            self._now = _rate(grid, observable)
        self.walk = Walk(grid.tick, start, earned=earned)

    def _read(self, x: Array, earnings: Array) -> Array:
        """From (ticks, grid states, starts), the values and the sums of their terms' sizes.

        The result is (ticks, 2, starts, columns).
        """
        if self._now is None:
            return np.stack([earnings + self._at_zero, np.abs(earnings)], axis=1)
        # Rows that miss 1 by rounding would make the total drift with each tick.
        totals = self._counted @ x  # (ticks, starts)
        factors = np.divide(self._mass, totals, out=np.ones(totals.shape), where=self._mass != 0)
        rows = (x.mT * factors[..., None]).reshape(-1, x.shape[1])
        both = np.array([rows @ self._now, np.abs(rows) @ np.abs(self._now)])
        return both.reshape(2, *totals.shape, -1).swapaxes(0, 1)

    def windows(self, firsts: Array, count: int) -> Answer:
        """(firsts, count, starts × columns)."""
        readings = self.walk.windows(firsts, count, self._read).reshape(len(firsts), count, 2, -1)
        return Answer(readings[:, :, 0], readings[:, :, 1] * rounding(self._chain, firsts.max() + count))


class GridCurve(Curve):
    def __init__(self, expectation: Expectation) -> None:
        super().__init__(expectation)
        self._process, self._observable, _, self._integral = expectation
        self._grids = grids_of(self._process)
        # By the grid's step; they keep their places for the next call.
        self._readers = Cache(2 * len(STEP_NUMBERS))

    def _solve(self, times: Array) -> Answer:
        if self._grids.exact and self._process.size + self._observable.shape[1] <= MAX_SQUARED_STATES:
            return self._exactly(times)
        sees_atoms = not self._integral and _has_firings(self._process, self._observable)
        greatest = np.abs(self._observable.data).max(initial=0)
        size = greatest * np.maximum(times, 1)[:, None] if self._integral else greatest

        def attempt(grids: Iterator[tuple[int, Grid]], spacing: Spacing) -> Iterator[Answer]:
            where = place(times, spacing.length / spacing.pieces)
            pieces, index = np.unique(where.piece, return_inverse=True)

            def read(substeps: int, grid: Grid) -> Ticks:
                reader = self._readers.get(
                    grid.chain.step, lambda: _Reader(grid, self._observable, self._integral)
                )
                afford(reader.walk.work(pieces * substeps, substeps))
                values = reader.windows(pieces * substeps, substeps).at(index)
                return Ticks(values, substeps - sees_atoms, size)

            return limits(self._grids, grids, [where], read, spacing, times)

        return self._grids.limit(attempt, self.expectation.accuracy).reshape(
            len(times), self._process.starts, -1
        )

    @cached_property
    def _with_earnings(self) -> Generator:
        """The exponential jumps. The earnings ride along as further states, in a layer of their own."""
        flows, size = self._grids.locations.generator, self._process.size
        weights = sparse.coo_array(self._observable[:size])
        return Generator(
            np.append(flows.source, weights.row),
            np.append(flows.target, size + weights.col),
            np.append(flows.rate, weights.data),
            np.append(flows.layer, np.full(weights.shape[1], flows.layer.max() + 1)),
        )

    def _exactly(self, times: Array) -> Answer:
        """Where the grid makes no error: go to the last tick, and from there by exp(C u)."""
        process, observable = self._process, self._observable
        step = self._grids.spacings[0].length
        grid = self._grids.grid(step, 1)
        reader = self._readers.get(step, lambda: _Reader(grid, observable, integral=True))
        where = place(times, step)
        ticks, index = np.unique(where.piece, return_inverse=True)
        afford(reader.walk.work(ticks, 1))
        by_state = summing_matrix(grid.chain.state, process.size)

        def read(x: Array, earnings: Array) -> Array:
            return np.concatenate([np.array([by_state @ each for each in x]).mT, earnings], axis=-1)

        at_ticks = reader.walk.windows(ticks, 1, read)[index, 0]

        weights = observable[: process.size].toarray()
        # (times, starts, states + columns)
        later = self._with_earnings.squaring.forward(at_ticks, where.fraction * step)
        if self._integral:
            value = later[..., process.size :] + _fired(grid, observable)[1]
            size = np.abs(value)
        else:
            value = later[..., : process.size] @ weights
            size = np.abs(later[..., : process.size]) @ np.abs(weights)
        return Answer(value, SIGNED_SQUARING_ROUNDING * size)


class TwoTimesOnGrids(NamedTuple):
    """An event at one time, and an observable a gap later.

    The event is a weight on the states of `before`. The process then goes on as `after`, whose first states
    are the same ones. Or else `before` has two layers, and the event is the rate of passing to the second.
    """

    before: Process
    weights: Array | None  # (states,)
    after: Process
    observable: Sparse  # of `after`, with one column
    summed: bool = False  # whether to integrate over the first time from 0; the weights are then 1

    def __call__(self, times: Array, gaps: Array, accuracy: Accuracy) -> Answer:
        """The values for (pairs,) of a first time and a gap. Either may be inf."""

        def attempt(grids: Iterator[tuple[int, Grid]], spacing: Spacing) -> Iterator[Answer]:
            length = spacing.length / spacing.pieces
            first, gap = (place(np.where(np.isinf(each), 0, each), length) for each in (times, gaps))
            first_pieces, first_index = np.unique(
                np.where(np.isinf(times), -1, first.piece), return_inverse=True
            )
            gap_pieces, gap_index = np.unique(np.where(np.isinf(gaps), -1, gap.piece), return_inverse=True)

            def read(substeps: int, grid: Grid) -> Ticks:
                onward, event = self._event(grid)
                if self.summed:
                    late = _vectors(onward, self.observable, gap_pieces, substeps)
                    sums = _sums(grid, onward, late, first_pieces)[first_index, :, gap_index]
                    relative = rounding(grid.chain, (first.piece + gap.piece + 2).max() * substeps)
                    return Ticks(Answer.within(sums[..., None], relative), substeps)
                early = _vectors(grid, None, first_pieces, substeps)  # (pieces, ticks, grid states)
                early = np.array([event(window.T).T for window in early])
                late = _vectors(onward, self.observable, gap_pieces, substeps)
                pairs = list(zip(first_index, gap_index, strict=True))
                values = np.array([early[i] @ late[j].T for i, j in pairs])
                sizes = np.array([np.abs(early[i]) @ np.abs(late[j].T) for i, j in pairs])
                relative = rounding(grid.chain, (first.piece + gap.piece + 2).max() * substeps)
                # A jump takes up one tick, and a rate of firing another.
                usable = substeps - 2 * (self.weights is None)
                return Ticks(Answer(values[..., None], relative * sizes[..., None]), usable)

            return limits(grids_of(self.before), grids, [first, gap], read, spacing, times + gaps)

        return grids_of(self.before).limit(attempt, accuracy).reshape(-1).loosened(self.before.error)

    def _event(self, grid: Grid) -> tuple[Grid, Callable[[Array], Array]]:
        """The grid to go on in, and the map from probabilities just before the event to weights there."""
        chain = grid.chain
        if self.weights is None:
            layer = self.before.layer[chain.state][:, None]
            return grid, lambda x: grid.tick.forward(x * (layer == 0)) * (layer == 1) / chain.step
        weights = self.weights[chain.state][:, None]
        if self.after is self.before:
            return grid, lambda x: x * weights
        onward = GridChain(
            self.after, grids_of(self.after).locations, chain.step, (chain, np.arange(self.before.size))
        )
        return Grid(onward, grid.start @ onward.entering), lambda x: onward.entering.T @ (x * weights)


def _sums(grid: Grid, onward: Grid, late: Array, pieces: Array) -> Array:
    """Some (gaps, ticks, onward's states) expectations, summed over time: (pieces, ticks, gaps, ticks)."""
    gaps, substeps, _ = late.shape
    earned = grid.chain.step * (onward.chain.entering @ late.reshape(gaps * substeps, -1).T)
    walk = Walk(grid.tick, grid.started(), earned=earned)
    afford(walk.work(pieces * substeps, substeps))
    sums = walk.windows(pieces * substeps, substeps, lambda _, earnings: earnings)
    return sums.reshape(len(pieces), substeps, gaps, substeps)


def _vectors(grid: Grid, observable: Sparse | None, pieces: Array, substeps: int) -> Array:
    """The probabilities, or else the observable's expectations, at the ticks of some pieces.

    −1 is the long run.
    """
    vectors = np.empty((len(pieces), substeps, grid.chain.size))
    finite = pieces >= 0
    if not finite.all():
        afford(grid.solve_work)
        if observable is None:
            vectors[0] = grid.stationary()
        else:
            vectors[0] = grid.embedded.rate_from_each(observable).value[:, 0]
    if finite.any():
        first = grid.started() if observable is None else _rate(grid, observable)
        walk = Walk(grid.tick, first, backward=observable is not None)
        afford(walk.work(pieces[finite] * substeps, substeps))
        vectors[finite] = walk.windows(pieces[finite] * substeps, substeps, lambda x, _: x[..., 0])
    return vectors
