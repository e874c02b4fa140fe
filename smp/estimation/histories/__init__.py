"""Tables of stays: `reading` them, the `trellis` of ages, the `likelihood`, and a `nonparametric` check."""
