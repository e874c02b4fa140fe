"""Rates that vary, against formulas and against the same models with constant rates."""

import math

import networkx as nx
import numpy as np
import pytest
from scipy import integrate, linalg, stats

import smp
from smp import Varying
from smp.engines.engine import Ability
from smp.solver.choice import ENGINES


def close(expected, rel=1e-8, abs=0):
    return pytest.approx(np.asarray(expected), rel=rel, abs=abs)


def model(*edges, down=1):
    timed = [(u, v, timing if isinstance(timing, dict) else {"rate": timing}) for u, v, timing in edges]
    return smp.Model(nx.MultiDiGraph(timed), start=0, down=down)


def life(rate):
    return model((0, 1, rate))


def season(t):
    return 1 + 0.8 * np.sin(2 * np.pi * t)


@pytest.mark.parametrize("law", [stats.weibull_min(0.5, scale=7), stats.lognorm(1.2), stats.uniform(1, 4)])
def test_a_hazard_gives_its_own_law(law):
    passage, t = life(Varying.hazard(law)).first_passage(1), [1e-6, 1.5, 4.5]
    assert passage.cdf(t) == close(law.cdf(t), rel=1e-6)
    assert passage.pdf(t) == close(law.pdf(t), abs=1e-8)
    assert passage.mean() == close(law.mean())


def test_a_passage_has_its_quantiles_variance_transform_and_far_tail():
    law = stats.weibull_min(2)
    passage = life(Varying.hazard(law)).first_passage(1)
    assert passage.ppf([0.01, 0.999]) == close(law.ppf([0.01, 0.999]))
    assert passage.var() == close(law.var())
    assert passage.lst(0.7) == close(law.expect(lambda t: np.exp(-0.7 * t)))
    assert passage.sf(8) == close(np.exp(-64), rel=1e-6)
    assert passage.hazard(12) == close(24)


def test_a_table_is_read_from_the_right_and_from_the_starting_time():
    table = life(Varying.steps([20, 21, 22.5], [0.5, 2, 0.25])).starting_at(0, time=20)
    expected = [0.5, 0.5 * np.exp(-0.5), 2 * np.exp(-0.5), 0.25 * np.exp(-3.5)]
    assert table.first_passage(1).pdf([0, 1 - 1e-9, 1, 2.5]) == close(expected)
    assert table.mttf() == close(
        2 * (1 - np.exp(-0.5)) + (np.exp(-0.5) - np.exp(-3.5)) / 2 + 4 * np.exp(-3.5)
    )


def test_a_stiff_table_keeps_its_slow_rate():
    unit = model((0, 1, Varying.steps([0, 1], [1e9, 0.25])), (1, 0, 1.0))
    assert unit.availability([0.5, 2]) == close(
        [1 / (1e9 + 1), 0.8 + (1e-9 - 0.8) * np.exp(-1.25)], abs=1e-12
    )
    assert unit.availability() == close(0.8)


def test_stiff_functions_meet_tol_until_rounding_warns():
    def unit(size):
        return model((0, 1, size * Varying(season)), (1, 0, 2 * size * Varying(season)))

    assert unit(1e6).unavailability(3.3) == close(1 / 3)
    with pytest.warns(smp.AccuracyWarning, match="stiff"):
        assert unit(1e12).unavailability(3.3) == close(1 / 3, rel=1e-3)


def test_rare_failures_keep_their_digits_over_many_periods():
    rate = Varying(season, period=1)
    unit = model((0, 1, 1e-12 * rate), (1, 0, rate))
    assert unit.unavailability([5, 1e7 + 0.3, np.inf]) == close(
        [1e-12 * -np.expm1(-5), 1e-12, 1e-12], rel=1e-6
    )
    assert unit.mttf() == close(1e12)


def test_a_daily_table_is_a_power_of_one_day():
    unit = model((0, 1, Varying.steps([6, 22], [0.3, 0.01], period=24)), (1, 0, 0.05))
    day, night = (np.array([[-rate, rate], [0.05, -0.05]]) for rate in (0.3, 0.01))
    whole = linalg.expm(6 * night) @ linalg.expm(16 * day) @ linalg.expm(2 * night)
    expected = np.linalg.matrix_power(whole, 1000) @ linalg.expm(6 * night)
    assert unit.state_probabilities(24_006) == close(expected[0])


@pytest.mark.parametrize(
    ("rate", "t", "integral"),
    [
        (lambda t: 0.1 if t < 3.3 else math.sqrt(t), 4, 0.33 + (8 - 3.3**1.5) * 2 / 3),
        (lambda t: 1e-4 + (500 < t < 500.9), 1000, 1.0),
        (lambda t: np.interp(t, [0, 1.1, 2.3, 4], [0, 1, 0.2, 0.5]), 4, 0.55 + 0.72 + 0.595),
        (lambda t: 1 - t / 4, 4, 2.0),
        (lambda t: 1e-7 + (1 + t) ** -6.0, 1e7, 1.2),
    ],
    ids=["jump", "pulse", "kinks", "negative only later", "early beside the horizon"],
)
def test_features_that_were_not_declared_are_found(rate, t, integral):
    assert life(Varying(rate)).reliability(t) == close(np.exp(-integral))


def test_a_rate_that_dies_away_or_starts_late():
    fading = life(Varying(lambda t: np.exp(-t)))
    assert fading.probability(1) == close(1 - np.exp(-1))
    assert life(Varying(lambda t: 0.5 * (t > 650))).mttf() == close(652)
    ended = life(Varying.steps([0, 1], [1, 0])).first_passage(1)
    assert ended.mean() == np.inf
    assert ended.conditional().mean() == close((1 - 2 / np.e) / (1 - 1 / np.e))


def test_minimal_repair_makes_a_poisson_count():
    count = model((0, 0, Varying.hazard(stats.weibull_min(1.5, scale=1000))), down=()).events()
    poisson = stats.poisson(1.965**1.5)
    assert [count.mean(1965), count.var(1965), count.cdf(3, 1965)] == close(
        [*poisson.stats(), poisson.cdf(3)]
    )
    assert count.mean() == np.inf


def carried(law, clock="repair"):
    return {"dist": law, "clock": clock}


def pair(rate, law):
    return model((0, 1, rate(0.7)), (1, 0, carried(law)), (1, 2, rate(0.5)), (2, 1, carried(law)), down=2)


GRAPHS = {
    "carried fixed": lambda rate: pair(rate, smp.Deterministic(0.4)),
    "carried bounded": lambda rate: pair(rate, stats.uniform(0.2, 0.5)),
    "singular": lambda rate: model((0, 1, rate(0.7)), (1, 0, {"dist": stats.powerlaw(0.7, scale=2)})),
    "smooth": lambda rate: pair(rate, stats.weibull_min(2)),
    "stiff within a fixed delay": lambda rate: model(
        (0, 1, rate(0.7)),
        (1, 0, {"dist": smp.Deterministic(0.4)}),
        (1, 0, rate(1e4)),
        (1, 2, rate(200)),
        down=2,
    ),
    "branches and a delay of zero": lambda rate: model(
        (0, 1, rate(0.7)),
        (1, 0, {"dist": smp.Deterministic(0.5), "prob": 0.3}),
        (1, 2, {"dist": stats.uniform(0, 1), "prob": 0.7}),
        (2, 0, {"dist": smp.Deterministic(0)}),
        down=2,
    ),
    "calendar": lambda rate: model(
        (0, 1, rate(0.3)),
        *((u, v, carried(smp.Deterministic(1))) for u, v in [(0, 0), (1, 2), (2, 2)]),
        (2, 0, 3.0),
        down=2,
    ),
}


def steady(rate):
    return Varying(lambda t: rate + 0 * t, period=1.3)


@pytest.mark.parametrize("name", GRAPHS)
def test_a_constant_function_is_its_number_beside_any_clocks(name):
    varying, constant, t = GRAPHS[name](steady), GRAPHS[name](float), [0, 0.4, 1, 1.5]
    assert varying.state_probabilities(t) == close(constant.state_probabilities(t), abs=2e-8)


def test_and_so_in_the_long_run_and_in_second_moments():
    def answers(each):
        return [each.unavailability(), each.mttf(), each.reward({1: 2}, {(0, 1): 1}, discount=0.1).var(2)]

    assert answers(GRAPHS["calendar"](steady)) == close(answers(GRAPHS["calendar"](float)), rel=2e-8)


def test_periods_are_skipped_once_the_ages_repeat_themselves():
    varying, constant = (GRAPHS["carried fixed"](rate) for rate in (steady, float))
    assert varying.unavailability([1, 1e5]) == close(constant.unavailability([1, np.inf]), rel=2e-8)


def test_a_passage_through_branches_has_its_second_moment():
    quick, slow = ({"dist": smp.Deterministic(length), "prob": 0.5} for length in (1, 2))
    passage = model((0, 2, quick), (0, 1, slow), (2, 1, Varying.steps([0, 1], [5, 2]))).first_passage(1)
    assert passage.moment(2) == close((2.5 + 4) / 2)  # of 1 plus an exponential of rate 2, and of 2


def test_a_rare_failure_beside_a_fixed_repair_is_not_waited_for():
    slow = pair(lambda rate: Varying.steps([0, 1], [1e-5 * rate] * 2), smp.Deterministic(0.4))
    assert slow.mttf() == close(pair(lambda rate: 1e-5 * rate, smp.Deterministic(0.4)).mttf(), rel=2e-8)


@pytest.mark.parametrize(
    "hazard",
    [lambda age: 1.5 * np.sqrt(age), lambda age: np.where(age < 0.3, 0.2, 3.0)],
    ids=["root", "jump"],
)
def test_a_rate_in_the_stay_alone_is_a_law(hazard):
    by_stay = model((0, 1, 0.7), (1, 0, Varying(lambda t, stay: hazard(stay), stay=True)))
    by_law = model((0, 1, 0.7), (1, 0, {"dist": smp.from_hazard(hazard)}))
    assert by_stay.availability([0.3, 1]) == close(by_law.availability([0.3, 1]), rel=2e-8)


def test_a_rate_in_the_stay_beside_a_clock_that_is_carried():
    def unit(repair):
        return model((0, 1, 0.7), (1, 0, repair), *((u, 2, carried(stats.gamma(3))) for u in (0, 1)))

    by_stay, by_law = unit(Varying(lambda t, stay: 2 * stay, stay=True)), unit({"dist": stats.weibull_min(2)})
    assert by_stay.state_probabilities(2) == close(by_law.state_probabilities(2), abs=2e-8)


def test_a_start_within_a_stay_ages_the_delays_too():
    both = model((0, 1, {"dist": stats.weibull_min(2)}), (0, 1, Varying(lambda t, stay: t * stay, stay=True)))
    # The delay's hazard integrates to 1.5² − 0.5², and the rate to ∫ (2 + x)(0.5 + x) dx.
    assert both.starting_at(0, time=2, stay=0.5).reliability(1) == close(np.exp(-2 - 31 / 12))


def test_a_benefit_after_a_waiting_period_has_its_mean_and_variance():
    waited = Varying(lambda t, stay: 1.0 * (stay > 0.25), stay=True, stay_breaks=[0.25])
    benefit = model((0, 1, 1.0), (1, 2, 2.0)).reward({1: waited}, discount=0.1)

    def moment(k):
        def of_spell(length):
            return 2 * np.exp(-2 * length) * (10 * (np.exp(-0.025) - np.exp(-0.1 * length))) ** k

        return integrate.quad(of_spell, 0.25, 40, epsabs=1e-14)[0] / (1 + 0.1 * k)

    assert [benefit.mean(), benefit.var(40)] == close([moment(1), moment(2) - moment(1) ** 2])


def test_a_waiting_period_longer_than_many_periods_is_waited_for():
    waited = Varying(lambda t, stay: 1.0 * (stay > 5), stay=True, period=1)
    assert life(3.0).reward({0: waited}).mean() == close(np.exp(-15) / 3)


def test_amounts_of_both_signs_on_a_constant_model():
    shocks = model((0, 0, 2.0), down=()).reward(edges={(0, 0): Varying(np.sin)})
    assert [shocks.mean(10), shocks.rate(4)] == close([2 - 2 * np.cos(10), 2 * np.sin(4)])
    assert shocks.var(10) == close(10 - np.sin(20) / 2)  # Campbell's theorem


def test_two_times_follow_from_a_new_start():
    unit = model((0, 1, Varying(season, period=1)), (1, 0, 2.0))
    up = unit.availability(0.7)
    assert unit.interval_reliability(0.7, 1) == close(up * np.exp(-1))
    assert unit.joint_availability(0.7, 1.9) == close(up * unit.starting_at(0, time=0.7).availability(1.2))


def test_many_states_are_solved_by_iteration():
    laws = [stats.weibull_min(2 + unit, scale=3) for unit in range(8)]
    wear = [Varying.hazard(law) for law in laws]
    graph = smp.explore(
        0, lambda down: [(down | 1 << k, {"rate": wear[k]}) for k in range(8) if not down >> k & 1]
    )
    assert smp.Model(graph).probability(255, 4) == close(np.prod([law.cdf(4) for law in laws]))


@pytest.mark.parametrize(
    ("rate", "words"),
    [
        (Varying(lambda t: 1 - t / 4), "negative at time 4;"),
        (Varying(lambda t: np.sqrt(2 - t)), "NaN at time 2;"),
        (Varying(lambda t, stay: 1 - stay, stay=True), "negative at time 1 after a stay of 1;"),
        (Varying.steps([0, 3], [1, -2]), "negative at time 3;"),
        (Varying.steps([5, 6], [1, 2]), "no value at time 0, before its first step at 5"),
    ],
)
def test_a_faulty_rate_is_named_with_its_time(rate, words):
    for asked in (life(rate), life(rate).simulate(2000, seed=0)):
        with pytest.raises(smp.ModelError, match=f"the rate of edge 0 → 1 (is|has) {words}"):
            asked.reliability(9)


@pytest.mark.parametrize(
    "question",
    [
        "availability()",
        "kernel()",
        "in_equilibrium()",
        "first_passage(1).decay_rate()",
        "first_passage(1).lst(1j)",
        "reward({0: 1}).cdf(0.5, 1)",
        "reward(edges={(0, 1): Varying(season)}).cdf(0.5, 1)",
        "events().product_density(1, 2)",
        "simulate(rare=True)",
        "simulate().kernel()",
    ],
)
def test_what_is_not_solved_is_refused(question):
    with pytest.raises(smp.Error, match=r"var(y|ies)"):
        eval(f"unit.{question}", globals() | {"unit": model((0, 1, Varying(season)), (1, 0, 2.0))})


def test_only_one_engine_takes_rates_that_vary():
    assert sum(Ability.VARYING in engine.abilities for engine in ENGINES) == 1
