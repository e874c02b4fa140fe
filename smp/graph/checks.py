"""Checks on a whole structure: faults in how its delays meet, and advice on what is seldom meant."""

from itertools import combinations

import numpy as np

from smp._times import SAME_TIME
from smp._types import Array
from smp.errors import listing
from smp.graph.structure import NONE, Structure, has_several
from smp.laws.adapters.frozen import Frozen
from smp.numerics.graphs import components
from smp.numerics.indexing import distinct_keys, mask_of, ranges
from smp.numerics.piecewise import distinct

_SHORTEST_WORD = 3  # shorter names, such as t and T, may well differ only in their case


def tied_delays(structure: Structure, start: Array) -> list[str]:
    """Pairs of delays that start together and can end at the same instant, unless both are named clocks."""
    has_two_clocks = structure.clock.max(initial=-1) >= max(len(structure.names), 1)  # not both named
    if not has_two_clocks or not any(len(law.atoms[0]) for law in structure.laws):
        return []
    if not len(at_risk := _may_tie(structure)):
        return []
    is_at_risk = mask_of(at_risk, structure.size)
    carried_in: dict[int, set[frozenset[int]]] = {}  # by state, the clocks that each way in leaves running
    for edge in np.flatnonzero(structure.live & is_at_risk[structure.target]).tolist():
        carried_in.setdefault(int(structure.target[edge]), set()).add(structure.carried.get(edge, NONE))
    faults = []
    for state, clocks in structure.running.items():
        if not is_at_risk[state]:
            continue
        ways_in = carried_in.get(state, {NONE}) | ({NONE} if start[state] > 0 else set())
        ends = {clock: _atoms(structure, edges) for clock, edges in clocks.items()}
        for one, other in combinations([clock for clock in clocks if len(ends[clock])], 2):
            both_named = max(one, other) < len(structure.names)
            start_together = any(not kept & {one, other} for kept in ways_in)
            if start_together and not both_named and len(shared := _common(ends[one], ends[other])):
                first, second = (structure.states[structure.target[clocks[c][0]]] for c in (one, other))
                faults.append(
                    f"state {structure.states[state]!r}: the delays to {first!r} and to {second!r} start "
                    f"together and can both end at {shared[0]:g}; change one, or choose with prob"
                )
    return faults


def _may_tie(structure: Structure) -> Array:
    """The states in which two clocks, not both named, have laws with an atom at the same time."""
    times = [law.atoms[0][np.isfinite(law.atoms[0])] for law in structure.laws]
    counts = np.array([*map(len, times), 0])  # by law; a rate has the law −1, the last entry
    edges = np.flatnonzero(structure.live & (counts[structure.law] > 0))
    source = structure.source[edges]
    edges = edges[has_several(source, structure.clock[edges], structure.size)[source]]
    if not (structure.clock[edges] >= len(structure.names)).any():
        return np.zeros(0, int)

    every, instant = np.unique(np.concatenate(times), return_inverse=True)  # `instant` is (atoms,)
    instant = np.cumsum(np.diff(every, prepend=0) > SAME_TIME * every)[instant]  # equal up to rounding
    law, instants = structure.law[edges], instant.max() + 1
    owner, atom = ranges((counts.cumsum() - counts)[law], counts[law])  # each atom of each edge
    source, clock = structure.source[edges[owner]].astype(int), structure.clock[edges[owner]]
    occasions, occasion = distinct_keys(source * instants + instant[atom])  # a state and an instant
    has_unnamed = mask_of(occasion[clock >= len(structure.names)], len(occasions))
    return np.asarray(occasions[has_several(occasion, clock, len(occasions)) & has_unnamed] // instants)


def _atoms(structure: Structure, edges: list[int]) -> Array:
    """The finite times at which one of these edges' delays ends with positive probability."""
    times = np.concatenate([structure.laws[structure.law[edge]].atoms[0] for edge in edges])
    return np.asarray(times[np.isfinite(times)])


def _common(one: Array, other: Array) -> Array:
    """The times in both, up to rounding."""
    both = np.sort(np.append(distinct(one), distinct(other)))
    return np.asarray(both[1:][np.diff(both) <= SAME_TIME * both[1:]])


def timeless_cycles(structure: Structure) -> list[str]:
    """Sets of states that delays of zero would cycle through for ever."""
    is_zero = [law.support()[1] == 0 for law in structure.laws]
    instant = np.array([*is_zero, False])[structure.law]  # (edges,); a rate has the law −1, the last entry
    if not instant.any():
        return []
    # A named clock has one law, and any other lives in one state: so this holds wherever the clock runs.
    lasting = np.bincount(structure.clock[structure.live & ~instant] + 1, minlength=structure.clock.max() + 2)
    edges = structure.live & instant & (lasting[structure.clock + 1] == 0)
    source, target = structure.source[edges], structure.target[edges]
    component = components(source, target, structure.size)
    leaves = component[source] != component[target]
    closed = np.setdiff1d(component[source], component[source[leaves]])
    return [
        f"states {listing(structure.marked(component == which))} form a cycle of zero "
        "delays, so time stands still; give one of them a positive delay"
        for which in closed
    ]


def likely_slips(structure: Structure) -> list[str]:
    """Advice on what is valid but seldom what was meant."""
    shifted = [law for law in structure.laws if isinstance(law, Frozen) and _shifted_by_position(law)]
    return [*map(_on_a_shift, shifted), *_on_clock_names(structure)]


def _on_clock_names(structure: Structure) -> list[str]:
    spellings: dict[str, list[str]] = {}
    for name in structure.names:
        if isinstance(name, str) and len(name) >= _SHORTEST_WORD:
            spellings.setdefault(name.strip().lower(), []).append(name)
    return [
        f"{listing(names)} are separate clocks. If they are one, spell them alike."
        for names in spellings.values()
        if len(names) > 1
    ]


def _shifted_by_position(law: Frozen) -> bool:
    """Whether an unbounded law's `loc` was given without its name, as in weibull_min(1.5, 1000)."""
    by_position = len(law.given.args) == len(law.shapes) + 1 and not law.given.kwds
    return bool(by_position and law.loc > 0 and np.isinf(law.support()[1]))


def _on_a_shift(law: Frozen) -> str:
    call = f"stats.{law.family}(" + "".join(f"{shape!r}, " for shape in law.shapes)
    rate = f"For a rate write rate={law.loc!r}. " * (law.family == "expon")
    return (
        f"{call}{law.loc!r}) sets a shift (loc) of {law.loc!r}, and is used as such. {rate}For a scale write "
        f"{call}scale={law.loc!r}). To keep the shift without this warning, write {call}loc={law.loc!r})."
    )
