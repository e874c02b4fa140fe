"""Finding what adaptive bisection steps over, and naming the jumps that it closes in on.

Bisection sees a function only at each panel's Gauss nodes. It misses a pulse between two of them, and a jump
between the outer node and the panel's edge. So a finished table is compared with its function at many more
times. No sampling can rule out a feature that is narrower than their spacing.
"""

import numpy as np

from smp._types import Array
from smp.laws.tables.formulas import Function
from smp.numerics.piecewise import EPS, Piecewise, basis, distinct, panel_errors

# These affect accuracy.
_PROBES = 1024  # evenly spaced on a panel of up to an octave, so they meet any pulse 0.1% as long as its age
_WIDE = 2.0**-8  # on a panel that is relatively narrower, the Gauss nodes are as close together as that
_EXPECTED = 100  # times a panel's own error estimate: a smaller difference at a probe is no surprise
_FORMULA_NOISE = 1e-11  # nor is this relative difference

# These affect cost: a corner that is not named is still resolved, by dozens of panels.
_LEAST_JUMP = 1e-3  # relative; a hazard written as pdf / (1 − cdf) has smaller steps by rounding
_SAME_CORNER = 1e-12  # relative distance within which two corners are one

# Places on a panel, as shares of its width.
_NEAR_AN_EDGE = 2.0 ** -np.arange(8, 50, 2)
_EDGE_PROBES = np.unique([*_NEAR_AN_EDGE, *(1 - _NEAR_AN_EDGE)])
_ALL_PROBES = np.union1d(_EDGE_PROBES, np.arange(1, _PROBES) / _PROBES)


def stepped_over(function: Function, table: Piecewise, allowed: Array, searched: Array) -> Array:
    """New edges round each place where a one-component table differs from its function.

    `allowed` is the error that each panel may have in its integral. Pulses are sought on the panels that
    are marked in `searched`; the others are probed only near their edges.
    """
    wide = searched & (table.widths > _WIDE * table.edges[1:])
    return np.append(
        _mismatches(function, table, allowed, np.flatnonzero(wide), _ALL_PROBES),
        _mismatches(function, table, allowed, np.flatnonzero(~wide), _EDGE_PROBES),
    )


def _mismatches(function: Function, table: Piecewise, allowed: Array, panels: Array, shares: Array) -> Array:
    """The probes on either side of each change between a match and a mismatch."""
    left, right, width = table.edges[panels, None], table.edges[panels + 1, None], table.widths[panels, None]
    times = left + width * shares  # (panels, probes)
    values = table.values[panels]
    interpolated = table.coefficients[panels, :, 0] @ basis(2 * shares - 1).T
    difference = np.abs(function(times) - interpolated)

    expected = _EXPECTED * panel_errors(values) + _FORMULA_NOISE * np.abs(values).max(axis=1)
    off_the_edges = np.minimum(times - left, right - times) > 16 * EPS * right  # or rounding may cross one
    wrong = (difference > expected) & off_the_edges
    reach = width * np.minimum(np.minimum(shares, 1 - shares), 1 / _PROBES)  # what a probe stands for
    matters = (wrong & (difference * reach > allowed[panels, None])).any(axis=1, keepdims=True)
    changes = (wrong[:, 1:] != wrong[:, :-1]) & off_the_edges[:, 1:] & off_the_edges[:, :-1] & matters
    return np.append(times[:, :-1][changes], times[:, 1:][changes])


def undeclared_corners(function: Function, table: Piecewise, known: Array, searched: Array) -> Array:
    """Times, other than the `known` ones, where the function jumps or has a kink on an edge.

    Only the panels that are marked in `searched` are looked at.
    """
    size = np.abs(table.values).max(axis=(1, 2))
    error = panel_errors(table.values)[:, 0]
    resolved = error <= _FORMULA_NOISE * size
    on_edges = corners_on_edges(table, size, searched & resolved, _LEAST_JUMP)
    narrow = table.widths < _WIDE * table.edges[1:]
    within = _jumps_within(function, table, np.flatnonzero(searched & narrow & ~resolved))
    corners = distinct(np.append(on_edges, within), _SAME_CORNER)
    if len(known) and len(corners):
        corners = corners[distance_to_nearest(corners, known) > _SAME_CORNER * corners]
    return corners


def distance_to_nearest(times: Array, known: Array) -> Array:
    """From each time to the nearest of the `known` ones, which are in order."""
    after = known.searchsorted(times)
    neighbours = known[np.clip([after - 1, after], 0, len(known) - 1)]  # (2, times)
    return np.asarray(np.abs(neighbours - times).min(axis=0))


def corners_on_edges(table: Piecewise, size: Array, resolved: Array, least: float) -> Array:
    """Edges where the polynomials on either side differ in value or slope, as bisection never notices."""
    opening, closing = (end[:, 0] for end in table.ends())
    opening_slope, closing_slope = (end[:, 0] for end in table.derivative().ends())
    width = np.minimum(table.widths[:-1], table.widths[1:])
    mismatch = np.abs(opening[1:] - closing[:-1]) + np.abs(opening_slope[1:] - closing_slope[:-1]) * width
    is_corner = (mismatch > least * np.maximum(size[:-1], size[1:])) & resolved[:-1] & resolved[1:]
    return np.asarray(table.edges[1:-1][is_corner])


def _jumps_within(function: Function, table: Piecewise, panels: Array) -> Array:
    """Bisect these panels down to neighbouring floats, keeping the half with the greater change."""
    if not len(panels):
        return np.empty(0)
    low, high = table.edges[panels], table.edges[panels + 1]
    while True:
        middle = (low + high) / 2
        at_low, at_middle, at_high = np.nan_to_num(function(np.array([low, middle, high])))
        if (high - low <= 2 * EPS * high).all():
            break
        in_first_half = np.abs(at_middle - at_low) > np.abs(at_high - at_middle)
        low, high = np.where(in_first_half, low, middle), np.where(in_first_half, middle, high)
    change = np.abs(at_high - at_low)
    is_most_of_the_range = change > np.ptp(table.values[panels], axis=(1, 2)) / 2
    is_jump = is_most_of_the_range & (change > _LEAST_JUMP * np.maximum(at_low, at_high))
    return np.array([float(f"{t:.15g}") for t in high[is_jump]])  # the user's own number, most likely
