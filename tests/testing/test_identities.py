"""Each identity holds for sound models of every kind, and fails for a model that is wrong."""

import subprocess
import sys
import warnings
from types import SimpleNamespace

import networkx as nx
import numpy as np
import pytest
from scipy import stats

import smp
from smp.testing import IDENTITIES, IdentityError, check_identities

D = smp.Deterministic
SLOW = {"occupation_moments"}  # skipped by default, unless the laws are phase-type
OF_VARYING = {"chapman_kolmogorov", "constant_varying"}  # left out by default, unless a rate varies


def build(*edges, kind=smp.Model, start=0, **options):
    return kind(nx.MultiDiGraph(list(edges)), start=start, **options)


def pair(repair=None, kind=smp.Model, failure=0.4, **options):
    mend = {"dist": repair or stats.gamma(2), "clock": "repair"}
    edges = (0, 1, {"rate": failure}), (1, 2, {"rate": 0.25}), (1, 0, mend), (2, 1, mend)
    return build(*edges, kind=kind, start=1, down={2}, **options)


def statuses(report, status):
    return {name for name, outcome in report.items() if outcome.status == status}


def wrong_in(method):
    """A model that answers one kind of question for slightly different rates."""
    other = pair(stats.gamma(2, scale=1.0003), failure=0.4001)
    return pair(kind=type("Wrong", (smp.Model,), {method: lambda self, *a: getattr(other, method)(*a)}))


def distorted(method, change):
    def answer(self, *arguments):
        return change(np.asarray(getattr(smp.Model, method)(self, *arguments)))

    return pair(kind=type("Wrong", (smp.Model,), {method: answer}))


WRONG = [
    ("renewal_transform", "kernel_lst"),
    ("renewal_transform", "renewal_lst"),
    ("renewal_equation", "kernel"),
    ("renewal_equation", "renewal"),
    ("total_probability", "unavailability"),
    ("total_occupancy", "occupancy"),
    ("first_passage", "first_passage"),
    ("first_passage", "return_time"),
    ("last_exit", "occupancy"),
    ("mean_life", "mttf"),
    ("mean_life", "reliability"),
    ("elementary_renewal", "return_time"),
    ("key_renewal", "state_probabilities"),
    ("flow_balance", "state_probabilities"),
    ("flow_balance", "mean_up_time"),
    ("equilibrium", "in_equilibrium"),
    ("interval_reliability", "interval_reliability"),
    ("inspection_paradox", "excess_life"),
    ("after", "after"),
    ("relabelling", "state_probabilities"),
    ("rescaling", "mttf"),
]
DISTORTED = [
    ("total_probability", "state_probabilities", lambda p: p * (1 + 1e-6)),
    ("total_probability", "state_probabilities", lambda p: p * np.nan),
    ("total_occupancy", "occupancy", lambda spent: spent * (1 + 1e-6)),
    ("reliability_bound", "reliability", lambda r: r + 1e-6),
    ("mean_life", "mttf", lambda mean: np.inf),
]
WRONG_REWARDS = [
    ("count_moments", "sf", "the returns"),
    ("count_moments", "mean", "the returns"),
    ("count_moments", "var", "mean square of the returns"),
    ("occupation_moments", "sf", "the time in"),
    ("occupation_moments", "var", "mean square of the time"),
    ("count_passage", "cdf", "failure number 2"),
    ("discounting", "var", "discounted returns"),
]


def test_every_identity_has_a_wrong_model():
    assert {name for name, *_ in WRONG + DISTORTED + WRONG_REWARDS} == set(IDENTITIES) - OF_VARYING


@pytest.mark.parametrize("name", sorted(OF_VARYING))
def test_a_model_that_reads_a_rate_slightly_late_fails(name):
    edges = (0, 1, {"rate": smp.Varying.steps([0, 1], [0.3, 2])}), (1, 0, {"rate": 1.0})
    late = build(*edges).starting_at(0, time=1e-4)
    kind = type("Wrong", (smp.Model,), {"state_probabilities": lambda self, t: late.state_probabilities(t)})
    assert check_identities(build(*edges), name)[name].status == "held"
    with pytest.raises(IdentityError, match=f"^{name} failed"):
        check_identities(build(*edges, kind=kind), name)


@pytest.mark.parametrize("factor", [1 - 1e-4, 1 + 1e-4])
@pytest.mark.parametrize(("name", "method", "comparison"), WRONG_REWARDS)
def test_a_reward_that_is_slightly_wrong_fails(name, method, comparison, factor, monkeypatch):
    right = getattr(smp.Reward, method)
    monkeypatch.setattr(smp.Reward, method, lambda *arguments: factor * right(*arguments))
    with pytest.raises(IdentityError, match=f"^{name} failed") as caught:
        check_identities(pair(), name)
    assert comparison in str(caught.value)


@pytest.mark.parametrize("wrong_for_ever", [True, False])
def test_a_discounted_mean_that_is_slightly_wrong_fails(wrong_for_ever, monkeypatch):
    right = smp.Reward.mean

    def mean(reward, t=np.inf):
        return right(reward, t) * (
            1 + 1e-6 * ("discounted" in repr(reward) and np.isinf(t) == wrong_for_ever)
        )

    monkeypatch.setattr(smp.Reward, "mean", mean)
    with pytest.raises(IdentityError, match="mean until killed"):
        check_identities(pair(), "discounting")


def test_the_slow_identity_is_checked_when_it_is_named():
    model = build((0, 1, {"dist": stats.gamma(2.5)}))
    assert "name it" in check_identities(model)["occupation_moments"].detail
    assert check_identities(model, "occupation_moments")["occupation_moments"].status == "held"


@pytest.mark.parametrize(("name", "method"), WRONG)
def test_a_route_that_is_slightly_wrong_fails(name, method):
    with pytest.raises(IdentityError, match=rf"^{name} failed: off by \d\.\de[-+]0\d, with \S+ allowed"):
        check_identities(wrong_in(method), name)


@pytest.mark.parametrize(("name", "method", "change"), DISTORTED)
def test_a_distorted_answer_fails(name, method, change):
    with pytest.raises(AssertionError, match=f"^{name} failed"):
        check_identities(distorted(method, change), name)


def test_a_failure_gives_the_size_of_the_miss_and_the_whole_report():
    with pytest.raises(smp.Error) as caught:
        check_identities(distorted("availability", lambda a: a - 3e-5), ["total_probability", "relabelling"])
    assert caught.value.report["total_probability"].miss == pytest.approx(3e-5)
    assert caught.value.report["relabelling"].status == "held"
    assert "3.0e-05" in str(caught.value)
    assert "relabelling" not in str(caught.value)


def test_a_smooth_model_holds_every_identity_closely():
    report = check_identities(pair(stats.weibull_min(2)))
    assert statuses(report, "held") == set(IDENTITIES) - SLOW - OF_VARYING
    assert all(report[name].allowed < 1e-5 for name in ("renewal_equation", "first_passage", "last_exit"))


RATE = {"rate": 1.0}
CYCLES = {"elementary_renewal", "key_renewal"}
DEPENDABILITY = {"reliability_bound", "interval_reliability"}
ONE, OTHER = ({"dist": stats.gamma(2, scale=x), "clock": x} for x in (1, 2))
AWKWARD = {
    "periodic": (lambda: build((0, 1, {"dist": D(1)}), (1, 0, {"dist": D(0.5)}), down=1), SLOW),
    "brief visits": (lambda: build((0, 1, {"dist": D(1)}), (1, 0, {"dist": D(1e-4)}), down=1), SLOW),
    "zero delay": (lambda: build((0, 1, {"dist": D(0)}), (1, 0, RATE), down=0), SLOW),
    "aged": (lambda: pair().starting_at(2, {"repair": 0.7}), set()),
    "after a time": (lambda: pair().after(0.7), set()),
    "in equilibrium": (lambda: pair().in_equilibrium(), set()),
    "rare": (lambda: pair(failure=1e-12), set()),
    "no mean": (
        lambda: build((0, 1, {"dist": stats.lomax(0.8)}), (1, 0, RATE), down=1),
        {*CYCLES, *SLOW, "equilibrium", "inspection_paradox"},
    ),
    "absorbing": (lambda: build((0, 1, RATE)), CYCLES | DEPENDABILITY),
    "two classes": (lambda: build((0, 1, RATE), (0, 2, RATE), (2, 3, RATE), (3, 2, RATE), down=1), set()),
    "never renewed": (
        lambda: build((0, 0, ONE), (0, 0, OTHER)),
        {*CYCLES, *DEPENDABILITY, "first_passage", "last_exit", "mean_life", "count_moments"},
    ),
    "one state": (
        lambda: smp.Model(nx.empty_graph(1, nx.DiGraph), start=0),
        {*CYCLES, *DEPENDABILITY, "first_passage", "last_exit", "count_moments", "count_passage"},
    ),
    "from a generator": (lambda: smp.Model.from_generator([[-1, 1], [2, -2]], start=0, down=1), set()),
}


@pytest.mark.parametrize("case", AWKWARD)
def test_awkward_models_skip_only_what_does_not_apply(case):
    make, skipped = AWKWARD[case]
    report = check_identities(make())
    assert statuses(report, "skipped") == skipped
    assert all(report[name].detail for name in skipped)


@pytest.mark.parametrize(
    "law",
    [
        smp.Empirical([1, 2.5]),
        smp.Mixture([D(1), smp.PhaseType([1, 0], [[-2, 1], [0, -3]])], [0.5, 0.5]),
        smp.from_hazard(lambda t: 2 * t),
        smp.from_lst(lambda s: (1 + s) ** -2.5),
        stats.Uniform(a=1, b=2),
        stats.Mixture([stats.Uniform(a=1, b=2), stats.Uniform(a=0, b=3)], weights=[0.5, 0.5]),
        stats.rv_histogram(([1, 3], [0, 1, 2])),
        smp.from_hazard(lambda t: 0.1 + 50.0 * ((t > 0.7) & (t < 0.71)), breaks=[0.7, 0.71]),
        stats.poisson(2, loc=1),
        SimpleNamespace(sf=lambda t: np.exp(-t * t), pdf=lambda t: 2 * t * np.exp(-t * t)),
    ],
    ids=lambda law: type(law).__name__,
)
def test_every_form_of_law_can_be_rescaled(law):
    model = build((0, 1, {"dist": law, "clock": "c"}), (2, 1, {"dist": law, "clock": "c"}), down=1)
    assert check_identities(model, "rescaling")["rescaling"].status == "held"


def test_a_warning_widens_the_allowance_by_its_estimate_and_no_more():
    def admitting(miss, estimate):
        def change(value):
            message = (
                f"availability may miss tol=1e-08: 0.9 with an estimated error of {estimate:.1e}. Simulate."
            )
            warnings.warn(message, smp.AccuracyWarning, stacklevel=1)
            return value - miss

        return check_identities(distorted("availability", change), "total_probability")["total_probability"]

    assert admitting(1e-4, 1e-4).status == "held"
    assert "may miss" in admitting(1e-4, 1e-4).warnings[0]
    with pytest.raises(IdentityError, match="after warnings"):
        admitting(1e-2, 1e-4)


def test_the_solvers_own_warning_is_understood():
    outcome = check_identities(pair(stats.weibull_min(2), tol=1e-18), "total_probability")[
        "total_probability"
    ]
    assert outcome.status == "held"
    assert outcome.warnings
    assert outcome.allowed < 1e-6


def test_the_warning_of_a_chance_goes_into_the_report():
    model = build((0, 1, {"dist": stats.weibull_min(2)}), (0, 2, {"rate": 1}), down=1, tol=1e-18)
    outcome = check_identities(model, "mean_life")["mean_life"]
    assert any(text.startswith("probability may miss") for text in outcome.warnings)


def test_other_warnings_pass_through():
    def change(value):
        warnings.warn("overflow", RuntimeWarning, stacklevel=1)
        return value

    with pytest.warns(RuntimeWarning, match="overflow"):
        check_identities(distorted("availability", change), "total_probability")


def test_a_model_too_large_for_an_identity_skips_it():
    ring = build(*((i, (i + 1) % 100, RATE) for i in range(100)))
    assert "the limit is 60" in check_identities(ring, "renewal_equation")["renewal_equation"].detail


def test_the_times_given_are_used():
    assert "by 7.5 " in check_identities(pair(), "last_exit", times=[7.5, 1])["last_exit"].detail.replace(
        ",", " "
    )


@pytest.mark.parametrize(
    "options",
    [{"names": "flow"}, {"names": []}, {"times": []}, {"times": 0}, {"times": [1, np.inf]}, {"times": -1}],
)
def test_faulty_arguments(options):
    with pytest.raises(smp.ModelError, match=next(iter(options))):
        check_identities(pair(), **options)


def test_a_graph_is_not_a_model():
    with pytest.raises(smp.ModelError, match=r"smp\.Model\(graph\)"):
        check_identities(pair().graph)


def test_only_the_strategies_need_hypothesis():
    program = """
import sys; sys.modules["hypothesis"] = None
import smp
from smp.testing import *
print(check_identities(smp.Model.from_generator([[0, 1], [1, 0]], start=0), "flow_balance"))
graphs()
"""
    done = subprocess.run([sys.executable, "-c", program], capture_output=True, text=True)
    assert done.stdout.startswith("flow_balance held")
    assert 'pip install "smp-renewal[testing]"' in done.stderr
