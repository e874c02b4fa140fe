"""95% intervals hold the truth about 95% of the time.

One large simulation is dealt into samples. For a larger study, which also covers an answer of each model:
``python -m tests.estimation.test_coverage 400 [form ...]``.
"""

import sys
from typing import NamedTuple

import numpy as np
import pytest
from scipy import stats

import smp
from tests.estimation.observing import forget, graph, histories, panel

weibull, lognorm = stats.weibull_min, stats.lognorm
RATE, REPAIR = {"rate": 1}, {"dist": weibull(2, scale=2), "clock": "repair"}
RESTART = {"rate": 1, "resets": "repair"}


class Form(NamedTuple):
    edges: list
    parameters: dict
    paths: int  # in a sample
    horizon: float
    samples: int  # in the test suite


FORMS = {
    "rates": Form([(0, 1, RATE), (1, 0, {"rate": 3})], {"0->1.rate": 1, "1->0.rate": 3}, 5, 10, 100),
    "race": Form(
        [(0, 1, {"dist": weibull(0.7, scale=3)}), (0, 2, {"dist": lognorm(0.5, scale=2)})],
        {"0->1.c": 0.7, "0->1.scale": 3, "0->2.s": 0.5, "0->2.scale": 2},
        paths=150,
        horizon=3,
        samples=40,
    ),
    "branches": Form(
        [(0, 1, {"dist": stats.rayleigh(), "prob": 0.4}), (0, 2, {"dist": stats.expon(), "prob": 0.6})],
        {"0->1.scale": 1, "0->2.scale": 1, "0->1.prob": 0.4},
        paths=200,
        horizon=3,
        samples=40,
    ),
    "clock": Form(  # carried from 0 to 1, paused in 2, and reset from 1 to 0
        [(0, 0, REPAIR), (1, 1, REPAIR), (0, 1, RATE), (1, 2, RATE), (2, 0, RATE), (1, 0, RESTART)],
        {"repair.c": 2, "repair.scale": 2, "1->0.rate": 1},
        paths=10,
        horizon=40,
        samples=40,
    ),
    "outcomes": Form(  # of one clock, beside a rate that the table cannot tell from one of them
        [(0, 0, REPAIR | {"prob": 0.3}), (0, 1, REPAIR | {"prob": 0.7}), (0, 1, {"rate": 0.3}), (1, 0, RATE)],
        {"repair.c": 2, "repair.scale": 2, "0->0.prob": 0.3, "0->1.rate": 0.3},
        paths=30,
        horizon=60,
        samples=40,
    ),
    "covariate": Form(
        [(0, 1, {"dist": weibull(1.5)})], {"0->1.c": 1.5, "0->1.scale": 1, "0->1.x": 0.3}, 80, 2, 40
    ),
    "late entry": Form(
        [(0, 1, {"dist": weibull(4, scale=1.5)})], {"0->1.c": 4, "0->1.scale": 1.5}, 150, 2, 100
    ),
    "hazard ratio": Form(
        [(0, 1, {"dist": weibull(1.5)})],
        {"0->1.c": 1.5, "0->1.scale": 1, "0->1.arm[treated]": np.log(0.6)},
        120,
        2,
        60,
    ),
    "panel": Form(
        [(0, 1, {"dist": weibull(0.7, scale=3)}), (1, 0, {"dist": weibull(2, scale=2.5)})],
        {"0->1.c": 0.7, "0->1.scale": 3, "1->0.c": 2, "1->0.scale": 2.5},
        paths=200,
        horizon=6.5,
        samples=40,
    ),
}


def coverage(name, samples, question=None):
    """Whether each interval holds the truth, (samples, parameters), and then that of a question."""
    edges, parameters, paths, horizon, _ = FORMS[name]
    truth = graph(edges, paused={2: {"repair"}} if name == "clock" else ())
    data, unknown, covariates = histories(truth, paths * samples, horizon), forget(truth), {}
    if name == "panel":
        data = panel(data, np.tile(np.arange(horizon), (paths * samples, 1)))
    if name == "covariate":
        data["x"] = np.random.default_rng(1).normal(1, 1, len(data))
        data["stop"] *= np.exp(0.3 * data.x)
        unknown, covariates = forget(truth, covariates=["x"]), {"x": 0}
    if name == "hazard ratio":
        data["arm"] = np.where(data.path % 2, "treated", "control")
        data["stop"] /= np.where(data.path % 2, 0.6 ** (1 / 1.5), 1)
        unknown, covariates = forget(truth, hazard_covariates=["arm"]), {"arm": "control"}
    if name == "late entry":  # which misses the paths that have failed by then
        data = data.assign(start=np.random.default_rng(1).uniform(0.5, 1.8, len(data))).query("start < stop")

    questions = [question] if question else []
    true_values = [*parameters.values(), *(ask(smp.Model(truth)) for ask in questions)]
    holds = []
    for _, sample in data.groupby(data.path // paths):
        fitted = smp.fit(unknown, sample, origin=0)
        estimates = [fitted.parameters[parameter] for parameter in parameters]
        estimates += [fitted.estimate(ask, **covariates) for ask in questions]
        low, high = np.transpose([estimate.interval() for estimate in estimates])
        holds.append((low < true_values) & (true_values < high))
    return np.array(holds)


@pytest.mark.parametrize("name", FORMS)
def test_coverage(name):
    samples = FORMS[name].samples
    holds = coverage(name, samples)
    assert holds.sum(axis=0).min() >= stats.binom.ppf(0.002, samples, 0.95)
    assert 0.89 <= holds.mean() < 1


if __name__ == "__main__":
    for name in sys.argv[2:] or FORMS:
        holds = coverage(name, int(sys.argv[1]), lambda model: model.probability(1, 1.5))
        print(name, holds.mean(axis=0), flush=True)
