"""A structure function of independent parts, as a decision diagram.

Level i of the diagram holds the functions that can be left of φ once the parts before i are known. An
*outcome* of a part is a class of its sets of failed units, which all act alike on those functions. With
p_i(o) the probability of an outcome, the probability r of reaching each function follows from

    r_{i+1}(g) = Σ r_i(f) p_i(o),  over the f and o that leave g,

and at the last level, where g is constant, it gives the availability and the unavailability. For two
functions f ≥ g of the later parts, the probability that f is up while g is down is

    d_i(f, g) = Σ_o p_i(o) d_{i+1}(f|o, g|o).

Every term is positive, so a tiny probability keeps its digits.
"""

from collections.abc import Iterable, Mapping, Sequence
from typing import TypeAlias

import numpy as np

from smp._types import Array
from smp.errors import SolveError
from smp.systems.structure import Gate, UnitSet

# Each function of each level costs a few operations on arrays in every question.
MOST_NODES = 500_000

UP = 0  # the number of the function that is always up, at every level
DOWN = 1  # and of the one that is always down
SOUND = 0  # the outcome in which no unit of the part has failed

Pair: TypeAlias = tuple[int, int]


class DecisionDiagram:
    """The diagram of `gate`, given for each part its units and the sets of them that may be failed."""

    def __init__(self, gate: Gate, parts: Sequence[tuple[UnitSet, Iterable[UnitSet]]]) -> None:
        self.outcomes: list[dict[UnitSet, int]] = []  # by part and set of failed units
        self._next: list[list[tuple[int, ...]]] = []  # by part, outcome and node: a node of the next level
        level: dict[Gate | bool, int] = {True: UP, False: DOWN, gate: 2}
        self._root, size = level[gate], 0
        for units, failed_sets in parts:
            gates = [function for function in level if isinstance(function, Gate)]
            level = {True: UP, False: DOWN}
            effects: dict[tuple[int, ...], int] = {}
            self.outcomes.append({})
            for failed in sorted(failed_sets):
                nodes = (level.setdefault(each.given(units, failed), len(level)) for each in gates)
                self.outcomes[-1][failed] = effects.setdefault((UP, DOWN, *nodes), len(effects))
            self._next.append(list(effects))
            size += len(level)
            if size > MOST_NODES:
                raise SolveError(
                    f"the block diagram needs more than {MOST_NODES:,} cases to be combined from its parts; "
                    "declare it with fewer units that stand in several places"
                )

    def _reached(self, probabilities: Sequence[Array]) -> list[dict[int, Array]]:
        """r by level and node, from each part's probabilities as (outcomes, times)."""
        levels = [{self._root: np.ones(())}]
        for by_outcome, successors in zip(probabilities, self._next, strict=True):
            reached: dict[int, Array] = {}
            for node, chance in levels[-1].items():
                for p, successor in zip(by_outcome, successors, strict=True):
                    reached[successor[node]] = reached.get(successor[node], 0) + chance * p
            levels.append(reached)
        return levels

    def up_and_down(self, probabilities: Sequence[Array]) -> Array:
        """The availability and the unavailability, as (2, times)."""
        last = self._reached(probabilities)[-1]
        return np.minimum(np.broadcast_arrays(last.get(UP, 0), last.get(DOWN, 0)), 1)

    def critical(
        self, probabilities: Sequence[Array], changes: Sequence[Iterable[Pair]]
    ) -> list[dict[Pair, Array]]:
        """For each part and each of its `changes`, the probability that it would bring the system down.

        A change is a pair of outcomes, the second with more units failed.
        """
        reached = self._reached(probabilities)
        pairs: list[set[Pair]] = [set()]  # by level, those whose d is needed
        for level, successors in enumerate(self._next):
            needed = {(each[f], each[g]) for f, g in pairs[-1] for each in successors}
            for better, worse in changes[level]:
                needed |= {(successors[better][node], successors[worse][node]) for node in reached[level]}
            pairs.append({(f, g) for f, g in needed if f != g})

        zero = np.zeros(np.broadcast_shapes(*(p.shape[1:] for p in probabilities)))
        differ: Mapping[Pair, Array] = {(UP, DOWN): np.ones(())}
        critical: list[dict[Pair, Array]] = []
        for level, successors in reversed(list(enumerate(self._next))):
            critical.append({})
            for better, worse in changes[level]:
                terms = (
                    chance * differ.get((successors[better][node], successors[worse][node]), 0)
                    for node, chance in reached[level].items()
                )
                critical[-1][better, worse] = sum(terms, zero)
            weighted = list(zip(probabilities[level], successors, strict=True))
            differ = {
                (f, g): sum((p * differ.get((each[f], each[g]), 0) for p, each in weighted), zero)
                for f, g in pairs[level]
            }
        return critical[::-1]

    def up_twice(self, joint: Sequence[Array]) -> Array:
        """The probability of being up at two times, from each part's as (outcomes, outcomes, times)."""
        reached = {(self._root, self._root): np.ones(())}
        for by_outcomes, successors in zip(joint, self._next, strict=True):
            before, reached = reached, {}
            for (f, g), chance in before.items():
                for first, second in np.ndindex(by_outcomes.shape[:2]):
                    pair = successors[first][f], successors[second][g]
                    if DOWN not in pair:
                        reached[pair] = reached.get(pair, 0) + chance * by_outcomes[first, second]
        return np.asarray(np.clip(reached[UP, UP], 0, 1))
