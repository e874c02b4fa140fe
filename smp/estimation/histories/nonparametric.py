"""The Aalen–Johansen estimate of the probability of each state, which assumes no model.

At each time at which transitions are seen, the row vector of probabilities p and its covariance Σ step by

    p ← p·M,    Σ ← Mᵀ·Σ·M + Σ_i p_i² (diag(m_i) − m_iᵀ m_i) / Y_i,

where Y_i paths are in state i just before, and row m_i of M holds the shares of them in each state just
after. The second is Greenwood's formula: Andersen, Borgan, Gill and Keiding, Statistical Models Based on
Counting Processes (1993), section IV.4.
"""

from __future__ import annotations

from collections.abc import Hashable, Mapping
from typing import Any

import numpy as np
from numpy.typing import ArrayLike

from smp._progress import is_watched, progress_bar
from smp._times import as_times
from smp._types import Array, State
from smp.errors import ModelError, warn
from smp.estimation.estimates import PROBABILITY, FittedEstimate
from smp.estimation.histories.reading import ObservedStays, read_stays
from smp.estimation.layouts import PathTable, Sampling
from smp.estimation.table import UNKNOWN, positions_in
from smp.simulation.estimate import EstimatesByState

# A probability this small is rounding: every path has left the state.
_NONE_LEFT = 1e-12


def aalen_johansen(
    histories: Any,
    t: ArrayLike,
    *,
    columns: Mapping[Hashable, Hashable] | None = None,
    origin: Any = None,
    weights: Any = None,
    status: Any = None,
    unit: Any = None,
) -> EstimatesByState:
    """The probability of each state at given times, estimated from histories without a model.

    This is the product over time of I + dA, where dA holds the transitions seen at an instant as shares of
    the paths at risk. With one transition it is the Kaplan–Meier estimate. It is consistent whatever the laws
    of the delays, so it shows how well a fitted model agrees with the data. The standard errors are
    Greenwood's, which assume a Markov process, and the intervals are symmetric on the logit scale.

    Parameters
    ----------
    histories : pandas.DataFrame or mapping from names to columns
        As for `smp.fit`. The paths begin with the shares of the states among those observed before the first
        transition, and others count from when they join.
    t : float or array_like
        The times.
    columns, weights, status, unit : optional
        As for `smp.fit`.
    origin : time, str or "start", optional
        As for `smp.fit`: `t` is measured from it. By default it is 0, or with dates each path's first row.

    Returns
    -------
    EstimatesByState
        An `Estimate` for each state, shaped like `t`.

    Raises
    ------
    ModelError
        With the faults of the table, and their paths and rows.

    Warns
    -----
    UserWarning
        If a time is later than every record, and some paths were censored. The last estimate is carried on.
        Also, as in `smp.fit`, if a column or a state may mean more than it was taken to.

    Examples
    --------
    >>> import smp
    >>> to, stop = ["down", None, "down", None], [1, 2, 3, 4]
    >>> table = {"path": [1, 2, 3, 4], "from": "up", "to": to, "start": 0, "stop": stop}
    >>> smp.aalen_johansen(table, [1, 3])["up"].value
    array([0.75 , 0.375])
    """
    times = as_times(t)
    states, stays = _read_without_graph(
        PathTable(histories, columns, Sampling(origin, weights, status, unit))
    )
    estimate = product_limit(stays, len(states), times)

    last = stays.stop.max()
    if (np.asarray(estimate)[times > last][:, np.unique(stays.source)] > _NONE_LEFT).any():
        warn(f"no path is observed after {last:g}, so later times get the estimate at {last:g}", UserWarning)
    return EstimatesByState(states, estimate, "probability", times)


def check_not_panel(table: PathTable) -> None:
    if table.is_panel:
        raise ModelError("the Aalen–Johansen estimate needs histories; a panel has no times of transitions")


def product_limit(
    stays: ObservedStays, size: int, times: Array, initial: Array | None = None
) -> FittedEstimate:
    """The estimate at times of any shape, with a last axis for the `size` states.

    It starts from the `initial` probabilities, or by default from the shares of the first paths.
    """
    probabilities, variances = (
        part.reshape(*times.shape, size)
        for part in _steps(_without_instants(stays), size, times.ravel(), initial)
    )
    return FittedEstimate(np.clip(probabilities, 0, 1), np.sqrt(np.maximum(variances, 0)), PROBABILITY)


def _read_without_graph(table: PathTable) -> tuple[list[State], ObservedStays]:
    """The states that histories mention, and their stays."""
    check_not_panel(table)
    sources, targets = table.codes("from")[1], table.codes("to")[1]
    others = [
        state for state, at in zip(targets, positions_in(sources, targets), strict=True) if at == UNKNOWN
    ]
    # A column with blanks holds whole numbers as floats.
    states = [int(s) if isinstance(s, float) and s.is_integer() else s for s in sources + others]
    if all(isinstance(state, int) for state in states):
        states.sort()
    stays = read_stays(table, states)
    table.raise_faults()
    table.warn_of_cautions()
    return states, stays


def _without_instants(stays: ObservedStays) -> ObservedStays:
    """The moves of a path at one instant as one move. If they come first, the path begins where they lead."""
    is_kept = stays.is_first | (stays.duration > 0)
    last = np.append(np.flatnonzero(is_kept)[1:], len(is_kept)) - 1  # of the rows that end at the same time
    row, is_first, source, start, stop, weight = (
        column[is_kept]
        for column in (stays.row, stays.is_first, stays.source, stays.start, stays.stop, stays.weight)
    )
    target = stays.reached[last]
    source = np.where(stop > start, source, target)
    return ObservedStays(row, is_first, source, target, start, stop, weight, stays.has_origin)


def _steps(stays: ObservedStays, size: int, times: Array, initial: Array | None) -> tuple[Array, Array]:
    """The probabilities and their variances, each (times, states)."""
    moves = np.flatnonzero(stays.target != stays.source)
    is_initial = stays.is_first & (stays.start < stays.stop[moves].min(initial=np.inf))
    counts = np.bincount(stays.source[is_initial], stays.weight[is_initial], minlength=size)
    shares = counts / counts.sum()
    probabilities, covariance = shares, (np.diag(shares) - np.outer(shares, shares)) / counts.sum()
    if initial is not None:
        probabilities, covariance = initial, np.zeros((size, size))

    moves = moves[stays.stop[moves] <= times.max(initial=0)]
    moves = moves[np.argsort(stays.stop[moves])]
    source, target, when = stays.source[moves], stays.target[moves], stays.stop[moves]
    at_risk = np.zeros(len(moves))
    for state in np.unique(source):
        own, leaving = stays.source == state, source == state
        for sign, ends in ((1, stays.stop[own]), (-1, stays.start[own])):
            order = np.argsort(ends)
            from_then_on = np.append(np.cumsum(stays.weight[own][order][::-1])[::-1], 0)
            at_risk[leaving] += sign * from_then_on[np.searchsorted(ends[order], when[leaving])]
    moved = stays.weight[moves] / at_risk

    instants, firsts = np.unique(when, return_index=True)
    steps_by = np.searchsorted(instants, times, side="right")  # how many steps each time has seen
    wanted = set(steps_by.tolist())
    results = {0: (probabilities, np.diag(covariance))}
    bounds = np.append(firsts, len(moves))
    with progress_bar(is_watched(), iterable=range(len(instants)), desc="Aalen–Johansen") as bar:
        for step in bar:
            now = slice(bounds[step], bounds[step + 1])
            shares, weights = np.eye(size), np.zeros(size)  # M, and p_i² / Y_i
            np.add.at(shares, (source[now], target[now]), moved[now])
            np.add.at(shares, (source[now], source[now]), -moved[now])
            weights[source[now]] = probabilities[source[now]] ** 2 / at_risk[now]
            covariance = shares.T @ (covariance - np.diag(weights)) @ shares + np.diag(weights @ shares)
            probabilities = probabilities @ shares
            if step + 1 in wanted:
                results[step + 1] = probabilities, np.diag(covariance)
    table = np.reshape([results[steps] for steps in steps_by.tolist()], (len(times), 2, size))
    return table[:, 0], table[:, 1]
