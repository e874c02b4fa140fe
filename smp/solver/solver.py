"""Answering a question of a model to its tolerance, or warning that this could not be met."""

from collections.abc import Sequence
from concurrent.futures import Executor
from functools import cached_property, partial
from threading import RLock

import numpy as np
from scipy import sparse

from smp._budget import allowance, allowing, is_spent, one_question, releasing, spend
from smp._cache import Cache
from smp._pickling import dumps, loads
from smp._progress import activity
from smp._sharing import sharing_on
from smp._types import Array, Sparse
from smp.engines.engine import Ability, Needs, NoEquilibrium
from smp.errors import ModelError, SolveError
from smp.explanation import note, note_answer
from smp.graph import Declaration
from smp.graph.selection import Amounts
from smp.laws import Delay
from smp.numerics.answer import Accuracy, Answer
from smp.numerics.indexing import sparse_row
from smp.solver.after import After
from smp.solver.breaks import allowing_for_breaks, error_with_breaks
from smp.solver.choice import Method, methods
from smp.solver.fit_error import fit_error, moment_error
from smp.solver.orders import LEAST_ORDERS, ORDERS, converged, first_order
from smp.solver.question import Question
from smp.solver.reporting import likely_cause, warn_of_miss
from smp.solver.short_delays import by_pade
from smp.statespace.derived import in_time
from smp.statespace.expansion import expanded
from smp.statespace.fitting import Fitter
from smp.statespace.planner import Planner
from smp.statespace.planning import has_breaks
from smp.statespace.process import JUMP_WORK, Process, Timeline
from smp.statespace.unfolding import Variant
from smp.statespace.variants import aged, trimmed, with_finite_delays

# A tiny failure probability keeps this many digits, if the tolerance asks for as much.
RARE_TOL = 1e-6
# A fit resolves times down to this share of its law's scale, or the earliest asked. What is quicker
# averages out.
USUAL_SHARE = 1 / 16
# Its finest scale is rounded to a power of this, so that like questions share their fits.
SCALE_STEP = 4.0
# What proves an infinite answer is found to this relative error, and must then be clear of 0.
PROOF_TOL = 1e-2


class Solver:
    """A declared model, perhaps with other `starts` (rows over its states) or with `stops` that end it.

    Attributes
    ----------
    stationary : bool
        Whether it starts in equilibrium.
    elapsed : float
        Or else, how long it has run from the declared start by its own time 0.
    has_run : bool
        Whether either holds.
    relative : Accuracy
        For means, moments and the long run.
    at_a_time : Accuracy
    rare : Accuracy
        For a failure probability that is asked for directly.
    """

    def __init__(
        self,
        declaration: Declaration,
        tol: float,
        starts: Sparse | None = None,
        stops: Array | None = None,
        executor: Executor | None = None,
    ) -> None:
        self.declaration, self.structure, self.tol = declaration, declaration.structure, tol
        self._starts, self._stops, self.executor = starts, stops, executor
        self.stationary = declaration.stationary and starts is None
        self.elapsed = declaration.elapsed if starts is None else 0.0
        self.has_run = self.stationary or self.elapsed > 0
        self.relative = Accuracy(tol)
        self.at_a_time = Accuracy(tol, 1.0)
        self.rare = Accuracy(tol, 1.0, max(tol, RARE_TOL))
        self._processes = Cache()  # by the plan, the order and the fitters
        self._lock = RLock()  # the caches grow as they are read, so one thread at a time

    def __del__(self) -> None:
        self._release()

    def _release(self) -> None:
        for process in self._processes.clear():
            process.release()

    def __reduce__(self) -> tuple[object, ...]:
        return _unpickled, (dumps((self.declaration, self.tol, self._starts, self._stops)),)

    def derived(self, starts: Sparse | None = None, stops: Array | None = None) -> "Solver":
        """For the same model, with other starts or stops."""
        return Solver(self.declaration, self.tol, starts, stops, self.executor)

    @cached_property
    def planner(self) -> Planner:
        declaration = self.declaration
        own_start = self._starts is None
        start = sparse_row(declaration.start) if own_start else sparse.csr_array(self._starts)
        # The equilibrium is that of the whole model, so nothing may be left out of it.
        variant = trimmed(Variant.of(self.structure, start), None if self.has_run else self._stops)
        return Planner(with_finite_delays(aged(variant, declaration.ages if own_start else {})))

    @cached_property
    def usual(self) -> Method:
        """The method for a question about the long run."""
        return next(methods(self.planner, self._with_varying(Needs(), ())))

    @property
    def approximate(self) -> bool:
        """Whether some clocks overlap or pause so that no plan is exact."""
        return self.usual.plan.approximate

    def since_the_start(self, times: Array) -> Array:
        """Its own times, as counted from the declared start."""
        return np.asarray(times + (np.inf if self.stationary else self.elapsed))

    # Answering

    def answer(self, question: Question, accuracy: Accuracy) -> Answer:
        """The best answer that any plan gives, with its error."""
        if self.elapsed and question.depends_on_ages:
            question = After(question, self.elapsed, self.tol)
        size = self.structure.size
        with self._lock, activity("smp is solving"), one_question(size), sharing_on(self.executor):
            try:
                return self._by_any_method(question, accuracy)
            except NoEquilibrium as error:
                raise ModelError(
                    f"the model has no equilibrium: a recurring stay that begins in state "
                    f"{self.structure.states[error.declared_state]!r} has an infinite mean, so the ages "
                    "never settle. Ask at finite times instead."
                ) from None
            except MemoryError:
                self._release()
                raise SolveError(
                    "the memory ran out while solving. Use a larger tol, rates for some clocks, or simulate."
                ) from None
            except BaseException:  # an interrupt may have left something half worked out
                self._release()
                raise

    def _needs(self, question: Question) -> Needs:
        """The question's own, and what the start and the rates add to them."""
        needs = self._with_varying(question.needs, question.rewards)
        if self.stationary and question.depends_on_ages:
            return needs._replace(abilities=needs.abilities | Ability.EQUILIBRIUM)
        if self.planner.variant.start.shape[0] > 1 and np.isinf(needs.times).any():
            return needs._replace(abilities=needs.abilities | Ability.ANY_TOTAL)
        return needs

    def _with_varying(self, needs: Needs, rewards: tuple[Amounts, ...]) -> Needs:
        structure, parts = self.structure, [part for amounts in rewards for part in amounts.varying]
        if not (structure.varying or parts):
            return needs
        stays = {structure.source.item(edge) for edge, factor in structure.varying.items() if factor.stay}
        for profile, (states, edges, _) in parts:
            if any(factor.stay for factor in profile):
                stays.update(np.flatnonzero(states).tolist(), structure.source[edges != 0].tolist())
        return needs._replace(abilities=needs.abilities | Ability.VARYING, stays=frozenset(stays))

    def _by_any_method(self, question: Question, accuracy: Accuracy) -> Answer:
        planner = self.planner.at_time_zero if question.is_about_time_zero else self.planner
        quick = by_pade(self._by_plans, planner, question, self._needs(question), accuracy)
        if quick is None:
            return self._by_plans(planner, question, accuracy)
        if np.isfinite(quick.error).all():
            return quick
        # Only times near a jump are left, and the first axis of the answer is that of the times.
        left = np.flatnonzero(np.isinf(quick.error).reshape(len(quick.error), -1).any(axis=1))
        if (rest := question.at_other_times(lambda times: np.asarray(times)[left])) is None:
            return self._by_plans(planner, question, accuracy).or_better(quick)
        quick.put(left, self._by_plans(planner, rest, accuracy).or_better(quick.at(left)))
        return quick

    def _by_plans(self, planner: Planner, question: Question, accuracy: Accuracy) -> Answer:
        best: Answer | None = None
        refusals: list[SolveError] = []
        fits_tried: list[frozenset[Delay]] = []
        for method in methods(planner, self._needs(question)):
            # A last resort, or the same fits over again, can help only where there is no answer at all.
            is_no_better = method.plan.fits_breaks or method.plan.approximated in fits_tried
            if best is not None and is_no_better and np.isfinite(best.error).all():
                continue
            try:
                with allowing(method.allowance):
                    answer = self._by_method(method, question, accuracy)
            except SolveError as error:
                refusals.append(method.engine.refusal(method.plan, error))
                continue
            if method.plan.fitted and method.plan.approximated == set(method.plan.fitted):
                fits_tried.append(method.plan.approximated)
            best = answer if best is None else best.or_better(answer)
            if not accuracy.absolute.missed(best).any() or (is_spent() and np.isfinite(best.error).all()):
                break
        if best is None:
            raise (refusals[0] if refusals else SolveError("this measure is not solved for rates that vary"))
        return best

    def _by_method(self, method: Method, question: Question, accuracy: Accuracy) -> Answer:
        plan = method.plan
        if plan.approximate:  # no limit of approximations can promise the digits of a tiny value at a time
            accuracy = accuracy.absolute
        if plan.fitted:
            answer = self._by_orders(method, question, accuracy)
        else:
            answer = self._ask(method, question, self._process(method, question, {}, 0), accuracy)
        if not (is_infinite := np.isinf(answer.value)).any():
            return answer
        unproved = (is_infinite & ~self._proved(method, question)).reshape(is_infinite.shape)
        return Answer(answer.value, np.where(unproved, np.inf, answer.error))

    def _ask(self, method: Method, question: Question, process: Process, accuracy: Accuracy) -> Answer:
        note(expanded_states=process.size)
        spend(JUMP_WORK * len(process.jumps.source) * process.signed)
        with releasing(process.release):
            if self.stationary and question.depends_on_ages:
                process = method.engine.in_equilibrium(process)
            return question.ask(method.engine, process, accuracy)

    def _process(
        self, method: Method, question: Question, fitters: dict[Delay, Fitter], order: int
    ) -> Process:
        def make() -> Process:
            method.check_memory(question.needs, order)
            process = expanded(method.plan, lambda law: fitters[law](order), self.tol)
            if Ability.VARYING not in method.engine.abilities:
                return process
            stay = self.declaration.stay if self._starts is None else 0.0
            return in_time(
                process, self.structure.varying, Timeline((), self.declaration.time, stay, self.tol)
            )

        return self._processes.get((method.plan, order, *fitters.values()), make)

    # Fitted laws

    def _by_orders(self, method: Method, question: Question, accuracy: Accuracy) -> Answer:
        engine, plan, _ = method
        needs = question.needs
        method.check_memory(needs, ORDERS[LEAST_ORDERS - 1])  # with less there is no estimate of the error
        fitters = {law: self._fitter(law, needs.times) for law in plan.fitted}
        first = first_order(accuracy.tol, plan.most_phased)
        if engine.cost(plan, needs, ORDERS[first]).work * LEAST_ORDERS > allowance():
            first = 0

        # No order makes up for a law's own error, which has entered the answer about twice.
        accuracy = accuracy._replace(tol=max(accuracy.tol, *(2 * law.error.in_bulk for law in fitters)))

        def ask(question: Question, order: int) -> Answer:
            return self._ask(method, question, self._process(method, question, fitters, order), accuracy)

        # Two times may add up.
        horizon, power = 2 * needs.times.max(initial=0), self._highest_moment(question)

        def error_of(orders: Sequence[int], values: Sequence[Array]) -> Array:
            errors = [
                error_with_breaks(orders, values, accuracy)
                if has_breaks(law)
                else fit_error(fitter, horizon, orders, values)
                for law, fitter in fitters.items()
            ]
            long_tails = (law for law, fitter in fitters.items() if power and fitter.has_long_tail)
            errors += [moment_error(law, fitters[law], power, orders, values) for law in long_tails]
            return np.asarray(np.max(errors, axis=0))

        answer, orders = converged(partial(ask, question), ORDERS[first:], error_of, accuracy)
        return allowing_for_breaks(answer, question, ask, orders, accuracy) if plan.fits_breaks else answer

    def _highest_moment(self, question: Question) -> int:
        """Of a delay, on which the answer may depend. Its rest in equilibrium takes one power more."""
        if not np.isinf(question.needs.times).any():
            return 0
        return question.highest_moment + (self.stationary and question.depends_on_ages)

    def _fitter(self, law: Delay, times: Array) -> Fitter:
        """The fits of a law that hold down to the earliest time asked."""
        scale = law.mesh.scale
        share = min(times[times > 0].min(initial=scale) / scale, USUAL_SHARE)
        finest = scale * SCALE_STEP ** np.round(np.log2(share) / np.log2(SCALE_STEP))
        return law.cache.get(("fitter", finest), lambda: Fitter(law, finest))

    def _proved(self, method: Method, question: Question) -> Array:
        """Whether infinite values are so in truth. The result broadcasts against them.

        Approximating a break may open a path that timing rules out, so the cause of an inf must be seen.
        A law's noise may close a path, so that cause must not be in doubt.
        """
        may_open = any(map(has_breaks, method.plan.approximated))
        may_close = any(law.error.is_noisy for law in self.structure.laws)
        if not (may_open or may_close) or (proof := question.proof_of_infinity()) is None:
            return np.array(not may_open)
        value, error = self._by_method(method, proof, Accuracy(PROOF_TOL))
        return np.asarray(error < np.abs(value) / 2 if may_open else np.isfinite(error))

    # Reporting

    def value(self, name: str, question: Question, accuracy: Accuracy) -> Array:
        """The answer's value, with a warning if it may miss the accuracy."""
        return self.report(name, self.answer(question, accuracy), accuracy)

    def report(self, name: str, answer: Answer, accuracy: Accuracy) -> Array:
        """An answer's value, with a warning if it may miss the accuracy."""
        note_answer(answer)
        if accuracy.digits < np.inf and self.approximate:
            accuracy = accuracy.absolute
        if accuracy.missed(answer).any():
            warn_of_miss(
                name, answer, accuracy, self.tol, likely_cause(self.structure.laws, self.usual, self.tol)
            )
        return answer.value


def _unpickled(data: bytes) -> Solver:
    return Solver(*loads(data))
