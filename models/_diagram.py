"""What lets a builder read like a state diagram: a time becomes the attributes of its edges."""

from collections.abc import Hashable, Iterable, Mapping
from typing import Any, TypeAlias

import networkx as nx

from smp import Varying
from smp.models._arguments import Scalar, Time, each, is_scalar, time

Graph: TypeAlias = Any  # a networkx.MultiDiGraph; NetworkX ships no types
Edge: TypeAlias = dict[str, Any]


def diagram(places: Mapping[Any, tuple[float, float]], *, start: Hashable, down: Iterable[Hashable]) -> Graph:
    """A graph that has its states, in the order given, and the place to draw each."""
    graph = nx.MultiDiGraph(start=start, down=set(down))
    graph.add_nodes_from((state, {"pos": place}) for state, place in places.items())
    return graph


def delay(duration: Time, label: str) -> Edge:
    """A time that starts anew in every state."""
    return {
        "rate" if is_scalar(duration) or isinstance(duration, Varying) else "dist": duration,
        "label": label,
    }


def clock(duration: Time, label: str) -> Edge:
    """A time that runs on from state to state."""
    return delay(duration, label) | ({} if is_scalar(duration) else {"clock": label})


def clocks(durations: Any, name: str, size: int | None, label: str | None = None) -> list[Edge]:
    """A clock for each unit, from the argument called `name`: "repair 1", "repair 2" and so on."""
    checked = each(time, durations, name, size)
    return [clock(duration, f"{label or name} {unit}") for unit, duration in enumerate(checked, 1)]


def outcomes(edge: Edge, p: Scalar) -> tuple[Edge, Edge]:
    """The same time ending in one of two ways, the first with probability p."""
    if "rate" in edge:
        return edge | {"rate": p * edge["rate"]}, edge | {"rate": (1 - p) * edge["rate"]}
    return edge | {"prob": p}, edge | {"prob": 1 - p}


def halt(graph: Graph, edge: Edge, states: Iterable[Hashable]) -> None:
    """Pause a clock in some states. An exponential time has no age to keep."""
    if "clock" in edge:
        for state in states:
            graph.nodes[state].setdefault("paused", set()).add(edge["clock"])
