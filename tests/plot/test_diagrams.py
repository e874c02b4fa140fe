import subprocess
import sys
from itertools import combinations

import networkx as nx
import numpy as np
import pytest
import sympy
from matplotlib import pyplot
from matplotlib.colors import to_hex
from matplotlib.legend import Legend
from matplotlib.patches import Ellipse, FancyArrowPatch
from scipy import stats

import smp
import smp.models
import smp.plot
import smp.symbolic

LAW = stats.lognorm(0.6, scale=8)


def pair(**attributes):
    graph = nx.MultiDiGraph(**attributes)
    graph.add_edge(0, 1, rate=0.002)
    graph.add_edge(1, 2, rate=0.001)
    graph.add_edges_from([(1, 0), (2, 1)], dist=LAW, clock="repair")
    return graph


def thirteen(laid_out):
    graph = smp.models.ali2003.parallel_two_modes(
        failure=(0.013, 0.027), p=(0.7, 0.4), repair_i=(LAW, LAW), repair_ii=(LAW, LAW)
    )
    for state in graph if not laid_out else ():
        del graph.nodes[state]["pos"]
    return graph


def words(ax):
    return [text.get_text() for text in ax.texts]


def patches(ax, kind):
    return [patch for patch in ax.patches if isinstance(patch, kind)]


def clock_key(ax):
    (key,) = (artist for artist in ax.artists if isinstance(artist, Legend))
    return key


def queue(room):
    graph = nx.MultiDiGraph(start=0)
    nx.add_path(graph, range(room + 1), rate=0.9)
    nx.add_path(graph, range(room, -1, -1), dist=smp.Deterministic(1), clock="service")
    return graph


def first_come_first_served():
    """Three units and one repairer: 16 states, each the failed units in order, that cannot be drawn flat."""

    def moves(failed):
        yield from ((failed + unit, {"rate": 0.01}) for unit in "abc" if unit not in failed)
        if failed:
            yield failed[1:], {"dist": LAW, "clock": f"repair {failed[0]}"}

    return smp.explore("", moves)


def assert_arrows_join_their_states(ax, graph):
    shapes = dict(zip(graph, patches(ax, Ellipse), strict=True))
    for edge, arrow in zip(graph.edges(), patches(ax, FancyArrowPatch), strict=False):
        for state, end in zip(edge, arrow._path_original.vertices[[0, -1]], strict=True):
            shape = shapes[state]
            from_centre = 2 * (end - shape.center) / (shape.width, shape.height)
            assert np.hypot(*from_centre) == pytest.approx(1, abs=0.15)


def assert_readable(ax):
    ax.figure.canvas.draw()
    boxes = [text.get_window_extent() for text in ax.texts]
    assert not any(a.overlaps(b) for a, b in combinations(boxes, 2))
    assert all(ax.bbox.contains(*corner) for box in boxes for corner in box.corners())
    states = [shape.get_window_extent() for shape in patches(ax, Ellipse)]
    assert not any(a.overlaps(b) for a, b in combinations(states, 2))
    assert all(
        state.contains(*corner)
        for state, name in zip(states, boxes, strict=False)
        for corner in name.corners()
    )
    assert not any(state.overlaps(caption) for state in states for caption in boxes[len(states) :])


@pytest.mark.parametrize("laid_out", [True, False])
def test_thirteen_states_are_readable_at_any_size(laid_out):
    graph = thirteen(laid_out)
    ax = smp.plot.diagram(graph)
    assert len(ax.texts) == 13 + graph.number_of_edges()
    assert_readable(ax)
    assert min(text.get_fontsize() for text in ax.texts) > 8
    assert max(ax.figure.get_size_inches()) < 10
    ax.figure.set_size_inches(6, 5)
    assert_readable(ax)


@pytest.mark.parametrize(
    "graph",
    [queue(20), first_come_first_served()],
    ids=["queue", "dense"],
)
def test_twenty_states_fit_a_page(graph, capfd):
    ax = smp.plot.diagram(graph)
    assert_readable(ax)
    assert_arrows_join_their_states(ax, graph)
    assert min(text.get_fontsize() for text in ax.texts) > 8
    assert max(ax.figure.get_size_inches()) < 11
    assert capfd.readouterr() == ("", "")


def test_graphviz_s_own_edges_run_the_right_way_with_loops_and_several_starts(monkeypatch):
    monkeypatch.setattr("smp.plot.layout.MOST_ROUTED_CROSSINGS", -1)
    graph = pair(start={0: 0.5, 2: 0.5})
    graph.add_edges_from([(0, 0), (2, 0), (2, 0), (3, 4)], rate=1)
    ax = smp.plot.diagram(graph)
    assert_readable(ax)
    assert_arrows_join_their_states(ax, graph)


def test_a_long_ladder_is_folded():
    graph = nx.DiGraph(nx.ladder_graph(14))
    nx.set_edge_attributes(graph, 1.0, "rate")
    width, height = smp.plot.diagram(graph).figure.get_size_inches()
    assert width < 3 * height


def test_the_key_gives_each_clock_s_law_and_a_fixed_delay_looks_different():
    graph = pair()
    graph.add_edge(0, 0, dist=smp.Deterministic(168), clock="inspection")
    ax = smp.plot.diagram(graph)
    assert words(clock_key(ax)) == ["inspection: Deterministic(168)", "repair: lognorm(0.6, scale=8)"]
    arrows = dict(zip(words(ax)[3:], patches(ax, FancyArrowPatch), strict=True))
    assert len({to_hex(arrows[name].get_edgecolor()) for name in ("0.002", "repair", "inspection")}) == 3
    assert arrows["inspection"].get_linewidth() > 1.5 * arrows["repair"].get_linewidth()
    ax.figure.canvas.draw()
    key = clock_key(ax).get_window_extent()
    assert all(ax.figure.bbox.contains(*corner) for corner in key.corners())
    assert "penwidth" in smp.plot.dot(graph)


def test_long_captions_on_a_complete_graph_do_not_overlap():
    assert_readable(smp.plot.diagram(smp.from_kernel(np.full((4, 4), 0.25), LAW)))


def test_edges_show_their_rate_or_clock_and_states_their_marks():
    ax = pyplot.subplots()[1]
    assert smp.plot.diagram(smp.Model(pair(), start=0, down=2), ax=ax) is ax
    assert words(ax) == ["0", "1", "2", "0.002", "0.001", "repair", "repair"]
    states = patches(ax, Ellipse)
    assert [to_hex(state.get_facecolor()) == "#ffffff" for state in states] == [True, True, False]
    assert [state.get_linestyle() in ("solid", "-") for state in states] == [True, True, False]
    assert len(patches(ax, FancyArrowPatch)) == 4 + 1
    assert words(ax.get_legend()) == ["start", "down", "regeneration", "clock carried in"]


def test_a_graph_needs_no_start_or_down():
    ax = smp.plot.diagram(pair())
    assert len(patches(ax, FancyArrowPatch)) == 4
    assert words(ax.get_legend()) == ["regeneration", "clock carried in"]


def test_a_chain_is_laid_out_in_a_row_from_its_start():
    graph = nx.DiGraph([(2, 3), (1, 2), (0, 1), (3, 4)], start=0)
    nx.set_edge_attributes(graph, 1.0, "rate")
    places = {text.get_text(): text.get_position() for text in smp.plot.diagram(graph).texts[:5]}
    x, y = np.transpose([places[name] for name in "01234"])
    assert (np.diff(x) > 0).all() and np.ptp(y) == 0


@pytest.mark.parametrize(
    "given", [{0: (0, 0), 1: (30, 40), 2: "70,0!"}, {0: (0, 0), 1: (30, 40)}, {1: (30, 40)}]
)
def test_pos_is_kept_in_data_coordinates(given):
    graph = pair()
    nx.set_node_attributes(graph, given, "pos")
    ax = smp.plot.diagram(graph)
    assert ax.texts[1].get_position() == pytest.approx((30, 40))
    assert 2 not in given or ax.texts[2].get_position() == pytest.approx((70, 0))
    assert_readable(ax)


def test_loops_and_parallel_edges_each_have_a_curve_of_their_own():
    graph = nx.MultiDiGraph()
    for rate, ends in enumerate(["aa", "aa", "ab", "ab", "ab", "ba"], 1):
        graph.add_edge(*ends, rate=rate)
    ax = smp.plot.diagram(graph)
    assert_readable(ax)
    controls = [arrow._path_original.vertices for arrow in patches(ax, FancyArrowPatch)]
    middles = ax.transData.transform([np.array([1, 3, 3, 1]) @ points / 8 for points in controls])
    assert len(middles) == 6
    assert min(np.hypot(*(a - b)) for a, b in combinations(middles, 2)) > 10
    assert not any(state.contains_point(middle) for state in patches(ax, Ellipse) for middle in middles)


@pytest.mark.parametrize("graph", [nx.empty_graph(1, nx.DiGraph), nx.empty_graph(3, nx.DiGraph)])
def test_states_without_edges(graph):
    assert_readable(smp.plot.diagram(graph))


def test_all_that_changes_the_meaning_is_shown():
    graph = nx.MultiDiGraph(start={"a": 0.25, "b": 0.75})
    graph.add_edge("a", "b", dist=stats.gamma(2), prob=1 / 3, label="quick")
    graph.add_edge("a", "b", dist=smp.Deterministic(1), prob=2 / 3, resets="c")
    graph.add_edge("b", "a", dist=LAW, clock="c")
    graph.nodes["a"]["paused"] = {"c"}
    assert words(smp.plot.diagram(graph)) == [
        "a\npaused:\nc",
        "b",
        "quick\ngamma(2)\nprob 0.3333",
        "Deterministic(1)\nprob 0.6667\nresets:\nc",
        "c",
        "0.25",
        "0.75",
    ]


def test_symbols_are_set_as_formulas():
    rate = sympy.Symbol("lambda")
    graph = smp.models.pijnenburg1993.dependent_parallel(
        failure=rate, common_cause=0, repair=smp.symbolic.Law("g")
    )
    for subject in (graph, smp.symbolic.Model(graph)):
        ax = smp.plot.diagram(subject)
        assert "failure\n$2 \\lambda$" in words(ax)
        assert words(clock_key(ax)) == ["repair: $g$"]
        assert_readable(ax)
    assert r'label="failure\n2*lambda"' in smp.plot.dot(graph)


def test_a_symbolic_model_is_drawn_with_its_own_start_and_down():
    graph = nx.DiGraph([(0, 1, {"dist": smp.symbolic.Law("f1")}), (1, 0, {"rate": 1})])
    ax = smp.plot.diagram(smp.symbolic.Model(graph, start=1, down=0))
    assert words(ax) == ["0", "1", "$f_{1}$", "1"]
    assert words(ax.get_legend()) == ["start", "down", "regeneration"]


def test_a_long_name_is_broken_at_its_spaces():
    graph = nx.DiGraph([("repairing the pump; waiting for a valve", "x" * 30, {"rate": 1})])
    assert words(smp.plot.diagram(graph))[:2] == ["repairing the pump;\nwaiting for a valve", "x" * 30]


def test_names_are_escaped():
    graph = nx.DiGraph([(r"$\nonsense$", 'say "x"\\ &lt;\n', {"dist": LAW, "clock": "$^$"})])
    assert_readable(smp.plot.diagram(graph))
    assert r'0 [label="$\\nonsense$"' in smp.plot.dot(graph)
    assert r'1 [label="say \"x\"\\ &amp;lt;\n"' in smp.plot.dot(graph)


def test_dot_has_every_mark():
    graph = pair(start=0, down={2})
    graph.nodes[1]["pos"] = (1, 2.5)
    blue = 'color="#1f5fa8", fontcolor="#1f5fa8"'
    assert smp.plot.dot(graph).splitlines()[2:-1] == [
        '  graph [label="repair: lognorm(0.6, scale=8)"];',
        '  0 [label="0", style="bold"];',
        '  1 [label="1", style="bold", pos="1,2.5!"];',
        '  2 [label="2", style="dashed,filled", fillcolor="#f4b6ad"];',
        '  0 -> 1 [label="0.002"];',
        '  1 -> 2 [label="0.001"];',
        f'  1 -> 0 [label="repair", {blue}];',
        f'  2 -> 1 [label="repair", {blue}];',
        '  start0 [shape="point"];',
        '  start0 -> 0 [style="bold"];',
    ]


@pytest.mark.parametrize(("pos", "message"), [((1, 2, 3), "two finite numbers"), ((0, 0), "same pos")])
def test_a_faulty_pos(pos, message):
    graph = pair()
    nx.set_node_attributes(graph, {0: (0, 0), 1: pos}, "pos")
    with pytest.raises(smp.ModelError, match=message):
        smp.plot.diagram(graph)


@pytest.mark.parametrize(
    ("subject", "message"),
    [("text", "a system or a NetworkX graph"), (nx.DiGraph(), "empty"), (nx.DiGraph([(0, 1)]), "no timing")],
)
def test_a_faulty_subject_opens_no_figure(subject, message):
    with pytest.raises(smp.ModelError, match=message):
        smp.plot.diagram(subject)
    assert not pyplot.get_fignums()


def test_a_large_model_is_sent_to_dot():
    model = smp.Model.from_generator(np.eye(101, k=1), start=0)
    with pytest.raises(smp.SolveError, match=r"smp\.plot\.dot"):
        smp.plot.diagram(model)
    assert smp.plot.dot(model).count("->") == 101


def test_without_the_extras_dot_works_and_the_rest_say_what_to_install():
    script = """
import sys
sys.modules["matplotlib"] = sys.modules["sympy"] = sys.modules["pygraphviz"] = None
import networkx as nx, smp.plot
graph = nx.DiGraph([(0, 1, {"rate": 1})], start=0)
print(smp.plot.dot(graph))
curves = "smp.plot.state_probabilities(smp.Model(graph), 1)"
for call in ("smp.plot.diagram(graph)", curves, "import smp.symbolic"):
    try:
        exec(call)
    except ImportError as error:
        print(error)
"""
    printed = subprocess.run(
        [sys.executable, "-c", script], capture_output=True, text=True, check=True
    ).stdout
    assert "0 -> 1" in printed
    assert printed.count('pip install "smp-renewal[plot]"') == 2
    assert 'pip install "smp-renewal[symbolic]"' in printed


def test_actions_are_shown_though_their_edges_make_no_model_together():
    graph = nx.MultiDiGraph([(0, 1, {"rate": 1})], start=0)
    graph.add_edges_from(
        (1, 0, {"dist": smp.Deterministic(1), "action": action}) for action in ("own", "hired")
    )
    assert all(f"[{action}]" in smp.plot.dot(graph) for action in ("own", "hired"))
    assert "[own]" not in smp.plot.dot(smp.best_policy(graph, goal="max rate"))
