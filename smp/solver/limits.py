"""What follows from the kernel with no inversion: long-run rates, totals, transforms and the equilibrium.

A process with races has one kernel. One with timers has a kernel for each time grid, and the limit is taken.
In Kronecker form there is no kernel, but a Markov chain with the same flows.
"""

from collections.abc import Callable
from dataclasses import replace

import numpy as np

from smp._types import Array, Sparse
from smp.explanation import note
from smp.grid.long_run import on_grids
from smp.grid.refinement import grids_of
from smp.kronecker import limits as kronecker
from smp.numerics.answer import UNSETTLED, Answer, distance
from smp.renewal.ages import in_equilibrium
from smp.renewal.kernel import Kernel
from smp.renewal.long_run import Chain, chain_of
from smp.renewal.race_kernel import TABLE_ERROR, kernel_of
from smp.solver.choice import check_size
from smp.statespace.derived import with_noise
from smp.statespace.process import Equilibrium, NeedsAnotherPlan, Process

# A periodic model has poles on the imaginary axis. Nearer to it than this share of |s|, the transform may be
# sensitive to rounding, so it is evaluated again a table's error away.
NEAR_THE_AXIS = 1e-3


def from_chain(process: Process, ask: Callable[[Chain], Answer], timed: bool = False) -> Answer:
    """Something asked of the embedded chain.

    It is `timed` if it depends on when things happen within an interval, and not only on mean times and
    counts.
    """
    if process.on_grid:
        return on_grids(grids_of(process), ask, timed)
    if not process.in_kronecker_form:
        answer = ask(chain_of(process))
        return _covering(answer, ask(chain_of(with_noise(process))).value) if process.noisy_laws else answer
    if timed:
        raise NeedsAnotherPlan
    return kronecker.from_effective_rates(process, ask)


def _covering(answer: Answer, disturbed: Array) -> Answer:
    """With the change that the laws' noise makes as a further error.

    A large change bounds nothing: the value may be the reciprocal of a chance that is all noise.
    """
    change = distance(answer.value, disturbed)
    is_unbounded = (change > UNSETTLED * np.abs(answer.value)) & (answer.value != 0)
    return Answer(answer.value, answer.error + np.where(is_unbounded, np.inf, change))


def long_run_rate(process: Process, observable: Sparse) -> Answer:
    """From the one start: (columns,)."""
    return from_chain(process, lambda chain: chain.rate(observable))


def total(process: Process, observable: Sparse) -> Answer:
    """The integral over all time: (starts, columns)."""
    return from_chain(process, lambda chain: chain.total(observable))


def transform(process: Process, observable: Sparse, s: Array) -> Answer:
    """The Laplace transform at (s,): (s, starts, columns)."""
    shape = len(s), process.starts, observable.shape[1]
    check_size(*shape)
    answer = Answer(np.zeros(shape, s.dtype), np.zeros(shape))
    if len(nonzero := s[s != 0]):
        if process.timing is None:
            values = _transform(kernel_of(process, 1 / np.abs(s).max()), observable, nonzero)
        elif process.in_kronecker_form:
            values = kronecker.transform(process, observable, nonzero)
        else:
            values = from_chain(
                process, lambda chain: _transform(chain.kernel, observable, nonzero), timed=True
            )
        answer.put(s != 0, values)
    if not s.all():
        answer.put(s == 0, total(process, observable))
    return answer


def _transform(kernel: Kernel, observable: Sparse, s: Array) -> Answer:
    note("the renewal kernel at s", regeneration_states=kernel.size)
    observed = kernel.entries(observable)
    near = s.real < NEAR_THE_AXIS * np.abs(s)
    with np.errstate(all="ignore"):  # at a pole
        value, error = kernel.transform(observed, s).loosened(kernel.error)
        if near.any():
            change = distance(kernel.transform(observed, s[near] * (1 + TABLE_ERROR)).value, value[near])
            error[near] += np.where(
                change < np.abs(value[near]) / 2, change, np.where(change == 0, 0, np.inf)
            )
    return Answer(value, error + kernel.truncation)


def equilibrium(process: Process) -> Process:
    """The process started in its long-run law of states and ages."""

    def make() -> Process:
        if process.timing is None:
            return in_equilibrium(process)
        if process.in_kronecker_form:
            raise NeedsAnotherPlan
        return replace(process, equilibrium=Equilibrium(process, np.arange(process.size)))

    return process.cache.get("equilibrium", make)


def time_scale(process: Process) -> float:
    """Roughly the longest time that matters: the time to reach a closed class, plus the longest mean stay."""
    if process.in_kronecker_form:
        raise NeedsAnotherPlan
    if process.timing is None:
        chain, longest_delay = chain_of(process), 0.0
    else:
        grids = grids_of(process)
        chain = grids.coarse().embedded
        longest_delay = max(law.mesh.scale for law in grids.laws)
    kernel = chain.kernel
    stays = kernel.mean_stays()
    longest_stay = stays[np.isfinite(stays)].max(initial=longest_delay)
    return float(abs(chain.settling_time().value) + longest_stay) or 1.0
