"""The error of fitting a fixed or bounded law.

No fit comes close to such a law, so the distance from it says nothing, and the answers themselves must show
how they converge. Two things can hide from them: a leak, and a jump.
"""

from collections.abc import Callable, Sequence
from dataclasses import dataclass
from functools import partial

import numpy as np

from smp._types import Array
from smp.engines.engine import Ability, Engine, Needs
from smp.graph.selection import Amounts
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

Ask = Callable[[Question, int], Answer]  # puts a question at an order


def error_with_breaks(orders: Sequence[int], values: Sequence[Array], accuracy: Accuracy) -> Array:
    """For the last of the values at rising orders."""
    if len(orders) == 2:
        return np.asarray(BREAK_FACTOR * SLOWEST * distance(*values))
    return BREAK_FACTOR * remaining_error(values, NOISE_SHARE * accuracy.allowed(values[-1]), alike=True)


def allowing_for_breaks(
    answer: Answer,
    question: Question,
    ask: Ask,
    orders: Sequence[int],
    accuracy: Accuracy,
    longest: float = np.inf,
) -> Answer:
    """The answer at the last of the orders, with a larger error.

    A jump is smoothed over a share of its time, or of the `longest` delay that is fitted if that is less.
    """
    before, last = orders[-2:]
    if _may_leak(question, ask, before, last):
        return Answer(answer.value, np.full(np.shape(answer.value), np.inf))

    def either_side(share: float) -> list[Question]:
        """The question a little earlier and a little later; none, if it is about no times."""
        sides = (question.at_other_times(partial(_shifted, sign * share, longest)) for sign in (-1, 1))
        return [side for side in sides if side is not None]

    error = np.where(accuracy.missed(answer), UNFINISHED_FACTOR * answer.error, answer.error)
    # At the very middle of a jump all orders agree, on the mean of its two sides. Beside it they do not.
    for side in either_side(1 / last):
        error = np.maximum(error, JUMP_FACTOR * distance(ask(side, before).value, ask(side, last).value))
    may_jump = Accuracy(CLEAR_MISS * accuracy.tol, 1.0).missed(Answer(answer.value, error))
    if may_jump.any() and (sides := either_side(min(JUMP_WIDTH / last, 1 / 2))):
        rise = distance(*(ask(side, last).value for side in sides))  # bounds the error anywhere on the jump
        error = np.where(may_jump, np.maximum(error, rise), error)
    return Answer(answer.value, error)


def _shifted(share: float, longest: float, times: Array | float) -> Array:
    return np.asarray(times + share * np.where(np.isinf(times), 0, np.minimum(times, longest)))


def _may_leak(question: Question, ask: Ask, *orders: int) -> bool:
    """A fit gives a little weight to times that a fixed or bounded law rules out.

    Given long enough the least leak empties a set of states, and every order would agree on that. But they
    would not agree on how long it takes.
    """
    before, last = (float(ask(_SettlingTime(question), order).value) for order in orders)
    horizon = question.needs.times.max(initial=0)
    return bool(abs(last - before) > SAME_SETTLING * last and horizon > min(before, last))


@dataclass(frozen=True, eq=False)
class _SettlingTime(Question):
    """That of the process which another question follows."""

    question: Question

    depends_on_ages = False

    def ask(self, engine: Engine, process: Process, accuracy: Accuracy) -> Answer:
        return Answer.exact(engine.settling_time(self.question.followed(process)))

    @property
    def needs(self) -> Needs:
        return Needs(Ability.ANY_TOTAL)

    @property
    def rewards(self) -> tuple[Amounts, ...]:
        return self.question.rewards
