import math

import pytest

import smp
from smp.files import read

TRA = """# Transitions (CTMC)
3 4
0 1 4 repair
1 0 1/4000 fail
1 2 3
2 1 5.0E-1
"""
LAB = """# Labels
0="init" 1="deadlock" 2="up"
1: 2
2: 0 2
"""


@pytest.fixture
def export(tmp_path):
    def of(tra=TRA, lab=LAB, name="pair.sm.tra"):
        (tmp_path / name).write_text(tra)
        if lab:
            (tmp_path / "pair.sm.lab").write_text(lab)
        return read(tmp_path / name)

    return of


@pytest.mark.parametrize("name", ["pair.sm.tra", "pair.sm.exact.tra"])
def test_the_start_and_the_labels(export, name):
    graph = export(name=name)
    assert graph.graph == {"start": 2, "labels": {"init": {2}, "deadlock": set(), "up": {1, 2}}}
    assert list(graph.edges(data=True)) == [
        (0, 1, {"rate": 4, "label": "repair"}),
        (1, 0, {"rate": 0.00025, "label": "fail"}),
        (1, 2, {"rate": 3}),
        (2, 1, {"rate": 0.5}),
    ]


def test_it_solves(export):
    graph, down = export(), 0.00025 / 4
    found = smp.Model(graph).probability(graph.graph["labels"]["up"])
    assert found == pytest.approx(7 / (7 + down), rel=1e-12)


def test_the_rows_layout(export):
    rows = "3 4\n0 4:1:repair\n1 1/4000:0:fail 3:2\n2 5.0E-1:1\n"
    assert list(export(rows).edges(data=True)) == list(export().edges(data=True))
    assert export("3 1\n0 4:1\n1\n2\n").size() == 1
    with pytest.raises(smp.ModelError, match="line 3: expected 'rate:target"):
        export(rows.replace("3:2", "3"))


@pytest.mark.parametrize(
    ("loop", "lab", "count"),
    [
        ("2 2 1", '0="deadlock"\n2: 0', 2),
        ("2 2 1", None, 2),
        ("2 2 1", '0="deadlock"', math.inf),  # the model's own loop
        ("2 2 1 tick", None, math.inf),
        ("2 2 3", None, math.inf),
    ],
)
def test_the_loop_on_a_deadlock_is_no_transition(export, loop, lab, count):
    model = smp.Model(export(f"3 3\n0 1 0.5\n1 2 0.25\n{loop}\n", lab), start=0)
    assert model.events().mean() == pytest.approx(count)


def test_no_start_is_guessed(export):
    assert export(lab=None).graph == {}
    assert export(name="pair.sm.other.tra").graph == {}
    assert "start" not in export(lab=LAB + "0: 0\n").graph


def test_rates_that_sum_to_1_need_the_opening_line(export):
    chain = "3 4\n0 1 1\n1 0 0.25\n1 2 0.75\n2 2 1\n"
    with pytest.raises(smp.ModelError, match=r"line 1: .*discrete-time chain \(DTMC\)"):
        export(chain)
    assert export("# Transitions (CTMC)\n" + chain).size() == 4
    assert export(chain.replace("0.25", "2")).size() == 4


@pytest.mark.parametrize(
    ("old", "new", "cause"),
    [
        ("CTMC", "DTMC", r"tra, line 1: this is a discrete-time model \(DTMC\)"),
        ("CTMC", "MDP", r"tra, line 1: this is a nondeterministic model \(MDP\)"),
        ("# Transitions (CTMC)\n3 4", "3 3 4", r"tra, line 1: .*nondeterministic model \(MDP\)"),
        ("3 4", "3 5", "tra, line 2: 5 transitions are declared but 4 follow"),
        ("3 4", "3 3", "tra, line 6: .*there are more"),
        ("3 4", "99999999999 4", "tra, line 2: more than the limit of 2,000,000 states"),
        ("3 4", "1000000 4", "tra, line 2: 1,000,000 states are declared"),
        ("1 2 3", "1 3 3", "tra, line 5: '3' is not a state"),
        ("1 2 3", "1 2 -3", "tra, line 5: the rate is '-3'"),
        ("1 2 3", "1 2", "tra, line 5: expected 'source target rate"),
        ("1: 2", "7: 2", "lab, line 3: '7' is not a state"),
        ("1: 2", "1: 3", "lab, line 3: the label '3' is not declared"),
        ('"up"', '"init"', "lab, line 2: expected distinct labels"),
    ],
)
def test_a_fault_is_given_with_its_line(export, old, new, cause):
    with pytest.raises(smp.ModelError, match=cause):
        export(TRA.replace(old, new), LAB.replace(old, new))
