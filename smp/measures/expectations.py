"""The expectation of a quantity at times of any shape, inf among them: the step that most measures end in.

Results are (*times.shape, columns).
"""

from collections.abc import Callable
from dataclasses import dataclass, replace

import numpy as np

from smp._budget import check_size
from smp._types import Array
from smp.engines.engine import Ability, Engine, Needs
from smp.errors import ModelError
from smp.graph.selection import Amounts
from smp.numerics.answer import Accuracy, Answer
from smp.solver.question import Question, TimeShift
from smp.solver.solver import Solver
from smp.statespace.process import Process
from smp.statespace.quantities import Earnings, Quantity

# The unit of time is rounded down to a power of this, so that like questions share their work.
UNIT_STEP = 16


@dataclass(frozen=True, eq=False)
class _OfQuantity(Question):
    quantity: Quantity

    @property
    def rewards(self) -> tuple[Amounts, ...]:
        return self.quantity.rewards if isinstance(self.quantity, Earnings) else ()

    def followed(self, process: Process) -> Process:
        return self.quantity.observe(process)[0]


@dataclass(frozen=True, eq=False)
class AtTimes(_OfQuantity):
    """The expectation at finite times, or its integral up to them: (times, starts, columns)."""

    times: Array
    integral: bool = False
    instant: bool = False  # whether it `is_about_time_zero`

    def ask(self, engine: Engine, process: Process, accuracy: Accuracy) -> Answer:
        return engine.curve(*self.quantity.observe(process), accuracy, self.integral)(self.times)

    @property
    def needs(self) -> Needs:
        return Needs(Ability.CURVES, self.times)

    @property
    def is_about_time_zero(self) -> bool:
        return self.instant

    def at_other_times(self, shift: TimeShift) -> Question:
        return replace(self, times=shift(self.times))


class SinceTheStart(AtTimes):
    """The same at times that count from the declared start, although the model begins after a while."""

    depends_on_ages = False


class LongRunRate(_OfQuantity):
    """The long-run average: (starts, columns)."""

    depends_on_ages = False

    def ask(self, engine: Engine, process: Process, accuracy: Accuracy) -> Answer:
        return engine.long_run(*self.quantity.observe(process))


class Total(_OfQuantity):
    """The integral over all time: (starts, columns)."""

    def ask(self, engine: Engine, process: Process, accuracy: Accuracy) -> Answer:
        return engine.total(*self.quantity.observe(process))

    def proof_of_infinity(self) -> Question:
        return LongRunRate(self.quantity)


@dataclass(frozen=True, eq=False)
class LaplaceTransform(_OfQuantity):
    """The Laplace transform in time: (s, starts, columns)."""

    s: Array

    def ask(self, engine: Engine, process: Process, accuracy: Accuracy) -> Answer:
        return engine.transform(*self.quantity.observe(process), self.s)

    @property
    def needs(self) -> Needs:
        return needs_at(self.s)

    def proof_of_infinity(self) -> Question:
        return LongRunRate(self.quantity)


def needs_at(s: Array) -> Needs:
    """Those of a transform."""
    with np.errstate(divide="ignore"):
        return Needs(times=np.asarray(1 / np.abs(s)))


def _long_run(solver: Solver, quantity: Quantity, accuracy: Accuracy) -> Answer:
    """From the one start: (columns,)."""
    return solver.answer(LongRunRate(quantity), accuracy).at(0)


def probabilities(solver: Solver, name: str, quantity: Quantity, times: Array, accuracy: Accuracy) -> Array:
    def at_times(times: Array) -> Array:
        answer = solver.answer(SinceTheStart(quantity, solver.since_the_start(times)), accuracy).at(
            np.s_[:, 0]
        )
        return solver.report(name, answer.clipped(0, 1), accuracy)

    def long_run() -> Array:
        answer = _long_run(solver, quantity, solver.relative)
        return solver.report(name, answer.clipped(0, 1), solver.relative)

    return by_time(times, np.isinf(times) | solver.stationary, at_times, long_run)


def rates(solver: Solver, name: str, quantity: Quantity, times: Array, net: bool = False) -> Array:
    """With `net`, the quantity's columns are gains and losses, and the first result is their difference."""

    def at_times(times: Array) -> Array:
        aim = scaled(solver.at_a_time, times, -1)

        def answer_at(times: Array, instant: bool) -> Answer:
            return solver.answer(SinceTheStart(quantity, solver.since_the_start(times), instant=instant), aim)

        answer = densities(solver, answer_at, times)
        return solver.report(name, _netted(answer.at(np.s_[:, 0]), net), solver.at_a_time._replace(net=net))

    def long_run() -> Array:
        answer = _long_run(solver, quantity, _aim(solver.relative, net))
        return solver.report(name, _netted(answer, net), solver.relative._replace(net=net))

    return by_time(times, np.isinf(times) | solver.stationary, at_times, long_run)


def integrals(
    solver: Solver, name: str, quantity: Quantity, times: Array, net: bool = False, steady: bool = True
) -> Array:
    """The integrals from 0.

    `net` is as for `rates`. The quantity is `steady` if it is constant in equilibrium.
    """

    def at_times(times: Array) -> Array:
        if solver.stationary and steady:
            answer = _long_run(solver, quantity, _aim(solver.relative, net)).times(times[:, None])
        else:
            aim = _aim(scaled(solver.at_a_time, times, 1), net)
            answer = solver.answer(AtTimes(quantity, times, integral=True), aim).at(np.s_[:, 0])
        return solver.report(name, _netted(answer, net), solver.at_a_time._replace(net=net))

    def for_ever() -> Array:
        answer = solver.answer(Total(quantity), _aim(solver.relative, net)).at(0)
        if net and np.isinf(answer.value).all():
            drift = _netted(_long_run(solver, quantity, solver.relative), net)
            # Gains and losses that both go on for ever have a sign if their net rate is far above its error.
            if not abs(drift.value[0]) > 100 * drift.error[0]:
                raise ModelError("gains and losses go on for ever in equal measure, so give a finite t")
            unproved = np.where(np.isinf(answer.error), np.inf, 0)
            return solver.report(name, Answer(np.copysign(np.inf, drift.value), unproved), solver.relative)
        return solver.report(name, _netted(answer, net), solver.relative._replace(net=net))

    return by_time(times, np.isinf(times), at_times, for_ever)


def densities(solver: Solver, answer_at: Callable[[Array, bool], Answer], times: Array) -> Answer:
    """Densities at flat times, from `answer_at(times, instant)`. At time 0 fits fail, and none is needed."""
    at_zero = times == 0
    instantaneous = any(law.cdf(0) for law in solver.structure.laws) if at_zero.any() else False
    if not at_zero.any() or solver.has_run or instantaneous or not solver.approximate:
        return answer_at(times, False)
    first = answer_at(times[at_zero], True)
    answer = Answer.unknown((len(times), *first.value.shape[1:]))
    answer.put(at_zero, first)
    if not at_zero.all():
        answer.put(~at_zero, answer_at(times[~at_zero], False))
    return answer


def _aim(accuracy: Accuracy, net: bool) -> Accuracy:
    """Gains and losses are found apart, and some digits spare for their difference."""
    return accuracy.tightened(10) if net else accuracy


def _netted(answer: Answer, net: bool) -> Answer:
    """Columns of gains and losses as their difference and their sum, if `net`. Each is first kept ≥ 0."""
    answer = answer.clipped(0, np.inf)
    if not net:
        return answer
    gain, loss = np.moveaxis(answer.value, -1, 0)
    infinite = np.isinf(answer.value)
    # Beside an infinite value, the error of a finite one does not matter.
    felt = np.where(infinite | ~infinite.any(axis=-1, keepdims=True), answer.error, 0)
    error = np.repeat(felt.sum(axis=-1, keepdims=True), 2, axis=-1)
    return Answer(np.stack([gain - loss, gain + loss], axis=-1), error)


def scaled(accuracy: Accuracy, times: Array, power: int) -> Accuracy:
    """What to aim for in a quantity of the dimension time^power, so that the unit of time does not matter."""
    positive = times[times > 0]
    # Within these bounds, its reciprocal times a tolerance neither overflows nor vanishes.
    unit = np.clip(positive.min(), 1e-200, 1e200) if len(positive) else 1.0
    natural_size = UNIT_STEP ** np.floor(power * np.log2(unit) / np.log2(UNIT_STEP))
    return accuracy._replace(floor=min(accuracy.floor, float(natural_size)))


def by_time(
    times: Array, is_limit: Array, at_times: Callable[[Array], Array], limit: Callable[[], Array]
) -> Array:
    """The limit where the mask says so, and elsewhere the values for a flat array of times."""
    if not is_limit.any():
        values = at_times(times.ravel())
        return values.reshape((*times.shape, *values.shape[1:]))
    last = limit()
    check_size(times.size, last.size)
    values = np.array(np.broadcast_to(last, (*times.shape, *last.shape)))
    if not np.all(is_limit):
        values[~is_limit] = at_times(times[~is_limit])
    return values
