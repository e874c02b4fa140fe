"""What each form of edge and node means, on graphs small enough to solve on paper."""

import networkx as nx
import numpy as np
import pytest
from pytest import approx
from scipy import stats

import smp
from smp import Deterministic

GAMMA = stats.gamma(2.5, scale=0.8)


def gamma_lst(s):
    return (1 + 0.8 * s) ** -2.5


def model(*edges, start=0, **options):
    return smp.Model(nx.MultiDiGraph(edges), start=start, **options)


def test_a_rate_of_zero_never_fires():
    found = model((0, 1, {"rate": 0}), (0, 2, {"dist": GAMMA}), (2, 0, {"rate": 0.0}))
    assert dict(found.state_probabilities()) == approx({0: 0, 1: 0, 2: 1})
    assert dict(found.mean_sojourn()) == approx({0: 2, 1: np.inf, 2: np.inf})
    assert found.events(target=1).mean() == 0


def test_parallel_edges_all_race():
    found = model((0, 1, {"rate": 1}), (0, 1, {"rate": 2}), (0, 1, {"dist": GAMMA}), down=1)
    assert found.mttf() == approx((1 - gamma_lst(3)) / 3, rel=1e-8)


def test_prob_edges_are_one_competitor_drawn_on_entry():
    drawn = (0, 1, {"dist": Deterministic(1), "prob": 0.4}), (0, 2, {"dist": GAMMA, "prob": 0.6})
    ends = model(*drawn, (0, 3, {"rate": 0.7})).state_probabilities()
    assert [ends[1], ends[2]] == approx([0.4 * np.exp(-0.7), 0.6 * gamma_lst(0.7)], rel=1e-8)


def test_a_clocks_outcome_is_drawn_in_the_state_where_it_fires():
    def outcomes(state, good):
        clock = {"dist": GAMMA, "clock": "test"}
        return (state, "good", {**clock, "prob": good}), (state, "bad", {**clock, "prob": 1 - good})

    found = model((0, 1, {"rate": 0.5}), *outcomes(0, 0.9), *outcomes(1, 0.2))
    assert found.probability("good") == approx(0.2 + 0.7 * gamma_lst(0.5), rel=1e-8)


@pytest.mark.parametrize("target", [0, 1], ids=["self-loop", "other state"])
@pytest.mark.parametrize(
    ("delay", "move", "kept"),
    [({}, {}, False), ({"clock": "c"}, {}, True), ({"clock": "c"}, {"resets": {"c"}}, False)],
    ids=["unnamed", "named", "reset"],
)
def test_only_a_named_clock_keeps_its_age(target, delay, move, kept):
    moves = [(0, target, {"rate": 0.5, **move}), (1, 0, {"rate": 0.5, **move})]
    found = model(*moves, *((state, 2, {"dist": GAMMA, **delay}) for state in (0, 1)), down=2)
    mean = 2 if kept else (1 / gamma_lst(0.5) - 1) / 0.5
    assert found.mttf() == approx(mean, rel=1e-8)
    assert found.events(target=[0, 1]).mean() == approx(0.5 * mean, rel=1e-8)


def test_a_clock_is_dropped_where_it_is_not_held():
    found = model((0, 2, {"dist": GAMMA, "clock": "c"}), (0, 1, {"rate": 0.5}), (1, 0, {"rate": 2}), down=2)
    assert found.mttf() == approx((1 / gamma_lst(0.5) - 1) * (2 + 0.5), rel=1e-8)


def test_the_clock_that_fires_starts_anew():
    clock = {"dist": GAMMA, "clock": "c"}
    assert model((0, 1, clock), (1, 2, clock), down=2).reliability(3) == approx(
        stats.gamma.sf(3 / 0.8, 5), abs=1e-8
    )


def test_a_jump_at_t_has_happened_at_t():
    found = model((0, 1, {"dist": Deterministic(0)}), (1, 2, {"dist": Deterministic(2)}))
    assert np.asarray(found.state_probabilities([0, 1.999, 2])) == approx(np.eye(3)[[1, 1, 2]], abs=1e-8)
    assert found.events().mean([0, 1.999, 2]) == approx([1, 1, 2], abs=1e-8)


@pytest.mark.parametrize(
    "twins",
    [
        (stats.gamma(2.5, scale=0.8), stats.gamma(a=2.5, loc=0, scale=np.float64(0.8))),
        (stats.Uniform(a=1, b=3), stats.Uniform(a=1.0, b=3.0)),
        (Deterministic(2), Deterministic(2.0)),
        tuple(smp.Mixture([Deterministic(1), stats.expon(scale=3)], [0.5, 0.5]) for _ in range(2)),
    ],
)
def test_equal_family_and_parameters_are_the_same_law(twins):
    edges = [(state, 2, {"dist": law, "clock": "c"}) for state, law in enumerate(twins)]
    assert model((0, 1, {"rate": 1}), *edges, down=2).mttf() == approx(2, rel=1e-8)


def test_foreign_attributes_are_ignored():
    graph = nx.DiGraph([(0, 1, {"rate": 4, "weight": 9, "color": "red", "cost": 2, "date": 1})], name="x")
    graph.add_node(0, pos=(0, 1), label="up")
    assert smp.Model(graph, start=0, down=1).mttf() == approx(0.25)


def test_a_graph_is_a_whole_model_unless_overridden():
    graph = nx.DiGraph([(2, 1, {"rate": 1}), (1, 0, {"rate": 2})], start=2, down={0})
    assert smp.Model(graph).mttf() == approx(1.5)
    assert smp.Model(graph, start=1).mttf() == approx(0.5)
    assert smp.Model(graph, start=0).mttf() == 0
    assert smp.Model(graph, down=1).mttf() == approx(1)
    assert smp.Model(graph, down=()).mttf() == np.inf
    assert smp.Model(graph, start={2: 0.25, 1: 0.75}).mttf() == approx(0.75)


def test_a_node_means_that_node_before_it_means_its_members():
    ring = [0, 1, (0, 1), "ab", "a", "b", frozenset("ab")]
    found = model(*((a, b, {"rate": 1}) for a, b in zip(ring, [*ring[1:], 0], strict=True)))
    assert found.states == tuple(ring)
    for one in ((0, 1), "ab", frozenset("ab"), np.int64(1), [0, 0]):
        assert found.probability(one) == approx(1 / 7)
    for two in ([0, 1], (1, 0), {"a", "b"}, range(2), np.arange(2), iter("ab")):
        assert found.probability(two) == approx(2 / 7)
    assert found.probability([]) == 0


def test_probabilities_may_miss_one_by_rounding():
    shares = np.float32([0.1, 0.2, 0.7])
    edges = [(0, k + 1, {"dist": GAMMA, "prob": share}) for k, share in enumerate(shares)]
    found = model(*edges, start=dict(enumerate(shares)))
    assert found.probability([1, 2, 3]) == approx(1, abs=1e-12)


def test_a_models_graph_carries_its_own_start_and_down():
    graph = nx.MultiDiGraph([(0, 1, {"rate": 1}), (1, 2, {"rate": 4})], start=0, down=1)
    model = smp.Model(graph, down=2)
    assert smp.Model(model.graph).mttf() == approx(1.25)
    assert smp.Model(model.starting_at(1).graph).mttf() == approx(0.25)
    assert smp.Model(model.starting_at({0: 0.5, 1: 0.5}).graph).mttf() == approx(0.75)
    assert graph.graph == {"start": 0, "down": 1}


def mended_in_two():
    graph = nx.DiGraph([("up", "down", {"rate": 0.1})], start="up", down={"down"})
    graph.add_edge("down", "up", dist=smp.Deterministic(2), clock=("repair", 1))
    return smp.Model(graph)


def test_a_models_graph_keeps_the_ages_of_its_start(tmp_path):
    smp.write(mended_in_two().starting_at("down", {("repair", 1): 1.5}).graph, tmp_path / "m.json")
    graph = smp.read(tmp_path / "m.json")
    assert smp.Model(graph).first_passage("up").mean() == pytest.approx(0.5)
    for anew in (smp.Model(graph, start="down"), smp.Model(graph).starting_at("down")):
        assert smp.Model(anew.graph).first_passage("up").mean() == pytest.approx(2)
    with pytest.raises(smp.ModelError, match="start_ages"):
        smp.symbolic.Model(graph)


def test_a_models_graph_keeps_a_start_in_equilibrium(tmp_path):
    graph = mended_in_two().in_equilibrium().graph
    smp.write(graph, tmp_path / "m.json")
    assert smp.Model(smp.read(tmp_path / "m.json")).availability(0) == pytest.approx(10 / 12)
    assert smp.Model(graph, start="up").availability(0) == pytest.approx(1)
    graph["down"]["up"]["clock"] = "repair"
    with pytest.warns(UserWarning, match="start_in_equilibrium"):
        smp.write(graph, tmp_path / "m.csv")
