"""Laws of delays, as users write them and as the solver and the simulator read them.

Users hold a SciPy law, an object of their own, or a `Law` of smp's. `as_delay` turns any of these into a
`Delay`, the one interface that the rest of smp computes with.

============  ==================================================================
`delay`       That interface. Start reading here.
`public`      smp's own laws
`adapters`    SciPy's and users' laws, as delays
`delays`      The delays that smp makes itself
`tables`      Densities and hazards as piecewise polynomials
`parameters`  Checks on the numbers that users give
`race`        Delays that start together
`decay`       The exponential rate of a tail
============  ==================================================================
"""

from smp.laws.adapters.recognition import as_delay
from smp.laws.delay import Delay, Phases
from smp.laws.delays.residual import Residual
from smp.laws.public.base import Law
from smp.laws.public.discrete import Deterministic, Empirical
from smp.laws.public.functions import from_hazard, from_lst
from smp.laws.public.mixture import Mixture
from smp.laws.public.phase_type import PhaseType

__all__ = [
    "Delay",
    "Deterministic",
    "Empirical",
    "Law",
    "Mixture",
    "PhaseType",
    "Phases",
    "Residual",
    "as_delay",
    "from_hazard",
    "from_lst",
]
