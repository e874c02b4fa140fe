"""A table's cells as text, whether they came from a text file or a workbook."""

import csv
import io
import re
from collections.abc import Container, Iterator
from dataclasses import dataclass, field
from itertools import islice
from typing import NamedTuple

from smp.errors import ModelError, listing
from smp.files.input_file import InputFile

SEPARATORS = ",;\t|"
UNCALCULATED = "#formula without a value"  # stands for such a cell of a workbook

_BLANKS = {"", "-", "–", "—", "na", "n/a", "nan", "null", "none", "\\n"}
# Unicode's spaces, of which U+3000 is the last, and two of zero width.
_SPACES = "".join(filter(str.isspace, map(chr, range(0x3001)))) + "\u200b\ufeff"


class NumberCell(str):
    """The text of a cell that a workbook holds as a number, so that its decimal mark is not in doubt."""


class PercentCell(NumberCell):
    """A number that a workbook shows in per cent. The text of 9% is still 0.09."""


class TableRow(NamedTuple):
    """A row's line, and its cells without the spaces around them."""

    line: int
    cells: list[str]


@dataclass
class CellTable:
    """The rows that are not empty. The last three fields are a workbook's, keyed by (line, column)."""

    file: InputFile
    rows: list[TableRow]
    separator: str | None = None  # None in a workbook, where no cell can have been split by mistake
    hidden: dict[tuple[int, int], str] = field(default_factory=dict)  # or struck out; addresses such as C2
    merged_across: dict[tuple[int, int], str] = field(default_factory=dict)  # ranges such as C2:D2
    merged_from_above: set[tuple[int, int]] = field(default_factory=set)

    def warn_of_hidden(self, lines: Container[int], columns: Container[int]) -> None:
        """A filter hides rows that belong to the model, and people hide rows that do not."""
        cells = [cell for (line, column), cell in self.hidden.items() if line in lines and column in columns]
        if cells:
            self.file.warn(
                f"the cells {listing(cells)} are hidden or struck out, but they count. Delete them if they "
                "are no part of the model, and otherwise show them"
            )


def split_rows(file: InputFile, separator: str, first: int = 1) -> Iterator[TableRow]:
    """The rows of a text that are not empty, from the line `first` on."""
    # Strictly, since a quotation mark left open would otherwise swallow the rows after it.
    padding = re.compile(rf'(?<=[^"]") ++(?=[{separator}\n]|\Z)')  # which a strict reader would refuse
    lines = (padding.sub("", line) for line in islice(io.StringIO(file.text), first - 1, None))
    reader = csv.reader(lines, delimiter=separator, skipinitialspace=True, strict=True)
    line = first
    try:
        for cells in reader:
            if any(cells := list(map(trim, cells))):
                yield TableRow(line, cells)
            line = first + reader.line_num
    except csv.Error as error:
        cause = "a quotation mark is left open or stands inside a quoted cell; close it, or double it"
        if "limit" in str(error):
            cause = f"a cell is longer than the limit of {csv.field_size_limit():,} characters; use .json"
        raise file.fault(line, cause) from None


def trim(cell: str) -> str:
    return cell.strip(_SPACES)


def is_blank(cell: str) -> bool:
    """Whether a cell is empty, or holds what people and programs put in an empty one."""
    return cell.lower() in _BLANKS


def check_calculated(cell: str, what: str) -> None:
    if cell == UNCALCULATED:
        raise ModelError(f"{what} is a formula with no saved value; open the workbook and save it again")
