"""The expected time down, against integrals of known unavailabilities."""

import math

import numpy as np
from pytest import approx
from scipy import integrate, stats

import smp
from smp.systems import System, Unit, parallel, series


def close(expected):
    return approx(expected, rel=1e-8, abs=0)


def test_each_time_keeps_its_own_digits():
    rates = np.array([1e-4, 2e-4, 3e-4])
    system = System(parallel(*(Unit(i, failure_rate=rate, repair_rate=0.1) for i, rate in enumerate(rates))))

    def unavailability(t):
        return np.prod(rates / (rates + 0.1) * -np.expm1(-(rates + 0.1) * t))

    times = np.array([[100, 0], [0.01, 1000]])
    expected = [
        [integrate.quad(unavailability, 0, t, epsabs=0, epsrel=1e-11)[0] for t in row] for row in times
    ]
    assert system.downtime(times) == close(np.array(expected))
    assert system.downtime([0, math.inf]).tolist() == [0, math.inf]


def test_tests_that_take_turns():
    """Up to 1/2 both valves have the age u. After that one has u, and the other u + 1/2."""
    tested = {"failure_rate": 0.01, "repair": smp.Deterministic(0), "test_interval": 1}
    system = System(parallel(Unit("a", **tested), Unit("b", **tested, first_test=0.5)))

    def half(lead):
        return integrate.quad(lambda u: np.expm1(-0.01 * u) * np.expm1(-0.01 * (u + lead)), 0, 0.5)[0]

    assert system.downtime(20) == close(half(0) + 39 * half(0.5))


def test_short_outages_at_set_times_are_not_missed():
    timed = Unit("a", life=smp.Deterministic(99), repair=smp.Deterministic(1))
    system = System(parallel(timed, Unit("b", failure_rate=0.01)))
    expected = sum(1 - 100 * (math.exp(0.01) - 1) * math.exp(-k) for k in range(1, 6))
    assert system.downtime(520) == close(expected)


def test_one_part_and_a_total_that_is_finite():
    assert System(Unit("a", failure_rate=1, repair_rate=3)).downtime(2) == close(
        0.5 - (1 - math.exp(-8)) / 16
    )
    sound = Unit("b", failure_rate=0)
    assert System(parallel(Unit("a", failure_rate=1), sound)).downtime([1, math.inf]).tolist() == [0, 0]


def test_units_that_age():
    system = System(series(*(Unit(name, life=stats.rayleigh()) for name in "ab")))
    assert system.downtime(2) == close(2 - math.sqrt(math.pi) / 2 * math.erf(2))
