import networkx as nx
import numpy as np
import pytest
from hypothesis import HealthCheck, Phase, find, given, settings
from hypothesis import strategies as st
from scipy import stats

import smp
from smp.laws import as_delay
from smp.testing import graphs, laws
from smp.testing.drafting import source_code

SEEDED = settings(
    max_examples=25,
    derandomize=True,
    database=None,
    deadline=None,
    phases=[Phase.generate],
    suppress_health_check=[HealthCheck.too_slow],
)
SEARCH = settings(SEEDED, max_examples=500)
SHRINK = settings(SEARCH, phases=[Phase.generate, Phase.shrink])
KINDS = {
    "markov": "Markov chain",
    "semi_markov": "semi-Markov",
    "one_clock": "Markov regenerative",
    "overlapping": "overlapping",
}
TRAITS = {
    "exponential": lambda law: len(law.phases.initial) == 1,
    "phase_type": lambda law: law.phases is not None,
    "smooth": lambda law: law.support() == (0, np.inf) and np.isfinite(law.pdf(0)),
    "fixed": lambda law: len(law.atoms[0]) > 0,
    "bounded": lambda law: law.support()[1] < np.inf,
    "shifted": lambda law: law.support()[0] > 0,
    "singular": lambda law: law.pdf(1e-30) > 1e4,
    "narrow": lambda law: law.ppf(0.9) < 1.5 * law.ppf(0.1),
    "heavy": lambda law: law.sf(1000 * law.ppf(0.5)) > 1e-10,
}


@pytest.mark.parametrize("kind", TRAITS)
@SEEDED
@given(data=st.data())
def test_laws_are_of_the_kind_asked_for(kind, data):
    law = as_delay(data.draw(laws(kinds=kind, spread=2)))
    assert TRAITS[kind](law)
    assert 0.01 < law.ppf(0.5) < 20


@pytest.mark.parametrize("kind", KINDS)
@SEEDED
@given(data=st.data())
def test_graphs_are_valid_and_of_the_kind_asked_for(kind, data):
    graph = data.draw(graphs(kinds=kind, min_states=3, max_states=4, laws=laws(kinds=["smooth", "bounded"])))
    model = smp.Model(graph)
    assert KINDS[kind] in repr(model)
    assert len(graph) in (3, 4)
    assert set() < model.down < set(graph)


@pytest.mark.parametrize("absorbing", [True, False])
@settings(SEEDED, max_examples=15)
@given(data=st.data())
def test_the_last_state_is_reached_even_when_fixed_delays_race(absorbing, data):
    graph = data.draw(
        graphs(kinds=["semi_markov", "one_clock"], laws=laws(kinds="fixed"), absorbing=absorbing)
    )
    model = smp.Model(graph)
    assert model.first_passage(len(graph) - 1).probability == 1
    assert (np.asarray(model.state_probabilities()) > 0).sum() == (1 if absorbing else len(graph))


@SEEDED
@given(graphs(laws=st.just(smp.Deterministic(1))))
def test_rivals_never_tie(graph):
    assert smp.Model(graph).states == tuple(graph)


def on_an_edge(*keys):
    return lambda graph: any(set(keys) <= set(data) for *_, data in graph.edges(data=True))


FEATURES = {
    "resets": on_an_edge("resets"),
    "label": on_an_edge("label"),
    "clock with outcomes": on_an_edge("clock", "prob"),
    "paused": lambda graph: nx.get_node_attributes(graph, "paused"),
    "rate 0": lambda graph: 0 in nx.get_edge_attributes(graph, "rate").values(),
    "closed classes": lambda graph: nx.number_attracting_components(graph) > 1,
    "random start": lambda graph: isinstance(graph.graph["start"], dict),
}


@pytest.mark.parametrize("feature", FEATURES)
def test_every_feature_turns_up(feature):
    assert FEATURES[feature](find(graphs(laws=st.just(stats.expon())), FEATURES[feature], settings=SEARCH))


def test_graphs_shrink_to_small_ones():
    graph = find(graphs(max_states=8, laws=st.just(stats.expon())), on_an_edge("dist"), settings=SHRINK)
    assert len(graph) == 2
    assert graph.number_of_edges() <= 3


@SEEDED
@given(graphs())
def test_the_code_in_a_failure_report_rebuilds_the_graph(graph):
    names = {"nx": nx, "stats": stats, "smp": smp}
    exec(source_code(graph), names)
    one, other = (smp.Model(g).simulate(50, seed=1).occupancy(3.0) for g in (graph, names["graph"]))
    assert np.asarray(one) == pytest.approx(np.asarray(other))


def test_a_failure_reports_the_graph():
    @SEEDED
    @given(graphs(kinds="markov"))
    def never(graph):
        raise ValueError

    with pytest.raises(ValueError) as caught:
        never()
    assert "graph.add_edge(0, 1, rate=1.0)" in "\n".join(caught.value.__notes__)


@pytest.mark.parametrize(
    ("strategy", "options"),
    [
        (laws, {"kinds": "weibull"}),
        (laws, {"spread": 0.5}),
        (graphs, {"kinds": []}),
        (graphs, {"min_states": 1}),
        (graphs, {"max_states": 2.5}),
        (graphs, {"absorbing": "yes"}),
        (graphs, {"laws": stats.expon()}),
    ],
)
def test_faulty_options(strategy, options):
    with pytest.raises(smp.ModelError, match=next(iter(options))):
        strategy(**options)
