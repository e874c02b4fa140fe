"""Φ(u, t): what the jumps that are made at a rate do to a cohort within one panel of time.

    Φ(u, t) = exp(−∫ exit rate) Ψ(u, t),        ∂Ψ/∂t = Ψ K(t).

The exit rate is what all the states of a group share. It may depend on the stay, since they are then the
phases of one declared state. K has the rest, with the jumps that keep the age.
"""

from dataclasses import dataclass, field

import numpy as np

from smp._budget import spend
from smp._types import Array
from smp.engines.varying.flows import Flows, Resolution
from smp.engines.varying.galerkin import Rule, Stages, propagators, rule_of
from smp.engines.varying.profiles import Profiles
from smp.errors import ModelError
from smp.laws.tables.formulas import NO_TIMES
from smp.numerics.indexing import ranges, sum_by

# Behind a rate λ, cells begin at the age 1 / λ and each is this much longer. Ten nodes then hold
# exp(−λ age) to 1e-10 on every one.
STIFF_GRADING = 1.5
# Exit rates that agree this closely differ only by the rounding of a sum over phases.
SAME_RATE = 1e-11
# An iteration is taken to this share of the error that a step may make.
ITERATION_SHARE = 1e-2
# A function of the stay that takes at most so many edges is smooth. Cost only.
FEW_EDGES = 8
# Nanoseconds for one value of a function of the stay.
VALUE_WORK = 60


@dataclass
class Panel:
    """One step in time. Its `times` are Gauss's nodes and then its end."""

    start: float
    end: float
    rule: Rule
    functions: Profiles
    faults: list[tuple[Array, ModelError]] = field(default_factory=list)  # each with the states that meet it

    def __post_init__(self) -> None:
        self.width = self.end - self.start
        self.elapsed = self.width * np.append(self.rule.nodes, 1)
        self.times = self.start + self.elapsed
        values, self.faulty_profiles = self.functions.in_time(self.times[:-1])
        self.profiles = np.vstack(
            [values, self.rule.at_end @ values]
        )  # (times, profiles); the end from the left
        self.profiles[-1, 0] = 1

    def profile(self, number: int, t: Array, stay: Array, counts: Array | bool, states: Array) -> Array:
        """One that depends on the stay. A fault is noted if it is at a point that `counts`."""
        spend(VALUE_WORK * stay.size)
        values, fault = self.functions.at(number, t, stay, counts)
        if fault is not None:
            self.faults.append((states, fault))
        return values


class Carrier:
    """The rates of one group of states, whose (states, profiles) `exits` are the weights that leave each."""

    def __init__(self, flows: Flows, rule: Rule, resolution: Resolution, states: Array, exits: Array) -> None:
        self.rule, self.resolution, self.states = rule, resolution, states
        self.cut_stays(NO_TIMES, NO_TIMES)
        jumps, size, of_stay = flows.jumps, len(states), flows.profiles.of_stay
        kept = jumps.keeps_race & np.isin(jumps.source, states)
        self.mixes = bool(kept.any())  # whether there is a K
        is_shared = np.isclose(exits, exits[0], SAME_RATE, 0).all(axis=0) | of_stay
        is_shared[0] = not self.mixes
        self.exits = exits[0] * is_shared * ~of_stay  # (profiles,)
        self.stay_exits = [
            (number, exits[0, number]) for number in np.flatnonzero(exits[0] * of_stay).tolist()
        ]
        if not self.mixes:
            return
        source, target = states.searchsorted(jumps.source[kept]), states.searchsorted(jumps.target[kept])
        profile, weight = flows.profile[flows.of_jump[kept]], jumps.weight[kept]
        position = (profile * size + source) * size + target
        rates = sum_by(position, weight, len(of_stay) * size**2).reshape(-1, size, size)
        rates[:, np.arange(size), np.arange(size)] -= (exits * ~is_shared).T
        # A reward that depends on the stay starts copies in the next layer, whose own discount may differ.
        self.copies = [
            (number, rates[number].copy()) for number in np.unique(profile[of_stay[profile]]).tolist()
        ]
        for_copies = (source[of_stay[profile]], target[of_stay[profile]])
        self.discount = float((exits[for_copies[0], 0] - exits[for_copies[1], 0])[:1].sum())
        rates[of_stay] = 0
        self.rates = rates.reshape(len(rates), -1)  # of K: (profiles, states²)
        self.is_constant = not self.rates[1:].any()
        self._table: tuple[Array, Array] = (np.zeros(1), NO_TIMES)
        self.pattern = np.flatnonzero(self.rates.any(axis=0))
        row, column = np.divmod(self.pattern, size)
        first = size * np.arange(rule.order)[:, None]
        self.stages = Stages(rule, np.ones(size, bool), (first + column).ravel(), (first + row).ravel())

    def cut_stays(self, breaks: Array, edges: Array) -> None:
        """Integrals along the stay are to be cut at its breaks, and at the edges that resolve it."""
        self.stay_edges = np.union1d(breaks, edges)
        # Half the nodes integrate what the whole rule holds. Only the many edges at a singularity need all.
        self.stay_rule = self.rule if len(edges) > FEW_EDGES else rule_of(self.rule.order // 2 + 1)

    def generator(self, profiles: Array) -> Array:
        """K, from (..., profiles) to (..., states, states)."""
        return np.asarray(profiles @ self.rates).reshape(*profiles.shape[:-1], len(self.states), -1)

    def exponential(self, ages: Array) -> Array:
        """exp(K age) for a constant K, from one table for all panels: (*ages.shape, states, states)."""
        rule, size = self.rule, len(self.states)
        if self._table[0][-1] < ages.max():
            generator = self.rates[0].reshape(size, size)
            edges = np.append(0, _stiff_ages(_speed(generator), STIFF_GRADING**4 * ages.max()))
            generators = np.broadcast_to(generator, (len(edges) - 1, rule.order, size, size))
            self._table = edges, propagators(rule, generators, np.diff(edges))[0].reshape(-1, size**2)
        edges, values = self._table
        cell = edges[1:-1].searchsorted(ages.ravel())
        basis = np.zeros((ages.size, len(edges) - 1, rule.order))
        basis[np.arange(ages.size), cell] = rule.basis((ages.ravel() - edges[cell]) / np.diff(edges)[cell])
        spend(basis.size * size**2 / 20)
        return np.asarray(basis.reshape(ages.size, -1) @ values).reshape(*ages.shape, size, size)


class Carrying:
    """A `Carrier` on one panel. Arrays of points are (times, points), with a row for each of its times."""

    def __init__(self, carrier: Carrier, panel: Panel) -> None:
        self._carrier, self._panel, self._rule = carrier, panel, carrier.rule
        self._exit_rate = panel.profiles[:-1] @ carrier.exits  # (nodes,)
        self._mean_rate = self._rule.running_mean @ self._exit_rate

    def with_stiff_ages(self, ages: Array, oldest: float) -> Array:
        """Some sorted ages, and more up to the `oldest` if Φ changes within less than the panel."""
        carrier, panel = self._carrier, self._panel
        speed = np.abs(self._exit_rate).max()
        for number, weight in carrier.stay_exits:
            speed += (
                weight
                * panel.profile(number, panel.times[:-1], panel.elapsed[:-1], False, carrier.states).max()
            )
        if carrier.mixes:
            speed += _speed(carrier.generator(panel.profiles[:-1]))
        return (
            np.union1d(ages, _stiff_ages(speed, min(oldest, 2 * panel.width)))
            if speed * panel.width > 1
            else ages
        )

    def _exits_by(self, elapsed: Array) -> Array:
        """The integral from the panel's start of the exit rate that depends on time alone."""
        return np.asarray(elapsed * (self._rule.basis(elapsed / self._panel.width) @ self._mean_rate))

    def _along_stays(
        self,
        terms: list[tuple[int, float]],
        stay: Array,
        length: Array,
        counts: Array | bool,
        discount: float = 0,
    ) -> Array:
        """The integral of weighted profiles over the last `length` of each `stay`, discounted from then."""
        rule, panel, edges = self._carrier.stay_rule, self._panel, self._carrier.stay_edges
        now, stay, length, counts = (
            x.ravel() for x in np.broadcast_arrays(panel.times[:, None], stay, length, counts)
        )
        began = np.maximum(stay - length, 0)
        first = edges.searchsorted(began, "right")
        point, piece = ranges(
            first, (np.maximum(edges.searchsorted(stay) - first, 0) + 1) * (counts & (length > 0))
        )
        bounds = np.concatenate([[-np.inf], edges, [np.inf]])
        low, high = (np.clip(bounds[piece + side] - began[point], 0, length[point]) for side in (0, 1))
        offsets = low[:, None] + (high - low)[:, None] * rule.nodes
        times, stays = (now - length)[point, None] + offsets, began[point, None] + offsets
        has_width, values = (high > low)[:, None], np.zeros(times.shape)
        for number, weight in terms:
            values += weight * panel.profile(number, times, stays, has_width, self._carrier.states)
        if discount:
            values *= np.exp(-discount * offsets)
        return sum_by(point, values @ rule.weights * (high - low), len(now)).reshape(len(panel.times), -1)

    def _shared(
        self, stay: Array, length: Array, in_time: Array, counts: Array | bool
    ) -> tuple[Array, Array | None]:
        """The chance of no shared exit, as (times, points, 1, 1); and any copies that are made."""
        carrier, exits = self._carrier, np.broadcast_to(in_time, stay.shape)
        if carrier.stay_exits:
            exits = exits + self._along_stays(carrier.stay_exits, stay, length, counts)
        copies = None
        for number, pattern in carrier.copies if carrier.mixes else ():
            made = (
                self._along_stays([(number, 1.0)], stay, length, counts, carrier.discount)[..., None, None]
                * pattern
            )
            copies = made if copies is None else copies + made
        return np.exp(-np.maximum(exits, 0))[..., None, None], copies

    def from_entry(self, ages: Array, edges: Array, atom_edges: Array) -> tuple[Array, Array | None]:
        """Φ for the cohorts that entered within the panel, and Ψ from the panel's start to each time.

        The points are the nodes of the cells between the (times, edges) ages, and then some of those edges.
        Φ is (times, points, states, states), or has one state for all if they do not mix.
        """
        carrier, panel, rule = self._carrier, self._panel, self._rule
        elapsed = panel.elapsed[:, None]
        chance, copies = self._shared(
            ages, ages, self._exits_by(elapsed) - self._exits_by(elapsed - ages), True
        )
        if not carrier.mixes:
            return chance, None
        if carrier.is_constant:
            mixed, across = carrier.exponential(ages), carrier.exponential(panel.elapsed)
        else:  # backwards from each time, so that a stiff K meets short cells
            widths = np.diff(edges)
            back = elapsed[..., None] - edges[:, :-1, None] - widths[..., None] * rule.nodes
            generators = carrier.generator(rule.basis(back / panel.width) @ panel.profiles[:-1])
            at_nodes, at_edges = propagators(rule, generators, widths)
            mixed = np.hstack(
                [at_nodes.reshape(len(ages), -1, *at_nodes.shape[-2:]), at_edges[:, atom_edges]]
            )
            across = at_edges[:, -1]
        return chance * (mixed if copies is None else mixed + copies @ mixed), across

    def carried(
        self, stay: Array, values: Array, across: Array | None, counts: Array | bool = True
    ) -> Array | None:
        """Values of (times, points, starts, states) at the panel's start, moved on to their times.

        With no Ψ `across`, the points are the same at each time. None if the panel is too long.
        """
        carrier, elapsed = self._carrier, self._panel.elapsed[:, None]
        chance, copies = self._shared(stay, elapsed, self._exits_by(elapsed), counts)
        if carrier.mixes and across is None:
            if (moved := self._forward(values[0])) is None:
                return None
            # A copy's phases move as the original's do, and only its discount differs.
            if copies is not None:
                moved = moved + np.exp(carrier.discount * elapsed)[..., None, None] * (moved @ copies)
            return np.asarray(chance * moved)
        values = values if copies is None else values + values @ copies
        return np.asarray(chance * (values if across is None else values @ across[:, None]))

    def _forward(self, values: Array) -> Array | None:
        carrier, panel, rule = self._carrier, self._panel, self._rule
        entries = panel.width * (panel.profiles[:-1] @ carrier.rates[:, carrier.pattern]).ravel()
        right = rule.lift[:, None, None] * values.reshape(-1, values.shape[-1]).T
        moved = carrier.stages.solve(
            entries, right, lambda size: ITERATION_SHARE * carrier.resolution.allowed(size)
        )
        if moved is None:
            return None
        moved = np.concatenate([moved, np.tensordot(rule.at_end, moved, 1)[None]])
        return moved.mT.reshape(len(moved), *values.shape)


def _speed(generators: Array) -> float:
    """A bound on the rates of their modes."""
    return float(np.abs(generators).sum(axis=-1).max())


def _stiff_ages(speed: float, oldest: float) -> Array:
    first = min(1 / speed, oldest) if speed else oldest
    return np.asarray(
        first * STIFF_GRADING ** np.arange(1 + np.ceil(np.log(oldest / first) / np.log(STIFF_GRADING)))
    )
