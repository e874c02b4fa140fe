"""SciPy's laws of both styles, taken as they are, against quadrature."""

import networkx as nx
import numpy as np
import pytest
from pytest import approx
from scipy import integrate, stats

import smp

FROZEN = [
    stats.beta(2.3, 0.6),
    stats.betaprime(5, 6),
    stats.burr12(10, 4),
    stats.chi2(55),
    stats.exponweib(2.9, 1.95),
    stats.fatiguelife(3),
    stats.fisk(3.1),
    stats.genpareto(-0.4),
    stats.gompertz(0.95),
    stats.halfnorm(scale=1e-4),
    stats.invgamma(4.1),
    stats.invgauss(0.15, scale=1e5),
    stats.loguniform(0.01, 1.25),
    stats.lomax(1.9),
    stats.rice(0.8),
    stats.truncweibull_min(2.5, 0.25, 1.75),
    stats.weibull_min(0.7, loc=2),
]


class Ramp(stats.rv_continuous):
    def _pdf(self, x):
        return 2 * x


def race(law, rate):
    return smp.Model(nx.DiGraph([(0, 1, {"dist": law}), (0, 2, {"rate": rate})]), start=0, down=[1, 2])


@pytest.mark.parametrize("law", FROZEN, ids=lambda law: law.dist.name)
def test_a_frozen_law_alone_and_in_a_race(law):
    median = law.median()
    edges = [0, *law.ppf([0, 0.01, 0.5, 0.99]), law.support()[1]]
    parts = integrate.tanhsinh(lambda t: law.sf(t) * np.exp(-t / median), edges[:-1], edges[1:], rtol=1e-12)
    stay, raced = parts.integral.sum(), race(law, 1 / median)
    assert race(law, 0).mttf() == approx(law.mean(), rel=1e-8)
    assert raced.mttf() == approx(stay, rel=1e-8)
    assert raced.probability(2) == approx(stay / median, rel=1e-8)
    assert raced.reliability(1.1 * median) == approx(law.sf(1.1 * median) * np.exp(-1.1), abs=1e-8)


@pytest.mark.parametrize(
    ("law", "transform"),
    [
        (stats.Uniform(a=1, b=3), (np.exp(-1) - np.exp(-3)) / 2),
        (0.8 * stats.make_distribution(stats.gamma)(a=2.5) + 1, np.exp(-1) * 1.8**-2.5),
        (stats.Normal() ** 2, 3**-0.5),
        (stats.truncate(stats.Normal(), lb=0), 2 * np.exp(0.5) * stats.norm.sf(1)),
        (
            stats.Mixture([stats.Uniform(a=0, b=1), stats.Uniform(a=2, b=3)]),
            (1 - np.exp(-1)) * (1 + np.exp(-2)) / 2,
        ),
        (Ramp(a=0, b=1)(), 2 - 4 / np.e),
    ],
    ids=["uniform", "made and moved", "squared", "truncated", "mixture", "only a density"],
)
def test_new_style_and_home_made_laws(law, transform):
    assert race(law, 1).probability(1) == approx(transform, rel=1e-8)


@pytest.mark.parametrize("law", [stats.invweibull(0.8), stats.fisk(0.8), stats.halfcauchy(), stats.kappa3(1)])
def test_an_infinite_mean_is_inf_whatever_scipy_says(law):
    life = race(law, 0).first_passage(1)
    assert (life.probability, life.mean(), life.var()) == (approx(1), np.inf, np.inf)
