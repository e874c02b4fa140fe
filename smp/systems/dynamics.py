"""The states of a plant, and the moves out of each.

A unit is sound, or has failed. A failed unit passes through up to three stages: hidden until its next test,
waiting for its crew, and under repair. Everything but the set of failed units is held by kind.
"""

from collections.abc import Iterator
from fractions import Fraction
from itertools import combinations, groupby, product
from typing import Any, NamedTuple

from smp.systems.kinds import Kind
from smp.systems.plant import Plant
from smp.systems.structure import UnitSet, numbers, set_of, union
from smp.systems.timetable import Position, ProofTests, Timetable, as_fraction, calendars
from smp.systems.units import Duration, Scalar

Queue = tuple[tuple[int, int], ...]  # runs of units, from the head: (kind, how many)


class PlantState(NamedTuple):
    failed: UnitSet  # of a kind that is only counted, its first units
    hidden: tuple[int, ...]  # by kind, how many
    repairing: tuple[int, ...]  # by kind, a bit for each repair under way; a general one is its bit's clock
    waiting: tuple[Queue, ...]  # by crew
    lines: tuple[Queue, ...]  # by standby block, its sound units; the first works
    positions: tuple[Position, ...]  # by timetable


class PlantEvent(NamedTuple):
    """What causes a move: "failure", "repair", "shock" or "timetable"."""

    cause: str
    subject: int  # a kind, a shock or a timetable
    which: Any = None  # the unit that fails, the bit of the repair, or the timetable's step, if it matters


class PlantMove(NamedTuple):
    event: PlantEvent
    duration: Duration | None  # None for a timetable's step
    targets: list[PlantState]  # equally likely


class PlantDynamics:
    """The start of a plant, and the moves out of any of its states."""

    def __init__(self, plant: Plant, kinds: list[Kind]) -> None:
        self.plant, self.kinds = plant, kinds
        self.kind_of = {unit: number for number, kind in enumerate(kinds) for unit in numbers(kind.units)}
        self.timetables = [
            Timetable(
                {i: ProofTests.of(kind.behaviour) for i, kind in enumerate(kinds) if kind.units & units}
            )
            for units in calendars(plant.behaviours)
        ]
        self.scheduled = self._scheduled_repairs()
        # A general life belongs to a unit, or in standby to whichever of its kind works.
        self._lives = [
            PlantEvent("failure", number, unit)
            for number, kind in enumerate(kinds)
            if kind.behaviour.ages
            for unit in (numbers(kind.units) if kind.has_own_ages else [None])
        ]
        self._ageless = [(number, kind) for number, kind in enumerate(kinds) if not kind.behaviour.ages]

    def _scheduled_repairs(self) -> dict[int, tuple[int, Fraction]]:
        """The timetable and the length of the repairs of each kind whose repairs need no clock."""
        scheduled = {}
        for number, timetable in enumerate(self.timetables):
            lengths = {
                kind: as_fraction(repair.fixed_length)
                for kind in timetable.tests
                if (repair := self.kinds[kind].behaviour.repair) and repair.fixed_length is not None
            }
            for kind, length in lengths.items():
                if self._fits(timetable, lengths, kind):
                    scheduled[kind] = number, length
        return scheduled

    def _fits(self, timetable: Timetable, lengths: dict[int, Fraction], kind: int) -> bool:
        """Whether a kind's repairs, and all that it may wait for, end at a few times known in advance."""
        crew = self.kinds[kind].crew
        units = [] if crew is None else numbers(self.plant.crews[crew].units)
        served = [self.kind_of[unit] for unit in units] or [kind]
        if not lengths.keys() >= set(served):
            return False
        work = sum(lengths[each] for each in served)
        catches_up = crew is None or work < min(timetable.tests[each].interval for each in served)
        return work == 0 or (timetable.scale == 1 and catches_up)

    @property
    def start(self) -> PlantState:
        none = (0,) * len(self.kinds)
        lines = tuple(
            tuple((kind, len(list(run))) for kind, run in groupby(map(self.kind_of.__getitem__, line)))
            for line in self.plant.standbys
        )
        return PlantState(
            0, none, none, ((),) * len(self.plant.crews), lines, (Position(),) * len(self.timetables)
        )

    def moves(self, state: PlantState, halted: bool) -> Iterator[PlantMove]:
        if not halted:
            yield from self._failures(state)
            yield from self._failures_of_spares(state)
            yield from self._shocks(state)
        yield from self._repairs(state)
        yield from self._timetable_steps(state)

    def ageing(self, state: PlantState) -> Iterator[PlantEvent]:
        """The failures of the working units whose lives are general."""
        for event in self._lives:
            if (
                self._working(state, event.subject)
                if event.which is None
                else not state.failed >> event.which & 1
            ):
                yield event

    def _working(self, state: PlantState, number: int) -> int:
        kind = self.kinds[number]
        if kind.standby is None:
            return (kind.units & ~state.failed).bit_count()
        line = state.lines[kind.standby]
        return int(bool(line) and line[0][0] == number)

    def _failures(self, state: PlantState) -> Iterator[PlantMove]:
        """Those of working units: one move for each unit that ages, and one for each kind that does not."""

        def move(event: PlantEvent, life: Duration | None) -> PlantMove:
            change = _Change(self, state)
            change.fail(event.subject, unit=event.which)
            return PlantMove(event, life, change.targets())

        for event in self.ageing(state):
            yield move(event, self.kinds[event.subject].behaviour.life)
        for number, kind in self._ageless:
            if working := self._working(state, number):
                rate = self._failure_rate(kind, state.failed)
                if rate != 0:
                    yield move(PlantEvent("failure", number), Duration(working * rate))

    def _failure_rate(self, kind: Kind, failed: UnitSet) -> Scalar:
        if kind.behaviour.life is not None:
            return kind.behaviour.life.rate
        return self.plant.loads[next(numbers(kind.units & ~failed))].rate(failed)

    def _failures_of_spares(self, state: PlantState) -> Iterator[PlantMove]:
        """One move for each run of like spares in a line."""
        for line in state.lines:
            for run, (kind, count) in enumerate(line):
                spares = count - 1 if run == 0 else count
                rate = self.kinds[kind].behaviour.standby_rate
                if spares and rate != 0:
                    change = _Change(self, state)
                    change.fail(kind, run=run)
                    yield PlantMove(PlantEvent("failure", kind), Duration(spares * rate), change.targets())

    def _shocks(self, state: PlantState) -> Iterator[PlantMove]:
        for number, shock in enumerate(self.plant.shocks):
            if hit := [unit for unit in shock.units if not state.failed >> unit & 1]:
                change = _Change(self, state)
                for unit in hit:
                    change.fail(self.kind_of[unit], unit=unit, run=None)
                yield PlantMove(PlantEvent("shock", number), Duration(shock.rate), change.targets())

    def _repairs(self, state: PlantState) -> Iterator[PlantMove]:
        def move(event: PlantEvent, duration: Duration) -> PlantMove:
            change = _Change(self, state)
            change.end_repair(event.subject, event.which)
            return PlantMove(event, duration, change.targets())

        for kind, bits in enumerate(state.repairing):
            repair = self.kinds[kind].behaviour.repair
            if not bits or repair is None or kind in self.scheduled:
                continue
            if repair.is_general:
                yield from (move(PlantEvent("repair", kind, bit), repair) for bit in numbers(bits))
            else:
                yield move(PlantEvent("repair", kind), Duration(bits.bit_count() * repair.rate))

    def _timetable_steps(self, state: PlantState) -> Iterator[PlantMove]:
        """The next event of each calendar: repairs that are due end first, and then the tests are made."""
        for number, timetable in enumerate(self.timetables):
            step = timetable.step(state.positions[number])
            change = _Change(self, state)
            change.positions[number] = step.after
            for kind in step.repaired:
                change.end_repair(kind)
            for kind in step.tested:
                change.test(kind)
            yield PlantMove(PlantEvent("timetable", number, step), None, change.targets())


class _Change:
    """A state while one event alters it."""

    def __init__(self, dynamics: PlantDynamics, state: PlantState) -> None:
        self.dynamics, self.kinds = dynamics, dynamics.kinds
        self.failed = state.failed
        self.hidden, self.repairing = list(state.hidden), list(state.repairing)
        self.waiting, self.lines = list(state.waiting), list(state.lines)
        self.positions = list(state.positions)
        self.restored: dict[int, int] = {}  # by kind, how many

    def fail(self, number: int, unit: int | None = None, run: int | None = 0) -> None:
        """Fail a unit of a kind. In standby it is taken from that `run` of the line; if None, from any."""
        kind = self.kinds[number]
        self.failed |= 1 << (next(numbers(kind.units & ~self.failed)) if unit is None else unit)
        if kind.standby is not None:
            line = self.lines[kind.standby]
            run = [each for each, _ in line].index(number) if run is None else run
            self.lines[kind.standby] = _without(line, run)
        if kind.behaviour.is_tested:
            self.hidden[number] += 1
        elif kind.behaviour.repair is not None:
            self.call_crew(number)

    def test(self, number: int) -> None:
        for _ in range(self.hidden[number]):
            self.call_crew(number)
        self.hidden[number] = 0

    def call_crew(self, number: int) -> None:
        crew = self.kinds[number].crew
        if crew is None:
            self.begin_repair(number)
        else:
            self.waiting[crew] = _joined(self.waiting[crew], number)
            self.dispatch(crew)

    def dispatch(self, crew: int) -> None:
        """Give the units at the head of a queue to the repairers who are idle."""
        while self.waiting[crew] and self.busy(crew) < self.dynamics.plant.crews[crew].repairers:
            number = self.waiting[crew][0][0]
            self.waiting[crew] = _without(self.waiting[crew], 0)
            self.begin_repair(number)

    def busy(self, crew: int) -> int:
        pairs = zip(self.kinds, self.repairing, strict=True)
        return sum(bits.bit_count() for kind, bits in pairs if bits and kind.crew == crew)

    def begin_repair(self, number: int) -> None:
        if number in self.dynamics.scheduled:
            timetable, length = self.dynamics.scheduled[number]
            if length == 0:
                self.restore(number)
                return
            self.positions[timetable] = self.positions[timetable].with_repair(length, number)
        bits = self.repairing[number]
        self.repairing[number] = bits | (bits + 1)  # sets the lowest bit that is clear

    def end_repair(self, number: int, bit: int | None = None) -> None:
        """End the repair that has this `bit`, or any if they are only counted."""
        bits = self.repairing[number]
        self.repairing[number] = bits >> 1 if bit is None else bits ^ 1 << bit
        self.restore(number)
        if (crew := self.kinds[number].crew) is not None:
            self.dispatch(crew)

    def restore(self, number: int) -> None:
        self.restored[number] = self.restored.get(number, 0) + 1
        if (block := self.kinds[number].standby) is not None:
            self.lines[block] = _joined(self.lines[block], number)

    def targets(self) -> list[PlantState]:
        """The state after the event, for each choice of the units that return from repair."""
        rest = tuple(self.hidden), tuple(self.repairing), tuple(self.waiting), tuple(self.lines)
        if not self.restored:
            return [PlantState(self.failed, *rest, tuple(self.positions))]
        choices = []
        for number, count in self.restored.items():
            failed = list(numbers(self.kinds[number].units & self.failed))
            returning = combinations(failed, count) if self.kinds[number].has_own_ages else [failed[-count:]]
            choices.append([set_of(units) for units in returning])
        return [
            PlantState(self.failed & ~union(back), *rest, tuple(self.positions)) for back in product(*choices)
        ]


def _joined(queue: Queue, kind: int, count: int = 1) -> Queue:
    if queue and queue[-1][0] == kind:
        return (*queue[:-1], (kind, queue[-1][1] + count))
    return (*queue, (kind, count))


def _without(queue: Queue, run: int) -> Queue:
    """The queue with one unit fewer in a run."""
    before, (kind, count), after = queue[:run], queue[run], queue[run + 1 :]
    if count > 1:
        return (*before, (kind, count - 1), *after)
    return _joined(before, *after[0]) + after[1:] if after else before
