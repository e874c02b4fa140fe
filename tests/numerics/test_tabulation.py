"""Piecewise polynomials, their transforms and their convolutions, against formulas."""

import numpy as np
import pytest
from scipy import special, stats

from smp.numerics.laplace.forward import Transforms
from smp.numerics.measure import Measure
from smp.numerics.piecewise import Piecewise, at_nodes, by_mass, dyadic, refine
from smp.numerics.volterra.convolution import Convolution, coefficients, convolve


def tabulated(function, edges):
    return refine(at_nodes(function), np.asarray(edges, float), by_mass())


def test_the_error_falls_with_the_sixteenth_power_of_the_width():
    t, errors = np.linspace(0, 39.99, 4000), []
    for panels in (4, 8):
        edges = np.linspace(0, 40, panels + 1)
        f = Piecewise(edges, at_nodes(np.cos)(edges[:-1], edges[1:]))
        errors.append(np.abs(f(t)[:, 0] - np.cos(t)).max())
    assert np.log2(errors[0] / errors[1]) == pytest.approx(16, abs=1)


def test_bisection_finds_a_kink_and_little_else():
    f = tabulated(lambda t: np.abs(t - 0.3), [0, 1])
    assert f.integrals.sum() == pytest.approx(0.29, abs=1e-13)
    assert len(f.widths) < 40  # a uniform mesh would need a million


def test_noise_does_not_make_bisection_run_away():
    rng = np.random.default_rng(0)
    f = tabulated(lambda t: np.exp(-t) * (1 + 1e-9 * rng.standard_normal(len(t))), [0, 1, 2])
    assert len(f.widths) < 40
    assert f.integrals.sum() == pytest.approx(1 - np.exp(-2), abs=1e-8)


@pytest.mark.parametrize("s", [1e-9, 0.3, 7 + 0j, 2j, 0.1 + 31.9j, 33j, 5 + 900j, 1e6j, 1e9])
def test_transform_at_any_frequency(s):
    measure = Measure(tabulated(lambda t: np.exp(-t), [0, 1, 2]), np.array([0.5]), np.array([[3.0]]))
    expected = -np.expm1(-2 * (1 + s)) / (1 + s) + 3 * np.exp(-s / 2)
    assert Transforms([measure])(np.array([s]))[0, 0] == pytest.approx(expected, rel=1e-12, abs=0)


def test_merging_panels_keeps_the_moments_of_a_singular_density():
    merged = Measure.of(tabulated(lambda t: t**-0.5, [0, 1])).merged(1.0)
    assert len(merged.density.widths) == 1
    assert [merged.moment(k)[0] for k in range(5)] == pytest.approx(1 / (np.arange(5) + 0.5), rel=1e-11)


def test_a_power_tail_is_summed_past_the_mesh():
    measure = Measure.of(tabulated(lambda t: t**-2.25, dyadic(1, 1024)), endless=True)
    assert [measure.moment(k)[0] for k in range(3)] == pytest.approx([0.8, 4, np.inf], rel=1e-11)


def test_convolution_of_functions_with_unlike_meshes():
    measure = Measure(tabulated(np.sqrt, [0, 3]), np.array([1.0]), np.array([[2.0]]))
    t = np.array([0.2, 1.0, 2.9])
    found = convolve(measure, tabulated(lambda x: x**1.5, [0, 0.7, 3]), t)[:, 0, 0]
    assert found == pytest.approx(special.beta(1.5, 2.5) * t**3 + 2 * np.maximum(t - 1, 0) ** 1.5, abs=1e-8)


@pytest.mark.parametrize("count", [3, 80], ids=["shifting the sums", "shifting the weights"])
def test_measures_on_unlike_meshes_are_transformed_together(count):
    shapes = np.linspace(1, 6, count)
    densities = [
        tabulated(stats.gamma(shape).pdf, [0, *dyadic(1e-14, 256), 300 + shape]) for shape in shapes.tolist()
    ]
    s = np.concatenate([damping * (1 + 1j * np.arange(40)) for damping in (0.01, 30)])  # two lines
    found = Transforms([Measure.of(density) for density in densities])(s)
    assert found == pytest.approx((1 + s) ** -shapes[:, None], abs=1e-12)


def test_lines_that_begin_alike_but_for_their_scale_share_only_what_is_alike():
    transform = Transforms([Measure.of(tabulated(stats.gamma(1.5).pdf, [0, *dyadic(1e-14, 256)]))])
    line = 1 + 1j * np.arange(90)
    bent = np.append(line[:20], line[20:] + 0.5)
    for s in (line[:40], np.concatenate([4 * line[:30], line, line[:60] / 8]), bent, line[:25], 3 * line):
        assert transform(s)[0] == pytest.approx((1 + s) ** -1.5, abs=1e-12)


def test_a_convolution_is_the_same_from_either_side():
    g, f = tabulated(lambda u: np.exp(-u), [0, 0.7, 3, 8]), tabulated(np.sin, [0, 1, 2.2, 8])
    t = np.array([0.3, 2.2, 7.5])
    convolution, expected = Convolution(g, f, t), (np.exp(-t) + np.sin(t) - np.cos(t)) / 2
    assert (convolution.moments_of_f().mT @ coefficients(g)).ravel() == pytest.approx(expected, abs=1e-12)
    assert (convolution.moments_of_g().mT @ coefficients(f)).ravel() == pytest.approx(expected, abs=1e-12)
