"""SciPy's frozen continuous laws, such as ``stats.weibull_min(1.5, scale=2)``.

Each is a standard law, shifted and scaled: T = loc + scale · X. A call of a frozen law spends 50 µs on
checking its parameters, so for SciPy's own families the standard law's formulas are called directly.
"""

from collections.abc import Hashable
from functools import cached_property
from typing import Any

import numpy as np
from scipy import stats

from smp._types import Array
from smp.errors import ModelError
from smp.laws.adapters.continuous import Continuous, from_the_nearer_end
from smp.laws.adapters.identity import fingerprint
from smp.laws.delay import Delay, Phases, Size
from smp.laws.tables.formulas import NO_TIMES, Formulas, Function, complement, elementwise, on_support

_LONGEST_ERLANG = 2000  # phases; a longer chain costs more than treating the law as a general one
_NO_DIGITS_LEFT = 1e-6  # below this tail probability, ppf(1 − p) has fewer than ten digits of p

# Families whose cdf and sf have all their digits in both tails. A test holds each against its density.
EXACT_FAMILIES = frozenset(
    {"expon", "erlang", "gamma", "chi2", "weibull_min", "rayleigh", "gompertz", "lognorm"}
    | {"invgamma", "lomax", "pareto", "halfnorm", "uniform", "beta"}
)


def stock_name(family: Any) -> str:
    """The name of one of SciPy's own families, or "" for any other, even if it is made to look like one."""
    name = str(getattr(family, "name", ""))
    own: Any = getattr(stats, name, None)
    if own is None or type(own) is not type(family) or (own.a, own.b) != (family.a, family.b):
        return ""
    added = vars(family).keys() - vars(own).keys()  # such as a method that was replaced on the instance
    return name if all(getattr(own, key, None) is vars(family)[key] for key in added) else ""


def frozen_parameters(given: Any) -> tuple[tuple[Any, ...], Any, Any]:
    """The shapes, loc and scale of a frozen law, continuous or discrete."""
    shapes, loc, scale = given.dist._parse_args(*given.args, **given.kwds)
    if len(shapes) != given.dist.numargs:  # poisson_binom spreads out its one shape, a vector
        shapes = (np.stack(shapes, axis=-1),)
    return shapes, loc, scale


def frozen_text(given: Any) -> str:
    """A frozen law, continuous or discrete, as it would be written."""
    shapes, loc, scale = frozen_parameters(given)
    parts = [repr(np.asarray(shape).tolist()) for shape in shapes]
    for name, value, default in (("loc", loc, 0), ("scale", scale, 1)):
        if np.ndim(value) or value != default:
            parts.append(f"{name}={np.asarray(value).tolist()!r}")
    return f"{stock_name(given.dist) or type(given.dist).__name__}({', '.join(parts)})"


class Frozen(Continuous):
    """A frozen law with valid, scalar parameters. `family` is SciPy's name for it, or "" for a user's."""

    def __init__(self, given: Any) -> None:
        self.given = given
        self.shapes, self.loc, self.scale = frozen_parameters(given)
        self.family = stock_name(given.dist)
        self.is_user_defined = not self.family and type(given.dist) is not stats.rv_histogram
        self._is_exact = self.family in EXACT_FAMILIES

    def _defines(self, *methods: str) -> bool:
        """Whether the family has its own formula for any of these. SciPy's defaults are slow and rough."""
        family = self.given.dist
        return any(
            name in vars(family) or getattr(type(family), name) is not getattr(stats.rv_continuous, name)
            for method in methods
            for name in (method, f"_{method}")
        )

    @property
    def stated_support(self) -> tuple[float, float]:
        """The support as SciPy has it, which may start below 0."""
        loc, scale = float(self.loc), float(self.scale)
        return loc + scale * float(self.given.a), loc + scale * float(self.given.b)

    @cached_property
    def _formulas(self) -> Formulas:
        least, greatest = self.stated_support
        support = max(least, 0.0) + 0.0, greatest
        if self.family:
            loc = float(self.loc) - min(least, 0.0)  # a support that starts below 0 by rounding is moved to 0
            pdf, cdf, sf = (self._standard(name, loc, greatest) for name in ("pdf", "cdf", "sf"))
        else:
            pdf, cdf, sf = (
                on_support(elementwise(getattr(self.given, name), f"{self}.{name}"), support, before, after)
                for name, before, after in (("pdf", 0.0, 0.0), ("cdf", 0.0, 1.0), ("sf", 1.0, 0.0))
            )
        if self._is_exact:
            return Formulas(pdf, cdf, sf, support, has_no_other_corners=True)
        if not self._defines("cdf", "sf"):
            if not self._defines("pdf"):
                raise ModelError(f"{self} needs a method _pdf, _cdf or _sf")
            return Formulas(pdf, None, None, support, corners=self._corners)
        if not self._defines("cdf"):
            cdf = complement(sf)
        return Formulas(pdf, cdf, sf, support, corners=self._corners)

    @property
    def lacks_a_density(self) -> bool:
        """Whether it has only a cdf or an sf, and must be `Differentiated`."""
        return not self._defines("pdf") and self._defines("cdf", "sf")

    def _standard(self, name: str, loc: float, greatest: float) -> Function:
        """The stock family's pdf, cdf or sf, as its public method would give it."""
        family, scale, a, b = self.given.dist, float(self.scale), self.given.a, self.given.b
        formula = getattr(family, f"_{name}")
        shapes = [np.array([shape], float) for shape in self.shapes]
        divisor, before, after = {"pdf": (scale, 0.0, 0.0), "cdf": (1, 0.0, 1.0), "sf": (1, 1.0, 0.0)}[name]

        def function(t: Array) -> Array:
            x = (t.ravel() - loc) / scale
            if len(x) and a < x.min() and x.max() < b:
                return np.asarray(formula(x, *shapes) / divisor).reshape(t.shape)
            if name == "pdf":  # some families have a density at the start of their support
                inside = family._support_mask(x, *shapes) & (t.ravel() < greatest) & (x < np.inf)
            else:
                inside = (x > a) & (x < b)
            values = np.where(x <= a, before, after)
            if inside.any():
                values[inside] = formula(x[inside], *shapes) / divisor
            return values.reshape(t.shape)

        return function

    @property
    def _corners(self) -> Array:
        if isinstance(self.given.dist, stats.rv_histogram):
            standard = self.given.dist._histogram[1]
        elif self.family in ("triang", "trapezoid", "loglaplace"):
            standard = [1] if self.family == "loglaplace" else self.shapes
        else:
            return NO_TIMES
        return np.asarray(self.loc + self.scale * np.asarray(standard, float))

    @cached_property
    def phases(self) -> Phases | None:
        shape = self.shapes[0] if self.shapes else 1
        stages = {"expon": 1, "gamma": shape, "erlang": shape, "weibull_min": shape == 1}.get(self.family, 0)
        if self.loc != 0 or not 1 <= stages <= _LONGEST_ERLANG or stages % 1:
            return None
        n = int(stages)
        return Phases(np.eye(1, n)[0], (np.eye(n, k=1) - np.eye(n)) / float(self.scale))

    def quantile(self, above: Array, below: Array) -> Array:
        if not self._defines("ppf"):
            return Delay.quantile(self, above, below)
        t = from_the_nearer_end(self.given.isf, above, self.given.ppf, below)
        if not self._defines("isf") and (far := above < _NO_DIGITS_LEFT).any():
            t[far] = Delay.quantile(self, above[far], below[far])
        return t

    def draw(self, rng: np.random.Generator, size: Size) -> Array:
        if not self._defines("rvs", "ppf"):
            return super().draw(rng, size)
        return np.asarray(np.maximum(self.given.rvs(size=size, random_state=rng), 0.0))

    @cached_property
    def _key(self) -> Hashable:
        family = self.family or fingerprint(self.given.dist)
        return Frozen, family, *map(float, (*self.shapes, self.loc, self.scale))

    def __repr__(self) -> str:
        return frozen_text(self.given)
