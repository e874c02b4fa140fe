"""One step of y′ = y Q(t) + f(t) by the discontinuous Galerkin method, with Gauss's rule for its integrals.

On a panel of width h, y is the polynomial with the values Y_i at the n Gauss nodes that solves

    Σ_j D_ij Y_j − h Y_i Q(t_i) = lift_i y(start) + h f(t_i).

Its end has order 2n − 1 and damps stiff modes as Radau IIA does (Lasaint and Raviart 1974). No node is on an
edge, where a rate may jump or be infinite.
"""

from collections.abc import Callable
from functools import cache, cached_property

import numpy as np
from numpy.polynomial import legendre
from scipy import sparse
from scipy.linalg import lapack
from scipy.sparse.linalg import splu

from smp._budget import spend
from smp._types import Array
from smp.numerics.graphs import ranked_components
from smp.numerics.indexing import sum_by
from smp.numerics.piecewise import EPS

# Up to this many unknowns a step is one dense solve, and up to this many states so is its preconditioner.
# Cost only.
DENSE_UNKNOWNS = 300
DENSE_STATES = 200
# An iteration that has not converged by then is quicker on a shorter panel.
MAX_ITERATIONS = 40
# A correction that no longer falls is rounding if it is below this share of the solution.
STALLED = 1e-13
# A panel is not stiff if its width times the norm of Q is at most this.
MILD = 16
# Nanoseconds for each unknown and each entry in one iteration, and for each entry of a sparse factor.
ITERATION_WORK = 10
FACTOR_WORK = 300


class Rule:
    """Polynomials on [0, 1], by their values at Gauss's nodes. Each linear map is (nodes, nodes)."""

    def __init__(self, order: int) -> None:
        x, weights = legendre.leggauss(order)
        self.order, self.nodes, self.weights = order, (x + 1) / 2, weights / 2
        to_legendre = np.linalg.inv(legendre.legvander(x, order - 1))
        self._last_two = to_legendre[-2:]
        self._barycentric = (-1.0) ** np.arange(order) * np.sqrt((1 - x**2) * weights)
        self.at_start, self.at_end = self.basis(np.array([0.0, 1.0]))
        self.lift = self.at_start / self.weights
        slope = 2 * legendre.legvander(x, order - 2) @ legendre.legder(to_legendre)
        self.derivative = slope + np.outer(self.lift, self.at_start)  # D
        # The mean from 0 up to each node. As a polynomial it keeps the digits of a short integral.
        integral = legendre.legvander(x, order) @ legendre.legint(to_legendre, lbnd=-1) / 2
        self.running_mean = integral / self.nodes[:, None]

    def basis(self, x: Array) -> Array:
        """Lagrange's polynomials, along a new last axis."""
        gaps = x[..., None] - self.nodes
        terms = self._barycentric / np.where(gaps == 0, EPS**2, gaps)
        return np.asarray(terms / terms.sum(axis=-1, keepdims=True))

    def tails(self, values: Array) -> Array:
        """How far each polynomial may be from its function: (..., nodes, k) to (..., k)."""
        return np.asarray(np.abs(self._last_two @ values).max(axis=-2))

    @cached_property
    def modes(self) -> tuple[Array, Array, Array]:
        """λ, V and W such that D = Re(V diag(λ) W), with one of each conjugate pair. The order is even."""
        values, vectors = np.linalg.eig(self.derivative)
        upper = values.imag > 0
        return values[upper], 2 * vectors[:, upper], np.linalg.inv(vectors)[upper]


rule_of = cache(Rule)


class Stages:
    """The equations of one step, M Y − A Y = right, for a fixed pattern of entries in A.

    Y is (nodes, states, starts), and the entries index its first two axes as one. M is D for a state that is
    `differential`, and otherwise the identity.
    """

    def __init__(self, rule: Rule, differential: Array, equation: Array, unknown: Array) -> None:
        self._rule, self._differential = rule, differential
        self._equation, self._unknown = equation, unknown
        self._size = size = rule.order * len(differential)
        # With the states that are fed before those that feed them, pivoting cannot mix the two.
        states = len(differential)
        self._rank = np.argsort(
            -ranked_components(unknown % states, equation % states, states), kind="stable"
        )
        if size <= DENSE_UNKNOWNS:
            self._order = (self._rank[:, None] + states * np.arange(rule.order)).ravel()
            self._place = np.argsort(self._order)
            mass = np.kron(rule.derivative, np.diag(1.0 * differential)) + np.diag(
                np.tile(~differential, rule.order)
            )
            self._mass = mass[np.ix_(self._order, self._order)]
            self._position = self._place[equation] * size + self._place[unknown]

    def solve(self, entries: Array, right: Array, allowed: Callable[[Array], Array]) -> Array | None:
        """Y, to the error that is `allowed` in it; None if the panel is too long for the iteration."""
        size, shape = self._size, right.shape
        if size <= DENSE_UNKNOWNS:
            matrix = self._mass - sum_by(self._position, entries, size * size).reshape(size, size)
            right = right.reshape(size, -1)[self._order]
            spend(size**3 / 20)
            factors, pivots, solution, _ = lapack.dgesv(matrix, right)
            # One refinement gives a tiny unknown its digits (Skeel 1980).
            solution += lapack.dgetrs(factors, pivots, right - matrix @ solution)[0]
            return np.asarray(solution[self._place].reshape(shape))
        matrix = sparse.csr_array((entries, (self._equation, self._unknown)), (size, size))
        approximate_inverse = self._frozen_inverse(entries)
        solution, residual, before = np.zeros(shape), right, np.inf
        for _ in range(MAX_ITERATIONS):
            spend(ITERATION_WORK * (size + matrix.nnz) * shape[-1])
            correction = approximate_inverse(residual)
            solution += correction
            change = np.abs(correction).max(axis=0)
            if (change <= allowed(np.abs(solution).max(axis=0))).all():
                return solution
            if before <= change.max() <= STALLED * np.abs(solution).max():
                return solution
            before = change.max()
            slopes = np.where(
                self._differential[:, None], np.tensordot(self._rule.derivative, solution, 1), solution
            )
            residual = right - slopes + (matrix @ solution.reshape(size, -1)).reshape(shape)
        return None

    def _frozen_inverse(self, entries: Array) -> Callable[[Array], Array]:
        """The solver for Q frozen at its mean, where the modes of D part the system into small ones."""
        rule, differential, states = self._rule, self._differential, len(self._differential)
        (node, row), column = np.divmod(self._equation, states), self._unknown % states
        kept = differential[row] & differential[column]
        mean = sparse.csc_array(
            ((entries * rule.weights[node])[kept], (row[kept], column[kept])), (states, states)
        )
        values, vectors, inverse = rule.modes
        if abs(mean).sum(axis=0).max() <= MILD:  # then the diagonal alone will do
            solvers = [(1 / (value - mean.diagonal()))[:, None].__mul__ for value in values]
        elif states <= DENSE_STATES:
            rank, place = self._rank, np.argsort(self._rank)
            inverses = np.linalg.inv(
                values[:, None, None] * np.eye(states) - mean.toarray()[np.ix_(rank, rank)]
            )
            solvers = [each[np.ix_(place, place)].__matmul__ for each in inverses]
            spend(len(values) * states**3 / 2)
        else:
            identity = sparse.eye_array(states, format="csc")
            factors = [splu(value * identity - mean) for value in values]
            solvers = [factor.solve for factor in factors]
            spend(FACTOR_WORK * sum(factor.nnz for factor in factors))

        def apply(residual: Array) -> Array:
            by_mode = [
                solve(part) for solve, part in zip(solvers, np.tensordot(inverse, residual, 1), strict=True)
            ]
            return np.where(differential[:, None], np.tensordot(vectors, by_mode, 1).real, residual)

        return apply


def propagators(rule: Rule, generators: Array, widths: Array) -> tuple[Array, Array]:
    """G′ = K G from G = I, over consecutive cells.

    K is (..., cells, nodes, m, m), and the widths are (..., cells). G comes at the nodes, with K's shape,
    and at the edges, as (..., cells + 1, m, m).
    """
    *batch, cells, order, m, _ = generators.shape
    spend(widths.size * (order * m) ** 2 * (20 + order * m / 10))
    scaled = generators * widths[..., None, None, None]
    blocks = scaled[..., :, :, None, :] * np.eye(order)[:, None, :, None]
    matrix = np.kron(rule.derivative, np.eye(m)) - blocks.reshape(*batch, cells, order * m, order * m)
    within = np.linalg.solve(matrix, np.kron(rule.lift[:, None], np.eye(m))).reshape(generators.shape)
    across = np.einsum("i,...ijk->...jk", rule.at_end, within)
    at_edges = np.empty((*batch, cells + 1, m, m))
    at_edges[..., 0, :, :] = np.eye(m)
    for cell in range(cells):
        at_edges[..., cell + 1, :, :] = across[..., cell, :, :] @ at_edges[..., cell, :, :]
    return within @ at_edges[..., :-1, None, :, :], at_edges
