"""What the graph alone says of where paths can go, which no finite sample could tell.

An edge counts as possible unless its delay always starts anew and always loses the race. That is too
generous where the age of a carried clock rules an edge out. So "cannot be reached" is a proof here, and "can
be reached" is not; for that see `Recurrence`.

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

    @cached_property
    def final(self) -> Array:
        """The edges after which a path is not followed: (edges + 1,), the last for no edge."""
        return np.append(self.edges | self.hopeless[self.reachability.structure.target], False)

    def traps(self, origins: Array) -> Array:
        """The states that a path can come to from the origins, and in which it can be given up."""
        return np.asarray(self.reachability.after(origins, self) & self.reachability.anywhere(self.give_up))

    def __reduce__(self) -> tuple[Any, ...]:
        return _restore, (dumps((self.reachability, self.inside, self.edges, self.give_up)),)


def _restore(fields: bytes) -> Goal:
    return Goal(*loads(fields))


class Recurrence:
    """Proofs that something happens again and again, and so that a total is infinite.

    In a closed class, an event recurs if it has a chance from every state whatever the clocks' ages. Those
    states are found backwards from the event, as in a game against an opponent who sets the ages (the
    "minimal reachability" of Markov decision processes). The event has a chance from a state if

    - an edge that has a chance at any ages leads towards it, or
    - every clock that can fire there has an outcome that leads towards it.

    A tie can leave a clock due on entry, so that the stay has no length. An edge that can cause this leads
    towards the event only if that clock does too.
    """

    def __init__(self, reachability: Reachability) -> None:
        self._graph = reachability
        structure = reachability.structure
        self._has_atoms = np.array([len(law.atoms[0]) > 0 for law in structure.laws] + [False])[structure.law]
        self._at_any_age = self._fire_at_any_age()
        self._may_tie = np.zeros_like(reachability.possible)  # (edges,): may leave a clock due
        exact = set(structure.clock[self._has_atoms].tolist())
        for edge, kept in structure.carried.items():
            at_an_instant = self._has_atoms[edge] or int(structure.source[edge]) in structure.paused
            self._may_tie[edge] = at_an_instant and bool(kept & exact)

    def _fire_at_any_age(self) -> Array:
        """The edges that have a chance whatever the ages, provided that no clock is due."""
        graph, structure = self._graph, self._graph.structure
        least, greatest = np.array([*(law.support() for law in structure.laws), (0, np.inf)]).T
        all_new = ~graph.sources(graph.aged)[structure.source]
        can_be_quick = ~graph.aged & (least[structure.law] == 0)
        sure = all_new | can_be_quick
        for clocks in structure.running.values():
            bounded = {c for c, edges in clocks.items() if greatest[structure.law[edges]].max() < np.inf}
            for clock, edges in clocks.items():
                sure[edges] |= not bounded - {clock}  # every rival can outlast it
        return np.asarray(sure & graph.possible)

    def has_a_chance(self, edges: Array, states: Array) -> Array:
        """The states from which, at any ages, a path may take a marked edge or stay in a marked state."""
        graph, structure = self._graph, self._graph.structure
        timed = graph.possible & (structure.clock >= 0)
        # A clock in a state is one contestant, with an edge for each of its outcomes.
        pairs = np.column_stack([structure.source[timed], structure.clock[timed]])
        contestant = np.unique(pairs, axis=0, return_inverse=True)[1].ravel()
        chance = states & (graph.longest_stay > 0)
        towards = edges
        while True:
            leads_away = timed.copy()
            leads_away[timed] = np.bincount(contestant, towards[timed])[contestant] == 0
            by_any_clock = graph.sources(timed) & ~graph.sources(leads_away)
            chance = chance | by_any_clock | graph.sources(towards & self._at_any_age)
            chance = structure.reachable(chance, self._at_any_age & ~self._may_tie, backward=True)
            due_leads_away = graph.sources(leads_away & self._has_atoms & graph.aged)
            wider = towards | (chance[structure.target] & ~(self._may_tie & due_leads_away[structure.target]))
            if np.array_equal(wider, towards):
                return chance
            towards = wider

    def recurs(self, edges: Array, states: Array) -> Array:
        """The states of the closed classes in which marked edges, or time in marked states, surely recur."""
        classes = self._graph.classes
        return np.asarray((classes >= 0) & ~np.isin(classes, classes[~self.has_a_chance(edges, states)]))

    def all_recur(self, states: Array) -> bool:
        """Whether each marked state surely gets an infinite time from a path in its closed class."""
        graph = self._graph
        unproved = states.copy()
        while unproved.any():
            candidates = np.flatnonzero(unproved)
            one_a_class = np.zeros_like(states)
            one_a_class[candidates[np.unique(graph.classes[candidates], return_index=True)[1]]] = True
            if not self.recurs(np.zeros_like(graph.possible), one_a_class)[one_a_class].all():
                return False
            unproved &= ~graph.structure.reachable(one_a_class, self._at_any_age & ~self._may_tie)
        return True
