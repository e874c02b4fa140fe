"""The breakpoints of a renewal equation: the times at which its solution is not smooth.

A breakpoint at τ recurs at τ + d for each atom d of the kernel, as sharp as before. It recurs at τ + b for
each break b of the kernel's density, 0 included, one derivative smoother. Breakpoints are followed until
they are smooth enough for bisection to find quickly (Bellen and Zennaro 2003, chapter 2).

A sum of thousands of delays must land on the user's t. So a time is held as a complex number, whose real part
is the rounded sum and whose imaginary part is what the rounding lost (compensated summation).
"""

from collections.abc import Iterator, Sequence
from itertools import product
from typing import NamedTuple

import numpy as np

from smp._types import Array
from smp.numerics.indexing import mask_of
from smp.numerics.piecewise import distinct
from smp.numerics.volterra.equation import SAME_BREAKPOINT, Term

# Each breakpoint costs at least a panel, of about a millisecond. With more jumps than this we decline.
MAX_BREAKPOINTS = 4000

# Jumps in derivatives are followed up to this order. Cost only: bisection finds whatever is left out.
MAX_DERIVATIVE = 6
# The most sums of a time and a delay that are formed at once.
MAX_SUMS = 1_000_000


class _RowGroup(NamedTuple):
    """Rows of one term that are taken to have the same breakpoints."""

    term: Term
    rows: Array


class _Link(NamedTuple):
    """A breakpoint of the `source` part recurs in the `target` part after each of the delays."""

    source: int
    target: int
    delays: Array
    smooths: bool


def breakpoints(terms: Sequence[Term], horizon: float) -> Array | None:
    """The times where the solution or a low derivative may jump, or None if even the jumps are too many."""
    # A few rows are followed one by one. Whole terms are quicker, but suggest cycles that are not there.
    if sum(len(term.forced_rows) for term in terms) <= 24:
        parts = [_RowGroup(term, row) for term in terms for row in term.forced_rows]
    else:
        parts = [_RowGroup(term, term.forced_rows) for term in terms]
    links = [link for link in _links(parts) if len(link.delays)]
    atoms = [link for link in links if not link.smooths]
    densities = [link for link in links if link.smooths]

    # Lists with an array of times for each part.
    nothing = np.empty(0, complex)
    known = [nothing] * len(parts)
    latest: list[Array] | None = [np.append(nothing, part.term.breaks) for part in parts]
    times = None
    for _ in range(MAX_DERIVATIVE + 1):
        latest = latest and _with_recurrences(latest, known, atoms, horizon)
        if latest is None or (times is not None and not any(map(len, latest))):
            break
        times = distinct(np.concatenate(known).real, SAME_BREAKPOINT)
        if len(times) > MAX_BREAKPOINTS // 8:  # further kinks are left to bisection
            break
        latest = _delayed(latest, densities)
    return times


def _links(parts: list[_RowGroup]) -> Iterator[_Link]:
    size = 1 + max(max(term.forced_rows.max(), term.col.max(initial=0)) for term, _ in parts)
    members = [mask_of(part.rows, size) for part in parts]
    for target, source in product(range(len(parts)), repeat=2):
        term = parts[target].term
        entries = members[target][term.row] & members[source][term.col]
        if entries.any():
            atoms = term.kernel.times[term.kernel.masses[:, entries].any(axis=1)]
            yield _Link(source, target, atoms, smooths=False)
            if term.kernel.density.values[..., entries].any():
                yield _Link(source, target, term.breaks, smooths=True)


def _with_recurrences(
    seeds: list[Array], known: list[Array], atoms: list[_Link], horizon: float
) -> list[Array] | None:
    """The seeds and all their recurrences through atoms, less those `known`, to which they are added."""
    added = [times[:0] for times in known]
    latest: list[Array] | None = list(seeds)
    while latest and any(map(len, latest)):
        for part, times in enumerate(latest):
            if len(times):
                latest[part] = new = _not_among(times[times.real <= horizon], known[part])
                known[part] = np.sort(np.concatenate([known[part], new]))
                added[part] = np.concatenate([added[part], new])
        latest = _delayed(latest, atoms) if max(map(len, known)) <= MAX_BREAKPOINTS else None
    return None if latest is None else added


def _delayed(times: list[Array], links: list[_Link]) -> list[Array] | None:
    """Each part's times passed once along the links; None if they would be too many."""
    sums = [each[:0] for each in times]
    for link in links:
        if count := len(times[link.source]) * len(link.delays):
            if count > MAX_SUMS:
                return None
            later = _compensated_sum(times[link.source][:, None], link.delays).ravel()
            sums[link.target] = np.concatenate([sums[link.target], later])
    return sums


def _compensated_sum(times: Array, delays: Array) -> Array:
    larger, smaller = np.maximum(times.real, delays), np.minimum(times.real, delays)
    rounded = larger + smaller
    lost = smaller - (rounded - larger) + times.imag  # Dekker's exact remainder, and the earlier ones
    total = rounded + lost
    return np.asarray(total + 1j * (lost - (total - rounded)))


def _not_among(times: Array, known: Array) -> Array:
    times = np.sort(times)
    times = times[np.diff(times.real, prepend=-np.inf) > SAME_BREAKPOINT * times.real]
    below = known.real.searchsorted(times.real * (1 - SAME_BREAKPOINT))
    above = known.real.searchsorted(times.real * (1 + SAME_BREAKPOINT), "right")
    return np.asarray(times[below == above])
