"""A law as plain functions of time, before anything has been tabulated.

Formulas are evaluated far out in a tail, where they overflow on the way to 0 or 1. They leave NumPy's error
state to their callers, who set it with ``np.errstate``. Unlike a warnings filter, it is local to a
thread.
"""

from collections.abc import Callable
from typing import Any, NamedTuple

import numpy as np

from smp._types import Array
from smp.errors import ModelError
from smp.numerics.piecewise import WEIGHTS, nodes, panel_errors

Function = Callable[[Array], Array]  # of an array of any shape

# The tail probability at which a mesh ends. Events rarer than this are beyond the solver's accuracy.
NEGLIGIBLE = 1e-100

NO_TIMES = np.empty(0)
NO_ATOMS = NO_TIMES, NO_TIMES

# These affect accuracy.
_NARROW = 1e-3  # only a singularity makes bisection go on to panels this narrow, relative to their place
_UNRESOLVED = 1e-11  # with a larger relative error than this, a panel's own integral is not believed
_CDF_ROUNDING = 1e-15  # relative error of a distribution or survival function


class Formulas(NamedTuple):
    """What a law says of itself. `cdf` and `sf` are both None if it gives only a density."""

    pdf: Function  # may be NaN where it overflows
    cdf: Function | None
    sf: Function | None
    support: tuple[float, float]
    atoms: tuple[Array, Array] = NO_ATOMS
    corners: Array = NO_TIMES  # where the density is known not to be smooth
    has_no_other_corners: bool = False  # which spares the search for them
    mass_error: float = 0.0  # of the density's integral, if it is a slope; no search would find that mass

    def panel_density(self, left: Array, right: Array) -> Array:
        """The density at the Gauss nodes of the panels [left, right]: (panels, nodes).

        No polynomial resolves a singularity, so next to one the values are scaled to the panel's true mass.
        """
        with np.errstate(all="ignore"):
            values = self.pdf(nodes(left, right))
            values = np.where(np.isfinite(values), values, 0.0)
            if self.cdf is None:
                return values
            suspect = ((left == 0) | (right - left < _NARROW * right)).nonzero()[0]
            if not len(suspect):
                return values
            error = panel_errors(values[suspect, :, None])[:, 0]
            unresolved = error > _UNRESOLVED * values[suspect].max(axis=1)
            if unresolved.any():
                panels = suspect[unresolved]
                widths = right[panels] - left[panels]
                mass, rounding = self.mass_between(left[panels], right[panels])
                integral = values[panels] @ WEIGHTS * widths / 2
                better = (error[unresolved] * widths > rounding) & (integral > 0) & (mass >= 0)
                values[panels] *= np.where(better, mass / integral, 1.0)[:, None]
        return values

    def mass_between(self, left: Array, right: Array) -> tuple[Array, Array]:
        """The density's mass on panels according to the distribution function, and its rounding error."""
        assert self.cdf is not None
        assert self.sf is not None
        ends = np.array([left, right])
        before, after = self.cdf(ends)
        mass, size = after - before, after
        if (late := after > 0.5).any():  # there the survival function has more digits
            before, after = self.sf(ends)
            mass, size = np.where(late, before - after, mass), np.where(late, before, size)
        times, masses = self.atoms
        if len(times):
            before, after = np.append(0, np.cumsum(masses))[times.searchsorted(ends, side="right")]
            mass, size = mass - (after - before), size + after
        return mass, _CDF_ROUNDING * size


def on_support(function: Function, support: tuple[float, float], before: float, after: float) -> Function:
    """A function that is called only on [least, greatest), and is constant on either side."""
    least, greatest = support

    def extended(t: Array) -> Array:
        values = np.where(t < least, before, after)
        inside = (t >= least) & (t < greatest)
        if inside.any():
            values[inside] = function(t[inside])
        return values

    return extended


def elementwise(function: Callable[[Any], Any], name: str) -> Function:
    """A user's function on arrays of any shape, whether or not it was written for arrays."""

    def on_array(x: Array) -> Array:
        if x.size == 1:  # NumPy would pass it to code for numbers, with a warning
            return on_array(np.repeat(x, 2))[:1].reshape(x.shape)
        flat = x.flatten()  # a copy, which the function may change
        try:
            values = np.broadcast_to(np.ravel(np.asarray(function(flat), x.dtype)), flat.shape)
            # One value for many arguments is a constant, or comes from code meant for one number.
            if not x.size or values.strides != (0,) or is_constant(x, values[0]):
                return values.reshape(x.shape)
        except (TypeError, ValueError, AttributeError, OverflowError):
            pass
        return np.array([on_number(item) for item in x.ravel().tolist()], x.dtype).reshape(x.shape)

    def is_constant(x: Array, value: complex) -> bool:
        return all(on_number(end.item()) == value for end in (x.min(), x.max()))

    def on_number(x: complex) -> Any:
        try:
            return np.asarray(function(x), type(x)).item()
        except ZeroDivisionError:
            return np.inf
        except OverflowError:
            return np.float64(np.finfo(float).max) * 2 * 0  # NaN, by way of NumPy's own overflow
        except (TypeError, ValueError) as error:
            raise ModelError(f"{name}: the function fails at {x!r}: {error}") from error

    return on_array


def complement(function: Function) -> Function:
    """1 − function."""
    return lambda t: 1 - function(t)


def overflows(function: Function, t: float) -> bool:
    """Whether a formula overflows at t, so that a 0 or a NaN from it says nothing about the law."""
    try:
        with np.errstate(all="ignore", over="raise"):
            function(np.array([t]))
    except FloatingPointError:
        return True
    return False
