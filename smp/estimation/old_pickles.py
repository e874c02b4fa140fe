"""Opening a `Fit` that release a272270 pickled by its internals. Those are read here as bare records."""

import io
import pickle
from types import SimpleNamespace
from typing import Any

from smp.estimation.result import Fit
from smp.estimation.search.uncertainty import Uncertainty
from smp.estimation.unknowns.function import GraphFunction
from smp.estimation.unknowns.parameters import Parameters
from smp.estimation.unknowns.template import Template


class _Unpickler(pickle.Unpickler):
    def find_class(self, module: str, name: str) -> Any:
        is_internal = module.startswith(("smp.estimation.", "smp.graph.")) and name != "Range"
        return SimpleNamespace if is_internal else super().find_class(module, name)


def read_old_fit(data: bytes) -> Fit:
    old = SimpleNamespace(**_Unpickler(io.BytesIO(data)).load())
    built = old._layout.builder
    template = Template(built.template.graph)
    function = GraphFunction(built._function, template, built.names, built.ranges, built.units, built.initial)
    parameters = Parameters(function, old._layout.mean, old._layout.spread)
    uncertainty = Uncertainty(**vars(old._uncertainty))
    return Fit(parameters, old._point, uncertainty, old.loglik, old._first_states, old._description)
