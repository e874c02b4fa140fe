"""Paths of a rule, whose tables grow as the paths find states.

States and edges are numbered in the order in which they are found, which depends on earlier questions and on
the worker. No draw depends on those numbers, so a seed still decides each path.

A state keeps its clocks in *slots*, and most clocks have the same one in every state. A *crossing* is an edge
that some path has taken: it says from which slot of the source each clock of the target comes.
"""

import uuid
from collections.abc import Callable, Hashable, Iterator
from functools import lru_cache
from itertools import count
from threading import RLock
from typing import Any, NoReturn, cast

import numpy as np
from numpy.lib.mixins import NDArrayOperatorsMixin

from smp._progress import heartbeat
from smp._types import Array
from smp.errors import ModelError, SolveError, listing
from smp.graph import Structure
from smp.graph.search import MOST_MOVES, Search, Timing, clock_names
from smp.laws import Delay
from smp.laws.parameters import SILENT_MISS
from smp.simulation.sampling.dynamics import NO_EDGE, grouped
from smp.simulation.sampling.paths import Batch, Paths, without_ties

_NEW = -1  # in place of the slot that a clock comes from
_KEPT = -2  # and for a slot that stays as it is
_UNSEEN = -1  # in place of an edge's crossing

# The tables, with the value of an entry that is not yet filled. The last never is: NO_EDGE reads it.
_BY_STATE = {"mean_wait": np.inf, "first_rate": NO_EDGE, "first_outcome": NO_EDGE}
_BY_EDGE = {
    "source": 0,
    "target": 0,
    "law": -1,
    "rivals": 0,  # how many edges follow it in the same choice: a state's rates, or a clock's outcomes
    "cumulative": np.inf,  # the chance of this edge or an earlier one, in that choice
    "wins_ties": False,
    "crossing": _UNSEEN,
}


class NeedsGraph(Exception):
    """A question cannot be answered from paths alone. It never reaches the user."""


class FoundDynamics:
    """How the paths of a rule move. It has the part of `PathDynamics` that plain paths use."""

    varying = ()

    def __init__(self, search: Search, usual_slots: dict[Hashable, int], token: str = "") -> None:
        self._usual_slots = usual_slots
        self.search, self._token, self.lock = search, token or uuid.uuid4().hex, RLock()
        self.structure = self  # for its `laws` and each edge's `target`
        self.laws: list[Delay] = []
        self.timings: list[Timing] = []  # by edge
        self.has_branches = self.can_tie = False
        self._has_atoms: list[bool] = []  # by law
        self._law_numbers: dict[int, int] = {}  # by its id
        self._law_of: dict[Hashable, Delay | None] = {}  # by named clock
        self._slots: dict[int, dict[Hashable, int]] = {}  # by state and clock
        self._crossings = 0
        for name, blank in (_BY_STATE | _BY_EDGE).items():
            setattr(self, name, np.full(1, blank))
        self.first_outcome = np.full((0, 1), NO_EDGE, np.int32)  # (slots, states); NO_EDGE unless it runs
        self.comes_from = np.full((0, 1), _KEPT, np.int16)  # (slots, crossings)
        self.enter(0)

    def __reduce__(self) -> tuple[Any, ...]:
        return _in_this_process, (self._token, self.search, self._usual_slots)

    def __getattr__(self, name: str) -> Any:
        raise AttributeError(name) if name.startswith("_") else NeedsGraph(name)

    def by_law(self, edges: Array) -> Iterator[tuple[int, Array]]:
        """As `PathDynamics.by_law`, in the order in which the laws first occur."""
        laws = self.law[edges].astype(np.min_scalar_type(len(self.laws)))  # small sorts fast
        return iter(sorted(grouped(laws), key=lambda group: group[1][0]))

    def listed(self) -> Structure:
        """The edges that have been found, with their labels. A state never entered has the start's name."""
        entered = (
            self.search.name(n) if n in self._slots else self.search.name(0)
            for n in range(len(self.search.states))
        )
        source, target = (table[: len(self.timings)].copy() for table in (self.source, self.target))
        labels = {edge: timing.attributes.get("label") for edge, timing in enumerate(self.timings)}
        unread = np.empty(0)
        return Structure(list(entered), source, target, unread, unread, unread, unread, labels=labels)

    def has_rates(self, states: Array) -> Array:
        return np.asarray(self.first_rate[states] != NO_EDGE)

    def has_atoms(self, edges: Array) -> Array:
        return np.asarray(np.array([*self._has_atoms, False])[self.law[edges]])

    def choose(self, first: Array, uniform: Array) -> Array:
        """An edge of each choice that begins at `first`, by bisection."""
        edge, rivals = first.astype(int), self.rivals[first]
        last = edge + rivals
        for bit in reversed(range(int(rivals.max(initial=0)).bit_length())):
            edge += (self.cumulative[np.minimum(edge + (1 << bit) - 1, last)] <= uniform) << bit
        return edge

    def cross(self, edges: Array) -> Array:
        """The slot that each clock comes from, after each edge: (slots, edges)."""
        with self.lock:
            for edge in np.unique(edges[self.crossing[edges] == _UNSEEN]).tolist():
                self._add_crossing(edge)
            return _columns(self.comes_from, self.crossing[edges])

    def _add_crossing(self, edge: int) -> None:
        before, after = self._slots[self.source[edge]], self.enter(int(self.target[edge]))
        attributes = self.timings[edge].attributes
        restarted = {
            attributes.get("clock"),
            *clock_names(attributes.get("resets"), self._law_of.__contains__),
        }
        self.comes_from = _widened(self.comes_from, _KEPT, self._crossings, len(self.first_outcome))
        for clock, slot in after.items():
            if (origin := _NEW if clock in restarted else before.get(clock, _NEW)) != slot:
                self.comes_from[slot, self._crossings] = origin
        self.crossing[edge] = self._crossings
        self._crossings += 1

    def enter(self, state: int) -> dict[Hashable, int]:
        """Fill the tables for a state, if it is new, and give the slot of each clock that it holds."""
        if state in self._slots:
            return self._slots[state]
        if len(self.timings) > MOST_MOVES:
            raise SolveError(
                f"the paths have found {len(self._slots):,} states, and passed the limit of {MOST_MOVES:,} "
                "moves out of them. Use fewer paths or a shorter time, or keep less in the state: a count "
                "that only grows is better asked for by events()."
            )
        heartbeat()
        targets, timings = self.search.explore(state)
        rates, clocks = self._choices(state, timings)
        paused = clock_names(self.search.paused_in(state), self._law_of.__contains__)
        for clock in paused & clocks.keys():
            self._refuse(state, f"clock {clock!r} is paused but also on an outgoing edge; drop one")
        slots = self._placed([*clocks, *sorted(paused, key=repr)])

        rows: list[tuple[Any, ...]] = []  # for each edge, its entries in the tables `_BY_EDGE`
        firsts = []  # the first edge of each choice
        total = sum(timings[move].rate for move in rates)
        for choice in (rates, *clocks.values()):
            firsts.append(len(self.timings) + len(rows))
            reached = 0.0
            for later, move in zip(range(len(choice) - 1, -1, -1), choice, strict=True):
                timing = timings[move]
                reached += timing.prob if timing.law else timing.rate / total
                law, wins = self._number(timing.law), timing.attributes.get("wins_ties", False)
                rows.append((state, targets[move], law, later, reached if later else np.inf, wins, _UNSEEN))
        for (name, blank), column in zip(_BY_EDGE.items(), zip(*rows, strict=True), strict=False):
            setattr(self, name, table := _widened(getattr(self, name), blank, firsts[0] + len(rows)))
            table[firsts[0] : firsts[0] + len(rows)] = column
        self.timings += [timings[move] for choice in (rates, *clocks.values()) for move in choice]
        for name, blank in _BY_STATE.items():
            setattr(
                self, name, _widened(getattr(self, name), blank, state, max(slots.values(), default=-1) + 1)
            )
        if rates:
            self.mean_wait[state], self.first_rate[state] = 1 / total, firsts[0]
        self.first_outcome[[slots[clock] for clock in clocks], state] = firsts[1:]
        self._slots[state] = slots
        return slots

    def _placed(self, clocks: list[Hashable]) -> dict[Hashable, int]:
        """A slot for each of a state's clocks: its usual one if that is free, or else the first that is."""
        holders: dict[int, Hashable] = {}
        for clock in clocks:
            if clock in self._usual_slots:
                holders.setdefault(self._usual_slots[clock], clock)
        slots = {clock: slot for slot, clock in holders.items()}
        free = (slot for slot in count() if slot not in holders)
        return slots | {clock: next(free) for clock in clocks if clock not in slots}

    def _choices(self, state: int, timings: list[Timing]) -> tuple[list[int], dict[Hashable, list[int]]]:
        """The positions of a state's rates among its moves, and those of each clock's outcomes."""
        rates: list[int] = []
        clocks: dict[Hashable, list[int]] = {}
        branches = object()  # like each clock with no name, it equals no clock of another state
        for move, timing in enumerate(timings):
            if timing.law is None:
                if timing.varies:
                    raise NeedsGraph
                rates.append(move)
            elif (clock := timing.attributes.get("clock")) is None:
                clocks.setdefault(branches if "prob" in timing.attributes else object(), []).append(move)
            elif self._law_of.setdefault(clock, timing.law) is timing.law:
                clocks.setdefault(clock, []).append(move)
            else:
                self._refuse(state, f"clock {clock!r} has {timing.law}, but elsewhere {self._law_of[clock]}")
        for moves in clocks.values():
            total = timings[moves[0]].prob if len(moves) == 1 else sum(timings[move].prob for move in moves)
            if abs(total - 1) > SILENT_MISS:
                ends = listing(self.search.name(self.search.explored[state][0][move]) for move in moves)
                self._refuse(state, f"the prob of the edges to {ends} sum to {total:.8g}; make them sum to 1")
            self.has_branches |= len(moves) > 1
        return rates, clocks

    def _refuse(self, state: int, fault: str) -> NoReturn:
        raise ModelError(f"state {self.search.name(state)!r}: {fault}")

    def _number(self, law: Delay | None) -> int:
        if law is not None and id(law) not in self._law_numbers:
            self._law_numbers[id(law)] = len(self.laws)
            self._has_atoms.append(len(law.atoms[0]) > 0)
            self.can_tie |= self._has_atoms[-1]
            self.laws.append(law)
        return self._law_numbers.get(id(law), -1)


@lru_cache(1)
def _last_unpickled(token: str) -> list[FoundDynamics]:
    return []


def _in_this_process(token: str, search: Search, usual_slots: dict[Hashable, int]) -> FoundDynamics:
    """All that one job unpickles must share their tables, and a worker keeps those for the next batch."""
    if not (kept := _last_unpickled(token)):
        kept.append(FoundDynamics(search, usual_slots, token))
    return kept[0]


def _widened(table: Array, blank: Any, column: int, rows: int = 0) -> Array:
    """A table that has this column and one more, and at least so many rows. A `column` < 0 asks for none."""
    shape = (*(max(rows, len(table)),) * (table.ndim - 1), table.shape[-1])
    if column + 1 >= shape[-1]:
        shape = (*shape[:-1], 2 * column + 2)
    if shape == table.shape:
        return table
    wider = np.full(shape, blank, table.dtype, order="F" if column >= 0 else "C")  # see `_columns`
    wider[tuple(map(slice, table.shape))] = table
    return wider


def _columns(table: Array, columns: Array) -> Array:
    """Some columns of a table. It is stored by columns, so that each is one read from memory."""
    return np.ascontiguousarray(table.T.take(columns, axis=0).T)


class FoundValues(NDArrayOperatorsMixin):
    """A function of a state's or an edge's number, indexed like an array. Each value is found when needed.

    It has no other use as an array: any raises `NeedsGraph`.
    """

    def __init__(
        self, dynamics: FoundDynamics, function: Callable[[FoundDynamics, int], Any], kind: type
    ) -> None:
        self._dynamics, self._function, self._kind = dynamics, function, kind
        self._values = np.zeros(1)  # NaN if not yet known. The last is for NO_EDGE, and is always 0.

    def __reduce__(self) -> tuple[Any, ...]:
        return FoundValues, (self._dynamics, self._function, self._kind)

    def __getitem__(self, numbers: Array) -> Array:
        with self._dynamics.lock:
            if (highest := numbers.max(initial=0)) >= len(self._values) - 1:
                self._values = np.append(_widened(self._values[:-1], np.nan, highest), 0)
            if (unknown := np.isnan(values := self._values[numbers])).any():
                new = np.unique(numbers[unknown])
                self._values[new] = [self._function(self._dynamics, number) for number in new.tolist()]
                values = self._values[numbers]
        return values.astype(self._kind, copy=False)

    def any(self) -> bool:
        return True  # for all that is known

    def __array__(self, *_: Any, **__: Any) -> NoReturn:
        raise NeedsGraph

    __array_ufunc__ = __len__ = __array__


class FoundPaths(Paths):
    """Paths whose arrays of clocks have a row for each slot."""

    is_listed = False

    @classmethod
    def at_the_start(cls, batch: Batch) -> Paths:
        state, slots = np.zeros(batch.size, int), len(cast(FoundDynamics, batch.dynamics).first_outcome)
        age, length = np.full((2, slots, batch.size), np.nan)
        return cls.entering(batch, np.arange(batch.size), state, np.zeros(batch.size), age, length)

    def _put(self, positions: Array, paths: Paths) -> None:
        for name, blank in {"age": np.nan, "length": np.nan, "outcome": NO_EDGE}.items():
            slots = max(len(getattr(each, name)) for each in (self, paths))
            for each in (self, paths):
                setattr(each, name, _widened(getattr(each, name), blank, -2, slots))
        super()._put(positions, paths)

    def jump(self) -> None:
        dynamics, size = cast(FoundDynamics, self.batch.dynamics), len(self)
        comes_from = dynamics.cross(self.edge)
        self.age += self.wait * (self.outcome != NO_EDGE)
        self.age, self.length = (
            _widened(each, np.nan, -2, len(comes_from)) for each in (self.age, self.length)
        )
        changed = np.flatnonzero(comes_from != _KEPT)
        slot = comes_from.take(changed).astype(int)
        origin = slot * size + changed % size
        self.length.put(changed, self.length.take(origin))
        self.age.put(changed, np.where(slot == _NEW, np.nan, self.age.take(origin)))
        self.state, self.start, self.stay = dynamics.target[self.edge], self.stop, np.zeros(size)
        self._race()

    def _race(self) -> None:
        dynamics, rng, size = cast(FoundDynamics, self.batch.dynamics), self.batch.rng, len(self)
        self.outcome = _columns(dynamics.first_outcome, self.state)[: len(self.age)]
        outcome, idle = self.outcome.reshape(-1), self.outcome == NO_EDGE
        if dynamics.has_branches and len(open_ := np.flatnonzero(dynamics.rivals[outcome])):
            outcome[open_] = dynamics.choose(outcome[open_], rng.random(len(open_)))
        new = np.flatnonzero(np.isnan(self.age) & ~idle)
        self.age.put(new, 0)
        self.length.put(new, self.batch.delays(outcome[new]))
        left = self.length - self.age
        np.putmask(left, idle, np.inf)
        if dynamics.can_tie and len(exact := np.flatnonzero(dynamics.has_atoms(outcome))):
            rank = np.zeros(left.shape)
            rank.put(exact, rng.random(len(exact)) + dynamics.wins_ties[outcome[exact]])
            left = without_ties(left, self.length, rank)
        self.wait = rng.standard_exponential(size) * dynamics.mean_wait[self.state]
        self.edge = dynamics.choose(dynamics.first_rate[self.state], rng.random(size))
        first = left.min(axis=0, initial=np.inf)
        fired = np.flatnonzero(left == np.where(first < self.wait, first, np.nan))
        self.edge[fired % size] = outcome[fired]
        self.wait = np.minimum(self.wait, first)
        self.stop = self.start + self.wait
