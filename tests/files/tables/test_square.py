"""Tables with the states along both sides."""

import numpy as np
import pytest
from pytest import approx

import smp
from smp.files import size_limits

RATES = ",up,worn,down\nup,-0.25,0.2,0.05\nworn,1.5,-2,0.5\ndown,0,0,0\n"
EDGES = [("up", "worn", 0.2), ("up", "down", 0.05), ("worn", "up", 1.5), ("worn", "down", 0.5)]
BARE = RATES.replace("-0.25", "").replace("-2", "-")
P = np.array([[0.9, 0.075, 0.025], [0.2, 0.5, 0.3], [0, 0, 1]])


@pytest.fixture
def read(tmp_path):
    def of(text, **options):
        (path := tmp_path / "m.csv").write_text(text, "utf-8")
        return smp.read(path, **options)

    return of


def with_column(text, *cells):
    return "".join(f"{line},{cell}\n" for line, cell in zip(text.splitlines(), cells, strict=True))


def table(matrix, cell="{:.10g}"):
    rows = [",".join([name, *map(cell.format, row)]) for name, row in zip("abc", matrix, strict=True)]
    return "\n".join([",a,b,c", *rows])


SAVED = {
    "as it is": RATES,
    "no diagonal": BARE,
    "a header in capitals": RATES.replace(",up,worn,down", ",UP,WORN,Down."),
    "a corner": "From \\ To" + RATES,
    "no corner, as from R": RATES[1:],
    "decimal commas": RATES.replace(",", ";").replace(".", ","),
    "tabs": RATES.replace(",", "\t"),
    "a title and a footnote": "Table 3,rates,per hour\n\n" + RATES + "\nSource: handbook\n",
    "a margin": ",,,To\n" + "".join(f"From,,{line},,note\n" for line in RATES.splitlines()),
    "rows in another order": "\n".join(RATES.splitlines()[k] for k in (0, 3, 1, 2)),
    "an empty last row": RATES.replace("down,0,0,0", "down"),
    "typography": RATES.replace("-0.25", "−1/4").replace("0.05", "5e-2"),
    "remarks": with_column(RATES, "Notes", "new", "", "see 3"),
    "remarks and no diagonal": with_column(BARE, "Notes", "new", "", "see 3"),
    "names only along the top": "up,worn,down\n-0.25,0.2,0.05\n1.5,-2,0.5\n0,0,0\n",
    "totals": with_column(BARE, "Total", 0.25, 2, 0) + "Total,1.5,0.2,0.55,2.25",
    "a row of totals": RATES + "Sum,1.25,-1.8,0.55",
}


@pytest.mark.parametrize("name", SAVED)
def test_rates_as_saved(read, name):
    graph = read(SAVED[name])
    assert list(graph) == ["up", "worn", "down"]
    assert list(graph.edges(data="rate")) == EDGES


def test_numbered_states(read):
    assert list(read("state,1,2\n1,-3,3\n2,1,-1").edges(data="rate")) == [(1, 2, 3), (2, 1, 1)]


def test_a_state_may_be_called_total(read):
    assert read(BARE.replace("down", "total"))["worn"]["total"][0] == {"rate": 0.5}


@pytest.mark.parametrize("text", [table(P), table(100 * P), table(100 * P, "{:.10g}%")])
def test_probabilities_for_one_step(read, text):
    model = smp.Model(read(text, step=0.5), start="a")
    assert np.asarray(model.state_probabilities(1.7)) == approx(np.linalg.matrix_power(P, 3)[0], abs=1e-8)
    assert model.mean_sojourn()["c"] == np.inf
    with pytest.raises(smp.ModelError, match=r"line 1: .*step=1"):
        read(text)


def test_a_published_matrix_without_its_absorbing_row(read):
    with pytest.warns(UserWarning) as caught:
        graph = read(",A,B,D\nA,90.8,8.3,0.8\nB,5,85,10", step=1)
    assert ["rescaled" in str(w.message) for w in caught] == [True, False]
    assert [w.filename for w in caught] == [__file__] * 2
    assert "no row for 'D'" in str(caught[1].message)
    assert smp.Model(graph, start="A").probability("D", 1.5) == approx(0.8 / 99.9, abs=1e-8)


@pytest.mark.parametrize(
    ("text", "step", "cause"),
    [
        (",a,b\na,0,1\nb,1,0", None, "line 1: these could be the probabilities"),
        (",a,b\na,,5%\nb,20%,", None, "line 1: these could be the probabilities"),
        (RATES, 1, "line 1: .*these are rates; leave out step"),
        (table(P.T), 1, "line 1: m.csv seems to be transposed"),
        (table(100 * P.T), 1, "line 1: m.csv seems to be transposed"),
        (table((P - np.eye(3)).T), None, "line 1: m.csv seems to be transposed"),
        ("to\\from" + BARE, None, "line 1: .*transposed"),
        (table(P).replace("0.5", "0.4"), 1, "line 3: row 'b' of m.csv sums to 0.9"),
        (RATES.replace("1.5", "-1.5"), None, "line 3: the rate 'worn' → 'up' is -1.5"),
        (RATES.replace("1.5", "x"), None, "line 3: an entry is 'x'"),
        (RATES.replace("1.5", "1,5"), None, "line 3: .*decimal comma"),
        (RATES.replace("\nworn", "\nwron"), None, "line 3: the row 'wron' has no column"),
        (RATES.replace("\nworn", "\n"), None, "line 3: the row has numbers but names no state"),
        (RATES + "up,0,0,0", None, "line 5: 'up' has a row already, line 2"),
        (BARE.replace(",0.5\n", "\n"), None, "line 3: the row stops after 2 of its 3"),
        (with_column(BARE, "cost", 1, 2, 3), None, "line 1: there is no row for 'cost'"),
        (with_column(RATES, "cost", 1, 2, 3), None, "line 2: .*If the column 'cost' is no state"),
        (with_column(RATES, "up", 0, 0, 0), None, "line 1: the column 'up' is there twice"),
        ("0,1,2\n1,0,3\n2,3,0", None, "line 1: no header"),
    ],
    ids=lambda value: str(value)[-30:],
)
def test_a_fault_is_given_with_its_line(read, text, step, cause):
    with pytest.raises(smp.ModelError, match=f"m.csv, {cause}"):
        read(text, step=step)


@pytest.mark.parametrize("limit", ["STATES", "EDGES"])
def test_the_limits_hold(read, monkeypatch, limit):
    monkeypatch.setattr(size_limits, limit, 2)
    with pytest.raises(smp.ModelError, match=f"limit of 2 {limit.lower()}"):
        read(RATES)


@pytest.mark.parametrize("cell", ["Jan-00", "04-Jan", "#DIV/0!", "Err:502"])
def test_a_column_of_dates_or_errors_is_not_dropped(read, cell):
    with pytest.raises(smp.ModelError, match="line 1: there is no row for 'down', and dates or errors"):
        read(f",up,worn,down\nup,,0.01,{cell}\nworn,0.5,,{cell}")


@pytest.mark.parametrize(
    ("text", "column"),
    [
        (with_column(BARE, "scrapped", "λ", "0.1/h", ""), "'scrapped'"),
        (with_column(BARE, ",scrapped", ",1", ",2", ","), "'scrapped'"),
        (with_column(RATES, "checked", "Jan-24", "", ""), "'checked'"),
        ("".join(f"{line},,{line}\n" for line in RATES.splitlines()), "'up', 'worn', 'down'"),
    ],
    ids=["unreadable rates", "after a gap", "dates", "a second scenario"],
)
def test_a_skipped_column_that_may_count_is_warned_of(read, text, column):
    with pytest.warns(UserWarning, match=f"line 1: the column {column} is skipped"):
        assert list(read(text).edges(data="rate")) == EDGES
