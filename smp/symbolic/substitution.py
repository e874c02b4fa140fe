"""Putting particular laws and numbers into a closed form.

The k-th derivative of a transform is (−1)ᵏ E[Tᵏ exp(−sT)], which a numeric law gives by quadrature. To see
whether the formula magnifies the integrals' rounding error, it is evaluated again with each one perturbed.
"""

from __future__ import annotations

from collections.abc import Callable, Mapping
from dataclasses import replace
from functools import cache
from typing import Any

import numpy as np
import sympy

from smp import laws
from smp.errors import AccuracyWarning, ModelError, warn
from smp.numerics.laplace.forward import Transforms
from smp.numerics.measure import Measure
from smp.symbolic.formula import Expr
from smp.symbolic.laws import Law, SymbolicLaw, as_derivative, exact
from smp.symbolic.matrix_exponential import Root

_TOL = 1e-8  # the relative error past which a number comes with a warning
_ROUNDING = 1e-15  # the relative error of an integral, within a factor of 3
_DIGITS = 30  # kept in intermediate numbers, so that they add no error of their own
_STRAY_IMAGINARY = 1e-12  # relative to the real part


def substitute(expression: Expr, values: Mapping[Any, Any]) -> Expr:
    """Put values for symbols, and particular laws for arbitrary ones.

    Parameters
    ----------
    expression : SymPy expression or matrix
    values : mapping
        From a symbol to a number or an expression, and from a `Law` to a law: one of `smp.symbolic`, or
        any that `smp.Model` takes. The second kind is integrated numerically, so it needs a number for each
        symbol in the arguments of its transform.

    Returns
    -------
    SymPy expression or matrix
        Exact, unless a law was integrated or a root was found numerically.

    Raises
    ------
    ModelError
        If a key or a law is faulty, a number is missing, or the values make the formula 0/0, as two equal
        rates can. The model then has a formula of its own: solve it with the rates equal.

    Warns
    -----
    AccuracyWarning
        If cancellation leaves under eight digits of a number, as tiny or nearly equal rates can.

    Examples
    --------
    >>> import sympy, smp.symbolic
    >>> from scipy import stats
    >>> g, s = smp.symbolic.Law("g"), sympy.Symbol("s")
    >>> smp.symbolic.substitute(g.lst(s) + g.mean, {g: smp.symbolic.Deterministic(2)})
    2 + exp(-2*s)
    >>> round(float(smp.symbolic.substitute(g.lst(s), {g: stats.uniform(0, 1), s: 1})), 8)
    0.63212056
    """
    if not isinstance(values, Mapping) or not all(isinstance(key, Law | sympy.Symbol) for key in values):
        raise ModelError(
            f"values must map symbols and smp.symbolic.Law objects to values, not {values!r:.80}"
        )
    numbers = {
        key: exact(value, f"the value of {key}") for key, value in values.items() if not isinstance(key, Law)
    }
    given = {
        key: value if isinstance(value, SymbolicLaw) else laws.as_delay(value)
        for key, value in values.items()
        if isinstance(key, Law)
    }
    result = _put(expression, numbers, given, lambda: 1)
    if result.has(sympy.nan, sympy.zoo):
        raise ModelError(
            "the formula divides by zero at these values, as when two rates become equal or s becomes 0; "
            "put the values in the graph or the question instead"
        )
    if any(isinstance(law, laws.Delay) for law in given.values()):
        rng = np.random.default_rng(0)

        def rounding() -> float:
            return float(1 + rng.choice([-1, 1]) * rng.uniform(1, 3) * _ROUNDING)

        _check(result, _put(expression, numbers, given, rounding))
    return result


def _put(
    expression: Expr, numbers: Mapping[Expr, Expr], given: Mapping[Law, Any], rounding: Callable[[], float]
) -> Expr:
    """The substitution itself, with each integral multiplied by `rounding()`."""
    transforms = {key._transform: law for key, law in given.items()}
    means = {key.mean: law for key, law in given.items() if key.mean.is_Symbol}

    def tilted(law: SymbolicLaw | laws.Delay, k: int, s: Expr) -> Expr:
        return (
            law._tilted(k, s).xreplace(numbers)
            if isinstance(law, SymbolicLaw)
            else rounding() * _integral(law, k, s)
        )

    @cache
    def put(part: Expr) -> Expr:
        if part in means:
            return tilted(means[part], 1, sympy.S.Zero)
        function, order, point = as_derivative(part)
        if function in transforms:
            return (-1) ** order * tilted(transforms[function], order, put(point))
        return _settled(part.func(*map(put, part.args))) if part.args else numbers.get(part, part)

    if isinstance(expression, sympy.MatrixBase):
        return expression.applyfunc(lambda entry: _without_rounding(put(entry)))
    return _without_rounding(put(sympy.sympify(expression, strict=True)))


def _check(result: Expr, perturbed: Expr) -> None:
    """Warn if the rounding error of the integrals shows in the result."""
    for value, other in zip(sympy.flatten([result]), sympy.flatten([perturbed]), strict=True):
        if not (value.is_number and value.is_finite):
            continue
        error = abs(complex(value - other))
        if error > _TOL * abs(complex(value)):
            warn(
                f"the formula loses digits by cancellation at these values: {value.evalf(10)} has an "
                f"estimated error of {error:.1e}. Solve with smp.Model, or put in a law of smp.symbolic.",
                AccuracyWarning,
            )
            return


def _settled(part: Expr) -> Expr:
    """One number in place of an expression that is inexact anyway. Left as it is, SymPy is slow with it."""
    return part.evalf(_DIGITS) if part.is_number and part.has(sympy.Float, Root) else part


def _without_rounding(value: Expr) -> Expr:
    """Conjugate roots leave an imaginary part that is only rounding error."""
    if not (value.is_number and value.has(sympy.Float)):
        return value
    real, imaginary = value.evalf().as_real_imag()
    return real if abs(imaginary) <= _STRAY_IMAGINARY * abs(real) else real + sympy.I * imaginary


def _integral(law: laws.Delay, k: int, s: Expr) -> Expr:
    """E[T^k exp(−s T)]."""
    if not s.is_number or complex(s).real < 0:
        raise ModelError(f"the transform of {law} is needed at {s}; give numbers that make it not negative")
    measure = law.measure
    if s == 0:
        return sympy.Float(measure.moment(k)[0])
    density = replace(measure.density, values=measure.density.values * measure.density.nodes[..., None] ** k)
    weighted = Measure(density, measure.times, measure.masses * measure.times[:, None] ** k)
    value = Transforms([weighted])(np.array([complex(s)]))[0, 0]
    return sympy.sympify(complex(value) if complex(s).imag else float(value.real))
