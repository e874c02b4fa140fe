"""The irradiated cells of Ali (2003), chapter 4. State 0 is the normal cell and the last state is its end."""

from __future__ import annotations

import importlib
import math
from collections.abc import Iterable, Mapping
from itertools import permutations
from numbers import Integral
from typing import Any

from scipy import stats

from smp import ModelError
from smp.models import _arguments as check
from smp.models._arguments import Scalar, Time
from smp.models._diagram import Graph, delay, diagram


def _cell(k: int) -> Graph:
    """The normal state, k damaged states and the end."""
    damaged = {i: (1, (k + 1) / 2 - i) for i in range(1, k + 1)}
    return diagram({0: (0, 0), **damaged, k + 1: (2, 0)}, start=0, down={k + 1})


def two_compartments(*, damage: Iterable[Time], repair: Iterable[Time]) -> Graph:
    """A cell that dies when nucleus and cytoplasm are damaged at once (section 4.2).

    Compartment i is under repair in state i, and state 3 is death. This is `n_compartments` for n = 2.

    Parameters
    ----------
    damage : sequence of 2 floats or laws
        λ and μ, the rates at which the compartments are hit.
    repair : sequence of 2 floats or laws
        Their repair times.

    Returns
    -------
    networkx.MultiDiGraph

    Raises
    ------
    ModelError
        If an argument has not two entries, or a rate is negative or not finite.

    Examples
    --------
    >>> import smp
    >>> cell = smp.Model(two_compartments(damage=(0.21, 0.2), repair=(0.01, 0.009)))  # 20 rads
    >>> round(cell.availability(3), 6)
    0.790544
    """
    return n_compartments(damage=check.each(check.time, damage, "damage", 2), repair=repair)


def n_compartments(*, damage: Iterable[Time], repair: Iterable[Time]) -> Graph:
    """A cell that dies when one compartment is hit while another is under repair (section 4.3).

    Compartment i is under repair in state i, and state n + 1 is death. As in (4.3.2)–(4.3.6), every time
    starts anew at each transition.

    Parameters
    ----------
    damage, repair : sequence of n floats or laws
        Each compartment's time to a hit, and its repair time.

    Returns
    -------
    networkx.MultiDiGraph

    Raises
    ------
    ModelError
        If the arguments are empty or differ in length, or a rate is negative or not finite.

    Examples
    --------
    >>> import smp
    >>> round(smp.Model(n_compartments(damage=[0.3] * 6, repair=[2] * 6)).mttf(), 6)
    1.962963
    """
    hits = {
        i: delay(time, f"damage {i}") for i, time in enumerate(check.each(check.time, damage, "damage"), 1)
    }
    n = len(hits)
    graph = _cell(n)
    for i, time in enumerate(check.each(check.time, repair, "repair", n), 1):
        graph.add_edge(0, i, **hits[i])
        graph.add_edge(i, 0, **delay(time, f"repair {i}"))
    for i, j in permutations(hits, 2):
        graph.add_edge(i, n + 1, **hits[j])
    return graph


def cell_survival(*, damage: Mapping[tuple[int, int], Time], repair: Iterable[Time]) -> Graph:
    """A cell in which Poisson damage races a general repair (section 4.4.5).

    States 1 to k are kinds of damage, k being that of the nucleus, and k + 1 is the altered cell.

    Parameters
    ----------
    damage : mapping from (i, j) to float, Varying or law
        λᵢⱼ. Damage leads from 0 to any of 1 to k, from those below k to k, and from any of 1 to k to
        k + 1. A pair left out has rate 0.
    repair : sequence of k floats or laws
        The time to return to 0 from each of the states 1 to k.

    Returns
    -------
    networkx.MultiDiGraph

    Raises
    ------
    ModelError
        If a pair is outside that pattern, or a rate is negative or not finite.

    Examples
    --------
    >>> import smp
    >>> graph = cell_survival(damage={(0, 1): 0.5, (1, 2): 0.25}, repair=[1])
    >>> round(smp.Model(graph).mttf(), 8)
    14.0
    """
    repairs = check.each(check.time, repair, "repair")
    k = len(repairs)
    graph = _cell(k)
    for i, j in _pairs(damage, "damage"):
        if not _is_damage(i, j, k):
            raise ModelError(
                f"damage has ({i}, {j}), but repair gives k = {k} damaged states, and {_pattern(k)}"
            )
        graph.add_edge(i, j, **delay(check.time(damage[i, j], f"damage[{i}, {j}]"), "damage"))
    for i, time in enumerate(repairs, 1):
        graph.add_edge(i, 0, **delay(time, "repair"))
    return graph


def cell_kernel(*, kernel: Mapping[tuple[int, int], tuple[Scalar, Time]]) -> Graph:
    """The semi-Markov cell with any kernel in the pattern of (4.4.3) (section 4.4.1).

    The states are those of `cell_survival`, and k is the highest with a way out.

    Parameters
    ----------
    kernel : mapping from (i, j) to (float, float or law)
        pᵢⱼ and Fᵢⱼ, where Qᵢⱼ(t) = pᵢⱼ Fᵢⱼ(t). The altered state is absorbing, with or without the
        entry (k + 1, k + 1).

    Returns
    -------
    networkx.MultiDiGraph

    Raises
    ------
    ModelError
        If a pair is outside the pattern, or a state's probabilities do not sum to 1.

    Examples
    --------
    >>> import smp
    >>> day = smp.Deterministic(1)
    >>> graph = cell_kernel(kernel={(0, 1): (1, 0.5), (1, 0): (0.75, day), (1, 2): (0.25, day)})
    >>> round(smp.Model(graph).mttf(), 8)
    12.0
    """
    pairs = _pairs(kernel, "kernel")
    k = max([1, *(i for i, j in pairs if i != j)])
    graph = _cell(k)
    for i, j in pairs:
        if _is_damage(i, j, k) or (j == 0 and i > 0):
            p, law = _entry(kernel[i, j], f"kernel[{i}, {j}]")
            graph.add_edge(i, j, prob=p, dist=law, label="damage" if j else "repair")
        elif not i == j == k + 1:
            raise ModelError(
                f"kernel has ({i}, {j}), but its rows give k = {k} damaged states, and {_pattern(k)}"
            )
    for i in range(k + 1):
        _check_row(sum(p for *_, p in graph.out_edges(i, data="prob")), i)
    return graph


def _pairs(given: Any, name: str) -> list[tuple[int, int]]:
    if not isinstance(given, Mapping):
        raise ModelError(f"{name} must be a mapping whose keys are pairs of states (i, j), not {given!r}")
    for key in given:
        if not (isinstance(key, tuple) and len(key) == 2 and all(isinstance(i, Integral) for i in key)):
            raise ModelError(f"{name} has the key {key!r}; a key is a pair of states (i, j), such as (0, 1)")
    return [(int(i), int(j)) for i, j in given]


def _is_damage(i: int, j: int, k: int) -> bool:
    return 1 <= j <= k if i == 0 else 0 < i < j and j in (k, k + 1)


def _pattern(k: int) -> str:
    return f"by (4.4.3) damage leads from 0 to the states 1..{k}, and from those onward to {k} or {k + 1}"


def _entry(given: Any, name: str) -> tuple[Scalar, Any]:
    """A probability and a law. A drawn edge takes no rate, so a rate becomes its exponential law."""
    if not (isinstance(given, tuple | list) and len(given) == 2):
        raise ModelError(f"{name} must be a pair (probability, law), not {given!r}")
    p, time = check.probability(given[0], f"{name}[0]"), check.time(given[1], f"{name}[1]")
    if not check.is_scalar(time):
        return p, time
    if time == 0 and p != 0:
        raise ModelError(f"{name}[1] must be a positive rate or a law: at rate 0 the delay never ends")
    if check.is_expression(time) and not time.is_number:
        return p, importlib.import_module("smp.symbolic").Exponential(time)
    return p, stats.expon(scale=1 / float(time or 1))


def _check_row(total: Scalar, state: int) -> None:
    known = not check.is_expression(total) or total.is_number
    if known and not math.isclose(total, 1, abs_tol=1e-6):
        raise ModelError(f"kernel: the probabilities out of state {state} sum to {total}; they must sum to 1")
