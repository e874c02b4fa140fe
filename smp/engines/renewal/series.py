"""exp(C a) among the states that share a race, as Σ_r φ_r(a) M_r with scalar φ_r and sparse M_r.

States with no jumps between them need only exponentials. A large block is uniformised, so its M_r are powers
of a sparse matrix. In a small or stiff one each entry is a function of its own. No eigenvector is used,
since C is often defective.
"""

from collections.abc import Callable, Iterator
from typing import NamedTuple

import numpy as np
from scipy import sparse
from scipy.special import gammainc

from smp._budget import hold, memory_left
from smp._types import Array, Sparse
from smp.errors import SolveError
from smp.laws.race import Race
from smp.laws.tables.formulas import NEGLIGIBLE
from smp.laws.tables.mesh import Mesh
from smp.numerics.exponential.generator import Generator
from smp.numerics.exponential.squaring import Squaring
from smp.numerics.exponential.uniformisation import poisson
from smp.numerics.graphs import components, transitive_closure
from smp.numerics.indexing import groups_of
from smp.numerics.piecewise import EPS, distinct

# The entries that may be tabulated one by one: some seconds and a gigabyte, on a mesh of 100 panels.
MAX_FUNCTIONS = 40_000
# Squaring an n × n matrix costs about as much as tabulating n / 16 of its rows.
ROWS_PER_SQUARE = 16

# The most terms of a uniformised series.
MAX_POISSON_TERMS = 4000
# The bytes that one entry of one of its terms takes, by the time that it is part of a kernel.
TERM_MEMORY = 300
# A uniformised series that leaves out more probability than this is not used.
MAX_TRUNCATION = 1e-15


class Series(NamedTuple):
    """exp(C a)[row, col] = Σ weight · basis(a)[function], with the states numbered within the block."""

    basis: Callable[[Array], Array]  # from (ages,) to (ages, functions)
    function: Array  # (terms,), as are the next three
    row: Array
    col: Array
    weight: Array
    truncation: float = 0.0  # the probability left out


def check_functions(count: float) -> None:
    if count > MAX_FUNCTIONS:
        raise SolveError(
            f"one clock runs across too many states or phases: that takes {count:,.0f} functions of age "
            f"and the limit is {MAX_FUNCTIONS:,}. Use simulate, or a phase-type law for that clock."
        )


def series_for(generator: Generator, entered: Array, race: Race, mesh: Mesh) -> Iterator[Series]:
    """Series that together give the rows marked `entered`, for as long as the race can last."""
    size, rows = len(entered), entered.nonzero()[0]
    if not len(rows):
        return
    inner = generator.target < size
    # With few distinct rates, or few states, it is quicker to tabulate each than to uniformise.
    if not inner.any() and len(rates := distinct(generator.outflow[:size], within=0)) <= 64:
        function = rates.searchsorted(generator.outflow[rows])
        yield Series(lambda ages: np.exp(-ages[:, None] * rates), function, rows, rows, np.ones(len(rows)))
        return
    if size <= 40:
        yield _entry_by_entry(generator, np.arange(size), entered)
        return
    if not generator.signed and (series := _uniformised(generator, rows, size, race, mesh)):
        yield series
        return
    for members in groups_of(components(generator.source[inner], generator.target[inner], size, "weak")):
        if entered[members].any():
            yield _entry_by_entry(generator, members, entered[members])


def _entry_by_entry(generator: Generator, members: Array, entered: Array) -> Series:
    count = len(members)
    check_functions(count * max(entered.sum(), count / ROWS_PER_SQUARE))
    exits = np.arange(generator.size - len(set(generator.layer.tolist())), generator.size)
    states = np.concatenate([members, exits])
    rates = (
        generator.dense() if len(states) == generator.size else generator.matrix[states][:, states].toarray()
    )
    exponential = Squaring(rates, generator.layer[states])
    unit_rows = np.eye(count, len(states))[entered]

    source, target = np.nonzero(rates)
    leads_to = transitive_closure(source, target, len(states))
    row, col = np.nonzero(leads_to[np.flatnonzero(entered), :count])

    def basis(ages: Array) -> Array:
        return exponential.forward(unit_rows, ages)[:, row, col]

    return Series(basis, np.arange(len(row)), members[entered][row], members[col], np.ones(len(row)))


def _uniformised(generator: Generator, rows: Array, size: int, race: Race, mesh: Mesh) -> Series | None:
    """The Poisson series, whose last power stands for all the later ones. None if it takes too many."""
    speed = generator.outflow.max() or 1 / mesh.scale
    jump = sparse.csr_array(generator.uniformised(speed))[:size, :size]
    powers = [sparse.eye_array(size, format="csr")[rows]]
    stored, left_out = 0, np.inf
    appeared, depth = powers[0], 0  # the entries so far, and the power that brought the last of them
    for k, later_jumps in enumerate(_later_jumps(race, mesh, speed), 1):
        last = powers[-1]
        power = _pruned(last @ jump)
        powers.append(power)
        stored += power.nnz
        if depth == k - 1 and (joined := appeared + abs(power)).nnz > appeared.nnz:
            appeared, depth = joined, k
        unchanged = power.nnz == last.nnz and (abs(power - last) - 2 * EPS * abs(power)).max() <= 0
        left_out = 0.0 if unchanged else later_jumps * np.abs(power.data).max(initial=0)
        # Until every entry has appeared, a rare one may be missing altogether. Some terms later even the
        # rarest has its digits, and what is far below the rounding of the rows may be left out.
        harmless = NEGLIGIBLE if k < depth + 16 else 1e-30 if k < 500 else 1e-20
        if left_out < harmless:
            left_out = 0.0
        # Once it is good enough, half the memory is left for the other races.
        if not left_out or TERM_MEMORY * stored > memory_left() / (2 if left_out <= MAX_TRUNCATION else 1):
            break
    if left_out > MAX_TRUNCATION:
        return None
    final = len(powers) - 1

    def basis(ages: Array) -> Array:
        return np.column_stack([poisson(np.arange(final), speed * ages), gammainc(final, speed * ages)])

    hold(TERM_MEMORY * stored)
    stacked = sparse.coo_array(sparse.vstack(powers))
    function, row = np.divmod(stacked.row, len(rows))
    return Series(basis, function, rows[row], stacked.col, stacked.data, left_out)


def _later_jumps(race: Race, mesh: Mesh, speed: float) -> Array:
    """For k = 1, 2, ..., a bound on k times the chance of k jumps or more before the race is won."""
    counts, end = np.arange(1, MAX_POISSON_TERMS + 1), mesh.edges[-1]
    ages = np.append(0, np.geomspace(min(mesh.scale, end) / 2, end, 128))
    survival = race.at(ages[:-1])[:, 0]
    return np.asarray(counts * (gammainc(counts[:, None], speed * ages[1:]) @ survival))


def _pruned(matrix: Sparse) -> Sparse:
    matrix.data[np.abs(matrix.data) < NEGLIGIBLE] = 0
    matrix.eliminate_zeros()
    return matrix
