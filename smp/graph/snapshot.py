"""Copies of a graph that later changes to it do not reach.

Laws are shared, since copying can change SciPy's.
"""

from collections.abc import Hashable, Iterator
from itertools import chain, islice
from typing import Any

import numpy as np

from smp._types import Graph, State
from smp.graph.attributes import is_absent
from smp.graph.by_state import is_pandas
from smp.graph.spelling import EDGE, GRAPH, NODE


class Snapshot:
    """What a graph holds, in a few flat lists. It is many times quicker to take than a graph is to build."""

    def __init__(self, graph: Graph) -> None:
        self._kind = type(graph)
        self._states = list(graph)
        self._sources: list[State] = []
        self._targets: list[State] = []
        self._keys: list[Hashable] = []  # of a multigraph's edges
        owned = [graph.graph, *(attributes for _, attributes in graph.nodes(data=True))]
        is_multigraph = graph.is_multigraph()
        for source, neighbours in graph.adjacency():
            for target, data in neighbours.items():
                for key, attributes in data.items() if is_multigraph else ((None, data),):
                    self._sources.append(source)
                    self._targets.append(target)
                    self._keys.append(key)
                    owned.append(attributes)
        # The attributes of the graph, of each state and of each edge, end to end.
        self._counts = list(map(len, owned))
        self._names = list(chain.from_iterable(owned))
        self._values = _detached([value for attributes in owned for value in attributes.values()])

    def graph(self) -> Graph:
        """A new graph, which lacks those of our attributes that were absent."""
        counts, pairs = iter(self._counts), zip(self._names, _detached(self._values), strict=True)

        def next_attributes(ours: tuple[str, ...]) -> Iterator[tuple[Any, Any]]:
            own = islice(pairs, next(counts))
            return ((name, value) for name, value in own if not (name in ours and is_absent(value)))

        graph = self._kind()
        graph.graph.update(next_attributes(GRAPH))
        graph.add_nodes_from((state, dict(next_attributes(NODE))) for state in self._states)
        ends = self._sources, self._targets, *[self._keys] * graph.is_multigraph()
        for edge in zip(*ends, strict=True):
            graph.add_edge(*edge)
            graph.get_edge_data(*edge).update(next_attributes(EDGE))
        return graph


def copy_graph(graph: Graph) -> Graph:
    """A copy that shares no container with the original, and lacks our attributes that are absent."""
    return Snapshot(graph).graph()


def _detached(values: list[Any]) -> list[Any]:
    """The values, with a copy of each container."""
    one_of_each = dict(zip(map(type, values), values, strict=True))
    containers = {
        kind
        for kind, value in one_of_each.items()
        if issubclass(kind, (set, list, dict, np.ndarray)) or is_pandas(value, "Series")
    }
    return [value.copy() if type(value) in containers else value for value in values]
