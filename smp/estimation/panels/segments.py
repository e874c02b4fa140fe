"""A panel cut into independent segments, and packed into arrays for the forward recursion.

What follows a visit to a state with no memory does not depend on what came before, so a path is cut there. A
Markov chain's segments are thus single intervals. Segments that are alike are worked out once.
"""

from collections import defaultdict
from dataclasses import dataclass
from typing import NamedTuple

import numpy as np

from smp._types import Array
from smp.estimation.panels.phases import TimeSpan
from smp.estimation.panels.reading import PanelData

FROM_START = -1  # in place of the state in which a segment begins with new clocks
PADDING = -1  # in place of the state seen, where a batch has no visit

# A batch holds at most about this many numbers for each squaring, so that it stays in the processor's cache
# or near it. It affects only the cost.
_BATCH_NUMBERS = 200_000


class Observation(NamedTuple):
    """One visit of a segment."""

    gap: float
    state: int
    is_entry: bool
    weight: float  # of its log-probability: 0 for a first visit, on which the likelihood is conditional
    row: int  # its position in the table


class Segment(NamedTuple):
    origin: int
    visits: list[Observation]


class VisitArrays(NamedTuple):
    """The next `Observation` of each segment in a batch that has one. Each array is (patterns, segments)."""

    gap: Array
    state: Array
    is_entry: Array
    weight: Array
    row: Array


class SegmentBatch(NamedTuple):
    """Segments that are advanced together. The longest come first, so later steps have fewer columns."""

    patterns: Array
    origin: Array  # (patterns, segments)
    steps: list[VisitArrays]


@dataclass(frozen=True, eq=False)
class Segments:
    """A panel's segments, by their pattern of covariates."""

    covariates: Array  # (patterns, covariates)
    by_pattern: list[list[Segment]]  # the longest first
    span: TimeSpan
    usual_gap: float

    def batches(self, phases: int) -> list[SegmentBatch]:
        """The segments in batches that suit a chain of this size."""
        pieces = []  # a pattern and some of its segments
        for pattern, segments in enumerate(self.by_pattern):
            most = max(_BATCH_NUMBERS // (phases * len(segments[0].visits)), phases)
            pieces += [(pattern, segments[first : first + most]) for first in range(0, len(segments), most)]
        pieces.sort(key=lambda piece: (len(piece[1]), len(piece[1][0].visits)), reverse=True)

        batches = []
        while pieces:
            widest = pieces[0][1]
            numbers = phases * (phases + sum(len(segment.visits) for segment in widest))
            # Padding at most doubles a piece.
            alike = [
                piece for piece in pieces[: 1 + _BATCH_NUMBERS // numbers] if 2 * len(piece[1]) >= len(widest)
            ]
            batches.append(_pack(alike))
            del pieces[: len(alike)]
        return batches


def segments_of(panel: PanelData, has_start: bool) -> Segments:
    """The segments of a panel. Covariates are those of the visit with which a segment's first gap begins."""
    # By covariates, origin and what was seen: the first such segment, and how many there are.
    distinct: dict[tuple[object, ...], tuple[Segment, float]] = {}
    is_set = panel.is_set
    goes_on = panel.has_memory[panel.state] | is_set  # whether the past still matters after the visit
    is_last = np.roll(panel.is_first, -1)
    columns = (panel.gap, panel.state, panel.is_entry, panel.row, panel.weight, panel.is_first)
    flags = (is_set | (goes_on & (panel.gap > 0)), is_last | ~goes_on)
    rows = zip(map(tuple, panel.covariates.tolist()), *(c.tolist() for c in columns + flags), strict=True)
    for covariates, gap, state, is_entry, row, weight, is_first, has_past, is_cut in rows:
        if is_first and has_past:
            visit = Observation(gap, state, is_entry, 0.0, row)
            pattern, segment = covariates, Segment(FROM_START if has_start else state, [visit])
        elif is_first:
            pattern, segment = covariates, Segment(state, [])
        else:
            segment.visits.append(Observation(gap, state, is_entry, 1.0, row))
            if is_cut:
                key = (pattern, segment.origin, *(visit[:-1] for visit in segment.visits))
                first, count = distinct.get(key, (segment, 0))
                distinct[key] = first, count + weight
                pattern, segment = covariates, Segment(state, [])

    by_pattern: dict[object, list[Segment]] = defaultdict(list)
    for key, ((origin, visits), count) in distinct.items():
        by_pattern[key[0]].append(Segment(origin, [v._replace(weight=v.weight * count) for v in visits]))
    for segments in by_pattern.values():
        segments.sort(key=lambda segment: len(segment.visits), reverse=True)

    gaps = [[visit.gap for visit in segment.visits] for segment, _ in distinct.values()]
    lengths, uses = np.unique([gap for own in gaps for gap in own if gap], return_counts=True)
    span = TimeSpan(float(lengths[0]), max(map(sum, gaps)))
    return Segments(
        np.array(list(by_pattern)), list(by_pattern.values()), span, float(lengths[uses.argmax()])
    )


def _pack(pieces: list[tuple[int, list[Segment]]]) -> SegmentBatch:
    width = len(pieces[0][1])
    origin = np.zeros((len(pieces), width), int)
    cells: dict[int, list[tuple[float, ...]]] = defaultdict(list)  # by step: where, and the visit
    for line, (_, segments) in enumerate(pieces):
        for column, segment in enumerate(segments):
            origin[line, column] = segment.origin
            for number, visit in enumerate(segment.visits):
                cells[number].append((line, column, *visit))

    steps = []
    for entries in cells.values():
        lines, columns, *fields = map(np.array, zip(*entries, strict=True))
        blank = Observation(0.0, PADDING, False, 0.0, 0)
        step = VisitArrays(*(np.full((len(pieces), columns.max() + 1), value) for value in blank))
        for array, values in zip(step, fields, strict=True):
            array[lines, columns] = values
        steps.append(step)
    return SegmentBatch(np.array([pattern for pattern, _ in pieces]), origin, steps)
