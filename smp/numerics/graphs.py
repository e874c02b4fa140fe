"""Reachability and components of a directed graph, given by the two ends of each edge."""

from graphlib import TopologicalSorter

import numpy as np
from scipy import sparse
from scipy.sparse import csgraph

from smp._types import Array, Sparse


def adjacency(source: Array, target: Array, size: int, values: Array | None = None) -> Sparse:
    """A sparse matrix with an entry for each edge. Parallel edges are kept apart, which is quicker."""
    values = np.ones(len(source)) if values is None else values
    if (source[1:] < source[:-1]).any():
        order = np.argsort(source, kind="stable")
        target, values = target[order], values[order]
    row_starts = np.zeros(size + 1, np.int32)
    np.cumsum(np.bincount(source, minlength=size), out=row_starts[1:])
    return sparse.csr_array((values, target.astype(np.int32), row_starts), (size, size))


def reachable(source: Array, target: Array, origins: Array) -> Array:
    """Mark the vertices that can be reached from those marked in `origins`, themselves included."""
    # SciPy searches from one vertex, so add a root with an edge to each origin.
    root = len(origins)
    first = np.flatnonzero(origins)
    roots = np.full(len(first), root)
    graph = adjacency(
        np.concatenate([source, roots], dtype=np.int32),
        np.concatenate([target, first], dtype=np.int32),
        root + 1,
    )
    reached = np.zeros(root + 1, bool)
    reached[csgraph.breadth_first_order(graph, root, return_predecessors=False)] = True
    return reached[:root]


def transitive_closure(source: Array, target: Array, size: int) -> Array:
    """Whether each vertex leads to each, by squaring: (size, size)."""
    leads_to = np.eye(size)
    leads_to[source, target] = 1
    for _ in range(int(size).bit_length()):
        leads_to = np.sign(leads_to @ leads_to)
    return np.asarray(leads_to > 0)


def components(source: Array, target: Array, size: int, connection: str = "strong") -> Array:
    """The number of each vertex's component."""
    graph = adjacency(source, target, size)
    graph.sum_duplicates()
    return np.asarray(csgraph.connected_components(graph, connection=connection)[1])


def ranked_components(source: Array, target: Array, size: int) -> Array:
    """The number of each vertex's strong component, in an order in which no edge leads back."""
    component = components(source, target, size)
    across = component[source] != component[target]
    order: TopologicalSorter[int] = TopologicalSorter(dict.fromkeys(component.tolist(), ()))
    for before, after in zip(
        component[source[across]].tolist(), component[target[across]].tolist(), strict=True
    ):
        order.add(after, before)
    return np.asarray(np.argsort(list(order.static_order()))[component])
