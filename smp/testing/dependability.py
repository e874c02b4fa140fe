"""Identities between reliability, availability and mean life."""

from collections.abc import Iterator
from contextlib import suppress

import numpy as np

from smp.measures.passage import Passage
from smp.testing.bounds import Bounded, Claim, at_most, equal
from smp.testing.quadrature import integral
from smp.testing.subject import NotApplicable, Subject

# Reliability is integrated up to a cut-off, and a moment bounds the rest. These set only how closely.
PANELS = 12  # they grow geometrically
FIRST_PANEL = 1 / 64  # in mean lives
CUT_OFFS = 2.0 ** np.arange(1, 14)  # to choose from, in mean lives
TAIL_MOMENTS = (2, 6)  # a low one suits a heavy tail, and a high one a light tail


def mean_life(subject: Subject) -> Iterator[Claim]:
    """Mean life = total occupancy before failure or absorption = the integral of reliability."""
    model = subject.model
    if not (ends := model.down or subject.absorbing):
        raise NotApplicable("the model has no down or absorbing states")
    life = model.first_passage(list(ends))
    mean = subject.relative(model.mttf if model.down else life.mean)
    survival = model.reliability if model.down else life.sf
    yield equal("mean life = total occupancy", mean, subject.relative(life.occupancy).sum())
    if mean.value == np.inf and subject.chance(life).value > 0:
        life = subject.given_an_end(life)
        mean, survival = subject.relative(life.mean), life.sf
        yield equal("mean life = total occupancy, given an end", mean, subject.relative(life.occupancy).sum())
    if 0 < mean.value < np.inf:
        cut_off, beyond = _tail(subject, life, float(mean.value))
        edges = np.append(0, np.geomspace(FIRST_PANEL * mean.value, cut_off, PANELS))
        area = integral(lambda t: (subject.timed(survival, t), []), edges)
        yield at_most("∫ reliability ≤ mean life", area, mean)
        yield at_most("mean life ≤ ∫ reliability", mean, Bounded.of(area, beyond))


def _tail(subject: Subject, life: Passage, mean: float) -> tuple[float, float]:
    """Where to stop integrating, and a bound on the rest: E[(T − t)⁺] ≤ E[Tᵏ] / (k tᵏ⁻¹)."""
    beyond = np.full(len(CUT_OFFS), np.inf)  # in mean lives, as the cut-offs are
    for k in TAIL_MOMENTS:
        moment = subject.relative(life.moment, k)
        norm = (moment.value + moment.error) ** (1 / k) / mean  # E[Tᵏ]^(1/k)
        beyond = np.minimum(beyond, (norm / CUT_OFFS) ** k * CUT_OFFS / k)
    # Going further leaves less out, but adds up more of the values' own error. If no moment is finite, the
    # cap sends the integral to the last cut-off.
    best = np.argmin(np.minimum(beyond, 1 + 1 / CUT_OFFS) + subject.tol * CUT_OFFS)
    return mean * float(CUT_OFFS[best]), mean * float(beyond[best])


def reliability_bound(subject: Subject) -> Iterator[Claim]:
    """Reliability never rises, is at most availability, and falls by at most the mean number of failures."""
    model, t = subject.model, subject.times_from_zero
    failures = subject.timed(subject.failures.mean, t)
    reliability = subject.timed(model.reliability, t)
    yield at_most("reliability never rises", reliability.value[1:], reliability.value[:-1])
    yield at_most("reliability ≤ availability", reliability, subject.timed(model.availability, t))
    yield at_most("fall in reliability ≤ mean number of failures", reliability[0] - reliability, failures)


def interval_reliability(subject: Subject) -> Iterator[Claim]:
    """Interval reliability is availability for no duration, and reliability from time 0 or in equilibrium."""
    if not subject.down:
        raise NotApplicable("the model has no down states")
    model, duration = subject.model, float(subject.times[0])
    t = subject.middle_time
    throughout = subject.timed(model.interval_reliability, [t, 0, t], [0, duration, duration])
    no_duration, from_zero, from_t = throughout[0], throughout[1], throughout[2]
    availability = subject.timed(model.availability, subject.times_from_zero)
    reliability = subject.timed(model.reliability, subject.times_from_zero)
    yield equal(
        "interval reliability of no duration = availability",
        no_duration,
        availability[subject.times_from_zero == t],
    )
    # Delays of zero can fail the system and mend it at time 0.
    instant = np.abs((availability[0] - reliability[0]).value)
    yield equal("interval reliability from 0 = reliability", from_zero, Bounded.of(reliability[1], instant))
    yield at_most(
        "reliability ≤ interval reliability", subject.timed(model.reliability, t + duration), from_t
    )
    at_both_ends = subject.timed(model.joint_availability, t, t + duration)
    yield at_most("interval reliability ≤ joint availability", from_t, at_both_ends)
    with suppress(NotApplicable):
        settled = subject.timed(subject.settled.reliability, duration)
        long_run = subject.timed(model.interval_reliability, np.inf, duration)
        yield equal("long-run interval reliability = reliability in equilibrium", long_run, settled)
