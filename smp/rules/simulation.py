"""The simulation of a rule: by paths that find their states if it can be, and otherwise on truncations.

Which of the two it will be is known only when a number is asked for. So a question is kept as its *steps*,
such as ``first_passage(0)`` and then ``mean()``, and is put to one simulation or another at the end.
"""

from collections.abc import Callable
from contextlib import suppress
from functools import cached_property, wraps
from typing import Any, NamedTuple, cast, get_type_hints

from smp._pickling import dumps, loads
from smp.errors import ModelError, SolveError
from smp.graph.search import Search
from smp.model import Model
from smp.rules.convergence import settled
from smp.rules.growth import Truncation
from smp.simulation import Simulation
from smp.simulation.estimate import Estimate, EstimatesByState
from smp.simulation.found import FoundSimulation
from smp.simulation.sampling.found import NeedsGraph

# A rule with no more states than this is listed, and simulated as any model is.
_FEW_STATES = 500


def simulation_of(search: Search, paths: int, **options: Any) -> Simulation:
    """With the options of `Model.simulate`."""
    truncation = Truncation(search)
    first = list(truncation.kept)
    truncation.add_oldest(_FEW_STATES)
    if truncation.is_whole:
        return Model(search.graph(truncation.kept)).simulate(paths, **options)
    try:
        nearby = Model(search.graph(first))
    except ModelError:  # it may pause or reset a clock that runs only further on
        nearby = Model(search.graph(truncation.kept))
    return cast(Simulation, RuleSimulation(search, nearby.simulate(paths, **options), options))


class _Step(NamedTuple):
    name: str
    arguments: tuple[Any, ...] | None  # None for a property
    options: dict[str, Any]


class _Deferred:
    """Stands for what some steps would give: an object of the class `kind`, such as a simulated passage."""

    def __init__(self, simulation: "RuleSimulation", kind: type, steps: tuple[_Step, ...]) -> None:
        self._simulation, self._kind, self._steps = simulation, kind, steps

    def __repr__(self) -> str:
        return f"<simulated {self._steps[0].name} of a rule; {self._simulation.paths:,} paths>"

    def __dir__(self) -> list[str]:
        return [name for name in dir(self._kind) if not name.startswith("_")]

    def __getattr__(self, name: str) -> Any:
        if name.startswith("_"):
            raise AttributeError(name)
        member = getattr(self._kind, name)
        if isinstance(member, property):
            return self._after(_Step(name, None, {}), member.fget)
        return wraps(member)(
            lambda *arguments, **options: self._after(_Step(name, arguments, options), member)
        )

    def _after(self, step: _Step, method: Any) -> Any:
        result = _Deferred(self._simulation, get_type_hints(method)["return"], (*self._steps, step))
        return (
            self._simulation._answer(result._of) if result._kind in (Estimate, EstimatesByState) else result
        )

    def _of(self, simulation: Any) -> Any:
        def resolved(argument: Any) -> Any:
            if not isinstance(argument, _Deferred):
                return argument
            return argument._of(simulation) if argument._simulation is self._simulation else argument

        result = simulation
        for name, arguments, options in self._steps:
            result = getattr(result, name)
            if arguments is not None:
                result = result(
                    *map(resolved, arguments), **{key: resolved(each) for key, each in options.items()}
                )
        return result


class RuleSimulation(_Deferred):
    """It answers as a `Simulation` does. `nearby` is one of a small truncation, with the same options."""

    def __init__(self, search: Search, nearby: Simulation, options: dict[str, Any]) -> None:
        super().__init__(self, Simulation, ())
        self.paths, self.seed, self.horizon = nearby.paths, nearby.seed, nearby.horizon
        self._search, self._nearby, self._options = search, nearby, {**options, "seed": nearby.seed}

    def __repr__(self) -> str:
        rare = ", rare=True" * bool(self._options["rare"])
        return f"<Simulation of a rule: {self.paths:,} paths, horizon={self.horizon}{rare}>"

    def __reduce__(self) -> tuple[Any, ...]:
        return _restored, (dumps((self._search, self.paths, {**self._options, "executor": None})),)

    def histories(self, horizon: float | None = None, *, censored: bool = False, labels: bool = False) -> Any:
        """As `Simulation.histories`."""
        until = self._nearby._end_of_histories(horizon)
        with suppress(NeedsGraph):
            return self._found.histories(until, censored, labels)
        # No path may come near the edge of the truncation, so that blocking has changed nothing.
        truncation = Truncation(self._search.anew())
        while not truncation.is_full:
            model = Model(truncation.search.graph(truncation.states.tolist()))
            table = model.simulate(self.paths, **self._options).histories(
                until, censored=censored, labels=labels
            )
            edge = {
                state for state, chance in zip(model.states, truncation.exit_chances, strict=True) if chance
            }
            if edge.isdisjoint([*table["from"], *table["to"]]):
                return table
            truncation.grow()
        raise SolveError(
            f"with rates that vary, histories need a graph of all that the paths reach, and that has over "
            f"{len(truncation):,} states; use fewer paths or a shorter horizon"
        )

    @cached_property
    def _found(self) -> FoundSimulation:
        return FoundSimulation(self._search, self._nearby)

    def _answer(self, question: Callable[[Any], Any]) -> Any:
        with suppress(NeedsGraph):
            return question(self._found)
        return settled(
            self._search.anew(), lambda model: question(model.simulate(self.paths, **self._options)), None
        )


def _restored(data: bytes) -> Simulation:
    search, paths, options = loads(data)
    return simulation_of(search, paths, **options)
