"""The names of states, clocks and labels in a table's cells, as people and spreadsheets write them."""

import re
import unicodedata
from collections import defaultdict
from collections.abc import Collection, Hashable, Iterable
from contextlib import suppress
from typing import Any

from smp.errors import ModelError
from smp.files.input_file import InputFile
from smp.files.notation import DECIMAL, STRING, number, parse, plain, show
from smp.files.tables.cells import check_calculated, is_blank, trim
from smp.files.tables.numbers import MONTH

# Words that a spreadsheet turns into a boolean or a date.
_CONVERTED = re.compile(rf"true|false|{MONTH}[ ./-]*+[0-9][0-9 ,./-]*+", re.IGNORECASE)
# A spreadsheet set to another separator would start a cell here.
_FORMULA_INSIDE = re.compile(r"""([,;][ "]*+)([=+@-])""")
# Accents once they are decomposed, and the soft hyphen and zero-width marks that come with pasted text.
_UNSEEN = re.compile("[\u0300-\u036f\u00ad\u200b-\u200f\u2060\ufeff]")
_DASH = re.compile("[\u2010-\u2015\u2212]")
# Only next to a letter on the left: 1-12 is not 11-2, and the rating AA- is not AA.
_JOINT = re.compile(r"(?<=[^\W\d_])[ _-]++(?=\w)")


def checked_name(cell: str, file: InputFile | None) -> Hashable:
    """As `read_name`, but refuse a spreadsheet's error, and text that shows `file` to be wrongly decoded."""
    check_calculated(cell, "a name")
    if file:
        file.check_legible(cell)
    if cell.startswith("#"):
        raise ModelError(
            f"{cell!r:.60} may be a spreadsheet's error or a row that is commented out; if it is a name, "
            "write it between apostrophes"
        )
    return read_name(cell)


def read_name(cell: str) -> Hashable:
    """A state, clock or label: a number or tuple if it is written as Python would, and otherwise text.

    Accents are composed, so that é is one name however it was typed. Text between apostrophes is exact.
    """
    cell = str(cell)
    if re.fullmatch(DECIMAL, cell):
        return value if repr(value := number(cell)) == cell else cell  # 007 and 1.10 are names
    if cell.startswith(("(", "{", "'")):
        with suppress(ModelError, TypeError):
            name: Hashable = parse(cell)
            hash(name)
            return cell if name is None else name
    if re.match(r"'[=+@0-9-]", cell):  # a spreadsheet's own mark for text
        cell = cell[1:]
    elif match := re.fullmatch(r'="([^"]*+)"', cell):
        cell = match[1]
    return unicodedata.normalize("NFC", cell)


def name_text(name: Any, *, quoted: bool = False) -> str:
    """A cell that a spreadsheet leaves alone, and that `read_name` reads as `name`."""
    name = plain(name)
    if isinstance(name, str) and not quoted and _stays_text(name):
        return name
    text = re.sub(STRING, _without_formulas, show(name))
    if isinstance(name, str) and text.startswith('"'):
        text = "'" + text[1:-1].replace("'", "\\'") + "'"
    if text[0].isalpha() or text == "-inf":  # True or inf, which would otherwise be read as text
        text = f"({text})"
    if read_name(text) != name:
        raise ModelError(f"{name!r:.60} has no form as text that reads back the same")
    return text


def _stays_text(name: str) -> bool:
    is_plain = name[:1].isalpha() and name.isprintable() and name == trim(name)
    would_change = is_blank(name) or _CONVERTED.fullmatch(name) or _FORMULA_INSIDE.search(name)
    return is_plain and not would_change and unicodedata.is_normalized("NFC", name)


def _without_formulas(string: re.Match[str]) -> str:
    """Quoted text, with an escape for each sign that could start a formula."""
    return _FORMULA_INSIDE.sub(lambda match: f"{match[1]}\\x{ord(match[2]):02x}", string[0])


def read_clocks(cell: str, clocks: Collection[Hashable]) -> set[Hashable]:
    """The clocks that a cell lists, given those that the table has."""
    name = read_name(cell)
    if isinstance(name, frozenset):
        return set(name)
    if name in clocks:
        return {name}
    parts = [trim(part) for part in re.split("[,;|\n]", cell.strip("{}[]()"))]
    words = [word for part in parts for word in ([part] if read_name(part) in clocks else part.split())]
    return {read_name(word) for word in words}


def loosely(cell: str) -> str:
    """A name without its letter case, accents, spacing and closing punctuation."""
    letters = _UNSEEN.sub("", unicodedata.normalize("NFKD", cell.casefold()))
    words = " ".join(_DASH.sub("-", letters).split())
    return _JOINT.sub("", words).rstrip(".,;: ") or cell


def lookalikes(names: Iterable[str]) -> list[list[str]]:
    """The groups of two or more different names that are loosely the same."""
    groups = defaultdict(list)
    for name in dict.fromkeys(names):
        groups[loosely(name)].append(name)
    return [group for group in groups.values() if len(group) > 1]
