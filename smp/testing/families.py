"""Laws of each kind, made from a sequence of choices. The first option of a choice is the simplest.

The numbers here are only examples. They have three digits at most, so that a failing test prints short code.
"""

from collections.abc import Callable, Sequence
from typing import Any

import numpy as np
from scipy import stats

from smp.graph.varying import Varying
from smp.laws import Deterministic, Empirical, Mixture, PhaseType

Pick = Callable[[Sequence[Any]], Any]  # chooses one of some options
Family = Callable[[Pick, float], Any]  # makes a law whose delays are of about the given length

SHARES = ((0.5, 0.5), (0.25, 0.75), (0.9, 0.1), (0.001, 0.999))  # of two branches, or two parts of a law
# A scale is the spread to a power in twelfths, from −1 to 1. The roundest come first, to be shrunk to.
_TWELFTHS = (6, 12, 3, 9, 1, 2, 4, 5, 7, 8, 10, 11)
_POWERS = [0.0, *(sign * twelfths / 12 for twelfths in _TWELFTHS for sign in (1, -1))]


def scale(pick: Pick, spread: float) -> float:
    """A number of three digits within a factor `spread` of 1."""
    return _short(spread ** pick(_POWERS))


def varying_rate(pick: Pick, spread: float) -> Varying:
    """Steps, which may repeat, a hazard, or their sum. It never dies away."""

    def steps(period: float | None) -> Varying:
        shares = pick([(0, 0.5), (0, 0.1, 0.75)])
        values = [pick([1, 1, 0]) * scale(pick, spread) for _ in shares[1:]] + [scale(pick, spread)]
        length = period or 2 * scale(pick, spread)
        return Varying.steps([_short(length * share) for share in shares], values, period=period)

    def hazard() -> Varying:
        return Varying.hazard(stats.weibull_min(pick([2, 1.3, 0.7]), scale=scale(pick, spread)))

    forms = [
        lambda: steps(None),
        lambda: steps(scale(pick, spread)),
        hazard,
        lambda: 0.5 * steps(None) + hazard(),
    ]
    drawn: Varying = pick(forms)()
    return drawn


def _short(number: float) -> float:
    return float(f"{number:.3g}")


def _erlang(pick: Pick, length: float) -> Any:
    stages = pick([2, 3, 4])
    return stats.gamma(stages, scale=_short(length / stages))


def _phases(pick: Pick, length: float) -> Any:
    """Two or three phases in a ring, so that the generator may be defective or have complex eigenvalues."""
    count = pick([2, 3])
    rates = np.array([_short(pick([2, 1, 5]) / length) for _ in range(count)])
    # The chance of going on to the next phase. The last is below 1, so that the delay ends.
    onward = np.array([pick([1, 0.5, 0]) for _ in range(count - 1)] + [pick([0, 0.5])])
    initial = np.pad(pick([(1, 0), *SHARES]), (0, count - 2))
    moves = np.roll(np.diag(rates * onward), 1, axis=1)
    return PhaseType(initial, moves - np.diag(rates))


def _mixture_of(one: str, other: str) -> Family:
    """Mixtures of the first family of each of two kinds."""

    def family(pick: Pick, length: float) -> Any:
        shorter = FAMILIES[one][0](pick, length)
        longer = FAMILIES[other][0](pick, _short(length * 2.5))
        return Mixture([shorter, longer], pick(SHARES))

    return family


FAMILIES: dict[str, tuple[Family, ...]] = {
    "exponential": (lambda pick, x: stats.expon(scale=x),),
    "phase_type": (_erlang, _phases, _mixture_of("exponential", "exponential")),
    "smooth": (
        lambda pick, x: stats.weibull_min(pick([2, 1.5, 1.2, 3.5]), scale=x),
        lambda pick, x: stats.lognorm(pick([0.5, 0.3, 1]), scale=x),
        lambda pick, x: stats.gamma(pick([1.5, 2.5, 4.2]), scale=x / 2),
        lambda pick, x: stats.invgauss(pick([1, 0.5]), scale=x),
        _mixture_of("smooth", "exponential"),
    ),
    "fixed": (
        lambda pick, x: Deterministic(x),
        lambda pick, x: Empirical([x, _short(x * pick([2, 0.5, 1.37])), _short(x * pick([1, 3, 0.71]))]),
        _mixture_of("fixed", "exponential"),
    ),
    "bounded": (
        lambda pick, x: stats.uniform(pick([0, x / 2]), x),
        lambda pick, x: stats.triang(pick([0.5, 0.2, 1]), loc=pick([0, x / 2]), scale=x),
        lambda pick, x: stats.beta(pick([2, 1.5]), pick([2, 3.5]), scale=2 * x),
        lambda pick, x: stats.Uniform(a=x / 2, b=2 * x),
    ),
    "shifted": (
        lambda pick, x: stats.expon(loc=x / 2, scale=x),
        lambda pick, x: stats.weibull_min(pick([2, 1.5]), loc=x / 4, scale=x),
    ),
    "singular": (
        lambda pick, x: stats.weibull_min(pick([0.5, 0.8]), scale=x),
        lambda pick, x: stats.gamma(pick([0.5, 0.2]), scale=2 * x),
    ),
    "narrow": (
        lambda pick, x: stats.lognorm(pick([0.1, 0.02]), scale=x),
        lambda pick, x: stats.weibull_min(pick([10, 40]), scale=x),
    ),
    "heavy": (
        lambda pick, x: stats.lomax(pick([2.5, 1.5, 0.8]), scale=x),
        lambda pick, x: stats.fisk(pick([3, 1.5, 0.8]), scale=x),
        lambda pick, x: stats.pareto(pick([2.5, 1.5]), scale=x / 2),
        lambda pick, x: stats.lognorm(2, scale=x),
    ),
}


def law(pick: Pick, kinds: Sequence[str], spread: float) -> Any:
    """A law of one of some kinds, whose time scale is within a factor `spread` of 1."""
    family = pick(FAMILIES[pick(kinds)])
    return family(pick, scale(pick, spread))
