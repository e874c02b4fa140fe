"""The ages of the named clocks along each history, and the edges that may have fired.

Where the table does not tell which of some parallel edges fired, the ages after a stay may be in doubt. The
likelihood is then a sum over the walks through a trellis, as in a hidden Markov model. A node is a set of
ages between two stays. An *arc* is the ages at the start of a stay with the edge that ended it; most stays
have one. The trellis is cut wherever only one set of ages is possible.
"""

from dataclasses import dataclass, fields

import numpy as np

from smp._progress import is_watched, progress_bar
from smp._types import Array
from smp.errors import SolveError
from smp.estimation.histories.reading import CENSORED, Histories, has_atoms
from smp.estimation.unknowns.delays import ON_ATOM, point_mass
from smp.estimation.unknowns.template import Template

CERTAIN = -1  # in place of the node before a stay whose ages are known

# The most arcs beyond one for each stay. It bounds memory and time, at about 200 MB and a minute.
_MOST_ARCS = 1_000_000

Ages = tuple[float, ...]


@dataclass(frozen=True, eq=False)
class Arcs:
    """Arrays with an entry for each arc, in the order of the stays."""

    stay: Array
    edge: Array  # or CENSORED
    ages: Array  # (arcs, named clocks); no columns if no clock is carried
    before: Array  # a node, or CERTAIN
    after: Array  # a node
    depth: Array  # the number of stays since the ages were last known
    is_cut: Array  # whether the trellis is cut after the stay

    def __getitem__(self, chosen: Array) -> "Arcs":
        return Arcs(*(getattr(self, field.name)[chosen] for field in fields(self)))


def trellis_arcs(histories: Histories, template: Template) -> Arcs:
    """Every arc of every stay."""
    arcs = _follow_ages(histories, template) if template.carried else _without_ages(histories)
    return _preferring_atoms(arcs, histories, template)


def age_at_start(arcs: Arcs, histories: Histories, edge: int) -> Array:
    """In each arc, the age at which an edge's hazard is read."""
    clock, stays = histories.template.structure.clock[edge], histories.stays
    if 0 <= clock < arcs.ages.shape[1]:
        return np.asarray(arcs.ages[:, clock])
    return np.asarray((stays.start if histories.template.runs_on_time[edge] else stays.elapsed)[arcs.stay])


def _without_ages(histories: Histories) -> Arcs:
    sizes = np.array([len(edges) for edges in histories.candidates])
    counts = sizes[histories.ending]
    stay = np.repeat(np.arange(len(counts)), counts)
    within = np.arange(len(stay)) - (np.cumsum(counts) - counts)[stay]
    first = (np.cumsum(sizes) - sizes)[histories.ending[stay]]
    edge = np.concatenate(histories.candidates)[first + within]
    zeros = np.zeros(len(stay), int)
    return Arcs(stay, edge, np.empty((len(stay), 0)), zeros + CERTAIN, stay, zeros, zeros == 0)


class _Ageing:
    """How the ages of the named clocks change over one stay."""

    def __init__(self, template: Template) -> None:
        structure = self.structure = template.structure
        self.named = range(len(structure.names))
        self.carried = template.carried
        self.running = [frozenset(structure.running.get(state, ())) for state in range(structure.size)]
        self.held = [structure.held(state) for state in range(structure.size)]
        self.clock: list[int] = structure.clock.tolist()
        # Only a law that is given in full has a support that is known beforehand.
        self.support = {
            self.clock[delay.edges[0]]: structure.law_of(self.clock[delay.edges[0]]).support()
            for delay in template.delays
            if self.clock[delay.edges[0]] in self.named and has_atoms(structure)[delay.edges[0]]
        }

    def after(self, ages: Ages, state: int, duration: float, edge: int) -> Ages:
        kept = self.held[state] if edge == CENSORED else self.carried.get(edge, ())
        running = self.running[state]
        return tuple([ages[c] + duration * (c in running) if c in kept else 0.0 for c in self.named])

    def is_possible(self, ages: Ages, state: int, duration: float, edge: int) -> bool:
        """Whether no fixed delay is overdue, or fires early. This affects only the size of the trellis."""
        for clock, (least, greatest) in self.support.items():
            if clock in self.running[state]:
                age, fired = ages[clock] + duration, edge != CENSORED and self.clock[edge] == clock
                if age * (1 - ON_ATOM) > greatest or (fired and age * (1 + ON_ATOM) < least):
                    return False
        return True


def _follow_ages(histories: Histories, template: Template) -> Arcs:
    stays, ageing = histories.stays, _Ageing(template)
    new: Ages = (0.0,) * len(ageing.named)
    first_age = np.where(stays.is_first, stays.elapsed, 0)
    columns = (stays.source, stays.duration, histories.ending, np.roll(stays.is_first, -1), first_age)
    rows = enumerate(zip(*(column.tolist() for column in columns), strict=True))

    arcs: list[tuple[int, int, Ages, int, int, int]] = []
    is_cut = np.zeros(len(stays.row), bool)
    nodes, depth, node_count = {new: CERTAIN}, 0, 0
    with progress_bar(is_watched(), iterable=rows, total=len(is_cut), desc="Ages", unit=" stays") as bar:
        for stay, (state, duration, ending, is_last, age) in bar:
            if age:  # a late entry
                nodes = {ageing.after(new, state, age, CENSORED): CERTAIN}
            options = [(ages, edge) for ages in nodes for edge in histories.candidates[ending]]
            if len(options) > 1:
                possible = [(ages, e) for ages, e in options if ageing.is_possible(ages, state, duration, e)]
                options = possible or options[:1]  # the likelihood reports a stay that is impossible
            following: dict[Ages, int] = {}
            for ages, edge in options:
                later = new if is_last else ageing.after(ages, state, duration, edge)
                node = following.setdefault(later, node_count + len(following))
                arcs.append((stay, edge, ages, nodes[ages], node, depth))
            node_count += len(following)
            if len(following) == 1:
                nodes, depth, is_cut[stay] = {later: CERTAIN}, 0, True
            else:
                nodes, depth = following, depth + 1
            if len(arcs) > stay + _MOST_ARCS:
                raise SolveError(
                    "the table does not tell which of some parallel edges fired, and the ages that this "
                    f"leaves possible pass the limit of {_MOST_ARCS:,}; give those edges a label, "
                    "and the table a column 'label'"
                )
    stay_of, edge_of, ages_of, before, after, depths = map(np.array, zip(*arcs, strict=True))
    return Arcs(stay_of, edge_of, ages_of, before, after, depths, is_cut[stay_of])


def _preferring_atoms(arcs: Arcs, histories: Histories, template: Template) -> Arcs:
    """Where a point mass explains a stay, a density does not: it gives that very instant probability 0."""
    structure, stays = template.structure, histories.stays
    duration = stays.duration[arcs.stay]
    on_atom = np.zeros(len(duration), bool)
    for edge in np.flatnonzero(has_atoms(structure)).tolist():
        fired = np.flatnonzero(arcs.edge == edge)
        age = age_at_start(arcs[fired], histories, edge) + duration[fired]
        on_atom[fired] = point_mass(structure.laws[structure.law[edge]], age) > 0
    ends_on_atom = np.isin(arcs.stay, arcs.stay[on_atom])
    is_instant = (duration == 0) & ~ends_on_atom
    for edge in set(arcs.edge[is_instant].tolist()) - {CENSORED}:
        if not template.has_density_at_zero(edge):
            own = arcs[is_instant & (arcs.edge == edge)]
            histories.table.fault(
                stays.row[own.stay[age_at_start(own, histories, edge) == 0]],
                f"a stay has no length, and the density of {template.edge_names[edge]!r} at 0 is 0 or "
                "infinite",
                "move one of its ends by less than the precision of the records",
            )
    histories.table.raise_faults()
    return arcs[on_atom | ~ends_on_atom]
