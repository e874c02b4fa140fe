"""What the second release pickled opens, and gives the right answers. `make_a272270.py` shows how."""

import math
import pickle
import subprocess
import sys

import numpy as np
import pytest
from pytest import approx
from scipy import stats

import smp
from smp import _old_pickles
from tests.released.make_a272270 import DOWN, ILL, UP, other_laws
from tests.released.test_saved_files import (
    MEANS,
    PAIR_MTTF,
    PAIR_UNAVAILABILITY,
    SECOND_FAILURE,
    SECOND_RELEASE,
    holds_scipy_internals,
)

# In the pair, repairs begin at this rate in the long run.
REPAIRS = 1 / (2 + 5 * (1 - SECOND_FAILURE))
FAILURE_RATE = len(UP) / sum(UP)


@pytest.fixture(scope="module", params=["fresh", "used, and saved again"])
def saved(request):
    """A function that opens an object by its kind and name."""

    def opened(kind, name):
        if request.param != "fresh":
            return pickle.loads(pickle.dumps(pickle.loads(SECOND_RELEASE[kind, name, "used"])))
        return pickle.loads(SECOND_RELEASE[kind, name, "fresh"])

    return opened


def close(value):
    return approx(value, rel=1e-8)


def fitted(value):
    """The search for a maximum stops within a small share of a standard error."""
    return approx(value, rel=1e-4)


@pytest.mark.parametrize(
    ("name", "mean", "cdf"),
    [
        ("deterministic", MEANS["deterministic"], 0),
        ("empirical", MEANS["empirical"], 0.25),
        ("mixture", MEANS["mixture"], 1 - 0.25 * math.exp(-0.25)),
        ("phase type", MEANS["phase type"], 1 - math.exp(-3)),
        ("hazard", MEANS["hazard"], 1 - math.exp(-2.25)),
        ("hazard with breaks", MEANS["hazard"], 1 - math.exp(-2.25)),
        pytest.param("transform", MEANS["transform"], math.erf(0.75), marks=holds_scipy_internals),
    ],
)
def test_laws(saved, name, mean, cdf):
    law = saved("law", name)
    assert law.mean() == close(mean)
    assert law.cdf(1.5) == approx(cdf, abs=1e-8)


def test_models_that_the_first_release_did_not_save(saved):
    assert saved("model", "job").mttf() == close(10 * (1 + 0.05))
    assert saved("model", "hazard with breaks").mean_sojourn()["hazard with breaks"] == close(MEANS["hazard"])
    assert saved("model", "lattice").mean_sojourn()["lattice"] == close(4)


@pytest.mark.parametrize(
    ("name", "measure", "expected"),
    [
        ("one crew", "mttf", PAIR_MTTF),
        ("one crew", "unavailability", PAIR_UNAVAILABILITY),
        ("named crews", "unavailability", PAIR_UNAVAILABILITY),
        ("halting", "availability", 1 / (1 + 2 / 4)),
        ("shocks", "mttf", 1 / 3.5 + 3 / 3.5 / 2.5),
        ("standby", "mttf", 1 / 1.25 + 1),
        ("load", "mttf", 1 / 2 + 1 / 3),
        ("tested", "availability", (1 - math.exp(-0.2)) / 0.2),
        ("ageing", "unavailability", 0.5 / (0.5 + 3 * math.gamma(1.5))),
    ],
)
def test_systems(saved, name, measure, expected):
    assert getattr(saved("system", name), measure)() == close(expected)


def test_a_system_keeps_its_tol_and_its_first_test(saved):
    assert saved("system", "one crew").tol == 1e-9
    assert saved("system", "tested").availability(1.5) == close(math.exp(-0.1 * 0.5))


def test_a_fit_of_rates(saved):
    fit, count = saved("fit", "rates"), len(UP)
    rate = fit.parameters["up->down.rate"]
    assert (rate.value, rate.stderr) == fitted((FAILURE_RATE, FAILURE_RATE / math.sqrt(count)))
    spread = math.exp(stats.norm.ppf(0.975) / math.sqrt(count))  # the interval is on the log scale
    assert rate.interval() == fitted((FAILURE_RATE / spread, FAILURE_RATE * spread))
    assert fit.covariance[0, 0] == fitted(FAILURE_RATE**2 / count)
    assert fit.loglik == fitted(count * (math.log(FAILURE_RATE) + math.log(count / sum(DOWN)) - 2))
    assert fit.aic == fitted(4 - 2 * fit.loglik)
    assert fit.graph().graph == {"start": "up", "down": {"down"}}
    mttf = fit.estimate(lambda model: model.mttf())
    assert (mttf.value, mttf.stderr) == fitted((np.mean(UP), np.mean(UP) / math.sqrt(count)))
    low, high = fit.estimate(lambda model: model.mttf(), draws=20, seed=1).interval()
    assert low < np.mean(UP) < high
    assert "12 stays on 6 paths" in repr(fit)


def test_fits_with_laws(saved):
    law = saved("fit", "family").graph()["down"]["up"]["dist"]
    assert law.median() == fitted(stats.gmean(DOWN))
    assert saved("fit", "family").parameters["down->up.s"].value == fitted(np.std(np.log(DOWN)))
    for name in ("given law", "own law"):  # each has the mean 1
        answer = saved("fit", name).estimate(lambda model: model.unavailability())
        assert answer.value == fitted(1 / (1 + np.mean(UP)))


def test_a_fit_with_a_covariate(saved):
    fit = saved("fit", "covariate")
    assert fit.model(load=0).mttf() == fitted(np.mean(UP[:3]))
    mttf = fit.estimate(lambda model: model.mttf(), load=1)
    assert (mttf.value, mttf.stderr) == fitted((np.mean(UP[3:]), np.mean(UP[3:]) / math.sqrt(3)))


def test_a_fit_of_a_function(saved):
    rate = 12 / (sum(UP) + 5 * sum(DOWN))
    stay = saved("fit", "function").estimate(lambda model: model.mean_sojourn()["up"])
    assert (stay.value, stay.stderr) == fitted((1 / rate, 1 / rate / math.sqrt(12)))


def test_a_fit_of_branches(saved):
    share = saved("fit", "branches").estimate(lambda model: model.probability("a"))
    assert (share.value, share.stderr) == fitted((1 / 3, math.sqrt(1 / 3 * 2 / 3 / 6)))


def test_a_fit_with_an_edge_that_was_never_seen(saved):
    fit = saved("fit", "unseen edge")
    assert fit.parameters["up->lost.rate"].stderr == math.inf
    assert fit.model().mean_sojourn()["up"] == fitted(np.mean(UP))


@pytest.mark.parametrize("name", ["panel", "panel, family"])
def test_fits_to_a_panel(saved, name):
    ill = saved("fit", name).estimate(lambda model: model.probability("ill", 2.0))
    share = ILL / 40
    assert (ill.value, ill.stderr) == approx((share, math.sqrt(share * (1 - share) / 40)), rel=1e-3)


def test_passages(saved):
    assert saved("passage", "plain").mean() == close(PAIR_MTTF)
    fails = 1 - math.exp(-0.1 * 1.5)
    assert saved("passage", "aged").mean() == close(fails / 0.1 + (1 - fails) * PAIR_MTTF)
    assert saved("passage", "equilibrium").cdf(0) == close(1 - 2 * REPAIRS)
    assert saved("passage", "return").mean() == close(5 + 2 / (1 - SECOND_FAILURE))
    assert saved("passage", "generator").mean() == close(6)
    assert saved("passage", "two ends").hitting_probabilities()["passed"] == close(0.75)
    conditional = saved("passage", "conditional")
    assert (conditional.mean(), conditional.sf(0.5)) == close((1 / 4, math.exp(-2)))


@holds_scipy_internals
def test_a_passage_through_each_kind_of_law(saved):
    """These pickles name the classes that stand for laws inside smp."""
    means = MEANS | dict.fromkeys(other_laws(), 2) | {"hazard with breaks": MEANS["hazard"], "lattice": 4}
    means["may never end"] = 2
    assert {name: saved("passage", name).mean() for name in means} == close(means)


def test_rewards(saved):
    assert saved("reward", "states").rate() == close(10 * PAIR_UNAVAILABILITY)
    assert saved("reward", "events").rate() == close(SECOND_FAILURE * REPAIRS)
    assert saved("reward", "lumps").mean() == close(2 / 4 - 4 * 3 / 4)
    assert saved("reward", "discounted").mean() == close(2 / (4 + 1))


def test_sweeps_of_numbers(saved):
    grid, table = saved("sweep", "grid"), saved("sweep", "table")
    assert grid.grid == {"up": [1, 3], "down": [1, 7]}
    assert np.asarray(grid) == close(np.array([[1 / 2, 1 / 8], [3 / 4, 3 / 10]]))
    assert table.to_pandas()["value"][0] == close(1 / 4)
    [failure] = table.failures
    assert (failure.point, type(failure.error)) == ({"up": 0, "down": 0}, ZeroDivisionError)
    assert "ZeroDivisionError" in repr(table)
    laws = saved("sweep", "laws")
    assert laws.values == close([point["law"].mean() for point in laws.points]) == [2, 3]


def test_a_sweep_of_results(saved):
    """The unit fails at the rate 1/4, and is repaired at the rate 1."""
    sweep = saved("sweep", "results")
    by_state, mttf, shares, curve, long_run, fitted_mttf, drawn, model = sweep.values[:, 0]
    assert (by_state[0], model.availability()) == close((0.8, 0.8))
    assert np.asarray(shares) == approx([0.8, 0.2], abs=0.04)
    for estimate, expected in [(mttf, 4), (curve[1], 0.8), (long_run, 0.8), (fitted_mttf, np.mean(UP))]:
        low, high = estimate.interval(0.9999)
        assert low < expected < high
    assert drawn.interval()[0] < np.mean(UP) < drawn.interval()[1]
    assert mttf.stderr == approx(4 / math.sqrt(2000), rel=0.1)


def test_a_new_process_opens_one_of_each_kind():
    """There, nothing but ``pickle`` has imported smp."""
    firsts = {kind: data for (kind, _, _), data in reversed(SECOND_RELEASE.items())}
    code = "import pickle, sys\nfor x in pickle.load(sys.stdin.buffer): print(type(pickle.loads(x)).__name__)"
    data = pickle.dumps([firsts[kind] for kind in ("fit", "passage", "reward", "system", "sweep", "law")])
    run = subprocess.run([sys.executable, "-c", code], input=data, capture_output=True, check=True)
    assert run.stdout.split() == b"Fit Passage Reward System Sweep Deterministic".split()


@pytest.mark.parametrize("old", ["smp.former.package.fixed:Deterministic", "smp.former.single:Fixed"])
def test_a_pickle_finds_what_has_moved(old, monkeypatch):
    monkeypatch.setitem(_old_pickles.MOVED, "smp.former.package.fixed", "smp.laws")
    monkeypatch.setitem(_old_pickles.MOVED, "smp.former.single:Fixed", "smp:Deterministic")
    module, name = old.split(":")
    assert pickle.loads(f"c{module}\n{name}\n.".encode()) is smp.Deterministic
    with pytest.raises(AttributeError, match="Missing"):
        pickle.loads(f"c{module}\nMissing\n.".encode())
    with pytest.raises(ModuleNotFoundError):
        pickle.loads(b"csmp.never\nMissing\n.")
