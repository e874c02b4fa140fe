"""How the files in this folder were written: ``python make_13ea2b7.py FOLDER``, with smp at commit 13ea2b7.

The files are never written again, since they stand for those that users hold. Laws are made from functions
that pickle by name, because a lambda's bytecode would open in only one version of Python.
"""

import functools
import operator
import pickle
import sys
import warnings
from pathlib import Path

import networkx as nx
from scipy import special, stats

import smp


def own_laws():
    return {
        "deterministic": smp.Deterministic(2),
        "empirical": smp.Empirical([1, 2, 2, 7]),
        "mixture": smp.Mixture([smp.Deterministic(1), stats.weibull_min(2, scale=3)], [0.75, 0.25]),
        "phase type": smp.PhaseType([0.5, 0.5], [[-2, 2], [0, -4]]),
        "hazard": smp.from_hazard(functools.partial(operator.mul, 2.0)),  # Rayleigh
        "transform": smp.from_lst(special.erfcx),  # half-normal, of scale √2
    }


def scipy_laws():
    return {
        "frozen": stats.lognorm(0.5, scale=2),
        "uniform": stats.Uniform(a=1, b=4),
        "normal": stats.truncate(stats.Normal(mu=2, sigma=0.5), lb=0, ub=4),
    }


def cycle(laws):
    """A state for each law, named after it, visited in turn."""
    names = list(laws)
    graph = nx.MultiDiGraph(start=names[0], down={names[-1]})
    for name, following in zip(names, [*names[1:], names[0]], strict=True):
        graph.add_edge(name, following, dist=laws[name])
    return graph


def pair():
    """Two units in parallel, with one repairer who takes 2."""
    graph = nx.MultiDiGraph(start=0, down={2}, title="pair")
    graph.add_edge(0, 1, rate=0.2, label="failure")
    graph.add_edge(1, 2, rate=0.1, label="failure")
    graph.add_edges_from([(1, 0), (2, 1)], dist=smp.Deterministic(2), clock="repair")
    return graph


def job():
    """Work of 10 that is paused by breakdowns, and then passes or fails a test."""
    graph = nx.MultiDiGraph(start=("job", 1), down={"passed", "failed"})
    graph.add_edge(("job", 1), "passed", dist=smp.Deterministic(10), clock="work", prob=0.75)
    graph.add_edge(("job", 1), "failed", dist=smp.Deterministic(10), clock="work", prob=0.25)
    graph.add_edge(("job", 1), "broken", rate=0.05, color="red")
    graph.add_edge("broken", ("job", 1), rate=1)
    graph.add_edge("failed", ("job", 1), rate=1, resets={"work"})
    graph.add_node("broken", paused={"work"})
    return graph


def models():
    generator = [[-2, 2, 0], [10, -11, 1], [0, 10, -10]]
    return {
        "plain": smp.Model(pair(), tol=1e-9),
        "other start": smp.Model(pair(), start={0: 0.25, 1: 0.75}, down=[1, 2]),
        "aged": smp.Model(pair()).starting_at(1, {"repair": 0.5}),
        "equilibrium": smp.Model(pair()).in_equilibrium(),
        "generator": smp.Model.from_generator(generator, start=0, down=2),
        "named generator": smp.Model.from_generator(generator, start="b", states="abc"),
        "own laws": smp.Model(cycle(own_laws())),
        "frozen law": smp.Model(cycle({"frozen": scipy_laws()["frozen"]})),
        "scipy laws": smp.Model(cycle(scipy_laws())),
    }


def use(model):
    """Fill the caches of a model and of its laws."""
    with warnings.catch_warnings():
        warnings.simplefilter("ignore", smp.AccuracyWarning)
        model.state_probabilities(), model.state_probabilities(1.0), model.summary()
        model.simulate(100, seed=1).state_probabilities(5.0)


def pickled_apart(models):
    """A pickle of pickles, so that each model can be opened without the others."""
    return pickle.dumps({name: pickle.dumps(model) for name, model in models.items()})


def main(folder):
    saved, graph = models(), cycle(own_laws())
    (folder / "models-fresh.pickle").write_bytes(pickled_apart(saved))
    (folder / "graph-fresh.pickle").write_bytes(pickle.dumps(graph))
    for model in [*saved.values(), smp.Model(graph)]:
        use(model)
    for *_, law in graph.edges(data="dist"):
        law.mean(), law.rvs(2, random_state=1)
    (folder / "models-used.pickle").write_bytes(pickled_apart(saved))
    (folder / "graph-used.pickle").write_bytes(pickle.dumps(graph))

    named = own_laws() | scipy_laws()
    del named["hazard"], named["transform"]
    smp.write(job(), folder / "job.json")
    smp.write(cycle(named), folder / "laws.json")
    with warnings.catch_warnings():
        warnings.simplefilter("ignore")  # that a table holds no start
        smp.write(cycle(named), folder / "laws.csv")
        smp.write(pair(), folder / "pair.csv")
        smp.write(pair(), folder / "pair.tsv")


if __name__ == "__main__":
    main(Path(sys.argv[1]))
