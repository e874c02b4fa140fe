"""Fits to panels, against matrix exponentials, quadrature and the solver."""

import numpy as np
import pandas as pd
import pytest
from scipy import integrate, linalg, stats

import smp
from smp.estimation.panels.propagation import Propagator
from tests.estimation.observing import forget, graph, histories, largest_miss, panel, values, visits

weibull = stats.weibull_min


def chain_loglik(data, generator, state_of, first, exact=()):
    """The forward recursion on an explicit chain, whose phase k shows the state ``state_of[k]``."""
    total, state_of = 0.0, np.array(state_of)
    generator = generator - np.diag(generator.sum(axis=1))
    entries = generator * (np.isin(state_of, exact) & (state_of != state_of[:, None]))
    for _, rows in data.sort_values("time").groupby("path"):
        vector, last = np.eye(len(state_of))[first], 0.0
        for number, row in enumerate(rows.itertuples()):
            vector = vector @ linalg.expm((generator - entries) * (row.time - last))
            vector = (vector @ entries if row.exact else vector) * (state_of == row.state)
            total += np.log(vector.sum()) * (number > 0)
            vector, last = vector / vector.sum(), row.time
    return total


def assert_is_maximum(fitted, loglik, tolerance):
    """Checks the value, and the slope and curvature along one direction that mixes all the parameters."""
    best = np.array(list(values(fitted).values()))
    direction = np.linalg.cholesky(fitted.covariance) @ np.ones(len(best)) / np.sqrt(len(best))
    below, at, above = (loglik(*best + step * direction) for step in (-0.02, 0, 0.02))
    assert fitted.loglik == pytest.approx(at, abs=tolerance)
    assert abs(above - below) / 0.04 < 2e-3
    assert (2 * at - above - below) / 0.02**2 == pytest.approx(1, abs=5e-3)


@pytest.mark.parametrize("exact", [(), (2,), (1, 2)])
def test_a_markov_chain(exact):
    truth = graph(
        [(0, 1, {"rate": 0.5}), (0, 2, {"rate": 0.1}), (1, 0, {"rate": 0.4}), (1, 2, {"rate": 0.2})]
    )
    data = panel(histories(truth, 50, 8), visits(50, 5), exact)

    def loglik(a, b, c, d):
        return chain_loglik(data, np.array([[0, a, b], [c, 0, d], [0, 0, 0]]), range(3), 0, exact)

    assert_is_maximum(smp.fit(forget(truth), data, exact=exact), loglik, 1e-7)


def test_a_rate_follows_the_covariate_of_the_visit_before():
    rng = np.random.default_rng(1)
    x, gap = rng.normal(size=(60, 3)), rng.uniform(0.5, 1, (60, 3))
    has_failed = np.cumsum(rng.exponential(size=(60, 3)) < gap * 0.5 * np.exp(-x), axis=1)
    is_kept = np.roll(has_failed, 1, axis=1) * [0, 1, 1] == 0
    rows = [(path, 2000.0, 0, x[path, 0]) for path in range(60)]
    for path, k in np.argwhere(is_kept):
        rows.append((path, 2000 + gap[path, : k + 1].sum(), has_failed[path, k], x[path, (k + 1) % 3]))
    data = pd.DataFrame(rows, columns=["path", "time", "state", "x"])

    def loglik(rate, effect):
        hazard = (gap * rate * np.exp(-effect * x))[is_kept]
        return np.where(has_failed[is_kept], np.log(-np.expm1(-hazard)), -hazard).sum()

    assert_is_maximum(smp.fit(graph([(0, 1, {"rate": ..., "covariates": ["x"]})]), data), loglik, 1e-7)


def test_racing_shapes_below_one_with_exact_deaths_and_a_covariate():
    laws = [weibull(0.6, scale=3), weibull(0.4, scale=20), weibull(1.8, scale=2)]
    truth = graph([(*edge, {"dist": law}) for edge, law in zip([(0, 1), (0, 2), (1, 2)], laws, strict=True)])
    data = panel(histories(truth, 70, 3.01), np.tile([0.0, 1, 2, 3], (70, 1)), exact=[2])
    data["x"] = data.path % 2
    unknown = forget(truth)
    unknown[0][1][0]["covariates"] = ["x"]

    paths = [
        (
            rows.x.iloc[0],
            rows.time[rows.state == 0].max(),
            rows.time[rows.state > 0].min(),
            *rows.iloc[-1, 1:3],
        )
        for _, rows in data.sort_values("time").groupby("path")
    ]
    x, last_well, first_other, end, last_state = np.array(paths, float).T
    was_ill = first_other < end + (last_state == 1)

    def loglik(c1, s1, effect, c2, s2, c3, s3):
        def ill_at(u, end, is_dead, scale):
            then = np.where(is_dead, weibull.pdf(end - u, c3, 0, s3), weibull.sf(end - u, c3, 0, s3))
            return weibull.pdf(u, c1, 0, scale) * weibull.sf(u, c2, 0, s2) * then

        scale, upper = s1 * np.exp(effect * x), np.fmin(first_other, end)
        ill = integrate.tanhsinh(ill_at, last_well, upper, args=(end, last_state == 2, scale), minlevel=4)
        well = weibull.sf(end, c1, 0, scale) * np.where(
            last_state == 2, weibull.pdf(end, c2, 0, s2), weibull.sf(end, c2, 0, s2)
        )
        return np.log(ill.integral + well * ~was_ill).sum()

    assert_is_maximum(smp.fit(unknown, data, exact=[2]), loglik, 1e-4)


def test_a_weibull_cycle_seen_twice_has_the_solvers_probabilities():
    truth = graph([(0, 1, {"dist": weibull(0.5, scale=2)}), (1, 0, {"dist": weibull(2.5, scale=1)})])
    times = np.column_stack([np.zeros(400), np.tile([0.1, 0.6, 1.2, 4], 100)])
    data = panel(histories(truth, 400, 5), times)
    unknown = graph([(0, 1, {"dist": weibull}), (1, 0, {"dist": weibull(2.5, scale=1)})])
    fitted, later = smp.fit(unknown, data), data[data.time > 0]
    probabilities = np.asarray(fitted.model().state_probabilities(later.time.to_numpy()))
    assert fitted.loglik == pytest.approx(np.log(probabilities[range(400), later.state]).sum(), abs=1e-4)


def test_overlapping_paused_and_branching_clocks_from_a_late_first_visit():
    """Every delay has two exponential stages, so the chain can be written out."""

    def job(work, mend):
        clock = {"dist": stats.gamma(2, scale=1 / work), "clock": "work"}
        repair = stats.gamma(2, scale=1 / mend)
        edges = [("run", "run", clock | {"prob": 0.4}), ("run", "done", clock | {"prob": 0.6})]
        edges += [("run", "slow", {"rate": 0.5}), ("slow", "done", clock), ("slow", "off", {"rate": 0.7})]
        edges += [("off", "run", {"dist": repair, "prob": 0.8})]
        edges += [("off", "slow", {"dist": stats.expon(), "prob": 0.2, "resets": "work"})]
        return graph(edges, paused={"off": {"work"}})

    phases = [(state, k) for state in ("run", "slow", "off1", "off2", "off3") for k in (0, 1)] + [("done", 0)]

    def loglik(work, mend):
        moves = [(("run", 1), ("run", 0), 0.4 * work), (("run", 1), ("done", 0), 0.6 * work)]
        moves += [((s, 0), (s, 1), work) for s in ("run", "slow")] + [(("slow", 1), ("done", 0), work)]
        for k in (0, 1):
            moves += [(("run", k), ("slow", k), 0.5), (("slow", k), ("off1", k), 0.7 * 0.8)]
            moves += [(("off1", k), ("off2", k), mend), (("off2", k), ("run", k), mend)]
            moves += [(("slow", k), ("off3", k), 0.7 * 0.2), (("off3", k), ("slow", 0), 1)]
        generator = np.zeros((11, 11))
        for source, target, rate in moves:
            generator[phases.index(source), phases.index(target)] += rate
        return chain_loglik(data, generator, [state.rstrip("123") for state, _ in phases], 0, ["done"])

    data = panel(histories(job(0.5, 1.5), 40, 8), 0.4 + visits(40, 5), exact=["done"])
    assert_is_maximum(smp.fit(job, data, initial={"work": 1, "mend": 1}, exact="done"), loglik, 1e-4)


CYCLE = graph([(0, 1, {"dist": weibull(0.7, scale=3)}), (1, 0, {"dist": weibull(2, scale=2)})])


def test_the_unit_of_time_does_not_matter():
    data = panel(histories(CYCLE, 60, 8), visits(60, 6))
    days, seconds = (smp.fit(forget(CYCLE), data.assign(time=data.time * unit)) for unit in (1, 86400))
    assert seconds.loglik == pytest.approx(days.loglik, abs=1e-5)
    assert np.divide([*values(seconds).values()], [1, 86400] * 2) == pytest.approx(
        [*values(days).values()], 1e-4
    )


def test_a_start_whose_tails_are_far_too_light_is_widened():
    lives = stats.lognorm(4).rvs(100, random_state=1)
    rows = [(path, time, state) for path, life in enumerate(lives) for time, state in [(0, 0), (life, 1)]]
    data = pd.DataFrame(rows, columns=["path", "time", "state"])
    fitted = smp.fit(graph([(0, 1, {"dist": stats.lognorm})]), data, exact=[1])
    expected = {"0->1.s": np.log(lives).std(), "0->1.scale": np.exp(np.log(lives).mean())}
    assert values(fitted) == pytest.approx(expected, rel=1e-3)


def test_a_fixed_delay_is_spread_and_the_user_is_told():
    truth = graph([(0, 1, {"rate": 0.5}), (1, 0, {"dist": smp.Deterministic(1.5)})])
    data = panel(histories(truth, 40, 8), visits(40, 5))
    with pytest.warns(smp.AccuracyWarning, match="'1->0' is fixed, bounded or very peaked.* 5%"):
        assert largest_miss(smp.fit(forget(truth), data), {"0->1.rate": 0.5}) < 3


def test_exponentials_keep_the_digits_of_unlikely_stays_and_moves():
    generator = np.array([[[-1.0, 1, 0], [0, -1, 1], [0, 0, 0]]])  # defective
    times = np.array([[1e-4, 0.3, 200]])
    vectors, _ = Propagator(generator, 1e-4, 200, 0.3).advance(np.tile([1.0, 0, 0], (1, 3, 1)), times)
    expected = np.column_stack([*stats.poisson.pmf([[0], [1]], times[0]), stats.poisson.sf(1, times[0])])
    assert vectors[0] == pytest.approx(expected, rel=1e-8, abs=0)
