"""Failures that need stays of unusual length, each beside an easier way to fail that could hide it."""

import numpy as np
import pytest
from scipy import stats

import smp
from smp import Deterministic as Fixed


def rate(value):
    return {"rate": value}


def deadline(length):
    return {"dist": Fixed(length), "clock": "deadline"}


def close(estimate, exact):
    """Within four standard errors, which are far below the third of the value that the unusual stays give."""
    assert abs(estimate.value - exact) < 4 * estimate.stderr < 0.3 * exact, f"{estimate} against {exact}"


@pytest.fixture
def job(model):
    """Work that pauses for repairs of mean 1, and is late at a deadline or by a shock; and P(late)."""

    def make(work, limit, failures=0.1, shape=1, then=()):
        repair = rate(1) if shape == 1 else {"dist": stats.gamma(shape, scale=1 / shape)}
        edges = [(0, "done", {"dist": Fixed(work), "clock": "work"}), (0, 1, rate(failures)), (1, 0, repair)]
        edges += [(0, "late", deadline(limit)), (1, "late", deadline(limit)), (0, "late", rate(1e-7 / work))]
        count = np.arange(1, 400)
        too_long = stats.gamma.sf(limit - work, count * shape, scale=1 / shape)
        late = 1e-7 + stats.poisson.pmf(count, failures * work) @ too_long
        return model(*edges, *then, paused={1: {"work"}}, down="late"), late

    return make


def test_repairs_that_together_miss_a_deadline(job):
    m, late = job(10, 30)
    close(m.simulate(5000, seed=1, rare=True).first_passage("late").cdf(40), late)


def test_a_late_job_that_outlasts_the_settling_time_is_waited_for_or_warned_of(job):
    m, late = job(1, 7, failures=1e-3, shape=2, then=[("done", 0, {"dist": Fixed(1)})])
    close(m.simulate(2000, seed=1, rare=True).mttf(), (1.001 + 1) / late)
    with pytest.warns(smp.AccuracyWarning, match="horizon=6 is too short"):
        m.simulate(500, seed=1, horizon=6, rare=True).mttf()


LOGNORMAL = stats.lognorm(0.5)
STAGES = [(k, k + 1, rate(1)) for k in range(4)]
# The edges, the down states, a time, and the probability of being down then.
KINDS = {
    "stages that are all long": (
        [*STAGES, *((k, "x", deadline(25)) for k in range(4)), (0, "x", rate(2e-8))],
        "x",
        50,
        stats.gamma.sf(25, 4) + 2e-8,
    ),
    "a long stay that leaves too little time for the next": (
        [
            *[(0, 1, {"dist": LOGNORMAL}), (1, 2, {"dist": Fixed(5)}), (0, "x", rate(1e-6))],
            *[(0, "x", deadline(15)), (1, "x", deadline(15))],
        ],
        "x",
        50,
        LOGNORMAL.sf(10) + 1e-6 * LOGNORMAL.mean(),
    ),
    "a short stay that leaves just enough": (
        [
            *[(0, 1, {"dist": stats.uniform(0, 5)}), (1, "x", {"dist": Fixed(10 - 1e-6)})],
            *[(0, "safe", deadline(10)), (1, "safe", deadline(10)), (0, "x", rate(4e-8))],
        ],
        "x",
        50,
        1e-6 / 5 + 4e-8 * 2.5,
    ),
    "a first repair that is still going on": (
        [("x", 0, rate(1)), (0, "x", rate(1e-9))],
        "x",
        20,
        np.exp(-20) + 1e-9,
    ),
    "its stages": ([*STAGES, (4, 3, rate(1e-8))], range(4), 25, stats.gamma.sf(25, 4) + 1e-8),
}


@pytest.mark.parametrize("kind", KINDS)
def test_each_kind_of_unusual_stay(model, kind):
    edges, down, t, exact = KINDS[kind]
    close(model(*edges, down=down).simulate(5000, seed=1, rare=True).unavailability(t), exact)


def test_each_time_of_a_curve_gets_its_own_late_stays(model):
    edges, down, t, exact = KINDS["its stages"]
    close(model(*edges, down=down).simulate(5000, seed=1, rare=True).unavailability([t, 4 * t])[0], exact)


def test_a_sum_of_too_many_stays_is_warned_of(job):
    m, _ = job(100, 285, failures=1)
    with pytest.warns(smp.AccuracyWarning, match="to 'late' is far likelier after stays of unusual length"):
        m.simulate(500, seed=1, rare=True).reliability(400)


def test_down_time_in_repairs_that_no_path_has_is_warned_of(model):
    repair = smp.Mixture([Fixed(1), Fixed(1e8)], [1 - 1e-8, 1e-8])  # half of its mean is in the second
    m = model((0, 1, rate(1e-9)), (1, 0, {"dist": repair}), down=1)
    with pytest.warns(smp.AccuracyWarning, match="very rare, very long stays"):
        m.simulate(1000, seed=1, rare=True).unavailability()


def test_lives_with_a_bound_are_not_taken_for_a_deadline():
    def moves(failed):
        for unit in range(4):
            law, clock = (Fixed(2), "repair") if unit in failed else (stats.uniform(0, 1e4), "life")
            yield failed ^ {unit}, {"dist": law, "clock": (clock, unit)}

    graph = smp.explore(frozenset(), moves)
    m = smp.Model(graph, down=[failed for failed in graph if len(failed) > 1])
    close(m.simulate(3000, seed=1, rare=True).unavailability(), stats.binom.sf(1, 4, 2 / 5002))
