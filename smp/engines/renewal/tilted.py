"""The kernel at Re s < 0, on the states from which a passage may still end. All others are *taboo*.

There the row sums of I − Q*(s) are negative, and elimination by row sums is no longer free of subtraction. An
entry holds exp(|s| a) for the length a of its interval, and may be huge; so may the way through a class that
is near its own root. Each communicating class is therefore solved on its own, with its own row sums.
"""

from dataclasses import replace

import numpy as np

from smp._types import Array
from smp.engines.renewal.entries import Entries
from smp.engines.renewal.kernel import Kernel, bilinear_form
from smp.numerics.answer import Answer
from smp.numerics.graphs import ranked_components
from smp.numerics.indexing import rank_among, summing_matrix
from smp.numerics.linear.lu_gmres import SOLUTION_ROUNDING, Solve
from smp.numerics.linear.system import LinearSystem


class TabooKernel:
    """Vectors are over the regeneration states marked `may_end`.

    Attributes
    ----------
    kernel : Kernel
        Tilted far enough for the values of s that will be asked.
    rounding : float
        The greatest relative rounding so far, from huge entries within a class.
    """

    def __init__(self, kernel: Kernel, may_end: Array) -> None:
        self.kernel, self._may_end, self._number = kernel, may_end, rank_among(may_end)
        self.start = kernel.start[:, may_end]
        self.rounding = 0.0
        self._entries = entries = kernel.jumps.where(may_end[kernel.jumps.row])
        self._row, self._col = self._number[entries.row], self._number[entries.col]
        self._is_loop = entries.row == entries.col
        self._onward = may_end[entries.col] & ~self._is_loop
        self._by_row = summing_matrix(self._row, may_end.sum())
        # The row of a memoryless state holds rates, which do not grow with |s|.
        self._holds_rates = np.isin(np.flatnonzero(may_end), kernel.memoryless)
        self._classes = ranked_components(self._row[self._onward], self._col[self._onward], may_end.sum())
        self._within = self._onward & (self._classes[self._row] == self._classes[self._col])
        self._systems: dict[tuple[bool, bool], LinearSystem] = {}  # by the arguments of `_system`

    def _system(self, coupled: bool, by_class: bool) -> LinearSystem:
        if (coupled, by_class) not in self._systems:
            kernel, used = self.kernel, self._onward if coupled else self._within
            blocks, rank = (
                None if hint is None else hint[self._may_end] for hint in (kernel.blocks, kernel.rank)
            )
            layers = self._classes if by_class else np.zeros_like(self._classes)
            system = LinearSystem(self._row[used], self._col[used], layers, blocks, rank)
            self._systems[coupled, by_class] = system
        return self._systems[coupled, by_class]

    def factor(self, s: Array, functions: Array, coupled: bool = True) -> Solve:
        """(I − Q*(s))⁻¹ at (s,), from the (functions, s) transforms.

        If not `coupled`, the entries between classes are dropped, which leaves the determinant as it is.
        """
        values = self._entries.weights @ functions  # (entries, s)

        # A table that was cut off makes the two ways to a row sum differ, so the choice between them must be
        # the same for every s. No entry is larger than it is at the tilt itself.
        sizes = np.maximum(
            np.abs(values).max(axis=1), abs(self._entries.weights) @ np.abs(self.kernel.integrals)
        )

        def row_sums(chosen: Array) -> Array:
            return np.asarray(self._by_row @ (values * chosen[:, None]))

        def row_sizes(chosen: Array) -> Array:
            return np.asarray(self._by_row @ (sizes * chosen) * ~self._holds_rates)

        # The entries between classes are dropped; or stand outside the row sums, with each class solved in
        # turn as a layer of the `LinearSystem`; or, if there are too many classes for that, count like any
        # other.
        # A class costs about 0.2 ms, which is paid anyway if a row is so large as to cost two digits.
        few = self._classes.max() < 100 and self.kernel.blocks is None
        by_class = coupled and bool(few or row_sizes(~self._is_loop).max() > 100)
        counted = self._onward if coupled and not by_class else self._within
        outside = ~counted & ~self._is_loop
        # From the survival function a small row sum keeps its digits, unless a large entry must be added.
        deficits = np.where(
            row_sizes(outside)[:, None] > 1,
            1 - row_sums(counted | self._is_loop),
            self.kernel.deficits(s, functions)[self._may_end] + row_sums(outside),
        )
        self.rounding = max(self.rounding, SOLUTION_ROUNDING * row_sizes(counted).max())
        return self._system(coupled, by_class).factor(values[self._onward if coupled else counted], deficits)

    def restricted(self, observed: Entries) -> Entries:
        observed = observed.where(self._may_end[observed.row])
        return replace(observed, row=self._number[observed.row])

    def transform(self, observed: Entries, s: Array, functions: Array | None = None) -> Answer:
        """As `Kernel.transform`, for `restricted` entries and the one start: (s, columns)."""
        functions = self.kernel.functions(s) if functions is None else functions
        solve = self.factor(s, functions)
        return bilinear_form(self.start, solve, observed, observed.weights @ functions).at(np.s_[:, 0])
