"""From anything that may stand as an edge's ``dist`` to a `Delay`, or to a message that says why not."""

from collections.abc import Callable
from functools import partial
from numbers import Number
from typing import Any

import numpy as np
from scipy import stats

from smp._pickling import is_new_style, restore_new_style
from smp._types import Array
from smp.errors import ModelError
from smp.laws.adapters.frozen import Frozen, frozen_parameters, frozen_text
from smp.laws.adapters.lattice import lattice_delay
from smp.laws.adapters.new_style import NewStyle, new_style_text
from smp.laws.adapters.user_defined import DuckTyped, checked, checked_differences, checked_duck_typed
from smp.laws.delay import Delay
from smp.laws.delays.atoms import Atoms
from smp.laws.delays.mixture import MixtureDelay

# A support may start below 0 by this share of the median, as loc + scale · a does by rounding.
_ROUNDED_START = 1e-11

# For the laws of other libraries, by package: the line that makes one of their objects, x, into a law.
_CONVERSIONS = {
    "lifelines": "types.SimpleNamespace(sf=x.survival_function_at_times, pdf=x.density_at_times)",
    "reliability": (
        "types.SimpleNamespace(sf=lambda t: x.SF(t, show_plot=False), "
        "pdf=lambda t: x.PDF(t, show_plot=False))"
    ),
}
_ANY_LIBRARY = "types.SimpleNamespace(sf=its survival function, pdf=its density)"


def as_delay(given: Any) -> Delay:
    """The `Delay` for anything that may stand as ``dist``. It raises a `ModelError` for anything else."""
    if isinstance(given, Delay):
        return given
    if isinstance(delay := getattr(given, "_delay", None), Delay):  # a `Law`, or a model's `Passage`
        return delay
    given = frozen_if_complete(given)
    family = getattr(given, "dist", None)
    if isinstance(family, stats.rv_continuous):
        return _frozen(given)
    if isinstance(family, stats.rv_discrete):
        return _frozen_discrete(given)
    if is_new_style(given):
        return _new_style(given)
    has_methods = all(callable(getattr(given, name, None)) for name in ("sf", "pdf"))
    is_simulated = type(given).__module__.startswith("smp.simulation")
    if has_methods and not (is_simulated or isinstance(given, type | stats.rv_continuous)):
        return checked_duck_typed(DuckTyped(given))
    raise ModelError(why_not(given))


def frozen_if_complete(given: Any) -> Any:
    """A histogram or a table of probabilities, which is a family with no parameters, as a frozen law."""
    is_table = isinstance(given, stats.rv_discrete) and hasattr(given, "xk")
    return given() if is_table or isinstance(given, stats.rv_histogram) else given


def _frozen(given: Any) -> Delay:
    law = Frozen(given)
    parameters = _numbers(given, (*law.shapes, law.loc, law.scale))
    if any(parameter.ndim for parameter in parameters):
        raise _has_arrays(frozen_text(given))
    *shapes, loc, scale = parameters
    with np.errstate(all="ignore"):
        valid = given.dist._argcheck(*shapes) and 0 < scale < np.inf and abs(loc) < np.inf
        least, greatest = law.stated_support if valid else (np.nan, np.nan)
        _check_support(given, least, greatest, law.__repr__)
        # An infinite shape is right for truncnorm, but for few other families.
        if np.inf in map(abs, law.shapes) and np.isnan(given.cdf(least + 1) + given.pdf(least + 1)):
            raise ModelError(f"{law} has an invalid, infinite parameter; give a finite one")
    if not law.is_user_defined:
        return law
    return checked_differences(law) if law.lacks_a_density else checked(law)


def _frozen_discrete(given: Any) -> Delay:
    family, text = given.dist, frozen_text(given)
    shapes, loc, _ = frozen_parameters(given)
    _numbers(given, (*shapes, loc))
    with np.errstate(all="ignore"):
        least, greatest = given.support()
    if np.ndim(least) or np.ndim(greatest):
        raise _has_arrays(text)
    _check_support(given, least if abs(loc) < np.inf else np.nan, greatest, lambda: text, discrete=True)
    if hasattr(family, "xk"):
        possible = family.pk > 0
        return Atoms(family.xk[possible] + float(loc), family.pk[possible], text)
    unshifted = family(*shapes) if loc else given  # (k + loc) − loc may not be an integer
    return lattice_delay(unshifted.pmf, unshifted.cdf, (float(given.a), float(given.b)), float(loc), text)


def _numbers(given: Any, parameters: tuple[Any, ...]) -> list[Array]:
    arrays = [np.asarray(parameter) for parameter in parameters]
    if any(array.dtype.kind not in "biuf" for array in arrays):
        raise ModelError(f"{frozen_text(given)} has parameters that are not numbers")
    return arrays


def _has_arrays(text: str) -> ModelError:
    return ModelError(f"{text} has array parameters; give one law to an edge")


def _new_style(given: Any) -> Delay:
    restore_new_style(given)
    if isinstance(given, stats.Mixture):
        used = [
            (part, weight) for part, weight in zip(given.components, given.weights, strict=True) if weight
        ]
        return MixtureDelay(
            [as_delay(part) for part, _ in used], [weight for _, weight in used], new_style_text(given)
        )
    with np.errstate(all="ignore"):
        least, greatest = given.support()
    if np.ndim(least) or np.ndim(greatest):
        raise _has_arrays(new_style_text(given))
    discrete = any(base.__name__ == "DiscreteDistribution" for base in type(given).__mro__)
    _check_support(given, least, greatest, partial(new_style_text, given), discrete)
    if discrete:
        return lattice_delay(
            given.pmf, given.cdf, (float(least), float(greatest)), 0.0, new_style_text(given)
        )
    law = NewStyle(given)
    return checked(law) if law.is_user_defined else law


def _check_support(
    given: Any, least: float, greatest: float, text: Callable[[], str], discrete: bool = False
) -> None:
    if not (least <= greatest if discrete else least < greatest):
        raise ModelError(f"{text()} has invalid parameters; see SciPy's page on the family for their ranges")
    if least >= 0:
        return
    with np.errstate(all="ignore"):
        by_rounding = not discrete and least > -np.inf and -least <= _ROUNDED_START * given.median()
    if not by_rounding:
        raise ModelError(
            f"{text()} can take negative values (its support starts at {least}); shift it or truncate it at 0"
        )


def why_not(given: Any) -> str:
    """Why `given` cannot be a delay, and what to write in its place."""
    kind = type(given)
    if isinstance(given, Number):
        return (
            f"{given!r} is a number, not a law; use rate={given!r} for an exponential delay "
            f"or smp.Deterministic({given!r}) for a fixed one"
        )
    if isinstance(given, stats.rv_continuous | stats.rv_discrete):
        arguments = [given.shapes] if given.shapes else []
        arguments += ["scale=..."] if isinstance(given, stats.rv_continuous) else []
        call = f"stats.{given.name}({', '.join(arguments)})"
        return f"{given.name} is a family, not a law; freeze it, as in {call}"
    if isinstance(given, type):
        return f"{given.__name__} is a family, not a law; call it with its parameters"
    if kind.__module__.startswith("smp.symbolic"):
        return f"{given!r} is a symbolic law; use smp.symbolic.Model, or a law with numbers"
    if kind.__module__.startswith("smp.simulation"):
        return "a simulated result is not a law; use Model.first_passage, or smp.Empirical for sampled times"
    if isinstance(given, list | np.ndarray) or kind.__name__ == "Series":
        return f"{given!r:.60} is not a law; for observed delays use smp.Empirical"
    packages = [base.__module__.partition(".")[0] for base in kind.__mro__]
    if package := next((name for name in packages if name in _CONVERSIONS), None):
        return f"a {kind.__name__} of {package} is not a law as it stands; {_conversion(given, package)}"
    if any(hasattr(given, name) for name in ("sf", "cdf", "pdf")):
        return f"a {kind.__name__} is not a law, which needs the methods sf and pdf; write {_ANY_LIBRARY}"
    return f"{given!r:.60} is not a law; use one of smp's, or SciPy's such as stats.weibull_min(1.5, scale=2)"


def _conversion(given: Any, package: str) -> str:
    bases = {base.__name__ for base in type(given).__mro__}
    if package == "lifelines" and "ParametricUnivariateFitter" not in bases:
        return f"fit one parametric law x, such as a WeibullFitter, and write {_CONVERSIONS[package]}"
    if package == "reliability" and hasattr(given, "distribution"):
        return f"with x for its .distribution, write {_CONVERSIONS[package]}"
    return f"with x for it, write {_CONVERSIONS[package]}"
