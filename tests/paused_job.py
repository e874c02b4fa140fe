"""A job that pauses in breakdowns, which are a compound Poisson process in its working time."""

import networkx as nx

import smp


def paused_job(work, breakdowns, tol=1e-8, **repair):
    """Its time to completion. `breakdowns` is their rate, and `repair` is a `rate` or a `dist`."""
    graph = nx.DiGraph([("on", "done", {"dist": work, "clock": "work"}), ("on", "off", {"rate": breakdowns})])
    graph.add_edge("off", "on", **repair)
    graph.add_node("off", paused={"work"})
    return smp.Model(graph, start="on", tol=tol).first_passage("done")
