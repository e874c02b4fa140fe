"""What every picture needs: axes to draw on, their scale, and names that Matplotlib prints as they are."""

from __future__ import annotations

import math
from collections.abc import Sequence
from typing import TYPE_CHECKING, Any

import numpy as np

from smp._extras import require
from smp._types import Array
from smp.errors import ModelError

if TYPE_CHECKING:
    from matplotlib.axes import Axes

INK = "#333333"
UP_COLOUR = "#ffffff"
DOWN_COLOUR = "#f4b6ad"
DASHES = ("-", "--", ":", "-.")
COLOURS = 10  # in Matplotlib's cycle
MOST_ENTRIES_INSIDE = 5  # a longer legend would hide curves
MOST_ENTRIES_IN_COLUMN = 21  # a longer column is taller than a figure of the usual size

# A curve that stays below this share of a linear axis is within a few pixels of zero.
SMALL = 0.01
# A probability that starts at 0 falls without end on a log axis, which ends at this share of the least peak.
DEPTH = 1e-3
MARGIN = 0.05  # of the axis, at each end, as Matplotlib leaves


def axes(ax: Axes | None, **figure: Any) -> Axes:
    """The axes given, or those of a new figure."""
    if ax is None:
        ax = require("matplotlib.pyplot", "plot").subplots(layout="constrained", **figure)[1]
    return ax


def literal(name: object) -> str:
    """Text in which a dollar starts no formula, and a leading underscore hides no entry of a legend."""
    text = str(name).replace("$", r"\$")
    return "\N{ZERO WIDTH SPACE}" + text if text.startswith("_") else text


def dashes(number: int) -> str:
    """A line style that tells curves apart once the colours repeat."""
    return DASHES[number // COLOURS % len(DASHES)]


def legend(ax: Axes, title: str | None = None, beside: bool = False) -> None:
    """A legend, which goes beside the axes when it would hide the curves."""
    entries = len(ax.get_legend_handles_labels()[1])
    place: dict[str, Any] = {}
    if beside or entries > MOST_ENTRIES_INSIDE:
        columns = math.ceil(entries / MOST_ENTRIES_IN_COLUMN)
        place = {"loc": "upper left", "bbox_to_anchor": (1, 1), "ncols": columns}
    ax.legend(title=title and literal(title), fontsize="small", **place)


def check_scale(yscale: str | None) -> None:
    if yscale not in (None, "linear", "log"):
        raise ModelError(f"yscale must be 'linear' or 'log', not {yscale!r}")


def scale_for_probabilities(ax: Axes, peaks: Sequence[float], yscale: str | None) -> None:
    """Set the scale given, or else a logarithmic one if a curve's peak is small. One set earlier is kept."""
    lowest_peak = min((peak for peak in peaks if peak > 0), default=np.inf)
    was_log = ax.get_yscale() == "log"
    if yscale is None and lowest_peak >= SMALL and not was_log:
        return
    earlier_bottom = ax.get_ylim()[0] if was_log else np.inf
    ax.set_yscale(yscale or "log")
    if yscale == "linear" or lowest_peak == np.inf:
        return
    bottom, top = ax.dataLim.minposy, ax.dataLim.y1
    if lowest_peak < SMALL:
        bottom = max(bottom, DEPTH * lowest_peak)
    margin = max(top / bottom, 10) ** MARGIN  # a constant curve needs some room too
    ax.set_ylim(min(bottom / margin, earlier_bottom), top * margin)


def scale_for_range(ax: Axes, values: Array, yscale: str | None) -> None:
    """Set the scale given, or else a logarithmic one if all values are positive and some are small."""
    finite = values[np.isfinite(values)]
    if yscale is not None:
        ax.set_yscale(yscale)
    elif finite.size and 0 < finite.min() < SMALL * finite.max():
        ax.set_yscale("log")
