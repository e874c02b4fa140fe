"""The density of a clock's age in a state: the supplementary variable of Cox (1955).

With y(t) the rate at which the clock starts in each state, C the generator of all other jumps while it is
held, and S its survival function,

    p(t, a) = y(t − a) exp(C a) S(a).

Where the clock pauses, age and time differ. In the transform in t, the paused states P are censored out:
C becomes C_RR + C_RP (sI − C_PP)⁻¹ C_PR on the running states R.
"""

import numpy as np
from scipy import sparse

from smp._types import Array
from smp.engines.engine import Engine, HeldClock
from smp.engines.renewal.intervals import block_of
from smp.errors import SolveError
from smp.graph import Structure
from smp.numerics.answer import Accuracy, Answer
from smp.numerics.exponential.taylor import exponential
from smp.numerics.indexing import groups_of, mask_of, sum_by
from smp.numerics.laplace.inversion import Inverter
from smp.statespace.derived import markov_chain
from smp.statespace.process import NO_RACE, Process
from smp.statespace.unfolding import NO_EDGE

# A clock that pauses takes a dense exponential for each value of s: at this size, a minute in all.
MAX_PAUSED_STATES = 800


def age_density(
    engine: Engine, process: Process, held: HeldClock, ages: Array, times: Array, accuracy: Accuracy
) -> Answer:
    """As `Engine.age_density`."""
    holding = _Holding(process, held.structure, held.state, held.clock)
    if not holding.paused.any():
        return _never_paused(engine, holding, ages, times, accuracy)
    if held.starts_old and np.isfinite(times).any():
        raise SolveError("the age of a clock that starts old and pauses is not solved; use simulate")
    answer = Answer.unknown(ages.shape)
    for pairs in groups_of(ages):
        answer.put(pairs, _with_pauses(engine, holding, ages[pairs[0]], times[pairs], accuracy))
    return answer.times(holding.law.sf(ages))


class _Holding:
    """The states that hold a clock, with its own phases left out. Masks and vectors are over these states.

    Attributes
    ----------
    generator : Generator
        C, with one more state for having dropped the clock.
    starting : observable
        The rate at which the clock starts, with a column for each state.
    at_zero : vector
        The probability that it starts there at time 0.
    asked, paused : masks
    race : vector
    """

    def __init__(self, process: Process, structure: Structure, state: int, clock: int) -> None:
        self.process, self.law = process, structure.law_of(clock)
        holds = np.array([clock in structure.held(each) for each in range(structure.size)])
        pausing = [each for each, clocks in structure.paused.items() if clock in clocks]
        carrying = [edge for edge, clocks in structure.carried.items() if clock in clocks]
        pauses = mask_of(np.array(pausing, int), structure.size)
        carries = mask_of(np.array(carrying, int), len(structure.rate))

        offsets, jumps = process.phase_offsets(clock), process.jumps
        first_phase = np.arange(process.size) - offsets  # each state, with this clock in its first phase
        inside = holds[process.declared_state] & (offsets == 0)
        states = np.flatnonzero(inside)
        lumped = jumps._replace(
            target=first_phase[jumps.target], kept=process.on_jumps(carries) | (jumps.edge == NO_EDGE)
        )
        others = inside[jumps.source] & ~process.on_jumps(structure.clock == clock)
        self.generator = block_of(process, states, lumped.where(others)).generator

        starts_anew = process.on_jumps(holds[structure.target] & ~carries)
        by_state = process.counting(starts_anew, lumped.target, process.size)
        self.starting = sparse.csr_array(by_state[:, process.entry[states]] * process.share[states])
        self.at_zero = sum_by(first_phase, process.start.toarray()[0], process.size)[states]
        self.asked = process.declared_state[states] == state
        self.paused = pauses[process.declared_state[states]]
        self.race = process.race[states]


def _never_paused(engine: Engine, holding: _Holding, ages: Array, times: Array, accuracy: Accuracy) -> Answer:
    entries, late = np.unique(holding.starting.indices), np.isinf(times)
    if not (len(entries) and holding.asked.any()):  # the clock never starts, or the state is never reached
        return Answer.exact(np.zeros(len(ages)))
    process, starting = holding.process, holding.starting[:, entries]
    started = Answer.unknown((len(ages), len(entries)))  # y(t − a)
    started.put(~late, engine.curve(process, starting, accuracy)(times[~late] - ages[~late]).at(np.s_[:, 0]))
    if late.any():
        started.put(late, engine.long_run(process, starting))
    return started.times(_lasted(engine, holding, entries, ages, accuracy.tol)).sum(axis=1)


def _lasted(engine: Engine, holding: _Holding, entries: Array, ages: Array, tol: float) -> Answer:
    """exp(C a) S(a), from each entry to the state that is asked about: (ages, entries)."""
    races = np.unique(holding.race[holding.asked])
    chain = markov_chain(holding.generator, entries)
    by_race = chain.dwelling(
        np.append(holding.asked, False), np.append(np.searchsorted(races, holding.race), 0), len(races)
    )
    # (ages, entries, races)
    # This is multiplied by a rate, so it gets a share of the tolerance, and digits down to 1e-3.
    moved = engine.curve(chain, by_race, Accuracy(0.1 * tol, 1e-3))(ages)
    survival = [
        holding.law.sf(ages) if r == NO_RACE else holding.process.races[r].at(ages)[:, 0] for r in races
    ]
    return moved.times(np.transpose(survival)[:, None]).sum(axis=2)


def _with_pauses(engine: Engine, holding: _Holding, age: float, times: Array, accuracy: Accuracy) -> Answer:
    """The density at one age, but for the clock's own survival."""
    paused, running, asked = holding.paused, ~holding.paused, holding.asked
    if len(paused) > MAX_PAUSED_STATES:
        raise SolveError(
            f"the age of a clock that pauses is limited to {MAX_PAUSED_STATES} phases; use simulate"
        )
    whole = (holding.generator.dense() - np.diag(holding.generator.outflow))[:-1, :-1]
    c_rr, c_rp, c_pr, c_pp = (whole[np.ix_(a, b)] for a in (running, paused) for b in (running, paused))

    def at_age(starts: Array, s: complex) -> complex:
        in_pause = np.linalg.inv(s * np.eye(len(c_pp)) - c_pp)
        first_running = starts[running] + starts[paused] @ in_pause @ c_pr
        aged = first_running @ exponential((c_rr + c_rp @ in_pause @ c_pr) * age)
        return complex(aged @ (asked[running] + c_rp @ in_pause @ asked[paused]))

    def laplace(s: Array) -> Array:
        starts = engine.transform(holding.process, holding.starting, s).value[:, 0] + holding.at_zero
        atom = holding.at_zero[running] @ exponential(c_rr * age) @ asked[running]  # it has run since time 0
        return np.array([[at_age(*pair) - atom] for pair in zip(starts, s, strict=True)])

    answer, late = Answer.unknown(times.shape), np.isinf(times)
    if late.any():
        rates, errors = engine.long_run(holding.process, holding.starting).at(0)
        try:
            steady = np.array(at_age(rates, 0).real)
        except np.linalg.LinAlgError:
            raise SolveError(
                "the clock can stay paused for ever; ask at a finite time, or simulate"
            ) from None
        # The exponential is good to about 1e-12.
        answer.put(late, Answer.within(steady, 1e-12 + errors.sum() / (np.abs(rates).sum() or 1)))
    if not late.all():
        # At t equal to the age, the limit from the right is meant.
        not_running = np.maximum(times[~late] - age, 1e-12 * (age or holding.law.mesh.scale))
        # Each term takes a dense exponential, so there are few.
        answer.put(~late, Inverter(laplace, accuracy, max_terms=400)(not_running).reshape(-1))
    return answer
