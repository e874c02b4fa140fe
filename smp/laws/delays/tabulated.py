"""Delays that are drawn from a table of their quantiles, and the delay that is only a table.

The quantile function t(u) is interpolated between the points (F(t_i), t_i) by cubics with its true slopes,
1 / f(t_i). This is Hermite inversion (Hörmann and Leydold, 2003).
"""

from collections.abc import Hashable
from functools import cached_property

import numpy as np

from smp._types import Array
from smp.laws.delay import Delay, LawError, Size
from smp.laws.tables.density import DensityTable
from smp.laws.tables.formulas import NO_ATOMS
from smp.laws.tables.mesh import Mesh

_CELLS = 64  # to a panel. The error in probability falls as its fourth power, and is about 1e-9.
_STEEPEST = 3.0  # times the secant: with no steeper slope at its ends, a cubic is monotone


class InverseCdf:
    """The quantile function of a delay that is sure to end. It may have atoms at the ends of its support."""

    def __init__(self, delay: Delay) -> None:
        edges = delay.measure.density.edges
        times = np.append(np.linspace(edges[:-1], edges[1:], _CELLS, endpoint=False).T, edges[-1])
        inside_left, inside_right = np.nextafter(times[:-1], np.inf), np.nextafter(times[1:], 0)
        levels = np.maximum.accumulate(delay.cdf(np.append(times[:-1], inside_right[-1])))
        masses, widths = np.diff(levels), np.diff(times)
        used = masses > 0  # the others are gaps in the support, or too far out for a uniform draw to reach
        self._levels, self._masses = levels[:-1][used], masses[used]
        self._left, self._widths = times[:-1][used], widths[used]
        with np.errstate(divide="ignore", over="ignore"):  # a density may be 0
            self._first_slope, self._last_slope = (
                np.minimum(self._masses / self._widths / np.abs(delay.pdf(t[used])), _STEEPEST)
                for t in (inside_left, inside_right)
            )
        self._delay, self._top = delay, levels[-1]
        self._least, self._greatest = delay.support()

    def __call__(self, u: Array) -> Array:
        """The quantiles at a flat array of probabilities."""
        cell = np.maximum(self._levels.searchsorted(u) - 1, 0)
        x = np.clip((u - self._levels[cell]) / self._masses[cell], 0, 1)
        bulge = (self._first_slope[cell] - 1) * (1 - x) - (self._last_slope[cell] - 1) * x
        t = self._left[cell] + self._widths[cell] * x * (1 + (1 - x) * bulge)
        t[u < self._levels[0]] = self._least
        if (beyond := u > self._top).any():  # in an atom at the end, or in an endless tail
            bounded = self._greatest < np.inf
            t[beyond] = self._greatest if bounded else self._delay.quantile(1 - u[beyond], u[beyond])
        return np.asarray(t)


class DrawnFromTable(Delay):
    """A delay with a density, and no quick formula for its quantiles."""

    @cached_property
    def _inverse_cdf(self) -> InverseCdf:
        return InverseCdf(self)

    def draw(self, rng: np.random.Generator, size: Size) -> Array:
        u = np.asarray(rng.random(size))
        return self._inverse_cdf(u.ravel()).reshape(u.shape)


class TableDelay(DrawnFromTable):
    """A delay that is only its table, so that nothing a user does later can change it."""

    def __init__(
        self,
        table: DensityTable,
        mesh: Mesh,
        support: tuple[float, float],
        density_at_start: float,  # of the support, where it may be singular
        error: LawError,
        text: str,
    ) -> None:
        self._table, self._mesh, self._support = table, mesh, support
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
    def error(self) -> LawError:
        return self._error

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
