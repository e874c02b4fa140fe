"""Telling for certain that two objects of the user's are one law.

Two objects behave alike if they run the same code on the same data. Pickling already walks an object's data,
so the fingerprint is a pickle in which each class and each piece of code stands for itself. Equal
fingerprints prove that two laws are one. Different ones prove nothing, and such laws are kept apart.
"""

import io
import pickle
from collections.abc import Hashable
from types import CodeType, FunctionType, ModuleType
from typing import Any

from scipy import stats

from smp._pickling import is_new_style

# What SciPy derives from a family's other attributes, or fills in as the law is used.
_DERIVED = frozenset(
    {
        *("_random_state", "_ctor_param", "__doc__", "_cdfvec", "_ppfvec", "vecentropy", "generic_moment"),
        *("_parse_arg_template", "_parse_args", "_parse_args_stats", "_parse_args_rvs"),
        *("_parameterizations", "_parameterization", "_variable", "_original_parameters"),
        *("_moment_raw_cache", "_moment_central_cache", "_moment_standardized_cache"),
        *("_support_cache", "_method_cache", "_constant_cache", "_moment_methods"),
    }
)


def fingerprint(law: Any) -> Hashable:
    """A value that is equal only for objects that are one law. It holds while `law` is kept alive."""
    buffer = io.BytesIO()
    pickler = _Fingerprinter(buffer)
    pickler.fast = True  # no memo, so that it does not matter which equal parts are shared
    try:
        pickler.dump(law)
    except Exception:  # a user's object may refuse in any way, or refer to itself
        return id(law)
    return buffer.getvalue()


class _Fingerprinter(pickle.Pickler):
    def persistent_id(self, obj: Any) -> int | None:
        return id(obj) if isinstance(obj, type | CodeType | ModuleType) else None

    def reducer_override(self, obj: Any) -> Any:
        parts: tuple[Any, ...]
        if isinstance(obj, FunctionType):
            closure = [cell.cell_contents for cell in obj.__closure__ or ()]
            parts = (
                obj.__code__,
                id(obj.__globals__),
                obj.__defaults__,
                obj.__kwdefaults__,
                closure,
                vars(obj),
            )
        elif isinstance(obj, stats.rv_continuous | stats.rv_discrete):
            parts = type(obj), _data(obj)
        elif is_new_style(obj):
            parts = _new_style_family(type(obj)), _data(obj), obj.support()
        else:
            return NotImplemented
        return tuple, (parts,)


def _data(obj: Any) -> list[tuple[str, Any]]:
    return [(name, value) for name, value in sorted(vars(obj).items()) if name not in _DERIVED]


def _new_style_family(family: type) -> Any:
    """The class, or its formulas if it is from ``make_distribution``, which makes a new one at each call."""
    if not (family.__module__.startswith("scipy.") and "<locals>" in family.__qualname__):
        return family
    members = sorted(vars(family).items())
    return family.__bases__, [member for member in members if member[0].endswith(("_formula", "_parameters"))]
