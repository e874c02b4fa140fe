"""A passage time's moments, decay rate and quasi-stationary law, from an embedded chain."""

from collections.abc import Callable

import numpy as np

from smp._cache import Cache
from smp.engines.absorption import Absorption
from smp.engines.renewal.chain_engine import ChainEngine
from smp.engines.renewal.decay import Decay, DecayRoot, abscissa
from smp.engines.renewal.long_run import EmbeddedChain
from smp.engines.renewal.moments import PassageMoments
from smp.errors import ModelError, SolveError
from smp.numerics.answer import Answer
from smp.statespace.process import Process

# The quasi-stationary law is the limit at the root of the time spent in each state, weighted by exp(θt). It
# is extrapolated from this share below the root, and from twice and four times as far.
BELOW_THE_ROOT = 1e-7


class ChainAbsorption(Absorption):
    engine: ChainEngine

    def __init__(self, engine: ChainEngine, process: Process, first_end: int) -> None:
        super().__init__(engine, process, first_end)
        self.cache = Cache(64)  # by the name of the thing, and the embedded chain or the tilt that it is for

    def moments(self, chain: EmbeddedChain) -> PassageMoments:
        return self.cache.get(("moments", chain), lambda: PassageMoments(chain, self.ended, self.ending))

    def _from_moments(self, ask: Callable[[PassageMoments], Answer], timed: bool = False) -> Answer:
        return self.engine.from_chain(self.process, lambda chain: ask(self.moments(chain)), timed)

    def _certainty(self) -> Answer:
        return self._from_moments(lambda moments: Answer.exact(1.0 * moments.certain))

    def _probability(self) -> Answer:
        return self._from_moments(PassageMoments.probability)

    def moment(self, k: int) -> Answer:
        return self._from_moments(lambda moments: moments.moment(k), timed=True)

    def spread(self) -> Answer:
        return self._from_moments(PassageMoments.spread, timed=True)

    def latest(self) -> Answer:
        return self._from_moments(PassageMoments.latest, timed=True)

    def decay(self, chain: EmbeddedChain) -> Decay:
        def find() -> Decay:
            if not (may_end := self.moments(chain).may_end).any():  # whatever ends has ended at the start
                return Decay(Answer.exact(np.inf), False)
            return self._decay_at(DecayRoot(chain, may_end))

        return self.cache.get(("decay", chain), find)

    def _decay_at(self, root: DecayRoot) -> Decay:
        return root.decay(abscissa(self.process, self.ended))

    def decay_rate(self) -> Answer:
        return self.engine.from_chain(self.process, lambda chain: self.decay(chain).rate, timed=True)

    def quasi_stationary(self, states: int) -> Answer:
        return self.engine.from_chain(self.process, lambda chain: self._survivors(chain, states), timed=True)

    def _is_period(self, chain: EmbeddedChain, period: float) -> bool:
        """Whether a period that a chain shows is the model's own."""
        return period > 0

    def _survivors(self, chain: EmbeddedChain, states: int) -> Answer:
        moments, going = self.moments(chain), self.going(states)
        rate, is_root = self.decay(chain)
        if np.isinf(rate.error):
            raise SolveError("the tail is too far out to be resolved, so the quasi-stationary law is unknown")
        if np.isinf(rate.value) and np.isfinite(moments.latest().value):
            if np.isinf(self.latest().value):  # only this chain is too coarse to go round
                return Answer.unknown((states,))
            raise ModelError("the passage ends within a bounded time, so it has no quasi-stationary law")
        visited = chain.total(going).value[0] != 0
        if visited.sum() == 1:
            return Answer.exact(1.0 * visited)
        if not is_root:
            raise SolveError(
                "the longest-lived paths are those with one very long stay, and the quasi-stationary law "
                "is not solved for that case; use simulate, or state probabilities at a late time"
            )
        root = DecayRoot(chain, moments.may_end)
        tilts = float(rate.value) * (1 - BELOW_THE_ROOT * np.array([1, 2, 4]))
        weighted_times = (root.time_spent(tilt, going) for tilt in tilts)
        near, middle, far = (spent / spent.sum() for spent in weighted_times)
        limit = 2 * near - middle
        period = root.period(tilts[0])
        if self._is_period(chain, period) and limit.max() < 1 - BELOW_THE_ROOT:
            raise ModelError(
                f"the surviving paths keep a period of {period:.6g}, so their state has no limiting law; "
                "ask for state probabilities at finite times"
            )
        sensitivity = np.abs(limit) + np.abs(near - middle) / BELOW_THE_ROOT  # to a relative error in α
        return Answer(limit, np.abs(limit - (2 * middle - far)) + sensitivity * rate.error / rate.value)
