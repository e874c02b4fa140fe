"""Random questions about rewards: their moments, with a discount or without, and their laws."""

import numpy as np

from tests.properties.exact.judging import RELATIVE, TIMED
from tests.properties.exact.reward_laws import reward_cdf
from tests.properties.exact.setting import Setting, Variance, extrapolate

DISCOUNTS = [0.001, 0.05, 0.4]  # per unit of time
LAW_POSITIONS = 400  # a law keeps a probability for each position and each amount, so its chain must be small


class RewardQuestions(Setting):
    def ask_reward_moment(self):
        t, name = self.time(forever=0.2), self.rng.choice(["mean", "var"])
        code, lumps, earning = self.reward(signed=t < np.inf and name == "var")

        def value(n):
            _, mean, square = self.run(n, (), lumps, earning, 3).moments(t)
            if name == "var" and t == np.inf == mean:
                return np.nan  # the variance of an endless total may or may not stay bounded
            return mean if name == "mean" else Variance(square, mean)

        return f"{code}.{name}({self.shown(t)})", value, RELATIVE if (name, t) == ("mean", np.inf) else TIMED

    def ask_covariance(self):
        """A quarter of the variance of the sum less that of the difference."""
        t, (code, *one), (other_code, *other) = self.time(), self.reward(False), self.reward(False)

        def variance(n, sign):
            amounts = (tuple(np.add(a, sign * np.array(b, float))) for a, b in zip(one, other, strict=True))
            _, mean, square = self.run(n, (), *amounts, 3).moments(t)
            return square - mean**2

        def value(n):
            return (variance(n, 1) - variance(n, -1)) / 4

        return f"{code}.cov(model.{other_code}, {self.shown(t)})", value, TIMED

    def ask_reward_rate(self):
        t, (code, lumps, earning) = self.time(0.5 + self.lattice, smooth=True), self.reward(signed=False)

        def value(n):
            return self.run(n, (), lumps, earning, 2).rate(t) / self.unit

        return f"{code}.rate({self.shown(t)})", value, TIMED if t < np.inf else RELATIVE

    def ask_discounted(self):
        t, discount = self.time(forever=0.4), self.rng.choice(DISCOUNTS)
        name, (code, lumps, earning) = self.rng.choice(["mean", "var"]), self.reward(signed=False)

        def value(n):
            # What a rate of 1 earns in a tick, valued at the tick's end.
            worth = np.expm1(np.longdouble(discount) / n) * n / discount if n else 1
            run = self.run(n, (), lumps, tuple(worth * rate for rate in earning), 3)
            _, mean, square = run.present_moments(discount, t)
            return mean if name == "mean" else Variance(square, mean)

        code = f"{code[:-1]}, discount={discount / self.unit!r}).{name}({self.shown(t)})"
        return code, value, RELATIVE if (name, t) == ("mean", np.inf) else TIMED

    def _law(self, form):
        """The code of a reward with whole amounts, a time, a value y, and the cdf at any y on any grid."""
        source, target, _ = self.rng.choice(self.edges)
        lump = {"count": 1, "lumps and rates": 1}.get(form, 0)
        levels = {"count": [0], "several levels": [0, 1, 3]}.get(form, [0, 1])
        earning = [self.rng.choice(levels) for _ in self.graph]
        lumps = [lump * ((u, v) == (source, target)) for u, v, _ in self.edges]
        states = {state: rate / self.unit for state, rate in enumerate(earning) if rate}
        code = f"reward(states={states}, edges={ {(source, target): lump} if lump else {} })"
        if form == "count":
            code, lumps = f"events(target={target})", [int(v == target) for _, v, _ in self.edges]
        forever = form != "lumps and rates" and self.rng.random() < 0.2
        t = np.inf if forever else self.rng.choice([0.5, 1, 2, 3.5] if self.ticks else [0.13, 1.0, 2.9])
        y = self.rng.choice([0, 1, 1, 2, 3] if form == "count" else [0, 0.5, 0.5, 1, 1, 1.5, 2])
        return code, t, y, lambda n, y: reward_cdf(self.chain(n), self.start(n), lumps, earning, y, t)

    def _ask_law(self, form):
        if not self.smaller_than(LAW_POSITIONS):
            return None
        (code, t, y, cdf), side = self._law(form), self.rng.choice(["cdf", "sf"])

        def value(n):
            return cdf(n, y) if side == "cdf" else 1 - cdf(n, y)

        return f"{code}.{side}({y}, {self.shown(t)})", value, TIMED

    def ask_count_law(self):
        return self._ask_law("count")

    def ask_two_level_law(self):
        return self._ask_law("two levels")

    def ask_several_level_law(self):
        return self._ask_law(self.rng.choice(["several levels", "lumps and rates"]))

    def ask_reward_quantile(self):
        """At a level inside a jump of a count; or at the level cdf(y), where the cdf rises on both sides."""
        form = self.rng.choice(["count", "two levels"])
        if not self.smaller_than(LAW_POSITIONS):
            return None
        code, t, y, cdf = self._law(form)
        finest = self.grids[-1]
        step = 1 if form == "count" else 1 / (finest or 100)
        below, at = cdf(finest, y - step) if y else 0, cdf(finest, y)
        if form == "count" or self.lattice:
            if form != "count" and t == np.inf:
                return None
            level, known = (below + at) / 2, at - below > (0.1 if self.ticks else 1e-6)
        else:
            level, error = extrapolate(self.grids, [cdf(n, y) for n in self.grids])
            density = min(at - below, cdf(finest, y + step) - at) / step
            known = 1e-6 < level < 1 - 1e-6 and density > 1e-2 and error + 1e-14 < 1e-9 * density * y
        return (f"{code}.ppf({float(level)!r}, {self.shown(t)})", lambda n: y, RELATIVE) if known else None
