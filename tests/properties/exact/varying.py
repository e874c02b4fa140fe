"""Random models whose rates vary with time. The truth is from `solve_ivp`, or from one integral."""

import warnings
from itertools import pairwise
from typing import NamedTuple

import numpy as np
from scipy import integrate, stats

from tests.properties.exact.formulas import ANY_LAWS
from tests.properties.exact.judging import RELATIVE, TIMED, Case, Question

ERROR = 2e-10  # of a truth


class Rate(NamedTuple):
    code: str
    at: object  # its value at a time
    up_to: object  # its integral from 0
    breaks: tuple = ()
    is_singular: bool = False

    @classmethod
    def draw(cls, rng, forms=("steps", "daily", "season", "hazard", "hidden jump")):
        form, size = rng.choice(forms), rng.choice([0.05, 0.4, 1.0, 2.3])
        if form == "season":
            period = rng.choice([1, 0.77, 3])
            turn = 2 * np.pi / period
            return cls(
                f"smp.Varying(lambda t: {size} * (1 + np.sin(2 * np.pi / {period} * t)), period={period})",
                lambda t: size * (1 + np.sin(turn * t)),
                lambda t: size * (t + (1 - np.cos(turn * t)) / turn),
            )
        if form == "hazard":
            shape = rng.choice([0.5, 0.8, 1.4, 2, 2.6])
            return cls(
                f"{size} * smp.Varying.hazard(stats.weibull_min({shape}, scale=2))",
                lambda t: size * shape / 2 * (t / 2) ** (shape - 1),
                lambda t: size * (t / 2) ** shape,
                is_singular=shape != 2,
            )
        times = [0, *sorted(rng.sample([0.25, 0.5, 1, 1.37, 2], 2))]
        values = [size * rng.choice([0, 0.3, 1, 4]), size * 2, size * rng.choice([0.2, 1])]
        code = f"smp.Varying.steps({times}, {values})"
        if form == "hidden jump":
            code = f"smp.Varying(lambda t: {values}[(t >= {times[1]}) + (t >= {times[2]})])"
            code = code.replace("[(t", "[int(t").replace("+ (t", "+ int(t")
        if form == "daily":
            code = f"{code[:-1]}, period=2.5)"
            times, values = np.add.outer(2.5 * np.arange(6), times).ravel(), np.tile(values, 6)
        edges = np.append(times, 1e9)
        return cls(
            code,
            lambda t: values[np.searchsorted(times, t + 1e-14, "right") - 1],
            lambda t: np.clip(t - edges[:-1], 0, np.diff(edges)) @ values,
            tuple(times),
        )


def _times(rng, breaks, start):
    """At a break, just beside one, and anywhere."""
    kink = float(rng.choice([each - start for each in breaks if 0 < each - start < 6] or [1.0]))
    return sorted({round(kink + rng.choice([0, 0, -1e-6, 1e-6]), 9), round(6 * rng.random(), 3) + 0.001})


def _follow(slope, state, edges, singular, method="DOP853"):
    """The solution on each interval between the edges. With t = u⁴ a rate that is singular at 0 is tame."""
    pieces, power = [], 4 if singular else 1
    for begin, end in pairwise(edges):

        def in_u(u, y, begin=begin, end=end):
            t = min(max(u**power, begin * (1 + 1e-12), 1e-200), end * (1 - 1e-12))
            return power * u ** (power - 1) * slope(t, y, pieces)

        span = begin ** (1 / power), end ** (1 / power)
        solved = integrate.solve_ivp(in_u, span, state, method, dense_output=True, rtol=3e-13, atol=1e-14)
        pieces.append(lambda t, solved=solved: solved.sol(t ** (1 / power)))
        state = solved.y[:, -1]
    return pieces


def _edges(*times):
    return np.unique(np.round(np.concatenate(times), 11))


def chain(rng):
    """Two units and a repairer, whose Erlang repair goes on through the second failure; and a cost."""
    first, second, wage = (Rate.draw(rng) for _ in range(3))
    start, speed, discount = rng.choice([0, 0, 0.6]), rng.choice([0.7, 3, 400]), rng.choice([0, 0.1])
    code = f"""\
graph = nx.MultiDiGraph([(0, 1, dict(rate={first.code})), (1, 2, dict(rate={second.code}))], start=0, down=2)
graph.add_edges_from([(1, 0), (2, 1)], dist=stats.gamma(2, scale=1 / {speed}), clock="repair")
graph.graph["wage"] = {wage.code}"""
    breaks = [*first.breaks, *second.breaks, *wage.breaks]
    times = _times(rng, breaks, start)

    def slope(t, y, _):
        """The phases are 0, 1a, 1b, 2a, 2b. Then come the cost, and the same phases times the cost so far."""
        rates = np.zeros((5, 5))
        rates[[0, 1, 2], [1, 3, 4]] = first.at(t), second.at(t), second.at(t)
        rates[[1, 2, 3, 4], [2, 0, 4, 1]] = speed
        rates -= np.diag(rates.sum(axis=1))
        earning = np.exp(-discount * (t - start)) * wage.at(t) * np.array([0, 1, 1, 1, 1])
        p, so_far = y[:5], y[5:10]
        return np.concatenate([p @ rates, so_far @ rates + p * earning, [2 * so_far @ earning]])

    edges = _edges(
        [start], np.add(start, times), [each for each in breaks if start < each < start + times[-1]]
    )
    singular = not start and any(rate.is_singular for rate in (first, second, wage))
    pieces = _follow(slope, np.eye(11)[0], edges, singular)
    y = np.array([pieces[np.searchsorted(edges, start + t - 1e-10) - 1](start + t) for t in times])
    cost, mean = f"reward({{(1, 2): model.graph.graph['wage']}}, discount={discount})", y[:, 5:10].sum(axis=1)
    truths = {
        f"unavailability({times})": y[:, 3:5].sum(axis=1),
        f"failure_frequency({times})": y[:, 1:3].sum(axis=1) * [second.at(start + t) for t in times],
        f"{cost}.mean({times})": mean,
        f"{cost}.var({times})": y[:, 10] - mean**2,
    }
    if "lambda t: [" in second.code:  # the side of a jump that was not declared is the function's own affair
        del truths[f"failure_frequency({times})"]
    return code, start, truths


def fixed_repair(rng):
    """One unit, by the method of steps on u′(t) = −λ(t) u(t) + λ(t − d) u(t − d)."""
    rate, repair = (
        Rate.draw(rng, ("steps", "daily", "season", "hidden jump")),
        rng.choice([0.5, 0.8660254, 1.37]),
    )
    code = f"""\
graph = nx.MultiDiGraph([(0, 1, dict(rate={rate.code})), (1, 0, dict(dist=smp.Deterministic({repair})))])
graph.graph.update(start=0, down=1)"""
    echoes = np.add.outer([0, *rate.breaks], repair * np.arange(14)).ravel()
    times = _times(rng, echoes, 0)
    edges = _edges(echoes[echoes < times[-1]], times)

    def slope(t, y, pieces):
        before = t - repair
        back = (
            rate.at(before) * pieces[min(np.searchsorted(edges, before), len(pieces)) - 1](before)[0]
            if before > 0
            else 0
        )
        return np.array([back - rate.at(t) * y[0], rate.at(t) * y[0], 1 - y[0]])

    pieces = _follow(slope, [1.0, 0, 0], edges, singular=False)
    up, failures, downtime = np.transpose([pieces[np.searchsorted(edges, t - 1e-10) - 1](t) for t in times])
    truths = {
        f"availability({times})": up,
        f"events(target=1).mean({times})": failures,
        f"reward({{1: 1}}).mean({times})": downtime,
    }
    return code, 0, truths


def illness(rng):
    """An illness that ends by any law, or by a rate in the time and perhaps in the stay."""
    onset, death = Rate.draw(rng), Rate.draw(rng)
    course, wait = rng.choice(ANY_LAWS).format(rng.choice([0.6, 2])), rng.choice([0.25, 0.9])
    slope = rng.choice([0, 0.3])
    excess = f"smp.Varying(lambda t, stay: {slope} * t * (stay > {wait}), stay=True, stay_breaks=[{wait}])"
    code = f"""\
graph = nx.MultiDiGraph([(0, 1, dict(rate={onset.code})), (1, 2, dict(dist={course}))], start=0)
graph.add_edges_from([(0, 2), (1, 2)], rate={death.code})
graph.add_edge(1, 2, rate={excess if slope else 0})"""
    law = eval(course, {"stats": stats})
    corners = [*law.support(), law.median(), wait, law.support()[0] + 0.3 * np.ptp(law.support())]
    times = _times(rng, np.add.outer([0, *onset.breaks], corners[:2]).ravel(), 0)

    def ill(t):
        def density(root):
            u = root**4  # the time of the onset
            excess = slope * max(t**2 - (u + wait) ** 2, 0) / 2
            return (
                4 * root**3 * onset.at(u) * np.exp(-onset.up_to(u) - death.up_to(t) - excess) * law.sf(t - u)
            )

        cuts = np.concatenate([[0, t], onset.breaks, t - np.array(corners)])
        with warnings.catch_warnings():
            warnings.simplefilter("ignore", integrate.IntegrationWarning)  # its estimate is kept
            parts = [
                integrate.quad(density, *ends, epsabs=1e-12, epsrel=1e-12)
                for ends in pairwise(_edges(cuts[(cuts >= 0) & (cuts <= t)]) ** 0.25)
            ]
        return np.sum(parts, axis=0)

    values, errors = np.transpose([ill(t) for t in times])
    assert errors.max() < 100 * ERROR
    healthy = np.exp([-onset.up_to(t) - death.up_to(t) for t in times])
    return code, 0, {f"probability(1, {times})": values, f"first_passage(2).sf({times})": values + healthy}


def life(rng):
    """The moments of one life, whose hazard is a sum."""
    one, other = Rate.draw(rng, ["steps", "hazard", "hidden jump"]), Rate.draw(rng, ["steps", "season"])
    code = f"graph = nx.MultiDiGraph([(0, 1, dict(rate={one.code} + {other.code} + 0.5))], start=0, down=1)"
    edges = _edges(one.breaks, other.breaks, np.arange(90.0), 0.5 ** np.arange(30))
    nodes, weights = np.polynomial.legendre.leggauss(30)
    t = (edges[:-1, None] + np.diff(edges)[:, None] * (nodes + 1) / 2).ravel()
    weights = np.outer(np.diff(edges), weights / 2).ravel() * np.exp(
        [-one.up_to(u) - other.up_to(u) - u / 2 for u in t]
    )
    truths = {"mttf()": weights.sum(), "first_passage(1).moment(2)": 2 * weights @ t}
    return code, 0, truths | {"reward({0: 1}, discount=0.2).mean()": weights @ np.exp(-0.2 * t)}


def case(rng, tol, count):
    family = rng.choice([chain, fixed_repair, illness, life])
    code, start, truths = family(rng)
    floor = RELATIVE if family is life else TIMED
    questions = [
        Question(f"model.{asked}", truth, ERROR * np.maximum(np.abs(truth), floor), floor)
        for asked, truth in rng.sample(list(truths.items()), len(truths))
    ]
    return Case(code, questions[:count], tol, f".starting_at(0, time={start})")
