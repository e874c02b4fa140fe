"""The law of a passage time."""

from __future__ import annotations

from contextlib import suppress
from functools import cached_property
from numbers import Real

import numpy as np
from numpy.typing import ArrayLike

from smp._budget import USUAL_WORK, allowance
from smp._times import as_arguments, as_levels, as_times, plain
from smp._types import Array, Values
from smp.engines.absorption import Function
from smp.errors import Error, ModelError, SolveError
from smp.laws import Delay
from smp.measures import passage_questions as questions
from smp.measures.expectations import densities, scaled
from smp.measures.passage_delay import passage_delay
from smp.measures.passage_questions import Target, has_light_cycles
from smp.numerics.answer import Accuracy, Answer, settled
from smp.results import ByState, html_table
from smp.solver.question import Question
from smp.solver.solver import Solver

# The factorial of any higher order is beyond floating point, and so is the moment of any exponential stay.
MAX_MOMENT = 170
# Where clocks overlap the error estimates are pessimistic, and a larger survival probability has its digits.
FAR_WITH_OVERLAP = 1e-4


class Passage:
    """The time T until a model first reaches some states, or returns to one.

    T is infinite on a path that never gets there. Get a passage from `Model.first_passage` or
    `Model.return_time`. Times may be numbers or arrays of any shape, and results have that shape. In the
    formulas, X(t) is the state at time t.

    Examples
    --------
    >>> import networkx as nx, smp
    >>> edges = [("new", "worn", {"rate": 0.5}), ("worn", "failed", {"dist": smp.Deterministic(3)})]
    >>> life = smp.Model(nx.DiGraph(edges), start="new").first_passage("failed")
    >>> life
    <Passage: first passage to 'failed'; probability 1, mean 5, std 2>
    """

    def __init__(self, solver: Solver, target: Target, title: str, conditional: bool = False) -> None:
        self._solver, self._target, self._title, self._conditional = solver, target, title, conditional

    @cached_property
    def _delay(self) -> Delay:
        """Its law, for use as an edge's ``dist``."""
        text = self._title + ", given that it ends" * self._conditional
        return passage_delay(self._solver, self._target, self._conditional, f"<{text}>")

    def __getstate__(self) -> dict[str, object]:
        return {name: value for name, value in vars(self).items() if name != "_delay"}

    def _number(self, name: str, question: Question, greatest: float = np.inf) -> Array:
        """A value that is not negative, to relative accuracy."""
        solver = self._solver
        return solver.report(
            name, solver.answer(question, solver.relative).clipped(0, greatest), solver.relative
        )

    def _curve(self, function: Function, times: Array, accuracy: Accuracy, instant: bool = False) -> Answer:
        question = questions.Distribution(self._target, self._conditional, times, instant, function)
        return self._solver.answer(question, accuracy)

    def _distribution(self, function: Function, name: str, t: ArrayLike, accuracy: Accuracy) -> Values:
        times = as_times(t)
        distinct, index = np.unique(times, return_inverse=True)
        finite, values = distinct[np.isfinite(distinct)], np.empty(0)
        rises = function == "cdf"
        if len(finite):
            answer = self._curve(function, finite, accuracy if rises else accuracy.absolute)
            if not rises:
                answer, accuracy = self._with_far_tail(answer, finite, accuracy)
            answer = answer.clipped(0, 1)
            answer = answer.moved_to((np.maximum if rises else np.minimum).accumulate(answer.value))
            values = self._solver.report(name, answer, accuracy)
        if len(finite) < len(distinct):
            limit = self.probability if rises else self._never(name)
            values = np.append((np.minimum if rises else np.maximum)(values, limit), limit)
        return plain(values[index].reshape(times.shape))

    def _with_far_tail(self, survival: Answer, times: Array, accuracy: Accuracy) -> tuple[Answer, Accuracy]:
        """With the digits of tiny values, and the accuracy promised: those, if the tail is exponential."""
        solver = self._solver
        far = (survival.error > accuracy.digits * survival.value) & (times > 0)
        if allowance() < USUAL_WORK:  # these digits are costly, so a caller who saves work goes without
            return survival, accuracy.absolute
        if approximate := solver.approximate:
            far &= survival.value < FAR_WITH_OVERLAP
            if not far.any() or not has_light_cycles(
                solver.structure, solver.declaration.start, self._target.edges
            ):
                return survival, accuracy.absolute
        elif not far.any():
            return survival, accuracy
        question = questions.FarSurvival(self._target, self._conditional, times[far])
        with suppress(SolveError):
            survival.improve(np.flatnonzero(far), solver.answer(question, Accuracy(accuracy.digits)))
            if not approximate and accuracy.missed(survival).any():
                rate = solver.answer(questions.DecayRate(self._target, False), solver.relative).value
                return survival, accuracy if 0 < rate < np.inf else accuracy.absolute
        return survival, accuracy.absolute

    def _may_never_end(self) -> bool:
        certainty = self._solver.answer(questions.Certainty(self._target, False), self._solver.relative)
        return not certainty.value > 0.5

    def _never(self, name: str) -> float:
        return 0.0 if self._conditional else float(self._number(name, questions.Never(self._target, False)))

    def cdf(self, t: ArrayLike) -> Values:
        """The distribution function, P(T ≤ t).

        A tiny value keeps six digits, unless clocks overlap.

        Parameters
        ----------
        t : float or array_like
            Times ≥ 0. At inf the value is `probability`.

        Returns
        -------
        float or numpy.ndarray
            With the shape of `t`.

        Examples
        --------
        >>> import networkx as nx, smp
        >>> edges = [("new", "worn", {"rate": 0.5}), ("worn", "failed", {"dist": smp.Deterministic(3)})]
        >>> life = smp.Model(nx.DiGraph(edges), start="new").first_passage("failed")
        >>> life.cdf([2, 5]).round(6)  # 1 − exp(−0.5 (t − 3)) from t = 3 on
        array([0.      , 0.632121])
        """
        return self._distribution("cdf", "cdf", t, self._solver.rare)

    def sf(self, t: ArrayLike) -> Values:
        """The survival function, P(T > t).

        A tiny value keeps six digits if the tail is exponential. Where clocks overlap it usually does, but
        only the absolute tolerance is promised.

        Parameters
        ----------
        t : float or array_like
            Times ≥ 0. At inf the value is the probability of never arriving.

        Returns
        -------
        float or numpy.ndarray
            With the shape of `t`.

        Examples
        --------
        >>> import networkx as nx, smp
        >>> edges = [("new", "worn", {"rate": 0.5}), ("worn", "failed", {"dist": smp.Deterministic(3)})]
        >>> life = smp.Model(nx.DiGraph(edges), start="new").first_passage("failed")
        >>> print(f"{life.sf(103):.4e}")  # exp(−50)
        1.9287e-22
        """
        return self._distribution("sf", "the survival function", t, self._solver.rare)

    def pdf(self, t: ArrayLike) -> Values:
        """The density, f(t) = d/dt P(T ≤ t), taken from the right.

        Atoms, which fixed delays can cause, show only in `cdf`.

        Parameters
        ----------
        t : float or array_like
            Times ≥ 0.

        Returns
        -------
        float or numpy.ndarray
            With the shape of `t`.

        Examples
        --------
        >>> import networkx as nx, smp
        >>> edges = [("new", "worn", {"rate": 0.5}), ("worn", "failed", {"dist": smp.Deterministic(3)})]
        >>> life = smp.Model(nx.DiGraph(edges), start="new").first_passage("failed")
        >>> life.pdf([2, 5]).round(6)  # 0.5 exp(−0.5 (t − 3)) from t = 3 on
        array([0.     , 0.18394])
        """
        solver, times = self._solver, as_times(t)
        values, finite = np.zeros(times.shape), np.isfinite(times)
        aim = scaled(solver.at_a_time, times[finite], -1)
        answer = densities(
            solver, lambda times, instant: self._curve("pdf", times, aim, instant), times[finite]
        )
        values[finite] = solver.report("pdf", answer.clipped(0, np.inf), solver.at_a_time)
        return plain(values)

    def hazard(self, t: ArrayLike) -> Values:
        """The hazard rate, h(t) = f(t) / P(T > t), where f is the `pdf`.

        Parameters
        ----------
        t : float or array_like
            Finite times ≥ 0.

        Returns
        -------
        float or numpy.ndarray
            With the shape of `t`. It is inf once T is surely over.

        Raises
        ------
        ModelError
            If a time is infinite. For the limit of the hazard, see `decay_rate`.

        Examples
        --------
        >>> import networkx as nx, smp
        >>> edges = [("new", "worn", {"rate": 0.5}), ("worn", "failed", {"dist": smp.Deterministic(3)})]
        >>> life = smp.Model(nx.DiGraph(edges), start="new").first_passage("failed")
        >>> life.hazard([2, 5]).round(6)
        array([0. , 0.5])
        """
        times, solver = as_times(t), self._solver
        if np.isinf(times).any():
            raise ModelError("the hazard needs finite times")
        aim = scaled(solver.at_a_time, times.ravel(), -1)

        def answer_at(times: Array, instant: bool) -> Answer:
            return solver.answer(questions.Hazard(self._target, self._conditional, times, instant), aim)

        answer = densities(solver, answer_at, times.ravel())
        return plain(solver.report("hazard", answer, solver.at_a_time).reshape(times.shape))

    def ppf(self, q: ArrayLike) -> Values:
        """The quantile function: the least t with P(T ≤ t) ≥ q.

        Parameters
        ----------
        q : float or array_like
            Probabilities.

        Returns
        -------
        float or numpy.ndarray
            With the shape of `q`. It is inf where there is no such t.

        Raises
        ------
        ModelError
            If a `q` is not in [0, 1].

        Examples
        --------
        >>> import networkx as nx, smp
        >>> edges = [("new", "worn", {"rate": 0.5}), ("worn", "failed", {"dist": smp.Deterministic(3)})]
        >>> life = smp.Model(nx.DiGraph(edges), start="new").first_passage("failed")
        >>> print(f"{life.ppf(0.5):.6f}")  # 3 + 2 log 2
        4.386294
        """
        levels = as_levels(q)
        question = questions.Quantiles(self._target, self._conditional, levels.ravel())
        return plain(self._number("ppf", question).reshape(levels.shape))

    def lst(self, s: ArrayLike) -> Values:
        """The Laplace–Stieltjes transform, E[exp(−sT)]. A path that never arrives counts as 0.

        Parameters
        ----------
        s : complex or array_like
            Real or complex, with Re s ≥ 0.

        Returns
        -------
        float, complex or numpy.ndarray
            With the shape of `s`.

        Examples
        --------
        >>> import networkx as nx, smp
        >>> edges = [("new", "worn", {"rate": 0.5}), ("worn", "failed", {"dist": smp.Deterministic(3)})]
        >>> life = smp.Model(nx.DiGraph(edges), start="new").first_passage("failed")
        >>> print(f"{life.lst(0.5):.6f}")  # exp(−3s) × 0.5 / (0.5 + s)
        0.111565
        """
        arguments = as_arguments(s)
        question = questions.PassageTransform(self._target, self._conditional, arguments.ravel())
        return plain(self._solver.value("lst", question, self._solver.at_a_time).reshape(arguments.shape))

    def _moment(self, name: str, order: int | None) -> float:
        return float(self._number(name, questions.Moment(self._target, self._conditional, order)))

    def moment(self, k: int) -> float:
        """The moment about zero, E[T^k].

        Parameters
        ----------
        k : int
            The order, from 0 to 170.

        Returns
        -------
        float
            It is inf if T may be infinite or has too heavy a tail.

        Raises
        ------
        ModelError
            If `k` is not a whole number in that range.

        Examples
        --------
        >>> import networkx as nx, smp
        >>> edges = [("new", "worn", {"rate": 0.5}), ("worn", "failed", {"dist": smp.Deterministic(3)})]
        >>> life = smp.Model(nx.DiGraph(edges), start="new").first_passage("failed")
        >>> print(f"{life.moment(2):.6f}")  # 2² + 5²
        29.000000
        """
        if not isinstance(k, Real) or not 0 <= float(k) <= MAX_MOMENT or k % 1:
            raise ModelError(
                f"the order of a moment must be a whole number from 0 to {MAX_MOMENT}, not {k!r}"
            )
        return self._moment(f"moment({k})", int(k)) if k else 1.0

    def mean(self) -> float:
        """The mean, E[T].

        Returns
        -------
        float
            It is inf if T may be infinite or has too heavy a tail. For the former, see `conditional`.

        Examples
        --------
        >>> import networkx as nx, smp
        >>> edges = [("new", "worn", {"rate": 0.5}), ("worn", "failed", {"dist": smp.Deterministic(3)})]
        >>> life = smp.Model(nx.DiGraph(edges), start="new").first_passage("failed")
        >>> print(f"{life.mean():.6f}")  # 2 + 3
        5.000000
        """
        return self._moment("the mean", 1)

    def var(self) -> float:
        """The variance, E[(T − E[T])²].

        Returns
        -------
        float
            It is inf if T may be infinite or has too heavy a tail.

        Examples
        --------
        >>> import networkx as nx, smp
        >>> edges = [("new", "worn", {"rate": 0.5}), ("worn", "failed", {"dist": smp.Deterministic(3)})]
        >>> life = smp.Model(nx.DiGraph(edges), start="new").first_passage("failed")
        >>> print(f"{life.var():.6f}")  # that of the exponential stay, 1 / 0.5²
        4.000000
        """
        return self._moment("the variance", None)

    def std(self) -> float:
        """The standard deviation, the square root of `var`.

        Returns
        -------
        float
            It is inf where the variance is.

        Examples
        --------
        >>> import networkx as nx, smp
        >>> edges = [("new", "worn", {"rate": 0.5}), ("worn", "failed", {"dist": smp.Deterministic(3)})]
        >>> life = smp.Model(nx.DiGraph(edges), start="new").first_passage("failed")
        >>> print(f"{life.std():.6f}")
        2.000000
        """
        return float(np.sqrt(self.var()))

    @property
    def probability(self) -> float:
        """The probability of ever arriving, P(T < ∞).

        Examples
        --------
        >>> import networkx as nx, smp
        >>> edges = [("ill", "well", {"rate": 3}), ("ill", "dead", {"rate": 1})]
        >>> patient = smp.Model(nx.DiGraph(edges), start="ill")
        >>> print(f"{patient.first_passage('well').probability:.6f}")  # 3 / (3 + 1)
        0.750000
        """
        if self._conditional:
            return 1.0
        return float(self._number("probability", questions.Probability(self._target, False)))

    def conditional(self) -> Passage:
        """The same passage, given that it ends.

        Its distribution function is P(T ≤ t) / P(T < ∞).

        Returns
        -------
        Passage

        Raises
        ------
        ModelError
            If it never ends.

        Examples
        --------
        >>> import networkx as nx, smp
        >>> edges = [("ill", "well", {"rate": 3}), ("ill", "dead", {"rate": 1})]
        >>> patient = smp.Model(nx.DiGraph(edges), start="ill")
        >>> recovery = patient.first_passage("well")
        >>> print(f"{recovery.mean()}, {recovery.conditional().mean():.6f}")
        inf, 0.250000
        """
        if self.probability == 0:
            raise ModelError(f"the {self._title} never ends, so there is nothing to condition on")
        return Passage(self._solver, self._target, self._title, conditional=True)

    def hitting_probabilities(self) -> ByState:
        """Where the passage ends: P(T < ∞ and X(T) = j) for each state j.

        Returns
        -------
        ByState
            The values sum to `probability`.

        Examples
        --------
        >>> import networkx as nx, smp
        >>> edges = [("ill", "well", {"rate": 3}), ("ill", "dead", {"rate": 1})]
        >>> patient = smp.Model(nx.DiGraph(edges), start="ill")
        >>> patient.first_passage({"well", "dead"}).hitting_probabilities()
        state  probability
        ill    0
        well   0.75
        dead   0.25
        """
        states = self._solver.structure.states
        question = questions.Hitting(self._target, self._conditional, len(states))
        return ByState(states, self._number("hitting_probabilities", question, greatest=1), "probability")

    def occupancy(self) -> ByState:
        """The expected time spent in each state before the passage ends.

            L_j = ∫ P(X(t) = j and T > t) dt

        Returns
        -------
        ByState
            The values sum to the `mean`.

        Examples
        --------
        >>> import networkx as nx, smp
        >>> edges = [("new", "worn", {"rate": 0.5}), ("worn", "failed", {"dist": smp.Deterministic(3)})]
        >>> life = smp.Model(nx.DiGraph(edges), start="new").first_passage("failed")
        >>> life.occupancy()
        state   occupancy
        new     2
        worn    3
        failed  0
        """
        states = self._solver.structure.states
        question = questions.Occupancy(self._target, self._conditional and self._may_never_end(), len(states))
        return ByState(states, self._number("occupancy", question), "occupancy")

    def decay_rate(self) -> float:
        """The rate α of the far tail: P(t < T < ∞) ≈ c exp(−αt) for large t.

        It is the root of det(I − Q*(−α)) = 0, with Q the kernel among the states on the way, unless the tail
        of a single stay is slower. With several classes of states on the way, it is that of the slowest.

        Returns
        -------
        float
            It is 0 for a heavy tail, and inf for a bounded time or a tail lighter than any exponential.

        Raises
        ------
        ModelError
            If the passage never ends.

        Examples
        --------
        >>> import networkx as nx, smp
        >>> edges = [("new", "worn", {"rate": 1}), ("worn", "failed", {"rate": 4})]
        >>> life = smp.Model(nx.DiGraph(edges), start="new").first_passage("failed")
        >>> print(f"{life.decay_rate():.6f}")  # the slower stage
        1.000000
        """
        if self.probability == 0:
            raise ModelError(f"the {self._title} never ends, so it has no decay rate")
        solver = self._solver
        rate = solver.answer(questions.DecayRate(self._target, False), solver.relative).clipped(0, np.inf)
        if solver.approximate:  # a rate that still moves may be that of a fit's own tail
            rate = Answer(rate.value, settled(rate.error, rate.value))
        return float(solver.report("decay_rate", rate, solver.relative))

    def quasi_stationary(self) -> ByState:
        """Where the long survivors are: the limit of P(X(t) = j, given T > t) as t grows.

        If T may be infinite, this is the long-run law of the paths that never arrive.

        Returns
        -------
        ByState
            The values sum to 1.

        Raises
        ------
        ModelError
            If there is no limit, because T is bounded or the surviving paths are periodic.
        SolveError
            If the tail is that of one long stay, as with a heavy-tailed law, and several states can be
            occupied.

        Examples
        --------
        >>> import networkx as nx, smp
        >>> edges = [("new", "worn", {"rate": 1}), ("worn", "failed", {"rate": 4})]
        >>> life = smp.Model(nx.DiGraph(edges), start="new").first_passage("failed")
        >>> print(f"{life.quasi_stationary()['worn']:.6f}")  # its rate of failure, 4, times this is α
        0.250000
        """
        solver, states = self._solver, self._solver.structure.states
        never_end = self._may_never_end()
        if never_end and self._conditional:
            raise SolveError("the quasi-stationary law is not solved for a conditional passage")
        question = questions.QuasiStationary(self._target, False, len(states), never_end)
        answer = solver.answer(question, solver.at_a_time)
        return ByState(
            states, solver.report("quasi_stationary", answer.clipped(0, 1), solver.at_a_time), "probability"
        )

    def _rows(self) -> list[list[str]]:
        title = self._title + ", given that it ends" * self._conditional
        try:
            numbers = {"probability": self.probability, "mean": self.mean(), "std": self.std()}
        except Error as error:
            return [["Passage", title], ["not solved", str(error)]]
        return [["Passage", title], *([name, f"{value:.8g}"] for name, value in numbers.items())]

    def __repr__(self) -> str:
        (_, title), *rows = self._rows()
        return f"<Passage: {title}; {', '.join(map(' '.join, rows))}>"

    def _repr_html_(self) -> str:
        return html_table(self._rows())
