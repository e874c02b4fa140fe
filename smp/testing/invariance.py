"""Identities between a model and the same model written another way.

Both compare the long run and the mean life. Values at times cost far more, so each compares one curve.
"""

from collections.abc import Iterator

from smp.model import Model
from smp.testing.bounds import Claim, equal
from smp.testing.rewriting import backward, rescale
from smp.testing.subject import Subject, count

FACTOR = 3600.0  # hours become seconds
EXACT_FACTOR = 4096.0  # a power of 2 scales without rounding, so fixed delays that meet still do


def relabelling(subject: Subject) -> Iterator[Claim]:
    """Nothing depends on the names or the order of the states and edges."""
    model, t = subject.model, subject.times_from_zero
    name = {state: f"state {number}" for number, state in enumerate(model.states)}
    twin = subject.twin(backward(model.graph, name), name)
    yield equal(
        "probabilities when relabelled",
        subject.timed(model.state_probabilities, t),
        subject.timed(twin.state_probabilities, t)[:, ::-1],
    )
    yield from _same_long_run(subject, twin, "when relabelled", slice(None, None, -1), 1.0)


def rescaling(subject: Subject) -> Iterator[Claim]:
    """Nothing depends on the unit of time."""
    model, t = subject.model, subject.times_from_zero
    factor = EXACT_FACTOR if any(len(law.atoms[0]) for law in subject.structure.laws) else FACTOR
    twin = subject.twin(rescale(model.graph, factor), {state: state for state in model.states}, factor)
    how = f"with delays {factor:g} times as long"
    curve = "reliability" if model.down else "state_probabilities"
    yield equal(
        f"{curve} {how}",
        subject.timed(getattr(model, curve), t),
        subject.timed(getattr(twin, curve), t * factor),
    )
    yield from _same_long_run(subject, twin, how, slice(None), factor)


def _same_long_run(subject: Subject, twin: Model, how: str, order: slice, factor: float) -> Iterator[Claim]:
    """The twin has its states in `order`, and delays that are `factor` times as long."""
    model, relative = subject.model, subject.relative
    yield equal(
        f"long run {how}", relative(model.state_probabilities), relative(twin.state_probabilities)[order]
    )
    yield equal(
        f"rate of transitions {how}", relative(subject.transitions.rate), relative(count(twin).rate) * factor
    )
    if model.down:
        yield equal(f"mean life {how}", relative(model.mttf) * factor, relative(twin.mttf))
