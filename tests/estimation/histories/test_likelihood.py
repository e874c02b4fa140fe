"""Fits to histories, against closed forms and likelihoods written out by hand."""

import itertools
from contextlib import nullcontext

import numpy as np
import pandas as pd
import pytest
from scipy import optimize, stats

import smp
from tests.estimation.observing import assert_is_maximum, forget, graph, histories, largest_miss, values

weibull, lognorm = stats.weibull_min, stats.lognorm


def table(*rows, columns=("path", "from", "to", "start", "stop")):
    return pd.DataFrame(list(rows), columns=list(columns))


def test_rates_are_events_over_exposure():
    truth = graph([(0, 1, {"rate": 2}), (0, 2, {"rate": 0.5}), (1, 0, {"rate": 3})])
    data = histories(truth, 50, 3)
    fitted = smp.fit(forget(truth), data)
    loglik = 0
    for source, target in truth.edges():
        stays = data[data["from"] == source]
        events, exposure = (stays.to == target).sum(), (stays.stop - stays.start).sum()
        estimate = fitted.parameters[f"{source}->{target}.rate"]
        assert estimate.value == pytest.approx(events / exposure, rel=1e-7)
        assert estimate.stderr == pytest.approx(np.sqrt(events) / exposure, rel=1e-5)
        assert estimate.interval() == pytest.approx(
            events / exposure * np.exp(stats.norm.ppf([0.025, 0.975]) / np.sqrt(events)), rel=1e-5
        )
        loglik += events * np.log(events / exposure) - events
    assert (fitted.loglik, fitted.aic) == pytest.approx((loglik, 6 - 2 * loglik))


def test_a_lognormal_sample_gives_the_moments_of_its_logarithms():
    logs = np.random.default_rng(1).normal(3, 0.4, 50)
    data = {"path": range(50), "from": "a", "to": "b", "start": 0, "stop": np.exp(logs)}
    fitted = smp.fit(graph([("a", "b", {"dist": lognorm})]), data)
    spread, median = logs.std(), np.exp(logs.mean())
    assert values(fitted) == pytest.approx({"a->b.s": spread, "a->b.scale": median}, rel=1e-7)
    expected = np.diag([spread**2 / 100, (median * spread) ** 2 / 50])
    assert fitted.covariance == pytest.approx(expected, rel=1e-4, abs=1e-7)


@pytest.mark.parametrize(
    ("family", "shapes"),
    [
        (weibull, (0.2,)),
        (weibull, (200,)),
        (stats.gamma, (30,)),
        (stats.genpareto, (-0.2,)),
        (stats.fisk, (3,)),
    ],
)
def test_a_censored_sample_is_as_likely_as_scipy_can_make_it(family, shapes):
    law = family(*shapes, scale=1e4)
    lives, limit = law.rvs(300, random_state=1), law.ppf(0.8)
    data = {"path": range(300), "from": 0, "to": np.where(lives < limit, 1, np.nan), "start": 0}
    fitted = smp.fit(graph([(0, 1, {"dist": family})]), data | {"stop": np.minimum(lives, limit)})

    def loglik(shape, scale):
        law = family(shape, scale=scale)
        return law.logpdf(lives[lives < limit]).sum() + (lives >= limit).sum() * law.logsf(limit)

    assert_is_maximum(fitted, loglik)
    assert fitted.loglik >= loglik(*shapes, 1e4)


def test_censored_stays_couple_the_branches():
    truth = graph(
        [(0, 1, {"dist": weibull(2), "prob": 0.3}), (0, 2, {"dist": stats.expon(0, 4), "prob": 0.7})]
    )
    data = histories(truth, 300, 1.5)
    fitted = smp.fit(forget(truth), data)
    first, second = data.stop[data.to == 1], data.stop[data.to == 2]

    def loglik(shape, scale, mean, p, _):
        one, two = weibull(shape, scale=scale), stats.expon(scale=mean)
        ended = np.log(p * one.pdf(first)).sum() + np.log((1 - p) * two.pdf(second)).sum()
        return ended + data.to.isna().sum() * np.log(p * one.sf(1.5) + (1 - p) * two.sf(1.5))

    assert_is_maximum(fitted, loglik)
    assert fitted.parameters["0->1.prob"].value + fitted.parameters["0->2.prob"].value == pytest.approx(1)
    assert fitted.aic == pytest.approx(8 - 2 * fitted.loglik)


def test_unknown_probabilities_share_what_the_given_ones_leave():
    delay = {"dist": smp.Deterministic(1)}
    unknown = graph([(0, k, delay | {"prob": prob}) for k, prob in [(1, ...), (2, ...), (3, 0.2)]])
    data = {"path": range(10), "from": 0, "to": [1] * 6 + [2] * 2 + [3] * 2, "start": 0, "stop": 1}
    fitted = smp.fit(unknown, data)
    assert values(fitted) == pytest.approx({"0->1.prob": 0.6, "0->2.prob": 0.2})
    assert fitted.parameters["0->1.prob"].stderr == pytest.approx(0.8 * np.sqrt(0.75 * 0.25 / 8), rel=1e-5)


def test_a_cured_share_is_a_branch_that_never_ends():
    never = smp.Deterministic(np.inf)
    truth = graph([(0, 1, {"dist": weibull(2), "prob": 0.6}), (0, 2, {"dist": never, "prob": 0.4})])
    data = histories(truth, 200, 50)
    assert smp.fit(forget(truth), data).parameters["0->2.prob"].value == pytest.approx(data.to.isna().mean())


def test_ages_are_carried_paused_and_reset():
    work = {"dist": stats.rayleigh, "clock": "work"}  # whose hazard is age / scale²
    edges = [("a", "done", work), ("b", "done", work), ("a", "b", {"rate": 1}), ("b", "idle", {"rate": 1})]
    edges += [("idle", "a", {"rate": 1}), ("b", "a", {"rate": 1, "resets": {"work"}})]
    data = table(
        *[(1, "a", "b", 0, 1), (1, "b", "idle", 1, 3), (1, "idle", "a", 3, 9), (1, "a", "done", 9, 10)],
        *[(2, "a", "b", 0, 2), (2, "b", "a", 2, 5), (2, "a", None, 5, 6)],
    )
    fitted = smp.fit(graph(edges, paused={"idle": {"work"}}), data)
    assert values(fitted) == pytest.approx({"work.scale": np.sqrt((4**2 + 5**2 + 1**2) / 2)}, rel=1e-7)


def test_a_model_with_overlapping_and_fixed_clocks_is_recovered():
    life, test = (
        {"dist": weibull(2, scale=3), "clock": "life"},
        {"dist": smp.Deterministic(0.7), "clock": "test"},
    )
    audit = {"dist": smp.Deterministic(2.1), "clock": "audit"}  # due together with every third test
    edges = [
        (0, 0, test),
        (0, 1, life),
        (1, 0, test),
        (0, 0, audit | {"prob": 0.8}),
        (0, 1, audit | {"prob": 0.2}),
    ]
    data = histories(graph(edges), 40, 50)
    assert (data.start == data.stop).any()
    truth = {"life.c": 2, "life.scale": 3, "0->0.prob": 0.8, "0->1.prob": 0.2}
    assert largest_miss(smp.fit(forget(graph(edges)), data), truth) < 3.5


def test_a_stay_that_ends_on_a_fixed_delay_is_censored_for_the_other():
    lives = stats.expon.rvs(size=40, random_state=1)
    data = {"path": range(40), "from": 0, "to": 1, "start": 0.1, "stop": 0.1 + np.minimum(lives, 0.7)}
    fitted = smp.fit(
        graph([(0, 1, {"rate": ...}), (0, 1, {"dist": smp.Deterministic(0.7)})]), data, origin="start"
    )
    assert values(fitted) == pytest.approx({"0->1.rate": (lives < 0.7).sum() / np.minimum(lives, 0.7).sum()})


SHOCKS = graph(
    [(0, 0, {"dist": weibull(4, scale=10), "clock": "wear", "label": "worn"}), (0, 0, {"rate": 0.05})]
)


def test_unlabelled_edges_that_leave_different_ages_are_summed_over():
    data = histories(SHOCKS, 12, 25)

    def loglik(shape, scale, rate):
        total = 0
        for _, stays in data.groupby("path"):
            times, likelihood = stays.stop.to_numpy()[:-1], 0
            for is_worn in itertools.product([False, True], repeat=len(times)):
                lives = np.diff([0, *times[list(is_worn)], 25]) / scale
                hazards = np.prod(shape / scale * lives[:-1] ** (shape - 1)) * rate ** is_worn.count(False)
                likelihood += hazards * np.exp(-np.sum(lives**shape) - rate * 25)
            total += np.log(likelihood)
        return total

    assert_is_maximum(smp.fit(forget(SHOCKS), data), loglik)


def test_labels_tell_parallel_edges_apart():
    data = histories(SHOCKS, 30, 40, labels=True)
    shocks = (data.label.isna() & data.to.notna()).sum()
    assert smp.fit(forget(SHOCKS), data).parameters["0->0.rate"].value == pytest.approx(shocks / (30 * 40))


def test_two_parallel_weibull_edges_are_separated():
    truth = graph([(0, 1, {"dist": weibull(0.6, scale=40)}), (0, 1, {"dist": weibull(4, scale=10)})])
    fitted = smp.fit(forget(truth), histories(truth, 1000, 15))
    expected = {"0->1[0].c": 0.6, "0->1[0].scale": 40, "0->1[1].c": 4, "0->1[1].scale": 10}
    assert largest_miss(fitted, expected) < 3.5


def regression(unit=1.0, offset=0.0, spread=1.0):
    rng = np.random.default_rng(2)
    x = rng.normal(size=200)
    lives = rng.weibull(1.5, 200) * np.exp(0.5 * x)
    data = {
        "path": range(200),
        "from": 0,
        "to": 1,
        "start": 0,
        "stop": lives * unit,
        "x": offset + spread * x,
    }
    return smp.fit(graph([(0, 1, {"dist": weibull, "covariates": ["x"]})]), data), x, lives


def test_a_covariate_multiplies_the_time_scale():
    fitted, x, lives = regression(offset=3)
    assert_is_maximum(
        fitted, lambda c, scale, b: weibull.logpdf(lives, c, 0, scale * np.exp(b * (x + 3))).sum()
    )
    _, scale, effect = values(fitted).values()
    assert fitted.graph(x=2)[0][1][0]["dist"].kwds["scale"] == pytest.approx(scale * np.exp(2 * effect))


@pytest.mark.parametrize(("unit", "offset", "spread"), [(1e-9, 0, 1e-6), (1e12, 1e9, 1e4)])
def test_the_units_of_time_and_of_covariates_do_not_matter(unit, offset, spread):
    plain = regression()[0]
    with pytest.warns(UserWarning, match="reported at x=1000000000") if offset else nullcontext():
        scaled = regression(unit, offset, spread)[0]
    assert scaled.loglik + 200 * np.log(unit) == pytest.approx(plain.loglik, abs=1e-6)
    assert scaled.parameters["0->1.x"].stderr * spread == pytest.approx(
        plain.parameters["0->1.x"].stderr, 1e-5
    )
    mean = scaled.estimate(lambda m: m.first_passage(1).mean(), x=offset - 2 * spread)
    expected = plain.estimate(lambda m: m.first_passage(1).mean(), x=-2)
    assert np.divide(mean.interval(), unit) == pytest.approx(expected.interval(), rel=1e-4)


def test_a_stay_may_be_split_into_rows_with_their_own_covariates():
    data = table(
        *[(1, 0, None, 0, 1, 0), (1, 0, 1, 1, 3, 1), (2, 0, 1, 0, 2, 0), (3, 0, None, 0, 4, 1)],
        columns=("path", "from", "to", "start", "stop", "x"),
    )
    fitted = smp.fit(graph([(0, 1, {"dist": stats.rayleigh, "covariates": "x"})]), data)
    squares = np.array([1**2 + 2**2, 3**2 - 1**2 + 4**2]) / 2  # for x = 0 and x = 1, each with one event
    expected = {"0->1.scale": np.sqrt(squares[0]), "0->1.x": np.log(squares[1] / squares[0]) / 2}
    assert values(fitted) == pytest.approx(expected, rel=1e-6)


def pair(lam, coverage):
    edges = [(2, 1, {"rate": 2 * lam * coverage}), (2, 0, {"rate": 2 * lam * (1 - coverage)})]
    return graph([*edges, (1, 0, {"rate": lam}), (1, 2, {"rate": 5})])


@pytest.mark.parametrize("lam", [1e-4, 300])
def test_a_function_ties_parameters(lam):
    data = histories(pair(0.5, 0.9), 40, 10)
    fitted = smp.fit(pair, data, initial={"lam": lam, "coverage": 0.5})
    failures = data[(data.to != 2) & data.to.notna()]
    first = failures[failures["from"] == 2]
    exposure = (data["from"] * (data.stop - data.start)).sum()
    coverage = (first.to == 1).mean()
    assert values(fitted) == pytest.approx({"lam": len(failures) / exposure, "coverage": coverage}, rel=1e-6)
    logit_error = 1 / np.sqrt(len(first) * coverage * (1 - coverage))
    expected = stats.logistic.cdf(stats.logistic.ppf(coverage) + stats.norm.ppf([0.025, 0.975]) * logit_error)
    assert fitted.parameters["coverage"].interval() == pytest.approx(expected, rel=1e-5)


@pytest.mark.parametrize("unit", [1, 1e6])
def test_a_parameter_of_a_function_may_change_sign_and_have_any_unit(unit):
    def chain(slope):
        return graph([(k, k + 1, {"rate": np.exp(slope * unit * k)}) for k in range(3)])

    data = histories(chain(-0.5 / unit), 50, 1000)
    durations = (data.stop - data.start).groupby(data["from"]).sum()
    best = optimize.brentq(lambda b: sum(k * (50 - np.exp(b * k) * durations[k]) for k in range(3)), -2, 2)
    assert values(smp.fit(chain, data, initial={"slope": 0.0})) == pytest.approx({"slope": best / unit}, 1e-6)


@pytest.mark.parametrize("origin", [0, "born"])
def test_late_entry_is_given_survival_until_then(origin):
    rng = np.random.default_rng(1)
    lives, entry, born = (
        70 * rng.weibull(5, 300),
        rng.uniform(40, 80, 300),
        rng.uniform(1900, 1950, 300) * bool(origin),
    )
    data = pd.DataFrame({"path": range(300), "from": 0, "to": 1, "start": born + entry, "stop": born + lives})
    fitted = smp.fit(graph([(0, 1, {"dist": weibull})]), data.assign(born=born)[lives > entry], origin=origin)
    assert_is_maximum(
        fitted,
        lambda c, s: (weibull.logpdf(lives, c, 0, s) - weibull.logsf(entry, c, 0, s))[lives > entry].sum(),
    )


def test_a_law_starts_where_it_reaches_the_ages_of_late_entry():
    """Each is watched for a year at about 80, where a Gompertz law with a mean of ten years underflows."""
    rng, law = np.random.default_rng(1), stats.gompertz(0.001, scale=12)
    entry = rng.uniform(65, 95, 1500)
    stop = np.minimum(lives := law.isf(law.sf(entry) * rng.random(1500)), entry + 1)
    data = {
        "path": range(1500),
        "from": 0,
        "to": np.where(lives == stop, 1, np.nan),
        "start": entry,
        "stop": stop,
    }
    fitted = smp.fit(graph([(0, 1, {"dist": stats.gompertz})]), data, origin=0)
    assert largest_miss(fitted, {"0->1.c": 0.001, "0->1.scale": 12}) < 3


def test_a_late_entry_ages_the_running_clocks_and_reweighs_the_branches():
    work, one, two = weibull(2, scale=5), lognorm(1), stats.gamma(3)
    edges = [("a", "b", {"dist": one, "prob": 0.3}), ("a", "end", {"dist": two, "prob": 0.7})]
    edges += [(state, "done", {"dist": work, "clock": "work"}) for state in "ab"]
    data = table((1, "a", None, 2, 2.5), (1, "a", "b", 2.5, 3), (1, "b", "done", 3, 4))
    expected = 0.3 * one.pdf(3) / (0.3 * one.sf(2) + 0.7 * two.sf(2)) * work.pdf(4) / work.sf(2)
    assert smp.loglik(graph(edges), data, origin=0) == pytest.approx(np.log(expected))


def test_stays_of_no_length_count_wherever_the_hazard_is_defined():
    work, quick = weibull(2, scale=5), stats.halfnorm(scale=2)
    edges = [("a", "b", {"rate": 3}), ("b", "c", {"dist": quick})]
    edges += [(state, "done", {"dist": work, "clock": "work"}) for state in "abc"]
    data = table(
        *[(1, "c", "done", 1, 1), (1, "b", "c", 1, 1), (1, "a", "b", 0, 1)],
        *[(2, "b", None, 0, 0), (2, "a", "b", 0, 0)],
    )
    expected = 3 * np.exp(-3) * quick.pdf(0) * work.pdf(1) * 3
    assert smp.loglik(graph(edges), data) == pytest.approx(np.log(expected))


def test_a_row_that_the_laws_rule_out_has_no_likelihood():
    assert smp.loglik(graph([(0, 1, {"dist": stats.uniform(0, 1)})]), table((1, 0, 1, 0, 2))) == -np.inf


def test_a_function_may_change_what_is_left_for_the_unknown_probabilities():
    def outcomes(p):
        return graph(
            [(0, k, {"dist": smp.Deterministic(1), "prob": q}) for k, q in [(1, ...), (2, ...), (3, p)]]
        )

    data = {"path": range(10), "from": 0, "to": [1] * 6 + [2] * 2 + [3] * 2, "start": 0, "stop": 1}
    fitted = smp.fit(outcomes, data, initial={"p": 0.5})
    assert values(fitted) == pytest.approx({"p": 0.2, "0->1.prob": 0.6, "0->2.prob": 0.2}, rel=1e-5)
