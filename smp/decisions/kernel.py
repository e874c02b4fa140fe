"""Each option's row of the kernel: where it next regenerates, how long that takes, and what it earns.

All of these are totals of the process that stops at its first regeneration, so any engine can give them. But
totals come as a dense array, with a column for each quantity. Edges that no one option can both reach may
share a column, as in the compression of a sparse Jacobian (Curtis, Powell and Reid, 1974). With no carried
clock, that leaves a column for each delay of a state, however many states there are.

An interval that may never end leads to a *sink*: a further state, with one option, that earns at the
interval's long-run rate. A discount is the rate of falling into a sink that earns nothing.
"""

from dataclasses import dataclass
from typing import NamedTuple

import numpy as np
from scipy import sparse

from smp._types import Array, Sparse
from smp.decisions.howard import DecisionProcess
from smp.decisions.options import Options
from smp.errors import SolveError
from smp.graph import Structure
from smp.graph.selection import Amounts
from smp.measures.expectations import LongRunRate, Total
from smp.numerics.answer import Accuracy, Answer
from smp.numerics.indexing import sum_by
from smp.solver.solver import Solver
from smp.statespace.derived import discounted, stopped
from smp.statespace.process import Process, side_by_side

# A value adds up the errors of many rows, so each is solved to this share of the tolerance.
ROW_TOLERANCE_SHARE = 1 / 16
# Where clocks overlap, a probability below this is not refined for the sake of its own digits.
SMALL_PROBABILITY = 1e-2
# A carried clock is first followed across 2 ** this many edges, and then twice as far each time ...
FIRST_DOUBLINGS = 6
# ... until the chance that it goes further is below this. It would take 1e22 intervals to show in a value.
NEGLIGIBLE_CHANCE = 1e-30


@dataclass(frozen=True, eq=False)
class _Interval:
    """The process up to its first regeneration, discounted."""

    ending: Array  # marks edges
    discount: float

    def follow(self, process: Process) -> Process:
        ended = stopped(process, self.ending)
        rates = np.array([self.discount])
        return ended.cache.get(("discounted", self.discount), lambda: discounted(ended, rates))


class _Earnings(NamedTuple):
    """Three columns: the time, the gains and the losses within an interval."""

    interval: _Interval
    amounts: Amounts

    def observe(self, process: Process) -> tuple[Process, Sparse]:
        followed = self.interval.follow(process)
        going = np.arange(followed.size) < process.size
        columns = [followed.dwelling(going)]
        for sign in (1, -1):
            rates, lumps, _ = self.amounts.signed(sign)
            in_states = followed.dwelling(followed.on_states(rates) * going)
            columns.append(in_states + followed.counting(followed.on_jumps(lumps)))
        return followed, side_by_side(columns)


class _Firings(NamedTuple):
    """How often each edge is taken within an interval, in its given column."""

    interval: _Interval
    column: Array  # (edges,)

    def observe(self, process: Process) -> tuple[Process, Sparse]:
        followed = self.interval.follow(process)
        is_edge = followed.on_jumps(np.ones(len(self.column)))
        columns = int(self.column.max(initial=0)) + 1
        return followed, followed.counting(is_edge, followed.on_jumps(self.column), columns)


def decision_process(
    options: Options, amounts: Amounts, discount: float, tol: float, for_a_rate: bool
) -> DecisionProcess:
    """The rows of all the options, and then those of the sinks."""
    structure = options.declaration.structure
    starts = options.starts
    solver = Solver(options.declaration, ROW_TOLERANCE_SHARE * tol, starts)
    interval = _Interval(structure.regenerative, discount)
    totals = solver.answer(Total(_Earnings(interval, amounts)), solver.relative).clipped(0, np.inf)
    row, col, chance = _steps(solver, interval, starts)
    rates = Answer.exact(np.zeros(totals.value.shape))  # (options, 3): the same columns, in the sinks
    if discount:
        rates.put(np.s_[:, 0], totals.at(np.s_[:, 0]).times(discount))
    elif (is_endless := np.isinf(totals.value).any(axis=1)).any():
        long_run = solver.answer(LongRunRate(_Earnings(interval, amounts)), solver.relative)
        rates.put(is_endless, long_run.at(is_endless).clipped(0, np.inf))
    # A heavy tail can make a total infinite although the interval ends.
    by_a_tail = np.isinf(totals.value) & (rates.value == 0)
    if for_a_rate and by_a_tail[:, 0].any():
        raise SolveError(
            f"the stay in {options.describe(int(np.argmax(by_a_tail[:, 0])))} has an infinite mean, so it "
            "has no rate to compare; ask for a discounted total"
        )
    # For a total, that is as good as earning for ever.
    is_infinite = by_a_tail[:, 1:].any(axis=1)
    rates.put(is_infinite, Answer.exact(1.0 * by_a_tail[is_infinite]))
    chance.put(is_infinite[row], Answer.exact(0.0))

    # Of an interval that may never end, the finite part is lost. An absorbing state has none.
    is_cut = np.isinf(totals.value[:, 0]) & np.isin(options.node, structure.source[structure.live])
    lost = np.isinf(totals.value)
    lost |= lost[:, :1] & for_a_rate
    totals = Answer(
        np.where(lost, 0, totals.value), np.where(lost & np.isfinite(totals.error), 0, totals.error)
    )
    totals.value[is_cut & (not for_a_rate), 0] = 1  # to a total, it matters only that time passes
    return _with_sinks(options.state, row, col, chance, totals, rates, is_cut)


def _with_sinks(
    state: Array, row: Array, col: Array, chance: Answer, totals: Answer, rates: Answer, is_cut: Array
) -> DecisionProcess:
    """The first column of the `rates` is the chance of never ending."""
    leaking = np.flatnonzero(rates.value[:, 0] > 0)
    never = rates.at((leaking, 0))
    # Those that earn nothing from then on share one sink.
    earns = rates.value[leaking, 1:].any(axis=1)
    _, first, sink = np.unique(np.where(earns, leaking, -1), return_index=True, return_inverse=True)
    in_sinks = rates.at(leaking[first]).over(never.at(first).reshape(len(first), 1))
    totals = Answer(*map(np.concatenate, zip(totals, in_sinks, strict=True)))
    states, sinks = state[-1] + 1, len(first)
    chance = Answer(*map(np.concatenate, zip(chance, never, strict=True)))
    row, col = np.append(row, leaking), np.append(col, states + sink)
    state = np.append(state, states + np.arange(sinks))
    moves = (chance.value > 0) & (col != state[row])
    doubtful = chance.error * ~moves * (col != state[row])
    gains, losses = totals.at(np.s_[:, 1]), totals.at(np.s_[:, 2])
    return DecisionProcess(
        state=state,
        row=row[moves],
        col=col[moves],
        chance=chance.at(moves),
        left_out=sum_by(row, doubtful, len(state)),
        duration=totals.at(np.s_[:, 0]),
        reward=gains.minus(losses),
        gross=gains.value + losses.value,
        is_cut=np.append(is_cut, np.zeros(sinks, bool)),
    )


def _steps(solver: Solver, interval: _Interval, starts: Sparse) -> tuple[Array, Array, Answer]:
    """The chance that each option regenerates in each state, as (entries,) of a sparse matrix."""
    structure, size = solver.structure, solver.structure.size
    slot, share = _slots(structure)
    live, carrying = np.flatnonzero(structure.live), structure.live & ~structure.regenerative
    leaving = _pattern(structure.source[live], live, (size, len(share)))
    # From each state, those that a clock may be carried to across so many edges.
    reach = _pattern(structure.source[carrying], structure.target[carrying], (size, size))
    reach = reach + sparse.eye_array(size, dtype=bool)
    doublings = FIRST_DOUBLINGS if carrying.any() else 0
    while True:
        for _ in range(doublings):
            reach = reach @ reach
        within = sparse.csr_array(starts.astype(bool) @ reach)  # (options, states)
        column = _colours(within)[structure.source] * (slot.max(initial=0) + 1) + slot
        counts = solver.answer(Total(_Firings(interval, column)), Accuracy(solver.tol, SMALL_PROBABILITY))
        row, edge = (within @ leaving).nonzero()
        taken = counts.at((row, column[edge])).times(share[edge]).clipped(0, np.inf)
        target, ends = structure.target[edge], ~carrying[edge]
        # Whatever goes further is counted in some other edge's column.
        place = np.ravel_multi_index((row, target), within.shape)
        goes_further = ~ends & ~np.isin(place, np.ravel_multi_index(within.nonzero(), within.shape))
        if not (taken.value > np.maximum(taken.error, NEGLIGIBLE_CHANCE))[goes_further].any():
            break
        doublings = 1
    places, entry = np.unique(place[ends], return_inverse=True)
    return places // size, places % size, taken.at(ends).sum_by(entry, len(places))


def _slots(structure: Structure) -> tuple[Array, Array]:
    """Number the groups of edges in each state that fire in fixed shares: its rates, and each clock's laws.

    The results are each edge's group within its state, and its share of that group.
    """
    kinds = np.column_stack([structure.source, structure.clock, structure.law])
    groups, group = np.unique(kinds, axis=0, return_inverse=True)
    group = group.ravel()
    weight = np.where(structure.clock < 0, structure.rate, structure.prob)
    total = sum_by(group, weight, len(groups))[group]
    share = np.divide(weight, total, out=np.zeros(len(weight)), where=total > 0)
    return group - groups[:, 0].searchsorted(structure.source), share


def _pattern(row: Array, col: Array, shape: tuple[int, int]) -> Sparse:
    return sparse.csr_array((np.ones(len(row), bool), (row, col)), shape)


def _colours(pattern: Sparse) -> Array:
    """A number for each column, such that no row holds two with the same. Each takes the least it can."""
    clashes = sparse.csr_array(pattern.T @ pattern)
    colour = np.zeros(pattern.shape[1], int)
    for column in np.flatnonzero(np.diff(clashes.indptr) > 1).tolist():
        others = clashes.indices[clashes.indptr[column] : clashes.indptr[column + 1]]
        colour[column] = np.argmin(np.bincount(colour[others[others < column]], minlength=len(others) + 1))
    return colour
