"""Asking a question of truncations that grow, until the answer has settled.

The blocked truncations give a sequence of answers, and `tolerance` finds the error from its changes. But a
sequence can stand still while it is wrong: blocking makes the return of an overloaded queue certain at every
size, and a rare set may not have been reached yet. So one of two things must hold as well.

- The leak is within the tolerance, beside the share of each set that the question names and of each start.
- The answers agree with those of all the other `closures`.
"""

from collections.abc import Callable
from contextlib import suppress
from copy import copy
from typing import Any, NamedTuple

import numpy as np

from smp._progress import activity, heartbeat
from smp._types import Array
from smp._workers import listen
from smp.errors import AccuracyWarning, Error, ModelError, SolveError, warn
from smp.explanation import with_notes
from smp.graph.search import Search
from smp.model import Model, declaration_of
from smp.numerics.answer import SMALLEST
from smp.rules.answers import NotNumbers, Numbers
from smp.rules.closures import Closure, Requests, UnknownStates, closure
from smp.rules.growth import MOST_STATES, Truncation
from smp.rules.tolerance import SAFETY, STEADY, Stage, TruncationTolerance

_SOLVER_SHARE = 1 / 4  # of the tolerance, for solving one truncation

# Paths stay near the start if the chance to leave at a jump, times the depth, is below this. For a walk with
# no drift it is 1/2.
_RECURRENT = 0.05

# Growth that will not meet the tolerance within the limits is given up after the work of this many states.
_HOPELESS = 10_000
_LAW_WORK = 4  # that of reading a law which the moves make anew each time, in states
# It is given up sooner if the leak should be negligible. Either a heavy tail is at work, which makes the cost
# the square of the size, or a set that the question names is out of reach.
_HOPELESS_WITH_NO_LEAK = 1_000
# A question that fails, as for a label on no edge, is tried on larger truncations up to this size.
_FAULTY = 5_000


class _Trial(NamedTuple):
    """A question's result on one closure of one truncation."""

    result: Any
    numbers: Numbers
    warnings: list[tuple[type[Warning], str]]
    model: Model
    requests: Requests


def settled(search: Search, question: Callable[[Model], Any], tol: float | None) -> Any:
    """The answer to `tol`, or else with a warning. With no `tol` the question returns estimates."""
    with activity("smp is solving"):
        return _Convergence(Truncation(search), question, tol).run()


class _Convergence:
    def __init__(self, truncation: Truncation, question: Callable[[Model], Any], tol: float | None) -> None:
        self.truncation, self.question, self.tol = truncation, question, tol
        self.tolerance = TruncationTolerance(tol)
        self.stages: list[Stage] = []  # the last three
        self.excesses: list[float] = []  # by stage, how many times too large the error or the leak was
        self.confirmed = tol is not None  # noise can hide a gap, so estimates must agree at two sizes

    def run(self) -> Any:
        truncation = before = self.truncation
        last: tuple[_Trial, Array] | None = None
        while True:
            try:
                trial = self.blocked()
            except SolveError as refusal:
                if last is None:
                    raise
                cause = f"A larger one was refused: {refusal}"
                break  # which frees the memory that the refusal holds
            if truncation.is_whole:
                return self.report(trial, np.zeros(len(trial.numbers.value)))
            self.stages = [
                *self.stages[-2:],
                Stage(trial.numbers, len(truncation), truncation.leak, truncation.depth),
            ]
            error, is_steady = self.tolerance.error_left(self.stages)
            excess = self.tolerance.excess(trial.numbers, error)
            leak_excess = self.relative_leak(trial) / self.tolerance.allowed_leak(trial.numbers)
            if excess <= 1 and leak_excess <= (1 if is_steady else 1 / STEADY) and self.stays_near(trial):
                return self.report(trial, error)
            self.excesses.append(excess if 1 < excess < np.inf else leak_excess)
            is_last = truncation.is_full or self.is_hopeless(leak_excess)
            last = trial, error
            # A simulation would wait long for paths that are seldom lost, and growing is then quicker.
            may_bracket = not trial.requests.unmatched and (self.tol is not None or self.escapes())
            if is_last or (excess <= 1 and may_bracket):
                best, error = self.bracketed(trial, error, is_last)
                has_settled = self.tolerance.excess(best.numbers, error) <= 1
                if is_last or (has_settled and self.confirmed):
                    return self.report(best, error, self.cause(trial))
                self.confirmed |= has_settled
            before = copy(truncation)
            truncation.grow()
        self.truncation = before
        return self.report(*self.bracketed(*last, True), cause)

    # Asking

    def ask(self, kind: Closure = "blocked") -> _Trial:
        heartbeat(f"a truncation of {len(self.truncation):,} states")
        share = 1 if self.truncation.is_whole else _SOLVER_SHARE
        with listen() as heard:
            model, requests = closure(self.truncation, share * (self.tol or 1e-8), kind)
            result, notes = with_notes(lambda: self.question(model))
        return _Trial(result, Numbers.of(result, notes.answers), heard, model, requests)

    def blocked(self) -> _Trial:
        """The question's result, once the truncation holds all that it names."""
        truncation, search = self.truncation, self.truncation.search
        while True:
            try:
                trial = self.ask()
            except NotNumbers:
                raise
            except (ModelError, KeyError) as fault:
                if isinstance(fault, UnknownStates) and fault.states and search.naming is None:
                    self.seed(fault)
                elif truncation.is_whole or truncation.is_full or len(truncation) > _FAULTY:
                    raise
                else:
                    truncation.grow()
                continue
            starts = {
                number for marked in trial.requests.starts for number in truncation.states[marked].tolist()
            }
            if starts <= {*truncation.seeds}:
                return trial
            truncation.seed(sorted(starts))

    def seed(self, fault: UnknownStates) -> None:
        try:
            self.truncation.seed(list(map(self.truncation.search.number, fault.states)))
        except (TypeError, ValueError, LookupError, AttributeError) as error:
            raise ModelError(f"{fault}. The rule's moves fail for it: {error}") from error
        self.stages, self.excesses = [], []

    # Judging

    def relative_leak(self, trial: _Trial) -> float:
        """The leak over the least share of a start, or of a set that the question names."""
        truncation, shares = self.truncation, self.truncation.shares
        sets = [*trial.requests.sets, *(truncation.states == seed for seed in truncation.seeds)]
        least = min(shares[marked[: len(shares)]].sum() for marked in sets)
        return truncation.leak / float(least) if least else np.inf

    def stays_near(self, trial: _Trial) -> bool:
        """Whether the model's long run confirms the chain, which may settle where the model drifts away."""
        structure, chances = declaration_of(trial.model).structure, self.truncation.exit_chances
        is_markov = not (structure.laws or structure.varying)
        if is_markov or self.tol is None:  # what is simulated may be past solving
            return True
        if structure.reachable(chances > 0, structure.live, backward=True).all():
            with listen(), suppress(Error):
                return bool(Model.reward(trial.model, chances).rate() * self.stages[-1].depth < _RECURRENT)
        return False

    def escapes(self) -> bool:
        """Whether the leak has hardly fallen faster than 1 / depth², as it does for a walk with no drift."""
        first, last = self.stages[0], self.stages[-1]
        return last.leak * last.depth**2 > first.leak * first.depth**2 / 2

    def bracketed(self, trial: _Trial, error: Array, is_last: bool) -> tuple[_Trial, Array]:
        """The best result, and its error given what paths that leave might do."""
        if is_last and np.isfinite(unseen := self.unseen(trial)).all() and self.stays_near(trial):
            return trial, np.maximum(error, unseen)
        numbers, gaps, lost = trial.numbers, np.zeros(len(error)), None
        for kind in ("lost", "caught", "restarted"):
            try:
                other = self.ask(kind)
            except Error:
                gaps = np.full(len(error), np.inf)
                break
            (gap, noise), values = numbers.gap(other.numbers), numbers.beside(other.numbers).value
            # A mean over paths of which some are lost is infinite, however few they are.
            is_moot = np.isinf(values) & np.isfinite(numbers.value)
            gap = np.where(is_moot | (gap <= self.tolerance.noise(noise, numbers)) & np.isfinite(gap), 0, gap)
            is_usable = other.numbers.places == numbers.places and np.isfinite(values).all() and values.all()
            if kind == "lost" and is_usable and self.tolerance.excess(numbers, gap) > 1:
                lost = other, gap
            gaps = np.maximum(gaps, gap)
            if not is_last and self.tolerance.excess(numbers, gaps) > 1:
                return trial, np.full(len(error), np.inf)
        # Paths may leave for good. Then losing them is right, unless it leaves nothing of the answer.
        return (
            (trial, error + gaps)
            if lost is None
            else (lost[0], error + gaps + np.where(gaps > lost[1], lost[1], 0))
        )

    def unseen(self, trial: _Trial) -> Array:
        """The error if all that leaks were to count; inf if that is no bound."""
        leak, size = self.relative_leak(trial), trial.numbers.size
        if leak >= 1 or self.escapes():
            return np.full(len(size), np.inf)
        return np.where(np.isfinite(size), SAFETY * leak * np.nan_to_num(size, posinf=0), np.inf)

    def is_hopeless(self, leak_excess: float) -> bool:
        """Whether the tolerance is out of reach, even if the error should fall twice as fast from now."""
        truncation, excesses = self.truncation, self.excesses[-3:]
        has_no_leak = leak_excess <= 1 or truncation.leak < SMALLEST
        work = len(truncation) + _LAW_WORK * truncation.search.laws_read
        patience = _HOPELESS_WITH_NO_LEAK if has_no_leak and excesses[-1] > 1 else _HOPELESS
        if len(excesses) < 3 or work < patience:
            return False
        spans = np.log(MOST_STATES / len(truncation)) / np.log(len(truncation) / self.stages[0].size)
        with np.errstate(all="ignore"):
            at_the_limit = excesses[-1] * np.divide(excesses[-1], excesses[0]) ** (2 * spans)
        return not at_the_limit < min(excesses[0], 1)

    # Reporting

    def cause(self, trial: _Trial) -> str:
        if trial.requests.unmatched:
            return "A function in the question holds, or is other than 0, in none of those states."
        if self.escapes():
            return (
                "Paths keep leaving it, as they do if the model drifts away or is close to that. Such a "
                "model has no long run, and a return may be uncertain; ask at a finite time."
            )
        return "More states would be needed than the limits allow. Give a larger tol, or simulate."

    def report(self, trial: _Trial, error: Array, cause: str = "") -> Any:
        """The result, with the warnings that it earned."""
        numbers, size = trial.numbers, len(self.truncation)
        if not np.isfinite(error).all() or (trial.requests.unmatched and not self.truncation.is_whole):
            raise SolveError(f"the answer has not settled on a truncation of {size:,} states. {cause}")
        doubts = [message for kind, message in trial.warnings if kind is AccuracyWarning and error.any()]
        for kind, message in dict.fromkeys(trial.warnings):
            if message not in doubts or self.tol is None:
                warn(message, kind)
        if self.tolerance.excess(numbers, error) > 1 or (doubts and self.tol):
            total = error + numbers.error
            worst = int(
                np.argmax(
                    total / np.fmax(self.tolerance.allowed(numbers) if not doubts else numbers.size, SMALLEST)
                )
            )
            aim = "be off by more than its standard error" if self.tol is None else f"miss tol={self.tol:g}"
            which = f" at worst for one of {len(total):,} values" * (len(total) > 1)
            warn(
                f"the answer may {aim}{which}: {numbers.value[worst]:.10g} with an estimated error of "
                f"{1.05 * total[worst] + 5e-10 * abs(numbers.value[worst]):.1e}, on a truncation of {size:,} "
                f"states. {' '.join([cause, *doubts[:1]]).strip()}",
                AccuracyWarning,
            )
        return trial.result
