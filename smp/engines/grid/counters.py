"""The step of a time grid, and each timer's law as a counter on it.

An atom on the grid keeps its mass, and a density gives each grid point the mass of the step before it. All
weights are then positive, so no probability leaks across a gap wider than a step.

A law with a break off the grid is interpolated instead: each of its points shares its mass among the nearest
grid points by Lagrange's interpolation weights. These have both signs, and keep the law's first few moments.
"""

from collections.abc import Sequence
from typing import NamedTuple

import numpy as np

from smp._times import SAME_TIME
from smp._types import Array
from smp.errors import SolveError
from smp.laws import Delay
from smp.numerics.indexing import rank_among, sum_by
from smp.numerics.lattice import ON_LATTICE, on_lattice
from smp.numerics.piecewise import WEIGHTS, distinct, nodes
from smp.statespace.planning import Branches

# An unbounded law is cut where its tail is below rounding.
COUNTER_TAIL = 1e-17
# The values of one counter. It takes at least as many steps to use them.
MAX_COUNTER_SIZE = 2_000_000
# A break off the grid is shared among this many grid points. The error is of this order in the step.
STENCIL_POINTS = 8
# At a power below 5, bisection leaves a panel narrower than this share of the way to the next break.
GRADED_PANEL = 2**-6


def end_of(law: Delay) -> float:
    """Where a law is cut."""
    edges = law.mesh.edges
    return float(edges[np.argmax(np.append(law.sf(edges[:-1]) < COUNTER_TAIL, True))])


def breaks_of(laws: Sequence[Delay]) -> Array:
    """The positive times at which some laws have an atom or a corner."""
    times = [np.append(law.atoms[0], law.mesh.breaks) for law in laws]
    inside = [each[(each > 0) & (each <= end_of(law))] for law, each in zip(laws, times, strict=True)]
    return distinct(np.concatenate(inside))


def is_discrete(law: Delay) -> bool:
    return bool(law.atoms[1].sum() > 1 - SAME_TIME)


def has_fractional_power(law: Delay) -> bool:
    """Whether the density goes as one at 0 or at a break. The law's mesh then closes in on that place."""
    edges = law.mesh.edges
    is_corner = np.isin(edges, np.append(0, law.mesh.breaks))
    corners = edges[is_corner]
    stretch_of_panel = rank_among(is_corner)[:-1]  # a stretch runs from one corner to the next
    stretches = np.append(np.diff(corners), law.mesh.scale)[stretch_of_panel]
    is_narrow = np.diff(edges) < GRADED_PANEL * stretches
    return bool((is_narrow & (is_corner[:-1] | is_corner[1:])).any())


def masses_on_grid(law: Delay, step: float) -> Array:
    """The probability of firing at the ages 0, step, 2 step, ..."""
    end = end_of(law)
    if end / step > MAX_COUNTER_SIZE:
        raise SolveError(f"a time grid of step {step:.3g} is too fine for {law}, which lasts up to {end:.3g}")
    times, masses = (part[law.atoms[0] <= end] for part in law.atoms)
    at_once = masses[times == 0].sum()
    times, masses = times[times > 0], masses[times > 0]
    if at_once + masses.sum() < 1 - SAME_TIME:  # Gauss's rule, on panels that no grid point cuts
        edges = distinct(
            np.append(law.mesh.edges[law.mesh.edges <= end], np.arange(0, end, step)), ON_LATTICE
        )
        left, right = edges[:-1], edges[1:]
        times = np.append(times, nodes(left, right))
        masses = np.append(masses, law.panel_density(left, right) * np.outer(right - left, WEIGHTS / 2))
    if on_lattice(breaks_of([law]), step).all():
        ages = np.ceil(times / step * (1 - ON_LATTICE)).astype(int)
    else:
        ages, weights = _lagrange_weights(times / step)
        masses = (masses[:, None] * weights).ravel()
    result = sum_by(np.append(0, ages), np.append(at_once, masses), 1)
    from_here_on = np.cumsum(np.abs(result[::-1]))[::-1]
    result = result[from_here_on > COUNTER_TAIL]
    return np.asarray(result / result.sum())


def _lagrange_weights(positions: Array) -> tuple[Array, Array]:
    """The grid points round each position, none of them 0, and their weights: (positions, points)."""
    first = np.maximum(np.ceil(positions).astype(int) - STENCIL_POINTS // 2, 1)
    points = np.arange(STENCIL_POINTS)
    weights = np.ones((len(positions), STENCIL_POINTS))
    for other in points:
        rest = points != other
        weights[:, rest] *= (positions - first - other)[:, None] / (points[rest] - other)
    return first[:, None] + points, weights


class Choices(NamedTuple):
    """For each value of a counter, the values that may come next and their probabilities.

    Both parts are (values, 1 + branches).
    """

    value: Array
    probability: Array


class Counters:
    """The counters of some timers' laws, with all their values numbered in one sequence.

    Value 0 stands for no timer. A counter's own values are, in order: *new*, which is still to be tested for
    a delay of zero; having survived 0, 1, 2, ... steps; and *due*, once for each of its branches.

    Attributes
    ----------
    first : dict
        Each counter's first value, by its branches.
    size : dict
        Its number of values.
    tick : Choices
        What a tick does to a counter that has run for the whole step. A new one only meets the test.
    test : Choices
        What the test for a delay of zero does to a new one. It leaves any other as it is.
    branch : (values,)
        The branch that is due, or −1.
    ticks_left : (values,)
        How many more ticks a counter can survive.
    """

    def __init__(self, timers: Sequence[Branches], step: float) -> None:
        masses = {branches: _by_branch(branches, step) for branches in timers}
        self.size = {branches: sum(each.shape) for branches, each in masses.items()}
        starts = np.cumsum([1, *self.size.values()])
        self.first = dict(zip(masses, starts.tolist(), strict=False))
        self.signed = any((each < 0).any() for each in masses.values())

        count, width = starts[-1], 1 + max(map(len, timers))
        unchanged = Choices(
            np.repeat(np.arange(count)[:, None], width, axis=1), np.eye(1, width).repeat(count, 0)
        )
        self.tick, self.test = (Choices(*map(np.copy, unchanged)) for _ in range(2))
        self.branch, self.ticks_left = np.full(count, -1), np.zeros(count, int)
        self.ticks_left[0] = MAX_COUNTER_SIZE
        for branches, each in masses.items():
            self._fill_in(self.first[branches], each)

    def _fill_in(self, new: int, masses: Array) -> None:
        """`masses` is (ages, branches)."""
        ages, branches = masses.shape
        survival = np.append(np.cumsum(masses.sum(axis=1)[::-1])[::-1][1:], 0)  # past each age
        survived = new + 1 + np.arange(ages - 1)
        due = new + ages + np.arange(branches)
        self.branch[due] = np.arange(branches)
        self.ticks_left[survived] = np.arange(ages - 1)[::-1]

        def put(choices: Choices, values: Array, surviving: Array, firing: Array, next_values: Array) -> None:
            choices.value[values, 0], choices.probability[values, 0] = next_values, surviving
            choices.value[values, 1 : 1 + branches] = due
            choices.probability[values, 1 : 1 + branches] = firing

        so_far = np.where(survival[:-1] != 0, survival[:-1], np.inf)
        put(self.tick, survived, survival[1:] / so_far, masses[1:] / so_far[:, None], survived + 1)
        for choices in (self.tick, self.test):
            put(choices, np.array([new]), survival[0], masses[0], np.array([new + 1]))


def _by_branch(branches: Branches, step: float) -> Array:
    each = [share * masses_on_grid(law, step) for share, law in branches]
    ages = max(map(len, each))
    return np.column_stack([np.pad(masses, (0, ages - len(masses))) for masses in each])
