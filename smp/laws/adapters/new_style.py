"""SciPy's new-style continuous laws, such as ``stats.Uniform(a=1, b=3)``, and their transformations.

A transformed law wraps another, and so on down to a base law. Where a law has no formula for its cdf, SciPy
integrates the density at each call, which is slow and can miss a narrow peak altogether. Such a cdf is
never called.
"""

from collections.abc import Hashable
from functools import cached_property
from typing import Any

import numpy as np

from smp._types import Array
from smp.laws.adapters.continuous import Continuous, from_the_nearer_end
from smp.laws.adapters.frozen import stock_name
from smp.laws.adapters.identity import fingerprint
from smp.laws.delay import Delay, Size
from smp.laws.tables.formulas import NEGLIGIBLE, Formulas, Function, complement, on_support


def layers(law: Any) -> list[Any]:
    """A law and those that it wraps, with the base law last."""
    return [law, *layers(law._dist)] if hasattr(law, "_dist") else [law]


def remade_family(law: Any) -> str:
    """The name of the stock family that ``make_distribution`` made a law from, or ""."""
    # Its class keeps the family only as the owner of its formulas.
    owners = [
        getattr(getattr(law, f"_{name}_formula", None), "__self__", None) for name in ("pdf", "cdf", "pmf")
    ]
    return next((name for owner in owners if (name := stock_name(owner))), "")


def new_style_text(law: Any) -> str:
    """A law as SciPy prints it, on one line."""
    return " ".join(str(law).split())


def _is_truncated(law: Any) -> bool:
    return type(law).__name__ == "TruncatedDistribution"


def _has_formula(law: Any, *functions: str) -> bool:
    """Whether one of these functions comes from a formula of the base law, with no truncation between."""
    *wrappers, base = layers(law)
    if any(map(_is_truncated, wrappers)):
        return False
    return not hasattr(base, "_overrides") or any(base._overrides(f"_{name}_formula") for name in functions)


def _has_mass(truncated: Any) -> bool:
    """Whether the part of a law that is kept has a probability that a float can hold with its tail."""
    return bool(truncated._dist.cdf(*truncated.support()) > NEGLIGIBLE)


class NewStyle(Continuous):
    """A new-style law with valid, scalar parameters."""

    def __init__(self, given: Any) -> None:
        self.given = given
        base = layers(given)[-1]
        is_scipys = type(base).__module__.startswith("scipy.") and "<locals>" not in type(base).__qualname__
        self.is_user_defined = not (is_scipys or remade_family(base))

    @cached_property
    def _formulas(self) -> Formulas:
        given = self.given
        with np.errstate(all="ignore"):
            least, greatest = map(float, given.support())
            support = max(least, 0.0) + 0.0, greatest
            pdf = on_support(given.pdf, support, 0.0, 0.0)
            if _has_formula(given, "cdf", "ccdf", "logcdf"):
                cdf, sf = _distribution_functions(given)
            elif _is_truncated(given) and _has_formula(given._dist, "cdf", "ccdf") and _has_mass(given):
                cdf, sf = _truncated(*_distribution_functions(given._dist), least, greatest)
            else:
                return Formulas(pdf, None, None, support)
        return Formulas(pdf, on_support(cdf, support, 0.0, 1.0), on_support(sf, support, 1.0, 0.0), support)

    @property
    def _has_quantiles(self) -> bool:
        is_folded = any(type(layer).__name__ == "FoldedDistribution" for layer in layers(self.given))
        return _has_formula(self.given, "icdf", "iccdf") and not is_folded

    def quantile(self, above: Array, below: Array) -> Array:
        if not self._has_quantiles:
            return Delay.quantile(self, above, below)
        return from_the_nearer_end(self.given.iccdf, above, self.given.icdf, below)

    def draw(self, rng: np.random.Generator, size: Size) -> Array:
        if not (self._has_quantiles or _has_formula(self.given, "sample")):
            return super().draw(rng, size)
        return np.asarray(np.maximum(self.given.sample(size, rng=rng), 0.0))

    @cached_property
    def _key(self) -> Hashable:
        return NewStyle, fingerprint(self.given)

    def __repr__(self) -> str:
        return new_style_text(self.given)


def _distribution_functions(law: Any) -> tuple[Function, Function]:
    """The cdf and the sf. One that has no formula is 1 minus the other, where SciPy would integrate."""
    if len(layers(law)) == 1 and not _has_formula(law, "ccdf", "logccdf"):
        return law.cdf, complement(law.cdf)
    if len(layers(law)) == 1 and not _has_formula(law, "cdf", "logcdf"):
        return complement(law.ccdf), law.ccdf
    return law.cdf, law.ccdf


def _truncated(cdf: Function, sf: Function, least: float, greatest: float) -> tuple[Function, Function]:
    """The cdf and the sf of a law cut to [least, greatest], each from the tail in which it has its digits."""
    ends = np.array([least, greatest])
    (cdf_least, cdf_greatest), (sf_least, sf_greatest) = cdf(ends), sf(ends)
    mass = cdf_greatest - cdf_least if cdf_least < 0.5 else sf_least - sf_greatest

    def truncated_cdf(t: Array) -> Array:
        return np.asarray((cdf(t) - cdf_least if cdf_least < 0.5 else sf_least - sf(t)) / mass)

    def truncated_sf(t: Array) -> Array:
        return np.asarray((sf(t) - sf_greatest if sf_greatest < 0.5 else cdf_greatest - cdf(t)) / mass)

    return truncated_cdf, truncated_sf
