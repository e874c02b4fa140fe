"""A failure that is due at the same instant as a repair or a test."""

import math
import pickle

import networkx as nx
import pytest
from pytest import approx
from scipy import stats

import smp
from smp.systems import System, Unit, parallel, standby


def pair(block, life, repair, **options):
    return System(block(*(Unit(name, life=life, repair=repair) for name in "ab")), crews=1, **options)


def standby_mttf(mean_life, outage):
    """Gnedenko's formula, from the chance that a life ends during the repair that began with it."""
    return mean_life * (1 + 1 / outage)


# Lives, repairs, the mean life, P(life < repair) and P(life = repair)
DAILY = stats.geom(0.5), stats.geom(0.8), 2, 0.5 * 0.2 / 0.9, 0.5 * 0.8 / 0.9
FEW_VALUES = smp.Empirical([1, 2, 3, 6]), smp.Empirical([2, 3]), 3, 3 / 8, 2 / 8
MIXED = (
    smp.Mixture([smp.Deterministic(2), stats.uniform(0, 4)], [0.5, 0.5]),
    smp.Deterministic(2),
    2,
    0.25,
    0.5,
)


@pytest.mark.parametrize(("life", "repair", "mean", "before", "together"), [DAILY, FEW_VALUES, MIXED])
@pytest.mark.parametrize(("ties", "share"), [("repair", 0), ("failure", 1)])
def test_the_order_is_obeyed(life, repair, mean, before, together, ties, share):
    system = pickle.loads(pickle.dumps(pair(standby, life, repair, ties=ties)))
    expected = standby_mttf(mean, before + share * together)
    assert system.mttf() == approx(expected, rel=1e-8)
    for rare in (False, True):
        low, high = system.simulate(2000, seed=1, rare=rare).mttf().interval(0.9999)
        assert low < expected < high


def test_by_default_the_order_is_random_and_warned_of():
    life, repair, mean, before, together = FEW_VALUES
    with pytest.warns(UserWarning, match="ties='repair'"):
        assert pair(standby, life, repair).mttf() == approx(standby_mttf(mean, before + together / 2))


def test_a_tie_that_comes_only_after_some_cycles_is_warned_of():
    """a is down in [3, 4] and [7, 8], and b fails at 8."""
    fixed = smp.Deterministic
    units = parallel(Unit("a", life=fixed(3), repair=fixed(1)), Unit("b", life=fixed(8), repair=fixed(5)))
    with pytest.warns(UserWarning, match="'life b', 'repair a'"):
        assert System(units).mttf() > 8
    assert System(units, ties="failure").mttf() == approx(8)
    assert System(units, ties="repair").mttf() == approx(11)


@pytest.mark.parametrize("repair", [smp.Deterministic(2.5), stats.uniform(2, 1)])
def test_no_warning_where_nothing_can_tie(repair):
    assert pair(standby, smp.Empirical([1, 2, 3, 6]), repair).mttf() == approx(standby_mttf(3, 0.5))


def test_a_spare_that_is_always_just_in_time():
    system = pair(standby, smp.Deterministic(2), smp.Deterministic(2), ties="repair")
    assert system.mttf() == math.inf
    assert system.failure_frequency() == 0


@pytest.mark.parametrize(("ties", "down"), [("repair", 1 / 2), ("failure", 0)])
def test_a_test_goes_with_the_repairs(ties, down):
    unit = Unit("a", life=smp.Deterministic(2), repair=smp.Deterministic(0), test_interval=2)
    assert System(unit, ties=ties).unavailability() == approx(down)
    with pytest.warns(UserWarning, match="ties"):
        System(unit).unavailability()


def test_the_order_is_saved_with_the_graph(tmp_path):
    life, repair, mean, before, _ = FEW_VALUES
    smp.write(pair(standby, life, repair, ties="repair").graph, tmp_path / "pair.json")
    assert smp.Model(smp.read(tmp_path / "pair.json")).mttf() == approx(standby_mttf(mean, before))


def test_a_clock_wins_ties_in_a_race_and_from_an_age():
    graph = nx.DiGraph(start="on")
    graph.add_edge("on", "a", dist=smp.Empirical([1, 2]), clock="a", wins_ties=True)
    graph.add_edge("on", "b", dist=smp.Empirical([1, 2]), clock="b")
    model = smp.Model(graph)
    assert model.probability("a") == approx(3 / 4)
    assert model.starting_at("on", {"a": 1, "b": 1}).probability("a") == approx(1)


def test_spares_that_one_test_restores_return_in_the_order_of_the_block():
    tested = {"standby_rate": 1, "repair": smp.Deterministic(0), "test_interval": 1}
    graph = System(standby(Unit("b", failure_rate=1, **tested), Unit("a", failure_rate=2, **tested))).graph
    assert list(graph["hidden b, a"]) == ["all sound; using b then a"]


def test_an_unknown_order_is_refused():
    with pytest.raises(smp.ModelError, match="ties must be"):
        System(Unit("a", failure_rate=1), ties="first")


def test_samples_with_all_their_digits_do_not_tie(monkeypatch):
    monkeypatch.setattr("smp.systems.ties.MOST_ATOMS", 1000)
    life, repair = (smp.Empirical(stats.expon(scale=mean).rvs(40, random_state=mean)) for mean in (10, 1))
    assert len(pair(parallel, life, repair).graph) == 4
