"""The answer with Padé's approximants for the short delays, where that is seen to converge.

It is tried first if the usual method would be slow, which it is whenever delays have very unequal lengths.
"""

from collections.abc import Callable
from contextlib import suppress
from functools import partial

import numpy as np

from smp._budget import allowing
from smp.engines.engine import Ability, Needs
from smp.errors import SolveError
from smp.explanation import note
from smp.laws import Delay
from smp.numerics.answer import Accuracy, Answer
from smp.solver.breaks import allowing_for_breaks, error_with_breaks
from smp.solver.choice import methods
from smp.solver.orders import converged
from smp.solver.question import Question
from smp.statespace.planner import Planner
from smp.statespace.short_delays import SEPARATION, short_sets, with_approximants

# Past the last of these, the moments no longer determine the approximant in double precision.
PADE_ORDERS = (2, 3, 4, 5, 6, 7, 8)
# A usual method that takes fewer nanoseconds than this is not worth avoiding.
WORTH_AVOIDING = 3e8
# The attempt may take this share of that method's work, so that little is lost if it fails.
WORK_SHARE = 1 / 5
# Low orders can agree on a smoothed staircase to a few digits, so they must agree to this whatever the tol.
CONVINCING_TOL = 1e-8
# The law of a reward, an age or a decay rate may show a short delay's own shape.
SUITABLE = Ability.CURVES | Ability.ANY_TOTAL | Ability.EQUILIBRIUM | Ability.TWO_TIMES


def by_pade(
    solve: Callable[[Planner, Question, Accuracy], Answer],
    planner: Planner,
    question: Question,
    needs: Needs,
    accuracy: Accuracy,
) -> Answer | None:
    """None if it does not apply. A value that has not converged has an infinite error."""
    if not planner.has_breaks or needs.abilities not in SUITABLE or not planner.races().fitted:
        return None
    usual = next(methods(planner, needs))
    work = usual.work(needs)
    if not usual.plan.approximate or work < WORTH_AVOIDING or not (short := _short_laws(planner, needs)):
        return None
    aim = accuracy.absolute._replace(tol=min(accuracy.tol, CONVINCING_TOL))

    def ask(question: Question, order: int) -> Answer:
        return solve(_approximated(planner, short, order), question, aim)

    note("Padé's approximants for the short delays")
    try:
        with allowing(WORK_SHARE * work):
            error_of = partial(error_with_breaks, accuracy=aim)
            answer, orders = converged(partial(ask, question), PADE_ORDERS, error_of, aim)
        if aim.missed(answer).all():
            return None
        answer = allowing_for_breaks(answer, question, ask, orders, aim, max(law.mean() for law in short))
    except SolveError:
        return None
    return Answer(answer.value, np.where(aim.missed(answer) | np.isinf(answer.value), np.inf, answer.error))


def _short_laws(planner: Planner, needs: Needs) -> frozenset[Delay]:
    """The fewest that leave an exact plan for the rest, and are short beside some time asked; or none."""
    for short in short_sets(planner.pruned, at_times=Ability.CURVES in needs.abilities):
        if needs.times.max(initial=0) < SEPARATION * max(law.mean() for law in short):
            break
        rest = _approximated(planner, short, PADE_ORDERS[0])
        with suppress(SolveError):
            if not (rest.synchronised or rest.races()).fitted:
                return short
    return frozenset()


def _approximated(planner: Planner, short: frozenset[Delay], order: int) -> Planner:
    return planner.cache.get((short, order), lambda: Planner(with_approximants(planner.pruned, short, order)))
