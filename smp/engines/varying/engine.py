"""The engine for rates and rewards that vary with time."""

from collections.abc import Iterator
from dataclasses import replace
from functools import cached_property, partial
from math import factorial

import numpy as np
from scipy import sparse

from smp._types import Array, Sparse
from smp.engines.absorption import Absorption
from smp.engines.engine import Ability, Cost, Engine, Needs
from smp.engines.renewal.engine import JUMP_MEMORY, RenewalEngine
from smp.engines.tails import TiltedTail
from smp.engines.varying.curves import VaryingCurve, refined
from smp.engines.varying.flows import Flows
from smp.engines.varying.limits import limit
from smp.errors import SolveError
from smp.graph.varying import Factor, Varying
from smp.numerics.answer import Accuracy, Answer
from smp.numerics.indexing import summing_matrix
from smp.statespace.derived import copied, discounted, shifted
from smp.statespace.planner import Planner
from smp.statespace.planning import Difficulty, Plan, difficulty, with_races, with_stays
from smp.statespace.process import KEEP_ALL, NO_RACE, Jumps, Process, side_by_side
from smp.statespace.quantities import InStates, Quantity, StayingIn, Transitions

# Totals and long runs are solved to this share of the tolerance, as most measures combine several.
TOL_SHARE = 0.1
# Nanoseconds for a chain, for cohorts, and for a plan that fits a hard law. Only their order matters, but a
# fit is given up once it has cost as much as cohorts would.
CHAIN_WORK = 1e7
COHORT_WORK = 1e10
HARD_FIT_WORK = 2e10
# A transition that a fixed delay makes at the first of two times comes before it. This is past any rounding.
JUST_AFTER = 1e-10


class VaryingEngine(Engine):
    abilities = Ability.VARYING | Ability.CURVES | Ability.ANY_TOTAL | Ability.TWO_TIMES

    def plans(self, planner: Planner, needs: Needs) -> Iterator[Plan]:
        if Ability.VARYING in needs.abilities:
            yield from planner.cache.get(("varying", needs.stays), lambda: _plans(planner, needs.stays))

    def cost(self, plan: Plan, needs: Needs, order: int) -> Cost:
        is_hard = any(difficulty(law) > Difficulty.EASY for law in plan.fitted)
        work = CHAIN_WORK + HARD_FIT_WORK * is_hard + COHORT_WORK * bool(plan.laws(plan.exact))
        return Cost(work, JUMP_MEMORY * plan.jump_count(order) if plan.phased else 0)

    def describe(self, plan: Plan) -> list[str]:
        steps = ["the forward equations, followed in time"]
        return [*steps, "cohorts for the ages"] if plan.exact else steps

    def weakness(self, plan: Plan) -> str:
        if plan.fitted:
            return ""
        return "A rate that varies may be very stiff, or have breaks or stay_breaks that were not given. "

    def curve(
        self, process: Process, observable: Sparse, accuracy: Accuracy, integral: bool = False
    ) -> VaryingCurve:
        return VaryingCurve.of(process, observable, accuracy, integral)

    def long_run(self, process: Process, observable: Sparse) -> Answer:
        return _limit(process, observable, long_run=True)

    def total(self, process: Process, observable: Sparse) -> Answer:
        return _limit(process, observable, long_run=False)

    def transform(self, process: Process, observable: Sparse, s: Array) -> Answer:
        if s.imag.any():
            raise SolveError("with rates that vary, a transform is solved only at real s; use simulate")
        answer = Answer.unknown((len(s), process.starts, observable.shape[1]))
        for number, point in enumerate(s.real.tolist()):
            killed = discounted(process, np.array([point]))
            rows = np.add.outer(killed.size * np.arange(process.outcomes), np.arange(process.size)).ravel()
            spread = summing_matrix(rows, killed.outcomes * killed.size)
            answer.put(number, self.total(killed, (spread @ observable).tocsr()))
        return Answer(answer.value.astype(s.dtype), answer.error)

    def absorption(self, process: Process, first_end: int) -> Absorption:
        return _VaryingAbsorption(self, process, first_end)

    def settling_time(self, process: Process) -> float:
        return RenewalEngine().settling_time(_with_unit_profiles(process))

    def time_scale(self, process: Process) -> float:
        raise SolveError(
            "with rates that vary, an infinite total has no variance that is solved; give a finite t"
        )

    def two_times(
        self,
        process: Process,
        first: InStates | Transitions,
        second: Quantity,
        times: Array,
        gaps: Array,
        accuracy: Accuracy,
    ) -> Answer:
        if not isinstance(first, InStates) or np.isinf(times).any():
            what = "a long run at two times" if isinstance(first, InStates) else "a product density"
            raise SolveError(f"with rates that vary, {what} is not solved; use simulate")
        answer = Answer.unknown(times.shape)
        for time in np.unique(times).tolist():
            forked, observable = _forked(process, first, second, time)
            if (chosen := (times == time) & np.isfinite(gaps)).any():
                answer.put(chosen, self.curve(forked, observable, accuracy)(time + gaps[chosen]).reshape(-1))
            if (chosen := (times == time) & np.isinf(gaps)).any():
                answer.put(chosen, self.long_run(forked, observable).reshape())
        return answer


def _plans(planner: Planner, stays: frozenset[int]) -> list[Plan]:
    """With all that can be exact, and with phases for the smooth laws if that differs."""
    races = planner.races()
    # The steps that keep fixed delays in one race are no transitions, and would restart the stay.
    exact = with_stays(races if stays else planner.synchronised or races, stays)
    fits = with_stays(with_races(races.variant, prefer_fits=True), stays)
    return [exact, fits] if set(fits.fitted) > set(exact.fitted) else [exact]


def _limit(process: Process, observable: Sparse, long_run: bool) -> Answer:
    assert process.timeline is not None
    columns, may_cancel = observable.shape[1], bool(observable.data.min(initial=0) < 0)
    if may_cancel:  # then the digits of a value near 0 are not sought
        observable = side_by_side([observable, sparse.csr_array(abs(observable).sum(axis=1)[:, None])])
    flows, accuracy = Flows(process, observable), Accuracy(TOL_SHARE * process.timeline.tol, net=may_cancel)
    answer = refined(partial(limit, flows, long_run), flows, accuracy)
    return answer.at(np.s_[:, :columns]).loosened(process.error)


def _with_unit_profiles(process: Process) -> Process:
    """A process with the same paths and constant rates."""
    has_law = np.array([*(bool(race.laws) for race in process.races), False])[process.race]
    jumps = process.jumps
    jumps = jumps._replace(outcome=jumps.outcome % process.firings, kept=jumps.kept * has_law[jumps.source])
    return replace(process, jumps=jumps, race=np.where(has_law, process.race, NO_RACE), timeline=None)


def _forked(process: Process, first: InStates, second: Quantity, time: float) -> tuple[Process, Sparse]:
    """Three copies, and the observable. After the time, a path goes to the second on leaving the first
    quantity's states, and to the third on entering them. So the third holds those that were outside.
    """
    assert isinstance(second, InStates | StayingIn)
    switch = (process.timeline.time if process.timeline else 0) + time * (1 + JUST_AFTER)
    before, after = (
        (Factor(Varying.steps([-1, switch], values), "the first time"),) for values in ([1, 0], [0, 1])
    )
    size, inside, jumps = process.size, first.states[process.declared_state], process.jumps
    crosses = inside[jumps.source] != inside[jumps.target]
    if isinstance(second, StayingIn):
        crosses |= process.on_jumps(second.edges)
    process, early = process.times(jumps.outcome[crosses], before)
    process, late = process.times(jumps.outcome[crosses], after)
    crossing = jumps.where(crosses)
    copy = np.where(inside[crossing.source] & isinstance(second, InStates), 1, 2)
    forks = Jumps.joined(
        jumps.where(~crosses),
        crossing._replace(outcome=early),
        crossing._replace(outcome=late, target=crossing.target + size * copy),
        shifted(jumps, size),
        shifted(jumps, 2 * size),
    )
    forked = copied(process, 3, forks)
    counted = second.states[process.declared_state]
    return forked, forked.dwelling(np.concatenate([counted & inside, counted, 0 * counted]))


class _VaryingAbsorption(Absorption):
    @property
    def _may_end(self) -> Array:
        return np.asarray(self.process.leading_to(self.ended)[self.process.entry] & ~self.ended)

    @cached_property
    def _outcomes(self) -> Answer:
        """The probabilities of ending and of never ending."""
        process = self.process
        return self.engine.long_run(process, process.dwelling(np.ones(process.size), 1 * ~self.ended, 2)).at(
            0
        )

    def _certainty(self) -> Answer:
        never = self._outcomes.at(1)
        return Answer(
            np.array(1.0 * (never.value == 0)), np.array(np.inf if never.value == 0 < never.error else 0.0)
        )

    def _probability(self) -> Answer:
        return self._outcomes.at(0)

    def moment(self, k: int) -> Answer:
        """Each unit of time starts a copy in the next layer, so the k-th holds t^k / k! times the first."""
        process, size = self.process, self.process.size
        if k == 1 and self.certain:
            return self.engine.total(process, process.dwelling(~self.ended)).reshape()
        going = np.flatnonzero(self._may_end)
        ageing = Jumps.internal(
            going, going + size, np.ones(len(going)), KEEP_ALL * (process.race[going] != NO_RACE)
        )
        parts = [shifted(jumps, layer * size) for layer in range(k) for jumps in (process.jumps, ageing)]
        layers = copied(process, k + 1, Jumps.joined(*parts, shifted(process.jumps, k * size)))
        layers = replace(layers, layer=np.arange(k + 1).repeat(size))
        jumps = layers.jumps
        ends = np.tile(self.ended, k + 1)[jumps.target] & (layers.layer[jumps.source] == k)
        return self.engine.total(layers, layers.counting(ends)).reshape().times(float(factorial(k)))

    def spread(self) -> Answer:
        first, second = self.moment(1), self.moment(2)
        return second if np.isinf(second.value) else second.minus(first.times(first).over(self.probability))

    def latest(self) -> Answer:
        """It is not solved where a bounded law, or a rate that ends at 0 or in a pole, may bound the time."""
        assert self.process.timeline is not None
        factors = (factor for profile in self.process.timeline.profiles for factor in profile)
        shapes = [shape for factor in factors for shape in factor.shapes]
        is_unbounded = not len(self.process.breaks) and all(shape.lasts for shape in shapes)
        return Answer(np.array(np.inf), np.array(0.0 if is_unbounded else np.inf))

    def far_tail(self, times: Array, digits: float) -> TiltedTail:
        process = self.process
        if not self.certain:
            return TiltedTail.unknown(times)
        observable = side_by_side([process.dwelling(~self.ended), self.ending])
        both = self.engine.curve(process, observable, Accuracy(digits))(times).at(np.s_[:, 0])
        return TiltedTail(both, times, np.zeros(len(times)))
