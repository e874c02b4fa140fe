"""The state diagram, as a picture and as DOT text."""

from __future__ import annotations

from typing import TYPE_CHECKING, Any

from smp._extras import require
from smp.errors import SolveError
from smp.plot.canvas import DOWN_COLOUR, literal
from smp.plot.sketch import Arrow, DelayStyle, Node, Typesetting, sketch

if TYPE_CHECKING:
    from matplotlib.axes import Axes

# A larger diagram cannot be read on a page, and takes long to lay out.
MOST_STATES = 100
MOST_EDGES = 400


def diagram(model_or_graph: Any, ax: Axes | None = None) -> Axes:
    """Draw the state diagram.

    An edge shows its action in brackets, its label, its rate, clock or law, and then its probability.
    It is black for a rate, heavy
    and brown for a fixed delay, and blue for any other law. The key gives the law of each named clock.
    A bold arrow marks the start. Down states are filled. Regeneration states have a solid outline and the
    others a dashed one.

    Parameters
    ----------
    model_or_graph : Model, symbolic Model, System, Policy or networkx graph
        A graph needs no ``start`` or ``down``. States with the attribute ``pos=(x, y)`` are drawn at those
        data coordinates, and Graphviz places the others.
    ax : matplotlib.axes.Axes, optional
        The diagram is scaled to fit, with its text. By default a new figure takes the diagram's size.

    Returns
    -------
    matplotlib.axes.Axes
        The axes drawn on.

    Raises
    ------
    ModelError
        If the graph or a ``pos`` is faulty.
    SolveError
        If there are more than 100 states or 400 edges. `dot` has no limit.

    Examples
    --------
    >>> import networkx as nx, smp.plot
    >>> graph = nx.DiGraph([("up", "down", {"rate": 0.1}), ("down", "up", {"rate": 2})])
    >>> [text.get_text() for text in smp.plot.diagram(graph).texts]
    ['up', 'down', '0.1', '2']
    """
    require("matplotlib", "plot")
    from smp.plot.drawing import draw

    content = sketch(model_or_graph, Typesetting(literal, _mathtext))
    states, edges = len(content.nodes), sum(arrow.source is not None for arrow in content.arrows)
    if states > MOST_STATES or edges > MOST_EDGES:
        raise SolveError(
            f"a diagram of {states:,} states and {edges:,} edges is past the limit of {MOST_STATES} and "
            f"{MOST_EDGES}; draw a subgraph, or give the text of smp.plot.dot to Graphviz"
        )
    return draw(content, ax)


def _mathtext(expression: Any) -> str:
    """An expression as a formula, or as plain text where Matplotlib lacks the LaTeX for it."""
    formula = f"${require('sympy', 'symbolic').latex(expression)}$"
    try:
        require("matplotlib.mathtext", "plot").MathTextParser("path").parse(formula)
    except ValueError:
        return literal(expression)
    return formula


def dot(model_or_graph: Any) -> str:
    """The state diagram in Graphviz's DOT language, with the marks of `diagram`.

    Parameters
    ----------
    model_or_graph : Model, symbolic Model, System, Policy or networkx graph
        A graph needs no ``start`` or ``down``. ``pos`` is passed on, for ``neato``.

    Returns
    -------
    str
        States are numbered in the graph's order and labelled with their names. The graph's label gives
        the laws of the named clocks.

    Raises
    ------
    ModelError
        If the graph or a ``pos`` is faulty.

    Examples
    --------
    >>> import networkx as nx, smp.plot
    >>> print(smp.plot.dot(nx.DiGraph([("up", "down", {"rate": 0.1})])), end="")
    digraph {
      rankdir=LR;
      0 [label="up", style="bold"];
      1 [label="down", style="bold"];
      0 -> 1 [label="0.1"];
    }
    """
    nodes, arrows, clocks = sketch(model_or_graph, Typesetting(str, str))
    lines = ["rankdir=LR;"]
    if clocks:
        lines.append(_statement("graph", label="\n".join(clock.text for clock in clocks)))
    lines += map(_dot_node, range(len(nodes)), nodes)
    for arrow in arrows:
        lines += _dot_arrow(arrow)
    return "digraph {\n" + "".join(f"  {line}\n" for line in lines) + "}\n"


def _dot_node(number: int, node: Node) -> str:
    style = ("bold" if node.regeneration else "dashed") + ",filled" * node.down
    pos = None if node.pos is None else f"{node.pos.real:g},{node.pos.imag:g}!"
    return _statement(
        number, label=node.text, style=style, fillcolor=DOWN_COLOUR if node.down else None, pos=pos
    )


def _dot_arrow(arrow: Arrow) -> list[str]:
    if arrow.source is None:
        origin = f"start{arrow.target}"
        mark = _statement(f"{origin} -> {arrow.target}", label=arrow.text or None, style="bold")
        return [_statement(origin, shape="point"), mark]
    edge = f"{arrow.source} -> {arrow.target}"
    colour = None if arrow.timing is DelayStyle.RATE else arrow.timing.value
    width = "2" if arrow.timing is DelayStyle.FIXED else None
    return [_statement(edge, label=arrow.text, color=colour, fontcolor=colour, penwidth=width)]


# Graphviz reads HTML entities even in plain labels.
ESCAPES = str.maketrans({"\\": r"\\", '"': r"\"", "\n": r"\n", "\r": r"\n", "&": "&amp;"})


def _statement(subject: object, **attributes: str | None) -> str:
    given = (f'{name}="{text.translate(ESCAPES)}"' for name, text in attributes.items() if text is not None)
    return f"{subject} [{', '.join(given)}];"
