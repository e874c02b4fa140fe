"""The sequence of time grids, and the limit of what is computed on them as the step goes to 0.

Time is cut into *pieces*, within which every quantity is smooth. A piece is the common step Δ of the delays,
or a part of it if the rates are fast. Each piece is divided into 1, 2, 3, 4, 6, ... steps in turn, and the
results are extrapolated. If that does not converge, the pieces are made shorter and the divisions begin
again.

If the delays have no common step, or it is too short to afford, they are blended onto a coarser grid.
"""

from collections.abc import Callable, Iterator
from functools import cached_property, lru_cache
from typing import NamedTuple

import numpy as np
from scipy import sparse

from smp._cache import Cache
from smp._effort import is_spent, spend, work_limit
from smp._progress import heartbeat
from smp._types import Array, Sparse
from smp.errors import SolveError
from smp.explanation import note
from smp.grid.cells import Cells
from smp.grid.chain import LINK_WORK, GridChain, check_links
from smp.grid.counters import BLEND_POINTS, breaks_of, end_of, has_fractional_power
from smp.grid.kernel import GridKernel
from smp.grid.legs import Legs
from smp.grid.walk import Tick
from smp.numerics.answer import UNSETTLED, Accuracy, Answer, distance
from smp.numerics.extrapolation import Extrapolation, remaining_error
from smp.numerics.lattice import ON_LATTICE, common_step
from smp.renewal.long_run import Chain
from smp.statespace.process import Process

# The steps in a piece. With these, extrapolation amplifies rounding by less than 1e4.
DIVISIONS = (1, 2, 3, 4, 6, 8, 10, 12, 14, 16)
# An error estimate takes this many grids. The coarsest few may be too coarse to show what can happen, so the
# extrapolation is also tried without them.
LEAST_GRIDS = 4
LEFT_OUT = (0, 2, 4)
# A piece is at most this many mean stays long. The error in h involves z / (1 − exp(−z)) for z = rate × h,
# whose power series converges only up to 2π.
STAYS_IN_A_PIECE = 3
# A grid that is too large has at least two counters, so it grows at least as this power of the division.
LEAST_POWER = 2
# Pieces that are too long are cut by this factor, which lets the next sequence share its first four grids.
SHORTENING = 4
# Each sequence must gain this factor on the one before, or else the error is not the step's. A fitted law may
# be singular just after a jump, where nothing is gained until the pieces are short, so it gets a second try.
LEAST_GAIN = 2

# A term in the error that is not extrapolated away may show only once the others have gone. It is taken to
# fall as the first of these powers of the step, or as the second if a law has a fractional power.
SLOWEST_POWER, FRACTIONAL_POWER = 3, 1
# Changes within this factor of the rounding that was expected are rounding too.
NOISE_FACTOR = 10
# A value whose limit is lost in an error of this share of its size on the finest grid is 0. It was only the
# grid's error: the time in a state that is left at once, or a tie that has no probability.
VANISHING = 1e-7
# A law is discrete if its atoms sum to 1 within this.
ALL_IN_ATOMS = 1e-14
# A tie on the grid may let probability leak, at a rate of order h, along a path that timing rules out. In the
# long run every grid would agree on where it leads, but the time to get there would double with the division.
LEAK_GROWTH = 1.7
# If that time converges, its slope in the division falls to 3/4 or less with each grid. A leak's keeps
# the first of these shares, and accounts for at least the second of the time.
STEADY_SLOPE, LEAK_SHARE = 0.9, 1e-3
# The long run is extrapolated to this share of the tolerance, as a measure may combine a few such values.
TOLERANCE_SHARE = 1 / 4

# A quantile is first sought among at most this many jumps. Cost only.
MAX_JUMPS = 200

# The work for one question, in nanoseconds: in all; for any grid; to solve for an entry of the kernel.
MAX_WORK = 1e10
GRID_WORK = 3e6
SOLVE_WORK = 1500


class Grid:
    """One grid, and what is built on it when first needed."""

    def __init__(self, chain: GridChain, start: Sparse) -> None:
        self.chain, self.start = chain, start  # the start is (starts, grid states)
        self.links = len(chain.steps.move) + len(chain.firings.move)

    @cached_property
    def embedded(self) -> Chain:
        return Chain(GridKernel(self.chain, self.start))

    @cached_property
    def tick(self) -> Tick:
        return Tick(self.chain)

    @property
    def solve_work(self) -> float:
        return SOLVE_WORK * self.chain.entry_count(self.chain.steps, self.chain.moves)

    def started(self) -> Array:
        """The start, once the delays of zero have fired: (grid states, starts)."""
        return np.asarray(self.tick.settled.T @ self.start.toarray().T)

    def stationary(self) -> Array:
        """The long-run probability of each grid state, seen at the ticks."""
        return np.asarray(self.embedded.regeneration_rates().value * self.chain.step * ~self.chain.ready)


class Spacing(NamedTuple):
    """A length of which every piece is a whole part."""

    length: float
    pieces: int  # in that length, at first
    blended: bool


def grids_of(process: Process) -> "Grids":
    return process.cache.get("grids", lambda: Grids(process))


class Grids:
    """The time grids of a process with timers.

    Attributes
    ----------
    spacings : list of Spacing
        In the order in which to try them.
    cuts : (laws,)
        The ages at which the counters cut off the tails of laws that go on.
    fractional : bool
        Whether a timer's law begins or ends as a fractional power.
    legs : Legs
    exact : bool
        Whether every timer starts and ends on the grid of the common step, so that this grid makes no error.
    """

    def __init__(self, process: Process) -> None:
        assert process.timing is not None
        self._process, self.tol = process, process.timing.tol
        self.cells = Cells(process, process.timing)
        self._grids = Cache(2 * len(DIVISIONS))  # by the spacing's length and the steps in it
        laws = list(
            {law: None for timers in self.cells.timers for timer in timers for _, law in timer.branches}
        )
        self.laws = laws
        self.cuts = np.array([end_of(law) for law in laws if end_of(law) < law.support()[1]])
        self.fractional = any(map(has_fractional_power, laws))
        breaks = breaks_of(laws)
        common = common_step(breaks) if len(breaks) else min(law.mesh.scale for law in laws)
        discrete = all(np.isclose(law.atoms[1].sum(), 1, rtol=0, atol=ALL_IN_ATOMS) for law in laws)
        self.exact = common is not None and discrete and self.cells.in_step and process.equilibrium is None

        # A density varies over its scale divided by its peak.
        fastest = max(process.timing.fastest, *(law.mesh.peak / law.mesh.scale for law in laws))

        self.legs = Legs(self.cells, laws, fastest)

        def spacing(length: float, least_pieces: int, blended: bool) -> Spacing:
            return Spacing(
                length, max(int(np.ceil(length * fastest / STAYS_IN_A_PIECE)), least_pieces), blended
            )

        self.spacings = [] if common is None else [spacing(common, 1, blended=False)]
        # A blend needs half its points below a delay, so the shortest typical delay gets that many pieces.
        typical = [
            each[-1] if len(each) == 1 else law.mesh.scale for law in laws if len(each := breaks_of([law]))
        ]
        if typical and (common is None or common < min(typical) / BLEND_POINTS):
            self.spacings.append(spacing(min(typical), BLEND_POINTS // 2, blended=True))

    def grid(self, length: float, steps: int, growth: float = 1.0) -> Grid:
        """The grid with that many steps in a length. `growth` is as for a `GridChain`."""
        grid = self._grids.get((length, steps), lambda: self._build(length, steps, growth))
        note("time grids, extrapolated to a step of 0", grid_steps=steps, grid_states=grid.chain.size)
        return grid

    def coarse(self) -> Grid:
        """A cheap grid, for orders of magnitude."""
        spacing = self.spacings[-1]
        return self.grid(spacing.length, 1 if self.exact else spacing.pieces)

    def jumps_before(self, end: float) -> Array | None:
        """The times in (0, end) at which an answer can jump; None if they are too many, or not on a grid."""
        spacing = self.spacings[0]
        if spacing.blended or end > MAX_JUMPS * spacing.length:
            return None
        return np.asarray(spacing.length * np.arange(1, np.ceil(end / spacing.length * (1 - ON_LATTICE))))

    def hides_a_move(self, grid: Grid, steps: int) -> bool:
        """Whether this grid, with so many steps to Δ, may lack a move. The very coarsest are not asked."""
        is_asked = not self.exact and steps >= DIVISIONS[LEAST_GRIDS - 1]
        return is_asked and self.legs.hide_a_move(grid.chain, steps)

    def _build(self, length: float, steps: int, growth: float) -> Grid:
        process = self._process
        heartbeat(f"time grid of step {length / steps:.3g}")
        if process.equilibrium is None:
            chain = GridChain(process, self.cells, length / steps, growth=growth)
            return Grid(chain, process.start @ chain.entering)
        parent = grids_of(process.equilibrium.process).grid(length, steps)
        chain = GridChain(process, self.cells, length / steps, (parent.chain, process.equilibrium.image))
        return Grid(chain, sparse.csr_array(parent.stationary()[None]) @ chain.entering)

    def limit(self, attempt: "Attempt", accuracy: Accuracy) -> Answer:
        """The best that some sequence of grids gives within the limit on work. See `Attempt`."""
        best: Answer | None = None
        refusal = SolveError("no time grid fits these delays")
        for spacing in self.spacings:
            budget = Budget()
            excess: float | None = None
            tries_left = 2 if self._process.signed else 1
            while True:
                answer = None
                try:
                    for answer in attempt(self._sequence(spacing, budget), spacing, budget):
                        best = answer if best is None else best.or_better(answer)
                        if not accuracy.missed(best).any() or (is_spent() and np.isfinite(best.error).all()):
                            return best
                except SolveError as error:
                    refusal = error
                    break
                assert answer is not None and best is not None
                before, excess = (
                    excess,
                    np.median((answer.error / accuracy.allowed(best.value))[accuracy.missed(best)]),
                )
                if before is not None and not excess < before / LEAST_GAIN:
                    tries_left -= 1
                if not tries_left:
                    break
                spacing = spacing._replace(pieces=spacing.pieces * SHORTENING)
        if best is None:
            raise refusal
        return best

    def _sequence(self, spacing: Spacing, budget: "Budget") -> Iterator[tuple[int, Grid]]:
        """Each division of a piece, and its grid. One that would be too large is refused unbuilt."""
        sizes: list[tuple[int, int]] = []
        for division in DIVISIONS:
            wanted = max(division, DIVISIONS[LEAST_GRIDS - 1])
            if len(sizes) >= 2:  # the links grow as a power of the division
                (n0, links0), (n1, links1) = sizes[-2:]
                power = np.log(links1 / links0) / np.log(n1 / n0)
                check_links(links1 * (wanted / n1) ** power)
            grid = self.grid(spacing.length, spacing.pieces * division, (wanted / division) ** LEAST_POWER)
            budget.spend(GRID_WORK + LINK_WORK * grid.links)
            sizes.append((division, grid.links))
            yield division, grid

    def long_run(self, ask: Callable[[Chain], Answer], timed: bool) -> Answer:
        """The limit of something asked of the embedded chain. `timed` is as for `limits.from_chain`."""
        if self.exact and not timed:
            return ask(self.grid(self.spacings[0].length, 1).embedded).loosened(self._process.error)

        sizes: list[Array] = []  # of the values on each grid

        def attempt(grids: Iterator[tuple[int, Grid]], spacing: Spacing, budget: Budget) -> Iterator[Answer]:
            samples = Samples(self.fractional)
            settling_times: dict[int, float] = {}  # by division
            has_hidden = False
            for division, grid in grids:
                budget.spend(grid.solve_work)
                answer = ask(grid.embedded)
                sizes.append(np.abs(answer.value))
                samples.add(division, np.empty((1, 0), int), answer.reshape(1, 1, -1))
                settling_times[division] = float(grid.embedded.settling_time().value)
                steps = spacing.pieces * division
                has_hidden |= (hides := self.hides_a_move(grid, steps))
                if samples.enough and (hides or _leaks(settling_times, spacing.length)):
                    yield Answer(answer.value, np.full(np.shape(answer.value), np.inf))
                elif samples.enough:
                    limit = samples.limit(np.empty((1, 0))).reshape(*np.shape(answer.value))
                    if has_hidden:  # a move that has only just appeared is still far too rare
                        limit = limit.loosened(self.legs.too_many(steps, spacing.length)[1])
                    vanishes = (np.abs(limit.value) <= limit.error) & np.isfinite(limit.error)
                    vanishes &= limit.error <= VANISHING * np.abs(answer.value)
                    yield Answer(np.where(vanishes, 0, limit.value), np.where(vanishes, 0, limit.error))

        value, error = self.limit(attempt, Accuracy(TOLERANCE_SHARE * self.tol)).loosened(self._process.error)
        return Answer(value, np.where(error > UNSETTLED * np.max(sizes, axis=0), np.inf, error))


def _leaks(settling_times: dict[int, float], least: float) -> bool:
    """Whether the times to reach a closed class, by division, grow as a leak of order h would make them."""
    divisions, times = np.array(list(settling_times.items())).T
    if times[-1] > LEAK_GROWTH * max(times[2 * divisions <= divisions[-1]][-1], least):
        return True
    # Beside a long time that is real, a leak shows only as a slope that does not fall off.
    before, slope = np.diff(times[-3:]) / np.diff(divisions[-3:])
    return bool(
        slope * divisions[-1] > LEAK_SHARE * max(times[-1], least) and slope > STEADY_SLOPE * before > 0
    )


class Budget:
    """The work left for the grids of one spacing."""

    def __init__(self) -> None:
        self._left = self._limit = work_limit(MAX_WORK)

    def spend(self, work: float) -> None:
        self._left -= work
        if self._left < 0:
            raise SolveError(f"a fine enough time grid would take over {self._limit / 1e9:g} seconds")
        spend(work)


# Given the grids of one sequence, their spacing and the budget, it yields a better answer after each grid.
Attempt = Callable[[Iterator[tuple[int, Grid]], Spacing, Budget], Iterator[Answer]]


class Samples:
    """Values on the grids so far, each (positions, points, quantities), for several positions at once.

    They are `fractional` if some timer's law has a fractional power.
    """

    def __init__(self, fractional: bool) -> None:
        self._fractional = fractional
        self._divisions: list[int] = []
        self._points: list[tuple[tuple[int, ...], ...]] = []  # as a key
        self._values: list[Answer] = []

    def add(self, division: int, points: Array, values: Answer) -> None:
        if len(points):
            self._divisions.append(division)
            self._points.append(tuple(map(tuple, points.tolist())))
            self._values.append(values)

    @property
    def enough(self) -> bool:
        return len(self._divisions) >= LEAST_GRIDS

    def _slow_error(self, limits: list[Array], between_ticks: bool) -> Array:
        """The error of the last of some limits, if it falls only as a power of the step."""
        power = FRACTIONAL_POWER if self._fractional else SLOWEST_POWER
        # Between ticks a fractional term changes sign from grid to grid, so neighbours often agree by chance.
        reach = len(limits) - 1 if self._fractional and between_ticks else 1
        errors = (
            distance(limits[-1], limits[-1 - back])
            / ((self._divisions[-1] / self._divisions[-1 - back]) ** power - 1)
            for back in range(1, reach + 1)
        )
        return np.asarray(np.max(list(errors), axis=0))

    def limit(self, x: Array) -> Answer:
        """The limit at the (positions, dimensions) x within their pieces: (positions, quantities)."""
        count = len(self._divisions)
        best = None
        for first in (first for first in LEFT_OUT if count - first >= LEAST_GRIDS):
            estimates = [self._estimate(first, last, x) for last in range(count - LEAST_GRIDS + 1, count + 1)]
            value, rounding = estimates[-1]
            limits = [each.value for each in estimates]
            to_come = remaining_error(limits, NOISE_FACTOR * rounding)
            answer = Answer(value, rounding + np.fmax(to_come, self._slow_error(limits, bool(x.shape[1]))))
            best = answer if best is None else best.or_better(answer)
        assert best is not None
        return best

    def agree(self, x: Array) -> Array:
        """Mark the (positions, quantities) limits that the second grid, or the last, did not change."""

        def is_idle(count: int) -> Array:
            before, after = (self._estimate(0, last, x) for last in (count - 1, count))
            return np.asarray(distance(before.value, after.value) <= NOISE_FACTOR * after.error)

        return np.asarray(is_idle(2) | is_idle(len(self._divisions)))

    def _estimate(self, first: int, last: int, x: Array) -> Answer:
        """From the grids first, ..., last − 1. A value is inf if it is so on the finest of them."""
        points = tuple(self._points[first:last])
        weights = _extrapolation(tuple(self._divisions[first:last]), points).weights(x)[:, None]
        value, error = (np.concatenate(part, axis=1) for part in zip(*self._values[first:last], strict=True))
        finest = value[:, -1]
        with np.errstate(invalid="ignore"):
            limit = finest + (weights @ (value - finest[:, None]))[:, 0]  # a constant is then met exactly
            rounding = np.sqrt((weights**2 @ error**2)[:, 0])
        usable = np.isfinite(limit)
        return Answer(np.where(usable, limit, finest), np.where(usable | np.isinf(finest), rounding, np.inf))


@lru_cache(maxsize=512)  # by its arguments, which recur for every model
def _extrapolation(
    divisions: tuple[int, ...], points: tuple[tuple[tuple[int, ...], ...], ...]
) -> Extrapolation:
    return Extrapolation(divisions, [np.array(each, int).reshape(len(each), -1) for each in points])
