"""Numbers and laws in a table's cells, with either decimal mark."""

import math
import re
from collections.abc import Iterable
from contextlib import suppress
from dataclasses import dataclass
from typing import Any

from smp.errors import ModelError
from smp.files.laws import read_law
from smp.files.notation import NUMBER, number
from smp.files.tables.cells import UNCALCULATED, NumberCell, PercentCell, check_calculated

MONTH = "(?:jan|feb|mar|apr|may|jun|jul|aug|sep|oct|nov|dec)[a-z]{0,6}"
_DATE = re.compile(rf"(?=.*[0-9])(?:[0-9 ,./:-]|{MONTH}|[ap]m)++", re.IGNORECASE)
_ERROR = re.compile(r"#[A-Z¡¿][A-Z/0!?]++|##++|Err:[0-9]++")
_TYPOGRAPHY = str.maketrans("−–’\xa0\u2009\u202f", "--'   ")
_TYPOGRAPHY |= {0xFEE0 + code: code for code in range(0x21, 0x7F)}  # full-width forms
# Digits in groups of three, as in 1,234,567 or 1.234,5.
_GROUPED = re.compile(r"[+-]?[1-9][0-9]{0,2}([., '])[0-9]{3}(?:\1[0-9]{3})*+(?:(?!\1)[.,][0-9]++)?")
_AMBIGUOUS = re.compile(r"[+-]?[1-9][0-9]{0,2}([.,])[0-9]{3}")  # 1,500 or 1.500
_TIGHT_COMMA = re.compile(r"(?<=[0-9]),(?=[0-9])")
_NUMBER_LIKE = re.compile(r"[(+-]?[ .,]*+[0-9][0-9 .,'/%eE+)-]*+")


def looks_like_number(cell: str) -> bool:
    """Whether a cell was meant as a number, even if it is a faulty one, and not as a remark."""
    return cell == UNCALCULATED or bool(_NUMBER_LIKE.fullmatch(cell.translate(_TYPOGRAPHY)))


def is_date_or_error(cell: str) -> bool:
    """Whether a cell holds what a spreadsheet makes of a number that went wrong: Jan-00, #DIV/0!, Err:502."""
    return bool(_ERROR.fullmatch(cell) or (_DATE.fullmatch(cell) and not looks_like_number(cell)))


def is_percentage(cell: str) -> bool:
    return isinstance(cell, PercentCell) or cell.endswith("%")


@dataclass(frozen=True)
class NumberStyle:
    """How a table writes its numbers."""

    mark: str | None  # what 1,500 or 1.500 must have to count as one and a half
    has_decimal_commas: bool  # whether it may, so that gamma(2,5) is in doubt

    @classmethod
    def of(cls, cells: Iterable[str], separator: str | None) -> "NumberStyle":
        """Judge by the numbers that leave no doubt, and failing that by the separator."""
        typed = (cell for cell in cells if not isinstance(cell, NumberCell))
        marks = {mark for cell in typed for part in _parts(cell) if (mark := _decimal_mark(part))}
        if not marks and separator is None:
            return cls(None, True)  # a workbook does not say in which language its text was typed
        if not marks:
            return cls("," if separator == ";" else ".", separator != ",")
        return cls(min(marks) if len(marks) == 1 else None, "," in marks)

    def number(self, cell: str, name: str) -> float:
        """A rate or a probability, which messages call `name`."""
        value = self.signed_number(cell, name)
        if value < 0:
            raise ModelError(f"{name} is {cell:.60}; it must not be negative")
        return value

    def signed_number(self, cell: str, name: str) -> float:
        check_calculated(cell, name)
        value = float(cell) if isinstance(cell, NumberCell) else self._typed_number(cell, name)
        if not math.isfinite(value):
            raise ModelError(f"{name} is {cell:.60}; it must be finite")
        return value

    def _typed_number(self, cell: str, name: str) -> float:
        text = "/".join(self._standard(part, name) for part in _parts(cell))
        if not NUMBER.fullmatch(text):
            dated = re.search(rf"(?i)\b{MONTH}\b|[0-9]([./-])[0-9]{{1,2}}\1[0-9]|[0-9]:[0-9]", cell)
            hint = "a spreadsheet may have made a date of it" if dated else "write it as 0.25, 1e-3 or 1/4000"
            raise ModelError(f"{name} is {cell!r:.60}, which is not a number; {hint}")
        if cell.endswith("%") and "e" not in text.lower() and "/" not in text:
            return float(f"{text}e-2")  # rounded once
        value = number(text) if "/" in text else float(text)
        return value / 100 if cell.endswith("%") else value

    def _standard(self, text: str, name: str) -> str:
        """A number with a decimal point and no thousands separator."""
        if ambiguous := _AMBIGUOUS.fullmatch(text):
            if ambiguous[1] != self.mark:
                whole, decimal = text.replace(ambiguous[1], ""), f"{text}0"
                raise ModelError(
                    f"{name} {text} is ambiguous: {ambiguous[1]!r} may be a decimal mark or a thousands "
                    f"separator; write {whole} or {decimal}"
                )
        elif grouped := _GROUPED.fullmatch(text):
            text = text.replace(grouped[1], "")
        return text.replace(",", ".")

    def law(self, cell: str) -> Any:
        """A law, in which a comma between digits may be a decimal mark or separate two arguments."""
        check_calculated(cell, "dist")
        text = cell.translate(_TYPOGRAPHY)
        with_points = _TIGHT_COMMA.sub(".", text).replace(";", ",")
        if ";" in text:
            return read_law(with_points)
        if not self.has_decimal_commas or with_points == text or re.search(r"[0-9]\.[0-9]", text):
            return read_law(text)
        laws = []
        for reading in (with_points, text):
            with suppress(ModelError):
                laws.append(read_law(reading))
        # Where the other commas in the same brackets have a space after them, these are decimal.
        pieces = filter(_TIGHT_COMMA.search, re.split(r"[()\[\]]", text))
        if len(laws) == 2 and not all(", " in piece for piece in pieces):
            raise ModelError(
                f"the law {cell!r:.80} is ambiguous: a comma between digits may be a decimal mark or part "
                "two arguments; write a decimal point, or a space after the comma"
            )
        return laws[0] if laws else read_law(text)


def _parts(cell: str) -> list[str]:
    """The number in a cell, or the two of a fraction."""
    return [part.strip() for part in cell.translate(_TYPOGRAPHY).removesuffix("%").split("/")]


def _decimal_mark(text: str) -> str | None:
    """The decimal mark of a number that has one, and leaves no doubt of it."""
    if _AMBIGUOUS.fullmatch(text):
        return None
    if grouped := _GROUPED.fullmatch(text):
        text = text.replace(grouped[1], "")
    return next((mark for mark in ".," if mark in text), None)
