"""Semi-Markov models of up to a million states, beside plain SciPy, whose answers also check smp's.

A job by parts goes from the matrices to the answer, as the peer does. One by graph starts from the graph.
"""

import math
import multiprocessing
from collections.abc import Callable
from concurrent.futures import ProcessPoolExecutor
from typing import NamedTuple

import numpy as np
import plain_scipy
from large_models import Counts, buffers, unlike_pairs, voting
from rows import TOL, Custom, Line, Within, measure

import smp

TIMES = 50
WORKERS_SPEEDUP = 1.6
PAIRS_UNAVAILABILITY = 1.2951620767354124e-4  # from the chain at the ends of repairs, each uniformised


class Case(NamedTuple):
    counts: Counts
    bulk: tuple = ()  # the first and last times of its curve

    @property
    def times(self):
        return np.linspace(*self.bulk, TIMES)


CASES = {
    "Voting, 9,900 states": Case(voting(40, 10, 3), (52, 104)),
    "Voting, 108,850 states": Case(voting(100, 20, 4), (154, 251)),
    "Voting, 1,022,950 states": Case(voting(250, 40, 4)),
    "Buffers, 9,160 states": Case(buffers(20), (125, 500)),
    "Buffers, 97,110 states": Case(buffers(45), (450, 1800)),
    "Buffers, 1,029,800 states": Case(buffers(100)),
}
SMALL_VOTING, VOTING, HUGE_VOTING, SMALL_BUFFERS, BUFFERS, HUGE_BUFFERS = CASES


def peer_mean(case):
    kernel = CASES[case].counts.kernel()
    return lambda: plain_scipy.mean(*kernel), None


def peer_curve(case):
    kernel = CASES[case].counts.kernel()
    return lambda: tuple(plain_scipy.cdf(*kernel, CASES[case].times)), None


def relative_to(expected):
    return lambda value: abs(value / expected - 1)


def distance_to(expected):
    return lambda values: np.abs(values - expected).max()


def failure_curve(model, case):
    return model.first_passage(model.down).cdf(CASES[case].times)


def declaring(case, expected):
    graph = CASES[case].counts.graph()
    return lambda: smp.Model(graph), lambda model: relative_to(expected)(model.mttf())


def mean_by_parts(case, expected):
    kernel = CASES[case].counts.kernel()
    return lambda: kernel.model().mttf(), relative_to(expected)


def curve_by_parts(case, expected):
    kernel = CASES[case].counts.kernel()
    return lambda: failure_curve(kernel.model(), case), distance_to(expected)


def curve_by_graph(case, expected):
    graph = CASES[case].counts.graph()
    return lambda: failure_curve(smp.Model(graph), case), distance_to(expected)


def curve_by_workers(case, expected, workers):
    """Neither starting the workers nor reading the graph is timed. One worker is no executor at all."""
    pool = ProcessPoolExecutor(workers, multiprocessing.get_context("spawn")) if workers > 1 else None
    model = smp.Model(CASES[case].counts.graph(), executor=pool)
    if pool:
        list(pool.map(smp.Deterministic, range(workers)))  # which imports smp there

    def error(values):
        if pool:
            pool.shutdown()
        return distance_to(expected)(values)

    return lambda: failure_curve(model.starting_at(model.start), case), error


def pairs():
    return lambda: unlike_pairs(4).unavailability(), relative_to(PAIRS_UNAVAILABILITY)


def within(case, subject, job, peer, baselines):
    """A row in which the job takes at most so many B, and gives the peer's answer."""
    name = f"{case}, {subject}"
    return Custom(
        name, lambda: Within(name, job, baselines, arguments=(case, measure(peer, case).answer)).line()
    )


class BesideScipy(NamedTuple):
    """The job gives the peer's answer, at least `speedup` times as fast and within `megabytes`."""

    case: str
    subject: str
    job: Callable
    peer: Callable
    speedup: float
    megabytes: float = math.inf

    @property
    def name(self):
        return f"{self.case}, {self.subject} / plain SciPy"

    def line(self):
        theirs = measure(self.peer, self.case)
        return beside(measure(self.job, self.case, theirs.answer), theirs, self.speedup, self.megabytes)


def beside(ours, theirs, speedup, megabytes=math.inf):
    ratio = theirs.seconds / ours.seconds
    return Line(
        ours.time,
        theirs.time,
        f"{ratio:.1f}×",
        f"≥ {speedup:g}×" + (f", {megabytes:g} MB" if megabytes < math.inf else ""),
        f"{ours.error:.0e}",
        f"{ours.megabytes:.0f} / {theirs.megabytes:.0f} MB",
        ratio >= speedup and ours.error <= TOL and ours.megabytes <= megabytes,
    )


def two_workers():
    expected = measure(peer_curve, VOTING).answer
    one, two = (measure(curve_by_workers, VOTING, expected, workers) for workers in (1, 2))
    return beside(two, one, WORKERS_SPEEDUP)


ROWS = [
    *(within(case, "Model(graph)", declaring, peer_mean, 3) for case in (VOTING, BUFFERS)),
    *(within(case, "mean", mean_by_parts, peer_mean, 1) for case in (VOTING, BUFFERS)),
    *(
        within(case, "curve by graph", curve_by_graph, peer_curve, 3)
        for case in (SMALL_VOTING, SMALL_BUFFERS)
    ),
    *(within(case, "curve by graph", curve_by_graph, peer_curve, 40) for case in (VOTING, BUFFERS)),
    *(
        BesideScipy(case, "curve", curve_by_parts, peer_curve, speedup=1)
        for case in (SMALL_VOTING, SMALL_BUFFERS, VOTING, BUFFERS)
    ),
    *(
        BesideScipy(case, "mean", mean_by_parts, peer_mean, speedup=0.5, megabytes=3000)
        for case in (HUGE_VOTING, HUGE_BUFFERS)
    ),
    Within("Four unlike pairs, one crew, lognormal repairs", pairs, 5, megabytes=1000),
    Custom(f"{VOTING}, curve, two workers / one", two_workers),
]
