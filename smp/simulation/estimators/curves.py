"""Measures as functions of time. All the finite times of one question are read off the same paths."""

from collections.abc import Callable, Iterator
from functools import partial
from typing import Any, TypeAlias

import numpy as np

from smp._times import as_times
from smp._types import Array
from smp.errors import SolveError
from smp.simulation.estimate import Estimate, joined
from smp.simulation.estimators.long_run import long_run, over_snapshots, over_time
from smp.simulation.sampling.meters import Meter
from smp.simulation.sampling.paths import Paths
from smp.simulation.sampling.sampler import Sampler
from smp.simulation.sampling.tally import Tally

# From paths at one time, which it leaves as they are, and sorted values of a second argument:
# a number for each value and path.
Readout: TypeAlias = Callable[[Paths, Array], Array]


def curve(
    t: Any, finite: Callable[[Array], Estimate], limit: Callable[[], Estimate] | None = None
) -> Estimate:
    """An estimate shaped like `t`, from one at sorted distinct times and, if it is apart, one at inf."""
    times = as_times(t)
    distinct, position = np.unique(times if times.size else 0.0, return_inverse=True)
    soon = distinct if limit is None else distinct[np.isfinite(distinct)]
    parts = [finite(soon)] if len(soon) else []
    if limit is not None and len(soon) < len(distinct):
        parts.append(limit()[None])
    return joined(parts)[position.ravel()[: times.size].reshape(times.shape)]


def at_times(sampler: Sampler, read: Callable[[Paths], Tally], times: Array) -> Tally:
    """Tally something of the paths as they stand at each time."""
    return Tally.stack(sampler.tallies(partial(_at_times, read, times)))


def _at_times(read: Callable[[Paths], Tally], times: Array, paths: Paths) -> Iterator[Tally]:
    for time in times:
        paths.run(time)
        yield read(paths)


def share(sampler: Sampler, t: Any, read: Callable[[Paths], Tally], meter: Meter) -> Estimate:
    """A share of the paths at a time, which in the long run is a share of the time."""
    return curve(
        t,
        lambda times: at_times(sampler, read, times).mean(ceiling=1.0),
        lambda: long_run(sampler, partial(over_time, meter), meter.width).mean(ceiling=1.0),
    )


def up_to_times(sampler: Sampler, meter: Meter, tally: Callable[..., Tally], times: Array) -> Tally:
    """Tally what a meter has added up by each time."""
    return Tally.stack(sampler.tallies(partial(_up_to_times, meter, tally, times), meter.width))


def _up_to_times(meter: Meter, tally: Callable[..., Tally], times: Array, paths: Paths) -> Iterator[Tally]:
    total = np.zeros(())
    for time in times:
        total = total + meter(paths.advance(time), len(paths))
        yield tally(*total)


def lag(t1: Array, t2: Array) -> Array:
    """t2 − t1, for a measure of two times."""
    if (np.isinf(t1) != np.isinf(t2)).any():
        raise SolveError(
            "a sample cannot pair a finite time with the long run; give a late finite time for inf"
        )
    return np.asarray(np.subtract(t2, t1, out=np.zeros(t1.shape), where=t1 != t2))


def by_time(t: Array, x: Array) -> tuple[dict[float, Array], Array]:
    """The distinct values of x at each time, in order, and each pair's place when those are joined."""
    pairs, position = np.unique(np.column_stack([t.ravel(), x.ravel()]), axis=0, return_inverse=True)
    times, first = np.unique(pairs[:, 0], return_index=True)
    return dict(zip(times.tolist(), np.split(pairs[:, 1], first[1:]), strict=True)), position.reshape(t.shape)


def mean_at_pairs(
    sampler: Sampler, read: Readout, t: Array, x: Array, from_the_start: bool = False, **rule: Any
) -> Estimate:
    """The mean of a reading at each pair of a time and a second argument.

    With `from_the_start`, a reading at time 0 comes before any delays of zero have ended.
    """
    if not t.size:
        return Estimate(t, 0.0, sampler.paths)
    asked, position = by_time(t, x)
    width, late = max(map(len, asked.values())), asked.pop(np.inf, None)
    tallies = sampler.tallies(partial(_readings, read, asked, from_the_start), width) if asked else []
    if late is not None:
        tallies.append(long_run(sampler, partial(over_snapshots, lambda paths: read(paths, late)), width))
    return joined(tally.mean(**rule) for tally in tallies)[position]


def _readings(
    read: Readout, asked: dict[float, Array], from_the_start: bool, paths: Paths
) -> Iterator[Tally]:
    for time, values in asked.items():
        if time or not from_the_start:
            paths.run(time)
        yield Tally.of(read(paths, values))


def read_after(read: Callable[[Paths], Array], paths: Paths, lags: Array) -> Array:
    """Read a copy of the paths after each of some sorted lags."""
    paths, now = paths.copy(), paths.by_id(paths.start)
    readings = np.empty((len(lags), paths.batch.size))  # (lags, paths)
    for row, wait in zip(readings, lags, strict=True):
        paths.run(now + wait)
        row[:] = read(paths)
    return readings
