"""The ways of solving a process. Each is an `engine.Engine`, in a folder of its own.

============  ======================================================================================
`renewal`     The Markov renewal kernel, R*(s) = (I − Q*(s))⁻¹
`grid`        Fixed delays that overlap or pause, on time grids
`kronecker`   Several smooth clocks at once, with the product of their phases never written out
`varying`     Rates and rewards that vary with time, followed forwards
============  ======================================================================================

They share the interface in `engine`, the `curve` of an expectation in time, the `absorption` that ends a
passage, and its far `tails`. `smp.solver.choice.ENGINES` lists them.
"""
