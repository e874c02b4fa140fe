"""The sequences of time grids, on which an answer is computed until its limit meets the tolerance.

Time is cut into *pieces*, within which every quantity is smooth. A piece is the common step Δ of the delays,
or a part of it if the rates are fast. Each piece is divided into 1, 2, 3, 4, 6, ... steps in turn, and the
results are extrapolated. If that does not converge, the pieces are made shorter and the step numbers begin
again.

If the delays have no common step, or it is too short to afford, they are interpolated onto a coarser grid.
"""

from collections.abc import Callable, Iterator, Sequence
from functools import cached_property
from typing import NamedTuple

import numpy as np
from scipy import sparse

from smp._budget import hold, is_worth_refining, spend, spent, work_limit
from smp._cache import Cache
from smp._progress import heartbeat
from smp._types import Array, Sparse
from smp.engines.grid.chain import LINK_MEMORY, LINK_WORK, GridChain, check_links
from smp.engines.grid.counters import STENCIL_POINTS, breaks_of, end_of, has_fractional_power, is_discrete
from smp.engines.grid.kernel import GridKernel
from smp.engines.grid.locations import Locations
from smp.engines.grid.samples import LEAST_GRIDS
from smp.engines.grid.unresolved import UnresolvedEvents
from smp.engines.grid.walk import Tick, Walk
from smp.engines.renewal.long_run import EmbeddedChain
from smp.errors import SolveError
from smp.explanation import note
from smp.laws import Delay
from smp.numerics.answer import Accuracy, Answer
from smp.numerics.lattice import ON_LATTICE, common_step, on_lattice
from smp.statespace.process import Process

# The steps in a piece. With these, extrapolation amplifies rounding by less than 1e4.
STEP_NUMBERS = (1, 2, 3, 4, 6, 8, 10, 12, 14, 16)
# A piece is at most this many mean stays long. The error in h involves z / (1 − exp(−z)) for z = rate × h,
# whose power series converges only up to 2π.
STAYS_IN_A_PIECE = 3
# A grid that is too large has at least two counters, so it grows at least as this power of the step number.
LEAST_POWER = 2
# Pieces that are too long are cut by this factor, which lets the next sequence share its first four grids.
SHORTENING = 4
# Each sequence must gain this factor on the one before, or else the error is not the step's. A fitted law may
# be singular just after a jump, where nothing is gained until the pieces are short, so it gets a second try.
LEAST_GAIN = 2

# A quantile is first sought among at most this many jumps. Cost only.
MAX_JUMPS = 200

# The nanoseconds that one step on one grid may take.
MAX_GRID_WORK = 4e9
# Those that any grid takes, however small.
GRID_WORK = 3e6
# Those that it takes to solve for one entry of the kernel.
SOLVE_WORK = 1500


class Grid:
    """One grid, and what is built on it when first needed."""

    def __init__(self, chain: GridChain, start: Sparse) -> None:
        self.chain, self.start = chain, start  # the start is (starts, grid states)
        self.links = len(chain.steps.move) + len(chain.firings.move)
        hold(LINK_MEMORY * self.links)

    @cached_property
    def embedded(self) -> EmbeddedChain:
        return EmbeddedChain(GridKernel(self.chain, self.start))

    @cached_property
    def tick(self) -> Tick:
        return Tick(self.chain)

    @property
    def solve_work(self) -> float:
        return SOLVE_WORK * self.chain.entry_count(self.chain.steps, self.chain.moves)

    def started(self) -> Array:
        """The start, once the delays of zero have fired: (grid states, starts)."""
        return np.asarray(self.tick.to_tangible.T @ self.start.toarray().T)

    def stationary(self) -> Array:
        """The long-run probability of each grid state, seen at the ticks."""
        return np.asarray(self.embedded.regeneration_rates().value * self.chain.step * ~self.chain.vanishing)

    def at(self, time: float, steps: int) -> Array:
        """The probability of each grid state at a time. It is smooth between multiples of so many steps."""
        if np.isinf(time):
            return self.stationary()
        position, walk = time / self.chain.step, Walk(self.tick, self.started())
        on_a_tick = on_lattice(np.array(time), self.chain.step)
        first = round(position) if on_a_tick else max(int(position) + 1 - STENCIL_POINTS // 2, 1)
        if not on_a_tick and steps > STENCIL_POINTS:  # the stencil then fits between two kinks
            kink = int(position // steps) * steps
            first = min(max(first, kink + 1), kink + steps - STENCIL_POINTS)
        ticks = first + np.arange(1 if on_a_tick else STENCIL_POINTS)
        afford(walk.work(ticks[:1], len(ticks)))
        weights = [np.prod([(position - j) / (i - j) for j in ticks if j != i]) for i in ticks]
        return np.asarray(weights @ walk.windows(ticks[:1], len(ticks), lambda x, _: x[..., 0])[0])


class Spacing(NamedTuple):
    """A length of which every piece is a whole part."""

    length: float
    pieces: int  # in that length, at first
    off_grid: bool


def _fastest(laws: Sequence[Delay], other_rates: float) -> float:
    """The quickest change in the model. A density varies over its scale divided by its peak."""
    return max(other_rates, *(law.mesh.peak / law.mesh.scale for law in laws))


def spacings_for(laws: Sequence[Delay], other_rates: float, start: float = np.inf) -> list[Spacing]:
    """For timers with these laws, in the order in which to try them: the common step, then a coarser one.

    If they have run until a finite `start`, the step divides that too, or else it lies between ticks.
    """

    def spacing(length: float, least_pieces: int, off_grid: bool) -> Spacing:
        pieces = int(np.ceil(length * _fastest(laws, other_rates) / STAYS_IN_A_PIECE))
        return Spacing(length, max(pieces, least_pieces), off_grid)

    breaks = breaks_of(laws)
    common = common_step(breaks) if len(breaks) else min(law.mesh.scale for law in laws)
    spacings = [] if common is None else [spacing(common, 1, off_grid=False)]
    if common is not None and np.isfinite(start):
        finer = common_step(np.sort([common, start]))
        if finer is None or finer < common / STENCIL_POINTS:
            spacings = [spacing(common, STENCIL_POINTS + 1, off_grid=True)]
        else:
            spacings = [spacing(finer, 1, off_grid=False)]
    # The stencil needs half its points below a delay, so the shortest typical delay gets that many pieces.
    typical = [
        each[-1] if len(each) == 1 else law.mesh.scale for law in laws if len(each := breaks_of([law]))
    ]
    if typical and (common is None or common < min(typical) / STENCIL_POINTS):
        spacings.append(spacing(min(typical), STENCIL_POINTS // 2, off_grid=True))
    return spacings


def grids_of(process: Process) -> "Grids":
    return process.cache.get("grids", lambda: Grids(process))


class Grids:
    """The time grids of a process with timers.

    Attributes
    ----------
    process : Process
    spacings : list of Spacing
        In the order in which to try them.
    cuts : (laws,)
        The ages at which the counters cut off the tails of laws that go on.
    fractional : bool
        Whether a timer's law begins or ends as a fractional power.
    unresolved : UnresolvedEvents
    exact : bool
        Whether every timer starts and ends on the grid of the common step, so that this grid makes no error.
    """

    def __init__(self, process: Process) -> None:
        assert process.timing is not None
        self.process, self.tol = process, process.timing.tol
        self.locations = Locations(process, process.timing)
        self._grids = Cache(2 * len(STEP_NUMBERS))  # by the spacing's length and the steps in it
        laws = list(
            {law: None for timers in self.locations.timers for timer in timers for _, law in timer.branches}
        )
        self.laws = laws
        self.cuts = np.array([end_of(law) for law in laws if end_of(law) < law.support()[1]])
        self.fractional = any(map(has_fractional_power, laws))
        start = np.inf if process.equilibrium is None else process.equilibrium.time
        self.spacings = spacings_for(laws, process.timing.fastest, start)
        on_one_grid = bool(self.spacings) and not self.spacings[0].off_grid and all(map(is_discrete, laws))
        self.exact = on_one_grid and self.locations.in_step and process.equilibrium is None
        self.unresolved = UnresolvedEvents(self.locations, laws, _fastest(laws, process.timing.fastest))

    def grid(self, length: float, steps: int, growth: float = 1.0) -> Grid:
        """The grid with that many steps in a length. `growth` is as for a `GridChain`."""
        grid = self._grids.get((length, steps), lambda: self._build(length, steps, growth))
        note("time grids, extrapolated to a step of 0", grid_steps=steps, grid_states=grid.chain.size)
        return grid

    def coarse(self) -> Grid:
        """A cheap grid, for orders of magnitude."""
        spacing = self.spacings[-1]
        return self.grid(spacing.length, 1 if self.exact else spacing.pieces)

    def jumps_between(self, low: float, high: float) -> Array | None:
        """The positive times in a range at which an answer can jump; None if too many, or not on a grid."""
        spacing = self.spacings[0]
        if spacing.off_grid or high - low > MAX_JUMPS * spacing.length:
            return None
        first, last = np.array([low * (1 - ON_LATTICE), high * (1 + ON_LATTICE)]) / spacing.length
        return np.asarray(spacing.length * np.arange(max(np.ceil(first), 1), np.floor(last) + 1))

    def hides_a_move(self, grid: Grid, steps: int) -> bool:
        """Whether this grid, with so many steps to Δ, may lack a move. The very coarsest are not asked."""
        is_asked = not self.exact and steps >= STEP_NUMBERS[LEAST_GRIDS - 1]
        return is_asked and self.unresolved.hide_a_move(grid.chain, steps)

    def _build(self, length: float, steps: int, growth: float) -> Grid:
        process = self.process
        heartbeat(f"time grid of step {length / steps:.3g}")
        if process.equilibrium is None:
            chain = GridChain(process, self.locations, length / steps, growth=growth)
            return Grid(chain, process.start @ chain.entering)
        parent = grids_of(process.equilibrium.process).grid(length, steps)
        chain = GridChain(process, self.locations, length / steps, (parent.chain, process.equilibrium.image))
        return Grid(
            chain, sparse.csr_array(parent.at(process.equilibrium.time, steps)[None]) @ chain.entering
        )

    def limit(self, attempt: "Attempt", accuracy: Accuracy) -> Answer:
        """The best that some sequence of grids gives within the limit on work. See `Attempt`."""
        best: Answer | None = None
        refusal = SolveError("no time grid fits these delays")
        for spacing in self.spacings:
            began = spent()
            typical_excesses = []  # of the values that each sequence missed
            tries_left = 2 if self.process.signed else 1
            while tries_left:
                excess = np.inf
                try:
                    for answer in attempt(self._sequence(spacing), spacing):
                        best = answer if best is None else best.or_better(answer)
                        before, excess = excess, accuracy.excess(answer)
                        if not accuracy.missed(best).any():
                            return best
                        if np.isfinite(best.error).all() and not is_worth_refining(before, excess, began):
                            return best
                except SolveError as error:
                    refusal = error
                    break
                assert best is not None
                excesses = answer.error / accuracy.allowed(best.value)
                typical_excesses.append(np.median(excesses[accuracy.missed(best)]))
                if len(typical_excesses) > 1 and not typical_excesses[-1] < typical_excesses[-2] / LEAST_GAIN:
                    tries_left -= 1
                spacing = spacing._replace(pieces=spacing.pieces * SHORTENING)
        if best is None:
            raise refusal
        return best

    def _sequence(self, spacing: Spacing) -> Iterator[tuple[int, Grid]]:
        """Each step number, and its grid. One that would be too large is refused unbuilt."""
        sizes: list[tuple[int, int]] = []
        spent_before = spent()
        for substeps in STEP_NUMBERS:
            wanted = max(substeps, STEP_NUMBERS[LEAST_GRIDS - 1])
            if len(sizes) >= 2:  # the links grow as a power of the step number
                (n0, links0), (n1, links1) = sizes[-2:]
                power = np.log(links1 / links0) / np.log(n1 / n0)
                check_links(links1 * (wanted / n1) ** power)
            if sizes:  # and the work at least in proportion
                _check_work((spent() - spent_before) * wanted / sizes[-1][0])
            spent_before = spent()
            grid = self.grid(spacing.length, spacing.pieces * substeps, (wanted / substeps) ** LEAST_POWER)
            afford(GRID_WORK + LINK_WORK * grid.links)
            sizes.append((substeps, grid.links))
            yield substeps, grid


def afford(work: float) -> None:
    """Count the work of the next step, or refuse a step that is too long."""
    _check_work(work)
    spend(work)


def _check_work(work: float) -> None:
    if work > (limit := work_limit(MAX_GRID_WORK)):
        raise SolveError(f"a fine enough time grid would take over {limit / 1e9:g} seconds")


# Given the grids of one sequence and their spacing, it yields a better answer after each grid.
Attempt = Callable[[Iterator[tuple[int, Grid]], Spacing], Iterator[Answer]]
