"""Quantiles of a sample that comes in batches, with errors from the order statistics around them."""

from collections.abc import Callable, Iterator
from typing import Any, NamedTuple

import numpy as np
from scipy import special, stats

from smp._types import Array
from smp.errors import ModelError
from smp.simulation.estimate import Estimate

# Quantiles are exact for this many paths, which covers the default. Later ones are counted in the gaps
# between them, and a gap of 1 / _RANKED in probability is below the standard error up to some 10⁹ paths.
_RANKED = 1 << 17

_TAIL = 0.025  # the standard error is the one that makes the 95% interval hold the order statistics'


class Ranks(NamedTuple):
    """A sample's distribution function, in memory that does not grow with the sample."""

    values: Array  # in order
    at_most: Array  # how many of the sample are no greater than each

    @classmethod
    def of(cls, batches: Iterator[Array]) -> "Ranks":
        first = np.empty(0)
        while len(first) < _RANKED and (batch := next(batches, None)) is not None:
            first = np.append(first, batch)
        values, counts = np.unique(first, return_counts=True)
        for batch in batches:
            # A gap's values count as its upper end, so the greatest finite value and inf must be ends.
            greatest = [batch.max(initial=-np.inf), batch[batch < np.inf].max(initial=-np.inf)]
            ends = np.setdiff1d(greatest, values)
            at = np.searchsorted(values, ends)
            values, counts = np.insert(values, at, ends), np.insert(counts, at, 0)
            counts += np.bincount(np.searchsorted(values, batch), minlength=len(values))
        return cls(values, np.cumsum(counts))

    @property
    def size(self) -> int:
        return int(self.at_most.max(initial=0))

    def quantiles(self, shares: Array) -> Estimate:
        """The least values with these shares at or below them. Beyond the sample's reach the error is inf."""
        size = self.size
        # The number of the sample below the true quantile is binomial.
        lowest, highest = stats.binom.ppf(_TAIL, size, shares), stats.binom.ppf(1 - _TAIL, size, shares) + 1
        value, low, high = map(self._order_statistic, (shares * size, lowest, highest))
        with np.errstate(invalid="ignore"):
            half_width = np.where(low == high, 0, np.fmax(value - low, high - value))
        stderr = np.where((lowest < 1) | (highest > size), np.inf, half_width / special.ndtri(1 - _TAIL))
        return Estimate(value, stderr, size, grain=np.isinf(stderr) & (self._order_statistic(1) >= 0))

    def _order_statistic(self, rank: Array | int) -> Array:
        return np.asarray(self.values[np.searchsorted(self.at_most, np.clip(rank, 1, self.size))])


def as_shares(q: Any) -> Array:
    """The argument of a quantile function, checked."""
    return as_numbers(q, "q must be between 0 and 1", lambda q: np.isreal(q) & (q >= 0) & (q <= 1)).real


def as_numbers(given: Any, rule: str, allowed: Callable[[Array], Array]) -> Array:
    """Numbers of any shape that keep a rule."""
    values = np.asarray(given)
    if values.dtype.kind not in "biufc" or not allowed(values).all():
        raise ModelError(f"{rule}, not {given!r:.80}")
    return np.asarray(values * 1.0)
