"""Finding a step to failure that only unusual stays open, and that trials therefore miss.

A job may miss its deadline only if its repairs together last twenty times as long as usual. No edge on the
way is rare, so an importance by state leads no copy there, and any easier way to fail hides the lack. It
shows when each edge is forced at extreme ages of the clocks, whether or not a path could have them.
"""

from typing import NamedTuple

import numpy as np
from scipy import special

from smp._types import Array
from smp.simulation.estimators.long_run import TRIAL_PATHS
from smp.simulation.rare.forcing import STRATA_BOUNDS
from smp.simulation.rare.splitting import RareEvent, WeightedStays
from smp.simulation.sampling.dynamics import Choice
from smp.simulation.sampling.paths import Paths

_PROBES = 1 << 14  # forced jumps, shared among the edges: some 20 ms
_EXTREME = 0.99  # an age is extreme at this quantile of its law
_BEYOND_SEEN = 4  # or, if the law has no bound, at this many times the greatest age seen
_MATERIAL = 0.01  # a share of the score, about the standard error at the default paths


class HiddenStep(NamedTuple):
    """A step that an importance by state may miss."""

    name: str  # in the user's words
    timed: bool  # whether the time at which a stay begins matters, as well as the ages


def hidden_step(
    event: RareEvent, sample: WeightedStays, of_states: Array, chance: Array
) -> HiddenStep | None:
    """A step that could matter, and is so much likelier at extreme ages or times that a trial cannot tell.

    The importance `of_states`, and the `chance` of each edge, are those at the ages in the `sample`.
    """
    structure, (stays, weight) = event.declaration.structure, sample
    has_end = event.latest < np.inf
    if has_end and event.by_time and _scores_only_early(event, sample):
        state = stays.state[np.argmax(weight * event.target[stays.state])]
        return HiddenStep(f"being in {structure.states[state]!r} so late", timed=True)

    # What an edge would add to the score, if it surely ended the share of the stays that a trial can miss.
    rise = of_states[structure.target] - of_states[structure.source]
    visits = np.bincount(stays.state, weight, structure.size) * ~event.final
    at_stake = visits[structure.source] * rise / TRIAL_PATHS
    edges = np.flatnonzero((at_stake > _MATERIAL) & (chance > 0) & (TRIAL_PATHS * chance < 1))
    for timed, can_vary in [(True, has_end), (False, bool(structure.carried))]:
        if can_vary and len(edges):
            best = _best_chances(event, sample, edges, timed)
            hidden = edges[(best > TRIAL_PATHS * chance[edges]) & (best * at_stake[edges] > _MATERIAL)]
            if len(hidden):
                ends = structure.source[hidden[0]], structure.target[hidden[0]]
                source, target = (structure.states[end] for end in ends)
                return HiddenStep(f"the step from {source!r} to {target!r}", timed)
    return None


def lasts_too_seldom(event: RareEvent, sample: WeightedStays, paths: int) -> bool:
    """Whether stays so rare that none of the `paths` will have one hold a tenth of the time in the target."""
    there = np.flatnonzero(event.target[sample.paths.state])
    weight = sample.weight[there]
    if not (total := weight @ event.time_spent(sample.paths.take(there))):
        return False
    lengths = total / weight.sum() * 2.0 ** np.arange(64)  # from the mean
    stays = sample.paths.take(np.tile(there, len(lengths)))
    outlasts = event.forcing.outlasts(stays, stays.start + np.repeat(lengths, len(there)))
    longer = outlasts.reshape(len(lengths), -1) @ weight  # (lengths,): how many stays are
    return bool(((paths * longer < weight.sum()) & (lengths * longer > total / 10)).any())


def _scores_only_early(event: RareEvent, sample: WeightedStays) -> bool:
    """Whether the stays in the target states almost never last until the end, nor begin near it."""
    stays, weight = sample.paths, sample.weight * event.target[sample.paths.state]
    on_average = weight @ event.time_spent(stays) / event.until
    at_the_end = weight @ event.forcing.outlasts(stays, event.until)
    begun_late = weight @ (stays.start > 0.9 * event.until)
    return bool(TRIAL_PATHS * at_the_end < on_average and TRIAL_PATHS * begun_late < weight.sum())


def _best_chances(event: RareEvent, sample: WeightedStays, edges: Array, timed: bool) -> Array:
    """About the greatest chance of each edge, over the time of entry or else the ages of carried clocks."""
    structure, rng = event.declaration.structure, sample.paths.batch.rng
    edge = np.repeat(edges, max(_PROBES // len(edges), len(STRATA_BOUNDS)))
    choice = Choice(sample.paths.state, sample.weight, structure.size)
    stays = sample.paths.take(choice.draw(structure.source[edge], rng))

    def extremes(*shape: int) -> Array:
        """Numbers in (0, 1), of which a third lie within about 1e-9 of each end."""
        return np.asarray(special.expit(rng.choice([-20, 0, 20], shape) + rng.logistic(size=shape)))

    if timed:
        stays.start = stays.start * extremes(len(stays))
        stays.age = np.minimum(stays.age, stays.start + _oldest_at_start(event))
    else:
        oldest = extreme_ages(event, sample.paths)[:, stays.state]
        stays.age = np.where((oldest > 0) & (stays.age >= 0), oldest * extremes(*oldest.shape), stays.age)
        stays.start = np.fmax(stays.start, np.fmax.reduce(stays.age, axis=0) - _oldest_at_start(event))
    stays.length = np.full(stays.age.shape, np.inf)  # so that no clock is due
    # The weight is then v G(v), which is at most the chance, and near it for the best v.
    share = rng.choice(STRATA_BOUNDS[(STRATA_BOUNDS > 0) & (STRATA_BOUNDS <= 0.5)], len(edge))
    jumps = event.forcing.force(stays, edge, share, 1 / share, event.latest)
    return np.asarray(jumps.weight.reshape(len(edges), -1).max(axis=1))


def extreme_ages(event: RareEvent, stays: Paths) -> Array:
    """The age that counts as extreme for each clock on entering each state: (clocks, states)."""
    dynamics, structure = stays.batch.dynamics, event.declaration.structure
    seen = np.fmax.reduce(stays.age + np.where(stays.wait < np.inf, stays.wait, 0), axis=1, initial=0.0)
    unbounded = np.array([law.support()[1] == np.inf for law in structure.laws])
    late = np.array([law.ppf(_EXTREME) for law in structure.laws])
    oldest = np.zeros((dynamics.rows, structure.size))
    for state in {*structure.running, *structure.paused}:
        running = structure.running.get(state, {})
        for clock in structure.held(state):
            row = dynamics.row_of[clock]
            laws = structure.law[running.get(clock) or structure.clock == clock]
            limit = _BEYOND_SEEN * seen[row] if unbounded[laws].any() else np.inf
            oldest[row, state] = min(late[laws].max(), limit)
    can_be_aged = np.zeros(oldest.shape, bool)
    np.logical_or.at(can_be_aged.T, structure.target, ~np.isnan(dynamics.pace.T))
    return np.where(can_be_aged, np.minimum(oldest, event.latest + _oldest_at_start(event)), 0.0)


def _oldest_at_start(event: RareEvent) -> float:
    """No age is further ahead of the time than this."""
    return max(event.declaration.ages.values(), default=0.0)
