"""The exponential rate of a law's tail, β = −lim log P(T > t) / t, from its density far out.

A rate is claimed only for a density that is seen to have one of three forms:

- log f = a − β t + b log t + a series in 1 / t, as for a gamma law;
- a heavy tail, whose *local* rate (the β of that form at one t) falls as a power of t;
- a light tail, whose local rate rises as a power of t, or at least as log t.

Any other may be a mixture whose slowest part has yet to take over, so its rate is only bounded.
"""

import numpy as np

from smp._types import Array
from smp.laws.delay import RELATIVE_LAW_ERROR, Delay
from smp.numerics.answer import Answer

# The density is followed until t f(t) is this small. Even a table, cut at 1e-100, has its digits there.
FAINTEST = 1e-80
# But one from an inversion or from differences ends in noise, which is below the law's error and below this.
LOUDEST_NOISE = 1e-11
# It is sampled at this many times.
SAMPLES = 9
# The first is where its logarithm has fallen by this share of the way.
FIRST_SHARE = 0.3

# The most terms of the series in 1 / t. More would amplify rounding past SETTLED.
SERIES_TERMS = 5
# A further term may change β little by chance, so the error is this multiple of the change.
FIT_FACTOR = 20
# The relative error that rounding leaves in such a fit.
FIT_ROUNDING = 1e-11
# Only a fit with less relative error than this rules out a slower part of a mixture.
SETTLED = 1e-8
# A part of a mixture with less weight than this is taken not to be there.
LEAST_WEIGHT = 1e-8

# A local rate goes as t^p if p varies by less than this share of itself, and less than p².
STEADY = 0.1
# No mixture keeps its local rate rising as fast as t to this power.
LEAST_RISE = 0.02
# The rise per octave is constant for Poisson's law, but falls as t^−0.5 for a noncentral χ², whose β is 1/2.
SHRINKING = -0.2


def decay_rate(law: Delay) -> Answer:
    """β for a law that surely ends: 0 for a heavy tail, and inf for a bounded or very light one."""
    return slowest_of([_own_rate(tail) for tail in law.tails])


def slowest_of(rates: list[Answer]) -> Answer:
    """The least of some rates, with an error that reaches down to the least that any of them could be."""
    slowest = min(rates, key=lambda rate: float(rate.value))
    if np.isinf(slowest.value):
        return slowest
    # A rate with an infinite error was still rising where it was last seen.
    least = min(float(value - (error if np.isfinite(error) else 0)) for value, error in rates)
    return Answer(slowest.value, np.maximum(slowest.error, slowest.value - least))


def _own_rate(law: Delay) -> Answer:
    # An endless list of atoms ends where they are negligible.
    was_cut = not law.mesh.peak and len(law.atoms[0]) > SAMPLES and law.atoms[1][-1] < FAINTEST
    if np.isfinite(law.support()[1]) and not was_cut:
        return Answer.exact(np.inf)
    if law.phases is not None:
        return Answer.within(np.array(-np.linalg.eigvals(law.phases.generator).real.max()), FIT_ROUNDING)
    if law.mesh.endless:
        return Answer.exact(0.0)
    times, logs = _far_density(law) if law.mesh.peak else _far_atoms(law)
    if not np.isfinite(logs).all() or (np.diff(times) <= 0).any() or (np.diff(logs) >= 0).any():
        return Answer.unknown(())
    fit = _fitted_rate(times, logs)
    if fit.error < SETTLED * fit.value:
        return fit.loosened(FIT_ROUNDING + law.error.in_bulk)
    limit = _limit_of_local_rates(times[::2], logs[::2])  # every second, as differences amplify rounding
    if limit is not None and _noise(law) <= RELATIVE_LAW_ERROR:  # noise can look like any form
        return Answer.exact(limit)
    rate = _bounded_rate(times, logs, fit)
    return Answer(rate.value, np.array(np.inf)) if limit == np.inf else rate


def _noise(law: Delay) -> float:
    """The probability below which the tail lacks some digits. A solved one has them until near its end."""
    return law.error.absolute + (law.error.late / RELATIVE_LAW_ERROR if law.lost_tail else 0.0)


def _far_density(law: Delay) -> tuple[Array, Array]:
    """Rising times since the law's start, and the logarithm of the density at them."""
    start, faintest = law.support()[0], max(FAINTEST, min(_noise(law), LOUDEST_NOISE))
    first, last = (_last_time_above(law, level) for level in (faintest**FIRST_SHARE, faintest))
    times = np.geomspace(first - start, last - start, SAMPLES)
    with np.errstate(divide="ignore", invalid="ignore"):
        return times, np.log(law.pdf(start + times))


def _last_time_above(law: Delay, level: float) -> float:
    """The last time at which t f(t) is above the level."""
    edges = law.mesh.edges[law.mesh.edges > 0]
    times = np.append(edges, edges[-1] * 2.0 ** np.arange(1, 5))  # a mesh may end early, with the mass
    for _ in range(5):  # five rounds of 32 times resolve a law of width 1e-5
        last = np.flatnonzero(law.pdf(times[:-1]) * times[:-1] > level).max(initial=0)
        times = np.linspace(times[last], times[last + 1], 32)
    return float(times[0])


def _far_atoms(law: Delay) -> tuple[Array, Array]:
    """The same for a law with no density."""
    atoms, masses = law.atoms
    first = np.flatnonzero(masses > FAINTEST**FIRST_SHARE)[-1]
    chosen = np.rint(np.geomspace(max(first, 1), len(atoms) - 1, SAMPLES)).astype(int)
    with np.errstate(divide="ignore"):
        return atoms[chosen] - atoms[0], np.log(masses[chosen])


def _terms(times: Array) -> Array:
    """−t, 1, log t and the powers of 1 / t, in units of the last time: (times, terms)."""
    x = times / times[-1]
    return np.column_stack([-x, np.ones(len(x)), np.log(x), *(x**-k for k in range(1, SERIES_TERMS + 1))])


def _fitted_rate(times: Array, logs: Array) -> Answer:
    """β from the length of series at which a further term changes it least."""
    terms = _terms(times)
    lengths = range(3, terms.shape[1] + 1)
    rates = np.array([np.linalg.lstsq(terms[:, :n], logs)[0][0] for n in lengths]) / times[-1]
    changes = np.abs(np.diff(rates))
    best = np.argmin(changes)
    return Answer(np.array(rates[best + 1]), np.array(FIT_FACTOR * changes[best]))


def _limit_of_local_rates(times: Array, logs: Array) -> float | None:
    """0 or inf if the local rates show a heavy or a light tail, and None otherwise."""
    terms = _terms(times)[:, :3]  # of a − β t + b log t, which any three samples determine
    triples = np.arange(len(times) - 2)[:, None] + np.arange(3)  # (rates, 3) consecutive samples
    rates = np.linalg.solve(terms[triples], logs[triples, None])[:, 0, 0]  # (rates,)
    if (rates <= 0).any():
        return None
    places = np.log(times[triples].mean(axis=1))  # (rates,), as log t
    powers = np.diff(np.log(rates)) / np.diff(places)  # (rates − 1,), the p of t^p
    least = np.abs(powers).min()
    if np.ptp(powers) < least * min(least, STEADY):
        return np.inf if powers[0] > 0 else 0.0
    if powers.min() > LEAST_RISE:
        rises = np.diff(rates) / np.diff(places)  # (rates − 1,), for each unit of log t
        if np.log(rises[-1] / rises[0]) > SHRINKING * (places[-2] - places[0]):
            return np.inf
    return None


def _bounded_rate(times: Array, logs: Array, fit: Answer) -> Answer:
    """The best guess at β. Its error reaches down to the slowest rate that could still take over."""
    before, slope = -np.diff(logs[-3:]) / np.diff(times[-3:])  # of −log f, between the last three samples
    least_hidden = max(np.log(LEAST_WEIGHT / times[-1]) - logs[-1], 0) / times[-1]  # a slower part would show
    slowest = least_hidden if slope > before else 0  # a slope that is falling may never stop
    fit_is_better = fit.error < slope - slowest and fit.value > slowest
    rate = fit.value if fit_is_better else np.array(slope)
    error_above = np.abs(fit.value - rate) + min(fit.error, slope)
    return Answer(rate, np.maximum(rate - slowest, error_above))
