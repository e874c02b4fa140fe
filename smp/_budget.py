"""The work and the memory that one question may take, before the solver settles for what it has.

Work is in nanoseconds on a typical processor. It is counted from sizes and never timed, so an answer does not
depend on the machine.
"""

from collections.abc import Callable, Iterator
from contextlib import contextmanager
from contextvars import ContextVar
from dataclasses import dataclass
from math import prod

from smp.errors import SolveError

# Refining ends after this much work: half a minute.
USUAL_WORK = 3e10
# One sequence of refinements goes on past this only while the tolerance is in reach: 3 s for a small model.
PATIENCE = 3e9
# It is in reach if so many more refinements would meet it, each gaining as much as the last.
REFINEMENTS_IN_REACH = 4
# A step that must be finished to give any answer at all may take this many times the allowance.
FIRST_ANSWER_FACTOR = 10
# A model of up to this many states is small. A larger one gets more patience and memory, in proportion.
SMALL_MODEL = 20
# The bytes that a method may plan to use for a small model, which with Python's own is under 1 GB ...
SMALL_MEMORY = 8e8
# ... and for any.
MOST_MEMORY = 2e9
# What one question leaves with a small model for the next is dropped if it is more than this.
KEPT_MEMORY = 1e8
# The numbers in a dense result: 1.6 GB.
MAX_RESULTS = 200_000_000


@dataclass
class _Account:
    scale: float = MOST_MEMORY / SMALL_MEMORY  # the model's size, in small models
    spent: float = 0.0
    held: float = 0.0  # bytes, by what has been built for the process at hand


_allowance: ContextVar[float] = ContextVar("allowance", default=USUAL_WORK)
_account: ContextVar[_Account | None] = ContextVar("account", default=None)


def _current() -> _Account:
    return _account.get() or _Account()


@contextmanager
def one_question(states: int) -> Iterator[None]:
    """Count work from zero, for a model of so many states."""
    token = _account.set(_Account(max(states / SMALL_MODEL, 1)))
    try:
        yield
    finally:
        _account.reset(token)


@contextmanager
def allowing(work: float) -> Iterator[None]:
    """Let each question inside take no more than this."""
    token = _allowance.set(min(work, _allowance.get()))
    try:
        yield
    finally:
        _allowance.reset(token)


def allowance() -> float:
    return _allowance.get()


def memory_limit() -> float:
    return min(SMALL_MEMORY * _current().scale, MOST_MEMORY)


def work_limit(usual: float) -> float:
    """A method's own limit on one step, lowered if the allowance is small."""
    return min(usual, FIRST_ANSWER_FACTOR * _allowance.get())


def spend(work: float) -> None:
    _current().spent += work


def hold(memory: float) -> None:
    """Count the bytes of something large that will be kept with its process."""
    _current().held += memory


def memory_left() -> float:
    return memory_limit() - _current().held


@contextmanager
def releasing(release: Callable[[], None]) -> Iterator[None]:
    """Count the memory held from zero. If it comes to much, call `release` afterwards."""
    account = _current()
    account.held = 0.0
    try:
        yield
    finally:
        if account.held > KEPT_MEMORY * account.scale:
            release()


def spent() -> float:
    return _current().spent


def is_spent() -> bool:
    return _current().spent > _allowance.get()


def patience_left() -> float:
    """The work that may still be spent on what may not help. It can be negative."""
    return min(PATIENCE * _current().scale, _allowance.get()) - _current().spent


def is_worth_refining(before: float, now: float, began: float) -> bool:
    """Whether to go on, now that the error has gone between these multiples of what is allowed.

    The refining `began` when so much had been spent.
    """
    if is_spent():
        return False
    return patience_left() + began > 0 or now ** (1 + 1 / REFINEMENTS_IN_REACH) <= before


def check_size(*shape: int) -> None:
    """Refuse a result that is too large to hold."""
    if prod(map(float, shape)) > MAX_RESULTS:
        size = " × ".join(f"{n:,}" for n in shape if n > 1)
        raise SolveError(
            f"the result would be a dense array of {size} numbers, and the limit is {MAX_RESULTS:,}; "
            "ask for fewer times or states (probability, first_passage), or simulate"
        )
