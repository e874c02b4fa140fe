"""Sweeps against elimination without subtraction, which keeps the digits of every component."""

import numpy as np
import pytest

from smp.numerics.linear import system
from smp.numerics.linear.gth import Elimination
from smp.numerics.linear.sweeps import USEFUL_ERROR, Sweeps
from smp.numerics.linear.system import LinearSystem


def cube(side, seed, bias=1.0):
    """A walk on a cubic lattice whose steps away from the corner are `bias` times as likely."""
    number = np.arange(side**3).reshape((side,) * 3)
    near = np.concatenate([number.take(range(side - 1), axis).ravel() for axis in range(3)])
    far = np.concatenate([number.take(range(1, side), axis).ravel() for axis in range(3)])
    weights = np.random.default_rng(seed).uniform(0.5, 1, 2 * len(near)) * np.repeat([bias, 1], len(near))
    return np.append(near, far), np.append(far, near), weights[:, None], side**3


@pytest.mark.parametrize("transposed", [False, True])
@pytest.mark.parametrize("frequencies", [[0], [0, 0.1, 1, 5]])
@pytest.mark.parametrize("bias", [0.01, 1, 3])
def test_the_bound_covers_the_error_of_every_component(bias, frequencies, transposed):
    row, col, rates, size = cube(8, 1, bias)
    s = np.real_if_close(0.05 + 1j * np.array(frequencies))
    off, deficit = rates.repeat(len(s), axis=1).astype(s.dtype), np.tile(s, (size, 1))
    right = np.zeros((size, len(s), 2))
    right[0, :, 0], right[:, :, 1] = 1, np.cos(np.arange(size))[:, None]
    exact = Elimination(row, col, size).factor(off, deficit)(right, transposed)

    value, error = Sweeps(row, col, size).solve(off, deficit, right, transposed)

    assert (np.abs(value - exact) <= error + 1e-14 * np.abs(exact)).all()
    assert (error[:, 0, 0] <= 10 * USEFUL_ERROR * np.abs(exact[:, 0, 0])).all()  # however tiny that is


def test_a_rare_failure_is_left_to_elimination(monkeypatch):
    monkeypatch.setattr(system, "CHEAP_WORK", 0)
    row, col, rates, size = cube(13, 2, bias=0.2)
    deficit, right = np.eye(size, 1, 1 - size), np.ones((size, 1, 1))  # the far corner fails
    exact = Elimination(row, col, size).factor(rates, deficit)(right, False)
    assert exact.min() > 1e20
    equations = LinearSystem(row, col, np.zeros(size, int))
    assert equations.iterates

    found = equations.factor(rates, deficit)(right, False)

    assert found.value == pytest.approx(exact, rel=1e-12)
    assert equations.direct


def test_the_choice_goes_by_the_cost():
    row, col, _, size = cube(14, 3)
    layer = np.zeros(size, int)
    assert LinearSystem(row, col, layer).direct
    assert LinearSystem(row, col, layer, matrices=200).iterates
    states = np.arange(50_000)
    assert LinearSystem(states, np.roll(states, 1), 0 * states, matrices=200).direct  # a ring never fills in
    # Nor does a queue that leaps up and steps down.
    source = np.append(states[:5000].repeat(100), states[1:5100])
    target = np.append((states[:5000, None] + np.arange(1, 101)).ravel(), states[:5099])
    assert not LinearSystem(source, target, np.zeros(5100, int), matrices=10).iterates
