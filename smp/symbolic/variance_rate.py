"""The long-run variance rate in closed form, by the renewal central limit theorem.

Take a reward's long-run rate off it, and let W be what it then earns in a cycle of length τ between two
regenerations in one state. The variance rate is E[W²] / E[τ]. E[W²] is read off the Taylor series of
E[exp(−θW)], which is the chance of completing the cycle if each amount earned kills at θ times itself.
"""

from collections.abc import Mapping, Sequence
from typing import Any

import numpy as np
import sympy

from smp.symbolic.elimination import LinearEquation, Row, solve
from smp.symbolic.equations import Arrival, Equations, Marks
from smp.symbolic.formula import ONE, ZERO, Formula, total
from smp.symbolic.reading import Reading
from smp.symbolic.taylor import taylor_coefficients

Amounts = Sequence[tuple[Formula, Marks]]  # each amount, and where it is earned


class _Tilted(Equations):
    """With a weight of exp(−θW) on each path."""

    def __init__(self, reading: Reading, theta: sympy.Symbol, amounts: Amounts) -> None:
        super().__init__(reading, theta, {}, np.zeros_like(reading.declaration.structure.live))
        self._amounts = amounts

    def _tilt(self, axis: int, where: int) -> Formula:
        """θ times the amount in a state, for axis 0, or on an edge."""
        marked = ((amount, marks[axis]) for amount, marks in self._amounts)
        return self.s * total(amount for amount, marks in marked if marks is not None and marks[where])

    def taking(self, edges: Mapping[int, Formula], aged: frozenset[int]) -> Row:
        tilts, half = {edge: self._tilt(1, edge) for edge in edges}, Formula.of(sympy.S.Half)
        # Only the first three terms of the exponential reach the result.
        return super().taking({e: edges[e] * (ONE - x + half * x * x) for e, x in tilts.items()}, aged)

    def waiting(self, state: int, aged: frozenset[int]) -> LinearEquation:
        pivot, row = super().waiting(state, aged)
        return LinearEquation(pivot - self.s + self._tilt(0, state), row)


def _over_a_cycle(equations: Equations, arrival: Arrival, name: Any) -> Formula:
    """What is earned under a name from an arrival until the next like it; or the weight of that return."""
    pivot, row = equations.equation(arrival)

    def equation_of(key: Any) -> LinearEquation | None:
        return equations.equation(key) if isinstance(key, Arrival) and key != arrival else None

    return solve(row, equation_of, lambda _: False, equations.budget).get(name, ZERO) / pivot


def within_class(reading: Reading, arrival: Arrival, amounts: Amounts, rate: Formula) -> Formula:
    """The variance rate in the closed class of an arrival, where the amounts are earned at this rate."""
    structure = reading.declaration.structure
    if not (structure.live & (structure.source == arrival.state)).any():
        return ZERO
    always, theta = Marks(np.ones(structure.size, bool)), sympy.Dummy("theta", positive=True)
    timed = Equations(reading, sympy.S.Zero, {"time": always}, np.zeros_like(structure.live))
    transform = _over_a_cycle(_Tilted(reading, theta, [*amounts, (ZERO - rate, always)]), arrival, arrival)
    half_square = taylor_coefficients(transform, theta, 3, reading.arbitrary_laws)[2]
    return (half_square + half_square) / _over_a_cycle(timed, arrival, "time")
