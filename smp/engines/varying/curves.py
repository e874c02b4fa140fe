"""Values at finite times. Their error is the difference between two resolutions."""

from collections.abc import Callable, Iterator
from functools import cached_property

import numpy as np

from smp._budget import is_spent
from smp._times import SAME_TIME
from smp._types import Array
from smp.engines.curve import Curve, Expectation
from smp.engines.varying.flows import Evolution, Flows, Resolution
from smp.engines.varying.marching import Marching
from smp.engines.varying.tables import TableEvolution, is_table, squared
from smp.errors import SolveError
from smp.numerics.answer import Accuracy, Answer, distance
from smp.numerics.graphs import transitive_closure

# The order, the share of the tolerance for one step, and the floor. Only tiny values need the last four.
RESOLUTIONS = (
    (10, 1e-1, 1.0),
    (12, 1e-2, 1.0),
    (14, 1e-3, 1e-6),
    (16, 1e-4, 1e-20),
    (14, 1e-4, 1e-100),
    (16, 1e-4, 1e-100),
)
# A step's tolerance is kept within these bounds. Below is rounding, and above two may agree by chance.
STEP_TOLERANCES = (1e-13, 1e-7)
# Up to this many states, a period is followed from each of them and then raised to a power ...
MAX_PERIOD_STATES = 300
# ... if it is repeated at least this often. Cost only.
MANY_PERIODS = 8
# The first panel after time 0 shows an infinite density as one above this.
INFINITE_DENSITY = 1e20


def refined(solve: Callable[[Resolution], Answer], flows: Flows, accuracy: Accuracy) -> Answer:
    """The answer at the first resolution that agrees with the one before, or else the best there is."""
    resolutions = _resolutions(accuracy.tol)
    before = solve(next(resolutions))
    if is_table(flows):
        return before
    best = None
    for resolution in resolutions:
        try:
            latest = solve(resolution)
        except SolveError:
            if best is None:
                raise
            break
        answer = Answer(latest.value, latest.error + distance(latest.value, before.value))
        # A coarser answer stands only if the finer one bears it out.
        best = (
            answer
            if best is None
            else answer.or_better(best._replace(error=np.maximum(best.error, answer.error - latest.error)))
        )
        if not accuracy.missed(best).any() or is_spent():
            break
        before = latest
    assert best is not None
    return best


def _resolutions(tol: float) -> Iterator[Resolution]:
    for order, share, floor in RESOLUTIONS:
        least, greatest = STEP_TOLERANCES
        yield Resolution(order, max(share * min(tol, greatest / RESOLUTIONS[0][1]), least), floor)


def evolution_of(
    flows: Flows, mass: Array, resolution: Resolution, time: float = 0.0, earliest: float = np.inf
) -> Evolution:
    return (
        TableEvolution(flows, mass, time)
        if is_table(flows)
        else Marching(flows, mass, resolution, time, earliest)
    )


def has_matrix_period(flows: Flows) -> bool:
    """Whether the process is a small Markov chain that ends up periodic."""
    profiles = flows.profiles
    is_periodic = profiles.cycle.period is not None and profiles.settles.all()
    return bool(is_periodic and flows.memoryless.all() and flows.size <= MAX_PERIOD_STATES)


class Period:
    """One period of such a chain from each state, beginning where its cycle does.

    `matrix` is [[M, A], [0, I]], with the probabilities M across the period and the integrals A.
    """

    def __init__(self, flows: Flows, resolution: Resolution) -> None:
        self.start, length = flows.profiles.cycle
        assert length is not None
        self.length, states = length, flows.size
        self.within = evolution_of(flows, np.eye(states), resolution, self.start)
        self.within.advance(self.start + length)
        integrals = self.within.read(np.array([self.within.time]), integral=True).at(0)
        self.error = float(
            (integrals.error / np.where(integrals.value, np.abs(integrals.value), np.inf)).max(initial=0)
        )
        # What no jump leads to is rounding, which must not be taken for a way out of a closed class.
        has_flowed = self.within.has_flowed[flows.profile]
        jumps = flows.jumps.where(has_flowed[flows.of_jump])
        leads_to = transitive_closure(jumps.source, jumps.target, states)
        earns = leads_to[:, flows.state] * has_flowed @ abs(flows.observed) > 0
        self.matrix = np.eye(states + flows.columns)
        self.matrix[:states] = np.hstack([self.within.mass * leads_to, integrals.value * earns])
        self._layer = np.append(flows.process.layer, np.full(flows.columns, -1))

    def repeated(self, rows: Array, counts: Array) -> Array:
        """(starts, states + columns) after each of some whole numbers of periods."""
        result, power = np.tile(rows, (len(counts), 1, 1)), self.matrix
        while counts.any():
            counts, is_odd = np.divmod(counts, 2)
            result[is_odd > 0] = result[is_odd > 0] @ power
            power = squared(power, self._layer[:, None] == self._layer)
        return result


class VaryingCurve(Curve):
    def __init__(self, expectation: Expectation) -> None:
        super().__init__(expectation)
        self._evolutions: dict[tuple[Resolution, float], Evolution] = {}  # also by the earliest time served
        self._masses: dict[Evolution, dict[float, Array]] = {}  # of each, at some whole stretches
        self._periods: dict[Resolution, Period] = {}

    @cached_property
    def _flows(self) -> Flows:
        return Flows(self.expectation.process, self.expectation.observable)

    def _solve(self, times: Array) -> Answer:
        try:
            return refined(
                lambda resolution: self._at(times, resolution), self._flows, self.expectation.accuracy
            )
        finally:
            if is_spent():  # what was kept would let an answer depend on the questions before it
                self._evolutions.clear()
                self._masses.clear()

    def _at(self, times: Array, resolution: Resolution) -> Answer:
        flows, answer = self._flows, self.expectation.unknown(times)
        start, period = flows.profiles.cycle
        first = int(times[0] == 0 and not is_table(flows))
        last = len(times)
        if period is not None and has_matrix_period(flows):
            last = int(times.searchsorted(start + MANY_PERIODS * period))
        if first:
            answer.put(0, self._at_zero(resolution))
        if first < last:
            answer.put(np.s_[first:last], self._followed(times[first:last], resolution))
        if last < len(times):
            answer.put(np.s_[last:], self._after_periods(times[last:], resolution))
        return answer

    def _at_zero(self, resolution: Resolution) -> Answer:
        flows = self._flows
        value, error = (
            Marching(flows, flows.start, resolution).read(np.zeros(1), self.expectation.integral).at(0)
        )
        is_infinite = np.abs(value) > INFINITE_DENSITY
        value = np.where(np.abs(value) < 1 / INFINITE_DENSITY**2, 0, value)
        return Answer(
            np.where(is_infinite, np.copysign(np.inf, value), value), np.where(is_infinite, 0, error)
        )

    def _followed(self, times: Array, resolution: Resolution) -> Answer:
        flows = self._flows
        # A tiny value keeps its digits only on a panel that is not much longer than its time.
        earliest = 2.0 ** np.floor(np.log2(times[0])) if resolution.floor < 1 else np.inf
        key = next((key for key in self._evolutions if key[0] == resolution and key[1] <= earliest), None)
        key = key or (resolution, earliest)
        # It is taken out while it moves, as an error may leave it half way through a step.
        evolution = self._evolutions.pop(key, None) or evolution_of(
            flows, flows.start, resolution, 0, earliest
        )
        answer, reached = self.expectation.unknown(times), len(times)
        if isinstance(evolution, Marching) and flows.profiles.settles.all() and not flows.memoryless.all():
            reached = self._once_steady(evolution, times, answer)
        if reached:
            evolution.advance(times[reached - 1])
            answer.put(np.s_[:reached], evolution.read(times[:reached], self.expectation.integral))
        self._evolutions[key] = evolution
        return answer

    def _once_steady(self, evolution: Marching, times: Array, answer: Answer) -> int:
        """Answer the late times from an earlier stretch, if all has come to repeat itself by then.

        Gives the number of times that are left. Any drift that is still seen is taken to go on.
        """
        flows, (*_, accuracy, integral) = self._flows, self.expectation
        start, stretch = flows.profiles.cycle.start, flows.stretch
        # What a unit of mass can add to a value.
        weight = abs(flows.observed).max() * (times[:, None, None] if integral else 1)
        count, masses = MANY_PERIODS, self._masses.setdefault(evolution, {})
        before: tuple[Array, Array] | None = None
        while (first := int(times.searchsorted(start + 4 * count * stretch))) < len(times):
            end, count = start + count * stretch, 2 * count
            if evolution.time <= end:
                evolution.advance(end)
                if evolution.has_seen_all_stays:  # what leaks is the method's error, and no drift
                    masses[end] = evolution.mass / (evolution.mass @ (flows.process.layer == 0))[:, None]
            if (mass := masses.get(end)) is None:
                continue
            skipped, rest = np.divmod(times * (1 + SAME_TIME) - (end - stretch), stretch)
            rest, position = np.unique(rest, return_inverse=True)
            latest = evolution.read(end - stretch + rest, integral).at(position)
            if integral:
                ends = evolution.read(np.array([end - stretch, end]), integral)
                latest = latest.plus(ends.at(1).minus(ends.at(0)).times(skipped[:, None, None]))
            if before is not None:
                drift = np.abs(mass - before[1]).max() * 2 * (times / end)[:, None, None]
                error = latest.error + distance(latest.value, before[0]) + drift * weight
                late = Answer(latest.value, error).at(np.s_[first:])
                if not accuracy.tightened(2).missed(late).any():
                    answer.put(np.s_[first:], late)
                    return first
            before = latest.value, mass
        return len(times)

    def _after_periods(self, times: Array, resolution: Resolution) -> Answer:
        flows, integral = self._flows, self.expectation.integral
        if resolution not in self._periods:
            self._periods[resolution] = Period(flows, resolution)
        period = self._periods[resolution]
        head = evolution_of(flows, flows.start, resolution)
        head.advance(period.start)
        earned = head.read(np.array([period.start]), integral=True).at(0)
        # The rounding of a late time must not take it back across a break.
        counts, rest = np.divmod(times * (1 + SAME_TIME) - period.start, period.length)
        rest, position = np.unique(rest, return_inverse=True)
        within = period.within.read(period.start + rest, integral).at(position)
        masses, so_far = np.split(
            period.repeated(np.hstack([head.mass, earned.value]), counts), [flows.size], -1
        )
        value = masses @ within.value + integral * so_far
        return Answer(value, np.abs(masses) @ within.error + integral * earned.error).loosened(period.error)
