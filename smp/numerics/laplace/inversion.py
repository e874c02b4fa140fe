"""f(t) from its Laplace transform F, at any positive times.

Times are grouped in ranges (T/4, T], each with its own Bromwich line (`bromwich`).

A nearly periodic function can fool two windows that both stop short of its frequency. But a frequency
that is alive at T was alive at T/4, when it took a quarter of the terms to see. So the ranges are worked
upwards, and each tells the next how many terms it must take.

A tiny value drowns in the rounding of the usual line. It is inverted again on a line through its saddle
point, where the terms are no larger than their sum.
"""

import math
from collections.abc import Callable
from typing import NamedTuple

import numpy as np

from smp._types import Array
from smp.numerics.answer import Accuracy, Answer
from smp.numerics.indexing import groups_of
from smp.numerics.laplace.bromwich import (
    LEAST_TERMS,
    LINE_DAMPING,
    PERIOD,
    BromwichLine,
    Transform,
    sharpness_for,
)

# The ratio of a range's ends. A wider range needs a longer taper; a narrower one, more lines. Cost only.
RANGE_RATIO = 4

# The frequency of an oscillation is located among this many windows.
SEARCH_WINDOWS = 13


# The values of st searched for a saddle point, in half octaves. Past 512, e^{st} would soon overflow.
SADDLE_SLOPES = 2.0 ** np.arange(0, 9.1, 0.5)


class _Oscillation(NamedTuple):
    """What one range hands to the next."""

    terms: int = 0  # the flat terms that take in all that is still alive
    unseen: Array | float = 0.0  # the size of what even they would miss, by component


class Inverter:
    """f(t) from its transform, which is evaluated as little as possible and never twice.

    Parameters
    ----------
    transform : callable
        From (s,) to (s, components).
    accuracy : Accuracy
    max_terms : int
        The most flat terms on one line. The default takes some seconds for a cheap transform.
    steady_until : float
        A time before which f does not oscillate.
    may_start_oscillating : callable
        For a time T, whether f might start to between T/4 and T.
    """

    def __init__(
        self,
        transform: Transform,
        accuracy: Accuracy,
        max_terms: int = 2**15,
        steady_until: float = np.inf,
        may_start_oscillating: Callable[[float], bool] = lambda _: True,
    ) -> None:
        self._transform, self._accuracy = transform, accuracy
        self._sharpness = sharpness_for(accuracy)
        self._max_terms = max(max_terms, LEAST_TERMS)
        self._steady_until, self._may_start_oscillating = steady_until, may_start_oscillating
        # Both by the end of the range.
        self._lines: dict[float, BromwichLine] = {}
        self._oscillations: dict[float, _Oscillation] = {}

    def __call__(self, times: Array, max_terms: int | None = None, frequency: float = 0.0) -> Answer:
        """f as (times, components).

        A smaller `max_terms` gives up sooner on a time that does not converge. `frequency` is that of an
        oscillation which f is known to have, in radians; it is then sure to be seen.
        """
        max_terms = min(max_terms or self._max_terms, self._max_terms)
        end_of = _range_ends(times)
        by_end = {float(end_of[inside[0]]): inside for inside in groups_of(end_of)}
        self._evaluate_together(times, by_end)
        answer = None
        for end, inside in by_end.items():
            oscillation = self._oscillation_into(end)
            # A known frequency is put well inside the longer window, and outside the shorter one.
            to_see = 1.25 * frequency * end * PERIOD / (2 * np.pi)  # in terms
            if to_see > oscillation.terms:
                unseen = oscillation.unseen if to_see <= max_terms else np.inf
                oscillation = _Oscillation(int(min(to_see, max_terms)), unseen)
            value, error = self._line(end).converge(
                times[inside], oscillation.terms, max_terms, self._accuracy, self._sharpness
            )
            answer = answer or Answer.unknown((len(times), value.shape[1]))
            answer.put(inside, Answer(value, error + oscillation.unseen))
        assert answer is not None
        if self._accuracy.digits < np.inf:
            tiny = self._accuracy.missed(answer) & ~self._accuracy.absolute.missed(answer)
            for time, component in np.argwhere(tiny).tolist():
                closer = self._tiny_value(times[time], float(end_of[time]), component, max_terms)
                answer.improve(np.array([time]), closer)
        return answer

    def _evaluate_together(self, times: Array, by_end: dict[float, Array]) -> None:
        """Find the terms that each line is sure to need in one call, which a small model feels."""
        if len(by_end) == 1:
            return
        wanted = []
        for end, inside in by_end.items():
            line = self._line(end)
            if len(s := line.missing(LEAST_TERMS + len(line.taper(times[inside], self._sharpness)))):
                wanted.append((line, s))
        if wanted:
            values = self._transform(np.concatenate([s for _, s in wanted]))
            first = 0
            for line, s in wanted:
                part = slice(first, first := first + len(s))
                line.learn(values.at(part) if isinstance(values, Answer) else values[part])

    def _line(self, end: float) -> BromwichLine:
        if end not in self._lines:
            self._lines[end] = BromwichLine(self._transform, end)
        return self._lines[end]

    def _oscillation_into(self, end: float) -> _Oscillation:
        """What the earlier ranges hand on, from the last one in which f is still steady."""
        earlier = []
        while end > self._steady_until:
            earlier.append(end := end / RANGE_RATIO)
        oscillation = _Oscillation()
        for below in reversed(earlier):
            if below not in self._oscillations:
                suspected = oscillation.terms or self._may_start_oscillating(RANGE_RATIO * below)
                self._oscillations[below] = (
                    self._find_oscillation(below, oscillation) if suspected else oscillation
                )
            oscillation = self._oscillations[below]
        return oscillation

    def _find_oscillation(self, end: float, handed: _Oscillation) -> _Oscillation:
        """How many terms the next range needs, to take in all that is still alive at the end of this one."""
        line = self._line(end)
        flat = max(handed.terms, LEAST_TERMS)
        # Two times, so that an oscillation cannot pass through zero at both.
        times = end * np.array([0.8, 1.0])
        # The highest of this range's terms whose frequency the next range can still afford.
        affordable = min(max(self._max_terms // RANGE_RATIO - len(line.taper(times)), 0), flat)
        evenly = (flat * k // (SEARCH_WINDOWS - 1) for k in range(SEARCH_WINDOWS))
        # With under 4 flat terms a window fails even on a constant. The next range sees what is that slow.
        flats = sorted({*(max(each, 4) for each in evenly), affordable})
        sums, noise = line.sums(times, flats)  # with the full taper, as a leak would pass for an oscillation
        left_out = np.abs(sums - sums[-1])  # (flats, times, components)
        # An oscillation is dead once it is far below the error allowed, or near the noise.
        faint = np.maximum(self._accuracy.allowed(sums[-1].real) / 30, 4 * noise)
        too_short = np.flatnonzero((left_out > faint).any(axis=(1, 2)))
        terms = RANGE_RATIO * flats[too_short[-1] + 1] + 2 * LEAST_TERMS if len(too_short) else 0
        if terms <= self._max_terms:
            return _Oscillation(terms, handed.unseen)
        # One that is too quick to follow counts as an error, with a margin for its harmonics.
        unseen = 4 * left_out[flats.index(affordable) :].max(axis=(0, 1))
        return _Oscillation(self._max_terms, np.maximum(handed.unseen, unseen))

    def _tiny_value(self, t: float, range_end: float, component: int, max_terms: int) -> Answer:
        """f(t) on a line chosen for one tiny component: (1, components)."""
        values = self._transform(SADDLE_SLOPES / t + 0j)
        heights = np.abs((values.value if isinstance(values, Answer) else values)[:, component])
        heights = heights * SADDLE_SLOPES / t + np.finfo(float).smallest_subnormal
        log_chernoff = SADDLE_SLOPES + np.log(heights)
        saddle = SADDLE_SLOPES[np.argmin(log_chernoff)]
        if saddle > 1.5:
            line = BromwichLine(self._transform, t, probe=saddle, damping=saddle + LINE_DAMPING)
        else:
            # f is not steep. At a quarter of the span rounding grows by e^{11/4}, and aliasing is e^{−44}.
            line = BromwichLine(self._transform, RANGE_RATIO * t, damping=11.0)
        oscillation = self._oscillation_into(range_end)
        value, error = line.converge(
            np.array([t]), RANGE_RATIO * oscillation.terms, max_terms, self._accuracy
        )
        return Answer(value, error + oscillation.unseen)


def _range_ends(times: Array) -> Array:
    """The end of each time's range: (times,). The ends are a unit times the powers of RANGE_RATIO."""
    unit = _unit_for(float(times.min()), float(times.max()))
    return np.asarray(unit * float(RANGE_RATIO) ** np.ceil(np.log2(times / unit) / math.log2(RANGE_RATIO)))


def _unit_for(first: float, last: float) -> float:
    """Where a range should end: at 1, or at the last time if that saves a line."""

    def lines(unit: float) -> int:
        return math.ceil(math.log(last / unit, RANGE_RATIO)) - math.ceil(math.log(first / unit, RANGE_RATIO))

    fraction, exponent = math.frexp(last)
    # Rounded up to three binary digits, so that like calls share their weights (`filon`).
    rounded = math.ldexp(math.ceil(fraction * 2**3), exponent - 3)
    return min(1.0, rounded, key=lines)
