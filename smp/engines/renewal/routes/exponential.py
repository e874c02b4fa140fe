"""The routes for a Markov chain, whose expectations are start · exp(C t) · w."""

from functools import cached_property

import numpy as np

from smp._types import Array
from smp.engines.curve import Expectation
from smp.engines.renewal.race_kernel import kernel_of
from smp.engines.renewal.routes.route import Route
from smp.numerics.answer import Answer
from smp.numerics.exponential.generator import Generator, Product
from smp.numerics.exponential.krylov import WIDE_RANGE, SparseKrylov
from smp.numerics.exponential.uniformisation import Uniformisation
from smp.numerics.indexing import rank_among
from smp.statespace.process import Process

# The constants here are times in nanoseconds, as measured. They affect only the cost.

# Past this many nanoseconds, a route gives way to one whose work does not grow with the stiffness.
MAX_EXPONENTIAL_WORK = 2e10


def generator_of(process: Process) -> Generator:
    """On the states that can be reached."""

    def make() -> Generator:
        jumps, reached = process.jumps, process.reached
        if reached.all():
            return Generator(jumps.source, jumps.target, jumps.weight, process.layer)
        jumps, number = jumps.where(reached[jumps.source]), rank_among(reached)
        return Generator(number[jumps.source], number[jumps.target], jumps.weight, process.layer[reached])

    return process.cache.get("generator", make)


def _product(expectation: Expectation) -> Product:
    process, observable, _, integral = expectation
    reached = process.reached
    if reached.all():
        return Product(generator_of(process), process.start, observable, integral)
    return Product(generator_of(process), process.start[:, reached], observable[reached], integral)


class _ExponentialRoute(Route):
    final = True

    @staticmethod
    def applies_to(process: Process) -> bool:
        return process.memoryless

    @cached_property
    def product(self) -> Product:
        return _product(self.expectation)

    def mean_jumps(self, times: Array) -> float:
        return float(self.product.generator.outflow.max(initial=0) * times[-1])


class BySquaring(_ExponentialRoute):
    """For a small chain, however stiff."""

    name = "matrix exponential by squaring"

    def takes(self, times: Array) -> Array:
        return np.ones(len(times), bool)

    def cost(self, times: Array) -> float:
        size = self.product.generator.size
        # The series takes about 60 products, and a nanosecond about 12 multiplications.
        products = 60 + np.log2(2 + self.mean_jumps(times))
        work = products * size**2 * (size + len(times) * self.product.width) / 12
        return float(work) if work < MAX_EXPONENTIAL_WORK else np.inf

    def solve(self, times: Array) -> Answer:
        return self.product.by_squaring(times)


class ByUniformisation(_ExponentialRoute):
    """For a large chain with true rates."""

    name = "uniformisation"

    def _each_step(self, times: Array) -> float:
        generator = self.product.generator
        # In nanoseconds, as measured.
        return 1e4 + (len(generator.rate) + generator.size) * self.product.width + 40 * len(times)

    def _full_work(self, times: Array) -> float:
        mean = self.mean_jumps(times)
        steps = mean + 8 * np.sqrt(mean) + 20  # until the Poisson tail is below rounding
        return float(steps * self._each_step(times))

    def cost(self, times: Array) -> float:
        if self.product.generator.signed:
            return np.inf
        work = self._full_work(times)
        may_end = work < MAX_EXPONENTIAL_WORK or Uniformisation.can_stop_early(self.product)
        return min(work, MAX_EXPONENTIAL_WORK) if may_end else np.inf

    def solve(self, times: Array) -> Answer:
        affordable = self._full_work(times) < MAX_EXPONENTIAL_WORK
        # A pass that may end early, once the chain has mixed, is given a tenth of the work to do so.
        max_steps = np.inf if affordable else 0.1 * MAX_EXPONENTIAL_WORK / self._each_step(times)
        return Uniformisation(self.product, times).solve(self.expectation.accuracy, max_steps)


class ByKrylov(_ExponentialRoute):
    """For fitted phases, or a large and stiff chain."""

    name = "shift-and-invert Krylov"

    def takes(self, times: Array) -> Array:
        # A chain that can be eliminated is left to the inversion, which keeps the digits of tiny values.
        process = self.expectation.process
        return np.asarray((times > 0) & (process.signed or not kernel_of(process).system.can_be_eliminated))

    def cost(self, times: Array) -> float:
        if not self.product.generator.signed:
            return 2 * MAX_EXPONENTIAL_WORK  # after the routes that subtract nothing
        positive = times[times > 0]
        span = positive[-1] / positive[0] if len(positive) else 1
        # Each space takes about 0.1 s.
        return float(1e8 * self.product.width * (1 + np.log(span) // np.log(WIDE_RANGE)))

    @cached_property
    def _is_forward(self) -> bool:
        """Whether probabilities are propagated, and not expectations. Their total then comes for free."""
        return bool(self.expectation.process.starts <= self.expectation.observable.shape[1])

    @cached_property
    def _krylov(self) -> SparseKrylov:
        process = self.expectation.process
        blocks = 1 + process.declared_state[process.reached] if process.signed else None
        product = _product(self.expectation.with_total()) if self._is_forward else self.product
        return SparseKrylov(product, blocks)

    def solve(self, times: Array) -> Answer:
        answer = self._krylov(times, self.expectation.accuracy)
        return self.expectation.allowing_for_leaks(answer, times) if self._is_forward else answer
