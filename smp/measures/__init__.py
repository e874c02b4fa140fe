"""Each measure as a question to the solver.

Most are the expectation of a quantity, and `expectations` deals with their shapes, the long run and the
warnings. The others state questions of their own. None knows which engine will answer.

=============  ======================================================================================
`states`       Probabilities, times and ages in states; `dependability` for mean up and down times
`kernels`      Q and R on the model's own regeneration states
`passage`      The public `Passage`, with its `passage_questions`
`rewards`      The public `Reward`, with its `covariance`, `variance_rate`, `count_law`, `reward_law`
               and `reward_range`
`two_times`    An event at one time and a quantity later
`lives`        The public `Life`: excess, current and total
`summary`      What a printed model says of itself
=============  ======================================================================================
"""
