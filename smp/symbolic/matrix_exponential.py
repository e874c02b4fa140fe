"""Where a Markov chain is after a time t, as a sum of terms  c · t^k / k! · exp(−θ t).

The chain's classes are taken in order. Within one, with the matrix M and the eigenvalues θ_1, ..., θ_n,

    exp(−M t)  =  Σ_k  (e_1 ∗ ... ∗ e_k)(t)  (θ_1 − M) ⋯ (θ_{k−1} − M),      e_i(t) = exp(−θ_i t)

(Putzer). A convolution with an equal θ raises the power of t, so repeated rates need no special care.
"""

from collections.abc import Mapping
from functools import lru_cache
from typing import Any

import networkx as nx
import sympy

from smp.symbolic.compact import compact
from smp.symbolic.elimination import Row, accumulate
from smp.symbolic.factored import Factoring, coefficients
from smp.symbolic.formula import ONE, ZERO, Expr, Formula, StepCounter, product, too_large

_LARGEST_CLASS = 8  # states; the formulas for more would fill pages

# The characteristic polynomial must be factored fully, so it is allowed more effort than an answer is.
_FACTORING_EFFORT = 1_000_000
_FACTORING_COEFFICIENTS = 2000

_BITS = 90  # a precision is rounded up to a multiple of this, so that few are cached
_DIGITS = 30  # of a root, for each such multiple


def occupation(first: Any, matrix: Mapping[Any, Row], budget: StepCounter) -> dict[Any, Row]:
    """The row `first` of exp(−matrix · t): for each state, the coefficients c by (θ, k)."""
    classes = nx.condensation(nx.DiGraph({state: list(row) for state, row in matrix.items()}))
    inflow: dict[Any, Row] = {state: {} for state in matrix} | {first: {None: ONE}}  # None: an impulse at 0
    probabilities: dict[Any, Row] = {state: {} for state in matrix}
    for number in nx.topological_sort(classes):
        members = [state for state in matrix if classes.graph["mapping"][state] == number]
        term = {state: inflow[state] for state in members}
        for rate in _eigenvalues([[matrix[i].get(j, ZERO) for j in members] for i in members]):
            term = {state: _convolve(term[state], rate, budget) for state in members}
            following: dict[Any, Row] = {state: {} for state in members}
            for state in members:
                accumulate(probabilities[state], term[state], ONE)
                for other in members:
                    shift = rate if other == state else ZERO
                    accumulate(following[other], term[state], shift - matrix[state].get(other, ZERO))
            term = following
        for state in members:
            for other in matrix[state].keys() - set(members):
                accumulate(inflow[other], probabilities[state], -matrix[state][other])
    return probabilities


def _convolve(terms: Row, rate: Formula, budget: StepCounter) -> Row:
    """The convolution with exp(−rate · t)."""
    convolved: Row = {}
    for key, coefficient in terms.items():
        theta, k = key or (rate, -1)
        budget.spend(3 * (k + 2))
        if theta == rate:
            accumulate(convolved, {(rate, k + 1): ONE}, coefficient)
            continue
        for power in range(k, -1, -1):
            coefficient = coefficient / (rate - theta)
            accumulate(convolved, {(theta, power): ONE}, coefficient)
            coefficient = -coefficient
        accumulate(convolved, {(rate, 0): ONE}, coefficient)
    return convolved


def _eigenvalues(matrix: list[list[Formula]]) -> list[Formula]:
    """The roots of the factors of the characteristic polynomial, each as often as it is repeated."""
    size = len(matrix)
    if size == 1:
        return matrix[0]
    if size > _LARGEST_CLASS:
        raise too_large(
            f"{size} states, more than {_LARGEST_CLASS}, can follow each other while one law runs"
        )
    x = Formula.of(sympy.Dummy("x"))
    characteristic = _determinant(matrix, x)
    factoring = Factoring(characteristic.steps(), dense=_FACTORING_COEFFICIENTS)
    factoring.reduce(characteristic.steps(), _FACTORING_EFFORT)
    if characteristic not in factoring.lowest or not factoring.irreducible:
        raise too_large(
            f"it needs the eigenvalues of {size} states that follow each other while one law runs"
        )
    eigenvalues = []
    for factor, power in factoring.lowest[characteristic].powers.items():
        terms = {k: factoring.plain(c) for k, c in coefficients(factor, factoring.atoms.index(x)).items()}
        lead, *rest = (terms.get(k, ZERO) for k in range(max(terms), -1, -1))
        eigenvalues += _roots([coefficient / lead for coefficient in rest]) * power
    return eigenvalues


def _determinant(matrix: list[list[Formula]], x: Formula) -> Formula:
    """That of matrix − x."""
    rows = [[entry - x if i == j else entry for j, entry in enumerate(row)] for i, row in enumerate(matrix)]
    pivots = []
    while rows:
        *last, pivot = rows.pop()
        rows = [[a - row[-1] * b / pivot for a, b in zip(row, last, strict=False)] for row in rows]
        pivots.append(pivot)
    return product(pivots)


def _roots(coefficients: list[Formula]) -> list[Formula]:
    """Those of an irreducible polynomial, given without its leading coefficient of 1."""
    if len(coefficients) < 2:
        return [-constant for constant in coefficients]
    if len(coefficients) > 2:
        written = compact(coefficients)
        return [Formula.of(Root(k, *written)) for k in range(1, len(written) + 1)]
    (b, c), two = coefficients, Formula.of(2)
    root = Formula.of(sympy.sqrt(*compact([b * b - two * two * c])))
    return [(-b - root) / two, (-b + root) / two]


class Root(sympy.Function):  # type: ignore[misc]
    """``Root(k, a, b, c)`` is the k-th root of x³ + a x² + b x + c, and likewise for higher degrees.

    SymPy's own roots allow no symbols in the coefficients.
    """

    def _eval_evalf(self, bits: int) -> Expr:
        k, *coefficients = self.args
        if not all(coefficient.is_number for coefficient in coefficients):
            return None
        return _numeric_roots(tuple(coefficients), _DIGITS * (bits // _BITS + 1))[k - 1]

    def _latex(self, printer: Any, exp: str | None = None) -> str:
        k, *coefficients = self.args
        x, degree = sympy.Symbol("x"), len(coefficients)
        terms = [c * x ** (degree - i) for i, c in enumerate([1, *coefficients]) if c != 0]
        polynomial = printer._print_Add(sympy.Add(*terms, evaluate=False), order="none")
        text = rf"\operatorname{{root}}_{{{k}}}\left({polynomial}\right)"
        return text if exp is None else f"{text}^{{{exp}}}"


@lru_cache(maxsize=256)
def _numeric_roots(coefficients: tuple[Expr, ...], digits: int) -> list[Expr]:
    polynomial = sympy.Poly([1, *(c.evalf(digits) for c in coefficients)], sympy.Dummy())
    roots = polynomial.nroots(digits, maxsteps=500)
    # The order must not depend on the precision, so conjugates are not told apart by their real parts.
    return sorted(roots, key=lambda z: (float(f"{complex(z).real:.11e}"), complex(z).imag))
