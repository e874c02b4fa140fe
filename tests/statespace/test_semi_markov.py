"""The process made from arrays against that made state by state."""

import networkx as nx
import numpy as np
import pytest
from scipy import stats

import smp
from smp.statespace import planning

LAWS = [stats.weibull_min(1.5), stats.lognorm(0.5), stats.gamma(2), stats.uniform(0.2, 2), stats.expon()]


def random_graph(seed, size=9):
    """Each state has any of: a choice among laws, lone delays and rates. The last absorbs."""
    rng, graph = np.random.default_rng(seed), nx.MultiDiGraph(start=0, down=size - 1)
    graph.add_nodes_from(range(size))
    for state in range(size - 1):
        for prob in rng.dirichlet(np.ones(rng.integers(2, 5))) if rng.random() < 0.7 else ():
            graph.add_edge(state, int(rng.integers(size)), prob=prob, dist=LAWS[rng.integers(5)])
        for _ in range(rng.integers(3)):
            graph.add_edge(state, int(rng.integers(size)), dist=LAWS[rng.integers(5)])
        graph.add_edge(state, state + 1, **({"rate": 0.3} if rng.random() < 0.5 else {"dist": LAWS[1]}))
    return graph


def measures(model):
    return [model.mttf(), model.first_passage(model.down).var(), *model.reliability([0.1, 7.3])]


@pytest.mark.parametrize("seed", range(4))
def test_both_ways_agree(seed, monkeypatch):
    graph = random_graph(seed)
    expected = measures(smp.Model(graph))
    monkeypatch.setattr(planning, "MANY_STATES", 0)
    model = smp.Model(graph)
    assert measures(model) == pytest.approx(expected, rel=2e-8)
    assert model._solver.usual.plan.is_semi_markov


def test_a_carried_clock_is_planned_state_by_state(monkeypatch):
    monkeypatch.setattr(planning, "MANY_STATES", 0)
    graph = nx.DiGraph([(0, 1, {"rate": 1})])
    graph.add_edges_from([(0, 2), (1, 2)], dist=stats.lognorm(0.5), clock="job")
    assert smp.Model(graph, start=0, down=2).mttf() == pytest.approx(np.exp(0.125), rel=1e-8)
