"""A sparse generator C, and the products rows · exp(C t) · columns that are asked of it."""

from functools import cached_property
from typing import NamedTuple

import numpy as np
from scipy import sparse

from smp._types import Array, Sparse
from smp.numerics.answer import Answer
from smp.numerics.exponential.squaring import Squaring
from smp.numerics.graphs import adjacency
from smp.numerics.indexing import MAX_DENSE_ENTRIES, sum_by

# The relative rounding of `Squaring`, measured against 120-digit arithmetic.
SQUARING_ROUNDING = 3e-14
# The relative rounding of `Squaring` with entries of both signs.
SIGNED_SQUARING_ROUNDING = 1e-12


class Generator:
    """The rates between states. The diagonal makes rows sum to zero within each layer, as in `Squaring`.

    Attributes
    ----------
    matrix : sparse, (states, states)
        The rates, without the diagonal.
    outflow : (states,)
        Minus the diagonal.
    signed : bool
        Whether a rate within a layer is negative.
    """

    def __init__(self, source: Array, target: Array, rate: Array, layer: Array) -> None:
        if (loops := source == target).any():
            source, target, rate = source[~loops], target[~loops], rate[~loops]
        self.source, self.target, self.rate, self.layer = source, target, rate, layer
        self.size = len(layer)
        within_layer = rate * (layer[source] == layer[target]) if layer.any() else rate
        self.outflow = sum_by(source, within_layer, self.size)
        self.signed = bool(within_layer.min(initial=0) < 0)

    @cached_property
    def matrix(self) -> Sparse:
        return adjacency(self.source, self.target, self.size, self.rate)

    def dense(self) -> Array:
        """`matrix` as an array."""
        entries = np.bincount(self.source * self.size + self.target, self.rate, self.size**2)
        return entries.reshape(self.size, self.size).astype(float, copy=False)

    @cached_property
    def squaring(self) -> Squaring:
        """The dense exponential, which keeps its squares."""
        return Squaring(self.dense(), self.layer)

    def uniformised(self, speed: float) -> Sparse:
        """P = I + C / speed."""
        return self.matrix / speed + sparse.diags_array(1 - self.outflow / speed)


class Product(NamedTuple):
    """rows · exp(C t) · columns, or its `integral` from 0. Its values are (times, rows, columns)."""

    generator: Generator
    rows: Sparse  # (rows, states)
    columns: Sparse  # (states, columns)
    integral: bool = False

    @property
    def width(self) -> int:
        """The vectors to be propagated, working from the narrower side."""
        return int(min(self.rows.shape[0], self.columns.shape[1]))

    def without_integral(self) -> "Product":
        """The same values as a plain product, with a source state for each row (Van Loan 1978)."""
        if not self.integral:
            return self
        generator, rows = self.generator, sparse.coo_array(self.rows)
        count, size = rows.shape
        fed = Generator(
            np.append(generator.source, size + rows.row),
            np.append(generator.target, rows.col),
            np.append(generator.rate, rows.data),
            np.append(generator.layer, np.full(count, generator.layer.min() - 1)),
        )
        sources = sparse.eye_array(count, size + count, k=size, format="csr")
        unobserved = sparse.csr_array((count, self.columns.shape[1]))
        return Product(fed, sources, sparse.vstack([self.columns, unobserved]))

    def by_squaring(self, times: Array) -> Answer:
        generator, rows, columns, _ = self.without_integral()
        forward = rows.shape[0] <= columns.shape[1]
        if forward:
            vectors, other_side = generator.squaring.forward(rows.toarray(), times), columns
        else:
            vectors, other_side = generator.squaring.backward(columns.toarray().T, times), rows.T
        flat = vectors.reshape(-1, generator.size)  # (times × width, states)
        if other_side.shape[0] * other_side.shape[1] <= MAX_DENSE_ENTRIES:
            other_side = other_side.toarray()
        rounding = SIGNED_SQUARING_ROUNDING if generator.signed else SQUARING_ROUNDING
        answer = Answer(flat @ other_side, rounding * (np.abs(flat) @ abs(other_side)))
        answer = answer.reshape(len(times), vectors.shape[1], -1)
        return answer if forward else answer.transposed()
