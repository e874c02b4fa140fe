"""A graph with actions, as one structure that holds every policy.

An *option* is a state together with one of its actions. A state with a choice gets a copy for each, with
that action's edges and the common ones, and is itself left with none. Any other state is its own one option.
"""

from collections.abc import Hashable
from dataclasses import dataclass, replace
from typing import Any

import networkx as nx
import numpy as np
from scipy import sparse

from smp._types import Array, Graph, Sparse, State
from smp.errors import ModelError, listing
from smp.graph import selection
from smp.graph.actions import action_of, actions_by_state
from smp.graph.attributes import is_hashable, present
from smp.graph.by_state import as_mapping, by_state
from smp.graph.declaration import START_DETAILS, complete
from smp.graph.reading import edges_of, read_structure
from smp.graph.selection import Amounts
from smp.graph.spelling import near_miss
from smp.graph.structure import NONE
from smp.laws.parameters import finite


@dataclass(frozen=True, eq=False)
class _Copy:
    state: State
    action: Hashable

    def __repr__(self) -> str:
        return f"{self.state!r} under {self.action!r}"


class Options:
    """The options of a graph, in the order of their states and then of their actions' names.

    Attributes
    ----------
    declaration : Declaration
        Its first states are the graph's, and the copies follow.
    node, state : (options,)
        The number of each option in that declaration, and that of its state.
    action : list
        By option; None where the state's edges have no action.
    """

    def __init__(self, graph: Graph, start: Any) -> None:
        if not isinstance(graph, nx.DiGraph):
            raise ModelError(f"best_policy takes a networkx.MultiDiGraph or DiGraph, not {graph!r:.80}")
        defaults = present(graph.graph)
        if start is None and (details := [name for name in START_DETAILS if defaults.get(name)]):
            raise ModelError(
                f"a policy starts with new clocks, but the graph has {details[0]!r}; give start="
            )
        self._graph, actions = graph, actions_by_state(graph)
        copies = {
            s: [_Copy(s, action) for action in actions[s]] for s in graph if len(actions.get(s, ())) > 1
        }
        structure, faults = read_structure(_with_copies(graph, copies))
        structure.refuse_varying("best_policy")
        nodes = [node for state in graph for node in copies.get(state, [state])]
        self.node = np.array([structure.index[node] for node in nodes])
        self.state = np.repeat(np.arange(len(graph)), [len(copies.get(state, [state])) for state in graph])
        self.action = [action for state in graph for action in actions.get(state, [None])]
        self._structure, self._state_of = structure, np.arange(structure.size)
        self._state_of[self.node] = self.state
        faults += _faulty_actions(graph)
        start = defaults.get("start") if start is None else start
        if start is not None and not structure.has(start):  # a vector is over the graph's own states
            start = by_state(start, tuple(graph)) or start
        self.declaration = complete(structure, start, None, faults or self._aged_choices())

    @property
    def starts(self) -> Sparse:
        """A start in each option: (options, the declaration's states)."""
        return sparse.eye_array(self._structure.size, format="csr")[self.node]

    def _aged_choices(self) -> list[str]:
        """A fault for each state with a choice that some edge enters with one of its clocks under way."""
        structure, named = self._structure, frozenset(range(len(self._structure.names)))
        held: dict[int, frozenset[int]] = {}  # by state with a choice, under any of its actions
        for node, state in zip(self.node.tolist(), self.state.tolist(), strict=True):
            if node != state and (clocks := structure.held(node) & named):
                held[state] = held.get(state, NONE) | clocks
        faults: dict[int, str] = {}
        for edge in np.flatnonzero(structure.live & np.isin(structure.target, list(held))).tolist():
            source, target = structure.source.item(edge), structure.target.item(edge)
            restarted = structure.resets.get(edge, NONE) | {structure.clock.item(edge)}
            if target not in faults and (kept := (structure.held(source) & held[target]) - restarted):
                faults[target] = (
                    f"state {structure.states[target]!r} has a choice, but is entered from "
                    f"{structure.states[source]!r} with clock {structure.describe(min(kept))} already "
                    "running, so its best action would depend on that clock's age; reset the clock on that "
                    "edge, or lead the edge to a state with no choice"
                )
        return list(faults.values())

    def amounts(self, states: Any, edges: Any, actions: Any) -> Amounts:
        """What each state and edge of the declaration earns."""
        structure = self._structure
        as_declared = replace(structure, states=tuple(self._graph), source=self._state_of[structure.source])
        rates, lumps, varying = selection.reward(as_declared, states, edges)
        if varying:
            raise ModelError("with a reward that varies, the best action would depend on the time")
        rates = rates[self._state_of]
        rates[self.node] += self._action_rates(actions)
        return Amounts(rates, lumps)

    def _action_rates(self, given: Any) -> Array:
        """By option, from amounts by action or by (state, action). Matches add up."""
        amounts = {} if given is None else as_mapping(given)
        if amounts is None:
            raise ModelError(f"actions must map actions to rates, not {given!r:.80}")
        by_name: dict[Hashable, list[int]] = {}
        by_pair: dict[Hashable, list[int]] = {}
        for option, (state, action) in enumerate(zip(self.state.tolist(), self.action, strict=True)):
            if action is not None:
                by_name.setdefault(action, []).append(option)
                by_pair[self._structure.states[state], action] = [option]
        rates = np.zeros(len(self.action))
        for key, amount in amounts.items():
            if (matches := by_name.get(key) or by_pair.get(key)) is None:
                raise ModelError(
                    f"{key!r} is neither an action nor a state with one; the actions are {listing(by_name)}"
                )
            rates[matches] += finite(amount, f"the reward of action {key!r}", ndim=0)
        return rates

    def describe(self, option: int) -> str:
        return f"state {self._structure.states[self.node[option]]!r}"

    def actions_of(self, chosen: Array) -> dict[State, Hashable]:
        """The actions of a policy that has these (states,) options."""
        actions = zip(self._graph, map(self.action.__getitem__, chosen.tolist()), strict=True)
        return {state: action for state, action in actions if action is not None}


def under(graph: Graph, actions: dict[State, Hashable]) -> Graph:
    """The graph with only the edges that are there under these actions."""
    kept = type(graph)()
    kept.graph.update(graph.graph)
    kept.add_nodes_from(graph.nodes.items())
    edges = graph.edges(keys=True, data=True) if graph.is_multigraph() else graph.edges(data=True)
    kept.add_edges_from(edge for edge in edges if action_of(edge[-1]) in (None, actions.get(edge[0])))
    # A clock that only other actions start is no longer there to be reset or paused.
    clocks = _clocks(graph)
    if gone := clocks - _clocks(kept):
        lists = [(data, "resets") for *_, data in edges_of(kept)]
        for data, key in lists + [(data, "paused") for data in kept.nodes.values()]:
            if (names := present(data).get(key)) is not None:
                data[key] = set([names] if is_hashable(names) and names in clocks else names) - gone
    return kept


def _clocks(graph: Graph) -> set[Hashable]:
    return {data.get("clock") for *_, data in edges_of(graph)}


def _with_copies(graph: Graph, copies: dict[State, list[_Copy]]) -> Graph:
    whole = nx.MultiDiGraph()
    whole.graph.update(graph.graph)
    whole.add_nodes_from((state, {} if state in copies else data) for state, data in graph.nodes.items())
    whole.add_nodes_from((copy, graph.nodes[state]) for state, each in copies.items() for copy in each)
    for source, target, data in edges_of(graph):
        action = action_of(data)
        options = [copy for copy in copies.get(source, ()) if action is None or action == copy.action]
        for node in options if source in copies else [source]:
            whole.get_edge_data(node, target, whole.add_edge(node, target)).update(data)
    return whole


def _faulty_actions(graph: Graph) -> list[str]:
    faults = []
    for source, target, data in edges_of(graph):
        if not is_hashable(action := data.get("action")):
            faults.append(f"edge {source!r} → {target!r}: action must be one name, not {action!r}")
        for key in (key for key in data if near_miss(key, ("action",))):
            faults.append(f"edge {source!r} → {target!r} has the attribute {key!r}; did you mean 'action'?")
    return faults
