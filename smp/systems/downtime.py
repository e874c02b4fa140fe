"""The expected time down, D(t) = ∫₀ᵗ U(u) du, where the unavailability U comes from independent parts.

The quadrature's panels end wherever a part is known to jump or turn a corner. As a check, each part's own
time with units down is integrated too, and compared with what its model gives. That shows the errors of the
integrand, and any narrow peak that falls between the nodes, as a unit that ages can make.
"""

from collections.abc import Iterator, Sequence

import numpy as np

from smp._types import Array
from smp.laws import Delay
from smp.model import Model
from smp.numerics.piecewise import distinct
from smp.systems.combination import Combination
from smp.systems.decision_diagram import SOUND
from smp.systems.parts import Part, PartView
from smp.systems.quadrature import MOST_NEW_PANELS, edge_at, tabulate
from smp.systems.timetable import as_fraction, common_step

# A part's probabilities have six digits, so a greater miss than this calls for narrower panels.
_MISSED_PEAK = 1e-6


def time_down(model: Model, times: Array) -> Array:
    """D from one graph."""
    return np.asarray(model.reward(dict.fromkeys(model.down or (), 1)).mean(times))


def downtime(combination: Combination, times: Array) -> tuple[Array, float]:
    """D at finite times, and the greatest relative error of the quadrature."""
    ends = np.unique(times[times > 0])
    if not len(ends):
        return np.zeros(len(times)), 0.0
    parts = list(dict.fromkeys(combination.parts))
    known = np.concatenate([time_down(part.model, ends[-1:]) for part in parts])

    def integrands(combination: Combination, views: Sequence[PartView]) -> Array:
        view_of = dict(zip(combination.parts, views, strict=True))
        unsound = (np.delete(view_of[part].probabilities, SOUND, axis=0).sum(axis=0) for part in parts)
        return np.array([*combination.unavailability(views), *unsound])

    breaks = np.concatenate([each for part in parts for each in _breaks(part, ends[-1])])
    edges = distinct(np.concatenate([[0], ends, breaks[breaks < ends[-1]]]))
    tol = combination.tol / 2  # the other half is for the check
    while True:
        table, errors = tabulate(lambda at: combination.at(integrands, at), edges, tol, ends)
        integrals = np.cumsum(np.vstack([np.zeros(1 + len(parts)), table.integrals]), axis=0)
        missed = _relative(np.abs(integrals[-1, 1:] - known), known)
        if missed <= _MISSED_PEAK or len(table.edges) > MOST_NEW_PANELS:
            break
        edges = np.union1d(table.edges, table.edges[:-1] + table.widths / 2)

    def up_to(times: Array) -> Array:
        return np.asarray(integrals[edge_at(table.edges, times), 0])

    return up_to(times), _relative(errors[:, 0], up_to(ends)) + missed


def _relative(errors: Array, values: Array) -> float:
    return float((errors[values > 0] / values[values > 0]).max(initial=0))


def _breaks(part: Part, end: float) -> Iterator[Array]:
    """Times at which a part's probabilities may not be smooth. Some are past the end."""
    yield np.empty(0)
    for number, timetable in enumerate(part.built.dynamics.timetables):
        events = {float(state.positions[number].now) for state in part.built.states.values()}
        yield np.add.outer(np.arange(0, end, float(timetable.period)), list(events)).ravel()
    behaviours = part.plant.behaviours.values()
    yield from (shape.breaks_in(0, end) for each in behaviours for shape in each.shapes)
    durations = (duration for each in behaviours for duration in (each.life, each.repair) if duration)
    laws = [duration.law for duration in durations if isinstance(duration.law, Delay)]
    yield from (np.append(law.mesh.breaks, law.atoms[0]) for law in laws)
    if any(each.fails_at_set_times for each in behaviours):  # then any sum of atoms may be a jump
        step = float(common_step(as_fraction(time) for law in laws for time in law.atoms[0]))
        if end < MOST_NEW_PANELS * step:
            yield np.arange(0, end, step)
