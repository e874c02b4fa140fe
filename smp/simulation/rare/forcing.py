"""Making a path take a given edge, with the probability that it would have as its weight.

A path enters a state with clocks of ages a_i. Let u(v) be the v-quantile of what is left of the delay of an
edge e, whose outcome has probability p_e. Then

    P(e is taken) = p_e ∫₀¹ G(v) dv,      G(v) = Π_{rivals i} S_i(a_i + u(v)) / S_i(a_i),

with S_i the survival functions. One v is drawn from a density q, and the copy jumps after u(v) with the
weight p_e G(v) / q(v). It needs no density or hazard, so it serves for any law, atoms included.
"""

from collections import defaultdict
from typing import NamedTuple

import numpy as np
from scipy import special

from smp._types import Array
from smp.simulation.sampling.dynamics import PathDynamics, grouped
from smp.simulation.sampling.paths import PATH_ROUNDING, Batch, Paths

# No stay is given a length below this, so that an age of exactly 0 always means a new clock.
INSTANT = float(np.finfo(float).tiny)

# Strata of v, for when nothing is known of the v that matter. Their log odds are about 1 apart at the median,
# and widen to reach 1e-26 below and 1 − 1e-14 above.
STRATA_BOUNDS = np.concatenate([[0], special.expit(4 * np.sinh(np.arange(-17, 15) / 5)), [1]])
STRATA_WIDTHS = np.diff(STRATA_BOUNDS)
STRATA = len(STRATA_WIDTHS)


class ForcedJumps(NamedTuple):
    """Forced jumps that paths have yet to make. Arrays are (paths,) unless they say otherwise."""

    paths: Paths  # at the start of their stays
    edge: Array
    wait: Array
    weight: Array
    outlasted: Array  # (clocks, paths): a rival's length is only known to exceed this; NaN if it is known

    def only(self, marked: Array) -> "ForcedJumps":
        paths, *arrays = self
        return ForcedJumps(paths.only(marked), *(np.compress(marked, array, axis=-1) for array in arrays))


class Forcing:
    """Forced jumps in one model."""

    def __init__(self, dynamics: PathDynamics) -> None:
        self._dynamics, self._laws = dynamics, dynamics.structure.laws
        structure = dynamics.structure
        # A clock's law in a state is a mixture, since the branches of a state may differ in law.
        self._first, self._count = np.zeros((2, dynamics.rows, structure.size), int)
        self._longest = np.full((dynamics.rows, structure.size), np.inf)  # the greatest length of a clock
        greatest = np.array([law.support()[1] for law in self._laws])
        laws: list[int] = []
        shares: list[float] = []
        for state, clocks in structure.running.items():
            for clock, edges in clocks.items():
                mixture: dict[int, float] = defaultdict(float)
                for edge in edges:
                    mixture[structure.law[edge]] += structure.prob[edge]
                self._first[dynamics.row_of[clock], state] = len(laws)
                self._count[dynamics.row_of[clock], state] = len(mixture)
                self._longest[dynamics.row_of[clock], state] = greatest[list(mixture)].max()
                laws += mixture.keys()
                shares += mixture.values()
        self._law, self._share = np.array(laws, dynamics.law.dtype), np.array(shares)

    def force(self, paths: Paths, edge: Array, share: Array, density: Array, until: float) -> ForcedJumps:
        """A jump by each path's `edge` before `until`, for the v in `share`, at which q is `density`."""
        dynamics, structure = self._dynamics, self._dynamics.structure
        own = np.arange(dynamics.rows)[:, None] == dynamics.row[edge]  # (clocks, paths), as are the next
        running, due, reached = self._clocks(paths)
        rivals = running & ~own & ~due

        wait, fired_at = self._waits(paths, edge, share, own & ~due, reached)
        in_time = paths.start + wait <= min(until * (1 + PATH_ROUNDING), np.finfo(float).max)
        wait = np.where(in_time, wait, 0.0)
        fired_at = np.where(in_time, fired_at, 0.0)

        outlasted = self._to_outlast(paths, own, wait, fired_at)
        beats_due = (~due | own | (outlasted < paths.length)).all(axis=0)
        outlasted = np.where(rivals, np.maximum(outlasted, reached), np.nan)
        surviving = _ratio(*(self._survival(paths.state, rivals, age) for age in (outlasted, reached)))
        other_rates = dynamics.rates.total[paths.state] - structure.rate[edge]
        unopposed = surviving.prod(axis=0) * np.exp(-other_rates * wait) * (in_time & beats_due)

        outcome = np.where(dynamics.row[edge] >= 0, structure.prob[edge], 1.0)
        return ForcedJumps(paths, edge, wait, outcome * unopposed / density, outlasted)

    def force_in_strata(
        self, paths: Paths, edge: Array, stratum: Array, uniform: Array, until: float
    ) -> ForcedJumps:
        """Force each edge with a v in its stratum. The strata divide those v that are not too late."""
        greatest, width = self._greatest_share(paths, edge, until), STRATA_WIDTHS[stratum]
        share = np.minimum(greatest * (STRATA_BOUNDS[stratum + 1] - width * uniform), np.nextafter(1, 0))
        jumps = self.force(paths, edge, share, 1 / width, until)
        return jumps._replace(weight=greatest * jumps.weight)

    def _greatest_share(self, paths: Paths, edge: Array, until: float) -> Array:
        """The v beyond which each edge is too late: for `until`, or for a clock that must have fired."""
        dynamics, (_, due, reached) = self._dynamics, self._clocks(paths)
        margin = 1 + 4 * PATH_ROUNDING  # so that every tie is within it
        left = np.fmin.reduce(self._longest[:, paths.state] * margin - paths.age, axis=0, initial=np.inf)
        wait = np.clip(np.minimum(left, until * margin - paths.start), 0, np.finfo(float).max)
        rate = dynamics.structure.rate[edge]
        with np.errstate(over="ignore"):
            share = np.where(rate > 0, -np.expm1(-rate * wait), 1.0)
        row, path = np.nonzero((np.arange(dynamics.rows)[:, None] == dynamics.row[edge]) & ~due)
        for number, positions in dynamics.by_law(edge[path]):
            law, own = self._laws[number], (row[positions], path[positions])
            now, then = reached[own], paths.age[own] + wait[own[1]]
            above = law.sf(now)
            between = np.where(above < 0.5, above - law.sf(then), law.cdf(then) - law.cdf(now))
            share[own[1]] = _ratio(between, above).clip(0, 1)
        return share

    def outlasts(self, paths: Paths, time: float | Array) -> Array:
        """The probability that each path's stay goes on past a time, given the ages at its start."""
        running, due, reached = self._clocks(paths)
        wait = time - paths.start
        ages = np.maximum(paths.age + wait, reached), reached
        surviving = _ratio(*(self._survival(paths.state, running, age) for age in ages)) * ~due
        return np.asarray(surviving.prod(axis=0) * np.exp(-self._dynamics.rates.total[paths.state] * wait))

    def _clocks(self, paths: Paths) -> tuple[Array, Array, Array]:
        """Which clocks run, which are due, and what their lengths are known to exceed: (clocks, paths).

        The lengths that the paths drew are set aside, except that a clock which a tie left due stays due.
        """
        running = self._dynamics.running[:, paths.state]
        due = running & (paths.age > 0) & (paths.length * (1 - PATH_ROUNDING) <= paths.age)
        return running, due, np.where(paths.age > 0, paths.age * (1 + PATH_ROUNDING), -INSTANT)

    def _waits(
        self, paths: Paths, edge: Array, share: Array, own: Array, reached: Array
    ) -> tuple[Array, Array]:
        """The `share`-quantile of the time until each edge fires, and the age of its clock then."""
        rate = self._dynamics.structure.rate[edge]
        wait = np.divide(-np.log1p(-share), rate, out=np.zeros(len(edge)), where=rate > 0)
        fired_at = np.zeros(len(edge))
        row, path = np.nonzero(own)
        for number, positions in self._dynamics.by_law(edge[path]):
            law, entries = self._laws[number], (row[positions], path[positions])
            above, below, v = law.sf(reached[entries]), law.cdf(reached[entries]), share[entries[1]]
            fired_at[entries[1]] = law.quantile(above * (1 - v), below + above * v)
            wait[entries[1]] = np.maximum(fired_at[entries[1]] - paths.age[entries], 0)
        return wait, fired_at

    def _to_outlast(self, paths: Paths, own: Array, wait: Array, fired_at: Array) -> Array:
        """The length that each rival must exceed. In a tie, the first in a random order wins."""
        age = paths.age + wait
        margin = PATH_ROUNDING * (age + fired_at) + INSTANT
        if not self._dynamics.can_tie:
            return np.asarray(age + margin)
        rank = paths.batch.rng.random(own.shape) + self._dynamics.wins_ties[paths.outcome]
        return np.asarray(age + np.where(rank > (rank * own).sum(axis=0), margin, -margin))

    def _survival(self, state: Array, marked: Array, age: Array) -> Array:
        """P(length > age) for the marked clocks, and 1 for the others: (clocks, paths)."""
        row, path = np.nonzero(marked)
        clock, part = ranges(self._first[row, state[path]], self._count[row, state[path]])
        at, terms = age[row, path][clock], self._share[part]
        for number, positions in grouped(self._law[part]):
            terms[positions] *= self._laws[number].sf(at[positions])
        survival = np.ones(marked.shape)
        survival[row, path] = np.bincount(clock, terms, len(row))
        return survival

    def overrun(self, jumps: ForcedJumps) -> Array:
        """For each jump, how many times longer than a new one its carried clocks can be expected to last.

        A clock of age a is taken to last 1 / h more, with h its mean hazard from a to 2a. That is long only
        far out in a tail that is heavier than an exponential one. The result is 1 elsewhere.
        """
        dynamics, paths = self._dynamics, jumps.paths
        age = paths.age + jumps.wait * dynamics.pace[:, jumps.edge]  # (clocks, paths), as are the others
        new = np.append(dynamics.typical_waits, np.inf)[paths.outcome] / np.log(2)  # the mean, if exponential
        old = age > new
        now, later = (self._survival(paths.state, old, each) for each in (age, 2 * age))
        with np.errstate(all="ignore"):  # 0 / 0 where a clock cannot last; fmax passes over it
            ratio = np.where(old, age / np.log(now / later) / new, 1.0)
        return np.asarray(np.fmax.reduce(ratio, axis=0, initial=1.0))

    def make(self, jumps: ForcedJumps) -> Paths:
        """The paths just after the jumps, with new lengths for the clocks that have run through them."""
        dynamics, paths = self._dynamics, jumps.paths
        age = paths.age + np.maximum(jumps.wait, INSTANT) * dynamics.pace[:, jumps.edge]
        length = paths.length.copy()
        redrawn = ~np.isnan(age) & ~np.isnan(jumps.outlasted)
        length[redrawn] = self._lengths_beyond(paths.batch, paths.outcome[redrawn], jumps.outlasted[redrawn])
        state = dynamics.structure.target[jumps.edge].astype(int)
        return Paths.entering(paths.batch, paths.id, state, paths.start + jumps.wait, age, length)

    def _lengths_beyond(self, batch: Batch, edges: Array, least: Array) -> Array:
        """A draw from each edge's law, given that it exceeds `least`."""
        length = batch.delays(edges)  # a plain draw is quicker than a quantile, and often long enough
        short = np.flatnonzero(length <= least)
        for number, positions in self._dynamics.by_law(edges[short]):
            law, again = self._laws[number], short[positions]
            above = law.sf(least[again]) * (1 - batch.rng.random(len(again)))
            length[again] = np.maximum(law.quantile(above, 1 - above), least[again])
        return length


def _ratio(above: Array, below: Array) -> Array:
    return np.asarray(np.divide(above, below, out=np.zeros(above.shape), where=below > 0))


def ranges(first: Array, count: Array) -> tuple[Array, Array]:
    """Runs of `count` whole numbers from `first`, end to end: the run that each is in, and the number."""
    run = np.repeat(np.arange(len(count)), count)
    return run, np.arange(len(run)) + (first - np.cumsum(count) + count)[run]
