"""What the fits themselves show of an answer's error, where the changes between orders could miss it.

Each *doubt* takes the orders so far and the values at them, and gives a least error for the last.
"""

from collections.abc import Callable, Iterator
from functools import partial

import numpy as np

from smp._types import Array
from smp.laws import Delay
from smp.numerics.answer import UNSETTLED, distance
from smp.numerics.piecewise import EPS
from smp.statespace.fitting import Fitter
from smp.statespace.planning import has_breaks

Doubt = Callable[[tuple[int, ...], list[Array]], Array | float]

# An answer need not be linear in a moment, so what it lacks through one is given this margin.
SLOPE_FACTOR = 2
# If an order now lowers a fit's residual by only a factor g, where 15 is usual, the error may be STALL_FACTOR
# / g³ times the last two changes. That covers a narrow peak in a mixture, as measured.
STALL_FACTOR, STALL_POWER = 80, 3
# An answer's error follows its fits' residual, in a ratio that earlier orders show unless they were right by
# chance. The first margin covers that, as measured. The second is for orders up to the third figure.
RATIO_FACTOR, EARLY_RATIO_FACTOR, EARLY_ORDER = 16, 64, 7
# A fit with a residual below this is near the accuracy of its samples, and the residual then shows no more.
LEAST_RESIDUAL = 1e-9
# One with a residual above this has not begun to converge, so the gain from it shows nothing.
NO_FIT = 0.1


def doubts_about(fitters: dict[Delay, Fitter], highest_moment: int) -> Iterator[Doubt]:
    """For an answer that may depend on the laws' moments up to some power, which is 0 at finite times."""
    if not any(map(has_breaks, fitters)):
        yield partial(_from_residuals, list(fitters.values()))
    for law, fitter in fitters.items():
        if not has_breaks(law):  # those always stall, and the solver allows for that
            yield partial(_from_a_stall, fitter)
        if highest_moment and fitter.has_long_tail:
            true = float(law.measure.moment(highest_moment)[0])
            yield partial(_from_a_moment, partial(fitter.moment, highest_moment), true)


def _from_residuals(fitters: list[Fitter], orders: tuple[int, ...], values: list[Array]) -> Array | float:
    """The last residual, times the most that the answer has erred for each unit of an earlier one."""
    *earlier, last = (max(fitter(order).residual for fitter in fitters) for order in orders[-4:])
    if last < LEAST_RESIDUAL:
        return 0.0
    ratios = [
        distance(value, values[-1]) / residual for value, residual in zip(values[-4:-1], earlier, strict=True)
    ]
    factor = EARLY_RATIO_FACTOR if orders[-1] <= EARLY_ORDER else RATIO_FACTOR
    return np.asarray(factor * last * np.max(ratios, axis=0))


def _from_a_stall(fitter: Fitter, orders: tuple[int, ...], values: list[Array]) -> Array | float:
    """A feature that is too narrow for the fits is smoothed by all of them, and nearly alike."""
    residuals = [fitter(order).residual for order in orders[-3:]]
    if residuals[-1] < LEAST_RESIDUAL:
        return 0.0
    mean_gain = (residuals[0] / residuals[-1]) ** (1 / (len(residuals) - 1))
    gain = min(mean_gain, residuals[-2] / residuals[-1]) if residuals[-2] < NO_FIT else 1
    change = np.max([distance(values[-1], earlier) for earlier in values[-3:-1]], axis=0)
    return np.asarray(STALL_FACTOR / max(gain, 1) ** STALL_POWER * change)


def _from_a_moment(
    fitted: Callable[[int], float], true: float, orders: tuple[int, ...], values: list[Array]
) -> Array:
    """What the fit still lacks of a moment, times the rate at which the answer has moved with it.

    Every fit ends a long tail at some age, and the highest orders at about the same. So they may agree.
    """
    before, last = fitted(orders[-3:][0]), fitted(orders[-1])
    slope = distance(values[-1], values[-3:][0]) / (abs(last - before) + EPS * abs(last))
    if np.isinf(true):  # then so is an answer that owes any real share to it
        return np.where(slope * abs(last) > UNSETTLED * np.abs(values[-1]), np.inf, 0)
    return np.asarray(SLOPE_FACTOR * slope * abs(true - last))
