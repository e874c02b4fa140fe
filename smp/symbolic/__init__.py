"""Closed forms from a graph, on SymPy, in terms of symbolic rates and arbitrary laws."""

# The modules, in the order in which to read them:
#   model, passage, rewards, laws, substitution    what the user declares and asks
#   reading                                        the graph, checked as for the numeric model
#   expectations                                   each question as an expected earning from the start
#   equations, matrix_exponential, elimination     its renewal equations and their solution
#   taylor                                         moments, from the series of a transform
#   variance_rate                                  the second moment of a cycle, in the same way
#   formula, factored, compact                     exact arithmetic, and a short way to write the result

from smp._extras import require

require("sympy", "symbolic")

from smp.symbolic.laws import Deterministic, Exponential, Gamma, Law  # noqa: E402
from smp.symbolic.model import Model  # noqa: E402
from smp.symbolic.passage import Passage  # noqa: E402
from smp.symbolic.rewards import Reward  # noqa: E402
from smp.symbolic.substitution import substitute  # noqa: E402

__all__ = ["Deterministic", "Exponential", "Gamma", "Law", "Model", "Passage", "Reward", "substitute"]
