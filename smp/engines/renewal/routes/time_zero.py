"""The route for t = 0, where only delays of zero take part: V(0) = (I − Q{0})⁻¹ L(0) w."""

import numpy as np

from smp._types import Array
from smp.engines.renewal.kernel import bilinear_form
from smp.engines.renewal.race_kernel import kernel_of
from smp.engines.renewal.routes.route import Route
from smp.numerics.answer import Answer
from smp.numerics.graphs import reachable
from smp.numerics.indexing import mask_of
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
        value = bilinear_form(kernel.start, solve, observed, np.where(singular, 0, values)).value
        answer = Answer.within(value, kernel.error)
        if not singular.any():
            return answer
        is_infinite = bilinear_form(kernel.start, solve, observed, 1.0 * singular).value != 0
        # Laws that begin as t^p and t^q begin as t^(p + q) in a row, which may be infinitely steep too.
        if 2 * min(race.mesh.power for race in process.races) <= 1:
            steep = kernel.jumps.where(np.isinf(kernel.jumps.at(densities)) | (kernel.jumps.at(atoms) != 0))
            reached = reachable(steep.row, steep.col, mask_of(kernel.start.indices, kernel.size))
            answer.error[..., observed.col[singular[:, 0] & reached[observed.row]]] = np.inf
        answer.put(is_infinite, Answer.exact(np.inf))
        return answer
