"""Graphs from square tables. The entry in row i and column j is the rate, or the probability, from i to j."""

import re
from collections import defaultdict
from functools import lru_cache
from itertools import takewhile
from typing import NamedTuple

import networkx as nx
import numpy as np

from smp._types import Array, Graph, State
from smp.errors import ModelError, listing
from smp.files import size_limits
from smp.files.chains import ASK_FOR_STEP, make_discrete, matrix_fault
from smp.files.input_file import InputFile, LocatedGraph
from smp.files.tables.cells import CellTable, TableRow, is_blank
from smp.files.tables.names import checked_name, loosely
from smp.files.tables.numbers import NumberStyle, is_date_or_error, is_percentage, looks_like_number
from smp.graph.matrices import Square, transition_rates
from smp.laws.parameters import past_mending

_TOTAL = re.compile(r"(?:row|column)? ?(?:totals?|sums?)|∑", re.IGNORECASE)
_NO_STATE = re.compile(rf"(?i){_TOTAL.pattern}|(?:note|remark|comment|description|source|reference|unit)s?:?")


class SquareHeader(NamedTuple):
    """Where a square table is, and what its columns and rows are called."""

    row: int  # the header's position among the rows
    first: int  # the column of the first entry
    top: list[str]  # the header's cells from that column on; the names end at the first empty one
    side: list[str]  # the name of each row below the header, or ""
    corner: str = ""


def read(table: CellTable, header: SquareHeader, step: float | None) -> LocatedGraph:
    """The chain in a square table, with its states in the order of the columns."""
    file, top_line = table.file, table.rows[header.row].line
    with file.at(top_line):
        columns = _columns(file, header)
    rows = _rows(table, header, columns)
    lines = {state: row.line for state, row in rows.items()}
    filled = defaultdict(list)  # by column, its cells that are not blank
    for row in rows.values():
        for column, cell in enumerate(row.cells):
            if not is_blank(cell):
                filled[column].append(cell)
    numeric = {column for column, cells in filled.items() if any(map(looks_like_number, cells))}
    states = {column: state for state, column in columns.items() if state in rows or column in numeric}
    skipped = {name: filled[k] for k, name in enumerate(header.top, header.first) if name and k not in states}
    skipped = {name: cells for name, cells in skipped.items() if not _NO_STATE.fullmatch(name)}
    texts = [cell for column in states for cell in filled[column]]
    graph = _entries(table, rows, states, texts, "rate" if step is None else "prob")
    _drop_totals(graph)
    rowless = [state for state in graph if state not in rows]
    # A step or a diagonal gives each row's sum, which shows if a column is missing or surplus.
    has_known_sums = step is not None or nx.number_of_selfloops(graph) > 0
    with file.at(top_line), np.errstate(over="ignore", invalid="ignore"):  # such a sum is refused as wrong
        faults = _make_chain(graph, step, any(map(is_percentage, texts)), file.path.name)
        if not has_known_sums:
            _check_columns(rowless, skipped)
    if faults:
        hint = f". If the column {listing(rowless)} is no state, delete it" if rowless else ""
        raise matrix_fault(file, faults[0] + hint, lines, top_line)
    if rowless:
        file.warn(f"there is no row for {listing(rowless)}, so it is taken as never left", top_line)
    if doubtful := [name for name, cells in skipped.items() if _may_count(cells, has_known_sums)]:
        file.warn(f"the column {listing(doubtful)} is skipped. If it holds remarks, head it Notes", top_line)
    sources = {line: state for state, line in lines.items()}
    merged = table.merged_across.items()
    if ranges := [cells for (line, k), cells in merged if graph.has_edge(sources.get(line), states.get(k))]:
        file.warn(f"the merged cells {listing(ranges)} count only in their first column; unmerge them")
    table.warn_of_hidden(sources, states)
    return LocatedGraph(graph, ((i, j, lines[i]) for i, j in graph.edges()), file.unit)


def _columns(file: InputFile, header: SquareHeader) -> dict[State, int]:
    """The column of each name in the header, spelt as its row spells it, as in 'up' for 'UP'."""
    if re.fullmatch(r"to\W+from", header.corner, re.IGNORECASE):
        raise ModelError(
            f"the corner says {header.corner!r:.40}, so the table is transposed; a row must be the state "
            "that is left, and a column the state that is entered"
        )
    names, side = list(takewhile(bool, header.top)), set(header.side)
    size_limits.check_count(len(names), size_limits.STATES, "states")
    respelt = {loosely(name): name for name in sorted(side - set(names))}
    columns: dict[State, int] = {}
    for column, cell in enumerate(names, header.first):
        state = checked_name(cell if cell in side else respelt.get(loosely(cell), cell), file)
        if columns.setdefault(state, column) != column:
            raise ModelError(f"the column {cell!r:.60} is there twice; keep one")
    return columns


def _rows(table: CellTable, header: SquareHeader, columns: dict[State, int]) -> dict[State, TableRow]:
    """The row of each state that has one. Remarks, totals and a header on each page are passed over."""
    file, (top, *below), end = table.file, table.rows[header.row :], header.first + len(columns)
    rows: dict[State, TableRow] = {}
    for name, row in zip(header.side, below, strict=True):
        has_numbers = any(map(looks_like_number, row.cells[header.first : end]))
        is_remark = not has_numbers and (not name or name.startswith("#"))
        is_header = row.cells == top.cells and name not in header.top[: len(columns)]
        # The lower part of a merged row has neither a name nor a number of its own.
        own = (k for k, cell in enumerate(row.cells) if (row.line, k) not in table.merged_from_above and cell)
        is_lower_part = not any(k == header.first - 1 or looks_like_number(row.cells[k]) for k in own)
        if is_remark or is_header or is_lower_part:
            continue
        with file.at(row.line):
            if not name:
                raise ModelError("the row has numbers but names no state; name it, or delete it")
            state = checked_name(name, file if has_numbers else None)
            if state not in columns:
                if not has_numbers or _TOTAL.fullmatch(name):
                    continue
                raise ModelError(f"the row {name!r:.60} has no column; spell it as at the top, or delete it")
            if state in rows:
                raise ModelError(f"{name!r:.60} has a row already, {file.unit} {rows[state].line}")
            if has_numbers and any(map(looks_like_number, row.cells[end : end + 1])):
                raise ModelError(
                    "the row has more numbers than the header has names; name the column, or if a decimal "
                    "comma has split a number, write a point"
                )
        rows[state] = row
    if not rows:
        raise file.fault(top.line, "no row is named exactly as a column is; spell them alike")
    return rows


def _entries(
    table: CellTable, rows: dict[State, TableRow], states: dict[int, State], texts: list[str], key: str
) -> Graph:
    """An edge for each entry that is not 0, even on the diagonal, with the entry as its attribute `key`."""
    number = lru_cache(maxsize=None, typed=True)(NumberStyle.of(set(texts), table.separator).signed_number)
    graph = nx.empty_graph(states.values(), nx.MultiDiGraph)
    first, end, edge_count = min(states), max(states) + 1, 0
    for source, (line, cells) in table.file.progress(rows.items()):
        given = {states[k]: cell for k, cell in enumerate(cells) if k in states and not is_blank(cell)}
        with table.file.at(line):
            if table.separator and given and len(cells) < end:  # only a workbook omits empty cells
                raise ModelError(f"the row stops after {len(cells) - first} of its {end - first} entries")
            for target, cell in given.items():
                if value := number(cell, "an entry"):
                    graph.add_edge(source, target, **{key: value})
                    edge_count += source != target
            size_limits.check_count(edge_count, size_limits.EDGES, "edges")
    return graph


def _drop_totals(graph: Graph) -> None:
    """Drop the last state called Total if its column is the sum of the others. Else it is total failure."""
    for total in [state for state in graph if _TOTAL.fullmatch(str(state)) and len(graph) > 1][-1:]:
        for source in graph.nodes - {total}:
            row = {to: value for _, to, data in graph.out_edges(source, data=True) for value in data.values()}
            stated = row.pop(total, 0)
            if past_mending(sum(row.values()) - stated, sum(map(abs, row.values()))):
                return
        graph.remove_node(total)


def _make_chain(graph: Graph, step: float | None, has_percentages: bool, name: str) -> list[str]:
    """Turn the entries into transitions, or else return their faults. A negative diagonal means rates."""
    states = list(graph)
    matrix = nx.to_scipy_sparse_array(graph, weight="rate" if step is None else "prob", dtype=float)
    diagonal = matrix.diagonal()
    if step is not None:
        if (diagonal < 0).any() and not (diagonal > 0).any():
            raise ModelError("the diagonal is negative, so these are rates; leave out step")
        return make_discrete(graph, step, name)
    sum_to_whole = _are_whole(matrix.sum(axis=0)) or _are_whole(matrix.sum(axis=1))
    if not (diagonal < 0).any() and (diagonal.any() or has_percentages or sum_to_whole):
        raise ModelError(
            f"these could be the probabilities of one step. If so, {ASK_FOR_STEP}. If they are rates, put "
            "minus each row's total on the diagonal"
        )
    moves, faults = transition_rates(Square(states, matrix), name)
    kept = {(states[i], states[j]) for i, j in zip(moves.source, moves.target, strict=True)}
    graph.remove_edges_from(set(graph.edges()) - kept)  # the diagonal, and rounding noise
    return faults


def _are_whole(sums: Array) -> bool:
    """Whether all the sums that are not 0 are 1, or all are 100."""
    sums = sums[sums != 0]
    return len(sums) > 0 and any(not past_mending(sums - whole, whole).any() for whole in (1, 100))


def _check_columns(rowless: list[State], skipped: dict[str, list[str]]) -> None:
    """Refuse columns that may or may not be states, where no sum can tell."""
    spoilt = [name for name, cells in skipped.items() if any(map(is_date_or_error, cells))]
    if rowless or spoilt:
        raise ModelError(
            f"there is no row for {listing(rowless + spoilt)}"
            f"{', and dates or errors stand for rates' if spoilt else ''}; add an empty row if it is a state "
            "that is never left, or else delete the column"
        )


def _may_count(cells: list[str], has_known_sums: bool) -> bool:
    """Whether a skipped column may be a state with unreadable rates, or part of a second table."""
    return any(not has_known_sums or looks_like_number(cell) or is_date_or_error(cell) for cell in cells)
