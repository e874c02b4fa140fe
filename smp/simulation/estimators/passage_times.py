"""The sample of the times T at which paths arrive at a goal, and what it says of their law."""

from collections.abc import Callable, Iterator
from dataclasses import dataclass
from functools import partial
from typing import Any, TypeAlias

import numpy as np
from numpy.typing import ArrayLike

from smp._types import Array
from smp.errors import SolveError
from smp.simulation.estimate import Estimate
from smp.simulation.estimators.curves import curve
from smp.simulation.estimators.densities import Intensity
from smp.simulation.estimators.diagnostics import check_tail, warn_of_unseen_infinity
from smp.simulation.estimators.quantiles import Ranks, as_numbers
from smp.simulation.estimators.totals import occupancy_until
from smp.simulation.sampling.meters import Payoff
from smp.simulation.sampling.paths import PATH_ROUNDING, Paths
from smp.simulation.sampling.reachability import Goal
from smp.simulation.sampling.sampler import Sampler
from smp.simulation.sampling.stopping import StoppedPaths
from smp.simulation.sampling.tally import Tally

# From each path's time and last state, and one value of a question's argument.
Summary: TypeAlias = Callable[[Array, Array, Any], Tally]

_UNDERFLOW = 750  # exp(−x) is 0 in floating point beyond this x


@dataclass(frozen=True)
class PassageSample:
    """Plain paths on their way to a goal. With `conditional`, only those that arrive are counted."""

    sampler: Sampler
    goal: Goal
    conditional: bool = False

    def cdf(self, t: ArrayLike) -> Estimate:
        return self._share(t, lambda time, _, t: Tally.of(has_ended(time, t)))

    def cdf_by_state(self, t: ArrayLike) -> Estimate:
        """P(T ≤ t and the passage ends in j), with j on the last axis."""
        size = len(self.goal.inside)
        return self._share(t, lambda time, state, t: Tally.of_groups(1.0 * has_ended(time, t), state, size))

    def ranks(self) -> Ranks:
        ranks = Ranks.of(self.sampler.map(partial(_times, self.goal, self.conditional)))
        self._check_some(ranks.size)
        return ranks

    def transform(self, s: ArrayLike, tally: Callable[[Array, Array], Tally]) -> Estimate:
        """The mean of exp(−sT), tallied from its values and the paths' last states."""
        points = as_numbers(s, "s must be finite, with Re s ≥ 0", lambda s: np.isfinite(s) & (s.real >= 0))
        flat = points.ravel() if points.size else np.zeros(1)
        until = _UNDERFLOW / flat.real.min() if flat.real.min() > 0 else np.inf

        def part(take: Callable[[Array], Array]) -> Tally:
            return self._tally(lambda time, state, s: tally(take(_discounts(time, s)), state), flat, until)

        if np.iscomplexobj(points):
            real, imaginary = part(np.real), part(np.imag)
            value = real.means[..., 0] + 1j * imaginary.means[..., 0]
            transform = Estimate(value, real.stderr(1.0) + 1j * imaginary.stderr(1.0), real.paths)
        else:
            transform = part(np.real).mean(ceiling=1.0)
        return transform[np.arange(points.size).reshape(points.shape)]

    def moment(self, k: int) -> Estimate:
        return self._powers(k, (k, 2 * k)).mean()

    def variance(self) -> Estimate:
        return self._powers(2, (1, 1, 2, 4)).covariance()

    def occupancy(self) -> Estimate:
        """The mean time in each state before T."""
        sampler, graph = self.sampler, self.sampler.reachability
        tally = occupancy_until(sampler, self.goal, self.conditional)
        self._check_some(tally.paths)
        check_tail(graph.structure, tally, 1)
        visited = graph.after(sampler.origins, self.goal) & (graph.longest_stay > 0)
        return tally.mean(grain=visited * sampler.dynamics.time_scale)

    def density(self, given_survival: bool, times: Array) -> Estimate:
        """The density of T at sorted times, or its hazard."""
        arrivals = Payoff.counting(self.sampler.declaration.structure, self.goal.edges)
        intensity = Intensity(self.sampler, arrivals, self.goal.edges)
        question = partial(_densities, self.goal, self.conditional, given_survival, intensity, times)
        tally = Tally.stack(self.sampler.tallies(question, len(times)))
        counted = tally.total[:, 1]
        if given_survival and not counted.all():
            raise SolveError(
                f"none of {tally.paths:,} paths lasts beyond t = {times[counted == 0][0]:g}, so a sample has "
                "no hazard there; ask at earlier times, or use more paths"
            )
        self._check_some(int(counted.min()))
        return tally.ratio(counted, grain=intensity.grain)

    def _tally(self, summary: Summary, arguments: Array, until: float = np.inf) -> Tally:
        until = np.inf if self.conditional else until
        question = partial(_summaries, self.goal, self.conditional, until, summary, arguments)
        tally = Tally.stack(self.sampler.tallies(question))
        self._check_some(tally.paths)
        return tally

    def _check_some(self, paths: int) -> None:
        if not paths:
            raise SolveError(
                f"none of {self.sampler.paths:,} paths arrived, so there is nothing to condition on: the "
                "passage never ends, or does so too rarely to sample; use more paths, or the solver"
            )

    def _share(self, t: ArrayLike, summary: Summary) -> Estimate:
        return curve(t, lambda times: self._tally(summary, times, times[-1]).mean(ceiling=1.0))

    def _powers(self, order: int, powers: tuple[int, ...]) -> Tally:
        """A tally of powers of the time, checked for what would spoil a moment of this order."""
        tally = self._tally(_raised, np.array([powers]))[0]
        looks_finite = order > 0 and np.isfinite(tally.total[0]) and not self.conditional
        if looks_finite and self.goal.traps(self.sampler.origins).any():
            warn_of_unseen_infinity(tally.paths)
        check_tail(self.sampler.declaration.structure, tally, order)
        return tally


def has_ended(time: Array, t: Any) -> Array:
    """Whether a passage has ended by t."""
    return np.asarray((time <= t * (1 + PATH_ROUNDING)) & (time < np.inf))


def _discounts(time: Array, s: complex) -> Array:
    ended = time < np.inf
    return np.asarray(ended * np.exp(-s * np.where(ended, time, 0)))


def _raised(time: Array, _: Array, powers: Array) -> Tally:
    with np.errstate(over="ignore"):
        return Tally.of(*time ** powers[:, None])


def _counted(stopped: StoppedPaths, conditional: bool) -> Array:
    return np.asarray((stopped.time < np.inf) | (not conditional))


def _times(goal: Goal, conditional: bool, paths: Paths) -> Array:
    stopped = StoppedPaths(paths, goal).run(np.inf)
    return np.asarray(stopped.time[_counted(stopped, conditional)])


def _summaries(
    goal: Goal, conditional: bool, until: float, summary: Summary, arguments: Array, paths: Paths
) -> Iterator[Tally]:
    stopped = StoppedPaths(paths, goal).run(until)
    counted = _counted(stopped, conditional)
    return map(partial(summary, stopped.time[counted], stopped.state[counted]), arguments)


def _densities(
    goal: Goal, conditional: bool, given_survival: bool, intensity: Intensity, times: Array, paths: Paths
) -> Iterator[Tally]:
    """For each time, the rate of arrival and whether the path counts: their ratio is the estimate."""
    stopped = StoppedPaths(paths, goal)
    densities = [intensity(stopped.run(t).paths) for t in times]
    counted = _counted(stopped.run(np.inf) if conditional else stopped, conditional)
    for t, density in zip(times, densities, strict=True):
        yield Tally.of(density, counted & ~has_ended(stopped.time, t) if given_survival else counted)
