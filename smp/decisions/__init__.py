"""The best action in each state: semi-Markov decision processes.

===========  =========================================================================================
`options`    The graph with a copy of each state for each of its actions
`kernel`     The row of the renewal kernel for each of those, which the solver gives
`howard`     Policy iteration on those rows
`policy`     The public `best_policy` and `Policy`
===========  =========================================================================================
"""

from smp.decisions.policy import Policy, best_policy

__all__ = ["Policy", "best_policy"]
