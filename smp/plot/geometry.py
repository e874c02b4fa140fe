"""The plane geometry of a diagram.

A point is a complex number x + iy, in printer's points. The *size* of a box or an ellipse is half its width
plus i times half its height. A curve is a row of cubic Bézier pieces, given by its 3k + 1 control points.
"""

from __future__ import annotations

from typing import NamedTuple

import numpy as np
from matplotlib.path import Path

from smp._types import Array

POINTS_PER_INCH = 72

# Where a Bézier piece is sampled. On a piece a few inches long, the samples are a letter or two apart.
ALONG = np.linspace(0, 1, 33)
BERNSTEIN = np.array(  # (4, samples)
    [(1 - ALONG) ** 3, 3 * ALONG * (1 - ALONG) ** 2, 3 * ALONG**2 * (1 - ALONG), ALONG**3]
)

START_CONTROLS = np.array([24, 16, 8, 0])  # the distances from its state of a start mark's control points


class Shapes(NamedTuple):
    """What has to be placed. An arrow without a source marks a start."""

    state_sizes: Array  # (states,)
    ends: list[tuple[int | None, int]]  # by arrow, its source and target
    caption_sizes: Array  # (arrows,), 0 for an arrow without a caption


class DiagramLayout(NamedTuple):
    """Where everything is."""

    shapes: Shapes
    centres: Array  # (states,)
    curves: list[Array]  # by arrow, its control points
    captions: Array  # (arrows,), their centres
    clashes: int = 0  # how many captions overlap a state or another caption
    scale: float = 1.0  # the points in one unit of the axes' data coordinates

    def bounds(self) -> tuple[complex, complex]:
        """The lower left and upper right corners of the ink."""
        centres = np.append(self.centres, self.captions)
        sizes = np.append(self.shapes.state_sizes, self.shapes.caption_sizes)
        return corners(np.concatenate([centres - sizes, centres + sizes, *map(samples, self.curves)]))


def corners(points: Array) -> tuple[complex, complex]:
    """The lower left and upper right corners of the least box around some points."""
    return complex(points.real.min(), points.imag.min()), complex(points.real.max(), points.imag.max())


def box(points: Array) -> tuple[complex, complex]:
    """The centre and the size of the same box."""
    low, high = corners(points)
    return (low + high) / 2, (high - low) / 2


def samples(controls: Array) -> Array:
    """Points along a curve: every fourth sample, which is enough for its outline."""
    pieces = np.lib.stride_tricks.sliding_window_view(controls, 4)[::3]  # (pieces, 4)
    return np.ravel(pieces @ BERNSTEIN[:, ::4])


def xy(points: Array) -> Array:
    """The real coordinates of points, along a new last axis."""
    return np.stack([points.real, points.imag], axis=-1)


def overlap(centre: Array, size: Array | complex, centres: Array | complex, sizes: Array | complex) -> Array:
    """How deep boxes reach into each other; 0 if they are apart."""
    gap, reach = centre - centres, size + sizes
    depth = np.minimum(reach.real - abs(gap.real), reach.imag - abs(gap.imag))
    return np.asarray(np.maximum(depth, 0))


def radius(offset: Array, size: Array) -> Array:
    """The distance from an ellipse's centre, in units that make it 1 on the rim."""
    return np.asarray(np.hypot(offset.real / size.real, offset.imag / size.imag))


def crossings(lines: list[Array]) -> int:
    """How many pairs of these polygonal lines cross."""
    paths = [Path(xy(line)) for line in lines]
    centres, sizes = np.array([box(line) for line in lines]).reshape(-1, 2).T
    boxes_meet = overlap(centres[:, None], sizes[:, None], centres, sizes) > 0
    pairs = np.argwhere(np.triu(boxes_meet, 1))  # few, so this saves most of the time
    return sum(paths[one].intersects_path(paths[other], filled=False) for one, other in pairs)
