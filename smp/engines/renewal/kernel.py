"""The Markov renewal kernel, R*(s) = (I − Q*(s))⁻¹.

A *regeneration state* is one that is entered with a new race, and a *regeneration interval* lasts from one
such entry to the next. Let Q be the joint law of the interval's length and the next regeneration state, and
L the weight of each outcome and state within an interval. The expectation V of an observable w at time t
solves V = L w + Q ∗ V (Çinlar, *Introduction to Stochastic Processes*, chapter 10). In transforms,

    V*(s) = (I − Q*(s))⁻¹ L*(s) w.

The row sums of I − Q*(s) are never formed by subtraction: they are s times the transform of the interval's
survival function. The row of a memoryless state with total rate q is multiplied through by s + q, which
leaves its rates and a row sum of s.

Each entry of Q and of L w is a combination of a few tabulated *functions* of age. Function 0 is the constant
1, which the memoryless rows use. So Q*(s) costs one transform for each function, however many entries it has.
"""

from abc import ABC, abstractmethod
from functools import cached_property, partial

import numpy as np

from smp._progress import heartbeat
from smp._sharing import Shared, has_workers
from smp._types import Array, Sparse
from smp.engines.renewal.entries import Entries
from smp.explanation import note
from smp.numerics.answer import Answer, distance
from smp.numerics.indexing import sum_by, summing_matrix
from smp.numerics.laplace.forward import Transforms
from smp.numerics.linear.lu_gmres import Solve
from smp.numerics.linear.system import LinearSystem
from smp.numerics.measure import Measure
from smp.numerics.piecewise import MASS_TOLERANCE

# The values of s in one batch hold about this many numbers. Cost only.
KERNEL_BATCH_NUMBERS = 6_000_000
# An inversion takes about this many values of s.
TYPICAL_POINTS = 200
# Fewer multiplications than this, some 0.1 s, are not worth sending to an executor.
SHARED_WORK = 3e8
# The values of s that a worker takes at once.
SHARED_BATCH = 16


class Kernel(ABC):
    """Q and L. A subclass sets the attributes below and gives `entries`."""

    states: Array  # the process's state for each regeneration state; its size for an aged start
    start: Sparse  # (starts, regeneration states)
    layer: Array  # (regeneration states,)
    memoryless: Array  # the regeneration states whose rows hold rates
    measures: list[Measure]  # their components, in order, are the functions from 1 on
    jumps: Entries  # Q
    all_reached: bool  # whether every regeneration state is known to be reached from the start
    has_aged_start: bool = False
    tilt: float = 0.0  # the measures are the functions times exp(tilt · age), so Re s may go down to −tilt
    grid_step: float = 0.0  # if time is on a grid
    truncation: float = 0.0  # absolute: the probability that a truncated series left out
    # What a `LinearSystem` may want to know of the regeneration states, if anything.
    blocks: Array | None = None
    rank: Array | None = None

    def __init__(self) -> None:
        self._moments: dict[int, Answer] = {}  # by order
        self._last_shared: tuple[Entries, Shared] | None = None

    @property
    def size(self) -> int:
        return len(self.states)

    @property
    @abstractmethod
    def stay(self) -> Entries:
        """The survival function of each interval: one entry in each row."""

    @abstractmethod
    def entries(self, observable: Sparse) -> Entries:
        """L w: the weight of an observable within the interval that begins in each regeneration state."""

    @property
    @abstractmethod
    def error(self) -> float:
        """The relative error of the entries."""

    @abstractmethod
    def longest_ages(self) -> Array:
        """The greatest age at which each function is not zero."""

    @abstractmethod
    def tilted(self, tilt: float) -> "Kernel":
        """The same kernel, good for Re s down to −tilt."""

    def share_cut_off(self, s: float) -> float:
        """At a negative s, the share of any function that may lie past the end of its table."""
        return 0.0

    @cached_property
    def off_diagonal(self) -> Entries:
        """Q without its diagonal, which the row sums stand in for."""
        return self.jumps.where(self.jumps.row != self.jumps.col)

    @cached_property
    def system(self) -> LinearSystem:
        """The pattern of I − Q*(s)."""
        return LinearSystem(
            self.off_diagonal.row, self.off_diagonal.col, self.layer, self.blocks, self.rank, TYPICAL_POINTS
        )

    def row_sums(self, entries: Entries, values: Array) -> Array:
        """The sums of some entries of Q within each row's own layer."""
        same_layer = self.layer[entries.row] == self.layer[entries.col]
        return sum_by(entries.row[same_layer], entries.at(values)[same_layer], self.size)

    @cached_property
    def integrals(self) -> Array:
        """Each function's transform at s = 0."""
        return np.concatenate([[1.0], *(measure.moment(0) for measure in self.measures)])

    def moments(self, k: int) -> Answer:
        """The k-th moment of each function. Those of order 0 are the `integrals`."""
        if k not in self._moments:
            values = (
                np.concatenate([[0.0], *(each.moment(k) for each in self.measures)]) if k else self.integrals
            )
            errors = np.concatenate([[0.0], *(each.moment_error(k) for each in self.measures)])
            self._moments[k] = Answer(values, errors)
        return self._moments[k]

    def mean_stays(self) -> Array:
        """The mean length of each regeneration state's interval; inf if it is absorbing."""
        integrals = self.integrals
        stays = np.abs(self.stay.at(integrals))
        with np.errstate(divide="ignore", over="ignore"):
            stays[self.memoryless] = 1 / np.abs(self.row_sums(self.jumps, integrals)[self.memoryless])
        return np.asarray(stays)

    def functions(self, s: Array) -> Array:
        """The transform of each function: (functions, s)."""
        return np.concatenate([np.ones((1, len(s)), s.dtype), self._transforms(s + self.tilt)])

    @cached_property
    def _transforms(self) -> Transforms:
        return Transforms(self.measures)

    def deficits(self, s: Array, functions: Array) -> Array:
        """The row sums of I − Q*(s), from the (functions, s) transforms: (regeneration states, s)."""
        return np.asarray(s * self.stay.combined(functions))

    def transform(self, observed: Entries, s: Array) -> Answer:
        """start · (I − Q*(s))⁻¹ · L*(s) w, as (s, starts, columns)."""
        width = min(self.start.shape[0], observed.columns)
        numbers = self.system.storage + (2 * self.size + len(observed.row)) * width + observed.functions
        # A very short batch wastes the cache, so up to four times the memory is spent to avoid one.
        batch_size = max(KERNEL_BATCH_NUMBERS // numbers, min(16, 4 * KERNEL_BATCH_NUMBERS // numbers), 1)
        is_shared = has_workers() and self.system.work * len(s) > SHARED_WORK
        if is_shared:  # short batches keep all the workers busy to the end
            batch_size = min(batch_size, SHARED_BATCH)
        batches = [s] if len(s) <= batch_size else np.array_split(s, -(-len(s) // batch_size))
        points = map(self._points, batches)
        shared = self._at_points(observed)
        values, errors = zip(
            *(shared.map(points) if is_shared else map(shared.function, points)), strict=True
        )
        return Answer(np.concatenate(values), np.concatenate(errors))

    def _points(self, s: Array) -> tuple[Array, Array]:
        functions = self.functions(s)
        return functions, self.deficits(s, functions)

    def _at_points(self, observed: Entries) -> Shared:
        """The last one is kept, since an inversion comes back for more points and the workers have it."""
        if self._last_shared is None or self._last_shared[0] is not observed:
            matrices = self.system, self.off_diagonal, self.start, observed
            self._last_shared = observed, Shared(partial(_transform_at, *matrices))
        return self._last_shared[1]

    def checked_transform(self, observable: Sparse, s: Array) -> Answer:
        """The transform of an observable at any s but 0, with all of its error: (s, starts, columns)."""
        note("the renewal kernel at s", regeneration_states=self.size)
        observed = self.entries(observable)
        # A periodic model has poles on the imaginary axis. Near it the transform may be sensitive to
        # rounding, so it is evaluated again a table's error away.
        near = s.real < 1e-3 * np.abs(s)
        with np.errstate(all="ignore"):  # at a pole
            value, error = self.transform(observed, s).loosened(self.error)
            if near.any():
                change = distance(self.transform(observed, s[near] * (1 + MASS_TOLERANCE)).value, value[near])
                is_small = (change < np.abs(value[near]) / 2) | (change == 0)
                error[near] += np.where(is_small, change, np.inf)
        return Answer(value, error + self.truncation)


def _transform_at(
    system: LinearSystem, jumps: Entries, start: Sparse, observed: Entries, points: tuple[Array, Array]
) -> Answer:
    """A batch of `Kernel.transform`, from the functions and the deficits at its values of s."""
    heartbeat()
    functions, deficits = points
    renewal = system.factor(jumps.combined(functions), deficits)  # R*(s)
    return bilinear_form(start, renewal, observed, observed.combined(functions))


def bilinear_form(start: Sparse, solve: Solve, pattern: Entries, values: Array) -> Answer:
    """start · A⁻¹ · H as (batch, starts, columns), from the narrower side. H has (entries, batch) values."""
    (starts, size), batch = start.shape, values.shape[1]
    row, col, columns = pattern.row, pattern.col, pattern.columns
    if starts <= columns:
        sources = start.toarray().T[:, None].repeat(batch, axis=1)  # (size, batch, starts)
        terms = solve(sources, True).at(row).times(values[..., None])  # (entries, batch, starts)
        if columns == 1:
            return terms.sum(axis=0).reshape(batch, starts, 1)
        by_column = summing_matrix(col, columns)
        value, error = (by_column @ part for part in terms.reshape(len(row), batch * starts))
        return Answer(*(part.reshape(columns, batch, starts).transpose(1, 2, 0) for part in (value, error)))
    right = np.zeros((size, batch, columns), values.dtype)
    right[row, :, col] = values
    solution = solve(right, False).reshape(size, -1)
    value, error = start @ solution.value, abs(start) @ solution.error
    return Answer(*(part.reshape(starts, batch, columns).transpose(1, 0, 2) for part in (value, error)))
