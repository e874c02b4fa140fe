"""The means and covariances of a few numbers read off each path, kept without keeping the paths."""

from collections.abc import Sequence
from dataclasses import dataclass
from typing import Any

import numpy as np

from smp._types import Array
from smp.simulation.estimate import Estimate


@dataclass(frozen=True)
class Tally:
    """Sums over paths of k features. Any axes before the features' are tallied apart.

    Infinite features are allowed: their mean is infinite, with no error.
    """

    paths: int
    total: Array  # (..., k)
    scatter: Array  # (..., k, k): the sums of products of deviations from the means

    @classmethod
    def of(cls, *features: Array) -> "Tally":
        """Tally features that have the paths on their last axis."""
        values = np.stack(np.broadcast_arrays(*features), axis=-2, dtype=float)
        with np.errstate(invalid="ignore", over="ignore"):
            total = values.sum(axis=-1)
            values -= total[..., None] / values.shape[-1]
            return cls(values.shape[-1], total, np.einsum("...in,...jn->...ij", values, values))

    @classmethod
    def of_groups(cls, values: Array, group: Array, groups: int) -> "Tally":
        """For each group, tally the feature that is a path's value if it is in that group, and else 0."""
        total, squares = (np.bincount(group, weights, groups) for weights in (values, values**2))
        return cls(len(values), total[:, None], (squares - total**2 / max(len(values), 1))[:, None, None])

    @classmethod
    def of_counts(cls, counts: Array, paths: int) -> "Tally":
        """For each count, tally the feature that is 1 on that many paths and 0 on the rest."""
        return cls(paths, 1.0 * counts[:, None], (counts * (1 - counts / paths))[:, None, None])

    @classmethod
    def stack(cls, tallies: Sequence["Tally"]) -> "Tally":
        totals, scatters = zip(*((tally.total, tally.scatter) for tally in tallies), strict=True)
        return cls(tallies[0].paths, np.stack(totals), np.stack(scatters))

    def __add__(self, other: "Tally") -> "Tally":
        if not (self.paths and other.paths):
            return self if self.paths else other
        paths = self.paths + other.paths
        with np.errstate(invalid="ignore", over="ignore"):
            gap = self.means - other.means
            between = gap[..., :, None] * gap[..., None, :] * (self.paths * other.paths / paths)
            return Tally(paths, self.total + other.total, self.scatter + other.scatter + between)

    @property
    def means(self) -> Array:
        return self.total / self.paths

    def stderr(self, *gradient: Any) -> Array:
        """The standard error of a function of the means with this gradient, by the delta method."""
        if self.paths < 2:
            return np.full(self.total.shape[:-1], np.inf)
        slopes = np.stack(np.broadcast_arrays(*gradient), axis=-1)
        scatter = self.scatter[..., : len(gradient), : len(gradient)]
        with np.errstate(invalid="ignore", over="ignore"):
            spread = np.einsum("...i,...ij,...j->...", slopes, scatter, slopes)
        return np.asarray(np.sqrt(np.fmax(spread, 0) / (self.paths * (self.paths - 1))))

    def __getitem__(self, index: int | slice | Array | None) -> "Tally":
        """Some of the tallies along the first axis."""
        return Tally(self.paths, self.total[index], self.scatter[index])

    def mean(self, **rule: Any) -> Estimate:
        """The mean of the first feature. The rule is `Estimate`'s ``ceiling`` or ``grain``."""
        return Estimate(self.means[..., 0], self.stderr(1.0), self.paths, **rule)

    def ratio(self, paths: Any = None, **rule: Any) -> Estimate:
        """The mean of the first feature over that of the second, which rests on `paths` paths."""
        above, below = self.means[..., 0], self.means[..., 1]
        paths = self.paths if paths is None else paths
        stderr = np.where(paths > 1, self.stderr(1 / below, -above / below**2), np.inf)
        return Estimate(self.total[..., 0] / self.total[..., 1], stderr, paths, **rule)

    def covariance(self) -> Estimate:
        """The covariance of x and y, from the features x, y and x y."""
        value = self.scatter[..., 0, 1] / max(self.paths - 1, 1)
        value = np.where(np.isfinite(self.total[..., :2]).all(axis=-1), value, np.inf)
        return Estimate(value, self.stderr(-self.means[..., 1], -self.means[..., 0], 1.0), self.paths)
