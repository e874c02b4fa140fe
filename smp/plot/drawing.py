"""A sketch on Matplotlib's axes. Lengths are in points. This module needs Matplotlib to be imported."""

from __future__ import annotations

import math
import textwrap
from typing import Any

import numpy as np
from matplotlib.artist import Artist
from matplotlib.axes import Axes
from matplotlib.font_manager import FontProperties
from matplotlib.legend import Legend
from matplotlib.lines import Line2D
from matplotlib.patches import Ellipse, FancyArrowPatch
from matplotlib.path import Path
from matplotlib.textpath import text_to_path
from matplotlib.transforms import offset_copy

from smp._types import Array
from smp.plot.canvas import DOWN_COLOUR, INK, UP_COLOUR, axes
from smp.plot.geometry import POINTS_PER_INCH, Shapes, xy
from smp.plot.layout import lay_out
from smp.plot.sketch import Arrow, DelayStyle, KeyEntry, Node, Sketch

NAME_FONT = 11.0
CAPTION_FONT = 9.0
KEY_FONT = 8.0
LINE_SPACING = 1.25  # in font sizes
NAME_LENGTH = 20  # characters; a longer line of a state's name is broken at its spaces
HINTING = 1.06  # text on a screen can be this much wider than its outline
SMALLEST_STATE = 14.0  # its radius, which suits a name of one or two letters
CAPTION_PADDING = 1.5 + 0.5j
MARGIN = 4 + 4j
MOST_ZOOM = 1.4  # how far a diagram is enlarged to fill the axes given
FIGURE_PADDING = 14.0  # what a new figure keeps free across the diagram
KEY_WIDTH = 300.0  # of all the marks
KEY_ROW = 13.0  # the height of one row
KEY_SAMPLE = 30.0  # the width of a line and its gaps

# A fixed delay has a heavier line as well as its colour, so that it shows in grey too.
LINE_WIDTHS = {DelayStyle.RATE: 1.0, DelayStyle.VARYING: 1.0, DelayStyle.LAW: 1.0, DelayStyle.FIXED: 1.8}
START_ARROW = {"linewidth": 2.4, "mutation_scale": 13.0}
ARROWHEAD = 11.0
REGENERATION_OUTLINE = 1.8
OTHER_OUTLINE = 0.9


def draw(sketch: Sketch, ax: Axes | None) -> Axes:
    sketch = sketch._replace(nodes=[node._replace(text=_wrapped(node.text)) for node in sketch.nodes])
    layout = lay_out(_shapes(sketch), [node.pos for node in sketch.nodes])
    low, high = layout.bounds()
    low, high = low - MARGIN, high + MARGIN
    extent = high - low
    is_new = ax is None
    ax = axes(ax, figsize=_figure_size(extent, sketch.clocks))
    pen = _Pen(ax, layout.scale)
    for node, centre, size in zip(sketch.nodes, layout.centres, layout.shapes.state_sizes, strict=True):
        pen.state(node, centre, size)
    for arrow, controls, caption in zip(sketch.arrows, layout.curves, layout.captions, strict=True):
        pen.arrow(arrow, controls, caption)

    # A new figure's axes will spread over nearly all of it.
    frame, padding, most_zoom = (ax.figure, FIGURE_PADDING, 1.0) if is_new else (ax, 0.0, MOST_ZOOM)
    points_per_pixel = POINTS_PER_INCH / ax.figure.dpi
    room = frame.bbox.width * points_per_pixel - padding
    height = frame.bbox.height * points_per_pixel - padding
    spare = max(room / most_zoom - extent.real, 0) / 2
    (left, bottom), (right, top) = pen.data(low - spare), pen.data(high + spare)
    ax.set(xlim=(left, right), ylim=(bottom, top), aspect="equal")
    ax.set_axis_off()
    # A constrained layout finds room for the key under a centred diagram only over several drawings.
    gap_below = (height - extent.imag * room / (extent.real + 2 * spare)) / 2
    if gap_below < _key_height(sketch.clocks, room):
        ax.set_anchor("S")
    ax.apply_aspect()
    ax.add_artist(pen)
    pen.fit()
    _key(ax, sketch, room)
    return ax


def _wrapped(text: str) -> str:
    wrapper = textwrap.TextWrapper(NAME_LENGTH, break_long_words=False, break_on_hyphens=False)
    return "\n".join(map(wrapper.fill, text.split("\n")))


def _text_size(text: str, font_size: float) -> complex:
    """Half the width plus i times half the height of a text."""
    font = FontProperties(size=font_size)
    width = height = 0.0
    for line in text.splitlines():
        has_formula = line.count("$") > line.count(r"\$")
        line_width, line_height, _ = text_to_path.get_text_width_height_descent(
            line or " ", font, has_formula
        )
        width = max(width, HINTING * line_width)
        height += max(line_height + 2, LINE_SPACING * font_size)  # a fraction is taller than a line
    return complex(width, height) / 2


def _shapes(sketch: Sketch) -> Shapes:
    names = np.array([_text_size(node.text, NAME_FONT) for node in sketch.nodes])
    # The ellipse through the corners of a box is √2 times its size.
    half_height = np.maximum(math.sqrt(2) * names.imag + 2, SMALLEST_STATE)
    half_width = np.maximum(math.sqrt(2) * names.real + 2, half_height)
    captions = [_text_size(arrow.text, CAPTION_FONT) for arrow in sketch.arrows]
    caption_sizes = np.array([size and size + CAPTION_PADDING for size in captions], complex)
    ends = [(arrow.source, arrow.target) for arrow in sketch.arrows]
    return Shapes(half_width + 1j * half_height, ends, caption_sizes)


def _figure_size(extent: complex, clocks: list[KeyEntry]) -> tuple[float, float]:
    """In inches, room for the diagram at its natural size and for its key."""
    width = max(extent.real, KEY_WIDTH, _clock_width(clocks)) + FIGURE_PADDING
    height = extent.imag + _key_height(clocks, width - FIGURE_PADDING) + FIGURE_PADDING
    return width / POINTS_PER_INCH, height / POINTS_PER_INCH


class _Pen(Artist):
    """Draws the parts, and keeps text and lines in proportion however the axes are later resized."""

    zorder = -1  # so that it has its turn before the parts are rendered

    def __init__(self, ax: Axes, scale: float) -> None:
        super().__init__()
        self.ax, self.scale = ax, scale
        self.natural_sizes: list[tuple[Artist, dict[str, float]]] = []
        self.set_in_layout(False)

    def data(self, point: complex) -> tuple[float, float]:
        """A point in the axes' data coordinates."""
        return point.real / self.scale, point.imag / self.scale

    def state(self, node: Node, centre: complex, size: complex) -> None:
        style = "solid" if node.regeneration else (0, (3, 2))
        shape = Ellipse(
            self.data(centre),
            *self.data(2 * size),
            fc=DOWN_COLOUR if node.down else UP_COLOUR,
            ec=INK,
            ls=style,
        )
        width = REGENERATION_OUTLINE if node.regeneration else OTHER_OUTLINE
        self.natural_sizes.append((self.ax.add_patch(shape), {"linewidth": width}))
        self.write(node.text, centre, NAME_FONT, color="black")

    def arrow(self, arrow: Arrow, controls: Array, caption: complex) -> None:
        colour = arrow.timing.value
        path = Path(xy(controls) / self.scale, [Path.MOVETO] + [Path.CURVE4] * (len(controls) - 1))
        patch = self.ax.add_patch(FancyArrowPatch(path=path, arrowstyle="-|>", color=colour))
        sizes = {"linewidth": LINE_WIDTHS[arrow.timing], "mutation_scale": ARROWHEAD}
        self.natural_sizes.append((patch, START_ARROW if arrow.source is None else sizes))
        if arrow.text:
            paper = {"boxstyle": "round,pad=0.1", "fc": self.ax.figure.get_facecolor(), "ec": "none"}
            self.write(arrow.text, caption, CAPTION_FONT, color=colour, bbox=paper)

    def write(self, text: str, centre: complex, font_size: float, **style: Any) -> None:
        words = self.ax.text(*self.data(centre), text, ha="center", va="center", usetex=False, **style)
        self.natural_sizes.append((words, {"fontsize": font_size}))

    def draw(self, renderer: Any) -> None:
        self.fit()

    def fit(self) -> None:
        pixels_per_unit = abs(self.ax.transData.get_matrix()[0, 0])
        zoom = pixels_per_unit * POINTS_PER_INCH / self.ax.figure.dpi / self.scale
        for artist, sizes in self.natural_sizes:
            artist.set(**{name: zoom * size for name, size in sizes.items()})


def _key(ax: Axes, sketch: Sketch, room: float) -> None:
    """Under the diagram, a row of the marks that are in use, and then each named clock with its law."""
    nodes, arrows, clocks = sketch

    def mark(symbol: str, face: str, edge_width: float) -> Line2D:
        return Line2D([], [], ls="", marker=symbol, ms=10, mfc=face, mec=INK, mew=edge_width)

    marks = {}
    if any(arrow.source is None for arrow in arrows):
        marks["start"] = mark(r"$\rightarrow$", INK, 1)
    if any(node.down for node in nodes):
        marks["down"] = mark("o", DOWN_COLOUR, 0)
    marks["regeneration"] = mark("o", UP_COLOUR, REGENERATION_OUTLINE)
    if not all(node.regeneration for node in nodes):
        marks["clock carried in"] = mark("$◌$", INK, 0.2)
    style: dict[str, Any] = {"loc": "upper center", "bbox_to_anchor": (0.5, 0), "frameon": False}
    style |= {"fontsize": KEY_FONT, "columnspacing": 1}
    ax.legend(marks.values(), marks.keys(), ncols=len(marks), handletextpad=0.2, **style)
    if clocks:
        lines = [Line2D([], [], color=clock.timing.value, lw=LINE_WIDTHS[clock.timing]) for clock in clocks]
        next_row = offset_copy(ax.transAxes, ax.figure, y=-KEY_ROW - 2, units="points")  # type: ignore[arg-type]
        style |= {"ncols": _key_columns(clocks, room), "bbox_transform": next_row}
        laws = Legend(ax, lines, [clock.text for clock in clocks], **style)
        ax.add_artist(laws).set_clip_on(False)


def _clock_width(clocks: list[KeyEntry]) -> float:
    """The width of the widest clock's entry in the key."""
    return KEY_SAMPLE + max((2 * _text_size(clock.text, KEY_FONT).real for clock in clocks), default=0)


def _key_columns(clocks: list[KeyEntry], room: float) -> int:
    return max(int(room // _clock_width(clocks)), 1)


def _key_height(clocks: list[KeyEntry], room: float) -> float:
    """That of the row of marks, the rows of clocks, and a row's space around them."""
    return KEY_ROW * (2 + math.ceil(len(clocks) / _key_columns(clocks, room)))
