"""Tables in Excel workbooks."""

import datetime
import zipfile

import openpyxl
import pandas as pd
import pytest

import smp
from smp.files import size_limits

EDGE_ROWS = [["From", "To", "Rate"], ["up", 2, 1.125], ["up", "down", "1/4"], [2, "up", 3]]
SQUARE = [[None, "up", 2, "down"], ["up", -1.375, 1.125, "0,25"], [2, 3, -3], ["down"]]
EDGES = [("up", 2, 1.125), ("up", "down", 0.25), (2, "up", 3)]
SHEET = "xl/worksheets/sheet1.xml"


@pytest.fixture
def path(tmp_path):
    return tmp_path / "m.xlsx"


def save(path, hidden=(), **sheets):
    book = openpyxl.Workbook()
    book.remove(book.active)
    for title, rows in sheets.items():
        sheet = book.create_sheet(title)
        sheet.sheet_state = "hidden" if title in hidden else "visible"
        for row in rows:
            sheet.append(row)
    book.save(path)
    return path


def edited(path, old, new):
    """The workbook with a change to its first sheet's XML, for what openpyxl does not write."""
    with zipfile.ZipFile(path) as archive:
        parts = {name: archive.read(name).decode() for name in archive.namelist()}
    parts[SHEET] = parts[SHEET].replace("<v></v>", "<v />").replace("<v/>", "<v />")
    assert old in parts[SHEET]
    with zipfile.ZipFile(path, "w", zipfile.ZIP_DEFLATED) as archive:
        for name, text in parts.items():
            archive.writestr(name, text.replace(old, new) if name == SHEET else text)
    return path


def edges(path, **options):
    return list(smp.read(path, **options).edges(data="rate"))


@pytest.mark.parametrize("rows", [EDGE_ROWS, SQUARE], ids=["edges", "square"])
def test_both_layouts_with_a_title_and_margins(path, rows):
    assert edges(save(path, model=rows)) == EDGES
    framed = [
        ["Pumps", 2024],
        [],
        *([None, None, *row] for row in rows),
        [],
        [None, None, "From the handbook"],
    ]
    framed[3] += [None] * 3 + ["checked"]
    assert edges(save(path, cover=[["Report"]], empty=[], model=framed)) == EDGES


def test_merged_cells_from_pandas(path):
    pd.DataFrame(EDGES, columns=["from", "to", "rate"]).set_index(["from", "to"]).to_excel(path)
    assert edges(path) == EDGES


def test_choosing_a_sheet(path):
    save(path, Old=[[None, "a", "b"], ["a", 0, 7], ["b"]], New=EDGE_ROWS)
    with pytest.raises(smp.ModelError, match="'Old', 'New' each hold a table"):
        edges(path)
    assert edges(path, sheet="new") == edges(path, sheet=1) == edges(path, sheet=-1) == EDGES
    for sheet in ("other", 2, -3):
        with pytest.raises(smp.ModelError, match=r"no sheet .*the sheets are 'Old', 'New'"):
            edges(path, sheet=sheet)
    assert edges(save(path, hidden=["Old"], New=EDGE_ROWS, Old=SQUARE)) == EDGES


def test_a_formula_gives_its_saved_value(path):
    save(path, model=[[None, "a", "b"], ["a", None, "=1/8"], ["b", 2, None]])
    with pytest.raises(smp.ModelError, match="row 2: an entry is a formula with no saved value"):
        edges(path)
    assert edges(edited(path, "<v />", "<v>0.125</v>")) == [("a", "b", 0.125), ("b", "a", 2)]
    with pytest.raises(smp.ModelError, match="no saved value"):  # the 0 that some libraries save
        edges(edited(path, "0.125", "0"))


def test_a_wrongly_stated_size_loses_nothing(path):
    assert edges(edited(save(path, model=EDGE_ROWS), 'ref="A1:C4"', 'ref="A1:C2"')) == EDGES


@pytest.mark.parametrize(
    ("cell", "cause"),
    [
        (datetime.date(2024, 1, 4), "made a date"),
        ("#DIV/0!", "not a number"),
        (True, "not a number"),
        ("1.500", "ambiguous"),
        (-1, "negative"),
    ],
)
def test_a_fault_is_given_with_its_sheet_and_row(path, cell, cause):
    with pytest.raises(smp.ModelError, match=f"m.xlsx, sheet 'model', row 6: .*{cause}"):
        edges(save(path, model=[[], *EDGE_ROWS, ["down", "up", cell]]))


def test_what_is_no_workbook(path):
    with pytest.raises(smp.ModelError, match="no header"):
        edges(save(path, model=[]))
    path.write_text("from,to,rate\n0,1,1")
    with pytest.raises(smp.ModelError, match=r"no \.xlsx workbook"):
        edges(path)


def test_the_limits_hold(path, monkeypatch):
    monkeypatch.setattr(size_limits, "ROWS", 1000)
    with pytest.raises(smp.ModelError, match="limit of 1,000 rows"):
        edges(edited(save(path, model=EDGE_ROWS), '<row r="4"', '<row r="99999999999"'))
    monkeypatch.setattr(size_limits, "CELLS", 10_000)
    with pytest.raises(smp.ModelError, match="limit of 10,000 cells"):
        edges(edited(save(path, model=EDGE_ROWS), 'r="C4"', 'r="XFD4"'))
    monkeypatch.setattr(size_limits, "BYTES", 2**20)
    with pytest.raises(smp.ModelError, match="unpacked, it is larger than the limit of 1 MiB"):
        edges(edited(save(path, model=EDGE_ROWS), "<sheetData>", "<sheetData>" + " " * 2**20))


def changed(path, rows, change):
    """A workbook of one sheet, after a function has changed the sheet."""
    book = openpyxl.load_workbook(save(path, model=rows))
    change(book.active)
    book.save(path)
    return path


def merged(path, rows, *ranges):
    return changed(path, rows, lambda sheet: [sheet.merge_cells(cells) for cells in ranges])


def test_a_row_that_is_merged_over_two_counts_once(path):
    rows = [["from", "to", "rate", "note"], ["up", "down", 0.5, "a"], [None, None, None, "b"]]
    assert edges(merged(path, rows, "A2:A3", "B2:B3", "C2:C3")) == [("up", "down", 0.5)]
    rows[0][3] = "label"
    with pytest.warns(UserWarning, match="merged into the rows 3, and counts again"):
        assert edges(merged(path, rows, "A2:A3", "B2:B3", "C2:C3")) == [("up", "down", 0.5)] * 2
    rows[2][2] = 0.25  # a second cause, with a rate of its own
    assert edges(merged(path, rows, "A2:A3", "B2:B3")) == [("up", "down", 0.5), ("up", "down", 0.25)]


def test_merged_cells_in_a_square_table(path):
    rows = [[None, "a", "b", "Notes"], ["a", None, 2, "x"], [None, None, None, "y"], ["b", 3]]
    assert edges(merged(path, rows, "A2:A3", "C2:C3")) == [("a", "b", 2), ("b", "a", 3)]
    rows = [[None, "a", "b", "c"], ["a", None, 2], ["b", 3], ["c"]]
    assert edges(merged(path, rows, "D2:D3", "B4:D4")) == [("a", "b", 2), ("b", "a", 3)]
    with pytest.warns(UserWarning, match="merged cells 'C2:D2' count only in their first column"):
        assert edges(merged(path, rows, "C2:D2")) == [("a", "b", 2), ("b", "a", 3)]


@pytest.mark.parametrize("rows", [EDGE_ROWS, SQUARE], ids=["edges", "square"])
@pytest.mark.parametrize(
    "hide",
    [
        lambda sheet: setattr(sheet.row_dimensions[2], "hidden", True),
        lambda sheet: sheet.column_dimensions.group("B", "C", hidden=True),
        lambda sheet: setattr(sheet["C2"], "font", openpyxl.styles.Font(strike=True)),
    ],
    ids=["row", "columns", "struck out"],
)
def test_hidden_cells_count_with_a_warning(path, rows, hide):
    with pytest.warns(UserWarning, match="'C2'.* hidden or struck out, but they count"):
        assert edges(changed(path, rows, hide)) == EDGES


def test_hidden_cells_that_do_not_count_draw_no_warning(path):
    rows = [[*row, "note"] for row in EDGE_ROWS]
    assert edges(changed(path, rows, lambda sheet: sheet.column_dimensions.group("D", hidden=True))) == EDGES


def test_a_position_counts_hidden_sheets_with_a_warning(path):
    save(path, hidden=["Old"], Cover=[["Report"]], Old=SQUARE, New=EDGE_ROWS[:2])
    with pytest.warns(UserWarning, match="'Old': this is at position 1, as hidden sheets count"):
        assert edges(path, sheet=1) == EDGES


def test_cells_shown_in_per_cent_are_read_as_the_same_text_is(path):
    def in_per_cent(sheet):
        for cell in (cell for row in sheet for cell in row):
            cell.number_format = "0%"

    with pytest.raises(smp.ModelError, match="could be the probabilities"):
        edges(changed(path, [[None, "a", "b"], ["a", None, 0.09], ["b", 0.1]], in_per_cent))
    with pytest.warns(UserWarning, match=r"per cent \(row 2\)"):
        assert edges(changed(path, [EDGE_ROWS[0], [0.5, 1, 0.09]], in_per_cent)) == [(0.5, 1, 0.09)]
    changed(path, [[None, "a", "b"], ["a", 0.91, 0.09], ["b", 0, 1]], in_per_cent)
    assert smp.Model(smp.read(path, step=1), start="a").probability("b", 2) == pytest.approx(1 - 0.91**2)


@pytest.mark.parametrize("cell", [datetime.datetime(4000, 1, 1), datetime.time(1, 40), "#REF!"])
def test_a_column_of_dates_or_errors_is_not_dropped(path, cell):
    with pytest.raises(smp.ModelError, match="no row for 'down', and dates or errors"):
        edges(save(path, model=[[None, "a", "b", "down"], ["a", None, 2, cell], ["b", 3, None, cell]]))


def test_two_scenarios_on_a_sheet(path):
    with pytest.warns(UserWarning, match="row 7: the edge of row 2 comes again"):
        edges(save(path, model=[*EDGE_ROWS, [], *EDGE_ROWS]))


def test_discrete_chains_on_sheets(path):
    long, top = (
        [["from", "to", "prob"], ["a", "a", 0.75], ["a", "b", 0.25]],
        [["a", "b"], [0.75, 0.25], [0, 1]],
    )
    save(path, long=long, top=top)
    with pytest.raises(smp.ModelError, match="'long', 'top' each hold a table"):
        smp.read(path, step=2)
    for sheet in ("long", "top"):
        assert smp.Model(smp.read(path, step=2, sheet=sheet), start="a", down="b").mttf() == pytest.approx(8)
