"""The route through the transform: V*(s) = R*(s) L*(s) w, inverted numerically."""

import numpy as np

from smp._budget import spend, work_limit
from smp._types import Array
from smp.engines.curve import Expectation
from smp.engines.renewal.race_kernel import RaceKernel, kernel_of
from smp.engines.renewal.routes.route import Route
from smp.numerics.answer import Accuracy, Answer
from smp.numerics.graphs import components
from smp.numerics.laplace.bromwich import Transform
from smp.numerics.laplace.inversion import Inverter
from smp.statespace.process import Process

# The nanoseconds after which an inversion gives up, and warns.
MAX_INVERSION_WORK = 3e10
# The nanoseconds that one value of s takes at least, and again for each table.
TERM_WORK = 1e4

# A cycle needs this many turns before it can make an oscillation that two windows would both miss.
EARLIEST_TURNS = 8
# A cycle that has made no oscillation after this many turns of all the shorter stays never will.
LATEST_TURNS = 256

# The terms after which the first try at an inversion gives way to collocation. Cost only.
SHORT_TERMS = 200


class ByInversion(Route):
    name = "Laplace inversion of the renewal kernel"
    max_terms: int | None = None

    def __init__(self, expectation: Expectation) -> None:
        super().__init__(expectation)
        self._last: tuple[RaceKernel, Inverter] | None = None  # with the values found on that kernel

    def cost(self, times: Array) -> float:
        # Near a kink an inversion converges slowly, so it comes after every other route.
        return 1e12

    def solve(self, times: Array) -> Answer:
        process, observable, accuracy, _ = self.expectation
        kernel = kernel_of(process, times[0])
        if self._last is None or self._last[0] is not kernel:
            columns = process.starts * observable.shape[1]
            self._last = kernel, inverter_for(kernel, self._transform(kernel), columns, accuracy)
        value, error = self._last[1](times, self.max_terms).loosened(kernel.error)
        answer = Answer(value, error + kernel.truncation * accuracy.floor)
        return answer.reshape(len(times), process.starts, observable.shape[1])

    def _transform(self, kernel: RaceKernel) -> Transform:
        observed, integral = kernel.entries(self.expectation.observable), self.expectation.integral

        def transform(s: Array) -> Array | Answer:
            iterates = kernel.system.iterates  # an elimination's only error is rounding
            value, error = kernel.transform(observed, s).reshape(len(s), -1)
            divisor = s[:, None] if integral else 1
            return Answer(value / divisor, error / abs(divisor)) if iterates else value / divisor

        return transform


class ByShortInversion(ByInversion):
    """A first try with few terms, at the times where the kinks of a process with breaks do not matter."""

    name = "Laplace inversion of the renewal kernel, away from its kinks"
    max_terms = SHORT_TERMS

    @staticmethod
    def applies_to(process: Process) -> bool:
        return bool(process.races) and bool(len(process.breaks))

    def takes(self, times: Array) -> Array:
        process = self.expectation.process
        first_break = process.breaks.min()
        # Each convolution with a density smooths a kink by one derivative, so far out an inversion usually
        # converges. It does so too well ahead of the first break, and with luck at a third of it.
        past_kinks = times > 48 * process.breaks.max()  # (times,)
        spares_a_march = (past_kinks | (times < first_break / 3)).all()
        march_is_costly = process.size > 150 and not process.signed
        return np.asarray(
            (times > 0) & (spares_a_march | march_is_costly | past_kinks | (times < 1e-3 * first_break))
        )

    def cost(self, times: Array) -> float:
        return float(SHORT_TERMS * TERM_WORK * len(self.expectation.process.races))


def inverter_for(kernel: RaceKernel, transform: Transform, columns: int, accuracy: Accuracy) -> Inverter:
    """The inverter for a transform that comes from a kernel, and so has its cost and its oscillations."""
    # In nanoseconds, as measured.
    work = TERM_WORK + 4 * kernel.system.work
    for measure in kernel.measures:
        work += TERM_WORK + 20 * measure.density.values.size + 60 * len(measure.times)
    # A typical curve has four lines, which share the work. The values on each may take 500 MB.
    affordable = min(work_limit(MAX_INVERSION_WORK) / 4 / work, 3e7 / columns)
    max_terms = int(min(max(affordable, 400), 2**17))
    quickest_cycle, stays = _time_scales(kernel_of(kernel.process) if kernel.tilt else kernel)

    def may_start_oscillating(time: float) -> bool:
        return bool(time <= LATEST_TURNS * stays[stays <= time].sum())

    def counted(s: Array) -> Array | Answer:
        spend(work * len(s))
        return transform(s)

    return Inverter(counted, accuracy, max_terms, EARLIEST_TURNS * quickest_cycle, may_start_oscillating)


def _time_scales(kernel: RaceKernel) -> tuple[float, Array]:
    """The least time that a turn of any cycle takes, and the longest stay in each regeneration state."""
    mean, jumps = kernel.mean_stays(), kernel.jumps
    shortest = np.where(mean > 0, mean, np.inf)
    # It takes about eight exponential stages to keep time as well as one other delay.
    shortest[kernel.memoryless] *= 8
    longest = np.where(np.isfinite(mean), mean, 0)  # an absorbing state is on no cycle
    for table in kernel.tables:
        origins = kernel.origins_of(table)
        shortest[origins] = np.minimum(shortest[origins], table.mesh.scale)
        longest[origins] = np.maximum(longest[origins], table.mesh.breaks.max(initial=0))
    classes = components(jumps.row, jumps.col, kernel.size)
    on_a_cycle = jumps.row[classes[jumps.row] == classes[jumps.col]]
    return float(shortest[on_a_cycle].min(initial=np.inf)), longest
