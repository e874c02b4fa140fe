"""The products x·exp(Qt) for many row vectors x and times t, and their derivatives in x and Q.

With a short step h, write t = h·Σ b_k 2^k + r in binary. Then

    x·exp(Qt) ≈ x·(I + rQ)·∏ E_k^b_k,    E_k = exp(Qh·2^k) = E_{k−1}²,

so one set of squarings serves every time. Unlike a diagonalisation, this does not suffer when two rates are
equal. Derivatives are taken in reverse (Griewank and Walther, Evaluating Derivatives), so the whole gradient
costs twice the value. An *adjoint* is the derivative of the final result with respect to an array.
"""

from typing import NamedTuple

import numpy as np

from smp._types import Array

# The step is this fraction of the shortest time. Two terms of Taylor's series then leave a relative error of
# 1e-10 in any mode that is slow enough to be seen. Faster modes need only be stable, so |Q|·h is at most ½.
_STEP_FRACTION = 2.0**-16


class _Multiplication(NamedTuple):
    """One multiplication by E_k. It leaves out the vectors whose digit is 0 for every matrix."""

    k: int
    chosen: Array  # the positions of the other vectors
    digits: Array  # their b_k, (matrices, chosen, 1)
    vectors: Array  # before the multiplication, (matrices, chosen, n)


class Tape(NamedTuple):
    """What `Propagator.advance` did, for `Propagator.backward_pass`."""

    start: Array  # x, (matrices, vectors, n)
    remainder: Array  # r, (matrices, vectors, 1)
    products: list[_Multiplication]


class Propagator:
    """Exponentials of a stack of generators, (matrices, n, n), for times from `shortest` to `longest`.

    The step divides `usual` by a power of 2, so that time takes a single product.
    """

    def __init__(self, generators: Array, shortest: float, longest: float, usual: float) -> None:
        self.generators = generators
        norm = np.abs(generators).sum(axis=-1).max()
        greatest_step = shortest * _STEP_FRACTION / max(1, 2 * shortest * _STEP_FRACTION * norm)
        self.step = usual * 2.0 ** np.floor(np.log2(greatest_step / usual))
        self.powers = _squarings(generators * self.step, int(np.log2(longest / self.step)) + 2)
        self._power_adjoints: dict[int, Array] = {}  # by k
        self._generator_adjoint = np.zeros(generators.shape)

    def advance(self, vectors: Array, times: Array) -> tuple[Array, Tape]:
        """x·exp(Qt), for `vectors` (matrices, vectors, n) and `times` (matrices, vectors)."""
        steps = np.rint(times / self.step)[..., None]
        tape = Tape(vectors, times[..., None] - steps * self.step, [])
        vectors = vectors + tape.remainder * (vectors @ self.generators)
        digits = np.floor(np.multiply.outer(0.5 ** np.arange(len(self.powers)), steps)) % 2 == 1
        for k in np.flatnonzero(digits.any(axis=(1, 2, 3))).tolist():
            chosen = np.flatnonzero(digits[k].any(axis=0))
            digit, before = digits[k][:, chosen], vectors[:, chosen]
            vectors[:, chosen] = np.where(digit, before @ self.powers[k], before)
            tape.products.append(_Multiplication(k, chosen, digit, before))
        return vectors, tape

    def backward_pass(self, adjoint: Array, tape: Tape) -> Array:
        """From the adjoint of a result of `advance` to that of its vectors. That of Q is kept for later."""
        adjoint = adjoint.copy()
        for k, chosen, digits, vectors in reversed(tape.products):
            after = adjoint[:, chosen]
            self._power_adjoints[k] = self._power_adjoints.get(k, 0) + vectors.mT @ (after * digits)
            adjoint[:, chosen] = np.where(digits, after @ self.powers[k].mT, after)
        self._generator_adjoint += tape.start.mT @ (tape.remainder * adjoint)
        return np.asarray(adjoint + tape.remainder * (adjoint @ self.generators.mT))

    def generator_adjoint(self) -> Array:
        """The adjoint of the generators, summed over all calls of `backward_pass`."""
        adjoint = np.zeros(self.generators.shape)
        for k in range(max(self._power_adjoints, default=-1), -1, -1):
            adjoint = adjoint @ self.powers[k].mT + self.powers[k].mT @ adjoint
            adjoint += self._power_adjoints.get(k, 0)
        second_order = adjoint @ self.generators.mT + self.generators.mT @ adjoint
        return np.asarray(self._generator_adjoint + self.step * adjoint + self.step**2 / 2 * second_order)


def _squarings(scaled: Array, count: int) -> list[Array]:
    """exp(A), exp(2A), exp(4A), ... for a stack of small matrices A.

    Each is held as D + F, where the diagonal D is 1 until an element has decayed below ½, and then 0. So
    both an unlikely move and an unlikely stay keep their digits.
    """
    ones = np.ones(scaled.shape[:-1])  # the diagonal of D
    rest = scaled + scaled @ scaled / 2
    powers = []
    for _ in range(count):
        power = rest.copy()
        diagonal(power)[...] += ones
        powers.append(power)
        decayed = ones * (diagonal(power) < 0.5)
        diagonal(rest)[...] += decayed
        ones = ones - decayed
        rest = (ones[..., :, None] + ones[..., None, :]) * rest + rest @ rest
    return powers


def diagonal(matrices: Array) -> Array:
    """A view of the diagonals of a stack of matrices, which can be written to."""
    return np.asarray(np.einsum("...ii->...i", matrices))
