"""Where a rising function, known only to within an error, first reaches a level: the least t with F(t) ≥ q.

Where many times cost no more than one, a smooth F is first interpolated near a guess. Failing that, the root
is bracketed and then found by Chandrupatla's method. Its error is proved afterwards, by showing that F is
surely below q a little earlier and surely above it a little later.
"""

from collections.abc import Callable

import numpy as np
from scipy.optimize.elementwise import find_root

from smp._types import Array
from smp.numerics.answer import Accuracy, Answer
from smp.numerics.piecewise import NODES, TO_LEGENDRE, basis

Rising = Callable[[Array], Answer]  # from (t,) to (t,)
Excess = Callable[[Array, Array], Answer]  # from times and levels, which broadcast, to F less the level

# Whether a level lies within a jump mostly shows at this accuracy. Cost only.
JUMP_ACCURACY = Accuracy(1e-4, 1.0)

# A function that is flat at the level, but for rounding of this relative size, has reached it.
FLAT_ROUNDING = 2e-12


# F is interpolated up to this factor to each side of the guess. Cost only.
REACH = 1.5


# The relative errors to try to prove, in multiples of the tolerance. Last comes an error of one half.
ERROR_MULTIPLES = np.array([0.1, 0.5, 10, 1e3, 1e5, np.inf])


def at_jumps(rising: Rising, levels: Array, jumps: Array, tol: float) -> Answer:
    """The crossings of those (levels,) that the function surely jumps over. The others are unknown."""
    answer = Answer.unknown(levels.shape)
    if len(jumps):
        step = tol * ERROR_MULTIPLES[0]
        value, error = rising(np.append(jumps * (1 - step), jumps)).reshape(2, -1, 1)
        threshold = levels - FLAT_ROUNDING * np.abs(levels)
        jump, level = np.nonzero((value[0] + error[0] < threshold) & (value[1] - error[1] >= threshold))
        answer.put(level, Answer.within(jumps[jump], step))
    return answer


def first_crossing(
    rising: Rising, levels: Array, guesses: Array, tol: float, may_jump: bool, interpolate: bool = False
) -> Answer:
    """The least positive t with rising(t) ≥ level, for (levels,) and a guess for each. It may be flat."""

    def excess(t: Array, levels: Array) -> Answer:
        value, error = rising(t.ravel()).reshape(*t.shape)
        return Answer(value - levels, error)

    # Where F may jump a root is sought to the last bit, which takes about 60 steps.
    rtol, steps = 1e-15 if may_jump else 1e-3 * tol, np.minimum(tol * ERROR_MULTIPLES, 0.5)
    slack = FLAT_ROUNDING * np.abs(levels)
    answer, lowered = Answer.unknown(levels.shape), levels - slack
    if interpolate:
        guesses = _by_interpolation(excess, lowered, guesses)
        answer = _proved(excess, lowered, slack, guesses, steps[:1])
    if (left := np.isinf(answer.error)).any():
        roots = _by_bracketing(excess, lowered[left], guesses[left], rtol)
        answer.put(left, _proved(excess, lowered[left], slack[left], roots, steps))
    # Where the function is not flat but only slow, the slack itself may be too much.
    if len(slow := np.flatnonzero(np.isfinite(answer.error) & (answer.error > tol * answer.value))):
        roots = _by_bracketing(excess, levels[slow], answer.value[slow], rtol)
        answer.improve(slow, _proved(excess, levels[slow], 0 * slack[slow], roots, steps))
    return answer


def _by_interpolation(excess: Excess, levels: Array, guesses: Array) -> Array:
    """The roots of polynomials in log t near the guesses; or the nearer end, if the root lies outside."""
    values = excess(guesses * REACH ** NODES[:, None], levels).value  # (ORDER, levels)
    coefficients = np.nan_to_num(TO_LEGENDRE @ values).T
    low, width = np.full(len(levels), -1.0), 2.0
    for _ in range(8):  # eight rounds of 64 sections leave 1e-14
        width /= 64
        points = low[:, None] + width * np.arange(1, 64)
        low = low + width * ((basis(points) @ coefficients[..., None]) < 0).sum(axis=(1, 2))
    return np.asarray(guesses * REACH**low)


def _by_bracketing(excess: Excess, levels: Array, guesses: Array, rtol: float) -> Array:
    def reached(t: Array) -> Array:
        return np.asarray(excess(t, levels).value >= 0)

    root = find_root(
        lambda t, levels: excess(t, levels).value,
        _bracket(reached, guesses),
        args=(levels,),
        tolerances={"xrtol": rtol, "xatol": 0, "fatol": 0},
        maxiter=150,
    )
    t = np.where(root.f_x >= 0, root.x, root.bracket[1])
    # A root is rounded if it then still reaches the level, so that a jump is at the user's own number.
    rounded = np.array([float(f"{each:.14g}") for each in t])
    return np.where(reached(rounded), rounded, t)


def _proved(excess: Excess, levels: Array, slack: Array, t: Array, steps: Array) -> Answer:
    """Roots with the least of some relative errors that can be shown. The true levels are `slack` higher."""
    error = np.full(len(t), np.inf)
    for step in steps:
        unproved = np.flatnonzero(np.isinf(error))
        if not len(unproved):
            break
        either_side = np.outer([1 - step, 1 + step], t[unproved])  # (2, unproved)
        (before, after), (before_error, after_error) = excess(either_side, levels[unproved])
        is_proved = (before < -before_error) & (after > after_error)
        proved = unproved[is_proved]
        moved = 2 * slack[proved] / (after - before)[is_proved]  # by the slack, in steps
        error[proved] = (1 + moved) * step * t[proved]
    return Answer(t, error)


def _bracket(reached: Callable[[Array], Array], guess: Array) -> tuple[Array, Array]:
    """Times at which each level has not yet been reached, and times at which it has."""
    low, high = guess.copy(), guess.copy()
    too_late = reached(guess)
    too_early = ~too_late
    # The bracket grows by 2, 4, ... up to 2^16 a step, which soon crosses all of floating point.
    for step in range(1, 200):
        factor = 2.0 ** min(step, 16)
        high[too_late] = low[too_late]
        low[too_late] /= factor
        low[too_early] = high[too_early]
        high[too_early] = np.minimum(high[too_early], 1e300 / factor) * factor
        moved_end_reached = reached(np.where(too_late, low, high))
        too_late &= moved_end_reached
        too_early &= ~moved_end_reached
        if not (too_late | too_early).any():
            break
    return low, high
