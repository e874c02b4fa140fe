"""Panels whose intervals have matrices of their own, and visits that show only a set of states."""

import io

import numpy as np
import pandas as pd
import pytest
from scipy import integrate, linalg, stats

import smp
from tests.estimation.observing import assert_is_maximum, forget, graph, histories, panel, values, visits

weibull = stats.weibull_min


def table(paths, times=None):
    """From a list of the states seen on each path, by default at the times 0, 1, 2 and so on."""
    rows = [
        (k, t, state)
        for k, seen in enumerate(paths)
        for t, state in zip(times or range(99), seen, strict=False)
    ]
    return pd.DataFrame(rows, columns=["path", "time", "state"])


def inspections(lives, gap, ends=1):
    last = gap * (lives // gap)
    rows = {"path": np.tile(range(len(lives)), 3), "time": np.concatenate([0 * last, last, last + gap])}
    return pd.DataFrame(rows | {"state": np.append(np.zeros(2 * len(last), int), ends + 0 * last)}), last


@pytest.mark.parametrize("law", [weibull(26, scale=100), stats.lognorm(0.01, scale=100)])
def test_a_steep_law_seen_at_inspections(law):
    data, last = inspections(law.rvs(120, random_state=1), 2)
    fitted = smp.fit(graph([(0, 1, {"dist": law.dist})]), data)
    assert_is_maximum(
        fitted, lambda c, s: np.log(law.dist.sf(last, c, 0, s) - law.dist.sf(last + 2, c, 0, s)).sum()
    )


def test_two_steep_laws_that_compete():
    lives = np.array([weibull.rvs(c, 0, 100, 150, random_state=c) for c in (30, 12)])
    data, last = inspections(lives.min(axis=0), 5, ends=1 + lives.argmin(axis=0))
    fitted = smp.fit(graph([(0, 1, {"dist": weibull}), (0, 2, {"dist": weibull})]), data)

    def loglik(c1, s1, c2, s2):
        def density(t, is_second):
            hazard = np.where(is_second, c2 / t * (t / s2) ** c2, c1 / t * (t / s1) ** c1)
            return hazard * np.exp(-((t / s1) ** c1) - (t / s2) ** c2)

        return np.log(
            integrate.tanhsinh(density, last, last + 5, args=(lives.argmin(axis=0),)).integral
        ).sum()

    assert_is_maximum(fitted, loglik, 1e-4)


def test_branches_with_a_cure_a_late_first_visit_and_an_exact_end():
    one, two = weibull(0.6, scale=2), stats.gamma(3)
    edges = [(0, 1, {"dist": one, "prob": 0.5}), (0, 2, {"dist": two, "prob": 0.3})]
    known = graph([*edges, (0, 3, {"dist": smp.Deterministic(np.inf), "prob": 0.2})])

    def staying(t):
        return 0.5 * one.sf(t) + 0.3 * two.sf(t) + 0.2

    expected = np.array([0.5 * (one.sf(1) - one.sf(3)), 0.3 * two.pdf(3), staying(3)]) / staying(1)
    assert smp.loglik(known, table([[0, 1], [0, 2], [0, 0]], [1, 3]), exact=2) == pytest.approx(
        np.log(expected).sum()
    )


def test_a_law_at_the_start_before_a_markov_chain():
    law = weibull(0.5, scale=2)
    known = graph([(0, 1, {"dist": law}), (1, 2, {"rate": 3}), (2, 1, {"rate": 1})])
    expected = integrate.tanhsinh(lambda u: law.pdf(u) * 0.75 * -np.expm1(-4 * (2 - u)), 0, 2).integral
    assert smp.loglik(known, table([[0, 2]], [0, 2])) == pytest.approx(np.log(expected), abs=1e-4)


def steps(size, step=1, **options):
    delay = {"dist": smp.Deterministic(step), "prob": ...}
    return graph([(a, b, delay) for a in range(size) for b in range(size)], **options)


def test_a_yearly_chain_gives_counts_over_row_totals():
    paths = [[0, 0, 1, 1, 0], [1, 1, 1, 0, 0], [0, 0, 0, 0, 1]]
    fitted = smp.fit(steps(2, start=None), table(paths, range(2010, 2015)))
    assert values(fitted) == pytest.approx(
        {"0->0.prob": 5 / 7, "0->1.prob": 2 / 7, "1->0.prob": 2 / 5, "1->1.prob": 3 / 5}
    )
    assert fitted.parameters["0->1.prob"].stderr == pytest.approx(np.sqrt(2 * 5 / 7**3), rel=1e-5)


def test_whole_steps_may_pass_unseen():
    paths = (np.random.default_rng(1).random((60, 4)).cumsum(axis=1) > 1.4).astype(int)
    paths[::7, 3] = 0
    fitted = smp.fit(steps(2, 0.1), table(paths, [0, 0.1, 0.3, 0.65]))

    def loglik(a, b, c, d):
        matrix = np.array([[a, b], [c, d]]) / [[a + b], [c + d]]
        return sum(
            np.log(np.linalg.matrix_power(matrix, k)[paths[:, k - 1], paths[:, k]]).sum() for k in (1, 2, 3)
        )

    assert_is_maximum(fitted, loglik)


def test_stays_of_several_steps_have_ages():
    known = graph([(0, 1, {"dist": smp.Empirical([1, 2, 2, 4])}), (1, 2, {"dist": stats.geom(0.3)})])
    data = table([[0, 0, 1], [0, 1, 2]], [1, 2, 4])
    assert smp.loglik(known, data, exact=2) == pytest.approx(np.log(1 / 3 * (2 / 3 * 0.7 * 0.3)))


def test_visits_just_short_of_a_step_are_pointed_out():
    with pytest.warns(UserWarning, match="just short of a multiple of 1"):
        smp.fit(steps(2), table([[0, 0, 1, 0], [0, 0, 0, 0], [1, 1, 1, 1], [1, 1, 1, 1]], [0, 0.999, 2, 3]))


ALIVE = frozenset({0, 1})


def illness(first, **attributes):
    edges = [(0, 1, first | attributes), (1, 0, {"rate": 0.3}), (0, 2, {"rate": 0.1}), (1, 2, {"rate": 0.4})]
    return graph(edges, start={0: 0.6, 1: 0.4})


@pytest.mark.parametrize("first", [{"rate": 0.5}, {"dist": weibull(2)}])
@pytest.mark.parametrize("form", [set, list, tuple, str])
def test_a_set_is_the_sum_over_its_members(first, form):
    def probability(*seen):
        return np.exp(smp.loglik(illness(first), table([seen], [0, 1, 1.5, 3]), exact=2))

    expected = sum(share * probability(a, 1, b, 2) for a, share in [(0, 0.6), (1, 0.4)] for b in ALIVE)
    assert probability(form(ALIVE), 1, form(ALIVE), 2) == pytest.approx(expected, rel=1e-5)


def test_a_covariate_may_change_at_a_set():
    def matrix(x):
        rates = np.array([[0, 0.5 * np.exp(x), 0.1], [0.3, 0, 0.4], [0, 0, 0]])
        return linalg.expm(rates - np.diag(rates.sum(axis=1)))

    data = table([[0, ALIVE, 1]]).assign(x=[1, -1, 0])
    known = illness({"rate": 0.5}, hazard_covariates={"x": 1})
    assert smp.loglik(known, data) == pytest.approx(np.log(matrix(1)[0, :2] @ matrix(-1)[:2, 1]))


def test_sets_survive_a_csv_file_and_are_fitted():
    truth = illness({"rate": 0.5})
    data = panel(histories(truth, 150, 7), visits(150, 5))
    hidden = data.state.astype(object).mask((data.index % 3 == 0) & (data.state < 2), ALIVE)
    data = pd.read_csv(io.StringIO(data.assign(state=hidden).to_csv(index=False)))
    fitted = smp.fit(forget(truth), data)

    def loglik(a, b, c, d):
        generator, total = np.array([[-a - b, a, b], [c, -c - d, d], [0, 0, 0]]), 0
        gaps = data.time.diff().where(data.time > 0, 0).to_numpy()
        for time, matrix, seen in zip(
            data.time, linalg.expm(generator * gaps[:, None, None]), hidden, strict=True
        ):
            if time == 0:
                vector = np.array([0.6, 0.4, 0])
            vector = vector @ matrix * np.isin(range(3), list(ALIVE) if seen == ALIVE else seen)
            total, vector = total + np.log(vector.sum()) * (time > 0), vector / vector.sum()
        return total

    assert_is_maximum(fitted, loglik, 1e-6)


@pytest.mark.parametrize(
    ("seen", "start", "message"),
    [
        ([2, ALIVE], 0, "after absorption"),
        ([0, {0, 7}], 0, "which is not a state: path 0 row 1"),
        ([ALIVE, 1], None, "does not say where it began"),
    ],
)
def test_a_faulty_set(seen, start, message):
    with pytest.raises(smp.ModelError, match=message):
        smp.fit(graph([(0, 1, {"rate": ...}), (1, 2, {"rate": ...})], start=start), table([seen]))
