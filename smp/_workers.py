"""Calling one function many times, here or on any executor, with its laws and its warnings kept."""

import threading
import uuid
import warnings
from collections import deque
from collections.abc import Callable, Generator, Iterable, Iterator
from concurrent.futures import Executor, Future, ThreadPoolExecutor
from contextlib import ExitStack, contextmanager
from functools import partial
from typing import Any

from smp._pickling import dumps, loads
from smp.errors import ModelError

_IN_FLIGHT = 512  # calls submitted and not yet read: enough for a large cluster, and it bounds the memory


def as_executor(given: Any) -> Executor | None:
    """An executor, or that of a Dask client."""
    if hasattr(given, "get_executor"):
        given = given.get_executor()
    if given is None or isinstance(given, Executor):
        return given
    raise ModelError(
        f"executor must be a concurrent.futures.Executor, such as ProcessPoolExecutor(), not {given!r:.80}"
    )


def calls(
    function: Callable[[Any], Any], arguments: Iterable[Any], executor: Executor | None
) -> Generator[Callable[[], Any], None, None]:
    """For each argument in order, a call that waits for the function's result or raises its error.

    Closing the iterator cancels the work that has not begun.
    """
    if executor is None:
        yield from (partial(function, argument) for argument in arguments)
        return
    parcel = None if isinstance(executor, ThreadPoolExecutor) else dumps(function)
    waiting: deque[Future[Any]] = deque()

    def first() -> Iterator[Callable[[], Any]]:
        yield waiting[0].result if parcel is None else partial(_receive, waiting[0])
        waiting.popleft()

    try:
        for argument in arguments:
            waiting.append(_submit(executor, function, parcel, argument))
            if len(waiting) == _IN_FLIGHT:
                yield from first()
        while waiting:
            yield from first()
    finally:
        for future in waiting:
            future.cancel()


def _submit(
    executor: Executor, function: Callable[[Any], Any], parcel: bytes | None, argument: Any
) -> Future[Any]:
    try:
        if parcel is None:
            return executor.submit(function, argument)
        return executor.submit(_call, parcel, dumps(argument), uuid.uuid4().hex)
    except Exception as error:  # a broken pool, or an argument that cannot be sent, fails this call alone
        failed: Future[Any] = Future()
        failed.set_exception(error)
        return failed


def _call(function: bytes, argument: bytes, ticket: str) -> bytes:
    """What a worker runs. The ticket keeps Dask from taking two equal calls for one."""
    return dumps(loads(function)(loads(argument)))


def _receive(future: Future[bytes]) -> Any:
    return loads(future.result())


class _Listener:
    """Records the warnings of each thread apart, which ``warnings.catch_warnings`` alone cannot do.

    It restores the filters when the last thread has finished.
    """

    def __init__(self) -> None:
        self._heard: dict[int, list[tuple[type[Warning], str]]] = {}
        self._lock, self._restore = threading.Lock(), ExitStack()

    @contextmanager
    def listen(self) -> Iterator[list[tuple[type[Warning], str]]]:
        thread = threading.get_ident()
        with self._lock:
            if not self._heard:
                self._restore.enter_context(warnings.catch_warnings())
                warnings.simplefilter("always", UserWarning)
                warnings.simplefilter("always", RuntimeWarning)
                warnings.showwarning = partial(self._show, warnings.showwarning)
            outer, self._heard[thread] = self._heard.get(thread), []
        try:
            yield self._heard[thread]
        finally:
            with self._lock:
                del self._heard[thread]
                if outer is not None:
                    self._heard[thread] = outer
                if not self._heard:
                    self._restore.close()

    def _show(self, usual: Callable[..., None], message: Any, category: type[Warning], *place: Any) -> None:
        heard = self._heard.get(threading.get_ident())
        if heard is None:
            usual(message, category, *place)
        else:
            heard.append((category, str(message)))


listen = _Listener().listen
