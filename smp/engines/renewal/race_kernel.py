"""The kernel of a process with races, assembled from the tables of its regeneration intervals."""

from dataclasses import replace
from functools import cached_property
from itertools import accumulate
from typing import NamedTuple

import numpy as np
from scipy import sparse

from smp._types import Array, Sparse
from smp.engines.renewal.entries import Entries
from smp.engines.renewal.intervals import LARGEST_TILTED, IntervalTable, aged_table, tables
from smp.engines.renewal.kernel import Kernel
from smp.numerics.indexing import mask_of, ranges, rank_among
from smp.numerics.piecewise import EPS, MASS_TOLERANCE, TINY, distinct
from smp.statespace.process import NO_RACE, Process


def kernel_of(process: Process, earliest: float = np.inf) -> "RaceKernel":
    """A kernel that is good for times from `earliest` on. The process keeps the finest that was asked for."""
    finest: list[RaceKernel] = process.cache.get("kernel", list)
    if not finest or (finest[0].earliest > earliest and finest[0].tables):
        # It is made finer than asked, so that the next call may share it.
        finest[:] = [RaceKernel(process, earliest / 4)]
    return finest[0]


def _next_octave(masses: Array, edges: Array, last: Array) -> Array:
    """What would follow each function's `last` panel, if its (panels, functions) masses went on falling."""
    position = edges[1:, None] / edges[last + 1]  # of each panel's end, (panels, functions)
    latest = (masses * (position > 1 / 2)).sum(axis=0)
    before = (masses * (position > 1 / 4)).sum(axis=0)
    return np.asarray(latest * (latest / (before + TINY)))


class Placements(NamedTuple):
    """L as a list: from `origin`, the observable's `row` has `weight` times `function`."""

    origin: Array  # a regeneration state
    row: Array
    function: Array
    weight: Array


class RaceKernel(Kernel):
    """The regeneration states are those entered with a new race and last, if there is one, the aged start.

    Parameters
    ----------
    process : Process
    earliest : float
        The shortest time that the tables must resolve.
    horizon : float, optional
        If given, a whole stay among the memoryless states is tabulated up to this time, as one interval.
    tilt : float, optional
        See `Kernel`. A tilted kernel serves only for transforms.
    far : bool, optional
        Whether the tables keep their digits far out in their tails.
    """

    def __init__(
        self,
        process: Process,
        earliest: float,
        horizon: float | None = None,
        tilt: float = 0.0,
        far: bool = False,
    ) -> None:
        super().__init__()
        self.process, self.earliest, self.tilt = process, earliest, tilt
        jumps, no_race = process.jumps, process.race == NO_RACE
        if horizon is not None:
            jumps = jumps._replace(kept=jumps.kept | (no_race[jumps.source] & no_race[jumps.target]))
        regenerates = process.reached[jumps.source] & ~jumps.keeps_race
        is_regeneration = mask_of(jumps.target[regenerates], process.size + 1)
        is_regeneration[process.start.indices], is_regeneration[-1] = True, bool(process.aged)
        entered = is_regeneration[:-1]
        self.states = is_regeneration.nonzero()[0]
        self._number = rank_among(is_regeneration).astype(np.int32)  # of each state, as a regeneration state
        self.is_aged = self.states == process.size
        self.has_aged_start = bool(process.aged)
        self.memoryless = self._number[(entered & no_race & (horizon is None)).nonzero()[0]]
        self.layer = np.concatenate([process.layer, [0]])[self.states]
        if process.signed:  # the phases of one declared state make a block; 0 stands for no declared state
            self.blocks = 1 + np.append(process.declared_state, process.declared_state.max() + 1)[self.states]
        self.start = self._start()

        self.tables = [aged_table(process, aged, earliest, tilt) for aged in process.aged]
        self.tables += tables(process, jumps, entered[process.entry], earliest, horizon, tilt, far)
        self.measures = [table.measure for table in self.tables]
        self.all_reached = not self.tables  # a table may turn out to be zero on some edge
        self.truncation = max((table.truncation for table in self.tables), default=0.0)
        # IntervalTable k holds the functions from offsets[k] to offsets[k + 1].
        self.offsets = list(accumulate((measure.components for measure in self.measures), initial=1))
        self._placements = self._place()
        self.jumps = self.entries(process.counting(regenerates, self._number[jumps.target], self.size))

    def _start(self) -> Sparse:
        start = self.process.start
        masses, states, row_starts = start.data, self._number[start.indices], start.indptr
        if self.process.aged:  # there is then only one start
            masses, states = np.append(masses, self.process.aged_mass), np.append(states, self.size - 1)
            row_starts = np.array([0, len(states)])
        return sparse.csr_array((masses, states, row_starts), (self.process.starts, self.size))

    def _place(self) -> Placements:
        count = len(self.memoryless)
        origin, function = self.memoryless, np.zeros(count, np.int32)
        parts = [Placements(origin, self.states[origin], function, np.ones(count))]
        for table, offset in zip(self.tables, self.offsets, strict=False):
            measure = table.measure
            nonzero = np.asarray(measure.density.values.any(axis=0).any(axis=0) | measure.masses.any(axis=0))
            used = nonzero[table.function]
            row = table.outcome[used].astype(int) * self.process.size + table.state[used]
            origin = self._number[table.origin[used]]
            parts.append(Placements(origin, row, offset + table.function[used], table.weight[used]))
        return Placements(*map(np.concatenate, zip(*parts, strict=True)))

    def entries(self, observable: Sparse) -> Entries:
        placed = self._placements
        first = observable.indptr[placed.row]
        placement, item = ranges(first, observable.indptr[placed.row + 1] - first)
        return Entries.of(
            row=placed.origin[placement],
            col=observable.indices[item],
            function=placed.function[placement],
            weight=placed.weight[placement] * observable.data[item],
            shape=(observable.shape[1], self.offsets[-1]),
        )

    @cached_property
    def stay(self) -> Entries:
        placed, process = self._placements, self.process
        is_time = placed.row < process.size
        own = is_time & (process.layer[placed.row * is_time] == self.layer[placed.origin])
        origin, function, weight = placed.origin[own], placed.function[own], placed.weight[own]
        terms = Entries.of(origin, 0 * origin, function, weight, (1, self.offsets[-1]))
        return replace(
            terms, row=np.arange(self.size), col=np.zeros(self.size, int), entry=terms.row[terms.entry]
        )

    @cached_property
    def error(self) -> float:
        """An interval ends for sure, so the miss in the row sums of Q measures the tabulation."""
        if self.tilt:
            return kernel_of(self.process).error
        if not self.tables:
            return MASS_TOLERANCE + self.process.error
        tabulated = ~mask_of(self.memoryless, self.size) & ~self.is_aged
        integrals = self.integrals
        sums = self.row_sums(self.jumps, integrals)
        sizes = self.row_sums(abs(self.jumps), np.abs(integrals))
        miss = np.abs(sums[tabulated] - 1) / np.maximum(sizes[tabulated], 1)
        return MASS_TOLERANCE + self.process.error + 2 * float(miss.max(initial=0))

    def tilted(self, tilt: float) -> Kernel:
        return RaceKernel(self.process, self.earliest, tilt=tilt) if self.tables else self

    @property
    def overflows(self) -> bool:
        """Whether the tilt has made some function too large to hold."""
        return any(np.abs(measure.rule[1]).max() > LARGEST_TILTED * EPS for measure in self.measures)

    def share_cut_off(self, s: float) -> float:
        """That of a function's last panel, or of the octave after it, unless its law truly ends there.

        What is lost in the noise of a law's own table counts too.
        """
        shares = [0.0, *(self._share_in_noise(table, s) for table in self.tables)]
        for table in self.tables:
            f, bounded = table.measure.density, table.mesh.edges[-1] in table.mesh.breaks
            # (panels, functions)
            masses = np.abs(f.integrals) * np.exp(-(s + self.tilt) * f.edges[:-1])[:, None]
            last = len(masses) - 1 - np.argmax(f.integrals[::-1] != 0, axis=0)
            cut = ~np.isin(f.edges[last + 1], table.mesh.breaks) & (not bounded) & masses.any(axis=0)
            beyond = np.maximum(masses[last, np.arange(len(last))], _next_octave(masses, f.edges, last))
            shares += (beyond[cut] / masses[:, cut].sum(axis=0)).tolist()
        return max(shares)

    def _share_in_noise(self, table: IntervalTable, s: float) -> float:
        number = self.process.race[table.state[0]]
        laws = self.process.races[number].laws if number != NO_RACE else ()
        if not (noisy := [law for law in laws if law.error.in_tail]):
            return 0.0
        ages, weights = table.measure.rule
        masses = np.abs(weights) * np.exp(-(s + self.tilt) * ages)[:, None]  # (ages, functions)
        noise_share = sum(law.error.in_tail / (np.abs(law.sf(ages)) + law.error.in_tail) for law in noisy)
        return float((noise_share @ masses / (masses.sum(axis=0) + TINY)).max())

    def origins_of(self, table: IntervalTable) -> Array:
        """The regeneration states whose intervals a table describes."""
        return np.asarray(self._number[distinct(table.origin, within=0)])

    def at_zero(self) -> tuple[Array, Array]:
        """Each function's atom at age 0, and its density there."""
        atoms = (measure.masses[measure.times == 0].sum(axis=0) for measure in self.measures)
        densities = (table.at(np.zeros(1))[0] for table in self.tables)
        return np.concatenate([[0], *atoms]), np.concatenate([[1], *densities])

    def longest_ages(self) -> Array:
        return np.concatenate([[np.inf], *map(self._longest_ages, self.tables)])

    def _longest_ages(self, table: IntervalTable) -> Array:
        measure, race = table.measure, self.process.races[self.process.race[table.state[0]]]
        bound = min(law.support()[1] for law in race.laws)
        panel_ends = measure.density.edges[1:].copy()
        if np.isinf(bound):
            panel_ends[:] = bound
        elif bound > race.mesh.edges[-1]:  # the mesh ended early, in a negligible tail
            panel_ends[-1] = bound
        of_density = np.where(measure.density.values.any(axis=1), panel_ends[:, None], 0)
        of_atoms = measure.times[:, None] * (measure.masses != 0)
        return np.asarray(np.vstack([of_density, of_atoms]).max(axis=0))
