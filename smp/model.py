"""The model: a checked graph and the questions that can be put to it. Each hands on to a measure."""

from __future__ import annotations

from collections.abc import Callable, Iterable, Mapping
from concurrent.futures import Executor
from dataclasses import replace
from numbers import Real
from types import MappingProxyType
from typing import Any, NoReturn, TypeVar

import numpy as np
from numpy.typing import ArrayLike
from scipy import sparse

from smp._cache import Cache
from smp._old_pickles import read_old_model
from smp._pickling import dumps, loads
from smp._times import as_arguments, as_times, broadcast, plain
from smp._types import Array, Graph, State, Values
from smp._workers import as_executor
from smp.errors import ModelError, counted, listing, warn
from smp.explanation import Explanation, explained
from smp.graph import Declaration, declare, declare_generator, selection
from smp.graph.actions import racing_actions
from smp.graph.arguments import Arguments, arguments_of, graph_of, redeclare
from smp.graph.checks import likely_slips
from smp.graph.declaration import check_held, declare_kernel
from smp.graph.snapshot import Snapshot
from smp.measures import dependability, summary, two_times
from smp.measures import states as by_state
from smp.measures.kernels import Kernels
from smp.measures.lives import Life
from smp.measures.passage import Passage
from smp.measures.passage_questions import Target
from smp.measures.rewards import Reward
from smp.results import ByState, Text, html_table, text_table
from smp.simulation import Simulation
from smp.simulation.simulation import Seed
from smp.solver.solver import Solver

T = TypeVar("T")


class Model:
    """A semi-Markov or Markov renewal model, declared as a graph.

    A model is immutable and can be pickled. Wherever states are asked for, a node means that node and
    anything else is an iterable of nodes. A time is a number or an array of any shape, and the result has
    its shape; ``t=inf`` is the long run, which for a periodic model is the time average. In the formulas,
    X(t) is the state at time t, after any transition at t.

    Parameters
    ----------
    graph : networkx.MultiDiGraph or DiGraph
        Nodes are states, and the edges out of a state race. An edge has a ``rate``, or a law ``dist``
        with an optional ``prob`` and ``clock``; any edge may have ``resets`` and a ``label``, and any
        node the clocks that are ``paused`` there.
    start : state or probabilities by state, optional
        The probabilities are a mapping, a pandas Series or a vector in the states' order. By default the
        graph's attribute ``start``.
    down : states or boolean mask, optional
        Where the system has failed. By default the graph's attribute ``down``.
    tol : float, optional
        The error allowed: relative for means, moments and long-run values; absolute for values at a
        time, and relative once they pass 1. A result that may miss it comes with an `AccuracyWarning`.
    executor : concurrent.futures.Executor or dask.distributed.Client, optional
        Where a large model's transform is evaluated, at the points of an inversion. It is not pickled
        with the model.

    Raises
    ------
    ModelError
        With every fault of the graph. Each method raises it too for an unknown state or a negative time,
        and `SolveError` if the model is past a limit of the solver.

    Examples
    --------
    >>> import networkx as nx, smp
    >>> from scipy import stats
    >>> repair = stats.lognorm(0.6, scale=8)
    >>> graph = nx.DiGraph([(0, 1, {"rate": 2e-3}), (1, 2, {"rate": 1e-3})])  # states count failed units
    >>> graph.add_edges_from([(1, 0), (2, 1)], dist=repair, clock="repair")
    >>> model = smp.Model(graph, start=0, down={2})
    >>> print(f"{model.mttf():.2f} hours, {model.availability():.8f}")
    53562.83 hours, 0.99987062
    """

    __slots__ = ("__weakref__", "_cache", "_declaration", "_graph", "_solver")
    _declaration: Declaration
    _graph: Snapshot | None  # None if it was given by matrices
    _cache: Cache  # the kernels, and each first passage by its states
    _solver: Solver

    def __init__(
        self, graph: Graph, *, start: Any = None, down: Any = None, tol: float = 1e-8, executor: Any = None
    ) -> None:
        for advice in racing_actions(graph):  # first, since it would explain a fault
            warn(advice, UserWarning)
        self._set(declare(graph, start, down, may_vary=True), Snapshot(graph), tol, executor)
        if self._declaration.stationary:
            by_state.require_equilibrium(self._solver)
        for advice in likely_slips(self._declaration.structure):
            warn(advice, UserWarning)

    def _set(
        self, declaration: Declaration, graph: Snapshot | None, tol: float, executor: Any = None
    ) -> Model:
        parts = {
            "_declaration": declaration,
            "_graph": graph,
            "_cache": Cache(),
            "_solver": Solver(declaration, tolerance(tol), executor=as_executor(executor)),
        }
        for name, value in parts.items():
            object.__setattr__(self, name, value)
        return self

    def _with(self, declaration: Declaration) -> Model:
        return object.__new__(type(self))._set(declaration, self._graph, self.tol, self._solver.executor)

    @classmethod
    def from_generator(
        cls, Q: Any, *, start: Any, down: Any = (), states: Iterable[State] | None = None, tol: float = 1e-8
    ) -> Model:
        """A Markov chain from its rate matrix, without building a graph.

        Parameters
        ----------
        Q : array_like, sparse array or pandas.DataFrame, shape (n, n)
            ``Q[i, j]`` is the rate from i to j. Rows sum to zero, or the diagonal is all zero. If rounding
            has left a row off by up to 0.5%, its diagonal is taken from its other entries, with a warning.
        start, down, tol
            As for `Model`.
        states : iterable of hashable, optional
            The states' names. By default they are a DataFrame's labels, or else 0, ..., n − 1.

        Returns
        -------
        Model

        Raises
        ------
        ModelError
            If `Q` is not such a matrix, or `start` or `down` names no state.

        Examples
        --------
        >>> import smp
        >>> round(smp.Model.from_generator([[-1, 1], [3, -3]], start=0, down=1).availability(), 8)
        0.75
        """
        return object.__new__(cls)._set(declare_generator(Q, start, down, states), None, tol)

    @classmethod
    def from_kernel(
        cls,
        parts: Any,
        *,
        start: Any,
        down: Any = (),
        states: Iterable[State] | None = None,
        tol: float = 1e-8,
        executor: Any = None,
    ) -> Model:
        """A semi-Markov process from the parts of its kernel, without building a graph.

            Q(t) = Σ P F(t), over the parts

        Parameters
        ----------
        parts : iterable of (P, law)
            ``P[i, j]`` is the probability that a stay in i ends in j and has this law F. Each P is an
            array_like, a sparse array or a pandas.DataFrame of shape (n, n). A row of their sum adds up to 1,
            or to 0 for an absorbing state. If rounding has left it off by up to 0.5%, it is rescaled, with a
            warning.
        start, down, states, tol
            As for `from_generator`, but a DataFrame's states always go by their labels.
        executor
            As for `Model`.

        Returns
        -------
        Model

        Raises
        ------
        ModelError
            If `parts` are not such pairs, or `start` or `down` names no state.

        Examples
        --------
        >>> import smp
        >>> from scipy import stats
        >>> parts = [([[0, 1], [0, 0]], stats.gamma(3, scale=3)), ([[0, 0], [1, 0]], smp.Deterministic(1))]
        >>> round(smp.Model.from_kernel(parts, start=0, down=1).availability(), 8)
        0.9
        """
        model = object.__new__(cls)._set(declare_kernel(parts, start, down, states), None, tol, executor)
        for advice in likely_slips(model._declaration.structure):
            warn(advice, UserWarning)
        return model

    def __setattr__(self, name: str, value: object) -> NoReturn:
        raise AttributeError("a Model is immutable; make a new one from its graph")

    def __delattr__(self, name: str) -> NoReturn:
        raise AttributeError("a Model is immutable")

    def __reduce__(self) -> tuple[object, ...]:
        return _unpickled, (type(self), dumps(arguments_of(self._declaration, self._graph, self.tol)))

    # Structure

    @property
    def states(self) -> tuple[State, ...]:
        """The states, in the graph's order."""
        return tuple(self._declaration.structure.states)

    @property
    def regeneration_states(self) -> tuple[State, ...]:
        """All states but those that are entered only with a clock already running. They index the kernels."""
        structure = self._declaration.structure
        return tuple(structure.marked(structure.regeneration(self._declaration.start)))

    @property
    def start(self) -> Mapping[State, float]:
        """The probability of each state that the model can start in, before `after` or `in_equilibrium`."""
        start = self._declaration.start
        return MappingProxyType(
            dict(zip(self._declaration.structure.marked(start), start[start > 0].tolist(), strict=True))
        )

    @property
    def down(self) -> frozenset[State] | None:
        """The down states, or None if they were not given."""
        return (
            None
            if self._declaration.down is None
            else frozenset(self._declaration.structure.marked(self._declaration.down))
        )

    @property
    def tol(self) -> float:
        """The error allowed in a result."""
        return self._solver.tol

    @property
    def graph(self) -> Graph:
        """A copy of the graph, with this model's ``down`` and every detail of its start."""
        return graph_of(self._declaration, self._graph)

    def summary(self) -> str:
        """What kind of model this is and how it is solved, as a few lines of text.

        It also lists any absorbing or unreachable states, which a misspelt name tends to make.

        Returns
        -------
        str

        Examples
        --------
        >>> import networkx as nx, smp
        >>> edges = [("up", "down", {"rate": 0.1}), ("down", "up", {"dist": smp.Deterministic(2)})]
        >>> unit = smp.Model(nx.DiGraph(edges), start="up", down="down")
        >>> unit.summary()
        model   semi-Markov process
        states  2, of which 2 regenerate
        edges   2
        ...
        """
        return Text(text_table(summary.rows(self._solver)))

    def explain(self, question: Callable[[Model], T]) -> Explanation[T]:
        """Answer a question, and tell its estimated error, the route that was taken and the size.

        Parameters
        ----------
        question : callable
            It is given this model, as in ``lambda m: m.availability(3)``.

        Returns
        -------
        Explanation

        Raises
        ------
        ModelError
            If `question` is not a function.

        Examples
        --------
        >>> import smp
        >>> model = smp.Model.from_generator([[-1, 1], [3, -3]], start=0, down=1)
        >>> model.explain(lambda m: m.availability()).route
        'elimination without subtraction at s = 0'
        """
        if not callable(question):
            raise ModelError(
                f"explain takes a function, such as lambda m: m.availability(3), not {question!r:.60}"
            )
        return explained(lambda: question(self))

    def __repr__(self) -> str:
        structure = self._declaration.structure
        sizes = counted(structure.size, "state"), counted(len(structure.rate), "edge")
        return f"<Model: {summary.kind(self._solver)}, {', '.join(sizes)}>"

    def _repr_html_(self) -> str:
        return html_table(summary.rows(self._solver))

    # Renewal kernels

    @property
    def _kernels(self) -> Kernels:
        return self._cache.get("kernels", lambda: Kernels(self._solver))

    def kernel_lst(self, s: ArrayLike) -> Array:
        """The Laplace–Stieltjes transform of the renewal `kernel`.

            Q*_ij(s) = ∫ exp(−st) dQ_ij(t)

        Parameters
        ----------
        s : complex or array_like
            Real or complex, with Re s ≥ 0.

        Returns
        -------
        numpy.ndarray
            With the shape of `s`, then an axis for i and one for j, in the order of `regeneration_states`.

        Examples
        --------
        >>> import networkx as nx, smp
        >>> edges = [("up", "down", {"rate": 0.1}), ("down", "up", {"dist": smp.Deterministic(2)})]
        >>> unit = smp.Model(nx.DiGraph(edges), start="up", down="down")
        >>> unit.kernel_lst(0.1).round(6)  # 0.1 / (0.1 + s) and exp(−2s)
        array([[0.      , 0.5     ],
               [0.818731, 0.      ]])
        """
        return self._kernels.lst("kernel_lst", as_arguments(s), first_only=True)

    def renewal_lst(self, s: ArrayLike) -> Array:
        """The Laplace–Stieltjes transform of the Markov `renewal` function.

            R*(s) = (I − Q*(s))⁻¹

        Parameters
        ----------
        s : complex or array_like
            Real or complex, with Re s ≥ 0.

        Returns
        -------
        numpy.ndarray
            With the shape of `s`, then two axes in the order of `regeneration_states`.

        Examples
        --------
        >>> import networkx as nx, smp
        >>> edges = [("up", "down", {"rate": 0.1}), ("down", "up", {"dist": smp.Deterministic(2)})]
        >>> unit = smp.Model(nx.DiGraph(edges), start="up", down="down")
        >>> unit.renewal_lst(0.1).round(4)  # the diagonal is 1 / (1 − 0.5 exp(−0.2))
        array([[1.6931, 0.8465],
               [1.3862, 1.6931]])
        """
        return self._kernels.lst("renewal_lst", as_arguments(s), first_only=False)

    def kernel(self, t: ArrayLike = np.inf) -> Array:
        """The renewal kernel: the law of the next regeneration, a transition that leaves every clock new.

            Q_ij(t) = P(the next regeneration is in j and comes by t, given one in i at time 0)

        Parameters
        ----------
        t : float or array_like, optional
            Times ≥ 0. The default, inf, gives the transition matrix of the embedded chain.

        Returns
        -------
        numpy.ndarray
            With the shape of `t`, then an axis for i and one for j, in the order of `regeneration_states`.

        Examples
        --------
        >>> import networkx as nx, smp
        >>> edges = [("up", "down", {"rate": 0.1}), ("down", "up", {"dist": smp.Deterministic(2)})]
        >>> unit = smp.Model(nx.DiGraph(edges), start="up", down="down")
        >>> unit.kernel(3).round(6)  # 1 − exp(−0.3), and the repair is surely over
        array([[0.      , 0.259182],
               [1.      , 0.      ]])
        """
        return self._kernels.in_time("kernel", as_times(t), first_only=True)

    def renewal(self, t: ArrayLike = np.inf) -> Array:
        """The Markov renewal function, which counts the regeneration at time 0 too.

            R_ij(t) = E[the number of regenerations in j during [0, t], given one in i at time 0]

        Parameters
        ----------
        t : float or array_like, optional
            Times ≥ 0. The default, inf, gives the expected number in all, which may be inf.

        Returns
        -------
        numpy.ndarray
            With the shape of `t`, then an axis for i and one for j, in the order of `regeneration_states`.

        Examples
        --------
        >>> import networkx as nx, smp
        >>> edges = [("up", "down", {"rate": 0.1}), ("down", "up", {"dist": smp.Deterministic(2)})]
        >>> unit = smp.Model(nx.DiGraph(edges), start="up", down="down")
        >>> unit.renewal(1).round(6)  # there is time for one failure at most: 1 − exp(−0.1)
        array([[1.      , 0.095163],
               [0.      , 1.      ]])
        """
        return self._kernels.in_time("renewal", as_times(t), first_only=False)

    # States

    def probability(self, states: Any, t: ArrayLike = np.inf) -> Values:
        """The probability of being in one of some states at a time.

            P(X(t) ∈ states)

        Parameters
        ----------
        states : state, iterable of states or callable
            A function of the state gives True for each. So does a mask in the order of `Model.states`.
        t : float or array_like, optional
            Times ≥ 0. By default the long run.

        Returns
        -------
        float or numpy.ndarray
            With the shape of `t`.

        Examples
        --------
        >>> import networkx as nx, smp
        >>> edges = [("up", "down", {"rate": 0.1}), ("down", "up", {"dist": smp.Deterministic(2)})]
        >>> unit = smp.Model(nx.DiGraph(edges), start="up", down="down")
        >>> print(f"{unit.probability('down', 1):.6f}")  # 1 − exp(−0.1)
        0.095163
        """
        marked, down = self._declaration.structure.select(states), self._declaration.down
        rare = down is not None and not (marked & ~down).any()
        return plain(by_state.probability(self._solver, "probability", marked, as_times(t), rare))

    def state_probabilities(self, t: ArrayLike = np.inf) -> ByState:
        """The probability of each state at a time.

            p_j(t) = P(X(t) = j)

        Parameters
        ----------
        t : float or array_like, optional
            Times ≥ 0. By default the long run.

        Returns
        -------
        ByState
            From each state to a number, or to an array with the shape of `t`.

        Examples
        --------
        >>> import networkx as nx, smp
        >>> edges = [("up", "down", {"rate": 0.1}), ("down", "up", {"dist": smp.Deterministic(2)})]
        >>> unit = smp.Model(nx.DiGraph(edges), start="up", down="down")
        >>> unit.state_probabilities()  # in the ratio of the mean stays, 10 to 2
        state  probability
        up     0.83333333
        down   0.16666667
        """
        times = as_times(t)
        return ByState(self.states, by_state.state_probabilities(self._solver, times), "probability", times)

    def occupancy(self, t: ArrayLike = np.inf) -> ByState:
        """The expected time spent in each state up to a time.

            L_j(t) = ∫₀ᵗ P(X(u) = j) du

        Parameters
        ----------
        t : float or array_like, optional
            Times ≥ 0. The default, inf, gives the time in all, which is inf for a state that recurs.

        Returns
        -------
        ByState
            From each state to a number, or to an array with the shape of `t`.

        Examples
        --------
        >>> import networkx as nx, smp
        >>> edges = [("up", "down", {"rate": 0.1}), ("down", "up", {"dist": smp.Deterministic(2)})]
        >>> unit = smp.Model(nx.DiGraph(edges), start="up", down="down")
        >>> print(f"{unit.occupancy(2)['up']:.6f}")  # 10 (1 − exp(−0.2))
        1.812692
        """
        times = as_times(t)
        return ByState(self.states, by_state.occupancy(self._solver, times), "occupancy", times)

    def mean_sojourn(self) -> ByState:
        """The mean stay in each state, when it is entered with new clocks.

            μ_i = ∫ P(no edge out of i has fired by t) dt

        A self-loop ends a stay like any other edge.

        Returns
        -------
        ByState
            From each state to a time, which is inf if the state may never be left.

        Examples
        --------
        >>> import networkx as nx, smp
        >>> edges = [("up", "down", {"rate": 0.1}), ("down", "up", {"dist": smp.Deterministic(2)})]
        >>> unit = smp.Model(nx.DiGraph(edges), start="up", down="down")
        >>> unit.mean_sojourn()
        state  mean sojourn
        up     10
        down   2
        """
        return ByState(self.states, by_state.mean_sojourn(self._solver), "mean sojourn")

    def age_density(self, state: State, clock: Any, age: ArrayLike, t: ArrayLike = np.inf) -> Values:
        """The joint density of a state and a clock's age, as in the method of supplementary variables.

            p(x, t) dx = P(X(t) = state, and the clock's age is in [x, x + dx))

        An age that has positive probability, such as t itself for a clock that has run since the start, is
        left out.

        Parameters
        ----------
        state : state
        clock : hashable
            The name of a clock that the state holds.
        age : float or array_like
            The ages x ≥ 0.
        t : float or array_like, optional
            Times ≥ 0. By default the long run.

        Returns
        -------
        float or numpy.ndarray
            With the shape that `age` and `t` broadcast to.

        Raises
        ------
        ModelError
            If the state does not hold the clock.

        Examples
        --------
        >>> import networkx as nx, smp
        >>> graph = nx.DiGraph([("up", "down", {"rate": 0.1})])
        >>> graph.add_edge("down", "up", dist=smp.Deterministic(2), clock="repair")
        >>> unit = smp.Model(graph, start="up", down="down")
        >>> unit.age_density("down", "repair", [0.5, 1.5, 2.5]).round(6)  # a repair starts every 12 hours
        array([0.083333, 0.083333, 0.      ])
        """
        structure = self._declaration.structure
        number, which = structure.number(state), structure.clock_number(clock)
        check_held(structure, number, which)
        return plain(by_state.age_density(self._solver, number, which, *broadcast(age=age, t=t)))

    # Lives

    def excess_life(self, t: ArrayLike = np.inf) -> Life:
        """The time from t to the next transition, which is inf in an absorbing state.

            γ(t) = inf {u > 0 : there is a transition at t + u}

        A self-loop is a transition like any other.

        Parameters
        ----------
        t : float or array_like, optional
            Times ≥ 0. By default the long run.

        Returns
        -------
        Life
            Its law, with its mean and quantiles.

        Examples
        --------
        >>> import networkx as nx, smp
        >>> buses = smp.Model(nx.DiGraph([("stop", "stop", {"dist": smp.Deterministic(10)})]), start="stop")
        >>> print(f"{buses.excess_life(23).mean():.6f}")
        7.000000
        """
        return Life(self._solver, "excess", t)

    def current_life(self, t: ArrayLike = np.inf) -> Life:
        """The time from the last transition, or else from the start, to t.

            δ(t) = inf {u ≥ 0 : there is a transition at t − u}

        A model that has run for a while, as from `after`, looks back into that time too.

        Parameters
        ----------
        t : float or array_like, optional
            Times ≥ 0. By default the long run.

        Returns
        -------
        Life
            Its law, with its mean and quantiles.

        Examples
        --------
        >>> import networkx as nx, smp
        >>> buses = smp.Model(nx.DiGraph([("stop", "stop", {"dist": smp.Deterministic(10)})]), start="stop")
        >>> print(f"{buses.current_life(23).mean():.6f}")
        3.000000
        """
        return Life(self._solver, "current", t)

    def total_life(self, t: ArrayLike = np.inf) -> Life:
        """The length of the stay that holds the time t.

            β(t) = δ(t) + γ(t), the `current_life` plus the `excess_life`

        A long stay is more likely to hold t than a short one: the inspection paradox.

        Parameters
        ----------
        t : float or array_like, optional
            Times ≥ 0. By default the long run.

        Returns
        -------
        Life
            Its law, with its mean and quantiles.

        Examples
        --------
        >>> import networkx as nx, smp
        >>> buses = smp.Model(nx.DiGraph([("stop", "stop", {"dist": smp.Deterministic(10)})]), start="stop")
        >>> print(f"{buses.total_life(23).mean():.6f}")
        10.000000
        """
        return Life(self._solver, "total", t)

    # Passage times

    def _passage(self, marked: Array) -> Passage:
        structure = self._declaration.structure

        def make() -> Passage:
            # A model that has run shares its start. Otherwise what lies beyond is left out.
            solver = self._solver if self._declaration.has_run else self._solver.derived(stops=marked)
            title = f"first passage to {listing(structure.marked(marked), 8)}"
            return Passage(solver, Target(marked[structure.target], marked), title)

        return self._cache.get(marked.tobytes(), make)

    def first_passage(self, states: Any) -> Passage:
        """The time until the model is first in one of some states, which is 0 if it starts there.

            T = inf {t ≥ 0 : X(t) ∈ states}

        Parameters
        ----------
        states : state, iterable of states or callable
            A function of the state gives True for each. So does a mask in the order of `Model.states`.

        Returns
        -------
        Passage
            The law of T, with its moments and quantiles.

        Examples
        --------
        >>> import networkx as nx, smp
        >>> edges = [("up", "down", {"rate": 0.1}), ("down", "up", {"dist": smp.Deterministic(2)})]
        >>> unit = smp.Model(nx.DiGraph(edges), start="up", down="down")
        >>> print(f"{unit.first_passage('down').ppf(0.5):.6f}")  # the median, 10 log 2
        6.931472
        """
        return self._passage(self._declaration.structure.select(states))

    def return_time(self, state: State) -> Passage:
        """The time from entering a state with new clocks to entering it again, by a self-loop too.

            T = the time of the first transition into the state, given X(0) = state

        It does not depend on the model's start.

        Parameters
        ----------
        state : state

        Returns
        -------
        Passage
            The law of T, with its moments and quantiles.

        Examples
        --------
        >>> import networkx as nx, smp
        >>> edges = [("up", "down", {"rate": 0.1}), ("down", "up", {"dist": smp.Deterministic(2)})]
        >>> unit = smp.Model(nx.DiGraph(edges), start="up", down="down")
        >>> print(f"{unit.return_time('up').mean():.6f}")  # 10 up and 2 down
        12.000000
        """
        structure = self._declaration.structure
        number = structure.number(state)
        solver = self._solver.derived(sparse.eye_array(1, structure.size, k=number))
        return Passage(solver, Target(structure.target == number, None), f"return to {state!r}")

    # Dependability

    def reliability(self, t: ArrayLike) -> Values:
        """The probability of not having been down by a time.

            R(t) = P(X(u) is up for all u ≤ t)

        For a tiny 1 − R(t), ask for ``first_passage(model.down).cdf(t)``, which keeps its digits.

        Parameters
        ----------
        t : float or array_like
            Times ≥ 0.

        Returns
        -------
        float or numpy.ndarray
            With the shape of `t`.

        Raises
        ------
        ModelError
            If the model has no `down` states.

        Examples
        --------
        >>> import networkx as nx, smp
        >>> edges = [("up", "down", {"rate": 0.1}), ("down", "up", {"dist": smp.Deterministic(2)})]
        >>> unit = smp.Model(nx.DiGraph(edges), start="up", down="down")
        >>> unit.reliability([1, 10]).round(6)  # exp(−0.1 t)
        array([0.904837, 0.367879])
        """
        return self._passage(self._declaration.down_states()).sf(t)

    def mttf(self) -> float:
        """The mean time to the first failure.

            MTTF = ∫ R(t) dt, where R is the `reliability`

        Returns
        -------
        float
            It is inf if the system may never fail.

        Raises
        ------
        ModelError
            If the model has no `down` states.

        Examples
        --------
        >>> import networkx as nx, smp
        >>> edges = [("up", "down", {"rate": 0.1}), ("down", "up", {"dist": smp.Deterministic(2)})]
        >>> unit = smp.Model(nx.DiGraph(edges), start="up", down="down")
        >>> print(f"{unit.mttf():.6f}")
        10.000000
        """
        return self._passage(self._declaration.down_states()).mean()

    def availability(self, t: ArrayLike = np.inf) -> Values:
        """The probability of being up at a time.

            A(t) = P(X(t) ∉ down)

        Parameters
        ----------
        t : float or array_like, optional
            Times ≥ 0. By default the long run: the share of time spent up.

        Returns
        -------
        float or numpy.ndarray
            With the shape of `t`.

        Raises
        ------
        ModelError
            If the model has no `down` states.

        Examples
        --------
        >>> import networkx as nx, smp
        >>> edges = [("up", "down", {"rate": 0.1}), ("down", "up", {"dist": smp.Deterministic(2)})]
        >>> unit = smp.Model(nx.DiGraph(edges), start="up", down="down")
        >>> unit.availability([1, float("inf")]).round(6)  # exp(−0.1), and 10 / (10 + 2)
        array([0.904837, 0.833333])
        """
        return plain(
            by_state.probability(self._solver, "availability", ~self._declaration.down_states(), as_times(t))
        )

    def unavailability(self, t: ArrayLike = np.inf) -> Values:
        """The probability of being down at a time.

            U(t) = P(X(t) ∈ down)

        Unlike 1 − `availability`, a tiny value keeps six digits, unless clocks overlap.

        Parameters
        ----------
        t : float or array_like, optional
            Times ≥ 0. By default the long run: the share of time spent down.

        Returns
        -------
        float or numpy.ndarray
            With the shape of `t`.

        Raises
        ------
        ModelError
            If the model has no `down` states.

        Examples
        --------
        >>> import networkx as nx, smp
        >>> edges = [("up", "down", {"rate": 0.1}), ("down", "up", {"dist": smp.Deterministic(2)})]
        >>> unit = smp.Model(nx.DiGraph(edges), start="up", down="down")
        >>> print(f"{unit.unavailability(1e-15):.5e}")  # 1 − exp(−0.1 t)
        1.00000e-16
        """
        down = self._declaration.down_states()
        return plain(by_state.probability(self._solver, "unavailability", down, as_times(t), rare=True))

    def failure_frequency(self, t: ArrayLike = np.inf) -> Values:
        """The rate at which the system fails at a time.

            w(t) = d/dt E[the number of transitions from an up state to a down state by t]

        A failure at a fixed time has no rate, but counts in the long run.

        Parameters
        ----------
        t : float or array_like, optional
            Times ≥ 0. By default the long run.

        Returns
        -------
        float or numpy.ndarray
            With the shape of `t`.

        Raises
        ------
        ModelError
            If the model has no `down` states.

        Examples
        --------
        >>> import networkx as nx, smp
        >>> edges = [("up", "down", {"rate": 0.1}), ("down", "up", {"dist": smp.Deterministic(2)})]
        >>> unit = smp.Model(nx.DiGraph(edges), start="up", down="down")
        >>> print(f"{unit.failure_frequency():.6f}")  # one in 10 + 2
        0.083333
        """
        down = self._declaration.down_states()
        return Reward(self._solver, dependability.crossings(self._solver.structure, ~down, down)).rate(t)

    def renewal_frequency(self, t: ArrayLike = np.inf) -> Values:
        """The rate at which the system returns to its start at a time.

            m(t) = d/dt E[the number of transitions into the start by t]

        If the start is random, every state that it can be counts.

        Parameters
        ----------
        t : float or array_like, optional
            Times ≥ 0. By default the long run.

        Returns
        -------
        float or numpy.ndarray
            With the shape of `t`.

        Examples
        --------
        >>> import networkx as nx, smp
        >>> edges = [("up", "down", {"rate": 0.1}), ("down", "up", {"dist": smp.Deterministic(2)})]
        >>> unit = smp.Model(nx.DiGraph(edges), start="up", down="down")
        >>> unit.renewal_frequency([1, 3]).round(6)  # none before a repair can end; then 0.1 exp(−0.1)
        array([0.      , 0.090484])
        """
        start = self._declaration.start > 0
        return Reward(
            self._solver, dependability.crossings(self._solver.structure, np.ones_like(start), start)
        ).rate(t)

    def mean_up_time(self) -> float:
        """The long-run mean length of an up period.

            MUT = availability() / failure_frequency()

        Returns
        -------
        float

        Raises
        ------
        ModelError
            If the model has no `down` states, or in the long run is never up.

        Examples
        --------
        >>> import networkx as nx, smp
        >>> edges = [("up", "down", {"rate": 0.1}), ("down", "up", {"dist": smp.Deterministic(2)})]
        >>> unit = smp.Model(nx.DiGraph(edges), start="up", down="down")
        >>> print(f"{unit.mean_up_time():.6f}")
        10.000000
        """
        return dependability.mean_stay(self._solver, "mean_up_time", ~self._declaration.down_states())

    def mean_down_time(self) -> float:
        """The long-run mean length of a down period.

            MDT = unavailability() / failure_frequency()

        Returns
        -------
        float

        Raises
        ------
        ModelError
            If the model has no `down` states, or in the long run is never down.

        Examples
        --------
        >>> import networkx as nx, smp
        >>> edges = [("up", "down", {"rate": 0.1}), ("down", "up", {"dist": smp.Deterministic(2)})]
        >>> unit = smp.Model(nx.DiGraph(edges), start="up", down="down")
        >>> print(f"{unit.mean_down_time():.6f}")
        2.000000
        """
        return dependability.mean_stay(self._solver, "mean_down_time", self._declaration.down_states())

    def interval_reliability(self, t: ArrayLike, duration: ArrayLike) -> Values:
        """The probability of being up throughout an interval.

            P(X(u) is up for all u in [t, t + duration])

        Parameters
        ----------
        t : float or array_like
            When the interval begins; inf for the long run.
        duration : float or array_like
            Its length.

        Returns
        -------
        float or numpy.ndarray
            With the shape that the arguments broadcast to.

        Raises
        ------
        ModelError
            If the model has no `down` states.

        Examples
        --------
        >>> import networkx as nx, smp
        >>> edges = [("up", "down", {"rate": 0.1}), ("down", "up", {"dist": smp.Deterministic(2)})]
        >>> unit = smp.Model(nx.DiGraph(edges), start="up", down="down")
        >>> print(f"{unit.interval_reliability(float('inf'), 10):.6f}")  # (10 / 12) exp(−1)
        0.306566
        """
        down = self._declaration.down_states()
        times, durations = broadcast(t=t, duration=duration)
        return plain(two_times.interval_reliability(self._solver, ~down, times, durations, self.reliability))

    def joint_availability(self, t1: ArrayLike, t2: ArrayLike) -> Values:
        """The probability of being up at both of two times, whatever happens between them.

            P(X(t1) ∉ down and X(t2) ∉ down)

        Parameters
        ----------
        t1, t2 : float or array_like
            Times ≥ 0, in either order.

        Returns
        -------
        float or numpy.ndarray
            With the shape that the arguments broadcast to.

        Raises
        ------
        ModelError
            If the model has no `down` states.

        Examples
        --------
        >>> import networkx as nx, smp
        >>> edges = [("up", "down", {"rate": 0.1}), ("down", "up", {"dist": smp.Deterministic(2)})]
        >>> unit = smp.Model(nx.DiGraph(edges), start="up", down="down")
        >>> print(f"{unit.joint_availability(1, 2.5):.6f}")  # no failure by 2.5: exp(−0.25)
        0.778801
        """
        up = ~self._declaration.down_states()
        return plain(two_times.joint_availability(self._solver, up, *broadcast(t1=t1, t2=t2)))

    # Rewards and counts

    def reward(
        self,
        states: Mapping[Any, float] | Callable[[Any], float] | ArrayLike | None = None,
        edges: Mapping[Any, float] | None = None,
        *,
        discount: float = 0,
    ) -> Reward:
        """A reward that is earned over time in states, and in lumps on edges.

            Y(t) = ∫₀ᵗ exp(−δu) r(X(u)) du + Σ exp(−δu) c(edge)

        The sum is over the transitions at times u ≤ t. A cost is a reward too, and amounts may be negative.
        In a mapping, an amount may be a `Varying`.

        Parameters
        ----------
        states : mapping, callable, pandas.Series or array_like, optional
            r, what each state earns per unit time: by name, as a function of the state, or as a vector.
        edges : mapping or pandas.Series, optional
            c, what each transition earns: by the edge's label, or by its ``(source, target)`` pair.
        discount : float, optional
            δ ≥ 0, a continuous rate. For 3% a year, with time in years, it is log(1.03).

        Returns
        -------
        Reward

        Raises
        ------
        ModelError
            If a key names no state or edge, or the discount is negative or NaN.

        Examples
        --------
        >>> import networkx as nx, smp
        >>> edges = [("up", "down", {"rate": 0.1}), ("down", "up", {"dist": smp.Deterministic(2)})]
        >>> unit = smp.Model(nx.DiGraph(edges), start="up", down="down")
        >>> profit = unit.reward(states={"up": 30}, edges={("up", "down"): -60})
        >>> print(f"{profit.rate():.6f}")  # (10 × 30 − 60) / 12
        20.000000
        """
        amounts = selection.reward(self._declaration.structure, states, edges)
        return Reward(self._solver, amounts, selection.discount_rate(discount))

    def events(
        self, source: Any = None, target: Any = None, label: Any = None, *, discount: float = 0
    ) -> Reward:
        """The count of transitions along the edges that match every filter given.

            N(t) = Σ exp(−δu), over those transitions at times u ≤ t

        Parameters
        ----------
        source, target : state, iterable of states or callable, optional
            Where the edges begin, and where they end.
        label : hashable, optional
            The edges' ``label``.
        discount : float, optional
            δ ≥ 0, a continuous rate.

        Returns
        -------
        Reward

        Raises
        ------
        ModelError
            If no edge matches, or the discount is negative or NaN.

        Examples
        --------
        >>> import networkx as nx, smp
        >>> edges = [("up", "down", {"rate": 0.1}), ("down", "up", {"dist": smp.Deterministic(2)})]
        >>> unit = smp.Model(nx.DiGraph(edges), start="up", down="down")
        >>> failures = unit.events(target="down")
        >>> print(f"{failures.cdf(0, t=10):.6f}")  # none in 10 hours: exp(−1)
        0.367879
        """
        amounts = selection.events(self._declaration.structure, source, target, label)
        return Reward(self._solver, amounts, selection.discount_rate(discount))

    # Other starts

    def starting_at(
        self, state: Any, ages: Mapping[Any, float] | None = None, *, time: float = 0, stay: float = 0
    ) -> Model:
        """The same model from another start.

        Parameters
        ----------
        state : state or probabilities by state
        ages : mapping, optional
            From the name of a clock that the state holds to its age at time 0. Other clocks start new.
        time : float, optional
            Each `Varying` is read from this time on. The times that are asked, and discounts, still run from
            the start.
        stay : float, optional
            The time since the last transition. A delay that runs in the state is that old, unless `ages`
            gives its age.

        Returns
        -------
        Model

        Raises
        ------
        ModelError
            If the state does not hold such a clock, or the clock cannot reach that age.

        Examples
        --------
        >>> import networkx as nx, smp
        >>> graph = nx.DiGraph([("up", "down", {"rate": 0.1})])
        >>> graph.add_edge("down", "up", dist=smp.Deterministic(2), clock="repair")
        >>> unit = smp.Model(graph, start="up", down="down")
        >>> mending = unit.starting_at("down", ages={"repair": 1.5})
        >>> print(f"{mending.first_passage('up').mean():.6f}")
        0.500000
        """
        return self._with(self._declaration.starting_at(state, ages, time, stay))

    def after(self, t: float) -> Model:
        """The same model, once it has run for a time.

        Its state and its clocks' ages at time 0 have the law that this model's have at t. Nothing is known
        of what happened until then: if the system may be down at t, so may the new one at 0.

        Parameters
        ----------
        t : float
            A time ≥ 0. With inf the result is `in_equilibrium`.

        Returns
        -------
        Model

        Raises
        ------
        ModelError
            If a rate varies with time.

        Examples
        --------
        >>> import networkx as nx, smp
        >>> edges = [("up", "down", {"dist": smp.Deterministic(10)}), ("down", "up", {"rate": 1})]
        >>> unit = smp.Model(nx.DiGraph(edges), start="up", down="down")
        >>> print(f"{unit.after(4).mttf():.6f}")
        6.000000
        """
        if isinstance(t, Real) and t == np.inf:
            return self.in_equilibrium()
        return self._with(self._declaration.after(t))

    def in_equilibrium(self) -> Model:
        """The same model, as if it had been running for a long time already.

        Its state and its clocks' ages at time 0 have the long-run law that this model's start leads to. So
        P(X(t) = j) is the same at every t.

        Returns
        -------
        Model

        Raises
        ------
        ModelError
            If there is no such law, because a recurring stay has an infinite mean.

        Examples
        --------
        >>> import networkx as nx, smp
        >>> edges = [("up", "down", {"rate": 0.1}), ("down", "up", {"dist": smp.Deterministic(2)})]
        >>> unit = smp.Model(nx.DiGraph(edges), start="up", down="down")
        >>> unit.in_equilibrium().availability([0, 1]).round(6)
        array([0.833333, 0.833333])
        """
        self._declaration.structure.refuse_varying("in_equilibrium")
        by_state.require_equilibrium(self._solver)
        return self._with(replace(self._declaration, stationary=True, stay=0.0, elapsed=0.0))

    def simulate(
        self,
        paths: int = 100_000,
        *,
        seed: Seed = None,
        horizon: float | None = None,
        executor: Executor | None = None,
        rare: bool = False,
    ) -> Simulation:
        """The same questions, answered from random paths with a standard error.

        Parameters
        ----------
        paths : int, optional
            How many paths each question draws.
        seed : int, optional
            The same seed gives the same answers, on any number of workers.
        horizon : float, optional
            How long to follow each path for a long-run measure.
        executor : concurrent.futures.Executor, optional
            Where to run the batches of paths.
        rare : bool, optional
            Whether to estimate failure probabilities, unavailability and mean passage times by a method made
            for rare events. It needs no horizon.

        Returns
        -------
        Simulation
            It has this model's methods, and each gives an `Estimate`.

        Examples
        --------
        >>> import networkx as nx, smp
        >>> edges = [("up", "down", {"rate": 0.1}), ("down", "up", {"dist": smp.Deterministic(2)})]
        >>> unit = smp.Model(nx.DiGraph(edges), start="up", down="down")
        >>> low, high = unit.simulate(10_000, seed=1).mttf().interval(0.999)
        >>> low < 10 < high
        True
        """
        return Simulation(self._declaration, paths, seed=seed, horizon=horizon, executor=executor, rare=rare)


def tolerance(given: Any) -> float:
    """The argument ``tol``, checked."""
    if not isinstance(given, Real) or not 0 < float(given) < 1:
        raise ModelError(f"tol must be a number between 0 and 1, not {given!r}")
    return float(given)


def declaration_of(model: Model) -> Declaration:
    """A model's checked structure, start and down states, for smp's other packages."""
    return model._declaration


def _from_arguments(cls: type[Model], arguments: Arguments) -> Model:
    graph = None if arguments["graph"] is None else Snapshot(arguments["graph"])
    return object.__new__(cls)._set(redeclare(arguments), graph, arguments["tol"])


# Saved pickles call the two functions below by name, so they must stay in this module for good.


def _unpickled(cls: type[Model], data: bytes) -> Model:
    return _from_arguments(cls, loads(data))


def _restored(cls: type[Model], data: bytes) -> Model:
    """Open a pickle of the first release, which held the model's internals."""
    return _from_arguments(cls, read_old_model(data))
