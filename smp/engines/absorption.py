"""The time T until one process first takes one of some edges: the process is stopped there, and followed."""

from abc import ABC, abstractmethod
from functools import cached_property
from typing import Literal

import numpy as np

from smp._types import Array, Sparse
from smp.engines.engine import Engine
from smp.engines.tails import TiltedTail, by_negative_killing
from smp.graph.selection import Amounts
from smp.numerics.answer import Accuracy, Answer
from smp.numerics.quantiles import FLAT_ROUNDING, JUMP_ACCURACY, at_jumps, first_crossing
from smp.statespace.derived import layered
from smp.statespace.process import Process

Function = Literal["cdf", "sf", "pdf"]

# A quantile's relative error is the function's over its slope in log t, which is seldom below 1/4.
QUANTILE_SHARE = 1 / 4
# In absolute terms the function is solved a little further, so that each side of the root can be proved.
PROOF_FACTOR = 10
# The search for a quantile begins no earlier than this share of the mean. Cost only.
EARLIEST_GUESS = 0.01
# Jumps are looked at up to this multiple of the mean, or of the guess. Cost only.
LATEST_JUMP = 2


class Absorption(ABC):
    """Nothing here is conditional: a path that never ends adds nothing to a moment.

    The states of the stopped `process` from `first_end` on are its ends. An engine's subclass gives the
    moments and the tail; the rest follows from the engine's expectations.
    """

    def __init__(self, engine: Engine, process: Process, first_end: int) -> None:
        self.engine, self.process = engine, process
        self.ended = np.arange(process.size) >= first_end

    # For each engine to give

    @abstractmethod
    def _certainty(self) -> Answer:
        """1 if every path ends, and otherwise 0. The error is inf if that may be an approximation's doing."""

    @abstractmethod
    def _probability(self) -> Answer:
        """P(T < ∞), if some paths never end."""

    @abstractmethod
    def moment(self, k: int) -> Answer:
        """E[T^k; T < ∞], for k ≥ 1."""

    @abstractmethod
    def spread(self) -> Answer:
        """E[(T − m)²; T < ∞] about the conditional mean m."""

    @abstractmethod
    def latest(self) -> Answer:
        """The end of the support of a finite T."""

    def decay_rate(self) -> Answer:
        """α, in P(t < T < ∞) ≈ c exp(−αt). It takes `Ability.DECAY`."""
        raise NotImplementedError

    def quasi_stationary(self, states: int) -> Answer:
        """By declared state, the limit of P(X(t) = state | T > t) if every path ends. It takes that too."""
        raise NotImplementedError

    def far_tail(self, times: Array, digits: float) -> TiltedTail:
        """At rising, positive (times,), to a relative accuracy if it can be had."""
        if not self.certain:
            return TiltedTail.unknown(times)
        mean = float(self.moment(1).value)
        return by_negative_killing(self.engine, self.process, self.ended, mean, times, digits)

    @property
    def _may_jump(self) -> bool:
        """Whether the distribution function may have jumps."""
        return len(self.process.breaks) > 0

    def _jumps_before(self, end: float) -> Array | None:
        """The times to try first for a quantile, as a search must not close in on them; None if none."""
        return None

    def _ended_at_once(self, states: int) -> Answer:
        """By declared state, the probability of starting in an end."""
        masses = self.process.start.toarray()[0, self.ended]
        return Answer.exact(masses).sum_by(self.process.declared_state[self.ended], states)

    # Whether it ends

    @cached_property
    def _is_certain(self) -> Answer:
        return self._certainty()

    @property
    def seems_certain(self) -> bool:
        """Whether every path ends, as far as can be told."""
        return bool(self._is_certain.value > 0.5)

    @property
    def certain(self) -> bool:
        """Whether every path is known to end."""
        return self.seems_certain and bool(np.isfinite(self._is_certain.error))

    @cached_property
    def probability(self) -> Answer:
        if self.seems_certain:
            return Answer(np.array(1.0), np.array(0.0 if self.certain else np.inf))
        return self._probability().clipped(0, 1)

    def never(self) -> Answer:
        """1 − probability, without the subtraction."""
        if self.seems_certain:
            return Answer(np.array(0.0), self.probability.error)
        return self.engine.long_run(self.process, self.process.dwelling(~self.ended)).reshape().clipped(0, 1)

    # Expectations

    @property
    def ending(self) -> Sparse:
        """The observable that counts the jump into an end."""
        return self.process.counting(self.ended[self.process.jumps.target])

    def going(self, states: int) -> Sparse:
        """The observable with a column for being in each declared state before the end."""
        return self.process.dwelling(~self.ended, self.process.declared_state, states)

    def curve(self, function: Function, times: Array, accuracy: Accuracy) -> Answer:
        """At (times,), which are finite."""
        counted = self.ended if function == "cdf" else ~self.ended
        observable = self.ending if function == "pdf" else self.process.dwelling(counted)
        return self.engine.curve(self.process, observable, accuracy)(times).reshape(-1)

    def lst(self, s: Array) -> Answer:
        at_once = self._ended_at_once(self.process.declared_state.max() + 1).sum(axis=0)
        return self.engine.transform(self.process, self.ending, s).reshape(-1).plus(at_once)

    def hitting(self, states: int) -> Answer:
        """By declared state, the probability of ending there."""
        process, target = self.process, self.process.jumps.target
        arrivals = process.counting(self.ended[target], process.declared_state[target], states)
        return self.engine.total(process, arrivals).at(0).plus(self._ended_at_once(states))

    def occupancy(self, states: int) -> Answer:
        """By declared state, the time spent there before the end."""
        return self.engine.total(self.process, self.going(states)).at(0)

    def occupancy_if_ended(self, states: int, edges: int) -> Answer:
        """E[time in each state; T < ∞]: the time spent there, times the chance of ending from then on."""
        answer = Answer.exact(np.zeros(states))
        ended = np.tile(self.ended, 2)
        for state in np.flatnonzero(self.occupancy(states).value):
            both = layered(self.process, Amounts(1.0 * (np.arange(states) == state), np.zeros(edges)))
            jumps = both.jumps
            copy_ends = ended[jumps.target] & ~ended[jumps.source] & (both.layer[jumps.source] == 1)
            answer.put(state, self.engine.total(both, both.counting(copy_ends)).reshape())
        return answer

    # Quantiles

    def quantiles(self, q: Array, tol: float) -> Answer:
        """The least t with P(T ≤ t) ≥ q, for (q,)."""
        ends = float(self.probability.value)
        at_zero = self.curve("cdf", np.zeros(1), Accuracy(tol, 1.0)).value
        answer = Answer.exact(np.where(q > ends, np.inf, 0.0))
        positive = (q <= ends) & (q > at_zero * (1 + FLAT_ROUNDING))
        last = positive & (q >= (1 if self.certain else ends * (1 - FLAT_ROUNDING)))
        if last.any():
            answer.put(last, self.latest())
        upper = (q > 0.5) & self.certain  # there the survival function has the digits
        if (chosen := positive & ~last & ~upper).any():
            answer.put(chosen, self._crossing("cdf", q[chosen], tol))
        if (chosen := positive & ~last & upper).any():
            answer.put(chosen, self._crossing("sf", 1 - q[chosen], tol))
        return answer

    def _crossing(self, function: Function, levels: Array, tol: float) -> Answer:
        """Where the cdf rises, or the sf falls, to some levels."""
        process = self.process
        accuracy = Accuracy(tol / PROOF_FACTOR, 1.0)
        if not process.signed:
            # A search that asked for digits below a law's rounding would take minutes, and gain none.
            rounding = [law.error.early for law in process.noisy_laws if function == "cdf"]
            least = max([QUANTILE_SHARE * tol * levels.min(), *rounding])
            accuracy = accuracy._replace(digits=QUANTILE_SHARE * tol, least=least)
        mean = float(self.moment(1).value / self.probability.value)
        if not 0 < mean < np.inf:
            mean = min((race.mesh.scale for race in process.races), default=1.0)
        # A life that is nearly exponential is the commonest. A tiny level of any other comes far later.
        exponential = -np.log(levels) if function == "sf" else -np.log1p(-levels / self.probability.value)
        guesses = mean * np.maximum(exponential, EARLIEST_GUESS)
        sign = 1 if function == "cdf" else -1
        answer = Answer.unknown(levels.shape)
        if (jumps := self._jumps_before(LATEST_JUMP * max(guesses.max(), mean))) is not None:
            answer = at_jumps(
                lambda t: self.curve(function, t, JUMP_ACCURACY).times(sign), sign * levels, jumps, tol
            )
        if (left := np.isinf(answer.error)).any():
            may_jump = self._may_jump

            def rising(t: Array) -> Answer:
                return self.curve(function, t, accuracy).times(sign)

            answer.put(
                left, first_crossing(rising, sign * levels[left], guesses[left], tol, may_jump, not may_jump)
            )
        return answer
