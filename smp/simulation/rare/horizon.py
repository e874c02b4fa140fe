"""Choosing how long to follow paths, for a rare measure of the long run.

A few plain paths show when the likely states and the clocks' ages have settled. They cannot show it for the
rare states, so there must also be time to reach those, and the estimate itself must not drift. Nor can they
show a change of regime that takes an unlikely step, as when spares change their order: the graph shows that.
"""

from collections.abc import Callable
from typing import TypeVar

import numpy as np

from smp._types import Array
from smp.simulation.estimators.diagnostics import warn_of_unsampled
from smp.simulation.estimators.long_run import (
    WINDOW,
    falls_apart,
    long_enough,
    transitions,
    trial,
    warn_of_short_horizon,
    window_openings,
)
from smp.simulation.rare.splitting import Splitting, Visits
from smp.simulation.rare.tuning import Tuning
from smp.simulation.sampling.meters import Payoff
from smp.simulation.sampling.paths import Paths
from smp.simulation.sampling.reachability import Goal
from smp.simulation.sampling.sampler import Sampler

T = TypeVar("T")

# A few paths miss a drift below about a tenth, which falls below the standard error in twice the time.
_MARGIN = 2

# Where little happens a longer horizon costs nothing, and it lets the rare states settle. So it is doubled
# while a path makes at most this many transitions.
_FREE_TRANSITIONS = 32
_FREE_DOUBLINGS = 40  # 12 orders of magnitude

# The horizon is at least this many times as long as the way to the rare states, so that even the first window
# opens after they have begun to fill.
_CLIMBS = 8
_MOST_LENGTHENINGS = 6  # for that; each at least doubles it

# A lengthening may give a path and its copies this many stays: seconds for a trial, minutes for a run.
_MOST_STAYS = 20_000

# An edge is unlikely if a path would take it fewer than this many times, were all its transitions out of the
# edge's state. They are spread over several states, so such an edge is taken about once or less.
_FEWEST_TAKEN = 8
_MOST_TRANSITIONS = 2000  # of a path, to let it take unlikely edges: half a minute at the default paths

_RETRIES = 3  # of a run that drifts, each at twice the horizon: together 14 times the cost of the first

# An excursion is old after this share of the horizon. If the score of those older than a falls like 1 / a,
# the old ones then earn as much in the last window as the estimate lacks; with a lighter tail they earn more.
_OLD = 1 / 3

_MOST_BIAS = 0.5  # standard errors, at which a 95% interval still covers 92% of the time


def over_enough_time(
    sampler: Sampler,
    goal: Goal | None,
    unsettled: Callable[[float], str | None],
    prepare: Callable[[float], Tuning],
    run: Callable[[Splitting, float], tuple[T, str | None]],
) -> T:
    """The result of a run over the user's horizon, or else over one that is long enough.

    Each function takes a horizon. `unsettled` gives any objection of the plain paths to it, and `run` a
    result with any objection of its own.
    """
    if sampler.horizon:
        horizon, tuning = sampler.horizon, prepare(sampler.horizon)
        result, objection = run(tuning.splitting, horizon)
        objection = objection or unsettled(horizon)
    else:
        horizon = _lengthened(sampler, _MARGIN * long_enough(sampler, unsettled))
        horizon, tuning = _with_time_to_climb(prepare, horizon)
        if (longer := _with_time_to_mix(sampler, goal, tuning, horizon)) > horizon:
            horizon, tuning = longer, prepare(longer)
        result, objection = run(tuning.splitting, horizon)
        for _ in range(_RETRIES):
            if objection:
                horizon *= 2
                tuning = prepare(horizon)
                result, objection = run(tuning.splitting, horizon)
    if not objection and result is not None:
        steps = transitions(trial(sampler), horizon)
        if _has_regimes(sampler, goal, tuning, steps):
            objection = "some states are joined to the rest only by steps that are too unlikely in that time"
        elif tuning.way_time > WINDOW * horizon:
            objection = f"a way to the rare states takes a time of about {tuning.way_time:.2g}"
    if objection:
        warn_of_short_horizon(horizon, objection)
    if tuning.unsampled and result is not None:
        warn_of_unsampled(tuning.unsampled)
    return result


def _with_time_to_climb(prepare: Callable[[float], Tuning], shortest: float) -> tuple[float, Tuning]:
    """A horizon well beyond the time to reach the rare states; the shortest, if that time grows with it."""
    horizon = shortest
    first = tuning = prepare(shortest)
    for _ in range(_MOST_LENGTHENINGS):
        needed = _CLIMBS * max(tuning.climb_time, tuning.way_time)
        if needed <= horizon:
            return horizon, tuning
        if tuning.stays * _MARGIN * needed / horizon > _MOST_STAYS:
            break
        horizon = _MARGIN * needed
        tuning = prepare(horizon)
    return shortest, first


def _with_time_to_mix(sampler: Sampler, goal: Goal | None, tuning: Tuning, shortest: float) -> float:
    """A horizon in which paths pass between all the regimes; the shortest, if that would cost too much."""
    horizon, steps = shortest, transitions(trial(sampler), shortest)
    while _has_regimes(sampler, goal, tuning, steps):
        horizon, steps = 2 * horizon, 2 * steps
        if not 0 < steps <= _MOST_TRANSITIONS:
            return shortest
    return horizon


def _has_regimes(sampler: Sampler, goal: Goal | None, tuning: Tuning, steps: float) -> bool:
    """Whether some states are joined only by edges that are unlikely in so many `steps` of a path."""
    structure, chance = sampler.declaration.structure, tuning.chance
    likeliest = np.zeros(structure.size)  # (states,)
    np.maximum.at(likeliest, structure.source, chance)
    likely = chance >= likeliest[structure.source] * _FEWEST_TAKEN / max(steps, _FEWEST_TAKEN)
    return falls_apart(sampler, likely, goal)


def _lengthened(sampler: Sampler, horizon: float) -> float:
    for _ in range(_FREE_DOUBLINGS):
        if 2 * transitions(trial(sampler), horizon) > _FREE_TRANSITIONS:
            break
        horizon *= 2
    return horizon


class WindowEarnings:
    """What each plain path and its copies earn in the three windows, and whether they had time to.

    Call a stretch of history away from the likely states an *excursion*. In the long run the score comes from
    excursions of every length, but at time t only from those shorter than t. If a repair has a heavy tail,
    the failures that matter happen during the very longest repairs, and a short horizon leaves them out. The
    drift from one window to the next shows that only if it is some ten standard errors. The score of the
    oldest excursions that did fit shows it far sooner.
    """

    def __init__(self, payoff: Payoff, horizon: float, paths: Paths) -> None:
        self._rates, self._amounts = payoff.states, np.append(payoff.edges, 0)
        self._old_age = _OLD * horizon
        self.ends = window_openings(horizon, paths) + WINDOW * horizon * np.arange(4)[:, None]  # (4, paths)
        self.earned = np.zeros((3, len(paths)))  # in each window
        self.earned_when_old = np.zeros(len(paths))  # in the last window

    def add(self, visits: Visits) -> None:
        paths = visits.paths
        rate, amount = visits.weight * self._rates[paths.state], visits.weight * self._amounts[visits.entry]
        earning = np.flatnonzero(rate + amount)
        start, wait, path = paths.start[earning], paths.wait[earning], paths.id[earning]

        def between(ends: Array) -> Array:
            ends = ends - start  # from the start of the stay, so that a short one keeps its digits
            time = np.diff(np.clip(ends, 0, wait), axis=0)
            entered = (ends[:-1] < 0) & (ends[1:] >= 0)
            return np.asarray(rate[earning] * time + amount[earning] * entered)

        ends = self.ends[:, path]
        np.add.at(self.earned.T, path, between(ends).T)
        old_from = np.where(visits.plain, np.inf, visits.since + self._old_age)[earning]
        np.add.at(self.earned_when_old, path, between(np.maximum(ends[-2:], old_from))[0])


def cut_short(earned_when_old: float, earned: float, relative_error: float) -> str | None:
    """An objection if the excursions that did not fit may matter. The earnings are means for one window."""
    if earned_when_old > _MOST_BIAS * relative_error * earned:
        share = 100 * earned_when_old / earned
        return f"{share:.2g}% of it comes by ways to the rare states that take over a third of that time"
    return None
