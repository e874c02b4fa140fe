"""V = h + K ∗ V by collocation at Gauss nodes, on panels that grow and shrink as V demands.

On each panel V is a polynomial, and the equation is imposed at its nodes (Brunner, *Collocation Methods for
Volterra Integral and Related Functional Equations*, 2004). The `breakpoints` are put on the mesh, so a jump
or a kink costs no accuracy. A panel's error is judged by its last coefficients, and by how well the equation
holds at its two ends, where it was not imposed.
"""

import math
from collections.abc import Callable, Sequence
from typing import NamedTuple

import numpy as np
from scipy import linalg, sparse
from scipy.sparse.linalg import splu

from smp._budget import spend, work_limit
from smp._progress import heartbeat
from smp._types import Array, Sparse
from smp.numerics.measure import Measure
from smp.numerics.piecewise import (
    EPS,
    FRACTIONS,
    ORDER,
    TINY,
    TO_CHEBYSHEV,
    TO_LEGENDRE,
    Piecewise,
    basis,
    panel_errors,
)
from smp.numerics.volterra.convolution import Convolution, coefficients
from smp.numerics.volterra.equation import SAME_BREAKPOINT, Solution, Term
from smp.numerics.volterra.history import CALL_WORK, History

ExtraForcing = Callable[[Array, Array], Array]  # from (times,) and their slack to (times, rows, columns)

# Where the equation is evaluated, as fractions of a panel: the nodes, then the two ends. The right end is
# taken a little early, since V may jump there.
ABSCISSAE = np.append(FRACTIONS, [0, 1 - 1e-7])
NODES_TO_ENDS = basis(2 * ABSCISSAE[ORDER:] - 1) @ TO_LEGENDRE  # (2, ORDER)

# A panel this narrow, relative to its position, is accepted whatever its error, which is then reported.
NARROWEST_STEP = 16 * SAME_BREAKPOINT
# An atom copies earlier panels with their errors, which must not be chased as if they were V's. So the
# first stretch between breakpoints is solved this many times more strictly, the second, twice.
STRICTNESS = (8, 2)

# The nanoseconds after which a march gives up.
MAX_MARCH_WORK = 6e9
# A panel is stretched by up to this factor to reach a breakpoint, rather than leave a sliver.
STRETCH = 1.3
# The most numbers that are kept in factored systems: 320 MB.
MAX_FACTORED_ENTRIES = 4e7
# A large system is factored only if this many fixed-point iterations do not solve it.
MAX_SUBSTITUTIONS = 25


class _Panel(NamedTuple):
    at_nodes: Array  # (ORDER, rows, columns)
    opening: Array  # V at the left edge, from the equation itself, (rows, columns)
    error: Array  # (rows, columns)


class Collocation:
    """One march forward in time.

    Parameters
    ----------
    terms : sequence of Term
    rows : int
    floor : (columns,)
    rtol : float
        A panel's error may be `rtol` of V, or of its column's `floor` if that is more.
    extra_forcing : callable, optional
        Added to the terms' own.
    """

    def __init__(
        self,
        terms: Sequence[Term],
        rows: int,
        floor: Array,
        rtol: float,
        extra_forcing: ExtraForcing | None = None,
    ) -> None:
        self._terms, self._rows, self._floor, self._rtol = terms, rows, floor, rtol
        self._extra_forcing = extra_forcing
        self._histories = [History(term, rows) for term in terms if len(term.row)]
        self._systems: dict[str, _PanelSystem] = {}  # by the panel's width, to 15 digits
        self._work = 0.0

    def __call__(self, stops: Array) -> Solution:
        """Solve up to the last of the `stops`, which are all put on the mesh, or until the work runs out."""
        panels: list[_Panel] = []
        edges, width = [0.0], float(stops[0])
        for count, stop in enumerate(stops.tolist()):
            strictness = STRICTNESS[count] if count < len(STRICTNESS) else 1
            last_stop = left = edges[-1]
            while left < stop and (self._work < work_limit(MAX_MARCH_WORK) or not panels):
                heartbeat()
                right = stop if left + STRETCH * width >= stop else left + width
                panel = self._attempt(left, right)
                excess = strictness * self._excess(panel, (right - left) / max(right, stops[0]))
                if excess > 1 and right - left > NARROWEST_STEP * max(left, stops[0]):
                    # Just after a breakpoint a miss most likely means a singularity there, so halve often.
                    halvings = np.clip(np.ceil(np.log2(excess) / 2), 1, 8) if left == last_stop else 1
                    width = (right - left) / 2.0**halvings
                    continue
                edges.append(right)
                panels.append(panel)
                for history in self._histories:
                    history.add(left, right, panel.at_nodes, panel.opening)
                width = _next_width(right - left, excess, at_least=width if right == stop else 0)
                left = right
        spend(self._work)
        at_nodes, openings, errors = (np.array(part) for part in zip(*panels, strict=True))
        count = len(panels)
        function = Piecewise(np.array(edges), at_nodes.reshape(count, ORDER, -1), openings.reshape(count, -1))
        return Solution(function, errors.reshape(count, -1))

    def _excess(self, panel: _Panel, relative_width: float) -> float:
        """The panel's error over what is allowed."""
        least, greatest = panel.at_nodes.min(axis=0), panel.at_nodes.max(axis=0)
        size = np.maximum(np.maximum(greatest, -least), self._floor)
        # A sliver of the time so far may err more, in proportion: it hardly affects the rest.
        allowed = self._rtol * max(1, 3e-8 / relative_width) * size
        # The nodes themselves are rounded, which shows as an error in a steep V.
        allowed += 32 * EPS / relative_width * (greatest - least)
        return float((panel.error / (allowed + TINY)).max())

    def _attempt(self, left: float, right: float) -> _Panel:
        width, shape = right - left, (self._rows, len(self._floor))
        known = self._known(left, width)
        system = self._system(width)
        at_nodes = system.solve(known[:ORDER].reshape(ORDER * self._rows, -1))
        at_ends = known[ORDER:].reshape(2, -1) + (system.onto_ends @ at_nodes).reshape(2, -1)
        at_nodes = at_nodes.reshape(ORDER, -1)
        # The equation at the ends shows what hides between the outer nodes and the edges.
        residual = np.abs(at_ends - NODES_TO_ENDS @ at_nodes)
        right_end_is_clear = width * (1 - ABSCISSAE[-1]) > 2 * SAME_BREAKPOINT * right
        residual = residual.max(axis=0) if right_end_is_clear else residual[0]
        error = np.maximum(2 * panel_errors(at_nodes[None])[0], residual / 2)
        return _Panel(at_nodes.reshape(ORDER, *shape), at_ends[0].reshape(shape), error.reshape(shape))

    def _known(self, left: float, width: float) -> Array:
        """The forcing and the history term at a panel's points: (points, rows, columns)."""
        times = left + width * ABSCISSAE
        slack = np.zeros(len(ABSCISSAE))
        slack[ORDER] = min(2 * SAME_BREAKPOINT * left, width / 2)  # the left edge is on its breakpoint
        known = np.zeros((len(ABSCISSAE), self._rows, len(self._floor)))
        if self._extra_forcing:
            known += self._extra_forcing(times, slack)
        for term in self._terms:
            known[:, term.forced_rows] += term.forcing(times, slack).reshape(len(times), -1, len(self._floor))
        self._work += CALL_WORK
        for history in self._histories if left else ():
            past, work = history.convolved(width * ABSCISSAE, slack)
            known += past
            self._work += work
        return known

    def _system(self, width: float) -> "_PanelSystem":
        key = f"{width:.14e}"
        if key not in self._systems:
            weights = self._own_weights(width)
            if len(self._systems) * weights.size > MAX_FACTORED_ENTRIES:
                self._systems.clear()
            self._systems[key] = _PanelSystem(weights[: ORDER * self._rows], weights[ORDER * self._rows :])
            self._work += 5e5 + 30 * weights.size  # nanoseconds, as measured
        return self._systems[key]

    def _own_weights(self, width: float) -> Sparse:
        """How V at a panel's nodes enters the equation at its points: (points × rows, ORDER × rows)."""
        n = self._rows
        blocks = [(history.term, _on_own_panel(history.term.kernel, width)) for history in self._histories]
        shape = len(ABSCISSAE) * n, ORDER * n
        # Dense is quicker if V has few rows, or K has an eighth of all its entries.
        if n < 24 or sum(len(term.row) for term, _ in blocks) > n**2 / 8:
            dense = np.zeros((len(ABSCISSAE), n, ORDER, n))
            for term, weights in blocks:
                dense[:, term.row, :, term.col] += weights.transpose(2, 0, 1)
            return dense.reshape(shape)
        total = sparse.csr_array(shape)
        for term, weights in blocks:
            point, node, entry = np.nonzero(weights)
            index = point * n + term.row[entry], node * n + term.col[entry]
            total += sparse.csr_array((weights[point, node, entry], index), shape)
        return total


def _on_own_panel(kernel: Measure, width: float) -> Array:
    """K ∗ f at a panel's points, for each of its Lagrange polynomials f: (points, ORDER, entries)."""
    lagrange, times = Piecewise(np.array([0, width]), np.eye(ORDER)[None]), ABSCISSAE * width
    weights = np.zeros((len(ABSCISSAE), ORDER, kernel.masses.shape[1]))
    if (soon := kernel.times <= width).any():
        weights += lagrange(times[:, None] - kernel.times[soon]).mT @ kernel.masses[soon]
    if kernel.density.values.any():
        convolution = Convolution(kernel.density, lagrange, times)
        if weights.shape[-1] <= ORDER:
            weights += TO_CHEBYSHEV.T @ convolution.moments_of_g()
        else:
            weights += convolution.moments_of_f().mT @ coefficients(kernel.density)
    return weights


def _next_width(width: float, excess: float, at_least: float) -> float:
    """A power of two, so that panels share their factored systems."""
    growth = 8 if excess < 1e-3 else 4 if excess < 0.03 else 2 if excess < 0.7 else 1
    return 2.0 ** round(math.log2(max(at_least, width * growth)))


class _PanelSystem:
    """x = b + W x for the values at a panel's nodes. `onto_ends` gives their share of V at its two ends."""

    def __init__(self, weights: Sparse, onto_ends: Sparse) -> None:
        self._weights, self.onto_ends = weights, onto_ends
        self._factored: Callable[[Array], Array] | None = None

    def solve(self, right: Array) -> Array:
        if self._factored is None:
            # On a short panel substitution converges quickly, and spares a large factorisation.
            if len(right) > 500 and (solution := self._by_substitution(right)) is not None:
                return solution
            self._factored = self._factor()
        return self._factored(right)

    def _by_substitution(self, right: Array) -> Array | None:
        total = term = right
        for _ in range(MAX_SUBSTITUTIONS):
            term = self._weights @ term
            total = total + term
            if (np.abs(term).reshape(ORDER, -1) <= EPS * np.abs(total).reshape(ORDER, -1).max(axis=0)).all():
                return np.asarray(total)
        return None

    def _factor(self) -> Callable[[Array], Array]:
        size = self._weights.shape[0]
        if sparse.issparse(self._weights):
            sparse_factors = splu(sparse.csc_array(sparse.eye_array(size) - self._weights))
            return lambda right: sparse_factors.solve(right)
        factors = linalg.lu_factor(np.eye(size) - self._weights, check_finite=False)
        return lambda right: linalg.lapack.dgetrs(*factors, right)[0]
