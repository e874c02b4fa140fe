"""Fixed and bounded delays that overlap or pause, against formulas and against units solved one by one."""

from itertools import product

import networkx as nx
import numpy as np
import pytest
from pytest import approx
from scipy import stats

import smp
from tests.paused_job import paused_job
from tests.properties.exact import cases
from tests.properties.exact.judging import judge

Fixed = smp.Deterministic
TIMES = np.array([0, 0.999999, 1, 1.5, 2.2, 7, 1e4, np.inf])


def in_series(*repairs):
    """Independent units that fail at rate 0.3. One alone has a single clock, and needs no grid."""
    states, graph = list(product((0, 1), repeat=len(repairs))), nx.MultiDiGraph()
    for state, (k, law) in product(states, enumerate(repairs)):
        timing = {"dist": law, "clock": k} if state[k] else {"rate": 0.3}
        graph.add_edge(state, (*state[:k], 1 - state[k], *state[k + 1 :]), label=(k, state[k]), **timing)
    return smp.Model(graph, start=states[0], down=states[1:])


@pytest.mark.parametrize(("t", "tol"), [(1.02, 1e-6), (0.603, 1e-5), (0.703, 1e-5), (1.203, 1e-7)])
def test_a_paused_law_that_begins_as_a_fractional_power(t, tol):
    """The job is done by t if its breakdowns are no more than the repairs that fit into the time left."""
    work = stats.beta(1.5, 2.5, loc=0.5)
    expected = work.expect(lambda w: stats.skellam.sf(-1, t - w, 2 * w), ub=t, epsabs=1e-10)
    assert paused_job(work, 2, tol, rate=1).cdf(t) == approx(expected, abs=tol)


def test_a_tie_that_only_the_grid_has_does_not_make_a_passage_certain():
    """A paused delay that is below 2 is always over before a fixed one of 2."""
    case = cases.case("bounded", 16060)
    verdict = judge(case.model(), case.questions[0])
    assert verdict.status == "met", verdict.text


PAIRS = {
    "fixed": (Fixed(1), Fixed(1.5)),
    "uniform": (Fixed(1), stats.uniform(0.5, 1.5)),
    "samples": (smp.Empirical([0, 0.5, 2]), smp.Empirical([0.5, 1])),
    "shifted": (Fixed(1), stats.expon(loc=0.5, scale=0.4)),
}


@pytest.mark.parametrize("name", PAIRS)
def test_independent_units_multiply(name):
    both, first, second = (in_series(*laws) for laws in (PAIRS[name], PAIRS[name][:1], PAIRS[name][1:]))
    assert both.availability(TIMES) == approx(
        first.availability(TIMES) * second.availability(TIMES), abs=1e-8
    )
    assert "grids" in both.explain(lambda m: m.availability(3)).route


BOTH, FIRST, SECOND = in_series(*PAIRS["fixed"]), in_series(Fixed(1)), in_series(Fixed(1.5))


@pytest.mark.parametrize(
    "measure",
    [
        lambda m: m.interval_reliability([1, 2.3, np.inf], 0.7),
        lambda m: m.joint_availability([0.4, 1.3, 1.5, 2], [1.4, 3.45, 2.2, np.inf]),
        lambda m: m.in_equilibrium().joint_availability(0, 1.2),
        lambda m: m.in_equilibrium().reliability([0, 1.2]),
    ],
    ids=["interval", "joint", "equilibrium", "life in equilibrium"],
)
def test_two_times(measure):
    assert measure(BOTH) == approx(measure(FIRST) * measure(SECOND), abs=1e-8)


@pytest.mark.parametrize(
    "measure",
    [
        lambda r: r().rate([0, 1, 1.7, np.inf]),
        lambda r: r().mean([1, 2.7]),
        lambda r: r().var(2.7),
        lambda r: r().product_density([1.2, 2], [2.9, 3.3]),
        lambda r: r().cdf([0, 1], 2.7),
        lambda r: [r(discount=0.2).mean(), r(discount=0.2).var(np.inf)],
    ],
    ids=["rate", "mean", "variance", "product density", "law", "discounted"],
)
def test_the_repairs_of_one_unit_do_not_feel_the_other(measure):
    def repairs(model):
        return lambda **options: model.events(label=(0, 1), **options)

    assert measure(repairs(BOTH)) == approx(measure(repairs(FIRST)), abs=1e-8)


def test_delays_with_no_common_step():
    both = in_series(Fixed(1), Fixed(np.sqrt(2)))
    assert both.availability() == approx(1 / 1.3 / (1 + 0.3 * np.sqrt(2)), rel=1e-8)
    assert both.mean_up_time() == approx(1 / 0.6, rel=1e-8)


def test_a_jump_off_the_grid_is_covered_by_the_estimate():
    """Both start down, so the system comes up at √2 if the first unit is up then."""
    both = in_series(Fixed(1), Fixed(np.sqrt(2))).starting_at((1, 1))
    with pytest.warns(smp.AccuracyWarning, match=r"0, 1 in state \(1, 1\)"):
        answer = both.explain(lambda m: m.availability(np.sqrt(2)))
    assert abs(answer.value - np.exp(-0.3 * (np.sqrt(2) - 1))) <= answer.error


def test_a_fixed_job_that_pauses():
    life, breaks = paused_job(Fixed(2), 0.5, rate=2), np.arange(1, 40)

    def cdf(t):
        return np.exp(-1) + stats.poisson.pmf(breaks, 1) @ stats.gamma.cdf(2 * (t - 2), breaks)

    assert life.cdf([1.999999, 2, 2.01, 4]) == approx([0, cdf(2), cdf(2.01), cdf(4)], abs=1e-8)
    assert life.pdf(2.5) == approx(2 * stats.poisson.pmf(breaks, 1) @ stats.gamma.pdf(1, breaks), abs=1e-8)
    assert [life.mean(), life.var(), life.lst(1)] == approx([2.5, 0.5, np.exp(-2 - 1 / 3)], rel=1e-8)
    assert life.ppf([0.2, cdf(3.3), 1]) == approx([2, 3.3, np.inf], rel=1e-8)


def test_the_m_d_2_queue_meets_crommelins_recursion():
    """The number present a service later is that then waiting, plus the arrivals."""

    def moves(state):
        busy, waiting = state
        if not all(busy):
            yield ((1, busy[1]) if not busy[0] else (1, 1), 0), {"rate": 1.0}
        elif waiting < 20:
            yield (busy, waiting + 1), {"rate": 1.0}
        for k in np.flatnonzero(busy).tolist():
            freed = (busy, waiting - 1) if waiting else (((0, busy[1]), (busy[0], 0))[k], 0)
            yield freed, {"dist": Fixed(1), "clock": k}

    model, sizes = smp.Model(smp.explore(((0, 0), 0), moves)), np.arange(40)
    step = stats.poisson.pmf(sizes - np.maximum(sizes - 2, 0)[:, None], 1)
    empty = [
        (stats.poisson.pmf(sizes, t % 1) @ np.linalg.matrix_power(step, int(t)))[0] for t in (2, 3.3, 300)
    ]
    assert model.probability(((0, 0), 0), [2, 3.3, np.inf]) == approx(empty, abs=1e-9)


def tested_channels(count, repair):
    """Each is up, has a hidden failure, or is being repaired."""

    def moves(state):
        for k, condition in enumerate(state):

            def to(new, k=k):
                return (*state[:k], new, *state[k + 1 :])

            yield to("r" if condition == "h" else condition), {"dist": Fixed(8760), "clock": ("test", k)}
            if condition == "u":
                yield to("h"), {"rate": 5e-6}
            if condition == "r":
                yield to("u"), {"dist": repair, "clock": ("repair", k)}

    graph = smp.explore(("u",) * count, moves)
    return smp.Model(graph, down=[state for state in graph if "u" not in state])


tested_channels.__test__ = False


@pytest.mark.parametrize("repair", [8, np.pi])
def test_a_repair_that_starts_at_a_test_needs_no_grid(repair):
    found_failed = -np.expm1(-5e-6 * 8760)
    times = 8760 + np.array([0, repair - 1e-6, repair])
    expected = found_failed * np.array([1, 1, 0]) - (1 - found_failed) * np.expm1(-5e-6 * (times - 8760))
    answer = tested_channels(1, Fixed(repair)).explain(lambda m: m.unavailability(times))
    assert answer.value == approx(expected, rel=1e-8)
    assert "grid" not in answer.route


@pytest.mark.parametrize("repair", [Fixed(8), stats.gamma(2.5, scale=3)], ids=["fixed", "smooth"])
@pytest.mark.parametrize("stagger", [0, 4380], ids=["due together", "staggered"])
def test_two_tested_channels(repair, stagger):
    one, two, times = tested_channels(1, repair), tested_channels(2, repair), [4383, 8760, 8768, 23652]
    expected = one.unavailability(times) * one.starting_at(("u",), {("test", 0): stagger}).unavailability(
        times
    )
    assert two.starting_at(("u", "u"), {("test", 1): stagger}).unavailability(times) == approx(
        expected, abs=1e-9
    )


def test_clocks_that_are_due_together_fire_in_random_order():
    graph = nx.MultiDiGraph()
    graph.add_edges_from([(0, "a first"), ("b first", "both")], dist=Fixed(1), clock="a")
    graph.add_edge(0, "b first", dist=Fixed(1), clock="b")
    assert np.asarray(smp.Model(graph, start=0).state_probabilities(1)) == approx([0, 0.5, 0, 0.5], abs=1e-8)


@pytest.mark.parametrize("timeout", [2, 5])
def test_a_timeout_that_can_never_fire(timeout):
    graph = nx.MultiDiGraph([(0, 1, {"rate": 1.0}), (1, "lost", {"dist": Fixed(timeout)})])
    graph.add_edges_from([(0, "done"), (1, "done")], dist=Fixed(2), clock="job")
    model = smp.Model(graph, start=0, down="done")
    life = model.first_passage("done")
    assert [life.mean(), life.var(), life.ppf(1), model.occupancy()["lost"]] == approx(
        [2, 0, 2, 0], abs=1e-12
    )


def test_the_d_d_1_queue():
    graph = nx.MultiDiGraph([("busy", "idle", {"dist": Fixed(0.75)})])
    graph.add_edges_from([("idle", "busy"), ("busy", "lost")], dist=Fixed(1), clock="arrival")
    model = smp.Model(graph, start="idle", down="lost")
    assert [model.probability("busy"), model.mttf()] == approx([0.75, np.inf], rel=1e-8)
    assert model.events(target="idle").mean([12, 12.75]) == approx([11, 12], rel=1e-8)


def test_too_many_fixed_delays_are_refused_in_the_models_terms():
    with pytest.raises(smp.SolveError, match=r"state \(1(, 1){6}\).*simulate"):
        in_series(*[Fixed(1 + k) for k in range(7)]).availability()


def test_a_fixed_job_with_fixed_interruptions_ends_exactly_on_its_atoms():
    graph = nx.MultiDiGraph(
        [(0, 1, {"dist": Fixed(2), "clock": "job"}), (0, 2, {"rate": 0.5}), (2, 0, {"dist": Fixed(0.5)})]
    )
    graph.add_node(2, paused={"job"})
    model, times = smp.Model(graph, start=0), np.array([1.99, 2, 2.49, 2.5, 3, 3.2])
    assert model.first_passage(1).cdf(times) == approx(stats.poisson.cdf((times - 2) // 0.5, 1), abs=1e-8)
    assert model.reward({2: 1}).cdf([0, 0.5, 0.7, 1], np.inf) == approx(
        stats.poisson.cdf([0, 1, 1, 2], 1), abs=1e-8
    )


def test_the_end_of_a_counter_is_not_taken_for_the_end_of_a_law():
    job = {"dist": smp.Mixture([Fixed(1), stats.expon(scale=0.1)], [0.5, 0.5]), "clock": "job"}
    graph = nx.MultiDiGraph([(0, 1, {"rate": 1}), (1, 2, {"dist": Fixed(0.5)})])
    graph.add_edges_from([(state, "done") for state in range(3)], **job)
    with pytest.raises(smp.SolveError, match="tail"):
        smp.Model(graph, start=0, tol=1e-3).first_passage("done").quasi_stationary()


def test_just_after_a_jump_beside_a_law_that_begins_as_a_fractional_power():
    graph = nx.MultiDiGraph([(0, 1, {"dist": Fixed(0.5), "clock": "job"}), (0, 2, {"rate": 1.3})])
    graph.add_edge(2, 0, dist=stats.gamma(2.5, scale=0.5))
    graph.add_node(2, paused={"job"})
    breaks = np.arange(1, 9)
    expected = np.exp(-0.65) + stats.poisson.pmf(breaks, 0.65) @ stats.gamma.cdf(0.026, 2.5 * breaks)
    assert smp.Model(graph, start=0).first_passage(1).cdf(0.513) == approx(expected, abs=1e-8)
