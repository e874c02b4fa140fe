"""Identities of renewal theory.

A Stieltjes convolution h(t) = ∫ dF(u) g(t − u) is checked in its integrated form,

    ∫₀ᵗ h(u) du = ∫₀ᵗ F(u) g(t − u) du,

which needs no density, and so holds for fixed delays too. The limit theorems are checked at a finite time
by Lorden's bound: the cycle X under way at any time has a mean remainder of at most E[X²] / E[X].
"""

from collections.abc import Iterator

import numpy as np

from smp._types import Array
from smp.measures.passage import Passage
from smp.testing.balances import MAX_STATES
from smp.testing.bounds import Bounded, Claim, at_most, equal
from smp.testing.quadrature import Sample, integral_to
from smp.testing.subject import Subject, needs_at_most

# With this many regeneration states, the dense kernels of a check take some tens of megabytes.
MAX_IN_TRANSFORM = 500  # at two values of s
MAX_IN_TIME = 60  # at a thousand times
# How far out the limit theorems are checked, in mean remainders. They then allow a miss of 1 / CYCLES.
CYCLES = 50


def _transform_arguments(subject: Subject) -> Array:
    """A real s that sees as far as the last time, and a complex one that sees the first."""
    return np.array([1 / subject.horizon, (1 + 2j) / subject.times[0]])


def renewal_transform(subject: Subject) -> Iterator[Claim]:
    """R*(s) = I + Q*(s) R*(s), at real and complex s."""
    model, s = subject.model, _transform_arguments(subject)
    size = len(model.regeneration_states)
    needs_at_most(MAX_IN_TRANSFORM, size, "regeneration states")
    kernel, renewal = subject.timed(model.kernel_lst, s), subject.timed(model.renewal_lst, s)
    yield equal("R* = I + Q* R*", renewal, kernel @ renewal + np.eye(size))


def renewal_equation(subject: Subject) -> Iterator[Claim]:
    """R(t) = I + ∫ dQ(u) R(t − u)."""
    model, t = subject.model, subject.horizon
    size = len(model.regeneration_states)
    needs_at_most(MAX_IN_TIME, size, "regeneration states")

    def sides(u: Array) -> Sample:
        kernel, renewal = subject.timed(model.kernel, u), subject.timed(model.renewal, t - u)
        return renewal.beside(kernel @ renewal + np.eye(size)), [kernel]

    averages = integral_to(t, sides) / t  # (size, size, 2)
    yield equal(f"R = I + Q ∗ R, averaged up to t = {t:.6g}", averages[..., 0], averages[..., 1])


def first_passage(subject: Subject) -> Iterator[Claim]:
    """To be in a state is to reach it a first time, and to be there again from that new start."""
    model, t = subject.fresh, subject.horizon
    # The passage to the start takes no time, and that to the one down state is needed anyway.
    wanted = subject.structure.select(model.down) if model.down else ~subject.structure.select([*model.start])
    number = subject.renewal_states(always=True, preferred=wanted)[0]
    needs_at_most(MAX_STATES, len(model.states), "states")
    state = model.states[number]
    passage, again = model.first_passage([state]), subject.restarted(number)

    def there(u: Array) -> Sample:
        reached = 1 - subject.timed(passage.sf, u)
        back = subject.timed(again.state_probabilities, t - u)[:, number]
        return reached * back, [reached, *subject.witnesses(again, t - u)]

    occupancy = subject.timed(model.occupancy, subject.times)[-1, number]
    yield equal(f"time in {state!r} by {t:.6g} = ∫ F(u) P(t − u) du", occupancy, integral_to(t, there))

    if len(names := model.regeneration_states) <= MAX_IN_TRANSFORM:
        s, place = _transform_arguments(subject), names.index(state)
        visits = subject.timed(model.renewal_lst, s)[..., place]  # (s, regeneration states)
        from_start, from_itself = visits @ [model.start.get(name, 0) for name in names], visits[:, place]
        reaching, returning = subject.timed(passage.lst, s), subject.timed(model.return_time(state).lst, s)
        yield equal(f"R* = F* R* for {state!r}", from_start, reaching * from_itself)
        yield equal(f"R* = 1 + G* R* for the return to {state!r}", from_itself, returning * from_itself + 1)


def last_exit(subject: Subject) -> Iterator[Claim]:
    """To be in a state is to get there since the last renewal, or with none so far."""
    model, t = subject.fresh, subject.horizon
    number = subject.renewal_states(always=False)[0]
    needs_at_most(MAX_STATES, len(model.states), "states")
    state = model.states[number]
    before, since = subject.taboo(number, model.start), subject.taboo(number, {state: 1})
    renewals = subject.renewals(number)

    def split(u: Array) -> Sample:
        count = subject.timed(renewals.mean, u)
        with_none = subject.timed(before.state_probabilities, t - u)  # (times, states + 1)
        after_one = count[:, None] * subject.timed(since.state_probabilities, t - u)
        witnesses = [count, *subject.witnesses(before, t - u), *subject.witnesses(since, t - u)]
        return (with_none + after_one)[:, :-1], witnesses

    occupancy = subject.timed(model.occupancy, subject.times)[-1]
    yield equal(
        f"occupancy by {t:.6g}, split at the last renewal in {state!r}", occupancy, integral_to(t, split)
    )


def _mean_remainder(subject: Subject, cycle: Passage, mean: Bounded) -> float:
    """Lorden's bound E[X²] / E[X], rounded up by its error."""
    bound = subject.relative(cycle.moment, 2) / mean
    return float(bound.value + bound.error)


def elementary_renewal(subject: Subject) -> Iterator[Claim]:
    """A state is entered, in the long run, once in each mean return time."""
    model = subject.fresh
    for number, cycle, mean in subject.cycles(always=True):
        state = model.states[number]
        rate = subject.relative(model.events(target=[state]).rate)
        reached = subject.chance(model.first_passage([state]))
        yield equal(f"rate of entering {state!r} = P(reaching it) / mean return time", rate, reached / mean)
        if (remainder := _mean_remainder(subject, cycle, mean)) < np.inf:
            t = CYCLES * remainder
            returns = subject.timed(subject.restarted(number).events(target=[state]).mean, t)
            covered = (returns + 1) * mean  # by Wald's identity, the mean time of the first return after t
            yield at_most(f"t ≤ μ (1 + mean returns to {state!r} by t)", t, covered)
            yield at_most(f"μ (1 + mean returns to {state!r} by t) ≤ t + E[X²] / μ", covered, t + remainder)


def key_renewal(subject: Subject) -> Iterator[Claim]:
    """A state's long-run probability is its share of the time between two renewals."""
    for number, cycle, mean in subject.cycles(always=False):
        state = subject.model.states[number]
        model = subject.restarted(number)
        shares = subject.relative(cycle.occupancy)[:-1] / mean
        long_run = subject.relative(model.state_probabilities)
        yield equal(f"long run from {state!r} = shares of a cycle", long_run, shares)
        if (remainder := _mean_remainder(subject, cycle, mean)) < np.inf:
            t = CYCLES * remainder
            average = subject.timed(model.occupancy, t) / t
            yield equal(
                f"time average from {state!r} → shares of a cycle", average, Bounded.of(shares, 1 / CYCLES)
            )
