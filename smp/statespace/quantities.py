"""What can be observed of a process. Each is a `Quantity`, and speaks of declared states and edges."""

from typing import NamedTuple, Protocol

import numpy as np

from smp._types import Array, Sparse
from smp.graph.selection import Amounts
from smp.statespace.derived import discounted, stopped
from smp.statespace.process import Process, side_by_side


class Quantity(Protocol):
    def observe(self, process: Process) -> tuple[Process, Sparse]:
        """The process to follow, which is this one or is derived from it, and the observable."""


class InStates(NamedTuple):
    """Being in one of the marked states."""

    states: Array

    def observe(self, process: Process) -> tuple[Process, Sparse]:
        return process, process.dwelling(self.states[process.declared_state])


class StayingIn(NamedTuple):
    """Being in the marked states, and not having taken any of the marked edges."""

    states: Array
    edges: Array

    def observe(self, process: Process) -> tuple[Process, Sparse]:
        followed = stopped(process, self.edges)
        going = np.arange(followed.size) < process.size
        return followed, followed.dwelling(self.states[followed.declared_state] & going)


class InEachState(NamedTuple):
    """A column for being in each state."""

    states: int

    def observe(self, process: Process) -> tuple[Process, Sparse]:
        return process, process.dwelling(np.ones(process.size), process.declared_state, self.states)


class Earnings(NamedTuple):
    """A column for each of some rewards. What is earned at time u counts exp(−discount · u)."""

    rewards: tuple[Amounts, ...]
    discount: float = 0.0

    def observe(self, process: Process) -> tuple[Process, Sparse]:
        followed = process
        if self.discount:
            key = "discounted", self.discount
            followed = process.cache.get(key, lambda: discounted(process, np.array([self.discount])))
        for amounts in self.rewards:
            followed = followed.for_earning(amounts)
        return followed, side_by_side([followed.earning(amounts) for amounts in self.rewards])


class Transitions(NamedTuple):
    """The rate of transitions, with an amount for each edge."""

    amounts: Amounts

    def observe(self, process: Process, layer: int = 0) -> tuple[Process, Sparse]:
        return process, process.earning(self.amounts, layer)


class Arrivals(NamedTuple):
    """The transitions along the marked edges, or only the first, in the given column of each target state."""

    edges: Array
    column: Array
    columns: int
    first_only: bool

    def observe(self, process: Process) -> tuple[Process, Sparse]:
        followed = stopped(process, self.edges) if self.first_only else process
        column = self.column[followed.declared_state[followed.jumps.target]]
        return followed, followed.counting(followed.on_jumps(self.edges), column, self.columns)
