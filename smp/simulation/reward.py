"""A simulated reward or count."""

from __future__ import annotations

from functools import partial

import numpy as np
from numpy.typing import ArrayLike

from smp._times import broadcast
from smp._types import Array
from smp.errors import ModelError, SolveError
from smp.graph.varying.shapes import ONE
from smp.simulation.estimate import Estimate, complement, scaled
from smp.simulation.estimators import reward_law
from smp.simulation.estimators.curves import at_times, curve, lag, mean_at_pairs, up_to_times
from smp.simulation.estimators.densities import Intensity, product_densities
from smp.simulation.estimators.long_run import long_run, over_time, watched_time
from smp.simulation.estimators.totals import Totals
from smp.simulation.estimators.variance_rate import variance_rate
from smp.simulation.sampling.meters import Payoff, RewardMeter
from smp.simulation.sampling.sampler import Sampler
from smp.simulation.sampling.tally import Tally


class SimulatedReward:
    """Y(t), what a path earns in [0, t]. It answers as `smp.Reward` does, with an `Estimate`.

    With a discount δ, what is earned at time u counts exp(−δu) in every answer.
    """

    def __init__(self, sampler: Sampler, payoff: Payoff) -> None:
        self._sampler, self._payoff = sampler, payoff

    def __repr__(self) -> str:
        states, edges, discount, _ = self._payoff.marks
        where = f"{np.count_nonzero(states)} states and {np.count_nonzero(edges)} edges"
        discounted = f", discounted at {discount:g}" if discount else ""
        return f"<simulated reward on {where}{discounted}; {self._sampler.paths:,} paths>"

    def rate(self, t: ArrayLike = np.inf) -> Estimate:
        """Estimate `smp.Reward.rate`. With a discount, the long-run rate is 0."""
        return curve(t, self._rate, self._long_run_rate)

    def mean(self, t: ArrayLike = np.inf) -> Estimate:
        """Estimate `smp.Reward.mean`. It raises `SolveError` if gains and losses both go on for ever."""

        def by(times: Array) -> Estimate:
            tally = up_to_times(self._sampler, RewardMeter(self._payoff), Tally.of, times)
            return tally.mean(grain=self._grain(times))

        def in_all() -> Estimate:
            return Totals(self._sampler, self._payoff).tally(_with_square, 1).mean(grain=self._grain(np.inf))

        return curve(t, by, in_all)

    def var(self, t: ArrayLike = np.inf) -> Estimate:
        """Estimate `smp.Reward.var`. By default `t` is inf, for the total over all time."""
        return self.cov(self, t)

    def cov(self, other: SimulatedReward, t: ArrayLike = np.inf) -> Estimate:
        """Estimate `smp.Reward.cov`.

        The other reward must be of the same simulation. By default `t` is inf, for the total over all time.
        It raises `SolveError` if either total is infinite.
        """
        both = self._payoff, self._partner(other)._payoff

        def in_all() -> Estimate:
            totals = Totals(self._sampler, *both)
            covariance = totals.tally(_with_product, 2).covariance()
            if np.isinf(covariance.value):
                if not self._payoff.equals(other._payoff):
                    raise SolveError("a total is infinite, so a sample has no covariance; ask at a finite t")
                totals.check_infinite_variance()
            return covariance

        by = partial(up_to_times, self._sampler, RewardMeter(*both), _with_product)
        return curve(t, lambda times: by(times).covariance(), in_all)

    def variance_rate(self, other: SimulatedReward | None = None) -> Estimate:
        """Estimate `smp.Reward.variance_rate`. It needs a `horizon`, and warns if the limit is inf."""
        both = self._payoff, self._payoff if other is None else self._partner(other)._payoff
        if all(payoff.discount for payoff in both):
            return Estimate(0.0, 0.0, self._sampler.paths)
        return variance_rate(self._sampler, *both)

    def cdf(self, y: ArrayLike, t: ArrayLike = np.inf) -> Estimate:
        """Estimate `smp.Reward.cdf`. By default `t` is inf, for the total over all time."""
        return reward_law.cdf(self._sampler, self._payoff, y, t)

    def sf(self, y: ArrayLike, t: ArrayLike = np.inf) -> Estimate:
        """Estimate `smp.Reward.sf`. By default `t` is inf, for the total over all time."""
        return complement(self.cdf(y, t))

    def ppf(self, q: ArrayLike, t: ArrayLike = np.inf) -> Estimate:
        """Estimate `smp.Reward.ppf`.

        By default `t` is inf, for the total over all time. The error is infinite for a `q` beyond the
        sample's reach.
        """
        return reward_law.ppf(self._sampler, self._payoff, q, t)

    def product_density(self, t1: ArrayLike, t2: ArrayLike, other: SimulatedReward | None = None) -> Estimate:
        """Estimate `smp.Reward.product_density`. If one time is inf, the other must be too."""
        payoffs = self._payoff, self._payoff if other is None else self._partner(other)._payoff
        if any(payoff.marks.states.any() for payoff in payoffs):
            raise ModelError("a product density is for events on edges, but a reward also earns in states")
        first, second = broadcast(t1=t1, t2=t2)
        one, two = (Intensity(self._sampler, payoff) for payoff in payoffs)
        grain = 0.0 if any(payoff.signed for payoff in payoffs) else one.grain * two.grain
        reading = partial(product_densities, one, two)
        density = mean_at_pairs(
            self._sampler, reading, np.minimum(first, second), lag(first, second), grain=grain
        )
        return scaled(density, payoffs[0].factor(first) * payoffs[1].factor(second))

    def _partner(self, other: object) -> SimulatedReward:
        structure = self._sampler.declaration.structure
        if not isinstance(other, SimulatedReward) or other._sampler.declaration.structure is not structure:
            raise ModelError(f"other must be a reward or events of the same simulation, not {other!r:.80}")
        return other

    def _grain(self, time: float | Array) -> Array:
        """About what one event or stay adds to the total by a time; 0 if the total can be negative."""
        stay = np.minimum(time, self._sampler.dynamics.time_scale) * self._payoff.states.max()
        return np.asarray((stay + self._payoff.edges.max(initial=0)) * (not self._payoff.signed))

    def _rate(self, times: Array) -> Estimate:
        intensity = Intensity(self._sampler, self._payoff)
        tally = at_times(self._sampler, lambda paths: Tally.of(intensity(paths)), times)
        return scaled(
            tally.mean(grain=0.0 if self._payoff.signed else intensity.grain), self._payoff.factor(times)
        )

    def _long_run_rate(self) -> Estimate:
        if self._payoff.discount:
            return Estimate(0.0, 0.0, self._sampler.paths)
        for amount, *_ in self._payoff.varying:
            if not all(shape.period for shape in amount.factor.shapes if shape is not ONE):
                raise SolveError(
                    f"a sample has no long run of {amount.factor.place}, which has no period; "
                    "ask at a finite t"
                )
        tally = long_run(self._sampler, partial(over_time, RewardMeter(self._payoff)))
        watched = watched_time(self._sampler)
        return tally.mean(grain=self._grain(watched) / watched)


def _with_square(total: Array) -> Tally:
    return Tally.of(total, total**2)


def _with_product(one: Array, other: Array) -> Tally:
    with np.errstate(invalid="ignore"):
        product = one * other
    return Tally.of(one, other, product, product**2)
