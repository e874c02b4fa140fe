"""The state graph of a plant, in the form that `smp.Model` reads."""

from collections.abc import Iterator
from typing import Any, NamedTuple

import networkx as nx

from smp._progress import is_watched, progress_bar
from smp._types import Graph
from smp.errors import SolveError, listing, warn
from smp.laws import Delay
from smp.systems.dynamics import PlantDynamics, PlantEvent, PlantMove, PlantState
from smp.systems.kinds import kinds_of
from smp.systems.naming import GraphNames
from smp.systems.plant import Plant
from smp.systems.size import least_size
from smp.systems.structure import UnitSet
from smp.systems.ties import can_tie

# NetworkX takes about a gigabyte, and half a minute, for a graph of this size.
MOST_STATES = 200_000

DOWN_STATE = "down"  # the one down state of a graph that ends at the first failure


class StateGraph(NamedTuple):
    graph: Graph
    states: dict[str, PlantState]  # by name
    dynamics: PlantDynamics
    naming: GraphNames


def state_graph(plant: Plant, *, until_failure: bool = False, apart: UnitSet = 0) -> StateGraph:
    """The states that the plant can reach, nearest first. The units in `apart` are not counted together."""
    kinds = kinds_of(plant, apart)
    size = least_size(plant, kinds, stops_when_down=plant.halt or until_failure)
    if size > MOST_STATES:
        raise _too_large(plant, size, until_failure)
    return _GraphBuilder(PlantDynamics(plant, kinds), until_failure).build()


class _GraphBuilder:
    """A breadth-first search from the start."""

    def __init__(self, dynamics: PlantDynamics, until_failure: bool) -> None:
        self.dynamics, self.plant, self.until_failure = dynamics, dynamics.plant, until_failure
        self.naming = GraphNames(dynamics)
        self.graph = nx.MultiDiGraph(down=set())
        self.names: dict[PlantState, str] = {}
        self.unexplored: list[PlantState] = []
        self.events: dict[tuple[str, str], PlantEvent] = {}  # by state and clock
        self.with_atoms: dict[str, Delay] = {}  # the laws that have atoms, by clock

    def build(self) -> StateGraph:
        self.graph.graph["start"] = self.name(self.dynamics.start)
        with progress_bar(is_watched(), desc="Building the graph", unit=" states") as bar:
            for state in self.unexplored:  # the list grows on the way
                self.explore(state)
                bar.update()
        states = {self.names[state]: state for state in self.unexplored}
        if self.plant.ties is None and self.plant.where(lambda each: each.fails_at_set_times):
            self.warn_of_ties(states)
        return StateGraph(self.graph, states, self.dynamics, self.naming)

    def warn_of_ties(self, states: dict[str, PlantState]) -> None:
        """Warn if a failure can be due together with a repair or a test, and their order matters."""
        plant, graph = self.plant, self.graph
        # By state, what is left of the structure function: True or False if the plant is the whole system.
        left = {name: plant.gate.given(plant.units, state.failed) for name, state in states.items()}
        left[DOWN_STATE] = False

        def after(state: str, clock: str) -> list[str]:
            return [target for _, target, fired in graph.out_edges(state, data="clock") if fired == clock]

        def order_matters(state: str, life: str, other: str) -> bool:
            """Whether one order alone finds the failure, or has an outage or a return of no length."""
            failure, event = self.events[state, life], self.events[state, other]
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

    def name(self, state: PlantState) -> str:
        """The state's name. A state that is new joins the graph."""
        if state in self.names:
            return self.names[state]
        is_down = not self.plant.gate.is_up(state.failed)
        if is_down and self.until_failure:
            name = DOWN_STATE
        else:
            name = self.naming.state(state)
            while name in self.graph:  # two states may read alike
                name += "'"
            self.unexplored.append(state)
        if len(self.unexplored) > MOST_STATES:
            raise _too_large(self.plant, len(self.unexplored), self.until_failure)
        self.names[state] = name
        self.graph.add_node(name)
        if is_down:
            self.graph.graph["down"].add(name)
        return name

    def explore(self, state: PlantState) -> None:
        source = self.names[state]
        halted = self.plant.halt and source in self.graph.graph["down"]
        for move in self.dynamics.moves(state, halted):
            for target, attributes in self.edges(source, move):
                self.graph.add_edge(source, target, **attributes)
        if halted and (paused := {self.naming.clock(event) for event in self.dynamics.ageing(state)}):
            self.graph.nodes[source]["paused"] = paused

    def edges(self, source: str, move: PlantMove) -> Iterator[tuple[str, dict[str, Any]]]:
        """The target and the attributes of each of a move's edges."""
        event, duration, targets = move
        if duration is not None and not duration.is_general:
            timing = {"rate": duration.rate / len(targets)}
        else:
            clock = self.naming.clock(event)
            self.events[source, clock] = event
            duration = duration or self.dynamics.timetables[event.subject].duration(event.which.wait)
            if duration.has_atoms:
                self.with_atoms[clock] = duration.law
            timing = {"dist": duration.given, "clock": clock}
            if self.plant.ties == ("failure" if event.cause == "failure" else "repair"):
                timing["wins_ties"] = True
            if len(targets) > 1:
                timing["prob"] = 1 / len(targets)
        for target in targets:
            yield self.name(target), timing | {"label": self.naming.label(event)}


def _too_large(plant: Plant, size: int, until_failure: bool) -> SolveError:
    """The refusal of a graph, with its size and what can be asked without it."""
    digits = str(size) if size < 10**100 else "1" + "0" * 100
    count = f"{size:,}" if size < 10**15 else f"{digits[0]}.{digits[1]}e{len(digits) - 1}"
    units = listing((plant.names[unit] for unit in plant.behaviours), most=6)
    by_parts = (
        "Availability, unavailability, downtime, failure frequency, mean up and down times and importance"
    )
    if until_failure:
        remedy = f"The time to the first failure needs this graph of the up states. {by_parts} do not."
    elif len(plant.independent_sets()) > 1:
        remedy = (
            f"{by_parts} are solved part by part, and can still be asked. So can reliability and mttf, if "
            "the parts are in series or are never repaired. To simulate those two, give halt=True, which "
            "does not change them and leaves out the states beyond a first failure."
        )
    elif plant.halt:
        remedy = (
            "Halting links all units; without it, parts that share nothing are solved apart. "
            "Reliability and mttf do not depend on halting, and may still be asked."
        )
    else:
        remedy = (
            "Crews, shocks, standby or shared loads link these units. Fewer units for each crew, "
            "more like units, or halt=True give fewer states. Reliability and mttf need only the up states, "
            "and may still be asked."
        )
    return SolveError(
        f"the graph of the units {units} has at least {count} states, "
        f"and the limit is {MOST_STATES:,}. {remedy}"
    )
