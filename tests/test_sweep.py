"""Sweeps in this process. Those on workers are tested with the simulator's."""

import subprocess
import sys
import threading
import warnings
from concurrent.futures import ThreadPoolExecutor

import networkx as nx
import numpy as np
import pandas as pd
import pytest
from scipy import stats

import smp
from smp import _progress


def unit(rate, repair):
    return smp.Model(nx.DiGraph([(0, 1, {"rate": rate}), (1, 0, {"dist": repair})]), start=0, down=1)


def test_the_values_are_shaped_like_the_grid():
    rates, laws = np.array([0.1, 0.2, 0.5]), [smp.Deterministic(2), stats.gamma(3)]
    found = smp.sweep(lambda repair, rate: unit(rate, repair).availability(), {"rate": rates, "repair": laws})
    np.testing.assert_allclose(found, 1 / (1 + np.outer(rates, [2, 3])), rtol=1e-8)
    assert found.grid == {"rate": list(rates), "repair": laws}
    assert found.shape == (3, 2)
    assert found[1, 0] == found.values[1, 0]
    assert not found.failures
    assert "gamma(3)" in repr(found)


def test_the_table_has_a_row_for_each_point():
    table = smp.sweep(lambda a, b: a * len(b), {"a": iter([1, 2]), "b": ["x", "yy"]}).to_pandas()
    assert table.to_dict("list") == {"a": [1, 1, 2, 2], "b": ["x", "yy"] * 2, "value": [1, 2, 2, 4]}


def test_arrays_add_axes_and_other_values_are_kept_whole():
    grid = {"n": [1, 2]}
    assert smp.sweep(lambda n: [n, 2 * n, 0], grid).values.tolist() == [[1, 2, 0], [2, 4, 0]]
    assert smp.sweep(lambda n: [0] * n, grid).values.tolist() == [[0], [0, 0]]
    assert smp.sweep(lambda n: "x" * n, grid).values.tolist() == ["x", "xx"]
    table = smp.sweep(lambda n: {"half": n / 2, "n": -n}, grid).to_pandas()
    assert table.to_dict("list") == {"n": [1, 2], "half": [0.5, 1], "n_result": [-1, -2]}


def test_estimates_keep_their_errors():
    def function(rate):
        return unit(rate, smp.Deterministic(1)).simulate(100, seed=1).mttf()

    found, expected = smp.sweep(function, {"rate": [1.0, 2.0]}), function(2.0)
    assert found[1] == expected
    assert np.asarray(found, float)[1] == expected.value
    assert found.to_pandas().iloc[1].tolist() == [2.0, expected.value, expected.stderr]


def test_a_point_that_fails_is_reported_and_the_rest_are_kept():
    with pytest.warns(RuntimeWarning, match=r"(?s)1 of 3 points.*x=0, y=5: ZeroDivisionError") as caught:
        found = smp.sweep(lambda x, y: y / x, {"x": [0, 1, 2], "y": [5]})
    assert caught[0].filename == __file__
    np.testing.assert_array_equal(found.values, [[np.nan], [5], [2.5]])
    (failure,) = found.failures
    assert failure.point == {"x": 0, "y": 5}
    assert isinstance(failure.error, ZeroDivisionError)
    assert "y / x" in failure.traceback
    assert list(found.to_pandas()) == ["x", "y", "value", "error"]


def test_every_point_may_fail():
    with pytest.warns(RuntimeWarning, match="2 of 2"):
        assert np.isnan(smp.sweep(lambda x: x / 0, {"x": [1, 2]}).values).all()


def rough(x):
    if x:
        warnings.warn("rough", smp.AccuracyWarning, stacklevel=1)
    return x


def test_a_warning_is_passed_on_with_its_point():
    with pytest.warns(smp.AccuracyWarning, match="at x=1: rough") as caught:
        assert smp.sweep(rough, {"x": [0, 1]}).values.tolist() == [0, 1]
    assert [warning.filename for warning in caught] == [__file__]


def test_a_warning_that_is_an_error_fails_only_its_point():
    with pytest.warns(RuntimeWarning, match="x=1"):
        warnings.simplefilter("error", smp.AccuracyWarning)
        found = smp.sweep(rough, {"x": [0, 1]})
    np.testing.assert_array_equal(found.values, [0, np.nan])


def test_sweeps_may_nest():
    found = smp.sweep(lambda a: smp.sweep(lambda b: a + b, {"b": [1, 2]}), {"a": [10, 20]})
    assert found.values.tolist() == [[11, 12], [21, 22]]


def test_more_points_than_are_in_flight_keep_their_order():
    with ThreadPoolExecutor(2) as pool:
        assert smp.sweep(lambda x: x, {"x": range(1200)}, executor=pool).values.tolist() == list(range(1200))


@pytest.mark.parametrize(
    ("quiet", "progress", "shown"), [(0, True, True), (0, False, False), (1e6, True, False)]
)
def test_only_a_long_sweep_shows_a_bar(monkeypatch, capsys, quiet, progress, shown):
    monkeypatch.setattr(_progress, "QUIET_SECONDS", quiet)
    smp.sweep(lambda x: x, {"x": range(3)}, progress=progress)
    assert ("3/3" in capsys.readouterr().err) == shown


@pytest.mark.parametrize(
    ("grid", "words"),
    [
        ([1, 2], "must map"),
        ({}, "must map"),
        ({"x": 3}, r"write \[3\]"),
        ({"x": "abc"}, "sequence"),
        ({"x": []}, "empty"),
        ({"x": [1], "z": [1]}, "'z'"),
        ([], "at least one row"),
        ([{"x": 1}, {"y": 1}], "point 1 has the names"),
        (pd.DataFrame({"x": []}), "at least one row"),
        (pd.DataFrame([[1]]), "names"),
        (pd.DataFrame([[1, 2]], columns=["x", "x"]), "differ in name"),
    ],
)
def test_a_faulty_grid_is_explained(grid, words):
    with pytest.raises(smp.ModelError, match=words):
        smp.sweep(lambda x: x, grid)


@pytest.mark.parametrize("as_table", [list, iter, pd.DataFrame])
def test_a_table_has_a_point_in_each_row(as_table):
    rows = [{"n": 2, "rate": 0.5}, {"rate": 0.25, "n": 3}, {"n": 2, "rate": 0.5}]
    result = smp.sweep(lambda n, rate: len(range(n)) / rate, as_table(rows))  # n must stay whole
    assert result.values == pytest.approx([4, 12, 4])
    assert result.grid is None
    assert result.points == rows
    assert list(result.to_pandas()) == ["n", "rate", "value"]
    assert len(repr(result).splitlines()) == 4


def test_an_interrupt_cancels_the_points_that_have_not_begun():
    begun, interrupted = [], threading.Event()

    def function(x):
        begun.append(x)
        if x == 0:
            raise KeyboardInterrupt
        interrupted.wait()

    with ThreadPoolExecutor(1) as pool:
        with pytest.raises(KeyboardInterrupt) as caught:  # which keeps the frames alive, as a prompt does
            smp.sweep(function, {"x": range(100)}, executor=pool)
        interrupted.set()
    assert caught.traceback
    assert len(begun) <= 2


def test_no_bar_without_a_console_or_when_switched_off(monkeypatch, capsys):
    monkeypatch.setattr(_progress, "QUIET_SECONDS", 0)
    with monkeypatch.context() as no_console:
        no_console.setattr(sys, "stderr", None)
        assert smp.sweep(lambda x: x, {"x": [1, 2]}).values.tolist() == [1, 2]
    monkeypatch.setenv("SMP_PROGRESS", "0")
    smp.sweep(lambda x: x, {"x": [1, 2]})
    assert capsys.readouterr().err == ""


UNGUARDED = """
import concurrent.futures, multiprocessing, smp
with concurrent.futures.ProcessPoolExecutor(1, multiprocessing.get_context("spawn")) as pool:
    smp.sweep(lambda x: x, {"x": [1, 2]}, executor=pool)
print("went on in", __name__)
"""


def test_a_worker_does_not_run_the_rest_of_an_unguarded_script(tmp_path):
    (tmp_path / "script.py").write_text(UNGUARDED)
    run = subprocess.run(
        [sys.executable, tmp_path / "script.py"], capture_output=True, text=True, timeout=120
    )
    assert run.stdout.splitlines() == ["went on in __main__"]
    assert 'under if __name__ == "__main__"' in run.stderr
