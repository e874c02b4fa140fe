"""`Model.from_kernel`, against the same model as a graph."""

import pickle

import networkx as nx
import numpy as np
import pandas as pd
import pytest
from numpy.testing import assert_allclose, assert_array_equal
from scipy import sparse, stats

import smp
from smp.model import declaration_of

LAWS = [stats.weibull_min(1.5), stats.gamma(2.5, scale=0.3), stats.lognorm(0.5, scale=0.5)]
LIFE, REPAIR = stats.gamma(3, scale=3), smp.Deterministic(1)
FAILS, MENDS = np.array([[0, 1.0], [0, 0]]), np.array([[0, 0], [1.0, 0]])


def random_parts(size=6, seed=0):
    """Parts that share some entries. State 2 and the last are absorbing."""
    random = np.random.default_rng(seed)
    weights = random.random((len(LAWS), size, size)) * (random.random((len(LAWS), size, size)) < 0.5)
    weights /= weights.sum(axis=(0, 2), keepdims=True)
    weights[:, [2, -1]] = 0
    return list(zip(weights, LAWS, strict=True))


def as_graph(parts):
    size = len(parts[0][0])
    graph = nx.empty_graph(size, nx.MultiDiGraph)
    for i, j in np.ndindex(size, size):
        graph.add_edges_from((i, j, {"prob": P[i, j], "dist": law}) for P, law in parts if P[i, j])
    return graph


def assert_alike(one, other):
    ours, theirs = declaration_of(one).structure, declaration_of(other).structure
    for name in ("source", "target", "clock", "rate"):
        assert_array_equal(getattr(ours, name), getattr(theirs, name))
    assert_allclose(ours.prob, theirs.prob, rtol=1e-14)
    assert [ours.laws[law] for law in ours.law] == [theirs.laws[law] for law in theirs.law]
    assert (one.states, one.start, one.down, repr(one)) == (
        other.states,
        other.start,
        other.down,
        repr(other),
    )


@pytest.mark.parametrize(
    "form", [np.array, np.ndarray.tolist, sparse.coo_array, sparse.csc_matrix, pd.DataFrame]
)
def test_the_structure_is_that_of_the_graph(form):
    parts = random_parts()
    model = smp.Model.from_kernel(((form(P), law) for P, law in parts), start=0, down=[2, 5])
    assert_alike(model, smp.Model(as_graph(parts), start=0, down=[2, 5]))


def test_it_answers_restarts_and_simulates_as_the_graph_does():
    parts = random_parts()
    model = smp.Model.from_kernel(parts, start=0, down=[2, 5])
    twin = smp.Model(as_graph(parts), start=0, down=[2, 5])
    assert model.summary() == twin.summary()
    assert_allclose(model.reliability([0.5, 2]), twin.reliability([0.5, 2]), atol=1e-8)
    assert_allclose(model.starting_at(1).mttf(), twin.starting_at(1).mttf(), rtol=1e-8)
    chain, stays = sum(P for P, _ in parts), sum(P.sum(axis=1) * law.mean() for P, law in parts)
    mean = np.linalg.solve(np.eye(6) - chain, stays)[0]
    assert_allclose(model.mttf(), mean, rtol=1e-8)
    low, high = model.simulate(4000, seed=1).mttf().interval(0.9999)
    assert low < mean < high


def test_its_graph_and_its_pickle_give_it_again():
    model = smp.Model.from_kernel(random_parts(), start="a", down="f", states=iter("abcdef")).starting_at("b")
    assert {id(law) for *_, law in model.graph.edges(data="dist")} == set(map(id, LAWS))
    assert_alike(model, smp.Model(model.graph))
    assert_alike(model, pickle.loads(pickle.dumps(model)))


def test_a_large_one_keeps_and_pickles_only_arrays():
    size = 20_000
    parts = [(sparse.eye_array(size, k=1), LIFE)]
    start, down = np.eye(1, size)[0], np.arange(size) == size - 1
    model = smp.Model.from_kernel(parts, start=start, down=down)
    assert repr(model) == "<Model: semi-Markov process, 20,000 states, 19,999 edges>"
    assert (model.start, model.down) == ({0: 1}, {size - 1})
    assert not {"index", "running"} & vars(declaration_of(model).structure).keys()
    assert len(pickle.dumps(model)) < 24 * size


def test_equal_laws_are_one_and_an_unused_law_is_none():
    parts = [(FAILS, stats.gamma(2)), (0 * FAILS, REPAIR), (MENDS, stats.gamma(2))]
    assert len(declaration_of(smp.Model.from_kernel(parts, start=0)).structure.laws) == 1


def test_a_kernel_of_zeros_stays_where_it_starts():
    model = pickle.loads(pickle.dumps(smp.Model.from_kernel([(0 * FAILS, LIFE)], start=0, down=1)))
    assert model.mttf() == np.inf


def test_later_changes_to_the_input_do_not_reach_it():
    fails, down = sparse.csr_array(FAILS), np.array([False, True])
    model = smp.Model.from_kernel([(fails, LIFE), (MENDS, REPAIR)], start=0, down=down)
    fails.data[:], fails.indices[:], down[:] = 0, 0, True
    assert_allclose(model.availability(), 0.9)


@pytest.mark.parametrize("states", [None, ["down", "up"]])
def test_frames_are_matched_by_their_labels(states):
    fails, mends = (pd.DataFrame(P, ["up", "down"], ["up", "down"]) for P in (FAILS, MENDS))
    parts = [(fails, LIFE), (mends.iloc[::-1], REPAIR)]
    assert_allclose(smp.Model.from_kernel(parts, start="up", down="down", states=states).availability(), 0.9)


def test_rounded_rows_are_rescaled():
    with pytest.warns(UserWarning, match="1 row of the sum of the parts seemed rounded"):
        model = smp.Model.from_kernel([(0.333 * FAILS, LIFE), (0.666 * FAILS, REPAIR)], start=0, down=1)
    assert_allclose(model.mttf(), 9 / 3 + 2 / 3)
    quiet = smp.Model.from_kernel([((1 - 1e-7) * FAILS, LIFE), (MENDS, REPAIR)], start=0, down=1)
    assert_allclose(quiet.mttf(), 9, rtol=1e-12)


@pytest.mark.parametrize(
    ("parts", "message"),
    [
        ([], "parts is empty"),
        (None, "cannot be a NoneType"),
        ({LIFE: FAILS}, "cannot be a dict"),
        ((FAILS, LIFE), r"parts\[0\] is not a pair"),
        ([(LIFE, FAILS)], r"write each part as \(P, law\)"),
        ([(FAILS, LIFE), (MENDS, "slow")], r"the law of parts\[1\]"),
        ([(FAILS, LIFE), (np.zeros((3, 3)), REPAIR)], r"parts\[1\] has the shape \(3, 3\)"),
        ([(FAILS[:1], LIFE)], r"parts\[0\] must be a square matrix"),
        ([(FAILS, LIFE), (FAILS, REPAIR)], "row 0 of the sum of the parts sums to 2"),
        ([(100 * FAILS, LIFE)], "divide percentages by 100"),
        ([(2 * FAILS, LIFE), (-FAILS, REPAIR)], "0 → 1 is -1.0"),
        ([(np.nan * FAILS, LIFE)], "is nan"),
        ([([[0.5, 1], [0.5, 0]], LIFE)], "transposed"),
        ([(FAILS + MENDS, smp.Deterministic(0))], "cycle of zero"),
        ([(pd.DataFrame(FAILS, [*names], [*names]), LIFE) for names in ("ab", "ac")], "give each the same"),
    ],
)
def test_faults(parts, message):
    with pytest.raises(smp.ModelError, match=message):
        smp.Model.from_kernel(parts, start=0)
