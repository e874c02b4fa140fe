"""Discrete laws, delays that may never end, other libraries' objects, and phase-type laws as published."""

import math
from types import SimpleNamespace

import networkx as nx
import numpy as np
import pytest
from pytest import approx
from scipy import special, stats

import smp
from smp.laws import Residual, as_delay


def wins_against_rate(law, rate):
    graph = nx.MultiDiGraph([(0, 1, {"dist": law}), (0, 2, {"rate": rate})])
    return smp.Model(graph, start=0).probability(1)


Z = np.exp(-0.5)
DISCRETE = {  # each with its mean, and E[Z^T]
    "poisson": (stats.poisson(3, loc=0.1), 3.1, Z**0.1 * np.exp(3 * (Z - 1))),
    "geometric": (stats.geom(0.2), 5, 0.2 * Z / (1 - 0.8 * Z)),
    "one point": (stats.randint(2, 3), 2, Z**2),
    "table": (stats.rv_discrete(values=([0.5, 2.5], [0.5, 0.5])), 1.5, (Z**0.5 + Z**2.5) / 2),
    "vector shape": (stats.poisson_binom([0.1, 0.6], loc=1), 1.7, Z * (0.9 + 0.1 * Z) * (0.4 + 0.6 * Z)),
    "power tail": (stats.yulesimon(6), 1.2, 6 / 7 * Z * special.hyp2f1(1, 1, 8, Z)),
}
if hasattr(stats, "Binomial"):
    DISCRETE["new style"] = stats.Binomial(n=3, p=0.5), 1.5, ((1 + Z) / 2) ** 3


@pytest.mark.parametrize(("law", "mean", "transform"), DISCRETE.values(), ids=DISCRETE)
def test_a_discrete_law(law, mean, transform):
    delay = as_delay(law)
    assert delay.mean() == approx(mean, rel=1e-10)
    assert wins_against_rate(law, 0.5) == approx(transform, rel=1e-8)
    assert (Z ** delay.draw(np.random.default_rng(0), 10_000)).mean() == approx(transform, abs=0.02)


def test_discrete_laws_with_too_many_atoms():
    power_tail = as_delay(stats.zipf(4))
    assert power_tail.measure.moment(2)[0] == approx(special.zeta(2) / special.zeta(4), rel=1e-8)
    assert power_tail.measure.moment(3)[0] == np.inf
    assert as_delay(stats.poisson(1e6)).mean() == approx(1e6, rel=1e-9)
    slow, t = as_delay(stats.geom(1e-5)), np.array([10.0, 2e5, 2e5 + 0.9])
    assert slow.mean() == approx(1e5, rel=1e-9)
    assert slow.sf(t) == approx(stats.geom(1e-5).sf(t), abs=slow.error.in_bulk)


def cure_sf(t):
    return 0.4 + 0.6 * np.exp(-t)


class Cure(stats.rv_continuous):
    def _cdf(self, t):
        return 1 - cure_sf(t)

    def _pdf(self, t):
        return 0.6 * np.exp(-t)


CURES = {
    "mixture": smp.Mixture([stats.expon(), smp.Deterministic(np.inf)], [0.6, 0.4]),
    "hazard": smp.from_hazard(lambda t: 0.6 * np.exp(-t) / cure_sf(t)),
    "family": Cure(a=0)(),
    "sf and pdf": SimpleNamespace(sf=cure_sf, pdf=lambda t: 0.6 * np.exp(-t)),
}


@pytest.mark.parametrize("age", [0, 1.5])
@pytest.mark.parametrize("law", CURES.values(), ids=CURES)
def test_a_delay_that_may_never_end(law, age):
    delay = Residual(as_delay(law), age) if age else as_delay(law)
    never, t = 0.4 / cure_sf(age), np.array([0, 1, 40, np.inf])
    assert (delay.never, delay.ends, delay.mean()) == approx((never, 1 - never, np.inf), rel=1e-12)
    assert delay.support() == (0, np.inf)
    assert delay.sf(t) == approx(cure_sf(age + t) / cure_sf(age), rel=1e-12)
    assert delay.given_it_ends().sf(t) == approx(np.exp(-t), rel=1e-10, abs=0)
    assert delay.ppf([(1 - never) / 2, 0.99]) == approx([np.log(2), np.inf])
    draws = delay.draw(np.random.default_rng(0), 10_000)
    assert (np.isinf(draws).mean(), np.exp(-draws).mean()) == approx((never, (1 - never) / 2), abs=0.02)


@pytest.mark.parametrize(
    "delay",
    [
        as_delay(smp.Deterministic(np.inf)),
        as_delay(smp.from_hazard(lambda t: 0)),
        Residual(as_delay(smp.Empirical([1, np.inf])), 2.0),
    ],
    ids=repr,
)
def test_a_delay_that_never_ends(delay):
    assert (delay.never, delay.ends, delay.sf(1e300), delay.support()) == (1, 0, 1, (np.inf, np.inf))
    assert np.isinf(delay.draw(np.random.default_rng(0), 3)).all()
    assert not len(delay.atoms[0])


@pytest.mark.parametrize(
    ("hazard", "integral"),
    [
        (lambda t: 1e-12 * np.exp(-t), 1e-12),
        (lambda t: t**4 * np.exp(-t), 24),
        (lambda t: (1 + t) ** -1.05 / 20, 1),
        (lambda t: (t > 100) & (t < 101), 1),
        (lambda t: 0.05 / (1 + t), np.inf),
    ],
    ids=["tiny", "overflowing", "slow", "one pulse", "barely infinite"],
)
def test_the_chance_of_ending_under_a_fading_hazard(hazard, integral):
    delay = as_delay(smp.from_hazard(hazard))
    assert (delay.ends, delay.never) == approx((-np.expm1(-integral), np.exp(-integral)), rel=1e-10, abs=0)


@pytest.mark.parametrize(
    ("law", "support"),
    [
        (stats.weibull_min(0.5), (0, np.inf)),
        (stats.uniform(1, 2.3), (1, 3.3)),
        (stats.lomax(1.1), (0, np.inf)),
    ],
    ids=["singular", "bounded", "heavy"],
)
def test_any_object_with_sf_and_pdf(law, support):
    delay, t = as_delay(SimpleNamespace(sf=law.sf, pdf=law.pdf)), np.array([1e-9, 1.5, 3, 500])
    assert (delay.mean(), *delay.support()) == approx((law.mean(), *support), rel=1e-10)
    for name in ("pdf", "cdf", "sf"):
        assert getattr(delay, name)(t) == approx(getattr(law, name)(t), rel=1e-9, abs=0)


def test_methods_that_take_only_numbers():
    law = SimpleNamespace(sf=lambda t: math.exp(-t * t), pdf=lambda t: 2 * t * math.exp(-t * t))
    assert wins_against_rate(law, 2) == approx(1 - np.sqrt(np.pi) * special.erfcx(1), rel=1e-8)


def from_package(package, name, bases=()):
    return type(name, bases, {"__module__": f"{package}.fitters"})


@pytest.mark.parametrize(
    ("given", "message"),
    [
        (SimpleNamespace(sf=stats.norm(1).sf, pdf=stats.norm(1).pdf), r"sf\(0\) = 0\.84"),
        (SimpleNamespace(sf=lambda t: t < 1, pdf=lambda t: 0), "point masses"),
        (SimpleNamespace(cdf=stats.expon.cdf), "needs the methods sf and pdf"),
        (from_package("lifelines", "ParametricUnivariateFitter")(), "with x for it.*density_at_times"),
        (from_package("lifelines", "KaplanMeierFitter")(), "parametric law"),
        (from_package("reliability", "Weibull_Distribution")(), "show_plot=False"),
        (stats.poisson, r"stats\.poisson\(mu\)"),
        (stats.skellam(1, 2), "negative"),
        (stats.geom(2), "invalid parameters"),
        (stats.geom([0.2, 0.3]), "array parameters"),
    ],
)
def test_what_is_not_a_law_is_told_what_to_write(given, message):
    with pytest.raises(smp.ModelError, match=message):
        as_delay(given)


def test_a_phase_type_law_as_it_is_printed():
    with pytest.warns(UserWarning, match=r"rescaled.*largest change 0\.001, in row 0") as caught:
        law = smp.PhaseType([[0.333, 0.666, -1e-18]], [[-0.999, 0.5, 0.5], [-5e-18, -2, 2], [0, 0, -1]])
    assert len(caught) == 1
    assert law.mean() == approx((1 + 0.5 * 1.5 + 0.5) / 3 + 2 / 3 * 1.5, rel=1e-10)
    assert smp.PhaseType(law.initial, law.generator) == law  # and with no second warning


@pytest.mark.parametrize(
    ("initial", "generator", "message"),
    [
        ([1, 0], [[-3, 0], [3, -1]], "looks transposed"),
        ([1, 0], [[-1, 1.01], [0, -1]], r"row 0 sums to 0\.01$"),
        ([1, 0], [[-1, 1], [-1e-6, -1]], r"\[1, 0\] is -1e-06"),
        ([0.99, 0], [[-1, 1], [0, -1]], r"Deterministic\(0\)"),
    ],
)
def test_a_phase_type_law_past_mending(initial, generator, message):
    with pytest.raises(smp.ModelError, match=message):
        smp.PhaseType(initial, generator)
