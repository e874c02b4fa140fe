"""Laws made of point masses."""

from __future__ import annotations

from typing import Any

import numpy as np
from numpy.typing import ArrayLike

from smp._types import Array
from smp.laws.delays.atoms import Atoms
from smp.laws.parameters import delays
from smp.laws.public.base import Law

_SAMPLES_SHOWN = 8  # a repr with more would swamp a message


class Deterministic(Law):
    """A fixed delay.

    Parameters
    ----------
    value : float
        The delay, not negative. With inf it never ends, as in "never replace".

    Raises
    ------
    ModelError
        If `value` is not such a number.

    Examples
    --------
    >>> import smp
    >>> smp.Deterministic(2).cdf([1.9, 2.0])
    array([0., 1.])
    """

    def __init__(self, value: float) -> None:
        self._value = float(delays(value, "Deterministic's value", ndim=0)) + 0.0  # −0.0 becomes 0.0
        super().__init__(Atoms(np.array([self._value]), np.ones(1), f"Deterministic({self._value!r})"))

    @property
    def value(self) -> float:
        """The delay."""
        return self._value

    def __reduce__(self) -> tuple[Any, ...]:
        return type(self), (self._value,)

    def __setstate__(self, state: dict[str, Any]) -> None:
        Deterministic.__init__(self, state["_times"][0])


class Empirical(Law):
    """The law that gives each observed delay the same probability.

    Parameters
    ----------
    samples : array_like
        The observed delays, not negative. Repeats count, and inf is a delay that never ended.

    Raises
    ------
    ModelError
        If there is no sample, or one is not such a number.

    Examples
    --------
    >>> import smp
    >>> smp.Empirical([1.0, 2.0, 2.0, 7.0]).mean()
    3.0
    """

    def __init__(self, samples: ArrayLike) -> None:
        self._samples = delays(samples, "Empirical's samples", ndim=1)
        count = len(self._samples)
        shown = self._samples.tolist() if count <= _SAMPLES_SHOWN else f"<{count} samples>"
        times, counts = np.unique(self._samples + 0.0, return_counts=True)
        super().__init__(Atoms(times, counts, f"Empirical({shown})"))

    @property
    def samples(self) -> Array:
        """The observed delays, as given."""
        return self._samples

    def __reduce__(self) -> tuple[Any, ...]:
        return type(self), (self._samples,)

    def __setstate__(self, state: dict[str, Any]) -> None:
        Empirical.__init__(self, state["_samples"])
