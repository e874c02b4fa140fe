"""Tables that hold all of a law's mass, and tails that are judged rightly or carry an error."""

import math

import networkx as nx
import numpy as np
import pytest
from pytest import approx
from scipy import special, stats

import smp
from smp.laws import Residual, as_delay
from smp.laws.adapters.frozen import EXACT_FAMILIES, Frozen
from smp.laws.delays.tabulated import InverseCdf
from smp.laws.race import Race
from tests.home_made import home_made

NARROW = stats.truncate(stats.Normal(mu=1000, sigma=1), lb=0)


def far_peak(function, width):
    return lambda t: (
        0.99 * getattr(stats.expon, function)(t) + 0.01 * getattr(stats.norm, function)(t, 3000, width)
    )


MEANS = {
    "narrow": (NARROW, 1000),
    "narrower": (stats.truncate(stats.Normal(mu=1e7, sigma=1), lb=0), 1e7),
    "narrow and squared": (NARROW**2, 1e6 + 1),
    "narrow in a mixture": (stats.Mixture([NARROW, stats.Uniform(a=0, b=1)]), 500.25),
    "cut far out": (stats.truncate(stats.Normal(), lb=50), np.sqrt(2 / np.pi) / special.erfcx(50 / 2**0.5)),
    "a far peak": (home_made(pdf=far_peak("pdf", 1)), 30.99),
    "a far spike": (home_made(pdf=far_peak("pdf", 1e-3), cdf=far_peak("cdf", 1e-3)), 30.99),
    "a step by an edge": (
        home_made(4, pdf=lambda t: np.where(t < 1.0003, 0.5 / 1.0003, 0.5 / 2.9997)),
        1.50015,
    ),
    "only a cdf": (home_made(cdf=lambda t: -np.expm1(-t * t)), np.sqrt(np.pi) / 2),
    "only an sf": (home_made(sf=lambda t: (1 + t) ** -1.5), 2),
    "starts at -1e-16": (stats.gamma(0.5, loc=-1e-16), 0.5),
    "moved to -5e-17": (stats.Uniform(a=0.3, b=1.3) - (0.1 + 0.2), 0.5),
}


@pytest.mark.parametrize(("law", "mean"), MEANS.values(), ids=MEANS)
def test_all_the_mass_is_found(law, mean):
    delay = as_delay(law)
    assert (delay.measure.moment(0)[0], delay.mean()) == approx((1, mean), rel=1e-10)
    assert delay.error.in_bulk < 1e-10
    assert delay.support()[0] >= 0


@pytest.mark.parametrize(
    ("law", "message"),
    [
        (home_made(pdf=lambda t: 0.6 * np.exp(-t)), r"integrates to 0\.6, not 1"),
        (home_made(pdf=stats.expon.pdf, cdf=stats.gamma(2).cdf), "not the derivative"),
        (home_made(), "needs a method"),
        (stats.uniform(-1e-6, 1), "negative values"),
    ],
)
def test_a_law_that_contradicts_itself_is_refused(law, message):
    with pytest.raises(smp.ModelError, match=message):
        as_delay(law)


def test_a_slightly_wrong_density_carries_its_error():
    assert as_delay(home_made(pdf=lambda t: 0.9999 * np.exp(-t))).error.in_bulk == approx(1e-4)


HAZARDS = {  # each with an age, its integral up to there, and its jumps
    "pulse": (lambda t: 0.01 + ((t > 100) & (t < 105)), 110, 6.1, [100, 105]),
    "short pulse": (lambda t: 0.01 + ((t > 100.3) & (t < 100.5)), 110, 1.3, [100.3, 100.5]),
    "jump by an edge": (lambda t: np.where(t < 1.0001, 1, 3), 2, 3.9998, [1.0001]),
    "jump on an edge": (lambda t: np.where(t < 1, 1, 3), 2, 4, [1]),
    "bump": (lambda t: 0.01 + stats.norm.pdf(t, 77, 0.1), 110, 2.1, []),
    "shifts": (lambda t: 2.0 * (t % 1 < 0.3), 10, 6, [0.3, 1, 1.3]),
    "overflowing": (lambda t: 0.8 * t**3 / (1 + t**4), 1e9, 0.2 * np.log(1e36), []),
    "from 1 - cdf": (lambda t: np.exp(-t) / (1 - stats.expon.cdf(t)), 3, 3, []),
}


@pytest.mark.parametrize(("hazard", "age", "integral", "jumps"), HAZARDS.values(), ids=HAZARDS)
def test_a_hazard_is_integrated_and_its_jumps_are_named(hazard, age, integral, jumps):
    delay = as_delay(smp.from_hazard(hazard))
    assert delay.sf(age) == approx(np.exp(-integral), rel=1e-11)
    assert delay.measure.moment(0)[0] == approx(1, rel=1e-11)
    assert delay.mesh.breaks[: len(jumps)] == approx(jumps, rel=1e-14)


def test_breaks_show_a_pulse_that_sampling_cannot():
    law = smp.from_hazard(lambda t: 0.01 + 1e4 * ((t > 77.7) & (t < 77.7001)), breaks={77.7, 77.7001})
    assert law.sf(100) == approx(np.exp(-2), rel=1e-9)


def test_an_infinite_hazard_ends_all_that_survive():
    delay = as_delay(smp.from_hazard(lambda t: np.where(t < 5, 0.1, np.inf)))
    assert (delay.support(), delay.mean()) == ((0, 5), approx(10 * (1 - np.exp(-0.5))))
    assert np.ravel(delay.atoms) == approx([5, np.exp(-0.5)])
    assert (delay.draw(np.random.default_rng(0), 4000) == 5).mean() == approx(np.exp(-0.5), abs=0.03)


@pytest.mark.parametrize(
    ("transform", "density"),
    [
        (lambda s: (1 + s) ** -2, 0),
        (lambda s: (1 + s) ** -0.5, np.inf),
        (lambda s: 1 - s / (3 + s), 3),
        (lambda s: 0.5 + 0.5 / (1 + s), 0.5),
    ],
)
def test_the_density_at_zero_from_a_transform(transform, density):
    assert smp.from_lst(transform).pdf(0) == approx(density, abs=1e-9)


def test_a_tail_under_the_inversions_noise_counts_as_an_error():
    delay = as_delay(smp.from_lst(lambda s: (1 - 1e-13) / (1 + s) + 1e-13 / (1 + 1e12 * s)))
    assert abs(delay.mean() / 1.1 - 1) <= 1.01 * delay.error.in_bulk


def with_lognormal(sigma):
    return smp.Mixture([stats.pareto(3.9), stats.lognorm(sigma)], [0.5, 0.5])


@pytest.mark.parametrize(
    ("law", "k", "moment"),
    [
        (stats.lomax(1.001), 1, 1000),
        (stats.lomax(10), 9, 1),
        (stats.lomax(10), 10, np.inf),
        (stats.lomax(30), 29, 1),
        (stats.lomax(30), 31, np.inf),
        (stats.mielke(10, 1), 1, np.inf),  # its density overflows far out
        (Residual(as_delay(stats.mielke(10, 1)), 2.0), 1, np.inf),
        (with_lognormal(3), 4, np.inf),
        (stats.lognorm(7), 1, np.exp(24.5)),
    ],
)
def test_a_moment_that_can_be_told(law, k, moment):
    measure = as_delay(law).measure
    assert measure.moment(k)[0] == approx(moment, rel=1e-9)
    assert measure.moment_error(k)[0] <= 1e-8 * min(moment, 1e300)


@pytest.mark.parametrize(
    ("law", "k", "moment"),
    [
        (stats.lognorm(7), 3, np.exp(220.5)),
        (stats.lognorm(3), 6, np.exp(162)),
        (stats.lognorm(3), 8, np.exp(288)),
        (stats.weibull_min(0.02), 2, math.gamma(101)),
        (stats.weibull_min(5), 100, math.gamma(21)),
        (stats.lomax(30), 30, np.inf),
        (with_lognormal(7), 4, np.inf),
        (home_made(pdf=lambda t: np.where(t < 1e6, 2 / (1 + t) ** 3, 0)), 2, 2 * np.log1p(1e6) - 3 + 4e-6),
    ],
)
def test_any_other_moment_is_within_its_error(law, k, moment):
    measure = as_delay(law).measure
    value = measure.moment(k)[0]
    assert value == moment or (np.isfinite(value) and abs(value - moment) <= measure.moment_error(k)[0])


def test_a_race_of_many_power_tails_does_not_underflow():
    race = Race(tuple(as_delay(stats.lomax(1 + k / 100)) for k in range(8)))
    assert race.mesh.endless
    assert (race.at(race.mesh.edges[-1:]) > 0).all()


SHAPES = {"expon": [()], "rayleigh": [()], "halfnorm": [()], "uniform": [()], "erlang": [(1,), (40,)]}
SHAPES["beta"] = [(0.5, 0.5), (40, 3)]


@pytest.mark.parametrize("family", sorted(EXACT_FAMILIES))
def test_a_family_that_skips_the_checks_would_pass_them(family):
    for shapes in SHAPES.get(family, [(0.3,), (1.5,), (9,)]):
        law = getattr(stats, family)(*shapes, scale=3)
        delay = Frozen(law)
        delay._is_exact = False
        assert delay._table is None
        assert delay.mesh.breaks == approx(Frozen(law).mesh.breaks)


def test_direct_formulas_give_what_scipys_methods_do():
    t = np.array([[-1, 0, 0.5, 0.7], [1, 2.2, 9, 50]])
    for law in [stats.weibull_min(0.7, 0.5, 2), stats.expon(1), stats.triang(0.3, 0.5, 2), stats.lognorm(1)]:
        delay = as_delay(law)
        with np.errstate(divide="ignore"):
            for name in ("pdf", "cdf", "sf"):
                assert getattr(delay, name)(t) == approx(getattr(law, name)(t), rel=1e-12)


@pytest.mark.parametrize(
    "law",
    [
        stats.gamma(0.2),
        stats.lomax(0.5),
        stats.norm(1000, 1),
        stats.rv_histogram(([1, 0, 2], [0, 1, 2, 3]))(),
    ],
    ids=["singular", "heavy", "narrow", "with a gap"],
)
def test_draws_from_a_table_invert_the_cdf(law):
    levels = np.linspace(1e-6, 1 - 1e-6, 4001)
    times = InverseCdf(as_delay(home_made(law.support()[1], pdf=law.pdf)))(levels)
    assert law.cdf(times) == approx(levels, abs=1e-8)


@pytest.mark.parametrize("shape", [0.3, 1, 1.1, 1.5, 2])
@pytest.mark.parametrize("t", [1e-30, 1e-22, 1e-14, 1e-9])
def test_a_table_is_right_far_inside_its_first_panel(shape, t):
    def stay(law):
        return smp.Model(nx.DiGraph([(0, 1, {"dist": law})]), start=0).first_passage(1)

    by_hazard, weibull = stay(smp.from_hazard(lambda t: shape * t ** (shape - 1))), stats.weibull_min(shape)
    assert by_hazard.pdf(t) == approx(weibull.pdf(t), rel=1e-8, abs=1e-8)
    assert by_hazard.cdf(t) == approx(weibull.cdf(t), rel=1e-6, abs=0)
    by_transform = stay(smp.from_lst(lambda s: (1 + s) ** -shape))
    assert by_transform.pdf(t) == approx(stats.gamma.pdf(t, shape), rel=1e-8, abs=1e-8)
