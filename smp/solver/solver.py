"""Answering a question of a model to its tolerance, or warning that this could not be met."""

from functools import cached_property
from threading import RLock

import numpy as np
from scipy import sparse

from smp._cache import Cache
from smp._effort import allowing, counting_work, in_haste, is_spent, spend
from smp._pickling import dumps, loads
from smp._progress import activity
from smp._types import Array, Sparse
from smp.errors import AccuracyWarning, ModelError, SolveError, warn
from smp.explanation import note, note_answer
from smp.graph import Declaration
from smp.laws import Delay
from smp.numerics.answer import Accuracy, Answer
from smp.numerics.indexing import sparse_row
from smp.renewal.ages import NoEquilibrium
from smp.solver.breaks import BREAK_FACTOR, allowing_for_breaks
from smp.solver.choice import Candidate, Planner
from smp.solver.doubts import doubts_about
from smp.solver.limits import equilibrium
from smp.solver.orders import LEAST_ORDERS, ORDERS, converged, first_order
from smp.solver.question import Question
from smp.statespace.expansion import Expansion
from smp.statespace.fitting import Fitter
from smp.statespace.planning import Plan, has_breaks
from smp.statespace.process import NeedsAnotherPlan, Process
from smp.statespace.unfolding import Variant
from smp.statespace.variants import aged, trimmed, with_finite_delays

# A tiny failure probability keeps this many digits, if the tolerance asks for as much.
RARE_TOL = 1e-6
# A fit resolves times down to this share of its law's scale, or the earliest asked. What is quicker
# averages out.
USUAL_SHARE = 1 / 16
# Its finest scale is rounded to a power of this, so that like questions share their fits.
SCALE_STEP = 4.0
# About what a question takes for each jump between expanded states, in nanoseconds.
JUMP_WORK = 3e3
# What proves an infinite answer is found to this relative error, and must then be clear of 0.
PROOF_TOL = 1e-2
# A law whose own error is above this share of the tolerance is named in a warning.
NOTABLE_LAW_ERROR = 1e-2


class Solver:
    """A declared model, perhaps with other `starts` (rows over its states) or with `stops` that end it.

    Attributes
    ----------
    stationary : bool
        Whether it starts in equilibrium.
    relative : Accuracy
        For means, moments and the long run.
    at_a_time : Accuracy
    rare : Accuracy
        For a failure probability that is asked for directly.
    """

    def __init__(
        self, declaration: Declaration, tol: float, starts: Sparse | None = None, stops: Array | None = None
    ) -> None:
        self.declaration, self.structure, self.tol = declaration, declaration.structure, tol
        self._starts, self._stops = starts, stops
        self.stationary = declaration.stationary and starts is None
        self.relative = Accuracy(tol)
        self.at_a_time = Accuracy(tol, 1.0)
        self.rare = Accuracy(tol, 1.0, max(tol, RARE_TOL))
        self._processes = Cache()  # by the plan, the order and the fitters
        self._lock = RLock()  # the caches grow as they are read, so one thread at a time

    def __reduce__(self) -> tuple[object, ...]:
        return _unpickled, (dumps((self.declaration, self.tol, self._starts, self._stops)),)

    @cached_property
    def planner(self) -> Planner:
        declaration = self.declaration
        own_start = self._starts is None
        start = sparse_row(declaration.start) if own_start else sparse.csr_array(self._starts)
        # The equilibrium is that of the whole model, so nothing may be left out of it.
        variant = trimmed(Variant.of(self.structure, start), None if self.stationary else self._stops)
        return Planner(with_finite_delays(aged(variant, declaration.ages if own_start else {})))

    # Answering

    def answer(self, question: Question, accuracy: Accuracy) -> Answer:
        """The best answer that any plan gives, with its error."""
        with self._lock, activity("smp is solving"), counting_work():
            try:
                return self._by_any_plan(question, accuracy)
            except NoEquilibrium as error:
                raise ModelError(
                    f"the model has no equilibrium: a recurring stay that begins in state "
                    f"{self.structure.states[error.declared_state]!r} has an infinite mean, so the ages "
                    "never settle. Ask at finite times instead."
                ) from None
            except BaseException:  # an interrupt may have left something half worked out
                self._processes.clear()
                raise

    def _by_any_plan(self, question: Question, accuracy: Accuracy) -> Answer:
        best: Answer | None = None
        refusals = []
        for candidate in self.planner.candidates(question.needs):
            if (
                best is not None
                and not accuracy.absolute.tightened(1 / candidate.if_worse_than).missed(best).any()
            ):
                break
            try:
                with allowing(candidate.allowance):
                    answer = self._by_plan(candidate, question, accuracy)
            except NeedsAnotherPlan:
                continue
            except SolveError as refusal:
                refusals.append((candidate.plan, refusal))
                continue
            best = answer if best is None else best.or_better(answer)
            if not accuracy.absolute.missed(best).any() or (is_spent() and np.isfinite(best.error).all()):
                break
        if best is None:
            raise _refusal(refusals)
        return best

    def _by_plan(self, candidate: Candidate, question: Question, accuracy: Accuracy) -> Answer:
        plan = candidate.plan
        if plan.approximate:  # neither fits nor grids can promise the digits of a tiny value at a time
            accuracy = accuracy.absolute
        if plan.fitted:
            answer = self._by_orders(candidate, question, accuracy)
        else:
            answer = self._ask(question, self._process(candidate, {}, 0), accuracy)
        if not (is_infinite := np.isinf(answer.value)).any():
            return answer
        unproved = is_infinite & ~self._proved(candidate, question)
        return Answer(answer.value, np.where(unproved, np.inf, answer.error))

    def _ask(self, question: Question, process: Process, accuracy: Accuracy) -> Answer:
        note(expanded_states=process.size)
        return question.ask(
            equilibrium(process) if self.stationary and question.depends_on_ages else process, accuracy
        )

    def _process(self, candidate: Candidate, fitters: dict[Delay, Fitter], order: int) -> Process:
        key = candidate.plan, order, *fitters.values()
        return self._processes.get(key, lambda: _expansion(candidate, fitters, order).process(self.tol))

    # Fitted laws

    def _by_orders(self, candidate: Candidate, question: Question, accuracy: Accuracy) -> Answer:
        plan = candidate.plan
        fitters = {law: self._fitter(law, question.time_scales) for law in plan.fitted}
        is_costly = plan.on_grid or bool(plan.exact) or plan.most_phased > 2
        first = 0 if is_costly and in_haste() else first_order(accuracy.tol, plan.most_phased)
        if plan.most_phased > 2:  # refuse at once a model that is too large for an error estimate
            _expansion(candidate, fitters, ORDERS[LEAST_ORDERS - 1])

        def at_order(order: int) -> Answer:
            process = self._process(candidate, fitters, order)
            spend(JUMP_WORK * len(process.jumps.source))
            return self._ask(question, process, accuracy)

        doubts = list(doubts_about(fitters, self._highest_moment(question)))
        if not plan.fits_breaks:
            return converged(at_order, accuracy, first, doubts).answer
        answer, orders = converged(at_order, accuracy.tightened(BREAK_FACTOR), first, doubts)
        last_two = [self._process(candidate, fitters, order) for order in orders[-2:]]

        def ask(question: Question, process: Process) -> Array:
            return self._ask(question, process, accuracy).value

        return allowing_for_breaks(answer, question, ask, last_two, orders[-1], self.tol)

    def _highest_moment(self, question: Question) -> int:
        """Of a delay, on which the answer may depend. Its rest in equilibrium takes one power more."""
        if not np.isinf(question.time_scales).any():
            return 0
        return question.highest_moment + (self.stationary and question.depends_on_ages)

    def _fitter(self, law: Delay, times: Array) -> Fitter:
        """The fits of a law that hold down to the earliest time asked."""
        scale = law.mesh.scale
        share = min(times[times > 0].min(initial=scale) / scale, USUAL_SHARE)
        finest = scale * SCALE_STEP ** np.round(np.log2(share) / np.log2(SCALE_STEP))
        return law.cache.get(("fitter", finest), lambda: Fitter(law, finest))

    def _proved(self, candidate: Candidate, question: Question) -> Array:
        """Whether infinite values are so in truth. The result broadcasts against them.

        A grid or a fit may open a path that timing rules out, so the cause of an inf must be seen. A law's
        noise may close a path, so that cause must not be in doubt.
        """
        may_open = candidate.plan.on_grid or candidate.plan.fits_breaks
        may_close = any(law.error.is_noisy for law in self.structure.laws)
        if not (may_open or may_close) or (proof := question.proof_of_infinity()) is None:
            return np.array(not may_open)
        value, error = self._by_plan(candidate, proof, Accuracy(PROOF_TOL))
        return np.asarray(error < np.abs(value) / 2 if may_open else np.isfinite(error))

    # Reporting

    def value(self, name: str, question: Question, accuracy: Accuracy) -> Array:
        """The answer's value, with a warning if it may miss the accuracy."""
        return self.report(name, self.answer(question, accuracy), accuracy)

    def report(self, name: str, answer: Answer, accuracy: Accuracy) -> Array:
        """An answer's value, with a warning if it may miss the accuracy."""
        note_answer(answer)
        if accuracy.digits < np.inf and self.planner.usual.approximate:
            accuracy = accuracy.absolute
        missed = accuracy.missed(answer)
        if missed.any():
            excess = np.where(
                missed, np.nan_to_num(answer.error / accuracy.allowed(answer.value), nan=np.inf), 0
            )
            value, error = answer.at(np.unravel_index(np.argmax(excess), excess.shape))
            which = f" for {missed.sum()} of {missed.size} values; the worst is" if missed.size > 1 else ":"
            warn(
                f"{name} may miss tol={self.tol:g}{which} {value:.10g} with an estimated error of "
                f"{_rounded_up(float(error), float(abs(value))):.1e}. {self._cause()}"
                "If that error will do, give Model a larger tol; otherwise check the value with simulate.",
                AccuracyWarning,
            )
        return answer.value

    def _cause(self) -> str:
        plan = self.planner.usual
        if uncertain := [
            law for law in self.structure.laws if law.error.in_bulk > NOTABLE_LAW_ERROR * self.tol
        ]:
            return f"The law {uncertain[0]} is known only to about {uncertain[0].error.in_bulk:.0e}. "
        if plan.on_grid:
            return f"{_crowded(plan)}, and the time grids that can be afforded are too coarse here. "
        if plan.fitted:
            law = max(plan.fitted, key=has_breaks)
            return f"Clocks overlap or pause, and the phases fitted to {law} converge slowly here. "
        if rounded := [law for law in self.structure.laws if law.error.early or law.error.late]:
            return f"The law {rounded[0]} loses its tiny probabilities to rounding, as it has no pdf. "
        return ""


def _unpickled(data: bytes) -> Solver:
    return Solver(*loads(data))


def _expansion(candidate: Candidate, fitters: dict[Delay, Fitter], order: int) -> Expansion:
    expansion = Expansion(candidate.plan, lambda law: fitters[law](order))
    if expansion.size > candidate.max_states:
        raise SolveError("fitting is no longer the quicker way")
    return expansion


def _rounded_up(error: float, size: float) -> float:
    """An error that still covers the true one when it is printed to two digits, and the value to ten."""
    return float(1.05 * (error + (5e-10 * size if np.isfinite(size) else 0)))


def _crowded(plan: Plan) -> str:
    """The state with the most timers, in words."""
    structure = plan.variant.structure
    state = max(plan.timers, key=lambda state: (len(plan.timers[state]), state in structure.paused))
    clocks = ", ".join(map(structure.describe, plan.timers[state]))
    return f"Fixed or bounded delays overlap or pause ({clocks} in state {structure.states[state]!r})"


def _refusal(refusals: list[tuple[Plan, SolveError]]) -> SolveError:
    """Why no plan would do. That with timers would have come nearest, so its reason says the most."""
    for plan, error in refusals:
        if plan.in_kronecker_form:
            return error
        if plan.on_grid:
            return SolveError(
                f"{_crowded(plan)}, and {error}. No tol would help. Round the delays to a longer common "
                "step, give some of them a rate or a smooth law, or use simulate."
            )
    return refusals[-1][1]
