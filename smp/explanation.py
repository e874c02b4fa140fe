"""What the solver did to answer a question. It takes notes only while `Model.explain` is listening."""

from __future__ import annotations

from collections.abc import Callable
from contextvars import ContextVar
from dataclasses import dataclass, field
from typing import Generic, TypeVar

import numpy as np

from smp.errors import counted
from smp.numerics.answer import Answer
from smp.results import html_table, text_table

T = TypeVar("T")

# How each size is printed, in this order.
SIZES = {
    "expanded_states": "expanded state",
    "regeneration_states": "regeneration state",
    "phases_per_law": "fitted phases a law",
    "tensor_entries": "combinations of phases",
    "grid_steps": "steps to the common delay",
    "grid_states": "grid state",
}


@dataclass
class _Notes:
    answers: list[Answer] = field(default_factory=list)
    routes: dict[str, None] = field(default_factory=dict)  # as an ordered set
    sizes: dict[str, int] = field(default_factory=dict)


_notes: ContextVar[_Notes | None] = ContextVar("notes", default=None)


def note(route: str | None = None, **sizes: int) -> None:
    """Record a method that was used, and sizes named as in `SIZES`. The largest of each is kept."""
    if (notes := _notes.get()) is not None:
        if route:
            notes.routes[route] = None
        for name, size in sizes.items():
            notes.sizes[name] = max(int(size), notes.sizes.get(name, 0))


def note_answer(answer: Answer) -> None:
    """Record the error of values that go to the user."""
    if (notes := _notes.get()) is not None:
        notes.answers.append(answer)


def with_notes(question: Callable[[], T]) -> tuple[T, _Notes]:
    """What a question returns, and what the solver noted meanwhile."""
    notes = _Notes()
    token = _notes.set(notes)
    try:
        return question(), notes
    finally:
        _notes.reset(token)


def explained(question: Callable[[], T]) -> Explanation[T]:
    value, notes = with_notes(question)
    sizes = {name: notes.sizes[name] for name in SIZES if name in notes.sizes}
    return Explanation(
        value,
        max((float(np.max(answer.error, initial=0)) for answer in notes.answers), default=0.0),
        "; ".join(notes.routes) or "none, or one kept from an earlier question",
        sizes,
    )


@dataclass(frozen=True, repr=False)
class Explanation(Generic[T]):
    """An answer, with its estimated error and how it was found. Get one from `Model.explain`.

    Attributes
    ----------
    value : object
        What the question returned.
    error : float
        The largest estimated absolute error among the numbers that the model gave. Any arithmetic that the
        question does with those numbers is not followed.
    route : str
        The methods that were used, in the order of their first use.
    size : dict
        The largest sizes that were reached. Its keys are some of ``expanded_states``,
        ``regeneration_states``, ``phases_per_law``, ``tensor_entries``, ``grid_steps`` and ``grid_states``.

    Examples
    --------
    >>> import smp
    >>> model = smp.Model.from_generator([[-1, 1], [3, -3]], start=0, down=1)
    >>> explanation = model.explain(lambda m: m.availability(3))
    >>> explanation.route, explanation.size, explanation.error < 1e-12
    ('matrix exponential by squaring', {'expanded_states': 2}, True)
    """

    value: T
    error: float
    route: str
    size: dict[str, int]

    def _rows(self) -> list[list[str]]:
        sizes = (
            counted(size, SIZES[name]) if name.endswith("states") else f"{size:,} {SIZES[name]}"
            for name, size in self.size.items()
        )
        value = f"{self.value:.12g}" if isinstance(self.value, float) else str(self.value)
        return [
            ["value", value],
            ["error", f"{self.error:.1e}"],
            ["route", self.route],
            ["size", ", ".join(sizes)],
        ]

    def __repr__(self) -> str:
        return text_table(self._rows())

    def _repr_html_(self) -> str:
        return html_table(self._rows())
