"""Standard errors from the curvature of the likelihood, and what the data leave open.

In the directions in which the log-likelihood curves, a quantity g has the variance ∇gᵀ·H⁻¹·∇g, where H is the
observed information (the delta method). The other directions are *flat*: the likelihood is level along them,
or has its maximum at the end of a range, or they belong to an edge that is never seen. A quantity that moves
along a flat direction has an infinite standard error.

A rate that has sunk to 0 is a flat direction along which nothing moves, although the data would allow a small
positive rate. So each flat direction is also followed until the likelihood has fallen as far as it does at
the end of a 95% interval, and the change in g there is added to its error. So is the change at any far point
on a ridge (`far_point`).
"""

from __future__ import annotations

from collections.abc import Callable
from dataclasses import dataclass

import numpy as np
from scipy import linalg, stats

from smp._types import Array
from smp.errors import AccuracyWarning
from smp.estimation.search.climbing import Maximum, Objective, climbed_from, principal_curvatures

HALF_WIDTH = float(stats.norm.isf(0.025))  # of a 95% interval, in standard errors
_FALL = HALF_WIDTH**2 / 2  # in the log-likelihood at its ends

# A quantity moves along a flat direction if a step of 1 changes it by this share of its standard error. The
# likelihood allows at least ten such steps, and often a hundred.
_MOVES = 0.1

# The distances at which a ridge is sought, in standard errors. At the first a quadratic falls by 4.5, and
# even the skewed likelihood of a rate with one event falls by 2.05, so a small sample alone does not pass for
# one.
_RIDGE_DISTANCES = (3.0, 6.0, 12.0)


class FitWarning(AccuracyWarning):
    """A fit did not converge, or the data determine some parameters weakly or not at all. It names them.

    Examples
    --------
    >>> import warnings, networkx as nx, smp
    >>> graph = nx.DiGraph([("up", "worn", {"rate": ...}), ("up", "broken", {"rate": ...})])
    >>> table = {"path": [1, 2], "from": "up", "to": "worn", "start": 0, "stop": [3, 5]}
    >>> with warnings.catch_warnings(record=True, action="always", category=smp.FitWarning) as caught:
    ...     fitted = smp.fit(graph, table)
    >>> str(caught[0].message)
    "the data never show the edge 'up->broken', and cannot determine 'up->broken.rate'..."
    """


@dataclass(frozen=True, eq=False)
class Uncertainty:
    """What the likelihood says of the point. Each array has a row for each coordinate."""

    root: Array  # R with R·Rᵀ = H⁻¹ in the curved directions
    flat: Array  # the flat directions, of length 1
    limits: Array  # far points that the data still allow

    def stderr(self, gradients: Array, changes: Array) -> Array:
        """The standard errors of quantities with these gradients, (..., coordinates).

        `changes`, (..., limits), is by how much each quantity differs at each of `limits`.
        """
        regular = np.linalg.norm(gradients @ self.root, axis=-1)
        moves = np.linalg.norm(gradients @ self.flat, axis=-1) > _MOVES * regular
        widening = np.abs(changes).max(axis=-1, initial=0) / HALF_WIDTH
        return np.where(moves, np.inf, np.hypot(regular, widening))


def term_uncertainty(
    information: Array, known_flat: Array, loglik: Callable[[Array], float], point: Array, far: list[Array]
) -> Uncertainty:
    """The uncertainty of one term.

    The rows of `known_flat` are directions that count as flat in any case, and `far` holds points that the
    data are known to allow.
    """
    curved = linalg.null_space(known_flat) if len(known_flat) else np.eye(len(point))
    curvatures, directions = principal_curvatures(curved.T @ information @ curved)
    directions = curved @ directions
    is_flat = curvatures < 1
    flat = np.hstack([known_flat.T, directions[:, is_flat]])
    flat = flat / np.linalg.norm(flat, axis=0)

    lowest = loglik(point) - _FALL if flat.size else 0.0
    limits = far + [_farthest(loglik, lowest, point, sign * way) for way in flat.T for sign in (1, -1)]
    root = directions[:, ~is_flat] / np.sqrt(curvatures[~is_flat])
    return Uncertainty(root, flat, np.reshape(limits, (len(limits), len(point))).T)


def _farthest(loglik: Callable[[Array], float], lowest: float, point: Array, direction: Array) -> Array:
    """The point along a direction at which the log-likelihood has fallen to `lowest`.

    If it never does, the direction is followed only a short way, where the solver can still answer.
    """
    inside = 0.0
    for outside in 2.0 ** np.arange(6):
        if loglik(point + outside * direction) < lowest:
            break
        inside = outside
    else:
        return np.asarray(point + direction)
    for _ in range(8):  # which finds the fall to within a few percent
        middle = (inside + outside) / 2
        inside, outside = (
            (inside, middle) if loglik(point + middle * direction) < lowest else (middle, outside)
        )
    return np.asarray(point + inside * direction)


def combined(parts: list[tuple[list[int], Uncertainty]], point: Array) -> Uncertainty:
    """The uncertainty of the whole point, from that of each term and its coordinates."""

    def placed(coordinates: list[int], columns: Array, elsewhere: Array) -> Array:
        whole = np.tile(elsewhere[:, None], columns.shape[1])
        whole[coordinates] = columns
        return whole

    zeros = np.zeros(len(point))
    return Uncertainty(
        np.hstack([placed(coordinates, part.root, zeros) for coordinates, part in parts]),
        np.hstack([placed(coordinates, part.flat, zeros) for coordinates, part in parts]),
        np.hstack([placed(coordinates, part.limits, point) for coordinates, part in parts]),
    )


def far_point(objective: Objective, best: Maximum, coordinate: int, side: float) -> Array | None:
    """The farthest point found in the profile interval, if any is well outside Wald's on this side.

    The likelihood of a mixture, or of a rare edge's shape, can have a narrow peak on a long, high ridge. The
    profile of a coordinate is the maximum over all the others, and its interval is that of the likelihood
    ratio test (Venzon and Moolgavkar, Applied Statistics 37, 1988).
    """
    held = np.arange(len(best.point)) == coordinate
    stderr = best.stderr[coordinate]
    ridge = side * best.newton_step(held.astype(float)) / stderr  # per standard error, for a quadratic

    point, reached = best.point, 0.0
    for distance in _RIDGE_DISTANCES:
        if distance * stderr > 3:  # a factor of 20 in a shape or in the odds is far enough
            break
        trial, value = climbed_from(objective, best, point + (distance - reached) * ridge, held)
        if value < best.value - _FALL:
            break
        ridge = (trial - point) / (distance - reached)
        point, reached = trial, distance
    return point if reached else None
