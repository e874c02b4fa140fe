"""Formulas in lowest terms, as products of powers of irreducible polynomials.

A polynomial that is linear in some atom is irreducible once the common factor of its two coefficients is
out, and nearly all that a model gives are of this kind. So factoring is mostly trial division, and needs
no greatest common divisor.
"""

import math
from collections import Counter
from collections.abc import Iterable
from contextlib import suppress
from typing import Any, NamedTuple, TypeAlias

import sympy

from smp.errors import SolveError
from smp.symbolic.formula import Formula, StepCounter, product, total

Polynomial: TypeAlias = Any  # an element of a SymPy ring over the integers

# Past these limits a formula stays as it is. They affect how an answer is written, never its value. So do the
# numbers given to `spend`, which are the rough costs of the steps, in products of two terms.
_MOST_TERMS = 1200
_MOST_ATOMS = 120
_HIGHEST_DEGREE = 12

_UNIVARIATE = sympy.ring("x", sympy.ZZ)[0]


class Factored(NamedTuple):
    """A number times a product of powers of polynomials. The powers may be negative."""

    number: Any  # a SymPy rational
    powers: Counter[Polynomial]

    def times(self, other: "Factored") -> "Factored":
        powers = self.powers.copy()
        powers.update(other.powers)
        return Factored(self.number * other.number, Counter({f: k for f, k in powers.items() if k}))

    def to_the(self, exponent: int) -> "Factored":
        return Factored(self.number**exponent, Counter({f: k * exponent for f, k in self.powers.items()}))


class Factoring:
    """Lowest terms for formulas in some atoms, and for their steps, as far as the budget goes.

    SymPy's own factoring, whose time is erratic, is left only polynomials that have at most `dense`
    coefficients, zeros included.
    """

    def __init__(self, steps: Iterable[Formula], dense: int = 64) -> None:
        self.dense = dense
        atoms = dict.fromkeys(step for step in steps if step.kind == "atom")
        order = sorted(atoms, key=lambda atom: (not atom.leaf.args, str(atom.leaf)))
        self.atoms = order[:_MOST_ATOMS]  # transforms first, then symbols
        self.ring = sympy.ring([f"x{i}" for i in range(len(self.atoms))], sympy.ZZ)[0]
        self.irreducible = True  # whether every factor is known to be
        self.known: dict[Polynomial, Factored] = {}
        generators = (Factored(sympy.S.One, Counter([x])) for x in self.ring.gens)
        self.lowest = dict(zip(self.atoms, generators, strict=True))

    def allow(self, effort: int) -> None:
        """A new budget, in products of two terms. Those are slower with more atoms."""
        self.budget = StepCounter(effort * 25 // (15 + len(self.atoms)), "factoring")

    def reduce(self, steps: list[Formula], effort: int) -> None:
        """Put each step in `lowest`, unless it is too large or the effort is spent."""
        self.allow(effort)
        for step in steps:
            if step not in self.lowest and step.kind != "atom" and all(p in self.lowest for p in step.parts):
                with suppress(SolveError):  # too large: the step stays as it is
                    parts = [self.lowest[part] for part in step.parts]
                    self.budget.spend(10 + 5 * sum(len(part.powers) for part in parts))
                    self.lowest[step] = self.take(step, parts)

    def take(self, step: Formula, parts: list[Factored]) -> Factored:
        if step.kind == "number":
            return Factored(step.leaf, Counter())
        if step.kind == "^":
            return parts[0].to_the(step.leaf)
        return parts[0].times(parts[1]) if step.kind == "*" else self.add(*parts)

    def add(self, a: Factored, b: Factored) -> Factored:
        shared = Counter({f: min(a.powers[f], b.powers[f]) for f in [*a.powers, *b.powers]})
        common = Factored(sympy.Rational(1, a.number.q * b.number.q), shared)
        first, second = (self.expand(term.times(common.to_the(-1))) for term in (a, b))
        return common.times(self.factor(first + second, likely=-shared))

    def expand(self, factored: Factored) -> Polynomial:
        polynomial = self.ring(int(factored.number))
        for factor in factored.powers.elements():
            self.budget.spend(len(polynomial) * len(factor))
            polynomial = polynomial * factor
            if len(polynomial) > _MOST_TERMS:
                raise SolveError("too many terms")
        return polynomial

    def plain(self, polynomial: Polynomial) -> Formula:
        """A polynomial, term by term. This is paid for but never refused."""
        self.budget.left -= 15 * len(polynomial)
        return total(
            Formula.of(number) * product(atom**k for atom, k in zip(self.atoms, powers, strict=True) if k)
            for powers, number in polynomial.items()
        )

    def factor(self, polynomial: Polynomial, likely: Iterable[Polynomial] = ()) -> Factored:
        if polynomial not in self.known:
            self.budget.spend(20 + 4 * len(polynomial))
            self.known[polynomial] = self._factor(polynomial, likely)
        return self.known[polynomial]

    def _factor(self, polynomial: Polynomial, likely: Iterable[Polynomial]) -> Factored:
        """Take out the content, the `likely` factors, and those of the shortest coefficient of one atom."""
        if not polynomial:
            return Factored(sympy.S.Zero, Counter())
        number, lowest = polynomial.content() * _sign(polynomial), polynomial.tail_degrees()
        rest = polynomial.quo_term((lowest, number))
        powers = +Counter(dict(zip(self.ring.gens, lowest, strict=True)))
        rest = self.divide_out(rest, likely, powers)
        if len(rest) > 1:
            degree, atom = min((k, i) for i, k in enumerate(rest.degrees()) if k)
            shortest = min(coefficients(rest, atom).values(), key=len)
            rest = self.divide_out(rest, self.factor(shortest).powers, powers)
            powers.update([rest] if degree == 1 else self.nonlinear(rest, atom))
        return Factored(sympy.Integer(number), powers)

    def divide_out(self, rest: Polynomial, factors: Iterable[Polynomial], powers: Counter[Any]) -> Polynomial:
        """What is left after trial division by the `factors`. Those that divide are counted in `powers`."""
        for factor in factors:
            while 1 < len(factor) <= 2 * len(rest) and self.may_divide(factor, rest):
                self.budget.spend(len(rest) * (len(rest) // 20 + 2))
                quotient, remainder = rest.div(factor)
                if remainder:
                    break
                rest = quotient.copy()
                powers[factor] += 1
        return rest

    def may_divide(self, factor: Polynomial, polynomial: Polynomial) -> bool:
        """Whether it does so at one point, which is quick to see."""
        self.budget.spend(len(factor) + len(polynomial))
        divisor = _at_a_point(factor)
        return not divisor or _at_a_point(polynomial) % divisor == 0

    def nonlinear(self, polynomial: Polynomial, atom: int) -> Counter[Polynomial]:
        """The factors, when each is known to hold a certain atom."""
        degrees = polynomial.degrees()
        if degrees[atom] <= _HIGHEST_DEGREE:
            self.budget.spend(300 * degrees[atom])
            terms = {(k,): _at_a_point(c) for k, c in coefficients(polynomial, atom).items()}
            if terms[degrees[atom],] and _UNIVARIATE(terms).is_irreducible:
                return Counter([polynomial])
        dense = math.prod(k + 1 for k in degrees)
        if dense > self.dense or max(degrees) > _HIGHEST_DEGREE:
            self.irreducible = False
            return Counter([polynomial])
        self.budget.spend(5000 + 50 * dense)
        used = sympy.ring([x for x, k in zip(self.ring.symbols, degrees, strict=True) if k], sympy.ZZ)[0]
        factors = [(f.set_ring(self.ring), k) for f, k in polynomial.set_ring(used).factor_list()[1]]
        return Counter({f * _sign(f): k for f, k in factors})


def coefficients(polynomial: Polynomial, atom: int) -> dict[int, Polynomial]:
    """The coefficient of each power of one atom."""
    by_power: dict[int, dict[tuple[int, ...], int]] = {}
    for powers, number in polynomial.items():
        by_power.setdefault(powers[atom], {})[(*powers[:atom], 0, *powers[atom + 1 :])] = number
    return {power: polynomial.new(terms) for power, terms in by_power.items()}


def _sign(polynomial: Polynomial) -> int:
    """That of the term with the fewest transforms, so that 1 − g*(s) is written and not g*(s) − 1."""
    return 1 if polynomial[min(polynomial)] > 0 else -1


def _at_a_point(polynomial: Polynomial) -> int:
    """The value at some fixed integers, which are large and uneven so that few values agree by chance."""
    terms = polynomial.items()
    return int(sum(c * math.prod((101 + i**3) ** k for i, k in enumerate(ks) if k) for ks, c in terms))
