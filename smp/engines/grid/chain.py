"""The Markov chain on one time grid.

A *configuration* is a location together with a value of each of its counters, and a *grid state* is a
configuration together with a phase. Only the configurations that the start can reach are built: two timers
that keep in step have few.

A configuration is *vanishing*, as in a stochastic Petri net, if a running counter is due. It then takes no
time, and one of the due timers fires, each as likely, unless some win ties. From any other, a *tangible* one,
the chain takes a step: the exponential jumps, and then the tick.
"""

from functools import cached_property
from typing import NamedTuple

import numpy as np
from scipy import sparse

from smp._budget import memory_left, work_limit
from smp._progress import heartbeat
from smp._types import Array, Sparse
from smp.engines.grid.counters import Choices, Counters
from smp.engines.grid.locations import NOT_COPIED, Locations, Moves
from smp.errors import SolveError
from smp.numerics.indexing import mask_of, ranges
from smp.statespace.process import Process

# The bytes that a link between configurations takes, with the matrices that are built from it.
LINK_MEMORY = 200
# The nanoseconds that it takes to find one link.
LINK_WORK = 500


class Configurations(NamedTuple):
    location: Array  # (configurations,)
    values: Array  # (configurations, axes), of the counters

    def at(self, index: Array) -> "Configurations":
        return Configurations(self.location[index], self.values.take(index, axis=0))


class Links(NamedTuple):
    """Transitions between configurations. Between their phases, each is a move's block times a weight."""

    source: Array  # (links,), as are the rest
    target: Array
    move: Array
    weight: Array

    @classmethod
    def joined(cls, parts: "list[Links]") -> "Links":
        return cls(*map(np.concatenate, zip(*parts, strict=True)))


class GridChain:
    """The chain of a process on the grid of one `step`.

    Parameters
    ----------
    process : Process
    locations : Locations
    step : float
    parent : (GridChain, array), optional
        The chain of a related process on the same grid, and the state here for each of that process's. If
        given, the chain is built from all of the parent's grid states, and not from the process's start.
    growth : float, optional
        The chain is of use only if one this many times as large can be built too.

    Attributes
    ----------
    state, config : (grid states,)
        The process's state, and the configuration, of each grid state.
    vanishing : mask over the grid states
    entering : sparse, (the process's states or the parent's grid states, grid states)
        Where each begins.
    """

    def __init__(
        self,
        process: Process,
        locations: Locations,
        step: float,
        parent: "tuple[GridChain, Array] | None" = None,
        growth: float = 1.0,
    ) -> None:
        self.process, self.locations, self.step, self._growth = process, locations, step, growth
        timers = list(dict.fromkeys(timer.branches for timers in locations.timers for timer in timers))
        self.counters = Counters(timers, step)
        self._number_configs()
        self.moves, self.time_in = locations.during(step)

        sources, states, seeds, weights = self._from_start() if parent is None else self._from_parent(*parent)
        seed_codes = self._code(seeds)
        codes, steps, firings = self._search(np.unique(seed_codes))
        self.configs = self._decode(codes)
        self.steps, self.firings = (
            links._replace(source=codes.searchsorted(links.source), target=codes.searchsorted(links.target))
            for links in (steps, firings)
        )
        phases = locations.size[self.configs.location]
        self.first = np.cumsum(phases) - phases  # of each configuration's grid states
        self.config, self.state = ranges(locations.first[self.configs.location], phases)
        self.size = len(self.state)
        self.vanishing = np.asarray(self._due_outcomes(self.configs).any(axis=1))[self.config]

        targets = (
            self.first[codes.searchsorted(seed_codes)] + states - locations.first[locations.location[states]]
        )
        shape = process.size if parent is None else parent[0].size, self.size
        self.entering = sparse.csr_array((weights, (sources, targets)), shape)

    # Numbering the configurations

    def _number_configs(self) -> None:
        locations, counters = self.locations, self.counters
        self._new = np.zeros((len(locations.size), locations.axes), int)  # each counter's first value
        self._extent = np.ones((len(locations.size), locations.axes), int)
        for location, timers in enumerate(locations.timers):
            self._new[location, : len(timers)] = [counters.first[timer.branches] for timer in timers]
            self._extent[location, : len(timers)] = [counters.size[timer.branches] for timer in timers]
        # Each configuration has a number in a 64-bit integer.
        if self._extent.astype(float).prod(axis=1).sum() > 2.0**62:
            raise SolveError("the time grid has too many states")
        self._stride = np.cumprod(self._extent, axis=1) // self._extent
        sizes = self._extent.prod(axis=1)
        self._first_code = np.cumsum(sizes) - sizes

    def _code(self, configs: Configurations) -> Array:
        location, values = configs
        return np.asarray(
            self._first_code[location] + ((values - self._new[location]) * self._stride[location]).sum(axis=1)
        )

    def _decode(self, codes: Array) -> Configurations:
        location = np.searchsorted(self._first_code, codes, side="right") - 1
        within = (codes - self._first_code[location])[:, None]
        return Configurations(
            location, self._new[location] + within // self._stride[location] % self._extent[location]
        )

    @property
    def age_sums(self) -> Array:
        """For each grid state, a number that a tick raises and that only a timer's end lowers."""
        return np.asarray((self.configs.values - self._new[self.configs.location]).sum(axis=1)[self.config])

    # What can happen to a configuration

    def _moved(self, configs: Configurations, moves: Moves, move: Array) -> Configurations:
        target, copied = moves.target[move], moves.copied[move]
        kept = np.take_along_axis(configs.values, copied, axis=1)
        return Configurations(target, np.where(copied == NOT_COPIED, self._new[target], kept))

    def _branched(
        self, configs: Configurations, choices: Choices, affected: Array
    ) -> tuple[Array, Configurations, Array]:
        """All that the `affected` (configurations, axes) counters may turn into.

        For each way: the position of the configuration that it came from, the new configuration, and its
        probability.
        """
        origin, weight = np.arange(len(configs.location)), np.ones(len(configs.location))
        for axis in range(self.locations.axes):
            value = configs.values[:, axis]
            changes = affected[origin, axis]
            looked_up = np.where(changes, value, 0)  # value 0 has just one choice
            row, choice = np.nonzero(choices.probability[looked_up])
            configs, origin = configs.at(row), origin[row]
            weight = weight[row] * choices.probability[looked_up[row], choice]
            configs.values[:, axis] = np.where(changes[row], choices.value[value[row], choice], value[row])
        return origin, configs, weight

    def _tested(self, configs: Configurations) -> tuple[Array, Configurations, Array]:
        return self._branched(configs, self.counters.test, np.ones(configs.values.shape, bool))

    def _due_outcomes(self, configs: Configurations) -> Array:
        """The outcome with which each counter is about to fire, or 0: (configurations, axes)."""
        locations, branch = self.locations, self.counters.branch[configs.values]
        outcome = locations.first_outcome[configs.location] + branch
        due = (branch >= 0) & locations.running[configs.location]
        can_fire = mask_of(locations.firings.key, len(locations.size) * locations.outcomes)
        due[due] = can_fire[(configs.location[:, None] * locations.outcomes + outcome)[due]]
        first = due & locations.wins_ties[configs.location]
        return np.where(np.where(first.any(axis=1, keepdims=True), first, due), outcome, 0)

    def _step_from(self, configs: Configurations, codes: Array) -> Links:
        source, move = self.moves.with_key(configs.location)
        flowed = self._moved(configs.at(source), self.moves, move)
        origin, ticked, weight = self._branched(flowed, self.counters.tick, self.moves.advances[move])
        return Links(codes[source[origin]], self._code(ticked), move[origin], weight)

    def _fire_from(self, configs: Configurations, codes: Array, outcomes: Array) -> Links:
        firings = self.locations.firings
        row, axis = np.nonzero(outcomes)
        pair, move = firings.with_key(configs.location[row] * self.locations.outcomes + outcomes[row, axis])
        source = row[pair]
        origin, tested, weight = self._tested(self._moved(configs.at(source), firings, move))
        due_count = np.count_nonzero(outcomes, axis=1)[source[origin]]
        return Links(codes[source[origin]], self._code(tested), move[origin], weight / due_count)

    # The search

    def _from_start(self) -> tuple[Array, Array, Configurations, Array]:
        states = np.unique(self.process.start.indices)
        location = self.locations.location[states]
        origin, configs, weight = self._tested(Configurations(location, self._new[location]))
        return states[origin], states[origin], configs, weight

    def _from_parent(self, parent: "GridChain", image: Array) -> tuple[Array, Array, Configurations, Array]:
        states = image[parent.state]
        location = self.locations.location[states]
        values = parent.configs.values[parent.config] * (
            self._new[location] > 0
        )  # an end state has no timers
        return np.arange(parent.size), states, Configurations(location, values), np.ones(parent.size)

    def _search(self, new: Array) -> tuple[Array, Links, Links]:
        """The sorted codes of all the configurations that some lead to, and their steps and firings."""
        known = new[:0]
        steps: list[Links] = []
        firings: list[Links] = []
        count = 0
        while len(new):
            heartbeat()
            new = _without(self._with_later_ages(new), known)
            known = np.sort(np.append(known, new), kind="stable")
            configs = self._decode(new)
            first_move = np.searchsorted(self.moves.key, np.arange(len(self.locations.size) + 1))
            check_links(self._growth * (count + np.diff(first_move)[configs.location].sum()))
            outcomes = self._due_outcomes(configs)
            is_vanishing = outcomes.any(axis=1)
            vanishing, tangible = np.flatnonzero(is_vanishing), np.flatnonzero(~is_vanishing)
            steps.append(self._step_from(configs.at(tangible), new[tangible]))
            firings.append(self._fire_from(configs.at(vanishing), new[vanishing], outcomes[vanishing]))
            targets = np.append(steps[-1].target, firings[-1].target)
            count += len(targets)
            new = _without(np.unique(targets), known)
        return known, Links.joined(steps), Links.joined(firings)

    def _with_later_ages(self, codes: Array) -> Array:
        """With all the configurations that ticks alone lead to, which spares the search many rounds."""
        location, values = self._decode(codes)
        running = self.locations.running[location]
        ticks = np.where(running.any(axis=1), self.counters.ticks_left[values * running].min(axis=1), 0)
        stride = (self._stride[location] * running).sum(axis=1)  # what a tick adds to the code
        # Of the configurations that lead to one end, the youngest leads to all the others.
        youngest_first = np.argsort(-ticks, kind="stable")
        chosen = youngest_first[np.unique((codes + ticks * stride)[youngest_first], return_index=True)[1]]
        check_links(self._growth * ticks[chosen].sum())
        origin, tick = ranges(np.zeros(len(chosen), int), ticks[chosen] + 1)
        return np.sort(codes[chosen][origin] + tick * stride[chosen][origin])

    # Matrices between grid states

    def entry_count(self, links: Links, moves: Moves) -> int:
        return int(np.diff(moves.first_entry)[links.move].sum())

    def matrix(self, links: Links, moves: Moves) -> Sparse:
        link, entry = moves.entries_of(links.move)
        row = self.first[links.source[link]] + moves.source_phase[entry]
        col = self.first[links.target[link]] + moves.target_phase[entry]
        return sparse.csr_array(
            (links.weight[link] * moves.weight[entry], (row, col)), (self.size, self.size)
        )

    def at_an_instant(self, observable: Sparse) -> Sparse:
        """The observable's weights on time, for each grid state that takes a step: (grid states, columns)."""
        return self._stepping @ observable[: self.process.size]

    def over_a_step(self, observable: Sparse) -> Sparse:
        """Their integral over the step."""
        return self._stepping @ sparse.csr_array((observable[: self.process.size].T @ self.time_in.T).T)

    def on_firing(self, observable: Sparse) -> Sparse:
        """The observable's weights on the next firing, for each vanishing grid state."""
        return self._firing @ observable

    @cached_property
    def _firing(self) -> Sparse:
        """The chance that the next firing is each of an observable's rows: (grid states, those rows)."""
        vanishing = np.flatnonzero(self.vanishing)
        outcomes = self._due_outcomes(self.configs.at(self.config[vanishing]))
        row, axis = np.nonzero(outcomes)
        chance = 1 / np.count_nonzero(outcomes, axis=1)[row]
        index = vanishing[row], outcomes[row, axis] * self.process.size + self.state[vanishing[row]]
        return sparse.csr_array((chance, index), (self.size, self.process.outcomes * self.process.size))

    @cached_property
    def _stepping(self) -> Sparse:
        """The process's state of each grid state that takes a step: (grid states, the process's states)."""
        chosen = ~self.vanishing
        row_starts = np.append(0, np.cumsum(chosen))
        shape = self.size, self.process.size
        return sparse.csr_array((np.ones(row_starts[-1]), self.state[chosen], row_starts), shape)


def _without(codes: Array, known: Array) -> Array:
    """Those of some codes that are not among the sorted `known`."""
    if not len(known):
        return codes
    return np.asarray(codes[known[np.minimum(known.searchsorted(codes), len(known) - 1)] != codes])


def check_links(links: float) -> None:
    # Using a grid costs several times as much as finding it.
    limit = min(memory_left() / LINK_MEMORY, work_limit(np.inf) / LINK_WORK / 10)
    if links > limit:
        raise SolveError(f"a fine enough time grid has over {limit:,.0f} transitions")
