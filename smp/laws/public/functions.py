"""Laws given by a function: a hazard rate or a Laplace–Stieltjes transform."""

from __future__ import annotations

from collections.abc import Callable
from typing import Any

import numpy as np
from numpy.typing import ArrayLike

from smp._types import Array
from smp.errors import ModelError
from smp.laws.delays.hazard import hazard_delay
from smp.laws.delays.transform import transform_delay
from smp.laws.parameters import non_negative
from smp.laws.public.base import Law
from smp.laws.tables.formulas import elementwise
from smp.laws.tables.hazard import tabulate_hazard
from smp.numerics.piecewise import distinct

_UNCHANGED = 1e-12  # relative difference within which a function gives what it gave before


def from_hazard(function: Callable[[Any], Any], *, breaks: ArrayLike = ()) -> Law:
    """The law with a given hazard rate h, whose survival function is exp(−∫ h).

    The function is tabulated at once. If its integral is finite, the delay may never end. If it is inf from
    some age on, whatever has survived ends at that age.

    Parameters
    ----------
    function : callable
        The hazard at an age t > 0. It may take arrays or single numbers, jump, or be infinite at 0.
    breaks : array_like, optional
        The ages at which the hazard jumps or has a kink. Most are found without being given, but a pulse
        that is shorter than 0.1% of its age can be missed.

    Returns
    -------
    Law
        With the methods of smp's other laws.

    Raises
    ------
    ModelError
        If the hazard is negative or NaN at an age that the delay can reach, or has no finite integral near 0.

    Examples
    --------
    >>> import smp
    >>> rayleigh = smp.from_hazard(lambda t: 2 * t)
    >>> round(rayleigh.mean(), 8)
    0.88622693
    >>> shock = smp.from_hazard(lambda t: 0.01 + 100 * (500 < t < 500.01), breaks=[500, 500.01])
    >>> print(f"{shock.sf(500.01) / shock.sf(500):.4f}")
    0.3678
    """
    return HazardLaw(function, breaks)


def from_lst(function: Callable[[Any], Any]) -> Law:
    """The law with a given Laplace–Stieltjes transform, E[exp(−sT)].

    The transform is inverted numerically, at once. That is accurate for a smooth density with a light tail;
    for any other law, results carry the error of the inversion and warn if it is too large.

    Parameters
    ----------
    function : callable
        The transform at complex s with Re s > 0. It may take arrays or single numbers.

    Returns
    -------
    Law
        With the methods of smp's other laws.

    Raises
    ------
    ModelError
        If the function does not take complex numbers, or is not the transform of a law.

    Examples
    --------
    >>> import smp
    >>> gamma = smp.from_lst(lambda s: (1 + s) ** -2.5)
    >>> round(gamma.mean(), 8)
    2.5
    """
    return TransformLaw(function)


class FunctionLaw(Law):
    """A law that is tabulated from `function`. Pickles name its subclasses, so their names must stay."""

    def _adopt(self, function: Callable[[Any], Any], maker: str) -> str:
        """Keep the function, and give the law's text."""
        if not callable(function):
            raise ModelError(f"{maker} needs a function, not {function!r}")
        text = f"{maker}({getattr(function, '__name__', type(function).__name__)})"
        self.function, self._on_arrays = function, elementwise(function, text)
        return text

    def _remember(self, arguments: Array) -> None:
        self._arguments, self._values = arguments, self._sample(arguments)

    def _sample(self, arguments: Array) -> Array:
        with np.errstate(all="ignore"):
            return self._on_arrays(arguments)

    def _unchanged_function(self) -> Callable[[Any], Any]:
        """The function, for a pickle to tabulate again. One made in a loop may by now be another."""
        if not np.allclose(self._sample(self._arguments), self._values, _UNCHANGED, 0, equal_nan=True):
            raise ModelError(
                f"{self} cannot be pickled: its function has changed since the law was made. Bind the "
                "variables that it uses, as in lambda t, k=k: k * t"
            )
        return self.function


class HazardLaw(FunctionLaw):
    def __init__(self, function: Callable[[Any], Any], breaks: ArrayLike = ()) -> None:
        text = self._adopt(function, "from_hazard")
        given = list(breaks) if isinstance(breaks, set | frozenset) else breaks
        ages = non_negative(np.ravel(given), "from_hazard's breaks", 1) if np.size(given) else np.empty(0)
        self.breaks = tuple(distinct(ages[ages > 0]).tolist())
        table = tabulate_hazard(self._on_arrays, np.array(self.breaks), text)
        self._remember(table.rate.nodes[:, 0])
        super().__init__(hazard_delay(table, text))

    def __reduce__(self) -> tuple[Any, ...]:
        return type(self), (self._unchanged_function(), self.breaks)

    def __setstate__(self, state: dict[str, Any]) -> None:
        HazardLaw.__init__(self, state["function"])


class TransformLaw(FunctionLaw):
    def __init__(self, function: Callable[[Any], Any]) -> None:
        text = self._adopt(function, "from_lst")
        super().__init__(transform_delay(self._on_arrays, text))
        self._remember(np.array([0.1, 1, 10], complex) / self._delay.mesh.scale)

    def __reduce__(self) -> tuple[Any, ...]:
        return type(self), (self._unchanged_function(),)

    def __setstate__(self, state: dict[str, Any]) -> None:
        TransformLaw.__init__(self, state["function"])
