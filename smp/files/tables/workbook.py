"""The cells of an Excel workbook, read by openpyxl. No formula is evaluated: its saved value is taken."""

import io
import re
import warnings
import zipfile
from numbers import Integral
from pathlib import Path
from typing import Any

from smp._extras import require
from smp.errors import ModelError, listing
from smp.files import size_limits
from smp.files.input_file import InputFile, load_bytes
from smp.files.tables.cells import UNCALCULATED, CellTable, NumberCell, PercentCell, TableRow, trim


def read_sheets(path: Path, sheet: str | int | None) -> list[CellTable]:
    """The chosen sheet, or else each visible one."""
    openpyxl = require("openpyxl", "xlsx")
    data = load_bytes(path)
    try:
        with warnings.catch_warnings():
            warnings.filterwarnings("ignore", module="openpyxl")  # of styles and extensions that it drops
            book = _Workbook(openpyxl, path, data)
            tables = [book.read(each) for each in _chosen(path, book.sheets, sheet)]
    except (ModelError, MemoryError):
        raise
    except Exception as error:  # openpyxl lets through whatever its ZIP and XML readers raise
        raise ModelError(
            f"{path}: this is no .xlsx workbook, or it is damaged or has a password ({error!s:.80}); "
            "save it again from the spreadsheet"
        ) from None
    if isinstance(sheet, int | Integral):
        counted = book.sheets[: sheet + 1] if sheet >= 0 else book.sheets[sheet:]
        if any(each.sheet_state != "visible" for each in counted):
            tables[0].file.warn(f"this is at position {sheet}, as hidden sheets count; choose it by name")
    return tables


def _chosen(path: Path, sheets: list[Any], sheet: str | int | None) -> list[Any]:
    if sheet is None:
        chosen = [each for each in sheets if each.sheet_state == "visible"]
    elif isinstance(sheet, Integral):
        chosen = sheets[sheet:][:1] if sheet >= -len(sheets) else []
    else:
        chosen = [each for each in sheets if each.title.strip().casefold() == str(sheet).strip().casefold()]
    if not chosen:
        wanted = "visible sheet" if sheet is None else f"sheet {sheet!r}"
        raise ModelError(f"{path}: there is no {wanted}; the sheets are {listing(s.title for s in sheets)}")
    return chosen


class _Workbook:
    """Read as a stream, since openpyxl would otherwise make every cell of a merged range, however vast."""

    def __init__(self, openpyxl: Any, path: Path, data: bytes) -> None:
        self.openpyxl, self.path = openpyxl, path
        self.archive = zipfile.ZipFile(io.BytesIO(data))
        # A member is never unpacked past the size that it declares.
        if sum(member.file_size for member in self.archive.infolist()) > size_limits.BYTES:
            raise size_limits.too_large(f"{path}: unpacked, it")
        book = openpyxl.load_workbook(io.BytesIO(data), read_only=True, data_only=True, keep_links=False)
        self.sheets = book.worksheets
        # Some libraries save 0 as the value of every formula, and ask the spreadsheet to calculate them.
        settings = b"".join(map(self.archive.read, {"xl/workbook.xml"} & set(self.archive.namelist())))
        self.no_value = (None, 0) if re.search(rb'fullCalcOnLoad="(?:1|true)"', settings) else (None,)
        self.cell_count = self.character_count = 0

    def read(self, sheet: Any) -> CellTable:
        table = CellTable(InputFile(self.path, "", sheet=sheet.title), [])
        formulas, hidden_rows, hidden_columns, merged = self._markup(sheet)
        sheet.reset_dimensions()  # which some programs state wrongly
        for line, row in enumerate(table.file.progress(sheet.iter_rows()), 1):
            cells = [self._text(cell, formulas) for cell in row]
            with table.file.at(line):
                self._count(line, cells)
            for column, cell in enumerate(row):
                if cells[column] and (line in hidden_rows or column in hidden_columns or cell.font.strike):
                    table.hidden[line, column] = cell.coordinate
            if any(cells):
                table.rows.append(TableRow(line, cells))
        self._fill_merged(table, merged)
        return table

    def _markup(self, sheet: Any) -> tuple[set[str], set[int], set[int], list[str]]:
        """What the stream lacks: the cells with formulas, hidden lines and columns, and merged ranges."""
        formulas, hidden_rows, hidden_columns, merged = set(), set(), set[int](), []
        line, letter = 0, self.openpyxl.utils.get_column_letter
        for _, element in self.openpyxl.xml.functions.iterparse(self.archive.open(sheet._worksheet_path)):
            tag, get = element.tag.rpartition("}")[2], element.get
            if tag not in ("mergeCell", "col", "row"):
                continue
            is_hidden = get("hidden") in ("1", "true") or get("ht", get("width")) == "0"
            if tag == "mergeCell":
                merged.append(get("ref"))
            elif tag == "col" and is_hidden:
                hidden_columns.update(range(int(get("min")) - 1, int(get("max")))[: size_limits.COLUMNS])
            elif tag == "row":
                line = int(float(get("r", line + 1)))
                if is_hidden:
                    hidden_rows.add(line)
                for column, cell in enumerate(element, 1):
                    if cell.find("{*}f") is not None:
                        formulas.add(cell.get("r") or f"{letter(column)}{line}")
                element.clear()
        return formulas, hidden_rows, hidden_columns, merged

    def _text(self, cell: Any, formulas: set[str]) -> str:
        value = cell.value
        if getattr(cell, "coordinate", "") in formulas and cell.data_type == "n" and value in self.no_value:
            return UNCALCULATED
        if type(value) in (int, float):
            return PercentCell(value) if "%" in cell.number_format else NumberCell(value)
        return "" if value is None else trim(str(value))

    def _count(self, line: int, cells: list[str]) -> None:
        """A small workbook can hold a cell far out, or one long text in many cells."""
        self.cell_count += len(cells)
        self.character_count += sum(map(len, cells))
        size_limits.check_count(line, size_limits.ROWS, "rows")
        size_limits.check_count(self.cell_count, size_limits.CELLS, "cells, counting empty ones,")
        size_limits.check_count(self.character_count, size_limits.BYTES, "characters")

    def _fill_merged(self, table: CellTable, merged: list[str]) -> None:
        """Repeat a cell that is merged over several rows, such as the source of several edges, in each."""
        by_line = dict(table.rows)
        for cell_range in merged:
            left, top, right, bottom = self.openpyxl.utils.range_boundaries(cell_range)
            column = left - 1
            value = by_line.get(top, [])[column:left]
            if right > left:
                table.merged_across[top, column] = cell_range
            for line in range(top + 1, bottom + 1) if value else ():
                cells = by_line.get(line, [])
                padding = [""] * (left - len(cells)) if cells else []
                with table.file.at(top):
                    self._count(line, value + padding)
                if cells:
                    cells += padding
                    cells[column] = value[0]
                    table.merged_from_above.add((line, column))
