"""The error of fitting a fixed or bounded law.

No fit comes close to such a law, so the distance from it says nothing, and the answers themselves must show
how they converge. Two things can hide from them: a leak, and a jump.
"""

from collections.abc import Callable, Sequence

import numpy as np

from smp._types import Array
from smp.engines.engine import Engine
from smp.numerics.answer import Accuracy, Answer, distance
from smp.numerics.extrapolation import SLOWEST, remaining_error
from smp.solver.question import Question
from smp.statespace.process import Process

# Fits of a law with breaks converge as slowly as 1 / order, which leaves this multiple of the last change.
BREAK_FACTOR = 3
# Changes below this share of what is allowed are the engine's own noise.
NOISE_SHARE = 0.1
# A sequence that ends short of the tolerance has seldom settled, and its estimate has been half its error.
UNFINISHED_FACTOR = 2.5
# Two orders that settle in times further apart than this share show a leak.
SAME_SETTLING = 0.01
# Beside a jump that a fit has smoothed, two orders differ by about a tenth of the jump.
JUMP_FACTOR = 20
# It smooths the jump over about this share of its time on either side, divided by the order.
JUMP_WIDTH = 4
# A jump is suspected where the error is this many times the tolerance.
CLEAR_MISS = 100

Ask = Callable[[Question, Process], Array]


def error_with_breaks(values: Sequence[Array], accuracy: Accuracy) -> Array:
    """For the last of the values at rising orders."""
    if len(values) == 2:
        return np.asarray(BREAK_FACTOR * SLOWEST * distance(*values))
    return BREAK_FACTOR * remaining_error(values, NOISE_SHARE * accuracy.allowed(values[-1]), alike=True)


def allowing_for_breaks(
    answer: Answer,
    question: Question,
    ask: Ask,
    engine: Engine,
    last_two: list[Process],
    order: int,
    accuracy: Accuracy,
) -> Answer:
    """The answer at the last `order`, with a larger error. `last_two` are the last two orders' processes."""
    if _may_leak(question, engine, last_two):
        return Answer(answer.value, np.full(np.shape(answer.value), np.inf))
    error = np.where(accuracy.missed(answer), UNFINISHED_FACTOR * answer.error, answer.error)
    error = np.maximum(error, JUMP_FACTOR * _change_nearby(question, ask, last_two, order))
    may_jump = Accuracy(CLEAR_MISS * accuracy.tol, 1.0).missed(Answer(answer.value, error))
    if may_jump.any():
        error = np.where(may_jump, np.maximum(error, _rise(question, ask, last_two[-1], order)), error)
    return Answer(answer.value, error)


def _may_leak(question: Question, engine: Engine, last_two: list[Process]) -> bool:
    """A fit gives a little weight to times that a fixed or bounded law rules out.

    Given long enough the least leak empties a set of states, and every order would agree on that. But they
    would not agree on how long it takes.
    """
    before, last = (engine.settling_time(question.followed(process)) for process in last_two)
    horizon = question.needs.times.max(initial=0)
    return bool(abs(last - before) > SAME_SETTLING * last and horizon > min(before, last))


def _change_nearby(question: Question, ask: Ask, last_two: list[Process], order: int) -> Array | float:
    """At the very middle of a jump all orders agree, on the mean of its two sides. Beside it they do not."""
    change: Array | float = 0.0
    for nearby in _either_side(question, 1 / order):
        change = np.maximum(change, distance(*(ask(nearby, process) for process in last_two)))
    return change


def _rise(question: Question, ask: Ask, process: Process, order: int) -> Array | float:
    """The whole rise across a smoothed jump, which bounds the error anywhere on it."""
    sides = _either_side(question, min(JUMP_WIDTH / order, 1 / 2))
    return distance(*(ask(side, process) for side in sides)) if sides else 0.0


def _either_side(question: Question, share: float) -> list[Question]:
    """The question a little earlier and a little later; none, if it is about no times."""
    sides = (question.at_scaled_times(1 + sign * share) for sign in (-1, 1))
    return [side for side in sides if side is not None]
