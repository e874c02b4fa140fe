"""Answers that were once wrong with no warning, and what the solver says of its own work."""

import io
import warnings

import networkx as nx
import numpy as np
import pytest
from pytest import approx
from scipy import integrate, stats

import smp
from smp import _progress

Fixed = smp.Deterministic


def model(*edges, **options):
    return smp.Model(nx.MultiDiGraph(list(edges)), **{"start": 0} | options)


def test_a_passage_does_not_depend_on_the_one_before():
    graph = nx.MultiDiGraph([("up", "down", {"rate": 1.0}), ("down", "up", {"rate": 1.0})])
    graph.add_node("spare")
    settled = smp.Model(graph, start={"spare": 0.5, "up": 0.5}).in_equilibrium()
    assert settled.first_passage("down").probability == approx(0.5, rel=1e-8)
    assert settled.first_passage(["down", "spare"]).mean() == approx(0.25, rel=1e-8)


def test_a_long_sum_of_fixed_delays_lands_on_its_time_in_double_precision(monkeypatch):
    monkeypatch.setattr(np, "longdouble", np.float64)  # as on Windows and Apple silicon
    graph = nx.MultiDiGraph([(0, 1, {"dist": stats.weibull_min(2, scale=0.1)})])
    graph.add_edges_from([(0, 0), (1, 0)], dist=smp.Deterministic(0.1), clock="renewal")
    assert smp.Model(graph, start=0, down=1).availability(30) == approx(1, abs=1e-8)


def test_a_pole_of_the_renewal_transform_warns():
    periodic = model((0, 0, {"dist": Fixed(1)}))
    assert periodic.renewal_lst(1j * np.pi)[0, 0] == approx(0.5, abs=1e-8)
    with pytest.warns(smp.AccuracyWarning, match="error of inf"):
        periodic.renewal_lst(2j * np.pi)


def test_a_down_state_that_is_left_at_once_still_counts_at_time_zero():
    passing = model((0, 1, {"dist": Fixed(0)}), (1, 0, {"rate": 1}), down=0)
    assert passing.interval_reliability([0, 1], 2) == approx([0, np.exp(-2)], abs=1e-8)


def test_a_moment_that_the_table_cannot_reach_is_not_called_infinite():
    with pytest.warns(smp.AccuracyWarning):
        answer = model((0, 1, {"dist": stats.lognorm(7)})).explain(lambda m: m.first_passage(1).moment(3))
    assert abs(answer.value - np.exp(9 * 49 / 2)) <= answer.error


def test_a_delay_that_may_never_end():
    cure = smp.Mixture([stats.weibull_min(1.5, scale=2), Fixed(np.inf)], [0.6, 0.4])
    alone = model((0, 1, {"dist": cure}), down=1)
    assert [alone.first_passage(1).probability, alone.availability(), alone.mttf()] == approx(
        [0.6, 0.4, np.inf]
    )
    racing = model((0, 1, {"dist": cure}), (0, 2, {"rate": 0.1}))
    relapse = integrate.quad(
        lambda a: 0.6 * stats.weibull_min.pdf(a, 1.5, scale=2) * np.exp(-0.1 * a), 0, 50
    )[0]
    assert racing.probability(1) == approx(relapse, rel=1e-8)
    assert model((0, 1, {"dist": Fixed(np.inf)})).probability(0, [5, np.inf]) == approx(1, abs=1e-12)


def test_a_clock_that_never_ends_is_not_drawn_again_when_it_is_carried():
    cure = smp.Mixture([Fixed(1), Fixed(np.inf)], [0.6, 0.4])
    timing = {"dist": cure, "clock": "relapse"}
    carried = model((0, 1, {"rate": 3}), (1, 0, {"rate": 3}), (0, 2, timing), (1, 2, timing))
    assert carried.probability(2, [0.9, 1, np.inf]) == approx([0, 0.6, 0.6], abs=1e-8)


@pytest.mark.parametrize(
    ("repair", "route"),
    [(stats.expon(), "squaring"), (stats.weibull_min(1.5), "inversion"), (Fixed(1), "collocation")],
)
def test_explain_gives_the_value_its_error_and_the_route(repair, route):
    unit = model((0, 1, {"dist": repair}), down=1)
    answer = unit.explain(lambda m: m.availability(0.75))
    assert abs(answer.value - repair.sf(0.75)) <= answer.error + 1e-16 < 1e-8
    assert route in answer.route and answer.size["expanded_states"] == 2
    assert all(word in repr(answer) for word in ("value", "error", route, "2 expanded states"))


def test_explain_needs_a_function():
    with pytest.raises(smp.ModelError, match="lambda"):
        model((0, 1, {"rate": 1})).explain(0.5)


class Terminal(io.StringIO):
    def isatty(self):
        return True


@pytest.mark.parametrize("silenced", [False, True])
def test_a_long_solve_shows_progress_unless_it_is_silenced(monkeypatch, silenced):
    monkeypatch.setattr(_progress, "QUIET_SECONDS", 0)
    monkeypatch.setattr("sys.stderr", terminal := Terminal())
    monkeypatch.setenv("SMP_PROGRESS", "0" if silenced else "1")
    model((0, 1, {"dist": stats.weibull_min(1.5)}), down=1).availability(1)
    assert ("smp is solving" in terminal.getvalue()) != silenced


def test_an_interrupted_solve_leaves_the_model_sound(monkeypatch):
    def interrupt(_):
        if next(turns) == 1:
            raise KeyboardInterrupt

    turns, stages = iter(range(10**9)), model((0, 1, {"dist": Fixed(1)}), (1, 2, {"rate": 1}), down=2)
    monkeypatch.setattr(_progress._Activity, "show", interrupt)
    with pytest.raises(KeyboardInterrupt):
        stages.availability(2.5)
    with warnings.catch_warnings(action="error"):
        assert stages.availability(2.5) == approx(np.exp(-1.5), abs=1e-8)
