import re

import numpy as np
import pytest
from scipy import stats
from scipy.stats._distr_params import distcont, distdiscrete

import smp
from smp.files.laws import law_text, read_law
from smp.laws import Residual, as_delay

NORMAL = stats.Normal(mu=10, sigma=2.1)
UNIFORM = stats.Uniform(a=1 / 3, b=3)
GAMMA = stats.make_distribution(stats.gamma)
HISTOGRAM = ([1, 3, 2], [0, 1, 3, 3.5])

LAWS = [
    stats.weibull_min(1.5, scale=2),
    stats.gamma(a=np.float32(2.1), loc=1 / 3, scale=np.int64(3)),
    stats.expon(),
    stats.truncnorm(-1, np.inf, 2, 1),
    stats.rv_histogram(HISTOGRAM, density=False),
    stats.rv_histogram(HISTOGRAM, density=True)(loc=1, scale=2),
    stats.poisson(6, loc=1),
    stats.rv_discrete(values=([0.5, 2], [0.25, 0.75])),
    stats.rv_discrete(values=([1, 2], [0.25, 0.75]))(loc=3),
    smp.Mixture([stats.geom(0.3), smp.Deterministic(np.inf)], [0.6, 0.4]),
    smp.Deterministic(0.1 + 0.2),
    smp.Empirical(np.random.default_rng(0).random(50)),
    smp.PhaseType([0.25, 0.75], [[-2, 1], [0, -1 / 3]]),
    smp.Mixture([smp.Mixture([smp.Deterministic(1), UNIFORM], [0.5, 0.5]), stats.expon()], [1 / 3, 2 / 3]),
    UNIFORM,
    NORMAL,
    stats.Normal(),
    stats.truncate(NORMAL, lb=0),
    stats.truncate(2 * stats.Normal() + 3, 0, 9),
    stats.truncate(NORMAL, 1, 12) / 3 + 0.1,
    5 - UNIFORM,
    GAMMA(a=2.5),
    GAMMA(a=2.5) * 3,
    stats.make_distribution(stats.expon)(),
    stats.Mixture([UNIFORM, GAMMA(a=2)], weights=[0.1, 0.9]),
    stats.order_statistic(UNIFORM, r=2, n=3),
    stats.exp(NORMAL / 10),
    stats.log(UNIFORM + 1),
    abs(NORMAL),
    NORMAL**2,
    UNIFORM**3,
    2**UNIFORM,
    3 / UNIFORM,
]
if hasattr(stats, "Binomial"):
    LAWS += [stats.Binomial(n=5, p=0.3), stats.make_distribution(stats.poisson)(mu=2.0)]


@pytest.mark.parametrize("law", LAWS, ids=law_text)
def test_a_law_reads_back_to_the_last_bit(law):
    back, t = read_law(law_text(law)), np.linspace(0.05, 12, 40)
    assert np.array_equal(back.cdf(t), law.cdf(t))
    assert law_text(back) == law_text(law)


def test_every_family_of_scipy_reads_back():
    for name, shapes in distcont:
        back = read_law(law_text(getattr(stats, name)(*shapes, scale=0.1)))
        assert (back.dist.name, back.args, back.kwds) == (name, tuple(shapes), {"scale": 0.1})
    for name, shapes in distdiscrete:
        if isinstance(name, str):
            law, k = getattr(stats, name)(*shapes, loc=1), np.arange(9)
            assert read_law(law_text(law)).pmf(k) == pytest.approx(law.pmf(k), rel=1e-14)


@pytest.mark.parametrize(
    ("typed", "text", "mean"),
    [
        ("Weibull(2, 1000)", "weibull_min(2, scale=1000)", 500 * np.sqrt(np.pi)),
        ("weibull(scale=1000, shape=2)", "weibull_min(2, scale=1000)", 500 * np.sqrt(np.pi)),
        ("Exponential(0.25)", "expon(scale=1/0.25)", 4),
        ("Exp(8)", "expon(scale=8)", 8),
        ("Log-normal(1, 2)", "exp(Normal(mu=1, sigma=2))", np.exp(3)),
        ("Normal(100, 2)", "truncate(Normal(mu=100, sigma=2), lb=0)", 100),
        ("Uniform(1, 3)", "Uniform(a=1, b=3)", 2),
        ("Mixture([Fixed(5)], [1])", "Deterministic(5)", 5),
    ],
)
def test_an_everyday_name_is_answered_with_the_text_to_write(typed, text, mean):
    with pytest.raises(smp.ModelError, match=re.escape(text)):
        read_law(typed)
    assert as_delay(read_law(text)).mean() == pytest.approx(mean)


@pytest.mark.parametrize(
    "text",
    [
        "weibull_min(1.5, scale=2)",
        " scipy.stats.weibull_min ( c = 3/2 , scale = 2. , ) ",
        "stats.weibull_min(15e-1, 0, 2)",
        "Weibull_Min(1.5, scale=+2)",
    ],
)
def test_spellings_of_one_law(text):
    assert read_law(text).sf(3) == pytest.approx(np.exp(-(1.5**1.5)), rel=1e-14)


@pytest.mark.parametrize(
    ("text", "cause"),
    [
        ("weibul_min(2)", "did you mean weibull_min"),
        ("weibull_min()", r"do not fit weibull_min\(c, loc=0, scale=1\)"),
        ("weibull_min(-1)", "not valid"),
        ("weibull_min([1, 2])", "not valid"),
        ("expon(scale=1, scale=2)", "expected"),
        ("expon(scale=1/0)", "no finite value"),
        ("expon(scale=2", "expected ',' or"),
        ("expon(scale=2) + 1", "expected the end"),
        ("exp(2)", "the exponential law is expon"),
        ("Uniform(1, 3)", r"Uniform\(a=\.\.\., b=\.\.\.\)"),
        ("UNIFORM(1, 3)", "did you mean uniform or Uniform"),
        ("Deterministic(-1)", "must not be negative"),
        ("abs(-2)", "abs"),
        ("power(9, 99999999999)", "power"),
        ("2.5", "a rate under rate"),
        ("poisson(-2)", r"not valid for poisson\(mu, loc=0\)"),
        ("make_distribution('describe')", "not one of SciPy's"),
        ("Mixture([" * 1000, "nested deeper"),
    ],
)
def test_a_faulty_law_says_why(text, cause):
    with pytest.raises(smp.ModelError, match=cause):
        read_law(text)


def test_text_is_never_run(tmp_path):
    made = tmp_path / "made"
    for text in (f"open({str(made)!r}, 'w')", f"expon(__import__('os').mkdir({str(made)!r}))"):
        with pytest.raises(smp.ModelError):
            read_law(text)
    assert not made.exists()


class Ramp(stats.rv_continuous):
    def _pdf(self, x):
        return 2 * x

    def _shape_info(self):
        return []


@pytest.mark.parametrize(
    ("law", "name"),
    [
        (Ramp(a=0, b=1, name="expon")(), "Ramp"),
        (type(stats.expon)(a=0, b=5, name="expon")(), "expon"),
        (stats.make_distribution(Ramp(a=0, b=1, name="ramp"))(), "Ramp"),
        (smp.Mixture([Ramp(a=0, b=1)()], [1]), "Ramp"),
        (Residual(as_delay(stats.expon()), 1.0), "expon"),
    ],
)
def test_a_home_made_law_is_refused_by_name(law, name):
    with pytest.raises(smp.ModelError, match=f"{name}.*cannot be saved"):
        law_text(law)
