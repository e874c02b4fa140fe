"""What a table means: its layout, and the columns that say how its paths were observed.

A status column is applied here, so that the rest of the package sees one row for each stay, with a blank
``to`` if it is censored. Whatever looks like such a column, and was not named as one, is pointed out.
"""

import re
from collections.abc import Hashable, Mapping, Sequence
from typing import Any, NamedTuple

import numpy as np

from smp._types import Array
from smp.errors import ModelError, counted, listing
from smp.estimation.table import BLANK, HISTORY_COLUMNS, PANEL_COLUMNS, DataTable, name_key

# The names that other tools give to columns, for advice only.
_USUAL_NAMES = {
    "path": ("id", "patient", "subject", "ptnum", "serial", "unit"),
    "start": ("tstart", "entry"),
    "stop": ("tstop", "exit", "end"),
    "time": ("date", "years", "months", "days", "hours"),
    "status": ("status", "event", "events", "observed", "failed", "delta", "cens", "censor", "censored"),
    "weights": ("weights", "weight", "count", "counts", "n", "freq", "frequency", "quantity"),
    "origin": ("entry", "entry_time", "entry_age", "truncation", "origin"),
}

_CENSORED_WORD = re.compile(r"(right.?)?cens(or|ored|oring)?", re.IGNORECASE)


class Sampling(NamedTuple):
    """The arguments of `fit` that say how the paths were observed. False means no such column."""

    origin: Any = None
    weights: Any = None
    status: Any = None
    unit: Any = None


class PathTable(DataTable):
    """Histories or a panel. `covariates` names the other columns that will be read."""

    def __init__(
        self,
        data: Any,
        renaming: Mapping[Hashable, Hashable] | None,
        sampling: Sampling,
        covariates: Sequence[str] = (),
    ) -> None:
        super().__init__(data, renaming, sampling.unit)
        self.sampling = sampling
        for argument, name in (("weights", sampling.weights), ("status", sampling.status)):
            if _is_given(name) and (name is True or np.ndim(name)):
                raise ModelError(f"{argument} must be the name of a column, not {name!r:.80}")
        self.is_panel = not all(map(self.has, HISTORY_COLUMNS))
        if self.is_panel and not all(map(self.has, PANEL_COLUMNS)):
            raise ModelError(self._advice_on_layout())
        self.path = self.codes("path")[0]  # a number for each row
        self.fault(self.path == BLANK, "the path is blank")
        self.weights = np.ones(len(self))  # for each row
        if _is_given(sampling.weights):
            self._read_weights(sampling.weights)
        if _is_given(sampling.status):
            self._apply_status(sampling.status, covariates)
        self._note_unused([*covariates, *filter(_is_given, sampling[:3])])

    @property
    def description(self) -> str:
        """For the heading of a fit."""
        firsts = np.unique(self.path, return_index=True)[1]
        text = f"{counted(len(self), 'visit' if self.is_panel else 'stay')} on {counted(len(firsts), 'path')}"
        total = self.weights[firsts].sum()
        return f"{text}, which stand for {total:,.10g}" if _is_given(self.sampling.weights) else text

    def origins(self, times: Array) -> Array | None:
        """For each row, when its path began; None if the table does not say. `times` are the rows' own."""
        origin = self.sampling.origin
        if origin is None and not self.has_dates:
            return None
        if origin is None or self._means_first_row(origin):
            firsts = np.full(self.path.max() + 2, np.inf)  # the last is for BLANK
            np.fmin.at(firsts, self.path, times)
            return np.asarray(firsts[self.path])
        if self._is_name(origin):
            return self._of_whole_path(self.times(origin), origin)
        is_single = not (np.ndim(origin) or isinstance(origin, bool))
        if not (is_single and np.isfinite(time := self.in_unit(self._pandas.Series([origin]), "origin")[0])):
            raise ModelError(f"origin must be a time, a column's name or 'start', not {origin!r:.80}")
        return np.full(len(self), time)

    def _is_name(self, origin: Any) -> bool:
        """Text names a column, unless it is a date."""
        return isinstance(origin, str) and (self.has(origin) or not re.match(r"\d{4}-", origin))

    def _means_first_row(self, origin: Any) -> bool:
        own = "time" if self.is_panel else "start"
        if not self._is_name(origin):
            return False
        is_word = name_key(origin) == "start" and not self.has("start")
        return is_word or self.position(origin) == self.position(own)

    def refuse_long_layout(self, repeats: int) -> None:
        """Refuse it by name, if `repeats` rows have the path, state and times of another."""
        if repeats and not _is_given(self.sampling.status):
            status = self._named_like("status") or "status"
            raise ModelError(
                f"the table repeats a stay with another 'to' in {counted(repeats, 'row')}, as mstate's long "
                f"layout does; give status={status!r}, a column that is 0 for each transition not made"
            )

    def _named_like(self, meaning: str) -> Any:
        return next((name for name in self.names if name_key(name) in _USUAL_NAMES.get(meaning, ())), None)

    def _advice_on_layout(self) -> str:
        advice = (
            "rename them with, say, columns={'id': 'path'}. If each path has one row, with a time and a "
            "status for each event, use smp.from_wide"
        )
        for needed in (HISTORY_COLUMNS, PANEL_COLUMNS):
            renaming = {self._named_like(name): name for name in needed if not self.has(name)}
            if None not in renaming:
                status = self._named_like("status") if needed is HISTORY_COLUMNS else None
                advice = f"give columns={renaming}" + f", status={status!r}" * (status is not None)
                break
        return (
            f"the columns are {listing(self.names)}, but histories need {listing(HISTORY_COLUMNS)} "
            f"and a panel needs {listing(PANEL_COLUMNS)}; {advice}"
        )

    def _keep(self, rows: Array) -> None:
        self.frame, self.path, self.weights = self.frame[rows], self.path[rows], self.weights[rows]

    def _of_whole_path(self, values: Array, name: Hashable) -> Array:
        """Values that must be the same in all the rows of a path."""
        firsts, path = np.unique(self.path, return_index=True, return_inverse=True)[1:]
        differs = np.abs(values - values[firsts[path]]) > 0
        self.fault(differs, f"{name!r} changes within a path", "it belongs to the whole path")
        return values

    def _read_weights(self, name: Hashable) -> None:
        self.weights = self._of_whole_path(self.numbers(name, "the weight"), name)
        self.fault(self.weights < 0, f"the weight {name!r} is negative")
        self.raise_faults()
        if not self.weights.any():
            raise ModelError(f"every weight in {name!r} is 0")
        self._keep(self.weights > 0)

    def _apply_status(self, name: Hashable, covariates: Sequence[str]) -> None:
        """Blank the `to` of censored rows, and keep one row for each stay."""
        if self.is_panel:
            raise ModelError(
                "status is for histories; in a panel, give a set of states where the state is not known"
            )
        target = self.codes("to")[0]
        if self.position(name) == self.position("to"):
            is_word = _says_censored(self, name)
            is_censored = is_word if is_word.any() else self.as_floats(self.column(name)) == 0
            is_censored |= target == BLANK
        else:
            is_censored = censored_rows(self, name, target)
            self.fault(~is_censored & (target == BLANK), f"{name!r} is not 0, but 'to' is blank")
        self.raise_faults()

        keys = [self.path, *(self.codes(column)[0] for column in ("from", "start", "stop"))]
        stay = self._pandas.Series(is_censored).groupby(keys).ngroup().to_numpy()
        first = np.unique(stay, return_index=True)[1][stay]
        for covariate in filter(self.has, covariates):
            codes = self.codes(covariate)[0]
            self.fault(
                codes != codes[first],
                f"the covariate {covariate!r} differs between the rows of one stay",
                "each edge has its own coefficients, so use the column that is not split by transition",
            )
        has_event = np.isin(stay, stay[~is_censored])
        self.frame = self.frame.copy()
        self.frame.isetitem(self.position("to"), self.column("to").astype(object).mask(is_censored))
        self._keep(np.where(has_event, ~is_censored, first == np.arange(len(self))))

    def _note_unused(self, used: list[Any]) -> None:
        """Point out each column, or state, that would change the answer if it meant what its name says."""
        for position, name in enumerate(self.names):
            is_unused = name_key(name) not in map(name_key, used)
            if is_unused and (advice := self._advice_on(name, self.frame.iloc[:, position])):
                self.cautions.append(
                    f"the column {name!r} is not used; give {advice} if it does not bear on the fit"
                )
        states = "state" if self.is_panel else "to"
        if self.sampling.status is not False and (is_word := _says_censored(self, states)).any():
            remedy = "a set of states in its place" if self.is_panel else "status='to'"
            self.cautions.append(
                f"{self.column(states)[is_word].iloc[0]!r} is read as a state; give {remedy} if it means "
                "that observation ended, or status=False if it is one"
            )

    def _advice_on(self, name: Hashable, cells: Any) -> str:
        """The arguments that may be missing for a column, if any."""
        key, sampling = name_key(name), self.sampling
        if key in _USUAL_NAMES["weights"] and sampling.weights is None:
            if (np.abs(self.as_floats(cells) - 1) > 0).any():
                return f"weights={name!r} if it says how many paths each stands for, or weights=False"
        elif key in _USUAL_NAMES["status"] and sampling.status is None:
            if self.is_panel:
                return "a set of states where the state is not known, or status=False"
            target = self.codes("to")[0]
            repeats_target = cells.astype(str).groupby(target).nunique(dropna=False).max() == 1
            if not (repeats_target and ((target == BLANK).any() or self.as_floats(cells).all())):
                return f"status={name!r} if 0 in it means censored, or status=False"
        elif key in _USUAL_NAMES["origin"] and (times := self.typed_times(cells)).notna().any():
            if self.is_panel:
                return f"origin={name!r} if paths began then, or origin=0" * (sampling.origin is None)
            first_starts = self.typed_times(self.column("start")).groupby(self.path).transform("min")
            differs = (times.to_numpy(object) != first_starts.to_numpy(object)).any()
            if differs and str(sampling.origin) != "start":
                late = f"columns={{{name!r}: 'start'}} and origin=0 if paths were watched only from then"
                return f"{late}, origin={name!r} if they began then, or origin='start'"
        return ""


def censored_rows(table: DataTable, name: Hashable, target: Array) -> Array:
    """The rows whose status is 0. `target` has a number for the state to which each row leads."""
    remedy = "a status is 0 if censored, and positive otherwise"
    status = table.numbers(name, "the status", remedy)
    if name_key(name) in ("censored", "is_censored"):
        table.cautions.append(
            f"0 or False in {name!r} is read as censored, though its name says the opposite; give a column "
            "that is 1 for an event, and call it 'event'"
        )
    table.fault(status < 0, f"the status {name!r} is negative", remedy)
    # R's survival also takes 1 for censored and 2 for an event.
    if set(np.unique(status)) == {1, 2} and np.isin(target[status == 1], target[status == 2]).any():
        raise ModelError(f"the status {name!r} is 1 or 2 for the same event; {remedy}, so subtract 1")
    return np.asarray(status == 0)


def _says_censored(table: DataTable, name: Hashable) -> Array:
    codes, values = table.codes(name)
    return np.isin(codes, [code for code, value in enumerate(values) if _CENSORED_WORD.fullmatch(str(value))])


def _is_given(argument: Any) -> bool:
    return argument is not None and argument is not False
