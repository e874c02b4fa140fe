"""Inputs that defeat naive solvers, each with an answer by formula.

The tests hold every case to the promise. ``make accuracy`` runs this file, which prints the true errors.
"""

import warnings
from collections import defaultdict
from collections.abc import Callable
from functools import partial
from typing import NamedTuple

import mpmath
import networkx as nx
import numpy as np
from scipy import integrate, special, stats

import smp

D = smp.Deterministic
ROOT2 = np.sqrt(2)


class Case(NamedTuple):
    kind: str
    name: str
    run: Callable  # gives what smp finds and the truth
    rule: str  # "time", "relative" or "rare", as in the promise
    cap: float  # the error that it may have if it warns; 0 if it must not warn


class Outcome(NamedTuple):
    values: int
    excess: float  # the greatest true error over what is allowed
    warned: bool


CASES = []


def case(kind, rule="time", cap=0.0, each=((),)):
    def add(function):
        for arguments in each:
            arguments = arguments if isinstance(arguments, tuple) else (arguments,)
            name = "-".join([function.__name__, *map(str, arguments)])
            CASES.append(Case(kind, name, partial(function, *arguments), rule, cap))

    return add


def outcome(case, tol=1e-8):
    with warnings.catch_warnings(record=True) as caught:
        warnings.simplefilter("always", smp.AccuracyWarning)
        found, true = (np.asarray(part, float) for part in case.run())
    assert found.shape == true.shape
    size = np.where(np.isinf(true), 1, np.abs(true))
    allowed = {
        "time": tol * np.maximum(size, 1),
        "relative": tol * size,
        "rare": np.minimum(tol, 1e-6 * size),
    }
    error = np.abs(np.subtract(found, true, out=np.zeros(found.shape), where=found != true))
    warned = any(issubclass(warning.category, smp.AccuracyWarning) for warning in caught)
    return Outcome(found.size, float((error / np.maximum(allowed[case.rule], 1e-90)).max()), warned)


def model(*edges, **options):
    """Edges as (source, target, a rate or a law[, more attributes]). The first source is the start."""
    graph = nx.MultiDiGraph()
    for source, target, time, *more in edges:
        graph.add_edge(source, target, **{"rate" if np.isscalar(time) else "dist": time}, **dict(*more))
    return smp.Model(graph, start=edges[0][0], **options)


def pair(repair, first=0.2, second=0.12):
    clock = {"clock": "repair"}
    return model((0, 1, first), (1, 2, second), (1, 0, repair, clock), (2, 1, repair, clock), down=2)


def beside(points):
    return np.add.outer(points, [-1e-3, -1e-7, 0, 1e-7, 1e-3]).ravel()


def poisson(n, mean):
    return np.where(mean >= 0, stats.poisson.pmf(n, np.maximum(mean, 0)), 0)


FIXED = "Fixed delays, at and beside kinks and jumps"


@case(FIXED)
def two_delays_with_no_common_step():
    t = np.append(beside([1, ROOT2, 2, 1 + ROOT2, 3 + 2 * ROOT2]), [20.3, 75.0, 400.0])
    found = model(("a", "b", D(1), {"prob": 0.5}), ("a", "b", D(ROOT2), {"prob": 0.5}), ("b", "a", 1.0))
    n, k = np.tril_indices(420)  # n + 1 delays are over, k of them long
    n, k = np.append(n, np.arange(420)), np.append(k, np.arange(420) + 1)
    true = [stats.binom.pmf(k, n + 1, 0.5) @ poisson(n, np.round(x - (n + 1 - k) - k * ROOT2, 13)) for x in t]
    return found.probability("b", t), true


@case(FIXED)
def decimal_steps_land_on_their_sums():
    t = np.array([0.1, 0.3, 0.4, 0.6, 0.7, 2.1, 2.2, 30.0, 30.1, 29.999999])
    return model(("a", "b", D(0.1)), ("b", "a", D(0.2))).probability("a", t), [0, 1, 0, 1, 0, 1, 0, 1, 0, 0]


@case(FIXED)
def density_after_a_delay():
    t = beside([2.0, 3.0])
    passage = model((0, 1, 1.0), (1, 2, D(2)), (2, 3, 1.0)).first_passage(3)
    return passage.pdf(t), stats.gamma(2, loc=2).pdf(t)


@case(FIXED)
def rate_of_fixed_repairs_after_smooth_lives():
    t, n = np.append(beside([0.5, 1.0]), 4.2), np.arange(1, 10)[:, None]
    found = model((0, 1, stats.gamma(1.5)), (1, 0, D(0.5))).renewal_frequency(t)
    return found, stats.gamma.pdf(t - 0.5 * n, 1.5 * n).sum(axis=0)


@case(FIXED)
def density_of_a_shifted_root_beside_a_step():
    t, late = beside([1.0, 2.0, 3.0]), stats.gamma(1.5, loc=1)
    found = (
        model((0, 1, D(1)), (1, 2, smp.Mixture([late, stats.uniform()], [0.5, 0.5]))).first_passage(2).pdf(t)
    )
    return found, (late.pdf(t - 1) + ((t >= 1) & (t < 2))) / 2


@case(FIXED, each=[0.5, 2.5])
def density_of_a_power_after_a_delay(shape):
    t, law = np.array([0.5, 1.001, 1.5]), stats.gamma(shape)
    return model((0, 1, D(1)), (1, 2, law)).first_passage(2).pdf(t), law.pdf(t - 1)


@case(FIXED, "relative")
def quantiles_on_atoms():
    passage = model((0, 1, D(1.5)), (0, 1, 0.2)).first_passage(1)
    samples = [0.3, 1.1, 1.1, 2.5]
    twice = model((0, 1, smp.Empirical(samples)), (1, 2, smp.Empirical(samples))).first_passage(2)
    levels = np.array([0.01, 1 / 16, 0.07, 0.5, 15 / 16, 0.99, 1])
    sums = np.quantile(np.add.outer(samples, samples), levels, method="inverted_cdf")
    return [*passage.ppf([0.1, 0.3, 0.999, 1]), *twice.ppf(levels)], [-5 * np.log(0.9), 1.5, 1.5, 1.5, *sums]


@case(FIXED, each=[30, 300])
def empirical_law(count):
    samples, t = np.random.default_rng(1).gamma(2, size=count), np.linspace(0.1, 8, 30)
    found = model((0, 1, 1.0), (1, 2, smp.Empirical(samples))).probability(2, t)
    return found, stats.expon.cdf(t[:, None] - samples).mean(axis=1)


@case(FIXED)
def a_million_cycles_of_a_fixed_period():
    return model(("a", "b", D(1)), ("b", "a", D(1))).probability("a", 2e6 + 0.5), 1


BOUNDED = "Bounded and shifted laws"


class Kinked(stats.rv_continuous):
    """A user's own law, whose density has a corner at 0.9 that smp is not told of."""

    def _pdf(self, x):
        return np.exp(-np.maximum(x - 0.9, 0)) / 1.9

    def _cdf(self, x):
        return (np.minimum(x, 0.9) - np.expm1(-np.maximum(x - 0.9, 0))) / 1.9


@case(BOUNDED)
def uniform_renewal_function():
    t = np.append(beside([1.0, 2.0, 3.0]), [0.2, 9.5, 60.0])
    with mpmath.workdps(80):
        terms = [
            [(k - x) ** k * mpmath.exp(x - k) / mpmath.factorial(k) for k in range(int(x) + 1)]
            for x in map(mpmath.mpf, t)
        ]
        true = [float(mpmath.fsum(row)) for row in terms]
    return model((0, 0, stats.uniform())).renewal(t)[:, 0, 0], true


@case(BOUNDED, each=[0.3, 0.5, 1.5])
def shifted_gamma_renewals(shape):
    t, n = np.append(beside([1.0, 2.0]), [3.0, 7.7, 200.0]), np.arange(1, 200)[:, None]
    found = model((0, 0, stats.gamma(shape, loc=1))).events().mean(t)
    return found, stats.gamma.cdf(t - n, shape * n).sum(axis=0)


@case(BOUNDED, each=["beta", "triang", "trapezoid", "pareto", "histogram", "truncnorm", "unannounced"])
def law_with_corners(name):
    law = {
        "beta": stats.beta(0.5, 0.5, scale=2),
        "triang": stats.triang(0.5, scale=2),
        "trapezoid": stats.trapezoid(0.25, 0.5, scale=2),
        "pareto": stats.pareto(2.5),
        "histogram": stats.rv_histogram(([1, 5, 0, 2], [0, 0.5, 1, 1.5, 2]), density=False),
        "truncnorm": stats.truncnorm(-1, 1, loc=1.5, scale=0.5),
        "unannounced": Kinked(a=0)(),
    }[name]
    t = np.append(beside([1.0, 2.0]), [0.3, 0.9, 3.5])
    after = [
        integrate.quad(
            lambda u, x=x: law.cdf(u) * np.exp(u - x),
            0,
            x,
            points=[p for p in (0.5, 0.9, 1, 1.5, 2) if p < x],
            epsabs=1e-12,
        )[0]
        for x in t
    ]
    chain = model((0, 1, law), (1, 2, 1.0))
    return [chain.first_passage(1).cdf(t), chain.probability(2, t)], [law.cdf(t), after]


RARE = "Rare failures"


@case(RARE, "relative", each=[1e-5, 1e-10, 1e-20])
def rare_pair_long_run(rate):
    with mpmath.workdps(80):
        x = mpmath.mpf(rate)
        spared = (1 + x) ** -2.5
        down = (2.5 - (1 - spared) / x) / (2.5 + spared / (2 * x))
        true = [float(1 / x + 1 / (2 * x * (1 - spared))), float(down)]
    found = pair(stats.gamma(2.5), 2 * rate, rate)
    return [found.mttf(), found.unavailability()], true


@case(RARE, each=["lognormal", "fixed", "uniform"])
def reliability_near_a_huge_mttf(name):
    law = {"lognormal": stats.lognorm(0.6), "fixed": D(2), "uniform": stats.uniform(1, 2)}[name]
    x = np.array([0.01, 1, 5])
    return pair(law, 2e-10, 1e-10).reliability(x / (2e-20 * law.mean())), np.exp(-x)


@case(RARE, "rare")
def rare_unavailability_through_a_kink():
    t = np.array([1e-6, 0.5, 1.999, 2, 2.001, 5, 500])
    return pair(D(2), 2e-10, 1e-10).unavailability(t), 1e-20 * np.minimum(t, 2) ** 2


@case(RARE, "relative")
def rare_overlap():
    first, second, rate = stats.weibull_min(1.5), stats.lognorm(0.5), 1e-9
    a, b = {"clock": "a"}, {"clock": "b"}
    ups = (0, 1, rate), (0, 2, rate), (1, 3, rate), (2, 3, rate)
    found = model(*ups, (1, 0, first, a), (3, 2, first, a), (2, 0, second, b), (3, 1, second, b), down=3)
    return found.unavailability(), np.prod([law.mean() / (1 / rate + law.mean()) for law in (first, second)])


@case(RARE, "relative")
def full_queue():
    room, service = 60, stats.gamma(2.5, scale=0.2)
    edges = [edge for n in range(room) for edge in ((n, n + 1, 0.5), (n + 1, n, service, {"clock": "s"}))]
    with mpmath.workdps(120):
        p, load = mpmath.mpf(1) / 11, mpmath.mpf(1) / 4
        arrivals = [mpmath.binomial(k + 1.5, k) * p**k * (1 - p) ** 2.5 for k in range(room)]
        left = [mpmath.mpf(1)]  # the balance of the chain at departures
        for j in range(room - 1):
            left.append(
                (left[j] - arrivals[j] - sum(left[i] * arrivals[j - i + 1] for i in range(1, j + 1)))
                / arrivals[0]
            )
        true = float(1 - 1 / (1 / sum(left) + load))
    return model(*edges).probability(room), true


TIMES = "Extreme times and units"


@case(TIMES, "rare", each=[0.5, 1.5, 12.5])
def short_times(shape):
    t = np.array([0, 1e-20, 1e-6, 0.01, 0.3, 2]) ** (1 if shape < 2 else 0.15)
    law = stats.gamma(shape)
    return model((0, 1, law), (1, 2, law)).first_passage(2).cdf(t), stats.gamma(2 * shape).cdf(t)


@case(TIMES, "rare")
def flat_left_tail():
    t, law = np.array([1e-20, 0.02, 0.1, 0.5]), stats.lognorm(0.3)
    return model((0, 1, law)).first_passage(1).cdf(t), law.cdf(t)


@case(TIMES, "rare")
def just_after_a_delay():
    t = 1 + np.array([-0.5, -1e-3, 0, 1e-6, 1e-3, 1])
    return model((0, 1, 1.0), (1, 2, D(1)), (2, 3, 1.0), (3, 4, 1.0)).first_passage(4).cdf(t), stats.gamma(
        3, loc=1
    ).cdf(t)


@case(TIMES, each=["weibull", "fixed"])
def huge_times(name):
    law = {"weibull": stats.weibull_min(1.5), "fixed": D(2)}[name]
    found, up = model((0, 1, 0.5), (1, 0, law), down=1), 2 / (2 + law.mean())
    return [*found.availability([0, 1e-20, 1e6, 1e20]), found.occupancy(1e20)[0]], [1, 1, up, up, 1e20 * up]


@case(TIMES, "relative", each=[1e-12, 1e12])
def unit_of_time(unit):
    law, x = stats.gamma(1.25, scale=unit), np.array([0.3, 2, 6])
    passage, true = model((0, 1, law), (1, 2, law)).first_passage(2), stats.gamma(2.5, scale=unit)
    ask = lambda p: [*p.cdf(x * unit), *p.pdf(x * unit), *p.ppf([1e-6, 0.5, 0.9999]), p.mean(), p.var()]  # noqa: E731
    return ask(passage), ask(true)


@case(TIMES)
def hazard_in_the_tail():
    t = np.array([0, 0.1, 1, 2, 3.3])
    return model((0, 1, stats.weibull_min(2))).first_passage(1).hazard(t), 2 * t


NARROW = "Narrow laws, nearly periodic"


@case(NARROW, each=[(148.5, 60), (2500.5, 300), (1e6 + 0.5, 5)])
def alternating_narrow_stays(shape, cycles):
    law, n = stats.gamma(shape, scale=1 / shape), np.arange(1, 3 * cycles)[:, None]
    t = np.array([0.999, 1.0, 2.0, 7.001, cycles + 0.25, 2 * cycles + 0.01])
    true = 1 + ((-1) ** n * special.gammainc(n * shape, t * shape)).sum(axis=0)
    return model(("a", "b", law), ("b", "a", law)).probability("a", t), true


@case(NARROW)
def many_broad_stages_keep_time():
    law, n, t = stats.gamma(1.5, scale=1 / 1.5), 100 * np.arange(1, 120)[:, None], np.array([2025.0, 6040.0])
    found = model(*((k, (k + 1) % 100, law) for k in range(100))).probability(range(50), t)
    return found, (special.gammainc(1.5 * n, 1.5 * t) - special.gammainc(1.5 * (n + 50), 1.5 * t)).sum(axis=0)


@case(NARROW)
def fixed_period_with_a_little_jitter():
    t, n = np.array([30.5, 300.2, 3000.7]), np.arange(3100)[:, None]
    return model(("a", "b", D(1)), ("b", "a", 50.0)).probability("b", t), poisson(n, 50 * (t - n - 1)).sum(
        axis=0
    )


@case(NARROW, "relative", each=[1e-3, 1e-6])
def variance_of_a_narrow_law(sigma):
    passage = model((0, 1, stats.lognorm(sigma, scale=3)), (1, 2, D(100))).first_passage(2)
    return passage.var(), 9 * np.exp(sigma**2) * np.expm1(sigma**2)


@case(NARROW)
def very_narrow_law():
    law, t = stats.lognorm(1e-6, scale=3), 3 + np.array([-1, -2e-6, 0, 4e-6, 1])
    return model((0, 1, law)).first_passage(1).cdf(t), law.cdf(t)


TAILS = "Singular at zero, heavy-tailed"


@case(TAILS, each=[0.02, 0.3])
def singular_renewals(shape):
    t, n = np.array([1e-12, 1e-3, 1, 20]), np.arange(1, 6000)[:, None]
    return model((0, 0, stats.gamma(shape))).events().mean(t), special.gammainc(shape * n, t).sum(axis=0)


@case(TAILS)
def renewals_with_infinite_mean():
    t, n = np.array([0.1, 10, 1e4, 1e8]), np.arange(1, 100_000)[:, None]
    return model((0, 0, stats.levy())).events().mean(t), special.erfc(n / np.sqrt(2 * t)).sum(axis=0)


@case(TAILS, "relative")
def moments_that_barely_exist():
    laws = (
        stats.invweibull(0.8),
        stats.fisk(0.8),
        stats.lomax(1),
        stats.lomax(1.02),
        stats.fisk(2),
        stats.lognorm(3),
    )
    passages = [model((0, 1, law)).first_passage(1) for law in laws]
    means, squares = [np.inf] * 3 + [50, np.pi / 2, np.exp(4.5)], [np.inf] * 5 + [np.exp(18)]
    return [[p.mean() for p in passages], [p.moment(2) for p in passages]], [means, squares]


@case(TAILS, "relative")
def infinite_stays_share_the_long_run():
    cycle = model(
        (0, 1, stats.lomax(0.5)), (1, 2, stats.lomax(0.5, scale=9)), (2, 3, stats.lomax(0.7)), (3, 0, 1.0)
    )
    cut_short = model((0, 1, stats.levy()), (0, 1, 2.0)).first_passage(1).mean()
    return [*np.asarray(cycle.state_probabilities()), cut_short], [0.25, 0.75, 0, 0, (1 - np.exp(-2)) / 2]


FUNCTIONS = "Laws from a hazard or a transform"


def _everything(law, t):
    passage = model((0, 1, law)).first_passage(1)
    return [*passage.cdf(t), passage.mean(), passage.var()]


@case(FUNCTIONS, each=[0.5, 2.5])
def weibull_hazard(shape):
    t, true = np.array([0.01, 1, 2]), stats.weibull_min(shape)
    return _everything(smp.from_hazard(lambda a: shape * a ** (shape - 1)), t), [*true.cdf(t), *true.stats()]


@case(FUNCTIONS)
def hazard_with_a_step():
    t, true = beside([0.7]), stats.expon(loc=0.7)
    return _everything(smp.from_hazard(lambda a: 0.0 if a < 0.7 else 1.0), t), [*true.cdf(t), *true.stats()]


@case(FUNCTIONS, each=[0.5, 2.5])
def gamma_transform(shape):
    t, true = np.array([0.01, 1, 6]), stats.gamma(shape)
    return _everything(smp.from_lst(lambda s: (1 + s) ** -shape), t), [*true.cdf(t), *true.stats()]


@case(FUNCTIONS, cap=1.0)
def transform_of_a_fixed_delay():
    return _everything(smp.from_lst(lambda s: np.exp(-2 * s)), [1.99, 2.01]), [0, 1, 2, 0]


@case(FUNCTIONS, cap=np.inf)  # its infinite moments are not found
def transform_with_a_heavy_tail():
    t = np.array([0.5, 50])
    return _everything(smp.from_lst(lambda s: np.exp(-np.sqrt(2 * s))), t), [
        *stats.levy.cdf(t),
        np.inf,
        np.inf,
    ]


OVERLAP = "Overlapping clocks"


def independent(first, second):
    a, b = {"clock": "a"}, {"clock": "b"}
    ups = (0, 1, 1.0), (0, 2, 1.0), (1, 3, 1.0), (2, 3, 1.0)
    return model(*ups, (1, 0, first, a), (3, 2, first, a), (2, 0, second, b), (3, 1, second, b), down=3)


def down_alone(name, t):
    """One unit that fails at rate 1: its repair law, and its chance of being down, by summing over cycles."""
    n = np.arange(400)[:, None]
    if name == "fixed":
        return D(0.7), 1 - poisson(n, t - 0.7 * n).sum(axis=0)
    return stats.gamma(name), (
        special.gammainc(n + 1 + n * name, t) - special.gammainc((n + 1) * (1 + name), t)
    ).sum(axis=0)


@case(OVERLAP, each=[(0.5, 2.5), (1.5, 20.5)])
def two_smooth_repairs(one, other):
    t = np.array([0, 0.05, 1, 12, 60])
    (first, p), (second, q) = down_alone(one, t), down_alone(other, t)
    return independent(first, second).unavailability(t), p * q


@case(OVERLAP)
def a_fixed_and_a_smooth_repair():
    t = np.array([0.3, 0.7, 0.701, 1.4, 3])
    (first, p), (second, q) = down_alone("fixed", t), down_alone(1.5, t)
    return independent(first, second).unavailability(t), p * q


@case(OVERLAP, "relative")
def two_fixed_repairs_in_the_long_run():
    return independent(D(0.7), D(1.9)).unavailability(), 0.7 / 1.7 * 1.9 / 2.9


@case(OVERLAP)
def two_fixed_repairs_at_a_kink():
    t = np.array([0.7, 1.4])
    law, p = down_alone("fixed", t)
    return independent(law, law).unavailability(t), p * p


def table():
    found = defaultdict(list)
    for item in CASES:
        found[item.kind].append(outcome(item))
    print(
        "| Kind | Cases | Values | Worst error ÷ allowed, unwarned | Warned | Silent misses |\n"
        + "| --- " * 6
        + "|"
    )
    for kind, outcomes in found.items():
        silent = [o.excess for o in outcomes if not o.warned]
        counts = (
            len(outcomes),
            sum(o.values for o in outcomes),
            f"{max(silent):.0e}",
            len(outcomes) - len(silent),
        )
        print("|", " | ".join(map(str, (kind, *counts, sum(excess > 1 for excess in silent)))), "|")


if __name__ == "__main__":
    table()
