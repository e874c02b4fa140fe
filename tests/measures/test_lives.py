"""The three lives, and the model after a time: against formulas, independent parts, and simulation."""

import itertools
import pickle

import networkx as nx
import numpy as np
import pytest
from scipy import integrate, stats

import smp

D = smp.Deterministic
KINDS = ("excess", "current", "total")
X = np.array([0, 0.4, 1, 1.7])


def model_of(*edges, **options):
    return smp.Model(nx.MultiDiGraph(list(edges)), start=0, **options)


def life(model, kind, t=np.inf):
    return getattr(model, f"{kind}_life")(t)


def erlang(rate):
    """Two exponential stages, in a form in which the solver does not see them."""
    return smp.from_hazard(lambda t: rate**2 * t / (1 + rate * t))


def pair(repair, failure=0.3):
    mend = {"dist": repair, "clock": "repair"}
    return model_of(
        (0, 1, {"rate": 2 * failure}), (1, 2, {"rate": failure}), (1, 0, mend), (2, 1, mend), down=2
    )


def in_series(*units):
    """Of independent units, each a failure rate and a repair law."""
    graph = nx.MultiDiGraph()
    for state in itertools.product((0, 1), repeat=len(units)):
        for k, (rate, repair) in enumerate(units):
            timing = {"dist": repair, "clock": k} if state[k] else {"rate": rate}
            graph.add_edge(state, (*state[:k], 1 - state[k], *state[k + 1 :]), **timing)
    return smp.Model(graph, start=(0,) * len(units), down=[state for state in graph if any(state)])


def covers(estimate, value):
    low, high = estimate.interval(0.9999)
    return np.all((low - 1e-9 <= value) & (value <= high + 1e-9))


@pytest.mark.parametrize("law", [stats.expon(), smp.from_hazard(lambda t: 1 + 0 * t)])
def test_a_poisson_process(law):
    model, t, x = model_of((0, 0, {"dist": law})), 1.3, np.array([0, 0.5, 1.3, 4])
    assert model.excess_life(t).sf(x) == pytest.approx(np.exp(-x), abs=1e-8)
    assert model.current_life(t).sf(x) == pytest.approx(np.exp(-x) * (x < t), abs=1e-8)
    assert model.total_life(t).sf(x) == pytest.approx(np.exp(-x) * (1 + np.minimum(x, t)), abs=1e-8)
    assert model.total_life([t, np.inf]).mean() == pytest.approx([2 - np.exp(-t), 2], rel=1e-8)
    assert model.current_life(t).ppf([0, 0.5, 0.9, 1]) == pytest.approx([0, np.log(2), t, t], rel=1e-8)
    assert model.total_life().ppf([0.9, 1]) == pytest.approx([stats.gamma(2).ppf(0.9), np.inf], rel=1e-8)


@pytest.mark.parametrize(("t", "lives"), [(0, (10, 0, 10)), (23, (7, 3, 10)), (30, (10, 0, 10))])
def test_a_fixed_delay_gives_atoms(t, lives):
    model = model_of((0, 0, {"dist": D(10)}))
    for kind, length in zip(KINDS, lives, strict=True):
        x = np.array([0, max(length - 1e-6, 0), length, 20, np.inf])
        assert life(model, kind, t).cdf(x) == pytest.approx(1.0 * (x >= length), abs=1e-8)
        assert life(model, kind, t).mean() == pytest.approx(length, abs=1e-8)
        assert covers(life(model.simulate(10, seed=1), kind, t).cdf(x), x >= length)


@pytest.mark.parametrize("kind", KINDS)
def test_a_carried_clock_against_its_phases_and_a_sample(kind):
    hidden, plain, times = pair(erlang(1)), pair(stats.gamma(2)), np.array([[2.3], [np.inf]])
    exact, sample = life(plain, kind, times), life(plain.simulate(5000, seed=1, horizon=60), kind, times)
    assert life(hidden, kind, times).sf(X) == pytest.approx(exact.sf(X), abs=1e-8)
    assert life(hidden, kind, times).mean() == pytest.approx(exact.mean(), rel=1e-8)
    assert covers(sample.sf(X), exact.sf(X))
    assert covers(sample.mean(), exact.mean())
    assert covers(sample.ppf(0.4), exact.ppf(0.4))


def test_fixed_delays_that_overlap():
    units, t = [(0.5, D(1)), (0.3, D(1.5))], 2.37
    both, (one, two) = in_series(*units), map(in_series, units)
    for kind in KINDS[:2]:  # neither unit has a transition
        expected = life(one, kind, t).sf(X) * life(two, kind, t).sf(X)
        assert life(both, kind, t).sf(X) == pytest.approx(expected, abs=2e-8)
    assert covers(both.simulate(50_000, seed=1).total_life(t).sf(X), both.total_life(t).sf(X))
    nodes, weights = np.polynomial.legendre.leggauss(6)
    edges = np.r_[0:4:0.5, 4:44:2]  # the law is smooth between these
    halves = np.diff(edges) / 2
    area = both.total_life(2).sf(edges[:-1, None] + halves[:, None] * (nodes + 1)) @ weights @ halves
    assert both.total_life(2).mean() == pytest.approx(area, rel=2e-8)
    for t in (2, 1.001):
        assert both.after(t).mttf() == pytest.approx(
            one.availability(t) * two.availability(t) / 0.8, rel=2e-8
        )


def test_absorption_and_heavy_tails_make_lives_infinite():
    ends, gone = model_of((0, 1, {"dist": stats.weibull_min(2)})), 1 - np.exp(-1)
    assert ends.excess_life(1).sf([1, np.inf]) == pytest.approx([gone + np.exp(-4), gone], abs=1e-8)
    assert ends.excess_life(1).mean() == ends.excess_life(1).ppf(0.9) == ends.current_life().mean() == np.inf
    assert ends.simulate(100, seed=1, horizon=100).current_life().mean().value == np.inf
    assert model_of((0, 0, {"dist": stats.pareto(1.5)})).total_life().mean() == np.inf
    with pytest.raises(smp.ModelError, match="no equilibrium"):
        model_of((0, 0, {"dist": stats.pareto(0.8)})).excess_life().sf(1)


def test_a_stay_that_was_under_way_at_the_start():
    model = model_of((0, 0, {"rate": 1})).starting_at(0, stay=2)
    assert model.current_life(1).sf([2.5, 3]) == pytest.approx([np.exp(-1), 0], abs=1e-8)
    assert model.current_life(1).mean() == pytest.approx(1 + np.exp(-1), rel=1e-8)
    assert model.total_life(1).sf(4) == pytest.approx(np.exp(-2) + np.exp(-4), abs=1e-8)


def test_a_rate_that_varies_is_followed_or_refused():
    model = model_of((0, 0, {"rate": smp.Varying(lambda t: 2 * t)}))
    assert model.excess_life(1).sf(1) == pytest.approx(np.exp(-3), abs=1e-8)
    assert model.current_life(1).sf(0.5) == pytest.approx(np.exp(-0.75), abs=1e-8)
    assert covers(model.simulate(2000, seed=1).excess_life(1).sf(0.2), np.exp(-0.44))
    for refused in (model.excess_life(1).mean, model.events().variance_rate, lambda: model.after(1)):
        with pytest.raises(smp.Error, match=r"vary|varies"):
            refused()


def test_the_remaining_life_of_a_unit():
    law = stats.weibull_min(2)
    later = model_of((0, 1, {"dist": law}), down=1).after(0.25).after(0.75)
    assert later.mttf() == pytest.approx(integrate.quad(law.sf, 1, np.inf)[0], rel=1e-8)
    assert later.reliability([0, 0.5]) == pytest.approx(law.sf([1, 1.5]), abs=1e-8)
    assert later.first_passage(1).conditional().sf(0.5) == pytest.approx(law.sf(1.5), abs=1e-8)
    assert later.current_life(0).cdf(0.5) == pytest.approx(law.sf(0.5) - law.sf(1), abs=1e-8)
    assert later.starting_at(0).mttf() == pytest.approx(law.mean(), rel=1e-8)
    assert covers(later.simulate(5000, seed=1).mttf(), later.mttf())


def test_a_rare_failure_keeps_its_digits_after_a_time():
    hidden, plain = (pair(law, 1e-6).after(3) for law in (erlang(1), stats.gamma(2)))
    assert hidden.first_passage(2).cdf(2) == pytest.approx(plain.first_passage(2).cdf(2), rel=1e-6, abs=0)


def test_an_answer_that_rests_on_a_rare_state_is_right_or_warns():
    with pytest.warns(smp.AccuracyWarning):
        model_of((0, 1, {"dist": stats.weibull_min(2)}), down=1).after(6).mttf()


def test_the_start_is_kept_when_saved(tmp_path):
    model = pair(stats.gamma(2))
    later = model.after(4)
    smp.write(later.graph, tmp_path / "later.json")
    copies = (
        pickle.loads(pickle.dumps(later)),
        smp.Model(later.graph),
        smp.Model(smp.read(tmp_path / "later.json")),
    )
    for copy in copies:
        assert copy.reliability(1) == pytest.approx(model.interval_reliability(4, 1), abs=1e-8)
    with pytest.warns(UserWarning, match="start_after"):
        smp.write(later.graph, tmp_path / "later.csv")
    assert "run for 4" in later.summary()
    assert model.after(np.inf).after(1).availability(0) == pytest.approx(model.availability())


@pytest.mark.parametrize("t", [-1, np.nan, [1, 2], "soon"])
def test_a_bad_time(t):
    with pytest.raises(smp.ModelError):
        pair(D(1)).after(t)
