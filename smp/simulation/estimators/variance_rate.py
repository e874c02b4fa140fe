"""The long-run variance rate, from what each path earns in three windows of length L.

Once paths have settled, the variance over a time is σ² t plus a constant. So a second window B adds σ² L to
that of the window A before it:

    σ² L = Var(A + B) − Var(A) = Var(B) + 2 Cov(A, B).

What this leaves out is the covariance of windows that lie apart, which the first and the third show.
"""

from collections.abc import Iterator
from functools import partial

import numpy as np

from smp._types import Array
from smp.simulation.estimate import Estimate
from smp.simulation.estimators.diagnostics import check_tail
from smp.simulation.estimators.long_run import (
    WINDOW,
    drift,
    horizon_of,
    long_run,
    over_time,
    warn_of_short_horizon,
    window_openings,
)
from smp.simulation.sampling.meters import Payoff, RewardMeter
from smp.simulation.sampling.paths import Paths
from smp.simulation.sampling.sampler import Sampler
from smp.simulation.sampling.tally import Tally


def variance_rate(sampler: Sampler, one: Payoff, other: Payoff) -> Estimate:
    meter, horizon = RewardMeter(one, other), horizon_of(sampler)
    # The rates come from a run of their own, which also warns if the paths have not settled.
    rates = long_run(sampler.reseeded(0), partial(over_time, meter), meter.width).means
    near, far = sampler.tallies(partial(_products, meter, rates, horizon), 3 * meter.width)
    check_tail(sampler.declaration.structure, near, 2)
    if drift(far.means[:1], far.stderr(1.0), np.abs(rates.prod()) * horizon / sampler.paths, sampler.paths):
        warn_of_short_horizon(horizon, "early and late earnings are correlated, or the limit is infinite")
    return near.mean()


def _products(meter: RewardMeter, rates: Array, horizon: float, paths: Paths) -> Iterator[Tally]:
    """The estimate from each path, with its square; and the product of its first and last windows."""
    opens, length = window_openings(horizon, paths), WINDOW * horizon
    paths.run(opens)
    first, (y_a, z_a), (y_b, z_b) = (
        meter(paths.advance(opens + window * length), len(paths)) - length * rates[:, None]
        for window in (1, 2, 3)
    )
    added = (y_b * z_b + y_a * z_b + y_b * z_a) / length
    yield Tally.of(added, added**2)
    yield Tally.of((first[0] * z_b + y_b * first[1]) / length)
