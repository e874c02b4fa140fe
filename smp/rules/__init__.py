"""Models whose states are too many to list, and are found as they are needed."""

# The modules, in the order in which to read them:
#   rule          what the user declares and asks
#   growth        which states to keep: a *truncation*, grown where the probability leaks out of it
#   closures      a truncation as a `Model`, with the moves that leave it blocked, or sent elsewhere
#   answers       whatever a question returns, as numbers with errors
#   tolerance     the error that is left in a sequence of answers
#   convergence   when to stop growing
#   simulation    paths that find their states, with truncations for the questions that need a graph

from smp.rules.rule import Rule

__all__ = ["Rule"]
