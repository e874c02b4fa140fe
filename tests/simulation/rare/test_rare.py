"""Rare events, against formulas and the solver."""

import pickle
import tracemalloc
from itertools import pairwise

import numpy as np
import pytest
from scipy import stats

import smp
from smp import Deterministic as Fixed

Weibull = stats.weibull_min


def rate(value):
    return {"rate": value}


def close(estimate, exact, within=0.05):
    """The 99.99% interval holds the exact value, and the standard error is a small share of it."""
    low, high = estimate.interval(0.9999)
    assert np.all((low <= exact) & (exact <= high)), f"{estimate}\nagainst {exact}"
    assert np.all(estimate.stderr <= within * np.asarray(exact))


def parallel(life, repair, units):
    """Units in parallel, each with its own repairer."""

    def moves(failed):
        for unit in range(units):
            law, clock = (repair, "repair") if unit in failed else (life, "life")
            yield failed ^ {unit}, {"dist": law, "clock": (clock, unit)}

    return smp.Model(smp.explore(frozenset(), moves), down=[frozenset(range(units))])


@pytest.fixture
def triple(model):
    """Three failures within a lognormal repair, or a shock that is a far shorter but less likely way."""
    repair = {"dist": stats.lognorm(0.7), "clock": "repair"}
    ladder = [edge for k in range(3) for edge in ((k, k + 1, rate(1e-3)), (k + 1, k, repair))]
    return model(*ladder, (0, 3, rate(1e-13)), (1, 3, rate(1e-13)), down=3)


def test_every_measure_agrees_with_the_solver(triple):
    simulation, t = triple.simulate(10_000, seed=1, rare=True), [0, 3, 100, 1000]
    close(simulation.first_passage(3).cdf(t), triple.first_passage(3).cdf(t), 0.1)
    close(simulation.unavailability(5), triple.unavailability(5))
    close(simulation.probability(2), triple.probability(2))
    for measure in ("unavailability", "failure_frequency", "mttf", "mean_up_time", "mean_down_time"):
        close(getattr(simulation, measure)(), getattr(triple, measure)())
    close(simulation.reliability(100), triple.reliability(100), 1e-8)
    close(simulation.availability(), triple.availability(), 1e-9)


def test_ageing_units_in_the_long_run():
    life, repair = Weibull(2, scale=1000), stats.lognorm(0.5, scale=2)
    each = repair.mean() / (life.mean() + repair.mean())
    simulation = parallel(life, repair, 3).simulate(4000, seed=1, rare=True)
    close(simulation.unavailability(), each**3)
    # Down periods are so short and rare that the mean time to the first is that between them, within 1%.
    close(simulation.mttf(), repair.mean() / (3 * each**3))


def test_ageing_units_that_are_not_repaired():
    life, t = Weibull(2.5, scale=100), np.array([5, 30])
    simulation = parallel(life, Fixed(np.inf), 3).simulate(8000, seed=1, rare=True)
    close(simulation.unavailability(t), life.cdf(t) ** 3)
    close(simulation.mttf(), life.mean() * (3 - 3 / 2**0.4 + 1 / 3**0.4))
    assert simulation.reliability(np.inf).value == 0


CYCLE = 0, 1, {"dist": Fixed(100)}
JOB = {"dist": Weibull(3, scale=1000), "clock": "job"}
A, B = ({"dist": Fixed(1), "clock": name} for name in "ab")
# The edges, any options, a time, and the probability of state "down" by then.
KINDS = {
    "a rival must be long": (
        [CYCLE, (1, 2, rate(1)), (1, "down", {"dist": Fixed(20)})],
        {},
        150,
        np.exp(-20),
    ),
    "an instant branch": (
        [CYCLE, (1, 0, {"dist": Fixed(0), "prob": 1 - 1e-9}), (1, "down", {"dist": Fixed(0), "prob": 1e-9})],
        {},
        300,
        3e-9,
    ),
    "a rival's rare branch": (
        [
            (0, 1, {"dist": Fixed(1), "prob": 1 - 1e-8}),
            (0, 1, {"dist": Fixed(30), "prob": 1e-8}),
            (0, "down", {"dist": stats.uniform(5, 100)}),
        ],
        {},
        50,
        0.25e-8,
    ),
    "a rare atom": (
        [(0, "down", {"dist": smp.Mixture([Fixed(0), Fixed(9)], [1e-9, 1 - 1e-9])})],
        {},
        1,
        1e-9,
    ),
    "a paused clock": (
        [(0, 1, {"dist": Fixed(1)}), (1, 0, {"dist": Fixed(2)}), (0, "down", JOB)],
        {"paused": {1: {"job"}}},
        6.5,
        2.5e-3**3,
    ),
    "the loser of a tie": (
        [
            *[(0, 1, A), (0, 2, B), (2, 0, A), (1, "down", rate(1))],
            *[(1, 0, {**B, "prob": 1 - 1e-8}), (1, "down", {**B, "prob": 1e-8})],
        ],
        {},
        10,
        5e-8,
    ),
    "a rare start": (
        [(0, "down", rate(1e-9)), (1, "down", rate(1))],
        {"start": {0: 1 - 1e-8, 1: 1e-8}},
        20,
        3e-8,
    ),
    "ever": ([(0, "down", rate(1e-9)), (0, "safe", rate(1))], {}, np.inf, 1e-9),
    "a delay that seldom ends": (
        [(0, "down", {"dist": smp.Mixture([stats.expon(), Fixed(np.inf)], [1e-9, 1 - 1e-9])})],
        {},
        np.inf,
        1e-9,
    ),
    "nothing rare": ([(0, "down", rate(1))], {}, 1, 1 - np.exp(-1)),
}


@pytest.mark.parametrize("kind", KINDS)
def test_each_way_of_being_rare(model, kind):
    edges, options, t, exact = KINDS[kind]
    close(model(*edges, **options).simulate(5000, seed=1, rare=True).first_passage("down").cdf(t), exact)


def test_a_clock_that_starts_with_an_age(model):
    life = Weibull(4, scale=1000)
    m = model((0, 1, {"dist": life, "clock": "life"}), down=1).starting_at(0, ages={"life": 10})
    close(m.simulate(5000, seed=1, rare=True).unavailability(1), (life.cdf(11) - life.cdf(10)) / life.sf(10))


def test_many_likely_steps_make_a_rare_overflow():
    def moves(n):
        if n < 15:
            yield n + 1, rate(0.5)
        if n > 0:
            yield n - 1, {"dist": Fixed(1), "clock": "service"}

    queue = smp.Model(smp.explore(0, moves), down=15)
    close(queue.simulate(3000, seed=1, rare=True).mttf(), queue.mttf(), 0.15)


@pytest.mark.parametrize("measure", ["by t", "unavailability", "mttf"])
def test_95_percent_intervals_cover_about_95_percent(model, measure):
    m = model((0, 1, rate(1e-2)), (1, 2, rate(1e-6)), (1, 0, rate(1)), (2, 1, rate(1)), down=2)

    def ask(asked):
        return asked.first_passage(2).cdf(100) if measure == "by t" else getattr(asked, measure)()

    runs = [ask(m.simulate(1000, seed=seed, horizon=200, rare=True)) for seed in range(60)]
    low, high = np.transpose([run.interval() for run in runs])
    assert np.mean((low <= ask(m)) & (ask(m) <= high)) >= 0.85
    assert np.mean([run.stderr for run in runs]) == pytest.approx(
        np.std([run.value for run in runs]), rel=0.3
    )


def test_a_few_paths_that_carry_the_estimate_are_warned_of(triple, model):
    with pytest.warns(smp.AccuracyWarning, match="paths carry this estimate") as caught:
        triple.simulate(30, seed=1, rare=True).reliability(100)
    assert caught[0].filename == __file__
    too_soon = model((0, 1, {"dist": Fixed(5)}), down=1).simulate(100, seed=1, rare=True)
    with pytest.warns(smp.AccuracyWarning, match="impossible in the time"):
        assert too_soon.unavailability(3).value == 0


@pytest.mark.parametrize("measure", ["unavailability", "mttf"])
def test_a_horizon_that_is_too_short_is_warned_of(measure):
    simulation = parallel(Weibull(2, scale=1000), Fixed(2), 2).simulate(5000, seed=1, horizon=500, rare=True)
    with pytest.warns(smp.AccuracyWarning, match="horizon=500 is too short"):
        getattr(simulation, measure)()


def test_a_slow_change_of_regime_is_waited_for(model):
    m = model((0, 1, rate(1e-4)), (0, "down", rate(1e-12)), (1, "down", rate(1e-8)), down="down")
    close(m.simulate(5000, seed=1, rare=True).mttf(), m.mttf())


def test_a_rare_trap_makes_the_mean_infinite(model):
    m = model((0, "down", rate(1)), (0, "safe", rate(1e-12)), down="down")
    assert m.simulate(10, seed=1, rare=True).mttf().value == np.inf


def test_in_equilibrium_only_the_probabilities_of_states_are_given(triple):
    simulation = triple.in_equilibrium().simulate(5000, seed=1, rare=True)
    close(simulation.unavailability([0, 7]), [triple.unavailability()] * 2, 0.1)
    with pytest.raises(smp.SolveError, match="equilibrium"):
        simulation.mttf()


def test_a_seed_repeats_whatever_was_asked_before(triple):
    one, other = (triple.simulate(1000, seed=1, rare=True) for _ in range(2))
    one.reliability(5)
    assert one.reliability(50) == other.reliability(50) == pickle.loads(pickle.dumps(one)).reliability(50)


def test_memory_does_not_grow_with_the_paths(triple):
    def peak(paths):
        tracemalloc.start()
        triple.simulate(paths, seed=1, rare=True).reliability(50)
        _, most = tracemalloc.get_traced_memory()
        tracemalloc.stop()
        return most

    assert peak(200_000) < 1.3 * peak(20_000)


def test_a_plain_simulation_points_to_the_option(triple):
    with pytest.warns(smp.AccuracyWarning, match=r"rare=True"):
        triple.simulate(seed=1).reliability(100)
    few = triple.simulate(1000, seed=1, horizon=10_000)
    assert "rare=True" in repr(few.availability())
    assert "rare=True" in few.reliability([1, 100])._repr_html_()
    assert "rare=True" not in repr(few.first_passage(1).cdf([0, 1000])) + repr(few.reliability(0))


def test_a_start_that_is_close_to_failure_does_not_hide_the_long_run(model):
    burn_in = ("new", "down", rate(0.1)), ("new", "up", rate(1))
    m = model(*burn_in, ("up", "down", rate(1e-9)), ("down", "up", rate(1)), down="down")
    simulation = m.simulate(5000, seed=1, rare=True)
    close(simulation.unavailability(), 1e-9)
    close(simulation.mttf(), 1e9 / 1.1)


@pytest.fixture
def slow_repairs(model):
    """Three failures within one repair, which is nearly always one of the few that are very long."""
    repair = {"dist": stats.lomax(2.5, scale=10), "clock": "repair"}
    return model(*(edge for k in range(3) for edge in ((k, k + 1, rate(2e-5)), (k + 1, k, repair))), down=3)


def test_the_longest_repairs_of_a_heavy_tail_are_waited_for(slow_repairs):
    close(slow_repairs.simulate(30_000, seed=1, rare=True).mttf(), slow_repairs.mttf())


@pytest.mark.parametrize("measure", ["failure_frequency", "mttf"])
def test_a_horizon_that_cuts_off_the_longest_repairs_is_warned_of(slow_repairs, measure):
    simulation = slow_repairs.simulate(30_000, seed=1, horizon=4000, rare=True)
    with pytest.warns(smp.AccuracyWarning, match="take over a third"):
        getattr(simulation, measure)()


def two_regimes(model, change):
    """A brief stop may end in the other regime, in which it is five times as likely to end in failure."""
    edges = []
    for here, there, risk in [("a", "b", 1e-9), ("b", "a", 5e-9)]:
        stop = here + " stopped"
        edges += [(here, stop, rate(1e-3)), (stop, here, rate(1)), (stop, there, rate(change))]
        edges += [(stop, "down", rate(risk))]
    return model(*edges, ("down", "a", rate(1)), down="down")


@pytest.mark.parametrize("measure", ["unavailability", "mttf"])
def test_a_change_of_regime_by_a_quick_but_unlikely_step_is_waited_for_or_warned_of(model, measure):
    often, seldom = two_regimes(model, 0.06), two_regimes(model, 1e-5)
    close(getattr(often.simulate(2000, seed=1, rare=True), measure)(), getattr(often, measure)())
    with pytest.warns(smp.AccuracyWarning, match="too unlikely"):
        getattr(seldom.simulate(2000, seed=1, rare=True), measure)()


@pytest.mark.parametrize("measure", ["unavailability", "mttf"])
def test_a_route_that_matters_only_through_a_few_very_long_repairs(model, measure):
    """Unit a is repaired sooner than b, but once in 1,000 times so slowly that it causes most failures."""
    repairs = {"a": smp.Mixture([Fixed(1), stats.expon(scale=100)], [0.999, 0.001]), "b": Fixed(8)}
    edges = []
    for unit, law in repairs.items():
        ladder = ["up", (unit, 1), (unit, 2), (unit, 3), (unit, 4)]
        edges += [(here, there, rate(1e-6)) for here, there in pairwise(ladder)]
        edges += [(here, "up", {"dist": law, "clock": unit}) for here in ladder[1:]]
    m = model(*edges, down={("a", 4), ("b", 4)})
    close(getattr(m.simulate(10_000, seed=1, rare=True), measure)(), getattr(m, measure)(), 0.1)
