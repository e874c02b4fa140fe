"""The peer for large semi-Markov models: a passage time from state 0 in plain SciPy, with none of smp.

The kernel is Q(t) = Σ P F(t) over the pairs (P, law). Its systems are solved by GMRES with one Gauss–Seidel
sweep as the preconditioner, which suits states that are numbered in their order of discovery.
"""

import numpy as np
from scipy import sparse
from scipy.sparse.linalg import LinearOperator, gmres, splu

MEAN_RESIDUAL = 1e-10  # relative
CURVE_RESIDUAL = 1e-12  # smaller, since the inversion magnifies it some hundreds of times
RESTART = 30
PERIOD = 4  # of the Fourier series, in units of the latest time
ALIASING = 1e-10  # the weight of the next period
POINTS = 192  # of the series; enough for times within a factor of four, if the law is smooth there
FILTER_ORDER = 12  # of the exponential filter that damps the last terms
NEGLIGIBLE = 1e-13  # a transform so small that the series can end


def solve(kernel, right, residual):
    """(I − kernel)⁻¹ right."""
    matrix = sparse.eye_array(len(right), format="csr") - kernel
    triangle = splu(sparse.triu(matrix, format="csc"), "NATURAL", diag_pivot_thresh=0, relax=1, panel_size=1)
    sweep = LinearOperator(matrix.shape, triangle.solve, dtype=matrix.dtype)
    solution, failed = gmres(matrix, right, rtol=residual, restart=RESTART, M=sweep)
    if failed:
        raise RuntimeError("GMRES did not converge")
    return solution


def mean(parts, down):
    """The mean time to the states that are marked `down`."""
    chain = sum(P for P, _ in parts)[~down][:, ~down]
    stays = sum(P.sum(axis=1) * law.mean() for P, law in parts)[~down]
    return solve(chain, stays, MEAN_RESIDUAL)[0]


def transform(law, s):
    """E exp(−sT), by Gauss–Legendre on panels that shrink towards 0 and are short beside a wave."""
    end = law.isf(1e-16)
    edges = np.union1d(end * 0.5 ** np.arange(60), np.arange(0, end, 2 * np.pi / np.abs(s).max()))
    nodes, weights = np.polynomial.legendre.leggauss(20)
    half = np.diff(edges)[:, None] / 2
    t = edges[:-1, None] + half * (1 + nodes)  # (panels, nodes)
    return np.exp(-np.outer(s, t)) @ (half * weights * law.pdf(t)).ravel()


def cdf(parts, down, times):
    """The law of that time, by a filtered Fourier series along one line in the right half-plane."""
    period, k = PERIOD * max(times), np.arange(POINTS)
    s = (-np.log(ALIASING) + 2j * np.pi * k) / period
    blocks = [(P[~down][:, ~down], P[~down] @ down, transform(law, s)) for P, law in parts]
    passage = np.zeros(POINTS, complex)
    for point in k:
        kernel = sum(within * values[point] for within, _, values in blocks)
        ending = sum(leaving * values[point] for _, leaving, values in blocks)
        passage[point] = solve(kernel, ending, CURVE_RESIDUAL)[0]
        if abs(passage[point]) < NEGLIGIBLE:
            break
    weights = np.where(k, 2, 1) * np.exp(np.log(np.finfo(float).eps) * (k / POINTS) ** FILTER_ORDER)
    return (np.exp(np.outer(times, s)) @ (weights * passage / s)).real / period
