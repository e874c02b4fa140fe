"""Laws whose formulas are the user's own, and the checks on them.

Its density must account for its survival function: ∫ pdf over [0, t] = 1 − sf(t). If the survival function
levels off above 0, the delay may never end. A small discrepancy becomes the delay's `error`, and a large one
is refused, since no answer would then mean much.

Noise in a density's tail holds little probability, but can ruin the mean. So where the density has more mass
than the survival function has left, the slope of that function takes its place.
"""

from collections.abc import Hashable
from typing import Any

import numpy as np

from smp._types import Array
from smp.errors import ModelError
from smp.laws.adapters.continuous import Continuous
from smp.laws.adapters.differences import Differentiated, has_digits
from smp.laws.delay import Delay, LawError
from smp.laws.delays.mixture import NEVER, MixtureDelay
from smp.laws.parameters import past_mending
from smp.laws.tables.extent import find_scale, octaves_from
from smp.laws.tables.formulas import NEGLIGIBLE, Formulas, complement, elementwise, on_support
from smp.numerics.piecewise import EPS, WEIGHTS, Piecewise, nodes

# These affect accuracy.
_SF_ROUNDING = 1e-13  # a survival function that is formed as 1 − cdf may level off this far above 0
_LEVEL_OCTAVES = 10  # a survival function that does not move over this many octaves has levelled off
_TAIL = 1e-2  # the survival probability from which a noisy density is replaced
_LEVEL = 0.99  # a mass that keeps this share from one octave to the next is that of no tail
_AT_A_BREAK = 1e-6  # relative distance within which bisection finds a kink

# Exponents of two at which the survival function is read, range by range, so that most laws are spared the
# huge times at which a formula may fail.
_RANGES = ((-4, 8), (8, 24), (24, 64), (64, 256), (256, 1000))

_LONGEST_TEXT = 80  # of a user's repr; a longer one would swamp a message


class DuckTyped(Continuous):
    """Any object with the methods ``sf`` and ``pdf``. Once it is checked, its table takes its place."""

    def __init__(self, given: Any, support: tuple[float, float] = (0.0, np.inf)) -> None:
        self.given, self._support = given, support

    @property
    def _formulas(self) -> Formulas:
        pdf = on_support(elementwise(self.given.pdf, f"{self}.pdf"), self._support, 0.0, 0.0)
        sf = on_support(elementwise(self.given.sf, f"{self}.sf"), self._support, 1.0, 0.0)
        return Formulas(pdf, complement(sf), sf, self._support)

    def _has_a_tail(self) -> bool:
        return False  # 1 − sf has no digits near 0, so the table is needed in any case

    @property
    def _key(self) -> Hashable:
        return DuckTyped, id(self.given), self._support

    def __repr__(self) -> str:
        text = " ".join(repr(self.given).split())
        return (
            text if " at 0x" not in text and len(text) <= _LONGEST_TEXT else f"{type(self.given).__name__}()"
        )


class GivenItEnds(Continuous):
    """A law whose distribution function rises only to `ends`, divided by that."""

    def __init__(self, defective: Continuous, ends: float) -> None:
        self._defective, self._ends = defective, ends

    @property
    def _formulas(self) -> Formulas:
        law, ends = self._defective._formulas, self._ends
        stated_cdf = law.cdf
        assert stated_cdf is not None
        return law._replace(
            pdf=lambda t: law.pdf(t) / ends,
            cdf=lambda t: stated_cdf(t) / ends,
            sf=lambda t: 1 - stated_cdf(t) / ends,
        )

    def _has_a_tail(self) -> bool:
        return False

    @property
    def _error_at_ends(self) -> LawError:
        return self._defective._error_at_ends.given(self._ends)

    def _noise_on(self, table: Piecewise) -> Array:
        return self._defective._noise_on(table) / self._ends

    @property
    def _key(self) -> Hashable:
        return GivenItEnds, self._defective

    def __repr__(self) -> str:
        return f"{self._defective}, given that it ends"


def checked(law: Continuous) -> Delay:
    """The law, or if it may never end, its mixture with the delay that never does."""
    never, ends = _limits(law)
    if not ends:
        return MixtureDelay([NEVER], [1.0], repr(law))
    if not isinstance(law, Differentiated) and (since := _noisy_tail(law, never, ends)):
        return checked_differences(law, since)
    proper = GivenItEnds(law, ends) if never else law
    if past_mending(proper.error.absolute) or np.isnan(proper.mass):
        raise ModelError(_discrepancy(law, proper.mass * ends, ends))
    return MixtureDelay([proper.as_table(), NEVER], [ends, never], repr(law)) if never else law


def checked_differences(stated: Continuous, since: float = 0.0) -> Delay:
    """The same for a law that has no density of its own from some time on. The result is a table."""
    law = Differentiated(stated, since)
    delay = checked(law)
    return law.as_table() if delay is law else delay


def checked_duck_typed(law: DuckTyped) -> Delay:
    """The same for an object that has only ``sf`` and ``pdf``, and so does not say what its support is.

    The result is a table, as such an object may be fitted again or edited after the model is made.
    """
    sf = law._formulas.sf
    assert sf is not None
    with np.errstate(all="ignore"):
        at_zero = float(sf(np.zeros(1))[0])
    if abs(at_zero - 1) > _SF_ROUNDING:
        raise ModelError(
            f"{law} has sf(0) = {at_zero:.10g}, not 1. A delay cannot be negative, so truncate the law at 0; "
            "for a chance of no delay, mix a law with smp.Deterministic(0)"
        )
    delay = checked(law)
    if delay is not law:
        return delay
    support = _apparent_support(law)
    return (law if support == law.support() else DuckTyped(law.given, support)).as_table()


def _limits(law: Continuous) -> tuple[float, float]:
    """The limits of the stated sf and cdf as t grows. They are 0 and 1 unless it levels off before."""
    formulas = law._formulas
    if formulas.sf is None or formulas.cdf is None or formulas.support[1] < np.inf:
        return 0.0, 1.0
    times: Array = np.empty(0)
    survival: Array = np.empty(0)
    with np.errstate(all="ignore"):
        for exponents in _RANGES:
            more = 2.0 ** np.arange(*exponents)
            times, survival = np.append(times, more), np.append(survival, formulas.sf(more))
            if (survival < _SF_ROUNDING).any():
                return 0.0, 1.0
        # Once a formula overflows it gives NaN, or rises again.
        sound = np.logical_and.accumulate(survival <= np.fmin.accumulate(survival) + _SF_ROUNDING)
        times, survival = times[sound], survival[sound]
        if len(times) <= _LEVEL_OCTAVES or np.ptp(survival[-_LEVEL_OCTAVES:]) > 4 * EPS:
            return 0.0, 1.0
        return float(survival[-1]), float(formulas.cdf(times[-1:])[0])


def _noisy_tail(law: Continuous, never: float, ends: float) -> float:
    """When the tail begins, if the density outweighs the survival function there; otherwise 0."""
    formulas = law._formulas
    if formulas.sf is None or formulas.support[1] < np.inf:
        return 0.0
    with np.errstate(all="ignore"):
        octaves = octaves_from(find_scale(formulas)[0])
        times = nodes(octaves[:-1], octaves[1:])  # (octaves, nodes)
        masses = np.nan_to_num(formulas.pdf(times), posinf=0) @ WEIGHTS * octaves[:-1] / 2
        seen = 1 + np.flatnonzero(masses > NEGLIGIBLE).max(initial=0)  # further out, a formula may fail
        masses, left = masses[:seen], formulas.sf(octaves[:seen]) - never
        in_tail = left < _TAIL * ends
        outweighs = in_tail & (masses > 2 * left + NEGLIGIBLE)
        if not outweighs.any():
            return 0.0
        # A survival function that is 1 − cdf rounds to 0, and then a density that keeps falling is believed.
        levels_off = np.append(False, masses[1:] > _LEVEL * masses[:-1])
        is_noise = (masses > 2 * left + _SF_ROUNDING) | levels_off | has_digits(formulas.sf(times[:seen]))
    return float(octaves[in_tail.argmax()]) if (outweighs & is_noise).any() else 0.0


def _apparent_support(law: DuckTyped) -> tuple[float, float]:
    """Where the density starts and stops at a jump or a kink. Where it only fades, there is no bound."""
    density, breaks = law.measure.density, law.mesh.breaks
    used = np.flatnonzero(density.values.any(axis=(1, 2)))
    least, greatest = density.edges[[used[0], used[-1] + 1]].tolist()
    starts, stops = ((np.abs(breaks - end) < _AT_A_BREAK * end).any() for end in (least, greatest))
    return least if starts else 0.0, greatest if stops else np.inf


def _discrepancy(law: Continuous, mass: float, stated: float) -> str:
    if law._formulas.cdf is None:
        return (
            f"{law} has a density that integrates to {mass:.6g}, not 1. Normalise it; or give the law its "
            "cdf too, if the delay may never end or the density has a very narrow peak"
        )
    if past_mending(mass - stated, stated):
        return (
            f"{law} has a density that integrates to {mass:.6g}, where its distribution function rises to "
            f"{stated:.6g}. Make the two agree; for point masses, mix a law with smp.Deterministic"
        )
    return f"{law} has a density that is not the derivative of its distribution function; make the two agree"
