"""A process and an observable as one linear system.

A *flow* is an outcome in a state: its probability there for outcome 0, and otherwise the density of a firing,
each times a profile. Every jump and every entry of the observable is a constant multiple of one flow.
"""

from functools import cached_property
from typing import NamedTuple, Protocol

import numpy as np
from scipy import sparse

from smp._cache import Cache
from smp._times import SAME_TIME
from smp._types import Array, Sparse
from smp.engines.varying.profiles import Profiles
from smp.graph.varying.shapes import common_period
from smp.laws.race import Race
from smp.numerics.answer import Answer
from smp.numerics.graphs import components
from smp.numerics.indexing import distinct_keys, matrix_of, ranges
from smp.statespace.process import NO_RACE, Process

# How many searches of a function are kept with a process. A total takes one for each doubling of time.
KEPT_SEARCHES = 512
# A stretch is made at most so many times as long, to hold a whole number of the fixed delays.
MAX_MULTIPLE = 64


class Flows:
    """The first flows are the probabilities of the states, in order.

    Attributes
    ----------
    state, firing, profile : (flows,)
        `firing` is the outcome but for its profile, and `profile` is a position in `profiles`.
    jumps : Jumps
        Those that can be reached.
    of_jump : (jumps,)
        The flow of each.
    depletes : (jumps,)
        Whether it takes from its source what it gives to its target, as one between layers does not.
    observed : (flows, columns), sparse if it is large
    """

    def __init__(self, process: Process, observable: Sparse) -> None:
        assert process.timeline is not None
        self.process, self.size = process, process.size
        self.jumps = jumps = process.jumps.where(process.reached[process.jumps.source])
        self.depletes = process.layer[jumps.source] == process.layer[jumps.target]
        self.memoryless = process.race == NO_RACE
        observed_rows = np.arange(observable.shape[0]).repeat(np.diff(observable.indptr))
        seen = process.reached[observed_rows % self.size]
        jump_rows = jumps.outcome.astype(int) * self.size + jumps.source
        rows, flow = distinct_keys(np.concatenate([np.arange(self.size), jump_rows, observed_rows[seen]]))
        self.count, self.columns = len(rows), observable.shape[1]
        self.of_jump, of_entry = np.split(flow[self.size :], [len(jump_rows)])
        self.observed = matrix_of(
            observable.data[seen], of_entry, observable.indices[seen], (self.count, self.columns)
        )
        outcome, self.state = np.divmod(rows, self.size)
        profile, self.firing = np.divmod(outcome, process.firings)
        used, self.profile = distinct_keys(profile)
        searches = process.cache.get("searches", lambda: Cache(KEPT_SEARCHES))
        self.profiles = Profiles(process.timeline, used.tolist(), searches)

    @cached_property
    def start(self) -> Array:
        """(starts, states), with the branches of each race drawn."""
        return np.asarray(self.process.start.toarray()[:, self.process.entry] * self.process.share)

    @cached_property
    def moves(self) -> Sparse:
        """(flows, states): what each flow adds to a memoryless state, or to the entries into a race."""
        jumps, process = self.jumps, self.process
        renews = ~jumps.keeps_race
        by_entry = np.argsort(process.entry, kind="stable")
        first, last = (
            process.entry[by_entry].searchsorted(jumps.target[renews], side) for side in ("left", "right")
        )
        jump, branch = ranges(first, last - first)
        target = by_entry[branch]
        leaves = self.depletes & self.memoryless[jumps.source]
        weights = np.append(jumps.weight[renews][jump] * process.share[target], -jumps.weight[leaves])
        flow = np.append(self.of_jump[renews][jump], self.of_jump[leaves])
        return sparse.csr_array(
            (weights, (flow, np.append(target, jumps.source[leaves]))), (self.count, self.size)
        )

    @cached_property
    def spreads(self) -> Array:
        """Mark the jumps that start a new age at a time that has a density."""
        has_density = np.array([*(not is_discrete(race) for race in self.process.races), False])[
            self.process.race
        ]
        return np.asarray(
            ~self.jumps.keeps_race & ((self.firing[self.of_jump] == 0) | has_density[self.jumps.source])
        )

    @property
    def _keeps_time(self) -> bool:
        """Whether fixed delays can follow each other round a class of states, as on a calendar."""
        jumps, entry = self.jumps, self.process.entry
        label = components(entry[jumps.source], entry[jumps.target], self.size)[entry]
        renews = (label[jumps.source] == label[jumps.target]) & ~jumps.keeps_race
        return bool(
            np.setdiff1d(label[jumps.source[renews]], label[jumps.source[renews & self.spreads]]).size
        )

    @cached_property
    def stretch(self) -> float:
        """A time that holds every delay, and whole periods. If need be, it holds whole fixed delays too."""
        races = [self.process.races[race] for race in np.unique(self.process.race[~self.memoryless])]
        delays = [float(race.mesh.breaks.max()) for race in races if len(race.mesh.breaks)]
        period = self.profiles.cycle.period
        periods = [] if period is None else [period]
        shortest = max([sum(delays), *periods, *(race.mesh.scale for race in races if race.laws)]) or 1.0
        with_delays = [[*periods, *delays, sum(delays)], [*periods, *delays]] if self._keeps_time else []
        for lengths in (*with_delays, periods):
            step = common_period(lengths) if any(lengths) and all(lengths) else None
            if step is not None and step <= MAX_MULTIPLE * shortest:
                return float(step * np.ceil(shortest / step))
        return shortest

    def observe(self, flows: Array) -> Array:
        """From (..., flows) to (..., columns)."""
        return np.asarray(flows.reshape(-1, self.count) @ self.observed).reshape(
            *flows.shape[:-1], self.columns
        )


def is_discrete(race: Race) -> bool:
    return all(law.atoms[1].sum() > 1 - SAME_TIME for law in race.laws)


class Resolution(NamedTuple):
    """How finely a process is followed. A step may err by tol · max(|v|, floor) in a probability v."""

    order: int
    tol: float
    floor: float

    def allowed(self, size: Array) -> Array:
        return np.asarray(self.tol * np.maximum(size, self.floor))


class Evolution(Protocol):
    """A process that has been followed from some (starts, states) masses up to its `time`."""

    time: float
    has_flowed: Array  # (profiles,): whether each has been other than 0

    @property
    def mass(self) -> Array:
        """(starts, states)."""

    def advance(self, end: float) -> None:
        """Follow it further."""

    def read(self, times: Array, integral: bool) -> Answer:
        """The observable or its integral at sorted times that it has reached: (times, starts, columns).

        The error is only that which no finer resolution would show.
        """
