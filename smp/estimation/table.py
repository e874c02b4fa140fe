"""Reading a table of observations: its columns, its cells, and the faults of its rows.

No faulty row is dropped. Faults are gathered by kind, each with the paths and rows that have it, and raised
together. A row is known by its label in the table's index.
"""

import os
import re
from collections.abc import Hashable, Mapping, Sequence
from datetime import timedelta
from typing import Any

import numpy as np

from smp._extras import require
from smp._types import Array, State
from smp.errors import ModelError, listing, warn

HISTORY_COLUMNS = ("path", "from", "to", "start", "stop")
PANEL_COLUMNS = ("path", "time", "state")

BLANK = -1  # in place of the number of a state, for an empty cell
UNKNOWN = -2  # the same, for a name that is no state's

_ROWS_SHOWN = 8  # for each kind of fault
_FAULTS_SHOWN = 30

_DAYS_IN = {
    "second": 1 / 86400,
    "minute": 1 / 1440,
    "hour": 1 / 24,
    "day": 1,
    "week": 7,
    "month": 365.25 / 12,
    "year": 365.25,
}


class DataTable:
    """A user's table. Columns are found whatever their case and the spaces around their names.

    `unit` is that in which dates and durations are counted.
    """

    def __init__(self, data: Any, renaming: Mapping[Hashable, Hashable] | None, unit: Any = None) -> None:
        self._pandas = require("pandas", "pandas")
        self.frame = self._as_frame(data)
        self.names = list(self.frame.columns)  # after renaming; None for a column that has lost its name
        self.cautions: list[str] = []  # about what may have been meant otherwise
        self._faults: list[str] = []
        self._unit = _as_duration(unit)
        self._kinds_of_time: dict[str, str] = {}  # each with a column that holds it
        if renaming is not None:
            self._rename(renaming)

    def __len__(self) -> int:
        return len(self.frame)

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
            if self.has(new) and (not self.has(old) or (name_key(old) in ours and name_key(new) not in ours)):
                old, new = new, old
            if not self.has(old):
                raise ModelError(f"columns names {old!r}, but the table has {listing(self.names)}")
            renamed[self.position(old)] = new
        taken = set(map(name_key, renamed.values()))
        others = [None if name_key(name) in taken else name for name in self.names]
        self.names = [renamed.get(position, name) for position, name in enumerate(others)]

    def has(self, name: Hashable) -> bool:
        """Whether there is such a column."""
        return name_key(name) in map(name_key, self.names)

    def position(self, name: Hashable) -> int:
        """Of a column. One that was renamed also answers to its old name."""
        names = self.names if self.has(name) else list(self.frame.columns)
        positions = [k for k, other in enumerate(names) if name_key(other) == name_key(name)]
        if not positions:
            raise ModelError(f"{name!r} is not among the columns {listing(self.names)}")
        if len(positions) > 1:
            positions = [k for k in positions if names[k] == name]
        if len(positions) != 1:
            raise ModelError(f"the table has several columns named {name!r}; keep one")
        return positions[0]

    def column(self, name: Hashable) -> Any:
        return self.frame.iloc[:, self.position(name)]

    def codes(self, name: Hashable) -> tuple[Array, list[Any]]:
        """For each row, the position of its cell among the column's distinct values, or BLANK."""
        column = self.column(name)
        try:
            codes, distinct = self._pandas.factorize(column)
        except TypeError:
            try:  # a set of states may be written as a set or a list
                frozen = [frozenset(cell) if isinstance(cell, set | list) else cell for cell in column]
                codes, distinct = self._pandas.factorize(self._pandas.Series(frozen))
            except TypeError:
                raise ModelError(f"the column {name!r} holds values that cannot be names") from None
        if (
            column.dtype.kind in "biuf"
        ):  # numbers have no spaces to strip, and may be a million names of paths
            return codes, distinct.tolist()
        values = [value.strip() if isinstance(value, str) else value for value in distinct.tolist()]
        positions: dict[Any, int] = {}
        merged = [BLANK if value == "" else positions.setdefault(value, len(positions)) for value in values]
        return np.array([*merged, BLANK])[codes], list(positions)

    def states(self, name: str, states: Sequence[State], may_be_blank: bool = False) -> Array:
        """The number of each row's state, BLANK or UNKNOWN."""
        codes, values = self.codes(name)
        return self._numbered(name, codes, values, positions_in(states, values), states, may_be_blank)

    def state_sets(self, name: str, states: Sequence[State]) -> tuple[Array, Array]:
        """The number of each row's set of states, and the members of each set, (sets, states).

        The first sets are the single states. A cell that is a state means that state.
        """
        codes, values = self.codes(name)
        sets = {frozenset([state]): state for state in range(len(states))}
        numbers = positions_in(states, values)
        for code, value in enumerate(values):
            members = positions_in(states, _members(value)) if numbers[code] == UNKNOWN else []
            if members and UNKNOWN not in members:
                numbers[code] = sets.setdefault(frozenset(members), len(sets))
        members_of = np.array([np.isin(np.arange(len(states)), list(members)) for members in sets])
        return self._numbered(name, codes, values, numbers, states, False), members_of

    def _numbered(
        self, name: str, codes: Array, values: list[Any], numbers: list[int], states: Any, may_be_blank: bool
    ) -> Array:
        for code, value in enumerate(values):
            if numbers[code] == UNKNOWN and len(self._faults) <= _FAULTS_SHOWN:
                remedy = f"the states are {listing(states)}" + ", and a censored stay is blank" * may_be_blank
                self.fault(codes == code, f"{name!r} is {value!r}, which is not a state", remedy)
        if not may_be_blank:
            self.fault(codes == BLANK, f"{name!r} is blank")
        return np.array([*numbers, BLANK])[codes]

    def as_floats(self, cells: Any) -> Array:
        """Cells as numbers, with NaN for any that is not one."""
        if cells.dtype.kind not in "biuf":
            cells = self._pandas.to_numeric(cells.astype(object), errors="coerce")
        return np.array(cells.to_numpy(dtype=float, na_value=np.nan))

    def numbers(self, name: Hashable, noun: str = "", remedy: str = "") -> Array:
        """A column as floats, with NaN in the faulty rows."""
        if self.column(name).dtype.kind in "mM":
            raise ModelError(f"{noun} {name!r} holds dates or durations; give numbers".strip())
        return self._finite(self.as_floats(self.column(name)), name, noun, remedy)

    def _finite(self, values: Array, name: Hashable, noun: str, remedy: str) -> Array:
        if (is_finite := np.isfinite(values)).all():
            return values
        what, blank = f"{noun} {name!r}".strip(), self.codes(name)[0] == BLANK
        self.fault(blank, f"{what} is blank", "fill it in, or leave out the whole path")
        if (faulty := ~is_finite & ~blank).any():
            example = self.column(name)[faulty].tolist()[0]
            self.fault(faulty, f"{what} is not a finite number, such as {example!r}", remedy)
        return np.where(is_finite, values, np.nan)

    def typed_times(self, cells: Any) -> Any:
        """Cells as numbers, durations or dates, and NaN or NaT where they are none of these.

        Of text, only the form 2024-01-31 is read as a date, since 01/02/2024 has two meanings.
        """
        pandas = self._pandas
        if cells.dtype.kind in "mM":
            return cells
        if cells.dtype.kind not in "biuf":
            cells = cells.astype(object)
            kind = pandas.api.types.infer_dtype(cells)
            if kind.startswith("timedelta"):
                return pandas.to_timedelta(cells)
            text = cells.astype(str).str.strip()
            if (is_date := text.str.match(r"\d{4}-\d\d-\d\d")).any():
                has_zone = text.str.contains(r":\d\d.*[Z+-]").any()
                return pandas.to_datetime(
                    text.where(is_date), format="ISO8601", errors="coerce", utc=has_zone
                )
        return pandas.Series(self.as_floats(cells), cells.index)

    def in_unit(self, cells: Any, name: Hashable) -> Array:
        """Times as floats. Dates are counted from 1970."""
        times = self.typed_times(cells)
        kind = "numbers or durations"
        if times.dtype.kind == "M":
            kind = "dates" if times.dt.tz is None else "dates with a time zone"
            times = times - self._pandas.Timestamp(0, unit="s", tz=times.dt.tz)
        self._kinds_of_time.setdefault(kind, repr(name))
        if len(self._kinds_of_time) > 1:
            kinds = ", but ".join(f"{name} holds {kind}" for kind, name in self._kinds_of_time.items())
            raise ModelError(f"{kinds}; give all times in one form")
        if times.dtype.kind != "m":
            return self.as_floats(times)
        if self._unit is None:
            raise ModelError(f"{name!r} holds dates or durations; give their unit, as in unit='days'")
        return self.as_floats(times / self._unit)

    def times(self, name: Hashable) -> Array:
        """A column of times as floats, with NaN in the faulty rows."""
        remedy = "write a date as 2024-01-31, or convert the column with pandas.to_datetime"
        return self._finite(self.in_unit(self.column(name), name), name, "", remedy)

    @property
    def has_dates(self) -> bool:
        """Whether the times that have been read were dates."""
        return any(kind.startswith("dates") for kind in self._kinds_of_time)

    def fault(self, rows: Array, what: str, remedy: str = "") -> None:
        """Note a fault, if any rows have it. They are given by a mask or by their positions in the table."""
        rows = np.flatnonzero(rows) if rows.dtype == bool else np.unique(rows)
        if not len(rows):
            return
        shown = rows[:_ROWS_SHOWN]
        places = [f"row {row!r}" for row in self.frame.index[shown].tolist()]
        if self.has("path"):
            paths = self.column("path").iloc[shown].tolist()
            places = [f"path {path!r} {place}" for path, place in zip(paths, places, strict=True)]
        more = f" and {len(rows) - len(shown):,} more rows" if len(rows) > len(shown) else ""
        self._faults.append(f"{what}: {', '.join(places)}{more}" + f"; {remedy}" * bool(remedy))

    def raise_faults(self) -> None:
        """Raise one `ModelError` for all the faults noted, if there are any."""
        if not self._faults:
            return
        message = f"In the table, {self._faults[0]}"
        if len(self._faults) > 1:
            lines = self._faults[:_FAULTS_SHOWN] + ["and more"] * (len(self._faults) > _FAULTS_SHOWN)
            message = "The table has these faults:\n" + "\n".join(f"  - {line}" for line in lines)
        raise ModelError(message + "".join(f"\nAlso, {caution}" for caution in self.cautions))

    def warn_of_cautions(self) -> None:
        for caution in self.cautions:
            warn(caution, UserWarning)


def _as_duration(unit: Any) -> timedelta | None:
    if unit is None or (isinstance(unit, timedelta) and unit > timedelta(0)):
        return unit
    if not (isinstance(unit, str) and (word := unit.lower().removesuffix("s")) in _DAYS_IN):
        raise ModelError(
            f"unit must be a timedelta or one of {listing(f'{w}s' for w in _DAYS_IN)}, not {unit!r}"
        )
    return timedelta(days=_DAYS_IN[word])


def _members(cell: Any) -> list[Any]:
    """The elements of a set or a tuple, or of a set's text, such as a CSV file holds."""
    if isinstance(cell, str) and (match := re.fullmatch(r"(?:frozenset\()?[{[](.*)[]}]\)?", cell)):
        return [member.strip().strip("'\"") for member in match[1].split(",")]
    return list(cell) if isinstance(cell, frozenset | tuple) else []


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


def name_key(name: Hashable) -> str:
    """What is compared of a column's name."""
    return str(name).strip().lstrip("\N{ZERO WIDTH NO-BREAK SPACE}").casefold()
