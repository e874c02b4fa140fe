"""Simulations and sweeps on pools of threads and processes, and on a Dask cluster."""

import multiprocessing
import os
import threading
import warnings
from concurrent.futures import ProcessPoolExecutor, ThreadPoolExecutor
from contextlib import contextmanager

import networkx as nx
import numpy as np
import pytest
from distributed import Client, LocalCluster
from scipy import stats

import smp

NORMAL = stats.truncate(stats.Normal(mu=10, sigma=2), lb=0)  # plain pickling makes it standard


def process_pool(workers):
    return ProcessPoolExecutor(workers, multiprocessing.get_context("spawn"))


@contextmanager
def dask_client(workers):
    options = {"host": "127.0.0.1", "dashboard_address": None}
    options["scheduler_kwargs"] = {"dashboard": False, "dashboard_address": "127.0.0.1:0"}  # any free port
    with LocalCluster(n_workers=workers, threads_per_worker=1, **options) as local, Client(local) as client:
        yield client


@pytest.fixture(scope="module")
def cluster():
    with dask_client(2) as client:
        yield client


@pytest.fixture(scope="module", params=["threads", "processes", "dask"])
def executor(request):
    if request.param == "dask":
        yield request.getfixturevalue("cluster").get_executor()
    else:
        with ThreadPoolExecutor(3) if request.param == "threads" else process_pool(2) as pool:
            yield pool


def fatal_once(marker):
    """A uniform law that ends the first worker to draw a large sample from it."""
    home = os.getpid()

    class Fatal(stats.rv_continuous):
        def _cdf(self, t):
            return t

        def _pdf(self, t):
            return np.ones_like(t)

        def _ppf(self, q):
            if q.size > 1000 and os.getpid() != home and not marker.exists():
                marker.touch()
                os._exit(1)
            return q

    return Fatal(a=0, b=1)()


def test_a_seed_gives_the_same_answers_anywhere(pair, executor):
    def answers(**where):
        simulation = pair(NORMAL).simulate(35_000, seed=1, **where)
        failure = simulation.first_passage(2)
        return [
            failure.mean(),
            failure.ppf(0.5),
            simulation.availability([5, 20]),
            simulation.events().var(12),
            simulation.events(discount=1).cdf(0.5),
            pair(NORMAL).simulate(2000, seed=1, rare=True, **where).reliability(0.01),
        ]

    assert answers(executor=executor) == answers()


def test_a_limit_reaches_the_caller_from_a_worker(pair, executor):
    with pytest.raises(smp.SolveError, match="rows"):
        pair(NORMAL).simulate(10**7, seed=1, executor=executor).histories(np.inf)


def test_a_simulation_survives_the_loss_of_a_dask_worker(pair, cluster, tmp_path):
    m = pair(fatal_once(tmp_path / "lost"))
    assert m.simulate(35_000, seed=1, executor=cluster).mttf() == m.simulate(35_000, seed=1).mttf()
    assert (tmp_path / "lost").exists()


def test_a_simulation_survives_a_broken_pool(pair, tmp_path, caplog):
    m = pair(fatal_once(tmp_path / "lost"))
    with process_pool(1) as pool:
        assert m.simulate(35_000, seed=1, executor=pool).mttf() == m.simulate(35_000, seed=1).mttf()
    assert "goes on in this process" in caplog.text


def test_no_law_changes_in_a_sweep(executor):
    closed_over, made = NORMAL, stats.make_distribution(stats.gamma)(a=3)
    found = smp.sweep(lambda law: law.mean() + closed_over.mean(), {"law": [NORMAL, made]}, executor=executor)
    np.testing.assert_allclose(found.values, [20, 13], rtol=1e-5)
    returned = smp.sweep(lambda law: law, {"law": [NORMAL]}, executor=executor)
    assert returned.values[0].mean() == pytest.approx(NORMAL.mean())


def test_a_sweep_brings_back_failures_and_warnings(executor):
    class Awkward(Exception):
        def __init__(self, one, two):
            super().__init__(f"{one} and {two}")

    def function(x):
        if x == 1:
            raise Awkward("this", "that")
        if x == 2:
            warnings.warn("rough", smp.AccuracyWarning, stacklevel=1)
        return x

    with (
        pytest.warns(RuntimeWarning, match="x=1.*this and that"),
        pytest.warns(smp.AccuracyWarning, match="x=2"),
    ):
        found = smp.sweep(function, {"x": range(4)}, executor=executor)
    np.testing.assert_array_equal(found.values, [0, np.nan, 2, 3])


def test_a_point_that_cannot_be_sent_fails_alone(cluster):
    with pytest.warns(RuntimeWarning, match="1 of 2"):
        found = smp.sweep(lambda x: 1.0, {"x": [threading.Lock(), 0]}, executor=cluster)
    np.testing.assert_array_equal(found.values, [np.nan, 1])


def test_a_sweep_survives_the_loss_of_a_dask_worker(cluster, tmp_path):
    law = fatal_once(tmp_path / "lost")

    def function(seed):
        return law.rvs(2000, random_state=seed).mean()

    found = smp.sweep(function, {"seed": range(6)}, executor=cluster.get_executor())
    np.testing.assert_array_equal(found.values, [function(seed) for seed in range(6)])
    assert (tmp_path / "lost").exists()


def test_a_broken_pool_leaves_a_sweep_its_finished_points():
    with process_pool(1) as pool, pytest.warns(RuntimeWarning, match="x=2: BrokenProcessPool"):
        found = smp.sweep(lambda x: os._exit(1) if x == 2 else x, {"x": range(3)}, executor=pool)
    np.testing.assert_array_equal(found.values, [0, 1, np.nan])


@pytest.mark.parametrize("workers", ["processes", "dask"])
def test_transformed_laws_reach_workers_that_never_built_one(workers):
    uniform = stats.Uniform(a=0, b=1)
    laws = [stats.truncate(uniform, ub=0.5), 2 * uniform + 1, stats.order_statistic(uniform, r=3, n=3)]

    def mttf(law):
        return smp.Model(nx.DiGraph([(0, 1, {"dist": law})]), start=0, down=1).mttf()

    with process_pool(1) if workers == "processes" else dask_client(1) as pool:
        assert smp.sweep(mttf, {"law": laws}, executor=pool).values == pytest.approx([0.25, 2, 0.75])
