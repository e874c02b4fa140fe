"""A model's answers, each with the error that it is promised to meet or that its warning admits.

    |answer − truth| ≤ tol × max(|answer|, floor),

where the floor is 1 for a value at a time, and 0 for a mean, a moment or a long-run value.
"""

import re
import warnings
from collections.abc import Callable, Hashable
from typing import Any

import numpy as np

from smp.errors import AccuracyWarning
from smp.measures.passage import Passage
from smp.testing.bounds import Bounded

# A warning's error is an estimate and not a bound. This much room keeps a poor one from failing an identity.
ESTIMATE_MARGIN = 4

_ESTIMATE = re.compile(r"(?P<value>\S+) with an estimated error of (?P<error>inf|nan|[\d.]+e[-+]\d+)")


class Answers:
    """Puts questions to models of one `tol`, and collects the text of their accuracy warnings in `warned`."""

    def __init__(self, tol: float) -> None:
        self.tol = tol
        self.warned: list[str] = []
        # By method and arguments. Identities ask many of the same questions, and each can take seconds.
        self._known: dict[Hashable, tuple[Bounded, list[str]]] = {}

    def timed(self, method: Callable[..., Any], *arguments: Any) -> Bounded:
        """A value at a time, or a transform."""
        return self._answer(method, arguments, floor=1.0)

    def relative(self, method: Callable[..., Any], *arguments: Any) -> Bounded:
        """A mean, a moment or a long-run value."""
        return self._answer(method, arguments, floor=0.0)

    def chance(self, passage: Passage) -> Bounded:
        """The probability that a passage ends."""
        return self.relative(lambda: passage.probability)

    def given_an_end(self, passage: Passage) -> Passage:
        """The conditional passage. Making it asks for the `chance`, whose warnings are collected there."""
        with warnings.catch_warnings():
            warnings.simplefilter("ignore", AccuracyWarning)
            return passage.conditional()

    def _answer(self, method: Callable[..., Any], arguments: tuple[Any, ...], floor: float) -> Bounded:
        key = method, floor, *((array.shape, array.tobytes()) for array in map(np.asarray, arguments))
        if key not in self._known:
            self._known[key] = self._ask(method, arguments, floor)
        answer, messages = self._known[key]
        self.warned += messages
        return answer

    def _ask(
        self, method: Callable[..., Any], arguments: tuple[Any, ...], floor: float
    ) -> tuple[Bounded, list[str]]:
        with warnings.catch_warnings(record=True) as caught:
            warnings.simplefilter("always", AccuracyWarning)
            value = np.asarray(method(*arguments))
        messages = []
        for warning in caught:
            if issubclass(warning.category, AccuracyWarning):
                messages.append(str(warning.message))
            else:
                warnings.warn_explicit(warning.message, warning.category, warning.filename, warning.lineno)
        tol = max([self.tol, *(ESTIMATE_MARGIN * _admitted_tol(message, floor) for message in messages)])
        error = np.inf if tol == np.inf else tol * np.maximum(np.abs(value), floor)
        return Bounded.of(value, error), messages


def _admitted_tol(message: str, floor: float) -> float:
    """The tol that a warning says was met. It names the value that is furthest from the tol asked for."""
    if (worst := _ESTIMATE.search(message)) is None:
        return np.inf
    size, error = max(abs(complex(worst["value"])), floor), float(worst["error"])
    return error / size if 0 < size < np.inf and error < np.inf else np.inf
