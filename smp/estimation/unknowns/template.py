"""A graph with unknowns, checked and sorted into what is to be estimated and what is given.

Each unknown is replaced by a stand-in, and the result is read like any model's graph. So a graph to be fitted
has the same meaning, and the same faults, as one to be solved.
"""

from collections import Counter, defaultdict
from collections.abc import Hashable
from dataclasses import dataclass, replace
from functools import cached_property
from typing import Any, NamedTuple

import networkx as nx
import numpy as np
from scipy import stats

from smp._types import Array, Graph
from smp.errors import ModelError, raise_faults
from smp.estimation.unknowns.covariates import COVARIATE_ATTRIBUTES, Effect, declared_effects
from smp.estimation.unknowns.delays import (
    FamilyMember,
    GivenLaw,
    ScaledDelay,
    UnitExponential,
    first_member,
    is_family,
    is_frozen,
    shape_ranges,
    unfreeze,
)
from smp.estimation.unknowns.gengamma import PRENTICE
from smp.estimation.unknowns.varying import VaryingRate, first_time
from smp.graph import copy_graph, declare
from smp.graph.attributes import is_absent
from smp.graph.spelling import near_miss
from smp.graph.varying.public import Varying, terms_of
from smp.graph.varying.shapes import ConstantShape, HazardShape, Shape, StepShape


@dataclass(frozen=True)
class DeclaredDelay:
    """One delay of the graph: that of an edge, or of a named clock on all its edges."""

    name: str
    edges: tuple[int, ...]
    is_rate: bool  # whether it is given as a rate, and not by a family
    is_unknown: bool
    family: Any  # the SciPy family, if it has one
    effects: tuple[Effect, ...]
    is_memoryless: bool
    varying: Varying | None  # the rate, if it varies

    @property
    def summands(self) -> list[Shape]:
        """The functions of which a varying rate is a weighted sum."""
        return [] if self.varying is None else [shape for _, shape in terms_of(self.varying)]

    @property
    def runs_on_time(self) -> bool:
        """Whether its hazard depends on the model's time, rather than on a clock's age."""
        return self.varying is not None and not self.is_memoryless

    @property
    def is_stepwise(self) -> bool:
        """Whether its hazard is constant between breaks."""
        has_only_steps = all(isinstance(shape, StepShape | ConstantShape) for shape in self.summands)
        return self.is_memoryless or (self.varying is not None and has_only_steps)

    @property
    def unknown_steps(self) -> StepShape | None:
        return next((s for s in self.summands if isinstance(s, StepShape) and s.is_unknown), None)

    @property
    def scale_names(self) -> list[str]:
        """The names of its unknown scale or rates."""
        if (steps := self.unknown_steps) is not None:
            return [f"rate[{time:.12g}]" for time in steps.times[np.isnan(steps.values)]]
        return ["rate" if self.is_rate else "scale"] * self.is_unknown


class Competitor(NamedTuple):
    """One of those that race to end a stay: a rate, a lone delay, a named clock, or a state's branches."""

    state: int
    number: int  # as in `Structure.clock`; −1 for a rate
    edges: tuple[int, ...]  # its outcomes


class Branching(NamedTuple):
    """The outcomes of one clock whose probabilities are unknown, and what they sum to."""

    edges: tuple[int, ...]
    total: float


class Template:
    """A checked graph in which rates, probabilities and laws may be unknown.

    `structure` has stand-ins for the unknowns. `start` holds the probability of each state at time 0, or is
    None if the graph does not say.
    """

    def __init__(self, graph: Graph) -> None:
        if not isinstance(graph, nx.Graph):
            remedy = "; use its .graph" * isinstance(getattr(graph, "graph", None), nx.Graph)
            raise ModelError(
                "fit takes a networkx graph, or a function that returns one, and then the table; "
                f"{type(graph).__name__} is not a graph{remedy}"
            )
        if not (graph.is_directed() and len(graph)):
            declare(graph)  # raises, with the remedy
        self.graph = copy_graph(graph)
        self.attributes: list[dict[str, Any]] = [data for *_, data in self.graph.edges(data=True)]
        self.branchings = self._branchings()
        has_start = self.graph.graph.get("start") is not None
        declaration = declare(self._with_stand_ins(), start=None if has_start else next(iter(graph)))
        self.structure = declaration.structure
        self.start: Array | None = declaration.start if has_start else None
        self.delays = self._delays()
        self.delay_of = {edge: number for number, delay in enumerate(self.delays) for edge in delay.edges}

    def __reduce__(self) -> tuple[object, ...]:
        return Template, (self.graph,)

    @cached_property
    def covariates(self) -> list[str]:
        """The names of all the covariates."""
        return list(dict.fromkeys(effect.covariate for delay in self.delays for effect in delay.effects))

    @cached_property
    def clocks(self) -> list[Competitor]:
        """Every competitor in every state. Edges that can never fire are left out."""
        structure = self.structure
        rates = np.flatnonzero(structure.rate > 0).tolist()
        clocks = [Competitor(int(structure.source[edge]), -1, (edge,)) for edge in rates]
        for state, running in structure.running.items():
            clocks += [Competitor(state, number, tuple(edges)) for number, edges in running.items()]
        return clocks

    @cached_property
    def carried(self) -> dict[int, frozenset[int]]:
        """By edge, the named clocks that keep their age across it, leaving out those with no memory."""
        memoryless = {clock.number for clock in self.clocks if self.is_memoryless(clock)}
        kept = {edge: clocks - memoryless for edge, clocks in self.structure.carried.items()}
        return {edge: clocks for edge, clocks in kept.items() if clocks}

    @cached_property
    def has_memory(self) -> Array:
        """Which states hold a clock whose age matters."""
        has_memory = np.zeros(self.structure.size, bool)
        ageing = [
            clock
            for clock in self.clocks
            if not (self.is_memoryless(clock) or self.runs_on_time[clock.edges[0]])
        ]
        has_memory[[clock.state for clock in ageing]] = True
        carried = frozenset[int]().union(*self.carried.values())
        has_memory[[state for state, clocks in self.structure.paused.items() if clocks & carried]] = True
        return has_memory

    @cached_property
    def runs_on_time(self) -> Array:
        """Which edges have a hazard that depends on the model's time."""
        return np.array(
            [self.delays[self.delay_of[edge]].runs_on_time for edge in range(len(self.attributes))], bool
        )

    def first_times(self) -> Array:
        """By state, the time from which the rates out of it have values."""
        times = np.full(self.structure.size, -np.inf)
        for delay in self.delays:
            np.maximum.at(
                times,
                self.structure.source[delay.edges[0]],
                max(map(first_time, delay.summands), default=-np.inf),
            )
        return times

    def has_density_at_zero(self, edge: int) -> bool:
        """Whether an edge's density at age 0 is positive and finite, and stays so if its shapes move."""
        number = self.delay_of[edge]
        declared = self.delays[number]
        if declared.is_stepwise:
            return True
        baseline = first_member(declared.family) if declared.is_unknown else self.given_delay(number).baseline
        if isinstance(baseline, FamilyMember):
            baseline = replace(baseline, shapes=tuple(0.99 * shape for shape in baseline.shapes))
        with np.errstate(all="ignore"):
            return bool(np.isfinite(baseline.logpdf(np.zeros(1))).all())

    def breaks(self, first: float, last: float) -> Array:
        """The times between these at which a rate jumps."""
        shapes = [shape for delay in self.delays for shape in delay.summands]
        return np.unique(np.concatenate([[], *(shape.breaks_in(first, last) for shape in shapes)]))

    def is_branching(self, clock: Competitor) -> bool:
        """Whether the clock's outcome is drawn first, and decides the delay."""
        return self.delay_of[clock.edges[0]] != self.delay_of[clock.edges[-1]]

    def is_memoryless(self, clock: Competitor) -> bool:
        """Whether the clock fires at a constant rate."""
        return not self.is_branching(clock) and self.delays[self.delay_of[clock.edges[0]]].is_memoryless

    def given_delay(self, number: int) -> ScaledDelay:
        """A delay that is not unknown, without its covariates."""
        declared = self.delays[number]
        edge = declared.edges[0]
        if declared.is_rate and declared.varying is not None:
            return ScaledDelay(VaryingRate(terms_of(declared.varying)), 0.0)
        if declared.is_rate:
            return ScaledDelay(UnitExponential(), -np.log(self.structure.rate[edge]))
        if declared.family is None:
            return ScaledDelay(GivenLaw(self.structure.laws[self.structure.law[edge]]), 0.0)
        member, scale = unfreeze(_law_of(self.attributes[edge]))
        return ScaledDelay(member, np.log(scale))

    @cached_property
    def edge_names(self) -> list[str]:
        """``source->target``, with the label, clock or key in brackets where edges are parallel."""
        edges = list(self.graph.edges)
        parallel = Counter(edge[:2] for edge in edges)
        tags = [data.get("label", data.get("clock")) for data in self.attributes]
        uses = Counter((edge[:2], tag) for edge, tag in zip(edges, tags, strict=True))
        names = []
        for edge, tag in zip(edges, tags, strict=True):
            if parallel[edge[:2]] > 1 and (tag is None or uses[edge[:2], tag] > 1):
                tag = edge[2]
            names.append(f"{edge[0]}->{edge[1]}" + f"[{tag}]" * (parallel[edge[:2]] > 1))
        return names

    def _place(self, edge: int) -> str:
        source, target, *_ = list(self.graph.edges)[edge]
        return f"edge {source!r} → {target!r}"

    def _branchings(self) -> list[Branching]:
        outcomes: dict[tuple[Hashable, str], list[int]] = defaultdict(list)
        for edge, (source, _, data) in enumerate(self.graph.edges(data=True)):
            if "prob" in data:
                outcomes[source, repr(data.get("clock"))].append(edge)
        branchings = []
        for (state, _), edges in outcomes.items():
            probs = [self.attributes[edge]["prob"] for edge in edges]
            unknown = tuple(edge for edge, prob in zip(edges, probs, strict=True) if prob is ...)
            total = 1 - sum(prob for prob in probs if isinstance(prob, int | float | np.number))
            if unknown and total <= 0:
                raise ModelError(
                    f"state {state!r}: the given prob sum to {1 - total:.8g}, which leaves none for prob=..."
                )
            branchings += [Branching(unknown, float(total))] * bool(unknown)
        return branchings

    def _with_stand_ins(self) -> Graph:
        graph, faults, laws = copy_graph(self.graph), [], {}
        attributes = [data for *_, data in graph.edges(data=True)]
        for edge, data in enumerate(attributes):
            if data.get("rate") is ... or isinstance(data.get("rate"), Varying):
                data["rate"] = 1.0
            if is_family(family := data.get("dist")):
                try:
                    if family not in laws:
                        laws[family] = family(*first_member(family).shapes)
                    data["dist"] = laws[family]
                except ModelError as error:
                    faults.append(f"{self._place(edge)}: {error}")
            elif family is ... or isinstance(family, type) or _is_discrete_family(family):
                faults.append(
                    f"{self._place(edge)}: an unknown law is a family of scipy.stats.rv_continuous, such as "
                    "dist=stats.weibull_min; to estimate any other law, fit a function that builds the graph"
                )
            for key in data:
                meant = "covariates" if key in ("covs", "covars") else near_miss(key, COVARIATE_ATTRIBUTES)
                if meant:
                    faults.append(f"{self._place(edge)} has the attribute {key!r}; did you mean {meant!r}?")
        raise_faults(faults)
        for edges, total in self.branchings:
            for edge in edges:
                attributes[edge]["prob"] = total / len(edges)
        return graph

    def _delays(self) -> list[DeclaredDelay]:
        structure, faults = self.structure, []
        edges_of: dict[tuple[str, int], list[int]] = defaultdict(list)
        for edge, clock in enumerate(structure.clock.tolist()):
            edges_of[("clock", clock) if 0 <= clock < len(structure.names) else ("edge", edge)].append(edge)
        delays = []
        for (owner, number), edges in edges_of.items():
            name = str(structure.names[number]) if owner == "clock" else self.edge_names[number]
            try:
                delays.append(_declared_delay(name, edges, [self.attributes[edge] for edge in edges]))
            except ModelError as error:
                place = f"clock {structure.names[number]!r}" if owner == "clock" else self._place(number)
                faults.append(f"{place}: {error}")
        raise_faults(faults)
        return delays


def _declared_delay(name: str, edges: list[int], attributes: list[dict[str, Any]]) -> DeclaredDelay:
    """The delay that these edges share. A named clock's covariates may stand on any of its edges."""
    if len({is_family(data.get("dist")) for data in attributes}) > 1:
        raise ModelError("its law is unknown on one edge and given on another; give all the same dist")
    lists = [effects for data in attributes if (effects := declared_effects(data))]
    effects = min(lists, key=repr, default=())
    if any(sorted(other) != sorted(effects) for other in lists):
        raise ModelError("its edges have different covariates; give all the same")

    rate, dist = attributes[0].get("rate"), _law_of(attributes[0])
    varying = _checked(rate) if isinstance(rate, Varying) else None
    is_rate = dist is None
    is_unknown = (
        rate is ... or is_family(dist) or (varying is not None and terms_of(varying)[0][1].is_unknown)
    )
    member: FamilyMember | None = None
    if is_family(dist):
        member = first_member(PRENTICE if type(dist) is type(stats.gengamma) else dist)
    elif is_frozen(dist):
        member = unfreeze(dist)[0]
    elif effects and not is_rate:
        raise ModelError(
            "covariates need a rate, or a law of a SciPy family such as stats.weibull_min. They act on an "
            "edge's delay, never on its prob"
        )

    family = member.family if member else None
    own_names = ["rate"] if is_rate else ["scale", "prob", *(shape_ranges(dist) if is_unknown else ())]
    if clash := [effect.covariate for effect in effects if effect.covariate in own_names]:
        raise ModelError(f"the covariate {clash[0]!r} has the name of a parameter; rename its column")
    is_exponential = member is not None and type(family) is type(stats.expon) and member.loc == 0
    is_memoryless = (is_rate and varying is None) or is_exponential
    return DeclaredDelay(name, tuple(edges), is_rate, is_unknown, family, effects, is_memoryless, varying)


def _law_of(attributes: dict[str, Any]) -> Any:
    """An edge's ``dist``, or the SciPy law or family whose hazard is its rate, or None."""
    if not isinstance(rate := attributes.get("rate"), Varying):
        return None if is_absent(attributes.get("dist")) else attributes["dist"]
    (weight, shape), *others = terms_of(rate)
    law = shape.law if isinstance(shape, HazardShape) and weight == 1 and not others else None
    return law if is_family(law) or is_frozen(law) else None


def _checked(rate: Varying) -> Varying:
    (weight, first), *others = terms = terms_of(rate)
    if any(shape.stay for _, shape in terms):
        raise ModelError(
            "a rate that depends on the stay cannot be fitted; use a dist, with covariates for the time"
        )
    values = first.values if isinstance(first, StepShape) else np.array(isinstance(first, HazardShape))
    if not others and (weight * values < 0).any():
        raise ModelError(f"the rate {rate!r} is negative")
    return rate


def _is_discrete_family(dist: Any) -> bool:
    return isinstance(dist, stats.rv_discrete) and dist.numargs > 0
