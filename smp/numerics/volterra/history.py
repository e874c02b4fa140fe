"""The history term of the renewal equation: the part of K ∗ V that comes from finished panels.

Plainly it is ∫ K(du) V(t − u) over the whole past, at a cost that grows with each panel. Here old panels of V
are merged, keeping their moments, wherever the kernel is too smooth to tell the difference.
"""

import numpy as np
from scipy import sparse

from smp._types import Array, Sparse
from smp.numerics.indexing import matrix_of
from smp.numerics.piecewise import ORDER, Piecewise
from smp.numerics.volterra.convolution import Convolution, coefficients
from smp.numerics.volterra.equation import SAME_BREAKPOINT, Term

# The nanoseconds that a convolution takes however small, as measured.
CALL_WORK = 3e5


class History:
    """The past of V, as far back and as finely as one term's kernel can see it."""

    def __init__(self, term: Term, rows: int) -> None:
        self.term, self._rows = term, rows
        self._needed, self._needed_by_entry = np.unique(term.col, return_inverse=True)  # the rows of V
        entries = np.arange(len(term.row))
        self._by_row = matrix_of(np.ones(len(entries)), term.row, entries, (rows, len(entries)))
        density = term.kernel.density
        self._has_density = bool(density.values.any())
        self._atoms, self._polynomials = map(self._applying, (term.kernel.masses, coefficients(density)))
        self._longest_lag = max(density.edges[-1], term.kernel.times.max(initial=0))
        self._narrowest_beyond = np.minimum.accumulate(density.widths[::-1])[::-1]  # from each panel on
        self._smooth = not term.breaks.any()
        self._coarsen_at = 12  # panels; coarsening after every one would cost more than it saves
        self._past: Piecewise | None = None

    def _applying(self, weights: Array) -> Sparse:
        """The (basis, entries) weights as a map from V's moments to K ∗ V: (rows, basis × needed rows)."""
        function, entry = np.nonzero(weights)
        column = function * len(self._needed) + self._needed_by_entry[entry]
        shape = self._rows, len(weights) * len(self._needed)
        return matrix_of(weights[function, entry], self.term.row[entry], column, shape)

    def add(self, left: float, right: float, at_nodes: Array, opening: Array) -> None:
        """Append a panel: V at its nodes, (ORDER, rows, columns), and at its left edge, (rows, columns)."""
        edges = np.array([left, right])
        values = at_nodes[:, self._needed].reshape(1, ORDER, -1)
        openings = opening[self._needed].reshape(1, -1)
        past = self._past
        if past is not None and past.opening is not None:
            first = past.panel(np.array(right * (1 - 4 * SAME_BREAKPOINT) - self._longest_lag))
            edges = np.concatenate([past.edges[first:], [right]])
            values = np.concatenate([past.values[first:], values])
            openings = np.concatenate([past.opening[first:], openings])
        self._past = Piecewise(edges, values, openings)
        if self._smooth and len(edges) > self._coarsen_at:
            self._past = self._past.projected(self._worth_keeping(edges))
            self._coarsen_at = len(self._past.edges) + 6

    def _worth_keeping(self, edges: Array) -> Array:
        """Mark edges. A smooth kernel feels only V's moments on a stretch no wider than its own panels."""
        lags = edges[-1] - edges
        widest = np.minimum(self._narrowest_beyond[self.term.kernel.density.panel(lags)], lags)
        kept = np.ones(len(edges), bool)
        last_kept = len(edges) - 1
        for k in range(len(edges) - 2, 0, -1):
            kept[k] = edges[last_kept] - edges[k - 1] > widest[last_kept]
            if kept[k]:
                last_kept = k
        return kept

    def convolved(self, times: Array, slack: Array) -> tuple[Array, float]:
        """At times after the end of the past, the history term, (times, rows, columns), and its work.

        An atom that comes within `slack` of an edge of V counts as on it.
        """
        past, kernel = self._past, self.term.kernel
        assert past is not None
        components = past.values.shape[-1]
        columns = components // len(self._needed)
        total = np.zeros((len(times), self._rows, columns))
        if len(kernel.times):
            total += _applied(
                self._atoms, past(past.edges[-1] + times[:, None] - kernel.times, slack[:, None])
            )
        panels = len(kernel.times) / ORDER
        if self._has_density:
            total += self._through_density(past, times)
            panels += len(past.widths) + len(kernel.density.widths)
        # Nanoseconds, as measured. They decide only when a march gives up.
        work = CALL_WORK + panels * (2e4 + 1e3 * components)
        return total, work + (self._atoms.size + self._polynomials.size) * len(times) * columns

    def _through_density(self, past: Piecewise, times: Array) -> Array:
        """By the moments of whichever has fewer components, the past or the kernel."""
        convolution = Convolution(self.term.kernel.density, past, times, past.edges[-1])
        entries = len(self.term.row)
        if past.values.shape[-1] <= entries:
            return _applied(self._polynomials, convolution.moments_of_f())
        by_row_of_v = (
            coefficients(past).reshape(len(past.widths) * ORDER, len(self._needed), -1).swapaxes(0, 1)
        )
        # (entries, times, basis) by (entries, basis, columns)
        by_entry = convolution.moments_of_g().transpose(2, 0, 1) @ by_row_of_v[self._needed_by_entry]
        by_row = self._by_row @ by_entry.reshape(entries, -1)
        return np.asarray(by_row.reshape(self._rows, len(times), -1).swapaxes(0, 1))


def _applied(matrix: Sparse, moments: Array) -> Array:
    """From (times, basis, needed rows × columns) to (times, rows, columns)."""
    moments = moments.reshape(len(moments), matrix.shape[1], -1)
    if not sparse.issparse(matrix):
        return np.asarray(matrix @ moments)
    side_by_side = matrix @ moments.swapaxes(0, 1).reshape(matrix.shape[1], -1)
    return np.asarray(side_by_side.reshape(matrix.shape[0], len(moments), -1).swapaxes(0, 1))
