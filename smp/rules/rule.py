"""The rule: a start, and the moves out of any state."""

from __future__ import annotations

from collections.abc import Callable
from concurrent.futures import Executor
from numbers import Real
from typing import Any, TypeVar, cast

from smp._pickling import dumps, loads
from smp._types import State
from smp.errors import ModelError
from smp.graph.search import Moves, Search, check_start
from smp.model import Model
from smp.rules.convergence import settled
from smp.rules.simulation import simulation_of
from smp.simulation import Simulation
from smp.simulation.simulation import Seed

T = TypeVar("T")


class Rule:
    """A model with too many states to list, or infinitely many. They are found as they are needed.

    Parameters
    ----------
    start : hashable
        The first state.
    moves : callable
        ``moves(state)`` yields ``(next_state, edge_attributes)`` for each edge out of a state, as for
        `explore`. It must give the same each time.
    down : callable, optional
        ``down(state)`` says whether a state is down.
    paused : callable, optional
        ``paused(state)`` gives the names of the clocks that a state pauses.

    Raises
    ------
    ModelError
        If an argument is not of its kind. A fault in the moves is raised when a question meets it.

    Examples
    --------
    >>> import smp
    >>> def moves(n):
    ...     yield n + 1, {"rate": 0.5}
    ...     if n:
    ...         yield n - 1, {"dist": smp.Deterministic(1), "clock": "service"}
    >>> round(smp.Rule(0, moves).solve(lambda m: m.reward(lambda n: n).rate()), 8)
    0.75
    """

    def __init__(
        self,
        start: State,
        moves: Moves,
        *,
        down: Callable[[Any], Any] | None = None,
        paused: Callable[[Any], Any] | None = None,
    ) -> None:
        check_start(start)
        for name, given in {"moves": moves, "down": down, "paused": paused}.items():
            if not callable(given) and (given is not None or name == "moves"):
                raise ModelError(f"{name} must be a function of the state, not {given!r:.80}")
        self._search = Search(start, moves, down, paused)

    def __reduce__(self) -> tuple[object, ...]:
        return _restored, (dumps(self._search.__reduce__()[1]),)

    def __repr__(self) -> str:
        return f"<Rule from {self._search.name(0)!r}>"

    def solve(self, question: Callable[[Model], T], *, tol: float = 1e-8) -> T:
        """Ask a question of truncations that grow, until its answer meets `tol`.

        Parameters
        ----------
        question : callable
            ``question(model)`` takes the `Model` of a truncation, and may start it at any state. It returns
            a number, an array, results by state, or a list or a dict of those.
        tol : float, optional
            The error allowed, as for `Model`, that of truncating included. Results by state are held to it
            beside their sum, and leave out the states that were not needed.

        Returns
        -------
        object
            What the question returned on the last truncation.

        Raises
        ------
        ModelError
            If the moves or the question are faulty.
        SolveError
            If the answer does not settle, as the mean length of an overloaded queue does not.

        Warns
        -----
        AccuracyWarning
            If `tol` may be missed, with the estimated error.

        Examples
        --------
        >>> import smp
        >>> queue = smp.Rule(0, lambda n: [(n + 1, {"rate": 1}), (n - 1, {"rate": 2 if n else 0})])
        >>> round(queue.solve(lambda m: m.starting_at(100).first_passage(0).mean()), 6)
        100.0
        """
        if not callable(question):
            raise ModelError(
                f"solve takes a function, such as lambda m: m.availability(), not {question!r:.60}"
            )
        if not isinstance(tol, Real) or not 0 < tol < 1:
            raise ModelError(f"tol must be a number between 0 and 1, not {tol!r}")
        return cast(T, settled(self._search.anew(), question, float(tol)))

    def simulate(
        self,
        paths: int = 100_000,
        *,
        seed: Seed = None,
        horizon: float | None = None,
        executor: Executor | None = None,
        rare: bool = False,
    ) -> Simulation:
        """As `Model.simulate`, but states are found as paths reach them.

        A question that needs a graph, as rare events do, is put to truncations that grow until the estimate
        settles. Paths that find more than 2,500,000 moves raise `SolveError`.
        """
        return simulation_of(
            self._search.anew(), paths, seed=seed, horizon=horizon, executor=executor, rare=rare
        )


def rule_of(search: Search) -> Rule:
    rule = object.__new__(Rule)
    rule._search = search
    return rule


def _restored(data: bytes) -> Rule:
    return rule_of(Search(*loads(data)))
