"""The whole matrices E = exp(C h) and J = ∫ exp(C u) du over [0, h], for one step h at a time.

They come from the series of `squaring` on a short step, and then the doublings E ← E², J ← J + J E. Those
pass through half and a quarter of the step, which finer grids will ask for.
"""

import numpy as np
from scipy import sparse
from scipy.special import gammainc

from smp._budget import spend
from smp._types import Array, Sparse
from smp.numerics.exponential.generator import Generator
from smp.numerics.exponential.squaring import Powers, same_layer, with_unit_rows
from smp.numerics.exponential.uniformisation import poisson

# Λh for the step that is summed as a series.
SHORT_STEP = 0.5
# The terms of that series, which then reaches rounding: 0.5^20 / 20! is 4e-25.
SHORT_STEP_TERMS = 20
# A sparse matrix drops smaller entries, which keeps it banded. They are far below any digits promised.
NEGLIGIBLE_ENTRY = 1e-60
# The nanoseconds for one multiplication in a dense product.
DENSE_MULTIPLICATION = 0.05


class Steps:
    """The first `rows` of E and of J for a generator. Each is (rows, states), and an array if it is small."""

    def __init__(self, generator: Generator, rows: int) -> None:
        self._generator, self._rows = generator, rows
        within_layer = generator.layer[generator.source] == generator.layer[generator.target]
        rates = np.abs(generator.rate) * within_layer
        self._fastest = np.bincount(generator.source, rates, generator.size).max()
        self._passed: dict[float, tuple[Sparse, Sparse]] = {}  # by the step, until it is asked for

    def __call__(self, step: float) -> tuple[Sparse, Sparse]:
        if (found := self._passed.pop(step, None)) is not None:
            return found
        layer, rows = self._generator.layer, self._rows
        speed = max(self._fastest, SHORT_STEP / step)  # Λ
        doublings = int(np.ceil(np.log2(speed * step / SHORT_STEP)))
        exponential, integral = self._series(speed, step / 2**doublings)
        if not sparse.issparse(exponential):  # two products for each doubling, and a dozen for the series
            spend(DENSE_MULTIPLICATION * (2 * doublings + 12) * len(layer) ** 3)
        exponential = _tidied(exponential, layer)
        for left in range(doublings, 0, -1):
            if left <= 2:  # half and a quarter of the step
                self._passed[step / 2**left] = exponential[:rows].copy(), integral
            integral = integral + integral @ exponential
            exponential = _tidied(exponential @ exponential, layer)
        return exponential[:rows], integral

    def _series(self, speed: float, step: float) -> tuple[Sparse, Sparse]:
        """All of E, and the rows of J, for a short step."""
        generator, mean, counts = self._generator, speed * step, np.arange(SHORT_STEP_TERMS)
        weights = np.array([poisson(counts, np.array([mean]))[0], gammainc(counts + 1, mean) / speed])
        # Dense products are quicker for a small matrix, and for fitted phases, which fill it in.
        if not generator.signed and generator.size > 150:
            return _sparse_series(generator.uniformised(speed), weights, self._rows)
        powers = Powers(generator.dense() / speed + np.diag(1 - generator.outflow / speed))
        return powers.series(weights[0]), powers.series(weights[1], self._rows)


def _sparse_series(jump: Sparse, weights: Array, rows: int) -> tuple[Sparse, Sparse]:
    """Σ w_k P^k for both (2, SHORT_STEP_TERMS) weights; of the second sum, only the first rows."""
    power = sparse.eye_array(jump.shape[0], format="csr")
    whole, part = weights[0, 0] * power, weights[1, 0] * power[:rows]
    for of_whole, of_part in weights.T[1:]:
        power = power @ jump
        whole, part = whole + of_whole * power, part + of_part * power[:rows]
    return whole, part


def _tidied(matrix: Sparse, layer: Array) -> Sparse:
    """With each row summing to 1 within its layer. Otherwise rounding would double with each squaring."""
    if not sparse.issparse(matrix):
        matrix[np.abs(matrix) < NEGLIGIBLE_ENTRY] = 0
        return with_unit_rows(matrix, same_layer(layer))
    entries = sparse.coo_array(matrix)
    kept = np.abs(entries.data) >= NEGLIGIBLE_ENTRY
    row, col, data = entries.row[kept], entries.col[kept], entries.data[kept]
    within_layer = layer[row] == layer[col]
    sums = np.bincount(row, data * within_layer, len(layer))
    return sparse.csr_array((data / np.where(within_layer, sums[row], 1), (row, col)), matrix.shape)
