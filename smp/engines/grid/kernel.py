"""The chain on a time grid as a renewal kernel, so that the long run and moments need no code of their own.

Every grid state is a regeneration state. Its interval is one step, or has no length if the state is
vanishing. So the kernel has two functions, an atom at h and an atom at 0. What is earned during a step is
booked at its end, which adds only to the error's power series.
"""

from functools import cached_property

import numpy as np
from scipy import sparse

from smp._budget import hold, memory_left
from smp._types import Array, Sparse
from smp.engines.grid.chain import GridChain
from smp.engines.renewal.entries import Entries
from smp.engines.renewal.kernel import Kernel
from smp.errors import SolveError
from smp.numerics.measure import Measure
from smp.numerics.piecewise import ORDER, Piecewise

# The number of the function that is an atom at 0.
AT_ONCE = 1
# The number of the function that is an atom at h.
AFTER_A_STEP = 2

# The relative rounding of an entry of exp(C h). It is kept apart from the laws' own error, which is the same
# on every grid and so is not amplified by extrapolation.
STEP_ROUNDING = 1e-15
# The bytes that a transition takes on its way through the solver.
TRANSITION_MEMORY = 150


class GridKernel(Kernel):
    def __init__(self, grid: GridChain, start: Sparse) -> None:
        super().__init__()
        if (memory := TRANSITION_MEMORY * grid.entry_count(grid.steps, grid.moves)) > memory_left():
            raise SolveError(f"a time grid of step {grid.step:.3g} would take {memory / 1e9:.1f} GB")
        hold(memory)
        self._grid = grid
        self.states, self.start = grid.state, start
        self.layer = grid.process.layer[grid.state]
        self.grid_step = grid.step
        self.memoryless = np.empty(0, int)
        self.all_reached = grid.process.equilibrium is None
        self.rank = grid.age_sums
        if grid.process.signed or grid.counters.signed:
            self.blocks = grid.locations.location[grid.state]
        no_density = Piecewise(np.array([0, grid.step]), np.zeros((1, ORDER, 2)))
        self.measures = [Measure(no_density, np.array([0, grid.step]), np.eye(2))]
        self.jumps = self._timed(
            grid.matrix(grid.steps, grid.moves) + grid.matrix(grid.firings, grid.locations.firings)
        )

    @cached_property
    def stay(self) -> Entries:
        lengths = np.where(self._grid.vanishing, 0, self._grid.step)
        return self._entries(np.arange(self.size), np.zeros(self.size, int), lengths, 1)

    def _entries(self, row: Array, col: Array, values: Array, columns: int) -> Entries:
        function = np.where(self._grid.vanishing[row], AT_ONCE, AFTER_A_STEP)
        # There is also the constant function, which is not used.
        return Entries(row, col, np.arange(len(row)), function, values, columns, functions=3)

    def _timed(self, matrix: Sparse) -> Entries:
        entries = sparse.coo_array(matrix)
        entries.eliminate_zeros()
        return self._entries(entries.row.astype(int), entries.col.astype(int), entries.data, matrix.shape[1])

    def entries(self, observable: Sparse) -> Entries:
        return self._timed(self._grid.over_a_step(observable) + self._grid.on_firing(observable))

    @property
    def error(self) -> float:
        return STEP_ROUNDING

    def longest_ages(self) -> Array:
        return np.array([np.inf, 0, self._grid.step])

    def tilted(self, tilt: float) -> Kernel:
        return self

    def functions(self, s: Array) -> Array:
        return np.stack([np.ones_like(s), np.ones_like(s), np.exp(-s * self._grid.step)])

    def deficits(self, s: Array, functions: Array) -> Array:
        return np.asarray(np.outer(~self._grid.vanishing, -np.expm1(-s * self._grid.step)))
