"""∫ f(t − u) dμ(u), for a piecewise polynomial f and a tabulated measure μ with the density g.

The integral is split into pieces wherever f or g has an edge, so Gauss's rule is exact on each piece. One of
the two is integrated against the other's basis polynomials, which costs the same however many components
that other has.
"""

from typing import NamedTuple

import numpy as np

from smp._types import Array
from smp.numerics.indexing import summing_matrix
from smp.numerics.measure import Measure
from smp.numerics.piecewise import FRACTIONS, ORDER, TO_CHEBYSHEV, WEIGHTS, Piecewise, chebyshev_basis


def coefficients(f: Piecewise) -> Array:
    """Those of the Chebyshev polynomials on each panel: (f's basis, components)."""
    return np.asarray(TO_CHEBYSHEV @ f.values).reshape(-1, f.values.shape[-1])


class _Factor(NamedTuple):
    """One of the two functions, as the pieces see it."""

    function: Piecewise
    panel: Array  # (pieces,)
    basis: Array  # at Gauss's nodes, (pieces, degrees, nodes)

    @classmethod
    def of(cls, function: Piecewise, panel: Array, offsets: Array) -> "_Factor":
        """`offsets` are from the panel's left edge to the nodes, (pieces, nodes)."""
        x = offsets * (2 / function.widths[panel, None]) - 1
        return cls(function, panel, chebyshev_basis(x).transpose(1, 0, 2))


class Convolution:
    """∫ g(u) f(t − u) du at some times.

    The times count from `origin`, which keeps short lags exact: a singular density would amplify rounding.
    """

    def __init__(self, g: Piecewise, f: Piecewise, times: Array, origin: float = 0.0) -> None:
        f_edges = f.edges - origin
        self._times = len(times)
        self._time, left, right = _pieces(g, f_edges, times)  # (pieces,)
        t = times[self._time]
        widths = (right - left)[:, None]
        offsets = widths * FRACTIONS  # (pieces, nodes)
        self._weights = widths * (WEIGHTS / 2)
        g_panel = g.panel(left)
        f_panel = f_edges[1:-1].searchsorted(t - (left + right) / 2, side="right")
        self._g = _Factor.of(g, g_panel, (left - g.edges[g_panel])[:, None] + offsets)
        self._f = _Factor.of(f, f_panel, (t - f_edges[f_panel] - left)[:, None] - offsets)

    def moments_of_f(self) -> Array:
        """With each basis polynomial in place of g: (times, g's basis, f's components)."""
        return self._moments(self._f, self._g)

    def moments_of_g(self) -> Array:
        """With each basis polynomial in place of f: (times, f's basis, g's components)."""
        return self._moments(self._g, self._f)

    def _moments(self, of: _Factor, against: _Factor) -> Array:
        panels, components = len(against.function.widths), of.function.values.shape[-1]
        at_nodes = of.basis.mT @ (TO_CHEBYSHEV @ of.function.values)[of.panel]  # (pieces, nodes, components)
        at_nodes *= self._weights[..., None]
        by_piece = against.basis @ at_nodes  # (pieces, degrees, components)
        by_panel = summing_matrix(self._time * panels + against.panel, self._times * panels)
        moments = by_panel @ by_piece.reshape(-1, ORDER * components)
        return np.asarray(moments).reshape(self._times, panels * ORDER, components)


def _pieces(g: Piecewise, f_edges: Array, times: Array) -> tuple[Array, Array, Array]:
    """The stretches of u on which g(u) and f(t − u) are polynomials, and g is not 0.

    For each: the position of its time, and its two ends.
    """
    first, last = f_edges.searchsorted([times.min() - g.edges[-1], times.max() - g.edges[0]])
    f_lags = times[:, None] - f_edges[max(first - 1, 0) : last + 1]  # f's edges as values of u
    cuts = np.concatenate([g.edges[None].repeat(len(times), 0), f_lags], axis=1)  # (times, cuts)
    cuts.sort(axis=1)
    shortest = np.maximum(times - f_edges[-1], g.edges[0])[:, None]
    longest = np.minimum(times - f_edges[0], g.edges[-1])[:, None]
    cuts = np.minimum(np.maximum(cuts, shortest), longest)
    left, right = cuts[:, :-1], cuts[:, 1:]
    counts = (right > left) & np.asarray(g.values.any(axis=(1, 2)))[g.panel(left)]
    return counts.nonzero()[0], left[counts], right[counts]


def convolve(measure: Measure, f: Piecewise, times: Array) -> Array:
    """The integral for every pair of components: (times, the measure's, the function's)."""
    g, weights = measure.density, coefficients(measure.density).T

    def at(some: Array) -> Array:
        total = weights @ Convolution(g, f, some).moments_of_f()
        if len(measure.times):
            total += measure.masses.T @ f(some[:, None] - measure.times)
        return np.asarray(total)

    pieces = len(times) * (len(g.widths) + len(f.widths))
    # Some 2000 pieces at once keep the arrays in the processor's cache.
    return np.concatenate([at(some) for some in np.array_split(times, 1 + pieces // 2000) if len(some)])
