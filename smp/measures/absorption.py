"""The time T until one process first takes one of some edges: the process is stopped there, and followed."""

from collections.abc import Callable
from functools import cached_property
from typing import Literal, NamedTuple

import numpy as np

from smp._cache import Cache
from smp._effort import in_haste
from smp._types import Array, Sparse
from smp.graph.selection import Amounts
from smp.grid.refinement import grids_of
from smp.kronecker.limits import passage_moments
from smp.numerics.answer import Accuracy, Answer
from smp.numerics.quantiles import FLAT_ROUNDING, ROUGH, at_jumps, first_crossing
from smp.renewal.long_run import Chain
from smp.renewal.moments import PassageMoments
from smp.solver.choice import transient_of
from smp.solver.limits import from_chain, long_run_rate, total, transform
from smp.statespace.derived import layered, stopped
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


class Target(NamedTuple):
    """What ends a passage: taking one of the marked edges, or starting `inside` the marked states."""

    edges: Array
    inside: Array | None

    def absorption(self, process: Process) -> "Absorption":
        followed = stopped(process, self.edges, self.inside)
        return followed.cache.get(("absorption", in_haste()), lambda: Absorption(followed, process.size))


class Absorption:
    """Nothing here is conditional: a path that never ends adds nothing to a moment.

    The states of the stopped `process` from `first_end` on are its ends.
    """

    def __init__(self, process: Process, first_end: int) -> None:
        self.process = process
        self.ended = np.arange(process.size) >= first_end
        self.cache = Cache(64)  # by the name of the thing, and the embedded chain or the tilt that it is for

    @property
    def ending(self) -> Sparse:
        """The observable that counts the jump into an end."""
        return self.process.counting(self.ended[self.process.jumps.target])

    def moments(self, chain: Chain) -> PassageMoments:
        return self.cache.get(("moments", chain), lambda: PassageMoments(chain, self.ended, self.ending))

    def _from_moments(self, ask: Callable[[PassageMoments], Answer], timed: bool = False) -> Answer:
        return from_chain(self.process, lambda chain: ask(self.moments(chain)), timed)

    @cached_property
    def _certainty(self) -> Answer:
        """1 if every path ends, and otherwise 0. The error is inf if that may be only a grid's doing."""
        return self._from_moments(lambda moments: Answer.exact(1.0 * moments.certain))

    @property
    def seems_certain(self) -> bool:
        """Whether every path ends, as far as can be told."""
        return bool(self._certainty.value > 0.5)

    @property
    def certain(self) -> bool:
        """Whether every path is known to end."""
        return self.seems_certain and bool(np.isfinite(self._certainty.error))

    @cached_property
    def probability(self) -> Answer:
        if self.seems_certain:
            return Answer(np.array(1.0), np.array(0.0 if self.certain else np.inf))
        return self._from_moments(PassageMoments.probability).clipped(0, 1)

    def never(self) -> Answer:
        """1 − probability, without the subtraction."""
        if self.seems_certain:
            return Answer(np.array(0.0), self.probability.error)
        return long_run_rate(self.process, self.process.dwelling(~self.ended)).reshape().clipped(0, 1)

    def moment(self, k: int) -> Answer:
        """E[T^k; T < ∞], for k ≥ 1."""
        if k == 1 and self.process.timing is not None and self.certain:  # which needs only the flows
            return total(self.process, self.process.dwelling(~self.ended)).reshape()
        if self.process.in_kronecker_form:
            return passage_moments(self.process, self.ending, k).at(k)
        return self._from_moments(lambda moments: moments.moment(k), timed=True)

    def spread(self) -> Answer:
        """E[(T − m)²; T < ∞] about the conditional mean m."""
        if self.process.in_kronecker_form:
            _, first, second = map(Answer, *passage_moments(self.process, self.ending, 2))
            return second.minus(first.times(first).over(self.probability))
        return self._from_moments(PassageMoments.spread, timed=True)

    def latest(self) -> Answer:
        """The end of the support of a finite T."""
        latest = self._from_moments(PassageMoments.latest, timed=True)
        if (
            self.process.on_grid
            and np.isfinite(latest.value)
            and (latest.value + latest.error >= grids_of(self.process).cuts / 2).any()
        ):
            return Answer(np.array(np.inf), np.array(np.inf))  # it may be only where a counter ends
        return latest

    def curve(self, function: Function, times: Array, accuracy: Accuracy) -> Answer:
        """At (times,), which are finite."""
        observable = (
            self.ending if function == "pdf" else self.process.dwelling(self.ended == (function == "cdf"))
        )
        return transient_of(self.process, observable, accuracy)(times).reshape(-1)

    def _ended_at_once(self, states: int) -> Answer:
        """By declared state, the probability of starting in an end."""

        def of_chain(chain: Chain) -> Answer:
            where = np.minimum(chain.kernel.states, self.process.size - 1)  # an aged start is in no end
            masses = chain.kernel.start.toarray()[0] * np.append(self.ended, False)[chain.kernel.states]
            return Answer.exact(masses).sum_by(self.process.declared_state[where], states)

        return from_chain(self.process, of_chain)

    def lst(self, s: Array) -> Answer:
        at_once = self._ended_at_once(self.process.declared_state.max() + 1).sum(axis=0)
        return transform(self.process, self.ending, s).reshape(-1).plus(at_once)

    def hitting(self, states: int) -> Answer:
        """By declared state, the probability of ending there."""
        process, target = self.process, self.process.jumps.target
        arrivals = process.counting(self.ended[target], process.declared_state[target], states)
        return total(process, arrivals).at(0).plus(self._ended_at_once(states))

    def occupancy(self, states: int) -> Answer:
        """By declared state, the time spent there before the end."""
        return total(
            self.process, self.process.dwelling(~self.ended, self.process.declared_state, states)
        ).at(0)

    def occupancy_if_ended(self, states: int, edges: int) -> Answer:
        """E[time in each state; T < ∞]: the time spent there, times the chance of ending from then on."""
        answer = Answer.exact(np.zeros(states))
        ended = np.tile(self.ended, 2)
        for state in np.flatnonzero(self.occupancy(states).value):
            both = layered(self.process, Amounts(1.0 * (np.arange(states) == state), np.zeros(edges)))
            jumps = both.jumps
            copy_ends = ended[jumps.target] & ~ended[jumps.source] & (both.layer[jumps.source] == 1)
            answer.put(state, total(both, both.counting(copy_ends)).reshape())
        return answer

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
        # A grid is slow to converge just after a jump, so a search must not close in on one.
        if (
            process.on_grid
            and (jumps := grids_of(process).jumps_before(LATEST_JUMP * max(guesses.max(), mean))) is not None
        ):
            answer = at_jumps(lambda t: self.curve(function, t, ROUGH).times(sign), sign * levels, jumps, tol)
        if (left := np.isinf(answer.error)).any():
            may_jump = process.on_grid or len(process.breaks) > 0

            def rising(t: Array) -> Answer:
                return self.curve(function, t, accuracy).times(sign)

            answer.put(
                left, first_crossing(rising, sign * levels[left], guesses[left], tol, may_jump, not may_jump)
            )
        return answer
