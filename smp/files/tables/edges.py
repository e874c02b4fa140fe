"""Graphs from tables with one edge a row."""

import re
from collections.abc import Callable, Iterable
from functools import lru_cache, partial

import networkx as nx

from smp.errors import ModelError, listing
from smp.files import size_limits
from smp.files.chains import ASK_FOR_STEP, make_discrete, matrix_fault
from smp.files.input_file import InputFile, LocatedGraph
from smp.files.tables.cells import CellTable, TableRow, is_blank, trim
from smp.files.tables.names import checked_name, lookalikes, read_clocks, read_name
from smp.files.tables.numbers import NumberStyle, is_percentage
from smp.files.varying import is_varying_text, read_varying
from smp.graph.spelling import EDGE, near_miss

ENDS = ("source", "target")

_END_HEADERS = (
    ENDS,
    ("from", "to"),
    ("source", "to"),
    ("from", "target"),
    ("fromstate", "tostate"),
    ("sourcestate", "targetstate"),
)
# Other headers for a column. They count only in a table that lacks the column under its own name.
_SYNONYMS = {"distribution": "dist", "law": "dist", "probability": "prob"}

_EdgeRow = tuple[int, dict[str, str]]  # a line, and its cells that are not blank by the attribute they give


def names_ends(header: list[str]) -> bool:
    """Whether some cells name both ends of an edge."""
    return bool(_end_headers([_word(cell) for cell in header]))


def names_timing(header: list[str]) -> bool:
    """Whether some cells name a rate or a law."""
    return any(_SYNONYMS.get(word, word) in ("rate", "dist") for word in map(_word, header))


def read(table: CellTable, step: float | None) -> LocatedGraph:
    """The graph in a table that starts with its header. States come in the order that they first appear."""
    file, (top_line, header) = table.file, table.rows[0]
    with file.at(top_line):
        columns = _columns(header)
    if step is None and not names_timing(header):
        cause = f"the header has neither rate nor dist; add one or, for a discrete-time chain, {ASK_FOR_STEP}"
        raise file.fault(top_line, cause)
    rows = _edge_rows(table, columns)
    numbers = {cells[key] for _, cells in rows for key in ("rate", "prob") if key in cells}
    style = NumberStyle.of({cell for cell in numbers if not is_varying_text(cell)}, table.separator)
    clocks = set(map(read_name, {cells["clock"] for _, cells in rows if "clock" in cells}))
    once = lru_cache(maxsize=None, typed=True)  # so the edges with one law's text also share one law
    name = once(partial(checked_name, file=file))
    readers: dict[str, Callable[[str], object]] = {
        "rate": once(
            lambda cell: read_varying(cell) if is_varying_text(cell) else style.number(cell, "rate")
        ),
        "prob": once(partial(style.number, name="prob")),
        "dist": once(style.law),
        "resets": partial(read_clocks, clocks=clocks),
    }
    graph, places = nx.MultiDiGraph(), []
    for line, cells in file.progress(rows):
        with file.at(line):
            _check_complete(cells, step)
            data = {key: readers.get(key, name)(cells[key]) for key in EDGE if key in cells}
            source, target = name(cells["source"]), name(cells["target"])
        graph.add_edge(source, target, **data)
        places.append((source, target, line))
    _warn_of_lookalikes(file, rows, ENDS, "states")
    _warn_of_lookalikes(file, rows, ["label"], "labels")
    if step is not None and (faults := make_discrete(graph, step, file.path.name)):
        raise matrix_fault(file, faults[0], {source: line for source, _, line in reversed(places)}, top_line)
    if in_percent := [line for line, cells in rows if is_percentage(cells.get("rate", ""))]:
        file.warn(
            f"a rate in per cent ({file.unit} {listing(in_percent)}) is read as a number, 9% as 0.09. If "
            f"that is meant, write it so. For probabilities, head the column prob and {ASK_FOR_STEP}"
        )
    return LocatedGraph(graph, places, file.unit)


def _check_complete(cells: dict[str, str], step: float | None) -> None:
    if step is not None and ("rate" in cells or "dist" in cells):
        raise ModelError("step is for a discrete-time chain, whose rows have a prob and no rate or dist")
    for column in ENDS if step is None else (*ENDS, "prob"):
        if column not in cells:
            raise ModelError(f"the row has no {column}; fill it in, or start a line of remarks with #")
    if step is None and ("rate" in cells) == ("dist" in cells):
        given = "both rate and dist" if "rate" in cells else "neither rate nor dist"
        raise ModelError(f"the row has {given}; give it one of them")


def _warn_of_lookalikes(file: InputFile, rows: list[_EdgeRow], columns: Iterable[str], what: str) -> None:
    """Warn of names that are probably one, typed in two ways. Apostrophes show that a name is meant."""
    first_lines: dict[str, int] = {}
    for line, cells in rows:
        for cell in filter(None, map(cells.get, columns)):
            first_lines.setdefault(cell, line)
    lines: dict[str, int] = {}  # by the name as it is read
    for cell, line in first_lines.items():
        if not cell.startswith(("'", "(")):
            lines.setdefault(str(read_name(cell)), line)
    if groups := lookalikes(lines)[:10]:
        shown = (" and ".join(f"{name!r} ({file.unit} {lines[name]})" for name in group) for group in groups)
        file.warn(
            f"these are read as different {what}: {'; '.join(shown)}. If they are one, spell them alike. If "
            "they do differ, write them between apostrophes"
        )


def _edge_rows(table: CellTable, columns: dict[str, int]) -> list[_EdgeRow]:
    """The rows below the header that give an edge."""
    file, ((top_line, header), *below) = table.file, table.rows
    rows, states, merged_into = [], set[str](), []
    for row in _without_footnotes(below):
        with file.at(row.line):
            cells = {} if row.cells == header else _cells(row.cells, header, columns, table.separator)
            own = {name for name in cells if (row.line, columns[name]) not in table.merged_from_above}
            if own:  # and not just the lower part of the edge above
                rows.append((row.line, cells))
                states.update(cells[end] for end in ENDS if end in cells)
                size_limits.check_count(len(rows), size_limits.EDGES, "edges")
                size_limits.check_count(len(states), size_limits.STATES, "states")
        if own and own != cells.keys() and own <= {"label", "clock", "resets"}:
            merged_into.append(row.line)
    if not rows:
        raise file.fault(top_line, "there are no rows below the header")
    if merged_into:
        file.warn(f"an edge is merged into the rows {listing(merged_into)}, and counts again in each")
    table.warn_of_hidden(dict(rows), columns.values())
    _warn_of_scenarios(table, dict(rows))
    return rows


def _warn_of_scenarios(table: CellTable, edges: dict[int, dict[str, str]]) -> None:
    """Warn of an edge that comes again in another part of the table. A header on each page repeats none."""
    header, header_count = table.rows[0].cells, 0
    marked = {column for column, cell in enumerate(header) if _word(cell) in ("scenario", "case", "variant")}
    first_seen: dict[object, tuple[int, object]] = {}  # by edge, its line and its scenario
    for line, cells in table.rows:
        header_count += cells == header
        if line in edges:
            edge = tuple(map(edges[line].get, (*ENDS, "label")))
            scenario = header_count, [cells[column : column + 1] for column in marked]
            first_line, first_scenario = first_seen.setdefault(edge, (line, scenario))
            if scenario != first_scenario:
                cause = f"the edge of {table.file.unit} {first_line} comes again, under a second header or in"
                return table.file.warn(f"{cause} another scenario. Both count; keep alternatives apart", line)


def _without_footnotes(rows: list[TableRow]) -> list[TableRow]:
    """Drop the last rows that have one cell each, where an empty row parts them from the table."""
    end = len(rows)
    while end > 1 and sum(map(bool, rows[end - 1].cells)) == 1:
        end -= 1
    is_parted = end < len(rows) and rows[end].line > rows[end - 1].line + 1
    return rows[:end] if is_parted else rows


def _word(header: str) -> str:
    return "".join(trim(header).strip("\"'#:*").lower().replace("_state", "state").split())


def _end_headers(words: list[str]) -> list[tuple[str, str]]:
    return [(start, end) for start, end in _END_HEADERS if start in words and end in words]


def _columns(header: list[str]) -> dict[str, int]:
    """The position of each column that counts."""
    words = [_word(cell) for cell in header]
    pairs = _end_headers(words)
    if not pairs or (len(pairs) > 1 and {"target", "to", "source", "from"} <= set(words)):
        raise ModelError("the header must have either source and target, or from and to")
    names = dict(zip(pairs[0], ENDS, strict=True)) | {name: name for name in EDGE}
    names |= {synonym: name for synonym, name in _SYNONYMS.items() if name not in words}
    columns: dict[str, int] = {}
    for position, word in enumerate(words):
        if word in names and columns.setdefault(names[word], position) != position:
            raise ModelError(f"the column {header[position]!r} is there twice, as {names[word]}; keep one")
    for cell, word in zip(header, words, strict=True):
        if word not in names:
            _check_extra(cell, word, columns)
    return columns


def _check_extra(header: str, word: str, columns: dict[str, int]) -> None:
    """Refuse to ignore a column that was probably meant to count."""
    if word == "paused":
        raise ModelError("a table cannot hold paused, which belongs to states; use a .json file")
    opening = re.split("[^a-z]", header.lower(), maxsplit=1)[0]
    meant = near_miss(word, EDGE) or near_miss(opening, EDGE) or opening
    if meant in EDGE and meant not in columns:
        raise ModelError(
            f"the column {header!r:.60} would be ignored; did you mean {meant!r}? If not, rename it"
        )


def _cells(
    row: list[str], header: list[str], columns: dict[str, int], separator: str | None
) -> dict[str, str]:
    """A row's cells that are not blank, by column; none if it is a remark."""
    if separator and "dist" in columns:
        row = _with_law_rejoined(row, columns["dist"], separator)
    given = {name: row[position] for name, position in columns.items() if position < len(row)}
    cells = {name: cell for name, cell in given.items() if (cell if name in ENDS else not is_blank(cell))}
    first, *others = filter(None, row)
    if not cells or (first.startswith("#") and not others):
        return {}
    if separator:
        _check_not_split(row, header, columns, separator)
    # Beside a rate, the word 'exponential' only describes it.
    if "rate" in cells and re.fullmatch(r"(?i)exp[a-zé]{0,12}\.?", cells.get("dist", "")):
        del cells["dist"]
    return cells


def _check_not_split(row: list[str], header: list[str], columns: dict[str, int], separator: str) -> None:
    """Refuse a row in which a separator without quotation marks has cut a cell in two."""
    if any(row[len(header) :]):
        raise ModelError(
            f"the row has {len(row)} cells but the header {len(header)}; put quotation marks around a "
            f"cell that holds {separator!r}"
        )
    for name in ("rate", "prob"):
        if separator != "," or name not in columns:
            continue
        pair = row[columns[name] : columns[name] + 2]
        are_halves = len(pair) == 2 and all(map(str.isdigit, pair))
        if are_halves and (len(row) > len(header) or not header[columns[name] + 1]):
            raise ModelError(f"a decimal comma seems to have split {name} in two; write a decimal point")


def _with_law_rejoined(row: list[str], position: int, separator: str) -> list[str]:
    """Undo the splitting of a law that was typed without quotation marks."""
    depth = 0
    for end in range(position, len(row)):
        depth += row[end].count("(") - row[end].count(")")
        if depth <= 0:
            law = f"{separator} ".join(row[position : end + 1])
            return [*row[:position], law, *row[end + 1 :]]
    return row
