"""Finding the table in a text or a workbook, and which layout it has. In order of preference:

1. One edge a row, under a header that names both ends and a rate or a law.
2. Square, with the same names along the top and down the side.
3. One edge a row, with neither rate nor law: a discrete-time chain, or else a fault to be explained.
4. Square, with names only along the top.
"""

import io
import re
from collections.abc import Callable
from dataclasses import replace
from functools import partial
from itertools import takewhile
from pathlib import Path

from smp.errors import ModelError, listing
from smp.files.input_file import InputFile, LocatedGraph
from smp.files.tables import edges, square, workbook
from smp.files.tables.cells import SEPARATORS, CellTable, TableRow, is_blank, split_rows
from smp.files.tables.edges import names_ends, names_timing
from smp.files.tables.names import loosely
from smp.files.tables.numbers import looks_like_number
from smp.files.tables.square import SquareHeader

# How many non-empty rows may lie above the header, and how many non-empty cells before its first state.
# Titles and margins are far smaller; the bound keeps the search's time in proportion to the file.
_MARGIN = 50

_NO_HEADER = (
    "no header was found; a row must name the columns source and target, or else name the states, "
    "with a row of entries below it for each"
)


def read_text(file: InputFile, step: float | None = None) -> LocatedGraph:
    """The graph in a text, with whichever separator its header has."""
    untimed = []
    for line, text in enumerate(io.StringIO(file.text), 1):  # each line alone: a title need not be valid CSV
        for separator in SEPARATORS if re.search("(?i)source|from", text) else "":
            if names_ends(cells := text.split(separator)):
                if names_timing(cells):
                    return _read_edges(file, separator, line, step)
                untimed.append((separator, line))
    for find_header in (_named_on_both_sides, _named_along_top):
        for separator in filter(file.text.__contains__, SEPARATORS):
            table, fault = CellTable(file, [], separator), None
            try:
                table.rows.extend(split_rows(file, separator))
            except ModelError as error:  # which may only show the separator to be wrong
                fault = error
            if header := find_header(table.rows):
                if fault:
                    raise fault
                return square.read(table, header, step)
        if untimed:
            return _read_edges(file, *untimed[0], step)
    raise file.fault(1, _NO_HEADER)


def _read_edges(file: InputFile, separator: str, line: int, step: float | None) -> LocatedGraph:
    return edges.read(CellTable(file, list(split_rows(file, separator, line)), separator), step)


def read_workbook(path: Path, sheet: str | int | None, step: float | None) -> LocatedGraph:
    """The graph on the given sheet, or else on the only visible sheet that holds a table."""
    sheets = workbook.read_sheets(path, sheet)
    for is_preferred in (True, False):
        readers = {table.file.sheet: read for table in sheets if (read := _reader(table, is_preferred))}
        if len(readers) > 1:
            raise ModelError(
                f"{path}: the sheets {listing(readers)} each hold a table; choose one with sheet= or --sheet"
            )
        for read in readers.values():
            return read(step)
    raise sheets[0].file.fault(1, f"{_NO_HEADER}. A hidden sheet is read only if it is chosen")


def _reader(table: CellTable, is_preferred: bool) -> Callable[[float | None], LocatedGraph] | None:
    """What reads a sheet, if it has layout 1 or 2, or else if it has layout 3 or 4."""
    for index, (_, cells) in enumerate(table.rows):
        if names_ends(cells) and names_timing(cells) == is_preferred:
            return partial(edges.read, replace(table, rows=table.rows[index:]))
    header = (_named_on_both_sides if is_preferred else _named_along_top)(table.rows)
    return partial(square.read, table, header) if header else None


def _named_on_both_sides(rows: list[TableRow]) -> SquareHeader | None:
    """The first header of two or more names, most of which come again below its corner."""
    last_seen: dict[int, dict[str, int]] = {}  # by column and name, the last row that has it there
    for index, (_, cells) in enumerate(rows[:-1][:_MARGIN]):
        following = rows[index + 1].cells
        if len(following) == len(cells) + 1 and cells[0] and cells[0] == following[0]:
            cells = ["", *cells]  # R's write.table leaves out the corner
        for first in [column for column, cell in enumerate(cells) if cell and column][:_MARGIN]:
            corner, names = cells[first - 1], list(takewhile(bool, cells[first:]))
            if len(names) < 2 or looks_like_number(corner):  # a row of a matrix that has no names
                continue
            if first not in last_seen and len(last_seen) < _MARGIN:
                last_seen[first] = {loosely(name): k for k, name in enumerate(_column(rows, first - 1))}
            below = last_seen.get(first, {})
            repeated = {name for name in map(loosely, names) if below.get(name, index) > index}
            if len(repeated) >= 2 and 2 * len(repeated) >= len(names):
                side = _column(rows[index + 1 :], first - 1)
                return SquareHeader(index, first, cells[first:], side, corner)
    return None


def _named_along_top(rows: list[TableRow]) -> SquareHeader | None:
    """The first header of n names above just n rows of numbers, which have no names or are only counted."""
    for index, (_, cells) in enumerate(rows[:_MARGIN]):
        first = next(column for column, cell in enumerate(cells) if cell)
        names, below = list(takewhile(bool, cells[first:])), rows[index + 1 :]
        size = len(names)
        counts = [[str(k + base) for k in range(size)] for base in (0, 1)]  # as pandas and R count
        has_rival = index and sum(map(bool, rows[index - 1].cells)) == size  # this may be units, or entries
        if size < 2 or has_rival or (any(map(looks_like_number, names)) and names not in counts):
            continue
        side = _column(below[:size], first - 1) if first else []
        block = [row.cells[first : first + size] for row in below[: size + 1]]
        row_count = len(list(takewhile(lambda row: any(map(looks_like_number, row)), block)))
        word_count = sum(not is_blank(x) and not looks_like_number(x) for row in block[:size] for x in row)
        if row_count == size and word_count < size and (side in counts or not any(side)):
            return SquareHeader(index, first, cells[first:], names + [""] * (len(below) - size))
    return None


def _column(rows: list[TableRow], column: int) -> list[str]:
    return [cells[column] if column < len(cells) else "" for _, cells in rows]
