"""Passages and totals that may be infinite, rare or wild."""

import numpy as np
import pytest
from scipy import stats

import smp
from smp import Deterministic as Fixed
from smp.simulation.estimators import quantiles
from smp.simulation.sampling import paths


@pytest.fixture
def low_limit(monkeypatch):
    monkeypatch.setattr(paths, "MAX_TRANSITIONS", 200)


@pytest.fixture
def fork(model):
    """After a delay of rate 4, a quarter of the paths end; the others cycle for ever."""
    cycle = ("a", "b", {"rate": 1.0}), ("b", "a", {"rate": 1.0})
    return model((0, "end", {"rate": 1.0}), (0, "a", {"rate": 3.0}), *cycle).simulate(20_000, seed=1)


def test_a_passage_that_may_never_end(fork, agrees):
    ending = fork.first_passage("end")
    agrees(ending.probability, 0.25)
    agrees(ending.lst([0, 4]), [0.25, 0.125])
    assert ending.mean().value == ending.var().value == ending.std().value == ending.ppf(0.5).value == np.inf
    assert ending.mean().interval() == (np.inf, np.inf)
    agrees(ending.occupancy(), [0.25, 0, np.inf, np.inf])


def test_a_passage_given_that_it_ends(fork, agrees):
    ending, law = fork.first_passage("end").conditional(), stats.expon(scale=0.25)
    assert ending.probability.value == 1
    agrees(ending.moment(2), law.moment(2), within=0.15)
    agrees(ending.cdf([0.1, 0.5]), law.cdf([0.1, 0.5]))
    agrees(ending.pdf(0.2), law.pdf(0.2))
    agrees(ending.hazard(0.2), 4)
    agrees(ending.ppf(0.5), law.median())
    agrees(ending.occupancy(), [0.25, 0, 0, 0])


def test_totals_over_all_time(fork, agrees):
    agrees(fork.occupancy(), [0.25, np.inf, np.inf, np.inf])
    agrees(fork.reward(states={0: 2.0}, edges={(0, "a"): 1.0}).mean(), 1.25)
    assert fork.events(source="a").mean().value == fork.events(source="a").var().value == np.inf
    assert fork.reward(states={"end": -1.0}).mean().value == -np.inf
    with pytest.raises(smp.SolveError, match="gains and losses"):
        fork.reward(states={"a": 1.0, "b": -2.0}).mean()
    with pytest.raises(smp.SolveError, match="no covariance"):
        fork.events(source="a").cov(fork.events(source=0))


def test_a_transform_at_a_complex_point(fork):
    found, exact = fork.first_passage("end").lst(1 + 2j), 1 / (5 + 2j)
    low, high = found.interval(0.9999)
    assert low.real < exact.real < high.real < low.real + 0.03
    assert low.imag < exact.imag < high.imag < low.imag + 0.03


def test_a_passage_from_inside_is_over_but_a_return_is_not(model, agrees):
    simulation = model((0, 0, {"rate": 1.0}), (0, 1, {"rate": 1.0}), (1, 0, {"dist": Fixed(3)})).simulate(
        seed=1
    )
    assert simulation.first_passage(0).mean().value == 0
    agrees(simulation.return_time(0).mean(), 2)
    agrees(simulation.mean_sojourn(), [0.5, 3])


def test_an_edge_that_always_loses_is_no_way_out(model, low_limit):
    m = model((0, 0, {"dist": Fixed(2)}), (0, 1, {"dist": stats.uniform(2, 1)}), down=1)
    simulation = m.simulate(10, seed=1, horizon=50)
    assert simulation.mttf().value == np.inf
    assert simulation.availability().value == pytest.approx(1)
    with pytest.raises(smp.SolveError, match="nothing to condition on"):
        simulation.first_passage(1).conditional().mean()


def test_a_rare_passage_stops_at_the_limit_unless_the_horizon_is_later(model, agrees, low_limit):
    m = model((0, 0, {"rate": 1.0}), (0, 1, {"rate": 0.01}), down=1)
    with pytest.raises(smp.SolveError, match=r"limit of 200 transitions.*too rare"):
        m.simulate(seed=1).mttf()
    agrees(m.simulate(2000, seed=1, horizon=5000).mttf(), 100)
    agrees(m.simulate(2000, seed=1).reliability([50, 250]), np.exp([-0.5, -2.5]))


def test_a_time_out_of_reach_is_refused(model, low_limit):
    with pytest.raises(smp.SolveError, match="shorter time"):
        model((0, 0, {"rate": 1.0})).simulate(seed=1).probability(0, 1e12)


@pytest.mark.parametrize(
    "ask",
    [lambda s: s.mttf(), lambda s: s.reward(states={"trap": 1.0}).mean(), lambda s: s.occupancy()],
)
def test_an_infinity_that_no_path_met_is_warned_of(model, ask):
    m = model((0, 1, {"rate": 1.0}), (0, "trap", {"rate": 1e-9}), down=1)
    with pytest.warns(smp.AccuracyWarning, match="may be infinite") as caught:
        ask(m.simulate(1000, seed=1))
    assert caught[0].filename == __file__


def test_a_heavy_tail_is_warned_of_only_where_it_matters(model, agrees):
    wild = (0, 1, {"dist": stats.lomax(0.9)})
    with pytest.warns(smp.AccuracyWarning, match="heavy tail"):
        model(wild, down=1).simulate(10_000, seed=1).mttf()
    tamed = model(wild, (0, 1, {"dist": Fixed(3)}), down=1)
    agrees(tamed.simulate(10_000, seed=1).mttf(), (4**0.1 - 1) / 0.1)


def test_quantiles_of_more_paths_than_are_kept(model, agrees, monkeypatch):
    simulation, q = model((0, 1, {"rate": 1.0})).simulate(60_000, seed=1), np.array([0.01, 0.5, 0.99, 1])
    exact = simulation.first_passage(1).ppf(q)
    agrees(exact[:3], -np.log1p(-q[:3]))
    monkeypatch.setattr(quantiles, "_RANKED", 10_000)
    counted = simulation.first_passage(1).ppf(q)
    assert (np.abs(counted.value - exact.value) <= exact.stderr / 2).all()
    assert counted.value[-1] == exact.value[-1]
    assert exact.stderr[-1] == np.inf


def test_a_density_leaves_out_a_point_mass(model, agrees):
    m = model((0, 1, {"dist": Fixed(1)}), (0, 1, {"rate": 1.0}))
    agrees(m.simulate(20_000, seed=1).first_passage(1).pdf([0.5, 0.9999]), np.exp([-0.5, -0.9999]))


def test_there_is_no_hazard_where_no_path_is_left(model):
    with pytest.raises(smp.SolveError, match="t = 50"):
        model((0, 1, {"rate": 1.0})).simulate(100, seed=1).first_passage(1).hazard([1, 50])
