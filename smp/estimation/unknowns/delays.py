"""A delay at one value of the parameters, as the likelihoods need it.

With covariates x, the delay is T = T₀ · exp(log_scale + β·x), where T₀ has the *baseline* law. This is the
accelerated failure time model. Its hazard may also be multiplied by exp(log_ratio + γ·x), which is the
proportional hazards model.
"""

from collections.abc import Callable
from dataclasses import dataclass
from functools import partial
from itertools import product
from typing import Any, Protocol

import numpy as np
from scipy import stats

from smp._types import Array
from smp.errors import ModelError
from smp.estimation.estimates import POSITIVE, Range
from smp.estimation.unknowns.gengamma import PRENTICE, in_scipys_form
from smp.laws import Delay, from_hazard

# A stay this close, relatively, to a point mass of a law ends on it. A stay is a difference of two times,
# so this allows for times a million times as long as the stay.
ON_ATOM = 1e-9

LOG_LARGEST = 700.0  # a number whose logarithm is beyond this is at the end of the range of floats


# The families whose cumulative hazard is a power of t, with that power as a function of their shapes. For
# them a hazard ratio is a change of scale.
_HAZARD_POWERS: dict[str, Callable[..., float]] = {
    "expon": lambda: 1,
    "rayleigh": lambda: 2,
    "weibull_min": lambda c: c,
}

# The families whose hazard is proportional to a shape, with its position.
_HAZARD_SHAPES = {"gompertz": 0, "lomax": 0, "burr12": 1}


class Baseline(Protocol):
    """The law of T₀."""

    def logsf(self, t: Array) -> Array:
        """log P(T₀ ≥ t)."""

    def logpdf(self, t: Array) -> Array:
        """The logarithm of the density, or of the point mass where there is one."""


class UnitExponential:
    """The exponential law of rate 1."""

    def logsf(self, t: Array) -> Array:
        return -t

    def logpdf(self, t: Array) -> Array:
        return -t


@dataclass(frozen=True)
class FamilyMember:
    """A law of a SciPy family, with scale 1. It is not frozen, since freezing takes a millisecond."""

    family: Any
    shapes: tuple[float, ...]
    loc: float = 0.0

    def logsf(self, t: Array) -> Array:
        return self._evaluate("logsf", t)

    def logpdf(self, t: Array) -> Array:
        return self._evaluate("logpdf", t)

    def _evaluate(self, name: str, t: Array) -> Array:
        """SciPy's checks cost more than most formulas, so the family's own is called where they must pass."""
        shapes = [np.array([shape], float) for shape in self.shapes]
        if self.loc == 0 and np.all(self.family._argcheck(*shapes)):
            least, greatest = self.family._get_support(*shapes)
            if least < t.min() and t.max() < greatest:
                return np.reshape(getattr(self.family, f"_{name}")(t.ravel(), *shapes), t.shape)
        return np.asarray(getattr(self.family, name)(t, *self.shapes, loc=self.loc))

    def ppf(self, q: Array) -> Array:
        return np.asarray(self.family.ppf(q, *self.shapes, loc=self.loc))

    @property
    def hazard_power(self) -> float | None:
        """The power of t to which the cumulative hazard is proportional, if there is one."""
        power = _HAZARD_POWERS.get(self._name)
        return power(*self.shapes) if power and self.loc == 0 else None

    @property
    def hazard_shape(self) -> int | None:
        """The position of the shape to which the hazard is proportional, if there is one."""
        return _HAZARD_SHAPES.get(self._name)

    @property
    def _name(self) -> str:
        """SciPy's name for the family, unless it is a user's."""
        name = str(self.family.name)
        return name if type(self.family) is type(getattr(stats, name, None)) else ""

    def is_delay(self) -> bool:
        """Whether the shapes are valid and the law takes no negative value."""
        least, greatest = self.family.support(*self.shapes, loc=self.loc)
        return bool(0 <= least < greatest)


@dataclass(frozen=True)
class GivenLaw:
    """Any other law, which may have point masses."""

    law: Delay

    def logsf(self, t: Array) -> Array:
        just_before = t * (1 - ON_ATOM) if len(self.law.atoms[0]) else t
        return np.where(t > 0, np.log(self.law.sf(just_before)), 0.0)

    def logpdf(self, t: Array) -> Array:
        mass = point_mass(self.law, t)
        return np.asarray(np.log(np.where(mass > 0, mass, self.law.pdf(t))))


@dataclass(frozen=True, eq=False)
class ScaledDelay:
    """T₀ with its time scale. Covariates come as an array whose last axis runs over them."""

    baseline: Baseline
    log_scale: float
    effects: Array | None = None  # β, (covariates,)
    log_ratio: float = 0.0
    hazard_effects: Array | None = None  # γ, (covariates,)

    def log_speed(self, covariates: Array) -> Any:
        """The logarithm of T₀ / T, which for an exponential delay is its rate."""
        return -self.log_scale if self.effects is None else -self.log_scale - covariates @ self.effects

    def log_hazard_ratio(self, covariates: Array) -> Any:
        return 0.0 if self.hazard_effects is None else self.log_ratio + covariates @ self.hazard_effects

    def logsf(self, t: Array, covariates: Array) -> Array:
        """log P(T ≥ t)."""
        logsf = self.baseline.logsf(t * np.exp(self.log_speed(covariates)))
        return logsf if self.hazard_effects is None else logsf * np.exp(self.log_hazard_ratio(covariates))

    def logpdf(self, t: Array, covariates: Array) -> Array:
        """The logarithm of the density, or of the point mass where there is one."""
        log_speed = self.log_speed(covariates)
        logpdf = self.baseline.logpdf(scaled := t * np.exp(log_speed)) + log_speed
        if self.hazard_effects is not None:
            log_ratio = self.log_hazard_ratio(covariates)
            logpdf = logpdf + log_ratio + np.expm1(log_ratio) * self.baseline.logsf(scaled)
        return np.asarray(logpdf)


def frozen_law(member: FamilyMember, log_scale: float, log_ratio: float) -> Any:
    """A law for a graph: a member of a family with this scale, and with its hazard multiplied by a ratio."""
    family, shapes = member.family, list(member.shapes)
    if family is PRENTICE:
        scipy_shapes, scipy_log_scale = in_scipys_form(member.shapes, log_scale)
        if abs(scipy_log_scale) < LOG_LARGEST / 2:  # close to the lognormal law, SciPy's scale underflows
            family, shapes, log_scale = stats.gengamma, list(scipy_shapes), scipy_log_scale
    if member.hazard_shape is not None:
        shapes[member.hazard_shape] *= float(np.exp(log_ratio))
    scale = float(np.exp(log_scale))
    law = family(*shapes, scale=scale, **({"loc": member.loc * scale} if member.loc else {}))
    if log_ratio == 0 or member.hazard_shape is not None:
        return law
    return from_hazard(partial(_hazard_times, float(np.exp(log_ratio)), law))


def _hazard_times(ratio: float, law: Any, t: Array) -> Array:
    logsf = law.logsf(t)
    return np.where(logsf > -np.inf, ratio * np.exp(law.logpdf(t) - logsf), np.inf)


def point_mass(law: Delay, t: Array) -> Array:
    """P(T = t), up to the rounding of t."""
    times, masses = law.atoms
    if not len(times):
        return np.zeros(np.shape(t))
    nearest = np.minimum(np.searchsorted(times, t * (1 - ON_ATOM)), len(times) - 1)
    return np.where(np.abs(times[nearest] - t) <= ON_ATOM * t, masses[nearest], 0.0)


def is_family(dist: Any) -> bool:
    """Whether `dist` is a SciPy family that has not been given its parameters."""
    return isinstance(dist, stats.rv_continuous) and not isinstance(dist, stats.rv_histogram)


def is_frozen(dist: Any) -> bool:
    """Whether `dist` is a SciPy family with its parameters."""
    return isinstance(getattr(dist, "dist", None), stats.rv_continuous)


def unfreeze(frozen: Any) -> tuple[FamilyMember, float]:
    """A frozen law as a member of its family and a scale."""
    shapes, loc, scale = frozen.dist._parse_args(*frozen.args, **frozen.kwds)
    return FamilyMember(frozen.dist, tuple(shapes), loc / scale), float(scale)


def shape_ranges(family: Any) -> dict[str, Range]:
    """The name and range of each shape. A user's family states none, and SciPy takes them as positive."""
    if not hasattr(family, "_shape_info"):
        return {name.strip(): POSITIVE for name in (family.shapes or "").split(",") if name}
    for shape in family._shape_info():
        if shape.integrality:
            remedy = "stats.gamma" if family.name == "erlang" else "a family with real shapes"
            raise ModelError(
                f"the shape {shape.name} of {family.name} is a whole number, which cannot be estimated; use "
                f"{remedy}, or fix it in a function that builds the graph"
            )
    return {shape.name: Range(*map(float, shape.endpoints)) for shape in family._shape_info()}


def first_member(family: Any) -> FamilyMember:
    """A member of a family that is a delay, from which to start."""
    ranges = shape_ranges(family).values()
    tried = (1.0, 2.0, 0.5, 4.0)  # at 1, the Weibull and gamma laws are exponential
    choices = [
        [value for value in tried if limits.low < value < limits.high] or [float(limits.from_line(0))]
        for limits in ranges
    ]
    for shapes in product(*choices):
        with np.errstate(all="ignore"):
            if (member := FamilyMember(family, shapes)).is_delay():
                return member
    raise ModelError(
        f"{family.name} with loc=0 can take negative values, so it cannot be a delay; use a family such as "
        "stats.weibull_min, stats.gamma or stats.lognorm"
    )
