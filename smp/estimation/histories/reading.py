"""A table of histories, checked and put in order: one row for each stay in a state."""

from collections import defaultdict
from collections.abc import Hashable, Sequence
from dataclasses import dataclass, replace
from functools import cached_property

import networkx as nx
import numpy as np

from smp._types import Array, State
from smp.errors import counted, listing
from smp.estimation.layouts import PathTable
from smp.estimation.table import BLANK, UNKNOWN, DataTable, marked, positions_in
from smp.estimation.unknowns.template import Template
from smp.graph import Structure
from smp.numerics.indexing import groups_of

CENSORED = BLANK  # in place of a stay's target, or of the edge that ended it

# A stay that starts this near, relatively, to the end of the one before follows it without a gap. It allows
# for times written with 13 digits.
_SAME_TIME = 1e-12


@dataclass(frozen=True, eq=False)
class ObservedStays:
    """The rows in order of path and time. Each array has an entry for each."""

    row: Array  # its position in the table
    is_first: Array  # of its path
    source: Array
    target: Array  # or CENSORED
    start: Array
    stop: Array
    weight: Array  # of its path
    has_origin: bool  # whether clocks were new at time 0, rather than at a path's first row

    @property
    def reached(self) -> Array:
        """The state just after each row."""
        return np.where(self.target == CENSORED, self.source, self.target)

    @property
    def duration(self) -> Array:
        return np.asarray(self.stop - self.start)

    @cached_property
    def elapsed(self) -> Array:
        """The time already spent in the state, where a row goes on from a censored one or enters late."""
        goes_on = ~self.is_first & (np.roll(self.target, 1) == CENSORED)
        entry = np.maximum.accumulate(np.where(goes_on, 0, np.arange(len(self.row))))
        return np.asarray(self.start - np.where(self.has_origin & self.is_first[entry], 0, self.start[entry]))


@dataclass(frozen=True, eq=False)
class Histories:
    """ObservedStays, with the edges of a graph that may have ended each."""

    table: DataTable
    template: Template
    stays: ObservedStays
    covariates: Array  # (stays, covariates)
    candidates: list[tuple[int, ...]]  # the distinct sets of edges; (CENSORED,) for a censored stay
    ending: Array  # for each stay, a position in `candidates`


def read_stays(table: PathTable, states: Sequence[State], absorbing: Array | None = None) -> ObservedStays:
    """Read the stays, with times from any origin, and note their faults. `absorbing` marks states."""
    path = table.path
    source, target = table.states("from", states), table.states("to", states, may_be_blank=True)
    start, stop = table.times("start"), table.times("stop")
    origin = table.origins(start)
    table.fault(stop < start, "a stay stops before it starts")
    is_absorbed = marked(np.zeros(len(states), bool) if absorbing is None else absorbing, source)
    table.fault(is_absorbed, "a row comes after absorption", "the graph has no way out of its state")

    row = np.lexsort((stop, start, path))
    is_first = np.append(True, np.diff(path[row]) != 0)
    stays = ObservedStays(
        row, is_first, source[row], target[row], start[row], stop[row], table.weights[row], origin is not None
    )
    stays = _chain_instants(stays)
    # A row with no place in time would also show as a gap, and one after absorption as a jump.
    unordered = np.isin(path, path[np.isnan(start + stop) | (stop < start)]) | (path == BLANK)
    _check_sequence(table, stays, ~is_first & ~(unordered | is_absorbed)[stays.row])
    # Without rounding between them, a path is never at risk in two stays at once.
    start = np.where(is_first, stays.start, np.minimum(np.roll(stays.stop, 1), stays.stop))
    zero = 0.0 if origin is None else origin[stays.row]
    table.fault(stays.row[is_first & stays.has_origin & (start < zero)], "a path starts before its origin")
    return replace(stays, start=start - zero, stop=stays.stop - zero)


def _chain_instants(stays: ObservedStays) -> ObservedStays:
    """Put the stays of no length at each instant in an order in which each leads to the next.

    Their times cannot order them. Where the table's own order will do, it is kept.
    """
    is_instant, reached = stays.duration == 0, stays.reached
    is_misplaced = ~stays.is_first & (np.roll(reached, 1) != stays.source)
    suspects = is_instant & (is_misplaced | np.roll(is_misplaced, -1))
    if not suspects.any():
        return stays
    instant = np.cumsum(stays.is_first | ~(is_instant & np.roll(is_instant, 1)))  # a number for each run
    order = np.arange(len(instant))
    for number in np.unique(instant[suspects]):
        first, after = np.searchsorted(instant, [number, number + 1])
        moves = nx.MultiDiGraph([(stays.source[k], reached[k], k, {}) for k in range(first, after)])
        # A circuit could begin anywhere, so it begins where the path is before or after it.
        if not stays.is_first[first]:
            entry = reached[first - 1]
        else:
            entry = stays.source[after % len(order)] if nx.is_eulerian(moves) else None
        if (entry is None or entry in moves) and nx.has_eulerian_path(moves, entry):
            order[first:after] = [k for *_, k in nx.eulerian_path(moves, entry, keys=True)]
    return replace(stays, row=stays.row[order], source=stays.source[order], target=stays.target[order])


def _check_sequence(table: PathTable, stays: ObservedStays, follows: Array) -> None:
    """Check that each stay marked in `follows` begins when and where the one before it ended."""
    is_repeat = follows & (stays.duration > 0) & (stays.target != np.roll(stays.target, 1))
    for column in (stays.source, stays.start, stays.stop):
        is_repeat &= column == np.roll(column, 1)
    table.refuse_long_layout(int(is_repeat.sum()))
    gap = stays.start - np.roll(stays.stop, 1)
    rounding = _SAME_TIME * np.abs(stays.start)
    table.fault(
        stays.row[follows & (gap > rounding)],
        "there is a gap in time before a stay",
        "fill it, or give the later rows a path of their own",
    )
    table.fault(
        stays.row[follows & (gap < -rounding)],
        "a stay overlaps the one before",
        "a path's times run on from stay to stay, and each path needs a name of its own",
    )
    reached = np.roll(stays.reached, 1)
    jumps = follows & (np.abs(gap) <= rounding) & (reached >= 0) & (stays.source >= 0)
    table.fault(
        stays.row[jumps & (reached != stays.source)], "a stay is not in the state that the one before led to"
    )


def read_histories(table: PathTable, template: Template, covariates: Array) -> Histories:
    """Read histories of a graph, or raise all their faults. `covariates` are by the table's rows."""
    structure = template.structure
    absorbing = np.ones(structure.size, bool)
    absorbing[structure.source[structure.live]] = False
    stays = read_stays(table, structure.states, absorbing)
    is_early = (stays.source >= 0) & (stays.start < template.first_times()[np.maximum(stays.source, 0)])
    table.fault(
        stays.row[is_early],
        "a stay starts before a rate that varies has a value",
        "add a step, or give origin=",
    )
    is_late = stays.is_first & (stays.start > 0) & marked(template.has_memory, stays.source)
    if is_late.any() and not stays.has_origin:
        table.cautions.append(
            f"the first row starts after time 0 in {counted(is_late.sum(), 'path')}, and clocks are taken "
            "to be new there; give origin=0 if they had run since time 0, which is late entry, or "
            "origin='start' if they were new"
            + ", which also starts the time of the rates that vary"
            * bool(template.runs_on_time.any())
        )
    candidates, ending = _candidates(table, structure, stays, absorbing)
    table.raise_faults()
    return Histories(table, template, stays, covariates[stays.row], candidates, ending)


def has_atoms(structure: Structure) -> Array:
    """Which edges have a law with point masses."""
    return np.asarray(np.array([len(law.atoms[0]) > 0 for law in structure.laws] + [False])[structure.law])


def _candidates(
    table: DataTable, structure: Structure, stays: ObservedStays, absorbing: Array
) -> tuple[list[tuple[int, ...]], Array]:
    between: dict[tuple[int, int], list[int]] = defaultdict(list)
    for edge in np.flatnonzero(structure.live).tolist():
        between[int(structure.source[edge]), int(structure.target[edge])].append(edge)
    has_labels = table.has("label") and bool(structure.labels)
    codes, labels = table.codes("label") if has_labels else (np.full(len(table), BLANK), [])
    label = codes[stays.row]

    candidates: list[tuple[int, ...]] = [(CENSORED,)]
    ending = np.zeros(len(label), int)
    sizes = (structure.size - UNKNOWN, structure.size - UNKNOWN, len(labels) - UNKNOWN)
    keys = np.ravel_multi_index((stays.source - UNKNOWN, stays.target - UNKNOWN, label - UNKNOWN), sizes)
    for alike in groups_of(np.asarray(keys)):
        source, target, code = (int(column[alike[0]]) for column in (stays.source, stays.target, label))
        if source < 0 or target < 0 or absorbing[source]:
            continue
        transition = f"{structure.states[source]!r} → {structure.states[target]!r}"
        edges = between[source, target]
        if not edges:
            remedy = "add the edge, or leave 'to' blank" if source == target else "add the edge"
            table.fault(stays.row[alike], f"the graph has no transition {transition}", remedy)
        elif has_labels:
            known = [structure.labels[edge] for edge in edges if edge in structure.labels]
            edges = _labelled(structure, edges, None if code == BLANK else labels[code])
            if not edges:
                what = f"no edge {transition} has the label {labels[code]!r}"
                table.fault(stays.row[alike], what, f"the labels are {listing(known)}")
        ending[alike] = len(candidates)
        candidates.append(tuple(edges))
    return candidates, ending


def _labelled(structure: Structure, edges: list[int], label: Hashable) -> list[int]:
    """The parallel edges that a label may mean. A blank means those that have none, or else any."""
    unlabelled = [edge for edge in edges if edge not in structure.labels]
    if label is None or unlabelled == edges:
        return unlabelled or edges
    labelled = [edge for edge in edges if edge in structure.labels]
    return [edge for edge in labelled if positions_in([structure.labels[edge]], [label]) == [0]]
