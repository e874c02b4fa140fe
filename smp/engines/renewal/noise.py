"""What a law's noise does to an answer. It is an absolute error, and so takes the digits of a rare event.

Each time that the law starts, its noise may send a path astray. That adds up only until the process has
settled, and by then the same process with disturbed laws shows what it comes to.
"""

from collections.abc import Callable
from functools import cached_property

import numpy as np

from smp._types import Array
from smp.engines.curve import Expectation
from smp.engines.renewal.long_run import EmbeddedChain, chain_of
from smp.laws.delay import SLOPE_ROUNDING
from smp.numerics.answer import Answer, distance, settled
from smp.numerics.piecewise import EPS, TINY
from smp.statespace.derived import with_noise
from smp.statespace.process import Process


def covering_noise(process: Process, ask: Callable[[EmbeddedChain], Answer]) -> Answer:
    """Something asked of the embedded chain, with the change that the noise makes as a further error."""
    answer = ask(chain_of(process))
    if not process.noisy_laws:
        return answer
    change = distance(answer.value, ask(chain_of(with_noise(process))).value)
    # The value may be the reciprocal of a chance that is all noise.
    size = np.where(answer.value == 0, np.inf, answer.value)
    return Answer(answer.value, answer.error + settled(change, size))


class NoiseInTime:
    """For one expectation. Values are (times, starts, columns)."""

    def __init__(self, expectation: Expectation) -> None:
        self._expectation = expectation

    def added_to(self, answer: Answer, times: Array) -> Answer:
        if not self._expectation.process.noisy_laws:
            return answer
        times = times[:, None, None]
        noise = self._at_early_ages(times) + self._over_many_starts(answer.value, times)
        return Answer(answer.value, answer.error + noise)

    def _at_early_ages(self, times: Array) -> Array:
        """The rounding of a law that is still young, in its cdf or in its density: (times, 1, 1)."""
        process, observable, accuracy, integral = self._expectation
        by_law = [law.error.early * (times < law.mesh.scale) for law in process.noisy_laws]
        rounding = np.max(by_law, axis=0)
        # The observable's later rows weigh the laws' endings, whose rates hold their densities.
        at_endings = np.abs(observable.data[observable.indptr[process.size] :]).max(initial=0)
        if integral or not at_endings:
            return np.asarray(rounding * accuracy.floor * (times > 0))
        at_zero = np.where(rounding > 10 * EPS, np.inf, 0)  # with less, the start of the law is resolved
        return np.asarray(np.divide(SLOPE_ROUNDING * rounding * at_endings, times, at_zero, where=times > 0))

    def _over_many_starts(self, value: Array, times: Array) -> Array:
        """The smaller of two errors: the noise of every start in full, and its effect in the long run."""
        process, _, accuracy, _ = self._expectation
        size = np.nan_to_num(np.abs(value), posinf=0)
        noise = max(law.error.at_start + law.error.in_tail for law in process.noisy_laws)
        each_start = noise * np.maximum(size, accuracy.floor)
        crude = each_start * (1 + times / self._shortest_interval) * (times > 0)
        # A crude bound stands if it is harmless, which spares a second chain.
        if (crude <= 0.1 * accuracy.allowed(value)).all():
            return np.asarray(crude)
        final, change = self._in_the_long_run
        # A value with most of its size still to lose is that of a tail, whose noise does not fall with it.
        is_falling = final <= size / 2
        late = np.max([law.error.in_tail * (times > law.mesh.scale) for law in process.noisy_laws], axis=0)
        in_a_tail = late * accuracy.floor * is_falling
        return np.asarray(np.minimum(crude, change * size + in_a_tail))

    @cached_property
    def _shortest_interval(self) -> float:
        """The least mean time from one regeneration to the next, where a race runs."""
        kernel = chain_of(self._expectation.process).kernel
        stays = np.delete(np.abs(kernel.stay.at(kernel.integrals)), kernel.memoryless)
        return float(stays[stays > 0].min(initial=np.inf))

    @cached_property
    def _in_the_long_run(self) -> tuple[Array, Array]:
        """The size of each final value, and the noise's relative change to it or to the time to settle."""
        process, observable, _, _ = self._expectation
        chains = chain_of(process), chain_of(with_noise(process))
        finals = [chain.rate_from_starts(observable).value for chain in chains]  # each (starts, columns)
        settling_times = [chain.settling_time().value for chain in chains]
        return np.abs(finals[0]), np.maximum(_relative_change(*finals), _relative_change(*settling_times))


def _relative_change(one: Array, other: Array) -> Array:
    """As a share of the smaller, but finite."""
    change, smaller = distance(one, other), np.minimum(np.abs(one), np.abs(other))
    return np.asarray(change / (smaller + EPS * change + TINY))
