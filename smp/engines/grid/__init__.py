"""Fixed and bounded delays that overlap or pause, solved on a time grid.

Take a step h that divides every fixed delay, and give each such clock a counter of its age in steps. One step
is exp(C h) for the exponential jumps, and then a *tick*: the running counters advance, and those that are due
fire. That is a Markov chain in discrete time.

For the counters, a jump takes effect at the end of its step: one advances if it was running when the step
began. So what a paused clock gains, the clock that times the pause loses, and an atom stays on its tick. The
error has a power series in h, at kinks and jumps too, and is extrapolated away.

==============  ===================================================================================
`engine`        What it offers the solver; `absorption` for a passage time
`counters`      The common step, and each law as a counter
`locations`     What a jump does to the counters, whatever their values
`chain`         The grid states, and one step between them
`kernel`        That chain as a renewal kernel, for the long run and for moments
`walk`          That chain's powers, for values at times
`unresolved`    The rare events that a coarse grid rules out
`samples`       The limit h → 0 of values on several grids
`refinement`    The sequences of grids
`long_run`      That limit for questions about all time
`interpolation` That limit between the ticks
`curves`        Expectations at any time, or any two times
`occupation`    The law of the time spent in some states
==============  ===================================================================================
"""
