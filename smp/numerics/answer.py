"""Numbers that carry an estimate of their error, and the rule by which that error is judged."""

from typing import NamedTuple

import numpy as np

from smp._types import Array
from smp.numerics.indexing import sum_by

# The tails of laws are cut at 1e-100, so no value near or below that is promised any digits.
SMALLEST = 1e-90

# Where gains and losses all but cancel, no method keeps the relative digits of their difference.
# It then counts as this share of their sum.
LEAST_NET_SHARE = 1e-3

# Every estimate here is to first order, or assumes that approximations are near their limit. One that is
# above this share of its value shows that not to hold, and bounds nothing.
UNSETTLED = 1e-2


class Answer(NamedTuple):
    """Values, and an estimate of the absolute error of each. Arithmetic carries the error to first order."""

    value: Array
    error: Array  # of the same shape

    @classmethod
    def exact(cls, value: Array | float) -> "Answer":
        return cls(np.asarray(value), np.zeros(np.shape(value)))

    @classmethod
    def within(cls, value: Array, relative: float) -> "Answer":
        """Values with a relative error. An infinite value is exact."""
        size = np.asarray(np.abs(value), float)
        size[size == np.inf] = 0
        return cls(np.asarray(value), relative * size)

    @classmethod
    def unknown(cls, shape: tuple[int, ...]) -> "Answer":
        """Zeros with an infinite error, for `put` or `improve` to fill in."""
        return cls(np.zeros(shape), np.full(shape, np.inf))

    def at(self, index: object) -> "Answer":
        return Answer(self.value[index], self.error[index])  # type: ignore[call-overload]

    def put(self, index: object, other: "Answer") -> None:
        self.value[index], self.error[index] = other  # type: ignore[call-overload]

    def or_better(self, other: "Answer") -> "Answer":
        """Of each two values the one with the smaller error; the other's if this one is unknown."""
        better = (other.error < self.error) | (np.isinf(self.error) & (self.value == 0))
        return Answer(np.where(better, other.value, self.value), np.where(better, other.error, self.error))

    def improve(self, index: Array, other: "Answer") -> None:
        """Take the other's values in place of those at `index` wherever they are better."""
        self.put(index, self.at(index).or_better(other))

    def reshape(self, *shape: int) -> "Answer":
        return Answer(self.value.reshape(shape), self.error.reshape(shape))

    def transposed(self) -> "Answer":
        """With the last two axes exchanged."""
        return Answer(self.value.mT, self.error.mT)

    def plus(self, other: "Answer") -> "Answer":
        return Answer(self.value + other.value, self.error + other.error)

    def minus(self, other: "Answer") -> "Answer":
        return Answer(self.value - other.value, self.error + other.error)

    def times(self, other: "Answer | Array | float") -> "Answer":
        if not isinstance(other, Answer):
            return Answer(self.value * other, self.error * np.abs(other))
        error = self.error * np.abs(other.value) + np.abs(self.value) * other.error
        return Answer(self.value * other.value, error)

    def over(self, other: "Answer") -> "Answer":
        """The quotient. It is inf where the divisor is 0, and that is certain only if the 0 is."""
        with np.errstate(divide="ignore", invalid="ignore", over="ignore"):
            value = np.where(other.value != 0, self.value / other.value, np.inf)
            error = (self.error + np.abs(value) * other.error) / np.abs(other.value)
        unproved = np.where(np.isfinite(self.value), other.error > 0, np.isinf(self.error))
        return Answer(value, np.where(np.isfinite(value), error, np.where(unproved, np.inf, 0)))

    def sum(self, axis: int) -> "Answer":
        return Answer(self.value.sum(axis=axis), self.error.sum(axis=axis))

    def sum_by(self, index: Array, size: int) -> "Answer":
        """The sum of the values that have each index."""
        return Answer(sum_by(index, self.value, size), sum_by(index, self.error, size))

    def loosened(self, relative: float) -> "Answer":
        """With a further relative error. One of 1 or more leaves no digit, and so bounds nothing."""
        further = Answer.within(self.value, relative).error
        return Answer(self.value, self.error + (further if relative < 1 else np.where(further, np.inf, 0)))

    def moved_to(self, value: Array) -> "Answer":
        """Other values, known to be no worse. A move larger than the error shows that to be too small."""
        return Answer(value, np.maximum(self.error, distance(value, self.value)))

    def clipped(self, low: Array | float, high: Array | float) -> "Answer":
        """Moved into the range in which the true values lie."""
        return self.moved_to(np.asarray(np.minimum(np.maximum(self.value, low), high)))


def distance(one: Array, other: Array) -> Array:
    """|one − other|, which is 0 between equal infinities."""
    with np.errstate(invalid="ignore"):
        return np.where(one == other, 0, np.abs(one - other))


def settled(error: Array | float, size: Array | float) -> Array:
    """An estimate of an error; or inf, if it is too large a share of its value's size to bound anything."""
    return np.where(error > UNSETTLED * np.abs(size), np.inf, error)


class Accuracy(NamedTuple):
    """The error allowed in a value v, which is max(min(tol · max(|v|, floor), digits · |v|), least)."""

    tol: float
    floor: float = 0.0  # 0 makes the tolerance relative; 1 makes it absolute for values below 1
    digits: float = np.inf  # a relative tolerance that holds as well, however tiny the value
    least: float = SMALLEST
    net: bool = False  # whether the last axis holds gains less losses, and then gains plus losses

    def allowed(self, value: Array) -> Array:
        size = np.abs(value)
        size = np.where(np.isfinite(size), size, 0)
        if self.net:
            size = np.maximum(size, LEAST_NET_SHARE * size[..., -1:])
        allowed = self.tol * np.maximum(size, self.floor)
        if self.digits < np.inf:
            allowed = np.minimum(allowed, self.digits * size)
        return np.asarray(np.maximum(allowed, self.least))

    def missed(self, answer: Answer) -> Array:
        """Mark the values whose error is more than is allowed. NaN counts as a miss."""
        return np.asarray(~(answer.error <= self.allowed(answer.value)) | np.isnan(answer.value))

    def excess(self, answer: Answer) -> float:
        """The worst error, as a multiple of what is allowed."""
        with np.errstate(over="ignore"):
            return float(np.max(answer.error / self.allowed(answer.value), initial=0))

    def missed_rows(self, answer: Answer) -> Array:
        """The positions along the first axis at which any value is missed."""
        missed = self.missed(answer)
        return np.flatnonzero(missed.any(axis=tuple(range(1, missed.ndim))))

    def tightened(self, factor: float) -> "Accuracy":
        """For one of several steps whose errors add up."""
        return self._replace(tol=self.tol / factor)

    @property
    def absolute(self) -> "Accuracy":
        """The same without the demand for digits in tiny values."""
        return self._replace(digits=np.inf, least=SMALLEST)
