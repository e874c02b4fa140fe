"""Markov chains in files: the faults of their matrices, and discrete time.

A discrete-time chain gives the probability p_ij of being in j one step h after being in i. That is the
kernel Q_ij(t) = p_ij for t ≥ h, and 0 before: each transition is a branch of the fixed delay h.
"""

import math
from collections.abc import Mapping

import networkx as nx
import numpy as np

from smp._types import Graph, State
from smp.errors import ModelError
from smp.files.input_file import InputFile
from smp.graph.matrices import Square, transition_probabilities
from smp.laws import Deterministic

ASK_FOR_STEP = "give the length of a step, as in step=1 or --step 1"


def make_discrete(graph: Graph, step: float, name: str) -> list[str]:
    """Give the delay `step` to edges that have only a ``prob``, or else return the faults of their matrix."""
    with np.errstate(over="ignore", invalid="ignore"):  # a sum that overflows is a wrong sum like any other
        matrix = nx.to_scipy_sparse_array(graph, weight="prob", dtype=float)
        sums = matrix.sum(axis=1)
        in_percent = (sums > 10).sum() > (sums > 0).sum() / 2  # most rows are nearer to 100 than 1, in ratio
        _, faults = transition_probabilities(Square(list(graph), matrix / (100 if in_percent else 1)), name)
    if faults:
        return faults
    delay = Deterministic(step)
    graph.remove_edges_from([edge for *edge, prob in graph.edges(keys=True, data="prob") if prob <= 0])
    for state in graph:
        edges = list(graph.out_edges(state, data=True))
        total = math.fsum(data["prob"] for *_, data in edges)
        if edges == [(state, state, {"prob": total})]:  # a lone 1 on the diagonal marks an absorbing state
            graph.remove_edge(state, state)
        for *_, data in edges:
            data.update(dist=delay, prob=data.pop("prob") / total)
    return []


def matrix_fault(file: InputFile, fault: str, lines: Mapping[State, int], otherwise: int) -> ModelError:
    """A fault of a matrix, at the line of the state that it begins by naming."""
    for state, line in lines.items():
        if fault.startswith((f"row {state!r} of", f"the rate {state!r} →", f"the probability {state!r} →")):
            return file.fault(line, fault)
    return file.fault(otherwise, fault)
