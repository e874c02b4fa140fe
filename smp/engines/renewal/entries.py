"""Sparse matrices whose entries are combinations of a kernel's functions of age."""

from dataclasses import dataclass, replace
from functools import cached_property

import numpy as np
from scipy import sparse

from smp._types import Array, Sparse
from smp.numerics.answer import Answer
from smp.numerics.indexing import matrix_of, rank_among, starts_a_run, sum_by


@dataclass(frozen=True, eq=False)
class Entries:
    """A row for each regeneration state. Each entry is a sum of *terms*, a weight times a function."""

    row: Array  # (entries,)
    col: Array
    entry: Array  # (terms,), in rising order
    function: Array
    weight: Array
    columns: int
    functions: int

    @classmethod
    def of(cls, row: Array, col: Array, function: Array, weight: Array, shape: tuple[int, int]) -> "Entries":
        """From (terms,) in any order; like terms are added up. `shape` is (columns, functions)."""
        columns, functions = shape
        keys = (row.astype(np.int64, copy=False) * columns + col) * functions + function
        order = keys.argsort(kind="stable")
        firsts = starts_a_run(keys[order]).nonzero()[0]
        weight = np.add.reduceat(weight[order], firsts)
        place, function = np.divmod(keys[order[firsts]], functions)
        opens = starts_a_run(place)
        row, col = np.divmod(place[opens], columns)
        return cls(row, col, rank_among(opens), function, weight, columns, functions)

    @cached_property
    def weights(self) -> Sparse:
        """(entries, functions)."""
        first_terms = np.append(0, np.bincount(self.entry, minlength=len(self.row)).cumsum())
        return sparse.csr_array((self.weight, self.function, first_terms), (len(self.row), self.functions))

    def combined(self, functions: Array) -> Array:
        """The entries from finite (functions, s) transforms: (entries, s)."""
        shape = len(self.row), self.functions
        is_small = shape[0] * shape[1] <= 400  # a dense product is then the quicker
        weights = matrix_of(self.weight, self.entry, self.function, shape) if is_small else self.weights
        # The weights are real, so the two parts of a complex transform go side by side.
        return np.asarray(weights @ np.ascontiguousarray(functions).view(float)).view(functions.dtype)

    def where(self, chosen: Array) -> "Entries":
        """The marked entries."""
        if chosen.all():
            return self
        kept = chosen[self.entry]
        terms = rank_among(chosen)[self.entry[kept]], self.function[kept], self.weight[kept]
        return Entries(self.row[chosen], self.col[chosen], *terms, self.columns, self.functions)

    def __abs__(self) -> "Entries":
        return replace(self, weight=np.abs(self.weight)) if self.weight.min(initial=0) < 0 else self

    def at(self, values: Array) -> Array:
        """The entries for given (functions,) values. Whatever holds an infinite one is inf."""
        infinite = np.isinf(values)
        if not infinite.any():
            with np.errstate(over="ignore"):
                return sum_by(self.entry, self.weight * values[self.function], len(self.row))
        return np.where(abs(self).at(infinite) > 0, np.inf, self.at(np.where(infinite, 0, values)))

    def with_errors(self, values: Answer) -> Answer:
        """As `at`, for values that have errors."""
        if not values.error.any():
            return Answer.exact(self.at(values.value))
        return Answer(self.at(values.value), abs(self).at(values.error))
