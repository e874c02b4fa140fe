"""Running the identities on a model, and saying how they fared."""

from __future__ import annotations

from collections.abc import Callable, Iterable, Iterator, Mapping
from types import MappingProxyType
from typing import Literal, NamedTuple

import numpy as np
from numpy.typing import ArrayLike

from smp._budget import USUAL_WORK, allowing
from smp._progress import is_watched, progress_bar
from smp._times import as_times
from smp.errors import Error, ModelError, SolveError, listing
from smp.model import Model
from smp.testing import balances, dependability, invariance, lives, renewal, rewards, varying
from smp.testing.bounds import Claim
from smp.testing.subject import NotApplicable, Subject

# Unless a check is thorough, each question stops refining after this many nanoseconds of work.
QUICK_WORK = 5e7

Identity = Callable[[Subject], Iterator[Claim]]

# A model with constant rates is held to these only if they are named.
_OF_VARYING_RATES = (varying.chapman_kolmogorov, varying.constant_varying)
_ALL: tuple[Identity, ...] = (
    renewal.renewal_transform,
    renewal.renewal_equation,
    balances.total_probability,
    balances.total_occupancy,
    renewal.first_passage,
    renewal.last_exit,
    dependability.mean_life,
    renewal.elementary_renewal,
    renewal.key_renewal,
    balances.flow_balance,
    balances.equilibrium,
    dependability.reliability_bound,
    dependability.interval_reliability,
    lives.inspection_paradox,
    lives.after,
    rewards.count_moments,
    rewards.occupation_moments,
    rewards.count_passage,
    rewards.discounting,
    invariance.relabelling,
    invariance.rescaling,
    *_OF_VARYING_RATES,
)
# The others rest on renewals, on the long run or on a change of the unit of time.
_WITH_VARYING_RATES = (
    balances.total_probability,
    balances.total_occupancy,
    dependability.reliability_bound,
    *_OF_VARYING_RATES,
)
_BY_NAME = {identity.__name__: identity for identity in _ALL}

IDENTITIES: Mapping[str, str] = MappingProxyType(
    {name: (call.__doc__ or "").partition("\n")[0] for name, call in _BY_NAME.items()}
)
"""The name of each identity, and what it states."""


class Outcome(NamedTuple):
    """How an identity fared, at the comparison that came nearest to failing.

    Attributes
    ----------
    status : {"held", "failed", "skipped"}
        An identity is skipped if it does not apply, or if the model is too large for it.
    detail : str
        The comparison and its two sides, or the reason for skipping.
    miss : float
        The difference between the two sides; NaN if skipped.
    allowed : float
        The difference that the errors of the two sides allow; NaN if skipped.
    warnings : tuple of str
        The text of each `AccuracyWarning` that the solver gave on the way.

    Examples
    --------
    >>> import smp.testing
    >>> model = smp.Model.from_generator([[-1, 1], [2, -2]], start=0)
    >>> outcome = smp.testing.check_identities(model, "last_exit")["last_exit"]
    >>> outcome.status, outcome.miss < outcome.allowed, outcome.warnings
    ('held', True, ())
    """

    status: Literal["held", "failed", "skipped"]
    detail: str
    miss: float = np.nan
    allowed: float = np.nan
    warnings: tuple[str, ...] = ()

    def __str__(self) -> str:
        if self.status == "skipped":
            return f"skipped: {self.detail}"
        sizes = f"off by {self.miss:.1e}, with {self.allowed:.1e} allowed"
        if self.warnings:
            sizes += " after warnings"
        return f"held: {sizes}" if self.status == "held" else f"failed: {sizes}: {self.detail}"


class Report(dict[str, Outcome]):
    """A dict from the name of each identity that was tried to its outcome, which prints a line for each.

    Examples
    --------
    >>> import smp.testing
    >>> model = smp.Model.from_generator([[-1, 1], [2, -2]], start=0)
    >>> smp.testing.check_identities(model, "reliability_bound")
    reliability_bound skipped: the model has no down states
    """

    def __repr__(self) -> str:
        return "\n".join(f"{name} {outcome}" for name, outcome in self.items())


class IdentityError(Error, AssertionError):
    """A model's answers contradict each other.

    The message names each identity that failed and the size of its miss.

    Attributes
    ----------
    report : Report
        The outcome of every identity that was tried.

    Examples
    --------
    >>> import smp.testing
    >>> class Hopeful(smp.Model):
    ...     def mttf(self):
    ...         return 1.001 * super().mttf()
    >>> try:
    ...     smp.testing.check_identities(Hopeful.from_generator([[-1, 1], [2, -2]], start=0, down=1))
    ... except smp.testing.IdentityError as error:
    ...     print(error.report["mean_life"].detail)
    mean life = total occupancy (1.001 against 1)
    """

    report: Report


def check_identities(
    model: Model,
    names: str | Iterable[str] | None = None,
    *,
    times: ArrayLike | None = None,
    thorough: bool = False,
) -> Report:
    """Check that a model's answers, reached by different routes, agree as renewal theory says they must.

    Two sides may differ by what the model's ``tol`` allows each number in them, plus the error of any
    quadrature. Where the solver gives an `AccuracyWarning`, four times its estimated error takes the place
    of ``tol``, and the warning goes into the report.

    Parameters
    ----------
    model : Model
        The model to check, from its own start and at its own ``tol``.
    names : str or iterable of str, optional
        Which of `IDENTITIES` to check. By default all, except that ``"occupation_moments"`` is skipped
        where it is slow, and the two about rates that vary are left out if none does.
    times : array_like, optional
        Positive, finite times to check at; integrals run to the last. By default four, from within a
        typical stay to past the longest.
    thorough : bool, optional
        By default a question that is slow to reach ``tol`` gets a coarser answer with its warning, or is
        skipped, so that a check takes seconds. If true, each gets the solver's usual effort.

    Returns
    -------
    Report
        A dict from each name to an outcome with a ``status`` (``"held"`` or ``"skipped"``), the ``miss``,
        the miss ``allowed``, a ``detail`` (the comparison, or the reason for skipping) and the solver's
        ``warnings``. An identity is skipped if it does not apply, or if the model is too large for it.

    Raises
    ------
    IdentityError
        If any identity fails. It is an `AssertionError`.
    ModelError
        If an argument is faulty.

    Examples
    --------
    >>> import networkx as nx, smp.testing
    >>> graph = nx.DiGraph([("up", "down", {"rate": 0.1}), ("down", "up", {"dist": smp.Deterministic(2)})])
    >>> report = smp.testing.check_identities(smp.Model(graph, start="up", down="down"))
    >>> report["flow_balance"].status
    'held'
    """
    if not isinstance(model, Model):
        raise ModelError(
            f"check_identities needs a Model, not {type(model).__name__}; give it smp.Model(graph)"
        )
    chosen = list(_BY_NAME) if names is None else [names] if isinstance(names, str) else list(names)
    if not chosen or any(name not in IDENTITIES for name in chosen):
        raise ModelError(f"names must be among {listing(IDENTITIES)}, not {chosen!r}")
    if times is not None:
        times = np.unique(as_times(times, "times"))
        if not len(times) or times[0] == 0 or times[-1] == np.inf:
            raise ModelError("times must be positive and finite; 0 and the long run are checked in any case")
    subject = Subject(model, times, by_name=names is not None)
    if names is None and not subject.structure.varying:
        chosen = [name for name in chosen if _BY_NAME[name] not in _OF_VARYING_RATES]
    bar = progress_bar(is_watched(), iterable=chosen, desc="Checking identities", leave=False)
    with bar as in_turn, allowing(USUAL_WORK if thorough else QUICK_WORK):
        report = Report({name: _outcome(_BY_NAME[name], subject) for name in in_turn})
    if failed := Report({name: outcome for name, outcome in report.items() if outcome.status == "failed"}):
        error = IdentityError(repr(failed))
        error.report = report
        raise error
    return report


def _outcome(identity: Identity, subject: Subject) -> Outcome:
    """Check an identity; and if it fails, again with the more cautious quadrature."""
    outcome = _attempt(identity, subject)
    if outcome.status == "failed" and not subject.seeks_pulses:
        subject.seeks_pulses = True  # an integral may have stepped over one
        return _attempt(identity, subject)
    return outcome


def _attempt(identity: Identity, subject: Subject) -> Outcome:
    """The outcome of an identity's worst comparison. It holds only if every comparison could be made."""
    claims, reason = [], ""
    subject.warned.clear()
    try:
        if subject.structure.varying and identity not in _WITH_VARYING_RATES:
            raise NotApplicable("it needs constant rates")
        for claim in identity(subject):
            claims.append(claim)  # one by one, so that a failure is kept if a later question is refused
    except (NotApplicable, SolveError) as error:
        reason = str(error)
    warned = tuple(dict.fromkeys(subject.warned))
    worst = max((claim for claim in claims if claim.informative), key=lambda claim: claim.ratio, default=None)
    if worst is None or (reason and worst.ratio <= 1):
        return Outcome("skipped", reason or "the errors allowed are as large as the values", warnings=warned)
    detail = f"{worst.text} ({worst.left:.12g} against {worst.right:.12g})"
    return Outcome("held" if worst.ratio <= 1 else "failed", detail, worst.miss, worst.allowed, warned)
