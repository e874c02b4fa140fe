"""The excess, current and total life at a time t.

All three follow from G(u, x), the probability of no transition in (u, u + x]:

    P(excess > x) = G(t, x),        P(current > x) = G(t − x, x), from just before t − x.

A stay longer than x that holds t ends either after t + x or in (t, t + x]. Each such stay passes just once
through an excess of x, so with g = −∂G/∂x

    P(total > x) = G(t, x) + ∫ g(u, x) du, over t − x < u ≤ t.

That is the inspection paradox: in the long run the second term is x g(x).
"""

from __future__ import annotations

from dataclasses import dataclass, replace
from typing import Literal, NamedTuple

import numpy as np
from numpy.typing import ArrayLike

from smp._times import as_levels, as_times, plain, together
from smp._types import Array, Sparse, Values
from smp.engines.engine import Ability, Engine, Needs
from smp.graph import Structure
from smp.graph.selection import Amounts
from smp.measures.expectations import LongRunRate, SinceTheStart, Total
from smp.numerics.answer import UNSETTLED, Accuracy, Answer
from smp.numerics.indexing import groups_of
from smp.numerics.lattice import ON_LATTICE
from smp.numerics.quantiles import FLAT_ROUNDING, first_crossing
from smp.solver.after import After
from smp.solver.question import Question, TimeShift
from smp.solver.solver import Solver
from smp.statespace.derived import layered, stopped
from smp.statespace.process import Process
from smp.statespace.quantities import Arrivals, InStates, StayingIn, Transitions
from smp.statespace.unfolding import NO_EDGE

Kind = Literal["excess", "current", "total"]

# "Just before" a time is this share of it earlier, which no engine takes for the same instant.
JUST_BEFORE = 4 * ON_LATTICE
# Where rates vary, times are told apart less finely.
JUST_BEFORE_IF_VARYING = 2e-10
# To prove a quantile, the law is solved to this share of the tolerance, times the smaller of its two tails.
QUANTILE_SHARE = 1 / 16


def _first_stay(structure: Structure) -> StayingIn:
    return StayingIn(np.ones(structure.size, bool), structure.live)


@dataclass(frozen=True, eq=False)
class _NoTransition(Question):
    """G(u, x), for (pairs,). With `whole`, it is P(total > x) at u instead."""

    structure: Structure
    times: Array
    lengths: Array
    whole: bool = False

    depends_on_ages = False  # its times count from the declared start

    @property
    def needs(self) -> Needs:
        abilities = Ability.CURVES | Ability.TWO_TIMES | (Ability.AFTER if self.whole else Ability.NONE)
        firsts = len(np.unique(self.times)) + self.whole * int(np.isfinite(self.times).sum())
        return Needs(abilities, np.append(self.times, self.lengths), first_times=firsts)

    def at_other_times(self, shift: TimeShift) -> Question:
        return replace(self, times=shift(self.times), lengths=shift(self.lengths))

    def ask(self, engine: Engine, process: Process, accuracy: Accuracy) -> Answer:
        structure, t, x = self.structure, self.times, self.lengths
        anywhere, aim = InStates(np.ones(structure.size, bool)), accuracy.tightened(1 + 2 * self.whole)
        answer = engine.two_times(process, anywhere, _first_stay(structure), t, x, aim)
        if not self.whole:
            return answer
        ending = Arrivals(structure.live, np.zeros(structure.size, int), 1, first_only=True)  # g
        in_between = (x > 0) & np.isfinite(x)
        if len(late := np.flatnonzero(in_between & np.isinf(t))):
            per_time = aim._replace(floor=1 / x[late].max())
            density = engine.two_times(process, anywhere, ending, t[late], x[late], per_time)
            answer.put(late, answer.at(late).plus(density.times(x[late])))
        if len(soon := np.flatnonzero(in_between & np.isfinite(t) & (t > 0))):
            ends, lengths = np.append(t[soon], t[soon] - x[soon]), np.tile(x[soon], 2)
            # Both integrals are counts of stays, and their difference must keep the tolerance.
            every = Transitions(Amounts(np.zeros(structure.size), 1.0 * structure.live))
            count = engine.curve(*every.observe(process), Accuracy(UNSETTLED, 1.0), True)(ends.max()[None])
            aim = aim.tightened(1 + abs(count.value.item()))
            counts, begun = Answer.exact(np.zeros(len(ends))), ends > ON_LATTICE * lengths
            counts.put(begun, engine.summed_two_times(process, ending, ends[begun], lengths[begun], aim))
            by_t, before = map(Answer, *counts.reshape(2, -1))
            answer.put(soon, answer.at(soon).plus(by_t).minus(before))
        return answer


class _TimeSinceTransition(NamedTuple):
    """Each unit of time starts a copy of the process, which the next transition ends."""

    structure: Structure

    def observe(self, process: Process) -> tuple[Process, Sparse]:
        live = self.structure.live
        both = layered(process, Amounts(np.ones(self.structure.size), np.zeros(len(live))))
        jumps = both.jumps._replace(edge=np.where(both.layer[both.jumps.source], both.jumps.edge, NO_EDGE))
        ended = stopped(replace(both, jumps=jumps), live)
        is_end = np.arange(ended.size) >= both.size
        ended = replace(ended, layer=np.where(is_end, 1, ended.layer))
        return ended, ended.dwelling(ended.layer * ~is_end)


class Life:
    """The law of the excess, the current or the total life at a time.

    Get one from `Model.excess_life`, `Model.current_life` or `Model.total_life`. If it was given several
    times, results have the shape that those and the argument broadcast to.

    Examples
    --------
    >>> import networkx as nx, smp
    >>> buses = smp.Model(nx.DiGraph([("stop", "stop", {"rate": 0.1})]), start="stop")
    >>> print(f"{buses.excess_life().mean():.6f} {buses.total_life().mean():.6f}")  # the inspection paradox
    10.000000 20.000000
    """

    def __init__(self, solver: Solver, kind: Kind, t: ArrayLike) -> None:
        self._solver, self._kind, self._asked = solver, kind, as_times(t)
        self._times = solver.since_the_start(self._asked)
        self._just_before = JUST_BEFORE_IF_VARYING if solver.structure.varying else JUST_BEFORE

    def __repr__(self) -> str:
        is_long_run = not self._asked.ndim and np.isinf(self._asked)
        when = "in the long run" if is_long_run else f"at t = {np.array2string(self._asked, threshold=6)}"
        return f"<Life: the {self._kind} life {when}>"

    def _unbroken(self, times: Array, lengths: Array, accuracy: Accuracy, whole: bool = False) -> Answer:
        if not len(times):
            return Answer.exact(np.zeros(0))
        return self._solver.answer(_NoTransition(self._solver.structure, times, lengths, whole), accuracy)

    def _still_in_first_stay(self, times: Array, accuracy: Accuracy) -> Answer:
        question = SinceTheStart(_first_stay(self._solver.structure), times)
        return self._solver.answer(question, accuracy).reshape(-1)

    def _survival(self, t: Array, x: Array, accuracy: Accuracy) -> Answer:
        """For (pairs,)."""
        stay = self._solver.declaration.stay  # that the first one has already lasted
        if self._kind != "current":
            answer = self._unbroken(t, x, accuracy, whole=self._kind == "total")
            if self._kind == "total" and stay and len(first := np.flatnonzero((t < x) & np.isfinite(x))):
                least, most = np.maximum(t, x - stay)[first], x[first]
                shorter, longer = (self._still_in_first_stay(each, accuracy) for each in (least, most))
                answer.put(first, answer.at(first).plus(shorter).minus(longer))
            return answer
        answer = Answer.exact(np.zeros(len(t)))
        has_atoms = any(len(law.atoms[0]) for law in self._solver.structure.laws)
        slack = self._just_before * np.where(np.isinf(t), 0, t)
        since = np.subtract(t, x + slack * has_atoms, out=t.copy(), where=np.isfinite(t))
        within = np.isinf(t) | (x < t - slack)
        answer.put(within, self._unbroken(since[within], (x + slack * has_atoms)[within], accuracy))
        if stay and len(first := np.flatnonzero(~within & (x < t + stay - slack))):
            answer.put(first, self._still_in_first_stay(t[first], accuracy))
        return answer

    def _distribution(self, name: str, x: ArrayLike) -> Values:
        solver = self._solver
        lengths, times = together({"x": as_times(x, "x"), "t": self._times})
        answer = self._survival(times.ravel(), lengths.ravel(), solver.at_a_time)
        answer = answer if name == "sf" else Answer.exact(1.0).minus(answer)
        return plain(solver.report(name, answer.clipped(0, 1), solver.at_a_time).reshape(times.shape))

    def cdf(self, x: ArrayLike) -> Values:
        """The distribution function, P(life ≤ x), atoms included.

        Parameters
        ----------
        x : float or array_like
            Lengths ≥ 0.

        Returns
        -------
        float or numpy.ndarray

        Examples
        --------
        >>> import networkx as nx, smp
        >>> buses = smp.Model(nx.DiGraph([(0, 0, {"dist": smp.Deterministic(10)})]), start=0)
        >>> buses.excess_life(3).cdf([6.9, 7]).round(6), round(buses.excess_life().cdf(7), 6)
        (array([0., 1.]), 0.7)
        """
        return self._distribution("cdf", x)

    def sf(self, x: ArrayLike) -> Values:
        """The survival function, P(life > x).

        Parameters
        ----------
        x : float or array_like
            Lengths ≥ 0. At inf the value is the probability that the life is infinite.

        Returns
        -------
        float or numpy.ndarray

        Examples
        --------
        >>> import networkx as nx, smp
        >>> poisson = smp.Model(nx.DiGraph([(0, 0, {"rate": 1})]), start=0)
        >>> poisson.current_life(2).sf([1, 2]).round(6)  # exp(−1), and it cannot be more than t
        array([0.367879, 0.      ])
        """
        return self._distribution("sf", x)

    def ppf(self, q: ArrayLike) -> Values:
        """The quantile function: the least x with P(life ≤ x) ≥ q.

        Parameters
        ----------
        q : float or array_like
            Probabilities.

        Returns
        -------
        float or numpy.ndarray
            It is inf where there is no such x.

        Examples
        --------
        >>> import networkx as nx, smp
        >>> poisson = smp.Model(nx.DiGraph([(0, 0, {"rate": 1})]), start=0)
        >>> poisson.current_life(2).ppf([0.5, 0.9]).round(6)  # log 2, and no event yet
        array([0.693147, 2.      ])
        """
        levels, times = together({"q": as_levels(q), "t": self._times})
        answer = Answer.unknown((times.size,))
        for group in groups_of(times.ravel()):
            answer.put(group, self._quantiles(float(times.flat[group[0]]), levels.ravel()[group]))
        return plain(self._solver.report("ppf", answer, self._solver.relative).reshape(times.shape))

    def _quantiles(self, t: float, q: Array) -> Answer:
        solver, structure = self._solver, self._solver.structure
        tail = np.minimum(q, 1 - q)[(q > 0) & (q < 1)].min(initial=1 / 2)
        accuracy = Accuracy(max(QUANTILE_SHARE * solver.tol * tail, FLAT_ROUNDING), 1.0)

        def cdf(x: Array) -> Answer:
            return Answer.exact(1.0).minus(self._survival(np.full(len(x), t), x, accuracy))

        # A current life has an atom at its greatest value; any other may have one at inf.
        end = t + solver.declaration.stay if self._kind == "current" else np.inf
        (at_zero, below_end), (_, end_error) = cdf(np.array([0, end * (1 - 2 * self._just_before)]))
        answer = Answer.exact(np.where(q > below_end + end_error + FLAT_ROUNDING, end, 0.0))
        inside = (q > max(at_zero, 0) * (1 + FLAT_ROUNDING)) & (answer.value == 0) & (end > 0)
        if (last := inside & (q >= below_end - end_error - FLAT_ROUNDING)).any() and self._is_unbounded(t):
            # A level that is only within the error of the last may be reached a little earlier.
            answer.put(last, Answer(np.array(end), np.where(q[last] == 1, 0, np.inf)))
            inside &= ~last
        if inside.any():
            scales = [law.mesh.scale for law in structure.laws if law.ends and law.support()[1] > 0]
            guess = min(np.median([*scales, *1 / structure.rate[structure.rate > 0]]), end / 2)
            may_jump = any(len(law.atoms[0]) for law in structure.laws)
            guesses = np.full(inside.sum(), guess)
            answer.put(inside, first_crossing(cdf, q[inside], guesses, solver.tol, may_jump))
        # Where the law only creeps up to its end, a search says nothing of that end.
        answer.error[last & solver.relative.missed(answer)] = np.inf
        return answer

    def _is_unbounded(self, t: float) -> bool:
        """Whether the stay that holds t can be as long as one likes."""
        solver, structure = self._solver, self._solver.structure
        free = np.ones(structure.size, bool)
        for state, clocks in structure.running.items():
            ends = (
                max(structure.laws[law].support()[1] for law in structure.law[e]) for e in clocks.values()
            )
            free[state] = np.isinf(min(ends))
        if self._kind == "current" and np.isfinite(t):  # it takes a first stay that can last until t
            return bool(free[solver.declaration.start > 0].any())
        question = (
            LongRunRate(InStates(free)) if np.isinf(t) else SinceTheStart(InStates(free), np.array([t]))
        )
        value, error = solver.answer(question, solver.at_a_time)
        return bool(value.item() > error.item())

    def mean(self) -> Values:
        """The mean, E[life].

        Returns
        -------
        float or numpy.ndarray
            With the shape of the times. It is inf if the life may be infinite or has too heavy a tail.

        Examples
        --------
        >>> import networkx as nx, smp
        >>> poisson = smp.Model(nx.DiGraph([(0, 0, {"rate": 1})]), start=0)
        >>> poisson.current_life([1, float("inf")]).mean().round(6)  # 1 − exp(−1), and 1
        array([0.632121, 1.      ])
        """
        solver = self._solver
        times, index = np.unique(self._times, return_inverse=True)
        finite, mean = np.isfinite(times), Answer.exact(np.zeros(len(times)))
        # In the long run, the time since the last transition has the law of the time to the next.
        excesses = np.where(finite, self._kind != "current", 1 + (self._kind == "total"))
        for number in np.flatnonzero(excesses):
            question = After(Total(_first_stay(solver.structure)), float(times[number]), solver.tol)
            mean.put(number, solver.answer(question, solver.relative).reshape().times(excesses[number]))
        if self._kind != "excess" and finite.any():
            ages = solver.answer(
                SinceTheStart(_TimeSinceTransition(solver.structure), times[finite]), solver.relative
            )
            mean.put(finite, mean.at(finite).plus(ages.reshape(-1)))
            if stay := solver.declaration.stay:
                before = self._still_in_first_stay(times[finite], solver.at_a_time).times(stay)
                mean.put(finite, mean.at(finite).plus(before))
        mean.error[np.isinf(mean.value) & np.isfinite(mean.error)] = 0
        values = solver.report("the mean", mean.clipped(0, np.inf), solver.relative)
        return plain(values[index].reshape(self._times.shape))
