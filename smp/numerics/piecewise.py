"""Vector-valued functions held as one polynomial on each panel of a mesh.

A panel keeps the values at its Gauss–Legendre nodes. The last Legendre coefficients tell how well the
polynomial resolves the function, and `refine` bisects panels until they are small (Trefethen,
*Approximation Theory and Approximation Practice*, chapter 8).
"""

import math
from collections.abc import Callable
from dataclasses import dataclass
from functools import cached_property

import numpy as np
from numpy.polynomial import chebyshev, legendre

from smp._times import SAME_TIME
from smp._types import Array

EPS = float(np.finfo(float).eps)

# Nodes in a panel. Sixteen resolve a power or an exponential over one octave to rounding error.
ORDER = 16
NODES, WEIGHTS = legendre.leggauss(ORDER)  # on [−1, 1]
FRACTIONS = (NODES + 1) / 2  # the same nodes, as shares of a panel

# Linear maps on one panel, each (ORDER, ORDER).
_LEGENDRE_AT_NODES = legendre.legvander(NODES, ORDER - 1)
TO_LEGENDRE = np.linalg.inv(_LEGENDRE_AT_NODES)  # values to coefficients
TO_CHEBYSHEV = np.linalg.inv(chebyshev.chebvander(NODES, ORDER - 1))
CHEBYSHEV_TO_LEGENDRE = TO_CHEBYSHEV @ _LEGENDRE_AT_NODES
_TO_LAST_TWO = TO_LEGENDRE[-2:]
_MOMENTS_TO_VALUES = _LEGENDRE_AT_NODES * (2 * np.arange(ORDER) + 1)
_DERIVATIVE = legendre.legvander(NODES, ORDER - 2) @ legendre.legder(TO_LEGENDRE)
_INTEGRAL = legendre.legvander(NODES, ORDER) @ legendre.legint(TO_LEGENDRE, lbnd=-1)
_DEGREES = np.arange(ORDER, dtype=float)


# A panel is not split below this width, relative to its position: its outer nodes would coincide.
NARROWEST_PANEL = 512 * EPS
# A panel at 0 is not split below this width, which keeps its nodes clear of subnormal numbers.
NARROWEST_AT_ZERO = 1e-280
# A positive number that is negligible beside any value, but still far from subnormal.
TINY = 1e-290
# A function that needs more panels is noise to us. Callers measure what the table then misses.
MAX_PANELS = 5000

# The mass allowed to go wrong in a panel, as a share of the mass so far. It leaves five digits for the
# inversion, which amplifies rounding, and for long sums.
MASS_TOLERANCE = 1e-13
# A share of the whole mass that is beneath notice, as tails are cut at 1e-100.
NEGLIGIBLE_MASS = 1e-105
# The error allowed in a value, as a share of the greatest, where values matter and not only masses.
POINTWISE_TOLERANCE = 1e-12

# Bisection divides the error at a kink by more than this in one half. A small error that it does not divide
# so in either half is rounding noise.
NOISE_GAIN = 8
# A singularity at 0 needs many levels of bisection, so at least this many are taken at once. Cost only.
LEVELS_AT_ZERO = 8


def nodes(left: Array, right: Array) -> Array:
    """The Gauss nodes of the panels [left, right], along a new last axis."""
    return np.asarray(left[..., None] + (right - left)[..., None] * FRACTIONS)


def chebyshev_basis(x: Array) -> Array:
    """The Chebyshev polynomials at x in [−1, 1], along a new first axis."""
    x = np.minimum(np.maximum(x, -1), 1)
    if x.size <= 40:  # for a few points, cosines are quicker than the recurrence
        return np.asarray(np.cos(np.multiply.outer(_DEGREES, np.arccos(x))))
    terms = np.empty((ORDER, x.size))
    terms[0], terms[1], twice = 1, x.ravel(), 2 * x.ravel()
    rows = list(terms)
    for before, last, new in zip(rows, rows[1:], rows[2:], strict=False):  # T_{k+1} = 2 x T_k − T_{k−1}
        np.subtract(np.multiply(twice, last, new), before, new)
    return terms.reshape(ORDER, *x.shape)


def basis(x: Array) -> Array:
    """The Legendre polynomials at x in [−1, 1], along a new last axis."""
    return np.asarray(chebyshev_basis(np.ravel(x)).T @ CHEBYSHEV_TO_LEGENDRE).reshape(*np.shape(x), ORDER)


def sizes(values: Array) -> Array:
    """The greatest size on each panel: (panels, ORDER, k) to (panels, k)."""
    # NumPy reduces a first axis several times as quickly as a middle one.
    return np.asarray(np.abs(values.swapaxes(0, 1), order="C").max(axis=0))


def panel_errors(values: Array) -> Array:
    """How far each panel's polynomial may be from the function: (panels, ORDER, k) to (panels, k).

    That is the larger of the last two coefficients; one alone would vanish for an even or an odd function.
    """
    last_two = np.abs(_TO_LAST_TWO @ values)
    return np.asarray(np.maximum(last_two[:, 0], last_two[:, 1]))


def dyadic(low: float, high: float) -> Array:
    """The powers of two from just below `low` to just above `high`."""
    return 2.0 ** np.arange(math.floor(math.log2(low)), math.ceil(math.log2(high)) + 1.0)


def distinct(times: Array, within: float = SAME_TIME) -> Array:
    """Sorted times, taking as one those that differ only by rounding."""
    times = np.sort(times)
    is_new = np.ones(len(times), bool)
    is_new[1:] = times[1:] - times[:-1] > within * np.abs(times[1:])
    return times[is_new]


@dataclass(frozen=True, eq=False)
class Piecewise:
    """A right-continuous function that is zero outside its mesh.

    `opening` may give its exact value at each left edge, where a singularity defeats the polynomial.
    """

    edges: Array  # (panels + 1,)
    values: Array  # (panels, ORDER, components)
    opening: Array | None = None  # (panels, components)

    @cached_property
    def widths(self) -> Array:
        return np.asarray(self.edges[1:] - self.edges[:-1])

    @property
    def nodes(self) -> Array:
        """(panels, ORDER)."""
        return nodes(self.edges[:-1], self.edges[1:])

    @cached_property
    def coefficients(self) -> Array:
        """Of the Legendre polynomials, (panels, ORDER, components)."""
        return np.asarray(TO_LEGENDRE @ self.values)

    @cached_property
    def integrals(self) -> Array:
        """The integral over each panel, (panels, components)."""
        return np.asarray(WEIGHTS @ self.values * (self.widths / 2)[:, None])

    def panel(self, t: Array) -> Array:
        """The panel that holds each time, or the nearest."""
        return np.asarray(self.edges[1:-1].searchsorted(t, side="right"))

    def __call__(self, t: Array, slack: Array | float = 0.0) -> Array:
        """The values, (*t.shape, components). A time within `slack` of an edge is taken to be on it."""
        t = np.asarray(t)
        panel = self.panel(t + np.minimum(slack, SAME_TIME * np.abs(t)))
        to_next_edge = self.edges[panel + 1] - t
        panel = np.asarray(panel + ((to_next_edge <= slack) & (to_next_edge < t - self.edges[panel])))
        inside = (t + slack >= self.edges[0]) & (panel < len(self.widths))
        if not inside.all():
            values = np.zeros((*t.shape, self.values.shape[-1]))
            values[inside] = self._on(panel[inside], t[inside], np.broadcast_to(slack, t.shape)[inside])
            return values
        return self._on(panel, t, slack)

    def _on(self, panel: Array, t: Array, slack: Array | float) -> Array:
        """The values at times whose panels are known."""
        offset = t - self.edges[panel]
        polynomials = basis(2 * offset / self.widths[panel] - 1)  # (*t.shape, ORDER)
        values = (polynomials[..., None, :] @ self.coefficients[panel])[..., 0, :]
        if self.opening is None:
            return np.asarray(values)
        return np.where(np.asarray(offset <= slack)[..., None], self.opening[panel], values)

    def on_panels(self, left: Array, right: Array) -> Array:
        """The values at the nodes of panels that no edge cuts: (panels, ORDER, components).

        The nodes count from each panel's edge, since their own rounding would show on a narrow one.
        """
        middle = (left + right) / 2
        panel = self.panel(middle)
        offsets = nodes(left - self.edges[panel], right - self.edges[panel])
        values = basis(2 * offsets / self.widths[panel, None] - 1) @ self.coefficients[panel]
        return np.where(((middle > self.edges[0]) & (middle < self.edges[-1]))[:, None, None], values, 0)

    def ends(self) -> tuple[Array, Array]:
        """The limits at the left and the right end of each panel, each (panels, components)."""
        return (-1.0) ** np.arange(ORDER) @ self.coefficients, self.coefficients.sum(axis=1)

    def derivative(self) -> "Piecewise":
        centred = self.values - self.values[:, :1]  # so that a constant has a derivative of exactly 0
        return Piecewise(self.edges, _DERIVATIVE @ centred * (2 / self.widths)[:, None, None])

    def antiderivative(self) -> "Piecewise":
        """The integral from the first edge."""
        before = np.zeros_like(self.integrals)
        np.cumsum(self.integrals[:-1], axis=0, out=before[1:])
        within = _INTEGRAL @ self.values * (self.widths / 2)[:, None, None]
        return Piecewise(self.edges, before[:, None] + within, before)

    def reflected(self) -> "Piecewise":
        """The function t ↦ f(−t), but for its values on the edges."""
        return Piecewise(-self.edges[::-1], self.values[::-1, ::-1])

    def projected(self, kept: Array) -> "Piecewise":
        """On only the edges marked in `kept`, with the same moments on each new panel. Both ends are kept."""
        edges = self.edges[kept]
        widths = np.diff(edges)
        new_panel = np.cumsum(kept)[:-1] - 1  # of each old panel
        first_old = np.flatnonzero(kept[:-1])  # of each new panel
        values = self.values[first_old]
        joined = np.flatnonzero(np.bincount(new_panel)[new_panel] > 1)
        if len(joined):
            into = new_panel[joined]
            offsets = (self.edges[joined] - edges[into])[:, None] + self.widths[joined, None] * FRACTIONS
            weights = WEIGHTS * (self.widths[joined] / widths[into] / 2)[:, None]  # (joined, ORDER)
            polynomials = basis(2 * offsets / widths[into, None] - 1)  # (joined, nodes, degrees)
            moments = (polynomials * weights[..., None]).mT @ self.values[joined]
            starts = np.flatnonzero(np.diff(into, prepend=-1))
            values[into[starts]] = _MOMENTS_TO_VALUES @ np.add.reduceat(moments, starts)
        return Piecewise(edges, values, None if self.opening is None else self.opening[first_old])

    def with_masses(self, masses: Array) -> "Piecewise":
        """As a density, with the moments of (panels, components) point masses at the left edges added."""
        unit_mass = _MOMENTS_TO_VALUES @ (-1.0) ** _DEGREES  # (ORDER,), on a panel of width 1
        added = unit_mass[:, None] * (masses / self.widths[:, None])[:, None]
        return Piecewise(self.edges, self.values + added)

    def extended(self, end: float) -> "Piecewise":
        """The same function with a panel of zeros added, which reaches past `end`."""
        edges = np.append(self.edges, 2 * max(end, self.edges[-1]))
        values = np.concatenate([self.values, np.zeros_like(self.values[:1])])
        if self.opening is None:
            return Piecewise(edges, values)
        return Piecewise(edges, values, np.concatenate([self.opening, np.zeros_like(self.opening[:1])]))

    def __add__(self, other: "Piecewise") -> "Piecewise":
        """The sum of two functions on one mesh."""
        opening = None if self.opening is None or other.opening is None else self.opening + other.opening
        return Piecewise(self.edges, self.values + other.values, opening)

    def __matmul__(self, matrix: Array) -> "Piecewise":
        """New components, as combinations of the old: the matrix is (old, new)."""
        flat = self.values.reshape(-1, self.values.shape[-1]) @ matrix
        opening = None if self.opening is None else self.opening @ matrix
        return Piecewise(self.edges, flat.reshape(len(self.widths), ORDER, -1), opening)


# From the left and right edges of some panels to the values at their nodes, (panels, ORDER, components).
PanelSampler = Callable[[Array, Array], Array]
# From a table to the error allowed in its values, (panels, components) or anything that broadcasts to that.
Allowance = Callable[[Piecewise], Array | float]


def at_nodes(function: Callable[[Array], Array]) -> PanelSampler:
    """A sampler for a function of a flat array of times."""
    return lambda left, right: function(nodes(left, right).ravel()).reshape(len(left), ORDER, -1)


def by_mass(
    earliest: float = np.inf, rtol: float = MASS_TOLERANCE, pooled: bool = False, far: bool = False
) -> Allowance:
    """Allow a panel an error in mass of `rtol` of all the mass so far, or up to `earliest` if that is more.

    Components are judged one by one, so a rare one keeps its digits, unless they are `pooled`. With `far`,
    so does a tail: the error is also within `rtol` of the mass still to come.
    """

    def allowance(f: Piecewise) -> Array:
        widths = f.widths[:, None]
        in_panel = WEIGHTS / 2 @ np.abs(f.values) * widths  # (panels, components)
        mass = in_panel.cumsum(axis=0)
        if pooled:
            mass = mass.max(axis=1, keepdims=True)
        so_far = np.maximum(mass, mass[f.edges[1:-1].searchsorted(earliest / 2, side="right")])
        if far:
            so_far = np.minimum(so_far, in_panel[::-1].cumsum(axis=0)[::-1])
        return np.asarray((rtol * so_far + NEGLIGIBLE_MASS * mass[-1]) / widths + TINY)

    return allowance


def pointwise(allowance: Allowance) -> Allowance:
    """The same, but also holding each value to a share of its component's greatest."""
    return lambda f: np.minimum(allowance(f), POINTWISE_TOLERANCE * np.abs(f.values).max(axis=(0, 1)))


def refine(sample: PanelSampler, edges: Array, allowance: Allowance) -> Piecewise:
    """Tabulate a function, bisecting panels until each is within its allowance or only noise is left."""
    f = Piecewise(edges, sample(edges[:-1], edges[1:]))
    error = panel_errors(f.values)  # (panels, components)
    is_noise = np.zeros(error.shape, bool)
    while len(f.widths) < MAX_PANELS:
        over = error - allowance(f)
        over[is_noise] = 0
        if not (over > 0).any() or not (split := _to_split(f, over)).any():
            break
        edges = _bisected(f.edges, split)
        parent = f.panel(edges[:-1])
        new = split[parent].nonzero()[0]
        values = f.values.take(parent, axis=0)
        values[new] = new_values = sample(edges[new], edges[new + 1])
        error = error.take(parent, axis=0)
        parent_error, new_error = error[new], panel_errors(new_values)
        error[new] = new_error

        is_stuck = np.zeros(error.shape, bool)
        is_small = new_error < 1e-6 * sizes(new_values)
        is_stuck[new] = is_small & (new_error > parent_error / NOISE_GAIN)
        if is_stuck.any():
            is_noise |= np.logical_and.reduceat(is_stuck, parent.searchsorted(np.arange(len(split))))
        is_noise = is_noise.take(parent, axis=0)
        f = Piecewise(edges, values)
    return f


def _to_split(f: Piecewise, over: Array) -> Array:
    """Mark the panels to bisect, from how far each (panels, components) error is over its allowance."""
    split = np.asarray((over > 0).any(axis=1))
    panels = split.nonzero()[0]
    values, widths = f.values.take(panels, axis=0), f.widths[panels]
    position = np.maximum(-f.edges[panels], f.edges[panels + 1])
    # The nodes themselves are rounded, which moves the values by that much times the slope.
    node_rounding = (4 * EPS * position / widths)[:, None] * (values.max(axis=1) - values.min(axis=1))
    is_wide = widths > np.maximum(NARROWEST_PANEL * position, NARROWEST_AT_ZERO)
    split[panels] = (over[panels] > node_rounding).any(axis=1) & is_wide
    return split


def _bisected(edges: Array, split: Array) -> Array:
    cuts = [edges, (edges[:-1] + edges[1:])[split] / 2]
    if split[0] and edges[0] == 0:
        levels = LEVELS_AT_ZERO + len(split) // LEVELS_AT_ZERO  # the deeper it has gone, the deeper it will
        towards_zero = edges[1] * 0.5 ** np.arange(2, levels + 1)
        cuts.append(towards_zero[towards_zero > TINY])
    return np.sort(np.concatenate(cuts))
