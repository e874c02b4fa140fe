"""Densities at one instant, at which no sampled event ever falls.

The intensity of an edge at t is the mean over paths of its rate, or of its clock's hazard at the age that
the clock has. Each path is made to jump at once, with that weight, so what follows can be sampled too.
A fixed delay has no hazard, so its jumps, and ages, are counted in a bin after the point asked. The bin
shrinks as the cube root of the number of paths, which keeps its bias a fraction of the standard error.
"""

from collections.abc import Iterator

import numpy as np

from smp._times import SAME_TIME
from smp._types import Array
from smp.simulation.estimators.curves import read_after
from smp.simulation.sampling.dynamics import Choice
from smp.simulation.sampling.meters import Payoff, RewardMeter
from smp.simulation.sampling.paths import PATH_ROUNDING, Paths
from smp.simulation.sampling.sampler import Sampler
from smp.simulation.sampling.varying import Integrand

# Paths that reach one instant by the same few sums agree this closely. A wider margin would take the
# neighbours in a large continuous sample for a point mass.
_SHARED = 4 * SAME_TIME


def bin_width(sampler: Sampler) -> float:
    """The width of the bin in which the jumps of fixed delays, and ages, are counted."""
    return float(sampler.dynamics.time_scale / (2 * np.cbrt(sampler.paths)))


class Intensity:
    """The rate at which a reward is earned, before any discount. A path ends at an edge marked in `final`."""

    def __init__(self, sampler: Sampler, reward: Payoff, final: Array | None = None) -> None:
        dynamics, structure = sampler.dynamics, sampler.dynamics.structure
        self._reward, self._final = reward, final
        lumps = tuple(
            (Integrand(each.factor, dynamics.time), 0 * states, edges)
            for each, states, edges in reward.varying
        )
        self._on_edges, reward = (
            RewardMeter(Payoff(0 * reward.states, reward.edges, 0.0, lumps)),
            reward.marks,
        )
        # An edge also matters if another can follow it at the same instant.
        at_once = np.array([law.cdf(0) > 0 for law in structure.laws], bool)
        at_once |= dynamics.has_atoms & dynamics.can_tie
        onward = np.isin(structure.target, structure.source[np.append(at_once, False)[structure.law]])
        self._matters = np.append((reward.edges != 0) | onward, False)
        self._rates = Choice.of_edges(structure, dynamics.constant_rate * self._matters[:-1])
        self._fixed = self._matters & np.append(np.append(dynamics.has_atoms, False)[structure.law], False)
        self._bin_width = bin_width(sampler)
        brief = self._bin_width if self._fixed.any() else dynamics.time_scale
        self.grain = float(np.abs(reward.edges).max(initial=0) / brief + np.abs(reward.states).max())

    def __call__(self, paths: Paths) -> Array:
        """For each path of the batch, a number whose mean is the rate now."""
        return sum((weight for weight, _ in self.branches(paths)), paths.by_id(self._reward.rates(paths)))

    def branches(self, paths: Paths) -> Iterator[tuple[Array, Paths]]:
        """Each way to jump now: what it earns for each path of the batch, and the paths just after it."""
        now = paths.by_id(paths.start)
        for intensity, branch in self._jumps(paths):
            weight, branch.stop = branch.by_id(intensity), branch.start.copy()
            earned = self._on_edges(branch.advance(now, self._final), paths.batch.size)[0]
            yield np.where(earned != 0, weight, 0) * earned, branch

    def _jumps(self, paths: Paths) -> Iterator[tuple[Array, Paths]]:
        """The intensity of a jump now, and the paths about to make it: by rates, hazards, then atoms."""
        branch = paths.only(self._rates.total[paths.state] > 0)
        branch.edge, branch.wait[:] = self._rates.draw(branch.state, paths.batch.rng), 0
        yield self._rates.total[branch.state], branch

        for rate, choice in paths.batch.dynamics.varying:
            branch = paths.only(choice.total[paths.state] > 0)
            branch.edge, branch.wait[:] = choice.draw(branch.state, paths.batch.rng), 0
            yield choice.total[branch.state] * rate(branch.start, branch.stay), branch
        for row, outcome in enumerate(paths.outcome):
            branch = paths.only(self._matters[outcome])
            branch.edge, branch.wait[:] = branch.outcome[row].copy(), 0
            yield _hazards(branch, branch.age[row]), branch
        branch = paths.only(self._fixed[paths.edge] & (paths.wait <= self._bin_width))
        if len(branch):
            branch = branch.only(_ends_on_an_atom(branch) & _unshared(branch.wait, branch.stop))
            yield np.full(len(branch), 1 / self._bin_width), branch


def product_densities(one: Intensity, other: Intensity, paths: Paths, lags: Array) -> Array:
    """The product density at sorted lags from one event to the other, of which the earlier is now."""
    before, after = -lags[lags < 0][::-1], lags[lags >= 0]
    return np.vstack([_one_then(other, one, paths, before)[::-1], _one_then(one, other, paths, after)])


def _one_then(first: Intensity, second: Intensity, paths: Paths, lags: Array) -> Array:
    densities = np.zeros((len(lags), paths.batch.size))
    for weight, branch in first.branches(paths) if len(lags) else ():
        densities += weight * read_after(second, branch, lags)
    return densities


def _hazards(paths: Paths, age: Array) -> Array:
    """The hazard of the law of each path's next edge."""
    dynamics, hazards = paths.batch.dynamics, np.zeros(len(paths))
    for number, positions in dynamics.by_law(paths.edge):
        law = dynamics.structure.laws[number]
        density = law.pdf(age[positions])
        hazards[positions] = np.divide(
            density, law.sf(age[positions]), out=np.zeros_like(density), where=density > 0
        )
    return hazards


def _ends_on_an_atom(paths: Paths) -> Array:
    """Whether the length of each path's next delay is a point mass of its law."""
    dynamics, on_atom = paths.batch.dynamics, np.zeros(len(paths), bool)
    length = paths.length[(paths.outcome == paths.edge).argmax(axis=0), np.arange(len(paths))]
    for law, positions in dynamics.by_law(paths.edge):
        atoms = dynamics.structure.laws[law].atoms[0]
        below, above = (
            np.searchsorted(atoms, length[positions] * (1 + side * PATH_ROUNDING), "right")
            for side in (-1, 1)
        )
        on_atom[positions] = above > below
    return on_atom


def _unshared(values: Array, scale: Array) -> Array:
    """Which values no other path has. One that two paths share is a point mass, and no part of a density."""
    order = np.argsort(values)
    apart = np.diff(values[order]) > _SHARED * scale[order][1:]
    alone = np.empty(len(values), bool)
    alone[order] = np.append(apart, True) & np.append(True, apart)
    return alone


def age_shares(state: int, row: int, width: float, paths: Paths, ages: Array) -> Array:
    """For each age and path, a number whose mean is the density of that age of a clock, in a state."""
    there = paths.only((paths.state == state) & (paths.age[row] > 0))
    age = np.full(paths.batch.size, -1.0)
    if len(there):
        there = there.only(_unshared(there.age[row], there.age[row]))
        age[there.id] = there.age[row]
    return np.asarray(((ages[:, None] < age) & (age <= ages[:, None] + width)) / width)
