"""Identities for the law of a reward, and for discounting.

Each asks at one time only, since the law of a reward costs far more than its mean.
"""

from collections.abc import Iterator
from contextlib import suppress

import numpy as np
from scipy import stats

from smp._types import Array
from smp.testing.bounds import Bounded, Claim, at_most, equal
from smp.testing.quadrature import integral_on_one_panel
from smp.testing.rewriting import ADDED, MARKED, counting, killed, marking
from smp.testing.subject import NotApplicable, Subject

# A count's law is summed only so far. The terms left out are bounded, so these set only the closeness.
POISSON_TAIL = 1e-6  # until a Poisson count of the same mean has this probability left
MAX_COUNT = 30  # and never further than this
# Each value of the law of a time in a state takes an inversion. For a few states with phase-type laws that is
# milliseconds; otherwise it is seconds, more than all the other identities together.
FEW_STATES = 20
# A time in a state has atoms at 0 and at t. The integral of its law stops short of t by this share.
SHORT_OF_THE_END = 1e-10
# A count is compared with the passage to this many events. Two is the least at which the clocks must be
# carried across a counted transition.
EVENTS = 2


def count_moments(subject: Subject) -> Iterator[Claim]:
    """The mean and the variance of a count are those of its law."""
    number = subject.renewal_states(always=True)[0]
    state, t = subject.model.states[number], subject.middle_time
    returns = subject.restarted(number).events(target=[state])
    mean, variance = subject.timed(returns.mean, t), subject.timed(returns.var, t)
    square = variance + mean * mean
    last = 1 + int(np.sum(stats.poisson.sf(np.arange(MAX_COUNT - 1), mean.value) > POISSON_TAIL))
    counts = np.arange(1, last + 1)
    at_least = subject.timed(returns.sf, counts - 1, t)  # P(N ≥ k), (counts,)

    # Each return is a renewal, so P(N ≥ last + k) ≤ P(N ≥ last) P(N ≥ k). That bounds the terms left out.
    rest_of_mean = at_least[-1] * mean
    rest_of_square = at_least[-1] * (square + mean * (2 * last))
    name = f"the returns to {state!r} by {t:.6g}"
    yield from _between(f"mean of {name}", mean, "Σ P(N ≥ k)", at_least.sum(), rest_of_mean)
    yield from _between(
        f"mean square of {name}", square, "Σ (2k − 1) P(N ≥ k)", at_least @ (2 * counts - 1), rest_of_square
    )


def _between(name: str, whole: Bounded, series: str, partial_sum: Bounded, rest: Bounded) -> Iterator[Claim]:
    yield at_most(f"{series} ≤ {name}", partial_sum, whole)
    yield at_most(f"{name} ≤ {series}", whole, partial_sum + rest)


def occupation_moments(subject: Subject) -> Iterator[Claim]:
    """The mean and the variance of the time spent in a state are those of its law."""
    model, t = subject.model, float(subject.times[0])
    quick = len(model.states) <= FEW_STATES and all(law.phases is not None for law in subject.structure.laws)
    if not (quick or subject.by_name):
        raise NotApplicable(
            "it is slow unless the states are few and the laws phase-type; name it to check it"
        )
    state = max(model.start, key=model.start.__getitem__)
    spent = model.reward(states={state: 1})

    def integrands(share: Array) -> Bounded:
        beyond = subject.timed(spent.sf, share * t, t)
        return beyond.beside(beyond * (2 * share))

    # The moments of the share Y / t. Both integrands are at most 2 on the piece that is left out.
    moments = Bounded.of(integral_on_one_panel(1 - SHORT_OF_THE_END, integrands), 2 * SHORT_OF_THE_END)
    mean, variance = subject.timed(spent.mean, t), subject.timed(spent.var, t)
    name = f"the time in {state!r} by {t:.6g}"
    yield equal(f"mean of {name} = ∫ P(Y > y) dy", mean, moments[0] * t)
    yield equal(f"mean square of {name} = ∫ 2y P(Y > y) dy", variance + mean * mean, moments[1] * t**2)


def count_passage(subject: Subject) -> Iterator[Claim]:
    """There are fewer than k events by t exactly if the kth comes after t."""
    structure, t = subject.structure, subject.middle_time
    counted, name = structure.live, "transition"
    if (down := subject.model.down) is not None:
        is_down = structure.select(down)
        if (failures := counted & ~is_down[structure.source] & is_down[structure.target]).any():
            counted, name = failures, "failure"
    if not counted.any():
        raise NotApplicable("the model has no transitions")
    graph, start = subject.model.graph, subject.model.start
    events = subject.built(marking(graph, counted), start).events(label=MARKED)
    copies = subject.built(counting(graph, counted, EVENTS), {(state, 0): start[state] for state in start})
    yield equal(
        f"P(N < {EVENTS}) = P({name} number {EVENTS} comes after {t:.6g})",
        subject.timed(events.cdf, EVENTS - 1, t),
        subject.timed(copies.first_passage([ADDED]).sf, t),
    )


def discounting(subject: Subject) -> Iterator[Claim]:
    """To discount at the rate δ is to earn only until a killing, which comes at the rate δ."""
    model, discount = subject.fresh, 1 / subject.horizon
    mortal = subject.built(killed(model.graph, discount), model.start)
    # Each state earns at a rate of its own, and one pair of states earns a lump.
    rates = {state: discount * (1 + number) / len(model.states) for number, state in enumerate(model.states)}
    lumps = {(source, target): 1 for source, target, *_ in list(model.graph.edges)[:1]}
    present, until_killed = model.reward(rates, lumps, discount=discount), mortal.reward(rates, lumps)
    t = float(subject.times[0])
    yield equal(
        "discounted mean = mean until killed",
        subject.relative(present.mean),
        subject.relative(until_killed.mean),
    )
    yield equal(
        f"discounted mean by {t:.6g} = mean until killed",
        subject.timed(present.mean, t),
        subject.timed(until_killed.mean, t),
    )
    with suppress(NotApplicable):
        yield _discounted_returns(subject, discount)


def _discounted_returns(subject: Subject, discount: float) -> Claim:
    """The discounted count of returns is N = exp(−δT) (1 + N′), where N′ is a copy of N, independent of T."""
    number = subject.renewal_states(always=True)[0]
    state = subject.model.states[number]
    returns = subject.restarted(number).events(target=[state], discount=discount)
    mean, variance = subject.relative(returns.mean), subject.timed(returns.var, np.inf)
    square = variance + mean * mean
    survives_twice = subject.timed(subject.model.return_time(state).lst, 2 * discount)
    return equal(
        f"E[N²] = G*(2δ) E[(1 + N)²] for the discounted returns to {state!r}",
        square,
        survives_twice * (square + mean * 2 + 1),
    )
