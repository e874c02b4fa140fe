"""The exponential of a large sparse generator by uniformisation (Jensen 1953):

    exp(C t) = Σ e^{−Λt} (Λt)^k / k! · P^k,      P = I + C / Λ,

in one pass for all the times. Nothing is subtracted, so tiny probabilities keep their digits.

Going backward, each column of P^k · columns only ever narrows in range. Once it is flat all the later terms
are known, so a chain that mixes quickly takes few steps however long the time.
"""

import numpy as np
from scipy import sparse
from scipy.special import gammainc, gammaln, xlogy

from smp._progress import heartbeat
from smp._types import Array
from smp.numerics.answer import Accuracy, Answer
from smp.numerics.exponential.generator import Product

# The relative rounding of one product with P.
PRODUCT_ROUNDING = 1e-15

# From this count on, three terms of Stirling's series reach rounding.
LARGE_COUNT = 30


class Uniformisation:
    """A `Product` at (times,), from its narrower side."""

    def __init__(self, product: Product, times: Array) -> None:
        generator, rows, columns, self._integral = product
        self._times = times
        self._speed = generator.outflow.max(initial=0) or 1 / times.max()  # Λ
        self._mean_jumps = self._speed * times
        self._forward = rows.shape[0] < columns.shape[1]
        self._layered = bool(generator.layer.any())
        self._can_flatten = self.can_stop_early(product)
        jump = generator.uniformised(self._speed)
        self._jump, first, last = (jump.T, rows.T, columns.T) if self._forward else (jump, columns, rows)
        self._first = first.toarray()  # (states, width)
        self._last = sparse.csr_array(last)  # (the other side, states)
        self._largest_term = abs(rows).sum(axis=1).max() * abs(columns).max()

    @staticmethod
    def can_stop_early(product: Product) -> bool:
        """Whether the pass goes backward through a plain chain, so that it can end once that has mixed."""
        return bool(product.rows.shape[0] >= product.columns.shape[1] and not product.generator.layer.any())

    def solve(self, accuracy: Accuracy, max_steps: float = np.inf) -> Answer:
        """The values as (times, rows, columns). They are unknown if `max_steps` are too few."""
        shape = len(self._times), self._last.shape[0], self._first.shape[1]
        total = np.zeros((shape[0], shape[1] * shape[2]))
        # The end is tested for after each batch of 16 to 64 steps, or fewer if they would pass 16 MB.
        batch = min(16 + self._mean_jumps.max() / 16, 64)
        batch = int(np.clip(2_000_000 // total.shape[1], 1, batch))
        vectors, steps, answer = self._first, 0, Answer.unknown(shape)
        while steps < max_steps:
            heartbeat()
            terms = np.empty((batch, total.shape[1]))
            for k in range(batch):
                terms[k] = (self._last @ vectors).ravel()
                vectors = self._jump @ vectors
            total += self._weights(np.arange(steps, steps + batch)) @ terms
            steps += batch
            so_far = self._remainder(vectors, steps).plus(Answer.exact(total))
            # The terms fall off so quickly that a wide margin costs only a few steps.
            if (so_far.error <= 1e-2 * accuracy.allowed(so_far.value)).all():
                # Rounding adds up like a random walk. That of the weights is worth 100 steps.
                rounding = PRODUCT_ROUNDING * np.sqrt(100 + steps)
                answer = so_far.loosened(rounding).reshape(*shape)
                break
        return answer.transposed() if self._forward else answer

    def _weights(self, counts: Array) -> Array:
        """The weight of each power of P, (times, counts)."""
        if self._integral:
            return np.asarray(gammainc(counts + 1, self._mean_jumps[:, None]) / self._speed)
        return poisson(counts, self._mean_jumps)

    def _remainder(self, vectors: Array, steps: int) -> Answer:
        """The sum of the terms from `steps` on."""
        weight = gammainc(steps, self._mean_jumps)  # P(N ≥ steps), (times,)
        if self._integral:  # E[(N − steps)⁺] / Λ
            beyond = steps / self._speed * gammainc(steps + 1, self._mean_jumps)
            weight = np.maximum(self._times * weight - beyond, 0)
        if not self._can_flatten:
            growth = 1.0
            if self._layered and vectors.any():
                # With layers the vectors grow like a power of k, so allow for more of that.
                growth = 10 * max(np.abs(vectors).sum() / np.abs(self._first).sum(), 1)
            return Answer(np.zeros((len(weight), 1)), weight[:, None] * self._largest_term * growth)
        low, high = vectors.min(axis=0), vectors.max(axis=0)
        least = np.outer(self._last.sum(axis=1), np.clip(0, low, high)).ravel()
        spread = np.outer(abs(self._last).sum(axis=1), high - low).ravel()
        return Answer(np.outer(weight, least), np.outer(weight, spread))


def poisson(counts: Array, means: Array) -> Array:
    """Poisson probabilities, (means, counts), to full relative accuracy even where the mean is large."""
    k, mean = counts[None], means[:, None]
    plain: Array = np.exp(xlogy(k, mean) - mean - gammaln(k + 1))
    # The plain formula then loses under two digits.
    if means.max() < 50:
        return plain
    # The terms of that exponent are large and cancel. Stirling's series leaves only their small difference.
    n = np.maximum(k, LARGE_COUNT)
    with np.errstate(divide="ignore", over="ignore"):
        excess = (mean - n) / n
        log_ratio = np.where(excess > -0.5, np.log1p(excess), np.log(mean / n))
        deviance = n * (excess - log_ratio)
    stirling = (1 / 12 - (1 / 360 - 1 / 1260 / n**2) / n**2) / n
    saddle_point = np.exp(-deviance - stirling) / np.sqrt(2 * np.pi * n)
    return np.asarray(np.where(k < LARGE_COUNT, plain, saddle_point))
