"""The Aalen–Johansen estimate, and the plot of a fit over it."""

import numpy as np
import pandas as pd
import pytest
from matplotlib.figure import Figure

import smp
from tests.estimation.observing import forget, graph, histories

CYCLE = graph([(0, 1, {"rate": 1}), (1, 0, {"rate": 2}), (1, 2, {"rate": 0.5}), (1, 1, {"rate": 1})])


def test_one_transition_gives_kaplan_meier_and_greenwood():
    to, stop = ["b", "b", None, "b", None, "b"], [1, 2, 2, 2, 3, 4]
    seen = smp.aalen_johansen(
        {"path": range(6), "from": "a", "to": to, "start": 0, "stop": stop}, [0.5, 1, 3, 9]
    )
    survival = np.array([1, 5 / 6, 5 / 6 * 3 / 5, 0])
    assert seen["a"].value == pytest.approx(survival)
    assert seen["b"].stderr == pytest.approx(survival * np.sqrt([0, 1 / 30, 1 / 30 + 2 / 15, 0]), abs=1e-7)


def test_without_censoring_it_is_the_share_of_the_paths():
    data, times = histories(CYCLE, 80, 3), np.array([[0.3, 1], [2, 2.9]])
    seen = smp.aalen_johansen(data.sample(frac=1, random_state=0), times)
    shares = [((data["from"] == 1) & (data.start <= t) & (t < data.stop)).sum() / 80 for t in times.flat]
    assert list(seen) == [0, 1, 2]
    assert seen[1].value.ravel() == pytest.approx(shares)


def test_first_states_are_a_sample_too_and_late_paths_count_from_when_they_join():
    table = {"path": range(5), "from": list("aabba"), "to": ["c", None, None, None, "c"]}
    seen = smp.aalen_johansen(table | {"start": [0, 0, 0, 0, 2], "stop": [1, 4, 4, 4, 3]}, [0, 3])
    assert seen["a"].value == pytest.approx([1 / 2, 1 / 8])
    assert seen["b"].stderr == pytest.approx([0.25, 0.25])


def test_a_time_beyond_the_records_is_pointed_out():
    with pytest.warns(UserWarning, match="no path is observed after 3"):
        smp.aalen_johansen(histories(CYCLE, 20, 3), 4)


def test_a_panel_is_refused():
    with pytest.raises(smp.ModelError, match="needs histories"):
        smp.aalen_johansen({"path": 1, "time": [0, 1], "state": [0, 1]}, 1)


def test_the_plot_averages_the_model_over_the_covariates():
    table = {"path": range(4), "from": "a", "to": "b", "start": 5, "stop": [6, 7, 8, 13], "x": [0, 0, 0, 1]}
    fitted = smp.fit(forget(graph([("a", "b", {"rate": 1})]), covariates=["x"]), table)
    ax = smp.plot.fitted_probabilities(fitted, table, ax=Figure().subplots(), states="a")
    (times, curve), (steps, estimate) = (line.get_data() for line in ax.lines)
    assert curve == pytest.approx(0.75 * np.exp(-times / 2) + 0.25 * np.exp(-times / 8), abs=1e-5)
    assert estimate == pytest.approx(np.mean(steps[:, None] < [1, 2, 3, 8], axis=1))
    fixed = smp.plot.fitted_probabilities(fitted, table, ax=Figure().subplots(), x=1)
    assert fixed.lines[0].get_ydata() == pytest.approx(np.exp(-times / 8), abs=1e-5)


def test_moves_at_one_instant_are_one_move():
    rows = [
        (1, "a", "b", 0, 1),
        (1, "b", "c", 1, 1),
        (2, "a", "c", 0, 0),
        (3, "a", "b", 0, 1),
        (4, "a", None, 0, 2),
    ]
    rows += [(3, "b", None, 1, 2)]
    seen = smp.aalen_johansen(pd.DataFrame(rows, columns=["path", "from", "to", "start", "stop"]), [0, 1])
    assert np.asarray(seen) * 4 == pytest.approx(np.array([[3, 0, 1], [1, 1, 2]]))


def test_time_runs_from_the_origin():
    table = {
        "path": range(3),
        "from": "a",
        "to": "b",
        "start": [10, 20, 31.5],
        "stop": [11, 22, 33],
        "born": [10, 20, 30],
    }
    assert smp.aalen_johansen(table, [1, 2], origin="born")["a"].value == pytest.approx([1 / 2, 1 / 4])


def test_the_plot_reads_the_table_as_the_fit_did():
    table = {
        "path": range(3),
        "from": "a",
        "to": "b",
        "start": 2,
        "stop": [3, 4, 6],
        "n": [2, 1, 1],
        "s": [1, 1, 0],
    }
    fitted = smp.fit(forget(graph([("a", "b", {"rate": 1})])), table, origin=0, weights="n", status="s")
    ax = smp.plot.fitted_probabilities(fitted, table, ax=Figure().subplots(), states="a")
    (times, curve), (steps, estimate) = (line.get_data() for line in ax.lines)
    assert curve == pytest.approx(np.exp(-3 / 8 * times), abs=1e-5)
    assert estimate == pytest.approx(
        np.exp(-3 / 4) * np.mean(steps[:, None] < [3, 3, 4, 9], axis=1), abs=1e-5
    )


def test_the_plot_begins_where_a_rate_first_has_a_value():
    table = {"path": range(2), "from": "a", "to": "b", "start": 60, "stop": [61, 63]}
    fitted = smp.fit(graph([("a", "b", {"rate": smp.Varying.steps([60], ...)})]), table)
    ax = smp.plot.fitted_probabilities(fitted, table, [59, 60, 62], Figure().subplots(), states="a")
    assert ax.lines[0].get_ydata() == pytest.approx([np.nan, 1, np.exp(-1)], abs=1e-5, nan_ok=True)
