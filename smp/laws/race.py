"""Delays that start together. The k-th wins at t with the measure

    dF_k(t) Π_{j≠k} S_j(t).

Ties between atoms are broken at random, among the laws that win ties if one of those is due.
"""

from dataclasses import dataclass
from functools import cached_property

import numpy as np
from scipy import stats

from smp._times import SAME_TIME
from smp._types import Array
from smp.laws.adapters.frozen import Frozen
from smp.laws.delay import Delay
from smp.laws.delays.atoms import Atoms
from smp.laws.delays.mixture import MixtureDelay
from smp.laws.tables.mesh import Mesh, joined
from smp.numerics.piecewise import EPS, NODES, WEIGHTS, distinct, nodes

_HARMLESS_ERROR = 1e-13  # a smaller error in a law is not worth weighing against the outcomes
_UNDERFLOW = 1e-280  # a smaller density loses digits, and so hides which power a tail is

# More noise than this leaves no digit in any case.
_MOST_NOISE = 0.1
# The slower tail is exponential. It has fallen by so many factors of e at the age where the law's is lost, so
# a good part of its mass lies on either side.
_FALL = 2


@dataclass(frozen=True)
class Race:
    """Functions of age have a last axis of outcomes: no law has ended yet, then each law wins now."""

    laws: tuple[Delay, ...]
    wins_ties: frozenset[int] = frozenset()  # positions in `laws`

    @property
    def outcomes(self) -> int:
        return 1 + len(self.laws)

    @cached_property
    def mesh(self) -> Mesh:
        """The laws' meshes together, up to where the first of them ends."""
        meshes = [law.mesh for law in self.laws]
        if not meshes:  # a race that only keeps an age
            return Mesh(np.array([0, np.inf]), np.empty(0), 1.0, False, 0.0)
        if len(meshes) == 1:
            return meshes[0]
        end = min(mesh.edges[-1] for mesh in meshes)
        endless = all(mesh.endless for mesh in meshes)
        if endless:
            octaves = end / 2.0 ** np.arange(np.log2(end / min(mesh.scale for mesh in meshes)) + 1)
            end = octaves[
                np.argmax(self._survival(octaves).prod(axis=0) > _UNDERFLOW * np.maximum(octaves, 1))
            ]
        return joined(meshes, end)._replace(endless=endless)

    @property
    def error(self) -> float:
        """Relative: what the laws' own errors may do to the least likely outcome."""
        relative = sum(law.error.relative for law in self.laws)
        absolute = max((law.error.absolute for law in self.laws), default=0.0)
        if absolute < _HARMLESS_ERROR or len(self.laws) == 1:
            return relative + absolute
        edges = self.mesh.edges
        by_panel = WEIGHTS @ self.on_panels(edges[:-1], edges[1:]) * np.diff(edges)[:, None] / 2
        least_likely = (by_panel.sum(axis=0) + self.atoms[1].sum(axis=0))[1:].min()
        # A law's error is spread over its whole range, so it is magnified only for a chance below a tenth.
        return relative + absolute / float(np.clip(10 * least_likely, absolute, 1))

    def at(self, t: Array) -> Array:
        """The survival function and the winners' densities: (*t.shape, outcomes)."""
        return self._combined(t, [law._pdf(t) for law in self.laws])

    def on_panels(self, left: Array, right: Array) -> Array:
        """The same at the Gauss nodes of panels, as in `Delay.panel_density`: (panels, nodes, outcomes)."""
        return self._combined(nodes(left, right), [law.panel_density(left, right) for law in self.laws])

    def _survival(self, t: Array) -> Array:
        """Of each law: (laws, *t.shape)."""
        return np.array([law._sf(t) for law in self.laws]).reshape(len(self.laws), *t.shape)

    def _combined(self, t: Array, densities: list[Array]) -> Array:
        values = np.empty((*t.shape, self.outcomes))
        if len(self.laws) == 1:  # it has no rivals
            values[..., 0], values[..., 1] = self.laws[0]._sf(t), densities[0]
            return values
        survival = self._survival(t)
        values[..., 0] = survival.prod(axis=0)
        for k, density in enumerate(densities):
            rivals = survival[:k].prod(axis=0) * survival[k + 1 :].prod(axis=0)
            values[..., k + 1] = np.where(rivals > 0, density, 0) * rivals  # a density may be infinite
        return values

    @cached_property
    def atoms(self) -> tuple[Array, Array]:
        """The (times,) at which a law wins with positive probability, and those as (times, outcomes)."""
        times = np.concatenate([np.empty(0), *(law.atoms[0] for law in self.laws)])
        if not len(times):
            return times, np.zeros((0, self.outcomes))
        times = distinct(times)
        due = np.zeros((len(self.laws), len(times)))
        for k, law in enumerate(self.laws):
            np.add.at(due[k], np.searchsorted(times, law.atoms[0], side="right") - 1, law.atoms[1])
        later = self._survival(times * (1 + 2 * SAME_TIME))

        # A tie goes to the largest of uniform draws. With a draw of u, a rival that is due is beaten with
        # the chance u, and Gauss's rule averages over u. A law that wins ties has 1 added to its draw.
        bonus = np.isin(range(len(self.laws)), list(self.wins_ties)).astype(float)
        masses = np.zeros((len(times), self.outcomes))
        for k in range(len(self.laws)):
            chance = np.clip((NODES + 1) / 2 + bonus[k] - bonus[:, None, None], 0, 1)
            beaten = later[..., None] + due[..., None] * chance  # (laws, times, nodes)
            masses[:, k + 1] = due[k] * (np.delete(beaten, k, axis=0).prod(axis=0) @ WEIGHTS / WEIGHTS.sum())
        possible = masses.any(axis=1) & (times <= self.mesh.edges[-1] * (1 + SAME_TIME))
        return times[possible], masses[possible]


def disturbed(law: Delay) -> Delay:
    """The law with its early noise as an atom at its start, and its late noise as a slower tail."""
    return law.cache.get("disturbed", lambda: _disturbed(law)) if law.error.is_noisy else law


def _disturbed(law: Delay) -> Delay:
    early, late = min(law.error.at_start, _MOST_NOISE), min(law.error.in_tail, _MOST_NOISE)
    start, end = law.support()
    parts, weights = [law, Atoms(np.array([start]), np.ones(1), "its start")], [1.0, early]
    noisy = [tail for tail in law.tails if tail.error.in_tail]
    for lost in (tail.lost_tail for tail in noisy if tail.lost_tail is not None):
        parts.append(lost)
        weights.append(late)
    if late and end == np.inf and not (noisy and all(tail.lost_tail for tail in noisy)):
        # Past where a cdf rounds to 1 nothing is known, not even that the mean is finite.
        level, weight = (EPS, min(law.error.late, late)) if law.error.late else (late, late)
        lost_at = float(law.given_it_ends().quantile(np.array([level]), np.array([1 - level]))[0])
        parts.append(Frozen(stats.expon(start, (lost_at - start) / _FALL or 1)))
        weights.append(weight)
    mixture = MixtureDelay(parts, weights, repr(law))
    if any(tail.lost_tail for tail in noisy):  # it is all but the law's own power, so it need not be followed
        mixture.mesh = joined([part.mesh for part in parts])
    return mixture
