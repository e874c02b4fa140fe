"""Vector-valued measures on the half-line: a piecewise polynomial density f, and atoms m_j at times t_j.

    ∫ g dμ  =  ∫ g(t) f(t) dt + Σ_j g(t_j) m_j

Moments use Gauss's rule on each panel. The Laplace transform is in `laplace.forward`.
"""

from dataclasses import dataclass
from functools import cached_property

import numpy as np

from smp._times import SAME_TIME
from smp._types import Array
from smp.numerics.piecewise import WEIGHTS, Piecewise, panel_errors, sizes
from smp.numerics.series_tail import TERMS, rest_of_series

# A power tail with less weight than this, hidden under a lighter one, is overlooked.
_RAREST_TAIL = 1e-20


@dataclass(frozen=True, eq=False)
class Measure:
    """A density and point masses, each with the same number of components.

    With `endless`, the last panels are octaves of a heavy tail that goes on past the mesh.
    """

    density: Piecewise
    times: Array  # (atoms,)
    masses: Array  # (atoms, components)
    endless: bool = False

    @classmethod
    def of(cls, density: Piecewise, endless: bool = False) -> "Measure":
        """The measure with this density and no atoms."""
        return cls(density, np.empty(0), np.empty((0, density.values.shape[-1])), endless)

    @classmethod
    def stieltjes(cls, f: Piecewise, before: Array | float = 0.0) -> "Measure":
        """The measure df, for a function that has the value `before` to the left of its mesh."""
        opening, closing = f.ends()
        from_the_left = np.vstack([np.broadcast_to(before, opening[:1].shape), closing[:-1]])
        return cls(f.derivative(), f.edges[:-1], opening - from_the_left)

    @property
    def components(self) -> int:
        return int(self.masses.shape[1])

    def __matmul__(self, matrix: Array) -> "Measure":
        return Measure(self.density @ matrix, self.times, self.masses @ matrix, self.endless)

    @cached_property
    def rule(self) -> tuple[Array, Array]:
        """Points, and weights (points, components), that integrate a smooth function against the measure."""
        f = self.density
        weights = f.values * (f.widths[:, None] * WEIGHTS / 2)[..., None]
        points, weights = f.nodes.ravel(), weights.reshape(-1, weights.shape[-1])
        return np.concatenate([self.times, points]), np.concatenate([self.masses, weights])

    # Moments

    def moment(self, k: int) -> Array:
        """∫ t^k dμ by component. It is inf where a power tail is too heavy, or a float too small."""
        with np.errstate(over="ignore", invalid="ignore"):
            terms = self._terms(k)
            total = terms.sum(axis=0)
            return np.asarray(total + self._past_the_mesh(terms, k)[0] if self.endless else total)

    def moment_error(self, k: int) -> Array:
        """The absolute error that the tail leaves in `moment(k)`, by component.

        It is inf where the table cannot tell whether the moment is finite, and 0 where the moment is inf.
        """
        with np.errstate(all="ignore"):
            terms = self._terms(k)
            beyond = self._past_the_mesh(terms, k)[1] if self.endless else self._cut_off(terms)
            error = beyond + self._unresolved(terms)
        return np.where(np.isinf(self.moment(k)), 0.0, error)

    def power_tail(self, k: int) -> tuple[Array, Array]:
        """What the last octave adds to the k-th moment, and its ratio to the octave before if `endless`."""
        with np.errstate(over="ignore"):
            before, last = self._last_octaves(self._terms(k))[-2:]
        return last, np.divide(last, before, out=np.zeros_like(last), where=(before != 0) & self.endless)

    def _terms(self, k: int) -> Array:
        """What each point of the rule adds to the k-th moment: (points, components)."""
        points, terms = self.rule
        for _ in range(k):  # one factor at a time: t^k alone may overflow where the weight is tiny
            terms = terms * points[:, None]
        return terms

    def _by_panel(self, terms: Array) -> Array:
        """The density's terms, as (panels, ORDER, components)."""
        return terms[len(self.times) :].reshape(self.density.values.shape)

    def _last_octaves(self, terms: Array) -> Array:
        """The terms summed over each of the mesh's last octaves, in order: (TERMS, components)."""
        points = self.rule[0]
        rights = self.density.edges[-1] / 2.0 ** np.arange(TERMS)[::-1]
        return np.array([terms[(points > right / 2) & (points <= right)].sum(axis=0) for right in rights])

    def _past_the_mesh(self, terms: Array, k: int) -> tuple[Array, Array]:
        """What an endless tail adds to the k-th moment, and the error of that."""
        f = self.density
        masses = np.abs(f.integrals)  # (panels, components)
        total = masses.sum(axis=0)
        typical_time = np.exp(np.log(f.edges[1:]) @ masses / np.where(total > 0, total, 1))
        # A power tail that makes the moment infinite adds about weight · typical_time^k in every octave.
        return rest_of_series(self._last_octaves(terms), _RAREST_TAIL * total * typical_time**k)

    def _cut_off(self, terms: Array) -> Array:
        """What a light tail would have added past the mesh, going by how it falls over the last octave."""
        f = self.density
        # A term this small leaves out nothing, even with the least power below.
        if (np.abs(terms[-1]) <= 1e-45 * np.abs(terms.sum(axis=0))).all():
            return np.zeros(self.components)
        end = f.edges[-1]
        # A mesh that ends with next to no mass has cut a tail off. With more, the law itself ended.
        was_cut = np.abs(f.values[-1, -1]) * end < 1e-50 * np.abs(f.integrals).sum(axis=0)
        log_widths = f.widths[:, None] * WEIGHTS / 2 / f.nodes  # of each node's share of its panel
        per_log_time = (np.abs(self._by_panel(terms)) / log_widths[..., None])[f.nodes > end / 2]
        last = per_log_time[-1]
        # An octave that does not fall gets a tiny power: it is noise, unless it is near the total.
        power = np.maximum(np.log2(per_log_time.max(axis=0) / last), 1e-20)
        # Twice the integral of that power of t, as the fall may yet slacken.
        return np.where(was_cut & (last > 0), 2 * last / power, 0.0)

    def _unresolved(self, terms: Array) -> Array:
        """The error of Gauss's rule on panels that hold too little mass to have been refined."""
        masses = np.abs(self.density.integrals)
        faint = masses < 1e-11 * masses.sum(axis=0)  # (panels, components); `refine` passed these over
        integrand = self._by_panel(terms) / WEIGHTS[:, None]
        size = sizes(integrand)
        relative = panel_errors(integrand) / size
        # The rule is exact to twice the interpolant's degree, which squares the error unless there is a jump.
        # An interpolant that is 1% out may have one.
        error = size * np.where(relative < 1e-2, relative**2, relative)
        return np.asarray(np.where(faint & (error > 0), error, 0.0).sum(axis=0))

    # Other measures and functions made from this one

    def cumulative(self) -> Piecewise:
        """t ↦ μ[0, t] on the density's mesh, which must have the atoms on its edges."""
        f = self.density.antiderivative()
        assert f.opening is not None
        on_edge = np.zeros((len(f.edges), self.masses.shape[1]))
        np.add.at(on_edge, np.searchsorted(f.edges, self.times - SAME_TIME * np.abs(self.times)), self.masses)
        passed = np.cumsum(on_edge[:-1], axis=0)  # (panels, components)
        return Piecewise(f.edges, f.values + passed[:, None], f.opening + passed)

    def extended(self, end: float) -> "Measure":
        """The same measure on a mesh that reaches past `end`."""
        return Measure(self.density.extended(end), self.times, self.masses)

    def reflected(self) -> "Measure":
        """The image under t ↦ −t."""
        return Measure(self.density.reflected(), -self.times[::-1], self.masses[::-1])

    def merged(self, below: float) -> "Measure":
        """The panels below a time made into one with the same moments, for coarser uses."""
        kept = np.append(self.density.edges[1:] > below, True)  # by edge
        kept[0] = True
        if kept.all():
            return self
        return Measure(self.density.projected(kept), self.times, self.masses, self.endless)
