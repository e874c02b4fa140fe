"""Elimination and exponentials: each fast path against a dense or exact route."""

import mpmath
import networkx as nx
import numpy as np
import pytest
from scipy import linalg, sparse, stats

from smp.numerics.answer import Accuracy
from smp.numerics.exponential.generator import Generator, Product
from smp.numerics.exponential.krylov import SparseKrylov
from smp.numerics.exponential.one_step import Steps
from smp.numerics.exponential.reduced import Reduced, by_inversion, by_modes
from smp.numerics.exponential.squaring import Squaring
from smp.numerics.exponential.uniformisation import Uniformisation, poisson
from smp.numerics.linear.system import LinearSystem

PATTERNS = {
    "tiny": nx.wheel_graph(9),
    "dense": nx.complete_graph(40),
    "ring": nx.cycle_graph(500),
    "grid": nx.convert_node_labels_to_integers(nx.grid_2d_graph(20, 20)),
    "hub": nx.wheel_graph(300),
    "band": nx.circulant_graph(400, range(1, 9)),
}


def entries(graph):
    row, col = np.array(graph.to_directed().edges).T
    return row, col, len(graph), np.random.default_rng(0)


def dense(row, col, off, deficit):
    matrix = sparse.coo_array((off, (row, col)), (len(deficit),) * 2).toarray()
    return np.diag(deficit + matrix.sum(axis=1)) - matrix


@pytest.mark.parametrize("transposed", [False, True])
@pytest.mark.parametrize("name", PATTERNS)
def test_elimination_of_a_complex_batch(name, transposed):
    row, col, size, rng = entries(PATTERNS[name])
    off = rng.random((len(row), 2)) * np.exp(0.1j * rng.random((len(row), 2)))
    deficit, right = 1 + 1j * rng.random((size, 2)), rng.random((size, 2, 3))
    found = LinearSystem(row, col, np.zeros(size, int)).factor(off, deficit)(right, transposed).value
    for k in range(2):
        matrix = dense(row, col, off[:, k], deficit[:, k])
        assert found[:, k] == pytest.approx(np.linalg.solve(matrix.T if transposed else matrix, right[:, k]))


@pytest.mark.parametrize("general", [False, True], ids=["elimination", "general solver"])
@pytest.mark.parametrize("name", PATTERNS)
def test_a_loss_far_below_the_rates_is_not_rounded_away(name, general):
    row, col, size, _ = entries(PATTERNS[name])
    deficit = np.eye(size, 1, -7) * 1e-25
    system = LinearSystem(row, col, np.zeros(size, int), np.arange(size) if general else None)
    found = system.factor(np.ones((len(row), 1)), deficit)(np.ones((size, 1, 1)), False)
    assert found.value == pytest.approx(size * 1e25, rel=1e-10)  # the walk is uniform long before it is lost


@pytest.mark.parametrize("name", PATTERNS)
def test_solutions_that_are_judged_by_their_norm_stay_within_their_error(name):
    row, col, size, rng = entries(PATTERNS[name])
    off, deficit = rng.random(len(row)) - 0.1, np.full(size, 3.0)
    system = LinearSystem(row, col, np.zeros(size, int), np.arange(size) // 3)
    solve = system.factor(off[:, None], deficit[:, None], normwise=True)
    matrix = dense(row, col, off, deficit)
    for solution in rng.integers(-9, 10, (8, size)):  # more than are refined
        value, error = solve((matrix @ solution)[:, None, None], False).reshape(size)
        assert (
            np.linalg.norm(value - solution) < 10 * np.linalg.norm(error) < 1e-11 * np.linalg.norm(solution)
        )


def test_iteration_on_a_matrix_too_large_to_factor_densely():
    row, col, size, rng = entries(nx.random_regular_graph(6, 900, seed=1))
    off, deficit, right = rng.random(len(row)), 1e-3 * rng.random(size), rng.random(size)
    system = LinearSystem(row, col, np.zeros(size, int), np.arange(size) // 3)
    found = system.factor(off[:, None], deficit[:, None])(right[:, None, None], False).reshape(-1)
    assert found.value == pytest.approx(np.linalg.solve(dense(row, col, off, deficit), right), rel=1e-10)
    assert (found.error < 1e-9 * found.value).all()


def test_the_ladder_keeps_tiny_entries_of_a_stiff_generator():
    rates = np.array([[0, 1e-9, 0, 0], [1e3, 0, 1e-9, 0], [0, 1e3, 0, 1e-9], [0, 0, 0, 0]])
    times = np.array([1e-7, 1.0, 1e30])
    with mpmath.workdps(120):
        generator = mpmath.matrix(rates.tolist())
        generator -= mpmath.diag(generator * mpmath.ones(4, 1))
        expected = [[float(x) for x in mpmath.expm(generator * t)[0, :]] for t in times]
    found = Squaring(rates).forward(np.eye(1, 4), times)[:, 0]
    assert found == pytest.approx(np.array(expected), rel=1e-12, abs=0)


@pytest.mark.parametrize("integral", [False, True])
def test_uniformisation_and_krylov_agree_with_the_dense_exponential(integral):
    row, col, size, rng = entries(PATTERNS["grid"])
    rate, times = rng.random(len(row)), np.array([1e-3, 0.7, 30.0])
    generator = Generator(row, col, rate, np.zeros(size, int))
    start, weights = sparse.eye_array(1, size, format="csr"), rng.random((size, 2))
    whole = np.block([[-dense(row, col, rate, np.zeros(size)), weights], [np.zeros((2, size + 2))]])
    rows = np.array([linalg.expm(whole * t)[0] for t in times])
    expected = rows[:, size:] if integral else rows[:, :size] @ weights
    product, accuracy = Product(generator, start, sparse.csr_array(weights), integral), Accuracy(1e-9, 1.0)
    for found in (
        Uniformisation(product, times).solve(accuracy),
        SparseKrylov(product, None)(times, accuracy),
    ):
        assert found.value[:, 0] == pytest.approx(expected, rel=1e-9, abs=1e-9)
        assert not accuracy.missed(found).any()


@pytest.mark.parametrize("name", ["dense", "hub"], ids=["dense series", "sparse series"])
def test_one_step_and_its_integral_agree_with_the_dense_exponential(name):
    row, col, size, rng = entries(PATTERNS[name])
    rate = rng.random(len(row))
    whole = np.block([[-dense(row, col, rate, np.zeros(size)), np.eye(size)], [np.zeros((size, 2 * size))]])
    steps = Steps(Generator(row, col, rate, np.zeros(size, int)), rows=5)
    for step in (3, 1.5, 0.75, 0.01):  # the halves are found on the way to the first
        found = sparse.hstack([sparse.coo_array(part) for part in steps(step)])
        assert found.toarray() == pytest.approx(linalg.expm(step * whole)[:5], abs=1e-13)


@pytest.mark.parametrize("count", [5, 500])
def test_squaring_at_few_and_at_many_times(count):
    times = np.geomspace(1e-3, 1e3, count)
    found = Squaring(np.array([[0, 2.0], [0.5, 0]])).forward(np.eye(1, 2), times)[:, 0, 1]
    assert found == pytest.approx(-0.8 * np.expm1(-2.5 * times), rel=1e-13)


def test_poisson_weights_of_a_large_mean():
    counts = np.arange(990_000, 1_010_000)
    assert poisson(counts, np.array([1e6])).sum() == pytest.approx(1, abs=1e-12)
    assert poisson(np.arange(200), np.array([60.0]))[0] == pytest.approx(stats.poisson.pmf(range(200), 60))


@pytest.mark.parametrize("ranked", [False, True])
@pytest.mark.parametrize("transposed", [False, True])
def test_sparse_lu_by_blocks_agrees_with_a_dense_solution(transposed, ranked):
    row, col, size, rng = entries(PATTERNS["band"])
    off, deficit, right = rng.random(len(row)) - 0.2, 0.1 + rng.random(size), rng.random((size, 2))
    blocks, rank = np.sqrt(np.arange(size)).astype(int), np.arange(size) // 7 if ranked else None
    system = LinearSystem(row, col, np.zeros(size, int), blocks, rank)
    found = system.factor(off[:, None], deficit[:, None])(right[:, None], transposed).reshape(size, 2)
    matrix = dense(row, col, off, deficit)
    assert found.value == pytest.approx(np.linalg.solve(matrix.T if transposed else matrix, right), rel=1e-11)


def small_problem(generator, shift, integral, times):
    """H = (σ − C)⁻¹ for a whole space, and the first column of exp(C t), or its integral, to 30 digits."""
    size = len(generator)
    fed = np.block([[generator, np.eye(size, 1)], [np.zeros((1, size + 1))]])
    with mpmath.workdps(30):
        columns = [mpmath.expm(mpmath.matrix(fed) * t)[:size, size if integral else 0] for t in times]
    expected = np.array([[float(x) for x in column] for column in columns])
    return (np.linalg.inv(shift * np.eye(size) - generator), shift, np.eye(size), integral), expected


@pytest.mark.parametrize("integral", [False, True])
@pytest.mark.parametrize("method", [by_modes, by_inversion])
def test_the_small_problem_of_a_krylov_space_is_within_its_error(method, integral):
    rates = np.random.default_rng(0).random((7, 7)) * np.logspace(-2, 3, 7)
    times = np.array([0.02, 0.5, 4.0])
    problem, expected = small_problem(rates - np.diag(rates.sum(axis=0)), 16.0, integral, times)
    found = method(*problem)(times)
    assert (np.abs(found.value - expected) <= found.error).all()
    assert found.error.max() < 1e-9


def test_a_defective_small_problem_is_inverted():
    times = np.array([0.5, 4.0])
    problem, expected = small_problem(np.eye(6, k=-1) - np.eye(6), 16.0, False, times)
    assert by_modes(*problem) is None
    assert Reduced(*problem)(times, Accuracy(1e-8, 1.0)).value == pytest.approx(expected, abs=1e-10)
