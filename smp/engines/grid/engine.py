"""The engine for laws with breaks that overlap or pause. Each answer is a limit over time grids."""

from collections.abc import Callable, Iterator
from dataclasses import replace
from functools import partial
from math import prod

import numpy as np

from smp._budget import USUAL_WORK
from smp._types import Array, Sparse
from smp.engines.engine import Ability, Cost, Needs, Restart, RewardCdf
from smp.engines.grid.absorption import GridAbsorption
from smp.engines.grid.chain import LINK_WORK
from smp.engines.grid.counters import end_of, has_fractional_power, is_discrete
from smp.engines.grid.curves import GridCurve, TwoTimesOnGrids
from smp.engines.grid.long_run import on_grids
from smp.engines.grid.occupation import TimeInStatesOnGrids
from smp.engines.grid.refinement import (
    GRID_WORK,
    SOLVE_WORK,
    STEP_NUMBERS,
    grids_of,
    spacings_for,
)
from smp.engines.renewal.chain_engine import ChainEngine
from smp.engines.renewal.long_run import EmbeddedChain
from smp.errors import SolveError, listing
from smp.graph.selection import Amounts
from smp.graph.structure import NONE
from smp.numerics.answer import Accuracy, Answer
from smp.statespace.derived import layered
from smp.statespace.planner import Planner
from smp.statespace.planning import Plan, has_breaks, with_timers
from smp.statespace.process import Equilibrium, Process
from smp.statespace.quantities import InStates, Quantity, Transitions
from smp.statespace.variants import with_shifts_apart

# The steps in a piece on a typical grid, for estimates.
TYPICAL_SUBSTEPS = 12
# Reading a grid at two times costs this many times as much as reading it at one.
TWO_TIMES_FACTOR = 5


class GridEngine(ChainEngine):
    abilities = ~(Ability.REWARD_LAW | Ability.AGE_DENSITY | Ability.VARYING)

    def plans(self, planner: Planner, needs: Needs) -> Iterator[Plan]:
        if not planner.has_breaks:
            return
        races = planner.races()
        broken = [law for law in planner.variant.laws if has_breaks(law)]
        # A grid can beat an exact race, whose tables grow as the square of any phases. At finite times the
        # race must also march, which is slow for many first times or for thousands of jumps.
        is_slow = races.signed or bool(needs.first_times)
        if all(map(is_discrete, broken)):
            may_pay = is_slow or Ability.CURVES in needs.abilities
        else:
            may_pay = (
                is_slow and Ability.CURVES in needs.abilities and not any(map(has_fractional_power, broken))
            )
        if races.fits_breaks or Ability.TIME_IN_STATES in needs.abilities or may_pay:
            plan = planner.cache.get(
                "grid", lambda: with_timers(with_shifts_apart(planner.pruned), has_breaks)
            )
            if plan.timers:  # timing may have ruled them all out
                yield plan

    def cost(self, plan: Plan, needs: Needs, order: int) -> Cost:
        """An estimate from above. The true size, and so the memory, is checked as each grid is built."""
        laws = plan.laws(plan.timers)
        if not (spacings := spacings_for(laws, plan.fastest_rate)):
            return Cost(USUAL_WORK, 0)
        if all(map(is_discrete, laws)) and not spacings[0].off_grid and _keeps_in_step(plan):
            grids, step = 1, spacings[0].length
        else:
            grids, step = len(STEP_NUMBERS), spacings[0].length / spacings[0].pieces / TYPICAL_SUBSTEPS
        phases = plan.phase_counts(plan.phased, order)
        links = 0.0
        for state, clocks in plan.timers.items():
            longest = (max(end_of(law) for _, law in plan.branches[state, clock]) for clock in clocks)
            counts = [1 + end / step for end in longest]
            links += phases[state] ** 2 * (sum(counts) if grids == 1 else prod(counts))
        each_grid = GRID_WORK + (LINK_WORK + SOLVE_WORK) * links
        work = grids * each_grid * (TWO_TIMES_FACTOR if needs.first_times else 1)
        return Cost(min(work, USUAL_WORK), 0)

    def describe(self, plan: Plan) -> list[str]:
        return [f"time grids of falling step for {listing(plan.laws(plan.timers), 6)}"]

    def weakness(self, plan: Plan) -> str:
        return f"{_overlap(plan)}, and the time grids that can be afforded are too coarse here. "

    def refusal(self, plan: Plan, error: SolveError) -> SolveError:
        return SolveError(
            f"{_overlap(plan)}, and {error}. No tol would help. Round the delays to a longer common "
            "step, give some of them a rate or a smooth law, or use simulate."
        )

    def curve(
        self, process: Process, observable: Sparse, accuracy: Accuracy, integral: bool = False
    ) -> GridCurve:
        return GridCurve.of(process, observable, accuracy, integral)

    def from_chain(
        self, process: Process, ask: Callable[[EmbeddedChain], Answer], timed: bool = False
    ) -> Answer:
        return on_grids(grids_of(process), ask, timed)

    def _transform(self, process: Process, observable: Sparse, s: Array) -> Answer:
        return self.from_chain(
            process, lambda chain: chain.kernel.checked_transform(observable, s), timed=True
        )

    def absorption(self, process: Process, first_end: int) -> GridAbsorption:
        return GridAbsorption(self, process, first_end)

    def settling_time(self, process: Process) -> float:
        return abs(float(grids_of(process).coarse().embedded.settling_time().value))

    def time_scale(self, process: Process) -> float:
        grids = grids_of(process)
        return grids.coarse().embedded.time_scale(max(law.mesh.scale for law in grids.laws))

    def in_equilibrium(self, process: Process) -> Process:
        start = Equilibrium(process, np.arange(process.size))
        return process.cache.get("equilibrium", lambda: replace(process, equilibrium=start))

    def two_times(
        self,
        process: Process,
        first: InStates | Transitions,
        second: Quantity,
        times: Array,
        gaps: Array,
        accuracy: Accuracy,
    ) -> Answer:
        if isinstance(first, InStates):
            pair = TwoTimesOnGrids(process, first.states[process.declared_state], *second.observe(process))
        else:
            assert isinstance(second, Transitions)
            both = layered(process, first.amounts)
            pair = TwoTimesOnGrids(both, None, *second.observe(both, layer=1))
        return pair(times, gaps, accuracy)

    def after(self, process: Process, time: float, accuracy: Accuracy) -> Restart:
        start = Equilibrium(process, np.arange(process.size), time)
        return Restart(process.cache.get(("after", time), lambda: replace(process, equilibrium=start)))

    def summed_two_times(
        self, process: Process, second: Quantity, times: Array, gaps: Array, accuracy: Accuracy
    ) -> Answer:
        pair = TwoTimesOnGrids(process, np.ones(process.size), *second.observe(process), summed=True)
        return pair(times, gaps, accuracy)

    def reward_law(self, process: Process, amounts: Amounts, t: float) -> RewardCdf:
        law = TimeInStatesOnGrids(process, process.on_states(amounts.states) > 0)
        return RewardCdf(lambda y, accuracy: law.cdf(y, t, accuracy), atoms=partial(law.atoms, t))


def _keeps_in_step(plan: Plan) -> bool:
    """Whether timers start, pause and resume only when one of them fires. One grid is then exact."""
    structure = plan.variant.structure

    def running(state: int) -> set[int]:
        return structure.running.get(state, {}).keys() & plan.timers.get(state, ())

    for edge in np.flatnonzero(structure.live).tolist():
        source, target = structure.source.item(edge), structure.target.item(edge)
        is_random = structure.clock.item(edge) not in running(source)
        if is_random and running(target) != running(source) & structure.carried.get(edge, NONE):
            return False
    return True


def _overlap(plan: Plan) -> str:
    """The state with the most timers, in words."""
    structure = plan.variant.structure
    state = max(plan.timers, key=lambda state: (len(plan.timers[state]), state in structure.paused))
    clocks = ", ".join(map(structure.describe, plan.timers[state]))
    return f"Fixed or bounded delays overlap or pause ({clocks} in state {structure.states[state]!r})"
