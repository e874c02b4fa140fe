"""A model under test: the times to ask at, the states where it renews, and the models derived from it.

A renewal is an entry to a state that leaves every clock new. Answers come through public calls only; the
declaration is read just to learn which identities apply.
"""

import warnings
from collections.abc import Iterator, Mapping
from functools import cached_property
from typing import Any

import networkx as nx
import numpy as np

from smp._types import Array, Graph, State
from smp.errors import AccuracyWarning, ModelError
from smp.measures.passage import Passage
from smp.measures.rewards import Reward
from smp.model import Model, declaration_of
from smp.testing.answers import Answers
from smp.testing.bounds import Bounded
from smp.testing.rewriting import ADDED, MARKED, marking

# These set how much is checked, and so the cost, but never whether a sound model passes.
DEFAULT_TIMES = 4  # how many, if the user gives none
LONGEST_STAY = 1000  # in typical stays; a state that is hardly ever left does not stretch the times further
# Fixed delays and the ends of bounded laws put a kink at each of their sums, and the cost of a curve grows
# faster than the number of those. So the times stop at this multiple of the shortest, if past the stays.
MAX_BREAKS = 4 * np.pi
# The times of a check are irrational multiples of a stay, since answers jump at round numbers.
PART_OF_A_STAY = 1 / np.e  # the first time
FEW_STAYS = (1 + np.sqrt(5)) / 2  # the last, at least
SEVERAL_STAYS = np.pi  # and at most
OCTAVES = 40  # on either side of 1, in which the time scale of a rate that varies is sought
MAX_CLASSES = 3  # communicating classes in which the limit theorems are checked


class NotApplicable(Exception):
    """The identity says nothing of this model, for the reason given."""


def needs_at_most(most: int, size: int, what: str) -> None:
    """Skip an identity whose arrays would be too large."""
    if size > most:
        raise NotApplicable(f"it takes dense arrays over {size:,} {what}, and the limit is {most:,}")


def count(model: Model, source: Any = None, target: Any = None) -> Reward:
    """`Model.events`, but a count of zero where no edge matches."""
    try:
        return model.events(source, target)
    except ModelError:
        return model.reward()


class Subject(Answers):
    """A model, and what the identities share. A state is given by its number, its place in `Model.states`.

    Attributes
    ----------
    times : ndarray
        Where values at a time are compared, in rising order. The last is the `horizon` of the integrals.
    by_name : bool
        Whether the user named the identities, and so wants even the slow ones.
    seeks_pulses : bool
        Whether integrals look for pulses between their points. See `witnesses`.
    """

    def __init__(self, model: Model, times: Array | None, *, by_name: bool = False) -> None:
        super().__init__(model.tol)
        self.model, self.by_name = model, by_name
        self._declaration = declaration_of(model)
        self.structure = self._declaration.structure
        self.start_time, self.has_run = self._declaration.time, self._declaration.has_run
        self.times = self._typical_times() if times is None else times
        self.times_from_zero = np.append(0, self.times)
        self.horizon = float(self.times.max())
        self.middle_time = float(self.times[len(self.times) // 2])
        self.seeks_pulses = False
        self._restarted: dict[int, Model] = {}  # by state
        self._taboo_models: dict[tuple[int, frozenset[tuple[State, float]]], Model] = {}  # by state and start

    def witnesses(self, model: Model, times: Array) -> list[Bounded]:
        """What steps wherever a probability has a pulse: the mean number of transitions. See `quadrature`.

        Witnesses only ever loosen a comparison, so they are left out until one has failed without them.
        """
        return [self.timed(count(model).mean, times)] if self.seeks_pulses else []

    # The graph

    @cached_property
    def _moves(self) -> Graph:
        """The edges that can fire, between the states' numbers."""
        structure = self.structure
        moves = nx.empty_graph(structure.size, nx.DiGraph)
        moves.add_edges_from(np.column_stack([structure.source, structure.target])[structure.live].tolist())
        return moves

    @cached_property
    def _reachable(self) -> Array:
        """(states,)"""
        return self.structure.reachable(self._declaration.start > 0, self.structure.live)

    def _typical_times(self) -> Array:
        """From within one stay to past the longest. A stay counts as the least median of its delays."""
        structure = self.structure
        # By law. The last is for an edge with a rate, whose law is −1.
        medians = np.array([law.ppf(0.5) or law.mean() or np.inf for law in structure.laws] + [np.inf])
        with np.errstate(divide="ignore"):
            delays = np.minimum(1 / structure.rate, medians[structure.law])  # (edges,)
        octaves = 2.0 ** np.arange(-OCTAVES, OCTAVES)
        for edge, factor in structure.varying.items():  # the first time by which it is likely to have fired
            is_likely = octaves * factor(self.start_time + octaves, octaves) >= 1
            delays[edge] = octaves[is_likely].min(initial=np.inf)
        stays = np.full(structure.size, np.inf)
        np.minimum.at(stays, structure.source[structure.live], delays[structure.live])
        stays = stays[self._reachable & np.isfinite(stays)]
        typical = float(np.median(stays)) if len(stays) else 1.0
        longest = min(stays.max(initial=typical), LONGEST_STAY * typical)
        breaks = [end for law in structure.laws for end in (*law.support(), *law.atoms[0][:1]) if end > 0]
        few_kinks = MAX_BREAKS * min(breaks, default=np.inf)
        last = np.clip(few_kinks, FEW_STAYS * longest, SEVERAL_STAYS * longest)
        return np.geomspace(PART_OF_A_STAY * typical, last, DEFAULT_TIMES)

    def renewal_states(self, *, always: bool, preferred: Array | None = None) -> list[int]:
        """A state whose entries are renewals, always or at times, from each of the largest classes.

        `preferred` marks, of (states,), those to choose if there is a choice; by default the start.
        """
        structure, states = self.structure, np.arange(self.structure.size)
        used = structure.live & self._reachable[structure.source]  # (edges,)
        renews = np.isin(states, structure.target[used & structure.regenerative])
        carries = np.isin(states, structure.target[used & ~structure.regenerative])
        usable = renews & ~carries if always else renews
        classes = [
            members for members in nx.strongly_connected_components(self._moves) if usable[[*members]].any()
        ]
        if not classes:
            raise NotApplicable(f"no state is {'always' if always else 'ever'} entered with new clocks")
        classes.sort(key=len, reverse=True)
        preferred = self._declaration.start > 0 if preferred is None else preferred
        return [
            min(members, key=lambda state: (not usable[state], not preferred[state], carries[state], state))
            for members in classes[:MAX_CLASSES]
        ]

    @property
    def down(self) -> frozenset[State]:
        if self.model.down is None:
            raise NotApplicable("the model has no down states")
        return self.model.down

    @property
    def up(self) -> list[State]:
        down = self.down
        return [state for state in self.model.states if state not in down]

    @property
    def absorbing(self) -> list[State]:
        """The states with no edge that can fire."""
        return [self.structure.states[state] for state, ways in self._moves.out_degree if not ways]

    @cached_property
    def failures(self) -> Reward:
        """The count of transitions from up to down."""
        return count(self.model, self.up, self.down)

    @cached_property
    def transitions(self) -> Reward:
        """The count of all transitions."""
        return count(self.model)

    # Other starts

    @cached_property
    def fresh(self) -> Model:
        """The model from its starting states with new clocks, where renewal arguments begin."""
        if self._declaration.ages or self._declaration.has_run:
            return self.model.starting_at(dict(self.model.start))
        return self.model

    def restarted(self, state: int) -> Model:
        """The model from one state with new clocks. If it can be, it is the model itself, to share work."""
        if state not in self._restarted:
            start = {self.structure.states[state]: 1.0}
            self._restarted[state] = (
                self.fresh if self.model.start == start else self.model.starting_at(start)
            )
        return self._restarted[state]

    @cached_property
    def settled(self) -> Model:
        """The model in equilibrium."""
        return _in_equilibrium(self.model)

    # Other graphs

    def built(self, graph: Graph, start: Mapping[State, float], down: Any = None) -> Model:
        """A model of another graph, at the same tolerance."""
        graph.graph.clear()
        with warnings.catch_warnings():
            # The model itself gave this advice.
            warnings.filterwarnings("ignore", r"stats\.expon", UserWarning)
            return Model(graph, start=dict(start), down=down, tol=self.tol)

    def twin(self, graph: Graph, name: Mapping[State, State], factor: float = 1.0) -> Model:
        """A model of another graph that starts as this one does, with states renamed and time stretched."""
        start = {name[state]: chance for state, chance in self.model.start.items()}
        down = None if self.model.down is None else [name[state] for state in self.model.down]
        twin = self.built(graph, start, down)
        declaration = self._declaration
        if declaration.ages or declaration.time or declaration.stay:
            ages = {clock: age * factor for clock, age in declaration.named_ages.items()}
            twin = twin.starting_at(
                start, ages, time=declaration.time * factor, stay=declaration.stay * factor
            )
        if self._declaration.stationary:
            return _in_equilibrium(twin)
        return twin.after(self._declaration.elapsed * factor) if self._declaration.elapsed else twin

    def _renewing(self, state: int) -> Array:
        """Which edges renew a state: (edges,)."""
        return np.asarray(self.structure.regenerative & (self.structure.target == state))

    def taboo(self, state: int, start: Mapping[State, float]) -> Model:
        """The model stopped, in an added last state, at the next renewal of `state`."""
        key = state, frozenset(start.items())
        if key not in self._taboo_models:
            stopped = marking(self.model.graph, self._renewing(state), stopping=True)
            self._taboo_models[key] = self.built(stopped, start)
        return self._taboo_models[key]

    def first_stay(self, state: int) -> Passage:
        """The time to the first transition from a state, with new clocks."""
        stopped = marking(self.model.graph, self.structure.live, stopping=True)
        return self.built(stopped, {self.structure.states[state]: 1.0}).first_passage([ADDED])

    def renewals(self, state: int) -> Reward:
        """The count of the renewals of `state`, from the fresh start."""
        renewing = self._renewing(state)
        if np.array_equal(renewing, self.structure.target == state):  # the model's own work can be shared
            return self.fresh.events(target=[self.structure.states[state]])
        labelled = self.built(marking(self.model.graph, renewing), self.model.start)
        return labelled.events(label=MARKED)

    def cycles(self, *, always: bool) -> Iterator[tuple[int, Passage, Bounded]]:
        """Positive recurrent renewal states, each with the time between its renewals and the mean of that."""
        any_recurs = False
        for number in self.renewal_states(always=always):
            state = self.structure.states[number]
            if always:
                cycle = self.model.return_time(state)
            else:
                cycle = self.taboo(number, {state: 1}).first_passage([ADDED])
            mean = self.relative(cycle.mean)
            if 0 < mean.value < np.inf:
                any_recurs = True
                yield number, cycle, mean
        if not any_recurs:
            raise NotApplicable("no renewal state recurs in a finite mean time")


def _in_equilibrium(model: Model) -> Model:
    with warnings.catch_warnings():
        warnings.simplefilter("ignore", AccuracyWarning)  # each answer will warn for itself
        try:
            return model.in_equilibrium()
        except ModelError:
            raise NotApplicable("the model has no equilibrium, as a stay has an infinite mean") from None
