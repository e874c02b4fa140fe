"""Tabulating a distribution function whose values come from a solver, each with an estimate of its error.

Below the median F(t) is tabulated, and above it −S(t), so that each end keeps its digits. The density is the
slope of that table, scaled on each panel to the rise across it. So noise cannot add up to more mass than S
has left, as it would if the solver's own density were integrated.
"""

from collections.abc import Callable
from typing import NamedTuple

import numpy as np

from smp._times import SAME_TIME
from smp._types import Array
from smp.laws.tables.features import corners_on_edges, distance_to_nearest
from smp.numerics.answer import Answer
from smp.numerics.piecewise import (
    EPS,
    FRACTIONS,
    NOISE_GAIN,
    TO_LEGENDRE,
    Piecewise,
    basis,
    distinct,
    panel_errors,
)

SolvedFunction = Callable[[Array], Answer]  # of a flat array of finite times

# The tail is followed down to this probability. What lies beyond counts as an error.
RAREST = 1e-30
# The start is followed further, as a steep power of t takes few octaves to get there.
RAREST_EARLY = 1e-60
# A value says something of its law if it is this many times its error.
CLEAR = 10
# A limit from the left is taken this share before a time, which no solver takes for the time itself.
JUST_BEFORE = 1e-12
# A panel that is relatively narrower is not split. Its error only moves mass by as little in time.
NARROW = 1e-10
# A solver that errs by this multiple of what was asked has given up.
ROUGH_SOLVER = 1e3
# Each panel costs 19 values. What these do not resolve counts as an error.
MOST_PANELS = 600
# No more octaves are followed on either side of the first guess.
MOST_OCTAVES = 200
# A density has a kink where its value or its slope changes by this share, which is well above their noise.
LEAST_KINK = 1e-5
# A rough panel is cut into about this many, if it holds possible corners or begins at one. Cost only.
PIECES = 8

# The columns of a panel's samples: its left edge, its Gauss nodes, and then
BEFORE_RIGHT = -2
RIGHT = -1
_NODES = np.s_[:, 1:BEFORE_RIGHT]


class CdfSamples(NamedTuple):
    """F(t) on the panels below the median, and −S(t) on the others."""

    times: Array  # (panels, samples), as are the next two
    values: Array
    errors: Array
    is_late: Array  # (panels,): whether it is above the median

    @property
    def edges(self) -> Array:
        return np.append(self.times[:, 0], self.times[-1, RIGHT])

    @property
    def table(self) -> Piecewise:
        return Piecewise(self.edges, self.values[_NODES][..., None])

    @property
    def is_narrow(self) -> Array:
        return np.asarray(self.table.widths < NARROW * self.edges[1:])

    def roughness(self) -> Array:
        """How far each panel's polynomial may be from the function. A jump near an edge shows only there."""
        left, right, at_nodes = self.times[:, :1], self.times[:, RIGHT:], self.values[_NODES]
        ends = 2 * (self.times[:, [0, BEFORE_RIGHT]] - left) / (right - left) - 1  # (panels, 2), in [−1, 1]
        predicted = (basis(ends) @ (at_nodes @ TO_LEGENDRE.T)[..., None])[..., 0]
        at_ends = np.abs(predicted - self.values[:, [0, BEFORE_RIGHT]]).max(axis=1)
        return np.where(self.is_narrow, 0.0, np.maximum(panel_errors(at_nodes[..., None])[:, 0], at_ends))

    def allowance(self, rtol: float) -> Array:
        """The roughness that each panel may have: a share of its least value, and its noise."""
        size = np.abs(self.values[:, :RIGHT])
        # The times themselves are rounded, which moves the values by that much times the slope.
        rounding = EPS * (size.max(axis=1) + np.ptp(size, axis=1) * self.edges[1:] / self.table.widths)
        noise = np.median(self.errors, axis=1) + CLEAR * rounding
        return np.asarray(rtol * size.min(axis=1) + 2 * noise + np.where(self.is_late, RAREST, RAREST_EARLY))

    def jumps(self) -> Array:
        """The atom at each panel's right edge: a rise that neither the errors nor the slope explain."""
        slopes = np.ptp(self.values[:, :RIGHT], axis=1) / self.table.widths
        by_slope = CLEAR * slopes * JUST_BEFORE * self.edges[1:]
        rise = self.values[:, RIGHT] - self.values[:, BEFORE_RIGHT]
        is_clear = rise > self.errors[:, BEFORE_RIGHT:].sum(axis=1) + by_slope + EPS * np.abs(rise)
        return np.where(is_clear, rise, 0.0)


def early_octaves(cdf: SolvedFunction, start: float, at_zero: Answer, rtol: float) -> tuple[Array, Answer]:
    """Rising octaves up to `start`, from where F − F(0) is a power of t or is lost. Also F − F(0) at them."""
    times, found = np.empty(0), Answer.unknown((0,))
    while True:
        more = start * 2.0 ** -(len(times) + np.arange(PIECES))  # falling, as are `times`
        times, found = np.append(times, more), Answer(*np.hstack([found, cdf(more).minus(at_zero)]))
        mass, error = found.at(np.s_[2:])
        with np.errstate(all="ignore"):
            change_of_power = np.abs(np.diff(np.log2(found.value), 2))
            # A steady power in the bulk may be a stage on the way, as in a stiff model.
            is_power = (mass * change_of_power < rtol * mass + 4 * error) & (mass < rtol)
        is_last = is_power | (mass <= CLEAR * error + RAREST_EARLY)
        if is_last.any() or len(times) >= MOST_OCTAVES:
            last = 2 + int(is_last.argmax()) if is_last.any() else len(times) - 1
            return times[last::-1], found.at(np.s_[last::-1])


def late_octaves(sf: SolvedFunction, start: float, greatest: float) -> tuple[Array, Answer]:
    """Octaves from `start` to where S is lost or the law ends, and S at them. Late times may be costly."""
    times, found = np.empty(0), Answer.unknown((0,))
    while len(times) < MOST_OCTAVES:
        times = np.append(times, min(start * 2.0 ** len(times), greatest))
        found = Answer(*np.hstack([found, sf(times[-1:])]))
        if times[-1] == greatest or found.value[-1] <= CLEAR * found.error[-1] + RAREST:
            break
    return times, found


def sums_of(steps: Array, end: float) -> Array:
    """The sums of some times, with repeats, up to `end`. If they are many, those with the fewest terms."""
    sums = steps = distinct(steps[(steps > 0) & (steps <= end)])
    while 0 < len(sums) < 2 * MOST_PANELS:
        more = distinct(np.append(sums, np.add.outer(sums, sums)))  # with up to twice as many terms
        more = more[more <= end * (1 + SAME_TIME)]
        if len(more) == len(sums):
            break
        sums = more
    return sums


def resolved(
    cdf: SolvedFunction, sf: SolvedFunction, edges: Array, median: float, corners: Array, rtol: float
) -> CdfSamples:
    """Samples on panels that are split until each is smooth, to `rtol` of its least value or to its noise.

    A law may ripple for thousands of periods, as after periodic inspections, and the solver may have failed
    to follow that. Nothing finer than the ripple is then sought.
    """
    samples = _sampled(cdf, sf, edges[:-1], edges[1:], median)
    noise = float(np.median(samples.errors, axis=1).max())
    ripple = noise if noise > ROUGH_SOLVER * rtol else 0.0
    reach = MOST_PANELS * corners.min(initial=np.inf)  # as far as a panel could be given to each period
    while (room := (MOST_PANELS - len(samples.times)) // PIECES) > 0:
        roughness = samples.roughness()
        rough = np.flatnonzero(roughness > np.maximum(samples.allowance(rtol), 2 * ripple))
        if not len(rough):
            break
        rough = rough[np.argsort(-roughness[rough])[:room]]
        cuts = [_cuts(edges[panel], edges[panel + 1], corners[corners < reach]) for panel in rough]
        edges = np.union1d(edges, np.concatenate(cuts))
        parent = samples.table.panel(edges[:-1])
        is_new = np.isin(parent, rough)
        new = _sampled(cdf, sf, edges[:-1][is_new], edges[1:][is_new], median)
        samples = CdfSamples(*(column[parent] for column in samples))
        for column, new_column in zip(samples, new, strict=True):
            column[is_new] = new_column

        # A single corner would leave one of the pieces smooth.
        smoothest = np.minimum.reduceat(samples.roughness(), parent.searchsorted(np.arange(len(roughness))))
        is_stuck = is_new & (edges[:-1] > reach) & (smoothest > roughness / NOISE_GAIN)[parent]
        ripple = max(ripple, smoothest[parent[is_stuck]].max(initial=0))
    return samples


def _sampled(cdf: SolvedFunction, sf: SolvedFunction, left: Array, right: Array, median: float) -> CdfSamples:
    just_before = np.maximum(right * (1 - JUST_BEFORE), left)
    times = np.column_stack([left, left[:, None] + np.outer(right - left, FRACTIONS), just_before, right])
    found, is_late = Answer.unknown(times.shape), left >= median
    for curve, sign, panels in ((cdf, 1, ~is_late), (sf, -1, is_late)):
        if panels.any():
            asked, index = np.unique(times[panels], return_inverse=True)
            found.put(panels, curve(asked).times(sign).at(index))
    return CdfSamples(times, found.value, np.minimum(found.error, 1), is_late)


def _cuts(left: float, right: float, corners: Array) -> Array:
    """At the possible corners inside a panel. With none, towards a singularity that may follow one."""
    inside = corners[(corners > left * (1 + JUST_BEFORE)) & (corners < right * (1 - JUST_BEFORE))]
    if len(inside):
        return np.asarray(inside[np.linspace(0, len(inside) - 1, PIECES - 1).astype(int)])
    shares = 0.5 ** np.arange(1, PIECES + 1 if is_among(np.array([left]), corners)[0] else 2)
    offsets = (right - left) * shares
    return np.asarray(left + offsets[offsets > NARROW / 4 * left])


def is_among(times: Array, corners: Array) -> Array:
    """Mark the times that are, but for rounding, among some that are in order."""
    if not len(corners):
        return np.zeros(len(times), bool)
    return np.asarray(distance_to_nearest(times, corners) <= JUST_BEFORE * times)


def density_of(samples: CdfSamples, rtol: float) -> Piecewise:
    """The slope of the samples, never negative, and with each panel's own mass."""
    table, jumps = samples.table, samples.jumps()
    masses = np.maximum(samples.values[:, RIGHT] - jumps - samples.values[:, 0], 0)
    masses[masses <= rtol * np.abs(samples.values[:, 0])] = 0
    slopes = np.maximum(table.derivative().values, 0)
    is_shapeless = samples.is_narrow | (CLEAR * samples.roughness() > masses) | ~slopes.any(axis=(1, 2))
    slopes[is_shapeless] = 1
    scaling = masses / Piecewise(table.edges, slopes).integrals[:, 0]
    return Piecewise(table.edges, slopes * scaling[:, None, None])


def kinks(density: Piecewise) -> Array:
    """The edges at which a density jumps or bends."""
    size = np.abs(density.values).max(axis=(1, 2))
    return corners_on_edges(density, size, np.ones(len(size), bool), LEAST_KINK)
