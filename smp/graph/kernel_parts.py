"""A semi-Markov kernel given by parts, Q(t) = Σ P F(t), as a `Structure` with no graph between.

Each non-zero entry of a part's P is an edge with that ``prob``, and with the part's law F as its ``dist``.
Nothing here but `kernel_graph` loops over states or entries in Python, since there may be millions.
"""

from collections.abc import Iterable, Mapping, Sequence
from typing import Any, NamedTuple

import networkx as nx
import numpy as np

from smp._types import Array, Graph, State
from smp.errors import ModelError, listing, raise_faults
from smp.graph.by_state import is_pandas
from smp.graph.matrices import MatrixEntries, Square, checked_probabilities, probability_entries, read_square
from smp.graph.structure import Structure
from smp.laws import Delay, as_delay


class Branches(NamedTuple):
    """The edges of a kernel, sorted by source and then by target. Each array has the shape (edges,)."""

    source: Array
    target: Array
    prob: Array
    law: Array  # a position in `laws`
    laws: tuple[Any, ...]  # distinct, and as the user gave them


def read_parts(parts: Any, states: Iterable[State] | None) -> tuple[Structure, list[str]]:
    """The structure of the pairs (P, law), and the faults in their probabilities."""
    matrices, given = zip(*_pairs(parts), strict=True)
    delays = _delays(given)
    names, squares = _squares(matrices, states)
    entries = [probability_entries(square.matrix) for square in squares]

    used = [part for part, each in enumerate(entries) if len(each.value)]
    first_part: dict[Delay, int] = {}  # of each distinct law
    for part in used:
        first_part.setdefault(delays[part], part)
    number = {delay: position for position, delay in enumerate(first_part)}
    law_of_part = np.array([number.get(delay, -1) for delay in delays], np.int32)

    moves, part_of_move = _merged(entries, len(names))
    moves, faults = checked_probabilities(names, moves, "the sum of the parts")
    if not faults:  # remove the rounding that is too small for a warning
        moves.value[:] /= np.bincount(moves.source, moves.value)[moves.source]
    laws = tuple(given[part] for part in first_part.values())
    return kernel_structure(names, Branches(*moves, law_of_part[part_of_move], laws), first_part), faults


def kernel_structure(
    states: Sequence[State], branches: Branches, delays: Iterable[Delay] | None = None
) -> Structure:
    """The structure in which each state's branches are one clock. `delays` saves adapting the laws again."""
    source, target, prob, law, given = branches
    clock = np.zeros_like(source)
    np.cumsum(source[1:] != source[:-1], out=clock[1:])
    no_rate = np.broadcast_to(0.0, prob.shape)  # a view of one number
    laws = tuple(map(as_delay, given) if delays is None else delays)
    return Structure(states, source, target, no_rate, clock, law, prob, laws, given_laws=given)


def branches_of(structure: Structure) -> Branches:
    """The inverse of `kernel_structure`."""
    return Branches(structure.source, structure.target, structure.prob, structure.law, structure.given_laws)


def kernel_graph(structure: Structure) -> Graph:
    """The graph of a structure that was given by parts."""
    *arrays, laws = branches_of(structure)
    names, graph = structure.states, nx.MultiDiGraph()
    graph.add_nodes_from(names)
    for source, target, prob, law in zip(*(np.asarray(array).tolist() for array in arrays), strict=True):
        graph.add_edge(names[source], names[target], prob=prob, dist=laws[law])
    return graph


def _pairs(parts: Any) -> list[Sequence[Any]]:
    remedy = (
        "give a list of pairs (P, law), as in [(P, law)]; for a law by state or by edge, use smp.from_kernel"
    )
    if isinstance(parts, Mapping | str) or not np.iterable(parts):
        raise ModelError(f"parts cannot be a {type(parts).__name__}; {remedy}")
    pairs = list(parts)
    if not pairs:
        raise ModelError(f"parts is empty; {remedy}")
    for part, pair in enumerate(pairs):
        if not isinstance(pair, tuple | list) or len(pair) != 2:
            raise ModelError(f"parts[{part}] is not a pair; {remedy}")
    return pairs


def _delays(given: Sequence[Any]) -> list[Delay]:
    delays, faults = [], []
    for part, law in enumerate(given):
        try:
            delays.append(as_delay(law))
        except ModelError as error:
            is_matrix = len(getattr(law, "shape", ())) == 2
            reason = "it is a matrix; write each part as (P, law)" if is_matrix else error
            faults.append(f"the law of parts[{part}]: {reason}")
    raise_faults(faults)
    return delays


def _squares(matrices: Sequence[Any], states: Iterable[State] | None) -> tuple[Sequence[State], list[Square]]:
    """The states, and each matrix in their order. One without labels is taken to be in that order."""
    squares: list[Square] = []
    for part, matrix in enumerate(_with_rows_alike(matrices)):
        is_read_already = squares and not is_pandas(matrix, "DataFrame")  # a million names are slow to check
        square = read_square(matrix, f"the P of parts[{part}]", None if is_read_already else states)
        if squares and square.matrix.shape != squares[0].matrix.shape:
            raise ModelError(
                f"the P of parts[{part}] has the shape {square.matrix.shape}, but that of parts[0] has "
                f"{squares[0].matrix.shape}; give each a row and a column for every state"
            )
        if states is not None and not squares:
            states = square.states  # an iterator can be read only once
        squares.append(square)
    named = [square.states for square in squares if square.states != range(len(square.states))]
    for other in named[1:]:
        if other != named[0]:
            raise _unlike_labels(named[0], other)
    return named[0] if named else squares[0].states, squares


def _with_rows_alike(matrices: Sequence[Any]) -> Iterable[Any]:
    """The matrices, with the rows of each DataFrame in the order of the first."""
    rows = next((matrix.index for matrix in matrices if is_pandas(matrix, "DataFrame")), None)
    for matrix in matrices:
        if rows is None or not is_pandas(matrix, "DataFrame") or matrix.index.equals(rows):
            yield matrix
        elif matrix.index.is_unique and rows.is_unique and set(matrix.index) == set(rows):
            yield matrix.reindex(rows)
        else:
            raise _unlike_labels(rows, matrix.index)


def _unlike_labels(one: Iterable[State], other: Iterable[State]) -> ModelError:
    return ModelError(
        f"one part has the states {listing(one, 8)} and another {listing(other, 8)}; give each the same with "
        "P.reindex(index=states, columns=states)"
    )


def _merged(entries: list[MatrixEntries], size: int) -> tuple[MatrixEntries, Array]:
    """The entries of all the parts, sorted by source and then by target, and the part of each."""
    counts = [len(each.value) for each in entries]
    index = np.int32 if max(size, sum(counts)) <= np.iinfo(np.int32).max else np.int64
    sources, targets, values = zip(*entries, strict=True)
    source: Array = np.concatenate(sources, dtype=index)
    target: Array = np.concatenate(targets, dtype=index)
    order = np.argsort(
        source.astype(np.int64) * size + target, kind="stable"
    )  # which only merges the sorted parts
    part = np.repeat(np.arange(len(entries), dtype=np.int32), counts)
    return MatrixEntries(source[order], target[order], np.concatenate(values)[order]), part[order]
