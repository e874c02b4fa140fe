"""The work and the memory that one question may take, before the solver settles for what it has.

Work is in nanoseconds on a typical processor. It is counted from sizes and never timed, so an answer does not
depend on the machine.
"""

from collections.abc import Iterator
from contextlib import contextmanager
from contextvars import ContextVar
from math import prod

from smp.errors import SolveError

# Refining ends after this much work: half a minute.
USUAL_WORK = 3e10
# A step that must be finished to give any answer at all may take this many times the allowance.
FIRST_ANSWER_FACTOR = 10
# The bytes that a method may plan to use. With Python's own, a model of up to 20 states stays under 1 GB.
MEMORY_PER_STATE = 4e7
LEAST_MEMORY = 8e8
MOST_MEMORY = 2e9
# The numbers in a dense result: 1.6 GB.
MAX_RESULTS = 200_000_000

_allowance: ContextVar[float] = ContextVar("allowance", default=USUAL_WORK)
_spent: ContextVar[list[float] | None] = ContextVar("spent", default=None)
_memory: ContextVar[float] = ContextVar("memory", default=MOST_MEMORY)


@contextmanager
def one_question(states: int) -> Iterator[None]:
    """Count work from zero, and allow the memory that suits a model of so many states."""
    spent = _spent.set([0.0])
    memory = _memory.set(min(max(MEMORY_PER_STATE * states, LEAST_MEMORY), MOST_MEMORY))
    try:
        yield
    finally:
        _spent.reset(spent)
        _memory.reset(memory)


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
    return _memory.get()


def spend(work: float) -> None:
    if (spent := _spent.get()) is not None:
        spent[0] += work


def spent() -> float:
    return (_spent.get() or [0.0])[0]


def is_spent() -> bool:
    return (spent := _spent.get()) is not None and spent[0] > _allowance.get()


def work_limit(usual: float) -> float:
    """A method's own limit on work, lowered if the allowance is small."""
    return min(usual, FIRST_ANSWER_FACTOR * _allowance.get())


def check_size(*shape: int) -> None:
    """Refuse a result that is too large to hold."""
    if prod(map(float, shape)) > MAX_RESULTS:
        size = " × ".join(f"{n:,}" for n in shape if n > 1)
        raise SolveError(
            f"the result would be a dense array of {size} numbers, and the limit is {MAX_RESULTS:,}; "
            "ask for fewer times or states (probability, first_passage), or simulate"
        )
