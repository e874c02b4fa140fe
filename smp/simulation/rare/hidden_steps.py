"""Finding a step to failure that only unusual stays open, and that trials therefore miss.

A job may miss its deadline only if its repairs together last twenty times as long as usual. No edge on the
way is rare, so an importance by state leads no copy there, and any easier way to fail hides the lack. It
shows when each edge is forced at extreme ages of the clocks, whether or not a path could have them.
"""

from typing import NamedTuple

import numpy as np
from scipy import special

from smp._types import Array
from smp.simulation.dynamics import Choice
from smp.simulation.long_run import PILOT
from smp.simulation.paths import Paths
from smp.simulation.rare.forcing import STRATA_BOUNDS
from smp.simulation.rare.splitting import Course, WeightedStays

_PROBES = 1 << 14  # forced jumps, shared among the edges: some 20 ms
_BEYOND_SEEN = 4  # an age is extreme at this many times the greatest seen, for a delay that has no bound
_MATERIAL = 0.01  # a share of the score, about the standard error at the default paths


class HiddenStep(NamedTuple):
    """A step that an importance by state may miss."""

    name: str  # in the user's words
    timed: bool  # whether the time at which a stay begins matters, as well as the ages


def hidden_step(course: Course, sample: WeightedStays, of_states: Array, chance: Array) -> HiddenStep | None:
    """A step that could matter, and is so much likelier at extreme ages or times that a trial cannot tell.

    The importance `of_states`, and the `chance` of each edge, are those at the ages in the `sample`.
    """
    structure, (stays, weight) = course.declaration.structure, sample

    def by_state(values: float | Array) -> Array:
        return np.bincount(stays.state, weight * values, structure.size)

    has_end = course.until < np.inf and not course.long_run
    if has_end and course.by_time:
        at_the_end = by_state(course.forcing.outlasts(stays, course.until))
        on_average = by_state(course.time_spent(stays)) / course.until
        if (early := course.target & (PILOT * at_the_end < on_average)).any():
            return HiddenStep(f"being in {structure.states[int(early.argmax())]!r} so late", timed=True)

    # What an edge would add to the score, if it surely ended the share of the stays that a trial can miss.
    rise = of_states[structure.target] - of_states[structure.source]
    at_stake = by_state(~course.final[stays.state])[structure.source] * rise / PILOT
    edges = np.flatnonzero((at_stake > _MATERIAL) & (chance > 0) & (PILOT * chance < 1))
    for timed, can_vary in [(True, has_end), (False, (stays.age > 0).any())]:
        if can_vary and len(edges):
            best = _best_chances(course, sample, edges, timed)
            hidden = edges[(best > PILOT * chance[edges]) & (best * at_stake[edges] > _MATERIAL)]
            if len(hidden):
                ends = structure.source[hidden[0]], structure.target[hidden[0]]
                source, target = (structure.states[end] for end in ends)
                return HiddenStep(f"the step from {source!r} to {target!r}", timed)
    return None


def _best_chances(course: Course, sample: WeightedStays, edges: Array, timed: bool) -> Array:
    """About the greatest chance of each edge, over the time of entry or else the ages of carried clocks."""
    structure, rng = course.declaration.structure, sample.paths.batch.rng
    edge = np.repeat(edges, max(_PROBES // len(edges), len(STRATA_BOUNDS)))
    choice = Choice(sample.paths.state, sample.weight, structure.size)
    stays = sample.paths.take(choice.draw(structure.source[edge], rng))

    def extremes(*shape: int) -> Array:
        """Numbers in (0, 1), of which a third lie within about 1e-9 of each end."""
        return np.asarray(special.expit(rng.choice([-20, 0, 20], shape) + rng.logistic(size=shape)))

    if timed:
        stays.start = stays.start * extremes(len(stays))
        stays.age = np.minimum(stays.age, stays.start + _oldest_at_start(course))
    else:
        oldest = extreme_ages(course, sample.paths)[:, stays.state]
        stays.age = np.where(stays.age > 0, oldest * extremes(*oldest.shape), stays.age)
        stays.start = np.fmax(stays.start, np.fmax.reduce(stays.age, axis=0) - _oldest_at_start(course))
    stays.length = np.full(stays.age.shape, np.inf)  # so that no clock is due
    # The weight is then v G(v), which is at most the chance, and near it for the best v.
    share = rng.choice(STRATA_BOUNDS[(STRATA_BOUNDS > 0) & (STRATA_BOUNDS <= 0.5)], len(edge))
    jumps = course.forcing.force(stays, edge, share, 1 / share, np.inf if course.long_run else course.until)
    return np.asarray(jumps.weight.reshape(len(edges), -1).max(axis=1))


def extreme_ages(course: Course, stays: Paths) -> Array:
    """The age that counts as extreme for each clock in each state, given some stays: (clocks, states)."""
    dynamics, structure = stays.batch.dynamics, course.declaration.structure
    seen = np.fmax.reduce(stays.age, axis=1, initial=0.0)  # (clocks,)
    bound = np.array([law.support()[1] for law in structure.laws])
    late = np.array([law.ppf(1 - 1 / PILOT) for law in structure.laws])
    oldest = np.zeros((dynamics.rows, structure.size))
    for state in {*structure.running, *structure.paused}:
        running = structure.running.get(state, {})
        for clock in structure.held(state):
            row = dynamics.row_of[clock]
            laws = structure.law[running.get(clock) or structure.clock == clock]
            oldest[row, state] = bound[laws].max()
            if oldest[row, state] == np.inf:
                oldest[row, state] = min(late[laws].max(), _BEYOND_SEEN * seen[row])
    return np.minimum(oldest, course.until + _oldest_at_start(course))


def _oldest_at_start(course: Course) -> float:
    """No age is further ahead of the time than this."""
    return max(course.declaration.ages.values(), default=0.0)
