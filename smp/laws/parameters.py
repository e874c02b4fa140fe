"""Checks on the numbers that laws and graphs are given. Each returns a read-only copy as floats.

One rule serves for matrices as they are published, with their entries rounded to a few digits. A row has a
size: 1 for probabilities, and its total rate for a generator. It should sum to 1 or to 0, and its miss is how
far it is from that. Relative to the size, a miss is

    up to SILENT_MISS    mended without a word,
    up to MENDABLE_MISS    mended with a warning,
    beyond that       an error.

Probabilities are mended by rescaling, and a generator by taking its diagonal from the other entries. The
functions here work on arrays of any shape, so they serve the stored entries of a sparse matrix too.
"""

from typing import Any

import numpy as np

from smp._types import Array
from smp.errors import ModelError

SILENT_MISS = 1e-6  # probabilities may miss 1 by this much without a word, as those in single precision do

_SHAPES = ("a number", "a non-empty sequence of numbers", "a non-empty matrix of numbers")  # by ndim
_NOT_REAL = "UScmM"  # NumPy's kinds for text, complex numbers and dates, which it would cast to float

MENDABLE_MISS = 5e-3  # ten entries rounded to three decimals can miss by this much; more is a mistake
MATRIX_NOISE = 1e-12  # relative, and of either sign: what a matrix logarithm or a subtraction leaves

_SLACK = 1 + 1e-9  # a row that sums to 0.995 in decimals may be just past the limit in binary


def finite(given: Any, name: str, ndim: int) -> Array:
    """Finite numbers, in an array with `ndim` axes. `name` says what they are, for the message."""
    values = _floats(given, name, ndim)
    if not np.isfinite(values).all():
        raise ModelError(f"{name} must be finite, not {values[~np.isfinite(values)][0]}")
    return values


def non_negative(given: Any, name: str, ndim: int) -> Array:
    """Numbers in [0, ∞)."""
    return _unless_negative(finite(given, name, ndim), name)


def delays(given: Any, name: str, ndim: int) -> Array:
    """Numbers in [0, ∞]."""
    values = _floats(given, name, ndim)
    if np.isnan(values).any():
        raise ModelError(f"{name} must be finite or inf, not nan")
    return _unless_negative(values, name)


def probabilities(given: Any, name: str) -> Array:
    """A vector of probabilities that sum to 1, within `SILENT_MISS`."""
    values = non_negative(given, name, ndim=1)
    if abs(values.sum() - 1) > SILENT_MISS:
        raise ModelError(f"{name} must sum to 1, not {values.sum():.10g}")
    return values


def _floats(given: Any, name: str, ndim: int) -> Array:
    try:
        values = np.empty(0) if np.asarray(given).dtype.kind in _NOT_REAL else np.array(given, float)
    except (TypeError, ValueError, OverflowError):
        values = np.empty(0)
    if values.ndim != ndim or not values.size:
        raise ModelError(f"{name} must be {_SHAPES[ndim]}, not {given!r:.80}")
    values.flags.writeable = False
    return values


def _unless_negative(values: Array, name: str) -> Array:
    if (values < 0).any():
        raise ModelError(f"{name} must not be negative, but {values.min()} was given")
    return values


def without_noise(entries: Array, size: Array | float) -> Array:
    """The entries, with 0 for those that are negative only by noise beside the `size` of their matrix."""
    return np.where((entries < 0) & (entries >= -MATRIX_NOISE * size), 0.0, entries)


def needs_warning(miss: Array | float, size: Array | float = 1.0) -> Array:
    """Whether each row's miss is too large to mend without a word."""
    return np.asarray(np.abs(miss) > SILENT_MISS * size)


def past_mending(miss: Array | float, size: Array | float = 1.0) -> Array:
    """Whether each row's miss is too large to come from rounding."""
    return np.asarray(np.abs(miss) > MENDABLE_MISS * _SLACK * size)
