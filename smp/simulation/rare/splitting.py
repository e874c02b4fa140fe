"""Splitting with forced transitions: a weighted sample of stays that has the model's own law.

For any function f of a stay, the sum of weight × f over a plain path and its copies has the mean of the sum
of f over a plain path alone.

Each stay lies in a *region*: its state, and where ages matter a range of each age too. Regions have levels,
by their importance, and a jump *climbs* if it leads to a higher one. Every stretch of a history that begins
with a climb from level ℓ, and lasts until the level is ℓ or less again, is sampled by copies that are forced
up. So a copy ends when it falls back. A path that climbs by itself goes on with weight 0, and counts again
once it is back. This is the bookkeeping of RESTART (Villén-Altamirano), and it leaves the plain paths plain,
so that the variance does not build up over a long horizon.
"""

from abc import ABC, abstractmethod
from collections.abc import Iterator
from dataclasses import dataclass, replace
from itertools import count
from typing import NamedTuple

import numpy as np
from scipy import sparse

from smp._types import Array
from smp.graph import Declaration
from smp.simulation.rare.forcing import INSTANT, ForcedJumps, Forcing
from smp.simulation.sampling.dynamics import NO_EDGE, Choice
from smp.simulation.sampling.paths import MAX_TRANSITIONS, PATH_ROUNDING, Paths

# These trade time against variance, and cannot bias an estimate.
_LEVEL_RATIO = 4  # of the importance of one level to the one below; near RESTART's best, which is e²
_TRIES = 2  # forced jumps for each copy that is wanted, since their weights vary about that much
MOST_COPIES = 16  # of one generation for each plain path; it bounds the memory if the importance is poor
_FEWEST_PATHS = 256  # a smaller batch may still have the copies of one this large

# A repair that will last x times as long as usual is x^k times as likely to see k more failures, so its copy
# matters far more than its state says. This power covers up to four more. Such a copy survives the roulette
# with at most the chance 1 / _TRIES, which keeps their number from growing with each generation.
_OVERRUN_POWER = 4

# The series for h stops at a term this small beside its sum. On a long horizon h then looks about 1 / this
# many steps ahead, which gives a copy at the target at least once in so many steps.
_LAST_TERM = 1e-3

_COUNTING = np.iinfo(int).max  # in place of the level at which a path counts again


class ForcedMoves(NamedTuple):
    """The ways to force a jump. Arrays are (moves,)."""

    region: Array
    edge: Array
    tries: Array  # how often it is forced, in a stay of weight 1


class Importance(ABC):
    """What is known of the way to the rare states."""

    of_regions: Array  # (regions,): the score expected from a region on, over that from a usual one

    @abstractmethod
    def region(self, state: Array, age: Array, time: Array) -> Array:
        """The region of each stay that begins in a state at a time, with ages (clocks, paths)."""

    def region_after(self, paths: Paths, edge: Array, wait: Array) -> Array:
        """The region that each path enters if it takes an edge after a wait."""
        dynamics = paths.batch.dynamics
        age = paths.age + wait * dynamics.pace.take(edge, axis=1)
        return self.region(dynamics.structure.target[edge], age, paths.start + wait)

    @abstractmethod
    def moves(self, level: Array, weight: Array) -> ForcedMoves:
        """Moves that cover every climb, from each region's level and the weight of a copy there."""

    @abstractmethod
    def force(self, event: "RareEvent", paths: Paths, move: Array, edge: Array) -> ForcedJumps:
        """Draw a jump for each path's move, which is along its `edge`."""


def expected_score(step: sparse.csr_array, score: Array) -> Array:
    """The h of h = g + P h, as the series g + P g + ..., in which tiny values keep their digits."""
    term, total = score, score.copy()
    while (term > _LAST_TERM * total).any():
        term = step @ term
        total += term
    return total


@dataclass(frozen=True)
class Visits:
    """One stay of each of some paths, which are all plain or all copies. Arrays are (paths,)."""

    paths: Paths  # at the start of the stay; `id` is that of the plain path that a copy descends from
    region: Array
    entry: Array  # the edge that led to the stay, or NO_EDGE
    weight: Array
    favour: Array  # how many times more often it is forced than its weight alone would call for
    floor: Array  # the level at or below which a path ends; −1 for a plain path
    since: Array  # when a copy's line of descent left its plain path; NaN for a plain path

    @property
    def plain(self) -> Array:
        """Which are plain paths. Those have the model's law without any weight."""
        return np.asarray(self.floor < 0)

    def take(self, positions: Array) -> "Visits":
        arrays = self.region, self.entry, self.weight, self.favour, self.floor, self.since
        return Visits(self.paths.take(positions), *(array[positions] for array in arrays))


@dataclass(frozen=True)
class RareEvent:
    """A model, how far its paths are followed, and what they score."""

    declaration: Declaration
    forcing: Forcing
    until: float
    final: Array  # (states,): a stay in one of these is a path's last
    target: Array  # (states,): where paths score
    by_time: bool  # whether they score for being there, or for each entry
    long_run: bool  # whether `until` only stands for a late time

    @property
    def latest(self) -> float:
        """The time by which the event must happen. In the long run, a way to it may outlast `until`."""
        return np.inf if self.long_run else self.until

    def time_spent(self, stays: Paths) -> Array:
        """How long each stay lasts, up to the end."""
        return np.asarray(np.clip(self.until - stays.start, 0, stays.wait))


class WeightedStays(NamedTuple):
    """A sample of the stays of a path. The weights sum to their expected number."""

    paths: Paths
    weight: Array


class Splitting:
    """The copies of plain paths, for one importance."""

    def __init__(self, event: RareEvent, importance: Importance, effort: float = 1.0) -> None:
        """About `effort` copies of each plain path should reach the target."""
        self.event, self._importance = event, importance
        of_regions = 1 + effort * np.maximum(importance.of_regions - 1, 0)
        self._level = (np.log(of_regions) / np.log(_LEVEL_RATIO)).astype(int)  # (regions,)
        self._weight = 1 / of_regions  # (regions,): what a copy there should have
        moves = importance.moves(self._level, self._weight)
        self._edge, self._tries = moves.edge, _TRIES * moves.tries
        self._choice = Choice(moves.region, self._tries, len(of_regions))

    def visits(self, paths: Paths) -> Iterator[Visits]:
        """Every stay that begins by `until`: of a batch, then of each generation of copies.

        The paths of one `Visits` move on when the next is asked for.
        """
        size = len(paths)
        ones = np.ones(size)
        region = self._importance.region(paths.state, paths.age, paths.start)
        plain = Visits(
            paths, region, np.full(size, NO_EDGE), ones, ones, np.full(size, -1), np.full(size, np.nan)
        )
        generations = [plain, *self._copies_at_the_start(paths)]
        while generations:
            parents = _Parents(MOST_COPIES * max(size, _FEWEST_PATHS), paths.batch.rng)
            for visits in self._follow(generations.pop()):
                yield visits
                parents.add(visits, visits.weight * visits.favour * self._choice.total[visits.region])
            if parents.pieces:
                generations.append(self._copies(parents))

    def _follow(self, visits: Visits) -> Iterator[Visits]:
        """The stays of one generation, until each path falls back or comes to the end."""
        limit = min(self.event.until * (1 + PATH_ROUNDING), np.finfo(float).max)
        # A path that has climbed by itself counts again at this level, or below.
        counts_at = np.where(visits.plain & (self._level[visits.region] > 0), 0, _COUNTING)
        for step in count(1):
            paths, level = visits.paths, self._level[visits.region]
            counts_at[level <= counts_at] = _COUNTING
            counting = counts_at == _COUNTING
            yield replace(visits, weight=visits.weight * counting)

            going = (paths.stop <= limit) & ~self.event.final[paths.state]
            entered = self._importance.region_after(paths, paths.edge, np.where(going, paths.wait, 0.0))
            visits, next_level = replace(visits, region=entered, entry=paths.edge), self._level[entered]
            counts_at = np.where(counting & (next_level > level), level, counts_at)
            going &= next_level > visits.floor
            if not going.any():
                return
            if not going.all():
                visits, counts_at = visits.take(np.flatnonzero(going)), counts_at[going]
            if step % MAX_TRANSITIONS == 0:
                visits.paths.check_progress(self.event.until)
            visits.paths.wait = np.maximum(visits.paths.wait, INSTANT)
            visits.paths.jump()

    def _copies(self, parents: "_Parents") -> Visits:
        """Force each parent up an edge."""
        paths = Paths.joined([piece.paths for piece in parents.pieces])
        since = np.concatenate([piece.since for piece in parents.pieces])
        favour = np.concatenate([piece.favour for piece in parents.pieces])
        forcing, rng = self.event.forcing, paths.batch.rng
        region = np.concatenate([piece.region for piece in parents.pieces])
        move = self._choice.draw(region, rng)
        edge, floor = self._edge[move], self._level[region]
        jumps = self._importance.force(self.event, paths, move, edge)
        entered = self._importance.region_after(paths, edge, jumps.wait)
        climbs = self._level[entered] > floor  # other jumps are the parent's own to sample
        weight = climbs * jumps.weight / (parents.share * favour * self._tries[move])

        # Russian roulette: a light copy is dropped, or else takes the weight of those that were.
        least = self._weight[entered]
        share = weight / least
        with np.errstate(over="ignore", invalid="ignore"):  # a clock that never ends overruns infinitely
            deserved = np.nan_to_num(share * forcing.overrun(jumps) ** _OVERRUN_POWER)
        survival = np.maximum(np.minimum(share, 1), np.minimum(deserved, 1 / _TRIES))
        kept = rng.random(len(edge)) < survival
        weight = weight[kept] / survival[kept]
        favour = np.maximum(least[kept] / weight, 1)

        copies = forcing.make(jumps.only(kept))
        return Visits(
            copies, entered[kept], edge[kept], weight, favour, floor[kept], np.fmin(since[kept], copies.start)
        )

    def _copies_at_the_start(self, paths: Paths) -> list[Visits]:
        """To start above level 0 is a climb too, and each plain path gets one copy that does."""
        declaration, size = self.event.declaration, len(paths)
        states = np.arange(len(declaration.start))
        ages = np.repeat(paths.age[:, :1], len(states), axis=1)  # all paths start with the same
        region = self._importance.region(states, ages, np.zeros(len(states)))
        wanted = declaration.start / self._weight[region] * (self._level[region] > 0)
        if not wanted.any():
            return []
        copies = Paths.begin(paths.batch, wanted / wanted.sum(), declaration.ages)
        region = region[copies.state]
        weight = wanted.sum() * self._weight[region]
        floor = np.zeros(size, int)
        return [Visits(copies, region, np.full(size, NO_EDGE), weight, np.ones(size), floor, np.zeros(size))]


class _Parents:
    """The stays from which a jump will be forced. If they become too many, a random `share` is kept."""

    def __init__(self, most: int, rng: np.random.Generator) -> None:
        self.pieces: list[Visits] = []
        self.share = 1.0
        self._most, self._rng, self._size = most, rng, 0

    def add(self, visits: Visits, wanted: Array) -> None:
        """Add each stay as many times as `wanted`, on average."""
        while self._size + self.share * wanted.sum() > self._most:
            pieces, self.pieces, self._size = self.pieces, [], 0
            self.share /= 2
            for piece in pieces:
                self._keep(piece, np.full(len(piece.paths), 0.5))
        self._keep(visits, self.share * wanted)

    def _keep(self, visits: Visits, wanted: Array) -> None:
        times = (wanted + self._rng.random(len(wanted))).astype(int)
        if times.any():
            self.pieces.append(visits.take(np.repeat(np.arange(len(times)), times)))
            self._size += int(times.sum())
