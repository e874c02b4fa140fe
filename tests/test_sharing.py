import os
from concurrent.futures import ProcessPoolExecutor, ThreadPoolExecutor
from multiprocessing import get_context

import numpy as np
import pytest
from scipy import stats

import smp
from smp._sharing import Shared, sharing_on
from smp.engines.renewal import kernel


class CountingPool(ProcessPoolExecutor):
    """Counts the calls that carry the function."""

    calls = parcels = 0

    def submit(self, function, ticket, parcel, *rest):
        self.calls, self.parcels = self.calls + 1, self.parcels + (parcel is not None)
        return super().submit(function, ticket, parcel, *rest)


@pytest.fixture(scope="module")
def pool():
    with CountingPool(1, get_context("spawn")) as pool:
        yield pool


def test_a_worker_is_sent_the_function_once(pool):
    shared, before = Shared(lambda x: (x * x, os.getpid())), pool.parcels
    with sharing_on(pool):
        results = shared.map(range(100)) + shared.map([100])
    assert [square for square, _ in results] == [x * x for x in range(101)]
    assert os.getpid() not in {worker for _, worker in results}
    assert pool.parcels - before == 1


def test_an_error_cancels_the_calls_that_have_not_begun():
    begun = []

    def interrupted(x):
        begun.append(x)
        raise KeyboardInterrupt

    with ThreadPoolExecutor(1) as threads, sharing_on(threads), pytest.raises(KeyboardInterrupt):
        Shared(interrupted).map(range(10_000))
    assert len(begun) < 100


def test_an_inversion_on_an_executor_is_right(pool, monkeypatch):
    monkeypatch.setattr(kernel, "SHARED_WORK", 0)
    parts = [(np.eye(6, k=1), stats.gamma(1.5))]
    times, before = np.array([4.0, 7.0, 20.0]), pool.calls
    with ThreadPoolExecutor(2) as threads:
        for executor in (pool, threads):
            model = smp.Model.from_kernel(parts, start=0, down=5, executor=executor)
            assert model.first_passage(5).cdf(times) == pytest.approx(stats.gamma(7.5).cdf(times), abs=1e-8)
    assert pool.calls > before


def test_an_executor_is_checked():
    with pytest.raises(smp.ModelError, match="executor must be"):
        smp.Model.from_kernel([([[1]], stats.gamma(1.5))], start=0, executor=2)
