"""The same graph in another unit of time: each delay T becomes cT, with survival function S(t / c).

A law keeps its form where that is possible, so that the same code is tried in both units.
"""

from types import SimpleNamespace
from typing import Any

import numpy as np
from scipy import stats

from smp._types import Graph
from smp.laws import Delay, Deterministic, Empirical, Law, Mixture, PhaseType, as_delay, from_hazard, from_lst
from smp.laws.adapters.frozen import Frozen
from smp.laws.adapters.new_style import NewStyle
from smp.laws.public.functions import HazardLaw, TransformLaw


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
    """The law of `factor` times the delay."""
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
    """A law that is discrete, or else has a density. Either may never end."""
    times, masses = delay.atoms
    if len(times):
        return Mixture([Deterministic(t * factor) for t in (*times, np.inf)], [*masses, delay.never])
    return SimpleNamespace(
        cdf=lambda t: delay.cdf(t / factor),
        sf=lambda t: delay.sf(t / factor),
        pdf=lambda t: delay.pdf(t / factor) / factor,
        support=lambda: tuple(np.multiply(delay.support(), factor)),
    )
