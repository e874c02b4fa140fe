"""Gupta, Chaudhary and Jaiswal (2015)."""

from functools import partial

import numpy as np
import pytest
from scipy import integrate, linalg, optimize, special, stats

import smp
from smp.models._figures import gupta2015 as figures
from smp.models.gupta2015 import profit, standby_three

close = partial(pytest.approx, rel=1e-8)
near = partial(pytest.approx, abs=1e-8)

REGENERATIVE = [0, 1, 2, 4, 6, 7]
SECTION_8 = {"failure": (0.02, 0.1, 0.3), "repair": (0.3, 0.1, 0.4), "correlation": (0.3, 0.4, 0.6)}
CASES = [SECTION_8, {"failure": (0.5, 0.3, 0.8), "repair": (2, 1, 0.7), "correlation": (0.9, 0, 0.2)}]


class Paper:
    """Sections 4 to 6, from the failure rates a, b, c and each repair's transform and mean."""

    def __init__(self, rates, transforms, means):
        (a, b, c), (g1, g2, g3), self.n = rates, transforms, means
        self.p = p = np.zeros((8, 8))  # (4.1)–(4.42), with the routes through 8 and 9 summed
        p[0, 1], p[0, 2] = a / (a + b), b / (a + b)
        p[1, 0], p[1, 2], p[1, 7] = g1(b + c), g1(c) - g1(b + c), g1(b) - g1(b + c)
        p[2, 0], p[2, 1], p[2, 7] = g2(a + c), g2(c) - g2(a + c), g2(a) - g2(a + c)
        p[1, 6] = (1 - g1(c) - c / (b + c) * (1 - g1(b + c))) + (1 - g1(b) - b / (b + c) * (1 - g1(b + c)))
        p[2, 4] = (1 - g2(c) - c / (a + c) * (1 - g2(a + c))) + (1 - g2(a) - a / (a + c) * (1 - g2(a + c)))
        p[4, 7], p[4, 6], p[6, 7], p[6, 4] = g1(b), 1 - g1(b), g2(a), 1 - g2(a)
        p[7, 0], p[7, 4], p[7, 6] = g3(a + b), p[0, 1] * (1 - g3(a + b)), p[0, 2] * (1 - g3(a + b))
        stays = [1 / (a + b), (1 - p[1, 0]) / (b + c), (1 - p[2, 0]) / (a + c), p[4, 6] / b, p[6, 4] / a]
        self.psi = psi = np.array([*stays, (1 - p[7, 0]) / (a + b)])  # (5.1)–(5.6)
        W1, W2 = psi[3] + (1 - g1(c)) / c - psi[1], psi[4] + (1 - g2(c)) / c - psi[2]
        self.up = np.array([psi[0], W1, W2, *psi[3:]])
        self.both, self.to_1, self.to_2 = (
            1 - p[1, 2] * p[2, 1],
            p[0, 1] + p[0, 2] * p[2, 1],
            p[0, 2] + p[0, 1] * p[1, 2],
        )

    def mtsf(self, times):  # (6.8)
        p, to_1, to_2 = self.p, self.to_1, self.to_2
        loop, to_7 = 1 - p[4, 7] * p[7, 4] - p[6, 7] * p[7, 6], to_1 * p[1, 7] + to_2 * p[2, 7]
        above = (
            np.dot([self.both, to_1, to_2], times[:3]) * loop
            + np.dot([p[7, 4], p[7, 6], 1], times[3:]) * to_7
        )
        return above / ((self.both - to_1 * p[1, 0] - to_2 * p[2, 0]) * loop - p[7, 0] * to_7)

    def printed_weights(self):
        """C₀, C₁, C₂, C₄, C₆ and C₇ as they stand under (6.9)."""
        p, to_1, to_2 = self.p, self.to_1, self.to_2
        rest = (
            1
            - p[6, 7] * p[7, 6]
            - p[6, 4] * (p[4, 6] + p[4, 7] * p[7, 6])
            - p[7, 4] * (p[4, 6] * p[6, 7] + p[4, 7])
        )
        C4 = to_2 * (1 - p[6, 7] * p[7, 6] - p[2, 4] * (p[7, 6] * p[6, 4] + p[7, 4]))
        C4 += (p[0, 2] * p[2, 1] + p[0, 2]) * (
            (p[1, 6] + p[1, 7] * p[7, 6]) * p[6, 4] + p[7, 4] * (p[1, 6] * p[6, 7] + p[1, 7])
        )
        C6 = to_1 * ((1 - p[4, 7] * p[7, 4]) * p[1, 6] - p[1, 7] * (p[7, 4] * p[4, 6] + p[7, 6]))
        C6 += to_2 * ((p[2, 4] + p[2, 7] * p[7, 4]) * p[4, 6] + p[7, 6] * (p[2, 4] * p[4, 7] + p[2, 7]))
        C7 = (1 - p[4, 6] * p[6, 4]) * (p[0, 1] * p[1, 2] + p[0, 2] * p[2, 1])
        return np.array([self.both * rest, to_1 * rest, to_2 * rest, C4, C6, C7])

    @property
    def chain(self):
        return self.p[np.ix_(REGENERATIVE, REGENERATIVE)]

    def weights(self):
        """What the Cᵢ stand for: the embedded chain's stationary measure, on the scale of the printed C₀."""
        C = linalg.null_space(self.chain.T - np.eye(6), rcond=1e-10)[:, 0]
        return C * self.printed_weights()[0] / C[0]

    def available_and_busy(self, C):  # (6.9) and (6.10)
        cycles = np.array([self.psi[0], *self.n[:2], *self.n[:2], self.psi[5]])
        return C @ self.up / (C @ cycles), C[1:] @ cycles[1:] / (C @ cycles)


def marginal(failure, repair, correlation):
    def transform(mu, r):  # (4.26), in μ′ = μ / (μ + s)
        return lambda s: mu / (mu + s) * (1 - r) / (1 - r * mu / (mu + s))

    free = 1 - np.array(correlation)
    return Paper(failure * free, list(map(transform, repair, correlation)), 1 / (repair * free))


def holds(model, paper):
    A, B = paper.available_and_busy(paper.weights())
    assert [model.mean_sojourn()[state] for state in REGENERATIVE] == close(paper.psi)
    assert model.mttf() == close(paper.mtsf(paper.up))
    assert [model.availability(), model.probability(range(1, 10))] == close([A, B])
    assert profit(model, 60, 40, 20).rate() == pytest.approx(60 * A - 40 * B - 20, abs=1e-6)  # (6.14)


@pytest.mark.parametrize("case", CASES)
def test_the_unconditional_results(case):
    holds(smp.Model(standby_three(**case)), marginal(**case))


@pytest.mark.parametrize(
    ("rates", "means"), [((0.014, 0.06, 0.12), (2, 1.5, 1)), ((0.5, 0.3, 0.8), (0.5, 1, 2))]
)
def test_the_same_formulas_hold_for_any_repair_laws(law, rates, means):
    G = [law(mean) for mean in means]
    model = smp.Model(
        standby_three(failure=rates, repair=[repair.given for repair in G], correlation=(0, 0, 0))
    )
    holds(model, Paper(rates, [repair.lst for repair in G], means))


@pytest.mark.parametrize("case", CASES)
@pytest.mark.parametrize("x", [(30, 10, 5), (0, 0.5, 2)], ids=str)
def test_the_kernel_given_the_failure_times_4_1_to_4_19(case, x):
    def transform(lam, mu, r, x):
        return lambda s: mu / (mu + s) * np.exp(-lam * r * x * (1 - mu / (mu + s)))

    lam, mu, r = (np.array(case[name]) for name in ("failure", "repair", "correlation"))
    paper = Paper(lam * (1 - r), list(map(transform, lam, mu, r, x)), (1 + lam * r * x) / mu)
    model = smp.Model(standby_three(**case, given=x))
    assert list(model.regeneration_states) == REGENERATIVE
    assert model.kernel() == near(paper.chain)
    holds(model, paper)


def test_uncorrelated_pairs_are_the_marginals():
    units = {"failure": (0.02, 0.1, 0.3), "repair": (0.3, 0.1, 0.4), "correlation": (0, 0, 0)}

    def measures(model):
        return [model.availability(), model.mttf()]

    joint = smp.models.gupta2015.joint_standby_three(**units)
    assert joint.solve(measures) == pytest.approx(
        measures(smp.Model(smp.models.gupta2015.standby_three(**units)))
    )


def test_correlated_pairs_against_the_chain_of_stage_counts():
    joint = smp.models.gupta2015.joint_standby_three((0.02, 0.1, 0.3), (0.3, 0.1, 0.4), (0.3, 0.2, 0.25))
    values = joint.solve(lambda m: [m.availability(), m.probability(lambda state: state[0] != 0)], tol=1e-3)
    assert values == pytest.approx([0.9169672465922631, 0.6389902199759016], rel=1e-3)


def test_the_repair_given_x_is_the_bivariate_law_s_and_averages_to_the_marginal():
    def repair(x):
        return standby_three(**SECTION_8, given=(x, 0, 0)).edges[1, 0, 0]["dist"]

    (lam, mu, r), x, y = (values[0] for values in SECTION_8.values()), 40, 3
    life = stats.expon(scale=1 / (lam * (1 - r)))
    joint = lam * mu * (1 - r) * np.exp(-lam * x - mu * y) * special.i0(2 * np.sqrt(lam * mu * r * x * y))
    assert life.pdf(x) * repair(x).pdf(y) == close(joint)
    x, weights = special.roots_laguerre(20)
    assert weights @ [repair(life.mean() * u).sf(y) for u in x] == close(np.exp(-mu * (1 - r) * y))


def generator(failure, repair, correlation):
    """The chain with the marginal rates, from the rules of section 2: a state is the queue for repair."""
    fails, mends = np.array([failure, repair]) * (1 - np.array(correlation))
    queues = ["", "A", "B", "AB", "AC", "BA", "BC", "C", "ABC", "BAC"]
    Q = np.zeros((10, 10))
    for i, queue in enumerate(queues):
        for unit in [unit for unit in "ABC" if unit not in queue][:2]:
            Q[i, queues.index("".join(sorted(queue + unit, key="C".__eq__)))] = fails["ABC".index(unit)]
        if queue:
            Q[i, queues.index(queue[1:])] = mends["ABC".index(queue[0])]
    return Q - np.diag(Q.sum(axis=1))


EARNINGS = 60 * (np.arange(10) < 8) - 40 * (np.arange(10) > 0) - 20


def chain_profit(lam, mu, r):
    shares = linalg.null_space(generator((lam, 0.1, 0.3), (mu, 0.1, 0.4), (r, 0.4, 0.6)).T)[:, 0]
    return shares @ EARNINGS / shares.sum()


def test_profit_over_an_interval_6_11():
    Q = generator(**SECTION_8)
    true = integrate.quad(lambda t: linalg.expm(Q * t)[0] @ EARNINGS, 0, 30)[0]
    assert profit(smp.Model(standby_three(**SECTION_8)), 60, 40, 20).mean(30) == close(true)


def test_6_8_leaves_out_the_time_after_a_second_failure():
    paper, true = marginal(**SECTION_8), np.linalg.solve(-generator(**SECTION_8)[:8, :8], np.ones(8))[0]
    assert smp.Model(standby_three(**SECTION_8)).mttf() == close(true)
    assert [paper.mtsf(paper.psi), true] == pytest.approx([115.45, 153.167], abs=5e-3)


def test_c4_c6_and_c7_are_not_stationary():
    paper, shares = marginal(**SECTION_8), linalg.null_space(generator(**SECTION_8).T)[:, 0]
    printed, true = paper.printed_weights(), paper.weights()
    assert paper.available_and_busy(true)[0] == close(shares[:8].sum() / shares.sum())
    assert printed[:3] == close(true[:3])
    assert (abs(printed[3:] / true[3:] - 1) > 0.05).all()


def test_the_regenerated_tables():
    tables = {sheet.name: sheet.rows for sheet in figures.sheets() if hasattr(sheet, "rows")}
    paper = marginal(**SECTION_8)
    assert tables["mtsf"][0][3:] == close([paper.mtsf(paper.psi), paper.mtsf(paper.up)])
    for mu, r, printed, computed in tables["break-even"]:
        assert computed == pytest.approx(optimize.brentq(chain_profit, 0.001, 1, args=(mu, r)), rel=1e-7)
        assert printed == "" or chain_profit(printed, mu, r) > 7
    assert [round(row[3], 4) for row in tables["break-even"] if row[1] == 0.3] == [0.0487, 0.0536, 0.0578]
    assert min(row[3] for row in tables["break-even"]) > 2 * 0.0177  # the one rate printed for r₁ = 0.1
