"""The choice of an engine by its cost, and the limits on work and memory."""

import gc
import weakref

import networkx as nx
import pytest
from scipy import stats

import smp
from smp import _budget
from smp.engines.engine import Ability, Needs
from smp.engines.renewal.engine import RenewalEngine
from smp.engines.renewal.race_kernel import RaceKernel
from smp.solver.choice import methods
from tests.engines.kronecker.test_crowded_states import UNITS, independent

FIXED = [(stats.expon(scale=5), smp.Deterministic(1))] * 2


@pytest.mark.parametrize(
    ("units", "abilities", "engines"),
    [
        (UNITS[:1], Ability.NONE, ["Renewal"]),
        (UNITS[:2], Ability.NONE, ["Renewal", "Kronecker"]),
        (UNITS, Ability.CURVES, ["Kronecker", "Renewal"]),
        (UNITS, Ability.DECAY, ["Renewal"]),
        (FIXED, Ability.CURVES, ["Grid", "Renewal"]),
        (FIXED, Ability.REWARD_LAW, ["Renewal"]),
    ],
)
def test_the_engines_that_can_answer_come_in_order_of_cost(units, abilities, engines):
    chosen = methods(independent(units)._solver.planner, Needs(abilities))
    assert [type(method.engine).__name__.removesuffix("Engine") for method in chosen] == engines


def test_a_model_that_is_too_large_is_refused_before_anything_is_built(monkeypatch):
    monkeypatch.setattr("smp.solver.solver.expanded", pytest.fail)
    with pytest.raises(smp.SolveError, match=r"runs the clocks .* GB, and the limit is 2.0 GB"):
        independent(UNITS * 2 + UNITS[:1]).availability()


def test_memory_that_runs_out_is_a_solve_error(monkeypatch):
    def failing(*_):
        raise MemoryError

    monkeypatch.setattr(RenewalEngine, "long_run", failing)
    with pytest.raises(smp.SolveError, match="memory ran out"):
        independent(UNITS[:1]).availability()


@pytest.mark.parametrize("question", ["availability(3)", "events().var(3)", "interval_reliability(2, 1)"])
def test_a_discarded_model_frees_its_tables_without_the_collector(monkeypatch, question):
    kernels, build = [], RaceKernel.__init__

    def noting(self, *arguments, **options):
        kernels.append(weakref.ref(self))
        build(self, *arguments, **options)

    monkeypatch.setattr(RaceKernel, "__init__", noting)
    graph = nx.DiGraph([(0, 1, {"rate": 1.0}), (1, 0, {"dist": stats.uniform(1, 1)})], start=0, down=[1])
    gc.disable()
    try:
        eval(f"model.{question}", {"model": smp.Model(graph)})
        assert kernels and not any(kernel() for kernel in kernels)
    finally:
        gc.enable()


def test_after_its_patience_a_question_is_refined_only_while_the_tolerance_is_in_reach():
    with _budget.one_question(states=3):
        assert _budget.is_worth_refining(1e6, 9e5, began=0)
        _budget.spend(1.1 * _budget.PATIENCE)
        assert not _budget.is_worth_refining(1e6, 9e5, began=0)
        assert _budget.is_worth_refining(1e5, 1e3, began=0)
        _budget.spend(_budget.USUAL_WORK)
        assert not _budget.is_worth_refining(1e5, 1e3, began=0)
