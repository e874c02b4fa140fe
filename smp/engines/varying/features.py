"""Where a user's function is not smooth, which a step could miss. It is searched as a hazard is."""

import numpy as np

from smp._types import Array
from smp.laws.tables.features import stepped_over, undeclared_corners
from smp.laws.tables.formulas import NO_TIMES, Function
from smp.numerics.piecewise import (
    TINY,
    WEIGHTS,
    Piecewise,
    at_nodes,
    distinct,
    dyadic,
    nodes,
    panel_errors,
    refine,
)

# A panel's integral may err by this share of the whole integral, or of 1 if that is less ...
INTEGRAL_TOLERANCE = 1e-13
# ... or by this share of its own, which is rounding.
ROUNDING = 1e-13
# Nothing is sought before this share of the last time. Steps are that short only if an error shows.
EARLIEST_SHARE = 2.0**-36
# At most so many panels are joined into one. Cost only.
MOST_JOINED = 40
# Each search narrows a missed pulse down by a factor of 200 or more.
SEARCHES = 6
# Bisection that ends below this relative width has closed in on a jump or a kink.
SHARP = 2.0**-14
# Towards a singularity at 0, each panel is this many times shorter. Gauss's rule still gains a digit a node.
GRADING = 4.0
# So many such panels resolve t^−0.85 to the tolerance.
MOST_GRADED = 150


def find_features(
    function: Function, start: float, end: float, known: Array, probed: float
) -> tuple[Array, Array]:
    """The jumps and kinks in (start, end) that are not `known`, and edges of panels that resolve it.

    Pulses are sought from the share `probed` of the end on.
    """
    start = max(start, EARLIEST_SHARE * end)
    octaves = dyadic(start, end)
    first = np.concatenate([[start, end], octaves[(start < octaves) & (octaves < end)], known])
    first = first[(start <= first) & (first <= end)]
    table = _resolved(function, distinct(first), probed * end)
    corners = undeclared_corners(function, table, known, np.ones(len(table.widths), bool))
    widths = np.pad(table.widths, 1, constant_values=np.inf)
    narrowest = (
        (widths[1:-1] < widths[:-2]) & (widths[1:-1] <= widths[2:]) & (table.widths < SHARP * table.edges[1:])
    )
    left, right = table.edges[:-1][narrowest], table.edges[1:][narrowest]
    # A jump has been named exactly. A kink lies in the narrowest panel or in the one after it.
    reach = 2 * (right - left)
    unnamed = corners.searchsorted(left - reach) == corners.searchsorted(right + reach)
    corners = np.union1d(corners, right[unnamed])
    if len(corners):  # the dozens of panels that closed in on them are not needed
        table = _resolved(
            function,
            distinct(np.concatenate([first, corners, left[unnamed], (right + reach / 2)[unnamed]])),
            probed * end,
        )
    return corners, _thinned(function, table)


def _thinned(function: Function, table: Piecewise) -> Array:
    """As few of the inner edges as still let Gauss's nodes see all that the table has found."""
    edges, kept = table.edges, [0]
    allowed = _allowance(table)[:, 0] * table.widths
    while (first := kept[-1]) < len(table.widths):
        ends = edges[first + 1 : first + 1 + MOST_JOINED]
        values, widths = function(nodes(np.full(len(ends), edges[first]), ends)), ends - edges[first]
        joined = slice(first, first + len(ends))
        missed = np.abs(values @ WEIGHTS * widths / 2 - np.cumsum(table.integrals[joined, 0]))
        passes = np.maximum(missed, panel_errors(values[..., None])[:, 0] * widths) <= np.cumsum(
            allowed[joined]
        )
        kept.append(first + max(int(np.append(passes, False).argmin()), 1))
    return np.asarray(edges[kept[1:-1]])


def graded_edges(function: Function, end: float) -> Array:
    """Edges that fall from `end` towards 0, until the function is a polynomial below the last."""
    edges = end * GRADING ** -np.arange(MOST_GRADED, dtype=float)
    for count in (2, MOST_GRADED):  # a smooth function needs no more than the first
        values = function(nodes(0 * edges[:count], edges[:count]))[..., None]
        whole = min(float(WEIGHTS @ np.abs(values[0, :, 0])) * end / 2, 1)
        unresolved = panel_errors(values)[:, 0] * edges[:count] > INTEGRAL_TOLERANCE * whole
        if not unresolved[-1]:
            break
    return edges[: np.flatnonzero(unresolved).max() + 2] if unresolved.any() else NO_TIMES


def _resolved(function: Function, edges: Array, probed: float) -> Piecewise:
    for _ in range(SEARCHES):
        table = refine(at_nodes(function), edges, _allowance)
        allowed = _allowance(table)[:, 0] * table.widths
        if not len(cuts := stepped_over(function, table, allowed, table.edges[1:] > probed)):
            break
        edges = np.union1d(table.edges, cuts)
    return table


def _allowance(table: Piecewise) -> Array:
    sizes = np.abs(table.values).max(axis=1)  # (panels, 1)
    whole = min(float(table.widths @ sizes[:, 0]), 1)
    return np.asarray(INTEGRAL_TOLERANCE * whole / table.widths[:, None] + ROUNDING * sizes + TINY)
