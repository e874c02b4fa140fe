"""Laws known by their transforms: each gives E[Tᵏ exp(−sT)] as a SymPy expression."""

from __future__ import annotations

from abc import ABC, abstractmethod
from fractions import Fraction
from typing import Any

import sympy

from smp import laws
from smp.errors import ModelError, SolveError
from smp.laws.adapters.frozen import Frozen
from smp.symbolic.formula import Expr

# A float is read as a fraction with at most this denominator, if one is within rounding of it: 1 / 3 is a
# third. Any other is read to the 15 decimal digits that a float always holds.
_DENOMINATOR = 10**4
_ROUNDING = 1e-15  # relative


def exact(given: Any, name: str) -> Expr:
    """A finite SymPy expression, with each float as the fraction that was meant."""
    try:
        value = sympy.sympify(given, strict=True)  # strict: no text is ever evaluated
    except sympy.SympifyError:
        value = None
    scalar = isinstance(value, sympy.Expr) and not value.is_Matrix
    if not scalar or value.has(sympy.oo, -sympy.oo, sympy.zoo, sympy.nan):
        raise ModelError(f"{name} must be a finite number or a SymPy expression, not {given!r:.80}")
    return value.xreplace({number: _fraction(float(number)) for number in value.atoms(sympy.Float)})


def _fraction(number: float) -> Expr:
    simple = Fraction(number).limit_denominator(_DENOMINATOR)
    return sympy.Rational(simple if abs(simple - number) <= _ROUNDING * abs(number) else f"{number:.15g}")


def non_negative(given: Any, name: str) -> Expr:
    """The same, refusing what is known to be negative or not real."""
    value = exact(given, name)
    if value.is_nonnegative is False:
        raise ModelError(f"{name} must be real and not negative, but {given} was given")
    return value


def _positive(given: Any, name: str) -> Expr:
    value = non_negative(given, name)
    if value.is_zero:
        raise ModelError(f"{name} must be positive, not 0")
    return value


class SymbolicLaw(ABC):
    """The law of a delay T. It is equal to another of the same kind and parameters."""

    def __init__(self, *parameters: Any) -> None:
        self._parameters = parameters

    @abstractmethod
    def _tilted(self, k: int, s: Expr) -> Expr:
        """E[T^k exp(−s T)]."""

    def lst(self, s: Any) -> Expr:
        """The Laplace–Stieltjes transform E[exp(−s T)].

        Parameters
        ----------
        s : number or expression

        Returns
        -------
        sympy.Expr

        Examples
        --------
        >>> import sympy, smp.symbolic
        >>> smp.symbolic.Gamma(2, 3).lst(sympy.Symbol("s"))
        9/(s + 3)**2
        """
        return self._tilted(0, exact(s, "s"))

    @property
    def mean(self) -> Expr:
        """The expected delay."""
        return self._tilted(1, sympy.S.Zero)

    def __eq__(self, other: object) -> bool:
        return type(other) is type(self) and self._parameters == other._parameters

    def __hash__(self) -> int:
        return hash(self._parameters)

    def __repr__(self) -> str:
        return f"{type(self).__name__}({', '.join(map(repr, self._parameters))})"


class Law(SymbolicLaw):
    r"""An arbitrary law, known only by name.

    Its transform is an undefined SymPy function, and its mean is a symbol. `substitute` puts in a
    particular law later.

    Parameters
    ----------
    name : str
        ``"g"`` gives the transform g*(s), and ``"g1"`` gives g₁*(s).
    mean : expression, optional
        What to call the mean, which is taken to be finite. By default the positive symbol ``m_<name>``.

    Raises
    ------
    ModelError
        If the name is not a non-empty string, or the mean is not positive.

    Examples
    --------
    >>> import sympy, smp.symbolic
    >>> g, s = smp.symbolic.Law("g"), sympy.Symbol("s")
    >>> g.lst(s), g.lst(0), g.mean
    (g^*(s), 1, m_g)
    >>> print(sympy.latex(g.lst(s)))
    g^{*}\left(s\right)
    """

    def __init__(self, name: str, *, mean: Any = None) -> None:
        if not isinstance(name, str) or not name:
            raise ModelError(f"a Law's name must be a non-empty string such as 'g', not {name!r}")
        self._mean = sympy.Symbol(f"m_{name}", positive=True) if mean is None else _positive(mean, "mean")
        self._name = name
        self._transform = sympy.Function(f"{name}^*", _latex=_latex, _pretty=_pretty)
        super().__init__(name, self._mean)

    def _tilted(self, k: int, s: Expr) -> Expr:
        s = sympy.expand_mul(s) if s.is_polynomial() else s  # one spelling, so that equal terms cancel
        if s == 0 and k < 2:
            return self._mean**k
        if k == 0:
            return self._transform(s)
        return (-1) ** k * _Derived(self._transform(_X).diff(_X, k), _X, s)

    def __repr__(self) -> str:
        return f"Law({self._name!r})"


_X = sympy.Symbol("_x")


def _latex(transform: Expr, printer: Any, exp: str | None = None, order: int = 0) -> str:
    marks = r"\prime" * order if order < 3 else f"({order})"
    name = sympy.Symbol(transform.name.removesuffix("^*"))
    text = printer._print(name) + rf"^{{*{marks}}}\left({printer._print(transform.args[0])}\right)"
    return text if exp is None else f"{text}^{{{exp}}}"


def _pretty(transform: Expr, printer: Any) -> Any:
    return printer._print(sympy.Function(transform.name.replace("^*", "*"))(*transform.args))


class _Derived(sympy.Subs):  # type: ignore[misc]
    """A transform's derivative at a point. It is SymPy's `Subs`, printed with primes."""

    def _is_plain(self) -> bool:
        return bool(
            self.expr.is_Derivative and self.expr.expr.args == (_X,) and hasattr(self.expr.expr, "name")
        )

    def _latex(self, printer: Any) -> str:
        if not self._is_plain():
            return str(printer._print_Subs(self))
        return _latex(self.expr.expr.func(*self.point), printer, order=int(self.expr.derivative_count))

    def _sympystr(self, printer: Any) -> str:
        if not self._is_plain():
            return str(printer._print_Subs(self))
        primes = "'" * int(self.expr.derivative_count)
        return f"{self.expr.expr.name}{primes}({printer._print(self.point[0])})"


def as_derivative(part: Expr) -> tuple[Any, int, Expr]:
    """The function, the order and the point, if this is a function of one variable or a derivative of one."""
    if isinstance(part, sympy.Subs):
        return *as_derivative(part.expr)[:2], part.point[0]
    if isinstance(part, sympy.Derivative):
        return part.expr.func, int(part.derivative_count), part.variables[0]
    return (part.func, 0, part.args[0]) if len(part.args) == 1 else (None, 0, None)


class Gamma(SymbolicLaw):
    """The gamma law, with the transform (rate / (rate + s))^shape.

    Parameters
    ----------
    shape, rate : expression
        Both positive. The rate is the inverse of SciPy's scale.

    Raises
    ------
    ModelError
        If a parameter is known not to be positive.

    Examples
    --------
    >>> import sympy, smp.symbolic
    >>> smp.symbolic.Gamma(*sympy.symbols("k mu")).mean
    k/mu
    """

    def __init__(self, shape: Any, rate: Any) -> None:
        self._shape, self._rate = _positive(shape, "shape"), _positive(rate, "rate")
        super().__init__(self._shape, self._rate)

    def _tilted(self, k: int, s: Expr) -> Expr:
        return (
            sympy.rf(self._shape, k) * (self._rate / (self._rate + s)) ** self._shape / (self._rate + s) ** k
        )


class Exponential(Gamma):
    """The exponential law, for an edge that has a ``prob`` or a ``clock`` and so cannot have a ``rate``.

    Parameters
    ----------
    rate : expression

    Raises
    ------
    ModelError
        If the rate is known not to be positive.

    Examples
    --------
    >>> import sympy, smp.symbolic
    >>> smp.symbolic.Exponential(sympy.Symbol("mu")).lst(sympy.Symbol("s"))
    mu/(mu + s)
    """

    def __init__(self, rate: Any) -> None:
        super().__init__(1, rate)
        self._parameters = (self._rate,)


class Deterministic(SymbolicLaw):
    """A fixed delay.

    Parameters
    ----------
    value : expression

    Raises
    ------
    ModelError
        If the value is known to be negative.

    Examples
    --------
    >>> import sympy, smp.symbolic
    >>> smp.symbolic.Deterministic(sympy.Symbol("d")).lst(sympy.Symbol("s"))
    exp(-d*s)
    """

    def __init__(self, value: Any) -> None:
        self._value = non_negative(value, "value")
        super().__init__(self._value)

    def _tilted(self, k: int, s: Expr) -> Expr:
        return self._value**k * sympy.exp(-self._value * s)


def closed_form(law: laws.Delay) -> SymbolicLaw:
    """The symbolic twin of one of the numeric solver's laws."""
    least, greatest = law.support()
    if least == greatest < float("inf"):
        return Deterministic(least)
    if isinstance(law, Frozen) and law.family in ("expon", "gamma", "erlang") and law.loc == 0:
        return Gamma(law.shapes[0] if law.shapes else 1, 1 / exact(float(law.scale), "scale"))
    raise SolveError(
        f"the law {law} has no closed form here; write smp.symbolic.Law('g') in its place and put it in "
        "afterwards with smp.symbolic.substitute, or solve with smp.Model"
    )
