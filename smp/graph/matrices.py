"""Square matrices as they are published: labelled, rounded to a few digits, or noisy from `logm`.

A transition matrix P has rows that sum to 1, or to 0 for an absorbing state. A generator Q has rows that
sum to 0, or else a diagonal of zeros, which is filled in. A row that misses its sum by no more than rounding
can explain is mended, by the rule in `smp.laws.parameters`, and any other is a fault.
"""

from collections.abc import Iterable, Sequence
from typing import Any, NamedTuple

import numpy as np
from scipy import sparse

from smp._types import Array, Sparse, State
from smp.errors import ModelError, counted, listing, warn
from smp.graph.by_state import is_pandas
from smp.laws.parameters import MATRIX_NOISE, needs_warning, past_mending, without_noise

_MOST_FAULTS = 20  # of one kind in a message


class Square(NamedTuple):
    """A matrix with the name of each row, which is also that of its column."""

    states: Sequence[State]
    matrix: Sparse  # (n, n), in CSR form without repeated entries


class MatrixEntries(NamedTuple):
    """A matrix's non-zero entries, row by row. Each array has the shape (moves,)."""

    source: Array
    target: Array
    value: Array  # a rate or a probability


def read_square(given: Any, name: str, states: Iterable[State] | None) -> Square:
    """A dense, sparse or labelled matrix, which messages call `name`."""
    names = None if states is None else _hashable_names(states)
    if is_pandas(given, "DataFrame"):
        given, names = _aligned(given, name, names)
    matrix = _real_matrix(given, name)
    size = matrix.shape[0]
    if names is None:
        return Square(range(size), matrix)
    if len(names) != size or len(set(names)) != size:
        raise ModelError(
            f"states must be {size} distinct names, but has {len(names)}, {len(set(names))} distinct"
        )
    return Square(names, matrix)


def _hashable_names(states: Iterable[State]) -> Sequence[State]:
    if isinstance(states, range):
        return states
    try:
        names = tuple(states)
        hash(names)
    except TypeError:
        raise ModelError(f"states must be a sequence of hashable names, not {states!r:.80}") from None
    return names


def _real_matrix(given: Any, name: str) -> Sparse:
    try:
        matrix = given if sparse.issparse(given) else np.asarray(given)
        if np.iscomplexobj(matrix):
            if not abs(matrix.imag).max() <= MATRIX_NOISE * abs(matrix.real).max():
                raise TypeError
            matrix = matrix.real
        matrix = matrix.astype(float, copy=False)
    except (TypeError, ValueError, OverflowError):
        raise ModelError(f"{name} must be a square matrix of real numbers") from None
    if matrix.ndim != 2 or matrix.shape[0] != matrix.shape[1] or not matrix.shape[0]:
        raise ModelError(f"{name} must be a square matrix, not of shape {matrix.shape}")
    matrix = sparse.csr_array(matrix)
    if not matrix.has_canonical_format:
        matrix = matrix.copy()
        matrix.sum_duplicates()
    return matrix


def transition_probabilities(square: Square, name: str) -> tuple[MatrixEntries, list[str]]:
    """The moves of a transition matrix, with each row rescaled to sum to 1, and the faults."""
    return checked_probabilities(square.states, probability_entries(square.matrix), name)


def probability_entries(matrix: Sparse) -> MatrixEntries:
    """The entries that are not 0, nor negative by rounding alone."""
    moves = _moves(matrix)
    return _only(moves, without_noise(moves.value, 1.0) != 0)


def checked_probabilities(
    states: Sequence[State], moves: MatrixEntries, name: str
) -> tuple[MatrixEntries, list[str]]:
    """`transition_probabilities`, for entries of which several may share a place."""
    faults = [
        f"the probability {states[moves.source[k]]!r} → {states[moves.target[k]]!r} is {moves.value[k]}; "
        "it must be finite and not negative"
        for k in _invalid(moves.value)
    ]
    if faults:
        return moves, faults

    row_sums = np.bincount(moves.source, moves.value, len(states))
    column_sums = np.bincount(moves.target, moves.value, len(states))
    row_misses, column_misses = (np.where(sums > 0, np.abs(sums - 1), 0) for sums in (row_sums, column_sums))
    if _is_transposed(row_misses, column_misses):
        return moves, [_transposed(name, "1")]
    in_percent = not past_mending(row_sums[row_sums > 0] - 100, 100).any()
    remedy = "divide percentages by 100" if in_percent else "it must sum to 1, or to 0 for an absorbing state"
    faults = [
        f"row {states[row]!r} of {name} sums to {row_sums[row]:.8g}; {remedy}"
        for row in np.flatnonzero(past_mending(row_misses))[:_MOST_FAULTS]
    ]
    if faults or not needs_warning(row_misses).any():
        return moves, faults

    rescaled = moves.value / row_sums[moves.source]
    most = np.argmax(np.abs(rescaled - moves.value))
    warn(
        f"{_rounded_rows(row_misses, name)} rescaled to sum to 1. The largest change is "
        f"{abs(rescaled[most] - moves.value[most]):.2g}: {states[moves.source[most]]!r} → "
        f"{states[moves.target[most]]!r} goes from {moves.value[most]:.8g} to {rescaled[most]:.8g}.",
        UserWarning,
    )
    return moves._replace(value=rescaled), []


def transition_rates(square: Square, name: str) -> tuple[MatrixEntries, list[str]]:
    """The moves off a generator's diagonal, and the faults. The diagonal serves only to check them."""
    states = square.states
    moves, diagonal = _moves(square.matrix), square.matrix.diagonal()
    moves, diagonal = _without_noise(_only(moves, moves.source != moves.target), diagonal)
    faults = [
        f"the rate {states[moves.source[k]]!r} → {states[moves.target[k]]!r} is {moves.value[k]}; "
        "it must be finite and ≥ 0"
        for k in _invalid(moves.value)
    ]
    if faults or not diagonal.any():
        return moves, faults

    outflow = np.bincount(moves.source, moves.value, len(states))
    inflow = np.bincount(moves.target, moves.value, len(states))
    row_misses = _imbalance(outflow, diagonal)
    if _is_transposed(row_misses, _imbalance(inflow, diagonal)):
        return moves, [_transposed(name, "0")]
    row_sums = outflow + diagonal
    remedy = "an entry is the rate from its row's state to its column's, and rows sum to 0"
    if not past_mending(row_sums - 1).any():
        remedy = "rows of rates sum to 0; for the probabilities of one step, use smp.from_kernel"
    faults = [
        f"row {states[row]!r} of {name} sums to {row_sums[row]:.8g}; {remedy}"
        for row in np.flatnonzero(past_mending(row_misses))[:_MOST_FAULTS]
    ]
    if not faults and needs_warning(row_misses).any():
        most = int(np.argmax(np.abs(row_sums) * needs_warning(row_misses)))
        warn(
            f"{_rounded_rows(row_misses, name)} made to sum to 0, by taking the diagonal from the other "
            f"entries. The largest change is {abs(row_sums[most]):.2g}: the diagonal of {states[most]!r} "
            f"goes from {diagonal[most]:.8g} to {-outflow[most]:.8g}.",
            UserWarning,
        )
    return moves, faults


def _moves(matrix: Sparse) -> MatrixEntries:
    rows = np.repeat(np.arange(matrix.shape[0], dtype=matrix.indices.dtype), np.diff(matrix.indptr))
    return _only(MatrixEntries(rows, matrix.indices, matrix.data), matrix.data != 0)


def _only(moves: MatrixEntries, kept: Array) -> MatrixEntries:
    return MatrixEntries(*(array[kept] for array in moves))


def _invalid(values: Array) -> Array:
    """The positions of the first values that are negative, infinite or NaN."""
    return np.flatnonzero(~((values >= 0) & (values < np.inf)))[:_MOST_FAULTS]


def _imbalance(flow: Array, diagonal: Array) -> Array:
    """How far each diagonal entry is from minus the sum of the others, relative to the larger of the two."""
    size = np.maximum(np.abs(flow), np.abs(diagonal))
    with np.errstate(invalid="ignore"):
        misses = np.abs(flow + diagonal) / np.where(size > 0, size, 1)
    return np.where(np.isnan(misses), np.inf, misses)


def _without_noise(moves: MatrixEntries, diagonal: Array) -> tuple[MatrixEntries, Array]:
    """Remove the rounding errors that a computed generator has where it should have zeros.

    A tiny rate may well be meant, so only what cannot be meant is removed: a tiny negative rate, and a row
    that is tiny throughout and does not sum to 0, such as `logm` leaves for an absorbing state.
    """
    size = max(np.abs(diagonal).max(), moves.value.max(initial=0))
    if not np.isfinite(size):
        return moves, diagonal
    is_noise = without_noise(moves.value, size) == 0
    if diagonal.any():
        outflow = np.bincount(moves.source, np.abs(moves.value), len(diagonal))
        is_tiny = np.maximum(outflow, np.abs(diagonal)) <= MATRIX_NOISE * size
        noisy_rows = is_tiny & past_mending(_imbalance(outflow, diagonal))
        is_noise |= noisy_rows[moves.source]
        diagonal = np.where(noisy_rows, 0, diagonal)
    return (_only(moves, ~is_noise) if is_noise.any() else moves), diagonal


def _is_transposed(row_misses: Array, column_misses: Array) -> bool:
    """Whether the columns have the right sums, exactly or to a few digits, where the rows do not."""
    return any(
        is_off(row_misses).any() and not is_off(column_misses).any()
        for is_off in (needs_warning, past_mending)
    )


def _transposed(name: str, total: str) -> str:
    return (
        f"{name} seems to be transposed: its columns sum to {total} and its rows do not. A row is the "
        "state that is left, and a column the state that is entered, so transpose it"
    )


def _rounded_rows(misses: Array, name: str) -> str:
    count = int(needs_warning(misses).sum())
    return f"{counted(count, 'row')} of {name} seemed rounded, and {'was' if count == 1 else 'were'}"


def _aligned(frame: Any, name: str, states: Sequence[State] | None) -> tuple[Array, Sequence[State] | None]:
    """A frame's values, of shape (n, n), with rows and columns in one order, and the states in that order.

    Columns are matched to rows by label, not by position. Given `states` that are the frame's own labels set
    the order. Any others rename its rows. An empty cell is 0, as after `pivot`.
    """
    try:
        values = frame.to_numpy(dtype=float, na_value=0.0)
    except (TypeError, ValueError):
        raise ModelError(
            f"{name} must hold only real numbers; if a column names the states, make it the index"
        ) from None
    rows, columns = frame.index.tolist(), frame.columns.tolist()
    if _are_positions(rows) and _are_positions(columns):
        return values, states
    columns = _spelt_as_rows(columns, rows)
    labels = max(rows, columns, key=len)
    if len(set(rows)) < len(rows) or len(set(columns)) < len(columns):
        if states is None:
            raise ModelError(f"{name} has a label twice among its rows or its columns; name each state once")
        return values, states
    if not {*rows, *columns} <= set(labels):
        return values, states or _labels_of_one_side(rows, columns, name)

    for side, own in (("row", set(rows)), ("column", set(columns))):
        if missing := [label for label in labels if label not in own]:
            warn(f"{name} has no {side} for {listing(missing)}, so one of zeros is taken.", UserWarning)
    if states is not None and set(states) == set(labels):
        labels = list(states)
    position = {label: number for number, label in enumerate(labels)}
    square = np.zeros((len(labels), len(labels)))
    square[np.ix_([position[row] for row in rows], [position[column] for column in columns])] = values
    return square, states or tuple(labels)


def _are_positions(labels: list[Any]) -> bool:
    """Whether labels are those that pandas gives when it is given none."""
    return labels == list(range(len(labels)))


def _spelt_as_rows(columns: list[Any], rows: list[Any]) -> list[Any]:
    """Undo `read_csv`'s turning the state 1 into the text '1' in the header alone."""
    by_text = {str(row): row for row in rows}
    if len(by_text) < len(rows):
        return columns
    return [by_text.get(str(column), column) for column in columns]


def _labels_of_one_side(rows: list[Any], columns: list[Any], name: str) -> Sequence[State]:
    """The states of a square frame in which only the rows, or only the columns, were labelled."""
    if len(rows) == len(columns) and (_are_positions(rows) or _are_positions(columns)):
        return tuple(columns if _are_positions(rows) else rows)
    shared = set(rows) & set(columns)
    only_rows, only_columns = ([label for label in side if label not in shared] for side in (rows, columns))
    raise ModelError(
        f"{name} must have the same states along both sides, but only its rows have {listing(only_rows, 8)} "
        f"and only its columns {listing(only_columns, 8)}. Make the states the index, add what is missing "
        "with reindex, or give states= to take the entries by position"
    )
