"""Paths as a table, in the counting-process form of multi-state survival analysis."""

from functools import partial
from typing import Any

import numpy as np

from smp._extras import require
from smp._types import Array
from smp.errors import SolveError
from smp.simulation.sampling.dynamics import NO_EDGE
from smp.simulation.sampling.paths import Paths
from smp.simulation.sampling.sampler import Sampler

MAX_ROWS = 30_000_000  # about 3 GB while the table is built
_LUCK = 8  # standard errors by which one batch may pass its share of the rows


def histories(sampler: Sampler, horizon: float, censored: bool, labels: bool, dynamics: Any) -> Any:
    """The `dynamics` are those of the paths."""
    pandas = require("pandas", "pandas")
    batches, first = [], 0
    for size, (path, *rest) in sampler.map(partial(_rows, horizon, censored, MAX_ROWS / sampler.paths)):
        batches.append((path + first, *rest))
        first += size
    path, state, edge, start, stop = map(np.concatenate, zip(*batches, strict=True))
    structure = dynamics.listed()
    names = np.fromiter([*structure.states, None], object)
    # Inferring the type from the names, not from a column with gaps, keeps whole numbers whole.
    source = pandas.Series(names[:-1]).infer_objects().array
    target = np.append(structure.target, -1)[edge]
    to = pandas.Series(names[target], dtype=object) if censored else source.take(target)
    columns = {"path": path, "from": source.take(state), "to": to, "start": start, "stop": stop}
    if labels:
        by_edge = np.fromiter(map(structure.labels.get, range(len(structure.source) + 1)), object)
        columns["label"] = pandas.Series(by_edge[edge], dtype=object)
    return pandas.DataFrame(columns)


def _rows(horizon: float, censored: bool, most: float, paths: Paths) -> tuple[int, list[Array]]:
    """The size of a batch, and its rows as columns. A path may have `most` rows on average."""
    began, count = np.zeros(len(paths)), 0
    rows = [(*np.empty((3, 0), int), *np.empty((2, 0)))]
    for stays in paths.advance(horizon):
        if stays.edge[0] == NO_EDGE:  # the unfinished stays, which come last
            # An observer cannot tell that a delay will never end, so only a state with no edge absorbs.
            can_leave = (paths.outcome != NO_EDGE).any(axis=0) | paths.batch.dynamics.has_rates(paths.state)
            wanted = censored & (began < horizon) & can_leave
            rows.append(
                tuple(part[wanted] for part in (stays.id, stays.state, stays.edge, began, stays.stop))
            )
            break
        stop = np.minimum(stays.stop, horizon)
        rows.append((stays.id, stays.state, stays.edge, began[stays.id], stop))
        began[stays.id], count = stop, count + len(stop)
        if count > most * len(paths) * (1 + _LUCK / np.sqrt(len(paths))):
            raise SolveError(
                f"the histories pass the limit of {MAX_ROWS:,} rows; use fewer paths or a shorter horizon"
            )
    columns = [np.concatenate(column) for column in zip(*rows, strict=True)]
    order = np.argsort(columns[0], kind="stable")
    return len(paths), [column[order] for column in columns]
