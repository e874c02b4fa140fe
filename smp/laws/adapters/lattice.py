"""SciPy's discrete laws: T = loc + K, where the integer K has the probabilities p(k).

The atoms are listed until they are negligible. If there are too many, the rest become a density that runs
through them, by the midpoint rule:

    Σ p(k) g(k) over k ≥ n  ≈  ∫ p(t) g(t) dt over t ≥ n − 1/2.

That keeps a power tail's infinite moments, and moves the distribution function by less than one atom.
"""

from collections.abc import Hashable
from functools import cached_property

import numpy as np

from smp._types import Array
from smp.errors import ModelError
from smp.laws.adapters.continuous import Continuous
from smp.laws.delay import Delay, LawError
from smp.laws.delays.atoms import Atoms
from smp.laws.delays.mixture import MixtureDelay
from smp.laws.parameters import past_mending
from smp.laws.tables.formulas import NEGLIGIBLE, Formulas, Function, on_support

_FIRST_BLOCK = 256  # atoms listed at once; later blocks double. It affects only the cost.
_MOST_ATOMS = 2**17  # each costs the solver an exponential for every argument of a transform
_FAINT = 1e-11  # smaller atoms are smoothed into a density, if they would go on for too long
_SUM_ERROR = 1e-10  # SciPy's probabilities sum to 1 within this; a greater miss counts as an error
_CUBIC = np.array([-1.0, 0.0, 1.0, 2.0])  # the integers, from floor(t), that p(t) is interpolated between


def lattice_delay(pmf: Function, cdf: Function, support: tuple[float, float], loc: float, text: str) -> Delay:
    """The delay loc + K, for the integer K with these functions and this support."""
    with np.errstate(all="ignore"):
        first = _first_atom(pmf, cdf, *support)
        masses, has_more = _listed(pmf, first, support[1])
        times = loc + first + np.arange(len(masses))
        tail_start = first + len(masses) - 0.5
        tail_mass = SmoothedTail(pmf, tail_start, support[1], loc, 1.0, text).mass if has_more else 0.0
    total = masses.sum() + tail_mass
    if not np.isfinite(total) or past_mending(total - 1):
        raise ModelError(
            f"{text} has probabilities that sum to {total:.6g}, not 1; for a delay that may never end, mix a "
            "law with smp.Deterministic(inf)"
        )
    error = abs(total - 1) if abs(total - 1) > _SUM_ERROR else 0.0
    kept = masses > (0 if support[1] < first + _MOST_ATOMS else NEGLIGIBLE)
    atoms = Atoms(times[kept], masses[kept], text, error)
    if not tail_mass:
        return atoms
    tail = SmoothedTail(pmf, tail_start, support[1], loc, tail_mass, text)
    return MixtureDelay([atoms, tail], [masses.sum(), tail_mass], text)


def _first_atom(pmf: Function, cdf: Function, least: float, greatest: float) -> float:
    """The least integer that is worth listing, which for poisson(1e6) is far from 0."""
    if greatest - least < _MOST_ATOMS or (pmf(least + np.arange(_FIRST_BLOCK)) > NEGLIGIBLE).any():
        return least
    low, step = least, float(_FIRST_BLOCK)
    while low + step < min(greatest, 2.0**53) and not cdf(np.array(low + step)) > NEGLIGIBLE:
        low, step = low + step, 2 * step
    while (step := step / 2) >= 1:
        if not cdf(np.array(low + step)) > NEGLIGIBLE:
            low += step
    return low


def _listed(pmf: Function, first: float, greatest: float) -> tuple[Array, bool]:
    """The probabilities from `first` on, and whether more than a negligible tail is left."""
    room = int(min(greatest - first + 1, _MOST_ATOMS))
    too_many = first + room <= greatest and pmf(np.array(first + room)) > NEGLIGIBLE
    masses = np.empty(0)
    while len(masses) < room:
        block = pmf(first + np.arange(len(masses), min(max(2 * len(masses), _FIRST_BLOCK), room)))
        masses = np.append(masses, block)
        faded = block[len(block) // 2 :].max() < (_FAINT if too_many else NEGLIGIBLE)
        if faded and masses.sum() > 1 - _SUM_ERROR * (_MOST_ATOMS if too_many else 1):
            break
    return masses, bool(too_many)


class SmoothedTail(Continuous):
    """The density through the probabilities p(k) for k > start, divided by their `mass`."""

    def __init__(
        self, pmf: Function, start: float, greatest: float, loc: float, mass: float, text: str
    ) -> None:
        self._pmf, self._loc, self._mass, self._text = pmf, loc, mass, text
        self._support = loc + start, loc + greatest + 0.5

    def _interpolated(self, t: Array) -> Array:
        """The cubic through log p at the four nearest integers, by Lagrange's formula."""
        whole, x = np.divmod(t - self._loc, 1)
        weights = [-x * (x - 1) * (x - 2) / 6, (x * x - 1) * (x - 2) / 2, -x * (x + 1) * (x - 2) / 2]
        weights.append(x * (x * x - 1) / 6)
        logs = np.log(self._pmf(whole + _CUBIC[:, None]))  # (4, times)
        return np.asarray(np.nan_to_num(np.exp((np.array(weights) * logs).sum(axis=0))) / self._mass)

    @property
    def _formulas(self) -> Formulas:
        return Formulas(on_support(self._interpolated, self._support, 0.0, 0.0), None, None, self._support)

    @cached_property
    def error(self) -> LawError:
        greatest_atom = float(self.measure.density.values.max())
        return LawError(absolute=greatest_atom)

    @cached_property
    def _key(self) -> Hashable:
        return SmoothedTail, self._support, self.measure.density.values.tobytes()

    def __repr__(self) -> str:
        return f"the tail of {self._text}"
