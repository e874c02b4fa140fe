"""The functions of time from which a `Varying` is made. Where one has no value it gives NaN."""

from collections.abc import Callable, Iterable
from contextlib import suppress
from typing import Any

import numpy as np
from scipy import stats

from smp._times import SAME_TIME
from smp._types import Array
from smp.errors import ModelError, SolveError
from smp.laws import as_delay
from smp.laws.adapters.frozen import Frozen
from smp.laws.parameters import finite, non_negative
from smp.laws.tables.formulas import NO_TIMES, elementwise
from smp.numerics.lattice import common_step

# A periodic shape is unrolled into at most this many breaks at once: 80 MB.
MAX_BREAKS = 10_000_000
# Below this a survival function is about to lose its digits, which its logarithm may keep.
UNDERFLOW = 1e-250


class Shape:
    """A function of the model's time, and perhaps of the stay. It is equal only to itself."""

    stay = False  # whether it depends on the stay
    breaks = NO_TIMES  # its known jumps and corners; within one period, if it has one
    stay_breaks = NO_TIMES
    period: float | None = None
    lasts = True  # unless it is known to end at 0 or in a pole
    is_unknown = False  # whether it is still to be fitted

    def __call__(self, t: Array, stay: Array) -> Array:
        """Its values. The arguments have one shape."""
        raise NotImplementedError

    def arguments(self) -> tuple[str, tuple[Any, ...]]:
        """The name of its kind, and what makes it again."""
        raise NotImplementedError

    @property
    def settles(self) -> bool:
        """Whether it ends up periodic or constant."""
        return self.period is not None or isinstance(self, StepShape | ConstantShape)

    def may_have(self, sign: float) -> bool:
        """Whether it may take values of a sign."""
        return sign > 0

    def breaks_in(self, start: float, end: float) -> Array:
        """Its breaks in [start, end], over all periods."""
        breaks = self.breaks
        if self.period is not None:
            first, last = start // self.period - 1, end // self.period + 1
            if (last - first) * len(breaks) > MAX_BREAKS:
                raise SolveError(f"{self!r} repeats too often by t = {end:g}; ask at an earlier time")
            breaks = np.add.outer(self.period * np.arange(first, last + 1), breaks).ravel()
        return breaks[(start <= breaks) & (breaks <= end)]


class FunctionShape(Shape):
    def __init__(
        self, function: Callable[..., Any], breaks: Any, period: Any, stay: bool, stay_breaks: Any
    ) -> None:
        if not callable(function):
            advice = "; for a law's hazard use Varying.hazard(law)" * hasattr(function, "cdf")
            raise ModelError(f"Varying needs a function, not {function!r:.80}{advice}")
        self.function, self.stay, self.period = function, bool(stay), _read_period(period)
        self.breaks, self.stay_breaks = (
            _read_breaks(breaks, "breaks"),
            _read_breaks(stay_breaks, "stay_breaks"),
        )
        if len(self.stay_breaks) and not stay:
            raise ModelError("stay_breaks are for a function of (t, stay); give stay=True")
        if self.period is not None:
            self.breaks = np.union1d(self.breaks % self.period, [0.0])

    def __call__(self, t: Array, stay: Array) -> Array:
        t = t if self.period is None else t % self.period
        if not self.stay:
            try:
                return elementwise(self.function, repr(self))(t)
            except ModelError as error:
                advice = "; for a function of (t, stay) give stay=True" * ("missing 1 required" in str(error))
                raise ModelError(f"{error}{advice}") from error.__cause__
        times, stays = t.ravel().view(), stay.ravel().view()
        times.flags.writeable = stays.flags.writeable = False  # a function that changes them gets copies
        if t.size > 1:
            with suppress(TypeError, ValueError, AttributeError, OverflowError):  # most take arrays
                if (values := np.asarray(self.function(times, stays), float)).shape == times.shape:
                    return values.reshape(t.shape)

        def at(positions: Any) -> Any:
            """The function of two arguments as one of their position, which may be an array or a number."""
            if np.ndim(positions):
                index = positions.astype(int)
                return self.function(times[index], stays[index])
            try:
                return self.function(*(point := (times.item(int(positions)), stays.item(int(positions)))))
            except (TypeError, ValueError) as error:
                raise ModelError(f"{self!r}: the function fails at (t, stay) = {point}: {error}") from error

        try:
            return elementwise(at, repr(self))(np.arange(float(times.size))).reshape(t.shape)
        except ModelError as error:  # which would name the position
            raise error.__cause__ or error from None

    def may_have(self, sign: float) -> bool:
        return True

    def arguments(self) -> tuple[str, tuple[Any, ...]]:
        return "function", (self.function, self.breaks, self.period, self.stay, self.stay_breaks)

    def __repr__(self) -> str:
        return f"Varying({getattr(self.function, '__name__', type(self.function).__name__)})"


class StepShape(Shape):
    """`values` has NaN for each that is unknown."""

    def __init__(self, times: Any, values: Any, period: Any = None) -> None:
        self.times, self.period = finite(times, "the times of the steps", ndim=1), _read_period(period)
        if len(back := np.flatnonzero(np.diff(self.times) <= 0)):
            earlier, later = self.times[back[0] : back[0] + 2]
            raise ModelError(
                f"the steps are out of order: the time {later:g} follows {earlier:g}; give increasing times"
            )
        if self.period is not None and self.times[-1] - self.times[0] >= self.period:
            raise ModelError(
                f"the steps from {self.times[0]:g} to {self.times[-1]:g} do not fit in one period of "
                f"{self.period:g}; leave out the step at which the next period begins"
            )
        self.values = self._read_values([...] * len(self.times) if values is ... else values)
        self.is_unknown = bool(np.isnan(self.values).any())
        self.breaks = self.times if self.period is None else np.sort(self.times % self.period)
        self.lasts = bool(self.values[-1] or self.period is not None)
        self._after_nan = np.append(np.nan, self.values)

    def _read_values(self, given: Any) -> Array:
        unknown = [value is ... for value in given] if isinstance(given, list | tuple) else False
        try:
            values = np.array(np.where(unknown, 0.0, given) if np.any(unknown) else given, float)
        except (TypeError, ValueError):
            raise ModelError(f"the values of the steps must be numbers, not {given!r:.80}") from None
        if values.shape != self.times.shape:
            raise ModelError(f"there are {len(self.times)} times but {values.size} values; give one for each")
        if len(bad := np.flatnonzero(~np.isfinite(values))):
            value = "NaN" if np.isnan(values[bad[0]]) else values[bad[0]]
            raise ModelError(f"the step at time {self.times[bad[0]]:g} is {value}; give a finite value")
        values = np.where(unknown, np.nan, values)
        values.flags.writeable = False
        return values

    def __call__(self, t: Array, stay: Array) -> Array:
        t = t + SAME_TIME * np.abs(t)  # a time that is on a step but for rounding has reached it
        if self.period is not None:
            t = self.times[0] + (t - self.times[0]) % self.period
        return np.asarray(self._after_nan[self.times.searchsorted(t, side="right")])

    def may_have(self, sign: float) -> bool:
        return bool((sign * self.values > 0).any())

    def arguments(self) -> tuple[str, tuple[Any, ...]]:
        values = [... if np.isnan(value) else value for value in self.values.tolist()]
        return "steps", (self.times.tolist(), values, self.period)

    def __repr__(self) -> str:
        period = "" if self.period is None else f", period={self.period:g}"
        return f"Varying.steps({_brief(self.times)}, {_brief(self.values)}{period})"


class HazardShape(Shape):
    """`law` is as the user gave it. `delay` is None if that is a family, which is still to be fitted."""

    def __init__(self, law: Any) -> None:
        is_family = isinstance(law, stats.rv_continuous) and not isinstance(law, stats.rv_histogram)
        self.law, self.is_unknown = law, is_family
        self.delay = None if is_family else as_delay(law)
        if self.delay is None:
            return
        if len(self.delay.atoms[0]):
            raise ModelError(f"{self.delay} has no hazard, as it can end at one instant; use it as a dist")
        least, greatest = self.delay.support()
        self.lasts = greatest == np.inf
        self.breaks = np.array([end for end in (least, greatest) if 0 < end < np.inf])

    def __call__(self, t: Array, stay: Array) -> Array:
        law = self.delay
        assert law is not None
        if isinstance(law, Frozen) and law.family in ("weibull_min", "expon"):  # exact at any age
            shape, age = (*law.shapes, 1.0)[0], (t - law.loc) / law.scale
            hazard = np.where(age < 0, 0.0, shape / law.scale * np.abs(age) ** (shape - 1))
        else:
            survival = law.sf(t)
            hazard = np.array(law.pdf(t) / survival)
            if isinstance(law, Frozen) and (far := survival < UNDERFLOW).any():
                hazard[far] = np.exp(law.given.logpdf(t[far]) - law.given.logsf(t[far]))
        return np.where(t < law.support()[1], hazard, np.inf)

    def arguments(self) -> tuple[str, tuple[Any, ...]]:
        return "hazard", (self.law,)

    def __repr__(self) -> str:
        return f"Varying.hazard({self.law.name if self.delay is None else self.delay})"


class ConstantShape(Shape):
    """1, for a number in a sum."""

    def __call__(self, t: Array, stay: Array) -> Array:
        return np.ones(t.shape)

    def arguments(self) -> tuple[str, tuple[Any, ...]]:
        return "constant", ()

    def __repr__(self) -> str:
        return "1"


ONE = ConstantShape()


def common_period(periods: Iterable[float]) -> float | None:
    """The least common multiple of one or more; None if there is none of a usable length."""
    frequency = common_step(np.unique(1 / np.array(list(periods))))
    return None if frequency is None else 1 / frequency


def _read_period(given: Any) -> float | None:
    if given is None:
        return None
    if not (period := float(non_negative(given, "period", ndim=0))):
        raise ModelError("period must be positive, not 0")
    return period


def _read_breaks(given: Any, name: str) -> Array:
    return np.unique(non_negative(np.ravel(given), name, ndim=1)) if np.size(given) else NO_TIMES


def _brief(numbers: Array) -> str:
    shown = [f"{number:g}".replace("nan", "...") for number in numbers]
    return f"[{', '.join(shown if len(shown) < 6 else [*shown[:2], '…', shown[-1]])}]"
