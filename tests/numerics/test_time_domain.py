"""Inversion, marching and root finding: the values, and whether their error estimates can be believed."""

import numpy as np
import pytest
from scipy import special

from smp.numerics.answer import Accuracy, Answer
from smp.numerics.laplace.inversion import Inverter
from smp.numerics.measure import Measure
from smp.numerics.piecewise import ORDER, Piecewise
from smp.numerics.quantiles import first_crossing
from smp.numerics.volterra.breakpoints import breakpoints
from smp.numerics.volterra.collocation import Collocation
from smp.numerics.volterra.equation import Term

TIMES = np.geomspace(1e-3, 1e2, 41)
PAIRS = {
    "decay": (lambda s: 1 / (s + 1), lambda t: np.exp(-t)),
    "root": (lambda s: s**-1.5, lambda t: 2 * np.sqrt(t / np.pi)),
    "flat start": (lambda s: np.exp(-np.sqrt(s)) / s, lambda t: special.erfc(0.5 / np.sqrt(t))),
    "wave": (lambda s: 3 / (s**2 + 9), lambda t: np.sin(3 * t)),
}


def inverter(transform, accuracy=None, **options):
    return Inverter(lambda s: transform(s)[:, None], accuracy or Accuracy(1e-9, 1.0), **options)


@pytest.mark.parametrize("name", PAIRS)
def test_inversion_is_within_its_estimate(name):
    transform, function = PAIRS[name]
    value, error = inverter(transform, steady_until=1.0)(TIMES).reshape(-1)
    assert (np.abs(value - function(TIMES)) <= error).all()
    assert error.max() < 1e-9 * max(value.max(), 1)


@pytest.mark.parametrize("name", PAIRS)
def test_times_within_one_band_of_the_last_share_its_line(name):
    (transform, function), times, dampings = PAIRS[name], np.linspace(5.1, 20, 30), set()

    def watched(s):
        dampings.add(s[-1].real)
        return transform(s)

    value, error = inverter(watched, Accuracy(1e-8, 1.0))(times).reshape(-1)
    assert len(dampings) == 1
    assert (np.abs(value - function(times)) <= error).all()
    assert error.max() < 1e-8 * max(value.max(), 1)


def test_an_inversion_does_not_depend_on_earlier_ones():
    """The first two would leave their own bands, and a longer taper, to the third."""
    transform, times = PAIRS["wave"][0], np.array([30.0, 50.0])
    used, new = (inverter(transform, Accuracy(1e-5, 1.0), steady_until=1.0) for _ in range(2))
    used(np.linspace(5.1, 20, 30))
    used(np.array([17.0, 64.0]))
    (value, error), (value_if_new, error_if_new) = used(times), new(times)
    assert value == pytest.approx(value_if_new, rel=1e-13, abs=0)
    assert error == pytest.approx(error_if_new, rel=1e-3, abs=0)


@pytest.mark.parametrize("tol", [1e-3, 1e-6, 1e-8])
@pytest.mark.parametrize("end", [1, 2.0**-10])
def test_the_leak_from_a_spike_at_zero_is_seen(tol, end):
    """Its transform is level, so at these times two windows leak alike."""
    times = end * np.array([1 / 3, 1 / 2, 2 / 3, 1])
    value, error = inverter(lambda s: 1 / (1 + 1e-12 * s), Accuracy(tol, 1.0))(times)
    assert (np.abs(value) <= error).all()
    assert error.max() < max(tol, 1e-9 / end)


def test_a_lasting_oscillation_is_followed_up_through_the_bands():
    transform, function = PAIRS["wave"]
    assert inverter(transform, steady_until=1.0)(np.array([3000.0])).value[0, 0] == pytest.approx(
        function(3000), abs=1e-8
    )
    assert inverter(transform, steady_until=1.0, max_terms=500)(np.array([3000.0])).error[0, 0] > 0.5


@pytest.mark.parametrize("power", [1, 2], ids=["jump", "kink"])
def test_the_estimate_owns_up_at_and_beside_a_break(power):
    t = np.array([0.999, 1.0, 1 + 1e-9, 1.001])
    value, error = inverter(lambda s: np.exp(-s) / s**power, max_terms=800)(t).reshape(-1)
    assert (np.abs(value - (t >= 1) * (t - 1) ** (power - 1)) <= error).all()


def test_a_tiny_value_keeps_its_digits_on_request():
    found = inverter(lambda s: (1 + s) ** -30.0 / s, Accuracy(1e-8, 1.0, 1e-6))(np.array([0.3]))
    assert found.value[0, 0] == pytest.approx(special.gammainc(30, 0.3), rel=1e-6, abs=0)


def constant(end, value):
    return Piecewise(np.array([0, end]), np.full((1, ORDER, 1), value), np.array([[value]]))


def renewal_term(atoms, masses, height):
    """V = 1 + K * V, where K has some atoms and a flat density on [0, 1]."""
    kernel = Measure(constant(1.0, height), np.array(atoms), np.array(masses).reshape(-1, 1))
    node = np.zeros(1, int)
    return Term(node, node, kernel, node, constant(99.0, 1.0), np.array([0, *atoms, 1.0]))


def test_the_march_puts_every_echo_on_its_mesh():
    term = renewal_term([0.1], [1.0], 0.0)
    stops = breakpoints([term], 3.05)
    solution = Collocation([term], 1, np.ones(1), 1e-11)(np.append(stops[stops > 0], 3.05))
    assert solution(np.array([0, 0.0999, 0.1, 0.3, 2.9999, 3.0])).value[:, 0] == pytest.approx(
        [1, 1, 2, 4, 30, 31]
    )


def test_the_march_meets_each_tolerance_without_being_told_of_the_kinks():
    t = np.array([0.5, 1.0, 1.5, 1.99])
    expected = np.exp(t) - np.maximum(t - 1, 0) * np.exp(t - 1)
    for rtol in (1e-5, 1e-8, 1e-11):
        found = Collocation([renewal_term([], [], 1.0)], 1, np.ones(1), rtol)(np.array([2.7]))(t)
        assert found.value[:, 0] == pytest.approx(expected, rel=10 * rtol)


def test_too_many_jumps_are_declined():
    assert breakpoints([renewal_term([0.1, 0.1 * np.sqrt(2), 0.1 * np.pi], [0.3, 0.3, 0.4], 0.0)], 50) is None


def test_first_crossing_of_slopes_flats_and_jumps():
    def rising(t):
        return Answer.exact(np.minimum(t, 0.25) + 0.75 * (t >= 2))

    found = first_crossing(rising, np.array([1e-9, 0.25, 0.26, 1]), np.ones(4), 1e-8, may_jump=True)
    assert found.value == pytest.approx([1e-9, 0.25, 2, 2], rel=1e-10)
    assert (found.error <= 1e-8 * found.value).all()
