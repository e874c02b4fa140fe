"""What happens between two regenerations, tabulated against the race's age a.

While a race runs, the states follow exp(C a), with C the generator of the jumps that keep it. An interval
that began in state i is in state j at age a with weight S(a) exp(C a)_ij, and is ended there by the k-th
law with the measure dF_k(a) exp(C a)_ij. With exp(C a) = Σ_r φ_r(a) M_r (`series`), only the products of
the scalar φ_r with S and the dF_k are tabulated.
"""

from collections.abc import Callable, Iterator
from typing import NamedTuple

import numpy as np

from smp._times import SAME_TIME
from smp._types import Array
from smp.engines.renewal.series import ROWS_PER_SQUARE, Series, check_functions, series_for
from smp.laws.race import Race
from smp.laws.tables.mesh import Mesh, octaves_to_resolve
from smp.numerics.exponential.generator import Generator
from smp.numerics.graphs import reachable
from smp.numerics.indexing import groups_of, mask_of
from smp.numerics.measure import Measure
from smp.numerics.piecewise import (
    NARROWEST_AT_ZERO,
    ORDER,
    TINY,
    Allowance,
    by_mass,
    distinct,
    dyadic,
    nodes,
    pointwise,
    refine,
)
from smp.statespace.process import NO_RACE, AgedStart, Jumps, Process

# The first panel is at most this share of the quickest mean stay, since bisection could not find a feature
# that lies wholly before its first node.
FIRST_PANEL_OF_STAY = 1 / 2
# A smaller jump between two panels of a tabulated tail is rounding, and no atom.
LEAST_ATOM = 1e-13
# A tilted function is cut off here, which leaves room for its sums and derivatives.
LARGEST_TILTED = 1e270


class RaceBlock(NamedTuple):
    """States that share a race. The generator has one more state for each layer, for having left them."""

    states: Array
    generator: Generator


class IntervalTable(NamedTuple):
    """Functions of age, and their places: from `origin`, `outcome` in `state` has `weight` × `function`."""

    measure: Measure  # a component for each function
    at: Callable[[Array], Array]  # from (ages,) to the exact densities, (ages, functions)
    mesh: Mesh  # the race's
    function: Array  # (places,), as are the next four
    origin: Array  # the process's size stands for the aged start
    outcome: Array
    state: Array
    weight: Array
    truncation: float = 0.0  # the probability left out by a truncated series


def block_of(process: Process, states: Array, jumps: Jumps) -> RaceBlock:
    """The block of some sorted states, given all the jumps out of them."""
    layer = process.layer[states]
    layers = distinct(layer)
    source_layer = process.layer[jumps.source]
    moves = (jumps.outcome == 0) & (jumps.keeps_race | (source_layer == process.layer[jumps.target]))
    left = len(states) + layers.searchsorted(source_layer)
    source, target = states.searchsorted(jumps.source), states.searchsorted(jumps.target)
    target = np.where(jumps.keeps_race, target, left)
    generator = Generator(source[moves], target[moves], jumps.weight[moves], np.concatenate([layer, layers]))
    return RaceBlock(states, generator)


def block_from(process: Process, states: Array) -> RaceBlock:
    """The block of all the states that a race can reach from some."""
    jumps = process.jumps
    keeping = jumps.where(jumps.keeps_race)
    inside = reachable(keeping.source, keeping.target, mask_of(states, process.size))
    check_functions(inside.sum() ** 2 / ROWS_PER_SQUARE)
    return block_of(process, np.flatnonzero(inside), jumps.where(inside[jumps.source]))


def tables(
    process: Process,
    jumps: Jumps,
    entered: Array,
    earliest: float,
    horizon: float | None,
    tilt: float,
    far: bool,
) -> Iterator[IntervalTable]:
    """Tables for the intervals that begin in the states marked `entered`, good for times from `earliest`.

    With a `horizon`, the memoryless states have one too, as a race of no laws. `far` is as for `by_mass`.
    """
    tabulated = process.reached & ((process.race != NO_RACE) | (horizon is not None))
    if not tabulated.any():
        return
    states = tabulated.nonzero()[0]
    leaving = tabulated[jumps.source].nonzero()[0]
    race_of_jump = process.race[jumps.source[leaving]]
    jumps_by_race = {int(race_of_jump[group[0]]): leaving[group] for group in groups_of(race_of_jump)}
    for group in groups_of(process.race[states]):
        number = int(process.race[states[group[0]]])
        race = Race(()) if number == NO_RACE else process.races[number]
        mesh = (
            race.mesh
            if horizon is None or race.laws
            else Mesh(np.array([0, horizon]), np.empty(0), horizon, False, 0)
        )
        block = block_of(process, states[group], jumps.where(jumps_by_race.get(number, leaving[:0])))
        # With both signs a single entry may cancel to nothing, so it cannot be judged by its own mass.
        allowance = by_mass(earliest, pooled=block.generator.signed or bool(process.layer.any()), far=far)
        # To resolve times this far below a law's scale is to ask for its density.
        if horizon is not None and earliest < 1e-12 * mesh.scale:
            allowance = pointwise(allowance)
        edges = _first_mesh(mesh, block.generator, earliest)
        for series in series_for(block.generator, entered[block.states], race, mesh):
            yield _table(process, race, mesh, block, series, edges, allowance, tilt)


def _table(
    process: Process,
    race: Race,
    mesh: Mesh,
    block: RaceBlock,
    series: Series,
    edges: Array,
    allowance: Allowance,
    tilt: float,
) -> IntervalTable:
    def products(by_outcome: Array, ages: Array) -> Array:
        """From (*ages.shape, outcomes) to (*ages.shape, outcomes × the series's functions)."""
        basis = series.basis(ages.ravel())[:, None]
        values = by_outcome.reshape(ages.size, -1, 1)
        if not np.isfinite(values).all():  # a density may be infinite
            values = np.where(basis != 0, values, 0)
        return _tilted(np.asarray(values * basis).reshape(*ages.shape, -1), ages, tilt)

    density = refine(
        lambda left, right: products(race.on_panels(left, right), nodes(left, right)), edges, allowance
    )
    functions, outcomes = density.values.shape[-1], 1 + len(race.laws)
    times, masses = race.atoms
    atoms = products(masses, times) if len(times) else np.empty((0, functions))
    outcome, term = np.divmod(np.arange(outcomes * len(series.row), dtype=np.int32), len(series.row))
    origin = block.states[series.row[term]]
    return IntervalTable(
        Measure(density, times, atoms, mesh.endless),
        lambda ages: products(race.at(ages), ages),
        mesh,
        function=outcome * (functions // outcomes) + series.function.astype(np.int32)[term],
        origin=process.entry[origin].astype(np.int32),
        outcome=outcome,
        state=block.states.astype(np.int32)[series.col[term]],
        weight=series.weight[term] * process.share[origin],
        truncation=series.truncation,
    )


def _tilted(values: Array, ages: Array, tilt: float) -> Array:
    """(*ages.shape, functions) times exp(tilt · age), which alone may overflow."""
    if not tilt:
        return values
    with np.errstate(divide="ignore"):
        logarithms = np.log(np.abs(values)) + tilt * ages[..., None]
    return np.asarray(np.sign(values) * np.exp(np.minimum(logarithms, np.log(LARGEST_TILTED))))


def _first_mesh(mesh: Mesh, generator: Generator, earliest: float) -> Array:
    """The law's mesh, with octaves down to the quickest jump, the earliest time and a singularity at 0."""
    quickest_stay = 1 / max(np.abs(generator.outflow).max(), TINY)
    shortest = min(FIRST_PANEL_OF_STAY * quickest_stay, earliest / 8)
    if mesh.power < np.inf:
        shortest = min(shortest, min(mesh.scale, earliest / 2) * 0.5 ** octaves_to_resolve(mesh.power))
    end = mesh.edges[-1]
    octaves = dyadic(max(shortest, NARROWEST_AT_ZERO), max(end, shortest))
    return distinct(np.concatenate([mesh.edges, octaves[octaves < end * (1 - SAME_TIME)]]), within=0)


def aged_table(process: Process, aged: AgedStart, earliest: float, tilt: float) -> IntervalTable:
    """The table for the rest of the interval that is under way at the start."""
    aged = aged._replace(tails=aged.far_tails()) if tilt else aged
    block = block_from(process, aged.states)
    size = len(block.states)
    starting = np.searchsorted(block.states, aged.states)
    tails = aged.tails if aged.endless else aged.tails.extended(0)
    laws = tails.values.shape[-1] // len(aged.states)
    falls = Measure.stieltjes(tails, tails.ends()[0][0])  # minus the measure with which each law wins
    breaks = aged.breaks[(aged.breaks > 0) & (aged.breaks <= aged.tails.edges[-1])]

    def moved(surviving: Array, falling: Array, ages: Array) -> Array:
        """From two of (ages, laws × starting states) to (ages, outcomes × block's states)."""
        rows = np.zeros((len(ages), 1 + laws, block.generator.size))
        rows[:, 0, starting] = surviving.reshape(len(ages), laws, -1).sum(axis=1)
        rows[:, 1:, starting] = -falling.reshape(len(ages), laws, -1)
        later = block.generator.squaring.forward(rows, ages)[..., :size]
        return _tilted(later.reshape(len(ages), -1), ages, tilt)

    def at(ages: Array) -> Array:
        return moved(tails(ages, SAME_TIME * ages), falls.density(ages, SAME_TIME * ages), ages)

    def on_panels(left: Array, right: Array) -> Array:
        surviving, falling = tails.on_panels(left, right), falls.density.on_panels(left, right)
        return moved(surviving, falling, nodes(left, right).ravel()).reshape(len(left), ORDER, -1)

    race = process.races[process.race[aged.states[0]]]
    mesh = race.mesh._replace(edges=aged.tails.edges, breaks=distinct(breaks), endless=aged.endless)
    density = refine(on_panels, _first_mesh(mesh, block.generator, earliest), by_mass(earliest, pooled=True))
    is_atom = np.isin(falls.times, breaks) | (np.abs(falls.masses).max(axis=1) > LEAST_ATOM)
    times, masses = falls.times[is_atom], falls.masses[is_atom]
    function = np.arange((1 + laws) * size)
    atoms = moved(np.zeros_like(masses), masses, times) if len(times) else np.empty((0, len(function)))
    return IntervalTable(
        Measure(density, times, atoms, aged.endless),
        at,
        mesh,
        function=function,
        origin=np.full_like(function, process.size),
        outcome=function // size,
        state=block.states[function % size],
        weight=np.full(len(function), 1 / process.aged_mass),
    )
