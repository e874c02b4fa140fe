"""How the files of the second release were written, with smp at commit a272270 first on the path::

    python -c "from tests.released.make_a272270 import main; main()"

The files are never written again, since they stand for those that users hold. Some name the functions
`two_rates` and `under_load` and the classes of laws, so those must stay here.
"""

import functools
import inspect
import lzma
import operator
import pickle
import warnings
from pathlib import Path

import networkx as nx
import pandas
from scipy import stats

import smp
from smp.systems import System, Unit, k_out_of_n, parallel, series, standby
from tests.released.make_13ea2b7 import cycle, job, models, own_laws, pair, scipy_laws, use

HERE = Path(__file__).parent

# Times up and down of a unit that is watched until its last repair ends, and the load that it was under.
UP, DOWN, LOAD = [2.0, 3.0, 7.0, 4.0, 9.0, 5.0], [0.5, 1.0, 2.0, 0.25, 1.5, 0.75], [0, 0, 0, 1, 1, 1]
# Of 40 paths, each well at time 0 and seen again at time 2, this many are then ill.
ILL = 10


def laws():
    hazard = smp.from_hazard(functools.partial(operator.mul, 2.0), breaks=[0.5])
    return own_laws() | scipy_laws() | {"hazard with breaks": hazard, "lattice": stats.geom(0.25)}


class HomeMade:
    """A user's own law: the exponential of mean 2."""

    def sf(self, t):
        return stats.expon.sf(t, scale=2)

    def pdf(self, t):
        return stats.expon.pdf(t, scale=2)


class OnlyCdf(stats.rv_continuous):
    """The same, with a density that smp must find."""

    def _cdf(self, t):
        return stats.expon.cdf(t, scale=2)


class MayNeverEnd(HomeMade):
    """The same half of the time, and otherwise endless."""

    def sf(self, t):
        return (1 + super().sf(t)) / 2

    def pdf(self, t):
        return super().pdf(t) / 2


def other_laws():
    """The rest of the kinds that smp tells apart. Each has the mean 2."""
    return {
        "exponential": stats.expon(scale=2),
        "erlang": stats.gamma(2),
        "histogram": stats.rv_histogram(([1, 1], [1, 2, 3]))(),
        "listed": stats.rv_discrete(values=([1, 3], [0.5, 0.5]))(),
        "new-style lattice": stats.Binomial(n=4, p=0.5),
        "new-style mixture": stats.Mixture([stats.Uniform(a=0, b=2), stats.Uniform(a=2, b=4)]),
        "home-made": HomeMade(),
        "only a cdf": OnlyCdf(a=0)(),
        "long lattice": stats.yulesimon(2),
    }


def more_models():
    return {
        "job": smp.Model(job()),
        "hazard with breaks": smp.Model(cycle({"hazard with breaks": laws()["hazard with breaks"]})),
    }


def under_load(failed):
    return 3 if failed else 1


def systems():
    def units(names, **arguments):
        return [Unit(name, **arguments) for name in names]

    two = units("ab", failure_rate=0.1, repair=smp.Deterministic(2))
    quick = units("ab", failure_rate=1, repair_rate=4)
    fragile = units("abc", failure_rate=1)
    tested = {"failure_rate": 0.1, "repair": smp.Deterministic(0), "test_interval": 2, "first_test": 1}
    return {
        "one crew": System(parallel(*two), crews=1, tol=1e-9),
        "named crews": System(parallel(*two), crews=[two]),
        "halting": System(series(*quick), halt=True),
        "shocks": System(k_out_of_n(2, *fragile), shocks=[(0.5, fragile)]),
        "standby": System(standby(*units("ab", failure_rate=1, standby_rate=0.25))),
        "load": System(parallel(*units("ab", failure_rate=under_load))),
        "tested": System(series(*units("a", **tested))),
        "ageing": System(series(*units("a", life=stats.weibull_min(2, scale=3), repair_rate=2))),
    }


def two_rates(rate):
    return nx.DiGraph([("up", "down", {"rate": rate}), ("down", "up", {"rate": 5 * rate})], start="up")


def histories():
    rows = []
    for path, (up, down, load) in enumerate(zip(UP, DOWN, LOAD, strict=True)):
        rows += [(path, "up", "down", 0, up, load), (path, "down", "up", up, up + down, load)]
    return pandas.DataFrame(rows, columns=["path", "from", "to", "start", "stop", "load"])


def fits():
    def unit(failure, repair):
        return nx.DiGraph([("up", "down", failure), ("down", "up", repair)], down={"down"})

    rate = {"rate": ...}
    branches = nx.DiGraph(start="up")
    branches.add_edges_from([("up", "a"), ("up", "b")], dist=stats.expon, clock="life", prob=...)
    ends = {"path": range(6), "from": "up", "to": list("aabbbb"), "start": 0, "stop": UP}
    seen = [(path, 0, "well") for path in range(40)]
    seen += [(path, 2, "ill" if path < ILL else "well") for path in range(40)]
    panel = pandas.DataFrame(seen, columns=["path", "time", "state"])
    unseen = unit(rate, rate)
    unseen.add_edge("up", "lost", rate=...)
    return {
        "rates": smp.fit(unit(rate, rate), histories()),
        "family": smp.fit(unit(rate, {"dist": stats.lognorm}), histories()),
        "given law": smp.fit(unit(rate, {"dist": stats.gamma(2, scale=0.5)}), histories()),
        "own law": smp.fit(unit(rate, {"dist": smp.PhaseType([1, 0], [[-2, 2], [0, -2]])}), histories()),
        "covariate": smp.fit(unit({"rate": ..., "covariates": ["load"]}, rate), histories()),
        "function": smp.fit(two_rates, histories(), initial={"rate": 1}),
        "branches": smp.fit(branches, ends),
        "unseen edge": smp.fit(unseen, histories()),
        "panel": smp.fit(nx.DiGraph([("well", "ill", rate)], start="well"), panel),
        "panel, family": smp.fit(
            nx.DiGraph([("well", "ill", {"dist": stats.rayleigh})], start="well"), panel
        ),
    }


def passages():
    model, chain = smp.Model(pair()), models()["named generator"]
    return {
        "plain": model.first_passage(2),
        "aged": model.starting_at(1, {"repair": 0.5}).first_passage(2),
        "equilibrium": model.in_equilibrium().first_passage(0),
        "return": model.return_time(0),
        "generator": chain.first_passage("c"),
        "two ends": smp.Model(job()).first_passage({"passed", "failed"}),
        "may never end": one_delay(MayNeverEnd()).conditional(),
        "conditional": smp.Model(race()).first_passage("won").conditional(),
    } | {name: one_delay(law) for name, law in (laws() | other_laws()).items()}


def one_delay(law):
    return smp.Model(nx.DiGraph([(0, 1, {"dist": law})]), start=0).first_passage(1)


def race():
    return nx.DiGraph([("on", "won", {"rate": 1}), ("on", "lost", {"rate": 3})], start="on")


def rewards():
    model, chain = smp.Model(pair()), smp.Model(race())
    return {
        "states": model.reward({2: 10}),
        "events": model.events(1, 2),
        "lumps": chain.reward({"on": 2}, {("on", "lost"): -4}),
        "discounted": chain.reward({"on": 2}, discount=1),
    }


def curve(kind, rate):
    """A result of each kind that a sweep's function often returns."""
    model = smp.Model.from_generator([[-rate, rate], [1, -1]], start=0, down=1)
    questions = {
        "by state": model.state_probabilities,
        "estimate": model.simulate(2000, seed=1).mttf,
        "estimates by state": lambda: model.simulate(2000, seed=1).state_probabilities(30.0),
        "estimated curve": lambda: model.simulate(2000, seed=1).availability([0.0, 30.0]),
        "long run": model.simulate(200, seed=1, horizon=200).availability,
        "fitted": lambda: fits()["rates"].estimate(lambda fitted: fitted.mttf()),
        "drawn": lambda: fits()["rates"].estimate(lambda fitted: fitted.mttf(), draws=50, seed=1),
        "model": lambda: model,
    }
    return questions[kind]()


def sweeps():
    def ratio(up, down):
        return up / (up + down)

    kinds = ["by state", "estimate", "estimates by state", "estimated curve", "long run", "fitted"]
    kinds += ["drawn", "model"]
    return {
        "grid": smp.sweep(ratio, {"up": [1, 3], "down": [1, 7]}),
        "table": smp.sweep(ratio, [{"up": 1, "down": 3}, {"up": 0, "down": 0}]),
        "laws": smp.sweep(lambda law: law.mean(), {"law": [smp.Deterministic(2), smp.Empirical([1, 5])]}),
        "results": smp.sweep(curve, {"kind": kinds, "rate": [0.25]}),
    }


USES = {
    "law": lambda law: law.mean(),
    "model": use,
    "system": lambda system: (system.availability(1.0), system.mttf(), system.graph),
    "fit": lambda fit: fit.estimate(lambda model: model.mean_sojourn(), **dict.fromkeys(loads(fit), 1)),
    "passage": lambda passage: (passage.mean(), passage.cdf(1.0)),
    "reward": lambda reward: (reward.rate(), reward.mean(1.0)),
    "sweep": lambda sweep: sweep.to_pandas(),
}


def loads(fit):
    return {"load"} if "up->down.load" in fit.parameters else set()


def pickles():
    """Each object as a pickle of its own, by (kind, name, "fresh" or "used")."""
    made = {
        "law": {name: law for name, law in laws().items() if isinstance(law, smp.laws.Law)},
        "model": models() | more_models() | {"lattice": smp.Model(cycle({"lattice": laws()["lattice"]}))},
        "system": systems(),
        "fit": fits(),
        "passage": passages(),
        "reward": rewards(),
        "sweep": sweeps(),
    }
    saved = {}
    for kind, things in made.items():
        for name, thing in things.items():
            saved[kind, name, "fresh"] = pickle.dumps(thing)
            USES[kind](thing)
            saved[kind, name, "used"] = pickle.dumps(thing)
    return saved


def signatures():
    """A line for each public name. A class that no module exports stands under its bare name."""
    import public_names

    results = public_names.results()
    for path, thing in public_names.everything().items():
        owner = next((name for name in results if f"{path}.".startswith(f"{name}.")), None)
        if owner == path:
            continue
        path = path.replace(owner, results[owner].__name__) if owner else path
        is_error = inspect.isclass(thing) and issubclass(thing, BaseException)
        if (
            not callable(thing)
            or is_error
            or (inspect.isclass(thing) and thing in public_names.not_constructed())
        ):
            yield path
            continue
        given = [each for each in inspect.signature(thing).parameters.values() if each.name != "self"]
        yield path + str(inspect.Signature([each.replace(annotation=each.empty) for each in given]))


def main():
    with warnings.catch_warnings():
        warnings.simplefilter("ignore")  # of the edge that is never seen, and of the point that fails
        (HERE / "a272270.pickle.xz").write_bytes(lzma.compress(pickle.dumps(pickles())))
    (HERE / "names-a272270.txt").write_text("\n".join(signatures()) + "\n", encoding="utf-8")
