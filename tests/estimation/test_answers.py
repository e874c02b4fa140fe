"""Intervals on answers, sensitivities, and what a fit shows of itself."""

import itertools
import pickle

import numpy as np
import pytest
from scipy import special, stats

import smp
from tests.estimation.observing import forget, graph, histories, values

Z = stats.norm.ppf([0.025, 0.975])
TRUTH = graph([("up", "down", {"rate": 2}), ("down", "up", {"rate": 5})], down="down")


@pytest.fixture(scope="module")
def fitted():
    return smp.fit(forget(TRUTH), histories(TRUTH, 2, 10))


@pytest.fixture(scope="module")
def rates(fitted):
    """The two rates, and the standard errors of their logarithms."""
    failure, repair = fitted.parameters.values()
    return failure.value, repair.value, failure.stderr / failure.value, repair.stderr / repair.value


def test_a_probability_is_symmetric_in_its_logit(fitted, rates):
    failure, repair, *errors = rates
    expected = special.expit(np.log(repair / failure) + Z * np.hypot(*errors))
    assert fitted.estimate(lambda m: m.availability()).interval() == pytest.approx(expected, rel=1e-5)


def test_a_mean_time_below_one_is_symmetric_in_its_logarithm(fitted, rates):
    failure, _, error, _ = rates
    mttf = fitted.estimate(lambda m: m.mttf())
    assert mttf.value < 1
    assert mttf.interval() == pytest.approx(np.exp(Z * error) / failure, rel=1e-5)


def test_a_difference_may_have_either_sign(fitted, rates):
    failure, _, error, _ = rates
    margin = fitted.estimate(lambda m: m.mttf() - 0.95 / failure)
    assert margin.interval() == pytest.approx((0.05 + Z * error) / failure, rel=1e-4)


def test_each_element_of_an_array_has_its_own_scale(fitted):
    questions = [lambda m: m.mttf(), lambda m: m.availability(), lambda m: m.reliability(0), lambda m: np.inf]
    together = fitted.estimate(lambda m: [question(m) for question in questions])
    for number, question in enumerate(questions):
        assert together[number].interval() == pytest.approx(fitted.estimate(question).interval())
    assert together[2].interval() == pytest.approx((1, 1))


def test_results_by_state_stay_so(fitted):
    by_state = fitted.estimate(lambda m: m.state_probabilities([0.1, 1]))
    alone = fitted.estimate(lambda m: m.probability("down", [0.1, 1]))
    assert np.array(by_state["down"].interval()) == pytest.approx(np.array(alone.interval()), rel=1e-5)


def test_estimates_by_state_go_to_pandas_with_their_errors(fitted):
    by_state = fitted.estimate(lambda m: m.state_probabilities([0.1, 1]))
    one = by_state["up"][1]
    row = by_state.to_pandas(errors=True).loc[1, "up"]
    assert row.tolist() == pytest.approx([one.value, one.stderr, *one.interval()])


def test_draws_agree_with_the_delta_method_where_it_is_exact(fitted):
    drawn, delta = (fitted.estimate(lambda m: m.mttf(), draws=n, seed=1) for n in (300, None))
    assert drawn.value == pytest.approx(delta.value)
    assert drawn.interval(0.8) == pytest.approx(delta.interval(0.8), rel=0.06)
    assert drawn.stderr == pytest.approx(delta.stderr, rel=0.15)


def test_a_simulated_answer_needs_draws(fitted):
    seeds = itertools.count()

    def simulated(model):
        return model.simulate(2000, seed=next(seeds)).mttf()

    with pytest.warns(smp.AccuracyWarning, match="noisy as a simulation is"):
        fitted.estimate(simulated)
    expected = fitted.estimate(lambda model: model.mttf()).stderr
    assert fitted.estimate(simulated, draws=100, seed=1).stderr == pytest.approx(expected, rel=0.25)


def test_a_fit_prints_as_a_table(fitted):
    lines = repr(fitted).splitlines()
    assert f"log-likelihood {fitted.loglik:.3f}" in lines[0]
    assert [line.split()[0] for line in lines[1:]] == ["parameter", "up->down.rate", "down->up.rate"]
    assert "<td>up-&gt;down.rate</td>" in fitted._repr_html_()


def test_a_fit_of_a_lambda_can_be_pickled():
    table = {"path": [1, 2], "from": 0, "to": 1, "start": 0, "stop": [1, 3]}
    fitted = smp.fit(lambda mean: graph([(0, 1, {"rate": 1 / mean})], down=1), table, initial={"mean": 1})
    copy = pickle.loads(pickle.dumps(fitted))
    assert values(copy) == pytest.approx({"mean": 2})
    assert copy.estimate(lambda m: m.mttf()).stderr == pytest.approx(2 / np.sqrt(2), rel=1e-5)


@pytest.mark.parametrize(
    ("call", "message"),
    [
        (lambda f: f.model(age=3), r"covariates \(none\), not to 'age'"),
        (lambda f: f.estimate(3), "must be a function"),
        (lambda f: f.estimate(lambda m: m.first_passage("down")), "must return a real number"),
        (lambda f: f.estimate(lambda m: m.mttf(), draws=0.5), "draws must be"),
        (lambda f: f.parameters["up->down.rate"].interval(95), "level must be"),
    ],
)
def test_a_faulty_question(fitted, call, message):
    with pytest.raises(smp.ModelError, match=message):
        call(fitted)


def unit(failure, repair):
    return smp.Model(graph([(0, 1, {"rate": failure}), (1, 0, {"dist": stats.gamma(2.5, 0, 0.4 / repair)})]))


@pytest.mark.parametrize(("failure", "repair"), [(0.1, 2), (1e-9, 3e-7), (0, 2e-6)])
def test_sensitivities_of_an_availability(failure, repair):
    slopes = smp.sensitivity(
        lambda **rates: unit(**rates).probability(1), {"failure": failure, "repair": repair}
    )
    expected = {"failure": repair / (failure + repair) ** 2, "repair": -failure / (failure + repair) ** 2}
    assert slopes == pytest.approx(expected, rel=1e-6)


@pytest.mark.parametrize("p", [0, 0.3, 0.9999, 1])
def test_sensitivities_by_state_near_the_end_of_a_range(p):
    def absorbed(p):
        return smp.Model(graph([(0, 1, {"rate": p}), (0, 2, {"rate": 1 - p})])).state_probabilities([1, 2])

    assert smp.sensitivity(absorbed, {"p": p})["p"][1] == pytest.approx(1 - np.exp([-1, -2]), rel=1e-6)


def test_a_jump_has_no_sensitivity():
    with pytest.warns(smp.AccuracyWarning, match="the derivative in 'x'"):
        smp.sensitivity(lambda x: float(x >= 1), {"x": 1})
