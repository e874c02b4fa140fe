"""The exponentials of many small complex matrices, by scaling, Taylor's series and squaring.

These are no generators, so `squaring` does not serve. SciPy's `expm` takes one matrix at a time, and is wrong
for a triangular one with nearly equal entries on its diagonal.
"""

import numpy as np

from smp._progress import heartbeat
from smp._types import Array


def exponential(matrices: Array) -> Array:
    """(..., n, n) to that shape."""
    heartbeat()
    norm = np.abs(matrices).sum(axis=-1).max(initial=0)
    # At a norm of 1/16, ten terms reach rounding: (1/16)^10 / 10! is 3e-19.
    squarings = int(np.log2(np.clip(16 * norm, 1 / 2, 1e300)) + 1)
    short = matrices / 2.0**squarings
    # The identity is kept out until the end, or it would round a slow rate away.
    term = change = short
    for k in range(2, 10):
        term = term @ short / k
        change = change + term
    for _ in range(squarings):
        change = 2 * change + change @ change
    return np.asarray(change + np.eye(matrices.shape[-1]))
