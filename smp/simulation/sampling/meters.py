"""What adds up along a path: rewards, the time in each state, and entries to states."""

from collections.abc import Iterable
from typing import NamedTuple, Protocol

import numpy as np

from smp._types import Array
from smp.graph import Structure
from smp.simulation.sampling.paths import Stays


class Payoff(NamedTuple):
    """What a path earns. An amount earned at time u counts exp(−discount · u)."""

    states: Array  # (states,): per unit time
    edges: Array  # (edges,)
    discount: float = 0.0

    @classmethod
    def time_in(cls, structure: Structure, states: Array) -> "Payoff":
        return cls(1.0 * states, np.zeros(len(structure.source)))

    @classmethod
    def counting(cls, structure: Structure, edges: Array) -> "Payoff":
        return cls(np.zeros(structure.size), 1.0 * edges)

    def equals(self, other: "Payoff") -> bool:
        same_amounts = np.array_equal(self.states, other.states) and np.array_equal(self.edges, other.edges)
        return same_amounts and self.discount == other.discount

    def factor(self, times: Array) -> Array:
        """What an amount counts for at each time."""
        return np.exp(-self.discount * times) if self.discount else np.ones(times.shape)

    @property
    def signed(self) -> bool:
        """Whether anything can be lost."""
        return bool((self.states < 0).any() or (self.edges < 0).any())


class Meter(Protocol):
    """Adds up stays into an array with features on its first axis and a batch's paths on its last."""

    width: int  # how many numbers that is for a path

    def __call__(self, history: Iterable[Stays], size: int) -> Array: ...


class RewardMeter:
    """What each of some rewards earns: (rewards, paths)."""

    def __init__(self, *payoffs: Payoff) -> None:
        self.width = len(payoffs)
        self._parts = [
            (rates if rates.any() else None, np.append(amounts, 0) if amounts.any() else None, discount)
            for rates, amounts, discount in payoffs
        ]

    def __call__(self, history: Iterable[Stays], size: int) -> Array:
        totals = np.zeros((self.width, size))
        for stays in history:
            for total, (rates, amounts, discount) in zip(totals, self._parts, strict=True):
                if rates is not None:
                    np.add.at(total, stays.id, rates[stays.state] * _discounted_length(stays, discount))
                if amounts is not None:
                    earned = amounts[stays.edge]
                    np.add.at(
                        total, stays.id, earned * np.exp(-discount * stays.stop) if discount else earned
                    )
        return totals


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
