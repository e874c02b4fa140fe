"""Fixed delays that keep in step, merged into one clock.

Suppose that no random event starts, pauses or resumes a fixed delay while another one is running. Periodic
tests are like that, and so is a repair that always starts at a test. Then at each firing all the remaining
times are known numbers. The graph is unfolded by those numbers, and one clock runs from each firing to the
next. The result is a Markov regenerative process, which is solved exactly. The delays need no common step.
"""

from collections import defaultdict
from collections.abc import Iterator
from itertools import product
from math import prod
from typing import NamedTuple

import numpy as np

from smp.graph.structure import NONE
from smp.laws import Delay, Deterministic, as_delay
from smp.statespace.planning import has_breaks
from smp.statespace.unfolding import NO_EDGE, Move, Unfolding, Variant
from smp.statespace.zones import SAME_SUM

# Past this many new states the time grid is quicker; delays that drift apart would give infinitely many.
MAX_UNFOLDED_STATES = 1500


class _Countdown(NamedTuple):
    clock: int
    law: Delay  # the one that it drew
    remaining: float  # when the present interval began


class _Schedule(NamedTuple):
    """The tag of a new state."""

    countdowns: frozenset[_Countdown]
    interval: float | None  # from the last firing to the next; None if no fixed delay is running


class _OutOfStep(Exception):
    pass


def synchronised(variant: Variant) -> Variant | None:
    """With one clock in place of all the discrete ones; None if they do not keep in step."""
    structure = variant.structure
    edges = np.flatnonzero(structure.live & (structure.law >= 0)).tolist()
    clocks = {structure.clock.item(e) for e in edges if has_breaks(structure.laws[structure.law[e]])}
    laws = {structure.laws[structure.law[e]] for e in edges if structure.clock[e] in clocks}
    # Every such law must be atoms alone, but for rounding.
    if not laws or any(law.atoms[1].sum() < 1 - 1e-14 for law in laws):
        return None
    try:
        return _Merger(variant, frozenset(clocks), max(law.atoms[0][-1] for law in laws)).merged()
    except _OutOfStep:
        return None


class _Merger:
    def __init__(self, variant: Variant, discrete: frozenset[int], longest: float) -> None:
        self._new: Unfolding[_Schedule] = Unfolding(variant._replace(blocked=None))
        self._old, self._discrete = variant.structure, discrete
        self._slack = SAME_SUM * longest
        self._clock = self._new.new_clock(*sorted(discrete))
        self._times = [0.0]  # every remaining time so far, so that equal ones are one number

    def merged(self) -> Variant:
        new = self._new
        new.begin(lambda state: self._schedules(state, frozenset()))
        for source, state, schedule in new:
            new.pause(source, self._old.paused.get(state, NONE) - self._discrete)
            for target, move in new.moves(state):
                if move.clock not in self._discrete:
                    self._add_random_event(source, state, schedule, target, move)
            if schedule.interval is not None:
                self._add_firings(source, state, schedule.countdowns, schedule.interval)
        return new.variant()

    def _same(self, time: float) -> float:
        nearest = min(self._times, key=lambda known: abs(known - time))
        if abs(nearest - time) <= self._slack:
            return nearest
        self._times.append(time)
        return time

    def _running(self, state: int, countdowns: frozenset[_Countdown]) -> frozenset[_Countdown]:
        return frozenset(each for each in countdowns if each.clock not in self._old.paused.get(state, NONE))

    def _laws(self, state: int, clock: int) -> dict[Delay, float]:
        """The laws that a clock may draw in a state, and their probabilities."""
        old = self._old
        if clock not in old.running.get(state, {}):
            return {old.law_of(clock): 1.0}
        shares: dict[Delay, float] = defaultdict(float)
        for edge in old.running[state][clock]:
            shares[old.laws[old.law[edge]]] += old.prob.item(edge)
        return shares

    def _schedules(self, state: int, kept: frozenset[_Countdown]) -> Iterator[tuple[_Schedule, float]]:
        """The ways to begin an interval in a state, by what its new clocks draw, and their probabilities."""
        starting = sorted((self._old.held(state) & self._discrete) - {each.clock for each in kept})
        draws = [
            [
                (_Countdown(clock, law, self._same(time)), share * mass)
                for law, share in self._laws(state, clock).items()
                for time, mass in zip(law.atoms[0][:MAX_UNFOLDED_STATES].tolist(), law.atoms[1], strict=False)
            ]
            for clock in starting
        ]
        if len(self._new) + prod(map(len, draws)) >= MAX_UNFOLDED_STATES:
            raise _OutOfStep
        for drawn in product(*draws):
            countdowns = kept | {countdown for countdown, _ in drawn}
            interval = min((each.remaining for each in self._running(state, countdowns)), default=None)
            yield _Schedule(countdowns, interval), prod(probability for _, probability in drawn)

    def _add_new_interval(self, source: int, target: int, kept: frozenset[_Countdown], move: Move) -> None:
        move = move._replace(carried=move.carried - self._discrete)
        for schedule, probability in self._schedules(target, kept):
            self._new.add(source, target, schedule, move.scaled(probability))

    def _add_random_event(
        self, source: int, state: int, schedule: _Schedule, target: int, move: Move
    ) -> None:
        if schedule.interval == 0:
            return  # a fixed delay is due now, and comes first
        kept = frozenset(each for each in schedule.countdowns if each.clock in move.carried)
        if not self._running(state, kept):
            self._add_new_interval(source, target, kept, move)
            return
        starts_one = (self._old.held(target) & self._discrete) - move.carried
        if starts_one or self._running(state, kept) != self._running(target, kept):
            raise _OutOfStep
        move = move._replace(carried=move.carried - self._discrete | {self._clock})
        self._new.add(source, target, _Schedule(kept, schedule.interval), move)

    def _add_firings(
        self, source: int, state: int, countdowns: frozenset[_Countdown], interval: float
    ) -> None:
        """The edges of the merged clock. Delays that are due together go by `wins_ties`, then at random."""
        running = self._running(state, countdowns)
        counted = frozenset(
            each._replace(remaining=self._same(each.remaining - interval)) for each in running
        )
        later = counted | (countdowns - running)
        due = {each.clock: each.law for each in counted if each.remaining == 0}
        due = {clock: due[clock] for clock in due.keys() & self._old.wins_ties} or due
        law = as_delay(Deterministic(interval))
        if not due:  # the delay that would have been due was dropped on the way
            self._add_new_interval(
                source, state, later, Move(NO_EDGE, 1.0, self._clock, law, self._old.held(state))
            )
        for target, move in self._new.moves(state):
            if move.clock in due and move.law == due[move.clock]:
                given_the_law = 1 / self._laws(state, move.clock)[due[move.clock]]
                kept = frozenset(each for each in later if each.clock in move.carried)
                firing = move.scaled(given_the_law / len(due))._replace(clock=self._clock, law=law)
                self._add_new_interval(source, target, kept, firing)
