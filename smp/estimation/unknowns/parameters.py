"""The unknowns of a graph as one vector of real numbers, the *point* that the search moves.

A change of 1 in any coordinate changes the model by about its own size, whatever the units of the data:

    a shape          its logarithm, or whatever suits its range
    a scale or rate  the logarithm of the time scale, at the mean of the covariates
    a covariate      its coefficient times its standard deviation
    probabilities    the logarithm of each one's ratio to the last
"""

from collections import Counter
from collections.abc import Iterable
from dataclasses import replace
from functools import cached_property
from typing import Any, NamedTuple

import numpy as np
from scipy import special, stats

from smp._types import Array, Graph
from smp.errors import ModelError
from smp.estimation.estimates import POSITIVE, REAL, Range
from smp.estimation.likelihood import gradient_of
from smp.estimation.unknowns.covariates import COVARIATE_ATTRIBUTES, Covariates
from smp.estimation.unknowns.delays import (
    FamilyMember,
    ScaledDelay,
    UnitExponential,
    frozen_law,
    shape_ranges,
)
from smp.estimation.unknowns.function import GraphFunction
from smp.estimation.unknowns.gengamma import PRENTICE, in_scipys_form
from smp.estimation.unknowns.template import DeclaredDelay, Template
from smp.estimation.unknowns.varying import VaryingRate
from smp.graph import copy_graph
from smp.graph.varying.public import Varying, of_terms
from smp.graph.varying.shapes import StepShape


class DelayCoordinates(NamedTuple):
    """Where one delay's unknowns are in the point."""

    shapes: list[int]
    scale: list[int]  # one, or one for each unknown step of a rate, or none if it is given
    effects: list[int]

    @property
    def all(self) -> list[int]:
        return self.shapes + self.scale + self.effects


class Parameter(NamedTuple):
    """A parameter as the user sees it."""

    name: str
    range: Range
    edges: tuple[int, ...]  # those that it belongs to; none for a function's parameter
    is_log_hazard_ratio: bool = False


class Parameters:
    """The layout of the point."""

    def __init__(self, function: GraphFunction, covariates: Covariates) -> None:
        self.function, self.template, self.covariates = function, function.template, covariates
        self.size = 0
        self.function_coordinates = self._reserve(len(function.names))
        self.shape_ranges = [
            shape_ranges(delay.family) if delay.is_unknown and not delay.is_rate else {}
            for delay in self.template.delays
        ]
        self.coefficients = [  # the unknown ones of each delay
            [c for c in covariates.coefficients(delay.effects) if c.given is ...]
            for delay in self.template.delays
        ]
        self.by_delay = [
            DelayCoordinates(*map(self._reserve, (len(shapes), len(delay.scale_names), len(coefficients))))
            for delay, shapes, coefficients in zip(
                self.template.delays, self.shape_ranges, self.coefficients, strict=True
            )
        ]
        self.by_branching = [self._reserve(len(edges) - 1) for edges, _ in self.template.branchings]
        self.branching_of = {
            edge: number for number, (edges, _) in enumerate(self.template.branchings) for edge in edges
        }

    def __reduce__(self) -> tuple[object, ...]:
        return Parameters, (self.function, self.covariates)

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

        # A function's graph is needed only if it can move what is reported of the graph's own unknowns.
        is_moved = bool(self.template.branchings or self.template.covariates)

        def lines(at: Array, _: int = 0) -> Array:
            return ((self.at(at) if is_moved else None) or Instance(self, self.template, at)).reported()

        return lines(point), gradient_of(lines, point, range(self.size)).T

    @cached_property
    def reported(self) -> list[Parameter]:
        """The parameters that a fit reports, in the order of `Instance.reported`."""
        function, template = self.function, self.template
        parameters = [Parameter(*pair, ()) for pair in zip(function.names, function.ranges, strict=True)]
        for delay, shapes, coefficients in zip(
            template.delays, self.shape_ranges, self.coefficients, strict=True
        ):
            ranges = shape_ranges(stats.gengamma) if delay.family is PRENTICE else dict(shapes)
            ranges |= dict.fromkeys(delay.scale_names, POSITIVE)
            parameters += [Parameter(f"{delay.name}.{p}", ranges[p], delay.edges) for p in ranges]
            parameters += [
                Parameter(f"{delay.name}.{c.name}", REAL, delay.edges, c.is_on_hazard) for c in coefficients
            ]
        for edges, total in template.branchings:
            # A function may change the total.
            limits = Range(0.0, 1.0 if self.function_coordinates else total)
            for edge in edges if len(edges) > 1 else ():
                parameters.append(Parameter(f"{template.edge_names[edge]}.prob", limits, (edge,)))
        return self._without_needless_brackets(parameters)

    def _without_needless_brackets(self, parameters: list[Parameter]) -> list[Parameter]:
        """Parallel edges are told apart only in the names that would otherwise be the same."""
        structure, short_names = self.template.structure, []
        for name, _, edges, _ in parameters:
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

    @property
    def start(self) -> Array:
        """The probability of each state at time 0; all 0 if the graph does not say."""
        return np.zeros(self.template.structure.size) if self.template.start is None else self.template.start

    def delay(self, edge: int) -> ScaledDelay:
        """The delay of an edge."""
        parameters, number = self.parameters, self.template.delay_of[edge]
        declared, coordinates = self.template.delays[number], parameters.by_delay[number]
        if not declared.is_unknown:
            delay = self.template.given_delay(number)
        elif (steps := declared.unknown_steps) is not None:
            values = steps.values.copy()
            values[np.isnan(values)] = np.exp(-self.point[coordinates.scale])
            delay = ScaledDelay(VaryingRate(((1.0, StepShape(steps.times, values, steps.period)),)), 0.0)
        else:
            member = FamilyMember(declared.family, self.shapes(number))
            log_scale = self.point[coordinates.scale[0]]
            delay = ScaledDelay(UnitExponential() if declared.is_memoryless else member, float(log_scale))
        return self._with_effects(delay, number) if declared.effects else delay

    def _with_effects(self, delay: ScaledDelay, number: int) -> ScaledDelay:
        """A law that is given holds at x = 0. An unknown one is laid out at the mean, where it can be."""
        covariates, declared = self.parameters.covariates, self.template.delays[number]
        unknown = iter(self.point[self.parameters.by_delay[number].effects])
        on_time, on_hazard = np.zeros((2, len(covariates.mean)))
        for _, column, is_on_hazard, given in covariates.coefficients(declared.effects):
            value = next(unknown) / covariates.spread[column] if given is ... else given
            (on_hazard if is_on_hazard else on_time)[column] = value
        member = delay.baseline if isinstance(delay.baseline, FamilyMember) else None
        centre = covariates.mean * declared.is_unknown

        if isinstance(delay.baseline, VaryingRate):  # which both kinds multiply, as they do a constant rate
            steps, on_hazard = declared.unknown_steps, on_hazard - on_time
            is_movable = steps is not None and bool(np.isnan(steps.values).all())
            return replace(delay, hazard_effects=on_hazard, log_ratio=-float(on_hazard @ centre) * is_movable)
        if power := 1.0 if member is None else member.hazard_power:
            on_time -= on_hazard / power
        elif on_hazard.any():
            is_movable = member is not None and member.hazard_shape is not None
            delay = replace(
                delay, hazard_effects=on_hazard, log_ratio=-float(on_hazard @ centre) * is_movable
            )
        return replace(delay, log_scale=delay.log_scale - float(on_time @ centre), effects=on_time)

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
            if declared.is_unknown:
                lines += self._reported_law(number)
            columns = [coefficient.column for coefficient in parameters.coefficients[number]]
            lines += list(self.point[coordinates.effects] / parameters.covariates.spread[columns])
        for number, (edges, total) in enumerate(template.branchings):
            logs = np.append(self.point[parameters.by_branching[number]], 0.0)
            # The given probabilities, as a multiple of the unknown ones.
            given = (1 - total) / total if parameters.function_coordinates else 0.0
            for k in range(len(edges)) if len(edges) > 1 else ():
                # The logit is formed from logarithms, since a probability may round to 1.
                others = np.full(len(edges), 1 + given) - np.eye(1, len(edges), k)[0]
                lines.append(logs[k] - special.logsumexp(logs, b=others))
        return np.array(lines)

    def _reported_law(self, number: int) -> list[float]:
        """An unknown delay's shapes and its scale or rate, at the reference values of the covariates."""
        declared, reference = self.template.delays[number], self.parameters.covariates.reference
        delay = self.delay(declared.edges[0])
        if declared.unknown_steps is not None:
            return list(
                delay.log_hazard_ratio(reference) - self.point[self.parameters.by_delay[number].scale]
            )
        shapes, log_scale = (
            list(self.point[self.parameters.by_delay[number].shapes]),
            -delay.log_speed(reference),
        )
        if declared.family is PRENTICE:
            (a, c), log_scale = in_scipys_form(self.shapes(number), log_scale)
            shapes = [np.log(a), c]
        elif isinstance(delay.baseline, FamilyMember) and delay.baseline.hazard_shape is not None:
            shapes[delay.baseline.hazard_shape] += delay.log_hazard_ratio(reference)
        return [*shapes, -log_scale if declared.is_rate else log_scale]

    def graph(self, covariates: Array) -> Graph:
        """An ordinary graph, for these values of the covariates."""
        graph = copy_graph(self.template.graph)
        attributes = [data for *_, data in graph.edges(data=True)]
        for declared in self.template.delays:
            if not (declared.is_unknown or declared.effects):
                continue
            own = _timing(declared, self.delay(declared.edges[0]), covariates)
            for edge in declared.edges:
                attributes[edge].update(own)
        for edge, data in enumerate(attributes):
            for attribute in COVARIATE_ATTRIBUTES:
                data.pop(attribute, None)
            if edge in self.parameters.branching_of:
                data["prob"] = self.prob(edge)
        return graph

    def shapes(self, number: int) -> tuple[float, ...]:
        ranges = self.parameters.shape_ranges[number]
        lines = zip(ranges.values(), self.point[self.parameters.by_delay[number].shapes], strict=True)
        return tuple(float(limits.from_line(z)) for limits, z in lines)


def _timing(declared: DeclaredDelay, delay: ScaledDelay, covariates: Array) -> dict[str, Any]:
    """The ``rate`` or the ``dist`` of a delay at these covariates."""
    log_speed, log_ratio = delay.log_speed(covariates), delay.log_hazard_ratio(covariates)
    if isinstance(delay.baseline, VaryingRate):
        return {"rate": float(np.exp(log_ratio)) * of_terms(delay.baseline.terms)}
    if declared.is_rate:
        return {"rate": float(np.exp(log_speed))}
    member = delay.baseline if isinstance(delay.baseline, FamilyMember) else FamilyMember(declared.family, ())
    if declared.varying is None:
        return {"dist": frozen_law(member, -log_speed, log_ratio)}
    return {"rate": float(np.exp(log_ratio)) * Varying.hazard(frozen_law(member, -log_speed, 0.0))}
