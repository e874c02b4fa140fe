"""x = b (s − C)⁻¹ for the generator C of a process in Kronecker form, class by communicating class.

A *pass* is one sweep of red–black Gauss–Seidel over the two halves of a class. It maps the marginals that
return to the first half linearly, y ↦ g + y G, and GMRES finds the fixed point.

At s = 0 that equation is singular in a closed class, and nearly so where failures are rare. So whatever
leaves the class is put back in proportion to g, which makes a closed chain with the same solution up to a
factor. Its normalisation is added as a term of rank one, with any u that has mass 1:

    y − y G − leaving(y) · g / mass(g) + mass(y) · u = u.

The factor then follows from the flow out of the class, with no subtraction.
"""

from collections.abc import Callable
from typing import NamedTuple

import numpy as np

from smp._budget import spend
from smp._types import Array
from smp.engines.kronecker.tensors import CommunicatingClass, Tensors
from smp.errors import SolveError
from smp.numerics.linear.gmres import gmres
from smp.numerics.linear.passes import USELESS_RESIDUAL
from smp.numerics.piecewise import EPS, TINY

# The nanoseconds that a pass takes over one half of a class: in any case ...
HALF_WORK = 2e5
# ... and for each entry.
SYLVESTER_WORK = 60


class TensorSolution(NamedTuple):
    x: Array
    flows: Array  # (outcomes × states,)
    change: Array  # of the flows in the last refinement
    error: float  # relative to the norm of x, from the residuals


class Resolvent:
    """(s − C)⁻¹ for Re s ≥ 0. At s = 0 the x of a closed class is stationary, up to a factor."""

    def __init__(self, tensors: Tensors, s: complex, tol: float) -> None:
        self._tensors, self._s, self._tol = tensors, s, tol
        # A probability sums over thousands of entries. Below 1e-14 GMRES would only stir the rounding.
        self._aim = max(1e-3 * tol, 1e-14)
        with np.errstate(divide="ignore", invalid="ignore"):  # an absorbing state at s = 0, which is skipped
            self._reciprocals = [
                [half.equations.reciprocals(s) for half in each.halves] for each in tensors.classes
            ]

    def __call__(self, right: Array, closed_classes: bool = True) -> TensorSolution:
        tensors = self._tensors
        x = np.zeros(tensors.size, complex)
        y, change = np.zeros((2, tensors.bounds[-1]), complex)
        worst = 0.0
        for number, each in enumerate(tensors.classes):
            stationary = each.is_closed and not self._s
            if stationary and not (closed_classes and each.has_running_timers):
                continue
            self._pass(number, y, right, x)
            source = y[each.returning]
            if not source.any():
                continue
            if self._s:
                returning, error = self._fixed_point(number, source)
                worst = max(worst, error)
            else:
                returning, step = self._balance(number, source)
                change[each.marginals] = self._image(number, step)[each.marginals]
            if stationary:  # what arrives from outside no longer counts
                y[each.marginals] = self._image(number, returning)[each.marginals]
            else:
                y[each.returning] = returning
                self._pass(number, y, right, x)
        return TensorSolution(x, tensors.flows @ y, tensors.flows @ change, worst)

    def _pass(self, number: int, y: Array, right: Array | None = None, x: Array | None = None) -> None:
        """Overwrite a class's part of y, and of x if that is given."""
        halves = self._tensors.classes[number].halves
        for half, reciprocals in zip(halves, self._reciprocals[number], strict=True):
            spend(HALF_WORK + SYLVESTER_WORK * half.equations.size)
            entries = half.spread @ y
            if right is not None:
                entries += right[half.entries]
            y[half.marginals] = half.collect @ half.equations.solve(entries, reciprocals)
            if x is not None:
                x[half.entries] = entries

    def _image(self, number: int, returning: Array) -> Array:
        """The whole y after a pass that begins with nothing but these returning marginals."""
        y = np.zeros(self._tensors.bounds[-1], complex)
        y[self._tensors.classes[number].returning] = returning
        self._pass(number, y)
        return y

    def _fixed_point(self, number: int, source: Array) -> tuple[Array, float]:
        """Solve y = g + y G for a `source` g. Return y and its relative error.

        Some marginals are times and others are counts of firings. Each is weighed by the jumps that read
        it, so that the residual is a flow of probability whatever the unit of time.
        """
        each = self._tensors.classes[number]
        weights = np.abs(each.return_rates) + TINY
        size = np.abs(weights * source).max()  # the norm of a tiny source would underflow
        inflow = weights * source / size
        flow, residual = _solved(
            lambda flow: flow - weights * self._image(number, flow / weights)[each.returning],
            inflow,
            self._aim,
        )
        # A nearly singular equation has a large flow, whose rounding the residual does not show.
        rounding = EPS * np.linalg.norm(flow) / np.linalg.norm(inflow)
        return size * flow / weights, residual + float(rounding)

    def _balance(self, number: int, source: Array) -> tuple[Array, Array]:
        """Solve the closed chain at s = 0. Return y and the step of its last refinement.

        In refining, each marginal is scaled to its own size, so that rare states get their digits.
        """
        each = self._tensors.classes[number]
        arriving = each.return_rates @ source
        restart = source / arriving
        y, scale, aim = restart, np.ones(len(source)), self._aim
        last_change = np.inf
        for _ in range(1 + 5):
            operator = self._closed_chain(number, restart, y, scale)
            step = scale * _solved(operator, y / scale - operator(y / scale), aim)[0]
            # Each refinement gains two digits, and its step measures the error that there was before.
            y, aim = y + step, 1e-2
            scale, change = self._sizes(each, y, step)
            if change < 1e-2 * self._tol or change > last_change:
                break
            last_change = change
        if each.is_closed:
            return y, step
        factor = arriving / (each.exit_rates @ self._image(number, y)[each.marginals])
        return factor * y, factor * step

    def _closed_chain(
        self, number: int, restart: Array, unit: Array, scale: Array
    ) -> Callable[[Array], Array]:
        """The left side of the closed chain's equation, with u = `unit`, as a function of y / `scale`."""
        each = self._tensors.classes[number]

        def apply(scaled: Array) -> Array:
            y = scaled * scale
            image = self._image(number, y)
            restarting = (each.exit_rates @ image[each.marginals]) * restart
            normalising = (each.return_rates @ y) * unit
            return np.asarray((y - image[each.returning] - restarting + normalising) / scale)

        return apply

    def _sizes(self, each: CommunicatingClass, y: Array, step: Array) -> tuple[Array, float]:
        """For each entry of y the size of its marginal; and the largest relative step in their sums."""
        firsts = np.flatnonzero(np.isin(each.returning, self._tensors.bounds, kind="table"))
        sizes = np.maximum.reduceat(np.abs(y), firsts)
        sizes[sizes == 0] = sizes[sizes > 0].min()
        change = np.abs(np.add.reduceat(step, firsts)) / sizes
        return np.repeat(sizes, np.diff(firsts, append=len(y))), float(change.max())


def _solved(apply: Callable[[Array], Array], right: Array, aim: float) -> tuple[Array, float]:
    solution, residual = gmres(apply, right, aim)
    if not residual <= max(USELESS_RESIDUAL, aim):
        raise SolveError(
            f"the iterative solution for {len(right):,} phases of overlapping clocks does not converge; "
            "use a smaller model, or simulate"
        )
    return solution, residual
