"""A passage time as the law of a delay in another model: the questions from which that law is tabulated."""

from contextlib import suppress

import numpy as np

from smp._budget import USUAL_WORK, allowing
from smp._progress import activity
from smp._types import Array
from smp.errors import SolveError
from smp.graph import Declaration
from smp.laws import Delay
from smp.laws.delays.mixture import NEVER, MixtureDelay
from smp.laws.delays.solved import SolvedLaw, solved_delay
from smp.laws.tables.distribution import RAREST
from smp.measures import passage_questions as questions
from smp.measures.passage_questions import Target
from smp.numerics.answer import Accuracy, Answer
from smp.solver.solver import Solver

# The table aims for this share of the model's tolerance, which leaves room for two more levels of models.
TOL_SHARE = 1e-3
# Where clocks overlap, that would take minutes.
OVERLAP_TOL_SHARE = 1e-2
# A table takes dozens of questions, so each gets this share of the usual work.
TABLE_WORK_SHARE = 1 / 30


def passage_delay(solver: Solver, target: Target, conditional: bool, text: str) -> Delay:
    """The law of the passage. Its errors are carried, and warn only where they matter."""
    with activity(f"smp is tabulating {text}"), allowing(TABLE_WORK_SHARE * USUAL_WORK):
        if conditional:
            return solved_delay(_given_it_ends(solver, target), text)
        ends, never = (
            solver.answer(question(target, False), solver.relative)
            for question in (questions.Probability, questions.Never)
        )
        # A chance of 0 that is in doubt leaves no digit.
        error = sum(min(float(p.error / p.value), 1) if p.value > 0 else p.error > 0 for p in (ends, never))
        if ends.value == ends.error == 0:
            return MixtureDelay([NEVER], [1.0], text)
        if not ends.value > 0:
            raise SolveError(f"{text} cannot be a delay, as it cannot be told whether it ever ends")
        delay = solved_delay(_given_it_ends(solver, target), text, float(error))
        weights = float(ends.value), float(never.value)
        return MixtureDelay([delay, NEVER], weights, text) if never.value > 0 else delay


def _given_it_ends(solver: Solver, target: Target) -> SolvedLaw:
    overlaps = solver.approximate
    tol = solver.tol * TOL_SHARE
    absolute = Accuracy(solver.tol * OVERLAP_TOL_SHARE if overlaps else tol, 1.0)

    def cdf(times: Array) -> Answer:
        accuracy = absolute if overlaps else absolute._replace(digits=tol, least=RAREST)
        return solver.answer(questions.Distribution(target, True, times, False, "cdf"), accuracy)

    def sf(times: Array) -> Answer:
        survival = solver.answer(questions.Distribution(target, True, times, False, "sf"), absolute)
        if not overlaps and len(far := np.flatnonzero(Accuracy(tol).missed(survival))):
            with suppress(SolveError):
                tail = solver.answer(questions.FarSurvival(target, True, times[far]), Accuracy(tol))
                agrees = np.abs(tail.value - survival.value[far]) <= tail.error + survival.error[far]
                survival.improve(far[agrees], tail.at(agrees))
        return survival

    orders = (1,) if overlaps else (1, 2)
    moments = [solver.answer(questions.Moment(target, True, k), solver.relative) for k in orders]
    latest = solver.answer(questions.Quantiles(target, True, np.ones(1)), solver.relative).at(0)
    greatest = float(latest.value) if latest.error <= absolute.tol * latest.value else np.inf
    laws = _laws_on_the_way(solver.declaration, target)
    mean = float(moments[0].value)
    typical = mean if 0 < mean < np.inf else max((law.mesh.scale for law in laws), default=1.0)
    breaks = np.concatenate([np.empty(0), *(law.mesh.breaks for law in laws)])
    steps = np.subtract.outer(breaks, [0, *solver.declaration.ages.values()]).ravel()
    if solver.elapsed:  # a delay that is under way then began at a whole number of its like
        steps = np.concatenate([steps, np.mod(-solver.elapsed, breaks[breaks > 0])])
    return SolvedLaw(cdf, sf, moments, greatest, typical, steps, tol)


def _laws_on_the_way(declaration: Declaration, target: Target) -> list[Delay]:
    structure = declaration.structure
    if target.inside is None or declaration.has_run:
        return list(structure.laws)
    before_the_end = structure.reachable(declaration.start > 0, structure.live & ~target.edges)
    used = structure.law[(before_the_end & ~target.inside)[structure.source] & structure.live]
    return [structure.laws[number] for number in np.unique(used[used >= 0])]
