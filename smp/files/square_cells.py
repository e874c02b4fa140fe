"""The cells of a square table as numbers, without its remarks and totals."""

import re
from collections.abc import Hashable
from functools import lru_cache
from typing import NamedTuple

from smp.errors import ModelError
from smp.files import limits
from smp.files.cells import Decimals, is_blank, looks_like_number, read_given_name
from smp.files.grid import Grid, Record
from smp.files.source import Source
from smp.files.spellings import loosely
from smp.files.square_header import Header
from smp.laws.parameters import past_mending

_TOTAL = re.compile(r"(?:row|column)? ?(?:totals?|sums?)|∑", re.IGNORECASE)
_TO_BY_FROM = re.compile(r"to\W+from", re.IGNORECASE)


class Entries(NamedTuple):
    """What a square table says."""

    states: list[Hashable]  # in the order of the columns
    rows: dict[Hashable, dict[Hashable, float]]  # the non-zero entries; a state may have no row
    lines: dict[Hashable, int]  # of each row
    header_line: int
    has_percent_signs: bool


class _Row(NamedTuple):
    line: int
    length: int  # how many of the header's names it reaches
    cells: dict[Hashable, str]  # by column, those that are not blank


def read_entries(grid: Grid, header: Header) -> Entries:
    """The numbers in a grid that starts with the header."""
    source, (first, *records) = grid.source, grid.records
    with source.at(first.line):
        columns = _columns(source, header, records)
    rows: dict[Hashable, _Row] = {}
    for line, cells in records:
        label, *rest = cells[header.column :] or [""]
        with source.at(line):
            # A header may be repeated on each printed page.
            if cells != first.cells and (state := _state_of_row(source, label, rest, columns)) is not None:
                if state in rows:
                    raise ModelError(f"{label!r:.60} has a row already, {source.unit} {rows[state].line}")
                given = {name: cell for name, cell in zip(columns, rest, strict=False) if not is_blank(cell)}
                rows[state] = _Row(line, len(rest), given)
    if not rows:
        raise source.fault(first.line, "no row is named exactly as a column is; spell them alike")

    # A column with neither a row nor a number is one of remarks.
    numeric = {name for row in rows.values() for name, cell in row.cells.items() if looks_like_number(cell)}
    columns = {name: position for name, position in columns.items() if name in rows or name in numeric}
    values = _numbers(grid, rows, columns)
    for name in [name for name in columns if _TOTAL.fullmatch(str(name))][-1:]:
        if _holds_totals(name, values):
            del columns[name]
            values.pop(name, None)
            for row in values.values():
                row.pop(name, None)
    lines = {state: rows[state].line for state in values}
    cells_read = (cell for row in rows.values() for name, cell in row.cells.items() if name in columns)
    return Entries(list(columns), values, lines, first.line, any(cell.endswith("%") for cell in cells_read))


def _columns(source: Source, header: Header, records: list[Record]) -> dict[Hashable, int]:
    """The position of each name in the header, spelt as its row spells it, as in 'up' for 'UP'."""
    if _TO_BY_FROM.fullmatch(header.corner):
        raise ModelError(
            f"the corner says {header.corner!r:.40}, so the table is transposed; a row must be the state "
            "that is left, and a column the state that is entered"
        )
    limits.check_count(len(header.names), limits.STATES, "states")
    labels = {label for _, cells in records for label in cells[header.column :][:1]}
    respelt = {loosely(label): label for label in sorted(labels - set(header.names))}
    columns: dict[Hashable, int] = {}
    for position, cell in enumerate(header.names):
        source.check_legible(cell)
        name = read_given_name(cell if cell in labels else respelt.get(loosely(cell), cell))
        if columns.setdefault(name, position) != position:
            raise ModelError(f"the column {cell!r:.60} is there twice; keep one")
    return columns


def _state_of_row(source: Source, label: str, cells: list[str], columns: dict[Hashable, int]) -> Hashable:
    """The state that a row belongs to, or None for a remark or a row of totals."""
    if not any(map(looks_like_number, cells[: len(columns)])):
        state = read_given_name(label) if label and not label.startswith("#") else None
        return state if state in columns else None
    if not label:
        raise ModelError("the row has numbers but names no state; name it, or delete it")
    source.check_legible(label)
    state = read_given_name(label)
    if state not in columns:
        if _TOTAL.fullmatch(label):
            return None
        raise ModelError(f"the row {label!r:.60} has no column; spell it as the header does, or delete it")
    if any(map(looks_like_number, cells[len(columns) :][:1])):
        raise ModelError(
            "the row has more numbers than the header has names; name the column, or if a decimal comma has "
            "split a number, write a point"
        )
    return state


def _numbers(
    grid: Grid, rows: dict[Hashable, _Row], columns: dict[Hashable, int]
) -> dict[Hashable, dict[Hashable, float]]:
    """The non-zero entries in some columns, by row and column."""
    source, width = grid.source, max(columns.values()) + 1
    texts = {cell for row in rows.values() for name, cell in row.cells.items() if name in columns}
    number = lru_cache(maxsize=None, typed=True)(Decimals.of(texts, grid.separator).signed_number)
    values, edge_count = {}, 0
    for state, row in source.progress(rows.items()):
        with source.at(row.line):
            if grid.separator and row.cells and row.length < width:  # only a workbook omits empty cells
                raise ModelError(f"the row stops after {row.length} of its {width} entries")
            entries = {name: number(cell, "an entry") for name, cell in row.cells.items() if name in columns}
            values[state] = {name: value for name, value in entries.items() if value}
            edge_count += len(values[state].keys() - {state})
            limits.check_count(edge_count, limits.EDGES, "edges")
    return values


def _holds_totals(column: Hashable, values: dict[Hashable, dict[Hashable, float]]) -> bool:
    """Whether a column is the sum of the others, and so no state that is called 'total', as in failure."""
    for state, row in values.items():
        others = [value for name, value in row.items() if name != column]
        if state != column and past_mending(sum(others) - row.get(column, 0), sum(map(abs, others))):
            return False
    return True
