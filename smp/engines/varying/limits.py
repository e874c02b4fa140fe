"""Totals over all time, and the long run. The process is followed for a while, and a Markov chain takes over.

A chain whose rates end up constant is its own sequel. For one that ends up periodic, with the matrix M across
a period, Σ Mᵏ = (I − M)⁻¹ shows that the chain with the generator M − I has the same totals.

Anything else is followed for twice as long again and again, until the answer stops changing. Each flow then
gets its *effective rate*: its integral over the last stretch, over the time spent in its state. Once the ages
have settled, that chain has the process's own balance equations, however rare its events. A profile that
never settles gives no such chain, so the paths that can still meet it are followed until they are negligible.
"""

from dataclasses import replace
from typing import NamedTuple

import numpy as np
from scipy import sparse

from smp._budget import is_spent
from smp._types import Array
from smp.engines.renewal.engine import RenewalEngine
from smp.engines.varying.curves import Period, evolution_of, has_matrix_period
from smp.engines.varying.flows import Evolution, Flows, Resolution
from smp.engines.varying.marching import Marching
from smp.errors import NoLongRun
from smp.numerics.answer import Answer, distance
from smp.numerics.exponential.generator import Generator
from smp.numerics.extrapolation import SLOWEST, remaining_error
from smp.numerics.graphs import components, reachable
from smp.numerics.indexing import mask_of, nonzeros, sum_by
from smp.numerics.piecewise import EPS
from smp.statespace.derived import markov_chain

# The paths that can still meet an unsettled profile are taken to have ended once they have this probability.
NEGLIGIBLE = 1e-15
# If they never are, they are followed for this many doublings: to 1e30, from a first stretch of 1.
MAX_DOUBLINGS = 100
# While nothing happens at all, so many more are taken at once. Cost only.
IDLE_DOUBLINGS = 7
# A total is then infinite if it gains at least this share as much in each doubling as in the last.
STEADY_GAIN = 1 - 1e-6
# Effective rates are taken over this last share of the time, which is the furthest from the start.
LAST_SHARE = 1 / 8
# A state that is left at once gets this many times the rate of one event in the stretch.
INSTANT_RATE = 1e30


class _Chain(NamedTuple):
    """A Markov chain, with the (states, columns) rates at which it earns."""

    generator: Generator
    earnings: Array

    def _solved(self, mass: Array, within: Array, observable: Array, long_run: bool) -> Answer:
        """From (starts, states) masses, with only the marked jumps. Masses may have both signs."""
        generator, size = self.generator, self.generator.size
        source, target, rate = (part[within] for part in (generator.source, generator.target, generator.rate))
        chain = markov_chain(Generator(source, target, rate, np.zeros(size, int)), np.empty(0, int))
        chain = replace(chain, start=sparse.csr_array(mass), signed=bool(chain.signed or mass.min() < 0))
        solve = RenewalEngine().long_run if long_run else RenewalEngine().total
        return solve(chain, sparse.csr_array(observable))

    def long_run(self, mass: Array) -> Answer:
        return self._solved(mass, np.ones(len(self.generator.rate), bool), self.earnings, long_run=True)

    def total(self, mass: Array) -> Answer:
        """Layer by layer: the time spent in one gives the start of the later ones."""
        generator, layer = self.generator, self.generator.layer
        source, target = generator.source, generator.target
        matters = reachable(target, source, np.asarray(abs(self.earnings).sum(axis=1) > 0))
        total, mass = Answer.exact(np.zeros((len(mass), self.earnings.shape[1]))), mass * matters
        error = 0.0
        for number in np.unique(layer[matters]):
            if not (here := mass * (layer == number)).any():
                continue
            leaving = layer[source] == number
            within = leaving & (layer[target] == number)
            total = total.plus(self._solved(here, within, self.earnings, long_run=False).loosened(error))
            if (onward := leaving & ~within & matters[target]).any():
                shape = generator.size, generator.size
                across = sparse.csr_array((generator.rate[onward], (source[onward], target[onward])), shape)
                copies = self._solved(here, within, across, long_run=False)
                if np.isinf(copies.value).any():
                    return Answer.exact(np.full(total.value.shape, np.inf))
                mass, error = (
                    mass + copies.value,
                    error + copies.error.max() / (np.abs(copies.value).max() or 1),
                )
        return total


def _generator(flows: Flows, source: Array, target: Array, rate: Array) -> Generator:
    return Generator(source[rate != 0], target[rate != 0], rate[rate != 0], flows.process.layer)


def _with_rates(flows: Flows, rates: Array, of_jumps: Array | bool = True) -> _Chain:
    """The chain in which each flow is its state's probability times a rate, with only the marked jumps."""
    process, jumps = flows.process, flows.jumps
    weights = jumps.weight * rates[flows.of_jump] * of_jumps
    # A race's branch is drawn on entry. A state for each takes the time that is spent in all of them.
    source, target = (process.entry[ends] for ends in (jumps.source, jumps.target))
    flow, column, amount = nonzeros(flows.observed)
    earnings = sparse.csr_array(
        (amount * rates[flow], (process.entry[flows.state[flow]], column)), (flows.size, flows.columns)
    )
    earnings.eliminate_zeros()
    return _Chain(_generator(flows, source, target, weights), earnings)


def _mass_of(flows: Flows, evolution: Evolution) -> Array:
    """(starts, states), with the branches of a race together, and with no rounding where no jump has led."""
    jumps, entry = flows.jumps, flows.process.entry
    taken = (evolution.has_flowed | (np.arange(len(flows.profiles)) == 0))[flows.profile[flows.of_jump]]
    origins = mask_of(flows.process.start.indices, flows.size)
    is_reached = reachable(entry[jumps.source[taken]], entry[jumps.target[taken]], origins)
    mass: Array = np.array([sum_by(entry, row, flows.size) for row in evolution.mass]) * is_reached
    return mass if flows.process.signed or jumps.weight.min(initial=0) < 0 else np.maximum(mass, 0)


def limit(flows: Flows, long_run: bool, resolution: Resolution) -> Answer:
    """The total over all time, or the `long_run` average: (starts, columns)."""
    profiles = flows.profiles
    start, period = profiles.cycle
    if has_matrix_period(flows):
        cycle = Period(flows, resolution)
        moves, earnings = np.split(cycle.matrix[: flows.size] / cycle.length, [flows.size], axis=1)
        chain, error = _Chain(_generator(flows, *nonzeros(moves)), earnings), cycle.error
    elif flows.memoryless.all() and profiles.settles.all() and period is None:
        values, faults = profiles.in_time(np.array([start + 1 + start]))
        for fault in profiles.in_time(np.array([start]))[1].values() if faults else ():
            raise fault
        chain, error = _with_rates(flows, values[0, flows.profile]), 0.0
    else:
        return _Doubling(flows, long_run, resolution).answer()
    evolution = evolution_of(flows, flows.start, resolution)
    evolution.advance(start)
    return _joined(evolution, chain, _mass_of(flows, evolution), long_run).loosened(error)


def _joined(evolution: Evolution, chain: _Chain, mass: Array, long_run: bool) -> Answer:
    if long_run:
        return chain.long_run(mass)
    rest = chain.total(mass)
    value, error = evolution.read(np.array([evolution.time]), integral=True).at(0).plus(rest)
    return Answer(value, np.where(np.isinf(value), rest.error, error))


class _Doubling:
    def __init__(self, flows: Flows, long_run: bool, resolution: Resolution) -> None:
        self._flows, self._long_run, self._resolution = flows, long_run, resolution
        self._marching = Marching(flows, flows.start, resolution)
        jumps, entry = flows.jumps, flows.process.entry
        self._source, self._target = entry[jumps.source], entry[jumps.target]
        self._unsettled = ~flows.profiles.settles[flows.profile]  # (flows,)
        self._is_observed = np.asarray(abs(flows.observed).sum(axis=1) > 0)
        matters = self._leading_to(flows.state[self._is_observed])
        if long_run:
            matters &= ~self._decided()
        meets = self._unsettled & matters[entry[flows.state]]
        self._exposed = self._leading_to(flows.state[meets])  # (states,)
        changes = (flows.profile > 0) | ~flows.memoryless[flows.state]
        # Whether the chain of the effective rates is exact for the other paths.
        self._is_exact = not (changes & (matters & ~self._exposed)[entry[flows.state]]).any()

    def _leading_to(self, states: Array) -> Array:
        return reachable(
            self._target, self._source, mask_of(self._flows.process.entry[states], self._flows.size)
        )

    def _decided(self) -> Array:
        """Mark the closed classes in which the observable is constant. In any other, all must settle."""
        flows, source, target = self._flows, self._source, self._target
        label = components(source, target, flows.size)
        is_closed = ~np.isin(label, label[source[label[source] != label[target]]])
        differs = np.asarray(
            abs(flows.observed[flows.jumps.source] - flows.observed[flows.jumps.target]).sum(axis=1) > 0
        )
        uneven = np.append(
            source[differs], flows.process.entry[flows.state[flows.size :][self._is_observed[flows.size :]]]
        )
        is_even = ~np.isin(label, label[uneven])
        for flow in np.flatnonzero(
            self._unsettled & (is_closed & ~is_even)[flows.process.entry[flows.state]]
        ):
            raise NoLongRun(
                f"there is no long run, as {flows.profiles.place(flows.profile[flow])} varies for ever. "
                "Ask at a finite t, give it a period that fits any others, or use Varying.steps, whose last "
                "step lasts"
            )
        return np.asarray(is_closed & is_even)

    def answer(self) -> Answer:
        flows, marching, shortest = self._flows, self._marching, self._flows.stretch
        values: list[Array] = []
        doublings = 0
        while doublings <= MAX_DOUBLINGS:
            end = flows.profiles.cycle.start + shortest * 2.0**doublings
            stretch = shortest * max(2.0**doublings * LAST_SHARE, 1)
            marching.advance(end - stretch)
            marching.flowed[:] = 0
            marching.advance(end)
            mass = _mass_of(flows, marching)
            has_ended = np.abs(mass[:, self._exposed]).sum(axis=1).max() <= NEGLIGIBLE
            value, error = self._estimate(mass, stretch, has_ended)
            values.append(value)
            doublings += 1
            allowed = self._resolution.tol * np.abs(np.nan_to_num(value, posinf=0, neginf=0))
            if has_ended and self._is_exact and ((to_come := self._left(value, mass)) <= allowed).all():
                return Answer(value, error + to_come)
            if len(values) < 3:
                continue
            to_come = remaining_error(values, allowed + error)
            to_come = np.where(distance(*values[-2:]) <= allowed, np.minimum(to_come, allowed), to_come)
            has_converged = (to_come <= allowed + error).all()
            if (
                has_ended
                and (has_converged or is_spent())
                and (marching.has_seen_all_stays or self._is_exact)
            ):
                return Answer(value, error + to_come)
            if has_converged and not np.any(distance(*values[-2:]) > EPS * np.abs(value)):
                doublings += IDLE_DOUBLINGS
        before, last = np.diff(np.nan_to_num(values[-3:]), axis=0)
        grows = (np.abs(last) > allowed) & (last * np.sign(before) >= STEADY_GAIN * np.abs(before))
        grows &= (before != 0) & (not self._long_run)
        return Answer(np.where(grows, np.copysign(np.inf, last), value), np.where(grows, 0, error + to_come))

    def _left(self, value: Array, mass: Array) -> Array:
        """What the paths that are still exposed may yet add, going by the last stretch."""
        flows = self._flows
        if self._long_run:
            return np.asarray(np.abs(mass[:, self._exposed]).sum(axis=1, keepdims=True) * (value != 0))
        lately = np.abs(self._marching.flowed) * self._exposed[flows.process.entry[flows.state]]
        return np.asarray(SLOWEST / LAST_SHARE * lately @ abs(flows.observed))

    def _estimate(self, mass: Array, stretch: float, has_ended: bool) -> Answer:
        flows, entry = self._flows, self._flows.process.entry
        flowed = self._marching.flowed.sum(axis=0)
        time = sum_by(entry, flowed[: flows.size], flows.size)[entry[flows.state]]  # (flows,)
        if not flows.process.signed and flows.jumps.weight.min(initial=0) >= 0:
            time, flowed = np.abs(time), np.where(self._is_observed, flowed, np.abs(flowed))
        # Any rate will do in a state that has not been visited.
        is_visited = sum_by(entry[flows.state], np.abs(flowed), flows.size)[entry[flows.state]] > 0
        instant = np.abs(flowed).max() * stretch / INSTANT_RATE
        rates = np.where(
            is_visited, flowed / np.where(time, time, instant or 1), 1 / np.where(flows.firing, stretch, 1)
        )
        chain = _with_rates(flows, rates, ~self._unsettled[flows.of_jump])
        if has_ended or not self._long_run:
            mass = mass * ~self._exposed
        return _joined(self._marching, chain, mass, self._long_run)
