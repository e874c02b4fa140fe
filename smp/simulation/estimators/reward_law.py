"""The law of a reward's total Y(t), from the sample of totals."""

from collections.abc import Callable, Iterator
from functools import partial
from typing import Any

import numpy as np
from numpy.typing import ArrayLike

from smp._times import as_times
from smp._types import Array
from smp.errors import ModelError
from smp.simulation.estimate import Estimate, joined
from smp.simulation.estimators.curves import by_time
from smp.simulation.estimators.quantiles import Ranks, as_numbers, as_shares
from smp.simulation.estimators.totals import Totals
from smp.simulation.sampling.meters import Payoff, RewardMeter
from smp.simulation.sampling.paths import PATH_ROUNDING, Paths
from smp.simulation.sampling.sampler import Sampler
from smp.simulation.sampling.tally import Tally


def cdf(sampler: Sampler, payoff: Payoff, y: ArrayLike, t: ArrayLike) -> Estimate:
    """P(Y(t) ≤ y). All the finite times are read off the same paths."""
    amounts = as_numbers(
        y, "y must be a real number, and not NaN", lambda y: np.isreal(y) & ~np.isnan(y)
    ).real

    def at_pairs(asked: dict[float, Array]) -> Iterator[Estimate]:
        limits = {time: _with_rounding(sampler, payoff, y, time) for time, y in asked.items()}
        for_ever = limits.pop(np.inf, None)
        tallies = sampler.tallies(partial(_shares_by_times, RewardMeter(payoff), limits)) if limits else []
        if for_ever is not None:
            totals = Totals(sampler, payoff)
            tallies += sampler.tallies(lambda paths: [_shares(totals(paths)[0], for_ever)])
            totals.check_infinities()
        return (tally.mean(ceiling=1.0) for tally in tallies)

    return _by_time("y", amounts, t, at_pairs)


def ppf(sampler: Sampler, payoff: Payoff, q: ArrayLike, t: ArrayLike) -> Estimate:
    """The least y with P(Y(t) ≤ y) ≥ q. Each time has a run of its own, since each must keep its sample."""

    def at_pairs(asked: dict[float, Array]) -> Iterator[Estimate]:
        for time, shares in asked.items():
            if time < np.inf:
                sample = sampler.map(partial(_earned_by, RewardMeter(payoff), time))
            else:
                totals = Totals(sampler, payoff)
                totals.check_infinities()
                sample = (batch[0] for batch in sampler.map(totals))
            yield Ranks.of(sample).quantiles(shares)

    return _by_time("q", as_shares(q), t, at_pairs)


def _by_time(
    name: str, x: Array, t: Any, at_pairs: Callable[[dict[float, Array]], Iterator[Estimate]]
) -> Estimate:
    """An estimate shaped like x and t together, from one for each time at that time's values of x."""
    times = as_times(t)
    try:
        x, times = np.broadcast_arrays(x, times)
    except ValueError:
        raise ModelError(
            f"{name} and t, of shapes {x.shape} and {times.shape}, do not broadcast together"
        ) from None
    if not x.size:
        return Estimate(x, 0.0, 1)
    asked, position = by_time(times, x)
    return joined(at_pairs(asked))[position]


def _with_rounding(sampler: Sampler, payoff: Payoff, y: Array, time: float) -> Array:
    """The greatest totals that count as y, so that an atom at y is not split by rounding."""
    y = np.clip(y, -np.finfo(float).max / 2, np.finfo(float).max / 2)  # an infinite total is above any y
    size = np.abs(y)
    if payoff.signed:  # gains and losses that cancel leave the rounding error of their own size
        span = time if time < np.inf else sampler.dynamics.time_scale
        size = size + np.abs(payoff.edges).max(initial=0) + span * np.abs(payoff.states).max()
    return np.asarray(y + PATH_ROUNDING * size)


def _earned_by(meter: RewardMeter, time: float, paths: Paths) -> Array:
    return np.asarray(meter(paths.advance(time), len(paths))[0])


def _shares_by_times(meter: RewardMeter, limits: dict[float, Array], paths: Paths) -> Iterator[Tally]:
    total = np.zeros(len(paths))
    for time, y in limits.items():
        total += _earned_by(meter, time, paths)
        yield _shares(total, y)


def _shares(totals: Array, y: Array) -> Tally:
    return Tally.of_counts(np.searchsorted(np.sort(totals), y, side="right"), len(totals))
