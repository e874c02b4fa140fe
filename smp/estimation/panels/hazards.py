"""A panel of a Markov process whose hazards depend on the time since the origin.

That covers rates that vary, and any law in a state that is entered only at the start, since its age is then
the time. Let Ω hold the cumulative hazards over an interval, less their row sums Λ on its diagonal. If the
hazards keep their proportions, the interval's matrix is exp(Ω). If also no move can follow another, that is

    I + Ω·(1 − exp(−Λ)) / Λ,

which for one transition gives the familiar S(last seen sound) − S(first seen failed).

Otherwise the interval is cut into pairs of steps. The matrix of a pair is exp(Ω₁ + Δ)·exp(Ω₂ − Δ), with
Δ = (Ω₁ − Ω₂) / 6. This matches the first two terms of Magnus's series, so its error falls as the fourth power
of the step.
"""

from functools import partial, reduce
from itertools import accumulate

import numpy as np
from scipy import special

from smp._types import Array
from smp.estimation.likelihood import gradient_of
from smp.estimation.panels.intervals import Advance, IntervalLikelihood, times_matrices
from smp.estimation.panels.propagation import diagonal
from smp.estimation.panels.reading import PanelData
from smp.estimation.unknowns.parameters import Instance, Parameters
from smp.estimation.unknowns.template import Competitor, Template
from smp.numerics.exponential.taylor import exponential

# The steps in an interval are multiplied by 4 at each refinement, up to this many.
_MOST_STEPS = 256

# Nor do the matrices of all steps hold more numbers than this, which bounds memory at about 500 MB.
_MOST_NUMBERS = 20_000_000

# The cumulative hazard of a step in which a law ends for certain. It is finite so that it can be shared out.
_CERTAIN_HAZARD = 1e9


def ages_are_times(template: Template) -> bool:
    """Whether every clock whose age matters has run since the origin, and has a hazard."""
    structure = template.structure
    is_entered = template.has_memory[structure.target[structure.live]].any()
    return not (is_entered or any(len(law.atoms[0]) for law in structure.laws))


class HazardLikelihood(IntervalLikelihood):
    """For a graph whose `ages_are_times`."""

    def __init__(self, panel: PanelData, parameters: Parameters) -> None:
        template, structure = parameters.template, parameters.template.structure
        super().__init__(panel, parameters, np.arange(structure.size))
        self._is_exact = panel.is_exact
        is_left = np.isin(np.arange(structure.size), structure.source[structure.live])
        self._has_one_move = not is_left[structure.target[structure.live]].any()
        self._breaks = self._breaks_within(template.breaks(self.begin.min(), self.end.max()))
        is_alone = self._has_one_move and len(template.clocks) == is_left.sum()
        is_stepwise = all(delay.is_stepwise for delay in template.delays)
        may_move_breaks = bool(parameters.function_coordinates) and bool(template.runs_on_time.any())
        self._steps = 1 if is_alone or (is_stepwise and not may_move_breaks) else 4
        self._times = self._ends_of_steps()

    def _breaks_within(self, breaks: Array) -> Array:
        """Each interval's ends with the breaks between them, (intervals, points), padded with its end."""
        first, after = np.searchsorted(breaks, self.begin, "right"), np.searchsorted(breaks, self.end)
        positions = np.minimum(first[:, None] + np.arange((after - first).max()), len(breaks))
        inner = np.append(breaks, np.inf)[positions]
        return np.column_stack([self.begin, np.minimum(inner, self.end[:, None]), self.end])

    @property
    def _is_too_large_to_refine(self) -> bool:
        return 4 * self._times[:, 1:].size * len(self.entered) ** 2 > _MOST_NUMBERS

    @property
    def shortcoming(self) -> str:
        is_unchecked = self._steps == 4 and self._is_too_large_to_refine
        return "it has too many distinct intervals for their integration to be checked" * is_unchecked

    def refine(self) -> bool:
        if not 1 < self._steps < _MOST_STEPS or self._is_too_large_to_refine:
            return False
        self._steps *= 4
        self._times = self._ends_of_steps()
        return True

    def _ends_of_steps(self) -> Array:
        """(intervals, steps + 1). They are even in ∛t, for hazards that are singular at 0."""
        roots = np.cbrt(self._breaks)
        times = np.linspace(roots[:, :-1], roots[:, 1:], self._steps, endpoint=False, axis=-1) ** 3
        times[..., 0] = self._breaks[:, :-1]
        return np.column_stack([np.minimum(times.reshape(len(times), -1), self.end[:, None]), self.end])

    def transitions(self, instance: Instance) -> Advance | None:
        hazards, rates = self._hazards(instance, self.parameters.template.clocks)
        if np.isnan(hazards).any():
            return None
        matrices = reduce(np.matmul, map(self._exponential, self._omegas(hazards)))
        return partial(times_matrices, matrices @ self._entries(rates))

    def value_and_gradient(self, point: Array, is_nearby: bool = False) -> tuple[float, Array]:
        """By the adjoint of the hazards, whose own derivatives are cheap. A name in `_bar` is an adjoint."""
        if self._has_one_move:  # the closed form is cheap too, and keeps the digits of a tiny probability
            return super().value_and_gradient(point)
        instance, template = self.parameters.at(point), self.parameters.template
        if instance is None or np.isnan((found := self._hazards(instance, template.clocks))[0]).any():
            return -np.inf, np.full(len(point), np.nan)
        omegas, entries = self._omegas(found[0]), self._entries(found[1])
        factors = [self._exponential(omega) for omega in omegas]
        products = list(accumulate(factors, np.matmul, initial=np.eye(template.structure.size)))
        loglik, bar, start_bar = self.adjoints(instance, products[-1] @ entries)
        if not (np.isfinite(loglik) and np.isfinite(bar).all()):
            return loglik, np.full(len(point), np.nan)

        source, target = template.structure.source, template.structure.target
        rates_bar = (products[-1].mT @ bar)[:, source, target].T
        bar, hazards_bar = bar @ entries.mT, np.empty(found[0].shape)
        for step in reversed(range(len(omegas))):
            omega_bar = _exponential_adjoint(omegas[step], products[step].mT @ bar)
            moves_bar = omega_bar[:, source, target] * ~self._is_exact
            hazards_bar[..., step] = (moves_bar - omega_bar[:, source, source]).T
            bar = bar @ factors[step].mT

        def linearised(at: Array, coordinate: int) -> float:
            if (near := self.parameters.at(at)) is None:
                return np.nan
            clocks = [c for c in template.clocks if coordinate in self.parameters.coordinates_of(c.edges)]
            hazards, rates = self._hazards(near, clocks)
            return float(np.vdot(hazards_bar, hazards) + np.vdot(rates_bar, rates) + start_bar @ near.start)

        return loglik, gradient_of(linearised, point, self.coordinates)

    def _hazards(self, instance: Instance, clocks: list[Competitor]) -> tuple[Array, Array]:
        """These clocks' cumulative hazards, (edges, intervals, steps), and rates of exact entries."""
        times, edges = self._times, len(self._is_exact)
        hazards, rates = np.zeros((edges, *times[:, 1:].shape)), np.zeros((edges, len(times)))
        for clock in clocks:
            own, log_survival = _cumulative_hazards(clock, instance, times, self.covariates)
            if self._steps > 1:
                earlier, later = own[..., ::2], own[..., 1::2]
                shift = np.clip((earlier - later) / 6, -earlier, later)  # no hazard may turn negative
                earlier += shift
                later -= shift
            hazards[list(clock.edges)], entry = own, self.is_entry
            for edge in (edge for edge in clock.edges if self._is_exact[edge] and entry.any()):
                log_density = instance.delay(edge).logpdf(self.end[entry], self.covariates[entry])
                rate = instance.prob(edge) * np.exp(log_density - log_survival[entry])
                rates[edge, entry] = np.nan_to_num(rate, posinf=0)
        return hazards, rates

    def _omegas(self, hazards: Array) -> Array:
        """Each Ω, (steps, intervals, states, states), without the exact entries."""
        structure = self.parameters.template.structure
        omegas = np.zeros((*hazards.shape[:0:-1], structure.size, structure.size))
        for own, source, target, is_exact in zip(
            hazards, structure.source, structure.target, self._is_exact, strict=True
        ):
            omegas[..., source, target] += own.T * (not is_exact)
            omegas[..., source, source] -= own.T
        return omegas

    def _entries(self, rates: Array) -> Array:
        """The last factor of each interval's matrix: the rates of exact entries, or else the identity."""
        structure = self.parameters.template.structure
        entries = np.eye(structure.size) * ~self.is_entry[:, None, None]
        np.add.at(entries.T, (structure.target, structure.source), rates)
        return np.asarray(entries)

    def _exponential(self, omegas: Array) -> Array:
        if not self._has_one_move:
            return exponential(omegas)
        matrices = omegas * special.exprel(diagonal(omegas))[..., None]
        diagonal(matrices)[...] = np.exp(diagonal(omegas))
        return np.asarray(matrices)


def _exponential_adjoint(omegas: Array, bar: Array) -> Array:
    """From the adjoint B of exp(Ω) to that of Ω: the corner of the exponential of [[Ωᵀ, B], [0, Ωᵀ]]."""
    size = omegas.shape[-1]
    # B is scaled down, so that it adds no squarings.
    norm = 64 * size * np.maximum(np.abs(bar).max(axis=(1, 2), keepdims=True), 1e-300)
    blocks = np.block([[omegas.mT, bar / norm], [np.zeros(bar.shape), omegas.mT]])
    return np.asarray(exponential(blocks)[:, :size, size:] * norm)


def _cumulative_hazards(
    clock: Competitor, instance: Instance, times: Array, covariates: Array
) -> tuple[Array, Array]:
    """Of a clock's outcomes, (outcomes, intervals, steps), and its log survival at the last times."""
    logs = np.array([instance.delay(edge).logsf(times, covariates[:, None]) for edge in clock.edges])
    logs += np.log([instance.prob(edge) for edge in clock.edges])[:, None, None]
    total = np.logaddexp.reduce(logs)
    has_ended = total[:, 1:] == -np.inf
    hazard = np.clip(np.where(has_ended, np.inf, -np.diff(total)), 0, _CERTAIN_HAZARD)
    if len(logs) == 1:
        return hazard[None], total[:, -1]
    fired = np.nan_to_num(np.exp(logs - total)[..., :-1] * -np.expm1(np.diff(logs)))
    return hazard * np.nan_to_num(fired / fired.sum(axis=0)), total[:, -1]
