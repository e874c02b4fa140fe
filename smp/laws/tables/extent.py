"""Where a law's mass lies: its scale, its narrow peaks, and how far its tail reaches.

All three are read from the mass per unit of log time, m(t) = t·pdf(t), on geometric grids. Under a power
tail, log m is linear in log t.
"""

import math

import numpy as np

from smp._types import Array
from smp.laws.tables.formulas import NEGLIGIBLE, Formulas, Function, overflows

# Exponents of two between which a median is sought, in turn. The first ranges only save work.
_SCALE_RANGES = ((-8, 12), (-60, 60), (-900, 900))

# The rest affect accuracy.
_OCTAVES = 200  # that a mesh runs past the median, at most; further out, low moments would overflow
_LARGEST_EXPONENT = 1000  # of two, for a time
_FAINTEST = 1e-250  # a smaller density may have underflowed on the way, and tells nothing of the tail
_STRAIGHT = 1e-2  # a slope of log m that changes by less than this an octave may be that of a power
_SETTLED = 1e-11  # and by less than this, can be extrapolated to rounding error
_CLEAN_OCTAVES = 4  # at the end of an endless mesh, from which moments judge the tail
_MORE_TO_COME = 1e-14  # a survival probability above the rounding error of 1 − cdf
_SCANS = ((8, 100), (1024, 50))  # points an octave, and octaves on each side of 1, for a density alone
_ALL_SEEN = 1e-9  # the trapezoidal rule in log time is this accurate for a density that it resolves
_MOST_PEAKS = 100  # more local maxima than this are noise


def find_scale(law: Formulas) -> tuple[float, Array]:
    """A power of two close to the median positive delay, and the peaks that were met on the way."""
    if law.sf is None:
        return _scan(law)
    for low, high in _SCALE_RANGES:
        grid = 2.0 ** np.arange(low - 1, high)
        grid[0] = 0
        survival = law.sf(grid)
        if survival[0] == 0:
            return 1.0, np.empty(0)
        past = survival <= survival[0] / 2
        if past.any() and not past[1]:
            break
    return float(grid[past.argmax()] if past.any() else grid[-1]), np.empty(0)


def _scan(law: Formulas) -> tuple[float, Array]:
    """The same for a law that gives only its density, by the trapezoidal rule in log time."""
    least, greatest = law.support
    for per_octave, octaves in _SCANS:
        offsets = 2.0 ** (np.arange(-octaves * per_octave, octaves * per_octave) / per_octave)
        offsets = offsets[offsets < greatest - least]
        masses = _mass_in_log_time(lambda t: law.pdf(least + t), offsets) * np.log(2) / per_octave
        if greatest < np.inf or abs(masses.sum() - 1) < _ALL_SEEN:
            break
    if not masses.any():
        return float(2.0 ** np.ceil(np.log2(greatest if greatest < np.inf else least + 1))), np.empty(0)
    median = least + offsets[np.searchsorted(np.cumsum(masses), masses.sum() / 2)]
    peaks = 1 + np.flatnonzero((masses[1:-1] > masses[:-2]) & (masses[1:-1] > masses[2:]))
    # A peak that falls by half within a sixteenth of an octave is narrow enough to need marking.
    beside = np.minimum(peaks + max(per_octave // 16, 1), len(masses) - 1)
    peaks = peaks[masses[beside] < masses[peaks] / 2]
    highest = peaks[np.argsort(-masses[peaks])[:_MOST_PEAKS]]
    return float(2.0 ** np.ceil(np.log2(median))), least + offsets[highest]


def find_end(law: Formulas, start: float) -> tuple[float, bool]:
    """Where to end the mesh of an unbounded law, and whether a heavy tail goes on from there.

    `start` is a power of two that is past the median, and past every known feature.
    """
    grid = octaves_from(start)
    masses = _mass_in_log_time(law.pdf, grid)
    alive = (masses > NEGLIGIBLE).nonzero()[0]
    last = min(alive[-1] + 1 if len(alive) else 1, len(grid) - 1)
    if (settled := _power_tail(law.pdf, grid, masses, last)) is not None:
        return float(grid[settled]), True
    if masses[last] > NEGLIGIBLE:
        return float(grid[last]), True
    if law.sf is not None and law.sf(grid[last : last + 1])[0] > _MORE_TO_COME:
        # The grid stepped over a narrow peak further out.
        ended = law.sf(grid[last:]) <= _MORE_TO_COME
        last = min(last + ended.argmax() + 1, len(grid) - 1) if ended.any() else last
    return float(grid[last]), False


def octaves_of_heaviest_tail(pdf: Function, end: float) -> Array:
    """Edges past `end`, up to where the heaviest of several tails has the density to itself."""
    grid = octaves_from(2.0 ** np.ceil(np.log2(end)))
    masses = _mass_in_log_time(pdf, grid)
    settled = _power_tail(pdf, grid, masses, _CLEAN_OCTAVES)
    return grid[: 1 + (_last_visible(grid, masses) if settled is None else settled)]


def _power_tail(pdf: Function, grid: Array, masses: Array, earliest: int) -> int | None:
    """If the tail is a power as far out as it can be seen: the grid point from which that is exact."""
    last = _last_visible(grid, masses)
    if last < 2:
        return None
    heights = np.log2(masses[: last + 1])
    slopes = heights[1:] - heights[:-1]
    bends = np.abs(slopes[1:] - slopes[:-1])  # bends[j] is from the points j, j + 1 and j + 2
    if not bends[-1] < _STRAIGHT:
        return None
    if last + 1 < len(grid):
        expected = masses[last] * 2.0 ** slopes[-1]
        stops_short = expected > 2 * _FAINTEST * max(grid[last + 1], 1)
        if stops_short and not overflows(pdf, grid[last + 1]):
            return None  # the law has a bound that it did not declare
    unsettled = np.flatnonzero(~(bends < _SETTLED))
    return int(min(max(unsettled.max(initial=0) + 1 + _CLEAN_OCTAVES, earliest), last))


def _last_visible(grid: Array, masses: Array) -> int:
    visible = (masses > _FAINTEST * np.maximum(grid, 1)).nonzero()[0]
    return int(visible[-1]) if len(visible) else 0


def octaves_from(start: float) -> Array:
    """As far as a mesh may run."""
    return np.asarray(start * 2.0 ** np.arange(min(_OCTAVES, _LARGEST_EXPONENT - math.log2(start))))


def _mass_in_log_time(pdf: Function, t: Array) -> Array:
    masses = t * pdf(t)
    return np.where(np.isfinite(masses), masses, 0.0)
