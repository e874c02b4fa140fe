"""What the exports of model checkers share: a Markov chain on the states 0 to n − 1, with labels."""

import math
import re
from functools import lru_cache

import networkx as nx

from smp._types import State
from smp.errors import ModelError
from smp.files import size_limits
from smp.files.chains import ASK_FOR_STEP, make_discrete, matrix_fault
from smp.files.input_file import InputFile, LocatedGraph
from smp.files.notation import NUMBER, number

INDEX = re.compile("[0-9]{1,18}")  # longer numbers are past every limit, and slow to convert
ONLY_CHAINS = "smp reads only a CTMC or a DTMC"


def check_kind(kind: str, step: float | None) -> None:
    """Accept a continuous-time Markov chain without a step, or a discrete-time one with it."""
    kind = kind.upper()
    if kind not in ("CTMC", "DTMC"):
        raise ModelError(f"this is a nondeterministic model ({kind:.20}); {ONLY_CHAINS}")
    if kind == "DTMC" and step is None:
        raise ModelError(f"this is a discrete-time model (DTMC); {ASK_FOR_STEP}")
    if kind == "CTMC" and step is not None:
        raise ModelError("this is a continuous-time model (CTMC), so it has rates; leave out step")


class ExportedChain:
    """A chain as it is being read. Its values are rates or, with a step, probabilities."""

    def __init__(self, file: InputFile, step: float | None) -> None:
        self.file, self.step = file, step
        self.graph = nx.MultiDiGraph()
        self.attribute = "rate" if step is None else "prob"
        self.edge_count = 0
        self.lines: dict[State, int] = {}  # of each state's first transition

    def declare_states(self, count: int) -> None:
        size_limits.check_count(count, size_limits.STATES, "states")
        if not 0 < count <= (size := len(self.file.text)):  # or a few bytes could ask for millions of states
            raise ModelError(
                f"{count:,} states are declared, too many for a file of only {size:,} characters"
            )
        self.graph.add_nodes_from(range(len(self.graph), count))

    def state(self, field: str) -> int:
        if not INDEX.fullmatch(field) or int(field) >= len(self.graph):
            raise ModelError(f"{field!r:.40} is not a state; the states are 0 to {len(self.graph) - 1}")
        return int(field)

    def add(self, line: int, source: int, target: str, value: str, action: str = "") -> None:
        self.edge_count += 1
        size_limits.check_count(self.edge_count, size_limits.EDGES, "edges")
        data = {self.attribute: read_value(value, self.attribute)} | ({"label": action} if action else {})
        self.graph.add_edge(source, self.state(target), **data)
        self.lines.setdefault(source, line)

    def finish(self, labels: dict[str, set[int]] | None) -> LocatedGraph:
        """Add the labels and the start that they name, and make absorbing states so.

        A model checker wants a way out of every state, and adds a self-loop of rate 1 where there is none. It
        labels those states ``deadlock``. Without that label, a state's only edge is taken for such a loop if
        it has no action name and the chain has other states.
        """
        graph = self.graph
        if self.step is not None and (faults := make_discrete(graph, self.step, self.file.path.name)):
            raise matrix_fault(self.file, faults[0], self.lines, 1)
        if labels is not None:
            graph.graph["labels"] = labels
            if len(labels.get("init", ())) == 1:
                [graph.graph["start"]] = labels["init"]
        deadlocks = (labels or {}).get("deadlock", graph if len(graph) > 1 else ())
        for state in list(nx.nodes_with_selfloops(graph)):
            if state in deadlocks and list(graph.out_edges(state, data=True)) == [
                (state, state, {"rate": 1})
            ]:
                graph.remove_edge(state, state)
        return LocatedGraph(graph, ())


@lru_cache(maxsize=1024)  # an export repeats a few values on all its edges
def read_value(field: str, name: str) -> float:
    if NUMBER.fullmatch(field):
        value = number(field) if "/" in field else float(field)
        if 0 <= value < math.inf:
            return value
    raise ModelError(
        f"the {name} is {field!r:.60}; it must be a number or a fraction, finite and not negative"
    )
