"""From plain paths to the estimate of each kind of measure."""

# The modules:
#   curves, densities, histories    at given times
#   dependability                   at two times, and for each failure
#   passage_times, tail             until paths arrive at a goal
#   totals, reward_law              what is earned over all time, and the law of what is earned
#   long_run                        averages over *windows* of the horizon, and any *objection* to its length
#   variance_rate                   from the covariances of those windows
#   quantiles                       from order statistics
#   diagnostics                     warnings for errors that a standard error does not show
