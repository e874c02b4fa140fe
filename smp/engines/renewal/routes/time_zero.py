"""The route for t = 0, where only delays of zero take part: V(0) = (I − Q{0})⁻¹ L(0) w."""

import numpy as np

from smp._types import Array
from smp.engines.renewal.kernel import between
from smp.engines.renewal.race_kernel import kernel_of
from smp.engines.renewal.routes.route import Route
from smp.numerics.answer import Answer
from smp.numerics.linear.system import LinearSystem


class AtTimeZero(Route):
    name = "the start itself"
    final = True

    def takes(self, times: Array) -> Array:
        return np.asarray(times == 0)

    def cost(self, times: Array) -> float:
        return 0.0

    def solve(self, times: Array) -> Answer:
        process, observable, _, integral = self.expectation
        if process.memoryless:
            return Answer.exact((process.start @ observable).toarray()[None] * (not integral))
        kernel = kernel_of(process)
        atoms, densities = kernel.at_zero()
        instant = kernel.off_diagonal.where(kernel.off_diagonal.at(atoms) != 0)  # Q{0}
        lasting = np.where(kernel.is_aged, 1 - kernel.row_sums(instant, atoms), kernel.stay.at(densities))
        system = LinearSystem(instant.row, instant.col, kernel.layer, kernel.blocks)
        solve = system.factor(instant.at(atoms)[:, None], lasting[:, None])

        observed = kernel.entries(observable)
        values = observed.at(atoms if integral else densities)[:, None]
        singular = np.isinf(values)  # a density may be infinite at 0
        value = between(kernel.start, solve, observed, np.where(singular, 0, values)).value
        if singular.any():
            value = np.where(between(kernel.start, solve, observed, 1.0 * singular).value != 0, np.inf, value)
        return Answer.within(value, kernel.error)
