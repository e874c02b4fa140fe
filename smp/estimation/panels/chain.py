"""A graph as a Markov chain on expanded states: a state with a phase for each of its groups of clocks.

Within a state the generator is the Kronecker sum of the running groups' T, less the constant rates. An edge
is a Kronecker product with a factor for each group:

    the group that fires           its density's weights, T·w[C_e]
    a group that is dropped        its survival function's weights, w[S]
    a clock that is carried       the identity
    a group that starts            its α

Only the weights and the rates depend on the parameters. They make up a state's *exits*, and the rest is
fixed. A Markov chain is the case with no groups.
"""

from dataclasses import dataclass
from functools import reduce
from typing import NamedTuple

import numpy as np
from scipy import linalg

from smp._types import Array
from smp.estimation.panels.phases import Basis
from smp.estimation.panels.propagation import diagonal
from smp.estimation.unknowns.parameters import Instance
from smp.estimation.unknowns.template import Template

# The columns of a state's exits.
_SURVIVAL = 0
_OUTFLOW = 1
_EDGES = 2  # the first of the edges' columns


class PhaseChain(NamedTuple):
    """The expanded chain for each pattern of covariates, or the adjoint of each of its parts."""

    generator: Array  # (patterns, n, n), without the entries to exact states
    entries: Array  # (patterns, n, n), the rates of those entries
    survival: Array  # (patterns, n): its product with a vector of phases is a probability


@dataclass(frozen=True)
class ClockGroup:
    """Clocks that start together, and so share one set of phases: those of a state that are never carried, or
    one that is. With survival functions G_k, the chances that none has fired by age t, and edge e first, are

        S(t) = ∏ G_k(t),    C_e(t) = ∫₀ᵗ ∏' G_k(u) p_e dF_e(u),    where ∏' leaves out the clock of e.

    Each clock is given by its edges. A carried clock has other edges in each state, so one of them stands for
    all, and its probability is left out.
    """

    clocks: tuple[tuple[int, ...], ...]
    carried: int | None = None  # the number of the named clock

    @property
    def edges(self) -> list[int]:
        return [edge for clock in self.clocks for edge in clock]

    def curves(self, instance: Instance, covariates: Array, ages: Array) -> Array:
        """S and each C_e, (patterns, 1 + edges, ages), for covariates (patterns, covariates)."""
        halved = np.empty(2 * len(ages) - 1)
        halved[::2], halved[1::2] = ages, np.sqrt(ages[:-1] * ages[1:])
        shape = (len(covariates), len(halved))

        survivals, distributions = [], []
        for clock in self.clocks:
            survival = np.zeros(shape)
            for edge in clock:
                prob = instance.prob(edge) if self.carried is None else 1.0
                log_survival = np.zeros(shape)  # the first two ages are 0
                log_survival[:, 2:] = instance.delay(edge).logsf(halved[2:], covariates[:, None, :])
                survival += prob * np.exp(log_survival)
                distributions.append(-prob * np.expm1(log_survival))
            survivals.append(survival)

        curves = [np.prod(survivals, axis=0)[:, ::2]]
        for number, clock in enumerate(self.clocks):
            others = np.prod([np.ones(shape), *survivals[:number], *survivals[number + 1 :]], axis=0)
            curves += [_stieltjes(others, distributions.pop(0)) for _ in clock]
        return np.stack(curves, axis=1)


def _stieltjes(integrand: Array, measure: Array) -> Array:
    """The integral up to every second point, by the trapezoidal rule and Richardson's extrapolation.

    It needs no density, so it is exact for a lone clock and is untroubled by a density that is infinite at 0.
    """

    def trapezoids(f: Array, g: Array) -> Array:
        return np.asarray((f[..., 1:] + f[..., :-1]) / 2 * np.diff(g))

    fine, coarse = trapezoids(integrand, measure), trapezoids(integrand[..., ::2], measure[..., ::2])
    pieces = (4 * (fine[..., ::2] + fine[..., 1::2]) - coarse) / 3
    return np.concatenate([np.zeros((len(pieces), 1)), np.cumsum(pieces, axis=-1)], axis=-1)


class GroupsByState:
    """The groups that each state holds, and the edges that leave it."""

    def __init__(self, template: Template) -> None:
        structure = template.structure
        self.template = template
        carried = sorted(frozenset[int]().union(*template.carried.values()))
        shared = {c: ClockGroup(((int(np.argmax(structure.clock == c)),),), c) for c in carried}
        self.edges: list[list[int]] = [[] for _ in range(structure.size)]
        self.group_of: dict[int, ClockGroup] = {}  # by edge; none for an edge with a constant rate
        own: list[list[tuple[int, ...]]] = [[] for _ in range(structure.size)]
        for clock in template.clocks:
            self.edges[clock.state] += clock.edges
            if clock.number in shared:
                self.group_of |= dict.fromkeys(clock.edges, shared[clock.number])
            elif not template.is_memoryless(clock):
                own[clock.state].append(clock.edges)
        self.held = [[shared[c] for c in carried if c in structure.held(s)] for s in range(structure.size)]
        for state, clocks in enumerate(own):
            if clocks:
                self.held[state].append(group := ClockGroup(tuple(clocks)))
                self.group_of |= dict.fromkeys(group.edges, group)
        self.groups = list(dict.fromkeys(group for groups in self.held for group in groups))

    def is_kept(self, group: ClockGroup, edge: int) -> bool:
        return group.carried in self.template.carried.get(edge, ())

    def is_paused(self, group: ClockGroup, state: int) -> bool:
        return group.carried in self.template.structure.paused.get(state, ())


class ChainAssembly:
    """The fixed parts of the chain, for a basis for each group. `is_exact` marks edges, as in `PanelData`."""

    def __init__(self, grouping: GroupsByState, bases: dict[ClockGroup, Basis], is_exact: Array) -> None:
        self.grouping, self.bases = grouping, bases
        structure = grouping.template.structure
        blocks = [self._ageing(state) for state in range(structure.size)]
        self._generator = linalg.block_diag(*blocks)
        self.size = len(self._generator)
        self.state = np.repeat(np.arange(structure.size), [len(block) for block in blocks])  # of each phase

        self.fresh = np.zeros((structure.size, self.size))  # each state with all its clocks new
        self._hidden, self._exact = [], []  # by state, from its exits to the phases that they lead to
        for state, edges in enumerate(grouping.edges):
            self.fresh[state] = self._arrival(state, None)
            arrivals = [self._arrival(structure.target[edge], edge) for edge in edges]
            stacked = np.concatenate([np.zeros((_EDGES, self.size)), *arrivals])
            exact = np.repeat([False, *is_exact[edges]], [_EDGES, *map(len, arrivals)])[:, None]
            self._hidden.append(stacked * ~exact)
            self._exact.append(stacked * exact)

    def _ageing(self, state: int) -> Array:
        total = np.zeros((1, 1))
        for group in self.grouping.held[state]:
            own = self.bases[group].generator * (not self.grouping.is_paused(group, state))
            total = np.kron(total, np.eye(len(own))) + np.kron(np.eye(len(total)), own)
        return total

    def _arrival(self, state: int, edge: int | None) -> Array:
        """From the phases of the clocks that an edge carries to those of the chain, (kept, n)."""
        block: Array = np.ones((1, 1))
        for group in self.grouping.held[state]:
            initial = self.bases[group].initial
            is_kept = edge is not None and self.grouping.is_kept(group, edge)
            block = np.kron(block, np.eye(len(initial)) if is_kept else initial[None])
        rows = np.zeros((len(block), self.size))
        rows[:, self.state == state] = block
        return rows

    def weights(self, group: ClockGroup, instance: Instance, covariates: Array) -> Array:
        """The weights of a group's curves, (patterns, curves, phases)."""
        return self.bases[group].weights(group.curves(instance, covariates, self.bases[group].ages))

    def exits(
        self, state: int, instance: Instance, covariates: Array, weights: dict[ClockGroup, Array]
    ) -> Array:
        """All that depends on the parameters in a state's rows of the chain, (patterns, phases, columns)."""
        grouping, held = self.grouping, self.grouping.held[state]
        ones = np.ones((len(covariates), 1, 1))
        survivals = {group: weights[group][:, 0, :, None] for group in held}
        survival = reduce(_kron, survivals.values(), ones)
        outflow, columns = np.zeros(survival.shape), []
        for edge in grouping.edges[state]:
            factors = {
                group: np.eye(column.shape[1])[None] if grouping.is_kept(group, edge) else column
                for group, column in survivals.items()
            }
            fired = grouping.group_of.get(edge)
            if fired is None:
                rate = np.exp(instance.delay(edge).log_speed(covariates[:, None, None, :])) * instance.prob(
                    edge
                )
                outflow += rate
            else:
                curve = 1 + (fired.edges.index(edge) if fired.carried is None else 0)
                factors[fired] = self.bases[fired].generator @ weights[fired][:, curve, :, None]
                rate = 1.0 if fired.carried is None else instance.prob(edge)
            columns.append(reduce(_kron, factors.values(), rate * ones))
        return np.concatenate([survival, outflow, *columns], axis=-1)

    def chain(self, exits: list[Array]) -> PhaseChain:
        """The chain that has these exits for each state."""
        generator = np.concatenate([own @ to for own, to in zip(exits, self._hidden, strict=True)], axis=1)
        entries = np.concatenate([own @ to for own, to in zip(exits, self._exact, strict=True)], axis=1)
        generator += self._generator
        diagonal(generator)[...] -= np.concatenate([own[..., _OUTFLOW] for own in exits], axis=1)
        return PhaseChain(generator, entries, np.concatenate([own[..., _SURVIVAL] for own in exits], axis=1))

    def exits_adjoint(self, adjoint: PhaseChain) -> list[Array]:
        """The transpose of the linear map `chain`."""
        adjoints = []
        for state, (hidden, exact) in enumerate(zip(self._hidden, self._exact, strict=True)):
            rows = self.state == state
            own = adjoint.generator[:, rows] @ hidden.T + adjoint.entries[:, rows] @ exact.T
            own[..., _SURVIVAL] = adjoint.survival[:, rows]
            own[..., _OUTFLOW] = -diagonal(adjoint.generator)[:, rows]
            adjoints.append(own)
        return adjoints


def _kron(left: Array, right: Array) -> Array:
    """The Kronecker product of each pair from two stacks of matrices."""
    product = left[:, :, None, :, None] * right[:, None, :, None, :]
    return np.asarray(product.reshape(len(product), left.shape[1] * right.shape[1], -1))
