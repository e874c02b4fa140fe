"""The system: a checked declaration and the questions that can be put to it."""

from __future__ import annotations

from collections.abc import Hashable, Iterable
from concurrent.futures import Executor
from numbers import Real
from typing import Any

import numpy as np
from numpy.typing import ArrayLike

from smp._pickling import dumps, loads
from smp._times import as_times, broadcast
from smp._types import Array, Graph, Values
from smp.errors import ModelError, counted
from smp.graph import copy_graph
from smp.model import Model
from smp.simulation import Simulation
from smp.simulation.simulation import Seed
from smp.systems.blocks import Block
from smp.systems.measures import Measures
from smp.systems.plant import Plant, declare
from smp.systems.structure import numbers, union
from smp.systems.units import Unit


class System:
    """A system of units, declared by its block diagram and by how it is maintained.

    All units are new at time 0. Parts that share no crew, standby block, shock or load are solved apart
    wherever the measure allows, so most questions never need the whole `graph`. A time is a number or an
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
        Each method raises `smp.SolveError` if it needs a graph that is too large.

    Examples
    --------
    >>> from scipy import stats
    >>> from smp.systems import System, Unit, parallel
    >>> a, b = (Unit(name, failure_rate=1e-3, repair=stats.lognorm(0.6, scale=8)) for name in "ab")
    >>> pair = System(parallel(a, b), crews=1)
    >>> round(pair.mttf(), 2), round(pair.availability(), 8)
    (53562.83, 0.99987062)
    """

    __slots__ = ("_block", "_measures")
    _block: Block | Unit
    _measures: Measures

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
        self._measures = Measures(declare(block, crews, halt, shocks, ties), float(tol))

    def __reduce__(self) -> tuple[object, ...]:
        return _restored, (dumps((self._block, _options(self._measures.plant), self.tol)),)

    def __repr__(self) -> str:
        plant = self._measures.plant
        parts = counted(len(plant.independent_sets()), "independent part")
        return f"<System: {counted(len(plant.names), 'unit')} in {parts}>"

    @property
    def tol(self) -> float:
        """The error allowed in a result."""
        return self._measures.tol

    @property
    def graph(self) -> Graph:
        """A copy of the whole state graph, with its ``start`` and ``down``.

        States have names such as ``"repairing a; waiting b"``, and edges have labels such as
        ``"failure a"``, ``"repair a"``, ``"shock"`` and ``"test"``. Like units are counted, under a
        joint name such as ``a|b``. A graph of more than 200,000 states raises `smp.SolveError`.
        """
        return copy_graph(self._measures.graph)

    @property
    def model(self) -> Model:
        """The `smp.Model` of the whole graph, for rewards, counts and all other measures."""
        return self._measures.model

    def availability(self, t: ArrayLike = np.inf) -> Values:
        """As `Model.availability`."""
        return _plain(self._measures.availability(as_times(t)))

    def unavailability(self, t: ArrayLike = np.inf) -> Values:
        """As `Model.unavailability`.

        With proof tests, the long run is the average probability of failure on demand.
        """
        return _plain(self._measures.unavailability(as_times(t)))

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
        return _plain(self._measures.downtime(as_times(t)))

    def reliability(self, t: ArrayLike) -> Values:
        """As `Model.reliability`."""
        return _plain(self._measures.reliability(as_times(t)))

    def mttf(self) -> float:
        """As `Model.mttf`."""
        return self._measures.mttf()

    def failure_frequency(self, t: ArrayLike = np.inf) -> Values:
        """As `Model.failure_frequency`."""
        return _plain(self._measures.failure_frequency(as_times(t)))

    def renewal_frequency(self, t: ArrayLike = np.inf) -> Values:
        """As `Model.renewal_frequency`, into the state in which all units are sound."""
        return _plain(self._measures.renewal_frequency(as_times(t)))

    def mean_up_time(self) -> float:
        """As `Model.mean_up_time`."""
        return self._measures.mean_stay(up=True)

    def mean_down_time(self) -> float:
        """As `Model.mean_down_time`."""
        return self._measures.mean_stay(up=False)

    def interval_reliability(self, t: ArrayLike, duration: ArrayLike) -> Values:
        """As `Model.interval_reliability`."""
        return _plain(self._measures.interval_reliability(*broadcast(t=t, duration=duration)))

    def joint_availability(self, t1: ArrayLike, t2: ArrayLike) -> Values:
        """As `Model.joint_availability`."""
        return _plain(self._measures.joint_availability(*broadcast(t1=t1, t2=t2)))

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
        values = self._measures.importance(as_times(t))
        return {name: _plain(value) for name, value in zip(self._measures.plant.names, values, strict=True)}

    def simulate(
        self,
        paths: int = 100_000,
        *,
        seed: Seed = None,
        horizon: float | None = None,
        executor: Executor | None = None,
        rare: bool = False,
    ) -> Simulation:
        """As `Model.simulate`. It needs the whole `graph`."""
        return self.model.simulate(paths, seed=seed, horizon=horizon, executor=executor, rare=rare)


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
