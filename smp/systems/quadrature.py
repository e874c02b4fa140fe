"""Adaptive Gauss–Legendre quadrature of functions that are dear to call and may jump.

All the panels of a round are sampled in one call, since a model's values at many times share their work. A
panel's error is judged by its last Legendre coefficients. A jump between the last node and the edge would
escape that test, so the polynomial is also compared with the function just inside each edge.
"""

from collections.abc import Callable

import numpy as np

from smp._times import SAME_TIME
from smp._types import Array
from smp.numerics.piecewise import NODES, ORDER, Piecewise, nodes, panel_errors

_INSIDE = 1e-9  # how far inside an edge the function is sampled, as a share of the panel's width
_UNSEEN = (1 - NODES[-1]) / 2  # the share of a panel that lies beyond its last node

# These limit the cost. If one is reached, the error that is returned shows it.
_MOST_IDLE_ROUNDS = 4  # that split several panels but hardly lessen the error, which is then noise
_PROGRESS = 0.75  # a jump's error falls by half a round
_MOST_ROUNDS = 40
MOST_NEW_PANELS = 2000


def tabulate(
    function: Callable[[Array], Array], edges: Array, tol: float, ends: Array | None = None
) -> tuple[Piecewise, Array]:
    """A function as polynomials on panels, and a bound on the error of its integral: (ends, components).

    `function` maps a flat array of times to (components, times). The panels between `edges` are bisected
    until the bound is within `tol` of each component's integral up to each of the `ends`, which are edges
    and by default just the last.
    """
    ends = edges[-1:] if ends is None else ends
    values, errors = _sample(function, edges[:-1], edges[1:])  # (panels, ORDER, k) and (panels, k)
    most_panels = len(edges) + MOST_NEW_PANELS
    idle_rounds = 0

    def up_to_ends(by_panel: Array) -> Array:
        return np.asarray(np.cumsum(by_panel, axis=0)[edge_at(edges, ends) - 1])

    for _ in range(_MOST_ROUNDS):
        allowed = tol * up_to_ends(np.abs(Piecewise(edges, values).integrals))  # (ends, k)
        before = up_to_ends(errors)
        unmet = before > allowed
        # A panel may take an equal share of what is allowed at each later end that is not yet met.
        shares = np.where(unmet, allowed / edge_at(edges, ends)[:, None], np.inf)
        shares = np.minimum.accumulate(shares[::-1])[::-1]
        next_end = edge_at(edges, ends).searchsorted(np.arange(len(errors)), side="right")
        middles = (edges[:-1] + edges[1:]) / 2
        rough = (errors > shares[next_end]).any(axis=1) & (edges[:-1] < middles) & (middles < edges[1:])
        if not rough.any() or len(edges) > most_panels or idle_rounds == _MOST_IDLE_ROUNDS:
            break
        parents = np.repeat(np.arange(len(rough)), 1 + rough)
        edges = np.sort(np.append(edges, middles[rough]))
        values, errors, new = values[parents], errors[parents], rough[parents]
        values[new], errors[new] = _sample(function, edges[:-1][new], edges[1:][new])
        is_idle = rough.sum() > 2 and (up_to_ends(errors) > _PROGRESS * before)[unmet].any()
        idle_rounds = idle_rounds + 1 if is_idle else 0
    return Piecewise(edges, values), up_to_ends(errors)


def edge_at(edges: Array, times: Array) -> Array:
    """The position of the edge that each time is on, up to rounding."""
    return np.asarray(edges.searchsorted(times * (1 + SAME_TIME), side="right") - 1)


def _sample(function: Callable[[Array], Array], left: Array, right: Array) -> tuple[Array, Array]:
    """The values at each panel's nodes, and a bound on the integral of their polynomial's error."""
    widths = right - left
    times = np.column_stack([nodes(left, right), left + _INSIDE * widths, right - _INSIDE * widths])
    samples = function(times.ravel()).T.reshape(*times.shape, -1)
    values = samples[:, :ORDER]
    at_left, at_right = Piecewise(np.arange(len(left) + 1.0), values).ends()
    mismatch = np.abs(at_left - samples[:, -2]) + np.abs(at_right - samples[:, -1])
    return values, (panel_errors(values) + _UNSEEN * mismatch) * widths[:, None]
