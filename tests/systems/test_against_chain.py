"""Random systems against a Markov chain that follows every unit, with nothing counted or solved apart.

General laws are Erlang, so the chain holds their phases. Between tests it moves by a matrix exponential,
and a test is a map of its states.
"""

import os
import random
from functools import cache
from typing import NamedTuple

import numpy as np
import pytest
from scipy import linalg, stats

import smp
from smp.systems import System, Unit, graphs, k_out_of_n, parallel, series, standby

SEEDS = range(26, 26 + int(os.environ.get("SMP_SYSTEMS", 24)))
TIMES = np.array([0.7, 2.3])
PERIOD = 2  # tests are at whole times, with an interval of 1 or 2


class Spec(NamedTuple):
    life: tuple  # stages, and the rate of each or a function that gives it
    repair: tuple | None
    standby_rate: float
    tests: tuple | None  # the first, and the interval


class Case(NamedTuple):
    units: list
    block: tuple | int  # a unit's number, (k, members) or ("standby", members)
    crews: list | int | None
    halt: bool
    shocks: list


def by_count(failed):
    return 0.3 * (1 + len(failed))


def by_name(failed):
    return 0.9 if 0 in failed else 0.4


def draw(seed):
    rng = random.Random(seed)
    size, with_tests = rng.choice([2, 3, 3, 4]), rng.random() < 0.4

    def spec():
        lives = [(1, 0.3), (1, 0.5), (1, 0.8), (2, 1.1), (2, 0.7), (1, by_count), (1, by_name)]
        repair = rng.choice([(1, 1.5), (1, 2.5), (2, 3.0), (2, 2.0), None][: 4 + (rng.random() < 0.5)])
        tests = rng.choice([(1, 1), (2, 2), (1, 2), (3, 2), None]) if repair and with_tests else None
        return Spec(rng.choice(lives), repair, rng.choice([0, 0.2]), tests)

    palette = [spec() for _ in range(rng.choice([1, 2, size]))]
    shapes = {
        2: [(1, [0, 1]), (2, [0, 1]), ("standby", [0, 1])],
        3: [
            (2, [0, 1, 2]),
            (1, [0, 1, 2]),
            ("standby", [0, 1, 2]),
            (2, [(1, [0, 1]), 2]),
            (1, [("standby", [0, 1]), 2]),
            (1, [(2, [0, 1]), (2, [0, 2])]),
        ],
        4: [
            (2, [(1, [0, 1]), (1, [2, 3])]),
            (2, [("standby", [0, 1]), 2, 3]),
            (3, [0, 1, 2, 3]),
            (1, [(2, [0, 1]), (2, [1, 2]), (2, [2, 3])]),
        ],
    }
    everyone = list(range(size))
    crews = rng.choice([None, None, 1, 2, [everyone[:2], everyone[2:]], [everyone[::2], everyone[1::2]]])
    shocks = [(0.15, rng.sample(everyone, rng.randint(1, size)))] * (rng.random() < 0.35)
    return Case(
        [rng.choice(palette) for _ in everyone], rng.choice(shapes[size]), crews, rng.random() < 0.25, shocks
    )


def system_of(case):
    def timing(law_name, rate_name, stages, rate):
        return {rate_name: rate} if stages == 1 else {law_name: stats.gamma(stages, scale=1 / rate)}

    def unit(name, spec):
        options = timing("life", "failure_rate", *spec.life)
        options |= timing("repair", "repair_rate", *spec.repair) if spec.repair else {}
        options |= {"first_test": spec.tests[0], "test_interval": spec.tests[1]} if spec.tests else {}
        return Unit(name, standby_rate=spec.standby_rate, **options)

    units = [unit(*each) for each in enumerate(case.units)]

    def block(shape):
        if isinstance(shape, int):
            return units[shape]
        k, members = shape[0], [block(member) for member in shape[1]]
        make = {"standby": standby, 1: parallel, len(members): series}.get(k)
        return make(*members) if make else k_out_of_n(k, *members)

    return System(block(case.block), crews=case.crews, halt=case.halt, shocks=case.shocks)


class PlantState(NamedTuple):
    phases: tuple  # by unit: of its life if it is sound, and otherwise of its repair
    failed: frozenset
    hidden: frozenset
    known: tuple  # the units whose failures are known, in order
    line: tuple  # the sound units of the standby block


class Chain:
    def __init__(self, case):
        self.case, self.size = case, len(case.units)
        self.spares = self.standby_units(case.block)
        self.states = [PlantState((0,) * self.size, frozenset(), frozenset(), (), self.spares)]
        index, rates, tests = {self.states[0]: 0}, [], {time: [] for time in range(1, 5)}

        def number(state):
            if state not in index:
                index[state] = len(index)
                self.states.append(state)
            return index[state]

        for state in self.states:
            rates += [(index[state], number(target), rate) for target, rate in self.moves(state)]
            for time, targets in tests.items():
                targets.append(number(self.tested(state, time)))
        self.Q = np.zeros((len(index), len(index)))
        for source, target, rate in rates:
            self.Q[source, target] += rate
        self.Q -= np.diag(self.Q.sum(axis=1))
        self.tests = {time: np.eye(len(index))[targets] for time, targets in tests.items()}
        self.up = np.array([self.works(state.failed) for state in self.states])

    def standby_units(self, shape):
        if isinstance(shape, int):
            return ()
        return tuple(shape[1]) if shape[0] == "standby" else sum(map(self.standby_units, shape[1]), ())

    def works(self, failed, shape=None):
        shape = self.case.block if shape is None else shape
        if isinstance(shape, int):
            return shape not in failed
        return sum(self.works(failed, each) for each in shape[1]) >= (
            1 if shape[0] == "standby" else shape[0]
        )

    def under_repair(self, known):
        crews = self.case.crews
        if isinstance(crews, list):
            return [unit for crew in crews for unit in [each for each in known if each in crew][:1]]
        return known[:crews]

    def moves(self, state):
        if self.works(state.failed) or not self.case.halt:
            for unit in set(range(self.size)) - state.failed:
                stages, rate = self.case.units[unit].life
                if unit in state.line[1:]:
                    yield self.fail(state, unit), self.case.units[unit].standby_rate
                else:
                    last = state.phases[unit] == stages - 1
                    target = self.fail(state, unit) if last else self.advance(state, unit)
                    yield target, rate(state.failed) if callable(rate) else rate
            for rate, units in self.case.shocks:
                target = state
                for unit in units:
                    target = target if unit in target.failed else self.fail(target, unit)
                yield target, rate
        for unit in self.under_repair(state.known):
            stages, rate = self.case.units[unit].repair
            yield (
                self.restore(state, unit) if state.phases[unit] == stages - 1 else self.advance(state, unit),
                rate,
            )

    def advance(self, state, unit, to=None):
        phases = list(state.phases)
        phases[unit] = phases[unit] + 1 if to is None else to
        return state._replace(phases=tuple(phases))

    def fail(self, state, unit):
        spec = self.case.units[unit]
        return self.advance(state, unit, 0)._replace(
            failed=state.failed | {unit},
            hidden=state.hidden | ({unit} if spec.tests else set()),
            known=state.known + (unit,) * bool(spec.repair and not spec.tests),
            line=tuple(each for each in state.line if each != unit),
        )

    def restore(self, state, unit):
        return self.advance(state, unit, 0)._replace(
            failed=state.failed - {unit},
            known=tuple(each for each in state.known if each != unit),
            line=state.line + (unit,) * (unit in self.spares),
        )

    def tested(self, state, time):
        calendars = {unit: self.case.units[unit].tests for unit in sorted(state.hidden)}
        due = tuple(
            unit for unit, (first, gap) in calendars.items() if time >= first and (time - first) % gap == 0
        )
        return state._replace(hidden=state.hidden - set(due), known=state.known + due)

    def carried(self, p, begin, end, Q=None):
        """The probabilities at `end`, from those at `begin`."""
        Q = self.Q if Q is None else Q
        for time in range(int(begin) + 1, int(end) + 1):
            p, begin = p @ linalg.expm(Q * (time - begin)) @ self.tests[min(time, 4 - time % 2)], time
        return p @ linalg.expm(Q * (end - begin))

    def at(self, times, Q=None):
        return np.array([self.carried(np.eye(len(self.Q))[0], 0, t, Q) for t in times])

    def over_a_period(self, Q, begin):
        """The matrices of the probabilities after a period, and of the time spent in each state."""
        size = len(Q)
        blocks = linalg.expm(np.block([[Q, np.eye(size)], [np.zeros((size, 2 * size))]]))
        step, spent = blocks[:size, :size], blocks[:size, size:]
        first = step @ self.tests[begin + 1]
        return first @ step @ self.tests[begin + 2], spent + first @ spent

    def long_run(self):
        cycle, spent = self.over_a_period(self.Q, PERIOD)
        for _ in range(20):
            cycle = cycle @ cycle
            cycle /= cycle.sum(axis=1, keepdims=True)
        return self.at([PERIOD])[0] @ cycle @ spent / PERIOD

    @property
    def killed(self):
        """The generator of a chain that vanishes when it goes down."""
        return self.Q * np.outer(self.up, self.up) - np.diag(~self.up)

    def mttf(self):
        (first, early), (cycle, spent) = (self.over_a_period(self.killed, begin) for begin in (0, PERIOD))
        return (early[0] + first[0] @ np.linalg.solve(np.eye(len(cycle)) - cycle, spent)) @ self.up

    @property
    def failure_rates(self):
        return self.up * (self.Q @ ~self.up)

    def critical(self, unit):
        return [
            self.works(each.failed - {unit}) and not self.works(each.failed | {unit}) for each in self.states
        ]


@cache
def pair(seed):
    case = draw(seed)
    return system_of(case), Chain(case)


def close(expected):
    return pytest.approx(expected, rel=1e-8, abs=1e-12)


def close_at_a_time(expected):
    return pytest.approx(expected, abs=1e-8)


@pytest.mark.parametrize("seed", SEEDS)
def test_values_at_times(seed):
    system, chain = pair(seed)
    p = chain.at(TIMES)
    assert system.availability(TIMES) == close_at_a_time(p @ chain.up)
    assert system.failure_frequency(TIMES) == close_at_a_time(p @ chain.failure_rates)
    assert system.reliability(TIMES) == close_at_a_time(chain.at(TIMES, chain.killed) @ chain.up)
    assert smp.Model(system.graph).unavailability(TIMES) == close_at_a_time(p @ ~chain.up)


@pytest.mark.parametrize("seed", SEEDS)
def test_the_long_run_and_the_mean_life(seed):
    system, chain = pair(seed)
    p = chain.long_run()
    assert system.availability() == close(p @ chain.up)
    assert system.unavailability() == close(p @ ~chain.up)
    assert system.failure_frequency() == close(p @ chain.failure_rates)
    assert system.mttf() == close(chain.mttf())
    if p @ chain.failure_rates > 1e-9:
        assert system.mean_down_time() == close(p @ ~chain.up / (p @ chain.failure_rates))


@pytest.mark.parametrize("seed", SEEDS)
def test_importance(seed):
    system, chain = pair(seed)
    p = np.vstack([chain.at(TIMES), chain.long_run()])
    importance = system.importance([*TIMES, np.inf])
    case = chain.case
    for unit, spec in enumerate(case.units):
        # Like units that join a queue together do so in random order, but in the chain by their numbers.
        together = case.crews and (case.shocks or spec.tests)
        like = [each for each in range(chain.size) if case.units[each] == spec] if together else [unit]
        expected = sum(p @ chain.critical(each) for each in like)
        assert sum(importance[each] for each in like) == close_at_a_time(expected)
    assert system.importance() == pytest.approx({unit: each[-1] for unit, each in importance.items()})


@pytest.mark.parametrize("seed", range(200))
def test_the_size_that_is_foreseen_is_never_too_great(seed, monkeypatch):
    monkeypatch.setattr(graphs, "MOST_STATES", len(system_of(draw(seed)).graph))
    assert len(system_of(draw(seed)).graph) == graphs.MOST_STATES


@pytest.mark.parametrize("seed", SEEDS[::3])
def test_two_times(seed):
    system, chain = pair(seed)
    early, late = TIMES
    up_early = chain.at([early])[0] * chain.up
    assert system.joint_availability(early, late) == close_at_a_time(
        chain.carried(up_early, early, late) @ chain.up
    )
    throughout = chain.carried(up_early, early, late, chain.killed) @ chain.up
    assert system.interval_reliability(early, late - early) == close_at_a_time(throughout)
