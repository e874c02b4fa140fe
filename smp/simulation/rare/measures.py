"""Probabilities of rare states, at given times and in the long run."""

from collections.abc import Callable, Iterator
from functools import partial

import numpy as np

from smp._times import as_times
from smp._types import Array
from smp.errors import SolveError
from smp.simulation.estimate import Estimate, joined
from smp.simulation.estimators.curves import curve
from smp.simulation.estimators.diagnostics import check_weights, warn_of_unsampled
from smp.simulation.estimators.long_run import WINDOW, drift, trial, unsettled
from smp.simulation.rare.forcing import ranges
from smp.simulation.rare.horizon import WindowEarnings, cut_short, over_enough_time
from smp.simulation.rare.splitting import MOST_COPIES, Splitting
from smp.simulation.rare.tuning import tuned
from smp.simulation.sampling.meters import Payoff
from smp.simulation.sampling.paths import PATH_ROUNDING, Paths
from smp.simulation.sampling.reachability import Goal, Recurrence
from smp.simulation.sampling.sampler import Sampler
from smp.simulation.sampling.tally import Tally

# A run is tuned to its latest time. It also serves earlier ones whose probability is at least this share of
# that time's, and so whose relative error is at most 4 times as large. The others get a run of their own.
_SERVED = 1 / 16
_SERVED_SPAN = 0.2  # as a share of its time: how far back a run serves, if it aims at being there so late


def tallies(sampler: Sampler, question: Callable[[Paths], Iterator[Tally]], width: int) -> list[Tally]:
    """As `Sampler.tallies`, with room for the age, length and outcome of each clock of each copy."""
    return sampler.tallies(question, width + MOST_COPIES * 3 * sampler.dynamics.rows)


def refuse_equilibrium(sampler: Sampler) -> None:
    if sampler.declaration.has_run:
        raise SolveError(
            "rare=True cannot start a passage in equilibrium or after a time, where a sample would lack the "
            "rare states; simulate the model from its own start, or use the solver"
        )


def arrival_by(sampler: Sampler, goal: Goal, t: object) -> Estimate:
    """The probability of having been in the goal's states by `t`."""
    refuse_equilibrium(sampler)
    at = partial(_at_times, sampler, goal.inside, goal)

    def ever() -> Estimate:
        graph = sampler.reachability
        has_a_chance = Recurrence(graph).has_a_chance(goal.edges, np.zeros_like(goal.inside))
        if has_a_chance[graph.after(sampler.origins, goal)].all() and not goal.traps(sampler.origins).any():
            return Estimate(1.0, 0.0, np.inf)
        return at(np.array([np.inf]))[0]

    return curve(t, at, ever)


def probability_of(sampler: Sampler, states: Array, t: object) -> Estimate:
    """The probability of being in some states at `t`, which may be inf."""
    payoff = Payoff.time_in(sampler.declaration.structure, states)

    def long_run() -> Estimate:
        return _probability(_long_run(sampler, payoff, states))

    if sampler.declaration.stationary:
        return curve(t, lambda times: long_run()[None][np.zeros(len(times), int)])
    if elapsed := sampler.declaration.elapsed:
        return probability_of(sampler.from_the_start(), states, as_times(t) + elapsed)
    structure = sampler.declaration.structure
    for_good = not (
        sampler.reachability.possible & states[structure.source] & ~states[structure.target]
    ).any()
    if for_good:
        return arrival_by(sampler, Goal.of_states(sampler.reachability, states), t)
    return curve(t, partial(_at_times, sampler, states, None), long_run)


def failure_frequency(sampler: Sampler, failures: Payoff, down: Array) -> Estimate:
    """The long-run rate of some edges into the `down` states."""
    return _long_run(sampler, failures, down).mean(grain=1 / sampler.dynamics.time_scale)


def _probability(tally: Tally) -> Estimate:
    return Estimate(np.minimum(tally.means[..., 0], 1), tally.stderr(1.0), tally.paths, ceiling=1.0)


def _at_times(sampler: Sampler, states: Array, goal: Goal | None, times: Array) -> Estimate:
    """The probability of some states at sorted times; with a goal, paths stay in them once there."""
    reachable = (sampler.reachability.after(sampler.origins) & states).any()
    estimates: list[Estimate] = []
    while len(times):
        until = max(float(times[-1]), np.finfo(float).tiny ** 0.5)  # the trials need some length
        tuning = tuned(sampler, states, until, goal=goal, by_time=goal is None)
        aims_late = tuning.timed and goal is None
        near = times[times >= (1 - _SERVED_SPAN) * times[-1]] if aims_late else times
        (tally,) = tallies(sampler, partial(_weights_at, tuning.splitting, aims_late, near), len(near))
        values = tally.means[:, 0]
        served = slice(int(np.argmax(values >= _SERVED * values[-1])), None)
        if tuning.unsampled:
            warn_of_unsampled(tuning.unsampled)
        elif reachable:
            check_weights(tally[served][near[served] > 0])
        estimates.insert(0, _probability(tally[served]))
        times = times[: -len(near[served])]
    return joined(estimates)


def _weights_at(splitting: Splitting, by_chance: bool, times: Array, paths: Paths) -> Iterator[Tally]:
    """For each time, the weight that each plain path and its copies have in the target, and its square."""
    total = np.zeros((len(times), len(paths)))
    instants = np.minimum(times * (1 + PATH_ROUNDING), np.finfo(float).max)
    for visits in splitting.visits(paths):
        there = visits.take(np.flatnonzero(splitting.event.target[visits.paths.state] & (visits.weight > 0)))
        stays, first = there.paths, np.searchsorted(instants, there.paths.start)
        if by_chance:
            # A stay counts at each later time by its chance to last until then, however slight that is.
            for number, instant in enumerate(instants):
                begun = first <= number
                lasts = splitting.event.forcing.outlasts(stays.only(begun), instant)
                np.add.at(total[number], stays.id[begun], there.weight[begun] * lasts)
        else:
            past = np.searchsorted(instants, stays.stop) if splitting.event.by_time else len(times)
            stay, time = ranges(first, past - first)
            np.add.at(total, (time, stays.id[stay]), there.weight[stay])
    yield Tally.of(total, total**2)


def _long_run(sampler: Sampler, payoff: Payoff, target: Array) -> Tally:
    """Tally the long-run rate of what is earned in or on entering the `target` states, and its square."""

    sampler = sampler.from_the_start()

    def run(splitting: Splitting, horizon: float) -> tuple[Tally, str | None]:
        tally, change, when_old = tallies(sampler, partial(_averages, splitting, payoff, horizon), 4)
        mean = tally.means[0]
        objection = drift(change.means[:1], change.stderr(1.0), mean, tally.paths)
        if mean and not objection:
            objection = cut_short(when_old.means[0], mean, float(tally.stderr(1.0) / mean))
        return tally, objection

    prepare = partial(tuned, sampler, target, goal=None, by_time=bool(payoff.states.any()), long_run=True)
    tally = over_enough_time(sampler, None, partial(unsettled, trial(sampler)), prepare, run)
    if (sampler.reachability.after(sampler.origins) & target & (sampler.reachability.classes >= 0)).any():
        check_weights(tally)
    return tally


def _averages(splitting: Splitting, payoff: Payoff, horizon: float, paths: Paths) -> Iterator[Tally]:
    """The late average with its square, its change since the first window, and what old excursions add."""
    windows = WindowEarnings(payoff, horizon, paths)
    for visits in splitting.visits(paths):
        windows.add(visits)
    first, second, third = windows.earned / (WINDOW * horizon)
    average = (second + third) / 2
    yield Tally.of(average, average**2)
    yield Tally.of(third - first)
    yield Tally.of(windows.earned_when_old / (WINDOW * horizon))
