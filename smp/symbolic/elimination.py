"""Gaussian elimination on the sparse equations

    pivot_i x_i = Σ_j row_i[j] x_j + known terms.

Eliminating an unknown is the removal of a state from the graph, with each path through it made an edge.
"""

from collections import defaultdict
from collections.abc import Callable, Hashable
from typing import Any, NamedTuple, TypeAlias

from smp.symbolic.formula import ONE, ZERO, Formula, StepCounter

Row: TypeAlias = dict[Any, Formula]  # a linear combination, by what each coefficient multiplies

# A step of work is one product of formulas. These put other work in that measure.
SETUP_STEPS = 10  # to write down one equation
_SEARCHES_A_STEP = 20  # equations looked at in choosing a pivot


class LinearEquation(NamedTuple):
    pivot: Formula
    row: Row


class ClosedClass(NamedTuple):
    """A set of states that is never left, known by what one cycle in it earns, up to a common factor."""

    where: Hashable
    earnings: tuple[tuple[Any, Formula], ...]


def accumulate(row: Row, other: Row, factor: Formula) -> None:
    """row += factor · other."""
    for key, value in other.items():
        row[key] = row.get(key, ZERO) + factor * value
        if not row[key]:
            del row[key]


def solve(
    entry: Row,
    equation_of: Callable[[Any], LinearEquation | None],
    closed: Callable[[Row], bool],
    budget: StepCounter,
) -> Row:
    """A combination of unknowns in terms of what is known, which is whatever has no equation.

    An unknown whose row comes to be `closed` has a pivot of 0. A `ClosedClass` takes its place.
    """
    equations = _reach(entry, equation_of, budget)
    rows = {None: dict(entry)} | {unknown: row for unknown, (_, row) in equations.items()}
    users: dict[Any, dict[Any, None]] = defaultdict(dict)  # ordered sets, for the same answer every time
    for user, row in rows.items():
        for key in row:
            users[key][user] = None
    while equations:
        budget.spend(len(equations) // _SEARCHES_A_STEP)
        # The entry goes last, and before it the least fill-in first (Markowitz).
        unknown = min(reversed(equations), key=lambda key: (key in entry, len(users[key]) * len(rows[key])))
        row = rows.pop(unknown)
        pivot = equations.pop(unknown).pivot - row.pop(unknown, ZERO)
        for key in row:
            users[key].pop(unknown, None)
        if closed(row):
            pivot, row = ONE, {ClosedClass(unknown, tuple(row.items())): ONE}
        inverse = pivot**-1
        for user in users.pop(unknown):
            if user != unknown:
                budget.spend(len(row))
                accumulate(rows[user], row, rows[user].pop(unknown, ZERO) * inverse)
                for key in row:
                    users[key][user] = None
    return rows[None]


def _reach(
    entry: Row, equation_of: Callable[[Any], LinearEquation | None], budget: StepCounter
) -> dict[Any, LinearEquation]:
    """Copies of the equations that the entry depends on, nearest first."""
    equations, waiting, seen = {}, list(entry), set(entry)
    for key in waiting:
        if (equation := equation_of(key)) is not None:
            budget.spend(SETUP_STEPS + len(equation.row))
            equations[key] = LinearEquation(equation.pivot, dict(equation.row))
            waiting += [other for other in equation.row if other not in seen]
            seen.update(equation.row)
    return equations
