"""Values as text: a small part of Python's notation, parsed and never evaluated.

value = number | number "/" number | string | name | name "(" items ")"
      | "(" items ")" | "[" items "]" | "{" items "}"
items = [name "="] value, separated by commas
"""

import re
import sys
from collections.abc import Iterable
from typing import Any, NamedTuple

import numpy as np

from smp.errors import ModelError
from smp.files.size_limits import check_nesting

DECIMAL = r"[+-]?(?:[0-9]++\.?[0-9]*+|\.[0-9]++)(?:[eE][+-]?[0-9]++)?"
NUMBER = re.compile(rf"{DECIMAL}(?:\s*+/\s*+{DECIMAL})?")
STRING = r"""'(?:[^'\\]|\\.)*+'|"(?:[^"\\]|\\.)*+\""""
_NAME = r"[A-Za-z_][\w.]*+"
_TOKEN = re.compile(
    rf"""\s*+(?:(?P<number>{NUMBER.pattern}|-?inf\b)|(?P<keyword>{_NAME})\s*+=|(?P<name>{_NAME})
    |(?P<string>{STRING})|(?P<sign>.)|(?P<end>\Z))""",
    re.VERBOSE | re.DOTALL,
)
_ESCAPE = re.compile(r"""\\(x[0-9a-f]{2}|u[0-9a-f]{4}|U00(?:0[0-9a-f]|10)[0-9a-f]{4}|[\\'"nrt])""")
_ESCAPED_LETTERS = {"n": "\n", "r": "\r", "t": "\t"}
_CONSTANTS = {"True": True, "False": False, "None": None}
_CLOSING = {"(": ")", "[": "]", "{": "}"}


class Call(NamedTuple):
    """A name with its arguments."""

    name: str
    args: list[Any]
    options: dict[str, Any]


def number(text: str) -> float:
    """The value of a match of `NUMBER`. A whole number stays an int."""
    if "/" in text:
        above, below = (number(part.strip()) for part in text.split("/"))
        try:
            return above / below
        except ArithmeticError:
            raise ModelError(f"the fraction {text:.60} has no finite value") from None
    whole = text.lstrip("+-").isdigit() and len(text) <= sys.int_info.str_digits_check_threshold
    return int(text) if whole else float(text)


def parse(text: str) -> Any:
    """The value that a text stands for. Braces give a frozenset, and a name gives a `Call`."""
    parser = _Parser(text)
    value = parser.value(0)
    if parser.kind != "end":
        raise parser.expected("the end")
    return value


def parse_sum(text: str) -> list[tuple[float, Call | None]]:
    """The terms of a sum of calls, each perhaps times a number. A number alone has no call."""
    parser, terms = _Parser(text), list[tuple[float, Call | None]]()
    while not terms or parser.take("+") or (parser.kind == "number" and parser.token[0] in "+-"):
        weight, call = 1.0, None
        if parser.kind == "number":
            weight = parser.value(0)
            if not parser.take("*"):
                terms.append((weight, call))
                continue
        if parser.kind != "name" or not isinstance(call := parser.value(0), Call):
            raise parser.expected("a number or a name")
        terms.append((weight, call))
    if parser.kind != "end":
        raise parser.expected("'+' or the end")
    return terms


class _Parser:
    """Recursive descent. `kind` and `token` are those of the next token, which has not been used yet."""

    def __init__(self, text: str) -> None:
        self.tokens = _TOKEN.finditer(text)
        self.kind = self.token = ""
        self.advance()

    def advance(self) -> str:
        """Move on, and give the token that was passed."""
        passed, match = self.token, next(self.tokens)
        self.kind = str(match.lastgroup)
        self.token = match[self.kind]
        return passed

    def take(self, sign: str) -> bool:
        """Move past this sign if it is next, and say whether it was."""
        return self.token == sign and bool(self.advance())

    def expected(self, what: str) -> ModelError:
        met = "the end" if self.kind == "end" else f"{self.token!r:.40}"
        return ModelError(f"expected {what} but found {met}")

    def value(self, depth: int) -> Any:
        check_nesting(depth)
        if self.kind == "number":
            return number(self.advance())
        if self.kind == "string":
            return _ESCAPE.sub(_unescaped, self.advance()[1:-1])
        if self.kind == "name":
            name = self.advance()
            if name in _CONSTANTS:
                return _CONSTANTS[name]
            return Call(name, *self.items(")", depth)[:2]) if self.take("(") else Call(name, [], {})
        if self.token in _CLOSING:
            return self.collection(self.advance(), depth)
        raise self.expected("a value")

    def collection(self, bracket: str, depth: int) -> Any:
        items, options, comma = self.items(_CLOSING[bracket], depth)
        if options:
            raise ModelError(f"{next(iter(options))}= stands outside a law's parentheses")
        if bracket == "(":
            return tuple(items) if comma or not items else items[0]
        try:
            return items if bracket == "[" else frozenset(items)
        except TypeError:
            raise ModelError("a set can hold only numbers, quoted text and tuples") from None

    def items(self, closing: str, depth: int) -> tuple[list[Any], dict[str, Any], bool]:
        """The values up to a closing bracket, without and with names, and whether there was a comma."""
        items: list[Any] = []
        options: dict[str, Any] = {}
        comma = False
        while not self.take(closing):
            if self.kind == "keyword" and self.token not in options:
                name = self.advance()
                options[name] = self.value(depth + 1)
            elif options:
                raise self.expected("a further name=value")
            else:
                items.append(self.value(depth + 1))
            if self.take(","):
                comma = True
            elif self.token != closing:
                raise self.expected(f"',' or {closing!r}")
        return items, options, comma


def _unescaped(match: re.Match[str]) -> str:
    code = match[1]
    return chr(int(code[1:], 16)) if len(code) > 1 else _ESCAPED_LETTERS.get(code, code)


def plain(value: Any) -> Any:
    """A NumPy scalar, or a member of an enumeration of ints or strings, as the built-in value it equals."""
    if isinstance(value, np.generic) and value.dtype.kind in "biufcU":
        value = value.item()
    if isinstance(value, str):
        return str.__str__(value)
    if isinstance(value, int) and not isinstance(value, bool):
        return int(value)
    return float(value) if isinstance(value, float | np.floating) else value


def in_order(members: Iterable[Any]) -> list[Any]:
    """A set's members in an order that is the same in every run."""
    return sorted(members, key=lambda member: (len(repr(member)), repr(member)))


def show(value: Any, depth: int = 0) -> str:
    """The text that `parse` reads as `value`."""
    check_nesting(depth)
    value = plain(value.tolist() if isinstance(value, np.ndarray) else value)
    if isinstance(value, Call):
        parts = [show(item, depth + 1) for item in value.args]
        parts += [f"{name}={show(item, depth + 1)}" for name, item in value.options.items()]
        return f"{value.name}({', '.join(parts)})"
    if value is None or isinstance(value, int | float | str):
        return repr(value)
    if not isinstance(value, tuple | list | set | frozenset):
        raise ModelError(f"{value!r:.60}, a {type(value).__name__}, has no form as text")
    members = value if isinstance(value, tuple | list) else in_order(value)
    inside = ", ".join([show(member, depth + 1) for member in members])
    if isinstance(value, tuple):
        return f"({inside},)" if len(value) == 1 else f"({inside})"
    return f"[{inside}]" if isinstance(value, list) else f"{{{inside}}}"
