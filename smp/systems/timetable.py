"""Proof tests, and the fixed repairs that they start, on a single clock.

Tests keep to the calendar. If all the repairs of a crew are fixed and start at tests, their ends are known
in advance too. So a state can hold the time of the last such event, modulo the period of the calendar, and
one fixed clock runs to the next. Fixed clocks then never overlap, however many units are tested.

Times are exact fractions, so that events which are due together are seen to be.
"""

import importlib
import math
from collections.abc import Iterable, Mapping
from fractions import Fraction
from functools import cache
from typing import Any, NamedTuple

from smp._times import SAME_TIME
from smp.laws import Deterministic, as_delay
from smp.systems.structure import UnitSet
from smp.systems.units import Behaviour, Duration, Scalar, is_expression

# Intervals share a calendar if it repeats within this many tests. A longer one would cost too many states,
# or too many panels in a time average.
MOST_TESTS = 5000

# A time is read as a fraction with at most this denominator, if one matches it to rounding error.
_DENOMINATOR = 10**6


def as_fraction(time: Any) -> Fraction:
    """The fraction that a float stands for: 1/12 for ``1 / 12``."""
    exact = Fraction(float(time))
    simple = exact.limit_denominator(_DENOMINATOR)
    return simple if abs(simple - exact) <= SAME_TIME * exact else Fraction(repr(float(time)))


def common_period(intervals: Iterable[Fraction]) -> Fraction:
    """The least common multiple."""
    numerators, denominators = zip(*(interval.as_integer_ratio() for interval in intervals), strict=True)
    return Fraction(math.lcm(*numerators), math.gcd(*denominators))


def common_step(times: Iterable[Fraction]) -> Fraction:
    """The greatest common divisor."""
    numerators, denominators = zip(*(time.as_integer_ratio() for time in times), strict=True)
    return Fraction(math.gcd(*numerators), math.lcm(*denominators))


class ProofTests(NamedTuple):
    """Tests at the times (first + k × interval) × scale, for k = 0, 1, ..."""

    first: Fraction
    interval: Fraction
    scale: Scalar  # 1, or the symbolic factor of the interval

    @classmethod
    def of(cls, behaviour: Behaviour) -> "ProofTests":
        interval = behaviour.test_interval
        scale = interval.as_coeff_Mul()[1] if is_expression(interval) and not interval.is_number else 1
        return cls(as_fraction(behaviour.first_test / scale), as_fraction(interval / scale), scale)

    def next_after(self, now: Fraction) -> Fraction:
        return self.first + max((now - self.first) // self.interval + 1, 0) * self.interval


def calendars(behaviours: Mapping[int, Behaviour]) -> list[UnitSet]:
    """The tested units, in sets whose tests repeat with a common period."""
    by_interval: dict[tuple[Fraction, Scalar], UnitSet] = {}
    for unit, behaviour in behaviours.items():
        if behaviour.is_tested:
            _, interval, scale = ProofTests.of(behaviour)
            by_interval[interval, scale] = by_interval.get((interval, scale), 0) | 1 << unit
    groups: list[tuple[Scalar, list[Fraction]]] = []
    for interval, scale in by_interval:
        for its_scale, intervals in groups:
            period = common_period([interval, *intervals])
            if its_scale == scale and sum(period / each for each in [interval, *intervals]) <= MOST_TESTS:
                intervals.append(interval)
                break
        else:
            groups.append((scale, [interval]))
    return [sum(by_interval[interval, scale] for interval in intervals) for scale, intervals in groups]


class Position(NamedTuple):
    """Where a timetable stands after its last event."""

    now: Fraction = Fraction(0)
    repairs: tuple[tuple[Fraction, int], ...] = ()  # the time left, and the kind, of each fixed repair

    def with_repair(self, length: Fraction, kind: int) -> "Position":
        return Position(self.now, tuple(sorted([*self.repairs, (length, kind)])))


class TimetableStep(NamedTuple):
    """The next event of a timetable."""

    wait: Fraction
    repaired: tuple[int, ...]  # the kind of each repair that ends
    tested: tuple[int, ...]  # kinds
    after: Position


class Timetable:
    """The events of one calendar, whose `tests` are given by kind."""

    def __init__(self, tests: Mapping[int, ProofTests]) -> None:
        self.tests = tests
        self.scale = next(iter(tests.values())).scale
        self.period = common_period(each.interval for each in tests.values())
        self._periodic_from = max([Fraction(0)] + [each.first - each.interval for each in tests.values()])
        self.step, self.duration = cache(self._step), cache(self._duration)

    def _step(self, position: Position) -> TimetableStep:
        now, repairs = position
        until_test = {kind: tests.next_after(now) - now for kind, tests in self.tests.items()}
        wait: Fraction = min(list(until_test.values()) + [left for left, _ in repairs])
        then: Fraction = now + wait
        if then >= self._periodic_from + self.period:
            then -= self.period
        return TimetableStep(
            wait,
            repaired=tuple(kind for left, kind in repairs if left == wait),
            tested=tuple(kind for kind, left in until_test.items() if left == wait),
            after=Position(then, tuple((left - wait, kind) for left, kind in repairs if left > wait)),
        )

    def _duration(self, wait: Fraction) -> Duration:
        if self.scale == 1:
            fixed = Deterministic(float(wait))
            return Duration(law=as_delay(fixed), given=fixed)
        symbolic = importlib.import_module("smp.symbolic").Deterministic(wait * self.scale)
        return Duration(law=symbolic, given=symbolic)

    def text(self, time: Fraction) -> str:
        return repr(float(time)).removesuffix(".0") if self.scale == 1 else str(time * self.scale)
