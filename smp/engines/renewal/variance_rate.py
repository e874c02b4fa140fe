"""The limit of Cov(Y(t), Z(t)) / t for two rewards, from the kernel at s = 0.

Take each reward's long-run rate off it. In the process that Y has `layered`, each unit of Y starts a copy,
which earns Z from then on: first to the end of that interval, and then the relative value h of the state that
it regenerates in. With ν the rates of regeneration, and r what Z earns in an interval,

    lim E ∫∫_{u<v} dY(u) dZ(v) / t = ν (L_01 z + Q_01 h),        (I − P) h = r.

The covariance is that, the same with the two exchanged, and the rate of the products of their lumps.
"""

from collections.abc import Callable
from copy import copy
from functools import partial

import numpy as np

from smp._types import Array, Sparse
from smp.engines.renewal.entries import Entries
from smp.engines.renewal.long_run import EmbeddedChain
from smp.errors import SolveError
from smp.graph.selection import Amounts
from smp.numerics.answer import UNSETTLED, Answer
from smp.numerics.indexing import mask_of, sum_by
from smp.statespace.derived import layered
from smp.statespace.process import Process, side_by_side

# The power of a tail is known to this much, as the ratio of one octave's mass to that of the one before.
RATIO_ERROR = 1e-6

FromChain = Callable[[Process, Callable[[EmbeddedChain], Answer]], Answer]


def variance_rate(from_chain: FromChain, process: Process, pair: tuple[Amounts, ...]) -> Answer:
    """As `Engine.variance_rate`."""
    halves = []
    for first, second in zip(pair, reversed(pair), strict=True):
        both = layered(process, first)
        earned = both.earning(second, layer=1) + both.earning(first.lumps_times(second)) / 2
        rewards = side_by_side([both.earning(first), both.earning(second), both.earning(first.gross())])
        answer = from_chain(both, partial(_on_chain, earned, rewards, len(pair) == 1))
        # If a rate depends on the closed class, and so on chance, the covariance grows as t².
        differs = np.abs(answer.value[1:]) > answer.error[1:]
        if differs[0]:
            is_proved = np.isfinite(answer.error[1]) and (
                not process.signed or answer.value[2] > UNSETTLED**4
            )
            return Answer(np.copysign(np.inf, answer.value[1]), np.array(0.0 if is_proved else np.inf))
        if differs[1]:
            raise SolveError(
                "one of the rates depends on the closed class that is reached, and the covariance rate is "
                "not solved for that case; start in one class, or ask for cov at a finite t"
            )
        halves.append(answer.at(0))
    with np.errstate(invalid="ignore"):
        return halves[0].plus(halves[-1])


def _on_chain(earned: Sparse, rewards: Sparse, is_variance: bool, chain: EmbeddedChain) -> Answer:
    layers = _Layers(chain)
    between = layers.between_classes(rewards)
    # The rest is then of no use, unless the classes differ only by the error of a time grid.
    half = Answer.exact(0.0) if between.value.any() and not chain.kernel.grid_step else None
    half = half or layers.by_infinite_means(rewards, is_variance) or layers.half(earned)
    return Answer(*map(np.append, half, between))


class _Layers(EmbeddedChain):
    """The embedded chains of the two layers, side by side and with nothing between them."""

    def __init__(self, chain: EmbeddedChain) -> None:
        kernel, steps = copy(chain.kernel), chain.kernel.off_diagonal
        is_across = kernel.layer[steps.row] != kernel.layer[steps.col]
        self._across, self._is_first = steps.where(is_across), kernel.layer == 0
        vars(kernel).update(stay=kernel.stay, error=kernel.error)  # as they are with the layers
        vars(kernel).update(off_diagonal=steps.where(~is_across), layer=0 * kernel.layer)
        super().__init__(kernel)
        self.reached = chain.reached

    def _in_class(self, terms: Answer) -> Answer:
        """In each state, the sum over its class."""
        return terms.sum_by(self.classes, self.size).at(self.classes)

    def between_classes(self, rewards: Sparse) -> Answer:
        """Over the closed classes, the covariance of two rates; and the first's relative variance."""
        ends = np.flatnonzero(self.recurrent & self._is_first)
        ends = ends[np.unique(self.classes[ends], return_index=True)[1]]  # one in each class
        if len(ends) == 1:
            return Answer.exact(np.zeros(2))
        chances, rates = self._class_probabilities().value[ends], self.rate_from_each(rewards).at(ends)
        gross = rates.value[:, 2].max() or 1.0
        value, error = rates.minus(Answer(chances @ rates.value, chances @ rates.error))
        off = Answer(np.where(np.abs(value) > error + self.kernel.error * gross, value, 0), error)
        moments = off.at(np.s_[:, [1, 0]]).times(off.at(np.s_[:, :1])).times(chances[:, None]).sum(axis=0)
        return moments.times(np.array([1, gross**-2.0]))

    def _tails(self) -> tuple[Array, Array]:
        """For each function, its mass in the last octave of its table, and the ratio to the one before."""
        tails = [measure.power_tail(0) for measure in self.kernel.measures]
        last, ratio = (np.concatenate([[0.0], *part]) for part in zip(*tails, strict=True))
        return last, ratio

    def by_infinite_means(self, rewards: Sparse, is_variance: bool) -> Answer | None:
        """The limit, if a stay with a tail t^−α and an infinite mean decides it.

        A transient stay that earns off the long-run rate gives a variance of order t^(2 − α). If the stay
        recurs, the number of cycles has one of order t^(2α).
        """
        kernel = self.kernel
        is_endless = np.isinf(kernel.stay.at(kernel.integrals)) & self.reached & self._is_first
        if not is_endless.any():
            return None
        observed = kernel.entries(rewards)
        off_the_rate = np.isinf(observed.at(kernel.integrals)) & (is_endless & ~self.recurrent)[observed.row]
        drift, other, gross = map(Answer, *self.per_endless_cycle(rewards))
        if not (off_the_rate.any() or gross.value or other.value):
            return None
        alpha = 1 - np.log2(self._tails()[1][kernel.stay.where(is_endless).function].max())
        by_transient = off_the_rate.any() and alpha < 1 - RATIO_ERROR
        by_cycles = abs(drift.value) > 2 * self.kernel.error * gross.value and alpha > 1 / 2 + RATIO_ERROR
        if is_variance and (by_transient or by_cycles or np.isinf(drift.value)):
            return Answer.exact(np.inf)
        raise SolveError(
            "a stay has an infinite mean, and the variance rate is then solved only where it is plainly "
            "infinite; ask for var or cov at a finite t"
        )

    def half(self, earned: Sparse) -> Answer:
        """ν (L_01 z + Q_01 h)."""
        kernel, size, moments = self.kernel, self.size, self.kernel.moments(0)
        settled = self.recurrent & ~self.null_recurrent
        within = self._rates_within_classes().times(settled)
        rates = within.times(self._class_probabilities()).times(self._is_first)  # ν

        def amounts(entries: Entries) -> Answer:
            size = Answer.within(abs(entries).at(np.abs(moments.value)), kernel.error)
            return entries.with_errors(moments).plus(Answer(0 * size.error, size.error))

        observed = kernel.entries(earned)
        observed = observed.where(settled[observed.row])
        if np.isinf(observed.at(moments.value)).any():
            return self._by_infinite_variance(observed)
        r = amounts(observed).sum_by(observed.row, size)
        across = self._across.where(settled[self._across.row])
        copies = rates.at(across.row).times(amounts(across)).sum_by(across.col, size)  # ν Q_01
        # A time grid leaves a little of each rate. It is taken off again, so that no state is special.
        stay = np.where(settled, kernel.stay.at(moments.value), 0)
        right = r.value - stay * self._in_class(within.times(r)).value
        sources = copies.value - within.value * stay * self._in_class(copies).value

        outflow = sum_by(self._row, np.abs(self._entries), size)
        order = np.lexsort((-np.abs(within.value) * outflow, self.classes))
        pins = mask_of(order[np.diff(self.classes[order], prepend=-1) > 0], size)  # the busiest in each class
        free = settled & ~self._is_first & ~pins
        h = self.solve(free, right[:, None, None]).value.ravel()
        # The right side has both signs, which cancel in the elimination where the rates are stiff.
        left_over = right + sum_by(self._row, self._steps(h), size)
        correction = self.solve(free, left_over[:, None, None]).value.ravel()
        visits = self.solve(free, sources[:, None, None], transposed=True).reshape(-1)
        later = Answer(sources, copies.error).times(h + correction).sum(axis=0)
        # An error of the equation for h counts as often as the copies meet it.
        steps = self._steps(h) + self._steps(correction)
        residual = np.abs(right + sum_by(self._row, steps, size))
        met = np.abs(visits.value) @ (residual + r.error + kernel.error * sum_by(self._row, abs(steps), size))
        return rates.times(r).sum(axis=0).plus(Answer(later.value, later.error + met))

    def _steps(self, h: Array) -> Array:
        """The terms of (P − I) h, by entry."""
        return np.asarray(self._entries * (h[self._col] - h[self._row]))

    def _by_infinite_variance(self, observed: Entries) -> Answer:
        """The sign is that of the product of the two rates in the stays that have no variance."""
        last, _ = self._tails()
        tails = observed.at(last * np.isinf(self.kernel.integrals))
        if (tails > 0).any() and (tails < 0).any():
            raise SolveError("stays of infinite variance pull the covariance both ways; give cov a finite t")
        return Answer.exact(np.copysign(np.inf, tails.sum()))
