"""Identities that conserve probability, time and flow.

The first line of each identity's docstring is its entry in `IDENTITIES`.
"""

from collections.abc import Iterator

import numpy as np

from smp._types import Array
from smp.testing.bounds import Claim, at_most, equal
from smp.testing.quadrature import Sample, integral_to
from smp.testing.subject import Subject, count

# An integral holds each state's probability at up to two thousand times: 80 MB at this size.
MAX_STATES = 5000
# How many states have their long-run flows compared. Each takes two questions, so this sets only the cost.
STATES_BALANCED = 4


def total_probability(subject: Subject) -> Iterator[Claim]:
    """The probabilities of the states are not negative, and sum to 1."""
    model, t = subject.model, subject.times_from_zero
    by_time = subject.timed(model.state_probabilities, t)  # (times, states)
    asked = {"at a time": by_time}
    if not subject.structure.varying:  # or there may be no long run
        asked["in the long run"] = subject.relative(model.state_probabilities)
    for when, probabilities in asked.items():
        yield at_most(f"0 ≤ probability {when}", 0, probabilities.value)
        yield equal(f"sum of probabilities {when} = 1", probabilities.sum(), 1)
    if (down := model.down) is not None:
        failed = by_time @ [state in down for state in model.states]
        yield equal("unavailability = sum over down states", subject.timed(model.unavailability, t), failed)
        yield equal(
            "availability + sum over down states = 1", subject.timed(model.availability, t) + failed, 1
        )


def total_occupancy(subject: Subject) -> Iterator[Claim]:
    """The occupancies are the integrals of the probabilities, and sum to t."""
    model, t = subject.model, subject.horizon
    occupancy = subject.timed(model.occupancy, subject.times)  # (times, states)
    yield equal("sum of occupancies = t", occupancy.sum(), subject.times)

    def probabilities(u: Array) -> Sample:
        return subject.timed(model.state_probabilities, u), subject.witnesses(model, u)

    if len(model.states) <= MAX_STATES:
        yield equal(f"occupancy by {t:.6g} = ∫ probability", occupancy[-1], integral_to(t, probabilities))


def flow_balance(subject: Subject) -> Iterator[Claim]:
    """Entries to some states less exits are their gain in probability; in the long run they balance."""
    yield from _flows_by_time(subject)
    model = subject.model
    for number in np.unique(np.linspace(0, len(model.states) - 1, STATES_BALANCED).astype(int)):
        state = model.states[number]
        inflow = subject.relative(count(model, target=[state]).rate)
        outflow = subject.relative(count(model, source=[state]).rate)
        yield equal(f"long-run flow into {state!r} = flow out", inflow, outflow)
    if model.down is not None and (failures := subject.relative(model.failure_frequency)).value > 0:
        repairs = subject.relative(count(model, subject.down, subject.up).rate)
        yield equal("failure frequency = repair frequency", failures, repairs)
        cycle = subject.relative(model.mean_up_time) + subject.relative(model.mean_down_time)
        yield equal("failure frequency × (mean up time + mean down time) = 1", failures * cycle, 1)


def _flows_by_time(subject: Subject) -> Iterator[Claim]:
    """The balance of the down states, whose entries another identity needs too, or else of the last state."""
    model, t = subject.model, subject.times_from_zero
    inside = model.down or {model.states[-1]}
    outside = [state for state in model.states if state not in inside]
    entering = subject.failures if model.down else count(model, outside, inside)
    entries = subject.timed(entering.mean, t)
    exits = subject.timed(count(model, inside, outside).mean, t)
    probability = subject.timed(model.state_probabilities, t) @ [state in inside for state in model.states]
    conserved = entries - exits - probability
    name = "the down states" if model.down else repr(model.states[-1])
    yield equal(f"entries − exits − probability of {name} is constant", conserved[1:], conserved[0])


def equilibrium(subject: Subject) -> Iterator[Claim]:
    """A model started in equilibrium keeps its long-run probabilities, and moves at its long-run rate."""
    settled, t = subject.settled, subject.times
    yield equal(
        "probabilities in equilibrium = long run",
        subject.timed(settled.state_probabilities, t),
        subject.relative(subject.model.state_probabilities),
    )
    yield equal(
        "transitions in equilibrium = long-run rate × t",
        subject.timed(count(settled).mean, t),
        subject.relative(subject.transitions.rate) * t,
    )
