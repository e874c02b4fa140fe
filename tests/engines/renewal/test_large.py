"""Sparse models of thousands of states that still have closed forms."""

import networkx as nx
import numpy as np
import pytest
from pytest import approx
from scipy import sparse, stats

import smp

GAMMA = stats.gamma(2.5, scale=0.8)


def test_a_long_chain_of_general_stays():
    graph = nx.path_graph(2001, nx.DiGraph)
    nx.set_edge_attributes(graph, GAMMA, "dist")
    life = smp.Model(graph, start=0).first_passage(2000)
    assert [life.mean(), life.var()] == approx([4000, 3200], rel=1e-8)
    assert life.cdf(4050) == approx(stats.gamma.cdf(4050, 5000, scale=0.8), abs=1e-8)


def test_a_walk_on_a_torus_returns_as_kac_found():
    graph = nx.grid_2d_graph(45, 45, periodic=True).to_directed()
    nx.set_edge_attributes(graph, GAMMA, "dist")
    nx.set_edge_attributes(graph, 0.25, "prob")
    model = smp.Model(graph, start=(0, 0))
    assert np.asarray(model.state_probabilities()) == approx(1 / 45**2, rel=1e-8)
    assert model.return_time((0, 0)).mean() == approx(2 * 45**2, rel=1e-8)


@pytest.mark.parametrize("service", [GAMMA, smp.Deterministic(2)], ids=["smooth", "fixed"])
def test_a_long_queue_obeys_pollaczek_and_khinchine(service):
    def moves(n):
        yield from [(n + 1, {"rate": 0.4})] * (n < 1000) + [
            (n - 1, {"dist": service, "clock": "service"})
        ] * (n > 0)

    square = 5.6 if service is GAMMA else 4
    length = smp.Model(smp.explore(0, moves)).reward({n: n for n in range(1001)})
    assert length.rate() == approx(0.8 + 0.4**2 * square / (2 * 0.2), rel=1e-8)


def test_many_exponential_units_are_binomial():
    failed = np.arange(3001)
    rates = sparse.diags_array([0.1 * (3000 - failed[:-1]), 0.4 * failed[1:]], offsets=[1, -1])
    times = np.array([0.5, 3, np.inf])
    expected = stats.binom.pmf(failed, 3000, 0.2 * -np.expm1(-0.5 * times[:, None]))
    assert np.asarray(smp.Model.from_generator(rates, start=0).state_probabilities(times)) == approx(
        expected, abs=1e-8
    )


def test_a_result_too_large_to_hold_is_refused():
    model = smp.Model.from_generator(sparse.eye_array(100_000, k=1), start=0)
    with pytest.raises(smp.SolveError, match=r"100,000 × 100,000.*limit"):
        model.kernel()
