"""SciPy's restarted GMRES, for right sides of any scale, with its progress shown and its work counted."""

from collections.abc import Callable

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
    ratios = [1.0]

    def after_each_step(ratio: float) -> None:
        heartbeat()
        # In nanoseconds: Gram–Schmidt against the basis so far, and a product with a few entries a row.
        spend(right.nbytes * (len(ratios) % RESTART + 10) / 2)
        ratios.append(ratio)

    operator = linalg.LinearOperator((len(right), len(right)), apply, dtype=right.dtype)
    options = {"restart": RESTART, "maxiter": MAX_RESTARTS, "callback_type": "pr_norm"}
    x, failed = linalg.gmres(operator, right, rtol=rtol, callback=after_each_step, **options)
    reached = np.linalg.norm(right - apply(x)) / np.linalg.norm(right) if failed else ratios[-1]
    return scale * x, float(reached)
