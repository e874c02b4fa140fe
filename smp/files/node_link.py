"""Graphs as JSON, in NetworkX's node-link layout with a format version.

Version 1 is fixed: whatever `dumps` has ever written, `read` must go on reading.
"""

import json
import math
import re
from collections.abc import Callable, Iterator
from functools import cache
from itertools import islice
from typing import Any

import networkx as nx

from smp._types import Graph, State
from smp.errors import ModelError
from smp.files import size_limits
from smp.files.input_file import InputFile, LocatedGraph
from smp.files.json_values import ANY, NAME, NAMES, ArrayTypes, decode, encode, is_plain_key
from smp.files.laws import law_text, read_law
from smp.graph.attributes import is_absent
from smp.graph.spelling import GRAPH, near_miss
from smp.graph.varying import Varying
from smp.laws.parameters import non_negative

VERSION = 1

_SECTIONS = ("format", "version", "directed", "multigraph", "graph", "nodes", "edges", "links")
_GRAPH_ARRAYS = {"start": NAME, "down": NAMES}
_NODE_ARRAYS = {"paused": NAMES}
_EDGE_ARRAYS = {"clock": NAME, "label": NAME, "resets": NAMES}
_OTHERS = "$attributes"  # those whose names the layout has taken, or that are not strings
_TOKEN = re.compile(r'"(?:[^"\\]|\\.)*+"?|[\[\]{},]|[^\s"\[\]{},:]++', re.DOTALL)


def dumps(graph: Graph) -> bytes:
    """A graph as JSON, with a line for each state and for each edge."""
    head = {"format": "smp", "version": VERSION, "directed": True, "multigraph": graph.is_multigraph()}
    laws: dict[int, str] = {}  # texts, by the id of the law
    edges = graph.edges(keys=True, data=True) if graph.is_multigraph() else graph.edges(data=True)
    parts = [f'"{key}": {json.dumps(value)}' for key, value in head.items()]
    parts.append('"graph": ' + _object_text("the graph", {}, graph.graph, _GRAPH_ARRAYS))
    nodes = [_object_text(f"state {s!r}", {"id": s}, data, _NODE_ARRAYS) for s, data in graph.nodes.items()]
    for name, lines in (("nodes", nodes), ("edges", [_edge_text(edge, laws) for edge in edges])):
        parts.append(f'"{name}": [' + ",".join(f"\n    {line}" for line in lines) + "\n  ]")
    return ("{\n  " + ",\n  ".join(parts) + "\n}\n").encode("utf-8", "backslashreplace")


def _edge_text(edge: tuple[Any, ...], laws: dict[int, str]) -> str:
    *ends, data = edge
    place = f"edge {ends[0]!r} → {ends[1]!r}"
    if not is_absent(law := data.get("dist")):
        try:
            data = data | {"dist": laws.get(id(law)) or laws.setdefault(id(law), law_text(law))}
        except ModelError as error:
            raise ModelError(f"{place}: {error}") from None
    return _object_text(place, dict(zip(("source", "target", "key"), ends, strict=False)), data, _EDGE_ARRAYS)


def _object_text(place: str, own: dict[str, Any], data: dict[Any, Any], arrays: dict[str, ArrayTypes]) -> str:
    others = {key: value for key, value in data.items() if key in own or not is_plain_key(key)}
    try:
        record = {key: encode(value, NAME) for key, value in own.items()}
        record |= {key: encode(x, arrays.get(key, ANY)) for key, x in data.items() if key not in others}
        return json.dumps(record | ({_OTHERS: encode(others)} if others else {}), ensure_ascii=False)
    except ValueError as error:
        raise ModelError(f"{place}: {error}") from None


def read(file: InputFile) -> LocatedGraph:
    """The graph in a JSON text. One that NetworkX wrote, and so has no version, is read as version 1."""
    document = _parse(file)
    edges = "links" if "links" in document else "edges"
    _check_head(file, document, edges)
    graph = nx.MultiDiGraph() if document.get("multigraph", True) else nx.DiGraph()
    try:
        graph.graph.update(_attributes(document.get("graph", {}), (), _GRAPH_ARRAYS))
    except ModelError as error:
        raise _fault(file, "graph", error) from None
    law = cache(read_law)  # by text, so that edges share one law
    _each(file, "nodes", document["nodes"], lambda record: _add_state(graph, record))
    _each(file, edges, document[edges], lambda record: _add_edge(graph, record, law))
    if "version" not in document:
        _restore_states(graph)
    return LocatedGraph(graph, _places(file, edges, document[edges]))


def _restore_states(graph: Graph) -> None:
    """Undo what plain JSON does to the states in ``start`` and ``down``: keys become text, tuples lists."""
    by_text = {json.dumps(state): state for state in graph if isinstance(state, int | float)}
    for name in GRAPH:
        if isinstance(given := graph.graph.get(name), dict):
            graph.graph[name] = {k if k in graph else by_text.get(k, k): x for k, x in given.items()}
    down = graph.graph.get("down")
    if isinstance(down, list) and tuple(down) in graph and not all(state in graph for state in down):
        graph.graph["down"] = [tuple(down)]


def _parse(file: InputFile) -> dict[str, Any]:
    for number, line in enumerate(file.text.split("\n") if file.is_encoding_guessed else (), 1):
        with file.at(number):
            file.check_legible(line)
    try:
        document = json.loads(file.text, object_pairs_hook=_without_repeats)
    except json.JSONDecodeError as error:
        raise file.fault(error.lineno, f"this is not JSON: {error.msg} (column {error.colno})") from None
    except (ValueError, RecursionError):
        raise _why_unparsed(file) from None
    if not isinstance(document, dict):
        raise file.fault(1, 'a model is a JSON object with "nodes" and "edges"')
    return document


def _without_repeats(pairs: list[tuple[str, Any]]) -> dict[str, Any]:
    record = dict(pairs)
    if len(record) < len(pairs):
        raise ValueError
    return record


def _check_head(file: InputFile, document: dict[str, Any], edges: str) -> None:
    version = document.get("version", 1)
    if document.get("format", "smp") != "smp":
        raise _fault(file, "format", f"the format is {document['format']!r:.40}, not 'smp'")
    if type(version) not in (int, float) or not version >= 1:
        raise _fault(file, "version", f"the format version must be a number from 1, not {version!r:.40}")
    if version > VERSION:
        cause = f"format version {version!r:.40} is newer than version {VERSION}, which this release reads"
        raise _fault(file, "version", f"{cause}; upgrade smp-renewal")
    for key in document:
        if key in GRAPH or (meant := near_miss(key, _SECTIONS)):
            remedy = 'it belongs inside "graph"' if key in GRAPH else f"did you mean {meant!r}?"
            raise _fault(file, key, f"{key!r} is not a key of smp's JSON format; {remedy}")
    if document.get("directed", True) is not True:
        raise _fault(file, "directed", 'a model is a directed graph, so "directed" must be true')
    if not isinstance(document.get("multigraph", True), bool):
        raise _fault(file, "multigraph", '"multigraph" must be true or false')
    if "edges" in document and "links" in document:
        raise _fault(file, "links", 'there are both "edges" and "links"; keep one')
    for key, limit, what in (("nodes", size_limits.STATES, "states"), (edges, size_limits.EDGES, "edges")):
        try:
            if not isinstance(document.get(key), list):
                raise ModelError(f'a model needs "{key}", a list of objects')
            size_limits.check_count(len(document[key]), limit, what)
        except ModelError as error:
            raise _fault(file, key, error) from None


def _each(file: InputFile, section: str, records: list[Any], add: Callable[[Any], None]) -> None:
    for index, record in enumerate(file.progress(records)):
        try:
            add(record)
        except ModelError as error:
            raise file.fault(next(islice(_lines(file, section), index + 1, None)), error) from None


def _attributes(record: Any, own: tuple[str, ...], arrays: dict[str, ArrayTypes]) -> dict[Any, Any]:
    if not isinstance(record, dict):
        raise ModelError(f"expected an object but found {record!r:.60}")
    data = {key: decode(value, arrays.get(key, ANY)) for key, value in record.items() if key not in own}
    others = data.pop(_OTHERS, {})
    if not isinstance(others, dict):
        raise ModelError(f'"{_OTHERS}" must be an object')
    return data | others


def _name(record: dict[str, Any], key: str) -> State:
    name: State = decode(record.get(key), NAME)
    try:
        hash(name)
    except TypeError:
        raise ModelError(f'"{key}" must be a number, a string or an array, not {name!r:.60}') from None
    if name is None:
        raise ModelError(f'"{key}" is missing')
    return name


def _add_state(graph: Graph, record: Any) -> None:
    data = _attributes(record, ("id",), _NODE_ARRAYS)
    state = _name(record, "id")
    if state in graph:
        raise ModelError(f"state {state!r:.60} is listed twice")
    graph.add_node(state)
    graph.nodes[state].update(data)


def _add_edge(graph: Graph, record: Any, law: Callable[[str], Any]) -> None:
    multiple = graph.is_multigraph()
    data = _attributes(
        record, ("source", "target", "key") if multiple else ("source", "target"), _EDGE_ARRAYS
    )
    edge = [_name(record, "source"), _name(record, "target")]
    place = f"edge {edge[0]!r:.60} → {edge[1]!r:.60}"
    if unknown := [state for state in edge if state not in graph]:
        raise ModelError(f'{place}: {unknown[0]!r:.60} is not among the "nodes"')
    if multiple:
        edge.append(_name(record, "key") if "key" in record else graph.number_of_edges(*edge))
    if graph.has_edge(*edge):
        remedy = 'give each its own "key"' if multiple else 'set "multigraph" to true'
        raise ModelError(f"{place} is listed twice; for parallel edges, {remedy}")
    try:
        _read_timing(data, law)
    except ModelError as error:
        raise ModelError(f"{place}: {error}") from None
    graph.add_edge(*edge)
    graph.get_edge_data(*edge).update(data)


def _read_timing(data: dict[Any, Any], law: Callable[[str], Any]) -> None:
    for key in ("rate", "prob"):
        value = data.get(key)
        is_plainly_sound = type(value) is float and 0 <= value < math.inf  # the usual case, much quicker
        if not (is_plainly_sound or is_absent(value) or (key == "rate" and isinstance(value, Varying))):
            non_negative(value, key, ndim=0)
    if not is_absent(text := data.get("dist")):
        if not isinstance(text, str):
            raise ModelError(f'dist must be a text such as "expon(scale=2)", not {text!r:.60}')
        data["dist"] = law(text)


# The standard parser keeps no places, so they are found by a second pass when a message needs one.


def _tokens(file: InputFile) -> Iterator[tuple[str, int, int]]:
    """Each token with its line and the number of brackets around it."""
    line, depth, passed = 1, 0, 0
    for match in _TOKEN.finditer(file.text):
        token = match[0]
        line, passed = line + file.text.count("\n", passed, match.start()), match.start()
        depth -= token in "]}"
        yield token, line, depth
        depth += token in "[{"


def _lines(file: InputFile, section: str) -> Iterator[int]:
    """The line of a key of the document, and then of each item in its value."""
    inside, before = False, ""
    for token, line, depth in _tokens(file):
        first = before in ("{", "[", ",")
        if first and depth == 1 and token.startswith('"'):
            inside = json.loads(token) == section
        if first and inside and depth in (1, 2):
            yield line
        before = token


def _fault(file: InputFile, section: str, cause: object) -> ModelError:
    return file.fault(next(_lines(file, section), 1), cause)


def _places(file: InputFile, section: str, records: list[Any]) -> Iterator[tuple[State, State, int]]:
    for record, line in zip(records, islice(_lines(file, section), 1, None), strict=False):
        yield _name(record, "source"), _name(record, "target"), line


def _why_unparsed(file: InputFile) -> ModelError:
    """Why the parser gave up on well-formed text: deep nesting, a repeated key or an endless number."""
    keys: dict[int, set[str] | None] = {}  # of the open object at each depth
    before = ""
    for token, line, depth in _tokens(file):
        try:
            size_limits.check_nesting(depth // 4)  # a level of a tagged value takes up to three of JSON's
            if before in ("{", ",") and (seen := keys.get(depth)) is not None and token.startswith('"'):
                if (key := json.loads(token)) in seen:
                    raise ModelError(f"the key {token:.60} is given twice; keep one")
                seen.add(key)
            elif token.lstrip("-").isdigit():
                int(token)
        except ValueError as error:
            return file.fault(line, error if isinstance(error, ModelError) else "a number is too long")
        if token in "[{":
            keys[depth + 1] = set() if token == "{" else None
        before = token
    return file.fault(1, "the text is nested too deeply")
