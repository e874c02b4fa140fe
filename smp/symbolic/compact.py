"""A short way to write a formula.

There are two candidates at each step: the nested form that the solution took, which suits many unlike
parts, and the lowest terms, which suit few symbols. Polynomials are written by a greedy Horner's rule.
"""

from collections.abc import Iterator
from contextlib import suppress
from itertools import chain

import sympy

from smp.errors import SolveError
from smp.symbolic.factored import Factored, Factoring, Polynomial, coefficients
from smp.symbolic.formula import Expr, Formula, product, too_large, total

# An answer past one of these limits is refused: nobody could read it, and SymPy would be slow to print it.
_LONGEST = 6000  # signs in one formula
_LONGEST_MATRIX = 30_000  # signs in all
_DEEPEST = 80  # levels of brackets, well within Python's limit on recursion
_MOST_STEPS = 60_000

# The other constants affect only how an answer is written, never its value.
_EFFORT = 800_000  # products of two terms, for factoring and again for writing
_ONE_FRACTION = 1.3  # a single fraction reads better than a nest of them, even if it is this much longer
_NUMBER_LENGTH = 0.2  # where a symbol has the length 1
_MINUS_LENGTH = 0.6


def compact(formulas: list[Formula]) -> list[Expr]:
    """Short SymPy expressions for the formulas of one answer, which share the effort and the limit."""
    steps = {formula: formula.steps() for formula in dict.fromkeys(formulas) if formula.parts}
    if sum(map(len, steps.values())) > _MOST_STEPS:
        raise too_large("it would fill many pages")
    writer = _Writer(Factoring(chain(*steps.values())))
    short, room = {}, _LONGEST_MATRIX
    effort = min(_EFFORT, 2 * _EFFORT // max(len(steps), 1))  # a matrix may take twice that of one formula
    for formula in steps:
        short[formula] = written = writer.shortest(steps[formula], effort)
        room -= written.size
        if written.size > _LONGEST or written.depth > _DEEPEST or room < 0:
            raise too_large("it would fill many pages")
    return [_without_double_minus(short.get(formula, formula).expression()) for formula in formulas]


def _without_double_minus(value: Expr) -> Expr:
    """(a − b) / c, in place of −(b − a) / c."""
    number, factors = value.as_coeff_mul()
    sums = [f for f in factors if f.is_Add and any(term.as_coeff_Mul()[0] < 0 for term in f.args)]
    if number > 0 or not sums:
        return value
    longest = max(sums, key=lambda factor: len(factor.free_symbols))
    return sympy.Mul(-number, *(-factor if factor is longest else factor for factor in factors))


class _Writer:
    """Chooses the shortest form of each step of a formula."""

    def __init__(self, factoring: Factoring) -> None:
        self.factoring = factoring
        self.written: dict[Polynomial, Formula] = {}

    def shortest(self, steps: list[Formula], effort: int) -> Formula:
        """The last of these steps."""
        factoring, formula = self.factoring, steps[-1]
        factoring.reduce(steps, effort)
        factoring.allow(effort)
        whole = self.write(factoring.lowest[formula]) if formula in factoring.lowest else None
        best: dict[Formula, Formula] = {}
        for step in steps:
            if step not in best:
                best[step] = step.rebuilt([best[part] for part in step.parts]) if step.parts else step
                lowest = factoring.lowest.get(step) if step.parts and factoring.budget.left > 0 else None
                if lowest and sum(map(len, lowest.powers)) < 2 * best[step].size:
                    best[step] = min(self.write(lowest), best[step], key=lambda form: form.size)
        return (
            whole if whole is not None and whole.size <= _ONE_FRACTION * best[formula].size else best[formula]
        )

    def write(self, factored: Factored) -> Formula:
        factors = (self.polynomial(factor) ** power for factor, power in factored.powers.items())
        return Formula.of(factored.number) * product(factors)

    def polynomial(self, polynomial: Polynomial) -> Formula:
        """The shorter of the plain sum and the best nested form."""
        if polynomial not in self.written:
            self.written[polynomial] = self.factoring.plain(polynomial)
            with suppress(SolveError):  # out of budget
                if len(polynomial) > 2 and sum(map(bool, polynomial.degrees())) > 1:
                    terms = min(self.splits(polynomial), key=lambda terms: sum(map(_length, terms)))
                    nested = total(map(self.write, terms))
                    self.written[polynomial] = min(nested, self.written[polynomial], key=lambda f: f.size)
        return self.written[polynomial]

    def splits(self, polynomial: Polynomial) -> Iterator[list[Factored]]:
        """The ways to write a polynomial as a sum by one atom x: in powers of x, or with 1 − x."""
        factor, ring = self.factoring.factor, self.factoring.ring
        for atom, (x, degree) in enumerate(zip(ring.gens, polynomial.degrees(), strict=True)):
            if not degree:
                continue
            self.factoring.budget.spend(30 + 2 * len(polynomial))
            parts = coefficients(polynomial, atom)
            yield [factor(x**power).times(factor(part)) for power, part in parts.items()]
            if degree == 1 and len(at_1 := parts[0] + parts[1]) < len(polynomial) and at_1:
                rest = factor(1 - x)
                yield [factor(at_1), rest.times(factor(-parts[1]))]
                yield [factor(x).times(factor(at_1)), rest.times(factor(parts[0]))]


def _length(factored: Factored) -> float:
    """The number of atoms with each factor multiplied out. A minus counts against it, but not in 1 − x."""
    terms = [(sum(map(bool, powers)), c < 0) for factor in factored.powers for powers, c in factor.items()]
    complements = sum(
        len(factor) == 2 and factor.const() == 1 and factor.LC == -1 for factor in factored.powers
    )
    minuses = sum(minus for _, minus in terms) - complements + int(factored.number.p < 0)
    return sum(atoms or _NUMBER_LENGTH for atoms, _ in terms) + _MINUS_LENGTH * minuses
