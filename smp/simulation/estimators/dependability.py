"""Being up at two times or throughout an interval, and the time up or down for each failure."""

from functools import partial

import numpy as np
from numpy.typing import ArrayLike

from smp._times import broadcast
from smp._types import Array
from smp.errors import SolveError
from smp.simulation.estimate import Estimate
from smp.simulation.estimators.curves import lag, mean_at_pairs, read_after
from smp.simulation.estimators.long_run import long_run, over_time, watched_time
from smp.simulation.estimators.passage_times import has_ended
from smp.simulation.sampling.meters import Payoff, RewardMeter
from smp.simulation.sampling.paths import Paths
from smp.simulation.sampling.reachability import Goal
from smp.simulation.sampling.sampler import Sampler
from smp.simulation.sampling.stopping import StoppedPaths


def staying_away(sampler: Sampler, goal: Goal, t: ArrayLike, duration: ArrayLike) -> Estimate:
    """The probability of being outside a goal's states from `t` on, for the duration."""
    times, durations = broadcast(t=t, duration=duration)
    return mean_at_pairs(
        sampler, partial(_stays_away, goal), times, durations, from_the_start=True, ceiling=1.0
    )


def in_both(sampler: Sampler, states: Array, t1: ArrayLike, t2: ArrayLike) -> Estimate:
    """The probability of being in the marked states at both times."""
    first, second = broadcast(t1=t1, t2=t2)
    return mean_at_pairs(
        sampler, partial(_in_both, states), np.minimum(first, second), abs(lag(first, second)), ceiling=1.0
    )


def per_failure(sampler: Sampler, time: Payoff, failures: Payoff) -> Estimate:
    """The ratio of the two in the long run."""
    tally = long_run(sampler, partial(over_time, RewardMeter(time, failures)))
    if not (count := round(tally.total[1] * watched_time(sampler))):
        raise no_failures(sampler.paths)
    return tally.ratio(min(count, tally.paths))


def no_failures(paths: int) -> SolveError:
    return SolveError(
        f"none of {paths:,} paths failed in the long run: failures stop, or are too rare to "
        "sample; use simulate(rare=True), more paths, a longer horizon, or the solver"
    )


def _stays_away(goal: Goal, paths: Paths, durations: Array) -> Array:
    ends = paths.start + durations[:, None]
    return ~has_ended(StoppedPaths(paths, goal).run(ends[-1]).time, ends)


def _in_both(marked: Array, paths: Paths, lags: Array) -> Array:
    return read_after(lambda then: then.by_id(marked[then.state]), paths.only(marked[paths.state]), lags)
