"""What a path earns, discounted at the rate s, until it takes one of the edges that stop it.

The unknowns are the values from each arrival in a state. While one law G runs, the other moves form a Markov
chain with a generator C, and with M = s − C

    the discounted time in each state is  ∫ exp(−M t) (1 − G(t)) dt,
    and the discounted chance that the law ends there is  ∫ exp(−M t) dG(t).

A pause is a detour that takes none of the law's time. It is solved first, as the same problem with that
clock set aside, and becomes one move of the chain.
"""

import math
from collections.abc import Hashable, Mapping
from functools import cache
from typing import Any, NamedTuple

import numpy as np

from smp._types import Array
from smp.errors import SolveError
from smp.graph.structure import NONE
from smp.numerics.graphs import reachable
from smp.symbolic.compact import compact
from smp.symbolic.elimination import SETUP_STEPS, LinearEquation, Row, accumulate, solve
from smp.symbolic.formula import ONE, ZERO, Expr, Formula, StepCounter, total
from smp.symbolic.laws import Gamma, SymbolicLaw
from smp.symbolic.matrix_exponential import occupation
from smp.symbolic.reading import Reading

_MOST_STEPS = 100_000  # some seconds' work; past it the question is refused
_STOPPED = object()  # where an edge that stops the path leads


class Arrival(NamedTuple):
    """An unknown: the value of entering a state."""

    state: int
    aged: frozenset[int] = NONE  # the clocks whose age still matters


class Marks(NamedTuple):
    """What is earned: 1 per unit time in the marked states, and 1 on each marked edge."""

    states: Array | None = None  # (states,)
    edges: Array | None = None  # (edges,)


class Competitors(NamedTuple):
    """What can happen in a state."""

    rates: dict[int, Formula]  # by edge
    clock: int | None  # the one that is not exponential
    outcomes: dict[SymbolicLaw, dict[int, Formula]]  # that clock's probabilities, by law and edge


class Equations:
    """The equations for some named `rewards`, on paths that end at the edges marked in `stops`."""

    def __init__(self, reading: Reading, s: Expr, rewards: Mapping[Any, Marks], stops: Array) -> None:
        self.reading, self.structure = reading, reading.declaration.structure
        self.s, self.rewards, self.stops = Formula.of(s), rewards, stops
        self.budget = StepCounter(_MOST_STEPS, "solving")
        self.leaving: list[list[int]] = [[] for _ in range(self.structure.size)]
        for edge in np.flatnonzero(self.structure.live).tolist():
            self.leaving[self.structure.source[edge]].append(edge)
        # Each of these is remembered by its arguments, for this one question.
        self.race, self.resumes = cache(self._race), cache(self._resumes)
        self.equation, self.detour = cache(self._equation), cache(self._detour)
        self.written, self.tilted = cache(lambda rate: compact([rate])[0]), cache(self._tilted)

    def value(self, start: Mapping[int, Expr]) -> Row:
        """The expected rewards by name, and the chance of ending in each `ClosedClass`."""
        return self.within({Arrival(state): Formula.of(share) for state, share in start.items()}, NONE)

    def within(self, entry: Row, paused: frozenset[int]) -> Row:
        """The value for as long as exactly these clocks stand still."""

        def equation_of(key: Hashable) -> LinearEquation | None:
            inside = isinstance(key, Arrival) and key.aged == paused and not self.runs(paused, key.state)
            return self.equation(key) if inside else None

        return solve(entry, equation_of, lambda row: not self.s and not self.onward(row), self.budget)

    def onward(self, row: Row) -> Row:
        """The part of a row that leads somewhere. Without discounting, it sums to the pivot."""
        return {key: value for key, value in row.items() if key not in self.rewards}

    def runs(self, clocks: frozenset[int], state: int) -> bool:
        return not clocks.isdisjoint(self.structure.running.get(state, ()))

    def _race(self, state: int) -> Competitors:
        """A clock whose law is exponential counts among the rates."""
        weights = {edge: Formula.of(self.reading.weights[edge]) for edge in self.leaving[state]}
        rates = {edge: weight for edge, weight in weights.items() if self.structure.clock[edge] < 0}
        general: dict[int, dict[SymbolicLaw, dict[int, Formula]]] = {}
        for clock, edges in self.structure.running.get(state, {}).items():
            outcomes: dict[SymbolicLaw, dict[int, Formula]] = {}
            for edge in edges:
                outcomes.setdefault(self.reading.law(edge), {})[edge] = weights[edge]
            rate, *other_rates = set(map(_exponential_rate, outcomes))
            if rate is not None and not other_rates:
                rates |= {edge: weights[edge] * rate for edge in edges}
            else:
                general[clock] = outcomes
        if len(general) > 1:
            raise self.refusal(state, frozenset(general), "run together")
        if not general:
            return Competitors(rates, None, {})
        clock, outcomes = general.popitem()
        is_instant = all(law.mean == 0 for law in outcomes)
        return Competitors({} if is_instant else rates, clock, outcomes)

    def refusal(self, state: int, clocks: frozenset[int], what: str) -> SolveError:
        names = " and ".join(map(self.structure.describe, sorted(clocks)))
        return SolveError(
            f"in state {self.structure.states[state]!r}, {names} {what}, and a closed form can follow only "
            "one delay that is not exponential at a time. Make the others exponential, or use smp.Model."
        )

    def _resumes(self, clock: int) -> Array:
        """The states from which a clock can come to run with the age that it has."""
        structure = self.structure
        edges = [edge for edge, kept in structure.carried.items() if clock in kept and not self.stops[edge]]
        running = np.array([self.runs(frozenset([clock]), state) for state in range(structure.size)])
        return reachable(structure.target[edges], structure.source[edges], running)

    def taking(self, edges: Mapping[int, Formula], aged: frozenset[int]) -> Row:
        """What some edges, each with a weight, earn and where they lead."""
        row: Row = {}
        for edge, weight in edges.items():
            after = {
                name: ONE for name, (_, marks) in self.rewards.items() if marks is not None and marks[edge]
            }
            if self.stops[edge]:
                after[_STOPPED] = ONE
            else:
                target, kept = int(self.structure.target[edge]), aged & self.structure.carried.get(edge, NONE)
                after[Arrival(target, frozenset(c for c in kept if self.resumes(c)[target]))] = ONE
            accumulate(row, after, weight)
        return row

    def waiting(self, state: int, aged: frozenset[int]) -> LinearEquation:
        """The equation that a state would have if its exponential moves were all."""
        rates = self.race(state).rates
        row = {name: ONE for name, (marks, _) in self.rewards.items() if marks is not None and marks[state]}
        accumulate(row, self.taking(rates, aged), ONE)
        return LinearEquation(self.s + total(rates.values()), row)

    def _equation(self, arrival: Arrival) -> LinearEquation:
        """The value of an arrival, in terms of those at which its clock has fired or been dropped."""
        _, clock, outcomes = self.race(arrival.state)
        if clock is None:
            return self.waiting(*arrival)
        first = Arrival(arrival.state, arrival.aged | {clock})
        matrix, exits = self.chain(first, clock)
        row: Row = {}
        for member, terms in occupation(first, matrix, self.budget).items():
            self.budget.spend(len(terms) * len(outcomes))
            for law, edges in self.race(member.state).outcomes.items():
                ending = total(c * self.tilted(law, k, self.s + rate) for (rate, k), c in terms.items())
                lasting = total(c * self.lasting(law, k, self.s + rate) for (rate, k), c in terms.items())
                accumulate(row, self.taking(edges, member.aged), ending)
                accumulate(row, exits[member], total(edges.values()) * lasting)
        return LinearEquation(ONE, row)

    def chain(self, first: Arrival, clock: int) -> tuple[dict[Arrival, Row], dict[Arrival, Row]]:
        """−C over the states that a clock runs through, and the rates at which each earns and is left."""
        matrix, exits, members = {}, {}, [first]
        for member in members:  # the list grows on the way
            self.budget.spend(SETUP_STEPS + len(members))
            pivot, moves = self.waiting(*member)
            exits[member] = row = self.past_pauses(moves, clock)
            # At s = 0 a sum is used, so that a class that is never left has an eigenvalue of exactly 0.
            matrix[member] = {member: pivot - self.s if self.s else total(self.onward(row).values())}
            for key in [key for key in row if isinstance(key, Arrival) and clock in key.aged]:
                accumulate(matrix[member], {key: row.pop(key)}, -ONE)
                if key not in members:
                    members.append(key)
        return matrix, exits

    def past_pauses(self, moves: Row, clock: int) -> Row:
        """The same moves, each followed on until the clock runs again or is dropped."""
        row: Row = {}
        for key, weight in moves.items():
            after = {key: ONE}
            if isinstance(key, Arrival) and clock in key.aged and self.race(key.state).clock != clock:
                if self.runs(key.aged, key.state):
                    raise self.refusal(key.state, key.aged, "are partly spent, having paused each other")
                after = self.past_pauses(self.detour(key), clock)
            accumulate(row, after, weight)
        return row

    def _detour(self, arrival: Arrival) -> Row:
        return self.within({arrival: ONE}, arrival.aged)

    def _tilted(self, law: SymbolicLaw, k: int, rate: Formula) -> Formula:
        """∫ t^k / k! exp(−rate t) dG(t)."""
        return Formula.of(law._tilted(k, self.written(rate)) / math.factorial(k))

    def lasting(self, law: SymbolicLaw, k: int, rate: Formula) -> Formula:
        """∫ t^k / k! exp(−rate t) (1 − G(t)) dt, by parts."""
        if not rate:
            return self.tilted(law, k + 1, ZERO)
        integral = ONE
        for power in range(k + 1):
            integral = (integral - self.tilted(law, power, rate)) / rate
        return integral


def _exponential_rate(law: SymbolicLaw) -> Formula | None:
    return Formula.of(law._rate) if isinstance(law, Gamma) and law._shape == 1 else None
