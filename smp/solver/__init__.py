"""From a question to a number that meets the tolerance, or a warning.

==============  =====================================================================================
`question`      A question as a plain value
`after`         The same question, of a model that has run for a while
`solver`        Puts a question to a model, and reports the answer
`choice`        The engines, and the order in which their plans are tried
`reporting`     The warning
`orders`        Raising the order of the fits until the answer stops changing
`fit_error`     The error that a fit leaves in that answer
`breaks`        What the fits of fixed and bounded laws can hide
`short_delays`  Padé's approximants in place of short delays
==============  =====================================================================================
"""
