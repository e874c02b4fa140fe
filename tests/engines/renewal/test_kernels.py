"""Q and R on the regeneration states that the solver finds."""

import networkx as nx
import numpy as np
import pytest
from pytest import approx
from scipy import stats

import smp

S, TIMES = np.array([0.4, 0.4 + 2j, 3j]), np.array([0, 0.7, 4])


def gamma(shape):
    return stats.gamma(shape, scale=0.8)


def model(*edges, start=0):
    return smp.Model(nx.MultiDiGraph(edges), start=start)


def test_the_classical_kernel():
    chain, shapes = (
        np.array([[0.2, 0.5, 0.3], [0.6, 0, 0.4], [0, 0, 0]]),
        np.array([[1, 2.5, 0.5], [3, 1, 1.5], [1, 1, 1]]),
    )
    found = smp.Model(smp.from_kernel(chain, [list(map(gamma, row)) for row in shapes]), start=0)
    kernel = chain * (1 + 0.8 * S[:, None, None]) ** -shapes
    assert found.kernel_lst(S) == approx(kernel, abs=1e-8)
    assert found.renewal_lst(S) == approx(np.linalg.inv(np.eye(3) - kernel), abs=1e-8)
    assert found.kernel(TIMES) == approx(chain * gamma(shapes).cdf(TIMES[:, None, None]), abs=1e-8)
    assert found.kernel() == approx(chain, rel=1e-8)
    assert found.renewal() == approx(np.linalg.inv(np.eye(3) - chain), rel=1e-8)
    assert found.renewal(0) == approx(np.eye(3))
    assert found.kernel_lst(0.4).dtype == float


def test_only_recurrent_states_are_visited_without_end():
    found = model((0, 1, {"dist": gamma(2.5)}), (1, 1, {"dist": gamma(1.5)}))
    assert found.renewal() == approx(np.array([[1, np.inf], [0, np.inf]]))
    assert found.renewal_lst(0) == approx(np.array([[1, np.inf], [0, np.inf]]))


def test_a_state_entered_only_with_a_running_clock_does_not_regenerate():
    repair = {"dist": gamma(2.5), "clock": "repair"}
    edges = (0, 1, {"rate": 0.2}), (1, 2, {"rate": 0.1}), (1, 0, repair), (2, 1, repair)
    assert model(*edges).regeneration_states == (0, 1)
    assert model(*edges, (0, 2, {"rate": 0})).regeneration_states == (0, 1)
    assert model(*edges, (0, 2, {"rate": 1})).regeneration_states == (0, 1, 2)
    assert model(*edges, start=2).regeneration_states == (0, 1, 2)
    first = 1.08**-2.5 * stats.gamma.cdf(TIMES, 2.5, scale=0.8 / 1.08)
    row = model(*edges).kernel(TIMES)[:, 1].T
    assert row == approx(np.array([first, gamma(2.5).cdf(TIMES) - first]), abs=1e-8)
    assert model(*edges).mean_sojourn()[2] == approx(2, rel=1e-8)


@pytest.mark.parametrize("shape", [2, 2.5], ids=["phases", "fitted"])
def test_the_kernel_spans_overlapping_clocks(shape):
    """A long job runs beside two short ones in a row, and the next cycle begins when all are done."""
    long, short = {"dist": gamma(shape), "clock": "long"}, {"dist": gamma(shape + 1), "clock": "short"}
    beside = (0, 1, {"rate": 1.25}), (1, 2, short), (0, 3, long), (1, 4, long), (2, 0, long)
    found = model(*beside, (3, 4, {"rate": 1.25}), (4, 0, short))
    assert found.regeneration_states == (0, 3, 4)
    assert found.return_time(0).cdf(TIMES) == approx(
        gamma(shape).cdf(TIMES) * gamma(shape + 2).cdf(TIMES), abs=1e-8
    )
    # The cycle regenerates on the way, in 3, exactly when the long job ends before the first short one.
    early = (2 + 0.8 * S) ** -shape
    kernel, cycle = found.kernel_lst(S), found.return_time(0).lst(S)
    assert kernel[:, 0, 1] == approx(early, abs=1e-8)
    assert kernel[:, 0, 0] == approx(cycle - early * (1 + 0.8 * S) ** -(shape + 2), abs=2e-8)
    assert found.renewal_lst(S)[:, 0, 0] == approx(1 / (1 - cycle), abs=1e-7)
    assert found.kernel()[0] == approx([1 - 2.0**-shape, 2.0**-shape, 0], rel=1e-8)
