"""Semi-Markov models whose states have several dimensions, so that elimination fills their matrices in.

A state is a tuple of counts. Each of its moves has a weight and a law: one move is drawn in proportion to the
weights, and then takes a time from its law. A model is given once, by rules that hold for numbers and for
arrays alike, and is built either as a graph or, with no loop over states, as the parts of its kernel.
"""

from collections.abc import Callable
from typing import NamedTuple

import numpy as np
from scipy import sparse, stats
from scipy.sparse.csgraph import breadth_first_order

import smp
from smp.systems import System, Unit, parallel, series

LAWS = (
    stats.weibull_min(1.5),
    stats.gamma(2.5, scale=0.3),
    stats.lognorm(0.5, scale=0.5),
    stats.lognorm(0.6, scale=4),
)


class Move(NamedTuple):
    is_possible: bool
    step: tuple  # what it adds to each count
    weight: float
    law: int  # a position in the laws


class Kernel(NamedTuple):
    """The states are numbered in their order of discovery, so the start is 0."""

    parts: list  # of (P, law)
    down: np.ndarray  # a mark for each state

    def model(self, **options):
        return smp.Model.from_kernel(self.parts, start=0, down=self.down, **options)


class Counts(NamedTuple):
    """A model that runs from `start` until it is down, and stays there."""

    start: tuple
    greatest: tuple  # of each count
    moves: Callable  # of the counts
    is_down: Callable  # of the counts
    laws: tuple

    def graph(self):
        def edges(state):
            moves = [] if self.is_down(*state) else [move for move in self.moves(*state) if move.is_possible]
            total = sum(move.weight for move in moves)
            for move in moves:
                target = tuple(count + step for count, step in zip(state, move.step, strict=True))
                yield target, {"prob": move.weight / total, "dist": self.laws[move.law]}

        graph = smp.explore(self.start, edges)
        graph.graph["down"] = [state for state in graph if self.is_down(*state)]
        return graph

    def kernel(self):
        shape = np.add(self.greatest, 1)
        counts = np.indices(shape, np.int32).reshape(len(shape), -1)  # (counts, cells), reachable or not
        cells, down, moves = counts.shape[1], self.is_down(*counts), self.moves(*counts)
        strides = np.append(np.cumprod(shape[:0:-1])[::-1], 1)
        offsets = np.array([np.dot(move.step, strides) for move in moves], np.int32)
        possible = np.stack([move.is_possible & ~down for move in moves], axis=1)  # (cells, moves)
        for column, move in zip(possible.T, moves, strict=True):  # an unreachable cell may lead outside
            column &= (counts.T + move.step < shape).all(axis=1)

        cell, move = possible.nonzero()
        row_starts = np.append(0, possible.sum(axis=1).cumsum())
        links = sparse.csr_array((np.ones(len(cell)), cell + offsets[move], row_starts), (cells, cells))
        found = breadth_first_order(links, np.dot(self.start, strides), return_predecessors=False)
        del cell, move, links
        size, number = len(found), np.empty(cells, np.int32)
        number[found] = np.arange(size)

        source, move = possible[found].nonzero()
        source, target = source.astype(np.int32), number[found[source] + offsets[move]]
        weight, law = np.array([m.weight for m in moves])[move], np.array([m.law for m in moves])[move]
        prob = weight / np.bincount(source, weight)[source]
        parts = [
            (sparse.csr_array((prob[law == k], (source[law == k], target[law == k])), (size, size)), each)
            for k, each in enumerate(self.laws)
            if (law == k).any()
        ]
        return Kernel(parts, down[found])


def voting(voters, booths, servers, laws=LAWS):
    """Voters use booths, which servers clear. Both break and are mended. It ends when all have voted.

    (40, 10, 3) has 9,900 states, (100, 20, 4) has 108,850, and (250, 40, 4) has 1,022,950.
    """

    def moves(waiting, busy, broken, offline):
        has_booth, has_server = busy + broken < booths, offline < servers
        return [
            Move(has_booth, (-1, 1, 0, 0), 20, 0),
            Move(has_booth, (0, 0, 1, 0), 1, 2),
            Move((busy > 0) & has_server, (0, -1, 0, 0), 20, 1),
            Move(has_server, (0, 0, 0, 1), 0.5, 2),
            Move(broken > 0, (0, 0, -1, 0), 2, 3),
            Move(offline > 0, (0, 0, 0, -1), 2, 3),
        ]

    greatest = voters, booths, booths, servers
    return Counts((voters, 0, 0, 0), greatest, moves, lambda waiting, *_: waiting == 0, laws)


def buffers(room, laws=LAWS):
    """Jobs pass through three buffers in a row, until one is full.

    A room of 20 gives 9,160 states, 45 gives 97,110 and 100 gives 1,029,800.
    """

    def moves(first, second, third):
        return [
            Move(True, (1, 0, 0), 1.1, 0),
            Move(first > 0, (-1, 1, 0), 1, 1),
            Move(second > 0, (0, -1, 1), 1, 2),
            Move(third > 0, (0, 0, -1), 1, 1),
        ]

    return Counts(
        (0, 0, 0), (room,) * 3, moves, lambda a, b, c: (a == room) | (b == room) | (c == room), laws
    )


def unlike_pairs(count):
    """Pairs of units in series, with one crew: each lognormal repair goes on over many failures."""

    def unit(pair, side):
        repair = stats.lognorm(0.6, scale=8 + pair)
        return Unit(f"{pair}{side}", failure_rate=1 / (2000 + 300 * pair), repair=repair)

    return System(series(*(parallel(unit(pair, "a"), unit(pair, "b")) for pair in range(count))), crews=1)
