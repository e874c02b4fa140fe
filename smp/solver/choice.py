"""The order in which the engines' plans are tried.

Every method reports its own error, so a poor choice costs time and never accuracy.
"""

from collections.abc import Iterator
from typing import NamedTuple

import numpy as np

from smp._budget import memory_limit
from smp.engines.engine import Ability, Engine, Needs
from smp.engines.grid.engine import GridEngine
from smp.engines.kronecker.engine import KroneckerEngine
from smp.engines.renewal.engine import RenewalEngine
from smp.engines.varying.engine import VaryingEngine
from smp.errors import SolveError
from smp.solver.orders import LEAST_ORDERS, TYPICAL_ORDER
from smp.statespace.planner import Planner
from smp.statespace.planning import Plan

ENGINES: tuple[Engine, ...] = (RenewalEngine(), GridEngine(), KroneckerEngine(), VaryingEngine())


class Method(NamedTuple):
    engine: Engine
    plan: Plan
    allowance: float = np.inf  # the work that it is worth, if that is less than a question may take

    def work(self, needs: Needs) -> float:
        """An estimate for the whole answer, at all the orders that it takes."""
        solutions = LEAST_ORDERS if self.plan.fitted else 1
        return solutions * self.engine.cost(self.plan, needs, TYPICAL_ORDER).work

    def check_memory(self, needs: Needs, order: int) -> None:
        """Refuse a process that would be too large, before any of it is built."""
        engine, plan, _ = self
        if (memory := engine.cost(plan, needs, order).memory) <= memory_limit():
            return
        structure, crowded = plan.variant.structure, plan.timers if plan.fits_timers else plan.phased
        phases = plan.phase_counts(crowded, order)
        state = int(np.argmax(phases))
        clocks = ", ".join(map(structure.describe, crowded[state]))
        raise SolveError(
            f"state {structure.states[state]!r} runs the clocks {clocks} at once. Even at low accuracy the "
            f"model takes {phases.sum():,.0f} phases and {memory / 1e9:,.1f} GB, and the limit is "
            f"{memory_limit() / 1e9:.1f} GB. Use simulate, or rates for some clocks."
        )


def methods(planner: Planner, needs: Needs) -> Iterator[Method]:
    """In the order in which to try them: an exact plan, and then the others from the cheapest.

    An exact plan keeps the digits of rare events, and spares even the planning of the others. Only at two
    times does it compete with them, since it then pays for each first time apart; and where rates vary,
    since it then pays for each time of entry.
    """
    others = []
    for engine in (engine for engine in ENGINES if engine.can_answer(needs)):
        for plan in engine.plans(planner, needs):
            if plan.approximate or needs.first_times or Ability.VARYING in needs.abilities:
                others.append(Method(engine, plan))
            else:
                yield Method(engine, plan)
    if len(others) < 2:
        yield from others
        return
    work = {method: method.work(needs) for method in others}
    exact_work = min((work[method] for method in others if not method.plan.approximate), default=np.inf)
    # Phases seldom meet the tolerance near a break, so they are the last resort for such a law.
    for method in sorted(others, key=lambda method: (method.plan.fits_breaks, work[method])):
        # No approximation is worth more work than an exact plan that is still to come.
        yield method._replace(allowance=exact_work) if work[method] < exact_work else method
