"""Rare events, by forced transitions and splitting.

Plain paths almost never fail. So wherever a path could take an edge that brings failure much closer, a few
copies are made to take it, each weighted by the exact probability that it would have (`forcing`). The copies
are followed until they fall back, and are copied in their turn (`splitting`). Which edges count, and how many
copies are made, is learnt from trial runs (`tuning`). That choice sets the variance, and never the mean. It
goes by the state (`by_state`), unless some step needs unusual ages (`hidden_steps`, `by_age`).

Each plain path, with all its copies, gives one number, and those numbers are tallied as any others are
(`measures`, `mean_passage`). A long-run measure must also follow them for long enough (`horizon`).
"""

from smp.simulation.rare.mean_passage import mean_passage
from smp.simulation.rare.measures import arrival_by, failure_frequency, probability_of

__all__ = ["arrival_by", "failure_frequency", "mean_passage", "probability_of"]
