"""Other graphs made from a model's own, whose answers are tied to its answers.

Each function but `rescale` leaves its graph as it was. A mask of edges is in the order of ``graph.edges``.
"""

from collections.abc import Mapping
from types import SimpleNamespace
from typing import Any

import networkx as nx
import numpy as np
from scipy import stats

from smp._types import Array, Graph, State
from smp.laws import Delay, Deterministic, Empirical, Law, Mixture, PhaseType, as_delay, from_hazard, from_lst
from smp.laws.adapters.frozen import Frozen
from smp.laws.adapters.new_style import NewStyle
from smp.laws.delays.mixture import MixtureDelay
from smp.laws.public.functions import HazardLaw, TransformLaw

ADDED = object()  # a state that is added after the others, and is never left
MARKED = object()  # the label of some chosen edges


def backward(graph: Graph, name: Mapping[State, State]) -> Graph:
    """With the states renamed, and the states and the edges in the opposite order."""
    changed = nx.MultiDiGraph()
    changed.add_nodes_from((name[state], graph.nodes[state]) for state in reversed([*graph]))
    changed.add_edges_from((name[u], name[v], data) for u, v, data in reversed([*graph.edges(data=True)]))
    return changed


def marking(graph: Graph, chosen: Array, *, stopping: bool = False) -> Graph:
    """With the chosen edges labelled `MARKED` and, if `stopping`, led to `ADDED`."""
    changed = _states_of(graph)
    for (source, target, data), is_chosen in zip(graph.edges(data=True), chosen, strict=True):
        labelled = {**data, "label": MARKED if is_chosen else None}
        changed.add_edges_from([(source, ADDED if is_chosen and stopping else target, labelled)])
    return changed


def counting(graph: Graph, counted: Array, events: int) -> Graph:
    """On pairs of a state and a count of some edges, until that many events lead to `ADDED`."""
    changed = nx.MultiDiGraph()
    for count in range(events):
        changed.add_nodes_from(((state, count), data) for state, data in graph.nodes(data=True))
        for (source, target, data), is_counted in zip(graph.edges(data=True), counted, strict=True):
            after = count + int(is_counted)
            changed.add_edges_from([((source, count), (target, after) if after < events else ADDED, data)])
    return changed


def killed(graph: Graph, rate: float) -> Graph:
    """With an edge of that rate from every state to `ADDED`."""
    changed = _states_of(graph)
    changed.add_edges_from(graph.edges(data=True))
    changed.add_edges_from([(state, ADDED) for state in graph], rate=rate)
    return changed


def _states_of(graph: Graph) -> Graph:
    changed = nx.MultiDiGraph()
    changed.add_nodes_from([*graph.nodes(data=True), (ADDED, {})])
    return changed


def rescale(graph: Graph, factor: float) -> Graph:
    """Make every delay `factor` times as long, in place."""
    stretched: dict[Delay, Any] = {}  # laws that were equal must stay so, as a clock has one law
    for *_, data in graph.edges(data=True):
        if data.get("rate") is not None:
            data["rate"] = float(data["rate"]) / factor
            continue
        delay = as_delay(data["dist"])
        if delay not in stretched:
            stretched[delay] = _stretched(data["dist"], factor)
        data["dist"] = stretched[delay]
    return graph


def _stretched(given: Any, factor: float) -> Any:
    """The law of `factor` times the delay. It keeps its form if it can, so that the same code is tried."""
    if isinstance(given, stats.Mixture):
        return Mixture([_stretched(part, factor) for part in given.components], given.weights)
    match law := given if isinstance(given, Law) else as_delay(given):
        case Deterministic():
            return Deterministic(law.value * factor)
        case Empirical():
            return Empirical(law.samples * factor)
        case PhaseType():
            return PhaseType(law.initial, law.generator / factor)
        case Mixture():
            return Mixture([_stretched(part, factor) for part in law.laws], law.weights)
        case HazardLaw(function=hazard):
            return from_hazard(lambda t: hazard(t / factor) / factor, breaks=np.multiply(law.breaks, factor))
        case TransformLaw(function=transform):
            return from_lst(lambda s: transform(s * factor))
        case Frozen():
            return law.given.dist(*law.shapes, loc=float(law.loc) * factor, scale=float(law.scale) * factor)
        case NewStyle():
            return given * factor
    return _from_functions(as_delay(given), factor)


def _from_functions(delay: Delay, factor: float) -> Any:
    """A law that is discrete, or has a density, or is a mixture of such laws. It may never end."""
    if isinstance(delay, MixtureDelay):
        shares, parts = zip(*delay.parts, strict=True)
        return Mixture([_from_functions(part, factor) for part in parts], shares)
    times, masses = delay.atoms
    if len(times):
        return Mixture([Deterministic(t * factor) for t in (*times, np.inf)], [*masses, delay.never])
    return SimpleNamespace(
        cdf=lambda t: delay.cdf(t / factor),
        sf=lambda t: delay.sf(t / factor),
        pdf=lambda t: delay.pdf(t / factor) / factor,
        support=lambda: tuple(np.multiply(delay.support(), factor)),
    )
