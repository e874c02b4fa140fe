"""The likelihood of a panel where the transition matrix of an interval has a form of its own.

A row vector x holds the probability of each state, given the visits so far. The next visit takes it to

    y = x·P·D;    c = y·1;    x ← y / c,

where P is the matrix of the interval, and D keeps the states seen. The likelihood is the product of the c.
For an exact entry, P is the matrix of making no such entry before, times the rates of those entries.
"""

from abc import abstractmethod
from collections.abc import Callable
from functools import partial

import numpy as np

from smp._types import Array
from smp.estimation.likelihood import LikelihoodTerm
from smp.estimation.panels.reading import PanelData
from smp.estimation.unknowns.parameters import Instance, Parameters
from smp.numerics.indexing import groups_of

Advance = Callable[[Array, Array], Array]  # from vectors x, and the number of each one's interval, to x·P


class IntervalLikelihood(LikelihoodTerm):
    """The recursion, on a chain whose k-th expanded state belongs to the state ``state_of[k]``.

    A state is entered at the first of its own. A subclass makes the matrices of
    the distinct intervals, from their `begin`, `end`, `is_entry` and `covariates`.
    """

    def __init__(self, panel: PanelData, parameters: Parameters, state_of: Array) -> None:
        self.coordinates, self.parameters = list(range(parameters.size)), parameters
        size = parameters.template.structure.size
        self.entered = np.searchsorted(state_of, np.arange(size))  # the first expanded state of each
        self._members = panel.members[:, state_of]
        is_in_doubt = self._members.sum(axis=1)[panel.state] > 1

        # A first visit counts only for what it says of the expanded state.
        visits = np.flatnonzero(~panel.is_first | panel.is_set | (is_in_doubt & (panel.time > 0)))
        is_first = panel.is_first[visits]
        before = np.where(is_first, visits, visits - 1)
        self._state, self._rows = panel.state[visits], panel.row[visits]
        self._weight = np.where(is_first, 0.0, panel.weight[visits])
        has_start = parameters.template.start is not None
        self._origin = np.where(is_first & has_start, size, np.minimum(panel.state[before], size))
        goes_on = ~is_first & is_in_doubt[before] & (np.roll(visits, 1) == before)
        order = np.arange(len(visits))
        self._by_depth = groups_of(order - np.maximum.accumulate(np.where(goes_on, 0, order)))

        ends = [np.where(is_first, 0, panel.time[before]), panel.time[visits], panel.is_entry[visits]]
        rows = np.column_stack([*ends, panel.covariates[before]])
        distinct, self._interval = np.unique(rows, axis=0, return_inverse=True)
        self.begin, self.end, self.is_entry = distinct[:, 0], distinct[:, 1], distinct[:, 2] > 0
        self.covariates = distinct[:, 3:]

    @abstractmethod
    def transitions(self, instance: Instance) -> Advance | None:
        """The intervals' matrices, or None if a law is invalid."""

    def value(self, point: Array) -> float:
        return self._total(self._logs(point))

    def _total(self, logs: Array) -> float:
        return float(self._weight @ logs) if len(logs) and np.isfinite(logs).all() else -np.inf

    def impossible_rows(self, point: Array) -> Array:
        return np.asarray(self._rows[np.flatnonzero(self._logs(point) == -np.inf)])

    def _logs(self, point: Array) -> Array:
        """log c for each visit; NaN after an impossible one, and none at all if the graph is faulty."""
        instance = self.parameters.at(point)
        if instance is None or (advance := self.transitions(instance)) is None:
            return np.empty(0)
        return self.forward(instance, advance)[0]

    def forward(self, instance: Instance, advance: Advance) -> tuple[Array, Array, Array]:
        """For each visit, log c and the vectors x before and after it."""
        fresh = np.eye(self._members.shape[1])[self.entered]
        before = np.vstack([fresh, instance.start @ fresh])[self._origin]
        logs, after = np.empty(len(before)), np.empty(before.shape)
        for depth, visits in enumerate(self._by_depth):
            if depth:
                before[visits] = after[visits - 1]
            seen = advance(before[visits], self._interval[visits]) * self._members[self._state[visits]]
            probabilities = np.maximum(seen.sum(axis=1), 0)
            logs[visits], after[visits] = np.log(probabilities), seen / probabilities[:, None]
        return logs, before, after

    def adjoints(self, instance: Instance, matrices: Array) -> tuple[float, Array, Array]:
        """The log-likelihood, and its derivatives in the intervals' matrices and in the graph's start."""
        logs, before, after = self.forward(instance, partial(times_matrices, matrices))
        matrices_bar, after_bar = np.zeros(matrices.shape), np.zeros(after.shape)
        for depth, visits in reversed(list(enumerate(self._by_depth))):
            log_bar = self._weight[visits] - np.sum(after_bar[visits] * after[visits], axis=1)
            seen_bar = (after_bar[visits] + log_bar[:, None]) * np.exp(-logs[visits, None])
            seen_bar *= self._members[self._state[visits]]
            np.add.at(matrices_bar, self._interval[visits], before[visits, :, None] * seen_bar[:, None])
            before_bar = times_matrices(matrices.mT, seen_bar, self._interval[visits])
            if depth:
                after_bar[visits - 1] = before_bar
        start_bar = before_bar[self._origin[visits] == len(self.entered)].sum(axis=0)[self.entered]
        return self._total(logs), matrices_bar, start_bar


def times_matrices(matrices: Array, vectors: Array, intervals: Array) -> Array:
    """The `Advance` of a stack of matrices."""
    return np.asarray(np.einsum("vi,vij->vj", vectors, matrices[intervals]))
