"""The tensors of a process in Kronecker form, and the marginals that pass between them."""

from collections import defaultdict
from functools import cache, reduce
from math import prod
from typing import NamedTuple

import numpy as np
from scipy import sparse
from scipy.linalg import block_diag
from scipy.sparse import csgraph

from smp._progress import heartbeat
from smp._types import Array, Sparse
from smp.numerics.graphs import adjacency, ranked_components
from smp.numerics.indexing import groups_of, mask_of, sum_by, summing_matrix
from smp.numerics.linear.sylvester import Axis, Sylvester
from smp.statespace.process import Process, Timer


class _Clock(NamedTuple):
    """A timer's fitted phases, with those of its branches side by side."""

    number: int
    axis: Axis
    initial: Array  # (phases,)
    exits: Array  # (branches, phases): the rate of firing


class _Marginal(NamedTuple):
    state: int
    outcome: int
    kept: int  # as bits, the axes that are left


class Half(NamedTuple):
    """One colour of a red–black ordering of a class. Most jumps lead from one half to the other."""

    equations: Sylvester
    entries: slice  # its part of x
    marginals: slice  # its part of y
    spread: Sparse  # Uᵀ, (its entries, all of y)
    collect: Sparse  # Wᵀ, (its part of y, its entries)


class CommunicatingClass(NamedTuple):
    """A communicating class. Its marginals come together in y."""

    halves: list[Half]
    marginals: slice
    returning: Array  # the positions in y that a pass over the halves reads before it has written them
    return_rates: Array  # for each of those, the weight of the jumps that read it so
    exit_rates: Array  # for each of its marginals' entries, the weight of the jumps out of the class
    is_closed: bool
    has_running_timers: bool


class Tensors:
    """Only the states that can be reached are held.

    Attributes
    ----------
    classes : list of CommunicatingClass
        In an order in which no jump leads back.
    flows : sparse, (outcomes × states, y)
        From the marginals to what an observable weighs: the time in each state, and the firings there.
    """

    def __init__(self, process: Process) -> None:
        self._process = process
        self._jumps = jumps = process.jumps.where(process.reached[process.jumps.source])
        self._same_layer = process.layer[jumps.source] == process.layer[jumps.target]
        is_rate = self._same_layer & (jumps.outcome == 0)
        self._outflow = sum_by(jumps.source, jumps.weight * is_rate, process.size)
        self._clocks = _clocks_by_state(process)
        self._half = _halves(process, jumps.source, jumps.target)  # by state; two numbers for each class
        self._list_marginals()

        self._into = defaultdict(list)  # the jumps, by target
        for jump, target in enumerate(jumps.target.tolist()):
            self._into[target].append(jump)
        self.size = 0  # of x
        self._positions: dict[int, Array] = {}  # in x, by state
        states = np.flatnonzero(process.reached)
        self.classes = [self._class(states[group]) for group in groups_of(self._half[states] // 2)]
        self.flows = self._flows()

    # Marginals

    def _list_marginals(self) -> None:
        """One for each way in which jumps reduce a tensor, and a sum over each whole tensor for the time."""
        jumps = self._jumps
        axes = np.array([len(clocks) for clocks in self._clocks])
        kept = jumps.kept & (2 ** axes[jumps.source] - 1)
        of_jumps = list(map(_Marginal, jumps.source.tolist(), jumps.outcome.tolist(), kept.tolist()))
        of_time = [_Marginal(state, 0, 0) for state in np.flatnonzero(self._process.reached).tolist()]
        self._marginals = sorted({*of_jumps, *of_time}, key=lambda each: (self._half[each.state], each))
        number = {marginal: k for k, marginal in enumerate(self._marginals)}
        self._marginal_of = np.array([number[each] for each in of_jumps], int)  # by jump
        self._source = np.array([each.state for each in self._marginals])
        sizes = [prod(len(clock.initial) for clock in self._kept(each)) for each in self._marginals]
        self.bounds = np.append(0, np.cumsum(sizes))  # marginal k is y[bounds[k] : bounds[k + 1]]

    def _kept(self, marginal: _Marginal) -> list[_Clock]:
        return [clock for bit, clock in enumerate(self._clocks[marginal.state]) if marginal.kept >> bit & 1]

    def _entries_of(self, marginal: int, state: int) -> Array:
        """A marginal's positions in y, shaped to broadcast over the tensor of a state."""
        kept = {clock.number for clock in self._kept(self._marginals[marginal])}
        shape = [len(clock.initial) if clock.number in kept else 1 for clock in self._clocks[state]]
        return np.arange(*self.bounds[marginal : marginal + 2]).reshape(shape)

    def _flows(self) -> Sparse:
        rows = np.array([each.outcome * self._process.size + each.state for each in self._marginals])
        first_of_its_row = mask_of(np.unique(rows, return_index=True)[1], len(rows))
        sizes = np.diff(self.bounds)
        flows = summing_matrix(np.repeat(rows, sizes), self._process.outcomes * self._process.size)
        flows.data *= np.repeat(first_of_its_row, sizes)  # the others of a row have the same sum
        flows.eliminate_zeros()
        return flows

    # Classes

    def _class(self, states: Array) -> CommunicatingClass:
        heartbeat()
        halves = [self._half_of(states[group]) for group in groups_of(self._half[states])]
        span = slice(halves[0].marginals.start, halves[-1].marginals.stop)
        jumps, own = self._jumps, self._half[states[0]] // 2
        source, target = self._half[jumps.source], self._half[jumps.target]
        returns = (source // 2 == own) & (target // 2 == own) & (target <= source)
        leaves = (source // 2 == own) & (target // 2 != own) & self._same_layer
        marginals = np.flatnonzero(self._half[self._source] // 2 == own)

        def on_entries(weights: Array) -> Array:
            by_marginal = sum_by(self._marginal_of, weights, len(self._marginals))
            return np.repeat(by_marginal[marginals], np.diff(self.bounds)[marginals])

        returning = np.flatnonzero(on_entries(1.0 * returns))
        return CommunicatingClass(
            halves,
            span,
            span.start + returning,
            on_entries(jumps.weight * returns)[returning],
            on_entries(jumps.weight * leaves),
            is_closed=not leaves.any(),
            has_running_timers=any(self._marginals[k].outcome for k in marginals),
        )

    def _half_of(self, states: Array) -> Half:
        axes = [[clock.axis for clock in self._clocks[state]] for state in states]
        equations = Sylvester(axes, self._outflow[states])
        positions = dict(zip(states.tolist(), equations.positions, strict=True))
        self._positions |= {state: self.size + here for state, here in positions.items()}
        entries = slice(self.size, self.size + equations.size)
        self.size = entries.stop

        arriving = [
            (here, self._entries_of(self._marginal_of[jump], state), self._on_arrival(jump))
            for state, here in positions.items()
            for jump in self._into[state]
        ]
        marginals = np.flatnonzero(self._half[self._source] == self._half[states[0]])
        span = slice(self.bounds[marginals[0]], self.bounds[marginals[-1] + 1])
        leaving = [
            (
                positions[state],
                self._entries_of(k, state) - span.start,
                self._on_marginal(self._marginals[k]),
            )
            for k, state in zip(marginals.tolist(), self._source[marginals].tolist(), strict=True)
        ]
        spread = _matrix(arriving, (equations.size, self.bounds[-1]))
        collect = _matrix(leaving, (equations.size, span.stop - span.start)).T
        return Half(equations, entries, span, spread, collect)

    def _on_marginal(self, marginal: _Marginal) -> Array:
        """The weight of each entry of the state's tensor: the rate of the firing, if it is one."""
        clocks, branch = self._clocks[marginal.state], marginal.outcome - 1
        for axis, clock in enumerate(clocks):
            if 0 <= branch < len(clock.exits):
                return np.asarray(clock.exits[branch].reshape(-1, *[1] * (len(clocks) - axis - 1)))
            branch -= len(clock.exits)
        return np.ones(())

    def _on_arrival(self, jump: int) -> Array:
        """The jump's weight, times the initial vector of each clock that it starts."""
        carried = {clock.number for clock in self._kept(self._marginals[self._marginal_of[jump]])}
        return np.asarray(self._jumps.weight[jump] * self._new_clocks(self._jumps.target[jump], carried))

    def _new_clocks(self, state: int, carried: set[int]) -> Array:
        factors = (np.ones(1) if clock.number in carried else clock.initial for clock in self._clocks[state])
        return np.asarray(reduce(np.multiply.outer, factors, np.ones(())))

    # Whole vectors

    def starts(self) -> Array:
        """The x of each start, whose clocks are all new: (starts, x)."""
        start = sparse.coo_array(self._process.start)
        x = np.zeros((start.shape[0], self.size), complex)
        for row, state, mass in zip(start.row, start.col.tolist(), start.data, strict=True):
            x[row, self._positions[state]] += mass * self._new_clocks(state, set())
        return x

    def weights(self, observable: Sparse) -> Sparse:
        """An observable's weight on each entry of x: (columns, x)."""
        on_marginals = sparse.csc_array(observable.T @ self.flows)
        halves = (half for each in self.classes for half in each.halves)
        by_half = [on_marginals[:, half.marginals] @ half.collect for half in halves]
        return sparse.hstack(by_half, format="csr")


def _clocks_by_state(process: Process) -> list[tuple[_Clock, ...]]:
    assert process.timing is not None
    timers, fit_of = process.timing.timers, process.timing.fit_of

    @cache
    def clock(timer: Timer) -> _Clock:
        fits = [fit_of(law).triangular() for _, law in timer.branches]
        poles = np.concatenate([fit.poles for fit in fits]) * timer.running  # a paused clock keeps its phase
        later = np.concatenate([np.arange(len(fit.poles))[::-1] for fit in fits])  # in the same branch
        initial = np.concatenate(
            [share * fit.initial for (share, _), fit in zip(timer.branches, fits, strict=True)]
        )
        exits = block_diag(*(fit.exits for fit in fits))
        # Below its diagonal each fit's generator has twice the real part of the pole (`fitting.Triangular`).
        return _Clock(timer.clock, Axis(poles, 2 * poles.real, later), initial, exits)

    return [tuple(map(clock, timers[location])) for location in process.timing.location.tolist()]


def _halves(process: Process, source: Array, target: Array) -> Array:
    """By state, twice its class's rank plus the parity of its distance from the class's first state."""
    classes = ranked_components(source, target, process.size)
    within = classes[source] == classes[target]
    graph = adjacency(source[within], target[within], process.size)
    firsts = np.unique(classes, return_index=True)[1]
    distance = csgraph.dijkstra(graph, directed=False, indices=firsts, unweighted=True, min_only=True)
    return np.asarray(2 * classes + distance.astype(int) % 2)


def _matrix(blocks: list[tuple[Array, Array, Array]], shape: tuple[int, int]) -> Sparse:
    """From blocks of rows, columns and values, which broadcast to the shape of the rows."""
    counts = np.zeros(shape[0], np.int32)
    for rows, _, _ in blocks:
        counts[rows] += 1
    row_starts = np.append(0, np.cumsum(counts)).astype(np.int32)
    indices, data = np.empty(row_starts[-1], np.int32), np.empty(row_starts[-1], complex)
    free = row_starts[:-1].copy()  # the next slot of each row
    for rows, columns, values in blocks:
        slots = free[rows]
        indices[slots], data[slots], free[rows] = columns, values, slots + 1
    return sparse.csr_array((data, indices, row_starts), shape)
