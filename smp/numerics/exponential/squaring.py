"""The exponential of a small generator C by scaling and squaring, at many times and with no subtraction.

With P = I + C / Λ and t = m h + r, where r < h and m has the binary digits m_j,

    exp(C t) = exp(C r) Π_j exp(C h 2^j)^{m_j},      exp(C r) = Σ_k e^{−Λr} (Λr)^k / k! P^k.

The squares of exp(C h) are formed once, and serve every time.

All terms are non-negative when C is a true generator, so even tiny entries
keep their digits. Each square is rescaled to unit row sums: otherwise rounding would double with each
squaring and swamp a slow rate (Moler and Van Loan 2003, method 3; Xue and Ye 2013).
"""

import math
from functools import cached_property
from itertools import pairwise

import numpy as np

from smp._types import Array

# Λh for the step that is summed as a series.
SERIES_STEP = 0.25

# A series is summed in groups of this many terms, which takes the fewest products for about 20.
GROUP = 5


def same_layer(layer: Array | None) -> Array | None:
    """Mark the (states, states) entries that lie within a layer; None if there is only one."""
    return layer[:, None] == layer if layer is not None and layer.any() else None


def with_unit_rows(matrix: Array, within: Array | None) -> Array:
    """Rescaled so that each row sums to 1 over the entries marked by `same_layer`."""
    if within is None:
        return np.asarray(matrix / matrix.sum(axis=1, keepdims=True))
    return np.asarray(matrix / np.where(within, (matrix * within).sum(axis=1, keepdims=True), 1))


class Powers:
    """P⁰ to P^GROUP of a (states, states) matrix, from which the rest are formed."""

    def __init__(self, matrix: Array) -> None:
        self._first = np.empty((GROUP + 1, *matrix.shape))  # from P⁰ on
        self._first[0], self._first[1] = np.eye(len(matrix)), matrix
        for k in range(2, GROUP + 1):
            np.matmul(self._first[k - 1], matrix, out=self._first[k])

    def series(self, weights: Array, rows: int | None = None) -> Array:
        """The first rows of Σ w_k P^k, for a multiple of GROUP weights.

        It is Horner's rule in P^GROUP (Paterson and Stockmeyer 1973).
        """
        powers = self._first[:GROUP, :rows]
        sums = weights.reshape(-1, GROUP) @ powers.reshape(GROUP, -1)
        *groups, total = sums.reshape(-1, *powers.shape[1:])
        for group in reversed(groups):
            total = total @ self._first[GROUP] + group
        return np.asarray(total)

    def applied(self, rows: Array, count: int, transposed: bool) -> Array:
        """rows @ P^k for k < count, a multiple of GROUP: from (rows, states) to (count, rows, states)."""
        first = self._first.mT if transposed else self._first
        groups = [rows @ first[:GROUP]]
        while len(groups) * GROUP < count:
            groups.append(groups[-1] @ first[GROUP])
        return np.concatenate(groups)


class Squaring:
    """exp(C t) for the generator with the given (states, states) rates off its diagonal.

    Rows sum to zero within each `layer`. Entries between layers go one way and are free: they make
    derivatives and integrals of the exponential (Van Loan 1978).
    """

    def __init__(self, rates: Array, layer: Array | None = None) -> None:
        size = len(rates)
        identity = np.eye(size)
        self._same_layer = same_layer(layer)
        counted = 1 if self._same_layer is None else self._same_layer
        generator = rates * (1 - identity)
        generator -= identity * (generator * counted).sum(axis=1)
        # Any Λ serves a generator of zeros; a tiny one saves all the squarings.
        fastest = np.abs(generator * counted).sum(axis=1).max() / 2 or 1e-30
        self.speed = float(2.0 ** np.ceil(np.log2(fastest)))  # Λ; a power of two, so times split exactly
        self._jump = identity + generator / self.speed  # P
        self._step = SERIES_STEP / self.speed
        # 14 terms reach rounding: 0.25^14 / 14! is 4e-20. An entry that takes d jumps to reach needs d more,
        # and past 50 jumps it is below 1e-94. With both signs no entry has digits of its own.
        self._terms = 14 + (min(size, 50) if (self._jump >= 0).all() else 4)
        self._terms += -self._terms % GROUP
        self._squares: list[Array] = []  # exp(C h 2^k), as far as they have been needed
        self._at_limit = False

    def forward(self, rows: Array, times: Array) -> Array:
        """rows @ exp(C t): from (k, states), or (times, k, states), to (times, k, states)."""
        return self._apply(rows, times, transposed=False)

    def backward(self, columns: Array, times: Array) -> Array:
        """exp(C t) @ columns, with the columns given and returned as rows."""
        return self._apply(columns, times, transposed=True)

    @cached_property
    def _powers(self) -> Powers:
        return Powers(self._jump)

    def _poisson(self, means: Array) -> Array:
        """(terms, means)."""
        weights = (1 / np.maximum(np.arange(self._terms), 1))[:, None] * means
        weights[0] = np.exp(-means)
        # For many times, a loop over the terms beats NumPy's running product.
        if len(means) < 200:
            return np.asarray(weights.cumprod(axis=0))
        for last, new in pairwise(weights):
            new *= last
        return np.asarray(weights)

    def _apply(self, rows: Array, times: Array, transposed: bool) -> Array:
        result = self._series(rows, np.fmod(times, self._step) * self.speed, transposed)
        # The whole steps are taken by their binary digits.
        squares = self._squares_up_to(times.max(initial=0))
        lengths = np.ldexp(self._step, np.arange(len(squares)))[:, None]
        digits = np.fmod(times, 2 * lengths) >= lengths  # (squares, times)
        digits[-1:] = times >= lengths[-1:]  # the limit also stands for all the higher digits
        for square, has_digit in zip(squares, digits, strict=True):
            if len(chosen := has_digit.nonzero()[0]):
                vectors = result.take(chosen, axis=0).reshape(-1, len(square))
                moved = vectors @ (square.T if transposed else square)
                result[chosen] = moved.reshape(-1, *result.shape[1:])
        return result

    def _series(self, rows: Array, mean_jumps: Array, transposed: bool) -> Array:
        poisson = self._poisson(mean_jumps)
        if rows.ndim == 2:  # all the times share their powers
            powers = self._powers.applied(rows, self._terms, transposed)
            flat = poisson.T @ powers.reshape(self._terms, -1)
            return np.asarray(flat).reshape(len(mean_jumps), *rows.shape)
        jump = self._jump.T if transposed else self._jump
        total = poisson[0, :, None, None] * rows
        for weights in poisson[1:]:
            rows = (rows.reshape(-1, len(jump)) @ jump).reshape(rows.shape)
            total += weights[:, None, None] * rows
        return np.asarray(total)

    def _squares_up_to(self, time: float) -> list[Array]:
        """exp(C h 2^k) for h 2^k ≤ time. They end at the limit, once squaring changes nothing."""
        count = math.frexp(time)[1] - math.frexp(self._step)[1] + 1 if time >= self._step else 0
        mean_jumps = np.array([SERIES_STEP])
        while len(self._squares) < count and not self._at_limit:
            last = self._squares[-1] if self._squares else None
            matrix = self._powers.series(self._poisson(mean_jumps)) if last is None else last @ last
            matrix = with_unit_rows(matrix, self._same_layer)
            sizes = np.abs(matrix)
            # Subnormal numbers are slow.
            matrix[sizes < 1e-300] = 0
            self._squares.append(matrix)
            # The chain is at its limit once a squaring changes nothing but the rounding.
            self._at_limit = last is not None and bool((np.abs(matrix - last) <= 1e-15 * sizes).all())
        return self._squares[:count]
