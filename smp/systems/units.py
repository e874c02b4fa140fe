"""A unit as the user declares it, and as the rest of the package reads it."""

from __future__ import annotations

import sys
from collections.abc import Callable, Hashable
from dataclasses import dataclass, field, fields
from numbers import Number
from typing import Any, NamedTuple, TypeAlias

import numpy as np

from smp._pickling import dumps, loads
from smp.errors import ModelError
from smp.graph.varying.public import Varying, check_known, terms_of
from smp.graph.varying.shapes import Shape
from smp.laws import Delay, as_delay
from smp.laws.parameters import non_negative

Scalar: TypeAlias = Any  # a float or a SymPy expression


def is_expression(value: object) -> bool:
    """Whether a value is a SymPy expression, as none can be until someone has imported SymPy."""
    sympy = sys.modules.get("sympy")
    return sympy is not None and isinstance(value, sympy.Expr)


def as_scalar(given: Any, name: str) -> Scalar:
    """A finite number that is not negative, or a SymPy expression that may be one."""
    if is_expression(given):
        if given.is_nonnegative is False:
            raise ModelError(f"{name} must be finite and not negative, but {given} was given")
        return given
    if isinstance(given, bool) or hasattr(given, "cdf"):
        raise ModelError(f"{name} must be a number, not {given!r:.80}")
    return float(non_negative(given, name, ndim=0))


@dataclass(frozen=True)
class Duration:
    """A time to failure or to repair. It has a `rate` if it is exponential, and otherwise a `law`."""

    rate: Scalar = None
    law: Any = None  # smp's own form of the law, which can be compared
    given: Any = field(default=None, compare=False)  # the user's form, which goes on the edges

    @property
    def is_general(self) -> bool:
        return self.law is not None

    @property
    def has_atoms(self) -> bool:
        return isinstance(self.law, Delay) and len(self.law.atoms[0]) > 0

    @property
    def has_breaks(self) -> bool:
        return self.has_atoms or (isinstance(self.law, Delay) and len(self.law.mesh.breaks) > 0)

    @property
    def is_bounded(self) -> bool:
        return isinstance(self.law, Delay) and self.law.support()[1] < np.inf

    @property
    def fixed_length(self) -> float | None:
        """The one value that the time can take, if there is only one and it is a finite number."""
        if not isinstance(self.law, Delay):
            return 0.0 if self.is_general and self.law.mean == 0 else None
        least, greatest = self.law.support()
        return least if least == greatest < np.inf and not self.law.never else None


class Behaviour(NamedTuple):
    """All that is known of a unit but its name. Units with equal behaviour may be counted together."""

    life: Duration | None  # None if the failure rate is a function of the failed units
    repair: Duration | None  # None if the unit is never repaired
    standby_rate: Scalar
    test_interval: Scalar  # None if a failure shows at once
    first_test: Scalar

    @property
    def ages(self) -> bool:
        return self.life is not None and self.life.is_general

    @property
    def fails_at_set_times(self) -> bool:
        return self.life is not None and self.life.has_atoms

    @property
    def shapes(self) -> list[Shape]:
        """Those of its rates that vary with time."""
        rates = (duration.rate for duration in (self.life, self.repair) if duration is not None)
        return [shape for rate in rates if isinstance(rate, Varying) for _, shape in terms_of(rate)]

    @property
    def is_tested(self) -> bool:
        return self.test_interval is not None


@dataclass(frozen=True, eq=False, repr=False)
class Unit:
    """A part that fails, and may be repaired.

    It starts new, and a repair makes it new again. Rates and times may be SymPy expressions, and laws
    those of `smp.symbolic`, if the system's graph is meant for `smp.symbolic.Model`.

    Parameters
    ----------
    name : hashable
        No two units of a system may share it.
    life : law, optional
        The working time until failure. Give this or `failure_rate`.
    failure_rate : float, Varying or callable, optional
        The rate of an exponential life. For units that share a load, a function that takes the set of the
        names of the system's failed units and returns this unit's rate. A `smp.Varying` is read at the
        system's time, so no repair makes it new.
    repair : law, optional
        The time that a repair takes, once a crew has begun it. With neither this nor `repair_rate`, the
        unit is never repaired.
    repair_rate : float or Varying, optional
        The rate of an exponential repair.
    standby_rate : float, optional
        The rate at which the unit fails while it waits in a `standby` block.
    test_interval : float, optional
        The time between proof tests. A failure then stays hidden, and unrepaired, until the next test.
        Tests keep to the calendar, take no time, and do not renew a sound unit.
    first_test : float, optional
        The time of the first test; `test_interval` by default.

    Raises
    ------
    ModelError
        If the arguments do not go together, a rate is negative, or a bare number stands for a law.

    Examples
    --------
    >>> from scipy import stats
    >>> from smp.systems import System, Unit
    >>> pump = Unit("pump", life=stats.gamma(2, scale=45), repair_rate=0.1)
    >>> round(System(pump).availability(), 8)
    0.9
    """

    name: Hashable
    life: Any = field(default=None, kw_only=True)
    failure_rate: Scalar | Callable[[frozenset[Any]], Scalar] = field(default=None, kw_only=True)
    repair: Any = field(default=None, kw_only=True)
    repair_rate: Scalar = field(default=None, kw_only=True)
    standby_rate: Scalar = field(default=0.0, kw_only=True)
    test_interval: Scalar = field(default=None, kw_only=True)
    first_test: Scalar = field(default=None, kw_only=True)

    def __post_init__(self) -> None:
        try:
            hash(self.name)
        except TypeError:
            raise ModelError(f"a unit's name must be hashable, unlike {self.name!r:.80}") from None
        behaviour_of(self)

    def __repr__(self) -> str:
        return f"Unit({self.name!r})"

    def __reduce__(self) -> tuple[object, ...]:
        return _restored, (dumps({each.name: getattr(self, each.name) for each in fields(self)}),)


def _restored(data: bytes) -> Unit:
    return Unit(**loads(data))


def behaviour_of(unit: Unit) -> Behaviour:
    """The unit's arguments, checked."""
    try:
        repair = _repair(unit)
        return Behaviour(
            _life(unit), repair, as_scalar(unit.standby_rate, "standby_rate"), *_tests(unit, repair)
        )
    except ModelError as error:
        raise ModelError(f"unit {unit.name!r}: {error}") from None


def _life(unit: Unit) -> Duration | None:
    if (unit.life is None) == (unit.failure_rate is None):
        raise ModelError("give exactly one of life, a law, and failure_rate")
    if unit.life is not None:
        return _from_law(unit.life, "life", "failure_rate")
    rate = unit.failure_rate
    if (
        callable(rate)
        and not isinstance(rate, Varying)
        and not is_expression(rate)
        and not hasattr(rate, "cdf")
    ):
        return None
    return _from_rate(rate, "life", "failure_rate")


def _repair(unit: Unit) -> Duration | None:
    if unit.repair is not None and unit.repair_rate is not None:
        raise ModelError("give repair, a law, or repair_rate, but not both")
    if unit.repair is not None:
        return _from_law(unit.repair, "repair", "repair_rate")
    return None if unit.repair_rate is None else _from_rate(unit.repair_rate, "repair", "repair_rate")


def _from_rate(given: Any, law_name: str, rate_name: str) -> Duration:
    if isinstance(given, Varying):
        check_known(given)
        if any(shape.stay for _, shape in terms_of(given)):
            raise ModelError(
                f"{rate_name} cannot depend on the stay, which other units' events would restart; for the "
                f"unit's own age use {law_name}=smp.from_hazard(function)"
            )
        return Duration(rate=given)
    if hasattr(given, "cdf") or hasattr(given, "lst"):
        raise ModelError(f"{rate_name} must be a number; a law goes in {law_name}=...")
    return Duration(rate=as_scalar(given, rate_name))


def _from_law(given: Any, law_name: str, rate_name: str) -> Duration:
    if isinstance(given, Number) or is_expression(given):
        raise ModelError(
            f"{law_name}={given!r} could be a rate or a time; write {rate_name}={given!r} for a rate, "
            f"or {law_name}=smp.Deterministic({given!r}) for a fixed time"
        )
    symbolic = sys.modules.get("smp.symbolic.laws")
    if symbolic is not None and isinstance(given, symbolic.SymbolicLaw):
        exponential = isinstance(given, symbolic.Exponential)
        return Duration(rate=1 / given.mean) if exponential else Duration(law=given, given=given)
    try:
        law = as_delay(given)
    except ModelError as error:
        raise ModelError(f"{law_name}: {error}") from None
    if law.phases is not None and law.phases.initial.tolist() == [1]:
        return Duration(rate=-float(law.phases.generator[0, 0]))
    return Duration(law=law, given=given)


def _tests(unit: Unit, repair: Duration | None) -> tuple[Scalar, Scalar]:
    """The interval between tests and the time of the first."""
    if unit.test_interval is None:
        if unit.first_test is not None:
            raise ModelError("first_test needs a test_interval")
        return None, None
    interval = as_scalar(unit.test_interval, "test_interval")
    if interval == 0:
        raise ModelError("test_interval must be positive; leave it out if a failure shows at once")
    if repair is None:
        raise ModelError(
            "it is tested but never repaired; give repair or repair_rate, "
            "or repair=smp.Deterministic(0) if the repair takes no time"
        )
    first = interval if unit.first_test is None else as_scalar(unit.first_test, "first_test")
    if (is_expression(first) or is_expression(interval)) and not (first / interval).is_number:
        raise ModelError("with symbols, first_test must be a known multiple of test_interval, such as T / 2")
    return interval, interval if first == 0 else first  # a test at time 0 finds nothing
