"""Where the states, arrows and captions of a diagram go.

No one method suits every graph. Rows suit a queue, springs a lattice or a symmetric system, and layers a
dense graph. So each is tried, and the layout of least `cost` is kept. Graphviz routes the edges of its
layers; between states that are already placed it lets captions collide, so there `routing` does it.
"""

from __future__ import annotations

import math
from collections.abc import Iterator, Mapping

import networkx as nx
import numpy as np
from scipy.spatial.distance import pdist

from smp._progress import is_watched, progress_bar
from smp._types import Array, Graph
from smp.errors import ModelError
from smp.plot import graphviz
from smp.plot.geometry import POINTS_PER_INCH, DiagramLayout, Shapes, crossings, samples, xy
from smp.plot.routing import least_scale, route

# All of these affect only the look.
PAGE = complex(7, 8) * POINTS_PER_INCH  # the room for a figure in a paper
LONGEST_ROW = 10 * POINTS_PER_INCH  # a longer one would shrink too far on the page, and is folded
STATES_IN_ROW = 3  # at least, however long their captions
WIDEST_ROW = 3  # a graph with more states abreast is no strip
SWING = 0.8  # how far each lane of a strip passes outside the next, at the end of a row
SPRING_STARTS = 12  # a random start often ends with a crossing that another avoids
CROSSINGS_PER_CLASH = 4  # a caption that cannot be read is worse than a crossing
EDGES_PER_CROSSING = 5  # one crossing for this many edges is as bad as letters of half the area
MOST_ROUTED_CROSSINGS = 60  # past this, routing takes long and layers win anyway


def lay_out(shapes: Shapes, given: list[complex | None]) -> DiagramLayout:
    """The best layout that keeps the places `given`."""
    pinned = {state: place for state, place in enumerate(given) if place is not None}
    if len(set(pinned.values())) < len(pinned):
        raise ModelError("two states have the same pos; move one, or drop pos to have them laid out")
    if len(pinned) == len(given):
        return route(shapes, np.array(given, complex))
    skeleton = _skeleton(shapes)
    if pinned:
        return route(shapes, _around_pinned(skeleton, pinned))
    with progress_bar(
        is_watched(), iterable=_candidates(shapes, skeleton), desc="diagram", unit="layout"
    ) as bar:
        best: DiagramLayout = min(bar, key=cost)
    return best


def cost(layout: DiagramLayout) -> float:
    """How hard a layout is to read: its crossings and clashes, and how far it must shrink to fit a page."""
    low, high = layout.bounds()
    extent = high - low
    shrinkage = max(extent.real / PAGE.real, extent.imag / PAGE.imag, 1)
    faults = crossings([samples(curve) for curve in layout.curves]) + CROSSINGS_PER_CLASH * layout.clashes
    return shrinkage**2 * (1 + EDGES_PER_CROSSING * faults / max(len(layout.curves), 1))


def _candidates(shapes: Shapes, skeleton: Graph) -> Iterator[DiagramLayout]:
    """Layouts to choose from, with the most regular first, so that it wins a tie."""
    start = next((target for source, target in shapes.ends if source is None), 0)
    levels = _levels(skeleton, start)
    step = least_scale(shapes, _rows(levels, len(levels)))
    row_length = max(1 + int(LONGEST_ROW / step), STATES_IN_ROW)
    if len(levels) == len(skeleton):  # a chain
        yield route(shapes, _rows(levels, row_length))
        return
    places = _upright(_springs(skeleton, {}), start)
    if len(levels) > row_length and max(map(len, levels)) <= WIDEST_ROW:
        lanes = [sorted(level, key=lambda state: -places[state].imag) for level in levels]
        yield route(shapes, _rows(lanes, row_length))
    if _straight_crossings(skeleton, places) <= MOST_ROUTED_CROSSINGS:
        yield route(shapes, places)
    yield graphviz.layers(shapes, nx.shortest_path_length(skeleton, start))


def _skeleton(shapes: Shapes) -> Graph:
    """The graph without directions, loops or parallel edges, and with its components joined in a row."""
    skeleton = nx.empty_graph(len(shapes.state_sizes))
    skeleton.add_edges_from(
        (source, target) for source, target in shapes.ends if source not in (None, target)
    )
    nx.add_path(skeleton, [min(component) for component in nx.connected_components(skeleton)])
    return skeleton


def _levels(skeleton: Graph, start: int) -> list[list[int]]:
    """The states by their distance from one end of the graph, the end nearer the start."""
    far_end = max(list(nx.bfs_layers(skeleton, start))[-1])
    levels_from_far_end = list(nx.bfs_layers(skeleton, far_end))
    last_level = levels_from_far_end[-1]
    return list(nx.bfs_layers(skeleton, start if start in last_level else last_level[0]))


def _rows(levels: list[list[int]], longest: int) -> Array:
    """A long, thin graph in rows that run to and fro, with the states of a level one above another."""
    row_height = max(map(len, levels))
    square_side = math.sqrt(len(levels) * row_height)  # shorter rows would make a figure taller than wide
    row_count = math.ceil(len(levels) / max(longest, square_side))
    row_length = math.ceil(len(levels) / row_count)
    places = np.zeros(sum(map(len, levels)), complex)
    for number, level in enumerate(levels):
        row, column = divmod(number, row_length)
        # As at a hairpin bend, the lanes change sides from row to row, and the outer ones swing wide.
        from_top = np.arange(len(level)) if row % 2 == 0 else row_height - 1 - np.arange(len(level))
        along = np.full(len(level), float(column))
        if column == 0 and row > 0:
            along -= SWING * from_top
        if column == row_length - 1 and row < row_count - 1:
            along += SWING * (row_height - 1 - from_top)
        x = along if row % 2 == 0 else row_length - 1 - along
        places[level] = x - 1j * (row * row_height + from_top)
    return places


def _springs(skeleton: Graph, pinned: Mapping[int, complex]) -> Array:
    """Of several layouts by springs, the one with the fewest crossings, and then the most evenly spaced."""
    trials = [graphviz.springs(skeleton, pinned, seed) for seed in range(1, SPRING_STARTS + 1)]
    return min(trials, key=lambda places: (_straight_crossings(skeleton, places), -pdist(xy(places)).min()))


def _straight_crossings(skeleton: Graph, places: Array) -> int:
    inner_part = np.array([0.01, 0.99])  # edges that only meet at a state do not cross
    return crossings([places[u] + inner_part * (places[v] - places[u]) for u, v in skeleton.edges])


def _around_pinned(skeleton: Graph, pinned: Mapping[int, complex]) -> Array:
    """Places for the other states, about as far apart as the closest two of the pinned ones."""
    fixed = np.array(list(pinned.values()))
    unit = pdist(xy(fixed)).min() if len(fixed) > 1 else 1.0
    places = _springs(skeleton, {state: (place - fixed[0]) / unit for state, place in pinned.items()})
    places = fixed[0] + unit * places
    places[list(pinned)] = fixed  # Graphviz rounds them
    return np.asarray(places)


def _upright(places: Array, start: int) -> Array:
    """The same, turned to take the least room and to be wide, and mirrored to start on the upper left."""
    turns = np.exp(1j * np.radians(np.arange(90)))
    turned = np.outer(turns, places - places.mean())  # (turns, states)
    widths, heights = np.ptp(turned.real, axis=1), np.ptp(turned.imag, axis=1)
    best = np.argmin(widths * heights)
    upright = turned[best] if widths[best] >= heights[best] else 1j * turned[best]
    upright = -upright if upright[start].real > 0 else upright
    return np.asarray(upright.conj() if upright[start].imag < 0 else upright)
