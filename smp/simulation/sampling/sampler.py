"""Running a question on batches of paths and adding up what they find.

Batch i has its own stream, made from the seed and i, and the batches are added in order. So a result
depends on neither the number of workers nor their luck.
"""

import logging
from collections.abc import Callable, Iterable, Iterator
from concurrent.futures import BrokenExecutor, Executor
from contextlib import closing
from dataclasses import dataclass, replace
from functools import partial
from itertools import chain
from typing import Any, TypeVar

import numpy as np

from smp._pickling import dumps, loads
from smp._progress import is_watched, progress_bar
from smp._types import Array
from smp._workers import calls
from smp.graph import Declaration
from smp.simulation.sampling.dynamics import PathDynamics
from smp.simulation.sampling.paths import Batch, Paths
from smp.simulation.sampling.reachability import Reachability
from smp.simulation.sampling.tally import Tally

T = TypeVar("T")

# These set the cost, and which random numbers a path gets, but not the law of an estimate.
_BATCH = 1 << 14  # paths: enough to hide Python's overhead, and few enough for the processor's cache
_FIRST_BATCH = 1 << 8  # it runs alone, so that a question past a limit is refused at little cost
_MOST_NUMBERS = 1 << 22  # how many numbers a question may hold for one batch: 32 MB


@dataclass(frozen=True)
class Sampler:
    """A model, and how many paths to draw of it from what seed, and where."""

    declaration: Declaration
    dynamics: PathDynamics
    reachability: Reachability
    paths: int
    seed: np.random.SeedSequence
    horizon: float | None
    executor: Executor | None
    rare: bool  # whether the measures that can use the method for rare events do
    warm_up: float = 0.0  # each path first runs for about this long, unseen

    def starting_in(self, state: int) -> "Sampler":
        """The sampler whose paths start in one state, with new clocks."""
        start = np.zeros(self.declaration.structure.size)
        start[state] = 1
        declaration = replace(self.declaration, start=start, ages={}, stay=0.0, stationary=False, elapsed=0.0)
        return replace(self, declaration=declaration, warm_up=0.0).reseeded(state)

    def from_the_start(self) -> "Sampler":
        """The sampler whose time 0 is the declared start, although the model begins after a while."""
        return replace(self, declaration=replace(self.declaration, elapsed=0.0), warm_up=0.0)

    def reseeded(self, number: int) -> "Sampler":
        """A sampler with other random numbers."""
        return replace(self, seed=_child(self.seed, 1, number))

    @property
    def origins(self) -> Array:
        """The states that a path can be in at time 0."""
        start = self.declaration.start > 0
        if not self.warm_up:
            return self.reachability.after(start) if self.declaration.elapsed else start
        recurrent = self.reachability.anywhere(lambda graph: graph.classes >= 0)
        return np.asarray(self.reachability.after(start) & recurrent)

    def batch(self, number: int, size: int) -> Paths:
        """The paths of one batch at time 0."""
        rng = np.random.default_rng(_child(self.seed, 0, number))
        batch = Batch(self.dynamics, size, rng, self.horizon or 0.0)
        paths = self.begin(batch)
        if self.declaration.elapsed:
            paths.run(self.declaration.elapsed)
        if self.warm_up:
            # A sum of uniform times falls almost evenly on the phases of any period much shorter than itself.
            paths.run(self.warm_up * (0.5 + rng.random((4, size)).mean(axis=0)))
        if self.warm_up or self.declaration.elapsed:
            paths.start, paths.stop = np.zeros(size), paths.wait.copy()
        return paths

    def begin(self, batch: Batch) -> Paths:
        return Paths.begin(batch, self.declaration.start, self.declaration.ages, self.declaration.stay)

    def map(self, question: Callable[[Paths], T], width: int = 1) -> Iterator[T]:
        """The answer of each batch in turn, to a question that holds `width` numbers for a path."""
        job = partial(_answer, replace(self, executor=None), question)
        sizes = self._sizes(max(min(_BATCH, _MOST_NUMBERS // (width + self.dynamics.rows)), 1))
        batches = list(enumerate(sizes))
        answers = chain(self._answers(job, batches[:1]), self._answers(job, batches[1:]))
        if not is_watched():
            yield from answers
            return
        with progress_bar(True, total=self.paths, desc="Simulating", unit="path", leave=False) as bar:
            for size, answer in zip(sizes, answers, strict=True):
                bar.update(size)
                yield answer

    def tallies(self, question: Callable[[Paths], Iterable[Tally]], width: int = 1) -> list[Tally]:
        """The sum over all batches of each tally that a question gives."""
        answers = self.map(partial(_listed, question), width)
        totals = next(answers)
        for answer in answers:
            totals = [total + tally for total, tally in zip(totals, answer, strict=True)]
        return totals

    def _sizes(self, size: int) -> list[int]:
        first = min(_FIRST_BATCH, size, self.paths)
        whole, rest = divmod(self.paths - first, size)
        return [first, *[size] * whole, *[rest] * (rest > 0)]

    def _answers(self, job: Callable[[Any], T], batches: list[tuple[int, int]]) -> Iterator[T]:
        with closing(calls(job, batches, self.executor)) as pending:
            for done, call in enumerate(pending):
                try:
                    yield call()
                except BrokenExecutor as error:
                    logging.getLogger("smp").warning("The simulation goes on in this process: %s", error)
                    yield from map(job, batches[done:])
                    return

    def __reduce__(self) -> tuple[Any, ...]:
        return _restore, (dumps({**vars(self), "executor": None}),)


def _restore(fields: bytes) -> Sampler:
    return Sampler(**loads(fields))


def _child(seed: np.random.SeedSequence, *key: int) -> np.random.SeedSequence:
    """Unlike ``seed.spawn``, this keeps no count, so no answer depends on the questions before it."""
    return np.random.SeedSequence(seed.entropy, spawn_key=(*seed.spawn_key, *key))


def _listed(question: Callable[[Paths], Iterable[Tally]], paths: Paths) -> list[Tally]:
    return list(question(paths))


def _answer(sampler: Sampler, question: Callable[[Paths], T], numbered: tuple[int, int]) -> T:
    return question(sampler.batch(*numbered))
