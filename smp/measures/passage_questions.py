"""The questions about a passage time T. If it is `conditional`, they are asked given that T is finite."""

from abc import abstractmethod
from dataclasses import dataclass, replace
from typing import NamedTuple

import numpy as np

from smp._budget import allowance
from smp._times import SAME_TIME
from smp._types import Array
from smp.engines.absorption import Absorption, Function
from smp.engines.engine import Ability, Engine, Needs
from smp.engines.tails import hazard_of
from smp.graph import Structure
from smp.laws.decay import decay_rate
from smp.measures.expectations import needs_at
from smp.numerics.answer import Accuracy, Answer
from smp.numerics.indexing import mask_of
from smp.solver.question import Question, TimeShift
from smp.statespace.derived import stopped
from smp.statespace.process import Process

# Far in the tail a value gets this share of its tolerance: it may be a quotient, or one of a sequence.
TAIL_SHARE = 1 / 4


class Target(NamedTuple):
    """What ends a passage: taking one of the marked edges, or starting `inside` the marked states."""

    edges: Array
    inside: Array | None


@dataclass(frozen=True, eq=False)
class PassageQuestion(Question):
    target: Target
    conditional: bool

    @abstractmethod
    def of(self, absorption: Absorption, accuracy: Accuracy) -> Answer: ...

    def ask(self, engine: Engine, process: Process, accuracy: Accuracy) -> Answer:
        followed = self.followed(process)
        # Its limits are kept with it, and how far they were taken depends on the allowance.
        key = "absorption", allowance()
        return self.of(followed.cache.get(key, lambda: engine.absorption(followed, process.size)), accuracy)

    def followed(self, process: Process) -> Process:
        return stopped(process, *self.target)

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
class _PassageAtTimes(PassageQuestion):
    times: Array  # flat and finite
    instant: bool

    @property
    def needs(self) -> Needs:
        return Needs(Ability.CURVES, self.times)

    @property
    def is_about_time_zero(self) -> bool:
        return self.instant

    def at_other_times(self, shift: TimeShift) -> Question:
        return replace(self, times=shift(self.times))

    def curve(self, absorption: Absorption, function: Function, times: Array, accuracy: Accuracy) -> Answer:
        if not self.conditional or absorption.certain:
            return absorption.curve(function, times, accuracy)
        accuracy = accuracy._replace(floor=accuracy.floor * float(absorption.probability.value))
        if function != "sf":
            return self.given(absorption, absorption.curve(function, times, accuracy))
        return Answer.exact(1.0).minus(self.given(absorption, absorption.curve("cdf", times, accuracy)))


@dataclass(frozen=True, eq=False)
class Distribution(_PassageAtTimes):
    """The cdf, sf or pdf: (times,)."""

    function: Function

    def of(self, absorption: Absorption, accuracy: Accuracy) -> Answer:
        return self.curve(absorption, self.function, self.times, accuracy)


@dataclass(frozen=True, eq=False)
class FarSurvival(PassageQuestion):
    """The survival function to a relative accuracy, at rising (times,) where it is small."""

    times: Array

    def of(self, absorption: Absorption, accuracy: Accuracy) -> Answer:
        ending_later = absorption.far_tail(self.times, TAIL_SHARE * accuracy.tol).survival()
        if self.conditional:
            return self.given(absorption, ending_later)
        return ending_later.plus(absorption.never())

    @property
    def needs(self) -> Needs:
        return Needs(Ability.CURVES)


class Hazard(_PassageAtTimes):
    """pdf / sf: (times,). Far in the tail both need relative accuracy."""

    def of(self, absorption: Absorption, accuracy: Accuracy) -> Answer:
        digits = TAIL_SHARE * accuracy.tol
        answer = self._quotient(absorption, self.times, accuracy)
        far = np.flatnonzero(accuracy.missed(answer) & (self.times > 0))
        if len(far) and (absorption.certain or self.conditional):
            far = far[np.argsort(self.times[far])]
            answer.improve(far, absorption.far_tail(self.times[far], digits).hazard())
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

    @property
    def needs(self) -> Needs:
        return Needs(Ability.CURVES)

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
    def needs(self) -> Needs:
        return needs_at(self.s)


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

    @property
    def needs(self) -> Needs:
        return Needs(Ability.ANY_TOTAL) if self.conditional else Needs()


class DecayRate(PassageQuestion):
    def of(self, absorption: Absorption, accuracy: Accuracy) -> Answer:
        return absorption.decay_rate()

    @property
    def needs(self) -> Needs:
        return Needs(Ability.DECAY)

    def proof_of_infinity(self) -> Question:
        return Probability(self.target, False)  # an approximation can only widen the support


@dataclass(frozen=True, eq=False)
class QuasiStationary(PassageQuestion):
    """(states,). If the passage may `never_end`, only such paths are left in the long run."""

    states: int
    never_end: bool

    def of(self, absorption: Absorption, accuracy: Accuracy) -> Answer:
        if not self.never_end:
            return absorption.quasi_stationary(self.states)
        going = absorption.engine.long_run(absorption.process, absorption.going(self.states))
        return going.at(0).over(absorption.never())

    @property
    def needs(self) -> Needs:
        return Needs() if self.never_end else Needs(Ability.DECAY)


class Certainty(PassageQuestion):
    """1 if every path seems to end, and otherwise 0."""

    def of(self, absorption: Absorption, accuracy: Accuracy) -> Answer:
        return Answer.exact(1.0 * absorption.seems_certain)


def has_light_cycles(structure: Structure, start: Array, ending: Array) -> bool:
    """Whether paths can go round before they take an `ending` edge, with no heavy-tailed stay."""
    going = structure.live & ~ending
    may_end = mask_of(structure.source[structure.live & ending], structure.size)
    on_the_way = structure.reachable(start > 0, going) & structure.reachable(may_end, going, backward=True)
    classes = structure.communicating(going)
    on_a_cycle = going & (classes[structure.source] == classes[structure.target])
    heavy = [number for number, law in enumerate(structure.laws) if law.never or not decay_rate(law).value]
    light_edges = structure.live & ~np.isin(structure.law, heavy)
    has_light_exit = mask_of(structure.source[light_edges], structure.size)
    return bool(on_the_way[structure.source[on_a_cycle]].any() and has_light_exit[on_the_way].all())
