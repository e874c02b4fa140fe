"""Calling one large function many times on an executor, each of whose workers is sent it only once.

An `Executor` cannot reach a chosen worker. So a call first goes without the function, and a worker that
lacks it answers with its own name. One call is then sent again with the function, for each such worker.
"""

import os
import uuid
from collections.abc import Callable, Iterable, Iterator
from concurrent.futures import FIRST_COMPLETED, Executor, Future, ThreadPoolExecutor, wait
from contextlib import contextmanager
from contextvars import ContextVar
from functools import cached_property
from itertools import count, islice
from typing import Any, NamedTuple

from smp._pickling import dumps, loads
from smp._progress import heartbeat

# The calls that are under way at once. It bounds the memory that their arguments take.
MAX_WAITING = 64
# Seconds between looks at the progress line and at Ctrl-C.
POLL_SECONDS = 0.5

_executor: ContextVar[Executor | None] = ContextVar("executor", default=None)
_kept: dict[str, Callable[[Any], Any]] = {}  # in a worker: the last function that it was sent, by its ticket


@contextmanager
def sharing_on(executor: Executor | None) -> Iterator[None]:
    """Let the `Shared` functions inside be called there."""
    token = _executor.set(executor)
    try:
        yield
    finally:
        _executor.reset(token)


def has_workers() -> bool:
    return _executor.get() is not None


class _Lacking(NamedTuple):
    worker: tuple[int, int]


class Shared:
    """A function of one argument that has no side effect."""

    def __init__(self, function: Callable[[Any], Any]) -> None:
        self.function, self._ticket = function, uuid.uuid4().hex

    @cached_property
    def _parcel(self) -> bytes:
        return dumps(self.function)

    def map(self, arguments: Iterable[Any]) -> list[Any]:
        """Its result for each argument. An error or an interrupt cancels the calls that have not begun."""
        executor, numbered = _executor.get(), enumerate(arguments)
        assert executor is not None
        results: dict[int, Any] = {}
        waiting: dict[Future[Any], tuple[int, Any, int]] = {}  # with the call's turn among all those sent
        supplied: dict[_Lacking, int] = {}  # the last turn that carried the function for each worker
        turns = count()

        def submit(number: int, argument: Any, lacking: _Lacking | None = None) -> None:
            turn = next(turns)
            if lacking:
                supplied[lacking] = turn
            if isinstance(executor, ThreadPoolExecutor):
                future = executor.submit(self.function, argument)
            else:  # a new name keeps Dask from taking two equal calls for one
                parcel = lacking and self._parcel
                future = executor.submit(_call, self._ticket, parcel, argument, uuid.uuid4().hex)
            waiting[future] = number, argument, turn

        try:
            while True:
                for call in islice(numbered, MAX_WAITING - len(waiting)):
                    submit(*call)
                if not waiting:
                    return [results[number] for number in sorted(results)]
                heartbeat(f"{len(results)} batches of points are back from the executor")
                for future in wait(waiting, POLL_SECONDS, FIRST_COMPLETED).done:
                    number, argument, turn = waiting.pop(future)
                    if isinstance(result := future.result(), _Lacking):
                        is_on_its_way = turn < supplied.get(result, -1)
                        submit(number, argument, None if is_on_its_way else result)
                    else:
                        results[number] = result
        finally:
            for future in waiting:
                future.cancel()


def _call(ticket: str, parcel: bytes | None, argument: Any, name: str) -> Any:
    """What a worker runs."""
    if (function := _kept.get(ticket)) is None:
        if parcel is None:
            return _Lacking((uuid.getnode(), os.getpid()))
        _kept.clear()
        function = _kept[ticket] = loads(parcel)
    return function(argument)
