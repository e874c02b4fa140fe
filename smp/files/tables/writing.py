"""Graphs as tables with one edge a row, in a form that a spreadsheet leaves alone."""

import csv
import io
from collections.abc import Hashable, Iterable
from typing import Any

import networkx as nx

from smp._types import Graph
from smp.errors import ModelError, listing
from smp.files.laws import law_text
from smp.files.notation import plain
from smp.files.tables.edges import ENDS
from smp.files.tables.names import lookalikes, name_text
from smp.files.varying import varying_text
from smp.graph.attributes import is_absent, is_hashable, present
from smp.graph.spelling import EDGE, NODE, near_miss
from smp.graph.varying import Varying
from smp.laws.parameters import non_negative


def dumps(graph: Graph, separator: str) -> bytes:
    """A graph as a table, unless it would be another model without what a table cannot hold."""
    _check_fits_a_table(graph)
    row_writer = _RowWriter(graph)
    rows = [row_writer.row(*edge) for edge in graph.edges(data=True)]
    columns = [*ENDS, *(key for key in EDGE if any(key in row for row in rows))]
    text = io.StringIO()
    writer = csv.DictWriter(text, columns, delimiter=separator)
    writer.writeheader()
    writer.writerows(rows)
    # Without the mark, Excel takes UTF-8 for a code page.
    return text.getvalue().encode("ascii" if text.getvalue().isascii() else "utf-8-sig")


def _check_fits_a_table(graph: Graph) -> None:
    paused = [state for state, clocks in graph.nodes(data="paused") if _clock_set(clocks, ())]
    lost = [f"paused, on the states {listing(paused)}"] if paused else []
    if alone := list(nx.isolates(graph)):
        lost.append(f"states without an edge ({listing(alone)})")
    if lost:
        raise ModelError(f"a table cannot hold {' or '.join(lost)}; save the model as .json")


def left_out(graph: Graph) -> list[str]:
    """What a table lacks of a graph, beyond the model's states and moves."""
    keys = graph.edges(keys=True) if graph.is_multigraph() else ()
    attributes = {
        "the graph's": present(graph.graph),
        "the states'": {key: 0 for data in graph.nodes.values() for key in data if key not in NODE},
        "the edges'": {key: 0 for *_, data in graph.edges(data=True) for key in data if key not in EDGE},
    }
    parts = [f"{owner} {listing(names)}" for owner, names in attributes.items() if names]
    if any(not isinstance(key, int) for *_, key in keys):
        parts.append("the edges' keys")
    return parts


class _RowWriter:
    """The cells of a graph's edges."""

    def __init__(self, graph: Graph) -> None:
        self.clocks = {clock for *_, clock in graph.edges(data="clock") if is_hashable(clock)}
        self.laws: dict[int, str] = {}  # texts, by the id of the law
        labels = [label for *_, label in graph.edges(data="label")]
        # Between apostrophes, names that look alike are not taken for slips when they are read back.
        self.quoted = {
            name
            for names in (graph, labels)
            for group in lookalikes(str(plain(name)) for name in names)
            for name in group
        }

    def row(self, source: Any, target: Any, data: dict[Any, Any]) -> dict[str, str]:
        try:
            row = {"source": self.name(source), "target": self.name(target)}
            for key, value in present(data).items():
                if meant := near_miss(key, EDGE):
                    raise ModelError(f"it has the attribute {key!r}; did you mean {meant!r}?")
                if key in EDGE:
                    row[key] = self.cell(key, value)
        except ValueError as error:
            raise ModelError(f"edge {source!r} → {target!r}: {error}") from None
        return row

    def name(self, name: Any) -> str:
        return name_text(name, quoted=isinstance(name, str) and plain(name) in self.quoted)

    def cell(self, key: str, value: Any) -> str:
        if key == "rate" and isinstance(value, Varying):
            return varying_text(value)
        if key in ("rate", "prob"):
            return repr(float(non_negative(value, key, ndim=0)) + 0.0)  # adding 0 turns −0.0 into 0.0
        if key == "dist":
            if id(value) not in self.laws:
                self.laws[id(value)] = law_text(value)
            return self.laws[id(value)]
        if key != "resets":
            return self.name(value)
        names = _clock_set(value, self.clocks)
        if len(names) == 1 and isinstance(names[0], str) and names[0] in self.clocks:
            return name_text(names[0])
        return name_text(frozenset(names)) if names else ""


def _clock_set(value: Any, clocks: Iterable[Hashable]) -> list[Any]:
    """The clocks meant by `resets` or `paused`, which is one name or several."""
    if is_absent(value):
        return []
    is_one = isinstance(value, str) or not isinstance(value, Iterable)
    return [value] if is_one or (is_hashable(value) and value in clocks) else list(value)
