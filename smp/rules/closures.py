"""A truncation as a `Model`. There are four ways to close it, which err in different directions.

=========  ================================================================================================
blocked    A move that would leave does not happen. This one gives the answer.
lost       It leads to an absorbing state, which is in no set that the question names.
caught     The same, but that state is in every such set.
restarted  It leads back to the start. Blocking may bring a path to rest, and this never does.
=========  ================================================================================================

The probability of a set at a time, or of a passage to it, lies between those of lost and caught paths.

A question is any function, so the model takes notes of what it is asked: where it is started, and which sets
of states matter. For a state that is not kept it raises `UnknownStates`.
"""

from collections.abc import Sequence
from dataclasses import dataclass, field, fields
from typing import Any, Literal, TypeVar

import numpy as np

from smp._types import Array, State
from smp.errors import ModelError
from smp.graph import Declaration, Structure
from smp.graph.attributes import is_hashable
from smp.graph.by_state import is_function
from smp.measures.passage import Passage
from smp.measures.rewards import Reward
from smp.model import Model, declaration_of
from smp.rules.growth import Truncation
from smp.simulation import Simulation
from smp.simulation.reward import SimulatedReward

T = TypeVar("T")
Closure = Literal["blocked", "lost", "caught", "restarted"]


class UnknownStates(ModelError):
    """A question names states that are not kept, though they may be the rule's."""

    def __init__(self, message: str, states: Sequence[State] = ()) -> None:
        super().__init__(message)
        self.states = states


@dataclass
class Requests:
    """What a question has asked of a model. Marks are (kept states,)."""

    starts: list[Array] = field(default_factory=list)
    sets: list[Array] = field(default_factory=list)
    unmatched: bool = False  # whether a function held for no state at all


@dataclass(frozen=True, eq=False)
class _WatchedStructure(Structure):
    requests: Requests = field(default_factory=Requests)
    outside_is_in_sets: bool | None = None  # None unless the last state is the outside

    def number(self, state: Any) -> int:
        return int(self.numbers([state])[0])

    def numbers(self, states: Sequence[Any]) -> list[Any]:
        try:
            return super().numbers(states)
        except ModelError as error:
            unknown = [state for state in states if not self.has(state) and is_hashable(state)]
            raise UnknownStates(str(error), unknown) from None

    def select(self, states: Any) -> Array:
        looks_like_one = isinstance(states, tuple | frozenset) and isinstance(self.states[0], type(states))
        if looks_like_one and not (states and all(_shape(each) == _shape(self.states[0]) for each in states)):
            states = [states]  # one state that may not be kept yet, and not several
        return self.noted(super().select(states), is_function(states))

    def note_reward(self, states: Any) -> None:
        if is_function(states):
            self.noted(np.array([states(state) != 0 for state in self.states], bool), True)

    def noted(self, marked: Array, by_function: bool) -> Array:
        """A set of states that the question depends on, with the outside in it or not."""
        if marked.any() or by_function:
            self.requests.sets.append(marked)
            self.requests.unmatched |= not marked.any()
        return marked if self.outside_is_in_sets is None else np.append(marked[:-1], self.outside_is_in_sets)


def _shape(state: Any) -> tuple[type, int | None]:
    return type(state), len(state) if isinstance(state, tuple) else None


@dataclass(frozen=True, eq=False)
class _WatchedDeclaration(Declaration):
    structure: _WatchedStructure

    def down_states(self) -> Array:
        if self.down is None:
            raise ModelError("this measure needs the down states; give Rule(..., down=function)")
        return self.structure.noted(self.down, True)

    def starting_at(self, *arguments: Any, **options: Any) -> Declaration:
        declaration = super().starting_at(*arguments, **options)
        self.structure.requests.starts.append(declaration.start > 0)
        return declaration


class _WatchedModel(Model):
    __slots__ = ()
    _declaration: _WatchedDeclaration

    def __reduce__(self) -> tuple[object, ...]:
        return Model.__reduce__(object.__new__(Model)._set(self._declaration, self._graph, self.tol))

    def return_time(self, state: State) -> Passage:
        self.starting_at(state)
        return super().return_time(state)

    def reward(self, states: Any = None, edges: Any = None, *, discount: float = 0) -> Reward:
        self._declaration.structure.note_reward(states)
        return super().reward(states, edges, discount=discount)

    def simulate(self, paths: int = 100_000, **options: Any) -> Simulation:
        return _WatchedSimulation(self._declaration, paths, **options)


class _WatchedSimulation(Simulation):
    _structure: _WatchedStructure

    def reward(self, states: Any = None, edges: Any = None, *, discount: float = 0) -> SimulatedReward:
        self._structure.note_reward(states)
        return super().reward(states, edges, discount=discount)


def closure(truncation: Truncation, tol: float, kind: Closure) -> tuple[Model, Requests]:
    """The truncation as a model, and the notes that it will take."""
    outside = {"blocked": None, "restarted": 0}.get(kind, truncation.likeliest_outside)
    plain = Model(truncation.search.graph(truncation.states.tolist(), outside), tol=tol)
    declaration, is_in_sets = declaration_of(plain), {"lost": False, "caught": True}.get(kind)
    structure = _as(_WatchedStructure, declaration.structure, outside_is_in_sets=is_in_sets)
    watched = _as(_WatchedDeclaration, declaration, structure=structure)
    return object.__new__(_WatchedModel)._set(watched, plain._graph, tol), structure.requests


def _as(subclass: type[T], original: Any, **changes: Any) -> T:
    return subclass(**{each.name: getattr(original, each.name) for each in fields(original)} | changes)
