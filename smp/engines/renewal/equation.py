"""A process's renewal equation in time, V = L w + Q ∗ V, set up for collocation."""

from typing import NamedTuple

import numpy as np

from smp._times import SAME_TIME
from smp._types import Array, Sparse
from smp.engines.renewal.entries import Entries
from smp.engines.renewal.intervals import LEAST_ATOM, IntervalTable
from smp.engines.renewal.race_kernel import RaceKernel
from smp.errors import SolveError
from smp.numerics.answer import Answer
from smp.numerics.indexing import mask_of, matrix_of
from smp.numerics.measure import Measure
from smp.numerics.piecewise import (
    MASS_TOLERANCE,
    POINTWISE_TOLERANCE,
    TINY,
    Piecewise,
    distinct,
    panel_errors,
)
from smp.numerics.volterra.breakpoints import breakpoints
from smp.numerics.volterra.collocation import Collocation, ExtraForcing
from smp.numerics.volterra.equation import Solution, Term
from smp.statespace.process import Process, side_by_side

# The march goes this much past the last time, so that this lies inside a panel even if it is a breakpoint.
OVERSHOOT = 1.05
# The kernel's last panels are dropped if they hold less than this share of each entry. Cost only.
NEGLIGIBLE_SHARE = 1e-25
# A density that passes this, in units of its law's scale, is taken to be infinite somewhere.
SINGULAR_DENSITY = 1e3
# For tiny values the mesh is graded by this ratio after each of the first breakpoints.
GRADING = 8.0
# A further stop this close to a breakpoint, relatively, could take its place, and is left out.
NEAR_BREAKPOINT = 1e-12


class _Weights(NamedTuple):
    """The terms of `Entries`, each with its own row and column."""

    row: Array
    col: Array
    function: Array
    value: Array

    @classmethod
    def of(cls, entries: Entries) -> "_Weights":
        return cls(entries.row[entries.entry], entries.col[entries.entry], entries.function, entries.weight)

    def where(self, chosen: Array) -> "_Weights":
        return _Weights(*(part[chosen] for part in self))

    def within(self, first: int, last: int) -> "_Weights":
        """Those of some consecutive functions, which are then numbered from 0."""
        inside = self.where((self.function >= first) & (self.function < last))
        return inside._replace(function=inside.function - first)


class _Density(NamedTuple):
    """The density of some entries of Q, as combinations of one table's functions."""

    row: Array
    col: Array
    functions: Piecewise
    combination: Sparse  # (functions, entries)


class _FarError(NamedTuple):
    """The error of a value that has fallen far, which its own panel need not show."""

    tails: float  # of the tables, as a share of the largest earlier value
    trimmed: float  # the same for what was dropped from them. A value of exactly 0 can have no other error.
    copied: float  # by an atom, from a panel of another state that lay below the floor


class Equation:
    """For the expectations of `instant` at a time, then of `summed` up to a time, until just past `end`.

    A last column holds the total probability, whose drift measures the rounding. With `earliest`, the tables
    are resolved down to that distance after 0 and after each break. With `far`, they are resolved in their
    tails too, for values that have fallen far below their earlier ones.

    Attributes
    ----------
    horizon : float
        Where the march ends.
    stops : array
        The times that it puts on its mesh.

    Raises
    ------
    SolveError
        If the model is too large, or has too many jumps.
    """

    def __init__(
        self,
        process: Process,
        instant: Sparse,
        summed: Sparse,
        end: float,
        earliest: float = np.inf,
        far: bool = False,
    ) -> None:
        self.horizon, self._earliest = OVERSHOOT * end, earliest
        # The tables of these processes are judged as a whole, and not function by function.
        self._far = far and not (process.aged or process.signed or process.layer.any())
        self._was_trimmed = False
        self._kernel = kernel = RaceKernel(process, min(earliest, end), self.horizon, far=self._far)
        self._columns = instant.shape[1] + summed.shape[1] + 1
        self._check_size()
        scales = (table.mesh.scale for table in kernel.tables)
        self._shortest = min(process.breaks.min(initial=self.horizon), *scales)

        total = process.dwelling(process.layer == 0)
        forcing = _Weights.of(kernel.entries(side_by_side([instant, summed, total])))
        is_summed = (forcing.col >= instant.shape[1]) & (forcing.col < self._columns - 1)
        weights = forcing.where(~is_summed), forcing.where(is_summed), _Weights.of(kernel.jumps)
        self._densities: list[_Density] = []
        self._terms = [
            self._term(table, *(part.within(first, last) for part in weights))
            for table, first, last in zip(kernel.tables, kernel.offsets, kernel.offsets[1:], strict=False)
        ]
        breaks = breakpoints(self._terms, self.horizon)
        if breaks is None:
            raise SolveError("the fixed delays make too many jumps to follow up to this time; use simulate")
        self.stops = _with_stops(breaks[breaks > 0], np.array([self._shortest, self.horizon]))

    def _check_size(self) -> None:
        kernel = self._kernel
        nodes = max(measure.density.values[..., 0].size for measure in kernel.measures)
        # A typical march holds 2000 values for each unknown, on some 120 panels.
        numbers = max(nodes * len(kernel.jumps.row), 2000 * kernel.size * self._columns)
        # The limits are 240 MB, and on time, since each table is convolved in each panel.
        if len(kernel.tables) > 60 or numbers > 30_000_000:
            raise SolveError("the model is too large to solve in the time domain; use simulate")

    def _term(self, table: IntervalTable, instant: _Weights, summed: _Weights, jumps: _Weights) -> Term:
        measure, rows, size = table.measure, self._kernel.origins_of(table), self._kernel.size
        functions = measure.masses.shape[1]

        def to_forcing(weights: _Weights) -> Sparse:
            component = np.searchsorted(rows, weights.row) * self._columns + weights.col
            return matrix_of(
                weights.value, weights.function, component, (functions, len(rows) * self._columns)
            )

        density = _with_openings(table)
        forcing = (density @ to_forcing(instant)).extended(self.horizon)
        forcing += (measure @ to_forcing(summed)).extended(self.horizon).cumulative()
        keys, entry = np.unique(jumps.row * size + jumps.col, return_inverse=True)
        row, col = np.divmod(keys, size)
        if len(keys):
            to_entries = matrix_of(jumps.value, jumps.function, entry, (functions, len(keys)))
            # The march cannot tell the very shortest lags apart, so their panels are merged.
            measure = self._trimmed(measure.merged(1e-13 * self._shortest) @ to_entries)
            self._densities.append(_Density(row, col, density, to_entries))
        return Term(row, col, measure, rows, forcing, np.append(0, table.mesh.breaks))

    def _trimmed(self, measure: Measure) -> Measure:
        """Without the panels that lie past the horizon or hold next to nothing of any entry."""
        f = measure.density
        from_here_on = np.cumsum(np.abs(f.integrals[::-1]), axis=0)[::-1]  # (panels, entries)
        in_reach = from_here_on.any(axis=1) & (f.edges[:-1] < self.horizon)
        matters = (from_here_on > NEGLIGIBLE_SHARE * from_here_on[0]).any(axis=1) | self._far
        self._was_trimmed |= bool((in_reach & ~matters).any())
        count = max(int((in_reach & matters).sum()), 1)
        soon = measure.times <= self.horizon
        return Measure(
            Piecewise(f.edges[: count + 1], f.values[:count]), measure.times[soon], measure.masses[soon]
        )

    @property
    def bounded(self) -> bool:
        """Whether no density is infinite anywhere."""
        races = (table for table in self._kernel.tables if table.outcome.any())
        return all(
            np.abs(each.measure.density.values).max() * each.mesh.scale < SINGULAR_DENSITY for each in races
        )

    def solve(
        self,
        rtol: float,
        floor: float = 1.0,
        times: Array | None = None,
        impulses: tuple[Array, Array] | None = None,
    ) -> "Trajectory":
        """March to the horizon.

        Parameters
        ----------
        rtol, floor : float
            Values below `floor`, or below their forcing if that is less, are held only to `rtol` of that.
        times : array, optional
            Further stops. The mesh is then also graded after each breakpoint, for tiny values.
        impulses : (times, sizes), optional
            Atoms of V, as `Trajectory.jumps` gives them, to be passed through the density of Q.
        """
        stops = self.stops
        if times is not None:
            levels = np.log(self._shortest / self._earliest) / np.log(GRADING)
            distances = self._earliest * GRADING ** np.arange(levels)
            graded = np.add.outer(np.append(0, stops[:20]), distances).ravel()
            stops = _with_stops(stops, np.append(times, graded[graded < self.horizon]))
        sizes = [np.abs(term.forcing.values).reshape(-1, self._columns).max(axis=0) for term in self._terms]
        floors = np.append(np.minimum(np.max(sizes, axis=0)[:-1], floor), 1)  # (columns,)
        extra = None if impulses is None else self._through_density(*impulses)
        # No panel can be solved more accurately than to 3e-14.
        march = Collocation(self._terms, self._kernel.size, floors, max(rtol, 3e-14), extra)
        trimmed = NEGLIGIBLE_SHARE * self._was_trimmed
        far_error = _FarError(0, 0, rtol * floor) if self._far else _FarError(MASS_TOLERANCE, trimmed, 0)
        return Trajectory(march(stops), self._start(), self._columns, far_error)

    def _through_density(self, when: Array, sizes: Array) -> ExtraForcing:
        """The density of Q, convolved with atoms of (atoms, regeneration states, columns)."""
        parts = [
            (each.row, sizes[:, each.col], each.functions @ each.combination) for each in self._densities
        ]

        def forcing(times: Array, slack: Array) -> Array:
            total = np.zeros((len(times), self._kernel.size, self._columns))
            for row, masses, density in parts:
                values = density(times[:, None] - when, slack[:, None])  # (times, atoms, entries)
                np.add.at(total.swapaxes(0, 1), row, np.einsum("tae,aec->etc", values, masses))
            return total

        return forcing

    def _start(self) -> Sparse:
        """The matrix from (regeneration states × columns) to (starts × columns)."""
        start, width = self._kernel.start.tocoo(), self._columns
        row, col = (np.add.outer(index * width, np.arange(width)).ravel() for index in (start.col, start.row))
        return matrix_of(
            np.repeat(start.data, width), row, col, (start.shape[1] * width, start.shape[0] * width)
        )


class Trajectory:
    """The solution from each start. `solution` has the starts and columns flattened, the total included."""

    def __init__(self, by_state: Solution, start: Sparse, columns: int, far_error: _FarError) -> None:
        self._by_state, self._columns, self._far_error = by_state.function, columns, far_error
        self.solution = Solution(by_state.function @ start, by_state.errors @ abs(start))

    @property
    def end(self) -> float:
        """How far the march came."""
        return float(self._by_state.edges[-1])

    def jumps(self, stops: Array) -> tuple[Array, Array]:
        """The times, at 0 or among the stops, where V jumps, and by how much: (jumps, states, columns)."""
        f = self._by_state
        lefts = f.edges[:-1]
        sizes = f(lefts) - np.pad(f.ends()[1][:-1], ((1, 0), (0, 0)))
        real = np.isin(lefts, np.append(0, stops)) & (np.abs(sizes).max(axis=1) > LEAST_ATOM)
        return lefts[real], sizes[real].reshape(real.sum(), -1, self._columns)

    def values(self, times: Array) -> Answer:
        """(times, starts, columns)."""
        value, error = self._with_drift(self.solution(times), times)
        largest, far = self.largest_before(times), self._far_error
        unseen = np.where(value == 0, far.trimmed * largest, far.tails * largest + far.copied)
        return Answer(value, error + unseen)

    def largest_before(self, times: Array) -> Array:
        """The largest size of the solution on the panels before each time: (times, starts, columns)."""
        f = self.solution.function
        so_far = np.maximum.accumulate(np.abs(f.values).max(axis=1))  # (panels, starts × columns)
        before = np.pad(so_far, ((1, 0), (0, 0)))[f.panel(times)]
        return np.asarray(before.reshape(len(times), -1, self._columns)[..., :-1])

    def slopes(self, times: Array) -> Answer:
        values = self._by_state.values
        # The worst error so far in any state, unless it is a real singularity, which stays where it is.
        errors = np.minimum(panel_errors(values), POINTWISE_TOLERANCE * np.abs(values).max()).max(axis=1)
        return self._with_drift(self.solution.slope(times, np.maximum.accumulate(errors)), times)

    def _with_drift(self, flat: Answer, times: Array) -> Answer:
        total = self.solution(np.append(0, times)).value.reshape(len(times) + 1, -1, self._columns)[..., -1:]
        drift = np.abs(total[1:] - total[0]) / np.maximum(np.abs(total[0]), TINY)
        value, error = flat.reshape(len(times), -1, self._columns).at(np.s_[..., :-1])
        # The drift shows the rounding in one sum of the states. A single state may err more.
        return Answer(value, error + (4 * drift + MASS_TOLERANCE) * np.abs(value))


def _with_openings(table: IntervalTable) -> Piecewise:
    """A table's density, with its exact value where each panel opens."""
    f = table.measure.density
    lefts = f.edges[:-1]
    just_after = lefts * (1 + SAME_TIME * np.isin(lefts, table.measure.times))
    opening = np.nan_to_num(table.at(just_after), posinf=0)
    # Where a law's density jumps, SciPy may give either side. A resolved panel knows which is right.
    is_density = mask_of(table.function[table.outcome > 0], opening.shape[1])
    resolved = (panel_errors(f.values) < POINTWISE_TOLERANCE * np.abs(f.values).max(axis=1)) & (lefts > 0)[
        :, None
    ]
    return Piecewise(f.edges, f.values, np.where(resolved & is_density, f.ends()[0], opening))


def _with_stops(stops: Array, more: Array) -> Array:
    more = distinct(more, NEAR_BREAKPOINT)
    below, above = (np.searchsorted(stops, more * (1 + side * NEAR_BREAKPOINT)) for side in (-1, 1))
    return np.union1d(stops, more[below == above])
