"""Raising the order of the fitted laws until the answer stops changing."""

from collections.abc import Callable, Sequence
from typing import NamedTuple

import numpy as np

from smp._budget import is_spent
from smp._progress import heartbeat
from smp._types import Array
from smp.errors import SolveError
from smp.explanation import note
from smp.numerics.answer import Accuracy, Answer, distance
from smp.numerics.extrapolation import SLOWEST, remaining_error
from smp.solver.doubts import Doubt

# Each is about 4/3 of the one before, which gains a smooth law one or two digits.
ORDERS = (3, 5, 7, 9, 12, 16, 21, 28, 37, 49, 64)
DIGITS_PER_STEP = 2
TYPICAL_ORDER = 12  # for estimates of cost
# An error estimate takes three answers.
LEAST_ORDERS = 3
# With this many clocks in one state, even the lowest order is needed, as the high ones cannot be afforded.
MOST_CLOCKS = 5

# Changes below this share of what is allowed are the routes' own noise.
NOISE_SHARE = 0.1
# A sequence that ends short of the tolerance has seldom settled, and its estimate has been half its error.
UNFINISHED_FACTOR = 2.5
# A high order can be spoilt by rounding, so an earlier answer stands if its error is this much smaller.
SPOILT = 10
# From this order on, the sequence has stalled if its change is this many times what is allowed, and has
# fallen by less than this factor.
HIGH_ORDER, HOPELESS_CHANGE, LEAST_GAIN = 28, 300, 10
# A better fit cannot help if the route's own error is this many times what is allowed, and above the change.
HOPELESS_ROUTE = 100


class Converged(NamedTuple):
    answer: Answer
    orders: tuple[int, ...]  # those that were tried


def first_order(tol: float, clocks: int) -> int:
    """The position in ORDERS from which three steps usually reach the tolerance: order 9 for 1e-8.

    `clocks` is the most that have phases in any one state.
    """
    digits = -np.log10(tol)
    return int(np.clip(digits / DIGITS_PER_STEP - 1, 0, max(MOST_CLOCKS - clocks, 0)))


def converged(
    at_order: Callable[[int], Answer], accuracy: Accuracy, first: int, doubts: Sequence[Doubt]
) -> Converged:
    """The answer at the first order that meets the accuracy, or else the best there is.

    It begins at the position `first` in ORDERS.
    """
    try:
        return _from(ORDERS[first:], at_order, accuracy, doubts)
    except SolveError:
        if not first:
            raise
    return _from(ORDERS, at_order, accuracy, doubts)  # a coarse answer and a warning are better than none


def _from(
    orders: tuple[int, ...], at_order: Callable[[int], Answer], accuracy: Accuracy, doubts: Sequence[Doubt]
) -> Converged:
    values: list[Array] = []
    best = None
    for order in orders:
        heartbeat(f"{order} fitted phases a law")
        try:
            value, route_error = at_order(order)
        except SolveError:
            if best is None:
                raise
            break
        note(phases_per_law=order)
        values.append(value)
        if len(values) < 2:
            continue
        error = _fit_error(values, accuracy)
        for doubt in doubts:
            error = np.maximum(error, doubt(orders[: len(values)], values))
        latest = Answer(np.array(value), np.array(route_error + error))
        best = latest if best is None or len(values) == LEAST_ORDERS else _unspoilt(best, latest, route_error)
        if len(values) >= LEAST_ORDERS and (
            not accuracy.missed(best).any()
            or is_spent()
            or _is_hopeless(order, values, route_error, accuracy)
        ):
            break
    assert best is not None
    error = np.where(accuracy.missed(best), UNFINISHED_FACTOR * best.error, best.error)
    return Converged(Answer(best.value, error), orders[: len(values)])


def _fit_error(values: list[Array], accuracy: Accuracy) -> Array:
    if len(values) < LEAST_ORDERS:
        return np.asarray(SLOWEST * distance(*values))
    return remaining_error(values, NOISE_SHARE * accuracy.allowed(values[-1]), alike=True)


def _unspoilt(earlier: Answer, latest: Answer, route_error: Array) -> Answer:
    """The latest values, but for those that were much better before."""
    # A move beyond an earlier error shows that to be too small, unless the latest route's own is to blame.
    stands = distance(earlier.value, latest.value) <= earlier.error + route_error
    keep = stands & (SPOILT * earlier.error < latest.error)
    return Answer(np.where(keep, earlier.value, latest.value), np.where(keep, earlier.error, latest.error))


def _is_hopeless(order: int, values: list[Array], route_error: Array, accuracy: Accuracy) -> bool:
    def in_allowances(error: Array) -> float:
        return float((error / accuracy.allowed(values[-1])).max(initial=0))

    change, before = in_allowances(distance(*values[-2:])), in_allowances(distance(*values[-3:-1]))
    has_stalled = order >= HIGH_ORDER and change > HOPELESS_CHANGE and before < LEAST_GAIN * change
    return has_stalled or in_allowances(route_error) > max(change, HOPELESS_ROUTE)
