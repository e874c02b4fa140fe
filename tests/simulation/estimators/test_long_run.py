import numpy as np
import pytest
from scipy import stats

import smp
from smp import Deterministic as Fixed
from smp.simulation.estimators import long_run


@pytest.fixture
def periodic(model):
    return model((0, 1, {"dist": Fixed(7), "clock": "up"}), (1, 0, {"dist": Fixed(3)}), down=1)


@pytest.fixture
def two_seasons(model):
    """Quick moves within two pairs of states, and hardly any between them."""
    quick = [(a, b, {"rate": 1.0}) for a, b in ("ab", "ba", "cd", "dc")]
    return model(*quick, ("a", "c", {"rate": 1e-9}), ("c", "a", {"rate": 1e-9}), down={"c", "d"})


def test_the_long_run_needs_a_horizon(periodic):
    with pytest.raises(smp.ModelError, match="horizon"):
        periodic.simulate(10).availability()


@pytest.mark.parametrize("horizon", [400, 777.7])
def test_a_periodic_model_gives_its_time_average(periodic, agrees, horizon):
    agrees(periodic.simulate(10_000, seed=1, horizon=horizon).availability(), 0.7, within=0.001)


def test_the_start_leaves_no_bias(model, agrees):
    # An average over all of [0, 40] would be off by 1/160, some fifteen standard errors.
    m = model((0, 1, {"rate": 1.0}), (1, 0, {"rate": 1.0}), down=1)
    agrees(m.simulate(60_000, seed=1, horizon=40).availability(), 0.5, within=0.005)


def test_several_closed_classes_are_weighed_by_their_chances(model, agrees):
    m = model((0, "dead", {"rate": 1.0}), (0, 1, {"rate": 3.0}), (1, 2, {"rate": 1.0}), (2, 1, {"rate": 2.0}))
    agrees(m.simulate(10_000, seed=1, horizon=50).state_probabilities(), [0, 0.25, 0.5, 0.25])


def test_a_short_horizon_is_warned_of(model, two_seasons):
    slow = model((0, 1, {"rate": 0.1}), (1, 0, {"rate": 0.1}), down=1)
    mortal = model((0, 0, {"rate": 1.0}), (0, 1, {"rate": 1e-9}), down=1)
    for m, reason in ((slow, "still moves"), (mortal, "leave for good"), (two_seasons, "too slow")):
        with pytest.warns(smp.AccuracyWarning, match=f"horizon=20 is too short.*{reason}"):
            m.simulate(5000, seed=1, horizon=20).availability()


def test_a_mean_up_time_needs_failures(model):
    m = model((0, 1, {"rate": 1e-9}), (1, 0, {"rate": 1.0}), down=1)
    with pytest.raises(smp.SolveError, match="too rare"):
        m.simulate(100, seed=1, horizon=50).mean_up_time()


def test_a_periodic_model_in_equilibrium_has_a_uniform_phase(periodic, agrees):
    simulation = periodic.in_equilibrium().simulate(20_000, seed=1)
    agrees(simulation.availability([0, 2.5, 8, np.inf]), [0.7] * 4)
    agrees(simulation.reliability([1, 5]), [0.6, 0.2])
    agrees(simulation.age_density(0, "up", [1, 6], 0), [0.1, 0.1], within=0.4)
    agrees(simulation.failure_frequency(1), 0.1, within=0.4)


def test_a_renewal_process_in_equilibrium(model, agrees):
    life = stats.lognorm(0.8, scale=50)
    simulation = (
        model((0, 1, {"dist": life}), (1, 0, {"dist": life})).in_equilibrium().simulate(20_000, seed=1)
    )
    agrees(simulation.events().mean([10, 100]), np.array([10, 100]) / life.mean())
    agrees(simulation.first_passage(1).mean(), life.moment(2) / (4 * life.mean()))


def test_an_equilibrium_out_of_reach_is_refused(two_seasons, monkeypatch):
    monkeypatch.setattr(long_run, "MAX_WARM_UP", 200)
    with pytest.raises(smp.SolveError, match=r"no equilibrium.*too slow"):
        two_seasons.in_equilibrium().simulate(100, seed=1).availability(0)
