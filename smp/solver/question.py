"""A question is a plain value that can be put to any process that represents the model.

The solver may put it several times: to each plan, and at each order of the fits. A `Quantity` says what is
observed, and the questions here say when. `smp.measures` adds the rest.
"""

from abc import ABC, abstractmethod
from dataclasses import dataclass, replace
from typing import ClassVar, Protocol

import numpy as np

from smp._types import Array, Sparse
from smp.numerics.answer import Accuracy, Answer
from smp.solver.choice import Needs, transient_of
from smp.solver.limits import from_chain, long_run_rate, total, transform
from smp.statespace.process import Process

FOR_EVER = np.array([np.inf])


class Quantity(Protocol):
    def observe(self, process: Process) -> tuple[Process, Sparse]:
        """The process to follow, which is this one or is derived from it, and the observable."""


class Question(ABC):
    # Whether the answer depends on the ages at the start, and not only on where the start leads.
    depends_on_ages: ClassVar[bool] = True

    @abstractmethod
    def ask(self, process: Process, accuracy: Accuracy) -> Answer:
        """The answer for one process. It may stop refining once it is within the accuracy."""

    @property
    def time_scales(self) -> Array:
        """The times over which a fitted law must hold."""
        return FOR_EVER

    @property
    def highest_moment(self) -> int:
        """Of a delay, on which an answer about all time may depend."""
        return 1

    @property
    def needs(self) -> Needs:
        return Needs()

    def followed(self, process: Process) -> Process:
        """The process whose paths the question is about."""
        return process

    def proof_of_infinity(self) -> "Question | None":
        """A question whose answer is positive where this one's is infinite, if there is one."""
        return None

    def at_scaled_times(self, factor: float) -> "Question | None":
        """The same question a little earlier or later, if its answer can jump in time."""
        return None


@dataclass(frozen=True, eq=False)
class _OfQuantity(Question):
    quantity: Quantity

    def followed(self, process: Process) -> Process:
        return self.quantity.observe(process)[0]


@dataclass(frozen=True, eq=False)
class AtTimes(_OfQuantity):
    """The expectation at finite times, or its integral up to them: (times, starts, columns)."""

    times: Array
    integral: bool = False
    instant: bool = False  # see `Needs`

    def ask(self, process: Process, accuracy: Accuracy) -> Answer:
        return transient_of(*self.quantity.observe(process), accuracy, self.integral)(self.times)

    @property
    def time_scales(self) -> Array:
        return self.times

    @property
    def needs(self) -> Needs:
        return Needs(at_times=True, instant=self.instant)

    def at_scaled_times(self, factor: float) -> Question:
        return replace(self, times=factor * self.times)


@dataclass(frozen=True, eq=False)
class LongRunRate(_OfQuantity):
    """The long-run average, from the one start: (columns,)."""

    depends_on_ages = False

    def ask(self, process: Process, accuracy: Accuracy) -> Answer:
        return long_run_rate(*self.quantity.observe(process))


@dataclass(frozen=True, eq=False)
class Total(_OfQuantity):
    """The integral over all time: (starts, columns)."""

    def ask(self, process: Process, accuracy: Accuracy) -> Answer:
        return total(*self.quantity.observe(process))

    def proof_of_infinity(self) -> Question:
        return _RateFromEachStart(self.quantity)


@dataclass(frozen=True, eq=False)
class Transform(_OfQuantity):
    """The Laplace transform in time: (s, starts, columns)."""

    s: Array

    def ask(self, process: Process, accuracy: Accuracy) -> Answer:
        return transform(*self.quantity.observe(process), self.s)

    @property
    def time_scales(self) -> Array:
        return time_scales_of(self.s)

    def proof_of_infinity(self) -> Question:
        return _RateFromEachStart(self.quantity)


@dataclass(frozen=True, eq=False)
class _RateFromEachStart(_OfQuantity):
    """(starts, columns)."""

    def ask(self, process: Process, accuracy: Accuracy) -> Answer:
        followed, observable = self.quantity.observe(process)
        if followed.starts == 1:
            return long_run_rate(followed, observable).reshape(1, -1)
        return from_chain(followed, lambda chain: chain.rate_from_starts(observable))


def time_scales_of(s: Array) -> Array:
    with np.errstate(divide="ignore"):
        return np.asarray(1 / np.abs(s))
