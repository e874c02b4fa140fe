"""Other ways to a graph than adding its edges one by one."""

from __future__ import annotations

import logging
import time
from collections.abc import Callable, Iterable, Mapping, Sequence
from typing import Any

import networkx as nx
import numpy as np

from smp._progress import QUIET_SECONDS
from smp._types import Graph, State
from smp.errors import ModelError, SolveError, raise_faults
from smp.graph.attributes import is_absent
from smp.graph.by_state import as_mapping, is_function, is_pandas
from smp.graph.matrices import read_square, transition_probabilities, transition_rates
from smp.graph.search import Moves, check_start, checked_moves
from smp.graph.structure import Structure

# Past this many edges `explore` first only counts the states, so that an endless rule takes little memory.
_EDGES_ON_TRUST = 50_000
_USE_A_RULE = "If the states have no end, or are too many to list, use smp.Rule(start, moves)."


def explore(
    start: State,
    moves: Callable[[Any], Iterable[tuple[State, Mapping[str, Any]]]],
    *,
    max_states: int = 1_000_000,
) -> Graph:
    """Build the graph of all the states that can be reached from one.

    Parameters
    ----------
    start : hashable
        The first state. It becomes the graph's ``start``.
    moves : callable
        ``moves(state)`` yields ``(next_state, edge_attributes)`` for each edge out of a state.
    max_states : int, optional
        Where to give up on a state space that seems to have no end. `Rule` needs no such bound.

    Returns
    -------
    networkx.MultiDiGraph
        With its states in the order found, nearest first.

    Raises
    ------
    ModelError
        If `moves` yields anything but such pairs.
    SolveError
        If there are more than `max_states` states.

    Examples
    --------
    >>> import smp
    >>> def moves(n):
    ...     if n < 3:
    ...         yield n + 1, {"rate": 0.5}
    ...     if n > 0:
    ...         yield n - 1, {"dist": smp.Deterministic(1), "clock": "service"}
    >>> list(smp.explore(0, moves))
    [0, 1, 2, 3]
    """
    check_start(start)
    advise_at = time.monotonic() + QUIET_SECONDS

    def review(found: int, latest: State) -> None:
        nonlocal advise_at
        if found > max_states:
            raise SolveError(
                f"explore passed max_states={max_states:,} at {latest!r}; bound the states in moves, or "
                f"raise the limit. {_USE_A_RULE}"
            )
        if time.monotonic() > advise_at:
            logging.getLogger("smp").warning(f"explore is at {found:,} states so far. {_USE_A_RULE}")
            advise_at = np.inf

    return whole_graph(start, moves, review, _EDGES_ON_TRUST)


def whole_graph(
    start: State, moves: Moves, review: Callable[[int, State], None], trust: float = np.inf
) -> Graph:
    """By breadth-first search. After each state, `review` is given how many have been found, and the latest.

    Past `trust` edges, moves are only followed, and are asked for again once the states have come to an end.
    """
    states, found = [start], {start}
    edges: list[tuple[State, State, Mapping[str, Any]]] = []
    recorded = 0  # states
    for state in states:  # the list grows on the way
        recorded += (is_recorded := len(edges) < trust)
        for target, attributes in checked_moves(moves, state):
            if is_recorded:
                edges.append((state, target, attributes))
            if target not in found:
                found.add(target)
                states.append(target)
        review(len(states), states[-1])
    graph = nx.MultiDiGraph(start=start)
    graph.add_nodes_from(states)
    graph.add_edges_from(edges)
    graph.add_edges_from(
        (state, *move) for state in states[recorded:] for move in checked_moves(moves, state)
    )
    return graph


def from_kernel(P: Any, laws: Any, states: Sequence[State] | None = None) -> Graph:
    """Build the graph of the classical kernel Q_ij(t) = p_ij F_ij(t).

    Parameters
    ----------
    P : array_like, sparse array or pandas.DataFrame, shape (n, n)
        The embedded chain. A row sums to 1, or to 0 for an absorbing state.
    laws : law, sequence, mapping, callable, pandas.Series or pandas.DataFrame
        The F_ij: one law for all; one for each state; a matrix ``laws[i][j]``; a mapping from
        ``(source, target)`` pairs or from source states; or a function of the source.
        Only those with p_ij > 0 are read.
    states : sequence of hashable, optional
        The states' names. By default they are a DataFrame's labels, or else 0, ..., n − 1.

    Returns
    -------
    networkx.MultiDiGraph
        With an edge for each p_ij > 0.

    Raises
    ------
    ModelError
        If `P` is not such a matrix or a law is missing.

    Warns
    -----
    UserWarning
        If rounding has left a row's sum off by up to 0.5%. The row is rescaled.

    Examples
    --------
    >>> import smp
    >>> from scipy import stats
    >>> stays = [stats.expon(scale=9), smp.Deterministic(1)]
    >>> graph = smp.from_kernel([[0, 1], [1, 0]], stays, ["up", "down"])
    >>> round(smp.Model(graph, start="up", down="down").availability(), 10)
    0.9
    """
    square = read_square(P, "P", states)
    moves, faults = transition_probabilities(square, "P")
    names, laws = square.states, _labelled_laws(laws)
    graph = nx.MultiDiGraph()
    graph.add_nodes_from(names)
    for i, j, p in zip(*(array.tolist() for array in moves), strict=True):
        law = _law_for(laws, i, j, names)
        if is_absent(law) and p > 0:
            faults.append(
                f"edge {names[i]!r} → {names[j]!r} has probability {p:g} but no law; add one to laws"
            )
        graph.add_edge(names[i], names[j], prob=p, dist=law)
    raise_faults(faults)
    return graph


def _labelled_laws(laws: Any) -> Any:
    """A Series or a DataFrame of laws as a mapping, and anything else as it is."""
    if is_pandas(laws, "DataFrame") and 1 not in laws.shape:
        return {(source, target): law for source, row in laws.iterrows() for target, law in row.items()}
    return laws if (mapping := as_mapping(laws)) is None else mapping


def _law_for(laws: Any, i: int, j: int, names: Sequence[State]) -> Any:
    if isinstance(laws, Mapping):
        return laws.get((names[i], names[j]), laws.get(names[i]))
    if is_function(laws) and not hasattr(laws, "sf"):
        return laws(names[i])
    for position in (i, j):
        if isinstance(laws, Sequence | np.ndarray):
            if len(laws) != len(names):
                raise ModelError(f"laws has {len(laws)} entries where P has {len(names)} states")
            laws = laws[position]
    return laws


def read_generator(Q: Any, states: Iterable[State] | None) -> tuple[Structure, list[str]]:
    """The structure of a rate matrix, and its faults."""
    square = read_square(Q, "Q", states)
    (source, target, rate), faults = transition_rates(square, "Q")
    # Views of one number each, since a chain may have millions of edges.
    none, one = np.broadcast_to(-1, rate.shape), np.broadcast_to(1.0, rate.shape)
    return Structure(square.states, source, target, rate, clock=none, law=none, prob=one), faults


def markov_graph(structure: Structure) -> Graph:
    """The graph of a structure that has only rates."""
    names, graph = structure.states, nx.MultiDiGraph()
    graph.add_nodes_from(names)
    rows = zip(structure.source.tolist(), structure.target.tolist(), structure.rate.tolist(), strict=True)
    graph.add_edges_from((names[source], names[target], {"rate": rate}) for source, target, rate in rows)
    return graph
