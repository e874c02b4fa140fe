"""The variance rate, against the renewal central limit theorem and the slope of the variance."""

import networkx as nx
import numpy as np
import pytest
import sympy
from scipy import stats

import smp
import smp.symbolic

D = smp.Deterministic


def model_of(*edges, kind=smp.Model):
    return kind(nx.MultiDiGraph(list(edges)), start=0)


def unit(life, repair):
    return model_of((0, 1, {"dist": life}), (1, 0, {"dist": repair}))


def pair(repair, kind=smp.Model):
    mend = {"dist": repair, "clock": "repair"}
    return model_of((0, 1, {"rate": 2}), (1, 2, {"rate": 1}), (1, 0, mend), (2, 1, mend), kind=kind)


def rewards(model):
    return model.reward({0: 3, 2: -1}, {(2, 1): 2}), model.events(target=1)


@pytest.mark.parametrize(
    "life", [stats.weibull_min(0.6), stats.pareto(2.5), stats.uniform(1, 2), stats.expon(scale=1e9)]
)
def test_the_up_time_of_a_unit(life):
    repair = stats.lognorm(0.5)
    up, down = life.mean(), repair.mean()
    expected = (down**2 * life.var() + up**2 * repair.var()) / (up + down) ** 3  # Takács
    assert unit(life, repair).reward({0: 1}).variance_rate() == pytest.approx(expected, rel=1e-8, abs=0)


def test_a_carried_clock_against_the_slope_a_sample_and_the_closed_form():
    one, other = rewards(pair(stats.gamma(1.5)))
    formulas = rewards(pair(smp.symbolic.Gamma(sympy.Rational(3, 2), 1), smp.symbolic.Model))
    samples = rewards(pair(stats.gamma(1.5)).simulate(4000, seed=1, horizon=80))
    for k, second in enumerate((one, other)):
        rate = one.variance_rate(second)
        assert rate == pytest.approx(np.diff(one.cov(second, [50, 100]))[0] / 50, rel=1e-7)
        assert rate == pytest.approx(float(formulas[0].variance_rate(formulas[k])), rel=1e-8)
        low, high = samples[0].variance_rate(samples[k]).interval(0.999)
        assert low < rate < high


def test_the_closed_form_for_any_law():
    law = smp.symbolic.Law("g")
    count = model_of((0, 0, {"dist": law}), kind=smp.symbolic.Model).events()
    formula = smp.symbolic.substitute(count.variance_rate(), {law: smp.symbolic.Gamma(3, 2)})
    assert float(formula) == pytest.approx(stats.gamma(3, scale=0.5).var() / 1.5**3)


@pytest.mark.parametrize("repairs", [(D(1), D(1.5)), (stats.weibull_min(2), stats.lognorm(0.5))])
def test_overlapping_clocks_of_independent_units_add_up(repairs):
    graph = nx.MultiDiGraph()
    for state in range(4):
        for bit, repair in zip((1, 2), repairs, strict=True):
            graph.add_edge(
                state, state ^ bit, **{"dist": repair, "clock": bit} if state & bit else {"rate": 0.5}
            )
    expected = sum(4 * (4 + getattr(law, "var", lambda: 0)()) / (2 + law.mean()) ** 3 for law in repairs)
    assert smp.Model(graph, start=0).events().variance_rate() == pytest.approx(expected, rel=1e-8)


def test_stiff_rates():
    pairs = [(0, 1, 1e3), (1, 2, 1e-6), (2, 3, 1e3)]
    model = model_of(*((*ends, {"rate": rate}) for i, j, rate in pairs for ends in [(i, j), (j, i)]))
    assert model.reward({0: 1, 3: 1}).variance_rate() == pytest.approx(0.25e-3, rel=1e-8, abs=0)
    assert model.reward({0: 1, 1: 1}).variance_rate() == pytest.approx(0.5e6, rel=1e-8)


def test_it_is_zero_where_nothing_random_adds_up():
    assert unit(D(1), D(2)).reward({0: 1}).variance_rate() == 0
    assert unit(stats.pareto(1.5), D(2)).reward({0: 3, 1: 3}).variance_rate() == 0
    assert unit(stats.expon(), D(2)).events(discount=0.1).variance_rate() == 0
    assert model_of((0, 1, {"dist": stats.pareto(1.5)})).reward({0: 1}).variance_rate() == 0


def test_heavy_tails():
    for index in (0.8, 1.5, 2):
        assert unit(stats.pareto(index), D(1)).events().variance_rate() == np.inf
    model = unit(stats.pareto(1.5), D(1))
    assert model.reward({0: 1}).variance_rate(model.events()) == -np.inf
    with pytest.raises(smp.SolveError, match="infinite mean"):
        unit(stats.pareto(0.4), D(1)).events().variance_rate()


@pytest.mark.parametrize("kind", [smp.Model, smp.symbolic.Model])
def test_several_closed_classes(kind):
    edges = [(0, 1, {"rate": 1}), (0, 2, {"rate": 3}), (1, 1, {"rate": 2}), (2, 2, {"dist": D(0.5)})]
    model = model_of(*edges, kind=kind)
    assert float(model.events().variance_rate()) == pytest.approx(2 / 4)  # the two rates are the same
    assert float(model.reward({1: 1}).variance_rate()) == np.inf
    assert float(model.reward({1: 1}).variance_rate(model.reward({2: 1}))) == -np.inf
    with pytest.raises(smp.SolveError, match="closed class"):
        model.reward({1: 1}).variance_rate(model.events())


def test_a_sample_warns_of_an_infinite_rate():
    model = model_of((0, 1, {"rate": 1}), (0, 2, {"rate": 1}))
    with pytest.warns(smp.AccuracyWarning, match="infinite"):
        model.simulate(1000, seed=1, horizon=100).reward({1: 1}).variance_rate()
