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
from smp.estimation.layouts import PathTable
from smp.estimation.result import Fit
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
    **covariates: Any,
) -> Axes:
    """Plot a fit's state probabilities over the Aalen–Johansen estimate and its 95% intervals.

    The model's curves are averaged over the first states and the covariates of the table's paths, so that
    both describe the same population. The table is read with the fit's ``origin``, ``weights``, ``status``
    and ``unit``. Time runs from the origin, or else, unless rates vary, from each path's first row. If every
    path enters late, the estimate starts from the model's probabilities at the first entry. A curve that
    stays outside its band for long suggests a wrong law.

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
    **covariates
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
    cohort = _Cohort(fit, histories, columns, covariates)
    structure = cohort.structure
    shown = np.arange(structure.size) if states is None else np.flatnonzero(structure.select(states))
    times = _grid(cohort.last_time if t is None else t)
    recorded = np.linspace(
        max(times[0], cohort.first_time), min(times[-1], cohort.last_time), _OBSERVED_STEPS + 1
    )
    probabilities = cohort.fitted(np.append(cohort.first_time, times))
    fitted = probabilities[1:]
    observed = product_limit(
        cohort.stays, structure.size, recorded, probabilities[0] if cohort.first_time else None
    )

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

    def __init__(self, fit: Fit, histories: Any, columns: Any, covariates: Mapping[str, Any]) -> None:
        if not isinstance(fit, Fit):
            raise ModelError(f"fit must be a result of smp.fit, not {type(fit).__name__}")
        template, coding = fit._layout.template, fit._layout.covariates
        self._fit, self.structure = fit, template.structure
        names = [name for name in template.covariates if name.casefold() not in map(str.casefold, covariates)]
        table = PathTable(histories, columns, fit._sampling, names)
        check_not_panel(table)
        stays = read_stays(table, self.structure.states)
        values = coding.values_in(table, names)[stays.row[stays.is_first]]
        table.raise_faults()
        self._covariates = coding.encode(covariates, values)  # (paths, columns)
        if not (stays.has_origin or template.runs_on_time.any()):
            origin = stays.start[stays.is_first][np.cumsum(stays.is_first) - 1]
            stays = replace(stays, start=stays.start - origin, stop=stays.stop - origin)
        self.stays, self.first_time, self.last_time = stays, float(stays.start.min()), float(stays.stop.max())

    def fitted(self, times: Array) -> Array:
        """The model's probabilities, (times, states)."""
        first_states, weights = (
            column[self.stays.is_first] for column in (self.stays.source, self.stays.weight)
        )
        patterns, pattern = np.unique(self._covariates, axis=0, return_inverse=True)
        if len(patterns) > _MOST_PATTERNS:
            order = np.lexsort((pattern, first_states))
            ranks = (np.arange(_MOST_PATTERNS) + 0.5) * weights.sum() / _MOST_PATTERNS
            chosen = order[np.searchsorted(np.cumsum(weights[order]), ranks)]
            first_states, pattern, weights = first_states[chosen], pattern[chosen], np.ones(_MOST_PATTERNS)

        # A rate that varies may have no value before some age. The curves then begin there.
        begin = float(np.clip(self._fit._layout.template.first_times().max(), 0, self.first_time))
        total = np.where(times[:, None] < begin, np.nan, np.zeros(self.structure.size))
        with progress_bar(is_watched(), iterable=groups_of(pattern), desc="Covariates") as bar:
            for paths in bar:
                graph = self._fit._graph_at(self._fit._point, patterns[pattern[paths[0]]])
                counts = np.bincount(first_states[paths], weights[paths], self.structure.size)
                start = dict(zip(self.structure.states, counts / counts.sum(), strict=True))
                model = Model(graph, start=start, tol=1e-5)  # finer than a picture can show
                since = model.starting_at(start, time=begin).state_probabilities(np.maximum(times - begin, 0))
                total += np.asarray(since) * counts.sum() / weights.sum()
        return total
