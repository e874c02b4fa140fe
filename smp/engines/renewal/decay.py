"""The exponential rate α at which a stopped process dies out: P(t < T < ∞) ≈ c exp(−αt).

−α is the rightmost singularity of R*(s) on the states from which the passage can still end. It is either

- the root of det(I − Q*(−α)) = 0, where the spectral radius of Q*(−α) reaches 1; or
- the *abscissa* of Q* itself, if an interval's own tail is slower than that.

Below the root, (I − Q*(−α))⁻¹ is positive, and it grows without bound as α nears the root (Seneta,
*Non-negative Matrices and Markov Chains*, chapter 6). So the root is sought as a zero of the reciprocal of
its norm.
"""

from contextlib import suppress
from typing import NamedTuple

import numpy as np
from scipy import sparse
from scipy.optimize import brentq
from scipy.sparse.csgraph import dijkstra
from scipy.sparse.linalg import ArpackNoConvergence, eigs

from smp._types import Array, Sparse
from smp.engines.renewal.intervals import block_of
from smp.engines.renewal.long_run import EmbeddedChain
from smp.engines.renewal.tilted import TabooKernel
from smp.errors import SolveError
from smp.explanation import note
from smp.laws.decay import decay_rate, slowest_of
from smp.numerics.answer import Answer, settled
from smp.numerics.graphs import adjacency, components
from smp.numerics.indexing import groups_of, mask_of
from smp.numerics.lattice import common_step
from smp.numerics.piecewise import EPS, TINY
from smp.statespace.process import NO_RACE, Process

# The relative accuracy to which the root is found.
ROOT_RTOL = 16 * EPS
# The margin of a matrix that cannot be solved, and so is taken to be singular.
SINGULAR_MARGIN = -TINY
# The relative error of the root is about that of the entries, times at most this.
ROOT_CONDITION = 10
# The error of a generator's eigenvalues, as a share of its fastest rate.
EIGENVALUE_ROUNDING = 1e-13


class Decay(NamedTuple):
    rate: Answer
    is_root: bool


def abscissa(process: Process, ended: Array) -> Answer:
    """The slowest rate at which a single regeneration interval dies out, on the way to the `ended` states.

    Fitted phases have both signs, so a search for the root could step over one of their poles. A stay among
    the memoryless states then counts as an interval too.
    """
    on_the_way = process.reached & process.leading_to(ended) & ~ended
    rates = [Answer.exact(np.inf)]
    for group in groups_of(process.race[on_the_way]):
        states = np.flatnonzero(on_the_way)[group]
        race = process.race[states[0]]
        if race == NO_RACE and not process.signed:
            continue
        rate = Answer.exact(0.0)
        for law in () if race == NO_RACE else process.races[race].laws:
            rate = rate.plus(decay_rate(law))
        if np.isfinite(rate.value):
            rate = rate.plus(_rate_among(process, states))
        rates.append(rate)
    return slowest_of(rates)


def _rate_among(process: Process, states: Array) -> Answer:
    """The rate at which exp(C a) dies out on some states that share a race, or have none."""
    inside, jumps = mask_of(states, process.size), process.jumps
    has_race = process.race[states[0]] != NO_RACE
    kept = (jumps.keeps_race | (not has_race)) & inside[jumps.target]
    generator = block_of(process, states, jumps._replace(kept=kept).where(inside[jumps.source])).generator
    classes = components(generator.source, generator.target, generator.size)[: len(states)]
    sizes = np.bincount(classes)
    matrix = generator.matrix - sparse.diags_array(generator.outflow)
    rates = [generator.outflow[: len(states)][sizes[classes] == 1].min(initial=np.inf)]
    for members in (members for members in groups_of(classes) if len(members) > 1):
        within = matrix[members][:, members]
        # A large class has only its eigenvalues nearest to 0 found, by Arnoldi's method.
        if len(members) <= 150:
            eigenvalues = np.linalg.eigvals(within.toarray())
        else:
            shift = EIGENVALUE_ROUNDING * np.abs(generator.outflow).max()  # a class may be closed
            eigenvalues = _eigenvalues_near(shift, within)
        rates.append(-eigenvalues.real.max())
    slowest = max(min(rates), 0.0)
    error = EIGENVALUE_ROUNDING * np.abs(generator.outflow).max() * (sizes.max() > 1)
    return Answer.exact(0.0) if has_race and slowest <= error else Answer(np.array(slowest), np.array(error))


def _eigenvalues_near(shift: float, matrix: Sparse) -> Array:
    """A few of them. Like stages make clusters that ARPACK cannot part, and then the nearest must do."""
    ones = np.ones(matrix.shape[0])
    for count in (4, 1):
        with suppress(ArpackNoConvergence):
            return np.asarray(eigs(matrix.tocsc(), count, sigma=shift, v0=ones, return_eigenvectors=False))
    raise SolveError(
        f"the slowest rate of decay among {len(ones):,} states and phases could not be found; "
        "ask for the hazard at a late time instead"
    )


def _trials(start: float, steps: int, limit: float) -> list[float]:
    """Rising rates, with so many steps to a doubling. A table may fail at the limit, so some come before."""
    # After 60 doublings there is no root.
    rates = start * 2.0 ** (np.arange(1, 60 * steps + 1) / steps)
    if rates[-1] < limit:
        return list(rates.tolist())
    return sorted({*rates[rates < limit].tolist(), *(share * limit for share in (3 / 4, 7 / 8, 1))})


class DecayRoot:
    """I − Q*(−α) on the regeneration states from which the passage `may_end`."""

    def __init__(self, chain: EmbeddedChain, may_end: Array) -> None:
        self._chain, self._may_end = chain, may_end
        self._tilted = TabooKernel(chain.kernel, may_end)

    def _tilt_to(self, rate: float) -> TabooKernel:
        if rate > self._tilted.kernel.tilt:
            kernel = self._chain.kernel.tilted(rate)
            if kernel is not self._tilted.kernel:
                self._tilted = TabooKernel(kernel, self._may_end)
        return self._tilted

    def solve(self, rate: float, right: Array, transposed: bool = False, coupled: bool = True) -> Array:
        """(I − Q*(−rate))⁻¹ for a vector over those states. It is NaN if that cannot be solved."""
        tilted, s = self._tilt_to(rate), np.array([-rate])
        with np.errstate(all="ignore"):
            try:
                solve = tilted.factor(s, tilted.kernel.functions(s), coupled)
                return solve(right[:, None, None], transposed).value.ravel()
            except (SolveError, RuntimeError):  # singular to working precision
                return np.full(len(right), np.nan)

    def _margin(self, rate: float) -> float:
        """Positive below the root, negative above it, and 0 there."""
        kernel = self._chain.kernel
        if kernel.blocks is None:
            solution = self.solve(rate, np.ones(self._may_end.sum()), coupled=False)
        else:  # with both signs only the sums over a state's phases mean anything
            visits = self.solve(rate, kernel.start.toarray()[0, self._may_end], transposed=True)
            solution = np.bincount(np.unique(kernel.blocks[self._may_end], return_inverse=True)[1], visits)
        if np.isnan(solution).any() or not solution.any():
            return SINGULAR_MARGIN
        size = np.abs(solution).max()
        positive = (solution > 0).all() if kernel.blocks is None else (solution > -np.sqrt(EPS) * size).all()
        return float((1 if positive else -1) / size)

    def decay(self, cap: Answer) -> Decay:
        """α, given the abscissa."""
        chain, kernel = self._chain, self._chain.kernel
        note("the root of det(I − Q*(−α))", regeneration_states=kernel.size)
        jumps = kernel.jumps.where(self._may_end[kernel.jumps.row])
        has_cycle = (chain.classes[jumps.row] == chain.classes[jumps.col]).any()
        limit = float(cap.value + (ROOT_CONDITION * cap.error if kernel.blocks is not None else 0))
        if not limit or not (has_cycle or self._may_end[kernel.memoryless].any()):
            return Decay(cap, False)
        stays = kernel.stay.at(kernel.integrals)[self._may_end]
        # With both signs the margin may be positive again past a second root, so the steps are shorter.
        steps = 1 if kernel.blocks is None else 3
        low, margin = 0.0, np.inf
        for high in _trials(float(1 / np.abs(self.solve(0.0, stays)).max()) / steps, steps, limit):
            before, margin = margin, self._margin(high)
            # Below the root the margin only falls, but for the noise of the fits.
            if kernel.blocks is not None and margin > 1.01 * before:
                return Decay(Answer(np.array(low), np.array(np.inf)), True)
            if margin <= 0:
                if self._margin(low) <= 0:  # the tables for the higher tilt disagree, so they hold noise
                    return Decay(Answer(np.array(low), np.array(np.inf)), True)
                root = brentq(self._margin, low, high, xtol=TINY, rtol=ROOT_RTOL, maxiter=200)
                # The root may be only where the solver fails, so it must work again just above.
                if self._margin(root * (1 + 1e-6)) == SINGULAR_MARGIN:
                    return Decay(Answer(np.array(root), np.array(np.inf)), True)
                self._tilted.rounding = 0.0  # only that at the root counts
                self._margin(root)
                entries = kernel.error + self._tilted.rounding + self._tilted.kernel.share_cut_off(-root)
                relative = ROOT_CONDITION * (entries + ROOT_RTOL)
                return Decay(Answer(np.array(root), settled(relative * root, root)), True)
            if high == limit:  # a root may hide just below it, in the part of a tail that was cut off
                hidden = min(ROOT_CONDITION * self._tilted.kernel.share_cut_off(-high), 1)
                return Decay(cap.loosened(hidden * has_cycle), False)
            low = high
        return Decay(Answer(cap.value, np.array(np.inf)), False)

    def time_spent(self, rate: float, observable: Sparse) -> Array:
        """∫ exp(rate · t) E[observable at t] dt over those states, by column."""
        tilted = self._tilt_to(rate)
        observed = tilted.restricted(tilted.kernel.entries(observable))
        return np.asarray(tilted.transform(observed, np.array([-rate])).value[0])

    def period(self, rate: float) -> float:
        """The period of the class that dies out slowest, or 0 if it has none. `rate` is just below α."""
        chain, kernel = self._chain, self._chain.kernel
        weight = np.zeros(kernel.size)
        ones = np.ones(self._may_end.sum())
        weight[self._may_end] = np.abs(self.solve(rate, ones) * self.solve(rate, ones, transposed=True))
        root = int(np.argmax(weight))
        members = chain.classes == chain.classes[root]
        jumps = kernel.jumps.where(members[kernel.jumps.row] & members[kernel.jumps.col])
        terms = jumps.weights.tocoo()
        has_density = np.concatenate([[True], *(m.density.values.any(axis=(0, 1)) for m in kernel.measures)])
        if not terms.nnz or has_density[terms.col].any():
            return 0.0
        # Every cycle's length is a sum of atoms. The period is their greatest common divisor.
        atoms = [measure.times[column != 0] for measure in kernel.measures for column in measure.masses.T]
        counts = np.array([0, *map(len, atoms)])[terms.col]
        lengths = np.concatenate([atoms[function - 1] for function in terms.col.tolist()])
        step = common_step(np.unique(lengths[lengths > 0])) if lengths.any() else None
        if step is None:
            return 0.0
        source, target = (np.repeat(end[terms.row], counts) for end in (jumps.row, jumps.col))
        steps = np.rint(lengths / step)
        first_arrival = dijkstra(adjacency(source, target, kernel.size, steps + EPS), indices=root)
        detours = np.rint(first_arrival[source] + steps - first_arrival[target]).astype(int)
        return float(step * np.gcd.reduce(detours))
