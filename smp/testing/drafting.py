"""A valid graph, made from a sequence of choices. The first option of a choice is the simplest.

Each state has one edge onward to the next, which can always win its race. Those edges make the graph
irreducible or absorbing as asked, and the others go anywhere.
"""

from collections.abc import Callable
from typing import Any

import networkx as nx
import numpy as np
from scipy import stats

from smp._types import Graph
from smp.files.varying import varying_text
from smp.graph.varying import Varying
from smp.laws import Law, Mixture, as_delay
from smp.testing.families import SHARES, Pick, scale, varying_rate

KINDS = ("markov", "semi_markov", "one_clock", "overlapping")
MAX_CLOCKS = 2  # running in one state; the cost of a solution grows as a power of this

Competitor = list[dict[str, Any]]  # the attributes of its edges: one edge, or one for each outcome


class Draft:
    """A graph in the making, on the states 0 to `size` − 1. `law` draws a law for an edge."""

    def __init__(
        self, pick: Pick, law: Callable[[], Any], kind: str, size: int, spread: float, varying: bool = False
    ) -> None:
        self._pick, self._law, self._kind, self._spread = pick, law, kind, spread
        self._states, self._varying = range(size), varying
        self._graph = nx.empty_graph(size, nx.MultiDiGraph)
        self._clocks: dict[str, Any] = {}  # the law of each named clock
        if kind in ("one_clock", "overlapping"):
            for name in "ab":
                self._clocks[name] = self._untied(list(self._clocks.values()))

    def graph(self, absorbing: bool | None) -> Graph:
        """Draw the edges. Those that lead onward make a ring, a line to an absorbing state, or any shape."""
        pick, graph, states = self._pick, self._graph, self._states
        shape = pick(["ring", "line", "any"]) if absorbing is None else "line" if absorbing else "ring"
        ends = {states[-1]} if shape == "line" else set()
        if shape == "any":
            ends = {state for state in states[1:] if self._one_in(3)}
        partner = 0 if 1 in ends else 1  # the state that shares a clock with state 0
        for state in sorted(set(states) - ends):
            onward = pick(states) if shape == "any" else (state + 1) % len(states)
            self._leave(state, onward, self._timed(state, partner))
        self._carry_clocks(partner, ends)
        if self._varying:  # so that it is certain to have one
            graph.add_edge(0, partner, rate=varying_rate(pick, self._spread))
        graph.graph["start"] = pick([0, 0, 0, {0: 0.75, pick(states[1:]): 0.25}])
        graph.graph["down"] = {states[-1]} | {state for state in states[1:-1] if self._one_in(3)}
        return graph

    def _one_in(self, times: int) -> bool:
        """True about once in so many draws. It shrinks to false."""
        return bool(self._pick([False] * (times - 1) + [True]))

    def _rate(self) -> dict[str, Any]:
        if self._varying and self._pick([True, False]):
            return {"rate": varying_rate(self._pick, self._spread)}
        return {"rate": scale(self._pick, self._spread)}

    def _untied(self, rivals: list[Any]) -> Any:
        """A law that cannot end at the same instant as a rival that starts with it."""
        law = self._law()
        tied = any(np.intersect1d(as_delay(law).atoms[0], as_delay(rival).atoms[0]).size for rival in rivals)
        return stats.expon() if tied else law

    def _named(self, state: int, partner: int) -> str:
        """The names of the clocks that run in a state, a letter each."""
        shares = state in (0, partner)
        if self._kind == "one_clock":
            return "a" if shares else str(self._pick(["", "a", "b"]))
        if self._kind == "overlapping":
            return "ab" if state == 0 else str(self._pick(["a", "ab"] if shares else ["", "a", "b", "ab"]))
        return ""

    def _timed(self, state: int, partner: int) -> list[Competitor]:
        """A state's competitors that have a law: its named clocks, then branches and lone delays."""
        pick, named = self._pick, self._named(state, partner)
        competitors = []
        for name in named:
            edge = {"dist": self._clocks[name], "clock": name}
            competitors.append(
                [{**edge, "prob": share} for share in pick(SHARES)] if self._one_in(3) else [edge]
            )
        alone = self._kind == "markov" or (named and self._kind == "one_clock")
        most = 0 if alone else MAX_CLOCKS - len(named)
        least = int(self._kind == "semi_markov" and state == 0)
        for place in range(pick(range(least, most + 1))):
            rivals = _laws(competitors)
            if place == 0 and self._one_in(2):  # a state has at most one set of branches
                competitors.append([{"dist": self._untied(rivals), "prob": share} for share in pick(SHARES)])
            else:
                competitors.append([{"dist": self._untied(rivals)}])
        return competitors

    def _leave(self, state: int, onward: int, timed: list[Competitor]) -> None:
        """Add a state's edges: one to `onward` that can fire, and the others to any state."""
        pick = self._pick
        # A law may never win against a bounded rival, but a rate always can.
        may_lose = len(timed) > 1 and any(as_delay(law).support()[1] < np.inf for law in _laws(timed))
        first, *others = timed.pop() if timed and not may_lose and pick([True, False]) else [self._rate()]
        self._add(state, onward, first)
        others += [edge for competitor in timed for edge in competitor]
        others += [self._rate() for _ in range(pick([0, 1, 2]))]
        if self._one_in(8):
            others.append({"rate": 0.0})
        for edge in others:
            self._add(state, pick(self._states), edge)

    def _add(self, source: int, target: int, edge: dict[str, Any]) -> None:
        self._graph.add_edge(source, target, **edge, **({"label": "marked"} if self._one_in(4) else {}))

    def _carry_clocks(self, partner: int, ends: set[int]) -> None:
        """Add resets and pauses, and the edges that make the graph certain to be of its kind."""
        pick, graph = self._pick, self._graph
        names = sorted({name for *_, name in graph.edges(data="clock") if name})
        if not names:
            return
        for *_, data in graph.edges(data=True):
            data.update(pick([{}] * 5 + [{"resets": {name}} for name in names]))
        graph.add_edge(0, partner, **self._rate())  # it carries a clock
        if self._kind == "overlapping":
            graph.add_edge(0, partner, **self._rate(), resets={"b"})  # one starts while the other runs on
            for state in sorted(set(graph) - ends):
                running = [name for *_, name in graph.out_edges(state, data="clock")]
                if (name := pick([None, None, *names])) and name not in running:
                    graph.nodes[state]["paused"] = {name}


def _laws(competitors: list[Competitor]) -> list[Any]:
    return [edge["dist"] for competitor in competitors for edge in competitor]


def source_code(graph: Graph) -> str:
    """Python that builds the graph, given ``nx``, ``stats`` and ``smp``."""
    lines = [
        f"graph = nx.MultiDiGraph({_keywords(graph.graph)})",
        f"graph.add_nodes_from(range({len(graph)}))",
    ]
    lines += [f"graph.add_node({state}, {_keywords(data)})" for state, data in graph.nodes(data=True) if data]
    lines += [f"graph.add_edge({u}, {v}, {_keywords(data)})" for u, v, data in graph.edges(data=True)]
    return "\n".join(lines)


def _keywords(data: dict[str, Any]) -> str:
    return ", ".join(
        f"{key}={_law_code(value) if key == 'dist' else _code(value)}" for key, value in data.items()
    )


def _code(value: Any) -> str:
    if not isinstance(value, Varying):
        return repr(value)
    return varying_text(value).replace("Varying.", "smp.Varying.").replace("hazard(", "hazard(stats.")


def _law_code(given: Any) -> str:
    if isinstance(given, Mixture):
        return f"smp.Mixture([{', '.join(map(_law_code, given.laws))}], {given.weights.tolist()})"
    return f"smp.{given!r}" if isinstance(given, Law) else f"stats.{as_delay(given)!r}"
