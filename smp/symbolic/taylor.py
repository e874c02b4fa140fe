"""The Taylor coefficients of a formula at s = 0, which give a passage time's moments.

A transform's formula may be 0/0 at s = 0, so it cannot simply be differentiated there. Instead each step of
the formula is carried out on truncated Laurent series in s. A coefficient that cancels is seen to be zero,
as a `Formula` knows its value.
"""

import math
from collections.abc import Iterable
from typing import NamedTuple

import sympy

from smp.errors import SolveError
from smp.symbolic.compact import compact
from smp.symbolic.formula import ONE, ZERO, Expr, Formula, StepCounter, too_large, total
from smp.symbolic.laws import Law, as_derivative

# Each cancellation of a leading term costs one term of precision. This many spare terms are tried in turn.
_SPARE_TERMS = (0, 1, 2, 4, 8)
_MOST_PRODUCTS = 300_000  # of two coefficients, which is some seconds' work


class _TooShort(Exception):
    """Cancellation has left too few terms."""


class TaylorSeries(NamedTuple):
    """s^order (c₀ + c₁ s + ...), known as far as the coefficients go. If there are any, c₀ is not zero."""

    order: int
    coefficients: tuple[Formula, ...]

    @property
    def end(self) -> int:
        """The first power that is not known."""
        return self.order + len(self.coefficients)

    def at(self, power: int) -> Formula:
        if power >= self.end:
            raise _TooShort
        return self.coefficients[power - self.order] if power >= self.order else ZERO


def taylor_coefficients(formula: Formula, s: Expr, count: int, laws: Iterable[Law]) -> list[Formula]:
    """The coefficients of 1, s, ..., s^(count − 1), for a formula in the transforms of some `laws`."""
    by_transform = {law._transform: law for law in laws}
    budget = StepCounter(_MOST_PRODUCTS, "expanding the transform")
    for spare in _SPARE_TERMS:
        try:
            series = _TaylorExpander(s, count + spare, by_transform, budget).of(formula)
            return [series.at(power) for power in range(count)]
        except _TooShort:
            continue
    raise too_large("too many terms of its transform cancel at s = 0")


class _TaylorExpander:
    """The series of each step of a formula, to a given number of `terms`."""

    def __init__(self, s: Expr, terms: int, laws: dict[Expr, Law], budget: StepCounter) -> None:
        self.s, self.terms, self.laws, self.budget = s, terms, laws, budget
        self.known: dict[Formula, TaylorSeries] = {}

    def of(self, formula: Formula) -> TaylorSeries:
        for step in formula.steps():
            if step not in self.known:
                self.known[step] = self.of_step(step)
        return self.known[formula]

    def of_step(self, step: Formula) -> TaylorSeries:
        parts = [self.known[part] for part in step.parts]
        if step.kind == "+":
            return self.plus(*parts)
        if step.kind == "*":
            return self.times(*parts)
        if step.kind == "^":
            return self.power(parts[0], step.leaf)
        if step.leaf == self.s:
            return self.constant(ONE)._replace(order=1)
        return self.of_function(step.leaf) if step.leaf.has(self.s) else self.constant(step)

    def constant(self, value: Formula) -> TaylorSeries:
        return _trimmed(0, [value] + [ZERO] * (self.terms - 1))

    def plus(self, a: TaylorSeries, b: TaylorSeries) -> TaylorSeries:
        order = min(a.order, b.order)
        return _trimmed(order, [a.at(power) + b.at(power) for power in range(order, min(a.end, b.end))])

    def times(self, a: TaylorSeries, b: TaylorSeries) -> TaylorSeries:
        count = min(len(a.coefficients), len(b.coefficients))
        self.budget.spend(count * (count + 1) // 2)
        products = (
            total(a.coefficients[i] * b.coefficients[n - i] for i in range(n + 1)) for n in range(count)
        )
        return TaylorSeries(a.order + b.order, tuple(products))

    def power(self, a: TaylorSeries, exponent: int) -> TaylorSeries:
        """By J. C. P. Miller's recurrence, from a (aᵖ)′ = p a′ aᵖ."""
        c = a.coefficients
        if not c:
            raise _TooShort
        self.budget.spend(len(c) * (len(c) + 1) // 2)
        powers = [c[0] ** exponent]
        for n in range(1, len(c)):
            weights = (Formula.of(sympy.Rational((exponent + 1) * i - n, n)) for i in range(1, n + 1))
            powers.append(total(w * c[i] * powers[n - i] for i, w in enumerate(weights, 1)) / c[0])
        return TaylorSeries(a.order * exponent, tuple(powers))

    def of_function(self, atom: Expr) -> TaylorSeries:
        """f(u) = Σ f⁽ᵏ⁾(u₀) (u − u₀)ᵏ / k!, for the kinds of f that a transform can hold."""
        inner = self.of(Formula.of(_argument(atom)))
        point = inner.at(0)
        if inner.order < 0 or (atom.is_Pow and not point):
            raise SolveError(f"the transform holds {atom}, which is not smooth at 0; solve with smp.Model")
        step = self.plus(inner, self.constant(-point))
        series = self.constant(ZERO)
        for k, derivative in reversed(list(enumerate(_derivatives(atom, point, self.terms, self.laws)))):
            series = self.plus(
                self.times(series, step), self.constant(derivative / Formula.of(math.factorial(k)))
            )
        return _trimmed(0, [series.at(power) for power in range(min(series.end, self.terms))])


def _trimmed(order: int, coefficients: list[Formula]) -> TaylorSeries:
    zeros = next((i for i, coefficient in enumerate(coefficients) if coefficient), len(coefficients))
    return TaylorSeries(order + zeros, tuple(coefficients[zeros:]))


def _argument(atom: Expr) -> Expr:
    if atom.is_Pow:
        return atom.base
    function, _, point = as_derivative(atom)
    if function is None:
        raise too_large("the moments need derivatives of the roots of a polynomial")
    return point


def _derivatives(atom: Expr, point: Formula, count: int, laws: dict[Expr, Law]) -> list[Formula]:
    """Those of a power and of exp are written as multiples of the value, so that equal terms cancel."""
    (written,) = compact([point])
    if atom.is_Pow:
        value = Formula.of(written**atom.exp)
        return [value * Formula.of(sympy.ff(atom.exp, k)) / point**k for k in range(count)]
    function, order, _ = as_derivative(atom)
    if function is sympy.exp:
        return [Formula.of(sympy.exp(written))] * count
    return [Formula.of((-1) ** k * laws[function]._tilted(k, written)) for k in range(order, order + count)]
