"""A fitted model's state probabilities over the Aalen–Johansen estimate, for the same population."""

from __future__ import annotations

from collections.abc import Hashable, Mapping
from dataclasses import replace
from typing import TYPE_CHECKING, Any

import numpy as np
from numpy.typing import ArrayLike

from smp._progress import is_watched, progress_bar
from smp._types import Array
from smp.errors import ModelError
from smp.estimation.histories.nonparametric import check_not_panel, product_limit
from smp.estimation.histories.reading import read_stays
from smp.estimation.result import Fit
from smp.estimation.table import DataTable
from smp.model import Model
from smp.numerics.indexing import groups_of
from smp.plot.canvas import axes, dashes, legend, literal
from smp.plot.curves import _grid

if TYPE_CHECKING:
    from matplotlib.axes import Axes

_OBSERVED_STEPS = 1000  # the estimate is a step function, drawn to about a pixel

# With more patterns of covariates than this, the model is averaged over so many paths, spread evenly through
# their order. That is near enough for a picture.
_MOST_PATTERNS = 100


def fitted_probabilities(
    fit: Fit,
    histories: Any,
    t: ArrayLike | None = None,
    ax: Axes | None = None,
    *,
    states: Any = None,
    columns: Mapping[Hashable, Hashable] | None = None,
    **covariates: float,
) -> Axes:
    """Plot a fit's state probabilities over the Aalen–Johansen estimate and its 95% intervals.

    The model's curves are averaged over the first states and the covariates of the table's paths, so that
    both describe the same population. Time runs from each path's first row. A curve that stays outside its
    band for long suggests a wrong law.

    Parameters
    ----------
    fit : Fit
        From `smp.fit`.
    histories : pandas.DataFrame or mapping from names to columns
        The table that was fitted, a part of it, or another.
    t : array_like, optional
        The times, or the last of them. By default they run to the end of the records.
    ax : matplotlib.axes.Axes, optional
        Where to draw; by default a new figure.
    states : state or iterable of states, optional
        Which to show; by default all.
    columns : mapping, optional
        As for `smp.fit`.
    **covariates : float
        Values to use for the model in place of the table's.

    Returns
    -------
    matplotlib.axes.Axes
        The axes drawn on.

    Raises
    ------
    ModelError
        If the table or an argument is faulty.

    Examples
    --------
    >>> import networkx as nx, smp.plot
    >>> table = {"path": [1, 2, 3], "from": "up", "to": ["down", "down", None], "start": 0, "stop": [2, 3, 5]}
    >>> fitted = smp.fit(nx.DiGraph([("up", "down", {"rate": ...})]), table)
    >>> smp.plot.fitted_probabilities(fitted, table).get_legend_handles_labels()[1]
    ['up', 'down']
    """
    cohort = _Cohort(fit, DataTable(histories, columns), covariates)
    structure = cohort.structure
    shown = np.arange(structure.size) if states is None else np.flatnonzero(structure.select(states))
    times = _grid(cohort.last_time if t is None else t)
    recorded = np.linspace(times[0], min(times[-1], cohort.last_time), _OBSERVED_STEPS + 1)
    fitted, observed = cohort.fitted(times), product_limit(cohort.stays, structure.size, recorded)

    ax = axes(ax)
    for number, state in enumerate(shown.tolist()):
        (line,) = ax.plot(times, fitted[:, state], ls=dashes(number), label=literal(structure.states[state]))
        estimate, colour = observed[:, state], line.get_color()
        ax.step(recorded, estimate.value, where="post", color=colour, linewidth=0.6)
        ax.fill_between(recorded, *estimate.interval(), step="post", color=colour, alpha=0.2, linewidth=0)
    ax.set(xlabel="time", ylabel="probability", title="Fitted (lines) and Aalen–Johansen (steps, 95% bands)")
    legend(ax, "state")
    return ax


class _Cohort:
    """Histories, read with the states of a fit.

    `covariates` fixes the values of some; the others are those of each path's first row.
    """

    def __init__(self, fit: Fit, table: DataTable, covariates: Mapping[str, Any]) -> None:
        if not isinstance(fit, Fit):
            raise ModelError(f"fit must be a result of smp.fit, not {type(fit).__name__}")
        check_not_panel(table)
        self._fit, self._fixed = fit, covariates
        self.structure = fit._layout.template.structure
        fixed = {name.casefold() for name in covariates}
        self._names = [name for name in fit._layout.template.covariates if name.casefold() not in fixed]
        nowhere = np.zeros(self.structure.size, bool)
        stays = read_stays(table, self.structure.states, absorbing=nowhere, instant=nowhere)
        self._covariates = table.covariates(self._names)[stays.row[stays.is_first]]  # (paths, covariates)
        table.raise_faults()
        origin = stays.start[stays.is_first][np.cumsum(stays.is_first) - 1]
        self.stays = replace(stays, start=stays.start - origin, stop=stays.stop - origin)
        self.last_time = float(self.stays.stop.max())

    def fitted(self, times: Array) -> Array:
        """The model's probabilities, (times, states)."""
        first_states, covariates = self.stays.source[self.stays.is_first], self._covariates
        patterns, pattern = np.unique(covariates, axis=0, return_inverse=True)
        if len(patterns) > _MOST_PATTERNS:
            ranks = (np.arange(_MOST_PATTERNS) + 0.5) * len(pattern) / _MOST_PATTERNS
            chosen = np.lexsort((pattern, first_states))[ranks.astype(int)]
            first_states, pattern = first_states[chosen], pattern[chosen]

        total = np.zeros((len(times), self.structure.size))
        with progress_bar(is_watched(), iterable=groups_of(pattern), desc="Covariates") as bar:
            for paths in bar:
                values = dict(zip(self._names, patterns[pattern[paths[0]]], strict=True))
                shares = np.bincount(first_states[paths], minlength=self.structure.size) / len(paths)
                start = dict(zip(self.structure.states, shares, strict=True))
                # The tolerance is finer than a picture can show.
                model = Model(self._fit.graph(**values, **self._fixed), start=start, tol=1e-5)
                total += np.asarray(model.state_probabilities(times)) * len(paths) / len(pattern)
        return total
