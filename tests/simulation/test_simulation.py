"""Seeds, arguments, memory and histories."""

import pickle
import tracemalloc
from pathlib import Path

import numpy as np
import pytest
from scipy import stats

import smp
from smp import Deterministic as Fixed
from smp import _progress
from smp.simulation.estimators import histories
from smp.simulation.sampling import sampler

REPAIR = stats.weibull_min(1.5, scale=2)


def test_a_seed_repeats_exactly_whatever_was_asked_before(pair):
    one, two, other = (pair(REPAIR).simulate(1000, seed=seed) for seed in (1, 1, 2))
    one.reliability(3)
    assert one.mttf() == two.mttf() != other.mttf()


@pytest.mark.parametrize("seed", [None, np.random.default_rng(1), np.random.SeedSequence(1)])
def test_any_simulation_can_be_repeated_from_its_seed(pair, seed):
    first = pair(REPAIR).simulate(100, seed=seed)
    assert first.mttf() == pair(REPAIR).simulate(100, seed=first.seed).mttf()


def test_the_global_generator_is_left_alone(pair):
    before = pickle.dumps(np.random.get_bit_generator().state)
    pair(REPAIR).simulate(100).mttf()
    assert pickle.dumps(np.random.get_bit_generator().state) == before


def test_pickling_keeps_the_laws(pair):
    simulation = pair(stats.truncate(stats.Normal(mu=10, sigma=2), lb=0)).simulate(100, seed=1)
    for asker, ask in ((simulation, "mttf"), (simulation.return_time(0), "mean")):
        assert getattr(pickle.loads(pickle.dumps(asker)), ask)() == getattr(asker, ask)()


def test_memory_does_not_grow_with_the_paths(pair):
    def peak(paths):
        tracemalloc.start()
        pair(REPAIR).simulate(paths, seed=1).availability([1, 2])
        _, most = tracemalloc.get_traced_memory()
        tracemalloc.stop()
        return most

    assert peak(400_000) < 1.2 * peak(40_000)


@pytest.mark.parametrize(
    ("name", "value"),
    [("paths", v) for v in (0, -5, 2.5, np.inf, "10", True)]
    + [("horizon", v) for v in (0, -1, np.inf, np.nan, [1, 2])]
    + [("seed", v) for v in (-1, 0.5, "x")]
    + [("executor", 4), ("rare", "yes")],
)
def test_a_faulty_option_is_named(pair, name, value):
    with pytest.raises(smp.ModelError, match=name):
        pair(REPAIR).simulate(**{name: value})


@pytest.mark.parametrize(
    ("ask", "words"),
    [
        (lambda s: s.availability(-1), "negative"),
        (lambda s: s.probability("nowhere", 1), "not a state"),
        (lambda s: s.events(label="third"), "'second'"),
        (lambda s: s.age_density(0, "repair", 1, 1), "does not hold"),
        (lambda s: s.interval_reliability([1, 2], [1, 2, 3]), "broadcast"),
        (lambda s: s.first_passage(2).ppf(1.5), "between 0 and 1"),
        (lambda s: s.first_passage(2).lst(-1), "Re s"),
        (lambda s: s.first_passage(2).moment(-1), "k must"),
        (lambda s: s.events().cov(3, 1), "same simulation"),
        (lambda s: s.histories(), "horizon"),
        (lambda s: s.events(discount=-1), "discount"),
        (lambda s: s.reward({0: 1}, discount=np.nan), "discount"),
        (lambda s: s.events().cdf(np.nan, 1), "y must"),
        (lambda s: s.events().sf([1, 2], [1, 2, 3]), "broadcast"),
        (lambda s: s.events().ppf(2, 1), "between 0 and 1"),
    ],
)
def test_a_faulty_question_is_explained(pair, ask, words):
    with pytest.raises(smp.ModelError, match=words):
        ask(pair(REPAIR).simulate(10))


def test_histories_have_one_row_a_transition(model):
    m = model(("a", (1, 2), {"dist": Fixed(0.1)}), ((1, 2), "a", {"dist": Fixed(0.2)}))
    table = m.simulate(2, seed=1).histories(0.3)
    assert list(table) == ["path", "from", "to", "start", "stop"]
    rows = [[path, *jump] for path in (0, 1) for jump in (["a", (1, 2)], [(1, 2), "a"])]
    assert table[["path", "from", "to"]].to_numpy().tolist() == rows
    np.testing.assert_allclose(table[["start", "stop"]], [[0, 0.1], [0.1, 0.3]] * 2)


def test_histories_are_the_paths_behind_an_answer_at_their_horizon(pair):
    simulation = pair(REPAIR).simulate(600, seed=1)
    table = simulation.histories(20, censored=True)
    by_path = table.groupby("path")
    assert (table["start"] == by_path["stop"].shift(fill_value=0)).all()
    assert (table["from"] == by_path["to"].shift(fill_value=0)).all()
    last = by_path.tail(1)
    assert last["path"].tolist() == list(range(600))
    assert (last["stop"] == 20).all()
    assert last["to"].isna().all()
    assert (last["from"] == 2).mean() == pytest.approx(simulation.unavailability(20).value)
    assert len(simulation.histories(20)) == len(table) - 600


def test_histories_end_at_absorption(model):
    simulation = model((0, 1, {"dist": Fixed(1)})).simulate(3, seed=1)
    for horizon in (5, np.inf):
        assert simulation.histories(horizon, censored=True)["stop"].tolist() == [1, 1, 1]
    assert simulation.histories(0.5).empty


def test_histories_too_large_to_hold_are_refused(pair, monkeypatch):
    monkeypatch.setattr(histories, "MAX_ROWS", 10**6)
    with pytest.raises(smp.SolveError, match="1,000,000 rows"):
        pair(REPAIR).simulate(seed=1).histories(np.inf)


def test_the_simulator_shares_no_numerics_with_the_solver():
    lines = [
        line
        for path in Path(smp.simulation.__file__).parent.rglob("*.py")
        for line in path.read_text("utf-8").splitlines()
    ]
    used = {line.split()[1].split(".")[1] for line in lines if line.startswith("from smp.")}
    assert "graph" in used
    assert not used & {"numerics", "statespace", "renewal", "measures", "model"}


def test_histories_can_name_the_edge_taken(model):
    m = model((0, 1, {"dist": Fixed(1), "label": "wear"}), (1, 0, {"dist": Fixed(2)}))
    table = m.simulate(1, seed=1).histories(4.5, censored=True, labels=True)
    assert table["label"].tolist() == ["wear", None, "wear", None]


def test_a_long_simulation_shows_a_bar_if_someone_watches(pair, monkeypatch, capsys):
    monkeypatch.setattr(_progress, "QUIET_SECONDS", 0)
    unwatched = pair(REPAIR).simulate(500, seed=1).mttf()
    assert not capsys.readouterr().err
    monkeypatch.setattr(sampler, "is_watched", lambda: True)
    assert pair(REPAIR).simulate(500, seed=1).mttf() == unwatched
    assert "Simulating" in capsys.readouterr().err
