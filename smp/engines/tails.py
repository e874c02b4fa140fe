"""The digits of a passage time's law where it is tiny.

Every method errs by a share of the function's greatest value, which drowns a tail. So exp(θt) P(t < T < ∞) is
solved for in its place, with a *tilt* θ that makes it about as large at t as anywhere. Any engine can do so
by giving the states on the way a negative rate of killing. θ is then the hazard where it is last resolved.
"""

from dataclasses import replace
from typing import NamedTuple

import numpy as np

from smp._types import Array
from smp.engines.engine import Engine
from smp.numerics.answer import UNSETTLED, Accuracy, Answer
from smp.numerics.indexing import mask_of
from smp.statespace.derived import killed
from smp.statespace.process import Process, side_by_side

# The tilt is corrected at most this often.
MAX_CORRECTIONS = 4
# The tilt is taken from the hazards at times that are this factor apart.
TIME_RATIO = 1.5
# The product is solved to this share of the digits wanted, as it may well be that far below 1.
PRODUCT_SHARE = 1e-2
# A smaller drop in the survival function may be the fits' own error.
MISSING_SHARE = 1e-3


def hazard_of(density: Answer, survival: Answer) -> Answer:
    """Their quotient. Its error is unbounded if the survival function is not clearly positive."""
    value, error = density.clipped(0, np.inf).over(survival)
    return Answer(value, np.where(survival.error > UNSETTLED * survival.value, np.inf, error))


class TiltedTail(NamedTuple):
    """P(t < T < ∞) and the density at some times, each times exp(tilt · t)."""

    both: Answer  # (times, 2)
    times: Array
    tilts: Array

    @classmethod
    def unknown(cls, times: Array) -> "TiltedTail":
        return cls(Answer.unknown((len(times), 2)), times, np.zeros(len(times)))

    def survival(self) -> Answer:
        with np.errstate(invalid="ignore"):
            value, error = self.both.at(np.s_[:, 0]).times(np.exp(-self.tilts * self.times))
        return Answer(value, np.where(np.isnan(error), np.inf, error))

    def hazard(self) -> Answer:
        return hazard_of(self.both.at(np.s_[:, 1]), self.both.at(np.s_[:, 0]))

    def relative_error(self) -> Array:
        """The worse of the two. A density of 0, as between atoms, is judged by the survival function."""
        sizes = np.abs(self.both.value)
        sizes[:, 1] = np.maximum(sizes[:, 1], sizes[:, 0] / self.times)
        with np.errstate(all="ignore"):
            return np.asarray(np.nan_to_num(self.both.error / sizes, nan=np.inf, posinf=np.inf).max(axis=1))

    def improve(self, index: Array, other: "TiltedTail") -> None:
        better = other.relative_error() < self.relative_error()[index]
        self.both.put(index[better], other.both.at(better))
        self.tilts[index[better]] = other.tilts[better]


class _LogSurvival(NamedTuple):
    """The survival function at some rising times. Each part is (times,)."""

    times: Array
    logs: Array
    hazards: Array
    error: Array  # relative, of both; inf where they are not resolved

    @classmethod
    def of(cls, tail: TiltedTail) -> "_LogSurvival":
        value, error = tail.both
        resolved = np.asarray((error < UNSETTLED * value).all(axis=1))
        value = np.where(resolved[:, None], value, 1)
        logs = np.log(value[:, 0]) - tail.tilts * tail.times
        return cls(
            tail.times,
            logs,
            value[:, 1] / value[:, 0],
            np.where(resolved, (error / value).max(axis=1), np.inf),
        )

    def whole_until(self, known: Answer) -> float:
        """The last time before a part of the tail went missing; inf if none did. `known` are earlier `logs`.

        A tilt above the decay rate makes the slowest part grow, and an inversion passes over what grows
        quickly. The function then lies below what is known of it, or drops faster than its hazard allows.
        """
        fall = np.maximum(self.hazards[:-1], self.hazards[1:]) * np.diff(self.times)
        # The least that each logarithm can be. Its error is to first order, and doubled for safety.
        by_hazard = Answer(self.logs[:-1] - fall, 2 * (self.error[:-1] + self.error[1:]) * (1 + fall))
        seen = np.flatnonzero(np.isfinite(known.error[1:]))
        by_hazard.put(seen, known.at(1 + seen))
        missing = self.logs[1:] + self.error[1:] < by_hazard.value - by_hazard.error - MISSING_SHARE
        return float(self.times[:-1][missing].min(initial=np.inf))


def by_negative_killing(
    engine: Engine, process: Process, ended: Array, mean: float, times: Array, digits: float
) -> TiltedTail:
    """The tail at rising (times,) of a passage to the `ended` states, which is sure and has this `mean`."""
    tail = TiltedTail.unknown(times)
    live = process.leading_to(ended) & ~ended
    if not 0 < mean < times[-1]:
        return tail
    count = int(np.log(times[-1] / mean) / np.log(TIME_RATIO)) + 2
    probes = np.geomspace(mean, times[-1], count)
    tilt, known = 0.0, Answer.unknown((count,))  # the logarithm of the survival function at the probes
    for _ in range(1 + MAX_CORRECTIONS):
        tilted = replace(killed(process, -tilt * live), signed=True) if tilt else process
        surviving = tilted.dwelling(mask_of(np.flatnonzero(live), tilted.size))
        ending = tilted.counting(np.isin(tilted.jumps.target, np.flatnonzero(ended)))
        observable = side_by_side([surviving, ending * mean])  # both of order 1
        curve = engine.curve(tilted, observable, Accuracy(PRODUCT_SHARE * digits, 1.0))
        with np.errstate(all="ignore"):  # too great a tilt overflows, which leaves an infinite error
            answer = curve(np.append(times, probes)).at(np.s_[:, 0])
        answer.put(~np.isfinite(answer.value), Answer.unknown(()))
        answer = answer.times(np.array([1, 1 / mean]))
        seen = _LogSurvival.of(TiltedTail(answer.at(np.s_[-count:]), probes, np.full(count, tilt)))
        trusted_until = seen.whole_until(known) if tilt else np.inf
        both = answer.at(slice(len(times)))
        both.put(times > trusted_until, Answer.unknown(()))
        tail.improve(np.arange(len(times)), TiltedTail(both, times, np.full(len(times), tilt)))
        resolved = np.flatnonzero(np.isfinite(seen.error) & (probes <= trusted_until))
        if (tail.relative_error() <= digits).all() or not len(resolved):
            break
        known.improve(resolved, Answer(seen.logs, seen.error).at(resolved))
        before, tilt = tilt, seen.hazards[resolved[-1]]
        if abs(tilt - before) * times[-1] < 1:
            break
    return tail
