"""Laws of delays, as users write them and as the solver and the simulator read them.

Users hold a SciPy law or one of smp's, which are subclasses of `Law` (base.py). `as_law` turns either into
a `Delay` (delay.py), the one interface that the rest of smp computes with.

=================  ==================================================================================
Users' laws        `base`, `discrete`, `mixture`, `phase_type`, `functions`
Their delays       `atoms`, `mixed`, `hazard`, `transform`, `residual`
Laws from outside  `adapter` sorts them into `frozen`, `new_style`, `lattice` and `continuous`
Checks             `home_made`, `identity`, `parameters`, `rounding`, `refusals`
Tables             `formulas`, `extent`, `features`, `meshing`, `mesh`, `tabulated`, `hazard_table`,
                   `near_zero`, `differences`
Uses               `race`, `decay`, `disturbed`, `sampling`
=================  ==================================================================================
"""

from smp.laws.adapter import as_law
from smp.laws.base import Law
from smp.laws.delay import Delay, Phases
from smp.laws.discrete import Deterministic, Empirical
from smp.laws.functions import from_hazard, from_lst
from smp.laws.mixture import Mixture
from smp.laws.phase_type import PhaseType
from smp.laws.residual import Residual

__all__ = [
    "Delay",
    "Deterministic",
    "Empirical",
    "Law",
    "Mixture",
    "PhaseType",
    "Phases",
    "Residual",
    "as_law",
    "from_hazard",
    "from_lst",
]
