"""Following any process forwards, with a polynomial for every flow on each panel of time.

The unknowns of a panel are the probability of each memoryless state, and the density of entries into each of
the others. A panel is accepted if its polynomials have small last coefficients, and meet the masses that are
known at its two ends.

Panels end at each *break*, where a flow is not smooth. A fixed delay repeats a break later, and mostly a
degree smoother. So those *echoes* are met while the solution shows a jump or a kink, and after that only by a
panel that has failed.
"""

from bisect import bisect_right, insort
from typing import NamedTuple

import numpy as np

from smp._budget import USUAL_WORK, spend, spent, work_limit
from smp._progress import heartbeat
from smp._types import Array
from smp.engines.varying.carrying import ITERATION_SHARE, Panel
from smp.engines.varying.cohorts import Cohorts, Response, groups
from smp.engines.varying.flows import Flows, Resolution
from smp.engines.varying.galerkin import Stages, rule_of
from smp.engines.varying.profiles import SAME_INSTANT
from smp.errors import ModelError, SolveError
from smp.explanation import note
from smp.numerics.answer import Answer
from smp.numerics.indexing import ranges, sum_by
from smp.numerics.piecewise import EPS, NARROWEST_AT_ZERO, NARROWEST_PANEL

# The next panel is this share of the one that would just pass, and at most this many times the last.
SAFETY = 0.8
MAX_GROWTH = 4.0
# Gauss's outer nodes are about this share of a panel from its edges, and see nothing nearer.
BLIND_SHARE = 0.01
# A rate may have no value where the process is with at most this probability, as past the end of a law.
UNREACHED = 1e-12
# A value at a break is read from a panel of this relative width after it.
JUST_AFTER = 8 * SAME_INSTANT
# Delays of zero may follow each other this often at one instant.
MAX_ROUNDS = 10_000
# A question is given up after this much work: a minute.
MAX_WORK = 2 * USUAL_WORK
# Nanoseconds for one step, and for each of its values.
STEP_WORK = 3e5
VALUE_WORK = 50


class _Step(NamedTuple):
    panel: Panel
    solution: Array  # (nodes, states, starts); an entry density is times the panel's width
    flows: Array  # (nodes, starts, flows)
    responses: list[tuple[Cohorts, Response]]
    mass: Array  # (starts, states), at the end
    excess: float  # its error over what is allowed
    error: float  # in mass


class Marching:
    """An `Evolution`. No panel is longer than the time before it, or else than `earliest`.

    Attributes
    ----------
    flowed : (starts, flows)
        The integral of each flow since this was last set to 0.
    """

    def __init__(
        self, flows: Flows, mass: Array, resolution: Resolution, time: float = 0.0, earliest: float = np.inf
    ) -> None:
        self._flows, self._resolution, self._earliest = flows, resolution, earliest
        self._rule = rule = rule_of(resolution.order)
        self.time, self.mass, self._began = time, mass.copy(), time
        self.flowed, self.has_flowed = np.zeros((len(mass), flows.count)), np.zeros(len(flows.profiles), bool)
        self._groups = groups(flows, rule, resolution)
        for group in self._groups:
            group.begin(time, mass[:, group.states], flows.profiles.stay)
        self._plain = np.flatnonzero(flows.memoryless[flows.state])  # the flows of memoryless states
        self._set_pattern()
        self._in_first_layer = flows.process.layer == 0
        self._whole, self._leak, self._lost = mass @ self._in_first_layer, 0.0, 0.0

        self._breaks: list[float] = []  # the echoes that must be met
        self._echoes: list[float] = []  # the others
        self._width = np.inf
        self._last: _Step | None = None
        self._at_break, self._at_echo = True, False
        self._earned = np.zeros((len(mass), flows.columns))
        # For each panel: its start, the observable at its nodes, its integral before, and the mass in doubt.
        self._starts: list[float] = []
        self._values: list[Array] = []
        self._integrals: list[Array] = []
        self._doubts: list[tuple[float, float]] = []
        self._fire()

    def _set_pattern(self) -> None:
        """A flow at a node is a sum of weights times unknowns. It enters the equations by `Flows.moves`."""
        flows, nodes = self._flows, np.arange(self._rule.order)
        terms = [(nodes[:, None], self._plain, nodes[:, None], flows.state[self._plain])]
        for group in self._groups:
            terms.append(
                (
                    nodes[:, None, None, None],
                    group.flows[:, None, None],
                    nodes[:, None],
                    group.sources[:, None],
                )
            )
        node, flow, from_node, state = map(
            np.concatenate,
            zip(*([part.ravel() for part in np.broadcast_arrays(*each)] for each in terms), strict=True),
        )
        moves = flows.moves
        self._term, entry = ranges(moves.indptr[flow], np.diff(moves.indptr)[flow])
        self._move = moves.data[entry]
        equation = node[self._term] * flows.size + moves.indices[entry]
        self._stages = Stages(
            self._rule, flows.memoryless, equation, (from_node * flows.size + state)[self._term]
        )
        self._moves_back = moves.T.tocsr()
        # The mass that a unit of each flow moves.
        self._moved = sum_by(flows.of_jump, np.abs(flows.jumps.weight) * flows.depletes, flows.count)

    @property
    def has_seen_all_stays(self) -> bool:
        """Whether no stay lasts half the time so far. Until then a later stay may hold a surprise."""
        return all(group.first_entry > self.time / 2 for group in self._groups)

    # Steps

    def advance(self, end: float) -> None:
        if end <= self.time:
            return
        note("polynomials on panels of time" + ", with cohorts for the ages" * bool(self._groups))
        breaks, edges = self._flows.profiles.breaks_in(self.time, end)
        self._own_breaks, self._edges = breaks.tolist(), edges.tolist()
        for group in self._groups:
            group.prepare(end)
        self._set_scales(end)
        while self.time < end:
            if spent() > work_limit(MAX_WORK):
                raise SolveError(
                    f"with rates that vary, the limit on work was met at t = {self.time:.4g} on the way to "
                    f"{end:.4g}. Ask at an earlier time, give Model a larger tol, or use simulate"
                )
            heartbeat(f"t = {self.time:.4g} of {end:.4g}")
            self._take_step(end)

    def _set_scales(self, end: float) -> None:
        """For each flow that moves no mass, roughly its integral if all the mass were in its state."""
        flows, span = self._flows, end - self.time
        times = self.time + span * self._rule.nodes
        sizes = [
            np.abs(flows.profiles.at(number, times, times, False)[0]) for number in range(len(flows.profiles))
        ]
        scales = (np.median(sizes, axis=1)[flows.profile]) * np.where(flows.firing, 1, end - self._began)
        with np.errstate(divide="ignore", over="ignore"):
            self._units = np.where(self._moved > 0, self._moved, np.where(scales > 0, 1 / scales, 0))

    def _next_stop(self, after: float, end: float) -> tuple[float, bool]:
        """The first later time that no panel may pass, and whether it is a break."""
        of_groups = [group.next_stops(after) for group in self._groups]
        stop = min(
            _next(self._breaks, after), _next(self._own_breaks, after), *(each[0] for each in of_groups)
        )
        an_edge = min([_next(self._edges, after), *(each[1] for each in of_groups)])
        stop, is_break = (stop, True) if stop <= an_edge * (1 + SAME_INSTANT) else (an_edge, False)
        if stop >= end * (1 - SAME_INSTANT):
            stop, is_break = end, is_break and stop <= end * (1 + SAME_INSTANT)
        return stop, is_break

    def _take_step(self, end: float) -> None:
        """Try ever shorter panels until one passes."""
        start = self.time
        after = start + SAME_INSTANT * start
        if self._at_break:
            self._repeat(self._breaks)
        stop, is_break = self._next_stop(after, end)
        narrowest = max(NARROWEST_PANEL * start, NARROWEST_AT_ZERO)
        width, shrinking = min(self._width, max(start - self._began, self._earliest)), 1.0
        while True:
            # Two equal panels are better than a long one and a sliver.
            goal = stop if start + width >= stop else start + min(width, (stop - start) / 2)
            if shrinking < 1 and (echo := _next(self._echoes, after)) < goal * (1 - SAME_INSTANT):
                goal = echo
            step, fault = self._tried(goal)
            is_last_try = goal - start <= narrowest
            if fault is not None and is_last_try:
                raise fault
            if step is not None and fault is None and (step.excess <= 1 or is_last_try):
                if self._shows_a_break(step):  # its first echo may lie inside
                    self._at_break, self._at_echo = True, False
                    return
                break
            if is_last_try:
                raise SolveError(f"the rates that vary are too steep to follow at t = {start:.4g}")
            fitting = SAFETY * step.excess ** (-1 / self._rule.order) if step and step.excess > 1 else 0.5
            shrinking = max(min(fitting, shrinking / 2), 1 / 2 if fault else 1 / 16)
            if _next(self._echoes, after) >= goal * (1 - SAME_INSTANT):
                width = max((goal - start) * shrinking, narrowest / 2)
        growth = min(SAFETY * (step.excess + EPS) ** (-1 / self._rule.order), MAX_GROWTH)
        was_cut_short = goal - start < width / 2 and growth > 1
        self._width = max((goal - start) * growth, width * was_cut_short, 2 * narrowest)
        if self._at_echo:
            self._repeat(self._echoes)
        self._accept(step)
        self._at_break = self._fire() or _holds(self._own_breaks, goal)
        self._at_echo = not self._at_break and ((is_break and goal == stop) or _holds(self._echoes, goal))

    def _repeat(self, times: list[float]) -> None:
        """Add the echoes of the present time to a sorted list."""
        for delay in {delay for group in self._groups if group.is_entered for delay in group.delays.tolist()}:
            if not _holds(times, self.time + delay):
                insort(times, self.time + delay)

    def _shows_a_break(self, step: _Step) -> bool:
        """Whether the entries have a break at the panel's start whose echo a later panel could overlook."""
        if not self._at_echo or self._last is None or not self._groups:
            return False
        before, after = self._last.panel.width, step.panel.width
        # The longer panel's polynomial is continued a little way into the shorter one.
        reach = min(BLIND_SHARE * max(before, after), before, after) * (1 if before > after else -1)
        one, other = (
            np.tensordot(self._rule.basis(np.array(x)), each.solution[:, ~self._flows.memoryless], 1) / width
            for x, each, width in ((1 + reach / before, self._last, before), (reach / after, step, after))
        )
        blind = BLIND_SHARE * max(before, after)
        return bool((np.abs(one - other) * blind > self._resolution.allowed(np.abs(other) * blind)).any())

    def _tried(self, end: float) -> tuple[_Step | None, ModelError | None]:
        """The step to a time, unless it is too long to be solved; and a fault in a rate that it meets."""
        flows, rule, resolution = self._flows, self._rule, self._resolution
        panel, starts = Panel(self.time, end, rule, flows.profiles), len(self.mass)
        spend(STEP_WORK + VALUE_WORK * (len(self._move) + rule.order * flows.count * starts))
        values = np.zeros((rule.order, flows.count, starts))
        plain_weights = panel.profiles[:-1, flows.profile[self._plain]]
        weights, responses = [plain_weights.ravel()], []
        for group in self._groups:
            if group.is_idle:
                continue
            if (response := group.respond(panel)) is None:
                return None, None
            values[:, group.flows] = response.flows[:-1]
            weights.append(response.weights[:-1].ravel())
            responses.append((group, response))
        right = rule.lift[:, None, None] * (self.mass * flows.memoryless).T
        if responses:
            arriving = self._moves_back @ values.swapaxes(0, 1).reshape(flows.count, -1)
            right += panel.width * arriving.reshape(flows.size, rule.order, starts).swapaxes(0, 1)
        entries = panel.width * np.concatenate(weights)[self._term] * self._move
        solution = self._stages.solve(entries, right, lambda size: ITERATION_SHARE * resolution.allowed(size))
        if solution is None or not np.isfinite(solution).all():
            return None, None

        values[:, self._plain] = plain_weights[..., None] * solution[:, flows.state[self._plain]]
        mass = np.tensordot(rule.at_end, solution, 1) * flows.memoryless[:, None]  # (states, starts)
        for group, response in responses:
            spread = np.einsum("tfjk,jfks->tfs", response.weights, solution[:, group.sources])
            values[:, group.flows] += spread[:-1]
            mass[group.states] = (response.flows + spread)[-1, : len(group.states)]
        values = values.transpose(0, 2, 1)
        step = _Step(panel, solution, values, responses, mass.T, *self._error(panel, values, mass.T))
        return step, self._fault(step)

    def _error(self, panel: Panel, values: Array, mass: Array) -> tuple[float, float]:
        """The largest error over what is allowed, and the largest in mass."""
        rule, states = self._rule, self._flows.size
        by_start = values.swapaxes(0, 1)  # (starts, nodes, flows)
        errors, sizes = rule.tails(by_start), np.abs(by_start).max(axis=1)
        for at_edge, known in ((rule.at_start, self.mass), (rule.at_end, mass)):
            # Beside an edge a polynomial errs by about its order times its last coefficient.
            gap = np.abs(at_edge @ by_start[..., :states] - known) / rule.order
            errors[:, :states] = np.maximum(errors[:, :states], gap)
        units = self._units * panel.width
        units[:states] = 1
        errors, sizes = errors * units, sizes * units
        # No shorter panel would lessen the rounding of large flows that cancel. It shows as a leak.
        rounding = rule.order * EPS * (np.abs(by_start).max(axis=1) @ self._moved * panel.width)[:, None]
        return float((errors / (self._resolution.allowed(sizes) + rounding * sizes)).max()), float(
            errors.max()
        )

    def _fault(self, step: _Step) -> ModelError | None:
        """The first that the process can meet. Where it hardly can, the little that is there is dropped."""
        flows, panel = self._flows, step.panel
        of_time = [
            (flows.state[flows.profile == number], each) for number, each in panel.faulty_profiles.items()
        ]
        for states, fault in of_time + panel.faults:
            held = np.abs(step.flows[..., states]).max()
            if held > UNREACHED:
                return fault
            step.mass[:, states[flows.memoryless[states]]] = 0
            self._lost += held
        return None

    def _accept(self, step: _Step) -> None:
        panel, flows = step.panel, self._flows
        for group, response in step.responses:
            group.accept(panel, response, step.solution[:, group.states])
        flowed = panel.width * np.tensordot(self._rule.weights, step.flows, 1)
        self._lost += step.error * (step.excess > 1)
        if not flows.process.signed or flows.memoryless.all():
            leak = np.abs(step.mass @ self._in_first_layer - self._whole).max()
            self._leak = max(self._leak, float(leak))
        self._starts.append(panel.start)
        self._values.append(flows.observe(step.flows))
        self._integrals.append(self._earned)
        self._doubts.append((self._leak, self._lost + sum(group.lost for group in self._groups)))
        self._earned = self._earned + flows.observe(flowed)
        self.flowed += flowed
        self.has_flowed |= panel.profiles[:-1].any(axis=0)
        self.time, self.mass, self._last = panel.end, step.mass, step

    def _fire(self) -> bool:
        """Let the atoms fire that are due now, and any of zero that follow. Says whether there were any."""
        flows, rounds = self._flows, 0
        while due := [
            (group, lumps) for group in self._groups if (lumps := group.fire(self.time)) is not None
        ]:
            if (rounds := rounds + 1) > MAX_ROUNDS:
                raise SolveError(f"delays of zero follow each other more than {MAX_ROUNDS:,} times")
            fired = np.zeros(self.flowed.shape)
            for group, lumps in due:
                fired[:, group.flows] = lumps
            self.flowed += fired
            self._earned = self._earned + flows.observe(fired)
            arriving = (self._moves_back @ fired.T).T
            self.mass += arriving * flows.memoryless
            for group in self._groups:
                group.add_pulse(self.time, arriving[:, group.states])
                if rounds > 1:  # a cycle of zero delays ends once what goes round is negligible
                    group.mass_at(self.time)
        for group in self._groups:
            self.mass[:, group.states] = group.mass_at(self.time)
        return rounds > 0

    # Reading

    def read(self, times: Array, integral: bool) -> Answer:
        flows, rule = self._flows, self._rule
        reached = times * (1 + SAME_INSTANT)
        if not integral and reached[-1] >= self.time and (self._at_break or self._at_echo):
            self.advance(self.time + max(JUST_AFTER * self.time, NARROWEST_AT_ZERO))
        if not self._starts:
            return Answer.exact(np.tile(self._earned, (len(times), 1, 1)))
        edges = np.append(self._starts, self.time)
        panel = edges[1:-1].searchsorted(reached, "right")
        used, position = np.unique(panel, return_inverse=True)
        values = np.array([self._values[number] for number in used])  # (panels, nodes, starts, columns)
        elapsed = np.maximum(times - edges[panel], 0)
        basis = rule.basis(np.minimum(elapsed / np.diff(edges)[panel], 1))
        if integral:
            basis = elapsed[:, None] * basis @ rule.running_mean
        result = np.empty((len(times), *values.shape[2:]))
        for number, chosen in enumerate(
            np.split(np.arange(len(times)), np.flatnonzero(np.diff(position)) + 1)
        ):
            result[chosen] = (
                np.tensordot(basis[chosen], values[number], 1) + integral * self._integrals[used[number]]
            )
        if integral:
            result[reached >= self.time] = self._earned
        leak, lost = np.array([self._doubts[number] for number in used])[position].T[..., None, None]
        # Lost mass could have been in any state. There it would have counted as that which was followed has.
        weights = abs(flows.observed[: flows.size]).max(axis=0)
        weights = np.ravel(weights.toarray() if hasattr(weights, "toarray") else weights)
        scale = np.abs(result) + weights * (times[:, None, None] - self._began if integral else 1)
        return Answer(result, (leak + rule.order * EPS) * np.abs(result) + lost * scale)


def _next(times: list[float], after: float) -> float:
    """The first of some sorted times that is later than one; inf if there is none."""
    position = bisect_right(times, after)
    return times[position] if position < len(times) else np.inf


def _holds(times: list[float], time: float) -> bool:
    return _next(times, time * (1 - SAME_INSTANT)) <= time * (1 + SAME_INSTANT)
