"""Two laws are one only when that is certain, and a pickled law is the law that it was."""

import pickle
import subprocess
import sys
import warnings
from concurrent.futures import ThreadPoolExecutor
from functools import partial
from types import SimpleNamespace

import networkx as nx
import numpy as np
import pytest
from pytest import approx
from scipy import stats

import smp
from smp._pickling import dumps
from smp.laws import Residual, as_delay

HISTOGRAM = [1, 1], [0, 1, 10]


class Rayleigh(stats.rv_continuous):
    """It keeps its parameter on the instance."""

    def __init__(self, size=1.0, **options):
        self.size = size
        super().__init__(**options | {"a": 0})

    def _updated_ctor_param(self):
        return super()._updated_ctor_param() | {"size": self.size}

    def _pdf(self, x):
        return 2 * x / self.size**2 * np.exp(-((x / self.size) ** 2))

    def _shape_info(self):
        return []


class Wear:
    def __init__(self, rate):
        self.rate = rate

    def hazard(self, t):
        return self.rate * t

    def sf(self, t):
        return np.exp(-self.rate * t**2 / 2)

    def pdf(self, t):
        return self.hazard(t) * self.sf(t)


def patched(rate):
    law = stats.expon()
    law.dist._pdf = lambda x: rate * np.exp(-rate * x)
    law.dist._cdf = lambda x: -np.expm1(-rate * x)
    law.dist._sf = lambda x: np.exp(-rate * x)
    return law


MAKERS = {  # each makes a new object at each call, and a different law for each k
    "stock": lambda k: stats.gamma(2.5, scale=k),
    "histogram": lambda k: stats.rv_histogram(HISTOGRAM, density=k == 1),
    "on the instance": lambda k: Rayleigh(k)(),
    "patched": patched,
    "truncated": lambda k: stats.truncate(stats.Normal(mu=1000, sigma=k), lb=0),
    "past the printed digits": lambda k: stats.Uniform(a=1e6, b=2e6) + 1e-3 * k,
    "power": lambda k: stats.Uniform(a=5, b=6) ** (k + 1),
    "remade": lambda k: stats.make_distribution(stats.gamma)(a=k),
    "remade from the user's": lambda k: stats.make_distribution(Rayleigh(k, name="own"))(),
    "SciPy's mixture": lambda k: stats.Mixture([stats.Uniform(a=0, b=1), stats.Uniform(a=k, b=3)]),
    "discrete": lambda k: stats.poisson(k),
    "bound method": lambda k: smp.from_hazard(Wear(k).hazard),
    "partial": lambda k: smp.from_hazard(partial(np.multiply, k)),
    "transform": lambda k: smp.from_lst(lambda s: (1 + k * s) ** -2),
    "sf and pdf": Wear,
    "mixture": lambda k: smp.Mixture([Rayleigh(k)(), smp.Deterministic(1)], [0.5, 0.5]),
}


@pytest.mark.parametrize("make", MAKERS.values(), ids=MAKERS)
def test_a_law_made_twice_is_one_law_and_with_other_parameters_another(make):
    first, second, other = as_delay(make(1.0)), as_delay(make(1.0)), as_delay(make(2.0))
    assert first == second
    assert hash(first) == hash(second)
    assert first != other


def test_use_does_not_change_what_a_law_equals():
    used = stats.truncate(stats.Normal(mu=3, sigma=1), lb=0)
    used.mean(), used.pdf(1)
    assert as_delay(used) == as_delay(stats.truncate(stats.Normal(mu=3, sigma=1), lb=0))
    assert as_delay(stats.gamma(2, 0, 3)) == as_delay(stats.gamma(a=2.0, scale=3))


def test_laws_that_look_alike_keep_their_own_means():
    laws = (
        Rayleigh(1.0)(),
        Rayleigh(100.0)(),
        *(stats.rv_histogram(HISTOGRAM, density=d) for d in (True, False)),
    )
    chain = nx.MultiDiGraph([(k, k + 1, {"dist": law}) for k, law in enumerate(laws)])
    assert smp.Model(chain, start=0, down=4).mttf() == approx(101 * np.sqrt(np.pi) / 2 + 5 + 3, rel=1e-8)


def test_a_law_is_not_changed_by_later_edits_of_what_it_was_made_from():
    wear = Wear(2.0)
    by_hazard, by_methods = smp.from_hazard(wear.hazard), as_delay(SimpleNamespace(sf=wear.sf, pdf=wear.pdf))
    wear.rate = 50.0
    for law in (by_hazard, by_methods):
        assert (law.mean(), law.pdf(1)) == approx((np.sqrt(np.pi) / 2, 2 / np.e), rel=1e-10)
    with pytest.raises(smp.ModelError, match="has changed"):
        pickle.dumps(by_hazard)


@pytest.mark.parametrize(
    "law",
    [
        smp.Deterministic(np.inf),
        smp.Empirical([3, 1, 1]),
        smp.PhaseType([1, 0], [[-2, 2], [0, -1]]),
        smp.Mixture([stats.truncate(stats.Normal(mu=10, sigma=2), lb=0), smp.Deterministic(1)], [0.5, 0.5]),
        smp.from_hazard(Wear(2.0).hazard, breaks=[1]),
        as_delay(stats.zipf(9)),
        Residual(as_delay(stats.weibull_min(2)), 1.0),
    ],
    ids=repr,
)
def test_a_pickle_holds_only_the_arguments(law):
    fresh = pickle.dumps(law)
    mean = law.mean()
    back = pickle.loads(pickle.dumps(law))
    assert back == law
    assert back.mean() == approx(mean, rel=1e-12)
    if "Normal" not in repr(law):  # SciPy's own objects pickle their caches
        assert len(pickle.dumps(law)) == len(fresh)


def test_transformed_laws_in_a_process_that_never_made_one():
    uniform = stats.Uniform(a=0, b=1)
    laws = [stats.truncate(stats.Normal(mu=9, sigma=1), lb=0), 2 * uniform + 1]
    laws.append(stats.order_statistic(uniform, r=1, n=3))
    code = "import pickle, sys; print(*(x.mean() for x in pickle.load(sys.stdin.buffer) if repr(x)))"
    run = subprocess.run([sys.executable, "-c", code], input=dumps(laws), capture_output=True, check=True)
    assert list(map(float, run.stdout.split())) == approx([9, 2, 0.25])


def test_threads_leave_the_warnings_filters_alone():
    before, interval = list(warnings.filters), sys.getswitchinterval()
    sys.setswitchinterval(1e-5)
    try:
        with ThreadPoolExecutor(4) as pool:
            means = list(pool.map(lambda k: as_delay(stats.fisk(2, scale=k)).mean(), range(1, 25)))
    finally:
        sys.setswitchinterval(interval)
    assert means == approx(np.arange(1, 25) * np.pi / 2)
    assert warnings.filters == before
