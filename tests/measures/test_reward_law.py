"""The law of a reward, and discounting, against Takács's series and Poisson's law."""

import networkx as nx
import numpy as np
import pytest
from pytest import approx
from scipy import integrate, stats

import smp

Fixed = smp.Deterministic
COUNTS = np.arange(60)


def unit(repair, rate=0.3):
    return smp.Model(nx.MultiDiGraph([(0, 1, {"rate": rate}), (1, 0, {"dist": repair})]), start=0, down=1)


def shocks(**rates):
    return smp.Model(nx.MultiDiGraph([(0, 0, {"rate": r, "label": k}) for k, r in rates.items()]), start=0)


def takacs(repairs_within, y, t):
    """D(t) ≤ y if the repairs of all the failures in an uptime of t − y take at most y."""
    return [stats.poisson.pmf(COUNTS, 0.3 * (t - each)) @ repairs_within(each) for each in y]


REPAIRS = {
    "exponential": (stats.expon(), lambda y: np.append(1, stats.gamma.cdf(y, COUNTS[1:]))),
    "gamma": (
        stats.gamma(2.5, scale=0.4),
        lambda y: np.append(1, stats.gamma.cdf(y / 0.4, 2.5 * COUNTS[1:])),
    ),
    "fixed": (Fixed(0.7), lambda y: y + 1e-12 >= 0.7 * COUNTS),
    "uniform": (stats.uniform(0, 1), lambda y: np.append(1, stats.irwinhall.cdf(y, COUNTS[1:]))),
}


@pytest.mark.parametrize("name", REPAIRS)
def test_the_law_of_the_downtime(name):
    repair, within = REPAIRS[name]
    downtime, y = unit(repair).reward({1: 1}), np.array([0, 0.3, 1.4, 2.0999, 2.1, np.pi, 11.9])
    assert downtime.cdf(y, 12.3) == approx(takacs(within, y, 12.3), abs=1e-8)
    assert downtime.cdf([-1e-9, 12.3, np.inf], 12.3) == approx([0, 1, 1], abs=1e-15)
    before, after = takacs(within, downtime.ppf(0.5, 4.3) * np.array([1 - 1e-8, 1 + 1e-8]), 4.3)
    assert before < 0.5 <= after


def test_two_rates_are_a_shifted_and_scaled_time():
    repair, within = REPAIRS["gamma"]
    profit = unit(repair).reward({0: 3, 1: -1})  # 3 t − 4 D
    assert profit.sf(52, 20) == approx(takacs(within, [2.0], 20)[0], abs=1e-8)
    assert profit.cdf([60 - 1e-7, 60], 20) == approx([1 - np.exp(-6), 1], abs=1e-8)
    assert profit.ppf([0.999, 1], 20) == approx(60, rel=1e-8)


def test_the_arguments_broadcast():
    downtime, times = unit(stats.expon()).reward({1: 1}), np.array([[0.0], [4.0], [9.0]])
    expected = [[1, 1], *(takacs(REPAIRS["exponential"][1], [0, 1], t) for t in (4, 9))]
    assert downtime.cdf([0, 1], times) == approx(np.array(expected), abs=1e-8)
    assert isinstance(downtime.sf(1, 2), float)


@pytest.mark.parametrize("law", [stats.gamma(2.5), stats.gamma(2)], ids=["race", "phases"])
def test_a_renewal_count(law):
    count = smp.Model(nx.MultiDiGraph([(0, 0, {"dist": law})]), start=0).events()
    cdf = stats.gamma.sf(70, law.mean() * (COUNTS + 1))
    assert count.cdf(COUNTS + 0.5, 70) == approx(cdf, abs=1e-8)
    assert count.ppf([0.01, 0.5, 0.95], 70) == approx(np.searchsorted(cdf, [0.01, 0.5, 0.95]))
    assert count.cdf([-1, 1e9], 70) == approx([0, 1], abs=1e-8)


def test_a_count_of_fixed_delays_includes_the_one_that_ends_at_t():
    count = smp.Model(nx.MultiDiGraph([(0, 0, {"dist": Fixed(0.1)})]), start=0).events()
    assert count.cdf([2, 3], 0.3) == approx([0, 1], abs=1e-8)
    assert count.ppf([1e-6, 0.5, 0.999], 0.35) == approx([3, 3, 3])


def test_the_ends_of_the_range():
    count = shocks(a=2).events()
    assert count.ppf([0, 1], 3) == approx([0, np.inf])
    assert count.ppf([0, 0.5, 1], 0) == approx([0, 0, 0])
    assert count.ppf(0.5, np.inf) == np.inf
    assert unit(stats.gamma(2.5)).reward({0: 3, 1: -1}).ppf([0, 1], 2) == approx([-2, 6])
    # Fixed delays may keep a reward from the bounds that the graph allows.
    periodic = smp.Model(nx.MultiDiGraph([(0, 1, {"dist": Fixed(1)}), (1, 0, {"dist": Fixed(0.5)})]), start=0)
    with pytest.warns(smp.AccuracyWarning):
        assert periodic.reward({1: 1}).ppf(1, 3.2) == approx(1)


def test_a_job_that_pauses_still_works_for_exactly_its_length():
    graph = nx.MultiDiGraph(
        [(0, 1, {"dist": Fixed(2), "clock": "job"}), (0, 2, {"rate": 0.4}), (2, 0, {"rate": 1.5})]
    )
    graph.add_node(2, paused={"job"})
    assert smp.Model(graph, start=0).reward({0: 1}).cdf([1.999, 2, 3], np.inf) == approx([0, 1, 1], abs=1e-8)


def test_losses_beside_a_rate():
    """A unit earns at a rate of 1 until it fails, and each shock before then costs 0.2. The law has kinks."""
    graph = nx.MultiDiGraph([(0, 0, {"rate": 4, "label": "loss"}), (0, 1, {"rate": 3})])
    profit, losses = smp.Model(graph, start=0, tol=1e-5).reward({0: 1}, {"loss": -0.2}), np.arange(80)

    def cdf(y):  # the time to the end of the n-th stay is a gamma, and t = 9 is as good as for ever
        return 3 / 7 * (4 / 7) ** losses @ stats.gamma.cdf(y + 0.2 * losses, losses + 1, scale=1 / 7)

    assert profit.cdf([-1.3, -0.7], 9) == approx([cdf(-1.3), cdf(-0.7)], abs=1e-5)
    assert shocks(a=2).reward({0: 1}, {"a": 1}).sf(0.5, 1) == approx(1)


def test_lumps_of_both_signs_on_a_common_step():
    net = shocks(gain=2.0, loss=1.5).reward(edges={"gain": 0.3, "loss": -0.3})
    law, levels = stats.skellam(20, 15), np.array([-20, -1, 0, 5, 25])
    assert net.cdf(0.3 * levels, 10) == approx(law.cdf(levels), abs=1e-8)
    assert net.ppf([0.001, 0.9], 10) == approx(0.3 * law.ppf([0.001, 0.9]), rel=1e-8)


def test_lumps_beside_a_rate():
    """A shock costs 1, and is fatal with a chance of one half. Until then the unit earns at a rate of 1."""
    graph = nx.MultiDiGraph([(0, 0, {"rate": 1, "label": "shock"}), (0, 1, {"rate": 1, "label": "shock"})])
    reward = smp.Model(graph, start=0).reward({0: 1}, {"shock": 1})
    k = COUNTS[1:]
    assert reward.cdf(6.5, np.inf) == approx(0.5**k @ stats.gamma.cdf(2 * (6.5 - k), k), abs=1e-8)


@pytest.mark.parametrize("name", ["gamma", "fixed"])
def test_a_total_until_absorption(name):
    repair, within = REPAIRS[name]
    model = smp.Model(
        nx.MultiDiGraph([(0, 1, {"rate": 7}), (0, 2, {"rate": 3}), (1, 0, {"dist": repair})]), start=0
    )
    y, illnesses = np.array([0, 1.4, 3.3]), 0.3 * 0.7**COUNTS
    assert model.reward({1: 1}).cdf(y, np.inf) == approx([illnesses @ within(each) for each in y], abs=1e-8)
    assert model.events(target=1).cdf([0, 4], np.inf) == approx(np.cumsum(illnesses)[[0, 4]], abs=1e-8)


def test_an_earning_that_never_stops_has_an_infinite_total():
    model = unit(stats.expon())
    for reward in (model.events(), model.reward({1: 1})):
        assert [reward.cdf(50, np.inf), reward.ppf(0.5, np.inf)] == approx([0, np.inf], abs=1e-8)


def test_discounted_shocks():
    model, t = shocks(a=2.0, b=0.5), np.array([3.0, np.inf])
    first, both = model.events(label="a", discount=0.1), model.events(discount=0.3)
    assert first.mean(t) == approx(2 * -np.expm1(-0.1 * t) / 0.1, rel=1e-8)
    assert first.var(t) == approx(2 * -np.expm1(-0.2 * t) / 0.2, rel=1e-8)
    assert first.cov(both, t) == approx(2 * -np.expm1(-0.4 * t) / 0.4, rel=1e-8)
    assert first.cov(model.events(), 3) == approx(first.mean(3), rel=1e-8)
    assert first.rate(t) == approx(2 * np.exp(-0.1 * t), abs=1e-8)
    assert first.product_density(1, 2, both) == approx(5 * np.exp(-0.7), abs=1e-8)


@pytest.mark.parametrize("discount", [0.04, 1e-9])
def test_the_present_value_of_a_life(discount):
    life = stats.weibull_min(1.5, scale=10)
    years = smp.Model(nx.MultiDiGraph([(0, 1, {"dist": life})]), start=0).reward({0: 1}, discount=discount)
    mean, square = (
        integrate.quad(lambda a, k=k: life.pdf(a) * (-np.expm1(-discount * a) / discount) ** k, 0, 200)[0]
        for k in (1, 2)
    )
    assert [years.mean(), years.var(np.inf)] == approx([mean, square - mean**2], rel=1e-8)


def test_discounting_in_equilibrium():
    uptime = unit(Fixed(2), rate=0.5).in_equilibrium().reward({0: 1}, discount=0.1)
    assert uptime.mean([4, np.inf]) == approx([5 * -np.expm1(-0.4), 5], rel=1e-8)


def test_an_endless_variance_is_infinite_only_if_it_grows():
    assert unit(Fixed(2)).events().var(np.inf) == np.inf
    for bounded in (
        smp.Model(nx.MultiDiGraph([(0, 0, {"dist": Fixed(1)})]), start=0).events(),
        unit(Fixed(2)).reward({0: 1, 1: 1}),
    ):
        with pytest.raises(smp.ModelError, match="bounded"):
            bounded.var(np.inf)


@pytest.mark.parametrize("discount", [-0.1, np.nan, "3%"])
def test_a_faulty_discount(discount):
    with pytest.raises(smp.ModelError, match="discount"):
        shocks(a=1).events(discount=discount)


def test_the_law_of_a_discounted_reward_is_refused():
    with pytest.raises(smp.SolveError, match="simulate"):
        shocks(a=1).events(discount=0.1).cdf(1, 1)


def test_a_total_that_falls_for_ever_has_no_quantiles():
    losses = shocks(a=1).reward(edges={"a": -1})
    with pytest.raises(smp.SolveError, match="for ever"):
        losses.ppf(0.5, np.inf)
    graph = nx.MultiDiGraph([(0, 1, {"rate": 1}), (1, 0, {"rate": 1}), (1, 2, {"rate": 1})])
    profit = smp.Model(graph, start=0).reward({0: 1, 2: -1})
    assert profit.mean(np.inf) == -np.inf
    with pytest.raises(smp.SolveError, match="negative rates"):
        profit.ppf([0, 1], np.inf)


def test_the_range_of_a_count_whose_delay_may_never_end():
    cure = smp.Mixture([stats.expon(), Fixed(np.inf)], [0.5, 0.5])
    count = smp.Model(nx.MultiDiGraph([(0, 1, {"dist": cure})]), start=0).events()
    assert count.ppf([0, 0.4, 0.6, 1], np.inf) == approx([0, 0, 1, 1])


@pytest.mark.parametrize("costs", [(123.45, 500), (np.pi, np.sqrt(2))])
def test_a_quantile_of_unlike_lumps_is_a_total_that_can_occur(costs):
    graph = nx.MultiDiGraph([(0, 0, {"rate": rate, "label": k}) for k, rate in enumerate((2.0, 0.7))])
    reward = smp.Model(graph, start=0).reward(edges=dict(enumerate(costs)))
    counts = np.arange(40)
    totals = np.add.outer(costs[0] * counts, costs[1] * counts).ravel()
    masses = np.outer(stats.poisson(6).pmf(counts), stats.poisson(2.1).pmf(counts)).ravel()
    order = np.argsort(totals)
    cdf, levels = np.cumsum(masses[order]), [1e-4, 0.3, 0.95, 0.9999]
    assert reward.ppf(levels, 3) == approx(totals[order][np.searchsorted(cdf, levels)], rel=1e-12)
    assert reward.cdf(totals[order][[0, 7, 50]], 3) == approx(cdf[[0, 7, 50]], abs=1e-8)


def test_the_quantiles_of_a_large_count_and_of_one_with_losses():
    graph = nx.MultiDiGraph([(0, 0, {"rate": 1.0, "label": "in"}), (0, 0, {"rate": 0.5, "label": "out"})])
    model, levels = smp.Model(graph, start=0), [1e-6, 0.05, 0.95]
    assert model.events(label="in").ppf(levels, 700) == approx(stats.poisson(700).ppf(levels))
    net = model.reward(edges={"in": 2.5, "out": -2.5})
    assert net.ppf(levels, 20) == approx(2.5 * stats.skellam(20, 10).ppf(levels))


def test_a_quantile_of_the_downtime_among_many_fixed_repairs():
    """It is at most 8k if the up time t − 8k sees at most k failures (Takács)."""
    graph = nx.DiGraph([(0, 1, {"rate": 1 / 600}), (1, 0, {"dist": smp.Deterministic(8)})])
    repairs = np.arange(20)
    expected = 8 * np.argmax(stats.poisson.cdf(repairs, (2000 - 8 * repairs) / 600) >= 0.93)
    assert smp.Model(graph, start=0).reward({1: 1}).ppf(0.93, 2000) == approx(expected, rel=1e-8)
