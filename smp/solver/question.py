"""A question is a plain value that can be put to any engine, about any process that represents the model.

The solver may put it several times: to each plan, and at each order of the fits. `smp.measures` states them.
"""

from abc import ABC, abstractmethod
from collections.abc import Callable
from typing import ClassVar

from smp._types import Array
from smp.engines.engine import Engine, Needs
from smp.graph.selection import Amounts
from smp.numerics.answer import Accuracy, Answer
from smp.statespace.process import Process

TimeShift = Callable[[Array | float], Array]  # from times to others nearby


class Question(ABC):
    # Whether the answer depends on the ages at the start, and not only on where the start leads.
    depends_on_ages: ClassVar[bool] = True

    @abstractmethod
    def ask(self, engine: Engine, process: Process, accuracy: Accuracy) -> Answer:
        """The answer for one process. It may stop refining once it is within the accuracy."""

    @property
    def needs(self) -> Needs:
        return Needs()

    @property
    def rewards(self) -> tuple[Amounts, ...]:
        """Those that it is about, which may vary with time."""
        return ()

    @property
    def is_about_time_zero(self) -> bool:
        """Whether no clock has yet been carried, so that none need be fitted."""
        return False

    @property
    def highest_moment(self) -> int:
        """Of a delay, on which an answer about all time may depend."""
        return 1

    def followed(self, process: Process) -> Process:
        """The process whose paths the question is about."""
        return process

    def proof_of_infinity(self) -> "Question | None":
        """A question whose answer is positive where this one's is infinite, if there is one."""
        return None

    def at_other_times(self, shift: TimeShift) -> "Question | None":
        """The same question a little earlier or later, if its answer can jump in time."""
        return None
