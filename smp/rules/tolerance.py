"""The error that is left in a sequence of truncations, and how much of it is allowed.

If the changes of an answer fall by the ratio r, the last change d leaves an error of about d r / (1 − r). If
they keep in proportion to the fall of the leak, then the leak that is left gives a closer estimate.
"""

from collections.abc import Sequence
from typing import NamedTuple

import numpy as np

from smp._types import Array
from smp.numerics.answer import SMALLEST, distance
from smp.rules.answers import Numbers

SAFETY = 2  # on the sum of the changes to come, whose ratio may still rise
# The error is taken to follow the leak if the change for each unit of leak is steady within this factor.
# If it is not, a small change may be a turning point, and the leak must be as many times smaller.
STEADY = 4
_LEAST_LEFT = 1 / 4  # of the last change, however fast the changes fell: they may have been lucky
_SLOWEST = 0.95  # changes that fall by a ratio above this give no estimate
_NEGLIGIBLE = 1e-3  # a change below this share of the tolerance counts as none

# A simulated answer has settled if it moves by no more than so many of the two standard errors, summed.
_SIGMAS = 2
_BIAS = 1 / 4  # and its leak must be below this share of its relative standard error


class Stage(NamedTuple):
    """What one blocked truncation gave."""

    numbers: Numbers
    size: int
    leak: float
    depth: float


class TruncationTolerance(NamedTuple):
    """A relative `tol`; or None for estimates, which are held to their own standard errors."""

    tol: float | None

    def error_left(self, stages: Sequence[Stage]) -> tuple[Array, bool]:
        """What the last two changes say of those to come, and whether they have followed the leak."""
        now = stages[-1].numbers
        if len(stages) < 3:
            return np.full(len(now.value), np.inf), False
        first, second, third = stages[-3:]
        change, noise = now.gap(second.numbers)
        earlier_change = distance(now.beside(second.numbers).value, now.beside(first.numbers).value)
        with np.errstate(all="ignore"):
            ratio = change / earlier_change
            to_come = np.fmax(SAFETY * ratio / (1 - ratio), _LEAST_LEFT)
            by_ratio = np.where(ratio < _SLOWEST, change * to_come, np.inf)

            slopes = np.array(
                [earlier_change / (first.leak - second.leak), change / (second.leak - third.leak)]
            )
            follows_leak = (slopes.max(axis=0) < STEADY * slopes.min(axis=0)) & (
                0 < 2 * third.leak < second.leak
            )
            by_leak = np.where(follows_leak, SAFETY * slopes.max(axis=0) * third.leak, np.inf)
        # Changes that noise or rounding can explain have no ratio to speak of.
        is_noise = (change <= self.noise(noise, now)) & np.isfinite(change)
        error = np.where(is_noise, change if self.tol else 0, np.fmin(by_ratio, by_leak))
        return error, bool(follows_leak.all())

    def noise(self, error: Array, numbers: Numbers) -> Array:
        """The change between two results that their errors explain, or that is far within the tolerance."""
        if self.tol is None:  # the largest of n normal errors grows as the root of log n
            return np.asarray((_SIGMAS + np.sqrt(np.log(max(len(error), 1)))) * error)
        return np.asarray(np.fmax(error, _NEGLIGIBLE * self.tol * _finite(numbers.size)))

    def allowed(self, numbers: Numbers) -> Array:
        """The error that truncating may add. It need not be less than that of solving, which warns too."""
        if self.tol is None:
            return numbers.error
        spare = self.tol * _finite(numbers.size) - numbers.error
        return np.asarray(np.fmax(np.fmax(spare, 2 * _finite(numbers.error)), SMALLEST))

    def allowed_leak(self, numbers: Numbers) -> float:
        """Relative to the share of a set of states."""
        if self.tol is not None:
            return self.tol
        is_random = (numbers.error > 0) & (_finite(numbers.size) > 0)
        return _BIAS * float(np.min(numbers.error[is_random] / numbers.size[is_random], initial=1))

    def excess(self, numbers: Numbers, error: Array) -> float:
        """How many times the allowed error the worst one is."""
        with np.errstate(all="ignore"):
            return float(np.max(np.where(error == 0, 0, error / self.allowed(numbers)), initial=0))


def _finite(values: Array) -> Array:
    return np.where(np.isfinite(values), values, 0)
