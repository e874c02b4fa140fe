"""Values of a tail that are held times exp(tilt · t), and what can be told from them."""

from typing import NamedTuple

import numpy as np

from smp._types import Array
from smp.numerics.answer import UNSETTLED, Answer

# A smaller drop in the survival function may be the fits' own error.
MISSING_SHARE = 1e-3


def hazard_of(density: Answer, survival: Answer) -> Answer:
    """Their quotient. Its error is unbounded if the survival function is not clearly positive."""
    value, error = density.clipped(0, np.inf).over(survival)
    return Answer(value, np.where(survival.error > UNSETTLED * survival.value, np.inf, error))


class Tilted(NamedTuple):
    """P(t < T < ∞) and the density at some times, each times exp(tilt · t)."""

    both: Answer  # (times, 2)
    times: Array
    tilts: Array

    @classmethod
    def unknown(cls, times: Array) -> "Tilted":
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

    def improve(self, index: Array, other: "Tilted") -> None:
        better = other.relative_error() < self.relative_error()[index]
        self.both.put(index[better], other.both.at(better))
        self.tilts[index[better]] = other.tilts[better]


class Probed(NamedTuple):
    """The survival function at some rising times. Each part is (times,)."""

    times: Array
    logs: Array
    hazards: Array
    error: Array  # relative, of both; inf where they are not resolved

    @classmethod
    def of(cls, tail: Tilted) -> "Probed":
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
