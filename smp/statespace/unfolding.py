"""Building a variant of a graph, whose states are copies of the old ones that remember something more."""

from collections import defaultdict
from collections.abc import Callable, Hashable, Iterable, Iterator
from functools import cached_property
from typing import Generic, NamedTuple, TypeVar

import numpy as np
from scipy import sparse

from smp._types import Array, Sparse
from smp.graph.structure import NONE, Structure
from smp.laws import Delay
from smp.numerics.indexing import mask_of
from smp.results import Text

Tag = TypeVar("Tag", bound=Hashable)

NO_EDGE = -1  # for a step that is no transition of the model, such as a change of phase
NO_CLOCK = -1


class Variant(NamedTuple):
    """A graph that behaves as the declared one does, and where it starts."""

    structure: Structure
    start: Sparse  # (starts, its own states)
    declared_state: Array  # for each of its states
    declared_edge: Array  # for each of its edges
    # Marks edges that never fire, although their clock runs and is carried on. None if there are none.
    blocked: Array | None = None

    @classmethod
    def of(cls, structure: Structure, start: Sparse) -> "Variant":
        return cls(structure, start, np.arange(structure.size), np.arange(len(structure.rate)))

    @property
    def origins(self) -> Array:
        """Mark the states that it may start in."""
        return mask_of(self.start.indices, self.structure.size)

    @property
    def laws(self) -> list[Delay]:
        """Those on edges that can fire."""
        structure = self.structure
        used = structure.law[structure.live & (structure.law >= 0)]
        return [structure.laws[law] for law in np.flatnonzero(np.bincount(used)).tolist()]


class Move(NamedTuple):
    """An edge of the new graph, but for its two ends."""

    edge: int  # of the old graph
    weight: float  # its rate, or its probability if it has a clock
    clock: int
    law: Delay | None
    carried: frozenset[int]  # the clocks that keep their age

    def scaled(self, probability: float) -> "Move":
        return self._replace(weight=self.weight * probability)


class Unfolding(Generic[Tag]):
    """A new graph under construction. Its states are pairs of an old state and a tag.

    Iterating gives each pair as it is discovered, and the caller adds its edges. All clocks become named.
    """

    def __init__(self, base: Variant) -> None:
        self._base, self.old = base, base.structure
        self._pairs: list[tuple[int, Tag]] = []
        self._numbers: dict[tuple[int, Tag], int] = {}
        self._edges: list[tuple[int, int, Move]] = []
        self._paused: dict[int, frozenset[int]] = {}
        self._wins_ties = set(self.old.wins_ties)
        self._starts: list[tuple[int, int, float]] = []
        clocks, first_edge = np.unique(self.old.clock, return_index=True)
        self._first_edge = dict(zip(clocks.tolist(), first_edge.tolist(), strict=True))
        self._names = [self._describe(clock) for clock in range(max(len(self.old.names), clocks.max() + 1))]

    def _describe(self, clock: int) -> str:
        known = clock < len(self.old.names) or clock in self._first_edge
        return self.old.describe(clock) if known else ""

    def __len__(self) -> int:
        return len(self._pairs)

    def __iter__(self) -> Iterator[tuple[int, int, Tag]]:
        """Each new state's number, its old state and its tag. The list grows on the way."""
        for number, (state, tag) in enumerate(self._pairs):
            yield number, state, tag

    def new_clock(self, *like: int) -> int:
        """The number of a further clock, which messages name after some old ones."""
        self._names.append(" with ".join(self._names[clock] for clock in like))
        clock = len(self._names) - 1
        if self._wins_ties.issuperset(like):
            self._wins_ties.add(clock)
        return clock

    @cached_property
    def _leaving(self) -> dict[int, list[int]]:
        edges = defaultdict(list)
        for edge in np.flatnonzero(self.old.live).tolist():
            edges[self.old.source.item(edge)].append(edge)
        return edges

    def moves(self, state: int) -> Iterator[tuple[int, Move]]:
        """The target and the rest of each edge that can fire from an old state."""
        old = self.old
        for edge in self._leaving[state]:
            clock = old.clock.item(edge)
            weight = old.rate.item(edge) if clock == NO_CLOCK else old.prob.item(edge)
            law = None if clock == NO_CLOCK else old.laws[old.law.item(edge)]
            yield old.target.item(edge), Move(edge, weight, clock, law, old.carried.get(edge, NONE))

    def _number(self, state: int, tag: Tag) -> int:
        if (state, tag) not in self._numbers:
            self._numbers[state, tag] = len(self._pairs)
            self._pairs.append((state, tag))
        return self._numbers[state, tag]

    def begin(self, tags: Callable[[int], Iterable[tuple[Tag, float]]]) -> None:
        """Set the start, from the tags that each old state begins with and their probabilities."""
        start = sparse.coo_array(self._base.start)
        for row, state, mass in zip(start.row.tolist(), start.col.tolist(), start.data.tolist(), strict=True):
            self._starts += [(row, self._number(state, tag), mass * share) for tag, share in tags(state)]

    def add(self, source: int, state: int, tag: Tag, move: Move) -> None:
        """Add an edge from a new state to a copy of an old one."""
        self._edges.append((source, self._number(state, tag), move))

    def pause(self, source: int, clocks: Iterable[int]) -> None:
        if paused := frozenset(clocks):
            self._paused[source] = paused

    def variant(self) -> Variant:
        base, moves = self._base, [move for *_, move in self._edges]
        source = np.array([edge[0] for edge in self._edges], int)
        target = np.array([edge[1] for edge in self._edges], int)
        old_edge = np.array([move.edge for move in moves], int)
        weight = np.array([move.weight for move in moves], float)
        clock = np.array([move.clock for move in moves], int)
        laws: dict[Delay, int] = {}
        law = np.array(
            [-1 if move.law is None else laws.setdefault(move.law, len(laws)) for move in moves], int
        )

        held: dict[int, set[int]] = defaultdict(set, {state: set(c) for state, c in self._paused.items()})
        for state, _, move in self._edges:
            held[state] |= {move.clock} - {NO_CLOCK}
        resets = {
            edge: frozenset(lost)
            for edge, (state, _, move) in enumerate(self._edges)
            if (lost := held[state] - move.carried)
        }
        old_state = np.array([state for state, _ in self._pairs])
        structure = Structure(
            [self.old.states[state] for state in old_state.tolist()],
            source,
            target,
            np.where(clock == NO_CLOCK, weight, 0),
            clock,
            law,
            np.where(clock == NO_CLOCK, 1, weight),
            laws=tuple(laws),
            names=tuple(map(Text, self._names)),
            resets=resets,
            paused=self._paused,
            wins_ties=frozenset(self._wins_ties),
        )
        rows, states, masses = zip(*self._starts, strict=True)
        return Variant(
            structure,
            sparse.csr_array((masses, (rows, states)), (base.start.shape[0], len(self))),
            base.declared_state[old_state],
            np.append(base.declared_edge, NO_EDGE)[old_edge],
            None if base.blocked is None else np.append(base.blocked, False)[old_edge],
        )
