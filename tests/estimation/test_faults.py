"""Faulty graphs and tables are refused, and untidy ones are read."""

import networkx as nx
import numpy as np
import pandas as pd
import pytest
from scipy import stats

import smp
from tests.estimation.observing import (
    AGEING,
    ILLNESS,
    RATE,
    RATES,
    STAYS,
    VISITS,
    changed,
    forget,
    graph,
    histories,
    values,
)


@pytest.mark.parametrize(
    ("row", "cells", "message"),
    [
        (3, {"to": "well"}, "no transition 'ill' → 'well': path 'bob' row 3"),
        (3, {"to": "lost"}, "'to' is 'lost', which is not a state: path 'bob' row 3"),
        (1, {"start": 2}, "gap in time before a stay: path 'ann' row 1"),
        (1, {"start": 0.5}, "overlaps the one before: path 'ann' row 1"),
        (0, {"start": 1}, "no length, and the density of 'well->ill' at 0 .*: path 'ann' row 0"),
        (1, {"stop": 0.5}, "stops before it starts: path 'ann' row 1"),
        (1, {"stop": np.inf}, "'stop' is not a finite number, such as inf: path 'ann' row 1"),
        (0, {"stop": "1,5"}, "'stop' is not a finite number, such as '1,5': path 'ann' row 0"),
        (2, {"x": None}, "the covariate 'x' is blank: path 'bob' row 2"),
        (2, {"x": "male"}, "such as 'male': path 'bob' row 2; if it is a category"),
        (2, {"from": " "}, "'from' is blank: path 'bob' row 2"),
        (3, {"path": None}, "the path is blank: path None row 3"),
        (2, {"to": None}, "not in the state that the one before led to: path 'bob' row 3"),
        (4, {"path": "ann", "from": "dead", "start": 3, "stop": 4, "x": 0}, "absorption: path 'ann' row 4"),
    ],
)
def test_a_faulty_stay_is_the_one_fault_named(row, cells, message):
    with pytest.raises(smp.ModelError, match=f"^In the table, .*{message}"):
        smp.fit(AGEING, changed(STAYS, row, **cells))


@pytest.mark.parametrize(
    ("row", "cells", "message"),
    [
        (3, {"state": "well"}, "no way from 'ill' to 'well': path 'ann' row 3"),
        (2, {"state": "dead"}, "after absorption in 'dead': path 'ann' row 3"),
        (2, {"time": 1}, "two rows at one time: path 'ann' row 2"),
        (2, {"time": None}, "'time' is blank: path 'ann' row 2"),
        (0, {"time": -1}, "a time is negative: path 'ann' row 0"),
        (1, {"x": 1}, "'x' changes while a delay .* path 'ann' row 1"),
    ],
)
def test_a_faulty_visit_is_the_one_fault_named(row, cells, message):
    with pytest.raises(smp.ModelError, match=f"^In the table, .*{message}"):
        smp.fit(AGEING, changed(VISITS, row, **cells))


def test_all_faults_come_in_one_error_with_the_tables_own_row_names():
    table = changed(changed(changed(STAYS, 1, start=2), 3, to="well"), 0, x=np.nan).set_axis(list("abcd"))
    with pytest.raises(smp.ModelError, match=r"(?s)'x' is blank.*row 'a'.*gap.*row 'b'.*transition.*row 'd'"):
        smp.fit(AGEING, table.iloc[::-1])


def test_a_stay_that_a_given_law_forbids_is_named():
    unknown = graph([("well", "ill", {"dist": stats.uniform(0, 2)}), ("ill", "dead", RATE)])
    with pytest.raises(smp.ModelError, match=r"impossible.*: path 'bob' row 2;"):
        smp.fit(unknown, STAYS)


def test_an_exact_state_that_can_be_entered_again_needs_its_entries_marked():
    table = {"path": 1, "time": [0, 1, 2], "state": [0, 1, 1]}
    with pytest.raises(smp.ModelError, match="a visit or a new entry: path 1 row 2"):
        smp.fit(graph([(0, 1, RATE), (1, 0, RATE)]), table, exact=1)


@pytest.mark.parametrize(
    ("attributes", "message"),
    [
        ({"rate": 1}, "nothing to estimate"),
        ({"dist": stats.norm}, "negative values"),
        ({"dist": stats.erlang}, "whole number.*stats.gamma"),
        ({"dist": ...}, "an unknown law is a family"),
        ({"dist": stats.geom}, "fit a function that builds the graph"),
        ({"rate": ..., "covariate": "x"}, "did you mean 'covariates'"),
        ({"rate": ..., "covariates": ["y"]}, "'y' is not among the columns"),
        ({"rate": ..., "covariates": ["rate"]}, "name of a parameter"),
        ({"dist": smp.Deterministic(1), "covariates": ["x"]}, "covariates need"),
    ],
)
def test_a_faulty_edge(attributes, message):
    with pytest.raises(smp.ModelError, match=message):
        smp.fit(graph([("well", "ill", attributes), ("ill", "dead", {"rate": 1})]), STAYS)


@pytest.mark.parametrize(
    ("call", "message"),
    [
        (lambda: smp.fit(ILLNESS, "stays.csv"), "pandas.read_csv"),
        (lambda: smp.fit(ILLNESS, STAYS.iloc[:0]), "no rows"),
        (lambda: smp.fit(ILLNESS, STAYS.drop(columns="stop")), "histories need"),
        (lambda: smp.fit(ILLNESS, STAYS.assign(stop=pd.Timestamp(0))), "dates"),
        (lambda: smp.fit(ILLNESS, STAYS, columns={"id": "who"}), "columns names 'id'"),
        (lambda: smp.fit(ILLNESS, VISITS, exact=["gone"]), "exact: 'gone' is not a state"),
        (lambda: smp.fit(ILLNESS, VISITS.iloc[:1]), "no path has two visits"),
        (lambda: smp.fit(ILLNESS, STAYS, initial={"a": 1}), "initial is for a function"),
        (lambda: smp.fit(lambda a: ILLNESS, STAYS), "a rough value of each parameter"),
        (
            lambda: smp.fit(lambda a: graph([(0, 1, {"rate": a})]), STAYS, initial={"a": 0}),
            "end of its range",
        ),
        (lambda: smp.fit(lambda a: ILLNESS, STAYS, initial={"b": 1}), "initial's names, 'b'"),
        (lambda: smp.fit(STAYS, ILLNESS), "and then the table; DataFrame is not a graph"),
        (lambda: smp.fit(smp.Model(graph([(0, 1, {"rate": 1})])), STAYS), r"use its \.graph"),
        (lambda: smp.fit(nx.Graph([(0, 1)]), STAYS), "undirected"),
    ],
)
def test_a_faulty_argument(call, message):
    with pytest.raises(smp.ModelError, match=message):
        call()


@pytest.mark.parametrize(
    ("table", "columns"),
    [
        (STAYS.iloc[[3, 0, 2, 1]], None),
        (STAYS.rename(columns=lambda name: f" {name.upper()}"), None),
        (STAYS.rename(columns={"path": "ID", "stop": "end"}), {"id": "path", "end": "stop"}),
        (STAYS.rename(columns={"path": "ID", "stop": "end"}), {"path": "id", "stop": "end"}),
        (STAYS.assign(end=STAYS.stop, stop=0), {"end": "stop"}),
        (STAYS.fillna("").astype(str).map(lambda cell: cell + " "), None),
        (STAYS.convert_dtypes(), None),
        (STAYS.astype("category"), None),
        (STAYS.set_index("path"), None),
        (STAYS.to_dict("records"), None),
    ],
)
def test_an_untidy_table_is_read(table, columns):
    assert values(smp.fit(ILLNESS, table, columns=columns)) == pytest.approx(RATES)


@pytest.mark.parametrize("states", [(1, 2, 3), ((0, 0), (0, 1), (1, 1)), ("1", "2", "3")])
def test_states_survive_a_csv_file(states, tmp_path):
    names = dict(zip(ILLNESS, states, strict=True))
    table = STAYS.assign(**{column: [names.get(s) for s in STAYS[column]] for column in ("from", "to")})
    table.to_csv(tmp_path / "stays.csv")
    unknown = graph([(states[0], states[1], RATE), (states[1], states[2], RATE)])
    fitted = smp.fit(unknown, pd.read_csv(tmp_path / "stays.csv"))
    assert list(values(fitted).values()) == pytest.approx(list(RATES.values()))


def test_blank_attributes_are_absent():
    blanks = {"covariates": np.nan, "prob": None, "clock": pd.NA, "dist": np.nan}
    unknown = graph([("well", "ill", RATE | blanks), ("ill", "dead", RATE | {"covariates": None})])
    assert values(smp.fit(unknown, STAYS)) == pytest.approx(RATES)


@pytest.mark.parametrize("start", ["wait", "sort"])
def test_stays_of_no_length_may_come_in_any_order(start):
    def at_once(prob):
        return {"dist": smp.Deterministic(0), "prob": prob}

    edges = [("wait", "sort", {"rate": 1}), ("sort", "wait", at_once(0.3)), ("sort", "check", at_once(0.7))]
    truth = graph([*edges, ("check", "sort", at_once(0.6)), ("check", "wait", at_once(0.4))], start=start)
    data = histories(truth, 20, 3)
    fitted = smp.fit(forget(truth), data.sample(frac=1, random_state=0))
    share = (data.to[data["from"] == "check"] == "sort").mean()
    assert fitted.parameters["check->sort.prob"].value == pytest.approx(share)
