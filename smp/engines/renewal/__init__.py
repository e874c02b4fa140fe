"""The Markov renewal kernel R*(s) = (I − Q*(s))⁻¹ of a process, and what follows from it.

==============  ===================================================================================
`kernel`        The equation itself, and its solution at any s; `entries` for its sparse matrices
`race_kernel`   Q for a process with races, from the tables of `intervals` and `series`
`long_run`      The limit s → 0: long-run rates and totals
`moments`       The derivatives at s = 0: the moments of a passage time, for `absorption`
`tilted`        The kernel at Re s < 0, for `far_tail`, and `decay` for the root of det(I − Q*(−α))
`equation`      The same equation in time
`curves`        Values at finite times, by one of the `routes`
`ages`          The law of the clocks' ages at a time, for `two_times` and a start in equilibrium
`age_density`   The density of one clock's age
`reward_law`    The law of a reward in a Markov chain
`noise`         What a law's absolute error does to an answer
`engine`        What it offers the solver. `chain_engine` is the part that other engines build on.
==============  ===================================================================================
"""
