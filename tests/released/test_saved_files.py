"""Files that the first release saved open whole, and so do the same models from the second.

`make_13ea2b7.py` shows what they hold.
"""

import lzma
import math
import pickle
from pathlib import Path

import numpy as np
import pytest
import scipy
from pytest import approx

import smp

HERE = Path(__file__).parent
SECOND_RELEASE = pickle.loads(lzma.decompress((HERE / "a272270.pickle.xz").read_bytes()))
MEANS = {
    "deterministic": 2,
    "empirical": 3,
    "mixture": 0.75 + 0.25 * 3 * math.gamma(1.5),
    "phase type": 0.5 / 2 + 1 / 4,
    "hazard": math.gamma(1.5),
    "transform": 2 / math.sqrt(math.pi),
    "frozen": 2 * math.exp(0.5**2 / 2),
    "uniform": 2.5,
    "normal": 2,
}

# The pair: a first failure at rate 0.2, and a second at rate 0.1 during a repair that takes 2.
SECOND_FAILURE = 1 - math.exp(-0.1 * 2)
PAIR_MTTF = (5 + SECOND_FAILURE / 0.1) / SECOND_FAILURE
PAIR_UNAVAILABILITY = (2 - SECOND_FAILURE / 0.1) / (2 + 5 * (1 - SECOND_FAILURE))

# SciPy 1.17 pickled the new-style laws, and `special.erfcx` in the law from a transform, by private names.
holds_scipy_internals = pytest.mark.skipif(
    np.lib.NumpyVersion(scipy.__version__) < "1.17.0", reason="SciPy cannot open a later SciPy's pickles"
)


def load(name):
    return pickle.loads((HERE / name).read_bytes())


def assert_stays(model, count):
    assert len(model.states) == count
    assert dict(model.mean_sojourn()) == approx({state: MEANS[state] for state in model.states}, rel=1e-8)


@pytest.fixture(scope="module", params=["fresh", "used", "saved again", "second fresh", "second used"])
def saved(request):
    """A function that opens a model by its name."""

    def open_model(name):
        if request.param == "saved again":
            return pickle.loads(pickle.dumps(pickle.loads(load("models-used.pickle")[name])))
        if request.param.startswith("second"):
            return pickle.loads(SECOND_RELEASE["model", name, request.param.split()[1]])
        return pickle.loads(load(f"models-{request.param}.pickle")[name])

    return open_model


def test_a_plain_model(saved):
    model = saved("plain")
    assert (model.states, model.start, model.down, model.tol) == ((0, 1, 2), {0: 1}, {2}, 1e-9)
    assert model.graph.graph["title"] == "pair"
    assert model.graph[0][1][0] == {"rate": 0.2, "label": "failure"}
    assert model.mttf() == approx(PAIR_MTTF, rel=1e-8)


def test_a_start_and_down_that_are_not_the_graphs(saved):
    model = saved("other start")
    assert (model.start, model.down) == ({0: 0.25, 1: 0.75}, {1, 2})
    assert model.mttf() == approx(0.25 * 5, rel=1e-8)


def test_a_start_with_an_age(saved):
    fails = 1 - math.exp(-0.1 * 1.5)
    assert saved("aged").mttf() == approx(fails / 0.1 + (1 - fails) * PAIR_MTTF, rel=1e-8)


def test_a_start_in_equilibrium(saved):
    assert saved("equilibrium").unavailability(0.5) == approx(PAIR_UNAVAILABILITY, abs=1e-8)


def test_chains_from_generators(saved):
    assert saved("generator").mttf() == approx(6.5, rel=1e-8)
    named = saved("named generator")
    assert (named.states, named.down) == (("a", "b", "c"), None)
    assert named.first_passage("c").mean() == approx(6, rel=1e-8)


@holds_scipy_internals
def test_smps_laws_in_a_model(saved):
    assert_stays(saved("own laws"), 6)


def test_a_frozen_law_in_a_model(saved):
    assert_stays(saved("frozen law"), 1)


@holds_scipy_internals
def test_new_style_laws_in_a_model(saved):
    assert_stays(saved("scipy laws"), 3)


@holds_scipy_internals
@pytest.mark.parametrize("name", ["graph-fresh.pickle", "graph-used.pickle"])
def test_a_pickled_graph_with_smps_laws(name):
    graph = load(name)
    laws = {source: law for source, _, law in graph.edges(data="dist")}
    assert laws["deterministic"].value == 2
    assert laws["empirical"].samples.tolist() == [1, 2, 2, 7]
    assert laws["mixture"].weights.tolist() == [0.75, 0.25]
    assert laws["phase type"].generator.tolist() == [[-2, 2], [0, -4]]
    assert laws["hazard"].sf(1.5) == approx(math.exp(-(1.5**2)), abs=1e-8)
    assert laws["transform"].cdf(1.5) == approx(math.erf(0.75), abs=1e-8)
    for state, law in laws.items():
        assert law.mean() == approx(MEANS[state], rel=1e-8)
        assert law.rvs(4000, random_state=1).mean() == approx(MEANS[state], rel=0.1)
    assert_stays(smp.Model(graph), 6)


@pytest.mark.parametrize("name", ["laws.json", "laws.csv"])
def test_laws_as_text(name):
    assert_stays(smp.Model(smp.read(HERE / name), start="deterministic"), 7)


def test_json_with_every_attribute():
    graph = smp.read(HERE / "job.json")
    assert graph[("job", 1)]["broken"][0]["color"] == "red"
    assert graph["failed"][("job", 1)][0]["resets"] == graph.nodes["broken"]["paused"] == {"work"}
    model = smp.Model(graph)
    assert model.mttf() == approx(10 * (1 + 0.05), rel=1e-8)
    assert model.first_passage(model.down).hitting_probabilities()["passed"] == approx(0.75, rel=1e-8)


@pytest.mark.parametrize("name", ["pair.csv", "pair.tsv"])
def test_tables(name):
    model = smp.Model(smp.read(HERE / name), start=0, down=2)
    assert model.unavailability() == approx(PAIR_UNAVAILABILITY, rel=1e-8)


def test_a_new_pickle_names_no_internal_class(saved):
    data = pickle.dumps(saved("generator"))
    assert b"smp.model" in data
    assert data.count(b"smp.") == 1
