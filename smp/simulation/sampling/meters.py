"""What adds up along a path: rewards, the time in each state, and entries to states."""

from collections.abc import Iterable
from typing import NamedTuple, Protocol

import numpy as np

from smp._types import Array
from smp.graph import Structure
from smp.graph.selection import Amounts
from smp.simulation.sampling.dynamics import NO_EDGE
from smp.simulation.sampling.paths import PATH_ROUNDING, Paths, Stays
from smp.simulation.sampling.varying import Integrand


class Payoff(NamedTuple):
    """What a path earns. An amount earned at time u counts exp(−discount · u)."""

    states: Array  # (states,): per unit time
    edges: Array  # (edges,)
    discount: float = 0.0
    varying: tuple[tuple[Integrand, Array, Array], ...] = ()  # more, as a factor times such states and edges

    @classmethod
    def of(cls, amounts: Amounts, discount: float, time: float) -> "Payoff":
        """For a start at the model's `time`."""
        varying = (
            (Integrand(factor, time, discount), states, edges)
            for (factor,), (states, edges, _) in amounts.varying
        )
        return cls(amounts.states, amounts.edges, discount, tuple(varying))

    @property
    def marks(self) -> "Payoff":
        """A constant one that earns in the same places, and with the same sign where only one is possible."""
        states, edges = self.states, self.edges
        for amount, in_states, on_edges in self.varying:
            sign = 1 if amount.factor.may_have(1) else -1
            states, edges = (
                np.where(old, old, sign * new) for old, new in ((states, in_states), (edges, on_edges))
            )
        return Payoff(states, edges, self.discount)

    def rates(self, paths: Paths) -> Array:
        """What each path is earning in its state, before any discount."""
        rates = self.states[paths.state]
        for amount, states, _ in self.varying:
            there = np.flatnonzero(states[paths.state])
            rates[there] += states[paths.state[there]] * amount(paths.start[there], paths.stay[there])
        return np.asarray(rates)

    @classmethod
    def time_in(cls, structure: Structure, states: Array) -> "Payoff":
        return cls(1.0 * states, np.zeros(len(structure.source)))

    @classmethod
    def counting(cls, structure: Structure, edges: Array) -> "Payoff":
        return cls(np.zeros(structure.size), 1.0 * edges)

    def equals(self, other: "Payoff") -> bool:
        same_amounts = np.array_equal(self.states, other.states) and np.array_equal(self.edges, other.edges)
        return same_amounts and self.discount == other.discount and self.varying is other.varying

    def factor(self, times: Array) -> Array:
        """What an amount counts for at each time."""
        return np.exp(-self.discount * times) if self.discount else np.ones(times.shape)

    @property
    def signed(self) -> bool:
        """Whether anything can be lost."""
        may_lose = any(amount.factor.may_have(-1) for amount, *_ in self.varying)
        return bool(may_lose or (self.states < 0).any() or (self.edges < 0).any())


class Meter(Protocol):
    """Adds up stays into an array with features on its first axis and a batch's paths on its last."""

    width: int  # how many numbers that is for a path

    def __call__(self, history: Iterable[Stays], size: int) -> Array: ...


class RewardMeter:
    """What each of some rewards earns: (rewards, paths)."""

    def __init__(self, *payoffs: Payoff) -> None:
        self.width, self._payoffs = len(payoffs), payoffs
        self._parts = [
            (rates if rates.any() else None, amounts if amounts.any() else None, discount)
            for rates, amounts, discount, _ in payoffs
        ]

    def __call__(self, history: Iterable[Stays], size: int) -> Array:
        totals = np.zeros((self.width, size))
        for stays in history:
            for total, (rates, amounts, discount) in zip(totals, self._parts, strict=True):
                if rates is not None:
                    np.add.at(total, stays.id, rates[stays.state] * _discounted_length(stays, discount))
                if amounts is not None:
                    earned = np.where(stays.edge == NO_EDGE, 0, amounts[stays.edge])
                    np.add.at(
                        total, stays.id, earned * np.exp(-discount * stays.stop) if discount else earned
                    )
            for total, payoff in zip(totals, self._payoffs, strict=True):
                if payoff.varying:
                    np.add.at(total, stays.id, _earned_by_varying(payoff, stays))
        return totals


def _earned_by_varying(payoff: Payoff, stays: Stays) -> Array:
    earned = np.zeros(len(stays.id))
    for amount, states, edges in payoff.varying:
        there = np.flatnonzero(states[stays.state])
        integral = amount.integral(stays.start[there], stays.stay[there], stays.wait[there])
        earned[there] += states[stays.state[there]] * integral
        there = np.flatnonzero(np.append(edges, 0)[stays.edge])
        # A sum of fixed delays may fall short of a step by rounding.
        lumps = amount(stays.stop[there] * (1 + PATH_ROUNDING), stays.stay[there] + stays.wait[there])
        earned[there] += edges[stays.edge[there]] * lumps * payoff.factor(stays.stop[there])
    return earned


def _discounted_length(stays: Stays, discount: float) -> Array:
    """The integral of exp(−discount · u) over each stay."""
    if not discount:
        return stays.wait
    return np.asarray(np.exp(-discount * stays.start) * -np.expm1(-discount * stays.wait) / discount)


class OccupancyMeter:
    """The time spent in each state: (1, states, paths)."""

    def __init__(self, states: int) -> None:
        self.width = states

    def __call__(self, history: Iterable[Stays], size: int) -> Array:
        total = np.zeros(self.width * size)
        for stays in history:
            np.add.at(total, stays.state * size + stays.id, stays.wait)
        return total.reshape(1, self.width, size)


class EntryMeter:
    """How often each state is entered by some marked edges: (1, states, paths)."""

    def __init__(self, states: int, target: Array, marked: Array) -> None:
        self.width, self._target, self._marked = states, np.append(target, 0), np.append(marked, False)

    def __call__(self, history: Iterable[Stays], size: int) -> Array:
        total = np.zeros((1, self.width, size))
        for stays in history:
            total[0, self._target[stays.edge], stays.id] += self._marked[stays.edge]
        return total
