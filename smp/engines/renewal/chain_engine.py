"""An engine whose long run, totals and transforms come from an embedded chain, with no inversion."""

from abc import abstractmethod
from collections.abc import Callable
from functools import partial

import numpy as np

from smp._budget import check_size
from smp._types import Array, Sparse
from smp.engines.engine import Engine
from smp.engines.renewal.long_run import EmbeddedChain
from smp.engines.renewal.variance_rate import variance_rate
from smp.graph.selection import Amounts
from smp.numerics.answer import Answer
from smp.statespace.process import Process


class ChainEngine(Engine):
    @abstractmethod
    def from_chain(
        self, process: Process, ask: Callable[[EmbeddedChain], Answer], timed: bool = False
    ) -> Answer:
        """Something asked of the embedded chain, or the limit of that over several chains.

        It is `timed` if it depends on when things happen within an interval, and not only on mean times and
        counts.
        """

    @abstractmethod
    def _transform(self, process: Process, observable: Sparse, s: Array) -> Answer:
        """As `transform`, where no s is 0."""

    def long_run(self, process: Process, observable: Sparse) -> Answer:
        if process.starts == 1:
            return self.from_chain(process, lambda chain: chain.rate(observable)).reshape(1, -1)
        return self.from_chain(process, lambda chain: chain.rate_from_starts(observable))

    def per_endless_cycle(self, process: Process, observable: Sparse) -> Answer:
        return self.from_chain(process, lambda chain: chain.per_endless_cycle(observable))

    def variance_rate(self, process: Process, pair: tuple[Amounts, ...]) -> Answer:
        return variance_rate(partial(self.from_chain, timed=True), process, pair)

    def total(self, process: Process, observable: Sparse) -> Answer:
        return self.from_chain(process, lambda chain: chain.total(observable))

    def transform(self, process: Process, observable: Sparse, s: Array) -> Answer:
        shape = len(s), process.starts, observable.shape[1]
        check_size(*shape)
        answer = Answer(np.zeros(shape, s.dtype), np.zeros(shape))
        if s.any():
            answer.put(s != 0, self._transform(process, observable, s[s != 0]))
        if not s.all():
            answer.put(s == 0, self.total(process, observable))
        return answer
