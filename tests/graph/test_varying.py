"""`Varying` itself, and the other places where it can stand."""

import json
import pickle

import hypothesis
import networkx as nx
import numpy as np
import pytest
from scipy import stats

import smp
from smp import Varying
from smp.cli import main
from smp.systems import System, Unit, k_out_of_n, parallel
from smp.testing import check_identities, graphs
from smp.testing.drafting import source_code

SHIFTS = Varying.steps([6, 22], [0.3, 0.1], period=24)
WEAR = Varying.hazard(stats.weibull_min(2, scale=10))


def test_multiples_and_sums():
    t = np.array([0, 6, 23, 30.0])
    assert (np.float64(2) * SHIFTS + WEAR / 2 + 1)(t) == pytest.approx([1.2, 1.66, 1.43, 1.9])


def test_a_function_of_the_stay_may_take_only_numbers():
    rate = Varying(lambda t, stay: t if stay < 1 else 0.0, stay=True)
    assert rate([2, 3], [0.5, 1.5]) == pytest.approx([2, 0])


def test_a_hazard_outlasts_its_survival_function():
    assert Varying.hazard(stats.lognorm(0.1))(np.exp(5)) == pytest.approx(500.2 / np.exp(5), rel=1e-4)


@pytest.mark.parametrize(
    ("make", "words"),
    [
        (lambda: Varying.steps([0, 2, 1], [1, 1, 1]), "out of order: the time 1 follows 2"),
        (lambda: Varying.steps([0, 2], [1, np.nan]), "step at time 2 is NaN"),
        (lambda: Varying.steps([0, 2], [1]), "2 times but 1 values"),
        (lambda: Varying.steps([0, 24], [1, 2], period=24), "do not fit in one period"),
        (lambda: Varying(stats.expon()), "use Varying.hazard"),
        (lambda: Varying(np.sin, stay_breaks=[1]), "give stay=True"),
        (lambda: Varying.hazard(smp.Deterministic(1)), "has no hazard"),
        (lambda: 2 * Varying.steps([0, 1], [..., 1]), "use smp.fit"),
        (lambda: smp.Model(nx.DiGraph([(0, 1, {"rate": np.sin})]), start=0), "rate=smp.Varying"),
        (lambda: smp.Model(nx.DiGraph([(0, 1, {"dist": WEAR})]), start=0), "goes in rate"),
        (lambda: Unit("a", failure_rate=Varying(max, stay=True)), "cannot depend on the stay"),
    ],
)
def test_faults(make, words):
    with pytest.raises(smp.ModelError, match=words):
        make()


def test_one_clock_with_two_laws_points_to_hazards():
    graph = nx.DiGraph([(k, k + 1, {"dist": stats.gamma(2 + k), "clock": "age"}) for k in range(2)])
    with pytest.raises(smp.ModelError, match=r"Varying\.hazard"):
        smp.Model(graph, start=0)


def test_a_pickle_and_a_graph_keep_the_time_and_the_stay():
    graph = nx.DiGraph([(0, 1, {"rate": Varying(lambda t, stay: t + stay, stay=True)})])
    model = smp.Model(graph, start=0, down=1).starting_at(0, time=2, stay=0.5)
    for again in (pickle.loads(pickle.dumps(model)), smp.Model(model.graph)):
        assert again.reliability(1) == pytest.approx(np.exp(-3.5), rel=1e-8)


@pytest.mark.parametrize("name", ["model.json", "model.csv"])
def test_steps_and_hazards_are_saved(tmp_path, name):
    rate, t = 3 * SHIFTS + WEAR + 1e-3, np.linspace(0, 50, 101)
    smp.write(nx.MultiDiGraph([(0, 1, {"rate": rate}), (1, 0, {"rate": 0.5})]), tmp_path / name)
    assert smp.read(tmp_path / name)[0][1][0]["rate"](t) == pytest.approx(rate(t), rel=1e-15)
    with pytest.raises(smp.ModelError, match=r"edge 0 → 1: Varying\(sin\) cannot be saved"):
        smp.write(nx.MultiDiGraph([(0, 1, {"rate": Varying(np.sin)})]), tmp_path / name)


def test_a_diagram_shows_a_function_of_time():
    from smp.plot.sketch import DelayStyle, Typesetting, sketch

    (arrow,) = sketch(nx.DiGraph([(0, 1, {"rate": 3 * SHIFTS})]), Typesetting(str, str)).arrows
    assert (arrow.text, arrow.timing) == ("3 × steps(t)", DelayStyle.VARYING)


def test_closed_forms_are_refused():
    with pytest.raises(smp.ModelError, match="needs constant rates"):
        smp.symbolic.Model(nx.DiGraph([(0, 1, {"rate": WEAR})]), start=0)


def test_units_that_are_never_repaired_have_the_laws_of_their_hazards():
    laws = [stats.weibull_min(2 + k, scale=9) for k in range(3)]
    system = System(k_out_of_n(2, *(Unit(k, failure_rate=Varying.hazard(law)) for k, law in enumerate(laws))))
    a, b, c = (law.sf(8) for law in laws)
    assert system.reliability(8) == pytest.approx(a * b + a * c + b * c - 2 * a * b * c, rel=1e-8)


def test_units_with_one_season_fail_together():
    system = System(parallel(*(Unit(name, failure_rate=SHIFTS, repair_rate=2) for name in "ab")))
    alone = System(Unit("a", failure_rate=SHIFTS, repair_rate=2))
    t = 240 + (np.arange(24_000) + 0.5) / 1000
    assert system.unavailability() == pytest.approx(np.mean(alone.unavailability(t) ** 2), rel=1e-6)


@hypothesis.settings(max_examples=4, deadline=None, derandomize=True, database=None)
@hypothesis.given(graphs(kinds="markov", varying=True, max_states=3))
def test_drawn_graphs_hold_to_the_identities(graph):
    names = {"nx": nx, "stats": stats, "smp": smp}
    exec(source_code(graph), names)
    report = check_identities(
        smp.Model(names["graph"]), ["chapman_kolmogorov", "total_probability", "mean_life"]
    )
    assert [outcome.status for outcome in report.values()] == ["held", "held", "skipped"]


def test_the_command_answers_without_a_long_run(tmp_path, capsys):
    graph = nx.DiGraph([(0, 1, {"rate": WEAR}), (1, 0, {"rate": 1.0})], start=0, down=1)
    smp.write(graph, tmp_path / "unit.json")
    main(["solve", str(tmp_path / "unit.json"), "--json"])
    results = json.loads(capsys.readouterr().out)
    assert (results["availability"], results["mttf"]) == (None, pytest.approx(5 * np.sqrt(np.pi)))
