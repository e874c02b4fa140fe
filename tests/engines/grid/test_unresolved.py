"""Events that take more short legs than a coarse grid has steps, so that the first grids all give 0."""

from math import factorial

import networkx as nx
import numpy as np
import pytest
from pytest import approx
from scipy import stats

import smp
from tests.paused_job import paused_job

Fixed = smp.Deterministic


def before_a_deadline(timings, deadline, tol=1e-8):
    graph = nx.MultiDiGraph()
    for state, timing in enumerate(timings):
        graph.add_edge(state, state + 1, **timing)
        graph.add_edge(state, "late", dist=Fixed(deadline), clock="deadline")
    return smp.Model(graph, start=0, tol=tol)


@pytest.mark.parametrize("legs", [5, 6, 9, 11])
def test_uniform_legs_beat_a_deadline(legs):
    """The chance is the volume of a simplex."""
    model = before_a_deadline([{"dist": stats.uniform()}] * legs, 1)
    times = np.array([0.9, 2, np.inf])
    assert model.probability("late", times[1:]) == approx(1 - 1 / factorial(legs), abs=1e-8)
    assert model.probability(legs, times[:2]) == approx(
        np.minimum(times[:2], 1) ** legs / factorial(legs), abs=1e-8
    )


def test_a_passage_that_only_a_finer_grid_can_make_has_a_positive_probability():
    model = before_a_deadline([{"dist": stats.uniform()}] * 6, 1)
    assert model.first_passage(6).probability == approx(1 / 720, rel=1e-8)


def test_waits_between_fixed_delays_fit_into_the_slack():
    model = before_a_deadline([{"rate": 2}, {"dist": Fixed(1)}] * 5, 6, tol=1e-4)
    assert model.first_passage(10).probability == approx(stats.gamma.cdf(2, 5), rel=1e-4)


@pytest.mark.parametrize(("rate", "breakdowns"), [(0.4, 4), (0.4, 6), (2, 9), (2, 13), (3, 16)])
def test_many_breakdowns_in_one_paused_job(rate, breakdowns):
    job = paused_job(Fixed(1), rate, dist=Fixed(1))
    assert job.cdf(1 + breakdowns) == approx(stats.poisson.cdf(breakdowns, rate), abs=1e-8)


@pytest.mark.parametrize("repairs", [4, 6, 7, 10, 13])
def test_many_repairs_in_a_short_uptime(repairs):
    """The downtime passes repairs + 0.1 if more failures than that come within the uptime of 0.9."""
    graph = nx.DiGraph([("up", "down", {"rate": 2}), ("down", "up", {"dist": Fixed(1)})])
    downtime = smp.Model(graph, start="up").reward(states={"down": 1})
    assert downtime.cdf(repairs + 0.1, repairs + 1) == approx(stats.poisson.cdf(repairs, 1.8), abs=1e-8)
