"""The order in which methods are tried. There are two choices, each made by going down a list.

1. `Planner` lists the *plans* for a model: how its clocks are represented. A later plan is tried if an
   earlier one is refused or misses the tolerance.
2. `Transient` sends each time to the cheapest *route* that can take it, and on to the next if that misses.

Each candidate reports its own error, so a poor choice costs time and never accuracy.
"""

from collections.abc import Callable, Iterator
from math import prod
from typing import NamedTuple, TypeVar

import numpy as np

from smp._cache import Cache
from smp._effort import in_haste
from smp._progress import heartbeat
from smp._types import Array, Sparse
from smp.errors import SolveError
from smp.explanation import note
from smp.numerics.answer import Accuracy, Answer
from smp.numerics.piecewise import distinct
from smp.solver.law_errors import LawErrors
from smp.solver.routes.collocation import ByCollocation
from smp.solver.routes.exponential import ByKrylov, BySquaring, ByUniformisation
from smp.solver.routes.inversion import ByInversion, ByShortInversion
from smp.solver.routes.kronecker import ByKroneckerKrylov
from smp.solver.routes.route import Problem, Route
from smp.solver.routes.time_grid import ByTimeGrid
from smp.solver.routes.time_zero import AtTimeZero
from smp.statespace.planning import Plan, has_breaks, in_kronecker_form, with_phases, with_races, with_timers
from smp.statespace.process import Process
from smp.statespace.synchronous import synchronised
from smp.statespace.unfolding import Variant
from smp.statespace.variants import forgetful, with_shifts_apart
from smp.statespace.zones import pruned

T = TypeVar("T")

ROUTES: tuple[type[Route], ...] = (
    AtTimeZero,
    BySquaring,
    ByUniformisation,
    ByKrylov,
    ByShortInversion,
    ByCollocation,
    ByInversion,
    ByTimeGrid,
    ByKroneckerKrylov,
)

# With more expanded states than this, fitting a law by choice is slower than keeping it exact.
MAX_STATES_BY_CHOICE = 1500
# Fits of laws with breaks seldom get within this factor of the tolerance if a time grid has not.
FITS_MAY_HELP = 100
# An exact race takes this many nanoseconds to carry its age from each first time of a two-time measure.
FIRST_TIME_WORK = 1e7
# A grid takes all the first times at once, so from this many it is tried first.
MANY_FIRST_TIMES = 10
# Two fitted clocks are quicker in Kronecker form once this many states hold them both. Three always are.
MANY_PAIRS = 6
# Writing the same fits out cannot beat the Kronecker form, unless that misses the tolerance by this factor.
BROKEN_DOWN = 1e6

# The numbers in a dense result: 1.6 GB.
MAX_RESULTS = 200_000_000
# A positive time is raised to this, so that its reciprocal cannot overflow.
EARLIEST = 1e-250
# A curve is kept for later calls if its observable has at most this many entries ...
KEPT_ENTRIES = 10_000
# ... and each time at most this many values.
KEPT_VALUES = 100


class Needs(NamedTuple):
    """What a question tells the planner about itself."""

    at_times: bool = False  # it is about finite times
    first_times: int = 0  # from which it carries ages on to a second time; that is far quicker with phases
    clock: int | None = None  # it is about this clock's age, which must then be in a race or have phases
    no_races: bool = False  # it can be put only to a Markov chain or a time grid
    no_timers: bool = False  # and not even to a time grid
    instant: bool = False  # only time 0 matters, when no clock has yet been carried
    no_last_resort: bool = False  # it only adds digits to an answer, which is not worth a slow plan


class Candidate(NamedTuple):
    plan: Plan
    max_states: float = np.inf  # it is refused if it has more expanded states than this
    # It is tried only if the best error so far is over this multiple of what is allowed.
    if_worse_than: float = 1.0
    allowance: float = np.inf  # the work that it is worth, if that is less than a question may take


class Planner:
    """The plans for one graph and start."""

    def __init__(self, variant: Variant) -> None:
        self._variant = variant
        self._cache = Cache(64)  # by the name of the variant or plan, and the needs that it depends on

    @property
    def usual(self) -> Plan:
        return next(self.candidates(Needs())).plan

    def candidates(self, needs: Needs) -> Iterator[Candidate]:
        """In the order in which to try them."""
        variant, races = self._cache.get(
            ("races", needs.clock, needs.instant), lambda: self._with_races(needs)
        )
        plans = _Plans(variant, races, needs, self._cache)
        if needs.no_races:
            return plans.without_races()
        return plans.for_overlapping_breaks() if races.fits_breaks else plans.with_breaks_exact()

    def _with_races(self, needs: Needs) -> tuple[Variant, Plan]:
        variant = self._variant
        if needs.instant:
            variant = variant._replace(structure=forgetful(variant.structure))
        plan = with_races(variant, focus=needs.clock)
        # An exact race gives an impossible edge no weight. Anything approximate needs to be told.
        if plan.fitted and any(map(has_breaks, variant.laws)):
            variant = pruned(variant)
            plan = with_races(variant, focus=needs.clock)
        return variant, plan


class _Plans:
    """The candidates for one question. `races` is the plan that keeps all that it can exact."""

    def __init__(self, variant: Variant, races: Plan, needs: Needs, cache: Cache) -> None:
        self._variant, self._races, self._needs, self._cache = variant, races, needs, cache
        self._has_breaks = any(map(has_breaks, variant.laws))
        self._may_use_grid = self._has_breaks and needs.clock is None and not needs.no_timers

    def _kept(self, name: str, make: Callable[[], T]) -> T:
        return self._cache.get((name, self._needs.instant), make)

    @property
    def _grid(self) -> Plan:
        variant, is_pruned = self._variant, bool(self._races.fitted)
        return self._kept(
            "grid", lambda: with_timers(with_shifts_apart(variant if is_pruned else pruned(variant)))
        )

    def _last_resort(self, fits: Plan) -> Iterator[Candidate]:
        """Fits of laws with breaks are slow, and seldom better than a grid."""
        if not self._may_use_grid:
            yield Candidate(fits)
        elif not (self._needs.no_last_resort or in_haste()):
            yield Candidate(fits, if_worse_than=FITS_MAY_HELP)

    def without_races(self) -> Iterator[Candidate]:
        if self._may_use_grid:
            yield Candidate(self._grid)
        yield from self._last_resort(self._kept("phases", lambda: with_phases(self._variant)))

    def for_overlapping_breaks(self) -> Iterator[Candidate]:
        """Laws with breaks overlap or pause. If they keep in step, they can still be merged into one race."""
        if self._may_use_grid:
            merged = self._kept("merged", lambda: [with_races(v) for v in [synchronised(self._variant)] if v])
            exact = [Candidate(plan) for plan in merged if not plan.fits_breaks]
            # With fitted phases beside the fixed delays, the collocation takes seconds and the grid does not.
            grid_first = self._needs.at_times and any(plan.fitted for plan in merged)
            yield from [] if grid_first else exact
            yield Candidate(self._grid)
            yield from exact if grid_first else []
        yield from self._last_resort(self._races)

    def with_breaks_exact(self) -> Iterator[Candidate]:
        """Every law with breaks, if there is any, is in an exact race."""
        races, needs = self._races, self._needs
        if self._may_use_grid and races.fitted and in_haste():
            yield Candidate(self._grid)  # coarse, but far quicker than the collocation of fitted phases
            return
        yield from self._shortcuts()
        if self._is_crowded and not needs.first_times and needs.clock is None:
            yield Candidate(self._kept("Kronecker", lambda: in_kronecker_form(self._variant)))
            yield Candidate(races, if_worse_than=1 if races.exact else BROKEN_DOWN)
            return
        yield Candidate(races)
        is_discrete = all(not law.mesh.peak for law in races.laws(races.exact) if has_breaks(law))
        if self._may_use_grid and needs.at_times and is_discrete:
            yield Candidate(self._grid)  # it can follow more jumps than the collocation can

    def _shortcuts(self) -> Iterator[Candidate]:
        """Approximate plans that are often quicker than the exact one, each within a limit."""
        races, needs = self._races, self._needs
        if self._may_use_grid and not races.fitted and needs.first_times >= MANY_FIRST_TIMES:
            yield Candidate(self._grid, allowance=needs.first_times * FIRST_TIME_WORK)
        if needs.first_times and races.exact:
            fits = self._kept("fits", lambda: with_races(self._variant, prefer_fits=True))
            if not fits.exact:
                yield Candidate(fits, MAX_STATES_BY_CHOICE)

    @property
    def _is_crowded(self) -> bool:
        if self._has_breaks:
            return False
        pairs = 0 if self._races.exact else self._races.ages.count(2)
        return max(self._races.ages, default=0) > 2 or pairs >= MANY_PAIRS


def check_size(*shape: int) -> None:
    if prod(map(float, shape)) > MAX_RESULTS:
        size = " × ".join(f"{n:,}" for n in shape if n > 1)
        raise SolveError(
            f"the result would be a dense array of {size} numbers, and the limit is {MAX_RESULTS:,}; "
            "ask for fewer times or states (probability, first_passage), or simulate"
        )


def transient_of(
    process: Process, observable: Sparse, accuracy: Accuracy, integral: bool = False
) -> "Transient":
    """A `Transient`. A small one is kept, with all that its routes have worked out, for the next call."""
    if observable.nnz > KEPT_ENTRIES or observable.shape[1] * process.starts > KEPT_VALUES:
        return Transient(process, observable, accuracy, integral)
    arrays = (
        np.asarray(part, float).tobytes() for part in (observable.indptr, observable.indices, observable.data)
    )
    key = observable.shape, *arrays, accuracy, integral, in_haste()
    return process.cache.get("transients", Cache).get(
        key, lambda: Transient(process, observable, accuracy, integral)
    )


class Transient:
    """t ↦ the expectation of an observable at t, or of its integral up to t, as (times, starts, columns)."""

    def __init__(
        self, process: Process, observable: Sparse, accuracy: Accuracy, integral: bool = False
    ) -> None:
        problem = Problem(process, observable, accuracy, integral)
        self._law_errors = LawErrors(problem)
        self._problem = self._law_errors.attainable
        self._routes = [route(self._problem) for route in ROUTES if route.applies_to(process)]

    def __call__(self, times: Array) -> Answer:
        process, observable, accuracy, _ = self._problem
        check_size(len(times), process.starts, observable.shape[1])
        asked = np.where(times > 0, np.maximum(times, EARLIEST), 0)
        times = distinct(asked, within=0)
        answer = self._problem.unknown(times)
        if not len(times):
            return answer
        is_pending = np.ones(len(times), bool)
        costs = [route.cost(times) for route in self._routes]
        for cost, route in sorted(zip(costs, self._routes, strict=True), key=lambda pair: pair[0]):
            pending = is_pending.nonzero()[0]
            if not len(pending) or cost == np.inf:
                break
            if len(taken := pending[route.takes(times[pending])]):
                heartbeat(route.name)
                note(route.name)
                attempt = route.solve(times[taken])
                answer.improve(taken, attempt)
                failing = (
                    attempt.error if route.final else np.where(accuracy.missed(answer.at(taken)), np.inf, 0)
                )
                is_pending[taken] = np.isinf(failing).any(axis=(1, 2))
        return self._law_errors.added_to(answer, times).at(times.searchsorted(asked))
