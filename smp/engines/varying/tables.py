"""A small Markov chain whose rates are all step functions, by a matrix exponential for each step.

With the observable O beside the generator C, exp([[C, O], [0, 0]] h) holds both the probabilities and the
integral (Van Loan 1978). It is found as in `Squaring`, with no subtraction, but for many generators at once.
"""

import numpy as np

from smp._budget import spend
from smp._progress import heartbeat
from smp._types import Array
from smp.engines.varying.flows import Flows
from smp.engines.varying.profiles import SAME_INSTANT
from smp.explanation import note
from smp.numerics.answer import Answer
from smp.numerics.exponential.squaring import SERIES_STEP
from smp.numerics.indexing import nonzeros, sum_by

# Past this many states and columns, the sparse systems of `marching` are quicker.
MAX_TABLE_SIZE = 150
# The exponentials that are held at once have this many entries in all: 8 MB.
ENTRIES_AT_ONCE = 1_000_000
# The terms of the series that reach rounding. An entry that takes d jumps to reach needs d more for its
# digits, and past 50 it is below 1e-94.
TERMS = 14
MAX_EXTRA_TERMS = 50
# The relative rounding of one exponential; and with entries of both signs, that relative to the largest.
ROUNDING = 1e-14
SIGNED_ROUNDING = 1e-13


def is_table(flows: Flows) -> bool:
    return (
        flows.profiles.are_steps and flows.memoryless.all() and flows.size + flows.columns <= MAX_TABLE_SIZE
    )


class TableEvolution:
    """An `Evolution`. Its rows are the masses and then the integrals so far: (starts, states + columns)."""

    def __init__(self, flows: Flows, mass: Array, time: float = 0.0) -> None:
        self._flows, self.time = flows, time
        jumps, states, width = flows.jumps, flows.size, flows.size + flows.columns
        flow, column, amount = nonzeros(flows.observed)
        leaves = flows.depletes
        of_entry = np.concatenate([flows.of_jump, flows.of_jump[leaves], flow])
        target = np.concatenate([jumps.target, jumps.source[leaves], states + column])
        position = (flows.profile[of_entry] * width + flows.state[of_entry]) * width + target
        weights = np.concatenate([jumps.weight, -jumps.weight[leaves], amount])
        self._by_profile = sum_by(position, weights, len(flows.profiles) * width**2).reshape(-1, width**2)
        self._layer = np.append(flows.process.layer, np.full(flows.columns, -1))
        self._is_signed = bool(jumps.weight.min(initial=0) < 0 or amount.min(initial=0) < 0)
        self._edges = np.array([time])
        self._rows = np.hstack([mass, np.zeros((len(mass), flows.columns))])[None]  # at each edge
        self.has_flowed = np.zeros(len(flows.profiles), bool)

    @property
    def mass(self) -> Array:
        return self._rows[-1, :, : self._flows.size]

    def advance(self, end: float) -> None:
        if end <= self.time:
            return
        note("a matrix exponential for each step of the rates")
        breaks, _ = self._flows.profiles.breaks_in(self.time, end)
        edges = np.concatenate([[self.time], breaks[(self.time < breaks) & (breaks < end)], [end]])
        rows = [self._rows[-1]]
        for part in self._parts(len(edges) - 1):
            for exponential in self._exponentials(edges[:-1][part], edges[1:][part]):
                rows.append(rows[-1] @ exponential)
        self._edges, self._rows = np.append(self._edges, edges[1:]), np.concatenate([self._rows, rows[1:]])
        self.time = end

    def read(self, times: Array, integral: bool) -> Answer:
        flows = self._flows
        last = self._edges.searchsorted(times, side="right") - 1
        rows = self._rows[last]
        inside = np.flatnonzero(times > self._edges[last])
        for part in self._parts(len(inside)):
            chosen = inside[part]
            rows[chosen] = rows[chosen] @ self._exponentials(self._edges[last[chosen]], times[chosen])
        if integral:
            values = rows[..., flows.size :]
        else:
            profiles = self._profiles_at(times * (1 + SAME_INSTANT))
            values = flows.observe(rows[..., flows.state] * profiles[:, None, flows.profile])
        sizes = np.abs(values)
        if self._is_signed:
            earlier = np.abs(self._rows[: last[-1] + 1, :, flows.size :]).max(axis=0) * integral
            sizes = SIGNED_ROUNDING / ROUNDING * np.maximum(sizes, earlier)
        return Answer(values, ROUNDING * np.sqrt(2 + last)[:, None, None] * sizes)

    def _parts(self, count: int) -> list[slice]:
        length = max(ENTRIES_AT_ONCE // self._by_profile.shape[1], 1)
        return [slice(first, first + length) for first in range(0, count, length)]

    def _profiles_at(self, times: Array) -> Array:
        values, faults = self._flows.profiles.in_time(times)
        for fault in faults.values():
            raise fault
        self.has_flowed |= values.any(axis=0)
        return values

    def _exponentials(self, start: Array, end: Array) -> Array:
        """Over (pieces,) that no step cuts: (pieces, states + columns, states + columns)."""
        heartbeat(f"t = {end[-1]:.4g}")
        width, lengths = len(self._layer), end - start
        self._profiles_at(start)  # so that a fault is named by the time of its own step
        profiles = self._profiles_at(start + lengths / 2)
        scaled = (profiles * lengths[:, None] @ self._by_profile).reshape(-1, width, width)
        within, identity = self._layer[:, None] == self._layer, np.eye(width)
        jumps = (np.abs(scaled) * within).sum(axis=2).max(axis=1) / 2  # Λh
        halvings = np.ceil(np.log2(np.maximum(jumps / SERIES_STEP, 1))).astype(int)
        # With Λh added to its diagonal no entry is negative. Rescaling the rows takes that off again.
        short = np.ldexp(scaled + jumps[:, None, None] * identity, -halvings[:, None, None])
        terms = TERMS + min(self._flows.size, MAX_EXTRA_TERMS)
        spend(len(start) * (terms + halvings.max()) * (100 + width**3 / 10))
        result = identity + short / terms
        for term in range(terms - 1, 0, -1):
            result = identity + short @ result / term
        result /= (result * within).sum(axis=2, keepdims=True)
        for halving in range(halvings.max()):
            chosen = np.flatnonzero(halvings > halving)
            result[chosen] = squared(result[chosen], within)
        return np.asarray(result)


def squared(matrices: Array, within: Array) -> Array:
    """With unit sums over the entries `within` each row's layer, or rounding would double each time."""
    squares = matrices @ matrices
    return np.asarray(squares / np.where(within, (squares * within).sum(axis=-1, keepdims=True), 1))
