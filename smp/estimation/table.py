"""Reading a table of observations: its columns, its cells, and the faults of its rows.

No row is dropped. Faults are gathered by kind, each with the paths and rows that have it, and raised
together. A row is known by its label in the table's index.
"""

import os
from collections.abc import Hashable, Mapping, Sequence
from typing import Any

import numpy as np

from smp._extras import require
from smp._types import Array, State
from smp.errors import ModelError, listing

HISTORY_COLUMNS = ("path", "from", "to", "start", "stop")
PANEL_COLUMNS = ("path", "time", "state")

BLANK = -1  # in place of the number of a state, for an empty cell
UNKNOWN = -2  # the same, for a name that is no state's

_ROWS_SHOWN = 8  # for each kind of fault
_FAULTS_SHOWN = 30


class DataTable:
    """A user's table. Columns are found whatever their case and the spaces around their names."""

    def __init__(self, data: Any, renaming: Mapping[Hashable, Hashable] | None) -> None:
        self._pandas = require("pandas", "pandas")
        self._frame = self._as_frame(data)
        self._names = list(self._frame.columns)
        self._faults: list[str] = []
        if renaming is not None:
            self._rename(renaming)

    def __len__(self) -> int:
        return len(self._frame)

    def _as_frame(self, data: Any) -> Any:
        if isinstance(data, str | bytes | os.PathLike):
            raise ModelError(f"the data must be a table, not a file's name; use pandas.read_csv({data!r})")
        try:
            is_foreign = hasattr(data, "to_pandas") and not isinstance(data, self._pandas.DataFrame)
            frame = self._pandas.DataFrame(data.to_pandas() if is_foreign else data)
        except (ValueError, TypeError) as error:
            raise ModelError(
                f"the data must be a pandas.DataFrame or a mapping from names to columns: {error}"
            ) from None
        if not len(frame):
            raise ModelError("the table has no rows")
        for level in frame.index.names:  # such as the path, after set_index
            if level is not None and level not in frame.columns:
                frame = frame.assign(**{str(level): frame.index.get_level_values(level)})
        return frame

    def _rename(self, renaming: Mapping[Hashable, Hashable]) -> None:
        """A pair may come either way round, since only one way makes sense."""
        if not isinstance(renaming, Mapping):
            raise ModelError(f"columns must be a mapping such as {{'id': 'path'}}, not {renaming!r:.80}")
        ours = {*HISTORY_COLUMNS, *PANEL_COLUMNS, "label", "exact"}
        renamed: dict[int, Hashable] = {}
        for old, new in renaming.items():
            if self.has(new) and (not self.has(old) or (_key(old) in ours and _key(new) not in ours)):
                old, new = new, old
            if not self.has(old):
                raise ModelError(f"columns names {old!r}, but the table has {listing(self._names)}")
            renamed[self._position(old)] = new
        taken = set(map(_key, renamed.values()))
        others = [None if _key(name) in taken else name for name in self._names]
        self._names = [renamed.get(position, name) for position, name in enumerate(others)]

    def has(self, name: Hashable) -> bool:
        """Whether there is such a column."""
        return _key(name) in map(_key, self._names)

    def _position(self, name: Hashable) -> int:
        positions = [k for k, other in enumerate(self._names) if _key(other) == _key(name)]
        if len(positions) > 1:
            positions = [k for k in positions if self._names[k] == name]
        if len(positions) != 1:
            raise ModelError(f"the table has several columns named {name!r}; keep one")
        return positions[0]

    def _column(self, name: Hashable) -> Any:
        return self._frame.iloc[:, self._position(name)]

    def is_panel(self) -> bool:
        """Whether the columns are those of a panel, rather than of histories."""
        if all(map(self.has, HISTORY_COLUMNS)):
            return False
        if all(map(self.has, PANEL_COLUMNS)):
            return True
        raise ModelError(
            f"the columns are {listing(self._names)}, but histories need {listing(HISTORY_COLUMNS)} "
            f"and a panel needs {listing(PANEL_COLUMNS)}; rename them with, say, columns={{'id': 'path'}}"
        )

    def codes(self, name: Hashable) -> tuple[Array, list[Any]]:
        """For each row, the position of its cell among the column's distinct values, or BLANK."""
        try:
            codes, distinct = self._pandas.factorize(self._column(name))
        except TypeError:
            raise ModelError(
                f"the column {name!r} holds lists or other values that cannot be names"
            ) from None
        values = [value.strip() if isinstance(value, str) else value for value in distinct.tolist()]
        positions: dict[Any, int] = {}
        merged = [BLANK if value == "" else positions.setdefault(value, len(positions)) for value in values]
        return np.array([*merged, BLANK])[codes], list(positions)

    def paths(self) -> Array:
        """A number for each row's path."""
        codes, _ = self.codes("path")
        self.fault(codes == BLANK, "the path is blank")
        return codes

    def states(self, name: str, states: Sequence[State], may_be_blank: bool = False) -> Array:
        """The number of each row's state, BLANK or UNKNOWN."""
        codes, values = self.codes(name)
        numbers = positions_in(states, values)
        for code, value in enumerate(values):
            if numbers[code] == UNKNOWN and len(self._faults) <= _FAULTS_SHOWN:
                remedy = f"the states are {listing(states)}" + ", and a censored stay is blank" * may_be_blank
                self.fault(codes == code, f"{name!r} is {value!r}, which is not a state", remedy)
        if not may_be_blank:
            self.fault(codes == BLANK, f"{name!r} is blank")
        return np.array([*numbers, BLANK])[codes]

    def numbers(self, name: Hashable, noun: str = "", remedy: str = "") -> Array:
        """A column as floats, with NaN in the faulty rows."""
        column, what = self._column(name), f"{noun} {name!r}".strip()
        if column.dtype.kind in "mM":
            raise ModelError(
                f"{what} holds dates or durations; give numbers in a unit of your choice, such as "
                "(dates - origin) / pandas.Timedelta(days=1)"
            )
        if column.dtype.kind in "biuf":
            blank = column.isna().to_numpy()
        else:
            blank = self.codes(name)[0] == BLANK
            column = self._pandas.to_numeric(column.astype(object), errors="coerce")
        values = np.array(column.to_numpy(dtype=float, na_value=np.nan))
        self.fault(blank, f"{what} is blank", "fill it in, or leave out the whole path")
        if (faulty := ~np.isfinite(values) & ~blank).any():
            example = self._column(name)[faulty].tolist()[0]
            self.fault(faulty, f"{what} is not a finite number, such as {example!r}", remedy)
        return np.where(np.isfinite(values), values, np.nan)

    def covariates(self, names: Sequence[Hashable]) -> Array:
        """The values of the covariates, (rows, covariates)."""
        values = np.zeros((len(self), len(names)))
        for number, name in enumerate(names):
            if self.has(name):
                remedy = "code a category as columns of 0 and 1, as pandas.get_dummies does"
                values[:, number] = self.numbers(name, "the covariate", remedy)
            else:
                self._faults.append(f"the covariate {name!r} is not among the columns {listing(self._names)}")
        return values

    def fault(self, rows: Array, what: str, remedy: str = "") -> None:
        """Note a fault, if any rows have it. They are given by a mask or by their positions in the table."""
        rows = np.flatnonzero(rows) if rows.dtype == bool else np.unique(rows)
        if not len(rows):
            return
        shown = rows[:_ROWS_SHOWN]
        cells = zip(self._column("path").iloc[shown].tolist(), self._frame.index[shown].tolist(), strict=True)
        places = ", ".join(f"path {path!r} row {row!r}" for path, row in cells)
        more = f" and {len(rows) - len(shown):,} more rows" if len(rows) > len(shown) else ""
        self._faults.append(f"{what}: {places}{more}" + f"; {remedy}" * bool(remedy))

    def raise_faults(self) -> None:
        """Raise one `ModelError` for all the faults noted, if there are any."""
        if len(self._faults) == 1:
            raise ModelError(f"In the table, {self._faults[0]}")
        if self._faults:
            lines = self._faults[:_FAULTS_SHOWN] + ["and more"] * (len(self._faults) > _FAULTS_SHOWN)
            raise ModelError("The table has these faults:\n" + "\n".join(f"  - {line}" for line in lines))


def marked(mask: Array, states: Array) -> Array:
    """Whether a mask over the states marks each of these. It marks neither BLANK nor UNKNOWN."""
    return np.asarray(np.append(mask, [False, False])[states])


def positions_in(names: Sequence[Hashable], values: Sequence[Any]) -> list[int]:
    """The position of each value among the names, or UNKNOWN. A "2" or "(0, 1)" matches by its text."""
    by_value = {name: position for position, name in enumerate(names)}
    by_text = {_text(name): position for position, name in enumerate(names)}
    return [by_value.get(value, by_text.get(_text(value), UNKNOWN)) for value in values]


def _text(value: Any) -> str:
    """A whole number loses its ".0", which a column with blanks gives it."""
    return str(value).removesuffix(".0")


def _key(name: Hashable) -> str:
    return str(name).strip().lstrip("\N{ZERO WIDTH NO-BREAK SPACE}").casefold()
