"""Laws whose tiny probabilities are noise: a rare event is right, or warns with an estimate that holds."""

import mpmath
import networkx as nx
import numpy as np
import pytest
from pytest import approx
from scipy import stats

import smp
from smp.laws import as_delay
from tests.home_made import home_made
from tests.properties.exact.judging import RELATIVE, Question, judge

WEIBULL, GAMMA = stats.weibull_min(2), stats.gamma(3)
ONLY_SF = home_made(sf=lambda t: np.exp(-t * t))
ONLY_CDF = home_made(cdf=lambda t: -np.expm1(-t * t))
LAWS = {
    "an sf": (ONLY_SF, WEIBULL),
    "a cdf": (ONLY_CDF, WEIBULL),
    "a cdf that cancels": (home_made(cdf=lambda t: 1 - np.exp(-t * t)), WEIBULL),
    "an sf with fewer digits": (home_made(sf=lambda t: 21 * np.exp(-t * t) - 20 * np.exp(-t * t)), WEIBULL),
    "a transform": (smp.from_lst(lambda s: (1 + s) ** -3), GAMMA),
    "an sf in a mixture": (smp.Mixture([ONLY_SF, WEIBULL], [0.5, 0.5]), WEIBULL),
}
each_law = pytest.mark.parametrize(("law", "true"), LAWS.values(), ids=LAWS)
each_chance = pytest.mark.parametrize("chance", [1e-3, 1e-8, 1e-12, 1e-20])


def stay(law):
    return smp.Model(nx.DiGraph([(0, "end", {"dist": law})]), start=0, down="end")


def tried_until(success, failure):
    return smp.Model(nx.MultiDiGraph([(0, "end", success), (0, 0, failure)]), start=0, down="end")


def weibull_lst(s):
    return 1 - s * mpmath.sqrt(mpmath.pi) / 2 * mpmath.exp(s * s / 4) * mpmath.erfc(s / 2)


def cdf_from(lst, t):
    with mpmath.workdps(60):  # the transforms cancel to 1e-16 and less
        return float(mpmath.invertlaplace(lambda s: lst(s) / s, t, method="cohen"))


def assert_honest(model, code, truth, chance, tol=1e-8):
    verdict = judge(model, Question(f"model.{code}", truth, 0.0, RELATIVE), tol)
    assert verdict.status in (("met",) if chance >= 1e-3 else ("met", "warned")), verdict.text


@each_law
@each_chance
def test_an_early_end(law, true, chance):
    t = float(true.ppf(chance))
    assert_honest(stay(law), f"unavailability({t})", chance, chance, tol=1e-6)
    assert_honest(stay(law), f"first_passage('end').ppf({chance})", t, chance)


@each_law
@each_chance
def test_a_late_end(law, true, chance):
    assert_honest(stay(law), f"reliability({true.isf(chance)})", chance, chance, tol=1e-6)


@each_law
@each_chance
@pytest.mark.parametrize("early", [True, False], ids=["early", "late"])
def test_the_wait_for_an_end_on_the_rare_side_of_a_deadline(law, true, chance, early):
    deadline = true.ppf(chance) if early else true.isf(chance)
    edges = [{"dist": law}, {"dist": smp.Deterministic(deadline)}]
    one_try = true.expect(ub=deadline, epsabs=0, epsrel=1e-12) + deadline * true.sf(deadline)
    assert_honest(tried_until(*edges[:: 1 if early else -1]), "mttf()", one_try / chance, chance)


@pytest.mark.parametrize("rate", [5, 1e3, 1e6])
def test_the_wait_for_an_end_before_a_quick_reset(rate):
    chance = (1 + rate) ** -3.0
    model = tried_until({"dist": LAWS["a transform"][0]}, {"rate": rate})
    assert_honest(model, "mttf()", (1 - chance) / rate / chance, chance)


@pytest.mark.parametrize("chance", [1e-3, 1e-11])
def test_noise_adds_up_over_many_tries(chance):
    rate = np.sqrt(2 / chance)
    model = tried_until({"dist": ONLY_SF}, {"rate": rate})
    t = 1e4 / rate

    def lst(s):
        success = weibull_lst(s + rate)
        return success / (1 - rate * (1 - success) / (s + rate))

    exact = cdf_from(lst, t)
    assert_honest(model, f"unavailability({t})", exact, chance, tol=1e-6)


def test_the_end_that_has_digits_keeps_them():
    t = np.array([3.0, 9.0])
    assert stay(ONLY_SF).reliability(t) == approx(np.exp(-t * t), rel=1e-8, abs=0)
    assert stay(ONLY_SF).first_passage("end").hazard(t) == approx(2 * t, rel=1e-8)
    assert stay(ONLY_CDF).unavailability([0, 1e-20]) == approx([0, 1e-40], rel=1e-8, abs=0)
    assert stay(ONLY_SF).unavailability(0) == 0


@pytest.mark.parametrize(("shape", "density"), [(0.5, np.inf), (1, 1), (1.2, 0)])
def test_the_density_at_zero_from_a_cdf(shape, density):
    law = home_made(cdf=lambda t: -np.expm1(-(t**shape)))
    assert stay(law).first_passage("end").pdf(0) == approx(density, abs=1e-9)


def test_a_density_that_is_noise_warns():
    with pytest.warns(smp.AccuracyWarning, match="has no exact pdf"):
        stay(ONLY_SF).first_passage("end").pdf(1e-12)


@pytest.mark.parametrize(("law", "true"), [LAWS["an sf"], LAWS["a cdf"]], ids=["an sf", "a cdf"])
def test_an_event_that_is_rare_for_another_reason_keeps_its_digits(law, true):
    """Two failures in a row: the repair's noise is far above their chance, but has no part in it."""

    def pair(repair):
        edges = [(0, 1, {"rate": 1e-8}), (1, 0, {"dist": repair}), (1, "end", {"rate": 1e-8})]
        return smp.Model(nx.DiGraph(edges), start=0, down="end")

    def lst(s):
        failure, repaired = 1e-8 / (s + 1e-8), weibull_lst(s + 1e-8)
        return failure**2 * (1 - repaired) / (1 - failure * repaired)

    assert pair(law).mttf() == approx(1e16 / true.mean(), rel=1e-7)
    assert pair(law).unavailability(100) == approx(cdf_from(lst, 100), rel=1e-6, abs=0)


@pytest.mark.parametrize("formula", ["cdf", "sf"])
@pytest.mark.parametrize(
    "true",
    [stats.gamma(0.6), stats.gamma(2, loc=1), stats.uniform(0.5, 1)],
    ids=["singular", "shifted", "bounded"],
)
def test_differences_give_the_moments_and_invent_no_corners(true, formula):
    least, greatest = true.support()
    law = home_made(a=least, b=greatest, **{formula: getattr(true, formula)})
    life = stay(law).first_passage("end")
    assert (life.mean(), life.var()) == approx((true.mean(), true.var()), rel=1e-9)
    assert as_delay(law).mesh.breaks == approx([end for end in true.support() if 0 < end < np.inf])


def test_a_cdf_cannot_show_that_a_mean_is_infinite():
    repair = home_made(cdf=lambda t: 1 - (1 + t) ** -0.8)
    model = smp.Model(nx.DiGraph([(0, 1, {"rate": 1e-6}), (1, 0, {"dist": repair})]), start=0, down=1)
    assert_honest(model, "unavailability()", 1.0, chance=0)


@pytest.mark.parametrize(
    "noise", [lambda t: 1e-13 * np.sin(1e3 * t) / (1 + t), lambda t: 1e-18 / (1 + t), lambda t: 1e-16]
)
@pytest.mark.parametrize("true", [stats.expon(), stats.lomax(2.5)])
def test_a_noisy_density_never_outweighs_the_survival_function(true, noise):
    passage = stay(home_made(sf=true.sf, pdf=lambda t: true.pdf(t) + noise(t))).first_passage("end")
    assert (passage.mean(), passage.var()) == approx((true.mean(), true.var()), rel=1e-8)


def test_a_transform_that_falls_short_of_one_has_no_tail_of_noise():
    assert smp.from_lst(lambda s: (1 - 1e-9) / (1 + s)).mean() == approx(1, rel=1e-8)
