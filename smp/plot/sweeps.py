"""A sweep as a family of curves."""

from __future__ import annotations

from collections.abc import Iterator, Mapping
from contextlib import suppress
from itertools import product
from numbers import Real
from typing import TYPE_CHECKING, Any

import numpy as np

from smp._types import Array
from smp.errors import ModelError, listing
from smp.laws import as_delay
from smp.plot.canvas import axes, check_scale, dashes, legend, literal, scale_for_range
from smp.plot.sketch import brief
from smp.simulation.estimate import Estimate
from smp.sweep import Sweep

if TYPE_CHECKING:
    from matplotlib.axes import Axes

MOST_CURVES = 40  # ten colours in four styles of line
MOST_LARGE_MARKERS = 15  # on one curve, before they would touch
DODGE = 0.3  # the curves at one named value spread over this share of the gap to the next
LOG_SPAN = 30  # a parameter gets a log axis if its values span this factor,
LOG_UNEVENNESS = 2  # in steps that are even to within this one


def sweep(
    result: Sweep,
    ax: Axes | None = None,
    *,
    x: str | None = None,
    ylabel: str = "value",
    yscale: str | None = None,
) -> Axes:
    """Plot a sweep against one parameter, with a curve for each setting of the others.

    An `Estimate` gets its 95% interval, an array or a mapping gets a curve for each entry, and a point that
    failed leaves a gap. A parameter that grows by equal factors gets a logarithmic axis. A sweep over a table
    of points is drawn as a scatter, since its other parameters vary too.

    Parameters
    ----------
    result : Sweep
        From `smp.sweep`.
    ax : matplotlib.axes.Axes, optional
        Where to draw; by default a new figure.
    x : str, optional
        The parameter along the axis; by default the first with the most values.
    ylabel : str, optional
        What the results are.
    yscale : {"linear", "log"}, optional
        By default logarithmic if the results are positive, and the least is below 1% of the greatest.

    Returns
    -------
    matplotlib.axes.Axes
        The axes drawn on.

    Raises
    ------
    ModelError
        If `x` is not a parameter, the results are not real numbers, or there would be over 40 curves.

    Examples
    --------
    >>> import smp.plot
    >>> result = smp.sweep(lambda rate, n: n / rate, {"rate": [1, 2, 3], "n": [1, 2]})
    >>> [line.get_label() for line in smp.plot.sweep(result).lines]
    ['n = 1', 'n = 2']
    """
    if not isinstance(result, Sweep):
        raise ModelError(f"result must come from smp.sweep, not {type(result).__name__}")
    check_scale(yscale)
    is_table = result.grid is None
    grid = result.grid or {name: [point[name] for point in result.points] for name in result.points[0]}
    x = max(grid, key=lambda name: len(grid[name])) if x is None else x
    if x not in grid:
        raise ModelError(f"x must be one of the parameters {listing(grid)}, not {x!r}")
    if is_table:
        grid = {x: grid[x]}
    curves = list(_curves(grid, result.values, x))
    if len(curves) > MOST_CURVES:
        raise ModelError(f"this sweep makes {len(curves):,} curves, over {MOST_CURVES}; sweep a smaller grid")
    ax = axes(ax)
    places, are_numbers = _axis(ax, grid[x], repeats=is_table)
    order = np.argsort(places, kind="stable")
    for number, (label, rows) in enumerate(curves):
        value, low, high = rows[order].T
        dodge = 0 if are_numbers else DODGE * (number - (len(curves) - 1) / 2) / len(curves)
        at = places[order] + dodge
        joined = are_numbers and not is_table
        style: dict[str, Any] = {"linestyle": dashes(number) if joined else "", "label": literal(label)}
        marker_size = 5 if len(value) <= MOST_LARGE_MARKERS else 2
        (line,) = ax.plot(at, value, marker="o", markersize=marker_size, **style)
        if (low < high).any():
            ax.vlines(at, low, high, color=line.get_color())
    ax.set(xlabel=literal(x), ylabel=ylabel)
    scale_for_range(ax, np.array([rows[:, 0] for _, rows in curves]), yscale)
    if any(label for label, _ in curves):
        legend(ax)
    return ax


def _curves(grid: Mapping[str, list[Any]], values: Array, x: str) -> Iterator[tuple[str, Array]]:
    """Each curve's label, and its value and interval at each x."""
    others = [name for name in grid if name != x]
    values = np.moveaxis(values, list(grid).index(x), len(others))
    for index in product(*(range(len(grid[name])) for name in others)):
        setting = [f"{name} = {_text(grid[name][i])}" for name, i in zip(others, index, strict=True)]
        points = [dict(_entries(point, ())) for point in values[index]]
        for key in dict.fromkeys(key for point in points for key in point):
            rows = [point.get(key, (np.nan,) * 3) for point in points]
            yield ", ".join([*setting, *key]), np.array(rows, float)


def _entries(result: Any, key: tuple[str, ...]) -> Iterator[tuple[tuple[str, ...], tuple[Any, ...]]]:
    """The numbers in one result, each with its interval, by their place in it. NaN is a failure."""
    if isinstance(result, Mapping):
        for name in result:
            yield from _entries(result[name], (*key, str(name)))
    elif isinstance(result, list | tuple) or np.ndim(result):
        for i in range(result.shape[0] if isinstance(result, Estimate) else len(result)):
            yield from _entries(result[i], (*key, f"[{i}]"))
    elif isinstance(result, Estimate):
        yield key, (result.value, *result.interval())
    elif np.asarray(result).dtype.kind not in "biuf":
        raise ModelError(f"a sweep's results must be real numbers to be plotted, not {result!r:.80}")
    elif not np.isnan(result):
        yield key, (result,) * 3


def _axis(ax: Axes, values: list[Any], repeats: bool) -> tuple[Array, bool]:
    """Where the values of a parameter go, and whether they are numbers. `repeats` share a place."""
    if not all(isinstance(value, Real) and not isinstance(value, bool) for value in values):
        names = [literal(_text(value)) for value in values]
        ticks = list(dict.fromkeys(names)) if repeats else names
        ax.set_xticks(range(len(ticks)), ticks)
        ax.set_xlim(-0.5, len(ticks) - 0.5)
        return np.array([ticks.index(name) for name in names] if repeats else range(len(names))), False
    places = np.array(values, float)
    if len(places) > 2 and places.min() > 0 and LOG_SPAN * places.min() <= places.max() < np.inf:
        factors = np.diff(np.log(np.sort(places)))
        if factors.max() < LOG_UNEVENNESS * factors.min():
            ax.set_xscale("log")
    return places, True


def _text(value: Any) -> str:
    """A parameter's value in brief."""
    if isinstance(value, float | np.floating):
        return f"{value:.6g}"
    with suppress(ModelError):
        return brief(as_delay(value))
    return str(value)
