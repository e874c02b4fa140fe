"""Phases for a law that has no exact ones: S(t) ≈ α exp(T t) 1, with entries of both signs.

The survival function is fitted by a signed sum of complex exponentials, which converges far faster than
a positive phase-type fit. The fit is a rational approximation to its transform Ŝ along a ray near the
imaginary axis, by vector fitting (Gustavsen and Semlyen 1999). Unlike AAA this keeps the poles in exact
conjugate pairs, so the error falls steadily with the order. The basis is orthogonal (Takenaka and
Malmquist), so the weights stay of order one even for a peaked law.

Time is in units of the law's median. No constant here can make an answer wrong, as answers are compared
across orders; they decide how quickly the orders converge.
"""

from typing import NamedTuple

import numpy as np
from scipy.linalg import lapack

from smp._types import Array
from smp.laws import Delay, Phases
from smp.numerics.laplace.forward import Transforms
from smp.numerics.measure import Measure
from smp.numerics.piecewise import EPS, at_nodes, by_mass, refine
from smp.statespace.planning import has_breaks

# Ŝ is sampled from this share of the lowest frequency that matters.
LOWEST_FREQUENCY = 0.03
# A pole's damping is at least this share of its size, or it would ring long after the law has ended.
LEAST_POLE_DAMPING = 0.02
# Singular values below this share of the largest are rounding.
RANK_TOLERANCE = 1e-15


class _TransformSamples(NamedTuple):
    s: Array
    values: Array  # of Ŝ
    weight: Array


class Triangular(NamedTuple):
    """Complex phases whose generator has the poles on its diagonal, and T_ij = 2 Re(pole_j) below it."""

    poles: Array  # (phases,), as are the others
    initial: Array
    exits: Array


class PhaseFit(NamedTuple):
    poles: Array  # one of each conjugate pair
    initial: Array  # (phases,)
    residual: float  # the greatest weighted error in Ŝ

    def phases(self) -> Phases:
        """The real form, in which a conjugate pair is a block of two phases."""
        return Phases(self.initial, _generator(self.poles))

    def triangular(self) -> Triangular:
        """The same survival function. Within each pair, the difference of the two weights is rotated."""
        poles, first = _with_conjugates(self.poles)
        second = first + 1
        mean = (self.initial[first] + self.initial[second]) / 2
        turned = (self.initial[first] - mean) * poles[first] / np.abs(poles[first])
        initial = self.initial.astype(complex)
        initial[first], initial[second] = mean - turned, mean + turned
        return Triangular(poles, initial, poles.conj() - 2 * np.cumsum(poles.real))


class Fitter:
    """Fits of any order to one law, which are meant to hold on time scales down to `finest`."""

    def __init__(self, law: Delay, finest: float) -> None:
        self._unit = law.mesh.scale
        self._has_breaks = has_breaks(law)
        survival = refine(at_nodes(law.sf), law.mesh.edges, by_mass())
        self._transform = Transforms([Measure.of(survival)])
        mean_beyond = np.cumsum(survival.integrals[::-1, 0])[::-1]
        # The fit follows the tail until next to nothing of the mean is left, or for 1e12 medians.
        last = survival.edges[1:][mean_beyond > 1e-11 * self._unit].max(initial=0)
        self._longest = min(last / self._unit + 1, 1e12)
        self.has_long_tail = self._longest >= 1e3
        self._mean = float(survival.integrals.sum()) / self._unit
        self._slowest_guess = max(1 / self._longest, min(LOWEST_FREQUENCY, 1 / self._mean))
        self._finest = float(np.clip(finest / self._unit, 1e-8, 1))
        self._fits: dict[int, PhaseFit] = {}  # by order
        self._sampled: dict[int, _TransformSamples] = {}  # likewise

    def __call__(self, order: int) -> PhaseFit:
        if order not in self._fits:
            self._fits[order] = self._fit(order)
        return self._fits[order]

    def moment(self, power: int, order: int) -> float:
        """E[T^power] under the fit of some order, which is power! · α (−T)^−power 1."""
        initial, generator = self(order).phases()
        weights = np.ones(len(initial))
        for k in range(1, power + 1):
            weights = k * np.linalg.solve(-generator, weights)
        return float(initial @ weights)

    def misfit(self, order: int, judged_at: int, horizon: float) -> Array:
        """A fit's weighted error in Ŝ, at the samples of the same or a later order: (samples,).

        What happens after a `horizon` shows only below the frequency 1 / horizon, which then counts less.
        """
        fit, (s, values, weight) = self(order), self._sampled[judged_at]
        if np.isfinite(horizon):
            weight = weight * np.minimum(np.abs(s) * max(horizon / self._unit, 1), 1)
        return np.asarray((fit.initial @ _orthogonal_basis(fit.poles * self._unit, s) - values) * weight)

    def _samples(self, order: int) -> _TransformSamples:
        """Each order has its own ray, nearer the axis, so two orders cannot agree on a blind spot."""
        # Well past the highest frequency that matters.
        highest = 1e4 / self._finest
        per_decade = min(order / 2 + 2, 12)
        count = int(per_decade * np.log10(highest * self._longest / LOWEST_FREQUENCY))
        # A round number, so that different laws share their weights (`filon`).
        count += -count % 16
        spread = highest * 10 ** (np.arange(1 - count, 1) / per_decade)
        # The bulk of a peaked law oscillates in frequency, so it is also sampled evenly.
        frequency = np.sort(np.append(spread, np.arange(1, 3 * order, 0.75)))
        s = frequency * np.exp(1j * (np.pi / 2 - 1 / order))
        values = self._transform(s / self._unit)[0] / self._unit
        # Ŝ falls as 1/s. This makes the error relative, down to the finest scale.
        weight = (1 + frequency) / (1 + frequency * self._finest) / np.maximum(np.abs(values), 1)
        if self._has_breaks:  # a break oscillates at all frequencies, and following it would spoil the rest
            # The floor keeps every column of the least-squares problem from vanishing.
            weight *= np.maximum((1 + frequency / order) ** (-order / 2), 1e-30)
        if not self.has_long_tail:
            # Many long-run values depend mostly on the mean, Ŝ(0), so it gets a high weight.
            return _TransformSamples(np.append(s, 0), np.append(values, self._mean), np.append(weight, 100))
        return _TransformSamples(s, values, weight)

    def _fit(self, order: int) -> PhaseFit:
        samples = self._sampled[order] = self._samples(order)
        # The first poles reach ten times the highest frequency that matters.
        spread = 10 / self._finest / self._slowest_guess
        poles = -self._slowest_guess * spread ** (np.arange(order) / (order - 1)) + 0j
        upper = np.tri(2 * order).T
        best = PhaseFit(np.empty(0), np.empty(0), np.inf)
        failures, max_failures = 0, 3 if self._has_breaks else 2
        for _ in range(25):
            basis = _orthogonal_basis(poles, samples.s)
            triangle = upper * _least_squares_problem(samples, basis)
            initial = _weights(triangle[: order - 1], order)
            residual = float(np.abs((initial @ basis - samples.values) * samples.weight).max())
            # The poles are moved until the residual keeps failing to fall, or is rounding.
            failures = 0 if residual < 0.7 * best.residual else failures + 1
            if residual < best.residual:
                best = PhaseFit(poles / self._unit, initial, residual)
            if failures == max_failures or best.residual < 1e-14:
                break
            poles = _relocated(poles, sigma=_weights(triangle[:-1], order)[order:])
        return best


def phases_with_moments(poles: Array, series: Array) -> Phases:
    """Phases with these poles, whose transform begins as Σ series[k] (−s)^k."""
    generator = _generator(poles[poles.imag >= 0] + 0j)
    columns: list[Array] = [np.ones(len(generator))]  # (−T)^−k 1; the weights times each is a term
    for _ in range(len(generator) - 1):
        columns.append(np.linalg.solve(-generator, columns[-1]))
    return Phases(np.linalg.solve(columns, series[: len(columns)]), generator)


def _relocated(poles: Array, sigma: Array) -> Array:
    """The zeros of σ, which has these weights in the basis, kept stable. They are better poles for Ŝ."""
    real, imaginary = lapack.dgeev(_generator(poles) - sigma, compute_vl=False, compute_vr=False)[:2]
    zeros = (real + 1j * imaginary)[imaginary >= 0]
    damping = np.maximum(np.abs(zeros.real), LEAST_POLE_DAMPING * np.abs(zeros) + EPS)
    poles = -damping + 1j * zeros.imag
    return np.asarray(poles[np.abs(poles).argsort()])


def _least_squares_problem(samples: _TransformSamples, basis: Array) -> Array:
    """The fit of σ·Ŝ and σ in one basis, reduced by QR to a triangle whose last column is the right side.

    The weights for σ·Ŝ come first, so the leading rows alone are the fit of Ŝ itself. They sum to 1, so the
    very first is left out. What lies below the diagonal is to be ignored.
    """
    first, values = basis[:1], samples.values
    columns = np.concatenate([basis[1:] - first, -values * basis, values - first])
    columns *= samples.weight
    # Real and imaginary parts are rows of their own.
    factors: Array = lapack.dgeqrf(columns.view(float).T, overwrite_a=True)[0]
    return factors[: len(columns)]


def _weights(rows: Array, order: int) -> Array:
    """The solution for some leading rows of that triangle, after the weight that was left out."""
    size = len(rows)
    matrix, right = rows[:, :size], rows[:, -1]
    scale = 1 / np.sqrt((matrix * matrix).sum(axis=0))
    free = np.zeros(size, np.int32)  # any column may be the pivot
    workspace = 6 * size  # LAPACK asks for at least 4 × size + 1
    weights = lapack.dgelsy(matrix * scale, right, free, RANK_TOLERANCE, workspace)[1] * scale
    return np.concatenate([[1 - weights[: order - 1].sum()], weights])


def _with_conjugates(poles: Array) -> tuple[Array, Array]:
    """A pole for each phase, from one of each pair; and the first phase of each pair."""
    every = poles.repeat(1 + (poles.imag > 0))
    first = (every.imag > 0).nonzero()[0][::2]
    every[first + 1] = every[first].conj()
    return every, first


def _generator(poles: Array) -> Array:
    """A real T whose phases have orthogonal survival functions exp(Tt)·1. `poles` has one of each pair."""
    poles, first = _with_conjugates(poles)
    phases = np.arange(len(poles))
    generator = (1 + np.sign(phases[:, None] - phases)) * poles.real
    if len(first):
        generator[first, first + 1] = poles[first].real + np.abs(poles[first])
        generator[first + 1, first] = poles[first].real - np.abs(poles[first])
    return np.asarray(generator)


def _orthogonal_basis(poles: Array, s: Array) -> Array:
    """The transforms (sI − T)⁻¹·1 of those survival functions: (phases, s)."""
    poles, first = _with_conjugates(poles)
    fractions = 1 / (s - poles[:, None])
    all_pass = ((s + poles[:-1, None]) * fractions[:-1]).cumprod(axis=0)  # Blaschke's products
    basis = np.concatenate([fractions[:1], fractions[1:] * all_pass])
    if len(first):
        resonance, size = basis[first] * fractions[first + 1], np.abs(poles[first, None])
        basis[first], basis[first + 1] = resonance * (s + size), resonance * (s - size)
    return basis
