"""Derivatives of a model's answers in its parameters, by SciPy's finite differences with falling steps."""

from __future__ import annotations

from collections.abc import Callable, Mapping
from numbers import Real
from typing import Any

import numpy as np

from smp._progress import is_watched, progress_bar
from smp._types import Array
from smp.errors import AccuracyWarning, ModelError, warn
from smp.results import ByState

# The order of the difference formula, and its first step relative to the parameter: long enough that the
# solver's error of 1e-8 does not swamp the difference.
_ORDER = 6
_FIRST_STEP = 0.02

# A parameter that is 0 has no size, so its step is found by trial: the first of these over which the answer
# is nearly linear.
_STEPS_FROM_ZERO = 10.0 ** -np.arange(2, 14)

_TARGET_ERROR = 1e-8  # relative
_TOLERATED_ERROR = 1e-5  # a larger one gets a warning

# A derivative near 0 is measured against this share of the answer over the parameter.
_SMALL = 1e-2


def _derivative(function: Callable[[float], Array], step: float, side: int) -> tuple[Array, Array]:
    """The derivative at 0 of a function whose values are arrays, and an estimate of its error.

    `side` is 0 for central differences, or the sign of the steps.
    """
    from scipy import differentiate

    def elementwise(x: Array, element: Array) -> Array:
        x, element = np.broadcast_arrays(x, element)
        result = np.empty(x.shape)
        for argument in np.unique(x).tolist():
            result[x == argument] = function(argument).ravel()[element[x == argument].astype(int)]
        return result

    centre = function(0.0)
    least = _SMALL * np.abs(centre[np.isfinite(centre)]).min(initial=1) * _FIRST_STEP / step
    with np.errstate(invalid="ignore"):  # an answer may be infinite
        result = differentiate.derivative(
            elementwise,
            np.zeros(centre.shape),
            args=(np.arange(centre.size).reshape(centre.shape),),
            tolerances={"rtol": _TARGET_ERROR, "atol": _TARGET_ERROR * least},
            maxiter=11,
            order=_ORDER,
            initial_step=step,
            step_direction=side,
        )
    return np.asarray(result.df), np.asarray(result.error)


def as_numbers(answer: Any) -> Array:
    """An answer as an array of floats."""
    try:
        if answer is None or isinstance(answer, str) or np.iscomplexobj(answer):
            raise TypeError
        return np.array(answer, float)
    except (TypeError, ValueError):
        raise ModelError(
            f"the function must return a real number, an array or results by state, not {answer!r:.80}"
        ) from None


def sensitivity(function: Callable[..., Any], at: Mapping[str, float]) -> dict[str, float | Array | ByState]:
    """The derivative of an answer with respect to each of its parameters.

    For each name p this is ∂f/∂p of ``f = function(**at)``. Multiply it by p / f for the elasticity: the
    percentage by which the answer changes for one percent in the parameter.

    Parameters
    ----------
    function : callable
        Takes the parameters by name, and returns a number, an array or results by state.
    at : mapping from str to float
        The value of each parameter. At the end of its range, such as a rate of 0, the derivative is
        one-sided.

    Returns
    -------
    dict
        By name, the derivative, in the form of the function's result.

    Raises
    ------
    ModelError
        If a value is not a finite number, or the function's result is not real.

    Warns
    -----
    AccuracyWarning
        If a derivative may have fewer than five digits, as where the answer jumps.

    Examples
    --------
    >>> import networkx as nx, smp
    >>> def mttf(failure, repair):
    ...     edges = [(2, 1, {"rate": 2 * failure}), (1, 2, {"rate": repair}), (1, 0, {"rate": failure})]
    ...     return smp.Model(nx.DiGraph(edges), start=2, down=0).mttf()
    >>> slopes = smp.sensitivity(mttf, {"failure": 0.1, "repair": 2})
    >>> round(slopes["failure"], 3), round(slopes["repair"], 3)
    (-2150.0, 50.0)
    """
    if not callable(function):
        raise ModelError(f"sensitivity needs a function of the parameters, not {type(function).__name__}")
    if not (isinstance(at, Mapping) or hasattr(at, "to_dict")):
        raise ModelError(f"at must map each parameter's name to its value, not {at!r:.80}")
    point = dict(at)
    for name, value in point.items():
        if not (isinstance(value, Real) and np.isfinite(float(value))):
            raise ModelError(
                f"at[{name!r}] must be a finite number, not {value!r:.80}; fix other arguments with "
                "functools.partial"
            )
    answer = function(**point)
    centre = as_numbers(answer)

    slopes: dict[str, float | Array | ByState] = {}
    with progress_bar(is_watched(), iterable=point, desc="Derivatives", unit=" parameters") as names:
        for name in names:
            slope = _partial_derivative(function, point, name, centre)
            if isinstance(answer, ByState):
                slopes[name] = ByState(list(answer), slope, f"d/d{name}", answer._times)
            else:
                slopes[name] = slope if slope.ndim else float(slope)
    return slopes


def _partial_derivative(function: Callable[..., Any], at: dict[str, Any], name: str, centre: Array) -> Array:
    answers = {0.0: centre}  # by the change in the parameter, since SciPy asks for each element apart

    def changed(change: float) -> Array:
        if change not in answers:
            answers[change] = as_numbers(function(**at | {name: at[name] + change}))
        return answers[change]

    def allows(change: float) -> bool:
        try:
            return not np.isnan(changed(change)[~np.isnan(centre)]).any()
        except (ValueError, TypeError, ArithmeticError):
            return False

    def is_short(step: float) -> bool:
        step = step if allows(step) else -step
        if not allows(step):
            return False
        whole, half = changed(step) - centre, changed(step / 2) - centre
        return bool(np.abs(whole - 2 * half).max() <= _FIRST_STEP * np.abs(whole).max())

    step = _FIRST_STEP * abs(at[name]) or next(filter(is_short, _STEPS_FROM_ZERO), _STEPS_FROM_ZERO[0])
    sides = [side for side in (1, -1) if allows(side * step)]
    if not sides:
        try:
            changed(step)
        except (ValueError, TypeError) as error:
            raise ModelError(f"{name!r} cannot be varied from {at[name]!r}: {error}") from error
    slope, uncertainty = _derivative(changed, step, sum(sides))

    with np.errstate(all="ignore"):
        relative = uncertainty / np.maximum(np.abs(slope), _SMALL * np.abs(centre) * _FIRST_STEP / step)
    if not (relative[uncertainty != 0] <= _TOLERATED_ERROR).all():
        size = "is not defined" if np.isnan(slope).any() else f"may be off by {np.nanmax(uncertainty):.1g}"
        warn(f"the derivative in {name!r} {size}; the answer may not be smooth there", AccuracyWarning)
    return slope
