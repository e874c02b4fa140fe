"""R. Gupta, A. Chaudhary and S. Jaiswal, "Stochastic analysis of a three unit complex system with active
and passive redundancies and correlated failures and repair times", Journal of Mathematical and
Computational Science 5 (2015) 694–707."""

from __future__ import annotations

from collections.abc import Iterable, Iterator
from typing import Any

from scipy import stats

from smp import ModelError, Rule
from smp.models import _arguments as check
from smp.models._arguments import Scalar, Time
from smp.models._diagram import Edge, Graph, clock, diagram, halt

__all__ = ["joint_standby_three", "profit", "standby_three"]

_DOWN = (8, 9)
_A, _B, _C = range(3)
# By state: where the failure of each working unit leads; the unit under repair, and where its return leads.
_MOVES: dict[int, tuple[dict[int, int], tuple[int | None, int]]] = {
    0: ({_A: 1, _B: 2}, (None, 0)),
    1: ({_B: 3, _C: 4}, (_A, 0)),
    2: ({_A: 5, _C: 6}, (_B, 0)),
    3: ({_C: 8}, (_A, 2)),
    4: ({_B: 8}, (_A, 7)),
    5: ({_C: 9}, (_B, 1)),
    6: ({_A: 9}, (_B, 7)),
    7: ({_A: 4, _B: 6}, (_C, 0)),
    8: ({}, (_A, 6)),
    9: ({}, (_B, 4)),
}
_PLACES = {
    0: (0, 0),
    1: (1, 1),
    2: (1, -1),
    3: (2, 2),
    4: (4, 1),
    5: (2, -2),
    6: (4, -1),
    7: (2.7, 0),
    8: (5.5, 2),
    9: (5.5, -2),
}


def standby_three(
    *,
    failure: Iterable[Time],
    repair: Iterable[Time],
    correlation: Iterable[Scalar],
    given: Iterable[float] | None = None,
) -> Graph:
    """Units A and B in parallel, with C in cold standby and one repairer.

    One working unit keeps the system up, and two work when two can. A and B are repaired in order of
    failure and ahead of C, whose interrupted repair starts again. The states are 0 to 9; 8 and 9 are down.

    A unit's failure and repair times are bivariate exponential. The paper averages each repair over the
    marginal law of the failure time, which leaves independent times with rates λ(1 − r) and μ(1 − r).

    Parameters
    ----------
    failure, repair : sequence of 3 floats or laws
        λ and μ for A, B and C. A unit with r = 0 may have any laws instead.
    correlation : sequence of 3 floats
        r for each unit, with 0 ≤ r < 1.
    given : sequence of 3 floats, optional
        Failure times x. Each repair then has its law given x, and ``kernel()`` is the paper's p_ij|x.

    Returns
    -------
    networkx.MultiDiGraph

    Raises
    ------
    ModelError
        If an argument has not three entries, a number is out of range, or a correlated unit is given a law.

    Examples
    --------
    >>> import smp
    >>> graph = standby_three(failure=(0.02, 0.1, 0.3), repair=(0.3, 0.1, 0.4), correlation=(0.3, 0.4, 0.6))
    >>> round(smp.Model(graph).mttf(), 3)
    153.167
    """
    units = zip(
        check.each(check.time, failure, "failure", 3),
        check.each(check.time, repair, "repair", 3),
        check.each(check.correlation, correlation, "correlation", 3),
        [None] * 3 if given is None else check.each(check.non_negative, given, "given", 3),
        strict=True,
    )
    lives, repairs = zip(*(_unit(i, *unit) for i, unit in enumerate(units)), strict=True)
    graph = diagram(_PLACES, start=0, down=_DOWN)
    for state, (failures, (unit, after)) in _MOVES.items():
        graph.add_edges_from((state, target, lives[failing]) for failing, target in failures.items())
        if unit is not None:
            graph.add_edge(state, after, **repairs[unit])
    halt(graph, lives[_C], [0])
    return graph


def _unit(i: int, life: Time, repair: Time, r: Scalar, x: Scalar | None) -> tuple[Edge, Edge]:
    """A unit's failure and its repair: the marginal one, or that after a life of length x."""
    if check.is_scalar(life) and check.is_scalar(repair):
        life, repair = life * (1 - r), repair * (1 - r) if x is None else _given(life * r * x, repair)
    elif r != 0:
        raise ModelError(
            f"correlation[{i}] is {r}, so failure[{i}] and repair[{i}] must be the rates λ and μ of a "
            "bivariate exponential law; other laws need a correlation of 0"
        )
    return clock(life, f"failure {'ABC'[i]}"), clock(repair, f"repair {'ABC'[i]}")


def _given(stages: Scalar, rate: Scalar) -> Time:
    """One exponential stage and a Poisson number more, of mean `stages`."""
    try:
        return stats.ncx2(2, 2 * float(stages), scale=1 / (2 * float(rate))) if rate != 0 else 0
    except TypeError:
        raise ModelError(
            "given needs numbers, not symbols, in failure, repair, correlation and given"
        ) from None


def joint_standby_three(
    failure: Iterable[float], repair: Iterable[float], correlation: Iterable[float]
) -> Rule:
    """The system of `standby_three`, with each life and the repair that follows it drawn as a pair.

    The bivariate exponential law is a mixture. A life has k stages of rate λ with probability
    (1 − r) r^(k−1), and its repair has as many of rate μ. A repeat of C's repair has them all again.

    A state is ``(i, a, b, c, done)``, where i is the paper's state. For each unit it has the stages of life
    that are over. A's and B's count down again during their repairs, and `done` counts the stages of C's.

    Parameters
    ----------
    failure, repair, correlation : sequence of 3 floats
        λ, μ and r for A, B and C, with 0 ≤ r < 1.

    Returns
    -------
    smp.Rule

    Raises
    ------
    ModelError
        If an argument has not three entries, or a number is out of range.

    Examples
    --------
    >>> rule = joint_standby_three((0.02, 0.1, 0.3), (0.3, 0.1, 0.4), correlation=(0.3, 0, 0))
    >>> round(rule.solve(lambda m: m.probability(lambda state: state[0] != 0), tol=1e-4), 3)
    0.628
    """
    wear, mend = (
        check.each(check.non_negative, *given, 3) for given in ((failure, "failure"), (repair, "repair"))
    )
    goes_on = check.each(check.correlation, correlation, "correlation", 3)

    def moves(state: tuple[int, ...]) -> Iterator[tuple[tuple[int, ...], Edge]]:
        i, *stages, done = state
        failures, (mending, mended) = _MOVES[i]

        def counted(unit: int, change: int) -> list[int]:
            return [count + change * (each == unit) for each, count in enumerate(stages)]

        for unit, failed in failures.items():
            yield (i, *counted(unit, 1), done), {"rate": wear[unit] * goes_on[unit]}
            yield (failed, *counted(unit, 1), 0), {"rate": wear[unit] * (1 - goes_on[unit])}
        if mending == _C:
            is_last = done + 1 == stages[_C]
            yield (mended, *stages[:_C], 0, 0) if is_last else (i, *stages, done + 1), {"rate": mend[_C]}
        elif mending is not None:
            yield (mended if stages[mending] == 1 else i, *counted(mending, -1), 0), {"rate": mend[mending]}

    return Rule((0, 0, 0, 0, 0), moves, down=lambda state: state[0] in _DOWN)


def profit(model: Any, revenue: Scalar, repair_cost: Scalar, wage: Scalar) -> Any:
    """The profit of (6.11) and (6.14), as a reward.

    Parameters
    ----------
    model : smp.Model
        A model of a `standby_three` graph, or its simulation.
    revenue : float
        K₀, earned per unit time while the system is up.
    repair_cost : float
        K₁, paid per unit time while a repair is under way.
    wage : float
        K₂, paid per unit time throughout.

    Returns
    -------
    Reward
        Its ``mean(t)`` is P(t), and its ``rate()`` is P.

    Raises
    ------
    ModelError
        If an amount is not a finite number, or `model` is not a model of this system.

    Examples
    --------
    >>> import smp
    >>> graph = standby_three(failure=(0.02, 0.1, 0.3), repair=(0.3, 0.1, 0.4), correlation=(0.3, 0.4, 0.6))
    >>> round(profit(smp.Model(graph), revenue=60, repair_cost=40, wage=20).rate(), 4)
    8.2322
    """
    if not hasattr(model, "reward") or set(getattr(model, "states", _PLACES)) != set(_PLACES):
        raise ModelError("model must be smp.Model(standby_three(...)), whose states are 0 to 9")
    earned, spent = check.finite(revenue, "revenue"), check.finite(repair_cost, "repair_cost")
    paid = check.finite(wage, "wage")
    return model.reward(
        states={i: (0 if i in _DOWN else earned) - (spent if i else 0) - paid for i in _PLACES}
    )
