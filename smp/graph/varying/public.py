"""A rate, or a reward's amount, that varies with the model's time and perhaps with the stay."""

from __future__ import annotations

from collections.abc import Callable
from functools import reduce
from numbers import Real
from typing import Any, NamedTuple

import numpy as np
from numpy.typing import ArrayLike

from smp._pickling import dumps, loads
from smp._times import as_numbers, plain
from smp._types import Array, Values
from smp.errors import ModelError
from smp.graph.varying.shapes import ONE, FunctionShape, HazardShape, Shape, StepShape
from smp.laws.parameters import finite

Terms = tuple[tuple[float, Shape], ...]  # each with its weight


class Varying:
    """A rate, or a reward's amount, that is a function of the model's time. No transition restarts that.

    ``number * v`` scales one, as a hazard ratio does. ``v + w`` adds two, or one and a number.

    Parameters
    ----------
    function : callable
        ``function(t)``, or ``function(t, stay)``. It may take arrays or single numbers, and be infinite at 0.
    breaks : array_like, optional
        The times at which it jumps or has a corner. Most are found without being given, but a pulse that is
        shorter than 0.1% of its time can be missed.
    period : float, optional
        The function's values on [0, period) are repeated for ever, and so are its breaks.
    stay : bool, optional
        Whether the function also takes the time since the last transition.
    stay_breaks : array_like, optional
        The stays at which it jumps or has a corner.

    Raises
    ------
    ModelError
        If an argument is faulty. A rate that is negative or NaN is refused when a question reaches it.

    Examples
    --------
    >>> import networkx as nx, smp
    >>> wear = smp.Varying(lambda t: 2 * t)
    >>> machine = smp.Model(nx.DiGraph([("up", "up", {"rate": wear})]), start="up")
    >>> (3 * wear + 1)(5)
    31.0
    """

    __slots__ = ("_terms",)
    __array_ufunc__ = None  # so that a NumPy number leaves the product to this class
    _terms: Terms

    def __init__(
        self,
        function: Callable[..., Any],
        *,
        breaks: ArrayLike = (),
        period: float | None = None,
        stay: bool = False,
        stay_breaks: ArrayLike = (),
    ) -> None:
        self._terms = ((1.0, FunctionShape(function, breaks, period, stay, stay_breaks)),)

    @classmethod
    def steps(cls, times: ArrayLike, values: Any, *, period: float | None = None) -> Varying:
        """A step function, such as a life table. Each value holds from its time on, and the last for ever.

        Parameters
        ----------
        times : array_like
            Increasing. Without a period there is no value before the first.
        values : array_like
            One for each time. For `fit`, ``...`` stands for one that is unknown, or for all.
        period : float, optional
            The steps are repeated: the last holds until the first comes round again.

        Returns
        -------
        Varying

        Raises
        ------
        ModelError
            If the times are out of order, or a value is not finite.

        Examples
        --------
        >>> import smp
        >>> by_shift = smp.Varying.steps([6, 22], [0.3, 0.1], period=24)
        >>> by_shift([12, 23, 27, 30])
        array([0.3, 0.1, 0.1, 0.3])
        """
        return of_terms(((1.0, StepShape(times, values, period)),))

    @classmethod
    def hazard(cls, law: Any) -> Varying:
        """The hazard of a law at the model's time. As a rate it ages on through repairs.

        Parameters
        ----------
        law : law
            Any that can be a ``dist`` and has a density. For `fit` it may be a family.

        Returns
        -------
        Varying

        Raises
        ------
        ModelError
            If it is no law, or has an atom.

        Examples
        --------
        >>> import smp
        >>> from scipy import stats
        >>> smp.Varying.hazard(stats.weibull_min(2, scale=10))(50)
        1.0
        """
        return of_terms(((1.0, HazardShape(law)),))

    def __call__(self, t: ArrayLike, stay: ArrayLike = 0.0) -> Values:
        """Its value at some times and stays, which broadcast together; NaN where it has none."""
        check_known(self)
        return plain(values_of(self, *np.broadcast_arrays(as_numbers(t, "t"), as_numbers(stay, "stay"))))

    def __mul__(self, number: float) -> Varying:
        if not isinstance(number, Real):
            return NotImplemented
        check_known(self)
        factor = float(finite(number, "the factor of a Varying", ndim=0))
        return of_terms(tuple((factor * weight, shape) for weight, shape in self._terms))

    def __add__(self, other: Varying | float) -> Varying:
        if isinstance(other, Real):
            return self + of_terms(((1.0, ONE),)) * float(other) if other else self
        if not isinstance(other, Varying):
            return NotImplemented
        check_known(self)
        check_known(other)
        return of_terms(self._terms + other._terms)

    __rmul__ = __mul__
    __radd__ = __add__

    def __truediv__(self, number: float) -> Varying:
        return self * (1 / number)

    def __neg__(self) -> Varying:
        return self * -1

    def __sub__(self, other: Varying | float) -> Varying:
        return self + -other

    def __rsub__(self, other: float) -> Varying:
        return -self + other

    def __eq__(self, other: object) -> bool:
        return isinstance(other, Varying) and self._terms == other._terms

    def __hash__(self) -> int:
        return hash(self._terms)

    def __reduce__(self) -> tuple[Any, ...]:
        return _unpickled, (dumps([(weight, *shape.arguments()) for weight, shape in self._terms]),)

    def __repr__(self) -> str:
        return " + ".join(
            f"{weight:g}" if shape is ONE else f"{weight:g} * " * (weight != 1) + repr(shape)
            for weight, shape in self._terms
        )


def _unpickled(data: bytes) -> Varying:
    """Saved pickles name this function, and hold each term's weight, kind and arguments."""
    makers: dict[str, Callable[..., Shape]] = {
        "function": FunctionShape,
        "steps": StepShape,
        "hazard": HazardShape,
        "constant": lambda: ONE,
    }
    return of_terms(tuple((weight, makers[kind](*arguments)) for weight, kind, arguments in loads(data)))


# For smp's other packages


def of_terms(terms: Terms) -> Varying:
    varying = object.__new__(Varying)
    varying._terms = terms
    return varying


def terms_of(varying: Varying) -> Terms:
    """The weights and the shapes of which it is the sum."""
    return varying._terms


def check_known(varying: Varying) -> None:
    if any(shape.is_unknown for _, shape in varying._terms):
        raise ModelError(f"{varying!r} has unknowns; give their values, or use smp.fit on it as it stands")


def values_of(varying: Varying, t: Array, stay: Array) -> Array:
    """At arguments of one shape, with no check."""
    with np.errstate(all="ignore"):
        terms = [weight * shape(t, stay) for weight, shape in varying._terms if weight]
        return np.asarray(reduce(np.add, terms) if terms else np.zeros(t.shape))


class Factor(NamedTuple):
    """A `Varying` in its place in a model."""

    varying: Varying
    place: str  # for messages, such as "the rate of edge 0 → 1"
    is_rate: bool = False
    sign: int = 0  # if not 0, it stands only for the size of the values of that sign

    @property
    def shapes(self) -> list[Shape]:
        return [shape for weight, shape in self.varying._terms if weight]

    @property
    def stay(self) -> bool:
        return any(shape.stay for shape in self.shapes)

    def __call__(self, t: Array, stay: Array) -> Array:
        values = values_of(self.varying, t, stay)
        return np.maximum(self.sign * values, 0) if self.sign else values

    def may_have(self, sign: int) -> bool:
        """Whether it may take values of a sign."""
        return any(weight and shape.may_have(sign * weight) for weight, shape in self.varying._terms)

    def is_faulty(self, values: Array) -> Array:
        return np.asarray(~np.isfinite(values) | (self.is_rate & (values < 0)))

    def fault(self, t: float, stay: float) -> ModelError:
        """The error for a point at which it `is_faulty`."""
        where = f"at time {t:.6g}" + f" after a stay of {stay:.6g}" * self.stay
        for shape in self.shapes:
            if isinstance(shape, StepShape) and shape.period is None and t < shape.times[0]:
                return ModelError(
                    f"{self.place} has no value {where}, before its first step at {shape.times[0]:g}; "
                    "add a step, or begin later with starting_at(..., time=...)"
                )
        value = values_of(self.varying, np.array([t]), np.array([stay])).item()
        kind = "NaN" if np.isnan(value) else "infinite" if np.isinf(value) else "negative"
        return ModelError(f"{self.place} is {kind} {where}; it must be finite" + " and ≥ 0" * self.is_rate)


Profile = tuple[Factor, ...]  # their product
