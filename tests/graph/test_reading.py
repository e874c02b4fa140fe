"""What reading a graph by attributes, and keeping it as flat lists, must not lose."""

import pickle

import networkx as nx
import numpy as np
import pandas as pd
import pytest
from numpy.testing import assert_allclose
from scipy import stats

import smp


@pytest.mark.parametrize("kind", [nx.DiGraph, nx.MultiDiGraph])
def test_later_changes_reach_neither_the_model_nor_its_next_graph(kind):
    graph = kind(start=0, down={1})
    graph.add_node(1, at=[0, 1])
    graph.add_edge(0, 1, rate=2, resets={"fix"}, prob=None, color=None)
    graph.add_edge(1, 0, dist=smp.Deterministic(1), clock="fix")
    model = smp.Model(graph)
    for changed in (graph, model.graph):
        changed.graph["down"].add(0)
        changed.nodes[1]["at"].clear()
        for *_, data in changed.edges(0, data=True):
            data["resets"].clear()
            data["rate"] = 5
        changed.add_edge(0, 2)
    for kept in (model.graph, pickle.loads(pickle.dumps(model)).graph):
        assert type(kept) is kind
        assert (kept.graph["down"], dict(kept.nodes)) == ({1}, {0: {}, 1: {"at": [0, 1]}})
        assert list(kept.edges(0, data=True)) == [(0, 1, {"rate": 2, "resets": {"fix"}, "color": None})]


def test_parallel_edges_keep_their_keys():
    graph = nx.MultiDiGraph([(0, 1, "wear", {"rate": 1}), (0, 1, "shock", {"rate": 2})])
    assert list(smp.Model(graph, start=0).graph.edges) == [(0, 1, "wear"), (0, 1, "shock")]


def test_rates_of_many_types_mix_with_absent_ones():
    rates = [1, 2.0, np.float32(0.5), np.int64(3), np.uint8(4), np.float64(1.5)]
    graph = nx.MultiDiGraph([(0, 1, {"rate": rate}) for rate in rates])
    for absent in (np.nan, np.float32("nan"), None, pd.NA):
        graph.add_edge(0, 1, rate=absent, dist=stats.expon())
    graph.add_edge(0, 1, rate=4.0)
    assert_allclose(smp.Model(graph, start=0, down=1).mttf(), 1 / 20)


def test_faults_come_in_the_order_of_the_edges():
    graph = nx.DiGraph(
        [(0, 1, {"rate": -1}), (1, 2, {"rate": 1, "clok": "a"}), (2, 3, {"dist": "slow"}), (3, 4)]
    )
    with pytest.raises(smp.ModelError, match=r"(?s)4 faults.*0 → 1.*1 → 2.*2 → 3.*3 → 4"):
        smp.Model(graph, start=0)


def test_ties_are_found_in_the_one_state_that_has_them():
    graph = nx.MultiDiGraph()
    for state in range(50):
        graph.add_edge(state, state + 1, dist=smp.Deterministic(0.1 + 0.2))
        graph.add_edge(state, 0, dist=smp.Deterministic(0.3 if state == 31 else 0.4))
    with pytest.raises(smp.ModelError, match=r"^state 31: .* can both end at 0\.3;"):
        smp.Model(graph, start=0)
