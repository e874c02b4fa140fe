"""Phase-type laws: the time until a Markov chain leaves its phases.

With the initial probabilities α and the rates T between phases,

    S(t) = α exp(T t) 1,        f(t) = α exp(T t) (−T 1).
"""

from collections.abc import Hashable
from functools import cached_property

import numpy as np

from smp._types import Array
from smp.errors import ModelError
from smp.laws.delay import Delay, Phases, Size
from smp.laws.tables.formulas import Formulas
from smp.numerics.exponential.squaring import Squaring
from smp.numerics.graphs import reachable

_SUM_ERROR = 1e-15  # of a row's sum, relative to its entries; a smaller exit rate is no exit
_PHASES_SHOWN = 4  # a repr with more would swamp a message
_LONG_AFTER = 1e300  # every chain has ended by then, and squaring up to it does not overflow


def exit_rates(form: Phases) -> Array:
    """The rate of ending from each phase, with no rounding error left where it is zero."""
    rates = -form.generator.sum(axis=1)
    return np.where(np.abs(rates) > _SUM_ERROR * np.abs(form.generator).sum(axis=1), rates, 0.0)


def phase_probabilities(form: Phases, t: Array) -> Array:
    """The probability of each phase, and last of having ended, at a flat array of times: (t, phases + 1)."""
    return _exponential(form).forward(np.append(form.initial, 0)[None], t)[:, 0]


def _exponential(form: Phases) -> Squaring:
    """exp(C t) for the chain with an absorbing state added."""
    rates = np.pad(form.generator, (0, 1))
    rates[:-1, -1] = exit_rates(form)
    return Squaring(rates)


class PhaseTypeDelay(Delay):
    """A phase-type delay, on the phases that its chain can reach."""

    def __init__(self, initial: Array, generator: Array) -> None:
        self._initial, self._generator = initial, generator
        moves = generator * (1 - np.eye(len(initial)))
        exits = np.maximum(exit_rates(Phases(initial, generator)), 0)
        source, target = np.nonzero(moves)
        reached = reachable(source, target, initial > 0)
        can_end = reachable(target, source, exits > 0)
        if not can_end[reached].all():
            raise ModelError(
                "PhaseType's generator has phases that the chain never leaves; give them an exit, or for a "
                "delay that may never end, mix the law with smp.Deterministic(inf)"
            )
        balanced = moves - np.diag(moves.sum(axis=1) + exits)
        self._form = Phases(initial[reached] / initial.sum(), balanced[np.ix_(reached, reached)])
        self._start = np.append(self._form.initial, 0)[None]  # (1, phases + 1)
        self._exits = exit_rates(self._form)

    def support(self) -> tuple[float, float]:
        return 0.0, np.inf

    @property
    def phases(self) -> Phases:
        return self._form

    @cached_property
    def _exponential(self) -> Squaring:
        exponential = _exponential(self._form)
        # This does all its squaring, so threads can share.
        exponential.forward(self._start, np.array([_LONG_AFTER]))
        return exponential

    def _probabilities(self, t: Array) -> Array:
        """Of each phase, and last of having ended: (*t.shape, phases + 1)."""
        probabilities = self._exponential.forward(self._start, np.clip(t.ravel(), 0, _LONG_AFTER))[:, 0]
        return probabilities.reshape(*t.shape, probabilities.shape[-1])

    def _cdf(self, t: Array) -> Array:
        return self._probabilities(t)[..., -1]

    def _sf(self, t: Array) -> Array:
        return np.asarray(self._probabilities(t)[..., :-1].sum(axis=-1))

    def _pdf(self, t: Array) -> Array:
        return np.where(t >= 0, self._probabilities(t)[..., :-1] @ self._exits, 0.0)

    @property
    def _formulas(self) -> Formulas:
        return super()._formulas._replace(has_no_other_corners=True)

    def draw(self, rng: np.random.Generator, size: Size) -> Array:
        """By running the chain, for all the draws at once."""
        initial, generator = self._form
        n = len(initial)
        leaving = -np.diag(generator)
        next_phase_cdf = np.cumsum(generator / leaving[:, None] + np.eye(n), axis=1)  # the rest is to end
        delays = np.zeros(size)
        running = np.arange(delays.size)
        phase = rng.choice(n, delays.size, p=initial)
        while len(running):
            delays.flat[running] += rng.standard_exponential(len(running)) / leaving[phase]
            phase = (rng.random(len(running))[:, None] >= next_phase_cdf[phase]).sum(axis=1)
            running, phase = running[phase < n], phase[phase < n]
        return delays

    @cached_property
    def _key(self) -> Hashable:
        return PhaseTypeDelay, self._initial.tobytes(), self._generator.tobytes()

    def __repr__(self) -> str:
        if len(self._initial) > _PHASES_SHOWN:
            return f"PhaseType(<{len(self._initial)} phases>)"
        return f"PhaseType({self._initial.tolist()}, {self._generator.tolist()})"
