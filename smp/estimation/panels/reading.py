"""A panel, checked and put in order: one row for each visit at which a path's state was seen."""

from dataclasses import dataclass
from itertools import pairwise

import numpy as np
from scipy.sparse import csgraph

from smp._types import Array
from smp.errors import ModelError
from smp.estimation.likelihood import RoughCounts
from smp.estimation.table import BLANK, DataTable, marked
from smp.estimation.unknowns.template import Template
from smp.numerics.graphs import adjacency
from smp.numerics.indexing import groups_of


@dataclass(frozen=True, eq=False)
class PanelData:
    """The visits in order of path and time. The arrays have an entry for each, but for the last two."""

    table: DataTable
    row: Array  # its position in the table
    is_first: Array  # of its path
    time: Array
    state: Array
    is_entry: Array  # whether the state was entered at that very time
    covariates: Array  # (visits, covariates)
    is_exact: Array  # by edge: whether it enters a state whose entries are all recorded
    has_memory: Array  # by state: whether it holds a clock whose age matters

    @property
    def previous_state(self) -> Array:
        return np.roll(self.state, 1)

    @property
    def gap(self) -> Array:
        """The time since the visit before, or since 0."""
        return np.where(self.is_first, self.time, self.time - np.roll(self.time, 1))


def read_panel(table: DataTable, template: Template, exact: Array) -> PanelData:
    """Read a panel of a graph, or raise all its faults. `exact` marks the states with exact entries."""
    structure = template.structure
    path, time, state = table.paths(), table.numbers("time"), table.states("state", structure.states)
    covariates = table.covariates(template.covariates)
    row = np.lexsort((time, path))
    is_first = np.append(True, np.diff(path[row]) != 0)
    time, state = time[row], state[row]
    is_entry = marked(exact, state) & np.where(is_first, time > 0, state != np.roll(state, 1))
    has_exact_column = bool(exact.any()) and table.has("exact")
    if has_exact_column:
        is_entry |= marked(exact, state) & ~is_first & (table.numbers("exact")[row] != 0)
    is_exact = exact[structure.target] & (structure.source != structure.target)
    panel = PanelData(
        table, row, is_first, time, state, is_entry, covariates[row], is_exact, _has_memory(template)
    )

    is_sound = ~np.isin(path[row], path[row][np.isnan(time)]) & (path[row] != BLANK) & (state >= 0)
    _check_moves(panel, template, ~is_first & is_sound & np.roll(is_sound, 1), has_exact_column)
    _check_ages(panel, template, is_sound)
    table.raise_faults()
    if is_first.all():
        raise ModelError("no path has two visits, so the panel says nothing of the graph")
    return panel


def _has_memory(template: Template) -> Array:
    structure = template.structure
    has_memory = np.zeros(structure.size, bool)
    has_memory[[clock.state for clock in template.clocks if not template.is_memoryless(clock)]] = True
    carried = frozenset[int]().union(*template.carried.values())
    has_memory[[state for state, clocks in structure.paused.items() if clocks & carried]] = True
    return has_memory


class _Ways:
    """The ways from one visit to the next, along which no exact state is entered."""

    def __init__(self, panel: PanelData, template: Template) -> None:
        structure = self.structure = template.structure
        self.hidden, self.exact = structure.live & ~panel.is_exact, structure.live & panel.is_exact
        graph = adjacency(structure.source[self.hidden], structure.target[self.hidden], structure.size)
        self.moves, self.previous = csgraph.shortest_path(graph, unweighted=True, return_predecessors=True)

    def last_states(self, end: int, is_entry: bool) -> Array:
        """Where a path may be just before it is seen in `end`."""
        into = self.exact & (self.structure.target == end)
        return np.asarray(self.structure.source[into]) if is_entry else np.array([end])

    def shortest(self, begin: int, end: int, is_entry: bool) -> list[int]:
        """The states along a shortest way, or none if there is no way."""
        last = self.last_states(end, is_entry)
        if not np.isfinite(self.moves[begin, last]).any():
            return []
        states = [int(last[np.argmin(self.moves[begin, last])])]
        while states[0] != begin:
            states.insert(0, int(self.previous[begin, states[0]]))
        return states + [end] * is_entry

    def usable(self, begin: int, end: int, is_entry: bool) -> Array:
        """Which edges lie on some way."""
        source, target = self.structure.source, self.structure.target
        leads_on = np.isfinite(self.moves[:, self.last_states(end, is_entry)]).any(axis=1)
        ends_well = (self.hidden & leads_on[target]) | (self.exact & (target == end) & is_entry)
        return np.asarray(np.isfinite(self.moves[begin, source]) & ends_well)


def _by_move(panel: PanelData, chosen: Array) -> list[tuple[int, int, bool, Array]]:
    """The chosen visits, grouped by the state before, the state seen, and whether it is an entry."""
    visits, before = np.flatnonzero(chosen), panel.previous_state
    keys = (before[visits] * len(panel.has_memory) + panel.state[visits]) * 2 + panel.is_entry[visits]
    alike = [visits[positions] for positions in groups_of(keys)]
    return [(int(before[v[0]]), int(panel.state[v[0]]), bool(panel.is_entry[v[0]]), v) for v in alike]


def _check_moves(panel: PanelData, template: Template, follows: Array, has_exact_column: bool) -> None:
    structure, table, ways = template.structure, panel.table, _Ways(panel, template)
    is_repeat = follows & (panel.gap == 0)
    table.fault(panel.row[is_repeat], "a path has two rows at one time", "keep one, or move one a little")
    for begin, end, is_entry, visits in _by_move(panel, follows & ~is_repeat):
        source, target = structure.states[begin], structure.states[end]
        if not structure.live[structure.source == begin].any():
            table.fault(
                panel.row[visits], f"a row comes after absorption in {source!r}", "end the path there"
            )
        elif not ways.shortest(begin, end, is_entry):
            detour = " without entering an exact state" * bool(panel.is_exact.any())
            table.fault(panel.row[visits], f"the graph has no way from {source!r} to {target!r}{detour}")
        elif not (is_entry or has_exact_column) and ways.shortest(begin, end, is_entry=True):
            table.fault(
                panel.row[visits],
                f"a second row in the exact state {target!r} may be a visit or a new entry",
                "add a column 'exact' that is True for entries and False for visits",
            )


def _check_ages(panel: PanelData, template: Template, is_sound: Array) -> None:
    """Where ages matter, a path must have come from the start, and its delays must keep their laws."""
    structure, table = template.structure, panel.table
    is_aged = is_sound & marked(panel.has_memory, panel.state)
    first = is_aged & panel.is_first
    origin = "measure time from each path's entry to the graph's start"
    table.fault(panel.row[first & (panel.time < 0)], "a time is negative", origin)
    if template.start is None:
        table.fault(
            panel.row[first & (panel.time > 0)],
            "a path is first seen after time 0, and the graph does not say where it began",
            "set graph.graph['start']",
        )
    else:
        table.fault(
            panel.row[first & (panel.time == 0) & (template.start[np.maximum(panel.state, 0)] == 0)],
            "a path is not in the graph's start at time 0",
            f"{origin}, or let start map each first state to a probability",
        )
        reached = structure.reachable(template.start > 0, structure.live)[np.maximum(panel.state, 0)]
        unreached = panel.row[first & (panel.time > 0) & ~reached]
        table.fault(unreached, "a path is first seen in a state that the graph's start does not lead to")

    goes_on = is_aged & ~panel.is_first & ~np.roll(panel.is_first, -1)
    changes = np.abs(panel.covariates - np.roll(panel.covariates, 1, axis=0)) > 0
    for name, changed in zip(template.covariates, changes.T, strict=True):
        table.fault(
            panel.row[goes_on & changed],
            f"the covariate {name!r} changes while a delay that is not exponential is under way",
            "use its value at the path's first visit",
        )


def rough_counts(panel: PanelData, template: Template) -> RoughCounts:
    """A rough count, as if each path took a shortest way between visits at an even pace."""
    structure, ways, gap = template.structure, _Ways(panel, template), panel.gap
    events, time_in = np.zeros(len(structure.source)), np.zeros(structure.size)
    is_seen = np.zeros(len(structure.source), bool)
    for begin, end, is_entry, visits in _by_move(panel, ~panel.is_first):
        states = ways.shortest(begin, end, is_entry)
        stayed = states[:-1] if is_entry else states
        time_in[stayed] += gap[visits].sum() / len(stayed)
        for source, target in pairwise(states):
            parallel = structure.live & (structure.source == source) & (structure.target == target)
            events[parallel] += len(visits) / parallel.sum()
        is_seen |= ways.usable(begin, end, is_entry)
    if template.start is not None:  # what came before a first visit bears on the ages at it
        is_late = panel.is_first & panel.has_memory[panel.state] & (panel.time > 0)
        for end in np.unique(panel.state[is_late]).tolist():
            for begin in np.flatnonzero(template.start).tolist():
                is_seen |= ways.usable(begin, end, False) | ways.usable(begin, end, True)

    exposure = time_in[structure.source]
    for clock in filter(template.is_branching, template.clocks):
        edges = list(clock.edges)
        exposure[edges] *= (events[edges] + 1) / (events[edges] + 1).sum()
    return RoughCounts(events, exposure, is_seen)
