"""The decay rate and the quasi-stationary law, against formulas and the solver."""

import numpy as np
import pytest
from scipy import stats

import smp
from smp import Deterministic as Fixed


def passage(model, target, horizon, paths=20_000):
    return model.simulate(paths, seed=1, horizon=horizon).first_passage(target)


def test_the_slower_of_two_stages_decides(model, agrees):
    life = passage(model((0, 1, {"rate": 1}), (1, 2, {"rate": 6})), 2, horizon=4)
    agrees(life.decay_rate(), 1)
    agrees(life.quasi_stationary()[1], 1 / 6)


@pytest.mark.parametrize("repair", [Fixed(1), stats.lognorm(0.6)])
def test_the_tail_agrees_with_the_solver(pair, agrees, repair):
    exact, simulated = pair(repair).first_passage(2), passage(pair(repair), 2, horizon=25)
    agrees(simulated.decay_rate(), exact.decay_rate())
    for state in (0, 1):
        agrees(simulated.quasi_stationary()[state], exact.quasi_stationary()[state])


def test_a_geometric_number_of_fixed_cycles(model, agrees):
    cycles = model((0, 0, {"dist": Fixed(1), "prob": 0.8}), (0, 1, {"dist": Fixed(1), "prob": 0.2}))
    agrees(passage(cycles, 1, horizon=16).decay_rate(), -np.log(0.8))


@pytest.mark.parametrize("life", [stats.lomax(1.5), stats.weibull_min(2, scale=5), stats.uniform(0, 10)])
def test_a_tail_that_is_not_exponential_is_warned_of(model, life):
    with pytest.warns(smp.AccuracyWarning, match="not exponential"):
        passage(model((0, 1, {"dist": life})), 1, horizon=8).decay_rate()


def test_a_class_that_no_path_entered_is_warned_of(model):
    m = model((0, "end", {"rate": 1}), (0, "slow", {"rate": 1e-9}), ("slow", "end", {"rate": 0.1}))
    with pytest.warns(smp.AccuracyWarning, match="none came to 'slow'"):
        passage(m, "end", horizon=4.5).decay_rate()


@pytest.mark.parametrize(
    ("rates", "horizon", "error", "words"),
    [
        ({1: 1}, None, smp.ModelError, "give simulate"),
        ({1: 1}, 50, smp.SolveError, "shorter horizon"),
        ({1: 1e-9}, 50, smp.SolveError, "rare=True"),
        ({1: 1, 2: 1}, 1, smp.SolveError, "may never arrive"),
    ],
)
def test_what_a_sample_cannot_show_is_refused(model, rates, horizon, error, words):
    m = model(*((0, target, {"rate": rate}) for target, rate in rates.items()))
    with pytest.raises(error, match=words):
        passage(m, 1, horizon, paths=1000).decay_rate()
