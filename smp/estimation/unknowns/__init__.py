"""A graph's unknowns: its `template`, a `function` that builds one, and their `parameters`.

At given parameters an edge has one of the `delays`, or a `varying` rate, which may depend on `covariates`.
"""
