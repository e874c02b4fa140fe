"""The best policy for a graph with actions, and what it is worth."""

from __future__ import annotations

from collections.abc import Hashable, Mapping
from types import MappingProxyType
from typing import Any, Literal

import numpy as np
from numpy.typing import ArrayLike

from smp._progress import activity
from smp._types import Array, Graph, State
from smp.decisions.howard import TimeStandsStill, optimum
from smp.decisions.kernel import decision_process
from smp.decisions.options import Options, under
from smp.errors import ModelError, listing
from smp.graph.selection import Amounts, discount_rate
from smp.model import Model, tolerance
from smp.numerics.answer import Accuracy, Answer
from smp.results import SHOWN_ROWS, ByState, html_table, text_table
from smp.solver.solver import Solver

Goal = Literal["max rate", "min rate", "max total", "min total"]
GOALS = ("max rate", "min rate", "max total", "min total")


class Policy:
    """The best action in each state, as `best_policy` finds it. It prints as a table.

    Attributes
    ----------
    value : float
        The long-run rate, or the expected total, from the start.
    values : ByState
        From each state, when it is entered with new clocks. For a total it is that total. For a rate it is
        the relative value: how much more is earned in all than from the first state of the closed class. It
        is NaN where there is no such number: for a total, if gains and losses can both go on for ever; for
        a rate, if the clocks may never again all be new, short of absorption.
    model : Model
        The model under the policy, for every other question.

    Examples
    --------
    >>> import networkx as nx, smp
    >>> graph = nx.MultiDiGraph([("up", "down", {"rate": 0.1})], start="up", down="down")
    >>> for crew, rate in [("slow", 1), ("fast", 4)]:
    ...     _ = graph.add_edge("down", "up", rate=rate, action=crew)
    >>> policy = smp.best_policy(graph, states={"up": 1}, goal="max rate")
    >>> print(policy.actions["down"], f"{policy.value:.6f} {policy.model.availability():.6f}")
    fast 0.975610 0.975610
    """

    def __init__(
        self, goal: Goal, actions: dict[State, Hashable], value: float, values: ByState, model: Model
    ) -> None:
        self._goal, self._actions = goal, actions
        self.value, self.values, self.model = value, values, model

    @property
    def actions(self) -> Mapping[State, Hashable]:
        """The action in each state whose edges have any."""
        return MappingProxyType(self._actions)

    @property
    def graph(self) -> Graph:
        """A copy of the graph, without the edges of the other actions."""
        return self.model.graph

    def _rows(self) -> list[list[str]]:
        rows = [["state", "action", "relative value" if self._goal.endswith("rate") else "value"]]
        for state in self.model.states[:SHOWN_ROWS]:
            rows.append([str(state), str(self._actions.get(state, "")), f"{self.values[state]:.8g}"])
        return rows + [["..."] * 3] * (len(self.values) > SHOWN_ROWS)

    def __repr__(self) -> str:
        return f"{self._goal}: {self.value:.8g}\n{text_table(self._rows())}"

    def _repr_html_(self) -> str:
        return f"<p>{self._goal}: {self.value:.8g}</p>{html_table(self._rows())}"


def best_policy(
    graph: Graph,
    *,
    goal: Goal,
    states: Mapping[Any, float] | ArrayLike | None = None,
    edges: Mapping[Any, float] | None = None,
    actions: Mapping[Any, float] | None = None,
    discount: float = 0,
    start: Any = None,
    down: Any = None,
    tol: float = 1e-8,
) -> Policy:
    """Choose an action in each state, so that a reward is as large, or a cost as small, as it can be.

    An edge with ``action="name"`` is there only under that action, and an edge with none always is. One
    action is chosen on each entry to a state. The policy is the best from every state at once. Of actions
    that tie within `tol`, it takes the first by name.

    Parameters
    ----------
    graph : networkx.MultiDiGraph or DiGraph
        As for `Model`, with an ``action`` on some edges.
    goal : {"max rate", "min rate", "max total", "min total"}
        The long-run rate, or the expected total over all time, which may be infinite.
    states, edges : mapping, optional
        As for `Model.reward`.
    actions : mapping, optional
        What is earned per unit time in a state while an action holds there: by action, or by
        ``(state, action)``.
    discount : float, optional
        A continuous rate, for a total.
    start, down, tol
        As for `Model`.

    Returns
    -------
    Policy

    Raises
    ------
    ModelError
        If a state with a choice can be entered with one of its clocks already running; if actions that take
        no time make a cycle that pays, or cannot be left; or if from the start gains and losses can both go
        on for ever.
    SolveError
        If the goal is a rate, and a stay has an infinite mean.

    Examples
    --------
    >>> import networkx as nx, smp
    >>> graph = nx.MultiDiGraph([("up", "down", {"rate": 0.1})], start="up")
    >>> for crew, hours in [("own", 10), ("hired", 2)]:
    ...     _ = graph.add_edge("down", "up", dist=smp.Deterministic(hours), action=crew)
    >>> smp.best_policy(graph, states={"down": 100}, actions={"hired": 50}, goal="min rate")
    min rate: 25
    state  action  relative value
    up             0
    down   hired   250
    """
    if not isinstance(goal, str) or goal not in GOALS:
        raise ModelError(f"goal must be one of {listing(GOALS)}, not {goal!r:.80}")
    sign, for_a_rate = 1 if goal.startswith("max") else -1, goal.endswith("rate")
    discount, tol = discount_rate(discount), tolerance(tol)
    if discount and for_a_rate:
        raise ModelError(f"with a discount every long-run rate is 0; use goal='{goal[:3]} total'")
    options = Options(graph, start)
    names, declaration = tuple(graph), options.declaration
    rates, lumps, _ = options.amounts(states, edges, actions)
    amounts = Amounts(sign * rates, sign * lumps)
    with activity("smp is choosing a policy"):
        try:
            best = optimum(decision_process(options, amounts, discount, tol, for_a_rate), for_a_rate, tol)
        except TimeStandsStill as cycle:
            fault = "that pays each time round" if cycle.pays else "that no action leaves"
            raise ModelError(
                f"states {listing(declaration.structure.marked(cycle.states))} form a cycle of zero delays "
                f"{fault}, so time would stand still; give one of them a positive delay"
            ) from None

    def reported(name: str, answer: Answer, size: Array) -> Array:
        known = Answer(*(np.where(np.isnan(answer.value), 0, part) for part in answer.times(sign)))
        accuracy = Accuracy(tol, size)  # type: ignore[arg-type]  # a floor for each value
        Solver(declaration, tol, options.starts).report(name, known, accuracy)
        return np.asarray(sign * answer.value + 0.0)

    origins = np.flatnonzero(declaration.start)
    shares = declaration.start[origins]
    with np.errstate(invalid="ignore"):  # inf − inf
        objective = best.objective.at(origins).times(shares).sum(axis=0)
    if np.isnan(objective.value):
        raise ModelError(
            "under the best policy gains and losses can both go on for ever, so there is no total; "
            f"give a discount, or use goal='{goal[:3]} rate'"
        )
    value = reported("the policy's value", objective, best.objective_size[origins] @ shares)
    own = slice(len(names))
    values = reported("the policy's values", best.values.at(own), best.values_size[own])
    chosen = options.actions_of(best.rows[own])
    model = Model(under(graph, chosen), start=start, down=down, tol=tol)
    return Policy(goal, chosen, float(value), ByState(names, values, "value"), model)
