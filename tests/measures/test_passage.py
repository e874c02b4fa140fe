"""The whole of a passage time's law, against formulas."""

import networkx as nx
import numpy as np
import pytest
from pytest import approx
from scipy import special, stats

import smp
from smp import Deterministic
from smp.measures.passage_questions import FarSurvival
from smp.numerics.answer import Accuracy

TIMES, LEVELS = np.array([0, 0.4, 2, 4]), np.array([0, 1e-6, 0.3, 0.999, 1])


def gamma(shape):
    return stats.gamma(shape, scale=0.8)


def model(*edges, start=0):
    return smp.Model(nx.MultiDiGraph(edges), start=start)


def assert_gamma(passage, shape, scale=0.8):
    law = stats.gamma(shape, scale=scale)
    assert passage.probability == approx(1, rel=1e-8)
    for name in ("cdf", "sf", "pdf"):
        assert getattr(passage, name)(TIMES) == approx(getattr(law, name)(TIMES), abs=1e-8)
    assert passage.hazard(TIMES) == approx(law.pdf(TIMES) / law.sf(TIMES), abs=1e-8, rel=1e-8)
    assert passage.ppf(LEVELS) == approx(law.ppf(LEVELS), rel=1e-8)
    s = np.array([0, 0.4, 2j, 1 - 5j])
    assert passage.lst(s) == approx((1 + scale * s) ** -shape, abs=1e-8)
    assert [passage.mean(), passage.var(), passage.std()] == approx(
        [law.mean(), law.var(), law.std()], rel=1e-8
    )
    orders = np.array([0, 1, 3, 8])
    assert list(map(passage.moment, orders)) == approx(special.poch(shape, orders) * scale**orders, rel=1e-8)


@pytest.mark.parametrize("shapes", [(1, 2), (1.5, 2.2)], ids=["phases", "general"])
def test_a_sum_of_gamma_stays(shapes):
    ring = model(
        (0, 1, {"dist": gamma(shapes[0])}), (1, 2, {"dist": gamma(shapes[1])}), (2, 0, {"rate": 1.25})
    )
    assert_gamma(ring.first_passage(2), sum(shapes))
    assert_gamma(ring.return_time(1), sum(shapes) + 1)


def test_a_clock_that_runs_through_other_moves():
    clock = {"dist": gamma(2.5), "clock": "c"}
    life = model((0, 1, {"rate": 0.5}), (0, 2, clock), (1, 3, clock)).first_passage([2, 3])
    assert_gamma(life, 2.5)
    still = 1.4**-2.5
    assert dict(life.hitting_probabilities()) == approx({0: 0, 1: 0, 2: still, 3: 1 - still}, rel=1e-8)
    assert dict(life.occupancy()) == approx({0: 2 - 2 * still, 1: 2 * still, 2: 0, 3: 0}, rel=1e-8)


def test_a_passage_that_may_never_end():
    life = model((0, 1, {"dist": gamma(2.5)}), (0, 2, {"rate": 0.5})).first_passage(1)
    chance, tilted = 1.4**-2.5, stats.gamma(2.5, scale=0.8 / 1.4)
    assert [life.probability, life.cdf(np.inf), 1 - life.sf(np.inf), life.lst(0)] == approx(
        [chance] * 4, rel=1e-8
    )
    assert life.cdf(TIMES) == approx(chance * tilted.cdf(TIMES), abs=1e-8)
    assert life.ppf([chance / 2, 0.9]) == approx([tilted.median(), np.inf], rel=1e-8)
    assert life.mean() == life.var() == life.moment(3) == np.inf
    assert dict(life.occupancy()) == approx({0: 2 - 2 * chance, 1: 0, 2: np.inf}, rel=1e-8)
    given = life.conditional()
    assert_gamma(given, 2.5, 0.8 / 1.4)
    assert dict(given.occupancy()) == approx({0: tilted.mean(), 1: 0, 2: 0}, rel=1e-8)
    assert dict(given.hitting_probabilities()) == approx({0: 0, 1: 1, 2: 0}, rel=1e-8)


def test_conditioning_on_a_rare_end():
    edges = (0, 1, {"dist": gamma(2.5), "prob": 1e-15}), (0, 2, {"dist": stats.lomax(0.5), "prob": 1})
    assert_gamma(model(*edges).first_passage(1).conditional(), 2.5)


def test_a_target_out_of_reach():
    life = model((0, 1, {"dist": gamma(2.5)}), (2, 0, {"rate": 1})).first_passage(2)
    assert (life.probability, life.mean(), life.ppf(0.5)) == (0, np.inf, np.inf)
    assert life.sf([1, np.inf]) == approx(1)
    with pytest.raises(smp.ModelError, match="never ends"):
        life.conditional()


def test_a_start_partly_inside_the_target():
    life = model((0, 1, {"dist": gamma(2.5)}), start={0: 0.75, 1: 0.25}).first_passage(1)
    assert life.cdf(TIMES) == approx(0.25 + 0.75 * gamma(2.5).cdf(TIMES), abs=1e-8)
    assert life.ppf([0.1, 0.25, 0.625]) == approx([0, 0, gamma(2.5).median()], rel=1e-8)
    assert [life.mean(), life.var()] == approx([1.5, 0.75 * 5.6 - 1.5**2], rel=1e-8)
    assert life.lst(1) == approx(0.25 + 0.75 * 1.8**-2.5, abs=1e-8)


def test_a_geometric_number_of_fixed_tries():
    tries = model(
        (0, 0, {"dist": Deterministic(2), "prob": 0.7}), (0, 1, {"dist": Deterministic(2), "prob": 0.3})
    )
    life, count = tries.first_passage(1), stats.geom(0.3)
    assert life.cdf([1.9, 2, 6, 7]) == approx(count.cdf([0, 1, 3, 3]), abs=1e-8)
    assert life.ppf([0.2, 0.5, 0.99]) == approx(2 * count.ppf([0.2, 0.5, 0.99]), rel=1e-8)
    assert life.pdf([1, 2, 3]) == approx(0, abs=1e-8)
    assert life.var() == approx(4 * count.var(), rel=1e-8)
    back = tries.return_time(0)
    assert [back.probability, back.conditional().mean(), back.conditional().std()] == approx(
        [0.7, 2, 0], abs=1e-6
    )


def test_a_bounded_passage():
    life = model((0, 1, {"dist": stats.uniform(1, 1)}), (1, 2, {"dist": stats.uniform(0, 1)})).first_passage(
        2
    )
    law, times = stats.triang(0.5, loc=1, scale=2), [0.5, 1, 1.5, 2, 2.9]
    assert life.pdf(times) == approx(law.pdf(times), abs=1e-8)
    assert life.hazard([*times, 3.5]) == approx([*law.pdf(times) / law.sf(times), np.inf], rel=1e-8, abs=1e-8)
    assert life.ppf([0.02, 0.5, 1]) == approx([1.2, 2, 3], rel=1e-8)


def test_the_busy_cycle_of_a_queue():
    """Takács: the busy period of M/G/1 has mean m/(1 − ρ) and variance (σ² + ρm²)/(1 − ρ)³."""
    service = {"dist": gamma(2.5), "clock": "service"}
    queue = model(*((n, n + 1, {"rate": 0.1}) for n in range(30)), *((n + 1, n, service) for n in range(30)))
    cycle = queue.return_time(0)
    assert [cycle.mean(), cycle.var()] == approx([10 + 2 / 0.8, 100 + (1.6 + 0.2 * 4) / 0.8**3], rel=1e-8)


@pytest.mark.parametrize(
    ("name", "argument", "message"),
    [("moment", 0.5, "whole"), ("moment", -1, "whole"), ("ppf", 1.5, r"1\.5"), ("hazard", np.inf, "finite")],
)
def test_a_faulty_question(name, argument, message):
    with pytest.raises(smp.ModelError, match=message):
        getattr(model((0, 1, {"rate": 1})).first_passage(1), name)(argument)


def test_a_density_that_is_infinite_at_zero():
    life = model((0, 1, {"dist": gamma(0.5)})).first_passage(1)
    assert life.pdf(0) == life.hazard(0) == np.inf


@pytest.mark.parametrize("rate", [1e-3, 1e-5])
def test_a_quantile_where_the_law_is_nearly_flat(rate):
    """Half the paths end at once, and the rest very slowly."""
    life = model((0, 2, {"rate": 100}), (1, 2, {"rate": rate}), start={0: 0.5, 1: 0.5}).first_passage(2)
    assert life.ppf(0.5 - 0.5 * np.expm1(-rate)) == approx(1, rel=1e-8)


def test_the_density_at_0_of_two_singular_stays_in_a_row():
    def density(first, second):
        edges = [(0, 1, {"dist": stats.gamma(first)}), (1, 2, {"dist": stats.gamma(second)})]
        return smp.Model(nx.DiGraph(edges), start=0).first_passage(2).pdf(0)

    assert density(0.6, 0.7) == 0
    with pytest.warns(smp.AccuracyWarning, match="error of inf"):  # it is infinite
        density(0.5, 0.3)


def test_the_far_tail_of_a_passage_that_may_never_end_where_the_contour_meets_the_tilt():
    """Given that it ends, the first stay has a density in proportion to 2u exp(−u² − u / 2)."""
    edges = [(0, 1, {"dist": stats.weibull_min(2)}), (0, 3, {"rate": 0.5}), (1, 2, {"rate": 1.0})]
    life = smp.Model(nx.DiGraph(edges), start=0).first_passage(2).conditional()
    first, times = stats.weibull_min(2), np.array([4.0, 5, 6, 8])
    later = [first.expect(lambda u, t=t: np.exp(min(u - t, 0) - u / 2), ub=9, epsabs=0) for t in (0, *times)]
    far = life._solver.answer(FarSurvival(life._target, True, times), Accuracy(1e-11))
    assert far.value == approx(np.divide(later[1:], later[0]), rel=1e-9, abs=0)
