"""Rates that vary as text, such as ``3 * Varying.steps([0, 5], [0.1, 0.2]) + Varying.hazard(gamma(2))``."""

import re
from typing import Any

from smp.errors import ModelError
from smp.files.laws import law_text, read_law
from smp.files.notation import Call, parse_sum, show
from smp.graph.varying.public import Varying, check_known, of_terms, terms_of
from smp.graph.varying.shapes import ONE, FunctionShape, HazardShape, Shape, StepShape

_NAME = re.compile(r"\bVarying\b")


def is_varying_text(text: str) -> bool:
    return bool(_NAME.search(text))


def varying_text(varying: Varying) -> str:
    """The text that `read_varying` reads as the same function, to the last bit."""
    check_known(varying)

    return " + ".join(
        show(weight) if shape is ONE else f"{weight!r} * " * (weight != 1) + _shape_text(shape)
        for weight, shape in terms_of(varying)
    )


def _shape_text(shape: Shape) -> str:
    if isinstance(shape, HazardShape):
        return f"Varying.hazard({law_text(shape.law)})"
    if isinstance(shape, StepShape):
        period = {} if shape.period is None else {"period": shape.period}
        return show(Call("Varying.steps", [shape.times, shape.values], period))
    assert isinstance(shape, FunctionShape)
    raise ModelError(
        f"{shape!r} cannot be saved, as a file holds no function of yours; use Varying.steps or "
        "Varying.hazard in its place, or pickle the model"
    )


def read_varying(text: str) -> Varying:
    try:
        return of_terms(tuple((float(weight), _shape(call)) for weight, call in parse_sum(text)))
    except ModelError as error:
        raise ModelError(f"the rate {text!r:.60}: {error}") from None


def _shape(call: Any) -> Shape:
    if call is None:
        return ONE
    name = call.name.removeprefix("smp.")
    if name == "Varying.steps" and len(call.args) == 2 and call.options.keys() <= {"period"}:
        return StepShape(*call.args, **call.options)
    if name == "Varying.hazard" and len(call.args) == 1 and not call.options:
        return HazardShape(read_law(show(call.args[0])))
    raise ModelError(
        "write Varying.steps([times], [values]), perhaps with period=..., or Varying.hazard(law)"
    )
