"""From a NetworkX graph to a `Structure`, collecting every fault on the way."""

from bisect import bisect_left, bisect_right
from collections import defaultdict
from collections.abc import Hashable, Iterable, Iterator
from itertools import count, groupby
from operator import itemgetter
from typing import Any

import networkx as nx
import numpy as np

from smp._types import Graph, State
from smp.errors import ModelError, listing
from smp.graph.attributes import is_absent, is_hashable, present, present_of_many
from smp.graph.spelling import EDGE, GRAPH, NODE, near_miss
from smp.graph.structure import Structure
from smp.graph.varying import Factor, Varying
from smp.graph.varying.public import check_known, terms_of
from smp.laws import Delay, as_delay
from smp.laws.parameters import SILENT_MISS, non_negative

Column = dict[int, Any]  # the values of one attribute, by edge, in the order of the edges

# A number of one of these types, from 0 up to a bound that each can be compared with, needs no slower check.
_PLAIN_NUMBERS = frozenset({float, int, np.float64, np.float32, np.int64, np.int32})
_PLAIN_BOUND = 1e38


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


def edges_of(graph: Graph) -> Iterator[tuple[State, State, dict[Any, Any]]]:
    """As ``graph.edges(data=True)``, without the views, which a small model feels."""
    is_multigraph = graph.is_multigraph()
    for source, neighbours in graph.adjacency():
        for target, data in neighbours.items():
            for attributes in data.values() if is_multigraph else (data,):
                yield source, target, attributes


class _GraphReader:
    """Reads a graph one attribute at a time, so that an edge costs nothing for those that it lacks.

    A fault is noted and the reading goes on, so that all come in one message.
    """

    def __init__(self, graph: Graph) -> None:
        self.graph = graph
        self.faults: list[str] = []
        self.edge_faults: list[tuple[int, str]] = []  # each with its edge
        self.states = tuple(graph)
        self.source: list[int] = []
        self.target: list[int] = []
        index = {state: number for number, state in enumerate(self.states)}
        given: dict[Any, Column] = defaultdict(dict)
        for edge, (source, target, attributes) in enumerate(edges_of(graph)):
            self.source.append(index[source])
            self.target.append(index[target])
            for name, value in attributes.items():
                given[name][edge] = value
        self.given: dict[Any, Column] = defaultdict(dict)
        self.given.update((name, present_of_many(column)) for name, column in given.items())
        self.names: dict[Hashable, int] = {}  # the number of each named clock
        self.laws: dict[Delay, int] = {}  # the number of each distinct law
        self.clock_sets: dict[frozenset[int], frozenset[int]] = {}  # equal sets are kept as one object

    def structure(self) -> Structure:
        self.faults += (f"the graph{slip}" for slip in _slips(present(self.graph.graph), GRAPH))
        self.check_timings()
        clock, labels = self.edge_clocks(), self.hashable("label")
        for edge in self.given["paused"]:
            self.fault(edge, " has the attribute 'paused', which belongs on a node")
        law, rate, prob = self.edge_laws(), self.numbers("rate", 0.0), self.numbers("prob", 1.0)
        resets = self.resets()
        self.faults += (fault for _, fault in sorted(self.edge_faults, key=itemgetter(0)))
        self.check_one_law_a_clock(clock, law)
        self.normalise(clock, prob)
        return Structure(
            states=self.states,
            source=np.array(self.source, int),
            target=np.array(self.target, int),
            rate=np.array(rate, float),
            clock=np.array(clock, int),
            law=np.array(law, int),
            prob=np.array(prob, float),
            laws=tuple(self.laws),
            names=tuple(self.names),
            labels=labels,
            resets=resets,
            paused=self.paused(),
            wins_ties=frozenset(clock[edge] for edge, wins in self.given["wins_ties"].items() if wins) - {-1},
            varying=self.factors(rate),
        )

    def arrow(self, edge: int) -> str:
        return f"{self.states[self.source[edge]]!r} → {self.states[self.target[edge]]!r}"

    def fault(self, edge: int, text: str) -> None:
        self.edge_faults.append((edge, f"edge {self.arrow(edge)}{text}"))

    def check_timings(self) -> None:
        """Check that each edge has either a rate or a law, and no attribute that is a near miss of ours."""
        for name, column in self.given.items():
            for slip in _slips([name], EDGE):
                for edge in column:
                    self.fault(edge, slip)
        misspelt = {edge for edge, _ in self.edge_faults}
        rates, laws = self.given["rate"], self.given["dist"]
        for other in ("dist", "prob", "clock"):
            remedy = "keep one" if other == "dist" else "write dist=stats.expon(scale=1/rate) for rate"
            for edge in rates.keys() & self.given[other].keys():
                self.fault(edge, f" has both rate and {other}; {remedy}")
        for edge in range(len(self.source)):
            if edge not in rates and edge not in laws and edge not in misspelt:
                self.fault(edge, " has no timing; give it rate=... or dist=... (nan counts as absent)")

    def hashable(self, attribute: str) -> Column:
        """The values of an attribute that must be a name."""
        names = self.given[attribute]
        if is_hashable(tuple(names.values())):
            return names
        for edge, name in names.items():
            if not is_hashable(name):
                self.fault(edge, f": {attribute} must be one name, not {name!r}")
        return {edge: name for edge, name in names.items() if is_hashable(name)}

    def edge_clocks(self) -> list[int]:
        """The number of each edge's clock, or −1. The named clocks come first."""
        named, branches = self.hashable("clock"), self.given["prob"]
        self.names = {name: number for number, name in enumerate(dict.fromkeys(named.values()))}
        clock, unused = [-1] * len(self.source), count(len(self.names))
        of_branches: dict[int, int] = defaultdict(unused.__next__)  # by state
        for edge in self.given["dist"]:
            if edge in named:
                clock[edge] = self.names[named[edge]]
            else:
                clock[edge] = of_branches[self.source[edge]] if edge in branches else next(unused)
        return clock

    def edge_laws(self) -> list[int]:
        """The number of each edge's law, or −1 if it has none or a faulty one."""
        law = [-1] * len(self.source)
        adapted: dict[int, int] = {}  # the numbers by the id of the user's object, since adapting one is slow
        for edge, given in self.given["dist"].items():
            try:
                if id(given) not in adapted:
                    adapted[id(given)] = self.laws.setdefault(as_delay(given), len(self.laws))
                law[edge] = adapted[id(given)]
            except ModelError as error:
                reason = "a Varying goes in rate=..." if isinstance(given, Varying) else error
                self.fault(edge, f": dist: {reason}")
        return law

    def numbers(self, name: str, default: float) -> list[float]:
        """Each edge's rate or probability."""
        numbers = [default] * len(self.source)
        for edge, value in self.given[name].items():
            is_plain = type(value) in _PLAIN_NUMBERS and 0 <= value < _PLAIN_BOUND
            numbers[edge] = float(value) if is_plain else self.number(edge, name, value)
        return numbers

    def number(self, edge: int, name: str, value: Any) -> float:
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
            self.fault(edge, f": {error}{hint}")
            return np.nan

    def factors(self, rate: list[float]) -> dict[int, Factor]:
        """The factor of each edge whose rate varies. Edges with one `Varying` share it, and so its values."""
        shared: dict[Varying, Factor] = {}
        factors = {}
        for edge, given in self.given["rate"].items():
            if isinstance(given, Varying) and rate[edge]:
                if given not in shared:
                    shared[given] = Factor(given, f"the rate of edge {self.arrow(edge)}", True)
                factors[edge] = shared[given]
        return factors

    def resets(self) -> dict[int, frozenset[int]]:
        """The clocks that each edge restarts, for the edges that have the attribute."""
        resets = {}
        for edge, given in self.given["resets"].items():
            resets[edge], fault = self.clocks("resets", given)
            if fault:
                self.fault(edge, fault)
        return resets

    def clocks(self, attribute: str, given: Any) -> tuple[frozenset[int], str]:
        """The numbers of the clocks in `resets` or `paused`, which is one name or several, and any fault."""
        is_several = isinstance(given, set | list) or not (
            self.is_clock(given) or isinstance(given, str) or not np.iterable(given)
        )
        numbers, unknown = [], []
        for name in given if is_several else [given]:
            if self.is_clock(name):
                numbers.append(self.names[name])
            else:
                unknown.append(name)
        clocks = frozenset(numbers)
        if unknown:
            return clocks, f": {attribute} names {listing(unknown)}, but the clocks are {listing(self.names)}"
        return self.clock_sets.setdefault(clocks, clocks), ""

    def is_clock(self, name: Any) -> bool:
        return is_hashable(name) and name in self.names

    def paused(self) -> dict[int, frozenset[int]]:
        """The clocks that each state pauses, for the states that have the attribute."""
        paused = {}
        for number, (state, attributes) in enumerate(self.graph.nodes(data=True)):
            if is_absent(state):
                self.faults.append(
                    f"state {state!r} is an empty cell, not a name; give each edge both its ends"
                )
            if not attributes:
                continue
            data = present(attributes)
            faults = _slips(data, NODE)
            if "paused" in data:
                paused[number], fault = self.clocks("paused", data["paused"])
                faults += filter(None, (fault, self.also_running(number, paused[number])))
            self.faults += (f"state {state!r}{fault}" for fault in faults)
        return paused

    def also_running(self, state: int, paused: frozenset[int]) -> str:
        """The fault, if a state pauses a clock that is on one of its edges."""
        edges = range(bisect_left(self.source, state), bisect_right(self.source, state))
        named = self.given["clock"]
        running = {self.names[named[edge]] for edge in edges if edge in named and self.is_clock(named[edge])}
        if paused.isdisjoint(running):
            return ""
        both = [name for name, clock in self.names.items() if clock in paused & running]
        return f": clock {listing(both)} is paused but also on an outgoing edge; drop one"

    def check_one_law_a_clock(self, clock: list[int], law: list[int]) -> None:
        laws, names = list(self.laws), list(self.names)
        uses: dict[int, dict[int, int]] = defaultdict(dict)  # by clock and law, the first edge
        for edge in self.given["clock"]:
            if 0 <= clock[edge] < len(names) and law[edge] >= 0:
                uses[clock[edge]].setdefault(law[edge], edge)
        for number, first_edges in uses.items():
            if len(first_edges) > 1:
                rivals = " and ".join(
                    f"{laws[which]} on {self.arrow(edge)}" for which, edge in first_edges.items()
                )
                self.faults.append(
                    f"clock {names[number]!r} has {rivals}; give it one law. Two clocks would not share an "
                    "age: for hazards that share the model's, use rate=smp.Varying.hazard(law) on each edge"
                )

    def normalise(self, clock: list[int], prob: list[float]) -> None:
        """Check that each clock's outcomes in a state sum to 1, and remove the rounding."""
        branches, names = self.given["prob"], list(self.names)
        for state, edges_out in groupby(self.given["dist"], self.source.__getitem__):
            outcomes: dict[int, list[int]] = defaultdict(list)  # by clock
            for edge in edges_out:
                outcomes[clock[edge]].append(edge)
            for number, edges in outcomes.items():
                total = sum(map(prob.__getitem__, edges))
                lacks_a_prob = len(edges) > 1 and not all(map(branches.__contains__, edges))
                if lacks_a_prob or abs(total - 1) > SILENT_MISS:
                    owner = f"clock {names[number]!r}" if number < len(names) else "its edges"
                    fault = (
                        f"{owner} is on {len(edges)} edges; give each a prob"
                        if lacks_a_prob
                        else f"the prob of {owner} sum to {total:.8g}; make them sum to 1"
                    )
                    self.faults.append(f"state {self.states[state]!r}: {fault}")
                elif total != 1:
                    for edge in edges:
                        prob[edge] /= total


def _slips(names: Iterable[Any], ours: tuple[str, ...]) -> list[str]:
    """A fault, to follow its place, for each attribute that is a near miss of ours."""
    return [
        f" has the attribute {name!r}; did you mean {meant!r}?"
        for name in names
        if (meant := near_miss(name, ours))
    ]
