"""Tables as people have them: weights, a status, long and wide layouts, and dates."""

import datetime
import io

import numpy as np
import pandas as pd
import pytest
from scipy import stats

import smp
from tests.estimation.observing import (
    ILLNESS,
    RATE,
    RATES,
    STAYS,
    changed,
    forget,
    graph,
    histories,
    panel,
    values,
    visits,
)

WEAR = graph([("up", "down", {"dist": stats.weibull_min})])
LIVES = pd.DataFrame({"path": range(5), "from": "up", "to": "down", "start": 0, "stop": [2, 3, 5, 7, 8]})
FAILED = [1, 1, 0, 1, 0]
CENSORED = LIVES.assign(to=LIVES.to.where(np.array(FAILED) > 0))

THREE_WAYS = graph([(1, 2, RATE), (1, 3, RATE), (2, 3, RATE)])
THREE_RATES = {"1->2.rate": 2 / 20, "1->3.rate": 1 / 20, "2->3.rate": 1 / 8}
WIDE = pd.DataFrame(
    [(2, 1, 5, 1, "a"), (9, 0, 9, 0, "b"), (3, 1, 8, 0, "a"), (6, 0, 6, 1, "b")],
    columns=["t2", "s2", "t3", "s3", "x"],
)
EVENTS = {2: ("t2", "s2"), 3: ("t3", "s3")}
LONG = pd.DataFrame(
    [
        *[(0, 1, 2, 0, 2, 1), (0, 1, 3, 0, 2, 0), (0, 2, 3, 2, 5, 1), (1, 1, 2, 0, 9, 0), (1, 1, 3, 0, 9, 0)],
        *[(2, 1, 2, 0, 3, 1), (2, 1, 3, 0, 3, 0), (2, 2, 3, 3, 8, 0), (3, 1, 2, 0, 6, 0), (3, 1, 3, 0, 6, 1)],
    ],
    columns=["id", "from", "to", "Tstart", "Tstop", "status"],
)
MSTATE = {"id": "path", "Tstart": "start", "Tstop": "stop"}


def repeated(table):
    """Each path as many times as its count."""
    copies = [table[table["count"] > k].assign(path=lambda own, k=k: 4 * own.path + k) for k in range(3)]
    return pd.concat(copies).drop(columns="count")


CYCLE = graph([(0, 1, {"dist": stats.weibull_min(2)}), (1, 0, {"rate": 1})])
ONE_WAY = graph([(0, 1, {"dist": stats.weibull_min(2, scale=2)})])


@pytest.mark.parametrize(("truth", "is_panel"), [(CYCLE, False), (CYCLE, True), (ONE_WAY, True)])
def test_a_weight_stands_for_so_many_paths(truth, is_panel):
    data = histories(truth, 40, 6)
    data = panel(data, visits(40, 4)) if is_panel else data
    data["count"] = data.path % 4
    weighted, plain = smp.fit(forget(truth), data, weights="count"), smp.fit(forget(truth), repeated(data))
    assert weighted.loglik == pytest.approx(plain.loglik, abs=1e-4)
    assert weighted.to_pandas().to_numpy() == pytest.approx(plain.to_pandas().to_numpy(), rel=1e-3)
    assert "30 paths, which stand for 60" in repr(weighted)


def test_weights_in_the_product_limit():
    data = histories(CYCLE, 40, 3).eval("count = path % 4")
    weighted, plain = (
        smp.aalen_johansen(data, [1, 2], weights="count"),
        smp.aalen_johansen(repeated(data), [1, 2]),
    )
    assert np.array(weighted[0].interval()) == pytest.approx(np.array(plain[0].interval()))


@pytest.mark.parametrize(
    ("table", "status"),
    [
        (LIVES.assign(event=FAILED), "event"),
        (LIVES.assign(Status=np.array(FAILED, bool)), "status"),
        (CENSORED.assign(cause=[1, 2, 0, 2, 0]), "cause"),
        (CENSORED.fillna("Censored"), "to"),
        (CENSORED.astype({"to": object}).fillna(0), "to"),
    ],
)
def test_a_status_says_which_stays_are_censored(table, status):
    before = table.copy()
    assert values(smp.fit(graph([("up", "down", RATE)]), table, status=status)) == pytest.approx(
        {"up->down.rate": 3 / 25}
    )
    assert smp.aalen_johansen(table, 7, status=status)["up"].value == pytest.approx(4 / 5 * 3 / 4 * 1 / 2)
    assert table.equals(before)


def test_the_long_layout():
    fitted = smp.fit(THREE_WAYS, LONG.sample(frac=1, random_state=0), status="status", columns=MSTATE)
    assert values(fitted) == pytest.approx(THREE_RATES)
    assert "6 stays on 4 paths" in repr(fitted)


def test_one_row_a_path():
    stays = smp.from_wide(WIDE, EVENTS, start=1)
    assert stays.to_numpy().tolist() == [
        *[[0, 1, 2, 0, 2, "a"], [0, 2, 3, 2, 5, "a"], [1, 1, None, 0, 9, "b"]],
        *[[2, 1, 2, 0, 3, "a"], [2, 2, None, 3, 8, "a"], [3, 1, 3, 0, 6, "b"]],
    ]
    assert values(smp.fit(THREE_WAYS, stays)) == pytest.approx(THREE_RATES)


def test_one_row_a_path_with_dates_blanks_and_a_tie():
    table = pd.read_csv(
        io.StringIO(
            "path,began,t2,s2,t3,s3\n"
            "ann,2020-01-01,2020-01-05,1,2020-01-05,1\n"
            "bob,2020-03-01,,0,2020-03-07,0\n"
            "cy,2020-03-01,2020-03-03,1,2020-03-08,0"
        )
    )
    stays = smp.from_wide(table, EVENTS, start=1, entry="began")
    assert stays.path.tolist() == ["ann", "ann", "bob", "cy", "cy"]
    fitted = smp.fit(graph([(1, 2, RATE), (2, 3, RATE)]), stays, unit="days")
    assert values(fitted) == pytest.approx({"1->2.rate": 2 / 12, "2->3.rate": 1 / 5})


def dated(days):
    return pd.Timestamp("2020-03-27") + pd.to_timedelta(days.astype(float), "D")


@pytest.mark.parametrize(
    "form",
    [
        dated,
        lambda days: dated(days).dt.date,
        lambda days: dated(days).dt.strftime("%Y-%m-%d "),
        lambda days: (
            dated(days).dt.tz_localize("UTC").dt.tz_convert("Europe/Paris")
        ),  # across a change of clocks
        lambda days: dated(days).dt.tz_localize("UTC").dt.tz_convert("Europe/Paris").astype(str),
        lambda days: pd.to_timedelta(days.astype(float), "D"),
    ],
)
def test_dates_and_durations(form):
    table = STAYS.assign(start=form(STAYS.start), stop=form(STAYS.stop))
    for unit, days in [("weeks", 7), (datetime.timedelta(hours=6), 1 / 4)]:
        assert values(smp.fit(ILLNESS, table, unit=unit)) == pytest.approx(
            {k: days * v for k, v in RATES.items()}
        )
    assert smp.aalen_johansen(table, 2, unit="days")["ill"].value == pytest.approx(1 / 2)


def test_a_panel_of_dates_begins_at_its_first_visit_or_at_its_origin():
    table = pd.DataFrame({"path": 1, "time": [1, 3], "state": [0, 1], "born": 0})
    table = table.assign(time=dated(table.time), born=dated(table.born))
    assert smp.loglik(ONE_WAY, table, unit="days") == pytest.approx(np.log(1 - np.exp(-1)))
    for origin in ("born", "2020-03-27", datetime.date(2020, 3, 27)):
        assert smp.loglik(ONE_WAY, table, unit="days", origin=origin) == pytest.approx(np.log(1 - np.exp(-2)))


@pytest.mark.parametrize(
    ("table", "message", "meant"),
    [
        (LIVES.assign(start=1), "starts after time 0 in 5 paths.*origin=0", {"origin": "start"}),
        (LIVES.assign(Status=FAILED), "'Status' is not used; give status='Status'", {"status": False}),
        (LIVES.assign(event=FAILED), "status='event'", {"status": False}),
        (LIVES.assign(event=list("FFSFS")), "status='event'", {"status": False}),
        (LIVES.assign(count=2), "weights='count'", {"weights": False}),
        (LIVES.assign(weights=0.5), "weights='weights'", {"weights": False}),
        (LIVES.assign(entry=1), "columns={'entry': 'start'} and origin=0", {"origin": "start"}),
    ],
)
def test_what_may_change_the_meaning_is_pointed_out(table, message, meant):
    with pytest.warns(UserWarning, match=message):
        fitted = smp.fit(WEAR, table)
    lives = LIVES.stop - table.start
    assert fitted.parameters["up->down.c"].value == pytest.approx(
        stats.weibull_min.fit(lives, floc=0)[0], 1e-4
    )
    assert smp.fit(WEAR, table, **meant).loglik == pytest.approx(fitted.loglik)


def test_an_origin_alone_does_not_use_a_column_of_entries():
    with pytest.warns(UserWarning, match="'entry' is not used"):
        smp.fit(WEAR, LIVES.assign(entry=1), origin=0)
    expected = np.sum(np.log(LIVES.stop / 2) - (LIVES.stop**2 - 1) / 4)
    known = graph([("up", "down", {"dist": stats.weibull_min(2, scale=2)})])
    assert smp.loglik(known, LIVES.assign(entry=1), columns={"entry": "start"}, origin=0) == pytest.approx(
        expected
    )


def test_a_status_whose_name_says_the_opposite_is_pointed_out():
    with pytest.warns(UserWarning, match="its name says the opposite"):
        smp.aalen_johansen(LIVES.assign(censored=FAILED), 1, status="censored")


def test_columns_that_change_nothing_or_are_used_pass_in_silence():
    table = CENSORED.assign(status=FAILED, count=1, entry=0, origin="Peru", weight=[60, 80, 70, 90, 65])
    assert list(smp.fit(graph([("up", "down", RATE | {"covariates": "weight"})]), table).parameters) == [
        "up->down.rate",
        "up->down.weight",
    ]


def test_a_state_called_censored_is_pointed_out():
    table = CENSORED.fillna("censored")
    with pytest.warns(UserWarning, match="'censored' is read as a state; give status='to'"):
        smp.aalen_johansen(table, 1)
    assert smp.aalen_johansen(table, 8, status=False)["censored"].value == pytest.approx(2 / 5)
    with pytest.raises(smp.ModelError, match=r"(?s)not a state.*status='to'"):
        smp.fit(WEAR, table)


DATED = STAYS.assign(start=dated(STAYS.start), stop=dated(STAYS.stop))
BY_X = forget(graph([(1, 2, RATE), (1, 3, RATE), (2, 3, RATE)]), covariates="x")


@pytest.mark.parametrize(
    ("call", "message"),
    [
        (
            lambda: smp.fit(THREE_WAYS, LONG),
            "columns={'id': 'path', 'Tstart': 'start', 'Tstop': 'stop'}, status=",
        ),
        (
            lambda: smp.fit(THREE_WAYS, LONG, columns=MSTATE),
            "^the table repeats a stay .* give status='status'",
        ),
        (lambda: smp.aalen_johansen(LONG, 1, columns=MSTATE), "mstate's long layout"),
        (
            lambda: smp.fit(BY_X, LONG.assign(x=LONG.to), columns=MSTATE, status="status"),
            "'x' differs between",
        ),
        (lambda: smp.fit(THREE_WAYS, WIDE), "smp.from_wide"),
        (lambda: smp.fit(ILLNESS, DATED), "unit='days'"),
        (lambda: smp.fit(ILLNESS, DATED, unit="fortnights"), "unit must be"),
        (
            lambda: smp.fit(ILLNESS, DATED, unit="days", origin=0),
            "'start' holds dates, but 'origin' holds numbers",
        ),
        (
            lambda: smp.fit(ILLNESS, STAYS.assign(stop="01/02/2024"), unit="days"),
            "write a date as 2024-01-31",
        ),
        (lambda: smp.fit(ILLNESS, STAYS, origin=1), "starts before its origin: path 'ann' row 0"),
        (lambda: smp.fit(ILLNESS, STAYS, origin="stop"), "'stop' changes within a path"),
        (lambda: smp.fit(ILLNESS, STAYS, origin=[0]), "origin must be"),
        (lambda: smp.fit(ILLNESS, STAYS, weights="stop"), "'stop' changes within a path: path 'ann' row 1"),
        (lambda: smp.fit(ILLNESS, STAYS.assign(w=-1), weights="w"), "negative"),
        (lambda: smp.fit(ILLNESS, STAYS, weights="w"), "'w' is not among the columns"),
        (lambda: smp.fit(ILLNESS, STAYS, weights=STAYS.x), "must be the name of a column"),
        (lambda: smp.fit(WEAR, LIVES.assign(s=np.add(FAILED, 1)), status="s"), "subtract 1"),
        (lambda: smp.fit(WEAR, LIVES.assign(s=list("FFSFS")), status="s"), "such as 'F'"),
        (lambda: smp.fit(WEAR, CENSORED.assign(s=1), status="s"), "'to' is blank: path 2 row 2"),
        (lambda: smp.from_wide(WIDE, {2: "t2"}, start=1), "events must map"),
        (lambda: smp.from_wide(WIDE, {2: ("t2", "s2"), 3: ("t3", "s2")}, start=1), "a status of its own"),
        (lambda: smp.from_wide(changed(WIDE, 0, t3=np.nan), EVENTS, start=1), "'t3' is not a time: row 0"),
        (lambda: smp.from_wide(WIDE.assign(start=0), EVENTS, start=1), "rename those columns"),
        (lambda: smp.from_wide(WIDE.assign(t2=dated(WIDE.t2)), {2: EVENTS[2]}, start=1), "give entry="),
        (lambda: smp.loglik(WEAR, LIVES), "needs a value for 'up->down.c', 'up->down.scale'"),
    ],
)
def test_a_refusal_names_the_remedy(call, message):
    with pytest.raises(smp.ModelError, match=message):
        call()
