"""Storm's exports: a .tra headed ctmc with its .lab, and a .drn."""

import pytest

import smp
from smp.files import size_limits

FILES = {
    "m.tra": "ctmc\n0 1 0.6\n1 0 1/8\n1 2 0.3\n2 2 1\n",
    "m.lab": "#DECLARATION\ninit up failed\n#END\n0 init up\n1 up\n2 failed\n",
    "m.drn": """// Exported by storm
@type: CTMC
@value_type: double
@parameters

@reward_models
cost time
@nr_states
3
@nr_choices
3
@model
state 0 !0.6 [1, 0] init up
//[x=0]
\taction 0 [0, 0]
\t\t1 : 0.6
state 1 !0.425 [2, 0] up
\taction __NOLABEL__ [0, 0]
\t\t0 : 1/8
\t\t2 : 0.3
state 2 !1 [0, 0] "failed"
\taction 0 [0, 0]
\t\t2 : 1
""",
}


@pytest.fixture
def read(tmp_path):
    def changed(name, old="", new=""):
        for other, text in FILES.items():
            (tmp_path / other).write_text(text.replace(old, new) if other == name else text)
        return smp.read(tmp_path / name.replace(".lab", ".tra"))

    return changed


@pytest.mark.parametrize("name", ["m.tra", "m.drn"])
def test_the_chain_and_its_labels(read, name):
    graph = read(name)
    assert graph.graph == {"start": 0, "labels": {"init": {0}, "up": {0, 1}, "failed": {2}}}
    assert list(graph.edges(data="rate")) == [(0, 1, 0.6), (1, 0, 0.125), (1, 2, 0.3)]


def test_a_label_with_a_space(read):
    assert read("m.drn", '"failed"', '"all down"').graph["labels"]["all down"] == {2}


@pytest.mark.parametrize(
    ("name", "old", "new", "cause"),
    [
        ("m.tra", "ctmc", "dtmc", "line 1: this is a discrete-time model"),
        ("m.tra", "ctmc", "ma", "line 1: this is a nondeterministic model"),
        ("m.tra", "1 2 0.3", "1 999 0.3", "line 4: 1,000 states"),
        ("m.tra", "1 2 0.3", "1 2", "line 4: expected 'source target rate"),
        ("m.lab", "1 up", "1 down", "line 5: the label 'down' is not declared"),
        ("m.lab", "#END", "", "line 1: #DECLARATION has no #END"),
        ("m.drn", "CTMC", "DTMC", "line 2: this is a discrete-time model"),
        ("m.drn", "@parameters\n", "@parameters\np q", "line 4: the model has the parameters 'p q'"),
        ("m.drn", "@nr_states\n3", "@nr_states\n4", "line 21: 4 states are declared but 3 follow"),
        ("m.drn", "@nr_states\n3", "@nr_states\n9999999", "line 8: more than the limit"),
        ("m.drn", "@model", "", "line 1: the header has no @model"),
        ("m.drn", "0 : 1/8", "", "line 17: state 1 has the exit rate 0.425, but its rates sum to 0.3"),
        ("m.drn", "0 : 1/8", "action 1", "line 19: a second action"),
        ("m.drn", "0 : 1/8", "7 : 1/8", "line 19: '7' is not a state"),
        ("m.drn", "state 1", "state 0", "line 17: state 0 is listed twice"),
    ],
)
def test_a_fault_is_given_with_its_line(read, name, old, new, cause):
    with pytest.raises(smp.ModelError, match=f"{name}, {cause}"):
        read(name, old, new)


@pytest.mark.parametrize("name", ["m.tra", "m.drn"])
@pytest.mark.parametrize("limit", ["STATES", "EDGES"])
def test_the_limits_hold(read, monkeypatch, name, limit):
    monkeypatch.setattr(size_limits, limit, 2)
    with pytest.raises(smp.ModelError, match=f"limit of 2 {limit.lower()}"):
        read(name)
