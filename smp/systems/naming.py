"""Names for a system's states, clocks and edges, such as the state "repairing a; waiting b, c"."""

from collections.abc import Iterable, Iterator

from smp.systems.dynamics import PlantDynamics, PlantEvent, PlantState
from smp.systems.structure import numbers

_MOST_LISTED = 3  # a larger kind is named by its first and last units


class GraphNames:
    """The names in one plant's graph."""

    def __init__(self, dynamics: PlantDynamics) -> None:
        self.dynamics = dynamics
        names = dynamics.plant.names
        self.units = [*map(str, names)] if len({*map(str, names)}) == len(names) else [*map(repr, names)]
        self.kinds = [self._kind([self.units[u] for u in numbers(kind.units)]) for kind in dynamics.kinds]

    @staticmethod
    def _kind(units: list[str]) -> str:
        return "|".join(units) if len(units) <= _MOST_LISTED else f"{units[0]}|...|{units[-1]}"

    def label(self, event: PlantEvent) -> str:
        if event.cause == "shock":
            return self.dynamics.plant.shocks[event.subject].label
        if event.cause == "timetable":
            step = event.which
            repaired = ", ".join(self.kinds[kind] for kind in dict.fromkeys(step.repaired))
            return "test" if step.tested else f"repair {repaired}"
        return f"{event.cause} {self.kinds[event.subject]}"

    def clock(self, event: PlantEvent) -> str:
        if event.cause == "timetable":
            calendar = f"calendar {event.subject}" if len(self.dynamics.timetables) > 1 else "calendar"
            return f"{calendar} +{self.dynamics.timetables[event.subject].text(event.which.wait)}"
        if event.cause == "failure":
            return f"life {self.kinds[event.subject] if event.which is None else self.units[event.which]}"
        return f"repair {self.kinds[event.subject]}" + (f" #{event.which + 1}" if event.which else "")

    def state(self, state: PlantState) -> str:
        phrases = {
            "failed": self._failed(state),
            "hidden": self._counted(enumerate(state.hidden)),
            "repairing": self._repairing(state),
            "waiting": self._counted(run for queue in state.waiting for run in queue),
        }
        parts = [f"{word} {', '.join(items)}" for word, each in phrases.items() if (items := list(each))]
        return "; ".join([*(parts or ["all sound"]), *self._lines(state), *self._calendars(state)])

    def _counted(self, runs: Iterable[tuple[int, int]]) -> Iterator[str]:
        for kind, count in runs:
            if count:
                yield (
                    f"{count} of {self.kinds[kind]}"
                    if self.dynamics.kinds[kind].size > 1
                    else self.kinds[kind]
                )

    def _failed(self, state: PlantState) -> Iterator[str]:
        """The failed units that no other phrase accounts for."""
        for number, kind in enumerate(self.dynamics.kinds):
            failed = kind.units & state.failed
            if kind.has_own_ages and kind.size > 1:
                yield from (self.units[unit] for unit in numbers(failed))
            elif kind.behaviour.repair is None:
                yield from self._counted([(number, failed.bit_count())])

    def _repairing(self, state: PlantState) -> Iterator[str]:
        for kind, bits in enumerate(state.repairing):
            on_first_clocks = not bits & (bits + 1)
            clocks = "" if on_first_clocks else f" ({' '.join(f'#{bit + 1}' for bit in numbers(bits))})"
            yield from (text + clocks for text in self._counted([(kind, bits.bit_count())]))

    def _lines(self, state: PlantState) -> Iterator[str]:
        for line in state.lines:
            if len(line) > 1:
                yield "using " + " then ".join(self._counted(line))

    def _calendars(self, state: PlantState) -> Iterator[str]:
        for timetable, (now, repairs) in zip(self.dynamics.timetables, state.positions, strict=True):
            if now or repairs:
                ends = " and ".join(timetable.text(now + left) for left, _ in repairs)
                yield f"from {timetable.text(now)}" + (f" until {ends}" if ends else "")
