"""What is left of a delay T that has already lasted for a time a:

P(T − a > t | T > a) = S(a + t) / S(a).
"""

from collections.abc import Hashable
from functools import cached_property

import numpy as np

from smp._types import Array
from smp.errors import ModelError
from smp.laws.delay import Delay, LawError, Phases, Size
from smp.laws.delays.mixture import NEVER
from smp.laws.delays.phase_type import phase_probabilities
from smp.laws.delays.tabulated import DrawnFromTable
from smp.laws.tables.formulas import NEGLIGIBLE, Formulas
from smp.laws.tables.mesh import Mesh

# With less chance than this of reaching the age, the residual's own tail would underflow.
_LEAST_SURVIVAL = NEGLIGIBLE**2


class Residual(DrawnFromTable):
    """The rest of `delay`, given that it has not ended by `age`."""

    def __init__(self, delay: Delay, age: float) -> None:
        self.delay, self.age = delay, age
        self._survival = float(delay._sf(np.array(age)))
        if not self._survival > _LEAST_SURVIVAL:
            raise ModelError(
                f"the age {age!r} is past the support of {delay}, which gives it no chance of being reached"
            )

    def _age_after(self, t: Array) -> Array:
        """age + t, exactly on an atom of the delay where t is on the matching atom of the residual."""
        later = self.age + np.maximum(t, 0)
        times = self.delay.atoms[0]
        if len(times):
            last_passed = np.append(0, times)[np.searchsorted(times - self.age, t, side="right")]
            later = np.maximum(later, last_passed)
        return np.asarray(later)

    def _sf(self, t: Array) -> Array:
        return np.asarray(self.delay._sf(self._age_after(t)) / self._survival)

    def _cdf(self, t: Array) -> Array:
        if self._survival < 0.5:
            return 1 - self._sf(t)
        # Early in a life the distribution function has more digits than the survival function.
        ended_before = self.delay._cdf(np.array(self.age))
        return np.asarray((self.delay._cdf(self._age_after(t)) - ended_before) / self._survival)

    def _pdf(self, t: Array) -> Array:
        return np.where(t >= 0, self.delay._pdf(np.asarray(self.age + t)) / self._survival, 0.0)

    def support(self) -> tuple[float, float]:
        if not self.ends:
            return np.inf, np.inf
        least, greatest = self.delay.support()
        return max(least - self.age, 0.0), greatest - self.age

    @property
    def atoms(self) -> tuple[Array, Array]:
        times, masses = self.delay.atoms
        ahead = times > self.age
        return times[ahead] - self.age, masses[ahead] / self._survival

    @property
    def _formulas(self) -> Formulas:
        stated_pdf = self.delay._formulas.pdf  # which shows where it overflows, as `_pdf` does not
        mesh = self.delay.mesh
        return super()._formulas._replace(
            pdf=lambda t: stated_pdf(self.age + t) / self._survival, corners=mesh.breaks - self.age
        )

    @property
    def error(self) -> LawError:
        return self.delay.error.given(self._survival)

    @property
    def never(self) -> float:
        return min(self.delay.never / self._survival, 1.0) if self.ends else 1.0

    @property
    def ends(self) -> float:
        if not self.delay.never:
            return 1.0
        still_to_end = float(self.delay.given_it_ends().sf(self.age)) if self.delay.ends else 0.0
        return self.delay.ends * still_to_end / self._survival if still_to_end > _LEAST_SURVIVAL else 0.0

    def given_it_ends(self) -> Delay:
        return self._given_it_ends if self.never else self

    @property
    def tails(self) -> tuple[Delay, ...]:
        return self.delay.tails

    @cached_property
    def _given_it_ends(self) -> Delay:
        return Residual(self.delay.given_it_ends(), self.age)

    @cached_property
    def mesh(self) -> Mesh:
        if self.never:
            return (self.given_it_ends() if self.ends else NEVER).mesh
        return super().mesh

    @cached_property
    def phases(self) -> Phases | None:
        form = self.delay.phases
        if form is None:
            return None
        in_phase = phase_probabilities(form, np.array([self.age]))[0, :-1]
        return Phases(in_phase / in_phase.sum(), form.generator)

    def quantile(self, above: Array, below: Array) -> Array:
        ended_before = self.delay._cdf(np.array(self.age))
        total = self.delay.quantile(
            np.asarray(above * self._survival), np.minimum(ended_before + below * self._survival, 1)
        )
        return np.asarray(np.maximum(total - self.age, 0))

    def draw(self, rng: np.random.Generator, size: Size) -> Array:
        if self.never:
            finite = self.given_it_ends().draw(rng, size) if self.ends else np.inf
            return np.where(rng.random(size) < self.ends, finite, np.inf)
        return Delay.draw(self, rng, size) if len(self.atoms[0]) else super().draw(rng, size)

    @property
    def _key(self) -> Hashable:
        return Residual, self.delay, self.age

    def __repr__(self) -> str:
        return f"{self.delay} at age {self.age!r}"
