"""A batch of paths that move together, one transition each at a step.

On entering a state, a path draws a length for each running clock that it did not bring along, and one
exponential delay for all the state's rates. Whichever has least left to run is the edge taken.
Rates that vary are drawn only as far as the paths are being moved, which loses nothing: they have no memory.
"""

from collections.abc import Callable, Iterator, Mapping, Sequence
from dataclasses import dataclass
from itertools import count
from typing import ClassVar, NamedTuple

import numpy as np

from smp._times import SAME_TIME
from smp._types import Array
from smp.errors import SolveError
from smp.laws import Residual
from smp.simulation.sampling.dynamics import NO_EDGE, PathDynamics

# SAME_TIME allows for some dozens of rounded sums. But a time on a path sums all its transitions, and the
# errors of a repeated fixed delay do not cancel. After 10⁵ of them, times this close are still one instant.
PATH_ROUNDING = 4096 * SAME_TIME

# A path gives up on what may never come after so many transitions, once it is past the horizon.
MAX_TRANSITIONS = 200_000  # some ten seconds
_OUT_OF_REACH = 1000  # a time is refused if it needs this many times as many: hours

# These affect only the cost.
_ALL_STOCKS = 1 << 20  # draws that are kept in stock, of all laws together: 8 MB
_ONE_STOCK = 1 << 14  # and of one law, so that they fit in the processor's cache
_FIRST_REVIEW = 16  # the step at which paths are first asked whether to halt; then at each power of 2

_LATEST = np.finfo(float).max


class Batch:
    """What the paths of a batch share: the model, their number, and a source of chance."""

    def __init__(self, dynamics: PathDynamics, size: int, rng: np.random.Generator, horizon: float) -> None:
        self.dynamics, self.size, self.rng, self.horizon = dynamics, size, rng, horizon
        self._stock: dict[int, tuple[Array, int]] = {}  # by law: draws, and how many are used

    def delays(self, edges: Array) -> Array:
        """A draw from the law of each edge."""
        delays = np.empty(len(edges))
        for law, positions in self.dynamics.by_law(edges):
            delays[positions] = self._take(law, len(edges[positions]))
        return delays

    def _take(self, law: int, wanted: int) -> Array:
        """Draws from a growing stock, since one call to SciPy costs as much as a thousand draws."""
        laws = self.dynamics.structure.laws
        stock, used = self._stock.get(law, (np.empty(0), 0))
        if used + wanted > len(stock):
            more = max(wanted, min(2 * len(stock), _ALL_STOCKS // (len(self._stock) + 1), _ONE_STOCK))
            stock, used = np.append(stock[used:], laws[law].draw(self.rng, more)), 0
        self._stock[law] = stock, used + wanted
        return stock[used : used + wanted]


class Stays(NamedTuple):
    """A stretch of time in one state, for each of some paths, and the edge that ends it or NO_EDGE."""

    id: Array
    state: Array
    start: Array
    wait: Array
    stop: Array
    edge: Array
    stay: Array  # the time from the last transition to `start`


_ARRAYS = (*Stays._fields, "age", "length", "outcome")


@dataclass
class Paths:
    """Some paths of a batch, each at its own time `start` and knowing its next jump. Arrays are (paths,)."""

    batch: Batch
    id: Array  # the path's number in the batch
    state: Array
    start: Array
    wait: Array  # until the next jump; kept beside `stop`, whose rounding grows with the time
    stop: Array
    edge: Array  # the next jump
    stay: Array  # the time since the last transition
    age: Array  # (clocks, paths), at `start`; NaN unless the clock has begun to run
    length: Array  # (clocks, paths): the age at which the clock fires, or inf
    outcome: Array  # (clocks, paths): the edge that it would then take, or NO_EDGE unless it runs

    is_listed: ClassVar[bool] = True  # whether their states are those of a graph

    @classmethod
    def begin(cls, batch: Batch, start: Array, ages: Mapping[int, float], stay: float = 0.0) -> "Paths":
        """All the paths of a batch at time 0, from a probability for each state and the ages of clocks."""
        dynamics, size = batch.dynamics, batch.size
        state = batch.rng.choice(len(start), size, p=start)
        age, length = np.full((2, dynamics.rows, size), np.nan)
        for clock, old in ages.items():
            holders = [
                each for each in np.flatnonzero(start).tolist() if clock in dynamics.structure.held(each)
            ]
            row, holds = dynamics.row_of[clock], np.isin(state, holders)
            rest = Residual(dynamics.structure.law_of(clock), old)
            age[row, holds], length[row, holds] = old, old + rest.draw(batch.rng, int(holds.sum()))
        paths = cls.entering(batch, np.arange(size), state, np.zeros(size), age, length)
        paths.stay += stay
        return paths

    @classmethod
    def entering(
        cls, batch: Batch, id: Array, state: Array, time: Array, age: Array, length: Array
    ) -> "Paths":
        """Paths that enter their states at these times, and bring along the clocks that have an age."""
        paths = cls(
            batch, id, state, time, time, time, time, np.zeros(len(id)), age, length, np.empty(age.shape, int)
        )
        paths._race()  # which sets the wait, the stop, the edge and the outcomes
        return paths

    @classmethod
    def joined(cls, pieces: Sequence["Paths"]) -> "Paths":
        """Paths of one batch, end to end."""
        arrays = (np.concatenate([getattr(piece, name) for piece in pieces], axis=-1) for name in _ARRAYS)
        return cls(pieces[0].batch, *arrays)

    @property
    def endless(self) -> Array:
        """Which clocks will never fire: (clocks, paths)."""
        return np.asarray(np.isinf(self.length) & ~np.isnan(self.age))

    def __len__(self) -> int:
        return len(self.id)

    def only(self, marked: Array) -> "Paths":
        """A copy of the marked paths."""
        return self.take(np.flatnonzero(marked))

    def take(self, positions: Array) -> "Paths":
        """A copy of the paths at these positions."""
        return type(self)(self.batch, *(getattr(self, name).take(positions, axis=-1) for name in _ARRAYS))

    def copy(self) -> "Paths":
        return self.only(np.ones(len(self), bool))

    def by_id(self, values: Array) -> Array:
        """A value for each of these paths, spread over the whole batch with 0 for the others."""
        spread = np.zeros(self.batch.size, values.dtype)
        spread[self.id] = values
        return spread

    def advance(
        self, until: float | Array, final: Array | None = None, halt: Callable[["Paths"], Array] | None = None
    ) -> Iterator[Stays]:
        """Move on to a time, or to one for each path of the batch, and report every stay on the way.

        A jump at that time happens. A path that takes an edge marked in `final` is dropped. Now and
        then `halt` is asked to mark the paths that should go no further.
        """
        limit = np.broadcast_to(np.minimum(until * (1 + PATH_ROUNDING), _LATEST), self.batch.size)
        position = self.by_id(np.arange(len(self)))
        self._race_varying(limit)
        going, dropped = self.only(self.stop <= limit[self.id]), np.zeros(len(self), bool)
        for step in count(1):
            if not len(going):
                break
            if step % MAX_TRANSITIONS == 0:
                going.check_progress(until)
            yield Stays(going.id, going.state, going.start, going.wait, going.stop, going.edge, going.stay)
            if final is not None and (last := final[going.edge]).any():
                dropped[position[going.id[last]]] = True
                going = going.only(~last)
            going.jump()
            going._race_varying(limit)
            arrived = going.stop > limit[going.id]
            if halt is not None and step >= _FIRST_REVIEW and step.bit_count() == 1:
                arrived |= halt(going)
            if arrived.any():
                resting, going = going.only(arrived), going.only(~arrived)
                self._put(position[resting.id], resting)
        if dropped.any():
            vars(self).update(vars(self.only(~dropped)))
        if np.isfinite(until).all():
            yield self._cut(np.broadcast_to(until, self.batch.size)[self.id])

    def run(self, until: float | Array) -> None:
        """Advance, and look at nothing on the way."""
        for _ in self.advance(until):
            pass

    def _put(self, positions: Array, paths: "Paths") -> None:
        for name in _ARRAYS[1:]:
            getattr(self, name)[..., positions] = getattr(paths, name)

    def _cut(self, now: Array) -> Stays:
        """Split each stay at a time within it, and give the part that has passed."""
        passed = np.clip(now - self.start, 0, self.wait)
        stays = Stays(
            self.id, self.state, self.start, passed, now, np.broadcast_to(NO_EDGE, len(self)), self.stay
        )
        self.age = self.age + passed * (self.outcome != NO_EDGE)
        self.start, self.wait, self.stay = now, self.wait - passed, self.stay + passed
        return stays

    def jump(self) -> None:
        """Take each path's next edge."""
        dynamics = self.batch.dynamics
        self.age += self.wait * dynamics.pace.take(self.edge, axis=1)
        self.state, self.start = dynamics.structure.target[self.edge].astype(int, copy=False), self.stop
        self.stay = np.zeros(len(self))
        self._race()

    def _race(self) -> None:
        """Start the clocks that are new in each path's state, and find the next jump."""
        dynamics, rng = self.batch.dynamics, self.batch.rng
        for choice, outcome, age, length in zip(
            dynamics.outcomes, self.outcome, self.age, self.length, strict=True
        ):
            outcome[:] = choice.draw(self.state, rng)
            new = np.flatnonzero((outcome != NO_EDGE) & np.isnan(age))
            age[new], length[new] = 0, self.batch.delays(outcome[new])
        left = np.where(self.outcome != NO_EDGE, self.length - self.age, np.inf)
        if dynamics.can_tie:
            left = without_ties(left, self.length, rng.random(left.shape) + dynamics.wins_ties[self.outcome])
        self.wait = rng.standard_exponential(len(self)) * dynamics.mean_wait[self.state]
        self.edge = dynamics.rates.draw(self.state, rng)
        for outcome, ends in zip(self.outcome, left, strict=True):
            self.edge += (ends < self.wait) * (outcome - self.edge)
            np.minimum(self.wait, ends, out=self.wait)
        self.stop = self.start + self.wait

    def _race_varying(self, limit: Array) -> None:
        """Let the rates that vary fire first, if they do before a time for each path of the batch."""
        rng, faults = self.batch.rng, []
        for rate, choice in self.batch.dynamics.varying:
            if not len(paths := np.flatnonzero(choice.total[self.state])):
                continue
            start, state = self.start[paths], self.state[paths]
            longest = np.minimum(self.wait[paths], np.maximum(limit[self.id[paths]] - start, 0))
            level = rng.standard_exponential(len(paths)) / choice.total[state]
            wait, is_faulty = rate.waits(start, self.stay[paths], level, longest)
            wins = wait < longest
            paths, wait = paths[wins], wait[wins]
            self.wait[paths], self.stop[paths] = wait, start[wins] + wait
            self.edge[paths] = choice.draw(state[wins], rng)
            faults.append((rate, paths[is_faulty[wins]], wait[is_faulty[wins]]))
        for rate, paths, wait in faults:
            for path in paths[self.wait[paths] == wait][:1]:  # no other edge has come before it
                raise rate.fault(self.stop[path], self.stay[path] + self.wait[path])

    def check_progress(self, until: float | Array) -> None:
        """Raise a `SolveError` if paths that have made `MAX_TRANSITIONS` more should not go on."""
        open_ended = np.isinf(until).any()
        goal, reached = self.batch.horizon if open_ended else np.max(until), self.start
        if open_ended and reached.max() > goal:
            raise SolveError(
                f"a path had not ended at t = {reached.max():.3g}, after the limit of {MAX_TRANSITIONS:,} "
                "transitions: the event is too rare to sample, or never comes. Ask at a finite time, use "
                "the solver or simulate(rare=True), or give simulate a later horizon, up to which paths "
                "are followed regardless."
            )
        if np.median(reached) < goal / _OUT_OF_REACH:
            raise SolveError(
                f"paths reach only t = {np.median(reached):.3g} in {MAX_TRANSITIONS:,} transitions, so "
                f"t = {goal:.3g} is past the limit of {MAX_TRANSITIONS * _OUT_OF_REACH:,} for a path; "
                "use a shorter time or horizon, or the solver"
            )


def without_ties(left: Array, length: Array, rank: Array) -> Array:
    """Of the clocks that end first, up to rounding, keep the highest in `rank`. The rest are then due."""
    length = np.where(left < np.inf, length, 0.0)  # a clock that is idle or never ends ties with none
    left = np.where(left < PATH_ROUNDING * length, 0.0, left)
    first = left.argmin(axis=0), np.arange(left.shape[1])
    tied = left <= left[first] + PATH_ROUNDING * (length + length[first])
    chosen = (tied * (1 + rank)).argmax(axis=0)
    return np.where(np.arange(len(left))[:, None] == chosen, left[first], np.inf)
