"""Systems whose parts are solved apart, against formulas."""

import math
from itertools import pairwise, product

import numpy as np
import pytest
from scipy import integrate, stats

import smp
from smp.systems import System, Unit, k_out_of_n, parallel, series, standby


def close(expected):
    return pytest.approx(expected, rel=1e-8, abs=0)


def failed_counts(down):
    """The law of the number of failed units."""
    law = np.ones(1)
    for q in down:
        law = np.convolve(law, [1 - q, q])
    return law


def test_twenty_out_of_forty_unlike_units_keep_a_tiny_unavailability():
    rates = 1e-3 * np.arange(1, 41)
    system = System(
        k_out_of_n(20, *(Unit(i, failure_rate=rate, repair_rate=1) for i, rate in enumerate(rates)))
    )
    down = rates / (1 + rates)
    importance = [failed_counts(np.delete(down, i))[20] for i in range(40)]
    assert system.unavailability() == close(failed_counts(down)[21:].sum())
    assert system.unavailability() < 1e-25
    assert list(system.importance().values()) == close(importance)
    assert system.failure_frequency() == close(down @ importance)
    early = failed_counts(down * -np.expm1(-(1 + rates) * 0.5))[21:].sum()
    assert system.unavailability(0.5) == pytest.approx(early, rel=1e-6, abs=0)


def test_a_life_whose_cdf_cancels_keeps_its_early_digits():
    class Rayleigh(stats.rv_continuous):
        def _pdf(self, t):
            return 2 * t * np.exp(-t * t)

        def _sf(self, t):
            return np.exp(-t * t)

    system = System(parallel(*(Unit(i, life=Rayleigh(a=0)(scale=i)) for i in (1, 2))))
    t = np.array([0, 1e-10, 1e-6, 0.5])
    assert system.unavailability(t) == pytest.approx(np.expm1(-t * t) * np.expm1(-t * t / 4), rel=1e-6, abs=0)


def test_two_hundred_like_units_with_a_crew_each_follow_the_binomial_law():
    units = [Unit(i, failure_rate=0.1, repair=stats.uniform(0, 2)) for i in range(200)]
    system = System(k_out_of_n(150, *units))
    assert system.unavailability() == close(stats.binom.sf(50, 200, 1 / 11))
    assert system.importance()[199] == close(stats.binom.pmf(50, 199, 1 / 11))


def test_a_tiny_availability_keeps_its_digits_too():
    units = [Unit(i, failure_rate=1e10, repair_rate=i + 1) for i in range(3)]
    assert System(series(*units)).availability() == close(math.prod(i / (i + 1e10) for i in (1, 2, 3)))


def test_thirty_pairs_with_a_crew_each():
    rates = 0.002 * np.arange(1, 31)
    pairs = [parallel(*(Unit((rate, j), failure_rate=rate, repair_rate=1) for j in "ab")) for rate in rates]
    system = System(series(*pairs), crews=pairs)
    up = (1 + 2 * rates) / (1 + 2 * rates + 2 * rates**2)
    root = np.sqrt((3 * rates + 1) ** 2 - 8 * rates**2)
    fast = (3 * rates + 1 + root) / 2
    slow = 2 * rates**2 / fast

    def reliability(t):
        return np.prod((fast * np.exp(-slow * t) - slow * np.exp(-fast * t)) / root)

    assert system.availability() == close(up.prod())
    assert system.mean_up_time() == close(1 / (2 * rates**2 / (1 + 2 * rates)).sum())
    assert system.reliability(7) == close(reliability(7))
    assert system.mttf() == close(integrate.quad(reliability, 0, np.inf, epsrel=1e-12)[0])


def test_a_load_ties_only_the_units_that_it_reads():
    def pair(i):
        def load(partner):
            return lambda failed: 0.3 if (i, partner) in failed else 0.1

        return parallel(*(Unit((i, j), failure_rate=load(1 - j), repair_rate=1) for j in (0, 1)))

    system = System(series(*map(pair, range(20))))
    assert system.availability() == close((1.2 / 1.23) ** 20)
    assert len(System(pair(0)).graph) == 3


def test_the_reliability_of_a_series_needs_no_repair_queue():
    units = [Unit(i, life=stats.weibull_min(2, scale=i), repair_rate=1) for i in range(1, 31)]
    scale = sum(i**-2.0 for i in range(1, 31)) ** -0.5
    system = System(series(*units), crews=1, halt=True)
    assert system.mttf() == close(scale * math.gamma(1.5))
    assert system.reliability(0.5) == close(math.exp(-((0.5 / scale) ** 2)))


def test_a_bridge_given_by_its_paths():
    rates = dict(zip("abcde", [0.1, 0.2, 0.3, 0.4, 0.5], strict=True))
    units = {name: Unit(name, failure_rate=rate, repair_rate=1) for name, rate in rates.items()}
    paths = ["ad", "be", "ace", "bcd"]
    system = System(parallel(*(series(*map(units.get, path)) for path in paths)))
    expected = sum(
        math.prod((1 if up else rate) / (1 + rate) for up, rate in zip(ups, rates.values(), strict=True))
        for ups in product([True, False], repeat=5)
        if any(all(ups["abcde".index(name)] for name in path) for path in paths)
    )
    assert system.availability() == close(expected)
    assert system.renewal_frequency([1, np.inf]) == close(system.model.renewal_frequency([1, np.inf]))


@pytest.mark.parametrize(
    ("block", "lives", "mean"),
    [
        (parallel, [stats.pareto(1.2), stats.pareto(1.5)], 1 + 1 / 0.2 + 1 / 0.5 - 1 / 1.7),
        (parallel, [stats.pareto(1.05), stats.pareto(3)], 1 + 1 / 0.05 + 1 / 2 - 1 / 3.05),
        (series, [stats.pareto(0.7), stats.pareto(0.8)], 3),
        (parallel, [stats.pareto(1), stats.pareto(2)], np.inf),
        (series, [stats.weibull_min(0.5), stats.weibull_min(0.5, scale=4)], 2 / 1.5**2),
        (parallel, [smp.Deterministic(0.3), stats.uniform(0, 1)], 0.5 + 0.3**2 / 2),
        (series, [smp.Deterministic(3), smp.Empirical([1, 2, 7])], 2),
        (parallel, [stats.uniform(0, 1e-6), stats.uniform(0, 1e6)], 5e5),
        (series, [smp.Deterministic(0), stats.uniform(0, 1)], 0),
    ],
)
def test_the_mean_life_of_units_that_are_never_repaired(block, lives, mean):
    assert System(block(*(Unit(i, life=life) for i, life in enumerate(lives)))).mttf() == close(mean)


def test_a_jump_that_no_law_shows():
    spares = standby(Unit("a", life=smp.Deterministic(1)), Unit("b", life=smp.Deterministic(0.7)))
    assert System(series(spares, Unit("c", life=stats.uniform(0, 4)))).mttf() == close(1.7 - 1.7**2 / 8)


def test_a_system_that_may_never_fail_or_never_recover():
    sound, mortal = Unit("sound", failure_rate=0), Unit("mortal", life=stats.weibull_min(2))
    system = System(parallel(sound, mortal))
    assert system.mttf() == system.mean_up_time() == np.inf
    assert system.unavailability([1, np.inf]) == pytest.approx([0, 0])
    assert System(parallel(sound, mortal, Unit("too", life=stats.weibull_min(3)))).mttf() == np.inf
    with pytest.raises(smp.ModelError, match="never up"):
        System(series(sound, mortal)).mean_up_time()


def channel(name, rate, interval, first=None, repair=0):
    repair = smp.Deterministic(repair)
    return Unit(name, failure_rate=rate, repair=repair, test_interval=interval, first_test=first)


def time_average(function, corners):
    parts = [integrate.quad(function, *ends, epsrel=1e-12, epsabs=0)[0] for ends in pairwise(corners)]
    return sum(parts) / corners[-1]


@pytest.mark.parametrize(
    "calendars",
    [
        [(1, 1), (1, 1)],
        [(1, 1), (1, 0.5), (1, 0.25)],
        [(1, 7.5), (3, 0)],
        [(1 / 3, 1 / 3), (0.5, 0.1), (1.5, 1.5)],
        [(1, i / 20) for i in range(1, 21)],
    ],
)
def test_tests_on_one_calendar_are_not_independent_in_the_time_average(calendars):
    rate = 1e-3
    system = System(parallel(*(channel(i, rate, *each) for i, each in enumerate(calendars))))
    tests = [(first + k * interval) % 3 for interval, first in calendars for k in range(round(3 / interval))]
    corners = np.unique(np.round([0, 3, *tests], 14))

    def down(t):
        return np.array([-np.expm1(-rate * ((t - first) % interval)) for interval, first in calendars])

    assert system.unavailability() == close(time_average(lambda t: down(t).prod(), corners))
    assert system.importance()[0] == close(time_average(lambda t: down(t)[1:].prod(), corners))
    frequency = time_average(lambda t: down(t).prod() * rate * (1 / down(t) - 1).sum(), corners)
    assert system.failure_frequency() == close(frequency)


def test_calendars_with_no_common_period_are_independent():
    def pair(name, interval):
        return parallel(*(channel((name, i), 0.01 * (1 + i), interval) for i in range(2)))

    def down(interval):
        return time_average(lambda t: np.expm1(-0.01 * t) * np.expm1(-0.02 * t), [0, interval])

    assert System(parallel(pair("a", 1), pair("b", math.pi))).unavailability() == close(
        down(1) * down(math.pi)
    )


def test_calendars_with_a_long_common_period_warn():
    with pytest.warns(smp.AccuracyWarning, match="unavailability may miss"):
        System(parallel(channel("a", 0.01, 1), channel("b", 0.01, 1.0001))).unavailability()


def test_fixed_repairs_after_a_test_need_no_second_clock():
    """A crew repairs a and then b, so b is down for 0.1 after a test if it alone failed, and else for 0.3."""
    a, b = channel("a", 0.4, 1, repair=0.2), channel("b", 0.7, 1, repair=0.1)
    system = System(parallel(a, b), crews=1)
    graph = system.graph
    assert all(len({clock for *_, clock in graph.out_edges(state, "clock")} - {None}) == 1 for state in graph)

    back = np.array([[0, 0], [0, 0.1], [0.2, 0], [0.2, 0.3]])  # by the units that a test finds failed

    def down(t):
        return np.where(t < back, 1, -np.expm1(-np.array([0.4, 0.7]) * (t - back)))

    chain = np.array([np.outer([1 - p, p], [1 - q, q]).ravel() for p, q in down(1)])
    shares = np.linalg.matrix_power(chain, 200)[0]
    assert system.unavailability() == close(
        time_average(lambda t: shares @ down(t).prod(axis=1), [0, 0.1, 0.2, 0.3, 1])
    )


def test_a_repair_that_outlasts_the_next_test():
    """A cycle is a repair and the intervals until the test that finds the next failure."""
    rate, repair = 0.2, 1.5
    cycle = 2 + np.exp(-0.5 * rate) / -np.expm1(-rate)
    system = System(series(channel("a", rate, 1, repair=repair), channel("b", 0, 1)))
    assert system.availability() == close(1 / rate / cycle)


def test_staggered_tests_of_units_that_age():
    """A repair ends 0.1 after a test, so at the k-th test after that one the unit's age is k − 0.1."""
    life, mend = stats.weibull_min(2, scale=3), smp.Deterministic(0.1)
    units = [Unit(first, life=life, repair=mend, test_interval=1, first_test=first) for first in (1, 0.5)]
    ages = np.arange(40) - 0.1

    def down(t):
        return ((life.sf(ages) - life.sf(ages + t)).sum() + (t < 0.1)) / life.sf(ages).sum()

    expected = time_average(lambda t: down(t) * down((t + 0.5) % 1), [0, 0.1, 0.5, 0.6, 1])
    assert System(parallel(*units)).unavailability() == close(expected)


def test_units_with_observed_lives_and_repairs_are_solved_apart():
    units = [Unit(i, life=smp.Empirical([10 + i, 21 + i]), repair=smp.Empirical([1, 2])) for i in range(20)]
    assert System(parallel(*units)).unavailability() == close(math.prod(1.5 / (17 + i) for i in range(20)))


def test_units_that_keep_time_by_their_fixed_laws_are_solved_together():
    a = Unit("a", life=smp.Deterministic(3), repair=smp.Deterministic(1))
    b = Unit("b", life=smp.Deterministic(2), repair=smp.Deterministic(2))
    system = System(parallel(a, b))
    assert system.unavailability([2.5, 3.5]) == pytest.approx([0, 1], abs=1e-8)
    assert system.unavailability() == close(1 / 4)  # not 1/4 × 1/2


def test_an_infinite_density_at_time_zero_counts_only_where_it_brings_the_system_down():
    a, b = (Unit(name, life=stats.weibull_min(0.8), repair_rate=1) for name in "ab")
    assert System(parallel(a, b)).failure_frequency(0) == 0
    assert System(series(a, b)).failure_frequency(0) == np.inf


def test_the_digits_of_a_tiny_chance_of_failure_do_not_trouble_the_mean_life():
    """The second unit all but surely outlasts the first."""
    lives = stats.expon(loc=500), stats.lognorm(0.003, scale=700)
    system = System(parallel(*(Unit(i, life=life) for i, life in enumerate(lives))))
    assert system.mttf() == close(700 * math.exp(0.003**2 / 2))
    assert system.availability([501, 650]) == close(1)
