import csv

import networkx as nx
import pytest
from scipy import stats

import smp
from smp.files import read, write
from smp.laws import as_delay

CLEAN = """source,target,rate,dist,prob,clock,resets,label
up,arrêt,0.00025,,,,repair,failure
arrêt,up,,"weibull_min(1.5, scale=2)",0.75,repair,,
arrêt,2,,"weibull_min(1.5, scale=2)",0.25,repair,,
"""
REPAIR = as_delay(stats.weibull_min(1.5, scale=2))
EDGES = [
    ("up", "arrêt", {"rate": 0.00025, "resets": {"repair"}, "label": "failure"}),
    ("arrêt", "up", {"dist": REPAIR, "prob": 0.75, "clock": "repair"}),
    ("arrêt", 2, {"dist": REPAIR, "prob": 0.25, "clock": "repair"}),
]
EUROPEAN = CLEAN.replace(",", ";").replace("; ", ", ").replace('"', "").replace("0.", "0,")


@pytest.fixture
def edges(tmp_path):
    def of(text, encoding="utf-8", **options):
        (path := tmp_path / "model.csv").write_bytes(text.encode(encoding))
        found = read(path, **options).edges(data=True)
        return [(u, v, {k: as_delay(x) if k == "dist" else x for k, x in d.items()}) for u, v, d in found]

    return of


@pytest.mark.parametrize(
    "encoding", ["utf-8", "utf-8-sig", "utf-16", "utf-16-le", "utf-16-be", "utf-32", "cp1252"]
)
def test_encodings(edges, encoding):
    assert edges(CLEAN, encoding) == EDGES


SAVED = {
    "Windows lines": CLEAN.replace("\n", "\r\n"),
    "old Mac lines": CLEAN.replace("\n", "\r"),
    "semicolons": EUROPEAN,
    "decimal comma in a law": EUROPEAN.replace("1.5", "1,5"),
    "semicolon in a law": EUROPEAN.replace("1.5,", "1,5;"),
    "tabs": EUROPEAN.replace(";", "\t"),
    "declared separator": "sep=;\n" + EUROPEAN,
    "headers": CLEAN.replace("source,target,rate", '" From",TO ,\xa0Rate'),
    "title": '"Pumps, from, to\n\n,,,\nsource: handbook\n' + CLEAN,
    "empty rows": CLEAN.replace("\n", "\n\n,,,,,,,\n  \n"),
    "other headers": CLEAN.replace("source,target", "From state,to_state").replace(
        "dist,prob", "Law,Probability"
    ),
    "a described rate": CLEAN.replace("dist", "Distribution").replace("0.00025,", "0.00025,Exponential"),
    "a law beside dist": CLEAN.replace("label", "label,Law").replace("failure", "failure,Ohm's"),
    "decomposed accents": CLEAN.replace("up,arrêt", "up,arre\u0302t"),
    "a footnote": CLEAN + "\nSource: handbook\n",
    "remarks": CLEAN + "# checked\n",
    "extra columns": "".join(f'No.,{line},"a\nnote",\n' for line in CLEAN.splitlines()),
    "a source of data": CLEAN.replace("source,target", "from,to").replace("label", "label,source"),
    "header again": CLEAN.replace("failure\n", "failure\n" + CLEAN.splitlines()[0] + "\n"),
    "fractions": CLEAN.replace("0.00025", "1/4000").replace("0.75", "3 / 4"),
    "percentages": CLEAN.replace("0.75", "75 %"),
    "exponents": EUROPEAN.replace("0,00025", "2,50E−04"),
    "full-width digits": CLEAN.replace("0.75", "０．７５"),
    "law without quotes": CLEAN.replace('"', ""),
    "spaces": CLEAN.replace(",", " , "),
    "short rows": CLEAN.replace(",,\n", "\n"),
    "marks for empty": CLEAN.replace(",,,,", ",NA,-,n/a,"),
}


@pytest.mark.parametrize("name", SAVED)
def test_a_table_as_saved_reads_like_the_clean_one(edges, name):
    assert edges(SAVED[name]) == EDGES


@pytest.mark.parametrize(
    ("rows", "rate"),
    [
        ("0;1;1,500", 1.5),
        ("0;1;1.500\n1;0;0.5", 1.5),
        ("0;1;1.234,5", 1234.5),
        ("0;1;1 234,5", 1234.5),
        ("0;1;1,234,567", 1234567),
        ("0;1;1/4 000", 1 / 4000),
    ],
)
def test_separators_in_numbers(edges, rows, rate):
    assert edges("source;target;rate\n" + rows)[0][2] == {"rate": rate}


@pytest.mark.parametrize(
    ("text", "cause"),
    [
        ("source;target;rate\n0;1;0,5\n1;0;1.500", "line 3: rate 1.500 is ambiguous"),
        ("source;target;rate\n0;1;1/4.000", "line 2: rate 4.000 is ambiguous"),
        ('source,target,rate\n0,1,"1,500"', "line 2: rate 1,500 is ambiguous"),
        ("source;target;dist\n0;1;gamma(2,5)", "line 2: the law .* is ambiguous"),
        ("source;target;dist\n0;1;Mixture([uniform(1,3), expon()], [1, 0])", "line 2: .* is ambiguous"),
        ("source,target,rate\n0,1,0,5", "line 2: the row has 4 cells"),
        ("source,target,rate,note\n0,1,0,5,", "line 2: a decimal comma"),
        ("source,target,rate\n0,1,Jan-00", "line 2: .*made a date"),
        ("source,target,rate\n0,1,-1", "line 2: rate is -1"),
        ("source,target,rate\n0,1,1e999", "line 2: .*must be finite"),
        ("source,target,rate\n0,1," + "9" * 400 + "/1", "line 2: .*no finite value"),
        ("source,target,rate\n\n0,,1", "line 3: the row has no target"),
        ("source,target,rate\n0,1,", "line 2: the row has neither"),
        ("source,target,rate,dist\n0,1,1,expon()", "line 2: the row has both"),
        ("source,target,rate\n#REF!,1,1", "line 2: '#REF!' may be"),
        ('source,target,rate,note\n0,1,1,"open\n1,0,1,', "line 2: a quotation mark"),
        ('source,target,rate,note\n0,1,1,"a\nb"\n1,0,x,', "line 4: rate is 'x'"),
        ("source,target,dist,clok\n0,1,expon(),a", "line 1: .*did you mean 'clock'"),
        ("source,target,dist,Prob (%)\n0,1,expon(),1", "line 1: .*did you mean 'prob'"),
        ("source,target,rate,Rate\n0,1,1,2", "line 1: the column 'Rate' is there twice"),
        ("source,target,from,to,rate\n0,1,1,2,1", "line 1: the header must have either"),
        ("source,target,rate,paused\n0,1,1,a", "line 1: a table cannot hold paused"),
        ("title\nsource,target\n0,1", "line 2: the header has neither"),
        ("source,target,rate\n", "line 1: there are no rows"),
        ("0,1,0.5\n", "line 1: no header"),
        ("PK\x03\x04\x00\x00 a workbook under another name", "line 1: .*not plain text"),
        (" \n", "line 1: the file is empty"),
    ],
    ids=lambda text: text[-30:],
)
def test_a_fault_is_given_with_its_line(edges, text, cause):
    with pytest.raises(smp.ModelError, match=f"model.csv, {cause}"):
        edges(text)


@pytest.mark.parametrize(("name", "encoding"), [("отказ", "cp1251"), ("błąd", "cp1250"), ("故障", "gbk")])
def test_another_code_page_is_asked_for(edges, name, encoding):
    text = f"source,target,rate,note\n0,1,1,{name}\n"
    assert edges(text, encoding) == [(0, 1, {"rate": 1})]
    with pytest.raises(smp.ModelError, match=r"line 3: .*name its encoding"):
        edges(text + f"1,{name},1,", encoding)


def test_a_named_encoding_is_used(tmp_path):
    (path := tmp_path / "model.csv").write_text("source,target,rate\n0,отказ,1", encoding="cp1251")
    assert list(read(path, encoding="cp1251")) == [0, "отказ"]
    for encoding, cause in (("utf-8", "line 2: the text is not utf-8"), ("zip", "not a text encoding")):
        with pytest.raises(smp.ModelError, match=cause):
            read(path, encoding=encoding)


@pytest.mark.parametrize("other", ["Worn out", "worn out.", "worn_out", "wörn  out", "worn\u200b out"])
def test_a_state_typed_two_ways_is_warned_of(edges, other):
    with pytest.warns(UserWarning, match=r"states: 'worn out' \(line 2\) and .* \(line 3\)") as caught:
        assert len(edges(f"from,to,rate\nup,worn out,1\n{other},down,1\n")) == 2
    assert repr(other) in str(caught[0].message)


def test_a_label_typed_two_ways_is_warned_of(edges):
    with pytest.warns(UserWarning, match="labels: 'fail' .* and 'Fail'"):
        edges("from,to,rate,label\n0,1,1,fail\n1,2,1,Fail\n")


def test_names_that_are_meant_to_differ_are_not_warned_of(edges, tmp_path):
    assert len(edges("from,to,rate\nAA,AA-,1\nAA+,1-12,1\n11-2,Wf,1\n'wF',1.5,1\n15,-15,1")) == 5
    graph = nx.MultiDiGraph(
        [("Wf", "wF", {"rate": 1}), ("é", "e\u0301", {"rate": 1}), (1, "1.", {"rate": 1})]
    )
    write(graph, tmp_path / "model.csv")
    assert list(read(tmp_path / "model.csv")) == list(graph)


def test_a_state_is_found_in_either_unicode_form(tmp_path):
    (path := tmp_path / "model.csv").write_text("from,to,rate\nup,arre\u0302t,4", "utf-8")
    for down in ("arrêt", "arre\u0302t"):
        assert smp.Model(read(path), start="up", down=[down]).mttf() == pytest.approx(0.25)


def test_what_a_name_is_read_as(edges):
    cells = ["7", "-1.5", "007", "1.10", '"(0,1)"', "'7'", "'=A1", "(up)", "it's"]
    found = edges("source,target,rate\n" + "".join(f"x,{cell},1\n" for cell in cells))
    assert [target for _, target, _ in found] == [7, -1.5, "007", "1.10", (0, 1), "7", "=A1", "(up)", "it's"]


@pytest.mark.parametrize("cell", ["a, b c", "a;b c", "{'a', 'b c'}", "[a, b c]"])
def test_several_resets(edges, cell):
    text = f'source,target,dist,clock,resets\n0,1,expon(),a,"{cell}"\n0,2,expon(),b c,'
    assert edges(text)[0][2]["resets"] == {"a", "b c"}


@pytest.mark.parametrize(("suffix", "separator"), [(".csv", ","), (".tsv", "\t")])
def test_names_stay_text_in_a_spreadsheet(tmp_path, suffix, separator):
    risky = ["=1+1", "+A1", "-x", "@SUM(A1)", "\t=1", " a ", "a;=1", "a\n=1", "1", "007", "1/2", "1e5"]
    risky += ["TRUE", "MARCH1", "", "NA", "#N/A", "(1)", "'", "'=x", '"', "=it's", "\0"]
    graph, path = nx.MultiDiGraph(), tmp_path / f"model{suffix}"
    graph.add_edges_from(("Ωmega", name, {"rate": 1.0, "label": name}) for name in risky)
    write(graph, path)
    with path.open(encoding="utf-8-sig", newline="") as file:
        rows = list(csv.DictReader(file, delimiter=separator))
    assert [row["source"] for row in rows] == ["Ωmega"] * len(risky)
    assert all(
        row[key].startswith("'") and ";=" not in row[key] for row in rows for key in ("target", "label")
    )
    assert list(read(path).edges(data=True)) == list(graph.edges(data=True))


def test_what_would_change_the_model_is_refused(tmp_path):
    graph = nx.DiGraph([(0, 1, {"rate": 1})])
    graph.nodes[1]["paused"] = {"repair"}
    graph.add_node("alone")
    with pytest.raises(smp.ModelError, match=r"cannot hold paused, on the states 1 or .*'alone'.*\.json"):
        write(graph, tmp_path / "model.csv")
    for data, cause in [
        ({"dist": smp.Deterministic(1), "clok": "a"}, "did you mean 'clock'"),
        ({"rate": 1, "label": b"x"}, "no form as text"),
        ({"dist": smp.Empirical(range(30_000))}, "longer than the limit"),
    ]:
        with pytest.raises(smp.ModelError, match=cause):
            write(nx.DiGraph([(0, 1, data)]), tmp_path / "model.csv")
    assert not list(tmp_path.iterdir())


def test_the_rest_is_reported(tmp_path):
    graph = nx.MultiDiGraph(start=0, down={1})
    graph.add_node(0, pos=(0, 0))
    graph.add_edge(0, 1, key="main", rate=1, color="red")
    with pytest.warns(UserWarning, match="'start', 'down'; the states' 'pos'; the edges' 'color'; .* keys"):
        write(graph, tmp_path / "model.csv")
    assert (tmp_path / "model.csv").read_text() == "source,target,rate\n0,1,1.0\n"


def test_a_rate_in_per_cent_may_be_a_probability(edges):
    with pytest.warns(UserWarning, match=r"per cent \(line 2\).*step=1"):
        assert edges(CLEAN.replace("0.00025", "0.025%")) == EDGES


@pytest.mark.parametrize(
    "text",
    [
        "from,to,rate\nup,down,1\n\n# worst\nfrom,to,rate\nup,down,2\n",
        "Scenario,from,to,rate\nbase,up,down,1\n\n\n\nworst,up,down,2\n",
    ],
)
def test_two_scenarios_are_not_added_in_silence(edges, text):
    with pytest.warns(UserWarning, match="line 6: the edge of line 2 comes again, under a second header"):
        assert edges(text) == [("up", "down", {"rate": 1}), ("up", "down", {"rate": 2})]


def test_parallel_edges_are_no_scenarios(edges):
    assert len(edges("from,to,rate\nup,down,1\nup,down,2\nfrom,to,rate\ndown,up,1\n")) == 3
    assert len(edges("from,to,rate,label\nup,down,1,wear\nfrom,to,rate,label\nup,down,2,shock\n")) == 2
