"""The process of a graph in which no clock is ever carried: each state's clocks are one exact race.

`planning` and `expansion` go through the states and edges one by one. This case needs only arrays, and so
serves for millions of states.
"""

from typing import NamedTuple

import numpy as np
from scipy import sparse

from smp._types import Array
from smp.graph.structure import Structure
from smp.laws.race import Race
from smp.numerics.indexing import distinct_keys, ranges, rank_among, starts_a_run, sum_by
from smp.statespace.process import KEPT_TYPE, NO_RACE, Jumps, Process
from smp.statespace.unfolding import Variant


class _Draws(NamedTuple):
    """Each law that a clock may draw in a state. All parts are (draws,)."""

    state: Array
    law: Array
    share: Array  # its probability
    place: Array  # of its clock, among those of the state
    branch: Array  # among the laws of its clock
    is_sure: Array  # whether the clock has no other


def semi_markov_process(variant: Variant) -> Process:
    """A state has an expanded state for each branch. Only one of its clocks can have several."""
    structure = variant.structure
    timed = np.flatnonzero(structure.live & (structure.clock >= 0))
    draws, draw = _draws(structure, timed)
    sizes = np.ones(structure.size, int)
    np.maximum.at(sizes, draws.state, draws.branch + 1)
    first, size = sizes.cumsum() - sizes, int(sizes.sum())  # of each state's expanded states

    # A draw is one branch, or holds in all of them if it is sure; and so does a rate.
    begins, counts = first[draws.state] + draws.branch, np.where(draws.is_sure, sizes[draws.state], 1)
    share = np.ones(size)
    share[begins[~draws.is_sure]] = draws.share[~draws.is_sure]
    race, races = _races(structure, draws, *ranges(begins, counts), size)

    def along(edges: Array, begins: Array, counts: Array, weight: Array, outcome: Array) -> Jumps:
        each, source = ranges(begins, counts)
        target, edge = first[structure.target[edges]], variant.declared_edge[edges]
        parts = source, target[each], edge[each], outcome[each]
        source, target, edge, outcome = (part.astype(np.int32) for part in parts)  # half the memory
        return Jumps(source, target, weight[each], edge, outcome, np.zeros(len(each), KEPT_TYPE))

    chance = structure.prob[timed] / draws.share[draw]  # given the draw
    jumps = along(timed, begins[draw], counts[draw], chance, 1 + draws.place[draw])
    if len(rated := np.flatnonzero(structure.rate > 0)):
        state, outcome = structure.source[rated], np.zeros(len(rated), int)
        jumps = Jumps.joined(jumps, along(rated, first[state], sizes[state], structure.rate[rated], outcome))

    start = variant.start
    return Process(
        declared_state=variant.declared_state.astype(np.int32).repeat(sizes),
        race=race,
        entry=first.astype(np.int32).repeat(sizes),
        share=share,
        layer=np.zeros(size, np.int32),
        races=races,
        jumps=jumps,
        start=sparse.csr_array((start.data, first[start.indices], start.indptr), (start.shape[0], size)),
        signed=False,
        phase_offsets=lambda clock: np.zeros(size, int),
        error=max((race.error for race in races), default=0.0),
    )


def _draws(structure: Structure, edges: Array) -> tuple[_Draws, Array]:
    """The draws in order of state, clock and law; and the draw of each of some edges."""
    clocks, laws = int(structure.clock.max()) + 1, len(structure.laws)
    held = structure.source[edges].astype(np.int64) * clocks + structure.clock[edges]
    order = held.argsort(kind="stable")
    is_new = starts_a_run(held[order])
    states = held[order[is_new]] // clocks  # one for each clock in each state
    keys, position = distinct_keys(rank_among(is_new) * laws + structure.law[edges[order]])
    owner, law = np.divmod(keys, laws)
    draw = np.empty(len(edges), int)
    draw[order] = position
    is_sure = np.bincount(owner)[owner] == 1
    share = np.where(is_sure, 1, sum_by(draw, structure.prob[edges], len(keys)))
    place, branch = _rank_in_run(states)[owner], _rank_in_run(owner)
    return _Draws(states[owner], law, share, place, branch, is_sure), draw


def _rank_in_run(keys: Array) -> Array:
    """How many equal keys come just before each."""
    position = np.arange(len(keys))
    return np.asarray(position - np.maximum.accumulate(position * starts_a_run(keys)))


def _races(
    structure: Structure, draws: _Draws, draw: Array, state: Array, size: int
) -> tuple[Array, tuple[Race, ...]]:
    """Each expanded state's race, and the races, given that each `draw` runs in that expanded `state`."""
    law, place, laws = draws.law[draw], draws.place[draw], len(structure.laws)
    # Races are told apart one place at a time. `lineups` has the laws of each one that was met.
    lineups: list[tuple[int, ...]] = [()]
    lineup = np.zeros(size, int)
    for here in (place == k for k in range(place.max(initial=-1) + 1)):
        keys, position = distinct_keys(lineup[state[here]] * laws + law[here])
        lineup[state[here]] = len(lineups) + position
        lineups += [(*lineups[key // laws], key % laws) for key in keys.tolist()]
    used, position = distinct_keys(lineup)
    races = (Race(tuple(structure.laws[law] for law in lineups[number])) for number in used[used > 0])
    return np.where(lineup > 0, position - (used[0] == 0), NO_RACE).astype(np.int32), tuple(races)
