"""Systems declared by their units: block diagrams with repair crews, spares, shocks and proof tests.

A `System` writes its own state graph, and puts its questions to `smp.Model`.
"""

# The modules, in the order in which to read them:
#   units, blocks, system                    what the user declares and asks
#   structure, load, plant                   the declaration checked and numbered; what depends on what
#   kinds, timetable, dynamics               the states, and the moves between them
#   naming, size, ties, graphs               the plant as a rule, and its state graph
#   decision_diagram, parts, combination     independent parts, solved apart and combined
#   quadrature, periodic, lifetime, downtime their integrals over time
#
# Their terms:
#   plant      a system's declaration, or that of some of its parts, with the units numbered
#   part       units that share a crew, a standby block, a shock or a load, and so need one graph
#   kind       like units, which a state counts and does not tell apart
#   outcome    of a part: those of its sets of failed units that act alike on the system
#   line       the sound units of a standby block, in the order in which they will work
#   calendar   proof tests with a common period; its timetable adds the fixed repairs that they start

from smp.systems.blocks import Block, k_out_of_n, parallel, series, standby
from smp.systems.system import System
from smp.systems.units import Unit

__all__ = ["Block", "System", "Unit", "k_out_of_n", "parallel", "series", "standby"]
