"""A graph and a table, read together into a likelihood."""

from typing import Any, NamedTuple

import numpy as np

from smp._types import Array
from smp.errors import ModelError, SolveError
from smp.estimation.histories.likelihood import history_likelihood
from smp.estimation.histories.reading import read_histories
from smp.estimation.layouts import PathTable
from smp.estimation.likelihood import LikelihoodTerm, RoughCounts
from smp.estimation.panels.hazards import HazardLikelihood, ages_are_times
from smp.estimation.panels.phase_likelihood import PhaseLikelihood
from smp.estimation.panels.reading import PanelData, read_panel, rough_counts
from smp.estimation.panels.whole_steps import MOST_AGES, WholeStepLikelihood, ages_by_state, whole_step
from smp.estimation.unknowns.covariates import read_covariates
from smp.estimation.unknowns.function import GraphFunction
from smp.estimation.unknowns.parameters import Parameters


class FittingProblem(NamedTuple):
    parameters: Parameters
    terms: list[LikelihoodTerm]
    counts: RoughCounts
    first_states: Array  # the weight of the paths first seen in each state


def read_problem(function: GraphFunction, table: PathTable, exact: Any) -> FittingProblem:
    """Raise all the faults of the table, or else warn of what it may have meant otherwise."""
    template, size = function.template, function.template.structure.size
    try:
        is_exact = template.structure.select([] if exact is None else exact)
    except ModelError as error:
        raise ModelError(f"exact: {error}") from None
    covariates, values = read_covariates(table, template.covariates)

    if table.is_panel:
        step = whole_step(function)
        has_memory = template.has_memory if step is None else ages_by_state(template, step) > 1
        panel = read_panel(table, template, covariates, values, is_exact, has_memory)
        parameters = Parameters(function.with_units(covariates, panel.time), covariates)
        terms, counts = [_panel_likelihood(panel, parameters, step)], rough_counts(panel, template)
        is_first, states, weights = panel.is_first, panel.state, panel.weight
    else:
        histories = read_histories(table, template, values)
        parameters = Parameters(function.with_units(covariates, histories.stays.stop), covariates)
        terms, counts = history_likelihood(histories, parameters)
        is_first, states, weights = histories.stays.is_first, histories.stays.source, histories.stays.weight
    table.warn_of_cautions()
    return FittingProblem(
        parameters, terms, counts, np.bincount(states[is_first], weights[is_first], size)[:size]
    )


def _panel_likelihood(panel: PanelData, parameters: Parameters, step: float | None) -> LikelihoodTerm:
    template = parameters.template
    if step is not None and (
        ages := ages_by_state(template, step, panel.time.max())
    ).sum() <= MOST_AGES + len(ages):
        return WholeStepLikelihood(panel, parameters, step, ages)
    # Constant rates need no phases, but that recursion is the quickest. It keeps covariates fixed over a set.
    is_homogeneous = all(delay.is_memoryless for delay in template.delays)
    if ages_are_times(template) and (not is_homogeneous or (template.covariates and panel.is_set.any())):
        return HazardLikelihood(panel, parameters)
    if template.runs_on_time.any():
        raise SolveError(
            "a panel cannot have both rates that vary and laws whose clocks start after the origin; make "
            "every law a rate, with Varying.hazard, or none"
        )
    return PhaseLikelihood(panel, parameters)
