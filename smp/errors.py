"""What smp raises and warns."""

import inspect
import warnings
from collections.abc import Iterable
from itertools import islice


class Error(Exception):
    """The root of every exception that smp raises."""


class ModelError(Error, ValueError):
    """The model, or a question put to it, is faulty.

    The message lists every fault with its place, the value found and the remedy.
    """


class NoLongRun(ModelError):
    """A rate varies for ever, and with no period."""


class SolveError(Error):
    """The model is sound but past a limit of the solver, which the message names."""


class AccuracyWarning(UserWarning):
    """A result may miss the model's ``tol``. The message gives the estimated error."""


def raise_faults(faults: list[str]) -> None:
    """Raise one `ModelError` for all the faults, if there are any."""
    if len(faults) == 1:
        raise ModelError(faults[0])
    if faults:
        raise ModelError(f"The model has {len(faults)} faults:\n" + "\n".join(f"  - {f}" for f in faults))


def listing(names: Iterable[object], most: int = 20) -> str:
    """Names for a message, cut short when there are many."""
    shown = [repr(name) for name in islice(names, most + 1)]
    return ", ".join([*shown[:most], "..."] if len(shown) > most else shown) or "none"


def counted(count: int, noun: str) -> str:
    return f"{count:,} {noun}{'' if count == 1 else 's'}"


def warn(message: str, category: type[Warning]) -> None:
    """Warn at the user's own line, however deep inside smp the cause was found."""
    frame, level = inspect.currentframe(), 1
    while frame is not None and frame.f_globals.get("__name__", "").partition(".")[0] in ("smp", "functools"):
        frame, level = frame.f_back, level + 1
    warnings.warn(message, category, stacklevel=level)
