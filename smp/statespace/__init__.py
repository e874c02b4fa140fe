"""From a graph to a process on the expanded state space.

=================  ================================================================================
`variants`         Equivalent graphs that are easier to solve, made by `unfolding`
`zones`            The edges that the timing of the clocks rules out
`synchronous`      Fixed delays that keep in step, merged into one clock
`short_delays`     Delays that are short beside the rest, as Padé's approximants
`planning`         Which clocks stay exact, which get phases and which are timers
`planner`          The plans for one graph and start
`fitting`          Phases for a law that has none
`expansion`        The expanded states and their jumps, from the `patterns` within each state
`semi_markov`      The same from arrays alone, for a large graph that carries no clock
`process`          The result, and the observables that measures are written in
`quantities`       What can be observed of a process, in terms of the graph
`derived`          Processes made from another: stopped, discounted, or in two layers
=================  ================================================================================
"""
