"""Whether two clocks of a graph can end at the same instant, with positive probability.

Both must have atoms, and they must be *in step*: their ages differ by a sum of atoms. Clocks that start
together are in step, and so is one that starts when one of those ends. The search follows each such set of
clocks, with their exact ages. Other events may come at any time, so it may find a tie that timing rules out.
"""

from collections import deque
from collections.abc import Callable, Iterator, Mapping
from fractions import Fraction
from functools import cache
from itertools import permutations
from math import inf

from smp._types import Graph
from smp.laws import Delay
from smp.laws.parameters import SILENT_MISS
from smp.systems.timetable import as_fraction, common_step

# Clocks that drift apart have ever more ages. The search stops after this many atoms, in about a second.
MOST_ATOMS = 50_000
# A tie is then assumed, unless the atoms' common step, which sets its chance, is below this share of an atom.
NEGLIGIBLE_STEP = 1e-9

Ages = Mapping[str, Fraction]  # by clock


def can_tie(
    graph: Graph, laws: Mapping[str, Delay], matters: Callable[[str, str, str], bool]
) -> tuple[str, str] | None:
    """Two clocks that can be due together in a state for which ``matters(state, one, other)`` holds.

    `laws` are those with atoms, by clock.
    """
    search = _TieSearch(graph, laws)
    suspects = {
        state: [pair for pair in permutations(search.running[state], 2) if matters(state, *pair)]
        for state in graph
    }
    some_pair = next((pair for pairs in suspects.values() for pair in pairs), None)
    if some_pair is None:
        return None
    for state, waits in search.stays():
        for one, other in suspects[state]:
            if waits.get(one, set()) & waits.get(other, set()):
                return one, other
        if search.atoms_tried > MOST_ATOMS:
            atoms = [atom for clock in some_pair for atom in search.atoms(clock) if atom]
            return some_pair if common_step(atoms) > NEGLIGIBLE_STEP * min(atoms) else None
    return None


class _TieSearch:
    def __init__(self, graph: Graph, laws: Mapping[str, Delay]) -> None:
        self.graph, self.laws = graph, laws
        self.atoms = cache(lambda clock: list(map(as_fraction, self.laws[clock].atoms[0])))
        self.running = {
            state: sorted(self.laws.keys() & {clock for *_, clock in graph.out_edges(state, data="clock")})
            for state in graph
        }
        self.atoms_tried = 0
        self.seen: set[tuple[str, frozenset[tuple[str, Fraction]]]] = set()
        self.pending: deque[tuple[str, Ages]] = deque()

    def held(self, state: str) -> set[str]:
        return {*self.running[state], *self.laws.keys() & self.graph.nodes[state].get("paused", ())}

    def visit(self, state: str, ages: Ages) -> None:
        if len(ages) > 1 and (key := (state, frozenset(ages.items()))) not in self.seen:
            self.seen.add(key)
            self.pending.append((state, ages))

    def stays(self) -> Iterator[tuple[str, dict[str, set[Fraction]]]]:
        """Each state with each set of clocks in step, as the times after which those that run may end."""
        start = self.graph.graph["start"]
        self.visit(start, dict.fromkeys(self.held(start), Fraction(0)))
        for source, target, fired in self.graph.edges(data="clock"):
            self.visit(target, dict.fromkeys(self.held(target) - (self.held(source) - {fired}), Fraction(0)))
        while self.pending:
            state, ages = self.pending.popleft()
            waits = self.waits(state, ages)
            yield state, waits
            for _, target, fired in self.graph.out_edges(state, data="clock"):
                held = self.held(target)
                kept = {clock: age for clock, age in ages.items() if clock in held and clock != fired}
                new = dict.fromkeys(held - (self.held(state) - {fired}), Fraction(0))
                for wait in waits.get(fired, ()):
                    self.visit(target, {c: age + wait * (c in waits) for c, age in kept.items()} | new)
                if fired not in waits or self.laws[fired].atoms[1].sum() < 1 - SILENT_MISS:
                    self.visit(target, kept)  # after a time with a density, which leaves out the new clocks

    def waits(self, state: str, ages: Ages) -> dict[str, set[Fraction]]:
        running = [clock for clock in self.running[state] if clock in ages]
        self.atoms_tried += sum(len(self.atoms(clock)) for clock in running)
        ends = {clock: self.laws[clock].support()[1] for clock in running}
        longest = min((as_fraction(end) - ages[c] for c, end in ends.items() if end < inf), default=inf)
        return {
            clock: {wait for atom in self.atoms(clock) if 0 <= (wait := atom - ages[clock]) <= longest}
            for clock in running
        }
