"""Any graph reads back as it was saved, and no text makes a reader raise anything but smp's errors."""

import io
import re
import zipfile
from pathlib import Path

import networkx as nx
import openpyxl
import pytest
from hypothesis import HealthCheck, given, settings
from hypothesis import strategies as st
from scipy import stats

import smp
from smp.files import read, write
from smp.laws import as_delay

seeded = settings(
    derandomize=True,
    deadline=None,
    database=None,
    max_examples=100,
    suppress_health_check=[HealthCheck.too_slow],
)

texts = st.text(max_size=6) | st.text("=+-@'\"\\,;(){}#.01 \t\r\naN$", max_size=6)
atoms = st.integers() | st.floats(allow_nan=False) | st.booleans() | texts
names = st.recursive(atoms, lambda inner: st.lists(inner, max_size=3).map(tuple), max_leaves=4)
values = st.recursive(
    names | st.none() | st.sets(names, max_size=2) | st.fractions(),
    lambda inner: st.lists(inner, max_size=2) | st.tuples(inner) | st.dictionaries(names, inner, max_size=2),
    max_leaves=4,
)
sizes = st.floats(1e-100, 1e100)
laws = st.one_of(
    st.builds(stats.weibull_min, sizes, scale=sizes),
    st.builds(smp.Deterministic, sizes),
    st.builds(smp.Empirical, st.lists(sizes, min_size=1, max_size=3)),
    sizes.map(lambda b: smp.Mixture([stats.Uniform(a=0, b=b)], [1])),
)
marks = {"label": names, "resets": st.sets(names, min_size=1, max_size=2)}
attributes = st.fixed_dictionaries({"rate": sizes}, optional=marks) | st.fixed_dictionaries(
    {"dist": laws}, optional=marks | {"prob": st.floats(0, 1), "clock": names}
)
edges = st.lists(st.tuples(names, names, attributes), min_size=1, max_size=4)
extras = st.dictionaries(
    st.sampled_from(["id", "start", "down", "paused", "$set"]) | names, values, max_size=3
)


@pytest.fixture(scope="module")
def folder(tmp_path_factory):
    return tmp_path_factory.mktemp("files")


def moves(graph):
    found = graph.edges(keys=True, data=True)
    return {(u, v, k): d | {"dist": as_delay(d["dist"])} if "dist" in d else d for u, v, k, d in found}


def graph_of(edges):
    graph = nx.MultiDiGraph()
    graph.add_edges_from(edges)
    return graph


@seeded
@given(edges, extras, extras)
def test_json_keeps_everything(folder, edges, of_graph, of_state):
    graph = graph_of(edges)
    graph.graph.update(of_graph)
    graph.nodes[edges[0][0]].update(of_state)
    write(graph, folder / "saved.json")
    back = read(folder / "saved.json")
    assert repr(list(back)) == repr(list(graph))
    assert (back.graph, dict(back.nodes), moves(back)) == (graph.graph, dict(graph.nodes), moves(graph))


@seeded
@given(edges, st.sampled_from(["saved.csv", "saved.tsv"]))
def test_a_table_keeps_the_edges(folder, edges, name):
    write(graph_of(edges), folder / name)
    assert moves(read(folder / name)) == moves(graph_of(edges))


SAMPLES = {
    "model.json": Path(__file__).with_name("version1.json").read_text("utf-8"),
    "model.csv": 'from,to,rate,dist,clock,resets\n0,\'a\',1/4,,,c\n"(1,)",0,,"gamma(2, scale=3)",c,\n',
    "model.tsv": "source;target;dist;prob\n0;1;Mixture([expon(), Deterministic(1,5)], [0,5, 0,5]);1,0\n",
    "model.tra": "# Transitions (CTMC)\n2 2\n0 1 1/2 go\n1 0 3\n",
    "rows.tra": "3 3\n0 1/2:1:go 2:2\n1 3:0\n",
    "storm.tra": "ctmc\n0 1 0.5\n1 1 1\n",
    "storm.lab": "#DECLARATION\ninit up\n#END\n0 init up\n",
    "model.drn": "@type: CTMC\n@nr_states\n2\n@model\nstate 0 !2 [1] init\naction 0\n1 : 2\nstate 1\n",
    "rates.csv": "title\n,a,2,c,Total\na,-1,0.5,1/2,0\n2,0,-2,2,0\nc,,,,\n",
    "steps.csv": "from;a;b\na;90,5;9,5\nb;0;100\n",
    "model.lab": '0="init" 1="up"\n1: 0 1\n',
}
PIECES = {name: re.findall(r"(?s)[\w$.]+|.", text) for name, text in SAMPLES.items()}
ODD = [
    "",
    "-",
    "1e999",
    "1e308",
    "9" * 400,
    "9" * 5000,
    "null",
    "true",
    "inf",
    "²",
    "\0",
    "[]",
    "{}",
    "()",
    "'",
    "/0",
]


@st.composite
def damaged(draw, name):
    pieces = list(PIECES[name])
    for _ in range(draw(st.integers(1, 3))):
        new = draw(st.sampled_from(ODD) | st.sampled_from(PIECES[name]) | texts)
        pieces[draw(st.integers(0, len(pieces) - 1))] = new
    return "".join(pieces).encode()


@pytest.mark.filterwarnings("ignore::UserWarning")  # damage may look like rounding, or like a slip in a name
@pytest.mark.parametrize("name", SAMPLES)
@seeded
@given(data=st.data())
def test_any_text_gives_a_graph_or_a_placed_error(folder, name, data):
    for other in ("model.tra", "model.lab", "storm.tra", "storm.lab"):
        (folder / other).write_text(SAMPLES[other])
    (folder / name).write_bytes(data.draw(damaged(name) | st.text().map(str.encode) | st.binary()))
    try:
        step = 1 if name == "steps.csv" else None
        assert read(folder / name.replace(".lab", ".tra"), step=step).is_directed()
    except smp.Error as error:
        assert re.search(r"\w\.\w+, line \d+: ", str(error))


@pytest.fixture(scope="module")
def parts():
    """The files inside a workbook."""
    book, data = openpyxl.Workbook(), io.BytesIO()
    for row in (["title", "=1+1"], [None, "a", 2], ["a", -1, 1], [2, "1/2", -0.5]):
        book.active.append(row)
    book.active.merge_cells("D1:D3")
    book.save(data)
    with zipfile.ZipFile(data) as archive:
        return {name: archive.read(name).decode() for name in archive.namelist()}


@pytest.mark.filterwarnings("ignore::UserWarning")
@seeded
@given(data=st.data())
def test_any_workbook_gives_a_graph_or_an_error(folder, parts, data):
    name = data.draw(st.just("xl/worksheets/sheet1.xml") | st.sampled_from(sorted(parts)))
    pieces = re.split(r'(?<=["<>])|(?=["<>])', parts[name])
    pieces[data.draw(st.integers(0, len(pieces) - 1))] = data.draw(st.sampled_from(ODD + pieces))
    with zipfile.ZipFile(path := folder / "model.xlsx", "w") as archive:
        for member, text in (parts | {name: "".join(pieces)}).items():
            archive.writestr(member, text)
    path.write_bytes(data.draw(st.just(path.read_bytes()) | st.just(path.read_bytes()[:-30]) | st.binary()))
    try:
        assert read(path).is_directed()
    except smp.Error as error:
        assert "model.xlsx" in str(error)
