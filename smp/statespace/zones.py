"""The edges that timing rules out, such as a timeout of 5 on a job that always ends by 2.

A fit or a time grid would give such an edge a small probability, and turn a finite mean into an infinite one.

The remaining times τ of the clocks lie in a *zone*: a set of bounds D_ij ≥ τ_i − τ_j, with τ_0 = 0. The zones
of each state are enumerated from the start (Berthomieu and Diaz 1991). An edge can fire if its clock can be
the first on a part of a zone that has the zone's full dimension: a tie has positive probability only if the
zone forces it. Where a zone is only an outer bound, any part counts, except where a density has its very end.
So no possible edge is ever ruled out.
"""

from collections import defaultdict
from collections.abc import Iterator
from dataclasses import replace
from itertools import product
from typing import NamedTuple

import numpy as np

from smp._types import Array
from smp.graph.structure import NONE, Structure
from smp.laws import Delay
from smp.statespace.planning import carriers
from smp.statespace.unfolding import Variant
from smp.statespace.variants import trimmed, without

# The search gives up, and rules nothing out, after this many zones: about a second. A model whose delays
# have no common step can have infinitely many.
MAX_ZONES = 4000
# Up to this many atoms of a law are followed one by one. More are replaced by the interval that spans them.
MAX_ATOMS = 6
# Sums and differences of delays count as equal within this share of the longest delay.
SAME_SUM = 1e-12


def pruned(variant: Variant) -> Variant:
    """Without the clocks that never fire, and with the other edges that never do marked as blocked."""
    structure = variant.structure
    possible = _Search(structure).possible_edges(np.flatnonzero(variant.origins).tolist())
    impossible = structure.live & ~possible
    if not impossible.any():
        return variant
    removed = impossible & (structure.clock < 0)
    paused = dict(structure.paused)
    for clock, states, _ in carriers(structure):
        edges = [edge for state in states for edge in structure.running.get(state, {}).get(clock, ())]
        if impossible[edges].all():
            removed[edges] = True
            paused |= {state: paused[state] - {clock} for state in states & paused.keys()}
    structure = replace(without(structure, removed), paused=paused)
    return trimmed(variant._replace(structure=structure, blocked=impossible & ~removed))


class _Zone(NamedTuple):
    state: int
    clocks: tuple[tuple[int, int], ...]  # each clock with bounds, and the law that it drew
    bounds: Array  # (1 + clocks, 1 + clocks), closed under sums


def _has_bounds(law: Delay) -> bool:
    """Whether the law is unlike an exponential one, which may end at any time and need not."""
    return law.support() != (0, np.inf) or bool(len(law.atoms[0]))


class _Search:
    def __init__(self, structure: Structure) -> None:
        self._structure = structure
        ends = [end for law in structure.laws for end in law.support() if np.isfinite(end)]
        self._slack = SAME_SUM * max(ends)
        self._bounded = {
            structure.clock.item(edge)
            for edge in np.flatnonzero(structure.live & (structure.law >= 0))
            if _has_bounds(structure.laws[structure.law[edge]])
        }
        pauses = any(clocks & self._bounded for clocks in structure.paused.values())
        self._exact = not pauses and all(len(law.atoms[0]) <= MAX_ATOMS for law in structure.laws)
        # To leave out the ends of an interval, they are moved in by more than the slack.
        margin = 0 if self._exact else 2 * self._slack
        self._intervals = [_intervals(law, margin) for law in structure.laws]
        self._leaving: dict[int, list[int]] = defaultdict(list)
        for edge in np.flatnonzero(structure.live).tolist():
            self._leaving[structure.source.item(edge)].append(edge)
        self._seen: dict[tuple[object, ...], list[Array]] = defaultdict(list)  # by state, clocks, dimension

    def possible_edges(self, origins: list[int]) -> Array:
        structure = self._structure
        possible = np.zeros(len(structure.rate), bool)
        unproved = int(structure.live.sum())
        zones = [zone for state in origins for zone in self._entered(state, (), np.zeros((1, 1)))]
        for zone in zones:  # the list grows on the way
            if not unproved or len(zones) > MAX_ZONES:
                return structure.live
            for edge in self._leaving[zone.state]:
                if (first := self._firing_first(zone, edge)) is not None:
                    unproved -= not possible[edge]
                    possible[edge] = True
                    zones += filter(self._is_new, self._after(zone, edge, *first))
        return possible

    def _equalities(self, bounds: Array) -> int:
        """The number of differences that the zone fixes. It grows as the dimension falls."""
        return int((bounds + bounds.T <= self._slack).sum())

    def _is_new(self, zone: _Zone) -> bool:
        like = self._seen[zone.state, zone.clocks, self._equalities(zone.bounds)]
        if like and (zone.bounds <= np.array(like) + self._slack).all(axis=(1, 2)).any():
            return False
        like.append(zone.bounds)
        return True

    def _firing_first(self, zone: _Zone, edge: int) -> tuple[Array, int] | None:
        """The part of the zone where an edge fires first, and the index of its time there; or None."""
        structure = self._structure
        clock = structure.clock.item(edge)
        if clock in self._bounded:
            if (clock, structure.law.item(edge)) not in zone.clocks:
                return None
            bounds, first = zone.bounds, 1 + zone.clocks.index((clock, structure.law.item(edge)))
        else:
            bounds, first = _with_interval(zone.bounds, 0, np.inf), len(zone.bounds)
        paused = structure.paused.get(zone.state, NONE)
        rivals = [k for k, (other, _) in enumerate(zone.clocks, 1) if other not in paused]
        if (bounds[rivals, first] < -self._slack).any():
            return None
        # Adding τ_first ≤ τ_j for each rival j tightens only the paths that pass through `first`.
        from_first = bounds[[first, *rivals]].min(axis=0)
        part = np.minimum(bounds, bounds[:, [first]] + from_first)
        has_density = clock not in self._bounded
        if has_density and part[first, 0] <= self._slack:
            return None
        if self._exact and self._equalities(part) > self._equalities(bounds):
            return None
        return part, first

    def _after(self, zone: _Zone, edge: int, bounds: Array, first: int) -> Iterator[_Zone]:
        """The zones just after the edge has fired. Time is then counted from `first`."""
        structure = self._structure
        carried = structure.carried.get(edge, NONE)
        kept = [k for k, (clock, _) in enumerate(zone.clocks, 1) if clock in carried]
        index = [first, *kept]
        later = bounds[np.ix_(index, index)]
        paused = structure.paused.get(zone.state, NONE)
        still = np.array([False, *(zone.clocks[k - 1][0] in paused for k in kept)])
        if still.any():  # a paused time is counted from 0 as before, which a zone can only bound
            upper, lower = bounds[index, 0][still], bounds[0, index][still]
            later[np.ix_(still, ~still)] = upper[:, None] + later[0, ~still]
            later[np.ix_(~still, still)] = later[~still, 0][:, None] + lower
        return self._entered(structure.target.item(edge), tuple(zone.clocks[k - 1] for k in kept), later)

    def _entered(self, state: int, kept: tuple[tuple[int, int], ...], bounds: Array) -> Iterator[_Zone]:
        """The zones of a state, once its new clocks have drawn their laws and intervals."""
        structure = self._structure
        starting = sorted((structure.held(state) & self._bounded) - {clock for clock, _ in kept})
        draws = []
        for clock in starting:
            edges = (
                structure.running.get(state, {}).get(clock) or np.flatnonzero(structure.clock == clock)[:1]
            )
            laws = sorted(set(structure.law[edges].tolist()))
            draws.append([((clock, law), interval) for law in laws for interval in self._intervals[law]])
        for drawn in product(*draws):
            clocks, whole = [*kept], bounds
            for clock_and_law, interval in drawn:
                clocks.append(clock_and_law)
                whole = _with_interval(whole, *interval)
            order = [0, *(1 + k for k in sorted(range(len(clocks)), key=clocks.__getitem__))]
            yield _Zone(state, tuple(sorted(clocks)), whole[np.ix_(order, order)])


def _intervals(law: Delay, margin: float) -> list[tuple[float, float]]:
    """Intervals that cover a law's values: one for each atom, and one for the density, less a margin."""
    times, masses = law.atoms
    low, high = law.support()
    if len(times) > MAX_ATOMS:
        return [(low, high)]
    intervals = [(time, time) for time in times.tolist()]
    if masses.sum() < 1 - SAME_SUM:
        margin = margin if high - low > 2 * margin else 0
        intervals.append((low + margin, high - margin))
    return intervals


def _with_interval(bounds: Array, low: float, high: float) -> Array:
    """The zone with one more time, which is independent of the others."""
    size = len(bounds)
    larger = np.zeros((size + 1, size + 1))
    larger[:size, :size] = bounds
    larger[size, :size] = high + bounds[0]
    larger[:size, size] = bounds[:, 0] - low
    return larger
