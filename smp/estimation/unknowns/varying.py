"""A rate r(t) that varies, as the law whose hazard it is: log S(t) = −∫ r. Its age is the model's time."""

from dataclasses import dataclass

import numpy as np
from scipy import integrate

from smp._types import Array
from smp.errors import SolveError
from smp.estimation.unknowns.delays import ON_ATOM
from smp.graph.varying.public import Terms
from smp.graph.varying.shapes import ConstantShape, HazardShape, Shape, StepShape

# The error allowed in the integral of a function, relative to the integral or to 1.
_QUADRATURE_ERROR = 1e-8


@dataclass(frozen=True, eq=False)
class VaryingRate:
    """A `Baseline`. Its `logsf` is counted from 0, or from when the rate first has a value."""

    terms: Terms

    def logsf(self, t: Array) -> Array:
        integral = sum(weight * _integral(shape, t) for weight, shape in self.terms)
        return np.where(self.rate(t) < 0, np.nan, -integral)

    def logpdf(self, t: Array) -> Array:
        return np.asarray(np.log(self.rate(t)) + self.logsf(t))

    def rate(self, t: Array) -> Array:
        """Just before t, so that an event at the time of a step counts where its exposure does."""
        total, stay = np.zeros(t.shape), np.zeros(t.shape)
        for weight, shape in self.terms:
            is_step = isinstance(shape, StepShape)
            total += weight * shape(
                np.maximum(t - ON_ATOM * np.abs(t), first_time(shape)) if is_step else t, stay
            )
        return total


def first_time(shape: Shape) -> float:
    """Before this, a shape has no value."""
    if isinstance(shape, StepShape) and shape.period is None:
        return float(shape.times[0])
    return 0.0 if isinstance(shape, HazardShape) else -np.inf


def _integral(shape: Shape, t: Array) -> Array:
    """From 0, or from the shape's first time if that is later."""
    if isinstance(shape, ConstantShape):
        return t
    if isinstance(shape, StepShape):
        return np.asarray(
            _integral_of_steps(shape, t) - _integral_of_steps(shape, np.array(max(first_time(shape), 0)))
        )
    if isinstance(shape, HazardShape):
        assert shape.delay is not None
        return np.asarray(-shape.law.logsf(t) if hasattr(shape.law, "logsf") else -np.log(shape.delay.sf(t)))

    ends = np.union1d(np.append(t, 0), shape.breaks_in(t.min(initial=0), t.max(initial=0)))
    pieces = integrate.tanhsinh(
        lambda u: np.array(shape(u, np.zeros(u.shape))), ends[:-1], ends[1:], rtol=_QUADRATURE_ERROR / 100
    )
    is_rounding = np.diff(ends) < 1e-14 * np.abs(ends[1:])  # a piece with no number inside has no integral
    total = np.append(0, np.cumsum(np.where(is_rounding, 0, pieces.integral)))
    if np.nansum(pieces.error) > _QUADRATURE_ERROR * max(abs(total[-1]), 1):
        raise SolveError(f"{shape!r} cannot be integrated accurately; give its jumps and corners as breaks=")
    return np.asarray(total[np.searchsorted(ends, t)] - total[np.searchsorted(ends, 0)])


def _integral_of_steps(steps: StepShape, t: Array) -> Array:
    """From the first step."""
    times, values, periods = steps.times, steps.values, np.zeros(t.shape)
    if steps.period is not None:
        periods = (t - times[0]) // steps.period
        t = t - periods * steps.period
    totals = np.append(
        0, np.cumsum(values * np.diff(times, append=times[0] + steps.period if steps.period else times[-1]))
    )
    k = np.maximum(np.searchsorted(times, t, side="right") - 1, 0)
    return np.asarray(periods * totals[-1] + totals[k] + values[k] * (t - times[k]))
