"""A user's first property test: every identity, on 40 models from the default strategy, drawn anew."""

import secrets
import time
from functools import cache

from rows import Custom, Line, with_baseline

import smp
import smp.testing

MODELS = 40
IN_ALL, EACH = 60, 8  # baselines
SEED = secrets.randbelow(10**6)


def graphs():
    from hypothesis import HealthCheck, Phase, given, seed, settings

    drawn = []
    options = settings(
        max_examples=MODELS,
        database=None,
        deadline=None,
        phases=[Phase.generate],
        suppress_health_check=list(HealthCheck),
    )
    seed(SEED)(options(given(smp.testing.graphs())(lambda graph: drawn.append(graph))))()
    return drawn


def seconds():
    """For each model. They are timed once, as together they take about a minute; a failed identity raises."""
    times = []
    for graph in graphs():
        began = time.process_time()
        smp.testing.check_identities(smp.Model(graph))
        times.append(time.process_time() - began)
    return times


@cache
def timed():
    return with_baseline(seconds)


def line(summary, baselines):
    times, baseline = timed()
    ours, goal = summary(times), f"≤ {baselines} B"
    ratio = ours / baseline
    return Line(f"{ours:.1f} s", f"B = {baseline:.2f} s", f"{ratio:.1f} B", goal, "", "", ratio <= baselines)


ROWS = [
    Custom(f"Identities on {MODELS} generated models, seed {SEED}", lambda: line(sum, IN_ALL)),
    Custom("Identities on the slowest of those", lambda: line(max, EACH)),
]
