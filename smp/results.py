"""Results by state."""

from __future__ import annotations

from collections.abc import Iterator, Mapping, Sequence
from functools import cached_property
from html import escape
from typing import Any

import numpy as np

from smp._extras import require
from smp._types import Array, State

SHOWN_ROWS = 30  # of a printed table


class ByState(Mapping[State, Any]):
    """A read-only mapping from each state to a value, or to an array shaped like the times asked.

    ``numpy.asarray`` gives the values with the state axis last. `Model.state_probabilities` and the like
    return one.

    Examples
    --------
    >>> import numpy as np, smp
    >>> probabilities = smp.Model.from_generator([[-1, 1], [3, -3]], start=0).state_probabilities([0, np.inf])
    >>> probabilities[1].round(6)
    array([0.  , 0.25])
    >>> np.asarray(probabilities).round(6)
    array([[1.  , 0.  ],
           [0.75, 0.25]])
    """

    def __init__(self, states: Sequence[State], values: Array, name: str, times: Array | None = None) -> None:
        self._states, self._name, self._times = states, name, times
        self._values = np.array(values, float)
        self._values.flags.writeable = False

    def __reduce__(self) -> tuple[object, ...]:
        return ByState, (self._states, self._values, self._name, self._times)

    @cached_property
    def _index(self) -> dict[State, int]:
        return {state: number for number, state in enumerate(self._states)}

    def __getitem__(self, state: State) -> Any:
        values = self._values[..., self._index[state]]
        return values if values.ndim else float(values)

    def __iter__(self) -> Iterator[State]:
        return iter(self._states)

    def __len__(self) -> int:
        return len(self._states)

    def __array__(self, dtype: Any = None, copy: bool | None = None) -> Array:
        return np.array(self._values, dtype, copy=copy)

    def __eq__(self, other: object) -> bool:
        if not isinstance(other, Mapping):
            return NotImplemented
        return set(self) == set(other) and all(np.array_equal(self[state], other[state]) for state in self)

    def to_pandas(self) -> Any:
        """The values as a table.

        Returns
        -------
        pandas.Series or pandas.DataFrame
            A series by state for one time; otherwise a row for each time and a column for each state.

        Examples
        --------
        >>> import smp
        >>> smp.Model.from_generator([[-1, 1], [3, -3]], start=0).state_probabilities().to_pandas()
        state
        0    0.75
        1    0.25
        Name: probability, dtype: float64
        """
        pandas = require("pandas", "pandas")
        states = pandas.Index(list(self._states), name="state", tupleize_cols=False)
        if self._values.ndim == 1:
            return pandas.Series(self._values, states, name=self._name, copy=True)
        times = None if self._times is None else pandas.Index(self._times.ravel(), name="t")
        return pandas.DataFrame(self._values.reshape(-1, len(self)), times, states, copy=True)

    def _rows(self) -> list[list[str]]:
        """A header and a row for each state, cut short in both directions."""
        table = self._values.reshape(-1, len(self))
        header = [self._name]
        if self._values.ndim > 1 and self._times is not None:
            header = [f"t={t:g}" for t in self._times.ravel()[:6]]
        more = ["..."] * (len(table) > 6)
        rows = [["state", *header, *more]]
        for number, state in enumerate(self._states[:SHOWN_ROWS]):
            rows.append([str(state), *(f"{value:.8g}" for value in table[:6, number]), *more])
        return rows + [["..."] * len(rows[0])] * (len(self) > SHOWN_ROWS)

    def __repr__(self) -> str:
        return text_table(self._rows())

    def _repr_html_(self) -> str:
        return html_table(self._rows())


class Text(str):
    """Lines that show as they are at a prompt, without quotes."""

    def __repr__(self) -> str:
        return str(self)


def text_table(rows: Sequence[Sequence[str]]) -> str:
    """A table for a terminal."""
    widths = [max(map(len, column)) for column in zip(*rows, strict=False)]
    return "\n".join("  ".join(map(str.ljust, row, widths)).rstrip() for row in rows)


def html_table(rows: Sequence[Sequence[str]]) -> str:
    """A table for Jupyter, whose first row is the header."""
    tags = ["th"] + ["td"] * len(rows)
    lines = (
        "".join(f"<{tag}>{escape(cell)}</{tag}>" for cell in row)
        for tag, row in zip(tags, rows, strict=False)
    )
    return "<table>" + "".join(f"<tr>{line}</tr>" for line in lines) + "</table>"
