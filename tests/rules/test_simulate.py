"""`Rule.simulate`, held to formulas and to the solver."""

import pickle
from concurrent.futures import ProcessPoolExecutor, ThreadPoolExecutor

import numpy as np
import pytest
from scipy import stats

import smp
from smp.simulation.sampling import found

SERVICE = stats.gamma(2, scale=0.25)


def moves(n):
    yield n + 1, {"rate": 1, "label": "arrival"}
    if n:
        yield n - 1, {"dist": SERVICE, "clock": "service"}


QUEUE = smp.Rule(0, moves, down=lambda n: n > 2)


def covers(estimate, exact):
    low, high = estimate.interval(1 - 1e-5)
    return bool(np.all((low <= exact) & (exact <= high)))


@pytest.mark.parametrize(
    "question",
    [
        lambda m: m.reward(lambda n: n).rate([3, np.inf]),
        lambda m: m.reward({1: 2}, {"arrival": -1}, discount=0.5).mean(),
        lambda m: m.events(target=0).cov(m.reward({1: 2}), 5),
        lambda m: m.first_passage(4).mean(),
        lambda m: m.first_passage(3).pdf(2),
        lambda m: m.reliability(10),
        lambda m: m.mean_down_time(),
        lambda m: m.joint_availability(2, 3),
        lambda m: m.interval_reliability(2, 3),
        lambda m: m.renewal_frequency(),
        lambda m: m.events(target=0).variance_rate(),
        lambda m: m.excess_life(2).mean(),
        lambda m: m.state_probabilities(2)[1],
    ],
)
def test_estimates_cover_the_solver(question):
    assert covers(question(QUEUE.simulate(3000, seed=1, horizon=200)), QUEUE.solve(question, tol=1e-4))


def test_each_customer_may_have_a_clock():
    """In M/G/∞ the number in service is Poisson."""

    def served(busy):
        yield busy | {min(set(range(len(busy) + 1)) - busy)}, {"rate": 4}
        yield from ((busy - {server}, {"dist": SERVICE, "clock": server}) for server in sorted(busy))

    simulation = smp.Rule(frozenset(), served).simulate(3000, seed=1)
    assert covers(simulation.probability(lambda busy: len(busy) == 2, 6), stats.poisson.pmf(2, 2))


def test_pauses_resets_branches_and_ties_mean_what_they_do_in_a_graph():
    one, job = smp.Deterministic(1), {"dist": smp.Deterministic(2), "clock": "job", "wins_ties": True}

    def step(state, count=1):
        k, phase = state
        if phase == 1:
            yield (k, 0), {"rate": 1}
        else:
            yield (k, 1), {"rate": 0.3}
            yield (k, 2 - phase), {"rate": 0.2, "resets": "job"}
            yield (k + count, 0), {**job, "prob": 0.6, "label": "done"}
            yield (k, 2), {**job, "prob": 0.4}
            yield (k, phase), {"dist": one, "clock": "tick", **({"resets": "job"} if phase else {})}

    graph = smp.explore((0, 0), lambda state: step(state, 0))
    graph.nodes[0, 1]["paused"] = "job"
    listed = smp.Model(graph).simulate(20_000, seed=2).events(label="done").mean(12)
    rule = smp.Rule((0, 0), step, paused=lambda state: "job" if state[1] == 1 else None)
    counted = rule.simulate(20_000, seed=1).reward(lambda state: state[0]).rate(12)
    assert abs(counted.value - listed.value) < 4.5 * np.hypot(counted.stderr, listed.stderr)


def test_a_seed_decides_the_answer_whatever_was_found_before():
    def ask(simulation):
        return simulation.first_passage(3).mean().value

    used = QUEUE.simulate(1000, seed=1)
    used.probability(0, 50)
    with ThreadPoolExecutor(2) as threads, ProcessPoolExecutor(1) as processes:
        others = [QUEUE.simulate(1000, seed=1, executor=each) for each in (None, threads, processes)]
        values = list(map(ask, [*others, pickle.loads(pickle.dumps(used))]))
    assert values == pytest.approx([ask(used)] * 4, rel=1e-12)


def test_a_rare_overflow():
    estimate = QUEUE.simulate(2000, seed=1, rare=True).first_passage(lambda n: n >= 15).cdf(10)
    assert covers(estimate, QUEUE.solve(lambda m: m.first_passage(15).cdf(10), tol=1e-4))
    assert estimate.stderr < 0.2 * estimate.value


def test_a_rate_may_vary():
    rate = smp.Varying.steps([0, 2], [1, 3])
    simulation = smp.Rule(0, lambda n: [(n + 1, {"rate": rate})]).simulate(500, seed=1)
    assert covers(simulation.reward(lambda n: n).rate(3), 5)
    assert len(simulation.histories(3)) == pytest.approx(500 * 5, rel=0.1)


def test_histories_follow_the_moves():
    table = QUEUE.simulate(200, seed=1).histories(5, labels=True)
    assert ((table["to"] - table["from"]) == np.where(table["label"] == "arrival", 1, -1)).all()
    assert (table["label"] == "arrival").sum() == pytest.approx(1000, rel=0.15)


def test_memory_is_bounded(monkeypatch):
    monkeypatch.setattr(found, "MOST_MOVES", 600)
    with pytest.raises(smp.SolveError, match="limit of 600"):
        smp.Rule(0, lambda n: [(n + 1, {"rate": 1})]).simulate(5, seed=1).probability(0, 1000)


def test_a_fault_that_a_path_finds_is_named():
    rule = smp.Rule(0, lambda n: [(n + 1, {"dist": SERVICE, "prob": 1 if n < 600 else 0.5})])
    with pytest.raises(smp.ModelError, match=r"state 600.*sum to 0\.5"):
        rule.simulate(5, seed=1).probability(0, 1000)
