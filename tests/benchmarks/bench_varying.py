"""Rates that vary with time. The figures were computed independently."""

import networkx as nx
import numpy as np
from rows import Beside, Within
from scipy import linalg, stats

import smp

AGES = np.arange(111.0)
MORTALITY = 5e-4 + 7.5858e-5 * np.exp(0.087498 * AGES)
COSTS, ONSET_COST, DISCOUNT = [2000, 4000, 15000], 1000, 0.03
LIFETIME_COST = 98790.39989878137  # from 25 to 100, by the loop below
WAIT, BENEFIT = 0.25, 1.0145820323857109


def relative_to(known):
    return lambda value: np.abs(np.divide(value, known) - 1).max()


def life_table():
    def run():
        mortality = smp.Varying.steps(AGES, MORTALITY)
        graph = nx.MultiDiGraph([(0, 1, {"rate": 0.15}), (1, 0, {"rate": 0.5}), (1, 2, {"rate": 0.105})])
        graph.add_edges_from(
            (state, 3, {"rate": ratio * mortality}) for state, ratio in enumerate((1, 3, 10))
        )
        model = smp.Model(graph, start=0).starting_at(0, time=25)
        return model.reward(dict(enumerate(COSTS)), {(0, 1): ONSET_COST}, discount=DISCOUNT).mean(75)

    return run, relative_to(LIFETIME_COST)


def expm_loop():
    def run():
        row = np.eye(5)[0]  # the four states, and the cost so far
        for mortality in MORTALITY[25:100]:
            rates = np.zeros((5, 5))
            rates[[0, 1, 1], [1, 0, 2]] = 0.15, 0.5, 0.105
            rates[:3, 3] = mortality * np.array([1, 3, 10])
            rates[range(4), range(4)] = -rates[:4].sum(axis=1) - DISCOUNT
            rates[:3, 4] = COSTS[0] + 0.15 * ONSET_COST, *COSTS[1:]
            row = row @ linalg.expm(rates)
        return row[-1]

    return run, relative_to(LIFETIME_COST)


def disability_rates(exp):
    """From the age of 60, each of the time and the stay."""

    def death(t, stay):
        return 5e-4 + 7.5858e-5 * exp(0.087498 * (60 + t)) + 0 * stay

    return {
        ("well", "ill"): lambda t, stay: 4e-4 + 3.4674e-6 * exp(0.138155 * (60 + t)) + 0 * stay,
        ("well", "dead"): death,
        ("ill", "well"): lambda t, stay: (0.8 - 0.01 * t) * exp(-0.7 * stay) + 0.05,
        ("ill", "dead"): lambda t, stay: death(t, stay) * (1 + 3 * exp(-stay)),
    }


def disability():
    def run():
        graph = nx.MultiDiGraph(start="well")
        for (source, target), rate in disability_rates(np.exp).items():
            in_time = smp.Varying(lambda t, rate=rate: rate(t, 0))
            graph.add_edge(source, target, rate=smp.Varying(rate, stay=True) if source == "ill" else in_time)
        benefit = smp.Varying(lambda t, stay: 1.0 * (stay > WAIT), stay=True, stay_breaks=[WAIT])
        return smp.Model(graph).reward({"ill": benefit}, discount=DISCOUNT).mean(20)

    return run, relative_to(BENEFIT)


def jact_disability():
    """With 128 steps a year. The best run is timed, so its compiling is left out."""
    import jact
    import jax

    jax.config.update("jax_enable_x64", True)
    rates = disability_rates(jax.numpy.exp)
    space = jact.StateSpace(states=["well", "ill", "dead"], transitions=list(rates))
    model = space.build(
        transitions={edge: lambda t, d, rate=rate, **_: rate(t, d) for edge, rate in rates.items()}
    )
    benefit = space.cashflows(
        {"benefit": jact.cashflows.StateRate({"ill": lambda t, d, **_: 1.0 * (d > WAIT)})}
    )
    view = jact.cashflows.Total(weight=lambda t, **_: jax.numpy.exp(-DISCOUNT * t), terminal=True)

    def run():
        solved = model.solve(
            "well", 20, 128, probability=None, cashflows=benefit, cashflow_views={"value": view}
        )
        return np.asarray(solved.cashflows["value"]).item()

    return run, relative_to(BENEFIT)


def season():
    return smp.Varying(lambda t: 0.9 * (1 + 0.8 * np.sin(2 * np.pi * t)), period=1)


def seasonal_pair():
    def run():
        rate = season()
        graph = nx.MultiDiGraph([(0, 1, {"rate": 2 * rate}), (1, 2, {"rate": rate})], start=0, down=2)
        graph.add_edges_from([(1, 0), (2, 1)], dist=stats.gamma(2, scale=0.2), clock="repair")
        return smp.Model(graph).unavailability([0.7, 3.2, np.inf])

    return run, relative_to([0.10145388369045309, 0.10738842325168958, 0.11157600629763031])


def seasonal_unit():
    def run(repair, t):
        graph = nx.MultiDiGraph([(0, 1, {"rate": season()}), (1, 0, {"dist": repair})])
        return smp.Model(graph, start=0, down=1).availability(t)

    def both():
        return [run(smp.Deterministic(0.4), 1.72), run(stats.weibull_min(2, scale=0.4), 3)]

    return both, relative_to([0.7905870603387971, 0.8590524171606297])


def monthly_annuity():
    def run():
        graph = nx.MultiDiGraph([(0, 1, {"rate": smp.Varying.steps(AGES, MORTALITY)})])
        graph.add_edge(0, 0, dist=smp.Deterministic(1 / 12), label="pay")
        return smp.Model(graph, start=0).starting_at(0, time=25).events(label="pay", discount=0.04).mean()

    months = np.arange(12 * 200)
    by_month = (MORTALITY[np.minimum(25 + months // 12, 110)] + 0.04) / 12
    return run, relative_to(np.exp(-np.cumsum(by_month)).sum())


def mission():
    needs = [lambda up: len(up) >= 1, lambda up: len(up) >= 2, lambda up: 0 in up and len(up) >= 2]

    def run():
        wear = [smp.Varying.hazard(stats.weibull_min(1.5 + 0.2 * k, scale=1000 + 200 * k)) for k in range(4)]

        def moves(state):
            if state not in ("lost", "done"):
                phase, up = state
                for k in up:
                    yield (phase, up - {k}) if needs[phase](up - {k}) else "lost", {"rate": wear[k]}
                after = "done" if phase == 2 else (phase + 1, up) if needs[phase + 1](up) else "lost"
                yield after, {"dist": smp.Deterministic((0.5, 100, 10.25)[phase]), "clock": phase}

        return smp.Model(smp.explore((0, frozenset(range(4))), moves)).probability("lost")

    return run, relative_to(0.03618618007089091)


ROWS = [
    Beside("Four states on a life table / a loop over expm", life_table, expm_loop, 1 / 3),
    Beside("Disability with a waiting period / jact", disability, jact_disability, 1),
    Within("Disability with a waiting period", disability, 1 / 4),
    Within("Seasonal pair, two times and the long run", seasonal_pair, 3),
    Within("Seasonal unit, fixed and Weibull repairs", seasonal_unit, 3),
    Within("Monthly annuity on a life table", monthly_annuity, 3),
    Within("Mission of three phases, four ageing units", mission, 3),
]
