"""Rewards and counts. A mean is the integral of an observable."""

from __future__ import annotations

import numpy as np
from numpy.typing import ArrayLike

from smp._times import as_levels, as_numbers, as_times, broadcast, plain, together
from smp._types import Array, Values
from smp.errors import ModelError, SolveError, counted
from smp.graph.selection import Amounts
from smp.measures.covariance import Covariance, CovarianceOfTotals, Earning, Pair
from smp.measures.expectations import by_time, integrals, rates
from smp.measures.reward_law import reward_law, reward_quantiles
from smp.measures.two_times import product_density
from smp.measures.variance_rate import variance_rate
from smp.numerics.answer import Answer
from smp.numerics.indexing import groups_of
from smp.solver.question import Question
from smp.solver.solver import Solver
from smp.statespace.quantities import Earnings


class Reward:
    """Y(t), all that is earned in [0, t] at rates in states and in amounts on edges.

    With a discount, what is earned at time u counts exp(−discount · u).

    Get one from `Model.reward`, or a count from `Model.events`. Times may be numbers or arrays of any
    shape, and results have that shape.

    Examples
    --------
    >>> import networkx as nx, smp
    >>> graph = nx.MultiDiGraph([("up", "up", {"rate": 2.0, "label": "shock"})])
    >>> cost = smp.Model(graph, start="up").reward(states={"up": 1}, edges={"shock": 3})
    >>> print(f"{cost.rate():.4f} an hour; by t = 10, mean {cost.mean(10):.4f}, variance {cost.var(10):.4f}")
    7.0000 an hour; by t = 10, mean 70.0000, variance 180.0000
    """

    def __init__(self, solver: Solver, amounts: Amounts, discount: float = 0.0) -> None:
        if amounts.varying and solver.has_run:
            raise ModelError("a reward that varies with time needs a start in a state, as from starting_at")
        self._solver, self._amounts, self._discount = solver, amounts, discount

    @property
    def _has_losses(self) -> bool:
        states, edges, varying = self._amounts.signed(-1)
        return bool(states.any() or edges.any() or varying)

    def _earnings(self, discount: float) -> Earnings:
        """What is earned; any losses apart from the gains, so that each keeps its error."""
        signs = (1, -1) if self._has_losses else (1,)
        return Earnings(tuple(map(self._amounts.signed, signs)), discount)

    def _present_value(self, times: Array) -> Array:
        """What 1 earned at each time counts."""
        return np.exp(-self._discount * times) if self._discount else np.ones(times.shape)

    def rate(self, t: ArrayLike = np.inf) -> Values:
        """The expected earning per unit time, d/dt E[Y(t)]. For a count it is the intensity.

        A fixed delay can make an edge fire at a certain time with positive probability. That has no
        rate: it shows as a jump in `mean`, and is included in the long-run average.

        Parameters
        ----------
        t : float or array_like, optional
            Times ≥ 0. By default the long run, the limit of E[Y(t)] / t. With a discount that is 0.

        Returns
        -------
        float or numpy.ndarray
            With the shape of `t`.

        Examples
        --------
        >>> import networkx as nx, smp
        >>> edges = [("up", "down", {"rate": 0.1}), ("down", "up", {"dist": smp.Deterministic(2)})]
        >>> unit = smp.Model(nx.DiGraph(edges), start="up", down="down")
        >>> print(f"{unit.reward(states={'down': 600}).rate():.6f}")  # down for 2 hours in 12
        100.000000
        """
        times = as_times(t)
        undiscounted = rates(self._solver, "the rate", self._earnings(0.0), times, self._has_losses)
        return plain(undiscounted[..., 0] * self._present_value(times))

    def mean(self, t: ArrayLike = np.inf) -> Values:
        """The expected total by a time, E[Y(t)].

        Parameters
        ----------
        t : float or array_like, optional
            Times ≥ 0. The default, inf, gives the total for ever. That is ±inf if the earning never stops
            and is not discounted.

        Returns
        -------
        float or numpy.ndarray
            With the shape of `t`.

        Raises
        ------
        ModelError
            At inf, if gains and losses both go on for ever and balance.

        Examples
        --------
        >>> import networkx as nx, smp
        >>> poisson = smp.Model(nx.DiGraph([("up", "up", {"rate": 2})]), start="up")
        >>> print(f"{poisson.events().mean(10):.6f}")
        20.000000
        >>> print(f"{poisson.events(discount=0.05).mean():.6f}")  # 2 / 0.05
        40.000000
        """
        earnings, steady = self._earnings(self._discount), not self._discount
        return plain(
            integrals(self._solver, "the mean", earnings, as_times(t), self._has_losses, steady)[..., 0]
        )

    def var(self, t: ArrayLike) -> Values:
        """The variance of the total by a time, E[Y(t)²] − E[Y(t)]².

        Parameters
        ----------
        t : float or array_like
            Times ≥ 0. At inf it is the variance of the total for ever, and inf if that grows without bound.

        Returns
        -------
        float or numpy.ndarray
            With the shape of `t`.

        Raises
        ------
        ModelError
            At inf, if the earning never stops and yet the variance stays bounded, as in a periodic model.

        Examples
        --------
        >>> import networkx as nx, smp
        >>> poisson = smp.Model(nx.DiGraph([("up", "up", {"rate": 2})]), start="up")
        >>> print(f"{poisson.reward(edges={('up', 'up'): 3}).var(10):.5f}")  # 3² × 20
        180.00000
        """
        return plain(self._covariance("the variance", self, t))

    def cov(self, other: Reward, t: ArrayLike) -> Values:
        """The covariance with another reward Z of the same model, E[Y(t) Z(t)] − E[Y(t)] E[Z(t)].

        Parameters
        ----------
        other : Reward
            Z, from the same `Model` object.
        t : float or array_like
            Times ≥ 0.

        Returns
        -------
        float or numpy.ndarray
            With the shape of `t`.

        Raises
        ------
        ModelError
            If `other` belongs to another model, or t is inf and either total is infinite.

        Examples
        --------
        >>> import networkx as nx, smp
        >>> poisson = smp.Model(nx.DiGraph([("up", "up", {"rate": 2})]), start="up")
        >>> cost = poisson.reward(edges={("up", "up"): 3})
        >>> print(f"{cost.cov(poisson.events(), 10):.5f}")  # 3 × 20
        60.00000
        """
        return plain(self._covariance("the covariance", self._partner(other), t))

    def variance_rate(self, other: Reward | None = None) -> float:
        """The limit of ``var(t) / t``, or of ``cov(other, t) / t``.

        For a large t, Y(t) is nearly normal, with the mean ``rate() * t`` and this variance for each unit of
        time. For a count, ``variance_rate() / rate()`` is the Fano factor.

        Parameters
        ----------
        other : Reward, optional
            From the same `Model` object.

        Returns
        -------
        float
            It is inf if a recurring stay of infinite variance earns at other than the long-run rate, or if
            that rate depends on which closed class is reached. With a discount it is 0.

        Raises
        ------
        SolveError
            If a stay has an infinite mean, unless the result is plainly infinite; or for a covariance, if
            just one of the two rates depends on the closed class.

        Examples
        --------
        >>> import networkx as nx, smp
        >>> edges = [("up", "down", {"rate": 0.1}), ("down", "up", {"dist": smp.Deterministic(2)})]
        >>> unit = smp.Model(nx.DiGraph(edges), start="up", down="down")
        >>> print(f"{unit.events(target='down').variance_rate():.6f}")  # σ² / μ³ of a cycle: 10² / 12³
        0.057870
        """
        return variance_rate(self._solver, self._pair(self if other is None else self._partner(other)))

    def cdf(self, y: ArrayLike, t: ArrayLike) -> Values:
        """The distribution function of the total by a time, P(Y(t) ≤ y), atoms included.

        Counts and rewards with two rates, such as downtime, meet the tolerance. Others may warn near an atom.

        Parameters
        ----------
        y : float or array_like
            Amounts.
        t : float or array_like
            Times ≥ 0. At inf, Y is the total until absorption.

        Returns
        -------
        float or numpy.ndarray
            With the shape that the arguments broadcast to.

        Raises
        ------
        SolveError
            If the reward is discounted, or if t is inf and it has losses beside other amounts.

        Examples
        --------
        >>> import networkx as nx, smp
        >>> poisson = smp.Model(nx.DiGraph([("up", "up", {"rate": 2})]), start="up")
        >>> poisson.events().cdf([0, 1], t=1).round(6)  # exp(−2) and 3 exp(−2)
        array([0.135335, 0.406006])
        """
        return plain(
            self._solver.report("cdf", self._law(as_numbers(y, "y"), t).clipped(0, 1), self._solver.at_a_time)
        )

    def sf(self, y: ArrayLike, t: ArrayLike) -> Values:
        """The probability that the total by a time exceeds an amount, P(Y(t) > y) = 1 − `cdf`.

        Parameters
        ----------
        y : float or array_like
            Amounts.
        t : float or array_like
            Times ≥ 0. At inf, Y is the total until absorption.

        Returns
        -------
        float or numpy.ndarray
            With the shape that the arguments broadcast to.

        Raises
        ------
        SolveError
            If the reward is discounted, or if t is inf and it has losses beside other amounts.

        Examples
        --------
        >>> import networkx as nx, smp
        >>> edges = [("up", "down", {"rate": 0.1}), ("down", "up", {"dist": smp.Deterministic(2)})]
        >>> unit = smp.Model(nx.DiGraph(edges), start="up", down="down")
        >>> downtime = unit.reward(states={"down": 1})
        >>> print(f"{downtime.sf(1, t=11):.6f}")  # it fails within the first 10 hours: 1 − exp(−1)
        0.632121
        """
        answer = Answer.exact(1.0).minus(self._law(as_numbers(y, "y"), t))
        return plain(self._solver.report("sf", answer.clipped(0, 1), self._solver.at_a_time))

    def ppf(self, q: ArrayLike, t: ArrayLike) -> Values:
        """The quantile function of the total by a time: the least y with P(Y(t) ≤ y) ≥ q.

        Parameters
        ----------
        q : float or array_like
            Probabilities. At 0 and 1 the results are the ends of the range.
        t : float or array_like
            Times ≥ 0. At inf, Y is the total until absorption.

        Returns
        -------
        float or numpy.ndarray
            With the shape that the arguments broadcast to.

        Raises
        ------
        ModelError
            If a `q` is not in [0, 1].
        SolveError
            If the reward is discounted, or if t is inf and it has losses beside other amounts.

        Examples
        --------
        >>> import networkx as nx, smp
        >>> poisson = smp.Model(nx.DiGraph([("up", "up", {"rate": 2})]), start="up")
        >>> poisson.events().ppf(0.95, t=1)  # 4 spares cover 94.7% of periods, and 5 cover 98.3%
        5.0
        """
        return plain(
            self._solver.report("ppf", self._law(as_levels(q), t, inverse=True), self._solver.relative)
        )

    def _law(self, arguments: Array, t: ArrayLike, inverse: bool = False) -> Answer:
        if self._discount:
            raise SolveError(
                "the law of a discounted reward is not solved; use its mean and variance, or simulate"
            )
        self._refuse_varying("the law")
        arguments, times = together({"q" if inverse else "y": arguments, "t": as_times(t)})
        solve = reward_quantiles if inverse else reward_law
        answer = Answer.unknown((times.size,))
        for group in groups_of(times.ravel()):
            time = float(times.flat[group[0]])
            answer.put(group, solve(self._solver, self._amounts, arguments.ravel()[group], time))
        return answer.reshape(*times.shape)

    def product_density(self, t1: ArrayLike, t2: ArrayLike, other: Reward | None = None) -> Values:
        """The joint intensity of this count N at one time and another count M at a second.

            h(t1, t2) dt1 dt2 = E[dN(t1) dM(t2)]

        Parameters
        ----------
        t1, t2 : float or array_like
            Times ≥ 0, in either order. Where they are equal, the limit is taken with `t2` just after `t1`.
        other : Reward, optional
            M. By default it is N.

        Returns
        -------
        float or numpy.ndarray
            With the shape that the arguments broadcast to.

        Raises
        ------
        ModelError
            If either reward earns in states, or `other` belongs to another model.

        Examples
        --------
        >>> import networkx as nx, smp
        >>> poisson = smp.Model(nx.DiGraph([("up", "up", {"rate": 2})]), start="up")
        >>> print(f"{poisson.events().product_density(1, 3):.6f}")  # independent, so 2 × 2
        4.000000
        """
        other = self if other is None else self._partner(other)
        for reward in (self, other):
            reward._refuse_varying("a product density")
        if self._amounts.states.any() or other._amounts.states.any():
            raise ModelError("a product density is for events on edges, but this reward also earns in states")
        first, second = broadcast(t1=t1, t2=t2)
        answer = product_density(self._solver, self._amounts, other._amounts, first, second)
        if not (self._has_losses or other._has_losses):
            answer = answer.clipped(0, np.inf)
        answer = answer.times(self._present_value(first) * other._present_value(second))
        return plain(self._solver.report("product_density", answer, self._solver.at_a_time))

    def _refuse_varying(self, what: str) -> None:
        if self._amounts.varying:
            raise SolveError(f"{what} is not solved for a reward that varies with time; use simulate")

    def _partner(self, other: object) -> Reward:
        if not isinstance(other, Reward) or other._solver is not self._solver:
            raise ModelError(f"the other reward must come from the same Model, but is {other!r}")
        return other

    def _pair(self, other: Reward) -> Pair:
        same_amounts = self._amounts.equals(other._amounts)
        rewards = (self,) if same_amounts and self._discount == other._discount else (self, other)
        return tuple(Earning(reward._amounts, reward._discount) for reward in rewards)

    def _covariance(self, name: str, other: Reward, t: ArrayLike) -> Array:
        solver, times = self._solver, as_times(t)
        pair = self._pair(other)

        def value(question: Question) -> Array:
            answer = solver.answer(question, solver.at_a_time)
            return solver.report(
                name, answer.clipped(0, np.inf) if len(pair) == 1 else answer, solver.at_a_time
            )

        return by_time(
            times,
            np.isinf(times),
            lambda t: value(Covariance(pair, t)),
            lambda: value(CovarianceOfTotals(pair)),
        )

    def __repr__(self) -> str:
        states, edges = (
            int(np.any([part[:2][k] for _, part in self._amounts.parts], axis=0).sum()) for k in (0, 1)
        )
        discount = f", discounted at {self._discount:g}" if self._discount else ""
        return f"<Reward: earned in {counted(states, 'state')} and on {counted(edges, 'edge')}{discount}>"
