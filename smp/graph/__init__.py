"""Reading and checking a graph into immutable arrays, and ways to build one.

=============  ======================================================================================
The result     `structure` and `declaration`; `arguments` goes back to what a user would write
Reading        `reading`, with the checks in `attributes`, `spelling` and `checks`
Copies         `snapshot`
Rates          `varying`, for those that change with time
Other sources  `building`, `kernel_parts` and `matrices`
Rules          `search`, for states that are found as they are needed
Arguments      `by_state` and `selection`
=============  ======================================================================================
"""

from smp.graph.building import explore, from_kernel
from smp.graph.declaration import Declaration, declare, declare_generator
from smp.graph.snapshot import copy_graph
from smp.graph.structure import Structure

__all__ = ["Declaration", "Structure", "copy_graph", "declare", "declare_generator", "explore", "from_kernel"]
