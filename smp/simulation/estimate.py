"""A simulated answer with its standard error and a confidence interval.

The interval suits the quantity. A mean of values in [0, c] gets Clopper and Pearson's, with the number of
trials that has the observed variance (Korn and Graubard's device), so it is exact for a proportion. A mean
of non-negative values gets the Poisson limit of that. Both stay wide when nothing was seen. Any other mean
gets Student's.
"""

from __future__ import annotations

from collections.abc import Iterable, Sequence
from copy import copy
from numbers import Real
from typing import Any

import numpy as np
from numpy.typing import ArrayLike
from scipy import special

from smp._extras import require
from smp._times import plain
from smp._types import Array, State, Values
from smp.errors import ModelError
from smp.results import SHOWN_ROWS, ByState, html_table, text_table

_MOST_DIGITS = 12  # printed of any value
_WHOLE = 1 - 1e-12  # a share this large is 1: sums of times reach the whole only up to rounding
_AS_NORMAL = 1e9  # so many events that the skew is nothing, and the special functions are slow


class Estimate:
    """An estimate with its standard error, from a simulation or a fit: a number, or an array of them.

    ``float`` and ``numpy.asarray`` give the value, and indexing gives the `Estimate` of an element.

    Parameters
    ----------
    value, stderr : array_like
        The estimate and its standard error.
    paths : array_like
        The size of the sample behind it.
    ceiling : array_like, optional
        If finite, each path's value lies between 0 and this.
    grain : array_like, optional
        If positive, no path's value is negative, and one event adds about this much to it.

    Examples
    --------
    >>> import networkx as nx, smp
    >>> graph = nx.DiGraph([("up", "down", {"rate": 1e-9})])
    >>> failed = smp.Model(graph, start="up", down="down").simulate(1000, seed=1).unavailability(1)
    >>> failed.value, round(failed.interval(0.95)[1], 5)
    (0.0, 0.00368)
    """

    _note = ""  # advice that is printed with it

    def __init__(
        self,
        value: ArrayLike,
        stderr: ArrayLike,
        paths: ArrayLike,
        ceiling: ArrayLike = np.inf,
        grain: ArrayLike = 0.0,
    ) -> None:
        self._parts = tuple(map(np.array, np.broadcast_arrays(value, stderr, paths, ceiling, grain)))
        for part in self._parts:
            part.flags.writeable = False

    def __setstate__(self, state: dict[str, Any]) -> None:
        vars(self).update(state)
        Estimate.__init__(self, *self._parts)  # a copy of an array is writeable

    @property
    def value(self) -> Values:
        """The estimate."""
        return plain(self._parts[0])

    @property
    def stderr(self) -> Values:
        """Its standard error. This is 0 if all paths agreed, where `interval` still allows for rare ones."""
        return plain(self._parts[1])

    @property
    def shape(self) -> tuple[int, ...]:
        """The shape of `value`."""
        return self._parts[0].shape

    def interval(self, level: float = 0.95) -> tuple[Values, Values]:
        """A confidence interval, for each element apart.

        Parameters
        ----------
        level : float, optional
            The probability that it holds the true value.

        Returns
        -------
        low, high : float or numpy.ndarray

        Raises
        ------
        ModelError
            If `level` is not between 0 and 1.

        Examples
        --------
        >>> import smp
        >>> low, high = smp.Estimate(10.0, 0.5, paths=1000).interval()
        >>> round(low, 2), round(high, 2)
        (9.02, 10.98)
        """
        if not (isinstance(level, Real) and 0 < float(level) < 1):
            raise ModelError(f"level must be between 0 and 1, such as 0.95, not {level!r}")
        with np.errstate(all="ignore"):  # each rule is worked out everywhere, and kept where it applies
            low, high = _interval((1 - level) / 2, *self._parts)
        return plain(low), plain(high)

    def __getitem__(self, index: Any) -> Estimate:
        return Estimate(*(part[index] for part in self._parts))

    def __float__(self) -> float:
        return float(self.value)

    def __array__(self, dtype: Any = None, copy: bool | None = None) -> Array:
        return np.array(self._parts[0], dtype, copy=copy)

    def __eq__(self, other: object) -> bool:
        if not isinstance(other, Estimate):
            return NotImplemented
        return all(map(np.array_equal, self._parts, other._parts))

    def __format__(self, spec: str) -> str:
        return f"{self.value:{spec}} ± {self.stderr:{spec}}" if spec else str(self)

    def _cells(self) -> list[str]:
        """The value, the standard error and the interval of one number, to the digits that mean something."""
        low, high = (np.asarray(end).item() for end in self.interval())
        size, error = max(abs(low), abs(high)), abs(high - low) / 4
        digits = 8  # as the solver's results have
        if 0 < error < np.inf:  # then two digits of the error are shown
            digits = min(int(np.floor(np.log10(size)) - np.floor(np.log10(error))) + 2, _MOST_DIGITS)
        value, low, high = (f"{number:.{digits}g}" for number in (self.value, low, high))
        return [value, f"{self.stderr:.2g}", f"{low} to {high}"]

    def _rows(self) -> list[list[str]]:
        rows = [["", "value", "stderr", "95% interval"]]
        for index, _ in zip(np.ndindex(self.shape), range(SHOWN_ROWS), strict=False):
            rows.append([", ".join(map(str, index)), *self[index]._cells()])
        return rows + [["..."] * 4] * (self._parts[0].size > SHOWN_ROWS)

    def __repr__(self) -> str:
        text = text_table(self._rows()) if self.shape else "{} ± {} (95%: {})".format(*self._cells())
        return f"{text}\n({self._note})" if self._note else text

    def _repr_html_(self) -> str:
        table = html_table([row[not self.shape :] for row in self._rows()])
        return f"{table}<p>({self._note})</p>" if self._note else table


class EstimatesByState(ByState):
    """A read-only mapping from each state to an `Estimate`.

    `value`, `stderr` and `interval` give results by state, as the solver's are. ``numpy.asarray`` and
    `to_pandas` give the values, and ``to_pandas(errors=True)`` adds their errors.
    """

    def __init__(
        self, states: Sequence[State], estimate: Estimate, name: str, times: Array | None = None
    ) -> None:
        super().__init__(states, np.asarray(estimate.value), name, times)
        self._estimate = estimate

    def __reduce__(self) -> tuple[object, ...]:
        return EstimatesByState, (self._states, self._estimate, self._name, self._times)

    def __getitem__(self, state: State) -> Estimate:
        return self._estimate[..., self._index[state]]

    @property
    def value(self) -> ByState:
        """The estimates."""
        return self._by_state(self._estimate.value, self._name)

    @property
    def stderr(self) -> ByState:
        """Their standard errors."""
        return self._by_state(self._estimate.stderr, "stderr")

    def interval(self, level: float = 0.95) -> tuple[ByState, ByState]:
        """A confidence interval for each state, as `Estimate.interval` gives it.

        Parameters
        ----------
        level : float, optional
            The probability that each holds its true value.

        Returns
        -------
        low, high : ByState

        Examples
        --------
        >>> import smp
        >>> model = smp.Model.from_generator([[-1, 1], [3, -3]], start=0)
        >>> low, high = model.simulate(1000, seed=1).state_probabilities(10).interval(0.999)
        >>> low[0] < 0.75 < high[0]
        True
        """
        low, high = self._estimate.interval(level)
        return self._by_state(low, "low"), self._by_state(high, "high")

    def to_pandas(self, *, errors: bool = False) -> Any:
        """`ByState.to_pandas` of the values, or a table that has their errors too.

        Parameters
        ----------
        errors : bool, optional
            Give a row for each time and state, with its ``estimate``, ``stderr``, and the ``low`` and
            ``high`` ends of its 95% interval.

        Returns
        -------
        pandas.Series or pandas.DataFrame

        Examples
        --------
        >>> import smp
        >>> table = {"path": range(4), "from": "up", "to": "down", "start": 0, "stop": [1, 2, 3, 4]}
        >>> smp.aalen_johansen(table, 2).to_pandas(errors=True).round(2)
               estimate  stderr   low  high
        state
        up          0.5    0.25  0.12  0.88
        down        0.5    0.25  0.12  0.88
        """
        values = super().to_pandas()
        if not errors:
            return values
        pandas = require("pandas", "pandas")
        index = values.index if values.ndim == 1 else pandas.MultiIndex.from_product(values.axes)
        parts = np.array([self._estimate.value, self._estimate.stderr, *self._estimate.interval()])
        return pandas.DataFrame(parts.reshape(4, -1).T, index, ["estimate", "stderr", "low", "high"])

    def _by_state(self, values: Values, name: str) -> ByState:
        return ByState(self._states, np.asarray(values), name, self._times)

    def _rows(self) -> list[list[str]]:
        rows = super()._rows()
        shown = list(zip(np.ndindex(self._estimate.shape[:-1]), rows[0][1:], strict=False))
        for number, row in enumerate(rows[1 : 1 + min(len(self), SHOWN_ROWS)]):
            for column, (index, heading) in enumerate(shown, 1):
                if heading != "...":
                    row[column] = "{} ± {}".format(*self._estimate[(*index, number)]._cells())
        return rows


def joined(estimates: Iterable[Estimate], axis: int = 0) -> Estimate:
    """Estimates end to end along an axis."""
    parts = zip(*(estimate._parts for estimate in estimates), strict=True)
    return Estimate(*(np.concatenate(part, axis) for part in parts))


def scaled(estimate: Estimate, factor: Array) -> Estimate:
    """An estimate of a multiple of an unbounded quantity, by factors that are not negative."""
    value, stderr, paths, _, grain = estimate._parts
    return Estimate(value * factor, stderr * factor, paths, grain=grain * factor)


def complement(probability: Estimate) -> Estimate:
    """One minus a probability, with any note that it has."""
    value, *rest = probability._parts
    return noted(Estimate(1 - value, *rest), probability._note)


def quotient(above: Estimate, below: Estimate) -> Estimate:
    """The ratio of two independent estimates, by the delta method."""
    (top, top_error, paths, *_), (bottom, bottom_error, *_) = above._parts, below._parts
    return Estimate(top / bottom, np.hypot(top_error, top / bottom * bottom_error) / bottom, paths)


def root(square: Estimate) -> Estimate:
    """The square root of a single estimate, by the delta method."""
    value, stderr, paths, *_ = square._parts
    return Estimate(np.sqrt(value), stderr / (2 * np.sqrt(value) if 0 < value < np.inf else 1), paths)


def noted(estimate: Estimate, note: str) -> Estimate:
    """The estimate, with a note to print below it."""
    estimate = copy(estimate)
    estimate._note = note
    return estimate


def _interval(
    tail: float, value: Array, stderr: Array, paths: Array, ceiling: Array, grain: Array
) -> tuple[Array, Array]:
    """The ends of the interval that misses by `tail` on each side, by the rule that suits each element."""
    student = -special.stdtrit(np.maximum(paths - 1, 1), tail)
    normal = np.stack([value - student * stderr, value + student * stderr])
    if np.iscomplexobj(value):
        return normal[0], normal[1]
    # Where every path gave the same count, one that differs is still possible, as in the rule of three.
    normal = normal + np.multiply.outer([1, -1], np.log(tail) * grain / paths * (stderr == 0))
    widened = stderr * student / -special.ndtri(tail)
    bounded = ceiling * _binomial(tail, value / ceiling, widened / ceiling, paths)
    positive = _poisson(tail, value, widened, grain / paths)
    suited = np.where(np.isfinite(ceiling), bounded, np.where(grain > 0, positive, normal))
    low, high = np.where(np.isnan(suited), normal, suited)
    low = np.fmax(low, np.where(np.isfinite(ceiling) | (grain > 0), 0, -np.inf))
    high = np.fmin(high, ceiling)
    return np.minimum(low, value), np.maximum(high, value)


def _binomial(tail: float, share: Array, stderr: Array, paths: Array) -> Array:
    share = np.where(share > _WHOLE, 1.0, share)
    trials = np.fmax(np.where(share < 1, share * (1 - share) / stderr**2, 0), paths)
    hits, misses = trials * share, trials * (1 - share)
    hits = np.where(np.minimum(hits, misses) < _AS_NORMAL, hits, np.nan)
    low = np.where(hits == 0, 0, special.betaincinv(hits, misses + 1, tail))
    return np.stack([low, np.where(misses == 0, 1, special.betainccinv(hits + 1, misses, tail))])


def _poisson(tail: float, value: Array, stderr: Array, grain: Array) -> Array:
    grain = np.where(value > 0, stderr**2 / value, grain)
    events = np.where(value / grain < _AS_NORMAL, value / grain, np.nan)
    low = np.where(events == 0, 0, special.gammaincinv(events, tail))
    return np.asarray(grain * np.stack([low, special.gammainccinv(events + 1, tail)]))
