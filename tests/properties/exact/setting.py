"""A random graph with a random start, its chain on each grid, and the things that can be asked about.

Times are drawn in the graph's unit, and written into the code as smp's times.
"""

from functools import cache
from typing import NamedTuple

import numpy as np

from tests.properties.exact.chain import REAL, Chain
from tests.properties.exact.measures import Run

RARE = None  # in place of a floor, for a tiny probability that is promised six digits
GRIDS = list(range(6, 25, 2))  # ticks in a unit of time. All are even, so that half a unit is on each.
SMALL_CHAIN = 2000  # positions on the coarsest grid; it has 16 to 64 times as many on the finest


class Variance(NamedTuple):
    """A second moment less the square of a mean. It has the rounding of both."""

    square: float
    mean: float


def extrapolate(grids, values):
    """The limit as h = 1 / n → 0, and how far it moves without the coarsest or the finest grids."""
    if all(isinstance(value, Variance) for value in values):
        square, mean = np.array(values).T
        values, sizes = square - mean**2, square + mean**2
    else:
        values = np.array([np.nan if isinstance(value, Variance) else value for value in values])
        sizes = np.abs(values)
    if len(grids) == 1 or (values == values[0]).all():
        return values[0], 0.0
    if not np.isfinite(values).all():
        return np.nan, np.inf

    def limit(part):
        n = np.array(grids[part], REAL)
        weights = np.array([np.prod(one / (one - n[n != one])) for one in n])
        return weights @ values[part], np.abs(weights) @ sizes[part] * np.finfo(REAL).eps

    best, rounding = limit(slice(None))
    moved = [abs(limit(part)[0] - best) for part in (slice(1, None), slice(2, None), slice(-1))]
    return best, 2 * np.max(moved, axis=0) + 100 * rounding


class Setting:
    def __init__(self, rng, graph):
        self.rng, self.graph, self.unit = rng, graph, graph.graph["unit"]
        self.edges = list(graph.edges(data=True))
        self.down, self.up = graph.graph["down"], set(graph) - graph.graph["down"]
        self.laws = [data["dist"] for *_, data in self.edges if "dist" in data]
        self.ticks = any(law.ticks for law in self.laws)
        self.chain = cache(lambda n: Chain(graph, n))
        self.run, self.start = cache(self._run), cache(self._start)
        self.origin, self.ages, self.settled = graph.graph["start"], {}, False
        self.grids = GRIDS if self.ticks else [0]
        self.start_code = rng.choice([lambda: ""] * 3 + [self._elsewhere, self._in_equilibrium])()
        # On a lattice everything happens at whole times, and one grid is exact.
        self.lattice = self.ticks and all(law.discrete for law in self.laws) and not self.settled
        self.lattice &= not any(data.get("rate") for *_, data in self.edges)
        if self.lattice:
            self.grids = [2]

    def smaller_than(self, positions):
        return not self.ticks or self.chain(self.grids[0]).size < positions

    @property
    def overlap(self):
        """Whether a clock pauses, or a named one runs beside another."""
        for state, paused in self.graph.nodes(data="paused"):
            clocks = {
                data.get("clock") for *_, data in self.graph.out_edges(state, data=True) if "dist" in data
            }
            if paused or len(clocks) > 1:
                return True
        return False

    def by_state(self, run, vector):
        return vector @ (1.0 * np.equal.outer(run.state, list(self.graph)))

    def _elsewhere(self):
        """Another state, with an age for each of its named clocks that can have it."""
        self.origin, age = self.rng.randrange(len(self.graph)), 1 if self.ticks else 0.6
        held = {data.get("clock") for *_, data in self.graph.out_edges(self.origin, data=True)}
        held |= self.graph.nodes[self.origin].get("paused", set())
        for *_, data in self.edges:
            if "clock" in data and data["clock"] in held and data["dist"].outlasts(age):
                self.ages[data["clock"]] = age
        return f".starting_at({self.origin}, {dict.fromkeys(self.ages, age * self.unit)})"

    def _in_equilibrium(self):
        """An endless delay has no age to settle to."""
        self.settled = self.smaller_than(SMALL_CHAIN) and not any(law.endless for law in self.laws)
        return ".in_equilibrium()" if self.settled else ""

    def _start(self, n):
        start = self.chain(n).entering(self.origin, self.ages)
        if not self.settled:
            return start
        run = Run(self.chain(n), start)
        return run.whole(run.limit)

    def _run(self, n, stops=(), lumps=None, earning=None, terms=1):
        lumps = np.zeros(len(self.edges)) if lumps is None else np.array(lumps, float)
        series = np.array([lumps**k / max(k, 1) for k in range(terms)])
        return Run(self.chain(n), self.start(n), stops=stops, series=series, earning=earning)

    def time(self, forever=0.0, smooth=False, stepwise=False):
        """A time. If `smooth`, one where no rate jumps; if `stepwise`, for a value that only steps."""
        if self.rng.random() < forever:
            return np.inf
        if not self.ticks:
            return self.rng.choice([0.0, 0.004, 0.13, 0.7, 1.0, 2.9, 6.1, 23.0][smooth:])
        if self.lattice:
            return self.rng.choice([0, 1, 2, 3, 4, 5, 6, 7, 10, 31]) + self.rng.choice(
                [0, 0, 0.5, *[1e-6, 0.29, 1 - 1e-6] * stepwise]
            )
        return self.rng.choice([0.5, 1.5, 2.5, 3.5, 6.5] + [0, 1, 1, 2, 2, 3, 4, 12] * (not smooth))

    def shown(self, *times):
        return ", ".join(f"{t * self.unit:.12g}" for t in times)

    def reward(self, signed):
        """The code of a reward, its lump on each edge, and what it earns in a unit of time in each state."""
        source, target, _ = self.rng.choice(self.edges)
        nothing = (0.0,) * len(self.graph)
        form = self.rng.choice(["into", "marked", "time", "both"])
        if form == "marked" and any("label" in data for *_, data in self.edges):
            return "events(label='marked')", tuple("label" in data for *_, data in self.edges), nothing
        if form in ("into", "marked"):
            return f"events(target={target})", tuple(v == target for _, v, _ in self.edges), nothing
        state, lump = self.rng.randrange(len(self.graph)), (form == "both") * (-0.5 if signed else 3.0)
        code = f"reward(states={{{state}: {2 / self.unit!r}}}"
        code += f", edges={{{source, target}: {lump}}})" if lump else ")"
        lumps = tuple(lump * ((u, v) == (source, target)) for u, v, _ in self.edges)
        return code, lumps, tuple(2.0 * (other == state) for other in self.graph)

    def density(self, n, ends, t):
        """Of the passage to some states."""
        run = self.run(n, ends)
        return (run.at(t) * ~run.among(ends)) @ run.step[0] @ run.among(ends) / run.h

    def passage(self):
        """The code of a passage, its targets, and a function from a grid to the run that times it."""
        ends = tuple(self.rng.choice([self.down, set(self.rng.choices(list(self.graph), k=2))]))
        earning = tuple(float(state not in ends) for state in self.graph)
        return f"first_passage({set(ends)})", ends, lambda n: self.run(n, ends, None, earning, 3)
