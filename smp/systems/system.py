"""The system: a checked declaration and the questions that can be put to it."""

from __future__ import annotations

from collections.abc import Callable, Hashable, Iterable
from concurrent.futures import Executor
from contextlib import suppress
from functools import cached_property, partial, wraps
from numbers import Real
from typing import Any, TypeVar, cast

import numpy as np
from numpy.typing import ArrayLike

from smp._pickling import dumps, loads
from smp._times import as_times, broadcast
from smp._types import Array, Graph, Values
from smp.errors import AccuracyWarning, ModelError, counted, warn
from smp.graph import copy_graph
from smp.model import Model
from smp.rules import Rule
from smp.simulation import Simulation
from smp.simulation.simulation import Seed
from smp.systems.blocks import Block
from smp.systems.combination import LONG_RUN, Combination, Formula
from smp.systems.downtime import downtime, time_down
from smp.systems.graphs import PlantRule, TooManyStates, state_graph
from smp.systems.lifetime import Lifetime
from smp.systems.periodic import long_run_grouping, periodic_units
from smp.systems.plant import Plant, declare
from smp.systems.structure import UnitSet, numbers, union
from smp.systems.units import Unit

Measure = TypeVar("Measure", bound=Callable[..., Any])


def _or_by_truncation(measure: Measure) -> Measure:
    """If a measure needs a graph that is too large, ask it of the system's rule."""

    @wraps(measure)
    def either(system: System, *arguments: Any, **options: Any) -> Any:
        if (name := measure.__name__) not in system._too_large:
            try:
                return measure(system, *arguments, **options)
            except TooManyStates:
                system._too_large.add(name)
        return system._truncated(name, *arguments, **options)

    return cast(Measure, either)


class System:
    """A system of units, declared by its block diagram and by how it is maintained.

    All units are new at time 0. Parts that share no crew, standby block, shock or load are solved apart
    wherever the measure allows, so most questions never need the whole `graph`. Where one needs a graph
    that is too large, it is solved by truncation, as `smp.Rule.solve` does. A time is a number or an
    array of any shape, and the result has its shape; ``t=inf`` is the long run, which with proof tests is
    the time average.

    Parameters
    ----------
    block : Block or Unit
        When the system is up.
    crews : int or list of lists of units, optional
        By default each unit has its own crew. A number of crews is shared by all units, and each list of
        units has one crew. Repairs go in order of failure, or of discovery for hidden failures, and are
        never interrupted.
    halt : bool, optional
        Whether nothing fails or ages while the system is down. Repairs and tests go on.
    shocks : list of (rate, units), optional
        Common causes. Each strikes as a Poisson process and fails all its sound units, spares too. They
        join a repair queue in the order listed, but like units in random order.
    ties : {"repair", "failure"}, optional
        Which goes first when a repair ends at the instant of a failure, as it can if times are whole days.
        A proof test counts as a repair here. By default the order is random, with a warning if it matters.
    tol : float, optional
        The error allowed, as for `smp.Model`.

    Raises
    ------
    ModelError
        With every fault of the declaration, such as a repeated name, or a unit in two crews or in none.

    Examples
    --------
    >>> from scipy import stats
    >>> from smp.systems import System, Unit, parallel
    >>> a, b = (Unit(name, failure_rate=1e-3, repair=stats.lognorm(0.6, scale=8)) for name in "ab")
    >>> pair = System(parallel(a, b), crews=1)
    >>> round(pair.mttf(), 2), round(pair.availability(), 8)
    (53562.83, 0.99987062)
    """

    _block: Block | Unit

    def __init__(
        self,
        block: Block | Unit,
        *,
        crews: int | Iterable[Iterable[Unit] | Block] | None = None,
        halt: bool = False,
        shocks: Iterable[tuple[Any, Iterable[Unit] | Block]] = (),
        ties: str | None = None,
        tol: float = 1e-8,
    ) -> None:
        if not isinstance(tol, Real) or not 0 < tol < 1:
            raise ModelError(f"tol must be a number between 0 and 1, not {tol!r}")
        self._block = block
        self._set(declare(block, crews, halt, shocks, ties), float(tol))

    def _set(self, plant: Plant, tol: float) -> System:
        self._plant, self._tol = plant, tol
        # By the sets of units that make the parts, and the units that are not counted.
        self._combinations: dict[tuple[tuple[UnitSet, ...], UnitSet], Combination] = {}
        self._too_large: set[str] = set()  # the measures that were refused their graphs, which can take long
        return self

    def __reduce__(self) -> tuple[object, ...]:
        return _restored, (dumps((self._block, _options(self._plant), self.tol)),)

    def __repr__(self) -> str:
        parts = counted(len(self._plant.independent_sets()), "independent part")
        return f"<System: {counted(len(self._plant.names), 'unit')} in {parts}>"

    @property
    def tol(self) -> float:
        """The error allowed in a result."""
        return self._tol

    @property
    def graph(self) -> Graph:
        """A copy of the whole state graph, with its ``start`` and ``down``.

        States have names such as ``"repairing a; waiting b"``, and edges have labels such as
        ``"failure a"``, ``"repair a"``, ``"shock"`` and ``"test"``. Like units are counted, under a
        joint name such as ``a|b``. A graph of more than 200,000 states raises `smp.SolveError`.
        """
        return copy_graph(self._graph)

    @property
    def model(self) -> Model:
        """The `smp.Model` of the whole graph, for rewards, counts and all other measures."""
        return self._model

    @property
    def rule(self) -> Rule:
        """The system as a `smp.Rule`, with the names of `graph`, for any question at any size."""
        return PlantRule(self._plant).as_rule()

    @_or_by_truncation
    def availability(self, t: ArrayLike = np.inf) -> Values:
        """As `Model.availability`."""
        if self._is_one_part:
            return self.model.availability(t)
        return _plain(self._evaluate("availability", Combination.availability, as_times(t))[0])

    @_or_by_truncation
    def unavailability(self, t: ArrayLike = np.inf) -> Values:
        """As `Model.unavailability`.

        With proof tests, the long run is the average probability of failure on demand.
        """
        if self._is_one_part:
            return self.model.unavailability(t)
        return _plain(self._evaluate("unavailability", Combination.unavailability, as_times(t))[0])

    @_or_by_truncation
    def downtime(self, t: ArrayLike) -> Values:
        """The expected time down in [0, t], which is the integral of `unavailability`.

        With proof tests, ``downtime(t) / t`` is the average probability of failure on demand over a mission.

        Parameters
        ----------
        t : array_like
            Times.

        Returns
        -------
        float or ndarray
            Shaped like the times.

        Examples
        --------
        >>> from smp.systems import System, Unit, series
        >>> a, b = (Unit(name, failure_rate=0.5) for name in "ab")
        >>> round(System(series(a, b)).downtime(1), 6)  # 1 / e
        0.367879
        """
        return _plain(_by_time(self._downtime, as_times(t)))

    @_or_by_truncation
    def reliability(self, t: ArrayLike) -> Values:
        """As `Model.reliability`."""
        return _plain(_by_time(self._lifetime.reliability, as_times(t)))

    @_or_by_truncation
    def mttf(self) -> float:
        """As `Model.mttf`."""
        mean, error = self._lifetime.mean()
        self._check("mttf", error and error / mean)
        return mean

    @_or_by_truncation
    def failure_frequency(self, t: ArrayLike = np.inf) -> Values:
        """As `Model.failure_frequency`."""
        if self._is_one_part:
            return self.model.failure_frequency(t)
        formula = Combination.failure_frequency
        return _plain(self._evaluate("failure_frequency", formula, as_times(t), frequencies=True)[0])

    @_or_by_truncation
    def renewal_frequency(self, t: ArrayLike = np.inf) -> Values:
        """As `Model.renewal_frequency`, into the state in which all units are sound."""
        if self._is_one_part or periodic_units(self._plant):
            return self.model.renewal_frequency(t)
        return _plain(_by_time(self._combination().renewal_frequency, as_times(t)))

    @_or_by_truncation
    def mean_up_time(self) -> float:
        """As `Model.mean_up_time`."""
        return self._mean_stay(up=True)

    @_or_by_truncation
    def mean_down_time(self) -> float:
        """As `Model.mean_down_time`."""
        return self._mean_stay(up=False)

    @_or_by_truncation
    def interval_reliability(self, t: ArrayLike, duration: ArrayLike) -> Values:
        """As `Model.interval_reliability`."""
        plant, (begins, lengths) = self._plant, broadcast(t=t, duration=duration)
        if not plant.repaired:  # then it is enough to be up at the end
            return self.availability(begins + lengths)
        factors = plant.series_factors([periodic_units(plant)] if np.isinf(begins).any() else [])
        if len(factors) == 1:
            return self.model.interval_reliability(begins, lengths)
        systems = (object.__new__(System)._set(factor, self.tol / len(factors)) for factor in factors)
        return _plain(
            np.array([system.interval_reliability(begins, lengths) for system in systems]).prod(axis=0)
        )

    @_or_by_truncation
    def joint_availability(self, t1: ArrayLike, t2: ArrayLike) -> Values:
        """As `Model.joint_availability`."""
        plant, (first, second) = self._plant, broadcast(t1=t1, t2=t2)
        if not plant.repaired:
            return self.availability(np.maximum(first, second))
        together = [periodic_units(plant)] if np.isinf([first, second]).any() else []
        if len(plant.independent_sets(together)) > 1 and self._combination(together).is_binary:
            return _plain(self._combination(together).joint_availability(first, second))
        return self.model.joint_availability(first, second)

    @_or_by_truncation
    def importance(self, t: ArrayLike = np.inf) -> dict[Hashable, Values]:
        """Birnbaum's importance of each unit: the probability that the system's fate hangs on it.

        With φ the structure function and X the units' conditions at t, it is

            P(φ(X with unit i sound) = 1 and φ(X with unit i failed) = 0).

        For independent units that is ∂A/∂A_i, the system's gain from a gain in the unit's availability.

        Parameters
        ----------
        t : array_like, optional
            Times. By default inf, the long run.

        Returns
        -------
        dict
            From each unit's name to a float or an array.

        Examples
        --------
        >>> from smp.systems import System, Unit, parallel, series
        >>> a, b, c = (Unit(name, failure_rate=1, repair_rate=9) for name in "abc")
        >>> importance = System(series(parallel(a, b), c)).importance()
        >>> {name: round(value, 6) for name, value in importance.items()}
        {'a': 0.09, 'b': 0.09, 'c': 0.99}
        """
        plant, times = self._plant, as_times(t)
        # Like spares differ by their place in the line, until repairs have made them take turns.
        take_turns = np.isinf(times).all() and not plant.in_standby & ~plant.repaired
        apart = 0 if take_turns and not plant.halt else plant.in_standby
        values = self._evaluate("importance", Combination.importance, times, apart=apart)
        return {name: _plain(value) for name, value in zip(plant.names, values, strict=True)}

    def simulate(
        self,
        paths: int = 100_000,
        *,
        seed: Seed = None,
        horizon: float | None = None,
        executor: Executor | None = None,
        rare: bool = False,
    ) -> Simulation:
        """As `Model.simulate`. If the whole `graph` is too large, as `smp.Rule.simulate`."""
        whole: Model | None = None
        if "simulate" not in self._too_large:
            with suppress(TooManyStates):
                whole = self.model
        if whole is None:
            self._too_large.add("simulate")
        return (whole or self.rule).simulate(paths, seed=seed, horizon=horizon, executor=executor, rare=rare)

    # The routes: by independent parts where the measure allows, or by the whole graph, or by truncation

    def _truncated(self, measure: str, *arguments: Any, **options: Any) -> Any:
        plant = self._plant
        if measure in ("reliability", "mttf"):
            rule = PlantRule(plant.until_failure(), until_failure=True)
        else:
            rule = PlantRule(plant, apart=plant.units if measure == "importance" else 0)

        def downtime(model: Model, t: ArrayLike) -> Values:
            return model.reward(lambda name: float(rule.is_down(rule.states[name]))).mean(t)

        def importance(model: Model, t: ArrayLike = np.inf) -> dict[Hashable, Values]:
            def decides(unit: UnitSet, state: str) -> bool:
                failed = rule.states[state].failed
                return plant.gate.is_up(failed & ~unit) and not plant.gate.is_up(failed | unit)

            return {
                name: model.probability(partial(decides, 1 << i), t) for i, name in enumerate(plant.names)
            }

        own: dict[str, Callable[..., Any]] = {"downtime": downtime, "importance": importance}
        question = own.get(measure) or getattr(Model, measure)
        return rule.as_rule().solve(lambda model: question(model, *arguments, **options), tol=self.tol)

    @cached_property
    def _graph(self) -> Graph:
        return state_graph(self._plant).graph

    @cached_property
    def _model(self) -> Model:
        return Model(self._graph, tol=self.tol)

    @cached_property
    def _lifetime(self) -> Lifetime:
        return Lifetime(self._plant, self.tol)

    @cached_property
    def _is_one_part(self) -> bool:
        return len(self._plant.independent_sets()) == 1

    def _combination(self, together: Iterable[UnitSet] = (), apart: UnitSet = 0) -> Combination:
        key = tuple(self._plant.independent_sets(together)), apart
        if key not in self._combinations:
            self._combinations[key] = Combination(self._plant, key[0], self.tol, apart)
        return self._combinations[key]

    def _evaluate(
        self, name: str, formula: Formula, times: Array, *, frequencies: bool = False, apart: UnitSet = 0
    ) -> Array:
        """A formula of the parts, as (components, *times.shape)."""

        def at(times: Array) -> Array:
            if np.isfinite(times).all():
                return self._combination(apart=apart).at(formula, times)
            together, averaged, error = long_run_grouping(self._plant, frequencies)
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

    def _mean_stay(self, up: bool) -> float:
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

    def _downtime(self, times: Array) -> Array:
        if not self._is_one_part and np.isfinite(times).all():
            values, error = downtime(self._combination(), times)
            self._check("downtime", error)
            return values
        if not self._is_one_part and self.unavailability() > 0:
            return LONG_RUN
        return time_down(self.model, times)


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


def _plain(values: Array) -> Values:
    return values if np.ndim(values) else float(values)


def _options(plant: Plant) -> dict[str, Any]:
    """The arguments of `System` that give this plant, with units by name."""

    def named(units: Iterable[int]) -> list[Hashable]:
        return [plant.names[unit] for unit in units]

    shared = [crew.units for crew in plant.crews]
    own = [1 << unit for unit in numbers(plant.units & ~union(shared))]
    crews: Any = [named(numbers(units)) for units in shared + own]
    if len(shared) == 1 and shared[0] == plant.repaired:
        crews = plant.crews[0].repairers
    shocks = [(shock.rate, named(shock.units)) for shock in plant.shocks]
    return {"crews": crews, "halt": plant.halt, "shocks": shocks, "ties": plant.ties}


def _restored(data: bytes) -> System:
    block, options, tol = loads(data)
    return System(block, **options, tol=tol)
