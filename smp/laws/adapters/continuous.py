"""Delays that are given by formulas from outside smp, which are checked before they are believed.

The density is always taken as stated. The stated distribution functions are used only if they agree with its
integral and keep their digits in the tail. Otherwise the density's table stands in for them.
"""

from abc import abstractmethod
from functools import cached_property

import numpy as np

from smp._types import Array
from smp.laws.delay import LawError
from smp.laws.delays.tabulated import DrawnFromTable, TableDelay
from smp.laws.tables.density import DensityTable
from smp.laws.tables.formulas import NEGLIGIBLE, Formulas, Function
from smp.numerics.piecewise import EPS, WEIGHTS, Piecewise, refine

# These affect accuracy.
_AGREEMENT = 1e-10  # in probability; a smaller difference between a table and its law is put down to rounding
_TABLE_RTOL = 1e-12  # on each panel, however little mass it holds
_TOWARDS_ZERO = 4.0 ** -np.arange(1, 20)  # cuts of the first panel, so that a small cdf keeps its digits
_FAR_TAIL = 1e-250, 1e-18  # where t·pdf(t) is in this range, 1 − cdf has no digits and a true sf has all
_TAIL_POINTS = 300  # enough to fall in that range for all but very narrow laws, which get a table
_OUT_OF_REACH = 2.0**60  # times the scale; the mass past an endless mesh that ends sooner counts as an error


class Continuous(DrawnFromTable):
    """A delay with a density. A subclass gives `_formulas`."""

    is_user_defined = True  # whether the formulas are a user's, so that the cdf and the pdf may disagree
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
    def error(self) -> LawError:
        table, stated_cdf = self._table, self._formulas.cdf
        if table is None:
            return LawError()
        edges = self.mesh.edges
        error = abs(table.mass - 1) + table.beyond * (edges[-1] < _OUT_OF_REACH * self.mesh.scale)
        if self.is_user_defined and stated_cdf is not None:
            with np.errstate(all="ignore"):
                differences = np.abs(stated_cdf(edges) - table.cdf(edges))
            bulk = table.sf(edges) > _AGREEMENT  # further out, a user's cdf may overflow
            error = max(error, np.nanmax(differences[bulk], initial=0))
        return self._error_at_ends._replace(absolute=float(error) if error > _AGREEMENT else 0.0)

    @cached_property
    def _table(self) -> DensityTable | None:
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
        return DensityTable(density, endless=self.mesh.endless)

    @property
    def _error_at_ends(self) -> LawError:
        """What the formulas lose to rounding, which is known before they are tabulated."""
        return LawError()

    def _noise_on(self, table: Piecewise) -> Array:
        """The absolute error of the stated density on each panel of its table."""
        return np.zeros(len(table.widths))

    def as_table(self) -> TableDelay:
        """The same delay, with no further use of its formulas. Only for one that has a table."""
        assert self._table is not None
        density_at_start = float(self.pdf(self.support()[0]))
        return TableDelay(self._table, self.mesh, self.support(), density_at_start, self.error, repr(self))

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
