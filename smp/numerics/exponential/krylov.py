"""exp(C t) for a generator that is too large to square, and too stiff or too signed to uniformise.

Arnoldi's method on (σI − C)⁻¹ (Moret and Novati 2004; van den Eshof and Hochbruck 2006) gives a basis V
and a small Hessenberg matrix H, and with them the solution at every t:

    exp(C t) v  ≈  ‖v‖ · V exp((σ − H⁻¹) t) e₁.

That small problem is solved in `reduced`. The space grows until two sizes agree.
"""

import math
from collections.abc import Callable
from functools import partial

import numpy as np
from scipy import sparse

from smp._budget import hold, memory_left
from smp._progress import heartbeat
from smp._types import Array, Sparse
from smp.numerics.answer import Accuracy, Answer
from smp.numerics.exponential.generator import Generator, Product
from smp.numerics.exponential.reduced import Reduced
from smp.numerics.indexing import MAX_DENSE_ENTRIES
from smp.numerics.linear.system import LinearSystem

# One shift serves the times from T over this to T, so that σt is between 4 and 64. Cost only.
SHIFT_RANGE = 16.0
# σT, for the last time T that a shift serves. The method converges best where σt is about 10.
SHIFT = 64
# A Krylov space often serves earlier times as well, down to T over this.
WIDE_RANGE = 256.0
# The greatest dimension of a Krylov space.
MAX_DIMENSION = 160
# If a new vector keeps less than this share of its length, the space is invariant and the answer exact.
BREAKDOWN = 1e-14
# Spaces are kept for later calls while their first vectors have at most this many entries in all.
MAX_KEPT_STATES = 100_000


ShiftedSolve = Callable[[Array], Answer]  # from a vector v to v (σI − C)⁻¹


class Krylov:
    """first · exp(C t) · lastᵀ at positive times, or its `integral`. C is known only by what it does.

    Parameters
    ----------
    first : (width, states)
    last : (the other side, states), sparse if it is large
    resolvent_at : callable
        From a shift σ to the resolvent there.
    integral : bool
    slope : callable, optional
        From v to v C. It keeps the digits of a small change.
    """

    def __init__(
        self,
        first: Array,
        last: Sparse,
        resolvent_at: Callable[[float], ShiftedSolve],
        integral: bool,
        slope: Callable[[Array], Array] | None = None,
    ) -> None:
        self._first, self._last, self._integral = first, last, integral
        self._resolvent_at, self._slope = resolvent_at, slope
        self._spaces: dict[float, list[_Space]] = {}  # by the end T of a range of times; one for each vector

    def __call__(self, times: Array, accuracy: Accuracy) -> Answer:
        """The values as (times, width, the other side)."""
        answer = Answer.unknown((len(times), len(self._first), self._last.shape[0]))
        pending, aim = np.arange(len(times)), accuracy.absolute
        while len(pending):
            end = self._end_for(times[pending].min(), times[pending].max())
            served = pending[times[pending] > end / SHIFT_RANGE]
            earlier = pending[(times[pending] <= end / SHIFT_RANGE) & (times[pending] > end / WIDE_RANGE)]
            for vector, space in enumerate(self._spaces_up_to(end)):
                answer.put((served, vector), space.converge(self._last, times[served], aim))
                if len(earlier):
                    # These converge more slowly, so their error may be several times the gap.
                    attempt = space.converge(self._last, times[earlier], aim, max_size=64, factor=4)
                    answer.put((earlier, vector), attempt)
            # An earlier time gets a space of its own unless it is well within the error allowed.
            met = ~accuracy.tightened(2).missed(answer.at(earlier)).any(axis=(1, 2))
            pending = np.setdiff1d(pending, np.append(served, earlier[met]), assume_unique=True)
        return answer

    def _end_for(self, first: float, last: float) -> float:
        """The end of a range of times that holds the last time.

        It is that of a space at hand, or else the next power of two, which leaves room for later calls. But
        no room is left if it would take another space to serve the first time.
        """
        at_hand = (end for end in self._spaces if end / SHIFT_RANGE < last <= end)
        roomy = 2 ** np.ceil(np.log2(last))
        return next(at_hand, float(last if last < first * WIDE_RANGE <= roomy else roomy))

    def _spaces_up_to(self, end: float) -> list["_Space"]:
        if end not in self._spaces:
            if len(self._spaces) * self._first.size > MAX_KEPT_STATES:
                self._spaces.clear()
            resolvent = self._resolvent_at(SHIFT / end)
            self._spaces[end] = [self._space(vector, resolvent, end) for vector in self._first]
        return self._spaces[end]

    def _space(self, vector: Array, resolvent: ShiftedSolve, end: float) -> "_Space":
        if self._slope is not None and not self._integral:
            slope = self._slope(vector)
            # If the vector changes little by then, its rounding would swamp the change.
            if np.abs(slope).sum() * end < 0.1 * np.abs(vector).sum():
                return _Space(resolvent, SHIFT / end, slope, integral=True, offset=vector)
        return _Space(resolvent, SHIFT / end, vector, self._integral, offset=np.zeros_like(vector))


class SparseKrylov:
    """A `Product` at positive times, from its narrower side. `blocks` are as for a `LinearSystem`."""

    def __init__(self, product: Product, blocks: Array | None) -> None:
        generator, rows, columns, integral = product
        rates = generator.matrix.copy()
        rates.sum_duplicates()
        entries = rates.tocoo()
        system = LinearSystem(entries.row, entries.col, generator.layer, blocks)
        self._forward = rows.shape[0] <= columns.shape[1]
        first, last = (rows, columns.T) if self._forward else (columns.T, rows)
        last = last.toarray() if math.prod(last.shape) <= MAX_DENSE_ENTRIES else sparse.csr_array(last)
        resolvent_at = partial(_resolvent_at, system, entries, self._forward)
        self._krylov = Krylov(
            first.toarray(), last, resolvent_at, integral, partial(_slope, generator, self._forward)
        )

    def __call__(self, times: Array, accuracy: Accuracy) -> Answer:
        """The values as (times, rows, columns)."""
        answer = self._krylov(times, accuracy)
        return answer if self._forward else answer.transposed()


def _resolvent_at(system: LinearSystem, rates: Sparse, forward: bool, shift: float) -> ShiftedSolve:
    solve = system.factor(rates.data[:, None], np.full((rates.shape[0], 1), shift), normwise=True)
    return lambda vector: solve(vector[:, None, None], forward).reshape(-1)


def _slope(generator: Generator, forward: bool, vector: Array) -> Array:
    inflow = vector @ generator.matrix if forward else generator.matrix @ vector
    return np.asarray(inflow - vector * generator.outflow)


class _Space:
    """offset + exp(C t) v, or offset + its integral, in a Krylov space that grows on demand."""

    def __init__(
        self, resolvent: ShiftedSolve, shift: float, vector: Array, integral: bool, offset: Array
    ) -> None:
        self._resolvent, self._shift, self._integral, self._offset = resolvent, shift, integral, offset
        self._norm = float(np.linalg.norm(vector))
        self._basis = (vector / (self._norm or 1))[None]  # (size + 1, states)
        self._hessenberg = np.zeros((MAX_DIMENSION + 1, MAX_DIMENSION))
        self._size = 0
        self._invariant = False
        self._solve_error = 0.0  # relative, the worst of the resolvent's
        self._observed: list[Array] = []  # what the other side sees of each vector of the basis
        self._reduced: list[Reduced] = []  # for the last two sizes

    def converge(
        self,
        last: Sparse,
        times: Array,
        accuracy: Accuracy,
        max_size: int = MAX_DIMENSION,
        factor: float = 1.0,
    ) -> Answer:
        """What the rows of `last` see at each time: (times, the other side).

        The error is `factor` times the gap between the last two sizes.
        """
        offset = last @ self._offset
        best = Answer.unknown((len(times), last.shape[0]))
        if not self._norm:
            return Answer.exact(best.value + offset)
        answers = [each(times, accuracy).loosened(self._solve_error) for each in self._reduced]
        while True:
            if len(answers) > 1 or (answers and self._invariant):
                value, error = answers[-1]
                gap = 0 if self._invariant else np.abs(value - answers[-2].value)
                best = best.or_better(Answer(offset + value, error + factor * gap))
                # The gap only estimates the error, so it must be well within what is allowed.
                enough = np.maximum(0.1 * accuracy.allowed(offset + value), 2 * error)
                if self._size >= max_size or (gap <= enough).all():
                    return best
            growth = 6 + self._size // 8 if self._size else 16
            # The basis is copied as it grows.
            if len(answers) > 1 and self._basis[0].nbytes * (self._size + growth) > memory_left():
                return best
            hold(self._basis[0].nbytes * growth)
            self._grow(min(self._size + growth, MAX_DIMENSION))
            answers.append(self._reduce(last)(times, accuracy).loosened(self._solve_error))

    def _grow(self, size: int) -> None:
        """Arnoldi's steps, by Gram–Schmidt twice over."""
        self._basis = np.vstack([self._basis, np.empty((size - self._size, self._basis.shape[1]))])
        while self._size < size and not self._invariant:
            heartbeat()
            k = self._size
            known = self._basis[: k + 1]
            vector, error = self._resolvent(known[k])
            length = np.sqrt(vector @ vector)
            self._solve_error = max(self._solve_error, float(np.sqrt(error @ error) / length))
            for _ in range(2):
                along = known @ vector
                vector = vector - along @ known
                self._hessenberg[: k + 1, k] += along
            new_length = np.sqrt(vector @ vector)
            self._hessenberg[k + 1, k] = new_length
            self._basis[k + 1] = vector / (new_length or 1)
            self._size = k + 1
            self._invariant = bool(not new_length > BREAKDOWN * length)

    def _reduce(self, last: Sparse) -> Reduced:
        """The small problem at the present size."""
        size = self._size
        self._observed += [last @ vector for vector in self._basis[len(self._observed) : size]]
        observed = self._norm * np.array(self._observed).T
        latest = Reduced(self._hessenberg[:size, :size], self._shift, observed, self._integral)
        self._reduced = [*self._reduced[-1:], latest]
        return latest
