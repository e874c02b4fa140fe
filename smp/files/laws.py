"""Laws as text, such as ``weibull_min(1.5, scale=2)``. The names here are part of format version 1."""

import difflib
import inspect
import re
from collections.abc import Callable
from functools import cache
from typing import Any

import numpy as np
from scipy import stats

from smp._pickling import is_new_style, restore_new_style
from smp.errors import ModelError
from smp.files.law_advice import everyday_advice
from smp.files.notation import Call, parse, show
from smp.files.size_limits import check_nesting
from smp.laws import Deterministic, Empirical, Law, Mixture, PhaseType
from smp.laws.adapters.frozen import frozen_parameters, frozen_text, stock_name
from smp.laws.adapters.new_style import remade_family
from smp.laws.adapters.recognition import frozen_if_complete

_FAMILIES = stats.rv_continuous | stats.rv_discrete
_NEW_STYLE = ("Normal", "Uniform", "Logistic", "Binomial")
_SPACED_NAME = re.compile(r"\s*+([A-Za-z]++[ -][A-Za-z]++)\s*+\(")  # as in log-normal(...)
_TRANSFORMS: dict[str, Callable[..., Any]] = {
    "truncate": stats.truncate,
    "order_statistic": stats.order_statistic,
    "affine": lambda law, loc=0, scale=1: law * scale + loc,
    "power": lambda law, exponent: law**exponent,
    "inverse": lambda law: 1 / law,
    "exp": lambda law, base=None: stats.exp(law) if base is None else base**law,
    "log": stats.log,
    "abs": stats.abs,
}


def is_law(value: Any) -> bool:
    """Whether a value is meant as a law, even one that cannot be saved."""
    return (hasattr(value, "cdf") or hasattr(value, "sf")) and not isinstance(value, type)


def read_law(text: str) -> Any:
    """The law that a text names. Whether it can be a delay is for the model to judge."""
    try:
        spaced = _SPACED_NAME.match(text)
        if spaced and everyday_advice(spaced[1], [], {}):
            call = parse(re.sub("[ -]", "", spaced[1]) + text[spaced.end(1) :])
        else:
            call = parse(text)
        if not isinstance(call, Call):
            raise ModelError("write a law as in expon(scale=2) or Deterministic(2), and a rate under rate")
        return _build(call)
    except ModelError as error:
        raise ModelError(f"the law {text!r:.80}: {error}") from None


def law_text(law: Any) -> str:
    """The text that `read_law` reads as the same law, to the last bit of its parameters."""
    return show(_describe(law, 0))


def _histogram(heights: Any, edges: Any, density: bool = True, loc: float = 0, scale: float = 1) -> Any:
    return stats.rv_histogram((np.array(heights), np.array(edges)), density=density)(loc=loc, scale=scale)


def _discrete_law(values: Any, loc: float = 0) -> Any:
    return stats.rv_discrete(values=tuple(map(np.array, values)))(loc=loc)


@cache
def _remade(family: str) -> Any:
    return stats.make_distribution(getattr(stats, family))


@cache
def _makers() -> dict[str, Callable[..., Any]]:
    """Everything that a text can call."""
    return {
        **{name: family for name, family in vars(stats).items() if isinstance(family, _FAMILIES)},
        **{name: getattr(stats, name) for name in _NEW_STYLE if hasattr(stats, name)},
        **{kind.__name__: kind for kind in (Deterministic, Empirical, Mixture, PhaseType)},
        "rv_histogram": _histogram,
        "rv_discrete": _discrete_law,
        "make_distribution": lambda family, /, **shapes: _remade(_family(family))(**shapes),
        "stats.Mixture": stats.Mixture,
        **_TRANSFORMS,
    }


def _family(name: str) -> str:
    if not isinstance(_makers().get(name), _FAMILIES):
        raise ModelError(f"{name!r:.40} is not one of SciPy's families")
    return name


def _maker_name(call: Call) -> str:
    """A maker's name, from one that may have a module before it or be in another letter case."""
    name = call.name.removeprefix("smp.").removeprefix("scipy.")
    name = name if name in _makers() else name.removeprefix("stats.")
    alike = [name] if name in _makers() else [known for known in _makers() if known.lower() == name.lower()]
    if len(alike) == 1:
        return alike[0]
    if not alike and (advice := everyday_advice(name, call.args, call.options)):
        raise ModelError(f"no law is called {name:.40}; {advice}")
    close = alike or difflib.get_close_matches(name[:40].lower(), _makers(), n=2)
    hint = f"did you mean {' or '.join(close)}?" if close else "use SciPy's name for the family"
    raise ModelError(f"no law is called {name:.40}; {hint}")


def _build(value: Any) -> Any:
    if isinstance(value, list | tuple) and not isinstance(value, Call):
        return [_build(item) for item in value]
    if not isinstance(value, Call):
        return value
    name = _maker_name(value)
    args, options = _build(value.args), {key: _build(item) for key, item in value.options.items()}
    advice = everyday_advice(name, args, options)
    if name in _TRANSFORMS and not (args and hasattr(args[0], "iccdf")):
        hint = f"the exponential law is expon: {advice}" if advice else "give one, such as Uniform(a=1, b=3)"
        raise ModelError(f"{name} transforms a new-style law; {hint}")
    try:
        with np.errstate(all="ignore"):  # SciPy computes with parameters that the check then refuses
            law = _makers()[name](*args, **options)
            is_valid = _has_valid_parameters(law)
    except ModelError:
        raise
    except Exception as error:  # SciPy raises many kinds for arguments that do not fit
        raise ModelError(
            f"the arguments do not fit {_usage(name)}{f'; {advice}' if advice else ''}"
        ) from error
    if not is_valid:
        raise ModelError(f"the parameters are not valid for {_usage(name)}")
    return law


def _has_valid_parameters(law: Any) -> bool:
    if isinstance(law, Law):
        return True
    family = getattr(law, "dist", None)
    if isinstance(family, _FAMILIES):
        parameters = [np.asarray(parameter) for parameter in (*law.args, *law.kwds.values())]
        most_axes = int(isinstance(family, stats.rv_discrete))  # poisson_binom takes a vector
        if any(each.ndim > most_axes or each.dtype.kind not in "biuf" for each in parameters):
            return False
    least, greatest = law.support()
    may_be_one_point = isinstance(family, stats.rv_discrete)
    return np.ndim(least) == 0 and bool(least <= greatest if may_be_one_point else least < greatest)


def _usage(name: str) -> str:
    maker = _makers()[name]
    if isinstance(maker, _FAMILIES):
        placing = "loc=0, scale=1" if isinstance(maker, stats.rv_continuous) else "loc=0"
        return f"{name}({maker.shapes + ', ' if maker.shapes else ''}{placing})"
    parameters = inspect.signature(maker).parameters.values()
    shown = [
        f"{p.name}=..." if p.kind is p.KEYWORD_ONLY else p.name
        for p in parameters
        if p.kind is not p.VAR_KEYWORD
    ]
    return f"{name}({', '.join(shown)})"


def _describe(law: Any, depth: int) -> Call:
    check_nesting(depth)
    law = frozen_if_complete(law)
    if type(law) is Deterministic:
        return Call("Deterministic", [law.value], {})
    if type(law) is Empirical:
        return Call("Empirical", [law.samples], {})
    if type(law) is PhaseType:
        return Call("PhaseType", [law.initial, law.generator], {})
    if type(law) is Mixture:
        return Call("Mixture", [[_describe(part, depth + 1) for part in law.laws], law.weights], {})
    if type(law) is stats.Mixture:
        parts = [_describe(part, depth + 1) for part in law.components]
        return Call("stats.Mixture", [parts], {"weights": law.weights})
    if isinstance(getattr(law, "dist", None), _FAMILIES):
        return _describe_frozen(law)
    if is_new_style(law) and type(law).__module__.startswith("scipy."):
        restore_new_style(law)
        return _describe_transformed(law, depth) if hasattr(law, "_dist") else _describe_new_style(law)
    raise _cannot_save(law)


def _cannot_save(law: Any) -> ModelError:
    if not is_law(law) or isinstance(law, _FAMILIES):
        return ModelError(f"{law!r:.80} is not a law; use one such as stats.weibull_min(1.5, scale=2)")
    if type(law).__name__ == "Passage":
        return ModelError("another model's passage time cannot be saved; save each model, or pickle this one")
    text = frozen_text(law) if isinstance(getattr(law, "dist", None), _FAMILIES) else repr(law)
    return ModelError(
        f"the law {text:.120} cannot be saved: a file holds SciPy's families and smp's own by name "
        "and parameters, but no function or class of yours; use a named law in its place"
    )


def _describe_frozen(law: Any) -> Call:
    family = law.dist
    shapes, loc, scale = frozen_parameters(law)
    placing = (("loc", loc, 0), ("scale", scale, 1))
    placed = {key: _numeric(value) for key, value, default in placing if np.any(value != default)}
    if type(family) is stats.rv_histogram:
        histogram = [_numeric(part) for part in family._histogram]
        return Call("rv_histogram", histogram, {"density": family._density is not False} | placed)
    if type(family).__name__ == "rv_sample":
        return Call("rv_discrete", [], {"values": (_numeric(family.xk), _numeric(family.pk))} | placed)
    if name := stock_name(family):
        return Call(name, [_numeric(shape) for shape in shapes], placed)
    raise _cannot_save(law)


def _numeric(value: Any) -> Any:
    array = np.asarray(value)
    return array if array.dtype.kind in "iuf" else array.astype(float)


def _describe_new_style(law: Any) -> Call:
    name, parameters = type(law).__name__.removeprefix("Standard"), dict(law._original_parameters)
    if name in _NEW_STYLE:
        return Call(name, [], parameters)
    if family := remade_family(law):
        return Call("make_distribution", [family], parameters)
    raise _cannot_save(law)


def _describe_transformed(law: Any, depth: int) -> Call:
    inner = _describe(law._dist, depth + 1)
    name, keys = {
        "TruncatedDistribution": ("truncate", ("lb", "ub")),
        "ShiftedScaledDistribution": ("affine", ("loc", "scale")),
        "OrderStatisticDistribution": ("order_statistic", ("r", "n")),
        "FoldedDistribution": ("abs", ()),
    }.get(type(law).__name__, ("", ()))
    if name:
        return Call(name, [inner], {key: getattr(law, key) for key in keys})
    # A monotonic transformation keeps only its function, made by the operator that was used.
    function: Any = getattr(law, "_g", None)
    if function is np.exp or function is np.log:
        return Call(function.__name__, [inner], {})
    made_by = getattr(function, "__qualname__", "").split(".")
    if "__rtruediv__" in made_by:
        return Call("inverse", [inner], {})
    if "__rpow__" in made_by or "__pow__" in made_by:
        other = inspect.getclosurevars(function).nonlocals["other"]
        if "__rpow__" in made_by:
            return Call("exp", [inner], {"base": other})
        return Call("power", [inner if other % 2 else inner.args[0], other], {})  # an even power adds abs
    raise _cannot_save(law)
