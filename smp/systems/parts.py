"""One independent part of a system, and what its model says of it at some times."""

from collections import defaultdict
from collections.abc import Iterator, Mapping, Sequence
from functools import cached_property
from typing import Protocol, TypeVar

import numpy as np

from smp._progress import is_watched, progress_bar
from smp._types import Array
from smp.laws import Delay
from smp.model import Model
from smp.systems.decision_diagram import SOUND, Pair
from smp.systems.graphs import StateGraph
from smp.systems.structure import UnitSet, numbers

# A law's own cdf may be 1 − sf, which has fewer than eight digits below this. The part's model keeps them.
LEAST_STATED_CDF = 1e-8

Item = TypeVar("Item")


def with_progress(parts: Sequence[Item]) -> Iterator[Item]:
    """The parts one by one, with a progress bar if they turn out to take long."""
    if not is_watched():
        yield from parts
        return
    with progress_bar(True, iterable=parts, desc="Solving the parts", unit=" parts", leave=False) as bar:
        yield from bar


def flips(built: StateGraph, failed: UnitSet) -> Iterator[tuple[int, float, UnitSet, UnitSet]]:
    """A set of failed units with one unit made sound, and with the same unit failed.

    Yields a kind, the probability that a given unit of that kind is in the condition of the one that is
    flipped, and the two sets.
    """
    for number, kind in enumerate(built.dynamics.kinds):
        down, up = kind.units & failed, kind.units & ~failed
        if down:
            last = 1 << down.bit_length() - 1
            yield number, down.bit_count() / kind.size, failed ^ last, failed
        if up:
            first = 1 << next(numbers(up))
            yield number, up.bit_count() / kind.size, failed, failed | first


def failed_sets(built: StateGraph) -> set[UnitSet]:
    """The sets of failed units that a part reaches, and those that differ from them in one unit."""
    reached = {state.failed for state in built.states.values()}
    return reached | {each for failed in reached for _, _, *pair in flips(built, failed) for each in pair}


class Part:
    """A part's graph, with the outcome of each set of its failed units."""

    def __init__(self, built: StateGraph, outcomes: Mapping[UnitSet, int], tol: float) -> None:
        self.built, self.plant, self.tol = built, built.dynamics.plant, tol
        self._outcomes = outcomes
        self.outcome = {name: outcomes[state.failed] for name, state in built.states.items()}  # by state
        self.states: list[list[str]] = [[] for _ in set(outcomes.values())]  # by outcome
        for name, outcome in self.outcome.items():
            self.states[outcome].append(name)

    @cached_property
    def model(self) -> Model:
        """Every outcome but the first is down, so that a tiny probability of one keeps its digits."""
        down = [name for name, outcome in self.outcome.items() if outcome != SOUND]
        return Model(self.built.graph, down=down, tol=self.tol)

    @cached_property
    def rough_model(self) -> Model:
        """With no down states, so that a probability at a finite time has only an absolute accuracy."""
        return Model(self.built.graph, down=[], tol=self.tol)

    @property
    def life(self) -> Delay | None:
        """The law of the time to failure, if the part is just one ageing unit that is never repaired."""
        behaviour, *others = self.plant.behaviours.values()
        if others or behaviour.repair is not None or behaviour.life is None or self.plant.shocks:
            return None
        law = behaviour.life.law
        return law if isinstance(law, Delay) and not any(law.error) else None

    @cached_property
    def failures(self) -> set[Pair]:
        """The changes of outcome that failures make."""
        states, edges = self.built.states, self.built.graph.edges()
        changes = {
            (self.outcome[a], self.outcome[b]) for a, b in edges if states[b].failed & ~states[a].failed
        }
        return {(before, after) for before, after in changes if before != after}

    @cached_property
    def flips(self) -> dict[tuple[int, Pair], dict[str, float]]:
        """By kind, change of outcome and state: the probability that a unit of that kind decides it."""
        shares: dict[tuple[int, Pair], dict[str, float]] = defaultdict(lambda: defaultdict(float))
        for name, state in self.built.states.items():
            for kind, share, better, worse in flips(self.built, state.failed):
                change = self._outcomes[better], self._outcomes[worse]
                if change[0] != change[1]:
                    shares[kind, change][name] += share
        return dict(shares)


class PartView(Protocol):
    """A part at some times. Each result has the times as its last axis, which may have length 1."""

    @property
    def probabilities(self) -> Array:
        """By outcome."""

    @property
    def rough_probabilities(self) -> Array:
        """The same, but a tiny one need not keep its digits. They do not matter to the availability."""

    def mean(self, values: Mapping[str, float]) -> Array:
        """Of a function of the state."""

    def frequency(self, change: Pair) -> Array:
        """Of the moves from one outcome to another."""


class PartAtTimes:
    """A part at times that are all finite, or at the single time inf."""

    def __init__(self, part: Part, times: Array) -> None:
        self.part, self.times = part, times

    @cached_property
    def probabilities(self) -> Array:
        return self._probabilities(rough=False)

    @cached_property
    def rough_probabilities(self) -> Array:
        return self._probabilities(rough=bool(np.isfinite(self.times).all()))

    def _probabilities(self, rough: bool) -> Array:
        """As (outcomes, times)."""
        part, times = self.part, self.times
        if len(part.states) == 2 and part.life is not None:
            if np.isinf(times).any():
                return np.array([[part.life.never], [part.life.ends]])
            values = np.array([part.life.sf(times), part.life.cdf(times)])
            tiny = (values[1] < LEAST_STATED_CDF) & (times > part.life.support()[0])
            if tiny.any() and not rough:
                values[1, tiny] = part.model.probability(part.states[1], times[tiny])
            return values
        values = np.zeros((len(part.states), len(times)))
        for outcome, states in enumerate(part.states):
            if outcome != SOUND and states:
                values[outcome] = (part.rough_model if rough else part.model).probability(states, times)
        values[SOUND] = np.maximum(1 - values.sum(axis=0), 0)
        if np.isinf(times).any() and values[SOUND] < 0.5:  # the long run is promised relative accuracy
            values[SOUND] = part.model.availability()
        return values

    def mean(self, values: Mapping[str, float]) -> Array:
        if len(values) == len(self.part.outcome) and set(values.values()) == {1}:
            return np.ones(1)
        return np.asarray(self.part.model.reward(states=values).rate(self.times))

    def frequency(self, change: Pair) -> Array:
        source, target = (self.part.states[outcome] for outcome in change)
        return np.asarray(self.part.model.events(source=source, target=target).rate(self.times))
