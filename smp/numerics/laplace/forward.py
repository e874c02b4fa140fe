"""∫ exp(−s t) dμ(t) for tabulated measures, in the right half-plane.

Plainly it is Σ_panels exp(−s · left) · width · Σ_k c_k w_k(s · width / 2) + Σ_atoms m exp(−s t), with c the
Legendre coefficients of the density and w the weights in `filon`.

The transforms are exact for the polynomials (Filon 1928), so one mesh serves every s. An error in the
tabulation is then a small change of the measure, the same at every s, which an inversion does not amplify.

Most panels are octaves or their halves, so several measures have most of theirs in common. They are
transformed together, with one set of weights for each distinct panel.
"""

from collections.abc import Iterator, Sequence
from itertools import pairwise
from typing import NamedTuple

import numpy as np

from smp._types import Array
from smp.numerics.indexing import starts_a_run
from smp.numerics.laplace.filon import KEPT_POINTS, FilonFactors
from smp.numerics.measure import Measure
from smp.numerics.piecewise import CHEBYSHEV_TO_LEGENDRE, NODES, ORDER, WEIGHTS, basis, chebyshev_basis, nodes

# Where |s| t is below this, exp(−s t) is a polynomial of degree ORDER in t, to rounding error.
SMOOTH_EXPONENT = 4
# A panel that adds less than this share to every transform is left out.
NEGLIGIBLE_PANEL = 1e-19

# The most components that are transformed together. With more, too few panels are shared. Cost only.
COMPONENTS_TOGETHER = 64
# So many pairs of an argument and a panel are worked at once, which fits the processor's cache.
WEIGHTS_IN_CACHE = 6000

_MASSES_AT_NODES = basis(NODES).T * WEIGHTS / 2  # of each Legendre polynomial on a panel of width 1
_MOMENTS_TO_COEFFICIENTS = CHEBYSHEV_TO_LEGENDRE * (2 * np.arange(ORDER) + 1)  # from those of Chebyshev's


class Transforms:
    """From a flat array of s to the transforms of all the measures' components in turn: (components, s)."""

    def __init__(self, measures: Sequence[Measure]) -> None:
        self._groups = [_SharedPanels(group) for group in _grouped(measures)]

    def __call__(self, s: Array) -> Array:
        s = np.asarray(s, np.result_type(s, float))
        # Each vertical line needs its own panels. Short rising runs of s are not worth taking apart.
        restarts = (s.imag[1:] < s.imag[:-1]).nonzero()[0] + 1
        firsts = [0, *(restarts.tolist() if len(restarts) < len(s) / 16 else ())]
        transforms = np.empty((sum(group.components for group in self._groups), len(s)), s.dtype)
        row = 0
        for group in self._groups if len(s) else ():
            group.fill_in(transforms[row : row + group.components], s, firsts)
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


class _Panels(NamedTuple):
    coefficients: Array  # (panels, components, ORDER)
    left: Array  # (panels,)
    widths: Array


class _SharedPanels:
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

    def fill_in(self, transforms: Array, s: Array, firsts: list[int]) -> None:
        """The (components, s) transforms. The s from each of the `firsts` to the next make one line."""
        lines = [slice(*pair) for pair in pairwise([*firsts, len(s)])]
        relevant = list(self._panels_for_lines(s, firsts))
        if len(lines) > 1:
            FilonFactors.prepare([s[line] for line in lines], [panels.widths for panels in relevant])
        for line, panels in zip(lines, relevant, strict=True):
            count = len(panels.left)
            at_once = max(WEIGHTS_IN_CACHE // (1 + count + self._atom_count // ORDER), KEPT_POINTS)
            for first in range(line.start, line.stop, at_once):
                some = slice(first, min(first + at_once, line.stop))
                transforms[:, some] = _sum_over_panels(*panels, FilonFactors(s[some])) if count else 0
                for rows, measure in self._atoms:
                    transforms[rows, some] += measure.masses.T @ np.exp(-np.outer(measure.times, s[some]))

    def _panels_for_lines(self, s: Array, firsts: list[int]) -> Iterator[_Panels]:
        """The panels that matter to each line. Those near 0 are made into one, and far ones are left out."""
        largest = np.maximum(np.maximum.reduceat(np.abs(s), firsts), 1e-300)  # (lines,)
        ends = 2.0 ** np.floor(np.log2(SMOOTH_EXPONENT / largest))
        is_near = self._right <= ends[:, None]  # (lines, panels)
        ends = np.minimum(ends, self._right[-1])
        merged = self._merged(is_near, ends)
        matters = ~is_near & self._contributes(s.real, firsts)
        by_panel = self._coefficients.swapaxes(0, 1)
        for line, chosen in enumerate(matters):
            near = slice(line, line + int(is_near[line, 0]))  # this line, if any of its panels is near
            yield _Panels(
                np.concatenate([by_panel[chosen], merged[near]]),
                np.concatenate([self._left[chosen], 0 * ends[near]]),
                np.concatenate([self._widths[chosen], ends[near]]),
            )

    def _contributes(self, damping: Array, firsts: list[int]) -> Array:
        """Mark the (lines, panels) that may add to some transform. `damping` is Re s."""
        least, greatest = (extreme.reduceat(damping, firsts)[:, None] for extreme in (np.minimum, np.maximum))
        most = self._bounds * np.exp(-least * self._left)[:, None]  # (lines, components, panels)
        least_in_all = np.exp(-greatest * self._right) @ self._masses.T  # (lines, components)
        return np.asarray((most > NEGLIGIBLE_PANEL * least_in_all[..., None]).any(axis=1))

    def _merged(self, is_near: Array, ends: Array) -> Array:
        """One panel from 0 to each end, with the moments of the near ones: (lines, components, ORDER)."""
        count = ORDER * int(is_near.any(axis=0).sum())  # of the nodes that are near for any line
        fractions = np.minimum(self._nodes[:count], ends[:, None]) / ends[:, None]
        polynomials = chebyshev_basis(2 * fractions - 1)  # (ORDER, lines, nodes)
        polynomials *= is_near.repeat(ORDER, axis=1)[:, :count]
        moments = self._masses_at_nodes[:, :count] @ polynomials.transpose(1, 2, 0)
        return np.asarray(moments @ _MOMENTS_TO_COEFFICIENTS)


def _sum_over_panels(coefficients: Array, left: Array, widths: Array, factors: FilonFactors) -> Array:
    """The transforms of (panels, components, ORDER) coefficients: (components, s).

    The matrix products are real, with the two parts of a complex number side by side.
    """
    panels, components, _ = coefficients.shape
    firsts = starts_a_run(widths).nonzero()[0]
    runs = map(slice, firsts.tolist(), [*firsts[1:].tolist(), panels])  # of panels with one width
    weights, shifts = factors.weights(widths[firsts]), factors.shifts(left)[:, None]
    # With many components it is quicker to shift the weights than each of them.
    if components >= 12:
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
