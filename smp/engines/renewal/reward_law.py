"""The law of a reward that is earned over time by a Markov chain, by inverting its transform."""

import numpy as np

from smp._types import Array
from smp.engines.engine import RewardCdf
from smp.errors import SolveError
from smp.explanation import note
from smp.graph.selection import Amounts
from smp.numerics.answer import Accuracy, Answer
from smp.numerics.indexing import rank_among
from smp.numerics.occupation import DenseChain, RewardLaw, TimeInStates
from smp.statespace.process import Process

# The chain is dense, and its exponential is needed for each of some hundred terms: a minute at this size.
MAX_DENSE_STATES = 500


def reward_law(process: Process, amounts: Amounts, t: float) -> RewardCdf:
    reached = process.reached
    if reached.sum() > MAX_DENSE_STATES:
        raise SolveError(
            f"the law of a reward that is earned over time is limited to {MAX_DENSE_STATES} states and "
            f"phases, and this model has {reached.sum():,}; use the mean and the variance, or simulate"
        )
    note("Laplace inversion of the reward's law")
    used, number = reached[process.jumps.source], rank_among(reached)
    jumps = process.jumps.where(used)
    start = process.start.toarray()[0, reached]
    chain = DenseChain(start, number[jumps.source], number[jumps.target], jumps.weight)
    rates, lumps = process.on_states(amounts.states)[reached], process.on_jumps(amounts.edges)[used]
    if amounts.edges.any() or np.isinf(t) or not np.isin(amounts.states, (0, 1)).all():
        general = RewardLaw(chain, rates, lumps, t)
        return RewardCdf(lambda y, accuracy: general.cdf(y, accuracy).loosened(process.error), general.least)
    time_inside = TimeInStates(chain, rates > 0)

    def cdf(y: Array, accuracy: Accuracy) -> Answer:
        sf = Answer(*np.array([time_inside.sf(each, t, accuracy) for each in y.tolist()]).T)
        return Answer(1 - sf.value, sf.error + process.error)

    return RewardCdf(cdf, atoms=lambda low, high: np.empty(0))
