"""The ``smp`` command."""

from __future__ import annotations

import argparse
import io
import json
import math
import os
import sys
import warnings
from collections.abc import Callable, Sequence
from contextlib import suppress
from pathlib import Path
from typing import Any

import numpy as np

import smp
from smp._extras import require
from smp._types import Graph, State
from smp.errors import ModelError, NoLongRun, listing
from smp.files.atomic import save
from smp.files.formats import read_located
from smp.files.input_file import LocatedGraph
from smp.files.notation import NUMBER, number
from smp.files.tables.names import read_name
from smp.graph.declaration import forget_start_details

_INTERRUPTED = 130  # the shell's status for Ctrl-C
_STAYS_PLOTTED = 5  # a plot's default length, in longest mean stays; by then e⁻⁵ < 1% of such a stay is left
_IMAGE_FORMATS = ("eps", "jpeg", "jpg", "pdf", "png", "ps", "svg", "tif", "tiff", "webp")
_DOTS_PER_INCH = 150


def main(argv: Sequence[str] | None = None) -> int:
    """Run the ``smp`` command.

    Parameters
    ----------
    argv : sequence of str, optional
        The arguments; by default those of the process.

    Returns
    -------
    int
        The exit status: 0, or 1 after a message on standard error.

    Raises
    ------
    SystemExit
        After ``--help`` or ``--version``, and with status 2 if the arguments are faulty.
    """
    if isinstance(sys.stdout, io.TextIOWrapper):
        sys.stdout.reconfigure(errors="backslashreplace")  # a console may lack a state's letters
    options = _parser().parse_args(argv)
    try:
        with warnings.catch_warnings():
            warnings.simplefilter("default", UserWarning)
            warnings.showwarning = lambda message, *_: print(f"smp: warning: {message}", file=sys.stderr)
            options.run(options)
        sys.stdout.flush()
    except BrokenPipeError:  # as under `head`; Python would complain again as it exits
        os.dup2(os.open(os.devnull, os.O_WRONLY), sys.stdout.fileno())
        return 1
    except KeyboardInterrupt:
        return _INTERRUPTED
    except (smp.Error, OSError, ImportError) as error:
        named = isinstance(error, OSError) and error.filename and f"{error.filename}: {error.strerror}"
        print(f"smp: error: {named or error}", file=sys.stderr)
        return 1
    return 0


def _parser() -> argparse.ArgumentParser:
    model = argparse.ArgumentParser(add_help=False)
    model.add_argument(
        "file", type=Path, metavar="FILE", help="a model: .json, .csv, .tsv, .xlsx, .tra or .drn"
    )
    model.add_argument("--start", metavar="S", help="the first state, in place of the file's")
    # These were short for --start before --step and --sheet made them ambiguous.
    model.add_argument("--s", "--st", dest="start", help=argparse.SUPPRESS)
    several: dict[str, Any] = {"nargs": "+", "action": "extend"}
    model.add_argument("--down", metavar="S", help="the down states, or a label or !label", **several)
    model.add_argument("--encoding", metavar="NAME", help="the file's code page, if not the Western one")
    model.add_argument(
        "--step", type=_time, metavar="T", help="the file is a discrete-time chain with this step"
    )
    model.add_argument("--sheet", metavar="NAME", help="the workbook's sheet, if several hold a table")

    parser = argparse.ArgumentParser(prog="smp", description="Semi-Markov and Markov renewal models.")
    parser.add_argument("--version", action="version", version=f"smp {smp.__version__}")
    commands = parser.add_subparsers(required=True, metavar="COMMAND")

    solve = commands.add_parser("solve", parents=[model], help="print a model's measures")
    solve.add_argument("--at", type=_time, metavar="T", default=[], help="times to give values at", **several)
    solve.add_argument("--json", action="store_true", help="print JSON")
    solve.add_argument("--plot", type=Path, metavar="FILE", help="plot the state probabilities over time")
    solve.set_defaults(run=_solve)

    draw = commands.add_parser("draw", parents=[model], help="write the state diagram")
    draw.add_argument("out", type=Path, metavar="OUT", help="an image such as .svg, .pdf or .png, or .dot")
    draw.set_defaults(run=_draw)

    papers = commands.add_parser("papers", help="regenerate the papers' tables and figures")
    papers.add_argument("name", nargs="?", metavar="NAME", help="one paper; all by default")
    papers.add_argument("--out", type=Path, metavar="DIR", required=True, help="the folder to write to")
    papers.set_defaults(run=_papers)
    return parser


def _time(text: str) -> float:
    try:
        time = float(number(text) if NUMBER.fullmatch(text) else text)
    except (ValueError, OverflowError):
        time = math.nan
    if not time >= 0:
        raise argparse.ArgumentTypeError(f"{text!r} is not a time; give a number from 0, as in 2.5 or 1/4")
    return time


def _read(options: argparse.Namespace) -> LocatedGraph:
    """The file's graph, with the start and the down states of the command line."""
    located = read_located(options.file, options.encoding, options.step, options.sheet)
    graph = located.graph
    if options.start is not None:
        states = _states(graph, options.start, f"{options.file}: --start")
        if len(states) != 1:
            raise ModelError(f"{options.file}: --start: {options.start!r} is {len(states)} states; name one")
        graph.graph["start"] = states[0]
        forget_start_details(graph)
    if options.down is not None:
        place = f"{options.file}: --down"
        graph.graph["down"] = [state for word in options.down for state in _states(graph, word, place)]
    return located


def _states(graph: Graph, word: str, place: str) -> list[State]:
    """The state that a word names, or else the states with that label, or without it after ``!``."""
    for name in (read_name(word), word):
        if name in graph:
            return [name]
    labels = graph.graph.get("labels")
    labels = labels if isinstance(labels, dict) else {}
    members = labels.get(word.removeprefix("!"))
    if isinstance(members, set | frozenset | list):
        return [state for state in graph if (state in members) != word.startswith("!")]
    also = f", and the labels {listing(labels)}" if labels else ""
    raise ModelError(f"{place}: {word!r} is not a state; the states are {listing(graph)}{also}")


def _call_on_graph(function: Callable[[Graph], Any], located: LocatedGraph, path: Path) -> Any:
    """Apply a function to a file's graph, and place the model's faults in the file."""
    try:
        return function(located.graph)
    except ModelError as error:
        faults = located.with_lines(str(error))
        raise ModelError(f"{path}{',' if faults.startswith(located.unit) else ':'} {faults}") from None


def _solve(options: argparse.Namespace) -> None:
    located = _read(options)
    if located.graph.graph.get("start") is None:
        states = listing(located.graph)
        raise ModelError(f"{options.file} names no single start state; give --start, one of {states}")
    model = _call_on_graph(smp.Model, located, options.file)
    results = _results(model, options.at)
    if options.plot:
        from smp import plot

        _save_figure(options.plot, lambda: plot.state_probabilities(model, _horizon(model, results)))
    print(json.dumps(_json_safe(results), indent=2) if options.json else _report(results))


def _results(model: smp.Model, times: list[float]) -> dict[str, Any]:
    has_down = model.down is not None
    names = [str(state) for state in model.states]
    if len(set(names)) < len(names) or not all(map(str.isprintable, names)):
        names = [repr(state) for state in model.states]

    def by_state(*t: Any) -> dict[str, Any]:
        return dict(zip(names, np.asarray(model.state_probabilities(*t)).T.tolist(), strict=True))

    results = {
        "summary": model.summary(),
        "mttf": float(model.mttf()) if has_down else None,
        "availability": None,
        "state_probabilities": dict.fromkeys(names),
    }
    with suppress(NoLongRun):
        results["state_probabilities"] = by_state()
        results["availability"] = float(model.availability()) if has_down else None
    if times:
        results["at"] = {
            "t": times,
            "reliability": np.asarray(model.reliability(times)).tolist() if has_down else None,
            "availability": np.asarray(model.availability(times)).tolist() if has_down else None,
            "state_probabilities": by_state(times),
        }
    return results


def _json_safe(value: Any) -> Any:
    """JSON has no infinity. This spelling of it is read by Python's float and JavaScript's Number."""
    if isinstance(value, dict):
        return {key: _json_safe(item) for key, item in value.items()}
    if isinstance(value, list):
        return [_json_safe(item) for item in value]
    return "Infinity" if value == math.inf else value


def _report(results: dict[str, Any]) -> str:
    at = results.get("at", {})
    rows = [["", "long run", *(f"t={t:.10g}" for t in at.get("t", ()))]]
    if results["mttf"] is None:
        headline = "Give --down for the MTTF, availability and reliability."
    else:
        headline = f"MTTF  {results['mttf']:.10g}"
        rows.append(["availability", *_digits([results["availability"], *at.get("availability", ())])])
        rows += [["reliability", "", *_digits(at["reliability"])]] if at else []
    for name, share in results["state_probabilities"].items():
        rows.append([f"state {name}", *_digits([share, *(at["state_probabilities"][name] if at else ())])])
    widths = [max(map(len, column)) for column in zip(*rows, strict=True)]
    table = "\n".join("  ".join(map(str.ljust, row, widths)).rstrip() for row in rows)
    return f"{results['summary']}\n\n{headline}\n\n{table}"


def _digits(values: list[float | None]) -> list[str]:
    return ["none" if value is None else f"{value:.10g}" for value in values]


def _horizon(model: smp.Model, results: dict[str, Any]) -> float:
    """Where a plot ends: at the last time asked for, or else after a few of the longest mean stays."""
    times = [t for t in results.get("at", {}).get("t", ()) if 0 < t < math.inf]
    times = times or [_STAYS_PLOTTED * stay for stay in model.mean_sojourn().values() if 0 < stay < math.inf]
    return float(max(times, default=1))


def _draw(options: argparse.Namespace) -> None:
    from smp import plot

    located = _read(options)
    if options.out.suffix.lower() in (".dot", ".gv"):
        save(options.out, _call_on_graph(plot.dot, located, options.file).encode("utf-8", "backslashreplace"))
    else:
        _save_figure(options.out, lambda: _call_on_graph(plot.diagram, located, options.file))


def _save_figure(path: Path, draw: Callable[[], Any]) -> None:
    pyplot = require("matplotlib.pyplot", "plot")
    kind, image = path.suffix.lower().removeprefix("."), io.BytesIO()
    if kind not in _IMAGE_FORMATS:
        raise ModelError(f"{path}: the extension must name an image format, such as .svg, .pdf or .png")
    figure = draw().figure
    try:
        figure.savefig(image, format=kind, dpi=_DOTS_PER_INCH)
    finally:
        pyplot.close(figure)
    save(path, image.getvalue())


def _papers(options: argparse.Namespace) -> None:
    from smp import models

    for path in models.regenerate(options.out, options.name):
        print(path)
