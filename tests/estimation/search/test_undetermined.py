"""What the data cannot determine is named."""

import numpy as np
import pandas as pd
import pytest
from scipy import optimize, stats

import smp
from tests.estimation.observing import RATE, STAYS, changed, forget, graph, histories


def undetermined(fitted):
    return {name for name, estimate in fitted.parameters.items() if np.isinf(estimate.stderr)}


def test_an_edge_that_is_never_seen():
    truth = graph([(0, 1, {"rate": 1}), (1, 0, {"rate": 2})])
    unknown, data = forget(truth), histories(truth, 10, 20)
    unknown.add_edge(0, "lost", dist=stats.weibull_min)
    with pytest.warns(smp.FitWarning, match="never show the edge '0->lost'.*'0->lost.c', '0->lost.scale'"):
        fitted = smp.fit(unknown, data)
    assert undetermined(fitted) == {"0->lost.c", "0->lost.scale"}
    assert "not determined" in repr(fitted)
    with pytest.warns(smp.FitWarning, match="depends on what the data cannot determine"):
        assert fitted.estimate(lambda m: m.probability("lost", 5)).interval() == (0, 1)
    # An answer that the edge would barely change keeps its interval, a little wider.
    with_edge, without = (
        f.estimate(lambda m: m.probability(0, 2)) for f in (fitted, smp.fit(forget(truth), data))
    )
    assert 1.01 * without.stderr < with_edge.stderr < 1.5 * without.stderr


def test_only_the_sum_of_two_parallel_rates_is_determined():
    with pytest.warns(smp.FitWarning, match=r"cannot determine 'well->ill\[0\].rate', 'well->ill\[1\].rate'"):
        fitted = smp.fit(graph([("well", "ill", RATE), ("well", "ill", RATE), ("ill", "dead", RATE)]), STAYS)
    assert np.isinf(np.diag(fitted.covariance)).tolist() == [True, True, False]
    assert fitted.estimate(lambda m: m.first_passage("ill").mean()).value == pytest.approx(2.5, rel=1e-3)


@pytest.mark.parametrize(
    ("x", "names"),
    [
        ([0] * 6, {"0->1.x"}),
        ([7] * 6, {"0->1.x", "0->1.rate"}),
        ([0, 0, 0, 0, 1, 1], {"0->1.x"}),  # no event where it is 1
    ],
)
def test_a_covariate_that_the_data_cannot_weigh(x, names):
    table = {"path": range(6), "from": 0, "to": [1] * 4 + [None] * 2, "start": 0, "stop": range(1, 7), "x": x}
    with pytest.warns(smp.FitWarning, match="cannot determine .*'0->1.x'"):
        assert undetermined(smp.fit(graph([(0, 1, RATE | {"covariates": ["x"]})]), table)) == names


def test_a_panel_that_a_rate_of_zero_explains_best():
    rows = [(path, time, int(path < 3 and time)) for path in range(9) for time in (0, 1)]
    table = pd.DataFrame([*rows, (0, 2, 1), (1, 2, 1)], columns=["path", "time", "state"])
    with pytest.warns(smp.FitWarning, match="cannot determine '1->0.rate';"):
        fitted = smp.fit(graph([(0, 1, RATE), (1, 0, RATE)]), table)
    assert fitted.parameters["0->1.rate"].value == pytest.approx(-np.log(6 / 9), rel=1e-5)


def test_a_likelihood_that_rises_for_ever_spares_the_other_edges():
    unknown = graph([("well", "ill", {"dist": stats.weibull_min}), ("ill", "dead", RATE)])
    with pytest.warns(smp.FitWarning, match="no maximum was found for 'well->ill.c', 'well->ill.scale':"):
        fitted = smp.fit(unknown, changed(changed(STAYS, 2, stop=1), 3, start=1))
    assert undetermined(fitted) == {"well->ill.c", "well->ill.scale"}


def test_the_end_of_a_bounded_law_gets_no_standard_error():
    with pytest.warns(smp.FitWarning, match="'well->ill.scale' is greatest where a bounded law just reaches"):
        fitted = smp.fit(graph([("well", "ill", {"dist": stats.uniform}), ("ill", "dead", RATE)]), STAYS)
    assert fitted.parameters["well->ill.scale"].value == pytest.approx(4, rel=1e-3)
    assert undetermined(fitted) == {"well->ill.scale"}


def test_rounding_errors_do_not_pass_for_a_maximum():
    """One event: a gamma law closes on it, until its density is lost in rounding."""
    table = {"path": range(3), "from": 0, "to": [1, None, None], "start": 0, "stop": [0.5, 0.1, 0.05]}
    with pytest.warns(smp.FitWarning, match="no maximum was found for '0->1.a', '0->1.scale'"):
        smp.fit(graph([(0, 1, {"dist": stats.gamma})]), table)


def test_a_ridge_in_the_likelihood_widens_the_intervals():
    """Cut off early, a rare and quick failure looks much like a common and slow one."""
    never = {"dist": smp.Deterministic(np.inf), "prob": 0.5}
    truth = graph([(0, 1, {"dist": stats.weibull_min(2), "prob": 0.5}), (0, 2, never)])
    data = histories(truth, 150, 0.7, seed=10)
    with pytest.warns(smp.FitWarning, match="determine '0->1.prob', '0->2.prob' only weakly"):
        fitted = smp.fit(forget(truth), data)

    def at_true_share(logs):
        law, lives = stats.weibull_min(np.exp(logs[0]), scale=np.exp(logs[1])), data.stop[data.to == 1]
        return -np.log(0.5 * law.pdf(lives)).sum() - (150 - len(lives)) * np.log(0.5 + 0.5 * law.sf(0.7))

    fall = fitted.loglik + optimize.minimize(at_true_share, [1, 0]).fun
    assert 2 * fall < stats.chi2.ppf(0.95, 1)  # so the likelihood ratio test allows the true share
    share = fitted.parameters["0->1.prob"]
    assert share.value < 0.2 and share.interval()[1] > 0.5
