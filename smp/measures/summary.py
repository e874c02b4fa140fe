"""What kind of model this is and how it is solved, in words."""

import numpy as np

from smp._types import Array
from smp.errors import listing
from smp.graph.structure import Structure, has_several
from smp.laws import Delay
from smp.numerics.indexing import distinct_keys
from smp.solver.solver import Solver


def _remembers(law: Delay) -> bool:
    return law.phases is None or len(law.phases.initial) > 1


def _ageing_clocks(structure: Structure) -> Array:
    """Mark the clocks whose age bears on what follows: by its law, or by telling which branch was drawn."""
    edges = structure.live & (structure.clock >= 0)
    clock, law = structure.clock[edges], structure.law[edges]
    ages = has_several(clock, law, structure.clock.max(initial=-1) + 1)
    ages[clock[np.array([_remembers(each) for each in structure.laws], bool)[law]]] = True
    return ages


def _running_count(structure: Structure, clocks: Array) -> Array:
    """How many of the marked clocks run in each state."""
    edges = structure.live & np.append(clocks, False)[structure.clock]  # a rate has the clock −1
    pairs, _ = distinct_keys(structure.source[edges].astype(int) * len(clocks) + structure.clock[edges])
    return np.bincount(pairs // len(clocks), minlength=structure.size)


def kind(solver: Solver) -> str:
    varying = solver.structure.varying.values()
    return _kind(solver, any(factor.stay for factor in varying)) + " with rates that vary" * bool(varying)


def _kind(solver: Solver, keeps_stay: bool) -> str:
    structure = solver.structure
    ages = _ageing_clocks(structure)
    general = frozenset(np.flatnonzero(ages[: len(structure.names)]).tolist())  # no other can be carried
    count = {kept: len(kept & general) for kept in set(structure.carried.values())}
    if not any(count.values()):
        return "semi-Markov process" if ages.any() or keeps_stay else "continuous-time Markov chain"
    # Clocks overlap if an edge carries some, but not all, of those that run where it leads.
    carried = np.array([count[kept] for kept in structure.carried.values()])
    running = _running_count(structure, ages)[structure.target[list(structure.carried)]]
    paused = any(clocks & general for clocks in structure.paused.values())
    if paused or ((carried > 0) & (carried < running)).any():
        return "process with overlapping or paused clocks"
    return "Markov regenerative process"


def method(solver: Solver) -> str:
    engine, plan, _ = solver.usual
    steps = []
    if plan.fitted:
        steps.append(f"fitted phases of rising order for {listing(plan.fitted, 6)}")
    if any(law.phases and _remembers(law) for law in plan.laws(plan.phased)):
        steps.append("exact phases for the phase-type laws")
    return "; ".join([*steps, *engine.describe(plan), "linear equations at s = 0 for the long run"])


def _oddities(solver: Solver) -> dict[str, Array]:
    """States that a misspelt name would make."""
    structure = solver.structure
    absorbing = np.bincount(structure.source[structure.live], minlength=structure.size) == 0
    return {
        "absorbing": absorbing,
        "unreachable": ~structure.reachable(solver.declaration.start > 0, structure.live),
    }


def rows(solver: Solver) -> list[list[str]]:
    declaration, structure = solver.declaration, solver.structure
    start = listing(structure.marked(declaration.start), 8)
    ages = "".join(f", {name!r} aged {age:g}" for name, age in declaration.named_ages.items())
    ages += f", at time {declaration.time:g}" * bool(declaration.time)
    ages += f", after a stay of {declaration.stay:g}" * bool(declaration.stay)
    ages += f", and then run for {declaration.elapsed:g}" * bool(declaration.elapsed)
    down = declaration.down
    return [
        ["model", kind(solver)],
        [
            "states",
            f"{structure.size:,}, of which {structure.regeneration(declaration.start).sum():,} regenerate",
        ],
        *(
            [name, listing(structure.marked(marks), 8)]
            for name, marks in _oddities(solver).items()
            if marks.any()
        ),
        ["edges", f"{len(structure.rate):,}"],
        ["clocks", listing(structure.names, 8)],
        ["start", f"in the equilibrium reached from {start}" if declaration.stationary else start + ages],
        ["down", "not given" if down is None else listing(structure.marked(down), 8)],
        ["method", method(solver)],
        ["tol", f"{solver.tol:g}"],
    ]
