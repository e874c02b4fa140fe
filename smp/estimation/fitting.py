"""Maximum likelihood for the unknowns of a graph."""

from __future__ import annotations

from collections.abc import Callable, Hashable, Mapping
from typing import Any

import numpy as np

from smp._progress import is_watched, progress_bar
from smp._types import Graph
from smp.errors import AccuracyWarning, ModelError, counted, listing, warn
from smp.estimation.histories.likelihood import history_likelihood
from smp.estimation.histories.reading import read_histories
from smp.estimation.likelihood import LikelihoodTerm, RoughCounts
from smp.estimation.panels.likelihood import PanelLikelihood
from smp.estimation.panels.reading import read_panel, rough_counts
from smp.estimation.result import Fit
from smp.estimation.search.driver import SearchResult, search
from smp.estimation.search.uncertainty import FitWarning
from smp.estimation.table import DataTable
from smp.estimation.unknowns.function import read_function
from smp.estimation.unknowns.parameters import Parameters, mean_and_spread


def fit(
    graph: Graph | Callable[..., Graph],
    data: Any,
    *,
    exact: Any = (),
    initial: Mapping[str, float] | None = None,
    columns: Mapping[Hashable, Hashable] | None = None,
) -> Fit:
    """Estimate the unknowns of a graph from observed paths, by maximum likelihood.

    The unknowns are each ``dist`` that is a SciPy family, such as ``stats.weibull_min`` (its ``loc`` is 0),
    and each ``rate=...`` and ``prob=...``. All else is held as given. An edge's ``covariates`` name columns x
    of the table, which multiply the time scale of its delay by exp(β·x), and so a rate by exp(−β·x).

    Parameters
    ----------
    graph : networkx.MultiDiGraph, DiGraph or callable
        The graph, or a function that builds it from parameters given by name. Use a function where parameters
        are tied, as in 2λ and λ.
    data : pandas.DataFrame or mapping from names to columns
        Histories have a row for each stay, with the columns ``path``, ``from``, ``to``, ``start`` and
        ``stop``, and perhaps the ``label`` of the edge taken. A blank ``to`` is a censored stay. Clocks are
        new at a path's first row.

        A panel has a row for each visit, with the columns ``path``, ``time`` and ``state``. Each path enters
        the graph's start at time 0, and the likelihood is given its first visit.

        Rows may come in any order, and names in any case.
    exact : state or iterable of states, optional
        In a panel, the states whose entries are recorded at their exact times, such as death. If such a
        state can be entered again, a column ``exact`` of True and False tells its entries from visits.
    initial : mapping from str to float, optional
        For a function, a rough value of each of its parameters.
    columns : mapping, optional
        From the table's names of columns to those above, as in ``{"id": "path"}``.

    Returns
    -------
    Fit

    Raises
    ------
    ModelError
        With the faults of the graph, or with those of the table and their paths and rows.
    SolveError
        If a panel has too many overlapping clocks, or unlabelled histories too many possible ages.

    Warns
    -----
    FitWarning
        Naming each edge that is never seen, and each parameter that the data cannot determine or that did not
        converge. Their standard errors are infinite. Also naming a shape or probability whose likelihood has
        a long ridge; the standard errors are then widened.
    AccuracyWarning
        If a panel's likelihood cannot be computed accurately, as for a fixed delay.

    Examples
    --------
    >>> import networkx as nx, smp
    >>> from scipy import stats
    >>> truth = nx.DiGraph([("up", "down", {"dist": stats.weibull_min(2, scale=100)})], start="up")
    >>> table = smp.Model(truth).simulate(500, seed=1).histories(120, censored=True)
    >>> fitted = smp.fit(nx.DiGraph([("up", "down", {"dist": stats.weibull_min})], start="up"), table)
    >>> list(fitted.parameters)
    ['up->down.c', 'up->down.scale']
    >>> low, high = fitted.parameters["up->down.c"].interval()
    >>> low < 2 < high
    True
    """
    function, table = read_function(graph, initial), DataTable(data, columns)
    template = function.template
    try:
        is_exact = template.structure.select([] if exact is None else exact)
    except ModelError as error:
        raise ModelError(f"exact: {error}") from None

    terms: list[LikelihoodTerm]
    if table.is_panel():
        panel = read_panel(table, template, is_exact)
        parameters = Parameters(function, *mean_and_spread(panel.covariates))
        terms, counts = [PanelLikelihood(panel, parameters)], rough_counts(panel, template)
        noun, first_states = "visit", panel.state[panel.is_first]
    else:
        histories = read_histories(table, template)
        parameters = Parameters(function, *mean_and_spread(histories.covariates))
        terms, counts = history_likelihood(histories, parameters)
        noun, first_states = "stay", histories.stays.source[histories.stays.is_first]
    if not parameters.reported:
        raise ModelError(
            "the graph has nothing to estimate; mark its unknowns with rate=..., prob=... or a family such "
            "as dist=stats.weibull_min"
        )

    with progress_bar(is_watched(), desc="Fitting", unit=" evaluations") as bar, np.errstate(all="ignore"):

        def report(loglik: float) -> None:
            bar.set_postfix_str(f"log-likelihood {loglik:.3f}", refresh=False)
            bar.update()

        found = search(terms, parameters, counts, table, report)

    states, size = template.structure.states, len(first_states)
    shares = {states[s]: n / size for s, n in enumerate(np.bincount(first_states).tolist()) if n}
    description = f"{counted(len(table), noun)} on {counted(len(first_states), 'path')}"
    fitted = Fit(parameters, found.point, found.uncertainty, found.loglik, shares, description)
    _warn_of_troubles(fitted, found, parameters, counts)
    return fitted


def _warn_of_troubles(fitted: Fit, found: SearchResult, parameters: Parameters, counts: RoughCounts) -> None:
    template, gradients = parameters.template, parameters.reported_at(found.point)[1]

    def depending_on(coordinates: list[int]) -> list[str]:
        depends = np.asarray(gradients[:, coordinates].any(axis=1))
        return [name for name, does in zip(fitted.parameters, depends, strict=True) if does]

    unconverged = depending_on(found.unconverged)
    at_boundary = [name for name in depending_on(found.at_boundary) if name not in unconverged]
    undetermined = [
        name
        for name, estimate in fitted.parameters.items()
        if np.isinf(estimate.stderr) and name not in (*unconverged, *at_boundary)
    ]
    unseen = [
        template.edge_names[edge]
        for edge in np.flatnonzero(template.structure.live & ~counts.is_seen).tolist()
        if set(depending_on(parameters.coordinates_of([edge]))) & set(undetermined)
    ]

    troubles = []
    if undetermined:
        never = f"never show the edge{'s' * (len(unseen) > 1)} {listing(unseen)}, and " * bool(unseen)
        troubles.append(
            f"the data {never}cannot determine {listing(undetermined)}; give a value, remove the edge or the "
            "covariate, or use a simpler law"
        )
    if at_boundary:
        troubles.append(
            f"the likelihood of {listing(at_boundary)} is greatest where a bounded law just reaches an "
            "observation, or at the end of a range, where its curvature gives no standard error"
        )
    if unconverged:
        troubles.append(
            f"no maximum was found for {listing(unconverged)}: the likelihood may rise for ever, as when a "
            "law has too few or equal stays; use a simpler law"
        )
    if troubles:
        warn(". Also, ".join(troubles) + ". The standard errors of these are infinite.", FitWarning)
    weak = [name for name in depending_on(found.on_ridge) if np.isfinite(fitted.parameters[name].stderr)]
    if weak:
        warn(
            f"the data determine {listing(weak)} only weakly: values far from the estimates are nearly as "
            "likely. The standard errors are widened to reach them, and are rough; use a simpler law, or "
            "hold a parameter fixed",
            FitWarning,
        )
    if found.inaccuracy:
        warn(f"the panel's likelihood is only approximate: {found.inaccuracy}", AccuracyWarning)
