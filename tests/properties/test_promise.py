"""On random models whose answers are known, each value meets `tol`.

The few that may warn have a cap on their estimate, which must cover the error. So giving up does not pass.

`tally.py` does the same on thousands of models, and replays any of them.
"""

import warnings

import numpy as np
import pytest
from scipy import integrate, stats

import smp
from tests.paused_job import paused_job
from tests.properties.exact import cases
from tests.properties.exact.judging import Question, ask, judge, verdicts

SEEDS = {"phases": (2, 3), "one_clock": range(4), "lattice": range(4), "fixed": (1, 3), "bounded": (3,)}
SEEDS |= {"varying": range(2, 8)}
NAMES = [f"{kind}:{seed}" for kind, seeds in SEEDS.items() for seed in seeds]


def case_of(name):
    kind, seed = name.split(":")
    return cases.case(kind, int(seed))


@pytest.mark.parametrize("name", NAMES)
def test_each_value_meets_tol(name):
    assert_met(case_of(name))


REWARDS = ["discounted", "count_law", "two_level_law"]
TOPICS = {
    "plain": [*REWARDS, "several_level_law", "reward_quantile", "decay_rate", "quasi_stationary", "far_tail"],
    "lattice": [*REWARDS, "reward_quantile", "decay_rate"],
    "fixed": REWARDS,
}


@pytest.mark.parametrize(("kind", "topic"), [(kind, topic) for kind in TOPICS for topic in TOPICS[kind]])
def test_rewards_and_tails_meet_tol_or_warn_truly(kind, topic):
    examined = (cases.case(kind, seed, count=2, topics=[topic]) for seed in range(20))
    caps = {".sf(": 1e-4} if topic == "several_level_law" else {}
    assert_met(next(case for case in examined if case.questions), caps)


HARD = {
    "mixed:54": "two roots close above the decay rate",
    "endless:4079": "a source in Kronecker form whose norm underflows",
    "job:1066": "an error on the grids that falls as a fractional power",
    "fixed:4020": "an order whose estimate the next one refutes",
    "fixed:11084": "a start in equilibrium that has ended wherever it has any mass",
    "fixed:4049": "a variance that is a millionth of its second moment",
    "mixed:17001": "a jump that the highest orders smooth alike",
}
CAPS = {
    "fixed:4020": {"state_probabilities(inf)": 100},  # no grid resolves it, so only the cover is tested
    "fixed:4049": {".cdf(0, 0.5)": 0.5},
    "mixed:17001": {".sf(0, 1)": 0.05},
}


@pytest.mark.parametrize("name", HARD, ids=HARD.values())
def test_hard_cases_meet_tol_or_warn_truly(name):
    assert_met(case_of(name), CAPS.get(name, {}))


@pytest.mark.parametrize(
    ("weight", "width", "place", "t", "tol"),
    [(1e-2, 0.02, 1, 1.01, 1e-4), (1e-2, 0.02, 1, 1.2, 1e-4), (1e-6, 0.1, 0.01, 0.03, 1e-8)],
)
def test_a_narrow_peak_that_all_the_fits_smooth_alike(weight, width, place, t, tol):
    """The job is done by t if its breakdowns are no more than the repairs that fit into the time left."""
    laws, weights = [stats.gamma(2.5, scale=0.4), stats.lognorm(width, scale=place)], [1 - weight, weight]

    def done(work):
        return np.dot(weights, [law.pdf(work) for law in laws]) * stats.skellam.sf(
            -1, 2 * (t - work), 0.4 * work
        )

    truth, error = integrate.quad(done, 0, t, points=place * np.array([0.5, 0.9, 1]), epsabs=1e-11)
    assert_true_of_job(smp.Mixture(laws, weights), tol, f"cdf({t})", truth, error, floor=1.0, cap=50 * tol)


@pytest.mark.parametrize("tol", [1e-8, 1e-6, 1e-4, 1e-3])
@pytest.mark.parametrize(
    ("work", "mean_cap", "variance_cap"),
    [
        (stats.lomax(2, scale=3.1), 1e-5, np.inf),  # its variance is infinite
        (stats.lomax(2.2), 1e-6, 20),
        (stats.lomax(3.5), 0, 2e-5),
        (stats.invgamma(2.5), 0, 2),
        (stats.lognorm(1.95), 0, 1000),
    ],
    ids=["lomax 2", "lomax 2.2", "lomax 3.5", "invgamma", "lognorm"],
)
def test_the_moments_of_a_long_tail_that_is_fitted(work, mean_cap, variance_cap, tol):
    assert_true_of_job(work, tol, "mean()", 1.2 * work.mean(), cap=mean_cap)
    assert_true_of_job(work, tol, "var()", 1.44 * work.var() + 0.2 * work.mean(), cap=variance_cap)


@pytest.mark.parametrize(
    ("work", "tol", "t"),
    [(stats.invgauss(2), 2e-4, 0.08914), (stats.lomax(0.8), 6e-4, 0.9), (stats.fisk(3), 3e-8, 0.5367)],
    ids=["invgauss", "lomax", "fisk"],
)
def test_orders_that_agree_by_chance(work, tol, t):
    truth = work.expect(lambda w: stats.skellam.sf(-1, 2 * (t - w), 0.4 * w), ub=t, epsabs=1e-11)
    assert_true_of_job(work, tol, f"cdf({t})", truth, 1e-11, floor=1.0)


def holds(verdict, cap):
    return verdict.status == "met" or (verdict.status == "warned" and verdict.admitted <= cap)


def assert_true_of_job(work, tol, code, truth, error=0.0, floor=0.0, cap=0.0):
    verdict = judge(paused_job(work, 0.4, tol, rate=2), Question(f"model.{code}", truth, error, floor), tol)
    assert holds(verdict, cap), verdict.text


def assert_met(case, caps=()):
    """`caps` has the largest estimate for each question that may warn, by a part of its code."""
    faults = [
        f"{verdict.status}: {verdict.text}"
        for question, verdict in zip(case.questions, verdicts(case), strict=True)
        if not holds(verdict, max((caps[part] for part in caps if part in question.code), default=0))
    ]
    assert not faults, "\n".join([case.script(), *faults])


@pytest.mark.parametrize("name", [f"{kind}:{seeds[0]}" for kind, seeds in SEEDS.items()])
def test_no_answer_depends_on_earlier_questions(name):
    """Asked in the opposite order, each question comes after those that it came before."""
    case = case_of(name)
    codes = [question.code for question in case.questions]
    one, other = case.model(), case.model()
    forward = {code: ask(one, code) for code in codes}
    backward = {code: ask(other, code) for code in reversed(codes)}
    for question in case.questions:
        (first, warned), (second, also_warned) = forward[question.code], backward[question.code]
        assert bool(warned) == bool(also_warned), question.code
        if not warned:
            assert first == pytest.approx(second, rel=case.tol, abs=case.tol * question.floor), question.code


@pytest.mark.parametrize("seed", range(8))
def test_many_questions_to_one_model_are_answered_as_by_new_models(seed):
    """So many questions ask about like sets and times, which a cache with too short a key would confuse."""
    case = cases.case("plain", seed, count=30)
    model = case.model()
    for question in case.questions:
        (shared, _), (alone, _) = ask(model, question.code), ask(case.model(), question.code)
        assert shared == pytest.approx(alone, rel=case.tol, abs=case.tol * question.floor), question.code


class Stub:
    """A model whose one answer is off by `miss`, and which may warn."""

    tol = 1e-8

    def __init__(self, miss, estimate):
        self.miss, self.estimate = miss, estimate

    def answer(self):
        if self.estimate:
            message = (
                f"answer may miss tol=1e-08: 0.5 with an estimated error of {self.estimate:.1e}. Simulate."
            )
            warnings.warn(message, smp.AccuracyWarning, stacklevel=1)
        return 0.5 + self.miss


@pytest.mark.parametrize(
    ("miss", "estimate", "status"),
    [
        (5e-9, None, "met"),
        (2e-8, None, "silent miss"),
        (np.nan, None, "silent miss"),
        (np.inf, None, "silent miss"),
        (1e-3, 2e-3, "warned"),
        (3e-3, 2e-3, "understated error"),
        (1e-3, np.nan, "understated error"),
    ],
)
def test_the_judge_tells_a_fault(miss, estimate, status):
    assert judge(Stub(miss, estimate), Question("model.answer()", 0.5, 0.0, 1.0)).status == status


@pytest.mark.parametrize(("estimate", "accepted"), [(2e-3, True), (0.5, False), (np.inf, False)])
def test_a_warning_above_its_cap_does_not_pass(estimate, accepted):
    assert holds(judge(Stub(1e-3, estimate), Question("model.answer()", 0.5, 0.0, 1.0)), 1e-2) == accepted
