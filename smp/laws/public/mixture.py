"""The users' mixture of laws."""

from __future__ import annotations

from collections.abc import Iterable
from typing import Any

from numpy.typing import ArrayLike

from smp._types import Array
from smp.errors import ModelError
from smp.laws.adapters.recognition import as_delay
from smp.laws.delays.mixture import MixtureDelay
from smp.laws.parameters import probabilities
from smp.laws.public.base import Law


class Mixture(Law):
    """One of several laws, drawn with given probabilities.

    Unlike ``scipy.stats.Mixture`` it takes every kind of law, fixed delays included. A cure fraction is a
    mixture with ``Deterministic(inf)``.

    Parameters
    ----------
    laws : iterable of laws
        Anything that can stand as an edge's ``dist``.
    weights : array_like
        A probability for each law. They sum to 1.

    Raises
    ------
    ModelError
        If a law is faulty, or the weights are not one probability for each.

    Examples
    --------
    >>> import smp
    >>> from scipy import stats
    >>> repair = smp.Mixture([smp.Deterministic(1), stats.expon(scale=5)], [0.75, 0.25])
    >>> round(repair.mean(), 10)
    2.0
    """

    def __init__(self, laws: Iterable[Any], weights: ArrayLike) -> None:
        if not isinstance(laws, Iterable):
            raise ModelError(f"Mixture's laws must be a sequence of laws, not {laws!r}")
        self._laws = tuple(laws)
        self._weights = probabilities(weights, "Mixture's weights")
        if len(self._laws) != len(self._weights):
            raise ModelError(f"Mixture has {len(self._laws)} laws but {len(self._weights)} weights")
        parts = [as_delay(law) for law in self._laws]
        super().__init__(MixtureDelay(parts, self._weights, f"Mixture({parts}, {self._weights.tolist()})"))

    @property
    def laws(self) -> tuple[Any, ...]:
        """The laws, as given."""
        return self._laws

    @property
    def weights(self) -> Array:
        """Their probabilities, as given."""
        return self._weights

    def __reduce__(self) -> tuple[Any, ...]:
        return type(self), (self._laws, self._weights)

    def __setstate__(self, state: dict[str, Any]) -> None:
        Mixture.__init__(self, state["_laws"], state["_weights"])
