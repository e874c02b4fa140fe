import enum
import json
from decimal import Decimal
from fractions import Fraction
from pathlib import Path

import networkx as nx
import numpy as np
import pytest
from scipy import stats

import smp
from smp.files import read, size_limits, write

VERSION_1 = Path(__file__).with_name("version1.json")


def version_1_graph():
    """What version1.json holds. Neither may ever change."""
    graph = nx.MultiDiGraph(start={(0, "a"): 0.25, 1: 0.75}, down={2.5, ((), ("x", 1))}, name="Wärme")
    graph.graph["values"] = [
        (1, [2]),
        {"$list": (3,), 4: None},
        {"plain": True},
        frozenset({(1, 2)}),
        float("inf"),
        1 + 2j,
        Decimal("0.10"),
        Fraction(1, 3),
        smp.Deterministic(1),
    ]
    graph.add_node((0, "a"), pos=(0.0, 1.5))
    graph.add_node(1, paused={"repair"}, id="taken")
    graph.add_nodes_from(["1", 2.5, ((), ("x", 1)), "alone"])
    graph.add_edge((0, "a"), 1, rate=1 / 3, label="failure", resets={"repair"})
    graph.add_edge((0, "a"), 1, key=("spare", 2), rate=0)
    graph.add_edge((0, "a"), "1", dist=smp.Deterministic(2), clock="repair", prob=1.0, label=("a", 1))
    graph.edges[(0, "a"), "1", 0].update({"source": "handbook", 7: "seven"})
    return graph


def contents(graph):
    edges = graph.edges(keys=True, data=True) if graph.is_multigraph() else graph.edges(data=True)
    return type(graph), graph.graph, list(graph.nodes(data=True)), list(edges)


def again(graph, folder):
    write(graph, folder / "model.json")
    return read(folder / "model.json")


def test_version_1_opens_whole():
    graph = read(VERSION_1)
    assert np.array_equal(graph.graph.pop("array"), [[1, 2], [3, 4]])
    del graph.graph["laws"]
    assert contents(graph) == contents(version_1_graph())


def test_the_laws_of_version_1_keep_their_meaning():
    e, phi = np.exp, stats.norm.cdf
    at_one = {
        "frozen": 1 - e(-(0.25**1.5)),
        "histogram": 1 / 4,
        "Deterministic": 0,
        "Empirical": 2 / 3,
        "PhaseType": 1 - 3 * e(-2),
        "Mixture": 0.25 + 0.75 * (1 - e(-1)),
        "stats.Mixture": 0.25 / 2 + 0.75 / 4,
        "make_distribution": 1 - 2 * e(-1),
        "truncate": (phi(-1) - phi(-1.5)) / phi(1.5),
        "affine": 1 / 8,
        "order_statistic": 1 / 4,
        "abs": 2 * phi(1) - 1,
        "exp": 1 / 2,
        "exp with base": 1 / 4,
        "log": (e(1) - 1) / 4,
        "power": 1 / 2,
        "inverse": 3 / 4,
    }
    laws = read(VERSION_1).graph["laws"]
    assert {name: law.cdf(1.0) for name, law in laws.items()} == pytest.approx(at_one, abs=1e-12)


def test_a_graph_reads_back_whole(tmp_path):
    assert contents(again(version_1_graph(), tmp_path)) == contents(version_1_graph())


@pytest.mark.parametrize("down", [(0, 1), [(0, 1)], {(0, 1)}, ((0, 1),), [0, 1], 0, frozenset({0})])
def test_one_state_is_not_confused_with_several(down, tmp_path):
    graph = nx.DiGraph([(0, 1, {"rate": 1}), (1, (0, 1), {"rate": 1})], start=(0, 1), down=down)
    back = again(graph, tmp_path)
    assert contents(back) == contents(graph)
    assert type(back.graph["down"]) is type(down)


def test_numpy_values_come_back_equal(tmp_path):
    graph = nx.DiGraph(down=range(1, 2))
    graph.add_edge(np.int64(0), np.int8(1), rate=np.float32(0.1))
    graph.nodes[0]["pos"] = np.array([0.1, np.inf])
    back = again(graph, tmp_path)
    assert list(back.edges(data="rate")) == [(0, 1, float(np.float32(0.1)))]
    assert back.nodes[0]["pos"].tolist() == [0.1, np.inf]
    assert back.graph["down"] == [1]


def test_networkx_and_smp_read_each_other(tmp_path):
    graph, path = nx.MultiDiGraph(start=(0, 1), down=[(1, 1)]), tmp_path / "model.json"
    graph.add_edge((0, 1), (1, 1), rate=0.5)
    write(graph, path)
    assert (
        contents(nx.node_link_graph(json.loads(path.read_text()), edges="edges"))[2:] == contents(graph)[2:]
    )
    for name in ("edges", "links"):
        path.write_text(json.dumps(nx.node_link_data(graph, edges=name)), encoding="utf-16")
        assert contents(read(path)) == contents(graph)


def test_what_cannot_be_saved_is_named(tmp_path):
    mode = enum.Enum("Mode", "UP")
    circle = []
    circle.append(circle)
    for edge, cause in [
        (
            (0, 1, {"dist": smp.from_hazard(lambda t: 1 + t)}),
            "edge 0 → 1: the law .*hazard.* cannot be saved",
        ),
        (
            (0, 1, {"dist": smp.from_lst(lambda s: 1 / (1 + s))}),
            "edge 0 → 1: the law .*lst.* cannot be saved",
        ),
        ((0, 1, {"dist": 2.0}), "2.0 is not a law"),
        ((0, 1, {"rate": -1}), "edge 0 → 1: rate must not be negative"),
        ((0, mode.UP, {"rate": 1}), "state <Mode.UP: 1>.*cannot be saved"),
        ((0, 1, {"rate": 1, "note": circle}), "nested deeper"),
    ]:
        with pytest.raises(smp.ModelError, match=cause):
            write(nx.DiGraph([edge]), tmp_path / "model.json")
    assert not list(tmp_path.iterdir())


SOUND = """{"version": 1,
"graph": {"start": 0},
"nodes": [{"id": 0},
  {"id": 1}],
"edges": [
  {"source": 0, "target": 1, "key": 0, "rate": 1},
  {"source": 1, "target": 0, "dist": "expon()"}]}"""


@pytest.mark.parametrize(
    ("old", "new", "cause"),
    [
        ('"version": 1', '"version": 2, "nodez": 0', "line 1: format version 2 is newer.*upgrade"),
        ('"version": 1', '"version": true', "line 1: the format version must be"),
        ('"version": 1', '"directed": false', "line 1: a model is a directed graph"),
        ('"graph"', '"Graph"', "line 2: .*did you mean 'graph'"),
        ('"graph": {"start": 0}', '"start": 0', 'line 2: .*belongs inside "graph"'),
        ('"start": 0', '"start": {"$eval": 0}', "line 2: the tag '.eval' is unknown"),
        ('"start": 0', '"down": {"$set": "ab"}', "line 2: 'ab' is not a valid .set"),
        ('"start": 0', '"start": ' + "[" * 100 + "]" * 100, "line 2: .*limit of 64 levels"),
        ('"start": 0', '"start": ' + "[" * 100_000, "line 2: .*limit of 64 levels"),
        ('{"id": 1}', '{"id": 0}', "line 4: state 0 is listed twice"),
        ('{"id": 1}', '{"id": {}}', 'line 4: "id" must be'),
        ('{"id": 1}', "1", "line 4: expected an object"),
        ('"rate": 1', '"rate": 1, "rate": 2', 'line 6: the key "rate" is given twice'),
        ('"rate": 1', '"rate": ' + "1" * 5000, "line 6: a number is too long"),
        ('"rate": 1', '"rate": "fast"', "line 6: edge 0 → 1: rate must be a number"),
        ('"rate": 1}', '"rate": 1,}', "line 6: this is not JSON"),
        ('"source": 1,', '"source": "1",', "line 7: .*'1' is not among"),
        ('"source": 1, "target": 0', '"source": 0, "target": 1, "key": 0', "line 7: .*listed twice"),
        ("expon()", "expo()", "line 7: edge 1 → 0: .*did you mean expon"),
    ],
    ids=lambda text: text[:30],
)
def test_a_fault_is_given_with_its_line(old, new, cause, tmp_path):
    (path := tmp_path / "model.json").write_text(SOUND.replace(old, new))
    with pytest.raises(smp.ModelError, match=f"model.json, {cause}"):
        read(path)


def test_whatever_depth_is_saved_also_opens(tmp_path):
    value = 0
    for _ in range(size_limits.NESTING):
        value = {0: value}
    assert again(nx.DiGraph(deep=value), tmp_path).graph["deep"] == value
    with pytest.raises(smp.ModelError, match="nested deeper"):
        again(nx.DiGraph(deep=[value]), tmp_path)


@pytest.mark.parametrize(
    ("states", "down"),
    [
        ((0, 1, 2), [2]),
        ((0.5, "1", 2), [2]),
        ((0, 1, 2), {0: False, 1: False, 2: True}),
        ((0, 1, (2, 3)), (2, 3)),
    ],
)
def test_the_states_in_start_and_down_survive_plain_json(tmp_path, states, down):
    new, worn, failed = states
    graph = nx.MultiDiGraph([(new, worn, {"rate": 1}), (worn, failed, {"rate": 2})], down=down)
    graph.graph["start"] = {new: 0.25, worn: 0.75}
    (path := tmp_path / "model.json").write_text(json.dumps(nx.node_link_data(graph, edges="edges")))
    assert smp.Model(read(path)).mttf() == pytest.approx(0.25 * 1 + 1 / 2)
