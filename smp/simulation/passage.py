"""A simulated passage time."""

from __future__ import annotations

from dataclasses import replace
from functools import partial
from numbers import Real

import numpy as np
from numpy.typing import ArrayLike

from smp._times import as_times
from smp.errors import ModelError
from smp.simulation import rare
from smp.simulation.estimate import Estimate, EstimatesByState, complement, root
from smp.simulation.estimators import tail
from smp.simulation.estimators.curves import curve
from smp.simulation.estimators.diagnostics import noting_if_rare
from smp.simulation.estimators.passage_times import PassageSample
from smp.simulation.estimators.quantiles import as_shares
from smp.simulation.sampling.tally import Tally


class SimulatedPassage:
    """The time T until paths arrive somewhere. It answers as `smp.Passage` does, with an `Estimate`.

    A path that can no longer arrive has the time inf. One that has not arrived after 200,000 transitions,
    and is past the simulation's horizon, raises `SolveError`: no answer rests on paths that were cut short.

    With ``rare=True``, a first passage's `probability`, `cdf`, `sf` and `mean` use the method for rare
    events.
    """

    def __init__(self, arrivals: PassageSample, name: str) -> None:
        self._arrivals, self._name = arrivals, name
        self._sampler, self._goal = arrivals.sampler, arrivals.goal
        self._states = self._sampler.declaration.structure.states
        self._can_be_rare = bool(self._goal.inside.any()) and not arrivals.conditional
        self._is_rare = self._can_be_rare and self._sampler.rare

    def __repr__(self) -> str:
        condition = ", given that it ends" * self._arrivals.conditional
        return f"<simulated {self._name}{condition}; {self._sampler.paths:,} paths>"

    def conditional(self) -> SimulatedPassage:
        """As `smp.Passage.conditional`: it counts only the paths that arrive."""
        return SimulatedPassage(replace(self._arrivals, conditional=True), self._name)

    @property
    def probability(self) -> Estimate:
        """The probability that the passage ever ends."""
        return self.cdf(np.inf)

    def cdf(self, t: ArrayLike) -> Estimate:
        """Estimate `smp.Passage.cdf`."""
        if self._is_rare:
            return rare.arrival_by(self._sampler, self._goal, t)
        ended = self._arrivals.cdf(t)
        return (
            noting_if_rare(ended, self._sampler, self._goal.inside, as_times(t))
            if self._can_be_rare
            else ended
        )

    def sf(self, t: ArrayLike) -> Estimate:
        """Estimate `smp.Passage.sf`."""
        return complement(self.cdf(t))

    def pdf(self, t: ArrayLike) -> Estimate:
        """Estimate `smp.Passage.pdf`."""
        return curve(t, partial(self._arrivals.density, False))

    def hazard(self, t: ArrayLike) -> Estimate:
        """Estimate `smp.Passage.hazard`. It raises `SolveError` if no path lasts beyond `t`."""
        return curve(t, partial(self._arrivals.density, True))

    def ppf(self, q: ArrayLike) -> Estimate:
        """Estimate `smp.Passage.ppf`. The error is infinite for a `q` beyond the sample's reach."""
        shares = as_shares(q)
        return self._arrivals.ranks().quantiles(shares)

    def lst(self, s: ArrayLike) -> Estimate:
        """Estimate `smp.Passage.lst`.

        Each `s` must be finite, with Re s ≥ 0. For a complex one, each part has its own error and interval.
        """
        return self._arrivals.transform(s, lambda values, _: Tally.of(values))

    def mean(self) -> Estimate:
        """Estimate `smp.Passage.mean`. It is inf if any path never arrives."""
        mean = rare.mean_passage(self._sampler, self._goal) if self._is_rare else None
        return self._arrivals.moment(1) if mean is None else mean

    def moment(self, k: int) -> Estimate:
        """Estimate `smp.Passage.moment`."""
        if not (isinstance(k, Real) and float(k).is_integer()) or k < 0:
            raise ModelError(f"k must be a whole number that is not negative, not {k!r}")
        return self.mean() if k == 1 else self._arrivals.moment(int(k))

    def var(self) -> Estimate:
        """Estimate `smp.Passage.var`."""
        return self._arrivals.variance()

    def std(self) -> Estimate:
        """Estimate `smp.Passage.std`."""
        return root(self.var())

    def hitting_probabilities(self) -> EstimatesByState:
        """Estimate `smp.Passage.hitting_probabilities`."""
        return EstimatesByState(self._states, self._arrivals.cdf_by_state(np.inf), "probability")

    def occupancy(self) -> EstimatesByState:
        """Estimate `smp.Passage.occupancy`."""
        return EstimatesByState(self._states, self._arrivals.occupancy(), "occupancy")

    def decay_rate(self) -> Estimate:
        """Estimate `smp.Passage.decay_rate`.

        This is the hazard late in the simulation's `horizon`, which must be given. It warns if the hazard has
        not levelled off by then, as in a heavy tail it never does. It raises `SolveError` if T may be
        infinite, or if fewer than 100 paths arrive that late.
        """
        return tail.decay_rate(self._arrivals)

    def quasi_stationary(self) -> EstimatesByState:
        """Estimate `smp.Passage.quasi_stationary`.

        This is the average late in the simulation's `horizon`, which must be given. It warns if the
        probabilities have not settled by then. It raises `SolveError` if T may be infinite, or if fewer than
        100 paths last that long.
        """
        return EstimatesByState(self._states, tail.quasi_stationary(self._arrivals), "probability")
