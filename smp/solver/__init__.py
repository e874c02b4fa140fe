"""From a question to a number that meets the tolerance, or a warning.

============  =====================================================================================
`question`    A question as a plain value
`solver`      Puts a question to a model, and reports the answer
`choice`      Every choice of method: the plans to try, and the route for each time
`routes`      The methods for values at finite times
`law_errors`  What the laws' own errors do to those values
`limits`      The long run, totals and transforms, for each kind of process
`orders`      Raising the order of the fits until the answer stops changing
`doubts`      What the fits themselves show of that answer's error
`breaks`      What the fits of fixed and bounded laws can hide
============  =====================================================================================
"""
