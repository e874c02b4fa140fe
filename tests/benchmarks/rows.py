"""The kinds of row in the benchmark's table, and how a job is measured.

A job is a function at the top level of a module. It prepares what lies outside the timing and returns two
functions: the timed call, which goes from the parameters to the answer, and the error of that answer. A peer
whose answer is the one to check against gives None for the second.

Each job runs in a process of its own, so the peak memory is its own. Its time is the best of a few runs,
and all of smp's caches are emptied before each.
"""

import gc
import math
import multiprocessing
import re
import resource
import sys
import time
import timeit
import warnings
from collections.abc import Callable
from concurrent.futures import ProcessPoolExecutor
from functools import cache
from pathlib import Path
from typing import NamedTuple

import jobs

import smp
from smp._cache import Cache

TOL = 1e-8  # the error allowed, unless a row says otherwise
MEGABYTES = 500  # the peak memory allowed beside a peer
GROWTH = 15  # how much slower and larger a job may be at ten times the size

# A quick job is repeated more often, since its time is the noisier.
FEWEST_RUNS, ENOUGH_SECONDS = 3, 3
LONG_SECONDS = 20  # a job that has taken this long in all is not repeated
BASELINE_RUNS = 2  # on each side of a job
# Garbage is collected before a longer run. Before a quicker one, that would only empty the processor's
# caches.
QUICK_SECONDS = 0.1


class Line(NamedTuple):
    """The cells of a row, after its name."""

    ours: str
    theirs: str
    ratio: str
    goal: str
    error: str
    memory: str
    holds: bool


class Result(NamedTuple):
    seconds: float
    error: float
    megabytes: float  # the peak of the whole process
    added: float  # what the job added to it
    answer: object = None  # of a job that has no check

    @property
    def time(self):
        return f"{1000 * self.seconds:,.1f} ms"


def peak_megabytes():
    if (status := Path("/proc/self/status")).exists():  # on Linux, getrusage would include the parent's peak
        return int(re.search(r"VmHWM:\s*(\d+)", status.read_text())[1]) / 2**10
    return resource.getrusage(resource.RUSAGE_SELF).ru_maxrss / (2**20 if sys.platform == "darwin" else 2**10)


def _caches():
    """Those that smp keeps outside any model."""
    modules = [module for name, module in list(sys.modules.items()) if name.split(".")[0] == "smp"]
    things = (thing for module in modules for thing in vars(module).values())
    return [thing for thing in things if isinstance(thing, Cache) or hasattr(thing, "cache_clear")]


def _measure_here(job, arguments):
    warnings.simplefilter("error", smp.AccuracyWarning)
    run, error = job(*arguments)
    before, times, caches = peak_megabytes(), [], _caches()
    while sum(times) < (LONG_SECONDS if len(times) < FEWEST_RUNS else ENOUGH_SECONDS):
        if not times or times[-1] > QUICK_SECONDS:
            gc.collect()
        for each in caches:
            each.clear() if isinstance(each, Cache) else each.cache_clear()
        began = time.perf_counter()
        answer = run()
        times.append(time.perf_counter() - began)
    after = peak_megabytes()
    if error is None:
        return Result(min(times), math.nan, after, after - before, answer)
    return Result(min(times), error(answer), after, after - before)


def _measure_anew(job, *arguments):
    with ProcessPoolExecutor(1, multiprocessing.get_context("spawn")) as pool:
        return pool.submit(_measure_here, job, arguments).result()


@cache
def measure(job, *arguments):
    """The `Result` of ``job(*arguments)``, which rows that name the same job share."""
    return _measure_anew(job, *arguments)


def with_baseline(work):
    """What ``work()`` returns, and B in seconds.

    B is the best of the runs just before and just after. One timed in a slow spell would flatter smp.
    """
    run, _ = jobs.cohen()
    before = timeit.repeat(run, number=1, repeat=BASELINE_RUNS)
    result = work()
    return result, min(*before, *timeit.repeat(run, number=1, repeat=BASELINE_RUNS))


class Beside(NamedTuple):
    """smp's job is at least `speedup` times as fast as the peer's."""

    name: str
    job: Callable
    peer: Callable
    speedup: float

    def line(self):
        ours, theirs = measure(self.job), measure(self.peer)
        ratio = theirs.seconds / ours.seconds
        return Line(
            ours.time,
            theirs.time,
            f"{ratio:.1f}×",
            f"≥ {self.speedup:.2g}×",
            f"{ours.error:.0e} / {theirs.error:.0e}",
            f"{ours.megabytes:.0f} / {theirs.megabytes:.0f} MB",
            ratio >= self.speedup and ours.error <= TOL and ours.megabytes < MEGABYTES,
        )


def in_baselines(ratio):
    return f"B/{1 / ratio:.3g}" if ratio < 0.15 else f"{ratio:.2g} B"


class Within(NamedTuple):
    """A job takes at most `baselines` times B, the time of mpmath on Pijnenburg's formula.

    Its error, in whatever measure the job returns, is at most `error`, and its peak memory at most
    `megabytes`. The job is called with `arguments`, which must be hashable.
    """

    name: str
    job: Callable
    baselines: float
    megabytes: float = math.inf
    error: float = TOL
    arguments: tuple = ()

    def line(self):
        ours, baseline = with_baseline(lambda: _measure_anew(self.job, *self.arguments))
        ratio = ours.seconds / baseline
        return Line(
            ours.time,
            f"B = {baseline:.2f} s",
            in_baselines(ratio),
            f"≤ {in_baselines(self.baselines)}"
            + (f", {self.megabytes:g} MB" if self.megabytes < math.inf else ""),
            f"{ours.error:.1g} ≤ {self.error:g}",
            f"{ours.megabytes:.0f} MB",
            ratio <= self.baselines and ours.error <= self.error and ours.megabytes <= self.megabytes,
        )


class Growth(NamedTuple):
    """``job(10 * size)`` costs little more than ten times ``job(size)``."""

    subject: str
    job: Callable
    size: int

    @property
    def name(self):
        return f"{self.subject}, {10 * self.size:,} / {self.size:,}"

    def line(self):
        small, large = measure(self.job, self.size), measure(self.job, 10 * self.size)
        slower, larger = large.seconds / small.seconds, large.added / small.added
        return Line(
            large.time,
            small.time,
            f"{slower:.1f}×",
            f"≤ {GROWTH}×",
            f"{large.error:.0e} / {small.error:.0e}",
            f"+{large.added:.0f} / +{small.added:.0f} MB",
            max(slower, larger) <= GROWTH and max(small.error, large.error) <= TOL,
        )


class Custom(NamedTuple):
    """A row that measures for itself: ``line()`` returns its `Line`."""

    name: str
    line: Callable
