"""The trapezoidal rule on the Bromwich integral, with a window w that tapers the sum off:

    f(t) ≈ (h/π) e^{σt} Re Σ' w_k F(σ + ikh) e^{ikht},      σ = damping / T,  h = π / 2T,  t ≤ T.

This is Euler summation (Abate and Whitt 1995) with the binomial taper replaced by Kaiser's. That does not
depend on t, so many times share their values of F. The window is 1 for some *flat* terms, and then falls.

The error has three parts.

- Truncation is measured by a second window with half the flat terms. The modulus of the complex difference
  is used, since its real part vanishes at a jump.
- Aliasing adds e^{−4σT} f(t + 4T). It is bounded by Chernoff's inequality, from F at one real point.
- Rounding, or any other error in F, is amplified by e^{σt}.
"""

import math
from collections.abc import Callable, Sequence
from functools import lru_cache

import numpy as np
from scipy.special import i0

from smp._types import Array
from smp.numerics.answer import SMALLEST, Accuracy, Answer
from smp.numerics.piecewise import EPS

# From (s,) to (s, components). It gives errors too if they may be more than rounding.
Transform = Callable[[Array], Array | Answer]

# σT. Aliasing is then e^{−32}, about 1e-14, and rounding grows by e^8 to about 1e-12.
LINE_DAMPING = 8.0
# The period of the trapezoidal rule, 2π / h, in units of T.
PERIOD = 4
# The flat terms that are always taken. They resolve a smooth function that varies on the scale of T / 4.
LEAST_TERMS = 48
# Kaiser's β. What leaks from the singularity at t = 0 is about e^{−β}, times the amplification e^{σt}.
SHARPNESS = 30
# Where F is level, two windows can leak alike. Each leaks up to this many times e^{−β} |F| / T, as measured.
LEAK_FACTOR = 100
# Near a kink the error falls only as 1 / terms, and is up to this many times the gap between two windows.
KINK_FACTOR = 3
# F is found for a multiple of this many terms, so that lines share their weights (`filon`). Cost only.
TERMS_AT_ONCE = 16


def sharpness_for(accuracy: Accuracy) -> float:
    """The least β that is likely to do. Tiny values need all of it."""
    if accuracy.digits < np.inf or accuracy.floor < 1:
        return SHARPNESS
    # A blunter taper is shorter. Its leak, e^{−β}, need only be well within the tolerance.
    return min(-math.log(3e-3 * accuracy.tol), SHARPNESS)


class BromwichLine:
    """F on the line Re s = damping / span, for times up to about `span`. Values of F are never redone.

    The bound on aliasing comes from F(probe / span), so `probe` must be below the damping.
    """

    def __init__(
        self, transform: Transform, span: float, probe: float = 1.0, damping: float = LINE_DAMPING
    ) -> None:
        self._transform, self._span, self._probe, self._damping = transform, span, probe, damping
        self._known = np.empty((0, 0))  # F / span at the probe, then along the line: (1 + terms, components)
        self._error: Array | float = 0.0  # the sum of the errors along the line, by component

    def missing(self, terms: int) -> Array:
        """The values of s at which F is still needed, for so many terms."""
        if len(self._known) > terms:
            return np.empty(0, complex)
        points = self._damping + 2j * np.pi / PERIOD * np.arange(-1, terms + -terms % TERMS_AT_ONCE)
        points[0] = self._probe
        return np.asarray(points[len(self._known) :] / self._span)

    def learn(self, values: Array | Answer) -> None:
        """Take F at the first of the `missing` points."""
        if isinstance(values, Answer):
            values, errors = values
            self._error += errors[0 if len(self._known) else 1 :].sum(axis=0) / self._span
        values = values / self._span
        self._known = np.concatenate([self._known, values]) if len(self._known) else values

    def _values(self, terms: int) -> Array:
        if len(self._known) <= terms:
            self.learn(self._transform(self.missing(terms)))
        return self._known[1 : terms + 1]

    def taper(self, times: Array, sharpness: float = SHARPNESS) -> Array:
        """The falling part of the window, long enough for the first of the times."""
        x = float(times.min()) / self._span
        # On a line with other damping, the amplification is bounded by that of the usual one at its end.
        amplification = LINE_DAMPING * (x if self._damping == LINE_DAMPING else 1)
        beta = math.ceil(sharpness + amplification)
        return _kaiser(math.ceil(beta * PERIOD / (np.pi * x)) + 1, beta)

    def sums(self, times: Array, flats: Sequence[int], sharpness: float = SHARPNESS) -> tuple[Array, Array]:
        """The complex sums for windows with these rising numbers of flat terms, (flats, times, components).

        Also their noise from rounding and aliasing, which more terms do not lessen: (times, components).
        """
        taper = self.taper(times, sharpness)
        x = times / self._span
        values = self._values(flats[-1] + len(taper))
        windows = np.zeros((len(values), len(flats), 1))
        for window, flat in zip(windows.T[0], flats, strict=True):
            window[:flat], window[flat : flat + len(taper)] = 1, taper
        windows[0] /= 2
        sums = _fourier_sums((windows * values[:, None]).reshape(len(values), -1), x)
        growth = np.exp(self._damping * x)[:, None]
        sums *= 2 / PERIOD * growth

        rounding = (2 * EPS * np.abs(values).sum(axis=0) + 2 / PERIOD * self._error) * growth
        aliasing = np.exp(self._probe * (x[:, None] + PERIOD) - PERIOD * self._damping)
        noise = rounding + self._probe * np.abs(self._known[0]) * aliasing
        return sums.reshape(len(x), len(flats), -1).swapaxes(0, 1), noise

    def converge(
        self, times: Array, flat: int, max_terms: int, accuracy: Accuracy, sharpness: float = SHARPNESS
    ) -> Answer:
        """f as (times, components), doubling the flat terms from `flat` until two windows agree.

        The `sharpness` is for the first pair only, since it may be to blame if they do not.
        """
        flat, falling = max(flat, LEAST_TERMS), len(self.taper(times, sharpness))
        (short, full), noise = self.sums(times, (flat // 2, flat), sharpness)
        truncation = np.abs(full - short) * (KINK_FACTOR + falling / flat)
        if sharpness < SHARPNESS:  # the full taper's leak is lost in the noise
            tapered = np.abs(self._values(flat + falling)[flat:]).max(axis=0)
            truncation += LEAK_FACTOR * math.exp(-sharpness) * tapered
        # A sum far below the smallest value promised is rounding, and stands for 0.
        answer = Answer(np.where(np.abs(full.real) < 1e-20 * SMALLEST, 0, full.real), truncation + noise)
        # Doubling stops well within the error allowed, or near the noise.
        enough = np.maximum(0.25 * accuracy.allowed(answer.value), 8 * noise)
        if flat < max_terms and (pending := (truncation > enough).any(axis=1)).any():
            answer.put(pending, self.converge(times[pending], min(2 * flat, max_terms), max_terms, accuracy))
        return answer


def _fourier_sums(terms: Array, x: Array) -> Array:
    """Σ_k terms_k exp(2πi k x / PERIOD), from (terms, columns) to (x, columns).

    With k = a · stride + b, each phase factor is a power of one number times a power of another. That spares
    the sines, and rounds no worse than k x would. The sums over b are taken first.
    """
    stride, columns = math.isqrt(len(terms)) + 1, terms.shape[1]
    square = np.zeros((stride * stride, columns), complex)
    square[: len(terms)] = terms
    by_b = square.reshape(stride, stride, columns).swapaxes(0, 1).reshape(stride, -1)
    sums = np.empty((len(x), columns), complex)
    at_once = max(2_000_000 // (stride * columns), 1)  # 32 MB of partial sums
    for first in range(0, len(x), at_once):
        turns = np.fmod(np.array([[stride], [1]]) * x[first : first + at_once], PERIOD)
        powers = np.ones((*turns.shape, stride), complex)
        powers[..., 1:] = np.exp(2j * np.pi / PERIOD * turns)[..., None]
        coarse, fine = powers.cumprod(axis=-1)
        by_a = (fine @ by_b).reshape(-1, stride, columns)
        sums[first : first + at_once] = (coarse[:, None] @ by_a)[:, 0]
    return sums


@lru_cache(maxsize=256)  # by its arguments, which recur from line to line
def _kaiser(length: int, sharpness: int) -> Array:
    """A taper from 1 to 0 whose slope is Kaiser's window."""
    k = np.arange(length + 1)
    rise = i0(2 * sharpness / length * np.sqrt(k * (length - k))).cumsum()
    return np.asarray(rise[-2::-1] / rise[-1])
