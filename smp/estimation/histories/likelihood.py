"""The likelihood of histories.

Clocks are independent, so a stay of length d in which edge e fires has the likelihood

    p_e f_e(a + d) / G(a)  ·  ∏ G_k(a_k + d) / G_k(a_k),

where the product runs over the state's other clocks, and over all of them if the stay is censored. Here a is
a clock's age at the start, or for a rate that varies the time, f_e and p_e are the density and the
probability of the edge, and G = Σ p_e S_e is a clock's survival function, summed over its outcomes. The
division by G(a) also allows for late entry. See Cook and Lawless, Multistate Models for the Analysis of Life
History Data (2018).

The product splits into a factor for each clock, unless the table cannot tell which of several fired. Factors
that share no parameter are maximised apart, which is quicker and keeps one edge's trouble from the others.
"""

import networkx as nx
import numpy as np

from smp._types import Array
from smp.estimation.histories.reading import CENSORED, Histories
from smp.estimation.histories.trellis import CERTAIN, Arcs, age_at_start, trellis_arcs
from smp.estimation.likelihood import LikelihoodTerm, RoughCounts
from smp.estimation.unknowns.parameters import Instance, Parameters
from smp.estimation.unknowns.template import Competitor, Template
from smp.numerics.indexing import groups_of, sum_by


class _NeededAges:
    """The ages at which a function of a delay is needed, and the arcs that need it."""

    def __init__(self, chosen: Array, positions: Array, ages: Array, covariates: Array) -> None:
        self.positions, self.ages, self.covariates = positions[chosen], ages[chosen], covariates[chosen]


class _ClockFactor:
    """One clock's factor in the likelihood of some arcs."""

    def __init__(self, clock: Competitor, arcs: Arcs, histories: Histories) -> None:
        self.clock = clock
        positions = np.flatnonzero(histories.stays.source[arcs.stay] == clock.state)
        own = arcs[positions]
        covariates = histories.covariates[own.stay]
        start = age_at_start(own, histories, clock.edges[0])
        stop = start + (histories.stays.stop[own.stay] - histories.stays.start[own.stay])
        self.aged = _NeededAges(start != 0, positions, start, covariates)
        self.survived = _NeededAges(~np.isin(own.edge, clock.edges), positions, stop, covariates)
        self.fired = [_NeededAges(own.edge == edge, positions, stop, covariates) for edge in clock.edges]
        self._latest: dict[int, tuple[bytes, list[Array]]] = {}  # by edge, keyed by `Instance.delay_key`

    def add_to(self, logs: Array, instance: Instance) -> None:
        """Add the logarithm of the clock's factor to the log-likelihood of each arc."""
        edges = self.clock.edges
        log_probs = np.log([instance.prob(edge) for edge in edges])
        aged, survived, densities = zip(*(self._values(k, instance) for k in range(len(edges))), strict=True)
        for sample, branches, sign in ((self.survived, survived, 1), (self.aged, aged, -1)):
            mixed = branches[0] if len(edges) == 1 else np.logaddexp.reduce(branches + log_probs[:, None])
            logs[sample.positions] += sign * mixed
        for sample, density, log_prob in zip(self.fired, densities, log_probs, strict=True):
            logs[sample.positions] += log_prob + density

    def _values(self, outcome: int, instance: Instance) -> list[Array]:
        """log S and log f of one outcome's delay. A difference quotient changes only one delay, so the
        last values are kept."""
        edge = self.clock.edges[outcome]
        delay_key = instance.delay_key(edge)
        if edge not in self._latest or self._latest[edge][0] != delay_key:
            delay = instance.delay(edge)
            needs = (
                (delay.logsf, self.aged),
                (delay.logsf, self.survived),
                (delay.logpdf, self.fired[outcome]),
            )
            values = [function(s.ages, s.covariates) if len(s.ages) else s.ages for function, s in needs]
            self._latest[edge] = delay_key, values
        return self._latest[edge][1]


class _Trellis:
    """The likelihood of some clocks, summed over the arcs of each stay."""

    def __init__(self, clocks: list[Competitor], own: Arcs, histories: Histories) -> None:
        self.edges = [edge for clock in clocks for edge in clock.edges]
        self._factors = [_ClockFactor(clock, own, histories) for clock in clocks]
        self._size = len(own.stay)
        nodes, first, self._after = np.unique(own.after, return_index=True, return_inverse=True)
        self._cuts = np.flatnonzero(own.is_cut[first])
        last_stays = own.stay[first[self._cuts]]  # before each cut
        self.rows, self.weights = histories.stays.row[last_stays], histories.stays.weight[last_stays]
        # Two more nodes follow the others: one that nothing reaches, and CERTAIN.
        self._node_count = len(nodes) + 2
        position = np.where(np.isin(own.before, nodes), np.searchsorted(nodes, own.before), len(nodes))
        self._before = np.where(own.before == CERTAIN, CERTAIN, position)
        self._levels = groups_of(own.depth) if len(self._cuts) < self._size else []

    def logs(self, instance: Instance) -> Array:
        """The log-likelihood of each stretch between two cuts of the trellis."""
        logs = np.zeros(self._size)
        for factor in self._factors:
            factor.add_to(logs, instance)
        logs[np.isnan(logs)] = -np.inf  # a clock older than its law allows, or invalid shapes
        if not self._levels:
            return logs
        forward = np.full(self._node_count, -np.inf)
        forward[CERTAIN] = 0.0
        for level in self._levels:
            np.logaddexp.at(forward, self._after[level], forward[self._before[level]] + logs[level])
        return np.asarray(forward[self._cuts])


class _HistoryTerm(LikelihoodTerm):
    def __init__(self, parameters: Parameters, trellises: list[_Trellis]) -> None:
        self._parameters, self._trellises = parameters, trellises
        self.coordinates = parameters.coordinates_of(edge for trellis in trellises for edge in trellis.edges)

    def value(self, point: Array) -> float:
        if (instance := self._parameters.at(point)) is None:
            return -np.inf
        total = sum(float(trellis.logs(instance) @ trellis.weights) for trellis in self._trellises)
        return total if np.isfinite(total) else -np.inf

    def impossible_rows(self, point: Array) -> Array:
        instance = self._parameters.at(point)
        assert instance is not None
        return np.concatenate(
            [trellis.rows[~np.isfinite(trellis.logs(instance))] for trellis in self._trellises]
        )


def history_likelihood(
    histories: Histories, parameters: Parameters
) -> tuple[list[LikelihoodTerm], RoughCounts]:
    """The log-likelihood as independent terms, and rough counts for starting values."""
    template = parameters.template
    arcs = trellis_arcs(histories, template)
    trellises = _trellises(arcs, histories, template)
    sharing = nx.utils.UnionFind(trellises)
    for trellis in trellises:
        sharing.union(trellis, *parameters.coordinates_of(trellis.edges))
    members: dict[object, list[_Trellis]] = {}
    for trellis in trellises:
        members.setdefault(sharing[trellis], []).append(trellis)
    terms: list[LikelihoodTerm] = [_HistoryTerm(parameters, linked) for linked in members.values()]
    return terms, _rough_counts(arcs, histories, template)


def _trellises(arcs: Arcs, histories: Histories, template: Template) -> list[_Trellis]:
    if arcs.depth.any():  # ages are in doubt, which ties each stay to the next
        return [_Trellis(template.clocks, arcs, histories)]

    clock_of = {edge: clock for clock in template.clocks for edge in clock.edges}
    confused = nx.utils.UnionFind(template.clocks)
    for edges in histories.candidates[1:]:
        confused.union(*(clock_of[edge] for edge in edges))
    state = histories.stays.source[arcs.stay]
    in_state = {int(state[positions[0]]): positions for positions in groups_of(state)}
    trellises = []
    for clocks in sorted(map(sorted, confused.to_sets())):
        own = arcs[in_state.get(clocks[0].state, np.empty(0, int))]
        fired_here = np.isin(own.edge, [edge for clock in clocks for edge in clock.edges])
        # A stay that other clocks ended counts once, however many of them may have.
        is_first_of_stay = np.diff(own.stay, prepend=-1) > 0
        trellises.append(_Trellis(clocks, own[fired_here | is_first_of_stay], histories))
    return trellises


def _rough_counts(arcs: Arcs, histories: Histories, template: Template) -> RoughCounts:
    structure, stays = template.structure, histories.stays
    ended = arcs[arcs.edge != CENSORED]
    share = stays.weight[ended.stay] / np.bincount(ended.stay)[ended.stay]
    events = sum_by(ended.edge, share, len(structure.source))
    completed = sum_by(ended.edge, share * stays.duration[ended.stay], len(structure.source))
    exposure = sum_by(stays.source, stays.weight * stays.duration, structure.size)[structure.source]
    entry_ages = np.zeros(structure.size)
    np.maximum.at(entry_ages, stays.source[stays.is_first], stays.elapsed[stays.is_first])
    reach = np.where(template.runs_on_time, stays.stop.max(), entry_ages[structure.source])
    for clock in filter(template.is_branching, template.clocks):
        # A branch ran in the stays that it ended, and in its share of those that no branch ended.
        edges = list(clock.edges)
        unfinished = np.maximum(exposure[edges] - completed[edges].sum(), 0)
        exposure[edges] = completed[edges] + unfinished * (events[edges] + 1) / (events[edges] + 1).sum()
    return RoughCounts(events, exposure, reach, events > 0)
