"""What every engine gives: whether it can answer a question, at what cost, and the answer with its error."""

from __future__ import annotations

from abc import ABC, abstractmethod
from collections.abc import Callable, Iterator
from enum import Flag, auto
from typing import TYPE_CHECKING, ClassVar, NamedTuple

import numpy as np

from smp._types import Array, Sparse
from smp.errors import ModelError, SolveError
from smp.graph import Structure
from smp.graph.selection import Amounts
from smp.numerics.answer import Accuracy, Answer
from smp.statespace.planner import Planner
from smp.statespace.planning import Plan
from smp.statespace.process import Process
from smp.statespace.quantities import InStates, Quantity, Transitions

if TYPE_CHECKING:
    from smp.engines.absorption import Absorption

FOR_EVER = np.array([np.inf])


class Ability(Flag):
    """What a question may ask of an engine, beyond the long run and the totals from one start."""

    NONE = 0
    CURVES = auto()  # `Engine.curve`
    ANY_TOTAL = auto()  # totals from several starts or in two layers, `Engine.settling_time` and `time_scale`
    EQUILIBRIUM = auto()  # `Engine.in_equilibrium`
    TWO_TIMES = auto()  # `Engine.two_times`
    AFTER = auto()  # `Engine.after` and `Engine.summed_two_times`
    VARIANCE_RATE = auto()  # `Engine.variance_rate`
    DECAY = auto()  # `Absorption.decay_rate` and `Absorption.quasi_stationary`
    TIME_IN_STATES = auto()  # `Engine.reward_law`, for rates of 0 and 1
    REWARD_LAW = auto()  # the same for any amounts
    AGE_DENSITY = auto()  # `Engine.age_density`
    VARYING = auto()  # any of its answers, for a process with a `timeline`


class Needs(NamedTuple):
    """What a question tells the engines about itself."""

    abilities: Ability = Ability.NONE
    times: Array = FOR_EVER  # the time scales on which an approximate law must hold
    first_times: int = 0  # from which ages are carried on to a second time
    clock: int | None = None  # whose age is asked about
    stays: frozenset[int] = frozenset()  # the declared states in which something depends on the stay


class Cost(NamedTuple):
    """An estimate from sizes alone, for one solution."""

    work: float  # in nanoseconds
    memory: float  # in bytes


class RewardCdf(NamedTuple):
    """The law of a reward Y."""

    cdf: Callable[[Array, Accuracy], Answer]  # of Y − least, from (y,) to (y,)
    least: float = 0.0
    # From a range of y to the places in it where the cdf can jump. Either is None if those are not known.
    atoms: Callable[[float, float], Array | None] | None = None


class Restart(NamedTuple):
    """A process that starts in its law of states and ages at some time."""

    process: Process
    error: float = 0.0  # of that law, relative
    disturbed: Process | None = None  # with any absolute error added to each state's probability


class HeldClock(NamedTuple):
    """A clock in a declared state that holds it."""

    structure: Structure
    state: int
    clock: int
    starts_old: bool


class NoEquilibrium(ModelError):
    """A closed class holds a stay of infinite mean, so the ages have no long-run law."""

    def __init__(self, declared_state: int) -> None:
        super().__init__(declared_state)
        self.declared_state = declared_state


class Engine(ABC):
    """A way of solving. It holds no state: what it works out is kept with the process.

    Its methods take a process that was built from one of its own plans, or derived from such a process.
    """

    abilities: ClassVar[Ability]

    # Choosing

    def can_answer(self, needs: Needs) -> bool:
        return needs.abilities in self.abilities

    @abstractmethod
    def plans(self, planner: Planner, needs: Needs) -> Iterator[Plan]:
        """The ways in which it would represent the clocks; none, if the model is not of its kind."""

    @abstractmethod
    def cost(self, plan: Plan, needs: Needs, order: int) -> Cost:
        """With so many phases for each fitted law. Nothing is built."""

    @abstractmethod
    def describe(self, plan: Plan) -> list[str]:
        """Its steps in words, for `Model.summary`."""

    def weakness(self, plan: Plan) -> str:
        """Why an answer may miss the tolerance, as a sentence for the warning; empty if nothing is known."""
        return ""

    def refusal(self, plan: Plan, error: SolveError) -> SolveError:
        """The error to show if it met a limit, and no other engine has an answer."""
        return error

    # Answering

    @abstractmethod
    def curve(
        self, process: Process, observable: Sparse, accuracy: Accuracy, integral: bool = False
    ) -> Callable[[Array], Answer]:
        """t ↦ the expectation at t, or its `integral` up to t: from (times,) to (times, starts, columns)."""

    @abstractmethod
    def long_run(self, process: Process, observable: Sparse) -> Answer:
        """The long-run average: (starts, columns)."""

    @abstractmethod
    def total(self, process: Process, observable: Sparse) -> Answer:
        """The integral over all time: (starts, columns)."""

    @abstractmethod
    def transform(self, process: Process, observable: Sparse, s: Array) -> Answer:
        """The Laplace transform at (s,): (s, starts, columns)."""

    @abstractmethod
    def absorption(self, process: Process, first_end: int) -> Absorption:
        """The time until a stopped process is in one of its last states, from `first_end` on."""

    def per_endless_cycle(self, process: Process, observable: Sparse) -> Answer:
        """Each column per cycle, up to a factor, where cycles have an infinite mean; else 0: (columns,)."""
        return Answer.exact(np.zeros(observable.shape[1]))

    # Each of the rest is called only if the engine has its `Ability`.

    def settling_time(self, process: Process) -> float:
        """Roughly the mean time until a closed class is reached."""
        raise NotImplementedError

    def time_scale(self, process: Process) -> float:
        """Roughly the longest time that matters: that to reach a closed class, plus the longest mean stay."""
        raise NotImplementedError

    def in_equilibrium(self, process: Process) -> Process:
        """The process started in its long-run law of states and ages."""
        raise NotImplementedError

    def two_times(
        self,
        process: Process,
        first: InStates | Transitions,
        second: Quantity,
        times: Array,
        gaps: Array,
        accuracy: Accuracy,
    ) -> Answer:
        """E[first at a time × second a gap later], for (pairs,) of those. Either may be inf."""
        raise NotImplementedError

    def after(self, process: Process, time: float, accuracy: Accuracy) -> Restart:
        """For a time that is positive and finite."""
        raise NotImplementedError

    def summed_two_times(
        self, process: Process, second: Quantity, times: Array, gaps: Array, accuracy: Accuracy
    ) -> Answer:
        """∫ E[second, a gap after u] du over 0 ≤ u ≤ time, for finite (pairs,). The times are positive."""
        raise NotImplementedError

    def variance_rate(self, process: Process, pair: tuple[Amounts, ...]) -> Answer:
        """lim Cov / t for two rewards, or for one with itself. Their long-run rates have been taken off."""
        raise NotImplementedError

    def reward_law(self, process: Process, amounts: Amounts, t: float) -> RewardCdf:
        """The law of what is earned by t, at rates that are not negative, below its greatest value."""
        raise NotImplementedError

    def age_density(
        self, process: Process, held: HeldClock, ages: Array, times: Array, accuracy: Accuracy
    ) -> Answer:
        """The density of being in the state with the clock at an age, for (pairs,) of an age and a time."""
        raise NotImplementedError
