"""Following paths until they arrive somewhere, or provably never will."""

from collections.abc import Callable, Iterator

import numpy as np

from smp._types import Array
from smp.simulation.sampling.dynamics import grouped
from smp.simulation.sampling.paths import Paths, Stays
from smp.simulation.sampling.reachability import Goal, Reachability


class StoppedPaths:
    """Paths followed until they arrive at a goal or are given up.

    For each path of the batch, `time` is when it arrived, or inf, and `state` where it arrived or was given
    up. `paths` holds those that are still under way, and those that an endless delay has stopped.
    """

    def __init__(self, paths: Paths, goal: Goal) -> None:
        self._goal, self._final = goal, goal.final
        inside = goal.inside[paths.state]
        self.time = np.full(paths.batch.size, np.inf)
        self.time[paths.id[inside]] = paths.start[inside]
        self.state = paths.by_id(paths.state)
        self.paths = paths.only(~inside & ~goal.hopeless[paths.state])

    def advance(self, until: float | Array) -> Iterator[Stays]:
        """Move on to a time, and report every stay on the way."""
        may_circle = np.isinf(until).any() and self._goal.reachability.may_never_end.any()
        for stays in self.paths.advance(until, self._final, self._cannot_arrive if may_circle else None):
            last = np.flatnonzero(self._final[stays.edge])
            path, edge = stays.id[last], stays.edge[last]
            self.state[path] = self.paths.batch.dynamics.structure.target[edge]
            self.time[path] = np.where(self._goal.edges[edge], stays.stop[last], np.inf)
            yield stays

    def run(self, until: float | Array) -> "StoppedPaths":
        """Advance, and look at nothing on the way."""
        for _ in self.advance(until):
            pass
        return self

    def never_arrived(self) -> Iterator[tuple[Reachability, Array, Array]]:
        """After a run for ever, each graph with the numbers and states of its paths that did not arrive."""
        given_up = self.time == np.inf
        given_up[self.paths.id] = False
        yield self._goal.reachability, np.flatnonzero(given_up), self.state[given_up]
        for graph, positions in by_graph(self._goal.reachability, self.paths):
            yield graph, self.paths.id[positions], self.paths.state[positions]

    def _cannot_arrive(self, paths: Paths) -> Array:
        return marked_in_own_graph(self._goal.reachability, self._goal.give_up, paths)


def marked_in_own_graph(whole: Reachability, mark: Callable[[Reachability], Array], paths: Paths) -> Array:
    """For each path, whether a rule marks its state in the graph that the path is confined to."""
    marked = np.zeros(len(paths), bool)
    for graph, positions in by_graph(whole, paths) if paths.is_listed else ():
        marked[positions] = mark(graph)[paths.state[positions]]
    return marked


def by_graph(whole: Reachability, paths: Paths) -> Iterator[tuple[Reachability, Array]]:
    """Each graph that some paths are confined to by their endless clocks, and those paths' positions."""
    if not whole.may_never_end.any() and not whole.structure.varying:  # such a rate may die away
        yield whole, np.arange(len(paths))
        return
    structure, row_of = whole.structure, paths.batch.dynamics.row_of
    stalled = paths.stop == np.inf
    yield whole.stalled, np.flatnonzero(stalled)
    moving = np.flatnonzero(~stalled)
    kinds, kind = np.unique(np.vstack([paths.state, paths.endless])[:, moving], axis=1, return_inverse=True)
    sets: dict[frozenset[int], int] = {}
    numbers = []  # for each kind of path, that of its set of endless named clocks
    for state, *endless in kinds.T.tolist():
        clocks = frozenset(
            c for c in structure.held(state) if c < len(structure.names) and endless[row_of[c]]
        )
        numbers.append(sets.setdefault(clocks, len(sets)))
    for (_, alike), clocks in zip(grouped(np.array(numbers, int)[kind.ravel()]), sets, strict=True):
        states = paths.state[moving[alike]]
        for graph, marked in whole.confine(np.bincount(states, minlength=structure.size) > 0, clocks):
            yield graph, moving[alike[marked[states]]]
