"""Simulated paths as steps."""

from __future__ import annotations

import math
from typing import TYPE_CHECKING, Any

import numpy as np

from smp._times import as_times
from smp.errors import ModelError
from smp.model import Model, declaration_of
from smp.plot.canvas import DOWN_COLOUR, axes, dashes, legend, literal
from smp.plot.curves import numeric
from smp.systems import System

if TYPE_CHECKING:
    from matplotlib.axes import Axes

MOST_TICKS = 25  # more names of states would overlap on the axis
MOST_IN_LEGEND = 10  # past this the colours repeat
PATH_OFFSET = 0.06  # between two paths, where states are 1 apart
ALL_OFFSETS = 0.5  # across them all


def sample_paths(
    model: Model | System, horizon: float, ax: Axes | None = None, *, paths: int = 3, seed: Any = None
) -> Axes:
    """Simulate a few paths and plot the state of each against time. Down states are shaded.

    These are the paths of ``model.simulate(paths, seed=seed).histories(horizon)``, which needs pandas.

    Parameters
    ----------
    model : Model or System
        The model to simulate.
    horizon : float
        The last time.
    ax : matplotlib.axes.Axes, optional
        Where to draw; by default a new figure.
    paths : int, optional
        How many. They are drawn a little apart, so that none hides another.
    seed : int or numpy.random.Generator, optional
        Repeats the same paths.

    Returns
    -------
    matplotlib.axes.Axes
        The axes drawn on.

    Raises
    ------
    ModelError
        If `horizon` is not one positive, finite number, or `paths` is not a count.

    Examples
    --------
    >>> import networkx as nx, smp.plot
    >>> graph = nx.DiGraph([("up", "down", {"rate": 0.5}), ("down", "up", {"rate": 2})])
    >>> len(smp.plot.sample_paths(smp.Model(graph, start="up"), 10, seed=1).lines)
    3
    """
    end = as_times(horizon, "horizon")
    if end.ndim or not 0 < end < np.inf:
        raise ModelError(f"horizon must be one positive, finite number, not {horizon!r:.80}")
    model = numeric(model)
    steps = _steps(model, float(end), paths, seed)
    levels = _levels(model, [state for _, states in steps.values() for state in states])
    offset = min(PATH_OFFSET, ALL_OFFSETS / paths)
    ax = axes(ax)
    for path, (times, states) in steps.items():
        heights = np.searchsorted(levels, states) + (path - (paths - 1) / 2) * offset
        ax.step(times, heights, where="post", linewidth=1.2, linestyle=dashes(path), label=f"path {path}")
    _label(ax, model, levels)
    ax.set(xlabel="time", ylabel="state", xlim=(0, float(end)), ylim=(-0.5, len(levels) - 0.5))
    if 1 < len(steps) <= MOST_IN_LEGEND:
        legend(ax, beside=True)
    return ax


def _steps(model: Model, end: float, paths: int, seed: Any) -> dict[int, tuple[list[float], list[int]]]:
    """For each path, the times of its steps from 0 to `end`, and the number of the state from each on."""
    table = model.simulate(paths, seed=seed).histories(end, censored=True)
    index = declaration_of(model).structure.index
    if table.empty and len(model.start) == 1:  # a path that starts in an absorbing state has no rows
        (start,) = model.start
        return {path: ([0, end], [index[start]] * 2) for path in range(paths)}
    steps = {}
    for path, rows in table.groupby("path"):
        # The last row is unfinished, or else it leads to a state that is held to the end.
        last = rows["from" if rows["to"].iloc[-1] is None else "to"].iloc[-1]
        states = [index[state] for state in (*rows["from"], last, last)]
        steps[path] = [*rows["start"], rows["stop"].iloc[-1], end], states
    return steps


def _levels(model: Model, visited: list[int]) -> list[int]:
    """The states on the axis: all of a small model, and of a large one those visited."""
    size = len(model.states)
    return sorted(set(visited)) if size > MOST_TICKS and visited else list(range(size))


def _label(ax: Axes, model: Model, levels: list[int]) -> None:
    """Name the states on the axis, and shade those that are down."""
    names = [declaration_of(model).structure.states[state] for state in levels]
    ticks = range(0, len(levels), math.ceil(len(levels) / MOST_TICKS))
    ax.set_yticks(ticks, [literal(names[tick]) for tick in ticks])
    down = model.down or ()
    for height in (height for height, name in enumerate(names) if name in down):
        ax.axhspan(height - 0.5, height + 0.5, color=DOWN_COLOUR, alpha=0.4, linewidth=0)
