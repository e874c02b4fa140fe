"""The states that have an age: that of a race, or the stay. A *cohort* is all that entered them at one time.

A cohort that entered at u has the value e(u) Φ(u, t), where Φ follows the jumps that are made at a rate. The
race is kept apart, so a flow at t is

    ∫ e(u) Φ(u, t) r(t − u) profile(t, t − u) du,

with the race's survival function or a law's density for r. Gauss's rule gives the integral on cells that are
cut wherever a factor is not smooth, in time or in age. *Old* cohorts entered before the present panel, and
are kept as a polynomial on each cell. For the *new* ones e is unknown, and gets a weight. Those that entered
at one instant are kept apart, as *pulses*.
"""

from typing import NamedTuple

import numpy as np

from smp._budget import spend
from smp._times import SAME_TIME
from smp._types import Array
from smp.engines.varying.carrying import Carrier, Carrying, Panel
from smp.engines.varying.features import GRADING, MOST_GRADED, graded_edges
from smp.engines.varying.flows import Flows, Resolution, is_discrete
from smp.engines.varying.galerkin import Rule
from smp.engines.varying.profiles import SAME_INSTANT
from smp.laws.tables.formulas import NO_TIMES
from smp.numerics.graphs import components, reachable
from smp.numerics.indexing import groups_of, mask_of, sum_by

# A cohort is dropped once it holds this share of the error that a step may make.
NEGLIGIBLE_SHARE = 1e-6
# Cells are merged if that errs by this share of it.
MERGING_SHARE = 1e-2
# Cells of different panels are tried so seldom. Cost only.
STEPS_BETWEEN_MERGES = 4
# Nanoseconds for one step, and for each node of a cell in it.
STEP_WORK = 4e5
NODE_WORK = 200


class Response(NamedTuple):
    """What a group of states gives at each of a panel's times."""

    flows: Array  # (times, its flows, starts), from the old cohorts and the pulses
    weights: Array  # (times, its flows, nodes, sources), of the entries at each node, times the panel's width
    mass: Array  # (starts, its states), of the old cohorts at the panel's end
    mass_weights: Array  # (its states, nodes, sources)
    old: tuple[Array, Array]  # the edges and the values of the old cells there
    new: tuple[Array, Array, Array]  # for the new cells: their edges, the basis of e, and Φ
    pulses: Array  # their values there


def groups(flows: Flows, rule: Rule, resolution: Resolution) -> list["Cohorts"]:
    """States between which an age is kept make one group. So do lone states that are alike, to save time."""
    process, jumps = flows.process, flows.jumps
    aged = np.flatnonzero(~flows.memoryless & process.reached)
    if not len(aged):
        return []
    kept = jumps.where(jumps.keeps_race)
    joined = mask_of(np.append(kept.source, kept.target), flows.size)
    component = components(kept.source, kept.target, flows.size, "weak")
    by_rate = flows.firing[flows.of_jump] == 0
    leaves, profiles = by_rate & flows.depletes, len(flows.profiles)
    position = jumps.source * profiles + flows.profile[flows.of_jump]
    exits = sum_by(position[leaves], jumps.weight[leaves], flows.size * profiles).reshape(flows.size, -1)

    # A state that only fixed delays lead to, from the start on, has nothing but pulses.
    source, target = np.append(jumps.source, process.entry), np.append(jumps.target, np.arange(flows.size))
    is_spread = reachable(source, target, mask_of(jumps.target[flows.spreads], flows.size))
    is_entered = is_spread & mask_of(jumps.target[~jumps.keeps_race], flows.size)[process.entry]

    kinds = np.column_stack(
        [np.where(joined, component, -1), np.column_stack([process.race, exits]) * ~joined[:, None]]
    )
    members = (
        aged[each] for each in groups_of(np.unique(kinds[aged], axis=0, return_inverse=True)[1].ravel())
    )
    return [Cohorts(flows, rule, resolution, states, exits[states], is_entered[states]) for states in members]


class Cohorts:
    """Those of one group of states.

    Attributes
    ----------
    flows : (its flows,)
        Their numbers.
    sources : (its flows, sources)
        The states whose entries each of them depends on.
    delays : (delays,)
        The ages at which a flow is not smooth.
    lost : float
        The mass that has been dropped.
    """

    def __init__(
        self, flows: Flows, rule: Rule, resolution: Resolution, states: Array, exits: Array, is_entered: Array
    ) -> None:
        self._rule, self._resolution, self._profiles = rule, resolution, flows.profiles
        self.states, self.is_entered = states, bool(is_entered.any())
        self._race = race = flows.process.races[flows.process.race[states[0]]]
        self._carrier = Carrier(flows, rule, resolution, states, exits)
        self.flows = np.flatnonzero(np.isin(flows.state, states))
        self._state = states.searchsorted(flows.state[self.flows])  # (its flows,), within the group
        self._firing, self._profile = flows.firing[self.flows], flows.profile[self.flows]
        self._of_stay = np.unique(self._profile[flows.profiles.of_stay[self._profile]])
        self._entered = np.flatnonzero(is_entered)
        sources = (
            np.tile(self._entered, (len(self.flows), 1)) if self._carrier.mixes else self._state[:, None]
        )
        self.sources = states[sources[:, : None if self.is_entered else 0]]

        self._atoms, self._atom_masses = race.atoms
        self._is_discrete = is_discrete(race)
        self._oldest = float(race.mesh.edges[-1]) if race.laws else np.inf
        self._race_breaks = race.mesh.breaks
        self._race_edges = NO_TIMES if self._is_discrete else self._density_edges()
        self._stay_breaks = self._stay_edges = self.delays = NO_TIMES

        starts = 0  # until the first pulse
        self._edges, self._values = NO_TIMES, np.empty((0, rule.order, starts, len(states)))
        # Of each pulse: its time, its stay then, the age up to which its atoms have fired, and its value.
        self._pulses, self._pulse_values = np.empty((0, 3)), np.empty((0, starts, len(states)))
        self._spread_mass: Array = np.empty((starts, len(states)))
        self.lost, self._steps = 0.0, 0

    def _density_edges(self) -> Array:
        """The race's own panels. Towards a singularity at 0 they go on until no mass is left."""
        edges = np.asarray(self._race.mesh.edges[1:])
        if not len(graded_edges(lambda age: self._race.at(age)[..., 1:].sum(axis=-1), edges[0])):
            return edges
        graded = self._race.mesh.scale * GRADING ** -np.arange(1.0, 2 * MOST_GRADED)
        below = sum(law.cdf(graded) - law.cdf(0) for law in self._race.laws)
        graded = graded[: 1 + np.count_nonzero(below > MERGING_SHARE * self._resolution.tol)]
        # The mesh's own octaves are finer than is needed, but it may also have cut them at a feature.
        is_octave = np.log2(edges) % 1 == 0
        return np.union1d(graded, edges[(edges > graded[0]) | ~is_octave])

    def begin(self, time: float, mass: Array, stay: float) -> None:
        """From (starts, its states) with new clocks."""
        self._values = np.empty((0, self._rule.order, *mass.shape))
        self._pulse_values, self._spread_mass = np.empty((0, *mass.shape)), np.zeros(mass.shape)
        self._edges, self._panel_edges = np.array([time]), NO_TIMES
        self.add_pulse(time, mass, stay)

    def prepare(self, end: float) -> None:
        """Search the functions of the stay, for steps up to a time."""
        self._stay_breaks, self._stay_edges = self._profiles.stay_breaks(self._of_stay, end)
        self._carrier.cut_stays(self._stay_breaks, self._stay_edges)
        self._ages = np.unique(
            np.concatenate([self._race_edges, self._race_breaks, self._carrier.stay_edges])
        )
        delays = np.union1d(self._race_breaks, self._stay_breaks)
        self.delays = delays[delays > 0]

    @property
    def is_idle(self) -> bool:
        return not (self.is_entered or len(self._pulses))

    @property
    def first_entry(self) -> float:
        """The time of the oldest cohort that is left, if anything depends on its stay; otherwise inf."""
        entries = np.append(self._edges[: len(self._values)], self._pulses[:, 0])
        return float(entries.min(initial=np.inf)) if len(self._of_stay) else np.inf

    # Pulses

    def add_pulse(self, time: float, mass: Array, stay: float = 0.0) -> None:
        if mass.any():
            self._pulses = np.vstack([self._pulses, [time, stay, -1.0]])
            self._pulse_values = np.concatenate([self._pulse_values, mass[None]])

    def next_stops(self, after: float) -> tuple[float, float]:
        """The first later times at which a pulse meets a break in age, and any other edge."""
        if not len(self._pulses):
            return np.inf, np.inf
        time, stay, _ = self._pulses.T

        def first(origins: Array, ages: Array) -> float:
            times = np.add.outer(origins, ages)
            return float(times[times > after].min(initial=np.inf))

        a_break = min(first(time, self._race_breaks), first(time - stay, self._stay_breaks))
        an_edge = min(first(time, self._race_edges), first(time - stay, self._stay_edges))
        return a_break, an_edge

    def fire(self, time: float) -> Array | None:
        """The (starts, its flows) lumps from the pulses that have reached an atom; None if there are none."""
        if not len(self._pulses) or not len(self._atoms):
            return None
        entered, stay, fired = self._pulses.T
        reached = time - entered + SAME_INSTANT * time
        pulse, atom = np.nonzero((fired[:, None] < self._atoms) & (self._atoms <= reached[:, None]))
        if not len(pulse):
            return None
        np.maximum.at(fired, pulse, self._atoms[atom])
        weights = self._atom_masses[atom][:, self._firing]  # (pulses, its flows)
        for number in np.unique(self._profile[self._firing > 0]):
            # A step at this very time has been made.
            now = np.full(len(pulse), time * (1 + SAME_INSTANT))
            values, fault = self._profiles.at(number, now, stay[pulse] + self._atoms[atom])
            if fault is not None:
                raise fault
            weights[:, self._profile == number] *= values[:, None]
        return np.asarray((weights[:, None] * self._pulse_values[pulse][..., self._state]).sum(axis=0))

    def _pulse_ages(self, times: Array) -> Array:
        """(times, pulses), kept between the last atom that has fired and the next, whatever the rounding."""
        entered, _, fired = self._pulses.T
        due = np.append(self._atoms, np.inf)[self._atoms.searchsorted(fired, "right")]
        return np.asarray(np.clip(times[:, None] - entered, fired, due * (1 - SAME_TIME)))

    def mass_at(self, time: float) -> Array:
        """(starts, its states), once the atoms that are due have fired. What is negligible is dropped."""
        if not len(self._pulses):
            return self._spread_mass
        masses = self._race.at(self._pulse_ages(np.array([time])))[0, :, 0, None, None] * self._pulse_values
        sizes = np.abs(masses).sum(axis=2).max(axis=1)
        kept = sizes > NEGLIGIBLE_SHARE * self._resolution.tol * self._resolution.floor
        self._pulses, self._pulse_values = self._pulses[kept], self._pulse_values[kept]
        self.lost += sizes[~kept].sum()
        return np.asarray(self._spread_mass + masses[kept].sum(axis=0))

    # One step

    def respond(self, panel: Panel) -> Response | None:
        """None if the panel is too long to be solved."""
        order, states, starts = self._rule.order, len(self.states), len(self._spread_mass)
        spend(STEP_WORK)
        step = Carrying(self._carrier, panel)
        flows, mass = np.zeros((order + 1, len(self.flows), starts)), np.zeros((starts, states))
        weights = np.zeros((order + 1, len(self.flows), order, self.sources.shape[1]))
        old, new, across = (self._edges, self._values), (NO_TIMES,) * 3, None
        if self.is_entered:
            ages = step.with_stiff_ages(self._ages, min(panel.end - self._edges[0], self._oldest))
            new, across = self._from_new(panel, step, ages, weights)
            if len(self._values):
                old = self._from_old(panel, step, ages, across, flows)
                mass = flows[-1, :states].T.copy()
        pulses = self._pulse_values
        if len(pulses):
            ages, stays = self._pulse_ages(panel.times), self._pulses[:, 1]
            values = step.carried(ages + stays, np.broadcast_to(pulses, (order + 1, *pulses.shape)), across)
            if values is None:
                return None
            factors = self._factors(panel, ages + stays, self._race.at(ages))
            flows += np.einsum("tpf,tpsf->tfs", factors, values[..., self._state])
            pulses = values[-1]
        return Response(flows, weights, mass, weights[-1, :states], old, new, pulses)

    def _points(
        self, panel: Panel, ages: Array, widths: Array, atoms: Array, due: Array
    ) -> tuple[Array, Array]:
        """The (times, points) ages of some cells' nodes and then of some atoms, and their `_factors`."""
        ages = ages.reshape(len(ages), -1)
        sizes = (widths[..., None] * self._rule.weights).reshape(len(ages), -1, 1)
        spend(NODE_WORK * ages.size * (1 + len(self.flows) / self._rule.order))
        with np.errstate(all="ignore"):  # a cell of no width may lie on a singularity
            outcomes = np.where(sizes > 0, sizes * self._race.at(ages), 0)
        if len(atoms):
            ages = np.hstack([ages, np.broadcast_to(self._atoms[atoms], due.shape)])
            outcomes = np.hstack([outcomes, due[..., None] * self._atom_masses[atoms]])
        return ages, self._factors(panel, ages, outcomes)

    def _factors(self, panel: Panel, stays: Array, outcomes: Array) -> Array:
        """Each flow's outcome times its profile: (times, points, outcomes) to (times, points, flows)."""
        factors = outcomes[..., self._firing] * panel.profiles[:, None, self._profile]
        for number in self._of_stay:
            values = panel.profile(
                number, panel.times[:, None], stays, np.asarray(outcomes.any(axis=-1)), self.states
            )
            factors[..., self._profile == number] *= values[..., None]
        return np.asarray(factors)

    def _from_new(
        self, panel: Panel, step: Carrying, ages: Array, weights: Array
    ) -> tuple[tuple[Array, Array, Array], Array | None]:
        """Fill in the weights, and give the new cells and Ψ. Cells are in age, which has digits near 0."""
        rule, elapsed = self._rule, panel.elapsed[:, None]
        edges = np.minimum(
            np.concatenate([[0], ages[(ages > 0) & (ages < panel.width)], [panel.width]]), elapsed
        )
        widths = np.diff(edges)  # (times, cells)
        nodes = edges[:, :-1, None] + widths[..., None] * rule.nodes
        atoms = np.flatnonzero(self._atoms < panel.width)
        at, factors = self._points(panel, nodes, widths, atoms, self._atoms[atoms] < elapsed)
        at = np.minimum(at, elapsed)
        basis = rule.basis((elapsed - at) / panel.width) / panel.width  # (times, points, nodes)
        atom_edges = edges[-1].searchsorted(self._atoms[atoms])
        carried, across = step.from_entry(at, edges, atom_edges)  # (times, points, its states, its states)
        to_flows = carried[..., self._entered, :][..., self._state].mT if self._carrier.mixes else carried
        by_source = (factors[..., None] * to_flows).reshape(*at.shape, -1)  # (times, points, flows × sources)
        weights[...] = (basis.mT @ by_source).reshape(len(at), rule.order, len(self.flows), -1).swapaxes(1, 2)
        cells = nodes[-1].size
        return (edges[-1], basis[-1, :cells], carried[-1, :cells]), across

    def _from_old(
        self, panel: Panel, step: Carrying, ages: Array, across: Array | None, flows: Array
    ) -> tuple[Array, Array]:
        """Add to the flows. Cells are in the time of entry, which keeps its digits near 0."""
        rule, times, first = self._rule, panel.times[:, None], self._edges[0]
        ages = ages[(ages > panel.elapsed[0]) & (ages < panel.end - first)]
        cuts = np.clip(times - ages, first, panel.start)
        edges = np.sort(np.hstack([np.broadcast_to(self._edges, (len(times), len(self._edges))), cuts]))
        widths = np.diff(edges)
        entries = edges[:, :-1, None] + widths[..., None] * rule.nodes  # (times, cells, nodes)
        values = _interpolated(rule, self._edges, self._values, entries)
        values = values.reshape(len(times), -1, *self._spread_mass.shape)
        atoms = np.flatnonzero((self._atoms >= panel.elapsed[0]) & (self._atoms < panel.end - first))
        fired = times - self._atoms[atoms]  # (times, atoms): when those that fire now entered
        if len(atoms):
            at_atoms = _interpolated(
                rule, self._edges, self._values, np.clip(fired, first, panel.start)[..., None]
            )
            values = np.concatenate([values, at_atoms[:, :, 0]], axis=1)
        due = (first < fired) & (self._atoms[atoms] >= panel.elapsed[:, None])
        at, factors = self._points(panel, times[..., None] - entries, widths, atoms, due)
        carried = step.carried(at, values, across, np.asarray(factors.any(axis=-1)))
        assert carried is not None
        flows += np.einsum("tpf,tpsf->tfs", factors, carried[..., self._state])
        return edges[-1], carried[-1, : entries[-1].size].reshape(-1, *self._values.shape[1:])

    def accept(self, panel: Panel, response: Response, entries: Array) -> None:
        """Move to the panel's end. The entries are (nodes, its states, starts), times the panel's width."""
        self._pulse_values = response.pulses
        if not self.is_entered:
            return
        ages, basis, carried = response.new
        values = np.tensordot(basis, entries, 1).mT  # (points, starts, its states)
        values = values @ carried if self._carrier.mixes else values * carried
        values = values[::-1].reshape(-1, *self._values.shape[1:])
        old_edges, old_values = response.old
        edges = np.append(old_edges, np.maximum(panel.end - ages[-2::-1], panel.start))
        values = np.concatenate([old_values, values])
        of_sources = entries[:, self.states.searchsorted(self.sources[: len(self.states)])]
        self._spread_mass = response.mass + np.einsum("mjk,jmks->sm", response.mass_weights, of_sources)

        # Only the oldest cells can go, so that the rest leave no gap.
        widths = np.diff(edges)
        youngest = panel.end - edges[1:] + SAME_TIME * panel.end
        survival = self._race.at(youngest)[:, 0] * (youngest < self._oldest)
        masses = np.cumsum(survival * widths * np.abs(values).max(axis=(1, 2)).sum(axis=-1))
        dropped = int(
            masses.searchsorted(NEGLIGIBLE_SHARE * self._resolution.tol * self._resolution.floor, "right")
        )
        self.lost += masses[dropped - 1] if dropped else 0
        kept = np.flatnonzero((widths > 0) & (np.arange(len(widths)) >= dropped))
        self._edges, self._values = np.append(edges[kept], panel.end), values[kept]
        self._panel_edges = np.append(self._panel_edges[self._panel_edges > self._edges[0]], panel.end)
        self._merge(self._panel_edges, by_mass=True)
        self._steps += 1
        if self._steps % STEPS_BETWEEN_MERGES == 0:  # neighbours too, in pairs that alternate
            first = 1 + self._steps // STEPS_BETWEEN_MERGES % 2
            self._merge(np.append(self._panel_edges[first:-1:2], panel.end), by_mass=False)
            self._panel_edges = np.intersect1d(self._panel_edges, self._edges)

    def _merge(self, later_edges: Array, by_mass: bool) -> None:
        """Join the cells between some of the edges, wherever one polynomial will do for them.

        If that is judged `by_mass`, a narrow cell may lose a value that differs.
        """
        rule, edges, values = self._rule, self._edges, self._values
        coarse = np.append(edges[0], later_edges)
        if len(coarse) >= len(edges):
            return
        owner = coarse.searchsorted(edges[:-1], "right") - 1  # (cells,)
        shared = np.bincount(owner)[owner] > 1
        cut, widths = np.unique(owner[shared]), np.diff(edges)[shared]
        merged = np.zeros((len(coarse) - 1, *values.shape[1:]))
        nodes = coarse[cut, None] + np.diff(coarse)[cut, None] * rule.nodes
        merged[cut] = _interpolated(rule, edges, values, nodes[..., None])[:, :, 0]
        again = _interpolated(rule, coarse, merged, edges[:-1][shared, None] + widths[:, None] * rule.nodes)
        weights = (widths if by_mass else np.diff(coarse)[owner[shared]])[:, None, None]
        change, size = (weights * np.abs(each).max(axis=1) for each in (again - values[shared], again))
        spoilt = (change > MERGING_SHARE * self._resolution.allowed(size)).any(axis=(1, 2))
        joins = shared & ~np.isin(owner, owner[shared][spoilt])
        kept = ~joins | (np.diff(owner, prepend=-1) > 0)
        self._edges = np.append(edges[:-1][kept], edges[-1])
        self._values = np.where(joins[:, None, None, None], merged[owner], values)[kept]


def _interpolated(rule: Rule, edges: Array, values: Array, times: Array) -> Array:
    """A table of (cells, nodes, starts, states) at (..., k) times, of which each k lie in one cell."""
    cell = edges[1:-1].searchsorted(times[..., times.shape[-1] // 2], "right")
    basis = rule.basis((times - edges[cell, None]) / (edges[cell + 1] - edges[cell])[..., None])
    return np.asarray(basis @ values.reshape(*values.shape[:2], -1)[cell]).reshape(
        *times.shape, *values.shape[2:]
    )
