"""A model's answers as curves."""

from __future__ import annotations

from collections.abc import Callable, Sequence
from typing import TYPE_CHECKING, Any

import numpy as np
from numpy.typing import ArrayLike

from smp._times import as_times
from smp._types import Array, State
from smp.errors import ModelError, listing
from smp.model import Model, declaration_of
from smp.plot.canvas import INK, SMALL, axes, check_scale, dashes, legend, literal, scale_for_probabilities
from smp.simulation.estimate import Estimate
from smp.systems import System

if TYPE_CHECKING:
    from matplotlib.axes import Axes

MOST_CURVES = 20  # ten colours, solid and dashed
CURVE_STEPS = 200  # enough for a smooth line
INTERVAL_STEPS = 20  # few enough to tell the bars apart
NEARLY_ALL = 0.99  # a plot runs until this share of the passages have ended,
A_LITTLE_ON = 1.05  # and longer by this factor, so that a jump there shows
PROBABILITIES = {"availability", "cdf", "probability", "reliability", "sf", "unavailability"}
AXIS_LABELS = {"cdf": "P(T ≤ t)", "sf": "P(T > t)", "pdf": "density", "hazard": "hazard rate"}


def state_probabilities(
    model: Model | System,
    t: ArrayLike,
    ax: Axes | None = None,
    *,
    states: Any = None,
    yscale: str | None = None,
) -> Axes:
    """Plot the probability of each state against time.

    Parameters
    ----------
    model : Model or System
        The model to solve.
    t : array_like
        The times. One number stands for 201 times from 0 to it.
    ax : matplotlib.axes.Axes, optional
        Where to draw; by default a new figure.
    states : state or iterable of states, optional
        Which to show. By default all, or of more than 20 the 19 that peak highest, and the sums of the other
        up states and of the other down states.
    yscale : {"linear", "log"}, optional
        By default logarithmic if some state's probability stays below 1%.

    Returns
    -------
    matplotlib.axes.Axes
        The axes drawn on.

    Raises
    ------
    ModelError
        If a time is negative or not finite, or a state is unknown.

    Examples
    --------
    >>> import networkx as nx, smp.plot
    >>> graph = nx.DiGraph([("up", "down", {"rate": 0.1}), ("down", "up", {"rate": 2})])
    >>> ax = smp.plot.state_probabilities(smp.Model(graph, start="up"), 5)
    >>> [line.get_label() for line in ax.lines]
    ['up', 'down']
    """
    check_scale(yscale)
    model = numeric(model)
    times, declaration = _grid(t), declaration_of(model)
    structure = declaration.structure
    down = np.zeros(structure.size, bool) if declaration.down is None else declaration.down
    chosen = None if states is None else structure.select(states)
    probabilities = np.asarray(model.state_probabilities(times)).T  # (states, times)

    curves, known_peaks = [], []
    for label, numbers in _groups(structure.states, probabilities.max(axis=1), down, chosen):
        curve, error = probabilities[numbers].sum(axis=0), model.tol
        # That error is absolute, and a log axis could show it. Down states asked for alone keep six digits.
        if down[numbers].all() and curve.max() < SMALL and yscale != "linear":
            group = [structure.states[number] for number in numbers]
            curve, error = np.asarray(model.probability(group, times)), 0.0
        curves.append((label, curve))
        if curve.max() > error:
            known_peaks.append(curve.max())

    ax = axes(ax)
    for number, (label, curve) in enumerate(curves):
        ax.plot(times, curve, linestyle=dashes(number), label=label)
    ax.set(xlabel="time", ylabel="probability")
    scale_for_probabilities(ax, known_peaks, yscale)
    legend(ax, "state")
    return ax


def _groups(
    names: Sequence[State], peaks: Array, down: Array, chosen: Array | None
) -> list[tuple[str, list[int]]]:
    """The label and the states of each curve. Of too many states, those that peak lowest are summed."""
    single = np.ones(len(names), bool) if chosen is None else chosen
    sums = {}
    if chosen is None and len(names) > MOST_CURVES:
        single[np.argsort(-peaks, kind="stable")[MOST_CURVES - 1 :]] = False
        sums = {"others": ~single & ~down, "others, down": ~single & down}
    groups = [(literal(names[number]), [number]) for number in np.flatnonzero(single).tolist()]
    for label, marked in sums.items():
        if numbers := np.flatnonzero(marked).tolist():
            alone = len(numbers) == 1
            groups.append((literal(names[numbers[0]]) if alone else f"{len(numbers):,} {label}", numbers))
    return groups


def passage_time(
    passage: Any,
    t: ArrayLike | None = None,
    ax: Axes | None = None,
    *,
    kind: str = "cdf",
    yscale: str | None = None,
    **style: Any,
) -> Axes:
    """Plot the distribution of a passage time.

    Parameters
    ----------
    passage : Passage
        From ``first_passage`` or ``return_time``. That of a simulation gets a band of 95% intervals.
    t : array_like, optional
        The times, or the last of them. By default they run until 99% of the passages that end have ended.
    ax : matplotlib.axes.Axes, optional
        Where to draw; by default a new figure.
    kind : {"cdf", "sf", "pdf", "hazard"}, optional
        The method of the passage to plot.
    yscale : {"linear", "log"}, optional
        By default logarithmic if a ``cdf`` or ``sf`` stays below 1%.
    **style
        For the line, such as ``label`` or ``color``.

    Returns
    -------
    matplotlib.axes.Axes
        The axes drawn on.

    Raises
    ------
    ModelError
        If an argument is faulty.

    Examples
    --------
    >>> import networkx as nx, smp.plot
    >>> model = smp.Model(nx.DiGraph([(0, 1, {"rate": 1}), (1, 2, {"rate": 2})]), start=0)
    >>> smp.plot.passage_time(model.first_passage(2), kind="pdf").get_ylabel()
    'density'
    """
    if kind not in AXIS_LABELS:
        raise ModelError(f"kind must be one of {listing(AXIS_LABELS)}, not {kind!r}")
    if not hasattr(passage, "conditional"):
        raise ModelError(f"passage must come from first_passage or return_time, not {type(passage).__name__}")
    check_scale(yscale)
    is_probability = kind in PROBABILITIES
    t = _grid(_nearly_all(passage) if t is None else t, from_zero=is_probability)  # a density may be inf at 0
    values = getattr(passage, kind)(t)
    ax = axes(ax)
    (line,) = ax.plot(t, np.asarray(values), **style)
    if isinstance(values, Estimate):
        ax.fill_between(t, *values.interval(), color=line.get_color(), alpha=0.25, linewidth=0)
    ax.set(xlabel="time t", ylabel=AXIS_LABELS[kind])
    scale_for_probabilities(ax, [np.max(np.asarray(values))] if is_probability else [], yscale)
    if "label" in style:
        legend(ax)
    return ax


def _nearly_all(passage: Any) -> float:
    """The time at which a plot ends by default; 1 if the passage ends at once or never."""
    last = float(passage.conditional().ppf(NEARLY_ALL)) if float(passage.probability) > 0 else 0.0
    return A_LITTLE_ON * last or 1.0


def intervals(
    computed: Callable[[Array], Any],
    simulated: Callable[[Array], Estimate],
    t: ArrayLike,
    ax: Axes | None = None,
    *,
    level: float = 0.95,
    yscale: str | None = None,
) -> Axes:
    """Plot a simulation's confidence intervals over the computed curve.

    Parameters
    ----------
    computed, simulated : callable
        The same measure of a model and of its simulation, as functions of time.
    t : array_like
        The times of the intervals. One number stands for 20 times up to it. The curve has a finer grid.
    ax : matplotlib.axes.Axes, optional
        Where to draw; by default a new figure.
    level : float, optional
        Of each interval alone, so that a few can be expected to miss the curve.
    yscale : {"linear", "log"}, optional
        By default logarithmic if the measure is a probability that stays below 1%.

    Returns
    -------
    matplotlib.axes.Axes
        The axes drawn on.

    Raises
    ------
    ModelError
        If an argument is faulty.

    Examples
    --------
    >>> import networkx as nx, smp.plot
    >>> graph = nx.DiGraph([("up", "down", {"rate": 0.5}), ("down", "up", {"rate": 2})])
    >>> model = smp.Model(graph, start="up", down="down")
    >>> smp.plot.intervals(model.availability, model.simulate(1000, seed=1).availability, 3).get_ylabel()
    'availability'
    """
    check_scale(yscale)
    t = _grid(t, steps=INTERVAL_STEPS, from_zero=False)
    estimate = simulated(t) if callable(computed) and callable(simulated) else None
    if not isinstance(estimate, Estimate):
        raise ModelError(
            "give a measure of the model and then that of its simulation, both uncalled, as in "
            "intervals(model.availability, model.simulate().availability, t)"
        )
    low, high = estimate.interval(level)
    fine = np.union1d(t, _grid(t[-1], from_zero=False))
    curve = computed(fine)
    ax = axes(ax)
    ax.plot(fine, curve, label="computed")
    bars = np.maximum(np.stack([estimate.value - low, high - estimate.value]), 0)
    label = f"simulated, {100 * level:g}% intervals"
    ax.errorbar(t, estimate.value, bars, fmt="o", markersize=3, capsize=2, color=INK, label=label)
    name = getattr(computed, "__name__", "")
    ax.set(
        xlabel="time",
        ylabel=AXIS_LABELS.get(name, name.replace("_", " ")) if name.isidentifier() else "value",
    )
    scale_for_probabilities(ax, [np.max(curve)] if name in PROBABILITIES else [], yscale)
    legend(ax)
    return ax


def numeric(model: Any) -> Model:
    """The model, or that of a system. It must not be a graph or a symbolic model."""
    if isinstance(model, System):
        return model.model
    if not isinstance(model, Model):
        raise ModelError(f"model must be an smp.Model, not {type(model).__module__}.{type(model).__name__}")
    return model


def _grid(t: ArrayLike, steps: int = CURVE_STEPS, from_zero: bool = True) -> Array:
    """The times given, in order; or for one number, equal steps up to it."""
    times = as_times(t)
    if not times.size or not np.isfinite(times).all():
        raise ModelError(f"t must be finite times to plot at, or the last of them, not {t!r:.80}")
    return np.sort(times.ravel()) if times.ndim else np.linspace(0, times, steps + 1)[not from_zero :]
