"""From a declaration back to what a user would write for it: a graph, and the arguments that go with it."""

from collections.abc import Hashable, Sequence
from typing import Any, NotRequired, TypedDict

from scipy import sparse

from smp._types import Array, Graph, State
from smp.graph.building import markov_graph, read_generator
from smp.graph.declaration import START_DETAILS, Declaration, complete, forget_start_details
from smp.graph.kernel_parts import Branches, branches_of, kernel_graph, kernel_structure
from smp.graph.reading import read_structure
from smp.graph.snapshot import Snapshot


class Arguments(TypedDict):
    """All that a pickle of a model holds. Saved files have these keys, so each keeps its meaning for good."""

    graph: Graph  # None for a model that was given by a `generator` or a `kernel`
    generator: tuple[Array, Array, Array] | None  # otherwise None; the source, target and rate of each move
    states: Sequence[State]
    start: dict[State, float]
    down: set[State] | None
    ages: dict[Hashable, float]  # by the clock's name
    equilibrium: bool
    tol: float
    time: NotRequired[float]
    stay: NotRequired[float]
    elapsed: NotRequired[float]
    kernel: NotRequired[tuple[Any, ...] | None]  # the fields of `Branches`, or None


def arguments_of(declaration: Declaration, graph: Snapshot | None, tol: float) -> Arguments:
    """The arguments that give a model again. `graph` is None if it was declared by matrices."""
    structure = declaration.structure
    is_chain = graph is None and not structure.given_laws
    return Arguments(
        graph=None if graph is None else graph.graph(),
        generator=(structure.source, structure.target, structure.rate) if is_chain else None,
        states=structure.states,
        start=_start(declaration),
        down=_down(declaration),
        ages=declaration.named_ages,
        equilibrium=declaration.stationary,
        tol=tol,
        time=declaration.time,
        stay=declaration.stay,
        elapsed=declaration.elapsed,
        kernel=tuple(branches_of(structure)) if structure.given_laws else None,
    )


def redeclare(arguments: Arguments) -> Declaration:
    """The inverse of `arguments_of`."""
    faults: list[str] = []
    if kernel := arguments.get("kernel"):
        structure = kernel_structure(arguments["states"], Branches(*kernel))
    elif arguments["generator"] is None:
        structure, faults = read_structure(arguments["graph"])
    else:
        source, target, rate = arguments["generator"]
        size = len(arguments["states"])
        generator = sparse.csr_array((rate, (source, target)), shape=(size, size))
        structure, faults = read_generator(generator, arguments["states"])
    start, down = arguments["start"], arguments["down"]
    declaration = complete(structure, start, down, faults, arguments["ages"], arguments["equilibrium"])
    declaration = declaration.begun(arguments.get("time", 0.0), arguments.get("stay", 0.0))
    return declaration.after(arguments.get("elapsed", 0.0))


def graph_of(declaration: Declaration, graph: Snapshot | None) -> Graph:
    """A copy of `graph`, or if that is None one of the matrices, with the declaration's start and down."""
    build = kernel_graph if declaration.structure.given_laws else markov_graph
    copy = build(declaration.structure) if graph is None else graph.graph()
    start, down = _start(declaration), _down(declaration)
    copy.graph["start"] = start if len(start) > 1 else next(iter(start))
    if down is not None:
        copy.graph["down"] = down
    forget_start_details(copy)
    details = (
        declaration.named_ages,
        declaration.stationary,
        declaration.time,
        declaration.stay,
        declaration.elapsed,
    )
    copy.graph.update((name, value) for name, value in zip(START_DETAILS, details, strict=True) if value)
    return copy


def _start(declaration: Declaration) -> dict[State, float]:
    states = declaration.structure.marked(declaration.start)
    return dict(zip(states, declaration.start[declaration.start > 0].tolist(), strict=True))


def _down(declaration: Declaration) -> set[State] | None:
    return None if declaration.down is None else set(declaration.structure.marked(declaration.down))
