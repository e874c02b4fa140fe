"""The engine for several smooth clocks at once.

Over all time, or in the long run, each timer fires so many times for each unit of time in a state. Give it
that *effective rate*, and the result is a Markov chain with the same flows, since they solve its balance
equations. That small chain is eliminated without subtraction, so rare events keep their digits.
"""

from collections.abc import Callable, Iterator
from dataclasses import replace
from math import factorial

import numpy as np

from smp._types import Array, Sparse
from smp.engines.absorption import Absorption
from smp.engines.engine import Ability, Cost, Needs
from smp.engines.kronecker.curves import KroneckerCurve
from smp.engines.kronecker.resolvent import Resolvent
from smp.engines.kronecker.tensors import Tensors
from smp.engines.renewal.absorption import ChainAbsorption
from smp.engines.renewal.chain_engine import ChainEngine
from smp.engines.renewal.long_run import EmbeddedChain
from smp.engines.renewal.race_kernel import Placements, RaceKernel
from smp.explanation import note
from smp.numerics.answer import Accuracy, Answer, distance
from smp.statespace.planner import Planner
from smp.statespace.planning import Plan, with_timers
from smp.statespace.process import Process

ROUTE = "GMRES on the clocks' phases in Kronecker form"
# The nanoseconds that one solution takes, however small. Up to five states with two clocks each are quicker
# written out.
FIXED_WORK = 7e7
# What an entry of a tensor takes for each axis, in nanoseconds and in bytes.
ENTRY_WORK = 500
ENTRY_MEMORY = 100


class KroneckerEngine(ChainEngine):
    abilities = Ability.CURVES

    def plans(self, planner: Planner, needs: Needs) -> Iterator[Plan]:
        races = planner.races()
        # A race stays exact if its law is hard to fit, and beside just one fitted clock it can be afforded.
        if not planner.has_breaks and races.most_ages >= (3 if races.exact else 2):
            yield planner.cache.get("Kronecker", lambda: _with_axes(planner))

    def cost(self, plan: Plan, needs: Needs, order: int) -> Cost:
        entries = plan.phase_counts(plan.timers, order) @ plan.phase_counts(plan.phased, order)
        by_axis = float(entries * plan.most_phased)
        return Cost(FIXED_WORK + ENTRY_WORK * by_axis, ENTRY_MEMORY * by_axis)

    def describe(self, plan: Plan) -> list[str]:
        return ["GMRES on those phases in Kronecker form", "matrix exponentials at finite times"]

    def curve(
        self, process: Process, observable: Sparse, accuracy: Accuracy, integral: bool = False
    ) -> KroneckerCurve:
        return KroneckerCurve.of(process, observable, accuracy, integral)

    def from_chain(
        self, process: Process, ask: Callable[[EmbeddedChain], Answer], timed: bool = False
    ) -> Answer:
        """The chain of the effective rates has the flows from the one start, and nothing more."""
        assert not timed and process.starts == 1 and not process.layer.any()
        refined, before = map(ask, process.cache.get("effective chains", lambda: _effective_chains(process)))
        note(ROUTE)
        return Answer(refined.value, refined.error + distance(refined.value, before.value))

    def _transform(self, process: Process, observable: Sparse, s: Array) -> Answer:
        tensors, shape = Tensors(process), (len(s), process.starts, observable.shape[1])
        answer = Answer(np.zeros(shape, s.dtype), np.zeros(shape))
        sizes = np.sqrt(abs(tensors.weights(observable)).power(2).sum(axis=1))  # (columns,)
        for number, point in enumerate(s.tolist()):
            resolvent = _resolvent(tensors, process, point)
            for start, right in enumerate(tensors.starts()):
                x, flows, _, error = resolvent(right)
                value = flows @ observable
                value = value if np.iscomplexobj(s) else value.real
                answer.put((number, start), Answer(value, error * np.linalg.norm(x) * sizes))
        return answer.loosened(process.error)

    def absorption(self, process: Process, first_end: int) -> Absorption:
        return _KroneckerAbsorption(self, process, first_end)


class _KroneckerAbsorption(ChainAbsorption):
    def moment(self, k: int) -> Answer:
        if k == 1 and self.certain:  # a total of time needs only the flows
            return self.engine.total(self.process, self.process.dwelling(~self.ended)).reshape()
        return self._moments_up_to(k).at(k)

    def spread(self) -> Answer:
        _, first, second = map(Answer, *self._moments_up_to(2))
        return second.minus(first.times(first).over(self.probability))

    def latest(self) -> Answer:
        return Answer.exact(np.inf)  # no law has breaks, so none is bounded

    def _moments_up_to(self, order: int) -> Answer:
        """E[T^k; 0 < T < ∞] as (order + 1,). It is k! times the flow into the ends of start · (−C)^−(k+1)."""
        tensors, ending = Tensors(self.process), self.ending
        resolvent, x = _resolvent(tensors, self.process, 0), tensors.starts()[0]
        moments, relative_error = Answer.unknown((order + 1,)), self.process.error
        for k in range(order + 1):
            x, flows, change, _ = resolvent(x, closed_classes=False)
            value = (flows @ ending).real.item()
            relative_error += abs((change @ ending).item() / value) if value else 0
            moments.put(k, Answer.within(np.array(factorial(k) * value), relative_error))
        return moments


def _with_axes(planner: Planner) -> Plan:
    """The plan that makes an axis of every clock that must be fitted."""
    return replace(with_timers(planner.variant, lambda law: law.phases is None), fits_timers=True)


def _resolvent(tensors: Tensors, process: Process, s: complex) -> Resolvent:
    assert process.timing is not None
    note(ROUTE, tensor_entries=tensors.size)
    return Resolvent(tensors, s, process.timing.tol)


class _EffectiveKernel(RaceKernel):
    """The Markov chain of the effective rates, from (outcomes × states,) flows."""

    def __init__(self, process: Process, flows: Array) -> None:
        by_outcome = flows.reshape(process.outcomes, process.size)
        time = by_outcome[0]
        # No time was worked out for a state that has no firings, or is never reached. Any rate will do there.
        self._rates = np.divide(by_outcome, time, out=np.ones_like(by_outcome), where=time != 0)
        jumps = process.jumps
        # A rate that is 0 but for the error of the fits may come out negative.
        signed = bool((self._rates[jumps.outcome, jumps.source] < 0).any())
        forgetting = jumps._replace(kept=np.zeros_like(jumps.kept))  # so that every state regenerates
        super().__init__(replace(process, jumps=forgetting, signed=signed), earliest=np.inf)

    def _place(self) -> Placements:
        outcome, origin = np.indices((self.process.outcomes, self.size)).reshape(2, -1)
        state = self.states[origin]
        row = outcome * self.process.size + state
        return Placements(origin, row, np.zeros_like(row), self._rates[outcome, state])


def _effective_chains(process: Process) -> tuple[EmbeddedChain, EmbeddedChain]:
    """With the last refinement of the flows, and without it."""
    tensors = Tensors(process)
    _, flows, change, _ = _resolvent(tensors, process, 0)(tensors.starts()[0])
    refined, before = (
        EmbeddedChain(_EffectiveKernel(process, each.real)) for each in (flows, flows - change)
    )
    return refined, before
