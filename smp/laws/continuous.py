"""Delays that are given by formulas from outside smp, which are checked before they are believed.

The density is always taken as stated. The stated distribution functions are used only if they agree with its
integral and keep their digits in the tail. Otherwise the density's table stands in for them.
"""

from abc import abstractmethod
from collections.abc import Hashable
from functools import cached_property
from typing import Any

import numpy as np

from smp._types import Array
from smp.laws.delay import Noise
from smp.laws.formulas import Formulas, Function, complement, elementwise, on_support
from smp.laws.mesh import NEGLIGIBLE
from smp.laws.sampling import DrawnFromTable
from smp.laws.tabulated import TableDelay, Tabulated
from smp.numerics.piecewise import EPS, WEIGHTS, Piecewise, refine

# These affect accuracy.
_AGREEMENT = 1e-10  # in probability; a smaller difference between a table and its law is put down to rounding
_TABLE_RTOL = 1e-12  # on each panel, however little mass it holds
_TOWARDS_ZERO = 4.0 ** -np.arange(1, 20)  # cuts of the first panel, so that a small cdf keeps its digits
_FAR_TAIL = 1e-250, 1e-18  # where t·pdf(t) is in this range, 1 − cdf has no digits and a true sf has all
_TAIL_POINTS = 300  # enough to fall in that range for all but very narrow laws, which get a table
_OUT_OF_REACH = 2.0**60  # times the scale; the mass past an endless mesh that ends sooner counts as an error

_LONGEST_TEXT = 80  # of a user's repr; a longer one would swamp a message


class Continuous(DrawnFromTable):
    """A delay with a density. A subclass gives `_formulas`."""

    is_home_made = True  # whether the formulas are a user's, so that the cdf and the pdf may disagree
    _is_exact = False  # whether the formulas are known to pass the checks, which then are skipped

    @property
    @abstractmethod
    def _formulas(self) -> Formulas: ...

    def support(self) -> tuple[float, float]:
        return self._formulas.support

    def _pdf(self, t: Array) -> Array:
        with np.errstate(all="ignore"):
            return np.asarray(np.fmax(self._formulas.pdf(t), 0.0))  # NaN is an overflow far out in the tail

    def _cdf(self, t: Array) -> Array:
        return _probabilities(self._formulas.cdf, t, 1.0) if self._table is None else self._table.cdf(t)

    def _sf(self, t: Array) -> Array:
        return _probabilities(self._formulas.sf, t, 0.0) if self._table is None else self._table.sf(t)

    @property
    def mass(self) -> float:
        """What the density integrates to."""
        return 1.0 if self._table is None else self._table.mass

    @cached_property
    def error(self) -> float:
        table, stated_cdf = self._table, self._formulas.cdf
        if table is None:
            return 0.0
        edges = self.mesh.edges
        error = abs(table.mass - 1) + table.beyond * (edges[-1] < _OUT_OF_REACH * self.mesh.scale)
        if self.is_home_made and stated_cdf is not None:
            with np.errstate(all="ignore"):
                differences = np.abs(stated_cdf(edges) - table.cdf(edges))
            bulk = table.sf(edges) > _AGREEMENT  # further out, a user's cdf may overflow
            error = max(error, np.nanmax(differences[bulk], initial=0))
        return float(error) if error > _AGREEMENT else 0.0

    @cached_property
    def _table(self) -> Tabulated | None:
        """The density's own integral, or None if the stated distribution functions will do."""
        with np.errstate(all="ignore"):
            if self._is_exact or (self._formulas.cdf and self._agrees_with_density() and self._has_a_tail()):
                return None

        def allowance(table: Piecewise) -> Array:
            relative = _TABLE_RTOL * np.abs(table.values).max(axis=1)
            noise = self._noise_on(table) + NEGLIGIBLE / table.widths
            return np.asarray(relative + noise[:, None])

        edges = np.union1d(self.mesh.edges, self.mesh.edges[1] * _TOWARDS_ZERO)
        density = refine(lambda a, b: self.panel_density(a, b)[..., None], edges, allowance)
        return Tabulated(density, endless=self.mesh.endless)

    def _noise_on(self, table: Piecewise) -> Array:
        """The absolute error of the stated density on each panel of its table."""
        return np.zeros(len(table.widths))

    def as_table(self) -> TableDelay:
        """The same delay, with no further use of its formulas. Only for one that has a table."""
        assert self._table is not None
        density_at_start = float(self.pdf(self.support()[0]))
        return TableDelay(
            self._table, self.mesh, self.support(), density_at_start, self.error, repr(self), self.rounding
        )

    def _agrees_with_density(self) -> bool:
        """It does not where SciPy integrates numerically, which can be off by 1e-5."""
        left, right = self.mesh.edges[:-1], self.mesh.edges[1:]
        integrals = self.panel_density(left, right) @ WEIGHTS * (right - left) / 2
        stated = self._formulas.mass_between(left, right)[0]
        all_there = self.mesh.endless or abs(integrals.sum() - 1) < _AGREEMENT
        return bool(all_there and np.abs(stated - integrals).max() < _AGREEMENT)

    def _has_a_tail(self) -> bool:
        """Whether the stated survival function is more than 1 − cdf."""
        if self.support()[1] < np.inf:
            return True
        times = np.geomspace(self.mesh.scale / 2, self.mesh.edges[-1], _TAIL_POINTS)
        masses = times * self._pdf(times)
        far = (masses > _FAR_TAIL[0]) & (masses < _FAR_TAIL[1]) & (times > times[masses.argmax()])
        survival = _probabilities(self._formulas.sf, times[far], 0.0)
        return bool(far.any() and ((survival > 0) & (survival < EPS / 4)).all())


def _probabilities(stated: Function | None, t: Array, limit: float) -> Array:
    """A stated cdf or sf, with its `limit` where it overflows."""
    assert stated is not None
    with np.errstate(all="ignore"):
        values = stated(t)
    return np.where(np.isnan(values), limit, values)


def from_the_nearer_end(isf: Function, above: Array, ppf: Function, below: Array) -> Array:
    """Quantiles from a law's own inverse functions, each used where its argument has all its digits."""
    upper = above < 0.5
    t = np.empty(above.shape)
    with np.errstate(all="ignore"):
        t[upper], t[~upper] = isf(above[upper]), ppf(below[~upper])
    return np.asarray(np.maximum(t, 0))


class Plain(Continuous):
    """Any object with the methods ``sf`` and ``pdf``, until it has been checked and tabulated."""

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
        return Plain, id(self.given), self._support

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
    def rounding(self) -> Noise:
        return self._defective.rounding.over(self._ends)

    def _noise_on(self, table: Piecewise) -> Array:
        return self._defective._noise_on(table) / self._ends

    @property
    def _key(self) -> Hashable:
        return GivenItEnds, self._defective

    def __repr__(self) -> str:
        return f"{self._defective}, given that it ends"
