"""Rates and rewards that vary with time. With no transform to invert, the process is followed forwards.

============  ======================================================================================
`engine`      The plans, and each measure in terms of `curves` and `limits`
`flows`       A process and an observable, as the linear system that every method here solves
`profiles`    The varying factors: their values, their faults, and the `features` that a step must meet
`tables`      Matrix exponentials, for a small chain whose rates are all step functions
`marching`    Any other process, by polynomials on panels of time (`galerkin`), with `cohorts` for the ages
`curves`      Values at finite times, with whole periods skipped
`limits`      Totals over all time, and the long run
============  ======================================================================================
"""
