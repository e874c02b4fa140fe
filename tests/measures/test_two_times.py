"""Measures of a unit that alternates between up and down, where the age at one time carries to the next."""

import networkx as nx
import numpy as np
import pytest
from pytest import approx
from scipy import stats

import smp
from smp import Deterministic

UNIFORM, SPANS = stats.uniform(1, 2), np.array([0, 0.5, 1.5, 2, 2.5])


def unit(life, repair):
    graph = nx.DiGraph([(0, 1, {"dist": life, "clock": "life"}), (1, 0, {"dist": repair, "clock": "repair"})])
    return smp.Model(graph, start=0, down=1)


@pytest.mark.parametrize(
    "repair", [Deterministic(0.5), UNIFORM, stats.lognorm(0.6)], ids=["fixed", "uniform", "smooth"]
)
@pytest.mark.parametrize(
    ("life", "excess"),  # E[(life − span)⁺]
    [(Deterministic(2), [2, 1.5, 0.5, 0, 0]), (UNIFORM, [2, 1.5, 0.5625, 0.25, 0.0625])],
    ids=["fixed", "uniform"],
)
def test_interval_reliability_at_the_start_and_in_the_long_run(life, excess, repair):
    model, cycle = unit(life, repair), 2 + repair.mean()
    assert model.interval_reliability(0.5, SPANS) == approx(life.sf(0.5 + SPANS), abs=1e-8)
    assert model.interval_reliability(np.inf, SPANS) == approx(np.divide(excess, cycle), abs=1e-8)
    assert model.in_equilibrium().reliability(SPANS) == approx(np.divide(excess, cycle), abs=1e-8)
    assert [model.mean_up_time(), model.mean_down_time()] == approx([2, repair.mean()], rel=1e-8)
    assert [model.failure_frequency(), model.renewal_frequency()] == approx([1 / cycle] * 2, rel=1e-8)


def test_a_periodic_unit():
    model = unit(Deterministic(2), Deterministic(0.5))
    assert model.interval_reliability([2, 2.5, 2.5, 2.7, 5.1], [0, 1.9, 2, 1, 1.95]) == approx(
        [0, 1, 0, 1, 0], abs=1e-8
    )
    assert model.joint_availability([2, 2.5, 2.5, 7.3], [3, 4.5, 5, 2.7]) == approx([0, 0, 1, 0], abs=1e-8)
    assert model.in_equilibrium().joint_availability(1, [1.3, 2, 3.5]) == approx([0.68, 0.6, 0.8], abs=1e-8)


def test_a_fixed_life_with_an_exponential_repair():
    """The second life covers [t, u] when the first repair takes between u − 4 and t − 2."""
    model = unit(Deterministic(2), stats.expon())
    covered = np.exp(-0.5) - np.exp(-1.5)
    assert model.interval_reliability(3.5, 1) == approx(covered, abs=1e-8)
    assert model.joint_availability(3.5, 4.5) == approx(covered + stats.gamma.cdf(0.5, 2), abs=1e-8)


def test_an_exponential_life_with_a_fixed_repair():
    def availability(t):
        repairs = np.arange(t // 1.5 + 1)
        return stats.poisson.pmf(repairs, 0.4 * (t - 1.5 * repairs)).sum()

    model = unit(stats.expon(scale=2.5), Deterministic(1.5))
    for t, span in ((1.5, 1.5), (3.2, 1.7), (0, 4)):
        assert model.interval_reliability(t, span) == approx(availability(t) * np.exp(-0.4 * span), abs=1e-8)
        assert model.joint_availability(t + span, t) == approx(availability(t) * availability(span), abs=1e-8)
    assert model.joint_availability(2, np.inf) == approx(availability(2) * 2.5 / 4, abs=1e-8)
    assert model.starting_at(1, {"repair": 1}).availability([0.4, 0.5, 3]) == approx(
        [0, 1, availability(2.5)], abs=1e-8
    )


def test_an_old_unit():
    life, times = stats.weibull_min(2.5, scale=3), np.array([0.01, 0.3, 2])
    for age in (0, 2, 12):
        old = unit(life, UNIFORM).starting_at(0, {"life": age})
        assert old.reliability(times) == approx(life.sf(age + times) / life.sf(age), abs=1e-8)


def test_the_equilibrium_life_is_the_stationary_excess():
    settled = unit(stats.gamma(2.5, scale=0.8), UNIFORM).in_equilibrium()
    assert settled.mttf() == approx(5.6 / 2 / 4, rel=1e-8)
    assert settled.availability([0, 1, np.inf]) == approx(0.5, abs=1e-8)
    assert settled.starting_at(0).mttf() == approx(2, rel=1e-8)


def test_two_times_share_their_closed_class():
    graph = nx.DiGraph(
        [(0, "good", {"dist": UNIFORM, "prob": 0.3}), (0, "bad", {"dist": UNIFORM, "prob": 0.7})]
    )
    model = smp.Model(graph, start=0, down="bad")
    assert model.joint_availability([0.5, 2, 9], np.inf) == approx(0.3, abs=1e-8)
    assert model.interval_reliability([0.5, np.inf], np.inf) == approx(0.3, abs=1e-8)


@pytest.mark.parametrize(
    ("ages", "message"),
    [
        ({"life": 3.5}, r"'life'.*3\.5.*past the support"),
        ({"life": -1}, "'life'.*negative"),
        ({"repair": 0.1}, "does not hold clock 'repair'.*'life'"),
        ({"ghost": 1}, "'ghost'.*'life', 'repair'"),
        ([1], "map clock names"),
    ],
)
def test_a_faulty_age(ages, message):
    with pytest.raises(smp.ModelError, match=message):
        unit(UNIFORM, Deterministic(1)).starting_at(0, ages)


def test_the_age_of_a_clock_that_is_not_held():
    with pytest.raises(smp.ModelError, match=r"does not hold clock 'repair'.*'life'"):
        unit(UNIFORM, Deterministic(1)).age_density(0, "repair", 0.5)


def test_a_failure_that_is_mended_at_once_still_counts():
    life = stats.gamma(2.5, scale=0.8)
    model = unit(life, Deterministic(0))
    assert [model.availability(3), model.joint_availability(1, 2)] == approx([1, 1], abs=1e-8)
    assert [model.reliability(3), model.interval_reliability(0, 3)] == approx([life.sf(3)] * 2, abs=1e-8)
    assert [model.mean_up_time(), model.mean_down_time()] == approx([2, 0], rel=1e-8)


def test_down_periods_have_a_mean_even_if_up_periods_have_none():
    model = unit(stats.pareto(0.7), UNIFORM)
    assert [model.availability(), model.mean_up_time(), model.mean_down_time()] == approx(
        [1, np.inf, 2], rel=1e-8
    )


def test_a_singular_law_at_time_zero():
    law, graph = stats.gamma(0.2), nx.MultiDiGraph()
    graph.add_edge("up", "down", dist=law)
    found = smp.Model(graph, start="up", down="down").interval_reliability(0, [0, 1e-12, 0.01])
    assert found == pytest.approx(law.sf([0, 1e-12, 0.01]), abs=1e-8)


def test_the_age_density_in_a_state_that_is_never_reached():
    life = {"dist": stats.weibull_min(2), "clock": "life"}
    edges = [(0, 1, {"dist": Deterministic(np.inf)}), (0, 2, life), (1, 2, life), (2, 0, {"rate": 1})]
    assert smp.Model(nx.DiGraph(edges), start=0).age_density(1, "life", 0.5, [1, np.inf]) == approx([0, 0])


def graph_of(*edges):
    return nx.MultiDiGraph([(source, target, {"dist": law}) for source, target, law in edges])


@pytest.mark.parametrize("first", [stats.gamma(0.1), stats.weibull_min(0.2), stats.beta(0.4, 0.4)])
def test_from_time_0_with_a_law_that_is_singular_there(first):
    rival = stats.weibull_min(1.2)
    model = smp.Model(graph_of((0, 1, first), (0, 1, rival), (1, 0, stats.gamma(0.1))), start=0, down=1)
    assert model.interval_reliability(0, 0.3) == approx(first.sf(0.3) * rival.sf(0.3), abs=1e-8)


@pytest.mark.parametrize("t", [1, 1.000001, 1.5])
def test_ages_after_a_singular_law_that_follows_a_fixed_delay(t):
    """It is up at t and at t + 0.2 if the singular stay lasts until then, or the down stay is over by t."""
    graph = graph_of((0, 1, Deterministic(1)), (1, 2, stats.gamma(0.15)), (2, 3, stats.gamma(2.5)))
    expected = stats.gamma(0.15).sf(t - 0.8) + stats.gamma(2.65).cdf(t - 1)
    assert smp.Model(graph, start=0, down=2).interval_reliability(t, 0.2) == approx(expected, abs=1e-8)


def test_the_rest_of_a_stay_whose_density_is_infinite_ahead():
    life = stats.gamma(0.3, loc=0.5)
    model = smp.Model(graph_of((0, 1, life)), start=0, down=1)
    assert model.interval_reliability(0.2, 0.5) == approx(life.sf(0.7), abs=1e-8)
