"""The questions that a sample of paths can answer, under the names that the solver has for them."""

from __future__ import annotations

from collections.abc import Callable, Hashable, Iterable, Mapping, Sequence
from concurrent.futures import Executor
from functools import cached_property, partial
from numbers import Real
from typing import TYPE_CHECKING, Any, TypeAlias

import numpy as np
from numpy.typing import ArrayLike

from smp._times import as_times, broadcast
from smp._types import Array
from smp._workers import as_executor
from smp.errors import ModelError, SolveError
from smp.graph import Declaration, selection
from smp.graph.declaration import check_held
from smp.simulation import rare
from smp.simulation.estimate import Estimate, EstimatesByState, complement, joined, quotient
from smp.simulation.estimators.curves import curve, mean_at_pairs, share, up_to_times
from smp.simulation.estimators.densities import age_shares, bin_width
from smp.simulation.estimators.dependability import in_both, no_failures, per_failure, staying_away
from smp.simulation.estimators.diagnostics import noting_if_rare
from smp.simulation.estimators.histories import histories
from smp.simulation.estimators.long_run import warmed_up
from smp.simulation.estimators.passage_times import PassageSample
from smp.simulation.life import SimulatedLife
from smp.simulation.passage import SimulatedPassage
from smp.simulation.reward import SimulatedReward
from smp.simulation.sampling.dynamics import PathDynamics
from smp.simulation.sampling.meters import EntryMeter, OccupancyMeter, Payoff, RewardMeter
from smp.simulation.sampling.reachability import Goal, Reachability
from smp.simulation.sampling.sampler import Sampler
from smp.simulation.sampling.tally import Tally

if TYPE_CHECKING:
    import pandas

Seed: TypeAlias = int | Sequence[int] | np.random.SeedSequence | np.random.Generator | None


class Simulation:
    """Sample paths of a model, as `Model.simulate` gives them.

    It answers the model's questions under the same names, each with an `Estimate`. No path is stored: each
    question draws its own from the seed, in batches, so ask for all the times of a curve at once.

    Parameters
    ----------
    declaration : Declaration
        The model's own; `Model.simulate` supplies it.
    paths : int, optional
        How many paths each question draws.
    seed : int, numpy.random.SeedSequence or numpy.random.Generator, optional
        The same seed gives the same answers, on any executor. By default, one from the system.
    horizon : float, optional
        How long a path runs for a long-run measure.
    executor : concurrent.futures.Executor, optional
        Where the batches run. By default, here.
    rare : bool, optional
        Whether to use the method for rare events where it applies: a first passage's probability and mean,
        the probability of some states, and the dependability measures made of those or of the long-run
        failure frequency. These then need no `horizon`. Other questions are answered as usual.

    Raises
    ------
    ModelError
        If an argument is not of its kind.

    Examples
    --------
    >>> import networkx as nx, smp
    >>> graph = nx.DiGraph([(0, 1, {"rate": 0.1}), (1, 0, {"dist": smp.Deterministic(2.5)})])
    >>> simulation = smp.Model(graph, start=0, down=1).simulate(10_000, seed=1, horizon=400)
    >>> low, high = simulation.availability().interval(0.999)
    >>> low < 0.8 < high
    True
    """

    def __init__(
        self,
        declaration: Declaration,
        paths: int = 100_000,
        *,
        seed: Seed = None,
        horizon: float | None = None,
        executor: Executor | None = None,
        rare: bool = False,
    ) -> None:
        self._declaration, self._structure = declaration, declaration.structure
        if _read_rare(rare):
            self._structure.refuse_varying("simulate(rare=True)")
        self._without_warm_up = Sampler(
            declaration,
            paths=_read_paths(paths),
            seed=_read_seed(seed),
            horizon=_read_horizon(horizon),
            executor=as_executor(executor),
            rare=_read_rare(rare),
            dynamics=PathDynamics(declaration.structure, declaration.time),
            reachability=Reachability.of(declaration),
        )
        self._is_rare, self._graph = self._without_warm_up.rare, self._without_warm_up.reachability

    @cached_property
    def _sampler(self) -> Sampler:
        """The sampler of the model's own start, which takes a warm-up if that is the equilibrium."""
        return warmed_up(self._without_warm_up) if self._declaration.stationary else self._without_warm_up

    def __reduce__(self) -> tuple[Any, ...]:
        return _restore, (self._without_warm_up,)

    def __repr__(self) -> str:
        options = f"{self.paths:,} paths, horizon={self.horizon}" + ", rare=True" * self._is_rare
        return f"<Simulation of {self._structure.size:,} states: {options}>"

    @property
    def paths(self) -> int:
        """How many paths each question draws."""
        return self._without_warm_up.paths

    @property
    def seed(self) -> np.random.SeedSequence:
        """The seed that repeats this simulation, also when none was given."""
        return self._without_warm_up.seed

    @property
    def horizon(self) -> float | None:
        """How long a path runs for a long-run measure."""
        return self._without_warm_up.horizon

    def histories(
        self, horizon: float | None = None, *, censored: bool = False, labels: bool = False
    ) -> pandas.DataFrame:
        """The paths as a table with one row for each transition.

        Parameters
        ----------
        horizon : float, optional
            The end of observation; by default, the simulation's. With inf, paths run until absorbed.
        censored : bool, optional
            Whether to add each path's unfinished last stay, with None for ``to``, unless absorbed.
            A survival analysis needs these rows.
        labels : bool, optional
            Whether to add a column ``label``, with the label of the edge taken, or None.

        Returns
        -------
        pandas.DataFrame
            Path number ``path`` is in the state ``from`` between ``start`` and ``stop``, then jumps ``to``.

        Raises
        ------
        ModelError
            If there is no horizon.
        SolveError
            If the table would have over 30 million rows.

        Examples
        --------
        >>> import smp
        >>> unit = smp.Model.from_generator([[-1, 1], [3, -3]], start=0, down=1)
        >>> unit.simulate(1, seed=1).histories(4, censored=True).round(2)
           path  from    to  start  stop
        0     0     0     1   0.00  2.57
        1     0     1     0   2.57  2.79
        2     0     0     1   2.79  3.89
        3     0     1  None   3.89  4.00
        """
        return histories(
            self._sampler, self._end_of_histories(horizon), censored, labels, self._sampler.dynamics
        )

    def _end_of_histories(self, horizon: float | None) -> float:
        until = as_times(self.horizon if horizon is None else horizon, "horizon")
        if until.ndim:
            raise ModelError(f"horizon must be one number, not {horizon!r:.80}")
        return float(until)

    # States and passages

    def probability(self, states: Hashable | Iterable[Hashable], t: ArrayLike = np.inf) -> Estimate:
        """Estimate `Model.probability`. With ``rare=True``, the states are taken to be the rare ones."""
        return self._probability(self._structure.select(states), t)

    def state_probabilities(self, t: ArrayLike = np.inf) -> EstimatesByState:
        """Estimate `Model.state_probabilities`."""
        size = self._structure.size
        shares = share(
            self._sampler,
            t,
            lambda paths: Tally.of_groups(np.ones(len(paths)), paths.state, size),
            OccupancyMeter(size),
        )
        return EstimatesByState(self._structure.states, shares, "probability", as_times(t))

    def occupancy(self, t: ArrayLike = np.inf) -> EstimatesByState:
        """Estimate `Model.occupancy`."""
        meter, never = OccupancyMeter(self._structure.size), self._goal(np.zeros_like(self._structure.live))
        times_spent = curve(
            t,
            lambda times: up_to_times(self._sampler, meter, Tally.of, times).mean(ceiling=times[:, None]),
            PassageSample(self._sampler, never).occupancy,
        )
        return EstimatesByState(self._structure.states, times_spent, "occupancy", as_times(t))

    def mean_sojourn(self) -> EstimatesByState:
        """Estimate `Model.mean_sojourn`. It draws `paths` stays in each state."""
        leave = self._goal(self._structure.live)
        stays = (
            PassageSample(self._without_warm_up.starting_in(state), leave)
            for state in range(self._structure.size)
        )
        return EstimatesByState(
            self._structure.states, joined(stay.moment(1)[None] for stay in stays), "mean sojourn"
        )

    def age_density(
        self, state: Hashable, clock: Hashable, age: ArrayLike, t: ArrayLike = np.inf
    ) -> Estimate:
        """Estimate `Model.age_density`."""
        where, which = self._structure.number(state), self._structure.clock_number(clock)
        check_held(self._structure, where, which)
        width = bin_width(self._without_warm_up)
        reading = partial(age_shares, where, self._without_warm_up.dynamics.row_of[which], width)
        times, ages = broadcast(t=t, age=age)
        # Looking a bin later makes the density continuous from the right in both the time and the age.
        return mean_at_pairs(self._sampler, reading, times + width, ages, ceiling=1 / width)

    def excess_life(self, t: ArrayLike = np.inf) -> SimulatedLife:
        """As `Model.excess_life`, but the life answers with estimates. The long run needs a `horizon`."""
        return SimulatedLife(self._sampler, "excess", t)

    def current_life(self, t: ArrayLike = np.inf) -> SimulatedLife:
        """As `Model.current_life`, but the life answers with estimates. The long run needs a `horizon`."""
        return SimulatedLife(self._sampler, "current", t)

    def total_life(self, t: ArrayLike = np.inf) -> SimulatedLife:
        """As `Model.total_life`, but the life answers with estimates. The long run needs a `horizon`."""
        return SimulatedLife(self._sampler, "total", t)

    def first_passage(self, states: Hashable | Iterable[Hashable]) -> SimulatedPassage:
        """As `Model.first_passage`, but the passage answers with estimates."""
        return self._passage(self._structure.select(states), "first passage")

    def return_time(self, state: Hashable) -> SimulatedPassage:
        """As `Model.return_time`, but the passage answers with estimates."""
        number = self._structure.number(state)
        goal = self._goal(self._structure.target == number)
        return SimulatedPassage(
            PassageSample(self._without_warm_up.starting_in(number), goal), f"return to {state!r}"
        )

    def _goal(self, edges: Array) -> Goal:
        return Goal.of_edges(self._graph, edges)

    def _passage(self, states: Array, name: str) -> SimulatedPassage:
        return SimulatedPassage(PassageSample(self._sampler, Goal.of_states(self._graph, states)), name)

    def _probability(self, states: Array, t: ArrayLike) -> Estimate:
        if self._is_rare:
            return rare.probability_of(self._without_warm_up, states, t)
        meter = RewardMeter(Payoff.time_in(self._structure, states))
        return share(self._sampler, t, lambda paths: Tally.of(states[paths.state]), meter)

    # Being up and down

    def reliability(self, t: ArrayLike) -> Estimate:
        """Estimate `Model.reliability`.

        For a tiny probability of failure, ``first_passage(down).cdf(t)`` keeps more digits than 1 minus this.
        """
        return self._passage(self._declaration.down_states(), "failure").sf(t)

    def mttf(self) -> Estimate:
        """Estimate `Model.mttf`. If paths take too long to fail it raises `SolveError`; use ``rare=True``."""
        return self._passage(self._declaration.down_states(), "failure").mean()

    def availability(self, t: ArrayLike = np.inf) -> Estimate:
        """Estimate `Model.availability`. The long run needs a `horizon`, or ``rare=True``."""
        return complement(self.unavailability(t))

    def unavailability(self, t: ArrayLike = np.inf) -> Estimate:
        """Estimate `Model.unavailability`. The long run needs a `horizon`, or ``rare=True``."""
        down = self._declaration.down_states()
        probability = self._probability(down, t)
        return (
            probability
            if self._is_rare
            else noting_if_rare(probability, self._without_warm_up, down, as_times(t))
        )

    def failure_frequency(self, t: ArrayLike = np.inf) -> Estimate:
        """Estimate `Model.failure_frequency`."""
        down, failures = self._declaration.down_states(), self._failures()

        def plain(times: ArrayLike) -> Estimate:
            return SimulatedReward(self._sampler, failures).rate(times)

        if self._is_rare:
            return curve(t, plain, partial(rare.failure_frequency, self._without_warm_up, failures, down))
        return plain(t)

    def renewal_frequency(self, t: ArrayLike = np.inf) -> Estimate:
        """Estimate `Model.renewal_frequency`."""
        entries = Payoff.counting(self._structure, (self._declaration.start > 0)[self._structure.target])
        return SimulatedReward(self._sampler, entries).rate(t)

    def mean_up_time(self) -> Estimate:
        """Estimate `Model.mean_up_time`. It raises `SolveError` if no path fails in the long run."""
        return self._per_failure(up=True)

    def mean_down_time(self) -> Estimate:
        """Estimate `Model.mean_down_time`. It raises `SolveError` if no path fails in the long run."""
        return self._per_failure(up=False)

    def interval_reliability(self, t: ArrayLike, duration: ArrayLike) -> Estimate:
        """Estimate `Model.interval_reliability`."""
        return staying_away(
            self._sampler, Goal.of_states(self._graph, self._declaration.down_states()), t, duration
        )

    def joint_availability(self, t1: ArrayLike, t2: ArrayLike) -> Estimate:
        """Estimate `Model.joint_availability`. If one time is inf, the other must be too."""
        return in_both(self._sampler, ~self._declaration.down_states(), t1, t2)

    def _failures(self) -> Payoff:
        down = self._declaration.down_states()
        return Payoff.counting(self._structure, ~down[self._structure.source] & down[self._structure.target])

    def _per_failure(self, up: bool) -> Estimate:
        """The long-run time up, or down, for each failure."""
        down = self._declaration.down_states()
        if not self._is_rare:
            return per_failure(
                self._sampler, Payoff.time_in(self._structure, ~down if up else down), self._failures()
            )
        frequency = rare.failure_frequency(self._without_warm_up.reseeded(0), self._failures(), down)
        if not frequency.value:
            raise no_failures(self.paths)
        return quotient(self.availability() if up else self.unavailability(), frequency)

    # Rewards and regenerations

    def reward(
        self,
        states: Mapping[Any, float] | Callable[[Any], float] | None = None,
        edges: Mapping[Any, float] | None = None,
        *,
        discount: float = 0,
    ) -> SimulatedReward:
        """As `Model.reward`, but the reward answers with estimates."""
        amounts = selection.reward(self._structure, states, edges)
        if amounts.varying and self._declaration.has_run:
            raise ModelError("a reward that varies with time needs a start in a state, as from starting_at")
        return SimulatedReward(
            self._sampler, Payoff.of(amounts, selection.discount_rate(discount), self._declaration.time)
        )

    def events(
        self,
        source: Hashable | Iterable[Hashable] = None,
        target: Hashable | Iterable[Hashable] = None,
        label: Hashable = None,
        *,
        discount: float = 0,
    ) -> SimulatedReward:
        """As `Model.events`, but the count answers with estimates."""
        amounts = selection.events(self._structure, source, target, label)
        return SimulatedReward(
            self._sampler, Payoff.of(amounts, selection.discount_rate(discount), self._declaration.time)
        )

    def kernel(self, t: ArrayLike = np.inf) -> Estimate:
        """Estimate `Model.kernel`. It draws `paths` paths from each regeneration state."""
        return self._by_regeneration(lambda sampler: self._regenerations(sampler).cdf_by_state(t))

    def kernel_lst(self, s: ArrayLike) -> Estimate:
        """Estimate `Model.kernel_lst`. Each `s` must be finite, with Re s ≥ 0."""
        by_target = partial(Tally.of_groups, groups=self._structure.size)
        return self._by_regeneration(lambda sampler: self._regenerations(sampler).transform(s, by_target))

    def renewal(self, t: ArrayLike) -> Estimate:
        """Estimate `Model.renewal`. Each `t` must be finite."""
        structure = self._structure
        if np.isinf(as_times(t)).any():
            raise SolveError("a simulated renewal(t) needs a finite t; use the solver for the limit")
        meter = EntryMeter(structure.size, structure.target, structure.regenerative)

        def row(sampler: Sampler) -> Estimate:
            start = sampler.declaration.start[:, None]
            visits = partial(up_to_times, sampler, meter, lambda entries: Tally.of(entries + start))
            return curve(t, lambda times: visits(times).mean(grain=1.0))

        return self._by_regeneration(row)

    def _regenerations(self, sampler: Sampler) -> PassageSample:
        return PassageSample(sampler, self._goal(self._structure.regenerative))

    def _by_regeneration(self, row: Callable[[Sampler], Estimate]) -> Estimate:
        self._structure.refuse_varying("a renewal kernel")
        states = np.flatnonzero(self._structure.regeneration(self._declaration.start))
        return joined(
            (row(self._without_warm_up.starting_in(state))[..., None, states] for state in states.tolist()),
            -2,
        )


def _restore(sampler: Sampler) -> Simulation:
    return Simulation(
        sampler.declaration, sampler.paths, seed=sampler.seed, horizon=sampler.horizon, rare=sampler.rare
    )


def _read_paths(given: Any) -> int:
    if isinstance(given, bool) or not (
        isinstance(given, Real) and float(given).is_integer() and not given < 1
    ):
        raise ModelError(f"paths must be a whole number of at least 1, not {given!r:.80}")
    return int(float(given))


def _read_horizon(given: Any) -> float | None:
    if given is None:
        return None
    if isinstance(given, bool) or not (isinstance(given, Real) and 0 < float(given) < np.inf):
        raise ModelError(f"horizon must be a positive finite time, not {given!r:.80}")
    return float(given)


def _read_seed(given: Any) -> np.random.SeedSequence:
    if isinstance(given, np.random.SeedSequence):
        return given
    if isinstance(given, np.random.Generator):
        given = given.integers(2**63, size=2).tolist()  # the 128 bits of a SeedSequence's pool
    try:
        return np.random.SeedSequence(given)
    except (TypeError, ValueError):
        raise ModelError(
            f"seed must be a whole number ≥ 0, a SeedSequence or a Generator, not {given!r:.80}"
        ) from None


def _read_rare(given: Any) -> bool:
    if not isinstance(given, bool | np.bool_):
        raise ModelError(f"rare must be True or False, not {given!r:.80}")
    return bool(given)
