"""Tables of visits: `reading` them, and their likelihood.

The `phase_likelihood` serves any graph, by `segments` of paths on a `chain` of `phases`. Where the matrices
of the `intervals` between visits have a form of their own, from `hazards` or at `whole_steps`, that is used.
"""
