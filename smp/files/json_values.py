"""Python values in JSON. What JSON lacks is an object with one key, a tag such as ``"$set"``.

An array is a list, except where only a hashable value can stand, and there it is a tuple, as in NetworkX.
"""

import math
import operator
from collections.abc import Callable, Mapping, Set
from decimal import Decimal
from fractions import Fraction
from typing import Any

import numpy as np

from smp.errors import ModelError
from smp.files.laws import is_law, law_text, read_law
from smp.files.notation import in_order, plain
from smp.files.size_limits import check_nesting
from smp.files.varying import read_varying, varying_text
from smp.graph.attributes import is_absent
from smp.graph.by_state import as_mapping, is_pandas
from smp.graph.varying import Varying

# What arrays stand for, from the outermost inwards. The last holds for all that lie deeper.
ArrayTypes = tuple[type, ...]
ANY: ArrayTypes = (list,)
NAME: ArrayTypes = (tuple,)
NAMES: ArrayTypes = (list, tuple)

_COLLECTIONS = {
    "$list": (list, ANY),
    "$tuple": (tuple, NAME),
    "$set": (set, NAME),
    "$frozenset": (frozenset, NAME),
}
_SCALARS: dict[str, tuple[type, Callable[[Any], Any]]] = {
    "$float": (str, float),
    "$complex": (str, complex),
    "$decimal": (str, Decimal),
    "$fraction": (list, lambda pair: Fraction(*map(operator.index, pair))),
    "$law": (str, read_law),
    "$varying": (str, read_varying),
}


def is_plain_key(key: Any) -> bool:
    return isinstance(key, str) and not key.startswith("$")


def encode(value: Any, arrays: ArrayTypes = ANY, depth: int = 0) -> Any:
    """What `decode` turns into a value equal to this one."""
    check_nesting(depth)
    value = plain(value)
    if value is None or isinstance(value, int | str) or (isinstance(value, float) and math.isfinite(value)):
        return value
    if is_absent(value) and not isinstance(value, float):  # pandas' own marks for an empty cell
        return None
    if is_pandas(value, "Series"):
        value = as_mapping(value)
    if isinstance(value, Mapping):
        if all(map(is_plain_key, value)):
            return {key: encode(item, ANY, depth + 1) for key, item in value.items()}
        return {"$dict": [[encode(k, NAME, depth + 1), encode(v, ANY, depth + 1)] for k, v in value.items()]}
    if isinstance(value, np.ndarray) and value.dtype.kind in "biuf":
        return {"$array": encode(value.tolist(), ANY, depth + 1)}
    if isinstance(value, np.ndarray | range) and arrays is not NAME and np.iterable(value):
        value = list(value)
    if isinstance(value, arrays[0]) and isinstance(value, list | tuple):
        return [encode(item, arrays[1:] or arrays, depth + 1) for item in value]
    if isinstance(value, list | tuple | Set):
        tag = next((tag for tag, (kind, _) in _COLLECTIONS.items() if isinstance(value, kind)), "$set")
        members = in_order(value) if isinstance(value, Set) else value
        return {tag: [encode(member, _COLLECTIONS[tag][1], depth + 1) for member in members]}
    return _encode_scalar(value)


def _encode_scalar(value: Any) -> Any:
    for tag, kind in (("$float", float), ("$complex", complex), ("$decimal", Decimal)):
        if isinstance(value, kind):
            return {tag: str(value)}
    if isinstance(value, Fraction):
        return {"$fraction": [value.numerator, value.denominator]}
    if isinstance(value, Varying):
        return {"$varying": varying_text(value)}
    if is_law(value):
        return {"$law": law_text(value)}
    raise ModelError(
        f"{value!r:.60}, of type {type(value).__name__}, cannot be saved; use numbers, strings, tuples, "
        "lists, sets or dicts"
    )


def decode(data: Any, arrays: ArrayTypes = ANY, depth: int = 0) -> Any:
    """The value that parsed JSON stands for."""
    check_nesting(depth)
    if isinstance(data, list):
        return arrays[0]([decode(item, arrays[1:] or arrays, depth + 1) for item in data])
    if not isinstance(data, dict):
        return data
    if len(data) != 1 or is_plain_key(*data):
        return {key: decode(item, ANY, depth + 1) for key, item in data.items()}
    [(tag, content)] = data.items()
    try:
        return _decode_tagged(tag, content, depth + 1)
    except ModelError:
        raise
    except (TypeError, ValueError, ArithmeticError):
        raise ModelError(f"{content!r:.60} is not a valid {tag}") from None


def _decode_tagged(tag: str, content: Any, depth: int) -> Any:
    if tag == "$array":
        return _array(decode(content, ANY, depth))
    if tag not in (*_SCALARS, *_COLLECTIONS, "$dict"):
        raise ModelError(f"the tag {tag!r:.40} is unknown")
    if tag in _SCALARS:
        form, make = _SCALARS[tag]
        if not isinstance(content, form):
            raise TypeError
        return make(content)
    if not isinstance(content, list):
        raise TypeError
    if tag == "$dict":
        return {decode(key, NAME, depth): decode(item, ANY, depth) for key, item in content}
    kind, arrays = _COLLECTIONS[tag]
    return kind([decode(member, arrays, depth) for member in content])


def _array(numbers: Any) -> Any:
    if not all(isinstance(entry, int | float) for entry in np.array(numbers, object).ravel()):
        raise TypeError
    return np.array(numbers)
