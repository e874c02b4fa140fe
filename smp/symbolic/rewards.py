"""A reward in closed form: a sum of amounts, each times the time in some states or a count of transitions."""

from __future__ import annotations

from collections.abc import Mapping
from typing import Any

import numpy as np
import sympy

from smp.errors import ModelError, SolveError
from smp.graph import Structure, selection
from smp.graph.by_state import as_mapping, by_state
from smp.symbolic.compact import compact
from smp.symbolic.elimination import ClosedClass, Row
from smp.symbolic.equations import Marks
from smp.symbolic.expectations import closed_classes, from_start, long_run_rates
from smp.symbolic.formula import ONE, ZERO, Expr, Formula, total
from smp.symbolic.laws import exact, non_negative
from smp.symbolic.reading import Reading
from smp.symbolic.variance_rate import within_class

Term = tuple[Expr, Marks]  # an amount, and where it is earned


class Reward:
    """What is earned over time, in closed form, from `Model.reward` or `Model.events`.

    Examples
    --------
    >>> import networkx as nx, sympy, smp.symbolic
    >>> a, r, c = sympy.symbols("a r c")
    >>> graph = nx.DiGraph([("up", "down", {"rate": a}), ("down", "up", {"dist": smp.symbolic.Law("g")})])
    >>> smp.symbolic.Model(graph, start="up").reward({"up": r}, {("down", "up"): -c}).rate()
    (-a*c + r)/(a*m_g + 1)
    """

    def __init__(self, reading: Reading, terms: list[Term], discount: Any) -> None:
        self._reading, self._discount = reading, non_negative(discount, "discount")
        self._amounts = [Formula.of(amount) for amount, _ in terms]
        self._marks = [marks for _, marks in terms]

    def __repr__(self) -> str:
        return f"<smp.symbolic.Reward{f', discounted at {self._discount}' if self._discount != 0 else ''}>"

    def _weighted(self, by_term: Row) -> Expr:
        weighted = total(amount * by_term.get(term, ZERO) for term, amount in enumerate(self._amounts))
        return compact([weighted])[0]

    def rate(self) -> Expr:
        """As `smp.Reward.rate`, in the long run."""
        if self._discount != 0:
            return sympy.S.Zero
        return self._weighted(dict(enumerate(long_run_rates(self._reading, self._marks))))

    def mean(self) -> Expr:
        """As `smp.Reward.mean`, for ever. An endless total is ``oo`` times the sign of `rate`."""
        row = from_start(self._reading, self._discount, dict(enumerate(self._marks)))
        lasting = [term for _, cycle in closed_classes(row) for term in cycle if self._amounts[term]]
        if not lasting:
            return self._weighted(row)
        signs = {_sign(self._amounts[term].expression()) for term in lasting}
        if signs in ({1}, {-1}):
            return signs.pop() * sympy.oo
        if (rate := self.rate()) == 0:
            raise ModelError("gains and losses go on for ever in equal measure, so give a discount")
        return _sign(rate) * sympy.oo

    def variance_rate(self, other: Reward | None = None) -> Expr:
        """As `smp.Reward.variance_rate`. An arbitrary law's second moment appears as ``g^*''(0)``."""
        other = self if other is None else other
        if not isinstance(other, Reward) or other._reading is not self._reading:
            raise ModelError(f"the other reward must come from the same Model, but is {other!r:.80}")
        if self._discount != 0 and other._discount != 0:
            return sympy.S.Zero
        (chances, arrivals, own), (_, _, others) = self._by_class(), other._by_class()
        off = [[rate - _mean(chances, rates) for rate in rates] for rates in (own, others)]
        if between := _mean(chances, [one * two for one, two in zip(*off, strict=True)]):
            return sympy.oo if other is self else _sign(compact([between])[0]) * sympy.oo
        if any(off[0] + off[1]):
            raise SolveError("just one of the rates depends on the closed class; start in one class")
        if self._discount != 0 or other._discount != 0:
            return sympy.S.Zero

        def of_sum(sign: Formula) -> Formula:
            """Of this reward, plus a multiple of the other."""
            amounts = self._amounts + [sign * amount for amount in other._amounts]
            terms = list(zip(amounts, self._marks + other._marks, strict=True))
            rate = own[0] + sign * others[0]
            return _mean(chances, [within_class(self._reading, each, terms, rate) for each in arrivals])

        return compact(
            [of_sum(ZERO) if other is self else (of_sum(ONE) - of_sum(ZERO - ONE)) / Formula.of(4)]
        )[0]

    def _by_class(self) -> tuple[list[Formula], list[Any], list[Formula]]:
        """For each closed class: its probability, an arrival in it, and the rate there."""
        always = Marks(np.ones(self._reading.declaration.structure.size, bool))
        row = from_start(self._reading, sympy.S.Zero, {**dict(enumerate(self._marks)), "time": always})
        classes = sorted(
            (key for key in row if isinstance(key, ClosedClass)), key=lambda key: repr(key.where)
        )
        rates = [
            total(amount * cycle.get(term, ZERO) for term, amount in enumerate(self._amounts)) / cycle["time"]
            for cycle in (dict(key.earnings) for key in classes)
        ]
        return [row[key] for key in classes], [key.where for key in classes], rates


def _mean(chances: list[Formula], values: list[Formula]) -> Formula:
    return values[0] if len(values) == 1 else total(p * x for p, x in zip(chances, values, strict=True))


def _sign(value: Expr) -> Expr:
    """The sign when every symbol is positive, unless it is declared to be something else."""
    with_positive_symbols, originals = sympy.posify(value)
    return sympy.sign(with_positive_symbols).xreplace(originals)


def read_terms(structure: Structure, states: Any, edges: Any) -> list[Term]:
    """The arguments of `Model.reward`. The numeric model's reader finds what each key stands for."""
    rates: Mapping[Any, Any] | None = {} if states is None else by_state(states, structure.states)
    lumps: Mapping[Any, Any] | None = {} if edges is None else as_mapping(edges)
    if rates is None or lumps is None:
        name, given = ("states", states) if rates is None else ("edges", edges)
        raise ModelError(f"a reward's {name} must be a mapping to amounts, not {given!r:.80}")

    terms = []
    for key, amount in rates.items():
        marks = Marks(states=selection.reward(structure, states={key: 1}).states > 0)
        terms.append((exact(amount, f"the reward of state {key!r}"), marks))
    for key, amount in lumps.items():
        marks = Marks(edges=selection.reward(structure, edges={key: 1}).edges > 0)
        terms.append((exact(amount, f"the reward of edge {key!r}"), marks))
    return terms
