"""A passage time on time grids.

A grid subtracts nothing, so a far tail needs no tilt. But its error grows with αt, so the tail is continued
as c exp(−αt), from where that form is seen to hold.
"""

import numpy as np

from smp._types import Array
from smp.engines.grid.counters import COUNTER_TAIL
from smp.engines.grid.refinement import grids_of
from smp.engines.renewal.absorption import ChainAbsorption
from smp.engines.renewal.decay import ROOT_CONDITION, Decay, DecayRoot
from smp.engines.renewal.long_run import EmbeddedChain
from smp.engines.tails import TiltedTail
from smp.numerics.answer import Accuracy, Answer
from smp.statespace.process import side_by_side

# The values of αt at which a grid's tail is compared with c exp(−αt). Later the grids converge slowly.
# They are uneven, so that a periodic tail cannot pass for an exponential one.
ANCHORS = np.array([9.0, 12.3, 16.0])


class GridAbsorption(ChainAbsorption):
    def moment(self, k: int) -> Answer:
        if k == 1 and self.certain:  # a total of time needs only the flows, which one grid may give exactly
            return self.engine.total(self.process, self.process.dwelling(~self.ended)).reshape()
        return super().moment(k)

    def latest(self) -> Answer:
        latest = super().latest()
        cuts = grids_of(self.process).cuts
        if np.isfinite(latest.value) and (latest.value + latest.error >= cuts / 2).any():
            return Answer(np.array(np.inf), np.array(np.inf))  # it may be only where a counter ends
        return latest

    @property
    def _may_jump(self) -> bool:
        return True

    def _jumps_before(self, end: float) -> Array | None:
        return grids_of(self.process).jumps_between(0, end)

    def _ended_at_once(self, states: int) -> Answer:
        if self.process.equilibrium is None:
            return super()._ended_at_once(states)

        def on_one_grid(chain: EmbeddedChain) -> Answer:
            masses = chain.kernel.start.toarray()[0] * self.ended[chain.kernel.states]
            return Answer.exact(masses).sum_by(self.process.declared_state[chain.kernel.states], states)

        return self.engine.from_chain(self.process, on_one_grid)

    def _decay_at(self, root: DecayRoot) -> Decay:
        rate, is_root = root.decay(Answer.exact(np.inf))  # every interval is one step
        if not len(cuts := grids_of(self.process).cuts):
            return Decay(rate, is_root)
        # What was cut off a law's tail counts exp(α · age) times its mass.
        share = COUNTER_TAIL * np.exp(min(float(rate.value) * cuts.max(), -np.log(COUNTER_TAIL)))
        if ROOT_CONDITION * share >= 1:
            return Decay(Answer(rate.value, np.array(np.inf)), is_root)
        return Decay(rate.loosened(ROOT_CONDITION * share), is_root)

    def _is_period(self, chain: EmbeddedChain, period: float) -> bool:
        # The coarsest grid can lump a whole density on one tick, so a period of one step is not real.
        shortest = 1.5 * chain.kernel.grid_step
        return shortest < min(period, grids_of(self.process).spacings[0].length)

    def far_tail(self, times: Array, digits: float) -> TiltedTail:
        tail, process = TiltedTail.unknown(times), self.process
        if not self.certain or not 0 < (rate := self.decay_rate()).value < np.inf:
            return tail
        anchors = ANCHORS / rate.value
        near = np.flatnonzero((times <= anchors[-1]) | grids_of(process).exact)  # if exact, none is too late
        observable = side_by_side([process.dwelling(~self.ended), self.ending])
        curve = self.engine.curve(process, observable, Accuracy(digits / 2))
        answer = curve(np.append(times[near], anchors)).at(np.s_[:, 0])
        tail.improve(near, TiltedTail(answer.at(slice(len(near))), times[near], np.zeros(len(near))))
        if np.isinf(rate.error):
            return tail
        constants = answer.at(slice(len(near), None)).times(np.exp(ANCHORS)[:, None])  # (anchors, 2)
        last = constants.at(-1)
        drift = np.abs(constants.value[:-1] - last.value).max(axis=0)
        far = np.flatnonzero(times > anchors[-1])
        error = last.error + drift + np.outer(times[far] * rate.error, np.abs(last.value))
        both = Answer(np.tile(last.value, (len(far), 1)), error)
        tail.improve(far, TiltedTail(both, times[far], np.full(len(far), rate.value)))
        return tail
