"""The expectation of an observable as a function of time: what is common to every engine's."""

from abc import ABC, abstractmethod
from typing import NamedTuple, Self

import numpy as np

from smp._budget import allowance, check_size
from smp._cache import Cache
from smp._types import Array, Sparse
from smp.laws.delay import EARLY_SHARE
from smp.numerics.answer import Accuracy, Answer
from smp.numerics.piecewise import distinct
from smp.statespace.process import Process, side_by_side

# A positive time is raised to this, so that its reciprocal cannot overflow.
EARLIEST = 1e-250
# A curve is kept for later calls if its observable has at most this many entries ...
KEPT_ENTRIES = 10_000
# ... and each time at most this many values.
KEPT_VALUES = 100


class Expectation(NamedTuple):
    """That of an observable at a time, or of its `integral` up to a time, and the accuracy to aim for."""

    process: Process
    observable: Sparse
    accuracy: Accuracy
    integral: bool = False

    def unknown(self, times: Array) -> Answer:
        """An answer of the right shape, (times, starts, columns), that knows nothing."""
        return Answer.unknown((len(times), self.process.starts, self.observable.shape[1]))

    def with_total(self) -> "Expectation":
        """With a last column for the total probability, for a method that does not conserve it by itself."""
        total = self.process.dwelling(self.process.layer == 0)
        return self._replace(observable=side_by_side([self.observable, total]))

    def allowing_for_leaks(self, with_total: Answer, times: Array) -> Answer:
        """Without that column. What it has lost or gained may belong to any of the others."""
        process = self.process
        mass = process.start @ (process.layer == 0) * (times[:, None] if self.integral else 1)
        leak = np.abs(with_total.value[..., -1] / np.where(mass != 0, mass, 1) - (mass != 0))  # relative
        value, error = with_total.at(np.s_[..., :-1])
        return Answer(value, error + leak[..., None] * np.maximum(np.abs(value), self.accuracy.floor))


class Curve(ABC):
    """From (times,) to (times, starts, columns). It may keep what it has worked out for later calls."""

    def __init__(self, expectation: Expectation) -> None:
        process, _, accuracy, _ = expectation
        # Some laws have an absolute error, of which a tiny failure probability feels only a share.
        share = EARLY_SHARE if accuracy.digits < np.inf else 1
        self._absolute_error = process.error * share * accuracy.floor * process.has_absolute_error
        if accuracy.digits < np.inf and self._absolute_error > accuracy.least:
            # No method would converge on digits that are noise.
            accuracy = accuracy._replace(least=min(self._absolute_error, accuracy.tol * accuracy.floor))
        self.expectation = expectation._replace(accuracy=accuracy)

    @classmethod
    def of(cls, process: Process, observable: Sparse, accuracy: Accuracy, integral: bool = False) -> Self:
        """The curve. A small one is kept with its process, for the next call."""
        expectation = Expectation(process, observable, accuracy, integral)
        if observable.nnz > KEPT_ENTRIES or observable.shape[1] * process.starts > KEPT_VALUES:
            return cls(expectation)
        parts = observable.indptr, observable.indices, observable.data
        entries = (np.asarray(part, float).tobytes() for part in parts)
        key = observable.shape, *entries, accuracy, integral, allowance()
        return process.cache.get("curves", Cache).get(key, lambda: cls(expectation))

    @abstractmethod
    def _solve(self, times: Array) -> Answer:
        """At times that are sorted and distinct, and at least one."""

    def __call__(self, times: Array) -> Answer:
        process, observable, _, _ = self.expectation
        check_size(len(times), process.starts, observable.shape[1])
        if not len(times):
            return self.expectation.unknown(times)
        asked = np.where(times > 0, np.maximum(times, EARLIEST), 0)
        times = distinct(asked, within=0)
        value, error = self._solve(times).loosened(process.error)
        error = error + self._absolute_error * (times > 0)[:, None, None]
        return Answer(value, error).at(times.searchsorted(asked))
