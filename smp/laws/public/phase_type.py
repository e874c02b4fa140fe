"""The phase-type law, and the checks on its figures."""

from __future__ import annotations

from typing import Any

import numpy as np
from numpy.typing import ArrayLike

from smp._types import Array
from smp.errors import ModelError, warn
from smp.laws.delays.phase_type import PhaseTypeDelay
from smp.laws.parameters import finite, needs_warning, non_negative, past_mending, without_noise
from smp.laws.public.base import Law


class PhaseType(Law):
    """The time until a Markov chain leaves its phases.

    Figures that were rounded for print are mended, with a ``UserWarning``: `initial` is rescaled, and a row
    of `generator` that sums to a little over 0 takes its diagonal from its other entries.

    Parameters
    ----------
    initial : array_like, shape (n,) or (1, n)
        The probability of starting in each phase. They sum to 1.
    generator : array_like, shape (n, n)
        The rate from the row's phase to the column's. Minus a row's sum is the rate of ending from it.

    Raises
    ------
    ModelError
        If the shapes differ, a rate is negative, a sum is off by more than 0.5%, or the chain can stay in
        its phases for ever.

    Examples
    --------
    >>> import smp
    >>> erlang = smp.PhaseType([1, 0], [[-2, 2], [0, -2]])
    >>> round(erlang.mean(), 10)
    1.0
    """

    def __init__(self, initial: ArrayLike, generator: ArrayLike) -> None:
        self._initial, initial_mends = _checked_initial(initial)
        self._generator, generator_mends = _checked_generator(generator, len(self._initial))
        self._initial.flags.writeable = self._generator.flags.writeable = False
        super().__init__(PhaseTypeDelay(self._initial, self._generator))
        if mends := initial_mends + generator_mends:
            warn(f"PhaseType's figures look rounded: {'; '.join(mends)}.", UserWarning)

    @property
    def initial(self) -> Array:
        """The probability of starting in each phase."""
        return self._initial

    @property
    def generator(self) -> Array:
        """The rates between phases."""
        return self._generator

    def __reduce__(self) -> tuple[Any, ...]:
        return type(self), (self._initial, self._generator)

    def __setstate__(self, state: dict[str, Any]) -> None:
        PhaseType.__init__(self, state["_initial"], state["_generator"])


def _checked_initial(given: Any) -> tuple[Array, list[str]]:
    """The initial probabilities, and what was mended in them."""
    name = "PhaseType's initial"
    try:
        matrix = finite(given, name, ndim=2)
        given = matrix.ravel() if 1 in matrix.shape else given
    except ModelError:
        pass  # it is not a matrix, so it should be a vector
    initial = non_negative(without_noise(finite(given, name, ndim=1), 1.0), name, ndim=1)
    total = initial.sum()
    if past_mending(total - 1):
        hint = "; for a chance of no delay, mix the law with smp.Deterministic(0)" if total < 1 else ""
        raise ModelError(f"{name} must sum to 1, not {total:.10g}{hint}")
    if not needs_warning(total - 1):
        return initial, []
    change = np.abs(initial / total - initial).max()
    return initial / total, [f"initial sums to {total:.10g} and is rescaled (largest change {change:.2g})"]


def _checked_generator(given: Any, n: int) -> tuple[Array, list[str]]:
    """The rates between n phases, and what was mended in them."""
    name = "PhaseType's generator"
    generator = finite(given, name, ndim=2)
    if generator.shape != (n, n):
        raise ModelError(f"{name} must have shape {(n, n)}, not {generator.shape}")
    generator = without_noise(generator, np.abs(generator).max() * (1 - np.eye(n)))
    moves = generator * (1 - np.eye(n))
    if (moves < 0).any():
        row, column = np.argwhere(moves < 0)[0]
        raise ModelError(
            f"{name} needs rates ≥ 0 off the diagonal, but [{row}, {column}] is {moves[row, column]}"
        )

    # A row's sum may be anything below 0, so only an excess shows that it was rounded.
    moving = moves.sum(axis=1)
    excess = np.maximum(generator.sum(axis=1), 0)
    if (faulty := past_mending(excess, moving)).any():
        row = faulty.argmax()
        transposed = not past_mending(np.maximum(generator.sum(axis=0), 0), moves.sum(axis=0)).any()
        hint = ". Its columns would do, so it looks transposed: give its transpose" if transposed else ""
        raise ModelError(f"{name} needs row sums ≤ 0, but row {row} sums to {excess[row]:.6g}{hint}")
    if not needs_warning(excess, moving).any():
        return generator, []
    mended = moves + np.diag(np.where(excess > 0, -moving, np.diag(generator)))
    return mended, [
        "where a row of generator sums to more than 0, its diagonal is taken from its other entries "
        f"(largest change {excess.max():.2g}, in row {excess.argmax()})"
    ]
