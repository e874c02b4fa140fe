"""Graphs from tables with the states along both sides: rates, or the probabilities of one step.

The entry in row i and column j is the rate from i to j. With a step h it is the probability p_ij of being
in j a time h after being in i, which is the kernel Q_ij(t) = p_ij for t ≥ h, and 0 before.
"""

from collections.abc import Hashable

import networkx as nx
import numpy as np
from scipy import sparse

from smp._types import Array, Graph, Sparse
from smp.errors import ModelError, listing, warn
from smp.files.grid import Grid
from smp.files.source import Reading, Source
from smp.files.square_cells import Entries, read_entries
from smp.files.square_header import Header
from smp.graph.matrices import Moves, Square, transition_probabilities, transition_rates
from smp.laws import Deterministic
from smp.laws.parameters import past_mending

_PERCENT_FROM = 10  # a row that sums to more than this is nearer to 100 than to 1, in ratio


def read(grid: Grid, header: Header, step: float | None) -> Reading:
    """The chain in a square table, with its states in the order of the columns."""
    source, entries = grid.source, read_entries(grid, header)
    states, matrix = entries.states, _matrix(entries)
    rowless = [state for state in states if state not in entries.rows]
    # A sum that overflows is refused like any other wrong sum.
    with source.at(entries.header_line), np.errstate(over="ignore", invalid="ignore"):
        if step is None:
            _check_rates(matrix, entries.has_percent_signs, rowless)
            moves, faults = transition_rates(Square(states, matrix), source.path.name)
        else:
            moves, faults = transition_probabilities(Square(states, _fractions(matrix)), source.path.name)
    if faults:
        hint = f". If the column {listing(rowless)} is no state, delete it" if rowless else ""
        raise _placed(faults[0] + hint, source, entries)
    if rowless:
        cause = f"there is no row for {listing(rowless)}, so it is taken as never left"
        warn(f"{source.place(entries.header_line)}: {cause}.", UserWarning)
    graph = _graph(states, moves, step)
    return Reading(graph, ((start, end, entries.lines[start]) for start, end in graph.edges()), source.unit)


def _matrix(entries: Entries) -> Sparse:
    """Of shape (states, states)."""
    number = {state: position for position, state in enumerate(entries.states)}
    sources = [number[state] for state, row in entries.rows.items() for _ in row]
    targets = [number[name] for row in entries.rows.values() for name in row]
    values = [value for row in entries.rows.values() for value in row.values()]
    return sparse.csr_array((values, (sources, targets)), shape=(len(number), len(number)), dtype=float)


def _check_rates(matrix: Sparse, has_percent_signs: bool, rowless: list[Hashable]) -> None:
    """Refuse to take for rates what could be something else. A negative diagonal leaves no doubt."""
    diagonal = matrix.diagonal()
    if (diagonal < 0).any():
        return
    sum_to_whole = any(_are_whole(matrix.sum(axis=axis)) for axis in (0, 1))
    if diagonal.any() or has_percent_signs or sum_to_whole:
        raise ModelError(
            "these could be the probabilities of one step. If so, give its length, as in step=1 or "
            "--step 1. If they are rates, put minus each row's total on the diagonal"
        )
    if rowless:  # and no sum can confirm that the column belongs to the matrix
        raise ModelError(
            f"there is no row for {listing(rowless)}; add an empty one if it is a state that is never left, "
            "or else delete the column"
        )


def _are_whole(sums: Array) -> bool:
    """Whether all the sums that are not 0 are 1, or all are 100."""
    sums = sums[sums != 0]
    return len(sums) > 0 and any(not past_mending(sums - whole, whole).any() for whole in (1, 100))


def _fractions(matrix: Sparse) -> Sparse:
    """Probabilities that may have been given as percentages."""
    diagonal = matrix.diagonal()
    if (diagonal < 0).any() and not (diagonal > 0).any():
        raise ModelError("the diagonal is negative, so these are rates; leave out step")
    sums = matrix.sum(axis=1)
    in_percent = (sums > _PERCENT_FROM).sum() > (sums > 0).sum() / 2
    return matrix / 100 if in_percent else matrix


def _placed(fault: str, source: Source, entries: Entries) -> ModelError:
    """A fault of the matrix, at the row of the state that it begins by naming."""
    for state, line in entries.lines.items():
        if fault.startswith((f"row {state!r} of", f"the rate {state!r} →", f"the probability {state!r} →")):
            return source.fault(line, fault)
    return source.fault(entries.header_line, fault)


def _graph(states: list[Hashable], moves: Moves, step: float | None) -> Graph:
    graph = nx.MultiDiGraph()
    graph.add_nodes_from(states)
    delay = None if step is None else Deterministic(step)
    exits = np.bincount(moves.source, minlength=len(states))
    for start, end, value in zip(*(array.tolist() for array in moves), strict=True):
        if delay is None:
            graph.add_edge(states[start], states[end], rate=value)
        elif start != end or exits[start] > 1:  # a lone 1 on the diagonal marks an absorbing state
            graph.add_edge(states[start], states[end], dist=delay, prob=value)
    return graph
