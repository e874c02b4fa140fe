"""Estimates whose intervals respect the range of the quantity. A range is mapped to the real line by

    z = log(v − low) − log(high − v),

with a term left out where its end is infinite, and z = v where both are. This is the logarithm for a
positive quantity and the logit for a probability. The search moves in z, and intervals are symmetric in it.
"""

from __future__ import annotations

from dataclasses import dataclass
from numbers import Real
from typing import Any

import numpy as np
from numpy.typing import ArrayLike
from scipy import special

from smp._times import plain
from smp._types import Array
from smp.errors import ModelError
from smp.simulation.estimate import Estimate


@dataclass(frozen=True, eq=False)
class Range:
    """The open interval from `low` to `high`. The ends may be arrays."""

    low: Any = -np.inf
    high: Any = np.inf

    def to_line(self, value: Any) -> Array:
        """The z of a value."""
        with np.errstate(all="ignore"):
            above, below = np.log(value - np.asarray(self.low)), np.log(self.high - np.asarray(value))
            return self._select(above - below, above, -below, value)

    def from_line(self, z: Any) -> Array:
        """The value at z."""
        with np.errstate(all="ignore"):
            between = self.low + (self.high - self.low) * special.expit(z)
            return self._select(between, self.low + np.exp(z), self.high - np.exp(-z), z)

    def slope(self, value: Any) -> Array:
        """The derivative of the value with respect to z."""
        with np.errstate(all="ignore"):
            above, below = value - np.asarray(self.low), self.high - np.asarray(value)
            return self._select(above * below / (above + below), above, below, np.ones_like(above))

    def _select(self, both: Any, low_only: Any, high_only: Any, neither: Any) -> Array:
        """The formula that suits which ends are finite."""
        has_low, has_high = np.isfinite(self.low), np.isfinite(self.high)
        with_low, without_low = np.where(has_high, both, low_only), np.where(has_high, high_only, neither)
        return np.asarray(np.where(has_low, with_low, without_low))


REAL = Range()
POSITIVE = Range(0.0)
PROBABILITY = Range(0.0, 1.0)


class FittedEstimate(Estimate):
    """An `Estimate` whose interval is Wald's on the scale of its range, or the quantiles of `draws`.

    An infinite standard error gives the whole range. The first axis of `draws` runs over them.
    """

    def __init__(
        self, value: ArrayLike, stderr: ArrayLike, limits: Range, draws: Array | None = None
    ) -> None:
        super().__init__(value, stderr, np.inf)
        self._limits = Range(*(np.broadcast_to(end, self.shape) for end in (limits.low, limits.high)))
        self._draws = draws

    def interval(self, level: float = 0.95) -> tuple[Any, Any]:
        if not (isinstance(level, Real) and 0 < float(level) < 1):
            raise ModelError(f"level must be between 0 and 1, such as 0.95, not {level!r}")
        value, stderr, limits = np.asarray(self.value), np.asarray(self.stderr), self._limits
        tails = np.array([1 - level, 1 + level]) / 2
        if self._draws is None:
            with np.errstate(all="ignore"):
                spread = np.multiply.outer(special.ndtri(tails), stderr / limits.slope(value))
                ends = limits.from_line(limits.to_line(value) + spread)
            ends = np.where((stderr == 0) | np.isnan(ends), value, ends)
        else:
            ends = np.quantile(self._draws, tails, axis=0, method="inverted_cdf")
        ends = np.where(np.isinf(stderr), [limits.low, limits.high], ends)
        return plain(ends[0]), plain(ends[1])

    def __getitem__(self, index: Any) -> FittedEstimate:
        value, stderr = np.asarray(self.value)[index], np.asarray(self.stderr)[index]
        draws = None if self._draws is None else np.array([draw[index] for draw in self._draws])
        return FittedEstimate(value, stderr, Range(self._limits.low[index], self._limits.high[index]), draws)
