"""One model by two routes: exact phases, a general law a hair away, and a chain written out in full."""

import networkx as nx
import numpy as np
import pytest
from pytest import approx
from scipy import linalg, stats

import smp
from smp.engines.renewal import curves
from smp.engines.renewal.routes.collocation import ByCollocation
from smp.engines.renewal.routes.exponential import BySquaring, ByUniformisation
from smp.engines.renewal.routes.inversion import ByInversion

TIMES = np.array([0.3, 4, np.inf])
MEASURES = {
    "states": lambda m: np.asarray(m.state_probabilities(TIMES)),
    "occupancy": lambda m: np.asarray(m.occupancy(4)),
    "kernels": lambda m: np.array([m.kernel(2), m.renewal(2), m.renewal_lst(1 + 1j)]),
    "life": lambda m: [m.reliability(4), m.first_passage(3).moment(3), m.first_passage(3).ppf(0.1)],
    "return": lambda m: [m.return_time(2).cdf(4), m.return_time(2).var()],
    "frequencies": lambda m: np.array([m.failure_frequency(TIMES), m.renewal_frequency(TIMES)]),
    "two times": lambda m: [m.interval_reliability(2, 1), m.joint_availability(2, 3)],
    "rewards": lambda m: m.reward({1: 2, 3: -1}, {(1, 2): 3}).cov(m.events(target=1), 4),
    "product density": lambda m: m.events(1, 2).product_density(2, 3, m.events(2, 1)),
    "ages": lambda m: m.age_density(2, "service", 0.2, TIMES),
    "aged": lambda m: m.starting_at(2, {"service": 1.5}).availability(TIMES),
    "equilibrium": lambda m: [m.in_equilibrium().mttf(), m.in_equilibrium().events(target=3).var(4)],
}


def queue(service, unit=1):
    graph = nx.MultiDiGraph()
    for n in range(3):
        graph.add_edge(n, n + 1, rate=0.4 / unit)
        graph.add_edge(n + 1, n, dist=service, clock="service")
    return smp.Model(graph, start=0, down=3)


@pytest.mark.parametrize("shape", [1, 2])
@pytest.mark.parametrize("name", MEASURES)
def test_the_fast_path_agrees_with_the_general_one(name, shape):
    exact, general = (MEASURES[name](queue(stats.gamma(a))) for a in (shape, shape + 1e-12))
    assert general == approx(exact, abs=1e-8, rel=1e-8)


def test_the_general_path_agrees_with_a_matrix_exponential():
    """Phase k is the number of half-services left to do: arrivals add two, and the server takes one."""
    rates = np.eye(7, k=-1) + 0.4 * np.eye(7, k=2)
    rates -= np.diag(rates.sum(axis=1))
    phases = linalg.expm(4 * rates)[0]
    model = queue(stats.gamma(2 + 1e-12))
    assert np.asarray(model.state_probabilities(4)) == approx(np.add.reduceat(phases, [0, 1, 3, 5]), abs=1e-8)
    expected = phases[:5] @ linalg.expm(1.5 * rates[:5, :5]).sum(axis=1)
    assert model.interval_reliability(4, 1.5) == approx(expected, abs=1e-8)


@pytest.mark.parametrize("unit", [1e-9, 1e9])
def test_second_order_measures_do_not_depend_on_the_unit_of_time(unit):
    def measures(unit):
        model = queue(stats.weibull_min(1.5, scale=unit), unit)
        old = model.starting_at(2, {"service": unit})
        return [
            old.interval_reliability(2 * unit, unit),
            model.in_equilibrium().events(target=3).var(4 * unit),
        ]

    assert measures(unit) == approx(measures(1), abs=2e-8)


@pytest.mark.parametrize(
    ("route", "repair"),
    [
        (BySquaring, stats.gamma(2)),
        (ByUniformisation, stats.gamma(2)),
        (ByInversion, stats.gamma(2)),
        (ByInversion, stats.gamma(2.5)),
        (ByCollocation, stats.gamma(2, loc=0.5)),
    ],
)
def test_each_route_alone(monkeypatch, route, repair):
    """Two repairs in turn take a gamma time too."""
    monkeypatch.setattr(curves, "ROUTES", (route,))
    model = smp.Model(nx.DiGraph([(0, 1, {"dist": repair}), (1, 2, {"dist": repair})]), start=0)
    times = np.array([0.7, 1.5, 6])
    explanation = model.explain(lambda m: m.probability(2, times))
    assert explanation.route == route.name
    assert explanation.value == approx(
        stats.gamma.cdf(times, 2 * repair.args[0], 2 * repair.support()[0]), abs=1e-8
    )
