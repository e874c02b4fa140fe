"""The error of an answer A_n in which a law F is replaced by its fit F_n.

Each earlier fit is a disturbed law for which the answer is known too. So it shows how much the answer moves
for each unit of distance between laws, and the distance that is left can be measured:

    error ≈ max_k |A_k − A_n| / ‖F_k − F_n‖ × ‖F − F_n‖.

A feature that all the fits smooth alike keeps them close to each other and far from F, so it is covered too.
The distance is between transforms. Every fit also cuts a long tail off, so for a question about all time the
rule is applied again, to the highest moment on which the answer depends.
"""

from collections.abc import Sequence

import numpy as np

from smp._types import Array
from smp.laws import Delay
from smp.numerics.answer import distance, settled
from smp.numerics.piecewise import EPS
from smp.statespace.fitting import Fitter

# So many earlier orders are consulted, as one or two may agree with the last by chance.
EARLIER_ORDERS = 3
# They disturb the law in only a few directions, and the true law may lie in a worse one. On a paused job with
# 28 laws this margin covered all of 38,200 values, and half of it missed one.
DIRECTION_MARGIN = 64
# A moment has just one direction, but the answer need not be linear in it.
CURVATURE_MARGIN = 2
# A transform is known no better than this, so a smaller distance from it shows nothing.
LEAST_DISTANCE = 1e-9


def fit_error(fitter: Fitter, horizon: float, orders: Sequence[int], values: Sequence[Array]) -> Array:
    """For the last of the values at rising orders, about times up to a horizon; at least their change."""
    error, misfit = distance(values[-2], values[-1]), fitter.misfit(orders[-1], orders[-1], horizon)
    if (left := np.abs(misfit).max()) < LEAST_DISTANCE:
        return error
    earlier = slice(-1 - EARLIER_ORDERS, -1)
    for order, value in zip(orders[earlier], values[earlier], strict=True):
        apart = np.abs(fitter.misfit(order, orders[-1], horizon) - misfit).max()
        slope = distance(value, values[-1]) / (apart + EPS)
        error = np.maximum(error, DIRECTION_MARGIN * slope * left)
    return error


def moment_error(
    law: Delay, fitter: Fitter, power: int, orders: Sequence[int], values: Sequence[Array]
) -> Array:
    """The same, from what the fit lacks of a moment. Near orders end a tail alike, so one is passed over."""
    earlier, last = fitter.moment(power, orders[-3:][0]), fitter.moment(power, orders[-1])
    slope = distance(values[-3:][0], values[-1]) / (abs(last - earlier) + EPS * abs(last))
    true = float(law.measure.moment(power)[0])
    if np.isinf(true):  # then so is an answer that owes any real share to it
        return np.where(np.isinf(settled(slope * abs(last), values[-1])), np.inf, 0)
    return np.asarray(CURVATURE_MARGIN * slope * abs(true - last))
