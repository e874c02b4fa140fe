"""Semi-Markov and Markov renewal models, declared as NetworkX graphs.

`Model` answers the questions. ``smp.models``, ``smp.plot``, ``smp.symbolic`` and ``smp.testing`` are loaded
when first used.
"""

import importlib
from types import ModuleType

from smp import _old_pickles
from smp.decisions import Policy, best_policy
from smp.errors import AccuracyWarning, Error, ModelError, SolveError
from smp.estimation import Fit, FitWarning, aalen_johansen, fit, from_wide, loglik, sensitivity
from smp.files import read, write
from smp.graph import explore, from_kernel
from smp.graph.varying import Varying
from smp.laws import Deterministic, Empirical, Mixture, PhaseType, from_hazard, from_lst
from smp.measures.lives import Life
from smp.measures.passage import Passage
from smp.measures.rewards import Reward
from smp.model import Model
from smp.rules import Rule
from smp.simulation import Estimate
from smp.sweep import sweep

__version__ = "0.1.0"

__all__ = [
    "AccuracyWarning",
    "Deterministic",
    "Empirical",
    "Error",
    "Estimate",
    "Fit",
    "FitWarning",
    "Life",
    "Mixture",
    "Model",
    "ModelError",
    "Passage",
    "PhaseType",
    "Policy",
    "Reward",
    "Rule",
    "SolveError",
    "Varying",
    "aalen_johansen",
    "best_policy",
    "explore",
    "fit",
    "from_hazard",
    "from_kernel",
    "from_lst",
    "from_wide",
    "loglik",
    "read",
    "sensitivity",
    "sweep",
    "write",
]
_ON_DEMAND = ("models", "plot", "symbolic", "systems", "testing")

_old_pickles.redirect()


def __getattr__(name: str) -> ModuleType:
    if name in _ON_DEMAND:
        return importlib.import_module(f"smp.{name}")
    raise AttributeError(f"module 'smp' has no attribute {name!r}")
