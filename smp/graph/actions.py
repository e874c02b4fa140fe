"""The ``action`` of an edge, which is there only while that action holds in its state."""

from collections.abc import Hashable, Mapping
from numbers import Real
from typing import Any

import networkx as nx

from smp._types import Graph, State
from smp.errors import listing
from smp.graph.attributes import is_absent, is_hashable
from smp.graph.reading import edges_of


def action_of(attributes: Mapping[Any, Any]) -> Any:
    """An edge's action, or None."""
    action = attributes.get("action")
    return None if action is None or is_absent(action) else action


def actions_by_state(graph: Graph) -> dict[State, list[Hashable]]:
    """For each state that has any, in the order of their names."""
    found: dict[State, set[Hashable]] = {}
    for source, _, attributes in edges_of(graph):
        if (action := action_of(attributes)) is not None and is_hashable(action):
            found.setdefault(source, set()).add(action)
    return {state: sorted(actions, key=_by_name) for state, actions in found.items()}


def _by_name(action: Hashable) -> tuple[bool, float, str, str]:
    """Numbers come first, by size."""
    if isinstance(action, Real):
        return False, float(action), "", ""
    return True, 0.0, str(action), type(action).__name__


def racing_actions(graph: Graph) -> list[str]:
    """Advice for a `Model`, which takes every edge whatever its action."""
    if not isinstance(graph, nx.DiGraph):
        return []
    choices = [state for state, actions in actions_by_state(graph).items() if len(actions) > 1]
    if not choices:
        return []
    return [
        f"The edges out of {listing(choices, 5)} have different actions, which Model ignores, so they all "
        "race. To choose among them, use smp.best_policy."
    ]
