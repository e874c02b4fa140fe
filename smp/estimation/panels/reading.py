"""A panel, checked and put in order: one row for each visit at which a path's state was seen."""

from dataclasses import dataclass
from itertools import pairwise

import numpy as np
from scipy.sparse import csgraph

from smp._types import Array
from smp.errors import ModelError
from smp.estimation.layouts import PathTable
from smp.estimation.likelihood import RoughCounts
from smp.estimation.table import BLANK, marked
from smp.estimation.unknowns.covariates import Covariates
from smp.estimation.unknowns.template import Template
from smp.numerics.graphs import adjacency
from smp.numerics.indexing import groups_of


@dataclass(frozen=True, eq=False)
class PanelData:
    """The visits in order of path and time. The arrays down to `covariates` have an entry for each.

    A visit shows that the path is in a set of states. Sets are numbered, and the single states come first.
    """

    table: PathTable
    row: Array  # its position in the table
    is_first: Array  # of its path
    time: Array  # since the origin
    state: Array  # the number of the set
    is_entry: Array  # whether the state was entered at that very time
    weight: Array  # of its path
    covariates: Array  # (visits, covariates)
    members: Array  # (sets, states)
    has_memory: Array  # by set: whether a clock's age may matter there
    is_exact: Array  # by edge: whether it enters a state whose entries are all recorded

    @property
    def is_set(self) -> Array:
        """Which visits leave the state in doubt."""
        return np.asarray(self.state >= self.members.shape[1])

    @property
    def previous_state(self) -> Array:
        return np.roll(self.state, 1)

    @property
    def gap(self) -> Array:
        """The time since the visit before, or since 0."""
        return np.where(self.is_first, self.time, self.time - np.roll(self.time, 1))


def read_panel(
    table: PathTable,
    template: Template,
    covariates: Covariates,
    values: Array,
    exact: Array,
    has_memory: Array,
) -> PanelData:
    """Read a panel of a graph, or raise all its faults.

    `values` has the covariates of each row of the table. `exact` marks the states with exact entries, and
    `has_memory` those in which ages matter.
    """
    structure, path, time = template.structure, table.path, table.times("time")
    state, members = table.state_sets("state", structure.states)
    if (origin := table.origins(time)) is not None:
        time = time - origin
    row = np.lexsort((time, path))
    is_first = np.append(True, np.diff(path[row]) != 0)
    time, state = time[row], state[row]

    is_exact_state = marked(~(members @ ~exact), state)
    may_have_stayed = (members @ members.T)[np.maximum(state, 0), np.roll(np.maximum(state, 0), 1)]
    is_entry = is_exact_state & np.where(is_first, time > 0, ~may_have_stayed)
    has_exact_column = bool(exact.any()) and table.has("exact")
    if has_exact_column:
        is_entry |= is_exact_state & ~is_first & (table.numbers("exact")[row] != 0)
    elif table.has("exact") and table.as_floats(table.column("exact")).any():
        table.cautions.append(
            "the column 'exact' is not used; give exact=, the states whose entries it marks, or else drop it"
        )
    is_exact = exact[structure.target] & (structure.source != structure.target)
    in_sets = np.append(has_memory, np.full(len(members) - structure.size, has_memory.any()))
    panel = PanelData(
        table,
        row,
        is_first,
        time,
        state,
        is_entry,
        table.weights[row],
        values[row],
        members,
        in_sets,
        is_exact,
    )

    is_sound = ~np.isin(path[row], path[row][np.isnan(time)]) & (path[row] != BLANK) & (state >= 0)
    follows = ~is_first & is_sound & np.roll(is_sound, 1)
    _check_moves(panel, template, follows, is_exact_state & ~is_entry & (not has_exact_column))
    _check_first_visits(panel, template, is_sound & is_first)
    goes_on = is_sound & marked(panel.has_memory, state) & ~is_first & ~np.roll(is_first, -1)
    changes = np.abs(panel.covariates - np.roll(panel.covariates, 1, axis=0)) > 0
    for name, columns in covariates.columns.items():
        table.fault(
            row[goes_on & changes[:, columns].any(axis=1)],
            f"the covariate {name!r} changes while a delay that is not exponential is under way",
            "use its value at the path's first visit",
        )
    table.raise_faults()
    if is_first.all():
        raise ModelError("no path has two visits, so the panel says nothing of the graph")
    return panel


class _Ways:
    """The ways from one visit to the next, along which no exact state is entered. Each end is a set."""

    def __init__(self, panel: PanelData, template: Template) -> None:
        self.members = panel.members
        structure = self.structure = template.structure
        self.hidden, self.exact = structure.live & ~panel.is_exact, structure.live & panel.is_exact
        graph = adjacency(structure.source[self.hidden], structure.target[self.hidden], structure.size)
        self.moves, self.previous = csgraph.shortest_path(graph, unweighted=True, return_predecessors=True)

    def last_states(self, end: int, is_entry: bool) -> Array:
        """Where a path may be just before it is seen in `end`."""
        into = self.exact & self.members[end, self.structure.target]
        return np.asarray(self.structure.source[into]) if is_entry else np.flatnonzero(self.members[end])

    def shortest(self, begin: int, end: int, is_entry: bool) -> list[int]:
        """The states along a shortest way, or none if there is no way."""
        firsts, lasts = np.flatnonzero(self.members[begin]), self.last_states(end, is_entry)
        moves = self.moves[np.ix_(firsts, lasts)]
        if not np.isfinite(moves).any():
            return []
        first, last = divmod(int(moves.argmin()), len(lasts))
        states = [int(lasts[last])]
        while states[0] != firsts[first]:
            states.insert(0, int(self.previous[firsts[first], states[0]]))
        return states + [int(self.members[end].argmax())] * is_entry

    def usable(self, begin: int, end: int, is_entry: bool) -> Array:
        """Which edges lie on some way."""
        source, target = self.structure.source, self.structure.target
        leads_on = np.isfinite(self.moves[:, self.last_states(end, is_entry)]).any(axis=1)
        ends_well = (self.hidden & leads_on[target]) | (self.exact & self.members[end, target] & is_entry)
        return np.asarray(np.isfinite(self.moves[self.members[begin]]).any(axis=0)[source] & ends_well)


def _by_move(panel: PanelData, chosen: Array) -> list[tuple[int, int, bool, Array]]:
    """The chosen visits, grouped by the state before, the state seen, and whether it is an entry."""
    visits, before = np.flatnonzero(chosen), panel.previous_state
    keys = (before[visits] * len(panel.has_memory) + panel.state[visits]) * 2 + panel.is_entry[visits]
    alike = [visits[positions] for positions in groups_of(keys)]
    return [(int(before[v[0]]), int(panel.state[v[0]]), bool(panel.is_entry[v[0]]), v) for v in alike]


def _check_moves(panel: PanelData, template: Template, follows: Array, may_be_entry: Array) -> None:
    """Check that each visit marked in `follows` can follow the one before it."""
    structure, table, ways = template.structure, panel.table, _Ways(panel, template)
    names = [*structure.states, *(set(structure.marked(own)) for own in panel.members[structure.size :])]
    is_repeat = follows & (panel.gap == 0)
    table.fault(panel.row[is_repeat], "a path has two rows at one time", "keep one, or move one a little")
    for begin, end, is_entry, visits in _by_move(panel, follows & ~is_repeat):
        source, target = names[begin], names[end]
        if not structure.live[panel.members[begin, structure.source]].any():
            table.fault(
                panel.row[visits], f"a row comes after absorption in {source!r}", "end the path there"
            )
        elif not ways.shortest(begin, end, is_entry):
            detour = " without entering an exact state" * bool(panel.is_exact.any())
            table.fault(panel.row[visits], f"the graph has no way from {source!r} to {target!r}{detour}")
        elif may_be_entry[visits[0]] and ways.shortest(begin, end, is_entry=True):
            table.fault(
                panel.row[visits],
                f"a second row in the exact state {target!r} may be a visit or a new entry",
                "add a column 'exact' that is True for entries and False for visits",
            )


def _check_first_visits(panel: PanelData, template: Template, is_first: Array) -> None:
    """Where ages matter, or the first state is in doubt, a path must have come from the start."""
    structure, table, state = template.structure, panel.table, np.maximum(panel.state, 0)
    first = is_first & (panel.has_memory[state] | panel.is_set)
    remedy = "give origin=, the time of each path's entry to the graph's start"
    table.fault(panel.row[first & (panel.time < 0)], "a time is negative", remedy)
    is_early = is_first & (np.where(panel.is_set, 0, panel.time) < template.first_times().max())
    table.fault(
        panel.row[is_early],
        "a path begins before a rate that varies has a value",
        "add a step, or give origin=",
    )
    # A given origin may also say when a path entered the state in which it is first seen.
    needs_start = first & (panel.is_set | (table.sampling.origin is None))
    if template.start is None:
        table.fault(
            panel.row[needs_start & (panel.is_set | (panel.time > 0))],
            "a path's state at time 0 is not known, and the graph does not say where it began",
            "set graph.graph['start']",
        )
        return
    table.fault(
        panel.row[needs_start & (panel.time == 0) & ~(panel.members @ (template.start > 0))[state]],
        "a path is not in the graph's start at time 0",
        f"{remedy}, or let start map each first state to a probability",
    )
    is_reached = (panel.members @ structure.reachable(template.start > 0, structure.live))[state]
    table.fault(
        panel.row[first & (panel.time > 0) & ~is_reached],
        "a path is first seen in a state that the graph's start does not lead to",
    )


def rough_counts(panel: PanelData, template: Template) -> RoughCounts:
    """A rough count, as if each path took a shortest way between visits at an even pace."""
    structure, ways, gap = template.structure, _Ways(panel, template), panel.gap
    events, time_in = np.zeros(len(structure.source)), np.zeros(structure.size)
    is_seen = np.zeros(len(structure.source), bool)
    for begin, end, is_entry, visits in _by_move(panel, ~panel.is_first):
        states = ways.shortest(begin, end, is_entry)
        stayed = states[:-1] if is_entry else states
        time_in[stayed] += gap[visits] @ panel.weight[visits] / len(stayed)
        for source, target in pairwise(states):
            parallel = structure.live & (structure.source == source) & (structure.target == target)
            events[parallel] += panel.weight[visits].sum() / max(parallel.sum(), 1)
        is_seen |= ways.usable(begin, end, is_entry)
    if template.start is not None:  # what came before a first visit bears on the ages at it
        is_late = panel.is_first & (panel.has_memory[panel.state] | panel.is_set) & (panel.time > 0)
        for end in np.unique(panel.state[is_late]).tolist():
            for begin in np.flatnonzero(template.start).tolist():
                is_seen |= ways.usable(begin, end, False) | ways.usable(begin, end, True)

    exposure = time_in[structure.source]
    entry_ages = (panel.members[panel.state[panel.is_first]] * panel.time[panel.is_first, None]).max(axis=0)
    reach = np.where(template.runs_on_time, panel.time.max(), entry_ages[structure.source])
    for clock in filter(template.is_branching, template.clocks):
        edges = list(clock.edges)
        exposure[edges] *= (events[edges] + 1) / (events[edges] + 1).sum()
    return RoughCounts(events, exposure, reach, is_seen)
