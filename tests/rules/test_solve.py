"""`Rule.solve`, held to formulas: each value meets `tol`, or is warned of with an error that covers it."""

import logging
import pickle
import re

import numpy as np
import pytest
from scipy import special, stats

import smp
from smp.graph import building
from smp.rules import convergence


def queue(load, service=None, **options):
    timing = {"rate": 1} if service is None else {"dist": service, "clock": "service"}
    return smp.Rule(0, lambda n: [(n + 1, {"rate": load})] + [(n - 1, timing)] * (n > 0), **options)


def tandem(state):
    first, second = state
    yield (first + 1, second), {"rate": 1}
    yield (first - 1, second + 1), {"rate": 2 * (first > 0)}
    yield (first, second - 1), {"rate": 4 * (second > 0)}


def stiff(state):
    quick, slow = state
    yield from [((quick + 1, slow), {"rate": 1}), ((quick - 1, slow), {"rate": 5 * (quick > 0)})]
    yield from [((quick, slow + 1), {"rate": 1e-7}), ((quick, slow - 1), {"rate": 2e-7 * (slow > 0)})]


def counter(state):
    """A unit whose state counts its failures, so that no state recurs."""
    count, is_up = state
    yield ((count + 1, False), {"rate": 0.1}) if is_up else ((count, True), {"rate": 1})


def length(model):
    return model.reward(lambda n: n).rate()


def returns(model):
    return model.starting_at(1).first_passage(0).probability


POISSON = smp.Rule(0, lambda n: [(n + 1, {"rate": 1})])
COUNTER = smp.Rule((0, True), counter, down=lambda state: not state[1])
RUIN = smp.Rule(3, lambda n: [(n + 1, {"rate": 0.4}), (n - 1, {"rate": 0.6})] if n else [])


@pytest.fixture
def impatient(monkeypatch):
    monkeypatch.setattr(convergence, "_HOPELESS", 200)
    monkeypatch.setattr(convergence, "_FAULTY", 50)
    monkeypatch.setattr(convergence, "_HOPELESS_WITH_NO_LEAK", 100)


@pytest.mark.parametrize(
    ("rule", "question", "exact"),
    [
        (queue(0.97), length, 0.97 / 0.03),
        (queue(0.7, smp.Deterministic(1)), length, 0.7 + 0.49 / 0.6),
        (queue(0.5), lambda m: m.starting_at(300).first_passage(0).mean(), 600),
        (queue(0.5), lambda m: m.return_time(40).mean(), 2**41 / 1.5),
        (queue(0.5), lambda m: m.probability(150), 0.5**151),
        (queue(0.5, down=lambda n: n >= 150), lambda m: m.unavailability(), 0.5**150),
        (queue(0.5), lambda m: m.reward(lambda n: max(n - 150, 0)).rate(), 0.5**150),
        (queue(1.5), lambda m: m.first_passage(1).cdf([1, 2]), -np.expm1([-1.5, -3])),
        (POISSON, lambda m: m.reward(lambda n: n > 290).rate(300), stats.poisson.sf(290, 300)),
        (POISSON, lambda m: m.reward(lambda n: n, discount=0.1).mean(), 100),
        (RUIN, lambda m: m.first_passage(0).mean(), 15),
        (COUNTER, lambda m: m.availability(50), (1 + 0.1 * np.exp(-55)) / 1.1),
        (smp.Rule((0, 0), tandem), lambda m: m.probability((3, 12)), 0.5**4 * 0.75 * 0.25**12),
        (smp.Rule((0, 0), stiff), lambda m: m.reward(sum).rate(), 1.25),
        (
            smp.Rule(0, lambda n: [(n + 1, {"rate": 1}), (n - 1, {"rate": 1})]),
            lambda m: m.probability(0, 100),
            special.ive(0, 200),
        ),
        (
            smp.Rule(0, lambda n: [(n + 1, {"rate": smp.Varying.steps([0, 2], [1, 3])})]),
            lambda m: m.reward(lambda n: n).rate(3),
            5,
        ),
    ],
)
def test_a_value_meets_the_tolerance(rule, question, exact):
    np.testing.assert_allclose(rule.solve(question, tol=1e-7), exact, rtol=1e-7)


def test_results_by_state_hold_all_the_probability():
    result = POISSON.solve(lambda m: {"by state": m.state_probabilities([1, 100])})["by state"]
    exact = stats.poisson.pmf(list(result), [[1], [100]])
    np.testing.assert_allclose(np.asarray(result), exact, atol=1e-8)
    assert exact.sum() == pytest.approx(2, abs=1e-8)


@pytest.mark.parametrize(
    ("rule", "question", "exact"),
    [
        (queue(1.2), returns, 1 / 1.2),
        (queue(1.01), returns, 1 / 1.01),
        (queue(1.0), returns, 1),
        (queue(1, stats.lomax(2.5, scale=0.9)), length, 3.3),
        (COUNTER, lambda m: m.availability(), 1 / 1.1),
        (COUNTER, lambda m: m.events().rate(), 0.2 / 1.1),
    ],
)
def test_a_warning_covers_the_error(impatient, rule, question, exact):
    with pytest.warns(smp.AccuracyWarning, match="truncation of") as caught:
        value = rule.solve(question)
    assert abs(value - exact) <= float(re.search(r"error of (\S+),", str(caught[0].message))[1])


@pytest.mark.parametrize(
    ("question", "error", "message"),
    [
        (length, smp.SolveError, "no long run"),
        (lambda m: m.probability(lambda n: n < 0, 1), smp.SolveError, "none of those states"),
        (lambda m: m.first_passage(0), smp.ModelError, "must return numbers"),
        (lambda m: m.probability("full"), smp.ModelError, "'full' is not a state"),
        (lambda m: m.probability(lambda n: None), smp.ModelError, "True or False"),
        (lambda m: m.availability(), smp.ModelError, r"Rule\(..., down="),
    ],
)
def test_a_question_with_no_answer_is_refused(impatient, question, error, message):
    with pytest.raises(error, match=message):
        queue(1.2).solve(question)


def test_a_fault_far_from_the_start_is_named():
    rule = smp.Rule(0, lambda n: [(n + 1, {"rate": 1 if n < 50 else -1})])
    with pytest.raises(smp.ModelError, match="edge 50 → 51"):
        rule.solve(lambda m: m.probability(0, 100))


def test_a_rule_survives_pickling():
    assert pickle.loads(pickle.dumps(queue(0.5))).solve(length) == pytest.approx(1)


def test_a_function_stands_for_states_and_for_values():
    graph = smp.explore(0, lambda n: [((n + 1) % 3, {"rate": n + 1})])
    model = smp.Model(graph, start=lambda n: n / 3, down=lambda n: n == 2)
    assert dict(model.start) == pytest.approx({1: 1 / 3, 2: 2 / 3})
    assert model.unavailability() == pytest.approx(2 / 11)
    assert model.reward(lambda n: n).rate() == pytest.approx(7 / 11)
    assert model.events(source=lambda n: n > 0).rate() == pytest.approx(12 / 11)
    assert model.simulate(10, seed=1).probability(lambda n: n > 0, 0).value == pytest.approx(1)


def test_a_node_that_is_a_function_means_that_node():
    model = smp.Model(smp.explore(len, lambda state: [(abs if state is len else len, {"rate": 1})]))
    assert model.probability(len, 0) == pytest.approx(1)


def test_explore_points_to_a_rule(monkeypatch, caplog):
    monkeypatch.setattr(building, "QUIET_SECONDS", 0)
    with caplog.at_level(logging.WARNING, "smp"), pytest.raises(smp.SolveError, match=r"smp\.Rule"):
        smp.explore(0, lambda n: [(n + 1, {"rate": 1})], max_states=50)
    assert "smp.Rule" in caplog.text


def test_explore_lists_the_edges_that_it_first_only_followed(monkeypatch):
    monkeypatch.setattr(building, "_EDGES_ON_TRUST", 3)
    graph = smp.explore(0, lambda n: [((n + 1) % 9, {"rate": n + 1})])
    assert list(graph.edges(data="rate")) == [(n, (n + 1) % 9, n + 1) for n in range(9)]
