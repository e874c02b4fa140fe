"""Long-run averages, and the warm-up that stands for an equilibrium.

After a random delay of about a sixth of the horizon, each path is watched through three windows, each a
quarter of the horizon. The delay spreads the paths over the phases of a periodic model. The estimate is
the average of the last two windows. It is trusted if the first, nearer the start, agrees with the last.
"""

from collections.abc import Callable, Iterator
from dataclasses import replace
from functools import partial
from typing import TypeAlias

import numpy as np
from scipy import special

from smp._types import Array
from smp.errors import AccuracyWarning, ModelError, SolveError, warn
from smp.simulation.sampling.meters import Meter, Payoff, RewardMeter
from smp.simulation.sampling.paths import PATH_ROUNDING, Paths
from smp.simulation.sampling.reachability import Goal, Reachability
from smp.simulation.sampling.sampler import Sampler
from smp.simulation.sampling.stopping import marked_in_own_graph
from smp.simulation.sampling.tally import Tally

# From paths, the times at which their windows open, and the windows' length: features by path.
Average: TypeAlias = Callable[[Paths, Array, float], Array]

WINDOW = 1 / 4  # of the horizon
MAX_WARM_UP = 20_000  # transitions of a path, unless the horizon is later: minutes at the default paths
TRIAL_PATHS = 1024  # paths that try a horizon first; a step of fewer costs about the same

_FALSE_ALARM = 1e-6  # the chance of a warning when nothing drifts, so that a large sweep gives none
_NEGLIGIBLE_BIAS = 0.1  # in units of 1 / √paths, which is twice the largest standard error of a probability
_ROUNDING = 64 * PATH_ROUNDING  # a relative drift that the rounding of the windows' ends can explain
_SNAPSHOTS = 4  # in a window; more would be correlated, and each costs a reading
_DOUBLINGS = 64  # of a trial horizon: 19 orders of magnitude, more than the times on a path can resolve
_GROUPS = 32  # of states, whose probabilities a warm-up must settle; more would each hold too few paths


def over_time(meter: Meter, paths: Paths, opens: Array, length: float) -> Array:
    """The `Average` of what a meter adds up."""
    return meter(paths.advance(opens + length), paths.batch.size) / length


def over_snapshots(read: Callable[[Paths], Array], paths: Paths, opens: Array, length: float) -> Array:
    """The `Average` of one feature that can only be read at an instant."""
    total = np.zeros(())
    for snapshot in range(1, _SNAPSHOTS + 1):
        paths.run(opens + length * snapshot / _SNAPSHOTS)
        total = total + read(paths)
    return total[None] / _SNAPSHOTS


def horizon_of(sampler: Sampler) -> float:
    horizon = sampler.horizon or sampler.warm_up
    if not horizon:
        raise ModelError(
            "a long-run measure needs a horizon: give simulate(horizon=...) a time that is long beside "
            "the model's own, or ask at a finite t"
        )
    return horizon


def long_run(sampler: Sampler, average: Average, width: int = 1) -> Tally:
    """Tally an average over the horizon, with a warning if that is too short."""
    horizon = horizon_of(sampler)
    tally, objection = _checked_average(sampler, average, width, horizon)
    if objection := objection or _still_varying(sampler, horizon):
        warn_of_short_horizon(horizon, objection)
    return tally


def _still_varying(sampler: Sampler, horizon: float) -> str | None:
    """An objection if a rate within a closed class does not repeat itself all through the windows."""
    structure, first = sampler.declaration.structure, sampler.declaration.time + horizon / 16
    for edge, factor in structure.varying.items():
        for shape in factor.shapes if sampler.reachability.classes[structure.source[edge]] >= 0 else ():
            if not shape.settles or (
                shape.breaks.max(initial=0) > first
                if shape.period is None
                else shape.period > WINDOW * horizon
            ):
                return f"{factor.place} has not settled, and does not repeat itself within it"
    return None


def watched_time(sampler: Sampler) -> float:
    """How long each path counts towards a long-run average."""
    return 2 * WINDOW * (sampler.horizon or sampler.warm_up)


def warn_of_short_horizon(horizon: float, objection: str) -> None:
    warn(
        f"horizon={horizon:g} is too short for the long run, so the estimate may be off by more than "
        f"its standard error: {objection}. Give simulate a longer horizon.",
        AccuracyWarning,
    )


def _checked_average(
    sampler: Sampler, average: Average, width: int, horizon: float
) -> tuple[Tally, str | None]:
    """The tally of an average, and the reason to distrust it if there is one."""
    question = partial(_windows, average, horizon, sampler.reachability)
    tally, change, transient = sampler.tallies(question, 4 * width)  # three windows and their sum
    share = transient.means[0]
    if share > _NEGLIGIBLE_BIAS / np.sqrt(sampler.paths):
        return tally, f"{100 * share:.2g}% of the paths are still in states that they will leave for good"
    objection = drift(change.means[..., 0], change.stderr(1.0), tally.means[..., 0], sampler.paths)
    return tally, objection or slow_edges(sampler, max(horizon, sampler.warm_up))


def drift(change: Array, stderr: Array, average: Array, paths: int) -> str | None:
    """An objection if any average changes significantly from the first window to the last."""
    sigmas = -special.stdtrit(max(paths - 1, 1), _FALSE_ALARM / change.size)
    drifting = np.abs(change) > sigmas * stderr + _ROUNDING * np.abs(average)
    if drifting.any():
        return f"the average still moves by {np.abs(change)[drifting].max():.2g} from early to late"
    return None


def slow_edges(sampler: Sampler, horizon: float, goal: Goal | None = None) -> str | None:
    """An objection if only edges that are slower than a window join the states.

    Paths then stay on one side of a slow edge, and look settled though they are not.
    """
    if falls_apart(sampler, sampler.dynamics.typical_waits <= WINDOW * horizon, goal):
        return "some states are joined to the rest only by edges that are too slow for it"
    return None


def falls_apart(sampler: Sampler, kept: Array, goal: Goal | None) -> bool:
    """Whether the `kept` edges alone leave more closed classes for paths to settle in than all edges do.

    Paths that end at a goal must all have one class to settle in.
    """
    graph = sampler.reachability
    reached = graph.after(sampler.declaration.start > 0, goal)

    def classes(edges: Array) -> int:
        return len({*graph.closed_classes(graph.possible & edges)[reached].tolist()} - {-1})

    if goal is None:
        return classes(kept) != classes(graph.possible)
    return classes(kept & ~goal.inside[graph.structure.source]) > 1


def window_openings(horizon: float, paths: Paths) -> Array:
    """When each path's first window opens: between 1/16 and 1/4 of the horizon, so that the third fits."""
    return np.asarray(horizon * (1 + paths.batch.rng.random((3, len(paths))).sum(axis=0)) / 16)


def _windows(average: Average, horizon: float, whole: Reachability, paths: Paths) -> Iterator[Tally]:
    opens, length = window_openings(horizon, paths), WINDOW * horizon
    paths.run(opens)
    first = average(paths, opens, length)
    transient = marked_in_own_graph(whole, lambda graph: graph.classes < 0, paths)
    second, third = (average(paths, opens + window * length, length) for window in (1, 2))
    yield from (Tally.of(*(second + third) / 2), Tally.of(third - first), Tally.of(transient))


def warmed_up(sampler: Sampler) -> Sampler:
    """The sampler whose paths start in equilibrium.

    The warm-up is twice a horizon over which the states and the ages settle: first on a few paths, then on as
    many as are used.
    """
    counts = [TRIAL_PATHS, sampler.paths] if sampler.paths > TRIAL_PATHS else [TRIAL_PATHS]
    trials = [trial(sampler, paths) for paths in counts]
    horizon = long_enough(
        sampler, lambda length: next(filter(None, (unsettled(t, length) for t in trials)), None)
    )
    return replace(sampler, warm_up=2 * horizon)


def trial(sampler: Sampler, paths: int = TRIAL_PATHS) -> Sampler:
    """A sampler for choosing a setting, whose random numbers are apart from the estimate's."""
    return replace(sampler, paths=paths).reseeded(sampler.declaration.structure.size)


def unsettled(sampler: Sampler, horizon: float) -> str | None:
    """An objection if the probabilities of the states, or the clocks' ages, have not settled."""
    return _checked_average(sampler, partial(over_snapshots, states_and_ages), _GROUPS, horizon)[1]


def long_enough(sampler: Sampler, objection_to: Callable[[float], str | None]) -> float:
    """The first horizon, by doubling, to which there is no objection."""
    shortest = sampler.dynamics.time_scale / WINDOW
    for horizon in (shortest * 2.0 ** np.arange(_DOUBLINGS)).tolist():
        objection = objection_to(horizon)
        if objection is None:
            return float(horizon)
        # The next horizon is twice this one, and the time in use would be twice that.
        if horizon > (sampler.horizon or 0) and 4 * transitions(trial(sampler), horizon) > MAX_WARM_UP:
            break
    raise SolveError(
        f"paths show no equilibrium by t = {horizon:.3g}: {objection}. Either there is none, or it takes "
        f"more than the limit of {MAX_WARM_UP:,} transitions a path; give simulate a later horizon to go on, "
        "or use the solver."
    )


def states_and_ages(paths: Paths) -> Array:
    """Each path's group of states, and its clocks' ages on a log scale for heavy tails: (features, paths)."""
    dynamics = paths.batch.dynamics
    groups = min(dynamics.structure.size, _GROUPS)
    group = paths.state * groups // dynamics.structure.size
    age = np.where(paths.endless, 0.0, np.nan_to_num(paths.age))
    return np.vstack([group == np.arange(groups)[:, None], np.log1p(age / dynamics.time_scale)])


def transitions(sampler: Sampler, time: float) -> float:
    """The mean number of transitions up to a time, in the first batch."""
    structure = sampler.declaration.structure
    count = RewardMeter(Payoff.counting(structure, structure.live))
    return float(next(sampler.map(lambda paths: count(paths.advance(time), len(paths)).mean())))
