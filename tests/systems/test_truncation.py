"""Systems whose whole graph is too large."""

import numpy as np
import pytest
from scipy import stats

import smp
from smp.systems import System, Unit, graphs, k_out_of_n, parallel, series


def plant(**options):
    units = [Unit(i, failure_rate=0.002 * (i + 1), repair_rate=1 + i / 10) for i in range(5)]
    return System(series(parallel(*units[:2]), k_out_of_n(2, *units[2:])), crews=1, tol=1e-4, **options)


QUESTIONS = [
    lambda s: s.unavailability([5, np.inf]),
    lambda s: s.downtime(20),
    lambda s: s.reliability(1000),
    lambda s: s.mttf(),
    lambda s: s.mean_down_time(),
    lambda s: list(s.importance().values()),
]


@pytest.mark.parametrize("halt", [False, True])
def test_truncation_agrees_with_the_whole_graph(monkeypatch, halt):
    whole, truncated = plant(halt=halt), plant(halt=halt)
    expected = [question(whole) for question in QUESTIONS]
    monkeypatch.setattr(graphs, "MOST_STATES", 5)
    with pytest.raises(smp.SolveError, match=r"System\.rule\.solve"):
        _ = truncated.model
    for question, value in zip(QUESTIONS, expected, strict=True):
        np.testing.assert_allclose(question(truncated), value, rtol=1e-4)


def test_independent_ageing_units_are_simulated():
    life, repair = stats.weibull_min(2, scale=100), stats.uniform(1, 1)
    system = System(series(*(Unit(i, life=life, repair=repair) for i in range(20))))
    low, high = system.simulate(100, seed=1, horizon=2000).availability().interval(1 - 1e-5)
    assert low < (life.mean() / (life.mean() + 1.5)) ** 20 < high
