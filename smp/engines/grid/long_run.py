"""Questions about all time, as the limit of their answers on each grid's embedded chain."""

from collections.abc import Callable, Iterator

import numpy as np

from smp._types import Array
from smp.engines.grid.refinement import Grid, Grids, Spacing, afford
from smp.engines.grid.samples import Samples
from smp.engines.renewal.long_run import EmbeddedChain
from smp.numerics.answer import Accuracy, Answer, settled


def on_grids(family: Grids, ask: Callable[[EmbeddedChain], Answer], timed: bool) -> Answer:
    """The limit of something asked of the embedded chain. `timed` is as for `ChainEngine.from_chain`."""
    if family.exact and not timed:
        return ask(family.grid(family.spacings[0].length, 1).embedded).loosened(family.process.error)

    sizes: list[Array] = []  # of the values on each grid

    def attempt(grids: Iterator[tuple[int, Grid]], spacing: Spacing) -> Iterator[Answer]:
        samples = Samples(family.fractional)
        settling_times: dict[int, float] = {}  # by step number
        has_hidden = False
        for substeps, grid in grids:
            afford(grid.solve_work)
            answer = ask(grid.embedded)
            sizes.append(np.abs(answer.value))
            samples.add(substeps, np.empty((1, 0), int), answer.reshape(1, 1, -1))
            settling_times[substeps] = float(grid.embedded.settling_time().value)
            steps = spacing.pieces * substeps
            has_hidden |= (hides := family.hides_a_move(grid, steps))
            if not samples.enough:
                continue
            if hides or _leaks(settling_times, spacing.length):
                yield Answer(answer.value, np.full(np.shape(answer.value), np.inf))
                continue
            limit = samples.limit(np.empty((1, 0))).reshape(*np.shape(answer.value))
            if has_hidden:  # a move that has only just appeared is still far too rare
                limit = limit.loosened(family.unresolved.too_many(steps, spacing.length)[1])
            yield _or_zero(limit, sizes[-1])

    # A measure may combine a few such values, so each gets a share of the tolerance.
    limit = family.limit(attempt, Accuracy(family.tol / 4))
    value, error = limit.loosened(family.process.error)
    return Answer(value, settled(error, np.max(sizes, axis=0)))


def _or_zero(limit: Answer, size_on_grid: Array) -> Answer:
    """The limit, or exactly 0 where the finest grid's value was all error."""
    is_zero = (np.abs(limit.value) <= limit.error) & np.isfinite(limit.error)
    # That is the time in a state that is left at once, or a tie that has no probability.
    is_zero &= limit.error <= 1e-7 * size_on_grid
    return Answer(np.where(is_zero, 0, limit.value), np.where(is_zero, 0, limit.error))


def _leaks(settling_times: dict[int, float], least: float) -> bool:
    """Whether the times to reach a closed class, by step number, grow as with a leak of order h."""
    step_numbers, times = np.array(list(settling_times.items())).T
    # A tie on the grid may let probability leak along a path that timing rules out. Every grid would agree on
    # where that leads, but the time to get there would double as the step is halved.
    if times[-1] > 1.7 * max(times[2 * step_numbers <= step_numbers[-1]][-1], least):
        return True
    # Beside a long time that is real, a leak shows only as a slope that does not fall off. That of a
    # time which converges falls to 3/4 or less with each grid.
    before, slope = np.diff(times[-3:]) / np.diff(step_numbers[-3:])
    return bool(slope * step_numbers[-1] > 1e-3 * max(times[-1], least) and slope > 0.9 * before > 0)
