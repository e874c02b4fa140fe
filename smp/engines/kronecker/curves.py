"""Values at finite times: Krylov's method, with GMRES for each of its linear systems."""

from collections.abc import Callable
from functools import partial

import numpy as np
from scipy import sparse

from smp._types import Array, Sparse
from smp.engines.curve import Curve, Expectation
from smp.engines.kronecker.resolvent import Resolvent
from smp.engines.kronecker.tensors import Tensors
from smp.explanation import note
from smp.numerics.answer import Answer
from smp.numerics.exponential.krylov import Krylov


class KroneckerCurve(Curve):
    """Krylov's method works on real vectors, so it is given the two parts of each entry side by side."""

    def __init__(self, expectation: Expectation) -> None:
        super().__init__(expectation)
        process, observable, accuracy, integral = expectation.with_total()
        self._tensors = Tensors(process)
        self._starts = self._tensors.starts().view(float)  # (starts, 2 x)
        self._weights = _for_real_vectors(self._tensors.weights(observable))  # (columns, 2 x)
        resolvent_at = partial(_resolvent_at, self._tensors, accuracy.tol)
        self._krylov = Krylov(self._starts, self._weights, resolvent_at, integral)

    def _solve(self, times: Array) -> Answer:
        note("shift-and-invert Krylov in Kronecker form", tensor_entries=self._tensors.size)
        expectation = self.expectation
        answer = expectation.unknown(times)
        at_start = (self._weights @ self._starts.T).T[:, :-1]  # (starts, columns)
        answer.put(times == 0, Answer.exact(at_start * (not expectation.integral)))
        if len(later := times[times > 0]):
            with_total = self._krylov(later, expectation.accuracy)
            answer.put(times > 0, expectation.allowing_for_leaks(with_total, later))
        return answer


def _resolvent_at(tensors: Tensors, tol: float, shift: float) -> Callable[[Array], Answer]:
    resolvent = Resolvent(tensors, shift, tol)

    def apply(vector: Array) -> Answer:
        solution = resolvent(vector.view(complex))
        return Answer.within(solution.x.view(float), solution.error)

    return apply


def _for_real_vectors(matrix: Sparse) -> Sparse:
    """The real matrix that gives the real part of this one's product with a vector."""
    indices = (2 * matrix.indices[:, None] + np.arange(2)).ravel()
    shape = matrix.shape[0], 2 * matrix.shape[1]
    return sparse.csr_array((matrix.data.conj().view(float), indices, 2 * matrix.indptr), shape)
