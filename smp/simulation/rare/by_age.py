"""An importance that depends on the clocks' ages, for a model that has a `HiddenStep`.

Each state is cut into regions by the ages, and h = g + P h is solved on those. To find P, every edge is
forced in every stratum of its delay, from every region that is reached, however unlikely. So no way to fail
is hidden by another.
"""

from typing import NamedTuple

import numpy as np
from scipy import sparse, spatial

from smp._types import Array
from smp.simulation.rare.forcing import STRATA, STRATA_WIDTHS, ForcedJumps, ranges
from smp.simulation.rare.hidden_steps import extreme_ages
from smp.simulation.rare.splitting import ForcedMoves, Importance, RareEvent, WeightedStays, expected_score
from smp.simulation.sampling.dynamics import Choice
from smp.simulation.sampling.paths import Paths

_RESOLUTION = 32  # regions along each age at first; it is halved or doubled up to twice
_MOST_REGIONS = 5000  # a few seconds
_SMALLEST_AGE = 1e-8  # as a share of a region's width; a smaller one counts as 0

_ROUND = 1 << 15  # forced jumps, some 30 ms; a round that has fewer moves than this repeats each
_REVISITS = 4  # a region is explored again when the weight that arrives is 1 / this of its weight so far
_NEGLIGIBLE = 1e-6  # a weight, beside that which has scored: all regions together then lose under 1%

# A sample can miss the thin part of a region, or of a stratum, that matters most. So each borrows this share
# of the importance, or of the tries, of those around it.
_BORROWED = 1 / 8
_AROUND = 8  # regions; on a plane, those that touch it

# Regions are too coarse if a tenth of the copies are beside one that is this much more important.
_STEEP = 16


def importance_by_age(event: RareEvent, sample: WeightedStays, timed: bool) -> "AgeImportance | None":
    """The importance on regions as fine as it needs and can afford; None if none will do."""
    if _ages_slowly(event, sample):
        return None
    oldest = extreme_ages(event, sample.paths)

    def at(resolution: int) -> AgeImportance | None:
        coordinates = _AgeCoordinates(event, oldest, timed, resolution)
        chain = _explore(event, sample, coordinates)
        return chain and AgeImportance(event, sample, coordinates, chain)

    if importance := at(_RESOLUTION):
        for resolution in (2 * _RESOLUTION, 4 * _RESOLUTION):
            if not (importance.is_too_coarse and (finer := at(resolution))):
                break
            importance = finer
    else:
        importance = at(_RESOLUTION // 2) or at(_RESOLUTION // 4)
    return importance if importance and importance.score else None


def _ages_slowly(event: RareEvent, sample: WeightedStays) -> bool:
    """Whether a clock ages by such small steps that the exploration would end before it crossed a region."""
    stays, weight = sample
    moving = (stays.wait > 0) & (stays.wait < np.inf) & ~event.final[stays.state]
    for age in stays.age:
        if (held := moving & (age >= 0)).any():
            step = np.average(stays.wait[held], weights=weight[held])
            if age[held].max() > _RESOLUTION * _REVISITS * step:
                return True
    return False


class _AgeCoordinates:
    """Whole numbers that place a stay: its state, its ages at the start, and if `timed` the time."""

    def __init__(self, event: RareEvent, oldest: Array, timed: bool, resolution: int) -> None:
        spans = np.vstack([oldest, np.full(len(event.final), event.until if timed else np.inf)])
        spans = np.where(event.final | (spans == 0), np.inf, spans)  # (clocks + 1, states)
        self._axes = np.flatnonzero((spans < np.inf).any(axis=1))
        # An irrational width keeps sums of fixed delays off the borders, where rounding would decide.
        self._widths = spans[self._axes] / (resolution - 1 / np.pi)
        self.timed, self._resolution = timed, resolution

    def __call__(self, state: Array, age: Array, time: Array) -> Array:
        """The coordinates: (paths, axes + 1). The state's is scaled, so that no other state is ever near."""
        x = np.fmax(np.vstack([age, time])[self._axes] / self._widths[:, state], _SMALLEST_AGE)
        # Regions shrink by a factor of 4 each below the first width, and double past the span.
        below = 1 + np.log2(np.minimum(x, 1)) / 2
        beyond = np.log2(np.maximum(x / self._resolution, 1))
        place = np.where(x < 1, below, np.minimum(x, self._resolution) + beyond)
        return np.column_stack([state * _MOST_REGIONS, *np.floor(place).astype(int)])


def _moves_from(event: RareEvent, state: Array) -> tuple[Array, Array, Array]:
    """For regions in these states, each move's region, its number there, and its edge.

    A region has a move for each stratum of each edge out of its state.
    """
    structure = event.declaration.structure
    edges = np.flatnonzero(structure.live & ~event.final[structure.source])
    edges = edges[np.argsort(structure.source[edges], kind="stable")]
    first, past = (np.searchsorted(structure.source[edges], state, side) for side in ("left", "right"))
    region, move = ranges(np.zeros(len(state), int), STRATA * (past - first))
    return region, move, edges[first[region] + move // STRATA]


class _RegionChain(NamedTuple):
    """The Markov chain on regions."""

    places: Array  # (regions, axes + 1)
    visits: Array  # (regions,): the weight that was followed from each
    score: Array  # (regions,): g
    age: Array  # (regions,): the mean age of the oldest clock
    source: Array  # (jumps,), as are the rest
    move: Array
    target: Array
    chance: Array

    def solve(self) -> Array:
        """h, for each region."""
        size = len(self.score)
        total = np.bincount(self.source, self.chance, size)  # of a sample, so it can pass 1
        chance = self.chance / np.maximum(total, 1)[self.source]
        return expected_score(
            sparse.csr_array((chance, (self.source, self.target)), (size, size)), self.score
        )


def _explore(event: RareEvent, sample: WeightedStays, coordinates: _AgeCoordinates) -> _RegionChain | None:
    """Go on from a trial's stays, one jump a round, until little is new. None if the regions are too many."""
    stays, weight = sample
    forcing, states, rng = event.forcing, np.arange(len(event.final)), stays.batch.rng
    numbers: dict[tuple[int, ...], int] = {}  # of the regions, by place

    def regions(state: Array, age: Array, time: Array) -> Array:
        places = map(tuple, coordinates(state, age, time).tolist())
        return np.array([numbers.setdefault(place, len(numbers)) for place in places], int)

    regions(states, np.zeros((len(stays.age), len(states))), 0.0 * states)  # so that each state has one
    region = regions(stays.state, stays.age, stays.start)
    (visits, score, age), rounds, scored = np.zeros((3, 0)), [], 0.0
    while len(stays):
        gains = 1.0 * event.target[stays.state]
        if event.by_time and coordinates.timed:
            gains *= forcing.outlasts(stays, event.until)
        scored += float(weight @ gains)
        if event.by_time and not coordinates.timed:
            gains *= event.time_spent(stays)

        size = len(numbers)
        visits, score, age = (np.pad(sums, (0, size - len(sums))) for sums in (visits, score, age))
        arriving = np.bincount(region, weight, size)
        followed = arriving > np.maximum(visits / _REVISITS, _NEGLIGIBLE * scored)
        visits += followed * arriving
        score += followed * np.bincount(region, weight * gains, size)
        age += followed * np.bincount(region, weight * np.fmax.reduce(stays.age, axis=0, initial=0.0), size)
        if np.count_nonzero(visits) > _MOST_REGIONS:
            return None

        reached, first = np.unique(region, return_index=True)
        among, move, edge = _moves_from(event, stays.state[first[followed[reached]]])
        repeats = max(_ROUND // max(len(move), 1), 1)
        source, move, edge = np.repeat([np.flatnonzero(followed)[among], move, edge], repeats, axis=1)
        parents = stays.take(Choice(region, weight, size).draw(source, rng))
        stratified = (np.arange(len(move)) % repeats + rng.random(len(move))) / repeats
        jumps = forcing.force_in_strata(parents, edge, move % STRATA, stratified, event.latest)

        weight = arriving[source] * jumps.weight / repeats
        made = weight > _NEGLIGIBLE**2 * scored
        stays, weight = forcing.make(jumps.only(made)), weight[made]
        region = regions(stays.state, stays.age, stays.start)
        # Without regions in time, the chain is killed after about as long as a path is followed.
        if event.long_run:
            stays.start, in_time = np.zeros(len(stays)), np.exp(-1 / sample.weight.sum())
        else:
            in_time = 1.0 if coordinates.timed else np.exp(-jumps.wait[made] / event.until)
        rounds.append((source[made], move[made], region, weight * in_time))

    kept = visits > 0
    kept[states] = True
    renumbered, total = np.cumsum(kept) - 1, np.where(visits > 0, visits, np.inf)
    source, move, target, weight = map(np.concatenate, zip(*rounds, strict=True))
    by_region = np.array(list(numbers)), visits, score / total, age / total
    by_jump = renumbered[source], move, renumbered[target], weight / total[source]
    return _RegionChain(*(part[kept] for part in by_region), *(part[kept[target]] for part in by_jump))


class AgeImportance(Importance):
    """An importance by regions of the ages. A stay belongs to the nearest of those that were explored."""

    def __init__(
        self, event: RareEvent, sample: WeightedStays, coordinates: _AgeCoordinates, chain: _RegionChain
    ) -> None:
        self._coordinates, self._chain, self._tree = coordinates, chain, spatial.KDTree(chain.places)
        self._region, self._move, self._edge = _moves_from(event, chain.places[:, 0] // _MOST_REGIONS)
        distance, near = self._tree.query(chain.places, _AROUND + 1, distance_upper_bound=_MOST_REGIONS - 1)
        self._around = np.where(distance < np.inf, near, near[:, :1])[:, 1:]  # (regions, _AROUND)

        expected, (stays, weight) = chain.solve(), sample
        usual = weight * (~event.final[stays.state] if event.long_run else stays.start == 0)
        self.score = float(usual @ expected[self.region(stays.state, stays.age, stays.start)] / usual.sum())
        own = expected / (self.score or 1)
        # A region that is often visited borrows less, or it would take more copies than all others together.
        around = own[self._around].max(axis=1)
        self.of_regions = np.maximum(own, _BORROWED * around / np.maximum(around * chain.visits, 1))

        touching = (np.abs(chain.places[self._around] - chain.places[:, None]) <= 1).all(axis=-1)
        steep, copies = (touching * own[self._around]).max(axis=1) > _STEEP * own, own * chain.visits
        self.is_too_coarse = bool(copies[steep].sum() > copies.sum() / 10)
        # A way to the target is no shorter than the ages on it. This is the age that 1% of the copies pass.
        by_age = np.argsort(-chain.age)
        self.way_time = float(chain.age[by_age[np.argmax(np.cumsum(copies[by_age]) >= copies.sum() / 100)]])

    def region(self, state: Array, age: Array, time: Array) -> Array:
        return np.asarray(self._tree.query(self._coordinates(state, age, time))[1])

    def moves(self, level: Array, weight: Array) -> ForcedMoves:
        chain, region, move = self._chain, self._region, self._move
        first = np.searchsorted(region, np.arange(len(level)))  # (regions,): of its moves
        climbs = (level[chain.target] > level[chain.source]) * chain.chance / weight[chain.target]
        seen = np.bincount(first[chain.source] + chain.move, climbs, len(move))
        seen = np.maximum(seen, seen[first[self._around[region]] + move[:, None]].mean(axis=1))
        strata = np.pad(seen.reshape(-1, STRATA), [(0, 0), (1, 1)])
        beside = (strata[:, 2:] + strata[:, :-2]).ravel()
        # Any move may climb, though none was seen to. So it also borrows from how often a path makes it.
        unforced = STRATA_WIDTHS[move % STRATA] / weight[region]
        return ForcedMoves(region, self._edge, seen + _BORROWED * (beside + unforced))

    def force(self, event: RareEvent, paths: Paths, move: Array, edge: Array) -> ForcedJumps:
        uniform = paths.batch.rng.random(len(edge))
        return event.forcing.force_in_strata(paths, edge, move % STRATA, uniform, event.until)
