"""Overlapping and paused clocks, on systems that come apart into simpler ones."""

from itertools import product

import networkx as nx
import numpy as np
import pytest
from pytest import approx
from scipy import integrate, stats

import smp

WEIBULL, LOGNORMAL, GAMMA = stats.weibull_min(1.5), stats.lognorm(0.6, scale=1.2), stats.gamma(2.5, scale=0.8)
AGES = np.array([0.3, 0.8])


def in_series(*repairs, rate=0.3):
    """Independent units that fail at one rate. A state marks the failed ones, and clock k repairs unit k."""
    states, graph = list(product((0, 1), repeat=len(repairs))), nx.MultiDiGraph()
    for state, (k, law) in product(states, enumerate(repairs)):
        timing = {"dist": law, "clock": k} if state[k] else {"rate": rate, "label": k}
        graph.add_edge(state, (*state[:k], 1 - state[k], *state[k + 1 :]), **timing)
    return smp.Model(graph, start=states[0], down=states[1:])


BOTH, FIRST, SECOND = in_series(WEIBULL, LOGNORMAL), in_series(WEIBULL), in_series(LOGNORMAL)


@pytest.mark.parametrize(
    "measure",
    [
        lambda m: m.availability([0.5, 3, np.inf]),
        lambda m: m.interval_reliability([2.5, np.inf], 1),
        lambda m: m.joint_availability(1.3, 3.5),
        lambda m: m.in_equilibrium().joint_availability(0, 1.5),
    ],
    ids=["availability", "interval", "joint", "equilibrium"],
)
def test_independent_units_multiply(measure):
    assert measure(BOTH) == approx(measure(FIRST) * measure(SECOND), abs=1e-8)


@pytest.mark.parametrize("t", [2.5, np.inf])
def test_the_age_of_one_clock_beside_another(t):
    for clock, (own, other) in enumerate([(FIRST, SECOND), (SECOND, FIRST)]):
        expected = own.age_density((1,), 0, AGES, t) * other.unavailability(t)
        assert BOTH.age_density((1, 1), clock, AGES, t) == approx(expected, abs=1e-8)


def test_the_count_of_rare_events_over_a_long_time_needs_no_warning():
    def transitions(*repairs):
        return in_series(*repairs, rate=1e-6).events().mean([50, 1e7])

    assert transitions(WEIBULL, LOGNORMAL) == approx(transitions(WEIBULL) + transitions(LOGNORMAL), abs=1e-7)


def test_two_aged_clocks():
    first, second = FIRST.starting_at((1,), {0: 0.4}), SECOND.starting_at((1,), {0: 0.9})
    expected = first.availability(2.2) * second.availability(2.2)
    assert BOTH.starting_at((1, 1), {0: 0.4, 1: 0.9}).availability(2.2) == approx(expected, abs=1e-8)


def test_the_failures_of_independent_units_are_uncorrelated():
    first, second = BOTH.events(label=0), BOTH.events(label=1)
    assert first.cov(second, 2.5) == approx(0, abs=1e-8)
    assert first.var(2.5) == approx(FIRST.events(label=0).var(2.5), abs=1e-8)
    expected = 0.3 * FIRST.availability(1) * 0.3 * SECOND.availability(2.5)
    assert first.product_density(1, 2.5, second) == approx(expected, abs=1e-8)


def test_a_sojourn_starts_all_its_clocks_anew():
    expected = integrate.quad(lambda t: WEIBULL.sf(t) * LOGNORMAL.sf(t), 0, 30, epsabs=1e-12)[0]
    assert BOTH.mean_sojourn()[1, 1] == approx(expected, rel=1e-8)


def interrupted(work, after):
    graph = nx.MultiDiGraph(
        [(0, after, {"dist": work, "clock": "job"}), (0, 1, {"rate": 0.5}), (1, 0, {"rate": 2})]
    )
    graph.add_node(1, paused={"job"})
    return smp.Model(graph, start=0)


@pytest.mark.parametrize("work", [stats.gamma(2), GAMMA, WEIBULL], ids=["phases", "gamma", "weibull"])
def test_a_paused_job_takes_its_work_and_a_poisson_number_of_breaks(work):
    breaks = np.arange(1, 25)

    def done(x):
        return work.pdf(x) * (
            np.exp(-x / 2) + stats.poisson.pmf(breaks, x / 2) @ stats.gamma.cdf(2 * (2.6 - x), breaks)
        )

    life = interrupted(work, "done").first_passage("done")
    assert [life.mean(), life.var()] == approx(
        [1.25 * work.mean(), 1.25**2 * work.var() + work.mean() / 4], rel=1e-8
    )
    assert life.cdf(2.6) == approx(integrate.quad(done, 0, 2.6, epsabs=1e-10)[0], abs=1e-8)


@pytest.mark.parametrize(
    "work", [GAMMA, smp.Deterministic(2), stats.uniform(0.5, 3)], ids=["smooth", "fixed", "uniform"]
)
def test_the_age_of_a_clock_that_pauses(work):
    """At age 0.7 and time 2 the breaks have taken 1.3."""
    begun, ended = stats.poisson.pmf(range(25), 0.5 * 0.7), stats.poisson.pmf(range(25), 2 * 1.3)
    once, repeated = interrupted(work, "done"), interrupted(work, 0)
    assert once.age_density(0, "job", 0.7, 2) == approx(work.sf(0.7) * 2 * begun[1:] @ ended[:-1], abs=1e-8)
    assert once.age_density(1, "job", 0.7, 2) == approx(work.sf(0.7) * 0.5 * begun @ ended, abs=1e-8)
    assert repeated.age_density(1, "job", AGES) == approx(0.2 * work.sf(AGES) / 2, rel=1e-8)


@pytest.mark.parametrize("law", [stats.gamma(30), WEIBULL], ids=["phases", "fitted"])
def test_a_model_past_the_limit_names_its_largest_state_and_clocks(law):
    model = in_series(*[law] * 8)
    with pytest.raises(smp.SolveError, match=r"\(1(, 1){7}\).*0, 1, 2, 3, 4, 5, 6, 7.*limit.*simulate"):
        model.availability()


def test_a_passage_ignores_the_clocks_past_its_target():
    assert in_series(*[WEIBULL] * 8).mttf() == approx(1 / 2.4, rel=1e-8)


def test_a_density_at_time_zero_is_that_of_the_true_laws():
    repaired = BOTH.starting_at((1, 1)).events(target=[(0, 1), (1, 0)])
    assert repaired.rate(0) == approx(0, abs=1e-8)
