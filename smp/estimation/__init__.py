"""From observed paths to a model: maximum likelihood, intervals on its answers, and a check of the fit.

Start at `fitting.fit`. It turns a graph's `unknowns` into a vector, reads a `table` as `histories` or as one
of the `panels`, and hands their `likelihood` to the `search`. The `result` carries the standard errors to any
answer of the model by the `delta_method`, as `estimates`. `derivatives` has `sensitivity`.
"""

from smp.estimation.derivatives import sensitivity
from smp.estimation.fitting import fit
from smp.estimation.histories.nonparametric import aalen_johansen
from smp.estimation.result import Fit
from smp.estimation.search.uncertainty import FitWarning

__all__ = ["Fit", "FitWarning", "aalen_johansen", "fit", "sensitivity"]
