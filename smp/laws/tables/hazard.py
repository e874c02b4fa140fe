"""Tabulating a user's hazard rate h, so that its integral H(t) is right to rounding error.

The table ends where survival, exp(−H), underflows; where the hazard becomes infinite; or failing both, at a
huge age. The function is not called again afterwards.
"""

from typing import NamedTuple

import numpy as np

from smp._types import Array
from smp.errors import ModelError
from smp.laws.tables.features import stepped_over, undeclared_corners
from smp.laws.tables.formulas import NEGLIGIBLE, Function, overflows
from smp.laws.tables.mesh import first_edges
from smp.numerics.piecewise import Piecewise, at_nodes, distinct, panel_errors, refine

# Values of H. They affect accuracy.
UNDERFLOW = 600.0  # survival is 1e-261, past any mesh, and a hazard written as pdf / sf still has its digits
OUTLIVED = 30.0  # survival is 1e-13. Past this, a formula may break down, as 1 − cdf does.
_ATOL = 1e-14  # on each panel
_LOST_AT_ZERO = 1e-3  # more than this on the narrowest first panel means that the integral diverges

# These affect accuracy too.
_AGES = 2.0 ** np.arange(-100, 320)  # a first look; the last leaves room for any mesh
_SEARCHED = 2.0**30  # the table starts, and pulses are sought, within this factor of the median age
_INFINITE = 1e16  # an age times its hazard; survival then ends within one float
_EARLIEST = 1e-280  # bisection does not go below this age
_STEADY = 1e-2  # relative change from octave to octave below which a hazard falls as a power
_SEARCHES = 20  # each narrows a missed jump down by a factor of 200 or more
_RESTARTS = 4  # each names the jumps that the panels sufficed to close in on
_AT_A_POLE = 1e-9  # an error on a panel this narrow, relatively, only moves mass by as little in time


class HazardTable(NamedTuple):
    """A hazard as polynomials. Nothing in it refers to the user's function."""

    rate: Piecewise  # one component
    breaks: Array  # the ages at which it jumps
    at_zero: float  # its limit at age 0
    stops: bool  # whether the delay has surely ended by the last edge
    error: float  # in probability, from panels that could not be resolved


def tabulate_hazard(function: Function, breaks: Array, name: str) -> HazardTable:
    """The table of a hazard that jumps at the `breaks`, which are in order, and perhaps elsewhere."""

    def capped(t: Array) -> Array:
        """The hazard, taken as infinite where it is not valid. `_check_end` decides if that matters."""
        values, cap = function(t), _cap(t)
        valid = values * t > -_ATOL  # a difference of two terms may be negative by rounding
        return np.where(valid, np.clip(values, 0, cap), cap)

    with np.errstate(all="ignore"):
        scale, end = _extent(function, breaks)
        rate = _resolved(capped, scale, end, breaks)
        for _ in range(_RESTARTS):
            corners = undeclared_corners(capped, rate, breaks, _integral_before(rate) < OUTLIVED)
            if not len(corners):
                break
            # With a jump on an edge, the dozens of panels that closed in on it are free for others.
            breaks = distinct(np.append(breaks, corners))
            rate = _resolved(capped, scale, end, breaks)
        rate = refine(at_nodes(capped), rate.edges, _allowance)

        infinite = (rate.values[..., 0] >= _cap(rate.nodes)).any(axis=1)  # by panel
        before = _integral_before(rate)
        over = infinite | (before > UNDERFLOW)
        used = int(over.argmax()) if over.any() else len(over)
        if over.any() and before[used] < OUTLIVED:
            _check_end(function, rate.nodes[used], name)
        if not used or (rate.edges[1] < _EARLIEST**0.9 and rate.integrals[0, 0] > _LOST_AT_ZERO):
            raise ModelError(
                f"{name}: the hazard has no finite integral near 0, so the delay would always be 0"
            )

        rate = Piecewise(rate.edges[: used + 1], rate.values[:used])
        errors = panel_errors(rate.values)[:, 0] * rate.widths * np.exp(-before[:used])
        error = float(errors[rate.widths > _AT_A_POLE * rate.edges[1:]].sum())
        stops = bool(over.any() or rate.integrals.sum() > UNDERFLOW)
        return HazardTable(rate, breaks[breaks <= rate.edges[-1]], _at_zero(function, rate), stops, error)


def _cap(t: Array) -> Array:
    return np.asarray(_INFINITE / np.maximum(t, _EARLIEST))


def _integral_before(rate: Piecewise) -> Array:
    """H at each panel's left edge."""
    return np.append(0, np.cumsum(rate.integrals[:-1, 0]))


def _extent(function: Function, breaks: Array) -> tuple[float, float]:
    """Roughly the median age, and the age at which to end the table."""
    by_octave = np.abs(function(_AGES)) * _AGES / 2  # about the integral over the octave before each age
    usable = _before_overflow(function, by_octave)
    ages, by_octave = _AGES[:usable], by_octave[:usable]
    by_octave[: np.isfinite(by_octave).argmax()] = 0  # a formula may be 0 / 0 at tiny ages
    rough = np.cumsum(np.where(np.isnan(by_octave), np.inf, by_octave))
    if rough[-1] == 0:
        return float(breaks[0]) if len(breaks) else 1.0, float(ages[-1])
    scale = ages[np.argmax(rough >= min(rough[-1], 1) / 2)]
    return float(scale), float(ages[min(int(np.sum(rough < 2 * UNDERFLOW)), usable - 1)])


def _before_overflow(function: Function, by_octave: Array) -> int:
    """How many of the ages come before the formula of a falling hazard overflows, as t³ / (1 + t⁴) does."""
    positive = np.flatnonzero(by_octave > 0)
    if len(positive) < 3:
        return len(_AGES)
    last = positive[-1]
    earlier, later = by_octave[last - 1 : last + 1] / by_octave[last - 2 : last]
    if later > 1 + _STEADY:
        return len(_AGES)
    # After a power, a 0 is suspect too. After a faster fall it is only an underflow.
    suspect = np.isnan(by_octave[last + 1 :]) | (abs(later / earlier - 1) < _STEADY)
    first = last + 1 + int(suspect.argmax()) if suspect.any() else len(_AGES)
    return first if first < len(_AGES) and overflows(function, _AGES[first]) else len(_AGES)


def _resolved(hazard: Function, scale: float, end: float, breaks: Array) -> Piecewise:
    """The hazard at the likely ages, on panels that are refined until denser sampling finds nothing more."""
    edges = first_edges(scale / _SEARCHED, end, breaks[breaks <= end])
    for _ in range(_SEARCHES):
        rate = refine(at_nodes(hazard), edges, _allowance_if_likely)
        likely = _integral_before(rate) < OUTLIVED
        near_scale = (rate.edges[1:] < scale * _SEARCHED) & (rate.edges[1:] > scale / _SEARCHED)
        allowed = _allowance_if_likely(rate)[:, 0] * rate.widths
        cuts = stepped_over(hazard, rate, allowed, likely & near_scale)
        if not len(cuts):
            break
        edges = np.union1d(rate.edges, cuts)
    return rate


def _allowance_if_likely(rate: Piecewise) -> Array:
    """The allowance over the chance of survival, so that a restless far tail does not use up the panels."""
    return np.asarray(_allowance(rate) * np.exp(_integral_before(rate))[:, None])


def _allowance(rate: Piecewise) -> Array:
    """The error allowed in each panel's values, for survival to keep its digits however small it is."""
    # If the integral is finite, the chance of yet ending is about what remains of it, however small.
    remaining = np.cumsum(rate.integrals[::-1, 0])[::-1]
    in_integral = _ATOL * np.clip(remaining, NEGLIGIBLE, 1)
    allowed = in_integral / rate.widths + _ATOL * rate.values.min(axis=(1, 2))
    return np.where(_integral_before(rate) < UNDERFLOW, allowed, np.inf)[:, None]


def _check_end(function: Function, ages: Array, name: str) -> None:
    """Refuse a hazard that is negative or NaN at these ages, which the delay may well reach."""
    values = function(ages)
    if (invalid := ~(values * ages > -_ATOL)).any():
        value, age = values[invalid][0], ages[invalid][0]
        raise ModelError(f"{name}: the hazard is {value:.6g} at age {age:.6g}; it must be ≥ 0")


def _at_zero(function: Function, rate: Piecewise) -> float:
    """The hazard at age 0, or its limit there if the formula has no value."""
    values = function(np.array([0.0, _EARLIEST]))
    if np.isinf(values[0]) and values[1] < 2 * rate.values[0].max():
        values[0] = np.nan  # a division by zero in a formula that stays bounded
    return float(next((value for value in values if value >= 0), max(rate.ends()[0][0, 0], 0)))
