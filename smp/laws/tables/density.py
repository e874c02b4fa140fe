"""Distribution functions from a tabulated density f:

    cdf(t) = ∫ f over [0, t],        sf(t) = ∫ f over [t, ∞).

Each is summed from its own end, so that a small value keeps its digits.
"""

import numpy as np

from smp._types import Array
from smp.numerics.measure import Measure
from smp.numerics.piecewise import FRACTIONS, TINY, WEIGHTS, Piecewise

# A power this near a whole number is that number. The rest is f's next term, which dies out towards 0.
_NEARLY_WHOLE = 1e-6
# Near 0 a cdf is a power of t, if that changes by a smaller share than this in an octave.
_STEADY_POWER = 0.1


class DensityTable:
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

    def density_at(self, edge: float) -> float:
        """The limit of the density from the right."""
        return float(self.density(np.array(edge))[0]) if edge else self._from_zero.limit()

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


def power_panel(end: float, cdf: Array) -> Array:
    """The density on [0, end] as a power, from the cdf at `end` times 1, 2 and 4: (1, nodes, 1)."""
    with np.errstate(all="ignore"):
        power, next_power = np.diff(np.log2(cdf))
    if not abs(next_power - power) < _STEADY_POWER * power:  # it is noise, so take the density as level
        power, next_power = 1, 1
    power -= next_power - power  # the change comes from the cdf's next term, which doubles with the age
    shape = FRACTIONS ** (power - 1)
    mean_of_shape = shape @ WEIGHTS / 2  # by Gauss's rule, which must give the panel's mass
    return np.asarray(max(cdf[0], 0) / end * shape / mean_of_shape)[None, :, None]


def _past_the_mesh(density: Piecewise) -> tuple[float, float]:
    """The mass of a power tail past the mesh, and the α with which its survival function falls as t^−α."""
    (last,), (ratio,) = Measure.of(density, endless=True).power_tail(0)
    if not 0 < ratio < 1:
        return 0.0, 0.0
    return float(last * ratio / (1 - ratio)), float(-np.log2(ratio))


class NearZero:
    """A tabulated density or hazard f, and its integral from 0, with their digits however near 0.

    A table's first panel is narrow, and holds next to no mass. Its polynomial is then accurate as a whole,
    but not at a far smaller time, nor if f goes as a fractional power. So on that panel f is taken to be a
    power of t from each node to the next, and on down to 0.

    If the table `has_true_mass`, its first values were scaled so that Gauss's rule gives that panel's
    integral, and the scaling is undone. Otherwise they are f's own.
    """

    def __init__(self, table: Piecewise, has_true_mass: bool) -> None:
        self._table, self._integral = table, table.antiderivative()
        times, values = table.nodes[0], table.values[0, :, 0]
        with np.errstate(all="ignore"):
            powers = np.diff(np.log(values)) / np.diff(np.log(times))
        # With a zero or noise among the values, the polynomial is all there is.
        is_usable = np.isfinite(powers).all() and powers.min() > -1 and table.integrals[0, 0] > TINY
        self._end = float(table.edges[1]) if is_usable else 0.0
        self._correction = 0.0  # to the polynomial's integral over the first panel
        if not self._end:
            return
        whole = max(np.round(powers[0]), 0)
        first = whole if abs(powers[0] - whole) < _NEARLY_WHOLE else powers[0]
        # Piece k begins at `_lefts[k]`, and there f = value · (t / time)^power. All are (nodes + 1,).
        self._lefts = np.append(0, times)
        self._times, self._values = np.append(times[0], times), np.append(values[0], values)
        self._powers = np.concatenate([[first], powers, powers[-1:]])
        pieces = np.arange(len(self._lefts))
        at_left, at_right = (self._primitive(t, pieces) for t in (self._lefts, np.append(times, self._end)))
        so_far = np.cumsum(at_right - at_left)
        self._constants = so_far - at_right  # which make the primitives into one integral from 0
        if has_true_mass:
            factor = table.integrals[0, 0] / so_far[-1]
            self._values, self._constants = factor * self._values, factor * self._constants
        else:
            self._correction = float(so_far[-1] - table.integrals[0, 0])

    def __call__(self, t: Array) -> Array:
        values = np.array(self._table(t)[..., 0])
        if (near := (t > 0) & (t < self._end)).any():
            values[near] = self._power_law(t[near], self._lefts.searchsorted(t[near]) - 1)
        return values

    def limit(self) -> float:
        """f at 0, from the right."""
        if not self._end:
            return float(self._table(np.array(0.0))[0])
        if self._powers[0]:
            return 0.0 if self._powers[0] > 0 else np.inf
        return float(self._values[0])

    def integral(self, t: Array) -> Array:
        integrals = np.where(t > 0, self._integral(t)[..., 0] + self._correction, 0)
        if (near := (t > 0) & (t < self._end)).any():
            piece = self._lefts.searchsorted(t[near]) - 1
            integrals[near] = self._constants[piece] + self._primitive(t[near], piece)
        return integrals

    def _power_law(self, t: Array, piece: Array) -> Array:
        return np.asarray(self._values[piece] * (t / self._times[piece]) ** self._powers[piece])

    def _primitive(self, t: Array, piece: Array) -> Array:
        times, power = self._times[piece], 1 + self._powers[piece]
        return np.asarray(self._values[piece] * times / power * (t / times) ** power)
