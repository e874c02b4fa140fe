"""Phases for delays that are not exponential, whose weights are smooth in the delays' parameters.

Each function g of a clock's age that the likelihood needs, such as a survival function, is written

    g(t) ≈ α·exp(Tt)·w    for t up to the longest time that a path is followed.

The basis (α, T) stays fixed while the parameters move a little, and the weights w are a linear map of g, by
least squares. So the likelihood is as smooth as the law. The weights have both signs.

The basis is made in two steps. A large orthonormal one with geometric real poles (Takenaka and Malmquist) can
represent any smooth function, and also a power of t at 0, as a shape below 1 gives. Balanced truncation
(Moore 1981) then keeps the 10 to 25 combinations that matter for the laws near the current parameters. The
functions are damped by exp(−γt) throughout, so that nothing is spent on a tail beyond the data.

No sum of a few exponentials can follow a jump or a kink, as a fixed or bounded delay has, and the attempt
gives negative probabilities. Such a group of clocks is *blurred*: its times are multiplied by a lognormal
factor of mean 1. That is a different model, but a proper one, and the user is told.
"""

from collections.abc import Callable
from dataclasses import dataclass, replace
from functools import cached_property
from typing import NamedTuple

import numpy as np
from scipy import linalg, special

from smp._types import Array
from smp.estimation.panels.propagation import Propagator

# γ, times the longest time. More damping saves phases, but magnifies errors by up to exp(γt).
_DAMPING = 2.0

# A function that is large only far beyond the data is not magnified by more than the inverse of this.
_LEAST_DAMPING = 1e-3

# Poles for each factor of e in the large basis, tried in turn. A peaked law needs more: the first is enough
# for a Weibull shape of 4, and the last for one of 30.
_POLE_DENSITIES = (10, 20, 40, 80)

# Functions that the largest basis misses by more than this are blurred.
_UNRESOLVED = 3e-5

# A mode that is this many times faster than the shortest gap shows only through its first moments, so sparse
# poles serve from there on.
_FAST = 30.0
_FAST_POLE_DENSITY = 1.5
_FASTEST = 1e5  # what is faster still counts as instantaneous

# Ages are sampled this often for each pole, so that no combination of the basis can hide between them.
_SAMPLES_A_POLE = 3


class TimeSpan(NamedTuple):
    """The times that a panel can resolve."""

    shortest: float  # gap between two visits
    longest: float  # time for which a clock can have run

    def damping(self, ages: Array) -> Array:
        return np.exp(-_DAMPING * ages / self.longest)

    def normalised(self, values: Array, ages: Array) -> Array:
        """Each function over its size, so that a rare edge is represented as well as a common one."""
        size = (np.abs(values) * np.maximum(self.damping(ages), _LEAST_DAMPING)).max(axis=-1, keepdims=True)
        return np.asarray(values / np.maximum(size, np.finfo(float).tiny))


@dataclass(frozen=True, eq=False)
class Basis:
    """The functions α·exp(Tt), and the ages at which a function is sampled to find its weights."""

    initial: Array  # α, (phases,)
    generator: Array  # T, (phases, phases)
    ages: Array  # (samples,), rising from 0
    span: TimeSpan
    blur: float = 0.0  # the standard deviation of the logarithm of the factor

    def weights(self, values: Array) -> Array:
        """The weights (..., phases) of functions sampled at `ages`. The value at 0 is met exactly."""
        return np.asarray(values @ self._least_squares.T)

    def error(self, values: Array) -> float:
        """The largest error in representing these functions, as weighted in the least squares."""
        residuals = self.weights(values) @ self._functions.T - self._blurred(values)
        return float(np.abs(residuals * self._importance).max())

    @cached_property
    def _functions(self) -> Array:
        """(samples, phases)"""
        propagator = Propagator(self.generator[None], self.ages[1], self.ages[-1], self.ages[-1])
        starts = np.tile(self.initial, (1, len(self.ages), 1))
        return np.asarray(propagator.advance(starts, self.ages[None])[0][0])

    @cached_property
    def _importance(self) -> Array:
        """An error that lasts for less than the shortest gap counts in proportion to how long it lasts."""
        return np.asarray(np.minimum(self.ages / self.span.shortest, 1) * self.span.damping(self.ages))

    @cached_property
    def _least_squares(self) -> Array:
        """(phases, samples). The weights are those that give the value at 0, plus some that give 0 there."""
        at_zero = self.initial / (self.initial @ self.initial)
        vanishing = linalg.null_space(self.initial[None])
        weighted = self._importance[:, None] * self._functions @ vanishing
        operator = vanishing @ np.linalg.pinv(weighted, rcond=1e-12) * self._importance
        operator[:, 0] = at_zero - operator @ (self._functions @ at_zero)
        return np.asarray(operator @ self._blurring if self.blur else operator)

    def _blurred(self, values: Array) -> Array:
        return np.asarray(values @ self._blurring.T) if self.blur else values

    @cached_property
    def _blurring(self) -> Array:
        """(samples, samples). Each sample stands for the ages that are nearest to it."""
        logs = np.log(self.ages[1:])
        borders = np.concatenate([[-np.inf], (logs[1:] + logs[:-1]) / 2, [np.inf]])
        shares = np.diff(special.ndtr((borders - logs[:, None]) / self.blur - self.blur / 2))
        return np.asarray(linalg.block_diag(1.0, shares))

    def truncated(self, values: Array, tolerance: float, most: int) -> "Basis":
        """At most `most` combinations of an orthonormal basis, which represent these functions."""
        identity = np.eye(len(self.initial))
        damped = self.generator - _DAMPING / self.span.longest * identity
        # The derivatives, smoothed over the shortest gap. Their Hankel norm has no unit of time.
        smoothed = linalg.solve_triangular(identity - self.span.shortest * damped, self.weights(values).T)
        outputs = damped @ smoothed
        # The other Gramian is the identity, so this one's eigenvalues are the Hankel singular values squared.
        gramian = linalg.solve_continuous_lyapunov(damped, -outputs @ outputs.T)
        squares, vectors = np.linalg.eigh(gramian)
        order = int(np.clip(np.count_nonzero(squares > tolerance**2), 2, most))
        kept = vectors[:, -order:]
        return replace(self, initial=self.initial @ kept, generator=kept.T @ self.generator @ kept)


class BasisMaker:
    """A maker of bases for one panel."""

    def __init__(self, span: TimeSpan) -> None:
        self._span = span
        self._large: dict[tuple[int, float], Basis] = {}  # by the density of poles and the blur

    def suited_to(
        self, functions: Callable[[Array], Array], tolerance: float, most: int, blur: float
    ) -> Basis:
        """A basis of at most `most` phases. `functions` maps ages to values, (functions, ages)."""
        for density in _POLE_DENSITIES:
            large = self._large_basis(density, 0.0)
            values = functions(large.ages)
            # At a jump no density will do. And the cost is the cube of the poles: seconds for 700.
            is_hopeless = (error := large.error(values)) > 0.05 or 2 * len(large.initial) > 700
            if error < tolerance or (density == 40 and is_hopeless):
                break
        if error > _UNRESOLVED:
            large = self._large_basis(40, blur)
            values = functions(large.ages)
        return large.truncated(values, tolerance, most)

    def _large_basis(self, density: int, blur: float) -> Basis:
        if (density, blur) not in self._large:
            self._large[density, blur] = replace(_orthonormal_basis(self._span, density), blur=blur)
        return self._large[density, blur]


def _orthonormal_basis(span: TimeSpan, density: float) -> Basis:
    damping, fast, fastest = _DAMPING / span.longest, _FAST / span.shortest, _FASTEST / span.shortest
    poles = np.append(_geometric(damping, fast, density), _geometric(fast, fastest, _FAST_POLE_DENSITY))
    initial = np.sqrt(2 * poles)
    generator = np.diag(damping - poles) - np.triu(np.outer(initial, initial), 1)
    # The dense poles give functions that oscillate at ages down to about 1 / fast.
    knee = 1 / (fast * _SAMPLES_A_POLE)
    early = _geometric(0.01 / fastest, knee, _SAMPLES_A_POLE * _FAST_POLE_DENSITY)
    # The basis has died out by about the age Σ 2/λ over its poles λ. It is sampled twice as far.
    late = _geometric(knee, 2 * np.sum(2 / poles), _SAMPLES_A_POLE * density)
    return Basis(initial, generator, np.concatenate([[0.0], early, late]), span)


def _geometric(first: float, limit: float, density: float) -> Array:
    """Numbers from `first` up to `limit`, with `density` of them for each factor of e."""
    return np.asarray(first * np.exp(np.arange(0, np.log(limit / first), 1 / density)))
