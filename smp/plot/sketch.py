"""What a state diagram says, apart from where and how it is drawn."""

from __future__ import annotations

import re
import sys
from collections.abc import Callable, Mapping
from enum import Enum
from typing import Any, NamedTuple

import numpy as np

from smp._extras import require
from smp._types import Graph, State
from smp.decisions import Policy
from smp.decisions.options import Options
from smp.errors import ModelError
from smp.graph import Declaration, Structure, copy_graph, declare
from smp.graph.actions import action_of, racing_actions
from smp.graph.attributes import present
from smp.graph.reading import read_structure
from smp.graph.varying.public import Varying, terms_of
from smp.graph.varying.shapes import FunctionShape, HazardShape, Shape, StepShape
from smp.model import Model, declaration_of
from smp.plot.canvas import INK
from smp.systems import System

CAPTION_LENGTH = 24  # the most characters of a law's parameters that are shown beside an edge
KEY_LENGTH = 60  # the same in the key
LINE_LENGTH = 18  # of the longest law that stays on one line beside an edge


class DelayStyle(Enum):
    """The kinds of delay that look different, each with its colour."""

    RATE = INK
    VARYING = "#15803d"
    LAW = "#1f5fa8"
    FIXED = "#b45309"


class Node(NamedTuple):
    """A state."""

    text: str
    down: bool
    regeneration: bool
    pos: complex | None


class Arrow(NamedTuple):
    """An edge, or with no source the mark of a start."""

    source: int | None
    target: int
    text: str
    timing: DelayStyle = DelayStyle.RATE


class KeyEntry(NamedTuple):
    """A named clock's entry in the key, which gives its law once for all its edges."""

    text: str
    timing: DelayStyle


class Sketch(NamedTuple):
    nodes: list[Node]
    arrows: list[Arrow]
    clocks: list[KeyEntry]


class Typesetting(NamedTuple):
    """How a medium writes a name, and a SymPy expression."""

    name: Callable[[object], str]
    formula: Callable[[Any], str]

    def value(self, value: Any) -> str:
        return self.formula(value) if hasattr(value, "free_symbols") else f"{float(value):.4g}"

    def law(self, law: Any, longest: int) -> str:
        """A law in brief; an arbitrary symbolic one is only its name."""
        if arbitrary := re.fullmatch(r"Law\('(.*)'\)", repr(law)):
            return self.formula(require("sympy", "symbolic").Symbol(arbitrary[1]))
        return self.name(brief(law, longest))


def brief(law: Any, longest: int = CAPTION_LENGTH) -> str:
    """A law with its numbers rounded, or only its family if its parameters are still too long."""
    text = re.sub(r"\d+\.\d+(e[-+]?\d+)?", lambda number: f"{float(number[0]):.4g}", repr(law))
    family, _, parameters = text.partition("(")
    return f"{family[:longest]}(…)" if len(parameters) > longest else text


def sketch(subject: Any, wording: Typesetting) -> Sketch:
    """The states, arrows and clocks of a model or a graph, read as the solver reads them."""
    graph, declaration, start = _read(subject)
    structure, down = declaration.structure, declaration.down
    regeneration = structure.regeneration(declaration.start if start else np.zeros(structure.size))
    nodes = []
    for number, state in enumerate(structure.states):
        lines = [wording.name(state), *_listed("paused", structure.paused.get(number), structure, wording)]
        is_down = down is not None and bool(down[number])
        pos = _position(state, graph.nodes[state].get("pos"))
        nodes.append(Node("\n".join(lines), is_down, bool(regeneration[number]), pos))
    arrows = []
    for edge, (source, target, data) in enumerate(graph.edges(data=True)):
        law = structure.laws[structure.law[edge]] if structure.law[edge] >= 0 else None
        lines = _caption(data, law, wording) + _listed(
            "resets", structure.resets.get(edge), structure, wording
        )
        timing = DelayStyle.VARYING if edge in structure.varying else _timing(law)
        arrows.append(Arrow(structure.index[source], structure.index[target], "\n".join(lines), timing))
    shares = {state: share for state, share in start.items() if share != 0}
    for state, share in shares.items():
        arrows.append(Arrow(None, structure.index[state], wording.value(share) if len(shares) > 1 else ""))
    clocks = []
    for number, name in enumerate(structure.names):
        law = structure.law_of(number)
        clocks.append(KeyEntry(f"{wording.name(name)}: {wording.law(law, KEY_LENGTH)}", _timing(law)))
    return Sketch(nodes, arrows, sorted(clocks, key=lambda clock: clock.text))


def _read(subject: Any) -> tuple[Graph, Declaration, Mapping[State, Any]]:
    """The graph of a model or a graph, its declaration, and its start, which is empty if it has none."""
    if isinstance(subject, Model):
        return subject.graph, declaration_of(subject), subject.start
    if isinstance(subject, System | Policy):
        return _read(subject.graph)
    symbolic = sys.modules.get("smp.symbolic")  # not imported here, as SymPy may be missing
    if symbolic and isinstance(subject, symbolic.Model):
        graph = subject.graph
        graph.graph.update(start=dict(subject.start), down=subject.down)
    elif hasattr(subject, "is_directed"):
        graph = copy_graph(subject) if subject.is_directed() else subject
    else:
        raise ModelError(
            f"a diagram is of a model, a system or a NetworkX graph, not of {type(subject).__name__}"
        )
    given = graph.graph.get("start")
    some_start = next(iter(graph), None) if given is None else given
    if _has_symbols(graph):
        from smp.symbolic.reading import read

        reading = read(graph, some_start)
        declaration, start = reading.declaration, reading.start
    else:
        declaration = _declared(graph, some_start)
        start = dict(zip(declaration.structure.states, declaration.start.tolist(), strict=True))
    return graph, declaration, {} if given is None else start


def _declared(graph: Graph, start: Any) -> Declaration:
    """The edges of different actions need not make sense together, if each action's own do."""
    try:
        return declare(graph, start, may_vary=True)
    except ModelError:
        if not racing_actions(graph):
            raise
    begin = Options(graph, start).declaration.start[: len(graph)]
    structure, down = read_structure(graph)[0], present(graph.graph).get("down")
    return Declaration(structure, begin, None if down is None else structure.select(down))


def _has_symbols(graph: Graph) -> bool:
    start = graph.graph.get("start")
    values = [value for *_, data in graph.edges(data=True) for value in data.values()]
    values += start.values() if isinstance(start, Mapping) else []
    return any(type(value).__module__.startswith(("sympy.", "smp.symbolic.")) for value in values)


def _timing(law: Any) -> DelayStyle:
    if law is None:
        return DelayStyle.RATE
    # By its name, which a numeric fixed delay and a symbolic one share.
    return DelayStyle.FIXED if repr(law).startswith("Deterministic(") else DelayStyle.LAW


def _caption(data: Mapping[str, Any], law: Any, wording: Typesetting) -> list[str]:
    """The lines beside an edge: its action and label, then its rate, clock or law, then its probability."""
    label, clock, prob = data.get("label"), data.get("clock"), data.get("prob")
    lines = [] if (action := action_of(data)) is None else [f"[{wording.name(action)}]"]
    lines += [] if label is None or label == clock else [wording.name(label)]
    if isinstance(rate := data.get("rate"), Varying):
        lines.append(wording.name(_in_time(rate)))
    elif law is None:
        lines.append(wording.value(data["rate"]))
    elif clock is not None:
        lines.append(wording.name(clock))
    else:
        text = wording.law(law, CAPTION_LENGTH)
        lines.append(text.replace("(", "\n(", 1) if len(text) > LINE_LENGTH and "$" not in text else text)
    if law is not None and prob is not None and prob != 1:
        lines.append(f"prob {wording.value(prob)}")
    return lines


def _in_time(rate: Varying) -> str:
    """A rate that varies, as a sum of functions of t."""

    def term(weight: float, shape: Shape) -> str:
        if isinstance(shape, FunctionShape):
            name = getattr(shape.function, "__name__", "")
            text = f"{name if name.isidentifier() else 'f'}(t{', stay' * shape.stay})"
        elif isinstance(shape, HazardShape):
            text = f"hazard(t) of\n{brief(shape.delay)}"
        elif isinstance(shape, StepShape):
            text = "steps(t)"
        else:
            return f"{weight:.4g}"
        return f"{weight:.4g} × " * (weight != 1) + text

    return "\n+ ".join(term(*each) for each in terms_of(rate))


def _listed(
    verb: str, clocks: frozenset[int] | None, structure: Structure, wording: Typesetting
) -> list[str]:
    """The lines that say which clocks are paused or reset, if any are."""
    names = [wording.name(structure.names[clock]) for clock in sorted(clocks or ())]
    return [f"{verb}:", *names] if names else []


def _position(state: State, given: Any) -> complex | None:
    """A state's ``pos``, which is a pair or Graphviz's "x,y!"."""
    if given is None:
        return None
    try:
        x, y = map(float, given.rstrip("!").split(",") if isinstance(given, str) else given)
    except (TypeError, ValueError):
        x = y = np.nan
    if not np.isfinite([x, y]).all():
        raise ModelError(f"state {state!r}: pos must be two finite numbers (x, y), not {given!r}")
    return complex(x, y)
