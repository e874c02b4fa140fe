"""The rest of a series, judged from its last four terms.

The terms a_n are a moment's integrals over the octaves [2^n, 2^(n+1)]. Under a power tail they become
geometric, and the rest is a_n r / (1 − r), or infinite for r ≥ 1. How far the series is from that is told by

    slope = log(a_n / a_{n−1}),        drift = the change in the slope from one term to the next.

The drift dies away under a power tail, even one with a logarithmic factor. It stays negative under a
lognormal or a Weibull tail, whose terms may grow for hundreds of octaves and still have a finite sum.
"""

import numpy as np

from smp._types import Array

TERMS = 4  # they give three slopes and two drifts

# A power of t ≈ 2^200, formed through its logarithm, has about this relative error.
_LOG_RATIO_ROUNDING = 1e-13
# A slope that falls by more than this in an octave is not that of a power.
_BENDING = 1e-3
# The margin on first-order estimates, which fall short by up to 2 for terms like 1 / n^p.
_SAFETY = 4


def rest_of_series(terms: Array, negligible: Array) -> tuple[Array, Array]:
    """The sum of all later terms and its absolute error, by component. `terms` is (TERMS, components).

    The sum is inf only where the terms are seen to settle without falling. Where it cannot be told whether
    it is finite, the error is inf, unless the last term is below `negligible`.
    """
    last = terms[-1]
    with np.errstate(all="ignore"):  # a zero, an overflow or a change of sign gives NaN, and no verdict
        slopes = np.log(terms[1:] / terms[:-1])
        slope = slopes[-1]
        earlier_drift, drift = np.diff(slopes, axis=0)
        ratio = np.exp(slope)

        # A drift below 1e-9 is the noise of tabulation. Below 1e-6 of the slope, terms that grow would
        # overflow long before they could turn.
        settled = np.abs(drift) < np.maximum(1e-9, 1e-6 * np.abs(slope))
        fading = 1 - np.abs(drift / earlier_drift)
        fall_to_come = np.where(fading > 0, _SAFETY * np.abs(drift) / fading, np.inf)
        noise = _SAFETY * (_LOG_RATIO_ROUNDING + np.abs(drift))
        diverges = np.where(settled, slope > -noise, slope > np.where(drift > 0, 0, fall_to_come))

        geometric = np.where(slope < 0, last * ratio / (1 - ratio), 0.0)
        relative_error = _SAFETY * (np.abs(drift) / (1 - ratio) + _LOG_RATIO_ROUNDING) / (1 - ratio)
        # A tail that bends down may hide a lighter power tail, which would outlast it.
        converges = (slope < 0) & (drift > -_BENDING) & (relative_error < 1)
        unsure = np.where(np.abs(last) <= negligible, np.abs(geometric) + np.abs(last), np.inf)
        error = np.where(converges, np.abs(geometric) * relative_error, unsure)
    return np.where(diverges, np.inf, geometric), np.where(diverges, 0.0, error)
