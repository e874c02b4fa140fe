"""The answer with Padé's approximants for the short delays, where that is seen to converge.

It is tried first if the usual method would be slow, which it is whenever delays have very unequal lengths.
"""

from collections.abc import Callable
from contextlib import suppress
from functools import partial

import numpy as np

from smp._budget import USUAL_WORK, allowance, allowing
from smp.engines.engine import Ability, Needs
from smp.errors import SolveError
from smp.explanation import note
from smp.laws import Delay
from smp.numerics.answer import Accuracy, Answer
from smp.solver.breaks import allowing_for_breaks, error_with_breaks
from smp.solver.choice import methods
from smp.solver.orders import LEAST_ORDERS, converged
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
# Changes between orders that are all rounding give an estimate of up to this many times that.
ROUNDING_MULTIPLE = 100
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
    if not planner.has_breaks or needs.abilities not in SUITABLE or not planner.must_fit:
        return None
    usual = next(methods(planner, needs))
    work = usual.work(needs)
    if not usual.plan.approximate or work < WORTH_AVOIDING or not (short := _short_laws(planner, needs)):
        return None
    aim = accuracy.absolute._replace(tol=min(accuracy.tol, CONVINCING_TOL))

    engine_errors = []  # at each order

    def ask(question: Question, order: int) -> Answer:
        return solve(_approximated(planner, short, order), question, aim)

    def at_order(order: int) -> Answer:
        # The lowest orders are of use only together, so the dearest is priced before any is solved.
        priced = _approximated(planner, short, max(order, PADE_ORDERS[LEAST_ORDERS - 1]))
        if next(methods(priced, needs)).work(needs) > allowance():
            raise SolveError("the approximants would cost more than they are worth")
        answer = ask(question, order)
        engine_errors.append(answer.error)
        return answer

    note("Padé's approximants for the short delays")
    try:
        with allowing(WORK_SHARE * work):
            answer, orders = converged(at_order, PADE_ORDERS, partial(error_with_breaks, accuracy=aim), aim)
        if len(orders) < LEAST_ORDERS:
            return None
        # If the usual method is out of reach, an answer that misses only by rounding is worth having.
        rounding = ROUNDING_MULTIPLE * engine_errors[-1] * (work >= USUAL_WORK)
        if (aim.missed(answer) & ~(answer.error <= rounding)).all():
            return None
        answer = allowing_for_breaks(answer, question, ask, orders, aim, max(law.mean() for law in short))
    except SolveError:
        return None
    is_doubtful = (aim.missed(answer) & ~(answer.error <= rounding)) | np.isinf(answer.value)
    return Answer(answer.value, np.where(is_doubtful, np.inf, answer.error))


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
