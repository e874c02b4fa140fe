"""The measures of a system at one time, from those of its independent parts.

The decision diagram gives the availability. It also gives c_i(a, b), the probability that the other parts
are such that the system is up when part i has the outcome a, and down when it has b. With ν_i(a, b) the
rate of the part's moves from a to b, the system's failure frequency is

    ν = Σ_i Σ_{a,b} ν_i(a, b) c_i(a, b),

and Birnbaum's importance of a unit is the mean of c_i over the outcomes with that unit sound and failed.

Each measure is a sum of products of positive factors, one from each part. So its error, relative or
absolute, is at most the sum of the factors' errors, and the tolerance is shared out among them.
"""

from collections.abc import Callable, Hashable, Iterable, Sequence

import numpy as np

from smp._types import Array
from smp.systems.decision_diagram import DecisionDiagram
from smp.systems.graphs import StateGraph, state_graph
from smp.systems.parts import Part, PartAtTimes, PartView, failed_sets, with_progress
from smp.systems.periodic import PartInPeriod, PeriodicLimit, time_average
from smp.systems.plant import Plant
from smp.systems.structure import UnitSet, numbers
from smp.systems.units import Behaviour

Formula = Callable[["Combination", Sequence[PartView]], Array]  # gives (components, times)

LONG_RUN = np.array([np.inf])


class Combination:
    """A plant in parts, each a graph of some `sets` of its units. Those in `apart` are never counted."""

    def __init__(self, plant: Plant, sets: Iterable[UnitSet], tol: float, apart: UnitSet = 0) -> None:
        self.plant, self.tol = plant, tol
        graphs = {units: state_graph(plant.only(units), apart=apart) for units in sets}
        self.diagram = DecisionDiagram(
            plant.gate, [(units, failed_sets(built)) for units, built in graphs.items()]
        )
        factors = sum(len(set(outcomes.values())) for outcomes in self.diagram.outcomes)
        share = tol / factors if len(graphs) > 1 else tol
        self._kinds = [built.dynamics.kinds for built in graphs.values()]
        self.parts: list[Part] = []  # like units that stand alone share one, and are solved once
        distinct: dict[Hashable, Part] = {}
        for (units, built), outcomes in zip(graphs.items(), self.diagram.outcomes, strict=True):
            key = units if (behaviour := _behaviour_alone(built)) is None else (behaviour, *outcomes.values())
            self.parts.append(distinct.setdefault(key, Part(built, outcomes, share)))
        self._cycles: dict[Part, PeriodicLimit] = {}

    def at(self, formula: Formula, times: Array) -> Array:
        """A formula at finite times, or at inf if no two parts are periodic."""
        views = {part: PartAtTimes(part, times) for part in self.parts}
        values = formula(self, [views[part] for part in self.parts])
        return np.broadcast_to(values, (len(values), len(times)))

    def averaged(self, formula: Formula, tested: UnitSet) -> tuple[Array, float]:
        """The time average of a formula and its relative error, where the `tested` units share a calendar."""
        for part in with_progress(self.parts):
            if part.plant.units & tested and part not in self._cycles:
                self._cycles[part] = PeriodicLimit(part)
        cycles = {part: self._cycles[part] for part in self.parts if part.plant.units & tested}
        steady = {part: PartAtTimes(part, LONG_RUN) for part in self.parts}

        def in_period(times: Array) -> Array:
            views: dict[Part, PartView] = {
                **steady,
                **{part: PartInPeriod(cycles[part], times) for part in cycles},
            }
            values = formula(self, [views[part] for part in self.parts])
            return np.broadcast_to(values, (len(values), len(times)))

        return time_average(in_period, [cycles[p] for p in self.parts if p in cycles], self.tol / 4)

    # Formulas

    def availability(self, views: Sequence[PartView]) -> Array:
        return self.diagram.up_and_down([view.rough_probabilities for view in with_progress(views)])[:1]

    def unavailability(self, views: Sequence[PartView]) -> Array:
        return self.diagram.up_and_down([view.probabilities for view in with_progress(views)])[1:]

    def failure_frequency(self, views: Sequence[PartView]) -> Array:
        """ν, by the formula above."""
        probabilities = [view.probabilities for view in with_progress(views)]
        critical = self.diagram.critical(probabilities, [part.failures for part in self.parts])
        total = np.zeros((1, 1))
        for view, by_change in zip(with_progress(views), critical, strict=True):
            for change, chance in by_change.items():
                # A density may be infinite at time 0, where a change that cannot matter still adds nothing.
                total = total + np.where(chance > 0, view.frequency(change), 0.0) * chance
        return total

    def importance(self, views: Sequence[PartView]) -> Array:
        """By the units' numbers."""
        probabilities = [view.probabilities for view in with_progress(views)]
        changes = [{change for _, change in part.flips} for part in self.parts]
        critical = self.diagram.critical(probabilities, changes)
        by_unit = [np.zeros(1)] * len(self.plant.names)
        for part, kinds, view, by_change in zip(self.parts, self._kinds, views, critical, strict=True):
            for (kind, change), shares in part.flips.items():
                term = view.mean(shares) * by_change[change]
                for unit in numbers(kinds[kind].units):
                    by_unit[unit] = by_unit[unit] + term
        return np.minimum(np.broadcast_arrays(*by_unit), 1)

    def renewal_frequency(self, times: Array) -> Array:
        """One part enters its start while all the others are in theirs."""
        all_at_start, frequency = np.ones(len(times)), np.zeros(len(times))
        for part in with_progress(self.parts):
            at_start = part.model.probability(part.built.graph.graph["start"], times)
            frequency = frequency * at_start + all_at_start * part.model.renewal_frequency(times)
            all_at_start = all_at_start * at_start
        return frequency

    @property
    def is_binary(self) -> bool:
        """Whether each part acts on the system as one unit would."""
        return all(len(part.states) == 2 for part in self.parts)

    def joint_availability(self, first: Array, second: Array) -> Array:
        """For parts that are binary. The subtractions are harmless, as the error allowed is absolute."""
        joint = []
        for part in with_progress(self.parts):
            both = part.model.joint_availability(first, second)
            only_first = part.model.availability(first) - both
            only_second = part.model.availability(second) - both
            joint.append(np.array([[both, only_first], [only_second, 1 - both - only_first - only_second]]))
        return self.diagram.up_twice(joint)


def _behaviour_alone(built: StateGraph) -> Behaviour | None:
    """That of a part's only unit, if nothing else bears on its graph."""
    plant = built.dynamics.plant
    behaviour, *others = plant.behaviours.values()
    return None if others or plant.shocks or plant.loads else behaviour
