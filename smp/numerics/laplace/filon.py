"""Laplace transforms of Legendre polynomials, the weights of Filon's quadrature (Filon 1928):

    ∫ P_k(x) exp(−z (x + 1)) dx over [−1, 1]  =  2 (−1)^k exp(−z) i_k(z),

with i_k the modified spherical Bessel function. They come from its three-term recurrence,

    i_{k−1}(z) − i_{k+1}(z) = (2k + 1) i_k(z) / z,

run in whichever direction is stable (Gautschi 1967).

A panel's transform is then exp(−s · left) times these weights at z = s · width / 2. Meshes are made of
octaves and their halves, and Bromwich lines are scaled by powers of two. So the same few factors recur for
every law and every line, like the twiddle factors of an FFT, and they are kept.
"""

import math
from collections.abc import Callable, Sequence
from typing import NamedTuple

import numpy as np

from smp._cache import Cache
from smp._types import Array
from smp.numerics.piecewise import ORDER

# The factors of a line are kept if it has at most this many values of s.
KEPT_POINTS = 300
# The most panels whose factors are kept for one line. A dozen lines then take at most 60 MB.
KEPT_PANELS = 64


class FilonFactors:
    """∫ exp(−s t) P_k dt over a panel, divided by its width, as a weight times a shift: at (s,).

    Any that are found are kept in a table, which serves all lines that begin alike but for their scale.
    """

    def __init__(self, s: Array) -> None:
        self._count = len(s)
        self._unit = 2.0 ** math.frexp(abs(s[0]))[1]
        self._table = _table_from(s / self._unit)

    @staticmethod
    def prepare(lines: Sequence[Array], widths: Sequence[Array]) -> None:
        """Find the weights that some lines are about to need: in one batch, for those that share a table."""
        longest_first = sorted(zip(lines, widths, strict=True), key=lambda pair: -len(pair[0]))
        wanted = [(FilonFactors(s), each) for s, each in longest_first if len(s) <= KEPT_POINTS]
        if len(wanted) > 1:
            table = wanted[0][0]._table
            table.weights(
                np.concatenate([each * line._unit for line, each in wanted if line._table is table])
            )

    def weights(self, widths: Array) -> list[Array]:
        """Those of panels that start at 0, each (ORDER, s)."""
        return [each[:, : self._count] for each in self._table.weights(widths * self._unit)]

    def shifts(self, left: Array) -> Array:
        """exp(−s · left): (panels, s)."""
        return np.array(self._table.shifts(left * self._unit))[:, : self._count]


class _FactorTable(NamedTuple):
    s: Array
    by_width: dict[float, Array]
    by_edge: dict[float, Array]

    def weights(self, widths: Array) -> list[Array]:
        return _cached(
            self.by_width, widths, lambda new: filon_weights(np.outer(new / 2, self.s)).swapaxes(0, 1)
        )

    def shifts(self, left: Array) -> list[Array]:
        # exp(−745) is 0 in floating point.
        return _cached(self.by_edge, left, lambda new: _decayed(np.outer(new, self.s), 745))


_kept = Cache(12)  # by the first two values of s, a list that holds the longest table so far


def _table_from(s: Array) -> _FactorTable:
    """A table whose values of s begin with these."""
    if len(s) > KEPT_POINTS or not np.iscomplexobj(s):
        return _FactorTable(s, {}, {})
    longest: list[_FactorTable] = _kept.get(s[:2].tobytes(), list)
    for table in longest:
        if table.s[: len(s)].tobytes() == s.tobytes():
            return table
    longest[:] = [table := _FactorTable(s, {}, {})]
    return table


def _cached(known: dict[float, Array], arguments: Array, find: Callable[[Array], Array]) -> list[Array]:
    """A function's value at each argument. Those not yet `known` are found in one call, and added."""
    keys = arguments.tolist()
    values = {key: value for key in keys if (value := known.get(key)) is not None}
    if new := sorted({*keys} - values.keys()):
        values.update(zip(new, find(np.array(new)), strict=True))
        if len(known) + len(new) > KEPT_PANELS:
            known.clear()
        if len(values) <= KEPT_PANELS:
            known.update(values)
    return [values[key] for key in keys]


def filon_weights(z: Array) -> Array:
    """Half the integrals above for k < ORDER, at z in the right half-plane: (ORDER, *z.shape)."""
    flat = z.ravel()
    is_small = np.abs(flat) <= ORDER
    weights = _forwards(np.where(is_small, ORDER, flat))
    if len(small := is_small.nonzero()[0]):
        weights[:, small] = _backwards(flat[small])
    return weights.reshape(ORDER, *z.shape)


def _decayed(z: Array, negligible: float) -> Array:
    """exp(−z), or 0 where the real part is past `negligible`. The sine of a huge angle is slow."""
    return np.asarray(np.exp(-z, out=np.zeros_like(z), where=z.real < negligible))


def _forwards(z: Array) -> Array:
    """(−1)^k exp(−z) i_k(z) by the forward recurrence, which is stable for k < |z|."""
    # exp(−40) is nothing beside 1.
    decay, inverse = _decayed(2 * z, 40), 1 / z
    # Row k holds (2k − 1) / z until its turn comes. The factor is real, which halves the work.
    terms = np.outer(2.0 * np.arange(ORDER) - 1, inverse.view(float)).view(z.dtype)
    terms[0] = (1 - decay) / 2 * inverse
    terms[1] = (terms[0] - (1 + decay) / 2) * inverse
    for k in range(2, ORDER):
        terms[k] *= terms[k - 1]
        terms[k] += terms[k - 2]
    return terms


def _backwards(z: Array) -> Array:
    """The same by Miller's algorithm, normalised by (1 + z) i_0(z) + z i_1(z) = exp(z)."""
    square = z * z
    terms = np.empty((ORDER, len(z)), z.dtype)  # i_k / z^k up to a factor, which stays finite at z = 0
    later, last = np.zeros_like(z), np.ones_like(z)
    # For |z| up to ORDER, the recurrence converges within 24 degrees.
    for k in range(ORDER + 24, 0, -1):
        later *= square
        later += (2 * k + 1) * last
        later, last = last, later
        if k <= ORDER:
            terms[k - 1] = last
    factor, step = 1 / ((1 + z) * terms[0] + square * terms[1]), -z
    for term in terms:
        term *= factor
        factor *= step
    return terms
