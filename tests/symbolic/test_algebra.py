"""The laws' transforms, and the shortening of formulas."""

import random

import pytest
import sympy
from scipy import stats

from smp import AccuracyWarning
from smp.symbolic import Deterministic, Exponential, Gamma, Law, substitute
from smp.symbolic.compact import compact
from smp.symbolic.formula import Formula
from smp.symbolic.matrix_exponential import Root

a, b, c, s = sympy.symbols("a b c s", positive=True)
g = Law("g")


@pytest.mark.parametrize("law", [Gamma(a, b), Exponential(a), Deterministic(a)], ids=repr)
def test_derivatives_and_means_follow_from_the_transform(law):
    assert law.mean == -law.lst(s).diff(s).subs(s, 0)
    for order in (1, 3):
        found = substitute(g.lst(s + c).diff(s, order), {g: law})
        assert sympy.simplify(found - law.lst(s + c).diff(s, order)) == 0


def test_a_numeric_law_is_integrated_with_its_derivatives():
    expression = g.lst(s).diff(s, 2) + g.mean
    found = complex(substitute(expression, {g: stats.gamma(2.5), s: 1 + 2j}))
    assert found == pytest.approx(2.5 * 3.5 * (2 + 2j) ** -4.5 + 2.5, rel=1e-10)


def test_digits_lost_by_cancellation_are_reported():
    mean = (1 - g.lst(s)) / s
    with pytest.warns(AccuracyWarning, match="cancellation"):
        substitute(mean, {g: stats.gamma(2), s: 1e-11})
    assert float(substitute(mean, {g: Gamma(2, 1), s: 1e-11})) == pytest.approx(2 - 3e-11, rel=1e-14)


def test_transforms_print_as_in_a_paper():
    assert sympy.latex(Law("g1").lst(s) ** 2) == r"g_{1}^{*}\left(s\right)^{2}"
    assert sympy.pretty(g.lst(s), use_unicode=False) == "g*(s)"
    assert sympy.latex(Root(2, a, 0, -1)) == r"\operatorname{root}_{2}\left(x^{3} + a x^{2} - 1\right)"


def test_roots_are_ordered_by_real_and_then_imaginary_part():
    assert [complex(Root(k, -1, 1, -1)) for k in (1, 2, 3)] == pytest.approx([-1j, 1j, 1])


@pytest.mark.parametrize(
    ("given", "short"),
    [
        ((a**2 - b**2) / (a + b), a - b),
        (1 / (1 - b / (a + b)), (a + b) / a),
        (sympy.expand((a + b * c) * (1 - g.lst(s))), (a + b * c) * (1 - g.lst(s))),
        (sympy.expand((a + b) ** 3 * (a * a + c * c)), (a + b) ** 3 * (a * a + c * c)),
    ],
)
def test_common_factors_are_found(given, short):
    assert compact([Formula.of(given)]) == [short]


@pytest.mark.parametrize("seed", range(20))
def test_shortening_keeps_the_value(seed):
    rng = random.Random(seed)
    parts = [a, b, c, g.lst(s), sympy.Rational(2, 3), sympy.S.One]
    for _ in range(14):
        x, y = rng.choice(parts[-4:]), rng.choice(parts)
        parts.append(rng.choice([x + y, x * y, x / y, (x - y) or x]))
    point = {a: 17, b: sympy.Rational(5, 7), c: 101, g.lst(s): sympy.Rational(3, 11)}
    for part, short in zip(parts, compact(list(map(Formula.of, parts))), strict=True):
        assert short.xreplace(point) == part.xreplace(point)
