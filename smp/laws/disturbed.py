"""A law that differs from a noisy one by about its noise, to show what that noise can do to an answer."""

import numpy as np
from scipy import stats

from smp.laws.atoms import Atoms
from smp.laws.delay import Delay
from smp.laws.frozen import Frozen
from smp.laws.mixed import Mixed
from smp.numerics.piecewise import EPS

# More noise than this leaves no digit in any case.
_LOUDEST = 0.1
# The slower tail is exponential. It has fallen by so many factors of e at the age where the law's is lost, so
# a good part of its mass lies on either side.
_FALL = 2


def disturbed(law: Delay) -> Delay:
    """The law with its early noise as an atom at its start, and its late noise as a slower tail."""
    return law.cache.get("disturbed", lambda: _disturbed(law)) if any(law.noise) else law


def _disturbed(law: Delay) -> Delay:
    early, late = np.minimum(law.noise, _LOUDEST).tolist()
    start, end = law.support()
    parts, weights = [law, Atoms(np.array([start]), np.ones(1), "its start")], [1.0, early]
    if late and end == np.inf:
        # Past where a cdf rounds to 1 nothing is known, not even that the mean is finite.
        level, weight = (EPS, min(law.rounding.late, late)) if law.rounding.late else (late, late)
        lost_at = float(law.given_it_ends().quantile(np.array([level]), np.array([1 - level]))[0])
        parts.append(Frozen(stats.expon(start, (lost_at - start) / _FALL or 1)))
        weights.append(weight)
    return Mixed(parts, weights, repr(law))
