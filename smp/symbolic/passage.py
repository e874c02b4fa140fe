"""The time T until a set of states is reached. Its moments are E[Tᵏ] = (−1)ᵏ dᵏ/dsᵏ E[exp(−sT)] at s = 0."""

from __future__ import annotations

import math
from numbers import Integral
from typing import Any

import sympy

from smp._types import Array
from smp.errors import ModelError, listing
from smp.symbolic.compact import compact
from smp.symbolic.elimination import Row
from smp.symbolic.equations import Marks
from smp.symbolic.expectations import as_argument, closed_classes, discounted_total, from_start
from smp.symbolic.formula import ZERO, Expr, Formula
from smp.symbolic.reading import Reading
from smp.symbolic.taylor import taylor_coefficients


class Passage:
    """A passage time T in closed form, from `Model.first_passage`.

    Examples
    --------
    >>> import networkx as nx, sympy, smp.symbolic
    >>> a, s = sympy.symbols("a s")
    >>> graph = nx.DiGraph([(0, 1, {"rate": a}), (1, 2, {"dist": smp.symbolic.Law("g")})])
    >>> passage = smp.symbolic.Model(graph, start=0).first_passage(2)
    >>> passage.lst(s), passage.probability
    (a*g^*(s)/(a + s), 1)
    """

    def __init__(self, reading: Reading, goal: Array) -> None:
        self._reading, self._goal = reading, goal

    def __repr__(self) -> str:
        return f"<smp.symbolic.Passage to {listing(self._reading.declaration.structure.marked(self._goal))}>"

    def _arrivals(self, s: Expr) -> Row:
        into_goal = Marks(edges=self._goal[self._reading.declaration.structure.target])
        return from_start(self._reading, s, {"arrival": into_goal}, until=self._goal)

    def _transform(self, s: Expr) -> Formula:
        index = self._reading.declaration.structure.index
        at_once = sum(share for state, share in self._reading.start.items() if self._goal[index[state]])
        return Formula.of(at_once) + self._arrivals(s).get("arrival", ZERO)

    @property
    def _is_certain(self) -> bool:
        return not closed_classes(self._arrivals(sympy.S.Zero))

    def _moments(self, highest: int) -> list[Formula]:
        s = sympy.Dummy("s", positive=True)
        coefficients = taylor_coefficients(self._transform(s), s, highest + 1, self._reading.arbitrary_laws)
        return [Formula.of((-1) ** k * math.factorial(k)) * c for k, c in enumerate(coefficients)]

    @property
    def probability(self) -> Expr:
        """The probability that the passage ever ends."""
        return self.lst(0)

    def lst(self, s: Any) -> Expr:
        """As `smp.Passage.lst`."""
        s = as_argument(s)
        return sympy.S.One if s == 0 and self._is_certain else compact([self._transform(s)])[0]

    def mean(self) -> Expr:
        """As `smp.Passage.mean`."""
        return discounted_total(self._reading, 0, Marks(~self._goal), until=self._goal)

    def moment(self, k: int) -> Expr:
        """As `smp.Passage.moment`. An arbitrary law's moments appear as derivatives of its transform at 0."""
        if not isinstance(k, Integral) or k < 0:
            raise ModelError(f"the order of a moment must be a whole number from 0 up, not {k!r}")
        if k < 2:
            return self.mean() if k else sympy.S.One
        return compact(self._moments(int(k))[-1:])[0] if self._is_certain else sympy.oo

    def var(self) -> Expr:
        """As `smp.Passage.var`. An arbitrary law's second moment appears as ``g^*''(0)``."""
        if not self._is_certain:
            return sympy.oo
        _, first, second = self._moments(2)
        return compact([second - first**2])[0]

    def std(self) -> Expr:
        """As `smp.Passage.std`."""
        return sympy.sqrt(self.var())
