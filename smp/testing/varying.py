"""Identities for rates that vary with time."""

from collections.abc import Callable, Iterator
from functools import partial

import numpy as np

from smp._types import Array
from smp.graph.varying import Varying
from smp.testing.bounds import Bounded, Claim, equal
from smp.testing.subject import NotApplicable, Subject, needs_at_most

# Each state takes a model of its own. Cost only.
MAX_RESTARTS = 50


def chapman_kolmogorov(subject: Subject) -> Iterator[Claim]:
    """A Markov chain's probabilities at a time follow from those at an earlier one, and a new start then."""
    model, structure = subject.model, subject.structure
    has_memory = any(law.phases is None or len(law.phases.initial) > 1 for law in structure.laws)
    if has_memory or any(factor.stay for factor in structure.varying.values()):
        raise NotApplicable("the future depends on an age, and not only on the state and the time")
    needs_at_most(MAX_RESTARTS, structure.size, "states")
    first = float(subject.times[0]) / 2
    then = subject.timed(model.state_probabilities, first)
    later = Bounded.of(np.zeros((len(subject.times), structure.size)))
    for number, state in enumerate(model.states):
        restarted = model.starting_at(state, time=subject.start_time + first)
        later = later + subject.timed(restarted.state_probabilities, subject.times - first) * then[number]
    yield equal(
        f"P(0, t) = P(0, {first:.6g}) P({first:.6g}, t)",
        subject.timed(model.state_probabilities, subject.times),
        later,
    )


def constant_varying(subject: Subject) -> Iterator[Claim]:
    """A rate may be a number, or a Varying that is always that number."""
    model, structure, t = subject.model, subject.structure, subject.times_from_zero
    if len(structure.varying) == np.count_nonzero(structure.rate) or subject.has_run:
        raise NotApplicable("it takes a constant rate, and a start in a state")
    forms: dict[str, Callable[[float], Varying]] = {
        "steps": lambda rate: Varying.steps([0, subject.start_time + subject.middle_time], [rate, rate]),
        "a function": lambda rate: Varying(partial(_constant, rate)),
    }
    for name, form in forms.items():
        graph = model.graph
        for edge, (*_, data) in enumerate(graph.edges(data=True)):
            if structure.rate[edge] and edge not in structure.varying:
                data["rate"] = form(float(structure.rate[edge]))
        twin = subject.twin(graph, {state: state for state in model.states})
        yield equal(
            f"probabilities with rates as {name}",
            subject.timed(model.state_probabilities, t),
            subject.timed(twin.state_probabilities, t),
        )


def _constant(rate: float, t: Array) -> Array:
    return np.full(np.shape(t), rate)
