"""Delays without a density: point masses, and the delay that never ends."""

from collections.abc import Hashable
from functools import cached_property

import numpy as np

from smp._types import Array
from smp.laws.delay import Delay, LawError
from smp.laws.tables.mesh import Mesh, first_edges
from smp.numerics.piecewise import distinct

# Past this tail probability a quantile is read from the survival function, as the cdf is too close to 1.
_FAR_TAIL = 1e-9


class Atoms(Delay):
    """P(T = times[j]) ∝ weights[j], with the times in rising order. The last may be inf.

    The weights are positive. If they are counts, the probabilities have no error but that of one division.
    """

    def __init__(self, times: Array, weights: Array, text: str, error: float = 0.0) -> None:
        self._times, self._weights, self._text, self._error = times, weights, text, error
        # With j times passed: each is summed from its own end, to keep the digits of a small probability.
        up_to = np.append(0, np.cumsum(weights))
        from_on = np.append(np.cumsum(weights[::-1])[::-1], 0)
        self._below, self._above = up_to / up_to[-1], from_on / from_on[0]  # (times + 1,)
        self._finite = int(np.isfinite(times).sum())
        self._atoms = times[: self._finite], weights[: self._finite] / up_to[-1]

    def support(self) -> tuple[float, float]:
        return float(self._times[0]), float(self._times[-1])

    @property
    def atoms(self) -> tuple[Array, Array]:
        return self._atoms

    @property
    def error(self) -> LawError:
        return LawError(absolute=self._error)

    @property
    def never(self) -> float:
        return float(self._above[self._finite])

    @property
    def ends(self) -> float:
        return float(self._below[self._finite])

    def given_it_ends(self) -> Delay:
        if not self.never:
            return self
        return Atoms(self._times[:-1], self._weights[:-1], f"{self}, given that it ends")

    @cached_property
    def _key(self) -> Hashable:
        return Atoms, self._times.tobytes(), self._atoms[1].tobytes()

    def _cdf(self, t: Array) -> Array:
        return np.asarray(self._below[self._times.searchsorted(t, side="right")])

    def _sf(self, t: Array) -> Array:
        return np.asarray(self._above[self._times.searchsorted(t, side="right")])

    def _pdf(self, t: Array) -> Array:
        return np.zeros(t.shape)

    def quantile(self, above: Array, below: Array) -> Array:
        index = np.asarray(self._below[1:].searchsorted(below))
        if (far := above < _FAR_TAIL).any():
            index[far] = (-self._above[1:]).searchsorted(-above[far])
        return np.asarray(self._times[index])

    @cached_property
    def mesh(self) -> Mesh:
        times, masses = self._atoms
        breaks = distinct(times[times > 0])
        if not len(breaks):
            return Mesh(np.array([0.0, 1.0]), breaks, 1.0, False, 0.0)
        up_to = np.cumsum(masses[times > 0])
        median = times[times > 0][up_to.searchsorted(up_to[-1] / 2)]
        scale = float(2.0 ** np.ceil(np.log2(median)))
        return Mesh(first_edges(scale, breaks[-1], breaks), breaks, scale, False, 0.0)

    def __repr__(self) -> str:
        return self._text
