"""A graph's meaning as look-up tables, so that one step of many paths is a few array operations."""

from collections import defaultdict
from collections.abc import Iterator
from contextlib import suppress
from functools import cached_property
from itertools import count, pairwise

import numpy as np

from smp._types import Array
from smp.errors import Error
from smp.graph import Structure
from smp.graph.varying import Factor
from smp.laws import Delay
from smp.simulation.sampling.varying import Integrand

NO_EDGE = -1  # a table by edge has one more entry, for this

# A law's quartiles are found to about a tenth from this many draws. They only ever set a scale.
_ROUGH_DRAWS = 200
# A rate that varies sets a scale only if it is likely to fire within this time.
_FIRST_LOOK = 1e3
_RATES_LOOKED_AT = 16  # the first so many do


class Choice:
    """For each group of items, such as the edges out of a state, a random choice in proportion to weights."""

    def __init__(self, group: Array, weights: Array, groups: int) -> None:
        items = np.flatnonzero(weights > 0)
        items = items[np.argsort(group[items], kind="stable")]
        group = group[items]
        sizes = np.bincount(group, minlength=groups)
        self.total = np.bincount(group, weights[items], groups).astype(float)  # (groups,)
        self._items = np.append(items, NO_EDGE)
        self._first = np.where(sizes > 0, np.cumsum(sizes) - sizes, len(items))  # (groups,)
        self._last = self._first + np.maximum(sizes - 1, 0)
        self._strides = [1 << bit for bit in range(max(int(sizes.max()) - 1, 0).bit_length())]
        # Sums within each group, by doubling: one sum over all items would drown small probabilities.
        self._cumulative = np.append(weights[items] / self.total[group], 1.0)
        for stride in self._strides:
            same = group[stride:] == group[:-stride]
            self._cumulative[stride:-1] += same * self._cumulative[: -1 - stride]
        self._cumulative[self._last] = np.inf

    @classmethod
    def of_edges(cls, structure: Structure, weights: Array) -> "Choice":
        """The choice of an edge out of each state."""
        return cls(structure.source, weights, structure.size)

    def draw(self, group: Array, rng: np.random.Generator) -> Array:
        """An item of each group given, by bisection; NO_EDGE where there is none to choose from."""
        at = self._first[group]
        if self._strides:
            uniform = rng.random(len(group))
            for stride in self._strides[:0:-1]:
                at += stride * (self._cumulative[np.minimum(at + stride - 1, self._last[group])] <= uniform)
            at += self._cumulative[at] <= uniform
        return np.asarray(self._items[at])


class PathDynamics:
    """How paths move.

    Paths keep their clocks in arrays with a row for each clock. Clocks that no state holds together share a
    row, so the work of a step does not grow with the graph, and a clock that is carried stays where it is.
    """

    def __init__(self, structure: Structure, time: float = 0.0) -> None:
        self.structure, self.time = structure, time
        by_factor: dict[Factor, list[int]] = defaultdict(list)
        for edge, factor in structure.varying.items():
            by_factor[factor].append(edge)
        self.constant_rate = structure.rate * ~np.isin(
            np.arange(len(structure.rate)), list(structure.varying)
        )
        self.rates = Choice.of_edges(structure, self.constant_rate)
        # Each rate that varies, with the choice among its edges out of a state. Their total is their number.
        self.varying = [
            (
                Integrand(factor, time),
                Choice.of_edges(structure, np.bincount(edges, minlength=len(structure.rate))),
            )
            for factor, edges in by_factor.items()
        ]
        with np.errstate(divide="ignore", over="ignore"):
            self.mean_wait = 1 / self.rates.total  # (states,)

        self.row_of = _clock_rows(structure)  # by clock
        self.rows = max(self.row_of.values(), default=-1) + 1
        timed = np.flatnonzero(structure.clock >= 0)
        self.row = np.full(len(structure.source), -1)  # (edges,); −1 for a rate
        self.row[timed] = [self.row_of.get(clock, -1) for clock in structure.clock[timed].tolist()]
        self.outcomes = [
            Choice.of_edges(structure, structure.prob * (self.row == row)) for row in range(self.rows)
        ]
        running = [choice.total > 0 for choice in self.outcomes]
        self.running = np.array(running, bool).reshape(self.rows, structure.size)

        # What a unit of time adds to each clock's age, by the edge taken: NaN drops the clock.
        self.pace = np.full((self.rows, len(structure.source)), np.nan)
        for edge, clocks in structure.carried.items():
            kept = [self.row_of[clock] for clock in clocks]
            self.pace[kept, edge] = self.running[kept, structure.source[edge]]

        self.law = structure.law.astype(np.min_scalar_type(-1 - len(structure.laws)))  # small sorts fast
        self.has_atoms = np.array([len(law.atoms[0]) > 0 for law in structure.laws], bool)  # (laws,)
        self.can_tie = len(np.unique(self.row[timed][self.has_atoms[self.law[timed]]])) > 1
        # (edges + 1,): whether the edge's clock goes first in a tie. The last entry is for NO_EDGE.
        self.wins_ties = np.append(np.isin(structure.clock, list(structure.wins_ties)), False)

    def listed(self) -> Structure:
        """The states and edges that paths may have met."""
        return self.structure

    def has_rates(self, states: Array) -> Array:
        structure = self.structure
        return np.asarray(np.bincount(structure.source, structure.rate, structure.size)[states] > 0)

    def by_law(self, edges: Array) -> Iterator[tuple[int, Array | slice]]:
        """Each law that some of these timed edges have, and their positions."""
        if len(self.structure.laws) == 1:
            yield 0, slice(None)
        else:
            yield from grouped(self.law[edges])

    @cached_property
    def time_scale(self) -> float:
        """About the shortest time over which anything in the model changes much."""
        shortest = min(
            [self.mean_wait.min(), *self._first_waits.values(), *map(_spread, self.structure.laws)]
        )
        return float(shortest) if shortest < np.inf else 1.0

    @cached_property
    def _first_waits(self) -> dict[Factor, float]:
        """For some rates that vary, the time from the start in which its integral reaches 1."""
        zero, waits = np.zeros(1), {}
        for rate, _ in self.varying[:_RATES_LOOKED_AT]:
            # It only sets a scale, so a short look is enough, and a fault may never be met.
            with suppress(Error):
                wait, is_faulty = rate.waits(zero, zero, np.ones(1), np.full(1, _FIRST_LOOK))
                waits[rate.factor] = np.inf if is_faulty[0] else float(wait[0])
        return waits

    @cached_property
    def typical_waits(self) -> Array:
        """Roughly how long each edge takes to fire if unopposed, counting the times it is not drawn."""
        structure = self.structure
        medians = np.array([rough_quantiles(law, 0.5)[0] for law in structure.laws] + [0])[structure.law]
        with np.errstate(all="ignore"):
            return np.where(structure.law >= 0, medians / structure.prob, 1 / structure.rate)


def grouped(labels: Array) -> Iterator[tuple[int, Array]]:
    """Each distinct whole number among some, and the positions that hold it."""
    if len(labels):
        order = np.argsort(labels, kind="stable")
        ordered = labels[order]
        changes = np.flatnonzero(ordered[1:] != ordered[:-1]) + 1
        for first, past in pairwise([0, *changes.tolist(), len(labels)]):
            yield int(ordered[first]), order[first:past]


def rough_quantiles(law: Delay, *shares: float) -> Array:
    """Quantiles given that the delay ends, from a small fixed sample: some laws take seconds to invert."""
    if not law.ends:
        return np.full(len(shares), np.inf)
    sample = law.given_it_ends().draw(np.random.default_rng(0), _ROUGH_DRAWS)
    return np.asarray(np.quantile(sample, shares, method="lower"))


def _spread(law: Delay) -> float:
    quantiles = rough_quantiles(law, 0.25, 0.75, 1)
    gaps = np.diff(quantiles[quantiles < np.inf], prepend=0)
    return float(gaps[gaps > 0].min(initial=np.inf))


def _clock_rows(structure: Structure) -> dict[int, int]:
    """A row for each clock that is ever held, by greedy colouring."""
    rivals: dict[int, set[int]] = defaultdict(set)
    for state in {*structure.running, *structure.paused}:
        held = structure.held(state)
        for clock in held:
            rivals[clock] |= held
    row_of: dict[int, int] = {}
    for clock in sorted(rivals):
        taken = {row_of.get(rival) for rival in rivals[clock]}
        row_of[clock] = next(row for row in count() if row not in taken)
    return row_of
