"""How clocks are represented: plans, fits and approximants, and the edges that timing rules out."""

from math import factorial

import networkx as nx
import numpy as np
import pytest
from pytest import approx
from scipy import linalg, stats

import smp
from smp.laws import as_delay
from smp.statespace.expansion import expanded
from smp.statespace.fitting import Fitter
from smp.statespace.short_delays import PadeDelay, short_sets
from tests.engines.kronecker.test_crowded_states import UNITS, independent

Fixed = smp.Deterministic


def planner_of(*edges):
    return smp.Model(nx.MultiDiGraph(edges), start=0)._solver.planner


def test_a_carried_clock_stays_exact_and_of_two_that_overlap_one_is_fitted():
    repair = {"dist": stats.weibull_min(1.5), "clock": "repair"}
    assert (
        not planner_of((0, 1, {"rate": 1}), (1, 2, {"rate": 1}), (1, 0, repair), (2, 1, repair))
        .races()
        .approximate
    )
    narrow = stats.lognorm(0.01)
    plan = independent([(stats.expon(), narrow), (stats.expon(), stats.gamma(2.5))])._solver.planner.races()
    assert plan.laws(plan.exact) == (as_delay(narrow),)
    assert plan.fitted == (as_delay(stats.gamma(2.5)),)


def test_the_estimated_jumps_are_near_those_that_are_built():
    plan = independent(UNITS)._solver.planner.races()
    process = expanded(plan, lambda law: Fitter(law, 0.1)(5), 1e-8)
    assert process.size == 8 * 5**3
    assert plan.jump_count(5) == approx(len(process.jumps.source), rel=0.25)


@pytest.mark.parametrize("law", [stats.weibull_min(1.5), stats.lognorm(0.6, scale=8)])
def test_a_fit_nears_its_survival_function(law):
    initial, generator = Fitter(as_delay(law), law.median() / 16)(21).phases()
    times = law.ppf([0.01, 0.3, 0.9, 0.9999])
    assert [initial @ linalg.expm(generator * t).sum(axis=1) for t in times] == approx(
        law.sf(times), abs=1e-8
    )


@pytest.mark.parametrize("order", [2, 4, 7])
def test_an_approximant_of_n_phases_has_the_first_2n_minus_1_moments(order):
    initial, generator = PadeDelay(as_delay(Fixed(7.3)), order).phases
    inverse = np.linalg.inv(-generator)
    moments = [
        factorial(k) * initial @ np.linalg.matrix_power(inverse, k).sum(axis=1) for k in range(2 * order)
    ]
    assert moments == approx(7.3 ** np.arange(2 * order), rel=1e-6)


@pytest.mark.parametrize(
    ("rate", "other", "at_times", "sizes"),
    [
        (0.1, 100, True, [1]),
        (0.1, 100, False, [1, 2]),
        (5, 100, True, []),
        (0.1, 2, True, [2]),
        (0.1, 1.0001, True, []),
    ],
    ids=["slow failures", "in the long run", "a rhythm", "alike", "a near tie"],
)
def test_which_delays_count_as_short(rate, other, at_times, sizes):
    edges = (0, 1, {"rate": rate}), (1, 0, {"dist": Fixed(1)}), (1, 2, {"dist": Fixed(other)})
    assert [len(short) for short in short_sets(planner_of(*edges).variant, at_times)] == sizes


def test_a_timeout_that_cannot_fire_is_ruled_out():
    planner = planner_of((0, 1, {"dist": stats.uniform(0, 2)}), (0, 2, {"dist": Fixed(5)}))
    assert planner.pruned.structure.live.tolist() == [True, False]


def test_a_repair_that_starts_at_a_test_is_merged_with_the_calendar():
    test = {"dist": Fixed(10), "clock": "test"}
    edges = [(0, 1, {"rate": 0.1}), (0, 0, test), (1, 2, test), (2, 2, test)]
    assert planner_of(*edges, (2, 0, {"dist": Fixed(np.pi)})).synchronised is not None
    assert planner_of(*edges, (2, 0, {"rate": 1.0}), (1, 0, {"dist": Fixed(np.pi)})).synchronised is None


def way_out_by_the_second_branch(first_stay):
    """Jumps lead to the first branch of a state, which here only goes back."""
    graph = nx.MultiDiGraph([("wait", "try", {"dist": first_stay})], start="wait", down="out")
    graph.add_edge("try", "wait", prob=0.5, dist=stats.weibull_min(2))
    graph.add_edge("try", "out", prob=0.5, dist=stats.weibull_min(3))
    return graph


def test_a_heavy_stay_before_a_branch_decides_the_decay_rate():
    model = smp.Model(way_out_by_the_second_branch(stats.lognorm(0.5)))
    assert model.first_passage("out").decay_rate() == 0


def test_earning_that_goes_on_for_ever_by_one_branch_has_no_finite_quantile():
    graph = way_out_by_the_second_branch(stats.weibull_min(1.5))
    graph.add_edge("out", "wait", rate=1)
    assert smp.Model(graph).reward(edges={("try", "out"): 1}).ppf(0.1, np.inf) == np.inf
