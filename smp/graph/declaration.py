"""A whole model as declared: its structure, how it starts and which states are down."""

from collections.abc import Hashable, Iterable, Mapping
from dataclasses import dataclass, field, replace
from numbers import Integral
from typing import Any

import numpy as np

from smp._types import Array, Graph, State
from smp.errors import ModelError, listing, raise_faults, warn
from smp.graph.attributes import present
from smp.graph.building import read_generator
from smp.graph.by_state import as_mapping, by_state, is_array_by_state, is_pandas
from smp.graph.checks import tied_delays, timeless_cycles
from smp.graph.kernel_parts import read_parts
from smp.graph.reading import read_structure
from smp.graph.structure import Structure
from smp.laws import Residual
from smp.laws.parameters import needs_warning, non_negative, past_mending

# The attributes of a graph that go with its ``start``.
START_DETAILS = ("start_ages", "start_in_equilibrium", "start_time", "start_stay", "start_after")


@dataclass(frozen=True, eq=False)
class Declaration:
    """What the solver and the simulator both start from."""

    structure: Structure
    start: Array  # a probability for each state
    down: Array | None  # a mark for each state
    ages: Mapping[int, float] = field(default_factory=dict)  # at time 0, by clock
    stationary: bool = False  # whether time 0 is in the long run that follows from the start above
    time: float = 0.0  # from which each `Varying` is read
    stay: float = 0.0  # the time since the last transition, at the start
    elapsed: float = 0.0  # how long it has run from all that by time 0, unless it is `stationary`

    @property
    def has_run(self) -> bool:
        """Whether time 0 comes later than the start that is declared."""
        return self.stationary or self.elapsed > 0

    def after(self, t: Any) -> "Declaration":
        """The same model from where it is at a finite time."""
        elapsed = self.elapsed + float(non_negative(t, "t", ndim=0))
        if not elapsed or self.stationary:
            return self
        self.structure.refuse_varying("after")
        return replace(self, elapsed=elapsed)

    def down_states(self) -> Array:
        """`down`, for a measure that cannot do without it."""
        if self.down is None:
            raise ModelError(
                "this measure needs the down states; give Model(..., down=...) or graph.graph['down']"
            )
        return self.down

    def starting_at(self, start: Any, ages: Any = None, time: Any = 0.0, stay: Any = 0.0) -> "Declaration":
        """The same model from another start, with the given ages by clock name."""
        begin = _read_start(self.structure, start)
        aged = _read_ages(self.structure, begin, ages)
        raise_faults([] if aged else tied_delays(self.structure, begin))
        return replace(self, start=begin, ages=aged, stationary=False, elapsed=0.0).begun(time, stay)

    def begun(self, time: Any, stay: Any) -> "Declaration":
        """With the time and the stay at the start. The clocks that run there are at least that old."""
        time, stay = (float(non_negative(x, name, ndim=0)) for x, name in ((time, "time"), (stay, "stay")))
        structure, ages = self.structure, dict(self.ages)
        for state in np.flatnonzero(self.start).tolist() if stay else ():
            for clock, edges in structure.running.get(state, {}).items():
                if len(set(structure.law[edges].tolist())) > 1:
                    raise ModelError(
                        f"a start within a stay in {structure.states[state]!r} is not solved, as its prob "
                        "edges differ in law; split it into a state for each"
                    )
                _check_age(structure, clock, ages.setdefault(clock, stay))
        return replace(self, ages=ages, time=time, stay=stay)

    @property
    def named_ages(self) -> dict[Hashable, float]:
        """The ages at time 0 by name. A clock that has none is as old as the stay."""
        names = self.structure.names
        held = [self.structure.held(state) for state in np.flatnonzero(self.start).tolist() if self.ages]
        return {
            names[clock]: age
            for clock, age in self.ages.items()
            if clock < len(names) and all(clock in clocks for clocks in held)
        }


def check_held(structure: Structure, state: int, clock: int) -> None:
    """Refuse a named clock that neither runs nor is paused in a state."""
    held = structure.held(state)
    if clock not in held:
        names = listing(name for number, name in enumerate(structure.names) if number in held)
        raise ModelError(
            f"state {structure.states[state]!r} does not hold clock {structure.names[clock]!r}; "
            f"it holds {names}"
        )


def declare(graph: Graph, start: Any = None, down: Any = None, *, may_vary: bool = False) -> Declaration:
    """Read and check a graph. Its own start, with any `START_DETAILS`, and its down are the defaults.

    A caller that reads `Structure.varying` says that rates `may_vary`. For any other they are refused.
    """
    structure, faults = read_structure(graph)
    if not may_vary:
        structure.refuse_varying("this")
    if "" in structure.names:
        warn("The edges with clock='' share one clock of that name. For no clock, write None.", UserWarning)
    defaults = present(graph.graph)
    down = defaults.get("down") if down is None else down
    if start is not None:
        return complete(structure, start, down, faults)
    ages, in_equilibrium, time, stay, elapsed = map(defaults.get, START_DETAILS)
    declaration = complete(structure, defaults.get("start"), down, faults, ages, bool(in_equilibrium))
    declaration = declaration.begun(time or 0.0, stay or 0.0) if time or stay else declaration
    return declaration.after(elapsed) if elapsed else declaration


def forget_start_details(graph: Graph) -> None:
    """For a graph that is being given another start."""
    for name in START_DETAILS:
        graph.graph.pop(name, None)


def declare_generator(Q: Any, start: Any, down: Any, states: Iterable[State] | None) -> Declaration:
    """Read and check a rate matrix. An empty tuple for `down` means that none was given."""
    if states is None and _starts_by_position(Q, start):
        states = range(len(Q))
    structure, faults = read_generator(Q, states)
    return _complete_matrix(structure, start, down, faults)


def declare_kernel(parts: Any, start: Any, down: Any, states: Iterable[State] | None) -> Declaration:
    """Read and check the pairs (P, law) of a kernel. `down` is as for a rate matrix."""
    structure, faults = read_parts(parts, states)
    return _complete_matrix(structure, start, down, faults)


def _complete_matrix(structure: Structure, start: Any, down: Any, faults: list[str]) -> Declaration:
    absent = isinstance(down, tuple) and not down and not structure.has(down)
    return complete(structure, start, None if absent else down, faults)


def _starts_by_position(Q: Any, start: Any) -> bool:
    """Whether a DataFrame's labels are all words, so that a start given by number is a position."""
    if not is_pandas(Q, "DataFrame"):
        return False
    are_words = all(isinstance(label, str) and not label.strip().isdigit() for label in Q.index)
    origins = list(start) if isinstance(start, Mapping) else [start]
    return are_words and all(isinstance(origin, Integral) for origin in origins)


def complete(
    structure: Structure, start: Any, down: Any, faults: list[str], ages: Any = None, stationary: bool = False
) -> Declaration:
    """Add the start and the down states to a structure, and raise all the faults found so far."""
    # Delays can be compared, whatever else is faulty, if every clock's law was read.
    has_every_law = ((structure.law >= 0) == (structure.clock >= 0)).all()
    faults = list(faults)
    begin, marked = np.zeros(structure.size), None
    try:
        begin = _read_start(structure, start)
    except ModelError as error:
        faults.append(f"start: {error}")
    try:
        marked = None if down is None else structure.select(down)
    except ModelError as error:
        faults.append(f"down: {error}")
    aged = _read_ages(structure, begin, ages)
    if has_every_law:
        with_new_clocks = np.zeros(structure.size) if aged else begin
        faults += tied_delays(structure, with_new_clocks) + timeless_cycles(structure)
    raise_faults(faults)
    if stationary:
        structure.refuse_varying("a start in equilibrium")
    return Declaration(structure, begin, marked, aged, stationary)


def _read_start(structure: Structure, start: Any) -> Array:
    """The probability of starting in each state, of shape (states,)."""
    if start is None:
        raise ModelError("none was given; give Model(..., start=...) or graph.graph['start']")
    begin = np.zeros(structure.size)
    if is_array_by_state(start, structure.states, "f"):
        begin += non_negative(start, "the probabilities", ndim=1)
    elif structure.has(start) or (shares := by_state(start, structure.states)) is None:
        begin[structure.number(start)] = 1
        return begin
    else:
        numbers = structure.numbers(list(shares))
        np.add.at(begin, numbers, non_negative(list(shares.values()), "the probabilities", ndim=1))
    total = begin.sum()
    if past_mending(total - 1):
        raise ModelError(f"the probabilities must sum to 1, not {total:.10g}")
    if needs_warning(total - 1):
        warn(f"The start's probabilities sum to {total:.8g}, and were rescaled to sum to 1.", UserWarning)
    return np.asarray(begin / total)


def _read_ages(structure: Structure, start: Array, ages: Any) -> dict[int, float]:
    """The positive ages at time 0, by clock number."""
    by_name = {} if ages is None else as_mapping(ages)
    if by_name is None:
        raise ModelError(f"ages must map clock names to ages, not {ages!r}")
    aged = {}
    for name, given in by_name.items():
        clock = structure.clock_number(name)
        for state in np.flatnonzero(start).tolist():
            check_held(structure, state, clock)
        if age := float(non_negative(given, f"the age of clock {name!r}", ndim=0)):
            _check_age(structure, clock, age)
            aged[clock] = age
    return aged


def _check_age(structure: Structure, clock: int, age: float) -> None:
    try:
        Residual(structure.law_of(clock), age)  # which refuses an age that the law cannot reach
    except ModelError as error:
        raise ModelError(
            f"{'clock ' * (clock < len(structure.names))}{structure.describe(clock)}: {error}"
        ) from None
