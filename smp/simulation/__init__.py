"""Monte Carlo simulation. It shares only the graph and the laws with the solver, so each checks the other."""

# The parts, each of which uses only those below it:
#   found                          the questions that a rule's paths can answer with no graph
#   simulation, passage, reward    the questions that users ask
#   rare                           splitting, for rare events
#   estimators                     from paths to the estimate of each kind of measure
#   sampling                       how paths are drawn, and what is read off them
#   estimate                       a value with its standard error and interval

from smp.simulation.estimate import Estimate
from smp.simulation.simulation import Simulation

__all__ = ["Estimate", "Simulation"]
