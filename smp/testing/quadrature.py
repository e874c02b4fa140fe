"""Integrals of a model's answers by the Clenshaw–Curtis rule, which the solver does not use.

The answers may jump, so each panel is sampled at Chebyshev points that include its ends, and the size of
the last Chebyshev coefficients goes into the error. A rough integrand thus gives a looser check, never a
false one.

A pulse can fall between two points. It is the difference of two steps, though, and a step is always seen:
so an integrand may come with monotone functions that step wherever it has a pulse, called its witnesses.
"""

from collections.abc import Callable, Sequence

import numpy as np
from numpy.polynomial import chebyshev

from smp._types import Array
from smp.testing.bounds import Bounded

Sample = tuple[Bounded, Sequence[Bounded]]  # an integrand's values and its witnesses, each (times, ...)
Integrand = Callable[[Array], Sample]

DEGREE = 16  # of the polynomial on each panel: enough for twelve digits of exp(−t) over a few mean lives
LAST_COEFFICIENTS = 6  # so many that no place of a jump makes them all small, which would hide it

# These trade the closeness of a comparison against its cost. Each round of panels is one call to the solver.
FIRST_PANELS = 20
MAX_SPLIT = 10  # panels that the second round splits
PIECES = 12  # of each of those

_POINTS = chebyshev.chebpts2(DEGREE + 1)
_TO_COEFFICIENTS = np.linalg.inv(chebyshev.chebvander(_POINTS, DEGREE))  # (degrees, points)
_EVEN_DEGREES = np.arange(0, DEGREE + 1, 2)
_WEIGHTS = 1 / (1 - _EVEN_DEGREES**2) @ _TO_COEFFICIENTS[_EVEN_DEGREES]  # for a panel of width 1


def integral(integrand: Integrand, edges: Array) -> Bounded:
    """The integral over panels. Those where the rule errs more than the values do are split, once."""
    left, right = edges[:-1], edges[1:]
    parts, rule_error = _panels(integrand, left, right)
    values_error = parts.error.reshape(len(left), -1).max(axis=1).sum()
    worst = np.argsort(-rule_error)[:MAX_SPLIT]
    split = worst[rule_error[worst] > values_error / 2]
    kept = np.setdiff1d(np.arange(len(left)), split)
    total = Bounded.of(parts[kept].sum(0), rule_error[kept].sum())
    if not len(split):
        return total
    finer = np.linspace(left[split], right[split], PIECES + 1)  # (PIECES + 1, split)
    parts, rule_error = _panels(integrand, finer[:-1].ravel(), finer[1:].ravel())
    return Bounded.of(total + parts.sum(0), rule_error.sum())


def integral_to(end: float, integrand: Integrand) -> Bounded:
    """The integral from 0, on panels that shrink towards both ends, where a convolution may be singular."""
    return integral(integrand, end * (chebyshev.chebpts2(FIRST_PANELS + 1) + 1) / 2)


def integral_on_one_panel(end: float, function: Callable[[Array], Bounded]) -> Bounded:
    """The integral from 0 of a function without pulses, each of whose values is costly."""
    parts, rule_error = _panels(lambda u: (function(u), []), np.zeros(1), np.array([end]))
    return Bounded.of(parts[0], rule_error[0])


def _panels(integrand: Integrand, left: Array, right: Array) -> tuple[Bounded, Array]:
    """Each panel's integral, (panels, ...), and a bound on the error of the rule there, (panels,)."""
    width = right - left
    times = np.minimum(left[:, None] + width[:, None] * (_POINTS + 1) / 2, right[:, None])  # (panels, points)
    values, witnesses = integrand(times.ravel())

    def unresolved(samples: Array) -> Array:
        coefficients = _TO_COEFFICIENTS[-LAST_COEFFICIENTS:] @ samples.reshape(*times.shape, -1)
        return np.asarray(np.abs(coefficients).sum(axis=1).max(axis=1))

    def rule(samples: Array) -> Array:
        by_panel = samples.reshape(*times.shape, *samples.shape[1:])
        return np.asarray(np.einsum("p,n,pn...->p...", width, _WEIGHTS, by_panel))

    rule_error = width / 2 * np.max([unresolved(part.value) for part in (values, *witnesses)], axis=0)
    return Bounded.of(rule(values.value), rule(values.error)), rule_error
