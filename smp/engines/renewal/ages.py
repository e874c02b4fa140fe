"""The law of the state and the race's age at a time, as the start of what comes after.

Let N(t) count the regenerations in each state. At t, an interval under way has age a and is in its states
with the measure ρ(da) = dN(t − a) exp(C a), times the chance that its race has lasted. So the k-th law is
still to win, later than u from now, with weight

    Z_k(u) = ∫ ρ(da) P(the k-th law wins after a + u).

In the long run dN(t − a) is the constant rate of regeneration. One formula thus gives the equilibrium start
and the second half of every two-time measure, with the age carried over.
"""

from collections.abc import Iterator
from dataclasses import replace
from functools import cache, cached_property, partial
from typing import NamedTuple

import numpy as np
from scipy import sparse

from smp._times import SAME_TIME
from smp._types import Array, Sparse
from smp.engines.engine import NoEquilibrium
from smp.engines.renewal.equation import NEAR_BREAKPOINT, Equation, Trajectory
from smp.engines.renewal.intervals import FIRST_PANEL_OF_STAY, block_from
from smp.engines.renewal.long_run import chain_of
from smp.engines.renewal.race_kernel import kernel_of
from smp.errors import SolveError
from smp.laws.race import Race
from smp.numerics.answer import Answer
from smp.numerics.indexing import groups_of, sum_by
from smp.numerics.measure import Measure
from smp.numerics.piecewise import (
    MASS_TOLERANCE,
    ORDER,
    TINY,
    Allowance,
    Piecewise,
    at_nodes,
    by_mass,
    distinct,
    dyadic,
    nodes,
    refine,
)
from smp.numerics.volterra.convolution import convolve
from smp.statespace.process import NO_RACE, AgedStart, Process

# N is differentiated, which loses digits, so it is solved to this share of the tolerance.
COUNT_TOLERANCE_SHARE = 1e-3
# "Just after now", in units of the race's scale: a clock that is due now has fired.
JUST_AFTER = 1e-14
# A smaller jump of N is the rounding of a probability.
LEAST_COUNT_JUMP = 1e-15


class Event(NamedTuple):
    """Something that holds or happens at an instant, and how the process goes on from it."""

    renewing: Sparse  # the observable, with a column for each state, for going on from there with a new race
    carrying: Sparse  # (states, states): the weight of going on under the race that is running
    averaged: bool = False  # whether its instant is uniform between 0 and the time that is given

    @classmethod
    def being(cls, process: Process, weights: Array) -> "Event":
        """Being in states, with these weights."""
        racing = process.race != NO_RACE
        renewing = process.dwelling(weights * ~racing, np.arange(process.size), process.size)
        return cls(renewing, sparse.diags_array(1.0 * weights * racing, format="csr"))

    @classmethod
    def jumping(cls, process: Process, amounts: Array) -> "Event":
        """Making jumps, with these amounts, per unit time."""
        keeps, target, size = process.jumps.keeps_race, process.jumps.target, process.size
        renewing = process.counting(amounts * ~keeps, target, size)
        return cls(renewing, process.counting(amounts * keeps, target, size)[:size])


def check_equilibrium(process: Process) -> None:
    chain = chain_of(process)
    if chain.null_recurrent.any():
        kernel = chain.kernel
        infinite = np.isinf(kernel.stay.at(kernel.integrals)) & chain.null_recurrent
        raise NoEquilibrium(int(process.declared_state[kernel.states[np.argmax(infinite)]]))


def in_equilibrium(process: Process) -> Process:
    """The process started in its long-run law of states and ages."""
    anywhere = Event.being(process, np.ones(process.size))
    renewing = chain_of(process).rate(anywhere.renewing).reshape(1, -1)
    return next(after(process, anywhere, np.array([np.inf]), renewing, tol=0.0))


def after(
    process: Process, event: Event, times: Array, renewing: Answer, tol: float, later: Array | tuple[()] = ()
) -> Iterator[Process]:
    """For each time, the process that goes on from an event then. Its start has the event's weight.

    `renewing` is the expectation of the event's observable, (times, states). The process will be read
    at the `later` times, which count from the first start.
    """
    if np.isinf(times).any():
        check_equilibrium(process)
    racing = np.isin(process.entry, kernel_of(process).states) & (process.race != NO_RACE)
    entered = np.flatnonzero(racing & bool(event.carrying.nnz))
    groups = groups_of(process.race[entered])
    races = [_RunningRace(process, entered[group], event.carrying) for group in groups]
    regenerations = _Regenerations(process, entered, times[np.isfinite(times)].max(initial=0), tol)
    for time, weights, errors in zip(times, *renewing, strict=True):
        error = float(errors.sum()) + (regenerations.error(time) if races else 0)
        aged = []
        for running, group in zip(races, groups, strict=True):
            just_begun, older = running.split(regenerations.by_age(time, group, running.race, event.averaged))
            weights = weights + sum_by(process.entry[running.states], just_begun, process.size)
            start, missed = running.aged_start(older)
            error += missed + regenerations.lost_in_merging(time, running.race, np.append(time, later))
            aged += [] if start is None else [start]
        yield process.starting(weights[None], tuple(aged), error)


class _Regenerations:
    """dN(t − a) for the intervals that begin in some states, for times up to `last` or in the long run."""

    def __init__(self, process: Process, states: Array, last: float, tol: float) -> None:
        self._process, self._entries, self._last, self._tol = process, process.entry[states], last, tol

    @cached_property
    def _long_run(self) -> Answer:
        chain = chain_of(self._process)
        return chain.regeneration_rates().at(np.searchsorted(chain.kernel.states, self._entries))

    def _equation_until(self, end: float) -> Equation:
        process, jumps = self._process, self._process.jumps
        arrivals = process.counting(~jumps.keeps_race, jumps.target, process.size)[:, self._entries]
        return Equation(process, arrivals[:, :0], arrivals, end)

    @cached_property
    def _equation(self) -> Equation:
        return self._equation_until(self._last or self._process.races[0].mesh.scale)

    @cached_property
    def _counts(self) -> Trajectory:
        counts, end = self._equation.solve(COUNT_TOLERANCE_SHARE * self._tol), self._last
        if counts.end < end:
            raise SolveError(
                f"the laws have so many corners that the work limit is reached at time {counts.end:.6g}, "
                f"before {end:.6g}; use a larger tol, or simulate"
            )
        return counts

    @cached_property
    def _measure(self) -> Measure:
        """dN, with the start as an atom at 0.

        Where N rises as a small power its polynomials do not meet. Only the jumps that the equation itself
        shows at its breakpoints are atoms; the rest of each gap belongs to the panel that follows.
        """
        count = len(self._entries)
        f = self._counts.solution.function @ np.eye(count + 1, count)  # without the total probability
        assert f.opening is not None
        gaps = Measure.stieltjes(f, -self._process.start[:, self._entries].toarray()[0])
        is_atom = np.isin(gaps.times, np.append(0, self._equation.stops))
        inside = np.where(is_atom[:, None], f.ends()[0] - f.opening, gaps.masses)  # (panels, states)
        return Measure(gaps.density.with_masses(inside), gaps.times[is_atom], (gaps.masses - inside)[is_atom])

    def _seen_from(self, time: float, race: Race) -> Measure:
        """dN, with the narrow panels beside each breakpoint merged into one that has their moments."""
        measure = self._measure
        edges = measure.density.edges
        nearest = _nearest(measure.times, edges)
        # Seen from afar, these panels would be too narrow for floating point.
        window = 1e-5 * np.minimum(np.abs(time - nearest), race.mesh.scale)
        kept = (edges == nearest) | (np.abs(edges - nearest) >= window)
        kept[-1] = True
        return replace(measure, density=measure.density.projected(kept))

    def error(self, time: float) -> float:
        """Relative."""
        if np.isinf(time):
            return float(self._long_run.error.max() / np.abs(self._long_run.value).max(initial=TINY))
        value, error = self._counts.values(np.array([time]))
        return float((error / np.maximum(np.abs(value), 1)).sum())

    def lost_in_merging(self, time: float, race: Race, read_at: Array) -> float:
        """Merged panels serve for any smooth function of the age, but not for one with a break among them.

        That happens if the process is read beside a breakpoint. Their whole mass may then be misplaced.
        """
        read_at = read_at[np.isfinite(read_at) & (read_at >= time)]
        if not (len(read_at) and len(self._process.breaks)):
            return 0.0
        fine, merged = self._measure.density, self._seen_from(time, race).density
        edges = fine.edges[fine.edges < time]
        moved = np.abs(fine.antiderivative()(edges) - merged.antiderivative()(edges)).max(axis=1)
        if not (is_rough := moved > COUNT_TOLERANCE_SHARE * self._tol).any():
            return 0.0
        widest = merged.widths[merged.panel(edges[is_rough])].max()
        offsets = np.abs(read_at - _nearest(self._equation_until(read_at.max()).stops, read_at))
        return float(moved.max() * ((offsets > SAME_TIME * read_at) & (offsets < 2 * widest)).any())

    def by_age(self, time: float, chosen: Array, race: Race, averaged: bool) -> Measure:
        """a ↦ dN(time − a) for some states, as far back as their race can last; or N(time − a) da / time."""
        oldest = min(time, race.mesh.edges[-1])
        if np.isinf(time):
            rates = np.tile(self._long_run.value[chosen], (1, ORDER, 1))
            return Measure.of(Piecewise(np.array([0, oldest]), rates))
        measure = self._seen_from(time, race) @ np.eye(len(self._entries))[:, chosen]
        if averaged:
            counts = measure.cumulative()
            measure = Measure.of(Piecewise(counts.edges, counts.values / time))
        measure = measure.reflected()
        # The mesh is moved, and not the nodes, so that a young age keeps its digits.
        by_age = Piecewise(time + measure.density.edges, measure.density.values)
        slack = SAME_TIME * time
        inner = by_age.edges[(by_age.edges > slack) & (by_age.edges < oldest - slack)]
        edges = np.array([0, *inner, oldest or TINY])
        density = Piecewise(edges, by_age.on_panels(edges[:-1], edges[1:]) * (oldest > 0))
        ages = time + measure.times
        alive = (ages >= -slack) & (ages <= oldest)
        return Measure(density, np.where(ages > slack, ages, 0)[alive], measure.masses[alive])


def _nearest(points: Array, times: Array) -> Array:
    """For each time, the nearest of some sorted points."""
    return np.asarray(points[np.searchsorted((points[1:] + points[:-1]) / 2, times)])


class _RunningRace:
    """The intervals of one race. `states` are those in which the event can leave it running."""

    def __init__(self, process: Process, entered: Array, carrying: Sparse) -> None:
        self.race = race = process.races[process.race[entered[0]]]
        block, self._generator = block_from(process, entered)
        unit_rows = np.eye(self._generator.size)[np.searchsorted(block, entered)]
        self._rows = unit_rows * process.share[entered, None]  # (entered, the generator's states)
        onward = carrying[block][:, block].toarray()
        used = onward.any(axis=0)
        self.states = block[used]
        self._onward = onward[:, used]  # (block, states)
        self._tails = process.cache.get(("tails", race), lambda: _reflected_tails(race, by_mass()))

    def split(self, regenerations: Measure) -> tuple[Array, Measure]:
        """The weights of the races that have only just begun, which go on as new, and the older ones."""
        new = (regenerations.times == 0) & (0 not in self.race.atoms[0])
        in_block = (regenerations.masses[new].sum(axis=0) @ self._rows)[: len(self._onward)]
        older = Measure(regenerations.density, regenerations.times[~new], regenerations.masses[~new])
        return in_block @ self._onward, older

    def aged_start(self, regenerations: Measure) -> tuple[AgedStart | None, float]:
        """The start for a measure of regenerations by age, and the probability that its table misses."""
        mesh, count = self.race.mesh, len(self.states)
        if not count or not (regenerations.density.values.any() or regenerations.masses.any()):
            return None, 0.0
        ages = self._ages(regenerations)

        def wins_later(u: Array, of_laws: Piecewise = self._tails) -> Array:
            """Z(u), as (u, laws × states)."""
            return convolve(ages, of_laws, -u).mT.reshape(len(u), -1)

        now = JUST_AFTER * mesh.scale if len(ages.times) else 0.0
        masses = wins_later(np.array([now])).reshape(-1, count).sum(axis=0)
        if not masses.any():
            return None, 0.0
        edges, breaks = self._remaining_mesh(np.append(regenerations.density.edges, ages.times))
        tails = refine(at_nodes(wins_later), edges, lambda _: MASS_TOLERANCE * np.abs(masses).max())
        missed = np.abs(tails.ends()[0][0].reshape(-1, count).sum(axis=0) - masses).sum()
        if mesh.endless:
            # A power tail is summed past its mesh to about three digits.
            missed += 1e-3 * np.abs(tails.values[-1, -1]).sum()

        @cache
        def far_tails() -> Piecewise:
            sample = at_nodes(partial(wins_later, of_laws=_reflected_tails(self.race, _by_mass_either_way)))
            return refine(sample, tails.edges, _by_mass_to_come)

        return AgedStart(self.states, masses, tails, breaks, mesh.endless, far_tails), float(missed)

    def _ages(self, regenerations: Measure) -> Measure:
        """ρ, moved on by the event."""
        exponential = self._generator.squaring

        def moved(weights: Array, ages: Array) -> Array:
            """From (ages, entered) to (ages, states)."""
            if not len(ages):
                return np.empty((0, len(self.states)))
            in_block = exponential.forward((weights @ self._rows)[:, None], ages)[:, 0, : len(self._onward)]
            return np.asarray(in_block @ self._onward)

        f, scale = regenerations.density, self.race.mesh.scale
        octaves = dyadic(min(scale, FIRST_PANEL_OF_STAY / exponential.speed), max(f.edges[-1], scale))
        edges = distinct(np.append(f.edges, octaves[octaves < f.edges[-1]]))

        def on_panels(left: Array, right: Array) -> Array:
            weights = f.on_panels(left, right).reshape(len(left) * ORDER, -1)
            return moved(weights, nodes(left, right).ravel()).reshape(len(left), ORDER, -1)

        density = refine(on_panels, edges, by_mass(pooled=True))
        is_atom = np.abs(regenerations.masses).max(axis=1, initial=0) > LEAST_COUNT_JUMP
        times = regenerations.times[is_atom]
        return Measure(density, times, moved(regenerations.masses[is_atom], times))

    def _remaining_mesh(self, corners: Array) -> tuple[Array, Array]:
        """A first mesh for the time that is left, and its breaks: the race's, less the corners of ρ."""
        mesh, end = self.race.mesh, self.race.mesh.edges[-1]
        if mesh.endless:  # further out, a power tail would feel the end of the mesh and seem lighter
            end = 2.0 ** np.round(np.log2(end * mesh.scale) / 2)
        breaks = np.subtract.outer(mesh.breaks, corners).ravel()
        breaks = distinct(breaks[breaks > NEAR_BREAKPOINT * mesh.scale], NEAR_BREAKPOINT)
        bounded = len(mesh.breaks) and end <= mesh.breaks[-1]
        inner = np.append(breaks, [] if bounded else dyadic(mesh.scale / 4, end))
        edges = np.union1d([0, end], inner[inner < end * (1 - NEAR_BREAKPOINT)])
        return edges, edges[1:] if bounded else breaks


def _by_mass_to_come(f: Piecewise) -> Array:
    """The allowance that keeps the digits of a tail."""
    # This leaves eight digits in its derivative, for the hazard.
    return np.asarray(by_mass(-np.inf, 1e-12)(f.reflected()))[::-1]


def _by_mass_either_way(f: Piecewise) -> Array:
    return np.asarray(np.minimum(by_mass()(f), _by_mass_to_come(f)))


def _reflected_tails(race: Race, allowance: Allowance) -> Piecewise:
    """y ↦ the probability that each law wins later than −y, summed from the far end to keep its digits."""
    density = refine(lambda left, right: race.on_panels(left, right)[..., 1:], race.mesh.edges, allowance)
    times, masses = race.atoms
    wins = Measure(density, times, masses[:, 1:]).merged(JUST_AFTER * race.mesh.scale)
    tails = wins.reflected().cumulative()
    return Piecewise(tails.edges, tails.values)
