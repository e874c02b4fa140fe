"""The long run and totals over all time: linear algebra on the kernel at s = 0.

P = Q*(0) is the embedded chain. Within a closed class with stationary vector ν, an observable w has the
long-run rate ν L*(0) w / ν L*(0) 1 (the Markov renewal reward theorem). The expected visits to the transient
states, start · (I − P)⁻¹, decide which class is reached, and give the totals.
"""

from contextlib import suppress
from functools import cached_property

import numpy as np

from smp._types import Array, Sparse
from smp.engines.renewal.entries import Entries
from smp.engines.renewal.kernel import Kernel, bilinear_form
from smp.engines.renewal.race_kernel import kernel_of
from smp.errors import SolveError
from smp.explanation import note
from smp.numerics.answer import Accuracy, Answer
from smp.numerics.graphs import components, reachable
from smp.numerics.indexing import mask_of, rank_among, sum_by, summing_matrix
from smp.numerics.linear.lu_gmres import SAFE_DEFICIT, Solve
from smp.numerics.linear.system import LinearSystem
from smp.statespace.process import Process


def chain_of(process: Process) -> "EmbeddedChain":
    """The embedded chain of a process with no timers."""
    return process.cache.get("chain", lambda: EmbeddedChain(kernel_of(process)))


class EmbeddedChain:
    """The embedded chain of a kernel. Masks and vectors are over its regeneration states.

    Attributes
    ----------
    reached : mask
        The states that the start can lead to.
    """

    def __init__(self, kernel: Kernel) -> None:
        self.kernel, self.size = kernel, kernel.size
        self._row, self._col = kernel.off_diagonal.row, kernel.off_diagonal.col
        self._entries = kernel.off_diagonal.at(kernel.integrals)  # of P, or rates in a memoryless row
        self._same_layer = kernel.layer[self._row] == kernel.layer[self._col]
        self.reached = np.ones(self.size, bool) if kernel.all_reached else self._after(kernel.start.indices)
        self._solvers: dict[bytes, tuple[LinearSystem, Solve]] = {}  # by the mask of their states

    def _after(self, origins: Array) -> Array:
        return reachable(self._row, self._col, mask_of(origins, self.size))

    def leading_to(self, states: Array) -> Array:
        """Mark the states from which some listed ones can be reached."""
        return reachable(self._col, self._row, mask_of(states, self.size))

    @cached_property
    def classes(self) -> Array:
        """The number of each state's communicating class."""
        return components(self._row, self._col, self.size)

    @cached_property
    def recurrent(self) -> Array:
        source, target = self.classes[self._row], self.classes[self._col]
        is_open = mask_of(source[(source != target) & self._same_layer], self.size)
        return np.asarray(self.reached & ~is_open[self.classes])

    # Linear systems

    def _restricted(self, states: Array) -> tuple[LinearSystem, Array, Array]:
        """I − P on some states: its pattern, its (entries, 1) and its (states, 1) row sums."""
        kernel, row, col, entries = self.kernel, self._row, self._col, self._entries
        lost = np.zeros(states.sum())
        if not states.all():
            number = rank_among(states)
            inside = states[row] & states[col]
            leaving = states[row] & ~inside & self._same_layer
            lost = sum_by(number[row[leaving]], entries[leaving], len(lost))
            row, col, entries = number[row[inside]], number[col[inside]], entries[inside]
        blocks, rank = (None if hint is None else hint[states] for hint in (kernel.blocks, kernel.rank))
        return LinearSystem(row, col, kernel.layer[states], blocks, rank), entries[:, None], lost[:, None]

    def solve(self, states: Array, right: Array, transposed: bool = False) -> Answer:
        """(I − P)⁻¹ on the marked states, for right sides over all: (size, 1, columns) to that shape."""
        solution = Answer.exact(np.zeros(right.shape))
        if states.any():
            with np.errstate(all="ignore"):
                if (key := np.packbits(states).tobytes()) not in self._solvers:
                    system, entries, lost = self._restricted(states)
                    self._solvers[key] = system, system.factor(np.where(np.isinf(entries), 0, entries), lost)
                system, solve = self._solvers[key]
                solution.put(states, solve(right[states], transposed))
            note(_method(system), regeneration_states=self.size)
            _check_range(solution.value)
        return solution.loosened(self.kernel.error)

    def _solve_transient(self, right: Array, transposed: bool) -> Answer:
        return self.solve(self.reached & ~self.recurrent, right, transposed)

    @cached_property
    def _stationary(self) -> tuple[Answer, str]:
        """In each closed class, the rate of regeneration in each state up to a factor; and the method."""
        states = self.recurrent
        system, entries, _ = self._restricted(states)
        classes = self.classes[states]
        outflow = np.abs(self.kernel.row_sums(self.kernel.off_diagonal, self.kernel.integrals))[states]

        def pinned(score: Array) -> Answer:
            """A loss in one state of each class, made up by a source there, leaves the balance as it is."""
            order = np.lexsort((-score, classes))
            pins = order[np.diff(classes[order], prepend=-1) > 0]
            loss = np.zeros((len(classes), 1))
            loss[pins, 0] = np.where(outflow[pins] > 0, outflow[pins], 1)
            with np.errstate(all="ignore"):
                return system.factor(entries, loss)(loss[..., None], True).reshape(-1)

        def visits_of_walk(loss_share: float) -> Array:
            """The visits to each state of a walk that is lost with this chance at each step."""
            loss = np.where(outflow > 0, outflow * loss_share, 1)
            visits = system.factor(entries, loss[:, None])(np.ones((len(classes), 1, 1)), True).value.ravel()
            return np.asarray(np.abs(visits) * outflow)

        # Try the start, or else the state that is slowest to leave. With fitted phases, that is no guide.
        vector = None
        is_start = mask_of(self.kernel.start.indices, self.size)[states]
        with suppress(SolveError):
            # A brief walk is well conditioned, and so takes a single factorisation.
            is_signed = self.kernel.blocks is not None
            score = visits_of_walk(2 * SAFE_DEFICIT) if is_signed else np.where(is_start, np.inf, -outflow)
            vector = pinned(score)
        if vector is None or not self._is_accurate(vector, states):
            # Elimination can afford a long walk; an iterative solver converges only on a shorter one.
            vector = pinned(visits_of_walk(1e-9 if system.direct else 1e-4))
        _check_range(vector.value)
        everywhere = Answer.exact(np.zeros(self.size))
        everywhere.put(states, vector)
        return everywhere, _method(system)

    def _is_accurate(self, vector: Answer, states: Array) -> bool:
        """If not, or if it is huge, the pinned state is hardly ever visited."""
        if (blocks := self.kernel.blocks) is not None:  # only their sums mean anything
            vector = vector.sum_by(blocks[states], 1)
        return not Accuracy(1e-10).missed(vector).any() and bool(vector.value.max() < 1e200)

    def _class_probabilities(self) -> Answer:
        """In each recurrent state, the probability that the one start ends in its class."""
        start = self.kernel.start.toarray()[0]
        one_class = len(np.unique(self.classes[self.recurrent])) == 1
        if one_class and not self.kernel.has_aged_start:  # whose mass is best known from where it goes
            return Answer.exact(self.recurrent * start.sum())
        visits = self._solve_transient(start[:, None, None], True).reshape(-1)
        arriving = visits.at(self._row).times(self._entries).sum_by(self.classes[self._col], self.size)
        beginning = Answer.exact(start).sum_by(self.classes, self.size)
        return arriving.plus(beginning).at(self.classes).times(self.recurrent)

    # The long run

    @property
    def null_recurrent(self) -> Array:
        """Mark the states of closed classes in which an interval has an infinite mean."""
        infinite = np.isinf(self.kernel.stay.at(self.kernel.integrals)) & self.recurrent
        return np.isin(self.classes, self.classes[infinite]) if infinite.any() else infinite

    def _per_interval(self, observed: Entries) -> Answer:
        """L*(0) w in the recurrent rows. With infinite means, only the sizes of the heaviest tails count."""
        values = observed.with_errors(self.kernel.moments(0))
        for number in np.unique(self.classes[self.null_recurrent]):
            in_class = self.classes == number
            rows = in_class[observed.row]
            values.put(rows, Answer.exact(observed.at(self._heaviest_tails(in_class))[rows]))
        values.put(~self.recurrent[observed.row], Answer.exact(0.0))
        return values

    def _heaviest_tails(self, states: Array) -> Array:
        """The size of each function's tail at one far time, if it is as heavy as any in these states."""
        measures = self.kernel.measures
        tails = [measure.power_tail(0) for measure in measures]
        last_octave, ratio = (np.concatenate([[0.0], *part]) for part in zip(*tails, strict=True))
        ends = np.log2([measure.density.edges[-1] for measure in measures])
        octaves_short = np.append(0, np.repeat(ends.max() - ends, [len(last) for last, _ in tails]))
        heaviest = ratio[self.kernel.stay.where(states).function].max()
        as_heavy = np.abs(ratio - heaviest) < 1e-9  # the same power, but for the error of the tables
        return np.asarray(last_octave * heaviest ** np.where(as_heavy, octaves_short, 0) * as_heavy)

    def _rates_within_classes(self) -> Answer:
        """The long-run rate of regeneration in each state, given that its class is reached."""
        stationary, method = self._stationary
        note(method, regeneration_states=self.size)
        cycle = stationary.times(self._per_interval(self.kernel.stay)).sum_by(self.classes, self.size)
        cycle = cycle.at(self.classes).plus(Answer.exact(~self.recurrent))
        return stationary.over(cycle).loosened(self.kernel.error)

    def regeneration_rates(self) -> Answer:
        """From the one start, the long-run rate of regeneration in each state.

        For a memoryless state it is the probability of being there.
        """
        return self._rates_within_classes().times(self._class_probabilities())

    def rate(self, observable: Sparse) -> Answer:
        """The long-run average of each column, from the one start: (columns,)."""
        observed = self.kernel.entries(observable)
        value, error = self.regeneration_rates()
        rates = Answer(value, error + self.kernel.truncation * value.max())
        terms = rates.at(observed.row).times(self._per_interval(observed))
        return terms.sum_by(observed.col, observed.columns)

    def rate_from_each(self, observable: Sparse) -> Answer:
        """The long-run average of each column from each state: (size, columns)."""
        observed = self.kernel.entries(observable)
        terms = self._rates_within_classes().at(observed.row).times(self._per_interval(observed))
        index = self.classes[observed.row] * observed.columns + observed.col
        by_class = terms.sum_by(index, self.size * observed.columns).reshape(self.size, -1)
        value, error = by_class.at(self.classes)
        arriving = summing_matrix(self._row, self.size) @ (self._entries[:, None] * value[self._col])
        transient = self._solve_transient(arriving[:, None], False).reshape(self.size, -1)
        return transient.plus(Answer(value, np.broadcast_to(error.max(axis=0), error.shape)))

    def rate_from_starts(self, observable: Sparse) -> Answer:
        """(starts, columns)."""
        value, error = self.rate_from_each(observable)
        return Answer(self.kernel.start @ value, abs(self.kernel.start) @ error)

    def per_endless_cycle(self, observable: Sparse) -> Answer:
        """Each column per cycle, up to a factor, in the classes whose cycles have an infinite mean."""
        observed = self.kernel.entries(observable)
        observed = observed.where(self.null_recurrent[observed.row])
        terms = self._stationary[0].value[observed.row] * observed.at(self.kernel.integrals)
        return Answer.within(sum_by(observed.col, terms, observed.columns), 2 * self.kernel.error)

    # Totals

    def settling_time(self) -> Answer:
        """The mean time until a closed class is reached, summed over the starts."""
        stay = np.nan_to_num(self.kernel.stay.at(self.kernel.integrals), posinf=0)
        value, error = self._solve_transient(stay[:, None, None], False).reshape(-1)
        return Answer(self.kernel.start @ value, abs(self.kernel.start) @ error).sum(axis=0)

    def time_scale(self, longest_delay: float = 0.0) -> float:
        """That time, plus the longest mean stay or a given delay."""
        stays = self.kernel.mean_stays()
        longest = stays[np.isfinite(stays)].max(initial=longest_delay)
        return float(abs(self.settling_time().value) + longest) or 1.0

    def total(self, observable: Sparse) -> Answer:
        """The integral over all time, (starts, columns); inf if a column never stops growing."""
        observed, start = self.kernel.entries(observable), self.kernel.start
        if np.isinf(self._entries[self.reached[self._row]]).any():  # an infinite amount passes between layers
            return Answer.exact(np.full((start.shape[0], observed.columns), np.inf))
        values, errors = observed.with_errors(self.kernel.moments(0))
        infinite = np.isinf(values) | (self.recurrent[observed.row] & (values != 0))
        unknown = np.isinf(errors) & ~infinite

        def summed(amounts: Array) -> Answer:
            return bilinear_form(start, self._solve_transient, observed, amounts[:, None]).at(0)

        total = summed(np.where(infinite, 0, values))
        if (errors > self.kernel.error * np.abs(values)).any():
            of_errors = summed(np.where(infinite | unknown, 0, errors)).value
            total = Answer(total.value, total.error + np.abs(of_errors))
        if unknown.any():
            total.error[self._connected(observed.where(unknown))] = np.inf
        if infinite.any():
            total.put(self._connected(observed.where(infinite)), Answer.exact(np.inf))
        return total

    def _connected(self, observed: Entries) -> Array:
        """Which starts can reach an entry of which columns: a (starts, columns) mask."""
        start = self.kernel.start
        connected = np.zeros((start.shape[0], observed.columns), bool)
        if start.shape[0] <= observed.columns:
            for number, origins in enumerate(np.split(start.indices, start.indptr[1:-1])):
                connected[number, observed.col[self._after(origins)[observed.row]]] = True
        else:
            for column in np.unique(observed.col):
                connected[:, column] = abs(start) @ self.leading_to(observed.row[observed.col == column]) > 0
        return connected


def _method(system: LinearSystem) -> str:
    if system.iterates:
        return "Gauss–Seidel sweeps with BiCGSTAB at s = 0"
    return "elimination without subtraction at s = 0" if system.direct else "LU or GMRES at s = 0"


def _check_range(values: Array) -> None:
    if not np.isfinite(values).all():
        raise SolveError(
            "a mean or a moment in this model is beyond the range of floating point, about 1e308; "
            "simulate cannot reach it either"
        )
