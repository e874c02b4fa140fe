"""The law of a reward Y(t) earned by a small Markov chain, whose rates may have both signs.

For the time D(t) spent in some states, let x = t − y be the time spent in the others. D(t) > y if the chain
has spent less than x outside by the time that it has spent y inside (Takács 1957). In the transform in x, the
outside states O are censored out, and y becomes the time of an exponential on the inside states I:

    P(D > y)*(s) = (p_I + p_O W) exp((C_II + C_IO W) y) 1 / s,      W = (sI − C_OO)⁻¹ C_OI.

That is smooth in x, so the atoms at 0 and at t cost no accuracy.

For any other reward, E exp(−θ Y(t)) is the survival of the chain killed at θ times its earning, and is
inverted in θ. If lumps can be losses, Y is first shifted so that next to nothing is left below 0.
"""

from collections.abc import Callable
from typing import NamedTuple

import numpy as np

from smp._budget import patience_left, spend
from smp._cache import Cache
from smp._progress import heartbeat
from smp._types import Array
from smp.numerics.answer import Accuracy, Answer
from smp.numerics.exponential.taylor import exponential
from smp.numerics.graphs import reachable
from smp.numerics.laplace.inversion import Inverter
from smp.numerics.piecewise import EPS

# Scaling and squaring errs by about EPS · ‖C‖ t. The same error at every s is not amplified by the inversion.
EXPM_ROUNDING = 4 * EPS
# An inversion amplifies what lies below 0 by exp(32), so Chernoff's bound on that must be exp(−this).
LEFT_BELOW = 64


def _exponential_work(size: int) -> float:
    """About the nanoseconds that the exponential of a complex matrix takes."""
    return 2e4 + 10 * size**3


def _in_batches(function: Callable[[Array], Array], size: int) -> Callable[[Array], Array]:
    """The same function of s, taking only as many at once as fit in the processor's cache."""

    def in_batches(s: Array) -> Array:
        heartbeat()
        spend(len(s) * _exponential_work(size))
        batches = np.array_split(s, min(len(s), 1 + len(s) * size**2 // 30_000))
        return np.concatenate([function(some) for some in batches])

    return in_batches


def _max_terms(size: int) -> int:
    """Near an atom no number of terms is enough, so one line gets only a quarter of the patience left."""
    return int(np.clip(patience_left() / 4 / _exponential_work(size), 200, 20_000))


class DenseChain(NamedTuple):
    """A Markov chain by its jumps. Each of the last three parts is (jumps,)."""

    start: Array  # (states,)
    source: Array
    target: Array
    rate: Array

    def generator(self, factors: Array | float = 1.0) -> Array:
        """With each jump's arrival, but not its departure, multiplied by (..., jumps) factors."""
        size, arriving = len(self.start), self.rate * factors
        matrix = np.zeros((size, size, *arriving.shape[:-1]), arriving.dtype)
        np.add.at(matrix, (self.target, self.source), arriving.T)
        matrix = matrix.T
        return np.asarray(matrix - np.diag(np.bincount(self.source, self.rate, size)))


class TimeInStates:
    """The time D(t) that a chain spends in the marked states."""

    def __init__(self, chain: DenseChain, inside: Array) -> None:
        generator, outside = chain.generator(), ~inside
        self._start_in, self._start_out = chain.start[inside], chain.start[outside]
        self._ii, self._io, self._oi, self._oo = (
            generator[np.ix_(rows, columns)] for rows in (inside, outside) for columns in (inside, outside)
        )
        self._modes = np.linalg.eigvals(generator)
        self._speed = np.abs(np.diag(self._ii)).max(initial=0)
        self._returns = Cache(200)  # W, by the values of s; nearby values of y share their line

    def sf(self, y: float, t: float, accuracy: Accuracy) -> Answer:
        """P(D(t) > y), for 0 ≤ y < t."""

        def transform(s: Array) -> Array:
            shifted = s[:, None, None] * np.eye(len(self._oo)) - self._oo
            returns = self._returns.get(s.tobytes(), lambda: np.linalg.solve(shifted, self._oi))  # W
            first = self._start_in + self._start_out @ returns  # (s, inside)
            lasting = exponential((self._ii + self._io @ returns) * y).sum(axis=-1)
            return np.asarray(((first * lasting).sum(axis=-1) / s)[:, None])

        # An oscillation in time is quicker in x, which is only a part of the time.
        # Modes that have decayed by exp(−20) are dead.
        frequency = np.abs(self._modes.imag)[self._modes.real * t > -20].max(initial=0) * t / (t - y)
        inverter = Inverter(_in_batches(transform, max(self._io.shape)), accuracy, _max_terms(len(self._ii)))
        value, error = inverter(np.array([t - y]), frequency=frequency).reshape()
        return Answer(value, error + EXPM_ROUNDING * self._speed * y)


class RewardLaw:
    """The law of Y(t) for (states,) rates ≥ 0 and (jumps,) lumps. t may be inf if no lump is negative.

    Attributes
    ----------
    least : float
        A value below which Y is all but never.
    """

    def __init__(self, chain: DenseChain, rates: Array, lumps: Array, t: float) -> None:
        self._chain, self._rates, self._lumps, self._t = chain, rates, lumps, t
        earns = (rates > 0) | (np.bincount(chain.source, np.abs(lumps), len(rates)) > 0)
        self._may_earn = reachable(chain.target, chain.source, earns)
        self._inverters = Cache()  # by the accuracy; the search for a quantile reuses their lines
        self.least = self._margin = 0.0
        if (lumps < 0).any():
            self._may_earn[:] = True  # the shift is earned everywhere
            tilts = 2.0 ** np.arange(-6, 4) / -lumps.min()
            with np.errstate(all="ignore"):
                expectations = [self._expectations(tilt[None]).item() for tilt in tilts]
                bounds = (-LEFT_BELOW - np.log(expectations)) / tilts  # Chernoff's
            best = np.argmax(np.where(np.isfinite(bounds), bounds, -np.inf))
            self.least, self._margin = float(bounds[best]), LEFT_BELOW / 4 / tilts[best]

    def _survival(self, generators: Array, alive: Array) -> Array:
        """The probability of not being killed by t, for (batch, n, n) generators on the `alive` states."""
        start, going, safe = self._chain.start, alive & self._may_earn, ~self._may_earn
        within, ending = generators[:, going][:, :, going], generators[:, going][:, :, safe].sum(axis=-1)
        if np.isinf(self._t):
            minus_safe = np.linalg.solve(within, ending[..., None])[..., 0]
            return np.asarray(start[safe].sum() - minus_safe @ start[going])
        with_sink = np.pad(np.concatenate([within, ending[..., None]], axis=-1), ((0, 0), (0, 1), (0, 0)))
        surviving = exponential(with_sink * self._t).sum(axis=-1)
        return np.asarray(surviving @ np.append(start[going], start[safe].sum()))

    def _expectations(self, s: Array) -> Array:
        """E exp(−s (Y − least)), for (s,)."""
        rates = np.diag(self._rates - (self.least and self.least / self._t))
        killed = self._chain.generator(np.exp(-np.outer(s, self._lumps))) - s[:, None, None] * rates
        return self._survival(killed, np.ones(len(rates), bool))

    def _inverter(self, accuracy: Accuracy) -> Inverter:
        transform = _in_batches(lambda s: (self._expectations(s) / s)[:, None], len(self._rates))
        return Inverter(transform, accuracy, _max_terms(self._may_earn.sum()))

    def cdf(self, excess: Array, accuracy: Accuracy) -> Answer:
        """P(Y ≤ least + excess), for (excess,) ≥ 0."""
        chain, lumps = self._chain, self._lumps
        answer = Answer.exact(np.zeros(excess.shape))
        if not self.least and (excess == 0).any():
            nothing_earned = self._survival(chain.generator(1.0 * (lumps == 0))[None], self._rates == 0)
            answer.put(excess == 0, Answer.exact(nothing_earned))
        # Just above `least` the probability is as good as 0, and aliasing would swamp it.
        if (inverted := excess > self._margin).any():
            # Lumps make the law ripple, with their own size as its period.
            frequency = 2 * np.pi / np.abs(lumps[lumps != 0]).min(initial=np.inf)
            inverter = self._inverters.get(accuracy, lambda: self._inverter(accuracy))
            answer.put(inverted, inverter(excess[inverted], frequency=frequency).reshape(-1))
        speed = np.abs(np.bincount(chain.source, chain.rate)).max(initial=0)
        steps = speed * self._t if np.isfinite(self._t) else len(self._rates)
        return Answer(answer.value, answer.error + EXPM_ROUNDING * steps)
