"""The graphs that systems make, and what they refuse."""

import pickle

import networkx as nx
import numpy as np
import pytest
from scipy import stats

import smp
from smp.systems import System, Unit, k_out_of_n, parallel, series, standby

WEIBULL = stats.weibull_min(1.5)


def unlike(count, **options):
    return [Unit(f"u{i}", failure_rate=0.1 * (i + 1), repair_rate=1, **options) for i in range(count)]


def like(count, **options):
    return [Unit(f"u{i}", **{"failure_rate": 0.1, "repair": WEIBULL} | options) for i in range(count)]


def loaded(count, rate):
    return like(count, failure_rate=rate)


@pytest.mark.parametrize(
    ("system", "states"),
    [
        (System(parallel(*unlike(5)), crews=1), 326),
        (System(parallel(*unlike(5))), 32),
        (System(series(*unlike(50)), crews=1, halt=True), 51),
        (System(series(*like(50)), crews=1), 51),
        (System(series(*like(50)), crews=2), 52),
        (System(standby(*like(6, standby_rate=0.01)), crews=1), 7),
        (System(standby(*like(3, failure_rate=None, life=WEIBULL)), crews=1), 4),
        (System(parallel(*like(6, failure_rate=None, life=WEIBULL)), crews=1), 64),
        (System(parallel(*like(4, failure_rate=None, life=stats.expon(scale=9))), crews=1), 5),
        (System(parallel(*loaded(40, lambda failed: 1 / (40 - len(failed)))), crews=1), 41),
        (System(parallel(*loaded(4, lambda failed: 1 + sum(1 for _ in failed))), crews=1), 5),
        (System(parallel(*loaded(3, lambda failed: 1 + len(failed & {"u0", "u1", "u2"}))), crews=1), 4),
        (System(parallel(*loaded(3, lambda failed: 1 + len(failed.intersection(["u0"])))), crews=1), 9),
        (System(parallel(*loaded(3, lambda failed: {frozenset(["u0"]): 2}.get(failed, 1))), crews=1), 9),
    ],
)
def test_like_units_are_counted(system, states):
    assert len(system.graph) == states


def test_states_and_edges_read_as_what_they_are():
    a, b = unlike(2)
    graph = System(parallel(a, b), crews=1, shocks=[(0.5, [b, a])]).graph
    assert graph.graph == {
        "start": "all sound",
        "down": {"repairing u0; waiting u1", "repairing u1; waiting u0"},
    }
    assert {label: target for _, target, label in graph.out_edges("all sound", "label")} == {
        "failure u0": "repairing u0",
        "failure u1": "repairing u1",
        "shock": "repairing u1; waiting u0",
    }
    assert list(System(parallel(*like(2))).graph) == [
        "all sound",
        "repairing 1 of u0|u1",
        "repairing 2 of u0|u1",
        "repairing 1 of u0|u1 (#2)",
    ]


def test_units_whose_names_read_alike_keep_their_own_states_and_clocks():
    a, b = Unit(1, life=stats.gamma(2)), Unit("1", life=stats.gamma(3))
    system = System(parallel(a, b))
    assert len(system.graph) == 4
    assert system.model.mttf() == pytest.approx(5 - 1.5625)


def test_the_graph_is_a_copy_that_can_be_saved(tmp_path):
    a = Unit("a", failure_rate=0.1, repair=smp.Deterministic(0.5), test_interval=2, first_test=1)
    system = System(parallel(a, *unlike(1)), halt=True)
    system.graph.clear()
    assert isinstance(system.graph, nx.MultiDiGraph)
    smp.write(system.graph, tmp_path / "plant.json")
    assert smp.Model(smp.read(tmp_path / "plant.json")).availability() == pytest.approx(system.availability())


@pytest.mark.parametrize("crews", [None, 1, 2, [["u0", "u1"], ["u2"]], [["u0", "u1", "u2"]]])
def test_a_system_can_be_pickled(crews):
    units = like(3, failure_rate=lambda failed: 1 + len(failed), repair=None, repair_rate=1)
    system = System(parallel(*units), crews=crews, halt=True, shocks=[(0.1, units[:2])], tol=1e-7)
    copy = pickle.loads(pickle.dumps(system))
    assert list(copy.graph.edges) == list(system.graph.edges)
    assert copy.tol == system.tol


def test_results_have_the_shape_of_the_times():
    system = System(series(parallel(*unlike(2)), Unit("c", life=WEIBULL)))
    for t in (1, [], [[0, 1, np.inf]], [np.inf, np.inf]):
        for measure in (
            "availability",
            "unavailability",
            "reliability",
            "failure_frequency",
            "renewal_frequency",
        ):
            assert np.shape(getattr(system, measure)(t)) == np.shape(t)
        assert np.shape(system.importance(t)["c"]) == np.shape(t)
        assert (
            np.shape(system.joint_availability(t, t))
            == np.shape(system.interval_reliability(t, 1))
            == np.shape(t)
        )
    assert isinstance(system.availability(), float)


def test_simulation_agrees_where_no_law_is_exponential():
    life, repair = stats.uniform(1, 4), stats.lognorm(0.5, scale=0.3)
    units = [Unit(i, life=life, repair=repair, standby_rate=0.1) for i in range(3)]
    system = System(series(parallel(*units[:2]), units[2]))
    estimate = system.simulate(20_000, seed=1).unavailability(4)
    assert abs(estimate.value - system.unavailability(4)) < 4 * estimate.stderr


A, B, C = unlike(3)


@pytest.mark.parametrize(
    ("declare", "message"),
    [
        (lambda: Unit("p"), "'p'.*exactly one of life"),
        (lambda: Unit("p", life=WEIBULL, failure_rate=1), "'p'.*exactly one of life"),
        (lambda: Unit("p", life=8), "'p'.*failure_rate=8.*Deterministic"),
        (lambda: Unit("p", failure_rate=1, repair=8), "'p'.*repair_rate=8.*Deterministic"),
        (lambda: Unit("p", failure_rate=1, repair=WEIBULL, repair_rate=1), "'p'.*not both"),
        (lambda: Unit("p", failure_rate=WEIBULL), "'p'.*a law goes in life"),
        (lambda: Unit("p", failure_rate=-1), "'p'.*negative"),
        (lambda: Unit("p", failure_rate=np.nan), "'p'.*finite"),
        (lambda: Unit("p", failure_rate="1"), "'p'.*number"),
        (lambda: Unit("p", life=stats.norm()), "'p'.*negative"),
        (lambda: Unit("p", life=stats.weibull_min), "'p'.*family"),
        (lambda: Unit("p", failure_rate=1, test_interval=5), "'p'.*never repaired"),
        (lambda: Unit("p", failure_rate=1, repair_rate=1, test_interval=0), "'p'.*positive"),
        (lambda: Unit("p", failure_rate=1, repair_rate=1, first_test=1), "'p'.*needs a test_interval"),
        (lambda: Unit(["p"], failure_rate=1), "hashable"),
        (lambda: series(), "at least one"),
        (lambda: series([A, B]), r"\*units"),
        (lambda: parallel(A, A), "'u0'.*more than once"),
        (lambda: k_out_of_n(3, A, B), "from 1 to 2.*'u0'"),
        (lambda: k_out_of_n(0, A, B), "from 1 to 2"),
        (lambda: k_out_of_n(A, B), "whole number"),
        (lambda: standby(A, series(B, C)), "only units"),
        (lambda: System([A, B]), "unit or a block"),
        (lambda: System(series(A, *unlike(1))), "2 units are named 'u0'"),
        (lambda: System(series(standby(A, C), standby(B, C))), "shares 'u2'"),
        (lambda: System(series(A, B), crews=[[A, B], [B]]), "more than one crew has 'u1'"),
        (lambda: System(series(A, B), crews=[[A]]), "no crew has 'u1'"),
        (lambda: System(series(A, B), crews=[A, B]), "list of units for each crew"),
        (lambda: System(series(A, B), crews=[[A, B, C]]), "'u2'.*not a unit of the system"),
        (lambda: System(series(A, B), crews=0), "whole number"),
        (lambda: System(series(A, B), crews=1.5), "whole number"),
        (lambda: System(series(A, B), shocks=(0.1, [A, B])), "list of .* pairs"),
        (lambda: System(series(A, B), shocks=[(-1, [A, C])]), "2 faults"),
        (lambda: System(series(A, B), halt="no"), "True or False"),
        (lambda: System(series(A, B), tol=0), "tol"),
        (lambda: System(series(A, B)).availability(-1), "negative"),
        (lambda: System(parallel(*loaded(2, lambda failed: 1 - 2 * len(failed)))).graph, "'u1'.*were 'u0'"),
        (lambda: System(parallel(A, Unit("p", failure_rate=lambda f: 1 + (A in f)))).mttf(), "look for 'u0'"),
    ],
)
def test_a_fault_is_named(declare, message):
    with pytest.raises(smp.ModelError, match=message):
        declare()


@pytest.mark.parametrize(
    ("system", "message"),
    [
        (System(parallel(*unlike(9)), crews=1), "986,410 states.*System.rule.solve"),
        (System(k_out_of_n(20, *unlike(40))), "1,099,511,627,776 states"),
        (System(k_out_of_n(20, *unlike(40)), halt=True), "618,679,078,298 states"),
        (System(standby(*unlike(9))), "362,880 states"),
        (System(parallel(*like(50))), "1.1e15 states"),
        (System(parallel(*unlike(20, test_interval=1)), crews=1), "1,048,576 states"),
    ],
)
def test_a_graph_that_is_too_large_is_refused_with_its_size(system, message):
    with pytest.raises(smp.SolveError, match=message):
        _ = system.graph
