"""What the jumps of a process do to its counters, whatever the counters' values and the step.

A *location*, as in a timed automaton, is a set of states that differ only in their phases, and so have the
same timers. Each timer is an *axis* of the location. A *move* takes one location to another. It says which
axes are copied from which, and has a block of weights between the two locations' phases.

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

NOT_COPIED = -1  # in place of a source's axis: the timer starts anew, or the target has no such axis

# Fitted phases make exp(C h) dense. At this size it takes some seconds for each grid.
MAX_SIGNED_STATES = 2500


class Moves(NamedTuple):
    """Moves in order of their `key`, and the entries of their blocks in order of move."""

    key: Array  # (moves,): what picks a move out, such as its source location
    target: Array  # (moves,)
    copied: Array  # (moves, axes): for each of the target's axes, the source's or NOT_COPIED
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


class _Survivors(NamedTuple):
    """Where the process is within a step, and what has become of the timers that it began the step with."""

    location: int
    lasted: frozenset[int]  # the clocks that have been held throughout
    paused: frozenset[int] = frozenset()  # those of them that have been paused on the way, if that matters


class Locations:
    """The locations of a process with timers.

    Attributes
    ----------
    first, size : (locations,)
        Each location's first state, and its number of phases.
    running, wins_ties : (locations, axes)
    first_outcome : (locations, axes)
        The outcome of each timer's first branch.
    firings : Moves
        By the key location × outcomes + outcome.
    flows : Moves
        The exponential jumps, by their source location.
    generator : Generator
        Of the exponential jumps, with no regard to the timers.
    in_step : bool
        Whether no exponential jump starts, pauses or resumes a timer.
    pauses : bool
        Whether a timer is ever paused.
    """

    def __init__(self, process: Process, timing: Timing) -> None:
        self.timers, self.location, self.outcomes = timing.timers, timing.location, process.outcomes
        self.size = np.bincount(timing.location)
        self.first = np.cumsum(self.size) - self.size
        self.axes = max(map(len, timing.timers))
        self.running = np.zeros((len(self.size), self.axes), bool)
        self.wins_ties = np.zeros_like(self.running)
        self.first_outcome = np.zeros((len(self.size), self.axes), int)
        for location, timers in enumerate(timing.timers):
            self.running[location, : len(timers)] = [timer.running for timer in timers]
            self.wins_ties[location, : len(timers)] = [timer.wins_ties for timer in timers]
            self.first_outcome[location, : len(timers)] = np.cumsum([1] + [len(t.branches) for t in timers])[
                :-1
            ]

        self.pauses = not all(timer.running for timers in timing.timers for timer in timers)

        jumps = process.jumps
        flows, firings = jumps.where(jumps.outcome == 0), jumps.where(jumps.outcome != 0)
        keys = self.location[firings.source] * self.outcomes + firings.outcome
        self.firings = self._moves(keys, firings.source, firings.target, firings.kept, firings.weight)
        self.flows = self._moves(
            self.location[flows.source], flows.source, flows.target, flows.kept, flows.weight
        )
        self.generator = Generator(flows.source, flows.target, flows.weight, process.layer)
        self.in_step = self._keeps_in_step(self.flows)
        self._remember_timers(process)

    def _moves(self, keys: Array, source: Array, target: Array, kept: Array, weight: Array) -> Moves:
        """Some jumps, gathered into moves. `kept` has a bit for each axis of the source."""
        table = keys, self.location[source], self.location[target], kept
        extents = [int(column.max(initial=0)) + 1 for column in table]
        codes, move = distinct_keys(np.ravel_multi_index(table, extents))
        distinct = np.column_stack(np.unravel_index(codes, extents))  # the table's distinct rows
        copied = np.full((len(distinct), self.axes), NOT_COPIED)
        for number, (_, source_location, target_location, bits) in enumerate(distinct.tolist()):
            axis_of = {
                t.clock: axis for axis, t in enumerate(self.timers[source_location]) if bits >> axis & 1
            }
            timers = self.timers[target_location]
            copied[number, : len(timers)] = [axis_of.get(timer.clock, NOT_COPIED) for timer in timers]
        phases = source - self.first[self.location[source]], target - self.first[self.location[target]]
        return _in_order(distinct[:, 0], distinct[:, 2], copied, copied == NOT_COPIED, move, *phases, weight)

    def _keeps_in_step(self, flows: Moves) -> bool:
        was_running = np.take_along_axis(self.running[flows.key], flows.copied, axis=1) & (
            flows.copied != NOT_COPIED
        )
        return bool((was_running == self.running[flows.target]).all())

    def _remember_timers(self, process: Process) -> None:
        """Build the chain within a step. Its locations are survivor_sets, and those with none come first."""
        flows = self.flows
        clocks = [frozenset(timer.clock for timer in timers) for timers in self.timers]
        # A pause that ends within its step would have no length, and add to an atom. With fitted phases that
        # mass may be a fractional power of h, which cannot be extrapolated away. So it then costs the step.
        pausing = [
            frozenset(t.clock for t in timers if process.signed and not t.running) for timers in self.timers
        ]
        survivor_sets = [
            _Survivors(location, clocks[location], pausing[location]) for location in range(len(clocks))
        ]
        numbers = {survivors: number for number, survivors in enumerate(survivor_sets)}
        first_flow = np.searchsorted(flows.key, np.arange(len(survivor_sets) + 1)).tolist()
        links = []
        for number, (location, lasted, paused) in enumerate(survivor_sets):  # the list grows on the way
            for move in range(first_flow[location], first_flow[location + 1]):
                kept = {
                    self.timers[location][axis].clock
                    for axis in flows.copied[move].tolist()
                    if axis != NOT_COPIED
                }
                target = flows.target.item(move)
                survivors = _Survivors(target, lasted & kept, (paused | pausing[target]) & lasted & kept)
                if survivors not in numbers:
                    numbers[survivors] = len(survivor_sets)
                    survivor_sets.append(survivors)
                links.append((number, numbers[survivors], move))
        self._survivor_sets = survivor_sets
        locations = np.array([survivors.location for survivors in survivor_sets])
        self._survivors_of_state, state = ranges(self.first[locations], self.size[locations])
        self._phase_of_state = state - self.first[locations][self._survivors_of_state]
        if process.signed and len(state) > MAX_SIGNED_STATES:
            raise SolveError(
                f"the fitted phases beside the fixed delays make {len(state):,} states, too many"
            )

        first = np.cumsum(self.size[locations]) - self.size[locations]
        sources, targets, moves = np.array(links, int).reshape(-1, 3).T
        link, entry = flows.entries_of(moves)
        within_step = Generator(
            first[sources[link]] + flows.source_phase[entry],
            first[targets[link]] + flows.target_phase[entry],
            flows.weight[entry],
            process.layer[state],
        )
        # The process's states come first, with all their timers.
        self._steps = Steps(within_step, len(self.location))
        self._onto_states = summing_matrix(state, len(self.location))

    def during(self, step: float) -> tuple[Moves, Sparse]:
        """The moves of exp(C h), by source location; and the (states, states) time spent in the step."""
        exponential, spent = self._steps(step)
        entries = nonzeros(exponential)
        keys = (
            self.location[entries.row].astype(np.int64) * len(self._survivor_sets)
            + self._survivors_of_state[entries.col]
        )
        distinct, move = distinct_keys(keys)
        source_location, survivors = np.divmod(distinct, len(self._survivor_sets))
        target = np.empty(len(distinct), int)
        copied = np.full((len(distinct), self.axes), NOT_COPIED)
        resumed = np.zeros(copied.shape, bool)
        for number, (location, which) in enumerate(
            zip(source_location.tolist(), survivors.tolist(), strict=True)
        ):
            target[number], lasted, paused = self._survivor_sets[which]
            axis_of = {
                timer.clock: axis for axis, timer in enumerate(self.timers[location]) if timer.clock in lasted
            }
            timers = self.timers[target[number]]
            copied[number, : len(timers)] = [axis_of.get(timer.clock, NOT_COPIED) for timer in timers]
            resumed[number, : len(timers)] = [timer.running and timer.clock in paused for timer in timers]
        was_running = np.take_along_axis(self.running[source_location], copied, axis=1)
        advances = (copied == NOT_COPIED) | (was_running & ~resumed)
        phases = entries.row - self.first[self.location[entries.row]], self._phase_of_state[entries.col]

        time_in = (self._onto_states @ spent.T).T
        return _in_order(source_location, target, copied, advances, move, *phases, entries.data), time_in


def _in_order(
    key: Array, target: Array, copied: Array, advances: Array, move: Array, *entries: Array
) -> Moves:
    """`move` gives the move of each entry."""
    order = np.argsort(move, kind="stable")
    first_entry = np.searchsorted(move[order], np.arange(len(key) + 1))
    return Moves(key, target, copied, advances, first_entry, *(part[order] for part in entries))
