"""From the terms of a likelihood to its maximum, its uncertainty, and whatever went wrong on the way."""

from collections.abc import Callable
from dataclasses import dataclass, field, replace

import numpy as np

from smp._types import Array
from smp.errors import ModelError
from smp.estimation.likelihood import LikelihoodTerm, RoughCounts
from smp.estimation.search.climbing import NEAR_ENOUGH, Maximum, is_true_peak, maximise, polished, restarted
from smp.estimation.search.starting import feasible_point, starting_point
from smp.estimation.search.uncertainty import HALF_WIDTH, Uncertainty, combined, far_point, term_uncertainty
from smp.estimation.table import DataTable
from smp.estimation.unknowns.parameters import Parameters

# A shape whose coordinate has a standard error above this may well have a second maximum on the other side of
# its start, as when a rare edge fires either very early or very late.
_WEAK_SHAPE = 0.4

# A climb that fails is blamed on a shape whose coordinate has passed this: a factor of 7 from 1.
_EXTREME_SHAPE = 2.0

# With a standard error below this, a coordinate's likelihood is taken to be quadratic. It is that of a rate
# with about 45 events.
_WORTH_PROFILING = 0.15

# An approximate likelihood is refined until that changes it by less than these. If ten times as much remains,
# the user is told.
_SETTLED_LOGLIK = 1e-3
_SETTLED_SHIFT = 0.005  # of the maximum, in standard errors


@dataclass
class SearchResult:
    """The maximum of a whole likelihood. The lists hold coordinates."""

    point: Array
    loglik: float = 0.0
    at_boundary: list[int] = field(default_factory=list)
    unconverged: list[int] = field(default_factory=list)
    on_ridge: list[int] = field(default_factory=list)  # see `far_point`
    inaccuracy: str = ""  # what is known of the error of an approximate likelihood, if it is too large
    parts: list[tuple[list[int], Uncertainty]] = field(default_factory=list)

    @property
    def uncertainty(self) -> Uncertainty:
        return combined(self.parts, self.point)


class _TermObjective:
    """A term as a function of its `free` coordinates. The others stay as they are in `point`."""

    def __init__(
        self, term: LikelihoodTerm, point: Array, free: list[int], report: Callable[[float], None]
    ) -> None:
        self.term, self.free, self._point, self._report = term, free, point, report
        self.start = point[free]
        self.positions = [term.coordinates.index(k) for k in free]

    def whole(self, values: Array) -> Array:
        """The point that has these values in the free coordinates."""
        point = self._point.copy()
        point[self.free] = values
        return point

    def over(self, free: list[int], values: Array) -> "_TermObjective":
        """The objective in other coordinates, starting where this one has these values."""
        return _TermObjective(self.term, self.whole(values), free, self._report)

    def value(self, values: Array) -> float:
        self._report(value := self.term.value(self.whole(values)))
        return value

    def __call__(self, values: Array, is_nearby: bool) -> tuple[float, Array]:
        value, gradient = self.term.value_and_gradient(self.whole(values), is_nearby)
        self._report(value)
        return value, gradient[self.positions]


def search(
    terms: list[LikelihoodTerm],
    parameters: Parameters,
    counts: RoughCounts,
    table: DataTable,
    report: Callable[[float], None],
) -> SearchResult:
    """Maximise each term. `report` is told of each value of a log-likelihood."""
    found = SearchResult(_possible_start(terms, parameters, counts, table))
    unseen = [
        n for n, delay in enumerate(parameters.template.delays) if not counts.is_seen[[*delay.edges]].any()
    ]
    # The scale of a delay that is never seen to end runs off to infinity. The rest would go anywhere.
    held = [k for n in unseen for k in parameters.by_delay[n].shapes + parameters.by_delay[n].effects]

    for term in terms:
        free = [k for k in term.coordinates if k not in held]
        objective, best = _regular_maximum(_TermObjective(term, found.point, free, report), parameters)
        far_points = _far_points(objective, best, parameters)
        best = _refined(objective, best, found)

        found.point = objective.whole(best.point)
        found.loglik += best.value
        runaway = [k for k in free if k not in objective.free]
        found.unconverged += runaway if best.is_converged else free
        found.at_boundary += _at_boundary(
            parameters, np.array(objective.free, int)[best.at_boundary].tolist()
        )
        found.on_ridge += [k for k, _ in far_points]

        undetermined = unseen + [
            n for n, delay in enumerate(parameters.by_delay) if set(delay.all) & set(runaway)
        ]
        axes = np.eye(parameters.size)[sorted({*held, *found.at_boundary, *found.unconverged})]
        flat = np.vstack([axes, _directions_of(parameters, undetermined, found.point)])
        if term.coordinates:
            part = _uncertainty(objective, best, flat, [point for _, point in far_points])
            found.parts.append((term.coordinates, part))
    return found


def _uncertainty(
    objective: _TermObjective, best: Maximum, flat: Array, far_points: list[Array]
) -> Uncertainty:
    """Of all the term's coordinates, held ones too. `flat` and `far_points` span the whole point."""
    own, point = objective.term.coordinates, objective.whole(best.point)
    information = np.zeros((len(own), len(own)))
    information[np.ix_(objective.positions, objective.positions)] = best.information
    loglik = objective.over(own, best.point).value
    directions = flat[flat[:, own].any(axis=1)][:, own]
    return term_uncertainty(information, directions, loglik, point[own], [far[own] for far in far_points])


def _at_boundary(parameters: Parameters, coordinates: list[int]) -> list[int]:
    """Several coordinates of one delay could slide along their boundary, and take the others with them."""
    sliding = [delay for delay in parameters.by_delay if len(set(delay.all) & set(coordinates)) > 1]
    return coordinates + [k for delay in sliding for k in delay.all]


def _directions_of(parameters: Parameters, numbers: list[int], point: Array) -> Array:
    """The gradients of all the parameters on the edges of these delays, if they are unknown.

    That includes a branch's probability, which cannot be told without its law.
    """
    delays = [parameters.template.delays[number] for number in numbers]
    edges = {edge for delay in delays if delay.is_unknown for edge in delay.edges}
    return parameters.reported_at(point)[1][[bool(edges.intersection(p.edges)) for p in parameters.reported]]


def _possible_start(
    terms: list[LikelihoodTerm], parameters: Parameters, counts: RoughCounts, table: DataTable
) -> Array:
    point, is_possible = starting_point(parameters, counts), True
    for term in terms:
        while (feasible := feasible_point(term, parameters, point)) is None and term.refine():
            pass
        if feasible is not None:
            point = feasible
            continue
        is_possible = False
        table.fault(
            term.impossible_rows(point),
            "a row is impossible, or all but impossible, at every value of the parameters that was tried",
            "check it against the delays that are given or bounded, and that time is measured from the start",
        )
    table.raise_faults()
    if not is_possible:
        raise ModelError("the likelihood is not defined at the starting values; check the laws of the graph")
    return point


def _highest(objective: _TermObjective, parameters: Parameters) -> Maximum:
    """The maximum from the start, unless reversing a weakly determined shape leads to a higher one."""
    best = maximise(objective, objective.start)
    start, stderr = objective.whole(objective.start), np.zeros(parameters.size)
    stderr[objective.free] = best.stderr
    weak = [(k, delay) for delay in parameters.by_delay for k in delay.shapes if stderr[k] > _WEAK_SHAPE]
    for k, delay in sorted(weak, key=lambda pair: -stderr[pair[0]])[:2]:  # the two weakest
        other = objective.whole(best.point)
        side = np.sign(start[k] - other[k])
        other[delay.all] = start[delay.all]
        other[k] += side
        best = restarted(objective, best, other[objective.free])
    return best


def _regular_maximum(objective: _TermObjective, parameters: Parameters) -> tuple[_TermObjective, Maximum]:
    """The maximum, and the objective in the coordinates that have one.

    A law that closes on a few stays has no maximum. It is left where it is, for the sake of the others.
    """
    best = _highest(objective, parameters)
    while runaway := _most_extreme_delay(objective, best, parameters):
        if best.is_converged and is_true_peak(objective, best):
            break
        objective = objective.over([k for k in objective.free if k not in runaway], best.point)
        best = maximise(objective, objective.start)
    return objective, best


def _most_extreme_delay(objective: _TermObjective, best: Maximum, parameters: Parameters) -> list[int]:
    """The coordinates of the delay whose shape is the most extreme, if any is extreme."""
    point = objective.whole(best.point)
    sizes = {k: abs(point[k]) for delay in parameters.by_delay for k in delay.shapes if k in objective.free}
    if max(sizes.values(), default=0) < _EXTREME_SHAPE:
        return []
    shape = max(sizes, key=sizes.__getitem__)
    return next(delay.all for delay in parameters.by_delay if shape in delay.shapes)


def _far_points(objective: _TermObjective, best: Maximum, parameters: Parameters) -> list[tuple[int, Array]]:
    """Weakly determined shapes and odds that lie on a ridge, each with a far point on it."""
    if not best.is_converged:
        return []
    point, stderr = objective.whole(best.point), np.zeros(parameters.size)
    stderr[objective.free] = best.stderr
    # Chance makes a shape too extreme, so one whose interval leaves out 1 is followed back towards it.
    shapes = [k for delay in parameters.by_delay for k in delay.shapes]
    trials = [(k, -np.sign(point[k])) for k in shapes if abs(point[k]) > HALF_WIDTH * stderr[k]]
    trials += [(k, side) for odds in parameters.by_branching for k in odds for side in (1, -1)]
    far_points = []
    for k, side in trials:
        if stderr[k] > _WORTH_PROFILING:
            far = far_point(objective, best, objective.free.index(k), side)
            far_points += [] if far is None else [(k, objective.whole(far))]
    return far_points


def _refined(objective: _TermObjective, best: Maximum, found: SearchResult) -> Maximum:
    """The maximum on each finer approximation of a term, until it has settled."""
    change = shift = 0.0
    while objective.term.refine():
        value, gradient = objective(best.point, False)
        if not np.isfinite(value):
            change = shift = np.inf
            continue
        difference = gradient - best.gradient
        change, shift = abs(value - best.value), np.sqrt(abs(best.newton_step(difference) @ difference))
        if shift > NEAR_ENOUGH or best.at_boundary.any():
            best = maximise(objective, best.point)
        else:
            best = polished(objective, replace(best, value=value, gradient=gradient))
        if change < _SETTLED_LOGLIK and shift < _SETTLED_SHIFT:
            break
    shortcoming = objective.term.shortcoming
    if shortcoming or change > 10 * _SETTLED_LOGLIK or shift > 10 * _SETTLED_SHIFT:
        cause = shortcoming or (
            "many clocks overlap, a law is very steep, or some visits are very improbable, as when time is "
            "not measured from each path's start"
        )
        found.inaccuracy = (
            f"{cause}. The last refinement changed the log-likelihood by {change:.2g} and the estimates by "
            f"{shift:.2g} standard errors, and their errors may be a few times as large"
        )
    return best


def settled_value(term: LikelihoodTerm) -> tuple[float, str]:
    """A term with no coordinates, refined until it has settled, and its error if that is too large."""
    value, change = term.value(np.empty(0)), 0.0
    while term.refine():
        value, coarser = term.value(np.empty(0)), value
        change = 0.0 if value == coarser else abs(value - coarser)
        if change < _SETTLED_LOGLIK and np.isfinite(value):
            break
    is_unsettled = change > 10 * _SETTLED_LOGLIK
    return value, term.shortcoming or f"its last refinement changed it by {change:.2g}" * is_unsettled
