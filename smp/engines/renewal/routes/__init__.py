"""The methods for expectations at finite times. Each is a `route.Route`, and `curves` picks among them.

==============  ===================================================================================
`time_zero`     The start itself
`exponential`   For a Markov chain: squaring, uniformisation or Krylov's method
`inversion`     Through the transform of the renewal kernel
`collocation`   The renewal equation in time, near kinks and jumps
==============  ===================================================================================
"""
