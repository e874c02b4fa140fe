"""From observed paths to a model: maximum likelihood, intervals on its answers, and a check of the fit.

Start at `fitting.fit`. It turns a graph's `unknowns` into a vector, and reads a `table` in one of its
`layouts`, as `histories` or as one of the `panels`. Together they make a `problem`, whose `likelihood` goes
to the `search`. The `result` carries the standard errors to any answer of the model by the `delta_method`, as
`estimates`. `derivatives` has `sensitivity`.
"""

from smp.estimation.derivatives import sensitivity
from smp.estimation.fitting import fit, loglik
from smp.estimation.histories.nonparametric import aalen_johansen
from smp.estimation.histories.wide import from_wide
from smp.estimation.result import Fit
from smp.estimation.search.uncertainty import FitWarning

__all__ = ["Fit", "FitWarning", "aalen_johansen", "fit", "from_wide", "loglik", "sensitivity"]
