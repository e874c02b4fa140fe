"""The symbolic model. Each question marks the states and edges that earn, and those that end the path."""

from __future__ import annotations

from collections.abc import Mapping
from copy import copy
from types import MappingProxyType
from typing import Any

import sympy

from smp._types import Array, Graph, State
from smp.errors import ModelError
from smp.graph import copy_graph, selection
from smp.graph.declaration import forget_start_details
from smp.symbolic.compact import compact
from smp.symbolic.equations import Marks
from smp.symbolic.expectations import (
    as_argument,
    discounted_total,
    long_run_rates,
    mean_sojourns,
    regenerations,
)
from smp.symbolic.formula import Expr
from smp.symbolic.passage import Passage
from smp.symbolic.reading import read
from smp.symbolic.rewards import Reward, read_terms


class Model:
    """A model whose answers are SymPy expressions.

    The graph means what it does to `smp.Model`. Rates and probabilities may be expressions, and laws are
    `Law`, `Exponential`, `Gamma` and `Deterministic`, or the numeric forms of the last three. Symbols are
    taken to be positive, and expressions that differ are taken to differ in value.

    Measures are those of `smp.Model`, in the long run or as transforms; an infinite one is ``oo``.
    Every question raises `smp.SolveError` if it reaches a state in which two delays that are not
    exponential run together, or if its answer is too large to be of use.

    Parameters
    ----------
    graph : networkx.MultiDiGraph or DiGraph
        The states and transitions, as for `smp.Model`.
    start : state or mapping, optional
        A state, or a probability for each. By default the graph's attribute ``start``.
    down : state or iterable of states, optional
        By default the graph's attribute ``down``.

    Raises
    ------
    ModelError
        If the model is faulty, with every fault.

    Examples
    --------
    >>> import networkx as nx, sympy, smp.symbolic
    >>> rate, repair = sympy.Symbol("lambda"), smp.symbolic.Law("g")
    >>> graph = nx.DiGraph([("up", "down", {"rate": rate}), ("down", "up", {"dist": repair})])
    >>> smp.symbolic.Model(graph, start="up", down="down").availability()
    1/(lambda*m_g + 1)
    """

    def __init__(self, graph: Graph, *, start: Any = None, down: Any = None) -> None:
        self._reading = read(graph, start, down)
        self._declaration = self._reading.declaration
        self._structure = self._declaration.structure
        self._graph = copy_graph(graph)
        if start is not None:
            self._graph.graph["start"] = copy(start)
            forget_start_details(self._graph)
        if down is not None:
            self._graph.graph["down"] = set(self.down or ())

    def __reduce__(self) -> tuple[object, ...]:
        return type(self), (self._graph,)

    def __setstate__(self, saved: Mapping[str, Any]) -> None:
        """Open a pickle of the first release, which held the attributes."""
        start, down = saved["_reading"].start, saved["_declaration"].down
        down = None if down is None else set(saved["_structure"].marked(down))
        Model.__init__(self, saved["_graph"], start=start, down=down)

    def __repr__(self) -> str:
        return f"<smp.symbolic.Model of {len(self.states)} states and {len(self._structure.source)} edges>"

    @property
    def graph(self) -> Graph:
        """A copy of the graph, with this model's ``start`` and ``down``."""
        return copy_graph(self._graph)

    @property
    def states(self) -> tuple[State, ...]:
        """The states, in the graph's order."""
        return tuple(self._structure.states)

    @property
    def start(self) -> Mapping[State, Expr]:
        """The probability of each state that the model can start in."""
        return MappingProxyType(self._reading.start)

    @property
    def down(self) -> frozenset[State] | None:
        """The down states, if any were given."""
        marked = self._declaration.down
        return None if marked is None else frozenset(self._structure.marked(marked))

    @property
    def regeneration_states(self) -> tuple[State, ...]:
        """All states but those entered only with a clock already running. They index the two kernels."""
        return tuple(self._structure.marked(self._structure.regeneration(self._declaration.start)))

    # Renewal kernels

    def kernel_lst(self, s: Any) -> Expr:
        """As `smp.Model.kernel_lst`, as a `sympy.ImmutableMatrix`."""
        return regenerations(self._reading, as_argument(s), first_only=True)

    def renewal_lst(self, s: Any) -> Expr:
        """As `smp.Model.renewal_lst`, as a `sympy.ImmutableMatrix`. At 0 an entry may be ``oo``."""
        return regenerations(self._reading, as_argument(s), first_only=False)

    # States

    def probability(self, states: Any) -> Expr:
        """As `smp.Model.probability`, in the long run."""
        return self._long_run(Marks(self._structure.select(states)))

    def probability_laplace(self, states: Any, s: Any) -> Expr:
        """∫ exp(−st) P(t) dt, for the probability P(t) of being in a state, or in any of several.

        Parameters
        ----------
        states : state or iterable of states
            A node means that node, and anything else is an iterable of nodes.
        s : number or expression
            The argument of the transform, with Re s ≥ 0.

        Returns
        -------
        sympy.Expr

        Examples
        --------
        >>> import networkx as nx, sympy, smp.symbolic
        >>> a, b, s = sympy.symbols("a b s")
        >>> graph = nx.DiGraph([(0, 1, {"rate": a}), (1, 0, {"rate": b})], start=0, down={1})
        >>> smp.symbolic.Model(graph).probability_laplace(1, s)
        a/(s*(a + b + s))
        """
        return discounted_total(self._reading, s, Marks(self._structure.select(states)))

    def mean_sojourn(self) -> dict[State, Expr]:
        """As `smp.Model.mean_sojourn`, as a dict."""
        return dict(zip(self.states, mean_sojourns(self._reading), strict=True))

    def first_passage(self, states: Any) -> Passage:
        """As `smp.Model.first_passage`."""
        return Passage(self._reading, self._structure.select(states))

    # Dependability

    def availability(self) -> Expr:
        """As `smp.Model.availability`, in the long run."""
        return self._long_run(Marks(~self._declaration.down_states()))

    def unavailability(self) -> Expr:
        """As `smp.Model.unavailability`, in the long run."""
        return self._long_run(Marks(self._declaration.down_states()))

    def availability_laplace(self, s: Any) -> Expr:
        """A*(s) = ∫ exp(−st) A(t) dt, for the probability A(t) of being up at t.

        Parameters
        ----------
        s : number or expression
            The argument of the transform, with Re s ≥ 0.

        Returns
        -------
        sympy.Expr

        Examples
        --------
        >>> import networkx as nx, sympy, smp.symbolic
        >>> a, b, s = sympy.symbols("a b s")
        >>> graph = nx.DiGraph([(0, 1, {"rate": a}), (1, 0, {"rate": b})], start=0, down={1})
        >>> smp.symbolic.Model(graph).availability_laplace(s)
        (b + s)/(s*(a + b + s))
        """
        return discounted_total(self._reading, s, Marks(~self._declaration.down_states()))

    def reliability_laplace(self, s: Any) -> Expr:
        """∫ exp(−st) R(t) dt, for the probability R(t) of no failure by t.

        Parameters
        ----------
        s : number or expression
            The argument of the transform, with Re s ≥ 0.

        Returns
        -------
        sympy.Expr

        Examples
        --------
        >>> import networkx as nx, sympy, smp.symbolic
        >>> a, b, s = sympy.symbols("a b s")
        >>> graph = nx.DiGraph([(0, 1, {"rate": a}), (1, 0, {"rate": b})], start=0, down={1})
        >>> smp.symbolic.Model(graph).reliability_laplace(s)
        1/(a + s)
        """
        down = self._declaration.down_states()
        return discounted_total(self._reading, s, Marks(~down), until=down)

    def mttf(self) -> Expr:
        """As `smp.Model.mttf`."""
        return self.reliability_laplace(0)

    def failure_frequency(self) -> Expr:
        """As `smp.Model.failure_frequency`, in the long run."""
        return self._long_run(self._exits(~self._declaration.down_states()))

    def renewal_frequency(self) -> Expr:
        """As `smp.Model.renewal_frequency`, in the long run."""
        return self._long_run(Marks(edges=self._declaration.start[self._structure.target] > 0))

    def mean_up_time(self) -> Expr:
        """As `smp.Model.mean_up_time`."""
        return self._mean_stay("up", ~self._declaration.down_states())

    def mean_down_time(self) -> Expr:
        """As `smp.Model.mean_down_time`."""
        return self._mean_stay("down", self._declaration.down_states())

    # Rewards and counts

    def reward(self, states: Any = None, edges: Any = None, *, discount: Any = 0) -> Reward:
        """As `smp.Model.reward`. The amounts and the discount may be expressions."""
        return Reward(self._reading, read_terms(self._structure, states, edges), discount)

    def events(
        self, source: Any = None, target: Any = None, label: Any = None, *, discount: Any = 0
    ) -> Reward:
        """As `smp.Model.events`. The discount may be an expression."""
        counted = selection.events(self._structure, source, target, label).edges > 0
        return Reward(self._reading, [(sympy.S.One, Marks(edges=counted))], discount)

    def _long_run(self, marks: Marks) -> Expr:
        return compact(long_run_rates(self._reading, [marks]))[0]

    def _exits(self, states: Array) -> Marks:
        return Marks(edges=states[self._structure.source] & ~states[self._structure.target])

    def _mean_stay(self, word: str, states: Array) -> Expr:
        """The share of time in some states, over the rate at which they are left."""
        share, frequency = long_run_rates(self._reading, [Marks(states), self._exits(states)])
        if not share and not frequency:
            raise ModelError(
                f"mean_{word}_time is a long-run mean, but in the long run the model is never {word}; "
                "for a single stay use mttf or first_passage"
            )
        return compact([share / frequency])[0] if frequency else sympy.oo
