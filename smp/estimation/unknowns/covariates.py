"""Covariates: how an edge declares them, and how a table's columns become numbers.

A column of numbers is taken as it is. A *category* becomes a column of 0 and 1 for each level after its
first.
"""

import re
from collections.abc import Mapping, Sequence
from dataclasses import dataclass, replace
from functools import cached_property
from numbers import Real
from typing import Any, NamedTuple

import numpy as np

from smp._types import Array
from smp.errors import ModelError, listing
from smp.estimation.table import BLANK, UNKNOWN, DataTable, positions_in
from smp.graph.attributes import is_absent

COVARIATE_ATTRIBUTES = ("covariates", "hazard_covariates")  # on the time scale, and on the hazard

# Text with more values than this is more likely a date, or a number with a unit, than a category.
_MOST_LEVELS = 50


class Effect(NamedTuple):
    """A covariate of one delay."""

    covariate: str
    is_on_hazard: bool
    given: Any  # ... if it is unknown, or a number, or those by level


class Coefficient(NamedTuple):
    """An effect of one column of numbers."""

    name: str
    column: int
    is_on_hazard: bool
    given: Any  # ... or a number


def declared_effects(attributes: Mapping[str, Any]) -> tuple[Effect, ...]:
    """The effects that an edge's attributes declare."""
    effects: list[Effect] = []
    for attribute in COVARIATE_ATTRIBUTES:
        given: Any = attributes.get(attribute)
        if is_absent(given):
            continue
        if hasattr(given, "to_dict") and not all(isinstance(value, str) for value in given):
            given = given.to_dict()  # a pandas.Series of coefficients
        names: list[Any] = [given] if isinstance(given, str) or not np.iterable(given) else list(given)
        if not all(isinstance(name, str) for name in names):
            raise ModelError(f"{attribute} must be a list of the names of columns, not {given!r:.80}")
        for name in dict.fromkeys(sorted(names) if isinstance(given, set | frozenset) else names):
            value = given[name] if isinstance(given, Mapping) else ...
            numbers = value.values() if isinstance(value, Mapping) else [value]
            if not all(number is ... or _is_finite(number) for number in numbers):
                raise ModelError(f"the coefficient of {name!r} must be a number or ..., not {value!r:.80}")
            if name in (effect.covariate for effect in effects):
                raise ModelError(f"{name!r} is in both covariates and hazard_covariates; choose one")
            effects.append(Effect(name, attribute == "hazard_covariates", value))
    return tuple(effects)


@dataclass(frozen=True, eq=False)
class Covariates:
    """The covariates of a fit. Each array has an entry for each column of numbers."""

    levels: dict[str, list[Any] | None]  # by name; None for a number
    mean: Array
    spread: Array  # the standard deviation, or for a constant its size
    reference: Array  # where the scales and rates that are reported hold

    @cached_property
    def columns(self) -> dict[str, slice]:
        """Those of each covariate."""
        ends = np.cumsum([0, *map(_width, self.levels.values())])
        return {name: slice(*ends[k : k + 2].tolist()) for k, name in enumerate(self.levels)}

    def centred(self) -> "Covariates":
        """With a round number near the mean as the reference of each covariate that is far from 0."""
        grain = 10 ** np.floor(np.log10(self.spread))
        return replace(self, reference=np.where(self.is_far, np.round(self.mean / grain) * grain, 0))

    @property
    def is_far(self) -> Array:
        """Which columns are numbers that stay far from 0, as a calendar year does."""
        is_number = [levels is None for levels in self.levels.values() for _ in range(_width(levels))]
        return np.asarray(np.array(is_number, bool) & (np.abs(self.mean) > 5 * self.spread))

    @property
    def reference_text(self) -> str:
        """The reference values that are not 0."""
        values = {name: self.reference[columns].sum() for name, columns in self.columns.items()}
        return ", ".join(f"{name}={value:.12g}" for name, value in values.items() if value)

    def coefficients(self, effects: Sequence[Effect]) -> list[Coefficient]:
        """Those of a delay with these effects."""
        coefficients = []
        for name, is_on_hazard, given in effects:
            levels, first = self.levels[name], self.columns[name].start
            if levels is None:
                if isinstance(given, Mapping):
                    raise ModelError(f"{name!r} holds numbers, so it has no levels; use astype('category')")
                coefficients.append(Coefficient(name, first, is_on_hazard, given))
                continue
            if given is not ... and not isinstance(given, Mapping):
                raise ModelError(f"{name!r} is a category, so give a coefficient by level: {listing(levels)}")
            for level, value in (dict.fromkeys(levels[1:], ...) if given is ... else given).items():
                if k := self._position(name, level):
                    coefficients.append(
                        Coefficient(f"{name}[{levels[k]}]", first + k - 1, is_on_hazard, value)
                    )
                elif value != 0:
                    raise ModelError(
                        f"{level!r} is the first level of {name!r}, so its coefficient is 0; to put another "
                        "first, use a pandas.Categorical"
                    )
        return coefficients

    def encode(self, given: Mapping[str, Any], others: Array | None = None) -> Array:
        """The columns for a value of each covariate. `others`, (..., columns), has any that are not given."""
        by_key = {str(name).casefold(): value for name, value in given.items()}
        keys = {name.casefold() for name in self.levels}
        if set(by_key) - keys or (others is None and keys - set(by_key)):
            raise ModelError(
                f"give a value to each of the covariates ({listing(self.levels)}), not to {listing(given)}"
            )
        values = np.zeros(len(self.mean)) if others is None else others.copy()
        for name, levels in self.levels.items():
            if name.casefold() not in by_key:
                continue
            value = given.get(name, by_key[name.casefold()])
            if levels is not None:
                value = np.arange(1, len(levels)) == self._position(name, value)
            elif not _is_finite(value):
                raise ModelError(f"the covariate {name!r} must be one finite number, not {value!r:.80}")
            values[..., self.columns[name]] = value
        return values

    def _position(self, name: str, level: Any) -> int:
        levels = self.levels[name] or []
        if np.ndim(level) or (position := positions_in(levels, [level])[0]) == UNKNOWN:
            raise ModelError(f"{level!r:.80} is not a level of {name!r}; the levels are {listing(levels)}")
        return position

    def values_in(self, table: DataTable, names: Sequence[str]) -> Array:
        """The columns of these covariates in a table, (rows, columns), with 0 for the others."""
        values = np.zeros((len(table), len(self.mean)))
        for name in names:
            if (levels := self.levels[name]) is None:
                remedy = "if it is a category, say so with astype('category')"
                values[:, self.columns[name]] = table.numbers(name, "the covariate", remedy)[:, None]
                continue
            codes, cells = table.codes(name)
            table.fault(
                codes == BLANK, f"the covariate {name!r} is blank", "fill it in, or leave out the whole path"
            )
            level = np.array([*(self._position(name, cell) for cell in cells), BLANK])[codes]
            values[:, self.columns[name]] = level[:, None] == np.arange(1, len(levels))
        return values


def read_covariates(table: DataTable, names: Sequence[str]) -> tuple[Covariates, Array]:
    """The covariates, and their columns in the table, (rows, columns)."""
    levels = {name: _levels(table, name) for name in names}
    zeros = np.zeros(sum(map(_width, levels.values())))
    values = Covariates(levels, zeros, zeros, zeros).values_in(table, names)
    mean, is_constant = values.mean(axis=0), np.ptp(values, axis=0) == 0
    spread = np.where(is_constant, np.where(mean == 0, 1, np.abs(mean)), values.std(axis=0))
    return Covariates(levels, mean, spread, zeros), values


def _width(levels: list[Any] | None) -> int:
    return 1 if levels is None else len(levels) - 1


def _levels(table: DataTable, name: str) -> list[Any] | None:
    """The levels that occur, if the column is a category. Text is one only if no cell looks like a number."""
    try:
        column = table.column(name)
    except ModelError as error:
        raise ModelError(f"the covariate {error}") from None
    if column.dtype.name != "category" and column.dtype.kind in "biufmM":
        return None
    cells = table.codes(name)[1]
    if column.dtype.name == "category":
        in_order = [level.strip() if isinstance(level, str) else level for level in column.cat.categories]
        return [level for level in dict.fromkeys(in_order) if level in cells] or None
    is_text = [
        isinstance(cell, str) and not re.fullmatch(r"[-+]?[\d.,]+(e[-+]?\d+)?", cell, re.I) for cell in cells
    ]
    if not (cells and all(is_text)):
        return None
    if len(cells) > _MOST_LEVELS:
        raise ModelError(
            f"the covariate {name!r} is text with {len(cells):,} values, such as {cells[0]!r}; make it "
            "numbers, or use astype('category') if each is to have a coefficient"
        )
    return sorted(cells)


def _is_finite(value: Any) -> bool:
    return isinstance(value, Real | np.bool_) and bool(np.isfinite(float(value)))
