"""Laws from outside smp, as delays: SciPy's, and those that users write.

`recognition` tells which kind an object is: `frozen`, `new_style`, `lattice` (discrete) or `user_defined`.
Those with a density share `continuous`. `differences` supplies a missing density, and `identity` tells
when two objects are one law.
"""
