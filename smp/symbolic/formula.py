"""Rational expressions that are cheap to build and to compare, however large they grow.

SymPy may search a whole expression at each step, and its greatest common divisors can take hours. A
`Formula` only records the step. It also carries its value modulo a large prime at a random point, which
tells equal formulas from unequal ones with an error probability below 1e-30 (Schwartz and Zippel).
"""

import hashlib
from collections.abc import Iterable
from functools import reduce
from itertools import count
from operator import add, mul
from typing import Any, TypeAlias

import sympy

from smp.errors import SolveError

Expr: TypeAlias = Any  # a SymPy expression; SymPy ships no types

_PRIME = 2**127 - 1  # a false equality has a probability of the degree over this
_NODES_A_SIGN = 20  # in the size of a function's argument; it only affects which form of an answer is chosen
_serial = count()


class Formula:
    """A number, an atom such as a symbol or g*(s), a sum or product of two formulas, or a power of one."""

    __slots__ = ("depth", "kind", "leaf", "parts", "serial", "size", "value")

    def __init__(self, kind: str, value: int, parts: tuple["Formula", ...] = (), leaf: Expr = None) -> None:
        self.kind = kind  # "number", "atom", "+", "*" or "^"
        self.value, self.parts = value % _PRIME, parts
        self.leaf = leaf  # the number, the atom or the exponent
        self.serial = next(_serial)  # greater than that of any of its parts
        prints_a_number = kind == "^" or (kind == "number" and leaf != -1)
        own = _atom_size(leaf) if kind == "atom" else int(prints_a_number)
        self.size: int = own + sum(part.size for part in parts)  # about as many signs as it prints
        self.depth: int = max((part.depth + (part.kind != kind) for part in parts), default=0)

    @staticmethod
    def of(expression: Expr) -> "Formula":
        expression = sympy.sympify(expression)
        if expression.is_Rational:
            return Formula("number", expression.p * pow(expression.q, -1, _PRIME), leaf=expression)
        if expression.is_Add or expression.is_Mul:
            return reduce(add if expression.is_Add else mul, map(Formula.of, expression.args))
        if expression.is_Pow and expression.exp.is_Integer:
            return Formula.of(expression.base) ** int(expression.exp)
        return Formula("atom", _random_value(expression), leaf=expression)

    def __eq__(self, other: object) -> bool:
        return isinstance(other, Formula) and self.value == other.value

    def __hash__(self) -> int:
        return hash(self.value)

    def __bool__(self) -> bool:
        return self.value != 0

    def _combine(self, kind: str, other: "Formula", value: int) -> "Formula":
        if self.kind == other.kind == "number":
            return Formula("number", value, leaf=(add if kind == "+" else mul)(self.leaf, other.leaf))
        combined = Formula(kind, value, (self, other))
        # Where terms cancel, the simpler formula takes its place.
        return next((known for known in (ZERO, ONE, self, other) if known == combined), combined)

    def __add__(self, other: "Formula") -> "Formula":
        return self._combine("+", other, self.value + other.value)

    def __mul__(self, other: "Formula") -> "Formula":
        return self._combine("*", other, self.value * other.value)

    def __pow__(self, exponent: int) -> "Formula":
        if exponent < 0 and not self:
            raise SolveError("the closed form divides by zero at these values; solve with symbols instead")
        if self.kind == "number":
            return Formula.of(self.leaf**exponent)
        if exponent in (0, 1):
            return self if exponent else ONE
        return Formula("^", pow(self.value, exponent, _PRIME), (self,), exponent)

    def __neg__(self) -> "Formula":
        return _MINUS * self

    def __sub__(self, other: "Formula") -> "Formula":
        return self + -other

    def __truediv__(self, other: "Formula") -> "Formula":
        return self * other**-1

    def rebuilt(self, parts: list[Any]) -> Any:
        """The same step on other parts, which may be anything with arithmetic."""
        if self.kind == "^":
            return parts[0] ** self.leaf
        return parts[0] + parts[1] if self.kind == "+" else parts[0] * parts[1]

    def steps(self) -> list["Formula"]:
        """All that went into this formula, each after its own parts."""
        by_serial, waiting = {}, [self]
        while waiting:
            step = waiting.pop()
            if step.serial not in by_serial:
                by_serial[step.serial] = step
                waiting += step.parts
        return [by_serial[serial] for serial in sorted(by_serial)]

    def expression(self) -> Expr:
        if not self.parts:
            return self.leaf
        if self.kind == "^":
            return self.parts[0].expression() ** self.leaf
        # All the factors at once: given a number and one sum, SymPy would multiply them out.
        operands, waiting = [], [self]
        while waiting:
            step = waiting.pop()
            if step.kind == self.kind:
                waiting += step.parts
            else:
                operands.append(step.expression())
        return (sympy.Add if self.kind == "+" else sympy.Mul)(*operands)


def _atom_size(atom: Expr) -> int:
    """A transform counts for two symbols, and for more only if its argument is very long."""
    return 2 + sum(1 for _ in sympy.preorder_traversal(atom)) // _NODES_A_SIGN if atom.args else 1


def _random_value(atom: Any) -> int:
    """The same for atoms whose arguments are equal, however those are written."""
    inner = [Formula.of(x).value if isinstance(x, sympy.Expr) else _random_value(x) for x in atom.args]
    text = f"{atom.func}{inner}" if inner else sympy.srepr(atom)
    return int.from_bytes(hashlib.blake2b(text.encode(), digest_size=16).digest())


ZERO = Formula.of(0)
ONE = Formula.of(1)
_MINUS = Formula.of(-1)


def total(terms: Iterable[Formula]) -> Formula:
    return reduce(add, terms, ZERO)


def product(factors: Iterable[Formula]) -> Formula:
    return reduce(mul, factors, ONE)


class StepCounter:
    """A bound on work that is counted, not timed, so that an answer never depends on the machine."""

    def __init__(self, steps: int, task: str) -> None:
        self.left, self.task = steps, task

    def spend(self, steps: int) -> None:
        self.left -= steps
        if self.left < 0:
            raise too_large(f"{self.task} takes too many steps")


def too_large(reason: str) -> SolveError:
    return SolveError(
        f"the closed form is too large: {reason}. Use fewer states, put in numbers for some of the symbols, "
        "or solve with smp.Model."
    )
