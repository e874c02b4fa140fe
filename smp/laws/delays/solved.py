"""A delay whose distribution function comes from a solver, as that of another model's passage time does.

Its table has three stretches: a power of t near 0, the solver's values, and a power tail if it is seen to
have one. The finished delay is compared with all those values, and their errors become its own.
"""

from collections.abc import Hashable
from typing import NamedTuple

import numpy as np
from numpy.lib.stride_tricks import sliding_window_view

from smp._types import Array
from smp.laws.delay import Delay, LawError
from smp.laws.delays.atoms import Atoms
from smp.laws.delays.mixture import MixtureDelay
from smp.laws.delays.tabulated import TableDelay
from smp.laws.tables import distribution
from smp.laws.tables.density import DensityTable, power_panel
from smp.laws.tables.distribution import CdfSamples, SolvedFunction
from smp.laws.tables.formulas import NO_TIMES
from smp.laws.tables.mesh import Mesh
from smp.numerics.answer import Answer, distance
from smp.numerics.piecewise import ORDER, Piecewise, distinct, nodes
from smp.numerics.series_tail import TERMS

# An error up to this multiple of the tolerance counts as relative ...
_LEAST_RELATIVE = 20
# ... and one past this multiple as absolute.
_MOST_RELATIVE = 100
# Where F and S are both above this, an absolute error is that of the bulk.
_BULK = 1e-2
# A tail's power is read from the last octaves where S has this relative error.
_POWER_ERROR = 1e-4
# It is a power tail if the power changes by less than this in an octave.
_STEADY_POWER = 1e-2
# A higher power is taken to be this, which one polynomial in each octave still follows.
_HIGHEST_POWER = 20


class SolvedLaw(NamedTuple):
    """What a solver knows of a delay that is sure to end."""

    cdf: SolvedFunction
    sf: SolvedFunction
    moments: list[Answer]  # the mean, and perhaps more
    greatest: float  # the end of its support
    typical: float  # any time of about its size
    steps: Array  # its atoms and corners are mostly at sums of these times
    tol: float  # the relative error that `cdf` and `sf` aim for


class SolvedDelay(MixtureDelay):
    """A table and some atoms, whose support and error are known from elsewhere."""

    def __init__(
        self, whole: MixtureDelay, greatest: float, error: LawError, lost_tail: Delay | None = None
    ) -> None:
        self.parts, self._text = whole.parts, whole._text
        self._support, self._error, self._lost_tail = (whole.support()[0], greatest), error, lost_tail

    def support(self) -> tuple[float, float]:
        return self._support

    @property
    def error(self) -> LawError:
        return self._error

    @property
    def lost_tail(self) -> Delay | None:
        return self._lost_tail

    @property
    def tails(self) -> tuple[Delay, ...]:
        return (self,)

    @property
    def _key(self) -> Hashable:
        return SolvedDelay, self.parts, self._error


class _PowerTail(NamedTuple):
    """Past the last sample, S(t) = mass · (t / start)^−power. Its error has the same form."""

    start: float
    mass: float = 0.0
    power: float = 0.0
    doubtful_mass: float = 0.0
    doubtful_power: float = 0.0


def solved_delay(law: SolvedLaw, text: str, relative: float = 0.0) -> Delay:
    """Tabulate the law. `relative` is an error that it has from elsewhere."""
    if not law.greatest:
        return Atoms(np.zeros(1), np.ones(1), text)
    start = float(2.0 ** np.floor(np.log2(min(law.typical, law.greatest))))
    at_zero = law.cdf(np.zeros(1))
    early, risen = distribution.early_octaves(law.cdf, start, at_zero, law.tol)
    late, survival = distribution.late_octaves(law.sf, start, law.greatest)
    octaves = np.append(early[:-1], late)
    is_past_half = np.append(at_zero.value + risen.value[:-1], 1 - survival.value) >= 0.5
    median = float(octaves[is_past_half.argmax()])

    if late[-1] == law.greatest:
        tail = _PowerTail(law.greatest)
    else:
        tail = _power_tail(late, survival, law.moments) or _lighter_tail(late, survival)

    corners = distribution.sums_of(law.steps, tail.start)
    edges = np.append(octaves[octaves <= tail.start], law.steps[law.steps <= tail.start])
    edges = distinct(edges[edges >= octaves[0]], distribution.JUST_BEFORE)
    samples = distribution.resolved(law.cdf, law.sf, edges, median, corners, law.tol)

    whole = _assembled(samples, float(at_zero.value[0]), risen, tail, median, corners, law, text)
    error, lost_tail = _measured_error(whole, samples, risen, tail, law)
    return SolvedDelay(whole, law.greatest, error._replace(relative=error.relative + relative), lost_tail)


def _power_tail(octaves: Array, survival: Answer, moments: list[Answer]) -> _PowerTail | None:
    """The tail, if S at the last octaves where it is clear is a power that agrees with the moments."""
    value, error = survival.clipped(distribution.RAREST_EARLY, 1)
    if len(value) < 3:
        return None
    # From each three octaves in a row: (windows,).
    noise = sliding_window_view(error / value, 3).max(axis=1)
    before, powers = -np.diff(sliding_window_view(np.log2(value), 3)).T
    doubts = 2 * np.abs(powers - before) + 4 * noise
    if not len(clear := np.flatnonzero(noise < _POWER_ERROR)):
        return None
    last = clear[-1]
    best = np.where(np.abs(powers - powers[last]) <= doubts[last], doubts, np.inf).argmin()
    power, doubt = float(powers[best]), float(doubts[best])
    power = round(power) if abs(power - round(power)) < doubt else power  # which decides a moment
    has_the_moments = all((power <= k) == np.isinf(moment.value) for k, moment in enumerate(moments, 1))
    if not (has_the_moments and doubts[last] < _STEADY_POWER * min(power, 1)):
        return None
    end = last + 2
    doubtful_mass = error[end] + distribution.CLEAR * doubt * value[end]
    return _PowerTail(octaves[end], value[end], power, doubtful_mass, power - doubt)


def _lighter_tail(octaves: Array, survival: Answer) -> _PowerTail:
    """One that is no power falls ever more steeply, so it stays below the power at which it was last seen."""
    value, error = survival.clipped(0, 1)
    least = np.maximum(value - error, distribution.RAREST_EARLY)
    most = value + error + distribution.RAREST_EARLY
    power = np.log2(least[:-1] / most[1:])[-2:].max(initial=_STEADY_POWER) if len(value) > 1 else np.inf
    return _PowerTail(octaves[-1], 0, 0, most[-1], min(power, _HIGHEST_POWER))


def _with_power_tail(density: Piecewise, mass: float, power: float) -> Piecewise:
    """With as many further octaves as tell the moments how the tail goes on."""
    if not mass:
        return density
    end = density.edges[-1]
    edges = end * 2.0 ** np.arange(TERMS + 1)
    t = nodes(edges[:-1], edges[1:])[..., None]
    values = np.concatenate([density.values, mass * power * (end / t) ** power / t])
    return Piecewise(np.append(density.edges, edges[1:]), values)


def _table_delay(density: Piecewise, mesh: Mesh, greatest: float, text: str) -> Delay:
    table = DensityTable(density, endless=mesh.endless)
    least = float(density.edges[density.values.any(axis=(1, 2)).argmax()])
    return TableDelay(table, mesh, (least, greatest), table.density_at(least), LawError(), text)


def _assembled(
    samples: CdfSamples,
    at_zero: float,
    risen: Answer,
    tail: _PowerTail,
    median: float,
    corners: Array,
    law: SolvedLaw,
    text: str,
) -> MixtureDelay:
    """The density and the atoms. `risen` is F − F(0) at the first octaves."""
    density = distribution.density_of(samples, law.tol)
    times, masses = np.append(0, density.edges[1:]), np.append(at_zero, samples.jumps())
    first = power_panel(density.edges[0], risen.value[:3])
    density = Piecewise(np.append(0, density.edges), np.concatenate([first, density.values]))
    smooth_mass = float(density.integrals.sum()) + tail.mass
    if smooth_mass < distribution.CLEAR * law.tol:  # it is noise, or atoms that are lost in noise
        masses[1:] += density.integrals[1:, 0]
        return MixtureDelay([Atoms(times[masses > 0], masses[masses > 0], text)], [1.0], text)

    density = _with_power_tail(density, tail.mass, tail.power)
    kinks = distribution.kinks(density)
    known = np.sort(np.concatenate([kinks[distribution.is_among(kinks, corners)], law.steps, [law.greatest]]))
    breaks = density.edges[1:][distribution.is_among(density.edges[1:], known)]
    peak = float((density.nodes * density.values[..., 0]).max()) / smooth_mass
    mesh = Mesh(density.edges, breaks, median, bool(tail.mass), peak)
    table = _table_delay(density, mesh, law.greatest, text)
    if not masses.any():
        return MixtureDelay([table], [1.0], text)
    atoms = Atoms(times[masses > 0], masses[masses > 0], text)
    return MixtureDelay([table, atoms], [smooth_mass, masses.sum()], text)


def _measured_error(
    delay: Delay, samples: CdfSamples, risen: Answer, tail: _PowerTail, law: SolvedLaw
) -> tuple[LawError, Delay | None]:
    """The delay's distance from the samples, and their own errors. Also its `lost_tail`."""
    is_late, size = samples.is_late[:, None], np.abs(samples.values)
    tabulated = np.where(is_late, -delay.sf(samples.times), delay.cdf(samples.times))
    errors = np.abs(tabulated - samples.values) + samples.errors + samples.roughness()[:, None]
    errors[samples.is_narrow] = 0  # (panels, samples)

    # An error is relative if it is no worse than is usual in the bulk.
    in_bulk = size > _BULK
    usual = 2 * (errors[in_bulk] / size[in_bulk]).max(initial=0)
    has_digits = errors < np.clip(usual, _LEAST_RELATIVE * law.tol, _MOST_RELATIVE * law.tol) * size
    relative = float((errors[has_digits] / size[has_digits]).max(initial=law.tol))
    excess = np.where(has_digits, 0, errors)
    absolute = float(excess[in_bulk].max(initial=0))
    early = float(excess[~in_bulk & ~is_late].max(initial=0))
    if risen.value[0] <= distribution.CLEAR * risen.error[0] + distribution.RAREST_EARLY:  # it is no power
        early += abs(risen.value[0]) + risen.error[0]
    late_by_panel = np.where(is_late & ~in_bulk, excess, 0).max(axis=1)

    # The solver's moments see the whole tail, and so would show one that is hidden in the noise.
    lost_tail, late = _lost_tail(samples.edges, late_by_panel, tail)
    for k, (moment, moment_error) in enumerate(law.moments, 1):
        gap = distance(delay.measure.moment(k)[0], moment) - moment_error
        if gap <= 0 or (gap <= (relative + absolute) * moment < np.inf):
            continue
        if lost_tail is not None and gap <= late * lost_tail.measure.moment(k)[0] < np.inf:
            continue
        if k == 1 or not tail.doubtful_mass:
            relative += float(gap / moment) if gap < moment else 1.0
        else:
            lost_tail, late = _lost_tail(samples.edges, late_by_panel, tail._replace(doubtful_power=k))
    return LawError(float(early), late, absolute, relative), lost_tail


def _lost_tail(edges: Array, errors: Array, tail: _PowerTail) -> tuple[Delay | None, float]:
    """A delay and a weight, whose product covers the (panels,) errors of S, and the tail's."""
    bound = np.maximum.accumulate(np.append(errors, tail.doubtful_mass)[::-1])[::-1]  # from each edge on
    if not bound[0]:
        return None, 0.0
    beyond = bound[-1] if tail.doubtful_mass else 0.0
    # It falls to each bound in the panel after, so that it covers the whole of a panel.
    edges = np.concatenate([[0], edges, [2 * edges[-1]]])
    masses = np.concatenate([[0, 0], -np.diff(bound)])
    values = np.repeat((masses / np.diff(edges))[:, None, None], ORDER, axis=1)
    density = _with_power_tail(Piecewise(edges, values), beyond, tail.doubtful_power)
    mesh = Mesh(density.edges, NO_TIMES, float(edges[-1]), bool(beyond), 1.0)
    return _table_delay(density, mesh, np.inf, "its lost tail"), float(bound[0])
