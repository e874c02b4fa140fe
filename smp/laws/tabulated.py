"""Distribution functions from a tabulated density f:

    cdf(t) = ∫ f over [0, t],        sf(t) = ∫ f over [t, ∞).

Each is summed from its own end, so that a small value keeps its digits.
"""

from collections.abc import Hashable
from functools import cached_property

import numpy as np

from smp._types import Array
from smp.laws.delay import Noise
from smp.laws.formulas import NO_ATOMS
from smp.laws.mesh import Mesh
from smp.laws.near_zero import NearZero
from smp.laws.sampling import DrawnFromTable
from smp.numerics.measure import Measure
from smp.numerics.piecewise import Piecewise


class Tabulated:
    """A one-component density, scaled so that with an atom `at_zero` and any endless tail its mass is 1.

    `mass` is what all that came to before the scaling.
    """

    def __init__(self, density: Piecewise, at_zero: float = 0.0, endless: bool = False) -> None:
        self.at_zero, self._end = at_zero, density.edges[-1]
        self.beyond, self._tail_power = _past_the_mesh(density) if endless else (0.0, 0.0)
        tabulated = float(density.integrals.sum())
        self.mass = at_zero + tabulated + self.beyond
        factor = (1 - at_zero) / (tabulated + self.beyond) if tabulated > 0 else 0.0
        self.beyond *= factor
        self.density = Piecewise(density.edges, density.values * factor)
        self._from_zero = NearZero(self.density, has_true_mass=True)
        self._above = self.density.reflected().antiderivative()  # a function of −t

    def pdf(self, t: Array) -> Array:
        in_tail = self._tail_power * self._tail(t) / np.maximum(t, self._end)
        return np.where(t < self._end, self._from_zero(t), in_tail)

    def cdf(self, t: Array) -> Array:
        within = np.clip(self.at_zero + self._from_zero.integral(np.asarray(np.minimum(t, self._end))), 0, 1)
        return np.where(t < 0, 0.0, np.where(t < self._end, within, 1 - self._tail(t)))

    def sf(self, t: Array) -> Array:
        within = np.clip(self._tail(t) + self._above(-np.minimum(t, self._end))[..., 0], 0, 1)
        if (near_zero := t < self.density.edges[1]).any():
            return np.where(near_zero, 1 - self.cdf(t), within)
        return np.asarray(within)

    def _tail(self, t: Array) -> Array | float:
        """The mass past both t and the mesh."""
        if not self.beyond:
            return 0.0
        return np.asarray(self.beyond * (self._end / np.maximum(t, self._end)) ** self._tail_power)


def _past_the_mesh(density: Piecewise) -> tuple[float, float]:
    """The mass of a power tail past the mesh, and the α with which its survival function falls as t^−α."""
    (last,), (ratio,) = Measure.of(density, endless=True).power_tail(0)
    if not 0 < ratio < 1:
        return 0.0, 0.0
    return float(last * ratio / (1 - ratio)), float(-np.log2(ratio))


class TableDelay(DrawnFromTable):
    """A delay that is only its table, so that nothing a user does later can change it."""

    def __init__(
        self,
        table: Tabulated,
        mesh: Mesh,
        support: tuple[float, float],
        density_at_start: float,  # of the support, where it may be singular
        error: float,
        text: str,
        rounding: Noise,
    ) -> None:
        self._table, self._mesh, self._support, self._rounding = table, mesh, support, rounding
        self._density_at_start, self._error, self._text = density_at_start, error, text

    def support(self) -> tuple[float, float]:
        return self._support

    def _pdf(self, t: Array) -> Array:
        return np.where(t == self._support[0], self._density_at_start, self._table.pdf(t))

    def _cdf(self, t: Array) -> Array:
        return self._table.cdf(t)

    def _sf(self, t: Array) -> Array:
        return self._table.sf(t)

    @property
    def error(self) -> float:
        return self._error

    @property
    def rounding(self) -> Noise:
        return self._rounding

    @property
    def atoms(self) -> tuple[Array, Array]:
        return (np.zeros(1), np.array([self._table.at_zero])) if self._table.at_zero else NO_ATOMS

    @cached_property
    def mesh(self) -> Mesh:
        return self._mesh

    @cached_property
    def _key(self) -> Hashable:
        density = self._table.density
        return TableDelay, density.edges.tobytes(), density.values.tobytes(), self._table.at_zero

    def __repr__(self) -> str:
        return self._text
