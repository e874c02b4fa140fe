"""Three smooth clocks at once, against independence and against phases that are written out."""

from functools import reduce
from itertools import product

import networkx as nx
import numpy as np
import pytest
from pytest import approx
from scipy import integrate, stats

import smp
from smp.numerics.linear.sylvester import Axis, Sylvester

UNITS = [(stats.weibull_min(2, scale=10 + 2 * k), stats.lognorm(0.5, scale=1 + k / 5)) for k in range(3)]


def independent(units, **options):
    graph = nx.MultiDiGraph()
    for state in product((0, 1), repeat=len(units)):
        for k, failed in enumerate(state):
            after = (*state[:k], 1 - failed, *state[k + 1 :])
            graph.add_edge(state, after, dist=units[k][failed], clock=(k, failed))
    return smp.Model(graph, start=(0,) * len(units), down=[(1,) * len(units)], **options)


def test_the_wavefronts_solve_a_kronecker_sum():
    rng = np.random.default_rng(0)

    def axis(*blocks):
        size = sum(blocks)
        poles = -rng.random(size) + 1j * rng.random(size)
        return Axis(poles, rng.random(size), np.concatenate([np.arange(n)[::-1] for n in blocks]))

    def matrix(axis):
        steps = np.subtract.outer(*[np.arange(len(axis.poles))] * 2)
        return np.diag(axis.poles) + ((steps > 0) & (steps <= axis.later)) * axis.coupling

    def kronecker_sum(a, b):
        return np.kron(a, np.eye(len(b))) + np.kron(np.eye(len(a)), b)

    tensors, outflows = [[axis(3), axis(2, 2), axis(5)], [], [axis(4)]], np.array([0.5, 2, 0])
    equations = Sylvester(tensors, outflows)
    right = rng.random(equations.size) + 0j
    x = equations.solve(right.copy(), equations.reciprocals(1 + 2j))
    for axes, outflow, positions in zip(tensors, outflows, equations.positions, strict=True):
        generator, here = reduce(kronecker_sum, map(matrix, axes), np.zeros((1, 1))), positions.ravel()
        assert x[here] * (1 + 2j + outflow) - x[here] @ generator == approx(right[here], abs=1e-13)


@pytest.mark.parametrize("slower", [1, 1e4])
def test_the_long_run_keeps_the_digits_of_a_rare_state(slower):
    units = [(stats.weibull_min(2, scale=slower * life.mean()), repair) for life, repair in UNITS]
    explanation = independent(units).explain(lambda model: model.unavailability())
    expected = np.prod([repair.mean() / (repair.mean() + life.mean()) for life, repair in units])
    assert explanation.value == approx(expected, rel=1e-8)
    assert "Kronecker" in explanation.route


def test_a_curve_is_the_product_of_the_units_own():
    times = np.array([0, 0.5, 4, 12])
    expected = np.prod([independent([unit]).availability(times) for unit in UNITS], axis=0)
    assert independent(UNITS, tol=1e-6).probability([(0, 0, 0)], times) == approx(expected, abs=1e-6)


def test_the_last_of_three_lives():
    lives, graph = [life for life, _ in UNITS], nx.MultiDiGraph()
    for state in product((0, 1), repeat=3):
        for k in np.flatnonzero(np.array(state) == 0).tolist():
            graph.add_edge(state, (*state[:k], 1, *state[k + 1 :]), dist=lives[k], clock=k)
    passage = smp.Model(graph, start=(0, 0, 0)).first_passage([(1, 1, 1)])

    def moment(k):
        return integrate.quad(lambda t: k * t ** (k - 1) * (1 - np.prod([x.cdf(t) for x in lives])), 0, 99)[0]

    assert passage.mean() == approx(moment(1), rel=1e-8)
    assert passage.var() == approx(moment(2) - moment(1) ** 2, rel=1e-8)


def every_form(law):
    """Clocks that are carried, paused, dropped or drawn from two laws; two ends; and exact phases."""
    graph = nx.MultiDiGraph(start="a")
    for source, first, second in [("a", "b", "c"), ("b", "a", "d")]:
        graph.add_edge(source, first, dist=law(2, 1.0), clock="x", label="x")
        graph.add_edge(source, second, dist=law(3, 1.5), prob=0.7)
        graph.add_edge(source, source, dist=law(2, 0.5), prob=0.3)
        graph.add_edge(source, "stuck" if source == "a" else "c", dist=law(2, 4.0), clock="z")
    graph.add_edge("c", "a", dist=stats.gamma(2, scale=0.3))
    graph.add_edge("c", "b", dist=law(2, 1.0), clock="x", label="x")
    graph.add_node("c", paused={"z"})
    graph.add_edge("a", "b", rate=0.4)
    graph.add_edge("d", "a", rate=2.0)
    graph.add_edge("d", "e", rate=0.5)
    graph.add_edge("e", "f", dist=law(3, 1.0))
    graph.add_edge("f", "e", rate=1.0)
    return smp.Model(graph, tol=1e-7)


WRITTEN_OUT = every_form(lambda shape, scale: stats.gamma(shape, scale=scale))
FITTED = every_form(lambda shape, scale: stats.gamma(shape + 1e-12, scale=scale))
QUESTIONS = {
    "long run": lambda m: np.asarray(m.state_probabilities()),
    "times": lambda m: np.asarray(m.state_probabilities([0.3, 2])),
    "total": lambda m: m.events(label="x").mean(np.inf),
    "count": lambda m: m.events(label="x").mean(2),
    "variance": lambda m: m.events(label="x").var(1),
    "discounted": lambda m: m.reward({"e": 1}, discount=0.1).mean(np.inf),
    "probability": lambda m: m.first_passage("e").probability,
    "moments": lambda m: m.first_passage(["e", "stuck"]).var(),
    "transform": lambda m: m.first_passage("e").lst([0.2, 1 + 3j]),
}


@pytest.mark.parametrize("name", QUESTIONS)
def test_every_edge_form_agrees_with_exact_phases(name):
    explanation = FITTED.explain(QUESTIONS[name])
    assert explanation.value == approx(QUESTIONS[name](WRITTEN_OUT), rel=1e-7, abs=1e-9)
    assert "Kronecker" in explanation.route


def test_a_question_with_no_kronecker_form_has_the_phases_written_out():
    erlang = [(stats.gamma(3), stats.gamma(2, scale=0.2))] * 3
    nearly = [(stats.gamma(3 + 1e-9), stats.gamma(2 + 1e-9, scale=0.2))] * 3
    assert independent(nearly, tol=1e-3).in_equilibrium().mttf() == approx(
        independent(erlang).in_equilibrium().mttf(), rel=1e-3
    )


def test_too_many_clocks_are_refused_at_once():
    with pytest.raises(smp.SolveError, match=r"runs the clocks .* at once.*simulate"):
        independent(UNITS * 2 + UNITS[:1]).availability()


@pytest.mark.parametrize("unit", [1e-6, 1e6])
def test_no_probability_is_lost_whatever_the_unit_of_time(unit):
    """A shock stops all three units at a rate, so firings and times both feed the flows."""
    laws = [(stats.gamma(2.5 + k, scale=unit), stats.gamma(1.5, scale=unit / 4)) for k in range(3)]
    graph = independent(laws).graph
    for state in list(graph):
        graph.add_edge(state, "stopped", rate=0.5 / unit)
    graph.add_edge("stopped", (0, 0, 0), rate=2 / unit)
    times = np.array([0.5, 40])
    assert smp.Model(graph).probability("stopped", unit * times) == approx(
        0.2 * -np.expm1(-2.5 * times), abs=1e-8
    )
