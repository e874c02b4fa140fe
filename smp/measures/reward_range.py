"""The least and the greatest value that a reward can take, going by the graph alone.

If every delay can be as short and as long as one likes, any path can be taken in any time. The bounds are
then reached or approached. Otherwise they are only bounds.
"""

from typing import NamedTuple

import numpy as np

from smp._types import Array
from smp.graph import Structure
from smp.graph.selection import Amounts
from smp.numerics.indexing import mask_of


class Bound(NamedTuple):
    value: float
    is_sharp: bool


def greatest(structure: Structure, start: Array, amounts: Amounts, t: float) -> Bound:
    """The bound on Y(t) from the marked start. For the least, negate the amounts and the result."""
    reached = structure.reachable(start, structure.live)
    edges = structure.live & reached[structure.source]
    rates, lumps = amounts.states[reached], amounts.edges * edges
    if not t and not any(law.cdf(0) for law in structure.laws):
        return Bound(0.0, True)
    any_timing = not structure.varying and all(
        law.support() == (0, np.inf)
        and not law.never
        and not len(law.atoms[0])
        and (law.phases or not len(law.mesh.breaks))
        for law in structure.laws
    )
    along_edges = _longest_paths(structure, start, edges, lumps)  # (states,)
    if np.isfinite(t):
        value = along_edges.max() + rates.max() * t
        return Bound(value, any_timing and (np.isinf(value) or not lumps.any() or not np.ptp(rates)))
    # For ever, a path ends in a closed class, and if anything is lost there then all is. With both gains and
    # losses, which of them prevails is not a matter of the graph.
    has_both_signs = max(rates.max(), lumps.max(initial=0)) > 0 > min(rates.min(), lumps.min(initial=0))
    is_sharp = any_timing and not has_both_signs
    if rates.max() > 0 or np.isinf(along_edges.max()):
        return Bound(np.inf, is_sharp)
    classes = structure.communicating(edges)
    leaves_its_class = edges & (classes[structure.source] != classes[structure.target])
    loses = (amounts.states < 0) | mask_of(structure.source[lumps < 0], structure.size)
    is_final = (
        reached
        & ~np.isin(classes, classes[structure.source[leaves_its_class]])
        & ~np.isin(classes, classes[loses])
    )
    if any(law.never for law in structure.laws):  # then any state may be the last
        is_final = reached
    return Bound(along_edges[is_final].max(initial=-np.inf), is_sharp)


def _longest_paths(structure: Structure, start: Array, edges: Array, lumps: Array) -> Array:
    """The most that can be earned on the way to each state, by Bellman and Ford. All inf if a cycle gains."""
    source, target, lumps = structure.source[edges], structure.target[edges], lumps[edges]
    classes = structure.communicating(edges)
    on_cycles = lumps[classes[source] == classes[target]]
    if (on_cycles > 0).any() and (on_cycles >= 0).all():  # spares a search that would never settle
        return np.full(structure.size, np.inf)
    best = np.where(start, 0.0, -np.inf)
    for _ in range(structure.size):
        before = best.copy()
        np.maximum.at(best, target, before[source] + lumps)
        if (best == before).all():
            return best
    return np.full(structure.size, np.inf)
