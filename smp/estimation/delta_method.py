"""An interval for any answer of a fitted model: by the delta method, or by draws of the parameters."""

import warnings
from collections.abc import Callable
from contextlib import suppress

import numpy as np

from smp._progress import is_watched, progress_bar
from smp._types import Array
from smp.errors import AccuracyWarning, Error, warn
from smp.estimation.estimates import PROBABILITY, FittedEstimate, Range
from smp.estimation.likelihood import moved
from smp.estimation.search.uncertainty import Uncertainty

AnswerAt = Callable[[Array], Array]  # from a point to the answer of the model there

# The step in a coordinate for a central difference. With the solver's error of 1e-8 it leaves about five
# digits, far more than a standard error needs. It is cut to one standard error where that is less.
_STEP = 2e-3

# An answer is too rough for the delta method if that may add this share to its standard error. For a smooth
# answer the share is about `_STEP`.
_ROUGH = 0.2

# To learn an answer's range, the parameters are moved so far that it would leave [0, 1] if it could: by this
# much on the logit scale, or this many times its value downwards.
_BEYOND = 3.0

# An answer may pass 0 or 1 by the solver's error.
_SOLVER_ERROR = 1e-7


def estimate_answer(
    answer: AnswerAt,
    centre: Array,
    point: Array,
    uncertainty: Uncertainty,
    is_shape: Array,
    limits: Range | None,
    draws: int | None,
    rng: np.random.Generator,
) -> FittedEstimate:
    """The estimate of an answer whose value at `point` is `centre`. `is_shape` marks coordinates.

    `limits` is the answer's range, which is found by trial if it is None.
    """
    values = centre.ravel()

    def flat_answer(at: Array) -> Array:
        return values if np.array_equal(at, point) else answer(at).ravel()

    gradients, roughness = _gradients(flat_answer, point, uncertainty)
    changes = np.full((len(values), uncertainty.limits.shape[1]), np.inf)
    for number, limit in enumerate(uncertainty.limits.T):
        with suppress(Error), np.errstate(invalid="ignore"):
            changes[:, number] = _quietly(flat_answer, limit) - values
    is_finite = np.isfinite(values)
    gradients[~is_finite], changes[~is_finite] = 0.0, 0.0  # such as the mean of a passage that may not end
    stderr = uncertainty.stderr(gradients, changes)
    limits = limits or _range(flat_answer, values, gradients, point, is_shape)

    sample = None
    if draws is not None:
        points = point + rng.standard_normal((draws, uncertainty.root.shape[1])) @ uncertainty.root.T
        with progress_bar(is_watched(), iterable=points, desc="Draws") as bar:
            sample = np.array([flat_answer(drawn) for drawn in bar])  # (draws, elements)
        regular = np.linalg.norm(gradients @ uncertainty.root, axis=-1)
        with np.errstate(all="ignore"):
            sample = _widened(sample, values, limits, stderr / regular)
            stderr = np.where(np.isfinite(stderr) & is_finite, sample.std(axis=0, ddof=1), stderr)
        sample = sample.reshape(draws, *centre.shape)
    elif (roughness > _ROUGH * stderr).any():
        warn(
            "the answer is far from linear in the parameters, or noisy as a simulation is, so its standard "
            "error may be wrong; use draws=1000",
            AccuracyWarning,
        )
    low, high = (
        np.broadcast_to(end, values.shape).reshape(centre.shape) for end in (limits.low, limits.high)
    )
    return FittedEstimate(centre, stderr.reshape(centre.shape), Range(low, high), sample)


def _widened(sample: Array, values: Array, limits: Range, factor: Array) -> Array:
    """Draws spread by a factor about the values, since they miss the far points that the data allow."""
    centre = limits.to_line(values)
    spread = limits.from_line(centre + factor * (limits.to_line(sample) - centre))
    return np.where(np.isfinite(factor) & (factor > 1), spread, sample)


def _gradients(answer: AnswerAt, point: Array, uncertainty: Uncertainty) -> tuple[Array, Array]:
    """The gradients, (elements, coordinates), and what each element's roughness may add to its error.

    That is the most by which the slopes to the two sides disagree, over a standard error of the coordinate.
    """
    centre = answer(point)
    errors = np.linalg.norm(uncertainty.root, axis=1)
    steps = np.where(uncertainty.flat.any(axis=1), _STEP, np.minimum(errors, _STEP))
    slopes, roughness = [], np.zeros(len(centre))
    with progress_bar(is_watched(), iterable=steps, desc="Derivatives", unit=" parameters") as bar:
        for k, step in enumerate(bar):
            above, below = answer(moved(point, k, step)), answer(moved(point, k, -step))
            with np.errstate(invalid="ignore"):  # an answer may be infinite
                slopes.append((above - below) / (2 * step))
                bend = np.abs(above - 2 * centre + below)
            is_clear = bend > _SOLVER_ERROR * np.maximum(np.abs(centre), 1)
            roughness = np.maximum(roughness, np.where(is_clear, bend * errors[k] / step, 0))
    return np.transpose(slopes), roughness


def _range(answer: AnswerAt, values: Array, gradients: Array, point: Array, is_shape: Array) -> Range:
    """The range of each element: [0, 1], the positive numbers, or all numbers.

    The value alone cannot tell: 0.5 may be a probability, a mean time in years or a net profit.
    """
    farthest = np.where(is_shape, 0.5, 30.0)  # extreme shapes are slow to solve, and e³⁰ is far enough

    def pushed(element: int, change: float) -> Array:
        """The answer where, by its gradient, one element has changed by this much."""
        gradient = gradients[element]
        main = np.where(is_shape, 0, gradient)
        direction = main if main @ main > _SOLVER_ERROR * (gradient @ gradient) else gradient
        step = np.clip(change * direction / (direction @ gradient), -farthest, farthest)
        with suppress(Error, ArithmeticError):
            return _quietly(answer, point + step)
        return values

    def remain(is_within: Callable[[Array], Array], changes: Array, priority: Array) -> Array:
        """Which elements stay within a bound, when those with the highest priority are pushed past it."""
        holds = is_within(values)
        for _ in range(3):  # the other elements are taken to be like these
            movable = np.flatnonzero(holds & (sizes > 0) & (changes != 0))
            if not len(movable):
                return holds
            element = movable[np.argmax(priority[movable])]
            holds &= is_within(pushed(element, changes[element]))
            if holds[element]:
                return holds
        return np.asarray(holds & (sizes == 0))

    sizes = np.linalg.norm(gradients, axis=1)
    with np.errstate(all="ignore"):
        rises = (np.maximum(-PROBABILITY.to_line(values), 0) + _BEYOND) * PROBABILITY.slope(values)
        relative = sizes / np.abs(values)
    # The bounds are written so that NaN, which says nothing, is within them.
    is_positive = remain(
        lambda v: ~(v < -_SOLVER_ERROR * np.minimum(np.abs(values), 1)), -_BEYOND * values, relative
    )
    is_below_one = remain(
        lambda v: is_positive & ~(v > 1 + _SOLVER_ERROR), np.nan_to_num(rises, posinf=0), values
    )
    return Range(np.where(is_positive, 0.0, -np.inf), np.where(is_below_one, 1.0, np.inf))


def _quietly(answer: AnswerAt, point: Array) -> Array:
    """The answer at a far point, where only its rough size matters."""
    with warnings.catch_warnings():
        warnings.simplefilter("ignore")
        return answer(point)
