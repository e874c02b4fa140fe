"""Models too large to list."""

from collections.abc import Callable
from typing import NamedTuple

import numpy as np
from rows import Line, Within, measure
from scipy import stats

import smp
from smp.systems import System, Unit, parallel, series

PATHS, HORIZON = 10_000, 60_000
LIVES = [stats.weibull_min(1.6, scale=1500 + 100 * i) for i in range(15)]
REPAIRS = [stats.lognorm(0.6, scale=8 + i) for i in range(15)]
CYCLES = np.array([life.mean() + repair.mean() for life, repair in zip(LIVES, REPAIRS, strict=True)])
# A unit makes two in a cycle. A long-run path ends at about 0.9 of the horizon; a little less is counted.
TRANSITIONS = PATHS * 0.88 * HORIZON * (4 / CYCLES).sum()


class Throughput(NamedTuple):
    """A simulation makes so many transitions a second, finding its states included."""

    name: str
    job: Callable
    transitions: float
    per_second: float

    def line(self):
        ours = measure(self.job)
        speed = self.transitions / ours.seconds
        goal, holds = f"≥ {self.per_second / 1e6:g} M/s", speed >= self.per_second and ours.error <= 4
        return Line(
            ours.time,
            "",
            f"{speed / 1e6:.2f} M/s",
            goal,
            f"{ours.error:.1f} s.e.",
            f"{ours.megabytes:.0f} MB",
            holds,
        )


def queue():
    scale = 0.8 / stats.weibull_min(1.5).mean()

    def run():
        service = stats.weibull_min(1.5, scale=scale)

        def moves(n):
            yield n + 1, {"rate": 1.0}
            if n:
                yield n - 1, {"dist": service, "clock": "service"}

        return smp.Rule(0, moves).solve(lambda m: m.reward(lambda n: n).rate())

    return run, lambda value: abs(value / (0.8 + stats.weibull_min(1.5, scale=scale).moment(2) / 0.4) - 1)


def two_crews():
    rates = 1 / (2000 + 300 * np.arange(12))

    def run():
        pairs = (
            parallel(*(Unit(f"{i}{x}", failure_rate=rate, repair_rate=0.1) for x in "ab"))
            for i, rate in enumerate(rates)
        )
        return System(series(*pairs), crews=2, tol=1e-3).unavailability()

    def error(value):
        """By the product form: a set of k failed units has the weight k! Π(λ/μ) / Π min(j, 2)."""
        every, up = np.ones(1), np.ones(1)
        for load in rates / 0.1:
            every, up = np.convolve(every, [1, 2 * load, load**2]), np.convolve(up, [1, 2 * load, 0])
        orders = np.cumprod([1, *(k / min(k, 2) for k in range(1, 25))])
        return abs(value / (1 - up @ orders / (every @ orders)) - 1)

    return run, error


def ageing_units():
    def run():
        pairs = (
            parallel(*(Unit(f"{i}{x}", life=LIVES[i], repair=REPAIRS[i]) for x in "ab")) for i in range(15)
        )
        return System(series(*pairs)).simulate(PATHS, seed=1, horizon=HORIZON).unavailability()

    down = np.array([repair.mean() for repair in REPAIRS]) / CYCLES
    return run, lambda estimate: abs(estimate.value - 1 + (1 - down**2).prod()) / estimate.stderr


ROWS = [
    Within("M/G/1 with no cap, mean length", queue, baselines=1),
    Within("24 units with two crews at 1e-3, long run", two_crews, baselines=20, error=1e-3),
    Throughput("30 ageing units, simulated", ageing_units, TRANSITIONS, per_second=1e6),
]
