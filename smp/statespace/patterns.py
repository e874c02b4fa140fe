"""How the expanded states of one declared state are numbered, and the patterns of jumps among them.

They are the Kronecker product of the race's branches and the phases of the other clocks, each an *axis*.
Along an edge a carried clock keeps its phase, a new one draws its first, and the one that fired gives the
rate.
"""

from dataclasses import dataclass
from math import prod
from typing import NamedTuple

import numpy as np
from scipy.linalg import block_diag

from smp._types import Array
from smp.laws import Phases
from smp.laws.delays.phase_type import exit_rates

NEW = -1  # in place of an axis: the clock is not carried
ANY = -1  # in place of a branch


class Pattern(NamedTuple):
    """Jumps, with their ends numbered within their declared states."""

    source: Array
    target: Array
    weight: Array


@dataclass(frozen=True, eq=False)
class ClockPhases:
    """A clock's phases, with those of its branches side by side."""

    initial: Array  # (phases,)
    generator: Array  # (phases, phases)
    exits: Array  # (branches, phases): the rate of firing

    @classmethod
    def of(cls, branches: list[tuple[float, Phases]]) -> "ClockPhases":
        initial = np.concatenate([share * phases.initial for share, phases in branches])
        if len(branches) == 1:
            phases = branches[0][1]
            return cls(initial, phases.generator, exit_rates(phases)[None])
        generator = block_diag(*(phases.generator for _, phases in branches))
        return cls(initial, generator, block_diag(*(exit_rates(phases) for _, phases in branches)))


class Layout(NamedTuple):
    """The expanded states of one declared state. The branch varies slowest and the last axis quickest."""

    branches: int = 1  # of the race
    clocks: tuple[ClockPhases, ...] = ()  # one for each axis

    @property
    def shape(self) -> tuple[int, ...]:
        return tuple(len(clock.initial) for clock in self.clocks)

    @property
    def size(self) -> int:
        return self.branches * prod(self.shape)

    def stride(self, axis: int) -> int:
        """The step between an axis's phases; for −1, between the branches."""
        return prod(self.shape[axis + 1 :])

    def coordinates(self) -> Array:
        """The branch, and then the phase on each axis: (1 + axes, expanded states)."""
        return np.array(np.unravel_index(np.arange(self.size), (self.branches, *self.shape)))

    def entering(self, carried: tuple[int, ...] | None = None) -> tuple[Array, Array]:
        """What the phases of the new clocks may add to a state's number, and how likely each offset is."""
        weights = np.ones(1)
        for clock, axis in zip(self.clocks, carried or (NEW,) * len(self.clocks), strict=True):
            initial = clock.initial if axis == NEW else np.eye(1, len(clock.initial))[0]
            weights = (weights[:, None] * initial).ravel()
        offsets = weights.nonzero()[0]
        return offsets, weights[offsets]

    def phase_changes(self, axis: int) -> Pattern:
        generator = self.clocks[axis].generator
        phase = self.coordinates()[1 + axis]
        source, next_phase = np.nonzero((generator - np.diag(np.diag(generator)))[phase])
        target = source + (next_phase - phase[source]) * self.stride(axis)
        return Pattern(source, target, generator[phase[source], next_phase])


class EdgeShape(NamedTuple):
    """All that decides an edge's pattern of jumps."""

    source: Layout
    target: Layout
    carried: tuple[int, ...]  # for each of the target's axes, the source's axis for that clock, or NEW
    fired: int | None  # the axis of the clock that fired, if it has one
    branch: int  # of that clock or else of the race, or ANY

    def pattern(self) -> Pattern:
        if self.source == self.target == Layout():
            return Pattern(np.zeros(1, int), np.zeros(1, int), np.ones(1))
        branch, *phases = self.source.coordinates()
        if self.fired is None:
            weight = 1.0 * ((branch == self.branch) | (self.branch == ANY))
        else:
            weight = self.source.clocks[self.fired].exits[self.branch, phases[self.fired]]
        carried_part = np.zeros(len(branch), int)  # of the target's number
        for size, axis in zip(self.target.shape, self.carried, strict=True):
            carried_part = carried_part * size + (0 if axis == NEW else phases[axis])
        source = weight.nonzero()[0]
        offsets, probabilities = self.target.entering(self.carried)
        return Pattern(
            source.repeat(len(offsets)),
            (carried_part[source, None] + offsets).ravel(),
            (weight[source, None] * probabilities).ravel(),
        )
