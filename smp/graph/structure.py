"""A checked graph as immutable arrays: all that the solver and the simulator know of a model."""

import unicodedata
from collections import defaultdict
from collections.abc import Hashable, Iterator, Mapping, Sequence
from dataclasses import dataclass, field
from functools import cache, cached_property
from numbers import Number
from typing import Any

import numpy as np

from smp._types import Array, State
from smp.errors import ModelError, listing
from smp.graph.by_state import as_mask, check_not_a_mask, holds, is_function, is_mask_array
from smp.graph.varying import Factor
from smp.laws import Delay
from smp.numerics.graphs import components, reachable

NONE: frozenset[int] = frozenset()


@dataclass(frozen=True, eq=False)
class Structure:
    """States, edges and clocks, each known by its number.

    Edges are numbered in the order of ``graph.edges``. Every delay that is not a rate belongs to a clock.
    The first clocks are the named ones. Each later one lives in a single state and is never carried: a
    lone ``dist`` edge, or the state's ``prob`` edges, which may differ in law.

    The six arrays have the shape (edges,). To *mark* states or edges is to give an array of booleans, of
    shape (states,) or (edges,). The cached properties depend on these fields alone, which never change.
    """

    states: Sequence[State]
    source: Array
    target: Array
    rate: Array  # 0 on an edge with a law; on one that is `varying`, 1 for a multiple of that
    clock: Array  # −1 on an edge with a rate
    law: Array  # a position in `laws`; −1 on an edge with a rate
    prob: Array  # sums to 1 over a clock's edges out of one state
    laws: tuple[Delay, ...] = ()
    names: tuple[Hashable, ...] = ()  # of the named clocks
    labels: Mapping[int, Hashable] = field(default_factory=dict)  # by edge
    resets: Mapping[int, frozenset[int]] = field(default_factory=dict)  # by edge
    paused: Mapping[int, frozenset[int]] = field(default_factory=dict)  # by state
    wins_ties: frozenset[int] = NONE  # the clocks that fire before any others that are due with them
    varying: Mapping[int, Factor] = field(default_factory=dict)  # by edge
    given_laws: tuple[Any, ...] = ()  # `laws` as the user gave them, if no graph holds them

    def __post_init__(self) -> None:
        for array in (self.source, self.target, self.rate, self.clock, self.law, self.prob):
            array.flags.writeable = False

    def __setstate__(self, state: dict[str, Any]) -> None:
        vars(self).update({"varying": {}} | state)  # which the pickles of a release lack

    @property
    def size(self) -> int:
        """The number of states."""
        return len(self.states)

    @cached_property
    def index(self) -> dict[State, int]:
        """The number of each state."""
        return {state: number for number, state in enumerate(self.states)}

    @cached_property
    def live(self) -> Array:
        """Which edges can fire: all but those with a rate or a probability of 0."""
        return np.asarray((self.rate > 0) | ((self.clock >= 0) & (self.prob > 0)))

    @cached_property
    def running(self) -> Mapping[int, Mapping[int, list[int]]]:
        """For each state with a running clock, the live edges of each such clock."""
        running: dict[int, dict[int, list[int]]] = defaultdict(dict)
        edges = (self.live & (self.clock >= 0)).nonzero()[0]
        columns = edges.tolist(), self.source[edges].tolist(), self.clock[edges].tolist()
        for edge, state, clock in zip(*columns, strict=True):
            running[state].setdefault(clock, []).append(edge)
        return dict(running)

    def held(self, state: int) -> frozenset[int]:
        """The clocks that run or are paused in a state."""
        return frozenset(self.running.get(state, ())) | self.paused.get(state, NONE)

    @cached_property
    def carried(self) -> Mapping[int, frozenset[int]]:
        """The clocks that keep their age across a live edge, for each edge that has any."""
        if not self.names:
            return {}
        # Many states and edges have the same few sets of clocks, so each set is made only once.
        with_clock = cache(lambda clocks, clock: clocks | {clock})
        kept_across = cache(lambda before, after, fired, resets: (before & after) - resets - {fired})
        named = np.where(self.clock < len(self.names), self.clock, -1)  # (edges,)
        held = [self.paused.get(state, NONE) for state in range(self.size)]  # the named clocks alone
        edges = (self.live & (named >= 0)).nonzero()[0]
        for state, clock in zip(self.source[edges].tolist(), named[edges].tolist(), strict=True):
            held[state] = with_clock(held[state], clock)
        edges = self.live.nonzero()[0]
        columns = edges, self.source[edges], self.target[edges], named[edges]
        carried = {}
        for edge, source, target, fired in zip(*(column.tolist() for column in columns), strict=True):
            if kept := kept_across(held[source], held[target], fired, self.resets.get(edge, NONE)):
                carried[edge] = kept
        return carried

    @property
    def regenerative(self) -> Array:
        """Which edges can fire and leave every clock new."""
        regenerative = self.live.copy()
        regenerative[list(self.carried)] = False
        return regenerative

    def regeneration(self, start: Array) -> Array:
        """Which states are regeneration states: all but those entered only with a clock already running."""
        regenerates = np.ones(self.size, bool)
        regenerates[self.target[self.live]] = False
        regenerates[self.target[self.regenerative]] = True
        return np.asarray(regenerates | (start > 0))

    def reachable(self, origins: Array, edges: Array, backward: bool = False) -> Array:
        """Mark the states that the marked `edges` lead to from `origins`; if `backward`, lead from."""
        source, target = self.source[edges], self.target[edges]
        return reachable(target, source, origins) if backward else reachable(source, target, origins)

    def communicating(self, edges: Array) -> Array:
        """The number of each state's communicating class along the marked `edges`."""
        return components(self.source[edges], self.target[edges], self.size)

    def refuse_varying(self, what: str) -> None:
        """Raise a `ModelError` if a rate varies, for something that takes them all to be constant."""
        for factor in self.varying.values():
            raise ModelError(f"{what} needs constant rates, but {factor.place} varies with time")

    def law_of(self, clock: int) -> Delay:
        """The law of a clock that has only one, as a named clock has."""
        return self.laws[int(self.law[np.argmax(self.clock == clock)])]

    def describe(self, clock: int) -> str:
        """A clock's name for a message."""
        if clock < len(self.names):
            return repr(self.names[clock])
        edge = np.argmax(self.clock == clock)
        return f"the delay {self.states[self.source[edge]]!r} → {self.states[self.target[edge]]!r}"

    def _find(self, state: Any) -> int | None:
        if isinstance(self.states, range):  # which may be too long to make an `index` of lightly
            if isinstance(state, int | np.integer):
                return self.states.index(int(state)) if int(state) in self.states else None
            if not isinstance(state, Number | np.bool_):
                return None
        try:
            number = self.index.get(state)
        except TypeError:
            return None
        if number is None and isinstance(state, str):  # tables are read with their accents composed
            return self.index.get(unicodedata.normalize("NFC", state))
        return number

    def has(self, state: Any) -> bool:
        """Whether a value, hashable or not, is a state."""
        return self._find(state) is not None

    def number(self, state: Any) -> int:
        """The number of one state."""
        if (number := self._find(state)) is None:
            raise ModelError(f"{state!r} is not a state; the states are {listing(self.states)}")
        return number

    def numbers(self, states: Sequence[Any]) -> list[Any]:
        """The numbers of several states."""
        numbers = list(map(self._find, states))
        if None in numbers:
            unknown = [state for state, number in zip(states, numbers, strict=True) if number is None]
            verb = "is not a state" if len(unknown) == 1 else "are not states"
            raise ModelError(f"{listing(unknown)} {verb}; the states are {listing(self.states)}")
        return numbers

    def select(self, states: Any) -> Array:
        """Mark some states: a node means that node, and anything else is a function, a mask or some nodes."""
        if is_function(states) and not self.has(states):
            return np.array([holds(states, state) for state in self.states], bool)
        if is_mask_array(states, self.states):
            return np.array(states)
        if self.has(states) or isinstance(states, str | bytes) or not np.iterable(states):
            names = [states]
        elif (mask := as_mask(states, self.states)) is not None:
            self.numbers(list(mask))
            names = [state for state, is_marked in mask.items() if is_marked]
        else:
            names = list(states)
            check_not_a_mask(names, self.states)
        marked = np.zeros(self.size, bool)
        marked[self.numbers(names)] = True
        return marked

    def marked(self, marks: Array) -> Iterator[State]:
        """The names of the marked states, or of those with a non-zero value."""
        return map(self.states.__getitem__, marks.nonzero()[0].tolist())

    def clock_number(self, name: Any) -> int:
        """The number of a named clock."""
        if name not in self.names:
            raise ModelError(f"{name!r} is not a clock; the named clocks are {listing(self.names)}")
        return self.names.index(name)


def has_several(group: Array, value: Array, groups: int) -> Array:
    """Mark the groups whose members differ in value. `group` and `value` have the shape (members,)."""
    some_value = np.zeros(groups, value.dtype)
    some_value[group] = value
    return np.bincount(group[value != some_value[group]], minlength=groups) > 0
