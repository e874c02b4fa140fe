"""Regression: categories, hazard ratios, coefficients that are given, and differences between groups."""

import pickle

import numpy as np
import pandas as pd
import pytest
from scipy import stats

import smp
from tests.estimation.observing import RATE, assert_is_maximum, graph, values

RNG = np.random.default_rng(1)
X = RNG.normal(2, 1, 150)
LIVES = RNG.weibull(1.5, 150) * np.exp(-0.4 * X)
IS_SEEN = LIVES < 1
STOP = np.minimum(LIVES, 1)
DATA = pd.DataFrame(
    {"path": range(150), "from": 0, "to": np.where(IS_SEEN, 1, np.nan), "start": 0, "stop": STOP, "x": X}
)

# Two lives at each of three sites, with the means 2, 8 and 4.
SITES = pd.DataFrame({"path": range(6), "from": 0, "to": 1, "start": 0, "stop": [3, 5, 1, 3, 7, 9]})


def one_edge(**attributes):
    return graph([(0, 1, attributes)], down=1)


def proportional(law, ratio):
    hazard = law.logpdf(STOP) - law.logsf(STOP) + np.log(ratio)
    return np.sum(hazard * IS_SEEN + ratio * law.logsf(STOP))


@pytest.mark.parametrize("family", [stats.weibull_min, stats.gompertz, stats.lognorm])
def test_a_hazard_covariate_multiplies_the_hazard(family):
    fitted = smp.fit(one_edge(dist=family, hazard_covariates=["x"]), DATA)
    assert_is_maximum(fitted, lambda shape, scale, b: proportional(family(shape, scale=scale), np.exp(b * X)))
    shape, scale, b = values(fitted).values()
    expected = family.sf([0.3, 1], shape, scale=scale) ** np.exp(1.5 * b)
    assert pickle.loads(pickle.dumps(fitted)).model(x=1.5).reliability([0.3, 1]) == pytest.approx(expected)


def test_hazard_ratios_are_reported_with_their_intervals():
    fitted = smp.fit(one_edge(rate=..., hazard_covariates="site"), SITES.assign(site=list("CCAABB")))
    table = fitted.to_pandas()
    assert table.estimate.to_dict() == pytest.approx(
        {"0->1.rate": 1 / 2, "0->1.site[B]": np.log(1 / 4), "0->1.site[C]": np.log(1 / 2)}
    )
    ratio = table.loc["0->1.site[B]", ["ratio_low", "hazard_ratio", "ratio_high"]]
    assert ratio.tolist() == pytest.approx(np.exp(stats.norm.ppf([0.025, 0.5, 0.975])) / 4, rel=1e-5)
    assert "0.25 (0.0352 to 1.77)" in repr(fitted)


def test_a_categorical_keeps_its_order_and_is_no_slope():
    site = pd.Categorical([3, 3, 1, 1, 2, 2], categories=[9, 3, 2, 1])
    fitted = smp.fit(one_edge(dist=stats.expon, covariates="site"), SITES.assign(site=site))
    assert values(fitted) == pytest.approx(
        {"0->1.scale": 4, "0->1.site[2]": np.log(2), "0->1.site[1]": -np.log(2)}
    )
    difference = fitted.compare(lambda m: m.mttf(), {"site": 2}, {"site": 1})
    error = np.sqrt((8**2 + 2**2) / 2)
    assert difference.interval() == pytest.approx(6 + error * stats.norm.ppf([0.025, 0.975]), rel=1e-4)


def test_a_difference_allows_for_what_the_groups_share():
    fitted = smp.fit(one_edge(rate=..., hazard_covariates="x"), DATA)
    rate, b = values(fitted).values()
    difference = fitted.compare(lambda m: m.state_probabilities(0.5), {"x": 3}, {"x": 2})
    hazards = 0.5 * rate * np.exp(b * np.array([3, 2]))
    gradient = np.array([[1 / rate] * 2, [3, 2]]) @ (hazards * np.exp(-hazards) * [1, -1])
    assert difference[1].value == pytest.approx(np.exp(-hazards) @ [-1, 1])
    assert difference[1].stderr == pytest.approx(np.sqrt(gradient @ fitted.covariance @ gradient), rel=1e-4)


def test_two_levels_also_answer_to_the_name_of_their_category():
    fitted = smp.fit(one_edge(rate=..., covariates="x"), SITES.assign(x=pd.Categorical([0, 0, 0, 0, 1, 1])))
    assert fitted.parameters["0->1.x"].value == pytest.approx(np.log(8 / 3))


@pytest.mark.parametrize(("attribute", "sign"), [("covariates", -1), ("hazard_covariates", 1)])
def test_a_coefficient_that_is_given_is_held(attribute, sign):
    fitted = smp.fit(one_edge(rate=..., **{attribute: {"x": 0.5}}), DATA)
    rate = IS_SEEN.sum() / (STOP @ np.exp(sign * 0.5 * X))
    assert values(fitted) == pytest.approx({"0->1.rate": rate})
    assert fitted.model(x=2).mttf() == pytest.approx(np.exp(-sign) / rate)


def test_the_likelihood_at_given_coefficients():
    law, data = stats.fisk(2), DATA.assign(site=np.where(X > 2, "hot", "cold"))
    known = one_edge(dist=law, covariates={"x": -0.3}, hazard_covariates={"site": {"hot": 0.2}})
    expected = proportional(stats.fisk(2, scale=np.exp(-0.3 * X)), np.exp(0.2 * (X > 2)))
    assert smp.loglik(known, data) == pytest.approx(expected)


def test_a_function_may_set_a_coefficient_in_any_unit():
    data = DATA.assign(x=1e6 * X)
    free = smp.fit(one_edge(rate=..., hazard_covariates="x"), data)
    tied = smp.fit(lambda b: one_edge(rate=..., hazard_covariates={"x": b}), data, initial={"b": 0})
    assert tied.to_pandas().to_numpy()[::-1] == pytest.approx(free.to_pandas().to_numpy()[:, :4], rel=1e-4)


@pytest.mark.parametrize("law", [{"rate": ...}, {"dist": stats.weibull_min}, {"dist": stats.gompertz}])
@pytest.mark.parametrize("sign", [1, -1])
def test_a_calendar_year_is_reported_amid_the_data(law, sign):
    unknown = one_edge(**law, hazard_covariates="year")
    centred = smp.fit(unknown, DATA.assign(year=sign * (X - 2) / 2))
    with pytest.warns(UserWarning, match="reported at year=2000. The fit is sound"):
        fitted = smp.fit(unknown, DATA.assign(year=2000 + sign * (X - 2) / 2))
    assert fitted.to_pandas().to_numpy() == pytest.approx(
        centred.to_pandas().to_numpy(), rel=1e-3, nan_ok=True
    )
    assert fitted.model(year=2001).mttf() == pytest.approx(centred.model(year=1).mttf(), rel=1e-5)
    assert "at year=2000" in repr(fitted)


def test_a_fit_says_that_a_branchs_covariates_act_on_its_delay():
    branches = [
        (0, 1, {"dist": stats.expon, "prob": 0.9, "covariates": "x"}),
        (0, 2, {"dist": stats.expon(), "prob": 0.1}),
    ]
    assert "'0->1' act on the delay, not on the prob" in repr(smp.fit(graph(branches), DATA))


@pytest.mark.parametrize(
    ("attributes", "x", "message"),
    [
        ({"covariates": "x"}, ["1,5", "2,5"] * 3, "not a finite number, such as '1,5'"),
        ({"covariates": "x"}, ["a", "b", None] * 2, "'x' is blank: path 2 row 2"),
        ({"covariates": {"x": 1}}, ["a", "b"] * 3, "a coefficient by level"),
        (
            {"covariates": {"x": {"c": 1}}},
            ["a", "b"] * 3,
            "'c' is not a level of 'x'; the levels are 'a', 'b'",
        ),
        ({"covariates": {"x": {"a": 1}}}, ["a", "b"] * 3, "'a' is the first level"),
        ({"covariates": {"x": {1: 1}}}, range(6), "has no levels"),
        ({"covariates": {"x": "high"}}, range(6), "must be a number"),
        ({"covariates": "x", "hazard_covariates": "x"}, range(6), "choose one"),
        ({"hazard_covariate": "x"}, range(6), "did you mean 'hazard_covariates'"),
    ],
)
def test_a_faulty_covariate(attributes, x, message):
    with pytest.raises(smp.ModelError, match=message):
        smp.fit(one_edge(**RATE, **attributes), SITES.assign(x=x))


def test_numbers_with_a_unit_are_not_a_category():
    with pytest.raises(smp.ModelError, match="text with 150 values, such as '0 kg'"):
        smp.fit(one_edge(**RATE, covariates="x"), DATA.assign(x=[f"{k} kg" for k in range(150)]))
