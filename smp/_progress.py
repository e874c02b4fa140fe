"""Progress bars for work that turns out to be long."""

import os
import sys
import time
import warnings
from collections.abc import Iterator
from contextlib import contextmanager
from contextvars import ContextVar
from typing import Any

# Most calls end well within this time, and then show nothing.
QUIET_SECONDS = 3.0


def _is_allowed() -> bool:
    """Not with ``SMP_PROGRESS=0``, nor in a program that has no console."""
    return os.environ.get("SMP_PROGRESS") != "0" and sys.stderr is not None


def is_watched() -> bool:
    """Whether someone would see a bar: in a terminal or a notebook."""
    return _is_allowed() and ("ipykernel" in sys.modules or sys.stderr.isatty())


def progress_bar(shown: bool, **options: Any) -> Any:
    """A tqdm bar on standard error, which appears only after `QUIET_SECONDS`. Use it in a ``with``."""
    from tqdm import std  # only when needed: it is slow to import

    with warnings.catch_warnings():
        warnings.simplefilter("ignore", std.TqdmWarning)  # a notebook without widgets gets a plain bar
        from tqdm.auto import tqdm

    class Bar(tqdm):  # type: ignore[misc]
        monitor_interval = 0  # no thread, which a pool of processes would fork

    return Bar(**{"miniters": 1, "delay": QUIET_SECONDS, "disable": not (shown and _is_allowed()), **options})


class _Activity:
    """Work whose length is not known beforehand. Once it has lasted, a line shows the time and the stage."""

    def __init__(self, title: str) -> None:
        self.title, self.stage = title, ""
        self._began = time.monotonic()
        self._bar: Any = None

    def show(self) -> None:
        elapsed = time.monotonic() - self._began
        if elapsed < QUIET_SECONDS or not is_watched():
            return
        line = f"{self.title}: {self.stage} [{elapsed:.0f} s]"
        if self._bar is None:
            self._bar = progress_bar(True, delay=0, leave=False, desc=line, bar_format="{desc}")
        self._bar.set_description_str(line, refresh=False)
        self._bar.update()

    def close(self) -> None:
        if self._bar is not None:
            self._bar.close()


_activity: ContextVar[_Activity | None] = ContextVar("activity", default=None)


@contextmanager
def activity(title: str) -> Iterator[None]:
    """Let the work inside show progress, by `heartbeat`. An activity inside another is part of it."""
    if _activity.get() is not None:
        yield
        return
    current = _Activity(title)
    token = _activity.set(current)
    try:
        yield
    finally:
        _activity.reset(token)
        current.close()


def heartbeat(stage: str | None = None) -> None:
    """Say that the current activity, if there is one, is alive. Long loops call this on each turn."""
    if (current := _activity.get()) is not None:
        current.stage = stage or current.stage
        current.show()
