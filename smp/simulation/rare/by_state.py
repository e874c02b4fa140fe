"""An importance that depends on the state alone, at the ages that trial runs see there.

The importance h(i) is the score expected from state i on. It is taken from the Markov chain whose step
probabilities P are the chances of the edges, and which is killed when time runs out:

    h = g + P h,      g(i) = the score of one stay in i.

So a way counts by its probability and not by its length, and an improbable short cut does not hide a
likelier way round. The chances start as guesses. Each trial run reaches further towards the target; from the
clocks' ages that it saw in a state, the chances of all that state's edges are measured by forcing them. The
edges of states not yet seen are corrected as the measured ones of their law were.
"""

from dataclasses import dataclass

import numpy as np
from scipy import sparse

from smp._types import Array
from smp.graph import Structure
from smp.laws import Delay
from smp.simulation.estimators.long_run import TRIAL_PATHS
from smp.simulation.rare.forcing import ForcedJumps
from smp.simulation.rare.splitting import (
    ForcedMoves,
    Importance,
    RareEvent,
    Splitting,
    Visits,
    WeightedStays,
    expected_score,
)
from smp.simulation.sampling.dynamics import Choice, rough_quantiles
from smp.simulation.sampling.paths import Paths
from smp.simulation.sampling.sampler import Sampler

_STAYS_KEPT = 128  # in each state, for their ages, before further ones are thinned
_FEWEST_PROBES = 32  # forced jumps of one edge, for its chance to about 30%
_MOST_PROBES = 512  # and to 7%
_ALL_PROBES = 1 << 15  # in a trial: about a tenth of a second
_RESCALINGS = 4  # of the typical quantile in a trial
_SCALE_STEP = 1000  # by which it is cut when no probe succeeds
_WELL_SCALED = 8  # forcing loses little if the typical quantile is right within this factor

# An edge that no probe could take may need unusual ages. Its chance is cut by this factor at each trial, and
# the trials end once it no longer dominates, so it keeps about as much effort as the confirmed ways.
_UNCONFIRMED = 100

_SMALLEST = 1e-100  # chance or quantile, whose square must not underflow
_INSTANTANEOUS = 1e-9  # of the model's time scale: the typical wait that is guessed for a delay of 0


@dataclass(frozen=True)
class StateImportance(Importance):
    """An importance whose regions are the states, and whose moves are the edges."""

    structure: Structure
    of_regions: Array
    chance: Array  # (edges,): that the edge ends a stay in its state
    scale: Array  # (edges,): the typical v when it does

    def region(self, state: Array, age: Array, time: Array) -> Array:
        return state

    def region_after(self, paths: Paths, edge: Array, wait: Array) -> Array:
        return np.asarray(self.structure.target[edge])

    def moves(self, level: Array, weight: Array) -> ForcedMoves:
        source, target = self.structure.source, self.structure.target
        climbs = level[target] > level[source]
        return ForcedMoves(source, np.arange(len(source)), climbs * self.chance / weight[target])

    def force(self, event: RareEvent, paths: Paths, move: Array, edge: Array) -> ForcedJumps:
        share, density = _draw_shares(paths.batch.rng.random(len(edge)), self.scale[edge])
        return event.forcing.force(paths, edge, share, density, event.until)


def _draw_shares(uniform: Array, scale: Array) -> tuple[Array, Array]:
    """A v in [0, 1) for each uniform number, and its density q, for a jump whose typical v is s = `scale`.

    G falls with v, so v G(v) is at most its integral, and a density like 1 / v bounds the weight. That holds
    whether the edge is rare because its delay must be short or because a rival must be long. So q is half
    1 / (v + s), and half 1 / (v + s)², which is the better fit if s is right.
    """
    within, second_half = np.modf(2 * uniform)
    span = np.log1p(1 / scale)
    share = scale * np.where(second_half, within / (1 + scale - within), np.expm1(within * span))
    share = np.minimum(share, np.nextafter(1, 0))
    return share, (1 / span + (1 + scale) * scale / (share + scale)) / (2 * (share + scale))


def _stretch(law: Delay) -> float:
    """How many medians long a delay is, as far as three rare events within it can tell.

    Their chance is about λ³ max x³ S(x), so the delay acts as a fixed one of the length max x ∛S(x).
    """
    (median,) = rough_quantiles(law, 0.5)
    if not 0 < median < np.inf:
        return 1.0
    multiples = 2.0 ** np.arange(14)
    survival = np.maximum(law.sf(median * multiples) - law.never, 0)
    return float(np.max(multiples * np.cbrt(survival), initial=1.0))


class TrialRun:
    """What a trial run saw of each state. Sums are weighted, and are (states,)."""

    def __init__(self, splitting: Splitting, paths: Paths) -> None:
        self._event = splitting.event
        self._until, self._target = self._event.until, self._event.target
        self._climbs = np.zeros(2)  # the copies at the target: the sums of weight × time taken, and of weight
        self._at_target = np.zeros(TRIAL_PATHS)  # the weight there of each plain path and its copies
        size = len(self._target)
        # The stays: how many, their weight, their length up to the end, and the weight of those that pass it.
        self.count, self.weight, self.time, self.last = np.zeros((4, size))
        self._kept: list[Paths] = []
        self._kept_weights: list[Array] = []
        for visits in splitting.visits(paths):
            self._add(visits)
        self.sample = WeightedStays(
            Paths.joined(self._kept), np.concatenate(self._kept_weights) / TRIAL_PATHS
        )

    def _add(self, visits: Visits) -> None:
        paths, weight = visits.paths, visits.weight
        np.add.at(self.count, paths.state, weight > 0)
        np.add.at(self.weight, paths.state, weight)
        np.add.at(self.last, paths.state, weight * ((paths.stop > self._until) | np.isinf(paths.stop)))
        if self._until < np.inf:
            np.add.at(self.time, paths.state, weight * self._event.time_spent(paths))
        np.add.at(self._at_target, paths.id, weight * self._target[paths.state])
        arrived = self._target[paths.state] & ~visits.plain
        self._climbs += weight[arrived] @ (paths.start - visits.since)[arrived], weight[arrived].sum()
        thinning = np.maximum(self.count[paths.state] / _STAYS_KEPT, 1)
        kept = (weight > 0) & (paths.batch.rng.random(len(paths)) * thinning < 1)
        if kept.any():
            self._kept.append(paths.only(kept))
            self._kept_weights.append((weight * thinning)[kept])

    @property
    def relative_variance(self) -> float:
        mean = self._at_target.mean()
        return float((self._at_target / mean).var()) if mean else np.inf

    @property
    def climb_time(self) -> float:
        time, weight = self._climbs
        return float(time / weight) if weight else 0.0


class StateChain:
    """The Markov chain that stands for the model, as far as it is known."""

    def __init__(self, sampler: Sampler, event: RareEvent) -> None:
        self._event = event
        structure = self._structure = sampler.declaration.structure
        self._open = sampler.reachability.possible & ~event.final[structure.source]
        self._guess, self._stay = self._guesses(sampler)
        self._chance = self._guess.copy()  # (edges,)
        self._scale = self._guess.clip(_SMALLEST, 1)  # (edges,)
        self._probed = np.zeros_like(self._open)  # (edges,)
        self._last = self._stay / event.until if event.until < np.inf else np.zeros(structure.size)

    def _guesses(self, sampler: Sampler) -> tuple[Array, Array]:
        """The chance of each edge and the length of each stay, as if all delays were exponential.

        A way that is guessed too likely is tried and corrected, but one guessed too unlikely may never be.
        So stays are guessed long, and an edge has at least the chance that its early failures suggest.
        """
        structure, dynamics = self._structure, sampler.dynamics
        stretch = np.array([*map(_stretch, structure.laws), 1.0])[structure.law]
        rate = self._open / np.maximum(stretch * dynamics.typical_waits, _INSTANTANEOUS * dynamics.time_scale)
        rate = np.nan_to_num(rate)
        leaving = np.bincount(structure.source, rate, structure.size) + 1 / self._event.until
        stay = 1 / np.maximum(leaving, _SMALLEST)
        chance = rate * stay[structure.source]
        timed = np.flatnonzero(self._open & (structure.law >= 0))
        for law, positions in dynamics.by_law(timed):
            edges = timed[positions]
            early = structure.prob[edges] * structure.laws[law].cdf(stay[structure.source[edges]])
            chance[edges] = np.maximum(chance[edges], early)
        return np.where(self._open, np.maximum(chance, _SMALLEST), 0.0), stay

    def importance(self, usual: Array) -> tuple[StateImportance, float]:
        """The importance as it now stands, and the score expected from the usual states."""
        structure = self._structure
        total = np.bincount(structure.source, self._chance, structure.size) + self._last
        step = self._chance / np.maximum(total, _SMALLEST)[structure.source]
        matrix = sparse.csr_array((step, (structure.source, structure.target)), (structure.size,) * 2)
        expected = expected_score(matrix, self._event.target * (self._stay if self._event.by_time else 1.0))
        score = float(usual @ expected)
        if not score > _SMALLEST**2:
            return StateImportance(structure, np.ones(structure.size), self._chance, self._scale), 0.0
        return StateImportance(structure, expected / score, self._chance.copy(), self._scale.copy()), score

    def measure(self, run: TrialRun) -> None:
        """Take in what a trial saw, beginning with the states that it saw most."""
        structure, seen = self._structure, run.weight > 0
        self._stay[seen] = run.time[seen] / run.weight[seen]
        self._last[seen] = run.last[seen] / run.weight[seen]

        stays, weight = run.sample
        choice = Choice(stays.state, weight, structure.size)
        edges = np.flatnonzero(self._open & (choice.total > 0)[structure.source])
        most_seen = np.argsort(-run.count[structure.source[edges]], kind="stable")
        edges = edges[most_seen[: _ALL_PROBES // _FEWEST_PROBES]]
        if len(edges):
            chance = self._probe(edges, stays, choice)
            self._chance[edges] = np.where(chance > 0, chance, self._chance[edges] / _UNCONFIRMED)
            self._probed[edges] = True
            self._correct_guesses()
            self._chance[self._open] = np.maximum(self._chance[self._open], _SMALLEST)

    def _probe(self, edges: Array, stays: Paths, choice: Choice) -> Array:
        """The chance of each edge, by forcing it from the stays that were seen. This also sets its scale."""
        rng = stays.batch.rng
        probes = min(_ALL_PROBES // len(edges), _MOST_PROBES)
        chance, scale, pending = np.zeros(len(edges)), self._scale[edges], np.arange(len(edges))
        for _ in range(_RESCALINGS):
            edge = np.repeat(edges[pending], probes)
            parents = stays.take(choice.draw(self._structure.source[edge], rng))
            stratified = (np.arange(probes) + rng.random((len(pending), probes))) / probes
            share, density = _draw_shares(stratified.ravel(), np.repeat(scale[pending], probes))
            jumps = self._event.forcing.force(parents, edge, share, density, self._event.until)
            weight, share = jumps.weight.reshape(-1, probes), share.reshape(-1, probes)
            chance[pending] = weight.mean(axis=1)
            taken = chance[pending] > _SMALLEST
            typical = scale[pending] / _SCALE_STEP
            typical[taken] = np.average(share[taken], axis=1, weights=weight[taken])
            misjudged = np.abs(np.log(typical.clip(_SMALLEST) / scale[pending])) > np.log(_WELL_SCALED)
            scale[pending] = typical.clip(_SMALLEST)
            self._scale[edges[pending[taken]]] = scale[pending[taken]]
            pending = pending[misjudged]
            if not len(pending):
                break
        return chance

    def _correct_guesses(self) -> None:
        """Scale the guesses for edges not yet probed by the mean correction of those that share their law."""
        law, laws = self._structure.law + 1, len(self._structure.laws) + 1  # all rates count as one law
        probed, unprobed = self._probed, self._open & ~self._probed
        count = np.bincount(law[probed], minlength=laws)
        for table in (self._chance, self._scale):
            ratios = np.bincount(law[probed], table[probed] / self._guess[probed], laws)
            correction = np.where(count > 0, ratios / np.maximum(count, 1), 1.0)
            table[unprobed] = (self._guess * correction[law])[unprobed].clip(_SMALLEST, 1)
