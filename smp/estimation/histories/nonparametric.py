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
from smp.estimation.histories.reading import CENSORED, ObservedStays, read_stays
from smp.estimation.table import UNKNOWN, DataTable, positions_in
from smp.simulation.estimate import EstimatesByState

# A probability this small is rounding: every path has left the state.
_NONE_LEFT = 1e-12


def aalen_johansen(
    histories: Any, t: ArrayLike, *, columns: Mapping[Hashable, Hashable] | None = None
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
    columns : mapping, optional
        As for `smp.fit`.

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

    Examples
    --------
    >>> import smp
    >>> to, stop = ["down", None, "down", None], [1, 2, 3, 4]
    >>> table = {"path": [1, 2, 3, 4], "from": "up", "to": to, "start": 0, "stop": stop}
    >>> smp.aalen_johansen(table, [1, 3])["up"].value
    array([0.75 , 0.375])
    """
    times = as_times(t)
    states, stays = _read_without_graph(DataTable(histories, columns))
    estimate = product_limit(stays, len(states), times)

    last = stays.stop.max()
    if (np.asarray(estimate)[times > last][:, np.unique(stays.source)] > _NONE_LEFT).any():
        warn(f"no path is observed after {last:g}, so later times get the estimate at {last:g}", UserWarning)
    return EstimatesByState(states, estimate, "probability", times)


def check_not_panel(table: DataTable) -> None:
    if table.is_panel():
        raise ModelError("the Aalen–Johansen estimate needs histories; a panel has no times of transitions")


def product_limit(stays: ObservedStays, size: int, times: Array) -> FittedEstimate:
    """The estimate at times of any shape, with a last axis for the `size` states."""
    probabilities, variances = (
        part.reshape(*times.shape, size) for part in _steps(stays, size, times.ravel())
    )
    return FittedEstimate(np.clip(probabilities, 0, 1), np.sqrt(np.maximum(variances, 0)), PROBABILITY)


def _read_without_graph(table: DataTable) -> tuple[list[State], ObservedStays]:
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
    nowhere = np.zeros(len(states), bool)
    stays = read_stays(table, states, absorbing=nowhere, instant=nowhere)
    table.raise_faults()
    return states, stays


def _steps(stays: ObservedStays, size: int, times: Array) -> tuple[Array, Array]:
    """The probabilities and their variances, each (times, states)."""
    moves = np.flatnonzero((stays.target != CENSORED) & (stays.target != stays.source))
    is_initial = stays.is_first & (stays.start < stays.stop[moves].min(initial=np.inf))
    probabilities = np.bincount(stays.source[is_initial], minlength=size) / is_initial.sum()
    covariance = (np.diag(probabilities) - np.outer(probabilities, probabilities)) / is_initial.sum()

    moves = moves[stays.stop[moves] <= times.max(initial=0)]
    moves = moves[np.argsort(stays.stop[moves])]
    source, target, when = stays.source[moves], stays.target[moves], stays.stop[moves]
    at_risk = np.zeros(len(moves))
    for state in np.unique(source):
        own, leaving = stays.source == state, source == state
        begun, ended = (
            np.searchsorted(np.sort(ends[own]), when[leaving]) for ends in (stays.start, stays.stop)
        )
        at_risk[leaving] = begun - ended

    instants, firsts = np.unique(when, return_index=True)
    steps_by = np.searchsorted(instants, times, side="right")  # how many steps each time has seen
    wanted = set(steps_by.tolist())
    results = {0: (probabilities, np.diag(covariance))}
    bounds = np.append(firsts, len(moves))
    with progress_bar(is_watched(), iterable=range(len(instants)), desc="Aalen–Johansen") as bar:
        for step in bar:
            now = slice(bounds[step], bounds[step + 1])
            shares, weights = np.eye(size), np.zeros(size)  # M, and p_i² / Y_i
            np.add.at(shares, (source[now], target[now]), 1 / at_risk[now])
            np.add.at(shares, (source[now], source[now]), -1 / at_risk[now])
            weights[source[now]] = probabilities[source[now]] ** 2 / at_risk[now]
            covariance = shares.T @ (covariance - np.diag(weights)) @ shares + np.diag(weights @ shares)
            probabilities = probabilities @ shares
            if step + 1 in wanted:
                results[step + 1] = probabilities, np.diag(covariance)
    table = np.reshape([results[steps] for steps in steps_by.tolist()], (len(times), 2, size))
    return table[:, 0], table[:, 1]
