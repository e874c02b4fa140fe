"""The result of a fit."""

from __future__ import annotations

from collections.abc import Callable, Iterator, Mapping
from html import escape
from numbers import Integral
from typing import Any

import numpy as np

from smp._extras import require
from smp._pickling import dumps, loads
from smp._types import Array, Graph, State
from smp.errors import ModelError, counted, listing, warn
from smp.estimation.delta_method import estimate_answer
from smp.estimation.derivatives import as_numbers
from smp.estimation.estimates import REAL, FittedEstimate, Range
from smp.estimation.layouts import Sampling
from smp.estimation.search.uncertainty import FitWarning, Uncertainty
from smp.estimation.unknowns.parameters import Parameters
from smp.model import Model
from smp.results import ByState, html_table, text_table
from smp.simulation.estimate import Estimate, EstimatesByState


class Fit:
    """A graph fitted to data by `smp.fit`. It prints as a table, and can be pickled.

    Attributes
    ----------
    parameters : mapping from str to Estimate
        By name: ``"source->target.p"``, or ``"clock.p"`` for a named clock, where p is SciPy's name for a
        parameter, ``rate``, ``prob``, a covariate or a level as in ``stage[II]``. Scales and rates are those
        at covariates of 0 and first levels. The coefficient of a hazard covariate is the logarithm of a
        hazard ratio.
    covariance : numpy.ndarray
        Of the parameters, in their order. One that the data cannot determine has an infinite variance, and
        NaN for its covariances.
    loglik : float
        The logarithm of the likelihood at its maximum.
    aic : float
        Akaike's criterion, 2·(free parameters) − 2·loglik. Of two fits to the same table, the lower is
        better.

    Examples
    --------
    >>> import networkx as nx, smp
    >>> table = {"path": [1, 2, 3], "from": "up", "to": ["down", "down", None], "start": 0, "stop": [2, 3, 5]}
    >>> smp.fit(nx.DiGraph([("up", "down", {"rate": ...})], start="up"), table)
    Fit to 3 stays on 3 paths: log-likelihood -5.219, AIC 12.438
    parameter      estimate  stderr  95% interval
    up->down.rate  0.2       0.14    0.05 to 0.8
    """

    def __init__(
        self,
        layout: Parameters,
        point: Array,
        uncertainty: Uncertainty,
        loglik: float,
        first_states: dict[State, float],
        description: str,
        sampling: Sampling,
    ) -> None:
        self._layout, self._point, self._uncertainty = layout, point, uncertainty
        self._first_states, self._description, self._sampling = first_states, description, sampling
        self.loglik = float(loglik)
        self.aic = 2 * layout.size - 2 * self.loglik

        lines, gradients = layout.reported_at(point)  # on the scales of their ranges
        changes = [layout.reported_at(limit)[0] - lines for limit in uncertainty.limits.T]
        errors = uncertainty.stderr(gradients, np.reshape(changes, (len(changes), len(lines))).T)
        estimates = {}
        for (name, limits, *_), line, error in zip(layout.reported, lines, errors, strict=True):
            value = limits.from_line(line)
            estimates[name] = FittedEstimate(
                value, error if np.isinf(error) else error * limits.slope(value), limits
            )
        self.parameters: Mapping[str, Estimate] = _Estimates(estimates)

        stderr = np.array([estimate.stderr for estimate in estimates.values()])
        with np.errstate(all="ignore"):
            loadings = (
                gradients @ uncertainty.root * np.where(np.isinf(errors), np.nan, stderr / errors)[:, None]
            )
            self.covariance: Array = loadings @ loadings.T
            np.fill_diagonal(self.covariance, stderr**2)

    def graph(self, /, **covariates: Any) -> Graph:
        """The graph with the estimates in place of its unknowns.

        If the graph had no ``start``, it gets the shares of the states in which the paths were first seen.

        Parameters
        ----------
        **covariates
            The value or level of each covariate.

        Returns
        -------
        networkx.MultiDiGraph or DiGraph
            A new, ordinary graph.

        Raises
        ------
        ModelError
            If a covariate is missing or unknown.

        Examples
        --------
        >>> import networkx as nx, smp
        >>> table = {"path": [1, 2], "from": "up", "to": "down", "start": 0, "stop": [3, 5]}
        >>> graph = smp.fit(nx.DiGraph([("up", "down", {"rate": ...})]), table).graph()
        >>> round(graph["up"]["down"]["rate"], 6), graph.graph["start"]
        (0.25, 'up')
        """
        return self._graph_at(self._point, self._layout.covariates.encode(covariates))

    def model(self, /, **covariates: Any) -> Model:
        """The model of `graph`. Its answers carry no intervals; see `estimate`.

        Parameters
        ----------
        **covariates
            The value or level of each covariate.

        Returns
        -------
        Model

        Examples
        --------
        >>> import networkx as nx, smp
        >>> table = {"path": [1, 2], "from": "up", "to": "down", "start": 0, "stop": [3, 5]}
        >>> fitted = smp.fit(nx.DiGraph([("up", "down", {"rate": ...})], down="down"), table)
        >>> round(fitted.model().mttf(), 6)
        4.0
        """
        return Model(self.graph(**covariates))

    def estimate(
        self,
        question: Callable[[Model], Any],
        /,
        *,
        draws: int | None = None,
        seed: int | np.random.Generator | None = None,
        **covariates: Any,
    ) -> Estimate | EstimatesByState:
        """Any answer of the fitted model, with the uncertainty that the data leave in it.

        By the delta method, an answer g has the variance ∇gᵀ·Σ·∇g, where Σ is the covariance of the
        parameters. Its interval is symmetric in logit g for a probability, in log g for any other quantity
        that cannot be negative, and otherwise in g. This solves the model twice for each parameter.

        Parameters
        ----------
        question : callable
            Takes a `Model` and returns a number, an array or results by state.
        draws : int, optional
            Solve the model at this many draws of the parameters from their normal approximation, and take the
            interval from the quantiles of the answers. Use 1000 or more.
        seed : int or numpy.random.Generator, optional
            For the draws.
        **covariates
            The value or level of each covariate.

        Returns
        -------
        Estimate or EstimatesByState
            In the form of the answer.

        Raises
        ------
        ModelError
            If a covariate is missing or unknown, or the answer is not real.

        Warns
        -----
        FitWarning
            If the answer depends on a parameter that the data cannot determine. Its standard error is then
            infinite.
        AccuracyWarning
            If the answer is too rough for the delta method, as that of a simulation is. Use `draws`.

        Examples
        --------
        >>> import networkx as nx, smp
        >>> table = {"path": [1, 2, 3, 4], "from": "up", "to": "down", "start": 0, "stop": [3, 5, 1, 7]}
        >>> fitted = smp.fit(nx.DiGraph([("up", "down", {"rate": ...})], down="down"), table)
        >>> fitted.estimate(lambda model: model.mttf())
        4 ± 2 (95%: 1.5 to 10.7)
        """
        values = self._layout.covariates.encode(covariates)
        return self._estimate(question, [(1, values)], None, draws, seed)

    def compare(
        self,
        question: Callable[[Model], Any],
        a: Mapping[str, Any],
        b: Mapping[str, Any],
        *,
        draws: int | None = None,
        seed: int | np.random.Generator | None = None,
    ) -> Estimate | EstimatesByState:
        """The answer at the covariates `a`, less that at `b`.

        The two share their parameters, so the interval of the difference does not follow from theirs.

        Parameters
        ----------
        question : callable
            As for `estimate`.
        a, b : mapping
            The value or level of each covariate.
        draws, seed : optional
            As for `estimate`.

        Returns
        -------
        Estimate or EstimatesByState
            In the form of the answer.

        Examples
        --------
        >>> import networkx as nx, smp
        >>> table = {"path": range(4), "from": 0, "to": 1, "start": 0, "stop": [3, 5, 1, 1]}
        >>> graph = nx.DiGraph([(0, 1, {"rate": ..., "hazard_covariates": ["make"]})], down=1)
        >>> fitted = smp.fit(graph, table | {"make": ["A", "A", "B", "B"]})
        >>> fitted.compare(lambda model: model.mttf(), {"make": "A"}, {"make": "B"})
        3 ± 2.9 (95%: -2.7 to 8.7)
        """
        for group in (a, b):
            if not (isinstance(group, Mapping) or hasattr(group, "to_dict")):
                raise ModelError(f"a group is a mapping from covariates to their values, not {group!r:.80}")
        first, second = (self._layout.covariates.encode(dict(group)) for group in (a, b))
        return self._estimate(question, [(1, first), (-1, second)], REAL, draws, seed)

    def to_pandas(self) -> Any:
        """The table that a fit prints, with all its digits.

        Returns
        -------
        pandas.DataFrame
            A row for each parameter, with its ``estimate``, ``stderr``, and the ``low`` and ``high`` ends of
            its 95% interval. With hazard covariates there are also ``hazard_ratio``, ``ratio_low`` and
            ``ratio_high``.

        Examples
        --------
        >>> import networkx as nx, smp
        >>> table = {"path": [1, 2, 3, 4], "from": "up", "to": "down", "start": 0, "stop": [3, 5, 1, 7]}
        >>> smp.fit(nx.DiGraph([("up", "down", {"rate": ...})]), table).to_pandas().round(3)
                       estimate  stderr    low   high
        parameter
        up->down.rate      0.25   0.125  0.094  0.666
        """
        pandas = require("pandas", "pandas")
        rows = [(own.value, own.stderr, *own.interval()) for own in self.parameters.values()]
        index = pandas.Index(list(self.parameters), name="parameter")
        table = pandas.DataFrame(rows, index, ["estimate", "stderr", "low", "high"])
        if ratios := self._hazard_ratios():
            table = table.join(pandas.DataFrame(ratios, ["hazard_ratio", "ratio_low", "ratio_high"]).T)
        return table

    def _hazard_ratios(self) -> dict[str, Array]:
        """Each with the ends of its 95% interval."""
        logs = {p.name: self.parameters[p.name] for p in self._layout.reported if p.is_log_hazard_ratio}
        with np.errstate(over="ignore"):
            return {name: np.exp(np.array([log.value, *log.interval()])) for name, log in logs.items()}

    def _estimate(
        self,
        question: Callable[[Model], Any],
        groups: list[tuple[int, Array]],
        limits: Range | None,
        draws: int | None,
        seed: int | np.random.Generator | None,
    ) -> Estimate | EstimatesByState:
        """The sum of the answers for `groups`, each a sign and covariates. `limits` is any known range."""
        if not callable(question):
            raise ModelError(
                f"the question must be a function such as lambda model: model.mttf(), not {question!r:.80}"
            )
        if draws is not None and not (isinstance(draws, Integral) and draws >= 2):
            raise ModelError(f"draws must be a whole number such as 1000, not {draws!r}")

        def answers(point: Array) -> list[Any]:
            return [question(Model(self._graph_at(point, values))) for _, values in groups]

        def total(results: list[Any]) -> Array:
            signed = [sign * as_numbers(own) for (sign, _), own in zip(groups, results, strict=True)]
            with np.errstate(invalid="ignore"):  # both may be infinite
                return np.asarray(np.sum(signed, axis=0))

        result, *others = answers(self._point)
        is_shape = np.isin(np.arange(self._layout.size), [k for d in self._layout.by_delay for k in d.shapes])
        estimate = estimate_answer(
            lambda point: total(answers(point)),
            total([result, *others]),
            self._point,
            self._uncertainty,
            is_shape,
            limits,
            draws,
            np.random.default_rng(seed),
        )
        if np.isinf(estimate.stderr).any():
            open_names = [name for name, parameter in self.parameters.items() if np.isinf(parameter.stderr)]
            warn(
                f"the answer depends on what the data cannot determine ({listing(open_names)}), so its "
                "standard error is infinite",
                FitWarning,
            )
        if isinstance(result, ByState):
            return EstimatesByState(list(result), estimate, result._name, result._times)
        return estimate

    def _graph_at(self, point: Array, covariates: Array) -> Graph:
        instance = self._layout.at(point)
        if instance is None:
            raise ModelError("the function's graph is faulty at parameters that the data allow")
        graph = instance.graph(covariates)
        if instance.template.start is None:
            states = self._first_states
            graph.graph["start"] = dict(states) if len(states) > 1 else next(iter(states))
        return graph

    def __reduce__(self) -> tuple[object, ...]:
        # The function that builds the graph may be a lambda, which the standard pickler refuses.
        summary = self.loglik, self._first_states, self._description, self._sampling
        return _restored, (dumps((self._layout, self._point, self._uncertainty, *summary)),)

    def _heading(self) -> str:
        return f"Fit to {self._description}: log-likelihood {self.loglik:.3f}, AIC {self.aic:.3f}"

    def _table(self) -> list[list[str]]:
        rows, ratios = _rows(self.parameters), self._hazard_ratios()
        cells = {name: "{:.3g} ({:.3g} to {:.3g})".format(*ratio) for name, ratio in ratios.items()}
        cells["parameter"] = "hazard ratio"  # in the header
        return [[*row, cells.get(row[0], "")] for row in rows] if ratios else rows

    def _notes(self) -> list[str]:
        """What a reader of the table might take otherwise."""
        template, reference = self._layout.template, self._layout.covariates.reference_text
        names = [
            d.name for d in template.delays if d.effects and (template.structure.prob[[*d.edges]] < 1).any()
        ]
        notes = [f"The covariates of {listing(names)} act on the delay, not on the prob."] * bool(names)
        return notes + [f"Scales and rates are those at {reference}."] * bool(reference)

    def __repr__(self) -> str:
        return "\n".join([self._heading(), text_table(self._table()), *self._notes()])

    def _repr_html_(self) -> str:
        heading, *notes = (f"<p>{escape(line)}</p>" for line in [self._heading(), *self._notes()])
        return heading + html_table(self._table()) + "".join(notes)


class _Estimates(Mapping[str, Estimate]):
    """A read-only mapping that prints as a table, and lists its names when one is not found."""

    def __init__(self, estimates: Mapping[str, Estimate]) -> None:
        self._estimates = estimates

    def __getitem__(self, name: str) -> Estimate:
        if name not in self._estimates:
            # The one coefficient of a category with two levels also answers to the category's name.
            if len(levels := [own for own in self if own.startswith(f"{name}[") and own.endswith("]")]) == 1:
                return self._estimates[levels[0]]
            raise KeyError(f"{name!r} is not among the {counted(len(self), 'parameter')}: {listing(self)}")
        return self._estimates[name]

    def __iter__(self) -> Iterator[str]:
        return iter(self._estimates)

    def __len__(self) -> int:
        return len(self._estimates)

    def __repr__(self) -> str:
        return text_table(_rows(self))

    def _repr_html_(self) -> str:
        return html_table(_rows(self))


def _rows(estimates: Mapping[str, Estimate]) -> list[list[str]]:
    rows = [["parameter", "estimate", "stderr", "95% interval"]]
    for name, estimate in estimates.items():
        undetermined = [f"({estimate.value:.3g})", "inf", "not determined"]
        rows.append([name, *(undetermined if np.isinf(estimate.stderr) else estimate._cells())])
    return rows


def _restored(arguments: bytes) -> Fit:
    return Fit(*loads(arguments))
