"""What paths earn over all time, and how long they spend in each state.

A path is followed until it can earn no more, or is in a closed class. There it earns 0 or an infinite amount,
as the graph says. An infinity is proved by `Recurrence`, or else comes with a warning.
"""

from collections.abc import Callable, Iterator
from functools import partial

import numpy as np

from smp._types import Array
from smp.errors import AccuracyWarning, SolveError, warn
from smp.simulation.estimators.diagnostics import (
    check_tail,
    warn_of_unproved_infinity,
    warn_of_unseen_infinity,
)
from smp.simulation.sampling.meters import OccupancyMeter, Payoff, RewardMeter
from smp.simulation.sampling.paths import Paths
from smp.simulation.sampling.reachability import Goal, Reachability, Recurrence
from smp.simulation.sampling.sampler import Sampler
from smp.simulation.sampling.stopping import StoppedPaths
from smp.simulation.sampling.tally import Tally

# After this many times 1 / discount, the factor exp(−discount · t) is below the rounding error.
_FULLY_DISCOUNTED = -float(np.log(np.finfo(float).eps))


class Totals:
    """The totals of some rewards over all time."""

    def __init__(self, sampler: Sampler, *payoffs: Payoff) -> None:
        self._sampler, self._payoffs = sampler, payoffs
        self._lasting = [payoff.marks for payoff in payoffs if not payoff.discount]
        whole = sampler.reachability
        states, edges = np.zeros(whole.structure.size, bool), np.zeros_like(whole.possible)
        self._goal = Goal(whole, states, edges, partial(_is_decided, self._lasting))

    def __call__(self, paths: Paths) -> Array:
        """The totals of a batch: (rewards, paths)."""
        meter = RewardMeter(*self._payoffs)
        discounts = [payoff.discount for payoff in self._payoffs if payoff.discount]
        totals = np.zeros((meter.width, len(paths)))
        if discounts:
            totals += meter(paths.advance(_FULLY_DISCOUNTED / min(discounts)), len(paths))
        if self._lasting:
            stopped = StoppedPaths(paths, self._goal)
            totals += meter(stopped.advance(np.inf), len(paths))
            for graph, path, state in stopped.never_arrived():
                for total, payoff in zip(totals, self._payoffs, strict=True):
                    total[path] += 0.0 if payoff.discount else _for_ever(payoff.marks, graph)[state]
        if np.isnan(totals).any():
            raise SolveError(_UNDEFINED)
        return totals

    def tally(self, features: Callable[..., Tally], order: int) -> Tally:
        """Tally features that begin with the totals, checked for what would spoil a moment of this order."""
        (tally,) = self._sampler.tallies(lambda paths: [features(*self(paths))])
        sums = tally.total[: len(self._payoffs)]
        if np.isnan(sums).any():
            raise SolveError(_UNDEFINED)
        if np.isinf(sums).any():
            self.check_infinities()
        elif self._anywhere(lambda payoff, graph: _for_ever(payoff, graph) != 0):
            warn_of_unseen_infinity(tally.paths)
        if self._lasting:
            check_tail(self._sampler.declaration.structure, tally, order)
        return tally

    def check_infinities(self) -> None:
        """Warn unless every path that is given an infinite total surely has one."""
        whole = self._sampler.reachability
        if any(payoff.varying for payoff in self._payoffs) or _may_die_away(whole):
            if self._anywhere(lambda payoff, graph: _for_ever(payoff, graph) != 0):
                raise SolveError(_UNPROVED_IN_TIME)
        elif self._anywhere(_is_unproved):
            warn_of_unproved_infinity()

    def check_infinite_variance(self) -> None:
        """Warn unless an endless earning surely has a variance that grows without bound."""
        if self._anywhere(_may_be_steady):
            warn(
                "the true variance may be finite: the total grows for ever, but may do so steadily, as in a "
                "periodic model. Ask at two late times to see whether the variance still grows.",
                AccuracyWarning,
            )

    def _anywhere(self, mark: Callable[[Payoff, Reachability], Array]) -> bool:
        whole = self._sampler.reachability
        reached = whole.after(self._sampler.origins)
        return any(whole.anywhere(partial(mark, payoff))[reached].any() for payoff in self._lasting)


_UNDEFINED = "gains and losses both go on for ever, so a sample has no total; use rate(), or a finite t"


_UNPROVED_IN_TIME = (
    "a sample cannot tell whether a total is infinite where rates or amounts vary with time; ask at a "
    "finite t, or use the solver"
)


def _may_die_away(graph: Reachability) -> bool:
    """Whether a closed class has a rate that varies, so that the graph proves nothing of it."""
    return bool((graph.classes[graph.structure.source[list(graph.structure.varying)]] >= 0).any())


def _is_decided(payoffs: list[Payoff], graph: Reachability) -> Array:
    """The states from which the graph tells what more a path earns."""
    can_earn = [graph.before(payoff.edges != 0, payoff.states != 0) for payoff in payoffs]
    return np.asarray((graph.classes >= 0) | ~np.any(can_earn, axis=0))


def _for_ever(payoff: Payoff, graph: Reachability) -> Array:
    """What is earned from each state of a closed class on: 0, ±inf, or NaN if both signs occur."""
    classes = graph.classes

    def occurs(sign: int) -> Array:
        in_states = (sign * payoff.states > 0) & (graph.longest_stay > 0)
        on_edges = graph.sources((sign * payoff.edges > 0) & graph.possible)
        return np.asarray(np.isin(classes, classes[in_states | on_edges]) & (classes >= 0))

    gains, losses = occurs(1), occurs(-1)
    return np.select([gains & losses, gains, losses], [np.nan, np.inf, -np.inf], 0.0)


def _is_unproved(payoff: Payoff, graph: Reachability) -> Array:
    recurs = Recurrence(graph).recurs(payoff.edges != 0, payoff.states != 0)
    return np.asarray((_for_ever(payoff, graph) != 0) & ~recurs)


def _may_be_steady(payoff: Payoff, graph: Reachability) -> Array:
    """The states of closed classes that earn for ever, where the variance is not proved to grow.

    It grows if a stay of random length, with no clock carried into or out of it, earns at other than the
    long-run rate. That is so for one of two such stays that differ, and for one that earns nothing beside
    gains.
    """
    structure, classes = graph.structure, graph.classes
    continuous = np.array([not len(law.atoms[0]) for law in structure.laws] + [True])[structure.law]
    carrying = graph.possible & ~structure.regenerative
    random = (
        graph.sources(graph.possible & continuous) & ~graph.sources(carrying | graph.aged) & (classes >= 0)
    )
    lowest, highest = np.full(structure.size, np.inf), np.full(structure.size, -np.inf)  # rates, by class
    np.minimum.at(lowest, classes[random], payoff.states[random])
    np.maximum.at(highest, classes[random], payoff.states[random])
    grows = (lowest < highest) | (lowest == 0)
    return np.asarray((_for_ever(payoff, graph) != 0) & ~grows[classes])


def occupancy_until(sampler: Sampler, goal: Goal, conditional: bool) -> Tally:
    """Tally the time in each state and its square, until paths arrive; if `conditional`, of those that do."""
    whole, structure = sampler.reachability, sampler.declaration.structure
    settled = Goal(whole, goal.inside, goal.edges, lambda graph: goal.give_up(graph) & (graph.classes >= 0))
    (tally,) = sampler.tallies(partial(_occupancies, settled, conditional), structure.size)
    if conditional:
        return tally
    infinite = np.isinf(tally.total[:, 0])
    if infinite.any() and _may_die_away(whole):
        raise SolveError(_UNPROVED_IN_TIME)
    if (settled.traps(sampler.origins) & (whole.longest_stay > 0) & ~infinite).any():
        warn_of_unseen_infinity(tally.paths)
    for graph, states in [(whole, infinite), *whole.confinements()]:
        if not Recurrence(graph).all_recur(states & infinite & (graph.classes >= 0)):
            warn_of_unproved_infinity()
            break
    return tally


def _occupancies(goal: Goal, conditional: bool, paths: Paths) -> Iterator[Tally]:
    """The time in each state and its square. It is infinite throughout the class where a path is trapped."""
    stopped = StoppedPaths(paths, goal)
    spent = OccupancyMeter(len(goal.inside))(stopped.advance(np.inf), len(paths))[0]  # (states, paths)
    for graph, path, state in stopped.never_arrived():
        for_ever = (graph.longest_stay > 0)[:, None] & (graph.classes[:, None] == graph.classes[state])
        spent[:, path] = np.where(for_ever, np.inf, spent[:, path])
    spent = spent[:, stopped.time < np.inf] if conditional else spent
    yield Tally.of(spent, spent**2)
