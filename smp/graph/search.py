"""The states of a rule, numbered as they are found, and the moves out of those that have been explored."""

from collections.abc import Callable, Collection, Hashable, Iterable, Mapping
from functools import lru_cache
from typing import Any, NamedTuple, TypeAlias

import networkx as nx
import numpy as np

from smp._types import Graph, State
from smp.errors import ModelError, raise_faults
from smp.graph.attributes import is_absent, is_hashable, present
from smp.graph.by_state import holds
from smp.graph.reading import read_structure
from smp.graph.varying import Varying
from smp.laws import Delay, as_delay

Moves: TypeAlias = Callable[[Any], Iterable[tuple[State, Mapping[str, Any]]]]

# A search for a truncation, or by paths, ends at this many moves: about a gigabyte.
MOST_MOVES = 2_500_000
# Moves with equal attributes are read once, if no more than so many others come between them.
_TIMINGS_KEPT = 4096


def check_start(start: State) -> None:
    if start is None or not is_hashable(start):
        raise ModelError(f"a state must be hashable and not None, unlike {start!r}; use a tuple for a list")


def checked_moves(moves: Moves, state: State) -> list[tuple[State, Mapping[str, Any]]]:
    """The target and the attributes of each move out of a state."""
    checked: list[tuple[State, Mapping[str, Any]]] = []
    for move in moves(state) or ():
        try:
            target, attributes = move
            checked.append((target, {**attributes}))
            is_sound = hash(target) is not None and target is not None
        except (TypeError, ValueError):
            is_sound = False
        if not is_sound:
            raise ModelError(
                f"moves({state!r}) gave {move!r}; it must yield (next_state, edge_attributes), "
                "a hashable state and a mapping"
            )
    return checked


def clock_names(given: Any, is_clock: Callable[[Any], bool]) -> frozenset[Hashable]:
    """The names in `resets` or `paused`, which is one name or several."""
    if is_absent(given):
        return frozenset()
    is_one = isinstance(given, str) or not np.iterable(given) or (is_hashable(given) and is_clock(given))
    return frozenset([given] if is_one else given)


class Timing(NamedTuple):
    """The attributes of a move, checked."""

    attributes: Mapping[str, Any]
    rate: float  # 0 with a law; 1 if it varies
    law: Delay | None
    prob: float

    @property
    def varies(self) -> bool:
        return isinstance(self.attributes.get("rate"), Varying)


class Search:
    """What is known of a rule so far. Its start has the number 0.

    The rule's own states may be private. Then `name` gives the one that users see.
    """

    def __init__(
        self,
        start: State,
        moves: Moves,
        down: Callable[[Any], Any] | None = None,
        paused: Callable[[Any], Any] | None = None,
        name: Callable[[Any], State] | None = None,
    ) -> None:
        self.moves, self.down, self.paused, self.naming = moves, down, paused, name
        self.states, self.index = [start], {start: 0}
        self.explored: dict[int, tuple[list[int], list[Timing]]] = {}  # the targets, and their timings
        self.edges = 0  # of the explored states
        self.laws_read = 0  # how many times a law was given as a new object, which is slow
        self._laws: dict[Delay, Delay] = {}  # equal laws are one object, which keeps its tables
        self._spellings: set[tuple[str, ...]] = set()  # the sets of attributes that have been checked
        self._cached_timing = lru_cache(_TIMINGS_KEPT)(self._timing)

    def anew(self) -> "Search":
        """A search of the same rule that knows only the start."""
        return Search(*self.__reduce__()[1])

    def __reduce__(self) -> tuple[Any, tuple[Any, ...]]:
        return Search, (self.states[0], self.moves, self.down, self.paused, self.naming)

    def number(self, state: State) -> int:
        number = self.index.setdefault(state, len(self.states))
        if number == len(self.states):
            self.states.append(state)
        return number

    def name(self, number: int) -> State:
        return self.states[number] if self.naming is None else self.naming(self.states[number])

    def is_down(self, number: int) -> bool:
        return self.down is not None and holds(self.down, self.states[number])

    def paused_in(self, number: int) -> Any:
        return None if self.paused is None else self.paused(self.states[number])

    def explore(self, number: int) -> tuple[list[int], list[Timing]]:
        """The moves out of a state that can happen."""
        if number not in self.explored:
            state, targets, timings = self.states[number], [], []
            for target, attributes in checked_moves(self.moves, state):
                items = tuple(attributes.items())
                try:
                    timing = (self._cached_timing if is_hashable(items) else self._timing)(items)
                except ModelError:
                    raise_faults(_faults(self.name(number), target, attributes))
                    raise
                if timing.rate or (timing.law and timing.prob):
                    targets.append(self.number(target))
                    timings.append(timing)
            self.explored[number] = targets, timings
            self.edges += len(targets)
        return self.explored[number]

    def _timing(self, items: tuple[tuple[str, Any], ...]) -> Timing:
        attributes = present(dict(items))
        rate, prob = attributes.get("rate", 0.0), attributes.get("prob", 1.0)
        is_plain = all(isinstance(value, int | float) and 0 <= value < np.inf for value in (rate, prob))
        if not is_plain or tuple(attributes) not in self._spellings:
            raise_faults(_faults(0, 1, attributes))
            self._spellings.add(tuple(attributes))
        if "dist" not in attributes:
            return Timing(attributes, 1.0 if isinstance(rate, Varying) else float(rate), None, 1.0)
        law = as_delay(attributes["dist"])
        self.laws_read += 1
        law = attributes["dist"] = self._laws.setdefault(law, law)
        return Timing(attributes, 0.0, law, float(prob))

    def graph(self, kept: Collection[int], outside: int | None = None) -> Graph:
        """The graph of some explored states. A move that leaves them goes to the state `outside`.

        With no `outside` such a move is blocked: a rate is left out, and a clock starts again in its state.
        """
        names = {number: self.name(number) for number in kept}
        graph = nx.MultiDiGraph(start=names[0])
        graph.add_nodes_from(names.values())
        for number, name in names.items():
            for target, timing in zip(*self.explored[number], strict=True):
                if target in names or outside is not None:
                    end = names[target] if target in names else self.name(outside or 0)
                    graph.add_edge(name, end, **timing.attributes)
                elif timing.law:
                    graph.add_edge(name, name, **{**timing.attributes, "label": None})
            if (paused := self.paused_in(number)) is not None:
                graph.nodes[name]["paused"] = paused
        if self.down is not None:
            graph.graph["down"] = {name for number, name in names.items() if self.is_down(number)}
        return graph


def _faults(source: State, target: State, attributes: Mapping[str, Any]) -> list[str]:
    """Those of one edge, but for what depends on others: the sum of its branches, and its resets."""
    edge = nx.DiGraph([(source, target, {**attributes, "resets": None})])
    return [fault for fault in read_structure(edge)[1] if not fault.startswith("state ")]
