"""The meaning of each edge form, against formulas."""

from itertools import permutations

import numpy as np
import pytest
from scipy import stats

import smp
from smp import Deterministic as Fixed


def test_rates_race_in_proportion(model, agrees):
    rates = np.array([3.0, 0.0, 1.0, 0.5, 2.0, 0.25, 1.25])
    edges = [("hub", k, {"rate": rate}) for k, rate in enumerate(rates)]
    passage = model(*edges).simulate(20_000, seed=1).first_passage(range(7))
    agrees(passage.hitting_probabilities(), [0, *rates / 8])
    agrees(passage.mean(), 1 / 8)


def test_a_classical_edge_is_drawn_before_its_delay_runs(model, agrees):
    m = model(
        (0, "quick", {"dist": Fixed(1), "prob": 0.3}),
        (0, "slow", {"dist": Fixed(4), "prob": 0.7}),
        (0, "shock", {"rate": 0.2}),
    )
    found = m.simulate(20_000, seed=1).state_probabilities(5)
    agrees(found["quick"], 0.3 * np.exp(-0.2))
    agrees(found["slow"], 0.7 * np.exp(-0.8))


@pytest.mark.parametrize(
    ("clock", "loop", "mean"),
    [
        ({"clock": "c"}, {}, 1.0),
        ({"clock": "c"}, {"resets": {"c"}}, np.e - 1),
        ({}, {}, np.e - 1),
    ],
)
def test_a_self_loop_restarts_all_but_a_named_clock(model, agrees, clock, loop, mean):
    m = model((0, 0, {"rate": 1.0, **loop}), (0, 1, {"dist": Fixed(1), **clock}), down=1)
    agrees(m.simulate(10_000, seed=1).mttf(), mean)


@pytest.mark.parametrize(("paused", "mean"), [({"away": {"job"}}, 2 * 1.5), ({}, (np.exp(2) - 1) * 1.5)])
def test_a_paused_clock_resumes_and_a_dropped_one_restarts(model, agrees, paused, mean):
    m = model(
        ("work", "done", {"dist": Fixed(2), "clock": "job"}),
        ("work", "away", {"rate": 1.0}),
        ("away", "work", {"dist": stats.uniform(0, 1)}),
        paused=paused,
        down="done",
    )
    agrees(m.simulate(10_000, seed=1).mttf(), mean)


def test_a_clock_that_is_paused_from_the_start_waits_at_its_age(model):
    job = ("work", "done", {"dist": Fixed(2), "clock": "job"})
    m = model(("idle", "work", {"dist": Fixed(5)}), job, paused={"idle": {"job"}}, down="done")
    assert m.simulate(10, seed=1).mttf().value == pytest.approx(7)
    assert m.starting_at("idle", ages={"job": 1.5}).simulate(10, seed=1).mttf().value == pytest.approx(5.5)


def test_a_clock_takes_the_outcomes_of_the_state_in_which_it_fires(model, agrees):
    job = {"dist": Fixed(1), "clock": "job"}
    m = model(
        (0, 1, {"rate": 1.0}),
        *((0, end, {**job, "prob": p}) for end, p in (("good", 0.9), ("bad", 0.1))),
        *((1, end, {**job, "prob": p}) for end, p in (("good", 0.2), ("bad", 0.8))),
    )
    agrees(m.simulate(20_000, seed=1).probability("good", 1), 0.9 / np.e + 0.2 * (1 - 1 / np.e))


def test_an_aged_clock_runs_for_its_residual_life(model, agrees):
    life, t = stats.weibull_min(2.5, scale=3), np.array([0.2, 0.5, 1.5])
    m = model((0, 1, {"dist": life, "clock": "life"}), down=1).starting_at(0, ages={"life": 2})
    simulation = m.simulate(20_000, seed=1)
    agrees(simulation.reliability(t), life.sf(2 + t) / life.sf(2))
    agrees(simulation.failure_frequency(t), life.pdf(2 + t) / life.sf(2))


def test_a_start_may_be_spread_over_states(model, agrees):
    m = model((0, 1, {"rate": 1.0}), start={0: 0.7, 1: 0.3}, down=1)
    agrees(m.simulate(20_000, seed=1).reliability([0, 1]), [0.7, 0.7 / np.e])


def test_a_jump_at_t_has_happened_at_t_despite_rounding(model):
    m = model((0, 1, {"dist": Fixed(0.1)}), (1, 2, {"dist": Fixed(0.2)}), down=2)
    simulation = m.simulate(5, seed=1)
    for measure in (simulation.availability, simulation.reliability):
        assert measure([0.3 - 1e-9, 0.3]).value.tolist() == [1, 0]
    assert model((0, 0, {"dist": Fixed(0.1)})).simulate(2, seed=1).events().mean(100).value == 1000


def test_a_tie_is_broken_at_random_and_the_loser_fires_at_once_if_kept(model, agrees):
    long = {"dist": Fixed(0.3), "clock": "long"}
    m = model(
        (0, 1, {"dist": Fixed(0.1)}),
        (0, "early", long),
        (1, "long won", long),
        (1, "short won", {"dist": Fixed(0.2)}),
        ("short won", "both", long),
    )
    found = m.simulate(10_000, seed=1).state_probabilities(0.3)
    agrees(found["long won"], 0.5)
    agrees(found["both"], 0.5)


def test_a_delay_of_zero_takes_no_time_but_counts(model, agrees):
    m = model(
        (0, "check", {"rate": 2.0}),
        ("check", 0, {"dist": Fixed(0), "prob": 0.75}),
        ("check", 1, {"dist": Fixed(0), "prob": 0.25}),
        down=1,
    )
    simulation = m.simulate(20_000, seed=1)
    assert simulation.probability("check", 1).value == 0
    agrees(simulation.events(target="check").mean(), 4)
    agrees(simulation.failure_frequency(1), 0.5 * np.exp(-0.5))
    agrees(simulation.first_passage(1).pdf(1), 0.5 * np.exp(-0.5))


@pytest.mark.parametrize(
    ("law", "mean"),
    [
        (stats.Uniform(a=1, b=3), 2),
        (smp.PhaseType([1, 0], [[-2, 2], [0, -1]]), 1.5),
        (smp.Empirical([1, 2, 6]), 3),
        (smp.Mixture([Fixed(0), stats.gamma(2)], [0.25, 0.75]), 1.5),
    ],
)
def test_any_law_can_be_drawn(model, agrees, law, mean):
    agrees(model((0, 1, {"dist": law}), down=1).simulate(10_000, seed=1).mttf(), mean)


def test_many_states_each_with_its_own_law(model, agrees):
    edges = [(k, k + 1, {"dist": Fixed(k), "clock": k}) for k in range(200)]
    assert model(*edges, down=200).simulate(3, seed=1).mttf().value == pytest.approx(199 * 100)


def test_named_clocks_due_together_fire_in_random_order(model, agrees):
    """Each clock adds its letter to the state, so the last state spells the order."""
    words = ["".join(letters) for n in range(3) for letters in permutations("abc", n)]
    edges = [(w, w + c, {"dist": Fixed(2), "clock": c}) for w in words for c in "abc" if c not in w]
    at_two = model(*edges).simulate(12_000, seed=1).state_probabilities(2)
    for order in permutations("abc"):
        agrees(at_two["".join(order)], 1 / 6)


def test_self_loops_due_together_all_fire(model, agrees):
    loops = [(0, 0, {"dist": Fixed(d), "clock": d, "label": d}) for d in (0.1, 0.3, 0.6)]
    simulation = model(*loops).simulate(5, seed=1)
    counts = [simulation.events(label=d).mean(60).value for d in (0.1, 0.3, 0.6)]
    assert counts == pytest.approx([600, 200, 100])
    one, other = ({"dist": Fixed(1), "clock": name} for name in "ab")
    resetting = model((0, 0, {**one, "resets": {"b"}, "label": "a"}), (0, 0, {**other, "label": "b"}))
    simulation = resetting.simulate(4000, seed=1)
    agrees(simulation.events(label="a").mean(10), 10)
    agrees(simulation.events(label="b").mean(10), 5)


def test_an_interval_from_the_start_sees_a_delay_of_zero_through_a_down_state(model):
    m = model((0, 1, {"dist": Fixed(0)}), (1, 2, {"dist": Fixed(0)}), down=1)
    assert m.simulate(10, seed=1).interval_reliability([0, 1], 1).value == pytest.approx([0, 1])
