"""What a grid is too coarse to show at all.

On a grid, the wait for each firing of a timer takes at least one step more than its least length.
So a grid with n steps to the common delay Δ rules out any event that needs more than n such waits to be
nearly as short as they can be: six uniform delays that add up to less than Δ, or six breakdowns in Δ of
paused work. All the coarse grids then agree that it never happens, and their changes say nothing of the
error.

The chance of such an event is judged by a Poisson process of the model's fastest rate, of whose events in Δ
the grid can hold one in each step.
"""

from collections.abc import Sequence
from functools import cached_property

import numpy as np
from scipy.sparse.csgraph import dijkstra
from scipy.special import bdtrc, pdtrc

from smp._types import Array
from smp.engines.grid.chain import GridChain
from smp.engines.grid.locations import Locations
from smp.laws import Delay
from smp.numerics.graphs import adjacency, components
from smp.numerics.indexing import mask_of
from smp.numerics.piecewise import EPS

# The changes between grids cover the error of an event to which the finest gives this share of its true
# chance. That was measured on the Poisson process itself, with means from 0.3 to 300.
LEAST_RESOLVED_SHARE = 3e-3


class UnresolvedEvents:
    """For the timers of some locations. No hazard, and no density, is much above the `fastest` rate."""

    def __init__(self, locations: Locations, laws: Sequence[Delay], fastest: float) -> None:
        self._locations, self._fastest = locations, fastest
        self._shortest = min(law.support()[0] for law in laws)
        self._firing_location = locations.firings.key // locations.outcomes  # (firings,)
        # The graph of the locations, with the firings first.
        self._source = np.append(self._firing_location, locations.flows.key)
        self._target = np.append(locations.firings.target, locations.flows.target)

    @cached_property
    def _firing_locations(self) -> int:
        return len(np.unique(self._firing_location))

    @cached_property
    def _recur(self) -> bool:
        classes = components(self._source, self._target, len(self._locations.size))
        return bool((classes[self._firing_location] == classes[self._locations.firings.target]).any())

    def most_by(self, times: Array) -> Array:
        """The most firings in a row by each time. For all time, only paths with no cycle count."""
        in_time = times / self._shortest if self._shortest else np.full(len(times), np.inf)
        return np.where(
            self._recur & np.isfinite(times), in_time, np.minimum(in_time, self._firing_locations)
        )

    def too_many(self, steps: int, length: float) -> tuple[float, float]:
        """The fewest firings in a `length` that so many steps all but rule out, and the chance of as many."""
        mean = self._fastest * length
        # Counts past twice the mean and 60 more have no chance.
        counts = np.linspace(0, min(steps, 2 * mean + 60), 200).astype(int)
        true, on_grid = pdtrc(counts, mean), bdtrc(counts, steps, -np.expm1(-mean / steps))  # of more
        hidden = np.flatnonzero(on_grid < LEAST_RESOLVED_SHARE * true)
        return (counts[hidden[0]] + 1.0, float(true[hidden[0]])) if len(hidden) else (np.inf, 0.0)

    def hide_a_move(self, chain: GridChain, steps: int) -> bool:
        """Whether the grid never makes some move, which is as many firings from the start as it has steps."""
        locations = self._locations
        if self._firing_locations < steps:
            return False
        is_reached = mask_of(chain.configs.location, len(locations.size))
        is_taken = np.append(
            mask_of(chain.firings.move, len(self._firing_location)), is_reached[locations.flows.target]
        )
        is_unused = is_reached[self._source] & ~is_taken  # (moves,)
        if not is_unused.any():
            return False
        lengths = np.where(np.arange(len(self._source)) < len(self._firing_location), 1, EPS)  # in firings
        graph = adjacency(self._source, self._target, len(locations.size), lengths)
        starts = np.unique(chain.configs.location[chain.config[chain.entering.indices]])
        before = dijkstra(graph, indices=starts, min_only=True)[self._source[is_unused]]
        return bool(before.max() + 1 >= steps)
