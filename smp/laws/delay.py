"""What the solver and the simulator need to know of a delay T.

Its law has three parts, any of which may be absent:

    P(T ∈ dt) = pdf(t) dt + Σ_j m_j δ(t − t_j),        P(T = ∞) = never.

A `Delay` is immutable. Each cached property is a function of the delay alone, and none is pickled.
"""

from abc import ABC, abstractmethod
from collections.abc import Callable, Hashable
from functools import cached_property, partial
from typing import Any, NamedTuple, Self

import numpy as np
from numpy.typing import ArrayLike

from smp._cache import Cache
from smp._times import SAME_TIME
from smp._types import Array
from smp.laws.tables.formulas import NO_ATOMS, NO_TIMES, Formulas
from smp.laws.tables.mesh import Mesh, find_mesh
from smp.numerics.measure import Measure
from smp.numerics.piecewise import by_mass, refine

Size = int | tuple[int, ...]

# A law's error up to this is put down to rounding, which is relative. A larger one is absolute noise.
RELATIVE_LAW_ERROR = 1e-12
# A table errs most in its bulk. As measured, it errs by up to this share of that near 0 ...
EARLY_SHARE = 1e-3
# ... and by up to this share far out.
LATE_SHARE = 0.05
# At an age t, the density errs by up to this multiple of a `LawError.early`, over t.
SLOPE_ROUNDING = 4

_LATEST = 1e300  # no finite quantile is sought further out, so that a law's formulas do not overflow


class Phases(NamedTuple):
    """A phase-type form: the survival function is ``initial @ expm(generator * t) @ 1``."""

    initial: Array  # (phases,)
    generator: Array  # (phases, phases)


class LawError(NamedTuple):
    """How far a delay's functions may be, in probability, from the law that the user means.

    The four parts add up. A formula that is near 1 at one end loses the digits of only that end, and a
    faulty density loses those of both.
    """

    early: float = 0.0  # absolute, in a tiny P(T ≤ t)
    late: float = 0.0  # absolute, in a tiny P(T > t)
    absolute: float = 0.0  # in the bulk, with a share of it at each end
    relative: float = 0.0  # in every probability, however tiny

    @property
    def in_bulk(self) -> float:
        """The error of a probability that is not tiny."""
        return self.absolute + self.relative

    @property
    def at_start(self) -> float:
        """The whole absolute error of a tiny P(T ≤ t)."""
        return self.early + EARLY_SHARE * self.absolute * (self.absolute > RELATIVE_LAW_ERROR)

    @property
    def in_tail(self) -> float:
        """The whole absolute error of a tiny P(T > t)."""
        return self.late + LATE_SHARE * self.absolute * (self.absolute > RELATIVE_LAW_ERROR)

    @property
    def is_noisy(self) -> bool:
        """Whether a tiny probability loses its digits."""
        return bool(self.at_start or self.in_tail)

    def given(self, probability: float) -> "LawError":
        """The error of the law conditioned on an event."""
        early, late, absolute = (part / probability for part in (self.early, self.late, self.absolute))
        return LawError(early, late, absolute, 2 * self.relative)


class Delay(ABC):
    """The law of a delay in [0, ∞], ready to compute with. `as_delay` makes one from what a user gave.

    A subclass gives `_cdf`, `_sf` and `_pdf` on arrays of finite times, `support`, `_key` and a repr. It
    overrides `atoms`, `_corners`, `phases`, `never` and `error` if it has them, and `draw` or `quantile` if
    it knows a quicker way. Members with a leading underscore are for this package alone.
    """

    _arguments: tuple[tuple[Any, ...], dict[str, Any]]
    # What others have worked out from this law alone. Each key begins with the name of the thing.
    cache: Cache

    def __new__(cls, *arguments: Any, **options: Any) -> Self:
        delay = super().__new__(cls)
        delay._arguments, delay.cache = (arguments, options), Cache()
        return delay

    def __reduce__(self) -> tuple[Any, ...]:
        arguments, options = self._arguments
        return partial(type(self), **options), arguments

    # The law itself

    @abstractmethod
    def _cdf(self, t: Array) -> Array: ...

    @abstractmethod
    def _sf(self, t: Array) -> Array: ...

    @abstractmethod
    def _pdf(self, t: Array) -> Array: ...

    @abstractmethod
    def support(self) -> tuple[float, float]:
        """The least and the greatest value that the delay can take. The second is inf if it may never end."""

    @property
    def atoms(self) -> tuple[Array, Array]:
        """The finite times that have positive probability, in order, and those probabilities."""
        return NO_ATOMS

    @property
    def _corners(self) -> Array:
        """Times inside the support where the density is known not to be smooth."""
        return NO_TIMES

    @property
    def phases(self) -> Phases | None:
        """The exact phase-type form, if there is one. A delay that may never end has none."""
        return None

    @property
    def error(self) -> LawError:
        return LawError()

    @property
    def lost_tail(self) -> "Delay | None":
        """Where in time the `late` error lies, if that is known: as this delay's survival function falls."""
        return None

    @property
    def never(self) -> float:
        """P(T = ∞)."""
        return 0.0

    @property
    def ends(self) -> float:
        """P(T < ∞). This is 1 − `never`, but keeps its digits when it is tiny."""
        return 1.0

    def given_it_ends(self) -> "Delay":
        """The law of the delay given that it is finite. Only for `ends` > 0."""
        return self

    @property
    def tails(self) -> tuple["Delay", ...]:
        """The simplest delays of which the slowest has this one's tail: the parts, if it is a mixture."""
        return (self,)

    # Its functions, at numbers or arrays of any shape

    def cdf(self, t: ArrayLike) -> Any:
        """P(T ≤ t), which tends to `ends`."""
        return _evaluated(self._cdf, t)

    def sf(self, t: ArrayLike) -> Any:
        """P(T > t), which tends to `never`."""
        return _evaluated(self._sf, t)

    def pdf(self, t: ArrayLike) -> Any:
        """The density, leaving out the atoms."""
        return _evaluated(self._pdf, t)

    def ppf(self, q: ArrayLike) -> Any:
        """The least t with P(T ≤ t) ≥ q, and NaN where q is not a probability."""
        q = np.asarray(q, float)
        valid = (q >= 0) & (q <= 1)
        below = np.where(valid, q, 0.0)
        return np.where(valid, self.quantile(np.asarray(1 - below), below), np.nan)[()]

    def quantile(self, above: Array, below: Array) -> Array:
        """The least t with P(T > t) ≤ above and P(T ≤ t) ≥ below.

        The two arrays sum to 1. Both are given because only the smaller has all its digits.
        """
        least, greatest = self.support()
        upper = above < 0.5
        # Non-negative floats are ordered as their bits are, so 63 bisections of those give every digit.
        low = np.full(above.shape, np.float64(least).view(np.int64) - 1)
        high = np.full(above.shape, np.float64(min(greatest, _LATEST)).view(np.int64))
        while (unsettled := high - low > 1).any():
            middle = np.asarray(high - (high - low) // 2)
            t = middle.view(float)
            reached = np.empty(above.shape, bool)
            reached[upper] = self._sf(t[upper]) <= above[upper] * (1 + SAME_TIME / 4)
            reached[~upper] = self._cdf(t[~upper]) >= below[~upper]
            low = np.where(unsettled & ~reached, middle, low)
            high = np.where(reached, middle, high)
        t = high.view(float)
        return np.where((above > 0) & (t < _LATEST), t, greatest)

    def mean(self) -> float:
        """E[T], which may be inf."""
        return np.inf if self.never else float(self.measure.moment(1)[0])

    def draw(self, rng: np.random.Generator, size: Size) -> Array:
        """Independent delays. One that never ends is inf."""
        below = np.asarray(rng.random(size))
        return self.quantile(np.asarray(1 - below), below)

    # Its table, for quadrature

    @property
    def _formulas(self) -> Formulas:
        """What the mesh is found from."""
        return Formulas(self._pdf, self._cdf, self._sf, self.support(), self.atoms, self._corners)

    @cached_property
    def mesh(self) -> Mesh:
        """Panels on each of which the density is a polynomial, to rounding error."""
        return find_mesh(self._formulas)

    def panel_density(self, left: Array, right: Array) -> Array:
        """The density at the Gauss nodes of the panels [left, right]: (panels, nodes).

        Next to a singularity the values are scaled, so that Gauss's rule gives the panel's true mass.
        """
        return self._formulas.panel_density(left, right)

    @cached_property
    def measure(self) -> Measure:
        """The density as a piecewise polynomial, and the atoms. It has one component, of mass `ends`."""
        density = refine(lambda a, b: self.panel_density(a, b)[..., None], self.mesh.edges, by_mass())
        times, masses = self.atoms
        return Measure(density, times, masses[:, None], self.mesh.endless)

    # Identity

    @property
    @abstractmethod
    def _key(self) -> Hashable:
        """Equal only for delays that are certain to have one law, since equal delays share their tables."""

    def __eq__(self, other: object) -> bool:
        return self is other or (isinstance(other, Delay) and self._key == other._key)

    def __hash__(self) -> int:
        return hash(self._key)


def _evaluated(function: Callable[[Array], Array], t: ArrayLike) -> Any:
    """A function of finite times at any times: NaN gives NaN, and ±inf stands for the largest float."""
    times = np.asarray(t, float)
    if np.isfinite(times).all():
        return np.asarray(function(times), float)[()]
    return np.where(np.isnan(times), np.nan, function(np.asarray(np.nan_to_num(times))))[()]
