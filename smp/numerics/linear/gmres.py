"""SciPy's restarted GMRES, for right sides of any scale, with its progress shown and its work counted."""

from collections.abc import Callable
from itertools import count

import numpy as np
from scipy.sparse import linalg

from smp._budget import spend
from smp._progress import heartbeat
from smp._types import Array

# The vectors kept. Cost only, as is the next: the caller measures the residual.
RESTART = 120
# The restarts after which it gives up.
MAX_RESTARTS = 8


def gmres(apply: Callable[[Array], Array], right: Array, rtol: float) -> tuple[Array, float]:
    """x with ‖right − apply(x)‖ ≤ rtol · ‖right‖ if it can be found, and the ratio that was reached."""
    scale = np.abs(right).max()
    if not 0 < scale < np.inf:
        return np.zeros_like(right), 0.0 if scale == 0 else np.inf
    right = right / scale  # the squares in a norm may underflow
    steps = count()

    def counted(x: Array) -> Array:
        heartbeat()
        # In nanoseconds: Gram–Schmidt against the basis so far, and a product with a few entries a row.
        spend(right.nbytes * (next(steps) % RESTART + 10) / 2)
        return apply(x)

    operator = linalg.LinearOperator((len(right), len(right)), counted, dtype=right.dtype)
    # With one vector carried over a restart, GCROT is all but GMRES, and SciPy's is the quicker of the two.
    # It detects an exact solution by dividing by 0, which in complex numbers gives NaN.
    with np.errstate(invalid="ignore"):
        x, failed = linalg.gcrotmk(operator, right, rtol=rtol, maxiter=MAX_RESTARTS, m=RESTART, k=1)
    reached = np.linalg.norm(right - apply(x)) / np.linalg.norm(right) if failed else rtol
    return scale * x, float(reached)
