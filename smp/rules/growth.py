"""Which states to keep.

A cheap Markov chain stands in for the model: its jumps have the chances that they would have if every delay
were exponential. It starts again whenever it leaves the truncation. Its stationary law gives the share of
the jumps that enter each state, kept or not. The *leak* is the share that go to states which are not kept.
Those states join in the order of their shares, and hand them on to their own targets.
"""

import heapq
from collections import defaultdict
from functools import cached_property
from itertools import chain, islice

import numpy as np
from scipy import sparse
from scipy.sparse import csgraph

from smp._progress import heartbeat
from smp._types import Array
from smp._workers import listen
from smp.errors import SolveError
from smp.graph.search import MOST_MOVES, Search, Timing
from smp.laws import Delay
from smp.model import Model
from smp.numerics.graphs import components, reachable
from smp.simulation.sampling.dynamics import rough_quantiles

# A truncation stops growing at this size, which takes about a minute in all.
MOST_STATES = 200_000

FIRST_SIZE = 32  # states
# A step of growth should change the answer by more than is then left of its error. So it cuts the leak by
# this factor, within the bounds on the size that follow.
_LEAK_CUT = 4
_LEAST_GROWTH = 1.6
_MOST_GROWTH = 4
# Then the states that were found first join too, up to this factor. A state that is seldom entered may be
# kept for long, and so none may wait for ever.
_FAIR_GROWTH = 1.25

# The chain also starts again with this chance at each jump, so that states near a start which is never
# revisited have a share. It is far rarer than any mixing that the sizes above could show.
_RESTART = 1e-9
_SHARE_TOL = 1e-2  # the shares only rank the states
_INSTANT = 1e100  # the rate that stands for a delay of 0
_PREEMPTED = 1e-70  # a chance below this is that of a move which such a delay always beats


class Truncation:
    """The states of a rule that are kept so far. The `seeds` are those at which a question may start."""

    def __init__(self, search: Search) -> None:
        self.search, self.seeds = search, [0]
        self.kept: dict[int, list[float]] = {}  # by the state's number, the chance of each of its moves
        self._pace: dict[Delay, float] = {}  # the rate that stands for a law
        self._keep(0)
        self.add_oldest(FIRST_SIZE)

    def __len__(self) -> int:
        return len(self.kept)

    @property
    def is_whole(self) -> bool:
        return len(self.kept) == len(self.search.states)

    @property
    def is_full(self) -> bool:
        return len(self.kept) >= MOST_STATES or self.search.edges >= MOST_MOVES

    @property
    def has_laws(self) -> bool:
        return bool(self._pace)

    @cached_property
    def states(self) -> Array:
        """The numbers of the kept states that a model should have.

        Blocking can make a trap of a state at the edge, whose way back is not kept yet, and the long run
        would end there. So those with no way to a seed, to the likeliest class or to a truly closed one are
        left out. If that is most of them, they are the way that the model goes.
        """
        (source, target, chance), kept, is_kept = self._jumps, np.array(list(self.kept)), self._is_kept
        source, target = source[chance > _PREEMPTED], target[chance > _PREEMPTED]
        inner = is_kept[target]
        classes = components(source[inner], target[inner], len(is_kept))
        homes = is_kept & ~np.isin(classes, classes[source[classes[source] != classes[target]]])
        homes |= classes == np.bincount(classes, self._shares).argmax()
        homes[self.seeds] = True
        returning = kept[reachable(target[inner], source[inner], homes)[kept]]
        return returning if 2 * len(returning) > len(kept) else kept

    @cached_property
    def exit_chances(self) -> Array:
        """For each of the `states`, the chance that its next jump leaves them."""
        source, target, chance = self._jumps
        return np.bincount(source, chance * ~np.isin(target, self.states), len(self._is_kept))[self.states]

    @property
    def shares(self) -> Array:
        """Of the jumps, those into each of the `states`."""
        return np.asarray(self._shares[self.states])

    @property
    def leak(self) -> float:
        return float(self.shares @ self.exit_chances)

    @property
    def depth(self) -> float:
        """The most jumps that it takes to reach a kept state from a seed."""
        source, target, _ = self._jumps
        edges = sparse.csr_array((np.ones(len(source)), (source, target)), (len(self._is_kept),) * 2)
        return float(
            csgraph.dijkstra(edges, indices=self.seeds, unweighted=True, min_only=True)[self.states].max()
        )

    @property
    def likeliest_outside(self) -> int:
        """The state that is entered most often, of those that are not kept."""
        return int(np.where(self._is_kept, -1, self._outside).argmax())

    def seed(self, numbers: list[int]) -> None:
        """Keep these states, and grow from them as from the start."""
        for number in numbers:
            self._keep(number)
        self.seeds += [number for number in numbers if number not in self.seeds]
        self._forget()

    def grow(self) -> None:
        """Keep more states. A copy that was made before stays as it was."""
        size, leak, self.kept = len(self), self._outside.sum(), dict(self.kept)
        waiting = defaultdict(
            float, {n: self._outside[n].item() for n in self._outside.nonzero()[0].tolist()}
        )
        queue, left = [(-share, number) for number, share in waiting.items()], leak
        heapq.heapify(queue)
        while queue and not self.is_full and len(self) < _MOST_GROWTH * size:
            if len(self) >= _LEAST_GROWTH * size and left <= leak / _LEAK_CUT:
                break
            if (number := heapq.heappop(queue)[1]) in self.kept:
                continue
            self._keep(number)
            share = waiting.pop(number)
            left -= share
            for target, chance in zip(self.search.explored[number][0], self.kept[number], strict=True):
                if target not in self.kept:
                    waiting[target] += share * chance
                    left += share * chance
                    heapq.heappush(queue, (-waiting[target], target))
        self.add_oldest(_FAIR_GROWTH * max(len(self), _LEAST_GROWTH * size))

    def add_oldest(self, size: float) -> None:
        """Keep states in the order in which they were found, up to this many."""
        for number, _ in enumerate(self.search.states):  # the list grows on the way
            if len(self) >= size or self.is_full:
                break
            self._keep(number)
        self._forget()

    def _keep(self, number: int) -> None:
        """With the states that follow it in no time: if such a move were blocked, time would stand still."""
        pending = [number]
        for number in islice(pending, MOST_STATES):  # the list grows on the way
            if number not in self.kept:
                targets, timings = self.search.explore(number)
                rates = [timing.rate or self._rate_for(timing) for timing in timings]
                total = sum(rates) or 1.0
                self.kept[number] = [rate / total for rate in rates]
                if total >= _INSTANT / 2:
                    pending += [target for target, timing in zip(targets, timings, strict=True) if timing.law]
        if len(pending) > MOST_STATES:
            raise SolveError(f"over {MOST_STATES:,} states follow each other with delays of zero")
        heartbeat()

    def _rate_for(self, timing: Timing) -> float:
        law = timing.law
        assert law is not None
        if law not in self._pace:  # a rough mean, which is finite even for a heavy tail
            length = rough_quantiles(law, *np.linspace(0.01, 0.99, 50)).mean()
            self._pace[law] = 1 / length if length else _INSTANT if law.support()[1] == 0 else 1.0
        return timing.prob * self._pace[law]

    def _forget(self) -> None:
        for name in ("states", "exit_chances", "_jumps", "_is_kept", "_shares", "_outside"):
            vars(self).pop(name, None)

    @cached_property
    def _is_kept(self) -> Array:
        return np.bincount(list(self.kept), minlength=len(self.search.states)) > 0

    @cached_property
    def _jumps(self) -> tuple[Array, Array, Array]:
        """The source, the target and the chance of each move out of a kept state."""
        source = np.repeat(list(self.kept), list(map(len, self.kept.values())))
        target = np.fromiter(chain.from_iterable(self.search.explored[n][0] for n in self.kept), int)
        return source, target, np.fromiter(chain.from_iterable(self.kept.values()), float)

    @cached_property
    def _shares(self) -> Array:
        """The stationary law of the chain, by the states' numbers; 0 for those that are not kept."""
        (source, target, chance), size = self._jumps, len(self)
        position = np.full(len(self.search.states), size)  # all that are not kept are one, the last
        position[list(self.kept)] = everywhere = np.arange(size)
        is_absorbing = np.bincount(position[source], chance, size) == 0
        rows = np.concatenate([position[source], everywhere, np.full(len(self.seeds), size)])
        columns = np.concatenate([position[target], np.full(size, size), position[self.seeds]])
        rates = np.concatenate([chance, _RESTART + is_absorbing, np.ones(len(self.seeds))])
        moves = sparse.csr_array((rates * (rows != columns), (rows, columns)), (size + 1, size + 1))
        generator = moves - sparse.diags_array(moves.sum(axis=1))
        with listen():
            shares = np.asarray(
                Model.from_generator(generator, start=0, tol=_SHARE_TOL).state_probabilities()
            )
        return np.asarray(shares[position] * self._is_kept)

    @cached_property
    def _outside(self) -> Array:
        """The share of the jumps that enter each state which is not kept."""
        source, target, chance = self._jumps
        return np.bincount(target, self._shares[source] * chance, len(self.search.states)) * ~self._is_kept
