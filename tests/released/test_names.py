"""Every call that a release documented is still accepted. The files ``names-*.txt`` list them."""

import inspect
import math
import re
from functools import reduce
from inspect import Parameter
from pathlib import Path

import pytest

import smp
from smp import cli

HERE = Path(__file__).parent
ENTRIES = sorted({line for path in HERE.glob("names-*.txt") for line in path.read_text("utf-8").splitlines()})


@pytest.fixture(scope="module")
def owners():
    """What the entries begin with. Types of result have no public name, so an instance stands for each."""
    model = smp.Model.from_generator([[0, 1], [1, 0]], start=0)
    simulation = model.simulate(10, seed=1)
    return {
        "smp": smp,
        "ByState": model.state_probabilities(),
        "EstimatesByState": simulation.state_probabilities(1.0),
        "Law": smp.from_hazard(lambda t: 2 * t),
        "Simulation": simulation,
        "SimulatedPassage": simulation.first_passage(1),
        "SimulatedReward": simulation.events(),
        "Sweep": smp.sweep(lambda x: x, {"x": [1.0]}),
    }


def parameters_of(signature):
    names = {"inf": math.inf}
    exec(f"def call{signature}: pass", names)
    return list(inspect.signature(names["call"]).parameters.values())


@pytest.mark.parametrize("entry", ENTRIES)
def test_a_released_call_still_binds(entry, owners):
    path, signature = re.fullmatch(r"([\w.]+)(.*)", entry).groups()
    owner, *names = path.split(".")
    thing = reduce(getattr, names, owners[owner])
    if not signature:
        assert not inspect.isroutine(thing)
        return
    today = {name: p for name, p in inspect.signature(thing).parameters.items() if name != "self"}
    released = parameters_of(signature)
    for position, old in enumerate(released):
        new = today[old.name]
        assert new.kind in (old.kind, Parameter.POSITIONAL_OR_KEYWORD)
        if old.kind == Parameter.POSITIONAL_OR_KEYWORD:
            assert list(today).index(old.name) == position
        if old.default is not Parameter.empty:
            assert new.default == old.default
    for name in today.keys() - {old.name for old in released}:
        gathers = today[name].kind in (Parameter.VAR_POSITIONAL, Parameter.VAR_KEYWORD)
        assert gathers or today[name].default is not Parameter.empty


@pytest.mark.parametrize(
    "line",
    [
        "solve m.csv --start a --down b c --at 1 2 --json --plot p.png --encoding cp1251",
        "solve m.csv --st a --d b --a 1 --j --p p.png --e cp1251",
        "solve m.csv --s a",
        "draw m.csv out.svg --start a --down b c --encoding cp1251",
        "solve m.xlsx --start a --sheet rates --step 0.5",
        "draw m.xlsx out.svg --start a --sheet rates --step 0.5",
        "papers li1998 --out folder",
        "papers --out folder",
    ],
)
def test_a_released_command_line_still_parses(line):
    options = cli._parser().parse_args(line.split())
    assert getattr(options, "start", "a") == "a"
    assert callable(options.run)


@pytest.mark.parametrize("flag", ["--help", "--version"])
def test_the_command_describes_itself(flag, capsys):
    with pytest.raises(SystemExit, match="0"):
        cli.main([flag])
    assert "smp" in capsys.readouterr().out
