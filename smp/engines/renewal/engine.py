"""The engine for a process with races and phases, which has one Markov renewal kernel."""

from collections.abc import Callable, Iterator

import numpy as np

from smp._types import Array, Sparse
from smp.engines.engine import Ability, Cost, HeldClock, Needs, Restart, RewardCdf
from smp.engines.renewal.absorption import ChainAbsorption
from smp.engines.renewal.age_density import age_density
from smp.engines.renewal.ages import in_equilibrium
from smp.engines.renewal.chain_engine import ChainEngine
from smp.engines.renewal.curves import RenewalCurve
from smp.engines.renewal.far_tail import tilted_inversion
from smp.engines.renewal.long_run import EmbeddedChain, chain_of
from smp.engines.renewal.noise import covering_noise
from smp.engines.renewal.race_kernel import kernel_of
from smp.engines.renewal.reward_law import reward_law
from smp.engines.renewal.routes.collocation import WORK_PER_RACE
from smp.engines.renewal.two_times import restarted, summed_two_times, two_times
from smp.engines.tails import TiltedTail
from smp.graph.selection import Amounts
from smp.numerics.answer import Accuracy, Answer
from smp.statespace.planner import Planner
from smp.statespace.planning import Plan, has_breaks, with_phases, with_races
from smp.statespace.process import JUMP_WORK, Process
from smp.statespace.quantities import InStates, Quantity, Transitions

# The bytes that a jump between expanded states takes on its way through.
JUMP_MEMORY = 100
# The signed phases of one state are factored together, at these nanoseconds for each pair of them.
FILL_WORK = 30
# The nanoseconds to tabulate one entry of exp(C a) under a race.
TABULATION_WORK = 1e5
# The nanoseconds to find the law of ages at one first time.
FIRST_TIME_WORK = 1e7
# Those to count the regenerations, which serves all first times.
RENEWAL_COUNT_WORK = 1e8


class RenewalEngine(ChainEngine):
    abilities = ~Ability.VARYING

    def plans(self, planner: Planner, needs: Needs) -> Iterator[Plan]:
        takes_a_chain = needs.abilities & (Ability.TIME_IN_STATES | Ability.REWARD_LAW)
        if planner.semi_markov and needs.clock is None and not (takes_a_chain or needs.first_times):
            yield planner.semi_markov
            return
        races = planner.races(needs.clock)
        if takes_a_chain:
            yield planner.cache.get("phases", lambda: with_phases(races.variant))
            return
        if needs.clock is None and planner.synchronised:
            yield planner.synchronised
        yield races
        if needs.first_times and races.exact and not planner.has_breaks:  # phases carry their ages for free
            fits = planner.cache.get("fits", lambda: with_races(races.variant, prefer_fits=True))
            if not fits.exact:
                yield fits

    def cost(self, plan: Plan, needs: Needs, order: int) -> Cost:
        jumps = plan.jump_count(order) if plan.phased else 0  # the graph's own are there already
        by_state = plan.phase_counts(plan.phased, order)
        work = JUMP_WORK * jumps + FILL_WORK * (by_state @ by_state) * plan.signed
        if plan.exact:
            phases = by_state[list(plan.exact)]
            work += TABULATION_WORK * phases.max() * phases.sum()
            if Ability.CURVES in needs.abilities and any(map(has_breaks, plan.laws(plan.exact))):
                work += WORK_PER_RACE * phases.max()
            if needs.first_times:
                work += (RENEWAL_COUNT_WORK + FIRST_TIME_WORK * needs.first_times) * phases.max()
        return Cost(float(work), JUMP_MEMORY * jumps)

    def describe(self, plan: Plan) -> list[str]:
        if not plan.racing:
            return ["matrix exponentials at finite times"]
        steps = ["the renewal kernel by quadrature, inverted at finite times"]
        if any(len(law.mesh.breaks) for law in plan.racing):
            steps.append("the renewal equation in time near kinks and jumps")
        return steps

    def curve(
        self, process: Process, observable: Sparse, accuracy: Accuracy, integral: bool = False
    ) -> RenewalCurve:
        return RenewalCurve.of(process, observable, accuracy, integral)

    def from_chain(
        self, process: Process, ask: Callable[[EmbeddedChain], Answer], timed: bool = False
    ) -> Answer:
        return covering_noise(process, ask)

    def _transform(self, process: Process, observable: Sparse, s: Array) -> Answer:
        return kernel_of(process, 1 / np.abs(s).max()).checked_transform(observable, s)

    def absorption(self, process: Process, first_end: int) -> ChainAbsorption:
        return (ChainAbsorption if process.signed else _ExactAbsorption)(self, process, first_end)

    def settling_time(self, process: Process) -> float:
        return abs(float(chain_of(process).settling_time().value))

    def time_scale(self, process: Process) -> float:
        return chain_of(process).time_scale()

    def in_equilibrium(self, process: Process) -> Process:
        return process.cache.get("equilibrium", lambda: in_equilibrium(process))

    def two_times(
        self,
        process: Process,
        first: InStates | Transitions,
        second: Quantity,
        times: Array,
        gaps: Array,
        accuracy: Accuracy,
    ) -> Answer:
        return two_times(self, process, first, second, times, gaps, accuracy)

    def after(self, process: Process, time: float, accuracy: Accuracy) -> Restart:
        return process.cache.get(("after", time, accuracy), lambda: restarted(self, process, time, accuracy))

    def summed_two_times(
        self, process: Process, second: Quantity, times: Array, gaps: Array, accuracy: Accuracy
    ) -> Answer:
        return summed_two_times(self, process, second, times, gaps, accuracy)

    def reward_law(self, process: Process, amounts: Amounts, t: float) -> RewardCdf:
        return reward_law(process, amounts, t)

    def age_density(
        self, process: Process, held: HeldClock, ages: Array, times: Array, accuracy: Accuracy
    ) -> Answer:
        return age_density(self, process, held, ages, times, accuracy)


class _ExactAbsorption(ChainAbsorption):
    """With no fitted law the decay rate is known, and the kernel itself can be tilted."""

    def far_tail(self, times: Array, digits: float) -> TiltedTail:
        return tilted_inversion(self, times, digits)
