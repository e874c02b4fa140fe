"""The decay rate, the quasi-stationary law and the far tail, against eigenvalues and formulas."""

import re
import warnings
from functools import partial

import networkx as nx
import numpy as np
import pytest
from pytest import approx
from scipy import integrate, linalg, optimize, stats
from scipy.sparse.linalg import ArpackNoConvergence, eigs

import smp
from tests.properties.exact import cases, disguises
from tests.properties.exact.judging import FAULTS, verdicts

Fixed = smp.Deterministic


def passage(*edges, start=0):
    return smp.Model(nx.MultiDiGraph(list(edges)), start=start).first_passage("end")


def stay(law):
    return passage((0, "end", {"dist": law}))


def pair(repair, first=0.8, second=0.5):
    return passage((0, 1, {"rate": first}), (1, 0, {"dist": repair}), (1, "end", {"rate": second}))


@pytest.mark.parametrize("shape", [2, 2 + 1e-13], ids=["phases", "quadrature"])
def test_the_tail_is_that_of_the_slowest_eigenvector(shape):
    generator = np.array([[-0.8, 0.8, 0], [0, -2.5, 2], [2, 0, -2.5]])
    values, left, right = linalg.eig(generator, left=True)
    slowest = np.argmax(values.real)
    rate, left, right = -values[slowest].real, left[:, slowest].real, right[:, slowest].real
    life, times = pair(stats.gamma(shape, scale=0.5)), np.array([300.0, 3000.0])
    assert life.decay_rate() == approx(rate, rel=1e-8)
    assert np.asarray(life.quasi_stationary()) == approx([left[0], left[1:].sum(), 0] / left.sum(), abs=1e-8)
    constant = right[0] * left.sum() / (left @ right)
    assert life.sf(times) == approx(constant * np.exp(-rate * times), rel=1e-6, abs=0)
    assert life.hazard([*times, 1e5]) == approx(rate, rel=1e-8)


@pytest.mark.parametrize("repair", [Fixed(1), stats.lognorm(0.6), stats.uniform(0.5, 1)])
def test_the_rate_is_the_root_of_the_determinant(repair):
    def transform(s):
        if isinstance(repair, Fixed):
            return np.exp(-s)
        return integrate.quad(lambda a: repair.pdf(a) * np.exp(-s * a), *repair.support(), epsabs=1e-14)[0]

    rate = optimize.brentq(lambda a: 0.8 / (0.8 - a) * transform(0.5 - a) - 1, 0.01, 0.49, xtol=1e-15)
    life = pair(repair)
    assert [life.decay_rate(), life.hazard(900)] == approx([rate, rate], rel=1e-8)


def test_a_rare_failure_keeps_its_digits():
    life = pair(stats.weibull_min(1.5), first=1e-15, second=1e-15)
    assert life.decay_rate() == approx(1e-30 * stats.weibull_min(1.5).mean(), rel=1e-8, abs=0)


@pytest.mark.parametrize(
    ("law", "rate"),
    [
        (stats.gamma(2.5, scale=2), 0.5),
        (stats.invgauss(0.5), 2.0),
        (stats.geom(0.5), np.log(2)),
        (stats.lognorm(0.3), 0),
        (stats.weibull_min(0.9), 0),
        (stats.lomax(3), 0),
        (stats.weibull_min(1.2), np.inf),
        (stats.uniform(1, 2), np.inf),
        (Fixed(2), np.inf),
    ],
)
def test_a_single_stay_has_its_own_tail(law, rate):
    assert stay(law).decay_rate() == approx(rate, rel=1e-8)


def test_the_slowest_of_several_classes_decides():
    edges = [(0, 1, {"rate": 3}), (1, 2, {"rate": 0.5}), (2, "end", {"rate": 2})]
    life = passage(*edges)
    assert life.decay_rate() == approx(0.5, rel=1e-8)
    assert [life.quasi_stationary()[state] for state in (0, 1, 2)] == approx([0, 0.75, 0.25], abs=1e-8)
    repeated = passage((0, 1, {"rate": 1}), (1, "end", {"rate": 1}))
    assert [repeated.decay_rate(), repeated.quasi_stationary()[1]] == approx([1, 1], abs=1e-8)
    assert repeated.hazard(2000) == approx(2000 / 2001, rel=1e-8)


def test_a_passage_that_may_never_end():
    life = passage((0, "end", {"rate": 1}), (0, "safe", {"rate": 2}))
    assert [life.decay_rate(), life.quasi_stationary()["safe"]] == approx([3, 1], rel=1e-8)
    with pytest.raises(smp.ModelError, match="never ends"):
        passage(("end", 0, {"rate": 1})).decay_rate()


@pytest.mark.parametrize("law", [stats.gamma(2.5), stats.weibull_min(1.5)], ids=["gamma", "weibull"])
def test_the_far_tail_of_a_single_stay(law):
    times = law.isf([1e-12, 1e-30, 1e-60])
    assert stay(law).sf(times) == approx(law.sf(times), rel=1e-6, abs=0)
    assert stay(law).hazard(times) == approx(law.pdf(times) / law.sf(times), rel=1e-8)


def test_there_is_no_quasi_stationary_law_of_a_bounded_or_periodic_passage():
    with pytest.raises(smp.ModelError, match="bounded"):
        passage((0, 1, {"dist": Fixed(1)}), (1, "end", {"dist": stats.uniform(0, 1)})).quasi_stationary()
    periodic = passage((0, 1, {"dist": Fixed(1)}), (1, 0, {"dist": Fixed(2)}), (1, "end", {"rate": 0.3}))
    assert periodic.decay_rate() == approx(0.2, rel=1e-8)
    with pytest.raises(smp.ModelError, match="period of 3"):
        periodic.quasi_stationary()
    with pytest.raises(smp.SolveError, match="one very long stay"):
        passage((0, 1, {"rate": 1}), (1, "end", {"dist": stats.lomax(2)})).quasi_stationary()


@pytest.mark.parametrize("work", [Fixed(2), stats.gamma(2.5)], ids=["grid", "fits"])
def test_the_tail_of_a_job_that_pauses(work):
    """Jobs follow one another, and each is the last with probability 0.2."""
    graph = nx.MultiDiGraph([(0, 1, {"rate": 0.5}), (1, 0, {"rate": 2})])
    graph.add_edge(0, 0, dist=work, clock="job", prob=0.8)
    graph.add_edge(0, "end", dist=work, clock="job", prob=0.2)
    graph.add_node(1, paused={"job"})

    def growth(rate):
        per_work = rate + 0.5 * rate / (2 - rate)
        return np.exp(2 * per_work) if isinstance(work, Fixed) else (1 - per_work) ** -2.5

    rate = optimize.brentq(lambda a: 0.8 * growth(a) - 1, 0, 0.5, xtol=1e-15)
    assert smp.Model(graph, start=0).first_passage("end").decay_rate() == approx(rate, rel=1e-8)


def test_a_pole_of_high_order():
    stage, times = stats.gamma(75.25, scale=0.01), np.array([2.5, 3.3913, 4])
    life = passage((0, 1, {"dist": stage}), (1, "end", {"dist": stage}))
    assert life.sf(times) == approx(stats.gamma.sf(times, 150.5, scale=0.01), rel=1e-6, abs=0)


def test_a_long_delay_before_the_cycle_leaves_the_rate_as_it_is():
    cycle = [(1, 2, {"dist": stats.gamma(2.5, scale=0.1)}), (2, 1, {"rate": 1}), (2, "end", {"rate": 1})]
    rate = optimize.brentq(lambda a: (1 - a / 10) ** -2.5 / (2 - a) - 1, 0, 1, xtol=1e-15)
    assert passage((0, 1, {"dist": Fixed(100)}), *cycle).decay_rate() == approx(rate, rel=1e-8)


def test_a_triple_root():
    life = passage((0, 1, {"dist": stats.gamma(3)}), (0, 1, {"rate": 0.3}), (1, "end", {"rate": 5}))
    assert life.decay_rate() == approx(1.3, rel=1e-8)
    assert life.quasi_stationary()[1] == approx(1.3 / 5, abs=1e-8)


def test_the_tail_of_a_conditional_passage():
    life = passage((0, "end", {"rate": 1}), (0, "safe", {"rate": 1})).conditional()
    assert [life.sf(30), life.hazard(30)] == approx([np.exp(-60), 2], rel=1e-6, abs=0)


def two_repairers(first, second):
    failures = [(0, 1, {"rate": 0.3}), (0, 2, {"rate": 0.2}), (1, 3, {"rate": 0.2}), (2, 3, {"rate": 0.3})]
    one, other = {"dist": first, "clock": "a"}, {"dist": second, "clock": "b"}
    return passage(*failures, (1, 0, one), (3, 2, one), (2, 0, other), (3, 1, other), (3, "end", {"rate": 2}))


def test_the_far_tail_with_fitted_phases():
    fitted, exact = (
        two_repairers(stats.gamma(2 + e, scale=0.5), stats.gamma(3 + e, scale=0.5)) for e in (1e-11, 0)
    )
    assert fitted.sf([300, 3000]) == approx(exact.sf([300, 3000]), rel=1e-6, abs=0)
    assert fitted.hazard(3000) == approx(exact.decay_rate(), rel=1e-8)


def test_a_fit_does_not_hide_a_slower_stay():
    """Once in state 1, only the Erlang clock is left, and its rate is 1."""
    erlang = {"dist": smp.from_hazard(lambda t: t / (1 + t)), "clock": "a"}
    rival = {"dist": stats.gamma(2), "clock": "b"}
    graph = nx.MultiDiGraph(
        [
            (0, 2, erlang),
            (1, 2, erlang),
            (0, 1, {"rate": 10}),
            (0, 2, rival),
            (0, 0, {"rate": 1, "resets": {"b"}}),
        ]
    )
    assert smp.Model(graph, start=0, tol=1e-4).first_passage(2).decay_rate() == approx(1, rel=1e-4)


def assert_has_digits_or_owns_up(ask, expected):
    with warnings.catch_warnings(record=True) as caught:
        warnings.simplefilter("always", smp.AccuracyWarning)
        found = ask()
    admitted = [float(re.search(r"error of (\S+)\. ", str(each.message))[1]) for each in caught]
    assert abs(found - expected) <= max(admitted, default=1e-6 * expected)


def erlang_by_its_transform():
    """Its table ends in the inversion's noise."""
    return smp.from_lst(lambda s: (2 / (2 + s)) ** 3)


@pytest.mark.parametrize("disguise", [disguises.SfAndPdf, disguises.hazard, disguises.transform])
@pytest.mark.parametrize("stages", [(1, 1), (2, 1), (3, 2)])
@pytest.mark.parametrize(("weight", "slower"), [(0.5, 0.98), (0.1, 0.9), (1e-3, 0.9), (1e-3, 0.7)])
def test_a_mixture_decays_as_its_slowest_part_even_if_that_takes_over_late(disguise, stages, weight, slower):
    law = disguise([(1 - weight, stages[0], 1.0), (weight, stages[1], slower)])
    assert_has_digits_or_owns_up(stay(law).decay_rate, slower)


@pytest.mark.parametrize(("weight", "slower"), [(1e-12, 0.5), (1e-6, 0.999), (0.3, 0.9)])
def test_a_mixture_that_is_given_as_one_hides_no_part(weight, slower):
    law = smp.Mixture([stats.gamma(2.5), stats.gamma(1.5, scale=1 / slower)], [1 - weight, weight])
    assert stay(law).decay_rate() == approx(slower, rel=1e-8)
    assert stay(smp.Mixture([law, stats.lognorm(0.1)], [1 - weight, weight])).decay_rate() == 0


@pytest.mark.parametrize(
    "law", [stats.expon(), stats.gamma(2.5, loc=1), stats.weibull_min(0.7)], ids=range(3)
)
@pytest.mark.parametrize("level", [1e-14, 1e-30])
def test_an_unavailability_that_has_fallen_far_keeps_its_digits(law, level):
    """The down state is passed through once, just after a fixed delay or just before one."""
    t, delay = law.isf(level), smp.Deterministic(1)
    for first, second, expected in [(delay, law, level), (law, delay, level - law.sf(t + 1))]:
        graph = nx.DiGraph([(0, 1, {"dist": first}), (1, 2, {"dist": second})])
        assert smp.Model(graph, start=0, down={1}).unavailability(1 + t) == approx(expected, rel=1e-6, abs=0)


def test_a_tail_that_nears_its_rate_slowly_is_not_called_light():
    assert_has_digits_or_owns_up(stay(stats.ncx2(3, 100)).decay_rate, 0.5)


@pytest.mark.parametrize(
    ("law", "rate"),
    [
        (stats.weibull_min(0.999), 0),
        (stats.weibull_min(1.001, loc=2), np.inf),
        (stats.lognorm(0.001), 0),
        (stats.gamma(10000.5, loc=100), 1),
        (stats.fatiguelife(2), 1 / 8),
        (stats.gompertz(0.1), np.inf),
        (stats.poisson(300), np.inf),
        (stats.logser(0.6), -np.log(0.6)),
    ],
)
def test_the_rate_of_a_law_that_is_nearly_of_another_kind(law, rate):
    assert stay(law).decay_rate() == approx(rate, rel=1e-8)


@pytest.mark.parametrize(
    ("kind", "seed"),
    [
        pytest.param("one_race", 9031, id="tables that disagree between tilts"),
        pytest.param("one_race", 10053, id="a tilt past a noisy law's rate"),
        pytest.param("one_clock", 10052, id="a march on coarse tables"),
        pytest.param("phases", 13029, id="a hazard over a survival function that the fits make negative"),
    ],
)
def test_hard_tails_meet_tol_or_warn_truly(kind, seed):
    case = cases.case(kind, seed, 3, ["decay_rate", "far_tail", "hazard", "quasi_stationary"])
    assert not [verdict.text for verdict in verdicts(case) if verdict.status in FAULTS]


def test_the_rest_of_a_stay_in_equilibrium_keeps_its_digits():
    law = smp.Mixture([stats.uniform(0.4, 0.4), stats.expon(scale=0.5)], [0.25, 0.75])
    graph = nx.DiGraph([(0, 1, {"dist": law}), (1, 0, {"rate": 1})])
    rest = smp.Model(graph, start=0).in_equilibrium().first_passage(1)
    times, cycle = np.array([10, 19, 30]), 1 + 0.25 * 0.6 + 0.75 * 0.5
    assert rest.sf(times) == approx(0.75 * 0.5 * np.exp(-2 * times) / cycle, rel=1e-6, abs=0)
    assert rest.hazard(times) == approx(2, rel=1e-8)


def test_a_cycle_that_the_coarsest_grid_lacks_is_no_bounded_passage():
    """Clock a ends the passage within 1, unless state 1 renews it. The first grid has a step of 1."""
    short, long = stats.uniform(), stats.uniform(0, 2)
    graph = nx.MultiDiGraph([(0, 1, {"dist": short}), (1, 0, {"dist": short})])
    graph.add_edges_from([(0, "end"), (1, "end")], dist=long, clock="a")
    graph.add_edge(1, 1, rate=1, resets={"a"})
    model = smp.Model(graph, start=0, tol=1e-3)
    aged, new = (each.first_passage("end") for each in (model.starting_at(0, {"a": 1}), model))
    assert aged.quasi_stationary()[1] == approx(new.quasi_stationary()[1], rel=2e-3)


def test_noise_at_the_end_of_a_table_is_no_heavy_tail():
    law = erlang_by_its_transform()

    def life(again):
        return passage((0, 0, {"dist": law, "prob": again}), (0, "end", {"dist": law, "prob": 1 - again}))

    assert life(0.9).decay_rate() == approx(2 - 2 * 0.9 ** (1 / 3), rel=1e-8)
    for again in (0.5, 0.1, 0.001):  # the root then weighs the noise more and more
        assert_has_digits_or_owns_up(life(again).decay_rate, 2 - 2 * again ** (1 / 3))


@pytest.mark.parametrize("t", [4.5, 9, 13.5, 18, 24, 45])
@pytest.mark.parametrize("name", ["sf", "hazard"])
def test_the_far_tail_of_a_noisy_law_has_its_digits_or_owns_up(name, t):
    true = stats.gamma(3, scale=0.5)
    expected = true.sf(t) if name == "sf" else true.pdf(t) / true.sf(t)
    assert_has_digits_or_owns_up(lambda: getattr(stay(erlang_by_its_transform()), name)(t), expected)


def test_a_slow_part_of_the_tail_is_not_lost_beside_another_clock():
    """The hazard falls from about 3 to 2 + 0.1, once only the slower stages of both laws are left."""

    def mixed(share, slow, quick):
        return smp.from_hazard(
            lambda t: slow + (quick - slow) / (1 + share / (1 - share) * np.exp((quick - slow) * t))
        )

    life = passage(
        (0, 1, {"rate": 5.0}),
        (0, "end", {"dist": (first := mixed(1e-3, 2.0, 3.0)), "clock": "a"}),
        (1, "end", {"dist": first, "clock": "a"}),
        (1, "end", {"dist": mixed(0.5, 0.1, 0.4)}),
    )
    assert_has_digits_or_owns_up(lambda: life.hazard(70.0), 2.1)


def test_a_passage_that_starts_at_its_end_has_no_tail():
    life = passage((0, "end", {"dist": erlang_by_its_transform()}), start="end")
    assert life.decay_rate() == np.inf
    assert life.sf(1.0) == approx(0, abs=1e-12)


@pytest.mark.parametrize(
    ("law", "rate"),
    [
        (lambda: smp.Mixture([stats.gamma(2 + 1e-9), stats.expon()], [0.03, 0.97]), 1),
        (lambda: smp.from_lst(lambda s: 0.25 / (1 + s / 1.7) ** 2 + 0.75 / (1 + s / 3) ** 2), 1.7),
        (lambda: smp.from_lst(lambda s: 1 / 32 / (1 + s / 10) + 31 / 32 / (1 + s / 17) ** 2), 10),
    ],
    ids=["one rate", "inverted, rising", "inverted, falling"],
)
def test_a_mixture_whose_slope_has_not_settled_is_neither_heavy_nor_very_light(law, rate):
    assert_has_digits_or_owns_up(stay(law()).decay_rate, rate)


def test_a_root_just_below_the_rate_of_one_stay_allows_for_the_end_of_its_table():
    law = stats.gamma(1 + 1e-12)  # exponential, but by quadrature
    life = passage((0, 0, {"dist": law, "prob": 0.02}), (0, "end", {"dist": law, "prob": 0.98}))
    assert_has_digits_or_owns_up(life.decay_rate, 0.98)


def test_the_far_hazard_in_equilibrium_has_its_digits_or_owns_up():
    graph = nx.DiGraph([(0, "end", {"dist": stats.expon(loc=24, scale=30)}), ("end", 0, {"rate": 0.1})])
    life = smp.Model(graph, start=0).in_equilibrium().first_passage("end")
    for t in (300, 1212, 2500):
        assert_has_digits_or_owns_up(partial(life.hazard, t), 1 / 30)


def test_a_cluster_of_eigenvalues_that_arpack_cannot_part(monkeypatch):
    """A ring of 200 states under one clock, each left for good at the same rate."""
    counts = []

    def failing(matrix, count, **options):
        counts.append(count)
        if count > 1:
            raise ArpackNoConvergence("no convergence", [], [])
        return eigs(matrix, count, **options)

    monkeypatch.setattr("smp.engines.renewal.decay.eigs", failing)
    ring = [(k, (k + 1) % 200, {"rate": 1.0}) for k in range(200)]
    ends = [(k, "end", {"rate": 0.3}) for k in range(200)]
    clock = [(k, "end", {"dist": stats.gamma(1.5), "clock": "c"}) for k in range(200)]
    assert passage(*ring, *ends, *clock).decay_rate() == approx(1.3, rel=1e-8)
    assert counts[-1] == 1
