"""Warnings for errors that a standard error does not show."""

import numpy as np

from smp._types import Array
from smp.errors import AccuracyWarning, warn
from smp.graph import Structure
from smp.simulation.estimate import Estimate, noted
from smp.simulation.sampling.sampler import Sampler
from smp.simulation.sampling.tally import Tally

# If a mean square has this relative error, some 40 paths decide it, and with it the standard error.
_UNSTEADY = 0.15

_FEWEST_CARRYING = 50  # paths, for a relative error of 14%; with fewer, skewed weights spoil the interval
_ALMOST_NONE = 10  # failures, which leave a relative error of a third
_MANY_PATHS = 100_000  # the default; with fewer, more paths is the plain remedy, and a note is enough


def warn_of_unseen_infinity(paths: int) -> None:
    warn(
        f"the true value may be infinite: the graph lets a path go on for ever, though none of {paths:,} "
        "did. The estimate leaves such paths out; use the solver, or more paths.",
        AccuracyWarning,
    )


def warn_of_unproved_infinity() -> None:
    warn(
        "the true value may be finite: the graph makes it infinite, but only by edges that the age of a "
        "carried clock may rule out. Ask at two late times to see whether it still grows.",
        AccuracyWarning,
    )


def warn_of_unsampled(reason: str) -> None:
    warn(
        f"this estimate may be off by far more than its standard error: {reason}, and too few paths could be "
        "led through those. Use the solver.",
        AccuracyWarning,
    )


def check_tail(structure: Structure, tally: Tally, order: int) -> None:
    """Warn if a heavy tail spoils a moment of this order. The tally's last feature has twice the order."""
    squares = tally.means[..., -1]
    error = tally.stderr(*np.eye(tally.total.shape[-1])[-1])
    unsteady = np.isinf(squares) | (error > _UNSTEADY * squares)
    if not (unsteady & np.isfinite(tally.means[..., 0])).any():
        return
    for law in structure.laws:
        if law.ends and np.isinf(law.measure.moment(2 * order)).any():
            return warn(
                f"a few paths decide this estimate, because {law} has a heavy tail. Its standard error "
                "cannot be trusted, and the true value may be infinite; use quantiles, or the solver.",
                AccuracyWarning,
            )


def check_weights(tally: Tally) -> None:
    """Warn if a few paths carry a weighted mean. The features are a path's value and its square."""
    mean, square = tally.means[..., 0], tally.means[..., 1]
    # Kish's effective number: so many paths with equal values, among zeros, would have this relative error.
    carrying = tally.paths * np.divide(mean**2, square, out=np.zeros(mean.shape), where=square > 0)
    fewest = carrying.min(initial=np.inf)
    if not fewest:
        warn(
            f"none of {tally.paths:,} paths could be led to the rare event, though the graph allows it. It "
            "is impossible in the time, or needs unusual ages of the clocks; use the solver, or more paths.",
            AccuracyWarning,
        )
    elif fewest < _FEWEST_CARRYING:
        warn(
            f"about {fewest:.0f} of {tally.paths:,} paths carry this estimate, so its standard error cannot "
            "be trusted and the true value may be much larger; use more paths, or the solver.",
            AccuracyWarning,
        )


def noting_if_rare(probability: Estimate, sampler: Sampler, states: Array, times: Array) -> Estimate:
    """A plain estimate of the probability of some states, with a note if almost no path was there."""
    value, stderr = np.asarray(probability.value), np.asarray(probability.stderr)
    often_seen = (value > np.sqrt(_ALMOST_NONE) * stderr).any()
    if often_seen or sampler.paths < _ALMOST_NONE**2 or not times.any():
        return probability
    if isinstance(states, np.ndarray) and not sampler.reachability.after(sampler.origins)[states].any():
        return probability
    note = f"almost none of {sampler.paths:,} paths met the event; simulate(rare=True) is made for rare ones"
    if sampler.paths >= _MANY_PATHS:
        warn(note, AccuracyWarning)
    return noted(probability, note)
