"""Starting values from the data.

Each delay starts with the median of an exponential delay whose rate is events / exposure, or at the
latest age of entry if that is more, and with no effect
of its covariates. Probabilities start at the shares of the events.
"""

from collections import Counter
from collections.abc import Iterator
from itertools import product

import numpy as np
from numpy.typing import ArrayLike

from smp._types import Array
from smp.estimation.likelihood import LikelihoodTerm, RoughCounts, moved
from smp.estimation.unknowns.delays import FamilyMember, first_member
from smp.estimation.unknowns.parameters import Instance, Parameters

# Added to each count, so that an edge that never fired starts with a positive rate.
_PRIOR_EVENTS = 0.5

# Parallel edges of one family would start alike, at a saddle of the likelihood. Each further one starts this
# much further on, in the coordinates of its shapes.
_STAGGER = 0.5

# If the data are all but impossible at the start, the laws are first widened by this in each shape's
# coordinate.
_WIDENING = 0.6

# Then the time scales are stretched, by factors with these logarithms. A bounded law must reach the longest
# stay, and a law such as Pareto's the shortest.
_STRETCHES = [sign * size for size in (0.5, 1, 2, 3, 5, 8, 12, 20) for sign in (1, -1)]


def starting_point(parameters: Parameters, counts: RoughCounts) -> Array:
    """A point that agrees roughly with the data."""
    template, structure = parameters.template, parameters.template.structure
    point = np.zeros(parameters.size)
    point[parameters.function_coordinates] = parameters.function.initial
    parallel: Counter[tuple[object, ...]] = Counter()
    for number, delay in enumerate(template.delays):
        if not delay.is_unknown:
            continue
        edges, coordinates = list(delay.edges), parameters.by_delay[number]
        once_a_state = np.unique(structure.source[edges], return_index=True)[1]
        exposure = counts.exposure[edges][once_a_state].sum() or counts.exposure.max() or 1.0
        median = np.log(2) * exposure / (counts.events[edges].sum() + _PRIOR_EVENTS)
        if not delay.is_stepwise:
            median = max(median, counts.reach[edges].max())
        if not delay.is_rate:
            ranges = parameters.shape_ranges[number].values()
            shapes = zip(ranges, first_member(delay.family).shapes, strict=True)
            point[coordinates.shapes] = [limits.to_line(shape) for limits, shape in shapes]
        # A Weibull or gamma law would also start like a parallel rate.
        transition = structure.source[edges[0]], structure.target[edges[0]]
        rivals = (structure.source == transition[0]) & (structure.target == transition[1])
        point[coordinates.shapes] += _STAGGER * (parallel[transition] + (structure.rate[rivals] > 0).any())
        parallel[transition] += bool(coordinates.shapes)
        unit_median = np.log(2) if delay.is_rate else _quantiles(parameters, number, point, 0.5)
        point[coordinates.scale] = np.log(median / unit_median)
    for (outcomes, _), ratios in zip(template.branchings, parameters.by_branching, strict=True):
        events = counts.events[list(outcomes)] + _PRIOR_EVENTS
        point[ratios] = np.log(events[:-1] / events[-1])
    return point


def feasible_point(term: LikelihoodTerm, parameters: Parameters, point: Array) -> Array | None:
    """The point, or one near it at which the data are possible, or None if none is found."""
    return next(filter(term.is_reliable, _trial_points(parameters, term.coordinates, point)), None)


def _trial_points(parameters: Parameters, coordinates: list[int], point: Array) -> Iterator[Array]:
    yield point
    delays = [delay for delay in parameters.by_delay if set(delay.scale) & set(coordinates)]
    wider = point
    for _ in range(3 if any(delay.shapes for delay in delays) else 0):
        for delay in delays:
            wider = _widened(parameters, parameters.by_delay.index(delay), wider)
        yield wider
    scales = np.eye(parameters.size)[[delay.scale[0] for delay in delays] + parameters.function_coordinates]
    directions = [scales.sum(axis=0), *scales] if len(scales) > 1 else list(scales)
    for stretch, direction in product(_STRETCHES, directions):
        yield point + stretch * direction


def _widened(parameters: Parameters, number: int, point: Array) -> Array:
    """The point with one delay's shapes changed so that its tails are longer and its median is the same."""
    coordinates = parameters.by_delay[number]
    for k in coordinates.shapes:
        trials = [point, moved(point, k, _WIDENING), moved(point, k, -_WIDENING)]
        quantiles = np.log([_quantiles(parameters, number, trial, [0.001, 0.5, 0.999]) for trial in trials])
        widest = int(np.argmax(np.nan_to_num(quantiles[:, 2] - quantiles[:, 0], nan=-1, posinf=-1)))
        point = moved(trials[widest], coordinates.scale[0], quantiles[0, 1] - quantiles[widest, 1])
    return point


def _quantiles(parameters: Parameters, number: int, point: Array, q: ArrayLike) -> Array:
    """Of a delay of an unknown family, with its shapes at a point and the scale 1."""
    shapes = Instance(parameters, parameters.template, point).shapes(number)
    return FamilyMember(parameters.template.delays[number].family, shapes).ppf(np.array(q))
