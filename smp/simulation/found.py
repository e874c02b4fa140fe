"""The questions that paths of a rule can answer as they find their states. Any other raises `NeedsGraph`.

The estimators are the usual ones. What they ask of the graph, for their warnings and their scales, they ask
of the simulation of a small truncation.
"""

from collections.abc import Callable, Hashable
from dataclasses import dataclass, fields, replace
from typing import Any, NamedTuple, NoReturn

import numpy as np
from numpy.typing import ArrayLike

from smp._pickling import dumps, loads
from smp._times import as_times
from smp._types import Array
from smp.errors import ModelError
from smp.graph import selection
from smp.graph.attributes import is_hashable
from smp.graph.by_state import as_mapping, holds, is_function
from smp.graph.search import Search
from smp.laws.parameters import finite
from smp.simulation.estimate import Estimate, complement, scaled
from smp.simulation.estimators.curves import at_times, share
from smp.simulation.estimators.dependability import in_both, per_failure, staying_away
from smp.simulation.estimators.diagnostics import noting_if_rare
from smp.simulation.estimators.histories import histories
from smp.simulation.estimators.passage_times import PassageSample
from smp.simulation.passage import SimulatedPassage
from smp.simulation.reward import SimulatedReward
from smp.simulation.sampling.found import FoundDynamics, FoundPaths, FoundValues, NeedsGraph
from smp.simulation.sampling.meters import Payoff, RewardMeter
from smp.simulation.sampling.paths import Batch, Paths
from smp.simulation.sampling.reachability import Reachability
from smp.simulation.sampling.sampler import Sampler
from smp.simulation.sampling.tally import Tally
from smp.simulation.simulation import Simulation

ByNumber = Callable[[FoundDynamics, int], Any]  # a function of a state's number, or of an edge's

# Whether a reward can be negative, and its size, are judged from the start and the states next to it.
_NEARBY = 64
# Of all its paths together, so that the arrays of clocks stay in the processor's cache.
_CLOCKS_IN_A_BATCH = 1 << 18


@dataclass(frozen=True)
class _FoundSampler(Sampler):
    found: Any = None

    def begin(self, batch: Batch) -> Paths:
        return FoundPaths.at_the_start(Batch(self.found, batch.size, batch.rng, batch.horizon))

    def _sizes(self, size: int) -> list[int]:
        return super()._sizes(min(size, max(_CLOCKS_IN_A_BATCH // (1 + self.dynamics.rows), 1)))

    def __reduce__(self) -> tuple[Any, ...]:
        return _restore, (dumps({**vars(self), "executor": None}),)


def _restore(data: bytes) -> Sampler:
    return _FoundSampler(**loads(data))


class _FoundGoal(NamedTuple):
    """As `Goal`, but no path is given up: nothing is known of where it may yet go."""

    reachability: Reachability
    inside: FoundValues
    edges: FoundValues
    final: FoundValues
    hopeless: FoundValues
    give_up: None = None

    def traps(self, origins: Array) -> Array:
        return np.zeros_like(origins)


class _FoundPayoff(Payoff):
    nearby: Array  # the rates of the first states
    on_edges: bool

    @property
    def signed(self) -> bool:
        return bool((self.nearby < 0).any())


class _FoundReward(SimulatedReward):
    _payoff: _FoundPayoff

    def _grain(self, time: float | Array) -> Array:
        stay = np.minimum(time, self._sampler.dynamics.time_scale)
        return np.asarray(
            np.maximum(stay, self._payoff.on_edges) * self._payoff.nearby.max() * (not self._payoff.signed)
        )

    def _rate(self, times: Array) -> Estimate:
        if self._payoff.on_edges:
            raise NeedsGraph
        rates = self._payoff.states
        tally = at_times(self._sampler, lambda paths: Tally.of(rates[paths.state]), times)
        return scaled(
            tally.mean(grain=0.0 if self._payoff.signed else self._payoff.nearby.max()),
            self._payoff.factor(times),
        )


class FoundSimulation:
    """As `Simulation`, from the start of a search."""

    def __init__(self, search: Search, nearby: Simulation) -> None:
        usual = nearby._without_warm_up
        names, row_of = usual.declaration.structure.names, usual.dynamics.row_of
        self._found = FoundDynamics(
            search, {names[clock]: row for clock, row in row_of.items() if clock < len(names)}
        )
        arguments = {each.name: getattr(usual, each.name) for each in fields(usual)}
        self._sampler, self._is_rare = _FoundSampler(**arguments, found=self._found), usual.rare
        self._names = {search.name(state) for state in search.explored}
        self._labels = {
            each.attributes.get("label") for _, timings in search.explored.values() for each in timings
        }
        self._first_states = np.array(list(search.explored)[:_NEARBY])
        for state in self._first_states.tolist():
            self._found.enter(state)
        self._first_edges = len(self._found.timings)

    def __getattr__(self, name: str) -> NoReturn:
        raise AttributeError(name) if name.startswith("__") else NeedsGraph(name)

    def availability(self, t: ArrayLike = np.inf) -> Estimate:
        return complement(self.unavailability(t))

    def probability(self, states: Any, t: ArrayLike = np.inf) -> Estimate:
        return self._probability(self._select(states), t)

    def unavailability(self, t: ArrayLike = np.inf) -> Estimate:
        return noting_if_rare(
            self._probability(self._down, t), self._sampler, self._values(self._down), as_times(t)
        )

    def first_passage(self, states: Any) -> SimulatedPassage:
        return self._passage(self._select(states), "first passage")

    def reliability(self, t: ArrayLike) -> Estimate:
        return self._passage(self._down, "failure").sf(t)

    def mttf(self) -> Estimate:
        return self._passage(self._down, "failure").mean()

    def failure_frequency(self, t: ArrayLike = np.inf) -> Estimate:
        self._refuse_rare()
        return self._reward(None, self._failures).rate(t)

    def renewal_frequency(self, t: ArrayLike = np.inf) -> Estimate:
        return self._reward(None, lambda found, edge: found.target[edge] == 0).rate(t)

    def mean_up_time(self) -> Estimate:
        return self._per_failure(lambda found, state: not found.search.is_down(state))

    def mean_down_time(self) -> Estimate:
        return self._per_failure(self._down)

    def interval_reliability(self, t: ArrayLike, duration: ArrayLike) -> Estimate:
        return staying_away(self._sampler, self._goal(self._down), t, duration)

    def joint_availability(self, t1: ArrayLike, t2: ArrayLike) -> Estimate:
        down = self._down
        return in_both(self._sampler, self._values(lambda found, state: not down(found, state), bool), t1, t2)

    def reward(self, states: Any = None, edges: Any = None, *, discount: float = 0) -> SimulatedReward:
        if is_function(states):
            rate: ByNumber | None = lambda found, state: _amount(states(found.search.name(state)), "a reward")  # noqa: E731
        else:
            rate = _sum_of(self._select, states)
        return self._reward(rate, _sum_of(self._edges_of, edges), discount)

    def events(
        self, source: Any = None, target: Any = None, label: Any = None, *, discount: float = 0
    ) -> SimulatedReward:
        return self._reward(None, self._matching(source, target, label), discount)

    def histories(self, until: float, censored: bool, labels: bool) -> Any:
        """The paths are drawn here, since another process would number the states in its own way."""
        return histories(replace(self._sampler, executor=None), until, censored, labels, self._found)

    # Sets of states and of edges

    @property
    def _down(self) -> ByNumber:
        if self._found.search.down is None:
            raise ModelError("this measure needs the down states; give Rule(..., down=function)")
        return lambda found, state: found.search.is_down(state)

    @property
    def _failures(self) -> ByNumber:
        down = self._down
        return lambda found, edge: down(found, found.target[edge]) and not down(found, found.source[edge])

    def _select(self, states: Any) -> ByNumber:
        if is_function(states):
            return lambda found, state: holds(states, found.search.name(state))
        is_known = is_hashable(states) and states in self._names
        listed = (
            [states]
            if is_known or isinstance(states, str | bytes) or not np.iterable(states)
            else list(states)
        )
        if not all(map(is_hashable, listed)):
            raise NeedsGraph
        names = set(listed)
        if not names <= self._names or any(isinstance(name, bool | np.bool_) for name in names):
            raise NeedsGraph  # they may be mistyped, which no path would show
        return lambda found, state: found.search.name(state) in names

    def _matching(self, source: Any, target: Any, label: Hashable) -> ByNumber:
        if label is not None and not (is_hashable(label) and label in self._labels):
            raise NeedsGraph
        leaves, enters = (None if states is None else self._select(states) for states in (source, target))
        return lambda found, edge: (
            (label is None or found.timings[edge].attributes.get("label") == label)
            and (leaves is None or leaves(found, found.source[edge]))
            and (enters is None or enters(found, found.target[edge]))
        )

    def _edges_of(self, key: Any) -> ByNumber:
        is_pair = key not in self._labels and isinstance(key, tuple) and len(key) == 2
        return self._matching([key[0]], [key[1]], None) if is_pair else self._matching(None, None, key)

    def _values(self, function: ByNumber | None, kind: type = float) -> Any:
        return np.zeros(0) if function is None else FoundValues(self._found, function, kind)

    # Estimates

    def _refuse_rare(self) -> None:
        if self._is_rare:
            raise NeedsGraph

    def _probability(self, states: ByNumber, t: ArrayLike) -> Estimate:
        self._refuse_rare()
        marked = self._values(states)
        meter = RewardMeter(Payoff(marked, self._values(None)))
        return share(self._sampler, t, lambda paths: Tally.of(marked[paths.state]), meter)

    def _goal(self, states: ByNumber) -> Any:
        edges = self._values(lambda found, edge: states(found, found.target[edge]), bool)
        nowhere = self._values(lambda found, state: False, bool)
        return _FoundGoal(self._sampler.reachability, self._values(states, bool), edges, edges, nowhere)

    def _passage(self, states: ByNumber, name: str) -> SimulatedPassage:
        self._refuse_rare()
        return SimulatedPassage(PassageSample(self._sampler, self._goal(states)), name)

    def _payoff(self, rate: ByNumber | None, lump: ByNumber | None, discount: float = 0) -> Payoff:
        payoff = _FoundPayoff(self._values(rate), self._values(lump), selection.discount_rate(discount))
        rates = payoff.states[self._first_states] if rate else [0.0]
        lumps = payoff.edges[np.arange(self._first_edges)] if lump else [0.0]
        payoff.nearby, payoff.on_edges = np.concatenate([rates, lumps]), lump is not None
        return payoff

    def _reward(self, rate: ByNumber | None, lump: ByNumber | None, discount: float = 0) -> SimulatedReward:
        return _FoundReward(self._sampler, self._payoff(rate, lump, discount))

    def _per_failure(self, states: ByNumber) -> Estimate:
        self._refuse_rare()
        return per_failure(self._sampler, self._payoff(states, None), self._payoff(None, self._failures))


def _amount(given: Any, place: str) -> float:
    if callable(given):  # a `Varying`, or a fault
        raise NeedsGraph
    return float(finite(given, place, ndim=0))


def _sum_of(where: Callable[[Any], ByNumber], given: Any) -> ByNumber | None:
    """The sum of the amounts whose keys match."""
    if given is None:
        return None
    if (amounts := as_mapping(given)) is None:
        raise ModelError(
            f"a rule's reward must be a mapping to amounts or a function of the state, not {given!r:.80}"
        )
    terms = [(where(key), _amount(amount, f"the reward of {key!r}")) for key, amount in amounts.items()]
    return lambda found, number: sum(amount for matches, amount in terms if matches(found, number))
