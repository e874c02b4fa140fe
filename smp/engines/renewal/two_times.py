"""An event at one time, and a quantity a gap later.

The process is stopped at the first time, weighted by the event, and goes on from there with its clocks'
ages. For a Markov chain that is a vector between two matrix exponentials. A race carries its age by `ages`.
"""

from dataclasses import replace

import numpy as np

from smp._types import Array
from smp.engines.engine import Engine, Restart
from smp.engines.renewal.ages import Event, after
from smp.numerics.answer import Accuracy, Answer
from smp.numerics.indexing import groups_of, sum_by
from smp.numerics.piecewise import TINY
from smp.statespace.process import NO_RACE, Process
from smp.statespace.quantities import InStates, Quantity, Transitions


def two_times(
    engine: Engine,
    process: Process,
    first: InStates | Transitions,
    second: Quantity,
    times: Array,
    gaps: Array,
    accuracy: Accuracy,
) -> Answer:
    """As `Engine.two_times`."""
    if isinstance(first, InStates):
        event = Event.being(process, first.states[process.declared_state])
    else:
        event = Event.jumping(process, process.on_jumps(first.amounts.edges))
    return _following(engine, process, event, second, times, gaps, accuracy)


def summed_two_times(
    engine: Engine, process: Process, second: Quantity, times: Array, gaps: Array, accuracy: Accuracy
) -> Answer:
    """As `Engine.summed_two_times`: the time, times the mean over a first time that is uniform before it."""
    event = Event.being(process, np.ones(process.size))._replace(averaged=True)
    # The floor must suit both a time in a state and a rate.
    aim = accuracy._replace(floor=accuracy.floor * min(times.min(), 1 / times.max()))
    return _following(engine, process, event, second, times, gaps, aim).times(times)


def restarted(engine: Engine, process: Process, time: float, accuracy: Accuracy) -> Restart:
    """As `Engine.after`."""
    size, times = process.size, np.array([time])
    event = Event.being(process, np.ones(size))
    if process.signed:  # single phases mean nothing, and the orders will show the error
        renewing = _renewing(engine, process, event, times, accuracy)
        return Restart(next(after(process, event, times, renewing, accuracy.tol)))
    each_state = process.dwelling(process.reached, np.arange(size), size)
    chances, errors = engine.curve(process, each_state, accuracy)(times).reshape(-1)
    errors = errors * process.reached
    weights = chances * (chances > errors) * (process.race == NO_RACE)
    best = next(after(process, event, times, Answer.exact(weights[None]), accuracy.tol))
    masses = best.start.toarray()[0]
    for part in best.aged:
        masses[part.states] += part.masses
    errors = sum_by(process.entry, errors, size) + np.abs(sum_by(process.entry, masses - chances, size))
    best, relative = replace(best, error=process.error), best.error - process.error
    if not np.isfinite(errors).all() or (errors <= accuracy.tol * masses).all():
        return Restart(best, relative + float((errors / (masses + TINY)).max()))
    return Restart(best, relative, best.starting(best.start.toarray() + errors, best.aged))


def _following(
    engine: Engine,
    process: Process,
    event: Event,
    second: Quantity,
    times: Array,
    gaps: Array,
    accuracy: Accuracy,
) -> Answer:
    solve = _by_vectors if process.memoryless and np.isfinite(gaps).all() else _with_ages
    with np.errstate(invalid="ignore"):  # an infinite density leaves NaN, which counts as a miss
        # The errors of the two times add up, and those of the first are summed over the states.
        return solve(engine, process, event, second, times, gaps, accuracy.tightened(4))


def _by_vectors(
    engine: Engine,
    process: Process,
    event: Event,
    second: Quantity,
    times: Array,
    gaps: Array,
    accuracy: Accuracy,
) -> Answer:
    answer = Answer.unknown(times.shape)
    # Each first time of a batch is paired with every gap, so the batches are short.
    for pairs in np.array_split(np.argsort(times), 1 + len(times) // 1000):
        first_times, index = np.unique(times[pairs], return_inverse=True)
        weights, errors = _renewing(engine, process, event, first_times, accuracy)
        start_error = errors.sum(axis=1)[index]
        if not weights.any():
            answer.put(pairs, Answer(np.zeros(len(pairs)), start_error))
            continue
        later = engine.curve(*second.observe(process.starting(weights)), accuracy)(gaps[pairs])
        value, error = later.at((np.arange(len(pairs)), index, 0))
        mass = np.abs(weights.sum(axis=1))[index]
        per_unit_mass = np.divide(np.abs(value), mass, out=np.zeros(len(mass)), where=mass > 0)
        answer.put(pairs, Answer(value, error + start_error * per_unit_mass))
    return answer


def _with_ages(
    engine: Engine,
    process: Process,
    event: Event,
    second: Quantity,
    times: Array,
    gaps: Array,
    accuracy: Accuracy,
) -> Answer:
    answer, first_times = Answer.unknown(times.shape), np.unique(times)
    renewing = _renewing(engine, process, event, first_times, accuracy)
    restarts = after(process, event, first_times, renewing, accuracy.tol, later=times + gaps)
    for pairs, onward in zip(groups_of(times), restarts, strict=True):
        if not onward.start.nnz and not onward.aged:
            answer.put(pairs, Answer(np.array(0.0), np.array(onward.error)))
            continue
        followed, observable = second.observe(onward)
        finite = pairs[np.isfinite(gaps[pairs])]
        answer.put(finite, engine.curve(followed, observable, accuracy)(gaps[finite]).reshape(-1))
        if len(finite) < len(pairs):
            answer.put(np.setdiff1d(pairs, finite), engine.long_run(followed, observable).at(0))
    return answer


def _renewing(engine: Engine, process: Process, event: Event, times: Array, accuracy: Accuracy) -> Answer:
    """The weight of going on from each state with a new race, just after an event: (times, states)."""
    weights, finite = Answer.exact(np.zeros((len(times), process.size))), np.isfinite(times)
    used = np.unique(event.renewing.indices[event.renewing.data != 0])
    if len(used) and finite.any():
        at_times = engine.curve(process, event.renewing[:, used], accuracy, event.averaged)(times[finite])
        shares = 1 / times[finite, None] if event.averaged else 1.0
        weights.put(np.ix_(finite, used), at_times.at(np.s_[:, 0]).times(shares))
    if not finite.all():
        weights.put(~finite, engine.long_run(process, event.renewing))
    return weights
