"""A Markov chain in Storm's ``.drn`` format: a header, and then each state in turn.

    @type: CTMC
    @nr_states
    2
    @model
    state 0 !0.6 [1.5] init up      its exit rate, rewards and labels; all are optional
        action 0 [0]
            1 : 0.6                 a target and its rate, or in a DTMC its probability

Rewards are not read. Nor are action names, since Storm joins all those of a state into one.
"""

import io
import math
import re
from collections.abc import Iterator

from smp.errors import ModelError
from smp.files.checkers.export import INDEX, ONLY_CHAINS, ExportedChain, check_kind, read_value
from smp.files.input_file import InputFile, LocatedGraph

_SECTION = re.compile(r"@(\w++)\s*+:?\s*+(.*+)")
_STATE = re.compile(r"state\s++(\S++)\s*+(?:!\s*+(\S++))?\s*+(?:\[[^\]]*+\])?(.*+)")
_LABEL = re.compile(r'"([^"]*+)"|(\S++)')


def read(file: InputFile, step: float | None) -> LocatedGraph:
    """The chain, with the labels as ``graph.graph["labels"]``."""
    stripped = enumerate(map(str.strip, io.StringIO(file.text)), 1)
    lines = ((line, text) for line, text in stripped if text and not text.startswith("//"))
    chain = ExportedChain(file, step)
    _read_header(chain, lines)
    labels: dict[str, set[int]] = {}
    listed: dict[int, tuple[int, float | None]] = {}  # by state, its line and its exit rate
    state, has_action = None, False
    for line, text in file.progress(lines):
        target, colon, value = text.partition(":")
        with file.at(line):
            if match := _STATE.fullmatch(text):
                state, has_action = chain.state(match[1]), False
                if state in listed:
                    raise ModelError(f"state {state} is listed twice")
                listed[state] = line, read_value(match[2], "rate") if match[2] else None
                file.check_legible(match[3])
                for quoted, bare in _LABEL.findall(match[3]):
                    labels.setdefault(quoted or bare, set()).add(state)
            elif state is None or not (colon or text.startswith("action")):
                raise ModelError(f"expected a state, its action or 'target : rate' but found {text!r:.60}")
            elif not text.startswith("action"):
                chain.add(line, state, target.strip(), value.strip())
            elif has_action:
                raise ModelError(f"a second action marks a nondeterministic model; {ONLY_CHAINS}")
            else:
                has_action = True
    for state, (line, exit_rate) in listed.items():  # printed to six digits, it shows a missing line
        total = chain.graph.out_degree(state, weight=chain.attribute)
        if exit_rate is not None and not math.isclose(total, exit_rate, rel_tol=1e-4):
            cause = f"state {state} has the exit rate {exit_rate:g}, but its rates sum to {total:g}"
            raise file.fault(line, cause)
    if len(listed) < len(chain.graph):
        cause = f"{len(chain.graph)} states are declared but {len(listed)} follow; is the file cut short?"
        raise file.fault(max((line for line, _ in listed.values()), default=1), cause)
    return chain.finish(labels)


def _read_header(chain: ExportedChain, lines: Iterator[tuple[int, str]]) -> None:
    """Declare the states, from the lines before ``@model``."""
    file = chain.file
    sections: dict[str, tuple[int, list[str]]] = {}  # by name: its line, and the lines of its value
    values = None
    for line, text in lines:
        if section := _SECTION.fullmatch(text):
            values = [section[2]] if section[2] else []
            sections[section[1]] = line, values
            if section[1] == "model":
                break
        elif values is None:
            raise file.fault(line, f"expected '@type: CTMC' but found {text!r:.60}")
        else:
            values.append(text)
    for name in ("type", "nr_states", "model"):
        if name not in sections:
            raise file.fault(1, f"the header has no @{name}")

    line, values = sections["type"]
    with file.at(line):
        check_kind(" ".join(values), chain.step)
    line, values = sections.get("parameters", (1, []))
    if values:
        raise file.fault(line, f"the model has the parameters {values[0]!r:.60}; export it with their values")
    line, values = sections["nr_states"]
    with file.at(line):
        if not INDEX.fullmatch(count := " ".join(values)):
            raise ModelError(f"expected the number of states but found {count!r:.60}")
        chain.declare_states(int(count))
