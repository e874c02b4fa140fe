"""The delay with a hazard rate h. With H(t) = ∫ h over [0, t],

    sf(t) = exp(−H(t)),        pdf(t) = h(t) exp(−H(t)).

If H(∞) is finite, the delay ends only with the probability p = 1 − exp(−H(∞)). Given that it does,

    sf(t) = exp(−H(t)) (1 − exp(−R(t))) / p,        R(t) = ∫ h over [t, ∞),

which has no cancellation. The first form is the case R = ∞.
"""

from collections.abc import Hashable
from functools import cached_property

import numpy as np

from smp._times import SAME_TIME
from smp._types import Array
from smp.laws.delay import RELATIVE_LAW_ERROR, Delay, LawError
from smp.laws.delays.atoms import Atoms
from smp.laws.delays.mixture import NEVER, MixtureDelay
from smp.laws.delays.tabulated import DrawnFromTable
from smp.laws.tables.density import NearZero
from smp.laws.tables.formulas import NEGLIGIBLE, NO_ATOMS, Formulas
from smp.laws.tables.hazard import HazardTable
from smp.numerics.measure import Measure

# A table that stops has met a pole if the survival is above this, 1% before its end. With less, a hazard such
# as pdf / (1 − cdf) has become infinite by rounding, and the delay has no bound.
_STILL_LIKELY = 1e-11


def hazard_delay(table: HazardTable, text: str) -> Delay:
    """The delay with this hazard, which may never end."""
    if table.stops and not table.rate.values.any():
        return Atoms(table.rate.edges[-1:], np.ones(1), text)
    if table.stops:
        return HazardDelay(table, np.inf, table.error, text)
    tabulated = float(table.rate.integrals.sum())
    hazard = Measure.of(table.rate, endless=True)
    total, total_error = float(hazard.moment(0)[0]), float(hazard.moment_error(0)[0])
    if total == 0:
        return MixtureDelay([NEVER], [1.0], text)
    # If it cannot be told whether the integral is finite, all that outlives the table is in doubt.
    error = table.error + np.exp(-tabulated) * min(total_error, 1)
    never, ends = np.exp(-total), -np.expm1(-total)
    if np.isinf(total_error) or never < NEGLIGIBLE:
        return HazardDelay(table, np.inf, error, text)
    last_octave, ratio = (float(part[0]) for part in hazard.power_tail(0))
    beyond = last_octave * ratio / (1 - ratio)  # total − tabulated would lose its digits
    proper = HazardDelay(table, beyond, error / ends, f"{text}, given that it ends")
    return MixtureDelay([proper, NEVER], [ends, never], text)


class HazardDelay(DrawnFromTable):
    """A delay with a tabulated hazard, given that it ends. `beyond` is R at the table's end, or inf."""

    def __init__(self, table: HazardTable, beyond: float, error: float, text: str) -> None:
        self._table, self._beyond, self._error, self._text = table, beyond, error, text
        rate = table.rate
        self._end = float(rate.edges[-1])
        self._rate = NearZero(rate, has_true_mass=False)
        self._remaining = rate.reflected().antiderivative() if beyond < np.inf else None  # a function of −t
        self._tabulated = float(rate.integrals.sum())
        self._ends = float(-np.expm1(-self._tabulated - beyond))
        # A hazard that neither stops nor fades goes on as c / t.
        self._power = float(rate.ends()[1][-1, 0]) * self._end if beyond == np.inf else 0.0

    def _cumulative(self, t: Array) -> Array:
        """H(t)."""
        within = np.maximum(self._rate.integral(np.asarray(np.clip(t, 0, self._end))), 0)
        if self._table.stops:
            return np.where(t < self._end, within, np.inf)
        log_overshoot = np.log(np.maximum(t, self._end)) - np.log(self._end)
        return np.where(t < self._end, within, self._tabulated + self._power * log_overshoot)

    def _cdf(self, t: Array) -> Array:
        return np.asarray(np.minimum(-np.expm1(-self._cumulative(t)) / self._ends, 1))

    def _sf(self, t: Array) -> Array:
        survival = np.exp(-self._cumulative(t))
        if self._remaining is None:
            return np.asarray(survival)
        remaining = self._beyond + np.maximum(self._remaining(-np.minimum(t, self._end))[..., 0], 0)
        return np.where(t > 0, np.minimum(survival * -np.expm1(-remaining) / self._ends, 1), 1.0)

    def _pdf(self, t: Array) -> Array:
        hazard = np.where(t == 0, self._table.at_zero, np.maximum(self._rate(t), 0))
        return np.asarray(hazard * np.exp(-self._cumulative(t)) / self._ends)

    @cached_property
    def _support(self) -> tuple[float, float]:
        """It starts or stops only where the hazard jumps from 0, to 0 for good, or to infinity."""
        rate, breaks = self._table.rate, self._table.breaks
        positive = np.flatnonzero(rate.values.any(axis=(1, 2)))
        least, greatest = rate.edges[[positive[0], positive[-1] + 1]].tolist()
        if self._table.stops:
            ends_abruptly = len(self.atoms[0]) or self.sf(0.99 * self._end) > _STILL_LIKELY
            greatest = self._end if ends_abruptly else np.inf
        elif greatest not in breaks:
            greatest = np.inf
        return least if least in breaks else 0.0, greatest

    def support(self) -> tuple[float, float]:
        return self._support

    @property
    def atoms(self) -> tuple[Array, Array]:
        """Whatever survives to an age at which the hazard becomes infinite ends there."""
        survival = np.exp(-self._tabulated)
        if not (self._table.stops and survival > RELATIVE_LAW_ERROR):
            return NO_ATOMS
        return np.array([self._end]), np.array([survival])

    @property
    def _formulas(self) -> Formulas:
        breaks = self._table.breaks
        corners = breaks[(breaks <= self._support[1]) & (self._sf(breaks * (1 - SAME_TIME)) > NEGLIGIBLE)]
        return super()._formulas._replace(corners=corners)

    @property
    def error(self) -> LawError:
        return LawError(absolute=float(self._error) if self._error > RELATIVE_LAW_ERROR else 0.0)

    @cached_property
    def _key(self) -> Hashable:
        """The table is all that is known of the law, so equal tables are one law."""
        rate = self._table.rate
        return HazardDelay, rate.edges.tobytes(), rate.values.tobytes(), self._table.stops

    def __repr__(self) -> str:
        return self._text
