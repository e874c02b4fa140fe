"""Which attributes of a graph, a state or an edge count as given."""

import sys
from collections.abc import Mapping
from typing import Any

import numpy as np

_FLOATS = float, np.floating


def is_absent(value: object) -> bool:
    """Whether a value is what pandas leaves in an empty cell: None, NaN, ``pd.NA`` or ``pd.NaT``."""
    if isinstance(value, _FLOATS):
        return bool(value != value)
    pandas = sys.modules.get("pandas")  # none of its values can exist before it is imported
    return value is None or (pandas is not None and (value is pandas.NA or value is pandas.NaT))


def present(attributes: Mapping[Any, Any]) -> dict[Any, Any]:
    """The attributes that are not absent."""
    return {key: value for key, value in attributes.items() if not is_absent(value)}


def present_of_many(values: dict[Any, Any]) -> dict[Any, Any]:
    """`present`, for many values of few types. Only among floats does it take more than the type to tell."""
    one_of_each = dict(zip(map(type, values.values()), values.values(), strict=True)).values()
    if any(map(is_absent, one_of_each)):
        return present(values)
    if any(isinstance(value, _FLOATS) for value in one_of_each):
        return {
            key: value for key, value in values.items() if not isinstance(value, _FLOATS) or value == value
        }
    return values


def is_hashable(value: object) -> bool:
    """Whether a value can be a name. `Hashable` would pass a tuple that holds a list."""
    try:
        hash(value)
    except TypeError:
        return False
    return True
