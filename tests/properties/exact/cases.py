"""The kinds of case, and the case of each seed."""

import random
from functools import partial

from tests.properties.exact import formulas, graphs, questions, varying

KINDS = {name: partial(questions.case, kind=name) for name in graphs.KINDS} | {
    "units": formulas.units,
    "fixed_units": partial(
        formulas.units, lives=["exponential"], repairs=["fixed", "discrete"], rates=[0.01, 0.4, 1.0, 2.5, 9.0]
    ),
    "insensitive": formulas.insensitive,
    "job": formulas.job,
    "queue": formulas.queue,
    "varying": varying.case,
}
SLOW = {"units", "insensitive", "queue"}  # a tally of all kinds has fewer of these
TOLS = [1e-8, 1e-8, 1e-8, 1e-5]


def case(kind, seed, count=8, topics=None):
    """A model with up to `count` questions. A larger count only adds to them.

    `topics` narrows the questions about a random graph to some of `questions.TOPICS`.
    """
    rng = random.Random(f"{kind} {seed}")
    options = {"topics": topics} if kind in graphs.KINDS else {}
    return KINDS[kind](rng, tol=rng.choice(TOLS), count=count, **options)
