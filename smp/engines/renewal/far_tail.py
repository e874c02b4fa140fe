"""The far tail of a passage time, from the kernel: the transform of exp(θt) P(t < T < ∞) is inverted.

The tilt θ is the decay rate α if the tail is a plain exponential, and otherwise the saddle point.
"""

import numpy as np

from smp._types import Array
from smp.engines.renewal.absorption import ChainAbsorption
from smp.engines.renewal.long_run import chain_of
from smp.engines.renewal.race_kernel import RaceKernel, kernel_of
from smp.engines.renewal.routes.inversion import inverter_for
from smp.engines.renewal.tilted import TabooKernel
from smp.engines.tails import TiltedTail
from smp.explanation import note
from smp.laws.delay import RELATIVE_LAW_ERROR
from smp.numerics.answer import SMALLEST, Accuracy, Answer
from smp.numerics.indexing import groups_of
from smp.numerics.piecewise import EPS, panel_errors
from smp.statespace.process import Process, side_by_side

# A saddle point is sought among tilts that are this far apart in log2, towards 0 and towards α. Missing it by
# half of that costs at most four digits, even where the value is 1e-90.
SADDLE_SPACING = 0.25
# Past this θt, the tables would overflow.
MAX_EXPONENT = 600
# A circle of this share of the distance to the nearest pole, with these points, errs by 16^−16.
CIRCLE_RADIUS = 1 / 16
ROOTS_OF_UNITY = np.exp(2j * np.pi * np.arange(16) / 16)


def tilted_inversion(absorption: ChainAbsorption, times: Array, digits: float) -> TiltedTail:
    """At rising, positive (times,), to a relative accuracy if it can be had."""
    tail = TiltedTail.unknown(times)
    process = absorption.process
    rate, is_root = absorption.decay(chain_of(process))
    # A tilt above its own rate would hide what the table of a noisy law lacks.
    is_noisy = process.has_absolute_error and not is_root and np.isfinite(rate.error)
    noise = float(rate.error) if is_noisy else 0
    # The tilt stays below α, so that the error in α cannot make the product grow.
    limit = (float(rate.value) - noise) * (1 - 1e-9)
    if is_root:
        tail.improve(np.arange(len(times)), _by_inversion(absorption, times, limit, digits, is_root))
    is_bounded = np.isinf(limit) and np.isfinite(absorption.latest().value)  # and so has no tail
    if limit > 0 and not is_bounded and len(left := np.flatnonzero(tail.relative_error() > digits)):
        tilts = _saddle_points(absorption, times[left], limit)
        for group in groups_of(tilts):
            some = left[group]
            tail.improve(some, _by_inversion(absorption, times[some], tilts[group[0]], digits, is_root))
    return tail


def _taboo_kernel(absorption: ChainAbsorption, tilt: float) -> TabooKernel:
    def make() -> TabooKernel:
        process = absorption.process
        kernel = RaceKernel(process, 1 / tilt, tilt=tilt) if tilt else kernel_of(process)
        return TabooKernel(kernel, absorption.moments(chain_of(process)).may_end)

    return absorption.cache.get(("tilted", tilt), make)


def _by_inversion(
    absorption: ChainAbsorption, times: Array, tilt: float, digits: float, is_root: bool
) -> TiltedTail:
    note("Laplace inversion, tilted for the tail")
    taboo = _taboo_kernel(absorption, tilt)
    kernel = taboo.kernel
    assert isinstance(kernel, RaceKernel)
    if kernel.overflows:
        return TiltedTail.unknown(times)
    observed = taboo.restricted(
        kernel.entries(side_by_side([absorption.process.dwelling(~absorption.ended), absorption.ending]))
    )
    ends = None if absorption.certain else taboo.transform(observed, np.zeros(1)).value[0, 1]  # P(T < ∞)

    def at(s: Array) -> Answer:
        values, errors = taboo.transform(observed, s - tilt)
        if ends is not None:  # the time before the end would count the paths that never end
            values[:, 0], errors[:, 0] = (ends - values[:, 1]) / (s - tilt), errors[:, 1] / np.abs(s - tilt)
        return Answer(values, errors)

    def transform(s: Array) -> Answer:
        values = at(s)
        # Near the tilt that quotient is 0 / 0. It is analytic, and so equals its mean on a circle (Cauchy).
        for near in np.flatnonzero(np.abs(s - tilt) < CIRCLE_RADIUS * tilt / 2) if ends is not None else ():
            circle = at(s[near] + CIRCLE_RADIUS * tilt * ROOTS_OF_UNITY)
            values.put(near, circle.sum(axis=0).times(1 / len(ROOTS_OF_UNITY)))
        return values

    with np.errstate(all="ignore"):  # an overflow leaves an infinite error
        inverter = inverter_for(kernel, transform, 2, Accuracy(digits, least=0.0))
        # A kink near the time defeats the inversion, so it gives up early.
        value, error = inverter(times, max_terms=400).loosened(kernel.error + taboo.rounding)
        # The rounding of the difference in `at`.
        error[:, 0] += 1e3 * EPS * (ends or 0)
        error += _tilted_error_of_tables(absorption.process, value, times, tilt)
        if is_root:
            error += np.abs(value) * kernel.share_cut_off(-tilt)
        else:  # the tables end where their tails are negligible, and so does the answer
            error += SMALLEST / 10 * np.exp(tilt * times)[:, None]
    known = np.isfinite(value) & np.isfinite(error)
    return TiltedTail(
        Answer(np.where(known, value, 0), np.where(known, error, np.inf)), times, np.full(len(times), tilt)
    )


def _tilted_error_of_tables(process: Process, values: Array, times: Array, tilt: float) -> Array:
    """An absolute error grows with the tilt, up to the oldest age that its table reaches: (times, 2).

    Some laws have one, and so has the rest of a stay that is under way at the start.
    """
    races = process.races if process.has_absolute_error else ()
    ends = [race.mesh.edges[-1] for race in races if race.error > RELATIVE_LAW_ERROR]
    shares = process.error * np.expm1(tilt * np.minimum(times, max(ends, default=0)))[:, None]
    for law in (law for law in process.noisy_laws if law.error.late):
        shares += law.error.late * np.exp(tilt * np.minimum(times, law.mesh.edges[-1]))[:, None]
    error = shares * np.maximum(np.abs(values), [1, tilt])  # of the survival function and the density
    for rest in (part.far_tails() for part in process.aged):
        growth = np.exp(tilt * np.minimum(times[:, None], rest.edges[1:]))  # (times, panels)
        reached = np.where(rest.edges[:-1] < times[:, None], growth, 0)
        error += np.outer(reached @ panel_errors(rest.values).sum(axis=1), [1, tilt])
    return np.asarray(error)


def _saddle_points(absorption: ChainAbsorption, times: Array, limit: float) -> Array:
    """For each time, the tilt below `limit` that gives the least Chernoff bound. Rough transforms will do."""
    greatest = min(limit, MAX_EXPONENT / times[0])
    steps = 2.0 ** np.arange(np.floor(-np.log2(times[-1])), np.log2(greatest), SADDLE_SPACING)
    # A pole of order m puts the saddle m / t below α, so the candidates crowd towards α as well as towards 0.
    tilts = np.append(steps[steps <= limit / 2], limit - steps[steps < limit / 2])
    tilts = np.unique(np.append(tilts[tilts < greatest], greatest / 2))
    # An aged start has the digits of its tail only under some tilt.
    taboo = _taboo_kernel(absorption, tilts[0] if absorption.process.aged else 0.0)
    observed = taboo.restricted(taboo.kernel.entries(absorption.ending))
    with np.errstate(all="ignore"):
        rules = (measure.rule for measure in taboo.kernel.measures)
        further = tilts - taboo.kernel.tilt
        by_gauss = [
            weights.T @ np.exp(np.outer(ages * weights.any(axis=1), further)) for ages, weights in rules
        ]
        functions = np.vstack([np.ones_like(tilts), *by_gauss])
        finite = np.isfinite(functions).all(axis=0)
        if not finite.any():
            return np.full(len(times), tilts[0])
        tilts = tilts[finite]
        transforms = taboo.transform(observed, -tilts, functions[:, finite]).value
        log_bounds = np.log(transforms) - np.outer(tilts, times)  # (tilts, times)
    usable = np.isfinite(log_bounds) & (np.outer(tilts, times) <= MAX_EXPONENT)
    return np.asarray(tilts[np.where(usable, log_bounds, np.inf).argmin(axis=0)])
