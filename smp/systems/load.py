"""Failure rates that are functions of the set of failed units.

Such a function may tie its unit to every other, and may tell like units apart. Usually it does far less:
it asks whether a partner has failed, or how many units have. To find out, it is called with sets that
record what is asked of them, on every path that its answers can take.
"""

from collections.abc import Callable, Hashable, Iterable, Iterator, Sequence, Set
from functools import cached_property
from itertools import combinations
from typing import Any, NamedTuple

from smp.errors import ModelError, listing
from smp.systems.structure import UnitSet, numbers, set_of
from smp.systems.units import Scalar, Unit, as_scalar

# A function is tried on all subsets of at most this many units. Past that it is taken to depend on all
# units and to tell them apart, which costs states but no accuracy.
MOST_NAMES = 12


class Dependence(NamedTuple):
    units: UnitSet  # whose failures may change the rate
    on_count_alone: bool = False  # whether it matters only how many of them have failed


class LoadSharing:
    """The failure rate of the unit numbered `unit`, in a system whose units have these `names`."""

    def __init__(self, function: Callable[[Any], Scalar], unit: int, names: Sequence[Hashable]) -> None:
        self._function, self._unit, self._names = function, unit, names
        self._others = set_of(range(len(names))) & ~(1 << unit)
        self._tried: dict[UnitSet, object] = {}  # by the failed units

    def rate(self, failed: UnitSet) -> Scalar:
        names = self._named(failed)
        try:
            return as_scalar(self._function(names), "its value")
        except Exception as error:
            raise ModelError(
                f"unit {self._names[self._unit]!r}: failure_rate gave no rate when the failed units were "
                f"{listing(sorted(names, key=self._names.index))}: {error}"
            ) from error

    def _named(self, units: UnitSet) -> frozenset[Hashable]:
        return frozenset(self._names[unit] for unit in numbers(units))

    def tried(self, failed: UnitSet) -> object:
        """The function's value, for a set that the system may never reach."""
        if failed not in self._tried:
            self._tried[failed] = _value_or_error(self._function, self._named(failed))
        return self._tried[failed]

    def by_count(self) -> list[object]:
        """The function's value for 0, 1, 2, ... failed units."""
        return [self.tried(failed) for failed in _growing(self._others)]

    @cached_property
    def dependence(self) -> Dependence:
        """Try all subsets of the units that were asked about, until no further one is."""
        named = 0
        while named.bit_count() <= MOST_NAMES:
            record = self._record(subsets(named))
            if record.counted and not named:
                record = self._record(_growing(self._others))
                return Dependence(self._others, on_count_alone=not record.listed and not record.asked)
            if record.counted or record.listed:
                break
            asked = set_of(unit for unit in numbers(self._others) if self._names[unit] in record.asked)
            if asked == named:
                return Dependence(named)
            named |= asked
        return Dependence(self._others)

    def _record(self, trials: Iterable[UnitSet]) -> "_Queries":
        record = _Queries()
        for failed in trials:
            value = _value_or_error(self._function, _WatchedSet(self._named(failed), record))
            record.listed |= value != self.tried(failed)  # it did something that only a true set can do
        if units := [name for name in record.asked if isinstance(name, Unit)]:
            raise ModelError(
                f"unit {self._names[self._unit]!r}: failure_rate is given the names of the failed units, "
                f"so look for {units[0].name!r}, not for {units[0]!r}"
            )
        return record


def subsets(units: UnitSet) -> Iterator[UnitSet]:
    for size in range(units.bit_count() + 1):
        yield from map(set_of, combinations(numbers(units), size))


def _growing(units: UnitSet) -> Iterator[UnitSet]:
    """One subset of each size."""
    yield 0
    for unit in numbers(units):
        yield units & ((2 << unit) - 1)


def _value_or_error(function: Callable[[Any], Scalar], failed: Set[Hashable]) -> object:
    try:
        return as_scalar(function(failed), "its value")
    except Exception as error:
        return type(error)


class _Queries:
    """What a function asked of the sets that it was given."""

    def __init__(self) -> None:
        self.asked: set[Hashable] = set()  # the names that it looked for
        self.counted = False  # whether it took the size
        self.listed = False  # whether it may have seen every member


class _WatchedSet(Set[Hashable]):
    """A set of names that records what is asked of it."""

    def __init__(self, names: frozenset[Hashable], record: _Queries) -> None:
        self._names, self._record = names, record

    def __contains__(self, name: object) -> bool:
        self._record.asked.add(name)
        return name in self._names

    def __len__(self) -> int:
        self._record.counted = True
        return len(self._names)

    def __iter__(self) -> Iterator[Hashable]:
        self._record.listed = True
        return iter(self._names)

    def __hash__(self) -> int:
        return hash(frozenset(self))

    def __getattr__(self, method: str) -> Any:
        return getattr(frozenset(self), method)

    @classmethod
    def _from_iterable(cls, names: Iterable[Any]) -> frozenset[Any]:
        return frozenset(names)

    def intersection(self, *others: Iterable[Hashable]) -> frozenset[Hashable]:
        return frozenset(self & set(others[0])).intersection(*others[1:])
