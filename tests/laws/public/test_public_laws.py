"""The laws that SciPy lacks, against their transforms in every place where a law can stand."""

import math

import networkx as nx
import numpy as np
import pytest
from pytest import approx
from scipy import stats

import smp

GAMMA = stats.gamma(2.5, scale=0.8)
START, RATES = np.array([0.3, 0.7, 0]), np.array([[-3, 2, 0.5], [0, -1, 1], [0.4, 0, -2]])


def phase_lst(s):
    return START @ np.linalg.solve(s * np.eye(3) - RATES, -RATES.sum(axis=1))


def inverse_gaussian(s):
    return np.exp(1 - np.sqrt(1 + 2 * s))


LAWS = {  # each with its transform and its mean
    "zero": (smp.Deterministic(0), lambda s: 1, 0),
    "fixed": (smp.Deterministic(1.5), lambda s: np.exp(-1.5 * s), 1.5),
    "empirical": (
        smp.Empirical([1, 0, 2.5, 1]),
        lambda s: (1 + 2 * np.exp(-s) + np.exp(-2.5 * s)) / 4,
        1.125,
    ),
    "mixture": (
        smp.Mixture([smp.Deterministic(0), smp.Deterministic(1), GAMMA], [0.2, 0.3, 0.5]),
        lambda s: 0.2 + 0.3 * np.exp(-s) + 0.5 * (1 + 0.8 * s) ** -2.5,
        1.3,
    ),
    "phases": (smp.PhaseType(START, RATES), phase_lst, START @ np.linalg.solve(-RATES, np.ones(3))),
    "hazard": (smp.from_hazard(lambda t: t / (1 + t)), lambda s: (1 + s) ** -2, 2),
    "transform": (smp.from_lst(inverse_gaussian), inverse_gaussian, 1),
    "transform with an atom": (
        smp.from_lst(lambda s: 0.5 + 0.5 / (1 + s)),
        lambda s: 0.5 + 0.5 / (1 + s),
        0.5,
    ),
}
each_law = pytest.mark.parametrize(("law", "lst", "mean"), LAWS.values(), ids=LAWS)


def model(*edges):
    return smp.Model(nx.MultiDiGraph(edges), start=0)


@each_law
def test_in_a_race_with_a_general_law(law, lst, mean):
    nearly_exponential = stats.weibull_min(1 + 1e-13, scale=2)
    found = model((0, 1, {"dist": law}), (0, 2, {"dist": nearly_exponential}))
    assert found.probability(1) == approx(lst(0.5), rel=1e-8)


@each_law
def test_in_a_prob_group(law, lst, mean):
    found = model((0, 1, {"dist": law, "prob": 0.4}), (0, 2, {"dist": GAMMA, "prob": 0.6}))
    assert found.kernel_lst(1 + 2j)[0, 1] == approx(0.4 * lst(1 + 2j), abs=1e-8)
    assert found.mean_sojourn()[0] == approx(0.4 * mean + 1.2, rel=1e-8)


@each_law
def test_as_a_named_clock(law, lst, mean):
    repair = {"dist": law, "clock": "repair"}
    found = model((0, 1, {"rate": 0.2}), (1, 2, {"rate": 0.1}), (1, 0, repair), (2, 1, repair))
    assert found.kernel_lst(0.4)[1] == approx([lst(0.5), lst(0.4) - lst(0.5)], abs=1e-8)
    assert found.probability(0) == approx(5 * lst(0.1) / (5 * lst(0.1) + mean), rel=1e-8)


@each_law
def test_quantiles_and_draws_agree_with_the_distribution(law, lst, mean):
    levels = np.array([[0.1, 0.45], [0.6, 0.99]])
    times = law.ppf(levels)
    assert (law.cdf(times) >= levels - 1e-12).all()
    assert (law.cdf(times - 1e-6) < levels).all()
    assert law.cdf(times) + law.sf(times) == approx(1)
    assert np.isnan(law.cdf(np.nan))
    assert law.mean() == approx(mean, rel=1e-8)
    assert np.exp(-law.rvs(10_000, random_state=1)).mean() == approx(
        lst(1), abs=0.02
    )  # 4 standard errors at least


@pytest.mark.parametrize(
    ("hazard", "mean"),
    [
        (lambda t: 0.25, 4),
        (lambda t: 0 if t < 3 else 1, 4),
        (lambda t: 0.5 / math.sqrt(t), 2),
        (lambda t: 1 / (1 - t) if t < 1 else math.inf, 0.5),
        (lambda t: 2 / (1 + t), 1),
        (lambda t: 1.1 / (1 + t), 10),
        (lambda t: 1 / (1 + t), np.inf),
        (lambda t: GAMMA.pdf(t) / GAMMA.sf(t), 2),
    ],
    ids=["constant", "late", "singular", "bounded", "falling", "barely a mean", "no mean", "ratio"],
)
def test_hazards_as_users_write_them(hazard, mean):
    assert smp.from_hazard(hazard).mean() == approx(mean, rel=1e-8)


def test_a_law_keeps_its_own_numbers():
    samples = np.array([1.0, 3.0])
    law = smp.Empirical(samples)
    samples[0] = 100
    assert law.mean() == 2
    with pytest.raises(ValueError, match="read-only"):
        law.samples[0] = 100


@pytest.mark.parametrize(
    ("make", "arguments", "message"),
    [
        (smp.Deterministic, [-1], "negative.*-1"),
        (smp.Deterministic, [[1, 2]], "a number"),
        (smp.Empirical, [[]], "non-empty"),
        (smp.Empirical, [[1, np.nan]], "nan"),
        (smp.Empirical, [[1, -2]], "negative.*-2"),
        (smp.Mixture, [[GAMMA, GAMMA], [0.5, 0.4]], r"sum to 1.*0\.9"),
        (smp.Mixture, [[GAMMA], [0.5, 0.5]], "2 weights"),
        (smp.Mixture, [[GAMMA, 3], [0.5, 0.5]], "3 is a number"),
        (smp.Mixture, [GAMMA, [1]], "sequence"),
        (smp.PhaseType, [[0.5, 0.3], -np.eye(2)], r"sum to 1.*0\.8"),
        (smp.PhaseType, [[1], -np.eye(2)], "shape"),
        (smp.PhaseType, [[1, 0], [[-1, 2], [0, -1]]], "row sums"),
        (smp.PhaseType, [[1, 0], [[-1, 1], [1, -1]]], "never leaves"),
        (smp.from_hazard, [0.5], "function"),
        (smp.from_hazard, [lambda t: 1 - t], "hazard is -"),
        (smp.from_lst, [lambda s: 1 / (2 + s)], "not the transform"),
        (smp.from_lst, [lambda s: math.exp(-s)], "complex"),
    ],
)
def test_faulty_parameters(make, arguments, message):
    with pytest.raises(smp.ModelError, match=message):
        make(*arguments)
