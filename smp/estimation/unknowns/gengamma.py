"""The generalised gamma law in the form of Prentice, Biometrika 61 (1974), in which it can be fitted.

With G a gamma variable of shape 1/q², the delay is exp(σ·log(q²G) / q). As q passes 0 this passes smoothly
through the lognormal law. SciPy's `gengamma` has a = 1/q² and the power c = q/σ, so in its parameters no
climb leads from a positive power to a negative one.
"""

from types import SimpleNamespace
from typing import Any

import numpy as np
from scipy import special, stats

from smp._types import Array

# Below this q, the incomplete gamma function of 1/q² loses more digits than two terms of Temme's expansion,
# whose error is about q⁴/300 (DLMF 8.12).
_SMALL_Q = 0.005


class _Prentice(stats.rv_continuous):  # type: ignore[misc]
    def _shape_info(self) -> list[Any]:
        lows = {"q": -np.inf, "sigma": 0.0}
        return [
            SimpleNamespace(name=name, endpoints=(low, np.inf), integrality=False)
            for name, low in lows.items()
        ]

    def _argcheck(self, q: Array, sigma: Array) -> Array:
        return np.asarray(np.isfinite(q) & (sigma > 0))

    def _logpdf(self, t: Array, q: Array, sigma: Array) -> Array:
        a = _nonzero(q) ** -2
        # log Γ(a) less Stirling's formula. From a = 100 its series has all the digits, and the difference
        # few.
        direct = special.gammaln(a) - (a - 0.5) * np.log(a) + a - np.log(2 * np.pi) / 2
        excess = np.where(a < 100, direct, (1 - 1 / (30 * a**2)) / (12 * a))
        return np.asarray(-np.log(np.sqrt(2 * np.pi) * sigma * t) - excess - _deviate(t, q, sigma) ** 2 / 2)

    def _pdf(self, t: Array, q: Array, sigma: Array) -> Array:
        with np.errstate(all="ignore"):
            return np.where(t > 0, np.exp(self._logpdf(t, q, sigma)), 0.0)

    def _cdf(self, t: Array, q: Array, sigma: Array) -> Array:
        return np.asarray(self._sf(1 / t, -q, sigma))  # the reciprocal has the opposite q

    def _sf(self, t: Array, q: Array, sigma: Array) -> Any:
        with np.errstate(all="ignore"):
            a, u = _nonzero(q) ** -2, _deviate(t, q, sigma)
            g = a * t ** (q / sigma)
            direct = np.where(q > 0, special.gammaincc(a, g), special.gammainc(a, g))
            eta = np.clip(q * u, -1, 1)  # beyond which the normal density is 0
            correction = q * (-1 / 3 + eta / 12 - 2 * eta**2 / 135 - q**2 / 540) / np.sqrt(2 * np.pi)
            return np.where(np.abs(q) < _SMALL_Q, special.ndtr(-u) + np.exp(-(u**2) / 2) * correction, direct)

    def _logsf(self, t: Array, q: Array, sigma: Array) -> Array:
        with np.errstate(divide="ignore"):
            return np.asarray(np.log(self._sf(t, q, sigma)))

    def _ppf(self, p: Array, q: Array, sigma: Array) -> Array:
        q = _nonzero(q)
        g = np.where(q > 0, special.gammaincinv(q**-2, p), special.gammainccinv(q**-2, p))
        return np.asarray((q**2 * g) ** (sigma / q))


PRENTICE = _Prentice(a=0.0, name="prentice_gengamma")


def _deviate(t: Array, q: Array, sigma: Array) -> Array:
    """The u with u²/2 = (exp(z) − 1 − z) / q² for z = q·log(t)/σ. It is standard normal at q = 0."""
    w = np.log(t) / sigma
    z = q * w
    with np.errstate(all="ignore"):
        ratio = np.where(np.abs(z) < 1e-3, 1 + z / 3 + z**2 / 12 + z**3 / 60, 2 * (np.expm1(z) - z) / z**2)
    return np.asarray(w * np.sqrt(ratio))


def _nonzero(q: Any) -> Array:
    """At least 1e-8 in size, where the change and the rounding of 1/q² move a quantile about equally."""
    return np.asarray(np.copysign(np.maximum(np.abs(q), 1e-8), q))


def in_scipys_form(shapes: tuple[float, ...], log_scale: float) -> tuple[tuple[float, float], float]:
    """The shapes a and c of the same law, and the logarithm of its scale."""
    q, sigma = float(_nonzero(shapes[0])), shapes[1]
    return (q**-2, q / sigma), log_scale + sigma / q * np.log(q**2)
