"""Choosing a format by a file's extension."""

from __future__ import annotations

import os
from pathlib import Path

import networkx as nx

from smp._types import Graph
from smp.errors import ModelError, warn
from smp.files import atomic, node_link, size_limits
from smp.files.checkers import drn, tra
from smp.files.input_file import InputFile, LocatedGraph, load
from smp.files.tables import layouts, writing
from smp.laws.parameters import finite

_SEPARATORS = {".csv": ",", ".tsv": "\t"}
_WORKBOOKS = (".xlsx", ".xlsm")
_EXTENSIONS = (".json", *_SEPARATORS, ".tra", ".drn", *_WORKBOOKS)


def read(
    path: str | os.PathLike[str],
    *,
    encoding: str | None = None,
    step: float | None = None,
    sheet: str | int | None = None,
) -> Graph:
    """Read a model's graph from a file.

    Nothing in a file is ever run as code.

    Parameters
    ----------
    path : str or path-like
        Its extension gives the format. ``.json`` is NetworkX's node-link layout. ``.csv``, ``.tsv`` and
        ``.xlsx`` hold a table, with a row for each edge or with the states along both sides. ``.tra``, with
        the ``.lab`` file beside it, and ``.drn`` are the exports of a Markov chain from PRISM or Storm.
    encoding : str, optional
        Needed only for a code page other than the Western one, such as ``"cp1251"``.
    step : float, optional
        With it, a table or an export holds a discrete-time chain: the probabilities or percentages for one
        step of this length. Without it, they hold rates or laws.
    sheet : str or int, optional
        A workbook's sheet, by its name or its position from 0. Needed only if several hold a table.

    Returns
    -------
    networkx.MultiDiGraph
        Or a DiGraph, from a JSON file that was saved from one. A model checker's labels are sets of states
        in ``graph.graph["labels"]``.

    Raises
    ------
    ModelError
        If the file is faulty, ambiguous, of a newer version or past a limit. The message names the line.
    OSError
        If the file cannot be opened.
    ImportError
        For a workbook, if the ``xlsx`` extra is not installed.

    Warns
    -----
    UserWarning
        If rounded rows are mended, or the file may not mean what is read: hidden rows, a second scenario,
        or one state typed in two ways, say.

    Examples
    --------
    >>> import pathlib, tempfile, smp
    >>> with tempfile.TemporaryDirectory() as folder:
    ...     path = pathlib.Path(folder, "pump.csv")
    ...     _ = path.write_text("from,to,rate,dist\\nup,down,1/4000,\\ndown,up,,Deterministic(2)")
    ...     graph = smp.read(path)
    >>> list(graph.edges(data=True))
    [('up', 'down', {'rate': 0.00025}), ('down', 'up', {'dist': Deterministic(2.0)})]
    """
    return read_located(Path(path), encoding, step, sheet).graph


def read_located(
    path: Path, encoding: str | None, step: float | None, sheet: str | int | None
) -> LocatedGraph:
    """As `read`, but also with the line of each edge."""
    suffix = path.suffix.lower()
    if suffix not in _EXTENSIONS:
        hint = "; save it as .xlsx" if suffix in (".xls", ".xlsb", ".ods", ".numbers") else ""
        raise ModelError(
            f"{path}: the extension gives the format, and must be one of {', '.join(_EXTENSIONS)}{hint}"
        )
    if step is not None and not (step := float(finite(step, "step", ndim=0))) > 0:
        raise ModelError(f"step must be positive, not {step:g}")
    if suffix in _WORKBOOKS:
        return layouts.read_workbook(path, sheet, step)
    if sheet is not None:
        raise ModelError(f"{path}: sheet is for a workbook, and a {suffix} file has none")
    if suffix in _SEPARATORS:
        return layouts.read_text(load(path, encoding), step)
    if suffix == ".tra":
        return tra.read(load(path, encoding), encoding, step)
    if suffix == ".drn":
        return drn.read(load(path, encoding), step)
    if step is not None:
        raise ModelError(f"{path}: step is for a discrete-time chain, which a .json file does not hold")
    return node_link.read(load(path, encoding))


def write(graph: Graph, path: str | os.PathLike[str]) -> None:
    """Save a model's graph in a file, whole or not at all.

    Parameters
    ----------
    graph : networkx.MultiDiGraph or DiGraph
        The model, with laws that have a form as text.
    path : str or path-like
        Its extension gives the format: ``.json`` keeps everything, ``.csv`` and ``.tsv`` the edges.

    Raises
    ------
    ModelError
        If the format cannot hold the model: a law made from a function, say, or ``paused`` in a table.
        An existing file is left as it was.
    OSError
        If the file cannot be written.

    Warns
    -----
    UserWarning
        If a table is saved without ``start``, ``down`` or attributes that are no part of the model.

    Examples
    --------
    >>> import pathlib, tempfile, networkx as nx, smp
    >>> graph = nx.DiGraph(start=(0, "up"))
    >>> graph.add_edge((0, "up"), (1, "down"), dist=smp.Deterministic(2))
    >>> with tempfile.TemporaryDirectory() as folder:
    ...     smp.write(graph, pathlib.Path(folder, "pump.json"))
    ...     smp.read(pathlib.Path(folder, "pump.json")).graph
    {'start': (0, 'up')}
    """
    if not isinstance(graph, nx.DiGraph):
        hint = "; for a Model, save its graph attribute" if hasattr(graph, "mttf") else ""
        raise ModelError(f"write takes a networkx.MultiDiGraph or DiGraph, not {type(graph).__name__}{hint}")
    path = Path(path)
    suffix = path.suffix.lower()
    if suffix != ".json" and suffix not in _SEPARATORS:
        only = "this format is read only; " if suffix in _EXTENSIONS else ""
        raise ModelError(f"{path}: {only}the extension must be .json, .csv or .tsv")
    data = _contents(graph, path, suffix)
    if suffix in _SEPARATORS and (lost := writing.left_out(graph)):
        warn(f"{path}: a table cannot hold {'; '.join(lost)}. Save it as .json to keep them.", UserWarning)
    atomic.save(path, data)


def _contents(graph: Graph, path: Path, suffix: str) -> bytes:
    """A file's contents, read once so that none is saved that would not open."""
    try:
        size_limits.check_count(len(graph), size_limits.STATES, "states")
        is_table = suffix in _SEPARATORS
        data = writing.dumps(graph, _SEPARATORS[suffix]) if is_table else node_link.dumps(graph)
        size_limits.check_count(len(data), size_limits.BYTES, "bytes")
        read_back = layouts.read_text if is_table else node_link.read
        read_back(InputFile(Path("as it would be saved"), data.decode("utf-8-sig")))
    except ModelError as error:
        raise ModelError(f"{path} was not written: {error}") from None
    return data
