"""A panel of a process that moves only at whole steps, such as a yearly Markov chain.

With the age of the stay, in steps, it is a Markov chain. An interval's matrix is a power of that of one step.
"""

from fractions import Fraction
from math import lcm

import numpy as np

from smp._types import Array
from smp.estimation.panels.intervals import Advance, IntervalLikelihood
from smp.estimation.panels.reading import PanelData
from smp.estimation.unknowns.delays import ON_ATOM
from smp.estimation.unknowns.function import GraphFunction
from smp.estimation.unknowns.parameters import Instance, Parameters
from smp.estimation.unknowns.template import Template
from smp.numerics.indexing import groups_of

# The most expanded states. The cost is their cube.
MOST_AGES = 400


def whole_step(function: GraphFunction) -> float | None:
    """The step of which every delay is a multiple, whatever the parameters, if each state has one clock."""
    step = _common_step(function.template)
    if step and function.names:
        other = function.template_at(function.initial + np.pi / 1000)  # which leaves no ratio whole by chance
        return step if other is not None and _common_step(other) == step else None
    return step


def _common_step(template: Template) -> float | None:
    structure, states = template.structure, [clock.state for clock in template.clocks]
    if structure.rate.any() or template.carried or len(set(states)) < len(states):
        return None
    if not all(law.atoms[1].sum() + law.never > 1 - ON_ATOM for law in structure.laws):
        return None
    times = np.unique(np.concatenate([[], *(law.atoms[0] for law in structure.laws)]))
    if not (len(times) and times[0] > 0):
        return None
    ratios = [Fraction(time / times[0]).limit_denominator(MOST_AGES) for time in times[:MOST_AGES]]
    step = float(times[0] / lcm(*(ratio.denominator for ratio in ratios)))
    return step if step * MOST_AGES > times[0] and _is_whole(times / step).all() else None


def _is_whole(steps: Array) -> Array:
    return np.asarray(np.abs(steps - np.rint(steps)) <= ON_ATOM * np.abs(steps))


def ages_by_state(template: Template, step: float, longest: float = np.inf) -> Array:
    """How many ages a stay in each state can have, within the `longest` time."""
    structure, ages = template.structure, np.ones(template.structure.size)
    for clock in template.clocks:
        greatest = max(structure.laws[structure.law[edge]].support()[1] for edge in clock.edges)
        ages[clock.state] = np.rint(min(greatest / step, max(longest, 0) / step + 2))
    return ages


class WholeStepLikelihood(IntervalLikelihood):
    """`ages` is from `ages_by_state`."""

    def __init__(self, panel: PanelData, parameters: Parameters, step: float, ages: Array) -> None:
        self._step, self._ages, self._is_exact = step, ages.astype(int), panel.is_exact
        super().__init__(panel, parameters, np.repeat(np.arange(len(ages)), self._ages))
        self._counts = self._steps_by(self.end) - self._steps_by(self.begin)
        table, steps = panel.table, panel.time / step
        table.fault(
            panel.row[panel.is_entry & ~_is_whole(steps)], f"an exact entry is not at a multiple of {step:g}"
        )
        table.raise_faults()
        # As 365 days are of a year.
        if np.abs(steps - np.rint(steps)).max() < 0.1 and (self._steps_by(panel.time) < np.rint(steps)).any():
            table.cautions.append(
                f"some visits are just short of a multiple of {step:g}, and so come before that step's "
                "moves; round the times if they are meant to come after"
            )

    def _steps_by(self, times: Array) -> Array:
        steps = times / self._step
        return np.where(_is_whole(steps), np.rint(steps), np.floor(steps)).astype(int)

    def transitions(self, instance: Instance) -> Advance:
        structure, size = instance.template.structure, self._ages.sum()
        hidden, entries = np.eye(size), np.zeros((size, size))  # a state with no clock is never left
        for clock in self.parameters.template.clocks:
            own = self.entered[clock.state] + np.arange(self._ages[clock.state])
            midpoints = self._step * (np.arange(len(own) + 1) + 0.5)
            outlasting = np.array(
                [instance.prob(e) * structure.laws[structure.law[e]].sf(midpoints) for e in clock.edges]
            )
            survival = np.maximum(outlasting.sum(axis=0), np.finfo(float).tiny)
            hidden[own, own] = 0
            hidden[own[:-1], own[1:]] = (survival[1:] / survival[:-1])[:-1]
            for edge, hazard in zip(clock.edges, -np.diff(outlasting) / survival[:-1], strict=True):
                (entries if self._is_exact[edge] else hidden)[own, self.entered[structure.target[edge]]] += (
                    hazard
                )

        powers = {n: np.linalg.matrix_power(hidden, n) for n in set((self._counts - self.is_entry).tolist())}

        def advance(vectors: Array, intervals: Array) -> Array:
            is_entry = self.is_entry[intervals]
            counts, advanced = self._counts[intervals] - is_entry, np.empty(vectors.shape)
            for alike in groups_of(counts):
                advanced[alike] = vectors[alike] @ powers[counts[alike[0]]]
            return np.where(is_entry[:, None], advanced @ entries, advanced)

        return advance
