"""A law whose density is the slope of its distribution or survival function, as it has none or a noisy one.

Differences of a formula near 1 have an absolute error. So at an end where the law has only 1 − F or 1 − S,
its density is noise. It is tabulated once, down to that noise, and the table then stands for the law.
"""

import math
from collections.abc import Hashable
from functools import cached_property

import numpy as np

from smp._types import Array
from smp.laws.adapters.continuous import Continuous
from smp.laws.delay import SLOPE_ROUNDING, LawError
from smp.laws.tables.extent import find_scale
from smp.laws.tables.formulas import Formulas, Function, on_support
from smp.numerics.piecewise import EPS, Piecewise

# To measure a cdf's rounding noise, sample it at points so close that its true fourth difference is 0.
_NOISE_OFFSETS = 1e-8 * np.arange(10)  # relative
_NOISE_CDF_RANGE = 1e-6, 0.9  # the values of the cdf at which to do so
_LEAST_SCATTER = 3e-17  # the standard deviation of a correctly rounded number near 1
_INTEGRAL_ERROR = 1000  # times that scatter: the error in the integral of a slope, thrice the most measured
_FORMULA_ERROR = 300  # times that scatter: the greatest relative error of a formula's value
_STENCIL = 4 / 5, -1 / 5, 4 / 105, -1 / 280  # of a first derivative, at one to four steps
# Shares of the distance to the support's end. With the first, rounding errs by 1e-13 in an octave's mass. The
# last moves a corner's mass by 1e-12.
_STEPS = 2.0 ** np.array([-7, -8, -10, -12, -16, -20])
_SLOPE_ERROR = 1e-11  # relative, where one step takes over from another
_JUST_INSIDE = 2.0**-30  # where a slope at the support's start is taken, if there are no digits nearer
_AT_ZERO = 2.0 ** np.array([-201, -200])  # where a distribution function with digits is a pure power
_SAME_POWER = 1e-6  # a density that changes by less than this between those has a limit
_SHRINKING = 2.0 ** -np.arange(0, 200, 1 / 16)  # of the scale; where to look for digits
_TRULY_TINY = 1e-25  # a positive probability below this is not the difference of two numbers near 1
_TAIL_UNKNOWN = 1e-3  # the error of a heavy tail that is 1 − cdf: enough for any result to warn


class Differentiated(Continuous):
    """The `stated` law, with the slope of its distribution function as its density from `since` on."""

    def __init__(self, stated: Continuous, since: float = 0.0) -> None:
        self._stated, self._since = stated, since
        self._stated_pdf, cdf, sf, self._support, *_ = stated._formulas
        assert cdf is not None
        assert sf is not None
        self._stated_cdf, self._stated_sf = cdf, sf

    @cached_property
    def _formulas(self) -> Formulas:
        pdf = on_support(self._density, self._support, 0.0, 0.0)
        return self._stated._formulas._replace(pdf=pdf, mass_error=self._mass_error)

    @cached_property
    def _offsets(self) -> Array:
        """Distances from an end of the support, which shrink from the law's scale."""
        with np.errstate(all="ignore"):
            return np.asarray(find_scale(self._stated._formulas)[0] * _SHRINKING)

    @cached_property
    def _scatter(self) -> float:
        """The standard deviation of the formula's rounding, from fourth differences at close times."""
        least, (low, high) = self._support[0], _NOISE_CDF_RANGE
        with np.errstate(all="ignore"):
            cdf = self._stated_cdf(least + self._offsets)
            offsets = self._offsets[(cdf > low) & (cdf < high)]
            values = self._stated_cdf(least + np.outer(offsets, 1 + _NOISE_OFFSETS))  # (places, times)
        amplification = math.comb(8, 4)  # of the variance: the sum of a fourth difference's squared weights
        by_place = np.sqrt((np.diff(values, 4) ** 2).mean(axis=1) / amplification)
        return max(float(np.median(by_place)) if len(by_place) else 0.0, _LEAST_SCATTER)

    @property
    def _mass_error(self) -> float:
        return _INTEGRAL_ERROR * self._scatter

    @cached_property
    def _error_at_ends(self) -> LawError:
        (least, greatest), offsets = self._support, self._offsets
        far = offsets[0] / _SHRINKING if greatest == np.inf else greatest - offsets
        with np.errstate(all="ignore"):
            at_ends = self._stated_cdf(least + offsets), self._stated_sf(far)
        early, late = (0.0 if has_digits(p) else self._mass_error for p in at_ends)
        return LawError(0.0 if self._since else early, late)

    @cached_property
    def error(self) -> LawError:
        error = super().error
        if not error.late or self._support[1] < np.inf:
            return error
        # Nothing is known of the tail past where the cdf rounds to 1, which a second moment may feel.
        reach = self.mesh.edges[-1] / self.mesh.scale
        return error._replace(absolute=max(error.absolute, min(EPS * reach**2, _TAIL_UNKNOWN)))

    def _density(self, t: Array) -> Array:
        """From the smaller of the two functions."""
        values, stated = np.empty(t.shape), t < self._since
        early = ~stated & (self._stated_cdf(t) < 0.5)
        late = ~stated & ~early
        if stated.any():
            values[stated] = self._stated_pdf(t[stated])
        values[early] = self._slope(self._stated_cdf, t[early], bool(self._error_at_ends.early))
        values[late] = -self._slope(self._stated_sf, t[late], bool(self._error_at_ends.late))
        if not (self._error_at_ends.early or self._since or t.all()):
            values[t == 0] = self._density_at_zero()
        return values

    def _slope(self, function: Function, t: Array, cancels: bool) -> Array:
        """The derivative at (times,), by the longest step that the next one confirms.

        A long step has less rounding error, but would smear a corner, a narrow peak or a steep tail.
        """
        least, greatest = self._support
        t = np.where(t > least, t, least + _JUST_INSIDE * min(max(least, 1), greatest - least))
        room = 2.0 ** np.floor(np.log2(np.minimum(t - least, greatest - t)))  # a power of two adds exactly
        slope, size = _difference(function, t, room * _STEPS[0]), function(t)
        doubtful = np.arange(len(t))  # the times whose slope has yet to be confirmed
        for share in _STEPS[1:]:
            at, step = t[doubtful], share * room[doubtful]
            finer = _difference(function, at, step)
            in_value = _FORMULA_ERROR * self._scatter * (1.0 if cancels else size[doubtful])
            rounding = in_value + EPS * np.abs(at * finer)  # the formula's argument is rounded too
            differs = np.abs(finer - slope[doubtful]) > rounding / step
            if not len(doubtful := doubtful[differs]):
                break
            slope[doubtful] = finer[differs]
        return slope

    def _density_at_zero(self) -> float:
        nearer, further = self._stated_cdf(_AT_ZERO) / _AT_ZERO
        if abs(nearer - further) <= _SAME_POWER * further:
            return float(nearer)
        return np.inf if nearer > further else 0.0

    def _noise_on(self, table: Piecewise) -> Array:
        """From the rounding at the nearer end, and from the changes of step: (panels,)."""
        (least, greatest), left, right = self._support, table.edges[:-1], table.edges[1:]
        room = np.maximum(np.minimum(right - least, greatest - left), table.widths)
        rounding = np.where(self._stated_cdf(left) < 0.5, self._error_at_ends.early, self._error_at_ends.late)
        return np.asarray(SLOPE_ROUNDING * rounding / room + _SLOPE_ERROR * table.values.max(axis=(1, 2)))

    def _has_a_tail(self) -> bool:
        return False  # so that there is a table

    @property
    def _key(self) -> Hashable:
        return Differentiated, self._stated, self._since

    def __repr__(self) -> str:
        return repr(self._stated)


def has_digits(probabilities: Array) -> bool:
    """Whether a formula that gave these keeps the digits of a tiny probability."""
    return bool(((probabilities > 0) & (probabilities < _TRULY_TINY)).any())


def _difference(function: Function, t: Array, step: Array) -> Array:
    """The central difference of order eight."""
    changes = (function(t + k * step) - function(t - k * step) for k in (1, 2, 3, 4))
    return np.asarray(sum(weight * change for weight, change in zip(_STENCIL, changes, strict=True)) / step)
