"""A model as a process on expanded states.

An *expanded state* is a declared state together with a phase of each clock that has phases. From here on,
"state" alone means an expanded state. A state has exponential jumps, and one of the following:

- nothing more: it is *memoryless*;
- a *race* of exact clocks, which all have the same age. A jump that does not keep the race is a regeneration;
- *timers*: clocks that each have an age of their own, which the state leaves out. The engine keeps them.

Every measure is the expectation of an *observable*: a sparse matrix with a column for each quantity and a
row for each *outcome* and state. Outcome 0 weighs the time spent in the state. Outcome k weighs a firing
there of the k-th law of its race or timers. Where rates or amounts vary with time, those outcomes are
repeated for each *profile* by which they are multiplied.
"""

from collections.abc import Callable
from dataclasses import dataclass, field, replace
from functools import cached_property
from typing import NamedTuple
from weakref import WeakSet

import numpy as np
from scipy import sparse

from smp._cache import Cache
from smp._types import Array, Sparse
from smp.graph.selection import Amounts
from smp.graph.varying import Profile
from smp.laws import Delay
from smp.laws.delay import RELATIVE_LAW_ERROR
from smp.laws.race import Race
from smp.numerics.graphs import reachable
from smp.numerics.indexing import mask_of
from smp.numerics.piecewise import Piecewise
from smp.statespace.fitting import PhaseFit
from smp.statespace.planning import Branches
from smp.statespace.unfolding import NO_EDGE

NO_RACE = -1
NO_STATE = -1  # for an expanded state that stands for no declared one

# A jump's `kept` has a bit for each timer of its source. A race counts as one, so it has the first.
KEPT_TYPE = np.uint8
MAX_TIMERS = 8
KEEP_ALL = KEPT_TYPE(2**MAX_TIMERS - 1)
# About the nanoseconds that a jump takes on its way through an engine.
JUMP_WORK = 3e3


class Jumps(NamedTuple):
    """Each part is (jumps,)."""

    source: Array
    target: Array
    weight: Array  # a rate for outcome 0, otherwise a probability; of either sign between fitted phases
    edge: Array  # the declared edge
    outcome: Array
    kept: Array  # as bits, whether the race, or each timer, keeps its age

    @property
    def keeps_race(self) -> Array:
        return np.asarray(self.kept != 0)

    def where(self, chosen: Array) -> "Jumps":
        return Jumps(*(part[chosen] for part in self))

    @classmethod
    def joined(cls, *parts: "Jumps") -> "Jumps":
        if len(parts) == 1:
            return parts[0]
        return cls(*(np.concatenate(arrays) for arrays in zip(*parts, strict=True)))

    @classmethod
    def internal(cls, source: Array, target: Array, rate: Array, kept: Array) -> "Jumps":
        """Exponential jumps that are no transitions of the model."""
        return cls(source, target, rate, np.full(len(source), NO_EDGE), np.zeros(len(source), int), kept)


class AgedStart(NamedTuple):
    """Part of a start, at which one race is already under way."""

    states: Array
    masses: Array  # the probability of each of those states
    tails: Piecewise  # u ↦ P(start there, and that law is to win later than u), by law and then state
    breaks: Array  # where the tails are not smooth
    endless: bool  # whether they go on past their mesh as a power
    far_tails: Callable[[], Piecewise]  # the same with their digits however small they get, which is slower


class Timer(NamedTuple):
    clock: int
    branches: Branches  # each has its own outcome
    running: bool  # or else paused
    wins_ties: bool


class Timing(NamedTuple):
    """The timers of a process. Consecutive states that differ only in their phases make one *location*."""

    location: Array  # (states,)
    timers: tuple[tuple[Timer, ...], ...]  # by location
    fastest: float  # the greatest rate at which the model itself changes state, fitted phases aside
    tol: float  # the model's, which long-run values are solved to
    fit_of: Callable[[Delay], PhaseFit]  # for an engine that fits its timers

    def with_idle_states(self, count: int) -> "Timing":
        """With more states, each a location with no timer."""
        location = np.append(self.location, len(self.timers) + np.arange(count))
        return self._replace(location=location, timers=self.timers + ((),) * count)


class Timeline(NamedTuple):
    """What varies with time in a process. Outcome k + p · firings is outcome k times the p-th profile."""

    profiles: tuple[Profile, ...]  # the first is empty, and stands for 1
    time: float  # the model's, at the start
    stay: float  # at the start
    tol: float  # the model's, which totals are solved to


class Equilibrium(NamedTuple):
    """A start in the law of another process with timers, at a time. That law differs from grid to grid."""

    process: "Process"
    image: Array  # the state to begin in, for each of the other's
    time: float = np.inf


@dataclass(frozen=True, eq=False)
class Process:
    declared_state: Array  # (states,), as are the next four
    race: Array  # a position in `races`
    entry: Array  # if the race's law is drawn on entry, jumps lead to this state for all the branches ...
    share: Array  # ... and this is the branch's probability
    layer: Array  # see `derived.layered`
    races: tuple[Race, ...]
    jumps: Jumps
    start: Sparse  # (starts, states): the probabilities of beginning with new clocks
    signed: bool  # whether any phases are fitted
    phase_offsets: Callable[[int], Array]  # what a clock's phase adds to the number of each state
    timing: Timing | None = None
    timeline: Timeline | None = None
    aged: tuple[AgedStart, ...] = ()  # the rest of the start, if there is only one
    equilibrium: Equilibrium | None = None  # in place of `start`
    error: float = 0.0  # relative, already made
    # What has been worked out from this process alone. Each key begins with the name of the thing.
    cache: Cache = field(default_factory=Cache, init=False)
    family: "WeakSet[Process]" = field(default_factory=WeakSet)  # shared by all that are derived from one

    def __post_init__(self) -> None:
        self.family.add(self)

    def release(self) -> None:
        """Drop all that has been worked out for its family. That refers back, and so would outlive them."""
        for process in list(self.family):
            process.cache.clear()

    @property
    def size(self) -> int:
        return len(self.declared_state)

    @property
    def starts(self) -> int:
        return int(self.start.shape[0])

    @cached_property
    def outcomes(self) -> int:
        return self.firings * (1 if self.timeline is None else len(self.timeline.profiles))

    @cached_property
    def firings(self) -> int:
        """The outcomes but for their profiles."""
        if self.timing is not None:
            return 1 + max(sum(len(timer.branches) for timer in timers) for timers in self.timing.timers)
        return 1 + max((len(race.laws) for race in self.races), default=0)

    @property
    def memoryless(self) -> bool:
        """Whether the process is a Markov chain."""
        return not self.races and self.timing is None

    @property
    def has_absolute_error(self) -> bool:
        """Whether its `error` is as large in the far tail of a law as in the bulk."""
        relative = max((sum(law.error.relative for law in race.laws) for race in self.races), default=0.0)
        absolute = max((law.error.absolute for race in self.races for law in race.laws), default=0.0)
        return max(self.error - relative, absolute) > RELATIVE_LAW_ERROR

    @cached_property
    def noisy_laws(self) -> list[Delay]:
        """The laws of its races whose tiny probabilities have an absolute error."""
        return [law for race in self.races for law in race.laws if law.error.is_noisy]

    @cached_property
    def reached(self) -> Array:
        """Mark the states that the start can lead to."""
        origins = mask_of(self.start.indices, self.size)
        for part in self.aged:
            origins[part.states] = True
        return reachable(*self._links(), origins)

    def leading_to(self, states: Array) -> Array:
        """Mark the states that can lead to some marked ones, those included."""
        source, target = self._links()
        return reachable(target, source, states)

    def _links(self) -> tuple[Array, Array]:
        """The two ends of each jump, and of the step from an entry to each of its branches."""
        source, target = self.jumps.source, self.jumps.target
        if len(branches := (self.share < 1).nonzero()[0].astype(source.dtype)):
            return np.append(source, self.entry[branches]), np.append(target, branches)
        return source, target

    @cached_property
    def breaks(self) -> Array:
        """The ages at which a race that can be reached is not smooth."""
        races = sorted(set(self.race[self.reached & (self.race != NO_RACE)].tolist()))
        of_races = [self.races[race].mesh.breaks for race in races]
        return np.concatenate([np.empty(0), *of_races, *(part.breaks for part in self.aged)])

    @property
    def aged_mass(self) -> float:
        return float(sum(part.masses.sum() for part in self.aged))

    def starting(
        self, start: Array | Sparse, aged: tuple[AgedStart, ...] = (), error: float = 0.0
    ) -> "Process":
        """The same process from another start, which may bring an error of its own."""
        return replace(self, start=sparse.csr_array(start), aged=aged, error=self.error + error)

    def times(self, outcomes: Array, profile: Profile) -> tuple["Process", Array]:
        """The process with outcomes for some others times a profile, and the number of each product."""
        assert self.timeline is not None
        numbers = {each: number for number, each in enumerate(self.timeline.profiles)}
        old, firing = np.divmod(outcomes, self.firings)
        new = np.zeros(len(numbers), int)
        for number in np.unique(old).tolist():
            new[number] = numbers.setdefault(self.timeline.profiles[number] + profile, len(numbers))
        is_same = len(numbers) == len(new)
        process = self if is_same else replace(self, timeline=self.timeline._replace(profiles=tuple(numbers)))
        return process, firing + self.firings * new[old]

    def for_earning(self, amounts: Amounts) -> "Process":
        """The process with the outcomes that a reward needs if it varies."""
        process = self
        for profile, part in amounts.varying:
            outcomes = self.jumps.outcome[self.on_jumps(part.edges) != 0]
            process, _ = process.times(np.append(outcomes, 0), profile)
        return process

    # From the declared model to this one

    def on_states(self, values: Array) -> Array:
        """Each state's value, from one for each declared state; 0 where it stands for none."""
        return _or_zero(values, self.declared_state)

    def on_jumps(self, values: Array) -> Array:
        """Each jump's value, from one for each declared edge; 0 where it is along none."""
        return _or_zero(values, self.jumps.edge)

    # Observables

    def dwelling(self, weights: Array, column: Array | None = None, columns: int = 1) -> Sparse:
        """The observable with these (states,) weights on time, each in its given column or the only one."""
        states = weights.nonzero()[0]
        row_starts = states.searchsorted(np.arange(self.outcomes * self.size + 1))
        indices = np.zeros(len(states), int) if column is None else column[states]
        shape = self.outcomes * self.size, columns
        return sparse.csr_array((weights[states].astype(float), indices, row_starts), shape)

    def counting(self, amounts: Array, column: Array | None = None, columns: int = 1) -> Sparse:
        """The observable that adds these (jumps,) amounts, each in its given column or the only one."""
        jumps = self.jumps
        chosen = amounts.nonzero()[0]
        row = jumps.outcome[chosen] * self.size + jumps.source[chosen]
        order = row.argsort(kind="stable")
        chosen, rows = chosen[order], self.outcomes * self.size
        indices = np.zeros(len(row), int) if column is None else column[chosen]
        row_starts = row[order].searchsorted(np.arange(rows + 1))
        observable = sparse.csr_array(
            (1.0 * jumps.weight[chosen] * amounts[chosen], indices, row_starts), (rows, columns)
        )
        observable.sum_duplicates()
        return observable

    def earning(self, amounts: Amounts, layer: int = 0) -> Sparse:
        """The observable of a reward that is earned in one layer. The process is made `for_earning` it."""
        if amounts.varying:
            return sum(self._times(self.earning(part, layer), profile) for profile, part in amounts.parts)
        in_layer = self.layer == layer
        in_states = self.dwelling(self.on_states(amounts.states) * in_layer)
        if not amounts.edges.any():
            return in_states
        within_layer = in_layer[self.jumps.source] & in_layer[self.jumps.target]
        return in_states + self.counting(self.on_jumps(amounts.edges) * within_layer)

    def _times(self, observable: Sparse, profile: Profile) -> Sparse:
        entries = observable.tocoo()
        outcome, state = np.divmod(entries.row, self.size)
        rows = self.times(outcome, profile)[1] * self.size + state
        return sparse.csr_array((entries.data, (rows, entries.col)), observable.shape)


def _or_zero(values: Array, index: Array) -> Array:
    """values[index], in which the index −1 gives 0."""
    return np.asarray(np.concatenate([values, np.zeros(1, values.dtype)])[index])


def side_by_side(observables: list[Sparse]) -> Sparse:
    """One observable with the columns of several."""
    return observables[0] if len(observables) == 1 else sparse.hstack(observables, format="csr")
