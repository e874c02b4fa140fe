"""Picking out edges, and the amounts that make a reward."""

from collections import defaultdict
from collections.abc import Iterator
from itertools import product
from math import isfinite
from typing import Any, NamedTuple

import numpy as np

from smp._types import Array
from smp.errors import ModelError, listing
from smp.graph.by_state import as_mapping, by_state
from smp.graph.structure import Structure
from smp.graph.varying import Factor, Profile, Varying
from smp.graph.varying.public import check_known
from smp.laws.parameters import finite, non_negative

_EDGES_SEARCHED = 200  # for the few distinct pairs that a message lists


class Amounts(NamedTuple):
    """What is earned in each state, per unit time, and on each edge; and more, each part times a profile."""

    states: Array  # (states,)
    edges: Array  # (edges,)
    varying: tuple[tuple[Profile, Any], ...] = ()  # each profile with its constant `Amounts`

    @property
    def parts(self) -> "list[tuple[Profile, Amounts]]":
        """The constant part, whose profile is empty, and then the others."""
        return [((), Amounts(self.states, self.edges)), *self.varying]

    def signed(self, sign: int) -> "Amounts":
        """Only the gains for a sign of 1, and for −1 only the size of the losses."""
        varying = (
            ((factor._replace(sign=sign),), where)
            for (factor,), where in self.varying
            if factor.may_have(sign)
        )
        return Amounts(np.maximum(sign * self.states, 0), np.maximum(sign * self.edges, 0), tuple(varying))

    def gross(self) -> "Amounts":
        """With the losses counted as gains."""
        return Amounts(
            np.abs(self.states), np.abs(self.edges), self.signed(1).varying + self.signed(-1).varying
        )

    def lumps_times(self, other: "Amounts") -> "Amounts":
        """The product of two rewards' amounts on each edge."""
        constant, *varying = (
            (profile + other_profile, Amounts(0 * self.states, part.edges * other_part.edges))
            for (profile, part), (other_profile, other_part) in product(self.parts, other.parts)
        )
        return constant[1]._replace(varying=tuple(each for each in varying if each[1].edges.any()))

    def equals(self, other: "Amounts") -> bool:
        return len(self.varying) == len(other.varying) and all(
            profile == other_profile and np.array_equal(np.append(*part[:2]), np.append(*other_part[:2]))
            for (profile, part), (other_profile, other_part) in zip(self.parts, other.parts, strict=True)
        )


def discount_rate(given: Any) -> float:
    """The rate at which later earnings count for less, checked."""
    return float(non_negative(given, "discount", ndim=0))


def _labelled(structure: Structure, label: Any) -> Array:
    marked = np.zeros(len(structure.source), bool)
    marked[[edge for edge, name in structure.labels.items() if name == label]] = True
    return marked


def _what_exists(structure: Structure) -> str:
    names = structure.states
    sources, targets = structure.source[:_EDGES_SEARCHED], structure.target[:_EDGES_SEARCHED]
    pairs = zip(sources.tolist(), targets.tolist(), strict=True)
    edges = dict.fromkeys((names[source], names[target]) for source, target in pairs)
    clocks = f"; a clock's name ({listing(structure.names)}) is not a label" if structure.names else ""
    labels = dict.fromkeys(structure.labels.values())
    labelled = f"the labels are {listing(labels)}" if labels else "no edge has a label"
    return f"{labelled}; the edges are {listing(edges)}{clocks}"


def events(structure: Structure, source: Any = None, target: Any = None, label: Any = None) -> Amounts:
    """One for each edge that matches every filter given."""
    marked = np.ones(len(structure.source), bool)
    if source is not None:
        marked &= structure.select(source)[structure.source]
    if target is not None:
        marked &= structure.select(target)[structure.target]
    if label is not None:
        marked &= _labelled(structure, label)
    if not marked.any():
        given = {"source": source, "target": target, "label": label}
        wanted = ", ".join(f"{name}={value!r}" for name, value in given.items() if value is not None)
        raise ModelError(f"no edge matches events({wanted}); {_what_exists(structure)}")
    return Amounts(np.zeros(structure.size), marked.astype(float))


def reward(structure: Structure, states: Any = None, edges: Any = None) -> Amounts:
    """The amounts for rates by state, and for sums by label or by (source, target). Matches add up."""
    constant = Amounts(np.zeros(structure.size), np.zeros(len(structure.source)))
    varying: dict[Varying, tuple[Profile, Amounts]] = {}
    for axis, matches in enumerate((_state_rewards(structure, states), _edge_rewards(structure, edges))):
        for place, where, amount in matches:
            if type(amount) in (int, float) and isfinite(amount):  # the usual case, many times quicker
                constant[:2][axis][where] += amount
            elif isinstance(amount, Varying):
                check_known(amount)
                nothing = Amounts(np.zeros(structure.size), np.zeros(len(structure.source)))
                varying.setdefault(amount, ((Factor(amount, place),), nothing))[1][:2][axis][where] += 1
            elif callable(amount):
                raise ModelError(f"{place} is a function; for one of time write smp.Varying(function)")
            else:
                constant[:2][axis][where] += finite(amount, place, ndim=0)
    return constant._replace(varying=tuple(varying.values()))


def _state_rewards(structure: Structure, given: Any) -> Iterator[tuple[str, Any, Any]]:
    """For each key: its name in a message, the states that it matches, and its amount."""
    amounts = {} if given is None else by_state(given, structure.states)
    if amounts is None:
        raise ModelError(
            f"a reward's states must be a mapping to amounts, a function of the state, a Series or a vector, "
            f"not {given!r:.80}"
        )
    for state, amount in amounts.items():
        where = structure.number(state) if structure.has(state) else structure.select(state)
        yield f"the reward of state {state!r}", where, amount


def _edge_rewards(structure: Structure, given: Any) -> Iterator[tuple[str, Any, Any]]:
    amounts = {} if given is None else as_mapping(given)
    if amounts is None:
        raise ModelError(f"a reward's edges must be a mapping to amounts or a Series, not {given!r:.80}")
    by_label: dict[Any, list[int]] = defaultdict(list)
    by_pair: dict[tuple[int, ...], list[int]] = defaultdict(list)
    for edge, label in structure.labels.items() if amounts else ():
        by_label[label].append(edge)
    if not by_label.keys() >= amounts.keys():
        for edge, pair in enumerate(zip(structure.source.tolist(), structure.target.tolist(), strict=True)):
            by_pair[pair].append(edge)
    for key, amount in amounts.items():
        edges = by_label.get(key)
        if not edges and isinstance(key, tuple) and len(key) == 2 and all(map(structure.has, key)):
            edges = by_pair.get(tuple(map(structure.number, key)))
        if not edges:
            raise ModelError(f"{key!r} is neither a label nor an edge; {_what_exists(structure)}")
        yield f"the reward of edge {key!r}", edges, amount
