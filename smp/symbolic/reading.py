"""A graph with symbols, read by the numeric solver's own reader.

That reader is given a stand-in, with a placeholder for each symbolic value, and the values are kept by
edge number. So both solvers find the same faults, carried clocks and regeneration states.
"""

from collections import defaultdict
from collections.abc import Hashable, Mapping
from dataclasses import dataclass
from typing import Any

import networkx as nx
import sympy
from scipy import stats

from smp import laws
from smp._types import Graph, State
from smp.errors import ModelError
from smp.graph import Declaration, declare
from smp.graph.by_state import by_state
from smp.graph.declaration import START_DETAILS, complete
from smp.graph.reading import read_structure
from smp.graph.snapshot import copy_graph
from smp.laws.adapters.frozen import Frozen
from smp.symbolic.formula import Expr, Formula
from smp.symbolic.laws import Law, SymbolicLaw, closed_form, exact, non_negative


@dataclass(frozen=True, eq=False)
class Reading:
    """A checked graph, with the symbolic values that its declaration has placeholders for."""

    declaration: Declaration
    weights: tuple[Expr, ...]  # by edge: its rate, or else its probability
    start: Mapping[State, Expr]

    def law(self, edge: int) -> SymbolicLaw:
        structure = self.declaration.structure
        law = structure.laws[structure.law[edge]]
        return law.delay if isinstance(law, _StandIn) else closed_form(law)

    @property
    def arbitrary_laws(self) -> list[Law]:
        delays = (law.delay for law in self.declaration.structure.laws if isinstance(law, _StandIn))
        return [delay for delay in delays if isinstance(delay, Law)]


class _StandIn(Frozen):
    """A numeric law that takes the place of a symbolic one, and is equal to another just when that is."""

    def __init__(self, delay: SymbolicLaw) -> None:
        super().__init__(stats.uniform())
        self.delay = delay

    @property
    def _key(self) -> Hashable:
        return self.delay

    def __repr__(self) -> str:
        return repr(self.delay)


def read(graph: Graph, start: Any = None, down: Any = None) -> Reading:
    """Read and check a graph. Its attributes `start` and `down` are the defaults."""
    if not isinstance(graph, nx.DiGraph):
        declare(graph)  # raises, and says what a model is
    stand_in, reader = copy_graph(graph), _SymbolReader()
    if start is None and (details := [name for name in START_DETAILS if name in graph.graph]):
        reader.faults.append(
            f"the graph has {details[0]}, but a closed form starts with new clocks; give start"
        )
    start = stand_in.graph.get("start") if start is None else start
    down = stand_in.graph.get("down") if down is None else down
    edges = list(stand_in.edges(data=True))
    rates = reader.replace_timings(edges)
    probs = reader.replace_probs(edges)
    shares = None if start in graph else by_state(start, list(graph))
    if shares is not None:
        start = dict(zip(shares, reader.placeholders("start", list(shares.values())), strict=True))
    structure, faults = read_structure(stand_in)
    structure.refuse_varying("a closed form")
    declaration = complete(structure, start, down, reader.faults + faults)
    weights = rates | {edge: p for group in probs for edge, p in reader.normalised(group).items()}
    return Reading(
        declaration,
        tuple(reader.value(weights[edge]) for edge in range(len(edges))),
        {state: p for state, p in reader.normalised(shares or {start: 1}).items() if p != 0},
    )


def _is_symbolic(value: Any) -> bool:
    return isinstance(value, sympy.Expr) and not value.is_number


class _SymbolReader:
    def __init__(self) -> None:
        self.faults: list[str] = []
        self.implied: dict[Expr, Expr] = {}  # symbols that a sum of probabilities fixes

    def value(self, given: Any) -> Expr:
        return exact(given, "a rate or probability").xreplace(self.implied)

    def placeholder(self, place: str, name: str, given: Any) -> float:
        try:
            return float(bool(Formula.of(non_negative(given, name))))
        except ModelError as error:
            self.faults.append(f"{place}: {error}")
            return 1.0

    def replace_timings(self, edges: list[Any]) -> dict[int, Any]:
        """Put placeholders for symbolic rates and laws, and give the rates by edge."""
        rates, stand_ins = {}, dict[SymbolicLaw, laws.Law | laws.Delay]()
        for edge, (source, target, data) in enumerate(edges):
            place, rate, law = f"edge {source!r} → {target!r}", data.get("rate"), data.get("dist")
            if rate is not None:
                rates[edge] = rate
            if _is_symbolic(rate):
                data["rate"] = self.placeholder(place, "rate", rate)
            if isinstance(law, SymbolicLaw):
                if law not in stand_ins:
                    stand_ins[law] = laws.Deterministic(0) if law.mean == 0 else _StandIn(law)
                data["dist"] = stand_ins[law]
        return rates

    def replace_probs(self, edges: list[Any]) -> list[dict[int, Any]]:
        """Put placeholders for symbolic probabilities, and give each competitor's probabilities by edge."""
        groups: dict[Hashable, dict[int, Any]] = defaultdict(dict)
        for edge, (source, _, data) in enumerate(edges):
            if data.get("prob") is not None and isinstance(data.get("clock"), Hashable):
                groups[source, data.get("clock")][edge] = data["prob"]
            elif data.get("dist") is not None:
                groups[edge][edge] = 1
        for group in groups.values():
            place = f"state {edges[min(group)][0]!r}"
            for edge, share in zip(group, self.placeholders(place, list(group.values())), strict=True):
                if share is not group[edge]:
                    edges[edge][2]["prob"] = share
        return list(groups.values())

    def placeholders(self, place: str, given: list[Any]) -> list[Any]:
        """Numbers for probabilities that must sum to 1. Of plain symbols, the last is made to."""
        if not any(map(_is_symbolic, given)):
            return given
        before = len(self.faults)
        live = [self.placeholder(place, "a probability", share) for share in given]
        if len(self.faults) == before:
            *others, last = shares = [self.value(share) for share in given]
            if others and all(share.is_Symbol for share in shares) and len(set(shares)) == len(shares):
                fixed = {last: 1 - sum(others)}
                self.implied = {key: value.xreplace(fixed) for key, value in self.implied.items()} | fixed
            elif Formula.of(sum(shares) - 1):
                self.faults.append(
                    f"{place}: the probabilities sum to {sum(shares)}; make them sum to 1, as p and 1 - p do"
                )
        return [share / (sum(live) or 1) for share in live]

    def normalised(self, given: Mapping[Any, Any]) -> dict[Any, Expr]:
        """Probabilities with any rounding error removed."""
        shares = {key: self.value(share) for key, share in given.items()}
        whole = sympy.Add(*shares.values())
        return {key: share / whole for key, share in shares.items()} if whole.is_Rational else shares
