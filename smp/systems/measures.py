"""Which route each measure of a system takes: by its independent parts if it can, or by its whole graph."""

from collections.abc import Callable, Iterable
from functools import cached_property

import numpy as np

from smp._types import Array, Graph
from smp.errors import AccuracyWarning, ModelError, warn
from smp.model import Model
from smp.systems.combination import LONG_RUN, Combination, Formula
from smp.systems.downtime import downtime
from smp.systems.graphs import state_graph
from smp.systems.lifetime import Lifetime
from smp.systems.periodic import long_run_grouping, periodic_units
from smp.systems.plant import Plant
from smp.systems.structure import UnitSet


class Measures:
    """Times are checked arrays of any shape, and results have that shape."""

    def __init__(self, plant: Plant, tol: float) -> None:
        self.plant, self.tol = plant, tol
        # By the sets of units that make the parts, and the units that are not counted.
        self._combinations: dict[tuple[tuple[UnitSet, ...], UnitSet], Combination] = {}

    @cached_property
    def graph(self) -> Graph:
        return state_graph(self.plant).graph

    @cached_property
    def model(self) -> Model:
        return Model(self.graph, tol=self.tol)

    @cached_property
    def _lifetime(self) -> Lifetime:
        return Lifetime(self.plant, self.tol)

    @cached_property
    def _is_one_part(self) -> bool:
        return len(self.plant.independent_sets()) == 1

    def _combination(self, together: Iterable[UnitSet] = (), apart: UnitSet = 0) -> Combination:
        key = tuple(self.plant.independent_sets(together)), apart
        if key not in self._combinations:
            self._combinations[key] = Combination(self.plant, key[0], self.tol, apart)
        return self._combinations[key]

    def _evaluate(
        self, name: str, formula: Formula, times: Array, *, frequencies: bool = False, apart: UnitSet = 0
    ) -> Array:
        """A formula of the parts, as (components, *times.shape)."""

        def at(times: Array) -> Array:
            if np.isfinite(times).all():
                return self._combination(apart=apart).at(formula, times)
            together, averaged, error = long_run_grouping(self.plant, frequencies)
            combination = self._combination(together, apart)
            if averaged:
                values, error_of_average = combination.averaged(formula, averaged)
                error += error_of_average
            else:
                values = combination.at(formula, times)
            self._check(name, error)
            return values

        return _by_time(at, times)

    def _check(self, name: str, relative_error: float) -> None:
        if not relative_error <= self.tol:
            warn(
                f"{name} may miss tol={self.tol:g}: its integral over time has an estimated relative "
                f"error of {relative_error:.1e}. If that will do, give System a larger tol; otherwise ask "
                "System.model, which solves the whole graph.",
                AccuracyWarning,
            )

    def availability(self, times: Array) -> Array:
        if self._is_one_part:
            return np.asarray(self.model.availability(times))
        return np.asarray(self._evaluate("availability", Combination.availability, times)[0])

    def unavailability(self, times: Array) -> Array:
        if self._is_one_part:
            return np.asarray(self.model.unavailability(times))
        return np.asarray(self._evaluate("unavailability", Combination.unavailability, times)[0])

    def downtime(self, times: Array) -> Array:
        def at(times: Array) -> Array:
            if not self._is_one_part and np.isfinite(times).all():
                values, error = downtime(self._combination(), times)
                self._check("downtime", error)
                return values
            if not self._is_one_part and self.unavailability(times) > 0:
                return times  # which are inf
            return np.asarray(self.model.reward(dict.fromkeys(self.model.down or (), 1)).mean(times))

        return _by_time(at, times)

    def failure_frequency(self, times: Array) -> Array:
        if self._is_one_part:
            return np.asarray(self.model.failure_frequency(times))
        values = self._evaluate("failure_frequency", Combination.failure_frequency, times, frequencies=True)
        return np.asarray(values[0])

    def renewal_frequency(self, times: Array) -> Array:
        if self._is_one_part or periodic_units(self.plant):
            return np.asarray(self.model.renewal_frequency(times))
        return _by_time(self._combination().renewal_frequency, times)

    def mean_stay(self, up: bool) -> float:
        """The share of time up, or down, over the failure frequency."""
        name = "mean_up_time" if up else "mean_down_time"
        if self._is_one_part:
            return self.model.mean_up_time() if up else self.model.mean_down_time()
        share = self._evaluate(
            name, Combination.availability if up else Combination.unavailability, LONG_RUN
        )[0, 0]
        frequency = self._evaluate(name, Combination.failure_frequency, LONG_RUN, frequencies=True)[0, 0]
        if not share and not frequency:
            raise ModelError(
                f"{name} is a long-run mean, but in the long run the system is never {'up' if up else 'down'}"
                + "; for the time to the first failure use mttf" * up
            )
        return float(share / frequency) if frequency else np.inf

    def importance(self, times: Array) -> Array:
        """As (units, *times.shape)."""
        # Like spares differ by their place in the line, until repairs have made them take turns.
        take_turns = np.isinf(times).all() and not self.plant.in_standby & ~self.plant.repaired
        apart = 0 if take_turns and not self.plant.halt else self.plant.in_standby
        return self._evaluate("importance", Combination.importance, times, apart=apart)

    def reliability(self, times: Array) -> Array:
        return _by_time(self._lifetime.reliability, times)

    def mttf(self) -> float:
        mean, error = self._lifetime.mean()
        self._check("mttf", error and error / mean)
        return mean

    def interval_reliability(self, begins: Array, lengths: Array) -> Array:
        """It factors over parts in series. If nothing is repaired, it is enough to be up at the end."""
        if not self.plant.repaired:
            return self.availability(begins + lengths)
        factors = self.plant.series_factors([periodic_units(self.plant)] if np.isinf(begins).any() else [])
        if len(factors) == 1:
            return np.asarray(self.model.interval_reliability(begins, lengths))
        each = (Measures(factor, self.tol / len(factors)) for factor in factors)
        return np.asarray(np.prod([factor.interval_reliability(begins, lengths) for factor in each], axis=0))

    def joint_availability(self, first: Array, second: Array) -> Array:
        if not self.plant.repaired:
            return self.availability(np.maximum(first, second))
        together = [periodic_units(self.plant)] if np.isinf([first, second]).any() else []
        if len(self.plant.independent_sets(together)) > 1 and self._combination(together).is_binary:
            return self._combination(together).joint_availability(first, second)
        return np.asarray(self.model.joint_availability(first, second))


def _by_time(function: Callable[[Array], Array], times: Array) -> Array:
    """Call a function on the finite times and on inf separately. The times' axes come last."""
    flat = times.ravel()
    late = np.isinf(flat)
    if not late.any():
        values = np.array(function(flat))
    else:
        values = np.repeat(function(LONG_RUN), len(flat), axis=-1)
        if not late.all():
            values[..., ~late] = function(flat[~late])
    return values.reshape((*values.shape[:-1], *times.shape))
