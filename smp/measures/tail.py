"""The limit of a passage time's tail: its decay rate α, and the quasi-stationary law."""

import numpy as np

from smp._types import Array
from smp.errors import ModelError, SolveError
from smp.graph import Structure
from smp.grid.counters import TAIL
from smp.grid.refinement import grids_of
from smp.laws.decay import decay_rate as law_decay_rate
from smp.measures.absorption import Absorption
from smp.numerics.answer import Answer
from smp.numerics.indexing import mask_of
from smp.renewal.decay import ROOT_CONDITION, Decay, Tail, abscissa
from smp.renewal.long_run import Chain
from smp.solver.limits import from_chain, long_run_rate

# The quasi-stationary law is the limit at the root of the time spent in each state, weighted by exp(θt). It
# is extrapolated from this share below the root, and from twice and four times as far.
BELOW_THE_ROOT = 1e-7
# A period is real if it spans more than this many steps of a time grid.
GRID_PERIOD = 1.5


def decay(absorption: Absorption, chain: Chain) -> Decay:
    def find() -> Decay:
        process, live = absorption.process, absorption.moments(chain).may_end
        if not live.any():  # whatever ends has ended at the start
            return Decay(Answer.exact(np.inf), False)
        cap = Answer.exact(np.inf) if process.on_grid else abscissa(process, absorption.ended)
        rate, is_root = Tail(chain, live).decay(cap)
        if process.on_grid and len(cuts := grids_of(process).cuts):
            # What was cut off a law's tail counts exp(α · age) times its mass.
            share = TAIL * np.exp(min(float(rate.value) * cuts.max(), -np.log(TAIL)))
            rate = (
                rate.loosened(ROOT_CONDITION * share)
                if share < 1 / ROOT_CONDITION
                else Answer(rate.value, np.array(np.inf))
            )
        return Decay(rate, is_root)

    return absorption.cache.get(("decay", chain), find)


def decay_rate(absorption: Absorption) -> Answer:
    return from_chain(absorption.process, lambda chain: decay(absorption, chain).rate, timed=True)


def quasi_stationary(absorption: Absorption, states: int) -> Answer:
    """The limit of P(X(t) = state | T > t): (states,)."""
    process = absorption.process
    going = process.dwelling(~absorption.ended, process.declared_state, states)
    if not absorption.seems_certain:  # in the end only the paths that never arrive are left
        return long_run_rate(process, going).over(absorption.never())

    def of_chain(chain: Chain) -> Answer:
        moments = absorption.moments(chain)
        rate, is_root = decay(absorption, chain)
        if np.isinf(rate.error):
            raise SolveError("the tail is too far out to be resolved, so the quasi-stationary law is unknown")
        if np.isinf(rate.value) and np.isfinite(moments.latest().value):
            if np.isinf(absorption.latest().value):  # only this grid is too coarse to go round
                return Answer.unknown((states,))
            raise ModelError("the passage ends within a bounded time, so it has no quasi-stationary law")
        visited = chain.total(going).value[0] != 0
        if visited.sum() == 1:
            return Answer.exact(1.0 * visited)
        if not is_root:
            raise SolveError(
                "the longest-lived paths are those with one very long stay, and the quasi-stationary law "
                "is not solved for that case; use simulate, or state probabilities at a late time"
            )
        tail = Tail(chain, moments.may_end)
        tilts = float(rate.value) * (1 - BELOW_THE_ROOT * np.array([1, 2, 4]))
        near, middle, far = (
            spent / spent.sum() for spent in (tail.time_spent(tilt, going) for tilt in tilts)
        )
        limit = 2 * near - middle
        period = tail.period(tilts[0])
        # The coarsest grid can lump a whole density on one tick, and so show a period where there is none.
        step = chain.kernel.grid_step
        is_fine = not step or GRID_PERIOD * step < grids_of(process).spacings[0].length
        if is_fine and period > GRID_PERIOD * step and limit.max() < 1 - BELOW_THE_ROOT:
            raise ModelError(
                f"the surviving paths keep a period of {period:.6g}, so their state has no limiting law; "
                "ask for state probabilities at finite times"
            )
        sensitivity = np.abs(limit) + np.abs(near - middle) / BELOW_THE_ROOT  # to a relative error in α
        return Answer(limit, np.abs(limit - (2 * middle - far)) + sensitivity * rate.error / rate.value)

    return from_chain(process, of_chain, timed=True)


def has_light_cycles(structure: Structure, start: Array, ending: Array) -> bool:
    """Whether paths can go round before they take an `ending` edge, with no heavy-tailed stay."""
    going = structure.live & ~ending
    may_end = mask_of(structure.source[structure.live & ending], structure.size)
    on_the_way = structure.reachable(start > 0, going) & structure.reachable(may_end, going, backward=True)
    classes = structure.communicating(going)
    on_a_cycle = going & (classes[structure.source] == classes[structure.target])
    heavy = [
        number for number, law in enumerate(structure.laws) if law.never or not law_decay_rate(law).value
    ]
    light_edges = structure.live & ~np.isin(structure.law, heavy)
    has_light_exit = mask_of(structure.source[light_edges], structure.size)
    return bool(on_the_way[structure.source[on_a_cycle]].any() and has_light_exit[on_the_way].all())
