"""The panels on which a law's density is a polynomial, to rounding error.

The first panels are octaves, cut at the law's known corners, and are bisected where they are rough. The
table is then checked against what the law says of itself:

    ∫ table  +  the atoms  +  the tail past the mesh  =  1.

If mass is missing, it is sought with the distribution function and by denser sampling.
"""

import math
from typing import NamedTuple

import numpy as np

from smp._types import Array
from smp.laws.tables.extent import find_end, find_scale
from smp.laws.tables.features import distance_to_nearest, stepped_over, undeclared_corners
from smp.laws.tables.formulas import NO_TIMES, Formulas
from smp.numerics.piecewise import Piecewise, by_mass, distinct, dyadic, refine

# These affect accuracy.
_ALL_FOUND = 2e-13  # the panels' errors may add up to this much mass
_SEARCHES = 60  # each at least halves the panel that holds a missed peak, so this reaches any float
_MOST_PANELS = 2000  # a larger mesh is of a noisy formula, whose missing mass no search would find
_STEPPED_OVER = 1e-3  # a panel that lacks this share of its mass has missed a feature
_CDF_ERROR = 1e-7  # a distribution function that SciPy integrates numerically may be off by this much
_NARROWEST = 1e-12  # relative width below which a panel is not searched

# These affect cost.
_FIRST_OCTAVE = 1 / 8  # of the scale; a density that is smooth at 0 is a polynomial below it
_SINGULAR_DEPTH = 1e-6  # of the mode; how much deeper to follow a singularity at 0 depends on the use
_NEAR_ZERO = 2.0 ** np.array([-61, -60])  # of the first edge; a density is a pure power there
_WHOLE_POWER = 1e-6  # with a power this close to an integer, a density is smooth at 0
_DEEPEST_PRESPLIT = 27  # octaves below the scale, which is a little past _SINGULAR_DEPTH
_FLAT_DEPTH = 6  # octaves below the scale, for a density that vanishes at 0 faster than any power
_HALVED = -33  # bisection halves an octave of the usual laws if log2 of t·pdf(t) is above this at an end
_QUARTERED = -16  # it halves the first half too, if that is above this at the left end ...
_STEEP = 4  # ... and falls by this much to the right end
_SLIVER = 1e-9  # an octave's edge this close to a corner, relatively, is left out
_SHARP = 2.0**-9  # a feature that needs panels this narrow, relatively, is treated as a break
_SHARP_MASS = 1e-12  # unless it holds less mass than this


class Mesh(NamedTuple):
    """Panels on each of which a density is a polynomial, to rounding error.

    The exception is a first panel that holds a singularity at 0: how far to refine it depends on the use.
    """

    edges: Array  # (panels + 1,), from 0 to where the law ends or is negligible
    breaks: Array  # positive times where the law has an atom, a corner or a very narrow peak
    scale: float  # within a factor of two of the median positive delay
    endless: bool  # whether a heavy tail goes on past the last panels, which are then octaves
    peak: float  # the greatest t·pdf(t): about 0.4 / cv for a bell, and 0.37 for the exponential law
    power: float = np.inf  # the mass below a small t goes as t^power, if that is known and is not whole


def octaves_to_resolve(power: float) -> float:
    """How far below a time the first panel is likely to end, once the mass up to that time is resolved.

    The mass below t goes as t^power. The formula was fitted to gamma and Weibull laws. Cost only.
    """
    return max(44 / power - 3, 0)


def joined(meshes: list[Mesh], end: float | None = None) -> Mesh:
    """One mesh for several laws, up to `end` or to the last of their ends."""
    end = max(mesh.edges[-1] for mesh in meshes) if end is None else end
    edges = np.unique(np.concatenate([[end], *(mesh.edges for mesh in meshes)]))
    breaks = distinct(np.concatenate([mesh.breaks for mesh in meshes]))
    return Mesh(
        edges=edges[edges <= end],
        breaks=breaks[breaks <= end],
        scale=min(mesh.scale for mesh in meshes),
        endless=any(mesh.endless and mesh.edges[-1] >= end for mesh in meshes),
        peak=max(mesh.peak for mesh in meshes),
        power=min(mesh.power for mesh in meshes),
    )


def find_mesh(law: Formulas) -> Mesh:
    """The mesh of a law that is sure to end."""
    with np.errstate(all="ignore"):
        scale, peaks = find_scale(law)
        known = _positive(np.concatenate([law.support, law.atoms[0], law.corners]))
        end, endless = _end(law, scale, np.concatenate([known, peaks]))
        edges = first_edges(scale, end, known, peaks)
        edges, power = (edges, np.inf) if len(known) else _presplit(law, edges)
        table = _tabulate(law, edges, endless)
        if not law.has_no_other_corners:
            holds_mass = table.values.max(axis=(1, 2)) * table.edges[1:] > _SHARP_MASS
            beside_mass = np.convolve(holds_mass, np.ones(3, bool))[1:-1]
            if len(corners := undeclared_corners(law.pdf, table, known, beside_mass)):
                # With a jump on an edge, the dozens of panels that closed in on it are not needed.
                known = _positive(np.append(known, corners))
                table = _tabulate(law, first_edges(scale, end, known, peaks), endless)
    mass_in_log_time = table.nodes * table.values[..., 0]
    breaks = _breaks(table, mass_in_log_time, known)
    return Mesh(table.edges, breaks, scale, endless, float(mass_in_log_time.max()), power)


def first_edges(scale: float, end: float, known: Array, peaks: Array = NO_TIMES) -> Array:
    """Octaves from 0 to `end`, cut at the `known` times, which are in order, and at narrow `peaks`."""
    edges = np.concatenate([[0], dyadic(scale * _FIRST_OCTAVE, end)])
    edges = np.concatenate([edges[edges < end], [end]])
    if len(peaks):
        edges = np.union1d(edges, peaks[peaks < end])
    if not len(known):
        return edges
    apart = distance_to_nearest(edges, known) > _SLIVER * edges
    return distinct(np.append(edges[apart], known))


def _presplit(law: Formulas, edges: Array) -> tuple[Array, float]:
    """The edges with the cuts that bisection is likely to make, which saves it a round or two.

    Also the `power` of a `Mesh`.
    """
    times = np.concatenate([edges[1] * _NEAR_ZERO, edges[1:]])
    log_masses = np.log2(times * law.pdf(times))
    power = float(log_masses[1] - log_masses[0])
    is_singular = 0 < power < np.inf and abs(power - round(power)) > _WHOLE_POWER
    if is_singular:
        depth = min(octaves_to_resolve(power), _DEEPEST_PRESPLIT)
    else:
        depth = _FLAT_DEPTH if math.isnan(power) else 0
    towards_zero = edges[1] / _FIRST_OCTAVE * 0.5 ** np.arange(1 - math.log2(_FIRST_OCTAVE), depth + 1)

    left, width = edges[1:-1], edges[2:] - edges[1:-1]
    at_left, at_right = log_masses[2:-1], log_masses[3:]
    halves = (left + width / 2)[np.maximum(at_left, at_right) > _HALVED]
    quarters = (left + width / 4)[(at_left > _QUARTERED) & (at_left - at_right > _STEEP)]
    return np.sort(np.concatenate([edges, towards_zero, halves, quarters])), power if is_singular else np.inf


def _positive(times: Array) -> Array:
    times = times[(times > 0) & (times < np.inf)]
    return distinct(times) if len(times) > 1 else times


def _end(law: Formulas, scale: float, features: Array) -> tuple[float, bool]:
    greatest = law.support[1]
    if greatest < np.inf:
        return greatest or 1.0, False
    past_features = 2.0 ** np.ceil(np.log2(features.max()) + 1) if len(features) else 0.0
    return find_end(law, max(scale, past_features))


def _tabulate(law: Formulas, edges: Array, endless: bool) -> Piecewise:
    """The density, on panels that are refined until they hold all its mass or no more can be found."""
    elsewhere = law.atoms[1].sum() + (law.sf(edges[-1:])[0] if endless and law.sf is not None else 0.0)
    for _ in range(_SEARCHES):
        table = refine(lambda a, b: law.panel_density(a, b)[..., None], edges, _allowance)
        lost = abs(1 - table.integrals.sum() - elsewhere)
        if lost < max(_ALL_FOUND, law.mass_error) or len(table.widths) > _MOST_PANELS:
            break
        everywhere = np.ones(len(table.widths), bool)
        cuts = stepped_over(law.pdf, table, _ALL_FOUND / 10 * everywhere, everywhere)
        if not len(cuts) and law.cdf is not None:
            cuts = _short_of_mass(law, table, lost)
        if not len(cuts):
            break
        edges = np.union1d(table.edges, cuts)
    return table


def _allowance(table: Piecewise) -> Array:
    allowed = np.asarray(by_mass()(table))
    mode = table.edges[table.integrals.argmax() + 1]
    if table.edges[1] < _SINGULAR_DEPTH * mode:
        allowed[0] = np.inf
    return allowed


def _short_of_mass(law: Formulas, table: Piecewise, lost: float) -> Array:
    """The middles of the panels to which the distribution function gives a fair part of the `lost` mass."""
    left, right = table.edges[:-1], table.edges[1:]
    integrals = table.integrals[:, 0]
    gap = np.abs(law.mass_between(left, right)[0] - integrals)
    missed_a_peak = gap > np.maximum(_STEPPED_OVER * integrals, lost / 100)
    holds_most = gap > max(lost / 8, _CDF_ERROR)
    credible = gap < 2 * lost  # a greater gap is the distribution function's own error
    searched = (missed_a_peak | holds_most) & credible & (table.widths > _NARROWEST * right)
    return np.asarray((left + right)[searched] / 2)


def _breaks(table: Piecewise, mass_in_log_time: Array, known: Array) -> Array:
    """The known corners, and where bisection went deep of its own accord: at a kink or a very narrow peak."""
    deep = table.widths < _SHARP * table.edges[1:]
    if not deep.any():
        return known
    panels = np.flatnonzero(deep & (mass_in_log_time.max(axis=1) > _SHARP_MASS))
    runs = np.split(panels, np.flatnonzero(np.diff(panels) > 1) + 1) if len(panels) else []
    sharp = [
        table.edges[run[table.widths[run].argmin()]]
        for run in runs
        if known.searchsorted(table.edges[run[0]]) == known.searchsorted(table.edges[run[-1] + 1], "right")
    ]  # one for each run of such panels that reaches no known corner
    return distinct(np.append(known, sharp))
