"""Delays of very unequal length, and the models in which Padé's approximants would mislead."""

import networkx as nx
import numpy as np
import pytest
from pytest import approx
from scipy import integrate, stats

import smp
from smp import Deterministic as Fixed


def calendar(rate, repair, year):
    graph = nx.MultiDiGraph([("up", "down", {"rate": rate}), ("down", "up", {"dist": repair})])
    graph.add_edges_from([("up", "stop"), ("down", "cut")], dist=Fixed(year), clock="calendar")
    return smp.Model(graph, start="up")


def down_at(t, rate, repair):
    """With a fixed repair the unit is up if k failures have come in the up time t − k · repair."""
    k = np.arange(t // repair + 1)
    return 1 - stats.poisson.pmf(k, rate * (t - k * repair)).sum()


@pytest.mark.parametrize(
    ("rate", "repair", "year"), [(0.012, 7.3, 8760), (3e-4, 1.5, 86400), (0.02, np.pi, 500)]
)
def test_a_short_repair_inside_a_long_calendar(rate, repair, year):
    found = calendar(rate, Fixed(repair), year).explain(lambda m: m.probability("cut"))
    assert found.value == approx(down_at(year, rate, repair), rel=1e-8)
    assert "Padé" in found.route and "grid" not in found.route


def test_only_the_times_near_a_jump_go_on_to_the_grid():
    times = np.array([700, 9, 2.0, 8])
    found = calendar(0.01, Fixed(4), 1000).explain(lambda m: m.probability("down", times))
    assert found.value == approx([down_at(t, 0.01, 4) for t in times], abs=1e-8)
    assert "Padé" in found.route and "grid" in found.route


def test_a_short_uniform_repair():
    """Long after the start, the unit is down for the long-run share of the time."""
    assert calendar(0.01, stats.uniform(4, 8), 8760).probability("cut") == approx(8 / 108, rel=1e-8)


def test_the_overlap_of_two_short_repairs_that_start_together():
    """Both are down for the shorter repair, which no few moments decide."""
    laws = stats.uniform(0, 3), stats.uniform(1, 1)
    graph = nx.MultiDiGraph([("up", "both", {"rate": 0.001}), ("up", "a", {"rate": 1e-12})])
    graph.add_edges_from([("both", "b"), ("a", "up")], dist=laws[0], clock="a")
    graph.add_edges_from([("both", "a"), ("b", "up")], dist=laws[1], clock="b")
    shorter = integrate.quad(lambda u: laws[0].sf(u) * laws[1].sf(u), 0, 2, points=[1])[0]
    cycle = 1000 + laws[0].mean() + laws[1].mean() - shorter
    assert smp.Model(graph, start="up").probability("both") == approx(shorter / cycle, rel=1e-8)


def test_a_short_cycle_keeps_its_rhythm_inside_a_long_calendar():
    """Every low order would give the average, 1/3."""
    graph = nx.MultiDiGraph([(0, 1, {"dist": Fixed(1)}), (1, 0, {"dist": Fixed(2)})])
    graph.add_edges_from([(0, "cut in 0"), (1, "cut in 1")], dist=Fixed(1200.5), clock="calendar")
    assert smp.Model(graph, start=0).probability("cut in 0") == approx(1, abs=1e-8)
