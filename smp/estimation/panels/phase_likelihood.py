"""The likelihood of a panel: the probability of each visit, given the path's visits before it.

The graph is expanded into a Markov chain on phases (`chain`), which the visits observe in part, so the
likelihood is a forward recursion, as in Titman and Sharples, Biometrics 66 (2010). The phases
here only represent the laws (`phases`). They are chosen anew when the parameters have moved so far that they
no longer do.

The recursion's adjoint gives the derivative in the chain's exits. Those are cheap, so their own derivatives
in the parameters are taken by differences. A name that ends in `_bar` is an adjoint.
"""

from functools import partial
from typing import NamedTuple

import numpy as np

from smp._types import Array
from smp.errors import SolveError, listing
from smp.estimation.likelihood import LikelihoodTerm, gradient_of, moved
from smp.estimation.panels.chain import ChainAssembly, ClockGroup, GroupsByState, PhaseChain
from smp.estimation.panels.phases import Basis, BasisMaker
from smp.estimation.panels.propagation import Propagator
from smp.estimation.panels.reading import PanelData
from smp.estimation.panels.segments import FROM_START, PADDING, SegmentBatch, segments_of
from smp.estimation.unknowns.parameters import Instance, Parameters


class _Approximation(NamedTuple):
    tolerance: float  # in a probability
    most_phases: int  # for one group
    most_expanded: int  # states in the chain; the cost is its cube
    blur: float  # for a group that is not smooth; about the least that `most_phases` can represent


# The approximations, in the order tried. The limits rise too, so that two levels cannot agree because both
# were cut short. The last tolerance is near the least that the eigenvalues of a Gramian can resolve.
_APPROXIMATIONS = (
    _Approximation(1e-6, 48, 600, 0.1),
    _Approximation(1e-7, 64, 900, 0.07),
    _Approximation(2e-8, 96, 1400, 0.05),
)

# Two levels differ by more than this in the log-likelihood if the probability of some visit is below their
# error.
_RELIABLE = 0.2

# Phases that miss a probability by more than this converge too slowly for two levels to show their error.
_ROUGH = 1e-4

# A basis is made for the laws this far to either side in each coordinate. It affects only the cost.
_NEIGHBOURHOOD = 0.05

# A basis is kept until its error has grown by this factor. It affects only the cost.
_ERROR_GROWTH = 4.0


class PhaseLikelihood(LikelihoodTerm):
    """The whole log-likelihood of a panel, for any graph whose rates are constant."""

    def __init__(self, panel: PanelData, parameters: Parameters) -> None:
        self.coordinates = list(range(parameters.size))
        self._parameters, self._is_exact, self._members = parameters, panel.is_exact, panel.members
        self._grouping = grouping = GroupsByState(parameters.template)
        self._segments = segments_of(panel, parameters.template.start is not None)
        self._basis_maker = BasisMaker(self._segments.span)
        self._group_coordinates = {group: parameters.coordinates_of(group.edges) for group in grouping.groups}
        self._state_coordinates = [
            set(parameters.coordinates_of(edges)).union(*(self._group_coordinates[group] for group in groups))
            for edges, groups in zip(grouping.edges, grouping.held, strict=True)
        ]
        self._level = 0
        self._basis: dict[ClockGroup, Basis] = {}
        self._made_at: dict[ClockGroup, Array] = {}  # the point for which each basis was made
        self._error: dict[ClockGroup, float] = {}  # of each basis at that point
        self._assembly: ChainAssembly | None = None
        self._batches: list[SegmentBatch] = []

    def refine(self) -> bool:
        if not self._grouping.groups or self._level + 1 == len(_APPROXIMATIONS):
            return False
        self._level, self._basis = self._level + 1, {}
        return True

    def is_reliable(self, point: Array) -> bool:
        value = self.value(point)
        if not np.isfinite(value) or self._is_blurred or not self.refine():
            return bool(np.isfinite(value))
        finer = self.value(point)
        self._level, self._basis = self._level - 1, {}
        return abs(finer - value) < _RELIABLE

    @property
    def _is_blurred(self) -> bool:
        return any(basis.blur for basis in self._basis.values())

    @property
    def shortcoming(self) -> str:
        if self._is_blurred:
            template = self._parameters.template
            edges = [edge for group, basis in self._basis.items() if basis.blur for edge in group.edges]
            names = dict.fromkeys(template.delays[template.delay_of[edge]].name for edge in edges)
            return (
                f"a law of {listing(names)} is fixed, bounded or very peaked, so it was spread by "
                f"{_APPROXIMATIONS[self._level].blur:.0%} of its length"
            )
        error = max(self._error.values(), default=0.0)
        return f"the laws are represented only to {error:.1g}" if error > _ROUGH else ""

    def value(self, point: Array) -> float:
        return self._evaluate(point, is_nearby=False, with_gradient=False)[0]

    def value_and_gradient(self, point: Array, is_nearby: bool = False) -> tuple[float, Array]:
        return self._evaluate(point, is_nearby, with_gradient=True)[:2]

    def impossible_rows(self, point: Array) -> Array:
        return self._evaluate(point, is_nearby=False, with_gradient=False)[2]

    def _evaluate(self, point: Array, is_nearby: bool, with_gradient: bool) -> tuple[float, Array, Array]:
        """The value, the gradient and the impossible rows."""
        no_gradient, no_rows = np.full(len(point), np.nan), np.empty(0, int)
        instance, segments = self._parameters.at(point), self._segments
        if instance is None or not (is_nearby or self._adapt(instance)):
            return -np.inf, no_gradient, no_rows
        assembly = self._assembly
        assert assembly is not None
        weights = {group: assembly.weights(group, instance, segments.covariates) for group in self._basis}
        exits = [
            assembly.exits(s, instance, segments.covariates, weights) for s in range(len(assembly.fresh))
        ]
        if not all(np.isfinite(own).all() for own in exits):
            return -np.inf, no_gradient, no_rows
        origins = np.vstack([assembly.fresh, instance.start @ assembly.fresh])  # FROM_START is the last

        loglik, exits_bar, start_bar = 0.0, [np.zeros(own.shape) for own in exits], np.zeros(assembly.size)
        for batch in self._batches:
            chain = assembly.chain([own[batch.patterns] for own in exits])
            longest = max(step.gap.max() for step in batch.steps)
            propagator = Propagator(chain.generator, segments.span.shortest, longest, segments.usual_gap)
            forward = _ForwardRecursion(batch, chain, propagator, origins, self._members[:, assembly.state])
            loglik += forward.loglik
            if not np.isfinite(loglik):
                return -np.inf, no_gradient, forward.impossible_rows
            if with_gradient:
                chain_bar, origins_bar = forward.adjoints()
                start_bar += origins_bar[batch.origin == FROM_START].sum(axis=0)
                for total, part in zip(exits_bar, assembly.exits_adjoint(chain_bar), strict=True):
                    np.add.at(total, batch.patterns, part)
        if not with_gradient:
            return loglik, no_gradient, no_rows
        linearised = partial(self._linearised, assembly, weights, exits_bar, assembly.fresh @ start_bar)
        return loglik, gradient_of(linearised, point, self.coordinates), no_rows

    def _linearised(
        self,
        assembly: ChainAssembly,
        weights: dict[ClockGroup, Array],
        exits_bar: list[Array],
        start_bar: Array,
        point: Array,
        coordinate: int,
    ) -> float:
        """The part of adjoint · exits that depends on one coordinate, at a point moved in that coordinate."""
        instance, covariates = self._parameters.at(point), self._segments.covariates
        if instance is None:
            return np.nan
        changed = [
            group for group, coordinates in self._group_coordinates.items() if coordinate in coordinates
        ]
        weights = weights | {group: assembly.weights(group, instance, covariates) for group in changed}
        total = start_bar @ instance.start if coordinate in self._parameters.function_coordinates else 0.0
        for state, coordinates in enumerate(self._state_coordinates):
            if coordinate in coordinates:
                total += np.vdot(exits_bar[state], assembly.exits(state, instance, covariates, weights))
        return float(total)

    def _adapt(self, instance: Instance) -> bool:
        """Replace each basis that no longer suits its group. False if a law is invalid."""
        level, covariates = _APPROXIMATIONS[self._level], self._segments.covariates
        for group in self._grouping.groups:
            if group in self._basis and self._is_accurate(group, instance):
                continue
            if not np.isfinite(group.curves(instance, covariates, np.array([0, *self._segments.span]))).all():
                return False
            nearby = partial(self._nearby_curves, group, instance)
            self._basis[group] = self._basis_maker.suited_to(
                nearby, level.tolerance, self._most_phases(), level.blur
            )
            self._made_at[group], self._assembly = instance.point, None
            self._error[group] = self._basis_error(group, instance)
        if self._assembly is None:
            self._assembly = ChainAssembly(self._grouping, dict(self._basis), self._is_exact)
            self._batches = self._segments.batches(self._assembly.size)
        return True

    def _is_accurate(self, group: ClockGroup, instance: Instance) -> bool:
        """A basis serves near the point for which it was made, and further on while it is accurate."""
        distance = np.abs(instance.point - self._made_at[group])[self._group_coordinates[group]].max(
            initial=0
        )
        allowed = _ERROR_GROWTH * _APPROXIMATIONS[self._level].tolerance
        if distance <= _NEIGHBOURHOOD:
            allowed = max(allowed, _ERROR_GROWTH * self._error[group])
        elif self._basis[group].blur:
            return False
        return self._basis_error(group, instance) < allowed

    def _basis_error(self, group: ClockGroup, instance: Instance) -> float:
        basis = self._basis[group]
        curves = group.curves(instance, self._segments.covariates, basis.ages)
        return basis.error(basis.span.normalised(curves, basis.ages))

    def _nearby_curves(self, group: ClockGroup, instance: Instance, ages: Array) -> Array:
        """A group's curves over the range of the covariates and near a point, (functions, ages)."""
        covariates = self._segments.covariates
        sampled = set()
        for edge in group.edges:
            order = np.argsort(np.broadcast_to(instance.delay(edge).log_speed(covariates), len(covariates)))
            # A dozen patterns span the range of speeds.
            sampled |= set(order[np.linspace(0, len(order) - 1, 12).astype(int)].tolist())
        steps = [(k, sign * _NEIGHBOURHOOD) for k in self._group_coordinates[group] for sign in (1, -1)]
        instances = [instance, *(self._parameters.at(moved(instance.point, k, step)) for k, step in steps)]
        curves = np.concatenate([group.curves(t, covariates[sorted(sampled)], ages) for t in instances if t])
        curves = self._segments.span.normalised(curves[np.isfinite(curves).all(axis=(1, 2))], ages)
        # So that the order does not grow with the number of copies of much the same functions.
        return np.asarray(curves.reshape(-1, len(ages)) / np.sqrt(len(curves)))

    def _most_phases(self) -> int:
        """The order at which the chain would reach its limit, if every group had it."""
        level, held = _APPROXIMATIONS[self._level], self._grouping.held
        for order in range(level.most_phases, 3, -1):  # fewer than four say nothing useful
            if sum(order ** len(groups) - 1 for groups in held) <= level.most_expanded:
                return order
        raise SolveError(
            f"the panel's likelihood would need more than {level.most_expanded:,} expanded states; use fewer "
            "states or overlapping clocks, or make some of the delays exponential"
        )


class _ForwardRecursion:
    """The recursion for one batch, and its adjoint. `origins` holds a vector for each `SegmentBatch.origin`,
    and `members` marks the phases of each set of states.

    A row vector x holds the weight of each phase, given the visits so far. A visit after a gap Δ takes it to

        y = x·exp(QΔ)·D  or, for an exact entry,  y = x·exp(QΔ)·J·D;    c = y·s;    x ← y / c,

    where D keeps the phases of the state seen, J holds the rates of exact entries, and s the survival
    weights. `loglik` is the sum of log c. If some c is not positive it is −inf, and `impossible_rows` has
    those visits.
    """

    def __init__(
        self, batch: SegmentBatch, chain: PhaseChain, propagator: Propagator, origins: Array, members: Array
    ) -> None:
        self._batch, self._chain, self._propagator = batch, chain, propagator
        self.loglik, self.impossible_rows = 0.0, np.empty(0, int)
        self._records = []
        vectors = origins[batch.origin]  # (patterns, segments, phases)
        for step in batch.steps:
            advanced, tape = propagator.advance(vectors[:, : step.gap.shape[1]], step.gap)
            is_seen = members[step.state] | (step.state[..., None] == PADDING)
            emission = is_seen * np.where(step.is_entry[..., None], advanced @ chain.entries, advanced)
            probability = emission @ chain.survival[..., None]  # (patterns, segments, 1)
            if not (is_possible := np.isfinite(logs := np.log(probability[..., 0]))).all():
                self.loglik = -np.inf
                self.impossible_rows = step.row[~is_possible & (step.state != PADDING)]
                return
            self.loglik += float(np.sum(step.weight * logs))
            vectors = emission / probability
            self._records.append((tape, advanced, is_seen, probability, vectors))

    def adjoints(self) -> tuple[PhaseChain, Array]:
        """The derivatives of `loglik` in the chain, and in each segment's first vector."""
        chain = self._chain
        entries, survival = np.zeros(chain.entries.shape), np.zeros(chain.survival.shape)
        adjoints = np.zeros((*self._batch.origin.shape, chain.survival.shape[-1]))
        for step, record in zip(self._batch.steps[::-1], self._records[::-1], strict=True):
            tape, advanced, is_seen, probability, vectors = record
            vectors_bar = adjoints[:, : step.gap.shape[1]]
            log_bar = step.weight[..., None] - np.sum(vectors_bar * vectors, axis=-1, keepdims=True)
            survival += np.sum(log_bar * vectors, axis=1)
            emission_bar = is_seen * (vectors_bar + log_bar * chain.survival[:, None]) / probability
            entries += advanced.mT @ (emission_bar * step.is_entry[..., None])
            advanced_bar = np.where(step.is_entry[..., None], emission_bar @ chain.entries.mT, emission_bar)
            vectors_bar[...] = self._propagator.backward_pass(advanced_bar, tape)
        return PhaseChain(self._propagator.generator_adjoint(), entries, survival), adjoints
