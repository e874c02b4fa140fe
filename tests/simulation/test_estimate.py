import copy
import pickle

import numpy as np
import pytest
from scipy import stats

import smp

LIFE = stats.gamma(2)
# A unit with failure rate 1 and repair rate 3, and one life of a gamma law.
EXACT = {
    "proportion": (lambda unit, life: unit.availability(0.3), 0.75 + 0.25 * np.exp(-1.2)),
    "long run": (lambda unit, life: unit.availability(), 0.75),
    "ratio": (lambda unit, life: unit.mean_down_time(), 1 / 3),
    "count": (lambda unit, life: unit.events(target=1).mean(1), 0.75 + (1 - np.exp(-4)) / 16),
    "mean": (lambda unit, life: life.mttf(), 2),
    "variance": (lambda unit, life: life.first_passage(1).var(), 2),
    "quantile": (lambda unit, life: life.first_passage(1).ppf(0.7), LIFE.ppf(0.7)),
    "density": (lambda unit, life: life.first_passage(1).pdf(1.5), LIFE.pdf(1.5)),
}


@pytest.mark.parametrize("kind", EXACT)
def test_95_percent_intervals_cover_about_95_percent(model, kind):
    ask, exact = EXACT[kind]
    unit = model((0, 1, {"rate": 1.0}), (1, 0, {"rate": 3.0}), down=1)
    life = model((0, 1, {"dist": LIFE}), down=1)
    runs = [ask(unit.simulate(250, seed=s, horizon=10), life.simulate(1000, seed=s)) for s in range(200)]
    low, high = np.transpose([run.interval() for run in runs])
    assert 0.9 <= np.mean((low <= exact) & (exact <= high)) <= 0.99
    spread = np.std([run.value for run in runs])
    assert np.mean([run.stderr for run in runs]) == pytest.approx(spread, rel=0.2)


@pytest.mark.parametrize("t", [0.0, 0.002, 0.5, 7.0, 50.0])
def test_a_proportion_has_the_exact_binomial_interval(model, t):
    found = model((0, 1, {"rate": 1.0}), down=1).simulate(1000, seed=1).unavailability(t)
    expected = stats.binomtest(round(found.value * 1000), 1000).proportion_ci(0.99)
    assert found.interval(0.99) == pytest.approx(tuple(expected), rel=1e-9)


def test_an_interval_allows_for_events_that_were_not_seen(model):
    m = model((0, 1, {"rate": 1e-7}), (1, 0, {"rate": 1.0}), down=1)
    simulation = m.simulate(500, seed=1, horizon=100)
    unseen = simulation.unavailability(), simulation.failure_frequency(), simulation.occupancy(1)[1]
    for found in (*unseen, simulation.events(target=1).mean(1)):
        assert found.value == found.interval()[0] == 0
        assert 1e-7 < found.interval()[1] < 0.01
    assert 0.99 < simulation.availability().interval()[0] < 1 - 1e-7


def test_one_path_claims_no_precision(model):
    simulation = model((0, 1, {"rate": 1.0}), down=1).simulate(1, seed=1)
    assert simulation.mttf().stderr == np.inf
    low, high = simulation.reliability(1).interval()
    assert high - low > 0.97


def test_an_estimate_has_the_shape_of_the_times(pair):
    simulation = pair(LIFE).simulate(500, seed=1, horizon=200)
    found = simulation.availability([[3, np.inf], [0, 3]])
    assert found.shape == found.stderr.shape == found.interval()[0].shape == (2, 2)
    assert found[0, 0] == found[1, 1]
    assert found[0, 1] == simulation.availability()
    assert float(found[1, 0]) == np.asarray(found)[1, 0] == 1
    assert type(simulation.availability(3).value) is float
    assert simulation.availability([]).shape == simulation.joint_availability([], 1).shape == (0,)


def test_estimates_by_state_serve_both_ways(pair):
    found = pair(LIFE).simulate(500, seed=1).state_probabilities([1, 2])
    assert list(found) == [0, 1, 2]
    assert isinstance(found[1], smp.Estimate)
    np.testing.assert_array_equal(found[1].value, found.value[1])
    np.testing.assert_array_equal(found[1].stderr, found.stderr[1])
    np.testing.assert_array_equal(found[1].interval(0.9)[1], found.interval(0.9)[1][1])
    np.testing.assert_allclose(np.asarray(found).sum(axis=-1), [1, 1])
    assert found.to_pandas().shape == (2, 3)


def test_estimates_print_with_their_errors(model):
    assert repr(smp.Estimate(1.23456789, 0.00123, 10**6)) == "1.2346 ± 0.0012 (95%: 1.2322 to 1.237)"
    assert f"{smp.Estimate(1.23456789, 0.00123, 10**6):.3f}" == "1.235 ± 0.001"
    simulation = model(("<a>", "b", {"rate": 1.0}), down="b").simulate(100, seed=1)
    assert len(repr(simulation.reliability(np.arange(100))).splitlines()) == 32
    assert "95% interval" in simulation.mttf()._repr_html_()
    for t in (1, np.arange(10)):
        html = simulation.state_probabilities(t)._repr_html_()
        assert "&lt;a&gt;" in html
        assert "±" in html


@pytest.mark.parametrize("level", [0, 1, 95, np.nan, "0.9", None])
def test_a_level_is_a_probability(level):
    with pytest.raises(smp.ModelError, match="level"):
        smp.Estimate(1.0, 0.1, 100).interval(level)


@pytest.mark.parametrize("clone", [copy.copy, copy.deepcopy, lambda x: pickle.loads(pickle.dumps(x))])
def test_a_copy_keeps_the_errors(pair, clone):
    m = pair(stats.gamma(2))
    simulation = m.simulate(200, seed=1)
    passage, reward = simulation.first_passage(2), simulation.reward({2: 1})
    by_state = [simulation.state_probabilities([1, 3]), simulation.occupancy(3), passage.occupancy()]
    for found in by_state:
        assert np.all(found[1].stderr > 0)
        assert clone(found)[1] == found[1]
        assert clone(found).interval() == found.interval()
    noted = simulation.unavailability(1e-9)
    assert "rare=True" in repr(clone(noted))
    for found in [*by_state, noted, simulation.kernel_lst(1j), m.state_probabilities([1, 3])]:
        assert (type(clone(found)), repr(clone(found))) == (type(found), repr(found))
    assert not clone(passage.cdf([1, 2])).value.flags.writeable
    assert clone(passage).mean() == passage.mean()
    assert clone(reward).var(3) == reward.var(3)
