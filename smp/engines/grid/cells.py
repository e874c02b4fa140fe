"""What the jumps of a process do to its counters, whatever the counters' values and the step.

A *cell* is a set of states that differ only in their phases, and so have the same timers. Each timer is an
*axis* of the cell. A *move* takes one cell to another. It says which axes are copied from which, and has a
block of weights between the two cells' phases.

Within a step the counters stand still, and can only be dropped or started anew. So exp(C h) is needed just
once, on a small chain that remembers which timers have lasted since the step began.
"""

from typing import NamedTuple

import numpy as np

from smp._types import Array, Sparse
from smp.errors import SolveError
from smp.numerics.exponential.generator import Generator
from smp.numerics.exponential.one_step import Steps
from smp.numerics.indexing import distinct_keys, nonzeros, ranges, summing_matrix
from smp.statespace.process import Process, Timing

NEW = -1  # in place of a source's axis: the timer starts anew, or the target has no such axis

# Fitted phases make exp(C h) dense. At this size it takes some seconds for each grid.
MAX_SIGNED_STATES = 2500


class Moves(NamedTuple):
    """Moves in order of their `key`, and the entries of their blocks in order of move."""

    key: Array  # (moves,): what picks a move out, such as its source cell
    target: Array  # (moves,)
    copied: Array  # (moves, axes): for each of the target's axes, the source's or NEW
    advances: Array  # (moves, axes): whether the tick that follows applies to each of the target's axes
    first_entry: Array  # (moves + 1,)
    source_phase: Array  # (entries,), as are the next two
    target_phase: Array
    weight: Array

    def with_key(self, keys: Array) -> tuple[Array, Array]:
        """All pairs of a position in `keys` and a move that has that key."""
        first = np.searchsorted(self.key, keys)
        return ranges(first, np.searchsorted(self.key, keys, side="right") - first)

    def entries_of(self, moves: Array) -> tuple[Array, Array]:
        """All pairs of a position in `moves` and an entry of that move's block."""
        return ranges(self.first_entry[moves], np.diff(self.first_entry)[moves])


class _History(NamedTuple):
    """Where the process is within a step, and what has become of the timers that it began the step with."""

    cell: int
    lasted: frozenset[int]  # the clocks that have been held throughout
    paused: frozenset[int] = frozenset()  # those of them that have been paused on the way, if that matters


class Cells:
    """The cells of a process with timers.

    Attributes
    ----------
    first, size : (cells,)
        Each cell's first state, and its number of phases.
    running, wins_ties : (cells, axes)
    first_outcome : (cells, axes)
        The outcome of each timer's first branch.
    firings : Moves
        By the key cell × outcomes + outcome.
    flows : Moves
        The exponential jumps, by their source cell.
    generator : Generator
        Of the exponential jumps, with no regard to the timers.
    in_step : bool
        Whether no exponential jump starts, pauses or resumes a timer.
    pauses : bool
        Whether a timer is ever paused.
    """

    def __init__(self, process: Process, timing: Timing) -> None:
        self.timers, self.cell, self.outcomes = timing.timers, timing.cell, process.outcomes
        self.size = np.bincount(timing.cell)
        self.first = np.cumsum(self.size) - self.size
        self.axes = max(map(len, timing.timers))
        self.running = np.zeros((len(self.size), self.axes), bool)
        self.wins_ties = np.zeros_like(self.running)
        self.first_outcome = np.zeros((len(self.size), self.axes), int)
        for cell, timers in enumerate(timing.timers):
            self.running[cell, : len(timers)] = [timer.running for timer in timers]
            self.wins_ties[cell, : len(timers)] = [timer.wins_ties for timer in timers]
            self.first_outcome[cell, : len(timers)] = np.cumsum([1] + [len(t.branches) for t in timers])[:-1]

        self.pauses = not all(timer.running for timers in timing.timers for timer in timers)

        jumps = process.jumps
        flows, firings = jumps.where(jumps.outcome == 0), jumps.where(jumps.outcome != 0)
        keys = self.cell[firings.source] * self.outcomes + firings.outcome
        self.firings = self._moves(keys, firings.source, firings.target, firings.kept, firings.weight)
        self.flows = self._moves(
            self.cell[flows.source], flows.source, flows.target, flows.kept, flows.weight
        )
        self.generator = Generator(flows.source, flows.target, flows.weight, process.layer)
        self.in_step = self._keeps_in_step(self.flows)
        self._remember_timers(process)

    def _moves(self, keys: Array, source: Array, target: Array, kept: Array, weight: Array) -> Moves:
        """Some jumps, gathered into moves. `kept` has a bit for each axis of the source."""
        table = keys, self.cell[source], self.cell[target], kept
        extents = [int(column.max(initial=0)) + 1 for column in table]
        codes, move = distinct_keys(np.ravel_multi_index(table, extents))
        distinct = np.column_stack(np.unravel_index(codes, extents))  # the table's distinct rows
        copied = np.full((len(distinct), self.axes), NEW)
        for number, (_, source_cell, target_cell, bits) in enumerate(distinct.tolist()):
            axis_of = {t.clock: axis for axis, t in enumerate(self.timers[source_cell]) if bits >> axis & 1}
            timers = self.timers[target_cell]
            copied[number, : len(timers)] = [axis_of.get(timer.clock, NEW) for timer in timers]
        phases = source - self.first[self.cell[source]], target - self.first[self.cell[target]]
        return _in_order(distinct[:, 0], distinct[:, 2], copied, copied == NEW, move, *phases, weight)

    def _keeps_in_step(self, flows: Moves) -> bool:
        was_running = np.take_along_axis(self.running[flows.key], flows.copied, axis=1) & (
            flows.copied != NEW
        )
        return bool((was_running == self.running[flows.target]).all())

    def _remember_timers(self, process: Process) -> None:
        """Build the chain within a step. Its cells are histories, and those with none come first."""
        flows = self.flows
        clocks = [frozenset(timer.clock for timer in timers) for timers in self.timers]
        # A pause that ends within its step would have no length, and add to an atom. With fitted phases that
        # mass may be a fractional power of h, which cannot be extrapolated away. So it then costs the step.
        pausing = [
            frozenset(t.clock for t in timers if process.signed and not t.running) for timers in self.timers
        ]
        histories = [_History(cell, clocks[cell], pausing[cell]) for cell in range(len(clocks))]
        numbers = {history: number for number, history in enumerate(histories)}
        first_flow = np.searchsorted(flows.key, np.arange(len(histories) + 1)).tolist()
        links = []
        for number, (cell, lasted, paused) in enumerate(histories):  # the list grows on the way
            for move in range(first_flow[cell], first_flow[cell + 1]):
                kept = {self.timers[cell][axis].clock for axis in flows.copied[move].tolist() if axis != NEW}
                target = flows.target.item(move)
                history = _History(target, lasted & kept, (paused | pausing[target]) & lasted & kept)
                if history not in numbers:
                    numbers[history] = len(histories)
                    histories.append(history)
                links.append((number, numbers[history], move))
        self._histories = histories
        cells = np.array([history.cell for history in histories])
        self._history_of_state, state = ranges(self.first[cells], self.size[cells])
        self._phase_of_state = state - self.first[cells][self._history_of_state]
        if process.signed and len(state) > MAX_SIGNED_STATES:
            raise SolveError(
                f"the fitted phases beside the fixed delays make {len(state):,} states, too many"
            )

        first = np.cumsum(self.size[cells]) - self.size[cells]
        sources, targets, moves = np.array(links, int).reshape(-1, 3).T
        link, entry = flows.entries_of(moves)
        within_step = Generator(
            first[sources[link]] + flows.source_phase[entry],
            first[targets[link]] + flows.target_phase[entry],
            flows.weight[entry],
            process.layer[state],
        )
        # The process's states come first, with all their timers.
        self._steps = Steps(within_step, len(self.cell))
        self._onto_states = summing_matrix(state, len(self.cell))

    def during(self, step: float) -> tuple[Moves, Sparse]:
        """The moves of exp(C h), by source cell; and the time in each state from each, (states, states)."""
        exponential, spent = self._steps(step)
        entries = nonzeros(exponential)
        keys = (
            self.cell[entries.row].astype(np.int64) * len(self._histories)
            + self._history_of_state[entries.col]
        )
        distinct, move = distinct_keys(keys)
        source_cell, history = np.divmod(distinct, len(self._histories))
        target = np.empty(len(distinct), int)
        copied = np.full((len(distinct), self.axes), NEW)
        resumed = np.zeros(copied.shape, bool)
        for number, (cell, which) in enumerate(zip(source_cell.tolist(), history.tolist(), strict=True)):
            target[number], lasted, paused = self._histories[which]
            axis_of = {
                timer.clock: axis for axis, timer in enumerate(self.timers[cell]) if timer.clock in lasted
            }
            timers = self.timers[target[number]]
            copied[number, : len(timers)] = [axis_of.get(timer.clock, NEW) for timer in timers]
            resumed[number, : len(timers)] = [timer.running and timer.clock in paused for timer in timers]
        was_running = np.take_along_axis(self.running[source_cell], copied, axis=1)
        advances = (copied == NEW) | (was_running & ~resumed)
        phases = entries.row - self.first[self.cell[entries.row]], self._phase_of_state[entries.col]

        time_in = (self._onto_states @ spent.T).T
        return _in_order(source_cell, target, copied, advances, move, *phases, entries.data), time_in


def _in_order(
    key: Array, target: Array, copied: Array, advances: Array, move: Array, *entries: Array
) -> Moves:
    """`move` gives the move of each entry."""
    order = np.argsort(move, kind="stable")
    first_entry = np.searchsorted(move[order], np.arange(len(key) + 1))
    return Moves(key, target, copied, advances, first_entry, *(part[order] for part in entries))
