"""Choosing the splitting from trial runs, so that the user tunes nothing.

The importance is first learnt by state. If a step is far likelier at ages that no trial saw, it is learnt
again by age.
"""

from typing import NamedTuple

import numpy as np

from smp._types import Array
from smp.simulation.estimators.long_run import TRIAL_PATHS, trial
from smp.simulation.rare.by_age import importance_by_age
from smp.simulation.rare.by_state import StateChain, TrialRun
from smp.simulation.rare.forcing import Forcing
from smp.simulation.rare.hidden_steps import hidden_step, lasts_too_seldom
from smp.simulation.rare.splitting import (
    Importance,
    RareEvent,
    Splitting,
)
from smp.simulation.sampling.reachability import Goal
from smp.simulation.sampling.sampler import Sampler

_MOST_TRIALS = 20  # each can correct a chance a hundredfold, so this spans 40 orders of magnitude
_AGREEMENT = 2  # two trials agree if their expected scores are within this factor

# If the last trial's paths vary by more than this, as variance over squared mean, the run makes more copies
# in proportion. That happens where the clocks' ages matter as much as the state.
_RELATIVE_VARIANCE = 10
_MOST_EFFORT = 3  # times as many copies, which keeps the time in bounds


class Tuning(NamedTuple):
    """The splitting that the trials chose, and what they saw."""

    splitting: Splitting
    chance: Array  # (edges,): that the edge ends a stay in its state
    climb_time: float = 0.0  # the mean time that copies take from level 0 to the target
    stays: float = 0.0  # of a plain path and its copies together, on average
    unsampled: str | None = None  # what the splitting may miss, in the user's words
    timed: bool = False  # whether it leads copies to score at just the time `until`
    way_time: float = 0.0  # how long a way through unusual ages takes, even if no copy had the time


def tuned(
    sampler: Sampler, target: Array, until: float, *, goal: Goal | None, by_time: bool, long_run: bool = False
) -> Tuning:
    """The splitting for a score in the `target` states up to a time, or until paths arrive at a goal.

    For the `long_run`, it is tuned to the states that paths have late, and not to the start.
    """
    final = ~sampler.reachability.before(np.zeros_like(sampler.reachability.possible), target)
    final = final if goal is None else final | goal.inside
    event = RareEvent(sampler.declaration, Forcing(sampler.dynamics), until, final, target, by_time, long_run)
    usual = sampler.declaration.start
    if long_run:
        paths = trial(sampler).batch(0, TRIAL_PATHS)
        for _ in paths.advance(until / 2, final[sampler.declaration.structure.target]):
            pass
        usual = np.bincount(paths.state, minlength=len(target)) / len(paths) if len(paths) else usual
    return _tune(sampler, event, usual)


def _tune(sampler: Sampler, event: RareEvent, usual: Array) -> Tuning:
    """The splitting for an event. Its importance averages 1 over the `usual` distribution of states."""
    chain, trials = StateChain(sampler, event), trial(sampler)
    by_state, score = chain.importance(usual)
    if not score:
        return Tuning(Splitting(event, by_state), by_state.chance)
    for number in range(_MOST_TRIALS):
        run = TrialRun(Splitting(event, by_state), trials.batch(number, TRIAL_PATHS))
        chain.measure(run)
        earlier = score
        by_state, score = chain.importance(usual)
        if not score or (run.weight[event.target].any() and 1 / _AGREEMENT < score / earlier < _AGREEMENT):
            break

    importance: Importance = by_state
    unsampled, timed, way_time = None, False, 0.0
    if score and (hidden := hidden_step(event, run.sample, by_state.of_regions, by_state.chance)):
        timed = hidden.timed
        by_age = importance_by_age(event, run.sample, timed)
        if by_age is None or by_age.is_too_coarse:
            unsampled = f"{hidden.name} is far likelier after stays of unusual length"
        if by_age is not None:
            importance, way_time = by_age, by_age.way_time
            run = TrialRun(Splitting(event, by_age), trials.batch(_MOST_TRIALS, TRIAL_PATHS))
    if event.long_run and event.by_time and lasts_too_seldom(event, run.sample, sampler.paths):
        unsampled = "much of the time in these states is spent in very rare, very long stays"
    effort = float(np.clip(run.relative_variance / _RELATIVE_VARIANCE, 1, _MOST_EFFORT))
    stays = float(run.count.sum() / TRIAL_PATHS)
    splitting = Splitting(event, importance, effort)
    return Tuning(splitting, by_state.chance, run.climb_time, stays, unsampled, timed, way_time)
