"""Processes made from another, so that a harder measure becomes a plain expectation.

The old states keep their numbers, and any new ones come after them.
"""

from collections.abc import Mapping
from dataclasses import replace

import numpy as np
from scipy import sparse

from smp._types import Array, Sparse
from smp.graph.selection import Amounts
from smp.graph.varying import Factor
from smp.laws.race import disturbed
from smp.numerics.exponential.generator import Generator
from smp.numerics.indexing import mask_of, rank_among
from smp.numerics.lattice import ON_LATTICE
from smp.statespace.process import KEEP_ALL, KEPT_TYPE, NO_RACE, NO_STATE, AgedStart, Jumps, Process, Timeline


def stopped(process: Process, edges: Array, inside: Array | None = None) -> Process:
    """The process that ends on taking one of the marked `edges`, or at once if it starts `inside`.

    Both masks are over the declared model. There is a new absorbing state for each declared one it can end
    in.
    """
    key = "stopped", np.packbits(edges).tobytes(), None if inside is None else np.packbits(inside).tobytes()
    return process.cache.get(key, lambda: _stopped(process, edges, inside))


def _stopped(process: Process, edges: Array, inside: Array | None) -> Process:
    jumps, declared = process.jumps, process.declared_state
    ending = process.on_jumps(edges)
    over = np.zeros(process.size, bool) if inside is None else inside[declared]
    is_end = mask_of(np.concatenate([declared[jumps.target[ending]], declared[over]]), declared.max() + 1)
    end_of = (process.size + rank_among(is_end))[declared]  # (states,)

    jumps = jumps._replace(
        target=np.where(ending, end_of[jumps.target], jumps.target), kept=jumps.kept * ~ending
    )
    if over.any():
        jumps = jumps.where(~over[jumps.source])
    ends = is_end.nonzero()[0]
    ended = _with_absorbing(process, ends, np.zeros(len(ends), int), jumps)
    if not over.any() or not (over[process.start.indices].any() or process.aged or process.equilibrium):
        return ended

    image = np.where(over, end_of, np.arange(process.size))
    start = sparse.coo_array(process.start)
    rows, states, masses = [start.row], [image[start.col]], [start.data]
    for part in process.aged:
        gone = over[part.states]
        rows.append(np.zeros(gone.sum(), int))
        states.append(image[part.states[gone]])
        masses.append(part.masses[gone])
    index = np.concatenate(rows), np.concatenate(states)
    going_on = [(part, ~over[part.states]) for part in process.aged]
    aged = (_restricted(part, kept) for part, kept in going_on if part.masses[kept].any())
    equilibrium = process.equilibrium
    return replace(
        ended,
        start=sparse.csr_array((np.concatenate(masses), index), ended.start.shape),
        aged=tuple(aged),
        equilibrium=equilibrium and equilibrium._replace(image=image[equilibrium.image]),
    )


def _restricted(part: AgedStart, kept: Array) -> AgedStart:
    components = part.tails.values.shape[-1]
    selection = np.eye(components)[:, np.tile(kept, components // len(kept))]
    return part._replace(
        states=part.states[kept],
        masses=part.masses[kept],
        tails=part.tails @ selection,
        far_tails=lambda: part.far_tails() @ selection,
    )


def in_time(process: Process, varying: Mapping[int, Factor], timeline: Timeline) -> Process:
    """The process whose jumps along some declared edges have their rates times a factor."""
    numbers = {factor: 1 + number for number, factor in enumerate(dict.fromkeys(varying.values()))}
    profile = np.zeros(max([*varying, process.jumps.edge.max(initial=0)]) + 1, int)  # by declared edge
    profile[list(varying)] = [numbers[factor] for factor in varying.values()]
    jumps = process.jumps._replace(
        outcome=process.jumps.outcome + process.firings * process.on_jumps(profile)
    )
    return replace(process, jumps=jumps, timeline=timeline._replace(profiles=((), *zip(numbers))))


def discounted(process: Process, rates: Array) -> Process:
    """The process killed at a rate for each layer. What it earns at time u then counts exp(−rate · u)."""
    return killed(process, rates[process.layer])


def killed(process: Process, rates: Array) -> Process:
    """The process killed at (states,) rates. It then goes to a new absorbing state, one for each layer."""
    dying = np.flatnonzero(rates)
    if not len(dying):
        return process
    layers = np.arange(process.layer.max() + 1)
    targets = process.size + process.layer[dying]
    deaths = Jumps.internal(dying, targets, rates[dying], np.zeros(len(dying), KEPT_TYPE))
    jumps = Jumps.joined(process.jumps, deaths)
    return _with_absorbing(process, np.full(len(layers), NO_STATE), layers, jumps)


def _with_absorbing(process: Process, declared_state: Array, layer: Array, jumps: Jumps) -> Process:
    count = len(declared_state)
    return replace(
        process,
        declared_state=np.concatenate([process.declared_state, declared_state]),
        race=np.concatenate([process.race, np.full(count, NO_RACE)]),
        entry=np.concatenate([process.entry, np.arange(process.size, process.size + count)]),
        share=np.concatenate([process.share, np.ones(count)]),
        layer=np.concatenate([process.layer, layer]),
        jumps=jumps,
        start=_widened(process.start, process.size + count),
        timing=process.timing and process.timing.with_idle_states(count),
    )


def layered(process: Process, amounts: Amounts) -> Process:
    """Two layers of the process, in which each unit earned in the first starts a copy in the second.

    If the first earns Y and the copies Z, what the copies earn by t is E ∫∫ dY(u) dZ(v) over u < v ≤ t.
    That gives second moments. A jump between layers takes nothing away from its source.
    """
    n, jumps, copies = process.size, process.jumps, []
    for profile, part in amounts.parts:
        lumps = process.on_jumps(part.edges)
        along_edges = jumps._replace(target=jumps.target + n, weight=jumps.weight * lumps).where(lumps != 0)
        rates = process.on_states(part.states)
        earning = np.flatnonzero(rates)
        has_clocks = (process.race[earning] != NO_RACE) | (process.timing is not None)
        in_states = Jumps.internal(earning, earning + n, rates[earning], KEEP_ALL * has_clocks)
        made = Jumps.joined(along_edges, in_states)
        if profile:
            process, outcome = process.times(made.outcome, profile)
            made = made._replace(outcome=outcome)
        copies.append(made)
    return replace(
        copied(process, 2, Jumps.joined(jumps, *copies, shifted(jumps, n))), layer=np.repeat([0, 1], n)
    )


def counting_to(process: Process, lumps: Array, totals: Array) -> tuple[Process, Array]:
    """A copy of the process for each total of some (edges,) lumps, and that total in each state.

    The sorted `totals` hold 0 and every sum in their range. One that leaves it stays at ±inf.
    """
    levels = np.concatenate([[-np.inf], totals, [np.inf]])
    zero = int(np.searchsorted(levels, 0))  # the copies are numbered from here, and round again
    jumps, count = process.jumps, len(levels)
    moved = np.add.outer(levels, process.on_jumps(lumps))  # (levels, jumps)
    slack = ON_LATTICE * (np.abs(totals).max() + np.abs(lumps).max())
    after = np.where(moved < totals[0] - slack, 0, np.searchsorted(levels, moved - slack))
    every = Jumps(*(np.tile(part, count) for part in jumps))._replace(
        source=(jumps.source + process.size * ((np.arange(count)[:, None] - zero) % count)).ravel(),
        target=(jumps.target + process.size * ((after - zero) % count)).ravel(),
    )
    return copied(process, count, every), np.repeat(np.roll(levels, -zero), process.size)


def shifted(jumps: Jumps, offset: int) -> Jumps:
    return jumps._replace(source=jumps.source + offset, target=jumps.target + offset)


def copied(process: Process, copies: int, jumps: Jumps) -> Process:
    """Several copies of the states, one after another, with the given jumps. It starts in the first."""
    numbers = np.arange(copies)[:, None]
    timing = process.timing
    if timing is not None:
        location = (timing.location + len(timing.timers) * numbers).ravel()
        timing = timing._replace(location=location, timers=timing.timers * copies)
    return replace(
        process,
        declared_state=np.tile(process.declared_state, copies),
        race=np.tile(process.race, copies),
        entry=(process.entry + process.size * numbers).ravel(),
        share=np.tile(process.share, copies),
        layer=np.tile(process.layer, copies),
        jumps=jumps,
        start=_widened(process.start, copies * process.size),
        timing=timing,
    )


def with_noise(process: Process) -> Process:
    """The process with each law of its races disturbed by its own noise."""

    races = (replace(race, laws=tuple(map(disturbed, race.laws))) for race in process.races)
    return process.cache.get("with noise", lambda: replace(process, races=tuple(races)))


def markov_chain(generator: Generator, starts: Array) -> Process:
    """A generator as a process of its own, with a start in each of some states."""
    size = generator.size
    return Process(
        declared_state=np.zeros(size, int),
        race=np.full(size, NO_RACE),
        entry=np.arange(size),
        share=np.ones(size),
        layer=generator.layer,
        races=(),
        jumps=Jumps.internal(
            generator.source, generator.target, generator.rate, np.zeros(len(generator.rate), KEPT_TYPE)
        ),
        start=sparse.eye_array(size, format="csr")[starts],
        signed=generator.signed,
        phase_offsets=lambda _: np.zeros(size, int),
    )


def _widened(start: Sparse, size: int) -> Sparse:
    return sparse.csr_array((start.data, start.indices, start.indptr), (start.shape[0], size))
