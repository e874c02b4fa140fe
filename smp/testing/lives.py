"""Identities for the stay that holds a time, and for the model that goes on from that time."""

from collections.abc import Iterator

import numpy as np

from smp.statespace.planning import has_breaks
from smp.testing.bounds import Claim, at_most, equal
from smp.testing.subject import NotApplicable, Subject, count

# The second moment of each state's stay takes a model of its own.
FEW_STATES = 20


def inspection_paradox(subject: Subject) -> Iterator[Claim]:
    """The stay that holds a late time has the mean E[S²] / E[S], which is no less than that of a stay S."""
    model, structure, x = subject.model, subject.structure, float(subject.times[0])
    _skip_if_slow(subject)
    quiet = subject.timed(count(subject.settled).cdf, 0, x)
    excess = subject.timed(model.excess_life().sf, x)
    yield equal(f"P(excess life > {x:.6g}) = P(no transition by then, in equilibrium)", excess, quiet)
    yield at_most("the total life outlasts the excess life", excess, subject.timed(model.total_life().sf, x))
    if not np.isfinite((total := subject.relative(model.total_life().mean)).value):
        return
    yield at_most("mean stay ≤ mean total life", 1.0, total * subject.relative(subject.transitions.rate))
    if structure.carried or structure.size > FEW_STATES:
        return
    # With no clock carried, each stay has its state's own law, and is weighed by its length.
    rates = [subject.relative(count(model, source=[state]).rate) for state in model.states]
    squares = [
        rate * subject.relative(subject.first_stay(number).moment, 2)
        for number, rate in enumerate(rates)
        if rate.value > 0
    ]
    yield equal("mean total life = Σ rate of stays × E[S²]", total, sum(squares[1:], squares[0]))


def after(subject: Subject) -> Iterator[Claim]:
    """The model after a time answers as the model itself does at two times."""
    model, t, gap = subject.model, subject.middle_time, float(subject.times[0])
    if subject.structure.varying:
        raise NotApplicable("a rate varies with time")
    _skip_if_slow(subject)
    later = model.after(t)
    if model.down:
        throughout = subject.timed(model.interval_reliability, t, gap)
        name = f"reliability after {t:.6g} = interval reliability"
        yield equal(name, subject.timed(later.reliability, gap), throughout)
    else:
        quiet = subject.timed(model.excess_life(t).sf, gap)
        name = f"P(no transition for {gap:.6g} after {t:.6g}) = P(the excess life is longer)"
        yield equal(name, subject.timed(count(later).cdf, 0, gap), quiet)


def _skip_if_slow(subject: Subject) -> None:
    structure = subject.structure
    if structure.carried and not subject.by_name and any(map(has_breaks, structure.laws)):
        raise NotApplicable("it is slow with carried clocks and fixed or bounded delays; name it to check it")
