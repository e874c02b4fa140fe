"""What the graph alone says of where paths can go, which no finite sample could tell.

An edge counts as possible unless its delay always starts anew and always loses the race. That is too
generous where the age of a carried clock rules an edge out. So "cannot be reached" is a proof here, and "can
be reached" is not; for that see `recurrence`.

A clock that has drawn an infinite length removes its edges for as long as it is carried. A path that can
never drop such a clock is *confined* to a smaller graph, which has a `Reachability` of its own.
"""

from collections import defaultdict
from collections.abc import Callable, Iterator
from dataclasses import dataclass, field
from functools import cached_property
from typing import Any

import numpy as np

from smp._pickling import dumps, loads
from smp._types import Array
from smp.graph import Declaration, Structure


@dataclass(frozen=True, eq=False)
class Reachability:
    """Reachability along the edges that can fire."""

    structure: Structure
    possible: Array  # (edges,)
    longest_stay: Array  # (states,)
    aged: Array  # (edges,): whether the edge's clock can have an age when its state is entered
    _smaller: dict[frozenset[int], "Reachability"] = field(default_factory=dict)  # by the clocks removed

    @classmethod
    def of(cls, declaration: Declaration) -> "Reachability":
        structure = declaration.structure
        least, greatest = np.array([*(law.support() for law in structure.laws), (0, np.inf)]).T
        longest_stay = np.full(structure.size, np.inf)
        loses_ties = np.zeros(len(structure.source), bool)  # at the end of the longest stay
        for state, clocks in structure.running.items():
            longest = {clock: greatest[structure.law[edges]].max() for clock, edges in clocks.items()}
            longest_stay[state] = min(longest.values())
            if any(longest[clock] == longest_stay[state] for clock in structure.wins_ties & clocks.keys()):
                loses_ties[[e for clock in clocks.keys() - structure.wins_ties for e in clocks[clock]]] = True

        brought = defaultdict(
            set, {s: set(declaration.ages) for s in np.flatnonzero(declaration.start).tolist()}
        )
        for edge, kept in structure.carried.items():
            brought[structure.target[edge]] |= kept
        aged = np.zeros(len(structure.source), bool)
        for state, clocks in structure.running.items():
            for clock in brought[state] & clocks.keys():
                aged[clocks[clock]] = True

        deadline = longest_stay[structure.source]
        possible = structure.live & (least[structure.law] < np.inf)
        for edge in np.flatnonzero(possible & ~aged & (least[structure.law] >= deadline)).tolist():
            law = structure.law[edge]
            can_tie = law >= 0 and structure.laws[law].cdf(deadline[edge]) > 0
            possible[edge] = can_tie and not loses_ties[edge]
        return cls(structure, possible, longest_stay, aged)

    def after(self, origins: Array, goal: "Goal | None" = None) -> Array:
        """The states that paths can visit from some others, before they arrive at any goal."""
        if goal is None:
            return self.structure.reachable(origins, self.possible)
        return self.structure.reachable(origins & ~goal.inside, self.possible & ~goal.edges)

    def before(self, edges: Array, states: Array | None = None) -> Array:
        """The states from which a path can come to one of some edges, or of some states."""
        ends = self.sources(edges & self.possible)
        return self.structure.reachable(
            ends if states is None else ends | states, self.possible, backward=True
        )

    def sources(self, edges: Array) -> Array:
        """The states that the marked edges leave."""
        return np.bincount(self.structure.source[edges], minlength=self.structure.size) > 0

    def closed_classes(self, edges: Array, exits: Array | None = None) -> Array:
        """Each state's communicating class along some edges, or −1 if one of them, or an exit, leaves it."""
        structure = self.structure
        label = structure.communicating(edges)
        leaving = edges & (label[structure.source] != label[structure.target])
        leaving = leaving if exits is None else leaving | exits
        return np.where(np.isin(label, label[structure.source[leaving]]), -1, label)

    @cached_property
    def classes(self) -> Array:
        """The number of each state's closed class, or −1 for a transient state.

        A class in which a path can become confined is transient, since sooner or later it will be.
        """
        lost = np.zeros_like(self.possible)
        for smaller, states in self.confinements():
            lost |= states[self.structure.source] & self.possible & ~smaller.possible
        return self.closed_classes(self.possible, lost)

    # Delays that never end

    @cached_property
    def may_never_end(self) -> Array:
        """The possible edges whose delay can be infinite."""
        endless = np.array([law.never > 0 for law in self.structure.laws] + [False])
        return np.asarray(self.possible & endless[self.structure.law])

    @cached_property
    def stalled(self) -> "Reachability":
        """The graph of a path that has no next jump."""
        return Reachability(self.structure, np.zeros_like(self.possible), self.longest_stay, self.aged)

    def confine(self, states: Array, endless: frozenset[int]) -> Iterator[tuple["Reachability", Array]]:
        """The graphs of paths that are in the marked states with these named clocks endless.

        Each comes with the marks of the states that it is for.
        """
        if not endless:
            yield self, states
            return
        smaller, clocks = self._without(endless), np.array(sorted(endless))
        dropped = np.array([smaller.before(~self._carrying(clock)) for clock in clocks])  # (clocks, states)
        for pattern in np.unique(dropped[:, states], axis=1).T:
            alike = states & (pattern == dropped.T).all(axis=1)
            if pattern.any():
                yield from self.confine(alike, frozenset(clocks[~pattern].tolist()))
            else:
                yield smaller, alike

    def confinements(self) -> Iterator[tuple["Reachability", Array]]:
        """The smallest graphs that paths can become confined to, each with the states where that can be."""
        if not self.may_never_end.any():
            return
        structure = self.structure
        yield self.stalled, np.isinf(self.longest_stay) & ~self.sources(structure.rate > 0)
        named = {c for c in structure.clock[self.may_never_end].tolist() if c < len(structure.names)}
        sets: dict[frozenset[int], int] = {}
        numbers = np.array(
            [sets.setdefault(structure.held(s) & named, len(sets)) for s in range(structure.size)]
        )
        for endless, number in sets.items():
            yield from self.confine(numbers == number, endless)

    def _without(self, clocks: frozenset[int]) -> "Reachability":
        if clocks not in self._smaller:
            possible = self.possible & ~np.isin(self.structure.clock, list(clocks))
            self._smaller[clocks] = Reachability(self.structure, possible, self.longest_stay, self.aged)
        return self._smaller[clocks]

    def _carrying(self, clock: int) -> Array:
        carrying = np.zeros_like(self.possible)
        carrying[[edge for edge, kept in self.structure.carried.items() if clock in kept]] = True
        return carrying

    def anywhere(self, mark: Callable[["Reachability"], Array]) -> Array:
        """The states that a rule marks, in this graph or in one that a path there can be confined to."""
        marked = mark(self)
        for smaller, states in self.confinements():
            marked = marked | (states & mark(smaller))
        return marked


@dataclass(frozen=True, eq=False)
class Goal:
    """When to stop following a path."""

    reachability: Reachability
    inside: Array  # (states,): where it has arrived before it starts
    edges: Array  # (edges,): by which it arrives
    give_up: Callable[[Reachability], Array]  # in a path's graph, marks the states in which it is given up

    @classmethod
    def of_edges(cls, reachability: Reachability, edges: Array, inside: Array | None = None) -> "Goal":
        """To take one of some edges, unless the path starts inside some states."""
        inside = np.zeros(reachability.structure.size, bool) if inside is None else inside
        return cls(reachability, inside, edges, lambda graph: ~graph.before(edges))

    @classmethod
    def of_states(cls, reachability: Reachability, states: Array) -> "Goal":
        """To be in one of some states."""
        return cls.of_edges(reachability, states[reachability.structure.target], states)

    @cached_property
    def hopeless(self) -> Array:
        """The states in which any path is given up."""
        return self.give_up(self.reachability)

    def traps(self, origins: Array) -> Array:
        """The states that a path can come to from the origins, and in which it can be given up."""
        return np.asarray(self.reachability.after(origins, self) & self.reachability.anywhere(self.give_up))

    def __reduce__(self) -> tuple[Any, ...]:
        return _restore, (dumps((self.reachability, self.inside, self.edges, self.give_up)),)


def _restore(fields: bytes) -> Goal:
    return Goal(*loads(fields))
