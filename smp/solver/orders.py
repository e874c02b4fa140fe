"""Raising the order of the fitted laws until the answer stops changing."""

from collections.abc import Callable, Sequence

import numpy as np

from smp._budget import is_worth_refining, spent
from smp._progress import heartbeat
from smp._types import Array
from smp.errors import SolveError
from smp.explanation import note
from smp.numerics.answer import Accuracy, Answer, distance

# Each is about 4/3 of the one before, which gains a smooth law about two digits.
ORDERS = (3, 5, 7, 9, 12, 16, 21, 28, 37, 49, 64)
DIGITS_PER_STEP = 2
TYPICAL_ORDER = 12  # for estimates of cost
# An error estimate takes three answers.
LEAST_ORDERS = 3
# With this many clocks in one state, even the lowest order is needed, as the high ones cannot be afforded.
MOST_CLOCKS = 5
# A high order can be spoilt by rounding, so an earlier answer stands if its error is this much smaller.
SPOILT = 10
# The orders after this one gain a law that has stalled less than two digits in all ...
HIGH_ORDER = 28
# ... so they cannot help an error that is this many times what is allowed.
HOPELESS = 100

# From the orders so far and the values at them, to the error that the fits leave in the last.
ErrorRule = Callable[[Sequence[int], Sequence[Array]], Array]


def first_order(tol: float, clocks: int) -> int:
    """The position in ORDERS from which three steps usually reach the tolerance: order 9 for 1e-8.

    `clocks` is the most that have phases in any one state.
    """
    digits = -np.log10(tol)
    return int(np.clip(digits / DIGITS_PER_STEP - 1, 0, max(MOST_CLOCKS - clocks, 0)))


def converged(
    at_order: Callable[[int], Answer], orders: Sequence[int], error_of: ErrorRule, accuracy: Accuracy
) -> tuple[Answer, Sequence[int]]:
    """The answer at the first order that meets the accuracy, or else the best; and the orders tried."""
    values: list[Array] = []
    best, excess, began = None, np.inf, spent()
    for order in orders:
        heartbeat(f"{order} fitted phases a law")
        try:
            value, engine_error = at_order(order)
        except SolveError:
            if best is not None:
                break
            if orders[0] <= ORDERS[0]:
                raise
            return converged(at_order, ORDERS, error_of, accuracy)  # a coarse answer is better than none
        note(phases_per_law=order)
        values.append(value)
        if len(values) < 2:
            continue
        latest = Answer(np.array(value), np.array(engine_error + error_of(orders[: len(values)], values)))
        best = (
            latest if best is None or len(values) == LEAST_ORDERS else _unspoilt(best, latest, engine_error)
        )
        before, excess = excess, accuracy.excess(latest)
        if len(values) < LEAST_ORDERS:
            continue
        if not accuracy.missed(best).any() or not is_worth_refining(before, excess, began):
            break
        if _is_hopeless(order, values, engine_error, accuracy):
            break
    assert best is not None
    return best, orders[: len(values)]


def _unspoilt(earlier: Answer, latest: Answer, engine_error: Array) -> Answer:
    """The latest values, but for those that were much better before."""
    # A move beyond an earlier error shows that to be too small, unless the engine's own is to blame.
    stands = distance(earlier.value, latest.value) <= earlier.error + engine_error
    keep = stands & (SPOILT * earlier.error < latest.error)
    return Answer(np.where(keep, earlier.value, latest.value), np.where(keep, earlier.error, latest.error))


def _is_hopeless(order: int, values: list[Array], engine_error: Array, accuracy: Accuracy) -> bool:
    """Whether the changes have stalled far from the accuracy, or the engine's own error is what counts."""

    def in_allowances(error: Array) -> float:
        return float((error / accuracy.allowed(values[-1])).max(initial=0))

    change, before = in_allowances(distance(*values[-2:])), in_allowances(distance(*values[-3:-1]))
    has_stalled = order >= HIGH_ORDER and change > HOPELESS and before < np.sqrt(HOPELESS) * change
    return has_stalled or in_allowances(engine_error) > max(change, HOPELESS)
