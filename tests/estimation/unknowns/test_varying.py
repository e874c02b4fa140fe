"""Rates that vary with the time since the origin: clock-forward and piecewise exponential models."""

import pickle

import numpy as np
import pytest
from scipy import integrate, linalg, stats

import smp
from smp import Varying
from tests.estimation.observing import assert_is_maximum, graph, histories, panel, values

weibull = stats.weibull_min
CYCLE = graph([(0, 1, {"rate": 0.5}), (1, 0, {"rate": 1}), (1, 2, {"rate": 0.3})])
STAYS = histories(CYCLE, 60, 6).eval("x = path % 3")
WELL = STAYS[STAYS["from"] == 0]


def falling_ill(rate, **attributes):
    return graph([(0, 1, {"rate": rate, **attributes}), (1, 0, {"rate": 1}), (1, 2, {"rate": 0.3})])


def loglik_of(rate, integral, ratio=1, data=STAYS):
    """That of `falling_ill`. `ratio` has an entry for each stay in state 0."""
    well, ill = data[data["from"] == 0], data[data["from"] == 1]
    others = np.log(0.3) * (ill.to == 2).sum() - 1.3 * (ill.stop - ill.start).sum()
    logs = np.log(ratio * rate(well.stop)) * (well.to == 1) - ratio * (
        integral(well.stop) - integral(well.start)
    )
    return others + logs.sum()


@pytest.mark.parametrize("family", [weibull, stats.fisk])
def test_the_hazard_of_a_family_ages_on_through_transitions(family):
    fitted = smp.fit(falling_ill(Varying.hazard(family), hazard_covariates="x"), STAYS)

    def loglik(c, scale, b):
        law = family(c, scale=scale)
        return loglik_of(lambda t: law.pdf(t) / law.sf(t), lambda t: -law.logsf(t), np.exp(b * WELL.x))

    assert_is_maximum(fitted, loglik)
    c, scale, b = values(fitted).values()
    model = pickle.loads(pickle.dumps(fitted)).model(x=2)
    assert model.first_passage(1).sf(3) == pytest.approx(family.sf(3, c, scale=scale) ** np.exp(2 * b))


def test_steps_are_events_over_exposure_and_an_event_on_a_step_counts_before_it():
    data = {
        "path": range(5),
        "from": 0,
        "to": [1, 1, 1, 1, None],
        "start": [60, 60, 61, 63, 60],
        "stop": [61, 62, 64, 66, 67],
    }
    fitted = smp.fit(graph([(0, 1, {"rate": Varying.steps([60, 62, 65], [..., ..., 0.1])})]), data)
    assert values(fitted) == pytest.approx({"0->1.rate[60]": 2 / 6, "0->1.rate[62]": 1 / 7})
    assert fitted.parameters["0->1.rate[62]"].stderr == pytest.approx(1 / 7, rel=1e-5)
    assert fitted.graph()[0][1][0]["rate"]([61, 63, 70]) == pytest.approx([2 / 6, 1 / 7, 0.1])


@pytest.mark.parametrize(("attribute", "sign"), [("covariates", -1), ("hazard_covariates", 1)])
def test_periodic_steps_with_a_covariate(attribute, sign):
    fitted = smp.fit(falling_ill(Varying.steps([0.5, 1], ..., period=2), **{attribute: "x"}), STAYS)

    def loglik(first, second, b):
        def in_first(t):
            return t // 2 * 0.5 + np.clip(t % 2 - 0.5, 0, 0.5)

        return loglik_of(
            lambda t: np.where((t - 0.5) % 2 < 0.5, first, second),
            lambda t: first * in_first(t) + second * (t - in_first(t)),
            np.exp(sign * b * WELL.x),
        )

    assert_is_maximum(fitted, loglik)
    first, _, b = values(fitted).values()
    assert fitted.graph(x=2)[0][1][0]["rate"](2.7) == pytest.approx(first * np.exp(2 * sign * b))


def test_a_known_sum_is_integrated_from_each_paths_origin():
    rate = 2 * Varying.hazard(weibull(0.5)) + Varying(lambda t: 1 + np.sin(t)) + 0.1
    expected = loglik_of(lambda t: t**-0.5 + 1.1 + np.sin(t), lambda t: 2 * t**0.5 + 1.1 * t - np.cos(t))
    shifted = STAYS.assign(born=STAYS.path, start=STAYS.start + STAYS.path, stop=STAYS.stop + STAYS.path)
    assert smp.loglik(falling_ill(rate), shifted, origin="born") == pytest.approx(expected, abs=1e-7)


def test_a_function_may_build_a_rate_that_varies():
    days = STAYS.assign(start=365 * STAYS.start, stop=365 * STAYS.stop).query("path < 15")
    fitted = smp.fit(
        lambda a, b: falling_ill(Varying(lambda t: a * np.exp(b * t))), days, initial={"a": 1e-3, "b": 0}
    )
    assert_is_maximum(
        fitted,
        lambda a, b: loglik_of(lambda t: a * np.exp(b * t), lambda t: a / b * np.exp(b * t), data=days),
        1e-6,
    )


VISITS = panel(histories(CYCLE, 80, 5), np.tile([0, 0.7, 2, 4], (80, 1)), exact=[2])


def panel_loglik(matrix, death_rate):
    """From the matrix of the living states over an interval."""
    pairs = VISITS.sort_values(["path", "time"]).assign(
        t0=lambda d: d.time.shift(), s0=lambda d: d.state.shift()
    )
    total = 0
    for (t0, s0, t1, s1), n in pairs[pairs.time > 0].value_counts(["t0", "s0", "time", "state"]).items():
        row = matrix(t0, t1)[int(s0)]
        total += n * np.log(row[1] * death_rate(t1) if s1 == 2 else row[s1])
    return total


def living(ill, dead):
    return np.array([[-ill, ill], [1, -1 - dead]])


def test_a_panel_with_hazards_follows_kolmogorovs_equation():
    unknown = graph(
        [
            (0, 1, {"rate": Varying.hazard(weibull)}),
            (1, 0, {"rate": 1}),
            (1, 2, {"rate": Varying.hazard(stats.rayleigh)}),
        ]
    )

    def loglik(c, scale, dying):
        def slope(u, p):  # in u = t^(1/4), in which the hazards are smooth
            return (
                p.reshape(2, 2) @ living(c / scale**c * u ** (4 * c - 1) / u**3, u**4 / dying**2) * 4 * u**3
            ).ravel()

        solved = integrate.solve_ivp(
            slope, (1e-9, 4**0.25), np.eye(2).ravel(), "DOP853", dense_output=True, rtol=1e-12, atol=1e-14
        )

        def from_0(t):
            return solved.sol(max(t**0.25, 1e-9)).reshape(2, 2)

        return panel_loglik(lambda a, b: np.linalg.solve(from_0(a), from_0(b)), lambda t: t / dying**2)

    assert_is_maximum(smp.fit(unknown, VISITS, exact=2), loglik, 1e-4)


def test_a_panel_with_steps_is_a_product_of_exponentials():
    def loglik(*rates):
        def matrix(a, b):
            lengths = np.diff(np.clip([0, 1, 1.5, 9], a, b))
            return np.linalg.multi_dot(
                [
                    linalg.expm(living(r, 0.3) * h)
                    for r, h in zip([rates[0], 0.5, rates[1]], lengths, strict=True)
                ]
            )

        return panel_loglik(matrix, lambda t: 0.3)

    assert_is_maximum(
        smp.fit(falling_ill(Varying.steps([0, 1, 1.5], [..., 0.5, ...])), VISITS, exact=2), loglik
    )


@pytest.mark.parametrize(
    ("rate", "data", "message"),
    [
        (Varying.steps([1, 2], ...), STAYS, "starts before a rate that varies has a value: path 0 row 0"),
        (Varying.steps([1, 2], ...), VISITS, "begins before a rate that varies has a value"),
        (Varying.steps([0, 2], [..., -1]), STAYS, "is negative"),
        (Varying(lambda t, stay: t + stay, stay=True), STAYS, "depends on the stay"),
        (Varying.hazard(stats.norm), STAYS, "negative values"),
    ],
)
def test_a_faulty_rate(rate, data, message):
    with pytest.raises(smp.ModelError, match=message):
        smp.fit(falling_ill(rate), data, exact=2)


def test_a_panel_cannot_mix_the_two_time_scales():
    mixed = graph([(0, 1, {"rate": Varying.hazard(weibull)}), (1, 0, {"dist": weibull}), (1, 2, {"rate": 1})])
    with pytest.raises(smp.SolveError, match="both rates that vary and laws"):
        smp.fit(mixed, VISITS, exact=2)
