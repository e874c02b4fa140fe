"""A plant as a rule, and its whole state graph if that is small enough."""

from collections.abc import Iterator
from functools import cache
from typing import Any, NamedTuple

from smp._progress import activity, heartbeat
from smp._types import Graph
from smp.errors import SolveError, listing, warn
from smp.graph.building import whole_graph
from smp.graph.search import Search
from smp.laws import Delay
from smp.rules.growth import Truncation
from smp.rules.rule import Rule, rule_of
from smp.systems.dynamics import PlantDynamics, PlantEvent, PlantState
from smp.systems.kinds import kinds_of
from smp.systems.naming import GraphNames
from smp.systems.plant import Plant
from smp.systems.size import least_size
from smp.systems.structure import UnitSet
from smp.systems.ties import can_tie
from smp.systems.units import Duration

# NetworkX takes about a gigabyte, and half a minute, for a graph of this size.
MOST_STATES = 200_000
# In a larger plant, ties are looked for among this many states, nearest first.
_SEARCHED_FOR_TIES = 2_000

DOWN_STATE = "down"  # the one down state of a graph that ends at the first failure


class TooManyStates(SolveError):
    """The refusal of a whole graph."""


class StateGraph(NamedTuple):
    graph: Graph
    states: dict[str, PlantState]  # by name
    dynamics: PlantDynamics
    naming: GraphNames


def state_graph(plant: Plant, *, until_failure: bool = False, apart: UnitSet = 0) -> StateGraph:
    return PlantRule(plant, until_failure=until_failure, apart=apart).whole()


class PlantRule:
    """The moves out of a plant's states, as edges. The units in `apart` are not counted together."""

    def __init__(self, plant: Plant, *, until_failure: bool = False, apart: UnitSet = 0) -> None:
        self.plant, self.until_failure = plant, until_failure
        self.dynamics = PlantDynamics(plant, kinds_of(plant, apart))
        self.naming = GraphNames(self.dynamics)
        self.states: dict[str, PlantState] = {}  # by name, those that have been given one
        self.with_atoms: dict[str, Delay] = {}  # the laws that have atoms, by clock
        self._names: dict[PlantState | str, str] = {DOWN_STATE: DOWN_STATE}
        self._is_up: dict[UnitSet, bool] = {}
        self._attributes: dict[tuple[PlantEvent, Any, int], dict[str, Any]] = {}

    def as_rule(self) -> Rule:
        """Users see its states by their names, which only those that are explored need."""
        search = Search(self.dynamics.start, self.moves, self.is_down, self.paused, self.name)
        if self.plant.where(lambda each: each.fails_at_set_times):
            nearest = Truncation(search)
            nearest.add_oldest(_SEARCHED_FOR_TIES)
            self.warn_of_ties(search.graph(nearest.kept))
        return rule_of(search.anew())

    def whole(self) -> StateGraph:
        """The states that the plant can reach, nearest first."""

        def review(size: int, _: object = None) -> None:
            heartbeat(f"{size:,} states")
            if size > MOST_STATES + self.until_failure:
                raise _too_many(self.plant, size)

        def by_name(name: str) -> list[tuple[str, dict[str, Any]]]:
            return [(self.name(target), edge) for target, edge in self.moves(self.states.get(name, name))]

        review(least_size(self.plant, self.dynamics.kinds, self.plant.halt or self.until_failure))
        with activity("Building the graph"):
            graph = whole_graph(self.name(self.dynamics.start), by_name, review)
        graph.graph["down"] = {name for name in graph if self.is_down(self.states.get(name, name))}
        for name, state in self.states.items():
            if paused := self.paused(state):
                graph.nodes[name]["paused"] = paused
        self.warn_of_ties(graph)
        return StateGraph(graph, self.states, self.dynamics, self.naming)

    def name(self, state: PlantState | str) -> str:
        if (name := self._names.get(state)) is None:
            assert isinstance(state, PlantState)
            name = self.naming.state(state)
            while name in self.states:  # two states may read alike
                name += "'"
            self._names[state], self.states[name] = name, state
        return name

    def is_down(self, state: PlantState | str) -> bool:
        if isinstance(state, str):
            return True
        if state.failed not in self._is_up:
            self._is_up[state.failed] = self.plant.gate.is_up(state.failed)
        return not self._is_up[state.failed]

    def paused(self, state: PlantState | str) -> set[str] | None:
        if isinstance(state, str) or not (self.plant.halt and self.is_down(state)):
            return None
        return {self.naming.clock(event) for event in self.dynamics.ageing(state)}

    def moves(self, state: PlantState | str) -> Iterator[tuple[PlantState | str, dict[str, Any]]]:
        if isinstance(state, str):
            return
        for event, duration, targets in self.dynamics.moves(state, self.plant.halt and self.is_down(state)):
            key = event, duration and duration.rate, len(targets)
            if key not in self._attributes:
                self._attributes[key] = self._timing(event, duration, len(targets)) | {
                    "label": self.naming.label(event)
                }
            for target in targets:
                yield (
                    DOWN_STATE if self.until_failure and self.is_down(target) else target,
                    self._attributes[key],
                )

    def _timing(self, event: PlantEvent, duration: Duration | None, outcomes: int) -> dict[str, Any]:
        if duration is not None and not duration.is_general:
            return {"rate": duration.rate / outcomes}
        clock = self.naming.clock(event)
        duration = duration or self.dynamics.timetables[event.subject].duration(event.which.wait)
        if duration.has_atoms:
            self.with_atoms[clock] = duration.law
        timing = {"dist": duration.given, "clock": clock}
        if self.plant.ties == ("failure" if event.cause == "failure" else "repair"):
            timing["wins_ties"] = True
        if outcomes > 1:
            timing["prob"] = 1 / outcomes
        return timing

    def _event(self, name: str, clock: str) -> PlantEvent:
        """What a clock that runs in a state stands for there."""
        moves = self.dynamics.moves(self.states[name], halted=False)
        timed = (event for event, duration, _ in moves if duration is None or duration.is_general)
        return next(event for event in timed if self.naming.clock(event) == clock)

    def warn_of_ties(self, graph: Graph) -> None:
        """Warn if a failure can be due together with a repair or a test, and their order matters."""
        plant = self.plant
        if plant.ties is not None or not plant.where(lambda each: each.fails_at_set_times):
            return
        # By state, what is left of the structure function: True or False if the plant is the whole system.
        left = {name: plant.gate.given(plant.units, state.failed) for name, state in self.states.items()}
        left[DOWN_STATE] = False

        event_of = cache(self._event)

        def after(state: str, clock: str) -> list[str]:
            return [target for _, target, fired in graph.out_edges(state, data="clock") if fired == clock]

        def order_matters(state: str, life: str, other: str) -> bool:
            """Whether one order alone finds the failure, or has an outage or a return of no length."""
            failure, event = event_of(state, life), event_of(state, other)
            if failure.cause != "failure" or event.cause == "failure":
                return False
            if event.cause == "timetable" and failure.subject in event.which.tested:
                return True
            return any(
                not {left[failed], left[repaired]} <= {left[state], left[both]}
                for failed in after(state, life)
                for repaired in after(state, other)
                for both in after(repaired, life)
            )

        if clocks := can_tie(graph, self.with_atoms, order_matters):
            warn(
                f"The clocks {listing(clocks)} may end at the same instant, and their order can decide "
                "whether the system is down. It is taken at random. Give System ties='repair' to end repairs "
                "and make tests first, or ties='failure' to put failures first.",
                UserWarning,
            )


def _too_many(plant: Plant, size: int) -> TooManyStates:
    digits = str(size) if size < 10**100 else "1" + "0" * 100
    count = f"{size:,}" if size < 10**15 else f"{digits[0]}.{digits[1]}e{len(digits) - 1}"
    units = listing((plant.names[unit] for unit in plant.behaviours), most=6)
    return TooManyStates(
        f"the graph of the units {units} has at least {count} states, and the limit is {MOST_STATES:,}. "
        "System's own measures and simulate do not need it. For any other question of the model, use "
        "System.rule.solve(question, tol=...)."
    )
