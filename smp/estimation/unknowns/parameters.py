"""The unknowns of a graph as one vector of real numbers, the *point* that the search moves.

A change of 1 in any coordinate changes the model by about its own size, whatever the units of the data:

    a shape          its logarithm, or whatever suits its range
    a scale or rate  the logarithm of the time scale, at the mean of the covariates
    a covariate      its coefficient times its standard deviation
    probabilities    the logarithm of each one's ratio to the last
"""

from collections import Counter
from collections.abc import Iterable
from functools import cached_property
from typing import NamedTuple

import numpy as np
from scipy import special

from smp._types import Array, Graph
from smp.errors import ModelError
from smp.estimation.estimates import POSITIVE, REAL, Range
from smp.estimation.likelihood import gradient_of
from smp.estimation.unknowns.delays import FamilyMember, ScaledDelay, UnitExponential, shape_ranges, unfreeze
from smp.estimation.unknowns.function import GraphFunction
from smp.estimation.unknowns.template import Template
from smp.graph import copy_graph


class DelayCoordinates(NamedTuple):
    """Where one delay's unknowns are in the point."""

    shapes: list[int]
    scale: list[int]  # one, or none if it is given
    effects: list[int]

    @property
    def all(self) -> list[int]:
        return self.shapes + self.scale + self.effects


class Parameter(NamedTuple):
    """A parameter as the user sees it."""

    name: str
    range: Range
    edges: tuple[int, ...]  # those that it belongs to; none for a function's parameter


def mean_and_spread(covariates: Array) -> tuple[Array, Array]:
    """Of each column. The spread is the standard deviation, or for a constant its size."""
    mean = covariates.mean(axis=0)
    is_constant = np.ptp(covariates, axis=0) == 0
    return mean, np.where(is_constant, np.where(mean == 0, 1, np.abs(mean)), covariates.std(axis=0))


class Parameters:
    """The layout of the point. `mean` and `spread` are those of the covariates."""

    def __init__(self, function: GraphFunction, mean: Array, spread: Array) -> None:
        self.function, self.template, self.mean, self.spread = function, function.template, mean, spread
        self.size = 0
        self.function_coordinates = self._reserve(len(function.names))
        self.shape_ranges = [
            shape_ranges(delay.family) if delay.is_unknown and not delay.is_rate else {}
            for delay in self.template.delays
        ]
        self.by_delay = [
            DelayCoordinates(*map(self._reserve, (len(shapes), delay.is_unknown, len(delay.covariates))))
            for delay, shapes in zip(self.template.delays, self.shape_ranges, strict=True)
        ]
        self.by_branching = [self._reserve(len(edges) - 1) for edges, _ in self.template.branchings]
        self.branching_of = {
            edge: number for number, (edges, _) in enumerate(self.template.branchings) for edge in edges
        }

    def __reduce__(self) -> tuple[object, ...]:
        return Parameters, (self.function, self.mean, self.spread)

    def _reserve(self, count: int) -> list[int]:
        self.size += count
        return list(range(self.size - count, self.size))

    def coordinates_of(self, edges: Iterable[int]) -> list[int]:
        """The coordinates on which the delays and probabilities of these edges depend."""
        coordinates = set(self.function_coordinates)
        for edge in edges:
            coordinates.update(self.by_delay[self.template.delay_of[edge]].all)
            if edge in self.branching_of:
                coordinates.update(self.by_branching[self.branching_of[edge]])
        return sorted(coordinates)

    def at(self, point: Array) -> "Instance | None":
        """The graph's delays and probabilities at a point, or None if a function's graph is faulty there."""
        template = self.function.template_at(point[self.function_coordinates])
        return None if template is None else Instance(self, template, point)

    def reported_at(self, point: Array) -> tuple[Array, Array]:
        """`Instance.reported` at a point, and its Jacobian, (reported, coordinates)."""

        def lines(at: Array, _: int = 0) -> Array:
            return Instance(self, self.template, at).reported()

        return lines(point), gradient_of(lines, point, range(self.size)).T

    @cached_property
    def reported(self) -> list[Parameter]:
        """The parameters that a fit reports, in the order of `Instance.reported`."""
        function, template = self.function, self.template
        parameters = [Parameter(*pair, ()) for pair in zip(function.names, function.ranges, strict=True)]
        for delay, shapes in zip(template.delays, self.shape_ranges, strict=True):
            ranges = dict(shapes)
            if delay.is_unknown:
                ranges["rate" if delay.is_rate else "scale"] = POSITIVE
            ranges |= dict.fromkeys(delay.covariates, REAL)
            parameters += [Parameter(f"{delay.name}.{p}", ranges[p], delay.edges) for p in ranges]
        for edges, total in template.branchings:
            # A function may change the total.
            limits = Range(0.0, 1.0 if self.function_coordinates else total)
            for edge in edges if len(edges) > 1 else ():
                parameters.append(Parameter(f"{template.edge_names[edge]}.prob", limits, (edge,)))
        return self._without_needless_brackets(parameters)

    def _without_needless_brackets(self, parameters: list[Parameter]) -> list[Parameter]:
        """Parallel edges are told apart only in the names that would otherwise be the same."""
        structure, short_names = self.template.structure, []
        for name, _, edges in parameters:
            if edges and name.startswith(full := self.template.edge_names[edges[0]]):
                source, target = structure.source[edges[0]], structure.target[edges[0]]
                name = f"{structure.states[source]}->{structure.states[target]}{name.removeprefix(full)}"
            short_names.append(name)
        uses = Counter(short_names)
        parameters = [
            parameter._replace(name=short) if uses[short] == 1 else parameter
            for parameter, short in zip(parameters, short_names, strict=True)
        ]
        for name, count in Counter(parameter.name for parameter in parameters).items():
            if count > 1:
                raise ModelError(f"two parameters would be named {name!r}; rename a state or a clock")
        return parameters


class Instance:
    """A template's delays and probabilities at one point. Each is worked out when it is asked for."""

    def __init__(self, parameters: Parameters, template: Template, point: Array) -> None:
        self.parameters, self.template, self.point = parameters, template, point

    def delay(self, edge: int) -> ScaledDelay:
        """The delay of an edge."""
        parameters, number = self.parameters, self.template.delay_of[edge]
        declared, coordinates = self.template.delays[number], parameters.by_delay[number]
        if not declared.is_unknown:
            delay = self.template.given_delay(number)
        else:
            member = FamilyMember(declared.family, self._shapes(number))
            log_scale = self.point[coordinates.scale[0]]
            delay = ScaledDelay(UnitExponential() if declared.is_memoryless else member, float(log_scale))
        if not declared.covariates:
            return delay
        columns = self._columns(number)
        effects = np.zeros(len(parameters.mean))
        effects[columns] = self.point[coordinates.effects] / parameters.spread[columns]
        # A scale that is given holds at x = 0, and one that is unknown is laid out at the mean.
        centring = effects @ parameters.mean if declared.is_unknown else 0.0
        return ScaledDelay(delay.baseline, float(delay.log_scale - centring), effects)

    def delay_key(self, edge: int) -> bytes:
        """The coordinates on which the delay of an edge depends."""
        own = self.parameters.by_delay[self.template.delay_of[edge]]
        return self.point[self.parameters.function_coordinates + own.all].tobytes()

    def prob(self, edge: int) -> float:
        """The probability that an edge is the outcome of its clock."""
        if edge not in self.parameters.branching_of:
            return float(self.template.structure.prob[edge])
        number = self.parameters.branching_of[edge]
        edges, total = self.template.branchings[number]
        shares = special.softmax(np.append(self.point[self.parameters.by_branching[number]], 0.0))
        return float(total * shares[edges.index(edge)])

    def reported(self) -> Array:
        """The parameters that a fit reports, each mapped from its range to the real line."""
        parameters, template = self.parameters, self.template
        lines = list(self.point[parameters.function_coordinates] * parameters.function.units)
        for number, declared in enumerate(template.delays):
            coordinates = parameters.by_delay[number]
            if not coordinates.all:
                continue
            delay = self.delay(declared.edges[0])
            lines += list(self.point[coordinates.shapes])
            if declared.is_unknown:
                lines.append(-delay.log_scale if declared.is_rate else delay.log_scale)
            if delay.effects is not None:
                lines += list(delay.effects[self._columns(number)])
        for number, (edges, total) in enumerate(template.branchings):
            logs = np.append(self.point[parameters.by_branching[number]], 0.0)
            # The given probabilities, as a multiple of the unknown ones.
            given = (1 - total) / total if parameters.function_coordinates else 0.0
            for k in range(len(edges)) if len(edges) > 1 else ():
                # The logit is formed from logarithms, since a probability may round to 1.
                others = np.full(len(edges), 1 + given) - np.eye(1, len(edges), k)[0]
                lines.append(logs[k] - special.logsumexp(logs, b=others))
        return np.array(lines)

    def graph(self, covariates: Array) -> Graph:
        """An ordinary graph, for these values of the covariates."""
        graph = copy_graph(self.template.graph)
        attributes = [data for *_, data in graph.edges(data=True)]
        for number, declared in enumerate(self.template.delays):
            if not self.parameters.by_delay[number].all:
                continue
            speed = float(np.exp(self.delay(declared.edges[0]).log_speed(covariates)))
            if declared.is_rate:
                own = {"rate": speed}
            elif declared.is_unknown:
                own = {"dist": declared.family(*self._shapes(number), scale=1 / speed)}
            else:
                member = unfreeze(attributes[declared.edges[0]]["dist"])[0]
                own = {"dist": member.family(*member.shapes, loc=member.loc / speed, scale=1 / speed)}
            for edge in declared.edges:
                attributes[edge].update(own)
        for edge, data in enumerate(attributes):
            data.pop("covariates", None)
            if edge in self.parameters.branching_of:
                data["prob"] = self.prob(edge)
        return graph

    def _shapes(self, number: int) -> tuple[float, ...]:
        ranges, coordinates = (
            self.parameters.shape_ranges[number],
            self.parameters.by_delay[number].shapes,
        )
        lines = zip(ranges.values(), self.point[coordinates], strict=True)
        return tuple(float(limits.from_line(z)) for limits, z in lines)

    def _columns(self, number: int) -> list[int]:
        names = self.parameters.template.covariates
        return [names.index(name) for name in self.template.delays[number].covariates]
