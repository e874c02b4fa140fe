"""The mean of a passage time T that is too long to simulate.

Once the paths that have not yet arrived have forgotten their start, they arrive at a constant rate α, and
what is left of T has mean 1 / α. So for a time e that is late enough,

    E[T] = E[min(T, e)] + P(T > e) / α,      α = P(T falls in a window) / E[time before T in that window].

The arrivals in the window are rare, and come from the copies. The rest comes from the plain paths. This needs
no regeneration, so it holds for units that age. It is trusted if an earlier window gives the same α.
"""

from collections.abc import Iterator
from dataclasses import replace
from functools import partial
from typing import NamedTuple

import numpy as np

from smp._types import Array
from smp.errors import SolveError
from smp.simulation.estimate import Estimate
from smp.simulation.estimators.diagnostics import check_weights, warn_of_unproved_infinity
from smp.simulation.estimators.long_run import (
    TRIAL_PATHS,
    WINDOW,
    drift,
    slow_edges,
    states_and_ages,
    trial,
    window_openings,
)
from smp.simulation.estimators.tail import change_of_ratio
from smp.simulation.rare.horizon import WindowEarnings, cut_short, over_enough_time
from smp.simulation.rare.measures import refuse_equilibrium, tallies
from smp.simulation.rare.splitting import Splitting
from smp.simulation.rare.tuning import tuned
from smp.simulation.sampling.meters import Payoff
from smp.simulation.sampling.paths import Paths
from smp.simulation.sampling.reachability import Goal, Recurrence
from smp.simulation.sampling.sampler import Sampler
from smp.simulation.sampling.stopping import StoppedPaths
from smp.simulation.sampling.tally import Tally

_FEWEST_LEFT = (
    TRIAL_PATHS // 8
)  # of the trial paths; with fewer still under way, a drift among them would not show


class _ExtrapolatedMean(NamedTuple):
    estimate: Estimate
    arrivals: Tally  # the weight of each path's arrivals in the window, and its square


def mean_passage(sampler: Sampler, goal: Goal) -> Estimate | None:
    """The mean time until paths are in the goal's states; None if that is soon enough for plain paths."""
    refuse_equilibrium(sampler)
    if (traps := goal.traps(sampler.origins)).any():
        return _infinite(sampler, goal, traps)

    def run(splitting: Splitting, horizon: float) -> tuple[_ExtrapolatedMean | None, str | None]:
        if not _conditions(sampler, goal, horizon)[1].paths:
            return None, None
        return _extrapolated(sampler, goal, splitting, horizon)

    prepare = partial(tuned, sampler, goal.inside, goal=goal, by_time=False, long_run=True)
    mean = over_enough_time(sampler, goal, partial(_unsettled, sampler, goal), prepare, run)
    if mean is None:
        return None
    check_weights(mean.arrivals)
    return mean.estimate


def _infinite(sampler: Sampler, goal: Goal, traps: Array) -> Estimate:
    """The mean where a path can be trapped, however rarely."""
    whole, structure = sampler.reachability, sampler.declaration.structure
    stopped = replace(whole, possible=whole.possible & ~goal.inside[structure.source], _smaller={})
    may_be_trapped = traps | Recurrence(stopped).has_a_chance(traps[structure.target], np.zeros_like(traps))
    if not may_be_trapped[sampler.origins].any():
        warn_of_unproved_infinity()
    return Estimate(np.inf, 0.0, sampler.paths)


def _conditions(sampler: Sampler, goal: Goal, horizon: float) -> tuple[Tally, Tally]:
    """The states and ages of the trial paths still under way, after the first window and the last."""
    paths = trial(sampler).batch(0, TRIAL_PATHS)
    opens, stopped = window_openings(horizon, paths), StoppedPaths(paths, goal)
    early, late = (Tally.of(states_and_ages(stopped.run(opens + n * WINDOW * horizon).paths)) for n in (1, 3))
    return early, late


def _unsettled(sampler: Sampler, goal: Goal, horizon: float) -> str | None:
    """An objection if the trial paths that are still under way have not forgotten their start."""
    early, late = _conditions(sampler, goal, horizon)
    if not late.paths:
        return None
    if late.paths < _FEWEST_LEFT:
        return (
            None if horizon == sampler.horizon else "too few paths are left to tell whether they have settled"
        )
    change = (late.means - early.means)[:, 0]
    stderr = np.hypot(early.stderr(1.0), late.stderr(1.0))
    return drift(change, stderr, late.means[:, 0], late.paths) or slow_edges(sampler, horizon, goal)


def _extrapolated(
    sampler: Sampler, goal: Goal, splitting: Splitting, horizon: float
) -> tuple[_ExtrapolatedMean, str | None]:
    """The mean by the formula above, and any objection to the horizon."""
    features = partial(_features, splitting, goal, horizon)
    # A path holds the windows' four ends, four earnings, and its time of arrival.
    tally, windows, weights, when_old = tallies(sampler, features, width=4 + 4 + 1)
    before, left, exposure, arrivals = tally.means
    if not arrivals:
        raise SolveError(
            f"no path could be made to arrive by t = {horizon:.3g}, so there is no rate to extend: the "
            "passage may never end. Give simulate a later horizon, or use the solver."
        )
    rest = exposure / arrivals  # 1 / α
    stderr = tally.stderr(1.0, rest, left / arrivals, -left * rest / arrivals)
    estimate = Estimate(before + left * rest, stderr, tally.paths)

    objection = drift(*change_of_ratio(windows[None]), tally.paths)
    # Only the part of the mean that is extrapolated can lack anything.
    if left and not objection:
        objection = cut_short(when_old.means[0], arrivals / 2, float(stderr / (left * rest)))
    return _ExtrapolatedMean(estimate, weights), objection


def _features(splitting: Splitting, goal: Goal, horizon: float, paths: Paths) -> Iterator[Tally]:
    """The formula's four means; α early and late; the late arrivals; and those of old excursions."""
    windows = WindowEarnings(Payoff.counting(goal.reachability.structure, goal.edges), horizon, paths)
    time = np.full(len(paths), np.inf)  # at which each plain path arrives
    for visits in splitting.visits(paths):
        windows.add(visits)
        arrived = goal.inside[visits.paths.state] & visits.plain
        time[visits.paths.id[arrived]] = visits.paths.start[arrived]
    exposure, arrivals = np.diff(np.minimum(windows.ends, time), axis=0), windows.earned  # (3, paths)
    end, late_arrivals = windows.ends[-1], arrivals[1:].sum(axis=0)
    yield Tally.of(np.minimum(time, end), time > end, exposure[1:].sum(axis=0), late_arrivals)
    yield Tally.of(arrivals[0], exposure[0], arrivals[2], exposure[2])
    yield Tally.of(late_arrivals, late_arrivals**2)
    yield Tally.of(windows.earned_when_old)
