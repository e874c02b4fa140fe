"""Maximum likelihood for the unknowns of a graph."""

from __future__ import annotations

from collections.abc import Callable, Hashable, Mapping
from typing import Any

import numpy as np

from smp._progress import is_watched, progress_bar
from smp._types import Array, Graph
from smp.errors import AccuracyWarning, ModelError, listing, warn
from smp.estimation.layouts import PathTable, Sampling
from smp.estimation.likelihood import RoughCounts
from smp.estimation.problem import read_problem
from smp.estimation.result import Fit
from smp.estimation.search.driver import SearchResult, search, settled_value
from smp.estimation.search.uncertainty import FitWarning
from smp.estimation.unknowns.delays import LOG_LARGEST
from smp.estimation.unknowns.function import read_function
from smp.estimation.unknowns.parameters import Parameters


def fit(
    graph: Graph | Callable[..., Graph],
    data: Any,
    *,
    exact: Any = (),
    initial: Mapping[str, float] | None = None,
    columns: Mapping[Hashable, Hashable] | None = None,
    origin: Any = None,
    weights: Any = None,
    status: Any = None,
    unit: Any = None,
) -> Fit:
    """Estimate the unknowns of a graph from observed paths, by maximum likelihood.

    The unknowns are each ``dist`` that is a SciPy family, such as ``stats.weibull_min`` (its ``loc`` is 0),
    and each ``rate=...`` and ``prob=...``. A rate may also be `Varying.hazard` of a family, or
    `Varying.steps` with ``...`` among its values. All else is held as given.

    An edge's ``covariates`` name columns x of the table, which multiply the time scale of its delay by
    exp(β·x), and so a rate by exp(−β·x). Its ``hazard_covariates`` multiply the delay's hazard by exp(β·x).
    Neither acts on a ``prob``. A column of text, or a ``Categorical``, gets a coefficient for each level
    after the first. In a mapping such as ``{"x": 0.5, "y": ...}``, a number is held as given.

    Parameters
    ----------
    graph : networkx.MultiDiGraph, DiGraph or callable
        The graph, or a function that builds it from parameters given by name. Use a function where parameters
        are tied, as in 2λ and λ.
    data : pandas.DataFrame or mapping from names to columns
        Histories have a row for each stay, with the columns ``path``, ``from``, ``to``, ``start`` and
        ``stop``, and perhaps the ``label`` of the edge taken. A blank ``to`` is a censored stay. For one
        row a path, see `from_wide`.

        A panel has a row for each visit, with the columns ``path``, ``time`` and ``state``. A set in
        ``state`` means one of its members. The likelihood is given each path's first visit.

        Rows may come in any order, and names in any case.
    exact : state or iterable of states, optional
        In a panel, the states whose entries are recorded at their exact times, such as death. If such a
        state can be entered again, a column ``exact`` of True and False tells its entries from visits.
    initial : mapping from str to float, optional
        For a function, a rough value of each of its parameters.
    columns : mapping, optional
        From the table's names of columns to those above, as in ``{"id": "path"}``.
    origin : time, str or "start", optional
        When each path began, with new clocks: one time, a column, or ``"start"`` for its first row. Times are
        measured from there. A history whose first row is later has entered late, and its likelihood is given
        that it was still in its first state. By default a history's clocks are new at its first row, and a
        panel's paths enter the graph's start at time 0, or with dates at their first visits.
    weights : str or False, optional
        The column that says how many paths each path stands for.
    status : str or False, optional
        In histories, a column in which 0 means censored, whatever ``to`` says. Rows that share their path,
        state and times are then one stay, as in the long layout of R's mstate. ``status="to"`` is for a
        ``to`` that holds the word "censored", or else 0.
    unit : str or datetime.timedelta, optional
        That in which dates and durations are counted, from ``"seconds"`` to ``"years"`` of 365.25 days.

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
    UserWarning
        If a first row starts late, a column such as ``status`` or ``count`` is not used, or a state is called
        "censored". ``origin="start"``, ``status=False`` and ``weights=False`` say that this is meant.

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
    function, sampling = read_function(graph, initial), Sampling(origin, weights, status, unit)
    table = PathTable(data, columns, sampling, function.template.covariates)
    parameters, terms, counts, first_states = read_problem(function, table, exact)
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

    states = function.template.structure.states
    shares = {
        state: float(n / first_states.sum()) for state, n in zip(states, first_states, strict=True) if n
    }
    parameters = _within_floats(parameters, found.point)
    fitted = Fit(
        parameters, found.point, found.uncertainty, found.loglik, shares, table.description, sampling
    )
    _warn_of_troubles(fitted, found, parameters, counts)
    return fitted


def loglik(
    graph: Graph,
    data: Any,
    *,
    exact: Any = (),
    columns: Mapping[Hashable, Hashable] | None = None,
    origin: Any = None,
    weights: Any = None,
    status: Any = None,
    unit: Any = None,
) -> float:
    """The log-likelihood that `fit` maximises, of a graph with no unknowns: for your own optimiser or
    sampler.

    Parameters
    ----------
    graph : networkx.MultiDiGraph or DiGraph
        Covariates come with their coefficients, as in ``hazard_covariates={"age": 0.05, "sex": {"M": 0.3}}``.
    data, exact, columns, origin, weights, status, unit
        As for `fit`.

    Returns
    -------
    float
        It is −inf if the graph's laws rule out a row.

    Raises
    ------
    ModelError
        If the graph has unknowns, or as for `fit`.

    Warns
    -----
    AccuracyWarning
        If a panel's log-likelihood may be off by 0.01.

    Examples
    --------
    >>> import networkx as nx, smp
    >>> table = {"path": [1, 2], "from": "up", "to": ["down", None], "start": 0, "stop": [2, 3]}
    >>> round(smp.loglik(nx.DiGraph([("up", "down", {"rate": 1})]), table), 9)
    -5.0
    """
    if callable(graph):
        raise ModelError("loglik takes a graph; call the function that builds it")
    function = read_function(graph, None)
    table = PathTable(data, columns, Sampling(origin, weights, status, unit), function.template.covariates)
    parameters, terms, *_ = read_problem(function, table, exact)
    if parameters.reported:
        unknowns = listing(parameter.name for parameter in parameters.reported)
        raise ModelError(f"loglik needs a value for {unknowns}; to estimate them, use smp.fit")
    with np.errstate(all="ignore"):
        values, inaccuracies = zip(*map(settled_value, terms), strict=True)
    if any(inaccuracies):
        warn(f"the panel's likelihood is only approximate: {inaccuracies[0]}", AccuracyWarning)
    return float(sum(values))


def _overflowing(parameters: Parameters, point: Array) -> list[str]:
    """The positive parameters that are too large or too small for a float."""
    pairs = zip(parameters.reported, parameters.reported_at(point)[0], strict=True)
    return [
        p.name for p, line in pairs if p.range.low == 0 and p.range.high == np.inf and abs(line) > LOG_LARGEST
    ]


def _within_floats(parameters: Parameters, point: Array) -> Parameters:
    """The layout, with scales and rates reported amid the data if they overflow at covariates of 0."""
    if not (overflowing := _overflowing(parameters, point)):
        return parameters
    covariates = parameters.covariates.centred()
    centred = Parameters(parameters.function, covariates)
    if cured := [name for name in overflowing if name not in _overflowing(centred, point)]:
        warn(
            f"at covariates of 0, far from the data, {listing(cured)} would be beyond the range of floats, "
            f"so scales and rates are reported at {covariates.reference_text}. The fit is sound; to choose "
            "the place, centre the covariate by subtracting a typical value",
            UserWarning,
        )
    return centred if cured else parameters


def _warn_of_troubles(fitted: Fit, found: SearchResult, parameters: Parameters, counts: RoughCounts) -> None:
    template, gradients = parameters.template, parameters.reported_at(found.point)[1]

    def depending_on(coordinates: list[int]) -> list[str]:
        depends = np.asarray(gradients[:, coordinates].any(axis=1))
        return [name for name, does in zip(fitted.parameters, depends, strict=True) if does]

    unconverged = depending_on(found.unconverged)
    at_boundary = [name for name in depending_on(found.at_boundary) if name not in unconverged]
    overflowing = [name for name in _overflowing(parameters, found.point) if name not in unconverged]
    undetermined = [
        name
        for name, estimate in fitted.parameters.items()
        if np.isinf(estimate.stderr) and name not in (*unconverged, *at_boundary, *overflowing)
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
    if unconverged and found.inaccuracy:
        troubles[-1] += ", unless the approximation of the panel's likelihood is at fault"
    far = [
        f"{delay.name}.{coefficient.name}"
        for delay, coefficients in zip(template.delays, parameters.coefficients, strict=True)
        for coefficient in coefficients
        if coefficient.is_on_hazard
        and not delay.is_stepwise
        and parameters.covariates.is_far[coefficient.column]
    ]
    if far := [name for name in far if name in (*undetermined, *unconverged)]:
        troubles.append(
            f"the law holds where the covariate of {listing(far)} is 0, far from the data, so first centre it"
        )
    if troubles:
        warn(". Also, ".join(troubles) + ". The standard errors of these are infinite.", FitWarning)
    if overflowing:
        warn(
            f"{listing(overflowing)} is beyond the range of floats, though the fit's answers are sound. In a "
            "generalised gamma law this means that it is all but lognormal; use stats.lognorm",
            FitWarning,
        )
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
