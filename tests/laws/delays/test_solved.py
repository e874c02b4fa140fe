"""One model's passage time as a delay in another, against formulas and flat models."""

import pickle
import re

import networkx as nx
import numpy as np
import pytest
from pytest import approx
from scipy import integrate, stats

import smp
from smp.systems import System, Unit, parallel


def model(*edges, **options):
    """A number on an edge is a rate, and a law is its delay."""
    graph = nx.MultiDiGraph()
    for source, target, given, *clock in edges:
        data = {"rate" if np.isscalar(given) else "dist": given}
        graph.add_edge(source, target, **data, **({"clock": clock[0]} if clock else {}))
    return smp.Model(graph, start=0, **options)


def chance_of_winning(law, rival):
    return model((0, 1, law), (0, 2, rival)).first_passage(1).probability


RARE = 7e-4


def pair_lst(s):
    """Of the life of a pair with a fixed repair of 1."""
    repaired = np.exp(-s - RARE)
    return 2 * RARE * RARE * (1 - repaired) / (s + RARE) / (s + 2 * RARE * -np.expm1(-s - RARE))


PAIR_MEAN = 1 / RARE + 1 / (2 * RARE * -np.expm1(-RARE))


@pytest.fixture(scope="module")
def pair():
    return model((0, 1, 2 * RARE), (1, 2, RARE), (1, 0, smp.Deterministic(1))).first_passage(2)


@pytest.fixture(scope="module")
def capped():
    """An exponential time of rate 1, cut off at 2."""
    return model((0, 1, 1), (0, 1, smp.Deterministic(2))).first_passage(1)


def test_a_long_life_beside_a_short_stay(pair):
    unit = model((0, 1, pair), (1, 0, 1), down=1)
    assert unit.mttf() == approx(PAIR_MEAN, rel=1e-8)
    assert unit.unavailability() == approx(1 / (1 + PAIR_MEAN), rel=1e-8)
    # χ² with two degrees is exponential, but races as a general law.
    assert chance_of_winning(pair, stats.chi2(2, scale=0.5)) == approx(pair_lst(1), rel=1e-8)
    assert unit.first_passage(1).cdf(1e-3) == approx(RARE**2 * 1e-6, rel=1e-5, abs=0)


def test_two_levels_keep_the_digits_of_a_rare_win(pair):
    then_more = model((0, 1, pair), (1, 2, 3)).first_passage(2)
    assert chance_of_winning(then_more, stats.chi2(2, scale=0.5)) == approx(pair_lst(1) * 3 / 4, rel=1e-8)


def test_an_atom_is_kept(capped):
    assert model((0, 1, capped), down=1).reliability([2 - 1e-9, 2]) == approx([np.exp(-2), 0], abs=1e-8)
    assert chance_of_winning(capped, 1) == approx((1 + np.exp(-4)) / 2, rel=1e-8)


def test_a_lattice():
    graph = nx.MultiDiGraph([(0, 0, {"prob": 0.5}), (0, 1, {"prob": 0.5})])
    nx.set_edge_attributes(graph, smp.Deterministic(0.7), "dist")
    steps = smp.Model(graph, start=0).first_passage(1)
    assert model((0, 1, steps), down=1).reliability([0.69, 0.7, 2.2]) == approx([1, 1 / 2, 1 / 8], abs=1e-8)


def test_as_a_clock_that_overlaps_others(capped):
    stay = stats.weibull_min(1.7)
    alone = model((0, 1, stay), (1, 0, stay))
    both = model((0, 1, stay), (1, 0, stay), (0, 2, capped, "c"), (1, 2, capped, "c"))
    assert both.probability(1, 1.5) == approx(np.exp(-1.5) * alone.probability(1, 1.5), abs=1e-8)


def test_a_passage_that_may_never_end():
    inner = model((0, 1, 1), (0, 3, 3), (1, 2, 2), (4, 5, 1))
    passage = inner.first_passage(2)
    assert model((0, 1, passage)).first_passage(1).probability == approx(1 / 4, rel=1e-8)
    assert model((0, 1, passage.conditional()), down=1).mttf() == approx(1 / 4 + 1 / 2, rel=1e-8)
    assert model((0, 1, inner.first_passage(5)), down=1).mttf() == np.inf
    assert model((0, 1, inner.first_passage(0)), down=1).mttf() == 0


def test_a_power_tail_keeps_its_moments():
    passage = model((0, 1, 1), (1, 2, stats.lomax(2))).first_passage(2)
    outer = model((0, 1, passage)).first_passage(1)
    assert (outer.mean(), outer.var()) == approx((2, np.inf), rel=1e-8)
    beyond = np.exp(-24) + integrate.quad(lambda u: np.exp(-u) / (25 - u) ** 2, 0, 24, epsabs=1e-15)[0]
    late = model((0, 1, passage), (0, 2, smp.Deterministic(24))).first_passage(2)
    assert late.probability == approx(beyond, rel=1e-8)


def test_a_tail_that_is_lost_in_noise_warns_by_enough():
    passage = model((0, 1, 1), (1, 2, stats.lognorm(1.5))).first_passage(2)
    with pytest.warns(smp.AccuracyWarning) as caught:
        variance = model((0, 1, passage)).first_passage(1).var()
    estimate = float(re.search(r"error of (\S+)\. ", str(caught[0].message))[1])
    assert abs(variance - 1 - stats.lognorm(1.5).var()) < estimate < 1e-3 * variance


def test_wherever_a_law_can_stand(capped, tmp_path):
    mean = 1 - np.exp(-2)
    outer = model((0, 1, smp.Mixture([capped, smp.Deterministic(1)], [0.5, 0.5])), down=1)
    assert pickle.loads(pickle.dumps(outer)).mttf() == approx((mean + 1) / 2, rel=1e-8)
    estimate = outer.simulate(4000, seed=1).mttf()
    assert abs(estimate.value - (mean + 1) / 2) < 4 * estimate.stderr
    both = System(parallel(Unit("a", life=capped), Unit("b", life=capped)))
    assert both.mttf() == approx(2 * mean - (1 - np.exp(-4)) / 2, rel=1e-8)
    with pytest.raises(smp.ModelError, match="another model's passage time"):
        smp.write(outer.graph, tmp_path / "outer.json")


def test_a_simulated_passage_is_refused():
    with pytest.raises(smp.ModelError, match="simulated result is not a law"):
        model((0, 1, model((0, 1, 1)).simulate(10, seed=1).first_passage(1)))
