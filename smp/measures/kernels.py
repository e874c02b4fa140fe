"""Q and R on the model's own regeneration states.

Q is the law of the first transition that leaves every clock new, and R counts all such transitions. Both
are observables of the process started in each regeneration state, so they hold when clocks overlap too.
"""

import numpy as np
from scipy import sparse

from smp._budget import check_size
from smp._types import Array
from smp.measures.expectations import AtTimes, LaplaceTransform, Total, by_time
from smp.numerics.answer import Accuracy, Answer
from smp.numerics.indexing import rank_among
from smp.solver.solver import Solver
from smp.statespace.quantities import Arrivals


class Kernels:
    """Results are (..., regeneration states, regeneration states). `first_only` asks for Q, and not R."""

    def __init__(self, solver: Solver) -> None:
        structure = solver.structure
        structure.refuse_varying("a renewal kernel")
        self._marked = structure.regeneration(solver.declaration.start)
        self._count = int(self._marked.sum())
        check_size(self._count, self._count)
        starts = sparse.eye_array(structure.size, format="csr")[self._marked]
        self._solver = solver.derived(starts)

    def _regenerations(self, first_only: bool) -> Arrivals:
        return Arrivals(
            self._solver.structure.regenerative, rank_among(self._marked), self._count, first_only
        )

    def _reported(self, name: str, answer: Answer, accuracy: Accuracy, first_only: bool) -> Array:
        if not first_only:  # R also counts the regeneration at time 0
            answer = Answer(answer.value + np.eye(self._count), answer.error)
        return self._solver.report(name, answer, accuracy)

    def lst(self, name: str, s: Array, first_only: bool) -> Array:
        accuracy = self._solver.at_a_time
        answer = self._solver.answer(LaplaceTransform(self._regenerations(first_only), s.ravel()), accuracy)
        return self._reported(name, answer, accuracy, first_only).reshape(*s.shape, self._count, self._count)

    def in_time(self, name: str, times: Array, first_only: bool) -> Array:
        solver, quantity = self._solver, self._regenerations(first_only)
        check_size(times.size, self._count, self._count)
        greatest = 1 if first_only else np.inf

        def at_times(times: Array) -> Array:
            answer = solver.answer(AtTimes(quantity, times, integral=True), solver.at_a_time)
            return self._reported(name, answer.clipped(0, greatest), solver.at_a_time, first_only)

        def for_ever() -> Array:
            answer = solver.answer(Total(quantity), solver.relative)
            return self._reported(name, answer.clipped(0, greatest), solver.relative, first_only)

        return by_time(times, np.isinf(times), at_times, for_ever)
