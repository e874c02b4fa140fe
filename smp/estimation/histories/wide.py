"""Histories from a table with one row for each path."""

from __future__ import annotations

from collections.abc import Hashable, Mapping
from typing import Any

import numpy as np

from smp._extras import require
from smp._types import State
from smp.errors import ModelError, listing
from smp.estimation.layouts import censored_rows
from smp.estimation.table import HISTORY_COLUMNS, DataTable, name_key


def from_wide(
    table: Any,
    events: Mapping[State, tuple[Hashable, Hashable]],
    *,
    start: State,
    entry: Hashable | None = None,
) -> Any:
    """Histories for `smp.fit`, from a table with one row for each path.

    A path enters each state whose status is not 0, in the order of their times, or where those are equal in
    the order listed. Its last stay is censored at the latest time of the states listed after it, if that is
    later.

    Parameters
    ----------
    table : pandas.DataFrame or mapping from names to columns
        Its column ``path``, or else its index, names the paths.
    events : mapping from state to (str, str)
        For each state, the columns of a time and a status. If the status is 0, the state had not been entered
        by that time. The times may be numbers, durations or dates.
    start : state
        Where every path begins.
    entry : str, optional
        The column of the times at which observation began; by default 0. Dates need one.

    Returns
    -------
    pandas.DataFrame
        A row for each stay, with ``path``, ``from``, ``to``, ``start``, ``stop`` and the other columns.

    Raises
    ------
    ModelError
        With the faults of the table, and their rows.

    Examples
    --------
    >>> import smp
    >>> patients = {"relapse": [2, 9], "relapsed": [1, 0], "last seen": [5, 9], "died": [1, 0]}
    >>> events = {"ill": ("relapse", "relapsed"), "dead": ("last seen", "died")}
    >>> smp.from_wide(patients, events, start="well")
       path  from    to  start  stop
    0     0  well   ill    0.0   2.0
    1     0   ill  dead    2.0   5.0
    2     1  well  None    0.0   9.0
    """
    pandas = require("pandas", "pandas")
    wide = DataTable(table, None, unit="days")  # the unit serves only to put the times in order
    _check_events(events, start)
    time_names = [name for name, _ in events.values()]
    is_entered = np.transpose(
        [~censored_rows(wide, name, np.zeros(len(wide))) for _, name in events.values()]
    )
    times = np.transpose([wide.in_unit(wide.column(name), name) for name in time_names])  # (paths, states)
    if wide.has_dates and entry is None:
        raise ModelError("the times are dates, so give entry=, the column of each path's first date")
    began = np.zeros(len(wide)) if entry is None else wide.times(entry)
    for name, own, entered in zip(time_names, times.T, is_entered.T, strict=True):
        is_blank = wide.codes(name)[0] < 0
        wide.fault(~np.isfinite(own) & (entered | ~is_blank), f"{name!r} is not a time")
        wide.fault(own < began, f"{name!r} is before the path's entry")
    wide.fault(np.isnan(times).all(axis=1), "every time is blank")
    wide.raise_faults()
    wide.warn_of_cautions()

    # Position 0 stands for the start, and the others for the listed states.
    times, is_entered = (
        np.column_stack([began, times]),
        np.column_stack([np.ones(len(wide), bool), is_entered]),
    )
    order = np.argsort(np.where(is_entered, times, np.inf), axis=1, kind="stable")
    path, rank = np.nonzero(np.sort(is_entered, axis=1)[:, ::-1])
    source, is_last = order[path, rank], rank + 1 == is_entered.sum(axis=1)[path]
    is_later = (np.arange(times.shape[1]) > source[:, None]) & ~np.isnan(times[path])
    later_times = np.where(is_later, times[path], -np.inf)
    ending = np.where(is_last, later_times.argmax(axis=1), np.roll(source, -1))
    is_stay = ~is_last | (source == 0) | (later_times.max(axis=1) > times[path, source])
    path, source, ending, is_last = (array[is_stay] for array in (path, source, ending, is_last))

    cells = [wide.typed_times(wide.column(name)) for name in time_names]
    zero = (
        pandas.Series(np.zeros(len(wide), cells[0].dtype))
        if entry is None
        else wide.typed_times(wide.column(entry))
    )
    stacked = pandas.concat([zero, *cells], ignore_index=True)
    states = pandas.Series([start, *events, None], dtype=object)
    stays = {
        "path": _path_names(wide, pandas).iloc[path],
        "from": states.iloc[source],
        "to": states.iloc[np.where(is_last, -1, ending)],
        "start": stacked.iloc[source * len(wide) + path],
        "stop": stacked.iloc[ending * len(wide) + path],
    }
    used = [*(name for pair in events.values() for name in pair), *[entry] * (entry is not None)]
    kept = _other_columns(wide, used).iloc[path].reset_index(drop=True)
    return pandas.DataFrame({name: own.reset_index(drop=True) for name, own in stays.items()}).join(kept)


def _check_events(events: Any, start: State) -> None:
    is_mapping = isinstance(events, Mapping) and events
    if not (
        is_mapping and all(isinstance(pair, tuple | list) and len(pair) == 2 for pair in events.values())
    ):
        raise ModelError(
            f"events must map states to two columns, as in {{'dead': ('time', 'status')}}, not {events!r:.80}"
        )
    if start in events:
        raise ModelError(
            f"the start, {start!r}, is among the events; only a table of stays can hold a return"
        )
    if len({name_key(status) for _, status in events.values()}) < len(events):
        raise ModelError(
            "each state needs a status of its own; make one for each cause, as in table.cause == 2"
        )


def _path_names(wide: DataTable, pandas: Any) -> Any:
    if wide.has("path"):
        return wide.column("path")
    return pandas.Series(wide.frame.index.to_flat_index() if wide.frame.index.is_unique else range(len(wide)))


def _other_columns(wide: DataTable, used: list[Hashable]) -> Any:
    positions = {wide.position(name) for name in used + ["path"] * wide.has("path")}
    others = wide.frame.iloc[:, [k for k in range(len(wide.names)) if k not in positions]]
    if clash := [name for name in others.columns if name_key(name) in HISTORY_COLUMNS]:
        raise ModelError(f"histories need the names {listing(clash)}; rename those columns")
    return others
