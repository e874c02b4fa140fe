"""Tabulating a law's `formulas` as piecewise polynomials. Nothing here knows of a `Delay`.

`mesh` finds the panels, from the law's `extent` and the `features` that bisection would step over. `density`
and `hazard` are the tables that stand in for a user's function, and `distribution` for a solver's values.
"""
