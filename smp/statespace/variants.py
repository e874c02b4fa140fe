"""Graphs that give the same answers as the declared one, and spare the solver a special case."""

from collections.abc import Iterator, Mapping
from dataclasses import replace
from itertools import product
from math import prod

import numpy as np

from smp._times import SAME_TIME
from smp._types import Array
from smp.graph.structure import NONE, Structure
from smp.laws import Delay, Deterministic, Residual, as_delay
from smp.laws.adapters.frozen import Frozen
from smp.statespace.unfolding import NO_EDGE, Move, Unfolding, Variant

Clocks = frozenset[int]


def trimmed(variant: Variant, stops: Array | None = None) -> Variant:
    """With no edge or clock in the marked `stops`, nor in the states that cannot be reached before them."""
    structure = variant.structure
    if not structure.laws:
        return variant
    going = np.ones(structure.size, bool) if stops is None else ~stops
    usable = structure.live & going[structure.source]
    if variant.blocked is not None:
        usable &= ~variant.blocked
    kept = structure.reachable(variant.origins, usable) & going
    if kept.all():
        return variant
    paused = {state: clocks for state, clocks in structure.paused.items() if kept[state]}
    return variant._replace(structure=replace(without(structure, ~kept[structure.source]), paused=paused))


def without(structure: Structure, edges: Array) -> Structure:
    """With the marked edges unable to fire."""
    return replace(structure, rate=structure.rate * ~edges, prob=structure.prob * ~edges)


def forgetful(structure: Structure) -> Structure:
    """With every clock starting anew at every transition."""
    everything = frozenset(range(len(structure.names)))
    return replace(structure, resets=dict.fromkeys([*structure.resets, *structure.carried], everything))


def _renamed(twin: Mapping[int, int], clocks: Clocks, chosen: Clocks) -> Clocks:
    """The clocks, with each of the chosen ones replaced by its twin."""
    return frozenset(twin[clock] if clock in chosen else clock for clock in clocks)


def aged(variant: Variant, ages: Mapping[int, float]) -> Variant:
    """With a clock for what is left of each one that starts old. The tag is the set of those still going."""
    if not ages or not variant.laws:
        return variant
    new: Unfolding[Clocks] = Unfolding(variant)
    twin = {clock: new.new_clock(clock) for clock in ages}
    residual = {clock: Residual(new.old.law_of(clock), age) for clock, age in ages.items()}

    new.begin(lambda state: [(frozenset(ages) & new.old.held(state), 1.0)])
    for source, state, old in new:
        new.pause(source, _renamed(twin, new.old.paused.get(state, NONE), old))
        for target, move in new.moves(state):
            still_old = old & move.carried
            if move.clock in old:
                move = move._replace(clock=twin[move.clock], law=residual[move.clock])
            new.add(source, target, still_old, move._replace(carried=_renamed(twin, move.carried, old)))
    return new.variant()


def with_finite_delays(variant: Variant) -> Variant:
    """With laws that surely end. When a clock starts, a coin decides whether it ever will.

    The tag is the set of clocks that never will. They are left out of that copy of the state.
    """
    if not any(law.never for law in variant.laws):
        return variant
    new: Unfolding[Clocks] = Unfolding(variant)
    old = new.old

    def chances(state: int, clock: int) -> tuple[float, float]:
        """The probabilities that a clock ends and that it never does."""
        edges = old.running.get(state, {}).get(clock)
        branches = [(old.prob[e], old.laws[old.law[e]]) for e in edges] if edges else [(1, old.law_of(clock))]
        return sum(p * law.ends for p, law in branches), sum(p * law.never for p, law in branches)

    def tags(state: int, carried: Clocks = NONE, idle: Clocks = NONE) -> Iterator[tuple[Clocks, float]]:
        starting = sorted(old.held(state) - carried)
        coins = [zip((False, True), chances(state, clock), strict=True) for clock in starting]
        for tosses in product(*coins):
            if probability := prod(chance for _, chance in tosses):
                never = {clock for clock, (toss, _) in zip(starting, tosses, strict=True) if toss}
                yield (idle & carried) | never, probability

    new.begin(tags)
    for source, state, idle in new:
        new.pause(source, old.paused.get(state, NONE) - idle)
        for target, move in new.moves(state):
            if move.law is not None:
                if move.clock in idle or not move.law.ends:
                    continue
                given_it_ends = move.law.ends / chances(state, move.clock)[0]
                move = move.scaled(given_it_ends)._replace(law=move.law.given_it_ends())
            for tag, probability in tags(target, move.carried, idle):
                new.add(source, target, tag, move.scaled(probability))
    return new.variant()


def _shift(law: Delay) -> float:
    """The fixed delay before a smooth and unbounded law begins; 0 for any other kind of law."""
    least, greatest = law.support()
    smooth_after = not len(law.atoms[0]) and (law.mesh.breaks <= least * (1 + SAME_TIME)).all()
    return least if np.isinf(greatest) and smooth_after else 0.0


def _past_shift(law: Delay) -> Delay:
    """What is left after the shift. One of SciPy's own laws then has its formulas again, and any phases."""
    if isinstance(law, Frozen) and law.family and law.loc == _shift(law):
        return as_delay(law.given.dist(*law.shapes, scale=law.scale))
    return Residual(law, _shift(law))


def with_shifts_apart(variant: Variant) -> Variant:
    """With each shifted smooth law as a fixed delay, and then a second clock for the rest.

    The tag is the set of clocks that are past their shift.
    """
    old = variant.structure
    laws_of: dict[int, set[Delay]] = {}
    for edge in np.flatnonzero(old.live & (old.law >= 0)).tolist():
        laws_of.setdefault(old.clock.item(edge), set()).add(old.laws[old.law[edge]])
    only_law = {clock: next(iter(laws)) for clock, laws in laws_of.items() if len(laws) == 1}
    shifted = {clock: law for clock, law in only_law.items() if _shift(law)}
    if not shifted:
        return variant
    new: Unfolding[Clocks] = Unfolding(variant)
    twin = {clock: new.new_clock(clock) for clock in shifted}
    wait = {clock: as_delay(Deterministic(_shift(law))) for clock, law in shifted.items()}
    rest = {clock: _past_shift(law) for clock, law in shifted.items()}

    new.begin(lambda _: [(NONE, 1.0)])
    for source, state, past in new:
        new.pause(source, _renamed(twin, old.paused.get(state, NONE), past))
        waiting = (shifted.keys() & old.running.get(state, {}).keys()) - past
        for clock in sorted(waiting):
            others = _renamed(twin, old.held(state) - {clock}, past)
            new.add(source, state, past | {clock}, Move(NO_EDGE, 1.0, clock, wait[clock], others))
        for target, move in new.moves(state):
            if move.clock in waiting:
                continue
            still_past = past & move.carried
            if move.clock in past:
                move = move._replace(clock=twin[move.clock], law=rest[move.clock])
            new.add(source, target, still_past, move._replace(carried=_renamed(twin, move.carried, past)))
    return new.variant()
