"""Discrete-time chains, in every layout that holds one."""

import numpy as np
import pytest
from pytest import approx

import smp

P = np.array([[0.7, 0.2, 0.1], [0.3, 0.6, 0.1], [0, 0, 1]])
THIRDS = np.array([[1, 1, 1], [3, 0, 0], [0, 0, 3]]) / 3


def layouts(matrix):
    """The text of a chain on the states 0, 1 and 2, by the name of its file."""
    entries = [(i, j, f"{p:g}") for (i, j), p in np.ndenumerate(matrix) if p]
    rows = [",".join(f"{p:g}" for p in row) for row in matrix]
    triples = "".join(f"{i} {j} {p}\n" for i, j, p in entries)
    by_state = [[(j, p) for i, j, p in entries if i == state] for state in range(3)]
    return {
        "top.csv": "Yearly\n\n0,1,2\n" + "\n".join(rows),
        "long.csv": "From,To,Probability\n" + triples.replace(" ", ","),
        "percent.csv": "from;to;prob\n" + "".join(f"{i};{j};{100 * float(p):g}\n" for i, j, p in entries),
        "prism.tra": f"# Transitions (DTMC)\n3 {len(entries)}\n{triples}",
        "rows.tra": f"3 {len(entries)}\n"
        + "".join(f"{i} {' '.join(f'{p}:{j}' for j, p in row)}\n" for i, row in enumerate(by_state)),
        "storm.tra": "dtmc\n" + triples,
        "storm.drn": "@type: DTMC\n@nr_states\n3\n@model\n"
        + "".join(
            f"state {i}\naction 0\n" + "".join(f"{j} : {p}\n" for j, p in row)
            for i, row in enumerate(by_state)
        ),
    }


@pytest.fixture
def read(tmp_path):
    def of(name, text, **options):
        (tmp_path / name).write_text(text)
        return smp.read(tmp_path / name, **options)

    return of


@pytest.mark.parametrize("name", layouts(P))
def test_a_chain_is_read_with_its_step_and_only_so(read, name):
    model = smp.Model(read(name, layouts(P)[name], step=0.5), start=0)
    assert np.asarray(model.state_probabilities(2.2)) == approx(np.linalg.matrix_power(P, 4)[0], abs=1e-8)
    assert model.mean_sojourn()[2] == np.inf
    with pytest.raises(smp.ModelError, match="step=1"):
        read(name, layouts(P)[name])


@pytest.mark.parametrize("name", layouts(P))
def test_rounded_rows_are_rescaled_and_wrong_ones_refused(read, name):
    with pytest.warns(UserWarning, match="rescaled"):
        graph = read(name, layouts(THIRDS.round(4))[name], step=1)
    assert smp.Model(graph, start=0).probability(1, 1) == approx(1 / 3, abs=1e-8)
    with pytest.raises(smp.ModelError, match=rf"line [2-9]\d*: row 0 of {name} sums to 0.9;"):
        read(name, layouts(THIRDS.round(1))[name], step=1)


@pytest.mark.parametrize("digits", [2, 3, 4])
def test_a_rounded_chain_is_not_taken_for_rates_in_silence(read, digits):
    with pytest.warns(UserWarning, match="read as rates.*step=1"):
        read("rows.tra", layouts(THIRDS.round(digits))["rows.tra"])


@pytest.mark.parametrize("first", [0, 1], ids=["pandas", "R"])
def test_rows_that_are_only_counted(read, first):
    graph = read("m.csv", f",a,b\n{first},0.75,0.25\n{first + 1},0,1", step=1)
    assert list(graph.edges(data="prob")) == [("a", "a", 0.75), ("a", "b", 0.25)]


@pytest.mark.parametrize(
    "text",
    [
        ",a,b\nx,1,0\ny,0,1",
        "a,b\n0,1\n1,0\n0,1",
        "a,b\nday,week\n1,0\n0,1",
        "90,10\n5,95\n0,100",
        "i,j,p\na,b,1\nb,c,1\nc,a,1",
        "a,b,c\n1,0,0\n0,1,0",
        "a,b\n1,0\n0,1\n0,1",
    ],
)
def test_rows_are_never_matched_to_names_by_a_guess(read, text):
    with pytest.raises(smp.ModelError, match="no header"):
        read("m.csv", text, step=1)


def test_actions_and_labels_are_kept(read, tmp_path):
    (tmp_path / "m.lab").write_text('0="init" 1="done"\n0: 0\n1: 1\n')
    graph = read("m.tra", "2 4\n0 0 0.5\n0 1 0.125 win\n0 1 0.375 lose\n1 1 1\n", step=2)
    model = smp.Model(graph, down=graph.graph["labels"]["done"])
    assert model.mttf() == approx(4)
    assert model.events(label="win").mean() == approx(0.25)


def test_rates_take_no_step(read):
    with pytest.raises(smp.ModelError, match=r"line 1: .*leave out step"):
        read("m.tra", "ctmc\n0 1 1\n", step=1)


def test_a_faulty_entry_under_names_along_the_top_is_placed(read):
    with pytest.raises(smp.ModelError, match="line 2: an entry is '#DIV/0!'"):
        read("m.csv", "a,b\n0.5,#DIV/0!\n0,1", step=1)
