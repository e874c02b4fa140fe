"""Values at finite times. Each goes to the cheapest route that takes it, and on to the next if it misses."""

import numpy as np

from smp._progress import heartbeat
from smp._types import Array
from smp.engines.curve import Curve, Expectation
from smp.engines.renewal.noise import NoiseInTime
from smp.engines.renewal.routes.collocation import ByCollocation
from smp.engines.renewal.routes.exponential import ByKrylov, BySquaring, ByUniformisation
from smp.engines.renewal.routes.inversion import ByInversion, ByShortInversion
from smp.engines.renewal.routes.route import Route
from smp.engines.renewal.routes.time_zero import AtTimeZero
from smp.explanation import note
from smp.numerics.answer import Answer

ROUTES: tuple[type[Route], ...] = (
    AtTimeZero,
    BySquaring,
    ByUniformisation,
    ByKrylov,
    ByShortInversion,
    ByCollocation,
    ByInversion,
)


class RenewalCurve(Curve):
    def __init__(self, expectation: Expectation) -> None:
        super().__init__(expectation)
        self._routes = [route(self.expectation) for route in ROUTES if route.applies_to(expectation.process)]
        self._noise = NoiseInTime(expectation)

    def _solve(self, times: Array) -> Answer:
        answer = self.expectation.unknown(times)
        is_pending = np.ones(len(times), bool)
        costs = [route.cost(times) for route in self._routes]
        for cost, route in sorted(zip(costs, self._routes, strict=True), key=lambda pair: pair[0]):
            pending = is_pending.nonzero()[0]
            if not len(pending) or cost == np.inf:
                break
            if len(taken := pending[route.takes(times[pending])]):
                heartbeat(route.name)
                note(route.name)
                attempt = route.solve(times[taken])
                answer.improve(taken, attempt)
                if route.final:
                    unfinished = np.isinf(attempt.error)
                else:
                    unfinished = self.expectation.accuracy.missed(answer.at(taken))
                is_pending[taken] = unfinished.any(axis=(1, 2))
        return self._noise.added_to(answer, times)
