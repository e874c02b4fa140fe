"""The route through the time domain, for kinks and jumps: the renewal equation by collocation.

To get the rate at which a clock fires, it solves for the expected number of firings and differentiates it.
A fixed delay makes the count jump, where the rate would hold an atom that no polynomial can represent.
"""

from functools import cached_property

import numpy as np
from scipy import sparse

from smp._types import Array, Sparse
from smp.engines.curve import Expectation
from smp.engines.renewal.equation import Equation, Trajectory
from smp.engines.renewal.routes.route import Route
from smp.errors import SolveError
from smp.numerics.answer import SMALLEST, Answer
from smp.statespace.process import Process

# A panel is solved to this share of the tolerance, as errors add up over a hundred panels.
PANEL_SHARE = 1e-2
# Differentiating a count costs two more digits.
SLOPE_SHARE = 1e-4
# For a rate, the tables must hold the densities up to this close to a break, in units of the laws' scale.
DENSITY_RESOLUTION = 1e-14
# A march for a tiny value takes it to be at least this share of the error that hid it.
HIDDEN_SHARE = 1e-6
# About what a march takes for each race, in nanoseconds.
WORK_PER_RACE = 3e7


def _no_columns(observable: Sparse) -> Sparse:
    return sparse.csr_array((observable.shape[0], 0))


class ByCollocation(Route):
    name = "collocation of the renewal equation in time"

    def __init__(self, expectation: Expectation) -> None:
        super().__init__(expectation)
        self._last: tuple[Equation, Trajectory] | None = None  # the longest march so far

    @staticmethod
    def applies_to(process: Process) -> bool:
        return bool(process.races) and bool(len(process.breaks))

    def cost(self, times: Array) -> float:
        return WORK_PER_RACE * len(self.expectation.process.races)

    @cached_property
    def _parts(self) -> tuple[Sparse, Sparse]:
        """What is solved for at a time, and what as an integral. A part that is not needed has no columns."""
        process, observable, _, integral = self.expectation
        if integral:
            return _no_columns(observable), observable
        if observable.indptr[process.size] == observable.nnz:  # no firing counts
            return observable, _no_columns(observable)
        is_firing = np.arange(observable.shape[0]) >= process.size
        firings = sparse.csr_array(sparse.diags_array(1.0 * is_firing) @ observable)
        return observable - firings, firings if firings.count_nonzero() else _no_columns(firings)

    @property
    def _differentiates(self) -> bool:
        return all(part.shape[1] for part in self._parts)

    @property
    def _resolution(self) -> float:
        scale = min(race.mesh.scale for race in self.expectation.process.races)
        return DENSITY_RESOLUTION * scale if self._differentiates else np.inf

    def solve(self, times: Array) -> Answer:
        accuracy = self.expectation.accuracy
        # A march is used again if it went a little past the last time.
        if self._last is None or self._last[0].horizon < 1.02 * times[-1]:
            try:
                equation = Equation(self.expectation.process, *self._parts, times[-1], self._resolution)
            except SolveError:
                return self.expectation.unknown(times)
            share = SLOPE_SHARE if self._differentiates else PANEL_SHARE
            self._last = equation, equation.solve(share * accuracy.tol)
        equation, trajectory = self._last
        answer = self._read(trajectory, times)
        if self._differentiates and len(steep := accuracy.absolute.missed_rows(answer)):
            answer.improve(steep, self._rates_directly(equation, trajectory, times[steep]))
        # One march gains up to 15 digits, and no value below 1e-90 is promised any.
        for _ in range(6):
            tiny = np.setdiff1d(accuracy.missed_rows(answer), accuracy.absolute.missed_rows(answer))
            if not len(tiny):
                break
            closer = self._tiny_values(equation, trajectory, times[tiny], answer.at(tiny))
            if not (closer.error < answer.error[tiny] / 10).any():
                break
            answer.improve(tiny, closer)
        return answer

    def _read(self, trajectory: Trajectory, times: Array) -> Answer:
        if not self._differentiates:
            return trajectory.values(times)
        columns = self.expectation.observable.shape[1]
        in_states = trajectory.values(times).at(np.s_[..., :columns])
        return in_states.plus(trajectory.slopes(times).at(np.s_[..., columns:]))

    def _rates_directly(self, equation: Equation, counts: Trajectory, times: Array) -> Answer:
        """Rates from their own equation, where the count rises like a fractional power and its slope is poor.

        The atoms that the count has shown pass through the kernel's density, and join the forcing.
        """
        process, observable, accuracy, _ = self.expectation
        if not equation.bounded or counts.end < equation.horizon:
            return self.expectation.unknown(times)
        when, sizes = counts.jumps(equation.stops)
        sizes[..., -1] = 0  # the total probability has no atoms
        direct = Equation(process, observable, _no_columns(observable), times[-1], self._resolution)
        impulses = when, sizes[..., observable.shape[1] :]
        return direct.solve(PANEL_SHARE * accuracy.tol, impulses=impulses).values(times)

    def _tiny_values(self, equation: Equation, first: Trajectory, times: Array, so_far: Answer) -> Answer:
        """By a march that keeps their digits. They are just after a break, or have fallen far."""
        last_break = np.append(0, equation.stops)[np.searchsorted(equation.stops, times)]
        largest = first.largest_before(times)[..., : so_far.value.shape[-1]]
        # A value far below an earlier one may owe its error to the tables' tails.
        has_fallen = bool((np.abs(so_far.value) < 1e-2 * largest).any())
        earliest = (times - last_break).min()
        fine = Equation(self.expectation.process, *self._parts, times[-1], earliest, has_fallen)
        floor = np.maximum(np.abs(so_far.value), HIDDEN_SHARE * so_far.error).min() + HIDDEN_SHARE * SMALLEST
        rtol = min(PANEL_SHARE * self.expectation.accuracy.digits, 1e-9)
        return self._read(fine.solve(rtol, floor, times), times)
