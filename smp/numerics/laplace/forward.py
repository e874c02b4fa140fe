"""∫ exp(−s t) dμ(t) for tabulated measures, in the right half-plane.

The transforms are exact for the polynomials (Filon's idea), so one mesh serves every s. An error in the
tabulation is then a small change of the measure, the same at every s, which an inversion does not amplify.

Most panels are octaves or their halves, so several measures have most of theirs in common. They are
transformed together, with one set of weights for each distinct panel.
"""

import math
from collections.abc import Iterator, Sequence
from itertools import pairwise

import numpy as np

from smp._types import Array
from smp.numerics.indexing import starts_a_run
from smp.numerics.laplace.filon import KEPT_POINTS, Factors, announce
from smp.numerics.measure import Measure
from smp.numerics.piecewise import CHEBYSHEV_TO_LEGENDRE, NODES, ORDER, WEIGHTS, basis, chebyshev_basis, nodes

# These affect the cost, and the accuracy only below rounding error.
SMOOTH_EXPONENT = 4  # where |s| t is below this, exp(−s t) is a polynomial of degree ORDER in t
UNFELT = 1e-19  # a panel that adds less than this share to every transform is left out
NEARLY_ZERO = 1e-300  # stands for s = 0 in a division

# These affect only the cost.
COMPONENTS_TOGETHER = 64  # with more, the panels that the measures do not share would cost too much
WEIGHTS_IN_CACHE = 6000  # pairs of an argument and a panel that are worked at once
MANY_COMPONENTS = 12  # from here on, it is quicker to shift the weights than each component
SHORTEST_LINE = 16  # values of s in shorter rising runs are not worth taking apart

_MASSES_AT_NODES = basis(NODES).T * WEIGHTS / 2  # of each Legendre polynomial on a panel of width 1
_MOMENTS_TO_COEFFICIENTS = CHEBYSHEV_TO_LEGENDRE * (2 * np.arange(ORDER) + 1)  # from those of Chebyshev's


class Transforms:
    """From a flat array of s to the transforms of all the measures' components in turn: (components, s)."""

    def __init__(self, measures: Sequence[Measure]) -> None:
        self._groups = [_Group(group) for group in _grouped(measures)]

    def __call__(self, s: Array) -> Array:
        s = np.asarray(s, np.result_type(s, float))
        # Each vertical line feels its own panels.
        starts = (s.imag[1:] < s.imag[:-1]).nonzero()[0] + 1
        ends = [0, *(starts.tolist() if len(starts) < len(s) / SHORTEST_LINE else ()), len(s)]
        transforms = np.empty((sum(group.components for group in self._groups), len(s)), s.dtype)
        lines = [slice(*pair) for pair in pairwise(ends) if pair[0] < pair[1]]
        if len(lines) > 1:
            announce([s[line] for line in lines])
        row = 0
        for group in self._groups:
            for line in lines:
                group.fill_in(transforms[row : row + group.components, line], s[line])
            row += group.components
        return transforms


def _grouped(measures: Sequence[Measure]) -> Iterator[list[Measure]]:
    group: list[Measure] = []
    for measure in measures:
        if group and sum(each.components for each in (*group, measure)) > COMPONENTS_TOGETHER:
            yield group
            group = []
        group.append(measure)
    if group:
        yield group


class _Group:
    """Some measures on all their distinct panels, which may overlap, in order of their right edges."""

    def __init__(self, measures: list[Measure]) -> None:
        meshes = [measure.density.edges for measure in measures]
        panels = np.concatenate([edges[1:] + 1j * edges[:-1] for edges in meshes])  # which sort as pairs
        position = np.arange(len(panels))
        if len(measures) > 1:
            panels, position = np.unique(panels, return_inverse=True)
        self._left, self._right = panels.imag, panels.real
        self._widths = self._right - self._left
        self.components = sum(measure.components for measure in measures)
        # Of the Legendre polynomials, times the panel's width. The first is then the panel's mass.
        self._coefficients = np.zeros((self.components, len(panels), ORDER))
        self._atoms: list[tuple[slice, Measure]] = []  # with their rows
        row = 0
        for measure in measures:
            f, rows = measure.density, slice(row, row + measure.components)
            own, position = position[: len(f.widths)], position[len(f.widths) :]
            self._coefficients[rows, own] = f.coefficients.transpose(2, 0, 1) * f.widths[:, None]
            self._atoms += [(rows, measure)] if len(measure.times) else []
            row = rows.stop
        self._masses = np.abs(self._coefficients[..., 0])  # (components, panels)
        self._bounds = np.abs(self._coefficients) @ np.ones(ORDER)  # on the integrals of |f|
        self._nodes = nodes(self._left, self._right).ravel()
        self._masses_at_nodes = (self._coefficients @ _MASSES_AT_NODES).reshape(self.components, -1)
        self._atom_count = sum(len(measure.times) for _, measure in self._atoms)

    def fill_in(self, transforms: Array, s: Array) -> None:
        """The (components, s) transforms at arguments of about one size."""
        coefficients, left, widths = self._as_felt_at(s)
        at_once = max(WEIGHTS_IN_CACHE // (1 + len(left) + self._atom_count // ORDER), KEPT_POINTS)
        for first in range(0, len(s), at_once):
            some, columns = s[first : first + at_once], slice(first, first + at_once)
            transforms[:, columns] = (
                _sum_over_panels(coefficients, left, widths, Factors(some)) if len(left) else 0
            )
            for rows, measure in self._atoms:
                transforms[rows, columns] += measure.masses.T @ np.exp(-np.outer(measure.times, some))

    def _as_felt_at(self, s: Array) -> tuple[Array, Array, Array]:
        """The (panels, components, ORDER) coefficients, left edges and widths of the panels that matter.

        Those near 0 are made into one with the same moments, and those too far out are left out.
        """
        end = 2.0 ** math.floor(math.log2(SMOOTH_EXPONENT / max(np.abs(s).max(), NEARLY_ZERO)))
        near = int(self._right.searchsorted(end, side="right"))
        end = min(end, self._right[-1])
        most = self._bounds[:, near:] * np.exp(-s.real.min() * self._left[near:])  # (components, panels)
        least_in_all = self._masses @ np.exp(-s.real.max() * self._right)  # (components,)
        felt = near + (most > UNFELT * least_in_all[:, None]).any(axis=0).nonzero()[0]
        coefficients = self._coefficients.swapaxes(0, 1)[felt]
        left, widths = self._left[felt], self._widths[felt]
        if not near:
            return coefficients, left, widths
        polynomials = chebyshev_basis(self._nodes[: near * ORDER] * (2 / end) - 1)
        merged = self._masses_at_nodes[:, : near * ORDER] @ polynomials.T @ _MOMENTS_TO_COEFFICIENTS
        coefficients = np.concatenate([coefficients, merged[None]])
        return coefficients, np.concatenate([left, [0.0]]), np.concatenate([widths, [end]])


def _sum_over_panels(coefficients: Array, left: Array, widths: Array, factors: Factors) -> Array:
    """The transforms of (panels, components, ORDER) coefficients: (components, s).

    The matrix products are real, with the two parts of a complex number side by side.
    """
    panels, components, _ = coefficients.shape
    firsts = starts_a_run(widths).nonzero()[0]
    runs = map(slice, firsts.tolist(), [*firsts[1:].tolist(), panels])  # of panels with one width
    weights, shifts = factors.weights(widths[firsts]), factors.shifts(left)[:, None]
    if components >= MANY_COMPONENTS:
        shifted = np.empty((panels, ORDER, shifts.shape[-1]), shifts.dtype)
        for run, each in zip(runs, weights, strict=True):
            np.multiply(each, shifts[run], out=shifted[run])
        flat = coefficients.swapaxes(0, 1).reshape(components, -1)
        return np.asarray(flat @ shifted.reshape(panels * ORDER, -1).view(float)).view(shifts.dtype)
    parts = np.empty((panels, components, shifts.shape[-1]), shifts.dtype)
    for run, each in zip(runs, weights, strict=True):
        rows = parts[run].reshape(-1, shifts.shape[-1])
        np.matmul(coefficients[run].reshape(-1, ORDER), each.view(float), out=rows.view(float))
    parts *= shifts
    return np.asarray(parts.sum(axis=0))
