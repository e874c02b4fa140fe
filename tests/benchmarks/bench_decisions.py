"""Best policies."""

import networkx as nx
import numpy as np
from rows import Within
from scipy import stats

import smp

STATES = 10_000
LAWS = {"run": stats.weibull_min(2), "patch": stats.lognorm(0.5, scale=0.5), "replace": stats.gamma(2.5)}
SETBACK = 3  # the levels of wear that a patch removes
PRICES = {"patch": 5.0, "replace": 5000.0}


def least_rate():
    """Of running from new to some level and then replacing, or patching at the first level that it can."""
    run, patch, replace = (law.mean() for law in LAWS.values())
    level = np.arange(1, STATES)
    wear = np.cumsum(level - 1) * run
    by_replacing = (wear + (level + PRICES["replace"]) * replace) / (level * run + replace)
    by_patching = (wear + (level + PRICES["patch"]) * patch) / (level * run + patch)
    return min(by_replacing.min(), by_patching[:SETBACK].min(), PRICES["patch"])


def wear():
    graph = nx.MultiDiGraph(start=0)
    for level in range(STATES):
        targets = min(level + 1, STATES - 1), max(level - SETBACK, 0), 0
        for (action, law), target in zip(LAWS.items(), targets, strict=True):
            graph.add_edge(level, target, dist=law, action=action)

    def run():
        return smp.best_policy(graph, states=np.arange(STATES), actions=PRICES, goal="min rate").value

    return run, lambda value: abs(value / least_rate() - 1)


def scattered():
    """Each action leads to three states at random, so elimination would fill in."""
    rng, graph = np.random.default_rng(0), nx.MultiDiGraph(start=0)
    graph.add_nodes_from(range(STATES))
    targets, costs = rng.integers(STATES, size=(STATES, 3, 3)), rng.random(STATES)
    for state, by_action in enumerate(targets.tolist()):
        for (action, law), each in zip(LAWS.items(), by_action, strict=True):
            graph.add_edges_from((state, to, {"dist": law, "prob": 1 / 3, "action": action}) for to in each)

    def by_value_iteration():
        means = np.array([law.mean() for law in LAWS.values()])
        h = np.zeros(STATES)
        for _ in range(2000):
            rates = (costs[:, None] + (h[targets].mean(axis=2) - h[:, None]) / means).min(axis=1)
            h += means.min() / 2 * (rates - rates[0])
        return rates[0]

    def run():
        return smp.best_policy(graph, states=costs, goal="min rate").value

    return run, lambda value: abs(value / by_value_iteration() - 1)


ROWS = [
    Within("Best policy, 10,000 levels of wear with 3 actions", wear, 10),
    Within("Best policy, 10,000 scattered states with 3 actions", scattered, 10),
]
