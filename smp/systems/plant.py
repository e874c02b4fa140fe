"""A system's declaration, checked and numbered, and which of its units depend on which."""

import operator
from collections import Counter
from collections.abc import Callable, Hashable, Iterable, Mapping
from dataclasses import dataclass, replace
from typing import Any, NamedTuple

from smp.errors import ModelError, listing, raise_faults
from smp.systems.blocks import Block, walk
from smp.systems.load import LoadSharing
from smp.systems.structure import Gate, UnitSet, at_least, gate_of, merged, numbers, set_of, union
from smp.systems.units import Behaviour, Scalar, Unit, as_scalar, behaviour_of


class Crew(NamedTuple):
    """Repairers who serve more units than they can repair at once. No other unit ever waits."""

    units: UnitSet
    repairers: int


class Shock(NamedTuple):
    rate: Scalar
    units: tuple[int, ...]  # in the order in which they join a queue
    label: str


@dataclass(frozen=True, eq=False)
class Plant:
    """A system, or an independent part of one. A unit keeps the number that it has in the whole."""

    names: tuple[Hashable, ...]
    behaviours: Mapping[int, Behaviour]
    loads: Mapping[int, LoadSharing]
    gate: Gate
    crews: tuple[Crew, ...]
    standbys: tuple[tuple[int, ...], ...]  # the units of each standby block, in order
    shocks: tuple[Shock, ...]
    halt: bool
    ties: str | None  # "repair" or "failure", if that goes first when both are due at once

    @property
    def units(self) -> UnitSet:
        return set_of(self.behaviours)

    def where(self, holds: Callable[[Behaviour], bool]) -> UnitSet:
        return set_of(unit for unit, behaviour in self.behaviours.items() if holds(behaviour))

    @property
    def repaired(self) -> UnitSet:
        return self.where(lambda behaviour: behaviour.repair is not None)

    @property
    def tested(self) -> UnitSet:
        return self.where(lambda behaviour: behaviour.is_tested)

    @property
    def in_standby(self) -> UnitSet:
        return union(map(set_of, self.standbys))

    def independent_sets(self, together: Iterable[UnitSet] = ()) -> list[UnitSet]:
        """The finest partition of the units into sets that do not affect each other.

        Each set in `together` is kept whole as well.
        """
        if self.halt:
            return [self.units]
        return merged(
            [
                *together,
                *(crew.units for crew in self.crews),
                *map(set_of, self.standbys),
                *(set_of(shock.units) for shock in self.shocks),
                *(1 << unit | load.dependence.units for unit, load in self.loads.items()),
                *(1 << unit for unit in self.behaviours),
            ]
        )

    def only(self, units: UnitSet) -> "Plant":
        """Some of the `independent_sets`, with the structure function of the whole."""
        return replace(
            self,
            behaviours={unit: self.behaviours[unit] for unit in numbers(units)},
            loads={unit: load for unit, load in self.loads.items() if units >> unit & 1},
            crews=tuple(crew for crew in self.crews if crew.units & units),
            standbys=tuple(line for line in self.standbys if set_of(line) & units),
            shocks=tuple(shock for shock in self.shocks if set_of(shock.units) & units),
        )

    def series_factors(self, together: Iterable[UnitSet] = ()) -> list["Plant"]:
        """Independent systems whose series connection is this one."""
        if not self.gate.is_series:
            return [self]
        factors = []
        for units in self.independent_sets([*together, *(gate.support for gate in self.gate.gates)]):
            direct = self.gate.units & units
            gates = [gate for gate in self.gate.gates if gate.support & units]
            gate = at_least(direct.bit_count() + len(gates), direct, gates)
            factors.append(replace(self.only(units), gate=gate))
        return factors

    def until_failure(self) -> "Plant":
        """A simpler system that behaves like this one until it is first down.

        It does not halt, and it neither tests nor repairs a unit whose failure alone brings it down.
        """
        behaviours = {
            unit: behaviour
            if self.gate.is_up(1 << unit)
            else behaviour._replace(repair=None, test_interval=None, first_test=None)
            for unit, behaviour in self.behaviours.items()
        }
        return replace(self, behaviours=behaviours, halt=False).with_crews(self.crews)

    def with_crews(self, crews: Iterable[Crew]) -> "Plant":
        """The same with those of the `crews` that can keep a unit waiting."""
        repaired = self.repaired
        busy = (Crew(crew.units & repaired, crew.repairers) for crew in crews)
        return replace(self, crews=tuple(crew for crew in busy if crew.units.bit_count() > crew.repairers))


def declare(block: Unit | Block, crews: Any, halt: bool, shocks: Any, ties: Any) -> Plant:
    """Check the arguments of `System`, and raise all their faults together."""
    if not isinstance(block, Unit | Block):
        raise ModelError(f"a System is made of a unit or a block such as series(a, b), not {block!r:.80}")
    reader = _ArgumentReader(block)
    names = tuple(unit.name for unit in reader.number)
    behaviours = {number: behaviour_of(unit) for unit, number in reader.number.items()}
    loads = {
        number: LoadSharing(unit.failure_rate, number, names)
        for unit, number in reader.number.items()
        if behaviours[number].life is None
    }
    gate = gate_of(block, reader.number)
    plant = Plant(
        names, behaviours, loads, gate, (), reader.standbys(), reader.shocks(shocks), bool(halt), ties
    )
    plant = plant.with_crews(reader.crews(crews, plant.repaired))
    if halt not in (True, False):
        reader.faults.append(f"halt must be True or False, not {halt!r:.80}")
    if ties not in (None, "repair", "failure"):
        reader.faults.append(f"ties must be 'repair', 'failure' or None, not {ties!r:.80}")
    raise_faults(reader.faults)
    return plant


class _ArgumentReader:
    """Numbers the units of a block, reads the other arguments by those numbers, and collects the faults."""

    def __init__(self, block: Unit | Block) -> None:
        self.places = list(walk(block))
        units = dict.fromkeys(place for place in self.places if isinstance(place, Unit))
        self.number = {unit: number for number, unit in enumerate(units)}
        self.by_name = {unit.name: number for unit, number in self.number.items()}
        self.faults = [
            f"{count} units are named {name!r}; rename them, or use one Unit in every place where it stands"
            for name, count in Counter(unit.name for unit in units).items()
            if count > 1
        ]

    def named(self, units: UnitSet) -> str:
        return listing(unit.name for unit, number in self.number.items() if units >> number & 1)

    def standbys(self) -> tuple[tuple[int, ...], ...]:
        uses = Counter(self.places)
        lines = []
        for block in (place for place in uses if isinstance(place, Block) and place.is_standby):
            units = [unit for unit in block.members if isinstance(unit, Unit)]
            lines.append(tuple(self.number[unit] for unit in units))
            if elsewhere := [unit.name for unit in units if uses[unit] > uses[block]]:
                self.faults.append(
                    f"{block!r:.80} shares {listing(elsewhere)} with another block, but a spare cannot both "
                    "wait and work; use the whole standby block in each place"
                )
        return tuple(line for line in lines if len(line) > 1)

    def group(self, given: Any, owner: str) -> tuple[int, ...]:
        """The numbers of some units, given as a block or as a list of units, blocks and names."""
        if isinstance(given, Unit | Block):
            given = [given]
        if isinstance(given, str) or not isinstance(given, Iterable):
            self.faults.append(f"{owner} must be a list of units, not {given!r:.80}")
            return ()
        members = []
        for item in given:
            for member in walk(item) if isinstance(item, Block) else [item]:
                known = self.number if isinstance(member, Unit) else self.by_name
                if isinstance(member, Hashable) and member in known:
                    members.append(known[member])  # type: ignore[index]
                elif not isinstance(member, Block):
                    self.faults.append(f"{owner} has {member!r:.80}, which is not a unit of the system")
        return tuple(sorted(set(members)) if isinstance(given, set | frozenset) else dict.fromkeys(members))

    def crews(self, given: Any, repaired: UnitSet) -> list[Crew]:
        if given is None:
            return []
        if isinstance(given, Iterable) and not isinstance(given, str | Mapping):
            return self.listed_crews(list(given), repaired)
        if isinstance(given, bool) or not hasattr(given, "__index__") or given < 1:
            self.faults.append(f"crews must be a whole number from 1 up or lists of units, not {given!r:.80}")
            return []
        return [Crew(repaired, operator.index(given))]

    def listed_crews(self, given: list[Any], repaired: UnitSet) -> list[Crew]:
        if any(isinstance(item, Unit) for item in given):
            self.faults.append(
                f"crews must hold a list of units for each crew, as in [[a, b], [c]], not {given!r:.80}"
            )
            return []
        crews = [Crew(set_of(self.group(units, f"crews[{i}]")), 1) for i, units in enumerate(given)]
        served = twice = 0
        for crew in crews:
            twice |= served & crew.units
            served |= crew.units
        if twice:
            self.faults.append(f"more than one crew has {self.named(twice)}; give each unit to one")
        if repaired & ~served:
            self.faults.append(f"no crew has {self.named(repaired & ~served)}; give each unit to one")
        return crews

    def shocks(self, given: Any) -> tuple[Shock, ...]:
        pairs = list(given) if isinstance(given, Iterable) else [] if given is None else [given]
        if not all(isinstance(pair, tuple | list) and len(pair) == 2 for pair in pairs):
            self.faults.append(f"shocks must be a list of (rate, units) pairs, not {given!r:.80}")
            return ()
        shocks = []
        for i, (rate, units) in enumerate(pairs):
            label = "shock" if len(pairs) == 1 else f"shock {i}"
            members = self.group(units, f"shocks[{i}]")
            try:
                shocks.append(Shock(as_scalar(rate, f"the rate of shocks[{i}]"), members, label))
            except ModelError as error:
                self.faults.append(str(error))
        return tuple(shock for shock in shocks if shock.rate != 0 and shock.units)
