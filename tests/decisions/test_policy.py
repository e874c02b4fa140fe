"""`best_policy`, against trying every policy and against formulas."""

import itertools
import pickle
from fractions import Fraction

import networkx as nx
import numpy as np
import pytest
from scipy import stats

import smp
from smp.decisions import howard

ZERO = smp.Deterministic(0)
LAWS = [
    stats.weibull_min(1.7, scale=2),
    stats.gamma(2, scale=0.6),
    stats.lognorm(0.5),
    stats.uniform(0.5, 2),
    smp.Deterministic(1.25),
]


def graph_of(edges, start=0):
    return nx.MultiDiGraph([(u, v, data) for u, v, data in edges], start=start)


def every_model(graph):
    actions = {}
    for state, _, action in graph.edges(data="action"):
        if action is not None:
            actions.setdefault(state, set()).add(action)
    for choice in itertools.product(*map(sorted, actions.values())):
        chosen = dict(zip(actions, choice, strict=True))
        kept = graph.copy()
        edges = graph.edges(keys=True, data="action")
        kept.remove_edges_from((u, v, k) for u, v, k, a in edges if a not in (None, chosen.get(u)))
        yield chosen, smp.Model(kept)


def random_problem(seed, size=4):
    """Sparse enough to have several closed classes, absorbing states, and cycles that earn nothing."""
    rng, graph = np.random.default_rng(seed), nx.MultiDiGraph(start=0)
    graph.add_nodes_from(range(size))
    for state in range(size - rng.integers(2)):
        for action in "ab" if rng.random() < 0.75 else [None]:
            law, targets = LAWS[rng.integers(len(LAWS))], rng.choice(size, rng.integers(1, 3))
            for target, prob in zip(targets.tolist(), rng.dirichlet(np.ones(len(targets))), strict=True):
                graph.add_edge(state, target, dist=law, prob=prob, action=action, label=(state, action))
        if rng.random() < 0.25:
            graph.add_edge(state, int(rng.integers(size)), rate=10 ** rng.uniform(-4, 0))
    labels = dict.fromkeys(label for *_, label in graph.edges(data="label") if label)
    states = {state: rng.random() * (rng.random() < 0.4) for state in graph}
    return graph, states, {label: rng.random() * (rng.random() < 0.4) for label in labels}


def check_against_every_policy(graph, states, edges):
    outcomes = []
    for chosen, model in every_model(graph):
        used = {label: edges[label] for *_, label in model.graph.edges(data="label") if label in edges}
        plain, discounted = (model.reward(states, used, discount=discount) for discount in (0, 0.1))
        outcomes.append((chosen, (plain.rate(), plain.mean(), discounted.mean())))
    for column, (kind, discount) in enumerate([("rate", 0), ("total", 0), ("total", 0.1)]):
        for best in (max, min):
            goal = f"{best.__name__} {kind}"
            policy = smp.best_policy(graph, states=states, edges=edges, goal=goal, discount=discount)
            expected = pytest.approx(best(values[column] for _, values in outcomes), rel=2e-8)
            assert policy.value == expected
            assert next(values[column] for chosen, values in outcomes if chosen == policy.actions) == expected


@pytest.mark.parametrize("seed", range(5))
def test_against_every_policy(seed):
    check_against_every_policy(*random_problem(seed))


@pytest.mark.parametrize("second", [stats.weibull_min(2, scale=3), smp.Deterministic(2)])
def test_clocks_that_overlap_between_decisions(second):
    first = smp.Deterministic(1) if isinstance(second, smp.Deterministic) else stats.weibull_min(1.5)
    graph = graph_of(
        [
            (0, 1, {"rate": 1.0, "action": "a"}),
            (0, 0, {"dist": first, "clock": "x", "action": "a"}),
            (1, 2, {"dist": first, "clock": "x"}),
            (1, 0, {"dist": second, "clock": "y", "resets": "x"}),
            (2, 0, {"dist": second, "clock": "y"}),
            (0, 2, {"rate": 0.4, "action": "b"}),
        ]
    )
    rates = [model.reward({1: 3, 2: 1}).rate() for _, model in every_model(graph)]
    for goal, best in [("max rate", max), ("min rate", min)]:
        assert smp.best_policy(graph, states={1: 3, 2: 1}, goal=goal).value == pytest.approx(
            best(rates), 2e-8
        )


def queue(size, laws):
    graph = nx.MultiDiGraph([(0, 1, {"rate": 1.0})], start=0)
    for n in range(1, size + 1):
        for speed, law in laws.items():
            for state, choice in [(n, {"action": speed}), ((n, speed), {})]:
                graph.add_edge(state, n - 1, dist=law, clock=speed, **choice)
                graph.add_edge(state, (min(n + 1, size), speed), rate=1.0, **choice)
    return graph, {state: state if isinstance(state, int) else state[0] for state in graph}


def test_a_clock_that_runs_on_through_a_long_queue():
    laws = {"fast": stats.gamma(1.5, scale=0.5), "slow": smp.Deterministic(1.5)}
    graph, lengths = queue(120, laws)
    policy = smp.best_policy(graph, states=lengths, goal="min rate")
    assert {policy.actions[n] for n in range(1, 50)} == {"fast"}
    load, second_moment = 0.75, laws["fast"].moment(2)
    assert policy.value == pytest.approx(load + second_moment / (2 * (1 - load)), rel=1e-8)  # Pollaczek


def test_rare_failures_decide_although_the_values_agree_in_every_digit():
    fail, graph = Fraction(1, 10**7), nx.MultiDiGraph(start=0)
    for n in range(4):
        graph.add_edge(n, n + 1, rate=float(fail))
        if n:
            graph.add_edges_from((n, n - 1, {"rate": r, "action": a}) for a, r in [("a", 1.0), ("b", 1.001)])
    steps = [1 / fail]  # the mean time from n to n + 1
    for _ in range(3):
        steps.append((1 + Fraction(1001, 1000) * steps[-1]) / fail)
    policy = smp.best_policy(graph, states=dict.fromkeys(range(4), 1), goal="max total")
    assert set(policy.actions.values()) == {"b"}
    assert policy.value == pytest.approx(float(sum(steps)), rel=1e-8)


def test_each_closed_class_has_its_own_rate_and_relative_values():
    graph = graph_of(
        [
            (0, 1, {"rate": 1, "action": "a"}),
            (0, 3, {"rate": 1, "action": "b"}),
            (0, 4, {"rate": 3, "action": "b"}),
            (1, 2, {"rate": 1}),
            (2, 1, {"dist": smp.Deterministic(3)}),
        ]
    )
    policy = smp.best_policy(graph, states={1: 8, 3: 7, 4: 1}, goal="max rate")
    assert (policy.actions[0], policy.value) == ("b", pytest.approx(2.5))
    assert np.asarray(policy.values) == pytest.approx([-2.5 / 4, 0, 0, 0, -6])  # of 0, 1, 3, 4 and 2


def test_circling_for_ever_at_no_cost_beats_ending_at_a_cost():
    edges = [(0, 2, {"rate": 1, "action": "a"}), (0, 1, {"rate": 1, "action": "b"}), (1, 0, {"rate": 1})]
    policy = smp.best_policy(graph_of(edges), edges={(0, 2): 5}, goal="min total")
    assert (policy.actions[0], policy.value) == ("b", 0)
    assert smp.best_policy(graph_of(edges), edges={(0, 2): 5}, goal="max total").value == pytest.approx(5)


def test_infinite_totals():
    graph = graph_of([(0, 1, {"dist": stats.pareto(0.8), "action": "a"}), (0, 1, {"rate": 2, "action": "b"})])
    assert smp.best_policy(graph, states={0: 1}, goal="max total").value == np.inf
    assert smp.best_policy(graph, states={0: 1}, goal="min total").value == pytest.approx(0.5)
    with pytest.raises(smp.SolveError, match="0 under 'a' has an infinite mean"):
        smp.best_policy(graph, states={0: 1}, goal="max rate")
    balanced = graph_of([(0, 1, {"rate": 1, "action": "a"}), (1, 0, {"rate": 1})])
    with pytest.raises(smp.ModelError, match="both go on for ever"):
        smp.best_policy(balanced, states={0: 1, 1: -1}, goal="max total")


def test_a_delay_that_may_never_end():
    cure = smp.Mixture([smp.Deterministic(2), smp.Deterministic(np.inf)], [0.75, 0.25])
    graph = graph_of([(0, 1, {"dist": cure, "action": "treat"}), (0, 1, {"rate": 1, "action": "leave"})])
    policy = smp.best_policy(graph, states={0: 1}, goal="max rate")
    assert (policy.actions[0], policy.value) == ("treat", pytest.approx(0.25))
    assert smp.best_policy(graph, edges={(0, 1): 1}, goal="min total").value == pytest.approx(0.75)


def test_cycles_that_take_no_time():
    graph = graph_of(
        [(mode, 1 - mode, {"dist": ZERO, "action": "switch", "label": "switch"}) for mode in (0, 1)]
        + [(mode, mode, {"rate": 1, "action": "work"}) for mode in (0, 1)]
    )
    for cost in (0, 3):
        policy = smp.best_policy(graph, states={0: 2, 1: 1}, edges={"switch": cost}, goal="min rate")
        assert (dict(policy.actions), policy.value) == ({0: "switch", 1: "work"}, pytest.approx(1))
    assert smp.best_policy(graph, states={0: 1, 1: 1}, discount=0.5, goal="min total").value == pytest.approx(
        2
    )
    with pytest.raises(smp.ModelError, match="0, 1 form a cycle of zero delays that pays"):
        smp.best_policy(graph, edges={"switch": 1}, goal="max rate")
    stuck = graph_of([(0, 0, {"dist": ZERO, "action": action}) for action in "ab"])
    with pytest.raises(smp.ModelError, match="no action leaves"):
        smp.best_policy(stuck, goal="max rate")


@pytest.mark.parametrize("order", ["abc", "cba"])
def test_ties_go_to_the_first_name(order):
    rates = {"a": 1, "b": 2, "c": 2 + 1e-10}
    graph = graph_of([(0, 1, {"rate": 1}), *((1, 0, {"rate": rates[a], "action": a}) for a in order)])
    assert smp.best_policy(graph, states={0: 1}, goal="max rate").actions[1] == "b"


def test_a_tie_for_one_step_is_no_tie_if_it_adds_up():
    graph = graph_of([(0, 1, {"rate": 1e-9}), *((0, 0, {"rate": 1, "action": a}) for a in "ab")])
    policy = smp.best_policy(graph, actions={"a": 1, (0, "b"): 2}, goal="max total")
    assert (policy.actions[0], policy.value) == ("b", pytest.approx(2e9))


def test_a_choice_entered_with_a_running_clock_is_refused():
    graph = graph_of([("one", "two", {"rate": 1}), ("one", "one", {"dist": LAWS[0], "clock": "c"})], "one")
    graph.add_edge("two", "one", dist=LAWS[0], clock="c", action="a")
    smp.best_policy(graph, goal="max rate")  # one action is no choice
    graph.add_edge("two", "one", rate=1, action="b")
    with pytest.raises(smp.ModelError, match=r"state 'two' has a choice.*clock 'c'"):
        smp.best_policy(graph, goal="max rate")


def test_the_policy_prints_pickles_and_drops_the_clocks_of_other_actions():
    graph = graph_of([(0, 1, {"rate": 1, "resets": "c"}), (1, 0, {"rate": 9, "action": "b"})])
    graph.add_edge(1, 0, dist=LAWS[0], clock="c", action="a")
    policy = pickle.loads(pickle.dumps(smp.best_policy(graph, states=[1, 0], goal="max rate", down=1)))
    assert policy.model.availability() == pytest.approx(0.9)
    assert repr(policy).splitlines()[-1].split() == ["1", "b", "-0.1"]
    assert graph.edges[0, 1, 0]["resets"] == "c"
    with pytest.warns(UserWarning, match="out of 1 have different actions"):
        smp.Model(graph)


@pytest.mark.parametrize(
    ("attributes", "arguments", "message"),
    [
        ({}, {"goal": "max"}, "goal must be"),
        ({}, {"discount": 0.1}, "goal='max total'"),
        ({}, {"actions": {"c": 1}}, "the actions are 'a', 'b'"),
        ({"prob": 0.5}, {}, "state 0 under 'b': the prob"),
        ({"action": ["b"]}, {}, "action must be one name"),
        ({"actions": "b"}, {}, "did you mean 'action'"),
    ],
)
def test_faults(attributes, arguments, message):
    graph = graph_of(
        [(0, 0, {"rate": 1, "action": "a"}), (0, 0, {"dist": LAWS[0], "action": "b"} | attributes)]
    )
    with pytest.raises(smp.ModelError, match=message):
        smp.best_policy(graph, **{"goal": "max rate"} | arguments)


@pytest.mark.parametrize("goal", ["max total", "max rate"])
def test_a_prize_at_the_end_of_a_long_chain_takes_few_policies(goal, monkeypatch):
    graph = graph_of([(n, n + 1, {"rate": 1, "action": "go on"}) for n in range(300)])
    graph.add_edges_from(((n, "out") for n in range(300)), rate=1, action="give up")
    reward = {"states": {300: 1}} if goal == "max rate" else {"edges": {(299, 300): 1}}
    policies, evaluation = [], howard.Evaluation
    monkeypatch.setattr(howard, "Evaluation", lambda *parts: policies.append(parts) or evaluation(*parts))
    assert smp.best_policy(graph, **reward, goal=goal).value == pytest.approx(1)
    assert len(policies) < 12


def test_an_overloaded_queue_is_hardly_ever_empty():
    graph = graph_of([(n, n + 1, {"rate": 10}) for n in range(500)])
    graph.add_edges_from((n + 1, n, {"rate": rate, "action": rate}) for n in range(500) for rate in (1, 2))
    policy = smp.best_policy(graph, states=np.arange(501), goal="min rate")
    assert policy.value == pytest.approx(500 - 0.2 / 0.8, rel=1e-8)  # the free places are geometric
