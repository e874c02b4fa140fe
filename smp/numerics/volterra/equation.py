"""The data of a renewal equation, and its solution, which is read at any times with its error."""

from dataclasses import dataclass
from typing import NamedTuple

import numpy as np

from smp._times import SAME_TIME
from smp._types import Array
from smp.numerics.answer import Answer
from smp.numerics.measure import Measure
from smp.numerics.piecewise import EPS, ORDER, TINY, Piecewise, panel_errors

# Breakpoints this close, relatively, are one. A breakpoint is a sum of up to thousands of delays, and a
# panel between two closer ones could not keep its nodes apart.
SAME_BREAKPOINT = 512 * EPS


@dataclass(frozen=True, eq=False)
class Term:
    """A share of the equation: the rows whose kernel and forcing are tabulated on one mesh."""

    row: Array  # (entries,) of K
    col: Array
    kernel: Measure  # a component for each entry
    forced_rows: Array
    forcing: Piecewise  # a component for each forced row and column
    breaks: Array  # the times, 0 included, at which the kernel or the forcing is not smooth


class Solution(NamedTuple):
    """V with its rows and columns flattened. Its mesh ends early if the work ran out; V is unknown beyond."""

    function: Piecewise
    errors: Array  # made in each panel, (panels, components)

    def __call__(self, times: Array) -> Answer:
        """V as (times, components)."""
        f = self.function
        panel = f.panel(times * (1 + SAME_TIME))
        value = f(times, SAME_TIME * times)
        # On an edge the value comes from the equation itself, however rough the panel that follows.
        inside = times - f.edges[panel] > SAME_TIME * times
        local = self.errors[panel] * inside[:, None]
        # Earlier errors are handed on through the kernel, as a share of the integral so far.
        error_so_far = np.cumsum(self.errors * f.widths[:, None], axis=0)
        size_so_far = np.cumsum(np.abs(f.values).max(axis=1) * f.widths[:, None], axis=0)
        inherited = np.abs(value) * (error_so_far / (size_so_far + TINY))[panel]
        return self._as_far_as_solved(times, value, local + inherited)

    def slope(self, times: Array, copied: Array) -> Answer:
        """V′. `copied` is, by panel, the error that an atom may have copied from an earlier panel."""
        f = self.function
        panel = f.panel(times * (1 + SAME_TIME))
        x = np.clip(2 * (times - f.edges[panel]) / f.widths[panel] - 1, -1, 1)
        # How steep a polynomial of size 1 can be, by the inequalities of Bernstein and Markov.
        steepest = ORDER / np.maximum(np.sqrt(1 - x**2), 1 / ORDER) * 2 / f.widths[panel]
        error = np.maximum(panel_errors(f.values), copied[:, None])[panel] * steepest[:, None]
        return self._as_far_as_solved(times, f.derivative()(times, SAME_TIME * times), error)

    def _as_far_as_solved(self, times: Array, value: Array, error: Array) -> Answer:
        return Answer(value, np.where((times < self.function.edges[-1])[:, None], error, np.inf))
