"""Graphs with unknowns, and tables simulated from them. The benchmark uses them too."""

import networkx as nx
import numpy as np
import pandas as pd
import pytest
from scipy import stats

import smp


def graph(edges, paused=(), **attributes):
    """From (source, target, attributes). It starts in the first source."""
    built = nx.MultiDiGraph(**{"start": edges[0][0], **attributes})
    for source, target, data in edges:
        built.add_edge(source, target, **data)
    for state in paused:
        built.nodes[state]["paused"] = paused[state]
    return built


def forget(truth, **extra):
    """The graph with every rate, prob and SciPy law unknown."""
    unknown = truth.copy()
    for *_, data in unknown.edges(data=True):
        data.update({key: ... for key in ("rate", "prob") if key in data}, **extra)
        if hasattr(data.get("dist"), "dist"):
            data["dist"] = data["dist"].dist
    return unknown


def histories(truth, paths, horizon, seed=1, **options):
    return smp.Model(truth).simulate(paths, seed=seed).histories(horizon, censored=True, **options)


def panel(table, times, exact=()):
    """What visits at `times`, (paths, visits), see of histories. A path ends when it is seen absorbed."""
    rows = []
    columns = {name: table[name].to_numpy() for name in ("from", "to", "stop")}
    for path, stays in table.groupby("path").indices.items():
        source, target, stop = (column[stays] for column in columns.values())
        for time, stay in zip(times[path], np.searchsorted(stop, times[path], side="right"), strict=True):
            if stay < len(stays):
                rows.append((path, time, source[stay], False))
                continue
            if target[-1] is not None and target[-1] not in exact:
                rows.append((path, time, target[-1], False))
            break
        # Entries after the last visit would bias a fit, since the paths that have none leave no record.
        entries = zip(stop, target, strict=True)
        rows += [(path, t, state, True) for t, state in entries if state in exact and t <= times[path][-1]]
    return pd.DataFrame(rows, columns=["path", "time", "state", "exact"])


def visits(paths, count, seed=0):
    """Times from 0, about 1 apart."""
    gaps = np.random.default_rng(seed).uniform(0.5, 1.5, (paths, count))
    return np.cumsum(gaps, axis=1) - gaps[:, :1]


def values(fitted):
    return {name: estimate.value for name, estimate in fitted.parameters.items()}


def assert_is_maximum(fitted, loglik, tolerance=1e-8):
    """`loglik` takes the parameters in their order."""
    best = np.array(list(values(fitted).values()))
    errors = np.array([estimate.stderr for estimate in fitted.parameters.values()])
    assert fitted.loglik == pytest.approx(loglik(*best), abs=tolerance)
    for step in np.diag(1e-3 * errors):
        assert abs(loglik(*best + step) - loglik(*best - step)) / 2e-3 < 1e-3


def largest_miss(fitted, truth):
    """Of the estimates from their true values, in standard errors."""
    assert set(fitted.parameters) == set(truth)
    return max(
        abs(fitted.parameters[name].value - truth[name]) / fitted.parameters[name].stderr for name in truth
    )


# Small tables, to be spoiled one cell at a time.
RATE = {"rate": ...}
ILLNESS = graph([("well", "ill", RATE), ("ill", "dead", RATE)])
AGEING = graph([("well", "ill", {"dist": stats.rayleigh, "covariates": ["x"]}), ("ill", "dead", RATE)])
STAYS = pd.DataFrame(
    [
        ("ann", "well", "ill", 0, 1, 0),
        ("ann", "ill", "dead", 1, 3, 0),
        ("bob", "well", "ill", 0, 4, 1),
        ("bob", "ill", None, 4, 7, 1),
    ],
    columns=["path", "from", "to", "start", "stop", "x"],
    dtype=object,
)
RATES = {"well->ill.rate": 2 / 5, "ill->dead.rate": 1 / 5}
VISITS = pd.DataFrame(
    [("ann", 0, "well", 0), ("ann", 1, "well", 0), ("ann", 2, "ill", 0), ("ann", 3, "dead", 0)],
    columns=["path", "time", "state", "x"],
    dtype=object,
)


def changed(table, row, **cells):
    table = table.copy()
    for name, value in cells.items():
        table.loc[row, name] = value
    return table
