"""The simulator on rates and amounts that vary, against formulas and the solver."""

import networkx as nx
import numpy as np
import pytest
from scipy import stats

import smp
from smp import Varying

SEASON = Varying(lambda t: 0.9 * (1 + 0.8 * np.sin(2 * np.pi * t)), period=1)


def assert_covers(estimate, expected):
    assert np.all(np.abs(estimate.value - np.asarray(expected)) <= 4 * estimate.stderr)
    assert np.all(estimate.stderr < 0.1 * np.abs(expected))


def life(rate):
    return smp.Model(nx.DiGraph([(0, 1, {"rate": rate})]), start=0, down=1).simulate(20_000, seed=1)


@pytest.mark.parametrize("law", [stats.weibull_min(0.4), stats.uniform(1, 2)])
def test_a_hazard_is_drawn_from_its_law(law):
    passage = life(Varying.hazard(law)).first_passage(1)
    assert_covers(passage.cdf(law.ppf([0.02, 0.5, 0.9])), [0.02, 0.5, 0.9])
    assert_covers(passage.mean(), law.mean())


def test_periods_are_skipped_and_a_rate_may_die_away():
    assert_covers(life(1e-9 * SEASON).mttf(), 1e9 / 0.9)
    assert_covers(life(Varying(lambda t: np.exp(-t))).first_passage(1).probability, 1 - np.exp(-1))


def test_a_fault_after_the_time_asked_does_no_harm():
    assert_covers(life(Varying(lambda t: 1 - t / 4)).reliability(4), np.exp(-2))


def test_a_season_beside_a_carried_fixed_repair():
    graph = nx.MultiDiGraph([(0, 1, {"rate": 2 * SEASON}), (1, 2, {"rate": SEASON + 0.1})], start=0, down=2)
    graph.add_edges_from([(1, 0), (2, 1)], dist=smp.Deterministic(0.4), clock="repair")
    model, t = smp.Model(graph), [0.3, 2.2]
    simulation = model.simulate(8000, seed=2)
    assert_covers(simulation.unavailability(t), model.unavailability(t))
    assert_covers(simulation.failure_frequency(t), model.failure_frequency(t))
    amounts = {1: Varying.steps([0, 1], [1, -2])}, {(0, 1): Varying(np.exp)}
    simulated, solved = (each.reward(*amounts, discount=0.2) for each in (simulation, model))
    assert_covers(simulated.var(2), solved.var(2))
    assert_covers(simulated.rate(2.2), solved.rate(2.2))


def test_the_stay_goes_on_from_the_start_and_across_the_times_asked():
    recovery = Varying(lambda t, stay: np.where(stay < 0.5, 0.1, t / 30), stay=True, stay_breaks=[0.5])
    graph = nx.MultiDiGraph(
        [(0, 1, {"rate": 0.4}), (1, 0, {"rate": recovery}), (1, 2, {"dist": stats.gamma(2)})]
    )
    model = smp.Model(graph, start=0).starting_at({0: 0.5, 1: 0.5}, time=60, stay=0.3)
    simulation, t = model.simulate(20_000, seed=3), [0.1, 0.4, 1, 3]
    benefit = {1: Varying(lambda t, stay: 1.0 * (stay > 0.35), stay=True, stay_breaks=[0.35])}
    assert_covers(simulation.probability(1, t), model.probability(1, t))
    assert_covers(
        simulation.reward(benefit, discount=0.03).mean(t), model.reward(benefit, discount=0.03).mean(t)
    )


def test_a_sample_claims_no_infinity_or_long_run_that_it_cannot_show():
    shocks = smp.Model(nx.DiGraph([(0, 0, {"rate": Varying.steps([0, 500], [1, 0])})]), start=0)
    events = shocks.simulate(100, seed=4, horizon=50).events()
    with pytest.raises(smp.SolveError, match="cannot tell"):
        events.mean()
    with pytest.warns(smp.AccuracyWarning, match="has not settled"):
        events.rate()
