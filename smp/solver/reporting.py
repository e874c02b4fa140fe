"""The warning for an answer that may miss its accuracy."""

import numpy as np

from smp.errors import AccuracyWarning, warn
from smp.laws import Delay
from smp.numerics.answer import Accuracy, Answer
from smp.solver.choice import Method
from smp.statespace.planning import has_breaks

# A law whose own error is above this share of the tolerance is named in a warning.
NOTABLE_LAW_ERROR = 1e-2


def warn_of_miss(name: str, answer: Answer, accuracy: Accuracy, tol: float, cause: str) -> None:
    missed = accuracy.missed(answer)
    excess = np.where(missed, np.nan_to_num(answer.error / accuracy.allowed(answer.value), nan=np.inf), 0)
    value, error = answer.at(np.unravel_index(np.argmax(excess), excess.shape))
    which = f" for {missed.sum()} of {missed.size} values; the worst is" if missed.size > 1 else ":"
    warn(
        f"{name} may miss tol={tol:g}{which} {value:.10g} with an estimated error of "
        f"{_rounded_up(float(error), float(abs(value))):.1e}. {cause}"
        "If that error will do, give Model a larger tol; otherwise check the value with simulate.",
        AccuracyWarning,
    )


def likely_cause(laws: tuple[Delay, ...], method: Method, tol: float) -> str:
    """Why a model with these laws and this usual method may miss, as a sentence, or else nothing."""
    engine, plan, _ = method
    if uncertain := [law for law in laws if law.error.in_bulk > NOTABLE_LAW_ERROR * tol]:
        return f"The law {uncertain[0]} is known only to about {uncertain[0].error.in_bulk:.0e}. "
    if weakness := engine.weakness(plan):
        return weakness
    if plan.fitted:
        law = max(plan.fitted, key=has_breaks)
        return f"Clocks overlap or pause, and the phases fitted to {law} converge slowly here. "
    if rounded := [law for law in laws if law.error.early or law.error.late]:
        return f"The law {rounded[0]} loses its tiny probabilities to rounding, as it has no exact pdf. "
    return ""


def _rounded_up(error: float, size: float) -> float:
    """An error that still covers the true one when it is printed to two digits, and the value to ten."""
    return float(1.05 * (error + (5e-10 * size if np.isfinite(size) else 0)))
