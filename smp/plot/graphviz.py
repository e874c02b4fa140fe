"""Two of Graphviz's layouts, through pygraphviz.

Graphviz is given only the sizes of the texts. Matplotlib sets them, so formulas and fonts match other plots.
"""

from __future__ import annotations

from collections.abc import Mapping
from typing import Any

import numpy as np

from smp._extras import require
from smp._types import Array, Graph
from smp.plot.geometry import POINTS_PER_INCH, START_CONTROLS, DiagramLayout, Shapes

# In inches: between the things in one layer, and between layers. With less, slanting edges run together.
LAYER_SPACING = {"nodesep": 0.25, "ranksep": 1.1}
# The part of a unit edge that springs leave clear around each state, for edges and their captions.
SPRING_CLEARANCE = 0.6


def layers(shapes: Shapes, depth: Mapping[int, int]) -> DiagramLayout:
    """States in layers from left to right, and edges and captions between them, by ``dot``.

    Each state's `depth` is its distance from the start. An edge that leads back is handed over reversed, or
    ``dot`` would follow the cycles and make many more layers.
    """
    graph = require("pygraphviz", "plot").AGraph(directed=True, strict=False, rankdir="LR", **LAYER_SPACING)
    for state, size in enumerate(2 * shapes.state_sizes / POINTS_PER_INCH):
        graph.add_node(state, label="", fixedsize=True, width=size.real, height=size.imag)
    edges = []
    for arrow, (source, target) in enumerate(shapes.ends):
        if source is None:
            graph.add_node(f"start {target}", label="", shape="point", width=0.01)
        backward = source is not None and (depth[source], source) > (depth[target], target)
        tail, head = (
            (target, source) if backward else (f"start {target}" if source is None else source, target)
        )
        graph.add_edge(tail, head, key=str(arrow), dir="none", **_blank_label(shapes.caption_sizes[arrow]))
        edges.append((graph.get_edge(tail, head, str(arrow)), backward))
    graph.layout("dot")
    curves = [_points(edge.attr["pos"])[:: -1 if backward else 1] for edge, backward in edges]
    for arrow, (source, _) in enumerate(shapes.ends):
        if source is None and not shapes.caption_sizes[arrow]:  # a bare start mark need not span a layer
            first, last = curves[arrow][[0, -1]]
            curves[arrow] = last + np.sign(first - last) * START_CONTROLS
    captions = [
        _points(edge.attr["lp"])[0] if edge.attr["lp"] else curve[0]
        for (edge, _), curve in zip(edges, curves, strict=True)
    ]
    return DiagramLayout(
        shapes, _centres(graph, len(shapes.state_sizes)), curves, np.array(captions, complex)
    )


def springs(skeleton: Graph, pinned: Mapping[int, complex], seed: int) -> Array:
    """Places whose distances are like those in a connected graph, by ``neato``, from a random start."""
    graph = require("pygraphviz", "plot").AGraph(start=seed, notranslate=True)
    graph.graph_attr.update({} if pinned else {"mode": "sgd", "overlap": "vpsc", "sep": "+0"})
    graph.add_nodes_from(skeleton, label="", width=SPRING_CLEARANCE, height=SPRING_CLEARANCE)
    graph.add_edges_from(skeleton.edges)
    for state, place in pinned.items():
        graph.get_node(state).attr["pos"] = f"{place.real},{place.imag}!"
    graph.layout("neato")
    return _centres(graph, len(skeleton)) / POINTS_PER_INCH


def _blank_label(size: complex) -> dict[str, str]:
    """An empty table that keeps the room for a caption."""
    box = f'width="{2 * size.real:.0f}" height="{2 * size.imag:.0f}"'
    return {"label": f'<<table border="0" {box}><tr><td></td></tr></table>>'} if size else {}


def _centres(graph: Any, states: int) -> Array:
    return np.concatenate([_points(graph.get_node(state).attr["pos"]) for state in range(states)])


def _points(text: str) -> Array:
    """The points in "x,y x,y ..."."""
    return np.array([complex(*map(float, point.split(","))) for point in text.split()])
