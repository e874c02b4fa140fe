"""From a NetworkX graph to a `Structure`, collecting every fault on the way."""

from collections import defaultdict
from collections.abc import Hashable, Iterator, Mapping
from typing import Any

import networkx as nx
import numpy as np

from smp._types import Graph, State
from smp.errors import ModelError, listing
from smp.graph.attributes import is_absent, is_hashable, present
from smp.graph.by_state import is_pandas
from smp.graph.spelling import EDGE, GRAPH, NODE, near_miss
from smp.graph.structure import Structure
from smp.graph.varying import Factor, Varying
from smp.graph.varying.public import check_known, terms_of
from smp.laws import Delay, as_delay
from smp.laws.parameters import SILENT_MISS, non_negative


def read_structure(graph: Graph) -> tuple[Structure, list[str]]:
    """The graph's structure and its faults. With faults, only the structure's states can be trusted."""
    if not isinstance(graph, nx.Graph):
        raise ModelError(
            f"a model is a networkx.MultiDiGraph or DiGraph, not {type(graph).__name__}; "
            "for a matrix use Model.from_generator or smp.from_kernel, for a file smp.read, "
            "and for a System its graph"
        )
    if not graph.is_directed():
        raise ModelError("the graph is undirected; use networkx.MultiDiGraph or DiGraph")
    if not len(graph):
        raise ModelError("the graph is empty; add states and edges")
    reader = _GraphReader(graph)
    return reader.structure(), reader.faults


def copy_graph(graph: Graph) -> Graph:
    """A copy that shares no container with the original, and lacks those of our attributes that are absent.

    Laws are shared, since copying can change SciPy's.
    """
    copy = type(graph)()  # NetworkX's own `copy` takes twice as long
    copy.graph.update(_detached(graph.graph, GRAPH))
    copy.add_nodes_from((state, _detached(attributes, NODE)) for state, attributes in graph.nodes.items())
    is_multigraph = graph.is_multigraph()
    for source, neighbours in graph.adjacency():
        for target, data in neighbours.items():
            for key, attributes in data.items() if is_multigraph else [(None, data)]:
                edge = (source, target, key) if is_multigraph else (source, target)
                copy.add_edge(*edge)
                copy.get_edge_data(*edge).update(_detached(attributes, EDGE))
    return copy


def _edges(graph: Graph) -> Iterator[tuple[State, State, dict[Any, Any]]]:
    """As ``graph.edges(data=True)``, without the views, which a small model feels."""
    is_multigraph = graph.is_multigraph()
    for source, neighbours in graph.adjacency():
        for target, data in neighbours.items():
            for attributes in data.values() if is_multigraph else (data,):
                yield source, target, attributes


def _detached(attributes: dict[Any, Any], ours: tuple[str, ...]) -> dict[Any, Any]:
    return {
        key: value.copy()
        if isinstance(value, (set, list, dict, np.ndarray)) or is_pandas(value, "Series")
        else value
        for key, value in attributes.items()
        if not (key in ours and is_absent(value))
    }


class _GraphReader:
    """One pass over a graph. A fault is noted and the reading goes on, so that all come in one message."""

    def __init__(self, graph: Graph) -> None:
        self.graph = graph
        self.faults: list[str] = []
        self.index = {state: number for number, state in enumerate(graph)}
        self.edges = [(source, target, present(data)) for source, target, data in _edges(graph)]
        self.laws: dict[Delay, int] = {}  # the number of each distinct law
        self.adapted: dict[int, int] = {}  # the same by the user's object's id, since adapting one is slow
        self.factors: dict[Varying, Factor] = {}  # edges with one `Varying` share it, and so its values
        names = dict.fromkeys(
            data["clock"] for *_, data in self.edges if "clock" in data and is_hashable(data["clock"])
        )
        self.names = {name: number for number, name in enumerate(names)}

    def structure(self) -> Structure:
        self.check_spelling("the graph", present(self.graph.graph), GRAPH)
        count = len(self.edges)
        rate, prob, law, clock = [0.0] * count, [1.0] * count, [-1] * count, [-1] * count
        unnamed: dict[Hashable, int] = {}  # the number of each clock that has no name
        labels, resets, varying, wins_ties = {}, {}, {}, set()
        for edge, (source, target, data) in enumerate(self.edges):
            place = f"edge {source!r} → {target!r}"
            rate[edge], law[edge], prob[edge] = self.timing(place, data)
            if "clock" in data and "dist" in data and is_hashable(data["clock"]):
                clock[edge] = self.names[data["clock"]]
            elif "dist" in data:
                owner = ("branches", source) if "prob" in data else edge
                clock[edge] = unnamed.setdefault(owner, len(self.names) + len(unnamed))
            if isinstance(given := data.get("rate"), Varying) and rate[edge]:
                varying[edge] = self.factors.setdefault(given, Factor(given, f"the rate of {place}", True))
            if "resets" in data:
                resets[edge] = self.clocks(place, "resets", data["resets"])
            if "label" in data:
                labels[edge] = data["label"]
            if data.get("wins_ties") and clock[edge] >= 0:
                wins_ties.add(clock[edge])
        self.check_one_law_a_clock(clock, law)
        self.normalise(clock, prob)
        return Structure(
            states=tuple(self.index),
            source=np.array([self.index[source] for source, _, _ in self.edges], int),
            target=np.array([self.index[target] for _, target, _ in self.edges], int),
            rate=np.array(rate, float),
            clock=np.array(clock, int),
            law=np.array(law, int),
            prob=np.array(prob, float),
            laws=tuple(self.laws),
            names=tuple(self.names),
            labels=labels,
            resets=resets,
            paused=self.paused(),
            wins_ties=frozenset(wins_ties),
            varying=varying,
        )

    def check_spelling(self, place: str, data: Mapping[Any, Any], ours: tuple[str, ...]) -> bool:
        """Note each attribute that is a near miss of ours, and say whether there was none."""
        slips = [(key, meant) for key in data if (meant := near_miss(key, ours))]
        for key, meant in slips:
            self.faults.append(f"{place} has the attribute {key!r}; did you mean {meant!r}?")
        return not slips

    def timing(self, place: str, data: Mapping[str, Any]) -> tuple[float, int, float]:
        """An edge's rate, law and probability."""
        spelt_well = self.check_spelling(place, data, EDGE)
        if "rate" in data:
            for other in ("dist", "prob", "clock"):
                if other in data:
                    remedy = (
                        "keep one" if other == "dist" else "write dist=stats.expon(scale=1/rate) for rate"
                    )
                    self.faults.append(f"{place} has both rate and {other}; {remedy}")
        elif "dist" not in data and spelt_well:
            self.faults.append(f"{place} has no timing; give it rate=... or dist=... (nan counts as absent)")
        for key in ("clock", "label"):
            if not is_hashable(data.get(key)):
                self.faults.append(f"{place}: {key} must be one name, not {data[key]!r}")
        if "paused" in data:
            self.faults.append(f"{place} has the attribute 'paused', which belongs on a node")
        law = self.law(place, data["dist"]) if "dist" in data else -1
        rate = self.number(place, "rate", data.get("rate", 0.0))
        prob = self.number(place, "prob", data.get("prob", 1.0))
        return rate, law, prob

    def number(self, place: str, name: str, value: Any) -> float:
        if type(value) is float and 0 <= value < np.inf:  # the usual case, many times quicker
            return value
        try:
            if name == "rate" and isinstance(value, Varying):
                check_known(value)
                return float(any(weight for weight, _ in terms_of(value)))
            return float(non_negative(value, name, ndim=0))
        except ModelError as error:
            hint = "; a law goes in dist=..." if hasattr(value, "cdf") else ""
            if callable(value) and name == "rate":
                hint += (
                    "; for a rate that varies with the model's time, or with an age that repairs do not "
                    "restart, use rate=smp.Varying(function); for one that starts again on each entry to the "
                    "state, dist=smp.from_hazard(function)"
                )
            self.faults.append(f"{place}: {error}{hint}")
            return np.nan

    def law(self, place: str, given: Any) -> int:
        """The number of a law, or −1 if it is faulty."""
        if id(given) not in self.adapted:
            try:
                self.adapted[id(given)] = self.laws.setdefault(as_delay(given), len(self.laws))
            except ModelError as error:
                reason = "a Varying goes in rate=..." if isinstance(given, Varying) else error
                self.faults.append(f"{place}: dist: {reason}")
                return -1
        return self.adapted[id(given)]

    def clocks(self, place: str, attribute: str, given: Any) -> frozenset[int]:
        """The numbers of the clocks in `resets` or `paused`, which is one name or several."""
        is_one = self.is_clock(given) or isinstance(given, str) or not np.iterable(given)
        names = [given] if is_one else list(given)
        if unknown := [name for name in names if not self.is_clock(name)]:
            self.faults.append(
                f"{place}: {attribute} names {listing(unknown)}, but the clocks are {listing(self.names)}"
            )
        return frozenset(self.names[name] for name in names if self.is_clock(name))

    def is_clock(self, name: Any) -> bool:
        return is_hashable(name) and name in self.names

    def paused(self) -> dict[int, frozenset[int]]:
        """The clocks that each state pauses, for the states that have the attribute."""
        paused = {}
        for state, attributes in self.graph.nodes(data=True):
            place, data = f"state {state!r}", present(attributes)
            if is_absent(state):
                self.faults.append(f"{place} is an empty cell, not a name; give each edge both its ends")
            self.check_spelling(place, data, NODE)
            if "paused" not in data:
                continue
            clocks = paused[self.index[state]] = self.clocks(place, "paused", data["paused"])
            running = {name for *_, name in self.graph.out_edges(state, data="clock") if self.is_clock(name)}
            if both := [name for name, clock in self.names.items() if clock in clocks and name in running]:
                self.faults.append(
                    f"{place}: clock {listing(both)} is paused but also on an outgoing edge; drop one"
                )
        return paused

    def check_one_law_a_clock(self, clock: list[int], law: list[int]) -> None:
        laws, names = list(self.laws), list(self.names)
        uses: dict[int, dict[int, int]] = defaultdict(dict)  # by clock and law, the first edge
        for edge, (number, which) in enumerate(zip(clock, law, strict=True)):
            if 0 <= number < len(names) and which >= 0:
                uses[number].setdefault(which, edge)
        for number, first_edges in uses.items():
            if len(first_edges) > 1:
                rivals = " and ".join(
                    f"{laws[which]} on {self.edges[edge][0]!r} → {self.edges[edge][1]!r}"
                    for which, edge in first_edges.items()
                )
                self.faults.append(
                    f"clock {names[number]!r} has {rivals}; give it one law. Two clocks would not share an "
                    "age: for hazards that share the model's, use rate=smp.Varying.hazard(law) on each edge"
                )

    def normalise(self, clock: list[int], prob: list[float]) -> None:
        """Check that each clock's outcomes in a state sum to 1, and remove the rounding."""
        outcomes: dict[tuple[State, int], list[int]] = defaultdict(list)
        for edge, number in enumerate(clock):
            if number >= 0:
                outcomes[self.edges[edge][0], number].append(edge)
        names = list(self.names)
        for (state, number), edges in outcomes.items():
            total = sum(prob[edge] for edge in edges)
            owner = f"clock {names[number]!r}" if number < len(names) else "its edges"
            if len(edges) > 1 and any("prob" not in self.edges[edge][2] for edge in edges):
                self.faults.append(f"state {state!r}: {owner} is on {len(edges)} edges; give each a prob")
            elif abs(total - 1) > SILENT_MISS:
                self.faults.append(
                    f"state {state!r}: the prob of {owner} sum to {total:.8g}; make them sum to 1"
                )
            elif total != 1:
                for edge in edges:
                    prob[edge] /= total
