"""The questions about a passage time T. If it is `conditional`, they are asked given that T is finite."""

from abc import abstractmethod
from dataclasses import dataclass, replace

import numpy as np

from smp._times import SAME_TIME
from smp._types import Array
from smp.errors import SolveError
from smp.measures import tail
from smp.measures.absorption import Absorption, Function, Target
from smp.measures.far_tail import far_tail
from smp.measures.tilted_values import hazard_of
from smp.numerics.answer import Accuracy, Answer
from smp.solver.choice import Needs
from smp.solver.question import Question, time_scales_of
from smp.statespace.process import Process

# Far in the tail a value gets this share of its tolerance: it may be a quotient, or one of a sequence.
TAIL_SHARE = 1 / 4


@dataclass(frozen=True, eq=False)
class PassageQuestion(Question):
    target: Target
    conditional: bool

    @abstractmethod
    def of(self, absorption: Absorption, accuracy: Accuracy) -> Answer: ...

    def ask(self, process: Process, accuracy: Accuracy) -> Answer:
        return self.of(self.target.absorption(process), accuracy)

    def followed(self, process: Process) -> Process:
        return self.target.absorption(process).process

    def proof_of_infinity(self) -> Question:
        return Never(self.target, False)

    def given(self, absorption: Absorption, over_ending_paths: Answer) -> Answer:
        """A probability or an expectation over the paths that end, made conditional if the passage is."""
        return over_ending_paths.over(absorption.probability) if self.conditional else over_ending_paths


class Probability(PassageQuestion):
    """P(T < ∞)."""

    def of(self, absorption: Absorption, accuracy: Accuracy) -> Answer:
        return absorption.probability


class Never(PassageQuestion):
    """P(T = ∞)."""

    def of(self, absorption: Absorption, accuracy: Accuracy) -> Answer:
        return absorption.never()


@dataclass(frozen=True, eq=False)
class Moment(PassageQuestion):
    """E[T^order]; with no order, the variance."""

    order: int | None

    @property
    def highest_moment(self) -> int:
        return 2 if self.order is None else self.order

    def of(self, absorption: Absorption, accuracy: Accuracy) -> Answer:
        if not (absorption.seems_certain or self.conditional):
            return Answer.exact(np.inf)
        answer = absorption.spread() if self.order is None else absorption.moment(self.order)
        return self.given(absorption, answer)


@dataclass(frozen=True, eq=False)
class _AtTimes(PassageQuestion):
    times: Array  # flat and finite
    instant: bool

    @property
    def time_scales(self) -> Array:
        return self.times

    @property
    def needs(self) -> Needs:
        return Needs(at_times=True, instant=self.instant)

    def at_scaled_times(self, factor: float) -> Question:
        return replace(self, times=factor * self.times)

    def curve(self, absorption: Absorption, function: Function, times: Array, accuracy: Accuracy) -> Answer:
        if not self.conditional or absorption.certain:
            return absorption.curve(function, times, accuracy)
        accuracy = accuracy._replace(floor=accuracy.floor * float(absorption.probability.value))
        if function != "sf":
            return self.given(absorption, absorption.curve(function, times, accuracy))
        return Answer.exact(1.0).minus(self.given(absorption, absorption.curve("cdf", times, accuracy)))


@dataclass(frozen=True, eq=False)
class Curve(_AtTimes):
    """The cdf, sf or pdf: (times,)."""

    function: Function

    def of(self, absorption: Absorption, accuracy: Accuracy) -> Answer:
        return self.curve(absorption, self.function, self.times, accuracy)


@dataclass(frozen=True, eq=False)
class FarSurvival(PassageQuestion):
    """The survival function to a relative accuracy, at rising (times,) where it is small."""

    times: Array

    def of(self, absorption: Absorption, accuracy: Accuracy) -> Answer:
        ending_later = far_tail(absorption, self.times, TAIL_SHARE * accuracy.tol).survival()
        return (
            self.given(absorption, ending_later)
            if self.conditional
            else ending_later.plus(absorption.never())
        )

    @property
    def needs(self) -> Needs:
        return Needs(at_times=True, no_last_resort=True)


class Hazard(_AtTimes):
    """pdf / sf: (times,). Far in the tail both need relative accuracy."""

    def of(self, absorption: Absorption, accuracy: Accuracy) -> Answer:
        digits = TAIL_SHARE * accuracy.tol
        answer = self._quotient(absorption, self.times, accuracy)
        far = np.flatnonzero(accuracy.missed(answer) & (self.times > 0))
        if len(far) and (absorption.certain or self.conditional):
            far = far[np.argsort(self.times[far])]
            answer.improve(far, far_tail(absorption, self.times[far], digits).hazard())
        process = absorption.process
        has_digits = not (process.signed or process.aged or process.has_absolute_error)
        if has_digits and len(far := np.flatnonzero(accuracy.missed(answer))):
            answer.improve(far, self._quotient(absorption, self.times[far], accuracy._replace(digits=digits)))
        return answer

    def _quotient(self, absorption: Absorption, times: Array, accuracy: Accuracy) -> Answer:
        pdf = self.curve(absorption, "pdf", times, accuracy)
        sf = self.curve(absorption, "sf", times, accuracy._replace(floor=1.0))
        quotient = hazard_of(pdf, sf.clipped(0, 1))
        # A survival function that has merely underflowed does not show that the passage is over.
        if (sf.value == 0).any():
            quotient.error[(sf.value == 0) & (times < absorption.latest().value * (1 - SAME_TIME))] = np.inf
        return quotient

    def proof_of_infinity(self) -> Question:
        return Probability(self.target, False)  # an approximation can only widen the support


@dataclass(frozen=True, eq=False)
class Quantiles(PassageQuestion):
    """(levels,)."""

    levels: Array

    def of(self, absorption: Absorption, accuracy: Accuracy) -> Answer:
        ends = absorption.probability.value if self.conditional else 1
        return absorption.quantiles(self.levels * ends, accuracy.tol)

    def proof_of_infinity(self) -> Question:
        # At level 1 the end of the support is sought, which is inf if the graph has a cycle or a free stay.
        return Probability(self.target, False) if self.levels.max() == 1 else Never(self.target, False)


@dataclass(frozen=True, eq=False)
class PassageTransform(PassageQuestion):
    """E[exp(−sT)]: (s,)."""

    s: Array

    def of(self, absorption: Absorption, accuracy: Accuracy) -> Answer:
        return self.given(absorption, absorption.lst(self.s))

    @property
    def time_scales(self) -> Array:
        return time_scales_of(self.s)


@dataclass(frozen=True, eq=False)
class Hitting(PassageQuestion):
    """(states,)."""

    states: int

    def of(self, absorption: Absorption, accuracy: Accuracy) -> Answer:
        return self.given(absorption, absorption.hitting(self.states))


@dataclass(frozen=True, eq=False)
class Occupancy(PassageQuestion):
    """(states,)."""

    states: int

    def of(self, absorption: Absorption, accuracy: Accuracy) -> Answer:
        if absorption.certain or not self.conditional:
            return absorption.occupancy(self.states)
        return self.given(absorption, absorption.occupancy_if_ended(self.states, len(self.target.edges)))


class DecayRate(PassageQuestion):
    def of(self, absorption: Absorption, accuracy: Accuracy) -> Answer:
        return tail.decay_rate(absorption)

    def proof_of_infinity(self) -> Question:
        return Probability(self.target, False)  # an approximation can only widen the support


@dataclass(frozen=True, eq=False)
class QuasiStationary(PassageQuestion):
    """(states,)."""

    states: int

    def of(self, absorption: Absorption, accuracy: Accuracy) -> Answer:
        if self.conditional and not absorption.certain:
            raise SolveError("the quasi-stationary law is not solved for a conditional passage")
        return tail.quasi_stationary(absorption, self.states)
