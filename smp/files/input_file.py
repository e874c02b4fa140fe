"""A file's text, however it was encoded, and the places in it."""

import codecs
import io
import re
from collections import defaultdict
from collections.abc import Iterable, Iterator, Mapping
from contextlib import contextmanager
from dataclasses import dataclass
from pathlib import Path
from typing import NamedTuple, TypeVar

from smp._progress import is_watched, progress_bar
from smp._types import Graph, State
from smp.errors import ModelError, listing, warn
from smp.files import size_limits

Item = TypeVar("Item")

_BYTE_ORDER_MARKS = {  # UTF-32's begins with UTF-16's, so it comes first
    codecs.BOM_UTF32_LE: "utf-32",
    codecs.BOM_UTF32_BE: "utf-32",
    codecs.BOM_UTF16_LE: "utf-16",
    codecs.BOM_UTF16_BE: "utf-16",
    codecs.BOM_UTF8: "utf-8",
}
_SIGN = "[ƒ†‡ˆ‰‹›˜¡¢£¤¥¦§¨©¬®¯±³¶¸¹¼½¾¿÷]"
# What other code pages look like in the Western one: words without a plain letter, and signs within words.
_GARBLED = re.compile(f"\ufffd|[À-ÿ]{{3}}|[a-z][ŠŽŸ]|[A-Za-zÀ-ÿ]{_SIGN}|{_SIGN}[a-zÀ-ÿ]")


class LocatedGraph(NamedTuple):
    """A graph, and the source, target and line of each edge. The places are found only if asked for."""

    graph: Graph
    places: Iterable[tuple[State, State, int]]
    unit: str = "line"  # what a place is called

    def with_lines(self, faults: str) -> str:
        """A model's faults, with the lines of the edges or the state that each begins by naming."""
        lines = defaultdict(list)
        for source, target, line in self.places:
            lines[f"edge {source!r} → {target!r}"].append(line)
            lines[f"state {source!r}"].append(line)
        return "\n".join(_with_lines(fault, lines, self.unit) for fault in faults.split("\n"))


def _with_lines(fault: str, lines: Mapping[str, list[int]], unit: str) -> str:
    text = fault.removeprefix("  - ")
    openings = (text[: end.start()] for end in re.finditer("[: ]", text))
    numbers = next((lines[opening] for opening in openings if opening in lines), None)
    if not numbers:
        return fault
    units = unit if len(numbers) == 1 else f"{unit}s"
    return f"{fault.removesuffix(text)}{units} {listing(numbers, most=8)}: {text}"


@dataclass(frozen=True)
class InputFile:
    """Text whose lines all end in a line feed, or else a workbook's sheet, which has rows and no text."""

    path: Path
    text: str
    is_encoding_guessed: bool = False
    sheet: str | None = None

    @property
    def unit(self) -> str:
        return "line" if self.sheet is None else "row"

    @property
    def name(self) -> str:
        return str(self.path) if self.sheet is None else f"{self.path}, sheet {self.sheet!r}"

    def fault(self, line: int, cause: object) -> ModelError:
        return ModelError(f"{self.name}, {self.unit} {line}: {cause}")

    def warn(self, cause: str, line: int | None = None) -> None:
        warn(f"{self.fault(line, cause)}." if line else f"{self.name}: {cause}.", UserWarning)

    @contextmanager
    def at(self, line: int) -> Iterator[None]:
        """A context in which every `ModelError` is given this line as its place."""
        try:
            yield
        except ModelError as error:
            raise self.fault(line, error) from None

    def words(self) -> Iterator[tuple[int, list[str]]]:
        """The number and the words of each line that is neither blank nor a comment after ``#``."""
        for line, text in enumerate(io.StringIO(self.text), 1):
            if words := text.partition("#")[0].split():
                yield line, words

    def progress(self, rows: Iterable[Item]) -> Iterable[Item]:
        """The rows, with a progress bar if they turn out to take long."""
        options = {"iterable": rows, "desc": self.path.name, "unit": " rows", "leave": False}
        return progress_bar(True, **options) if is_watched() else rows

    def check_legible(self, text: str) -> None:
        """Refuse a name that shows the guess at the code page to be wrong."""
        if self.is_encoding_guessed and _GARBLED.search(text):
            raise ModelError(
                f"{text!r:.60} is in neither UTF-8 nor the Western Windows code page; save the file as "
                "UTF-8, or name its encoding, as in encoding='cp1251' or --encoding cp1251"
            )


def load(path: Path, encoding: str | None = None) -> InputFile:
    """Read a file as text. A byte-order mark overrules `encoding`."""
    data = load_bytes(path)
    encoding = next((name for mark, name in _BYTE_ORDER_MARKS.items() if data.startswith(mark)), encoding)
    encoding = encoding or _unicode_form(data)
    try:
        text = data.decode(encoding) if encoding else data.decode("cp1252", "replace")  # Western Windows
    except UnicodeDecodeError as error:
        line = data[: error.start].decode(str(encoding), "replace").count("\n") + 1
        raise InputFile(path, "").fault(line, f"the text is not {encoding}: {error.reason}") from None
    except (LookupError, ValueError):
        raise ModelError(f"{path}: {encoding!r} is not a text encoding; try utf-8 or cp1250") from None
    text = text.lstrip("\ufeff").rstrip("\x1a")  # a byte-order mark, and DOS's end of file
    text = text.replace("\r\n", "\n").replace("\r", "\n")
    file = InputFile(path, text, is_encoding_guessed=not encoding)
    if "\0" in text:
        cause = "there is a NUL byte, so this is not plain text; if it is a workbook, name it .xlsx"
        raise file.fault(text.count("\n", 0, text.index("\0")) + 1, cause)
    if not text or text.isspace():
        raise file.fault(1, "the file is empty")
    return file


def load_bytes(path: Path) -> bytes:
    """A file's contents, unless it is past the limit of size."""
    if path.stat().st_size <= size_limits.BYTES:
        with path.open("rb") as file:
            data = file.read(size_limits.BYTES + 1)  # a pipe has no size to ask for
        if len(data) <= size_limits.BYTES:
            return data
    raise size_limits.too_large(f"{path}: the file")


def _unicode_form(data: bytes) -> str | None:
    """The encoding of text that has no mark, unless it is a code page."""
    sample = data[:400]  # enough to show the zeros of UTF-16
    even, odd = sample[::2].count(0), sample[1::2].count(0)
    if abs(even - odd) > len(sample) / 8:  # at least a quarter of the characters are then ASCII
        return "utf-16-be" if even > odd else "utf-16-le"
    try:
        data.decode("utf-8")
    except UnicodeDecodeError:
        return None
    return "utf-8"
