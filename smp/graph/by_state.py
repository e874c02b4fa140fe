"""Values given by state: as a mapping, a pandas Series, a vector in the states' order, or a function.

Labels always count. A Series is matched to the states by its index, and never by position.
"""

import sys
from collections.abc import Callable, Mapping, Sequence
from numbers import Integral, Real
from typing import Any

import numpy as np

from smp._types import State
from smp.errors import ModelError, counted, listing, warn
from smp.graph.varying import Varying


def is_pandas(given: object, kind: str) -> bool:
    """Whether `given` is of pandas' class `kind`, without importing pandas."""
    pandas = sys.modules.get("pandas")
    return pandas is not None and isinstance(given, getattr(pandas, kind))


def as_mapping(given: Any) -> Mapping[Any, Any] | None:
    """A mapping, a Series or a DataFrame of one row or column as a mapping. Anything else gives None."""
    if is_pandas(given, "DataFrame") and 1 in given.shape:
        given = given.iloc[:, 0] if given.shape[1] == 1 else given.iloc[0]
    if is_pandas(given, "Series"):
        if given.index.has_duplicates:
            repeated = given.index[given.index.duplicated()].unique().tolist()
            raise ModelError(f"the Series has {listing(repeated)} more than once in its index; keep one")
        return dict(zip(given.index.tolist(), given.tolist(), strict=True))
    return given if isinstance(given, Mapping) else None


def is_function(given: Any) -> bool:
    """Whether this stands for a function of the state. An enumeration is its members."""
    return callable(given) and not np.iterable(given) and not isinstance(given, Varying)


def holds(function: Callable[[Any], Any], state: State) -> bool:
    """Whether a state is in the set that a function stands for."""
    answer = function(state)
    if not isinstance(answer, bool | np.bool_ | Integral):
        raise ModelError(
            f"a function that picks states must return True or False, but gave {answer!r:.60} for {state!r}"
        )
    return bool(answer)


def by_state(given: Any, states: Sequence[State]) -> Mapping[Any, Any] | None:
    """A mapping, a Series, a vector of numbers or a function as a mapping from states; otherwise None."""
    if is_function(given):
        return {state: given(state) for state in states}
    if (mapping := as_mapping(given)) is not None:
        return mapping
    vector = _vector(given, states)
    if vector is None:
        return None
    if len(vector) != len(states):
        raise ModelError(
            f"{given!r:.60} has {counted(len(vector), 'value')} for {counted(len(states), 'state')}; "
            "give one for each state, in their order, or a mapping from states"
        )
    return dict(zip(states, vector, strict=True))


def as_mask(given: Any, states: Sequence[State]) -> Mapping[Any, Any] | None:
    """Booleans by state as a mapping. Anything else gives None, as do booleans that name states."""
    if isinstance(given, Mapping):
        values = list(given.values())
    elif is_pandas(given, "Series") or is_pandas(given, "DataFrame"):
        values = given.to_numpy().ravel().tolist()
    else:
        values = _vector(given, states) or []
        if len(values) == 1 < len(states):
            return None  # True and False equal 1 and 0, so each alone may name a state
    if values and all(map(_is_boolean, values)) and not _has_booleans(states):
        return by_state(given, states)
    return None


def is_array_by_state(given: Any, states: Sequence[State], kinds: str) -> bool:
    """Whether this is an array with a value for each state, of one of NumPy's `kinds`."""
    return type(given) is np.ndarray and given.shape == (len(states),) and given.dtype.kind in kinds


def is_mask_array(given: Any, states: Sequence[State]) -> bool:
    """Whether this is a mask that is an array already."""
    return is_array_by_state(given, states, "b") and not _has_booleans(states)


def check_not_a_mask(names: list[Any], states: Sequence[State]) -> None:
    """Refuse or warn of a list of states that looks like a mask, but is not one of booleans alone."""
    if len(names) > 1 and _is_boolean(names[0]) and not _has_booleans(states):
        raise ModelError("a mask must be a list, an array or a Series that holds only True and False")
    # Three or more zeros and ones repeat a state, which a list of states has no reason to do.
    if len(names) == len(states) > 2 and all(isinstance(name, Real) and name in (0, 1) for name in names):
        message = "zeros and ones are read as the states 0 and 1; for a mask, use astype(bool)"
        if not all(name in states for name in set(names)):
            raise ModelError(message)
        warn(message, UserWarning)


def _is_boolean(value: object) -> bool:
    return isinstance(value, bool | np.bool_)


def _has_booleans(states: Sequence[State]) -> bool:
    return not isinstance(states, range) and not {bool, np.bool_}.isdisjoint(map(type, states))


def _vector(given: Any, states: Sequence[State]) -> list[Any] | None:
    """The entries of a list or an array of numbers, which may be a matrix of one row or one column."""
    if not isinstance(given, list | tuple | np.ndarray):
        return None
    if isinstance(given, tuple) and any(isinstance(state, tuple) for state in states):
        return None  # more likely a mistyped state
    try:
        array = np.asarray(given)
    except ValueError:
        return None
    is_flat = array.ndim == 1 or (array.ndim == 2 and 1 in array.shape)
    return list(array.ravel().tolist()) if is_flat and array.dtype.kind in "biufO" else None
