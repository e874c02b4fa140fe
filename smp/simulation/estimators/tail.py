"""The tail of a passage time T, from the paths that are still under way late in the horizon.

Once those paths have forgotten their start, they arrive at a constant rate α, and are spread over the states
by the quasi-stationary law ν. So in a late window

    α = (arrivals) / (time before T),      ν_j = (time in j before T) / (time before T).

The windows are those of any long run. Both ratios are trusted if an earlier window gives the same α and ν.
"""

from collections.abc import Iterator
from functools import partial

import numpy as np

from smp._types import Array
from smp.errors import AccuracyWarning, ModelError, SolveError, listing, warn
from smp.simulation.estimate import Estimate
from smp.simulation.estimators.long_run import WINDOW, drift, slow_edges, window_openings
from smp.simulation.estimators.passage_times import PassageSample
from smp.simulation.sampling.meters import OccupancyMeter
from smp.simulation.sampling.paths import Paths
from smp.simulation.sampling.reachability import Goal
from smp.simulation.sampling.stopping import StoppedPaths
from smp.simulation.sampling.tally import Tally

# Paths in the last window, and arrivals there for α. With so many, a hazard that falls like 1 / t, as in a
# heavy tail, is seen to drift.
_FEWEST = 100


def decay_rate(arrivals: PassageSample) -> Estimate:
    """α, the rate at which the paths that are left arrive."""
    ratios, last = _late_ratios(arrivals, needs_arrivals=True)
    return ratios[-1].ratio(last)


def quasi_stationary(arrivals: PassageSample) -> Estimate:
    """ν, with the states on its only axis."""
    ratios, last = _late_ratios(arrivals, needs_arrivals=False)
    return ratios[:-1].ratio(last, ceiling=1.0)


def change_of_ratio(windows: Tally) -> tuple[Array, Array, Array]:
    """From the features a₁, b₁, a₂, b₂: a₂ / b₂ − a₁ / b₁, its standard error, and a₂ / b₂."""
    early_above, early_below, late_above, late_below = np.moveaxis(windows.means, -1, 0)
    early, late = early_above / early_below, late_above / late_below
    stderr = windows.stderr(-1 / early_below, early / early_below, 1 / late_below, -late / late_below)
    return late - early, stderr, late


def _late_ratios(arrivals: PassageSample, needs_arrivals: bool) -> tuple[Tally, int]:
    """A tally for each ν_j and then for α, and how many paths reach the last window."""
    arrivals.sampler.declaration.structure.refuse_varying("the far tail")
    sampler, goal, horizon = arrivals.sampler, arrivals.goal, arrivals.sampler.horizon
    if not horizon:
        raise ModelError(
            "the tail is read late in the horizon: give simulate(horizon=...) a time by which paths have "
            "forgotten their start, and which many of them outlast"
        )
    if goal.traps(sampler.origins).any():
        raise SolveError(
            "some paths may never arrive, so a sample cannot tell which of those under way belong to the "
            "tail; use the model's own first_passage"
        )
    width = 10 * len(goal.inside)  # a path's time in each state in four stretches, and the features of those
    ratios, windows, seen, last = sampler.tallies(partial(_features, goal, horizon), width)
    left, arrived = last.total
    if left < _FEWEST:
        raise SolveError(
            f"only {left:.0f} of {sampler.paths:,} paths last to the end of horizon={horizon:g}, too few to "
            "show the tail; use a shorter horizon, more paths, or the model's own first_passage"
        )
    if needs_arrivals and arrived < _FEWEST:
        raise SolveError(
            f"only {arrived:.0f} of {sampler.paths:,} paths arrive at the end of horizon={horizon:g}, too "
            "few for a rate; use a longer horizon, more paths, or the model's own first_passage. The decay "
            "rate of a rare event is close to 1 / mean(), which simulate(rare=True) gives."
        )
    objection = drift(*change_of_ratio(windows), int(left)) or slow_edges(sampler, horizon, goal)
    if objection := objection or _unseen_classes(arrivals, seen.total[:, 0] > 0):
        warn(
            f"the paths that are left have not settled by horizon={horizon:g}: {objection}. Either the tail "
            "is not exponential, or it needs a longer horizon and more paths.",
            AccuracyWarning,
        )
    return ratios, int(left)


def _unseen_classes(arrivals: PassageSample, seen: Array) -> str | None:
    """An objection if paths could go where none did, and not return. The slowest class decides the tail."""
    graph, goal = arrivals.sampler.reachability, arrivals.goal
    on_the_way = graph.after(arrivals.sampler.origins, goal) & (graph.longest_stay > 0)
    unseen = on_the_way & ~graph.structure.reachable(seen, graph.possible & ~goal.edges, backward=True)
    if unseen.any():
        return f"none came to {listing(graph.structure.marked(unseen))}, where they may stay longer"
    return None


def _features(goal: Goal, horizon: float, paths: Paths) -> Iterator[Tally]:
    """The late ratios; the same early and late; all the time in each state; and the counts at the end."""
    ends = window_openings(horizon, paths) + WINDOW * horizon * np.arange(4)[:, None]  # (4, paths)
    stopped, meter = StoppedPaths(paths, goal), OccupancyMeter(len(goal.inside))
    before, *spent = (meter(stopped.advance(end), len(paths))[0] for end in ends)  # each (states, paths)
    arrived = np.diff(1.0 * (stopped.time <= ends), axis=0)  # (3, paths)
    above = np.concatenate([spent, arrived[:, None]], axis=1)  # (3, states + 1, paths)
    below = np.sum(spent, axis=1)  # (3, paths)
    yield Tally.of(above[1] + above[2], below[1] + below[2])
    yield Tally.of(above[0], below[0], above[2], below[2])
    yield Tally.of(before + np.sum(spent, axis=0))
    yield Tally.of(below[2] > 0, arrived[2])
