"""Delays that never end, and infinite totals that must be proved."""

import numpy as np
import pytest
from scipy import stats

import smp
from smp import Deterministic as Fixed

CURED = smp.Mixture([stats.expon(), Fixed(np.inf)], [0.75, 0.25])
TOGGLE = {"rate": 1.0}


def test_a_state_whose_delay_never_ends_absorbs_that_path(model, agrees):
    simulation = model((0, 1, {"dist": CURED}), down=1).simulate(10_000, seed=1, horizon=100)
    agrees(simulation.reliability([1, np.inf]), [0.25 + 0.75 / np.e, 0.25])
    agrees(simulation.availability(), 0.25)
    agrees(simulation.first_passage(1).conditional().mean(), 1)
    agrees(simulation.first_passage(1).pdf(1), 0.75 / np.e)
    agrees(simulation.events().mean(), 0.75)
    assert simulation.mttf().value == simulation.reward({0: 1}).mean().value == np.inf
    assert np.isinf(simulation.occupancy()).all()
    assert simulation.histories(50, censored=True)["path"].tolist() == list(range(10_000))


def test_a_renewal_process_that_stops_has_a_finite_count(model, agrees):
    simulation = model((0, 0, {"dist": CURED})).simulate(10_000, seed=1)
    agrees(simulation.events().mean(), 3)
    agrees(simulation.events().cdf(0), 0.25)


def test_an_infinite_delay_never_fires_nor_ties(model):
    one, other = ({"dist": Fixed(1), "clock": name} for name in "ab")
    m = model((0, "never", {"dist": Fixed(np.inf)}), (0, 1, one), (0, 1, other))
    assert m.simulate(100, seed=1).probability(1, 1).value == 1
    assert model((0, 1, {"dist": Fixed(np.inf)}), down=1).simulate(5, seed=1).mttf().value == np.inf


def test_a_path_that_circles_with_an_endless_clock_is_given_up(model, agrees):
    life = {"dist": CURED, "clock": "life"}
    m = model((0, 1, TOGGLE), (1, 0, TOGGLE), (0, "dead", life), (1, "dead", life), down="dead")
    simulation = m.simulate(4000, seed=1, horizon=60)
    agrees(simulation.first_passage("dead").probability, 0.75)
    agrees(simulation.events(target="dead").mean(), 0.75)
    agrees(simulation.state_probabilities(), [0.125, 0.125, 0.75])
    agrees(m.in_equilibrium().simulate(2000, seed=1).availability(0), 0.25, within=0.2)
    assert simulation.mttf().value == simulation.events(target=1).mean().value == np.inf
    assert np.isinf(simulation.occupancy()).all()


def test_a_carried_clock_that_stops_renewing_has_a_finite_count(model, agrees):
    tick = {"dist": CURED, "clock": "tick", "label": "tick"}
    m = model((0, 1, TOGGLE), (1, 0, TOGGLE), (0, 0, tick), (1, 1, tick))
    agrees(m.simulate(8000, seed=1).events(label="tick").mean(), 3)


def test_an_endless_clock_that_is_reset_gets_another_chance(model, agrees):
    m = model((0, 0, {"rate": 1.0, "resets": {"life"}}), (0, 1, {"dist": CURED, "clock": "life"}), down=1)
    agrees(
        m.simulate(10_000, seed=1).mttf(), 0.625 / 0.375
    )  # the mean stay over the chance that it is the last


def test_an_endless_delay_that_no_path_drew_is_warned_of(model):
    m = model((0, 1, {"dist": smp.Mixture([Fixed(1), Fixed(np.inf)], [1 - 1e-9, 1e-9])}), down=1)
    for ask in (lambda s: s.mttf(), lambda s: s.reward({0: 1}).mean(), lambda s: s.occupancy()):
        with pytest.warns(smp.AccuracyWarning, match="may be infinite"):
            ask(m.simulate(100, seed=1))


@pytest.mark.parametrize(
    "ask",
    [
        lambda s: s.events(target="late").mean(),
        lambda s: s.reward({"late": 1}).cdf(1),
        lambda s: s.reward({"late": 1}).ppf(0.5),
        lambda s: s.occupancy(),
    ],
)
def test_an_infinity_that_rests_on_an_edge_which_age_rules_out_is_warned_of(model, ask):
    """The cycle has at most 2 left when it reaches state 1, so the delay of 2.5 there never ends first."""
    cycle = {"dist": Fixed(3), "clock": "cycle"}
    late = (1, "late", {"dist": Fixed(2.5)}), ("late", 0, TOGGLE)
    m = model((0, 1, {"dist": stats.uniform(1, 1)}), (0, 0, cycle), (1, 0, cycle), *late)
    with pytest.warns(smp.AccuracyWarning, match="may be finite"):
        ask(m.simulate(100, seed=1))


def test_time_in_a_state_that_a_tie_leaves_at_once_is_not_proved_infinite(model):
    a, b = ({"dist": Fixed(1), "clock": name} for name in "ab")
    m = model((0, "a", a), (0, "b", b), ("a", 0, b), ("b", 0, a))
    with pytest.warns(smp.AccuracyWarning, match="may be finite"):
        m.simulate(10, seed=1).reward({"a": 1}).mean()


def test_infinities_among_overlapping_fixed_delays_are_proved():
    def moves(busy):
        for server in "ab":
            if server in busy:
                yield busy - {server}, {"dist": Fixed(1), "clock": server, "label": server}
            else:
                yield busy | {server}, {"rate": 1.0}

    simulation = smp.Model(smp.explore(frozenset(), moves)).simulate(10, seed=1)
    assert simulation.events(label="b").mean().value == simulation.events(label="b").var().value == np.inf
    assert np.isinf(simulation.occupancy()).all()


def test_the_variance_of_a_steady_earning_is_not_proved_infinite(model):
    periodic = model((0, 0, {"dist": Fixed(1)})).simulate(10, seed=1).events()
    always = model((0, 1, TOGGLE), (1, 0, TOGGLE)).simulate(10, seed=1).reward({0: 1, 1: 1})
    for reward in (periodic, always):
        with pytest.warns(smp.AccuracyWarning, match="variance may be finite"):
            reward.var()
