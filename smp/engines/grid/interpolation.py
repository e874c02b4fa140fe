"""Values at any time, or at any two times, as the limit of those at the ticks of finer and finer grids.

Kinks and jumps lie only at the ends of the pieces, so a value is interpolated among the ticks of its own
piece. A quantity of two times also has kinks where their sum is at such an end, which cuts each square in two
triangles.

The first tick of a piece holds the atoms there and nothing else. It gives the value at that very time, but
does not lie on the curve through the other ticks.
"""

from collections.abc import Callable, Iterator
from typing import NamedTuple

import numpy as np

from smp._types import Array
from smp.engines.grid.chain import GridChain
from smp.engines.grid.refinement import Grid, Grids, Spacing
from smp.engines.grid.samples import Samples
from smp.errors import SolveError
from smp.numerics.answer import Answer
from smp.numerics.indexing import groups_of
from smp.numerics.lattice import ON_LATTICE

# A break off the grid is smeared over a few steps, alike on every grid. That shows in the differences of this
# order between ticks, which are tiny for a smooth function and about as large as the jump otherwise.
SMEAR_ORDER = 7
# A fitted law may begin as a fractional power, which an answer repeats just after each kink. Polynomials then
# converge slowly, and the error in that piece can be this many times what their changes show.
SINGULAR_FACTOR = 10


class Place(NamedTuple):
    piece: Array
    fraction: Array  # of the way through it; exactly 0 at its start


def place(times: Array, piece_length: float, rounded_at: float = 0.0) -> Place:
    """`rounded_at` is a larger time whose rounding these have inherited, if they are differences."""
    position = times / piece_length
    slack = ON_LATTICE * np.maximum(position, rounded_at / piece_length)
    # Past this many pieces, a time no longer tells which one it is in.
    if position.max() > 1e12:
        raise SolveError(
            f"a time of {times.max():.3g} is too many steps of {piece_length:.3g} for a time grid"
        )
    piece = np.floor(position + slack)
    fraction = position - piece
    return Place(piece.astype(np.int64), np.where(fraction <= slack, 0, fraction))


class Ticks(NamedTuple):
    """What one grid gives for each position asked: (positions, ticks in a piece, ..., quantities)."""

    values: Answer
    usable: int  # how many of the ticks, from the first
    size: Array | float = 1.0  # of a value along a single path; it broadcasts to (positions, quantities)


class _Stencil(NamedTuple):
    """Positions that are interpolated among the same ticks of their pieces."""

    positions: Array
    varies: Array  # (dimensions,): whether a coordinate is past its piece's first tick
    past_diagonal: bool  # which triangle of the square they are in
    samples: Samples

    def add(self, substeps: int, ticks: Ticks) -> None:
        dimensions = len(self.varies)
        points = np.indices((max(ticks.usable, 0),) * dimensions).reshape(dimensions, -1).T
        sums = points.sum(axis=1)
        in_triangle = sums > substeps if self.past_diagonal else sums < ticks.usable
        points = points[in_triangle & ((points > 0) == self.varies).all(axis=1)]
        values = ticks.values.at(self.positions).at((slice(None), *points.T))
        self.samples.add(substeps, points[:, self.varies], values)


def _grouped(fractions: Array, fractional: bool) -> list[_Stencil]:
    """From the (positions, dimensions) fractions of the way through the pieces."""
    varies, dimensions = fractions > 0, fractions.shape[1]
    past_diagonal = (dimensions > 1) & varies.all(axis=1) & (fractions.sum(axis=1) >= 1 - ON_LATTICE)
    kinds = np.column_stack([varies, past_diagonal]) @ 2 ** np.arange(dimensions + 1)
    return [
        _Stencil(positions, varies[positions[0]], bool(past_diagonal[positions[0]]), Samples(fractional))
        for positions in groups_of(kinds)
    ]


def limits(
    family: Grids,
    grids: Iterator[tuple[int, Grid]],
    places: list[Place],
    read: Callable[[int, Grid], Ticks],
    spacing: Spacing,
    horizons: Array,
) -> Iterator[Answer]:
    """After each grid, the (positions, quantities) limits at some places, one for each dimension.

    `horizons` are the (positions,) times up to which the paths matter.
    """
    fractions = np.column_stack([each.fraction for each in places])  # (positions, dimensions)
    begins_at_a_kink = np.column_stack([each.piece % spacing.pieces == 0 for each in places])
    after_a_kink = (begins_at_a_kink & (fractions > 0)).any(axis=1)
    groups = _grouped(fractions, family.fractional)
    # Where only some events are hidden, those with fewer firings show the error, and the grids do not agree.
    # But a long chain of firings may stand alone, and a paused timer gathers the slack of any number.
    adds_to_all = False
    for substeps, grid in grids:
        ticks, steps = read(substeps, grid), spacing.pieces * substeps
        adds_to_all |= family.locations.pauses or family.hides_a_move(grid, steps)
        for group in groups:
            group.add(substeps, ticks)
        if not all(group.samples.enough for group in groups):
            continue

        answer = Answer.unknown((len(fractions), ticks.values.value.shape[-1]))
        # The last tick that is read in a piece may be two steps short of its end.
        count, chance = family.unresolved.too_many(steps - 2, spacing.length)
        unseen = chance * (family.unresolved.most_by(horizons) >= count)  # (positions,)
        for positions, varies, _, samples in groups:
            x = fractions[positions][:, varies]
            answer.put(positions, samples.limit(x))
            if unseen[positions].any():
                bound = np.broadcast_to(ticks.size, answer.error.shape)[positions] * unseen[positions, None]
                answer.error[positions] += bound if adds_to_all else bound * samples.agree(x)
        if grid.chain.process.signed:
            answer.error[after_a_kink] *= SINGULAR_FACTOR
        yield Answer(answer.value, answer.error + (_smear(ticks) if spacing.off_grid else 0))


def _smear(ticks: Ticks) -> Array | float:
    """How far the values at the ticks are from smooth: (positions, quantities)."""
    dimensions = ticks.values.value.ndim - 2
    values = ticks.values.value[(slice(None), *[slice(1, ticks.usable)] * dimensions)]
    if values.shape[1] <= SMEAR_ORDER:
        return np.inf
    shape = len(values), -1, values.shape[-1]
    differences = (
        np.diff(values, SMEAR_ORDER, axis=axis).reshape(shape) for axis in range(1, values.ndim - 1)
    )
    return 2 * sum(np.abs(each).max(axis=1) for each in differences)


def rounding(chain: GridChain, ticks: float) -> float:
    signed = chain.process.signed or chain.counters.signed
    # A tick's rounding grows like a random walk, until the chain has mixed or is squared.
    return (3e-15 if signed else 3e-16) * float(np.sqrt(1 + min(ticks, 2000)))
