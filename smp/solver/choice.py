"""The order in which the engines' plans are tried.

Every method reports its own error, so a poor choice costs time and never accuracy.
"""

from collections.abc import Iterator
from typing import NamedTuple

import numpy as np

from smp.engines.engine import Engine, Needs
from smp.engines.grid.engine import GridEngine
from smp.engines.kronecker.engine import KroneckerEngine
from smp.engines.renewal.engine import RenewalEngine
from smp.solver.orders import LEAST_ORDERS, TYPICAL_ORDER
from smp.statespace.planner import Planner
from smp.statespace.planning import Plan

ENGINES: tuple[Engine, ...] = (RenewalEngine(), GridEngine(), KroneckerEngine())

# Phases seldom meet the tolerance near a break, so such a plan waits for any that takes under a second.
BREAK_PENALTY = 1e9


class Method(NamedTuple):
    engine: Engine
    plan: Plan
    allowance: float = np.inf  # the work that it is worth, if that is less than a question may take

    def work(self, needs: Needs) -> float:
        """An estimate for the whole answer, at all the orders that it takes."""
        solutions = LEAST_ORDERS if self.plan.fitted else 1
        work = solutions * self.engine.cost(self.plan, needs, TYPICAL_ORDER).work
        return work + BREAK_PENALTY * self.plan.fits_breaks


def methods(planner: Planner, needs: Needs) -> Iterator[Method]:
    """In the order in which to try them: an exact plan, and then the others from the cheapest.

    An exact plan keeps the digits of rare events, and spares even the planning of the others. Only at two
    times does it compete with them, since it then pays for each first time apart.
    """
    others = []
    for engine in (engine for engine in ENGINES if engine.can_answer(needs)):
        for plan in engine.plans(planner, needs):
            if plan.approximate or needs.first_times:
                others.append(Method(engine, plan))
            else:
                yield Method(engine, plan)
    if len(others) < 2:
        yield from others
        return
    works = [method.work(needs) for method in others]
    exact_work = min(
        (work for work, method in zip(works, others, strict=True) if not method.plan.approximate),
        default=np.inf,
    )
    for position in np.argsort(works, kind="stable"):
        method = others[position]
        # No approximation is worth more work than an exact plan that is still to come.
        yield method._replace(allowance=exact_work) if works[position] < exact_work else method
