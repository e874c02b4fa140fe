"""A function that builds a graph from named parameters, seen as a map from a vector of real numbers.

The function states no ranges, so they are found by trial. A parameter is positive if the graph is faulty just
below 0, and a probability if the graph is also faulty just above 1. Any other is measured in a unit that
changes the graph's delays by about their own size, so that the unit of time does not matter.
"""

import inspect
import warnings
from collections.abc import Callable, Mapping
from dataclasses import dataclass, replace
from functools import partial
from numbers import Real
from typing import Any

import networkx as nx
import numpy as np

from smp._types import Array, Graph
from smp.errors import ModelError, listing
from smp.estimation.estimates import POSITIVE, PROBABILITY, REAL, Range
from smp.estimation.unknowns.covariates import Covariates
from smp.estimation.unknowns.template import Template

# How far beyond 0 or 1, relatively, a parameter is tried, to see whether it may go there.
_JUST_BEYOND = 1e-3

# A parameter's unit is measured over a change in the graph of about this share: clear of rounding, yet
# linear.
_CLEAR_CHANGE = 1e-5


@dataclass(frozen=True, eq=False)
class GraphFunction:
    """A function from parameters to a graph. A parameter's coordinate is ``range.to_line(value) / unit``."""

    build: Callable[..., Graph] | None  # None for a plain graph, which has no parameters
    template: Template  # the graph at the initial values
    names: list[str]
    ranges: list[Range]
    units: Array
    initial: Array  # the coordinates of the initial values

    def with_units(self, covariates: Covariates, times: Array) -> "GraphFunction":
        """The function as `read_function` gave it, with a unit for each parameter of either sign.

        `times` are those of the data, at which rates that vary are compared.
        """
        summary = partial(_log_summary, covariates, np.linspace(times.min(), times.max(), 8))
        values, units = self._values(self.initial), np.ones(len(self.names))
        for k, name in enumerate(self.names):
            if self.build is not None and self.ranges[k] is REAL:
                units[k] = _unit(self.build, values, name, self.template, summary)
        return replace(self, units=units, initial=self.initial / units)

    def _values(self, coordinates: Array) -> dict[str, float]:
        lines = zip(self.names, self.ranges, coordinates * self.units, strict=True)
        return {name: float(limits.from_line(z)) for name, limits, z in lines}

    def template_at(self, coordinates: Array) -> Template | None:
        """The graph at these coordinates, or None if it is faulty there."""
        if self.build is None:
            return self.template
        template = _try(self.build, values := self._values(coordinates))
        if template is not None and not _have_same_edges(template, self.template):
            raise ModelError(
                f"the function must always return the same edges, but returns others at {values}"
            )
        return template


def read_function(graph: Any, initial: Mapping[str, float] | None) -> GraphFunction:
    """The first argument of `fit`: a graph, or a function that builds one."""
    if isinstance(graph, nx.Graph) or not callable(graph):
        if initial is not None:
            raise ModelError("initial is for a function that builds a graph; a graph's unknowns need none")
        return GraphFunction(None, Template(graph), [], [], np.empty(0), np.empty(0))
    values = _checked_initial(graph, initial)
    template = Template(graph(**values))
    ranges = {name: _range(graph, values, name) for name in values}
    lines = np.array([ranges[name].to_line(value) for name, value in values.items()])
    return GraphFunction(graph, template, list(values), list(ranges.values()), np.ones(len(values)), lines)


def _try(build: Callable[..., Graph], values: dict[str, float]) -> Template | None:
    try:
        with np.errstate(all="ignore"), warnings.catch_warnings():
            warnings.simplefilter("ignore", RuntimeWarning)
            return Template(build(**values))
    except (ValueError, ArithmeticError, AssertionError):  # a ModelError is a ValueError
        return None


def _have_same_edges(one: Template, other: Template) -> bool:
    return list(one.graph) == list(other.graph) and list(one.graph.edges) == list(other.graph.edges)


def _range(build: Callable[..., Graph], values: dict[str, float], name: str) -> Range:
    def allows(value: float) -> bool:
        return _try(build, values | {name: value}) is not None

    value = values[name]
    if value < 0 or allows(-_JUST_BEYOND * (value or _JUST_BEYOND**4)):
        return REAL
    is_probability = value <= 1 and allows(1 - _JUST_BEYOND) and not allows(1 + _JUST_BEYOND)
    if value == 0 or (value == 1 and is_probability):
        raise ModelError(f"initial[{name!r}] is {value:g}, at the end of its range; start inside it")
    return PROBABILITY if is_probability else POSITIVE


def _unit(
    build: Callable[..., Graph],
    values: dict[str, float],
    name: str,
    template: Template,
    summary: Callable[[Template], Array],
) -> float:
    before = summary(template)
    for step in 100.0 ** np.arange(-8, 7):
        moved = _try(build, values | {name: values[name] + step})
        if moved is None or not _have_same_edges(moved, template):
            break
        with np.errstate(invalid="ignore"):
            change = np.nan_to_num(np.abs(summary(moved) - before), posinf=0).max()
        if change > _CLEAR_CHANGE:
            return float(step / change)
    return abs(values[name]) or 1.0


def _log_summary(covariates: Covariates, times: Array, template: Template) -> Array:
    """Numbers that sum up a graph and have no unit when subtracted: log rates, log quartiles, and so on."""
    structure = template.structure
    quartiles = [structure.laws[law].ppf([0.25, 0.75]) for law in structure.law if law >= 0]
    start = np.empty(0) if template.start is None else template.start
    coefficients = [c for delay in template.delays for c in covariates.coefficients(delay.effects)]
    effects = [c.given * covariates.spread[c.column] for c in coefficients if c.given is not ...]
    rates = [
        structure.rate,
        *(d.varying(times) for d in template.delays if d.varying is not None and not d.is_unknown),
    ]
    with np.errstate(divide="ignore", invalid="ignore"):
        return np.concatenate(
            [np.log(np.concatenate(rates)), np.log(np.ravel(quartiles)), structure.prob, start, effects]
        )


def _checked_initial(build: Callable[..., Graph], initial: Any) -> dict[str, float]:
    if not (isinstance(initial, Mapping) and initial):
        raise ModelError(
            f"a function needs a rough value of each parameter, as in initial={{'a': 0.1}}, not {initial!r}"
        )
    for name, value in initial.items():
        if not (isinstance(name, str) and isinstance(value, Real) and np.isfinite(float(value))):
            raise ModelError(f"initial must map names to finite numbers, not {name!r} to {value!r:.80}")
    try:
        inspect.signature(build, follow_wrapped=False).bind(**initial)
    except TypeError as error:
        raise ModelError(
            f"the function cannot be called with initial's names, {listing(initial)}: {error}"
        ) from None
    return {name: float(value) for name, value in initial.items()}
