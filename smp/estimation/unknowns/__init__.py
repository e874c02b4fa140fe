"""A graph's unknowns: its `template`, a `function` that builds one, their `parameters`, and the `delays`."""
