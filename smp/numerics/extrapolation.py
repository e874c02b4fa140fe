"""The limit of a sequence of approximations, and its error.

Richardson's method takes values V(h) that have a power series in a step h, and evaluates their interpolating
polynomial at h = 0. Here V may also depend smoothly on a position x in the unit cube, and be known only at
the points of a grid of spacing h = 1/n. One polynomial in x and h is then fitted to all the grids at once:

    V(x, h) ≈ Σ_b c_b(x) Π_{j<b} (h − h_j),      with h_0 the finest step.

A coarse grid has few points, but it only has to determine a high divided difference c_b, for which a low
degree in x is enough (compare the dense output of Hairer and Ostermann 1990).
"""

from collections.abc import Sequence
from itertools import product

import numpy as np
from scipy.linalg import qr, solve_triangular

from smp._types import Array
from smp.numerics.answer import distance
from smp.numerics.piecewise import ORDER, chebyshev_basis

# Two approximations may agree by chance. So an error is at least this share of the change before the last,
# which is more than one step of any sequence used here has been seen to gain.
CHANCE_SHARE = 1 / 20
# If the changes fall by a ratio q, those still to come add up to q / (1 − q) times the last. That is doubled,
# as q is only estimated, and is taken to be at most this.
SLOWEST = 30.0


def remaining_error(
    approximations: Sequence[Array], noise: Array | float = 0.0, alike: bool = False
) -> Array:
    """The error of the last of three or more approximations, going by the last changes between them.

    Changes below the `noise` do not show slow convergence. If all the values converge `alike`, in units of
    their noise, then one whose earlier change was small by chance is judged by the rest.
    """
    changes = [distance(*pair) for pair in zip(approximations[-4:], approximations[-4:][1:], strict=False)]
    last, before = changes[-1], changes[-2]
    with np.errstate(divide="ignore", invalid="ignore", over="ignore"):
        # With one change more there is an earlier ratio too. It is given a margin, and the slower one counts.
        earlier = before / changes[0] if len(changes) > 2 else 0
        if alike and len(changes) > 2:
            earlier = np.fmin(
                earlier, 2 * np.max(before / noise, initial=0) / np.max(changes[0] / noise, initial=0)
            )
        ratio = np.fmax(last / before, np.minimum(2 * earlier, np.sqrt(earlier)))
        to_come = np.where(ratio < 1, np.minimum(2 * ratio / (1 - ratio), SLOWEST), SLOWEST)
        # A change that fell faster than the ratio may have done so by chance.
        expected = np.maximum(last, before * np.clip(ratio, CHANCE_SHARE, 1))
        error = expected * np.maximum(to_come, 1)
        error = np.where(
            np.maximum(last, before) <= noise, np.minimum(error, np.maximum(last, before)), error
        )
    return np.where(np.isnan(error), np.where((last == 0) & (before == 0), 0, np.inf), error)


class Extrapolation:
    """The linear map from values on several grids to their limit at any position.

    Parameters
    ----------
    step_numbers : sequence of int
        The n of each grid, rising.
    points : sequence of (points, dimensions) integer arrays
        Where each grid's values are known, in steps. They fill a segment or a triangle; with no dimension,
        there is just one.
    """

    def __init__(self, step_numbers: Sequence[int], points: Sequence[Array]) -> None:
        steps = 1 / np.array(step_numbers[::-1], float)  # from the finest
        dimensions = points[0].shape[1]
        terms = []  # each a power of h, and then a degree in each dimension
        for power, known in enumerate(points[::-1]):
            side = len(np.unique(known[:, :1])) if dimensions else 1
            # The total degree in x and h may pass that in h alone, len(points) − 1, by 3. More would amplify
            # rounding.
            degree = min(side - 1, len(points) + 2 - power, ORDER - 1)
            terms += [
                (power, *each)
                for each in product(range(degree + 1), repeat=dimensions)
                if sum(each) <= degree
            ]
        powers, degrees = np.hsplit(np.array(terms), [1])  # (terms, 1) and (terms, dimensions)
        self._degrees, polynomial = np.unique(degrees, axis=0, return_inverse=True)

        def newton(step: float) -> Array:
            """Π (h − h_j), scaled, for each term."""
            return np.asarray(np.append(1, np.cumprod(step / steps[:-1] - 1))[powers[:, 0]])

        design = np.vstack(
            [
                self._polynomials(known / n)[:, polynomial] * newton(1 / n)
                for n, known in zip(step_numbers, points, strict=True)
            ]
        )
        orthogonal, triangle = qr(design, mode="economic")
        at_zero = np.eye(len(self._degrees))[polynomial] * newton(0.0)[:, None]  # (terms, polynomials)
        # The limit's coefficient of each polynomial in x, from the known values: (polynomials, values).
        self._coefficients = (orthogonal @ solve_triangular(triangle, at_zero, trans="T")).T

    def _polynomials(self, x: Array) -> Array:
        """Products of Chebyshev's, at (positions, dimensions): (positions, polynomials)."""
        values = np.ones((len(x), len(self._degrees)))
        for position, degrees in zip(x.T, self._degrees.T, strict=True):
            values *= chebyshev_basis(2 * position - 1).T[:, degrees]
        return values

    def weights(self, x: Array) -> Array:
        """For (positions, dimensions), the weight of each known value in turn: (positions, values)."""
        return np.asarray(self._polynomials(x) @ self._coefficients)
