"""The delay with a given Laplace–Stieltjes transform, L(s) = E[exp(−sT)].

Its density and its distribution function are the inverses of L(s) and L(s) / s. The density is tabulated from
where it starts to hold mass until it is lost in the inversion's noise. Three limits are read from L itself:

    P(T = 0) = L(∞),        pdf(0) = lim s (L(s) − L(∞)) as s → ∞,        E[T] = −L′(0).
"""

import numpy as np

from smp._types import Array
from smp.errors import ModelError
from smp.laws.delay import LawError
from smp.laws.delays.tabulated import TableDelay
from smp.laws.tables.density import DensityTable, power_panel
from smp.laws.tables.formulas import NO_TIMES, Function
from smp.laws.tables.mesh import Mesh
from smp.numerics.answer import Accuracy
from smp.numerics.laplace.inversion import Inverter
from smp.numerics.measure import Measure
from smp.numerics.piecewise import ORDER, Piecewise, at_nodes, refine

# All of these affect accuracy.
_ARGUMENTS = 2.0 ** np.arange(-100, 100)  # real s, for a first look
_AGES = 2.0 ** np.arange(-60, 100)  # times the scale, between which the table's ends are sought
_OCTAVES_CHECKED = 20  # on each side of the scale; further out, a formula may cancel or overflow
_FORMULA_ERROR = 1e-6  # a transform may miss 1 at s = 0, or rise, by this much
_NEGATIVE = -1e-9  # and be this negative
_INVERSION = Accuracy(1e-11, 1.0)  # about the best that double precision allows
_MOST_TERMS = 1024  # a smooth density needs a few hundred
_LEAST_NOISE = 1e-12  # in probability, which a table and the limit L(∞) cannot be known better than
_FIRST_MASS = 1e-13  # the table starts where this much lies before it
_HOPELESS = 1e-3  # noise from a jump or a spike, at which only an outline is tabulated
_OUTLINE_PANELS = 8  # to an octave
_LIGHT_TAIL = 100  # times the scale; what is lost past a later end weighs more in a moment
_COMPLEX_STEPS = 2.0 ** np.array([-60.0, -70.0, -80.0])  # over the scale; smaller than 1 / any tabulated age
_LEVEL = 1e-4  # relative change in an octave below which s (L(s) − L(∞)) has reached its limit


def transform_delay(transform: Function, text: str) -> TableDelay:
    """Invert a transform. The function is not called again afterwards."""
    with np.errstate(all="ignore"):
        values = np.nan_to_num(transform(_ARGUMENTS + 0j).real, nan=0, posinf=0)
        scale = _checked_scale(values, text)
        level = abs(values[-1] - values[-_OCTAVES_CHECKED]) < _LEAST_NOISE < values[-1]
        atom = float(values[-1]) if level else 0.0
        density, noise = _inverted(lambda s: transform(s) - atom, 1 - atom, scale)
        table = DensityTable(density, atom)
        reach = max(density.edges[-1] / scale / _LIGHT_TAIL, 1)
        error = (noise + 10 * abs(table.mass - 1)) * reach**2  # as it would show in a second moment
        error = max(error, _error_in_mean(transform, table.density, scale))
        density_at_zero = _density_at_zero(values - atom, atom)
    peak = float((density.nodes * density.values[..., 0]).max())
    mesh = Mesh(density.edges, NO_TIMES, scale, False, peak)
    return TableDelay(table, mesh, (0.0, np.inf), density_at_zero, LawError(absolute=min(error, 1)), text)


def _checked_scale(values: Array, text: str) -> float:
    """The 1 / s at which the transform has fallen half way, from its `values` at the real arguments."""
    has_been_one = np.maximum.accumulate(values) > 0.9  # at tiny s, a formula such as (1 − e^−s) / s is 0
    middle = int(np.argmax(has_been_one & (values < (1 + max(values[-1], 0)) / 2)))
    near = values[max(middle - _OCTAVES_CHECKED, 0) : middle + _OCTAVES_CHECKED]
    starts_at_one = middle > 0 and np.abs(values[: middle + 1] - 1).min() <= _FORMULA_ERROR
    if not starts_at_one or (np.diff(near) > _FORMULA_ERROR).any() or near.min() < _NEGATIVE:
        raise ModelError(
            f"{text} is not the transform of a law, which falls from 1 at s = 0 and stays positive; for a "
            "delay that may never end, mix a law with smp.Deterministic(inf)"
        )
    return float(1 / _ARGUMENTS[middle])


def _inverted(transform: Function, mass: float, scale: float) -> tuple[Piecewise, float]:
    """The density with this transform and mass, and the inversion's error in probability."""

    def of_cdf_and_pdf(s: Array) -> Array:
        values = transform(s)
        return np.column_stack([values / s, values * scale])  # both inverses are of size 1

    invert = Inverter(of_cdf_and_pdf, _INVERSION, _MOST_TERMS)
    ages = scale * _AGES
    cdf, cdf_error = invert(ages).at(np.s_[:, 0])
    noise = float(cdf_error.max())
    first = max(int(np.argmax(cdf > max(_FIRST_MASS, noise / 100))) - 1, 0)
    ended = min(mass, cdf.max()) - cdf[:-1] < max(3 * _LEAST_NOISE, noise)
    last = max(int(np.argmax(np.append(ended, True))), first + 1)
    edges = ages[first : last + 1]
    if noise > _HOPELESS:  # the error is reported, so steps that follow the cdf will do
        edges = np.geomspace(edges[0], edges[-1], _OUTLINE_PANELS * len(edges))
        levels = np.maximum.accumulate(np.clip(invert(edges).value[:, 0], 0, 1))
        values = np.repeat((np.diff(levels) / np.diff(edges))[:, None, None], ORDER, axis=1)
    else:
        sample = at_nodes(lambda t: invert(t).value[:, 1] / scale)
        density = refine(sample, edges, lambda f: 10 * max(_LEAST_NOISE, noise) / f.edges[1:, None])
        edges, values = density.edges, density.values
    before_first = power_panel(ages[first], cdf[first : first + 3])
    return Piecewise(np.append(0, edges), np.concatenate([before_first, values])), noise


def _error_in_mean(transform: Function, density: Piecewise, scale: float) -> float:
    """The relative error of the table's mean, which shows a tail that the inversion's noise hides.

    The slope at 0 is taken by a complex step. A formula that cancels there is erratic, and gives no check.
    """
    steps = _COMPLEX_STEPS / scale
    means = -transform(steps * (1 + 1j)).imag / steps
    earlier_growth, growth = means[1:] / means[:-1]
    if not (means[0] > 0 and growth > 1 - _LEAST_NOISE and abs(growth / earlier_growth - 1) < _LEVEL):
        return 0.0
    return float(abs(Measure.of(density).moment(1)[0] / means[-1] - 1))


def _density_at_zero(values: Array, atom: float) -> float:
    """The limit of s L(s), from the transform of the density alone at the real arguments."""
    # At a moderate s, a formula that subtracts still has ten digits. Only a pure one can be followed further.
    for smallest in (_FORMULA_ERROR,) if atom else (_FORMULA_ERROR, _FORMULA_ERROR**5):
        last = np.flatnonzero(values > smallest * (1 - atom))[-1]
        earlier, later = (values * _ARGUMENTS)[last - 1 : last + 1]
        if abs(later / earlier - 1) < _LEVEL:
            return float(2 * later - earlier)  # Richardson's extrapolation in 1 / s
    return np.inf if later > earlier else 0.0
