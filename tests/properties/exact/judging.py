"""Putting a case's questions to smp, and holding each answer to the promise.

A value must be within `tol` of the truth, or come with a warning whose estimate covers its error.
"""

import re
import warnings
from typing import NamedTuple

import numpy as np

import smp

PRELUDE = """\
import networkx as nx, numpy as np, smp
from scipy import stats
from tests.properties.exact import disguises"""

ESTIMATE = re.compile(r"(\S+) with an estimated error of (inf|nan|[\d.]+e[-+]\d+)")
PRINTED = 1.05  # an estimate is printed with two digits
TIMED, RELATIVE = 1.0, 0.0  # the floor of a value at a time, and of a mean or a long-run value
FAULTS = ("silent miss", "understated error", "crash")


class Question(NamedTuple):
    code: str  # an expression in `model`
    truth: object  # a number, or one for each state
    error: object  # how far the truth itself may be out
    floor: float  # tol is relative to the value, or to this if it is larger


class Case(NamedTuple):
    code: str  # makes `graph`
    questions: list
    tol: float
    start: str = ""  # a call that gives the model another start

    def model(self):
        names = {}
        with warnings.catch_warnings():
            warnings.simplefilter("ignore", UserWarning)  # advice on laws that look like slips
            exec(self.script(), names)
        return names["model"]

    def script(self):
        return f"{PRELUDE}\n{self.code}\nmodel = smp.Model(graph, tol={self.tol}){self.start}"


class Verdict(NamedTuple):
    status: str  # "met", "warned", "refused" or one of FAULTS
    text: str
    sharp: bool = False  # whether the truth is known to within tol
    admitted: float = 0.0  # the largest error that the answer was allowed, by tol or by its warnings


def ask(model, code):
    """The answer, and the message of each AccuracyWarning. Any other but a deprecation is an error."""
    with warnings.catch_warnings(record=True) as caught:
        warnings.simplefilter("error")
        for deprecation in (DeprecationWarning, PendingDeprecationWarning, FutureWarning):
            warnings.simplefilter("ignore", deprecation)
        warnings.simplefilter("always", smp.AccuracyWarning)
        answer = eval(code, {"model": model, "np": np, "inf": np.inf})
    return np.asarray(answer), [str(warning.message) for warning in caught]


def _admitted(message, answer, floor):
    """The error that a warning admits. Of several values it gives the worst, relative to its allowance."""
    if not (match := ESTIMATE.search(message)):
        return np.inf
    if "nan" in match.groups():  # it covers nothing
        return 0.0
    size, estimate = max(abs(complex(match[1])), floor), PRINTED * float(match[2])
    if answer.ndim == 0 or not size < np.inf:
        return estimate
    return np.maximum(estimate, estimate * np.maximum(np.abs(answer), floor) / size) if size else np.inf


def judge(model, question, tol=None):
    """`model` may also be something that it gave, which needs its `tol`."""
    try:
        answer, messages = ask(model, question.code)
    except smp.SolveError as error:
        return Verdict("refused", f"{question.code}  # SolveError: {error}")
    except Exception as error:
        return Verdict("crash", f"{question.code}  # {error!r}, and the truth is {question.truth}")
    with np.errstate(invalid="ignore"):
        miss = np.nan_to_num(np.where(answer == question.truth, 0, abs(answer - question.truth)), nan=np.inf)
    promised = (tol or model.tol) * np.maximum(
        np.abs(np.nan_to_num(question.truth, posinf=0)), question.floor
    )
    allowed = promised
    for message in messages:
        allowed = np.maximum(allowed, _admitted(message, answer, question.floor))
    if (miss <= allowed + question.error).all():
        status = "warned" if messages else "met"
    else:
        status = "understated error" if messages else "silent miss"
    with np.printoptions(precision=12):
        text = f"{question.code}  # {answer} for {question.truth} ± {np.max(question.error):.0e}"
    text += f", off by {miss.max():.1e}" + "".join(f"\n    # {message}" for message in messages)
    return Verdict(status, text, bool(np.all(question.error <= promised)), float(np.max(allowed)))


def verdicts(case):
    """The verdict on each question in turn, all put to one model."""
    try:
        model = case.model()
    except Exception as error:
        yield Verdict("crash", f"smp.Model(graph)  # {error!r}")
        return
    for question in case.questions:
        yield judge(model, question)
