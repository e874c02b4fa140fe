"""The small problem in a Krylov space with the Hessenberg matrix H and the shift σ.

The coordinates of the solution are y(t) = exp((σ − H⁻¹) t) e₁, and their transform is

    y*(s) = (I + (s − σ) H)⁻¹ H e₁.

If H = X diag(h) X⁻¹ is well conditioned, y is a short sum of modes that decay at the rates 1/h − σ. Otherwise
the transform is inverted. That is slower, but needs no eigenvector, passes over a spurious mode that would
explode, and has a closer estimate for a small value.
"""

from collections.abc import Callable
from functools import cached_property

import numpy as np
from scipy.linalg import schur

from smp._types import Array
from smp.numerics.answer import Accuracy, Answer
from smp.numerics.laplace.inversion import Inverter
from smp.numerics.piecewise import EPS

# From (times,) to what is observed of the coordinates, or of their integrals: (times, observations).
Observations = Callable[[Array], Answer]

# The sizes of the modes may add up to this. Their rounding is then about that of an inversion.
MAX_CANCELLATION = 30
# The backward error of the eigenvectors, as a share of ‖H‖.
MODE_ROUNDING = 16 * EPS


class Reduced:
    """The solution for (size, size) H, as seen by the rows of an (observations, size) matrix."""

    def __init__(self, hessenberg: Array, shift: float, observed: Array, integral: bool) -> None:
        self._problem = np.nan_to_num(hessenberg), shift, observed, integral
        self._by_modes = by_modes(*self._problem)

    @cached_property
    def _by_inversion(self) -> Observations:
        return by_inversion(*self._problem)

    def __call__(self, times: Array, accuracy: Accuracy) -> Answer:
        """(times, observations)."""
        if self._by_modes is None:
            return self._by_inversion(times)
        answer = self._by_modes(times)
        # Its error must not hide the gap between two spaces.
        if len(rough := accuracy.tightened(100).missed_rows(answer)):
            answer.improve(rough, self._by_inversion(times[rough]))
        return answer


def by_modes(hessenberg: Array, shift: float, observed: Array, integral: bool) -> Observations | None:
    """None if the modes cancel or grow."""
    try:
        eigenvalues, vectors = np.linalg.eig(hessenberg)
        amplitudes = np.linalg.solve(vectors, np.eye(len(vectors))[0])  # (modes,)
    except np.linalg.LinAlgError:
        return None
    # H is real, so one mode of each conjugate pair stands for both.
    upper = eigenvalues.imag >= 0
    eigenvalues, vectors = eigenvalues[upper], vectors[:, upper]
    amplitudes = amplitudes[upper] * (1 + (eigenvalues.imag > 0))
    sizes, norm = np.abs(amplitudes), np.abs(eigenvalues).max()
    with np.errstate(all="ignore"):
        exponents = shift - 1 / eigenvalues  # λ, (modes,)
        # A backward error ε‖H‖ in h moves λ by ε‖H‖ / h². A slow mode has h near 1 / σ.
        conditions, slow_condition = norm / np.abs(eigenvalues) ** 2, norm * shift**2
    # As σt ≤ 64, a mode may then grow by a factor of e at most.
    is_stable = (exponents.real < shift / 64).all() and np.isfinite(conditions).all()
    if not (is_stable and sizes.sum() < MAX_CANCELLATION):
        return None
    residues = (observed @ vectors * amplitudes).T  # (modes, observations)
    rounding = MODE_ROUNDING * np.linalg.norm(observed, axis=1)  # (observations,)

    def at(times: Array) -> Answer:
        powers = times[:, None] * exponents  # λt, (times, modes)
        modes = np.exp(powers)
        if integral:
            modes = np.divide(np.expm1(powers), powers, out=modes, where=powers != 0)  # the mean up to t
        # The size of each mode's derivative in λt. The mean of a quick one is 1 / |λt|.
        slopes = np.abs(modes) / np.maximum(np.abs(powers), 1) if integral else np.abs(modes)
        # An error in any mode may feed the slow ones, so one part does not decay.
        lasting = sizes.sum() * (1 + times * slow_condition)  # (times,)
        amplification = lasting + times * (slopes @ (conditions * sizes))
        answer = Answer((modes @ residues).real, amplification[:, None] * rounding)
        return answer.times(times[:, None]) if integral else answer

    return at


def by_inversion(hessenberg: Array, shift: float, observed: Array, integral: bool) -> Observations:
    """The transform comes by back substitution in the Schur form H = U T Uᴴ."""
    size = len(hessenberg)
    triangle, unitary = schur(hessenberg, output="complex")
    right = triangle @ unitary[0].conj()
    if len(observed) < size:  # it is then cheaper to invert what is observed than the coordinates
        sizes = np.abs(observed).max(axis=1, keepdims=True)
        unitary, observed = (observed / np.where(sizes > 0, sizes, 1)) @ unitary, np.diag(sizes[:, 0])

    def transform(s: Array) -> Array:
        gap = s - shift
        x = 1 / (1 + np.diag(triangle)[:, None] * gap)
        for i in range(size - 1, -1, -1):
            x[i] *= right[i] - gap * (triangle[i, i + 1 :] @ x[i + 1 :])
        return np.asarray((unitary @ x / (s if integral else 1)).T)

    # To near the inversion's own rounding.
    inverter = Inverter(transform, Accuracy(1e-11, 1 / shift if integral else 1), max_terms=1024)

    def at(times: Array) -> Answer:
        value, error = inverter(times)
        return Answer(value @ observed.T, error @ np.abs(observed).T)

    return at
