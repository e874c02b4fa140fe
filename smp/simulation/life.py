"""A simulated excess, current or total life. Each path gives one, in the long run at a random late time."""

from __future__ import annotations

from collections.abc import Callable, Iterator
from functools import partial

import numpy as np
from numpy.typing import ArrayLike

from smp._times import as_times, together
from smp._types import Array
from smp.simulation.estimate import Estimate, complement, joined
from smp.simulation.estimators.curves import by_time
from smp.simulation.estimators.diagnostics import check_tail
from smp.simulation.estimators.long_run import horizon_of, unsettled, warn_of_short_horizon
from smp.simulation.estimators.quantiles import Ranks, as_shares
from smp.simulation.sampling.paths import PATH_ROUNDING, Paths
from smp.simulation.sampling.reachability import Goal
from smp.simulation.sampling.sampler import Sampler
from smp.simulation.sampling.stopping import StoppedPaths
from smp.simulation.sampling.tally import Tally

Draw = Callable[[Paths], Array]  # a life for each path of a batch


class SimulatedLife:
    """A life at a time. It answers as `smp.Life` does, with an `Estimate`."""

    def __init__(self, sampler: Sampler, kind: str, t: ArrayLike) -> None:
        self._sampler, self._kind, self._times = sampler, kind, as_times(t)

    def __repr__(self) -> str:
        return f"<simulated {self._kind} life; {self._sampler.paths:,} paths>"

    def cdf(self, x: ArrayLike) -> Estimate:
        """Estimate `smp.Life.cdf`."""

        def shares(draw: Draw, lengths: Array) -> Estimate:
            question = partial(_at_most, draw, lengths)
            return self._sampler.tallies(question, len(lengths))[0].mean(ceiling=1.0)

        return self._at_pairs(shares, "x", as_times(x, "x"))

    def sf(self, x: ArrayLike) -> Estimate:
        """Estimate `smp.Life.sf`."""
        return complement(self.cdf(x))

    def ppf(self, q: ArrayLike) -> Estimate:
        """Estimate `smp.Life.ppf`. The error is infinite for a `q` beyond the sample's reach."""
        sample = self._sampler.map
        return self._at_pairs(lambda draw, q: Ranks.of(sample(draw)).quantiles(q), "q", as_shares(q))

    def mean(self) -> Estimate:
        """Estimate `smp.Life.mean`."""

        def average(draw: Draw, _: Array) -> Estimate:
            (tally,) = self._sampler.tallies(partial(_with_squares, draw))
            check_tail(self._sampler.declaration.structure, tally, 2)  # a life has one moment less
            return tally.mean()[None]

        return self._at_pairs(average, "", np.zeros(()))

    def _at_pairs(self, estimate: Callable[[Draw, Array], Estimate], name: str, x: Array) -> Estimate:
        sampler = self._sampler
        x, times = together({name: x, "t": self._times})
        if not x.size:
            return Estimate(x, 0.0, sampler.paths)
        asked, position = by_time(times, x)
        horizon = horizon_of(sampler) if np.inf in asked else 0.0
        if horizon and (objection := unsettled(sampler.reseeded(0), horizon)):
            warn_of_short_horizon(horizon, objection)
        leaving = Goal.of_edges(sampler.reachability, sampler.declaration.structure.live)
        draw = partial(_lives, self._kind, leaving, horizon, sampler.declaration.stationary)
        return joined(estimate(partial(draw, time), each) for time, each in asked.items())[position]


def _lives(kind: str, leaving: Goal, horizon: float, stationary: bool, time: float, paths: Paths) -> Array:
    # A sum of uniform times falls almost evenly on the phases of any period much shorter than itself.
    late = horizon * (1 + paths.batch.rng.random((4, len(paths))).mean(axis=0)) / 2
    paths.run(late if np.isinf(time) else time)
    now, current, is_for_ever = paths.start, paths.stay, stationary or np.isinf(time)
    if kind == "current" and not is_for_ever:
        return np.asarray(current)
    excess = StoppedPaths(paths, leaving).run(np.inf).time - now
    if is_for_ever:  # a path that has come to rest did so long ago
        current = np.where(np.isinf(excess), np.inf, current)
    return np.asarray({"excess": excess, "current": current, "total": current + excess}[kind])


def _at_most(draw: Draw, lengths: Array, paths: Paths) -> Iterator[Tally]:
    lives = draw(paths)
    limits = lengths + PATH_ROUNDING * (lengths + paths.start.max())
    yield Tally.of((lives <= limits[:, None]) & (lives < np.inf))


def _with_squares(draw: Draw, paths: Paths) -> Iterator[Tally]:
    lives = draw(paths)
    yield Tally.of(lives, lives**2)
