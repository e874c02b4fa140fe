"""Delays that are short beside the rest of a model, replaced by a few phases with the same first moments.

Slow events see a short delay only through its transform near s = 0. Padé's approximant of degrees n − 1 and n
matches 2n − 1 moments there, and is a law with n phases whose weights have both signs. The long delays then
overlap nothing but phases, so they stay exact, and need no step in common with the short ones.

The approximant smooths every jump and damps every oscillation, at all low orders alike. So it is offered only
where slow exponential events would do that anyway.
"""

from collections.abc import Hashable, Iterator
from dataclasses import replace
from functools import cached_property
from math import factorial

import numpy as np
from scipy.linalg import toeplitz

from smp._types import Array
from smp.errors import SolveError
from smp.laws import Delay, Phases
from smp.laws.tables.mesh import Mesh
from smp.numerics.graphs import components
from smp.statespace.fitting import phases_with_moments
from smp.statespace.unfolding import Variant

# Delays count as short beside others that last this many times as long.
SEPARATION = 8
# Breaks that differ by less than this share would look like a tie at every order.
NEAR_TIE = 1e-3


class PadeDelay(Delay):
    """The approximant of some order. It has only phases: its functions are those of the true law."""

    def __init__(self, law: Delay, order: int) -> None:
        self.law, self._order = law, order

    @cached_property
    def phases(self) -> Phases:
        n, mean = self._order, self.law.mean()
        # The transform is Σ c_k (−s)^k, in units of the mean.
        c = np.array([self.law.measure.moment(k)[0] / mean**k / factorial(k) for k in range(2 * n)])
        # The denominator 1 + Σ q_j (−s)^j cancels the terms of degrees n to 2n − 1.
        q = np.linalg.lstsq(toeplitz(c[n - 1 : -1], c[n - 1 :: -1]), -c[n:], rcond=0)[0]
        poles = -np.roots([*q[::-1], 1])
        if not (poles.real < 0).all():
            raise SolveError(f"Padé's approximant of order {n} to {self.law} grows in time")
        initial, generator = phases_with_moments(poles, c)
        return Phases(initial, generator / mean)

    @cached_property
    def mesh(self) -> Mesh:
        return self.law.mesh._replace(breaks=np.empty(0))

    def _cdf(self, t: Array) -> Array:
        return np.asarray(self.law.cdf(t))

    def _sf(self, t: Array) -> Array:
        return np.asarray(self.law.sf(t))

    def _pdf(self, t: Array) -> Array:
        return np.asarray(self.law.pdf(t))

    def support(self) -> tuple[float, float]:
        return 0.0, np.inf

    @property
    def _key(self) -> Hashable:
        return PadeDelay, self.law, self._order

    def __repr__(self) -> str:
        return repr(self.law)


def with_approximants(variant: Variant, short: frozenset[Delay], order: int) -> Variant:
    def approximant(law: Delay) -> Delay:
        return law.cache.get(("Padé", order), lambda: PadeDelay(law, order))

    laws = tuple(approximant(law) if law in short else law for law in variant.structure.laws)
    return variant._replace(structure=replace(variant.structure, laws=laws))


def short_sets(variant: Variant, at_times: bool) -> Iterator[frozenset[Delay]]:
    """The sets of laws that may count as short, from the smallest. `at_times` is as for `_forgets_timing`."""
    laws = sorted((law for law in variant.laws if law.phases is None), key=_length)
    breaks = np.unique(np.concatenate([law.mesh.breaks for law in laws]))
    has_near_tie = (np.diff(breaks) < NEAR_TIE * breaks[1:]).any()
    if has_near_tie or variant.structure.wins_ties:
        return
    lengths = [*map(_length, laws), np.inf]
    for count, law in enumerate(laws, 1):
        # Only a bounded law is sure to be fixed by its moments. A lognormal's approximants settle on another.
        if not 0 < law.support()[1] < np.inf or law.error.in_bulk:
            return
        short = frozenset(laws[:count])
        if lengths[count] >= SEPARATION * _length(law) and _forgets_timing(variant, short, at_times):
            yield short


def _length(law: Delay) -> float:
    return max(law.mesh.scale, law.mesh.breaks.max(initial=0))


def _forgets_timing(variant: Variant, short: frozenset[Delay], at_times: bool) -> bool:
    """Whether every cycle on which a short delay ends also takes an exponential event.

    In the long run any such event blurs the timing. `at_times`, it must be too slow to keep a rhythm.
    """
    structure = variant.structure
    blurs = structure.clock < 0  # (edges,)
    if at_times:
        outflow = np.bincount(structure.source, structure.rate, structure.size)
        blurs = blurs & (outflow[structure.source] * max(map(_length, short)) <= 1)
    timed = structure.live & ~blurs
    source, target = structure.source[timed], structure.target[timed]
    classes = components(source, target, structure.size)
    on_cycles = structure.law[timed][classes[source] == classes[target]]
    laws = (structure.laws[number] for number in np.unique(on_cycles[on_cycles >= 0]))
    return not any(law in short for law in laws)
